import itertools

import numpy as np
import pytest
import shapely
from shapely import affinity

import covbsm_utils as cb
from covbsm_utils.building.floorplan import ENDS
from covbsm_utils.building.routes import walking_order


def lines(walls):
    return shapely.multilinestrings(walls[ENDS].to_numpy(float).reshape(-1, 2, 2))


def two_rooms(middle):
    walls = [(5, 0, 5, 2, "brick"), (5, 2, 5, 2.7, middle), (5, 2.7, 5, 6, "brick")]
    rows = [dict(zip([*ENDS, "material"], wall, strict=True)) for wall in walls]
    return cb.FloorPlan(rows, shapely.box(0, 0, 10, 6), materials={"oak door": "wood"})


def check(plan, path, length_m, walls):
    line = shapely.LineString(path)
    assert line.length == pytest.approx(length_m, abs=1e-5)
    assert plan.area.contains(line)
    assert not line.intersects(lines(walls))


@pytest.mark.parametrize("seed", range(4))
def test_a_route_through_the_office_uses_doors_and_no_wall(seed):
    plan = cb.example_plan()
    path = cb.route(plan, seed=seed)
    check(plan, path, 150, plan.solid_walls)
    assert shapely.LineString(path).crosses(lines(plan.walls.query("material == 'door'")))
    assert np.ptp(path, axis=0).min() > 15


@pytest.mark.parametrize(("middle", "passes"), [("door", 1), ("oak door", 1), ("glass", 0)])
def test_only_a_door_leads_to_the_next_room(middle, passes):
    path = cb.route(two_rooms(middle), 60, start=(1, 1))
    assert np.hypot(*(path[0] - 1)) < 0.25
    assert (path[:, 0].max() > 5) == passes


@pytest.mark.parametrize(
    "area",
    [
        shapely.box(0, 0, 1, 1),
        shapely.box(0, 0, 30, 30) - shapely.box(2, 2, 28, 28),
        affinity.translate(affinity.rotate(shapely.box(0, 0, 900, 3), 30), 5e5, 6e6),
        shapely.box(0, 0, 3, 3) | shapely.box(200, 0, 220, 9),
    ],
    ids=["cupboard", "courtyard", "far rotated tunnel", "two buildings"],
)
def test_any_shape_of_floor_has_a_route(area):
    plan = cb.FloorPlan(area=area)
    check(plan, cb.route(plan, 40), 40, plan.walls)


@pytest.mark.parametrize("name", ["WHERE1", "DLR", "TA-Office"])
def test_routes_in_real_layouts(real_data, name):
    plan = cb.read_plan(real_data / "pylayers" / "layouts" / f"{name}.lay")
    walls = plan.solid_walls.query("bottom < 1.5 and not material.str.contains('DOOR')")
    check(plan, cb.route(plan), 150, walls)


def test_the_seed_decides_the_route():
    first, again, other = (cb.route(two_rooms("door"), 20, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_impossible_routes_are_explained():
    with pytest.raises(cb.InputError, match="length_m"):
        cb.route(two_rooms("door"), 0)
    with pytest.raises(cb.InputError, match="outside"):
        cb.route(two_rooms("door"), start=(50, 50))
    with pytest.raises(cb.InputError, match="too narrow"):
        cb.route(cb.FloorPlan(area=shapely.box(0, 0, 100, 0.2)))


def test_the_walking_order_goes_round_a_wall_and_not_through_it():
    wall = {"x1": 0, "y1": 2, "x2": 28, "y2": 2, "material": "brick"}
    plan = cb.FloorPlan([wall], shapely.box(0, 0, 30, 4))
    xy = [(x, 1.98) for x in (2, 12, 22)] + [(x, 2.02) for x in (22, 12, 2)]
    assert list(walking_order(plan, xy)) in ([0, 1, 2, 3, 4, 5], [5, 4, 3, 2, 1, 0])


@pytest.mark.parametrize("seed", range(3))
def test_the_walking_order_is_nearly_the_shortest(seed):
    xy = np.random.default_rng(seed).uniform(1, 29, (8, 2))
    distance = np.linalg.norm(xy[:, None] - xy, axis=2)
    orders = np.array(list(itertools.permutations(range(8))))
    order = walking_order(cb.FloorPlan(area=shapely.box(0, 0, 30, 30)), xy)
    shortest = distance[orders[:, :-1], orders[:, 1:]].sum(axis=1).min()
    assert distance[order[:-1], order[1:]].sum() < 1.1 * shortest


def test_rooms_without_doors_and_separate_buildings_are_each_visited_once():
    wall = {"x1": 3, "y1": 0, "x2": 3, "y2": 12, "material": "brick"}
    plan = cb.FloorPlan([wall], shapely.box(0, 0, 6, 12) | shapely.box(90, 0, 99, 9))
    xy = np.array([(x, y) for y in (1, 5, 8) for x in (2.5, 95, 3.5)])
    assert [x for x, _ in itertools.groupby(xy[walking_order(plan, xy), 0])] == [2.5, 3.5, 95]


@pytest.mark.slow
def test_the_walking_order_ignores_the_origin_and_the_order_given():
    plan, xy = cb.example_plan(), cb.example_sites()[["x", "y"]].to_numpy()
    order, shift = walking_order(plan, xy), np.array([512_345.678, 6_123_456.789])
    far = cb.FloorPlan(
        plan.walls.assign(
            **dict(zip(ENDS, (plan.walls[ENDS] + np.tile(shift, 2)).T.values, strict=True))
        ),
        affinity.translate(plan.area, *shift),
    )
    assert np.array_equal(walking_order(far, xy + shift), order)
    assert np.array_equal(xy[::-1][walking_order(plan, xy[::-1])], xy[order])


@pytest.mark.parametrize("size", [(0.1, 0.1), (100, 0.2), (10, 10)])
@pytest.mark.parametrize("count", [0, 1, 2, 7])
def test_any_points_have_a_walking_order(size, count):
    xy = np.array([(0, 0), (0, 0), (-50, 3), (5, 0.1), (9, 9), (1e4, 0), (70, 0)])[:count]
    plan = cb.FloorPlan(area=shapely.box(0, 0, *size))
    assert sorted(walking_order(plan, xy)) == list(range(count))
