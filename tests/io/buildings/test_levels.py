"""Buildings from levels of GeoJSON, DXF and tables, from IMDF and lists, and saved ones."""

import json
import shutil

import ezdxf
import numpy as np
import pandas as pd
import pytest
import shapely
import yaml
from drawings import in_degrees
from shapely import affinity
from shapely.geometry import mapping
from storeys import ATRIUM, beacons_on, small_building, storey

import covbsm_utils as cb
from covbsm_io.buildings import read_plan_or_building

ENDS = ["x1", "y1", "x2", "y2"]
STATED = {"storey_height": 3.5, "slab": 12}
BOX = shapely.box(0, 0, 20, 10)


def edges(shape):
    xy = shapely.get_coordinates(shape)
    return pd.DataFrame(np.hstack([xy[:-1], xy[1:]]), columns=ENDS)


def table(folder, shapes, name="walls.csv"):
    rows = [edges(shape).assign(Floor=level) for level, shape in shapes.items()]
    pd.concat(rows).to_csv(folder / name, index=False)
    return folder / name


def collection(file, rows):
    features = [
        {"type": "Feature", "id": own.pop("id", None), "properties": own}
        | {"geometry": shape and mapping(in_degrees(shape))}
        for shape, own in rows
    ]
    file.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return file


def materials(plan, start, end):
    """What lies between two points, which count from the lower left corner of the plan."""
    way = shapely.LineString(np.add([start, end], plan.area.bounds[:2]))
    lines = shapely.linestrings(plan.walls[ENDS].to_numpy().reshape(-1, 2, 2))
    return sorted(plan.walls["material"][shapely.intersects(lines, way)])


@pytest.mark.slow
@pytest.mark.parametrize(
    "levels",
    [
        ("-1", "1", "2"),
        ("B1", "Ground floor", "L1"),
        ("UG", "EG", "1. OG"),
        ("9", "10"),
        ("2-", "–1", "0"),
    ],
)
def test_a_table_s_levels_are_stacked_by_their_names(tmp_path, levels):
    shapes = {level: shapely.box(0, 0, 20 - n, 10) for n, level in enumerate(levels)}
    file = table(tmp_path, dict(reversed(shapes.items())))
    building = cb.read_building(file, **STATED)
    assert building.elevations == {level: 3.5 * n for n, level in enumerate(levels)}
    assert [plan.area.area for plan in building.floors.values()] == [
        s.area for s in shapes.values()
    ]
    assert cb.read_plan(file, level=levels[1]).area.area == 190
    with pytest.raises(cb.InputError, match="It has the levels"):
        cb.read_plan(file)


@pytest.mark.slow
def test_what_is_assumed_is_a_doubt(tmp_path):
    with pytest.warns(cb.InputWarning) as caught:
        building = cb.read_building(table(tmp_path, {1: BOX, 2: BOX, 3: BOX}), slab={2: 9})
    height, slab = building.floors["2"].source.doubts
    assert len(caught) == 2
    assert "height of level 1 and 2 is not stated" in height
    assert "slab under level 3 is" in slab
    assert building.slabs == {"2": cb.Material(flat_loss_db=9), "3": cb.MATERIALS["concrete"]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shapes", "doubt"),
    [
        ({1: BOX, 2: affinity.translate(BOX, 30)}, "overlap by only 0%"),
        ({1: BOX, 3: BOX}, "no floor between them"),
        ({0: BOX, 0.5: BOX}, "only a landing"),
        ({"Shops": BOX, "Flats": BOX}, "stacked as Shops and Flats"),
    ],
)
def test_a_doubtful_stack(tmp_path, shapes, doubt):
    with pytest.warns(cb.InputWarning, match=doubt):
        cb.read_building(table(tmp_path, shapes), **STATED)


@pytest.mark.slow
def test_a_landing_can_be_left_out(tmp_path):
    file = table(tmp_path, {0: BOX, 0.5: BOX, 1: BOX})
    assert cb.read_building(file, levels=[1, 0], **STATED).elevations == {"0": 0, "1": 3.5}


