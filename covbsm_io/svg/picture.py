"""The pictures that an SVG embeds, and a plain picture of its page."""

import base64
import functools
import io
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import unquote

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from covbsm_io.picture.pixels import MAX_PIXELS
from covbsm_io.sheets.sheet import (
    PICTURE_SIDE,
    SCAN_PIXELS,
    TEXTURE,
    Colour,
    Lines,
    Matrix,
    Sheet,
    magnification,
    moved,
    then,
)
from covbsm_io.svg.shapes import fitted, length
from covbsm_utils.errors import InputError

_MAX_PICTURES = 1000
# Drawing stops once it has covered the page this many times over.
_MAX_COATS = 200
_MAX_TEXTS = 2000
_font = functools.cache(ImageFont.load_default)


@dataclass(frozen=True)
class Embedded:
    """A picture that is yet to be decoded, and the matrix from its pixels to the sheet."""

    image: Image.Image
    matrix: Matrix

    @property
    def pixels(self) -> int:
        return max(self.image.width * self.image.height, MAX_PIXELS // _MAX_PICTURES)

    @property
    def corners(self) -> list[float]:
        xs, ys = (0, self.image.width), (0, self.image.height)
        return [v for x in xs for y in ys for v in moved(x, y, self.matrix)]


def embedded_picture(
    own: Mapping[str, str], viewport: tuple[float, float], matrix: Matrix, sheet: Sheet, used: int
) -> Embedded | None:
    """The picture of an `image` element, if it is in the file. `used` pixels came before it."""
    link = own.get("href", "").strip()
    if not link.startswith("data:"):
        sheet.warn("It links to a picture outside the file, which was not read. Open that instead.")
        return None
    too_large = InputError(
        f"Its pictures have more than {MAX_PIXELS:,} pixels, or are more than {_MAX_PICTURES:,}, "
        "which is the limit. Reduce or delete them."
    )
    # Each copy is decoded anew, so it counts towards the limit by its length too.
    sheet.count(points=len(link) // 100)
    try:
        with warnings.catch_warnings(action="ignore"):
            content = base64.b64decode(unquote(link.partition(",")[2]) + "==")
            image = Image.open(io.BytesIO(content), formats=["PNG", "JPEG", "GIF", "BMP", "WEBP"])
    except Image.DecompressionBombError:
        raise too_large from None
    except Exception:  # Each of Pillow's decoders fails in its own way.
        sheet.warn("A picture in it is damaged, or is no PNG or JPEG, and was not read.")
        return None
    width = length(own.get("width"), viewport[0], image.width)
    height = length(own.get("height"), viewport[1], width * image.height / image.width)
    shift = 1, 0, 0, 1, length(own.get("x"), viewport[0]), length(own.get("y"), viewport[1])
    fit = fitted([0, 0, *image.size], width, height, own.get("preserveAspectRatio", ""))
    found = Embedded(image, then(then(fit, shift), matrix))
    if used + found.pixels > MAX_PIXELS:
        raise too_large
    return found if 1e-15 < magnification(found.matrix) < 1e15 else None


def render(sheet: Sheet, pictures: list[Embedded]) -> Image.Image:
    """The page with its pictures, paths and texts. A clip counts as its bounding box."""
    per_unit = PICTURE_SIDE / max(sheet.width, sheet.height)
    if sheet.may_be_scan:
        largest = max(pictures, key=lambda picture: picture.pixels)
        finest = math.sqrt(SCAN_PIXELS / sheet.width / sheet.height)
        per_unit = min(1 / magnification(largest.matrix), finest)
    size = max(round(sheet.width * per_unit), 1), max(round(sheet.height * per_unit), 1)
    page = Image.new("RGB", size, "white")
    to_pixels = size[0] / sheet.width, 0, 0, -size[1] / sheet.height, 0, size[1]
    pen, budget = ImageDraw.Draw(page), _MAX_COATS * size[0] * size[1]

    def in_pixels(lines: Lines) -> list[np.ndarray]:
        return [
            (np.reshape(line, (-1, 2)) * to_pixels[0:4:3] + to_pixels[4:]).clip(-3e4, 3e4)
            for line in lines
            if len(line) > 3 and abs(sum(line)) < 1e30
        ]

    clips = [np.vstack(in_pixels(lines) or [np.zeros(2)]) for lines, _ in sheet.clips]
    boxes = [(xy.min(axis=0), xy.max(axis=0)) for xy in clips]
    for paint, lines in sheet.paths:
        if paint.hidden or budget < 0 or (paint.fill == TEXTURE and paint.clips):
            continue
        rings = parts = in_pixels(lines)
        for row in paint.clips if paint.fill else ():
            rings = [ring.clip(*boxes[row]) for ring in rings]
        if paint.fill and parts:
            budget -= _fill(page, rings, paint.fill, paint.opaque)
        width = round(min(paint.pen * per_unit, 200)) if paint.pen * per_unit > 1 else 1
        for part in parts if paint.stroke else ():
            budget -= width * np.abs(np.diff(part, axis=0)).sum()
            pen.line(part.ravel().tolist(), paint.stroke, width)
    # A scan is put on top, since what is drawn over it marks rooms or devices, and hides walls.
    for picture in pictures:
        if budget > 0 or picture is pictures[0]:
            budget -= _paste(page, picture.image, then(picture.matrix, to_pixels), sheet)
    for text in () if sheet.may_be_scan else sheet.texts[:_MAX_TEXTS]:
        if 0 <= text.x <= sheet.width and 0 <= text.y <= sheet.height and 0 < text.height < 1e30:
            font = _font(min(max(round(text.height * per_unit), 4), 80))
            pen.text(moved(text.x, text.y, to_pixels), text.words[:60], 0, font, anchor="mm")
    return page


def _box(xy: np.ndarray, page: Image.Image) -> tuple[int, int, int, int]:
    """The pixels of the page that surround some points: left, top, columns and rows."""
    left, top = np.floor(xy.min(axis=0)).clip(0, page.size).astype(int).tolist()
    right, bottom = np.ceil(xy.max(axis=0)).clip(0, page.size).astype(int).tolist()
    return left, top, right - left, bottom - top


def _fill(page: Image.Image, rings: list[np.ndarray], colour: Colour, opaque: bool) -> int:
    """Fill by the even-odd rule. Returns the work done, in pixels."""
    left, top, columns, rows = _box(np.vstack(rings), page)
    work = sum(np.ptp(ring, axis=0).prod() + len(ring) * (len(ring) + rows) for ring in rings)
    if work > 1e8 or not columns * rows:
        return 0
    inside = np.zeros((rows, columns), bool)
    for ring in rings:
        x, y, across, down = _box(ring, page)
        own = Image.new("1", (across, down))
        ImageDraw.Draw(own).polygon((ring - (x, y)).ravel().tolist(), 1)
        inside[y - top :, x - left :][:down, :across] ^= np.asarray(own).reshape(down, across)
    page.paste(colour, (left, top), Image.fromarray(inside * np.uint8(255 if opaque else 128)))
    return int(work) + columns * rows


def _paste(page: Image.Image, image: Image.Image, matrix: Matrix, sheet: Sheet) -> int:
    """Put a picture on the page. Returns the work done, in pixels."""
    corners = np.reshape(Embedded(image, matrix).corners, (-1, 2))
    left, top, columns, rows = _box(corners, page)
    if not columns * rows:
        return 0
    try:
        with warnings.catch_warnings(action="ignore"):
            own = image.convert("RGBA")
    except Exception:  # Each of Pillow's decoders fails in its own way.
        sheet.warn("A picture in it is damaged, or is no PNG or JPEG, and was not read.")
        return 0
    if (factor := int(min(1 / magnification(matrix), *own.size))) > 1:
        own, matrix = own.reduce(factor), then((factor, 0, 0, factor, 0, 0), matrix)
    a, b, c, d, e, f = matrix
    forth = np.array([[a, c, e - left], [b, d, f - top], [0, 0, 1]])
    back = np.linalg.inv(forth)[:2].ravel().tolist()
    placed = own.transform((columns, rows), Image.Transform.AFFINE, back, Image.Resampling.BILINEAR)
    page.paste(placed, (left, top), placed)
    return 20 * columns * rows
