"""Walls are found among whatever else a picture shows, or else a warning says to check them."""

import numpy as np
import pandas as pd
import pytest
import shapely
from drawings import distance, solid_lines
from PIL import Image, ImageDraw, ImageFont
from rendering import STYLES, render, scores

import covbsm_utils as cb

PIXEL_M = 0.04
WALLS = [[(3, 3), (23, 3), (23, 13), (3, 13), (3, 3)], [(9, 3), (9, 13)], [(9, 8), (23, 8)]]
ROOMS = [(3, 3, 9, 13), (9, 3, 23, 8), (9, 8, 23, 13)]


class Sheet:
    """A picture of 26 × 16 m, drawn on in metres."""

    def __init__(self, ground="white", mode="RGB"):
        self.image = Image.new(mode, (650, 400), ground)
        self.pen = ImageDraw.Draw(self.image)

    def at(self, points):
        return [(round(x / PIXEL_M), round((16 - y) / PIXEL_M)) for x, y in points]

    def line(self, points, colour="black", width=1):
        self.pen.line(self.at(points), colour, width)
        return self

    def box(self, left, bottom, right, top, **look):
        self.pen.rectangle(self.at([(left, top), (right, bottom)]), **look)
        return self

    def text(self, x, y, words, height_m):
        font = ImageFont.load_default(height_m / PIXEL_M)
        self.pen.text(self.at([(x, y)])[0], words, "black", font, "mm", stroke_width=height_m > 1)
        return self

    def walls(self, colour="black", width=5):
        for points in WALLS:
            self.line(points, colour, width)
        return self

    def fills(self, *colours):
        for room, colour in zip(ROOMS, colours, strict=True):
            self.box(*room, fill=colour)
        return self

    def tiles(self, step, colour="black", room=ROOMS[1]):
        left, bottom, right, top = room
        for x in np.arange(left, right, step):
            self.line([(x, bottom), (x, top)], colour)
        for y in np.arange(bottom, top, step):
            self.line([(left, y), (right, y)], colour)
        return self

    def frame(self, inset, width):
        return self.box(inset, inset, 26 - inset, 16 - inset, outline="black", width=width)

    def dimensions(self, *heights):
        for y in heights:
            self.line([(3, y), (23, y)])
        for x in (3, 9, 23):
            self.line([(x, 2.6), (x, (min if x != 9 else max)(heights) - 0.25)])
        return self

    def read(self, folder):
        self.image.save(folder / "plan.png")
        return cb.read_plan(folder / "plan.png", metres_per_pixel=PIXEL_M)


