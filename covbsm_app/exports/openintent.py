"""Write floors and their beacons as an OpenIntent zip, for a Wi-Fi planner to open."""

import io
import json
import math
import zipfile
from collections.abc import Iterable
from pathlib import PurePath

import numpy as np
import shapely
from PIL import Image, ImageDraw
from shapely.geometry.base import BaseGeometry

from covbsm_io.cells import METRES
from covbsm_io.openintent.file import FORMAT_VERSION, Frame, Record
from covbsm_io.openintent.materials import stated_loss_db
from covbsm_io.picture.pixels import pixel_matrix
from covbsm_utils.building.floorplan import ENDS, FloorPlan
from covbsm_utils.building.floors import as_building, has_levels
from covbsm_utils.building.materials import Material
from covbsm_utils.geometry import Floats, to_xyz
from covbsm_utils.planning.deployment import Deployment
from covbsm_utils.saved.plans import material_record

OPENINTENT_VERSION = "2.0.1"
_LONGEST_PX = 2000
_FINEST_PIXEL_M = 0.01
# A lone floor states no height, but planners expect one.
_USUAL_HEIGHT_M = 3.0
_FLOOR_GREY, _OUTLINE_GREY, _WALL_GREY = 240, 190, 70


def beacons_openintent(deployment: Deployment) -> bytes:
    """The zip of a deployment's floors, with each beacon as an access point."""
    building, radio = as_building(deployment.model.plan.snapshot()), deployment.model.radio
    floors = building.floors
    beacons = {level: floor.beacons for level, floor in deployment.floors.items()}
    xyz = {level: to_xyz(table, radio.beacon_height) for level, table in beacons.items()}
    holes: dict[str, BaseGeometry] = building.openings
    frame = _frame(floors.values(), [*xyz.values(), shapely.get_coordinates([*holes.values()])])
    title = (building.name if has_levels(building) else PurePath(building.name).stem) or "Beacons"
    wall_types = _WallTypes()
    floorplans, points, images = [], [], {}
    for count, (level, plan) in enumerate(floors.items(), 1):
        name, file = level or plan.source.level or "Floor", f"images/floor_{count}.png"
        images[file] = _image(plan, frame)
        height_m = building.heights[level] if level else max([_USUAL_HEIGHT_M, *xyz[level][:, 2]])
        record = {
            "name": name,
            "project_name": title,
            "floor_id": str(count),
            "map_uri": f"file://{file}",
            "rotation": 0,
            "dimensions": [
                dict(zip(("width", "length", "height"), size, strict=True)) | {"unit": unit}
                for unit, size in _in_each_unit(np.append(frame.size, height_m), frame)
            ],
            "wall_segments": _wall_segments(plan, frame, wall_types),
            "coverage_areas": _coverage_areas(plan.area, frame),
            "covbsm_origin_m": frame.origin.tolist(),
        }
        if level in building.slabs:
            record["holes_in_floor"] = [
                {"area": _area(part.exterior, frame)} for part in _without_islands(holes[level])
            ]
            record["covbsm_slab"] = material_record(building.slabs[level])
        floorplans.append(_without_empty_lists(record))
        points += [
            _access_point(str(beacon), name, position, frame, radio.tx_power_dbm)
            for beacon, position in zip(beacons[level]["id"], xyz[level], strict=True)
        ]
    content = {
        "openintent_version": OPENINTENT_VERSION,
        "covbsm_format_version": FORMAT_VERSION,
        "floorplans": floorplans,
        "wall_materials": list(wall_types.records.values()),
        "accesspoints": points,
    }
    text = json.dumps(_without_empty_lists(content), allow_nan=False)
    return _zipped({"openintent.json": text.encode(), **images})


def _frame(plans: Iterable[FloorPlan], points: list[Floats]) -> Frame:
    """One rectangle for all of the floors, so that they lie above one another."""
    for plan in plans:
        ends = plan.walls[ENDS].to_numpy().reshape(-1, 2)
        points = [*points, ends, np.reshape(plan.area.bounds, (2, 2))]
    xy = np.vstack([rows[:, :2] for rows in points])
    low, high = xy.min(axis=0), xy.max(axis=0)
    # OpenIntent allows no negative position. Where possible, both programs show the same numbers.
    is_near_zero = ((low >= 0) & (low <= (high - low).max())).all()
    origin = np.zeros(2) if is_near_zero else np.floor(low - 1)
    size = np.ceil(high + 1) - origin
    least_m = max(size.max() / _LONGEST_PX, _FINEST_PIXEL_M)
    pixel_m = 1 / math.floor(1 / least_m) if least_m < 1 else math.ceil(least_m)
    # Importers are reported to depend on this order.
    units = {"pixels": pixel_m, "meters": 1.0, "feet": METRES["ft"]}
    return Frame(np.ceil((size / pixel_m).round(6)) * pixel_m, units, origin)


def _in_each_unit(metres: Floats, frame: Frame) -> list[tuple[str, list[float]]]:
    return [(unit, (metres / size).round(9).tolist()) for unit, size in frame.units.items()]


def _in_pixels(xy: Floats, frame: Frame) -> Floats:
    return ((xy - frame.origin) / frame.units["pixels"]).round(9)


