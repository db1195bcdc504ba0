"""The access points of an OpenIntent file, as sites or beacons."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from covbsm_io.openintent.file import (
    Frame,
    Project,
    listed,
    name_of,
    place_in_errors,
)
from covbsm_io.readers import file_name_in_errors
from covbsm_utils.errors import InputError, warn
from covbsm_utils.text import format_list

_DETAILS = ("mac_address", "manufacturer", "model", "serial_number", "asset_tag")
# For a file with access points and no floors.
_NO_FRAME = Frame(np.zeros(2), {}, np.zeros(2))


def read_access_points(file: Path, level: str | None) -> pd.DataFrame:
    """A table of id, x, y, z, level and whatever else names each one, by its number in the file.

    If `level` is one of the file's floors, only the access points on that are given.
    """
    with file_name_in_errors(file):
        project = Project(file)
        with place_in_errors():
            points = listed(project.content, "accesspoints")
        only = next(iter(project.floors)) if len(project.floors) == 1 else ""
        frames, rows, unplaced = {}, {}, []
        for count, point in enumerate(points, 1):
            name = name_of(point.get("name")) or str(count)
            floor = name_of(point.get("floorplan_name")) or only
            if level in project.floors and floor in project.floors and floor != level:
                continue
            if floor in project.floors and floor not in frames:
                with place_in_errors(f"Level {floor}"):
                    frames[floor] = project.frame(floor)
            with place_in_errors(f"Access point {name!r}"):
                places = listed(point, "coordinates") or [point]
                is_on_floor = floor in frames or not project.floors
                xyz = frames.get(floor, _NO_FRAME).positions(places if is_on_floor else [])
            if len(xyz) == 0:
                unplaced.append(name if is_on_floor or not floor else f"{name} (on {floor!r})")
                continue
            details = [name_of(point.get(key)) for key in _DETAILS]
            rows[count] = [name, *xyz[0], floor, *details]
        floors = f"its floors ({format_list(map(repr, project.floors)) or 'none'})"
        lost = f"access points have no x and y on {floors}: {format_list(unplaced)}."
        if not rows:
            where = f" on level {level}" * (level in project.floors)
            cause = f"The {lost}" if unplaced else f"It has no access points{where}."
            raise InputError(f"{cause} Place some, and export again.")
    if unplaced:
        warn(f"{file.name}: these {lost} They were skipped.")
    table = pd.DataFrame(list(rows.values()), list(rows), ["id", *"xyz", "level", *_DETAILS])
    unused = [key for key in _DETAILS if not any(table[key])]
    unused += ["z"] * all(map(math.isnan, table["z"]))
    is_one_floor = level in project.floors or len({*project.floors} or {*table["level"]}) < 2
    return table.drop(columns=unused + ["level"] * is_one_floor)