KINDS = {
    "clean": lambda: Sheet().walls(),
    "thin frame": lambda: Sheet().walls().frame(0.3, 1),
    "frame as heavy as a wall": lambda: Sheet().walls().frame(0.4, 5),
    "frame on the edge": lambda: Sheet().walls().frame(0, 8),
    "double frame": lambda: Sheet().walls().frame(0.3, 1).frame(0.7, 3),
    "title block": lambda: Sheet().walls().frame(0.3, 2).box(17, 0.3, 25.7, 2, outline="black"),
    "title": lambda: Sheet().walls().text(13, 14.6, "FIRST FLOOR - HILL HALL", 1.8),
    "underlined title": lambda: (
        Sheet().walls().text(9, 1.7, "Level 1", 1.2).line([(5, 0.8), (13, 0.8)], width=4)
    ),
    "large labels": lambda: Sheet().walls().text(16, 5.5, "HALL 11", 1.5).text(6, 8, "LIFT", 1.2),
    "pale walls": lambda: Sheet().walls("#c8c8c8").text(16, 5.5, "Office 101", 0.8),
    "yellow walls": lambda: Sheet().walls("#ffe000").text(16, 5.5, "Office 101", 0.8),
    "thin pale walls": lambda: Sheet().walls("#aaaaaa", 2).text(13, 14.6, "Floor 1", 1.5),
    "strong fills": lambda: Sheet().fills("#2060c0", "#c03030", "#208040").walls(),
    "dark fills": lambda: Sheet().fills("#404040", "#602020", "white").walls(),
    "white walls on fills": lambda: Sheet("#bbb").fills("#26c", "#c33", "#284").walls("white"),
    "fills alone": lambda: Sheet().fills("#f4d9a6", "#b9d7ea", "#e8b4b8"),
    "on a lawn": lambda: Sheet().box(1, 1, 25, 15, fill="#90c080").fills(*["white"] * 3).walls(),
    "paper on a desk": lambda: Sheet("#504030").box(1, 1, 25, 15, fill="white").walls(),
    "small tiles": lambda: Sheet().tiles(0.2).walls(),
    "mosaic": lambda: Sheet().tiles(0.12).walls(),
    "large tiles": lambda: Sheet().tiles(0.6, "grey").walls(),
    "squared paper": lambda: Sheet().tiles(1, "#a0c0ff", (0, 0, 26, 16)).walls(),
    "dark ground": lambda: Sheet("#14161c").fills("#78aaff", "#fac85a", "#70d0a0").walls("#555", 2),
    "light on dark": lambda: Sheet("#14161c").fills("#345", "#543", "#354").walls("#ddd", 3),
    "white on nothing": lambda: Sheet((255, 255, 255, 0), "RGBA").walls("white"),
    "black on nothing": lambda: Sheet((0, 0, 0, 0), "RGBA").walls(),
    "dimensions": lambda: Sheet().walls().dimensions(1.8, 1.4),
    "dimensions like the walls": lambda: Sheet().walls(width=1).dimensions(1.8, 0.9),
    "filled desks": lambda: (
        Sheet().walls().box(11, 4.5, 14, 5.4, fill="#654").box(4.5, 5, 7.5, 9, fill="#654")
    ),
    "a bold table": lambda: Sheet().walls().box(12, 5, 16, 6.1, outline="black", width=4),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_only_the_walls_are_found_and_nothing_is_doubted(tmp_path, kind):
    plan = KINDS[kind]().read(tmp_path)
    assert distance(plan, WALLS) < 0.15
    assert plan.area.area == pytest.approx(200, rel=0.02)
    assert plan.walls["thickness"].fillna(0).max() < 0.26


@pytest.mark.slow
@pytest.mark.parametrize("white", [255, 1023, 4095, 16_383, 65_535])
def test_deep_greys_need_not_fill_their_16_bits(tmp_path, white):
    sheet = Sheet().walls()
    sheet.image = Image.fromarray((np.asarray(sheet.image)[..., 0] / 255 * white).astype(np.uint16))
    assert distance(sheet.read(tmp_path), WALLS) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(("name", "dpi"), [("a.tif", (200, 100)), ("a.png", (100, 200))])
def test_pixels_need_not_be_square(tmp_path, name, dpi):
    image = Sheet().walls().image.resize((650, 400 * dpi[1] // dpi[0]), Image.Resampling.BOX)
    image.convert("1", dither=Image.Dither.NONE).save(tmp_path / name, dpi=dpi)
    assert distance(cb.read_plan(tmp_path / name, metres_per_pixel=PIXEL_M), WALLS) < 0.1


@pytest.mark.slow
def test_a_round_building_is_followed(tmp_path):
    sheet = Sheet()
    sheet.pen.ellipse(sheet.at([(6, 15), (20, 1)]), outline="black", width=5)
    plan, circle = sheet.read(tmp_path), shapely.Point(13, 8).buffer(6.9).boundary
    assert plan.area.area == pytest.approx(np.pi * 6.9**2, rel=0.04)
    assert (circle & solid_lines(plan).buffer(0.2)).length > 0.95 * circle.length


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Is the scale right")  # All of its doors are double ones.
def test_a_corridor_keeps_the_short_pieces_between_its_doors(tmp_path):
    sheet = Sheet().line(WALLS[0], width=5)
    pieces = [[(x, 8), (x + 1.4, 8)] for x in np.arange(5.5, 20, 3.2)]
    for piece in pieces:
        sheet.line(piece, width=5)
    assert distance(sheet.read(tmp_path), [WALLS[0], *pieces]) < 0.1


@pytest.mark.slow
def test_thin_partitions_count_inside_heavy_walls(tmp_path):
    inner = [[(3, 8), (6, 8)], [(7, 8), (14, 8)], [(15, 8), (23, 8)], [(10, 3), (10, 8)]]
    sheet = Sheet().line(WALLS[0], width=8).box(16, 10, 18, 11, outline="black")
    for points in inner:
        sheet.line(points)
    assert distance(sheet.read(tmp_path), [WALLS[0], *inner]) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["rectangle", "rounded_rectangle"])
@pytest.mark.parametrize("pen", [1, 2])
def test_boxes_round_room_numbers_are_no_walls(tmp_path, shape, pen):
    sheet = Sheet().line(WALLS[0], "#aaa", 8)
    inner = [[(x, y), (x, y + 4)] for x in (7, 11, 15, 19) for y in (3, 9)]
    inner += [[(x, y), (x + 2.9, y)] for x in (3, 7, 11, 15, 19) for y in (7, 9)]
    for points in inner:
        sheet.line(points, "#aaa", 8)
    for x in (5, 9, 13, 17, 21):
        for y in (5, 11):
            corners = sheet.at([(x - 1.8, y + 0.9), (x + 1.8, y - 0.9)])
            rounding = {"radius": 6} if shape != "rectangle" else {}
            getattr(sheet.pen, shape)(corners, outline="#444", width=pen, **rounding)
            sheet.text(x, y, f"{x + 100}", 1.4)
    assert distance(sheet.read(tmp_path), [WALLS[0], *inner]) < 0.25


def car_park(slant_m=0.0):
    sheet = Sheet().line(WALLS[0], width=7)
    for x in np.arange(5.5, 20, 2.5):
        sheet.line([(x, 3), (x + slant_m, 7.6)], width=2)
    return sheet


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["square", "slanted", "back to back"])
def test_painted_bays_are_left_out_and_that_is_said(tmp_path, kind):
    sheet = car_park(2.0 * (kind == "slanted"))
    if kind == "back to back":
        sheet = Sheet().line(WALLS[0], width=7).line([(3, 8), (20.5, 8)], width=3)
        for x in np.arange(5.5, 21, 2.5):
            sheet.line([(x, 4.7), (x, 11.3)], width=3)
    with pytest.warns(cb.InputWarning, match="parking bays"):
        assert distance(sheet.read(tmp_path), WALLS[:1]) < 0.15


@pytest.mark.slow
def test_a_row_of_small_offices_is_no_car_park(tmp_path):
    sheet = car_park()
    for x in np.arange(3, 21, 2.5):
        sheet.line([(x + 0.9, 7.6), (x + 2.5, 7.6)], width=2)
    walls = sheet.read(tmp_path).walls
    assert ((walls["y2"] - walls["y1"]).abs() > 4).sum() == 2 + 6


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["jfif", "tga", "pcx", "jp2"])
def test_any_picture_that_pillow_opens_is_read(tmp_path, ending):
    Sheet().walls().image.save(file := tmp_path / f"plan.{ending}")
    assert distance(cb.read_plan(file, metres_per_pixel=PIXEL_M), WALLS) < 0.15


