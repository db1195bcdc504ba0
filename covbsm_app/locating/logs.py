"""Positions from a log."""

import os
from collections.abc import Sequence

import numpy as np
import pandas as pd

from covbsm_app.project import on_globe
from covbsm_io.coordinates import KnownPoints
from covbsm_io.tables.logs import read_unplaced
from covbsm_io.tables.sites import read_sites
from covbsm_utils.building.sites import site_table
from covbsm_utils.files import PathLike
from covbsm_utils.geometry import Positions, TableLike
from covbsm_utils.localization.positions import locate_scans
from covbsm_utils.propagation.protocol import AnyModel, check_model


def locate(
    model: AnyModel,
    log: PathLike | TableLike,
    beacons: PathLike | Positions,
    *,
    track: bool = True,
    seed: int = 0,
    scan_s: float = 1.0,
    known_points: KnownPoints | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    time_units: str | None = None,
    rssi_topic: str | None = None,
    message_files: Sequence[PathLike] = (),
) -> pd.DataFrame:
    """Say where each device was at each scan of a log.

    It runs what `evaluate` measures as "particle_filter" or, without `track`, "posterior_mean".
    Both first learn from all of a device's scans how it hears. For live scans, use a `Tracker`.

    Args:
        model: A propagation model of a floor or a building, such as ``MultiWall(plan)`` or a
            calibrated one.
        log: Any file that `read_survey` reads, or a table of time (seconds), beacon, rssi (dBm)
            and optionally device. With fixed receivers, node stands in place of beacon. Positions
            in it are not used.
        beacons: The installed beacons, or the fixed receivers: a table of id, x, y and optionally
            z in metres and level, or a file that `read_sites` reads.
        track: Whether a device's earlier scans count too. If False, each is located on its own.
        seed: The same seed gives the same positions.
        scan_s: The length of a scan, in seconds.
        known_points: Two rows of x, y, latitude and longitude. With them, the table also has the
            columns latitude and longitude.
        workers: The number of processes that share the devices. By default one, or for a large
            log one for each core. The result does not depend on it.
        scheduler: The address of a Dask scheduler, whose cluster then does the work.
        time_units: The unit of the log's times, as for `read_survey`.
        rssi_topic: For a ROS bag, the topic with the readings.
        message_files: For a bag that does not describe its RSSI messages, their ``.msg`` files.

    Returns:
        A table with a row for each scan, ordered by device and time. It has time (that of the
        scan's first reading, in seconds; dates count from 1970), device, x and y in metres, level,
        room, and radius_m, which holds the true position three times in four. A device, level or
        room that has no name is "".

    Example:
        >>> import covbsm_utils as cb
        >>> log = {"time": [0, 0, 1], "beacon": ["P01", "P02", "P01"], "rssi": [-58, -79, -60]}
        >>> positions = cb.locate(cb.MultiWall(cb.example_plan()), log, cb.example_sites()[:6])
        >>> len(positions), list(positions)
        (2, ['time', 'device', 'x', 'y', 'level', 'room', 'radius_m'])
    """
    check_model(model, or_building=True)
    globe = None if known_points is None else on_globe(model.plan, known_points)
    if isinstance(beacons, str | os.PathLike):
        beacons = read_sites(beacons, plan=model.plan)
    elif isinstance(beacons, dict):
        beacons = pd.DataFrame(beacons)
    elif not isinstance(beacons, pd.DataFrame):
        beacons = site_table(beacons, "beacons", np.nan, "")
    survey = read_unplaced(log, beacons, time_units, rssi_topic, message_files)
    scans = survey.scans(scan_s)
    table = locate_scans(model, survey.beacons, scans, track, seed, workers, scheduler)
    table = table.sort_values(["device", "time"], kind="stable", ignore_index=True)
    if globe:
        table[["latitude", "longitude"]] = globe(table[["x", "y"]].to_numpy())[:, ::-1]
    table.attrs["notes"] = survey.notes
    return table
