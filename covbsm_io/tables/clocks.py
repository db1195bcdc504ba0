"""Whether a log and its positions keep the same time.

A beacon is strongest when the walker is nearest to it. So the offset between the two clocks is
the one at which the readings agree best with the distances.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import lsq_linear

from covbsm_io.tables.notes import Notes
from covbsm_io.tables.times import DAY_S, Clock
from covbsm_io.tables.tracks import Track
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Floats, Ints
from covbsm_utils.localization.agreement import distance_agreement

# Time zones differ by quarters of an hour, and by 26 hours at most.
_ZONES_S = 900.0 * np.arange(-104, 105)
# Taps and loggers are a little late anyway. A larger offset is taken off, and then refused.
_IGNORED_S, _TOLERATED_S = 1.0, 5.0
# The walker's body makes beacons ahead stronger, by up to so many dB, which looks like an offset.
_MOST_BODY_DB = 4.0
# To be believed, an offset must explain this much of the readings' variance, this share more than
# the offset that it replaces, and that with this many times the variance of chance.
_LEAST_FIT, _LEAST_GAIN, _LEAST_CHI_SQUARED = 0.1, 0.1, 20.0
# The same for a small offset, where there are few to choose from.
_SMALL_CHI_SQUARED = 12.0
_OFFSETS_TRIED, _READINGS_USED = 1000, 3000


@dataclass(frozen=True)
class Heard:
    """Readings of listed beacons in the order of their times, each with its beacon's x and y."""

    time: Floats
    beacon: Ints
    rssi: Floats
    beacon_xy: Floats


def clock_offset_s(heard: Heard, track: Track, log: Clock, taps: Clock, notes: Notes) -> float:
    """How many seconds to take off the log's times. Raises if the clocks disagree otherwise."""
    fit = _Fit(heard, track)
    best_s = fit.best_offset_s()
    is_clear = fit.is_better(best_s, None)
    if (log.kind == "count") != (taps.kind == "count"):
        return _unknown_start_s(fit, best_s if is_clear else None, log, taps, notes)
    days_s = 0.0
    if "time of day" in (log.kind, taps.kind):
        days_s = DAY_S * round((np.median(heard.time) - np.median(track.time)) / DAY_S)
    zones_s = days_s + (_ZONES_S if log.kind != "count" else np.zeros(1))
    if is_clear:
        zone_s = zones_s[np.argmin(np.abs(zones_s - best_s))]
        if fit.overlap(days_s) and not fit.is_better(best_s, days_s):
            zone_s = best_s = days_s
        rest_s = best_s - zone_s if fit.is_better(best_s, zone_s) else 0.0
        if abs(rest_s) > _TOLERATED_S:
            raise InputError(
                f"The clock of {log.name} is {_lead(best_s - days_s)} that of {taps.name}, to "
                f"judge by when each beacon was strongest. {_remedy(best_s)}"
            )
    else:
        zone_s = _zone_by_overlap(fit, zones_s, days_s, log, taps)
    if log.utc_offset_s is None and taps.utc_offset_s and (zone_s - taps.utc_offset_s) % DAY_S == 0:
        notes.add(f"The times in {log.name} are in the time zone of {taps.name}.")
    elif zone_s != days_s:
        notes.warn(
            f"The times in {log.name} are {_lead(zone_s - days_s)} those in {taps.name}. This was "
            "taken for a difference of time zones, and corrected."
        )
    if small_s := fit.small_offset_s(zone_s) if is_clear else 0.0:
        notes.warn(
            f"The clock of {log.name} seems to be {abs(small_s):.1f} s "
            f"{'ahead of' if small_s > 0 else 'behind'} that of {taps.name}, to judge by when each "
            "beacon was strongest. This offset was taken off. To leave the times as they are, give "
            f"clock_offset_s={zone_s:.0f} (--clock-offset {zone_s:.0f})."
        )
    return float(zone_s + small_s)


