"""Give each reading its position, from a second file or from other rows of the log."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from covbsm_io.tables.beacon_list import BeaconList
from covbsm_io.tables.clocks import Heard, clock_offset_s
from covbsm_io.tables.notes import Notes
from covbsm_io.tables.readings import COLUMNS, Log, floor_labels, walk_labels
from covbsm_io.tables.sites import XY, coordinates
from covbsm_io.tables.table import Table, read_table
from covbsm_io.tables.times import Clock, seconds
from covbsm_io.tables.tracks import Track
from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.errors import InputError
from covbsm_utils.files import PathLike
from covbsm_utils.geometry import Floats, Ints
from covbsm_utils.localization.survey import WEAKEST_DBM
from covbsm_utils.text import format_list

# A logger that hears nothing for this long has most likely been stopped by the phone.
_SILENT_S = 15.0
_OUTSIDE_M = 2.0


def read_positions(
    path: PathLike,
    listed: BeaconList,
    units: str | None,
    time_units: str | None,
    plan: FloorPlan | None,
    notes: Notes,
) -> tuple[pd.DataFrame, Clock]:
    """A file's time, x, y and perhaps z, device, track and level; and the kind of its times."""
    table = read_table(path, {**XY, "time": COLUMNS["time"]}, COLUMNS, notes=notes)
    levels = floor_labels(table, listed)
    noted = pd.DataFrame(coordinates(table, units, plan, blank=True))
    table.refuse(noted["x"].isna() & noted["y"].notna(), "x", "Give a number.")
    table.refuse(noted["y"].isna() & noted["x"].notna(), "y", "Give a number.")
    if noted["x"].count() < 2:
        raise InputError(f"{table.name} needs at least two rows with a time, x and y.")
    time = seconds(table, noted[["x", "y"]].to_numpy(), np.zeros(len(table), int), time_units)
    if len(time) > 3 and len(np.unique(time)) < len(time) / 2 and np.all(time % 60 == 0):
        raise InputError(
            f"{table.name} has times without seconds. A spreadsheet drops them when it saves a "
            "file: give the file as it was first saved."
        )
    _warn_of_stray_positions(table, noted, plan)
    notes.add(f"The positions are from {Path(path).name}.")
    return noted.assign(time=time, **walk_labels(table), **levels), Clock.of(table, time)


def _warn_of_stray_positions(table: Table, noted: pd.DataFrame, plan: FloorPlan | None) -> None:
    """Name the few that are off the plan. Where most are, the calibration says why."""
    if plan is None:
        return
    known = noted[["x", "y"]].dropna()
    away_m = pd.Series(shapely.distance(plan.area, shapely.points(known)), known.index)
    if 0 < len(stray := away_m[away_m > _OUTSIDE_M]) < len(known) / 2:
        rows = (f"{table.rows[row]} ({metres:.0f} m)" for row, metres in stray.items())
        table.warn(
            f"the position is outside the building in row {format_list(rows, most=4)}. If you "
            "were not there, empty its x and y."
        )


def join_positions(
    log: Log,
    noted: pd.DataFrame,
    noted_clock: Clock,
    beacons: pd.DataFrame,
    offset_s: float | None,
    notes: Notes,
) -> pd.DataFrame:
    """The log's readings, placed by a second file's positions. `offset_s` is found if None."""
    readings, tracks = log.readings, []
    time = readings["time"].to_numpy(float, copy=True)
    for rows, track in _walks(readings, noted):
        if offset_s is not None:
            time[rows] -= offset_s
        elif len((heard := _heard(readings.iloc[rows], beacons)).time):
            time[rows] -= clock_offset_s(heard, track, log.clock, noted_clock, notes)
        tracks.append((rows, track))
    placed = _place(readings.assign(time=time.round(6)), tracks, log.clock.name, noted_clock, notes)
    for rows, track in tracks:
        _warn_about_silence(time[rows], track, log.clock.name, notes)
    return placed


def fill_positions(log: Log, notes: Notes) -> pd.DataFrame:
    """The log's readings, where those without a position get one from the log's other rows."""
    lacks = log.readings["x"].isna()
    if log.noted is None or not lacks.any():
        return log.readings
    waiting = log.readings[lacks].reset_index(drop=True)
    tracks = list(_walks(waiting, log.noted))
    placed = _place(waiting, tracks, log.clock.name, log.clock, notes, others=int((~lacks).sum()))
    return pd.concat([log.readings[~lacks], placed], ignore_index=True)


