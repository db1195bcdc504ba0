"""Read one floor of an OpenIntent file: its walls, its area and its image."""

import functools
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from covbsm_io.openintent.file import (
    Frame,
    Project,
    Record,
    has_same_shape,
    listed,
    name_of,
    number,
    optional,
    place_in_errors,
    unit_of,
)
from covbsm_io.openintent.materials import WallType, attenuation, wall_type
from covbsm_io.picture.pixels import grey_and_alpha
from covbsm_io.walls.layers import (
    DEFAULT_MATERIAL,
    LayerRole,
    Materials,
    given_roles,
    guess_role,
    role_from_material,
)
from covbsm_io.walls.options import ReadOptions
from covbsm_utils.building.area import infer_area
from covbsm_utils.building.backdrop import Backdrop
from covbsm_utils.building.floorplan import ENDS, MAX_WALLS, FloorPlan, Source
from covbsm_utils.building.materials import Material
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Floats, to_polygon
from covbsm_utils.text import format_list

_SHORT_UNITS = {"pixels": "px", "meters": "m", "feet": "ft"}
# Walls may overhang the image by this share of its size, and should reach this far across it.
_OVERHANG, _LEAST_REACH = 0.1, 0.25
_SIZES = ("thickness", "height", "bottom_height")
Walls = list[tuple[list[float], str, WallType]]


def read_floor(project: Project, name: str, options: ReadOptions) -> FloorPlan:
    """The plan of the floor with this name."""
    with place_in_errors():
        reader = _FloorReader(project, name, project.frame(name))
        walls, objects = reader.walls(options.units), reader.objects()
        table, materials = reader.wall_table(walls + objects, options.materials)
        area = None if options.area else reader.area(table[table.index < len(walls)])
        backdrop = reader.backdrop()
        reader.check_the_rest(has_walls=bool(walls or objects))
    if options.area:
        area, reader.source = options.area(reader.source, table[ENDS].to_numpy(float))
    return FloorPlan(table, area, materials=materials, source=reader.source, backdrop=backdrop)


def holes_and_edge(record: Record, frame: Frame) -> tuple[BaseGeometry, BaseGeometry]:
    """Where a floor has no slab, and the building's edge, which is an inverted hole."""
    holes: list[BaseGeometry] = []
    edges: list[BaseGeometry] = []
    for count, each in enumerate(listed(record, "holes_in_floor"), 1):
        with place_in_errors(f"Hole {count}"):
            (edges if each.get("inverted") else holes).append(frame.polygon(each))
    edge = to_polygon(edges, "hole")
    return to_polygon([*holes, frame.outline - edge] if edges else holes, "hole"), edge


def type_names(project: Project, name: str) -> list[str]:
    """What the user's `materials` may name on a floor: its types of wall and of object."""
    record = project.floors[name]
    names = [name_of(each.get("wall_type")) or "wall" for each in listed(record, "wall_segments")]
    # An export of ours has several types for one material, which keeps its own name too.
    types = _by_name(listed(project.content, "wall_materials"))
    own = (types.get(name, {}).get("covbsm_material") for name in dict.fromkeys(names))
    names += [name_of(material["name"]) for material in own if material]
    names += [_object_material(each)["name"] for each in listed(record, "attenuation_areas")]
    return list(dict.fromkeys(names))


