"""The editor's methods. test_editor_in_browser.py works its tools with the mouse."""

import base64
import io
import json
from itertools import pairwise

import drawings
import numpy as np
import pandas as pd
import pytest
import shapely
import sheets
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageDraw
from small_flat import ENDS, flat, wall_set

import covbsm_utils as cb
from covbsm_app.exports.overlays import beacons_geojson
from covbsm_app.guesses import guessed_materials
from covbsm_app.widgets import drafts
from covbsm_app.widgets.canvas import CanvasView
from covbsm_app.widgets.editor_drawing import main_direction_deg
from covbsm_utils.building.floorplan import Source, with_changes
from covbsm_utils.saved.plans import plan_json


@pytest.fixture
def editor():
    return cb.edit_plan(flat())


def changes(editor):
    """The walls that have gone from the flat, and those that are new."""
    before, after = wall_set(flat()), wall_set(editor.plan)
    return before - after, after - before


def loss_db(plan, start, end):
    return (cb.Friis(plan).rssi([start], [end]) - cb.MultiWall(plan).rssi([start], [end])).item()


@pytest.mark.slow
def test_a_point_erases_the_nearest_wall(editor):
    editor.erase((8.2, 5))
    assert changes(editor) == ({(8, 0, 8, 10, "brick")}, set())
    assert loss_db(editor.plan, (7, 5), (9, 5)) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    "box",
    [
        (7, 2, 16, 6),
        (16, 6, 7, 2),
        np.array([7, 6, 16, 2]),
        [(7, 2), (16, 2), (16, 6), (7, 6)],
        shapely.box(7, 2, 16, 6),
    ],
)
def test_a_box_erases_only_what_is_in_it(editor, box):
    editor.erase(box)
    gone, new = changes(editor)
    assert gone == {(8, 0, 8, 10, "brick"), (12, 4, 14, 4, "brick")}
    assert new == {(8, 0, 8, 2, "brick"), (8, 6, 8, 10, "brick")}
    assert set(editor.plan.walls["thickness"]) == {0.24}


def test_a_drawn_wall_snaps_to_an_end_before_a_wall(editor):
    editor.draw([(8.1, 4), (12.1, 4.05), (12, 7)], "glass")
    assert changes(editor) == (set(), {(8, 4, 12, 4, "glass"), (12, 4, 12, 7, "glass")})
    editor.draw([(1, 0.1), (1, 3)], 7, snap_m=0)
    assert (1, 0.1, 1, 3, "7 dB") in wall_set(editor.plan)
    assert loss_db(editor.plan, (0.5, 2), (2, 2)) == pytest.approx(7, abs=0.01)


@pytest.mark.slow
def test_a_wall_drawn_along_another_replaces_it(editor):
    editor.draw([(8.05, 4), (8.05, 5)], "door")
    assert changes(editor)[1] == {
        (8, 0, 8, 4, "brick"),
        (8, 4, 8, 5, "door"),
        (8, 5, 8, 10, "brick"),
    }
    assert loss_db(editor.plan, (7, 4.5), (9, 4.5)) == pytest.approx(0, abs=1e-3)
    editor.draw([(7, 2), (9, 2)])
    assert {(8, 0, 8, 4, "brick"), (7, 2, 9, 2, "brick")} <= wall_set(editor.plan)


@pytest.mark.parametrize(("material", "thickness"), [("concrete", 0.24), ("glass", 0.01)])
def test_a_new_material_keeps_the_thickness_unless_it_is_a_pane(editor, material, thickness):
    editor.set_material((8, 5), material)
    assert changes(editor)[1] == {(8, 0, 8, 10, material)}
    expected = cb.MATERIALS[material].with_thickness(thickness).loss_db()
    assert loss_db(editor.plan, (7, 5, 1), (9, 5, 1)) == pytest.approx(expected, abs=0.05)


def test_the_plans_own_materials_stay_on_offer():
    walls = flat().walls.assign(material=["brick"] * 5 + ["lead"])
    editor = cb.edit_plan(with_changes(flat(), walls=walls, materials={"lead": 30}))
    editor.erase((13, 4))
    editor.set_material((7, 4, 9, 6), "lead")
    assert loss_db(editor.plan, (7, 5), (9, 5)) == pytest.approx(30, abs=0.01)
    assert (8, 6, 8, 10, "brick") in wall_set(editor.plan)


