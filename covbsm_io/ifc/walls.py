"""The walls of one floor of an IFC model: from solids to centre lines, with doors and windows.

A wall is taken as it is at about the height of a phone. Doors and windows replace it from the
floor to the ceiling, as they do in a drawing, and what hangs above people's heads is left out.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from covbsm_io.ifc.materials import Makeup
from covbsm_io.ifc.model import Element, shadow
from covbsm_io.ifc.storeys import HEAD_M, NEAR_M, Floor, section
from covbsm_io.walls.centre_lines import WALL, centre_lines, close_junctions
from covbsm_io.walls.strips import (
    KIND,
    WIDTH,
    along_and_across,
    directions,
    join_collinear,
    lengths,
    lines,
    neighbours,
)
from covbsm_utils.building.floorplan import ENDS
from covbsm_utils.geometry import Floats

_CUT_M = 1.5
_LOWEST_WALL_M, _THICKEST_WALL_M, _THINNEST_COLUMN_M = 0.4, 1.5, 0.25
# A wall that ends this close under the next floor ends at its slab or its beams.
_UNDER_SLAB_M = 0.7
_SLOPE_STEP_M = 1.0
_MULLION_M = 0.2
_NONE = np.empty((0, 6))


def floor_walls(floor: Floor, elements: list[Element]) -> tuple[pd.DataFrame, list[Element]]:
    """A table of x1, y1, x2, y2, width, bottom, top and element; and what gave no line."""

    def reaches(own: Element, low_m: float, high_m: float) -> bool:
        return own.bottom - floor.base(own) < low_m and own.top - floor.base(own) > high_m

    solids = [
        own
        for own in elements
        if (own.kind in ("wall", "glazing") and reaches(own, HEAD_M, _LOWEST_WALL_M))
        or (own.kind in ("column", "panel") and reaches(own, _CUT_M + 0.1, _CUT_M - 0.1))
    ]
    found = [_strips(own, floor.base(own)) for own in solids]
    lost = [o for o, s in zip(solids, found, strict=True) if not len(s) and o.kind != "column"]
    fillings = [
        (hole, _in_host(hole, strips))
        for own, strips in zip(solids, found, strict=True)
        for hole in own.openings
        if reaches(hole, _CUT_M, _CUT_M) and own.kind != "column"
    ]
    fillings += [
        (own, _rectangle(_outline(own)))
        for own in elements
        if own.kind in ("door", "window") and reaches(own, _CUT_M, _CUT_M)
    ]
    owners, body = _numbered(list(zip(solids, found, strict=True)))
    is_column = np.array([owners[int(k)].kind == "column" for k in body[:, KIND]], bool)
    body = np.vstack([_joined(_panes_as_one(body[~is_column], owners)), body[is_column]])
    holes, cuts = _numbered(fillings)
    rows = _pieces(floor, body, owners, cuts, holes)
    table = pd.DataFrame(rows, columns=[*ENDS, "width", "bottom", "top", "element"])
    return table.round(dict.fromkeys(ENDS, 5) | {"width": 3, "bottom": 2, "top": 2}), lost


def _numbered(found: list[tuple[Element, Floats]]) -> tuple[list[Element], Floats]:
    """The elements, and all of their strips with the element's number as the kind."""
    strips = np.vstack([_NONE, *(own for _, own in found)])
    strips[:, KIND] = np.repeat(np.arange(len(found)), [len(own) for _, own in found])
    return [element for element, _ in found], strips


def _outline(element: Element) -> BaseGeometry:
    """The convex hull of its footprint, which is much quicker to find."""
    return shapely.linestrings(element.triangles.reshape(-1, 3)[:, :2]).convex_hull


def _rectangle(shape: BaseGeometry, both: bool = False) -> Floats:
    """The strip along the smallest rectangle around a shape; with `both`, also the one across."""
    if not shape.area:
        return _NONE
    origin = np.array(shape.bounds[:2])
    box = shapely.oriented_envelope(shapely.transform(shape, lambda xy: xy - origin))
    a, b, c, d = shapely.get_coordinates(box)[:4] + origin
    strips = np.array(
        [
            [*(a + d) / 2, *(b + c) / 2, np.hypot(*(d - a)), 0],
            [*(a + b) / 2, *(c + d) / 2, np.hypot(*(b - a)), 0],
        ]
    )
    return strips[np.argsort(strips[:, WIDTH].round(6), kind="stable")][: 1 + both]


