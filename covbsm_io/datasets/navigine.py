"""Navigine: one walk, with a log of single readings and a log of the true positions."""

import numpy as np
import pandas as pd

from covbsm_io.datasets.downloads import fetch
from covbsm_io.datasets.parts import Tables


def convert() -> Tables:
    """The listed beacons that were heard, and the mean of their readings in each second."""
    listed = _read("transmitters.txt", ["key", "x", "y"])
    listed["id"] = "b" + listed.index.astype(str)
    log = _read("measurements.log", ["ms", "key", "rssi"])
    # The positions count their seconds from the start of the walk, and the readings from 1970.
    log["ts"] = (log["ms"] - log["ms"].min()) // 1000
    heard = log.merge(listed, on="key").pivot_table("rssi", "ts", "id")
    truth = _read("benchmarks.log", ["x", "y", "s"])
    where = pd.DataFrame(
        {axis: np.interp(heard.index + 0.5, truth["s"], truth[axis]) for axis in "xy"}, heard.index
    )
    survey = where.join(heard.add_prefix("rssi_")).round(2).reset_index()
    anchors = listed.loc[listed["id"].isin(heard.columns), ["id", "x", "y"]]
    return {"anchors": anchors.round(3), "survey": survey}


def _read(name: str, columns: list[str]) -> pd.DataFrame:
    return pd.read_csv(fetch(f"navigine/{name}"), sep=" ", names=columns, usecols=range(3))
