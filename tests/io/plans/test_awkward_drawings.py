"""Drawings as programs and people really write them give the plan of the clean drawing."""

import itertools
import json
from itertools import pairwise

import ezdxf
import numpy as np
import pytest
import shapely
from drawings import (
    OUTER,
    ROOMS,
    distance,
    document,
    dxf,
    faces,
    geojson,
    in_degrees,
    loss,
    solid_lines,
    truth,
    wall_table,
)
from shapely import LineString, Point, box
from shapely.affinity import rotate

import covbsm_utils as cb
from covbsm_io.walls.layers import guess_role

ON_WALLS = {"layer": "A-WALL"}
WALL, ROOM = {"type": "wall"}, {"indoor": "room"}
TWO_ROOMS = [(box(0, 0, 5, 8), ROOM), (box(5, 0, 12, 8), ROOM)]


def on_earth(folder, features, **place):
    return geojson(folder, [(in_degrees(shape, **place), tags) for shape, tags in features])


def assert_two_rooms(plan):
    assert plan.area.area == pytest.approx(96, abs=0.05)
    assert solid_lines(plan).length == pytest.approx(48, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "lines",
    [
        [[(0, 0), (10, 0)], [(0, 0.98), (10, 0.98)]],
        [[(0, 0), (10, 0), (10, 0.7)]],
        [[(0, 0), (10, 0)], [(5, -0.4), (5, 0.4)]],
        [[(0, 0), (10, 0)], [(5, -4), (5, 4)]],
    ],
)
def test_walls_that_enclose_nothing_give_their_convex_hull(tmp_path, lines):
    hull = shapely.MultiLineString(lines).convex_hull
    features = [(LineString(line), WALL) for line in lines]
    files = wall_table(tmp_path, lines), dxf(tmp_path, {"wall": lines}), geojson(tmp_path, features)
    for file in files:
        assert cb.read_plan(file).area.symmetric_difference(hull).area < 0.01


def test_walls_on_one_line_need_an_area(tmp_path):
    lines = [[(0, 0), (4, 3)], [(8, 6), (12, 9)]]
    for file in (wall_table(tmp_path, lines), dxf(tmp_path, {"wall": lines})):
        with pytest.raises(cb.InputError, match="nothing encloses any floor"):
            cb.read_plan(file)
        assert len(cb.read_plan(file, area=box(0, 0, 12, 9)).walls) == 2


@pytest.mark.parametrize(
    ("code", "metres"), [(10, 0.9144), (14, 0.1), (21, 0.3048), (22, 0.0254), (23, 0.9144)]
)
def test_rare_units_and_those_of_the_us_survey(tmp_path, code, metres):
    drawing = document({"A-WALL": ROOMS}, scale=1 / metres)
    drawing.header["$INSUNITS"] = code
    assert distance(cb.read_plan(dxf(tmp_path, drawing)), ROOMS) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("header", ["", "0\nSECTION\n2\nHEADER\n0\nENDSEC\n", "999\nby hand\n"])
def test_a_dxf_without_a_header_is_not_taken_to_declare_metres(tmp_path, header):
    rows = [
        f"0\nLINE\n8\nWALL\n10\n{a[0]}\n20\n{a[1]}\n11\n{b[0]}\n21\n{b[1]}\n"
        for line in ROOMS
        for a, b in itertools.pairwise(line)
    ]
    file = tmp_path / "bare.dxf"
    file.write_text(f"{header}0\nSECTION\n2\nENTITIES\n{''.join(rows)}0\nENDSEC\n0\nEOF\n")
    with pytest.raises(cb.InputError, match=r"declares no unit. Plausible: m \(12.0 × 8.0 m\)"):
        cb.read_plan(file)
    assert distance(cb.read_plan(file, units="m"), ROOMS) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    "layer",
    ["Entrance Hall", "ENTRANCE_LOBBY", "Entrance", "Main entrance", "Door store", "Outdoor room"],
)
@pytest.mark.parametrize(("inset", "is_exploded"), [(0.1, False), (0.1, True), (0, False)])
def test_a_room_whose_name_suggests_a_door_erases_no_wall(tmp_path, layer, inset, is_exploded):
    ring = list(box(inset, inset, 5 - inset, 8 - inset).exterior.coords)
    outline = list(pairwise(ring)) if is_exploded else [ring]
    walls = faces() if inset else ROOMS
    assert_two_rooms(cb.read_plan(dxf(tmp_path, {"A-WALL": walls, layer: outline})))


def test_an_entrance_drawn_in_a_wall_is_still_a_door(tmp_path):
    door = box(4.9, 2, 5.1, 4).exterior.coords
    plan = cb.read_plan(dxf(tmp_path, {"A-WALL": faces(), "Entrance": [door]}))
    assert loss(plan, ([[2, 3]], [[9, 3]])) == 0


