import ezdxf
import numpy as np
import pytest
import shapely
from drawings import (
    OUTER,
    ROOMS,
    bodies,
    distance,
    document,
    dxf,
    faces,
    loss,
    solid_lines,
    truth,
)
from ezdxf.xclip import XClip

import covbsm_utils as cb
from covbsm_io.dxf import reader

CONCRETE = {"A-WALL": "concrete"}
ON_WALLS = {"layer": "A-WALL"}


@pytest.mark.slow
def test_without_a_unit_the_plausible_ones_are_listed(tmp_path):
    file = dxf(tmp_path, {"A-WALL": ROOMS}, units=0, scale=1000)
    with pytest.raises(cb.InputError, match=r"plan.dxf.*no unit.*mm \(12.0 × 8.0 m\).*units="):
        cb.read_plan(file)
    assert distance(cb.read_plan(file, units="mm"), ROOMS) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("declared", "scale", "says", "right"),
    [(4, 1 / 0.0254, "0.472 × 0.315 m", "in"), (6, 1000, "12,000 × 8,000 m", "mm")],
)
def test_a_unit_that_gives_no_building_is_refused(tmp_path, declared, scale, says, right):
    file = dxf(tmp_path, {"A-WALL": ROOMS}, units=declared, scale=scale)
    with pytest.raises(cb.InputError, match=rf"{says}.*{right} \(12.0 × 8.0 m\)"):
        cb.read_plan(file)
    assert cb.read_plan(file, units=right).size == pytest.approx((12, 8))