def _strips(element: Element, base: float) -> Floats:
    """An element's centre lines. A column has two, which cross."""
    shape = _outline(element) if element.kind == "panel" else element.footprint
    if element.kind == "column":
        strips = _rectangle(shape, both=True)
        is_stout = len(strips) and strips[0, WIDTH] >= _THINNEST_COLUMN_M
        return strips if is_stout and shape.area > 0.7 * shape.convex_hull.area else _NONE
    z = float(np.clip(base + 0.3, element.bottom + 0.01, element.top - 0.01))
    if not shape.area:
        # A sheet of no thickness.
        shape = shapely.multilinestrings(section(element, z)).buffer(0.005, cap_style="flat")
    strips = _rectangle(shape)
    if not len(strips):
        return strips
    is_filled = shape.area > 0.8 * lengths(strips)[0] * strips[0, WIDTH]
    if strips[0, WIDTH] <= (_THICKEST_WALL_M if is_filled else 0.45) or element.kind == "panel":
        if not is_filled:
            strips[0, WIDTH] = shape.area / lengths(strips)[0]
        return strips
    # It is curved, turns a corner or leans.
    if element.kind == "glazing":
        return _spine(shape)
    rings = shapely.get_parts(shapely.boundary(shape.simplify(0.003)))
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    faces = np.hstack([xy[:-1], xy[1:]])[ring[1:] == ring[:-1]]
    if is_filled and len(cut := section(element, max(z, min(base + _CUT_M, element.top - 0.01)))):
        faces = cut.reshape(-1, 4)
    origin = np.tile(faces[0, :2], 2)
    faces = np.column_stack([(faces - origin).round(6), np.zeros((len(faces), 2))])
    strips = centre_lines(faces[lengths(faces) > 0.004], np.array([WALL]))
    strips[:, :4] += origin
    return strips


def _spine(shape: BaseGeometry) -> Floats:
    """The middle of a band whose faces are too ragged to pair, as with mullions on them."""
    origin = np.array(shape.bounds[:2])
    band = shapely.transform(shape, lambda xy: xy - origin).buffer(_MULLION_M, quad_segs=2)
    band = band.simplify(0.01).segmentize(_MULLION_M)
    triangles = shapely.get_parts(shapely.delaunay_triangles(band))
    triangles = triangles[shapely.contains(band.buffer(-0.02), shapely.centroid(triangles))]
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)
    middles = (corners[:, 1:] + corners[:, :-1]) / 2
    # An edge that two triangles share crosses the band.
    _, edge, count = np.unique(middles.reshape(-1, 2), False, True, True, axis=0)
    is_shared = (count[edge] == 2).reshape(-1, 3)
    centres = (middles * is_shared[..., None]).sum(axis=1) / is_shared.sum(axis=1)[:, None].clip(1)
    links = shapely.linestrings(np.stack([centres[is_shared.nonzero()[0]], middles[is_shared]], 1))
    paths = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(links)))
    tips = shapely.get_coordinates(shapely.get_point(paths[:, None], [0, -1]))
    _, tip, count = np.unique(tips, False, True, True, axis=0)
    is_spur = (count[tip] == 1).reshape(-1, 2).any(axis=1) & (shapely.length(paths) < 0.5)
    spine = shapely.line_merge(shapely.multilinestrings(paths[~is_spur])).simplify(0.15)
    xy, path = shapely.get_coordinates(shapely.get_parts(spine), return_index=True)
    ends = (np.hstack([xy[:-1], xy[1:]]) + np.tile(origin, 2))[path[1:] == path[:-1]]
    return np.hstack([ends, np.tile([_MULLION_M / 2, 0], (len(ends), 1))])


