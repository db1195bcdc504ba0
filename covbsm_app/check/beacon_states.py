"""What a survey says about each installed beacon: is it working, and where it should be?"""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from covbsm_app.check.common_causes import BESIDE_M, common_cause
from covbsm_app.check.suspects import as_found, misplaced_suspects
from covbsm_utils.building.floors import Place, floors_of
from covbsm_utils.building.levels import floor_rows, on_level
from covbsm_utils.calibration.from_survey import SILENT_DB, calibrate
from covbsm_utils.calibration.misplaced import NEAR_M
from covbsm_utils.calibration.model import CalibratedModel
from covbsm_utils.errors import InputError, InputWarning
from covbsm_utils.localization.survey import Scans, Survey
from covbsm_utils.localization.which_floor import true_floors
from covbsm_utils.propagation.radio import Radio

SOUND, DEAD, MISPLACED, WEAK, UNCHECKED = "sound", "dead", "misplaced", "weak", "unchecked"
FAULTS = (DEAD, MISPLACED, WEAK)
# Beacons of one make differ by up to 7 dB in the public surveys.
_WEAK_DB = -10.0
# A beacon that fewer scans heard may be anywhere.
_ENOUGH_SCANS = 5
# A silent beacon is dead if one that is so many dB weaker would have been heard in so many scans:
# beside it, or anywhere on its floor. The margin is doubled where the survey stayed far from it.
_MARGIN_DB, _MISSED_BESIDE, _MISSED_ANYWHERE = 6.0, 2, 20


class Diagnosis(NamedTuple):
    """The beacons' states, and a survey and its calibration with the misplaced ones put right.

    `states` has a row for each beacon: id, x, y, state, level, number (on its floor), scans (how
    many heard it), nearest_m (how near the survey came), offset_db (its power against the usual
    beacon's), and for a misplaced one best_x, best_y, best_level and moved_m as in
    `find_misplaced`, and swapped_with (an id, or ""). `causes` has the levels on which no beacon
    is blamed, each with the reason.
    """

    states: pd.DataFrame
    model: CalibratedModel
    survey: Survey
    causes: dict[str, str]


def diagnose(
    plan: Place, survey: Survey, radio: Radio, scan_s: float = 1.0, seed: int = 0
) -> Diagnosis:
    """Find the misplaced beacons, calibrate with them where they are, and judge the others."""
    moved, scans = misplaced_suspects(plan, survey, radio, scan_s), survey.scans(scan_s)
    found = moved.set_index("id").drop(columns=["x", "y", "level"])
    table = _how_near(plan, survey, scans).join(found, on="id")
    table = table.astype(dict.fromkeys(["best_x", "best_y", "moved_m"], float))
    causes = {f: cause for f in floors_of(plan) if (cause := common_cause(plan, f, survey, table))}
    moved = moved[~moved["level"].isin(causes) & ~moved["best_level"].isin(causes)]
    corrected = as_found(plan, survey, moved)
    try:
        model = calibrate_quietly(plan, corrected, radio, scan_s, seed)
    except InputError as error:
        said = (on_level(level, cause) for level, cause in causes.items())
        raise InputError(" ".join(said) or str(error)) from None

    offset_db = model.beacons["offset_db"].where(table["scans"] > 0)
    table["offset_db"] = offset_db - offset_db.groupby(table["level"]).transform("median")
    is_near = table["nearest_m"] <= NEAR_M
    conditions = [
        (UNCHECKED, table["level"].isin(causes) | table["best_level"].isin(causes)),
        (DEAD, _is_dead(model, survey, scans, table)),
        (MISPLACED, table["moved_m"].notna()),
        (WEAK, (table["offset_db"] <= _WEAK_DB) & is_near),
        (UNCHECKED, (table["scans"] < _ENOUGH_SCANS) | ~is_near),
    ]
    names, cases = zip(*conditions, strict=True)
    table.insert(3, "state", np.select(cases, names, SOUND))
    other = table.pop("in_place_of").where(table["state"] == MISPLACED)
    is_mutual = other.map(dict(zip(table["id"], other, strict=True))) == table["id"]
    table["swapped_with"] = other.where(is_mutual, "")
    return Diagnosis(table, with_dead_off(model, table), corrected, causes)


def calibrate_quietly(
    plan: Place, survey: Survey, radio: Radio, scan_s: float, seed: int
) -> CalibratedModel:
    """`calibrate`, with its doubts only in the model's notes."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return calibrate(plan, survey, radio, scan_s=scan_s, seed=seed)


def with_dead_off(model: CalibratedModel, states: pd.DataFrame) -> CalibratedModel:
    """The model in which the dead beacons are silent, and no others are."""
    beacons = with_new_batteries(model).beacons
    is_dead = beacons["id"].isin(states["id"][states["state"] == DEAD])
    offset_db = beacons["offset_db"].mask(is_dead, SILENT_DB)
    return replace(model, beacons=beacons.assign(offset_db=offset_db))


def with_new_batteries(model: CalibratedModel) -> CalibratedModel:
    """The model in which the dead beacons are average ones again."""
    return replace(model, beacons=model.beacons.replace({"offset_db": {SILENT_DB: 0.0}}))


def _how_near(plan: Place, survey: Survey, scans: Scans) -> pd.DataFrame:
    """Each beacon's place, how many scans heard it, and how near they came on its own floor."""
    table, floor = survey.beacons[["id", "x", "y"]].copy(), floor_rows(plan, survey.beacons)
    table["level"] = np.take(list(floors_of(plan)), floor).tolist()
    table["number"] = table.groupby("level").cumcount() + 1
    table["scans"] = np.bincount(scans.heard.indices, minlength=len(table))
    table["nearest_m"], walked = np.inf, true_floors(plan, survey, scans)
    for number in np.intersect1d(floor, walked):
        tree, is_here = KDTree(scans.xyz[walked == number, :2]), floor == number
        table.loc[is_here, "nearest_m"] = tree.query(table.loc[is_here, ["x", "y"]])[0]
    return table


def _is_dead(
    model: CalibratedModel, survey: Survey, scans: Scans, table: pd.DataFrame
) -> pd.Series:
    """Which beacons were never heard, although they should have been."""
    working, is_dead = with_new_batteries(model), pd.Series(False, table.index)
    walked = np.take(list(floors_of(model.plan)), true_floors(model.plan, survey, scans))
    for row in table[(table["scans"] == 0) & (table["nearest_m"] < np.inf)].itertuples():
        xy = scans.xyz[walked == row.level, :2]
        points = pd.DataFrame(xy, columns=["x", "y"]).assign(level=row.level)
        margin_db = _MARGIN_DB * (1 if row.nearest_m <= NEAR_M else 2)
        power_dbm = working.rssi(working.beacons.iloc[[row.Index]], points)[0] - margin_db
        chance = model.average_receiver.chance_heard(power_dbm)
        beside = chance[np.hypot(*(xy - [row.x, row.y]).T) <= BESIDE_M]
        is_dead[row.Index] = beside.sum() >= _MISSED_BESIDE or chance.sum() >= _MISSED_ANYWHERE
    return is_dead
