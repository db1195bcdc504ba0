"""The plan that an editor starts from: an empty page, or any file, even one with no wall in it."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import shapely

from covbsm_app.widgets.plan_edits import GUESSED_SCALE, NOT_TRACED
from covbsm_io.plans import read_plan
from covbsm_io.readers import file_name_in_errors, reader_for
from covbsm_utils.building.floorplan import FloorPlan, Source, with_changes
from covbsm_utils.errors import InputError, check_float

_WIDTH_M = 20.0
_SCALES = {"metres_per_pixel", "width_m", "scale"}


def empty_page(width_m: float = _WIDTH_M) -> FloorPlan:
    """A plan with no walls, whose area is the page."""
    width_m = check_float("width_m", width_m, 1, 10_000)
    page = shapely.box(0, 0, width_m, 0.7 * width_m)
    return FloorPlan(area=page, source=_with_doubt(Source(), NOT_TRACED))


def open_file(file: Path, options: dict[str, Any]) -> FloorPlan:
    """What `read_plan` gives. A page needs no scale, and a picture no walls."""
    with file_name_in_errors(file):
        reader = reader_for(file)
    options = {name: value for name, value in options.items() if value is not None}
    try:
        return read_plan(file, **options)
    except InputError as error:
        if reader.takes_scale and not _SCALES & set(options):
            # What a reader says of the walls at a guessed scale is in the plan's doubts.
            with warnings.catch_warnings(action="ignore"):
                plan = open_file(file, options | {"width_m": _WIDTH_M})
            guess = f"{GUESSED_SCALE}: the page was taken to be {_WIDTH_M:g} m wide. Set the scale."
            return with_changes(plan, source=_with_doubt(plan.source, guess))
        if not reader.function.startswith("picture.reader") or set(options) - {*_SCALES, "page"}:
            raise
        reason = str(error).removeprefix(f"{file}: ")
    from covbsm_io.picture.reader import picture_backdrop

    with file_name_in_errors(file):
        backdrop = picture_backdrop(file, **options)
    source = _with_doubt(Source(file.name), f"{NOT_TRACED} {reason}")
    return FloorPlan(area=shapely.Polygon(backdrop.corners()), source=source, backdrop=backdrop)


def _with_doubt(source: Source, doubt: str) -> Source:
    """A doubt that the editor shows, and that needs no warning."""
    return replace(source, notes=(*source.notes, doubt), doubts=(doubt, *source.doubts))
