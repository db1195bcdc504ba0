"""haiyaoyu's six sites: two phones that walk their routes several times, a file for each walk."""

import json
import re

import pandas as pd

from covbsm_io.datasets.downloads import CHECKSUMS, fetch
from covbsm_io.datasets.parts import Tables

FOLDERS = {
    "yu_canteen": "Canteen",
    "yu_carpark": "CarPark",
    "yu_conference": "Conference Room",
    "yu_laboratory": "Laboratory",
    "yu_library": "Library",
    "yu_mall": "Shopping Mall",
}


def convert(name: str) -> Tables:
    """The access points that were heard, and each walk's means by the second."""
    folder = f"yu/{FOLDERS[name]}"
    listed = pd.read_csv(fetch(f"{folder}/AP_idx_{FOLDERS[name]}.csv"))
    listed.columns = ["id", "x", "y"]
    walks = [_walk(file) for file in CHECKSUMS if re.fullmatch(rf"{folder}/\d+/.*", file)]
    # Two sites list access points that were not installed, at made-up positions.
    survey = pd.concat(walks, ignore_index=True).dropna(axis="columns", how="all")
    return {"anchors": listed[("rssi_" + listed["id"]).isin(survey.columns)], "survey": survey}


def _walk(file: str) -> pd.DataFrame:
    """A file's folder is its track. Its name ends in 13 for one phone, and in 24 for the other."""
    rows = pd.read_csv(fetch(file))
    truth = rows.filter(like="Ground Truth")
    # The position is in two columns, or in one as "[x, y]".
    xy = truth.to_numpy() if truth.shape[1] == 2 else [*map(json.loads, truth.iloc[:, 0])]
    rssi = rows.filter(like=" RSS ").rename(columns=lambda column: f"rssi_{column.split()[0]}")
    table = pd.DataFrame(xy, columns=["x", "y"]).join(rssi.where(rssi < 0))
    means = table.groupby((rows.iloc[:, 0] // 1000).rename("ts")).mean().round(2).reset_index()
    device = "phone_1" if file.endswith("13.csv") else "phone_2"
    return means.assign(track=int(file.split("/")[-2]), device=device)
