"""Surveys as loggers write them: a table, a phone app's export, or a bag."""

import contextlib
import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from covbsm_io.tables.bag_files import is_bag
from covbsm_io.tables.bags import read_bag
from covbsm_io.tables.beacon_list import BeaconList
from covbsm_io.tables.notes import Notes
from covbsm_io.tables.phone_logs import read_app_export
from covbsm_io.tables.positions import fill_positions, join_positions, read_positions
from covbsm_io.tables.readings import COLUMNS, beacon_columns, read_log
from covbsm_io.tables.sites import GIVE_POSITIONS, XY, read_sites
from covbsm_io.tables.strengths import check_dbm, strength_columns
from covbsm_io.tables.table import NoHeaderError, Table, read_table
from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.building.floors import Building, footprint
from covbsm_utils.building.sites import site_table
from covbsm_utils.errors import InputError, check_float
from covbsm_utils.files import PathLike
from covbsm_utils.localization.survey import Survey
from covbsm_utils.progress import progress
from covbsm_utils.text import format_list


@progress("Reading the survey")
def read_survey(
    path: PathLike,
    beacons: PathLike | pd.DataFrame,
    *,
    positions: PathLike | Sequence[PathLike] | None = None,
    clock_offset_s: float | None = None,
    units: str | None = None,
    time_units: str | None = None,
    plan: FloorPlan | Building | None = None,
    pose_topic: str | None = None,
    rssi_topic: str | None = None,
    message_files: Sequence[PathLike] = (),
) -> Survey:
    """Read the signal strengths that were recorded on a walk with a phone or a robot.

    Args:
        path: A CSV or xlsx table, a phone app's export, or a ROS 1 or ROS 2 bag. A table has time,
            x and y, and either the columns beacon and rssi (dBm) or a column of RSSI for each
            beacon. Positions may be on rows of their own. With fixed receivers, the columns node
            and device stand for the beacon and the phone.
        beacons: The installed beacons: a table of id, x, y and optionally z in metres, or a file
            that `read_sites` can read. If the log does not use the ids, the list also needs what
            it does use: an address; uuid, major and minor; or namespace and instance.
        positions: For a log without positions, a table of time, x and y, such as the taps.csv
            that walk.html saves. Each reading is placed on the straight line between the
            positions before and after it. It may be a list of such files, one for each floor.
        clock_offset_s: The seconds by which the log's clock is ahead of that of `positions`. By
            default the clocks are checked, and only a difference of time zones is corrected.
        units: The unit of positions whose heading has none, such as "mm". By default, metres.
        time_units: The unit of times whose heading has none: "s", "ms", "us" or "ns". By default
            it is worked out from the times.
        plan: The walk's `FloorPlan` or `Building`, for positions in degrees or the drawing's unit.
        pose_topic: For a bag, the topic with the robot's positions.
        rssi_topic: For a bag, the topic with the readings. ``*`` matches any text.
        message_files: For a bag that does not describe its RSSI messages, their ``.msg`` files.

    Returns:
        A `Survey`. Its `readings` is a table of time (seconds), x, y (metres), beacon and rssi
        (dBm), with z, device, track and level if the file has them. Its `notes` say which columns
        were used, and what was left out.

    Example:
        >>> from pathlib import Path
        >>> import covbsm_utils as cb
        >>> _ = Path("beacons.csv").write_text("id,x,y\\ndoor,0,0\\ndesk,8,3\\n")
        >>> _ = Path("walk.csv").write_text("time,x,y,door,desk\\n0,1,1,-61,-77\\n")
        >>> cb.read_survey("walk.csv", "beacons.csv")
        Survey(2 readings of 2 beacons)
    """
    if not isinstance(beacons, pd.DataFrame):
        if not isinstance(beacons, str | os.PathLike):
            raise InputError("beacons must be a file, or a DataFrame with id, x and y.")
        beacons = read_sites(beacons, units=units, plan=plan)
    files: Sequence[Any] = positions if isinstance(positions, list | tuple) else [positions]
    if positions is not None and not (
        files and all(isinstance(f, str | os.PathLike) for f in files)
    ):
        raise InputError("positions must be a file with the columns time, x and y.")
    if clock_offset_s is not None:
        check_float("clock_offset_s", clock_offset_s)
        if positions is None:
            raise InputError("clock_offset_s compares a log with its positions. Give them too.")
    listed, notes, plan = BeaconList(beacons), Notes(), footprint(plan)
    if is_bag(path):
        if positions is not None:
            raise InputError(f"{path} is a ROS bag, and has its own positions. Name pose_topic.")
        readings = read_bag(path, pose_topic, rssi_topic, message_files, listed, notes)
    elif pose_topic or rssi_topic:
        raise InputError(f"{path} is not a ROS bag (.bag, .db3, .mcap or a bag's folder).")
    elif positions is None:
        log = read_log(_table_with_positions(path, listed, notes), listed, units, time_units, plan)
        readings = fill_positions(log, notes)
    else:
        parts = [read_positions(file, listed, units, time_units, plan, notes) for file in files]
        noted, clock = (
            pd.concat([_ending_in_pause(p) for p, _ in parts], ignore_index=True),
            parts[0][1],
        )
        table = table_without_positions(path, listed, notes)
        log = read_log(table, listed, units, time_units, plan, noted["time"].median())
        places = site_table(beacons, "beacons", 0.0, None).set_index("id")[["x", "y"]]
        readings = join_positions(log, noted, clock, places, clock_offset_s, notes)
    return checked_survey(str(path), readings, beacons, listed, notes)


