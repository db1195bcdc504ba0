"""The surveys that are first converted to tables: anchors, survey and sometimes walls."""

import numpy as np
import pandas as pd
import shapely

from covbsm_io.datasets import cmu_wean, navigine, openhps, shanghaitech, yu
from covbsm_io.datasets.downloads import data_folder, fetch
from covbsm_io.datasets.parts import Parts, Tables, wall_table, wide_to_long
from covbsm_utils.building.floorplan import ENDS, FloorPlan

_SQUARE_M = 5.0


def read_converted(name: str, floor: int = 0) -> Parts:
    """One floor's plan, its own transmitters, and what was heard of them; 0 if it has no number."""
    tables = _tables(name, floor)
    if floor:
        tables = {part: table[table["floor"] == floor] for part, table in tables.items()}
    beacons = tables["anchors"][["id", "x", "y"]]
    scans = tables["survey"].rename(columns=lambda column: column.removeprefix("rssi_"))
    scans = scans.rename(columns={"ts": "time"}).join(_trains(scans).rename("trains"))
    readings = wide_to_long(scans, beacons)
    points = scans[["x", "y"]].to_numpy()
    if "walls" in tables:
        plan = _drawn_plan(tables["walls"])
        # Only the middle of each floor was surveyed.
        surveyed = shapely.MultiPoint(points).convex_hull.buffer(1.5) & plan.area
        return Parts(plan, beacons, readings, surveyed)
    if name == "cmu_wean":  # It has a drawing, but the robot's track is up to 2 m off it.
        area = shapely.LineString(points).buffer(1.5)
    else:
        discs = shapely.buffer(shapely.points(points), 1.5 if name == "openhps" else 3.0)
        area = shapely.union_all(discs).simplify(0.01)  # It has thousands of corners otherwise.
    return Parts(FloorPlan(area=area), beacons, readings)


def _tables(name: str, floor: int) -> Tables:
    """COVBSM_DATA holds the tables ready-made. Without it, the source's files are converted."""
    if data_folder():
        parts = ["anchors", "survey", "walls"] if name == "shanghaitech" else ["anchors", "survey"]
        return {part: pd.read_csv(fetch(f"{name}/{part}.csv"), dtype={"id": str}) for part in parts}
    if name == "shanghaitech":
        return shanghaitech.convert(floor)
    if name in yu.FOLDERS:
        return yu.convert(name)
    return {"cmu_wean": cmu_wean, "navigine": navigine, "openhps": openhps}[name].convert()


def _trains(scans: pd.DataFrame) -> pd.Series:
    """Every other track is for training or, with no tracks, every other square of a chessboard."""
    if "track" in scans:
        return scans["track"].isin(np.unique(scans["track"])[::2])
    return (scans[["x", "y"]] // _SQUARE_M).sum(axis=1) % 2 == 0


def _drawn_plan(drawn: pd.DataFrame) -> FloorPlan:
    """The rooms' outlines less their doors. The source names no materials, so all are brick."""
    lines = {
        kind: shapely.linestrings(own[ENDS].to_numpy().reshape(-1, 2, 2))
        for kind, own in drawn.groupby("kind")
    }
    doors = shapely.union_all(shapely.buffer(lines["passage"], 0.05, cap_style="flat"))
    solid = shapely.union_all(lines["room"], grid_size=0.001).difference(doors)
    area = shapely.build_area(shapely.union_all(lines["structure"]))
    return FloorPlan(wall_table(shapely.get_parts(solid), "brick"), area)
