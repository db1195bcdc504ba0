"""A file's floors before they are read, and the choice of one of them."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

import shapely
from shapely.geometry.base import BaseGeometry

from covbsm_io.walls.drawing import level_name
from covbsm_io.walls.layers import given_roles, matching_layers
from covbsm_io.walls.options import ReadOptions
from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.building.floors import Slab
from covbsm_utils.errors import InputError
from covbsm_utils.text import format_list


@dataclass(frozen=True)
class Storey:
    """One floor of a file. None stands for what the file does not state.

    Attributes:
        read: Reads the floor, so that only floors that are wanted take time and give warnings.
        layers: What the user's `materials` may name on this floor. None if that is not known yet.
        height_m: The metres up to the next floor.
        slab: What lies under the floor.
        opening: The holes in that, in metres, or a function of the plan that gives them.
        other_names: What else the user may call the level.
    """

    read: Callable[[ReadOptions], FloorPlan]
    layers: Collection[str] | None = None
    height_m: float | None = None
    slab: Slab | None = None
    opening: BaseGeometry | Callable[[FloorPlan], BaseGeometry] = field(
        default_factory=shapely.Polygon
    )
    other_names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Storeys:
    """The floors of a file by their levels' names, lowest first.

    `doubts` concern how they are stacked. Floors that `are_checked` were looked at by the user.
    Of those that `are_numbered`, the file tells only the names. `usual_slab` is what this kind of
    building has between its floors, where nobody says.
    """

    floors: dict[str, Storey]
    name: str = ""
    doubts: tuple[str, ...] = ()
    are_checked: bool = False
    are_numbered: bool = False
    usual_slab: str = "concrete"

    def named(self, level: str | float | None) -> str:
        """The level that the user means: by a name of it, or else by the number in its name."""
        if level is None and len(self.floors) == 1:
            return next(iter(self.floors))
        wanted = "" if level is None else level_name(level).casefold()
        for names in (
            lambda name: [name],
            lambda name: re.findall(r"(?<![\w.])-\d+|\d+", name)[:1],
            lambda name: self.floors[name].other_names,
        ):
            found = [
                n for n in self.floors if wanted in map(str.casefold, map(level_name, names(n)))
            ]
            if len(found) == 1 and wanted:
                return found[0]
        first = next(iter(self.floors))
        raise InputError(
            f"It has the levels {format_list(self.floors, most=60)}"
            f"{'' if level is None else f', and no level {level_name(level)}'}. Choose one, as in "
            f"level={first!r} or --level={first!r}{'' if wanted else ', or use read_building'}."
        )

    def read_floor(self, level: str, options: ReadOptions) -> FloorPlan:
        """Read one floor, with those of the user's materials that name something on it."""
        storey, materials = self.floors[level], options.materials
        if isinstance(materials, Mapping) and (layers := storey.layers) is not None:
            materials = {k: v for k, v in materials.items() if matching_layers(str(k), layers)}
        return storey.read(replace(options, level=None, materials=materials))

    def check_materials(self, options: ReadOptions) -> None:
        """Object to the user's materials that name nothing on any floor."""
        known = [storey.layers for storey in self.floors.values()]
        if None not in known:
            given_roles(
                dict.fromkeys(name for own in known for name in own or ()), options.materials
            )


def lowest_first(levels: Iterable[str]) -> tuple[list[str], tuple[str, ...]]:
    """Levels in the order that their names suggest, and a doubt if they suggest none."""
    numbers = {level: floor_number(level) for level in levels}
    if None not in numbers.values() and len(set(numbers.values())) == len(numbers):
        return sorted(numbers, key=lambda level: numbers[level] or 0), ()
    doubt = (
        f"The names of the levels do not say which is lowest, so they were stacked as "
        f"{format_list(numbers, most=60)}. If that is wrong, number them."
    )
    return list(numbers), (doubt,) * (len(numbers) > 1)


_BELOW = re.compile(r"^(?:b|ug|kg|u|k|s|ss|r-)$|basement|cellar|keller|untergesch|sous.sol|s.tano")
_WORDS = {
    -0.5: "^lg$|^lower",
    0: "^(?:g|gf|eg|rdc|pb|bg)$|ground|erdgesch|rez.de|planta baja|down.?stairs|^main|beneden",
    0.5: "^(?:m|mz)$|mezzan",
    1: "first|up.?stairs|^upper|boven",
    2: "second",
    3: "third",
    4: "fourth",
    5: "fifth",
    999: "^dg$|attic|loft|dachgesch|penthouse",
}


def floor_number(level: str) -> float | None:
    """The number of a level such as "-1", "L2", "B1", "Ground floor" or "2. OG"."""
    text = re.sub(r"^(\d+)-$", r"-\1", re.sub("[−–]", "-", level.casefold()))
    found = re.findall(r"(?<![\w.])-\d+(?:\.\d+)?|\d+(?:\.\d+)?", text)
    words = re.sub(r"[\d._]+", " ", text).strip()
    if len(found) > 1:
        return None
    if _BELOW.search(words):
        return -abs(float(found[0])) if found else -1
    if found:
        return float(found[0])
    return 1 if words == "og" else next((n for n, w in _WORDS.items() if re.search(w, words)), None)
