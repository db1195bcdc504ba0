"""Polygons for the area, and for zones that need no coverage or take no beacons."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from covbsm_io.cells import METRES
from covbsm_io.coordinates import to_plan_metres
from covbsm_io.geojson.reader import read_geojson
from covbsm_io.readers import DXF, GEOJSON, TABLE, as_path, file_name_in_errors, reader_for
from covbsm_io.tables.table import Table, read_table, split_heading
from covbsm_io.walls.drawing import Drawing
from covbsm_io.walls.floors import enclosed_by
from covbsm_io.walls.layers import matching_layers, quoted_list, unknown_layer_message
from covbsm_io.walls.options import ReadOptions
from covbsm_utils.building.floorplan import ENDS, FloorPlan, Source
from covbsm_utils.errors import InputError
from covbsm_utils.files import PathLike
from covbsm_utils.geometry import Floats, to_polygon
from covbsm_utils.progress import progress

_CORNERS = {"x": ["easting", "longitude", "lon", "lng"], "y": ["northing", "latitude", "lat"]}
_NAMES = {"zone": ["area", "polygon", "layer", "name", "room", "id"]}
_TINY_M, _MARGIN_M, _LARGE_M = 0.3, 2.0, 150.0


@progress("Reading the areas")
def read_areas(
    path: PathLike, plan: FloorPlan | None = None, layer: str | None = None
) -> BaseGeometry:
    """Read polygons, such as areas that need no coverage or where nothing may be mounted.

    Args:
        path: A GeoJSON file, a DXF, or a table with a row of x, y for each corner and optionally
            a column zone. A table is in metres, unless its headings give another unit or it fits
            the plan only in the unit of the plan's drawing.
        plan: The `FloorPlan` that the polygons were drawn over. Its unit, projection and level
            are used, so that the two line up.
        layer: The DXF layer, GeoJSON feature type or zone to read. By default, all of them. It is
            required for a DXF with several layers.

    Returns:
        One shapely polygon or multipolygon, in the plan's metres.

    Example:
        >>> from pathlib import Path
        >>> import covbsm_utils as cb
        >>> _ = Path("zone.csv").write_text("x,y\\n0,0\\n4,0\\n4,3\\n0,3\\n")
        >>> cb.read_areas("zone.csv").area
        12.0
    """
    if plan is None:
        return _read_polygons(as_path(path), None, layer)[0]
    corners = [*plan.walls[ENDS].to_numpy(float), plan.area.bounds]
    return _placed(as_path(path), plan.source, np.array(corners), layer)[0]


def named_area(
    name: PathLike, source: Source, walls: Floats, drawing: Drawing | None
) -> tuple[BaseGeometry, Source]:
    """The polygons on the drawing's layer of that name, or else in the file of that name."""
    if drawing and isinstance(name, str):
        layers = dict.fromkeys(drawing.shapes["layer"])
        if matching_layers(name, layers):
            return _on_layer(drawing, name, source.metres_per_unit, source.level), source
        if not os.path.exists(name):  # noqa: PTH110 (Path's raises if the name is too long)
            raise InputError(
                f"The area is neither a file nor a layer. {unknown_layer_message(name, layers)}"
            )
    return _placed(Path(name), source, walls, None)


def _placed(
    file: Path, source: Source, walls: Floats, layer: str | None
) -> tuple[BaseGeometry, Source]:
    """A file's polygons in the unit that puts them among the walls, and any doubt about that."""
    shape, units = _read_polygons(file, source, layer)
    if len(walls) == 0:
        return shape, source
    corners = shapely.multipoints(walls.reshape(-1, 2))
    around = corners.envelope.buffer(_MARGIN_M)

    def span(shape: BaseGeometry) -> float:
        return 2 * shapely.minimum_bounding_radius(shape)

    def fits(shape: BaseGeometry) -> bool:
        return span(shape) > _MARGIN_M and shape.intersection(around).area > shape.area / 2

    if units and METRES[units[0]] != METRES[units[1]]:
        usual, other = units
        ratio = METRES[other] / METRES[usual]
        if fits(scaled := shapely.transform(shape, lambda xy: xy * ratio)):
            if not fits(shape):
                note = f"{file.name} has no unit, and was read in {other}, which fits the plan."
                return scaled, source.with_note(note, warn=True)
            if usual == "m":
                note = f"{file.name} has no unit, and was read in m. It would fit in {other} too."
                note += " State it in the headings, as in 'x (m)' and 'y (m)'."
                return shape, source.with_note(note, warn=True)
    is_huge = span(shape) > max(10 * span(around), _LARGE_M)
    if is_huge or span(shape) < _TINY_M or not shape.intersects(around):
        spans = [
            "({:.9g}, {:.9g}) to ({:.9g}, {:.9g}) m".format(*np.round(bounds, 2) + 0)
            for bounds in (shape.bounds, corners.bounds)
        ]
        note = f"{file.name} does not fit the plan: it spans {spans[0]}, and the plan {spans[1]}."
        source = source.with_note(f"{note} Check its unit and its origin.", warn=True)
    return shape, source


