"""PyLayers layouts: INI files whose values are Python literals, parsed and never run."""

import ast
import configparser
import contextlib
import json
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.optimize import brentq

from covbsm_utils.building.floorplan import ENDS, FloorPlan, Source
from covbsm_utils.building.materials import MATERIALS, Layer, Material
from covbsm_utils.errors import InputError
from covbsm_utils.files import PathLike, read_text
from covbsm_utils.saved.plans import check_version, material_from_record, material_record

FORMAT_VERSION = 1
_MAX_MB = 50
# A layout has one conductivity for each substance, and needs a height for every wall.
_WRITTEN_AT_GHZ = 2.44
_CEILING_M = 3.0
_NUMPY_SPELLING = re.compile(r"\b(?:np\.|numpy\.)?(?:array|float64|int64)(?=\()|,\s*dtype=\w+")
_SECTION_OR_KEY = re.compile(r"\[\s*[^\W\d][^\[\],]*\]$|(?!dtype)[^=,:'\"()\[\]{}]+=")
Sections = dict[str, dict[str, str]]


def read_layout(path: PathLike, materials: Mapping[str, Any] | None = None) -> FloorPlan:
    """Open a ``.lay`` or an older ``.ini`` layout. `materials` replaces slabs, by name."""
    file = Path(path)
    ini = _sections(file)
    try:
        if "points" not in ini or "segments" not in ini:
            raise InputError("It is not a PyLayers layout: it needs [points] and [segments].")
        if ini.get("info", {}).get("format") == "latlon":
            raise InputError("Its points are in degrees. Save it from PyLayers with format = cart.")
        rows = list(_walls(ini))
        with _entry_in_errors("[covbsm]"):
            extra = {key: json.loads(value) for key, value in ini.get("covbsm", {}).items()}
            check_version(extra.get("format_version", 1), FORMAT_VERSION)
            area = shapely.from_wkt(extra.get("area"))
            slabs = {k: material_from_record(v) for k, v in extra.get("materials", {}).items()}
        slabs |= {k: Material() if v is None else v for k, v in (materials or {}).items()}
        for name in dict.fromkeys(row[4] for row in rows):
            if name not in slabs:
                slabs[name] = _slab(name, ini, file.parent)
        walls = pd.DataFrame(rows, columns=[*ENDS, "material", "bottom", "top"])
        return FloorPlan(walls, area, materials=slabs, source=Source(name=file.name))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _sections(file: Path) -> Sections:
    """An INI file's entries, by section."""
    parser = configparser.RawConfigParser(strict=False, delimiters="=")
    parser.optionxform = str  # type: ignore[assignment, method-assign]
    try:
        parser.read_file(_indented_if_continued(read_text(file, _MAX_MB).split("\n")))
    except configparser.Error as error:
        line = getattr(error, "lineno", None) or getattr(error, "errors", [[1]])[0][0]
        raise InputError(
            f"{file}, line {line}: a PyLayers layout has only [sections] and 'key = value' lines."
        ) from None
    return {name.strip(): dict(parser[name]) for name in parser.sections()}


def _indented_if_continued(lines: list[str]) -> Iterator[str]:
    """The lines, indented only where a value goes on, whatever indentation they came with."""
    open_brackets = 0
    for line in lines:
        text = line.strip()
        if not text or text.startswith(("#", ";")):
            yield ""
            continue
        is_new = _SECTION_OR_KEY.match(text)
        continues = not is_new and (open_brackets > 0 or line[:1].isspace())
        balance = sum(map(text.count, "([{")) - sum(map(text.count, ")]}"))
        open_brackets = balance + (open_brackets if continues else 0)
        yield f" {text}" if continues else text


@contextlib.contextmanager
def _entry_in_errors(where: str) -> Iterator[None]:
    """Turn whatever goes wrong with one entry into a message that names it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    except KeyError as error:
        raise InputError(f"{where} needs {error}, which is missing. Add it.") from None
    except (
        *(ArithmeticError, AttributeError, LookupError, MemoryError, RecursionError),
        *(SyntaxError, TypeError, ValueError, shapely.errors.ShapelyError),
    ):
        raise InputError(
            f"{where} is not a plain value of the form that PyLayers writes. Correct that line."
        ) from None


def _parse_literal(text: str) -> Any:
    """Parse a Python literal without running it. NumPy's wrappers are removed first."""
    with warnings.catch_warnings(action="ignore"):
        return ast.literal_eval(_NUMPY_SPELLING.sub("", text.replace("\n", " ").strip()))


