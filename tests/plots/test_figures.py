import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.backend_bases import MouseEvent
from PIL import Image
from shapely import affinity

import covbsm_utils as cb
from covbsm_app.report import pictures
from covbsm_utils import plots
from covbsm_utils.building.floorplan import ENDS

COURTYARD = shapely.box(0, 0, 20, 10) - shapely.box(8, 4, 12, 8)


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].texts]


@pytest.mark.parametrize("origin", [0, 6e6])
def test_a_map_shows_each_value_at_its_place(origin):
    plan = cb.FloorPlan(area=affinity.translate(COURTYARD, origin, origin))
    points = plan.grid(1)
    ax = plots.plot_map(plan, points, (points - origin) @ (1, 100))
    ax.figure.canvas.draw()

    def shown(x, y):
        pixel = ax.transData.transform((origin + x, origin + y))
        return ax.images[0].get_cursor_data(MouseEvent("", ax.figure.canvas, *pixel))

    assert (shown(2.5, 0.5), shown(17.5, 8.5)) == (52.5, 867.5)
    assert shown(10.5, 6.5) is np.ma.masked
    assert ax.get_aspect() == 1
    assert ax.xaxis.get_offset_text().get_text() == ""


@pytest.mark.slow
def test_any_material_names_are_drawn_as_text_and_every_wall_is_drawn():
    names = ["_AIR", r"$\oops$", "墙", *(f"layer {i}" for i in range(20))]
    walls = pd.DataFrame([(x, 0, x, 5) for x in range(len(names))], columns=ENDS)
    materials = {name: index for index, name in enumerate(names)}
    ax = cb.FloorPlan(walls.assign(material=names), COURTYARD, materials=materials).plot()
    plots.legend_below(ax.figure)
    assert plots.png_bytes(ax.figure).startswith(b"\x89PNG")
    assert {"AIR", r"\$\oops\$", "other walls"} <= set(legend_of(ax.figure))
    assert len(legend_of(ax.figure)) <= 11
    assert sum(np.isfinite(line.get_xdata()).sum() for line in ax.lines) == 2 * len(names)


def test_gaps_are_warm_and_covered_cells_are_cool():
    plan = cb.FloorPlan(area=shapely.box(0, 0, 9, 1))
    for k in (1, 3, 5):
        image = plots.plot_heard(plan, plan.grid(1), np.arange(9), k=k).images[0]
        red, _, blue, _ = image.to_rgba(image.get_array())[0].T
        assert list(red > blue) == [count < k for count in range(9)]


def test_a_cdf_is_the_mean_of_its_runs_and_keeps_errors_beyond_its_edge():
    ax = plots.plot_cdf([[1, 2, 3, 50], [1, 1]], max_m=5)
    shares = np.interp([0.5, 1.5, 2.5, 5], *ax.lines[0].get_data())
    assert list(shares) == [0, 0.625, 0.75, 0.875]
    assert len(ax.collections) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "area",
    [COURTYARD, shapely.box(0, 0, 20, 300), affinity.rotate(shapely.box(0, 0, 200, 10), 10)],
    ids=["courtyard", "tall", "long"],
)
def test_the_main_picture_says_everything_and_leaks_no_figure(area):
    sites = pd.DataFrame(cb.FloorPlan(area=area).grid(3), columns=["x", "y"])[:6]
    sites["id"] = list("abcdef")
    deployment = cb.assess(
        cb.Friis(cb.FloorPlan(area=area)),
        sites[:4],
        sites=sites,
        installed=sites[:1],
        no_mount=area.centroid.buffer(1),
        step=2,
    )
    figure = deployment.plot()
    assert plt.get_fignums() == []
    assert figure.get_suptitle().startswith("4 beacons: ")
    assert ("not met" in figure.get_suptitle()) != deployment.targets_met
    assert sorted(text.get_text() for text in figure.axes[0].texts) == list("1234")
    assert set(legend_of(figure)) == {"beacon", "already installed", "unused site", "no mounting"}
    assert min(Image.open(io.BytesIO(plots.png_bytes(figure))).size) > 400
    figure.draw_without_rendering()
    legend = figure.legends[0].get_window_extent()
    assert not any(legend.overlaps(ax.get_window_extent()) for ax in figure.axes)


def test_a_figure_is_saved_only_where_a_folder_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    figure = plots.plot_flow(["go", "done?", "stop"], [(1, 0)]).figure
    plots.save_figure(figure, "", "flow")
    assert list(tmp_path.iterdir()) == []
    plots.save_figure(figure, "new/folder", "flow")
    with Image.open(tmp_path / "new/folder/flow.png") as picture:
        assert picture.format == "PNG"


def test_values_that_do_not_fit_their_points_are_refused():
    plan = cb.FloorPlan(area=COURTYARD)
    with pytest.raises(cb.InputError, match="one value for each"):
        plots.plot_map(plan, plan.grid(1), [1, 2])
    with pytest.raises(cb.InputError, match="square grid"):
        plots.plot_map(plan, np.random.default_rng(0).random((500, 2)) * 10, np.zeros(500))


@pytest.mark.slow
@pytest.mark.parametrize("label", ["short", "a label that is far wider than any page " * 4])
def test_a_picture_with_fixed_margins_cuts_nothing_off(label):
    figure, ax = pictures.page_figure(cb.FloorPlan(area=COURTYARD))
    text = ax.set_xlabel(label)
    with Image.open(io.BytesIO(plots.png_bytes(figure))) as picture:
        pixels = np.asarray(picture.convert("L"))
    assert pixels[:, [0, -1]].min() == pixels[[0, -1]].min() == 255
    assert pixels.shape[1] > text.get_window_extent(dpi=130).width
