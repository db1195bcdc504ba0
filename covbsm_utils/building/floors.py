"""A building: floors above one another, the slabs between them, and the openings in those."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from shapely.geometry.base import BaseGeometry

from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.building.materials import Material, find_material
from covbsm_utils.building.sites import text_labels
from covbsm_utils.caching import cached_until_edited
from covbsm_utils.errors import InputError, check_float
from covbsm_utils.files import PathLike
from covbsm_utils.geometry import Ints, Polygons, to_polygon
from covbsm_utils.text import format_list

Slab = Material | str | float
MAX_FLOORS = 200
# ITU-R P.1238 gives this for the floor of a house. Bare boards would lose under 1 dB.
_LIGHTEST_SLAB_DB = 5.0


class _NeedsOneFloor(InputError, AttributeError):
    """A building was asked for what only a floor has. `hasattr` still works."""


class Building:
    """Floors above one another, all in the same x and y.

    A table of positions in a building has the column `level`, and its z counts from that floor.
    In bare rows of x, y, z, it counts from the lowest floor.

    Args:
        floors: A `FloorPlan` for each level's name, from the lowest up. If all of the names are
            numbers, they are sorted.
        storey_height: The metres from one floor to the next: one number, or one for each level.
        slab: What lies under a floor: a material or a loss in dB, or one for each level. A
            material loses what it does head-on, and at least 5 dB.
        openings: For some levels, shapely polygons where that floor has a hole, such as an atrium
            or a stairwell. Signals pass there, and nobody stands there.
        name: What reports call the building.

    Attributes:
        floors: A dict from each level to its `FloorPlan`, lowest first, less its openings.
        heights: A dict from each level to the metres up to the next.
        slabs: A dict from each level but the lowest to the `Material` under it.
        openings: A dict from each level but the lowest to its holes; they may be empty.

    Example:
        >>> import shapely
        >>> import covbsm_utils as cb
        >>> floor = cb.FloorPlan(area=shapely.box(0, 0, 20, 10))
        >>> atrium = {"2": shapely.box(8, 3, 12, 7)}
        >>> cb.Building({"1": floor, "2": floor}, storey_height=3.2, openings=atrium)
        Building(2 floors: 1 and 2; 384 m²)
    """

    def __init__(
        self,
        floors: Mapping[Any, FloorPlan],
        storey_height: float | Mapping[Any, float] = 3.0,
        slab: Slab | Mapping[Any, Slab] = "concrete",
        *,
        openings: Mapping[Any, Polygons] | None = None,
        name: str = "",
    ) -> None:
        self.floors, self.name = _in_order(floors), name
        upper = list(self.floors)[1:]
        self.heights = {
            level: check_float(f"The storey height of level {level}", height, 1, 100)
            for level, height in by_level(self, storey_height, "storey_height").items()
        }
        self.slabs = {
            level: _slab_material(value)
            for level, value in by_level(self, slab, "slab", levels=upper).items()
        }
        if not isinstance(openings, Mapping | None):
            raise InputError("openings must be a dict from a level to the holes in its floor.")
        holes = by_level(self, openings or {}, "openings", default=[])
        self.openings: dict[str, BaseGeometry] = {}
        for level, shapes in holes.items():
            hole, plan = to_polygon(shapes, f"opening of level {level}"), self.floors[level]
            if level in upper:
                self.openings[level] = hole
            elif not hole.is_empty:
                raise InputError(
                    f"Level {level} is the lowest, so a hole in its floor leads nowhere. Give an "
                    "opening to the level whose floor it is in."
                )
            if (plan.area & hole).area > 1e-6:
                if hole.covers(plan.area):
                    raise InputError(f"The openings leave nothing of level {level}. Shrink them.")
                self.floors[level] = plan.with_area(plan.area - hole)

    @property
    def elevations(self) -> dict[str, float]:
        """Each floor's height in metres above the lowest."""
        tops = np.cumsum([0.0, *(self.heights[level] for level in self.floors)])
        return dict(zip(self.floors, tops.round(9).tolist(), strict=False))

    @cached_until_edited(lambda building: _editable(building))
    def snapshot(self) -> "Building":
        """The building as it is now, checked, as a copy that later edits do not change.

        Returns:
            A `Building`. It is the same object for as long as this one is not edited.

        Example:
            >>> import covbsm_utils as cb
            >>> building = cb.Building({"1": cb.example_plan()})
            >>> building.snapshot() is building.snapshot()
            True
        """
        floors = {level: plan.snapshot() for level, plan in self.floors.items()}
        return Building(floors, self.heights, self.slabs, openings=self.openings, name=self.name)

    def save(self, path: PathLike) -> None:
        """Write the whole building to a file that `read_building` opens.

        Args:
            path: A name that ends in .json.

        Example:
            >>> import covbsm_utils as cb
            >>> cb.Building({"1": cb.example_plan()}, storey_height=4).save("office.json")
            >>> cb.read_building("office.json").heights
            {'1': 4.0}
        """
        from covbsm_utils.saved.buildings import save_building

        save_building(self, path)

    def __repr__(self) -> str:
        area_m2 = sum(plan.area.area for plan in self.floors.values())
        count = f"{len(self.floors)} floor{'s' * (len(self.floors) > 1)}"
        return f"Building({count}: {format_list(self.floors)}; {area_m2:.0f} m²)"

    # Hidden from type checkers, which would take every misspelt name for an attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in ("area", "walls", "solid_walls", "grid", "rooms", "size", "source"):
                raise _NeedsOneFloor(
                    f"This works on one floor: a Building has no {name}. Use one of "
                    "building.floors, or a model of that floor."
                )
            return object.__getattribute__(self, name)


