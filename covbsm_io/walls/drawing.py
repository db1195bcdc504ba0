"""A drawing as read from its file, and the choice of its level, its layers' roles and its unit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from covbsm_io.cells import METRES
from covbsm_io.walls.layers import (
    DEFAULT_MATERIAL,
    LayerRole,
    Materials,
    given_roles,
    guess_role,
    is_furniture,
    role_from_material,
)
from covbsm_io.walls.strips import lengths, line_pieces, lines
from covbsm_utils.building.floorplan import Source
from covbsm_utils.building.materials import MATERIALS
from covbsm_utils.errors import InputError, check_choice
from covbsm_utils.geometry import Bools, Floats, TableLike
from covbsm_utils.text import format_list

UNTYPED = "untyped"
# The layer of the floor that is guessed from a sheet's fills.
COLOURED_FLOOR = "indoor-area"


@dataclass(frozen=True, eq=False)
class Drawing:
    """The shapes of a file, in the file's own unit.

    Attributes:
        source: Where the drawing came from, with notes on how it was read.
        shapes: A table of layer, geometry, width (0 for none), levels (a tuple) and material
            ("" for none).
        units: The unit that the file declares, if any.
        units_in_doubt: Whether the unit must be checked against the building's size.
        widths_are_stated: Whether widths are wall thicknesses, and not just pen or frame widths.
        hidden: The layers that are switched off or frozen.
        floor: The area, if the file has one.
        picture: An image, and the matrix from its pixels to the file's unit.
        labels: Texts that may name rooms: a table of name, geometry (a point or the room's
            outline) and levels. The likeliest names come first.
        unread: The layer and the type of the entities that could not be read.
        problem: What the user must give before a page, shown as `picture`, can be read.
    """

    source: Source
    shapes: pd.DataFrame
    units: str | None = "m"
    units_in_doubt: bool = False
    widths_are_stated: bool = False
    hidden: frozenset[str] = frozenset()
    floor: BaseGeometry | None = None
    picture: tuple[NDArray[np.uint8], Floats] | None = field(default=None, repr=False)
    labels: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["name", "geometry", "levels"]), repr=False
    )
    unread: tuple[tuple[str, str], ...] = ()
    problem: str = ""

    @property
    def levels(self) -> list[str]:
        found = {level for levels in set(self.shapes["levels"]) for level in levels}
        return sorted(found, key=lambda level: (len(level) - 2 * level.startswith("-"), level))

    def with_note(self, note: str, warn: bool = False) -> "Drawing":
        """The same drawing with one more sentence about how it was read."""
        return replace(self, source=self.source.with_note(note, warn))


def new_drawing(file: Path, shapes: TableLike, **known: Any) -> Drawing:
    """A drawing from columns or records of shapes, of which only layer and geometry are needed."""
    table = pd.DataFrame(shapes).reindex(
        columns=["layer", "geometry", "width", "material", "levels"]
    )
    table["levels"] = [value if isinstance(value, tuple) else () for value in table["levels"]]
    table = table.astype({"layer": object, "geometry": object, "material": object, "width": float})
    return Drawing(Source(name=file.name), table.fillna({"width": 0.0, "material": ""}), **known)


def level_name(level: str | float) -> str:
    """One spelling for 1, "1" and "01.0"."""
    try:
        return f"{float(level) + 0:g}"
    except (TypeError, ValueError):
        return str(level).strip()


def on_level(drawing: Drawing, level: str | float | None) -> Drawing:
    """One floor of the drawing. Shapes that belong to no floor are kept only if they are walls."""
    levels = drawing.levels
    if level is None and len(levels) < 2:
        return drawing
    if not levels:
        return drawing.with_note("It marks no levels, so all of it was read.", warn=True)
    wanted = "" if level is None else level_name(level).casefold()
    chosen = [name for name in levels if name.casefold() == wanted]
    if level is None or not chosen:
        raise InputError(
            f"It has the levels {format_list(levels, most=60)}"
            f"{'' if level is None else f', and no level {level_name(level)}'}. "
            f"Choose one, as in level={levels[0]!r} or --level={levels[0]}."
        )
    shapes = drawing.shapes
    keep = np.array([chosen[0] in own for own in shapes["levels"]])
    has_no_level = np.array([not own for own in shapes["levels"]])
    is_space = {
        name: guess_role(name).role in ("room", "floor", "outline") for name in {*shapes.layer}
    }
    is_ambiguous = (shapes["layer"].map(is_space) | (shapes["layer"] == UNTYPED)).to_numpy(bool)
    is_ambiguous = is_ambiguous & has_no_level & (len(levels) > 1)
    source = replace(drawing.source, level=chosen[0])
    # With several levels, a name that states none could be that of a room on any of them.
    on_it = [chosen[0] in own if own else len(levels) == 1 for own in drawing.labels["levels"]]
    drawing = replace(
        drawing,
        source=source,
        shapes=shapes[keep | (has_no_level & ~is_ambiguous)],
        labels=drawing.labels[np.array(on_it, bool)],
    )
    if is_ambiguous.any():
        return drawing.with_note(f"{is_ambiguous.sum()} shapes that state no level were left out.")
    return drawing


def shape_roles(drawing: Drawing, materials: Materials | None) -> list[LayerRole]:
    """The role of each shape, from the user's `materials` or else from the file."""
    shapes = drawing.shapes
    keys = list(zip(shapes["layer"], shapes["material"], _is_named_room(drawing), strict=True))
    names = dict.fromkeys(name for key in dict.fromkeys(keys) for name in key[:2] if name)
    names |= dict.fromkeys(layer for layer, _ in drawing.unread)
    given = given_roles(names, materials, drawing.hidden)
    found = {}
    for key in dict.fromkeys(keys):
        layer, stated, is_room = key
        own = given.get(layer) or given.get(stated)
        own = own or _role_from_file("room" if is_room else layer, stated)
        found[key] = replace(own, role="room") if is_room and own.material else own
        if layer in drawing.hidden and layer not in given:
            found[key] = LayerRole(basis="hidden")
    # Rooms' edges count as walls unless walls are drawn for them, and the building's outline only
    # if few walls and rooms are.
    geometry, roles = shapes["geometry"].to_numpy(), np.array([found[k].role for k in keys], object)
    total = pd.Series(shapely.length(geometry)).groupby(roles).sum().to_dict()
    walls, rooms = total.get("wall", 0), total.get("room", 0)
    has_walls = walls > rooms or (
        walls > rooms / 4
        and _share_along(geometry[roles == "room"], geometry[roles == "wall"]) > 0.25
    )
    is_redundant = {"room": has_walls, "outline": walls + rooms > total.get("outline", 0)}
    for key, value in found.items():
        if key[0] == UNTYPED and value == LayerRole() and walls + rooms == 0:
            value = LayerRole("wall", DEFAULT_MATERIAL, MATERIALS[DEFAULT_MATERIAL], "usual")
        elif value.basis == "usual" and is_redundant.get(value.role):
            value = LayerRole(value.role)
        is_wall = value.material is not None and value.role not in ("door", "window")
        if is_wall and materials is not None and not isinstance(materials, Mapping):
            value = replace(role_from_material("wall", materials), role=value.role)
        found[key] = value
    return [found[key] for key in keys]


