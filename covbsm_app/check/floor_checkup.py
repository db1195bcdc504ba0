"""One floor's beacons against its survey: the error, and the faulty beacons."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from covbsm_app.check.beacon_states import FAULTS, MISPLACED, with_new_batteries
from covbsm_app.report.promise import Promise
from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.calibration.model import CalibratedModel
from covbsm_utils.geometry import Floats
from covbsm_utils.localization.estimators import ESTIMATORS
from covbsm_utils.localization.evaluation import Evaluation, evaluate
from covbsm_utils.localization.expected_error import simulated_errors
from covbsm_utils.localization.survey import Survey
from covbsm_utils.planning.assessment import assess
from covbsm_utils.planning.deployment import Deployment
from covbsm_utils.propagation.models import MultiWall
from covbsm_utils.propagation.radio import Radio

HELD_OUT, UNCALIBRATED = "posterior_mean, held out", "posterior_mean, uncalibrated"
# The survey stands for the floor that is this near to it, and should do so for this share.
WALKED_M, _LEAST_WALKED = 5.0, 0.5
_FEW_SCANS, _SIMULATED_SCANS = 60, 5000
_STAND_IN_MARGIN_M = 1.0
_PERCENTILES = (50, 75, 90, 95)


@dataclass(frozen=True)
class Intent:
    """What the beacons were planned for.

    `targets` are keywords of `deploy`. `forecast_m` is the error that their plan forecast for the
    whole floor after a calibration, if that is known. `source` is a sentence on where this is from.
    `promise` is what their plan promised.
    """

    radio: Radio = field(default_factory=Radio)
    targets: dict[str, Any] = field(default_factory=dict)
    forecast_m: float | None = None
    source: str = ""
    promise: Promise | None = None


@dataclass(frozen=True, eq=False)
class Installation:
    """Surveyed beacons, on one floor or several, with their calibration and their purpose.

    `listed` has the beacons where the list says. `survey` and `test` have the misplaced ones where
    they were found, and `model` was calibrated on `survey`. For `states`, see `Diagnosis`.
    """

    model: CalibratedModel
    survey: Survey
    test: Survey | None
    intent: Intent
    listed: pd.DataFrame
    states: pd.DataFrame

    @property
    def faulty(self) -> pd.DataFrame:
        """Those of `states` that are dead, misplaced or weak."""
        return self.states[self.states["state"].isin(FAULTS)]

    @cached_property
    def planned(self) -> Deployment:
        """The listed beacons in the model that knows nothing of the survey."""
        model = MultiWall(self.model.plan, self.intent.radio)
        return assess(model, self.listed, **self.intent.targets)

    @cached_property
    def found(self) -> Deployment:
        """The beacons as they were found, in the calibrated model."""
        return assess(self.model, self.survey.beacons, **self.intent.targets)

    @cached_property
    def mended(self) -> Deployment:
        """The same once the dead beacons work, and the misplaced ones are in their places."""
        return assess(with_new_batteries(self.model), self.listed, **self.intent.targets)


@dataclass(frozen=True, eq=False)
class FloorCheckup(Installation):
    """The beacons as they were found. Each figure is computed when it is first asked for.

    Errors are measured on `test`, if there is one. Without `has_plan`, the model's plan is only a
    `stand_in_plan`, and allows no forecast. `cause` says why no beacon is blamed, or is "".
    `as_listed` is the survey that errors are measured on, with the list's positions.
    """

    has_plan: bool
    scan_s: float
    seed: int
    cause: str
    as_listed: Survey

    @property
    def notes(self) -> list[str]:
        """How the surveys were read, and where the intent comes from."""
        surveys = [self.survey, *filter(None, [self.test])]
        notes = [note for survey in surveys for note in survey.notes]
        return list(dict.fromkeys([*notes, *filter(None, [self.intent.source])]))

    @property
    def doubts(self) -> list[str]:
        """What is doubtful about the fit, and whether the survey is too small for the floor."""
        # What a common cause does to the fit needs no warnings of its own.
        doubts = [] if self.cause else list(self.model.notes)
        if (scans := self.model.fit["scans"]) < _FEW_SCANS:
            doubts.append(
                f"The survey has only {scans} scans, so every figure is rough. Walk longer."
            )
        if self.has_plan and self.walked_share < _LEAST_WALKED:
            doubts.append(
                f"Only {self.walked_share:.0%} of the floor is within {WALKED_M:g} m of the "
                "survey. The figures and the advice for the rest come from the model alone."
            )
        return doubts

    def hear_other_floors(self, planned: Deployment, found: Deployment, mended: Deployment) -> None:
        """Take these three from a whole building, so that its other floors count for coverage."""
        vars(self).update(planned=planned, found=found, mended=mended)

    @cached_property
    def uncalibrated(self) -> Evaluation:
        """Each scan, located without a calibration. This is what a plan forecasts."""
        survey = self.test or self.survey
        return evaluate(self.planned.model, survey, seed=self.seed, scan_s=self.scan_s)

    @cached_property
    def errors(self) -> dict[str, Floats]:
        """The errors of the scans in metres, for each way to locate them."""
        survey = self.test or self.survey
        errors = {
            name: evaluate(self.model, survey, name, self.seed, scan_s=self.scan_s).errors
            for name in ESTIMATORS
        }
        held_out = np.array(self.model.held_out_errors)
        return errors | {UNCALIBRATED: self.uncalibrated.errors, HELD_OUT: held_out}

    @property
    def percentiles(self) -> pd.DataFrame:
        """The percentiles of `errors`, with a row for each way."""
        rows = {name: np.percentile(errors, _PERCENTILES) for name, errors in self.errors.items()}
        return pd.DataFrame.from_dict(rows, "index", columns=[f"{p}%" for p in _PERCENTILES])

    @cached_property
    def mapped(self) -> Evaluation:
        """Scans with their positions, located by a model that has not seen them."""
        if self.test is None:
            return self.uncalibrated
        return evaluate(self.model, self.test, seed=self.seed, scan_s=self.scan_s)

    @property
    def calibrated_errors(self) -> Floats:
        """The errors of scans that the calibration did not see."""
        return self.errors["posterior_mean" if self.test else HELD_OUT]

    @property
    def measured_m(self) -> float:
        """The 75th percentile of those."""
        return float(np.percentile(self.calibrated_errors, 75))

    @cached_property
    def unmended_m(self) -> float | None:
        """The 75th percentile while the list is wrong about a beacon's place; or None."""
        if not (self.states["state"] == MISPLACED).any():
            return None
        # The calibration may have seen these scans, so only the ratio is of use.
        listed_m = evaluate(self.model, self.as_listed, seed=self.seed, scan_s=self.scan_s).p75
        found_m = float(np.percentile(self.errors["posterior_mean"], 75))
        return self.measured_m * listed_m / max(found_m, 1e-3)

    @cached_property
    def forecast_errors(self) -> Floats:
        """Errors simulated along the walk, which passes nearer to the beacons than most people."""
        truth = self.uncalibrated.truth
        points = truth[np.linspace(0, len(truth) - 1, _SIMULATED_SCANS).round().astype(int)]
        return simulated_errors(self.planned.model, self.listed, points=points)

    @property
    def error_m(self) -> float:
        """What `max_error` is held against: the walk's error or the floor's, whichever is worse."""
        return max(self.measured_m, self.found.expected_error if self.has_plan else 0)

    @property
    def misses_error(self) -> bool:
        return max(self.error_m, self.unmended_m or 0) > (
            self.found.settings["max_error"] or np.inf
        )

    @property
    def misses_coverage(self) -> bool:
        return self.has_plan and self.found.coverage < self.found.settings["coverage"] - 1e-12

    @property
    def misses_target(self) -> bool:
        return self.misses_error or self.misses_coverage

    @cached_property
    def walked_share(self) -> float:
        """The share of the floor that needs coverage and is near the survey."""
        walked = KDTree(self.survey.scans(self.scan_s).xyz[:, :2])
        return float(np.mean(walked.query(self.found.points)[0] <= WALKED_M))


def stand_in_plan(*surveys: Survey) -> FloorPlan:
    """A floor without walls, around the surveys and their beacons."""
    tables = [table[["x", "y"]] for each in surveys for table in (each.readings, each.beacons)]
    hull = shapely.multipoints(pd.concat(tables).round(1).drop_duplicates()).convex_hull
    return FloorPlan(area=hull.buffer(_STAND_IN_MARGIN_M, quad_segs=2))
