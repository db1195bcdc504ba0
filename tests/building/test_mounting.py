"""Positions in an installer's terms, against distances worked out on paper."""

import numpy as np
import pandas as pd
import pytest
from shapely import Point, box

import covbsm_utils as cb

# Two rooms, of 4 × 6 and 6 × 6 m between the centre lines of walls that are 20 cm thick.
WALLS = pd.DataFrame(
    [(0, 0, 10, 0), (10, 0, 10, 6), (10, 6, 0, 6), (0, 6, 0, 0), (4, 0, 4, 6)],
    columns=["x1", "y1", "x2", "y2"],
).assign(material="brick", thickness=0.2)
ROOMS = {"name": ["Store", "Lab"], "geometry": [Point(2, 3), Point(7, 3)]}


def mounting(*beacons, walls=WALLS, rooms=ROOMS):
    plan = cb.FloorPlan(walls, box(0, 0, 10, 6), rooms=rooms)
    return cb.assess(cb.MultiWall(plan), beacons).mounting


@pytest.mark.parametrize(
    ("position", "room", "mount", "corners"),
    [
        ((3.88, 2, 2.2), "Store", "east wall", {"south": 1.9, "north": 3.9}),
        ((4.12, 4, 0.3), "Lab", "west wall", {"north": 1.9, "south": 3.9}),
        ((4, 4, 2.2), "Lab", "west wall", {"north": 1.9, "south": 3.9}),
        ((6, 5.95, 2.2), "Lab", "north wall", {"west": 1.9, "east": 3.9}),
        ((8.4, 2.1, 2.8), "Lab", "ceiling", {"south-east": 2.5, "north": np.hypot(1.5, 3.8)}),
    ],
    ids=["on one face", "on the other", "on the line, so on the roomier side", "in a wall", "free"],
)
def test_room_wall_and_corners(position, room, mount, corners):
    [row] = mounting(position).itertuples()
    assert (row.room, row.mount) == (room, mount)
    found = {row.corner_1: row.corner_1_m, row.corner_2: row.corner_2_m}
    assert found == pytest.approx(corners, abs=0.005)


def test_a_corner_behind_a_wall_is_not_used():
    """The nearest corners are those of a cupboard on the other side of the wall."""
    cupboard = pd.DataFrame([(3, 2.5, 4, 2.5), (3, 3.5, 4, 3.5)], columns=["x1", "y1", "x2", "y2"])
    walls = pd.concat([WALLS, cupboard.assign(material="brick")])
    [row] = mounting((4.12, 3), walls=walls).itertuples()
    assert [row.corner_1_m, row.corner_2_m] == pytest.approx([2.9, 2.9], abs=0.005)


def test_an_open_space_is_named_by_the_nearest_text_in_sight():
    walls = WALLS.assign(y2=[0, 6, 6, 0, 3.5])
    rooms = {"name": ["Store", "Lab"], "geometry": [Point(3.5, 1), Point(9, 1)]}
    found = mounting((4.5, 1), (1, 1), walls=walls, rooms=rooms)
    assert list(found["room"]) == ["Lab", "Store"]


def test_without_walls_the_outline_is_measured_from():
    found = mounting((3, 2, 2.5), (2, 2, 1), (0.1, 1, 2.2), walls=None, rooms=None)
    assert list(found["mount"]) == ["ceiling", "free-standing", "west wall"]
    first = found.loc[0, ["corner_1_m", "corner_2_m"]].to_list()
    assert first == pytest.approx([np.hypot(3, 2), 5])


def test_on_the_ceiling_the_two_corners_are_not_in_line_with_the_beacon():
    """The nearest are the ends of two walls, straight to the west and to the east."""
    stubs = pd.DataFrame([(0, 3, 3, 3), (7.5, 3, 10, 3)], columns=["x1", "y1", "x2", "y2"])
    walls = pd.concat([WALLS[:4], stubs.assign(material="brick")])
    [row] = mounting((5, 3), walls=walls, rooms=None).itertuples()
    assert row.corner_1 == "west"
    assert row.corner_2 in ("north-east", "south-east")


def test_a_hall_has_two_corners_however_far_they_are():
    hall = cb.FloorPlan(WALLS[:4].replace({10: 100, 6: 80}))
    [row] = cb.assess(cb.Friis(hall), [(30.1, 39.1)], step=5).mounting.itertuples()
    assert [row.corner_1_m, row.corner_2_m] == pytest.approx(np.hypot(30, [39, 40.8]))


@pytest.mark.slow
def test_the_numbers_follow_a_walk():
    corridor = cb.Disk(cb.FloorPlan(area=box(0, 0, 80, 2)), radius_m=6)
    found = cb.deploy(corridor, k=1, coverage=0.99).beacons
    assert abs(np.sign(np.diff(found["x"])).sum()) == len(found) - 1 > 5
    assert list(found["id"][:2]) == ["B1", "B2"]
