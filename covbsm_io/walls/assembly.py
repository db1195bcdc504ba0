"""Assemble a plan from a drawing: its walls, and its floor."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from shapely.ops import substring

from covbsm_io.walls.centre_lines import DOOR, WALL, WINDOW, centre_lines
from covbsm_io.walls.doubts import (
    no_walls_message,
    with_unknown_layers,
    with_unread_entities,
    without_strays,
)
from covbsm_io.walls.drawing import Drawing, layer_summary, shape_roles, unit_name
from covbsm_io.walls.floors import find_floor, is_room_on_door_layer
from covbsm_io.walls.layers import DEFAULT_MATERIAL, LayerRole
from covbsm_io.walls.options import AreaFinder, ReadOptions
from covbsm_io.walls.plausibility import checked
from covbsm_io.walls.proportions import Proportions, measure
from covbsm_io.walls.strips import KIND, WIDTH, lengths
from covbsm_io.walls.units import with_unit
from covbsm_io.walls.views import Views, find_views, only_view
from covbsm_utils.building.backdrop import Backdrop
from covbsm_utils.building.floorplan import ENDS, MAX_WALLS, FloorPlan, Source
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import MAX_COORDINATE_M, Bools, Floats, Polygons, to_polygon

MAX_LINES = 2 * MAX_WALLS
_DOOR_WIDTH_M = 0.9
_SHOWN = "'covbsm inspect' shows their numbers."
_MAX_THICKNESS_M = 5.0
_LEAST_TO_MOST_CERTAIN = ("usual", "guessed", "stated", "given")


def to_plan(drawing: Drawing, options: ReadOptions, area: AreaFinder | None = None) -> FloorPlan:
    """The plan of a drawing with one level."""
    materials, whole = options.materials, drawing
    all_roles = shape_roles(drawing, materials)
    if not _is_solid(drawing, all_roles).any() and drawing.floor is None:
        raise InputError(no_walls_message(drawing))

    def roles_of(part: Drawing) -> list[LayerRole]:
        return [all_roles[row] for row in whole.shapes.index.get_indexer(part.shapes.index)]

    if drawing.units_in_doubt:
        drawing = without_strays(drawing, _is_solid(drawing, all_roles))
    layer_roles = roles_of(drawing)
    drawing, views = _with_unit_and_views(drawing, layer_roles, options)
    scale = drawing.source.metres_per_unit
    if options.view is not None:
        index = views.index(options.view, scale)
        if len(views):
            area = area and _on_one_view(area, views, index)
            drawing = only_view(drawing, views, index)
            drawing = drawing.with_note(f"View {options.view} of {len(views)} was read.")
            layer_roles, views = roles_of(drawing), Views(views.outlines[:0])
    elif len(views) and not area:
        # On a map, separate buildings are just that.
        is_sheet = not (drawing.source.projection or drawing.source.crs)
        drawing = drawing.with_note(
            f"It has {len(views)} separate {'views' if is_sheet else 'buildings'}, and all count "
            f"as floor: {views.listed(scale)}. {views.advice()} {_SHOWN}",
            warn=is_sheet,
        )
    shapes = drawing.shapes.assign(role=[m.role for m in layer_roles], layer_role=layer_roles)
    drawn = shapes[np.array([m.material is not None for m in layer_roles], bool)]
    drawn = drawn[~is_room_on_door_layer(drawn, scale)]
    drawing = with_unread_entities(drawing, materials)
    source = replace(drawing.source, layers=layer_summary(drawing, layer_roles))
    walls, kinds = _walls(drawn, scale, drawing.widths_are_stated)
    if any(kind.basis == "usual" for kind in kinds):
        note = f"Walls whose material is not stated were taken for {DEFAULT_MATERIAL}."
        source = source.with_note(note)
    ends = walls[ENDS].to_numpy(float)
    floor, source = area(source, ends) if area else (drawing.floor, source)
    if floor is None:
        floor, source = find_floor(ends, shapes, views, source)
    source = with_unknown_layers(source, shapes, ends, to_polygon(floor, "area"))
    own = {kind.name: kind.material for kind in kinds if kind.material}
    named = shapely.transform(drawing.labels["geometry"].to_numpy(), lambda xy: xy * scale)
    rooms = drawing.labels.assign(geometry=named)
    original = drawing.picture or (drawing.shapes["geometry"].to_numpy(), np.eye(2, 3))
    backdrop = Backdrop(*original).scaled(scale)
    plan = FloorPlan(walls, floor, materials=own, source=source, rooms=rooms, backdrop=backdrop)
    return checked(plan, warn=True)


def _on_one_view(area: AreaFinder, views: Views, index: int) -> AreaFinder:
    """The user's area without its parts on other views, which a layer of the sheet has."""

    def find(source: Source, walls: Floats) -> tuple[Polygons, Source]:
        floor, source = area(source, walls)
        parts = shapely.get_parts(to_polygon(floor, "area"))
        own = views.of(shapely.transform(parts, lambda xy: xy / source.metres_per_unit)) == index
        if not own.any():
            raise InputError(f"The area is not on view {index + 1}. Choose another view or area.")
        return list(parts[own]), source

    return find


def _is_solid(drawing: Drawing, layer_roles: list[LayerRole]) -> Bools:
    is_built = [own.material is not None and own.role != "door" for own in layer_roles]
    return np.array(is_built, bool) & (shapely.length(drawing.shapes["geometry"].to_numpy()) > 0)


