"""A path through positions that were noted now and then, and where it can be trusted."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from covbsm_utils.geometry import Bools, Floats

# A leg is trusted if it took no longer than its length needs at the walk's usual pace, with this
# margin. Otherwise the walker stopped or went another way, and nobody knows where.
_SLOWER, _SPARE_S, _LONGEST_LEG_S = 1.5, 10.0, 120.0
# Two positions this close together mean that the walker stood there.
_STANDING_M, _LONGEST_STAND_S = 0.5, 300.0
# A leg that is faster than this was noted late, as by two taps in a row.
_FASTEST_M_PER_S, _SPARE_M = 4.0, 2.0


@dataclass(frozen=True)
class Track:
    """Positions in the order of their times.

    Of the legs between them, the `recorded` ones are no pause, and the `trusted` ones are followed.
    """

    time: Floats
    position: Floats
    recorded: Bools
    trusted: Bools
    level: NDArray[np.object_] | None

    @classmethod
    def of(cls, noted: pd.DataFrame) -> "Track":
        """From a table of time, x, y and perhaps z, track and level. A row without x is a pause."""
        noted = noted.sort_values("time", kind="stable")
        is_pause = noted["x"].isna().to_numpy()
        part = np.cumsum(is_pause)
        for label in {"track", "level"} & set(noted):
            part += np.cumsum(np.diff(pd.factorize(noted[label])[0], prepend=0) != 0)
        noted, part = noted[~is_pause], part[~is_pause]
        time = noted["time"].to_numpy(float)
        position = noted[[name for name in "xyz" if name in noted]].to_numpy(float)
        recorded = np.diff(part) == 0
        level = noted["level"].to_numpy(object) if "level" in noted else None
        return cls(time, position, recorded, recorded & _steady_legs(time, position), level)

    def at(self, time: Floats) -> Floats:
        """The position at each time: NaN before the first, after the last, and in a gap."""
        after = np.searchsorted(self.time, time)
        exact = np.abs(self.time[np.minimum(after, len(self.time) - 1)] - time) < 1e-5
        known = np.r_[False, self.trusted, False][after] | exact
        return np.where(known[:, None], self.along(time), np.nan)

    def along(self, time: Floats) -> Floats:
        """The position at each time if every leg is followed, trusted or not."""
        return np.column_stack([np.interp(time, self.time, axis) for axis in self.position.T])

    def spans(self, time: Floats) -> Bools:
        """Whether each time lies on a recorded leg."""
        return np.r_[False, self.recorded, False][np.searchsorted(self.time, time)]


def _steady_legs(time: Floats, position: Floats) -> Bools:
    """Which legs were walked at about the usual pace, or spent standing."""
    took_s, length_m = np.diff(time), np.hypot(*np.diff(position[:, :2], axis=0).T)
    stood = length_m <= _STANDING_M
    moving = (length_m > 0) & (took_s > 0)
    usual_s_per_m = np.median(took_s[moving] / length_m[moving]) if moving.any() else 0.0
    allowed_s = np.minimum(_SPARE_S + _SLOWER * usual_s_per_m * length_m, _LONGEST_LEG_S)
    too_fast = length_m > _SPARE_M + _FASTEST_M_PER_S * took_s
    return (took_s <= np.where(stood, _LONGEST_STAND_S, allowed_s)) & ~too_fast
