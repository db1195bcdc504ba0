"""Measurements of a sheet's lines and shapes, in metres: what touches, pairs or repeats."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from covbsm_io.walls.strips import (
    MAX_NEIGHBOURS,
    along_and_across,
    directions,
    join_collinear,
    lengths,
    line_pieces,
    lines,
)
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Bools, Floats, Ints

Shapes = NDArray[np.object_]
TOUCH_M = 0.06
# No wall is thicker than this.
BROAD_M = 0.75
# The two faces of a wall are this far apart.
FACES_M = (0.045, 0.62)
_MAX_RUNS = 60_000
_REACH_M = 2.6
# Lines nearer than this are one line, drawn twice.
_SAME_LINE_M = 0.025


class Sides(NamedTuple):
    """For each straight line, what runs beside it.

    `paired` is the share of its length that has a partner at a wall's thickness, `gap` the mean
    distance to that partner, and `repeats` whether it is one of a row of evenly spaced lines.
    """

    paired: Floats
    gap: Floats
    repeats: Bools


def segments(shapes: Shapes) -> tuple[Floats, Ints]:
    """The straight pieces of lines and of polygons' outlines as strips, and whose each is."""
    ends, owner = line_pieces(shapes)
    keep = lengths(ends) > 0.004
    return np.pad(ends[keep], ((0, 0), (0, 2))), owner[keep]


def straight_runs(shapes: Shapes) -> Floats:
    """Lines as strips, joined where one continues another. Of very many, the longest are kept."""
    strips = segments(shapes)[0]
    strips = strips[np.sort(np.argsort(-lengths(strips), kind="stable")[:_MAX_RUNS])]
    return join_collinear(strips, 0.004) if len(strips) else strips


def sides(strips: Floats) -> Sides:
    """Look to both sides of each strip, from a few points along it, for parallel strips."""
    length, along = lengths(strips), directions(strips)
    counts = np.ceil(length / 0.5).clip(1, 12).astype(int)
    own = np.repeat(np.arange(len(strips)), counts)
    share = (np.arange(len(own)) - (np.cumsum(counts) - counts)[own] + 0.5) / counts[own]
    points = strips[own, :2] + (share * length[own])[:, None] * along[own]
    reach = np.minimum(FACES_M[1] + 3 * length[own], _REACH_M)
    across = along[own, ::-1] * [-1, 1]
    probes = shapely.linestrings(
        np.stack([points + sign * reach[:, None] * across for sign in (-1, 1)], axis=1)
    )
    tree = shapely.STRtree(lines(strips))
    # The distances to the four nearest lines on each side, and to the nearest possible partner.
    nearest, gap = np.full((2, 4, len(own)), np.inf), np.full(len(own), np.inf)
    for probe, other in _batches(tree, probes):
        is_parallel = np.abs((across[probe] * along[other]).sum(axis=1)) < 0.1
        probe, other = probe[is_parallel], other[is_parallel]
        at, aside = along_and_across(points[probe], strips[other])
        aside *= np.sign((along[own[probe]] * along[other]).sum(axis=1))
        faces = (at >= 0) & (at <= length[other]) & (np.abs(aside) <= reach[probe])
        probe, aside = probe[faces], aside[faces]
        fits = (np.abs(aside) >= FACES_M[0]) & (np.abs(aside) <= FACES_M[1])
        np.minimum.at(gap, probe[fits], np.abs(aside[fits]))
        for side, distance in enumerate((aside, -aside)):
            for rank in range(4):
                beyond = distance > (nearest[side, rank - 1, probe] if rank else 0) + _SAME_LINE_M
                np.minimum.at(nearest[side, rank], probe[beyond], distance[beyond])
    has_partner = np.isfinite(gap)
    partners = np.bincount(own, has_partner, len(strips))
    return Sides(
        partners / counts,
        np.bincount(own, np.where(has_partner, gap, 0), len(strips)) / np.maximum(partners, 1),
        np.bincount(own, _is_in_a_row(nearest), len(strips)) / counts >= 0.4,
    )


def _is_in_a_row(nearest: Floats) -> Bools:
    """Whether a point is on one of five evenly spaced lines. A cavity wall has four."""
    far = np.where(np.isfinite(nearest), nearest, np.nan)
    row = np.vstack([-far[0, ::-1], np.zeros((1, far.shape[2])), far[1]])
    steps = np.lib.stride_tricks.sliding_window_view(np.diff(row, axis=0), 4, axis=0)
    return (np.ptp(steps, axis=2) < 0.06 * steps.max(axis=2) + 0.003).any(axis=0)


def _batches(
    tree: shapely.STRtree, shapes: Shapes, distance: Floats | None = None
) -> Iterator[Ints]:
    """The pairs that a query of the tree finds, a few at a time, within a limit on their number."""
    total = 0
    for start in range(0, len(shapes), 300):
        rows = slice(start, start + 300)
        near = () if distance is None else ("dwithin", distance[rows])
        pairs = tree.query(shapes[rows], *near) + np.array([[start], [0]])
        if (total := total + pairs.shape[1]) > (3 if distance is None else 1) * MAX_NEIGHBOURS:
            raise InputError(
                "Its lines are too dense to be a plan. Check the scale, or export it without "
                "hatching and furniture."
            )
        yield pairs


