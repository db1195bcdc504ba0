"""A calibrated model as JSON, with its plan inside."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from covbsm_utils.building.floors import has_levels
from covbsm_utils.building.levels import positions_in
from covbsm_utils.calibration.correction import Correction
from covbsm_utils.calibration.model import CalibratedModel
from covbsm_utils.errors import InputError, check_float, warn
from covbsm_utils.files import PathLike, read_text, write_files
from covbsm_utils.geometry import to_xyz
from covbsm_utils.progress import progress
from covbsm_utils.propagation.radio import Radio
from covbsm_utils.propagation.receiver import Receiver
from covbsm_utils.saved.buildings import FORMAT as BUILDING_FORMAT
from covbsm_utils.saved.buildings import building_from_record, building_record
from covbsm_utils.saved.plans import check_version, plan_from_record, plan_record

FORMAT = "covbsm-calibration"
# Version 2 has a building for a plan, and a level for each beacon. One floor is still saved as 1.
FORMAT_VERSION = 2
_RECEIVER_LIMITS = {
    "noise_db": (0.1, 50),
    "threshold_dbm": (-200, 0),
    "offset_db": (-100, 100),
    "softness_db": (0, 50),
    "delivery": (1e-6, 1 - 1e-6),
    "skew": (-1, 0),
    "trust": (0.01, 1),
    "silence": (0, 1),
}


def calibration_json(model: CalibratedModel) -> str:
    """The text of a calibration's file, with a line for each entry."""
    correction = model.correction and asdict(model.correction)
    is_building = has_levels(model.plan)
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION if is_building else 1,
        "radio": {name: value for name, value in asdict(model.radio).items() if value is not None},
        "exponent": model.exponent,
        "wall_scales": dict(model.wall_scales),
        "receivers": {
            name: {key: getattr(receiver, key) for key in _RECEIVER_LIMITS}
            for name, receiver in model.receivers.items()
        },
        "planning_noise_db": model.planning_noise_db,
        "ranging": model.ranging,
        "fit": dict(model.fit),
        "held_out_errors": model.held_out_errors,
        "notes": model.notes,
        "beacons": model.beacons.to_dict("records"),
        "correction": correction,
        "plan": building_record(model.plan) if is_building else plan_record(model.plan),
    }
    lines = (
        f' "{key}": {json.dumps(value, ensure_ascii=False, default=np.ndarray.tolist)}'
        for key, value in record.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"


def save_calibration(model: CalibratedModel, path: PathLike) -> None:
    write_files({Path(path): calibration_json(model)})


@progress("Reading the calibration")
def read_calibration(path: PathLike) -> CalibratedModel:
    """Read a calibration that `CalibratedModel.save` or ``covbsm evaluate`` saved.

    Args:
        path: The calibration's JSON file.

    Returns:
        A `CalibratedModel`, with the plan and the radio that it was saved with. What was
        doubtful about its fit is warned of again.

    Example:
        >>> import covbsm_utils as cb
        >>> model, beacons = cb.MultiWall(cb.example_plan()), cb.example_sites()[::8]
        >>> survey = cb.simulate_drive(model, beacons, cb.route(model.plan, 60))
        >>> cb.calibrate(model.plan, survey).save("calibration.json")
        >>> len(cb.read_calibration("calibration.json").beacons)
        10
    """
    return calibration_from_json(read_text(path), path)


def calibration_from_json(text: str, path: PathLike) -> CalibratedModel:
    """The reverse of `calibration_json`. `path` names the text in messages."""
    try:
        model = _model_from_record(json.loads(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged ({fault}). Calibrate and save it again.") from error
    for note in model.notes:
        warn(f"{Path(path).name}: {note}")
    return model


def _model_from_record(record: Any) -> CalibratedModel:
    """Check the values read from JSON, and build the model."""
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise InputError("It is not a calibration. Give the file that a calibration was saved as.")
    check_version(record["format_version"], FORMAT_VERSION)
    is_building = record["plan"].get("format") == BUILDING_FORMAT
    plan = (building_from_record if is_building else plan_from_record)(record["plan"])
    stored = pd.DataFrame(record["beacons"])
    columns = ["id", "x", "y", "z", "offset_db", *["level"] * is_building]
    beacons = stored[columns][[name for name in stored if name in columns]]
    beacons[["x", "y", "z"]] = to_xyz(beacons, np.nan, "beacons")
    beacons["offset_db"] = [check_float("offset_db", db, -100, 100) for db in beacons["offset_db"]]
    positions_in(plan, beacons, np.nan, "beacons")  # This refuses a level that the plan lacks.
    receivers = {
        name: Receiver(
            **{k: check_float(k, values[k], *span) for k, span in _RECEIVER_LIMITS.items()}
        )
        for name, values in record["receivers"].items()
    }
    if not receivers or beacons["id"].duplicated().any():
        raise ValueError("it needs a receiver, and an id of its own for each beacon")
    intercept, slope = (check_float("ranging", value) for value in record["ranging"])
    return CalibratedModel(
        plan,
        Radio(**record["radio"]),
        check_float("exponent", record["exponent"], 0.1, 10),
        {name: check_float(name, scale, 0) for name, scale in record["wall_scales"].items()},
        beacons.astype({"id": str}),
        receivers,
        _correction_from_record(record["correction"], len(beacons)),
        (intercept, slope),
        check_float("planning_noise_db", record["planning_noise_db"], 0, 50),
        dict(record["fit"]),
        tuple(check_float("An error", error, 0) for error in record["held_out_errors"]),
        tuple(map(str, record.get("notes", ()))),
    )


def _correction_from_record(record: Any, beacons: int) -> Correction | None:
    if record is None:
        return None
    terms = tuple(np.array(rows, float).reshape(len(rows), 3) for rows in record["terms"])
    if len(terms) != beacons or not np.isfinite(np.vstack(terms)).all():
        raise ValueError("the correction needs rows of three numbers for each beacon")
    range_m = check_float("range_m", record["range_m"], 0, above=True)
    return Correction(range_m, check_float("limit_db", record["limit_db"], 0), terms)
