"""What the reader of a public survey returns, and the steps that the readers share."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from covbsm_utils.building.floorplan import ENDS, FloorPlan
from covbsm_utils.geometry import Floats

# "anchors" has id, x and y. "survey" has ts (seconds), x, y and rssi_ID for each anchor, and may
# have track and device. "walls" has kind and the ends. In a building, each also has floor.
Tables = dict[str, pd.DataFrame]


class Parts(NamedTuple):
    """`readings` has a column `trains` for the split. `surveyed` is None for the whole plan."""

    plan: FloorPlan
    beacons: pd.DataFrame
    readings: pd.DataFrame
    surveyed: BaseGeometry | None = None


def wide_to_long(scans: pd.DataFrame, beacons: pd.DataFrame) -> pd.DataFrame:
    """A row for each scan and beacon, from a table with a column for each beacon."""
    shared = [name for name in ("time", "x", "y", "device", "track", "trains") if name in scans]
    wide = scans.reindex(columns=[*shared, *beacons["id"]])
    return wide.melt(shared, var_name="beacon", value_name="rssi")


def metres_from(origin: tuple[float, float], degrees: Floats) -> Floats:
    """Rows of longitude and latitude, as metres east and north of an origin nearby."""
    import pyproj

    (lon, lat), step = origin, 1e-4
    length_m = pyproj.Geod(ellps="WGS84").line_length
    east_m = length_m([lon - step / 2, lon + step / 2], [lat, lat])
    north_m = length_m([lon, lon], [lat - step / 2, lat + step / 2])
    return (degrees - origin) / step * [east_m, north_m]


def wall_table(lines: NDArray[np.object_], material: str) -> pd.DataFrame:
    """A wall for each straight piece of these lines."""
    xy, line = shapely.get_coordinates(lines, return_index=True)
    ends = np.hstack([xy[:-1], xy[1:]])[np.diff(line) == 0]
    return pd.DataFrame(ends, columns=ENDS).assign(material=material)
