"""Turn a winding way over a grid into a few straight legs, between places that are easy to find."""

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from covbsm_utils.building.walkable import WalkGrid
from covbsm_utils.geometry import Floats, Ints

DOORWAY, BEFORE_DOOR, TURN = "doorway", "before door", "turn"
# What one more waypoint is worth, in metres of walking. A turn in the open is the hardest to find.
_WAYPOINT_M = {DOORWAY: 3.0, BEFORE_DOOR: 3.0, TURN: 7.0}
# A leg that comes nearer than this to a wall's centre line counts for so many metres more.
_ELBOW_ROOM_M, _SQUEEZE_M = 0.28, 20.0
_WIDEST_DOOR_M, _BEFORE_DOOR_M = 1.6, 1.0
# A leg may pass by this many possible waypoints.
_MOST_PASSED = 16


def waypoints_along(grid: WalkGrid, way: Ints) -> list[tuple[Floats, str]]:
    """The turns between the first and the last of the cells `way`: each a position and its kind."""
    xy = grid.cells[way]
    if len(way) < 3:
        return []
    # With no tolerance every corner of the way may be used, so there is always an answer.
    for tolerance_m in (0.3, 0.0):
        corners = shapely.get_coordinates(shapely.LineString(xy).simplify(tolerance_m))
        along = np.flatnonzero(np.isin(xy @ [1, 1j], corners[1:-1] @ [1, 1j]))
        places = [(float(n), xy[n], TURN) for n in along]
        places += _door_places(grid, way) if tolerance_m else []
        places = [(0, xy[0], TURN), *sorted(places, key=lambda place: place[0]), (0, xy[-1], TURN)]
        if chosen := _cheapest_chain(grid, [place[1:] for place in places]):
            break
    return chosen[1:-1]


def _door_places(grid: WalkGrid, way: Ints) -> list[tuple[float, Floats, str]]:
    """The middle of each doorway on the way, and a place on either side, by their rank along it."""
    xy, clearance_m = grid.cells[way], grid.clearance_m[way]
    around = np.lib.stride_tricks.sliding_window_view(np.pad(clearance_m, 4, "edge"), 9)
    is_narrow = (around.argmin(axis=1) == 4) & (around.max(axis=1) > clearance_m + 0.1)
    places = []
    for n in np.flatnonzero(is_narrow & (clearance_m < _WIDEST_DOOR_M / 2)):
        near = grid.wall_points.data[grid.wall_points.query_ball_point(xy[n], _WIDEST_DOOR_M)]
        near = near[np.argsort(np.hypot(*(near - xy[n]).T), kind="stable")]
        towards = (near - xy[n]) / np.hypot(*(near - xy[n]).T)[:, None]
        if len(opposite := near[towards @ towards[0] < -0.7]) == 0:
            continue
        middle, (dx, dy) = (near[0] + opposite[0]) / 2, opposite[0] - near[0]
        if (width_m := np.hypot(dx, dy)) > _WIDEST_DOOR_M:
            continue
        ahead = np.array([-dy, dx]) / width_m * _BEFORE_DOOR_M
        ahead *= np.sign(ahead @ (xy[min(n + 2, len(xy) - 1)] - xy[max(n - 2, 0)]))
        places.append((float(n), middle, DOORWAY))
        for side in (-1, 1):
            if grid.wall_points.query(middle + side * ahead)[0] > _ELBOW_ROOM_M:
                places.append((n + 3.5 * side, middle + side * ahead, BEFORE_DOOR))
    return places


def _cheapest_chain(grid: WalkGrid, places: list[tuple[Floats, str]]) -> list[tuple[Floats, str]]:
    """Those of the places, in order, that best lead from the first to the last; [] if none do."""
    xy = np.array([place[0] for place in places])
    pairs = np.array(np.triu_indices(len(xy), 1), np.int32)
    start, end = pairs[:, pairs[1] - pairs[0] <= _MOST_PASSED]
    is_clear = ~grid.meets_wall(xy[start], xy[end])
    start, end = start[is_clear], end[is_clear]
    cost = np.hypot(*(xy[end] - xy[start]).T).round(3)
    cost += np.array([_WAYPOINT_M[kind] for _, kind in places])[end]
    cost += _SQUEEZE_M * grid.meets_wall(xy[start], xy[end], _ELBOW_ROOM_M)
    graph = coo_array((cost, (start, end)), shape=(len(xy),) * 2).tocsr()
    previous, chain = dijkstra(graph, True, 0, return_predecessors=True)[1], [len(xy) - 1]
    while chain[-1] > 0:
        chain.append(previous[chain[-1]])
    return [places[n] for n in chain[::-1]] if chain[-1] == 0 else []