def _walks(readings: pd.DataFrame, noted: pd.DataFrame) -> Iterator[tuple[Ints, Track]]:
    """The rows of each device and track, and the positions that are theirs."""
    labels = [name for name in ("device", "track") if name in readings]
    if not labels:
        yield np.arange(len(readings)), Track.of(noted)
        return
    # Where the two files use different names for their walks, only the times can join them.
    shared = [n for n in labels if n in noted and set(noted[n]) & set(readings[n]) - {""}]
    for rows in readings.groupby(labels, observed=True).indices.values():
        own = noted
        for name in shared:
            own = own[own[name].isin([readings[name].iloc[rows[0]], ""])]
        if own["x"].count():
            yield rows, Track.of(own)


def _heard(readings: pd.DataFrame, beacons: pd.DataFrame) -> Heard:
    beacon = readings["beacon"].cat.set_categories(beacons.index).cat.codes.to_numpy()
    time, rssi = readings["time"].to_numpy(), readings["rssi"].to_numpy()
    rows = np.flatnonzero((beacon >= 0) & (rssi < 0) & (rssi > WEAKEST_DBM))
    rows = rows[np.argsort(time[rows], kind="stable")]
    return Heard(time[rows], beacon[rows].astype(int), rssi[rows], beacons.to_numpy(float))


def _place(
    readings: pd.DataFrame,
    tracks: list[tuple[Ints, Track]],
    name: str,
    clock: Clock,
    notes: Notes,
    others: int = 0,
) -> pd.DataFrame:
    """The readings of the log `name` that lie on a trusted part of their track.

    `clock` is that of the positions. So many `others` have a position already.
    """
    time = readings["time"].to_numpy()
    position, within = np.full((len(time), 3), np.nan), np.zeros(len(time), bool)
    level = np.full(len(time), "", object)
    gaps: list[str] = []
    for rows, track in tracks:
        position[rows, : track.position.shape[1]] = track.at(time[rows])
        within[rows] = track.spans(time[rows])
        if track.level is not None:
            level[rows] = track.level[np.searchsorted(track.time[:-1], time[rows] - 1e-5)]
        lost = rows[within[rows] & np.isnan(position[rows, 0])]
        ends = track.time[np.unique(np.searchsorted(track.time, time[lost]))[:, None] + [-1, 0]]
        gaps += [f"{clock.text(start)} to {clock.text(end)}" for start, end in ends]
    known = ~np.isnan(position[:, 0])
    if not known.any() and not others:
        cause = "Note a position at every turn, at least once a minute, and walk at a steady pace."
        raise InputError(
            f"No reading in {name} was taken between two positions in {clock.name} that can be "
            f"joined by a straight line. {cause if gaps else 'Check that the times agree.'}"
        )
    if known.any():
        notes.add(f"{known.sum():,} readings were placed between the positions around them.")
    if outside := int((~within & ~known).sum()):
        # It is usual to start the logger before the walk, and to stop it afterwards.
        is_usual = not others and outside < known.sum()
        (notes.add if is_usual else notes.warn)(
            f"{outside:,} of {len(time) + others:,} readings were left out. They have no position, "
            f"and were taken before the first in {clock.name}, after the last, or in a pause."
        )
    if gaps:
        notes.warn(
            f"{(within & ~known).sum():,} readings were left out, because {clock.name} does not "
            f"show where they were taken: the walk paused or changed its pace from "
            f"{format_list(dict.fromkeys(gaps), most=4)}."
        )
    axes = dict(zip("xyz", position.T, strict=True))
    if np.isnan(axes["z"]).all():
        del axes["z"]
    return readings.assign(**axes, **({"level": level} if level.any() else {}))[known]


def _warn_about_silence(time: Floats, track: Track, name: str, notes: Notes) -> None:
    """Warn if the log is empty for much of the walk."""
    during = np.sort(time[track.spans(time)])
    walked_s = np.r_[0, np.cumsum(np.diff(track.time) * track.trusted)]
    silences_s = np.diff(np.r_[0, np.interp(during, track.time, walked_s), walked_s[-1]])
    if (silent_s := silences_s[silences_s > _SILENT_S].sum()) > 0.25 * walked_s[-1]:
        notes.warn(
            f"{name} has no readings for {silent_s:.0f} s of the walk's {walked_s[-1]:.0f} s. "
            "If beacons were in range, the app scans too seldom or the phone stopped it: keep it "
            "on the screen, beside the page of the walk or on a second phone."
        )
