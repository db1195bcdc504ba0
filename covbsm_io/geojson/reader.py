"""GeoJSON in degrees, in metres or in a named coordinate system."""

import json
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from covbsm_io.cells import METRES
from covbsm_io.coordinates import WGS84, crs_named, to_plan_metres
from covbsm_io.geojson.degrees import checked_degrees, looks_like_degrees, middle_of
from covbsm_io.geojson.features import feature_rows
from covbsm_io.walls.drawing import Drawing, new_drawing
from covbsm_io.walls.labels import may_name_rooms
from covbsm_io.walls.layers import guess_role
from covbsm_io.walls.options import ReadOptions
from covbsm_utils.building.floorplan import Source
from covbsm_utils.errors import InputError
from covbsm_utils.files import read_text
from covbsm_utils.geometry import Floats

MAX_MB = 100
DEGREES = ("degrees", "degree", "deg", "°")
_ALSO_ROOMS = re.compile("stair|elevator|lift|toilet|kitchen|storage|lounge|untyped", re.IGNORECASE)


def load_json(file: Path) -> Any:
    text = read_text(file, MAX_MB)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is not valid JSON ({error}). Export it again.") from None


def read_geojson(file: Path, options: ReadOptions, plan_source: Source | None = None) -> Drawing:
    """Read the features, with their types as layers, and project degrees to metres.

    With `plan_source`, the projection is that of an existing plan, so that the two line up.
    """
    return geojson_drawing(load_json(file), file, options.units, plan_source)


def geojson_drawing(
    document: Any, file: Path, units: str | None, plan_source: Source | None = None
) -> Drawing:
    """As `read_geojson`, for a document that has been parsed."""
    rows: list[dict[str, Any]] = []
    for number, feature in enumerate(_features(document), 1):
        try:
            rows += feature_rows(feature)
        except (
            *(ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError),
            shapely.errors.ShapelyError,
        ) as error:
            raise InputError(
                f"Feature {number} is damaged ({str(error)[:120]}). Correct or delete it."
            ) from None
    if not rows:
        raise InputError("It has no features with a geometry. Export the walls or the rooms.")
    table, source = pd.DataFrame(rows), Source(name=file.name)
    if unclear := table["width"].isna().sum():
        note = f"{unclear} lines have a thickness that is no length, and get their material's own."
        source = source.with_note(note, warn=True)
    named = re.search(r"(EPSG|CRS84)\D*(?:[\d.]+:+)?(\d*)", json.dumps(document.get("crs")), re.I)
    crs = f"EPSG:{named[2]}" if named and named[2] and named[2] != "4326" else None
    geometry = table["geometry"].to_numpy()
    if units is None and crs:
        # Web Mercator's metres, for one, are half as long at 60° as those on the ground.
        is_distorted = _is_distorted(crs, middle_of(geometry))
        needs_projection = is_distorted or bool(plan_source and plan_source.projection)
    elif units is None:
        needs_projection = looks_like_degrees(geometry)
    else:
        needs_projection, crs = str(units).strip().lower() in DEGREES, None
    source = replace(source, crs=crs)
    if needs_projection:
        if not crs:
            table, source = checked_degrees(table, source)
        return _drawing(file, *_projected(table, source, plan_source))
    shares_unit = plan_source and not plan_source.projection
    declared = _unit_of(crs) if crs else plan_source.units if plan_source and shares_unit else "m"
    return _drawing(file, table, source, units=declared, units_in_doubt=not plan_source)


