"""What a survey says about each installed beacon: is it working, and where it should be?"""

import contextlib
import copy
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.calibration.from_survey import SILENT_DB, calibrate
from covbsm_utils.calibration.misplaced import misplaced_beacons
from covbsm_utils.calibration.model import CalibratedModel
from covbsm_utils.errors import InputError, InputWarning, warn
from covbsm_utils.localization.survey import Survey
from covbsm_utils.propagation.radio import Radio
from covbsm_utils.text import format_list

SOUND, DEAD, MISPLACED, WEAK, UNCHECKED = "sound", "dead", "misplaced", "weak", "unchecked"
FAULTS = (DEAD, MISPLACED, WEAK)
# Beacons of one make differ by up to 7 dB in the public surveys.
_WEAK_DB = -10.0
# A beacon that fewer scans heard, or that no scan came this near to, may be anywhere.
_ENOUGH_SCANS, _NEAR_M = 5, 8.0
_MOST_ROUNDS = 3
# A silent beacon is dead if so many scans this near would have heard one that is this much weaker.
_MISSED_SCANS, _BESIDE_M, _MARGIN_DB = 2, 4.0, 6.0


class Diagnosis(NamedTuple):
    """The beacons' states, and a survey and its calibration with the misplaced ones put right.

    `states` has a row for each beacon: id, x, y, state, scans (how many heard it), nearest_m (how
    near the survey came), offset_db (its power against the usual beacon's), and for a misplaced
    one best_x, best_y and moved_m as in `misplaced_beacons`, and swapped_with (an id, or "").
    """

    states: pd.DataFrame
    model: CalibratedModel
    survey: Survey


def diagnose(
    model: CalibratedModel, survey: Survey, scan_s: float = 1.0, seed: int = 0
) -> Diagnosis:
    """Judge each beacon by a survey and its calibration.

    A misplaced beacon spoils the calibration, which can make others look misplaced too. So all are
    judged again by a calibration that has the suspects where their readings put them.
    """
    moved, true_model, true_survey = misplaced_beacons(model, survey, scan_s), model, survey
    for _ in range(_MOST_ROUNDS):
        if moved.empty:
            true_model, true_survey = model, survey
            break
        corrected = _with_positions(survey, moved)
        if not (better := _calibrate_quietly(model.plan, corrected, model.radio, scan_s, seed)):
            break
        true_model, true_survey = better, corrected
        suspects, moved = set(moved["id"]), misplaced_beacons(true_model, survey, scan_s)
        if set(moved["id"]) == suspects:
            break
    true_model = with_silent_beacons_off(true_model, survey, scan_s)
    return Diagnosis(_states(true_model, survey, moved, scan_s), true_model, true_survey)


