"""A page's paths as a table of marks: the lines and the filled shapes that are left on it."""

import itertools
from collections import defaultdict

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from covbsm_io.sheets.sheet import Lines, Paint, Sheet

Shapes = NDArray[np.object_]
# Rings are sorted into holes and islands only up to this many to a path.
_MAX_RINGS = 5000


def sheet_marks(sheet: Sheet, unit_m: float) -> pd.DataFrame:
    """A row for each line and each filled polygon, clipped, in metres and in painting order.

    The columns are geometry, order, layer, hidden, filled, colour, pen (in metres), dashed and
    opaque.
    """
    paints = pd.DataFrame([paint for paint, _ in sheet.paths], columns=Paint._fields)
    far = 1e3 * max(sheet.width, sheet.height)
    stroked = [
        (row, line)
        for row, (paint, lines) in enumerate(sheet.paths)
        if paint.stroke
        for line in _usable(lines, 4, far)
    ]
    filled = [
        (row, rings)
        for row, (paint, lines) in enumerate(sheet.paths)
        if paint.fill and (rings := _usable(lines, 6, far))
    ]
    fills = np.empty(len(filled), object)
    single = np.array([len(rings) == 1 for _, rings in filled], bool)
    fills[single] = _polygons([rings[0] for _, rings in filled if len(rings) == 1])
    for number in np.flatnonzero(~single):
        row, rings = filled[number]
        fills[number] = _filled(rings, sheet.paths[row][0].even_odd)
    shapes = np.append(fills, _linestrings([line for _, line in stroked]))
    rows = np.array([row for row, _ in (*filled, *stroked)], int)
    shapes = _clipped(shapes, paints["clips"].to_numpy()[rows], sheet, far)
    # Clipping and repair give collections, which may hold collections.
    shapes, whole = shapely.get_parts(shapes, return_index=True)
    shapes, part = shapely.get_parts(shapes, return_index=True)
    is_fill, rows = whole[part] < len(filled), rows[whole[part]]
    own = paints.iloc[rows].reset_index(drop=True)
    marks = own[["layer", "hidden", "opaque"]].assign(
        geometry=shapely.transform(shapes, lambda xy: (xy * unit_m).round(5)),
        order=rows,
        filled=is_fill,
        colour=np.where(is_fill, own["fill"], own["stroke"]),
        pen=np.where(is_fill, 0, np.nan_to_num(own["pen"].to_numpy(float)).clip(0, far) * unit_m),
        dashed=own["dashed"].to_numpy(bool) & ~is_fill,
    )
    geometry = marks["geometry"].to_numpy(copy=True)
    broken = is_fill & ~shapely.is_valid(geometry)
    geometry[broken] = shapely.buffer(geometry[broken], 0)
    size = np.where(is_fill, shapely.area(geometry), shapely.length(geometry))
    keep = (size > 0) & (shapely.get_dimensions(geometry) == 1 + is_fill)
    marks = marks.assign(geometry=geometry)[keep].astype({"hidden": bool, "opaque": bool})
    return marks.sort_values("order", kind="stable", ignore_index=True)


def _usable(lines: Lines, fewest: int, far: float) -> Lines:
    """The lines that have enough numbers, none of them infinite or absurd."""
    return [line for line in lines if len(line) >= fewest and sum(map(abs, line)) < far * len(line)]


def _points(lines: Lines) -> tuple[np.ndarray, np.ndarray]:
    xy = np.fromiter(itertools.chain.from_iterable(lines), float).reshape(-1, 2)
    return xy, np.repeat(np.arange(len(lines)), [len(line) // 2 for line in lines])


def _linestrings(lines: Lines) -> Shapes:
    xy, line = _points(lines) if lines else (None, None)
    return shapely.linestrings(xy, indices=line) if lines else np.empty(0, object)


def _rings(lines: Lines) -> Shapes:
    xy, line = _points([[*line, *line[:2]] for line in lines])
    return shapely.linearrings(xy, indices=line)


def _polygons(lines: Lines) -> Shapes:
    """What each line surrounds. A line may cross itself, or go in and out to make a hole."""
    if not lines:
        return np.empty(0, object)
    polygons = shapely.polygons(_rings(lines))
    broken = ~shapely.is_valid(polygons)
    # Repair finds every crossing, of which a long scribble has millions.
    is_long = shapely.get_num_coordinates(polygons) > 500
    for number in np.flatnonzero(broken & is_long):
        ring = polygons[number].exterior
        if ring.length > 50 * ring.envelope.length:
            polygons[number] = shapely.Polygon()
    polygons[broken] = shapely.make_valid(
        polygons[broken], method="structure", keep_collapsed=False
    )
    return polygons


def _filled(lines: Lines, even_odd: bool) -> BaseGeometry:
    """What a path with several rings fills: a ring within another is a hole, by the path's rule."""
    polygons = _polygons(lines)
    if not 1 < len(lines) <= _MAX_RINGS:
        return shapely.GeometryCollection(list(polygons))
    area = shapely.area(polygons)
    outer, inner = shapely.STRtree(polygons).query(polygons, "covers")
    is_nested = area[outer] > area[inner]
    outer, inner = outer[is_nested], inner[is_nested]
    turn = np.where(shapely.is_ccw(_rings(lines)), 1, -1)
    winding = turn + np.bincount(inner, turn[outer], len(lines))
    is_hole = winding % 2 == 0 if even_odd else winding == 0
    for row in np.unique(outer[is_hole[inner] & ~is_hole[outer]]):
        holes = polygons[inner[(outer == row) & is_hole[inner]]]
        polygons[row] = shapely.difference(polygons[row], shapely.union_all(holes))
    return shapely.GeometryCollection(list(polygons[~is_hole]))


def _clipped(shapes: Shapes, clips: Shapes, sheet: Sheet, far: float) -> Shapes:
    """Cut each shape to its clips and to the page."""
    slack = 1e-5 * max(sheet.width, sheet.height)
    page = shapely.box(-slack, -slack, sheet.width + slack, sheet.height + slack)
    same: dict[tuple[tuple[float, ...], ...], int] = {}
    # Some programs repeat one clip for every path.
    first = [
        same.setdefault((*map(tuple, lines), (rule,)), number)
        for number, (lines, rule) in enumerate(sheet.clips)
    ]
    rows = defaultdict(list)
    for row, own in enumerate(clips):
        for number in own:
            rows[first[number]].append(row)
    regions = [(page, list(range(len(shapes))))]
    for number, own in rows.items():
        lines, even_odd = sheet.clips[number]
        parts = shapely.get_parts(_filled(_usable(lines, 6, far), even_odd))
        regions.append((shapely.union_all(parts).buffer(slack, join_style="mitre"), own))
    for region, own in regions:
        shapely.prepare(region)
        for row in np.array(own, int)[~shapely.covers(region, shapes[own])]:
            parts = shapely.intersection(shapely.get_parts(shapes[row]), region)
            shapes[row] = shapely.GeometryCollection(list(shapely.get_parts(parts)))
    return shapes
