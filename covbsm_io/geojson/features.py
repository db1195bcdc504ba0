"""What a GeoJSON feature is, from its properties, including OpenStreetMap's indoor tags."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from shapely.geometry import shape

from covbsm_io.cells import METRES
from covbsm_io.walls.drawing import UNTYPED, level_name
from covbsm_io.walls.layers import guess_role

_TYPE_KEYS = (
    "type",
    "layer",
    "category",
    "class",
    "kind",
    "feature_type",
    "featuretype",
    "element",
)
_LEVEL_KEYS = ("level", "floor", "storey", "story", "level_id")
_NAME_KEYS = ("name", "room_name", "roomname", "label", "title", "name:en", "text")
_NUMBER_KEYS = ("ref", "roomnumber", "room_number", "number")
# OpenStreetMap's keys for what lies around a building.
_OUTDOOR_KEYS = (
    "highway",
    "railway",
    "waterway",
    "landuse",
    "leisure",
    "natural",
    "amenity",
    "public_transport",
    "man_made",
)
_NO = ("", "no", "false", "none", "0")


def feature_rows(feature: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """A drawing's row for each part of a feature's geometry, with its name and is_barrier."""
    if not feature["geometry"]:
        return
    stated = feature.get("properties") or {}
    stated = stated | stated["tags"] if isinstance(stated.get("tags"), dict) else stated
    tags = {key.lower(): _text(value) for key, value in stated.items() if value is not None}
    tags.setdefault("feature_type", str(feature.get("feature_type", "")))
    with np.errstate(invalid="ignore"):
        geometry = shape(_in_two_dimensions(feature["geometry"]))
    if not (np.abs(shapely.get_coordinates(geometry)) < 1e15).all():
        raise ValueError("a coordinate is not a number")
    parts = shapely.get_parts(shapely.get_parts(geometry))
    for part in parts[~shapely.is_empty(parts)]:
        yield {
            "geometry": part,
            "layer": _layer(tags, part),
            "levels": _levels(tags),
            "material": tags.get("material", ""),
            "width": _thickness(tags) if part.geom_type == "LineString" else 0.0,
            "name": next(filter(None, map(tags.get, _NAME_KEYS + _NUMBER_KEYS)), ""),
            "is_barrier": _has(tags, "barrier") and not _has(tags, "indoor"),
        }


def _text(value: Any) -> str:
    """A property as text. Of a name in several languages, as in IMDF, the first is used."""
    return str(next(iter(value.values()), "") if isinstance(value, dict) else value).strip()


def _in_two_dimensions(value: Any) -> Any:
    """A geometry or its coordinates, without the height or measure that may follow x and y."""
    if isinstance(value, dict):
        keys = ("coordinates", "geometries")
        return value | {key: _in_two_dimensions(value[key]) for key in keys if key in value}
    if value and not isinstance(value[0], list | dict):
        return value[:2]
    return [_in_two_dimensions(part) for part in value]


def _has(tags: dict[str, str], key: str) -> bool:
    return tags.get(key, "").lower() not in _NO


def _layer(tags: dict[str, str], part: shapely.Geometry) -> str:
    """The layer for a feature: the most informative of its type tags."""
    indoor = tags["indoor"] if _has(tags, "indoor") and tags["indoor"] != "yes" else ""
    typed = [tags[key] for key in _TYPE_KEYS if tags.get(key) not in (None, "", "multipolygon")]
    typed += [tags["barrier"]] if _has(tags, "barrier") else []
    typed += [key for key in ("room", "building") if _has(tags, key)]
    known = next((name for name in typed if guess_role(name).role), "")
    # On a point, door=no is an opening without a leaf. On a room or a wall, these tags only
    # say whether it has a door.
    is_point = part.geom_type == "Point"
    if is_point and ("door" in tags or _has(tags, "entrance")):
        return "door"
    if not (indoor or known) and (_has(tags, "door") or _has(tags, "entrance")):
        return "door"
    if indoor or known:
        return "indoor area" if indoor == "area" else indoor or known
    # In OpenStreetMap, layer=1 only says what lies above what.
    outdoors = [key for key in _OUTDOOR_KEYS if key in tags]
    is_osm = outdoors or re.match("way/|relation/", tags.get("id") or tags.get("@id", ""))
    typed = [name for name in typed if not (is_osm and name.lstrip("-").isdigit())] + outdoors
    typed += ["roof or massing"] if "building:part" in tags else []
    # A room may be called anything, so "Classroom" is no more of a type than "Lab" is.
    is_telling = guess_role(tags.get("name", "")).role not in ("", "room")
    typed += [tags["name"]] if not typed and is_telling else []
    return typed[0] if typed else UNTYPED


def _levels(tags: dict[str, str]) -> tuple[str, ...]:
    """Levels as OpenStreetMap writes them, such as 0;1 and -1-2, or as a list."""
    own = next((tags[key] for key in _LEVEL_KEYS if key in tags), "")
    found: list[str | int] = []
    for part in re.split(r"[;,]", f"{own};{tags.get('repeat_on', '')}"):
        name = part.strip("[]' ")
        span = re.fullmatch(r"(-?\d{1,3})-(-?\d{1,3})", name)
        found += range(int(span[1]), int(span[2]) + 1) if span else filter(None, [name])
    return tuple(map(level_name, found))


def _thickness(tags: dict[str, str]) -> float:
    """A line's thickness: in the file's unit, or with degrees in metres. NaN if it is no length."""
    text = next((tags[key] for key in ("thickness", "thickness_m", "width") if tags.get(key)), "0")
    found = re.fullmatch(r"(\d*[.,]?\d+) ?([a-z]*)", text)
    if not found or found[2] not in ("", *METRES):
        return math.nan
    return float(found[1].replace(",", ".")) * METRES.get(found[2], 1.0)
