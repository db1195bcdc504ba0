"""Fit a propagation model to a survey, and test it on cells that were held out."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import shapely

from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.building.floors import Building, floors_of
from covbsm_utils.building.levels import positions_in
from covbsm_utils.calibration.censored_regression import Prior, fit_censored, one_hot, residual_db
from covbsm_utils.calibration.model import CalibratedModel
from covbsm_utils.calibration.observations import FOLDS, observations_of
from covbsm_utils.calibration.path_loss import PathLossFitter
from covbsm_utils.calibration.planning_noise import (
    matching_noise_db,
    surveyed_share,
    whole_floor_noise_db,
)
from covbsm_utils.calibration.plausibility import fit_doubts, height_doubts
from covbsm_utils.errors import InputError, check_int, warn
from covbsm_utils.geometry import Floats, Ints, group_by_tile
from covbsm_utils.localization.estimators import posterior_mean
from covbsm_utils.localization.evaluation import check_survey
from covbsm_utils.localization.regions import WHOLE_FLOOR_M2
from covbsm_utils.localization.survey import Scans, Survey
from covbsm_utils.localization.which_floor import estimate_floors, locate_on_floors, true_floors
from covbsm_utils.progress import progress
from covbsm_utils.propagation.models import Friis
from covbsm_utils.propagation.radio import Radio
from covbsm_utils.propagation.receiver import Receiver
from covbsm_utils.text import format_list

# Real fades are deeper than peaks are high, and packets are lost in bursts, so that silence says
# less than it would if each loss were independent.
SKEW, SILENCE = -0.4, 0.5
# The offset of a beacon that was never heard, although this many scans should have had it.
SILENT_DB, _MISSED_SCANS = -60.0, 20
_SCANS_LOCATED = 1200
Place = TypeVar("Place", bound=FloorPlan | Building)


@progress("Calibrating")
def calibrate(
    plan: Place,
    survey: Survey,
    radio: Radio | None = None,
    *,
    correction: bool = True,
    scan_s: float = 1.0,
    seed: int = 0,
) -> CalibratedModel[Place]:
    """Fit a propagation model to what a survey heard, and to what it did not.

    Args:
        plan: A `FloorPlan`, which needs no walls. For a `Building`, the survey's readings and
            beacons need the column level, and the loss in the slabs is fitted too.
        survey: Readings at known positions, a `Survey`.
        radio: A `Radio` for the frequency, and for the heights where the survey has no z.
        correction: Whether to add a map of what the formula leaves unexplained (a Gaussian
            process). It is kept only if it predicts held-out parts of the survey better.
        scan_s: The length of a scan, in seconds.
        seed: Decides which parts of the survey are held out together.

    Returns:
        A `CalibratedModel`, which every function that takes a model accepts. Its `notes` say what
        is doubtful about the fit.

    Raises:
        InputError: If no real building could give the fit. The message names the likely cause.

    Example:
        >>> import covbsm_utils as cb
        >>> model, beacons = cb.MultiWall(cb.example_plan()), cb.example_sites()[::8]
        >>> survey = cb.simulate_drive(model, beacons, cb.route(model.plan, 60))
        >>> round(cb.calibrate(model.plan, survey).exponent)  # free space has 2
        2
    """
    check_survey(survey)
    scans = survey.scans(scan_s)
    notes = _warn(height_doubts(survey))
    radio = _with_heights(Friis(plan, radio or Radio()).radio, survey)
    xyz, floor = _scan_positions(plan, survey, scans, radio)
    plans = list(floors_of(plan).values())
    notes += _warn(_doubts_about_outside(plans, xyz, floor))
    rng = np.random.default_rng(check_int("seed", seed))
    observed = observations_of(survey, scans, xyz, floor, rng)
    fitter = PathLossFitter(plan, radio, survey, observed, rng)
    model = fitter.fit(np.ones(len(observed.xyz), bool), choose=correction)
    notes += _warn(fit_doubts(model, survey, len(scans)))
    fold_models = [fitter.fit(observed.fold != fold) for fold in range(FOLDS)]

    # The noise is that about predictions for unseen cells, which is what an estimator meets.
    links = observed.by_scan[fitter.sample]
    unseen_dbm = np.empty(len(links))
    for fold, fold_model in enumerate(fold_models):
        rows = observed.fold[links.cell] == fold
        unseen_dbm[rows] = fitter.power_dbm(fold_model, fitter.sample[rows])
    offsets = np.array([receiver.offset_db for receiver in model.receivers.values()])
    offsets, receivers, _ = fit_censored(
        links,
        one_hot(links.device, len(offsets)).tocsr(),
        Prior.of((len(offsets), offsets, 2, -60, 60)),
        fitter.counts,
        unseen_dbm,
    )
    receivers = [
        replace(receiver, offset_db=offset_db, skew=SKEW, silence=SILENCE)
        for receiver, offset_db in zip(receivers, offsets.tolist(), strict=True)
    ]
    model = _with_dead_beacons_off(_with_receivers(model, receivers), fitter)
    is_dead = model.beacons["offset_db"] == SILENT_DB
    if is_dead.any():
        never_heard = (
            "Never heard, although the survey passed nearby: "
            f"{format_list(model.beacons['id'][is_dead])}. "
            "The model takes them to be off. Check their batteries, ids and positions."
        )
        _warn([never_heard])
    fold_models = [
        replace(_with_receivers(each, receivers), beacons=each.beacons.mask(is_dead, model.beacons))
        for each in fold_models
    ]

    def rms_db(residual: Floats) -> float:
        return float(np.sqrt((links.heard @ residual**2 + links.scatter.sum()) / links.heard.sum()))

    # Each region of a large floor would need its own maps for every fold, so one part stands in.
    is_large = max(each.area.area for each in plans) > WHOLE_FLOOR_M2
    busiest = max(group_by_tile(xyz, 40.0 if is_large else np.inf), key=len)
    sample = np.sort(rng.permutation(busiest)[:_SCANS_LOCATED])
    held_out = observed.fold[observed.of_scan[sample]]
    rows, estimates, put_on = _held_out_estimates(fold_models, scans[sample], held_out)
    errors = np.hypot(*(estimates - scans.xyz[sample[rows], :2]).T)
    fit = {
        "scans": len(scans),
        "uncalibrated_rms_db": rms_db(links.mean_dbm - fitter.uncalibrated_dbm(fitter.sample)),
        "held_out_rms_db": rms_db(residual_db(links, unseen_dbm, receivers)),
        "held_out_p75_m": float(np.percentile(errors, 75)),
    }
    if len(plans) > 1:
        fit["held_out_right_floor"] = float(np.mean(put_on == floor[sample[rows]]))
    fit["surveyed_share"] = share = surveyed_share(model, scans, floor)
    noise_db = matching_noise_db(model, scans.xyz[sample, :2], floor[sample], fit["held_out_p75_m"])
    return replace(
        model,
        ranging=_fit_ranging(model, fitter),
        planning_noise_db=whole_floor_noise_db(model, noise_db, share),
        fit=fit,
        held_out_errors=tuple(errors.round(3).tolist()),
        notes=notes,
    )


def _warn(doubts: list[str]) -> tuple[str, ...]:
    for doubt in doubts:
        warn(doubt)
    return tuple(doubts)


def _with_receivers(model: CalibratedModel, receivers: list[Receiver]) -> CalibratedModel:
    threshold_dbm = np.clip(np.mean([r.threshold_dbm - r.offset_db for r in receivers]), -200, 0)
    radio = replace(model.radio, noise_db=receivers[0].noise_db, threshold_dbm=threshold_dbm)
    return replace(model, radio=radio, receivers=dict(zip(model.receivers, receivers, strict=True)))


def _scan_positions(
    plan: FloorPlan | Building, survey: Survey, scans: Scans, radio: Radio
) -> tuple[Floats, Ints]:
    """Each scan's x, y and z, and the number of its floor."""
    floor = true_floors(plan, survey, scans)
    where = pd.DataFrame(scans.xyz, columns=["x", "y", "z"])
    where["level"] = np.take(list(floors_of(plan)), floor)
    return positions_in(plan, where, radio.receiver_height, "scans"), floor