class _Fit:
    """How well the readings agree with the track, at any offset of the log's clock."""

    def __init__(self, heard: Heard, track: Track) -> None:
        self.heard, self.track = heard, track
        # One stray time stamp must not stretch the search.
        self.first_s, self.last_s = np.percentile(heard.time, [0.1, 99.9], method="nearest")
        self.shorter_s = min(self.last_s - self.first_s, np.ptp(track.time))
        self.trusted_share = (np.diff(track.time) @ track.trusted + 1e-3) / (
            np.ptp(track.time) + 1e-3
        )

    def overlap(self, offset_s: float) -> float:
        """The share of the shorter of the log and the track that the other covers."""
        start_s, end_s = self.track.time[[0, -1]] + offset_s
        shared_s = min(end_s, self.last_s) - max(start_s, self.first_s)
        return float(max(shared_s + 1e-3, 0) / (self.shorter_s + 1e-3))

    def explained(self, offset_s: float) -> float:
        """The share of each beacon's variance that distance explains, less for a short overlap."""
        heard, (rows, share) = self.heard, self._placed_rows(offset_s)
        towards = self.track.along(heard.time[rows] - offset_s)[:, :2]
        towards -= heard.beacon_xy[heard.beacon[rows]]
        agreement = distance_agreement(heard.rssi[rows], towards, self._groups(rows, offset_s))
        # An offset that puts most readings into the walk's pauses leaves few, which fit by chance.
        kept = min(float(share / self.trusted_share), 1.0)
        return max(agreement, 0) ** 2 * self.overlap(offset_s) * kept

    def best_offset_s(self) -> float:
        """Search all offsets at which the two overlap, and then closely around the best few."""
        low_s, high_s = self.first_s - self.track.time[-1], self.last_s - self.track.time[0]
        step_s = max(2.0, (high_s - low_s) / _OFFSETS_TRIED)
        coarse = np.r_[np.arange(low_s, high_s + step_s, step_s), _ZONES_S]
        starts = sorted(filter(self.overlap, coarse), key=self.explained)[-3:]
        around = step_s * np.linspace(-1, 1, 21)
        return float(max((s + a for s in starts for a in around), key=self.explained, default=0))

    def is_better(self, offset_s: float, other_s: float | None) -> bool:
        """Whether an offset is clearly better than another one, or than no agreement at all."""
        (rows, _), fit = self._placed_rows(offset_s), self.explained(offset_s)
        gain = fit - (0.0 if other_s is None else self.explained(other_s))
        chi_squared = self._independent(rows) * gain / max(1 - fit, 0.1)
        return fit > _LEAST_FIT and gain > _LEAST_GAIN * fit and chi_squared > _LEAST_CHI_SQUARED

    def small_offset_s(self, around_s: float) -> float:
        """The few seconds beyond `around_s` at which the readings clearly fit better; or 0."""
        rows, _ = self._placed_rows(around_s)
        if not len(rows):
            return 0.0
        offsets_s = np.arange(-10 * _TOLERATED_S, 10 * _TOLERATED_S + 1) / 10
        left = np.array([self._unexplained(rows, around_s + each) for each in offsets_s])
        best_s, gain = offsets_s[left.argmin()], left[len(left) // 2] / (left.min() + 1e-9) - 1
        is_clear = self._independent(rows) * gain > _SMALL_CHI_SQUARED
        return float(best_s) if is_clear and abs(best_s) >= _IGNORED_S else 0.0

    def _unexplained(self, rows: Ints, offset_s: float) -> float:
        """The squared dB that are left by each beacon's power, the distance and the body."""
        beacon, time = self.heard.beacon[rows], self.heard.time[rows] - offset_s
        before, here, after = (self.track.along(time + s)[:, :2] for s in (-0.5, 0, 0.5))
        towards, step = self.heard.beacon_xy[beacon] - here, after - before
        squared_m2 = 1 + (towards**2).sum(axis=1)
        ahead = (towards * step).sum(axis=1) / np.sqrt(squared_m2 * ((step**2).sum(axis=1) + 0.01))
        table = pd.DataFrame(np.c_[self.heard.rssi[rows], -np.log(squared_m2), ahead])
        table = (table - table.groupby(self._groups(rows, offset_s)).transform("mean")).to_numpy()
        bounds = 0, [np.inf, _MOST_BODY_DB]
        return float(2 * lsq_linear(table[:, 1:], table[:, 0], bounds, "bvls").cost)

    def _groups(self, rows: Ints, offset_s: float) -> Ints:
        """A number for each pair of a beacon and the floor that it is heard on."""
        if self.track.level is None:
            return self.heard.beacon[rows]
        floor, levels = pd.factorize(self.track.level)
        leg = np.searchsorted(self.track.time[:-1], self.heard.time[rows] - offset_s)
        return self.heard.beacon[rows] * len(levels) + floor[leg]

    def _independent(self, rows: Ints) -> int:
        """Readings of one beacon within two seconds share most of their error, and count once."""
        pairs = pd.DataFrame({"beacon": self.heard.beacon[rows], "at": self.heard.time[rows] // 2})
        return len(pairs.drop_duplicates())

    def _placed_rows(self, offset_s: float) -> tuple[Ints, float]:
        """Readings that get a position, and their share of those within the track's time."""
        first, last = np.searchsorted(self.heard.time, self.track.time[[0, -1]] + offset_s)
        # A fixed stride could keep meeting the same beacon.
        rows = np.linspace(first, last - 1, min(last - first, _READINGS_USED)).astype(int)
        is_placed = ~np.isnan(self.track.at(self.heard.time[rows] - offset_s)[:, 0])
        return rows[is_placed], is_placed.sum() / max(len(rows), 1)


def _zone_by_overlap(fit: _Fit, zones_s: Floats, same_s: float, log: Clock, taps: Clock) -> float:
    """The time zone that makes the files cover the same time, where the readings cannot tell."""
    zone_s = max(zones_s, key=lambda s: (round(fit.overlap(s), 1), s % 3600 == 0, -abs(s - same_s)))
    if fit.overlap(same_s) > 0.5 or (fit.overlap(same_s) and fit.overlap(zone_s) < 0.8):
        return same_s
    if fit.overlap(zone_s) >= 0.8:
        return float(zone_s)
    apart_s = fit.first_s - fit.track.time[0] - same_s
    raise InputError(
        f"{log.name} runs from {log.text(fit.first_s)} to {log.text(fit.last_s)}, and {taps.name} "
        f"from {taps.text(fit.track.time[0])} to {taps.text(fit.track.time[-1])}: the log starts "
        f"{_duration(apart_s)} {'later' if apart_s > 0 else 'earlier'}. Check that both are from "
        "the same walk. If a clock was wrong, give the seconds by which the log's is ahead as "
        "clock_offset_s (--clock-offset)."
    )


def _unknown_start_s(
    fit: _Fit, best_s: float | None, log: Clock, taps: Clock, notes: Notes
) -> float:
    """The offset where one file has times of day, and the other counts from its own start."""
    counting, other = (log, taps) if log.kind == "count" else (taps, log)
    problem = f"{counting.name} counts from its own start, and {other.name} has times of day."
    if best_s is None:
        raise InputError(
            f"{problem} The readings do not show how the two line up. Export both with the date "
            "and time, or give both in seconds from the same moment."
        )
    lead_s = fit.track.time[0] + best_s - fit.first_s
    notes.warn(
        f"{problem} They were lined up by when each beacon was strongest, which puts the first "
        f"position {_duration(lead_s)} {'after' if lead_s >= 0 else 'before'} the first reading."
    )
    return best_s


def _remedy(offset_s: float) -> str:
    return (
        "Check that both are from the same walk. To correct the log's times, give "
        f"clock_offset_s={offset_s:.1f} (--clock-offset {offset_s:.1f})."
    )


def _lead(offset_s: float) -> str:
    return f"{_duration(offset_s)} {'ahead of' if offset_s > 0 else 'behind'}"


def _duration(seconds: float) -> str:
    """A length of time for a message, such as "37 s" or "5 h 30 min"."""
    left: float = round(abs(seconds))
    words: list[str] = []
    for unit, size in (("days", DAY_S), ("h", 3600), ("min", 60), ("s", 1)):
        if left >= (2 * size if unit in ("days", "min") and not words else size):
            count, left = divmod(left, size)
            words.append(f"{count:,.0f} {unit}")
    return " ".join(words) or "0 s"
