"""Which of the installed beacons to keep."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from covbsm_utils.building.levels import split_by_level
from covbsm_utils.building.sites import site_table
from covbsm_utils.calibration.observations import spatial_folds, square_numbers
from covbsm_utils.errors import check_float, check_int, warn
from covbsm_utils.geometry import Floats, Ints
from covbsm_utils.localization.evaluation import check_survey
from covbsm_utils.localization.survey import Survey, survey_on_floor, warn_of_other_floors
from covbsm_utils.planning.building_result import join_floors
from covbsm_utils.planning.deployment import Deployment, as_deployment
from covbsm_utils.planning.floor_by_floor import share_out
from covbsm_utils.planning.floor_result import FloorResult, SearchRecord
from covbsm_utils.planning.job import Job, make_jobs
from covbsm_utils.planning.pruning_scorer import PruningScorer
from covbsm_utils.progress import progress
from covbsm_utils.propagation.protocol import AnyModel, Model, check_model
from covbsm_utils.propagation.signals import power_blocks
from covbsm_utils.text import format_list

_SCANS = 1200
# Simulated scans count as much as a survey of this many squares of 2 m, and of the unvisited ones.
PRIOR_SQUARES = 80


@progress("Choosing beacons to keep")
def prune(
    model: AnyModel,
    survey: Survey,
    n: int | None = None,
    *,
    tolerance: float = 0.05,
    coverage: float = 0.9,
    k: int = 3,
    scan_s: float = 1.0,
    seed: int = 0,
) -> Deployment:
    """Choose which of the installed beacons to keep.

    The beacon whose loss costs least is removed, again and again, and then exchanges are tried.
    The cost is the posterior mean's error on the survey's scans and on scans simulated all over
    the area, so that a short walk cannot strip the rest of the floor. In a `Building`, each floor
    is pruned by its own scans of its own beacons, and one that was not surveyed keeps them all.

    Args:
        model: A propagation model, best one from `calibrate`.
        survey: Readings of the installed beacons at known positions, a `Survey`.
        n: How many beacons to keep. By default, the fewest that meet `tolerance` and `coverage`.
        tolerance: By what share the error may exceed that with all beacons: 0.05 is 5%.
        coverage: The share of the area that must hear k beacons, if all of them reach that.
        k: How many beacons a covered cell hears.
        scan_s: The length of a scan, in seconds.
        seed: The same seed gives the same beacons.

    Returns:
        A `Deployment` of the beacons to keep. Its `curve` has the 75th-percentile error for each
        count, measured on parts of the survey that were held out of the choice.

    Example:
        >>> import covbsm_utils as cb
        >>> model, beacons = cb.MultiWall(cb.example_plan()), cb.example_sites()[::8]
        >>> survey = cb.simulate_drive(model, beacons, cb.route(model.plan, 60))
        >>> len(cb.prune(model, survey, n=6).beacons)
        6
    """
    check_model(model, or_building=True)
    check_survey(survey)
    warn_of_other_floors(model.plan, survey)
    tolerance, jobs = (
        check_float("tolerance", tolerance, 0),
        make_jobs(model, coverage=coverage, k=k, seed=seed),
    )
    own = split_by_level(model.plan, survey.beacons, model.radio.beacon_height, "beacons", "B")
    surveys = {level: survey_on_floor(model.plan, survey, level) for level in jobs}

    def pruned(level: str, count: int | None) -> FloorResult:
        if (part := surveys[level]) is None:
            return FloorResult(
                jobs[level], own[level], SearchRecord("prune", curve_is_measured=True)
            )
        return _prune_floor(jobs[level], part, count, tolerance, scan_s)

    if unvisited := [level for level in jobs if surveys[level] is None and len(own[level])]:
        warn(f"The survey has no scan on level {format_list(unvisited)}: its beacons all stay.")
    counts: Mapping[str, int | None] = dict.fromkeys(jobs, n)
    if n is not None and len(jobs) > 1:
        # The floors share the count in proportion to what each would keep by itself.
        needs = {level: len(pruned(level, None).beacons) for level in jobs}
        limits = {f: range(1 if surveys[f] else len(own[f]), len(own[f]) + 1) for f in jobs}
        counts = share_out(n, needs, limits)
    floors = {level: pruned(level, count) for level, count in counts.items()}
    return as_deployment(model, join_floors(model, floors))


def _prune_floor(
    job: Job, survey: Survey, n: int | None, tolerance: float, scan_s: float
) -> FloorResult:
    model, beacons, rng = job.model, survey.beacons, np.random.default_rng(job.seed)
    n = n if n is None else check_int("n", n, 1, len(beacons))
    scans = survey.scans(scan_s)
    scans = scans[np.sort(rng.permutation(len(scans))[:_SCANS])]
    scorer = PruningScorer(model, beacons, scans, rng)

    def weights(used: Floats) -> Floats:
        # Every visited square counts once, however long the survey stayed in it.
        square = square_numbers(scans.xyz, 2.0)
        visits = np.bincount(square, used)
        prior = PRIOR_SQUARES + max(model.plan.area.area / 4 - np.count_nonzero(visits), 0)
        simulated = np.full(scorer.simulated, prior / scorer.simulated)
        return np.r_[used / np.maximum(visits, 1)[square], simulated]

    half, weight = spatial_folds(scans.xyz, 2, rng), weights(np.ones(len(scans)))
    held_out = np.hstack(
        [
            scorer.errors_by_count(
                scorer.backward_elimination(weights(1.0 - held)), np.flatnonzero(held)
            )
            for held in (half == 0, half == 1)
        ]
    )
    order = scorer.backward_elimination(weight)
    if n is not None:
        order = scorer.improve_by_exchanges(order, n, weight)
    everywhere = scorer.errors_by_count(order, len(scans) + np.arange(scorer.simulated))
    curve = pd.DataFrame(
        {
            "beacons": np.arange(1, len(beacons) + 1),
            "coverage": _coverage_by_count(model, beacons.iloc[order], job.points, job.k),
            "error": np.percentile(held_out, 75, axis=1).round(3),
        }
    )
    if n is None:
        errors = np.array([curve["error"], np.percentile(everywhere, 75, axis=1)])
        enough = (errors <= (1 + tolerance) * errors[:, -1:]).all(axis=0)
        enough &= curve["coverage"].to_numpy() >= min(job.coverage, curve["coverage"].max())
        n = 1 + int(enough.argmax())
    kept = beacons.iloc[order[:n]].reset_index(drop=True)
    record = SearchRecord("prune", curve=curve, curve_is_measured=True)
    return FloorResult(job, site_table(kept, "beacons", model.radio.beacon_height, None), record)


def _coverage_by_count(model: Model, beacons: pd.DataFrame, points: Floats, k: int) -> Floats:
    """The share of `points` that the first one, two, ... of `beacons` cover `k` times."""
    threshold_dbm = model.radio.threshold_dbm
    reached: dict[int, Ints] = {}
    for rows, columns, rssi in power_blocks(model, beacons, points, threshold_dbm):
        reached |= {row: columns[dbm > threshold_dbm] for row, dbm in zip(rows, rssi, strict=True)}
    counts, gained = np.zeros(len(points), int), np.zeros(len(beacons))
    for row in sorted(reached):
        counts[reached[row]] += 1
        gained[row] = np.count_nonzero(counts[reached[row]] == k)
    return gained.cumsum() / len(points)
