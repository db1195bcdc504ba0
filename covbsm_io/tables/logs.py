"""A log without positions, as scans: from any file that a survey can be in, or from a table."""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from covbsm_io.tables.bag_files import is_bag
from covbsm_io.tables.bags import read_bag
from covbsm_io.tables.beacon_list import BeaconList
from covbsm_io.tables.notes import Notes
from covbsm_io.tables.readings import COLUMNS, read_log
from covbsm_io.tables.rounds import is_recording, read_recording
from covbsm_io.tables.surveys import checked_survey, table_without_positions
from covbsm_io.tables.table import Table, match_columns
from covbsm_io.tables.times import unix_factor
from covbsm_utils.errors import InputError
from covbsm_utils.files import PathLike
from covbsm_utils.geometry import TableLike
from covbsm_utils.localization.survey import Survey
from covbsm_utils.progress import progress


@progress("Reading the log")
def read_unplaced(
    log: PathLike | TableLike,
    beacons: pd.DataFrame,
    time_units: str | None = None,
    rssi_topic: str | None = None,
    message_files: Sequence[PathLike] = (),
) -> Survey:
    """The log as a survey whose x and y are all 0. Any positions or floors in it play no part."""
    listed, notes = BeaconList(beacons), Notes()
    is_file = isinstance(log, str | os.PathLike)
    name = str(log) if is_file else "The log"
    if is_file and is_recording(name):
        if (readings := read_recording(name, beacons)[0]).empty:
            raise InputError(f"{name} has only what the nodes hear of one another, and no device.")
    elif is_file and is_bag(name):
        readings = read_bag(name, None, rssi_topic, message_files, listed, notes, with_poses=False)
    elif rssi_topic:
        raise InputError(f"{name} is not a ROS bag (.bag, .db3, .mcap or a bag's folder).")
    else:
        if is_file:
            table = table_without_positions(name, listed, notes, needs_time=False)
        else:
            table, time_units = _as_table(name, log, time_units, notes)
        columns = {key: at for key, at in table.columns.items() if key not in ("floor", "z")}
        readings = read_log(
            replace(table, columns=columns), listed, None, time_units, None
        ).readings
    readings = readings.drop(columns="level", errors="ignore").assign(x=0.0, y=0.0)
    return checked_survey(name, readings, beacons, listed, notes)


def _as_table(
    name: str, log: TableLike, time_units: str | None, notes: Notes
) -> tuple[Table, str | None]:
    """A table in memory as the text of a file, and the unit of its times, which is not guessed."""
    try:
        given = pd.DataFrame(log)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a file, or a table of time, beacon and rssi.") from None
    given = given.reset_index(drop=given.index.name is None or given.index.name in given)
    header = [str(heading) for heading in given]
    columns = {key: at[0] for key, at in match_columns(header, COLUMNS).items()}
    if given.empty or "time" not in columns:
        raise InputError(f"{name} needs the columns time, beacon and rssi, and at least one row.")
    time = given.iloc[:, columns["time"]]
    if time.dtype.kind == "m":
        given.isetitem(columns["time"], time := time.dt.total_seconds())
    if time.dtype.kind in "iuf" and unix_factor(time.median()) == 1:
        time_units = time_units or "s"
    cells = np.empty(given.shape, object)
    for position in range(len(header)):
        codes, values = pd.factorize(given.iloc[:, position])
        whole = (int(v) if isinstance(v, float) and v.is_integer() else v for v in values.tolist())
        cells[:, position] = np.array([*map(str, whole), ""], object)[codes]
    return Table(name, header, columns, cells, np.arange(len(cells)) + 1, ",", notes), time_units
