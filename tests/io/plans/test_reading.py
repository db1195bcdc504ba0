"""What holds for every format, and for GeoJSON and tables in particular."""

import json
import subprocess
import sys
import warnings

import ezdxf
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from drawings import (
    ENDS,
    OUTER,
    ROOMS,
    bodies,
    distance,
    dxf,
    faces,
    geojson,
    in_degrees,
    loss,
    mapped,
    picture,
    pixels,
    ros_map,
    segments,
    truth,
    wall_table,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import LineString, Point, box
from sheets import scan

import covbsm_utils as cb
from covbsm_app.cli import main
from covbsm_app.exports.overlays import beacons_dxf, beacons_geojson
from covbsm_io.walls.layers import guess_role

WALL = {"type": "wall"}
BEACONS = pd.DataFrame({"id": ["007", "Küche"], "x": [2.0, 9.5], "y": [3.0, 6.25], "z": 2.2})


def room_as(folder, form, thickness=0.2):
    """The same two rooms in each format, and the options that the format needs."""
    lines = [(LineString(line), WALL | {"thickness": thickness}) for line in ROOMS]
    solid = bodies(ROOMS, thickness)
    return {
        "lines": lambda: (dxf(folder, {"A-WALL": ROOMS}), {}),
        "faces": lambda: (dxf(folder, {"A-WALL": faces(ROOMS, thickness)}, units=4, scale=1e3), {}),
        "picture": lambda: (picture(folder, pixels(solid, 0.05)), {"width_m": 14}),
        "map": lambda: (ros_map(folder, mapped(ROOMS, thickness)), {}),
        "geojson lines": lambda: (geojson(folder, lines), {}),
        "geojson polygons": lambda: (geojson(folder, [(solid, WALL)]), {}),
        "table": lambda: (wall_table(folder, thickness=thickness), {}),
    }[form]()


FORMS = ["lines", "faces", "picture", "map", "geojson lines", "geojson polygons", "table"]


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("thickness", "head_on_db"), [(0.1, 8.1), (0.2, 14.8), (0.3, 21.3)])
def test_every_format_gives_the_same_loss(tmp_path, form, thickness, head_on_db):
    file, options = room_as(tmp_path, form, thickness)
    concrete = truth().materials["concrete"].with_thickness(thickness)
    plan = cb.read_plan(file, materials=concrete if form == "lines" else "concrete", **options)
    assert loss(plan, ([[2, 3, 1]], [[9, 3, 1]])) == pytest.approx(head_on_db, abs=0.2)
    assert loss(plan) == pytest.approx(loss(truth(thickness=thickness)), abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_a_plan_from_any_format_is_saved_unchanged(tmp_path, form):
    file, options = room_as(tmp_path, form)
    plan = cb.read_plan(file, **options)
    plan.save(tmp_path / "saved.json")
    again = cb.read_plan(tmp_path / "saved.json")
    assert again.walls.equals(plan.walls)
    assert again.source == plan.source


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS[1:])
@settings(max_examples=15)
@given(seed=st.integers(0, 2**32))
def test_a_damaged_file_gives_a_plan_or_an_input_error(tmp_path_factory, form, seed):
    random = np.random.default_rng(seed)
    file, options = room_as(tmp_path_factory.mktemp("damaged"), form)
    target = file.with_suffix(".pgm") if form == "map" and seed % 2 else file
    content = target.read_bytes()
    start = max(content.find(b"ENTITIES"), 0) if seed % 3 else 0
    debris = [b"", b"nan", b"-1e308", b"9999999", b"0", b"\n", b"null", b"[]", b'"', b"\xff\x00"]
    for _ in range(random.integers(1, 4)):
        at = min(start + random.integers(2000), random.integers(start, len(content) + 1))
        cut = random.choice([0, 1, 3, 40])
        content = content[:at] + debris[random.integers(len(debris))] + content[at + cut :]
        start = min(start, len(content))
    target.write_bytes(content)
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", cb.InputWarning)
        try:
            plan = cb.read_plan(file, **options)
        except cb.InputError as error:
            assert file.name in str(error)
        else:
            assert plan.area.is_valid
            assert np.isfinite(plan.walls[ENDS].to_numpy(float)).all()