def _walls(ini: Sections) -> Iterator[tuple[Any, ...]]:
    """The layout's walls, as x1, y1, x2, y2, material, bottom, top."""
    points = {}
    for key, text in ini["points"].items():
        with _entry_in_errors(f"[points] {key}"):
            x, y = _parse_literal(text)
            # PyLayers rounds to the millimetre, which is what closes its corners.
            points[int(key)] = np.round([float(x), float(y)], 3)
    for key, text in ini["segments"].items():
        with _entry_in_errors(f"[segments] {key}"):
            segment = _parse_literal(text)
            start, end = segment["connect"]
            if missing := {start, end} - points.keys():
                raise InputError(f"its point {missing.pop()} is not in [points]. Add it.")
            for name, bottom, top in _vertical_parts(segment):
                yield (*points[start], *points[end], str(name), bottom, top)


def _vertical_parts(segment: dict[str, Any]) -> Iterator[tuple[str, float, float]]:
    """A segment from the floor up: its sub-segments, and its own slab between them."""
    level, top = map(float, segment.get("z", (0, _CEILING_M)))
    if top < level:
        raise InputError("its top is below its bottom. Swap them.")
    parts = zip(segment.get("ss_z", ()), segment.get("ss_name", ()), strict=True)
    for low, high, name in sorted((float(low), float(high), name) for (low, high), name in parts):
        if low > level:
            yield segment["name"], level, low
        if high > max(low, level):
            yield name, max(low, level), high
        level = max(level, high)
    if top > level:
        yield segment["name"], level, top


def _slab(name: str, ini: Sections, folder: Path) -> Material:
    """The material of a PyLayers slab."""
    if name in ("AIR", "_AIR"):
        return Material()
    with _entry_in_errors(f"The slab {name}"):
        slab = _definition(name, ini, folder, "slabs")
        if slab is None and name.lower() in MATERIALS:
            return MATERIALS[name.lower()]
        if slab is None:
            raise InputError("it is unknown. Add it to [slabs], or put slabDB.ini beside the file.")
        if "METAL" in slab["lmatname"]:
            return MATERIALS["metal"]
        layers = []
        for substance, thickness in zip(slab["lmatname"], slab["lthick"], strict=True):
            values = _definition(substance, ini, folder, "materials")
            if values is None:
                raise InputError(
                    f"its material {substance} is unknown. "
                    "Add it to [materials], or put matDB.ini beside the file."
                )
            if values.get("mur", 1) != 1:
                raise InputError(f"{substance} is magnetic, which is not modelled. Set mur to 1.")
            layers.append(Layer(thickness, complex(values["epr"]), abs(values["sigma"])))
        return Material(tuple(layers))


def _definition(name: str, ini: Sections, folder: Path, section: str) -> dict[str, Any] | None:
    """A slab or a substance: the layout's own, or else that of the database beside it."""
    if name in ini.get(section, {}):
        return _parse_literal(ini[section][name])
    key, usual = ("slab", "slabDB.ini") if section == "slabs" else ("materials", "matDB.ini")
    database = folder / Path(ini.get("files", {}).get(key) or usual).name
    entry = _sections(database).get(name) if database.is_file() else None
    wanted = ("lthick", "lmatname", "epr", "mur", "sigma")
    return (
        None if entry is None else {k: _parse_literal(v) for k, v in entry.items() if k in wanted}
    )


