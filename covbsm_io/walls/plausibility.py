"""One check of every plan, whatever it was read from: could this be one floor of a building?"""

from dataclasses import replace

from covbsm_io.walls.proportions import PLAUSIBLE, measure
from covbsm_io.walls.strips import lines
from covbsm_utils.building.floorplan import ENDS, FloorPlan, with_changes

# Each doubt starts with its question, by which it is known again after an edit.
SCALE = "Is the scale right?"
QUESTIONS = (SCALE,)


def plan_doubts(plan: FloorPlan) -> list[str]:
    """The ways in which a plan is unlike one floor of a building, each with its remedy."""
    walls = plan.solid_walls
    own = measure(lines(walls[ENDS].to_numpy(float)), walls["thickness"].fillna(0).to_numpy())
    oddness, reason = own.verdict(1.0)
    return [] if oddness == PLAUSIBLE else [f"{SCALE} Its walls span {own.size(1.0)}{reason}."]


def checked(plan: FloorPlan, warn: bool = False) -> FloorPlan:
    """The plan with the doubts of `plan_doubts` in place of those from an earlier check.

    A question that the user has settled is not asked again. With `warn`, each is a warning too.
    """
    source = plan.source
    old = [doubt for doubt in source.doubts if doubt.startswith(QUESTIONS)]
    notes = tuple(note for note in source.notes if note not in old)
    source = replace(source, notes=notes, doubts=tuple(d for d in source.doubts if d not in old))
    settled = tuple(asked for asked in QUESTIONS if any(asked in note for note in notes))
    for doubt in plan_doubts(plan):
        if doubt.startswith(settled):
            continue
        if warn:
            source = source.with_note(doubt, warn=True)
        else:
            source = replace(source, notes=(*source.notes, doubt), doubts=(*source.doubts, doubt))
    return plan if source == plan.source else with_changes(plan, source=source)
