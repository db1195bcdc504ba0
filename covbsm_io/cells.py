"""Numbers and units as people type them: 1.234,5 and −70 dBm."""

import contextlib
import re
import unicodedata
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from covbsm_utils.geometry import Floats


def _unit_table(factors: Mapping[str, float]) -> dict[str, float]:
    """Each unit's factor under all of its spellings, with the short ones first."""
    short = {names.split()[0]: factor for names, factor in factors.items()}
    return short | {name: factor for names, factor in factors.items() for name in names.split()}


METRES = _unit_table(
    {
        "m metre metres meter meters": 1.0,
        "cm centimetres centimeters": 0.01,
        "mm millimetres millimeters": 0.001,
        "ft foot feet": 0.3048,
        "in inch inches": 0.0254,
        "dm": 0.1,
        "km": 1000.0,
        "yd": 0.9144,
    }
)
SECONDS = _unit_table(
    {
        "s sec secs seconds": 1.0,
        "ms msec millis milliseconds": 1e-3,
        "us μs usec micros microseconds": 1e-6,
        "ns nsec nanos nanoseconds": 1e-9,
        "min minutes": 60.0,
    }
)
DEGREES = _unit_table({"deg degrees °": 1.0})
DBM = _unit_table({"dbm db": 1.0})
UNITS = {*METRES, *SECONDS, *DEGREES, *DBM, "px", "pixel", "pixels"}
BLANKS = {"", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none", "-inf"}

_NUMBER = re.compile(r"'?([+-]?) ?([\d.,' ]{0,40}\d[.,]?)(e[+-]?\d{1,3})? ?([^\d\s.,]*)")
_TYPOGRAPHY = str.maketrans("−–—’", "---'")
# A number with a decimal point. 1,234 and 1.234 also fit it with their marks swapped.
_WITH_POINT = re.compile(r"(\d*|\d{1,3}([,' ]\d{2,3})*[,' ]\d{3})(\.\d*)?")
_DECIMAL_COMMA = re.compile(r"-?\d+,(\d\d?|\d{4,})")
_SWAP_MARKS = str.maketrans(".,", ",.")
_DROP_SEPARATORS = str.maketrans("", "", ",' ")


def parse_numbers(
    cells: NDArray[np.object_], units: Mapping[str, float], delimiter: str, expect_thousands: bool
) -> tuple[Floats, Floats | float, dict[str, NDArray[np.bool_]]]:
    """Parse cells as numbers, working out whether the decimal mark is a point or a comma.

    `expect_thousands` says that values over 1000 are likely, as with millimetres.

    Returns:
        The values (NaN for a blank), the factor of the unit written in each cell (NaN for none),
        and a dict from advice for the user to the cells that need it.
    """
    points_may_be_thousands = expect_thousands and delimiter == ";"
    with contextlib.suppress(ValueError):
        values = np.where(cells == "", "nan", cells).astype(float)
        if not points_may_be_thousands and not np.isinf(values).any():
            return values, np.nan, {}
    codes, distinct = pd.factorize(cells.ravel())
    parsed: Floats = np.array([_parse_both_ways(cell, units) for cell in distinct])
    as_point, as_comma, factors = parsed[:, 0], parsed[:, 1], parsed[:, 2]
    fits_point, fits_comma = ~np.isnan(as_point), ~np.isnan(as_comma)
    fits_both = fits_point & fits_comma & (as_point != as_comma)
    points, commas = (fits_point & ~fits_comma).any(), (fits_comma & ~fits_point).any()
    values = np.where(np.isnan(as_point), as_comma, as_point)
    unclear: NDArray[np.bool_] = np.zeros(len(distinct), bool)
    if fits_both.any() and (commas or not points):
        has_comma = np.array(["," in cell for cell in distinct])
        grouped = any("." in cell for cell in distinct[fits_comma & ~fits_point])
        if points:
            unclear = fits_both
        elif commas or (delimiter == ";" and has_comma.any() and not expect_thousands):
            values = np.where(fits_both, as_comma, values)
            unclear = fits_both & ~has_comma & (not grouped)
        else:
            unclear = fits_both & (has_comma | points_may_be_thousands)
    wrong = ~np.isfinite(values)
    wrong[wrong] = [cell.strip().casefold() not in BLANKS for cell in distinct[wrong]]
    codes = codes.reshape(cells.shape)
    faults = {
        "Give a number.": wrong[codes],
        "The mark may stand for decimals or for thousands. Save the numbers without thousands "
        "separators, and with a decimal point.": unclear[codes],
    }
    return values[codes], factors[codes], faults


def _parse_both_ways(cell: str, units: Mapping[str, float]) -> tuple[float, float, float]:
    """A cell's value with a decimal point, its value with a decimal comma, its unit factor."""
    if _DECIMAL_COMMA.fullmatch(cell):  # A shortcut for the commonest case.
        return np.nan, float(cell.replace(",", ".")), np.nan
    text = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY).strip().casefold()
    parts = _NUMBER.fullmatch(text)
    if not parts or (parts[4] and parts[4] not in units):
        return np.nan, np.nan, np.nan
    sign, digits, exponent, unit = parts.groups("")

    def value(digits: str) -> float:
        if not _WITH_POINT.fullmatch(digits) or re.match(r"0\d*[,' ]", digits):
            return np.nan
        return float(sign + digits.translate(_DROP_SEPARATORS) + exponent)

    return value(digits), value(digits.translate(_SWAP_MARKS)), units.get(unit, np.nan)
