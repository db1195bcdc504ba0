"""Between a plan's metres and the coordinates of the file that it came from."""

from typing import TYPE_CHECKING

import numpy as np

from covbsm_utils.building.floorplan import Source
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Floats

if TYPE_CHECKING:
    from pyproj import CRS

WGS84 = "EPSG:4326"


def to_plan_metres(source: Source, xy: Floats) -> Floats:
    """Rows of x, y in the source's unit, or of longitude, latitude, as the plan's metres."""
    if source.projection:
        return _projected(xy, source.crs or WGS84, source.projection)
    return xy * source.metres_per_unit


def to_source(source: Source, xy: Floats) -> Floats:
    """The reverse of `to_plan_metres`."""
    if source.projection:
        return _projected(xy, source.projection, source.crs or WGS84)
    return xy / source.metres_per_unit


def crs_named(name: str) -> "CRS":
    """The coordinate system with a name such as "EPSG:4326"."""
    import pyproj

    try:
        return pyproj.CRS(name)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"The coordinate system {name!r} is unknown. Export in WGS 84, or give the units."
        ) from None


def _projected(xy: Floats, start: str, end: str) -> Floats:
    """Convert rows of x, y from the coordinate system `start` to `end`."""
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(crs_named(start), crs_named(end), always_xy=True)
        result = np.column_stack(transformer.transform(*xy.T.tolist()))
    except pyproj.exceptions.ProjError:
        result = np.array([np.nan])
    if not np.isfinite(result).all():
        raise InputError(
            f"Some coordinates are not valid positions in {start}. x is the longitude or the "
            "easting, and y the latitude or the northing."
        )
    return result
