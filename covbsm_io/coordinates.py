"""Between a plan's metres and the coordinates of the file that it came from, or the globe."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from covbsm_utils.building.floorplan import Source
from covbsm_utils.errors import InputError, check_float, warn
from covbsm_utils.geometry import Floats

if TYPE_CHECKING:
    from pyproj import CRS

WGS84 = "EPSG:4326"
# Turns rows of a plan's x, y into rows of longitude, latitude.
Globe = Callable[[Floats], Floats]
KnownPoints = Sequence[Sequence[float]]
# How much the distance between two known points may differ on the plan and on the ground.
_DOUBTFUL_SCALE, _WRONG_SCALE = 0.03, 0.2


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


def globe_of(source: Source, known_points: KnownPoints | None = None) -> Globe | None:
    """Where a plan lies: by two rows of x, y, latitude and longitude, or else as its file says."""
    import pyproj

    if known_points is not None:
        return _between(known_points)
    if not (source.projection or source.crs):
        return None
    plane = crs_named(source.projection or source.crs or "")
    scale = 1 if source.projection else source.metres_per_unit
    transform = pyproj.Transformer.from_crs(plane, WGS84, always_xy=True).transform
    return lambda xy: np.column_stack(transform(*(xy / scale).T.tolist())).round(9)


def _between(known_points: KnownPoints) -> Globe:
    """Turn, shift and scale the plan so that both points are where they are known to be."""
    import pyproj

    try:
        (x1, y1, lat1, lon1), (x2, y2, lat2, lon2) = known_points
    except (TypeError, ValueError):
        raise InputError(
            "Give exactly two known points, each as x, y, latitude and longitude."
        ) from None
    for x, y, latitude, longitude in known_points:
        check_float("A known point's x", x)
        check_float("A known point's y", y)
        check_float("A known point's latitude", latitude, -90, 90)
        check_float("A known point's longitude", longitude, -180, 180)
    earth, on_plan = pyproj.Geod(ellps="WGS84"), complex(x2 - x1, y2 - y1)
    bearing, _, ground_m = earth.inv(lon1, lat1, lon2, lat2)
    if min(ground_m, abs(on_plan)) < 1:
        raise InputError("The known points are under 1 m apart. Take two opposite corners.")
    scale = ground_m / abs(on_plan)
    apart = (
        f"The known points are {abs(on_plan):,.1f} m apart on the plan, and {ground_m:,.1f} m on "
        "the globe. Check that x and y are in the plan's metres, and that the latitude comes first."
    )
    if abs(scale - 1) > _WRONG_SCALE:
        raise InputError(apart)
    if abs(scale - 1) > _DOUBTFUL_SCALE:
        warn(f"{apart} The plan was scaled to fit.")

    def degrees(xy: Floats) -> Floats:
        relative = (xy[:, 0] - x1 + 1j * (xy[:, 1] - y1)) / on_plan
        bearings, metres = bearing - np.angle(relative, deg=True), np.abs(relative) * ground_m
        start = [lon1] * len(xy), [lat1] * len(xy)
        return np.column_stack(earth.fwd(*start, bearings.tolist(), metres.tolist())[:2]).round(9)

    return degrees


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
