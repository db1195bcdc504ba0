"""A results folder as a project: project.json says which model and which beacons it stands for."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import pandas as pd

from covbsm_io.coordinates import Globe, KnownPoints, globe_of
from covbsm_io.tables.sites import read_sites
from covbsm_utils.building.floorplan import Source
from covbsm_utils.building.floors import Place, floors_of, has_levels
from covbsm_utils.calibration.model import CalibratedModel
from covbsm_utils.errors import InputError, check_float, warn
from covbsm_utils.files import PathLike, read_text
from covbsm_utils.propagation.models import Disk, Friis, LineOfSight, MultiWall
from covbsm_utils.propagation.on_floor import OnFloor, model_name
from covbsm_utils.propagation.protocol import AnyModel
from covbsm_utils.propagation.radio import Radio, as_radio
from covbsm_utils.saved import buildings, calibrations, plans

PROJECT, FORMAT, FORMAT_VERSION = "project.json", "covbsm-project", 1
# What to call once a deployment has been saved, so that the view that made it knows.
WHEN_SAVED: WeakKeyDictionary[object, Callable[[], None]] = WeakKeyDictionary()
_MODELS: dict[str, Any] = {kind.__name__: kind for kind in (MultiWall, Friis, LineOfSight, Disk)}


@dataclass(frozen=True, eq=False)
class Project:
    """What a results folder holds. `read_project` returns one.

    Args:
        model: The propagation model with its plan: calibrated, if the folder is an evaluation's.
        beacons: The table of beacons, as `read_sites` gives it.
        known_points: Two rows of x, y, latitude and longitude, if the plan was given any.
        scan_s: The length of the scans that the model was calibrated on, in seconds.
        beacons_file: The file that the beacons were read from.
        has_plan: False if the walls are not known, and the floor is just that around a survey.
        intent: The radio settings and targets of the last evaluation, as they were saved.

    Example:
        >>> import covbsm_utils as cb
        >>> cb.Project(cb.MultiWall(cb.example_plan()), cb.example_sites()).scan_s
        1.0
    """

    model: AnyModel
    beacons: pd.DataFrame = field(repr=False)
    known_points: KnownPoints | None = None
    scan_s: float = 1.0
    beacons_file: Path | None = None
    has_plan: bool = True
    intent: Any = field(default=None, repr=False)


def is_project(path: PathLike) -> bool:
    """Whether this is a folder of results, of this release or an earlier one."""
    names = (PROJECT, "summary.json", "calibration.json", "beacons.csv")
    return any(Path(path, name).is_file() for name in names)


def read_project(folder: PathLike, *, beacons: PathLike | None = None) -> Project:
    """Open the folder that ``covbsm plan``, ``covbsm evaluate`` or `Deployment.save` wrote.

    Args:
        folder: The folder.
        beacons: A list of beacons to use in place of the folder's own.

    Returns:
        A `Project`, with the `model` and the `beacons` that `locate` and `Tracker` take.

    Example:
        >>> import covbsm_utils as cb
        >>> model = cb.MultiWall(cb.read_plan(cb.example_file("workshop.yaml")))
        >>> cb.deploy(model, n=6).save("site")
        >>> len(cb.read_project("site").beacons)
        6
    """
    file = Path(folder, PROJECT)
    if not file.is_file():
        return _earlier_project(Path(folder), beacons)
    text = read_text(file)
    try:
        record = json.loads(text)
        if record.get("format") != FORMAT:
            raise InputError(f'It is not a project: it lacks "format": "{FORMAT}".')
        plans.check_version(record["format_version"], FORMAT_VERSION)
        model = _model_from_record(record["model"], file)
        listed = Path(beacons or file.with_name(record["beacons"]))
        scan_s = check_float("scan_s", record.get("scan_s", 1.0), 1e-3)
    except InputError as error:
        raise InputError(
            str(error) if str(file.parent) in str(error) else f"{file}: {error}"
        ) from None
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"{file} is damaged ({error}). Plan or evaluate again.") from error
    checked = bool(record.get("has_plan", True)), record.get("intent")
    table = read_sites(listed, plan=model.plan)
    return Project(model, table, record.get("known_points"), scan_s, listed, *checked)


def _earlier_project(folder: Path, beacons: PathLike | None) -> Project:
    """Before project.json, only a calibration had the plan in it."""
    if (folder / "calibration.json").is_file():
        model = calibrations.read_calibration(folder / "calibration.json")
        if beacons is None and (folder / "beacons.csv").is_file():
            beacons = folder / "beacons.csv"
        if beacons is None:
            return Project(model, model.beacons.drop(columns="offset_db"))
        return Project(model, read_sites(beacons, plan=model.plan), beacons_file=Path(beacons))
    if not is_project(folder):
        raise InputError(f"{folder} is no folder that 'covbsm plan' or 'covbsm evaluate' wrote.")
    raise InputError(
        f"{folder} has no {PROJECT}, as earlier releases did not save the plan. Name the drawing "
        f"in its place, with the options that it was planned with, and add --beacons "
        f"{folder / 'beacons.csv'}."
    )


def project_json(
    model: str | dict[str, Any], beacons: str, known_points: KnownPoints | None, **checked: Any
) -> str:
    """The file's text. `model` is a `model_record`, or the name of a calibration beside it."""
    record = {"format": FORMAT, "format_version": FORMAT_VERSION, "beacons": beacons}
    record |= {"known_points": known_points, **checked, "model": model}
    lines = (f' "{key}": {json.dumps(value, ensure_ascii=False)}' for key, value in record.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def model_record(model: AnyModel) -> dict[str, Any]:
    """A model as plain values. Of a user's own, only the name, plan and radio can be kept."""
    if type(model) is CalibratedModel:
        return dict(json.loads(calibrations.calibration_json(model)))
    plan, whole = model.plan, model.model if isinstance(model, OnFloor) else model
    radio = asdict(as_radio(model.radio))
    is_built_in = type(whole) in _MODELS.values()
    return {
        "kind": model_name(model) + " (not saved)" * (not is_built_in),
        "settings": {"radius_m": whole.radius_m} if type(whole) is Disk else {},
        "radio": {each.name: radio[each.name] for each in fields(Radio)},
        "plan": buildings.building_record(plan) if has_levels(plan) else plans.plan_record(plan),
    }


def _model_from_record(record: Any, file: Path) -> AnyModel:
    if isinstance(record, str):
        return calibrations.read_calibration(file.with_name(record))
    if record.get("format") == calibrations.FORMAT:
        return calibrations.calibration_from_json(json.dumps(record), file)
    is_building = record["plan"].get("format") == buildings.FORMAT
    plan = (buildings.building_from_record if is_building else plans.plan_from_record)(
        record["plan"]
    )
    if record["kind"] not in _MODELS:
        warn(f"{file.name}: the model was {record['kind']}. The multi-wall model stands in for it.")
    kind = _MODELS.get(record["kind"], MultiWall)
    return kind(plan, Radio(**record["radio"]), **record["settings"])


def on_globe(plan: Place | None, known_points: KnownPoints | None) -> Globe | None:
    """Where a floor or a building lies on the globe, if that is known."""
    source = Source() if plan is None else next(iter(floors_of(plan).values())).source
    return globe_of(source, known_points)