@pytest.mark.slow
def test_degrees_become_metres_and_beacons_degrees_again(tmp_path):
    hall = in_degrees(box(0, 0, 300, 200))
    plan = cb.read_plan(geojson(tmp_path, [(hall, {"indoor": "room"})]))
    assert plan.size == pytest.approx((300, 200), rel=1e-5)
    places = shapely.get_coordinates(in_degrees(shapely.multipoints([(20, 30), (250, 180)])))
    listed = BEACONS[["id", "z"]].assign(longitude=places[:, 0], latitude=places[:, 1])
    listed.to_csv(tmp_path / "sites.csv", index=False)
    beacons = cb.read_sites(tmp_path / "sites.csv", plan=plan)
    assert beacons[["x", "y"]].to_numpy() - plan.area.bounds[:2] == pytest.approx(
        np.array([[20, 30], [250, 180]]), abs=0.03
    )
    written = json.loads(beacons_geojson(plan, beacons))
    assert written["format_version"] == 1
    points = [feature["geometry"]["coordinates"] for feature in written["features"]]
    assert np.array(points) == pytest.approx(places, abs=1e-8)


@pytest.mark.parametrize("code", [3857, 32632, 4258])
def test_a_named_coordinate_system_gives_metres_on_the_ground(tmp_path, code):
    project = pyproj.Transformer.from_crs(4326, code, always_xy=True).transform
    hall = shapely.transform(in_degrees(box(0, 0, 30, 20)), project, interleaved=False)
    crs = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}
    plan = cb.read_plan(geojson(tmp_path, [(hall.boundary, WALL)], crs=crs))
    assert plan.size == pytest.approx((30, 20), rel=1e-3)
    middle = BEACONS[:1].assign(x=plan.area.centroid.x, y=plan.area.centroid.y)
    written = json.loads(beacons_geojson(plan, middle))
    assert written["crs"] == crs
    point = shapely.geometry.shape(written["features"][0]["geometry"])
    assert point.distance(hall.centroid) < 1e-4 * hall.length


@pytest.mark.slow
def test_coordinates_in_millions_give_the_same_plan(tmp_path):
    found = []
    for offset in (np.zeros(2), np.array([512_345.678, 6_123_456.789])):
        file = dxf(tmp_path, {"A-WALL": [np.array(ring) + offset for ring in faces()]})
        plan = cb.read_plan(file)
        points = [plan.walls[ENDS].to_numpy().reshape(-1, 2), plan.grid(0.5)]
        found.append(np.vstack([*points, cb.wall_sites(plan)[["x", "y"]]]) - offset)
    assert found[1] == pytest.approx(found[0], abs=1e-6)


@pytest.mark.slow
def test_levels_are_listed_and_rooms_share_their_edges(tmp_path):
    features = [
        (box(0, 0, 5, 8), {"indoor": "room", "level": "0;1"}),
        (box(5, 0, 12, 8), {"indoor": "room", "level": 0}),
        (box(5, 0, 9, 8), {"indoor": "room", "level": "1-2"}),
        (box(12, 0, 14, 8), {"indoor": "corridor", "level": "0"}),
        (Point(5, 7), {"door": "yes", "level": "0"}),
        (box(40, 0, 50, 8), {"building": "yes"}),
    ]
    file = geojson(tmp_path, features)
    for level in (None, 7):
        with pytest.raises(cb.InputError, match="levels 0, 1 and 2"):
            cb.read_plan(file, level=level)
    plan = cb.read_plan(file, level=0, materials="concrete")
    assert loss(plan) == pytest.approx(loss(truth()))
    assert loss(plan, ([[2, 7]], [[9, 7]])) == 0
    assert plan.size == pytest.approx((14, 8), abs=0.01)
    assert cb.read_plan(file, level="1").size == pytest.approx((9, 8))