@pytest.mark.slow
def test_a_cluttered_picture_points_to_the_editor(tmp_path):
    sheet, rng = Sheet().walls(width=1), np.random.default_rng(0)
    for x, y in rng.uniform((3.3, 3.3), (21, 12), (60, 2)):
        sheet.box(x, y, x + 1.6, y + 0.8, outline="black")
    with pytest.warns(cb.InputWarning, match=r"drawn like the walls.*cb\.edit_plan"):
        assert sheet.read(tmp_path).source.doubts


@pytest.mark.slow
def test_thin_furniture_among_short_heavy_walls_is_no_cause_for_doubt(tmp_path):
    sheet = Sheet().walls()
    for x in np.arange(4, 23, 2.2):
        sheet.line([(x, 3), (x, 4)], width=5).line([(x, 12), (x, 13)], width=5)
        for y in (5, 9.5):
            sheet.box(x + 0.1, y, x + 1.7, y + 0.7 + x / 200, outline="black")
    assert sheet.read(tmp_path).source.doubts == ()


@pytest.mark.slow
def test_a_facade_that_was_not_found_points_to_the_editor(tmp_path):
    sheet = Sheet().line([(23, 3), (3, 3), (3, 13), (23, 13)], width=5).line(WALLS[1], width=5)
    sheet.line([(25, 1), (25, 15)]).line([(3, 1), (24, 1)])
    with pytest.warns(cb.InputWarning, match=r"wide gaps .see x = 23, y = 8 m.*cb\.edit_plan"):
        sheet.read(tmp_path)


