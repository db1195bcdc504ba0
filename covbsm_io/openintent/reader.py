"""The floors of an OpenIntent file, and how they are stacked, which older ones do not say."""

import contextlib
import functools
from pathlib import Path

import numpy as np
from shapely.geometry.base import BaseGeometry

from covbsm_io.openintent.file import (
    Frame,
    Project,
    listed,
    name_of,
    optional,
    place_in_errors,
)
from covbsm_io.openintent.floor import holes_and_edge, read_floor, type_names
from covbsm_io.walls.options import ReadOptions
from covbsm_io.walls.storeys import Storey, Storeys, floor_number, lowest_first
from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.errors import InputError
from covbsm_utils.saved.plans import material_from_record
from covbsm_utils.text import format_list

# Images whose sides differ by more than this were not cut from the same rectangle.
_SAME_SIZE_M = 0.5


def read_openintent(file: Path, options: ReadOptions) -> Storeys:
    """The floors of an OpenIntent zip or JSON file, lowest first."""
    project, frames = Project(file), {}
    if not project.floors:
        raise InputError("It has no floorplans. Export it again, with the floors.")
    for name in project.floors:
        # A floor that has no scale is refused only if it is read.
        with contextlib.suppress(InputError), place_in_errors():
            frames[name] = project.frame(name)
    with place_in_errors():
        levels, doubts = _in_order(project)
        floors = {name: _storey(project, name, frames.get(name)) for name in levels}
        doubts += _alignment_doubts(project, frames)
    title = name_of(project.floors[levels[0]].get("project_name")) or file.name
    return Storeys(floors, title, doubts, are_checked=project.is_ours)


def _in_order(project: Project) -> tuple[list[str], tuple[str, ...]]:
    """The floors by their stated levels, their names, or else the numbers that are their ids."""
    if project.is_ours:
        return list(project.floors), ()
    stated = {name: optional(own, "floor_level") for name, own in project.placings.items()}
    stated = {
        name: stated[name] for name in project.floors if not np.isnan(stated.get(name, np.nan))
    }
    if stated:
        levels = sorted(project.floors, key=lambda name: stated.get(name, np.inf))
        doubt = (
            f"Its building does not give each floor a level of its own, so they were stacked as "
            f"{format_list(levels, most=60)}. If that is wrong, choose with levels= or --levels."
        )
        return levels, (doubt,) * (len(set(stated.values())) < len(levels))
    levels, doubts = lowest_first(project.floors)
    ids = {name: name_of(record.get("floor_id")) for name, record in project.floors.items()}
    # A longer id is a key of the planner's database.
    numbers = {name: floor_number(own) if len(own) < 20 else None for name, own in ids.items()}
    known = {number for number in numbers.values() if number is not None and number < 200}
    if doubts and len(known) == len(numbers):
        return sorted(numbers, key=lambda name: numbers[name] or 0), ()
    return levels, doubts


def _storey(project: Project, name: str, frame: Frame | None) -> Storey:
    record, placing = project.floors[name], project.placings.get(name, {})

    def opening(_: FloorPlan) -> BaseGeometry:
        with place_in_errors(f"Level {name}"):
            return holes_and_edge(record, project.frame(name))[0]

    return Storey(
        functools.partial(read_floor, project, name),
        type_names(project, name),
        _height_m(project, name, frame) if frame else None,
        material_from_record(record["covbsm_slab"]) if record.get("covbsm_slab") else None,
        opening,
        tuple(
            map(
                name_of,
                (placing.get("floor_level"), placing.get("floor_label"), record.get("floor_id")),
            )
        ),
    )


def _height_m(project: Project, name: str, frame: Frame) -> float | None:
    """The floor's height. Planners leave that at a default when an access point is raised."""
    if not 1 <= frame.height_m <= 100:
        return None
    heights = [frame.height_m]
    for point in [] if project.is_ours else listed(project.content, "accesspoints"):
        if name_of(point.get("floorplan_name")) == name:
            # A fault in an access point is named when the sites are read.
            with contextlib.suppress(InputError), place_in_errors():
                heights += frame.positions(listed(point, "coordinates"))[:, 2].tolist()
    return max(height for height in heights if height <= 100)


def _alignment_doubts(project: Project, frames: dict[str, Frame]) -> tuple[str, ...]:
    """Signs that the floors' images do not lie above one another."""
    records, doubts = project.floors.values(), []
    buildings = {name_of(record.get("building_name")) for record in records} - {""}
    if len(buildings) > 1:
        doubts.append(
            f"The floors are those of several buildings: {format_list(sorted(buildings))}. Read "
            "those of one, with levels= or --levels."
        )
    if any(own.get("transform") for own in project.placings.values()):
        return tuple(doubts)
    rotations = {np.nan_to_num(optional(record, "rotation")) % 360 for record in records}
    sizes = np.array([frame.size for frame in frames.values()])
    if len(rotations) > 1 or (len(sizes) and np.ptp(sizes, axis=0).max() > _SAME_SIZE_M):
        doubts.append(
            "The floors' images differ in size or rotation, and were stacked by their lower left "
            "corners. If that is wrong, list the floors in a file with points to align them."
        )
    return tuple(doubts)
