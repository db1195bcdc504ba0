"""The editor's tools, worked with the mouse and the keyboard."""

import contextlib
import io
from dataclasses import replace

import numpy as np
import pytest
import shapely
from browser import notebook_page, widget_page
from PIL import Image
from small_flat import SPOT, flat, turned, wall_set

import covbsm_utils as cb
from covbsm_utils.building.floorplan import with_changes

pytestmark = pytest.mark.slow
CORNERS_ON_SCREEN = """(path) => path.getAttribute("d").slice(1).split("L").map((pair) => {
  const { x, y } = new DOMPoint(...pair.split(",")).matrixTransform(path.getScreenCTM());
  return [x, y];
})"""


class User:
    """Points at places on the flat, in its own metres, by where its area shows on the screen."""

    def __init__(self, page, degrees=0):
        self.page, self.degrees = page, degrees
        self.look()

    def look(self):
        """Find the flat on the screen. Its area must still be the whole of it."""
        self.page.locator(".covbsm").scroll_into_view_if_needed()
        shown = np.array(self.page.locator(".covbsm .area").evaluate(CORNERS_ON_SCREEN))
        corners = turned([(0, 0), (20, 0), (20, 10), (0, 10)], self.degrees)
        self.scale = np.array([1, -1]) * np.ptp(shown[:, 0]) / np.ptp(corners[:, 0])
        centre = (shown.min(axis=0) + shown.max(axis=0)) / 2
        self.origin = centre - corners.mean(axis=0) * self.scale

    def at(self, place):
        return (self.origin + turned(place, self.degrees) * self.scale).tolist()

    def wait(self):
        self.page.locator(".covbsm[aria-busy=false]").wait_for()

    def press(self, name):
        self.page.locator(".covbsm").get_by_role("button", name=name, exact=True).click()
        self.wait()

    def type(self, key):
        self.page.keyboard.press(key)
        self.wait()

    def click(self, *places):
        for place in places:
            self.page.mouse.click(*self.at(place))
        self.wait()

    def double_click(self, place):
        self.page.mouse.dblclick(*self.at(place))
        self.wait()

    def drag(self, start, end, button="left"):
        self.page.mouse.move(*self.at(start))
        self.page.mouse.down(button=button)
        self.page.mouse.move(*self.at(end), steps=4)
        self.page.mouse.up(button=button)
        self.wait()

    def reads(self, name):
        return self.page.locator(f".covbsm .{name}").inner_text()

    def sees_ink(self, place):
        """Whether the backdrop's grey shows there."""
        screen = Image.open(io.BytesIO(self.page.screenshot())).convert("L")
        return 120 < screen.getpixel(tuple(map(round, self.at(place)))) < 190


@contextlib.contextmanager
def editing(degrees=0, plan=None):
    editor = cb.edit_plan(plan or flat(degrees))
    with widget_page(editor) as page:
        yield editor, User(page, degrees)


def new_walls(editor, degrees=0):
    return wall_set(editor.plan, degrees, 1) - wall_set(flat())


@pytest.mark.parametrize("degrees", [0, 30])
def test_the_backdrop_lies_in_its_place_and_drawing_snaps(degrees):
    with editing(degrees) as (editor, user):
        for offset in [(0.4, 0), (-0.4, 0), (0, 0.4), (0, -0.4)]:
            assert user.sees_ink(SPOT + np.array(offset))
            assert not user.sees_ink(SPOT + 1.5 * np.array(offset))
        user.press("Draw")
        user.page.get_by_label("Material").select_option("glass")
        # From an end, at a right angle to the building, and then square onto a wall.
        user.click((14.1, 4.1), (14.12, 7), (19.9, 7.12))
        user.type("Escape")
        assert new_walls(editor, degrees) == {(14, 4, 14, 7, "glass"), (14, 7, 20, 7, "glass")}
        up, across = turned(editor.plan.walls.iloc[-2:, :4].to_numpy().reshape(2, 2, 2), -degrees)
        assert [*up[0], up[1, 0], *across[1]] == pytest.approx([14, 4, 14, 20, up[1, 1]], abs=1e-4)

        user.page.get_by_label("snap").uncheck()
        user.page.get_by_label("Material").select_option("")
        user.page.get_by_label("Loss in dB").fill("9")
        user.click((2, 0.1))
        user.double_click((2.1, 3))
        user.click((5, 5))
        assert len(editor.plan.walls) == 9
        assert (2, 0.1, 2.1, 3, "9 dB") in new_walls(editor, degrees)


