"""Locate a survey's scans, and measure how far off the estimates are."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from covbsm_utils.building.floors import floors_of, has_levels
from covbsm_utils.errors import InputError, check_choice, check_int
from covbsm_utils.geometry import Floats
from covbsm_utils.localization.estimators import ESTIMATORS
from covbsm_utils.localization.gp_filter import gp_filter
from covbsm_utils.localization.positions import estimate, position_table, with_learnt_gains
from covbsm_utils.localization.survey import Survey
from covbsm_utils.localization.which_floor import true_floors
from covbsm_utils.localization.which_room import (
    Labels,
    confused_rooms,
    right_room,
    rooms_in_building,
)
from covbsm_utils.progress import progress
from covbsm_utils.propagation.protocol import AnyModel, check_model

_LEAST_SCANS_IN_ROOM = 5


@dataclass(frozen=True, repr=False)
class Evaluation:
    """Where a survey's scans were estimated to be, and where they were. `evaluate` returns one.

    Args:
        method: The estimator's name.
        estimates: A row x, y in metres for each scan, ordered by track, device and time.
        truth: The true positions, in the same form.
        levels: In a building, the estimated level of each scan.
        true_levels: The level that each scan was taken on.
        rooms: If the plan has rooms, a label for the estimated one of each scan; "" for none.
        true_rooms: The label of the room that each scan was taken in.

    Example:
        >>> import numpy as np
        >>> import covbsm_utils as cb
        >>> cb.Evaluation("mine", estimates=np.array([[3.0, 4.0]]), truth=np.zeros((1, 2))).p75
        5.0
    """

    method: str
    estimates: Floats
    truth: Floats
    levels: Labels | None = None
    true_levels: Labels | None = None
    rooms: Labels | None = None
    true_rooms: Labels | None = None

    @property
    def errors(self) -> Floats:
        """The distance from each estimate to the truth, in metres along the floor."""
        return np.hypot(*(self.estimates - self.truth).T)

    @property
    def p75(self) -> float:
        """The error that three scans in four stay within, in metres."""
        return float(np.percentile(self.errors, 75))

    @property
    def right_floor(self) -> float:
        """The share of the scans that are put on their true floor; 1 if there is only one."""
        return float(np.mean(self.levels == self.true_levels))

    @property
    def right_room(self) -> float | None:
        """The share of the scans in a room that are put in it; None if the plan has no rooms."""
        if self.rooms is None or self.true_rooms is None:
            return None
        return right_room(self.true_rooms, self.rooms)

    @property
    def confused_rooms(self) -> pd.DataFrame:
        """A table of room, taken_for, and the share of that room's scans; the largest first."""
        true, estimated = (
            np.empty(0, object) if rooms is None else rooms
            for rooms in (self.true_rooms, self.rooms)
        )
        return confused_rooms(true, estimated, _LEAST_SCANS_IN_ROOM)

    def __repr__(self) -> str:
        floors = "" if self.levels is None else f", {self.right_floor:.0%} on the right floor"
        within = f"75% within {self.p75:.2f} m"
        return f"Evaluation({self.method}, {len(self.truth):,} scans, {within}{floors})"


@progress("Locating the scans")
def evaluate(
    model: AnyModel,
    survey: Survey,
    method: str = "posterior_mean",
    seed: int = 0,
    *,
    scan_s: float = 1.0,
    adapt: bool = True,
    training: Survey | None = None,
) -> Evaluation:
    """Locate every scan of a survey from its readings alone, and compare with where it was.

    Args:
        model: A propagation model, such as ``MultiWall(plan)``. With that of a `Building`, the
            survey's readings and beacons need the column level, and the floor is estimated too.
        survey: Readings at known positions, a `Survey`.
        method: "posterior_mean", "least_squares" (the paper's Eq. 13 to 17), "centroid",
            "nearest" (the strongest beacon's position), "particle_filter", or "gp_filter" (after
            the filter that the paper cites; it needs the extra "classifier"). Only the two filters
            use earlier scans. `locate` runs "particle_filter", or with ``track=False``
            "posterior_mean".
        seed: The filters' random seed.
        scan_s: The length of a scan, in seconds.
        adapt: Whether the posterior mean and the particle filter first learn the power, slope,
            wall losses, threshold and packet loss from each device's scans, never from their
            true positions. If False, they take the model to be right. A calibrated model is
            always used as it was fitted.
        training: For "gp_filter", another survey to learn from. Without one, it learns from scans
            that are simulated with the model.

    Returns:
        An `Evaluation`, with `errors` in metres for each scan and their 75th percentile, `p75`.

    Example:
        >>> import covbsm_utils as cb
        >>> model, beacons = cb.MultiWall(cb.example_plan()), cb.example_sites()[::8]
        >>> survey = cb.simulate_drive(model, beacons, cb.route(model.plan, 60))
        >>> cb.evaluate(model, survey).p75 < cb.evaluate(model, survey, "least_squares").p75
        True
    """
    check_model(model, or_building=True)
    check_survey(survey)
    check_choice("method", method, [*ESTIMATORS, "gp_filter"])
    if training is not None:
        check_survey(training)
        if method != "gp_filter":
            raise InputError("Only gp_filter takes training. For the others, calibrate the model.")
    scans, seed = survey.scans(scan_s), check_int("seed", seed)
    plan, truth, true_floor = model.plan, scans.xyz[:, :2], true_floors(model.plan, survey, scans)
    if method in ESTIMATORS:
        estimator = partial(ESTIMATORS[method], seed=seed, adapt=adapt)
    elif len(floors_of(plan)) == 1:
        estimator = partial(gp_filter, seed=seed, training=training)
    else:
        raise InputError("gp_filter works on one floor. In a building, use particle_filter.")
    if method == "particle_filter":
        model = with_learnt_gains(model, survey.beacons, scans)
    found, floor = estimate(model, survey.beacons, scans, method, estimator, adapt)
    estimates, steady = np.ascontiguousarray(found[:, :2]), None
    if method == "particle_filter":
        steady = position_table(model, scans, found, floor, track=True)["room"].to_numpy(object)
    names = np.array(list(floors_of(plan)), object)
    levels, true_levels = (names[floor], names[true_floor]) if has_levels(plan) else (None, None)
    rooms = rooms_in_building(plan, estimates, floor, steady)
    true_rooms = rooms_in_building(plan, truth, true_floor)
    return Evaluation(method, estimates, truth, levels, true_levels, rooms, true_rooms)


def check_survey(survey: Survey) -> None:
    if not isinstance(survey, Survey):
        raise InputError(
            f"This needs a Survey, as read_survey gives, and not a {type(survey).__name__}."
        )
