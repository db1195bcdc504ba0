"""What can change the answer is said, with a remedy that works; a clean file gets no warning.

Any warning that a test does not expect fails it.
"""

import json
import re
import shlex

import numpy as np
import pytest
import shapely
from drawings import ENDS, OUTER, ROOMS, distance, document, dxf, faces, geojson, wall_table
from shapely import LineString, box

import covbsm_utils as cb
from covbsm_app.cli import main

ON_WALLS = {"layer": "A-WALL"}
PER_METRE = {"m": 1, "cm": 100, "mm": 1000, "in": 1 / 0.0254, "ft": 1 / 0.3048}
CODES = {"in": 1, "ft": 2, "mm": 4, "cm": 5, "m": 6}


def grid_of_rooms(length, width, room):
    lines = [[(x, 0), (x, width)] for x in np.arange(room, length - 0.01, room)]
    lines += [[(0, y), (length, y)] for y in np.arange(room, width - 0.01, room)]
    return [box(0, 0, length, width).exterior.coords, *lines]


def moved(lines, x=0.0, y=0.0):
    return [np.array(line) + np.array([x, y]) for line in lines]


@pytest.mark.slow
def test_the_clinics_shield_is_named_everywhere_until_it_is_given(tmp_path):
    file = cb.example_file("clinic.dxf")
    with pytest.warns(cb.InputWarning, match="--materials XRAY-SHIELD=metal") as caught:
        plan = cb.read_plan(file)
    assert len(caught) == len(plan.source.doubts) == 1
    assert f"Warning: {plan.source.doubts[0]}" in str(cb.inspect_plan(file))
    plan.save(tmp_path / "saved.json")
    assert cb.read_plan(tmp_path / "saved.json").source.doubts == plan.source.doubts
    for material in ("metal", "ignore", None):
        assert cb.read_plan(file, materials={"XRAY-SHIELD": material}).source.doubts == ()


@pytest.mark.slow
def test_the_command_prints_the_size_and_the_report_opens_with_the_doubt(tmp_path, capsys):
    file = dxf(tmp_path, {"A-WALL": [OUTER], "VAULT": ROOMS[1:]})
    assert main(["plan", str(file), "--n", "4", "--out", str(tmp_path / "out")]) == 0
    out, err = capsys.readouterr()
    assert out.index("12.0 × 8.0 m, 96 m² of floor, 40 m of wall") < out.index("4 beacons")
    assert "--materials VAULT=metal" in err
    report = (tmp_path / "out/report.html").read_text("utf-8")
    assert report.index("--materials VAULT=metal") < report.index("<img")


@pytest.mark.slow
@pytest.mark.parametrize(
    "layer", ["0", "Layer 1", "E-WALL", "Ground floor", "Q's lining", "-odd", "LEAD", "A-XYZW"]
)
def test_an_unknown_layer_comes_with_a_flag_that_uses_it(tmp_path, capsys, layer):
    file = dxf(tmp_path, {"A-WALL": [OUTER], layer: ROOMS[1:]}, units=4, scale=1000)
    with pytest.warns(
        cb.InputWarning, match=r"\(about [78] m of lines\) was not recognized"
    ) as caught:
        assert distance(cb.read_plan(file), [OUTER]) < 1e-6
    flags = re.search(r" or (--materials.*)\. If not", str(caught[0].message))[1]
    assert main(["inspect", str(file), *shlex.split(flags), "--out", str(tmp_path)]) == 0
    shown = capsys.readouterr().out
    assert "Walls: 5, of 48 m" in shown
    assert "Warning" not in shown


def test_a_shield_is_named_even_where_it_lines_a_wall(tmp_path):
    file = dxf(tmp_path, {"A-WALL": ROOMS, "RF shielding": moved(ROOMS[1:], 0.1)})
    with pytest.warns(cb.InputWarning, match="--materials 'RF shielding=metal'"):
        cb.read_plan(file)


def test_an_unknown_type_of_feature_is_named_too(tmp_path):
    features = [(LineString(OUTER), {"type": "wall"}), (LineString(ROOMS[1]), {"type": "screen"})]
    with pytest.warns(cb.InputWarning, match="--materials screen=brick"):
        cb.read_plan(geojson(tmp_path, features))


