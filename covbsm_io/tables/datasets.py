"""Four public BLE surveys by name, each with a plan and a fixed split."""

import json
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from covbsm_io.tables.downloads import CHECKSUMS, fetch
from covbsm_utils.building.floorplan import ENDS, FloorPlan
from covbsm_utils.errors import check_choice
from covbsm_utils.files import read_text
from covbsm_utils.localization.survey import Survey
from covbsm_utils.progress import progress

_UJI = (
    "Mendoza-Silva, Matey-Sanz, Torres-Sospedra and Huerta; doi:10.5281/zenodo.1618692; CC BY 4.0"
)
CREDITS = {
    "library": _UJI,
    "office": _UJI,
    "tetam": "Daniş et al., 2022; Position-Annotated BLE RSSI Dataset; CC0 1.0",
    "flat": "Kolakowski; doi:10.5281/zenodo.5457591; CC BY 4.0",
}
# The sources name no materials. These losses for each face are guesses that calibration scales.
_LOSSES_DB = {"shelf": 1.0, "pillar": 2.0, "furniture": 1.0, "wall": 2.0}
PlanBeaconsReadings = tuple[FloorPlan, pd.DataFrame, pd.DataFrame]


@dataclass(frozen=True)
class Dataset:
    """A building, the survey to calibrate on, the survey to test on, and whom to credit."""

    name: str
    plan: FloorPlan
    train: Survey
    test: Survey
    credit: str


@progress("Reading the survey")
def load_dataset(name: str) -> Dataset:
    """Load a public Bluetooth survey, with its plan and a fixed training and test split.

    The files come from the folder in the environment variable COVBSM_DATA, if that is set.
    Otherwise they are downloaded once, which needs the package's extra "datasets".

    Args:
        name: "library", "office", "tetam" or "flat".

    Returns:
        A `Dataset`, with `name`, `plan` (a `FloorPlan`), `train` and `test` (each a `Survey`), and
        `credit` (the authors and the licence).

    Example:
        >>> import covbsm_utils as cb
        >>> data = cb.load_dataset("flat")
        >>> data.credit
        'Kolakowski; doi:10.5281/zenodo.5457591; CC BY 4.0'
    """
    if check_choice("The data set", name, CREDITS) in ("library", "office"):
        plan, beacons, readings = _uji("lib" if name == "library" else "geo")
    else:
        plan, beacons, readings = _tetam() if name == "tetam" else _flat()
    # UJI writes 100 for "not heard", and one tetam track has a few impossible readings.
    readings["rssi"] = readings["rssi"].where(readings["rssi"] < 0)
    train, test = (Survey(readings[readings["trains"] == part], beacons) for part in (True, False))
    return Dataset(name, plan, train, test, CREDITS[name])


def _uji(site: str) -> PlanBeaconsReadings:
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
    return FloorPlan(walls, area, materials=_LOSSES_DB), beacons, _wide_to_long(scans, beacons)


def _tetam() -> PlanBeaconsReadings:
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
    return plan, pd.DataFrame(rows, columns=["id", "x", "y", "z"]), readings


def _flat() -> PlanBeaconsReadings:
    """A robot's calibration drive and its test drive."""
    beacons = pd.read_csv(fetch("flat/anchors.csv"), dtype={"id": str})
    drives = ("flat/calibration/calibration_df.csv", "flat/tests/test_robot_df.csv")
    scans = pd.concat(pd.read_csv(fetch(n)).assign(trains=n == drives[0]) for n in drives)
    scans = scans.assign(time=scans["ts"] / 1e9).rename(columns=lambda c: c.removeprefix("rssi_"))
    area = shapely.Polygon(pd.read_csv(fetch("flat/layout.csv")))
    plan = FloorPlan(_outline_walls(area, "wall"), area, materials=_LOSSES_DB)
    return plan, beacons, _wide_to_long(scans, beacons)


def _wide_to_long(scans: pd.DataFrame, beacons: pd.DataFrame) -> pd.DataFrame:
    shared = [name for name in ("time", "x", "y", "device", "track", "trains") if name in scans]
    return scans.melt(shared, list(beacons["id"]), var_name="beacon", value_name="rssi")


def _outline_walls(shape: BaseGeometry, material: str) -> pd.DataFrame:
    """A table of walls along the outlines of a shape."""
    xy, ring = shapely.get_coordinates(
        shapely.get_rings(shapely.get_parts(shape)), return_index=True
    )
    ends = np.hstack([xy[:-1], xy[1:]])[np.diff(ring) == 0]
    return pd.DataFrame(ends, columns=ENDS).assign(material=material)
