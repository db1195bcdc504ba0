"""Readings taken at known positions, and their grouping into scans."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array

from covbsm_utils.building.floors import Place, floors_of, has_levels
from covbsm_utils.building.levels import floor_rows
from covbsm_utils.building.sites import canonical_id, levels_in, site_table, text_labels, with_level
from covbsm_utils.errors import InputError, check_float, warn
from covbsm_utils.geometry import MAX_COORDINATE_M, Bools, Floats, Ints, TableLike
from covbsm_utils.localization.logger_faults import changes, faulty_rows
from covbsm_utils.text import format_list

WEAKEST_DBM = -127.0
# A receiver that moves farther than this between two readings was put down somewhere else.
_JUMP_M, _FASTEST_M_PER_S = 0.45, 3.0


@dataclass(frozen=True)
class Scans:
    """What one device heard in each short interval, ordered by track, device and time.

    `heard` is a sparse (scans, beacons) array of mean dBm. `walk` numbers the pairs of track
    and device. `xyz` is the true position, with a z of NaN where the survey has none.
    `rows` is how many of the survey's rows each scan took. `level` is the true floor, or "".
    """

    time: Floats
    xyz: Floats
    device: NDArray[np.object_]
    walk: Ints
    rows: Ints
    heard: csr_array
    level: NDArray[np.object_]

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Ints | Bools | slice) -> "Scans":
        return Scans(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def rssi(self) -> Floats:
        """The dense (scans, beacons) dBm, NaN where not heard."""
        dense = self.heard.toarray()
        return np.where(dense == 0, np.nan, dense)


class Survey:
    """Readings taken at known positions, and the installed beacons that they came from.

    A row without an RSSI, or with a logger's code for "not heard", still shows that the receiver
    listened there. Readings that are stuck at one value, and a device that hears nothing at all,
    are left out with a warning.

    Args:
        readings: A table of time (seconds), x, y (metres), beacon (an id) and rssi (dBm). It may
            also have z, device (which phone), track (which walk) and level (which floor).
        beacons: A table of id, x, y and optionally z, in metres, and level.

    Attributes:
        notes: Sentences on how the readings were interpreted, and what was left out.
        doubts: Those of the notes that can change the answer. Each was also a warning.
        not_heard: The number of rows that count as not heard.
        unknown: The number of rows that were left out because their beacon is not listed.

    Example:
        >>> import covbsm_utils as cb
        >>> readings = {"time": [0, 0, 1], "x": 2, "y": 3, "beacon": list("aba"), "rssi": -70}
        >>> cb.Survey(readings, {"id": ["a", "b"], "x": [0, 8], "y": [0, 5]})
        Survey(3 readings of 2 beacons)
    """

    def __init__(self, readings: TableLike, beacons: TableLike) -> None:
        given = _table(beacons, "beacons", ["id", "x", "y"])
        listed = with_level(site_table(given, "beacons", np.nan, None), given)
        listed.attrs = {}
        self.beacons = listed if listed["z"].notna().any() else listed.drop(columns="z")
        table = _reading_table(readings)
        named = table["beacon"].copy()
        table["beacon"] = _match_ids(named, self.beacons["id"])
        stray = table["beacon"].isna() & (named.notna() | table["rssi"].notna())
        strangers = format_list(named[stray].dropna().unique()) or "no name"
        if stray.any() and table["beacon"].isna().all():
            raise InputError(
                f"No reading is from a listed beacon. The readings have {strangers}; "
                f"the list has {format_list(self.beacons['id'])}. Use the same ids in both."
            )
        order = [name for name in ("track", "device", "time", "level", "x", "y") if name in table]
        table = table[~stray].sort_values(order, kind="stable", ignore_index=True)
        written = table["rssi"].to_numpy()
        coded = _is_not_heard_code(written)
        table = table.assign(rssi=table["rssi"].mask(coded))
        faulty, faults = faulty_rows(table, written, listed[["x", "y"]].to_numpy())
        coded &= ~faulty
        notes = []
        if stray.any():
            notes.append(
                f"{stray.sum():,} readings of beacons that are not in the list were left out "
                f"({strangers})."
            )
        if coded.any():
            codes = format_list(f"{value:g}" for value in np.unique(written[coded]))
            notes.append(f"{coded.sum():,} readings with an RSSI of {codes} count as not heard.")
        self.doubts = (*notes, *faults)
        for doubt in self.doubts:
            warn(doubt)
        empty = int((np.isnan(written) & table["beacon"].notna() & ~faulty).sum())
        self.notes = self.doubts
        if empty:
            self.notes += (f"{empty:,} readings without an RSSI count as not heard.",)
        self.unknown, self.not_heard = int(stray.sum()), int(coded.sum()) + empty
        self.readings = table[~faulty].reset_index(drop=True) if faults else table

    def keep(self, ids: Iterable[object]) -> "Survey":
        """The same survey, as it would be with only some of the beacons installed.

        Args:
            ids: The ids of the beacons to keep.

        Returns:
            A new `Survey` with the same scans.

        Example:
            >>> import covbsm_utils as cb
            >>> readings = {"time": [0, 0, 1], "x": 2, "y": 3, "beacon": list("aba"), "rssi": -70}
            >>> cb.Survey(readings, {"id": ["a", "b"], "x": [0, 8], "y": [0, 5]}).keep(["b"])
            Survey(1 readings of 1 beacons)
        """
        wanted = text_labels(pd.Series([ids] if isinstance(ids, str) else list(ids), dtype=object))
        found = _match_ids(wanted, self.beacons["id"])
        if found.isna().any() or found.empty:
            lacking = format_list(wanted[found.isna()]) or "none"
            raise InputError(f"Keep beacons from {format_list(self.beacons['id'])}; not {lacking}.")
        kept = copy.copy(self)
        kept.beacons = self.beacons[self.beacons["id"].isin(found)].reset_index(drop=True)
        beacon = self.readings["beacon"].cat.set_categories(kept.beacons["id"])
        rssi = self.readings["rssi"].where(beacon.notna())
        kept.readings = self.readings.assign(beacon=beacon, rssi=rssi)
        return kept

    def scans(self, scan_s: float = 1.0) -> Scans:
        """Group the readings into scans: each beacon's mean RSSI over a short interval.

        Args:
            scan_s: The length of a scan, in seconds. An interval with no row is no scan.

        Returns:
            The scans. Their `rssi` has a row for each scan and a column for each beacon, in dBm
            and NaN where not heard; `xyz` and `time` say where and when each was taken.

        Example:
            >>> import covbsm_utils as cb
            >>> readings = {"time": [0, 0, 1], "x": 2, "y": 3, "beacon": list("aba"), "rssi": -70}
            >>> cb.Survey(readings, {"id": ["a", "b"], "x": [0, 8], "y": [0, 5]}).scans().rssi
            array([[-70., -70.],
                   [-70.,  nan]])
        """
        scan_s = check_float("scan_s", scan_s, 1e-3)
        table = self.readings.reindex(columns=["time", "x", "y", "z"])
        time, xyz = table["time"].to_numpy(), table[["x", "y", "z"]].to_numpy(float)
        labels = [self.readings[name].cat for name in ("track", "device") if name in self.readings]
        new_walk = changes(np.zeros(len(time)), *(label.codes.to_numpy() for label in labels))
        restart = new_walk
        if "level" in self.readings:
            restart = new_walk | changes(self.readings["level"].cat.codes.to_numpy())
        new_scan = _scan_starts(time, xyz[:, :2], restart, scan_s)
        first, scan = np.flatnonzero(new_scan), np.cumsum(new_scan) - 1
        size = np.diff(first, append=len(time))
        # Means about the first row, so that a static point keeps its coordinates exactly.
        middle = xyz[first] + np.add.reduceat(xyz - xyz[first][scan], first) / size[:, None]

        rssi = self.readings["rssi"].to_numpy()
        rows = np.flatnonzero(~np.isnan(rssi))
        where = scan[rows], self.readings["beacon"].cat.codes.to_numpy()[rows].astype(int)
        shape = len(first), len(self.beacons)
        heard = csr_array((rssi[rows], where), shape=shape)
        heard.data /= csr_array((np.ones(len(rows)), where), shape=shape).data
        device, level = (
            self.readings[name].iloc[first].to_numpy(object)
            if name in self.readings
            else np.full(len(first), "", object)
            for name in ("device", "level")
        )
        return Scans(
            time[first], middle, device, np.cumsum(new_walk)[first] - 1, size, heard, level
        )

    def __repr__(self) -> str:
        heard = self.readings["rssi"].count()
        return f"Survey({heard:,} readings of {len(self.beacons)} beacons)"


def warn_of_other_floors(plan: Place, survey: Survey) -> None:
    """Say so if a survey is of several floors, where the plan is of one."""
    if not has_levels(plan) and len(levels := levels_in(survey.readings, survey.beacons)) > 1:
        warn(
            f"The survey has the levels {format_list(levels)}, but the plan is of one floor, and "
            "all are taken to be on it. Use a Building, or keep only that floor's rows."
        )


def survey_on_floor(building: Place, survey: Survey, level: str) -> Survey | None:
    """One floor's readings of its own beacons, without levels; None if it has none of either."""
    if not level:
        return survey
    number = list(floors_of(building)).index(level)
    ids = survey.beacons["id"][floor_rows(building, survey.beacons, "beacons") == number]
    is_here = floor_rows(building, survey.readings, "readings") == number
    if ids.empty or not is_here.any():
        return None
    own = survey.keep(ids)
    own.beacons = own.beacons.drop(columns="level", errors="ignore")
    own.readings = own.readings[is_here].drop(columns="level", errors="ignore")
    own.readings = own.readings.reset_index(drop=True)
    return own


