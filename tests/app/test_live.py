import base64
import io

import numpy as np
import pytest
from browser import notebook_page, widget_page
from PIL import Image
from storeys import beacons_on, small_building

import covbsm_utils as cb

# Beacons reach 3 m and a cell needs one, so each disk that lies free covers the same share.
SCENE = """
import pandas as pd, shapely, covbsm_utils as cb
plan = cb.FloorPlan(area=shapely.box(100, 200, 120, 210))
model = cb.Disk(plan, cb.Radio(beacon_height=1.2), radius_m=3)
beacons = pd.DataFrame({"id": ["<b>old</b>", "A"], "x": [104, 104], "y": [204, 204]})
sites = pd.DataFrame({"id": ["A", "B"], "x": [104, 116], "y": [204, 206], "z": 1.2})
closed = shapely.box(109, 209, 111, 210)
start = cb.assess(model, beacons, sites=sites, installed=beacons[:1], no_mount=closed, k=1)
view = cb.live_view(start)
"""
# 112 of the 800 half-metre cells have their centre within 3 m of a corner of the grid.
DISK = 112 / 800


@pytest.fixture
def view():
    names = {}
    exec(SCENE, names)
    return names["view"]


def edit(view, key=None, to=None, snap=False):
    """What the browser sends: a place counts from the top left, in thousandths of the length."""
    message = {"snap": snap} | ({} if key is None else {"key": key})
    place = {} if to is None else {"place": [(to[0] - 100) * 50, (210 - to[1]) * 50]}
    view._receive(None, message | place)
    return view._widget.state


@pytest.mark.slow
def test_edits_give_the_coverage_of_the_beacons_as_they_are(view):
    assert view.coverage == DISK
    edit(view, 1, to=(110, 205))
    assert view.coverage == 2 * DISK
    state = edit(view, to=(115, 207), snap=True)
    assert view.coverage == view.deployment.coverage == pytest.approx(3 * DISK)
    assert view.deployment.beacons.to_numpy().tolist() == [
        ["<b>old</b>", 104, 204, 1.2],
        ["placed 1", 110, 205, 1.2],
        ["B", 116, 206, 1.2],
    ]
    picture = Image.open(io.BytesIO(base64.b64decode(state["image"].partition(",")[2])))
    np.testing.assert_array_equal(np.array(picture)[::-1].ravel(), view.deployment.heard)
    edit(view, 1)
    edit(view, 1)
    assert view.coverage == 2 * DISK
    assert view.deployment.installed == ["<b>old</b>"]
    assert view.deployment.settings["k"] == 1


@pytest.mark.parametrize(
    ("key", "to", "reason"),
    [
        (0, (110, 205), "already installed"),
        (0, None, "already installed"),
        (1, (125, 205), "outside the area"),
        (None, (110, 209.5), "Nothing may be mounted"),
    ],
)
def test_the_constraints_hold(view, key, to, reason):
    before = view.deployment
    assert reason in edit(view, key, to)["refusal"]
    assert view.deployment is before


def test_without_a_browser_there_is_a_still_picture(view):
    picture = Image.open(io.BytesIO(base64.b64decode(view._repr_mimebundle_()["image/png"])))
    assert picture.width > 500
    assert repr(view) == "LiveView(2 beacons, coverage 14.0%)"
    with pytest.raises(cb.InputError, match="Deployment"):
        cb.live_view(view.deployment.beacons)


