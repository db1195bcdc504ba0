"""IFC, as BIM programs export it: each floor's walls, area, rooms, slab and openings."""

import functools
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from covbsm_io.cells import METRES
from covbsm_io.ifc.model import Element, Model, read_model
from covbsm_io.ifc.storeys import HEAD_M, Floor, find_floors
from covbsm_io.ifc.walls import floor_walls
from covbsm_io.walls.drawing import unit_name
from covbsm_io.walls.layers import (
    DEFAULT_MATERIAL,
    LayerRole,
    Materials,
    given_roles,
    normalized_name,
    role_from_material,
)
from covbsm_io.walls.options import ReadOptions
from covbsm_io.walls.storeys import Storey, Storeys
from covbsm_utils.building.area import infer_area
from covbsm_utils.building.floorplan import ENDS, FloorPlan, Source
from covbsm_utils.building.materials import MATERIALS, Material
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import to_polygon
from covbsm_utils.text import format_list

_OPENINGS = {"door": ("doors", "door"), "gap": ("openings", "air"), "window": ("windows", "glass")}
_USUAL = {"wall": DEFAULT_MATERIAL, "column": "concrete", "glazing": "glass", "panel": "glass"}
_UNNAMED = {"wall": "walls", "column": "columns"}
_WALL_HEIGHTS_M = (0.8, 60.0)
# Half of the thickest wall between two rooms, and of the narrowest hole that counts.
_HALF_M = 0.3
_LARGEST_SHAFT_M2 = 8.0
_VOID_NAMES = re.compile(
    "stair|trepp|escal|trap|lift|elev|aufzug|shaft|schacht|void|vide|below|luft|atri|patio|court"
)


def read_ifc(file: Path, options: ReadOptions) -> Storeys:
    """The floors of an IFC file, in the project's own axes."""
    model = read_model(file, options.units)
    _check_unit(model)
    unit = unit_name(model.units or "m")
    source = Source(file.name, unit, METRES[unit])
    floors, below = find_floors(model), None
    storeys: dict[str, Storey] = {}
    doubts = []
    for floor in floors:
        walls, lost = floor_walls(floor, model.elements)
        if unread := dict.fromkeys([own.name for own in lost] + model.unread * (below is None)):
            note = (
                f"These have no shape that can be read, and were left out: {format_list(unread)}."
            )
            floor.notes.append((note, True))
        if model.faults:
            note = "The file has broken entries, so parts may be missing. Export it again."
            floor.notes.append((note, True))
        slabs = floor.slabs(model.elements)
        enclosed = _enclosed(floor, walls)
        area, opening = _area_and_opening(floor, enclosed, slabs, walls, below)
        if area.is_empty:
            doubts.append(f"Nothing encloses any floor on {floor.name!r}, so it was left out.")
            for level in list(storeys)[-1:]:
                height_m = floor.height_m + (storeys[level].height_m or 0)
                storeys[level] = replace(storeys[level], height_m=height_m)
            continue
        read = functools.partial(_plan, floor, walls, area, replace(source, level=floor.name))
        layers = dict.fromkeys(_layer(own) for own in walls["element"])
        storeys[floor.name] = Storey(read, layers, floor.height_m, _slab(slabs, area), opening)
        below = enclosed if below is None else below | enclosed
    if not storeys:
        raise InputError("Its walls enclose no floor. Export it with its spaces.")
    return Storeys(storeys, file.name, tuple(doubts))


def _check_unit(model: Model) -> None:
    """Refuse a unit in which the walls have no building's height."""
    heights = [own.top - own.bottom for own in model.elements if own.kind in ("wall", "space")]
    heights = [height for height in heights if height > 1e-6]
    usual_m, (low, high) = float(np.quantile(heights or [3], 0.9)), _WALL_HEIGHTS_M
    if not low <= usual_m <= high:
        own = usual_m / METRES[unit_name(model.units or "m")]
        best = min(("mm", "cm", "in", "ft", "m"), key=lambda u: abs(own * METRES[u] - 3))
        raise InputError(
            f"In {model.units or 'its unit'}, its walls are {usual_m:,.4g} m high. Give the unit, "
            f"as in units={best!r} or --units {best}."
        )


def _without_slivers(shape: BaseGeometry) -> BaseGeometry:
    opened = shape.buffer(-_HALF_M, join_style="mitre").buffer(_HALF_M, join_style="mitre")
    return to_polygon(opened, "area")


def _closed(shapes: list[BaseGeometry]) -> BaseGeometry:
    """Some shapes as one, with what lies between them if that is no wider than a wall."""
    grown = shapely.union_all(shapely.buffer(shapes, _HALF_M, join_style="mitre"))
    return to_polygon(grown.buffer(-_HALF_M, join_style="mitre"), "area")


def _enclosed(floor: Floor, walls: pd.DataFrame) -> BaseGeometry:
    """The rooms, and what lies within the walls. A parapet alone encloses no floor."""
    rooms = _closed([own.footprint for own in floor.spaces])
    walls = walls[np.array([own.kind != "column" for own in walls["element"]], bool)]
    tall = walls.loc[walls["top"] > HEAD_M, ENDS].to_numpy(float)
    inside = infer_area(tall) if len(tall) else shapely.Polygon()
    # Under a sloping roof, the floor goes on to the low walls.
    lines = shapely.linestrings(walls[ENDS].to_numpy(float).reshape(-1, 2, 2))
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(lines, grid_size=1e-4)]))
    faces = shapely.set_precision(faces, 0)
    is_inside = shapely.area(shapely.intersection(faces, inside | rooms)) > shapely.area(faces) / 2
    return _without_slivers(_closed([inside, rooms, *faces[is_inside]]))


