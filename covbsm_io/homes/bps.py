"""The data file of BPS, the BLE Positioning System: bpsdata.txt, or .storage/bps in later forks.

Each floor is drawn on a picture of its own, in pixels with y down, and `scale` pixels to a metre.
"""

import json
import math
from pathlib import Path
from typing import Any

import shapely

from covbsm_io.homes.home import Home, HomeFloor, Node, entries_in, name_in, number_in, outline
from covbsm_io.walls.options import ReadOptions
from covbsm_io.walls.storeys import Storeys
from covbsm_utils.errors import InputError
from covbsm_utils.files import read_text
from covbsm_utils.text import format_list

PROGRAM = "BPS"
_MAX_MB = 5


def read_storeys(file: Path, options: ReadOptions) -> Storeys:
    return read_home(file).storeys


def read_home(file: Path) -> Home:
    entries, floors, nodes, doubts = entries_in(_load(file), "floor"), [], list[Node](), []
    middle, unscaled, unplaced = None, [], []
    for number, entry in enumerate(entries, 1):
        level = name_in(entry.get("name")) or f"floor {number}"
        if (scale := number_in(entry.get("scale") or 0, f"The scale of {level}")) <= 0:
            unscaled.append(level)
            continue
        zones = [zone for zone in entries_in(entry, "zones") if not zone.get("no_go")]
        rooms = [(name_in(zone.get("entity_id")), _zone(zone, scale, level)) for zone in zones]
        rooms = [(name or "no name", shape) for name, shape in rooms if not shape.is_empty]
        # Nothing says how the pictures lie over one another, so their middles are matched.
        own = shapely.total_bounds([s for _, s in rooms] or [None]).reshape(2, 2).mean(axis=0)
        middle = own if middle is None and rooms else middle
        dx, dy = (own - middle).round(3).tolist() if rooms else (0.0, 0.0)
        rooms = [(name, shapely.affinity.translate(shape, -dx, -dy)) for name, shape in rooms]
        floors.append(HomeFloor(level, rooms, (dx, dy, 0.0), metres_per_unit=1 / scale))
        for receiver in entries_in(entry, "receivers"):
            name = name_in(receiver.get("entity_id")) or f"node {len(nodes) + 1}"
            if not receiver.get("cords") or not rooms:
                unplaced.append(name)
                continue
            x, y = _metres(receiver["cords"], scale, f"The receiver {name}")
            height = receiver.get("height")
            z = math.nan if height is None else number_in(height, f"The receiver {name}")
            nodes.append(Node(name, round(x - dx, 3), round(y - dy, 3), z, level, name))
    if unscaled:
        doubts.append(f"Floors without a scale were left out: {format_list(unscaled)}.")
        if not floors:
            raise InputError("No floor has a scale. Set it in BPS first.")
    if sum(bool(floor.rooms) for floor in floors) > 1:
        doubts.append("The floors' pictures were laid over one another by their middles.")
    home = Home(PROGRAM, file.name, floors, doubts, nodes)
    if unplaced:
        home.node_doubts.append(f"Nodes without a place were left out: {format_list(unplaced)}.")
    return home


def _load(file: Path) -> dict[str, Any]:
    try:
        record = json.loads(read_text(file, _MAX_MB))
    except (json.JSONDecodeError, RecursionError) as error:
        line = getattr(error, "lineno", 1)
        raise InputError(f"It is not valid JSON in line {line}. Save it again in BPS.") from None
    # Home Assistant's own store wraps it.
    record = record.get("data", record) if isinstance(record, dict) else None
    return record if isinstance(record, dict) else {}


def _zone(zone: dict[str, Any], scale: float, level: str) -> shapely.Geometry:
    where = f"The zone {name_in(zone.get('entity_id'))} on {level}"
    corners = [_metres(corner, scale, where) for corner in entries_in(zone, "cords")]
    # A rectangle's corners are stored row by row, and not around it.
    is_rectangle = len(corners) == 4 and not zone.get("poly")
    if is_rectangle and (hull := shapely.MultiPoint(corners).convex_hull).area:
        corners = shapely.get_coordinates(hull).tolist()
    return outline(corners)


def _metres(point: Any, scale: float, where: str) -> list[float]:
    x, y = (number_in(point.get(a) if isinstance(point, dict) else None, where) for a in "xy")
    return [x / scale, -y / scale]
