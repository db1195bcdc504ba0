"""Positions and areas by level, on their way into a building and out again.

Inside, there are only buildings. What the user gives for a lone floor is all on its level "", and
what goes back to the user has no column level.
"""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from covbsm_utils.building.floors import (
    Building,
    Place,
    as_building,
    by_level,
    floors_of,
    has_levels,
    level_rows,
)
from covbsm_utils.building.sites import site_table, with_ids_by_level
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Floats, Ints, Positions, to_xyz
from covbsm_utils.text import format_level, format_list

# A position on a slab is kept this far inside its own floor.
_OFF_SLAB_M = 1e-3


def floor_rows(plan: Place, rows: Positions, name: str = "positions") -> Ints:
    """The number of each position's floor, from 0."""
    building = as_building(plan)
    if _names_levels(building, rows):
        return level_rows(building, pd.DataFrame(rows)["level"], name)
    z = to_xyz(rows, np.nan, name)[:, 2]
    if len(building.floors) == 1:
        return np.zeros(len(z), np.int64)
    if len(z) and (isinstance(rows, pd.DataFrame) or np.isnan(z).any()):
        raise InputError(
            f"The building has several floors, so the {name} need the column level, with one of "
            f"{format_list(building.floors)} in each row."
        )
    return np.searchsorted(list(building.elevations.values())[1:], np.nan_to_num(z))


def in_building(
    plan: Place, rows: Positions, height: float, name: str = "positions"
) -> tuple[Floats, Ints]:
    """x, y, z with z from the lowest floor, and each one's floor. `height` stands in for z."""
    building = as_building(plan)
    floor, xyz = floor_rows(building, rows, name), to_xyz(rows, height, name)
    if _names_levels(building, rows):
        # The top floor may be taller, unless z seems to count from the lowest.
        *below_m, top_m = building.heights.values()
        storey_m = np.array([*below_m, max(top_m, sum(below_m)) if below_m else np.inf])[floor]
        if (wrong := (xyz[:, 2] > storey_m) | ((xyz[:, 2] < 0) & (floor > 0))).any():
            row = int(wrong.argmax())
            raise InputError(
                f"Row {row + 1} of the {name} has a z of {xyz[row, 2]:g} m, which is not within "
                f"its storey, level {list(building.floors)[floor[row]]}. Count z from that floor."
            )
        xyz[:, 2] = heights_in_building(building, floor, xyz[:, 2])
    return xyz, floor


def heights_in_building(building: Building, floor: Ints | int, z: Floats) -> Floats:
    """Heights above some floors as heights above the lowest. None comes to lie in a slab."""
    elevations = np.array(list(building.elevations.values()))
    least = np.append(-np.inf, elevations[1:] + _OFF_SLAB_M)
    most = np.append(elevations[1:] - _OFF_SLAB_M, np.inf)
    return np.clip(z + elevations[floor], least[floor], most[floor])


def positions_in(plan: Place, rows: Positions, height: float, name: str) -> Floats:
    """Rows of x, y, z, with z from the lowest floor."""
    return in_building(plan, rows, height, name)[0]


def seen_from(plan: Place, level: str, beacons: pd.DataFrame, height: float) -> pd.DataFrame:
    """Beacons of any level, as id, x, y and a z that counts from this one."""
    x, y, z = positions_in(plan, beacons, height, "beacons").T
    z = (z - as_building(plan).elevations[level]).round(9)
    return pd.DataFrame({"id": beacons["id"].to_numpy(), "x": x, "y": y, "z": z})


def split_by_level(
    plan: Place, rows: Positions, height: float, name: str, id_prefix: str
) -> dict[str, Any]:
    """Each level's rows, with a z that counts from that floor, and ids that no other floor has."""
    if not has_levels(plan):
        return {"": rows}
    if isinstance(rows, pd.DataFrame):
        rows = with_ids_by_level(rows)
    checked = site_table(rows, name, height, id_prefix)
    xyz, floor = in_building(plan, rows, height, name)
    if isinstance(rows, pd.DataFrame):
        table = rows.drop(columns="level", errors="ignore").reset_index(drop=True)
        table = table.assign(id=checked["id"], z=checked["z"])
    else:
        elevations = np.array(list(as_building(plan).elevations.values()))
        table = checked.assign(z=(xyz[:, 2] - elevations[floor]).round(9))
    return {level: table[floor == number] for number, level in enumerate(floors_of(plan))}


def areas_by_level(plan: Place, given: object, name: str) -> dict[str, Any]:
    """Each level's polygons: from those for every floor, or from a dict by level."""
    given = [] if given is None else given
    return by_level(as_building(plan), given, name, []) if has_levels(plan) else {"": given}


def join_levels(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One new table of all of the floors' rows, with their level as its last column."""
    parts = [table.assign(level=level) if level else table for level, table in tables.items()]
    joined = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    joined.attrs = {}
    return joined.copy() if "" in tables else joined.astype({"level": str})


def one_or_by_level(values: Mapping[str, Any]) -> Any:
    """A lone floor's value, or a dict of those of a building's levels."""
    return values.get("", dict(values))


def on_level(level: str, sentence: str) -> str:
    """A sentence about one floor, with its level in front if it has one."""
    return f"{format_level(level, 'Level')}: {sentence}" if level else sentence


@contextlib.contextmanager
def level_in_errors(level: str) -> Iterator[None]:
    """Start the message of any input error in the block with the level."""
    try:
        yield
    except InputError as error:
        raise InputError(on_level(level, str(error))) from None


def _names_levels(building: Building, rows: Positions) -> bool:
    return has_levels(building) and isinstance(rows, pd.DataFrame) and "level" in rows