def clusters(shapes: Shapes, gap: float | Floats) -> Ints:
    """Number the shapes from 0, so that those linked by steps of at most `gap` share a number."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    found = _batches(shapely.STRtree(shapes), shapes, np.broadcast_to(gap, len(shapes)))
    i, j = np.hstack([np.empty((2, 0), int), *found])
    links = coo_array((np.ones(len(i), bool), (i, j)), shape=(len(shapes),) * 2)
    return connected_components(links, directed=False)[1]


def boxes(shapes: Shapes, labels: Ints) -> Floats:
    """The left, bottom, right and top of each numbered set of shapes."""
    grouped = pd.DataFrame(shapely.bounds(shapes)).groupby(labels)
    return np.hstack([grouped.min().to_numpy()[:, :2], grouped.max().to_numpy()[:, 2:]])


def diagonals(bounds: Floats) -> Floats:
    return np.hypot(*(bounds[:, 2:] - bounds[:, :2]).T)


def thickness(polygons: Shapes) -> Floats:
    """About the width of a long thin polygon; half the side of a square."""
    return 2 * shapely.area(polygons) / np.maximum(shapely.length(polygons), 1e-12)


def is_broad(shapes: Shapes) -> Bools:
    """Which shapes are rooms or backgrounds: fills that are largely thicker than any wall."""
    area = shapely.area(shapes)
    found = (thickness(shapes) > BROAD_M) & (area > 0)
    # A room with furniture cut out of it has a long outline, but still has wide parts.
    rows = np.flatnonzero(~found & (area > 2) & (thickness(shapes) > BROAD_M / 3))
    cores = shapely.buffer(shapes[rows], -0.6 * BROAD_M, quad_segs=2)
    found[rows] = shapely.area(shapely.buffer(cores, 0.6 * BROAD_M, quad_segs=2)) > 0.4 * area[rows]
    return found


def is_dimension(strips: Floats, marks: shapely.STRtree) -> Bools:
    """Which lines are those of dimensions, judged by the ticks and arrows among small `marks`.

    A tick crosses a dimension line and its extension line where they meet. An arrow lies on one.
    """
    tree, along = shapely.STRtree(lines(strips)), directions(strips) @ [1, 1j]
    small = marks.geometries[np.unique(marks.query(tree.geometries, "intersects")[1])]
    ticks = segments(small)[0]
    ticks = ticks[lengths(ticks) > 0.04]
    middles = shapely.points((ticks[:, :2] + ticks[:, 2:4]) / 2)
    tick, line = np.hstack([np.empty((2, 0), int), *_batches(tree, middles, 0.1 * lengths(ticks))])
    # The sine of twice the angle between the two: 1 or -1 at 45 degrees.
    slant = ((along[line] / (directions(ticks) @ [1, 1j])[tick]) ** 2).imag
    slant *= lengths(strips)[line] > lengths(ticks)[tick]
    has_both = np.isin(tick, tick[slant > 0.9]) & np.isin(tick, tick[slant < -0.9])
    triangles = small[(shapely.get_num_coordinates(small) == 4) & (shapely.area(small) > 1e-4)]
    arrow, shaft = tree.query(shapely.centroid(triangles), "dwithin", 0.1 * thickness(triangles))
    is_pointed = shapely.dwithin(shapely.boundary(tree.geometries[shaft]), triangles[arrow], 0.01)
    return np.isin(np.arange(len(strips)), [*line[has_both], *shaft[is_pointed]])


def hull(shapes: Shapes) -> shapely.Geometry:
    return shapely.convex_hull(shapely.multipoints(shapely.get_coordinates(shapes)))


def is_near(shapes: Shapes, others: Shapes, distance: float) -> Bools:
    found = shapely.STRtree(others).query_nearest(shapes, distance, all_matches=False)[0]
    return np.bincount(found, minlength=len(shapes)) > 0


def share_near(shapes: Shapes, others: Shapes, distance: float) -> Floats:
    """How much of each line or outline lies within `distance` of the others."""
    strips, owner = segments(shapes)
    steps = np.array([0.1, 0.3, 0.5, 0.7, 0.9])[:, None, None]
    points = shapely.points((strips[:, :2] * (1 - steps) + strips[:, 2:4] * steps).reshape(-1, 2))
    near = is_near(points, others, distance).reshape(len(steps), -1).mean(axis=0)
    total = np.bincount(owner, lengths(strips), len(shapes))
    return np.bincount(owner, near * lengths(strips), len(shapes)) / np.maximum(total, 1e-12)


def merged(polygons: Shapes) -> Shapes:
    """Join the polygons that touch, as CAD programs fill a wall with many triangles."""
    labels = clusters(polygons, 0.002)
    is_alone = np.bincount(labels)[labels] == 1
    joined = [
        shapely.union_all(shapely.buffer(own.to_numpy(), 0.002, join_style="mitre", mitre_limit=2))
        for _, own in pd.Series(polygons[~is_alone]).groupby(labels[~is_alone])
    ]
    shrunk = shapely.buffer(np.array(joined, object), -0.002, join_style="mitre")
    parts = shapely.get_parts(shapely.simplify(shrunk, 0.002))
    return np.append(polygons[is_alone], parts[shapely.area(parts) > 0])


def is_symbol(shapes: Shapes, piece: Ints) -> Bools:
    """Which shapes are part of a letter or an icon. Those that touch share a number in `piece`."""
    if len(shapes) == 0:
        return np.zeros(0, bool)
    bounds = boxes(shapes, piece)
    size = diagonals(bounds)
    strips, owner = segments(shapes)
    # The sum is as long as the lines only if they all meet at right angles.
    turned = lengths(strips) * (directions(strips) @ [1, 1j]) ** 4
    x, y, total = (
        np.bincount(piece[owner], values, len(size))
        for values in (turned.real, turned.imag, lengths(strips))
    )
    found = (size < 0.2) | ((size < 3.5) & (np.hypot(x, y) < 0.6 * total))
    # Letters stand in rows, much closer together than they are high.
    small = np.flatnonzero((size < 2) & (size > 0.05))
    word = clusters(shapely.box(*bounds[small].T), 0.3 * size[small])
    found[small] |= np.bincount(word)[word] >= 3
    return found[piece]
