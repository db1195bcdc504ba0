"""Guess which of a sheet's shapes are walls, where no name says so.

Each group of one colour and line weight gives a candidate: its shapes that could be walls. The
candidate that looks most like a building is taken, then those that add walls to it, and last the
thin lines that span its gaps, as windows.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely

from covbsm_io.sheets.lines import (
    BROAD_M,
    TOUCH_M,
    Shapes,
    boxes,
    clusters,
    diagonals,
    hull,
    is_broad,
    is_dimension,
    is_near,
    is_symbol,
    merged,
    segments,
    share_near,
    sides,
    straight_runs,
    thickness,
)
from covbsm_io.walls.strips import directions, lengths, lines
from covbsm_utils.geometry import Bools, Floats

# A single line that is drawn at least this wide shows its wall's thickness.
THICK_PEN_M = 0.08
_LEAST_WALLS_M = 4.0
_PARTITION_M = 0.33
_WIDEST_WINDOW_M = 8.0


@dataclass(frozen=True)
class Candidate:
    """A group's shapes, of which those marked in `keep` could be walls.

    `kind` says how the walls are drawn: "filled", "double" or "single". `gaps` holds the
    thickness that each shape shows, or 0, and `weight` how much the style suggests walls.
    """

    group: str
    shapes: Shapes
    keep: Bools
    gaps: Floats
    kind: str
    pen: float
    weight: float

    @property
    def walls(self) -> Shapes:
        return self.shapes[self.keep]

    @property
    def width(self) -> float:
        """The thickness that the walls' lines stand for, or 0 if they are faces or hairlines."""
        return round(self.pen, 3) if self.kind == "single" and THICK_PEN_M <= self.pen < 1 else 0


def guess_walls(groups: Mapping[str, pd.DataFrame], fills: Shapes) -> list[Candidate]:
    """The groups that seem to hold walls, the surest first. Each is a table of marks.

    `fills` are the sheet's broad fills, on which even marks in the paper's colour can be seen.
    """
    blank = {name for name, marks in groups.items() if marks["contrast"].iloc[0] <= 0.04}
    groups = {
        name: marks
        for name, marks in groups.items()
        if not marks["dashed"].iloc[0]
        and (name not in blank or is_near(marks["geometry"].to_numpy(), fills, 0.01).mean() > 0.7)
    }
    ink = pd.Series(
        {
            name: shapely.length(marks["geometry"].to_numpy()).sum()
            for name, marks in groups.items()
            if not marks["filled"].iloc[0]
        },
        dtype=float,
    )
    pens = pd.Series({name: groups[name]["pen"].iloc[0] for name in ink.index}, dtype=float)
    usual_pen = np.exp(np.log(pens.clip(0.003)) @ ink / max(ink.sum(), 1e-9))
    if not groups:
        return []
    shapes = np.hstack([marks["geometry"].to_numpy() for marks in groups.values()])
    small = shapely.STRtree(shapes[diagonals(shapely.bounds(shapes)) < 0.6])
    candidates = [
        _from_lines(name, marks, small, usual_pen, ink[name] / ink.sum())
        if name in ink
        else _from_fills(name, marks)
        for name, marks in groups.items()
    ]
    ranked = sorted(((_score(own), own) for own in candidates), key=lambda pair: -pair[0])
    if ranked[0][0] == 0:
        return []
    chosen = [replace(ranked[0][1], keep=_main_part(ranked[0][1]))]

    def is_vivid(own: Candidate) -> bool:
        return np.ptp(groups[own.group]["colour"].iloc[0]) > 100

    # Single lines in a vivid colour of their own are escape routes, pipes or cables.
    others = [
        own
        for _, own in ranked[1:]
        if own.keep.any() and own.group not in blank
        if own.kind != "single" or is_vivid(chosen[0]) or not is_vivid(own)
    ]
    # Twice, since a group may meet only the walls of one that comes after it.
    for _ in range(2):
        for other in others:
            is_new = all(other.group != own.group for own in chosen)
            if is_new and (keep := _added_walls(other, chosen)).any():
                added, windows = other.shapes[keep], guess_windows(groups[other.group], chosen)
                length = shapely.length(added)
                if share_near(added, windows, TOUCH_M) @ length < 0.8 * length.sum():
                    chosen.append(replace(other, keep=keep))
    return chosen


