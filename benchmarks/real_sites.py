"""The real floors that the benchmarks use: `cb.load_dataset`'s, or those in a folder of your own.

A folder of your own has a folder for each floor, with anchors.csv (id, x, y) and survey.csv (ts in
seconds, x, y, optionally track and device, and a column rssi_ID for each transmitter).
"""

import copy
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

import covbsm_utils as cb
from covbsm_io.datasets.loading import NAMES

MOST_SCANS = 600
AROUND_SURVEY_M = 2.5


class Floor(NamedTuple):
    """`plan` is the part of the floor that `survey` stands for, with any known walls."""

    name: str
    group: str
    plan: cb.FloorPlan
    survey: cb.Survey
    is_own: bool = False

    def without_walls(self) -> "Floor":
        return self._replace(plan=cb.FloorPlan(area=self.plan.area))


def public_floors() -> list[Floor]:
    """The 14 public surveys, with shanghaitech's three floors each by itself."""
    floors = []
    for name in NAMES:
        for level in (1, 2, 3) if name == "shanghaitech" else (None,):
            data = cb.load_dataset(name, level=level)
            plan = data.plan.with_area(data.surveyed)
            floors.append(Floor(f"{name} {level or ''}".strip(), data.group, plan, data.survey))
    return floors


def own_floors(folder: Path) -> list[Floor]:
    """Floors whose names are alike up to the first "_" are one group."""
    floors = []
    for file in sorted(folder.glob("*/survey.csv")):
        beacons = pd.read_csv(file.with_name("anchors.csv"), dtype={"id": str})
        scans = pd.read_csv(file).rename(columns={"ts": "time"})
        points = shapely.points(scans[["x", "y"]].round(1).drop_duplicates())
        area = shapely.union_all(shapely.buffer(points, AROUND_SURVEY_M, quad_segs=4))
        name, plan = file.parent.name, cb.FloorPlan(area=area.simplify(0.05))
        floors.append(Floor(name, name.split("_")[0], plan, wide_survey(scans, beacons), True))
    return floors


def wide_survey(scans: pd.DataFrame, beacons: pd.DataFrame) -> cb.Survey:
    shared = [name for name in ("time", "x", "y", "track", "device", "level") if name in scans]
    wide = scans.rename(columns=lambda name: name.removeprefix("rssi_"))
    wide = wide.reindex(columns=[*shared, *beacons["id"]])
    return cb.Survey(wide.melt(shared, var_name="beacon", value_name="rssi"), beacons)


def some_scans(survey: cb.Survey, is_wanted: np.ndarray | None = None) -> cb.Survey:
    """At most `MOST_SCANS` whole scans, evenly taken from those that are wanted."""
    scans, part = survey.scans(), copy.copy(survey)
    rows = np.arange(len(scans)) if is_wanted is None else np.flatnonzero(is_wanted)
    rows = rows[np.linspace(0, len(rows) - 1, min(MOST_SCANS, len(rows))).astype(int)]
    is_kept = np.isin(np.arange(len(scans)), rows).repeat(scans.rows)
    part.readings = survey.readings[is_kept].reset_index(drop=True)
    return part


def shanghaitech_building(
    folder: Path,
) -> tuple[cb.Building, cb.Survey, dict[str, shapely.Geometry]]:
    """All three storeys, 3.2 m apart, with the part of each that was surveyed."""
    beacons = pd.read_csv(folder / "anchors.csv", dtype={"id": str})
    scans = pd.read_csv(folder / "survey.csv").rename(columns={"ts": "time", "floor": "level"})
    survey = wide_survey(scans, beacons.rename(columns={"floor": "level"}))
    floors = {level: cb.load_dataset("shanghaitech", level=level) for level in "123"}
    building = cb.Building({level: data.plan for level, data in floors.items()}, 3.2)
    return building, survey, {level: data.surveyed for level, data in floors.items()}
