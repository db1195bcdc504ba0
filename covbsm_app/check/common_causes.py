"""When many beacons look wrong at once, one mistake is likelier than many."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from covbsm_utils.building.floors import Place, floors_of
from covbsm_utils.building.levels import floor_rows
from covbsm_utils.calibration.misplaced import NEAR_M
from covbsm_utils.calibration.plausibility import mistake_in_positions
from covbsm_utils.localization.survey import Survey, survey_on_floor
from covbsm_utils.text import format_level, format_list

# Two can be swapped, so it takes this many. A mistake that explains them is believed if they are
# this share of the beacons passed. Over half are too many, whether or not one is found.
_MANY, _SHARE = 3, 0.25
# A phone this near a working beacon hears it, and no beacon of another floor as strongly.
BESIDE_M = 4.0


def common_cause(plan: Place, level: str, survey: Survey, table: pd.DataFrame) -> str:
    """Why no beacon of a floor is blamed, and what to check; or "" if they can be judged.

    `table` has a row for each of the survey's beacons, with the columns of `Diagnosis.states`.
    """
    own = table[table["level"] == level]
    if other := _floor_that_was_walked(plan, level, survey, table):
        return (
            f"Beside most of its beacons, those of {format_level(other)} are the strongest, so no "
            "beacon is blamed. Check that this floor was walked with its own page, and that the "
            "list has the right level and identity for each beacon."
        )
    moved = own[own["moved_m"].notna()]
    silent = own[(own["scans"] == 0) & (own["nearest_m"] <= BESIDE_M)]
    wrong = len(moved) + len(silent)
    passed = ((own["nearest_m"] <= NEAR_M) | own["moved_m"].notna()).sum()
    if wrong < max(_MANY, _SHARE * passed):
        return ""
    start = f"{wrong:,} of {passed:,} beacons look wrong at once, so none is blamed."
    on_floor = len(moved) >= _MANY and survey_on_floor(plan, survey, level)
    if mistake := on_floor and mistake_in_positions(floors_of(plan)[level], on_floor):
        return f"{start} {mistake}"
    return f"{start} {_what_to_check(moved, silent, own)}" if wrong > passed / 2 else ""


def _what_to_check(moved: pd.DataFrame, silent: pd.DataFrame, listed: pd.DataFrame) -> str:
    identities = "that each beacon's identity in the list is the one that it sends"
    if len(silent) >= len(moved):
        return (
            f"Never heard: {format_list(silent['id'])}. Check {identities}, that the app records "
            "all of them, and that they are switched on."
        )
    away_m, row = KDTree(listed[["x", "y"]]).query(moved[["best_x", "best_y"]])
    pairs = [
        f"{name} at the place of {other}"
        for name, other, is_there in zip(
            moved["id"], listed["id"].to_numpy()[row], away_m < BESIDE_M, strict=True
        )
        if is_there and name != other
    ]
    if len(pairs) > len(moved) / 2:
        return (
            f"The identities may be mixed up: the readings fit {format_list(pairs, most=4)}. "
            f"Check {identities}."
        )
    return (
        f"Their readings fit other places: {format_list(moved['id'])}. Check that the walk is not "
        f"mirrored or shifted, that the log and the taps have the same clock, and {identities}."
    )


def _floor_that_was_walked(plan: Place, level: str, survey: Survey, table: pd.DataFrame) -> str:
    """The other level whose beacons are strongest beside most of this one's; or ""."""
    beside = table[(table["level"] == level) & (table["nearest_m"] <= BESIDE_M)]
    if len(floors_of(plan)) == 1 or len(beside) < _MANY:
        return ""
    heard = survey.readings.dropna(subset="rssi")
    heard = heard[floor_rows(plan, heard, "readings") == list(floors_of(plan)).index(level)]
    levels = table["level"].to_numpy()[heard["beacon"].cat.codes]
    strongest = []
    for rows in KDTree(heard[["x", "y"]]).query_ball_point(beside[["x", "y"]], BESIDE_M):
        loudest = np.array(rows, int)[np.argsort(-heard["rssi"].to_numpy()[rows])[:5]]
        strongest += list(pd.Series(levels[loudest]).mode()[:1])
    counts = pd.Series(strongest, dtype=object).value_counts().drop(level, errors="ignore")
    return str(counts.idxmax()) if counts.sum() > len(beside) / 2 and counts.sum() >= _MANY else ""
