"""A floor: its walls, their materials, and the area where people can be."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from covbsm_utils import errors
from covbsm_utils.building.area import infer_area
from covbsm_utils.building.backdrop import Backdrop
from covbsm_utils.building.materials import Material, find_material
from covbsm_utils.building.rooms import find_rooms, label_table
from covbsm_utils.caching import cached_until_edited
from covbsm_utils.errors import InputError
from covbsm_utils.files import PathLike
from covbsm_utils.geometry import (
    MAX_COORDINATE_M,
    Bools,
    Floats,
    Polygons,
    TableLike,
    grid_points,
    rectangle_sides,
    to_polygon,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ENDS = ["x1", "y1", "x2", "y2"]
MAX_WALLS = 200_000
# Optional columns, in metres. Without them a wall has its material's own thickness, and
# reaches from the floor to the ceiling.
_DEFAULTS = {"thickness": np.nan, "bottom": 0.0, "top": np.inf}


@dataclass(frozen=True)
class Source:
    """The file that a plan came from, and how to get back to its coordinates.

    Plan coordinates are the file's times `metres_per_unit`. If the file is in degrees,
    `projection` is the PROJ definition of the plan's plane; `crs` is the coordinate system that
    the file names, if not WGS 84. `layers` holds, for each layer or feature type, its name, its
    number of shapes and what it was taken for. `level` is the floor that was chosen, and
    `declared` the unit that a DXF file claims ("" for none). `notes` say how the file was read;
    those that can change the answer are also in `doubts`.
    """

    name: str = ""
    units: str = "m"
    metres_per_unit: float = 1.0
    projection: str | None = None
    layers: tuple[tuple[str, int, str], ...] = ()
    notes: tuple[str, ...] = ()
    crs: str | None = None
    level: str | None = None
    declared: str | None = None
    doubts: tuple[str, ...] = ()
    # For a home: the program whose file this is, and that file's x, y and z, in metres, of the
    # floor's origin.
    home: tuple[str, float, float, float] | None = None

    def with_note(self, note: str, warn: bool = False) -> "Source":
        """The same with one more note. With `warn` it is a doubt, and is said as a warning."""
        if warn:
            errors.warn(f"{self.name}: {note}")
        return replace(self, notes=(*self.notes, note), doubts=self.doubts + (note,) * warn)


class FloorPlan:
    """One floor of a building: its walls, and the area where people can be.

    `walls`, `materials` and `area` may be edited afterwards, and models and deployments follow
    the edit. The area is inferred only once, and does not move with the walls.

    Args:
        walls: A table with a row for each wall's centre line: x1, y1, x2, y2 in metres, and
            material. A material is a name in `MATERIALS`, a key of `materials`, or a loss in dB.
            The optional columns thickness, bottom and top are in metres too. It may be empty.
        area: A shapely polygon in metres, or a list of them. By default, what the walls enclose.
        materials: Your own materials by name: each a `Material`, a built-in name or a loss in dB.
        source: The file that the plan came from. `read_plan` fills this in.
        rooms: A table of name and geometry: a room's outline as a shapely polygon in metres, or
            a point within the room. It is kept as `room_labels`.
        backdrop: The original drawing, to show beneath the walls. `read_plan` fills this in.

    Example:
        >>> import shapely
        >>> import covbsm_utils as cb
        >>> wall = {"x1": 5, "y1": 0, "x2": 5, "y2": 8, "material": "brick"}
        >>> cb.FloorPlan([wall], area=shapely.box(0, 0, 10, 8))
        FloorPlan(1 walls, 10.0 × 8.0 m, 80 m²)
    """

    def __init__(
        self,
        walls: TableLike | None = None,
        area: Polygons | None = None,
        *,
        materials: Mapping[str, Material | str | float] | None = None,
        source: Source | None = None,
        rooms: TableLike | None = None,
        backdrop: Backdrop | None = None,
    ) -> None:
        own = {
            name: value if isinstance(value, Material) else find_material(value)[1]
            for name, value in (materials or {}).items()
        }
        self.walls, self.materials = _with_materials(_wall_table(walls), own)
        self.source, self.backdrop = source or Source(), backdrop
        self.room_labels = label_table(rooms)
        if area is None and len(self.walls):
            area = infer_area(self.walls[ENDS].to_numpy())
        self.area = to_polygon([] if area is None else area, "area")
        if self.area.area < 1e-6:
            raise InputError(
                "The plan has no area: nothing encloses any floor. "
                "Add the outer walls, or give the area as a polygon."
            )

    @cached_until_edited(lambda plan: tuple(_arguments(plan).values()))
    def snapshot(self) -> "FloorPlan":
        """The plan as it is now, checked, as a copy that later edits do not change.

        Models, figures and saved files all read the plan through this, so that they follow an
        edit of `walls`, `materials` or `area`.

        Returns:
            A `FloorPlan`. It is the same object for as long as this plan is not edited.

        Example:
            >>> import covbsm_utils as cb
            >>> plan = cb.example_plan()
            >>> before = plan.snapshot()
            >>> plan.walls.loc[0, "material"] = "12dB"
            >>> plan.snapshot().walls["material"][0], before.walls["material"][0]
            ('12 dB', 'concrete')
        """
        return self.with_area(self.area)

    @property
    def size(self) -> tuple[float, float]:
        """The paper's L and W: the sides of the smallest rectangle around the area."""
        return rectangle_sides(self.area)

    @property
    def solid_walls(self) -> pd.DataFrame:
        """The walls that are not air, which leaves out doors and openings."""
        plan = self.snapshot()
        solid = [name for name, material in plan.materials.items() if not material.is_air]
        return plan.walls[plan.walls["material"].isin(solid)]

    @property
    def rooms(self) -> pd.DataFrame:
        """A table of name ("" for none) and geometry, a shapely polygon. It may be empty.

        The rooms are the outlines in `room_labels`, and the other spaces that the walls enclose.
        They follow an edit of either.
        """
        return self._rooms().copy()

    @cached_until_edited(lambda plan: (plan.snapshot(),))
    def _rooms(self) -> pd.DataFrame:
        plan = self.snapshot()
        return find_rooms(plan.walls[ENDS].to_numpy(), plan.area, plan.room_labels)

    def grid(self, step: float = 0.5) -> Floats:
        """Cover the area with a grid of square cells.

        Args:
            step: The side of a cell, in metres.

        Returns:
            An array with a row x, y for the centre of each cell that lies inside the area.

        Example:
            >>> import covbsm_utils as cb
            >>> cb.example_plan().grid(1.0).shape  # 51 × 41 m
            (2091, 2)
        """
        return grid_points(self.area, step)

    def with_area(self, area: Polygons) -> "FloorPlan":
        """A copy of the plan with the same walls and another area.

        Args:
            area: A shapely polygon in metres, or a list of them.

        Returns:
            A new `FloorPlan`.

        Example:
            >>> import shapely
            >>> import covbsm_utils as cb
            >>> cb.example_plan().with_area(shapely.box(0, 0, 20, 10)).size
            (20.0, 10.0)
        """
        return with_changes(self, area=area)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the area, and the walls by material.

        Args:
            ax: The matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The axes.

        Example:
            >>> import covbsm_utils as cb
            >>> cb.example_plan().plot().get_xlabel()
            'x (m)'
        """
        from covbsm_utils.plots.plan import plot_plan

        return plot_plan(self, ax)

    def save(self, path: PathLike) -> None:
        """Write the plan to a file that `read_plan` opens.

        Args:
            path: A name that ends in .json, which keeps everything, or in .lay for PyLayers.

        Example:
            >>> import covbsm_utils as cb
            >>> cb.example_plan().save("floor.json")
            >>> cb.read_plan("floor.json").size
            (51.0, 41.0)
        """
        from covbsm_io.saving import save_plan

        save_plan(self, path)

    def __repr__(self) -> str:
        length, width = self.size
        return (
            f"FloorPlan({len(self.walls)} walls, {length:.1f} × {width:.1f} m, "
            f"{self.area.area:.0f} m²)"
        )


def with_changes(plan: FloorPlan, **changes: Any) -> FloorPlan:
    """A copy of a plan, with some of the arguments of `FloorPlan` replaced."""
    return FloorPlan(**_arguments(plan) | changes)


def _arguments(plan: FloorPlan) -> dict[str, Any]:
    names = ("walls", "area", "materials", "source", "backdrop")
    return {name: getattr(plan, name) for name in names} | {"rooms": plan.room_labels}


def _wall_table(walls: TableLike | None) -> pd.DataFrame:
    try:
        given = pd.DataFrame(walls).reset_index(drop=True)
    except (TypeError, ValueError):
        raise InputError("The walls must be a table with x1, y1, x2, y2 and material.") from None
    if len(given) == 0:
        given = pd.DataFrame(columns=[*ENDS, "material"])
    if missing := [name for name in [*ENDS, "material"] if name not in given]:
        raise InputError(f"The walls lack {', '.join(missing)}. Give x1, y1, x2, y2 and material.")
    if len(given) > MAX_WALLS:
        raise InputError(
            f"The plan has {len(given):,} walls, and the limit is {MAX_WALLS:,}. "
            "Leave out furniture and hatching, or plan one wing at a time."
        )
    given = given.reindex(columns=[*ENDS, "material", *_DEFAULTS])

    def refuse(wrong: Bools, column: str, remedy: str) -> None:
        if wrong.any():
            row = int(np.argmax(wrong))
            raise InputError(f"Wall {row + 1} has {column} = {given[column][row]}. {remedy}")

    # Every edit and snapshot of a plan comes here, and arrays are much quicker than Series.
    numbers = {}
    for name in [*ENDS, *_DEFAULTS]:
        if (column := given[name]).dtype != float:
            column = pd.to_numeric(column, errors="coerce").astype(float)
            refuse(column.isna() & given[name].notna(), name, "Give a number, in metres.")
        values = column.to_numpy()
        numbers[name] = np.where(np.isnan(values), _DEFAULTS.get(name, np.nan), values)
    for name in [*ENDS, "bottom"]:
        refuse(~(np.abs(numbers[name]) < MAX_COORDINATE_M), name, "Give a number, in metres.")
    thickness, material = numbers["thickness"], given["material"]
    refuse((thickness <= 0) | (thickness > 20), "thickness", "Give 0 to 20 metres.")
    refuse(numbers["top"] <= numbers["bottom"], "top", "A wall's top must be above its bottom.")
    refuse(material.isna(), "material", "Name a material, or give a loss in dB.")
    return pd.DataFrame({name: numbers.get(name, material) for name in given})


def _with_materials(
    table: pd.DataFrame, own: Mapping[str, Material]
) -> tuple[pd.DataFrame, dict[str, Material]]:
    """The walls with each material's name spelt one way, less those of no length or repeated."""
    given, found = table["material"], []
    spelling = pd.factorize(given.astype(str))[0]
    for row in np.unique(spelling, return_index=True)[1]:
        try:
            found.append(find_material(given[row], own))
        except (InputError, TypeError) as error:
            raise InputError(f"Wall {row + 1}: {error}") from None
    names = np.array([name for name, _ in found], object)
    table["material"] = pd.Series(names[spelling], dtype=str)
    ends = np.column_stack([table[name].to_numpy() for name in ENDS])
    dx, dy = (ends[:, 2:] - ends[:, :2]).T
    backwards = (dx < 0) | ((dx == 0) & (dy < 0))
    undirected = np.where(backwards[:, None], ends[:, [2, 3, 0, 1]], ends)
    others = [np.nan_to_num(table[name].to_numpy()) for name in _DEFAULTS]
    rows = np.column_stack([undirected, pd.factorize(names)[0][spelling], *others])
    order, keep = np.lexsort(rows.T), np.hypot(dx, dy) > 1e-9
    keep[order[1:]] &= (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    if not keep.all():
        table = table[keep].reset_index(drop=True)
    used = set(names[spelling[keep]])
    return table, {name: material for name, material in found if name in used}
