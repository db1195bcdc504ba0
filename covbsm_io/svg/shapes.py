"""SVG's lengths, transforms, viewports, colours and shapes."""

import functools
import math
import re
from collections.abc import Mapping
from typing import Any

import svgelements
from PIL import ImageColor

from covbsm_io.sheets.sheet import Colour, Lines, Matrix, Sheet, moved, then
from covbsm_utils.errors import InputError

Pair = tuple[float, float]
IDENTITY = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0)
SHAPES = ("path", "rect", "line", "polyline", "polygon", "circle", "ellipse")
# The length of each unit in CSS pixels.
PAPER_UNITS = {"mm": 96 / 25.4, "cm": 96 / 2.54, "in": 96.0, "pt": 96 / 72, "pc": 16.0}
_SIDES = {"left": "0", "top": "0", "center": "50%", "right": "100%", "bottom": "100%"}
_STEPS = ("translate", "rotate", "scale")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# Every separator in a path becomes a space, and every command an m.
_KINDS = bytes.maketrans(b",\n\t-+lhvcsqtazMLHVCSQTAZ", b" " * 5 + b"m" * 19)


def numbers(text: str) -> list[float]:
    return [float(number) for number in re.findall(_NUMBER, text)]


def length(text: str | None, whole: float = 0.0, default: float = 0.0) -> float:
    """A length in user units. A percentage is of `whole`, and of a list the first counts."""
    if not (match := re.match(rf"\s*({_NUMBER})\s*(%|[a-z]*)", text or "")):
        return default
    return float(match[1]) * (PAPER_UNITS | {"%": whole / 100, "em": 16.0}).get(match[2], 1.0)


def transform(text: str | None) -> Matrix:
    """The matrix of a `transform`. One that makes no sense is ignored, as browsers do."""
    if not text:
        return IDENTITY
    try:
        found = svgelements.Matrix(text[:2000], ppi=96)
        return tuple(map(float, (found.a, found.b, found.c, found.d, found.e, found.f)))
    except (ValueError, IndexError, TypeError, AttributeError, ArithmeticError):
        return IDENTITY


def placed(own: Mapping[str, str], box: list[float]) -> Matrix:
    """An element's transforms, about its `transform-origin`. Percentages are of `box`."""
    words = own.get("transform-origin", "0 0")[:200].lower().split()[:2] or ["0", "0"]
    words += ["center"] * (2 - len(words))
    if words[0] in ("top", "bottom") or words[1] in ("left", "right"):
        words.reverse()
    x, y = (box[n] + length(_SIDES.get(word, word), box[n + 2]) for n, word in enumerate(words))

    def in_user_units(shift: re.Match[str]) -> str:
        parts = shift[2].replace(",", " ").split()
        wholes = box[3:] if shift[1].lower() == "y" else box[2:]
        sizes = (str(length(part, whole)) for part, whole in zip(parts, wholes, strict=False))
        return f"translate{shift[1]}({','.join(sizes)})"

    # CSS also has each step as a property of its own.
    steps = (f"{step}({own[step]})" for step in _STEPS if own.get(step, "none") != "none")
    text = " ".join([*steps, own.get("transform", "")])[:2000]
    matrix = transform(re.sub(r"(?i)translate([xy]?)\s*\(([^()]*)\)", in_user_units, text))
    return then(then((1, 0, 0, 1, -x, -y), matrix), (1, 0, 0, 1, x, y))


def is_transformed(own: Mapping[str, str]) -> bool:
    return any(step in own for step in ("transform", *_STEPS))


def view_box(attributes: Mapping[str, str]) -> list[float] | None:
    box = numbers(attributes.get("viewBox", attributes.get("viewbox", ""))[:200])
    return box if len(box) == 4 and min(box[2:]) > 0 else None


def fitted(box: list[float], width: float, height: float, rule: str) -> Matrix:
    """The matrix that fits a viewBox into a viewport, by a `preserveAspectRatio` rule."""
    across, down = width / box[2], height / box[3]
    if "none" not in rule:
        across = down = (max if "slice" in rule else min)(across, down)
    left, top = (0 if f"{x}Min" in rule else 1 if f"{x}Max" in rule else 0.5 for x in "xY")
    x, y = left * (width - across * box[2]), top * (height - down * box[3])
    return across, 0, 0, down, x - across * box[0], y - down * box[1]


@functools.lru_cache(1024)
def colour(text: str, opacity: float) -> tuple[Colour | None, bool]:
    """A colour as it looks on white, or None if it is invisible, and whether it is opaque."""
    text = text.strip().lower()
    if text in ("none", "transparent"):
        return None, False
    try:
        if text.startswith(("rgb", "hsl")):
            found = svgelements.Color(text)
            parts = [found.red, found.green, found.blue, found.alpha]
        else:
            parts = [*ImageColor.getrgb(text.split()[0]), 255]
        opacity *= parts[3] / 255
    except (ValueError, IndexError, TypeError, ArithmeticError):
        parts = [0, 0, 0]
    red, green, blue = (round(255 - (255 - part) * opacity) for part in parts[:3])
    return (red, green, blue) if opacity > 0.02 else None, opacity > 0.98


