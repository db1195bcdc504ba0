"""What was left out of a drawing, and may hold walls."""

import shlex
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from covbsm_io.walls.drawing import Drawing
from covbsm_io.walls.layers import (
    DEFAULT_MATERIAL,
    LayerRole,
    Materials,
    guess_role,
    is_recognized,
    likely_material,
    matching_layers,
    quoted_list,
    role_from_material,
)
from covbsm_io.walls.proportions import measure
from covbsm_io.walls.strips import lengths, line_pieces, lines
from covbsm_utils.building.floorplan import Source
from covbsm_utils.geometry import Bools, Floats
from covbsm_utils.text import format_list

# Less line than this on a layer cannot change the answer, and nor can a line along a wall.
_LEAST_LENGTH_M, _ALONG_A_WALL_M = 2.5, 0.35
# Shapes smaller than this are symbols, fittings or lettering.
_SMALLEST_SHAPE_M = 0.8
_WALL_M = (0.06, 0.48)
_SAMPLES, _MOST_FLAGS, _STRAY_FACTOR = 400, 4, 50


def no_walls_message(drawing: Drawing) -> str:
    """List the layers, and suggest the one that most likely holds the walls."""
    shapes = drawing.shapes
    length = pd.Series(shapely.length(shapes["geometry"].to_numpy()))
    length = length.groupby(shapes["layer"].to_numpy()).sum()
    ruled_out = {name for name in length.index if is_recognized(name) or name in drawing.hidden}
    example = max(length.index, key=lambda n: (n not in ruled_out, length[n]), default="A-WALL")
    unread = [f"{kind} on {layer!r}" for layer, kind in drawing.unread if guess_role(layer).role]
    return (
        f"No wall layer was recognized. It has {quoted_list(list(length.index))}. "
        f"Say which hold walls, as in materials={{{example!r}: 'brick'}} or "
        f"{_flag(example, DEFAULT_MATERIAL)}."
        + f" It also has {format_list(unread)}, which cannot be read: explode them."
        * bool(unread)
    )


def without_strays(drawing: Drawing, is_wall: Bools) -> Drawing:
    """Leave out the odd wall that lies many times the building's size away from it."""
    geometry = drawing.shapes["geometry"].to_numpy()
    xy, length = shapely.bounds(geometry).reshape(-1, 2, 2), shapely.length(geometry) * is_wall

    def quantile(values: Floats, share: float) -> float:
        order = np.argsort(values, kind="stable")
        return values[order[np.searchsorted(length[order].cumsum(), share * length.sum())]]

    middle = np.array([quantile(values, 0.5) for values in xy.mean(axis=1).T])
    reach = np.abs(xy - middle).max(axis=(1, 2))
    is_stray = is_wall & (reach > _STRAY_FACTOR * quantile(reach, 0.9))
    if not is_stray.any():
        return drawing
    note = f"{is_stray.sum()} of its walls lie far from the rest, and were left out."
    return replace(drawing, shapes=drawing.shapes[~is_stray]).with_note(note, warn=True)


def with_unknown_layers(
    source: Source, shapes: pd.DataFrame, walls: Floats, floor: BaseGeometry
) -> Source:
    """Warn of the layers whose names say nothing, and whose lines would add walls to the floor."""
    is_left_out = np.array([own == LayerRole() for own in shapes["layer_role"]], bool)
    found = {}
    for layer, own in shapes[is_left_out].groupby("layer"):
        if not is_recognized(layer):
            # A shield counts even where it lines a wall.
            known = walls[:0] if likely_material(layer) == "metal" else walls
            geometry = own["geometry"].to_numpy()
            found[layer] = _new_length(geometry, source.metres_per_unit, known, floor)
    names = sorted((n for n in found if found[n] >= _LEAST_LENGTH_M), key=lambda n: -found[n])
    if not names:
        return source
    listed = format_list(f"{name!r} (about {found[name]:,.0f} m of lines)" for name in names)
    use = " ".join(_flag(name, likely_material(name)) for name in names[:_MOST_FLAGS])
    ignore = " ".join(_flag(name, "ignore") for name in names[:_MOST_FLAGS])
    start = f"The layer {listed} was" if len(names) == 1 else f"The layers {listed} were"
    return source.with_note(
        f"{start} not recognized, and left out. If those are walls, give their material, as in "
        f"materials={ {names[0]: likely_material(names[0])} } or {use}. If not, give {ignore}.",
        warn=True,
    )


def _flag(layer: str, material: str) -> str:
    return f"--materials{'=' if layer.startswith('-') else ' '}{shlex.quote(f'{layer}={material}')}"


def _new_length(shapes: np.ndarray, scale: float, walls: Floats, floor: BaseGeometry) -> float:
    """About how many metres of line are where no wall is, on or near the floor."""
    shapes = shapely.transform(shapes, lambda xy: xy * scale)
    bounds = shapely.bounds(shapes)
    size = np.hypot(*(bounds[:, 2:] - bounds[:, :2]).T)
    # A curved or exploded wall is many small shapes in a row.
    small = shapes[(size < _SMALLEST_SHAPE_M) & (shapely.get_type_id(shapes) == 1)]
    chains = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(small)))
    chains = chains[shapely.minimum_bounding_radius(chains) > _SMALLEST_SHAPE_M]
    ends = line_pieces(np.append(shapes[size >= _SMALLEST_SHAPE_M], chains))[0]
    # Lines away from the floor count only if they have two faces, as those of a wall do.
    if not _WALL_M[0] < measure(lines(ends)).thickness < _WALL_M[1]:
        near = shapely.STRtree(lines(ends)).query(np.append(lines(walls), floor), "dwithin", 1.0)
        ends = ends[np.unique(near[1])]
    if (total := lengths(ends).sum()) == 0:
        return 0.0
    along = (np.arange(_SAMPLES) + 0.5) / _SAMPLES * total
    row = np.searchsorted(lengths(ends).cumsum(), along)
    beyond = lengths(ends).cumsum()[row] - along
    points = shapely.line_interpolate_point(lines(ends[row]), -beyond)
    on_walls = shapely.STRtree(lines(walls)).query(points, "dwithin", _ALONG_A_WALL_M)[0]
    return float(total * (1 - len(np.unique(on_walls)) / _SAMPLES))


def with_unread_entities(drawing: Drawing, materials: Materials | None) -> Drawing:
    """Warn of the entities that could not be read, unless their layer holds no walls."""
    given = materials if isinstance(materials, Mapping) else {}

    def may_hold_walls(layer: str, kind: str) -> bool:
        if named := [key for key in given if matching_layers(str(key), [layer])]:
            return role_from_material(layer, given[named[-1]]).material is not None
        is_wall = "wall" in (guess_role(layer).role, guess_role(kind).role)
        is_possible = is_wall or guess_role(layer).role == "window" or not is_recognized(layer)
        return is_possible and layer not in drawing.hidden

    lost = [f"{kind} on {layer!r}" for layer, kind in drawing.unread if may_hold_walls(layer, kind)]
    if not lost:
        return drawing
    return drawing.with_note(
        f"These cannot be read and were left out: {format_list(lost)}. "
        "If they hold walls, bind or explode them and export again.",
        warn=True,
    )