class _OneStorey(Building):
    """A lone floor as a building. Its level is "", and it has no ceiling."""

    def __init__(self, plan: FloorPlan) -> None:
        self.floors, self.name = {"": plan}, plan.source.name
        self.heights, self.slabs, self.openings = {"": np.inf}, {}, {}

    def snapshot(self) -> Building:
        return _OneStorey(self.floors[""].snapshot())


Place = FloorPlan | Building


def as_building(plan: Place) -> Building:
    """A building as it is, and a floor as a building of one storey, which follows its edits."""
    return plan if isinstance(plan, Building) else _OneStorey(plan)


def floors_of(plan: Place) -> dict[str, FloorPlan]:
    """A building's floors, or a lone floor as the level ""."""
    return as_building(plan).floors


def has_levels(plan: Place) -> bool:
    """Whether the user gave a building, so that tables in and out have the column level."""
    return "" not in floors_of(plan)


def program_of(plan: Place) -> str | None:
    """The program whose file a home's plan was read from; None for any other plan."""
    homes = [floor.source.home for floor in floors_of(plan).values()]
    return homes[0][0] if homes[0] and all(homes) else None


def footprint(plan: Place | None) -> FloorPlan | None:
    """A floor as it is; for several, one without walls that has all of their areas."""
    if plan is None:
        return None
    first, *others = floors = floors_of(plan).values()
    return FloorPlan(area=[f.area for f in floors], source=first.source) if others else first


def level_rows(building: Building, levels: Iterable[object], name: str) -> Ints:
    """Each level's number among the floors, from 0. "1", "01" and 1.0 are the same level."""
    labels = text_labels(pd.Series(levels if isinstance(levels, pd.Series) else list(levels)), "")
    exact = {level: row for row, level in enumerate(building.floors)}
    loose = {canonical_level(level): row for level, row in exact.items()}
    rows = {
        text: exact.get(text, loose.get(canonical_level(text))) for text in labels.cat.categories
    }
    if unknown := [text or "none" for text, row in rows.items() if row is None]:
        raise InputError(
            f"The building has the levels {format_list(building.floors)}, but in the {name} the "
            f"level is {format_list(unknown)}. Use the same names in both."
        )
    return np.array(list(rows.values()), np.int64)[labels.cat.codes]


def by_level(
    building: Building,
    given: object,
    name: str,
    default: object = None,
    levels: Iterable[str] | None = None,
) -> dict[str, Any]:
    """A value for each of `levels`, or of all: from one value for all, or a dict by level."""
    wanted = list(building.floors if levels is None else levels)
    if not isinstance(given, Mapping):
        return dict.fromkeys(wanted, given)
    names = np.array(list(building.floors))[level_rows(building, list(given), name)]
    found = dict(zip(names.tolist(), given.values(), strict=True))
    if default is None and (lacking := [level for level in wanted if level not in found]):
        raise InputError(f"{name} has nothing for level {format_list(lacking)}. Add that.")
    return {level: found.get(level, default) for level in wanted}


def _editable(building: Building) -> tuple[object, ...]:
    floors = {level: plan.snapshot() for level, plan in building.floors.items()}
    return floors, building.heights, building.slabs, building.openings, building.name


def _in_order(floors: Mapping[Any, FloorPlan]) -> dict[str, FloorPlan]:
    if not isinstance(floors, Mapping) or not all(
        isinstance(plan, FloorPlan) for plan in floors.values()
    ):
        raise InputError('A building takes a dict from level to FloorPlan: {"1": ground, ...}.')
    if not 0 < len(floors) <= MAX_FLOORS:
        raise InputError(f"A building has 1 to {MAX_FLOORS} floors, and not {len(floors)}.")
    names = list(text_labels(pd.Series(list(floors), dtype=object), ""))
    if "" in names or len(set(map(canonical_level, names))) < len(names):
        raise InputError(f"Each level needs a name of its own, unlike {list(floors)}.")
    pairs = list(zip(names, floors.values(), strict=True))
    if all(isinstance(canonical_level(name), float) for name in names):
        pairs.sort(key=lambda pair: float(pair[0]))
    return dict(pairs)


def canonical_level(level: str) -> float | str:
    """A level's name in one spelling."""
    number = pd.to_numeric(level, errors="coerce")
    return float(number) if np.isfinite(number) else level.casefold()


def _slab_material(value: Slab) -> Material:
    material = value if isinstance(value, Material) else find_material(value)[1]
    if material.layers and material.loss_db() < _LIGHTEST_SLAB_DB:
        return Material(flat_loss_db=_LIGHTEST_SLAB_DB)
    return material