@pytest.mark.slow
def test_a_feature_may_state_its_material(tmp_path):
    features = [(LineString(OUTER), WALL), (LineString(ROOMS[1]), WALL | {"material": 7})]
    assert loss(cb.read_plan(geojson(tmp_path, features))) == pytest.approx(7)
    file = geojson(tmp_path, [(LineString(line), {"material": "concrete"}) for line in ROOMS])
    assert loss(cb.read_plan(file)) == pytest.approx(loss(truth()))


@pytest.mark.slow
def test_a_courtyard_can_be_left_out_and_the_area_replaced(tmp_path):
    yard, wing = box(7, 2, 10, 6), box(0, 0, 5, 8)
    layers = {"A-WALL": [OUTER, yard.exterior.coords], "yard": [yard.exterior.coords]}
    layers |= {"use": [OUTER, yard.exterior.coords]}
    file = dxf(tmp_path, layers, units=4, scale=1000)
    assert cb.read_plan(file).area.area == pytest.approx(96)
    assert cb.read_plan(file, materials={"yard": "void"}).area.area == pytest.approx(84)
    assert cb.read_plan(file, area="use").area.area == pytest.approx(84)
    assert cb.read_plan(file, area=wing).area.equals(wing)
    (tmp_path / "wing.csv").write_text("x;y\n0;0\n5;0\n5;8\n0;8\n")
    assert cb.read_plan(file, area=tmp_path / "wing.csv").area.equals(wing)
    holed = geojson(tmp_path, [(shapely.Polygon(OUTER) - yard, {"building": "yes"})])
    assert cb.read_plan(holed).area.area == pytest.approx(84, abs=0.05)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.dwg", b"AC1032"),
        ("a.rvt", b"\xd0\xcf\x11\xe0"),
        ("a.dxf", b"AC1027"),
    ],
)
def test_other_formats_get_directions(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(cb.InputError, match=r"(DWG|RVT) files cannot be read.*DXF"):
        cb.read_plan(tmp_path / name)


@pytest.mark.parametrize(
    ("names", "material"),
    [
        (
            "A-WALL|Wände|AUSSENWAND|Murs ext|MUROS|pareti|Стены|墙体|x$0$A-WALL-FULL|ściany",
            "brick",
        ),
        ("S-COLS|concr|Stahlbetonwand|WallConcrete", "concrete"),
        ("A-WALL-PRTN|Cloisons|Gypsum wall|Trockenbau", "plasterboard"),
        ("A-GLAZ|Fenêtres|windows line|glass wall", "glass"),
        ("A-DOOR|Türen|puertas|A-OPENING", "door"),
        ("0|Layer1|A-WALL-PATT|wall cabinets|E-LITE-WALL|furniture|mural|steel|A-FLOR|colour", ""),
    ],
)
def test_guesses(names, material):
    assert {name: guess_role(name).name for name in names.split("|")} == dict.fromkeys(
        names.split("|"), material
    )


@pytest.mark.slow
def test_materials_by_name_pattern_number_and_none(tmp_path):
    file = dxf(tmp_path, {"x$0$A-WALL": [OUTER], "x$0$A-WALL-INT": ROOMS[1:]})
    own = cb.Material(flat_loss_db=4)
    for materials, expected in [
        ({"a-wall-int": 9}, 9),
        ({"A-WALL-INT": own, "*WALL*": "12 dB"}, 4),
        ({"*WALL*": "12 dB"}, 12),
        ({"A-WALL-INT": None}, 0),
    ]:
        assert loss(cb.read_plan(file, materials=materials)) == pytest.approx(expected)
    with pytest.raises(cb.InputError, match=r"no layer 'A-WAL'.*x\$0\$A-WALL"):
        cb.read_plan(file, materials={"A-WAL": "brick"})
    with pytest.warns(cb.InputWarning, match="no layer 'A-GLAZ'"):
        cb.read_plan(file, materials={"A-WALL": "brick", "A-GLAZ": "glass"})
    with pytest.raises(cb.InputError, match="Did you mean 'concrete'"):
        cb.read_plan(file, materials={"A-WALL": "concret"})


@pytest.mark.parametrize("name", ["plan.json", "plan.lay"])
def test_materials_replace_those_of_saved_plans_and_layouts(tmp_path, name):
    truth(thickness=np.nan).save(tmp_path / name)
    for materials, expected in (({"concrete": 5}, 5), (6, 6), ({"concrete": None}, 0)):
        assert loss(cb.read_plan(tmp_path / name, materials=materials)) == pytest.approx(expected)


@pytest.mark.slow
def test_a_table_of_walls(tmp_path):
    rows = ["0;0;0;8000;Beton;", "5000;0;5000;8000;concrete;30", "5000;6000;5000;1000;concrete;30"]
    rows += ["12000;0;12000;8000;3,5;"]
    file = tmp_path / "walls.csv"
    file.write_text("\n".join(["Start X (mm);Start Y;End X;End Y;Material;Thickness (cm)", *rows]))
    with pytest.warns(cb.InputWarning, match="outer walls missing"):
        plan = cb.read_plan(file)
    assert loss(plan) == pytest.approx(loss(truth(thickness=0.3)))
    assert sorted(plan.walls["material"]) == ["3.5 dB", "concrete", "concrete"]
    with pytest.raises(cb.InputError, match="row 2: material is 'cheese'"):
        cb.read_plan(wall_table(tmp_path, material="cheese"))
    assert loss(cb.read_plan(tmp_path / "w.csv", materials={"cheese": 2})) == pytest.approx(2)


@pytest.mark.slow
def test_zones_come_in_the_coordinates_of_the_plan(tmp_path):
    zone = box(1, 1, 4, 3)
    layers = {"A-WALL": ROOMS, "keep out": [zone.exterior.coords]}
    file = dxf(tmp_path, layers, units=4, scale=1 / 0.0254)
    plan = cb.read_plan(file, units="in")
    assert cb.read_areas(file, plan, "keep out").symmetric_difference(zone).area < 1e-9
    with pytest.raises(cb.InputError, match="'A-WALL' and 'keep out'"):
        cb.read_areas(file, plan)
    plan = cb.read_plan(geojson(tmp_path, [(in_degrees(LineString(OUTER)), WALL)]))
    zones = geojson(tmp_path, [(in_degrees(zone), {})], "zones.geojson")
    found = np.array(cb.read_areas(zones, plan).bounds) - np.tile(plan.area.bounds[:2], 2)
    assert found == pytest.approx(zone.bounds, abs=1e-3)
    with pytest.raises(cb.InputError, match="in degrees"):
        cb.read_areas(zones)
    (tmp_path / "z.csv").write_text("zone,x,y\na,0,0\na,2,0\na,2,2\nb,5,5\nb,6,5\nb,6,6\n")
    assert cb.read_areas(tmp_path / "z.csv").area == 2.5
    assert cb.read_areas(tmp_path / "z.csv", layer="b").area == 0.5


def test_the_dxf_overlay_has_the_numbers_and_the_unit_of_the_original(tmp_path):
    plan = cb.read_plan(dxf(tmp_path, {"A-WALL": ROOMS}, units=4, scale=1 / 0.0254), units="in")
    (tmp_path / "beacons.dxf").write_text(beacons_dxf(plan, BEACONS), "utf-8")
    overlay = ezdxf.readfile(tmp_path / "beacons.dxf")
    points = np.array([point.dxf.location for point in overlay.modelspace().query("POINT")])
    assert points * 0.0254 == pytest.approx(BEACONS[["x", "y", "z"]].to_numpy(), abs=1e-5)
    assert [text.dxf.text for text in overlay.modelspace().query("TEXT")] == ["007", "Küche"]
    assert overlay.units == 4
    assert overlay.header.custom_vars.get("format_version") == "1"


@pytest.mark.slow
def test_the_dxf_overlay_is_the_same_in_another_process():
    code = (
        "import sys, covbsm_utils as cb; "
        "from covbsm_app.exports.overlays import beacons_dxf; "
        "sys.stdout.write(beacons_dxf(cb.example_plan(), cb.example_sites()))"
    )
    other = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert other.stdout == beacons_dxf(cb.example_plan(), cb.example_sites())


@pytest.mark.slow
def test_inspection_helps_where_reading_refuses(tmp_path):
    name = "x$0$ & $1$ wall's"
    file = dxf(tmp_path, {"0": ROOMS, name: []}, units=0, scale=1000)
    for options, problem in (({}, "No wall layer"), ({"materials": {"0": 3}}, "no unit")):
        inspection = cb.inspect_plan(file, **options)
        assert inspection.plan is None
        assert problem in inspection.problem
        assert inspection.layers["layer"].tolist() == ["0"]
        assert "data:image/png" in inspection._repr_html_()
    inspection = cb.inspect_plan(file, materials={"0": 3}, units="mm")
    assert "12.0 × 8.0 m" in str(inspection)
    assert inspection.layers.to_numpy().tolist() == [["0", 2, "3 dB"]]


@pytest.mark.slow
def test_names_stay_text_in_the_inspection(tmp_path):
    file = geojson(tmp_path, [(LineString(OUTER), {"type": r"<script>$\x$ wall"})])
    page = cb.inspect_plan(file)._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


@pytest.mark.slow
def test_the_inspect_command(tmp_path, capsys):
    words = ["inspect", str(cb.example_file("clinic.dxf")), "--out", str(tmp_path)]
    assert main([*words, "--materials", "XRAY-SHIELD=30", "--materials", "A-GLAZ=ignore"]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert {"Units: mm", "XRAY-SHIELD 2 30 dB", "A-GLAZ 64 ignored"} <= set(lines)
    assert (tmp_path / "clinic-inspection.png").read_bytes().startswith(b"\x89PNG")
    assert main(["inspect", str(tmp_path / "absent.dxf")]) == 2


@pytest.mark.slow
def test_the_example_clinic_is_read_as_it_was_drawn():
    plan = cb.read_plan(cb.example_file("clinic.dxf"), materials={"XRAY-SHIELD": None})
    assert plan.area.symmetric_difference(box(0, 0, 36, 14) | box(0, 0, 14, 22)).area < 0.01
    thickness = plan.walls.groupby("material")["thickness"].agg(lambda t: set(t.dropna()))
    assert thickness.to_dict() == {"brick": {0.3}, "glass": set(), "plasterboard": {0.1}}


def test_untyped_lines_are_walls(tmp_path):
    file = geojson(tmp_path, [(LineString(line), None) for line in ROOMS], "plan.json")
    assert distance(cb.read_plan(file), ROOMS) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "size"),
    [
        ("wrld_office.dxf", {"materials": {"0": None, "Plaster": None}}, (57.9, 27.9)),
        ("house_in_inches.dxf", {"units": "in"}, (20.2, 14.3)),
        ("warehouse.yaml", {}, (50.2, 30.2)),
        ("westport_house_floor_2.geojson", {}, (55.7, 50.0)),
    ],
)
def test_real_plans_have_their_size(real_data, name, options, size):
    plan = cb.read_plan(real_data / "plans" / name, **options)
    assert plan.size == pytest.approx(size, rel=0.03)
    assert 50 < len(plan.walls) < 500


