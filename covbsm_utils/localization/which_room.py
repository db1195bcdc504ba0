"""How often a scan is put in the right room, and which rooms are taken for one another."""

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.building.floors import Place, floors_of
from covbsm_utils.building.rooms import room_at
from covbsm_utils.geometry import Floats, Ints
from covbsm_utils.text import format_level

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


def room_labels(plan: FloorPlan, xy: Floats, suffix: str = "") -> Labels:
    """For each point, the label of its room; "" outside of any, or with only one room."""
    if len(plan.rooms) < 2:
        return np.full(len(xy), "", object)
    labels = [name + suffix for name in room_names(plan)]
    return np.array([*labels, ""], object)[room_at(plan.rooms, xy)]


def rooms_in_building(
    building: Place, xy: Floats, floor: Ints, names: Labels | None = None
) -> Labels:
    """`room_labels` for points on the floors with these numbers, each with its level.

    With `names`, those are the points' rooms, wherever the points are.
    """
    labels = np.full(len(xy), "", object)
    for number, (level, plan) in enumerate(floors_of(building).items()):
        suffix, rows = level and f" ({format_level(level)})", floor == number
        if names is None:
            labels[rows] = room_labels(plan, xy[rows], suffix)
        elif len(plan.rooms) > 1:
            labels[rows] = [name and name + suffix for name in names[rows]]
    return labels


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