def test_erasing_materials_and_undo():
    with editing() as (editor, user):
        hints = set()
        for tool in user.page.locator(".tools button").all():
            tool.click()
            hints.add(user.reads("hint"))
        assert len(hints - {""}) == 9

        user.press("Erase")
        user.click((4, 4))
        assert "There is no wall at" in user.reads("refusal")
        user.double_click((13, 4.1))
        assert (len(editor.plan.walls), user.reads("refusal")) == (5, "")
        user.drag((9, 6), (7, 2))
        assert new_walls(editor) == {(8, 0, 8, 2, "brick"), (8, 6, 8, 10, "brick")}

        user.press("Material")
        user.page.get_by_label("Material").select_option("metal")
        user.click((8.1, 1))
        user.drag((7, 7), (9, 9))
        metal = {wall[:4] for wall in new_walls(editor) if wall[4] == "metal"}
        assert metal == {(8, 0, 8, 2), (8, 7, 8, 9)}
        assert "metal" in user.reads("key")

        last = editor.plan
        for _ in range(2):
            user.type("Control+z")
            user.press("Undo")
        assert wall_set(editor.plan) == wall_set(flat())
        assert user.page.locator(".undo").is_disabled()
        for _ in range(2):
            user.type("Control+Shift+z")
            user.press("Redo")
        assert editor.plan is last


def test_the_area_crop_and_scale():
    with editing() as (editor, user):
        user.press("Area")
        user.click((0.1, 0.1), (8.1, 0.1), (15, 5))
        user.type("Backspace")
        user.click((7.9, 9.9), (0.1, 9.9), (0, 0))
        assert shapely.hausdorff_distance(editor.plan.area, shapely.box(0, 0, 8, 10)) < 1e-3
        assert "80 m², is fixed" in user.reads("status")
        user.press("Cut out")
        user.click((2, 2), (6, 2))
        user.double_click((6, 6))
        assert editor.plan.area.area == pytest.approx(72, abs=0.2)
        user.click((1, 1), (3, 3))
        user.type("Enter")
        assert "three or more corners" in user.reads("refusal")
        user.press("Infer from the walls")
        assert "200 m², follows the walls" in user.reads("status")

        user.press("Crop")
        user.drag((-1, 11), (10, -1))
        assert editor.plan.size == pytest.approx((10, 10), abs=0.05)
        assert user.page.locator(".room").all_text_contents() == ["<b>Hall</b>"]
        user.press("Undo")

        user.press("Scale")
        user.click((0.1, 0.1), (8.1, 0))
        user.type("Enter")
        assert "above 0" in user.reads("refusal")
        user.page.get_by_label("Distance in metres").fill("12")
        user.press("Set the scale")
        assert editor.plan.size == pytest.approx((30, 15), abs=1e-3)
        assert user.sees_ink(SPOT)
        user.press("Erase")
        user.click((13, 4))
        assert user.reads("message") == "Erased 3.0 m of wall."


def test_tools_work_after_straightening_zooming_and_panning():
    with editing(30) as (editor, user):
        user.page.get_by_label("straighten").check()
        user.degrees = 0
        user.press("Erase")
        user.look()
        scale = user.scale[0]
        assert 30 * scale > 1100  # The backdrop fills the page.
        user.press("Zoom in")
        user.page.mouse.move(*user.at((8, 5)))
        user.page.keyboard.down("Control")
        user.page.mouse.wheel(0, -100)
        user.page.keyboard.up("Control")
        user.page.screenshot()  # The wheel takes effect with the next frame.
        user.look()
        assert user.scale[0] > 1.8 * scale
        expected = user.at((12, 5))
        user.drag((10, 5), (11, 6), "middle")
        user.page.keyboard.down("Shift")
        user.drag((10, 5), (11, 4))
        user.page.keyboard.up("Shift")
        user.look()
        assert user.at((10, 5)) == pytest.approx(expected, abs=2)
        assert user.sees_ink(SPOT)
        user.drag((5, 3), (10, 6))
        assert new_walls(editor, 30) == {(8, 0, 8, 3, "brick"), (8, 6, 8, 10, "brick")}


