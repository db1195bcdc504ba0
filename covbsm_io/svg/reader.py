"""An SVG drawing. Links to other files, scripts and animations are ignored."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from covbsm_io.picture.scale import INCH_M, Page, page_number
from covbsm_io.sheets.drawing import sheet_drawing
from covbsm_io.sheets.sheet import (
    MAX_OBJECTS,
    TEXTURE,
    Colour,
    Lines,
    Matrix,
    Paint,
    Sheet,
    Text,
    magnification,
    moved,
    then,
)
from covbsm_io.svg import shapes
from covbsm_io.svg.document import MAX_DEPTH, parse_svg
from covbsm_io.svg.layers import layer_of
from covbsm_io.svg.picture import Embedded, embedded_picture, render
from covbsm_io.svg.shapes import SHAPES, fitted, length, transform, view_box
from covbsm_io.svg.styles import Styles
from covbsm_io.walls.drawing import Drawing
from covbsm_io.walls.options import ReadOptions
from covbsm_utils.errors import InputError

_GROUPS = ("g", "a", "switch", "svg")
_DRAWN = (*SHAPES, *_GROUPS, "use", "text", "image")
_INHERITED = re.compile(r"fill|stroke|color$|visibility|font-size|text-anchor|clip-rule")
_MAX_UNITS = 1e9
_NO_PAPER_SIZE = (
    "It gives no size on paper, so the scale assumes 96 pixels to the inch; some programs mean "
    "72 or 90. Check the size, or give two points and their distance with --scale."
)


def read_svg(file: Path, options: ReadOptions) -> Drawing:
    """An SVG in metres, with the origin at the lower left corner of its page."""
    page_number(options, 1)
    root = parse_svg(file)
    reader = _ElementReader(root)
    box = view_box(root.attrib)
    width, height = (length(root.get(side)) for side in ("width", "height"))
    # CSS pixels on paper for each of the drawing's own units.
    pixels = 1.0
    if box and (width > 0 or height > 0):
        pixels = min(side / own for side, own in ((width, box[2]), (height, box[3])) if side > 0)
    if box and width > 0 and height > 0:
        size = width / pixels, height / pixels
        to_page = fitted(box, *size, root.get("preserveAspectRatio", ""))
    else:
        box = box or ([0, 0, width, height] if min(width, height) > 0 else reader.extent())
        size, to_page = (box[2], box[3]), (1, 0, 0, 1, -box[0], -box[1])
    if not 1 / _MAX_UNITS <= min(size) <= max(size) <= min(_MAX_UNITS, 1000 * min(size)):
        raise InputError(
            f"Its page measures {size[0]:.4g} × {size[1]:.4g} units, and the limit is "
            f"{_MAX_UNITS:g}, or 1,000 times as long as wide. Fit the page to the drawing."
        )
    sheet = reader.read(size, then(to_page, (1, 0, 0, -1, 0, size[1])))
    if reader.styles.is_incomplete:
        sheet.warn("Its style sheet is in another file, which was not read. Embed the styles.")
    if _share_off_the_page(sheet) > 0.1:
        sheet.warn(
            "Much of the drawing lies outside its page, and was left out. If that is part of the "
            "floor, fit the page to the drawing and save it again."
        )
    page = _page(root, size, pixels)
    has_scale = options.scale, options.width_m, options.metres_per_pixel
    # Sweet Home 3D draws in centimetres. An editor may have resized its drawing since.
    is_edited = any(key.startswith(("inkscape:", "sodipodi:")) for key in root.attrib)
    if "sweethome3d" in root.findtext("desc", "") and not is_edited and has_scale == (None,) * 3:
        options = replace(options, metres_per_pixel=0.01)
    return sheet_drawing(file, options, sheet, page, render(sheet, reader.pictures))


def _page(root: Element, size: tuple[float, float], pixels: float) -> Page:
    """The page, whose units are `pixels` long on paper."""
    if (root.get("width") or root.get("height") or "").strip()[-2:] in shapes.PAPER_UNITS:
        return Page(*size, "units", pixels * INCH_M / 96)
    if "Adobe Illustrator" in root.get("notes", ""):
        return Page(*size, "units", INCH_M / 72)
    return Page(*size, "units", pixels * INCH_M / 96, _NO_PAPER_SIZE)


def _share_off_the_page(sheet: Sheet) -> float:
    """The share of the lines that start or end well outside the page, though nothing clips them."""
    shown = (lines for paint, lines in sheet.paths if not (paint.hidden or paint.clips))
    ends = [line[:2] + line[-2:] for lines in shown for line in lines if line]
    places = np.reshape(ends, (-1, 4)) / ([sheet.width, sheet.height] * 2)
    return float((np.abs(places - 0.5) > 0.52).any(axis=1).sum() / max(len(ends), 1))


def _bounds(lines: Lines) -> list[float]:
    xs, ys = ([v for line in lines for v in line[axis::2]] or [0] for axis in (0, 1))
    return [min(xs), min(ys), max(xs) - min(xs), max(ys) - min(ys)]


@dataclass(frozen=True)
class _State:
    """What an element takes over from those around it. `named` is the layer and how sure it is."""

    matrix: Matrix
    viewport: tuple[float, float]
    style: dict[str, str] = field(default_factory=dict)
    named: tuple[str, int] = ("", 0)
    hidden: bool = False
    opacity: float = 1.0
    clips: tuple[int, ...] = ()
    depth: int = 0


class _ElementReader:
    """Walks through the elements that are drawn, and adds them to a sheet."""

    def __init__(self, root: Element) -> None:
        self.root, self.styles = root, Styles(root)
        self.by_id = {element.get("id"): element for element in reversed(list(root.iter()))}
        self.pictures: list[Embedded] = []
        self.sheet = Sheet(1, 1)
        # Counting takes far less time than drawing.
        self.sheet.count(*self._count_copies(root, {}, 0))

    def read(self, size: tuple[float, float], matrix: Matrix) -> Sheet:
        self.sheet, self.pictures = Sheet(*size), []
        own = self.styles.of(self.root)
        box = view_box(own)
        style = {key: value for key, value in own.items() if _INHERITED.match(key)}
        state = _State(matrix, (box[2], box[3]) if box else size, style)
        if paper := own.get("background-color", own.get("background")):
            self._draw(Element("rect", width="100%", height="100%", fill=paper), state)
        for child in self.root:
            self._draw(child, state)
        return self.sheet

    def extent(self) -> list[float]:
        """A viewBox around everything, for a drawing that states no size."""
        sheet = self.read((1000, 1000), shapes.IDENTITY)
        lines = [line for paint, own in sheet.paths if not paint.hidden for line in own]
        x, y, width, height = _bounds(lines + [picture.corners for picture in self.pictures])
        return [x, y, width or 1, height or 1]

    def _target(self, link: str | None) -> Element | None:
        """The element of this file that "#id" or "url(#id)" names."""
        match = re.match(r"\s*(?:url\(\s*['\"]?)?#([^'\")]+)", (link or "")[:500])
        return self.by_id.get(match[1]) if match else None

    def _count_copies(
        self, element: Element, known: dict[Element, tuple[int, int]], depth: int
    ) -> tuple[int, int]:
        """The elements and points that this one stands for, once every `use` is a copy."""
        if element not in known:
            if depth > MAX_DEPTH:
                raise _too_many_copies()
            target = self._target(element.get("href")) if element.tag == "use" else None
            count, points = 1, shapes.point_count(element.attrib)
            for part in [c for c in element if c.tag in _DRAWN] if target is None else [target]:
                own = self._count_copies(part, known, depth + 1)
                count, points = count + own[0], points + own[1]
            if count > MAX_OBJECTS:
                raise _too_many_copies()
            known[element] = count, points
        return known[element]

    def _draw(self, element: Element, outer: _State, use: dict[str, str] | None = None) -> None:
        tag = element.tag
        if tag not in _DRAWN and not (tag == "symbol" and use is not None):
            return
        self.sheet.count(1)
        own = self.styles.of(element)
        state = self._entered(element, own, outer)
        if tag in SHAPES:
            self._draw_shape(tag, own, state)
        elif tag == "use":
            x, y = length(own.get("x"), state.viewport[0]), length(own.get("y"), state.viewport[1])
            if (target := self._target(own.get("href"))) is not None:
                shifted = replace(state, matrix=then((1, 0, 0, 1, x, y), state.matrix))
                self._draw(target, shifted, own)
            elif not own.get("href", "#").startswith("#"):
                self.sheet.warn("It draws parts of other files, which were not read. Embed them.")
        elif tag == "text":
            self._draw_text(element, state)
        elif tag == "image":
            if not state.hidden and state.style.get("visibility") != "hidden":
                used = sum(picture.pixels for picture in self.pictures)
                found = embedded_picture(own, state.viewport, state.matrix, self.sheet, used)
                if found:
                    self.pictures.append(found)
                    box = then((found.image.width, 0, 0, found.image.height, 0, 0), found.matrix)
                    self.sheet.add_picture(box, state.named[0], state.clips)
        else:
            if tag in ("svg", "symbol"):
                sized = {key: use[key] for key in ("width", "height") if use and key in use}
                state = self._in_viewport(own | sized, state)
            children = [c for c in element if tag != "switch" or c.tag in _DRAWN]
            for child in children[: 1 if tag == "switch" else None]:
                self._draw(child, state)

    def _entered(self, element: Element, own: dict[str, str], outer: _State) -> _State:
        """The state within an element."""
        if outer.depth > MAX_DEPTH:
            raise _too_many_copies()
        style = {k: v for k, v in own.items() if _INHERITED.match(k) and v != "inherit"}
        matrix = outer.matrix
        if shapes.is_transformed(own):
            is_own_box = own.get("transform-box", "view-box") != "view-box"
            box = self._box(element, own, outer) if is_own_box else [0, 0, *outer.viewport]
            matrix = then(shapes.placed(own, box), matrix)
        is_off = own.get("display", "").strip() == "none"
        state = _State(
            matrix,
            outer.viewport,
            outer.style | style,
            layer_of(element, outer.named, outer.depth),
            outer.hidden or is_off,
            outer.opacity * _share(own.get("opacity")),
            outer.clips,
            outer.depth + 1,
        )
        for key in ("clip-path", "mask"):
            if key in own and (clip := self._target(own[key])) is not None:
                state = self._clipped(state, clip, element.tag in SHAPES)
        return state

    def _box(self, element: Element, own: dict[str, str], outer: _State) -> list[float]:
        """The x, y, width and height of what an element draws, before it is transformed."""
        first = len(self.sheet.paths)
        state = _State(shapes.IDENTITY, outer.viewport, hidden=True, depth=outer.depth + 1)
        if element.tag in SHAPES:
            self._draw_shape(element.tag, own, state)
        for part in [self._target(own.get("href"))] if element.tag == "use" else element:
            if part is not None:
                self._draw(part, state, {})
        lines = [line for _, drawn in self.sheet.paths[first:] for line in drawn]
        del self.sheet.paths[first:]
        return _bounds(lines)

    def _clipped(self, state: _State, clip: Element, is_shape: bool) -> _State:
        """The state within a `clipPath`, or within a `mask`, of which only the outlines count."""
        if "objectBoundingBox" in (clip.get("clipPathUnits"), clip.get("maskContentUnits")):
            return state
        first, to_sheet = (
            len(self.sheet.paths),
            then(transform(clip.get("transform")), state.matrix),
        )
        for child in clip:
            self._draw(child, _State(to_sheet, state.viewport, hidden=True, depth=state.depth))
        lines = [line for _, own_lines in self.sheet.paths[first:] for line in own_lines]
        del self.sheet.paths[first:]
        # A mask that is a picture fades a group, but is all that shows of one shape.
        if clip.tag == "mask" and not lines and not is_shape:
            return state
        rules = (self.styles.of(part).get("clip-rule") for part in clip.iter())
        self.sheet.clips.append((lines, clip.tag == "mask" or "evenodd" in rules))
        return replace(state, clips=(*state.clips, len(self.sheet.clips) - 1))

    def _in_viewport(self, own: dict[str, str], state: _State) -> _State:
        """The state within a nested `svg` or a `symbol`, which fits its content into a box."""
        across, down = state.viewport
        size = length(own.get("width"), across, across), length(own.get("height"), down, down)
        if own.get("overflow", "hidden") not in ("visible", "auto"):
            frame = own | {"width": str(size[0]), "height": str(size[1])}
            lines = shapes.shape_lines("rect", frame, state.viewport, state.matrix, self.sheet)
            self.sheet.clips.append((lines, False))
            state = replace(state, clips=(*state.clips, len(self.sheet.clips) - 1))
        shift = 1, 0, 0, 1, length(own.get("x"), across), length(own.get("y"), down)
        matrix = then(shift, state.matrix)
        if box := view_box(own):
            matrix = then(fitted(box, *size, own.get("preserveAspectRatio", "")), matrix)
            size = box[2], box[3]
        return replace(state, matrix=matrix, viewport=size)

    def _draw_shape(self, tag: str, own: dict[str, str], state: _State) -> None:
        style = state.style
        pen = length(style.get("stroke-width"), sum(state.viewport) / 2, 1.0)
        stroke = self._colour("stroke", "none", state)[0] if pen > 0 else None
        fill, opaque = (None, False) if tag == "line" else self._colour("fill", "black", state)
        if own.get("vector-effect") != "non-scaling-stroke":
            pen *= magnification(state.matrix)
        else:
            # Its width is in the screen's pixels, of which a page fills about a thousand.
            pen *= self.sheet.width / 1000
        hidden = state.hidden or style.get("visibility") in ("hidden", "collapse")
        dashes = shapes.numbers(style.get("stroke-dasharray", "")[:200])
        dashed = any(dashes[1::2] or dashes)
        even_odd = style.get("fill-rule") == "evenodd"
        paint = Paint(
            state.named[0], hidden, stroke, pen, dashed, fill, opaque, even_odd, state.clips
        )
        lines = shapes.shape_lines(tag, own, state.viewport, state.matrix, self.sheet)
        self.sheet.paths.append((paint, lines))

    def _colour(self, kind: str, default: str, state: _State) -> tuple[Colour | None, bool]:
        text = state.style.get(kind, default).strip()[:200]
        opacity = state.opacity * _share(state.style.get(f"{kind}-opacity"))
        if text.lower() == "currentcolor":
            text = state.style.get("color", "black")
        elif text.startswith("url("):
            return (TEXTURE if opacity else None), False
        elif text.startswith("var("):
            text = text.partition(",")[2].removesuffix(")") or "black"
        return shapes.colour(text, opacity)

    def _draw_text(self, element: Element, state: _State) -> None:
        """Add a text's lines: each `tspan` that is moved down starts one."""
        if state.hidden or state.style.get("visibility") == "hidden":
            return
        x, y, size = 0.0, 0.0, length(state.style.get("font-size"), 16, 16)
        anchor = state.style.get("text-anchor")
        lines: list[list[Any]] = []
        for part in element.iter():
            self.sheet.count(1)
            own = self.styles.of(part)
            down = length(own.get("y"), state.viewport[1], y) + length(own.get("dy"))
            x, size = (
                length(own.get("x"), state.viewport[0], x),
                length(own.get("font-size"), 16, size),
            )
            anchor = own.get("text-anchor", anchor)
            if not lines or down != y or not lines[-1][0].strip():
                lines.append(["", x, down, size, anchor])
            y = down
            words = "" if part.tag in ("title", "desc") else part.text or ""
            lines[-1][0] += (words + ("" if part is element else part.tail or ""))[:1000]
        for words, x, y, size, anchor in lines:
            if text := " ".join(words.split()):
                # A letter is about half as wide as the font is high.
                x += {"middle": 0, "end": -1}.get(anchor, 1) * len(text) * size / 4
                middle, height = (
                    moved(x, y - size / 3, state.matrix),
                    size * magnification(state.matrix),
                )
                self.sheet.texts.append(Text(text, *middle, height, state.named[0]))


def _share(text: str | None) -> float:
    return min(max(length(text, 1, 1), 0), 1) if text else 1


def _too_many_copies() -> InputError:
    return InputError(
        f"Its <use> elements or clips refer to themselves, or make more than {MAX_OBJECTS:,} "
        f"copies or {MAX_DEPTH} levels, which is the limit. Export only the layers with walls."
    )