def calibrate_despite_misplaced(
    plan: FloorPlan, survey: Survey, radio: Radio, scan_s: float = 1.0, seed: int = 0
) -> CalibratedModel:
    """`calibrate`, even if a misplaced beacon makes the fit absurd, as it can on a small floor."""
    try:
        return calibrate(plan, survey, radio, scan_s=scan_s, seed=seed)
    except InputError:
        most = max(len(survey.beacons) // 4, 1)
        others = _by_agreement(survey)[:-most]
        model = others and _calibrate_quietly(plan, survey.keep(others), radio, scan_s, seed)
        if not model or not 0 < len(moved := misplaced_beacons(model, survey, scan_s)) <= most:
            raise
    model = calibrate(plan, _with_positions(survey, moved), radio, scan_s=scan_s, seed=seed)
    warn(
        f"No calibration fits the listed position of {format_list(moved['id'])}. The calibration "
        "and its error are for the position that the readings give."
    )
    return model


def _by_agreement(survey: Survey) -> list[str]:
    """The ids of the beacons heard; first those whose readings fall most surely with distance."""
    heard = survey.readings.dropna(subset="rssi")
    listed = survey.beacons.set_index("id").loc[heard["beacon"], ["x", "y"]].to_numpy()
    away_m = np.hypot(*(heard[["x", "y"]].to_numpy() - listed).T)
    pairs = pd.DataFrame({"rssi": heard["rssi"], "away": np.log(away_m + 1)})
    agreement = pairs.groupby(heard["beacon"], observed=True).corr()["rssi"][:, "away"]
    return list(agreement.fillna(-1).sort_values(kind="stable").index)


def _calibrate_quietly(
    plan: FloorPlan, survey: Survey, radio: Radio, scan_s: float, seed: int
) -> CalibratedModel | None:
    """A trial, whose doubts are not the user's; None if it is refused."""
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        warnings.simplefilter("ignore", InputWarning)
        return calibrate(plan, survey, radio, scan_s=scan_s, seed=seed)
    return None


def _with_positions(survey: Survey, moved: pd.DataFrame) -> Survey:
    changed = copy.copy(survey)
    changed.beacons = survey.beacons.copy()
    is_moved = survey.beacons["id"].isin(moved["id"])
    changed.beacons.loc[is_moved, ["x", "y"]] = moved[["best_x", "best_y"]].to_numpy()
    return changed


def _states(
    model: CalibratedModel, survey: Survey, moved: pd.DataFrame, scan_s: float
) -> pd.DataFrame:
    scans, table = survey.scans(scan_s), survey.beacons[["id", "x", "y"]].copy()
    table["scans"] = np.bincount(scans.heard.indices, minlength=len(table))
    table["nearest_m"] = KDTree(scans.xyz[:, :2]).query(table[["x", "y"]])[0]
    offset_db = model.beacons["offset_db"].where(table["scans"] > 0)
    table["offset_db"] = offset_db - offset_db.median()
    table = table.join(moved.set_index("id").drop(columns=["x", "y"]).astype(float), on="id")
    conditions = {
        DEAD: model.beacons["offset_db"] == SILENT_DB,
        MISPLACED: table["moved_m"].notna(),
        WEAK: (table["offset_db"] <= _WEAK_DB) & (table["nearest_m"] <= _NEAR_M),
        UNCHECKED: (table["scans"] < _ENOUGH_SCANS) | (table["nearest_m"] > _NEAR_M),
    }
    table.insert(3, "state", np.select(list(conditions.values()), list(conditions), SOUND))
    return table.assign(swapped_with=_swaps(table))


def _swaps(table: pd.DataFrame) -> list[str]:
    """For two misplaced beacons that each seem to be in the other's place, the other's id."""
    moved, others = table[table["state"] == MISPLACED], pd.Series("", table.index)
    if len(moved) > 1:
        miss_m, place = KDTree(moved[["x", "y"]]).query(moved[["best_x", "best_y"]])
        is_there = miss_m < np.minimum(moved["moved_m"].to_numpy() / 2, _NEAR_M)
        is_mutual = is_there & is_there[place] & (place[place] == np.arange(len(moved)))
        others[moved.index[is_mutual]] = moved["id"].to_numpy()[place[is_mutual]]
    return list(others)


def with_silent_beacons_off(
    model: CalibratedModel, survey: Survey, scan_s: float
) -> CalibratedModel:
    """`calibrate` needs many missed scans to switch a beacon off. From close by, a few will do."""
    scans, beacons = survey.scans(scan_s), model.beacons.copy()
    tree = KDTree(scans.xyz[:, :2])
    for row in np.flatnonzero(np.bincount(scans.heard.indices, minlength=len(beacons)) == 0):
        if near := tree.query_ball_point(beacons.loc[row, ["x", "y"]], _BESIDE_M):
            power_dbm = model.rssi(beacons.iloc[[row]], scans.xyz[near, :2]) - _MARGIN_DB
            if model.average_receiver.chance_heard(power_dbm).sum() >= _MISSED_SCANS:
                beacons.loc[row, "offset_db"] = SILENT_DB
    return replace(model, beacons=beacons)


def with_new_batteries(model: CalibratedModel) -> CalibratedModel:
    """The model in which the dead beacons are average ones again."""
    return replace(model, beacons=model.beacons.replace({"offset_db": {SILENT_DB: 0.0}}))
