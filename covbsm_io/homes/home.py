"""A home as its file lists it, and from that the floors' plans and the table of nodes."""

import functools
import math
import re
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from covbsm_io.walls.finished_plans import with_options
from covbsm_io.walls.options import ReadOptions
from covbsm_io.walls.storeys import Storey, Storeys, floor_number, lowest_first
from covbsm_utils.building.floorplan import ENDS, FloorPlan, Source
from covbsm_utils.building.materials import Material, normalize_accents
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import MAX_COORDINATE_M
from covbsm_utils.text import format_list

# Between the light and the heavy wall of COST 231's multi-wall model, 3.4 and 6.9 dB.
WALL, WALL_LOSS_DB = "partition of a house", 5.0
# Rooms that are at most this far apart have one wall between them.
_THICKEST_WALL_M = 0.5
# Floors whose heights differ by less were not given their true ones.
_LOWEST_STOREY_M = 2.2
_LONGEST_NAME = 80


@dataclass
class HomeFloor:
    """Rooms in metres, by name. `origin` is the file's own x, y and z, in metres, at 0, 0, 0."""

    level: str
    rooms: list[tuple[str, BaseGeometry]]
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)
    other_name: str = ""
    metres_per_unit: float = 1.0


class Node(NamedTuple):
    """z counts from its floor, and is NaN if not known. `floors` are those that it serves."""

    id: str
    x: float
    y: float
    z: float
    level: str
    name: str
    floors: str = ""


@dataclass
class Home:
    """The floors, lowest first, and the nodes; and what is doubtful about each."""

    program: str
    name: str
    floors: list[HomeFloor]
    doubts: list[str] = field(default_factory=list)
    nodes: list[Node] = field(default_factory=list)
    node_doubts: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if empty := [floor.level for floor in self.floors if not floor.rooms]:
            self.doubts.append(f"Floors without rooms were left out: {format_list(empty)}.")
        floors = {floor.level: floor for floor in self.floors if floor.rooms}
        if not floors:
            raise InputError(f"It has no rooms. Draw them in {self.program} first.")
        if len(floors) < len(self.floors) - len(empty):
            raise InputError("Two floors have the same name. Give each its own.")
        by_height = sorted(floors, key=lambda level: (floors[level].origin[2], _number(level)))
        steps_m = np.diff([floors[level].origin[2] for level in by_height])
        is_upside_down = any(
            re.search("(?i)up.?stairs", low) and re.search("(?i)down.?stairs", high)
            for number, low in enumerate(by_height)
            for high in by_height[number:]
        )
        if is_upside_down or (steps_m < _LOWEST_STOREY_M / 2).any():
            by_height, doubts = lowest_first(by_height)
            self.doubts += doubts
        self.floors = [floors[level] for level in by_height]

    @property
    def storeys(self) -> Storeys:
        steps_m = [high.origin[2] - low.origin[2] for low, high in pairwise(self.floors)]
        floors = {
            floor.level: Storey(
                functools.partial(self._plan, floor),
                [WALL],
                round(step_m, 6) if step_m >= _LOWEST_STOREY_M else None,
                other_names=(floor.other_name,),
            )
            for floor, step_m in zip(self.floors, [*steps_m, 0], strict=True)
        }
        return Storeys(floors, self.name, usual_slab="wood")

    @property
    def node_table(self) -> pd.DataFrame:
        return pd.DataFrame(self.nodes, range(1, len(self.nodes) + 1), Node._fields)

    def _plan(self, floor: HomeFloor, options: ReadOptions) -> FloorPlan:
        area, rooms = _side_by_side(floor.rooms)
        home = self.program, *floor.origin
        units = "m" if floor.metres_per_unit == 1 else "px"
        source = Source(self.name, units, floor.metres_per_unit, level=floor.level, home=home)
        doubts = [*self.doubts]
        if options.materials is None:
            doubts.append(
                f"The file does not say what the walls are made of. Each was taken to lose "
                f"{WALL_LOSS_DB:g} dB, with no door or open side. If they are lighter or heavier, "
                "give --materials plasterboard, brick or concrete."
            )
        for doubt in doubts if floor is self.floors[0] else ():
            source = source.with_note(doubt, warn=True)
        walls = pd.DataFrame(_edges([*rooms.values()]), columns=ENDS).assign(material=WALL)
        materials = {WALL: Material(flat_loss_db=WALL_LOSS_DB)}
        labels = {"name": list(rooms), "geometry": list(rooms.values())}
        plan = FloorPlan(walls, area, materials=materials, source=source, rooms=labels)
        return with_options(plan, options)