@pytest.mark.slow
def test_an_inferred_area_follows_the_walls_until_it_is_outlined(editor):
    editor.draw([(20, 0), (25, 0), (25, 10), (20, 10)])
    assert editor.plan.area.area == pytest.approx(250)
    editor.set_area((0, 0, 10, 10))
    editor.erase((20.001, -1, 26, 11))
    assert editor.plan.area.area == 100
    editor.undo()
    editor.undo()
    editor.erase((20.001, -1, 26, 11))
    assert editor.plan.area.area == pytest.approx(200, abs=0.1)
    editor.cut_area((2, 2, 4, 4))
    editor.draw([(0, 0), (0, -5), (8, -5), (8, 0)])
    assert editor.plan.area.area == pytest.approx(196, abs=0.1)
    editor.infer_area()
    assert editor.plan.area.area == pytest.approx(240, abs=0.1)


def test_an_area_that_was_given_stays():
    editor = cb.edit_plan(flat().with_area(shapely.box(0, 0, 8, 10)))
    editor.draw([(20, 0), (25, 0), (25, 10), (20, 10)])
    assert editor.plan.area.area == 80
    editor.crop((-1, -1, 30, 5))
    assert editor.plan.area.area == 40


def test_every_wall_can_be_erased_and_drawn_again(editor):
    editor.erase((-1, -1, 21, 11))
    assert editor.plan.walls.empty
    editor.draw([(1, 1), (5, 1)])
    assert editor.plan.area.area == pytest.approx(200)
    editor.draw([(5, 1), (5, 4), (1, 4), (1, 1)])
    assert editor.plan.area.area == pytest.approx(12)


def test_cropping_a_sheet_leaves_the_floor_of_one_view(editor):
    editor.draw([(-5, -5), (50, -5), (50, 20), (-5, 20), (-5, -5)])
    assert editor.plan.area.area == pytest.approx(55 * 25)
    editor.crop((-2, -2, 22, 12))
    assert changes(editor) == (set(), set())
    assert editor.plan.area.area == pytest.approx(200)


def test_closing_the_outline_within_the_area_moves_the_area():
    stubs = [(0, 0, 20, 0), (20, 0, 20, 5), (10, 10, 0, 10), (0, 10, 0, 0)]
    editor = cb.edit_plan(cb.FloorPlan(pd.DataFrame(stubs, columns=ENDS).assign(material="brick")))
    editor.draw([(19, 5), (10, 5), (10, 9)])
    assert editor.plan.area.area == pytest.approx(150, abs=1)


def test_a_room_that_is_cut_open_stays_floor(editor):
    editor.draw([(-5, -5), (50, -5), (50, 20), (-5, 20), (-5, -5)])
    editor.crop((-2, -2, 10, 12))
    assert editor.plan.area.area == pytest.approx(100)
    editor.draw([(0, 5), (8, 5)])
    assert editor.plan.area.area == pytest.approx(100)


def test_cropping_cuts_the_rooms_and_the_backdrop(editor):
    editor.crop((-1, -1, 5, 11))
    plan = editor.plan
    assert plan.area.area == pytest.approx(50)
    assert plan.room_labels["name"].tolist() == ["<b>Hall</b>"]
    assert plan.room_labels["geometry"][0].equals(shapely.box(0, 0, 5, 10))
    assert plan.backdrop.corners().max(axis=0) == pytest.approx((5, 11), abs=0.11)