def test_layers_that_cannot_hold_new_walls_get_no_warning(tmp_path):
    inside = [[(1, 2), (11, 2)], [(2, 1), (2, 7)]]
    layers = dict.fromkeys(["A-FURN", "A-ANNO-DIMS", "Stairs", "E-LITE", "Grid", "off"], inside)
    layers |= {"A-WALL": faces(), "copy": ROOMS, "0": [box(-9, -9, 30, 20).exterior.coords]}
    layers |= {"dots": [box(x, 3, x + 0.3, 3.3).exterior.coords for x in range(1, 11)]}
    drawing = document(layers)
    drawing.layers.get("off").off()
    assert distance(cb.read_plan(dxf(tmp_path, drawing)), ROOMS) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["MESH", "3DSOLID", "REGION", "POLYLINE", "AEC_WALL"])
@pytest.mark.parametrize("is_in_block", [False, True])
def test_entities_that_cannot_be_read_are_named_if_they_may_be_walls(tmp_path, kind, is_in_block):
    def saved(layer):
        drawing = document({"A-WALL": ROOMS})
        space = drawing.blocks.new("part") if is_in_block else drawing.modelspace()
        own = {"layer": "0" if is_in_block else layer}
        if kind == "POLYLINE":
            space.add_polyface(own).append_face([(1, 1, 0), (4, 1, 0), (4, 1, 3)])
        elif kind == "MESH":
            with space.add_mesh(own).edit_data() as mesh:
                mesh.add_face([(1, 1, 0), (4, 1, 0), (4, 1, 3)])
        else:
            space.add_point((1, 1), own)
        if is_in_block:
            drawing.modelspace().add_blockref("part", (0, 0), {"layer": layer})
        file = dxf(tmp_path, drawing)
        file.write_text(file.read_text().replace("\n  0\nPOINT\n", f"\n  0\n{kind}\n"))
        return file

    with pytest.warns(cb.InputWarning, match=f"cannot be read.*{kind} on 'A-WALL'"):
        assert distance(cb.read_plan(saved("A-WALL")), ROOMS) < 1e-6
    if kind != "AEC_WALL":
        assert distance(cb.read_plan(saved("A-FURN")), ROOMS) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("style", ["lines", "faces"])
@pytest.mark.parametrize(
    ("drawn", "declared"),
    [
        ("mm", "in"),
        ("mm", "cm"),
        ("mm", "m"),
        ("cm", "m"),
        ("in", "m"),
        ("in", "ft"),
        ("m", "mm"),
        ("cm", "mm"),
        ("in", "mm"),
        ("m", "in"),
        ("m", "ft"),
        ("ft", "in"),
    ],
)
def test_a_wrong_unit_is_questioned_and_the_right_one_offered(tmp_path, drawn, declared, style):
    lines = grid_of_rooms(24, 12, 4)
    shapes = faces(lines) if style == "faces" else lines
    file = dxf(tmp_path, {"A-WALL": shapes}, units=CODES[declared], scale=PER_METRE[drawn])
    # Warnings are errors here, so this is a refusal or a warning.
    with pytest.raises((cb.InputError, cb.InputWarning), match=rf"\b{drawn} \(24\.. × 12\.. m\)"):
        cb.read_plan(file)
    assert distance(cb.read_plan(file, units=drawn), lines) < 1e-4


@pytest.mark.slow
def test_walls_metres_thick_are_refused_and_allowed_on_request(tmp_path):
    file = dxf(tmp_path, {"A-WALL": faces([OUTER])}, units=1, scale=1000)
    with pytest.raises(cb.InputError, match=r"declares inches.* 5.1 m thick.*--units mm"):
        cb.read_plan(file)
    with pytest.warns(cb.InputWarning, match="5.1 m thick"):
        assert cb.read_plan(file, units="in").size[0] > 300


