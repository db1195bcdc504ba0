"""The unit of a drawing: the user's or the file's, unless that makes no building of its walls."""

import math
from collections.abc import Callable
from dataclasses import replace

from covbsm_io.cells import METRES
from covbsm_io.walls.proportions import IMPLAUSIBLE, PLAUSIBLE, Proportions
from covbsm_utils.building.floorplan import Source
from covbsm_utils.errors import InputError
from covbsm_utils.text import format_list

_IN_WORDS = {"in": "inches", "ft": "feet"}
_USUAL_UNITS = ("mm", "cm", "in", "ft", "m")
_GIVEN = "Its unit was given."


def with_unit(
    source: Source,
    unit: str | None,
    basis: str,
    proportions: Callable[[float], Proportions],
    advice: Callable[[float], str] = lambda _: "",
) -> Source:
    """Set the unit. One that makes no building is refused, unless the user gave it.

    `basis` is "given", "declared" or "assumed". `proportions` and `advice`, which ends the
    question about the unit, are functions of the metres to a unit.
    """
    problem = "It declares no unit."
    if unit:
        source = replace(source, units=unit, metres_per_unit=METRES[unit])
        if basis == "given":
            return source.with_note(_GIVEN)
        oddness, problem = _verdict(proportions(METRES[unit]), unit, METRES[unit])
        if oddness < IMPLAUSIBLE:
            return source
    others, example = _better_units(proportions, unit, IMPLAUSIBLE)
    if unit and basis == "declared":
        problem = f"It declares {_IN_WORDS.get(unit, unit)} as its unit. {problem}"
    raise InputError(f"{problem} {others}{advice(METRES[example])}")


def scale_doubt(own: Proportions, source: Source, is_a_picture: bool) -> str:
    """What is odd about a plan's proportions in metres, and which unit or scale fits better."""
    oddness, reason = own.verdict(1.0)
    # A unit that the user had to guess, since the file has none, confirms nothing.
    is_confirmed = _GIVEN in source.notes and source.declared != ""
    if oddness == PLAUSIBLE or (is_confirmed and oddness < IMPLAUSIBLE):
        return ""
    if is_a_picture or source.units not in METRES:
        factor = float(f"{math.exp(-own.excess(1.0)):.2g}")
        return (
            f"Its walls span {own.size(1.0)}{reason}. A building of {own.size(factor)}, which is "
            f"{factor:g} times that, would fit better. Check the scale."
        )
    unit, size = source.units, source.metres_per_unit
    others = _better_units(lambda _: own, unit, oddness, size)[0]
    confirm = f" If {unit} is right, --units {unit} says so." * (_GIVEN not in source.notes)
    return f"{_verdict(own, unit, 1.0)[1]} {others}{confirm}"


def _verdict(own: Proportions, unit: str, scale: float) -> tuple[int, str]:
    oddness, reason = own.verdict(scale)
    return oddness, f"In {_IN_WORDS.get(unit, unit)}, its walls span {own.size(scale)}{reason}."


def _better_units(
    proportions: Callable[[float], Proportions], unit: str | None, oddness: int, size: float = 1.0
) -> tuple[str, str]:
    """Sentences on the units that fit best, and the best. The proportions are `size` too large."""
    scales = {name: METRES[name] / size for name in _USUAL_UNITS if name != unit}
    measured = {name: proportions(scale) for name, scale in scales.items()}
    verdicts = {name: own.verdict(scales[name])[0] for name, own in measured.items()}
    others = sorted(
        (name for name in measured if verdicts[name] == min(*verdicts.values(), oddness - 1)),
        key=lambda name: abs(measured[name].excess(scales[name])),
    )
    listed = format_list([f"{name} ({measured[name].size(scales[name])})" for name in others], "or")
    best = (others or [unit or "m"])[0]
    return (
        f"Plausible: {listed or 'none'}. Give the unit, as in units={best!r} or --units {best}.",
        best,
    )