class _WallTypes:
    """OpenIntent's materials, which also fix a wall's thickness and heights."""

    def __init__(self) -> None:
        self.records: dict[str, Record] = {}

    def add(self, name: str, material: Material, thickness: float, low: float, top: float) -> str:
        """The name of the type of such a wall, which is added if it is new."""
        real = material.with_thickness(thickness)
        is_usual = math.isnan(thickness)
        own = {"name": name, "has_usual_thickness": is_usual} | material_record(material)
        record: Record = {"rf_properties": {"attenuation_flat": stated_loss_db(real)}}
        if thickness_m := real.thickness_m if is_usual else thickness:
            record["thickness_m"] = thickness_m
            record["rf_properties"]["attenuation_per_m"] = stated_loss_db(real) / thickness_m
        words = [name] if is_usual else [name, f"{thickness:.3g} m thick"]
        if low > 0:
            record["bottom_height"] = low
            words.append(f"from {low:.3g} m")
        if top < math.inf:
            record["top_height"] = top
            words.append(f"up to {top:.3g} m")
        record["covbsm_material"] = own
        label, count = ", ".join(words), 1
        while self.records.setdefault(label, new := {"name": label} | record) != new:
            count += 1
            label = f"{', '.join(words)} ({count})"
        return label


def _wall_segments(plan: FloorPlan, frame: Frame, wall_types: _WallTypes) -> list[Record]:
    walls = plan.walls[plan.walls["top"] > 0]
    kinds = walls[["material", "thickness", "bottom", "top"]]
    alike = kinds.groupby(list(kinds), dropna=False, sort=False)
    labels = [
        wall_types.add(name, plan.materials[name], *sizes)
        for name, *sizes in alike.head(1).itertuples(index=False)
    ]
    ends = _in_pixels(walls[ENDS].to_numpy().reshape(-1, 2, 2), frame).tolist()
    return [
        {
            "wall_type": labels[kind],
            "start_point": {"x": x1, "y": y1},
            "end_point": {"x": x2, "y": y2},
        }
        for kind, ((x1, y1), (x2, y2)) in zip(alike.ngroup(), ends, strict=True)
    ]


def _coverage_areas(area: BaseGeometry, frame: Frame) -> list[Record]:
    return [
        {"area": _area(ring, frame), "exclusion": count > 0}
        for part in shapely.get_parts(area)
        for count, ring in enumerate(shapely.get_rings(part))
    ]


def _without_islands(hole: BaseGeometry) -> list[shapely.Polygon]:
    """A hole as pieces that each have one outline: one with floor within it is cut up."""
    return [
        piece
        for part in shapely.get_parts(hole)
        if not part.is_empty
        for piece in shapely.get_parts(
            shapely.constrained_delaunay_triangles(part) if part.interiors else part
        )
    ]


def _area(ring: BaseGeometry, frame: Frame) -> Record:
    corners = _in_pixels(shapely.get_coordinates(ring)[:-1], frame).tolist()
    return {"coordinates": [_coordinate([x, y, 0.0], "pixels") for x, y in corners]}


def _coordinate(xyz: list[float], unit: str) -> Record:
    return {"coordinate_xyz": dict(zip("xyz", xyz, strict=True)) | {"unit": unit}}


def _access_point(name: str, floor: str, xyz: Floats, frame: Frame, power_dbm: float) -> Record:
    radio = {"id": 0, "radio_function": "CLIENT_ACCESS", "band": "FREQ_2.4GHZ"}
    places = _in_each_unit(xyz - np.append(frame.origin, 0), frame)
    return {
        "name": name,
        "floorplan_name": floor,
        "manufacturer": "generic",
        "model": "BLE beacon",
        "dot11_radios": [radio | {"transmit_power": round(power_dbm)}],
        "coordinates": [_coordinate(place, unit) for unit, place in places],
    }


def _image(plan: FloorPlan, frame: Frame) -> bytes:
    """A PNG of the picture that the plan came from, or else of its area and walls."""
    pixel_m = frame.units["pixels"]
    columns, rows = (frame.size / pixel_m).round().astype(int).tolist()
    if plan.backdrop and plan.backdrop.is_picture:
        grey, to_plan = plan.backdrop.picture()
        from_image = pixel_matrix(rows, pixel_m, (*frame.origin, 0))
        to_plan, from_image = (np.vstack([each, [0, 0, 1]]) for each in (to_plan, from_image))
        matrix = np.linalg.solve(to_plan, from_image)[:2]
        # Pillow counts from a pixel's corner, and these matrices from its centre.
        matrix[:, 2] += 0.5 - matrix[:, :2].sum(axis=1) / 2
        image = Image.fromarray(grey).transform(
            (columns, rows),
            Image.Transform.AFFINE,
            matrix.ravel().tolist(),
            Image.Resampling.BILINEAR,
            fillcolor=255,
        )
    else:
        image = Image.new("L", (columns, rows), 255)
        pen = ImageDraw.Draw(image)

        def on_image(xy: Floats) -> list[float]:
            return (_in_pixels(xy, frame) * (1, -1) + (0, rows)).ravel().tolist()

        # An island is drawn after the part around it, whose hole would cover it.
        for part in sorted(shapely.get_parts(plan.area), key=lambda part: -part.envelope.area):
            for count, ring in enumerate(shapely.get_rings(part)):
                fill = 255 if count else _FLOOR_GREY
                pen.polygon(on_image(shapely.get_coordinates(ring)), fill, _OUTLINE_GREY)
        ends = np.reshape(on_image(plan.solid_walls[ENDS].to_numpy().reshape(-1, 2)), (-1, 4))
        for line in ends.tolist():
            pen.line(line, _WALL_GREY, width=3)
    png = io.BytesIO()
    image.save(png, "PNG", compress_level=3)
    return png.getvalue()


def _without_empty_lists(record: Record) -> Record:
    """The schema asks that an empty list is left out."""
    return {key: value for key, value in record.items() if value != []}


def _zipped(files: dict[str, bytes]) -> bytes:
    """The same bytes for the same files: a member has no time, and no sign of the system."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in files.items():
            member = zipfile.ZipInfo(name)
            member.create_system, member.external_attr = 3, 0o100644 << 16
            archive.writestr(member, content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()
