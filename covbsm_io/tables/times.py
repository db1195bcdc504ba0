"""A log's times as seconds, whether it counts in s, ms, µs or ns or writes dates."""

import contextlib
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from covbsm_io.cells import SECONDS
from covbsm_io.tables.table import Table
from covbsm_utils.errors import InputError, check_choice
from covbsm_utils.geometry import Floats, Ints

DAY_S = 86_400.0
_TIME_UNITS = ["s", "ms", "us", "ns"]
_UNIX_S = (9.4e8, 4.2e9)  # The years 2000 to 2100,
_SPREADSHEET_DAYS = (36_526, 73_050)  # and the same as a spreadsheet counts them.
_LONGEST_INTERVAL_S = 15
_FASTEST_M_PER_S = 15
_DATES = ["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%Y/%m/%d"]
_DATES += ["%d/%b/%Y", "%b/%d/%Y", "%d/%b/%y", "%d/%B/%Y", "%B/%d/%Y"]
_CLOCKS = ["%H:%M:%S.%f", "%I:%M:%S.%f %p", "%H:%M:%S.%f%z"]
# Ways of writing a date and a time that are first rewritten: what to find, and what to put.
_COMPACT = r"^(20\d\d)-?([01]\d)-?([0-3]\d)[T_ -]?([0-2]\d)-?([0-5]\d)-?([0-5]\d)[.-]?(\d{3})?$"
_DATE_ONLY = r"^(\d+([-/.])\d+\2\d+)$"
_MINUTES_AND_SECONDS = r"\d\d?:\d\d[.,]\d+"
_REWRITES = [
    (r"^(\w+)[-./ ]+(\w+)[-./, ]+(\d+)[.,]?\s+(?=\d+:)", r"\1/\2/\3 "),
    (r"(:\d\d:\d\d)[,:](\d)", r"\1.\2"),
    (r"( \d\d?:\d\d)(?![:\d])", r"\1:00"),
    (r"( \d\d?:\d\d:\d\d)(?![.\d])", r"\1.0"),
    (r"\s*(?:UTC|GMT)?([+-]\d\d:?\d\d)$", r"\1"),
    (r"\s*([AaPp])\.? ?[Mm]\.?$", r" \1M"),
]


@dataclass(frozen=True)
class Clock:
    """How one file tells the time. Its `kind` is "date", "time of day" or "count".

    `utc_offset_s` is None if the times are written without a zone.
    """

    name: str
    kind: str
    utc_offset_s: float | None = None

    @classmethod
    def of(cls, table: Table, time: Floats) -> "Clock":
        """The clock of a table whose times, in seconds, are `time`."""
        name = Path(table.name).name
        first = table.cells[0, table.columns["time"]].strip() if "time" in table else ""
        if np.median(time) > _UNIX_S[0]:
            if zone := re.search(r":.*([+-])(\d\d):?(\d\d)$", first):
                minutes = int(zone[1] + "1") * (60 * int(zone[2]) + int(zone[3]))
                return cls(name, "date", 60.0 * minutes)
            is_utc = ":" not in first or first.endswith(("Z", "UTC", "GMT"))
            return cls(name, "date", 0.0 if is_utc else None)
        is_time_of_day = ":" in first and not re.fullmatch(_MINUTES_AND_SECONDS, first)
        return cls(name, "time of day" if is_time_of_day else "count")

    def text(self, time_s: float) -> str:
        """A time for a message, in the file's own time zone."""
        if self.kind == "count" or not 0 <= time_s < _UNIX_S[1]:
            return f"{time_s:.0f} s"
        form = "%Y-%m-%d %H:%M:%S" if self.kind == "date" else "%H:%M:%S"
        return datetime.fromtimestamp(time_s + (self.utc_offset_s or 0), UTC).strftime(form)