def _from_fills(name: str, marks: pd.DataFrame) -> Candidate:
    """Filled shapes are walls if they are long and thin, or are piers among those."""
    shapes = marks["geometry"].to_numpy()
    # Triangles are joined first. A room is not, since it may touch walls of its own colour.
    is_room = is_broad(shapes)
    shapes = np.append(merged(shapes[~is_room]), shapes[is_room])
    gaps, outline, is_room = thickness(shapes), shapely.length(shapes), is_broad(shapes)
    is_slender = outline / 2 > 7 * gaps
    keep = (gaps > 0.012) & ~is_room & (is_slender | (diagonals(shapely.bounds(shapes)) < 1.4))
    keep[keep] = ~is_symbol(shapes[keep], np.arange(keep.sum()))
    # Hairlines that were turned into outlines count for as little as single lines.
    quality = np.where(is_slender, np.where(gaps < 0.045, 0.3, 1.0), 0.1)
    weight = 1.9 * (quality * outline)[keep].sum() / max(outline[keep].sum(), 1e-9)
    # In a colour of rooms, the thin shapes are mostly strips of floor between the furniture.
    weight *= 0.2 if outline[is_room].sum() > outline[keep].sum() else 1
    contrast = 0.5 + marks["contrast"].iloc[0] / 2
    return Candidate(name, shapes, keep, gaps, "filled", 0, weight * contrast)


def _from_lines(
    name: str, marks: pd.DataFrame, small: shapely.STRtree, usual_pen: float, share: float
) -> Candidate:
    """Lines are walls if they come in pairs or are heavy, and do not repeat as hatching does.

    `share` is the group's part of all lines on the sheet. If that is most of them, it probably
    holds the furniture and the dimensions too, and only its pairs count. `small` are the sheet's
    small marks, in any style.
    """
    strips, pen = straight_runs(marks["geometry"].to_numpy()), marks["pen"].iloc[0]
    is_measure = is_dimension(strips, small)
    measures, strips = lines(strips[is_measure]), strips[~is_measure]
    shapes, length, beside = lines(strips), lengths(strips), sides(strips)
    keep = ~beside.repeats
    keep[keep] = ~is_symbol(shapes[keep], clusters(shapes[keep], TOUCH_M / 2))
    is_face = keep & (beside.paired >= 0.4)
    paired = length[is_face].sum() / max(length[keep].sum(), 1e-9)
    is_heavy = pen > 1.3 * usual_pen
    kind = "double" if paired > (0.4 if is_heavy or share < 0.5 else 0.3) else "single"
    if kind == "double" and not is_heavy and paired < 0.93:
        keep = _wall_faces(strips, is_face, beside.gap)
    plain = 1 - length[beside.repeats & (length > 1.5)].sum() / max(length.sum(), 1e-9)
    quality = 1.0 if kind == "double" or pen >= THICK_PEN_M else 0.3
    heaviness = np.clip(max(pen, 0.003) / usual_pen, 0.25, 4) ** 0.6
    weight = quality * heaviness * plain**3 * (0.5 + marks["contrast"].iloc[0] / 2)
    more = 0, len(measures)
    keep, gaps = np.pad(keep, more), np.pad(beside.gap * is_face, more)
    return Candidate(name, np.append(shapes, measures), keep, gaps, kind, pen, weight)


def _wall_faces(strips: Floats, is_face: Bools, gap: Floats) -> Bools:
    """Among paired lines of all kinds, those of walls. Furniture is deeper, and shorter."""
    shapes, length = lines(strips), lengths(strips)
    is_long = is_face & (length > np.where(gap > _PARTITION_M + 0.1, 4.0, 1.8))
    is_short = is_face & ~is_long & (gap <= _PARTITION_M + 0.1) & (length > 1.2 * gap)
    # A short piece counts if it is as thick as many long ones.
    bins = np.round(gap / 0.02).astype(int)
    common = np.convolve(np.bincount(bins, length * is_long, 40), [1, 1, 1], "same")
    keep = is_long | (is_short & (common[bins] > 0.08 * length[is_long].sum()) & (length > 0.25))
    # The ends of the walls join their two faces.
    ends = shapely.points(strips[:, :4].reshape(-1, 2))
    rows = np.flatnonzero(~keep & (length < 0.65))
    held = is_near(ends.reshape(-1, 2)[rows].ravel(), shapes[keep], 0.01)
    keep[rows] = held.reshape(-1, 2).all(axis=1)
    return keep