def test_saving_asks_first_and_text_stays_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    markup = '<img src="data:," onerror="fail()">'
    source = replace(flat().source, name="<i>a.png", notes=(markup,), doubts=(markup,))
    walls = flat().walls.assign(material=markup)
    plan = with_changes(flat(), walls=walls, materials={markup: 3}, source=source)
    file = tmp_path / "<i>a_edited.json"
    file.write_text("mine")
    with editing(plan=plan) as (editor, user):
        assert markup in user.reads("doubts")
        user.press("Save")
        assert "<i>a_edited.json exists already" in user.reads("refusal")
        assert user.page.locator("img").count() == 0
        assert file.read_text() == "mine"
        user.press("Replace that file")
        assert cb.read_plan(file).source.doubts == (markup,)
        user.press("I have dealt with this")
        assert editor.plan.source.doubts == ()
        assert user.page.get_by_text("Not saved").is_visible()
        user.page.get_by_label("File name").fill(" other.json ")
        user.type("Enter")
        assert user.page.get_by_text("Not saved").is_hidden()
        assert cb.read_plan("other.json").source.doubts == ()
        assert user.page.locator(".replace").is_hidden()
        user.press("Undo")
        assert user.page.get_by_text("Not saved").is_visible()
        user.type("Control+s")
        assert cb.read_plan("other.json").source.doubts == (markup,)


def test_the_live_view_shows_the_backdrop_and_the_rooms():
    deployment = cb.assess(cb.Friis(flat(30)), [(5, 9)], k=1)
    with widget_page(cb.live_view(deployment)) as page:
        assert page.locator(".room").all_text_contents() == ["<b>Hall</b>", "Study"]
        shown = Image.open(io.BytesIO(page.screenshot()))
        page.get_by_label("original drawing").uncheck()
        differs = np.any(np.array(Image.open(io.BytesIO(page.screenshot()))) != shown, axis=2)
        box = page.evaluate("document.querySelector('.outline').getBoundingClientRect()")
    row, column = np.nonzero(differs[round(box["y"]) :])
    left, _, right, top = flat(30).area.bounds
    pixel_m = (right - left) / box["width"]
    centre = left + (np.median(column) - box["x"]) * pixel_m, top - np.median(row) * pixel_m
    assert centre == pytest.approx(turned(SPOT, 30), abs=0.1)


def test_every_tool_in_jupyterlab(tmp_path):
    flat().save(tmp_path / "flat.json")
    first = "import covbsm_utils as cb\neditor = cb.edit_plan(cb.read_plan('flat.json'))\neditor"
    with notebook_page(tmp_path, first, "editor.undo()", "editor.plan") as (page, run):
        from playwright.sync_api import expect

        run(0)
        expect(page.locator(".covbsm .status")).to_contain_text("6 walls")
        user = User(page)
        user.press("Erase")
        user.look()
        user.click((13, 4), (8, 5))
        user.type("Control+z")
        user.drag((7, 4), (9, 6))
        user.press("Draw")
        user.click((8.1, 6.1), (19.9, 6.1))
        for key in ("Escape", "d", "d"):  # The notebook's keys for deleting a cell.
            user.type(key)
        user.press("Material")
        page.locator(".covbsm").get_by_label("Material").select_option("glass")
        user.click((15, 6))
        user.press("Area")
        user.click((0, 0), (20, 0))
        user.double_click((20, 10))
        user.press("Scale")
        user.click((0, 0), (20, 0))
        page.keyboard.type("40")
        user.type("Enter")
        user.press("Crop")
        user.drag((10, -1), (21, 11))
        expect(page.locator(".covbsm .status")).to_contain_text("4 walls")
        run(1)
        expect(page.locator(".covbsm .status")).to_contain_text("7 walls")
        user.press("Save")
        assert page.locator(".jp-CodeCell").count() == 3
        run(0)
        expect(page.locator(".covbsm .message")).to_contain_text("were restored")
        run(2)
        expect(page.locator(".jp-OutputArea-output").last).to_contain_text("FloorPlan(7 walls")
    plan = cb.read_plan(tmp_path / "plan_edited.json")
    assert plan.area.area == pytest.approx(400, abs=0.01)
    assert (16, 12, 40, 12, "glass") in wall_set(plan, digits=0)