def _in_host(hole: Element, host: Floats) -> Floats:
    """The stretches of a wall's centre lines that a hole takes up. An empty niche takes none."""
    outline, found = _outline(hole), [_NONE]
    for strip in host:
        near = outline & lines(strip[None])[0].buffer(strip[WIDTH] / 2 + 0.01, cap_style="flat")
        if near.area:
            along, aside = along_and_across(shapely.get_coordinates(near), strip[None])
            is_through = hole.kind != "gap" or np.ptp(aside) > 0.8 * strip[WIDTH]
            if is_through and np.ptp(along) > 0.02:
                found.append(_stretch(strip, along.min(), along.max())[None])
    return np.vstack(found)


def _stretch(strip: Floats, start: float, stop: float) -> Floats:
    along = directions(strip[None])[0]
    return np.concatenate([strip[:2] + start * along, strip[:2] + stop * along, strip[WIDTH:]])


def _panes_as_one(strips: Floats, owners: list[Element]) -> Floats:
    """Join a curtain wall's panels across the mullions between them."""
    kinds = strips[:, KIND].astype(int)
    is_panel = np.array([owners[kind].kind == "panel" for kind in kinds], bool)
    if not is_panel.any():
        return strips
    panels = strips[is_panel]
    first: dict[Makeup, int] = {}
    panels[:, KIND] = [first.setdefault(owners[kind].makeup, kind) for kind in kinds[is_panel]]
    panels[:, :4] += np.hstack([-directions(panels), directions(panels)]) * _MULLION_M / 2
    return np.vstack([strips[~is_panel], join_collinear(panels, 0.005)])