@pytest.mark.slow
@pytest.mark.parametrize("thickness", [0.04, 0.1, 0.3, 0.8])
@pytest.mark.parametrize("style", ["faces", "outline and hatch", "hatch", "wide", "open ends"])
def test_a_wall_with_two_faces_is_one_wall(tmp_path, style, thickness):
    rings = faces(ROOMS, thickness)
    drawing = document({"A-WALL": rings if style in ("faces", "outline and hatch") else []})
    space = drawing.modelspace()
    if "hatch" in style:
        hatch = space.add_hatch(dxfattribs=ON_WALLS)
        for ring in rings:
            hatch.paths.add_polyline_path(ring)
    for line in ROOMS if style == "wide" else []:
        space.add_lwpolyline(line, dxfattribs=ON_WALLS | {"const_width": thickness})
    if style == "open ends":
        for line in [
            *faces([OUTER], thickness),
            *([(5 + d, 0), (5 + d, 8)] for d in np.array([-0.5, 0.5]) * thickness),
        ]:
            space.add_lwpolyline(line, dxfattribs=ON_WALLS)
    plan = cb.read_plan(dxf(tmp_path, drawing), materials=CONCRETE)
    assert plan.walls["thickness"].tolist() == [thickness] * 5
    assert distance(plan, ROOMS) < 1e-5
    assert loss(plan) == pytest.approx(loss(truth(thickness=thickness)), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_junctions_of_unequal_walls_neither_leak_nor_count_twice(tmp_path, seed):
    random = np.random.default_rng(seed)
    lines = [[(0, 0), (12, 0), (12, 5), (9, 8), (0, 8), (0, 0)], [(5, 0), (5, 8)]]
    lines += [[(0, 4), (12, 4)], [(8, 0), (8, 4)], [(5, 6), (7, 8)]]
    angle = random.uniform(0, 3)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    lines = [np.array(line) @ turn for line in lines]
    thickness = [0.45, *random.choice([0.08, 0.12, 0.2, 0.3], 4)]
    plan = cb.read_plan(dxf(tmp_path, {"wall": faces(lines, thickness)}), materials=10)
    expected = truth(lines, 10)
    points = expected.grid(0.31)
    points = points[shapely.distance(bodies(lines, thickness), shapely.points(points)) > 0.1]
    links = points[::19] + 0.0123, points[1::3]
    assert np.mean(np.abs(loss(plan, links) - loss(expected, links)) > 0.01) < 0.001
    assert plan.area.symmetric_difference(expected.area).area < 0.01


@pytest.mark.parametrize("offsets", [[0, 0.015, 0.285, 0.3], [0, 0.1, 0.3], [0, 0.1, 0.2, 0.3]])
def test_finishes_and_leaves_are_one_wall(tmp_path, offsets):
    inner = [[(4.85 + d, 0), (4.85 + d, 8)] for d in offsets]
    plan = cb.read_plan(dxf(tmp_path, {"A-WALL": [OUTER, *inner]}), materials=CONCRETE)
    assert loss(plan) == pytest.approx(loss(truth(thickness=0.3)), abs=0.01)


def test_a_narrow_corridor_of_single_lines_stays_a_corridor(tmp_path):
    lines = [*ROOMS, [(5.8, 0), (5.8, 8)]]
    assert distance(cb.read_plan(dxf(tmp_path, {"A-WALL": lines})), lines) < 1e-6


def test_a_wall_drawn_twice_and_a_shared_edge_are_one_wall(tmp_path):
    rooms = [shapely.box(0, 0, 5, 8), shapely.box(5, 0, 12, 4), shapely.box(5, 4, 12, 8)]
    lines = [*(room.exterior.coords for room in rooms), [(5.004, 7), (5.004, 1)]]
    file = dxf(tmp_path, {"A-WALL": lines, "WALL-COPY": [[(5, 2), (5, 6)]]})
    plan = cb.read_plan(file, materials=CONCRETE)
    links = [[2, 3]], [[9, 3]]
    assert loss(plan, links) == pytest.approx(loss(truth(), links), abs=0.01)
    assert solid_lines(plan).length == pytest.approx(40 + 8 + 7, abs=0.02)


def test_a_column_stops_links_from_every_side(tmp_path):
    column = shapely.box(5.7, 3.7, 6.3, 4.3).exterior.coords
    plan = cb.read_plan(dxf(tmp_path, {"A-WALL": faces([OUTER]), "S-COLS": [column]}))
    for links in (([[2, 4.1]], [[10, 4.1]]), ([[6.1, 1]], [[6.1, 7]])):
        assert loss(plan, links) == pytest.approx(41, abs=2)


@pytest.mark.slow
def test_doors_are_air_and_their_symbols_are_no_walls(tmp_path):
    drawing = document({"A-WALL": faces([OUTER, [(5, 0), (5, 2.4)], [(5, 3.6), (5, 8)]])})
    on_doors = {"layer": "A-DOOR"}
    drawing.modelspace().add_line((5, 2.5), (6, 2.5), on_doors)
    drawing.modelspace().add_arc((5, 2.5), 1, 0, 90, dxfattribs=on_doors)
    drawing.modelspace().add_line((5, 6), (5, 7), on_doors)
    for materials in (None, {"A-DOOR": "wood"}):
        plan = cb.read_plan(dxf(tmp_path, drawing), materials=materials)
        assert loss(plan, ([[2, 3]], [[9, 3]])) == 0
        assert loss(plan, ([[5.5, 1]], [[5.5, 5]])) == 0
        over_the_wall = loss(plan, ([[2, 6.5]], [[9, 6.5]]))
        assert 0 < over_the_wall < 3 if materials else over_the_wall == 0


def test_a_window_has_the_thickness_of_glass_and_not_of_its_frame(tmp_path):
    frame = [[(x, 2), (x, 4)] for x in (4.9, 4.98, 5.02, 5.1)]
    plan = cb.read_plan(dxf(tmp_path, {"A-WALL": faces(), "Fenster": frame}))
    links = [[2, 3]], [[9, 3]]
    assert loss(plan, links) == pytest.approx(loss(truth(ROOMS, "glass", np.nan), links), abs=0.01)


@pytest.mark.parametrize(
    ("placing", "expected"),
    [
        ({}, [(6, 4), (8, 4), (8, 5)]),
        ({"xscale": -1}, [(6, 4), (4, 4), (4, 5)]),
        ({"xscale": 2, "yscale": 3}, [(6, 4), (10, 4), (10, 7)]),
        ({"rotation": 90}, [(6, 4), (6, 6), (5, 6)]),
        ({"extrusion": (0, 0, -1), "insert": (-6, 4)}, [(6, 4), (4, 4), (4, 5)]),
    ],
)
def test_nested_blocks_are_where_a_viewer_shows_them(tmp_path, placing, expected):
    drawing = document({"A-WALL": [OUTER]})
    drawing.blocks.new("inner", base_point=(10, 10)).add_lwpolyline([(10, 10), (10, 14), (8, 14)])
    turned = {"rotation": -90, "xscale": 0.5, "yscale": 0.5}
    drawing.blocks.new("outer").add_blockref("inner", (0, 0), dxfattribs=turned)
    drawing.modelspace().add_blockref("outer", (6, 4)).update_dxf_attribs(ON_WALLS | placing)
    assert distance(cb.read_plan(dxf(tmp_path, drawing)), [OUTER, expected]) < 1e-5


def test_arrays_of_blocks_and_clipped_blocks(tmp_path):
    drawing = document({"A-WALL": [OUTER]})
    drawing.blocks.new("stub").add_line((0, 0), (0, 3))
    drawing.modelspace().add_blockref("stub", (2, 0), ON_WALLS).grid((1, 2), (0, 2))
    clipped = drawing.modelspace().add_blockref("stub", (9, 0), ON_WALLS)
    XClip(clipped).set_block_clipping_path([(-1, -1), (1, 2)])
    expected = [OUTER, [(2, 0), (2, 3)], [(4, 0), (4, 3)], [(9, 0), (9, 2)]]
    assert distance(cb.read_plan(dxf(tmp_path, drawing)), expected) < 1e-5


@pytest.mark.parametrize("style", ["arc", "bulge", "mirrored arc", "two faces"])
def test_curves(tmp_path, style):
    drawing = document({"A-WALL": [OUTER]})
    space = drawing.modelspace()
    if style == "bulge":
        space.add_lwpolyline([(9, 0, 1), (3, 0, 0)], "xyb", dxfattribs=ON_WALLS)
    elif style == "mirrored arc":
        space.add_arc((-6, 0), 3, 0, 180, dxfattribs=ON_WALLS | {"extrusion": (0, 0, -1)})
    else:
        for radius in (3,) if style == "arc" else (2.9, 3.1):
            space.add_arc((6, 0), radius, 0, 180, dxfattribs=ON_WALLS)
    plan = cb.read_plan(dxf(tmp_path, drawing), materials=10)
    turn = np.linspace(0, np.pi, 200)
    rim = np.column_stack([np.cos(turn), np.sin(turn)])
    assert distance(plan, [OUTER, (6, 0) + 3 * rim]) < 0.03
    assert loss(plan, ([[6.3, 0.5]], (6, 0) + 4 * rim[9:-9])) == pytest.approx(10)


def test_a_hatch_with_scattered_edges_draws_nothing_between_them(tmp_path):
    drawing = document({"A-WALL": [OUTER]})
    outline = drawing.modelspace().add_hatch(dxfattribs=ON_WALLS).paths.add_edge_path()
    outline.add_line((0, 0), (1, 0))
    outline.add_line((12, 7), (12, 8))
    assert distance(cb.read_plan(dxf(tmp_path, drawing)), [OUTER]) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("layer", ["off", "frozen", "A-FURN", "A-WALL-DIMS", "S-STEM-WALL"])
def test_hidden_layers_and_furniture_are_walls_only_on_request(tmp_path, layer):
    name = f"wall {layer}" if layer.islower() else layer
    drawing = document({"A-WALL": [OUTER], name: ROOMS[1:]})
    {"off": drawing.layers.get(name).off, "frozen": drawing.layers.get(name).freeze}.get(
        layer, int
    )()
    drawing.modelspace().add_text("Kitchen", dxfattribs=ON_WALLS)
    drawing.modelspace().add_linear_dim((3, 2), (1, 1), (9, 1), dxfattribs=ON_WALLS).render()
    file = dxf(tmp_path, drawing)
    assert distance(cb.read_plan(file), [OUTER]) < 1e-6
    assert distance(cb.read_plan(file, materials={name: "wood"}), ROOMS) < 1e-6


def test_a_block_of_furniture_is_furniture_whatever_its_lines_say(tmp_path):
    drawing = document({"A-WALL": [OUTER]})
    drawing.blocks.new("sofa").add_line((0, 0), (2, 0), ON_WALLS)
    drawing.modelspace().add_blockref("sofa", (4, 4), {"layer": "Furniture"})
    assert distance(cb.read_plan(dxf(tmp_path, drawing)), [OUTER]) < 1e-6


def test_everything_on_layer_0(tmp_path):
    file = dxf(tmp_path, {"0": ROOMS, "misc": [[(1, 1), (2, 2)]]})
    with pytest.raises(cb.InputError, match=r"'0' and 'misc'.*materials=\{'0'"):
        cb.read_plan(file)
    assert loss(cb.read_plan(file, materials={"0": "concrete"})) == pytest.approx(loss(truth()))


@pytest.mark.slow
def test_floors_on_layers_or_at_elevations_are_listed(tmp_path):
    upper = [OUTER, [(0, 4), (12, 4)]]
    stacked = document({"A-WALL": ROOMS})
    for line in upper:
        stacked.modelspace().add_lwpolyline(line, dxfattribs=ON_WALLS | {"elevation": 3})
    for drawing, top in ((stacked, 3), (document({"L0-WALL": ROOMS, "L1-WALL": upper}), 1)):
        file = dxf(tmp_path, drawing)
        with pytest.raises(cb.InputError, match=f"levels 0 and {top}"):
            cb.read_plan(file)
        assert distance(cb.read_plan(file, level=0), ROOMS) < 1e-6
        assert distance(cb.read_plan(file, level=top), upper) < 1e-6


@pytest.mark.parametrize("version", ["R12", "R2000", "R2018"])
@pytest.mark.parametrize("form", ["asc", "bin"])
def test_old_and_binary_files_keep_their_accents(tmp_path, version, form):
    drawing = ezdxf.new(version)
    for line in ROOMS:
        drawing.modelspace().add_polyline2d(line, dxfattribs={"layer": "Wände-стены"})
    drawing.saveas(tmp_path / "plan.dxf", fmt=form)
    plan = cb.read_plan(tmp_path / "plan.dxf", units="m")
    assert plan.source.layers[0][0] == "Wände-стены"
    assert distance(plan, ROOMS) < 1e-6


@pytest.mark.parametrize(
    ("depth", "copies", "message"), [(40, 1, "nested more than 32"), (12, 10, "5,000,000 vertices")]
)
def test_blocks_that_nest_or_multiply_too_far_are_refused(tmp_path, depth, copies, message):
    drawing = document({"A-WALL": ROOMS})
    drawing.blocks.new("b0").add_line((0, 0), (1, 0))
    for level in range(1, depth):
        block = drawing.blocks.new(f"b{level}")
        for copy in range(copies):
            block.add_blockref(f"b{level - 1}", (copy, 0))
    drawing.modelspace().add_blockref(f"b{depth - 1}", (0, 0))
    with pytest.raises(cb.InputError, match=message):
        cb.read_plan(dxf(tmp_path, drawing))


def test_a_block_in_itself_a_cut_file_and_a_huge_file_are_refused(tmp_path, monkeypatch):
    drawing = document({"A-WALL": ROOMS})
    drawing.blocks.new("loop").add_blockref("loop", (1, 1))
    drawing.modelspace().add_blockref("loop", (0, 0))
    file = dxf(tmp_path, drawing)
    with pytest.raises(cb.InputError, match="'loop' contains itself"):
        cb.read_plan(file)
    file.write_bytes(file.read_bytes()[:-3000])
    with pytest.raises(cb.InputError, match="damaged"):
        cb.read_plan(file)
    monkeypatch.setattr(reader, "MAX_MB", 0.001)
    with pytest.raises(cb.InputError, match="the limit is"):
        cb.read_plan(file)


@pytest.mark.slow
def test_a_missing_external_drawing_is_reported(tmp_path):
    drawing = document({"A-WALL": ROOMS})
    drawing.add_xref_def("core.dwg", "core")
    drawing.modelspace().add_blockref("core", (0, 0))
    with pytest.warns(cb.InputWarning, match="reference 'core'"):
        cb.read_plan(dxf(tmp_path, drawing))
