"""The folder that a deployment is saved as."""

import json
from collections.abc import Sequence
from pathlib import Path

from covbsm_app.exports.openintent import beacons_openintent
from covbsm_app.exports.overlays import beacons_dxf, beacons_geojson
from covbsm_app.exports.tables import beacon_list
from covbsm_app.project import PROJECT, model_record, on_globe, project_json
from covbsm_app.report.page import report_html
from covbsm_app.walk.page import walk_pages
from covbsm_io.coordinates import KnownPoints
from covbsm_io.tables.table import csv_text
from covbsm_utils.files import PathLike, write_files
from covbsm_utils.planning.deployment import Deployment, with_own_model
from covbsm_utils.plots.figures import png_bytes
from covbsm_utils.progress import progress

# For whoever has to know before any work is done.
FILE_NAMES = (
    *("report.html", "walk.html", "coverage.png", "summary.json", PROJECT),
    *("beacons.csv", "beacons.dxf", "beacons.geojson", "beacons_openintent.zip"),
)


@progress("Making the report")
def save_results(
    deployment: Deployment,
    folder: PathLike,
    warnings: Sequence[str] = (),
    known_points: KnownPoints | None = None,
) -> None:
    """Write all of the files, or none. With `known_points`, the GeoJSON is in degrees."""
    deployment = with_own_model(deployment)
    plan, beacons = deployment.model.plan, deployment.beacons
    globe = on_globe(plan, known_points) if known_points else None
    files: dict[str, str | bytes] = {
        "report.html": report_html(deployment, warnings),
        **walk_pages(deployment),
        "coverage.png": png_bytes(deployment.plot()),
        "summary.json": json.dumps(deployment.summary(), indent=1, ensure_ascii=False) + "\n",
        "beacons.csv": csv_text(beacon_list(deployment)),
        "beacons.dxf": beacons_dxf(plan, beacons),
        "beacons.geojson": beacons_geojson(plan, beacons, globe),
        PROJECT: project_json(model_record(deployment.model), "beacons.csv", known_points),
        "beacons_openintent.zip": beacons_openintent(deployment),
    }
    write_files({Path(folder) / name: content for name, content in files.items()})
