"""The folder that a deployment is saved as."""

import json
from collections.abc import Callable

import pandas as pd

from covbsm_app.exports.openintent import beacons_openintent
from covbsm_app.exports.overlays import beacons_geojson
from covbsm_app.second_process import start
from covbsm_io.tables.table import csv_text
from covbsm_utils.planning.deployment import Deployment

# For whoever has to know before any work is done.
FILE_NAMES = (
    *("report.html", "walk.html", "coverage.png", "summary.json"),
    *("beacons.csv", "beacons.dxf", "beacons.geojson", "beacons_openintent.zip"),
)


def start_exports(deployment: Deployment) -> dict[str, Callable[[], str | bytes]]:
    """For the name of each of the deployment's tables and exports, the function that gives it."""
    plan, beacons = deployment.model.plan, deployment.beacons
    return {
        "beacons.csv": lambda: csv_text(beacon_list(deployment)),
        "summary.json": lambda: (
            json.dumps(deployment.summary(), indent=1, ensure_ascii=False) + "\n"
        ),
        "beacons.geojson": lambda: beacons_geojson(plan, beacons),
        "beacons_openintent.zip": lambda: beacons_openintent(deployment),
        # Importing its library takes longer than all of the others.
        "beacons.dxf": start(f"{__package__}.overlays:beacons_dxf", plan, beacons),
    }


def beacon_list(deployment: Deployment) -> pd.DataFrame:
    """Each beacon's id, x, y, z and any level, and then the columns of the user's own list."""
    level = ["level"] * ("" not in deployment.floors)
    table = deployment.beacons[["id", "x", "y", "z", *level]].round(9).reset_index(drop=True)
    own = deployment.site_details.rename(columns={name: f"{name} (your list)" for name in table})
    return pd.concat([table, own], axis=1)
