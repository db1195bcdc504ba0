"""IMDF, the Indoor Mapping Data Format: a GeoJSON file for each type of feature."""

import functools
import json
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd
import shapely

from covbsm_io.archives import Archive
from covbsm_io.geojson.reader import MAX_MB, geojson_drawing
from covbsm_io.walls.assembly import to_plan
from covbsm_io.walls.drawing import Drawing, new_drawing, on_level
from covbsm_io.walls.floors import enclosed_by
from covbsm_io.walls.options import ReadOptions
from covbsm_io.walls.storeys import Storey, Storeys
from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.errors import InputError
from covbsm_utils.text import format_list

_FOOTPRINT, _VOID, _CLOSED = "footprint", "open to below", "inaccessible"
# The layer for each category of unit. Any other unit is a room, whose edges are walls.
_LAYERS = {
    **dict.fromkeys(["walkway", "escalator", "movingwalkway", "ramp", "steps"], "walkway"),
    **dict.fromkeys(["unenclosedarea", "footbridge", "parking", "platform", "road"], "walkway"),
    **{name: f"{name} wall" for name in ("brick", "concrete", "drywall", "glass", "wood")},
    "column": "column",
    "structure": "structure",
    "opentobelow": _VOID,
    "vegetation": _CLOSED,
}
_NO_NAMES = ("room", "unspecified", "nonpublic", "walkway", "unenclosedarea")
Feature = dict[str, Any]


def read_imdf(file: Path, options: ReadOptions) -> Storeys:
    """The levels by their ordinals. Those of several buildings that share one make one floor."""
    if options.units not in (None, "degrees"):
        raise InputError("IMDF is always in degrees. Leave out the units.")
    archive = Archive(file, 5 * MAX_MB)
    try:
        levels = _levels(_features(archive, "level"))
        features, strays = _typed_features(archive, levels)
        names = {ordinal: _names(own) for ordinal, own in levels.items()}
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        fault = f"a feature lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"Its IMDF is damaged ({fault}). Export it again.") from error
    drawing = geojson_drawing({"type": "FeatureCollection", "features": features}, file, "degrees")
    if strays:
        note = f"{strays} units or openings name no level that the file has, and were left out."
        drawing = drawing.with_note(note, warn=True)
    firsts = [own[0].casefold() for own in names.values()]
    storeys = {}
    for ordinal, (name, *others) in names.items():
        name = name if firsts.count(name.casefold()) == 1 else f"{name} ({ordinal})"
        own = on_level(drawing, ordinal)
        own = replace(own, source=replace(own.source, level=name))
        storeys[name] = Storey(
            functools.partial(_plan, own),
            dict.fromkeys(own.shapes["layer"].replace("structure", "room")),
            opening=_on_layers(own, _VOID),
            other_names=(*others, str(ordinal)),
        )
    if all(re.fullmatch(r"-?\d+", name) for name in storeys):
        storeys = _in_their_own_order(storeys)
    missing = sorted(set(range(min(levels), max(levels))[:999]) - set(levels))
    doubt = f"It has no level with the ordinal {format_list(missing)}, so a slab may be missing."
    return Storeys(storeys, file.name, (doubt,) * bool(missing))


def _in_their_own_order(storeys: dict[str, Storey]) -> dict[str, Storey]:
    """A building sorts levels that are all numbers, so such names must follow the ordinals."""
    if list(storeys) == sorted(storeys, key=int):
        return storeys
    return {f"Level {name}": storey for name, storey in storeys.items()}


def _features(archive: Archive, kind: str) -> list[Feature]:
    pattern = rf"{kind}s?\.(geo)?json"
    names = [n for n in archive.names if re.fullmatch(pattern, PurePosixPath(n).name.lower())]
    if len(names) > 1:
        raise InputError(f"It holds several venues: {format_list(names)}. Name the folder of one.")
    try:
        return list(json.loads(archive.text(names[0]))["features"]) if names else []
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{names[0]} is not valid JSON ({error}). Export it again.") from None