def _is_named_room(drawing: Drawing) -> Bools:
    """Which shapes have no type, but a name and the form of a room."""
    found = (drawing.shapes["layer"] == UNTYPED).to_numpy(bool, copy=True)
    shapes = drawing.shapes["geometry"].to_numpy()[found]
    names = dict(zip(drawing.labels["geometry"], drawing.labels["name"], strict=True))
    is_named = np.array(
        [shape in names and not is_furniture(names[shape]) for shape in shapes], bool
    )
    is_broad = shapely.area(shapes) > shapely.length(shapes) ** 2 / 100
    # Among named rooms, one may lack its name.
    is_unnamed = np.array([shape not in names for shape in shapes], bool)
    found[found] = is_broad & (
        is_named | is_unnamed & (2 * is_named[is_broad].sum() > is_broad.sum())
    )
    return found


def _share_along(rooms: NDArray[np.object_], walls: NDArray[np.object_]) -> float:
    """The share of the rooms' edges that have a wall beside them, whatever the unit."""
    edges = line_pieces(rooms)[0]
    near = np.median(shapely.length(rooms)) / 40
    middles = shapely.line_interpolate_point(lines(edges), 0.382, normalized=True)
    beside = shapely.STRtree(lines(line_pieces(walls)[0])).query(middles, "dwithin", near)[0]
    return float(lengths(edges)[np.unique(beside)].sum() / lengths(edges).sum())


def _role_from_file(layer: str, stated: str) -> LayerRole:
    """A layer's role from its name and from the material that the file states, if any."""
    guessed = guess_role(layer)
    if not stated or not (guessed.material or layer == UNTYPED):
        return guessed
    try:
        return role_from_material(layer, stated, "stated")
    except InputError:
        return replace(guess_role(f"wall {stated}"), role=guessed.role or "wall")


def layer_summary(
    drawing: Drawing, layer_roles: list[LayerRole]
) -> tuple[tuple[str, int, str], ...]:
    """Each layer's name, its number of shapes and what it is taken for; walls first."""
    rows = pd.DataFrame(
        {"layer": drawing.shapes["layer"].to_numpy(), "as": [*map(str, layer_roles)]}
    )
    counts = [(layer, len(own), what) for (layer, what), own in rows.groupby(["layer", "as"])]
    return tuple(sorted(counts, key=lambda row: row[2].startswith("ignored")))


def unit_name(units: str) -> str:
    """The short spelling of a unit of length."""
    factor = METRES.get(str(units).strip().lower())
    short = ["m", "cm", "mm", "in", "ft", "dm", "km", "yd"]
    return check_choice(
        "units", next((name for name in short if METRES[name] == factor), units), short
    )