def test_a_wall_without_a_level_is_refused(tmp_path):
    with pytest.raises(cb.InputError, match="row 6: Floor is empty"):
        cb.read_building(table(tmp_path, {1: BOX, "": BOX, 2: BOX}))


@pytest.mark.slow
def test_one_floor_is_a_building_or_a_plan(tmp_path):
    file = cb.example_file("clinic.dxf")
    options = {"materials": {"XRAY-SHIELD": "metal"}}
    (plan,) = cb.read_building(file, **options).floors.values()
    assert plan.walls.equals(cb.read_plan(file, **options).walls)
    assert isinstance(read_plan_or_building(table(tmp_path, {1: BOX})), cb.FloorPlan)
    file = table(tmp_path, {1: BOX, 2: BOX})
    assert isinstance(read_plan_or_building(file, **STATED), cb.Building)
    assert read_plan_or_building(file, level=2).source.level == "2"


@pytest.mark.slow
def test_the_levels_of_a_map_share_one_origin(tmp_path):
    rows = [
        (BOX, {"indoor": "room", "level": "0"}),
        (shapely.box(10, 0, 20, 10), {"indoor": "room", "level": "1"}),
        (shapely.box(12, 2, 15, 6), {"type": "open to below", "level": "1"}),
        (shapely.Point(1, 1), {"highway": "elevator", "level": "2"}),
    ]
    with pytest.warns(cb.InputWarning, match="Level 2 was left out"):
        building = cb.read_building(collection(tmp_path / "a.geojson", rows), **STATED)
    low, high = building.floors.values()
    assert np.subtract(high.area.bounds, low.area.bounds) == pytest.approx([10, 0, 0, 0], abs=0.03)
    assert building.openings["1"].area == pytest.approx(12, rel=0.01)


@pytest.mark.slow
def test_a_dxf_s_elevations_give_the_heights(tmp_path):
    document = ezdxf.new(units=4)
    for z in (0, 4200, 7500):
        for x1, y1, x2, y2 in edges(BOX).to_numpy() * 1000:
            document.modelspace().add_line((x1, y1, z), (x2, y2, z), {"layer": "WALL"})
    document.saveas(tmp_path / "a.dxf")
    building = cb.read_building(tmp_path / "a.dxf", slab=12)
    assert list(building.elevations.values()) == [0, 4.2, 7.5]


@pytest.fixture
def venue(tmp_path):
    """On each level a walkway along the south, and two rooms; upstairs one is open to below."""
    folder = tmp_path / "venue"
    folder.mkdir()

    def level(key, ordinal, name, short, shape=BOX, outdoor=False):
        names = {"name": {"de": "Ebene", "en": name}, "short_name": {"en": short}}
        return shape, {"id": key, "ordinal": ordinal, "outdoor": outdoor, **names}

    def unit(key, level, category, box, name=None):
        return shapely.box(*box), {"id": key, "level_id": level, "category": category, "name": name}

    levels = [level("b", 1, "Gallery", "G"), level("a", 0, "Street", "S")]
    levels += [level("c", 0, "Car park", "P", shapely.box(-50, 0, -5, 30), outdoor=True)]
    units = [unit(key, key, "walkway", (0, 0, 20, 4)) for key in "ab"]
    units += [unit(f"{key}1", key, "room", (0, 4, 10, 10)) for key in "ab"]
    units += [unit("a2", "a", "office", (10, 4, 20, 10), {"en": "Tickets"})]
    units += [unit("b2", "b", "opentobelow", (10, 4, 20, 10))]
    door = shapely.LineString([(2, 4), (3.2, 4)])
    collection(folder / "level.geojson", levels)
    collection(folder / "unit.geojson", units)
    collection(folder / "opening.geojson", [(door, {"level_id": "a", "category": "pedestrian"})])
    collection(folder / "anchor.geojson", [(shapely.Point(5, 7), {"id": "k", "unit_id": "b1"})])
    collection(folder / "occupant.geojson", [(None, {"anchor_id": "k", "name": {"en": "Café"}})])
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("zipped", [False, True])
def test_imdf(venue, tmp_path, zipped):
    path = shutil.make_archive(tmp_path / "a", "zip", tmp_path, "venue") if zipped else venue
    building = cb.read_building(path, **STATED)
    assert list(building.floors) == ["Street", "Gallery"]
    street, gallery = building.floors.values()
    areas = [street.area.area, gallery.area.area, building.openings["Gallery"].area]
    assert areas == pytest.approx([200, 140, 60], rel=0.01)
    assert "Tickets" in list(street.rooms["name"])
    assert "Café" in list(gallery.rooms["name"])
    assert [materials(plan, (2.6, 2), (2.6, 6)) for plan in (street, gallery)] == [
        ["door"],
        ["brick"],
    ]
    assert [materials(plan, (15, 2), (15, 6)) for plan in (street, gallery)] == [["brick"], []]
    for level in ("gallery", "G", 1):
        assert cb.read_plan(path, level=level).source.level == "Gallery"


