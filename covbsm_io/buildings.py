"""Open a building from any file that has one or several floors."""

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from covbsm_io.floor_lists.alignment import alignment_by_walls, moved_plan
from covbsm_io.plans import area_finder, plan_from_drawing, read_plan
from covbsm_io.readers import as_path, file_name_in_errors, reader_for
from covbsm_io.walls.drawing import Drawing, on_level
from covbsm_io.walls.finished_plans import with_options
from covbsm_io.walls.floors import enclosed_by
from covbsm_io.walls.layers import Materials, guess_role
from covbsm_io.walls.options import ReadOptions
from covbsm_io.walls.storeys import Storey, Storeys, floor_number, lowest_first
from covbsm_utils.building.floorplan import FloorPlan, with_changes
from covbsm_utils.building.floors import Building, Slab
from covbsm_utils.errors import InputError
from covbsm_utils.files import PathLike
from covbsm_utils.geometry import Polygons
from covbsm_utils.progress import progress
from covbsm_utils.text import format_list

USUAL_HEIGHT_M = 3.0
# Of the smaller of two floors, at least this share lies over or under the other.
_LEAST_OVERLAP = 0.5
Heights = float | Mapping[Any, float]
Slabs = Slab | Mapping[Any, Slab]


@progress("Reading the plan")
def read_building(
    path: PathLike,
    *,
    storey_height: Heights | None = None,
    slab: Slabs | None = None,
    levels: Sequence[str | float] | None = None,
    materials: Materials | None = None,
    units: str | None = None,
    metres_per_pixel: float | None = None,
    width_m: float | None = None,
    area: Polygons | PathLike | None = None,
    scale: str | Sequence[float] | None = None,
    page: int | None = None,
    view: int | None = None,
    views: Sequence[int] | None = None,
) -> Building:
    """Read all of the floors in a file.

    Args:
        path: IFC, IMDF (a zip or a folder), OpenIntent (.zip, .json), a list of floors (.yaml,
            .json), a saved building,
            or GeoJSON, a DXF or a table of walls with levels. Any other file that `read_plan`
            reads gives a building of one floor.
        storey_height: The metres from one floor to the next: one number, or a dict for some
            levels. By default what the file states, or else 3, with a warning.
        slab: What lies under a floor: a material or a loss in dB, or a dict for some levels. By
            default what the file states, or else concrete, with a warning.
        levels: The floors to read. By default, all.
        materials: What the layers are, as for `read_plan`. In IFC, the file's materials are the
            layers.
        units: The file's unit of length, such as "mm", if it states none or a wrong one.
        metres_per_pixel: An image's scale.
        width_m: The metres that the whole page or image is wide, margins included.
        area: Where people can be on each floor, as for `read_plan`.
        scale: The scale of a PDF, an SVG or an image, as for `read_plan`.
        page: The page of a PDF, counted from 1.
        view: The view to read, counted from 1, if the sheet has several.
        views: The views that are floors, lowest first. They become the levels "1", "2" and so on,
            and each is moved to where its walls best match those below.

    Returns:
        A `Building`. What had to be guessed is in each floor's ``source.doubts``.

    Example:
        >>> import covbsm_utils as cb
        >>> cb.Building({"1": cb.example_plan(), "2": cb.example_plan()}).save("office.json")
        >>> cb.read_building("office.json", storey_height=4).elevations
        {'1': 0.0, '2': 4.0}
    """
    file = as_path(path)
    options = ReadOptions(
        materials, units, None, metres_per_pixel, width_m, None, scale, page, view
    )
    with file_name_in_errors(file):
        options = replace(options, area=area_finder(area, None))
        if views is None:
            storeys = _storeys(file, options, area)
        else:
            storeys = _on_one_another(_read_views(file, options, area, views))
            options = ReadOptions()
        storeys.check_materials(options)
        plans, storeys = _read_floors(storeys, levels, options)
        return _stacked(plans, storeys, storey_height, slab)


@progress("Reading the plan")
def read_plan_or_building(
    path: PathLike, storey_height: Heights | None = None, slab: Slabs | None = None, **keywords: Any
) -> FloorPlan | Building:
    """The building if the file has several floors and no `level` is given, or else the plan."""
    if (level := keywords.pop("level", None)) is not None:
        if "views" in keywords:
            raise InputError("Give --level for one floor or --views for several, and not both.")
        return read_plan(path, level=level, **keywords)
    building = read_building(path, storey_height=storey_height, slab=slab, **keywords)
    return building if len(building.floors) > 1 else next(iter(building.floors.values()))


