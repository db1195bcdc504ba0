"""Edits of a whole plan: its scale, its extent and its area. Each gives a new plan.

They keep the plan's `Source` true, so that results still overlay the file that it came from.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from covbsm_app.guesses import CONFIRMED
from covbsm_app.widgets import wall_edits
from covbsm_io.cells import METRES
from covbsm_io.readers import READERS
from covbsm_utils.building.floorplan import ENDS, FloorPlan, Source, with_changes
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import to_polygon

EDITED = "It was corrected in the editor."
GUESSED_SCALE = "The scale is a guess"
NOT_TRACED = "No walls are drawn yet, so the area is the whole page."
_SETTLED = "Settled in the editor: "
_SIZES_M = (0.5, 20_000)
_THICKNESSES_M = (0.001, 5)
# Doubts are sentences. An edit settles only those that it surely answers, known by these words.
_ABOUT_SCALE = re.compile(
    rf"^{GUESSED_SCALE}|^The scale (\S+ was taken from|relies)|^(In [^,]+, its|Its) walls span"
)
_ABOUT_VIEWS = re.compile(r"^It has \d+ separate views")


def rescale(plan: FloorPlan, factor: float) -> FloorPlan:
    """The plan with every horizontal length multiplied by `factor`, about the origin."""
    if plan.source.projection or plan.source.crs:
        raise InputError("This plan has a map's coordinates, which already fix its scale.")
    if not _SIZES_M[0] <= (length := plan.size[0] * factor) <= _SIZES_M[1]:
        raise InputError(f"That would make the plan {length:,.2f} m long. Give the distance in m.")
    walls = plan.walls.copy()
    walls[ENDS] *= factor
    thickness = (walls["thickness"] * factor).round(4)
    if _is_page(plan.source):
        from covbsm_io.picture.finding import THICKEST_M, is_emphasis

        thickness = thickness.clip(upper=THICKEST_M).where(
            np.full(
                len(walls), not is_emphasis(walls[ENDS].assign(width=thickness).to_numpy(float))
            )
        )
    walls["thickness"] = thickness.where(thickness.between(*_THICKNESSES_M))
    labels = shapely.transform(plan.room_labels["geometry"].to_numpy(), lambda xy: xy * factor)
    source = _settle_about(_rescaled_source(plan.source, factor), _ABOUT_SCALE)
    return with_changes(
        plan,
        walls=walls,
        area=shapely.transform(plan.area, lambda xy: xy * factor),
        rooms=plan.room_labels.assign(geometry=labels),
        backdrop=plan.backdrop and plan.backdrop.scaled(factor),
        source=source.with_note(f"Its lengths were multiplied by {factor:.6g} in the editor."),
    )


def _is_page(source: Source) -> bool:
    ending = PurePath(source.name).suffix.lower()
    return any(reader.takes_scale and ending in reader.endings.split() for reader in READERS)


def _rescaled_source(source: Source, factor: float) -> Source:
    """The source, with the unit that keeps every point at its place in the file."""
    # A picture has no coordinates but the metres of its scale, and those are what is corrected.
    if source.metres_per_unit == 1 and (_is_page(source) or not source.name):
        return source
    metres = source.metres_per_unit * factor
    known = (unit for unit in ("m", "cm", "mm", "in", "ft") if math.isclose(METRES[unit], metres))
    return replace(source, units=next(known, "drawing units"), metres_per_unit=metres)


def crop(plan: FloorPlan, region: BaseGeometry, infer_area: bool) -> FloorPlan:
    """What lies within a polygon. The area is cut too, and with `infer_area` found anew first."""
    walls = wall_edits.split(plan.walls, region)[0]
    # So a sheet's frame encloses no floor any more, but a room that is cut open stays floor.
    building = wall_edits.joined_to(plan.walls, region)
    area = wall_edits.enclosed_area(building) if infer_area else None
    area = _polygons((plan.area if area is None else area).intersection(region))
    if area.is_empty and (area := wall_edits.enclosed_area(walls)) is None:
        raise InputError("That holds no floor. Take in the whole of the view that you want.")
    is_one_view = shapely.intersects(shapely.get_parts(plan.area), area).sum() == 1
    is_one_view &= shapely.get_num_geometries(plan.area) > 1
    labels = plan.room_labels["geometry"].to_numpy()
    cut = shapely.intersection(shapely.make_valid(labels), region)
    is_outline = shapely.get_dimensions(labels) == 2
    cut[is_outline] = [_polygons(shape) for shape in cut[is_outline]]
    return with_changes(
        plan,
        walls=walls,
        area=area,
        rooms=plan.room_labels.assign(geometry=cut)[~shapely.is_empty(cut)],
        backdrop=plan.backdrop and plan.backdrop.cropped(region),
        source=_settle_about(plan.source, _ABOUT_VIEWS) if is_one_view else plan.source,
    )


def as_one_view(plan: FloorPlan) -> FloorPlan:
    """The plan without the doubt that it is several views."""
    return with_changes(plan, source=_settle_about(plan.source, _ABOUT_VIEWS))


def set_area(plan: FloorPlan, area: BaseGeometry) -> FloorPlan:
    """The plan with the area that the user outlined."""
    return as_traced(as_one_view(plan.with_area(area)))


def cut_area(plan: FloorPlan, region: BaseGeometry) -> FloorPlan:
    """The plan with a polygon taken out of its area."""
    area = _polygons(plan.area.difference(region))
    if area.is_empty:
        raise InputError("That would leave no area. Outline only the part that is not floor.")
    if math.isclose(area.area, plan.area.area):
        raise InputError("That lies outside the area, so there is nothing to cut out.")
    return plan.with_area(area)


def infer_area(plan: FloorPlan) -> FloorPlan:
    """The plan with what its walls enclose as its area."""
    if (area := wall_edits.enclosed_area(plan.walls)) is None:
        raise InputError("The walls enclose no floor. Draw the outer walls, or outline the area.")
    return plan.with_area(area)


def settle(source: Source, doubts: Iterable[str]) -> Source:
    """The source without some of its doubts. Each stays among the notes, marked as settled."""
    settled = set(doubts)
    notes = tuple(_SETTLED + note if note in settled else note for note in source.notes)
    return replace(source, notes=notes, doubts=tuple(d for d in source.doubts if d not in settled))


def with_decisions(source: Source, earlier: Source) -> Source:
    """The source of a new reading, with what the user settled or confirmed of an earlier one."""
    kept = [note for note in earlier.notes if note.startswith((_SETTLED, CONFIRMED))]
    source = settle(source, (doubt for doubt in source.doubts if _SETTLED + doubt in kept))
    if any(_ABOUT_VIEWS.search(note.removeprefix(_SETTLED)) for note in kept):
        source = _settle_about(source, _ABOUT_VIEWS)
    return replace(source, notes=tuple(dict.fromkeys([*source.notes, *kept])))


def as_traced(plan: FloorPlan) -> FloorPlan:
    """The plan without the doubt that its area is only the page."""
    notes, doubts = (
        tuple(text for text in texts if not text.startswith(NOT_TRACED))
        for texts in (plan.source.notes, plan.source.doubts)
    )
    return with_changes(plan, source=replace(plan.source, notes=notes, doubts=doubts))


def marked_as_edited(plan: FloorPlan) -> FloorPlan:
    """The plan with a note, given once, that it is no longer as it was read."""
    if EDITED in plan.source.notes:
        return plan
    return with_changes(plan, source=plan.source.with_note(EDITED))


def _settle_about(source: Source, words: re.Pattern[str]) -> Source:
    return settle(source, filter(words.search, source.doubts))


def _polygons(shape: BaseGeometry) -> BaseGeometry:
    """A shape without the lines and points that cutting leaves."""
    parts = shapely.get_parts(shape)
    return to_polygon(list(parts[np.asarray(shapely.area(parts)) > 1e-6]), "area")