def _main_part(candidate: Candidate) -> Bools:
    """The candidate's walls without the small things that stand apart: a key, a scale bar."""
    keep, walls = candidate.keep.copy(), candidate.walls
    piece = clusters(walls, TOUCH_M)
    bounds = boxes(walls, piece)
    outlines = shapely.convex_hull(
        shapely.geometrycollections(walls[np.argsort(piece, kind="stable")], indices=np.sort(piece))
    )
    cluster = clusters(outlines, 2.0)
    length = np.bincount(cluster[piece], shapely.length(walls))
    is_main = (length >= 0.2 * length.max())[cluster]
    is_large = diagonals(bounds) >= min(1.5, diagonals(bounds).max())
    around = hull(outlines[is_main & is_large]).buffer(1.0)
    is_inside = shapely.intersects(around, outlines)
    is_part = (is_inside & (is_main | is_large))[piece]
    # A pier between two windows stands apart too, but in line with a wall.
    runs = segments(walls[is_part])[0]
    runs = runs[lengths(runs) > 0.8]
    runs[:, :4] += 4 * np.hstack([-directions(runs), directions(runs)])
    is_part[~is_part] = is_near(walls[~is_part], lines(runs), TOUCH_M)
    keep[keep] = is_part
    return keep


def _score(candidate: Candidate) -> float:
    """How much a candidate looks like a building: long joined walls, around and across a floor."""
    if not candidate.keep.any() or not (keep := _main_part(candidate)).any():
        return 0
    walls = candidate.shapes[keep]
    piece = clusters(walls, TOUCH_M)
    joined = np.minimum(diagonals(boxes(walls, piece)) / 5, 1)[piece]
    length = shapely.length(walls) * joined / (1 if candidate.kind == "single" else 2)
    outline = hull(walls)
    if length.sum() < _LEAST_WALLS_M or outline.area < 4:
        return 0
    rim = shapely.line_interpolate_point(outline.exterior, np.arange(100) / 100, normalized=True)
    enclosing = 0.3 + is_near(rim, walls, 0.5).mean()
    # A plot's boundary encloses too, but has nothing within.
    divided = 0.4 + min(4 * _inner_share(walls), 0.6)
    return length.sum() ** 0.6 * outline.area**0.3 * enclosing * divided * candidate.weight


def _inner_share(walls: Shapes) -> float:
    """The share of the walls' length that is away from their convex hull."""
    length, rim = shapely.length(walls), shapely.boundary(np.array([hull(walls)]))
    return float(1 - share_near(walls, rim, 0.7) @ length / length.sum())


def _added_walls(other: Candidate, chosen: list[Candidate]) -> Bools:
    """The other group's walls that start at the chosen ones and lead away, as partitions do."""
    walls, main = np.hstack([own.walls for own in chosen]), chosen[0]
    reach = TOUCH_M + max(own.pen for own in chosen) / 2
    keep = other.keep.copy()
    is_light = other.kind == "single" and other.pen < 0.05
    if is_light and (main.kind != "single" or other.pen < 0.3 * main.pen or other.weight < 0.05):
        return keep & False
    # What only outlines the chosen walls is neither for the group nor against it.
    is_new = share_near(other.shapes, walls, reach / 2) < 0.7
    keep &= is_new
    if not keep.any():
        return keep
    shapes, length = other.shapes[keep], shapely.length(other.shapes[keep])
    piece = clusters(shapes, TOUCH_M)

    def mean(values: Floats | Bools) -> Floats:
        return (np.bincount(piece, values * length) / np.bincount(piece, length))[piece]

    size = diagonals(boxes(shapes, piece))[piece]
    around = hull(walls)
    is_attached = mean(is_near(shapes, walls, reach)) > 0
    leads_away = mean(share_near(shapes, walls, 0.5)) < 0.65
    is_inside = shapely.dwithin(around, shapes, 0.7)
    # Deeper things are counters and shelves, unless they go around the building.
    is_thin = (mean(other.gaps[keep]) <= _PARTITION_M) | (size > 0.7 * np.sqrt(around.area))
    is_wall = is_attached & leads_away & is_thin & (size > 1.2)
    if other.kind == "single":
        is_wall &= mean(is_inside) > 0.6 if is_light else True
    drawn = shapely.length(other.shapes[is_new & (thickness(other.shapes) < BROAD_M)]).sum()
    if length[is_wall].sum() >= max(0.5 * drawn, 2):
        keep[keep] = is_wall | (is_thin & is_inside & (size > 0.5))
    else:
        # Among furniture, partitions are looked for only if the building has hardly any so far.
        is_partition = (size > 2.5) & (other.kind != "single") & (mean(other.gaps[keep]) > 0.06)
        is_partition &= (other.gaps[keep] <= _PARTITION_M) & (mean(length > 1.5) > 0.6)
        keep[keep] = is_wall & is_partition & (_inner_share(walls) < 0.25)
    return keep