@pytest.mark.slow
def test_imdf_walls_of_a_material_leave_the_rooms_theirs(venue):
    units = json.loads((venue / "unit.geojson").read_text())
    wall = {
        "geometry": mapping(in_degrees(shapely.box(0, 3.8, 20, 4) | shapely.box(19.8, 4, 20, 10)))
    }
    units["features"].append(wall | {"properties": {"level_id": "a", "category": "concrete"}})
    (venue / "unit.geojson").write_text(json.dumps(units))
    plan = cb.read_plan(venue, level=0)
    assert materials(plan, (15, 2), (15, 6)) == ["concrete"]
    assert materials(plan, (8, 7), (12, 7)) == ["brick"]


def test_damaged_imdf(venue):
    file = venue / "level.geojson"
    file.write_text(file.read_text().replace("ordinal", "order"))
    with pytest.raises(cb.InputError, match="lacks 'ordinal'"):
        cb.read_building(venue)
    file.unlink()
    with pytest.raises(cb.InputError, match=r"lacks IMDF's level.geojson"):
        cb.read_building(venue)


LIST = """\
format: covbsm-floors
format_version: 1
slab: 11 dB
floors:
  - name: Ground
    file: ground.json
    storey_height: 4,5
    align: [[0, 0], [24, 0], [24, 10]]
  - name: First
    file: drawings/first.csv
    units: cm
    materials: {wall: concrete}
    align: [[100, 50], [100, 74], [90, 74]]
    openings: [[[94, 60], [94, 64], [91, 64], [91, 60]]]
"""


@pytest.fixture
def listed(tmp_path):
    """The upper floor is drawn in centimetres, a quarter turn round and elsewhere."""
    storey().save(tmp_path / "ground.json")
    (tmp_path / "drawings").mkdir()
    walls = 100 * edges(shapely.box(90, 50, 100, 70))
    walls.to_csv(tmp_path / "drawings" / "first.csv", index=False)
    (tmp_path / "list.yaml").write_text(LIST)
    return tmp_path / "list.yaml"


@pytest.mark.slow
@pytest.mark.parametrize("as_json", [False, True])
def test_a_list_of_floors(listed, as_json):
    if as_json:
        (listed := listed.with_suffix(".json")).write_text(json.dumps(yaml.safe_load(LIST)))
    building = cb.read_building(listed)
    assert building.elevations == {"Ground": 0, "First": 4.5}
    assert building.slabs["First"].flat_loss_db == 11
    first = building.floors["First"]
    assert (building.openings["First"] ^ ATRIUM).area < 1e-6
    assert (first.area ^ (BOX - ATRIUM)).area < 1e-6
    assert (materials(first, (19, 5), (21, 5)), first.source.units) == (["concrete"], "m")
    assert cb.read_plan(listed, level="First").area.bounds == pytest.approx(BOX.bounds)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version: 1", "format_version: 2", "format version 2"),
        ("format: covbsm-floors", "", "starts with 'format: covbsm-floors'"),
        ("units:", "unit:", "unknown key 'unit'. Did you mean 'units'"),
        ("First", "Ground", "Two floors are called"),
        ("ground.json", "list.yaml", "names a list of floors"),
        ("ground.json", "lost.dxf", "lost.dxf does not exist"),
        ("4,5", "high", "storey_height must be"),
        ("[90, 74]]", "[110, 74]]", "miss those of the first floor"),
        (", [90, 74]]", "]", "has 2 points to align it"),
        ("[24, 0]", "[24]", r"align needs at least 1 of \[x, y\]"),
        ("slab: 11 dB", "slab: [", "not valid YAML"),
    ],
)
def test_a_faulty_list(listed, old, new, message):
    listed.write_text(LIST.replace(old, new))
    with pytest.raises(cb.InputError, match=f"list.yaml: .*{message}"):
        cb.read_building(listed)


