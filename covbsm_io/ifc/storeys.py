"""Which of an IFC file's storeys are floors. Others mark a foundation, a ceiling or a roof."""

import re
from dataclasses import dataclass, field

import numpy as np
import shapely

from covbsm_io.ifc.model import Element, Model
from covbsm_io.walls.layers import normalized_name
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Floats
from covbsm_utils.text import format_list

HEAD_M = 1.8
# A raised floor, a screed or a threshold puts things this far off their storey.
NEAR_M = 0.6
_LOWEST_STOREY_M = 2.0
_NO_FLOOR = re.compile(
    r"\b(roofs?|rooftop|parapet|dach|dachaufsicht|attika|toit|toiture|cubierta|tetto|copertura|dak|"
    r"tak|vesikatto|foundations?|footings?|fdn|fndn|fundament\w*|grundung|fondations?|cimentacion|"
    r"fondazioni|fundering)\b|屋顶|屋根|кровля"
)


@dataclass(eq=False)
class Floor:
    """A storey, and what stands on it. `steps` are the elevations of those joined to it too."""

    name: str
    elevation: float
    steps: list[float]
    spaces: list[Element] = field(default_factory=list)
    doors: int = 0
    height_m: float = 0.0
    notes: list[tuple[str, bool]] = field(default_factory=list)

    def base(self, element: Element) -> float:
        """The elevation from which an element's heights count."""
        return min(self.steps, key=lambda z: abs(element.bottom - z))

    def slabs(self, elements: list[Element]) -> list[Element]:
        return [
            own
            for own in elements
            if own.kind == "slab" and any(abs(own.top - z) <= NEAR_M for z in self.steps)
        ]


def find_floors(model: Model) -> list[Floor]:
    """The floors, lowest first, each with notes (and whether they are doubts) on the choice."""
    walls = [own for own in model.elements if own.kind in ("wall", "glazing", "panel")]
    spaces = [own for own in model.elements if own.kind == "space"]
    if not walls and not spaces:
        raise InputError(
            "It has neither walls nor spaces with a shape. Export the architectural model."
        )
    holes = [hole for own in walls for hole in own.openings]
    doors = [own for own in [*model.elements, *holes] if own.kind == "door"]
    storeys = [Floor(name, z, [z]) for name, z in model.storeys]
    # Many doors show a floor that the file has no storey for. A few may be on a landing.
    marks = [own.bottom for own in (doors if model.storeys else spaces + doors or walls)]
    for z in np.unique(np.round(marks, 1)).tolist():
        is_new = all(abs(z - own.elevation) > _LOWEST_STOREY_M for own in storeys)
        if is_new and (
            not model.storeys or np.isclose(marks, z, atol=0.1).sum() > 2 + len(marks) / 20
        ):
            storeys.append(Floor(f"{z:g} m", z, [z]))
    storeys.sort(key=lambda own: own.elevation)
    for element in spaces + doors:
        below = [own for own in storeys if own.elevation <= element.bottom + NEAR_M]
        if not (home := min(below, key=lambda s: abs(s.elevation - element.bottom), default=None)):
            continue
        if element.kind == "door":
            home.doors += element.bottom - home.elevation < NEAR_M
        elif element.bottom - home.elevation < HEAD_M:  # Any higher, it is a ceiling's void.
            home.spaces.append(element)
    floors = _floors_among(storeys, walls, model.elements)
    if not floors:
        raise InputError(
            f"None of its storeys ({format_list(own.name for own in storeys)}) has rooms, or walls "
            "of a person's height. Check the units, and export the architectural model."
        )
    _name_and_measure(floors, storeys, walls + spaces)
    return floors


