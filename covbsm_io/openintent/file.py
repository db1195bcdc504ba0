"""Open an OpenIntent file, which Wi-Fi planners exchange, and find each floor's scale.

It is a zip of one JSON file and the floors' images. Positions count from the lower left corner
of a floor's image, with y up. Keys that start with "covbsm_" are those of our own exports.
"""

import contextlib
import json
import math
import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import shapely
from PIL import Image
from shapely.geometry.base import BaseGeometry

from covbsm_io.archives import Archive, is_archive
from covbsm_io.cells import METRES
from covbsm_io.picture.pixels import decode_image
from covbsm_io.readers import OPENINTENT_MARKER
from covbsm_utils.building.materials import normalize_accents
from covbsm_utils.errors import InputError
from covbsm_utils.files import read_bytes, read_text
from covbsm_utils.geometry import Floats, to_polygon
from covbsm_utils.saved.plans import check_version
from covbsm_utils.text import format_list

FORMAT_VERSION = 1
Record = dict[str, Any]
# From the best unit to read a position in to the worst.
_UNITS = ("meters", "feet", "pixels")
_UNIT_NAMES = {
    **dict.fromkeys(["m", "meter", "meters", "metre", "metres"], "meters"),
    **dict.fromkeys(["ft", "foot", "feet"], "feet"),
    **dict.fromkeys(["px", "pixel", "pixels"], "pixels"),
}
_FIXED_UNITS = {"meters": 1.0, "feet": METRES["ft"]}


@dataclass(frozen=True)
class Frame:
    """The rectangle of a floor's image, in metres.

    `units` has the metres for each unit in which the file gives that rectangle. `origin` is where
    its lower left corner lies in the plan, and `turn` the matrix that scales and turns it about
    that corner. `height_m` is that of the ceiling, or NaN.
    """

    size: Floats
    units: dict[str, float]
    origin: Floats
    height_m: float = math.nan
    turn: Floats = field(default_factory=lambda: np.eye(2))

    @property
    def outline(self) -> BaseGeometry:
        return shapely.transform(
            shapely.box(0, 0, *self.size), lambda xy: self.in_plan(xy, "meters")
        )

    def in_plan(self, xy: Floats, unit: str) -> Floats:
        """Rows of x, y in one of the file's units, as the plan's metres."""
        if unit not in self.units | _FIXED_UNITS:
            raise InputError(
                "Positions are in pixels, but the floor has no size in pixels and no image. "
                "Export it again, as a zip."
            )
        return (xy * (self.units | _FIXED_UNITS)[unit] @ self.turn.T + self.origin).round(9)

    def positions(self, coordinates: list[Record]) -> Floats:
        """Rows of x, y, z in metres. A list may hold each position in several units."""
        points = [each.get("coordinate_xyz", each) for each in coordinates]
        points = [point for point in points if point and "x" in point]
        if not points:
            return np.empty((0, 3))
        units = [unit_of(point["unit"]) for point in points]
        if len(set(map(units.count, units))) > 1:
            raise ValueError("some positions are in one unit, and some in another")
        best = next(unit for unit in _UNITS if unit in units)
        points = [point for point, unit in zip(points, units, strict=True) if unit == best]
        xy = self.in_plan(np.array([[number(p["x"]), number(p["y"])] for p in points]), best)
        z = np.array([optional(point, "z") for point in points]) * (self.units | _FIXED_UNITS)[best]
        return np.column_stack([xy, z.round(9)])

    def polygon(self, record: Record) -> BaseGeometry:
        """The shape of a coverage area, an attenuation area or a hole."""
        corners = self.positions(record["area"]["coordinates"])[:, :2]
        if len(corners) < 3:
            raise ValueError("an area has fewer than three corners with x and y")
        return to_polygon(shapely.Polygon(corners), "area")


