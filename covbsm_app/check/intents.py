"""What beacons were planned for, from the summary.json that was saved with them."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from covbsm_app.check.floor_checkup import Intent
from covbsm_app.report.promise import Promise, read_promise
from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.building.floors import Building
from covbsm_utils.errors import InputError, check_float, check_int
from covbsm_utils.files import PathLike, read_text
from covbsm_utils.planning.summary import FORMAT_VERSION
from covbsm_utils.propagation.radio import Radio
from covbsm_utils.saved.plans import check_version

_AREAS = ("no_coverage", "no_mount")
_NUMBERS = ("coverage", "k", "step", "max_error", "right_floor")


def read_intent(path: PathLike, plan: FloorPlan | Building, count: int) -> Intent:
    """The radio, the targets and, if it was for `count` beacons, the forecast and the promise."""
    text = read_text(path)
    try:
        summary, name = json.loads(text), Path(path).name
        if isinstance(plan, Building):
            intent = _building_intent(summary, plan, name)
        else:
            own = summary.get("floors", {}).get(plan.source.level, summary)
            intent = _intent(own, plan, count, name)
        # A pilot, or one floor of several, cannot keep or break the promise for all beacons.
        return replace(intent, promise=read_promise(path) if summary["beacons"] == count else None)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (
        *(AttributeError, LookupError, RecursionError, TypeError, ValueError),
        shapely.errors.ShapelyError,
    ) as error:
        raise InputError(
            f"{path} is damaged, or is not a summary.json that 'covbsm plan' wrote."
        ) from error


def intent_record(intent: Intent) -> dict[str, Any]:
    """An intent as plain values that JSON can hold. Areas become well-known text."""

    def written(areas: Any) -> Any:
        if isinstance(areas, dict):
            return {level: written(own) for level, own in areas.items()}
        return shapely.union_all(areas).wkt

    targets = {name: written(v) if name in _AREAS else v for name, v in intent.targets.items()}
    record = {"radio": asdict(intent.radio), "targets": targets, "forecast_m": intent.forecast_m}
    return record | {"promise": intent.promise and intent.promise.record()}


def intent_from_record(record: Any, path: PathLike) -> Intent:
    """The reverse of `intent_record`. `path` is the file that it was in."""

    def read(areas: Any) -> Any:
        if isinstance(areas, dict):
            return {level: read(own) for level, own in areas.items()}
        return [] if (area := shapely.from_wkt(areas)).is_empty else area

    try:
        known = {name: v for name, v in record["targets"].items() if name in (*_AREAS, *_NUMBERS)}
        targets = {name: read(v) if name in _AREAS else v for name, v in known.items()}
        forecast_m = record["forecast_m"] and check_float("The forecast", record["forecast_m"], 0)
        source = f"{Path(path).name}: took the radio settings and the targets of the last check."
        if promise := record.get("promise"):
            limits = {
                level: check_float("An error", m, 0) for level, m in promise["floors"].items()
            }
            promise = Promise(limits, check_int("least_scans", promise["least_scans"], 1))
        return Intent(Radio(**record["radio"]), targets, forecast_m, source, promise)
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError) as e:
        raise InputError(f"{path} is damaged ({e}). Evaluate the plan's folder again.") from e


def _building_intent(summary: Any, building: Building, name: str) -> Intent:
    """The floors share their radio and targets, but each has its own areas."""
    if list(summary.get("floors", ())) != list(building.floors):
        raise InputError("It was made for other floors than this building has.")
    floors = {
        level: _intent(summary["floors"][level], plan, -1, name)
        for level, plan in building.floors.items()
    }
    first = next(iter(floors.values()))
    areas = {
        area: {level: own.targets.get(area, []) for level, own in floors.items()} for area in _AREAS
    }
    right_floor = check_float("right_floor", summary["settings"]["right_floor"], 0, 1)
    return replace(first, targets=first.targets | areas | {"right_floor": right_floor})


def _intent(summary: Any, plan: FloorPlan, count: int, name: str) -> Intent:
    if "floors" in summary:
        raise InputError("It was made for a building of several floors.")
    settings, size_m = summary["settings"], summary["plan"]["size_m"]
    check_version(summary["format_version"], FORMAT_VERSION)
    if not np.allclose(size_m, plan.size, rtol=0.02):
        raise InputError(
            "It was made for a floor of {:.1f} × {:.1f} m, and this one is read as "
            "{:.1f} × {:.1f} m.".format(*size_m, *plan.size)
        )
    radio = Radio(**settings["radio"])
    if settings["model"] == "CalibratedModel":
        # Its power and threshold hold only together with that calibration's exponent.
        kept = ("frequency_ghz", "beacon_height", "receiver_height")
        radio = Radio(**{each: getattr(radio, each) for each in kept})
    targets = {
        "coverage": check_float("coverage", settings["coverage"], 0, 1, above=True),
        "k": check_int("k", settings["k"], 1, 50),
        "step": check_float("step", settings["step"], 0, above=True),
    }
    targets |= {n: shapely.from_wkt(settings[n]) for n in _AREAS if settings[n]}
    # An error under ideal conditions is no target for a real building. Version 0.1 had no other.
    if settings["max_error"] is not None and not settings.get("ideal", True):
        targets["max_error"] = check_float("max_error", settings["max_error"], 0, above=True)
    forecast_m = summary.get("error_after_calibration_m") if summary["beacons"] == count else None
    source = f"{name}: took the radio settings and the targets that the beacons were planned for."
    return Intent(radio, targets, forecast_m and check_float("The forecast", forecast_m, 0), source)
