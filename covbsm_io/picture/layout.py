"""How the bars of a picture lie to each other: side by side, in line, or meeting at an end."""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from shapely.geometry.base import BaseGeometry

from covbsm_io.picture.tracing import Mask
from covbsm_io.walls.strips import WIDTH, along_and_across, directions, lengths, lines
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Floats, Ints

Shapes = NDArray[np.object_]
DOOR_M = 1.35
_PARALLEL_SINE = 0.1
_MAX_PAIRS = 4_000_000


@dataclass(frozen=True, eq=False)
class Parallels:
    """Pairs of a bar `i` and a parallel bar `j` near it.

    `j` runs beside `i` from `start` to `stop`, measured along `i`, and is `offset` to its left.
    If they do not overlap, `stop` is less than `start` by the gap between them.
    """

    i: Ints
    j: Ints
    start: Floats
    stop: Floats
    offset: Floats

    @property
    def overlap(self) -> Floats:
        return self.stop - self.start


def near_pairs(shapes: Shapes, others: Shapes, reach: Floats | float) -> tuple[Ints, Ints]:
    """The rows of each shapely shape and each other one that is within its `reach`."""
    tree, reach = shapely.STRtree(others), np.broadcast_to(reach, len(shapes))
    found, total = [np.empty((2, 0), int)], 0
    for first in range(0, len(shapes), 500):
        rows = slice(first, first + 500)
        found.append(tree.query(shapes[rows], "dwithin", reach[rows]) + np.array([[first], [0]]))
        if (total := total + found[-1].shape[1]) > _MAX_PAIRS:
            raise InputError("Its lines are too dense to be a floor plan. Check the scale.")
    i, j = np.hstack(found)
    return i, j


def sines(a: Floats, b: Floats) -> Floats:
    """The sine of the angle between each bar of `a` and that of `b`, from 0 to 1."""
    (ax, ay), (bx, by) = directions(a).T, directions(b).T
    return np.abs(ax * by - ay * bx)


def parallels(bars: Floats, others: Floats, reach: float) -> Parallels:
    """The parallel pairs of one of `bars` and one of `others`, at most `reach` apart."""
    i, j = near_pairs(lines(bars), lines(others), reach)
    keep = (sines(bars[i], others[j]) < _PARALLEL_SINE) & ((i != j) | (bars is not others))
    i, j = i[keep], j[keep]
    (s0, o0), (s1, o1) = (along_and_across(others[j, k : k + 2], bars[i]) for k in (0, 2))
    start, stop = (
        np.maximum(np.minimum(s0, s1), 0),
        np.minimum(np.maximum(s0, s1), lengths(bars)[i]),
    )
    return Parallels(i, j, start, stop, o0 + ((start + stop) / 2 - s0) / (s1 - s0) * (o1 - o0))


def in_line(bars: Floats, others: Floats, gap: float, slack: float) -> tuple[Ints, Ints]:
    """The pairs of which one continues the other, after at most `gap`."""
    pairs = parallels(bars, others, gap)
    widest = np.maximum(bars[pairs.i, WIDTH], others[pairs.j, WIDTH])
    keep = np.abs(pairs.offset) <= widest / 2 + slack
    return pairs.i[keep], pairs.j[keep]


def is_beside(bars: Floats, others: Floats, reach: float, any_length: bool = False) -> Mask:
    """Which bars run for most of their length along a longer one of `others`, within `reach`."""
    pairs = parallels(bars, others, reach + 0.3)
    own, other = bars[pairs.i], others[pairs.j]
    is_close = np.abs(pairs.offset) < reach + other[:, WIDTH] / 2
    is_close &= any_length | (lengths(other) > lengths(own))
    covered = np.bincount(pairs.i, is_close * pairs.overlap.clip(0), len(bars))
    return covered > 0.6 * lengths(bars)