def _levels(features: list[Feature]) -> dict[int, list[Feature]]:
    """The levels with each ordinal, lowest first. Those outdoors count if there are no others."""
    if not features:
        raise InputError("It lacks IMDF's level.geojson, or that is empty. Export the whole venue.")
    found = defaultdict(list)
    for feature in [own for own in features if not own["properties"].get("outdoor")] or features:
        found[int(feature["properties"]["ordinal"])].append(feature)
    return dict(sorted(found.items()))


def _label(labels: Any) -> str:
    """A name in English, or else in the first language that it has."""
    if isinstance(labels, dict):
        labels = labels.get("en") or next(iter(labels.values()), "")
    return " ".join(str(labels or "").split())


def _names(levels: list[Feature]) -> list[str]:
    stated = [own["properties"] for own in levels]
    names = [_label(own.get(key)) for key in ("name", "short_name") for own in stated]
    return [*filter(None, names)] or [str(stated[0]["ordinal"])]


def _typed_features(
    archive: Archive, levels: dict[int, list[Feature]]
) -> tuple[list[Feature], int]:
    """Features as the GeoJSON reader takes them, and how many had a level that does not exist."""
    ordinals = {own["id"]: ordinal for ordinal, alike in levels.items() for own in alike}
    known = {own["id"] for own in _features(archive, "level")}
    units = {own["id"]: own["properties"]["unit_id"] for own in _features(archive, "anchor")}
    occupants = {
        units.get(own["properties"].get("anchor_id")): _label(own["properties"].get("name"))
        for own in _features(archive, "occupant")
    }
    rows = [(own, _FOOTPRINT, "", own["id"]) for alike in levels.values() for own in alike]
    for unit in _features(archive, "unit"):
        stated = unit["properties"]
        category = str(stated.get("category") or "room").lower().split(".")[0]
        name = _label(stated.get("name")) or occupants.get(unit.get("id", ""), "")
        name = name or ("" if category in _NO_NAMES else category)
        rows.append((unit, _LAYERS.get(category, "room"), name, stated["level_id"]))
    rows += [
        (own, "door", "", own["properties"]["level_id"]) for own in _features(archive, "opening")
    ]
    typed = [
        {
            "geometry": feature["geometry"],
            "properties": {"type": layer, "name": name, "level": ordinals[level]},
        }
        for feature, layer, name, level in rows
        if level in ordinals
    ]
    return typed, sum(level not in known for *_, level in rows)


def _on_layers(drawing: Drawing, *layers: str) -> shapely.Geometry:
    return enclosed_by(
        drawing.shapes.loc[drawing.shapes["layer"].isin(layers), "geometry"].to_numpy()
    )


def _plan(drawing: Drawing, options: ReadOptions) -> FloorPlan:
    """The floor is the level's outline, less what is open to below or built up."""
    floor = _on_layers(drawing, _FOOTPRINT) - _on_layers(drawing, _VOID, _CLOSED, "structure")
    # The edges of a solid block are walls, as those of a room are.
    shapes = drawing.shapes.assign(layer=drawing.shapes["layer"].replace("structure", "room"))
    if len(built := shapes.loc[shapes["layer"].str.contains("wall|column"), "geometry"]):
        # Beside walls that are drawn, rooms' edges do not count. Those with no such wall must.
        edges = shapely.union_all(
            shapely.boundary(shapes.loc[shapes["layer"] == "room", "geometry"])
        )
        bare = shapely.get_parts(edges - shapely.union_all(built).buffer(0.05))
        more = new_drawing(Path(), {"layer": "wall", "geometry": bare[shapely.length(bare) > 0.3]})
        shapes = pd.concat([shapes, more.shapes], ignore_index=True)
    return to_plan(
        replace(drawing, shapes=shapes, floor=floor), replace(options, units=None), options.area
    )