def _scan_starts(time: Floats, xy: Floats, new_walk: Bools, scan_s: float) -> Bools:
    """Intervals start with each walk and each static point, and never span two of either."""
    moved = new_walk | changes(*xy.T)
    stay = np.cumsum(moved) - 1
    stayed_s = np.maximum.reduceat(time, np.flatnonzero(moved)) - time[moved]
    rests = (stayed_s >= scan_s / 2)[stay]
    step_m = np.hypot(*np.diff(xy, axis=0, prepend=xy[:1]).T)
    jumped = step_m > _JUMP_M + _FASTEST_M_PER_S * np.diff(time, prepend=time[0])
    restart = new_walk | jumped | (moved & rests & np.roll(rests, 1))
    since_s = time - time[restart][np.cumsum(restart) - 1]
    # The margin absorbs the rounding of times that count from 1970.
    starts = restart | changes(np.floor((since_s + 1e-5) / scan_s))
    # Close static points that share one time stamp are too far apart, in all, for one scan.
    first = np.flatnonzero(starts)
    extent_m = np.hypot(*(np.maximum.reduceat(xy, first) - np.minimum.reduceat(xy, first)).T)
    too_wide = extent_m > _JUMP_M + _FASTEST_M_PER_S * scan_s
    return starts | (moved & too_wide[np.cumsum(starts) - 1])


