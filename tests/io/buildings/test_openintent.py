"""OpenIntent files as Wi-Fi planners and converters write them."""

import io
import json
import math
import zipfile

import numpy as np
import pytest
import shapely
from PIL import Image
from storeys import ENDS

import covbsm_utils as cb

FOOT = 0.3048
# The image is 30 × 20 m. On it is a hall of 24 × 15 m, with one partition.
WALLS = [(2, 3, 26, 3), (26, 3, 26, 18), (26, 18, 2, 18), (2, 18, 2, 3), (10, 3, 10, 12)]
PER_METRE = {"pixels": 10, "meters": 1, "feet": 1 / FOOT}


def coordinates(*points, units=tuple(PER_METRE)):
    return [
        {
            "coordinate_xyz": {a: v * PER_METRE[u] for a, v in zip("xyz", point, strict=False)}
            | {"unit": u}
        }
        for point in points
        for u in units
    ]


def region(*bounds, **more):
    return {"area": {"coordinates": coordinates(*shapely.box(*bounds).exterior.coords)}, **more}


def floor(name="Ground", per_metre=10, units=tuple(PER_METRE), walls=WALLS, **more):
    segments = [
        {
            "wall_type": "Outer" if count < 4 else "Inner",
            "start_point": {"x": x1 * per_metre, "y": y1 * per_metre},
            "end_point": {"x": x2 * per_metre, "y": y2 * per_metre},
        }
        for count, (x1, y1, x2, y2) in enumerate(walls)
    ]
    sizes = {"width": 30, "length": 20, "height": 2.8}
    dimensions = [{k: v * PER_METRE[u] for k, v in sizes.items()} | {"unit": u} for u in units]
    uri = "file://images/Our floor.png"
    return {
        "name": name,
        "map_uri": uri,
        "dimensions": dimensions,
        "wall_segments": segments,
        **more,
    }


def point(name="AP 1", on="Ground", at=(5, 6, 2.5), units=tuple(PER_METRE), **more):
    return {"name": name, "floorplan_name": on, "coordinates": coordinates(at, units=units), **more}


def project(*floors, **more):
    materials = [
        {
            "name": "Outer",
            "rf_properties": {"attenuation_flat": 12, "attenuation_per_m": 59},
            "thickness_m": 0.2,
            "top_height": 2.8,
        },
        {
            "name": "Inner",
            "rf_properties": {"attenuation_per_m": 30},
            "thickness_m": 0.1,
            "top_height": 1.5,
        },
    ]
    content = {"floorplans": list(floors or [floor()]), "wall_materials": materials}
    return {"openintent_version": "2.0.1", **content, "accesspoints": [point()], **more}


