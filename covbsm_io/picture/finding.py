"""Find the walls in a picture of a floor."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from covbsm_io.picture.bars import HOLLOW, find_bars, median_inside
from covbsm_io.picture.doubts import tracing_doubt
from covbsm_io.picture.ink import find_ink, opaque_colours
from covbsm_io.picture.layout import (
    DOOR_M,
    connected_groups,
    ends_on,
    envelope,
    held_ends,
    hull,
    join_ends,
    parallels,
)
from covbsm_io.picture.pixels import Pixels, line_shapes, pixel_matrix
from covbsm_io.picture.symbols import is_bay_line, is_much_thinner
from covbsm_io.picture.walls import LONG_M, select_walls, slack_m
from covbsm_io.walls.drawing import Drawing, new_drawing
from covbsm_io.walls.strips import WIDTH, lengths, lines
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Floats

# Larger or finer pictures are reduced before they are traced.
_TRACED_PIXELS = 10_000_000
_COARSEST_REDUCED_M = 0.022
THICKEST_M = 0.5


def trace_picture(file: Path, image: Image.Image, pixel_m: float) -> Drawing:
    """The walls in an image of `file`, in metres from the image's lower left corner.

    The strokes that were not taken for walls are on the layer "hairline".
    """
    colours, factor = _reduced(image, pixel_m)
    matrix = pixel_matrix(image.height, pixel_m, (0, 0, 0))
    matrix = matrix @ [[factor, 0, (factor - 1) / 2], [0, factor, (factor - 1) / 2], [0, 0, 1]]
    pixel_m *= factor
    grey = np.asarray(Image.fromarray(colours).convert("L", (1 / 3, 1 / 3, 1 / 3, 0)))
    ink = find_ink(colours, grey, pixel_m)
    sheet = np.array(grey.shape[::-1]) * pixel_m
    bars = find_bars(ink.cover, ink.contrast, colours, pixel_m)
    is_box = median_inside(bars / pixel_m, ink.label_boxes[..., None].view(np.uint8))[:, 0] > 0
    is_box &= is_much_thinner(bars)
    found = select_walls(bars[~is_box], sheet, pixel_m)
    is_bay = is_bay_line(found.walls)
    borders = find_bars(ink.fill_edges, ink.contrast, colours, pixel_m)
    walls = join_ends(_with_borders(found.walls[~is_bay], borders, pixel_m), slack_m(pixel_m))
    if len(walls) == 0:
        raise InputError(
            "No walls were found in the image. Check the scale, and that the walls are drawn as "
            "lines or bands."
        )
    doubts = [tracing_doubt(replace(found, walls=walls), pixel_m, sheet[1])]
    if is_bay.any():
        doubts.append(
            f"{is_bay.sum()} thin lines in rows were taken for the paint of parking bays, and left "
            "out. If they are walls, draw them in the editor, cb.edit_plan(plan)."
        )
    # The width of a line of three pixels or fewer is that of the pen, unless it suits a partition.
    width = walls[:, WIDTH]
    is_partition = (width > max(1.7 * pixel_m, 0.07)) & (width < 0.16)
    width *= is_partition | (width > max(3.3 * pixel_m, 0.05)) | (walls[:, HOLLOW] == 1)
    if is_emphasis(walls):
        doubts.append(
            f"Many walls are drawn over {THICKEST_M} m thick, which was taken for emphasis: every "
            "wall has its material's usual thickness. Check the scale, and if the walls are that "
            "thick, set the column thickness of plan.walls."
        )
        walls[:, WIDTH] = 0
    walls[:, WIDTH] = walls[:, WIDTH].clip(max=THICKEST_M)
    shapes = line_shapes("wall", walls[:, :5] / pixel_m, matrix, 1)
    rest = np.vstack([found.others, found.symbols, bars[is_box], found.walls[is_bay]])
    shapes += line_shapes("hairline", rest[:, :5] / pixel_m, matrix, 1)
    drawing = new_drawing(file, shapes, picture=(grey, matrix))
    for doubt in filter(None, doubts):
        drawing = drawing.with_note(doubt, warn=True)
    return drawing


def is_emphasis(walls: Floats) -> bool:
    """Whether so many of these strips are too thick for walls that no width can be believed."""
    return bool(lengths(walls)[walls[:, WIDTH] > THICKEST_M].sum() > 0.25 * lengths(walls).sum())


def _reduced(image: Image.Image, pixel_m: float) -> tuple[Pixels, int]:
    """The colours of the image at the size at which it is traced, and by what factor it shrank."""
    factor = math.ceil(math.sqrt(image.width * image.height / _TRACED_PIXELS))
    factor = min(max(factor, int(_COARSEST_REDUCED_M / pixel_m)), *image.size)
    small = Image.new("RGBA", (-(-image.width // factor), -(-image.height // factor)))
    # Band by band, so that a large scan is never held in full colour.
    for top in range(0, small.height, 256):
        bottom = min((top + 256) * factor, image.height)
        band = image.crop((0, top * factor, image.width, bottom))
        small.paste(band.convert("RGBA").reduce(factor), (0, top))
    return opaque_colours(small), factor


def _with_borders(walls: Floats, borders: Floats, pixel_m: float) -> Floats:
    """Add the borders between fills, where the picture shows its rooms by colour and not by lines.

    They must span the building, which filled furniture does not. The edge of the paper or of a
    lawn does, but no wall ends on it.
    """
    borders[:, WIDTH], slack = 0, slack_m(pixel_m)
    pairs = parallels(borders, walls, 0.6)
    is_along = np.abs(pairs.offset) < walls[pairs.j, WIDTH] / 2 + slack
    drawn = np.bincount(pairs.i, pairs.overlap.clip(0) * is_along, len(borders))
    bare = borders[drawn < 0.5 * lengths(borders)]
    is_loose = ~held_ends(walls, walls, slack, DOOR_M).ravel()
    end, j = ends_on(walls, bare, slack, 0.3)
    group = connected_groups(bare, slack, 0.5)
    held = np.bincount(group[j], is_loose[end], len(bare))
    total = np.bincount(group, lengths(bare) * (lengths(bare) > LONG_M), len(bare))
    used = np.flatnonzero((total > lengths(walls).sum()) | (held > 1 + is_loose.sum() / 8))
    if len(used) == 0 or hull(bare[np.isin(group, used)]).area < 0.3 * hull(walls).area:
        return walls
    inside = envelope(walls)
    is_building = inside.area > 0.1 * hull(bare).area and is_loose.mean() < 0.1
    if is_building and not held.any() and inside.intersects(lines(bare)).mean() < 0.1:
        return walls
    return np.vstack([walls, bare])