def shape_lines(
    tag: str, attributes: Mapping[str, str], size: tuple[float, float], matrix: Matrix, sheet: Sheet
) -> Lines:
    """A shape's lines on the sheet. `size` is that of its viewport, for percentages."""

    def pair(across: str, down: str) -> tuple[float, float]:
        return length(attributes.get(across), size[0]), length(attributes.get(down), size[1])

    def radii() -> tuple[float, float]:
        """Where only one of rx and ry is given, it stands for both."""
        a, b = length(attributes.get("rx"), size[0], -1), length(attributes.get("ry"), size[1], -1)
        return (b if a < 0 else a), (a if b < 0 else b)

    sheet.count(points=point_count(attributes))
    if tag == "path":
        return _path_lines(
            attributes.get("d", "").removeprefix("path(").strip("\"') "), matrix, sheet
        )
    if tag in ("circle", "ellipse"):
        radius = length(attributes.get("r"), math.hypot(*size) / math.sqrt(2))
        (x, y), (a, b) = pair("cx", "cy"), (radius, radius) if tag == "circle" else radii()
        arcs = f"M{x - a},{y} A{a},{b} 0 0 0 {x + a},{y} A{a},{b} 0 0 0 {x - a},{y} Z"
        return _path_lines(arcs, matrix, sheet) if min(a, b) > 0 else []
    if tag == "rect":
        (x, y), (w, h) = pair("x", "y"), pair("width", "height")
        a, b = min(radii()[0], w / 2), min(radii()[1], h / 2)
        if min(a, b) > 0:
            arc = f"A{a},{b} 0 0 1"
            upper = f"M{x},{y + b} {arc} {x + a},{y} H{x + w - a} {arc} {x + w},{y + b}"
            lower = f"V{y + h - b} {arc} {x + w - a},{y + h} H{x + a} {arc} {x},{y + h - b} Z"
            return _path_lines(f"{upper} {lower}", matrix, sheet)
        points = [x, y, x + w, y, x + w, y + h, x, y + h, x, y] if min(w, h) > 0 else []
    elif tag == "line":
        points = [*pair("x1", "y1"), *pair("x2", "y2")]
    else:
        points = numbers(attributes.get("points", ""))
        points = points[: len(points) // 2 * 2] + (points[:2] if tag == "polygon" else [])
    return [
        [v for x, y in zip(points[::2], points[1::2], strict=False) for v in moved(x, y, matrix)]
    ]


def point_count(attributes: Mapping[str, str]) -> int:
    """About how many points a path or a polygon has, without parsing it."""
    if not (text := attributes.get("d") or attributes.get("points")):
        return 0
    kinds = text.encode().translate(_KINDS)
    return max(kinds.count(b" ") // 3, kinds.count(b".") // 2, kinds.count(b"m"))


def _path_lines(data: str, matrix: Matrix, sheet: Sheet) -> Lines:
    pen = _Pen(matrix, sheet)
    try:
        svgelements.SVGLexicalParser().parse(pen, data)
    except InputError:
        raise
    except (ValueError, IndexError, TypeError, AttributeError, ArithmeticError):
        # As in a browser, the path is drawn up to the fault.
        sheet.warn("Some paths are damaged, and were read only up to the fault. Save it again.")
    return pen.lines


class _Pen:
    """Takes a path's commands from svgelements' parser, which has made their points absolute."""

    def __init__(self, matrix: Matrix, sheet: Sheet) -> None:
        self.lines: Lines = []
        self.current_point = svgelements.Point(0, 0)
        self._matrix, self._sheet = matrix, sheet
        self._first = (0.0, 0.0)
        # The last control point, by the degree of its curve, for a smooth curve to mirror.
        self._controls: dict[int, Pair] = {}

    def start(self) -> None:
        """The parser calls this first. There is nothing to prepare."""

    def move(self, end: Pair, relative: bool = False) -> None:
        self.lines.append([])
        self._first = end
        self.line(end)

    def line(self, end: Pair, relative: bool = False) -> None:
        self.lines[-1] += moved(*end, self._matrix)
        self.current_point.x, self.current_point.y = end
        self._controls = {}

    def horizontal(self, x: float, relative: bool) -> None:
        self.line((x + relative * self.current_point.x, self.current_point.y))

    def vertical(self, y: float, relative: bool) -> None:
        self.line((self.current_point.x, y + relative * self.current_point.y))

    def closed(self, relative: bool) -> None:
        self.line(self._first)

    def cubic(self, first: Pair, second: Pair, end: Pair, relative: bool = False) -> None:
        points = [v for point in (first, second, end) for v in moved(*point, self._matrix)]
        self._sheet.add_curve(self.lines[-1], points)
        self.current_point.x, self.current_point.y = end
        self._controls = {3: second}

    def quad(self, control: Pair, end: Pair, relative: bool = False) -> None:
        ends = (self.current_point.x, self.current_point.y), end
        first, second = (((x + 2 * control[0]) / 3, (y + 2 * control[1]) / 3) for x, y in ends)
        self.cubic(first, second, end)
        self._controls = {2: control}

    def smooth_cubic(self, second: Pair, end: Pair, relative: bool) -> None:
        self.cubic(self._mirrored(3), second, end)

    def smooth_quad(self, end: Pair, relative: bool) -> None:
        self.quad(self._mirrored(2), end)

    def arc(self, *values: Any, relative: bool) -> None:
        rx, ry, turn, is_large, sweep, end = values
        arc = svgelements.Arc(self.current_point, abs(rx), abs(ry), turn, is_large, sweep, end)
        if rx and ry and arc.sweep:
            curves = list(arc.as_cubic_curves(math.ceil(abs(arc.sweep) / 1.6)))
            for curve in curves:
                a, b, c = ((p.x, p.y) for p in (curve.control1, curve.control2, curve.end))
                self.cubic(a, b, c)
            del self.lines[-1][-2:]
        self.line(end)

    def _mirrored(self, degree: int) -> Pair:
        x, y = self.current_point.x, self.current_point.y
        control = self._controls.get(degree, (x, y))
        return 2 * x - control[0], 2 * y - control[1]
