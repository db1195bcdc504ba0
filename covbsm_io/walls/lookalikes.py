"""What is often read as a floor's walls, and is not: a second storey, a frame, rows of stripes.

Walls are rows x1, y1, x2, y2 in metres, near the origin.
"""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from covbsm_io.walls.strips import directions, lengths, lines
from covbsm_utils.building.walkable import main_direction
from covbsm_utils.geometry import Bools, Floats, Ints, rectangle_sides

_TOUCHING_M = 0.2
# Paper is from 1.29 (US letter) to 1.55 (tabloid) times as long as wide; margins add to that.
_PAPER_SHAPE = (1.25, 1.62)
# A parking bay is no wider than the first, and no room is narrower than the second.
_WIDEST_BAY_M, _NARROWEST_ROOM_M = 3.2, 1.1
_FEWEST_STRIPES = 6


def side_by_side(walls: Floats, doors: Floats) -> list[BaseGeometry]:
    """The hulls of two walled-in parts that a straight gap divides, or none.

    No wall crosses the gap. Unlike a corridor, it has no doors on both sides.
    """
    angle = main_direction(walls.reshape(-1, 2, 2))
    for turn in (angle, angle + np.pi / 2):
        axes = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
        ends = walls.reshape(-1, 2, 2) @ axes
        order = np.argsort(ends[..., 0].min(axis=1), kind="stable")
        x = np.sort(ends[order, :, 0], axis=1)
        reached, share = np.maximum.accumulate(x[:, 1]), lengths(walls[order]).cumsum()
        is_gap = (x[1:, 0] - reached[:-1] > 0.3) & (np.abs(share[:-1] / share[-1] - 0.5) < 0.32)
        door_x = (doors.reshape(-1, 2, 2) @ axes)[..., 0].mean(axis=1)
        for last in np.flatnonzero(is_gap):
            parts = np.split(order, [last + 1])
            # The door at a corridor's end is in the gap too.
            is_at = np.abs(door_x[:, None] - (reached[last], x[last + 1, 0])) < 0.8
            if not is_at.any(axis=0).all() and all(_is_walled_in(ends[rows]) for rows in parts):
                return [shapely.multilinestrings(lines(walls[rows])).convex_hull for rows in parts]
    return []


def _is_walled_in(ends: Floats) -> bool:
    """Whether most lines along either axis meet two of these (n, 2, 2) walls, a room apart."""
    for along, across in (ends.T, ends.T[::-1]):
        places = np.linspace(across.min(), across.max(), 22)[1:-1, None]
        is_met = (across[0] < places) != (across[1] < places)
        met = np.ma.masked_array(np.broadcast_to(along.mean(axis=0), is_met.shape), ~is_met)
        if np.mean(met.ptp(axis=1).filled(0) > 2) < 0.7:
            return False
    return True


def is_in_a_frame(walls: Floats, doors: Floats) -> bool:
    """Whether the outermost walls are a closed rectangle like a sheet, with rooms adrift."""
    shapes = lines(walls)
    hull = shapely.multilinestrings(shapes).convex_hull
    length, width = rectangle_sides(hull) if hull.area else (1, 1)
    if not _PAPER_SHAPE[0] < length / width < _PAPER_SHAPE[1] or hull.area < 0.98 * length * width:
        return False
    is_rim = shapely.covers(hull.exterior.buffer(_TOUCHING_M), shapes)
    has_door = shapely.dwithin(hull.exterior, shapely.centroid(lines(doors)), _TOUCHING_M).any()
    if has_door or lengths(walls[is_rim]).sum() < 0.99 * hull.length:
        return False
    i, j = shapely.STRtree(shapes).query(shapes, "dwithin", _TOUCHING_M)
    group = _groups(i, j, len(walls))
    is_adrift = ~np.isin(group, group[is_rim])
    # A title block keeps to the edge, and a hall's core is small.
    middle = hull.buffer(-0.25 * width)
    if not is_adrift.any() or shapely.intersects(middle, shapes[~is_adrift]).any():
        return False
    inner = shapely.multilinestrings(shapes[is_adrift])
    outline = inner.convex_hull
    is_large = outline.area > 0.12 * hull.area and inner.length > 1.15 * outline.length
    beside = outline.exterior.intersection(inner.buffer(0.6, quad_segs=1)).length if is_large else 0
    return beside > 0.6 * outline.length


def stripes(walls: Floats) -> Bools:
    """Which walls stand in rows of equal ones that make no rooms, as bays, shelves and steps do."""
    found = np.zeros(len(walls), bool)
    rows = np.flatnonzero(lengths(walls) > 1.5)
    own, middles = walls[rows], shapely.centroid(lines(walls[rows]))
    i, j = shapely.STRtree(middles).query(middles, "dwithin", _WIDEST_BAY_M)
    along, length, xy = directions(own), lengths(own), shapely.get_coordinates(middles)
    step = xy[j] - xy[i]
    apart = np.abs(step[:, 0] * along[i, 1] - step[:, 1] * along[i, 0])
    is_pair = (np.abs((along[i] * along[j]).sum(axis=1)) > 0.995) & (apart > 0.1)
    is_pair &= np.abs(length[i] - length[j]) < 0.15 * length[i]
    # Slanted bays are shifted along each other.
    is_pair &= np.abs((step * along[i]).sum(axis=1)) < np.minimum(1.1 * apart, 0.6 * length[i])
    group = _groups(i[is_pair], j[is_pair], len(own))
    spacing = np.full(len(own), np.inf)
    np.minimum.at(spacing, i[is_pair], apart[is_pair])
    tips = shapely.points(own.reshape(-1, 2))
    tip, wall = shapely.STRtree(lines(walls)).query(tips, "dwithin", 2 * _TOUCHING_M)
    is_held = np.bincount(tip[wall != rows[tip // 2]], minlength=len(tips)).reshape(-1, 2) > 0
    makes_no_room = ~is_held.all(axis=1) | (spacing < _NARROWEST_ROOM_M)
    count = np.bincount(group, makes_no_room)
    found[rows] = ((count >= _FEWEST_STRIPES) & (count > 0.7 * np.bincount(group)))[group]
    return found


def _groups(i: Ints, j: Ints, count: int) -> Ints:
    """A number for each of `count` rows, shared by the rows that the pairs connect."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    return connected_components(coo_array((np.ones(len(i)), (i, j)), (count, count)), False)[1]
