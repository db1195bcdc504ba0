"""Rows that a faulty logger wrote: values that stuck, and times when it heard nothing at all."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from covbsm_utils.geometry import Bools, Floats, Ints
from covbsm_utils.text import format_list

# A real reading changes by several dB within a few steps, so these runs never happen by chance.
_RUN_READINGS, _RUN_M, _RUN_S = 20, 5.0, 10.0
# A value is stuck if it is this many times as frequent as any value next to it.
_SPIKE = 5
# Nothing was heard for this long, on the way past two beacons that work.
_DEAF_S, _NEAR_M = 20.0, 3.0
# Loggers write their weakest value in place of anything weaker, so it may well repeat.
_WEAKEST_WRITTEN_DBM = -88.0


def faulty_rows(
    readings: pd.DataFrame, written_rssi: Floats, beacon_xy: Floats
) -> tuple[Bools, list[str]]:
    """Which rows to leave out, and a sentence for each fault.

    `readings` is in the order of track, device and time, with an rssi of NaN where nothing was
    heard. `written_rssi` still has the logger's codes there.
    """
    faulty, sentences = np.zeros(len(readings), bool), []
    if readings["rssi"].nunique() < 8:
        return faulty, []  # With no ordinary readings, nothing stands out.
    log = _Log(readings, beacon_xy)
    for rows, problem in [*log.deaf_receivers(written_rssi), *log.stuck_values()]:
        if count := np.count_nonzero(~faulty[rows]):
            faulty[rows] = True
            sentences.append(f"{count:,} readings were left out: {problem}.")
    if faulty[log.heard].all():
        return np.zeros(len(readings), bool), []
    return faulty, sentences


class _Log:
    """The readings as arrays, with the ways of finding faults in them."""

    def __init__(self, readings: pd.DataFrame, beacon_xy: Floats) -> None:
        self.readings, self.beacon_xy = readings, beacon_xy
        self.time, self.rssi = readings["time"].to_numpy(), readings["rssi"].to_numpy()
        self.xy = readings[["x", "y"]].to_numpy()
        self.beacon = readings["beacon"].cat.codes.to_numpy()
        self.heard = np.flatnonzero(~np.isnan(self.rssi))
        codes = [readings[n].cat.codes.to_numpy() for n in ("track", "device") if n in readings]
        self.walk = np.cumsum(changes(np.zeros(len(readings)), *codes))

    def deaf_receivers(self, written_rssi: Floats) -> Iterator[tuple[Ints, str]]:
        """Devices that never heard a beacon, and long silences beside beacons that work."""

        def written(rows: Ints) -> str:
            values = np.unique(written_rssi[rows][~np.isnan(written_rssi[rows])])
            return f" (the RSSI is {format_list(map('{:g}'.format, values), most=3)})" * bool(
                len(values)
            )

        if "device" in self.readings:
            counts = self.readings.groupby("device", observed=True)["rssi"].count()
            for device in counts.index[counts == 0]:
                rows = np.flatnonzero(self.readings["device"] == device)
                yield rows, f"the device {device!r} never heard a beacon{written(rows)}"
        is_silent = np.isnan(self.rssi)
        # Two short silences on either side of a pause in the log are no long one.
        stretch = np.cumsum(np.diff(self.time, prepend=self.time[0]) > _RUN_S)
        runs = self._long_runs(np.arange(len(stretch)), [is_silent, stretch], _DEAF_S, is_silent)
        silences = [rows for rows in runs if self._beacons_passed(rows) >= 2]
        if silences:
            rows = np.concatenate(silences)
            silent_s = sum(np.ptp(self.time[each]) for each in silences)
            problem = f"for {silent_s:.0f} s the receiver heard nothing{written(rows)}"
            yield rows, f"{problem}, although it passed beacons that work"

    def stuck_values(self) -> Iterator[tuple[Ints, str]]:
        """Readings whose value is far too frequent, or stays while the walk goes on."""
        values, counts = np.unique(self.rssi[self.heard].round(), return_counts=True)
        weakest_dbm = min(self.rssi[self.heard].min(), _WEAKEST_WRITTEN_DBM)
        for index, value in enumerate(values):
            beside = np.r_[counts[max(index - 3, 0) : index], counts[index + 1 : index + 4]]
            is_apart = value > -25 and np.abs(np.delete(values, index) - value).min(initial=99) > 15
            is_spike = counts[index] >= max(_RUN_READINGS, _SPIKE * beside.max(initial=0))
            if value > weakest_dbm + 0.5 and (is_apart or is_spike):
                rows = np.flatnonzero(self.rssi == value)
                if len(rows) > counts[index] / 2 and self._is_everywhere(rows, is_apart):
                    yield rows, f"the RSSI is stuck at {value:g} dBm, whatever the distance"
        rows = self.heard[self.rssi[self.heard] > weakest_dbm]
        for run in self._long_runs(rows, [self.rssi[rows]], 0):
            if len(np.unique(self.beacon[run])) > 2:
                yield run, f"the RSSI of every beacon is stuck at {self.rssi[run[0]]:g} dBm"
        rows = rows[np.argsort(self.beacon[rows], kind="stable")]
        if runs := list(self._long_runs(rows, [self.beacon[rows], self.rssi[rows]], _RUN_S)):
            rows = np.concatenate(runs)
            beacons = format_list(self.readings["beacon"].iloc[rows].unique())
            yield rows, f"the RSSI of {beacons} is stuck at one value while the receiver moves"

    def _distance_m(self, rows: Ints) -> Floats:
        return np.hypot(*(self.xy[rows] - self.beacon_xy[self.beacon[rows]]).T)

    @cached_property
    def _sure_range_m(self) -> pd.Series:
        """For each beacon that was heard, a distance within which it surely is. Some are weak."""
        by_beacon = pd.Series(self._distance_m(self.heard)).groupby(self.beacon[self.heard])
        return by_beacon.quantile(0.25).clip(upper=_NEAR_M)

    def _beacons_passed(self, rows: Ints) -> int:
        """How many beacons should have been heard on this path. A wall could hide one of them."""
        sure_m = self._sure_range_m
        offsets = self.xy[rows[:: len(rows) // 500 + 1], None] - self.beacon_xy[sure_m.index]
        return int((np.linalg.norm(offsets, axis=2).min(axis=0) < sure_m).sum())

    def _is_everywhere(self, rows: Ints, is_apart: bool) -> bool:
        """Whether these readings are from distances that cannot all give the same power."""
        distance_m = self._distance_m(rows)
        if is_apart:
            return bool(np.median(distance_m) > _NEAR_M)
        near_m, far_m = np.percentile(distance_m, [10, 90])
        return bool(far_m > 2 * near_m and len(np.unique(self.xy[rows], axis=0)) >= 10)

    def _long_runs(
        self, rows: Ints, columns: list[NDArray], least_s: float, only: Bools | None = None
    ) -> Iterator[Ints]:
        """The runs among `rows` in which `columns` stay the same while the receiver moves on."""
        if not len(rows):
            return
        first = np.flatnonzero(changes(self.walk[rows], *columns))
        size = np.diff(first, append=len(rows))
        is_long = (size >= _RUN_READINGS) & (True if only is None else only[first])
        for start, length in zip(first[is_long], size[is_long], strict=True):
            run = rows[start : start + length]
            moved_m = np.hypot(*np.ptp(self.xy[run], axis=0))
            if np.ptp(self.time[run]) >= least_s and moved_m >= _RUN_M:
                yield run


def changes(*columns: NDArray[np.generic]) -> Bools:
    """Whether each row differs from the one before it; the first does."""
    return np.r_[True, np.any([column[1:] != column[:-1] for column in columns], axis=0)]