def _joined(strips: Floats) -> Floats:
    """Centre lines that meet. A solid wall ends at the near or the far face of the next one."""
    if not len(strips):
        return strips
    first, second = neighbours(strips, strips[:, WIDTH] + 0.05)
    i, j = np.tile(np.append(first, second), 2), np.tile(np.append(second, first), 2)
    end = 2 * i + (np.arange(len(i)) >= len(i) // 2)
    ends = strips[:, :4].reshape(-1, 2)
    inwards = np.stack([directions(strips), -directions(strips)], axis=1).reshape(-1, 2)
    aside = along_and_across(ends[end], strips[j])[1]
    cos, sin = along_and_across(strips[j, :2] + inwards[end], strips[j])
    beyond = -aside / np.where(np.abs(sin) > 0.25, sin, np.nan)
    most = (strips[j, WIDTH] + strips[i, WIDTH] * np.abs(cos)) / 2 + 0.02
    sticks_out = (beyond > 0) & (np.abs(aside) <= most) & (beyond < lengths(strips)[i] / 2.1)
    excess = np.full(len(ends), np.inf)
    np.minimum.at(excess, end[sticks_out], beyond[sticks_out])
    trimmed = ends + np.nan_to_num(excess, posinf=0)[:, None] * inwards
    strips = np.hstack([trimmed.reshape(-1, 4), strips[:, WIDTH:]])
    strips = close_junctions(strips, np.full(int(strips[:, KIND].max()) + 1, WALL))
    return strips[lengths(strips) > 1e-4]


def _pieces(
    floor: Floor, walls: Floats, owners: list[Element], cuts: Floats, holes: list[Element]
) -> list[tuple[object, ...]]:
    """The walls between their doors and windows, and then those."""
    rows: list[tuple[object, ...]] = []
    taken: list[list[tuple[float, float]]] = [[] for _ in walls]
    both = np.vstack([walls, cuts])
    tree, is_placed = shapely.STRtree(lines(both)), np.zeros(len(cuts), bool)
    for number, cut in enumerate(cuts):
        hole, line = holes[int(cut[KIND])], cut
        near = np.sort(
            tree.query(lines(cut[None])[0], "dwithin", cut[WIDTH] / 2 + _THICKEST_WALL_M)
        )
        (s0, o0), (s1, o1) = (along_and_across(cut[None, e : e + 2], both[near]) for e in (0, 2))
        span = np.clip(np.sort([s0, s1], axis=0), 0, lengths(both[near]))
        aside = np.maximum(np.abs(o0), np.abs(o1))
        # A wall may be modelled as several leaves, of which only one has the opening.
        in_line = aside <= (both[near, WIDTH] + min(cut[WIDTH], 0.5)) / 2 + 0.06
        in_line &= (span[1] - span[0] > 0.01) & (np.abs(o1 - o0) < 0.3 * np.abs(s1 - s0))
        is_repeat = False
        for k in np.flatnonzero(in_line)[np.argsort(-aside[in_line], kind="stable")]:
            covers = span[1, k] - span[0, k] > 0.8 * lengths(cut[None])[0]
            if near[k] >= len(walls):
                is_repeat |= covers and is_placed[near[k] - len(walls)]
            elif (kind := owners[int(walls[near[k], KIND])].kind) != "column" and (
                kind == "wall" or hole.kind == "door"
            ):
                taken[near[k]].append((span[0, k], span[1, k]))
                line = _stretch(walls[near[k]], *span[:, k]) if covers else line
        if not is_repeat:
            is_placed[number] = True
            sill_m = hole.bottom - floor.base(hole)
            if hole.kind == "gap" and sill_m > NEAR_M and (hosts := near[in_line])[0] < len(walls):
                rows.append((*line[:5], 0.0, sill_m, owners[int(walls[hosts[0], KIND])]))
            else:
                rows.append((*line[:5], 0.0, np.inf, hole))
    for strip, gaps in zip(walls, taken, strict=True):
        owner, length = owners[int(strip[KIND])], lengths(strip[None])[0]
        changes, heights = _profile(owner, strip, floor)
        marks = np.unique(np.clip([0, length, *changes, *np.ravel(gaps)], 0, length).round(6))
        runs: list[list[float]] = []
        for start, stop in pairwise(marks):
            middle = (start + stop) / 2
            if any(low < middle < high for low, high in gaps) or not (own := heights(middle)):
                continue
            if runs and runs[-1][1] == start and np.allclose(runs[-1][2:], own, atol=0.02):
                runs[-1][1] = stop
            else:
                runs.append([start, stop, *own])
        rows += [
            (*_stretch(strip, start, stop)[:5], bottom, top, owner)
            for start, stop, bottom, top in runs
            if stop - start > 1e-3
        ]
    return rows


def _profile(
    element: Element, strip: Floats, floor: Floor
) -> tuple[list[float], Callable[[float], tuple[float, float] | None]]:
    """Where along a strip its heights change, and its bottom and top at any distance along it."""
    base = floor.base(element)

    def tidy(bottom: float, top: float) -> tuple[float, float] | None:
        if bottom > HEAD_M or top < _LOWEST_WALL_M or top - bottom < 0.05:
            return None
        is_full = top >= max(floor.height_m - _UNDER_SLAB_M, 2.3)
        return (bottom if bottom > 0.3 else 0.0), (np.inf if is_full else top)

    if element.kind != "wall":
        is_low = element.kind == "glazing" and element.top - base < HEAD_M
        return [], lambda _: (0.0, element.top - base if is_low else np.inf)
    z = element.triangles[..., 2] - base
    along = along_and_across(element.triangles.reshape(-1, 3)[:, :2], strip[None])[0]
    is_whole = shapely.get_num_geometries(element.footprint) < 2
    if is_whole and (np.minimum(z - z.min(), z.max() - z) < 1e-3).all():
        return [], lambda _: tidy(z.min(), z.max())
    side = shadow(np.stack([along.reshape(-1, 3), z], axis=2))
    side = side & shapely.box(along.min(), 0.01, along.max(), floor.height_m)
    if not side.area:
        return [], lambda _: None
    left, _, right, _ = side.bounds
    corners = np.unique(shapely.get_coordinates(side.simplify(0.02))[:, 0].round(3))

    def heights(distance: float) -> tuple[float, float] | None:
        # The strip may have been lengthened to meet the next wall.
        x = np.clip(distance, left + 1e-3, right - 1e-3)
        parts = shapely.get_parts(side & shapely.LineString([(x, -1), (x, 200)]))
        spans = shapely.bounds(parts[shapely.length(parts) > 0])[:, 1::2]
        # Some programs cut the openings out of the solid. Above one, only the lintel is left.
        if not ((spans[:, 0] < _CUT_M) & (spans[:, 1] > _CUT_M)).any():
            spans = spans[spans[:, 0] < _CUT_M]
        return tidy(spans.min(), spans.max()) if len(spans) else None

    steps = np.linspace(left, right, int((right - left) / _SLOPE_STEP_M) + 2)
    return [*corners[1:-1], *steps[1:-1]], heights
