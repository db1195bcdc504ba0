"""What one DXF entity draws: lines with a width, or a text with its place."""

import re
from collections.abc import Iterator
from typing import Any

import ezdxf.path
import numpy as np
import shapely
from ezdxf.entities.boundary_paths import EdgePath
from ezdxf.entities.polygon import DXFPolygon
from ezdxf.math import Vec3

_CURVES = {"ARC", "CIRCLE", "ELLIPSE", "SOLID", "TRACE", "3DFACE"}
# Entities that never draw a wall.
_ANNOTATIONS = {
    *("POINT", "XLINE", "RAY", "ATTDEF", "SHAPE", "TOLERANCE", "LEADER", "MLEADER", "MULTILEADER"),
    *("DIMENSION", "ARC_DIMENSION", "LARGE_RADIAL_DIMENSION", "ACAD_TABLE", "VIEWPORT", "WIPEOUT"),
    *("OLEFRAME", "OLE2FRAME", "LIGHT", "SUN", "SEQEND", "RTEXT", "ARCALIGNEDTEXT"),
}
# The flag of a vertex that only steers a fitted polyline, which does not pass through it.
_FRAME_VERTEX = 16
# A letter's width, and the distance between lines, as shares of the text's height.
_LETTER_WIDTH, _LINE_SPACING = 0.8, 5 / 3
# Those of Japan, Taiwan, Korea (two) and China.
_ASIAN_CODE_PAGES = ("cp932", "cp950", "cp949", "johab", "cp936")
Vertices = list[tuple[float, float, float]]


def entity_lines(entity: Any) -> Iterator[tuple[shapely.LineString, float]]:
    """Each line that an entity draws, with its width. It raises if the entity cannot be read."""
    for xyz, width in _vertices_and_widths(entity):
        if len(xyz) > 1:
            yield shapely.linestrings(_checked(xyz)), width


def _vertices_and_widths(entity: Any) -> Iterator[tuple[Vertices, float]]:
    kind = entity.dxftype()
    if kind == "LINE":
        yield [entity.dxf.start.xyz, entity.dxf.end.xyz], 0.0
    elif kind == "MLINE":
        for part in entity.virtual_entities():
            yield from _vertices_and_widths(part) if part.dxftype() == "LINE" else ()
    elif kind in ("HATCH", "MPOLYGON"):
        for outline in _hatch_outlines(entity):
            yield from ((_path_vertices(part), 0.0) for part in outline.sub_paths())
    elif kind in ("LWPOLYLINE", "POLYLINE"):
        yield from _polyline_pieces(entity)
    elif kind == "SPLINE":
        # No curve can be fitted through a point that is given twice in a row.
        points = [Vec3(point) for point in entity.fit_points]
        entity.fit_points = [p for n, p in enumerate(points) if n == 0 or p != points[n - 1]]
        yield _path_vertices(ezdxf.path.make_path(entity)), 0.0
    elif kind in _CURVES:
        yield _path_vertices(ezdxf.path.make_path(entity)), 0.0
    elif kind not in _ANNOTATIONS:
        raise ValueError(f"{kind} has no lines that can be read")


def _polyline_pieces(entity: Any) -> Iterator[tuple[Vertices, float]]:
    """A polyline whole, or segment by segment if their widths differ."""
    if entity.dxftype() == "LWPOLYLINE":
        corners = entity.get_points("xyb")
        widths = [(a + b) / 2 or entity.dxf.const_width for a, b in entity.get_points("se")]
        elevation = entity.dxf.elevation
    elif entity.is_poly_face_mesh or entity.is_polygon_mesh:
        raise ValueError("a mesh has no lines that can be read")
    else:
        drawn = [vertex for vertex in entity.vertices if not vertex.dxf.flags & _FRAME_VERTEX]
        entity.vertices[:] = drawn or entity.vertices
        corners = [vertex.format("xyb") for vertex in entity.vertices]
        start, end = entity.dxf.default_start_width, entity.dxf.default_end_width
        widths = [
            (vertex.dxf.get("start_width", start) + vertex.dxf.get("end_width", end or start)) / 2
            for vertex in entity.vertices
        ]
        elevation = Vec3(entity.dxf.elevation).z
    widths = widths if entity.is_closed else widths[:-1]
    if len(set(widths)) < 2:
        yield _path_vertices(ezdxf.path.make_path(entity)), float(max(widths, default=0))
        return
    for number, width in enumerate(widths):
        path, ends = ezdxf.path.Path(), [corners[number], corners[(number + 1) % len(corners)]]
        ezdxf.path.add_2d_polyline(path, ends, close=False, ocs=entity.ocs(), elevation=elevation)
        yield _path_vertices(path), float(width)