def layout_text(plan: FloorPlan) -> str:
    """The plan as a PyLayers layout.

    What PyLayers cannot express (the area, flat losses, conductivity that depends on the
    frequency) is also kept exactly, in a section [covbsm].
    """
    plan = plan.snapshot()
    walls = plan.walls
    heights = walls[["bottom", "top"]].to_numpy()
    ceiling = float(max([_CEILING_M, *heights[:, 0] + 0.1, *heights[np.isfinite(heights)]]))
    points: dict[tuple[float, float], int] = {}
    names: dict[tuple[str, Material], str] = {}
    segments = {}
    for number, wall in enumerate(walls.to_dict("records"), 1):
        material = plan.materials[wall["material"]].with_thickness(wall["thickness"])
        if (kind := (wall["material"], material)) not in names:
            names[kind] = _slab_name(wall, material, set(names.values()))
        ends = [(round(wall[f"x{end}"], 3), round(wall[f"y{end}"], 3)) for end in "12"]
        connect = [points.setdefault(end, -len(points) - 1) for end in ends]
        z = (wall["bottom"], min(wall["top"], ceiling))
        segments[number] = {"name": names[kind], "connect": connect, "z": z}
    exact = {name: material for (_, material), name in names.items()}
    slabs, substances = _slab_tables(exact)
    sections: dict[str, dict[Any, Any]] = {
        "info": {"format": "cart", "version": 1.3, "type": "indoor"},
        "points": {number: point for point, number in points.items()},
        "segments": segments,
        "files": {"furniture": ""},
        "slabs": slabs,
        "materials": substances,
        "indoor": {"zceil": ceiling, "zfloor": 0},
        "covbsm": {
            "format_version": FORMAT_VERSION,
            "area": json.dumps(shapely.to_wkt(plan.area, rounding_precision=-1)),
            "materials": json.dumps(
                {
                    name: material_record(material)
                    for name, material in exact.items()
                    if material.flat_loss_db or any(layer.exponent for layer in material.layers)
                }
            ),
        },
    }
    return "\n".join(
        f"[{name}]\n" + "".join(f"{key} = {value}\n" for key, value in entries.items())
        for name, entries in sections.items()
    )


def _slab_name(wall: dict[str, Any], material: Material, used_names: set[str]) -> str:
    """An unused name, valid in PyLayers, for a wall's material at its thickness."""
    if material.is_air:
        return "_AIR" if wall["material"] == "_AIR" else "AIR"
    name = re.sub(r"\W", "_", wall["material"], flags=re.ASCII)
    if not math.isnan(wall["thickness"]):
        name += f"_{wall['thickness'] * 1000:.0f}MM"
    while name in used_names | {"AIR", "_AIR"}:
        name += "_"
    return name


def _slab_tables(materials: dict[str, Material]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The sections [slabs] and [materials], with the four slabs that PyLayers always needs."""
    slabs, substances = {}, {}
    usual = {"AIR": Material(), "_AIR": Material()}
    usual |= dict.fromkeys(("FLOOR", "CEIL"), MATERIALS["concrete"])
    for name, material in (usual | materials).items():
        layers = {f"{name}_{i}": layer for i, layer in enumerate(material.layers, 1)}
        if material.is_air:
            layers = {"AIR": Layer(0.02, 1)}
        elif math.isinf(material.flat_loss_db):
            layers = {"METAL": Layer(0.1, 1, 1e7)}
        elif material.flat_loss_db:
            layers[f"{name}_0"] = _absorber(material.flat_loss_db)
        thicknesses = [float(layer.thickness_m) for layer in layers.values()]
        slabs[name] = {"color": "grey20", "linewidth": 2, "lthick": thicknesses}
        slabs[name]["lmatname"] = list(layers)
        for substance, layer in layers.items():
            sigma = float(layer.conductivity * _WRITTEN_AT_GHZ**layer.exponent)
            epr = complex(layer.permittivity)
            substances[substance] = {"mur": 1 + 0j, "epr": epr, "roughness": 0.0, "sigma": sigma}
    return slabs, substances


def _absorber(loss_db: float) -> Layer:
    """A layer that loses `loss_db` head-on, for PyLayers' benefit."""

    def excess_db(conductivity: float) -> float:
        return float(Material((Layer(0.1, 1, conductivity),)).loss_db()) - min(loss_db, 500)

    return Layer(0.1, 1, brentq(excess_db, 0, 100) if excess_db(0) < 0 else 0)