def test_a_new_scale_moves_everything_together(editor):
    editor.set_scale((0, 0), (6, 8), 15)
    plan = editor.plan
    assert (12, 0, 12, 15, "brick") in wall_set(plan)
    assert set(plan.walls["thickness"]) == {0.36}
    assert plan.area.area == pytest.approx(450)
    assert [shape.bounds for shape in plan.room_labels["geometry"]] == [
        (0, 0, 12, 15),
        (22.5, 10.5, 22.5, 10.5),
    ]
    assert plan.backdrop.corners() == pytest.approx(1.5 * flat().backdrop.corners())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "metres", "place", "units"),
    [
        (Source("a.dxf", "mm", 0.001), 254, [8000, 10000], "in"),
        (Source("a.dxf", "mm", 0.001), 13, [8000, 10000], "drawing units"),
        (Source("map.yaml"), 13, [8, 10], "drawing units"),
        (Source("scan.PNG"), 13, [10.4, 13], "m"),
    ],
)
def test_after_a_new_scale_exports_overlay_the_original(source, metres, place, units, tmp_path):
    editor = cb.edit_plan(with_changes(flat(), source=source))
    editor.set_scale((0, 0), (10, 0), metres)
    editor.save(tmp_path / "plan.json")
    plan = cb.read_plan(tmp_path / "plan.json")
    end = pd.DataFrame({"x": plan.walls["x2"], "y": plan.walls["y2"]})[4:5]
    export = json.loads(beacons_geojson(plan, end))
    assert (export["features"][0]["geometry"]["coordinates"], export["units"]) == (place, units)


def test_a_map_cannot_be_scaled():
    editor = cb.edit_plan(with_changes(flat(), source=Source(projection="+proj=tmerc")))
    with pytest.raises(cb.InputError, match="fix its scale"):
        editor.set_scale((0, 0), (1, 0), 2)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.lists(st.floats(-2, 22).map(lambda at: round(at, 1)), min_size=4, max_size=4))
def test_a_box_splits_the_walls_and_loses_none(box):
    editor = cb.edit_plan(flat())
    try:
        editor.set_material(box, "wood")
    except cb.InputError:
        assert editor.plan.source == flat().source
    walls = editor.plan.walls
    lengths = np.hypot(walls.x2 - walls.x1, walls.y2 - walls.y1)
    assert lengths.sum() == pytest.approx(72)
    wood = walls[walls.material == "wood"]
    assert wood[["x1", "x2"]].stack().between(*sorted(box[::2])).all()


@pytest.mark.slow
def test_undo_and_redo_retrace_every_edit_and_the_original_stays():
    plan = flat()
    editor, texts = cb.edit_plan(plan), [plan_json(plan)]
    for edit in (
        lambda: editor.erase((13, 4)),
        lambda: editor.draw([(0, 5), (8, 5)], "glass"),
        lambda: editor.set_material((8, 2), "metal"),
        lambda: editor.crop((-1, -1, 12, 11)),
        lambda: editor.set_scale((0, 0), (1, 0), 2),
        lambda: editor.set_area((0, 0, 9, 9)),
    ):
        edit()
        texts.append(plan_json(editor.plan))
    assert len(set(texts)) == 7
    assert sum("corrected in the editor" in note for note in editor.plan.source.notes) == 1
    for step, expected in ((editor.undo, texts[-2::-1]), (editor.redo, texts[1:])):
        assert [step() or plan_json(editor.plan) for _ in expected] == expected
    editor.undo()
    editor.erase((8, 10))
    with pytest.raises(cb.InputError, match="nothing to redo"):
        editor.redo()
    cb.edit_plan(plan).plan.walls.loc[0, "x1"] = 3
    assert plan_json(plan) == texts[0]


@pytest.mark.slow
def test_saving_keeps_everything_and_replaces_no_file_unasked(editor, tmp_path):
    file = tmp_path / "plan.json"
    file.write_text("mine")
    editor.crop((-1, -1, 12, 11))
    editor.draw([(0, 5), (8, 5)], 7.25)
    editor.set_material((8, 2), "glass")
    editor.cut_area((2, 2, 3, 3))
    editor.set_scale((0, 0), (3, 0), 3.7)
    with pytest.raises(cb.InputError, match=r"exists already.*overwrite=True"):
        editor.save(file)
    assert file.read_text() == "mine"
    editor.save(file, overwrite=True)
    opened, plan = cb.read_plan(file), editor.plan
    pd.testing.assert_frame_equal(opened.walls, plan.walls, check_exact=True)
    assert (opened.area, opened.materials, opened.source) == (
        plan.area,
        plan.materials,
        plan.source,
    )
    assert opened.rooms.to_numpy().tolist() == plan.rooms.to_numpy().tolist()
    np.testing.assert_array_equal(opened.backdrop.content, plan.backdrop.content)
    np.testing.assert_array_equal(opened.backdrop.matrix, plan.backdrop.matrix)
    assert cb.edit_plan(opened)._widget.state["status"] == editor._widget.state["status"]


