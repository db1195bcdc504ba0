"""The package's one exception, its warnings, and the checks that raise them."""

import importlib
import math
import sys
import warnings
from collections.abc import Collection
from numbers import Real
from types import ModuleType
from typing import Any

_NOT_THE_USERS = ("covbsm_utils.", "covbsm_io.", "covbsm_app.", "contextlib", "functools")


class InputError(ValueError):
    """A file or a setting cannot be used. The message names the place and the remedy.

    Example:
        >>> import covbsm_utils as cb
        >>> cb.Radio(noise_db=-1)
        Traceback (most recent call last):
        covbsm_utils.errors.InputError: noise_db must be a number of at least 0 and at most 50, ...
    """


class InputWarning(UserWarning):
    """Part of the input was left out or had to be interpreted."""


class KeptWarning(InputWarning):
    """Files that were in the way of new results were moved. It does not bear on the answer."""


class TargetWarning(UserWarning):
    """A target cannot be met; the result is the best that was found."""


def warn(message: str, category: type[Warning] = InputWarning) -> None:
    """Give a warning, for the line of the user's code that called the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_NOT_THE_USERS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def check_float(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> float:
    """`value` as a finite float from `low` to `high`; with `above`, `low` itself is refused."""
    real = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if real and low <= value <= high and not (above and value == low):
        return float(value)
    limits = [f"{'above' if above else 'of at least'} {low:g}"] if low > -math.inf else []
    limits += [f"at most {high:g}"] if high < math.inf else []
    wanted = f"a number {' and '.join(limits)}" if limits else "a finite number"
    raise InputError(f"{name} must be {wanted}, not {value if real else repr(value)}.")


def check_int(name: str, value: Any, low: int = 0, high: float = math.inf) -> int:
    """`value` as an int from `low` to `high`."""
    if check_float(name, value, low, high) % 1:
        raise InputError(f"{name} must be a whole number, not {value}.")
    return int(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """`value`, if it is among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; not {value!r}.")
    return value


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs the package {module.partition('.')[0]}, from the extra '{extra}'. "
            f'In the project\'s folder, run: pip install ".[{extra}]"'
        ) from error