def _with_unit_and_views(
    drawing: Drawing, layer_roles: list[LayerRole], options: ReadOptions
) -> tuple[Drawing, Views]:
    """The unit is judged by one view, and what makes a view depends on the unit."""
    solid = drawing.shapes[_is_solid(drawing, layer_roles)]
    geometry, widths = solid["geometry"].to_numpy(), solid["width"].to_numpy()
    views = functools.cache(lambda scale: find_views(drawing, layer_roles, scale))

    def proportions(scale: float) -> Proportions:
        found = views(scale)
        is_chosen = options.view in range(1, len(found) + 1)
        rows = found.of(geometry) == (int(options.view or 0) - 1 if is_chosen else found.likeliest)
        return measure(geometry[rows], widths[rows])

    def advice(scale: float) -> str:
        found = views(scale)
        if len(found) == 0 or options.view is not None:
            return ""
        return f" It also has {len(found)} separate views. {found.advice()} With a unit, {_SHOWN}"

    source = drawing.source
    if drawing.units_in_doubt:
        unit = drawing.units if options.units is None else unit_name(options.units)
        basis = "given" if options.units else "declared" if source.declared else "assumed"
        source = with_unit(source, unit, basis, proportions, advice)
    return replace(drawing, source=source), views(source.metres_per_unit)


def _walls(
    drawn: pd.DataFrame, scale: float, is_stated: bool
) -> tuple[pd.DataFrame, list[LayerRole]]:
    """Turn the drawn shapes into a table of walls in metres. Also returns the roles used."""

    def kind_key(kind: LayerRole) -> tuple[str, float]:
        return kind.name, {"door": DOOR, "window": WINDOW}.get(kind.role, WALL)

    if drawn.empty:
        return pd.DataFrame(columns=[*ENDS, "material"]), []
    # Where two materials share a line, the more certain one has the higher number, and wins.
    kinds = sorted(
        dict.fromkeys(drawn["layer_role"]),
        key=lambda kind: _LEAST_TO_MOST_CERTAIN.index(kind.basis),
    )
    numbers = {key: n for n, key in enumerate(dict.fromkeys(map(kind_key, kinds)))}
    geometry = drawn["geometry"].to_numpy()
    origin = shapely.total_bounds(geometry)[:2]
    if not np.abs(shapely.total_bounds(geometry)).max() * scale < MAX_COORDINATE_M:
        raise InputError(
            "Some of its walls have impossibly large coordinates. Delete the stray shapes."
        )
    # Near the origin and rounded, so that the same drawing anywhere gives the same walls.
    geometry = shapely.transform(geometry, lambda xy: ((xy - origin) * scale).round(6))
    is_polygon = shapely.get_dimensions(geometry) == 2
    geometry[is_polygon] = shapely.boundary(geometry[is_polygon])
    geometry, row = shapely.get_parts(geometry, return_index=True)
    geometry = _door_marks_as_lines(geometry, (drawn["role"] == "door").to_numpy()[row])
    xy, line = shapely.get_coordinates(shapely.simplify(geometry, 0.003), return_index=True)
    widths = drawn["width"].to_numpy() * scale
    if not 0 <= widths.min() <= widths.max() <= _MAX_THICKNESS_M:
        raise InputError(
            f"A wall is drawn {widths.max():g} m thick. Check its width and the units."
        )
    labels = np.column_stack([widths, [numbers[kind_key(kind)] for kind in drawn["layer_role"]]])
    strips = np.column_stack([xy[:-1], xy[1:], labels[row[line[1:]]]])
    strips = strips[(line[1:] == line[:-1]) & (lengths(strips) > 0.004)]
    if len(strips) > MAX_LINES:
        raise InputError(
            f"Its wall layers have {len(strips):,} lines, and the limit is {MAX_LINES:,}. "
            "Ignore the layers with furniture or hatching, or export one wing at a time."
        )
    names, roles = (np.array(column) for column in zip(*numbers, strict=True))
    strips = centre_lines(strips, roles)
    kind = strips[:, KIND].astype(int)
    # What is drawn of a window or a door is its frame, so those keep their material's thickness.
    is_measured = (strips[:, WIDTH] >= 0.02) & (roles[kind] == WALL)
    is_measured |= is_stated & np.isin(strips[:, WIDTH], widths[widths >= 0.001])
    walls = pd.DataFrame(strips[:, :4].round(6) + np.tile(origin * scale, 2), columns=ENDS)
    thickness = np.where(is_measured, strips[:, WIDTH].round(3), np.nan)
    return walls.assign(material=names[kind], thickness=thickness), kinds


def _door_marks_as_lines(
    geometry: NDArray[np.object_], is_door: NDArray[np.bool_]
) -> NDArray[np.object_]:
    """A door that is only a point, as in OpenStreetMap, becomes a stretch of the nearest wall."""
    marks = np.flatnonzero(is_door & (shapely.get_dimensions(geometry) == 0))
    if len(marks) == 0:
        return geometry
    walls = geometry[~is_door & (shapely.get_dimensions(geometry) > 0)]
    near = shapely.STRtree(walls).query_nearest(geometry[marks], 0.3, all_matches=False)
    geometry = geometry.copy()
    for mark, wall in zip(marks[near[0]], walls[near[1]], strict=True):
        along = wall.project(geometry[mark])
        geometry[mark] = substring(
            wall, max(along - _DOOR_WIDTH_M / 2, 0), along + _DOOR_WIDTH_M / 2
        )
    return geometry