def stack_floors(plans: Sequence[FloorPlan]) -> Building:
    """A building of floors that were drawn side by side, lowest first."""
    return _stacked(*_read_floors(_on_one_another(plans), None, ReadOptions()), None, None)


def _read_views(
    file: Path, options: ReadOptions, area: Polygons | PathLike | None, views: Sequence[int]
) -> list[FloorPlan]:
    if options.view is not None or np.ndim(views) != 1 or len(views) == 0:
        raise InputError("Give view= for one floor, or a list such as views=[1, 2] for several.")
    drawing = reader_for(file).read(file, replace(options, view=views[0]))
    if not isinstance(drawing, Drawing):
        raise InputError("Only a drawing or an image has views. Leave them out.")
    return [plan_from_drawing(drawing, replace(options, view=view), area) for view in views]


def _on_one_another(plans: Sequence[FloorPlan]) -> Storeys:
    placed = {"1": plans[0]}
    for number, plan in enumerate(plans[1:], 2):
        move = alignment_by_walls(plan, placed[str(number - 1)], str(number))
        placed[str(number)] = moved_plan(plan, move, plans[0].source)
    floors = {level: Storey(functools.partial(with_options, own)) for level, own in placed.items()}
    return Storeys(floors, plans[0].source.name, are_checked=True)


def _storeys(file: Path, options: ReadOptions, area: Polygons | PathLike | None) -> Storeys:
    content = reader_for(file).read(file, options)
    if isinstance(content, Storeys):
        return content
    if isinstance(content, FloorPlan):
        return Storeys({content.source.level or "1": Storey(lambda _: content)}, file.name)
    if len(content.levels) < 2:
        only = Storey(lambda own: plan_from_drawing(content, own, area))
        return Storeys({next(iter(content.levels), "1"): only}, file.name)

    def read(level: str, own: ReadOptions) -> FloorPlan:
        return plan_from_drawing(content, replace(own, level=level), area)

    levels, doubts = lowest_first(content.levels)
    floors = {}
    for level in levels:
        shapes = on_level(content, level).shapes
        layers = {*shapes["layer"], *shapes["material"], *(name for name, _ in content.unread)}
        opening = functools.partial(_voids, content, level)
        floors[level] = Storey(
            functools.partial(read, level), sorted(layers - {""}), opening=opening
        )
    return Storeys(floors, file.name, doubts, are_numbered=True)


def _voids(drawing: Drawing, level: str, plan: FloorPlan) -> BaseGeometry:
    """What a drawing marks as open to below, or as a courtyard."""
    shapes = on_level(drawing, level).shapes
    is_open = [
        guess_role(name).role == "void" and not re.search("(?i)inaccessible", name)
        for name in shapes["layer"]
    ]
    return enclosed_by(
        shapes["geometry"].to_numpy()[np.array(is_open, bool)], plan.source.metres_per_unit
    )


def _read_floors(
    storeys: Storeys, levels: Sequence[str | float] | None, options: ReadOptions
) -> tuple[dict[str, FloorPlan], Storeys]:
    """The wanted floors. Of a map's levels, which may hold only a lift, those that make a plan."""
    if isinstance(levels, str | int | float):
        levels = [levels]
    wanted = list(storeys.floors) if levels is None else [storeys.named(own) for own in levels]
    plans, failures = {}, {}
    for level in filter(wanted.__contains__, storeys.floors):
        try:
            plans[level] = storeys.read_floor(level, options)
        except InputError as error:
            if len(storeys.floors) == 1:
                raise
            if not storeys.are_numbered or levels is not None:
                raise InputError(f"Level {level}: {error}") from None
            failures[level] = error
    if not plans:
        raise next(iter(failures.values()), InputError("levels is empty. Name at least one."))
    doubts = [f"Level {level} was left out. {error}" for level, error in failures.items()]
    return plans, replace(storeys, doubts=(*storeys.doubts, *doubts))


