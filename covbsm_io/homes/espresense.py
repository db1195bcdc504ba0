"""The config.yaml of ESPresense's companion.

It also holds a broker's password, and keys of people's phones. So only the lines under `floors`,
`nodes` and `map` are parsed at all, and no message quotes the file but for a name.
"""

import math
import re
from pathlib import Path
from typing import Any

import yaml

from covbsm_io.homes.home import (
    Home,
    HomeFloor,
    Node,
    entries_in,
    name_in,
    node_id,
    number_in,
    outline,
)
from covbsm_io.walls.options import ReadOptions
from covbsm_io.walls.storeys import Storeys
from covbsm_utils.errors import InputError
from covbsm_utils.files import read_text
from covbsm_utils.text import format_list

PROGRAM = "ESPresense"
_MAX_MB = 2
_TOP_KEY = re.compile(r"""["']?(\w+)["']?\s*:""")
_NO = ("false", "no", "off", "n")
# A node may be this far below its floor, where the floor's bounds were guessed.
_SLACK_M = 0.15


def read_storeys(file: Path, options: ReadOptions) -> Storeys:
    return read_home(file).storeys


def read_home(file: Path) -> Home:
    record, doubts = _load(file), list[str]()
    listed = [_floor(entry, n, doubts) for n, entry in enumerate(entries_in(record, "floors"), 1)]
    flips = record["map"] if isinstance(record.get("map"), dict) else {}
    if not _is_no(flips.get("flip_x", "no")) or _is_no(flips.get("flip_y", "yes")):
        doubts.append("The pictures have x to the right and y up, so your own map is their mirror.")
    home = Home(PROGRAM, file.name, listed, doubts)
    left_out: dict[str, list[str]] = {}
    for number, entry in enumerate(entries_in(record, "nodes"), 1):
        name = name_in(entry.get("name")) or name_in(entry.get("id")) or f"node {number}"
        if reason := _why_unusable(entry, listed, home):
            left_out.setdefault(reason, []).append(name)
        else:
            home.nodes.append(_node(entry, name, home))
    home.node_doubts += [
        f"Nodes that {reason} were left out: {format_list(names)}."
        for reason, names in left_out.items()
    ]
    return home


def _load(file: Path) -> dict[str, Any]:
    """The three sections, with every value as text. The other lines are blanked, for the count."""
    lines, is_kept = [], False
    for line in read_text(file, _MAX_MB).replace("\xa0", " ").split("\n"):
        if key := _TOP_KEY.match(line):
            is_kept = key[1] in ("floors", "nodes", "map")
        lines.append(line.rstrip() if is_kept else "")
    try:
        record = yaml.load("\n".join(lines), yaml.BaseLoader)
    except (RecursionError, yaml.YAMLError) as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(
            f"It is not valid YAML{f' in or just before line {mark.line + 1}' if mark else ''}. "
            "Check the brackets, and indent with spaces."
        ) from None
    return record or {}


def _floor(entry: dict[str, Any], number: int, doubts: list[str]) -> HomeFloor:
    name = name_in(entry.get("name"))
    level, rooms = name_in(entry.get("id")) or node_id(name) or f"floor {number}", []
    for count, room in enumerate(entries_in(entry, "rooms"), 1):
        own = name_in(room.get("name")) or name_in(room.get("id")) or f"room {count}"
        where = f"The room {own} on {level}"
        points = [point[:2] for point in _points(room.get("points"), where)]
        if (shape := outline(points)).is_empty:
            doubts.append(f"{where} has no area within its points, and was left out.")
        else:
            rooms.append((own, shape))
    corners = _points(entry.get("bounds"), f"The bounds of {level}")
    base_m = min((corner[2] for corner in corners if len(corner) > 2), default=0.0)
    return HomeFloor(level, rooms, (0.0, 0.0, base_m), name)


def _points(rows: Any, where: str) -> list[list[float]]:
    if not isinstance(rows := rows or [], list) or not all(
        isinstance(row, list) and len(row) in (2, 3) for row in rows
    ):
        raise InputError(
            f"{where} needs points of two or three numbers, as in [4.2, 3.6], with decimal points."
        )
    return [[number_in(value, where) for value in row] for row in rows]


def _why_unusable(entry: dict[str, Any], listed: list[HomeFloor], home: Home) -> str:
    if _is_no(entry.get("enabled")):
        return "are disabled"
    if _is_no(entry.get("stationary")):
        return "move"
    if entry.get("point") in (None, "", [], "null", "~"):
        return "have no point"
    if _served(entry, listed) and not _served(entry, home.floors):
        return "are on a floor without rooms"
    return ""


def _served(entry: dict[str, Any], floors: list[HomeFloor]) -> list[HomeFloor]:
    names = entry.get("floors") or []
    wanted = {name_in(name).casefold() for name in (names if isinstance(names, list) else [names])}
    return [floor for floor in floors if floor.level.casefold() in wanted]


def _node(entry: dict[str, Any], name: str, home: Home) -> Node:
    """Its floor is the highest of those that it serves whose level it is above."""
    [[x, y, *rest]] = _points([entry["point"]], f"The node {name}")
    z, served = rest[0] if rest else math.nan, _served(entry, home.floors)
    floors = served or home.floors
    below = [floor for floor in floors if floor.origin[2] <= z + _SLACK_M] or floors[:1]
    floor = max(below, key=lambda floor: floor.origin[2])
    above_m = round(z - floor.origin[2], 6)
    step_m = home.storeys.floors[floor.level].height_m or 3.0
    if entry.get("floors") and not served:
        home.node_doubts.append(f"{name} names no floor of the file, and was put on {floor.level}.")
    if not math.isnan(z) and not -_SLACK_M <= above_m <= step_m:
        # People often count z from the node's own floor, or give every floor the same bounds.
        from_ground_m = z - step_m * home.floors.index(floor)
        above_m = next((m for m in (z, from_ground_m) if 0 <= m <= step_m), math.nan)
        taken = "its height is not used" if math.isnan(above_m) else f"it was put {above_m:g} m up"
        home.node_doubts.append(
            f"The z of {name}, {z:g} m, is not within {floor.level}, so {taken}. ESPresense counts "
            "z from the ground, and may be ignoring this node."
        )
    own_id = name_in(entry.get("id")) or node_id(name) or name
    levels = ", ".join(each.level for each in served)
    return Node(own_id, x, y, max(above_m, 0.0), floor.level, name, levels)


def _is_no(value: Any) -> bool:
    return isinstance(value, str) and value.lower() in _NO