def seconds(
    table: Table, xy: Floats, series: Ints, units: str | None, near_s: float | None = None
) -> Floats:
    """The column "time" in seconds, to the microsecond.

    Rows with the same number in `series` are successive readings of one thing, at `xy`.
    `near_s` is about when they were taken, which settles whether a date starts with the day.
    """
    if units is not None:
        check_choice("time_units", units, _TIME_UNITS)
    first = table.cells[0, table.columns["time"]].strip()
    if re.fullmatch(_MINUTES_AND_SECONDS, first):
        return _from_minutes(table)
    if ":" in first or re.match(_COMPACT, first) or re.match(_DATE_ONLY, first):
        return _from_dates(table, near_s)
    stated = table.unit("time", SECONDS) or units
    counts = table.numbers("time", units=SECONDS, scale=SECONDS[stated or "s"])[:, 0]
    table.refuse(np.abs(counts) > 1e20, "time", "Give the time in s, ms, us, ns or ISO 8601.")
    factor = 1.0 if stated else _guessed_factor(table, counts, xy, series)
    return np.round(counts * (factor * 1e6)) / 1e6


def unix_factor(count: float) -> float:
    """The seconds per unit if this is a date in ms, µs or ns since 1970, and otherwise 1."""
    return next((f for f in (1e-3, 1e-6, 1e-9) if _UNIX_S[0] < count * f < _UNIX_S[1]), 1.0)


def _guessed_factor(table: Table, counts: Floats, xy: Floats, series: Ints) -> float:
    """Guess the seconds per unit, from the date it gives or from how often beacons are heard."""
    order = np.lexsort([counts, series])
    steps = np.diff(counts[order])
    successive = (np.diff(series[order]) == 0) & (steps > 0)
    moves = np.hypot(*np.diff(xy[order], axis=0).T)[successive]
    interval = np.median(steps[successive]) if successive.any() else 0.0
    speeds = (moves / steps[successive])[~np.isnan(moves)]
    speed = np.median(speeds) if len(speeds) else 0.0
    middle = np.median(counts)
    for factor in map(SECONDS.__getitem__, _TIME_UNITS):
        # Nanoseconds since a phone was switched on can pass for a date, but not with that pace.
        if _UNIX_S[0] < middle * factor < _UNIX_S[1] and interval * factor < 3600:
            return factor
    if _SPREADSHEET_DAYS[0] < middle < _SPREADSHEET_DAYS[1] and 0 < interval < 2e-4:
        return DAY_S
    unit = "s"
    for smaller in _TIME_UNITS[1:]:
        slow = interval * SECONDS[unit] > _LONGEST_INTERVAL_S
        if slow and speed / SECONDS[smaller] < _FASTEST_M_PER_S:
            unit = smaller
    if unit != "s":
        table.warn(
            f"{table.heading('time')} is taken to be in {unit}, since a beacon is heard every "
            f"{interval:g} of its units. If that is wrong, name the column 'time (s)'."
        )
    return SECONDS[unit]


def spread_coarse_times(table: Table, rows: pd.DataFrame) -> Floats:
    """The rows' times. If they give only the minute or less, the file's order supplies the rest.

    `rows` has time, x, y, the `series` that `seconds` takes, and perhaps device and track.
    """
    time = rows["time"].to_numpy()
    steps_s = np.diff(np.unique(time[:100_000]))
    if (steps_s < 60).any() or not rows.duplicated(["time", "series"]).any():
        return time
    is_written = ":" in table.cells[0, table.columns["time"]]
    if not is_written and not (rows.groupby("time")[["x", "y"]].nunique() != 1).any(axis=None):
        return time  # One stamp for all that was heard at each place.
    heading = table.heading("time")
    if rows["x"].isna().mean() > 0.5:
        raise InputError(
            f"{table.name}: {heading} has no seconds, so the readings cannot be joined with "
            "positions or split into scans. A spreadsheet rounds times when it saves a file: give "
            "the logger's own."
        )
    stamp = [name for name in ("track", "device") if name in rows] + ["time"]

    def grouped(table: pd.DataFrame, by: list[str]) -> pd.api.typing.DataFrameGroupBy:
        return table.groupby(by, sort=False, observed=True, dropna=False)

    # A scan is one reading of each beacon during one stay at a place.
    rows = rows.assign(moved=grouped(rows, stamp)[["x", "y"]].diff().ne(0).any(axis=1))
    rows["stay"] = grouped(rows, stamp)["moved"].cumsum()
    repeat = grouped(rows, [*stamp, "stay", "series"]).cumcount()
    rows["order"] = rows["stay"] * len(rows) + repeat
    scan = grouped(rows, stamp)["order"].rank(method="dense").to_numpy() - 1
    if (time % 60 == 0).all() and (steps_s == 60).any():
        table.warn(
            f"{heading} has no seconds, so each minute's rows were spread over it in the file's "
            "order. A spreadsheet drops seconds when it saves a file."
        )
        return np.round(time + scan * 60 / (scan.max() + 1), 6)
    table.warn(
        f"{heading} is too coarse to tell scans apart, so they are taken to be a second apart, in "
        "the file's order. A spreadsheet rounds times when it saves a file."
    )
    return time + scan


