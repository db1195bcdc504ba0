"""Where a beacon goes, for an installer: its room, its wall, and two corners to measure from.

Directions are those of the map, whose top is called north.
"""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from covbsm_utils.building.floorplan import ENDS, FloorPlan
from covbsm_utils.building.rooms import Shapes, room_at, written_names
from covbsm_utils.building.surfaces import WALL, Ceiling, wall_surfaces
from covbsm_utils.geometry import Bools, Floats, Ints

_COMPASS = [
    "east",
    "north-east",
    "north",
    "north-west",
    "west",
    "south-west",
    "south",
    "south-east",
]
# A beacon this near to a wall's face is mounted on it.
ON_WALL_M = 0.35
# Away from the walls, a beacon at least this high hangs from the ceiling.
_OVERHEAD_M = 2.0
# A false ceiling may be this far below the slab. Lower down, a beacon needs a rod.
_FALSE_CEILING_M = 1.0
# Smaller steps in a wall, such as a window's recess, make no corner.
_SHORTEST_SIDE_M = 0.25
# Nearly every position sees two of the nearest few corners. The others try many more.
_CORNERS_TRIED = (8, 24, 200)


def describe_positions(
    plan: FloorPlan, xyz: Floats, ceiling: Ceiling | None = None
) -> pd.DataFrame:
    """A row for each position, which must not lie exactly on a wall's centre line.

    The columns are room ("" if it has no name), mount ("north wall", "ceiling", "hanging" well
    below a known `ceiling`, "free-standing" and so on), facing
    (the angle in degrees from a wall into the room, or NaN), and for n of 1 and 2, corner_n (the
    direction of a corner in sight, or "") and corner_n_m (its distance along the floor).
    """
    plan, xy = plan.snapshot(), xyz[:, :2]
    walls, table = wall_surfaces(plan), pd.DataFrame({"room": room_names(plan, xy)}, dtype=str)
    ceiling_m, holes = ceiling or Ceiling()
    is_overhead = (xyz[:, 2] >= _OVERHEAD_M) & ~shapely.contains_xy(holes, *xy.T)
    overhead = np.where(xyz[:, 2] < ceiling_m - _FALSE_CEILING_M, "hanging", "ceiling")
    table["mount"] = np.where(is_overhead, overhead, "free-standing")
    table["facing"], table["corner_1"], table["corner_1_m"] = np.nan, "", np.nan
    table["corner_2"], table["corner_2_m"] = "", np.nan
    if walls.empty or len(xy) == 0:
        return table
    tree = shapely.STRtree(lines := walls["line"].to_numpy())
    rows, wall, foot = _wall_behind(xyz, walls, tree)
    away = (xy[rows] - foot) / np.maximum(np.hypot(*(xy[rows] - foot).T), 1e-9)[:, None]
    kind = walls["kind"].to_numpy()[wall]
    table.loc[rows, "mount"] = [f"{_direction(-a)} {k}" for a, k in zip(away, kind, strict=True)]
    table.loc[rows, "facing"] = np.degrees(np.arctan2(away[:, 1], away[:, 0]))
    # A tape is held against the wall's face, even if the list of sites has its centre line.
    on_face = xy.copy()
    on_face[rows] = foot + away * (walls["thickness"].to_numpy()[wall, None] / 2 + 0.01)
    corners = np.vstack([_corners(lines, walls["thickness"].to_numpy()), _free_ends(tree)])
    offsets, is_on_wall = np.full((2, len(xy), 2), np.nan), table["facing"].notna().to_numpy()
    for tried in _CORNERS_TRIED:
        if (lacking := np.isnan(offsets[1, :, 0])).any() and len(corners):
            own = on_face[lacking], is_on_wall[lacking]
            offsets[:, lacking] = _two_corners_in_sight(*own, corners, tree, tried)
    for number, offset in enumerate(offsets, 1):
        table[f"corner_{number}_m"] = np.hypot(*offset.T)
        table[f"corner_{number}"] = ["" if np.isnan(o[0]) else _direction(o) for o in offset]
    return table


def room_names(plan: FloorPlan, xy: Floats) -> list[str]:
    """The name of the room at each point, or "". In an open space it is the nearest in sight."""
    rooms, shared = plan.rooms, names_in_open_spaces(plan)
    rows = room_at(rooms, xy)
    names = list(np.append(rooms["name"].to_numpy(object), "")[rows])
    walls = shapely.STRtree(shapely.linestrings(plan.walls[ENDS].to_numpy().reshape(-1, 2, 2)))
    for point in np.flatnonzero(np.isin(rows, shared["room"])):
        own = shared[shared["room"] == rows[point]]
        lines = shapely.shortest_line(shapely.Point(xy[point]), shapely.points(own[["x", "y"]]))
        is_hidden = np.isin(np.arange(len(own)), walls.query(lines, "intersects")[0])
        best = np.lexsort((shapely.length(lines), is_hidden))[0]
        names[point] = "near " * bool(is_hidden[best]) + own["name"].iloc[best]
    return names