@pytest.mark.slow
def test_dragging_adding_and_removing_in_jupyterlab(tmp_path):
    last = "print('now', view.deployment.beacons.round(1).to_numpy()[1:, :3].tolist())"
    with notebook_page(tmp_path, SCENE + "view", last) as (page, run):
        from playwright.sync_api import expect

        def at(x, y):
            floor = page.locator(".covbsm .cells").bounding_box()
            scale = floor["width"] / 20
            return floor["x"] + (x - 100) * scale, floor["y"] + (210 - y) * scale

        def expect_status(text):
            expect(page.locator(".covbsm .status")).to_contain_text(text)
            expect(page.locator(".covbsm")).to_have_attribute("aria-busy", "false")

        run(0)
        expect_status("2 beacons: 14.0%")
        page.locator(".covbsm svg").scroll_into_view_if_needed()
        assert page.locator(".covbsm title").all_text_contents() == ["<b>old</b>", "A"]
        first_map = page.locator(".covbsm .cells").get_attribute("href")

        page.mouse.move(*at(104, 204))
        page.mouse.down()
        page.mouse.move(*at(115, 205), steps=20)
        expect_status("2 beacons: 28.0%")  # With the button still down, and snapped to site B.
        page.mouse.up()
        assert page.locator(".covbsm .cells").get_attribute("href") != first_map

        page.get_by_label("only at sites").uncheck()
        page.mouse.dblclick(*at(110, 205))
        expect_status("3 beacons: 42.0%")
        page.mouse.dblclick(*at(116, 206))
        expect_status("2 beacons: 28.0%")
        expect(page.locator(".covbsm circle")).to_have_count(2)

        run(1)
        expect(page.locator(".jp-OutputArea-output").last).to_contain_text("now")
        assert "[['placed 1', 110.0, 205.0]]" in page.locator(".jp-OutputArea").last.inner_text()


@pytest.mark.slow
def test_an_edit_on_one_floor_stays_when_another_is_shown():
    start = cb.assess(cb.MultiWall(small_building(slab=3)), beacons_on("12")[4:6])
    view = cb.live_view(start, level=2)
    before = start.floors["1"].heard.sum()
    view._floor._receive(None, {"place": [500, 100]})
    view._choice.value = "1"
    assert view.deployment.beacons[["id", "level"]].to_numpy().tolist() == [
        ["1e", "1"],
        ["2a", "2"],
        ["placed 1", "2"],
    ]
    # The lower floor now hears the new beacon through the slab.
    assert view._floor._heard.sum() > before
    view._floor._receive(None, {"place": [100, 100]})
    assert view.deployment.beacons["id"].is_unique
    assert len(start.beacons) == 2


@pytest.mark.parametrize(("to", "reason"), [((133, 206), "outside"), ((101, 209), "15 m away")])
def test_a_double_click_far_from_any_site_adds_nothing(view, to, reason):
    assert reason in edit(view, to=to, snap=True)["refusal"]
    assert len(view.deployment.beacons) == 2


@pytest.mark.slow
def test_a_drag_is_one_edit_that_can_be_undone_and_a_refused_one_is_none(view, tmp_path):
    from playwright.sync_api import expect

    with widget_page(view) as page:

        def drag(*places):
            floor = page.locator(".cells").bounding_box()
            for number, (x, y) in enumerate(places):
                x, y = floor["width"] / 20 * np.array([x - 100, 210 - y])
                page.mouse.move(floor["x"] + x, floor["y"] + y, steps=4)
                if number == 0:
                    page.mouse.down()
            page.mouse.up()

        def place():
            expect(page.locator(".covbsm")).to_have_attribute("aria-busy", "false")
            assert view.coverage == view.deployment.coverage
            return tuple(view.deployment.beacons.loc[1, ["x", "y"]].astype(float).round())

        page.get_by_label("only at sites").uncheck()
        unsaved, undo = page.locator(".unsaved"), page.get_by_role("button", name="Undo")
        drag((104, 204), (110, 205), (110, 209.5))
        assert place() == (104, 204)
        expect(page.locator(".refusal")).to_contain_text("Nothing may be mounted")
        assert (unsaved.is_visible(), undo.is_enabled()) == (False, False)

        drag((104, 204), (110, 209.5), (114, 205))
        assert (place(), unsaved.is_visible()) == ((114, 205), True)
        page.keyboard.press("Control+z")
        assert (place(), unsaved.is_visible(), undo.is_enabled()) == ((104, 204), False, False)
        page.get_by_role("button", name="Redo").click()
        assert place() == (114, 205)
    view.deployment.save(tmp_path)
    assert not view._widget.state["unsaved"]


def test_the_unsaved_mark_and_the_undo_outlast_a_look_at_another_floor():
    view = cb.live_view(cb.assess(cb.MultiWall(small_building()), beacons_on("12")[4:6]))
    view._floor._receive(None, {"place": [500, 100]})
    view._choice.value = "2"
    assert view._floor._widget.state["unsaved"]
    view._choice.value = "1"
    view._floor._receive(None, {"history": "undo"})
    assert (len(view.deployment.beacons), view._floor._widget.state["unsaved"]) == (2, False)
