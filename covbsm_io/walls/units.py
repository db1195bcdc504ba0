"""The unit of a drawing: the user's or the file's, unless that makes no building of its walls."""

from collections.abc import Callable
from dataclasses import replace

from covbsm_io.cells import METRES
from covbsm_io.walls.proportions import IMPLAUSIBLE, PLAUSIBLE, Proportions
from covbsm_utils.building.floorplan import Source
from covbsm_utils.errors import InputError
from covbsm_utils.text import format_list

_IN_WORDS = {"in": "inches", "ft": "feet"}
_USUAL_UNITS = ("mm", "cm", "in", "ft", "m")


def with_unit(
    source: Source,
    unit: str | None,
    basis: str,
    proportions: Callable[[float], Proportions],
    advice: Callable[[float], str] = lambda _: "",
) -> Source:
    """Set the unit after checking it. An implausible one is refused, unless the user gave it.

    `basis` is "given", "declared" or "assumed". `proportions` and `advice`, which ends the
    question about the unit, are functions of the metres to a unit.
    """
    oddness, problem = IMPLAUSIBLE, "It declares no unit."
    if unit:
        source = replace(source, units=unit, metres_per_unit=METRES[unit])
        own = proportions(METRES[unit])
        oddness, reason = own.verdict(METRES[unit])
        problem = (
            f"In {_IN_WORDS.get(unit, unit)}, its walls span {own.size(METRES[unit])}{reason}."
        )
    if oddness < (IMPLAUSIBLE if basis == "given" else PLAUSIBLE + 1):
        return source
    measured = {name: proportions(METRES[name]) for name in _USUAL_UNITS if name != unit}
    verdicts = {name: own.verdict(METRES[name])[0] for name, own in measured.items()}
    others = sorted(
        (name for name in measured if verdicts[name] == min(*verdicts.values(), oddness - 1)),
        key=lambda name: measured[name].distance_from_usual(METRES[name]),
    )
    listed = format_list([f"{name} ({measured[name].size(METRES[name])})" for name in others], "or")
    problem += f" Plausible: {listed or 'none'}."
    if basis == "given":
        return source.with_note(problem, warn=True)
    example = (others or [unit or "m"])[0]
    problem += f" Give the unit, as in units={example!r} or --units {example}."
    if oddness < IMPLAUSIBLE:
        return source.with_note(f"{problem} If {unit} is right, --units {unit} says so.", warn=True)
    start = (
        f"It declares {_IN_WORDS.get(unit, unit)} as its unit. "
        if unit and basis == "declared"
        else ""
    )
    raise InputError(f"{start}{problem}{advice(METRES[example])}")


def with_scale_checked(source: Source, proportions: Proportions) -> Source:
    """Warn if the scale of a page or a picture makes no building of its walls."""
    oddness, reason = proportions.verdict(source.metres_per_unit)
    if oddness == PLAUSIBLE:
        return source
    size = proportions.size(source.metres_per_unit)
    return source.with_note(f"Its walls span {size}{reason}. Check the scale.", warn=True)
