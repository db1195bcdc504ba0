import numpy as np
import pytest
import shapely
from drawings import (
    OUTER,
    ROOMS,
    bodies,
    distance,
    loss,
    mapped,
    picture,
    pixels,
    ros_map,
    solid_lines,
    truth,
)
from PIL import Image

import covbsm_utils as cb
from covbsm_io.picture import finding as pictures
from covbsm_io.picture.pixels import MAX_PIXELS

# Unlike itself however it is flipped.
LOPSIDED = [*ROOMS, [(5, 6), (12, 6)]]


def shifted(lines):
    """A picture's origin is its corner, one metre from the building's."""
    return [np.array(line) + 1.0 for line in lines]


@pytest.mark.slow
def test_a_picture_needs_a_scale_and_is_not_upside_down(tmp_path):
    file = picture(tmp_path, pixels(bodies(LOPSIDED), 0.05))
    with pytest.raises(cb.InputError, match=r"280 × 200 pixels.*metres_per_pixel.*width"):
        cb.read_plan(file)
    for scale in ({"metres_per_pixel": 0.05}, {"width_m": 14}):
        plan = cb.read_plan(file, **scale)
        assert distance(plan, shifted(LOPSIDED)) < 0.05
        assert len(plan.walls) <= 10


@pytest.mark.slow
@pytest.mark.parametrize("style", ["jpeg", "alpha", "16 bits", "palette", "blueprint", "exif"])
def test_pictures_as_programs_save_them(tmp_path, style):
    dark = pixels(bodies(LOPSIDED), 0.05)
    plain = Image.fromarray(np.where(dark, 30, 240).astype(np.uint8))
    turned = Image.Exif()
    turned[0x0112] = 6
    image, options = {
        "jpeg": (plain.convert("RGB"), {"format": "JPEG", "quality": 60}),
        "alpha": (Image.fromarray((dark[..., None] * [0, 0, 0, 255]).astype(np.uint8)), {}),
        "16 bits": (Image.fromarray(np.where(dark, 900, 60_000).astype(np.uint16)), {}),
        "palette": (plain.convert("P"), {}),
        "blueprint": (Image.fromarray(np.where(dark, 255, 40).astype(np.uint8)), {}),
        "exif": (plain.rotate(90, expand=True), {"exif": turned}),
    }[style]
    image.save(tmp_path / "plan.png", **options)
    plan = cb.read_plan(tmp_path / "plan.png", width_m=14)
    assert distance(plan, shifted(LOPSIDED)) < 0.06
    assert plan.walls["thickness"].to_numpy() == pytest.approx(0.2, abs=0.02)


@pytest.mark.slow
def test_hairlines_and_lettering_beside_filled_walls_are_ignored(tmp_path):
    swing = shapely.Point(5, 3).buffer(1).boundary.buffer(0.012)
    letter = shapely.box(8, 4, 8.2, 4.25)
    file = picture(tmp_path, pixels(bodies() | swing | letter, 0.02))
    assert distance(cb.read_plan(file, width_m=14), shifted(ROOMS)) < 0.05


@pytest.mark.slow
def test_a_wall_drawn_as_two_hairlines_is_one_wall(tmp_path):
    file = picture(tmp_path, pixels(bodies().boundary.buffer(0.01), 0.01))
    plan = cb.read_plan(file, width_m=14, materials="concrete")
    assert loss(plan) == pytest.approx(loss(truth()), abs=1)


@pytest.mark.parametrize("yaw", [0, 0.5, -np.pi / 2])
def test_a_map_is_placed_by_its_origin_and_yaw(tmp_path, yaw):
    plan = cb.read_plan(ros_map(tmp_path, mapped(LOPSIDED), origin=[30, -20, yaw]))
    turn = np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]])
    assert distance(plan, [line @ turn + (30, -20) for line in shifted(LOPSIDED)]) < 0.05
    assert plan.area.area == pytest.approx((shapely.Polygon(OUTER) - bodies(LOPSIDED)).area, 0.02)


@pytest.mark.slow
def test_negated_and_raw_maps_are_the_same_map(tmp_path):
    grey = mapped()
    plan = cb.read_plan(ros_map(tmp_path, grey))
    raw = np.select([grey == 0, grey == 254], [100, 0], 255)
    for other, entries in ((255 - grey, {"negate": 1}), (raw, {"mode": "raw"})):
        again = cb.read_plan(ros_map(tmp_path, other, **entries))
        assert again.walls.equals(plan.walls)
        assert again.area.equals(plan.area)


