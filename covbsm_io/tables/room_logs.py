"""A log that says only in which room each reading was taken, as from a minute in each."""

import contextlib
import os
from pathlib import Path

import pandas as pd

from covbsm_io.tables.logs import read_unplaced
from covbsm_io.tables.table import Table, read_table
from covbsm_utils.building.floors import Place, floors_of, has_levels
from covbsm_utils.errors import InputError
from covbsm_utils.files import PathLike
from covbsm_utils.geometry import TableLike
from covbsm_utils.localization.survey import Survey
from covbsm_utils.localization.which_room import room_names, rooms_called, with_level
from covbsm_utils.text import format_list

ROOM = {"room": ["true room", "room name", "zone", "raum", "zimmer", "pièce", "kamer"]}
_LEVEL = {"level": ["floor", "storey"]}


def has_only_rooms(path: PathLike) -> bool:
    """Whether this is a table with a column of rooms and none of x."""
    with contextlib.suppress(InputError):
        return Path(path).is_file() and "x" not in read_table(path, ROOM, {"x": []})
    return False


def read_room_log(log: PathLike | TableLike, beacons: pd.DataFrame, plan: Place) -> Survey:
    """A survey in which each reading is at a point within its room.

    The log is a table with the column room, or a folder with a log named after each room.
    """
    if isinstance(log, str | os.PathLike) and Path(log).is_dir():
        files = sorted(file for file in Path(log).iterdir() if file.is_file())
        parts: dict[tuple[str, str], PathLike | TableLike] = {
            (file.stem, ""): file for file in files if not file.name.startswith(".")
        }
    else:
        table = _cells(read_table(log, ROOM, _LEVEL)) if isinstance(log, str | os.PathLike) else log
        table = pd.DataFrame(table)
        if "room" not in table:
            raise InputError("The log needs the column room, with the room of each reading.")
        labels = table.reindex(columns=["room", "level"]).astype(object).fillna("").astype(str)
        readings = table.drop(columns=["room", "level"], errors="ignore")
        parts = {
            key: readings.loc[own.index] for key, own in labels.groupby(list(labels)) if key[0]
        }
    if not parts:
        raise InputError("The log names no room. Give the room of each reading.")
    located = []
    for (name, given_level), own in parts.items():
        level, label = _only_room(plan, name, given_level)
        floor = floors_of(plan)[level]
        [point] = floor.rooms["geometry"][room_names(floor).index(label)].point_on_surface().coords
        readings = read_unplaced(own, beacons).readings.astype({"beacon": object})
        readings = readings.assign(x=point[0], y=point[1], track=f"{name} {given_level}")
        located.append(readings.assign(level=level) if has_levels(plan) else readings)
    return Survey(pd.concat(located, ignore_index=True), beacons)


def _cells(table: Table) -> pd.DataFrame:
    names = {position: name for name, position in table.columns.items()}
    columns = range(len(table.header))
    return pd.DataFrame({names.get(at, table.header[at]): table.text(at) for at in columns})


def _only_room(plan: Place, name: str, level: str) -> tuple[str, str]:
    found = rooms_called(plan, f"{name} ({level})" if level and has_levels(plan) else name)
    if len(found) > 1:
        choices = format_list((repr(with_level(label, own)) for own, label in found), "or")
        raise InputError(f"Several rooms are called {name!r}. Write {choices}.")
    return found[0]