def ends_on(
    bars: Floats, others: Floats, slack: float, ahead: Floats | float = 0.0
) -> tuple[Ints, Ints]:
    """Which ends of `bars`, two to a row, touch which of `others`, or would if `ahead` longer."""
    ends = bars[:, :4].reshape(-1, 2)
    tips = shapely.linestrings(np.stack([ends, ends + (ahead + 1e-6) * outwards(bars)], axis=1))
    widest, shapes = others[:, WIDTH].max(initial=0), lines(others)
    end, j = near_pairs(tips, shapes, widest / 2 + slack)
    touches = shapely.distance(tips[end], shapes[j]) <= others[j, WIDTH] / 2 + slack
    touches &= (bars[end // 2, :4] != others[j, :4]).any(axis=1)
    return end[touches], j[touches]


def held_ends(bars: Floats, others: Floats, slack: float, ahead: Floats | float = 0.0) -> Mask:
    """For each bar, whether its start and whether its end is on one of `others`."""
    return flags(ends_on(bars, others, slack, ahead)[0], 2 * len(bars)).reshape(-1, 2)


def outwards(bars: Floats) -> Floats:
    """The direction in which each end points, two to a bar."""
    return np.stack([-directions(bars), directions(bars)], axis=1).reshape(-1, 2)


def flags(rows: Ints, count: int) -> Mask:
    """`count` flags, of which those in `rows` are set."""
    return np.bincount(rows, minlength=count) > 0


def groups(i: Ints, j: Ints, count: int) -> Ints:
    """A number for each of `count` rows, shared by the rows that the pairs connect."""
    if count == 0:
        return np.empty(0, int)
    links = coo_array((np.ones(len(i), bool), (i, j)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def connected_groups(bars: Floats, slack: float, ahead: Floats | float = 0.0) -> Ints:
    """A number for each bar, shared by those that meet, or would if `ahead` longer."""
    end, j = ends_on(bars, bars, slack, ahead)
    return groups(end // 2, j, len(bars))


def hull(bars: Floats) -> BaseGeometry:
    return shapely.multipoints(bars[:, :4].reshape(-1, 2)).convex_hull


def envelope(bars: Floats, gap: float = 6.0) -> BaseGeometry:
    """Roughly what the bars enclose, once openings up to `gap` wide are shut."""
    grown = shapely.union_all(shapely.buffer(lines(bars), gap / 2, quad_segs=2, cap_style="square"))
    filled = shapely.union_all(
        shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(grown)))
    )
    return filled.buffer(0.1 - gap / 2, join_style="mitre")


def part_of(bars: Floats, start: Floats, stop: Floats) -> Floats:
    """The stretch of each bar between two distances along it."""
    along, first = directions(bars), bars[:, :2]
    return np.hstack([first + start[:, None] * along, first + stop[:, None] * along, bars[:, 4:]])


def join_ends(bars: Floats, slack: float) -> Floats:
    """Move each end to where its bar's middle meets that of the next wall."""
    bars, ends, out = bars.copy(), bars[:, :4].reshape(-1, 2).copy(), outwards(bars)
    end, j = ends_on(bars, bars, slack, ahead=2 * slack)
    own, other = bars[end // 2], bars[j]
    along, aside = along_and_across(ends[end], other)
    cos, sin = along_and_across(other[:, :2] + out[end], other)
    is_crossing = np.abs(sin) > 0.45
    move = -aside / np.where(is_crossing, sin, 1)
    beyond = np.abs(along + move * cos - lengths(other) / 2) - lengths(other) / 2
    reach = own[:, WIDTH] + other[:, WIDTH] + 3 * slack
    meets = is_crossing & (np.abs(move) < reach) & (beyond < reach) & (move > -lengths(own) / 2.2)
    # Bars that go on from each other, as along a curve, meet half way between their ends.
    facing = 2 * j + (cos < 0)
    step = (ends[facing] - ends[end]) / 2
    forward = (step * out[end]).sum(axis=1)
    goes_on = ~is_crossing & (np.hypot(*step.T) < reach)
    goes_on &= -forward < np.minimum(lengths(own), lengths(other)) / 2.2
    # A long wall keeps its direction, and leaves a step aside to the shorter one.
    share = (2 * lengths(other) ** 2 / (lengths(own) ** 2 + lengths(other) ** 2))[:, None]
    onward = forward[:, None] * out[end]
    target = ends[end] + np.where(
        meets[:, None], move[:, None] * out[end], onward + share * (step - onward)
    )
    rows = np.flatnonzero(meets | goes_on)
    rows = rows[
        np.argsort(np.where(meets, 10 + np.abs(move), np.hypot(*step.T))[rows], kind="stable")
    ]
    rows = rows[np.unique(end[rows], return_index=True)[1]]
    ends[end[rows]] = target[rows]
    bars[:, :4] = ends.reshape(-1, 4)
    return bars[lengths(bars) > 0.01]
