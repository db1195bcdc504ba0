"""A table of walls, in CSV or xlsx: one row for each centre line."""

import functools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from covbsm_io.cells import METRES
from covbsm_io.tables.table import Table, read_table
from covbsm_io.walls.drawing import level_name, unit_name
from covbsm_io.walls.layers import given_roles, guess_role, role_from_material
from covbsm_io.walls.options import ReadOptions
from covbsm_io.walls.proportions import measure
from covbsm_io.walls.storeys import Storey, Storeys, lowest_first
from covbsm_io.walls.strips import KIND, join_collinear, lengths, lines
from covbsm_io.walls.units import with_unit
from covbsm_utils.building.floorplan import ENDS, MAX_WALLS, FloorPlan, Source
from covbsm_utils.building.materials import Material
from covbsm_utils.errors import InputError

_COLUMNS = {
    f"{axis}{end}": [name for word in words for name in (f"{axis} {word}", f"{word} {axis}")]
    for end, words in (("1", ["start", "from", "a"]), ("2", ["end", "to", "b"]))
    for axis in "xy"
}
_THICKEST_USUAL_M = 1.5
_OPTIONAL = {
    "material": ["loss", "attenuation", "type", "layer", "kind"],
    "thickness": ["width", "dicke", "épaisseur"],
    "bottom": ["z1", "zmin"],
    "top": ["height", "z2", "zmax"],
    "level": ["floor", "storey", "story", "etage", "geschoss"],
}


def read_wall_table(file: Path, options: ReadOptions) -> FloorPlan | Storeys:
    """Rows x1, y1, x2, y2, with any of material, thickness, bottom, top and level."""
    table = read_table(file, _COLUMNS, _OPTIONAL)
    names = np.array([*map(level_name, table.text("level"))] if "level" in table else [], object)
    if not any(names):
        if options.level is not None:
            raise InputError("It has only one floor. Leave out the level.")
        return _plan(file, table, None, options)
    table.refuse((names == "") & (len(set(names)) > 2), "level", "Give each wall its level.")
    levels, doubts = lowest_first(dict.fromkeys(filter(None, names)))
    floors = {}
    for level in levels:
        own = table.where((names == level) | (names == ""))
        layers = (
            {text or "wall" for text in own.text("material")} if "material" in own else {"wall"}
        )
        floors[level] = Storey(functools.partial(_plan, file, own, level), sorted(layers))
    return Storeys(floors, file.name, doubts, are_numbered=True)


def _plan(file: Path, table: Table, level: str | None, options: ReadOptions) -> FloorPlan:
    materials, units, area = options.materials, options.units, options.area
    if not 0 < len(table) <= MAX_WALLS:
        raise InputError(f"It has {len(table):,} walls. Give from 1 to {MAX_WALLS:,} rows.")
    stated = next(filter(None, (table.unit(end, METRES) for end in ENDS)), None)
    unit = unit_name(stated or units or "m")
    walls = pd.DataFrame(table.metres(*ENDS, units=unit), columns=ENDS)
    if "top" in table:
        # That is how `plan.walls` writes a wall that reaches the ceiling.
        table.cells[table.text("top") == "inf", table.columns["top"]] = ""
    for column in ("thickness", "bottom", "top"):
        if column in table:
            walls[column] = table.metres(column, units=unit, blank=True)[:, 0]
    proportions = measure(lines(walls[ENDS].to_numpy() / METRES[unit]))
    source = Source(file.name, unit, METRES[unit], level=level)
    # With an area of its own, a table may hold only a few of the walls.
    if not area or proportions.sides[0] * METRES[unit] > 100:
        source = with_unit(
            source, unit, "given" if stated or units else "assumed", lambda _: proportions
        )
    if "thickness" in table:
        wrong = (walls["thickness"] < 0.001) | (walls["thickness"] > 20)
        wrong |= (walls["thickness"] > _THICKEST_USUAL_M) & (
            walls["thickness"].median() > _THICKEST_USUAL_M
        )
        table.refuse(wrong, "thickness", "State its unit in the heading, as in 'thickness (cm)'.")
    written = table.text("material") if "material" in table else np.full(len(table), "", object)
    written = np.where(written == "", "wall", written)
    counts = pd.Series(written).value_counts(sort=False)
    layer_roles = given_roles(list(counts.index), materials)
    for text in counts.index.difference(list(layer_roles)):
        try:
            layer_roles[text] = role_from_material(text, text, "stated")
        except InputError as error:
            layer_roles[text] = guess_role(text)
            if not layer_roles[text].material:
                table.refuse(written == text, "material", str(error).partition(": ")[2])
        if isinstance(materials, Material | str | int | float) and layer_roles[text].role == "wall":
            layer_roles[text] = role_from_material(text, materials)
    walls["material"] = [layer_roles[text].name for text in written]
    layers = tuple((text, int(count), str(layer_roles[text])) for text, count in counts.items())
    source = replace(source, layers=layers)
    own = {value.name: value.material for value in layer_roles.values() if value.material}
    walls = _without_overlaps(walls[walls["material"] != ""])
    floor, source = area(source, walls[ENDS].to_numpy(float)) if area else (None, source)
    return FloorPlan(walls, floor, materials=own, source=source)


def _without_overlaps(walls: pd.DataFrame) -> pd.DataFrame:
    """The table as it is, unless like walls overlap, as the shared edge of two rooms does."""
    if walls.empty:
        return walls
    alike = walls.groupby([name for name in walls if name not in ENDS], dropna=False, sort=False)
    strips = np.column_stack([walls[ENDS], np.zeros(len(walls)), alike.ngroup()])
    strips = strips[lengths(strips) > 0]
    single = join_collinear(strips)
    if lengths(single).sum() > lengths(strips).sum() - 0.01:
        return walls
    kinds = alike.head(1).iloc[single[:, KIND].astype(int)]
    return kinds.assign(**dict(zip(ENDS, single[:, :4].T, strict=True)))
