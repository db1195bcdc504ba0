"""A small YAML or JSON file that lists a drawing for each floor."""

import contextlib
import difflib
import functools
import json
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import yaml
from shapely.geometry.base import BaseGeometry

from covbsm_io.areas import read_areas
from covbsm_io.floor_lists.alignment import Move, alignment, moved_plan, moved_shape
from covbsm_io.plans import read_plan
from covbsm_io.readers import FLOOR_LIST, reader_for
from covbsm_io.tables.table import clean_text
from covbsm_io.walls.drawing import level_name
from covbsm_io.walls.options import ReadOptions
from covbsm_io.walls.storeys import Storey, Storeys, lowest_first
from covbsm_utils.building.floorplan import ENDS, FloorPlan, with_changes
from covbsm_utils.errors import InputError, check_float
from covbsm_utils.files import read_text
from covbsm_utils.geometry import Floats, to_polygon
from covbsm_utils.saved.plans import check_version
from covbsm_utils.text import format_list

FORMAT = "covbsm-floors"
FORMAT_VERSION = 1
_MAX_MB = 1
_NUMBERS = ("metres_per_pixel", "width_m", "page", "view")
_READING = ("materials", "units", "level", "scale", "area", *_NUMBERS)
_SHARED = ("storey_height", "slab", *_READING)
_OF_FILE = ("format", "format_version", "name", "floors", *_SHARED)
_OF_FLOOR = ("name", "file", "openings", "align", *_SHARED)
Entry = dict[str, Any]


def read_floor_list(file: Path, options: ReadOptions) -> Storeys:
    """The floors in the order of the list, moved onto the first that has points to align."""
    record = _load(file)
    shared = {key: value for key, value in record.items() if key in _SHARED}
    entries: dict[str, Entry] = {}
    for number, own in enumerate(record["floors"], 1):
        entry = shared | _checked(own, _OF_FLOOR, f"Floor {number}")
        name = entry.get("name", entry.get("level", str(number)))
        if not isinstance(entry.get("file"), str) or not isinstance(name, str):
            raise InputError(f"Floor {number} needs a name and a file, as in 'file: ground.dxf'.")
        name = clean_text(name)
        if level_name(name) in map(level_name, entries):
            raise InputError(f"Two floors are called {name!r}. Give each a name of its own.")
        entries[name] = entry
    with contextlib.suppress(InputError):
        numbers = [_number(name, "name") for name in entries]
        if numbers != sorted(numbers):
            entries = dict(sorted(entries.items(), key=lambda pair: _number(pair[0], "name")))
    floors = _Floors(file, entries, options)
    storeys = {
        name: Storey(
            functools.partial(floors.plan, name),
            height_m=_number(own["storey_height"], "storey_height")
            if "storey_height" in own
            else None,
            slab=_text(own["slab"], "slab") if "slab" in own else None,
            opening=functools.partial(floors.opening, name),
        )
        for name, own in entries.items()
    }
    doubts = []
    if 0 < len(lacking := [n for n, own in entries.items() if "align" not in own]) < len(entries):
        doubts.append(f"Level {format_list(lacking)} has no points to align it, and was not moved.")
    if lowest_first(entries)[0] != list(entries):
        doubts.append(
            f"The floors were stacked as listed, from {next(iter(entries))} up, although their "
            "names suggest another order. List the lowest first."
        )
    return Storeys(storeys, _text(record.get("name", file.name), "name"), tuple(doubts))