def test_what_a_notebook_may_store_names_no_folder(editor, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    editor.save("plan.json")
    stored = json.dumps([editor._widget.scene, editor._widget.state, repr(editor)])
    assert "plan.json" in stored
    assert tmp_path.name not in stored


def read_with_doubt(words, file, **options):
    with pytest.warns(cb.InputWarning) as caught:
        editor = cb.edit_plan(cb.read_plan(file, **options))
    assert any(words in str(warning.message) for warning in caught)
    return editor


def has_doubt(editor, words):
    return any(words in doubt for doubt in editor.plan.source.doubts)


@pytest.mark.slow
def test_cropping_to_one_view_settles_the_doubt_about_views(tmp_path):
    beside = [[(x + 30, y) for x, y in line] for line in drawings.ROOMS]
    file = drawings.dxf(
        tmp_path, {"A-WALL": drawings.faces(drawings.ROOMS) + drawings.faces(beside)}
    )
    editor = read_with_doubt("separate views", file)
    editor.crop((-5, -5, 60, 20))
    assert has_doubt(editor, "separate views")
    editor.crop((25, -5, 60, 20))
    assert editor.plan.source.doubts == ()
    assert editor.plan.area.area == pytest.approx(drawings.truth().area.area, rel=0.01)
    assert "follows the walls" in editor._widget.state["status"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "options"),
    [("its walls span", {"units": "m"}), ("Its walls span", {"width_m": 1500}), ("taken from", {})],
)
def test_a_new_scale_settles_the_doubt_about_the_scale(words, options, tmp_path):
    if "units" in options:
        file = drawings.dxf(tmp_path, {"A-WALL": drawings.faces()}, scale=10)
    else:
        walls = "5 w 100 100 500 300 re S 300 100 m 300 400 l S"
        file = sheets.pdf(tmp_path, f"{walls} BT /F 12 Tf 900 50 Td (Scale 1:100) Tj ET")
    editor = read_with_doubt(words, file, **options)
    editor.set_scale((0, 0), (editor.plan.size[0], 0), 12)
    assert not has_doubt(editor, words)
    editor.undo()
    assert has_doubt(editor, words)