def _held_out_estimates(
    fold_models: list[CalibratedModel], scans: Scans, fold: Ints
) -> tuple[Ints, Floats, Ints]:
    """Rows of the scans with their x, y and floor, each by the model fitted without its cell."""
    found = []
    for held, model in enumerate(fold_models):
        if len(rows := np.flatnonzero(fold == held)):
            given = model.beacons, scans[rows]
            floor = estimate_floors(model, *given, "posterior_mean")
            found.append((rows, locate_on_floors(model, *given, floor, posterior_mean), floor))
    rows, estimates, floor = map(np.concatenate, zip(*found, strict=True))
    return rows, estimates, floor


def _fit_ranging(model: CalibratedModel, fitter: PathLossFitter) -> tuple[float, float]:
    """The line that best gives 10 · log10(distance) from a reading, with the walls unknown."""
    links = fitter.observed.by_scan[fitter.sample]
    by_device = np.array([receiver.offset_db for receiver in model.receivers.values()])
    dbm = links.mean_dbm - by_device[links.device] - model.beacons["offset_db"].values[links.beacon]
    spreading_db = fitter.spreading_db[fitter.sample]
    mean_dbm, mean_db = np.average([dbm, spreading_db], axis=1, weights=links.heard)
    variance = links.heard @ (dbm - mean_dbm) ** 2 + links.scatter.sum()
    slope = links.heard @ ((dbm - mean_dbm) * (spreading_db - mean_db)) / (variance + 1)
    return float(mean_db - slope * mean_dbm), float(slope)


