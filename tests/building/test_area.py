import numpy as np
import pytest
import shapely
from drawings import ENDS, faces, segments

import covbsm_utils as cb
from covbsm_utils.building.area import infer_area

CORNERS = [(0, 0), (30, 0), (30, 10), (10, 10), (10, 30), (0, 30)]
L_SHAPE = shapely.Polygon(CORNERS)


def with_gap(width):
    return [(1 + width, 0), *CORNERS[1:], (0, 0), (1, 0)]


def differs_m2(lines, expected):
    return infer_area(segments(lines)).symmetric_difference(expected).area


@pytest.mark.parametrize("gap", [0, 0.003, 0.9, 2.5, 5, 12])
def test_a_gap_in_the_facade_is_shut_and_the_inner_corner_stays_outside(gap):
    assert differs_m2([with_gap(gap)], L_SHAPE) < 1e-3


def test_two_faces_give_the_outer_one():
    outer = L_SHAPE.buffer(0.15, join_style="mitre")
    assert differs_m2(faces([with_gap(2)], 0.3), outer) < 0.6


def test_a_narrow_notch_of_a_closed_building_is_no_floor():
    notched = shapely.box(0, 0, 20, 10) - shapely.box(9, 3, 10.5, 10)
    assert differs_m2([notched.exterior.coords], notched) < 1e-6


def test_buildings_stay_apart_and_a_stray_line_adds_nothing():
    other = [(x + 50, y) for x, y in with_gap(1)]
    both = L_SHAPE | shapely.Polygon([(x + 50, y) for x, y in CORNERS])
    assert differs_m2([with_gap(0), other, [(120, 70), (121, 70)]], both) < 1e-3


def test_a_corridor_with_open_ends_is_floor():
    row = [[(0, 0), (20, 0)], *([(x, 0), (x, 4)] for x in range(0, 21, 4))]
    row += [[(x + 1, 4), (x + 4, 4)] for x in range(0, 20, 4)]
    opposite = [[(x, 10 - y) for x, y in line] for line in row]
    assert differs_m2(row + opposite, shapely.box(0, 0, 20, 10)) < 1e-3


@pytest.mark.parametrize(
    "lines", [[[(0, 8), (0, 0), (20, 0), (20, 8)]], [[(0, 0), (20, 0)], [(0, 8), (20, 8)]]]
)
def test_whole_sides_may_be_missing(lines):
    assert differs_m2(lines, shapely.box(0, 0, 20, 8)) < 1e-3


@pytest.mark.parametrize("lines", [[[(0, 0), (9, 3)]], [[(0, 0), (3, 1)], [(6, 2), (9, 3)]]])
def test_walls_on_one_line_span_nothing(lines):
    assert infer_area(segments(lines)).is_empty


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_area_moves_and_turns_with_the_walls(seed):
    random = np.random.default_rng(seed)
    ends = cb.example_plan().walls[ENDS].to_numpy()
    ends = ends[random.random(len(ends)) > 0.15]
    angle, shift = random.uniform(0, 6), [512_345.6, 6_123_456.7]
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    moved = infer_area((ends.reshape(-1, 2) @ turn + shift).reshape(-1, 4))
    back = shapely.transform(moved, lambda xy: (xy - shift) @ turn.T)
    here = infer_area(ends)
    assert here.area > 0.9 * 51 * 41
    assert back.symmetric_difference(here).area < 1e-3 * here.area


@pytest.mark.slow
def test_every_layout_gets_what_its_segments_enclose(real_data):
    files = [f for f in (real_data / "pylayers/layouts").glob("*.[li]*") if "DB" not in f.name]
    assert len(files) >= 11
    for file in files:
        plan = cb.read_plan(file)
        lines = shapely.union_all(
            shapely.linestrings(plan.walls[ENDS].to_numpy().reshape(-1, 2, 2))
        )
        enclosed = shapely.union_all(shapely.get_parts(shapely.polygonize([lines])))
        assert plan.area.symmetric_difference(enclosed).area < 1e-4 * enclosed.area, file.name
