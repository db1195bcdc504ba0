"""How often a scan is put in the right room, and which rooms are taken for one another."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.building.floors import Place, floors_of
from covbsm_utils.building.materials import normalize_accents
from covbsm_utils.building.rooms import room_at
from covbsm_utils.errors import InputError, check_float
from covbsm_utils.geometry import Floats, Ints
from covbsm_utils.text import format_level, format_list

Labels = NDArray[np.object_]


def room_names(plan: FloorPlan) -> list[str]:
    """For each of the plan's rooms, a label that only it has.

    It is the room's name. A room without one, or whose name is repeated, also gets its position.
    """
    rooms = plan.rooms
    middles = shapely.get_coordinates(shapely.point_on_surface(rooms["geometry"].to_numpy()))
    is_clear = (rooms["name"] != "") & ~rooms["name"].duplicated(keep=False)
    return [
        name if clear else f"{name or 'the room'} at {x:z.1f}, {y:z.1f}"
        for name, clear, (x, y) in zip(rooms["name"], is_clear, middles, strict=True)
    ]


def counted_rooms(plan: FloorPlan, in_building: bool = False) -> list[str]:
    """`room_names`, or none if there is nothing to tell apart.

    A floor's only room counts if it has a name, and there are other floors.
    """
    rooms = plan.rooms
    return room_names(plan) if len(rooms) > 1 or (in_building and any(rooms["name"])) else []


def room_labels(plan: FloorPlan, xy: Floats, in_building: bool = False) -> Labels:
    """For each point, the label of its room; "" outside of the `counted_rooms`."""
    if not (labels := counted_rooms(plan, in_building)):
        return np.full(len(xy), "", object)
    return np.array([*labels, ""], object)[room_at(plan.rooms, xy)]


def with_level(room: str, level: str) -> str:
    """A room's label that holds in a whole building."""
    return f"{room} ({format_level(level)})" if room and level else room


def rooms_in_building(
    building: Place, xy: Floats, floor: Ints, names: Labels | None = None
) -> Labels:
    """`room_labels` for points on the floors with these numbers, each with its level.

    With `names`, those are the points' rooms, wherever the points are.
    """
    labels = np.full(len(xy), "", object)
    for number, (level, plan) in enumerate(floors_of(building).items()):
        if counted_rooms(plan, bool(level)):
            rows = floor == number
            own = room_labels(plan, xy[rows], bool(level)) if names is None else names[rows]
            labels[rows] = [with_level(room, level) for room in own]
    return labels


def weights_by_level(
    building: Place, given: Mapping[str, float] | None
) -> dict[str, dict[str, float]]:
    """The user's weights of rooms, by each level and label."""
    if not isinstance(given, Mapping | None):
        raise InputError('room_weights must be a dict from a room to a number: {"Garage": 0}.')
    weights: dict[str, dict[str, float]] = {level: {} for level in floors_of(building)}
    for name, weight in (given or {}).items():
        for level, label in rooms_called(building, name):
            weights[level][label] = check_float(f"The weight of {name}", weight, 0, 1000)
    return weights


def rooms_called(building: Place, wanted: str) -> list[tuple[str, str]]:
    """The level and the label of each room of this name, which may have its level after it."""
    found, known = [], []
    for level, plan in floors_of(building).items():
        for label, name in zip(room_names(plan), plan.rooms["name"], strict=True):
            known.append(with_level(label, level))
            if _plain(wanted) in map(_plain, (name or label, label, known[-1], f"{label} {level}")):
                found.append((level, label))
    if not found:
        rooms = format_list(known, most=30) or "none"
        raise InputError(f"No room is called {wanted!r}. The plan has {rooms}.")
    return found


def _plain(name: object) -> str:
    return " ".join(re.sub("[-_()]", " ", normalize_accents(str(name)).casefold()).split())


def right_room(true: Labels, estimated: Labels) -> float | None:
    """The share of the scans in a room that are put in it; None if none is in a room."""
    is_in_room = true != ""
    return float(np.mean((true == estimated)[is_in_room])) if is_in_room.any() else None


def confused_rooms(true: Labels, estimated: Labels, least_scans: int) -> pd.DataFrame:
    """A table of room, taken_for and share (of the first room's scans), the largest first.

    Rooms with fewer than `least_scans` are left out, since their shares would be chance.
    """
    pairs = pd.DataFrame({"room": true, "taken_for": estimated}, dtype=str).query("room != ''")
    table = pairs.value_counts(sort=False).rename("scans").reset_index()
    in_room = table.groupby("room")["scans"].transform("sum")
    table["share"] = table["scans"] / in_room
    table = table[(in_room >= least_scans) & (table["room"] != table["taken_for"])]
    table = table[table["taken_for"] != ""]
    table = table.sort_values(["share", "room"], ascending=[False, True], ignore_index=True)
    return table.drop(columns="scans")


def room_shares(true: Labels, estimated: Labels) -> pd.DataFrame:
    """For each room: its scans, their share in the right_room, and what it is most taken_for."""
    pairs = pd.DataFrame({"room": true, "found": estimated}, dtype=str).query("room != ''")
    table = (pairs["room"] == pairs["found"]).groupby(pairs["room"]).agg(["size", "mean"])
    table = table.set_axis(["scans", "right_room"], axis=1).reset_index()
    mistakes = confused_rooms(true, estimated, 0).drop_duplicates("room").set_index("room")
    taken_for = mistakes["taken_for"].reindex(table["room"], fill_value="")
    return table.assign(taken_for=taken_for.array)