def _read_polygons(
    file: Path, source: Source | None, layer: str | None
) -> tuple[BaseGeometry, tuple[str, ...]]:
    """A file's polygons, in the metres of the plan that came from `source`.

    If the file states no unit, the one that was assumed and the other likely one come back too.
    """
    own = source.units if source and not source.projection and source.units in METRES else "m"
    with file_name_in_errors(file):
        reader = reader_for(file)
        if reader is TABLE:
            table = read_table(file, _CORNERS, _NAMES)
            units = () if table.unit("x", METRES) or table.unit("y", METRES) else ("m", own)
            return _from_table(table, source, layer), units
        if reader is DXF:
            from covbsm_io.dxf.reader import read_dxf

            drawing = read_dxf(file, ReadOptions())
            # Zones from the plan's own drawing repeat its missing or wrong unit.
            shares_unit = source and (not drawing.units or drawing.units == source.declared)
            unit = source.units if source and shares_unit else drawing.units
            is_stated = bool(drawing.units)
        elif reader is GEOJSON:
            drawing = read_geojson(file, ReadOptions(), plan_source=source)
            unit, is_stated = drawing.units, bool(drawing.source.crs or drawing.source.projection)
            if drawing.source.projection and not source:
                raise InputError("It is in degrees. Give the plan too, so that the two fit.")
        else:
            raise InputError("Polygons are read from GeoJSON, a DXF or a table of corners.")
        if unit is None or unit not in METRES:
            raise InputError("Its unit is unknown. Give the plan that it was drawn over.")
        layers = dict.fromkeys(drawing.shapes["layer"])
        if layer is None and reader is DXF and len(layers) > 1:
            raise InputError(
                f"It has the layers {quoted_list(layers)}. Say which has the polygons."
            )
        shape = _on_layer(drawing, layer, METRES[unit], source.level if source else None)
        return shape, () if is_stated else (unit, "m")


def _on_layer(drawing: Drawing, layer: str | None, scale: float, level: str | None) -> BaseGeometry:
    """The polygons on one layer and level of a drawing, in metres."""
    shapes = drawing.shapes[_is_on_layer(drawing.shapes["layer"], layer)]
    if level is not None:
        shapes = shapes[np.array([not own or level in own for own in shapes["levels"]], bool)]
    return _not_empty(enclosed_by(shapes["geometry"].to_numpy(), scale), layer)


def _is_on_layer(names: pd.Series, layer: str | None) -> pd.Series:
    """Which of `names` match `layer`. If it is None, all do."""
    known = dict.fromkeys(names)
    wanted = list(known) if layer is None else matching_layers(str(layer), known)
    if layer is not None and not wanted:
        raise InputError(unknown_layer_message(str(layer), known))
    return names.isin(wanted)


def _from_table(table: Table, source: Source | None, layer: str | None) -> BaseGeometry:
    """The polygons of a table that has a row for each corner."""
    if split_heading(table.heading("x"))[0] in ("longitude", "lon", "lng"):
        if not source or not source.projection:
            raise InputError("It is in degrees, so it needs a plan that was in degrees too.")
        xy = to_plan_metres(Source(projection=source.projection), table.numbers("x", "y"))
    else:
        xy = table.metres("x", "y")
    names = pd.Series(table.text("zone") if "zone" in table else [""] * len(table), dtype=object)
    if names.is_unique:  # The column numbers the corners.
        names[:] = ""
    found = []
    for name in names[_is_on_layer(names, layer)].unique():
        if len(rows := np.flatnonzero(names == name)) < 3:
            table.refuse(names == name, "x", "A zone needs three corners or more.")
        found.append(shapely.Polygon(xy[rows]))
    return _not_empty(to_polygon(found, "zone"), layer)


def _not_empty(shape: BaseGeometry, layer: str | None) -> BaseGeometry:
    if shape.is_empty:
        where = "It" if layer is None else f"The layer {layer!r}"
        raise InputError(f"{where} has no closed outline. Close each polygon.")
    return shape
