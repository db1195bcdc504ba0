"""The error that an installer can promise, and the walk that accepts or rejects the work."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from covbsm_utils.errors import InputError, check_float, check_int
from covbsm_utils.files import PathLike, read_text
from covbsm_utils.planning.deployment import Deployment
from covbsm_utils.propagation.calibrated_radio import calibration_of
from covbsm_utils.text import format_level, format_list

ACCEPTED, REJECTED, UNDECIDED = "accepted", "rejected", "undecided"
# Two minutes of walking. With fewer scans, the 75th percentile is too much a matter of luck.
_LEAST_SCANS = 120
# After a pilot, real floors had up to 2.2 times the forecast, where its range allowed for 1.7.
_AFTER_CALIBRATION = 1.5


class Walked(NamedTuple):
    """What a walk found on one floor: its 75th percentile, and counts of scans and beacons."""

    measured_m: float
    scans: int
    faulty: int
    unchecked: int


@dataclass(frozen=True)
class Promise:
    """For each level, the metres that 75% of a walk's scans have to be within. A lone one is ""."""

    error_m: Mapping[str, float]
    least_scans: int = _LEAST_SCANS

    def record(self) -> dict[str, Any]:
        """The promise as summary.json has it."""
        return {
            "error_m": max(self.error_m.values()),
            "floors": dict(self.error_m),
            "least_scans": self.least_scans,
        }

    def judge(self, floors: Mapping[str, Walked]) -> tuple[str, str]:
        """ACCEPTED, REJECTED or UNDECIDED, and a sentence that says why. `floors` is by level."""
        failed, untested = [], []
        met: list[str] = []
        for level, limit_m in self.error_m.items():
            on = f" on {format_level(level)}" if len(self.error_m) > 1 else ""
            walk = floors.get(level, Walked(math.nan, 0, 0, 0))
            measured = f"{walk.measured_m:.2f} m was measured{on}, and {limit_m:g} m promised"
            if walk.faulty:
                failed.append(f"{_beacons_are(walk.faulty)} faulty{on}")
            if walk.unchecked:
                untested.append(f"{_beacons_are(walk.unchecked)} unchecked{on}")
            if walk.scans < self.least_scans:
                untested.append(f"it has {walk.scans} of the {self.least_scans} scans needed{on}")
            else:
                (met if walk.measured_m <= limit_m else failed).append(measured)
        if failed:
            return REJECTED, f"The installation is rejected: {'; '.join(failed)}."
        if untested:
            return UNDECIDED, (
                f"This walk is too short to accept the installation: {format_list(untested)}."
            )
        return ACCEPTED, f"The installation is accepted: no beacon is faulty; {'; '.join(met)}."


def promise_for(deployment: Deployment) -> Promise:
    """The upper end of each floor's likely range, rounded up; after a calibration, a bit more."""
    power = _AFTER_CALIBRATION if calibration_of(deployment.model.radio) else 1
    limits = {}
    for level, floor in deployment.floors.items():
        forecast_m = max(floor.expected_error, 0.01)
        factor = (floor.error_range[1] / forecast_m) ** power
        limits[level] = max(math.ceil(10 * forecast_m * factor), 1) / 10
    return Promise(limits)


def read_promise(summary: PathLike) -> Promise | None:
    """The promise in a summary.json. None if there is no such file, or an earlier release's."""
    if not Path(summary).is_file():
        return None
    try:
        if (record := json.loads(read_text(summary)).get("promise")) is None:
            return None
        limits = {level: check_float("An error", m, 0) for level, m in record["floors"].items()}
        check_int("The number of floors", len(limits), 1)
        return Promise(limits, check_int("least_scans", record["least_scans"], 1))
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"The promise in {summary} is damaged ({error}). Plan again.") from error


def _beacons_are(count: int) -> str:
    return "1 beacon is" if count == 1 else f"{count:,} beacons are"