class _FloorReader:
    """The steps of reading a floor. What they assume or leave out is noted in `source`."""

    def __init__(self, project: Project, name: str, frame: Frame) -> None:
        self.project, self.name, self.frame = project, name, frame
        self.record = project.floors[name]
        self.source = Source(project.path.name, level=name if len(project.floors) > 1 else None)

    def note(self, text: str, warn: bool = False) -> None:
        where = f"Level {self.name}: " if self.source.level else ""
        self.source = self.source.with_note(where + text, warn)

    def walls(self, units: str | None) -> Walls:
        """Each wall's ends in metres, its type's name in the file, and that type."""
        segments = listed(self.record, "wall_segments")
        if len(segments) > MAX_WALLS:
            raise InputError(f"It has {len(segments):,} walls, and the limit is {MAX_WALLS:,}.")
        if not segments:
            return []
        records = _by_name(listed(self.project.content, "wall_materials"))

        @functools.cache
        def type_of(name: str, *sizes: object) -> WallType:
            own = dict(zip(_SIZES, sizes, strict=True))
            record = records.get(name) or records.get(name.casefold(), {})
            return wall_type(name, record, own, self.frame.height_m)

        points, names, types = [], [], []
        for count, segment in enumerate(segments, 1):
            with place_in_errors(f"Wall {count}"):
                for end in ("start_point", "end_point"):
                    points.append([number(segment[end]["x"]), number(segment[end]["y"])])
                names.append(name_of(segment.get("wall_type")) or "wall")
                types.append(type_of(names[-1], *map(segment.get, _SIZES)))
        xy = np.array(points)
        if self.project.is_ours and not units:
            unit = "pixels"
        else:
            unit = unit_of(units) if units else _wall_unit(xy, self.frame)
            self.note(f"The walls' points were read in {unit.replace('meters', 'metres')}.")
        ends = self.frame.in_plan(xy, unit).reshape(-1, 4).tolist()
        return list(zip(ends, names, types, strict=True))

    def objects(self) -> Walls:
        """Shelves, lifts and the like as walls along their edges, which share their loss."""
        records = _by_name(listed(self.project.content, "area_materials"))
        walls: Walls = []
        for count, each in enumerate(listed(self.record, "attenuation_areas"), 1):
            with place_in_errors(f"Attenuation area {count}"):
                shape, record = self.frame.polygon(each), _object_material(each)
                name = record["name"]
                record = records.get(name, {}) | record
                if shape.is_empty:
                    continue
                flat_db, per_m_db = attenuation(record)
                # The mean length of a straight line through a shape, by Cauchy's formula.
                chord_m = math.pi * shape.area / shape.length
                half_db = (per_m_db * chord_m if per_m_db > 0 else flat_db) / 2
                rf = {"attenuation_flat": None if math.isnan(half_db) else round(half_db, 1)}
                label = f"{name}, edge" + ("" if math.isnan(half_db) else f" of {half_db:.1f} dB")
                edge = record | {"rf_properties": rf, "thickness_m": None}
                kind = wall_type(label, edge, {}, self.frame.height_m)
            for ring in shapely.get_rings(shapely.get_parts(shape)):
                xy = shapely.get_coordinates(ring)
                walls += [(ends, name, kind) for ends in np.hstack([xy[:-1], xy[1:]]).tolist()]
        if walls:
            self.note("An attenuation area became walls on its edges, each with half its loss.")
        return walls

    def wall_table(
        self, walls: Walls, materials: Materials | None
    ) -> tuple[pd.DataFrame, dict[str, Material]]:
        """The table of walls and their materials, with those that the user gives instead."""
        given = _given_roles(type_names(self.project, self.name), materials)
        own: dict[str, Material] = {}
        rows, taken_for, unknown = {}, {}, {}
        for row, (ends, written, kind) in enumerate(walls):
            if role := given.get(written) or given.get(kind.name):
                taken_for[written] = str(role)
                if role.material is None:
                    continue
                kind = replace(kind, name=role.name, material=role.material, basis="given")
            elif written not in taken_for:
                loss_db = kind.material.with_thickness(kind.thickness).loss_db()
                taken_for[written] = f"{loss_db:.1f} dB head-on ({kind.basis})"
            if kind.basis == "assumed":
                unknown[written] = True
            name = kind.name
            while own.setdefault(name, kind.material) != kind.material:
                name += " (other)"
            rows[row] = [*ends, name, kind.thickness, kind.bottom, kind.top]
        counts = pd.Series([written for _, written, _ in walls]).value_counts(sort=False)
        layers = tuple((str(name), int(count), taken_for[name]) for name, count in counts.items())
        self.source = replace(self.source, layers=layers)
        if unknown:
            self.note(
                f"It states no loss for {format_list(map(repr, unknown))}, so {DEFAULT_MATERIAL} "
                "was assumed. Give a material or a loss in dB for each.",
                warn=True,
            )
        if not self.project.is_ours and any(kind.basis == "stated" for *_, kind in walls):
            self.note("The file's losses name no frequency. If for 5 GHz, they are too high.")
        columns = [*ENDS, "material", "thickness", "bottom", "top"]
        return pd.DataFrame(list(rows.values()), list(rows), columns), own

    def area(self, walls: pd.DataFrame) -> BaseGeometry:
        """The coverage areas, else the building's edge, else what the walls enclose, else all."""
        wanted: list[BaseGeometry] = []
        excluded: list[BaseGeometry] = []
        for count, each in enumerate(listed(self.record, "coverage_areas"), 1):
            with place_in_errors(f"Coverage area {count}"):
                (excluded if each.get("exclusion") else wanted).append(self.frame.polygon(each))
        hole, edge = holes_and_edge(self.record, self.frame)
        # An area within an excluded one is an island, and stays.
        parts = [
            part - to_polygon([out for out in excluded if not out.covers(part)], "area")
            for part in wanted
        ]
        if not parts:
            parts = [self._whole_floor(walls, edge) - to_polygon(excluded, "area")]
        area = to_polygon(parts, "area")
        return area - hole if (area & hole).area > 1e-6 else area

    def _whole_floor(self, walls: pd.DataFrame, edge: BaseGeometry) -> BaseGeometry:
        area = infer_area(walls[ENDS].to_numpy(float)) if edge.is_empty and len(walls) else edge
        if not area.is_empty:
            return area
        self.note(
            "No walls enclose a floor and no coverage area is drawn, so the whole image was "
            "taken for floor. Draw one in the planner, or give the area.",
            warn=True,
        )
        return self.frame.outline

    def backdrop(self) -> Backdrop | None:
        """The floor's image. The walls do not depend on it, so a fault in it is only noted."""
        try:
            image = self.project.image(self.name)
            if image is None:
                return None
            if not has_same_shape(np.array(image.size), self.frame.size):
                raise InputError("It has another shape than the floor.")
        except InputError as error:
            self.note(f"The floor's image is not shown. {error}")
            return None
        grey, alpha = grey_and_alpha(image)
        if alpha is not None:
            grey = (255 - (255 - grey).astype(np.uint16) * alpha // 255).astype(np.uint8)
        size, turn = self.frame.size, self.frame.turn
        pixel = size / image.size * (1, -1)
        first = self.frame.in_plan(pixel / 2 + (0, size[1]), "meters")
        matrix = np.column_stack([turn * pixel, first])
        return Backdrop(*Backdrop(grey, matrix).detailed_picture())

    def check_the_rest(self, has_walls: bool) -> None:
        """Say what the floor lacks, and what it has that is not read."""
        if not has_walls and not self.project.is_ours:
            self.note(
                "It has no walls, so signals pass everywhere. Draw them in the planner or the "
                "editor, or read the floor's image as a plan.",
                warn=True,
            )
        if self.record.get("elevated_areas"):
            self.note("Raised and sunken areas were taken for level floor.", warn=True)
        if (rotation := optional(self.record, "rotation")) % 360 > 0:
            self.note(f"It is shown as its image lies, not turned by its {rotation:g}°.")


def _by_name(materials: list[Record]) -> dict[str, Record]:
    """Materials by their names, and also by those in lower case."""
    exact = {name_of(record.get("name")): record for record in materials}
    return {name.casefold(): record for name, record in exact.items()} | exact


def _object_material(area: Record) -> Record:
    """An attenuation area's material, which may be only a name."""
    record = area["area_material"]
    record = {"name": record} if isinstance(record, str) else record
    return record | {"name": name_of(record.get("name")) or "Object"}


def _given_roles(names: list[str], materials: Materials | None) -> dict[str, LayerRole]:
    """What the user takes the types for. A single material stands for all but doors and windows."""
    if materials is None or isinstance(materials, Mapping):
        return given_roles(names, materials)
    role = role_from_material("wall", materials)
    return {name: role for name in names if guess_role(name).role not in ("door", "window")}


def _wall_unit(xy: Floats, frame: Frame) -> str:
    """The unit of the walls' points, which the file does not state.

    It is the one in which they lie on the floor's image, and not all in a corner of it.
    """
    units = {"meters": 1.0} | frame.units
    # A few stray points do not decide.
    low, high = np.quantile(xy / frame.size, [0.05, 0.95], axis=0, method="nearest")
    fitting = [
        unit
        for unit, metres in units.items()
        if high.max() * metres <= 1 + _OVERHANG and low.min() * metres >= -_OVERHANG
    ]
    if not fitting:
        raise InputError(
            f"Its walls reach from {xy.min():g} to {xy.max():g}, which is off its image of "
            f"{frame.size[0]:g} × {frame.size[1]:g} m in each of its units. Export it again as a "
            "zip, or give the units: px, m or ft."
        )
    likely = [unit for unit in fitting if high.max() * units[unit] >= _LEAST_REACH] or fitting
    # Planners add a size in feet to every floor, so that alone does not suggest walls in feet.
    if "meters" in frame.units and "feet" in likely:
        likely = [unit for unit in likely if unit != "feet"] or fitting
    if np.allclose([units[unit] for unit in likely], units[likely[0]], rtol=1e-6):
        return likely[0]
    across = np.ptp(xy, axis=0).max()
    choices = (f"{_SHORT_UNITS[unit]!r} if {across * units[unit]:.3g} m" for unit in likely)
    raise InputError(
        "Its walls state no unit, and fit its image in more than one. Give the units by how far "
        f"across the walls are: {format_list(choices, 'or')}."
    )
