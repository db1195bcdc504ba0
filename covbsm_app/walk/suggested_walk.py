"""A walk for checking mounted beacons: past each of them, and through the rooms."""

from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.sparse.csgraph import dijkstra
from shapely.geometry.base import BaseGeometry

from covbsm_app.walk.waypoints import waypoints_along
from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.building.tours import shortened, walking_distances, with_inserted
from covbsm_utils.building.walkable import MAX_CELLS, STEP_M, WalkGrid
from covbsm_utils.geometry import Bools, Floats, Ints, rectangle_sides

BEACON, ROOM, OPEN_FLOOR = "beacon", "room", "open floor"
# A walk past more beacons, or with more other stops, takes hours.
MOST_BEACONS, _MOST_OTHER_STOPS = 150, 300
# A person stands this far from the walls. Doors are too narrow for it, so they part the rooms.
_STANDING_M = 0.65
# The standing room of the smallest room that is worth a visit, about 2.3 m square.
_LEAST_ROOM_M2 = 1.0
# No part of a hall or a corridor should be much further from the walk than this.
_FARTHEST_M = 7.0
_WINDOW_MARGIN_M = 15.0
# The beacons' own order is kept unless it is longer than the shortest by this factor.
_LONGEST_DETOUR = 1.3


def suggested_walk(
    plan: FloorPlan, beacons_xy: Floats, unneeded: BaseGeometry | None = None
) -> pd.DataFrame:
    """Waypoints for a walk that passes each beacon and each room, and never crosses a wall.

    Args:
        plan: The floor.
        beacons_xy: Rows of x, y in metres, best in a walking order. On a floor too large for one
            walk, only the first of them are visited.
        unneeded: An area that is entered only to reach a beacon.

    Returns:
        A table of x, y, kind, beacon (the row of the beacon there, or -1) and joined: whether a
        straight leg leads here from the waypoint before. None does where the plan shows no door.
    """
    area, beacons_xy = _part_to_walk(plan, beacons_xy)
    grid = WalkGrid(plan, area)
    space = grid.spaces()
    way = cache(partial(_way, grid, space))
    stops = grid.nearest_cells(grid.to_grid(beacons_xy), _STANDING_M)
    order = _sensible_order(grid, stops)
    walked = np.concatenate([stops, *(way(*leg) for leg in pairwise(stops[order]))])

    is_wanted = grid.is_free & _is_reachable(grid, space, stops)
    if unneeded is not None and not unneeded.is_empty:
        is_wanted &= ~shapely.intersects_xy(unneeded, *grid.to_plan(grid.cells).T)
    others = _other_stops(grid, space, is_wanted, stops, walked)
    kinds = [BEACON] * len(stops) + list(others.values())
    stops = np.array([*stops, *others], int)
    if others:
        rest = np.arange(len(order), len(stops))
        order = with_inserted(order, rest, walking_distances(grid, stops))

    rows: list[tuple[Any, ...]] = []
    for n, stop in enumerate(order.tolist()):
        cells = way(int(stops[order[n - 1]]), int(stops[stop])) if n else np.empty(0, int)
        rows += [(*xy, kind, -1, True) for xy, kind in waypoints_along(grid, cells)]
        beacon = stop if kinds[stop] == BEACON else -1
        rows.append((*grid.cells[stops[stop]], kinds[stop], beacon, len(cells) > 0))
    walk = pd.DataFrame(rows, columns=["x", "y", "kind", "beacon", "joined"])
    walk[["x", "y"]] = grid.to_plan(walk[["x", "y"]].to_numpy(float)).round(3)
    return walk


def _part_to_walk(plan: FloorPlan, xy: Floats) -> tuple[BaseGeometry, Floats]:
    """The whole floor and its beacons or, if that is too much, the first and their surroundings."""
    most_m2 = MAX_CELLS * STEP_M**2
    if len(xy) <= MOST_BEACONS and np.prod(rectangle_sides(plan.area)) <= most_m2:
        return plan.area, xy
    xy = xy[:MOST_BEACONS] if len(xy) else shapely.get_coordinates(plan.area.point_on_surface())
    low = np.minimum.accumulate(xy) - _WINDOW_MARGIN_M
    high = np.maximum.accumulate(xy) + _WINDOW_MARGIN_M
    count = np.count_nonzero((high - low).prod(axis=1) <= most_m2)
    parts = shapely.get_parts(plan.area & shapely.box(*low[count - 1], *high[count - 1]))
    parts = parts[shapely.area(parts) > 0]
    return shapely.multipolygons(parts) if len(parts) else plan.area, xy[:count]


