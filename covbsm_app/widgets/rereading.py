"""Read a page again at a corrected scale, and keep what the user has done to its walls.

What counts as a wall, and how thick that is, depends on the scale. Only multiplying the lengths
would leave the plan with the faults of the first guess.
"""

import warnings

import numpy as np
import pandas as pd
import shapely

from covbsm_app.widgets import plan_edits, wall_edits
from covbsm_io.plans import read_plan
from covbsm_utils.building.floorplan import ENDS, FloorPlan, with_changes
from covbsm_utils.errors import InputError

# Two readings of a page put the same wall this far apart at most.
_SAME_WALL_M = 0.25
_EXACT_M, _SHORTEST_EDIT_M = 1e-4, 0.05


def rescale_and_read_again(plan: FloorPlan, factor: float, area_follows: bool) -> FloorPlan | None:
    """As `plan_edits.rescale`. None if there is no page to read, or the walls are the user's."""
    scaled = plan_edits.rescale(plan, factor)
    if (new := _read(scaled)) is None:
        return None
    old = _read(plan)
    before = plan.walls[:0] if old is None else old.walls.assign(**old.walls[ENDS] * factor)
    erased, drawn = _apart_from(before, scaled.walls), _apart_from(scaled.walls, before)
    if wall_edits.length_m(drawn) > 0.5 * wall_edits.length_m(before):
        return None
    if wall_edits.length_m(erased) > 0.9 * wall_edits.length_m(before):
        return None
    walls = new.walls
    for name, own in scaled.walls.groupby("material"):
        for ends in _apart_from(own, before[before["material"] == name])[ENDS].to_numpy():
            along, others = wall_edits.split_along(walls, ends, _SAME_WALL_M)
            changed = wall_edits.with_material(along, name, scaled.materials[name])
            walls = pd.concat([others, changed], ignore_index=True)
    for ends in pd.concat([erased, drawn])[ENDS].to_numpy():
        walls = wall_edits.split_along(walls, ends, _SAME_WALL_M)[1]
    # Where the two readings end a wall differently, a crumb of it is left.
    is_whole = walls[ENDS].apply(tuple, axis=1).isin(new.walls[ENDS].apply(tuple, axis=1))
    is_long = shapely.length(wall_edits.lines_of(walls)) > _SAME_WALL_M
    walls = pd.concat([walls[is_whole | is_long], drawn])
    area = scaled.area
    if old is None or (old.area.equals(plan.area) and erased.empty and drawn.empty):
        area = new.area if area_follows or old else area
    elif area_follows:
        area = wall_edits.enclosed_area(walls) or area
    source = plan_edits.with_decisions(new.source, scaled.source)
    materials = new.materials | scaled.materials
    return with_changes(scaled, walls=walls, area=area, materials=materials, source=source)


def _read(plan: FloorPlan) -> FloorPlan | None:
    """What the file gives at the plan's scale, within the part of the page that is left."""
    if plan.backdrop is None or plan.backdrop.reading is None:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            found = read_plan(**plan.backdrop.reading)
    except InputError:
        return None
    shown = shapely.Polygon(plan.backdrop.corners())
    # Another file may have taken its name.
    same_part = found.backdrop and found.backdrop.cropped(shown.buffer(-_EXACT_M))
    if not same_part or not np.array_equal(same_part.content, plan.backdrop.content):
        return None
    return with_changes(found, walls=wall_edits.split(found.walls, shown)[0])


def _apart_from(walls: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """The stretches of `walls` where none of `others` lies."""
    taken = shapely.union_all(shapely.buffer(wall_edits.lines_of(others), _EXACT_M, quad_segs=1))
    rest = wall_edits.split(walls, taken)[1]
    return rest[shapely.length(wall_edits.lines_of(rest)) > _SHORTEST_EDIT_M]