@pytest.mark.slow
@pytest.mark.parametrize(
    ("length", "width", "room", "thickness"),
    [
        (3, 2.5, 9, 0.1),
        (10, 7.5, 2.5, 0.1),
        (60, 2, 99, 0.2),
        (120, 80, 999, 0.3),
        (120, 80, 40, 0.3),
        (300, 200, 20, 0.2),
        (30, 20, 10, 0.9),
        (20, 12, 4, 0.05),
    ],
)
def test_small_large_bare_and_massive_buildings_get_no_warning(
    tmp_path, length, width, room, thickness
):
    lines = grid_of_rooms(length, width, room)
    assert cb.read_plan(wall_table(tmp_path, lines)).size == pytest.approx((length, width))
    file = dxf(tmp_path, {"A-WALL": faces(lines, thickness)}, units=4, scale=1000)
    assert cb.read_plan(file).size == pytest.approx((length, width))


@pytest.mark.parametrize("unit", ["cm", "mm"])
def test_a_table_in_another_unit_gets_its_size_and_a_question(tmp_path, capsys, unit):
    file = wall_table(tmp_path, [np.array(line) * PER_METRE[unit] for line in ROOMS])
    assert main(["plan", str(file), "--out", str(tmp_path / "out")]) == 2
    size = f"{12 * PER_METRE[unit]:,.0f} × {8 * PER_METRE[unit]:,.0f} m"
    assert re.search(rf"{size}.*{unit} \(12.0 × 8.0 m\).*--units", capsys.readouterr().err)
    assert distance(cb.read_plan(file, units=unit), ROOMS) < 1e-6


def test_a_table_with_thicknesses_in_another_unit_is_refused(tmp_path):
    with pytest.raises(cb.InputError, match=r"thickness \(cm\)"):
        cb.read_plan(wall_table(tmp_path, ROOMS, thickness=12))


def test_geojson_in_another_unit_is_questioned(tmp_path):
    walls = [(LineString(np.array(line) * 100), {"type": "wall"}) for line in ROOMS]
    with pytest.raises(cb.InputError, match=r"^[^:]*: In m, .*1,200 × 800 m.*cm \(12.0"):
        cb.read_plan(geojson(tmp_path, walls))


WITH_STUBS = [*ROOMS, [(6, 0), (6, -1.2)], [(6, 8), (6, 9.2)], [(12, 4), (13, 4)]]


@pytest.mark.slow
@pytest.mark.parametrize("style", ["lines", "faces", "doorways"])
@pytest.mark.parametrize("offset", [(0, -12), (16.5, 0), (18, -3), (90, 0)])
def test_views_do_not_fuse_and_each_can_be_chosen(tmp_path, offset, style):
    first = WITH_STUBS
    if style == "doorways":
        first = [[(2, 0), (0, 0), (0, 8), (12, 8), (12, 0), (3, 0)], *WITH_STUBS[1:]]
    drawn = faces(first) if style == "faces" else first
    frame = box(-5, -20, 110, 15).exterior.coords
    layers = {"A-WALL": [*drawn, *moved(drawn, *offset)], "0": [frame]}
    drawing = document(layers, units=4, scale=1000)
    for name, (x, y) in {"Lab": (0, 0), "Attic": offset}.items():
        text = drawing.modelspace().add_text(name, height=200)
        text.set_placement(((x + 2) * 1000, (y + 4) * 1000))
    file = dxf(tmp_path, drawing)
    with pytest.warns(cb.InputWarning, match=r"2 separate views.*--view [12]"):
        both = cb.read_plan(file)
    assert shapely.area(shapely.get_parts(both.area)) == pytest.approx([96, 96], abs=0.5)
    for view, shift, name in ((1, (0, 0), "Lab"), (2, offset, "Attic")):
        plan = cb.read_plan(file, view=view)
        assert distance(plan, moved(first, *shift)) < 0.11
        assert plan.room_labels["name"].tolist() == [name]
    with pytest.raises(cb.InputError, match=r"views 1 \(.*no view 3"):
        cb.read_plan(file, view=3)


