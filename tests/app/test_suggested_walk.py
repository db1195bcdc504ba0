import numpy as np
import pytest
import shapely
from shapely import affinity

import covbsm_utils as cb
from covbsm_app.walk import suggested_walk as module
from covbsm_app.walk.suggested_walk import suggested_walk
from covbsm_utils.building.floorplan import ENDS
from covbsm_utils.building.routes import walking_order

ROOMS = [shapely.box(x, 2, x + 5, 8) for x in (0, 5, 10, 15)]


def corridor_and_rooms(door_m=0.8, degrees=0, shift=(0, 0)):
    """Four rooms off a corridor, each with a door 1 m from its left wall; and how to get there."""

    def placed(shape):
        return affinity.translate(affinity.rotate(shape, degrees, (0, 0)), *shift)

    lines = [[(x, 2), (x, 8)] for x in (5, 10, 15)]
    for x in (0, 5, 10, 15):
        lines += [[(x, 2), (x + 1, 2)], [(x + 1 + door_m, 2), (x + 5, 2)]]
    ends = shapely.get_coordinates(placed(shapely.MultiLineString(lines))).reshape(-1, 4)
    walls = dict(zip(ENDS, ends.T, strict=True)) | {"material": "brick"}
    return cb.FloorPlan(walls, placed(shapely.box(0, 0, 20, 8))), placed


def legs_of(walk):
    xy = walk[["x", "y"]].to_numpy()
    return shapely.multilinestrings(np.stack([xy[:-1], xy[1:]], axis=1)[walk["joined"][1:]])


def walls_of(plan):
    return shapely.multilinestrings(plan.solid_walls[ENDS].to_numpy().reshape(-1, 2, 2))


@pytest.mark.parametrize(("degrees", "shift"), [(0, (0, 0)), (33, (5e5, 6e6))])
def test_every_room_is_entered_by_its_door_and_beacons_are_met_in_their_own_room(degrees, shift):
    plan, placed = corridor_and_rooms(0.7, degrees, shift)
    beacons = shapely.get_coordinates(placed(shapely.MultiPoint([(4.98, 7), (15.02, 7)])))
    walk = suggested_walk(plan, beacons)
    assert walk["joined"][1:].all()
    assert legs_of(walk).distance(walls_of(plan)) > 0.2
    assert all(legs_of(walk).intersects(placed(room.buffer(-1))) for room in ROOMS)
    stops = shapely.points(walk.query("kind == 'beacon'")[["x", "y"]].to_numpy())
    assert shapely.contains([placed(ROOMS[0]), placed(ROOMS[3])], stops).all()
    assert shapely.distance(stops, shapely.points(beacons)).max() < 1
    # Each door needs a tap or two each way, and each room one more.
    assert len(walk) <= 16


def test_waypoints_at_doors_are_where_their_names_say():
    plan, _ = corridor_and_rooms()
    walk = suggested_walk(plan, np.array([(4, 7), (19, 7)]))
    assert {"doorway", "before door"} <= set(walk["kind"]) and "turn" not in set(walk["kind"])
    for kind, away_m in [("doorway", 0), ("before door", 1)]:
        x, y = walk.loc[walk["kind"] == kind, ["x", "y"]].to_numpy().T
        assert x % 5 == pytest.approx(1.4, abs=0.05)
        assert abs(y - 2) == pytest.approx(away_m, abs=0.05)


@pytest.mark.parametrize("door_m", [0, 0.2])
def test_without_doors_each_room_gets_a_stretch_of_its_own(door_m):
    plan, _ = corridor_and_rooms(door_m)
    walk = suggested_walk(plan, np.array([(4, 7), (19, 7)]))
    assert not legs_of(walk).intersects(shapely.LineString([(0, 2), (20, 2)]) | walls_of(plan))
    assert all(legs_of(walk).intersection(room).length > 1.5 for room in ROOMS)


def test_a_room_that_needs_no_coverage_is_left_out():
    walk = suggested_walk(corridor_and_rooms()[0], np.array([(4, 7), (19, 7)]), ROOMS[1])
    assert [legs_of(walk).intersects(room) for room in ROOMS] == [True, False, True, True]


@pytest.mark.slow
def test_the_beacons_order_is_kept_unless_it_is_far_longer():
    plan = cb.example_plan()
    xy = cb.example_sites()[["x", "y"]].to_numpy()[::3]
    xy = xy[walking_order(plan, xy)]
    walk = suggested_walk(plan, xy)
    assert list(walk.query("beacon >= 0")["beacon"]) == list(range(len(xy)))
    assert not legs_of(walk).intersects(walls_of(plan))
    shuffled = suggested_walk(plan, np.random.default_rng(0).permutation(xy))
    assert legs_of(shuffled).length < 1.2 * legs_of(walk).length


@pytest.mark.slow
def test_an_open_hall_is_crossed():
    plan = cb.FloorPlan(area=shapely.box(0, 0, 50, 40))
    walk = suggested_walk(plan, np.array([(0, 0), (50, 0)]))
    assert shapely.distance(legs_of(walk), shapely.points(plan.grid(2))).max() < 10


def test_a_huge_floor_gets_a_walk_past_its_first_beacons(monkeypatch):
    monkeypatch.setattr(module, "MAX_CELLS", 40_000)
    xy = np.column_stack([np.arange(5, 5000, 10), np.full(500, 5)])
    walk = suggested_walk(cb.FloorPlan(area=shapely.box(0, 0, 5000, 10)), xy)
    assert list(walk.query("beacon >= 0")["beacon"]) == list(range(6))


@pytest.mark.parametrize("size", [(0.1, 0.1), (100, 0.2), (1, 1), (10, 10)])
@pytest.mark.parametrize("count", [0, 1, 4])
def test_any_floor_has_a_walk(size, count):
    xy = np.array([(0, 0), (0, 0), (-50, 3), (5, 0.1)])[:count]
    walk = suggested_walk(cb.FloorPlan(area=shapely.box(0, 0, *size)), xy)
    assert sorted(walk.query("beacon >= 0")["beacon"]) == list(range(count))
