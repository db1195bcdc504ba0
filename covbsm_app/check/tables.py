"""The tables that a checkup is saved as."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from covbsm_app.check.advice import Advice
from covbsm_app.check.beacon_states import MISPLACED
from covbsm_app.check.checkup import Checkup
from covbsm_app.check.floor_checkup import FloorCheckup
from covbsm_app.exports.tables import beacon_list
from covbsm_io.tables.table import csv_text
from covbsm_utils.planning.assessment import assess
from covbsm_utils.saved.calibrations import calibration_json

FORMAT_VERSION = 1


def checkup_files(
    checkup: Checkup,
    advice: Mapping[str, Advice],
    beacons: pd.DataFrame,
    keep: int | None,
    warnings: Sequence[str],
) -> dict[str, str]:
    """The content of evaluation.json, calibration.json and the lists of beacons, by name.

    `beacons` is the list as it was read, with the columns that a survey does not keep. `advice`
    is by level, and that for a single floor is under "".
    """
    if not checkup.has_several_floors:
        [(level, only)] = checkup.floors.items()
        summary = _summary(only, advice[level], keep, warnings)
    else:
        summary = {
            "format_version": FORMAT_VERSION,
            "warnings": list(warnings),
            "calibration": checkup.model.summary(),
            "common_causes": checkup.causes,
            "faulty": _records(checkup.faulty),
            "right_floor": {
                way: {"measured": round(measured, 4), "forecast": forecast and round(forecast, 4)}
                for way, (measured, forecast) in checkup.right_floor.items()
            },
            "floors": {
                level: _summary(floor, advice[level], None, ())
                for level, floor in checkup.floors.items()
            },
        }
    status, sentence = checkup.acceptance or (None, None)
    summary["acceptance"] = status and {"status": status, "reason": sentence}
    could_go = [name for own in advice.values() for name in own.could_go]
    listed = beacon_list(assess(checkup.model, beacons))
    return {
        "evaluation.json": json.dumps(summary, indent=1, ensure_ascii=False) + "\n",
        "calibration.json": calibration_json(checkup.model),
        "checked_beacons.csv": csv_text(listed),
        "keep.csv": csv_text(listed[~listed["id"].isin(could_go)]),
    }


def _summary(
    checkup: FloorCheckup, advice: Advice, keep: int | None, warnings: Sequence[str]
) -> dict[str, Any]:
    states, found = checkup.states, checkup.found
    misplaced = states.loc[states["state"] == MISPLACED]
    summary = {
        "format_version": FORMAT_VERSION,
        "settings": {"scan_s": checkup.scan_s, "seed": checkup.seed, "keep": keep}
        | {"has_test_survey": checkup.test is not None, "has_plan": checkup.has_plan}
        | {name: found.settings[name] for name in ("coverage", "k", "max_error")},
        "notes": checkup.notes,
        "warnings": list(warnings),
        "calibration": checkup.model.summary(),
        "errors_m": checkup.percentiles.round(3).to_dict("index"),
        "measured_m": round(checkup.measured_m, 3),
        "unmended_m": checkup.unmended_m and round(checkup.unmended_m, 3),
        "right_room": checkup.mapped.right_room,
        "confused_rooms": _records(checkup.mapped.confused_rooms),
        "forecast_for_walk_m": None,
        "coverage": None,
        "targets_met": not (checkup.misses_target or checkup.cause),
        "common_cause": checkup.cause or None,
        "beacons": _records(states),
        "misplaced": _records(misplaced[["id", "x", "y", "best_x", "best_y", "moved_m"]]),
        "more_are_needed": advice.is_needed,
        "could_add": _records(advice.to_add[["id", "x", "y", "z", "room", "mount"]]),
        "could_go": advice.could_go,
        "curve": advice.pruned.curve.round(4).to_dict("records"),
    }
    if checkup.has_plan:
        summary["forecast_for_walk_m"] = round(np.percentile(checkup.forecast_errors, 75), 3)
        summary["coverage"] = found.coverage
    return summary


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    table = table.replace(np.inf, np.nan)
    return table.round(2).astype(object).where(table.notna(), None).to_dict("records")
