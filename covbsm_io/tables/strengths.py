"""Find a log's column of RSSI, and check that it is in dBm."""

import re

import numpy as np
import pandas as pd

from covbsm_io.cells import DBM
from covbsm_io.tables.table import Table, split_heading
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Floats
from covbsm_utils.localization.survey import WEAKEST_DBM
from covbsm_utils.text import format_list

_CERTAIN = ["rssi", "rss", "signalstrength", "signallevel", "signalstärke", "rxpower", "signal"]
# These are also what a beacon says of its own power, a floor, or a battery.
_UNCERTAIN = ["level", "dbm", "power", "strength"]
_ABOUT_THE_BEACON = re.compile(r"1m|0m|^tx|ref|calib|measuredpower|threshold")
_ENOUGH_READINGS = 20


def strength_columns(header: list[str]) -> list[int]:
    """The positions of the columns that may hold the RSSI, best first."""
    ranks = {}
    for position, heading in enumerate(header):
        key = split_heading(heading)[0]
        if _ABOUT_THE_BEACON.search(re.sub(r"[\W_]", "", heading.lower())):
            continue
        if key in _CERTAIN:
            ranks[position] = _CERTAIN.index(key)
        elif re.fullmatch(r"[a-z]{0,9}rssi|rssi(raw|avg|mean|filtered|smoothed)", key):
            ranks[position] = len(_CERTAIN)
        elif key in _UNCERTAIN:
            ranks[position] = len(_CERTAIN) + 1 + _UNCERTAIN.index(key)
    return sorted(ranks, key=ranks.__getitem__)


def read_strengths(table: Table, beacon: pd.Categorical) -> tuple[int, Floats]:
    """The first column that can be the RSSI of a row for each reading, and its numbers."""
    first, *others = strength_columns(table.header)
    values = table.numbers(first, blank=True, units=DBM)[:, 0]
    if _varies_like_rssi(values, beacon):
        return first, values
    for column in others:
        if _varies_like_rssi(other := _numbers_or_nan(table, column), beacon):
            return column, other
    if split_heading(table.heading(first))[0] in _CERTAIN or not (values < 0).any():
        return first, values
    unused = sorted(set(range(len(table.header))) - {first, *table.columns.values()})
    likely = [c for c in unused if _varies_like_rssi(_numbers_or_nan(table, c), beacon)]
    which = format_list([repr(table.heading(column)) for column in likely], "or")
    raise InputError(
        f"{table.name}: {table.heading(first)!r} never changes for a beacon "
        f"({_value_range(values[values < 0])}), so it is the power that the beacon announces and "
        "not what was received. "
        + (f"If {which} is the RSSI, name it rssi." if likely else "Log the RSSI, as rssi.")
    )


def check_dbm(name: str, readings: pd.DataFrame) -> None:
    """Refuse a log whose RSSI is in some other unit, and say how to convert it."""
    rssi = readings["rssi"].to_numpy()
    is_dbm = (rssi < 0) & (rssi > WEAKEST_DBM)
    wrong = ~is_dbm & np.isfinite(rssi)
    # A few different values are codes for "not heard".
    is_other_unit = len(np.unique(rssi[wrong])) > 5 and wrong.sum() > 0.1 * is_dbm.sum()
    if is_dbm.any() and not is_other_unit:
        return
    if not wrong.any():
        raise InputError(f"{name} has no reading of a beacon. An RSSI is in dBm, such as -70.")
    whose = ""
    if "device" in readings and is_dbm.any():
        shares = pd.Series(wrong).groupby(readings["device"].to_numpy()).mean()
        whose = f", most often from {shares.idxmax()}"
    values = rssi[wrong & (rssi != 0)] if is_other_unit else rssi[wrong]
    raise InputError(
        f"{name} has {len(values):,} readings with an RSSI of {_value_range(values)}{whose}. "
        f"An RSSI is in dBm, such as -70. {_conversion(values)}"
    )


def _conversion(values: Floats) -> str:
    """What these numbers seem to be, and how to make dBm of them."""
    middle = np.median(values)
    if np.ptp(values) == 0:
        return "The logger measured nothing. Check its permissions, or use another phone."
    if 128 < middle < 256:
        example = f"{middle:.0f} becomes {middle - 256:.0f}"
        return f"These look like unsigned bytes: subtract 256, so that {example}."
    for bits in (16, 32):
        if 2**bits - 128 < middle < 2**bits:
            return f"These look like unsigned numbers: subtract {2**bits}."
    if 1 <= middle <= 128:
        return (
            "If the minus sign was lost, multiply them by -1. Per cent and bars cannot be used: "
            "set the logger to dBm."
        )
    if 0 < middle < 1:
        return "If these are milliwatts, take 10 × log10 of them."
    if -12_700 < middle < -200:
        return f"These look like parts of a dB: divide them by {10 if middle > -1270 else 100}."
    return "Check that this column is the RSSI."


def _value_range(values: Floats) -> str:
    low, high = values.min(), values.max()
    return f"{low:.10g}" if low == high else f"{low:.10g} to {high:.10g}"


def _numbers_or_nan(table: Table, column: int) -> Floats:
    try:
        return table.numbers(column, blank=True, units=DBM)[:, 0]
    except InputError:
        return np.full(len(table), np.nan)


def _varies_like_rssi(values: Floats, beacon: pd.Categorical) -> bool:
    """Whether these are dBm that change for a beacon, as far as so many readings can show."""
    is_dbm = (values < 0) & (values > WEAKEST_DBM)
    if is_dbm.sum() < _ENOUGH_READINGS:
        return bool(is_dbm.any())
    spread = pd.Series(values[is_dbm]).groupby(beacon.codes[is_dbm]).std()
    return bool(spread.isna().all() or spread.max() > 0)
