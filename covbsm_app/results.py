"""The folder that a deployment is saved as."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from covbsm_app.exports.identities import identities, list_with_identities
from covbsm_app.exports.openintent import beacons_openintent
from covbsm_app.exports.overlays import beacons_dxf, beacons_geojson
from covbsm_app.guesses import guessed_walls
from covbsm_app.home.files import home_files
from covbsm_app.own_files import earlier_results, was_written, write_results
from covbsm_app.project import PROJECT, WHEN_SAVED, model_record, on_globe, project_json
from covbsm_app.report.labels import labels_html
from covbsm_app.report.page import report_html
from covbsm_app.report.promise import promise_for
from covbsm_app.report.quote import Quote, bill_of_materials
from covbsm_app.walk.page import walk_pages
from covbsm_io.coordinates import KnownPoints
from covbsm_io.tables.table import csv_text
from covbsm_utils.building.floors import program_of
from covbsm_utils.calibration.model import CalibratedModel
from covbsm_utils.files import PathLike
from covbsm_utils.planning.deployment import Deployment, with_own_model
from covbsm_utils.plots.figures import png_bytes
from covbsm_utils.progress import progress

__all__ = ["FILE_NAMES", "Quote", "save_results"]
# For whoever has to know before any work is done.
FILE_NAMES = (
    *("report.html", "labels.html", "walk.html", "coverage.png", "summary.json", PROJECT),
    *("beacons.csv", "beacons.dxf", "beacons.geojson", "beacons_openintent.zip"),
    *("nodes.yaml", "nodes.json", "rooms.png"),
)
_WALK_PAGES = ("walk.html", "walk_[0-9].html", "walk_[0-9][0-9].html")
_CHECK_FILES = (
    *("evaluation.html", "evaluation.png", "evaluation.json", "calibration.json"),
    *("keep.csv", "checked_beacons.csv", "checked_beacons.geojson", "measured_rooms.csv"),
)


@progress("Making the report")
def save_results(
    deployment: Deployment,
    folder: PathLike,
    warnings: Sequence[str] = (),
    known_points: KnownPoints | None = None,
    inputs: Iterable[PathLike | None] = (),
    quote: Quote | None = None,
) -> None:
    """Write all of the files, or none. With `known_points`, the GeoJSON is in degrees.

    Another plan's results leave the folder, unless they are among the `inputs` of this one.
    """
    when_saved, deployment = WHEN_SAVED.get(deployment), with_own_model(deployment)
    if program_of(deployment.model.plan):
        files = home_files(deployment, warnings) | {"summary.json": _json(deployment.summary())}
    else:
        files = _installer_files(deployment, warnings, known_points, quote or Quote())
    files[PROJECT] = project_json(model_record(deployment.model), "beacons.csv", known_points)
    folder = Path(folder)
    if isinstance(deployment.model, CalibratedModel):
        inputs = [*inputs, folder / "calibration.json"]
    used = {Path(path).resolve() for path in inputs if path is not None}
    write_results(
        {folder / name: content for name, content in files.items()},
        remove=earlier_results(folder, [*_WALK_PAGES, *FILE_NAMES], "summary.json"),
        set_aside=[path for path in _other_check(folder, files) if path.resolve() not in used],
    )
    if when_saved:
        when_saved()


def _installer_files(
    deployment: Deployment, warnings: Sequence[str], known_points: KnownPoints | None, quote: Quote
) -> dict[str, str | bytes]:
    plan, beacons = deployment.model.plan, deployment.beacons
    globe = on_globe(plan, known_points) if known_points else None
    identity = identities(deployment, quote.uuid, quote.major)
    guess = guessed_walls(deployment)
    summary = deployment.summary() | {
        "beacons_if_walls_differ": guess and [guess.fewest, guess.most],
        "bill_of_materials": bill_of_materials(deployment, quote),
        "promise": promise_for(deployment).record(),
    }
    return {
        "report.html": report_html(deployment, warnings, quote),
        "labels.html": labels_html(deployment, identity),
        **walk_pages(deployment),
        "coverage.png": png_bytes(deployment.plot()),
        "summary.json": _json(summary),
        "beacons.csv": csv_text(list_with_identities(deployment, identity)),
        "beacons.dxf": beacons_dxf(plan, beacons),
        "beacons.geojson": beacons_geojson(plan, beacons, globe),
        "beacons_openintent.zip": beacons_openintent(deployment),
    }


def _json(record: object) -> str:
    return json.dumps(record, indent=1, ensure_ascii=False) + "\n"


def _other_check(folder: Path, files: Mapping[str, str | bytes]) -> list[Path]:
    """What 'covbsm evaluate' wrote into the folder, unless the plan is the same as before."""
    # Between them, these have the beacons, their identities and power, and the walls.
    telling = ("beacons.csv", "beacons_openintent.zip")
    if all(was_written(folder / name, files[name]) for name in telling if name in files):
        return []
    return earlier_results(folder, _CHECK_FILES, "evaluation.json")
