import numpy as np
import pytest
import shapely
from PIL import Image, ImageDraw

import covbsm_utils as cb
from covbsm_utils.building.backdrop import DETAILED_PX, Backdrop

# Pixels of 5 cm, turned by 30 degrees, with the first row at the top.
COS, SIN = np.cos(np.pi / 6), np.sin(np.pi / 6)
TURNED = np.array([[0.05 * COS, 0.05 * SIN, 100], [0.05 * SIN, -0.05 * COS, 200]])


def ink(backdrop, **options):
    """Where the pixels that are not white lie, in metres, and how dark each is."""
    pixels, matrix = backdrop.picture(**options)
    row, column = np.nonzero(pixels < 255)
    return (matrix @ [column, row, np.ones_like(row)]).T, 255 - pixels[row, column]


def centre_of_ink(backdrop, **options):
    xy, darkness = ink(backdrop, **options)
    return np.average(xy, axis=0, weights=darkness)


def with_spot(rows=300, columns=400):
    """A picture with a black square about column 125.5, row 65.5, and where that is."""
    pixels = np.full((rows, columns), 255, np.uint8)
    pixels[60:72, 120:132] = 0
    return Backdrop(pixels, TURNED), TURNED @ [125.5, 65.5, 1]


def saved_and_opened(backdrop, folder):
    cb.FloorPlan(area=shapely.box(0, 0, 5, 5), backdrop=backdrop).save(folder / "plan.json")
    return cb.read_plan(folder / "plan.json").backdrop


def shapes(*given):
    return Backdrop(np.array([*given, None])[:-1], np.eye(2, 3))


@pytest.mark.parametrize("longest_px", [400, 399, 150, 100])
def test_a_reduced_picture_stays_in_its_place(longest_px):
    backdrop, spot = with_spot()
    assert max(backdrop.picture(longest_px)[0].shape) <= longest_px
    assert centre_of_ink(backdrop, longest_px=longest_px) == pytest.approx(spot)
    assert centre_of_ink(backdrop.scaled(3), longest_px=longest_px) == pytest.approx(3 * spot)


def test_a_cropped_picture_stays_in_its_place():
    backdrop, spot = with_spot()
    part = backdrop.cropped(shapely.box(*spot - 1, *spot + 1))
    assert max(part.content.shape) < 60
    assert centre_of_ink(part) == pytest.approx(spot)
    assert shapely.Polygon(part.corners()).covers(shapely.box(*spot - 1, *spot + 1))
    assert backdrop.cropped(shapely.box(0, 0, 1, 1)) is None
    assert backdrop.cropped(shapely.box(0, 0, 999, 999)).content.shape == (300, 400)


@pytest.mark.parametrize("origin", [0, 5e6])
def test_every_kind_of_shape_is_drawn_where_it_lies(origin):
    court = shapely.box(0, 0, 20, 10) - shapely.box(2, 2, 4, 4)
    nested = shapely.GeometryCollection([shapely.MultiPolygon([shapely.box(8, 1, 9, 2)])])
    line = shapely.LineString([(10, 3, 7), (15, 9, 7)])
    given = shapely.transform([court, nested, line], lambda xy: xy + origin)
    strays = shapely.Point(-900, 0), shapely.LineString(), shapely.LineString([(0, 0), (np.inf, 1)])
    drawn = shapely.multipoints(ink(shapes(*given, *strays), longest_px=203)[0] - origin)
    expected = shapely.union_all([court.boundary, shapely.box(8, 1, 9, 2).boundary, line])
    assert shapely.hausdorff_distance(drawn, expected.segmentize(0.1)) < 0.12


def test_cropped_shapes_gain_no_edge():
    part = shapes(shapely.box(0, 0, 20, 10)).scaled(2).cropped(shapely.box(-1, -1, 6, 4))
    assert shapely.length(part.content).sum() == pytest.approx(5)
    assert ink(part)[0].max(axis=0) == pytest.approx((6, 4), abs=0.01)
    assert shapes(shapely.box(0, 0, 20, 10)).cropped(shapely.box(1, 1, 2, 2)) is None


@pytest.mark.parametrize(
    "backdrop",
    [
        with_spot()[0],
        with_spot(80, DETAILED_PX + 1)[0],
        shapes(shapely.LineString([(0, 1), (7, 3)])),
        shapes(shapely.LineString([(0, 1), (7, 1)])),
    ],
)
def test_it_is_saved_with_the_plan(backdrop, tmp_path):
    opened = saved_and_opened(backdrop, tmp_path)
    for after, before in zip(opened.detailed_picture(), backdrop.detailed_picture(), strict=True):
        np.testing.assert_array_equal(after, before)


def test_a_scan_is_saved_with_every_pixel(tmp_path):
    pixels = np.random.default_rng(0).integers(256, size=(20, 4961), dtype=np.uint8)
    opened = saved_and_opened(Backdrop(pixels, TURNED), tmp_path)
    np.testing.assert_array_equal(opened.content, pixels)


@pytest.mark.slow
def test_a_stray_shape_does_not_blur_the_saved_drawing(tmp_path):
    line, stray = shapely.LineString([(0, 1), (5, 3)]), shapely.box(9000, 0, 9001, 1)
    drawn = shapely.multipoints(ink(saved_and_opened(shapes(line, stray), tmp_path))[0])
    assert shapely.hausdorff_distance(drawn, line.segmentize(0.01)) < 0.01
    for nothing in (shapes(), shapes(shapely.Point(1, 1)), shapes(stray)):
        assert saved_and_opened(nothing, tmp_path) is None


@pytest.mark.slow
def test_a_picture_that_was_read_lies_under_its_walls(tmp_path):
    image = Image.new("L", (600, 400), 255)
    ImageDraw.Draw(image).rectangle((48, 38, 451, 281), outline=0, width=4)
    image.save(tmp_path / "room.png")
    plan = cb.read_plan(tmp_path / "room.png", metres_per_pixel=0.05)
    assert centre_of_ink(plan.backdrop) == pytest.approx((12.5, 12))
    assert plan.area.centroid.coords[0] == pytest.approx((12.5, 12), abs=0.05)


@pytest.mark.slow
def test_a_drawing_that_was_read_lies_under_its_walls():
    plan = cb.read_plan(cb.example_file("clinic.dxf"), materials={"XRAY-SHIELD": "metal"})
    drawn = shapely.multipoints(ink(plan.backdrop)[0])
    ends = shapely.points(plan.walls[["x1", "y1"]].to_numpy())
    assert shapely.distance(ends, drawn).max() < 0.3