def outline(points: list[list[float]]) -> BaseGeometry:
    """The room within these corners, also where its outline crosses itself. It may be empty."""
    ring = shapely.Polygon(points if len({*map(tuple, points)}) > 2 else None)
    shape = shapely.make_valid(ring, method="structure", keep_collapsed=False)
    return shape if shape.area > 0.05 else shapely.Polygon()


def number_in(value: Any, where: str) -> float:
    """A coordinate. The message never repeats what was written, which may be anything."""
    try:
        number = float(str(value).replace("−", "-"))
    except ValueError:
        number = math.nan
    if not abs(number) < MAX_COORDINATE_M:
        raise InputError(f"{where} has a value that is no number. Write numbers such as 2.5.")
    return number


def name_in(value: Any) -> str:
    """A name on one line; "" for anything that is none."""
    is_name = isinstance(value, str | int) and value not in ("null", "~")
    return " ".join(normalize_accents(str(value)).split())[:_LONGEST_NAME] if is_name else ""


def entries_in(record: Any, key: str) -> list[dict[str, Any]]:
    """The list of entries under a key; none if it is missing or empty."""
    entries = record.get(key) or []
    if entries in ("null", "~"):
        return []
    if not isinstance(entries, list) or not all(isinstance(e, dict) or not e for e in entries):
        raise InputError(f"Under '{key}' there must be a list of entries. Check its indentation.")
    return [entry for entry in entries if entry]


def node_id(name: str) -> str:
    """The id that ESPresense makes of a name: "Living Room" is living_room."""
    return re.sub(r"\W+", "_", name.lower()).strip("_")


def _number(level: str) -> float:
    return floor_number(level) or 0


def _side_by_side(
    listed: list[tuple[str, BaseGeometry]],
) -> tuple[BaseGeometry, dict[str, BaseGeometry]]:
    """The floor, and rooms that fill it without a gap or an overlap.

    Outlines of one name are one room. Where two overlap, the smaller keeps that part. A gap as
    narrow as a wall goes to one of the rooms beside it.
    """
    listed = sorted(listed, key=lambda room: room[1].area)
    shapes, half_m = np.array([shape for _, shape in listed]), _THICKEST_WALL_M / 2
    wider = shapely.buffer(shapes, half_m, join_style="mitre")
    closed = shapely.union_all(
        [*shapes, shapely.union_all(wider).buffer(-half_m, join_style="mitre")]
    )
    # All of the lines cut the floor into pieces, which share their edges exactly.
    lines = shapely.union_all(shapely.boundary([*shapes, *wider, closed]), grid_size=1e-3)
    pieces = shapely.set_precision(shapely.get_parts(shapely.polygonize([lines])), 0)
    pieces = pieces[shapely.contains(closed, shapely.point_on_surface(pieces))]
    nearest = shapely.distance(shapely.point_on_surface(pieces)[:, None], shapes).argmin(axis=1)
    names = np.array([name for name, _ in listed], object)[nearest]
    rooms = {name: shapely.union_all(pieces[names == name]) for name in dict.fromkeys(names)}
    return shapely.union_all(pieces).simplify(2e-3), rooms


def _edges(rooms: list[BaseGeometry]) -> list[list[float]]:
    """The rooms' edges as x1, y1, x2, y2; one that two of them share only once."""
    lines = shapely.line_merge(shapely.union_all(shapely.boundary(rooms))).simplify(3e-3)
    return [[*a, *b] for line in shapely.get_parts(lines) for a, b in pairwise(line.coords)]
