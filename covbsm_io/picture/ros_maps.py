"""ROS occupancy maps."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import yaml
from PIL import Image
from scipy import ndimage
from shapely.geometry.base import BaseGeometry

from covbsm_io.picture.layout import DOOR_M
from covbsm_io.picture.pixels import (
    Pixels,
    decode_image,
    downscale,
    downscale_factor,
    grey_and_alpha,
    in_metres,
    line_shapes,
    pixel_matrix,
)
from covbsm_io.picture.tracing import (
    SHORTEST_WALL_M,
    WIDEST_WALL_M,
    Mask,
    outline,
    strokes,
    without_specks,
)
from covbsm_io.walls.drawing import Drawing, new_drawing
from covbsm_io.walls.morphology import opened
from covbsm_io.walls.options import ReadOptions
from covbsm_utils.building.area import infer_area
from covbsm_utils.errors import InputError, check_choice, check_float
from covbsm_utils.files import read_text
from covbsm_utils.geometry import MAX_COORDINATE_M, Floats

_NARROWEST_FLOOR_M = 0.45
_UNKNOWN_GREY, _FREE_GREY = 205, 254
_FREE_RIM_SHARE = 0.25
# Each sentence on how a map was read, and whether it is a doubt.
Notes = list[tuple[str, bool]]


def read_ros_map(file: Path, options: ReadOptions) -> Drawing:
    """A map as map_server defines it. Occupied cells are walls, and free cells are the floor."""
    entries = _read_map_yaml(file)
    image = file.parent / str(entries["image"])
    # A map that was copied from the robot often keeps its old path.
    beside = file.parent / str(entries["image"]).replace("\\", "/").rpartition("/")[2]
    try:
        grey, alpha = grey_and_alpha(decode_image(image if image.is_file() else beside))
    except (InputError, OSError, ValueError) as error:
        raise InputError(f"Its image {beside.name!r}: {error}") from None
    return _trace_map(file, grey, alpha, entries)


def trace_saved_map(file: Path, image: Image.Image, pixel_m: float) -> Drawing | None:
    """A robot's map without its YAML file, or None if the image lacks the greys of one."""
    if image.mode not in ("L", "RGB"):
        return None
    shares = np.array(image.histogram()[:256]) / (image.width * image.height)
    is_free_on_black = shares[0] + shares[_FREE_GREY] > 0.98 and not any(
        image.crop((0, 0, 1, 1)).tobytes()
    )
    if shares[_FREE_GREY] < 0.02 or not (shares[_UNKNOWN_GREY] >= 0.02 or is_free_on_black):
        return None
    entries = {"resolution": pixel_m, "origin": [0, 0, 0]}
    drawing = _trace_map(file, grey_and_alpha(image)[0], None, entries)
    return drawing.with_note("It has the greys of a robot's map, and was read as one.")


def _trace_map(file: Path, grey: Pixels, alpha: Pixels | None, entries: dict[str, Any]) -> Drawing:
    pixel_m = check_float("resolution", entries["resolution"], 1e-4, 2)
    notes: Notes = []
    matrix = pixel_matrix(len(grey), pixel_m, _origin(entries["origin"], notes))
    factor = downscale_factor(grey, pixel_m)
    occupied, faint, free = (
        downscale(cells, factor) > least
        for cells, least in zip(_cells(entries, grey, alpha, notes), (0, 0, 0.5), strict=True)
    )
    pixel_m *= factor
    traced = _map_walls(occupied, faint, pixel_m)
    floor = outline(_map_floor(free & ~occupied, pixel_m))
    rim = np.concatenate([free[0], free[-1], free[:, 0], free[:, -1]])
    if rim.mean() > _FREE_RIM_SHARE and not floor.is_empty:
        floor = _indoors(floor, traced, pixel_m, notes)
    if floor.is_empty:
        raise InputError("It has no free space. Check negate, free_thresh and resolution.")
    floor = shapely.transform(floor, lambda xy: in_metres(xy, matrix, factor))
    shapes = line_shapes("wall", traced, matrix, factor)
    drawing = new_drawing(file, shapes, floor=floor, picture=(grey, matrix))
    for note, is_doubt in notes:
        drawing = drawing.with_note(note, warn=is_doubt)
    return drawing


def _cells(
    entries: dict[str, Any], grey: Pixels, alpha: Pixels | None, notes: Notes
) -> Iterator[Mask]:
    """The cells that are occupied, those that may be, and those that are free."""
    occupied_above = check_float("occupied_thresh", entries.get("occupied_thresh", 0.65), 0, 1)
    free_below = check_float("free_thresh", entries.get("free_thresh", 0.196), 0, occupied_above)
    mode = check_choice(
        "mode", str(entries.get("mode", "trinary")).lower(), ("trinary", "scale", "raw")
    )
    if entries.get("negate", 0) not in (0, 1):
        raise InputError("negate must be 0 or 1.")
    values = np.arange(256)
    shade = 255 - values if entries.get("negate") else values
    occupancy = (255 - shade) / 255
    counts = np.array(Image.fromarray(grey).histogram())
    # Editing a map, or saving it as JPEG, leaves other greys among those of the map saver.
    is_unknown = np.abs(shade - _UNKNOWN_GREY) <= 7
    if mode == "raw":
        occupancy = np.where(values <= 100, values / 100, np.nan)
    elif (
        counts[is_unknown & (occupancy < free_below)].sum() > 0.2 * counts[is_unknown].sum()
        and counts[shade == _UNKNOWN_GREY].sum() > 0.2 * counts[is_unknown].sum()
        and counts[shade > 235].sum() > 1e-3 * grey.size
    ):
        occupancy[is_unknown] = np.nan
        note = "free_thresh would make the grey of unknown space free. It was kept unknown."
        notes.append((note, False))
    # In trinary mode, map_server averages the opacity in as a fourth colour. A white cell then
    # stays free until it is nearly transparent.
    least_alpha = max(255 * (1 - 4 * free_below), 0) if mode == "trinary" else 254
    known = True if alpha is None else alpha > min(least_alpha, 254)
    is_faint = (occupancy > max(free_below, 0.2)) & (np.count_nonzero(counts) > 16)
    for table in (occupancy > occupied_above, is_faint, occupancy < free_below):
        yield table[grey] & known