@pytest.mark.slow
def test_both_thresholds_count(tmp_path):
    grey = mapped([OUTER])
    grey[pixels(bodies(ROOMS[1:]), 0.05) & (grey > 0)] = 110
    grey[pixels(shapely.box(7, 2, 11, 6), 0.05)] = 190
    strict = cb.read_plan(ros_map(tmp_path, grey))
    lenient = cb.read_plan(ros_map(tmp_path, grey, occupied_thresh=0.5, free_thresh=0.3))
    assert distance(strict, [OUTER]) < 0.05
    assert distance(lenient, ROOMS) < 0.1
    assert not strict.area.contains(shapely.Point(9, 4))
    assert lenient.area.contains(shapely.Point(9, 4))


@pytest.mark.parametrize("free_thresh", [0.196, 0.25])
def test_unknown_space_is_no_floor(tmp_path, free_thresh):
    grey = mapped()
    grey[pixels(shapely.box(7, 2, 11, 6), 0.05)] = 205
    plan = cb.read_plan(ros_map(tmp_path, grey, free_thresh=free_thresh))
    inside = shapely.contains_xy(plan.area, [2, 9, -0.6], [4, 4, 4])
    assert inside.tolist() == [True, False, False]


@pytest.mark.slow
def test_the_example_map_gives_few_walls_and_its_doors_stay_open():
    plan = cb.read_plan(cb.example_file("workshop.yaml"))
    assert plan.size == pytest.approx((24, 15), rel=0.02)
    assert len(plan.walls) < 60
    assert plan.area.geom_type == "Polygon"


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"image": "gone.pgm"}, "gone.pgm"),
        ({"resolution": 0}, "resolution"),
        ({"origin": "here"}, "origin"),
        ({"free_thresh": 0.9}, "free_thresh"),
        ({"mode": "!!python/object/apply:os.getcwd []"}, "not plain YAML"),
        ({"a": "&a [1]", "b": "*a"}, "alias"),
    ],
)
def test_a_faulty_description_names_the_entry(tmp_path, entries, message):
    with pytest.raises(cb.InputError, match=f"map.yaml.*{message}"):
        cb.read_plan(ros_map(tmp_path, mapped(), **entries))


def test_a_map_finds_its_image_after_a_move(tmp_path):
    file = ros_map(tmp_path, mapped(), image="/home/robot/maps/map.pgm", resolution="5e-2")
    assert distance(cb.read_plan(file), ROOMS) < 0.05


def test_too_many_pixels_are_refused_from_the_header_alone(tmp_path):
    for side in (10_000, 90_000):
        (tmp_path / "huge.pgm").write_bytes(b"P5 %d %d 255\n" % (side, side) + bytes(99))
        with pytest.raises(cb.InputError, match=f"{MAX_PIXELS:,} pixels"):
            cb.read_plan(tmp_path / "huge.pgm", width_m=50)


def test_a_large_picture_is_reduced_without_moving(tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "_TRACED_PIXELS", 50_000)
    plan = cb.read_plan(picture(tmp_path, pixels(bodies(LOPSIDED), 0.02)), width_m=14)
    assert distance(plan, shifted(LOPSIDED)) < 0.05


@pytest.mark.slow
def test_a_hollow_partition_beside_filled_walls_is_a_wall(tmp_path):
    partition = bodies(ROOMS[1:], 0.1).boundary.buffer(0.01)
    file = picture(tmp_path, pixels(bodies([OUTER], 0.4) | partition, 0.0125))
    assert distance(cb.read_plan(file, width_m=14), shifted(ROOMS)) < 0.05


@pytest.mark.slow
def test_the_example_picture_has_one_fault_its_bookcase():
    plan = cb.read_plan(cb.example_file("example_picture.png"), metres_per_pixel=0.025)
    facade = [(4, 6), (34, 6), (34, 22), (4, 22), (4, 6)]
    rooms = [[(4, 15), (16, 15), (16, 22)], [(4, 12.5), (16, 12.5), (16, 6)]]
    rooms += [[(x, 15), (x, 22)] for x in (8, 12)] + [[(x, 6), (x, 12.5)] for x in (9.5, 12.5)]
    rooms += [[(27, 6), (27, 12.5), (34, 12.5)]]
    drawn = shapely.MultiLineString([facade, *rooms])
    found = shapely.multilinestrings(
        plan.walls[["x1", "y1", "x2", "y2"]].to_numpy().reshape(-1, 2, 2)
    )
    assert (found - drawn.buffer(0.15)).bounds == pytest.approx((25.5, 15.5, 25.5, 21.85), abs=0.1)
    assert drawn.length - (found & drawn.buffer(0.15)).length == pytest.approx(8 * 0.9, abs=0.5)
    assert plan.area.area == pytest.approx(30 * 16, rel=0.01)