def checked_survey(
    path: str, readings: pd.DataFrame, beacons: pd.DataFrame, listed: BeaconList, notes: Notes
) -> Survey:
    """The survey of readings whose beacons have been matched with the list."""
    heard = readings["beacon"].dropna().unique()
    near_misses = listed.near_misses(set(heard))
    if not (is_listed := readings["beacon"].isin(listed.ids)).any():
        unlike = (
            f"The readings have {format_list(heard, most=4) or 'no name'}; the list has "
            f"{format_list(listed.descriptions(), most=4)}. Use the same ids in both, or give the "
            "list what the log has: a column address, or the columns uuid, major and minor."
        )
        raise InputError(f"{path}: No reading is from a listed beacon. {near_misses or unlike}")
    if near_misses:
        notes.warn(near_misses)
    check_dbm(path, readings[is_listed])
    try:
        survey = Survey(readings, beacons)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    survey.notes = (*notes.sentences, *survey.notes)
    survey.doubts = (*notes.doubts, *survey.doubts)
    return survey


def _ending_in_pause(noted: pd.DataFrame) -> pd.DataFrame:
    """Nobody knows the way from the end of one file's walk to the start of the next."""
    last = noted.iloc[[noted["time"].argmax()]].assign(x=float("nan"), y=float("nan"))
    return pd.concat([noted, last], ignore_index=True)


def _table_with_positions(path: PathLike, listed: BeaconList, notes: Notes) -> Table:
    """The log's table, which has to have x and y."""
    if read_app_export(path, notes) is None:
        try:
            return read_table(path, XY, COLUMNS, notes=notes)
        except NoHeaderError as error:
            try:
                table_without_positions(path, listed, Notes())
            except InputError:
                raise error from None
    raise InputError(f"{path} has readings, but no columns x and y. {GIVE_POSITIONS}")


def table_without_positions(
    path: PathLike, listed: BeaconList, notes: Notes, needs_time: bool = True
) -> Table:
    """The log's table, without any positions that it has, such as those of a phone's GPS."""

    def has_readings(header: list[str]) -> bool:
        return bool(strength_columns(header) or beacon_columns(header, listed, {}))

    if (table := read_app_export(path, notes)) is not None:
        return table
    others = {name: headings for name, headings in COLUMNS.items() if name != "z"}
    for required in [{"time": COLUMNS["time"]}, *[{}] * (not needs_time)]:
        with contextlib.suppress(NoHeaderError):
            return read_table(path, required, others, is_header=has_readings, notes=notes)
    raise InputError(
        f"{path} has no header with a time, and with either rssi or a column for each beacon. "
        "Name the columns time, beacon and rssi."
    )
