"""Finding the walls on a printed sheet, whichever program wrote it."""

import matplotlib
import numpy as np
import pytest
import shapely
from sheets import FLOOR_M2, HALL, NAMES, STYLES, agreement, printed, svg

import covbsm_utils as cb

pytestmark = pytest.mark.filterwarnings("ignore::covbsm_utils.InputWarning")


@pytest.mark.slow
@pytest.mark.parametrize("ending", [".pdf", ".svg"])
@pytest.mark.parametrize("style", STYLES)
def test_walls_are_found_among_furniture_dimensions_and_a_frame(tmp_path, style, ending):
    plan = cb.read_plan(printed(tmp_path, style, ending), scale="1:100")
    assert min(agreement(plan)) > 0.93
    assert plan.area.area == pytest.approx(FLOOR_M2, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("ending", [".pdf", ".svg"])
def test_matplotlibs_text_names_the_rooms(tmp_path, ending):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        plan = cb.read_plan(printed(tmp_path, "filled", ending), scale="1:100")
    for name, place in NAMES.items():
        (room,) = plan.rooms.loc[plan.rooms["name"] == name, "geometry"]
        assert room.contains(shapely.Point(place))


def test_two_floors_on_one_sheet_are_both_found(tmp_path):
    walls = "M{0} 300h500v400h-500Z m200 0v400"
    body = f'<path d="{walls.format(100)} {walls.format(850)}" stroke-width="8"/>'
    file = svg(tmp_path, f'<g fill="none" stroke="black">{body}</g>')
    assert cb.read_plan(file, width_m=28).area.area == pytest.approx(160, rel=0.01)


@pytest.mark.slow
def test_a_pier_between_two_windows_is_kept_and_a_scale_bar_is_not(tmp_path):
    walls = "M900 295H95V805H1105V500H1095V795H405V305H900Z M105 305H395V795H105Z"
    pier, bar = "M1080 295h25v25h-10v-15h-15Z", "M1200 900h50v10h-50Z"
    windows = "M900 296H1080 M900 304H1080 M1096 320V500 M1104 320V500"
    body = (
        f'<path fill-rule="evenodd" d="{walls} {pier} {bar}"/><path stroke="#000" d="{windows}"/>'
    )
    plan = cb.read_plan(svg(tmp_path, body), width_m=28)
    assert min(agreement(plan, HALL, 0.15)) > 0.97
    assert "glass" in set(plan.walls["material"])


@pytest.mark.slow
def test_a_filled_floor_closes_a_shop_front(tmp_path):
    body = '<path fill="#eee" d="M100 300H1100V800H100Z"/><path fill="none" stroke="#000" '
    body += 'stroke-width="10" d="M400 300V800H100V300H1100V800 M750 300V500"/>'
    plan = cb.read_plan(svg(tmp_path, body), width_m=28)
    assert plan.area.area == pytest.approx(200, rel=0.01)
    (front,) = plan.walls.query("material == 'door'")[["x1", "y1", "x2", "y2"]].to_numpy()
    assert sorted(front) == pytest.approx([4, 4, 8, 22], abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("width_m", [16, 19.5, 25])
def test_a_real_home_keeps_its_rooms_and_loses_its_icons(real_data, width_m):
    plan = cb.read_plan(real_data / "plans" / "home.svg", width_m=width_m)
    # In the page's units: garage, living room and two bedrooms, then a gauge, an icon and a lawn.
    places = np.array([(40, 70), (140, 170), (130, 40), (90, 230), (40, 15), (230, 40), (8, 150)])
    inside = shapely.contains_xy(plan.area, *(places.T * width_m / 268.66))
    assert inside.tolist() == [True] * 4 + [False] * 3


@pytest.mark.slow
def test_a_real_pavilion_loses_its_paving(real_data):
    plan = cb.read_plan(real_data / "plans" / "pavilion.pdf", scale=(105, 350, 635, 350, 20))
    walls = shapely.multilinestrings(
        plan.walls[["x1", "y1", "x2", "y2"]].to_numpy().reshape(-1, 2, 2)
    )
    assert plan.size[0] == pytest.approx(50, abs=1)
    assert walls.intersects(shapely.LineString([(20, 25), (20, 27)]))
    assert not walls.intersects(shapely.box(12.5, 12, 27.5, 25))
