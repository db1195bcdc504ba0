"""CaBot's drive through the fifth floor of Wean Hall, in the frame of that floor's drawing."""

import json

import numpy as np
import pandas as pd

from covbsm_io.datasets.downloads import fetch
from covbsm_io.datasets.parts import Tables, metres_from
from covbsm_utils.files import read_text

# The source gives each frame as its origin's longitude and latitude, and a clockwise turn in
# degrees. These are from floormaps.json, cmu_gazebo_4F.yaml and cmu_20200310_1f-5f.yaml.
_DRAWING = (-79.94580924510956, 40.44258100427887, 14.5)
_BEACONS = (-79.945874, 40.443259, 15.1)
_ROBOT = (-79.945859, 40.4426437278058, 71.9)
# The drawing's origin is its middle. The tables count from its lower left corner.
_DRAWING_M = np.array([2000, 1214]) / 15.142857


def convert() -> Tables:
    """The beacons within the drawing on floors 4 to 6, and the scans that heard an iBeacon."""
    listed = pd.read_csv(fetch("cmu_wean/models/beacons_cmu_all.csv"))
    ids = listed["major"].astype(str) + "-" + listed["minor"].astype(str)
    xy = _on_drawing(listed, _BEACONS)
    # The source counts its floors from 0.
    anchors = xy.assign(id=ids, floor=listed["floor"] + 1)
    anchors = anchors[anchors["floor"].between(4, 6) & ((xy > 0) & (xy < _DRAWING_M)).all(axis=1)]

    drive = fetch("cmu_wean/maps/F5-Wean-T1-_2020-03-09-17-50-42.bag.loc.samples.json")
    samples = json.loads(read_text(drive))
    where = _on_drawing(pd.DataFrame(sample["information"] for sample in samples), _ROBOT)
    where["ts"] = [round(sample["data"]["timestamp"], 3) for sample in samples]
    heard = pd.DataFrame(
        {
            "rssi_" + "-".join(beacon["id"].split("-")[-2:]): round(beacon["rssi"], 3)
            for beacon in sample["data"]["beacons"]
            if beacon["type"] == "iBeacon"
        }
        for sample in samples
    )
    survey = where.assign(floor=5).join(heard.dropna(how="all"), how="inner")
    return {"anchors": anchors, "survey": survey}


def _on_drawing(points: pd.DataFrame, frame: tuple[float, float, float]) -> pd.DataFrame:
    """The x and y of points in one of the source's frames, as metres on the drawing."""
    # As complex numbers, points are turned by a multiplication.
    own_turn, drawing_turn = np.exp(-1j * np.radians([frame[2], _DRAWING[2]]))
    origin = complex(*metres_from(_DRAWING[:2], np.array([frame[:2]]))[0])
    moved = (origin + points[["x", "y"]].to_numpy() @ [1, 1j] * own_turn) / drawing_turn
    return (pd.DataFrame({"x": moved.real, "y": moved.imag}) + _DRAWING_M / 2).round(3)