@pytest.mark.slow
def test_a_wing_that_was_left_out_points_to_the_editor(tmp_path):
    sheet = Sheet().line([(3, 3), (17, 3), (17, 13), (3, 13), (3, 3)], width=8)
    for y in (3, 6, 10, 13):
        sheet.line([(17, y), (22, y), (22, y + (2 if y < 8 else -2))])
    with pytest.warns(
        cb.InputWarning, match=r"goes on outside them .see x = (19|20),.*cb\.edit_plan"
    ):
        sheet.read(tmp_path)


@pytest.mark.slow
def test_the_yard_of_a_furnished_building_is_no_gap(tmp_path):
    outline = [(3, 3), (23, 3), (23, 13), (18, 13), (18, 7), (8, 7), (8, 13), (3, 13), (3, 3)]
    sheet = Sheet().line(outline, width=5)
    for x in range(4, 21, 3):
        sheet.box(x, 4, x + 2, 4.8, outline="black")
    assert distance(sheet.read(tmp_path), [outline]) < 0.1


@pytest.mark.slow
def test_walls_drawn_thick_for_emphasis_are_not_believed(tmp_path):
    with pytest.warns(cb.InputWarning, match="emphasis"):
        plan = Sheet().walls(width=20).read(tmp_path)
    assert plan.walls["thickness"].isna().all()


@pytest.mark.parametrize("size", [(1, 1), (2, 900), (40, 30), (300, 200)])
@pytest.mark.parametrize("content", ["blank", "noise", "dot"])
@pytest.mark.filterwarnings("error::covbsm_utils.InputWarning")
def test_what_is_no_plan_is_refused_or_doubted(tmp_path, size, content):
    grey = np.full(size[::-1], 255, np.uint8)
    grey[:3, :3] = 255 * (content == "blank")
    if content == "noise":
        grey = np.random.default_rng(0).integers(0, 256, grey.shape, np.uint8)
    Image.fromarray(grey).save(tmp_path / "a.png")
    with pytest.raises((cb.InputError, cb.InputWarning)):
        cb.read_plan(tmp_path / "a.png", metres_per_pixel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("style", STYLES)
@pytest.mark.filterwarnings("ignore::covbsm_utils.InputWarning")
def test_a_furnished_clinic_in_every_style(tmp_path, style):
    clinic = cb.read_plan(cb.example_file("clinic.dxf"), materials={"XRAY-SHIELD": "concrete"})
    image, true = render(clinic, STYLES[style])
    image.save(tmp_path / "a.png", compress_level=1)
    plan = cb.read_plan(tmp_path / "a.png", metres_per_pixel=STYLES[style].pixel_m)
    found, right, area = scores(plan, true)
    assert found > 0.85
    assert right > 0.9
    assert area == pytest.approx(1, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "pixel_m"), [("office", 0.00846), ("hotel", 0.05568)])
@pytest.mark.filterwarnings("ignore:.*emphasis")
def test_real_pictures_need_as_many_beacons_as_their_traced_walls(real_data, name, pixel_m):
    folder = real_data / "plans/traced"
    plan = cb.read_plan(folder / f"{name}.png", metres_per_pixel=pixel_m)
    true = cb.FloorPlan(pd.read_csv(folder / f"{name}_walls.csv").assign(material="brick"))
    ours, theirs = (len(cb.deploy(cb.MultiWall(own)).beacons) for own in (plan, true))
    assert scores(plan, true)[0] > 0.85
    assert ours == pytest.approx(theirs, rel=1 / 3)


@pytest.mark.slow
def test_the_real_clinic_needs_the_editor(real_data):
    with pytest.warns(cb.InputWarning, match=r"cb\.edit_plan"):
        cb.read_plan(real_data / "plans/traced/clinic.png", metres_per_pixel=0.02692)