def _is_not_heard_code(rssi: Floats) -> Bools:
    """Values that no receiver measures, and a floor such as -110 that fills a table's gaps."""
    coded = (rssi >= 0) | (rssi <= WEAKEST_DBM)
    values, counts = np.unique(rssi[~coded & ~np.isnan(rssi)], return_counts=True)
    if len(values) > 10 and values[0] <= -100 and counts[0] > max(20, 3 * counts[1:].max()):
        coded |= rssi == values[0]
    return coded


def _table(rows: TableLike, name: str, needed: list[str]) -> pd.DataFrame:
    try:
        table = pd.DataFrame(rows).reset_index(drop=True)
    except (TypeError, ValueError):
        raise InputError(f"The {name} must be a table with {', '.join(needed)}.") from None
    if missing := [column for column in needed if column not in table]:
        raise InputError(f"The {name} lack {', '.join(missing)}. Give {', '.join(needed)}.")
    if table.empty:
        raise InputError(f"The survey has no {name}. Give at least one row.")
    return table


def _reading_table(readings: TableLike) -> pd.DataFrame:
    given = _table(readings, "readings", ["time", "x", "y", "beacon", "rssi"])
    if given["time"].dtype.kind in "mM":
        given["time"] = (given["time"] - given["time"].min()).dt.total_seconds()
    table = {}
    for name in ("time", "x", "y", "z", "beacon", "rssi", "device", "track", "level"):
        if name not in given:
            continue
        if name in ("beacon", "device", "track", "level"):
            table[name] = text_labels(given[name], None if name == "beacon" else "")
            continue
        table[name] = values = pd.to_numeric(given[name], errors="coerce").astype(float)
        limit = MAX_COORDINATE_M if name in "xyz" else np.inf
        wrong = values.isna() if name == "rssi" else ~(values.abs() < limit)
        if (wrong := wrong & (given[name].notna() | (name not in ("z", "rssi")))).any():
            row = int(np.argmax(wrong))
            unit = {"time": "seconds", "rssi": "dBm"}.get(name, "metres")
            raise InputError(
                f"Row {row + 1} of the readings has {name} = {given[name][row]}. "
                f"Give a number, in {unit}."
            )
    return pd.DataFrame(table)


def _match_ids(names: pd.Series, ids: pd.Series) -> pd.Series:
    """`names` as categories in the order of `ids`, missing where they are not among them."""
    row_of = {canonical_id(name): row for row, name in enumerate(ids)}
    rows = np.array([*(row_of.get(canonical_id(name), -1) for name in names.cat.categories), -1])
    return pd.Series(pd.Categorical.from_codes(rows[names.cat.codes], ids))
