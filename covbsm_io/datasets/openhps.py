"""OpenHPS: static points on a university floor, already with a column for each beacon."""

import pandas as pd

from covbsm_io.datasets.downloads import fetch
from covbsm_io.datasets.parts import Tables


def convert() -> Tables:
    """The beacons, and the scans with their times in whole seconds from the first."""
    anchors = pd.read_csv(fetch("openhps/beacons.csv")).rename(columns={"name": "id"})
    scans = pd.read_csv(fetch("openhps/ble_fingerprints.csv"))
    seconds = (scans["TIMESTAMP"] - scans["TIMESTAMP"].min()) // 1000
    where = pd.DataFrame({"ts": seconds, "x": scans["X"], "y": scans["Y"]})
    survey = where.join(scans[anchors["id"]].add_prefix("rssi_"))
    return {"anchors": anchors[["id", "x", "y"]], "survey": survey}
