"""Beacons and positions as overlays: in the coordinates of the plan's own file, or on the globe."""

import io
import json
import re
from typing import Any

import numpy as np
import pandas as pd

from covbsm_io.coordinates import Globe, to_source
from covbsm_utils.building.floorplan import FloorPlan, Source
from covbsm_utils.building.floors import Building, floors_of
from covbsm_utils.building.levels import floor_rows
from covbsm_utils.geometry import Floats, to_xyz

FORMAT = "covbsm-beacons"
FORMAT_VERSION = 1
_MARK_RADIUS_M = 0.25


def beacons_geojson(
    plan: FloorPlan | Building, beacons: pd.DataFrame, globe: Globe | None = None
) -> str:
    """A point for each beacon (id, x, y, z), with its number, its mounting height and any level."""
    floors = _by_floor(plan, beacons)
    properties = [
        {"id": name, "number": number, "height_m": round(height, 3)}
        | ({} if level is None else {"level": level})
        for level, floor, own in floors
        for number, name, _, height in _beacon_rows(floor, own)
    ]
    xy = np.vstack([_coordinates(floor, to_xyz(own, 0)[:, :2], globe) for _, floor, own in floors])
    return _geojson(FORMAT, floors[0][1].source, globe, properties, xy)


def positions_geojson(
    plan: FloorPlan | Building, positions: pd.DataFrame, globe: Globe | None
) -> str:
    """A point for each row of a table with x and y, whose columns are its properties."""
    floor = next(iter(floors_of(plan).values()))
    xy = _coordinates(floor, positions[["x", "y"]].to_numpy(), globe)
    return _geojson("covbsm-positions", floor.source, globe, positions.to_dict("records"), xy)


def _geojson(
    kind: str, source: Source, globe: Globe | None, properties: list[dict[str, Any]], xy: Floats
) -> str:
    head: dict[str, Any] = {"type": "FeatureCollection", "format": kind}
    head |= {"format_version": FORMAT_VERSION, "units": "degrees" if globe else source.units}
    if source.crs and not globe:
        name = f"urn:ogc:def:crs:{source.crs.replace(':', '::')}"
        head["crs"] = {"type": "name", "properties": {"name": name}}
    features = (
        {"type": "Feature", "properties": own, "geometry": {"type": "Point", "coordinates": point}}
        for own, point in zip(properties, xy.tolist(), strict=True)
    )
    lines = ",\n".join(json.dumps(feature, ensure_ascii=False) for feature in features)
    return f'{json.dumps(head)[:-1]}, "features": [\n{lines}\n]}}\n'


def _coordinates(plan: FloorPlan, xy: Floats, globe: Globe | None = None) -> Floats:
    """Longitudes and latitudes or, without a `globe`, the coordinates of the plan's own file."""
    if globe:
        return globe(xy)
    return np.round(to_source(plan.source, xy), 9 if plan.source.units == "degrees" else 4)


def beacons_dxf(plan: FloorPlan | Building, beacons: pd.DataFrame) -> str:
    """A point and a circle for each beacon on the layer BEACONS, and its id on BEACON-IDS.

    In a building each floor has its own: BEACONS-1 and BEACON-IDS-1 for the lowest, and so on.
    CAD programs cannot draw in degrees, so a plan that came in degrees gets its own metres.
    """
    import ezdxf

    from covbsm_io.dxf.reader import UNIT_CODES

    floors = _by_floor(plan, beacons)
    source = floors[0][1].source
    in_degrees = source.units == "degrees"
    # With the original's declared unit, right or wrong, a CAD program does not rescale on insert.
    unit = "m" if in_degrees else source.units if source.declared is None else source.declared
    code = next((code for code, name in UNIT_CODES.items() if name == unit), 0)
    stream = io.StringIO()
    was_fixed = ezdxf.options.write_fixed_meta_data_for_testing
    # Otherwise every file has the time and a random identifier in it.
    ezdxf.options.write_fixed_meta_data_for_testing = True
    try:
        document = ezdxf.new("R2010", units=code)
        document.header.custom_vars.append("format", FORMAT)
        document.header.custom_vars.append("format_version", str(FORMAT_VERSION))
        for number, (_, floor, own) in enumerate(floors, 1):
            _draw_beacons(document, floor, own, f"-{number}" * (len(floors) > 1))
        # ezdxf would add these in the order of a set, which differs from run to run.
        for kind in sorted(document.entitydb.dxf_types_in_use()):
            document.classes.add_class(kind)
        document.write(stream)
    finally:
        ezdxf.options.write_fixed_meta_data_for_testing = was_fixed
    return stream.getvalue()


def _draw_beacons(document: Any, plan: FloorPlan, beacons: pd.DataFrame, suffix: str) -> None:
    space, source = document.modelspace(), plan.source
    mark = _MARK_RADIUS_M / source.metres_per_unit
    marks, labels = ({"layer": name + suffix} for name in ("BEACONS", "BEACON-IDS"))
    for layer in (marks, labels):
        document.layers.add(layer["layer"], color=1)
    for _, name, (x, y), height in _beacon_rows(plan, beacons, source.units == "degrees"):
        space.add_point((x, y, round(height / source.metres_per_unit, 6)), dxfattribs=marks)
        space.add_circle((x, y), mark, dxfattribs=marks)
        label = space.add_text(_escape_dxf_text(name), height=1.2 * mark, dxfattribs=labels)
        label.set_placement((x + 1.3 * mark, y))


def _by_floor(
    plan: FloorPlan | Building, beacons: pd.DataFrame
) -> list[tuple[str | None, FloorPlan, pd.DataFrame]]:
    """Each floor's level, plan and beacons."""
    number = floor_rows(plan, beacons, "beacons")
    return [
        (level or floor.source.level, floor, beacons[number == n])
        for n, (level, floor) in enumerate(floors_of(plan).items())
    ]


def _escape_dxf_text(text: str) -> str:
    """Escape text, so that a CAD program sees no line break and no code such as %%d."""
    one_line = re.sub(r"[\x00-\x1f]", " ", text)
    return re.sub(r"%(?=%)|(?<=%)%", "%%%", one_line).replace("^", "^ ")[:250]


def _beacon_rows(
    plan: FloorPlan, beacons: pd.DataFrame, in_metres: bool = False
) -> list[tuple[int, str, list[float], float]]:
    """Each beacon's number, id, position in the file's coordinates, and height in metres."""
    xyz = to_xyz(beacons, 0, "beacons")
    xy = xyz[:, :2].round(4) if in_metres else _coordinates(plan, xyz[:, :2])
    numbers = range(1, len(xyz) + 1)
    names = map(str, beacons.get("id", numbers))
    return list(zip(numbers, names, xy.tolist(), xyz[:, 2].tolist(), strict=True))