def _area_and_opening(
    floor: Floor,
    enclosed: BaseGeometry,
    slabs: list[Element],
    walls: pd.DataFrame,
    below: BaseGeometry | None,
) -> tuple[BaseGeometry, BaseGeometry]:
    """Where people can stand, and where the floor is open to the one below."""
    rooms = _closed([own.footprint for own in floor.spaces])
    carried = shapely.union_all([_with_holes(own) for own in slabs])
    bare = _without_slivers(enclosed - _closed([carried]) if slabs else shapely.Polygon())
    # A slab may end at the walls, and a wall may be thick.
    lines = shapely.linestrings(walls[ENDS].to_numpy(float).reshape(-1, 2, 2))
    bodies = shapely.buffer(lines, walls["width"].to_numpy(float) / 2, cap_style="flat")
    parts, tree = shapely.get_parts(bare), shapely.STRtree(bodies)
    free = [
        _without_slivers(part - shapely.union_all(bodies[tree.query(part)])).area > 0.5
        for part in parts
    ]
    bare = to_polygon(list(parts[np.array(free, bool)]), "opening")
    used = rooms if rooms.area else enclosed
    if (bare & used).area > (0.5 if rooms.area or below is None else 0.9) * used.area:
        note = f"Most of {floor.name!r} has no slab in the file, and was taken to have one."
        floor.notes.append((note, below is not None))
        outlines = shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(carried)))
        bare = bare & shapely.union_all(outlines)
    opening = shapely.Polygon() if below is None else _without_slivers(bare & below)
    if sunk := [
        own.name
        for own in floor.spaces
        if (own.footprint & opening).area > max(0.9 * own.footprint.area, _LARGEST_SHAFT_M2)
        and not _VOID_NAMES.search(normalized_name(own.name))
    ]:
        note = f"These have no slab in the file, and count as open to below: {format_list(sunk)}."
        floor.notes.append((note, True))
    # With no floor beneath it, a place that has neither a slab nor a room is a yard.
    area = enclosed - opening - _without_slivers(bare - rooms)
    return _without_slivers(area) if not area.equals(enclosed) else area, opening


def _with_holes(slab: Element) -> BaseGeometry:
    depth = slab.top - slab.bottom
    through = [
        hole.footprint
        for hole in slab.openings
        if min(hole.top, slab.top) - max(hole.bottom, slab.bottom) > 0.9 * depth
    ]
    return slab.footprint - shapely.union_all(through) if through else slab.footprint


def _slab(slabs: list[Element], area: BaseGeometry) -> Material | None:
    """The chief material under a floor, as thick as it is on average. None if it has no name."""
    volume: Counter[str] = Counter()
    for own in slabs:
        solid_m = min(own.top - own.bottom, 0.6) * own.makeup.solid_share
        volume[own.makeup.material] += (own.footprint & area).area * solid_m
    if not volume.total() or not (name := volume.most_common(1)[0][0]):
        return None
    covered = shapely.union_all([own.footprint for own in slabs]) & area
    # A steel deck carries concrete, and no floor is a closed sheet.
    material = MATERIALS["concrete" if name == "metal" else name]
    return material.with_thickness(round(volume[name] / covered.area, 3))


def _layer(element: Element) -> str:
    """What the user's `materials` call an element."""
    if element.kind in _OPENINGS:
        return _OPENINGS[element.kind][0]
    return element.makeup.layer or _UNNAMED.get(element.kind, "curtain walls")


def _role(element: Element, given: dict[str, LayerRole], materials: Materials | None) -> LayerRole:
    if (layer := _layer(element)) in given:
        return given[layer]
    if element.kind in _OPENINGS:
        return role_from_material(layer, _OPENINGS[element.kind][1], "stated")
    name, is_glazing = element.makeup.material, _USUAL[element.kind] == "glass"
    if materials is not None and not isinstance(materials, Mapping) and not is_glazing:
        return role_from_material("wall", materials)
    # The metal of a curtain wall is its frame.
    if not name or element.kind == "glazing":
        return role_from_material(layer, _USUAL[element.kind], "stated" if is_glazing else "usual")
    return role_from_material(layer, name, "guessed")


def _plan(
    floor: Floor, walls: pd.DataFrame, area: BaseGeometry, source: Source, options: ReadOptions
) -> FloorPlan:
    """A floor with the user's materials and area."""
    elements = list(walls["element"])
    given = given_roles(dict.fromkeys(map(_layer, elements)), options.materials)
    roles = {own: _role(own, given, options.materials) for own in dict.fromkeys(elements)}
    counts = Counter((_layer(own), str(role)) for own, role in roles.items())
    source = replace(source, layers=tuple((name, n, what) for (name, what), n in counts.items()))
    if any(role.basis == "usual" and own.kind == "wall" for own, role in roles.items()):
        note = f"Walls whose material is not recognized were taken for {DEFAULT_MATERIAL}."
        source = source.with_note(note)
    for note, is_doubt in floor.notes:
        source = source.with_note(note, is_doubt)
    # What is modelled of a window or a door is its frame, so those keep their usual thickness.
    share = [own.makeup.solid_share if own.kind in _UNNAMED else np.nan for own in elements]
    thickness = (walls["width"].astype(float) * share).round(3)
    table = walls.assign(
        material=[roles[own].name for own in elements], thickness=thickness.where(thickness > 0.01)
    )
    table = table[table["material"] != ""]
    if options.area:
        area, source = options.area(source, table[ENDS].to_numpy(float))
    return FloorPlan(
        table,
        area,
        materials={role.name: role.material for role in roles.values() if role.material},
        source=source,
        rooms=[{"name": own.name, "geometry": own.footprint} for own in floor.spaces],
    )
