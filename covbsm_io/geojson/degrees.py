"""Whether a file's coordinates are longitudes and latitudes, and whether they are sound."""

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from covbsm_io.walls.layers import guess_role
from covbsm_utils.building.floorplan import Source
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Floats

# No building spans this many degrees, and none so few metres.
_WIDEST_DEGREES = 0.5
# About 5 km.
_FARTHEST_DEGREES = 0.05
_SWAP = "GeoJSON has the longitude first. Swap x and y, for example in QGIS, and export it again."


def middle_of(geometry: NDArray[np.object_]) -> Floats:
    """A corner in the midst of the lines and polygons, however far off a few of them are."""
    drawn = geometry[shapely.get_dimensions(geometry) > 0]
    xy = shapely.get_coordinates(drawn if len(drawn) else geometry)
    return xy[np.abs(xy - np.median(xy, axis=0)).sum(axis=1).argmin()]


def looks_like_degrees(geometry: NDArray[np.object_]) -> bool:
    """Whether the shapes are far too small to be a building in any unit of length."""
    drawn = geometry[shapely.get_dimensions(geometry) > 0]
    bounds = shapely.bounds(drawn if len(drawn) else geometry)
    span = (bounds[:, 2:].max(axis=0) - bounds[:, :2].min(axis=0)).max()
    usual = np.quantile((bounds[:, 2:] - bounds[:, :2]).max(axis=1), 0.9, method="lower")
    is_small = span < _WIDEST_DEGREES or 0 < usual < 0.005
    return bool(is_small and np.abs(middle_of(geometry)).max() <= 360)


def checked_degrees(table: pd.DataFrame, source: Source) -> tuple[pd.DataFrame, Source]:
    """The shapes without those far from the building. Latitude first is refused or warned of."""
    geometry = table["geometry"].to_numpy()
    x, y = middle = middle_of(geometry)
    if abs(y) > 90 and abs(x) <= 90 and looks_like_degrees(geometry):
        raise InputError(f"Its x and y seem swapped: {y:.4f} cannot be a latitude. {_SWAP}")
    if abs(y) > 90 or abs(x) > 360:
        raise InputError("Its coordinates are not longitudes and latitudes. Give another unit.")
    reach = np.abs(shapely.bounds(geometry) - np.tile(middle, 2)).max(axis=1)
    if (is_far := reach > _FARTHEST_DEGREES).all():
        raise InputError("In degrees it spans many kilometres. Give its unit of length.")
    has_role = table["layer"].map(lambda layer: bool(guess_role(layer).role)).to_numpy(bool)
    has_role = has_role & (shapely.get_dimensions(geometry) > 0)
    if is_far.any():
        note = f"{is_far.sum()} of its shapes lie kilometres from the rest, and were left out."
        source = source.with_note(note, warn=bool((is_far & has_role).any()))
    building = geometry[has_role & ~is_far]
    if abs(x) < 90 and _right_angles(building, y, 0) + 0.5 < _right_angles(building, x, 1):
        note = f"Its x and y seem swapped: its corners are square only the other way round. {_SWAP}"
        source = source.with_note(note, warn=True)
    return table[~is_far].reset_index(drop=True), source


def _right_angles(geometry: NDArray[np.object_], latitude: float, longitude_axis: int) -> float:
    """The share of the corners that are square on the ground, if that axis is the longitude."""
    xy, shape = shapely.get_coordinates(geometry, return_index=True)
    xy[:, longitude_axis] *= np.cos(np.radians(latitude))
    heading = np.arctan2(*np.diff(xy, axis=0).T)
    turn = np.diff(heading)[shape[2:] == shape[:-2]]
    corners = np.abs(np.cos(turn[np.abs(np.sin(turn)) > 0.5]))
    return float(np.mean(corners < 0.02)) if len(corners) else 0.0
