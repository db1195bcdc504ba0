"""Strips: segments with a width, and how those that run side by side become one.

A strip is a row x1, y1, x2, y2, width, kind, in metres. A drawn line is a strip of no width.
"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
import shapely
from numpy.typing import NDArray

from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Floats, Ints

WIDTH, KIND = 4, 5
MAX_NEIGHBOURS = 10_000_000
_PARALLEL_SLOPE = 0.125
_SLIVER_M = 0.004
_MAX_ROUNDS = 12
MergeRule = Callable[[Floats, Floats, Floats], NDArray[np.bool_]]


def lengths(strips: Floats) -> Floats:
    return np.hypot(strips[:, 2] - strips[:, 0], strips[:, 3] - strips[:, 1]).round(9)


def directions(strips: Floats) -> Floats:
    along = strips[:, 2:4] - strips[:, :2]
    return along / np.hypot(*along.T)[:, None]


def lines(strips: Floats) -> NDArray[np.object_]:
    return shapely.linestrings(strips[:, :4].reshape(-1, 2, 2))


def line_pieces(shapes: NDArray[np.object_]) -> tuple[Floats, Ints]:
    """The straight pieces of lines and of polygons' edges as x1, y1, x2, y2, and each one's row."""
    is_polygon = shapely.get_dimensions(shapes) == 2
    shapes = shapes.copy()
    shapes[is_polygon] = shapely.boundary(shapes[is_polygon])
    parts, row = shapely.get_parts(shapes, return_index=True)
    xy, part = shapely.get_coordinates(parts, return_index=True)
    is_piece = part[1:] == part[:-1]
    return np.hstack([xy[:-1], xy[1:]])[is_piece], row[part[1:][is_piece]]


def along_and_across(xy: Floats, strips: Floats) -> tuple[Floats, Floats]:
    """Each point's distance along its strip, and its distance to the left of the strip."""
    (ux, uy), (x, y) = directions(strips).T, (xy - strips[:, :2]).T
    return x * ux + y * uy, y * ux - x * uy


def neighbours(strips: Floats, reach: Floats | float) -> tuple[Ints, Ints]:
    """Each pair of rows of which one is within the other's `reach`, the longer strip first."""
    shapes, count = lines(strips), len(strips)
    tree, reach = shapely.STRtree(shapes), np.broadcast_to(reach, count)
    found, total = [np.empty((2, 0), int)], 0
    for start in range(0, count, 200):
        rows = slice(start, start + 200)
        found.append(tree.query(shapes[rows], "dwithin", reach[rows]) + np.array([[start], [0]]))
        if (total := total + found[-1].shape[1]) > MAX_NEIGHBOURS:
            raise InputError(
                "Its lines are too dense to be walls. Check the units, and ignore the layers "
                "that hold hatching or furniture."
            )
    low, high = np.divmod(np.unique([count, 1] @ np.sort(np.hstack(found), axis=0)), max(count, 1))
    low, high = low[low != high], high[low != high]
    swap = lengths(strips)[high] > lengths(strips)[low]
    return np.where(swap, high, low), np.where(swap, low, high)