@pytest.mark.slow
def test_an_edit_settles_no_doubt_that_it_does_not_answer():
    doubts = ("The layer 'scale of unit 2, views' was left out. Or give the area.",)
    editor = cb.edit_plan(with_changes(flat(), source=Source(notes=doubts, doubts=doubts)))
    editor.crop((-1, -1, 12, 11))
    editor.set_scale((0, 0), (1, 0), 2)
    editor.set_area((0, 0, 9, 9))
    assert editor.plan.source.doubts == doubts
    editor.settle(doubts[0])
    assert editor.plan.source.doubts == ()
    assert editor.plan.source.notes[0] == f"Settled in the editor: {doubts[0]}"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "arguments", "reason"),
    [
        ("erase", [(4, 5)], r"no wall at \(4.00, 5.00\)"),
        ("erase", [(1, 1, 2, 2)], "no wall in that box"),
        ("erase", [(1, 1, 1, 2)], "encloses nothing"),
        ("erase", ["everything"], "rows of numbers"),
        ("erase", [[(1, 1), (2,)]], "rows of numbers"),
        ("erase", [None], "rows of x, y"),
        ("draw", [[(1, 1)]], "two ends"),
        ("draw", [[]], "two ends"),
        ("draw", [[(1, 1), (2, np.nan)]], "no position"),
        ("draw", [[(1, 1), (2, 2)], "brik"], "Did you mean 'brick'"),
        ("set_material", [(8, 5), -3], "at least 0"),
        ("set_material", [(8, 5), ["brick"]], "a name or a loss"),
        ("set_scale", [(1, 1), (1, 1), 5], "apart"),
        ("set_scale", [(1, 1), (2, 1), 0], "above 0"),
        ("set_scale", [(1, 1), (2, 1), 3600], "72,000.00 m long"),
        ("crop", [(30, 30, 40, 40)], "no floor"),
        ("crop", [(3, 3)], "encloses nothing"),
        ("set_area", [[(0, 0), (1, 1), (2, 2)]], "encloses nothing"),
        ("cut_area", [(-1, -1, 30, 30)], "no area"),
        ("cut_area", [(30, 30, 40, 40)], "outside the area"),
        ("settle", ["Is it?"], "not among"),
        ("undo", [], "nothing to undo"),
        ("save", ["plan.dxf"], r"ends in \.json"),
        ("save", ["x" * 300 + ".json"], "cannot be written"),
    ],
)
def test_a_refused_edit_changes_nothing(editor, method, arguments, reason, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = editor.plan
    with pytest.raises(cb.InputError, match=reason):
        getattr(editor, method)(*arguments)
    assert editor.plan is before


def test_an_edit_meant_for_an_earlier_view_is_refused(editor):
    editor.crop((-1, -1, 12, 11))
    before = editor.plan
    editor._receive(None, {"action": "erase", "scene": 0, "places": [[0, 0], [900, 0], [0, 900]]})
    assert editor.plan is before
    assert "Make it again" in editor._widget.state["refusal"]


@pytest.mark.parametrize("degrees", [0, 0.4, -20, 44.8])
def test_the_main_direction_is_that_of_the_long_walls(degrees):
    stray = np.random.default_rng(0).random((200, 4))
    ends = np.vstack([flat(degrees).walls[["x1", "y1", "x2", "y2"]], stray])
    assert main_direction_deg(ends) == pytest.approx(degrees)


@pytest.mark.parametrize("plan", [flat(30), cb.FloorPlan(area=shapely.box(0, 0, 9, 5))])
def test_without_a_browser_there_is_a_still_picture(plan):
    picture = base64.b64decode(cb.edit_plan(plan)._repr_mimebundle_()["image/png"])
    assert Image.open(io.BytesIO(picture)).width > 500
    with pytest.raises(cb.InputError, match="FloorPlan"):
        cb.edit_plan("plan.json")


FLAT = [(3, 3), (11, 3), (11, 9), (3, 9), (3, 3)]


@pytest.mark.slow
@pytest.mark.parametrize("start", [None, cb.FloorPlan(area=shapely.box(0, 0, 30, 30))])
def test_the_area_of_an_empty_page_follows_what_is_traced(start):
    editor = cb.edit_plan(start)
    for stretch in pairwise(FLAT):
        editor.draw(stretch)
    assert editor.plan.area.equals(shapely.Polygon(FLAT))
    assert editor.plan.source.doubts == ()
    editor.draw([(11, 3), (14, 3), (14, 9), (11, 9)])
    assert editor.plan.area.area == pytest.approx(66)


def test_an_open_hall_keeps_its_area_when_a_screen_is_drawn():
    editor = cb.edit_plan(cb.FloorPlan(area=shapely.box(0, 0, 30, 30)))
    editor.draw(FLAT[:3])
    assert editor.plan.area.area == 900


@pytest.mark.slow
@pytest.mark.parametrize("shade", [255, 0])
def test_a_picture_with_no_wall_and_no_scale_can_be_traced(tmp_path, shade):
    image = Image.new("L", (400, 300), 255)
    ImageDraw.Draw(image).ellipse((50, 50, 58, 58), shade)
    image.save(tmp_path / "sketch.jpg")
    editor = cb.edit_plan(tmp_path / "sketch.jpg")
    assert editor.plan.backdrop.content.shape == (300, 400)
    assert [doubt[:12] for doubt in editor.plan.source.doubts] == ["The scale is", "No walls are"]
    editor.draw(FLAT)
    editor.set_scale((3, 3), (11, 3), 12)
    assert editor.plan.area.bounds == pytest.approx((4.5, 4.5, 16.5, 13.5))
    assert editor.plan.source.doubts == ()
    assert cb.edit_plan(tmp_path / "sketch.jpg", width_m=8).plan.size == pytest.approx((8, 6))


def test_what_cannot_be_opened_is_refused(tmp_path):
    (tmp_path / "a.jpg").write_text("no picture")
    for arguments, options, reason in [
        ([tmp_path / "a.jpg"], {}, "a.jpg: It is not an image"),
        ([tmp_path / "missing.png"], {}, "missing.png"),
        ([flat()], {"width_m": 3}, "for reading a file"),
        ([], {"width_m": -3}, "width_m"),
    ]:
        with pytest.raises(cb.InputError, match=reason):
            cb.edit_plan(*arguments, **options)


def bold_picture(folder):
    """30 m wide, with walls that are drawn 0.6 m thick."""
    image = Image.new("L", (600, 400), 255)
    pen = ImageDraw.Draw(image)
    pen.rectangle((54, 54, 545, 345), outline=0, width=12)
    for x in (200, 400):
        pen.line((x, 60, x, 340), 0, 12)
    image.save(folder / "bold.png")
    return folder / "bold.png"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::covbsm_utils.InputWarning")
@pytest.mark.parametrize("guess_m", [9, 22, 70])
def test_the_result_does_not_depend_on_the_first_guess_of_the_scale(tmp_path, guess_m):
    true = cb.read_plan(file := bold_picture(tmp_path), width_m=30)
    editor = cb.edit_plan(file, width_m=guess_m)
    editor.set_scale((0, 0), (guess_m, 0), 30)
    pd.testing.assert_frame_equal(editor.plan.walls, true.walls, atol=1e-4)
    assert editor.plan.area.area == pytest.approx(true.area.area)
    assert editor.plan.source.doubts == true.source.doubts


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::covbsm_utils.InputWarning")
@pytest.mark.parametrize("file_stays", [True, False])
def test_edits_outlast_a_new_scale(tmp_path, file_stays):
    editor = cb.edit_plan(file := bold_picture(tmp_path), width_m=15)
    editor.erase((5, 5))
    editor.set_material((10, 5), "glass")
    editor.draw([(1.5, 5), (4, 5)], "wood")
    editor.crop((0, 0, 12, 10))
    if not file_stays:
        Image.open(file).transpose(Image.Transpose.ROTATE_180).point(lambda v: v + 9).save(file)
    editor.set_scale((0, 0), (1, 0), 2)
    assert ("found again" in editor._widget.state["message"]) == file_stays
    assert editor.plan.walls["thickness"].isna().all()
    assert wall_set(editor.plan, digits=0) == {
        *[(3, 3, 24, 3, "brick"), (3, 17, 24, 17, "brick"), (3, 3, 3, 17, "brick")],
        *[(20, 3, 20, 17, "glass"), (3, 10, 8, 10, "wood")],
    }


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::covbsm_utils.InputWarning")
@pytest.mark.parametrize("guess_m", [10, 20, 30, 80])
def test_the_real_hotel_is_the_same_from_any_first_guess(real_data, guess_m):
    true = cb.read_plan(file := real_data / "plans/traced/hotel.png", width_m=38.586)
    editor = cb.edit_plan(cb.read_plan(file, width_m=guess_m))
    editor.set_scale((0, 0), (guess_m, 0), 38.586)
    pd.testing.assert_frame_equal(editor.plan.walls, true.walls, atol=1e-4)


def test_a_saved_picture_keeps_no_thickness_that_the_reader_would_not_believe():
    walls = flat().walls.assign(thickness=[0.4] * 4 + [0.2] * 2)
    editor = cb.edit_plan(with_changes(flat(), walls=walls, source=Source("a.png")))
    editor.set_scale((0, 0), (1, 0), 1.2)
    assert editor.plan.walls["thickness"].max() == pytest.approx(0.48)
    editor.set_scale((0, 0), (1, 0), 1.5)
    assert editor.plan.walls["thickness"].isna().all()


def test_the_plan_is_checked_again_after_each_edit(editor):
    editor.set_scale((0, 0), (1, 0), 0.05)
    assert any("scale" in doubt for doubt in editor.plan.source.doubts)
    editor.set_scale((0, 0), (1, 0), 20)
    assert editor.plan.source.doubts == ()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(storey height|slab)")
def test_views_are_stacked_and_saved_as_a_building(tmp_path):
    editor = cb.edit_plan(width_m=40)
    for shift in (0, 12):
        editor.draw(np.add(FLAT, (shift, shift / 6)))
    editor.add_floor((14, 0, 30, 20))
    with pytest.raises(cb.InputError, match="two floors"):
        editor.building  # noqa: B018
    for box, reason in [((0, 0, 30, 20), "overlaps"), ((40, 0, 50, 20), "no floor")]:
        with pytest.raises(cb.InputError, match=reason):
            editor.add_floor(box)
    editor.add_floor((0, 0, 13, 20))
    editor.set_scale((0, 0), (1, 0), 2)
    editor.save(tmp_path / "house.json")
    for floor in cb.read_building(tmp_path / "house.json").floors.values():
        assert floor.area.bounds == pytest.approx((30, 10, 46, 22), abs=0.01)


@pytest.mark.parametrize("how", ["confirm", "material"])
def test_guessed_walls_can_be_confirmed(how):
    source = Source("a.dxf", layers=(("WALL", 6, "brick (assumed)"),))
    editor = cb.edit_plan(with_changes(flat(), source=source))
    editor.set_material((8, 5), "brick")
    assert guessed_materials(editor.plan) == {"brick"}
    editor.confirm() if how == "confirm" else editor.set_material((-1, -1, 21, 11), "brick")
    assert not guessed_materials(editor.plan)


def test_ones_own_file_is_replaced_unless_something_else_changed_it(editor, tmp_path):
    editor.save(file := tmp_path / "plan.json")
    editor.erase((13, 4))
    editor.save(file)
    assert len(cb.read_plan(file).walls) == 5
    file.write_text("mine")
    with pytest.raises(cb.InputError, match="exists already"):
        editor.save(file)


class TestDrafts:
    @pytest.fixture(autouse=True)
    def _in_a_notebook(self, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(CanvasView, "_repr_mimebundle_", lambda _: {})
        monkeypatch.setattr(drafts, "_running_cell", lambda: self.cell)

    def shown(self, plan=None, cell="a"):
        self.cell, editor = cell, cb.edit_plan(plan or flat())
        editor._repr_mimebundle_()
        return editor

    def send(self, editor, action, *places, **values):
        frame = {"top_left": [0, 0], "per_metre": 1, "scale": 1}
        places = [(x, -y) for x, y in places]
        editor._receive(None, {"action": action, "places": places, "frame": frame, **values})
        assert editor._widget.state["refusal"] == ""

    @pytest.mark.slow
    def test_everything_is_restored_and_undo_starts_afresh(self):
        first = self.shown()
        self.send(first, "set_scale", (0, 0), (1, 0), metres=1.5)
        self.send(first, "crop", (-1, -1), (12, -1), (12, 11), (-1, 11))
        self.send(first, "draw", (0, 5), (8, 5), material="glass", id="x")
        assert (0, 7.5, 12, 7.5, "glass") in wall_set(first.plan)
        again = self.shown()
        assert plan_json(again.plan) == plan_json(first.plan)
        self.send(again, "undo", id="x")  # Sent twice, and made once.
        assert wall_set(again.plan) == wall_set(first.plan)
        self.send(again, "undo")
        assert repr(self.shown()).endswith(" 0 edits)")

    def test_other_plans_and_scripts_are_left_alone(self):
        self.send(self.shown(), "erase", (13, 4))
        assert len(self.shown(flat(30)).plan.walls) == len(cb.edit_plan(flat()).plan.walls) == 6

    @pytest.mark.slow
    def test_a_new_cell_gets_only_work_that_was_never_saved(self):
        self.send(first := self.shown(), "erase", (13, 4))
        assert len(self.shown(cell="b").plan.walls) == 5
        self.send(first, "save", file="plan.json", overwrite=False)
        assert len(self.shown(cell="b").plan.walls) == 6
        self.send(self.shown(), "save", file="plan.json", overwrite=False)

    @pytest.mark.parametrize("damage", [lambda text: text[:99], lambda t: t.replace("x1", "z")])
    def test_a_damaged_draft_does_not_stop_the_editor(self, tmp_path, damage):
        self.send(self.shown(), "erase", (13, 4))
        [file] = (tmp_path / drafts.FOLDER).iterdir()
        file.write_text(damage(file.read_text()))
        assert len(self.shown().plan.walls) == 6

    def test_a_folder_that_takes_no_draft_is_said(self, tmp_path):
        (tmp_path / drafts.FOLDER).write_text("")
        self.send(editor := self.shown(), "erase", (13, 4))
        assert "save often" in editor._widget.state["message"]