def _stacked(
    plans: dict[str, FloorPlan], storeys: Storeys, height: Heights | None, slab: Slabs | None
) -> Building:
    """The building, with what the user gives, or else the file states, or else is usual."""
    levels, doubts = list(plans), list(storeys.doubts)
    heights = _stated_heights(plans, storeys) | _given(storeys, height, levels)
    slabs: dict[str, Any] = {level: storeys.floors[level].slab for level in levels[1:]} | _given(
        storeys, slab, levels
    )
    if assumed := [level for level in levels[:-1] if heights[level] is None]:
        doubts.append(
            f"The storey height of level {format_list(assumed)} is not stated, and was taken to "
            f"be {USUAL_HEIGHT_M:g} m. Give storey_height= or --storey-height."
        )
    if assumed := [level for level in levels[1:] if slabs[level] is None]:
        doubts.append(
            f"What the slab under level {format_list(assumed)} is made of is not known, and "
            f"was taken to be {storeys.usual_slab}. Give slab= or --slab."
        )
    if not storeys.are_checked or len(plans) < len(storeys.floors):
        doubts += _stacking_doubts(plans, storeys)
    openings = {}
    for level in levels[1:]:
        opening = storeys.floors[level].opening
        openings[level] = opening(plans[level]) if callable(opening) else opening
    # What concerns the whole building is said once, on the floor above the first slab.
    level = levels[:2][-1]
    source = plans[level].source
    # A saved building's earlier guess is answered by a value that is given now.
    given = {"The storey height of level": height, "What the slab under level": slab}
    answered = tuple(
        start for start, value in given.items() if not isinstance(value, Mapping | None)
    )
    notes, kept = (
        tuple(text for text in own if not text.startswith(answered))
        for own in (source.notes, source.doubts)
    )
    source = replace(source, notes=notes, doubts=kept)
    source = functools.reduce(lambda own, note: own.with_note(note, True), doubts, source)
    top = heights[levels[-2]] if len(levels) > 1 else None
    heights[levels[-1]] = top if heights[levels[-1]] is None else heights[levels[-1]]
    return Building(
        plans | {level: with_changes(plans[level], source=source)},
        {level: USUAL_HEIGHT_M if heights[level] is None else heights[level] for level in levels},
        {
            level: storeys.usual_slab if slabs[level] is None else slabs[level]
            for level in levels[1:]
        },
        openings=openings,
        name=storeys.name,
    )


def _given(storeys: Storeys, value: Any, levels: list[str]) -> dict[str, Any]:
    if isinstance(value, Mapping):
        return {storeys.named(level): own for level, own in value.items()}
    return {} if value is None else dict.fromkeys(levels, value)


def _stated_heights(plans: dict[str, FloorPlan], storeys: Storeys) -> dict[str, Any]:
    """From each floor to the next that was read, in metres; None where the file does not say."""
    every, heights = (
        list(storeys.floors),
        {level: storeys.floors[level].height_m for level in plans},
    )
    for low, high in pairwise(plans):
        between = [
            storeys.floors[own].height_m for own in every[every.index(low) : every.index(high)]
        ]
        heights[low] = None if None in between else sum(filter(None, between))
    return heights | _from_elevations(plans)


def _from_elevations(plans: dict[str, FloorPlan]) -> dict[str, float]:
    """The heights of a DXF's floors, if they are named for their elevations."""
    source, numbers = next(iter(plans.values())).source, [floor_number(level) for level in plans]
    if source.declared is None or None in numbers:
        return {}
    steps = np.diff(np.array(numbers, float)) * source.metres_per_unit
    return dict(zip(plans, steps.round(6).tolist(), strict=False)) if (steps > 2).all() else {}


def _stacking_doubts(plans: dict[str, FloorPlan], storeys: Storeys) -> list[str]:
    """Floors that do not lie above one another, or between which a floor may be missing."""
    every, doubts = list(storeys.floors), []
    for low, high in pairwise(plans):
        lower, upper = (plans[level].area.convex_hull for level in (low, high))
        share = shapely.intersection(lower, upper).area / min(lower.area, upper.area)
        if share < _LEAST_OVERLAP:
            doubts.append(
                f"Levels {low} and {high} overlap by only {share:.0%}. If they are drawn side by "
                "side or from different origins, list them in a file with points to align them."
            )
        numbers = [floor_number(level) for level in (low, high)]
        step = 1.0
        if storeys.are_numbered and None not in numbers and not _from_elevations(plans):
            step = float(np.ptp(np.array(numbers, float)))
        skipped = every[every.index(low) + 1 : every.index(high)]
        # Many buildings have no level 0, and a half level is a landing.
        is_skipped = any((floor_number(own) or 0) % 1 == 0 for own in skipped)
        if is_skipped or (1 < step < 900 and numbers != [-1, 1]):
            doubts.append(f"Level {high} was put on level {low}, with no floor between them.")
        elif step < 1:
            doubts.append(
                f"Level {high} was put a whole storey above level {low}. If one of them is only "
                "a landing, leave it out with levels= or --levels."
            )
    return doubts
