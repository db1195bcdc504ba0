"""Misplaced beacons, found before the calibration that they would spoil."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from covbsm_utils.building.floors import Place, as_building, floors_of, has_levels
from covbsm_utils.building.levels import floor_rows, heights_in_building
from covbsm_utils.calibration.misplaced import NEAR_M, find_misplaced
from covbsm_utils.calibration.model import CalibratedModel
from covbsm_utils.calibration.observations import observations_of
from covbsm_utils.calibration.path_loss import PathLossFitter
from covbsm_utils.geometry import to_xyz
from covbsm_utils.localization.survey import Survey
from covbsm_utils.localization.which_floor import true_floors
from covbsm_utils.propagation.radio import Radio

_MOST_ROUNDS = 3


def misplaced_suspects(plan: Place, survey: Survey, radio: Radio, scan_s: float) -> pd.DataFrame:
    """The table of `find_misplaced`, with level, and in_place_of: another suspect's id, or "".

    A misplaced beacon spoils a fit, which can make others look misplaced too. So all are judged
    again by a fit that has the suspects where their readings put them.
    """
    levels = np.take(list(floors_of(plan)), floor_rows(plan, survey.beacons, "beacons"))
    level_of = dict(zip(survey.beacons["id"], levels.tolist(), strict=True))
    trial, before = _without_contrary_beacons(survey), None
    for _ in range(_MOST_ROUNDS + 1):
        moved = find_misplaced(_rough_fit(plan, trial, radio, scan_s), survey, scan_s)
        moved = moved.assign(level=moved["id"].map(level_of))
        moved = moved.assign(in_place_of=_places_taken(moved))
        if set(moved["id"]) == before or (moved.empty and trial is survey):
            break
        trial, before = as_found(plan, survey, moved), set(moved["id"])
    return moved


def as_found(plan: Place, survey: Survey, moved: pd.DataFrame) -> Survey:
    """The survey with the suspects where they seem to be: in another's place, or their best."""
    if moved.empty:
        return survey
    listed = survey.beacons.set_index("id")
    beacons, changed = listed.copy(), copy.copy(survey)
    for row in moved.itertuples():
        if row.in_place_of:
            beacons.loc[row.id] = listed.loc[row.in_place_of]
            continue
        beacons.loc[row.id, ["x", "y"]] = row.best_x, row.best_y
        if has_levels(plan) and row.best_level != row.level:
            beacons.loc[row.id, "level"] = row.best_level
            if "z" in beacons:
                storey_m = as_building(plan).heights[row.best_level]
                beacons.loc[row.id, "z"] = min(beacons.loc[row.id, "z"], storey_m)
    changed.beacons = beacons.reset_index()
    return changed


def _places_taken(moved: pd.DataFrame) -> pd.Series:
    """For each suspect, the id of another in whose listed place it seems to be; or ""."""
    others = pd.Series("", moved.index, object)
    for level, own in moved.groupby("best_level"):
        if len(there := moved[moved["level"] == level]):
            miss_m, place = KDTree(there[["x", "y"]]).query(own[["best_x", "best_y"]])
            most_m = np.where(own["level"] == level, own["moved_m"] / 2, np.inf)
            is_there = miss_m < np.minimum(most_m, NEAR_M)
            others[own.index[is_there]] = there["id"].to_numpy()[place[is_there]]
    # Of two that claim one place, neither is sure. Nor is a place whose own beacon went elsewhere.
    others = others.mask(others.duplicated(keep=False), "")
    return others.where(others.isin(moved["id"][others != ""]), "")


def _without_contrary_beacons(survey: Survey) -> Survey:
    """Less those that grow stronger away from their listed place, as if they were never heard."""
    heard = survey.readings.dropna(subset="rssi")
    listed = survey.beacons[["x", "y"]].to_numpy()[heard["beacon"].cat.codes]
    away = np.log1p(np.hypot(*(heard[["x", "y"]].to_numpy() - listed).T))
    usual_dbm = heard.groupby("beacon", observed=True)["rssi"].transform("mean")
    rise = ((heard["rssi"] - usual_dbm) * away).groupby(heard["beacon"], observed=True).sum()
    if not 0 < (rise > 0).sum() <= len(rise) / 2:
        return survey
    trial, is_contrary = copy.copy(survey), survey.readings["beacon"].isin(rise.index[rise > 0])
    trial.readings = survey.readings.assign(rssi=survey.readings["rssi"].mask(is_contrary))
    return trial


def _rough_fit(plan: Place, survey: Survey, radio: Radio, scan_s: float) -> CalibratedModel:
    """The first step of `calibrate`: no map of corrections, no test, and no refusal."""
    scans, rng = survey.scans(scan_s), np.random.default_rng(0)
    floor, xyz = true_floors(plan, survey, scans), to_xyz(scans.xyz, radio.receiver_height)
    xyz[:, 2] = heights_in_building(as_building(plan), floor, xyz[:, 2])
    observed = observations_of(survey, scans, xyz, floor, rng)
    model = PathLossFitter(plan, radio, survey, observed, rng).fit(np.ones(len(observed.xyz), bool))
    weakest_dbm = np.mean(
        [each.threshold_dbm - each.offset_db for each in model.receivers.values()]
    )
    return replace(model, radio=replace(model.radio, threshold_dbm=np.clip(weakest_dbm, -200, 0)))
