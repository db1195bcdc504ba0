"""What error to expect in a real building, and how sure that is.

The factors here were measured on public surveys: `benchmarks/real_floors.py` prints them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from shapely.geometry.base import BaseGeometry

from covbsm_utils.geometry import Floats, Positions, random_points, to_xyz
from covbsm_utils.localization.expected_error import OURS, Simulation, planning_world, simulate_over
from covbsm_utils.localization.simulation import simulate_scans
from covbsm_utils.localization.world import with_noise_only
from covbsm_utils.propagation.calibrated_radio import average_receiver, calibration_of
from covbsm_utils.propagation.protocol import Model

# The likely range is within this factor of the forecast: without a calibration, and after one that
# saw all of the floor and of its beacons.
RANGE_FACTOR, CALIBRATED_RANGE_FACTOR = 1.7, 1.25
# The error after a calibration, as a share of that before.
CALIBRATION_FACTOR = 0.92
# The error of the particle filter, as a share of that of single scans, in a calibrated model.
TRACKING_FACTOR = 0.73


@dataclass(frozen=True)
class Forecast:
    """Errors of single scans in metres, and the share of the scans that hear k beacons.

    `calibrated_m` and `tracked_m` are the 75th percentile that is likely after a calibration, and
    with both a calibration and the particle filter. `truth` and `estimates` are the scans' x, y.
    """

    p75_m: float
    p95_m: float
    range_factor: float
    scan_coverage: float
    calibrated_m: float
    tracked_m: float
    is_calibrated: bool
    truth: Floats
    estimates: Floats

    @property
    def range_m(self) -> tuple[float, float]:
        return self.p75_m / self.range_factor, self.p75_m * self.range_factor


def forecast(
    model: Model,
    beacons: Positions,
    area: BaseGeometry,
    k: int,
    estimator: str = OURS,
    scans: Simulation | None = None,
) -> Forecast:
    """Simulate scans all over `area`, with the faults of real buildings.

    `scans` that were simulated in the same way are used, if they are for these very beacons.
    """
    if scans is None or not np.array_equal(
        scans.beacons, to_xyz(beacons, model.radio.beacon_height)
    ):
        scans = simulate_over(model, beacons, area, estimator=estimator)
    heard = scans.heard
    if is_calibrated := bool(calibration_of(model.radio)):
        # The larger noise that gives the right error would also make beacons heard too far away.
        radio, rng = model.radio, np.random.default_rng(4)
        world = with_noise_only(model, radio.noise_db, 1 - average_receiver(radio).delivery)
        points = to_xyz(random_points(area, len(scans.truth), rng), radio.receiver_height)
        heard = simulate_scans(world, to_xyz(beacons, radio.beacon_height), points, rng)
    share = float(np.mean(np.diff(heard.indptr) >= k))
    return _forecast(
        scans.truth, scans.estimates, share, is_calibrated, range_factor(model, beacons)
    )


def range_factor(model: Model, beacons: Positions) -> float:
    """It narrows with the share of the floor, and of these beacons, that a calibration saw."""
    if not (calibration := calibration_of(model.radio)):
        return RANGE_FACTOR
    is_surveyed = calibration.survey_rows(beacons) >= 0
    seen = calibration.surveyed_share * is_surveyed.sum() / max(len(is_surveyed), 1)
    # A pilot moves the forecast, but on real floors it is only surer once most has been seen.
    return float(RANGE_FACTOR + seen**2 * (CALIBRATED_RANGE_FACTOR - RANGE_FACTOR))


def pooled(forecasts: Sequence[Forecast], areas_m2: Sequence[float]) -> Forecast:
    """The forecast for several floors together, with scans from each by its area."""
    truth = share_by_area([each.truth for each in forecasts], areas_m2)
    estimates = share_by_area([each.estimates for each in forecasts], areas_m2)
    share = float(np.average([each.scan_coverage for each in forecasts], weights=areas_m2))
    factor = float(np.average([each.range_factor for each in forecasts], weights=areas_m2))
    return _forecast(truth, estimates, share, forecasts[0].is_calibrated, factor)


def share_by_area(floors: Sequence[Floats], areas_m2: Sequence[float]) -> Floats:
    """The rows of several floors' arrays, with as many from each as its area gives."""
    counts = (round(min(map(len, floors)) * m2 / max(areas_m2)) for m2 in areas_m2)
    return np.concatenate([rows[:count] for rows, count in zip(floors, counts, strict=True)])


def _forecast(
    truth: Floats, estimates: Floats, scan_coverage: float, is_calibrated: bool, factor: float
) -> Forecast:
    p75_m, p95_m = np.percentile(np.hypot(*(estimates - truth).T), [75, 95]).tolist()
    calibrated_m = p75_m if is_calibrated else p75_m * CALIBRATION_FACTOR
    return Forecast(
        p75_m,
        p95_m,
        factor,
        scan_coverage,
        calibrated_m,
        calibrated_m * TRACKING_FACTOR,
        is_calibrated,
        truth,
        estimates,
    )


def simulated_faults(model: Model) -> dict[str, float]:
    """The faults that the forecast simulates, by the names that `MismatchedWorld` gives them."""
    world = planning_world(model)
    names = ("fading_db", "shadowing_db", "offset_db", "wall_error", "body_db", "missed")
    return {name: round(getattr(world, name), 2) for name in names}
