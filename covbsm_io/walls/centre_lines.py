"""From what is drawn to walls: two faces become one centre line with a thickness."""

import numpy as np
import shapely
from numpy.typing import NDArray

from covbsm_io.walls.strips import (
    KIND,
    WIDTH,
    along_and_across,
    directions,
    join_collinear,
    lengths,
    lines,
    merge_parallel,
    neighbours,
)
from covbsm_utils.geometry import Floats, Ints

# Where several lie on one line, the higher one counts: a door is cut into its wall.
WALL, WINDOW, DOOR = 0.0, 1.0, 2.0
# Lines this close are one face, with its plaster.
_FACE_M = 0.045
# Faces are paired from thin to thick. The last step would pair the sides of a narrow corridor,
# so it is only for drawings in which most lines have a partner.
_THICKNESS_STEPS_M = (0.165, 0.32, 0.51, 0.95)
_CAVITY_M = 0.25
_TOLERANCE_M = 0.05
_MIN_CROSSING_SINE = 0.25


def centre_lines(strips: Floats, roles: Floats) -> Floats:
    """Turn drawn strips into walls that meet. ``roles[kind]`` is WALL, WINDOW or DOOR."""

    def overlapping(a: Floats, b: Floats, gap: Floats) -> NDArray[np.bool_]:
        # An opening that only runs along a wall's face, like a sill, does not replace the wall.
        wall = np.where(_role(a, roles) < _role(b, roles), a[:, WIDTH], b[:, WIDTH])
        off_centre = gap + (a[:, WIDTH] + b[:, WIDTH]) / 2
        return (_role(a, roles) == _role(b, roles)) | (off_centre <= np.maximum(0.35 * wall, 0.011))

    # Symbols of doors and windows are full of handles and mouldings.
    strips = join_collinear(strips[(_role(strips, roles) == WALL) | (lengths(strips) > 0.08)])
    doors, strips = strips[_role(strips, roles) == DOOR], strips[_role(strips, roles) != DOOR]
    walls = _pair_faces(strips, roles)
    strips = np.vstack(
        [walls, _pair_faces(doors[_spans_a_gap(doors, np.vstack([strips, walls]))], roles)]
    )
    strips = join_collinear(merge_parallel(strips, 0.02, overlapping, roles))
    strips = strips[lengths(strips) > 0.02]
    bodies = close_junctions(strips[strips[:, WIDTH] > _FACE_M], roles)
    return join_collinear(close_junctions(strips[~_is_detail(strips, bodies)], roles), 1e-5)


def _pair_faces(strips: Floats, roles: Floats) -> Floats:
    """Merge the lines of each wall (faces, plaster, both sides of a cavity) into one strip."""

    def same_kind(a: Floats, b: Floats, gap: Floats) -> NDArray[np.bool_]:
        return a[:, KIND] == b[:, KIND]

    def faces(a: Floats, b: Floats, gap: Floats) -> NDArray[np.bool_]:
        thin = np.maximum(a[:, WIDTH], b[:, WIDTH]) <= np.where(gap < 0.52, _FACE_M, _FACE_M * 0.7)
        return thin & (lengths(b) > gap / 4) & same_kind(a, b, gap)

    def faces_on_two_layers(a: Floats, b: Floats, gap: Floats) -> NDArray[np.bool_]:
        are_walls = (_role(a, roles) == WALL) & (_role(b, roles) == WALL)
        return are_walls & (a[:, WIDTH] + b[:, WIDTH] == 0) & (lengths(b) > gap)

    def cavity_wall_leaves(a: Floats, b: Floats, gap: Floats) -> NDArray[np.bool_]:
        return same_kind(a, b, gap) & (lengths(b) > gap) & (a[:, WIDTH] + b[:, WIDTH] + gap < 1.2)

    strips = merge_parallel(strips, _FACE_M, same_kind, roles)
    for step in _THICKNESS_STEPS_M:
        paired = merge_parallel(strips, step, faces, roles)
        paired = paired[~_is_detail(paired, paired)]
        has_partner = paired[:, WIDTH] > 0.02
        if step < _THICKNESS_STEPS_M[-1] or lengths(paired) @ (has_partner - 0.5) > 0:
            strips = paired
    return merge_parallel(
        merge_parallel(strips, 0.41, faces_on_two_layers, roles),
        _CAVITY_M,
        cavity_wall_leaves,
        roles,
    )


def _role(strips: Floats, roles: Floats) -> Floats:
    return roles[strips[:, KIND].astype(int)]


def _is_detail(strips: Floats, bodies: Floats) -> NDArray[np.bool_]:
    """Which strips are only part of a wall's drawing: its ends, its corners, its hatching.

    A column is about as wide as long. It does not hide its ends, so it gets two centre lines.
    """
    bodies = bodies[bodies[:, WIDTH] > 0]
    start, end = strips[:, :2], strips[:, 2:4]
    probes = shapely.points(np.vstack([start, (start + end) / 2, end]))
    reach = 0.75 * bodies[:, WIDTH] + 0.03
    body, probe = shapely.STRtree(probes).query(lines(bodies), "dwithin", reach)
    part, whole = np.tile(strips, (3, 1))[probe], bodies[body]
    longest = np.where(lengths(whole) > 1.6 * whole[:, WIDTH], 3, 0.6) * whole[:, WIDTH]
    hides = lengths(part) < np.minimum(longest, lengths(whole) / 1.1)
    # A short piece in line with a wall is more of that wall, unless it is a bare face.
    in_line = np.abs((directions(part) * directions(whole)).sum(axis=1)) > 0.9
    hides &= ~in_line | (part[:, WIDTH] <= _FACE_M)
    return np.bincount(np.unique(probe[hides]) % max(len(strips), 1), minlength=len(strips)) == 3