def is_map(fills: Shapes, chosen: list[Candidate]) -> bool:
    """Whether broad fills are the rooms of a plan without walls, such as a shopping centre's."""
    if len(fills) < 3 or not chosen:
        return len(fills) >= 3
    walls = np.hstack([own.walls for own in chosen])
    outline, edges = hull(walls), shapely.length(fills)
    if outline.area < 0.1 * hull(fills).area:
        return True
    # Lines that lie on the rooms, and not along their edges, are furniture.
    covered = shapely.union_all(fills).intersection(outline).area > 0.6 * outline.area
    is_along = share_near(fills, walls, 0.4) @ edges > 0.25 * edges.sum()
    return covered and not is_along and shapely.length(walls).sum() < 0.5 * edges.sum()


def guess_windows(marks: pd.DataFrame, chosen: list[Candidate]) -> Shapes:
    """The straight lines that span a gap in a wall, in line with that wall."""
    walls = np.hstack([own.walls for own in chosen])
    shapes = marks["geometry"].to_numpy()[~marks["dashed"] & (marks["contrast"] > 0.04)]
    shapes = shapes[(thickness(shapes) < 0.3) & (diagonals(shapely.bounds(shapes)) > 0.2)]
    strips = straight_runs(shapes)
    if len(strips) == 0:
        return np.empty(0, object)
    # A window's lines may run on along the wall's face, so they are cut where they leave it.
    reach = 0.03 + max(own.width for own in chosen) / 2
    runs = lines(strips[lengths(strips) > 0.5])
    runs = runs[is_near(runs, walls, reach)]
    bodies = shapely.buffer(walls, reach, cap_style="square", join_style="mitre")
    i, j = shapely.STRtree(bodies).query(runs, "intersects")
    cut = [
        runs[row].difference(shapely.union_all(own)) for row, own in pd.Series(bodies[j]).groupby(i)
    ]
    strips = straight_runs(np.array(cut, object))
    strips = strips[(lengths(strips) > 0.4) & (lengths(strips) < _WIDEST_WINDOW_M)]
    along = directions(strips)

    def continues(distance: float, within: float) -> Bools:
        beyond = np.vstack([strips[:, :2] - distance * along, strips[:, 2:4] + distance * along])
        return is_near(shapely.points(beyond), walls, within).reshape(2, -1)

    is_double = any(own.kind == "double" for own in chosen)
    in_wall = reach + 0.15 * is_double
    keep = continues(0, reach + 0.02).all(axis=0)
    keep &= (continues(0.45, in_wall) & continues(0.7, in_wall)).any(axis=0)
    strips[:, :4] += reach * np.hstack([-along, along])
    found = lines(strips[keep])
    # One line alone is a threshold or a change of flooring, unless walls are single lines too.
    gap = clusters(shapely.centroid(found), 0.35)
    return found[(np.bincount(gap)[gap] > 1) | (chosen[0].kind == "single")]


def guess_floor(fills: Shapes, walls: Shapes) -> tuple[Shapes, Shapes]:
    """The floor that broad fills mark among the walls, and the doorways along its edge.

    They close a floor whose walls are left open by a garage door or a shop front.
    """
    fills = shapely.polygons(shapely.get_exterior_ring(fills))
    is_room = (share_near(fills, walls, 0.4) > 0.55) & shapely.covers(hull(walls).buffer(1), fills)
    joined = shapely.union_all(shapely.buffer(fills[is_room], 0.3, join_style="mitre"))
    floor = shapely.get_parts(shapely.buffer(joined, -0.3, join_style="mitre"))
    floor = floor[shapely.area(floor) > 0]
    near = walls[is_near(walls, shapely.get_exterior_ring(floor), 0.3)]
    bodies = shapely.union_all(shapely.buffer(near, 0.3, quad_segs=2))
    gaps = straight_runs(shapely.difference(shapely.get_exterior_ring(floor), bodies))
    gaps[:, :4] += 0.3 * np.hstack([-directions(gaps), directions(gaps)])
    return floor, lines(gaps)