@pytest.mark.parametrize(("white", "negate"), [(254, 0), (255, 0), (254, 1)])
def test_a_white_outside_is_no_floor(tmp_path, white, negate):
    grey = np.where(mapped() == 0, 0, white)
    plan = cb.read_plan(ros_map(tmp_path, 255 - grey if negate else grey, negate=negate))
    assert plan.area.area == pytest.approx((shapely.Polygon(OUTER) - bodies()).area, 0.02)


def test_a_white_outside_behind_a_wide_gap_is_doubted(tmp_path):
    grey = np.where(pixels(bodies() - shapely.box(6, -1, 11, 1), 0.05), 0, 254)
    with pytest.warns(cb.InputWarning, match="gaps.*edit_plan"):
        plan = cb.read_plan(ros_map(tmp_path, grey))
    assert not plan.area.contains(shapely.Point(-0.6, 4))


@pytest.mark.parametrize("edit", ["one pixel", "soft brush", "noise"])
def test_unknown_space_stays_unknown_in_an_edited_map(tmp_path, edit):
    grey = mapped()
    grey[pixels(shapely.box(7, 2, 11, 6), 0.05)] = 205
    grey[0, 0] = 128
    if edit == "soft brush":
        grey[1, :256] = np.arange(256)
    if edit == "noise":
        grey = (grey + np.random.default_rng(0).integers(-1, 2, grey.shape)).clip(0, 255)
    plan = cb.read_plan(ros_map(tmp_path, grey, free_thresh=0.25))
    assert shapely.contains_xy(plan.area, [2, 9, -0.6], [4, 4, 4]).tolist() == [True, False, False]


@pytest.mark.parametrize("yaw", ["-nan", "nan", ".nan", "-nan(ind)", "-1.#IND00"])
def test_a_yaw_that_is_no_number_is_0_and_says_so(tmp_path, yaw):
    with pytest.warns(cb.InputWarning, match="yaw.*taken for 0"):
        plan = cb.read_plan(ros_map(tmp_path, mapped(), origin=f"[-1, -1, {yaw}]"))
    assert distance(plan, ROOMS) < 0.05


@pytest.mark.parametrize(
    ("mode", "alpha", "is_floor"),
    [("trinary", 254, True), ("trinary", 128, True), ("trinary", 0, False), ("scale", 254, False)],
)
def test_opacity_counts_as_the_mode_says(tmp_path, mode, alpha, is_floor):
    opacity = np.where(pixels(shapely.box(7, 2, 11, 6), 0.05), alpha, 255)
    Image.fromarray(np.dstack([mapped()] * 3 + [opacity]).astype(np.uint8)).save(tmp_path / "a.png")
    plan = cb.read_plan(ros_map(tmp_path, mapped(), image="a.png", mode=mode))
    assert plan.area.contains(shapely.Point(9, 4)) == is_floor


@pytest.mark.slow
def test_the_real_map_with_a_white_outside(real_data):
    plan = cb.read_plan(real_data / "plans/building_31.yaml")
    inside = shapely.contains_xy(plan.area, [0, -11, 0, -22], [5, 5, -9, 13])
    assert inside.tolist() == [True, True, False, False]


@pytest.mark.slow
def test_a_map_without_its_description_is_still_a_map(tmp_path):
    plan = cb.read_plan(ros_map(tmp_path, mapped(), origin=[0, 0, 0]))
    bare = cb.read_plan(tmp_path / "map.pgm", metres_per_pixel=0.05)
    assert bare.walls.equals(plan.walls)
    assert bare.area.equals(plan.area)


@pytest.mark.slow
@pytest.mark.parametrize("margin_px", [0, 12, 60])
@pytest.mark.parametrize("degrees", [0, 25])
@pytest.mark.parametrize("has_yaml", [True, False])
def test_a_black_outside_is_no_thick_wall(tmp_path, margin_px, degrees, has_yaml):
    grey = np.pad(np.where(mapped() == 254, 254, 0).astype(np.uint8), margin_px)
    grey = np.asarray(Image.fromarray(grey).rotate(degrees, expand=True))
    file = ros_map(tmp_path, grey)
    plan = (
        cb.read_plan(file)
        if has_yaml
        else cb.read_plan(tmp_path / "map.pgm", width_m=0.05 * grey.shape[1])
    )
    assert plan.walls["thickness"].max() < 0.3
    assert solid_lines(plan).length == pytest.approx(
        shapely.MultiLineString(ROOMS).length, rel=0.08
    )
    assert plan.area.area == pytest.approx(shapely.Polygon(OUTER).area, rel=0.12)