def _with_dead_beacons_off(model: CalibratedModel, fitter: PathLossFitter) -> CalibratedModel:
    """Beacons that are out of the survey's reach stay average ones. Dead ones are switched off."""
    rows = np.flatnonzero(~fitter.usable)
    links = fitter.observed.by_scan[rows]
    expected = links.chances * model.average_receiver.chance_heard(
        fitter.power_dbm(model, rows) - 6
    )
    dead = np.bincount(links.beacon, expected, len(model.beacons)) > _MISSED_SCANS
    offset_db = np.where(dead, SILENT_DB, model.beacons["offset_db"])
    return replace(model, beacons=model.beacons.assign(offset_db=offset_db))


def _with_heights(radio: Radio, survey: Survey) -> Radio:
    """The radio with the survey's usual heights, where it has them."""
    tables = {"beacon_height": survey.beacons, "receiver_height": survey.readings}
    heights = {name: table["z"].median() for name, table in tables.items() if "z" in table}
    known: dict[str, Any] = {name: max(z, 0) for name, z in heights.items() if not np.isnan(z)}
    return replace(radio, **known)


def _doubts_about_outside(plans: list[FloorPlan], xyz: Floats, floor: Ints) -> list[str]:
    """A doubt if part of the survey is off its floor's plan. Raises if nearly all of it is."""
    some = slice(None, None, len(xyz) // 2000 + 1)
    areas = np.array([plan.area for plan in plans])
    shapely.prepare(areas)
    outside = 1 - shapely.dwithin(areas[floor[some]], shapely.points(xyz[some, :2]), 1.0).mean()
    problem = (
        f"{outside:.0%} of the survey's scans are over 1 m outside the plan's area. "
        "Check that both are in metres and have the same origin."
    )
    if outside > 0.9:
        raise InputError(problem)
    return [problem] if outside > 0.05 else []