def _sensible_order(grid: WalkGrid, stops: Ints) -> Ints:
    given = np.arange(len(stops))
    if len(stops) < 3:
        return given
    distance = walking_distances(grid, stops)
    short = shortened(given, distance)
    given_mm, short_mm = (distance[order[:-1], order[1:]].sum() for order in (given, short))
    return given if given_mm <= _LONGEST_DETOUR * short_mm else short


def _way(grid: WalkGrid, space: Ints, start: int, end: int) -> Ints:
    """The cells of the best way from one cell to another; none if no door leads there."""
    if space[start] != space[end]:
        return np.empty(0, int)
    limit_mm = 2000 * np.hypot(*(grid.cells[start] - grid.cells[end])) + 10_000
    while True:
        cost, towards = dijkstra(grid.graph, True, end, return_predecessors=True, limit=limit_mm)
        if np.isfinite(cost[start]):
            break
        limit_mm *= 2
    cells = [start]
    while cells[-1] != end:
        cells.append(towards[cells[-1]])
    return np.array(cells)


def _is_reachable(grid: WalkGrid, space: Ints, stops: Ints) -> Bools:
    """The cells that doors join to a beacon; or all of them, if the plan seems to lack doors."""
    sizes = np.bincount(space, grid.is_free)
    if sizes.max() < 0.7 * sizes.sum():
        return grid.is_free
    return np.isin(space, [*space[stops], sizes.argmax()])


def _other_stops(
    grid: WalkGrid, space: Ints, is_wanted: Bools, stops: Ints, walked: Ints
) -> dict[int, str]:
    """Cells to visit besides the beacons, with the kind of each."""
    roomy = np.flatnonzero(is_wanted & (grid.clearance_m >= _STANDING_M))
    room = grid.spaces(_STANDING_M)
    size_m2 = np.bincount(room[roomy], minlength=len(room)) * grid.step_m**2
    roomy = roomy[size_m2[room[roomy]] >= _LEAST_ROOM_M2]
    unseen = roomy[~np.isin(room[roomy], room[walked])]
    found = dict.fromkeys(_middles(grid, unseen, room[unseen]), ROOM)

    sources = np.array([*walked, *found], int)
    away_mm = dijkstra(grid.graph, True, sources, min_only=True) if len(sources) else space + np.inf
    far = roomy[away_mm[roomy] > 1000 * _FARTHEST_M]
    column, row = (grid.cells[far] // (1.5 * _FARTHEST_M)).astype(np.int64).T
    _, tile, size = np.unique(
        np.column_stack([room[far], column, row]), axis=0, return_inverse=True, return_counts=True
    )
    is_large = size[tile] * grid.step_m**2 >= 4 * _LEAST_ROOM_M2
    found |= dict.fromkeys(_middles(grid, far[is_large], tile[is_large]), OPEN_FLOOR)

    # One stop alone behind closed walls gives no leg to walk, so it gets a second, far from it.
    visits = np.bincount(space[np.unique([*stops, *found]).astype(int)], minlength=len(space))
    alone = roomy[visits[space[roomy]] == 1]
    farthest = pd.Series(away_mm[alone], alone).groupby(space[alone]).idxmax()
    found |= dict.fromkeys(farthest.tolist(), OPEN_FLOOR)
    return dict(list(found.items())[:: len(found) // _MOST_OTHER_STOPS + 1])


def _middles(grid: WalkGrid, cells: Ints, group: Ints) -> list[int]:
    """For each group of the cells, a roomy one near its centre."""
    xy = pd.DataFrame(grid.cells[cells])
    off_centre_m = np.hypot(*(xy - xy.groupby(group).transform("mean")).to_numpy().T)
    badness = pd.Series((off_centre_m - 3 * grid.clearance_m[cells]).round(4), cells)
    return badness.groupby(group).idxmin().tolist()