def _spans_a_gap(doors: Floats, walls: Floats) -> NDArray[np.bool_]:
    """Which lines of doors reach from wall to wall. A symbol's leaf and swing do not."""
    ends = shapely.points(doors[:, :4].reshape(-1, 2))
    reached = shapely.STRtree(ends).query(
        lines(walls), "dwithin", walls[:, WIDTH] / 2 + _TOLERANCE_M
    )
    is_held = np.isin(np.arange(len(ends)), reached[1]).reshape(-1, 2).all(axis=1)
    return is_held & (lengths(doors) > 0.4)


def close_junctions(strips: Floats, roles: Floats) -> Floats:
    """Close the junctions, at which centre lines stop short by half a wall's thickness."""
    strips = strips.copy()
    first, second = neighbours(strips, 2.5 * strips[:, WIDTH] + 2 * _TOLERANCE_M)
    i, j = np.tile(np.append(first, second), 2), np.tile(np.append(second, first), 2)
    end = 2 * i + (np.arange(len(i)) >= len(i) // 2)
    steps, continued = _link_offset_walls(strips, end, j, roles)
    # On a curve, an end would otherwise run on to the line of the next piece but one.
    end, j = end[~np.isin(end, continued)], j[~np.isin(end, continued)]
    # Twice, since a wall may end at the corner that two others have yet to reach.
    for _ in range(2):
        _extend_ends(strips, end, j)
    return np.vstack([strips, steps])


def _extend_ends(strips: Floats, end: NDArray[np.int_], j: NDArray[np.int_]) -> None:
    """Lengthen each `end` (two to a row) to the line of strip `j`, if it is that close."""
    a, b = strips[end // 2], strips[j]
    ends = strips[:, :4].reshape(-1, 2)
    outwards = np.stack([-directions(strips), directions(strips)], axis=1).reshape(-1, 2)
    along, aside = along_and_across(ends[end], b)
    cos, sin = along_and_across(b[:, :2] + outwards[end], b)
    crossing = np.abs(sin) > _MIN_CROSSING_SINE
    sin = np.where(crossing, sin, 1)
    missing = -aside / sin

    def reach(own: Floats, other: Floats) -> Floats:
        return (other[:, WIDTH] + own[:, WIDTH] * np.abs(cos)) / 2 / np.abs(sin) + _TOLERANCE_M

    beyond = np.abs(along + missing * cos - lengths(b) / 2) - lengths(b) / 2
    meets = crossing & (missing <= reach(a, b)) & (beyond <= reach(b, a))
    extension = np.zeros(len(ends))
    np.maximum.at(extension, end[meets], missing[meets])
    strips[:, :4] = (ends + extension[:, None] * outwards).reshape(-1, 4)


def _link_offset_walls(
    strips: Floats, end: NDArray[np.int_], j: NDArray[np.int_], roles: Floats
) -> tuple[Floats, Ints]:
    """Link walls that continue each other out of line, as where the thickness changes.

    A slight step is closed in `strips` by moving an end; the others are returned as short strips,
    with the numbers of the ends at which a curve continues.
    """
    ends = strips[:, :4].reshape(-1, 2).copy()
    a, b = strips[end // 2], strips[j]
    outwards = directions(a) * np.where(end % 2, 1, -1)[:, None]
    cos = (outwards * directions(b)).sum(axis=1)
    other = 2 * j + (cos < 0)
    step = ends[other] - ends[end]
    ahead, size = (step * outwards).sum(axis=1), np.hypot(*step.T).round(9)
    half = (a[:, WIDTH] + b[:, WIDTH]) / 2
    touches = (cos**2 >= 1 - _MIN_CROSSING_SINE**2) & (np.abs(ahead) <= _TOLERANCE_M + half / 4)
    rows = np.flatnonzero(touches & (size <= half + _TOLERANCE_M))
    rows = rows[np.argsort(size[rows], kind="stable")]
    rows = rows[np.unique(end[rows], return_index=True)[1]]
    length = lengths(strips)
    # Each link is seen from both sides; the shorter strip is the one to give way.
    rows = rows[length[end[rows] // 2] - 1e-12 * end[rows] < length[j[rows]] - 1e-12 * other[rows]]
    slight = (np.abs(ahead[rows]) ** 2 + 0.03**2 > size[rows] ** 2) & (
        size[rows] < length[end[rows] // 2] / 2
    )
    moved, linked = rows[slight], rows[~slight]
    weaker = _role(a, roles) - a[:, WIDTH] / 100 > _role(b, roles) - b[:, WIDTH] / 100
    like = np.where(weaker[:, None], a, b)[linked]
    steps = np.column_stack([ends[end[linked]], ends[other[linked]], like[:, WIDTH:]])
    ends[end[moved]] = ends[other[moved]]
    strips[:, :4] = ends.reshape(-1, 4)
    bends = rows[np.abs(cos[rows]) < 0.99999]
    return steps, np.append(end[bends], other[bends])