def _hatch_outlines(hatch: DXFPolygon) -> Iterator[ezdxf.path.Path]:
    """A hatch's outlines, edge by edge, because in real files the edges may not meet."""
    for outline in hatch.paths:
        parts = [outline]
        if isinstance(outline, EdgePath):
            parts = [EdgePath() for _ in outline.edges]
            for part, edge in zip(parts, outline.edges, strict=True):
                part.edges.append(edge)
        for part in parts:
            yield ezdxf.path.from_hatch_boundary_path(part, hatch.ocs(), hatch.dxf.elevation.z)


def _checked(xyz: Vertices) -> np.ndarray:
    points = np.array(xyz, float)
    if not (np.abs(points) < 1e15).all():
        raise ValueError("a coordinate is not a number")
    return points


def _path_vertices(path: ezdxf.path.Path) -> Vertices:
    """A path's vertices, with its curves approximated by short lines."""
    points = [vertex.xyz for vertex in path.control_vertices()]
    if not path.has_curves:
        return points
    size = np.ptp(_checked(points), axis=0).max()
    # Relative, because the unit is not yet known.
    tolerance = max(size / 1000, np.abs(points).max() * 1e-12, 1e-9)
    return [vertex.xyz for vertex in path.flattening(tolerance, segments=2)]


def entity_text(entity: Any) -> tuple[shapely.Point, float, str]:
    """The middle, the letters' height and the plain words of a TEXT, an MTEXT or an ATTRIB.

    The middle is estimated without the font, which the file only names.
    """
    # Before the formatting is taken out, which starts with a backslash too.
    holder = entity if entity.dxftype() == "MTEXT" else entity.dxf
    holder.text = decoded(holder.text)
    text = entity.plain_text().strip()
    rows = text.split("\n")
    if entity.dxftype() == "MTEXT":
        height = entity.dxf.char_height
        width = _LETTER_WIDTH * height * max(map(len, rows))
        width = min(width, entity.dxf.get("width") or width)
        down, across = divmod(entity.dxf.attachment_point - 1, 3)
        depth = height * (1 + _LINE_SPACING * (len(rows) - 1))
        middle = entity.ucs().to_wcs(Vec3((1 - across) * width / 2, (down - 1) * depth / 2))
    else:
        height = entity.dxf.height
        width = _LETTER_WIDTH * height * len(text) * entity.dxf.width
        _, start, end = entity.get_placement()
        right = {0: 0.5, 2: -0.5}.get(entity.dxf.halign, 0) * (-1 if entity.is_backward else 1)
        up = 0 if entity.dxf.halign == 4 else {2: 0, 3: -0.5}.get(entity.dxf.valign, 0.5)
        offset = Vec3(right * width, up * height).rotate_deg(entity.dxf.rotation)
        middle = entity.ocs().to_wcs((start if end is None else start.lerp(end)) + offset)
    return shapely.points(_checked([middle.xyz])[0]), float(height), text


def decoded(text: str) -> str:
    r"""A name with its \U+ and \M+ codes, which older files write beyond their code page."""

    def character(code: re.Match[str]) -> str:
        if code[3]:
            return chr(int(code[3], 16))
        return bytes.fromhex(code[2]).decode(_ASIAN_CODE_PAGES[int(code[1]) - 1], "replace")

    text = re.sub(r"(?i)\\M\+([1-5])([\dA-F]{4})|\\U\+([\dA-F]{4})", character, text)
    # Bytes that the code page lacks come as half surrogate pairs, which cannot be shown.
    return text.encode(errors="replace").decode()