@pytest.mark.parametrize(
    ("names", "role"),
    [
        (
            "Interior walls and doors|Walls & Doors|doors+walls|WALLS_DOORS|Walls, windows|"
            "Wände und Türen|murs et portes|Entrance wall|Indoor walls|Walls with openings",
            "wall",
        ),
        ("Doors and windows|Entrance doors|A-WALL-OPENING|Wall openings", "door"),
        ("Wall and door tags|Demolished walls and doors|Garden wall", ""),
    ],
)
def test_a_layer_of_walls_among_other_things_is_one_of_walls(names, role):
    assert {name: guess_role(name).role for name in names.split("|")} == dict.fromkeys(
        names.split("|"), role
    )


@pytest.mark.parametrize("name", ["Modell", "Модель", "MODEL"])
def test_a_model_layout_of_another_name(tmp_path, name):
    file = dxf(tmp_path, {"A-WALL": ROOMS})
    text = file.read_text("utf-8")
    assert "\nModel\n" in text
    file.write_text(text.replace("\nModel\n", f"\n{name}\n"), "utf-8")
    assert_two_rooms(cb.read_plan(file))


@pytest.mark.parametrize("ending", [b"  \n", b"\t\r\n", b"\r"])
def test_a_dxf_with_other_line_ends(tmp_path, ending):
    file = dxf(tmp_path, {"A-WALL": ROOMS})
    file.write_bytes(ending.join(file.read_bytes().splitlines()))
    assert_two_rooms(cb.read_plan(file))


def add_faulty(space, fault, layer):
    own = {"layer": layer}
    if fault == "one point":
        space.add_spline([(1, 1), (1, 1), (1, 1)], dxfattribs=own)
    elif fault == "knots":
        spline = space.add_open_spline([(1, 1), (2, 2), (3, 1), (4, 2)], dxfattribs=own)
        spline.knots = [0, 1]
    elif fault == "not a number":
        space.add_line((1, 1), (np.nan, 2), own)
    elif fault == "no normal":
        space.add_circle((np.inf, 2), 1, own)
    else:
        space.add_blockref("never defined", (1, 1), own)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["one point", "knots", "not a number", "no normal", "no block"])
def test_one_faulty_entity_costs_only_itself(tmp_path, fault):
    drawing = document({"A-WALL": ROOMS})
    add_faulty(drawing.modelspace(), fault, "A-FURN")
    assert_two_rooms(cb.read_plan(dxf(tmp_path, drawing)))
    add_faulty(drawing.modelspace(), fault, "A-WALL")
    with pytest.warns(cb.InputWarning, match="cannot be read.* on 'A-WALL'"):
        assert_two_rooms(cb.read_plan(dxf(tmp_path, drawing)))


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_frame_of_a_fitted_polyline_is_no_wall(tmp_path, dimensions):
    drawing, curve = document({"A-WALL": [OUTER]}), [(2, 2), (4, 4), (8, 4), (10, 2)]
    line = getattr(drawing.modelspace(), f"add_polyline{dimensions}d")([], dxfattribs=ON_WALLS)
    line.dxf.flags |= line.SPLINE_FIT_VERTICES_ADDED
    for points, flag in (([(2, 2)], 16), (curve, 8), ([(6, 30), (10, 2)], 16)):
        line.append_vertices(points, dxfattribs={"flags": flag})
    assert distance(cb.read_plan(dxf(tmp_path, drawing)), [OUTER, curve]) < 1e-5


