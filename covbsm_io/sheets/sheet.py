"""What is painted on one page of a PDF or an SVG. It needs only the standard library."""

import math
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import NamedTuple, TypeAlias

from covbsm_utils.errors import InputError

MAX_OBJECTS = 400_000
MAX_POINTS = 2_000_000
# Pictures that cover this share of the page may be a scan of the plan.
SCAN_SHARE = 0.1
# The longer side of the page's picture, and the most pixels if that is a scan.
PICTURE_SIDE, SCAN_PIXELS = 2400, 30_000_000
# What a pattern, a gradient or a texture counts as. It lets what is behind it show.
TEXTURE = (110, 110, 110)
# Each line is x1, y1, x2, y2, ... from the page's lower left corner. A closed one ends as it began.
Lines: TypeAlias = list[list[float]]
Colour: TypeAlias = tuple[int, int, int]
# a, b, c, d, e, f as PDF and SVG write them: x' = a x + c y + e, and y' = b x + d y + f.
Matrix: TypeAlias = tuple[float, ...]


class Paint(NamedTuple):
    """How a path is painted. `pen` is the line's width, and `clips` are rows of `Sheet.clips`."""

    layer: str
    hidden: bool
    stroke: Colour | None
    pen: float
    dashed: bool
    fill: Colour | None
    opaque: bool
    even_odd: bool
    clips: tuple[int, ...]


class Text(NamedTuple):
    """A line of text, the place of its middle, and the size of its font."""

    words: str
    x: float
    y: float
    height: float
    layer: str = ""


@dataclass
class Sheet:
    """The content of a page, in the order of painting and in the page's own unit.

    Attributes:
        paths: Each path's paint and lines. Curves have been cut into straight pieces.
        clips: The outlines that paths are clipped to, each with whether its rule is even-odd.
        texts: The lines of text.
        picture_area: The area that embedded pictures cover.
        doubts: Warnings about what could not be read.
    """

    width: float
    height: float
    paths: list[tuple[Paint, Lines]] = field(default_factory=list)
    clips: list[tuple[Lines, bool]] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)
    picture_area: float = 0.0
    doubts: list[str] = field(default_factory=list)
    objects: int = 0
    points: int = 0

    @property
    def may_be_scan(self) -> bool:
        return self.picture_area >= SCAN_SHARE * self.width * self.height

    def warn(self, doubt: str) -> None:
        if doubt not in self.doubts:
            self.doubts.append(doubt)

    def count(self, objects: int = 0, points: int = 0) -> None:
        """Add to the totals, and refuse a page that is past a limit."""
        self.objects += objects
        self.points += points
        if self.objects > MAX_OBJECTS or self.points > MAX_POINTS:
            raise InputError(
                f"It draws more than {MAX_OBJECTS:,} objects or {MAX_POINTS:,} points, which is "
                "the limit. Export only the layers with walls, or one wing at a time."
            )

    def add_picture(self, box: Matrix, layer: str, clips: tuple[int, ...]) -> None:
        """Note a picture. `box` takes the square from (0, 0) to (1, 1) to its place on the page.

        A picture that is cut to an outline is a texture, such as a wall's hatching, and counts as
        a fill of that outline.
        """
        self.picture_area += magnification(box) ** 2
        self.picture_area = min(self.picture_area, self.width * self.height)
        outlines = (chain.from_iterable(self.clips[row][0]) for row in clips)
        # A box has at most eight different coordinates.
        if any(len({round(v / self.width, 4) for v in islice(own, 200)}) > 8 for own in outlines):
            ring = [
                v for x, y in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0)) for v in moved(x, y, box)
            ]
            paint = Paint(layer, False, None, 0, False, TEXTURE, False, False, clips)
            self.paths.append((paint, [ring]))

    def add_curve(self, line: list[float], controls: list[float]) -> None:
        """Continue `line` with a cubic Bézier curve: two control points and the end."""
        (x0, y0), (x1, y1, x2, y2, x3, y3) = line[-2:], controls
        bend = math.hypot(x0 - 2 * x1 + x2, y0 - 2 * y1 + y2)
        bend += math.hypot(x1 - 2 * x2 + x3, y1 - 2 * y2 + y3)
        # The pieces stay within about a ten-thousandth of the page's width of the curve.
        wanted = math.sqrt(5000 * bend / self.width)
        pieces = max(math.ceil(wanted), 2) if wanted < 32 else 32
        self.count(points=pieces // 2)
        for step in range(1, pieces):
            t = step / pieces
            a, b, c, d = (1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t * t * (1 - t), t**3
            line += a * x0 + b * x1 + c * x2 + d * x3, a * y0 + b * y1 + c * y2 + d * y3
        line += x3, y3


def then(first: Matrix, second: Matrix) -> Matrix:
    """The matrix that applies `first`, and then `second`."""
    a, b, c, d, e, f = first
    p, q, r, s = second[:4]
    return a * p + b * r, a * q + b * s, c * p + d * r, c * q + d * s, *moved(e, f, second)


def moved(x: float, y: float, matrix: Matrix) -> tuple[float, float]:
    a, b, c, d, e, f = matrix
    return a * x + c * y + e, b * x + d * y + f


def magnification(matrix: Matrix) -> float:
    """By how much the matrix lengthens a line, on average over the directions."""
    return math.sqrt(abs(matrix[0] * matrix[3] - matrix[1] * matrix[2]))
