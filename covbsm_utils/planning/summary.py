"""The content of summary.json."""

from dataclasses import asdict, is_dataclass
from typing import Any

import numpy as np

from covbsm_utils import __version__
from covbsm_utils.building.floors import has_levels
from covbsm_utils.localization.forecast import simulated_faults
from covbsm_utils.planning.building_result import BuildingResult
from covbsm_utils.propagation.on_floor import model_name

FORMAT_VERSION = 1


def summarize(deployment: Any, result: BuildingResult) -> dict[str, Any]:
    """The figures and settings of a `Deployment`, which shows `result`."""
    model, job, forecast = result.model, result.first.job, result.forecast
    radio, sites, in_room = model.radio, deployment.sites, deployment.right_room
    summary = {
        "format_version": FORMAT_VERSION,
        "covbsm_utils": __version__,
        "beacons": len(deployment.beacons),
        "coverage": deployment.coverage,
        "spare_coverage": deployment.spare_coverage,
        "expected_error_m": round(deployment.expected_error, 3),
        "expected_error_is": "a single scan's 75th percentile, forecast for a real building",
        "error_range_m": [round(error_m, 3) for error_m in deployment.error_range],
        "spread_error_m": round(deployment.spread_error, 3),
        "error_p95_m": round(deployment.error_p95, 3),
        "ideal_error_m": round(deployment.ideal_error, 3),
        "scan_coverage": round(deployment.scan_coverage, 4),
        "right_floor": round(deployment.right_floor, 4),
        "right_room": in_room and round(in_room, 4),
        "calibrated": forecast.is_calibrated,
        "error_after_calibration_m": round(forecast.calibrated_m, 3),
        "error_after_calibration_and_tracking_m": round(forecast.tracked_m, 3),
        "simulated_faults": simulated_faults(job.model),
        "lower_bound": deployment.lower_bound,
        "stopped_early": deployment.stopped_early,
        "targets_met": deployment.targets_met,
        "notes": list(deployment.notes),
        "warnings": list(deployment.warnings),
        "method": deployment.method,
        "seed": job.seed,
        "settings": deployment.settings
        | {
            "model": model_name(model),
            "radio": asdict(radio) if is_dataclass(radio) else dict(vars(radio)),
            "sites": None if sites is None else len(sites),
            "installed": deployment.installed,
        },
    }
    if deployment.method == "rooms" or job.right_room:
        tables = {"room_shares": deployment.room_shares, "room_curve": deployment.room_curve}
        summary |= {k: t.round(4).to_dict("records") for k, t in tables.items() if t is not None}
    plan = model.plan.snapshot()
    if has_levels(plan):
        slabs_db = {
            level: round(min(float(slab.loss_db(0, radio.frequency_ghz)), 999), 1)
            for level, slab in plan.slabs.items()
        }
        return summary | {
            "building": {"name": plan.name, "heights_m": dict(plan.heights), "slabs_db": slabs_db},
            "floor_shares": deployment.floor_shares.to_dict("index"),
            "floors": {level: floor.summary() for level, floor in deployment.floors.items()},
        }
    areas = {"no_coverage": job.no_coverage, "no_mount": job.no_mount}
    summary["settings"] |= {name: None if a.is_empty else a.wkt for name, a in areas.items()}
    return summary | {
        "plan": asdict(plan.source)
        | {"walls": len(plan.walls), "size_m": plan.size, "area_m2": round(plan.area.area, 2)},
        "curve": deployment.curve.round(4).replace({np.nan: None}).to_dict("records"),
        "curve_is_measured": deployment.curve_is_measured,
    }