@pytest.mark.parametrize("style", ["light", "old", "scaled block", "mirrored"])
def test_each_segment_of_a_polyline_has_its_own_width(tmp_path, style):
    drawing, widths = ezdxf.new(units=6), [0.4, 0.1, 0.25, 0.15]
    size, space = (0.5, drawing.blocks.new("b")) if "block" in style else (1, drawing.modelspace())
    side, own = (-1, {"extrusion": (0, 0, -1)}) if style == "mirrored" else (1, {})
    points = [
        np.multiply([side * x, y, w, w], size) for (x, y), w in zip(OUTER, widths, strict=False)
    ]
    add = space.add_polyline2d if style == "old" else space.add_lwpolyline
    add(points, "xyse", close=True, dxfattribs=ON_WALLS | own)
    if "block" in style:
        drawing.modelspace().add_blockref("b", (0, 0)).set_scale(2)
    walls = cb.read_plan(dxf(tmp_path, drawing)).walls
    middles = zip((walls.x1 + walls.x2) / 2, (walls.y1 + walls.y2) / 2, strict=True)
    found = dict(zip((tuple(np.round(xy)) for xy in middles), walls["thickness"], strict=True))
    assert found == dict(zip([(6, 0), (12, 4), (6, 8), (0, 4)], widths, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("units", [None, "degrees", "Degrees", "deg"])
@pytest.mark.parametrize("place", [(10, 60), (-122.4, 37.8), (151.2, -33.9), (0.0, 0.0)])
def test_degrees_with_or_without_saying_so(tmp_path, units, place):
    file = on_earth(tmp_path, TWO_ROOMS, longitude=place[0], latitude=place[1])
    assert_two_rooms(cb.read_plan(file, units=units))


@pytest.mark.parametrize("stray", [Point(0, 0), Point(11, 60), LineString([(10, 60), (12, 61)])])
def test_a_far_feature_does_not_turn_degrees_into_metres(tmp_path, stray):
    rooms = [(in_degrees(shape), tags) for shape, tags in TWO_ROOMS]
    assert_two_rooms(cb.read_plan(geojson(tmp_path, [(stray, {"name": "Ferry"}), *rooms])))


def test_a_far_wall_is_left_out_with_a_warning(tmp_path):
    rooms = [(in_degrees(shape), tags) for shape, tags in TWO_ROOMS]
    stray = in_degrees(LineString([(0, 0), (5, 0)]), 0, 0)
    with pytest.warns(cb.InputWarning, match="1 of its shapes lie kilometres from the rest"):
        assert_two_rooms(cb.read_plan(geojson(tmp_path, [(stray, WALL), *rooms])))


@pytest.mark.parametrize("away", [900, 5e6])
def test_a_stray_line_far_from_the_building_is_left_out_with_a_warning(tmp_path, away):
    lines = [*ROOMS, [(away, away), (away + 2, away)]]
    with pytest.warns(cb.InputWarning, match="far from the"):
        assert_two_rooms(cb.read_plan(dxf(tmp_path, {"A-WALL": lines}, units=4, scale=1000)))


def test_latitude_first_is_named(tmp_path):
    def swapped(**place):
        rooms = [(in_degrees(rotate(s, 30, (0, 0)), **place), tags) for s, tags in TWO_ROOMS]
        return geojson(tmp_path, [(shapely.transform(s, np.fliplr), tags) for s, tags in rooms])

    for units in (None, "degrees"):
        with pytest.raises(cb.InputError, match="x and y seem swapped"):
            cb.read_plan(swapped(longitude=139.7, latitude=35.7), units=units)
    with pytest.warns(cb.InputWarning, match="x and y seem swapped"):
        cb.read_plan(swapped(longitude=13.4, latitude=52.5))


@pytest.mark.slow
@pytest.mark.parametrize(
    "tags",
    [{"barrier": name} for name in ("wall", "fence", "retaining_wall", "city_wall", "hedge")]
    + [{"barrier": "wall", "material": "brick", "level": "0"}, {"type": "garden wall"}],
)
@pytest.mark.parametrize("line", [[(-20, -5), (40, -5)], box(-9, -9, 30, 20).exterior.coords])
def test_a_garden_wall_takes_no_walls_from_the_rooms(tmp_path, tags, line):
    assert_two_rooms(cb.read_plan(on_earth(tmp_path, [*TWO_ROOMS, (LineString(line), tags)])))


@pytest.mark.parametrize("tags", [{"indoor": "wall"}, WALL, {"barrier": "wall"}])
def test_a_few_drawn_walls_take_none_from_the_rooms(tmp_path, tags):
    lines = [[(0, 4), (5, 4)], [(5, 4), (12, 4)], [(8, 0), (8, 8)]]
    features = [*TWO_ROOMS, *((LineString(line), tags) for line in lines)]
    assert distance(cb.read_plan(geojson(tmp_path, features)), ROOMS + lines) < 1e-6


@pytest.mark.parametrize("tags", [{"door": "no"}, {"door": "yes"}, {"entrance": "main"}])
def test_a_room_that_says_whether_it_has_a_door_is_a_room(tmp_path, tags):
    plan = cb.read_plan(
        geojson(tmp_path, [(s, ROOM | tags) for s, _ in TWO_ROOMS]), materials="concrete"
    )
    assert_two_rooms(plan)
    assert loss(plan) == pytest.approx(loss(truth()))


@pytest.mark.slow
@pytest.mark.parametrize("extra", [[35.0], [35.0, 1.7e9], [None, 2], [1, 2, 3]])
def test_heights_and_measures_after_x_and_y_are_passed_over(tmp_path, extra):
    file = on_earth(tmp_path, [*TWO_ROOMS, (Point(2, 2), {"name": "Lab"})])
    record = json.loads(file.read_text())
    first, second, point = (feature["geometry"]["coordinates"] for feature in record["features"])
    for position in (*first[0], second[0][2], point):
        position += extra
    file.write_text(json.dumps(record))
    assert_two_rooms(cb.read_plan(file))


def test_rooms_beside_drawn_walls_add_none(tmp_path):
    rooms = [box(0.2, 0.2, 4.8, 7.8), *(box(5.2, y + 0.2, 11.8, y + 3.8) for y in (0, 4))]
    features = [*((room, ROOM) for room in rooms), *((LineString(line), WALL) for line in ROOMS)]
    assert distance(cb.read_plan(geojson(tmp_path, features)), ROOMS) < 1e-6