def join_collinear(strips: Floats, tolerance_m: float = 0.002) -> Floats:
    """Join strips of the same kind and width that overlap or continue along one line."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    # Exact copies go first: a thousand of them would make a million pairs.
    strips = strips[np.sort(np.unique(strips, axis=0, return_index=True)[1])]
    i, j = neighbours(strips, tolerance_m)
    a, b = strips[i], strips[j]
    aside = np.abs([along_and_across(b[:, end : end + 2], a)[1] for end in (0, 2)]).max(
        axis=0, initial=0
    )
    same = (a[:, KIND] == b[:, KIND]) & (np.abs(a[:, WIDTH] - b[:, WIDTH]) <= tolerance_m)
    same &= aside <= tolerance_m
    links = coo_array((np.ones(same.sum()), (i[same], j[same])), shape=(len(strips),) * 2)
    group = connected_components(links, directed=False)[1]
    order = np.lexsort([-lengths(strips), group])
    longest = strips[order[np.unique(group[order], return_index=True)[1]]]
    ends, owner = strips[:, :4].reshape(-1, 2), np.repeat(group, 2)
    along, aside = along_and_across(ends, longest[owner])
    order = np.lexsort([along, owner])
    first = np.unique(owner[order], return_index=True)[1]
    longest[:, :2], longest[:, 2:4] = ends[order[first]], ends[order[np.roll(first, -1) - 1]]
    # Many slight turns add up to a curve, which stays as it is.
    curved = np.isin(np.arange(len(longest)), owner[np.abs(aside) > 10 * tolerance_m])
    return np.vstack([longest[~curved], strips[curved[group]]])


def merge_parallel(strips: Floats, widest_gap_m: float, rule: MergeRule, rank: Floats) -> Floats:
    """Where two parallel strips face each other, replace them with one that covers both.

    The closest pairs are merged first. ``rule(a, b, gap)`` says which may merge. The new strip
    takes the kind with the higher `rank`. In a tie the wider strip wins, then the later kind.
    """
    for _ in range(_MAX_ROUNDS):
        i, j = neighbours(strips, widest_gap_m + strips[:, WIDTH])
        (s0, o0), (s1, o1) = (
            along_and_across(strips[j, end : end + 2], strips[i]) for end in (0, 2)
        )
        span = np.clip(np.sort([s0, s1], axis=0), 0, lengths(strips)[i])
        facing = np.abs(o1 - o0) < _PARALLEL_SLOPE * np.abs(s1 - s0)
        facing &= span[1] - span[0] > _SLIVER_M
        i, j, span = i[facing], j[facing], span[:, facing]
        s0, s1, o0, o1 = s0[facing], s1[facing], o0[facing], o1[facing]
        a, b = strips[i], strips[j]
        share = (span - s0) / (s1 - s0)
        offset = o0 + share * (o1 - o0)
        gap = (np.abs(offset).max(axis=0) - (a[:, WIDTH] + b[:, WIDTH]) / 2).round(6)
        allowed = np.flatnonzero((gap <= widest_gap_m) & rule(a, b, gap))
        if len(allowed) == 0:
            break
        allowed = allowed[np.argsort(gap[allowed], kind="stable")]
        stretches = np.vstack([span, np.sort(share, axis=0) * lengths(b)]).T
        accepted, used = _pick_disjoint_pairs(i[allowed], j[allowed], stretches[allowed])
        rows = allowed[accepted]
        new = _covering_strips(a[rows], b[rows], span[:, rows], offset[:, rows], rank)
        strips = np.vstack([_leftover_pieces(strips, used), new])
    return strips


def _pick_disjoint_pairs(
    first: Ints, second: Ints, stretches: Floats
) -> tuple[list[int], dict[int, list[list[float]]]]:
    """Accept each pair, in order, unless an earlier pair wanted the same part of a strip.

    Returns the accepted rows, and the stretches that they use on each strip.
    """
    wanted: dict[int, list[list[float]]] = defaultdict(list)
    used: dict[int, list[list[float]]] = defaultdict(list)
    accepted = []
    pairs = zip(first.tolist(), second.tolist(), stretches.reshape(-1, 2, 2).tolist(), strict=True)
    for row, (i, j, (on_i, on_j)) in enumerate(pairs):
        sides = ((i, on_i), (j, on_j))
        if not any(
            min(stop, high) - max(start, low) > _SLIVER_M
            for strip, (start, stop) in sides
            for low, high in wanted[strip]
        ):
            accepted.append(row)
            used[i].append(on_i)
            used[j].append(on_j)
        # A pair that has to wait for the next round still keeps wider ones out.
        wanted[i].append(on_i)
        wanted[j].append(on_j)
    return accepted, used


def _covering_strips(a: Floats, b: Floats, span: Floats, offset: Floats, rank: Floats) -> Floats:
    """For each pair of parallel strips, one strip that covers both where they face each other."""
    right = np.minimum(-a[:, WIDTH] / 2, offset - b[:, WIDTH] / 2)
    left = np.maximum(a[:, WIDTH] / 2, offset + b[:, WIDTH] / 2)
    along = directions(a)
    across = along[:, ::-1] * [-1, 1]
    ends = a[:, :2] + span[..., None] * along + (left + right)[..., None] / 2 * across

    def priority(strips: Floats) -> Floats:
        kind = strips[:, KIND]
        return rank[kind.astype(int)] * 1e3 + strips[:, WIDTH].round(2) + kind * 1e-8

    kind = np.where(priority(a) > priority(b), a[:, KIND], b[:, KIND])
    return np.column_stack([*ends, (left - right).mean(axis=0).round(6), kind])


def _leftover_pieces(strips: Floats, used: dict[int, list[list[float]]]) -> Floats:
    """What is left of the strips once the `used` stretches are cut out."""
    length, pieces = lengths(strips), []
    for row, stretches in used.items():
        position = 0.0
        for start, stop in [*sorted(stretches), [length[row], length[row]]]:
            if start - position > _SLIVER_M:
                pieces.append((row, position, start))
            position = max(position, stop)
    rows, starts, stops = np.reshape(pieces, (-1, 3)).T
    rest = strips[rows.astype(int)]
    rest[:, :4] = np.hstack([rest[:, :2] + directions(rest) * s[:, None] for s in (starts, stops)])
    return np.vstack([np.delete(strips, list(used), axis=0), rest])