def test_stacking_and_confirming(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = replace(flat().source, layers=(("WALL", 6, "brick (assumed)"),))
    with editing(plan=with_changes(flat(), source=source)) as (_, user):
        user.press("The walls are right")
        assert user.page.locator(".guessed").is_hidden()
        user.press("Stack")
        user.look()
        user.drag((8.2, -1), (21, 11))
        user.drag((-1, -1), (7.8, 11))
        assert user.page.locator(".floors text").all_text_contents() == ["Level 1", "Level 2"]
        user.press("Save")
    lower, upper = cb.read_building("plan_edited.json").floors.values()
    assert (lower.area.area, upper.area.area) == pytest.approx((118, 78), abs=1)
    assert (lower.area & upper.area).area > 70


def test_no_work_is_lost_in_jupyterlab(tmp_path):
    flat().save(tmp_path / "flat.json")
    first = "import covbsm_utils as cb\neditor = cb.edit_plan('flat.json')\neditor"
    # ipykernel may answer a widget on another thread, unless the cell keeps Python's lock.
    busy = "import ctypes\nlibc = ctypes.PyDLL(None)\nprint('busy', flush=True)\nlibc.system(WAIT)"
    busy = busy.replace("WAIT", "b'touch busy; until [ -e go ]; do sleep 0.1; done'")
    with notebook_page(tmp_path, first, busy) as (page, run):
        from playwright.sync_api import expect

        page.on("dialog", lambda dialog: dialog.accept())
        status, stalled = page.locator(".covbsm .status"), page.locator(".covbsm .stalled")

        def menu(name, entry):
            page.get_by_role("menuitem", name=name, exact=True).click()
            page.locator(f".lm-Menu-item[data-command='{entry}']").click()

        def click_without_reply(*places):
            user.look()
            for place in places:
                page.mouse.click(*user.at(place))

        # The notebook was never saved, so a reload takes the widget away.
        run(0)
        expect(status).to_contain_text("6 walls")
        user = User(page)
        user.press("Erase")
        user.look()
        user.click((13, 4))
        user.press("Cut out")
        user.click((2, 2), (4, 2))
        page.reload()
        run(0)
        expect(status).to_contain_text("5 walls")
        expect(page.locator(".jp-OutputArea-output").first).to_contain_text("were restored")
        user.look()
        user.double_click((4, 4))
        expect(status).to_contain_text("198 m²")
        user.press("Infer from the walls")

        # A saved notebook is reloaded while a cell runs, and walls wait for the kernel.
        menu("File", "docmanager:save")
        try:
            run(1)
            while not (tmp_path / "busy").exists():
                page.wait_for_timeout(100)
            user.press("Draw")
            click_without_reply((10, 2), (12, 2), (12, 6), (16, 6))
            expect(stalled).to_be_visible()
            page.reload()
        finally:
            (tmp_path / "go").touch()
        expect(status).to_contain_text("8 walls")
        user.wait()

        # Saving twice, and then after a restart.
        for _ in range(2):
            page.locator(".covbsm").focus()
            user.type("Control+s")
            assert user.reads("message").startswith("Saved as")
        menu("Kernel", "kernelmenu:restart")
        page.locator(".jp-Dialog .jp-mod-accept").click()
        expect(page.locator(".jp-Dialog")).to_have_count(0)
        while "Kernel restarted" not in (tmp_path / "server.log").read_text():
            page.wait_for_timeout(100)
        page.get_by_text("(ipykernel) | Idle").wait_for()
        click_without_reply((16, 8))
        page.locator(".covbsm .save").click()
        expect(stalled).to_be_visible()
        expect(stalled).to_contain_text("Not saved yet")
        run(0)
        expect(status).to_contain_text("9 walls")
        expect(page.locator(".covbsm .message")).to_contain_text("Saved as")
    saved = wall_set(cb.read_plan(tmp_path / "plan_edited.json"), digits=0)
    drawn = [(10, 2, 12, 2), (12, 2, 12, 6), (12, 6, 16, 6), (16, 6, 16, 8)]
    assert saved ^ wall_set(flat()) == {(*ends, "brick") for ends in [*drawn, (12, 4, 14, 4)]}
