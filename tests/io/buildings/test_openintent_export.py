"""A deployment as OpenIntent: what another program finds in it, and what is read back."""

import io
import json
import math
import zipfile

import jsonschema
import numpy as np
import pandas as pd
import pytest
import shapely
from PIL import Image
from storeys import ATRIUM, ENDS, beacons_on, small_building, storey

import covbsm_utils as cb
from covbsm_app.exports.openintent import beacons_openintent
from covbsm_utils.building.backdrop import Backdrop

ORIGINS = [(0, 0), (3.5, 2.25), (-31.7, -4.2), (691_204.31, 5_334_870.06)]


def awkward(origin=(0, 0)):
    """A floor with every kind of wall, a courtyard with an island, and a beacon off the floor."""
    rows = [
        (0, 0, 20, 0, "concrete", math.nan, 0, math.inf),
        (20, 0, 20, 12, "concrete", 0.35, 0, math.inf),
        (20, 12, 0, 12, "brick", 0.2401, 0, math.inf),
        (0, 12, 0, 0, "brick", 0.2402, 0, math.inf),
        (5, 0, 5, 4, "glass", math.nan, 0.9, 2.1),
        (5, 4, 5, 5, "door", math.nan, 0, math.inf),
        (5, 5, 5.123456, 12, "metal", math.nan, 0, 4.0),
        (7, 1, 9, 2, "7.5 dB", 0.1, 0, math.inf),
        (7, 3, 9, 4, 'Wand "Süd"', math.nan, 0, math.inf),
    ]
    walls = pd.DataFrame(rows, columns=[*ENDS, "material", "thickness", "bottom", "top"])
    walls[ENDS] += np.tile(origin, 2)
    area = shapely.box(0, 0, 20, 12) - shapely.box(11, 3, 18, 10) | shapely.box(13, 5, 15, 7)
    own = {'Wand "Süd"': cb.Material((cb.Layer(0.05, 4 - 0.3j, 0.02, 0.5),), 1.5)}
    plan = cb.FloorPlan(walls, shapely.transform(area, lambda xy: xy + origin), materials=own)
    xyz = np.array([(0, 0, 2.2), (3.333333, 7, 3.4), (20.2, 12.2, 0.4)]) + np.append(origin, 0)
    beacons = pd.DataFrame(xyz, columns=[*"xyz"]).assign(
        id=["007", "=Küche <b>", "aa:bb:cc:00:11:22"]
    )
    return cb.assess(cb.MultiWall(plan), beacons)


def stacked():
    ring = ATRIUM - shapely.box(11, 7, 12, 8)
    floors = {"Keller": storey("brick"), "10": storey(), "2": storey("glass")}
    heights, slabs = {"Keller": 2.6, "10": 4.0, "2": 3.1}, {"10": "concrete", "2": 9}
    building = cb.Building(floors, heights, slabs, openings={"10": ATRIUM, "2": ring}, name="Haus")
    return cb.assess(cb.MultiWall(building), beacons_on(floors))


def without_walls():
    return cb.assess(cb.MultiWall(cb.FloorPlan(area=shapely.box(0, 0, 8, 6))), [(2, 2)])


def written(deployment, folder):
    (file := folder / "out.zip").write_bytes(beacons_openintent(deployment))
    return file


def unpacked(deployment):
    with zipfile.ZipFile(io.BytesIO(beacons_openintent(deployment))) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    return json.loads(files.pop("openintent.json")), files


def assert_same_floor(read, plan):
    pd.testing.assert_frame_equal(read.walls, plan.walls, rtol=0, atol=1e-8)
    assert read.materials == plan.materials
    assert (read.area ^ plan.area).area < 1e-6


@pytest.mark.parametrize("make", [awkward, lambda: awkward((-31.7, -4.2)), stacked, without_walls])
def test_an_export_follows_the_schema(make, real_data):
    schema = json.loads((real_data / "openintent" / "oi-wifi-2.0.1.schema.json").read_bytes())
    validator, (content, _) = jsonschema.Draft202012Validator(schema), unpacked(make())
    validator.validate(content)
    content["accesspoints"][0]["coordinates"][0]["coordinate_xyz"]["x"] = -1
    assert not validator.is_valid(content)


@pytest.mark.parametrize("origin", ORIGINS)
def test_a_floor_reads_back_in_its_own_coordinates(origin, tmp_path):
    deployment = awkward(origin)
    file = written(deployment, tmp_path)
    assert_same_floor(cb.read_plan(file), deployment.model.plan)
    expected = deployment.beacons[["id", *"xyz"]]
    pd.testing.assert_frame_equal(cb.read_sites(file), expected, rtol=0, atol=1e-8)


def test_a_floor_without_walls_reads_back(tmp_path):
    deployment = without_walls()
    assert_same_floor(cb.read_plan(written(deployment, tmp_path)), deployment.model.plan)


