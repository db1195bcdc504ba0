"""What on a sheet cannot be a wall: its paper, its frame and title block, and what is covered."""

import numpy as np
import pandas as pd
import shapely

from covbsm_io.sheets.lines import (
    BROAD_M,
    Shapes,
    clusters,
    diagonals,
    hull,
    is_near,
    segments,
    thickness,
)
from covbsm_io.walls.strips import lengths
from covbsm_utils.geometry import Bools

_MAX_COVERED = 3000


def is_paper(marks: pd.DataFrame, size: tuple[float, float]) -> Bools:
    """Which marks are backgrounds: fills of the whole page."""
    return shapely.area(marks["geometry"].to_numpy()) > 0.97 * size[0] * size[1]


def with_contrast(marks: pd.DataFrame, size: tuple[float, float]) -> pd.DataFrame:
    """Add how much each mark stands out from the paper, from 0 to 1. The paper may be dark."""
    colours = np.array(marks["colour"].tolist()) / 255
    backgrounds = colours[is_paper(marks, size)]
    # White lines without a background are meant for a dark page.
    paper = backgrounds[-1] if len(backgrounds) else float(colours.min() <= 0.85)
    # By the channel that differs most, since CAD programs draw walls in yellow or cyan too.
    return marks.assign(contrast=np.abs(colours - paper).max(axis=1))


def uncovered(marks: pd.DataFrame) -> pd.DataFrame:
    """The marks without what is painted over.

    Walls are often what is left of a dark shape once the rooms are painted on it, and a doorway
    is often a small white shape painted over a wall.
    """
    shapes, order = marks["geometry"].to_numpy(copy=True), marks["order"].to_numpy()
    filled, is_blank = marks["filled"].to_numpy(), marks["contrast"].to_numpy() < 0.03
    covers = filled & marks["opaque"].to_numpy() & (shapely.area(shapes) > 0.03)
    is_broad = filled & (thickness(shapes) > BROAD_M)
    is_long = diagonals(shapely.bounds(shapes)) > 1
    for lower, upper in (
        (is_broad, covers & (thickness(shapes) > 0.3)),
        (~is_broad & is_long, covers & is_blank & (shapely.area(shapes) < 3)),
    ):
        below, above = np.flatnonzero(lower & ~is_blank), np.flatnonzero(upper)
        if len(below) * len(above) > _MAX_COVERED**2:
            continue
        # Shrunk a little, so that a line along a cover's edge stays.
        masks = shapely.buffer(shapes[above], -0.001, join_style="mitre")
        i, j = shapely.STRtree(masks).query(shapes[below], "intersects")
        later = order[above[j]] > order[below[i]]
        for row, own in list(pd.Series(masks[j[later]]).groupby(below[i[later]]))[:_MAX_COVERED]:
            shapes[row] = shapes[row].difference(shapely.union_all(own.to_numpy()))
    parts, rows = shapely.get_parts(shapes, return_index=True)
    return marks.iloc[rows].assign(geometry=parts)[~shapely.is_empty(parts)].reset_index(drop=True)


def is_frame(marks: pd.DataFrame, size: tuple[float, float]) -> Bools:
    """Which marks are the sheet's frame, or the title block that is attached to it.

    A frame follows the page's edges, and the plan lies within it without touching it. Outer walls
    on a tight page follow the edges too, but the other walls meet them.
    """
    found = np.zeros(len(marks), bool)
    shapes = marks["geometry"].to_numpy()
    is_line = (thickness(shapes) < BROAD_M) & (marks["contrast"] > 0.03) & ~marks["dashed"]
    rows = np.flatnonzero(is_line & (diagonals(shapely.bounds(shapes)) > 0.01 * max(size)))
    strips, owner = segments(shapes[rows])
    edges, places = [], []
    for axis in (0, 1):
        place = strips[:, axis] / size[axis]
        is_long = np.abs(strips[:, axis] - strips[:, axis + 2]) < 0.002 * lengths(strips)
        is_long &= lengths(strips) > 0.7 * size[1 - axis]
        for is_outer in (place < 0.12, place > 0.88):
            edges.append(owner[is_long & is_outer])
            places.append(np.sort(strips[is_long & is_outer, axis]))
    if not all(map(len, edges)):
        return found
    pens = marks["pen"].to_numpy()[rows]
    # A line that meets a heavy one may stop at its edge.
    piece = clusters(shapes[rows], max(0.0005 * max(size), 0.6 * pens[np.hstack(edges)].min()))
    is_outer = np.isin(piece, piece[np.hstack(edges)])
    outer, inner = shapes[rows[is_outer]], shapes[rows[~is_outer]]
    face = _largest_face(outer)
    inner = inner[shapely.contains(face, inner)]
    # Two lines at a wall's thickness, or one as heavy, are an outer wall around a hall.
    widths = [np.ptp(own) for own in places]
    is_wall = all(0.09 <= width <= 0.45 for width in widths)
    is_wall |= pens[np.hstack(edges)].min() > max(0.09, 0.004 * max(size))
    # But a frame is filled or doubled too, if it is thin and a whole building stands within it.
    if max(widths) < 0.008 * max(size) and len(inner):
        is_wall &= not _is_a_building(inner, 0.08 * face.area)
    # And no title block reaches the middle of the page in the heaviest pen, as walls do.
    is_central = shapely.intersects(
        shapely.box(*np.outer([0.35, 0.65], size).ravel()), shapes[rows]
    )
    is_wall |= (pens[is_outer & is_central] >= max(pens.max(), 1e-9)).any()
    holds_plan = hull(inner).area > 0.03 * face.area > 0.015 * size[0] * size[1]
    if holds_plan and not is_wall and shapely.length(inner).sum() > 0.3 * face.length:
        found[rows[is_outer]] = True
        found |= ~shapely.intersects(face, shapes)
    return found


def _is_a_building(shapes: Shapes, least_m2: float) -> bool:
    """Whether the largest group of these lines is that large, and closed along most of its edge."""
    piece = clusters(shapes, 0.5)
    own = shapes[piece == np.bincount(piece, shapely.length(shapes)).argmax()]
    if (outline := hull(own)).area <= least_m2:
        return False
    rim = shapely.line_interpolate_point(outline.exterior, np.arange(50) / 50, normalized=True)
    return is_near(rim, own, 0.5).mean() > 0.6


def _largest_face(shapes: Shapes) -> shapely.Geometry:
    """The largest space that some lines enclose. They may stop a little short of each other."""
    strips = segments(shapes)[0]
    longest = strips[np.argsort(-lengths(strips), kind="stable")[:1000]]
    drawn = shapely.multilinestrings(longest[:, :4].reshape(-1, 2, 2))
    ink = drawn.buffer(0.001 * lengths(longest).max(), cap_style="square")
    spaces = shapely.polygons(
        [ring for part in shapely.get_parts(ink) for ring in part.interiors] or None
    )
    found = max(np.atleast_1d(spaces), key=lambda space: space.area if space else 0)
    shapely.prepare(found := found or shapely.Polygon())
    return found
