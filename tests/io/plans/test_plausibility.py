"""The one check of every plan: what it asks about, and the like things that it leaves alone."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from drawings import (
    ENDS,
    OUTER,
    ROOMS,
    bodies,
    dxf,
    faces,
    geojson,
    in_degrees,
    picture,
    pixels,
    truth,
    wall_table,
)
from sheets import STYLES, pdf, printed, svg

import covbsm_utils as cb
from covbsm_app.widgets.plan_edits import settle
from covbsm_io.walls.plausibility import checked, plan_doubts
from covbsm_utils.building.floorplan import with_changes


def ring(*bounds):
    return list(shapely.box(*bounds).exterior.coords)


def offices(count=5):
    """A row of offices 4 m wide, each with a doorway of 0.9 m to a corridor."""
    lines = [ring(0, 0, 4 * count, 7), *([(4 * n, 0), (4 * n, 5)] for n in range(1, count))]
    fronts = [
        [(max(4 * n - 1.5, 0), 5), (min(4 * n + 1.6, 4 * count), 5)] for n in range(count + 1)
    ]
    return lines + fronts


def changed(lines, scale=1.0, shift=(0, 0), degrees=0):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return [(np.array(line) * scale + shift) @ [[cos, sin], [-sin, cos]] for line in lines]


def questions(plan):
    return [doubt.partition("?")[0] for doubt in plan_doubts(plan)]


HOUSE = [[(3.3, 0), (0, 0), (0, 7.6), (4.5, 7.6), (4.5, 0), (4.2, 0)], [(0, 4), (3.3, 4)]]
UPSTAIRS = [ring(0, 0, 4.5, 7.6), [(0, 4), (3.3, 4)]]


@pytest.mark.slow
def test_the_examples_raise_no_question():
    building = cb.read_building(cb.example_file("building.json"))
    for plan in (cb.example_plan(), *building.floors.values(), truth(offices())):
        assert plan_doubts(plan) == []


@pytest.mark.slow
@pytest.mark.parametrize("size", [(14, 11), (9, 7), (30, 12)])
def test_a_bare_outline_in_the_wrong_unit(tmp_path, size):
    x, y = size
    outline = [(0, 0), (x, 0), (x, 4), (x - 2, 4), (x - 2, 6), (x, 6), (x, y), (0, y), (0, 0)]
    file = dxf(tmp_path, {"A-WALL": [outline]}, units=1, scale=1000)
    with pytest.warns(cb.InputWarning, match=rf"Plausible: mm \({x}.0 × {y}.0 m\).*--units mm"):
        cb.read_plan(file)
    assert cb.read_plan(file, units="in").source.doubts == ()


@pytest.mark.slow
@pytest.mark.parametrize("form", ["dxf", "table", "geojson"])
def test_doors_show_feet_that_are_taken_for_metres(tmp_path, form):
    lines = changed(offices(), 1 / 0.3048)
    file = {
        "dxf": lambda: dxf(tmp_path, {"A-WALL": lines}),
        "table": lambda: wall_table(tmp_path, lines),
        "geojson": lambda: geojson(tmp_path, [(shapely.LineString(own), {}) for own in lines]),
    }[form]()
    with pytest.warns(cb.InputWarning, match=r"doorways 3 m wide.*ft \(20.0 × 7.0 m\)") as caught:
        cb.read_building(file)
    assert len(caught) == 1
    assert cb.read_plan(file, units="ft").source.doubts == ()


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.5, 2, 3])
def test_a_page_at_the_wrong_scale_is_told_the_factor(tmp_path, factor):
    paths = [" ".join(f"{x + 4},{y + 4}" for x, y in line) for line in offices()]
    body = "".join(f'<polyline points="{own}"/>' for own in paths)
    style = 'id="walls" fill="none" stroke="black" stroke-width="0.01"'
    file = svg(tmp_path, f"<g {style}>{body}</g>", 'viewBox="0 0 28 15"')
    with pytest.warns(cb.InputWarning, match=r"A building of (19|20)\.. × [67]\.. m.*scale"):
        cb.read_plan(file, width_m=28 * factor)
    assert cb.read_plan(file, width_m=28 * 1.2).source.doubts == ()


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [0, 25, 90])
@pytest.mark.parametrize("gap", [0.4, 1, 6])
def test_storeys_side_by_side_in_any_plan(gap, degrees):
    lines = changed([*HOUSE, *changed(UPSTAIRS, shift=(4.5 + gap, 0))], degrees=degrees)
    assert questions(truth(lines))[0] == "Is this one storey"


def wings():
    """Two rows of rooms, whose doors face each other across a corridor with open ends."""
    row = [[(0, 5), (0, 0), (20, 0), (20, 5)], *offices()[1:]]
    return row + [np.array(line) * (1, -1) + (0, 12) for line in row]


@pytest.mark.slow
def test_wings_along_an_open_corridor_are_one_floor(tmp_path):
    assert cb.read_plan(dxf(tmp_path, {"A-WALL": wings()})).area.area == pytest.approx(240, abs=2)


@pytest.mark.slow
@pytest.mark.parametrize("gap", [1, 2.5])
@pytest.mark.parametrize("form", ["dxf", "picture"])
def test_storeys_with_open_doorways_are_views(tmp_path, gap, form):
    lines = [*HOUSE, *changed(HOUSE if gap > 2 else UPSTAIRS, shift=(4.5 + gap, 0))]
    file, scale = dxf(tmp_path, {"A-WALL": faces(lines, 0.12)}), {}
    if form == "picture":
        file, scale = picture(tmp_path, pixels(bodies(lines, 0.12), 0.02)), {"width_m": 14}
    with pytest.warns(cb.InputWarning, match="2 separate views.*--views 1 2"):
        assert cb.read_plan(file, **scale).area.area == pytest.approx(2 * 34.2, abs=2)
    assert cb.read_plan(file, view=2, **scale).size == pytest.approx((7.6, 4.5), abs=0.1)


@pytest.mark.slow
def test_a_frame_on_the_walls_layer(tmp_path):
    frame = [ring(-8, -5, 19.7, 14), ring(14, -5, 19.7, -3)]
    with pytest.warns(cb.InputWarning, match="look like a sheet's frame"):
        cb.read_plan(dxf(tmp_path, {"A-WALL": [*ROOMS, *frame]}))
    with_door = [[(1, -5), (19.7, -5), (19.7, 14), (-8, 14), (-8, -5), (0, -5)]]
    for hall in ([*ROOMS, *with_door], [frame[0], *changed(ROOMS, 0.4)]):
        assert cb.read_plan(dxf(tmp_path, {"A-WALL": hall})).source.doubts == ()


@pytest.mark.slow
@pytest.mark.parametrize("frame", ["filled", "doubled"])
@pytest.mark.parametrize("mm", [1, 2])
def test_a_sheets_heavy_frame_is_not_the_building(tmp_path, frame, mm):
    rings = f"10 10 277 190 re {10 + mm} {10 + mm} {277 - 2 * mm} {190 - 2 * mm} re "
    house = "1 0 0 RG 0.1 w 49 59 122 82 re 51 61 118 78 re 100 61 1.5 78 re S"
    content = f"0.1 w {rings} {'f*' if frame == 'filled' else 'S'} {house}"
    plan = cb.read_plan(pdf(tmp_path, content, "/MediaBox[0 0 297 210]"), width_m=29.7)
    assert plan.size == pytest.approx((12, 8), abs=0.05)


@pytest.mark.slow
def test_thin_outer_walls_on_a_tight_page_are_no_frame(tmp_path):
    inner = "M5 .64V4.5H3M.64 3.7H2.5M6 7.76V4.5H8M8.8 .64V4M7 2H9.5M2 6H4V7"
    body = f'<path d="M.6 .6H11.5V7.8H.6Z {inner} M1 1H3V3H1Z M9.5 5H11V7H9.5Z" '
    file = svg(
        tmp_path,
        body + 'fill="none" stroke="black" stroke-width=".076"/>',
        'viewBox="0 0 12.2 8.4"',
    )
    assert cb.read_plan(file, width_m=12.2).size == pytest.approx((10.9, 7.2), abs=0.05)


@pytest.mark.parametrize("degrees", [0, 40])
@pytest.mark.parametrize(
    "rows",
    [
        [[(x, y), (x, y + 5)] for x in np.arange(2.5, 38, 2.5) for y in (0, 15)],
        [[(x, 0), (x + 3, 4)] for x in np.arange(2, 35, 3)],
        [[(x, 4), (x, 16)] for x in range(4, 30, 2)],
        [[(x, 0), (x, 20)] for x in np.arange(5, 13, 0.6)],
    ],
    ids=["bays", "slanted bays", "shelves", "tiles"],
)
def test_rows_of_stripes(rows, degrees):
    (doubt,) = plan_doubts(truth(changed([ring(0, 0, 40, 20), *rows], degrees=degrees)))
    assert f"Are these all walls? {len(rows)} walls" in doubt


def test_a_row_of_narrow_rooms_is_no_row_of_stripes():
    assert plan_doubts(truth(changed(offices(12), 0.7))) == []


def test_an_open_edge_is_a_doubt_only_where_the_floor_was_inferred():
    plan = truth([[(0, 0), (0, 8), (12, 8)], [(5, 0), (5, 8)], [(12, 8), (12, 5)]])
    assert questions(plan) == ["Are outer walls missing"]
    assert plan_doubts(plan.with_area(shapely.box(0, 0, 12, 8))) == []


@pytest.mark.slow
def test_one_long_stretch_without_a_wall_is_a_doubt_and_a_garage_door_is_none():
    def hall(gap):
        return truth([[(10, 0), (0, 0), (0, 20), (40, 20), (40, 0), (10 + gap, 0)]])

    assert plan_doubts(hall(6)) == []
    (doubt,) = plan_doubts(hall(10))
    assert "from (10.5, 0.0) to (19.5, 0.0)" in doubt
    # A floor that reaches into the open is the file's own word, unless it was guessed from colours.
    walls = [[(10, 0), (0, 0), (0, 20), (40, 20), (40, 0), (30, 0), (30, 9), (10, 9), (10, 0)]]
    plan = truth(walls).with_area(shapely.box(0, 0, 40, 20))
    assert plan_doubts(plan) == []
    source = replace(plan.source, layers=(("indoor-area", 1, "floor"),))
    assert questions(with_changes(plan, source=source)) == ["Are outer walls missing"]


@pytest.mark.slow
def test_buildings_that_are_kilometres_apart(tmp_path):
    blocks = [in_degrees(shapely.box(x, 0, x + 80, 20)) for x in (0, 700, 1500)]
    file = geojson(tmp_path, [(block, {"indoor": "room"}) for block in blocks])
    with pytest.warns(cb.InputWarning, match="spread over 1.6 km"):
        cb.read_plan(file)
    assert cb.read_plan(file, view=2).source.doubts == ()


@pytest.mark.slow
def test_rooms_without_their_corridors(tmp_path):
    rooms = [shapely.box(x, y, x + 8, y + 5) for x in (0, 10, 20) for y in (0, 7)]
    features = [(room, {"indoor": "room"}) for room in rooms]
    file = geojson(tmp_path, [(in_degrees(room), tags) for room, tags in features])
    with pytest.warns(cb.InputWarning, match="corridors missing. The floor is in 6 pieces"):
        cb.read_plan(file)


def test_names_that_no_wall_parts():
    names = [{"name": f"Office {n}", "geometry": shapely.Point(4 * n + 2, 2)} for n in range(5)]
    assert plan_doubts(with_changes(truth(offices()), rooms=names)) == []
    (doubt,) = plan_doubts(with_changes(truth(offices()[:1]), rooms=names))
    assert "No wall parts the names 'Office 0'" in doubt


def test_the_check_follows_an_edit_and_leaves_what_was_settled():
    plan = checked(truth([OUTER, *changed(ROOMS, shift=(13, 0))]))
    assert len(plan.source.doubts) == 1
    assert checked(plan).source == plan.source
    assert checked(plan.with_area(shapely.box(0, 0, 11, 8))).source.notes == ()
    settled = with_changes(plan, source=settle(plan.source, plan.source.doubts))
    assert checked(settled).source.doubts == ()


@pytest.mark.slow
@pytest.mark.parametrize("style", STYLES[:3])
def test_a_sheet_that_is_read_right_has_its_guess_as_a_note_and_no_doubt(tmp_path, style):
    source = cb.read_plan(printed(tmp_path, style, ".svg"), width_m=42).source
    assert source.doubts == ()
    assert "were guessed" in source.notes[0]


def test_steps_outside_are_no_view(tmp_path):
    plan = cb.read_plan(dxf(tmp_path, {"A-WALL": [*ROOMS, ring(0, -3, 12, -1.8)]}))
    assert plan.source.doubts == ()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_any_scatter_of_walls_can_be_checked(seed):
    rng = np.random.default_rng(seed)
    size, count = 10.0 ** rng.integers(-1, 4), rng.integers(1, 30)
    starts = rng.uniform(0, size, (count, 2)) * (1, seed % 5 > 0)
    steps = rng.choice([0, 1e-7, 0.1, 0.5], (count, 2)) * size * (1, seed % 5 > 0)
    walls = pd.DataFrame(np.hstack([starts, starts + steps]), columns=ENDS)
    walls["material"] = rng.choice(["brick", "door"], count, p=[0.8, 0.2])
    names = [{"name": "Office", "geometry": shapely.Point(starts[0])}] * 5
    plan = cb.FloorPlan(walls, shapely.box(0, 0, size, size), rooms=names)
    assert checked(plan).source.doubts == tuple(plan_doubts(plan))