def names_in_open_spaces(plan: FloorPlan) -> pd.DataFrame:
    """The room, name, x and y of the names in those rooms that have several."""
    rooms = plan.rooms
    written = written_names(plan.snapshot().room_labels, rooms["geometry"].to_numpy())
    is_open = np.flatnonzero(rooms["name"].str.contains(" / ", regex=False))
    return written[written["room"].isin(is_open) & written["room"].duplicated(keep=False)]


def _wall_behind(
    xyz: Floats, walls: pd.DataFrame, tree: shapely.STRtree
) -> tuple[Ints, Ints, Floats]:
    """The rows of the positions that are on a wall, that wall, and its nearest point."""
    points, half_m = shapely.points(xyz[:, :2]), walls["thickness"].to_numpy() / 2
    point, wall = tree.query(points, "dwithin", half_m.max() + ON_WALL_M)
    gap_m = shapely.distance(points[point], tree.geometries[wall]) - half_m[wall]
    is_near = (gap_m <= ON_WALL_M) & (xyz[point, 2] <= walls["top"].to_numpy()[wall])
    is_near &= xyz[point, 2] >= walls["bottom"].to_numpy()[wall]
    # Beside a door or a window, the wall is the better place.
    is_opening = walls["kind"].to_numpy()[wall] != WALL
    order = np.lexsort((gap_m + 0.15 * is_opening, point))
    order = order[is_near[order]]
    rows, first = np.unique(point[order], return_index=True)
    wall = wall[order[first]]
    feet = shapely.shortest_line(tree.geometries[wall], points[rows])
    return rows, wall, shapely.get_coordinates(feet)[::2]


def _corners(lines: Shapes, thickness_m: Floats) -> Floats:
    """The corners that the walls' faces make, as rows of x, y."""
    bodies = shapely.buffer(lines, thickness_m / 2, cap_style="square")
    rings = shapely.get_rings(shapely.get_parts(shapely.union_all(bodies)))
    xy, ring = shapely.get_coordinates(shapely.simplify(rings, 0.11), return_index=True)
    is_side = np.diff(ring) == 0
    start, after, ring = xy[:-1][is_side], np.diff(xy, axis=0)[is_side], ring[:-1][is_side]
    previous = np.arange(len(ring)) - 1
    previous[np.diff(ring, prepend=-1) != 0] = np.flatnonzero(np.diff(ring, append=-1))
    length_m = np.hypot(*after.T)
    turns = (after * after[previous]).sum(axis=1) < 0.75 * length_m * length_m[previous]
    return start[turns & (np.minimum(length_m, length_m[previous]) >= _SHORTEST_SIDE_M)]


def _free_ends(walls: shapely.STRtree) -> Floats:
    """Just beyond the ends of walls that meet no other, where they can be seen from both sides."""
    ends = shapely.get_coordinates(walls.geometries).reshape(-1, 2, 2)
    outwards = ends - ends[:, ::-1]
    beyond = (ends + 0.01 * outwards / np.linalg.norm(outwards, axis=2, keepdims=True)).reshape(
        -1, 2
    )
    near = walls.query(shapely.points(beyond), "dwithin", ON_WALL_M)[0]
    return beyond[np.bincount(near, minlength=len(beyond)) == 1]


def _two_corners_in_sight(
    xy: Floats, is_on_wall: Bools, corners: Floats, walls: shapely.STRtree, tried: int
) -> list[Floats]:
    """The way from each point to its nearest corner, and to the next in another direction."""
    ranks = range(1, min(tried, len(corners)) + 1)
    distance_m, nearest = KDTree(corners).query(xy, ranks)
    offsets = corners[nearest] - xy[:, None]
    sight = shapely.linestrings(np.stack([corners[nearest] - offsets, corners[nearest]], axis=2))
    is_usable = np.ones(distance_m.shape, bool)
    is_usable.flat[walls.query(sight.ravel(), "intersects")[0]] = False
    chosen = []
    for _ in range(2):
        offset = offsets[np.arange(len(xy)), is_usable.argmax(axis=1)]
        chosen.append(np.where(is_usable.any(axis=1, keepdims=True), offset, np.nan))
        # Two distances fix a position only if they are measured in different directions. Opposite
        # ones do so only along a wall.
        along_m = (offsets * offset[:, None]).sum(axis=2)
        both_m = distance_m * np.hypot(*offset.T)[:, None]
        is_usable &= (along_m < 0.7 * both_m) & (is_on_wall[:, None] | (along_m > -0.87 * both_m))
    return chosen


def _direction(offset: Floats) -> str:
    return _COMPASS[round(np.arctan2(offset[1], offset[0]) / (np.pi / 4)) % 8]
