"""Keep a slow result only for as long as the tables that it came from are not edited."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar, cast

import pandas as pd

Method = TypeVar("Method", bound=Callable[..., Any])


class Inputs:
    """Some values as they were at one moment. Tables and dicts are copied."""

    def __init__(self, values: Iterable[object]) -> None:
        self._values = [v.copy() if isinstance(v, pd.DataFrame | dict) else v for v in values]

    def match(self, values: Iterable[object]) -> bool:
        """Whether `values` are still what they were."""
        return all(
            then.equals(now) if isinstance(then, pd.DataFrame) else then is now or then == now
            for then, now in zip(self._values, values, strict=True)
        )


class _Kept(NamedTuple):
    inputs: Inputs
    result: Any

    def __deepcopy__(self, memo: object) -> "_Kept":
        """Nothing changes it, so a copy of its owner can share it."""
        return self


def cached_until_edited(
    inputs: Callable[..., tuple[object, ...]],
) -> Callable[[Method], Method]:
    """Decorate a method, so that it runs again only if `inputs` of its arguments changes."""

    def decorate(method: Method) -> Method:
        @functools.wraps(method)
        def cached(self: object, *arguments: object) -> object:
            key = "_".join(["_cached", method.__name__, *map(str, arguments)])
            now, kept = inputs(self, *arguments), vars(self).get(key)
            if kept is None or not kept.inputs.match(now):
                kept = vars(self)[key] = _Kept(Inputs(now), method(self, *arguments))
            return kept.result

        return cast(Method, cached)

    return decorate