@pytest.mark.slow
def test_the_floor_plan_is_suggested_among_elevations_and_inspection_numbers_them(tmp_path):
    elevation = [box(0, 0, 12, 3.5).exterior.coords]
    layers = {"A-WALL": [*moved(elevation, 0, 13), *ROOMS, *moved(elevation, 17, 0)]}
    file = dxf(tmp_path, layers | {"A-DOOR": [[(5, 2), (5, 3)]]})
    inspection = cb.inspect_plan(file)
    assert "3 separate views" in str(inspection)
    assert "--view 2," in str(inspection)
    numbers = {text.get_text(): tuple(text.xy) for text in inspection.plot().axes[0].texts}
    assert numbers == {"1": (0, 16.5), "2": (0, 8), "3": (17, 3.5)}
    assert cb.read_plan(file, area=box(0, 0, 12, 8)).area.area == 96


@pytest.mark.slow
def test_an_area_on_a_layer_is_that_of_the_chosen_view(tmp_path):
    wing = [box(0, 0, 5, 8).exterior.coords]
    layers = {"A-WALL": [*ROOMS, *moved(ROOMS, 13)], "Zone": [*wing, *moved(wing, 13)]}
    file = dxf(tmp_path, layers, units=4, scale=1000)
    assert cb.read_plan(file, view=2, area="Zone").area.equals(box(13, 0, 18, 8))
    with pytest.raises(cb.InputError, match="not on view 2"):
        cb.read_plan(file, view=2, area=box(0, 0, 5, 8))


def test_one_message_gives_the_unit_and_the_view(tmp_path):
    file = dxf(tmp_path, {"A-WALL": faces([*ROOMS, *moved(ROOMS, 20)])}, units=1)
    with pytest.raises(cb.InputError, match=r"--units m\b.*2 separate views.*--view [12]"):
        cb.read_plan(file)


@pytest.mark.slow
@pytest.mark.parametrize(
    "lines",
    [
        [OUTER, box(4, 3, 8, 5).exterior.coords],
        [OUTER, box(20, 0, 20.4, 0.4).exterior.coords],
        [OUTER, box(15, 0, 27, 8).exterior.coords, [(12, 3), (15, 3)], [(12, 5), (15, 5)]],
        [[(5, 0), (0, 0), (0, 8), (5, 8)], [(7, 0), (12, 0), (12, 8), (7, 8)]],
    ],
    ids=["core", "column outside", "linked wings", "open corridor"],
)
def test_one_building_is_one_view(tmp_path, lines):
    file = dxf(tmp_path, {"A-WALL": lines})
    assert cb.read_plan(file, view=1).walls.equals(cb.read_plan(file).walls)
    with pytest.raises(cb.InputError, match="only one view"):
        cb.read_plan(file, view=2)


def corners(folder, shape, scale=1.0, heading="x,y"):
    rows = [f"{x * scale},{y * scale}" for x, y in shape.exterior.coords[:-1]]
    (folder / "area.csv").write_text("\n".join([heading, *rows]))
    return folder / "area.csv"


@pytest.mark.slow
@pytest.mark.parametrize("unit", ["in", "mm", "cm", "ft"])
@pytest.mark.parametrize("form", ["dxf", "table", "saved"])
def test_corners_in_the_unit_of_the_drawing_are_read_in_it(tmp_path, unit, form):
    scale, wing, options = PER_METRE[unit], box(5, 0, 12, 8), {}
    file = dxf(tmp_path, {"A-WALL": ROOMS}, units=CODES[unit], scale=scale)
    if form == "table":
        file, options = (
            wall_table(tmp_path, [np.array(line) * scale for line in ROOMS]),
            {"units": unit},
        )
    elif form == "saved":
        cb.read_plan(file).save(file := tmp_path / "saved.json")
    zone = corners(tmp_path, wing, scale)
    with pytest.warns(cb.InputWarning, match=f"area.csv has no unit, and was read in {unit}"):
        plan = cb.read_plan(file, area=zone, **options)
    assert plan.area.hausdorff_distance(wing) < 1e-6
    assert "area.csv" in plan.source.doubts[0]
    with pytest.warns(cb.InputWarning, match=f"read in {unit}"):
        assert cb.read_areas(zone, plan).hausdorff_distance(wing) < 1e-6
    zone = corners(tmp_path, wing, scale, f"x ({unit}),y ({unit})")
    assert cb.read_plan(file, area=zone, **options).area.hausdorff_distance(wing) < 1e-6