def _projected(
    table: pd.DataFrame, source: Source, plan_source: Source | None
) -> tuple[pd.DataFrame, Source]:
    """The shapes in metres, on a plane of their own or on that of an existing plan."""
    if plan_source and not plan_source.projection and not plan_source.crs:
        raise InputError("It is in degrees and the plan is not. Use the plan's coordinates.")
    geometry, crs = table["geometry"].to_numpy(), source.crs
    plane = (
        (plan_source.projection or plan_source.crs)
        if plan_source
        else _local_projection(crs, np.median(shapely.get_coordinates(geometry), axis=0))
    )
    in_degrees = not crs or crs_named(crs).is_geographic
    source = replace(source, units="degrees" if in_degrees else "m", projection=plane)
    scale = plan_source.metres_per_unit if plan_source else 1.0
    geometry = shapely.transform(geometry, lambda xy: to_plan_metres(source, xy) * scale)
    return table.assign(geometry=geometry), source


def _drawing(file: Path, table: pd.DataFrame, source: Source, **known: Any) -> Drawing:
    """The drawing of the features, with the rooms and the named points as its labels."""
    geometry = table["geometry"].to_numpy()
    role = table["layer"].map(lambda layer: guess_role(layer).role)
    is_space = role.isin(["room", "floor", "outline"])
    if is_space.any():
        # A barrier is a garden wall or a fence, unless it stands in the building on a known level.
        is_outdoors = table["is_barrier"] & (role == "wall")
        spaces = shapely.STRtree(shapely.make_valid(geometry[is_space]))
        inside = spaces.query(shapely.point_on_surface(geometry), "intersects")[0]
        has_level = table["levels"].map(bool)
        is_outdoors &= ~(np.isin(np.arange(len(table)), inside) & (has_level | ~has_level.any()))
        table = table.assign(layer=table["layer"].mask(is_outdoors, "outdoor wall"))
    dimensions, is_named = shapely.get_dimensions(geometry), table["name"] != ""
    is_other = table["layer"].map(lambda layer: not may_name_rooms(layer) or layer == "highway")
    may_be_room = (role == "") & ~is_other.astype(bool) & is_named
    # Stairs and lifts are rooms too; a car park or a lawn is not.
    is_indoors = table["layer"].map(lambda layer: bool(_ALSO_ROOMS.search(layer))).astype(bool)
    is_room = role.isin(["room", "floor"]) | (may_be_room & is_indoors)
    is_label = np.where(dimensions == 2, is_room, (dimensions == 0) & is_named)
    labels = table.loc[is_label & (is_room | may_be_room), ["name", "geometry", "levels"]]
    drawing = new_drawing(file, table, widths_are_stated=True, labels=labels, **known)
    return replace(drawing, source=source)


def _features(document: Any) -> list[Any]:
    """The features of a collection, a single feature or a bare geometry."""
    kind = document.get("type") if isinstance(document, dict) else None
    if kind == "FeatureCollection" and isinstance(document.get("features"), list):
        return document["features"]
    if kind == "Feature":
        return [document]
    if kind and ("coordinates" in document or "geometries" in document):
        return [{"geometry": document}]
    raise InputError("It is neither GeoJSON nor a saved plan. Export a FeatureCollection.")


def _unit_of(crs: str) -> str:
    factor = crs_named(crs).axis_info[0].unit_conversion_factor
    return "ft" if math.isclose(factor, 0.3048) else "m"


def _is_distorted(crs: str, xy: Floats) -> bool:
    """Whether the system's unit, near `xy`, is not a metre or a foot on the ground to 0.1%."""
    source = Source(projection=_local_projection(crs, xy), crs=crs)
    if crs_named(crs).is_geographic:
        return True
    start, *ends = to_plan_metres(source, xy + np.array([[0, 0], [1, 0], [0, 1]]))
    return not np.allclose(np.hypot(*(ends - start).T), METRES[_unit_of(crs)], rtol=1e-3)


def _local_projection(crs: str | None, xy: Floats) -> str:
    """A projection that is true to scale, with north up and its origin at `xy`."""
    longitude, latitude = to_plan_metres(Source(projection=WGS84, crs=crs), xy[None])[0]
    return f"+proj=tmerc +lat_0={latitude:.5f} +lon_0={longitude:.5f} +ellps=WGS84 +units=m"