@pytest.mark.slow
def test_a_list_from_the_top_down_is_doubted(listed):
    listed.write_text(LIST.replace("Ground", "Second"))
    with pytest.warns(cb.InputWarning, match="List the lowest first"):
        cb.read_building(listed)


@pytest.mark.slow
def test_listed_maps_line_up_without_points(tmp_path):
    floors = []
    for name, shape in (("0", BOX), ("1", shapely.box(12, 0, 20, 10))):
        collection(tmp_path / f"{name}.geojson", [(shape, {"indoor": "room"})])
        floors.append({"name": name, "file": f"{name}.geojson"})
    record = {"format": "covbsm-floors", "format_version": 1, "floors": floors, **STATED}
    (tmp_path / "list.yml").write_text(yaml.safe_dump(record))
    low, high = cb.read_building(tmp_path / "list.yml").floors.values()
    assert np.subtract(high.area.bounds, low.area.bounds) == pytest.approx([12, 0, 0, 0], abs=0.03)
    assert high.source.projection == low.source.projection


@pytest.mark.slow
def test_a_saved_building_opens_whole(tmp_path):
    floors = {"Street": storey(), "Café": storey("glass"), "Loft": storey()}
    heights, slabs = {"Street": 4, "Café": 3, "Loft": 2.5}, {"Café": "concrete", "Loft": np.inf}
    building = cb.Building(floors, heights, slabs, openings={"Café": ATRIUM}, name="Store")
    building.save(tmp_path / "a.json")
    opened = cb.read_building(tmp_path / "a.json")
    for name in ("name", "heights", "slabs", "openings"):
        assert getattr(opened, name) == getattr(building, name)
    for plan, other in zip(opened.floors.values(), building.floors.values(), strict=True):
        assert plan.walls.equals(other.walls)
        assert plan.area.equals(other.area)
        assert list(plan.rooms["name"]) == list(other.rooms["name"])
    assert "glass" in cb.read_plan(tmp_path / "a.json", level="café").materials
    text = (tmp_path / "a.json").read_text(encoding="utf-8")
    for old, new, message in (
        ('"format_version": 1,', '"format_version": 7,', "format version 7"),
        ('"height"', '"h"', "'height' is missing"),
    ):
        (tmp_path / "a.json").write_text(text.replace(old, new), encoding="utf-8")
        with pytest.raises(cb.InputError, match=message):
            cb.read_building(tmp_path / "a.json")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::covbsm_utils.InputWarning")
def test_a_building_s_calibration_saves_and_opens(tmp_path):
    building, beacons = small_building(openings={"2": ATRIUM}), beacons_on(["1", "2"])
    points = pd.concat(
        pd.DataFrame(plan.grid(2.0), columns=["x", "y"]).assign(level=level)
        for level, plan in building.floors.items()
    )
    true = cb.MultiWall(building).rssi(beacons, points)
    heard = (true + np.random.default_rng(0).normal(0, 3, true.shape)).T
    readings = points.iloc[np.repeat(range(len(points)), len(beacons))].assign(
        time=np.repeat(range(len(points)), len(beacons)).astype(float),
        beacon=np.tile(beacons["id"], len(points)),
        rssi=heard.ravel(),
    )
    model = cb.calibrate(building, cb.Survey(readings[readings["rssi"] > -90], beacons))
    model.save(tmp_path / "a.json")
    opened = cb.read_calibration(tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text())["format_version"] == 2
    assert list(opened.beacons["level"]) == list(beacons["level"])
    assert np.array_equal(opened.rssi(beacons, points), model.rssi(beacons, points))
