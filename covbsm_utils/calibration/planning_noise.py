"""The noise that a calibrated model's forecast simulates, after a whole survey or a pilot."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from covbsm_utils.building.floors import floors_of
from covbsm_utils.building.levels import floor_rows
from covbsm_utils.calibration.model import CalibratedModel
from covbsm_utils.geometry import Floats, Ints, random_points
from covbsm_utils.localization.expected_error import simulated_errors
from covbsm_utils.localization.survey import Scans
from covbsm_utils.propagation.on_floor import floor_models, seen_on

_SCANS, _MOST_NOISE_DB = 1200, 20.0
# A survey stands for the floor that is this near to its walk, and that near to a beacon that it
# heard. It counts as whole if that is so much of the floor.
_WALKED_M, _BEACON_M, _WHOLE = 3.0, 10.0, 0.8
# What other beacons, in other parts of a real floor, add to the noise that a pilot measures.
UNSEEN_NOISE_DB = 4.0


def surveyed_share(model: CalibratedModel, scans: Scans, floor: Ints) -> float:
    """How much of the plan some scans stand for, from 0 to 1. `floor` has each one's number."""
    heard = model.beacons.iloc[np.unique(scans.heard.indices)]
    heard_on, plans = floor_rows(model.plan, heard, "beacons"), floors_of(model.plan).values()
    shares = []
    for number, plan in enumerate(plans):
        points = random_points(plan.area, 1000, np.random.default_rng(0))
        to_walk_m = KDTree(scans.xyz[floor == number, :2]).query(points)[0]
        to_beacon_m = KDTree(heard[heard_on == number][["x", "y"]]).query(points)[0]
        shares.append(np.mean((to_walk_m <= _WALKED_M) & (to_beacon_m <= _BEACON_M)))
    share = np.average(shares, weights=[plan.area.area for plan in plans])
    return round(min(float(share) / _WHOLE, 1.0), 2)


def matching_noise_db(model: CalibratedModel, points: Floats, floor: Ints, p75_m: float) -> float:
    """The noise, at least the fitted one, at which scans simulated at `points` err by `p75_m`."""
    noise_db, points = model.radio.noise_db, np.resize(points, (_SCANS, 2))
    floor = np.resize(floor, _SCANS)

    def errors_on(noisy: CalibratedModel, number: int) -> Floats:
        level, here = list(floor_models(noisy).items())[number]
        seen = seen_on(noisy, level, noisy.beacons)
        return simulated_errors(here, seen, points=points[floor == number], ideal=True)

    for _ in range(4):
        noisy = replace(model, radio=replace(model.radio, noise_db=noise_db))
        errors = np.concatenate([errors_on(noisy, number) for number in np.unique(floor)])
        # The error grows about in proportion to the noise.
        noise_db *= p75_m / max(np.percentile(errors, 75), 1e-3)
        noise_db = _within_limits(model, noise_db)
    return noise_db


def whole_floor_noise_db(model: CalibratedModel, matching_db: float, share: float) -> float:
    """Between the noise that matches a survey of this `share`, and that to expect elsewhere.

    A pilot's error says little: with five beacons it depends more on their layout than on the
    noise, and the fit has learnt the quirks of those five. Its readings' noise and its lost
    packets do carry over to the rest of the floor.
    """
    noise_db = math.hypot(model.radio.noise_db, UNSEEN_NOISE_DB)
    elsewhere_db = _within_limits(model, noise_db / model.average_receiver.delivery)
    return round(matching_db**share * elsewhere_db ** (1 - share), 2)


def _within_limits(model: CalibratedModel, noise_db: float) -> float:
    return float(np.clip(noise_db, model.radio.noise_db, max(model.radio.noise_db, _MOST_NOISE_DB)))