@pytest.mark.slow
def test_the_real_mall_includes_the_shops_that_span_two_levels(real_data, tmp_path):
    file = real_data / "plans/osm_caserne.geojson"
    record = json.loads(file.read_text())
    record["features"] = [f for f in record["features"] if f["properties"].get("level") == "0"]
    (tmp_path / "ground.geojson").write_text(json.dumps(record))
    ground_only, plan = cb.read_plan(tmp_path / "ground.geojson"), cb.read_plan(file, level=0)
    assert ground_only.size == pytest.approx((313, 48), rel=0.03)
    assert plan.size[0] > ground_only.size[0] + 20


@pytest.mark.slow
def test_the_real_robot_map_has_its_free_cells_as_floor(real_data):
    from PIL import Image

    plan = cb.read_plan(real_data / "plans/willow-2010-02-18-0.10.yaml")
    grey = np.asarray(Image.open(real_data / "plans/willow-2010-02-18-0.10.pgm"))
    column, row = (plan.grid(0.3) // 0.1).astype(int).T
    assert np.mean(grey[::-1][row, column] > 205) > 0.97
    assert plan.area.area > 0.85 * (grey > 205).sum() * 0.01
    assert 100 < len(plan.walls) < 700


def test_an_unreadable_thickness_is_reported(tmp_path):
    file = geojson(tmp_path, [(LineString(OUTER), WALL | {"thickness": "thick"})])
    with pytest.warns(cb.InputWarning, match="thickness that is no length"):
        assert cb.read_plan(file).walls["thickness"].isna().all()


def test_a_stated_thickness_counts_however_thin(tmp_path):
    sheet = (LineString(ROOMS[1]), WALL | {"thickness": "12 mm"})
    plan = cb.read_plan(geojson(tmp_path, [(LineString(OUTER), WALL), sheet]), materials="concrete")
    assert loss(plan) == pytest.approx(loss(truth(thickness=0.012)))


def test_a_plans_own_walls_open_as_a_table(tmp_path):
    plan = cb.example_plan()
    plan.walls.to_csv(tmp_path / "walls.csv", index=False)
    again, points = cb.read_plan(tmp_path / "walls.csv"), plan.grid(3)
    assert np.isinf(plan.walls["top"]).any()
    assert cb.MultiWall(again).rssi([(10, 10)], points) == pytest.approx(
        cb.MultiWall(plan).rssi([(10, 10)], points)
    )


def test_names_match_whichever_way_their_accents_are_written(tmp_path):
    whole, split = "b\u00e9ton", "be\u0301ton"
    walls = pd.DataFrame(segments([OUTER]), columns=ENDS).assign(material=split)
    assert cb.FloorPlan(walls, materials={whole: 7}).materials[whole].flat_loss_db == 7
    walls.to_csv(tmp_path / "w.csv", index=False)
    for name in (whole, split):
        plan = cb.read_plan(tmp_path / "w.csv", materials={name: 7})
        assert [material.flat_loss_db for material in plan.materials.values()] == [7]


def test_a_heading_that_starts_like_longitude_is_not_taken_for_degrees(tmp_path):
    (tmp_path / "zone.csv").write_text("Location X,Location Y\n0,0\n4,0\n4,3\n")
    assert cb.read_areas(tmp_path / "zone.csv").area == 6


def test_one_material_object_stands_for_every_wall_of_a_table(tmp_path):
    (tmp_path / "walls.csv").write_text("x1,y1,x2,y2\n0,0,4,0\n4,0,4,3\n4,3,0,0\n")
    plan = cb.read_plan(tmp_path / "walls.csv", materials=cb.Material(flat_loss_db=7))
    assert list(plan.materials.values()) == [cb.Material(flat_loss_db=7)]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "kind"), [("a.jfif", "JPEG"), ("a.dib", "BMP"), ("scan", "PNG")])
def test_a_picture_is_known_by_its_content(tmp_path, name, kind):
    scan().save(tmp_path / name, kind)
    assert cb.read_plan(tmp_path / name, width_m=28).size == pytest.approx((20, 10), abs=0.1)