def _floors_among(storeys: list[Floor], walls: list[Element], every: list[Element]) -> list[Floor]:
    has_slabs = sum(bool(own.slabs(every)) for own in storeys) > 1
    outlines = {own: _walls_around(own, walls) for own in storeys}
    largest_m2 = max(area_m2 for area_m2, _ in outlines.values())

    def is_floor(storey: Floor) -> bool:
        area_m2, closed = outlines[storey]
        if _NO_FLOOR.search(normalized_name(storey.name)):
            # The head of a stair does not make a floor of a roof.
            return storey.doors > 0 and area_m2 > 0.4 * largest_m2 and closed > 0.5
        if _has_rooms(storey):
            return bool(area_m2 or storey.doors or not walls or storey is not storeys[-1])
        if has_slabs:
            is_built = sum(own.footprint.area for own in storey.slabs(every)) > 0.15 * area_m2
        else:
            is_built = any(abs(own.bottom - storey.elevation) < NEAR_M for own in walls)
        is_used = storey.doors > (0 if is_built or storey is storeys[0] else 2)
        return (is_used and area_m2 > 0) or (is_built and closed > 0.5)

    def weight(storey: Floor) -> tuple[float, ...]:
        used_m2 = sum(own.footprint.area for own in storey.spaces) + 10 * storey.doors
        return used_m2, outlines[storey][1] > 0.5, storey.elevation

    floors: list[Floor] = []
    joined, left_out = [], [own for own in storeys if not is_floor(own)]
    for storey in sorted((own for own in storeys if own not in left_out), key=weight, reverse=True):
        near = min(floors, key=lambda own: abs(own.elevation - storey.elevation), default=None)
        if not near or abs(step_m := storey.elevation - near.elevation) >= _LOWEST_STOREY_M:
            floors.append(storey)
        elif storey.spaces or storey.doors:
            near.steps.append(storey.elevation)
            near.spaces += storey.spaces
            joined.append((near, storey, step_m))
        else:
            left_out.append(storey)
    for floor, storey, step_m in joined:
        note = f"The storey {storey.name!r}, {step_m:+.1f} m from {floor.name!r}, is part of it."
        floor.notes.append((note, abs(step_m) > NEAR_M))
    floors.sort(key=lambda own: own.elevation)
    for storey in left_out if floors else ():
        near = min(floors, key=lambda own: abs(own.elevation - storey.elevation))
        is_named = _NO_FLOOR.search(normalized_name(storey.name))
        used = "doors" if storey.doors else "rooms" if _has_rooms(storey) and not is_named else ""
        check = used and f" It has {used}, so check that it needs no beacons."
        near.notes.append((f"The storey {storey.name!r} is no floor.{check}", bool(used)))
    for floor in floors[:1] + floors[-1:] if any(own.spaces for own in floors) else ():
        if not floor.spaces and not floor.doors:
            note = (
                f"The storey {floor.name!r} has walls, but no rooms or doors. If it is a roof or "
                "a foundation, leave it out with levels= or --levels."
            )
            floor.notes.append((note, True))
    return floors


def _has_rooms(storey: Floor) -> bool:
    return any(not _NO_FLOOR.search(normalized_name(own.name)) for own in storey.spaces)


def _walls_around(storey: Floor, walls: list[Element]) -> tuple[float, float]:
    """The area within the walls at head height, and their length as a share of its outline."""
    z = storey.elevation + HEAD_M
    cuts = [section(own, z) for own in walls if own.bottom < z < own.top]
    hulls = [shapely.multipoints(cut.reshape(-1, 2)).convex_hull for cut in cuts if len(cut)]
    whole = shapely.GeometryCollection(hulls).convex_hull
    return whole.area, shapely.length(hulls).sum() / 2 / whole.length if whole.area else 0.0


def section(element: Element, z: float) -> Floats:
    """The lines in which a level plane cuts an element, with the shape (n, 2, 2)."""
    start, end = element.triangles, np.roll(element.triangles, 1, axis=1)
    crosses = (start[..., 2] > z) != (end[..., 2] > z)
    start, end = start[crosses], end[crosses]
    share = (z - start[:, 2:]) / (end[:, 2:] - start[:, 2:])
    return (start + share * (end - start))[:, :2].reshape(-1, 2, 2)


def _name_and_measure(floors: list[Floor], storeys: list[Floor], built: list[Element]) -> None:
    """Give each floor a name of its own, and its height."""
    # A building sorts levels that are all numbers, and these may not be in the numbers' order.
    names = [own.name for own in floors]
    numbers = [float(name) for name in names if re.fullmatch(r"[-+]?\d+(\.\d+)?", name)]
    is_misleading = len(numbers) == len(names) and numbers != sorted(set(numbers))
    for floor, above in zip(floors, [*floors[1:], None], strict=True):
        if (
            is_misleading
            or not floor.name
            or list(map(str.casefold, names)).count(floor.name.casefold()) > 1
        ):
            floor.name = f"{floor.name} at {floor.elevation:.1f} m".strip()
        if above:
            floor.height_m = round(above.elevation - floor.elevation, 6)
        else:
            tops = [own.elevation for own in storeys if own.elevation > floor.elevation + 2.3]
            top = min(tops, default=max(own.top for own in built))
            floor.height_m = float(np.clip(round(top - floor.elevation, 6), 2.4, 100))