class _Floors:
    """Reads each floor's drawing once, and moves it into place."""

    def __init__(self, file: Path, entries: dict[str, Entry], options: ReadOptions) -> None:
        self.file, self.entries, self.options = file, entries, options
        self.first = next((n for n, own in entries.items() if "align" in own), next(iter(entries)))
        self.as_drawn = functools.cache(self._read)

    def plan(self, name: str, options: ReadOptions) -> FloorPlan:
        plan = moved_plan(self.as_drawn(name), self._move(name), self.as_drawn(self.first).source)
        area, source = plan.area, replace(plan.source, level=name)
        if options.area:
            area, source = options.area(source, plan.walls[ENDS].to_numpy(float))
        return with_changes(plan, area=area, source=source)

    def opening(self, name: str, _: FloorPlan) -> BaseGeometry:
        given = self.entries[name].get("openings", [])
        if not isinstance(given, list | dict):
            holes = read_areas(self._path(_text(given, "openings")), self.as_drawn(name))
        elif isinstance(given, dict):
            _checked(given, ("layer",), f"The openings of level {name}")
            layer = _text(given.get("layer"), "layer")
            holes = read_areas(self._path(self.entries[name]["file"]), self.as_drawn(name), layer)
        else:
            # One polygon needs no list around it.
            is_one = all(
                isinstance(row, list) and all(isinstance(x, str) for x in row) for row in given
            )
            rings = [
                _points(own, name, "openings", 3)
                for own in ([given] if is_one and given else given)
            ]
            holes = to_polygon([shapely.Polygon(ring) for ring in rings], "opening")
        return moved_shape(holes, self._move(name))

    def _path(self, name: str) -> Path:
        return self.file.parent / name.replace("\\", "/")

    def _read(self, name: str) -> FloorPlan:
        entry = self.entries[name]
        path = self._path(entry["file"])
        keywords = {key: _option(key, entry[key]) for key in _READING if key in entry}
        if "area" in keywords and self._path(keywords["area"]).is_file():
            keywords["area"] = self._path(keywords["area"])
        if self.options.materials is not None:
            keywords.setdefault("materials", self.options.materials)
        if path.suffix.lower() in FLOOR_LIST.endings.split() and reader_for(path) is FLOOR_LIST:
            raise InputError(f"Level {name} names a list of floors. Name its drawing.")
        return read_plan(path, **keywords)

    def _move(self, name: str) -> Move:
        plan, first = self.as_drawn(name), self.as_drawn(self.first)
        if "align" not in self.entries[name]:
            return alignment(plan, first, name)
        own, target = (_points(self.entries[n]["align"], n, "align", 1) for n in (name, self.first))
        return alignment(plan, first, name, (own, target))


def _load(file: Path) -> Entry:
    """The file's content, with every value as text: YAML would take the scale 1:50 for 110."""
    text = read_text(file, _MAX_MB).replace(":\xa0", ": ")
    try:
        if file.suffix.lower() == ".json":
            record = json.loads(text, parse_int=str, parse_float=str)
        else:
            record = yaml.load(text, yaml.BaseLoader)
    except (ValueError, RecursionError, yaml.YAMLError) as error:
        fault = " ".join(str(error).split())[:200]
        raise InputError(
            f"It is not valid {file.suffix[1:].upper()} ({fault}). Correct that."
        ) from None
    if (
        not isinstance(record, dict)
        or record.get("format") != FORMAT
        or "format_version" not in record
    ):
        raise InputError(
            f"A list of floors starts with 'format: {FORMAT}' and 'format_version: "
            f"{FORMAT_VERSION}'. Add those lines."
        )
    check_version(_number(record["format_version"], "format_version"), FORMAT_VERSION)
    record = _checked(record, _OF_FILE, "It")
    if not isinstance(record.get("floors"), list) or not record["floors"]:
        raise InputError("It lists no floors. Under 'floors:', start each with '- name:'.")
    return record


def _checked(entry: Any, keys: Collection[str], where: str) -> Entry:
    """The entry without its empty values, if it has only known keys."""
    if not isinstance(entry, dict):
        raise InputError(f"{where} must have keys and values, as in 'file: ground.dxf'.")
    for key in entry.keys() - set(keys):
        close = difflib.get_close_matches(key.lower(), list(keys), 1, 0.55)
        hint = f"Did you mean {close[0]!r}?" if close else f"Use {format_list(keys, 'or', 20)}."
        raise InputError(f"{where} has the unknown key {key[:60]!r}. {hint}")
    return {key: value for key, value in entry.items() if not _is_null(value)}


def _is_null(value: Any) -> bool:
    return value is None or value in ("", "null", "~")


def _text(value: Any, key: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{key} must be one word or number.")
    return value


def _number(value: Any, key: str) -> Any:
    """A float, or an int if it is whole. It may have a decimal comma, and m after it."""
    text = _text(value, key)
    found = re.fullmatch(r"([-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?) ?m?", text.strip())
    number = check_float(key, float(found[1].replace(",", ".")) if found else text)
    return int(number) if number.is_integer() else number


def _option(key: str, value: Any) -> Any:
    """A keyword of `read_plan` from its text."""
    if key == "materials" and isinstance(value, dict):
        return {name: None if _is_null(own) else _text(own, name) for name, own in value.items()}
    if key == "scale" and isinstance(value, list):
        return [_number(own, key) for own in value]
    return _number(value, key) if key in _NUMBERS else _text(value, key)


def _points(rows: Any, level: str, key: str, least: int) -> Floats:
    if (
        not isinstance(rows, list)
        or len(rows) < least
        or not all(isinstance(row, list) and len(row) == 2 for row in rows)
    ):
        raise InputError(
            f"Level {level}: {key} needs at least {least} of [x, y] in metres, as in "
            "[[0, 0], [12, 0], [12, 8]]."
        )
    return np.array(
        [[_number(value, f"Level {level}: {key}") for value in row] for row in rows], float
    )