@pytest.mark.slow
def test_a_building_reads_back_whole_and_floor_by_floor(tmp_path):
    deployment = stacked()
    file = written(deployment, tmp_path)
    whole, building = cb.read_building(file), deployment.model.plan
    assert list(whole.heights.items()) == list(building.heights.items())
    assert (whole.slabs, whole.name) == (building.slabs, "Haus")
    for level, hole in building.openings.items():
        assert (whole.openings[level] ^ hole).area < 1e-6
    expected = deployment.beacons[["id", *"xyz", "level"]]
    pd.testing.assert_frame_equal(cb.read_sites(file), expected, rtol=0, atol=1e-8)
    for level, plan in deployment.model.plan.floors.items():
        read = cb.read_plan(file, level=level)
        assert_same_floor(read, plan)
        assert_same_floor(whole.floors[level], plan)
        assert list(cb.read_sites(file, plan=read)["id"]) == [level + end for end in "abcde"]


@pytest.mark.parametrize("origin", ORIGINS)
def test_another_program_finds_walls_and_beacons_on_the_image(origin):
    content, images = unpacked(awkward(origin))
    (floor,) = content["floorplans"]
    image = Image.open(io.BytesIO(images[floor["map_uri"].removeprefix("file://")]))
    pixels, metres, feet = floor["dimensions"]
    assert image.size == (pixels["width"], pixels["length"])
    assert feet["width"] == pytest.approx(metres["width"] / 0.3048)
    per_metre = pixels["width"] / metres["width"]
    losses = {m["name"]: m["rf_properties"]["attenuation_flat"] for m in content["wall_materials"]}
    for wall in floor["wall_segments"]:
        x, y = ((wall["start_point"][axis] + wall["end_point"][axis]) / 2 for axis in "xy")
        grey = image.getpixel((int(x), min(int(image.height - y), image.height - 1)))
        assert (grey < 128) == (losses[wall["wall_type"]] > 0)
    assert [losses[name] for name in ("door", "metal, up to 4 m", "7.5 dB, 0.1 m thick")] == [
        0,
        100,
        7.5,
    ]
    assert losses["concrete"] == pytest.approx(cb.MATERIALS["concrete"].loss_db(), abs=0.005)
    corner = floor["wall_segments"][0]["start_point"]
    beacon = content["accesspoints"][1]["coordinates"][0]["coordinate_xyz"]
    from_corner = [beacon["x"] - corner["x"], beacon["y"] - corner["y"], beacon["z"]]
    assert np.divide(from_corner, per_metre) == pytest.approx([3.333333, 7, 3.4])


def test_the_image_is_the_picture_that_the_plan_came_from(tmp_path):
    picture = np.full((100, 200), 255, np.uint8)
    picture[10:20, 150:170] = 0
    # A quarter turn, so the middle of the black patch is at (-0.1 * 14.5, -0.1 * 159.5).
    backdrop = Backdrop(picture, np.array([[0, -0.1, 0], [-0.1, 0, 0]]))
    plan = cb.FloorPlan(area=shapely.box(-10, -20, 0, 0), backdrop=backdrop)
    read = cb.read_plan(written(cb.assess(cb.MultiWall(plan), [(-5, -5)]), tmp_path)).backdrop
    rows, columns = np.nonzero(read.content < 128)
    assert read.matrix @ [columns.mean(), rows.mean(), 1] == pytest.approx(
        [-1.45, -15.95], abs=0.01
    )


def test_a_loss_that_was_edited_after_the_export_holds(tmp_path):
    content, _ = unpacked(awkward())
    content["wall_materials"][0]["rf_properties"]["attenuation_flat"] = 21
    (file := tmp_path / "edited.json").write_text(json.dumps(content))
    plan = cb.read_plan(file)
    first, second = (plan.materials[name] for name in plan.walls["material"][:2])
    assert (first, second) == (cb.Material(flat_loss_db=21), cb.MATERIALS["concrete"])


def test_a_material_is_replaced_by_its_own_name(tmp_path):
    plan = cb.read_plan(written(awkward(), tmp_path), materials={"brick": 5})
    assert list(plan.walls["material"][1:5]) == ["concrete", "5 dB", "5 dB", "glass"]


def test_a_later_version_is_refused(tmp_path):
    content, _ = unpacked(without_walls())
    assert content["covbsm_format_version"] == 1
    (file := tmp_path / "later.json").write_text(json.dumps(content | {"covbsm_format_version": 2}))
    with pytest.raises(cb.InputError, match="Upgrade"):
        cb.read_plan(file)


@pytest.mark.slow
def test_the_bytes_do_not_depend_on_the_time():
    first, second = (
        beacons_openintent(cb.assess(cb.MultiWall(small_building()), beacons_on("12")))
        for _ in range(2)
    )
    assert first == second
    with zipfile.ZipFile(io.BytesIO(first)) as archive:
        assert {member.date_time for member in archive.infolist()} == {(1980, 1, 1, 0, 0, 0)}


@pytest.mark.slow
def test_save_writes_it(tmp_path):
    deployment = without_walls()
    deployment.save(tmp_path)
    assert cb.read_sites(tmp_path / "beacons_openintent.zip")[["x", "y"]].values.tolist() == [
        [2, 2]
    ]