class Project:
    """An OpenIntent zip, or its JSON file alone.

    Attributes:
        content: What the JSON file holds.
        floors: Each floor's record by its name, in the order of the file.
        placings: For the floors that the file's `building` lists, their level and transform.
        is_ours: Whether this package wrote it.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._archive = Archive(path) if is_archive(path) else None
        self._name, text = _find_json(self._archive) if self._archive else ("", read_text(path))
        try:
            self.content = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"It is not valid JSON ({error}). Export it again.") from None
        with place_in_errors():
            self.is_ours = "covbsm_format_version" in self.content
            if self.is_ours:
                check_version(self.content["covbsm_format_version"], FORMAT_VERSION)
            records = listed(self.content, "floorplans")
            names = [name_of(record["name"]) for record in records]
            placings = listed(self.content.get("building") or {}, "floors")
            self.placings = {name_of(each["floorplan_name"]): each for each in placings}
        self.floors = dict(zip(names, records, strict=True))
        if "" in names or len(self.floors) < len(names):
            raise InputError(
                f"Each floor needs a name of its own, unlike {format_list(map(repr, names))}. "
                "Rename them, and export again."
            )

    def frame(self, name: str) -> Frame:
        """A floor's size and scale."""
        floor = self.floors[name]
        given = {unit_of(each["unit"]): each for each in listed(floor, "dimensions")}
        with place_in_errors("The dimensions"):
            sizes = {
                unit: np.array([number(each["width"]), number(each["length"])])
                for unit, each in given.items()
            }
        sizes = {unit: size for unit, size in sizes.items() if (size > 0).all()}
        units = {unit: metres for unit, metres in _FIXED_UNITS.items() if unit in sizes}
        if not units:
            raise InputError(
                "It has no size in metres or feet. Set its scale in the planner, and export again."
            )
        unit, metres = next(iter(units.items()))
        size = sizes[unit] * metres
        if "pixels" in sizes:
            if not has_same_shape(sizes["pixels"], size):
                raise InputError(
                    "It is {:g} × {:g} pixels but {:g} × {:g} m, which is another shape. Set its "
                    "scale in the planner, and export again.".format(*sizes["pixels"], *size)
                )
            units["pixels"] = size.sum() / sizes["pixels"].sum()
        else:
            with contextlib.suppress(InputError):
                if (image := self.image(name)) and has_same_shape(np.array(image.size), size):
                    units["pixels"] = size.sum() / sum(image.size)
        origin = np.array([*map(number, floor.get("covbsm_origin_m", (0, 0)))]).reshape(2)
        height_m = optional(given[unit], "height") * metres
        with place_in_errors("The transform"):
            turn, shift = _transform(self.placings.get(name, {}).get("transform") or {}, units)
        return Frame(size, units, origin + shift, height_m if height_m > 0 else math.nan, turn)

    def image(self, name: str) -> Image.Image | None:
        """A floor's image, if it names one. Nothing outside the zip or the folder is fetched."""
        if not (uri := self.floors[name].get("map_uri")):
            return None
        written = re.sub(r"^file:/*", "", uri).replace("\\", "/")
        for spelling in (written, unquote(written)):
            wanted = posixpath.normpath(posixpath.join(posixpath.dirname(self._name), spelling))
            if self._archive:
                key = normalize_accents(wanted).casefold()
                found = [member for member in self._archive.names if member.casefold() == key]
                if found:
                    return decode_image(self._archive.read(wanted if wanted in found else found[0]))
                continue
            with contextlib.suppress(OSError, ValueError):
                folder = self.path.parent.resolve()
                if (file := (folder / wanted).resolve()).is_relative_to(folder) and file.is_file():
                    return decode_image(read_bytes(file))
        raise InputError(f"The file {written[:80]!r} did not come with it.")


def _transform(record: Record, units: dict[str, float]) -> tuple[Floats, Floats]:
    """A floor is scaled, turned anticlockwise about its corner, and then shifted by metres."""
    scales = np.nan_to_num([optional(record, f"scale_{axis}") for axis in "xy"], nan=1)
    if not (scales > 0).all():
        raise ValueError("a scale is not positive")
    angle = math.radians(np.nan_to_num(optional(record, "rotation")))
    offsets = [record.get(f"{axis}_offset") or {"value": 0, "unit": "m"} for axis in "xy"]
    shift = [number(own["value"]) * (units | _FIXED_UNITS)[unit_of(own["unit"])] for own in offsets]
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin], [sin, cos]]) * scales, np.array(shift)


def _find_json(archive: Archive) -> tuple[str, str]:
    """The name and the text of the one OpenIntent file in an archive."""
    texts = ((name, archive.text(name)) for name in archive.names if name.lower().endswith(".json"))
    found = [(name, text) for name, text in texts if re.search(OPENINTENT_MARKER, text)]
    if not found:
        raise InputError(
            "It holds no OpenIntent file, which is JSON with floorplans or accesspoints. Export "
            "OpenIntent from the planner, or unpack this and name a file in it."
        )
    if len(found) > 1:
        raise InputError(
            f"It holds several OpenIntent files: {format_list(name for name, _ in found)}. "
            "Unpack it, and name one."
        )
    return found[0]


@contextlib.contextmanager
def place_in_errors(place: str = "") -> Iterator[None]:
    """Say where in the file an error is, and turn an entry of the wrong kind into an error."""
    start = place and f"{place}: "
    try:
        yield
    except InputError as error:
        raise InputError(f"{start}{error}") from None
    except KeyError as error:
        raise InputError(f"{start}The entry {error} is missing. Export it again.") from None
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{start}It is not valid OpenIntent ({error}). Export it again.") from None


def listed(record: Record, key: str) -> list[Record]:
    """The objects under a key, which may be left out or null."""
    items = record.get(key) or []
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise TypeError(f"{key} is no list of objects")
    return items


def number(value: Any) -> float:
    """A finite number, which may be written as text."""
    with contextlib.suppress(OverflowError, TypeError, ValueError):
        if not isinstance(value, bool) and abs(float(value)) < 1e12:
            return float(value)
    raise ValueError(f"{str(value)[:40]!r} is no usable number")


def optional(record: Record, key: str) -> float:
    """A number, or NaN if it is left out or null."""
    return math.nan if record.get(key) is None else number(record[key])


def name_of(value: object) -> str:
    """A name as text, less the NUL and the half surrogate pairs that JSON allows."""
    text = "" if value is None else str(value).replace("\0", "")
    return normalize_accents(text.encode(errors="replace").decode()).strip()


def unit_of(written: str) -> str:
    """OpenIntent's name for a unit."""
    if (unit := _UNIT_NAMES.get(str(written).strip().lower())) is None:
        raise InputError(f"The unit {written!r} is not one of OpenIntent's. Use px, m or ft.")
    return unit


def has_same_shape(pixels: Floats, metres: Floats) -> bool:
    """Whether two rectangles differ only in scale, to within two pixels and 1%."""
    return bool(np.allclose(metres * pixels.sum() / metres.sum(), pixels, rtol=0.01, atol=2))