def _from_minutes(table: Table) -> Floats:
    """Times such as 30:01.2, which is all that a spreadsheet saves of a time with a fraction."""
    written = pd.Series(table.text("time"), dtype=object).str.replace(",", ".")
    parts = written.str.extract(r"^(\d+):(\d\d\.?\d*)$").astype(float).to_numpy()
    table.refuse(np.isnan(parts[:, 0]), "time", "Give times like 2024-05-17T09:30:01.25.")
    table.warn(f"{table.heading('time')} is taken for minutes and seconds, in the file's order.")
    return np.unwrap(parts @ [60.0, 1.0], period=3600).round(6)


def _from_dates(table: Table, near_s: float | None) -> Floats:
    """Parse a column "time" of dates or times of day into seconds since 1970."""
    written = table.text("time")
    is_time_of_day = len(written[0].partition(":")[0]) <= 2
    if is_time_of_day:
        written = (table.text("date") if "date" in table else "1970-01-01") + " " + written
    codes, distinct = pd.factorize(written)
    text = pd.Series(distinct, dtype=object)
    if ":" not in written[0]:
        text = text.str.replace(_DATE_ONLY, r"\1 00:00", regex=True)
        text = text.str.replace(_COMPACT, r"\1-\2-\3 \4:\5:\6.\g<7>0", regex=True)
    candidates = [_parse_times(text, "ISO8601")]
    if candidates[0].isna().any():
        text = text.str.replace(r"(?<=\d),(?=\d)", ".", regex=True).str.replace(
            r"\s*(UTC|GMT)$", "Z", regex=True
        )
        candidates.append(_parse_times(text, "ISO8601"))
        for pattern, replacement in _REWRITES:
            text = text.str.replace(pattern, replacement, regex=True)
        forms = [f"{date} {clock}" for date in _DATES for clock in _CLOCKS]
        candidates += [
            _parse_times(text, form) for form in forms if _parse_times(text[:1], form).notna()[0]
        ]

    def misfit(times: pd.Series) -> tuple[float, ...]:
        """01/02 may be day/month or month/day: prefer the shorter walk, and then the nearer."""
        away_s = 0.0 if near_s is None else abs(times.min() - near_s)
        return times.isna().sum(), round(times.max() - times.min(), 3), away_s

    found = min(candidates, key=misfit).to_numpy()[codes]
    table.refuse(np.isnan(found), "time", "Give times like 2024-05-17T09:30:01.25, or seconds.")
    if is_time_of_day and "date" not in table and np.ptp(found) > DAY_S * 0.75:
        past_midnight = np.where(found < DAY_S / 2, found + DAY_S, found)
        return past_midnight if np.ptp(past_midnight) < DAY_S / 4 else found
    return found


def _parse_times(text: pd.Series, form: str) -> pd.Series:
    """Seconds since 1970 for each text in the format `form`, or NaN where it does not fit."""
    with contextlib.suppress(ValueError, OverflowError):
        times = pd.to_datetime(text, format=form, utc=True, errors="coerce").dt.round("us")
        elapsed = times.dt.as_unit("us") - pd.Timestamp(0, tz="UTC").as_unit("us")
        return elapsed / pd.Timedelta(1, "us").as_unit("us") / 1e6
    return pd.Series(np.nan, text.index)