def _origin(origin: Any, notes: Notes) -> list[float]:
    """The checked x, y and yaw."""
    if not isinstance(origin, list) or len(origin) not in (2, 3):
        raise InputError("origin must be [x, y, yaw], in metres and radians.")
    x, y, yaw = [*origin, 0][:3]
    # Each C library has its own spelling, such as -nan, -nan(ind) and 1.#QNAN.
    if re.search(r"nan|#ind", str(yaw), re.IGNORECASE):
        note = f"The yaw in origin is {yaw}, and was taken for 0. If the map is turned, correct it."
        notes.append((note, True))
        yaw = 0
    limit = MAX_COORDINATE_M / 2
    return [check_float("Each part of origin", _as_number(v), -limit, limit) for v in (x, y, yaw)]


def _indoors(free: BaseGeometry, traced: Floats, pixel_m: float, notes: Notes) -> BaseGeometry:
    """The free space among the walls, for a map whose outside is as white as its floor."""
    ends = traced[:, :4] * pixel_m
    inside = infer_area(ends) if len(ends) else shapely.Polygon()
    note = "Free space reaches the edge of the map, so the outside cannot be told by its grey. "
    remedy = " Check the area, and outline it with cb.edit_plan(plan) or give area= (--area)."
    if inside.area < 0.05 * free.area * pixel_m**2:
        notes.append((f"{note}The walls enclose little, so all of it is floor.{remedy}", True))
        return free
    walls = shapely.multilinestrings(ends.reshape(-1, 2, 2)).buffer(DOOR_M / 2, quad_segs=2)
    is_open = inside.boundary.difference(walls).length > 0.02 * inside.length
    note += "The floor is what the walls enclose."
    notes.append((f"{note} They have gaps.{remedy}" if is_open else note, is_open))
    floor = free & shapely.transform(inside, lambda xy: xy / pixel_m)
    return shapely.union_all([p for p in shapely.get_parts(floor) if p.area * pixel_m**2 > 1])


def _read_map_yaml(file: Path) -> dict[str, Any]:
    """The checked entries of a ROS map's YAML file."""
    text = read_text(file, 1)
    try:
        # Aliases can make a small file enormous, and no map needs them.
        if any(isinstance(event, yaml.AliasEvent) for event in yaml.parse(text, yaml.SafeLoader)):
            raise ValueError("it has an alias")
        entries = yaml.safe_load(text.replace("\t", " "))
    except (yaml.YAMLError, RecursionError, ValueError, AttributeError) as error:
        problem = " ".join(str(error).replace('in "<unicode string>",', "in").split())[:160]
        raise InputError(f"It is not plain YAML ({problem}). Save the map again.") from None
    if not isinstance(entries, dict) or not {"image", "resolution", "origin"} <= set(entries):
        raise InputError("A ROS map needs the entries image, resolution and origin. Add them.")
    return {k: v if k in ("image", "origin") else _as_number(v) for k, v in entries.items()}


def _as_number(value: Any) -> float | str:
    """A value as a number if possible, because YAML reads 5e-2 as text."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return str(value)


def _map_walls(occupied: Mask, faint: Mask, pixel_m: float) -> Floats:
    """Trace a map's occupied cells into rows of x1, y1, x2, y2, width, in pixels."""
    # Where a map keeps its probabilities, a wall that was seen only briefly is grey. It counts if
    # it continues a certain one, or is long.
    seen = faint | occupied
    near = ndimage.maximum_filter(seen, 3)
    mask = seen & (
        ndimage.binary_propagation(occupied, mask=near) | without_specks(near, 2 / pixel_m)
    )
    side = 2 * max(round(0.06 / pixel_m), 1) + 1
    mask |= ndimage.minimum_filter(ndimage.maximum_filter(mask, side), side, mode="constant")
    mask = ~without_specks(~mask, SHORTEST_WALL_M / pixel_m)
    mask = without_specks(mask, max(SHORTEST_WALL_M / pixel_m, 3))
    # Of a solid block, or of a black outside, only the surface is known. Black on the map's edge
    # may go on beyond it.
    side = 2 * int(WIDEST_WALL_M / pixel_m / 2) + 3
    solid = opened(np.pad(mask, side, "edge"), side)[side:-side, side:-side]
    mask &= ~ndimage.minimum_filter(solid, 3)
    tolerance_px = max(1.2, 0.06 / pixel_m)
    traced = strokes(mask, mask.astype(np.float32), tolerance_px, WIDEST_WALL_M / pixel_m)
    # A laser sees surfaces, so a line of one pixel says nothing of the wall behind it.
    traced[(traced[:, 4] < 1.6) | (traced[:, 4] * pixel_m < 0.07), 4] = 0
    return traced


def _map_floor(free: Mask, pixel_m: float) -> Mask:
    """Free space without the laser's stray rays, and without holes for legs and noise."""
    free = ~without_specks(~free, max(SHORTEST_WALL_M / pixel_m, 3))
    side = 2 * round(_NARROWEST_FLOOR_M / pixel_m / 2 - 0.25) + 1
    wide = without_specks(opened(free, side), 1.5 / pixel_m)
    # A square does not fit into the corners of a room that lies askew.
    return ndimage.binary_dilation(wide, iterations=side // 2 + 1, mask=free)
