"""Separate what is drawn in a picture from its ground: paper, shadows and colour fills."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from covbsm_io.picture.pixels import Pixels
from covbsm_io.picture.tracing import WIDEST_WALL_M, Mask
from covbsm_io.walls.morphology import closed, dilated, eroded, opened
from covbsm_utils.errors import InputError

Levels = NDArray[np.float32]
# Differences of grey, out of 255.
_FAINTEST_INK = 14
_SAME_FILL = 10
_FILL_EDGE = 20
_LARGEST_LETTER_M = 1.6
_HATCH_CELL_M2 = 0.02
_TILE_M2 = 0.15


@dataclass(frozen=True, eq=False)
class Ink:
    """What is drawn, pixel by pixel.

    Attributes:
        cover: From 0 to 1, with 0.5 on the edge of a stroke, however pale the stroke is.
        contrast: How far the pixel's grey is from that of the ground around it.
        fill_edges: Like `cover`, for the borders between wide regions of different colours.
        label_boxes: The boxes and ovals that lettering fills, with their outlines.
    """

    cover: Levels
    contrast: Pixels
    fill_edges: Levels
    label_boxes: Mask


def opaque_colours(image: Image.Image) -> Pixels:
    """Red, green and blue of an RGBA image, on a ground against which its drawing shows."""
    pixels = np.asarray(image)
    red, green, blue, alpha = np.moveaxis(pixels, 2, 0)
    drawn = np.minimum(np.minimum(red, green), blue)[alpha > 127]
    is_white_on_nothing = drawn.size > 0 and np.mean(drawn < 235) < 0.01
    ground = Image.new("RGBA", image.size, "black" if is_white_on_nothing else "white")
    return np.asarray(Image.alpha_composite(ground, image).convert("RGB"))


def find_ink(colours: Pixels, grey: Pixels, pixel_m: float) -> Ink:
    """The strokes of a picture, whether dark on light or light on dark."""
    if max(np.ptp(colours[..., channel]) for channel in range(3)) < 1.5 * _FAINTEST_INK:
        raise InputError("The image is blank. Use a picture with dark walls on a light background.")
    side = _odd(max(WIDEST_WALL_M / pixel_m, 9))
    if _is_light_on_dark(grey, side):
        colours, grey = 255 - colours, 255 - grey
    faintest = _FAINTEST_INK + 4 * _noise(grey)
    if faintest > 1.6 * _FAINTEST_INK:
        grey = ndimage.gaussian_filter(grey, 0.7)
        faintest = _FAINTEST_INK + 6 * _noise(grey)
    ground = closed(grey, side)
    contrast = ground - grey
    # A strip of a fill, as between a wall and a white desk, is narrow but is no stroke.
    fill = eroded(ground, 2 * side + 1)
    is_fill = np.abs(grey.astype(np.int16) - fill) < _SAME_FILL
    is_fill &= fill > grey.min() + 4 * _SAME_FILL
    contrast[opened(is_fill, 3)] = 0
    # The second view lacks thin lines, which would outshine a pale wall that they outline.
    cover = np.maximum(_relative(contrast, faintest), _relative(opened(contrast, 3), faintest))
    label_boxes = _label_boxes(cover > 0.4, pixel_m)
    cover[_is_small_mark(cover > 0.4, pixel_m)] = 0
    cover[_is_small_hole(cover > 0.5, pixel_m, side)] = 1
    return Ink(cover, contrast, _fill_edges(colours, side), label_boxes)


def _odd(size: float) -> int:
    return int(size) // 2 * 2 + 1


def _is_light_on_dark(grey: Pixels, side: int) -> bool:
    """Whether the strokes are lighter than what surrounds them, as on a blueprint."""
    step = max(side // 4, 1)
    ground = ndimage.median_filter(grey[::step, ::step], 13)
    rows, columns = (np.arange(size) // step for size in grey.shape)
    above = grey.astype(np.int16) - ground[rows][:, columns]
    lighter = np.minimum(above, grey - opened(grey, side))
    darker = np.minimum(-above, closed(grey, side) - grey)
    light, dark = (int(own[own > _FAINTEST_INK].sum()) for own in (lighter, darker))
    # On light paper, white patches are more often furniture and labels than walls.
    return light > dark * (3 if np.median(ground) > 150 else 1)


def _noise(grey: Pixels) -> float:
    """The usual difference between pixels that lie close together on plain ground."""
    rows = grey[::4].astype(np.int16)
    return float(np.quantile(np.abs(rows[:, 2:] - rows[:, :-2]), 0.6)) if rows.shape[1] > 2 else 0


def _relative(contrast: Pixels, faintest: float) -> Levels:
    """The contrast as a share of the strongest nearby, so that pale and dark strokes are alike."""
    strongest = np.maximum(dilated(contrast, 5), np.float32(2 * faintest))
    # JPEG leaves faint echoes around dark strokes.
    strongest = np.maximum(strongest, dilated(contrast, 13) / np.float32(4))
    return np.divide(contrast, strongest, dtype=np.float32)


def _label_boxes(drawn: Mask, pixel_m: float) -> Mask:
    """The outlines that lettering fills. The name of a room leaves most of the room empty."""
    spaces, found = ndimage.label(~drawn)[0], np.zeros(drawn.shape, bool)
    for number, box in enumerate(ndimage.find_objects(spaces), 1):
        size = np.array(spaces[box].shape)
        if 8 <= size.min() < 2 * _LARGEST_LETTER_M / pixel_m:
            inside = ndimage.binary_fill_holes(space := spaces[box] == number)
            letters = np.argwhere(inside & ~space)
            if len(letters) and (np.sort(np.ptp(letters, axis=0) / size) > (0.35, 0.5)).all():
                found[box] |= inside
    return dilated(found, 7)


def _is_small_mark(drawn: Mask, pixel_m: float) -> Mask:
    """Letters, chairs and specks: marks that touch nothing, and are small but not slender."""
    parts, count = ndimage.label(drawn, np.ones((3, 3)))
    row, column = np.nonzero(drawn)
    part = parts[row, column]
    size = np.maximum(np.bincount(part, minlength=count + 1), 1)

    def mean(values: NDArray[np.floating]) -> NDArray[np.floating]:
        return np.bincount(part, values, count + 1) / size

    x, y = column - mean(column * 1.0)[part], row - mean(row * 1.0)[part]
    xx, yy, xy = mean(x * x), mean(y * y), mean(x * y)
    spread = np.hypot((xx - yy) / 2, xy)
    length, width = (np.sqrt(12 * np.abs((xx + yy) / 2 + s * spread) + 1) for s in (1, -1))
    is_small = (length * pixel_m < _LARGEST_LETTER_M) & (length < 2.2 * width)
    is_small[0] = False
    return is_small[parts]


def _is_small_hole(drawn: Mask, pixel_m: float, side: int) -> Mask:
    """The pinholes of a scan, and the cells of hatching that is no wider than `side`."""
    holes = ndimage.label(~drawn)[0]
    size = np.bincount(holes.ravel())
    size[0] = 0
    is_paved = opened((size < _TILE_M2 / pixel_m**2)[holes], side)
    is_cell = (size < _HATCH_CELL_M2 / pixel_m**2)[holes] & ~is_paved
    return ~drawn & (is_cell | (size < 4)[holes])


def _fill_edges(colours: Pixels, side: int) -> Levels:
    """Where one wide region of colour ends and another begins, with or without a line between."""
    step = np.zeros(colours.shape[:2], np.uint8)
    is_grey = (colours[::3, ::3, 0] == colours[::3, ::3, 2]).all()
    for channel in range(1 if is_grey else 3):
        wide = opened(closed(colours[..., channel], side), side)
        step = np.maximum(step, dilated(wide, 5) - eroded(wide, 5))
    return (step > np.maximum(dilated(step, 5) // 4, _FILL_EDGE)).astype(np.float32)