@pytest.mark.slow
def test_corners_in_metres_stay_in_metres(tmp_path):
    wing = box(0, 0, 5, 8)
    zone = corners(tmp_path, wing)
    file = dxf(tmp_path, {"A-WALL": ROOMS}, units=4, scale=1000)
    assert cb.read_plan(file, area=zone).area.equals(wing)
    with pytest.warns(cb.InputWarning, match="was read in m, which fits"):
        area = cb.read_plan(file, area=geojson(tmp_path, [(wing, {})])).area
    assert area.hausdorff_distance(wing) < 1e-6
    file = dxf(tmp_path, {"A-WALL": ROOMS}, units=2, scale=PER_METRE["ft"])
    with pytest.warns(cb.InputWarning, match="would fit in ft too"):
        assert cb.read_plan(file, area=zone).area.equals(wing)


@pytest.mark.parametrize("shape", [box(0, 0, 500, 800), box(50, 0, 55, 8), box(0, 0, 0.05, 0.08)])
def test_an_area_that_fits_in_no_unit_is_a_doubt(tmp_path, shape):
    with pytest.warns(cb.InputWarning, match=r"does not fit.* the plan \(0, 0\) to \(12, 8\) m"):
        cb.read_plan(wall_table(tmp_path, ROOMS), area=corners(tmp_path, shape))


@pytest.mark.slow
def test_an_unmapped_wing_is_left_out_where_corridors_are_mapped(tmp_path):
    level = {"level": "1"}
    features = [(box(0, 0, 100, 40), {"building": "retail", "level": "0;1"})]
    features += [(box(x, 0, x + 10, 35), level | {"indoor": "room"}) for x in range(0, 40, 10)]
    with pytest.warns(cb.InputWarning, match="2,40. m².*count as open floor.*--area room"):
        assert cb.read_plan(geojson(tmp_path, features), level=1).area.area == pytest.approx(
            4000, 0.01
        )
    file = geojson(tmp_path, [*features, (box(0, 35, 40, 40), level | {"indoor": "corridor"})])
    with pytest.warns(cb.InputWarning, match="2,40. m².*left out.*--area building"):
        assert cb.read_plan(file, level=1).area.area == pytest.approx(1600, 0.01)
    assert cb.read_plan(file, level=1, area="building").area.area == 4000


@pytest.mark.slow
def test_the_real_sheet_is_read_after_one_message(real_data):
    file = real_data / "plans/pavilion_sheet.dxf"
    with pytest.raises(cb.InputError, match=r"--units m\b.*--view 4\b"):
        cb.read_plan(file)
    # The pavilion is open to its terraces.
    with pytest.warns(cb.InputWarning, match="outer walls missing"):
        plan = cb.read_plan(file, units="m", view=4)
    assert plan.size[0] == pytest.approx(51, abs=1)
    assert {"brick", "glass", "concrete"} <= set(plan.walls["material"])


@pytest.mark.slow
@pytest.mark.parametrize("level", ["0", "1"])
def test_the_real_shopping_centre_keeps_its_rooms_walls(real_data, level):
    file = real_data / "plans/osm_grand_place.geojson"
    with pytest.warns(cb.InputWarning, match="have no room or wall on this level"):
        plan = cb.read_plan(file, level=level)
    tags = [feature["properties"] for feature in json.loads(file.read_text("utf-8"))["features"]]
    names = {t.get("name") for t in tags if (t.get("indoor"), t.get("level")) == ("room", level)}
    rooms = plan.room_labels[plan.room_labels["name"].isin(names - {None})]
    edges = shapely.union_all(shapely.boundary(rooms["geometry"].to_numpy()))
    walls = shapely.multilinestrings(plan.walls[ENDS].to_numpy().reshape(-1, 2, 2)).buffer(0.6)
    assert edges.intersection(walls).length > 0.95 * edges.length > 0