def png(size=(300, 200)):
    """See-through, but for a black patch on the upper left tenth."""
    image, stream = Image.new("RGBA", size), io.BytesIO()
    image.paste("black", (0, 0, size[0] // 10, size[1] // 10))
    image.save(stream, "PNG")
    return stream.getvalue()


@pytest.fixture
def saved(tmp_path):
    def save(content, members=None, name="openIntent_Site.json", encoding="utf-8"):
        with zipfile.ZipFile(tmp_path / "site.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(name, json.dumps(content).encode(encoding))
            for member, data in (
                {"images/Our floor.png": png()} if members is None else members
            ).items():
                archive.writestr(member, data)
        return tmp_path / "site.zip"

    return save


def losses(plan):
    return [float(plan.materials[name].loss_db()) for name in plan.walls["material"]]


def assert_is_the_hall(plan):
    assert plan.walls[ENDS].to_numpy() == pytest.approx(np.array(WALLS))
    assert losses(plan) == pytest.approx([12, 12, 12, 12, 3])
    assert list(plan.walls["top"]) == [math.inf] * 4 + [1.5]
    assert plan.area.bounds == pytest.approx((2, 3, 26, 18))


def assert_shows_the_image(plan):
    rows, columns = np.nonzero(plan.backdrop.content < 128)
    assert plan.backdrop.matrix @ [columns.mean(), rows.mean(), 1] == pytest.approx([1.5, 19])


@pytest.mark.parametrize(
    ("per_metre", "units"),
    [
        (10, ["pixels", "meters", "feet"]),
        (10, ["feet", "pixels"]),
        (10, ["meters"]),
        (1, ["pixels", "meters", "feet"]),
        (1, ["meters"]),
    ],
)
def test_walls_in_any_unit_give_the_same_plan(saved, per_metre, units):
    plan = cb.read_plan(saved(project(floor(per_metre=per_metre, units=units))))
    assert_is_the_hall(plan)
    assert_shows_the_image(plan)


def test_walls_in_feet(saved):
    content = project(floor(per_metre=1 / FOOT, units=["feet"]))
    assert_is_the_hall(cb.read_plan(saved(content, {"images/Our floor.png": png((900, 600))})))
    # On this coarse image, the same numbers could be pixels.
    with pytest.raises(cb.InputError, match="'ft' if 24 m or 'px'"):
        cb.read_plan(saved(content))


@pytest.mark.parametrize("unit", ["px", "m"])
def test_walls_that_fit_in_two_units_need_the_unit(saved, unit):
    record = floor(per_metre=1, units=["meters"])
    record["dimensions"].append({"width": 60, "length": 40, "unit": "pixels"})
    file = saved(project(record))
    with pytest.raises(cb.InputError, match="'m' if 24 m or 'px' if 12 m"):
        cb.read_plan(file)
    assert cb.read_plan(file, units=unit).size == {"px": (12, 7.5), "m": (24, 15)}[unit]


def test_walls_in_a_corner_of_the_image_are_not_taken_for_feet(saved):
    # In pixels they reach a fifth of the way across, and in feet two thirds.
    small = np.array(WALLS) * 0.22
    with pytest.raises(cb.InputError, match=r"'ft' if 16\.1 m or 'px' if 5\.28 m"):
        cb.read_plan(saved(project(floor(walls=small))))


@pytest.mark.parametrize(
    ("name", "image", "uri", "encoding"),
    [
        ("Site/a.JSON", "Site/images/Our floor.png", "file://images/Our floor.png", "utf-8-sig"),
        ("a.json", "images\\our floor.PNG", "file:///images/Our%20floor.png", "utf-16"),
    ],
)
def test_a_zip_that_was_packed_again(saved, name, image, uri, encoding):
    members = {image: png((600, 400)), "warnings.json": "[]", "__MACOSX/._a.json": b"\0\5"}
    plan = cb.read_plan(saved(project(floor(map_uri=uri)), members, name, encoding))
    assert_is_the_hall(plan)
    assert_shows_the_image(plan)


def test_the_json_alone_finds_an_image_only_in_its_own_folder(tmp_path):
    (tmp_path / "site" / "images").mkdir(parents=True)
    (tmp_path / "site" / "images" / "Our floor.png").write_bytes(png())
    (tmp_path / "private.png").write_bytes(png())
    (file := tmp_path / "site" / "a.json").write_text(json.dumps(project()))
    assert_shows_the_image(cb.read_plan(file))
    assert list(cb.read_sites(file)["id"]) == ["AP 1"]
    file.write_text(json.dumps(project(floor(map_uri="file://../private.png"))))
    assert cb.read_plan(file).backdrop is None


@pytest.mark.parametrize("image", [None, b"<svg/>", png((200, 300))], ids=["none", "svg", "turned"])
def test_a_fault_in_the_image_leaves_the_walls(saved, image):
    plan = cb.read_plan(saved(project(), {"images/Our floor.png": image} if image else {}))
    assert_is_the_hall(plan)
    assert plan.backdrop is None
    assert "image is not shown" in plan.source.notes[-1]


@pytest.mark.parametrize(
    ("name", "material"),
    [
        ("Dry wall", "plasterboard"),
        ("Brick wall", "brick"),
        ("[Imported] Concrete", "concrete"),
        ("Exterior Window", "glass"),
        ("Door Interior", "door"),
        ("Metal door / wall", "metal"),
        ("Heavy timber", "wood"),
    ],
)
def test_a_type_without_a_loss_is_known_by_its_name(saved, name, material):
    content = project()
    content["floorplans"][0]["wall_segments"][4] |= {
        "wall_type": name,
        "thickness": 0.3,
        "height": 2,
    }
    plan = cb.read_plan(saved(content))
    assert plan.materials[name] == cb.MATERIALS[material]
    assert list(plan.walls.loc[4, ["thickness", "top"]]) == [0.3, 2]


def test_an_unknown_type_is_doubted_until_it_is_given(saved):
    file = saved(project(wall_materials=[{"name": "Outer", "itu_material_type": "ITU_R_CONCRETE"}]))
    with pytest.warns(cb.InputWarning, match="no loss for 'Inner', so brick"):
        assert cb.read_plan(file).materials["Outer"] == cb.MATERIALS["concrete"]
    assert losses(cb.read_plan(file, materials={"inner": 4}))[4] == pytest.approx(4)
    assert len(cb.read_plan(file, materials={"Inner": None}).walls) == 4
    assert losses(cb.read_plan(file, materials=6)) == pytest.approx([6] * 5)


def test_a_loss_for_each_metre_takes_each_walls_own_thickness(saved):
    content = project()
    content["wall_materials"][0] = {"name": "Outer", "rf_properties": {"attenuation_per_m": 50}}
    for wall, thickness in zip(
        content["floorplans"][0]["wall_segments"], [0.1, 0.2, 0.1, 0.4, 9], strict=True
    ):
        wall["thickness"] = thickness
    assert losses(cb.read_plan(saved(content))) == pytest.approx([5, 10, 5, 20, 3])


@pytest.mark.parametrize(
    ("more", "area_m2"),
    [
        ({"coverage_areas": [region(0, 0, 10, 10), region(1, 1, 3, 4, exclusion=True)]}, 94),
        ({"coverage_areas": [region(0, 0, 4, 5, exclusion=True)]}, 356),
        ({"holes_in_floor": [region(12, 5, 15, 8)]}, 351),
        ({"holes_in_floor": [region(1, 1, 28, 19, inverted=True)]}, 486),
    ],
)
def test_the_area_follows_what_was_drawn(saved, more, area_m2):
    file = saved(project(floor(**more)))
    assert cb.read_plan(file).area.area == pytest.approx(area_m2)
    assert cb.read_plan(file, area=shapely.box(0, 0, 5, 5)).area.area == 25


@pytest.mark.slow
def test_straight_lines_through_a_shelf_lose_on_average_what_the_file_says(saved):
    material = {"name": "Shelf", "rf_properties": {"attenuation_per_m": 3}, "top_height": 2}
    shelf = shapely.box(27, 5, 28, 15)
    plan = cb.read_plan(
        saved(project(floor(attenuation_areas=[region(*shelf.bounds, area_material=material)])))
    )
    rng = np.random.default_rng(0)
    along = np.exp(1j * rng.uniform(0, np.pi, (20_000, 1)))
    ends = 27.5 + 10j + along * ([-9, 9] + 1j * rng.uniform(-6, 6, along.shape))
    inside_m = shapely.length(
        shapely.intersection(shapely.linestrings(ends.real, ends.imag), shelf)
    )
    assert 2 * np.array(losses(plan)[5:]) == pytest.approx(
        [3 * inside_m[inside_m > 0].mean()] * 4, rel=0.04
    )
    assert list(plan.walls["top"][5:]) == [2] * 4
    assert plan.area.area == pytest.approx(360)


def test_a_floor_without_walls_says_so(saved):
    with pytest.warns(cb.InputWarning) as caught:
        plan = cb.read_plan(saved(project(floor(wall_segments=None))))
    assert plan.size == (30, 20)
    assert ["whole image" in str(caught[0].message), "no walls" in str(caught[1].message)] == [
        True
    ] * 2


def test_one_of_several_floors_is_chosen_by_its_level(saved):
    file = saved(
        project(floor("Ground"), floor("02", walls=WALLS[:4]), floor("No scale", units=["pixels"]))
    )
    assert len(cb.read_plan(file, level="ground").walls) == 5
    assert len(cb.read_plan(file, level=2).walls) == 4
    for level in (None, "Roof"):
        with pytest.raises(cb.InputError, match="levels Ground, 02 and No scale"):
            cb.read_plan(file, level=level)


@pytest.mark.parametrize(
    "ids",
    [
        {"Floor 2": "a", "Basement": "b", "Ground": "c"},
        {"Labs": "2", "Car park": "-1", "Lobby": "0"},
    ],
)
def test_floors_are_stacked_by_their_names_or_ids(saved, ids):
    top, low, middle = ids
    hole = region(12, 5, 15, 8)
    floors = [floor(name, floor_id=own, holes_in_floor=[hole]) for name, own in ids.items()]
    file = saved(project(*floors, accesspoints=[point(on=middle, at=(5, 6, 3.5))]))
    building = cb.read_building(file, slab=15)
    assert building.elevations == {low: 0, middle: 2.8, top: 6.3}
    assert list(building.floors) == [low, middle, top]
    assert {level: own.bounds for level, own in building.openings.items()} == dict.fromkeys(
        [middle, top], (12, 5, 15, 8)
    )
    assert_is_the_hall(building.floors[low])


@pytest.mark.parametrize(
    ("upper", "doubt"),
    [
        (floor("Labs"), "which is lowest"),
        (floor("First", rotation=90), "lower left corners"),
        (
            floor("First", 1, dimensions=[{"width": 33, "length": 22, "unit": "meters"}]),
            "lower left corners",
        ),
        (floor("First", building_name="B"), "several buildings: A and B"),
    ],
)
def test_a_doubtful_stack_is_said(saved, upper, doubt):
    with pytest.warns(cb.InputWarning, match=doubt):
        cb.read_building(saved(project(floor(building_name="A"), upper)), slab=15)


def _changed(path, value):
    content = inner = project()
    for key in path[:-1]:
        inner = inner[key]
    inner[path[-1]] = value
    return content


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (project(floor(units=["pixels"])), "It has no size in metres"),
        (project(floor(per_metre=1000)), "off its image"),
        (project(floor(), floor()), "name of its own"),
        (project(floorplans=[]), "no floorplans"),
        (project(floorplans={"name": "a"}), "floorplans is no list"),
        ({"type": "FeatureCollection"}, "holds no OpenIntent"),
        (_changed(["floorplans", 0, "dimensions", 0, "width"], 200), "another shape"),
        (_changed(["floorplans", 0, "dimensions", 0, "unit"], "ells"), "'ells' is not one of"),
        (
            _changed(["floorplans", 0, "wall_segments", 1, "end_point"], {"x": 1}),
            "Wall 2: The entry 'y'",
        ),
        (
            _changed(["floorplans", 0, "wall_segments", 2, "end_point", "x"], math.nan),
            "Wall 3: .*'nan'",
        ),
        (
            _changed(["wall_materials", 1, "rf_properties", "attenuation_per_m"], -3),
            "'Inner' is below 0",
        ),
    ],
)
def test_a_fault_is_named(saved, content, message):
    with pytest.raises(cb.InputError, match=rf"site\.zip: .*{message}"):
        cb.read_plan(saved(content))


@pytest.mark.parametrize("units", [["pixels"], ["feet"], ["feet", "meters", "pixels"]])
def test_access_points_are_sites(saved, units):
    sites = cb.read_sites(
        saved(project(accesspoints=[point(units=units, mac_address="aa:bb:cc:00:11:22")]))
    )
    assert sites.to_dict("records") == [{"id": "AP 1", "x": 5, "y": 6, "z": 2.5}]
    assert sites.attrs["columns"] == {"mac_address": {"AP 1": "aa:bb:cc:00:11:22"}}


def test_access_points_on_several_floors_or_none(saved):
    points = [point(), point(on="First", at=(7, 8)), {"name": "Spare"}, point("Lost", on="Roof")]
    file = saved(project(floor(), floor("First"), accesspoints=points))
    with (
        pytest.warns(cb.InputWarning, match=r"Spare and Lost \(on 'Roof'\)"),
        pytest.warns(cb.InputWarning, match="repeated: AP 1"),
    ):
        sites = cb.read_sites(file)
    assert sites.fillna(-1).values.tolist() == [
        ["AP 1", 5, 6, 2.5, "Ground"],
        ["AP 1 (2)", 7, 8, -1, "First"],
    ]
    with pytest.raises(cb.InputError, match=r"floors \('Renamed'\): AP 1 \(on 'Ground'\)"):
        cb.read_sites(saved(project(floor("Renamed"))))
    with pytest.raises(cb.InputError, match="no access points"):
        cb.read_sites(saved(project(accesspoints=None)))


def test_the_official_example(real_data):
    file = real_data / "openintent" / "2_0_1_example.json"
    with pytest.warns(cb.InputWarning, match="[Nn]o walls"):
        assert cb.read_plan(file).size == pytest.approx((25.860137, 24.877452))
    assert cb.read_sites(file).values.tolist() == [["Access Point 13", 4.886758, 19.016898, 2.5]]


def stacked(folder, placings):
    floors = [floor(name, 1, ["meters"], map_uri=None) for name in ("Offices", "Labs", "Garage")]
    listed = [{"floorplan_name": name} | own for name, own in placings.items()]
    content = project(*floors, building={"name": "B", "floors": listed})
    content["accesspoints"] = [point(on="Offices", units=["meters"])]
    (folder / "stacked.json").write_text(json.dumps(content))
    return folder / "stacked.json"


@pytest.mark.parametrize(
    ("transform", "bounds", "place"),
    [
        ({}, (2, 3, 26, 18), (5, 6)),
        ({"x_offset": {"value": 8, "unit": "meters"}}, (10, 3, 34, 18), (13, 6)),
        ({"y_offset": {"value": -1 / FOOT, "unit": "feet"}}, (2, 2, 26, 17), (5, 5)),
        (
            {"scale_x": 0.5, "rotation": 90, "x_offset": {"value": 20, "unit": "meters"}},
            (2, 1, 17, 13),
            (14, 2.5),
        ),
    ],
)
def test_a_buildings_floors_are_ordered_and_placed_as_it_says(tmp_path, transform, bounds, place):
    placings = {"Offices": {"floor_level": 1, "transform": transform}}
    file = stacked(tmp_path, placings | {"Garage": {"floor_level": -1}, "Labs": {"floor_level": 0}})
    building = cb.read_building(file, slab="concrete")
    assert list(building.floors) == ["Garage", "Labs", "Offices"]
    assert building.floors["Offices"].area.bounds == pytest.approx(bounds)
    assert building.floors["Labs"].area.bounds == pytest.approx((2, 3, 26, 18))
    assert cb.read_sites(file)[["x", "y"]].iloc[0].tolist() == pytest.approx(place)
    assert cb.read_plan(file, level=-1).source.level == "Garage"


def test_a_floor_that_the_building_leaves_out_is_a_doubt(tmp_path):
    file = stacked(tmp_path, {"Garage": {"floor_level": -1}, "Labs": {"floor_level": 0}})
    with pytest.warns(cb.InputWarning, match="stacked as Garage, Labs and Offices"):
        cb.read_building(file, slab="concrete")
