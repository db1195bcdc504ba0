"""The surveys whose own files are read directly: UJI's library and office, tetam and flat."""

import json
import re

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from covbsm_io.datasets.downloads import CHECKSUMS, fetch
from covbsm_io.datasets.parts import Parts, wall_table, wide_to_long
from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.files import read_text

# The sources name no materials. These losses for each face are guesses that calibration scales.
_LOSSES_DB = {"shelf": 1.0, "pillar": 2.0, "furniture": 1.0, "wall": 2.0}


def uji(site: str) -> Parts:
    """Static points, half of them for training, with the beacons at -12 dBm."""
    beacons = pd.read_csv(fetch(f"uji/dep/{site}.csv"), dtype={"id": str})
    label, xy, rssi = (
        np.loadtxt(fetch(f"uji/rss/{site}_{part}.csv"), delimiter=",")
        for part in ("ids", "crd", "rss")
    )
    # A label's digits: phone, power, campaign, three for the point and two for the sample.
    # Each point's first sample is mostly empty.
    used = (label // 10**6 % 10 == 2) & (label % 100 > 1)
    label, xy, rssi = label[used].astype(int), xy[used], rssi[used]
    places, place = np.unique(xy, axis=0, return_inverse=True)
    scans = pd.DataFrame(rssi, columns=beacons["id"]).assign(
        time=np.arange(len(label)),
        x=xy[:, 0],
        y=xy[:, 1],
        device=[f"phone {digit}" for digit in label // 10**7],
        track=label // 100,
        trains=np.random.default_rng(0).permutation(len(places))[place] % 2 == 0,
    )
    outlines = {
        (kind, shapely.Polygon(corners[["x", "y"]])): None
        for (kind, _), corners in pd.read_csv(fetch(f"uji/obs/{site}.csv")).groupby(["type", "id"])
    }
    obstacles = shapely.union_all(shapely.make_valid([shape for _, shape in outlines]))
    # The source has no outer walls.
    room = shapely.union(obstacles, shapely.multipoints(beacons[["x", "y"]])).envelope
    walls = pd.concat(
        _outline_walls(shape, "shelf" if kind == 1 else "pillar") for kind, shape in outlines
    )
    area = room.buffer(0.5, join_style="mitre").difference(obstacles)
    plan = FloorPlan(walls, area, materials=_LOSSES_DB)
    return Parts(plan, beacons, wide_to_long(scans, beacons))


def tetam() -> Parts:
    """One moving beacon and twelve fixed receivers, whose roles are swapped here."""
    fixed = json.loads(read_text(fetch("tetam/cnf/tetam.dev")).split("\n")[0].partition(":")[2])
    rows = [(name, *entry[0]) for name, entry in fixed.items()]
    columns = {0: "time", 1: "beacon", 3: "rssi", 4: "x", 5: "y", 6: "z"}
    readings = pd.concat(
        pd.read_csv(fetch(name), header=None, dtype={1: str})
        .rename(columns=columns)[list(columns.values())]
        .assign(track=name.split("/")[-1].partition("_all")[0], trains="straight" in name)
        for name in CHECKSUMS
        if name.startswith("tetam/trk/")
    ).reset_index(drop=True)
    numbers = np.array(re.findall(r"[\d.]+", read_text(fetch("tetam/occ/tetam_0.2.occ"))), float)
    room, step, cells = shapely.box(*numbers[:4]), numbers[4], numbers[5:].reshape(-1, 3)
    blocked = cells[cells[:, 2] == 1, :2]
    corners = np.hstack([blocked - step / 2, blocked + step / 2]).round(3)
    area = room.difference(shapely.union_all(shapely.box(*corners.T))).simplify(0)
    plan = FloorPlan(_outline_walls(area, "furniture"), area, materials=_LOSSES_DB)
    return Parts(plan, pd.DataFrame(rows, columns=["id", "x", "y", "z"]), readings)


def flat() -> Parts:
    """A robot's calibration drive and its test drive."""
    beacons = pd.read_csv(fetch("flat/anchors.csv"), dtype={"id": str})
    drives = ("flat/calibration/calibration_df.csv", "flat/tests/test_robot_df.csv")
    scans = pd.concat(pd.read_csv(fetch(n)).assign(trains=n == drives[0]) for n in drives)
    scans = scans.assign(time=scans["ts"] / 1e9).rename(columns=lambda c: c.removeprefix("rssi_"))
    area = shapely.Polygon(pd.read_csv(fetch("flat/layout.csv")))
    plan = FloorPlan(_outline_walls(area, "wall"), area, materials=_LOSSES_DB)
    return Parts(plan, beacons, wide_to_long(scans, beacons))


def _outline_walls(shape: BaseGeometry, material: str) -> pd.DataFrame:
    """A table of walls along the outlines of a shape."""
    return wall_table(shapely.get_rings(shapely.get_parts(shape)), material)
