"""Lists and percentages, written the same way in every message."""

import re
from collections.abc import Iterable

_RIGHT_TO_LEFT = r"\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc"
# Words in Arabic, Hebrew or the like, with any number that follows them.
RIGHT_TO_LEFT_NAME = re.compile(rf"[{_RIGHT_TO_LEFT}](?:[ \u200c-]*[{_RIGHT_TO_LEFT}\d])*")


def format_list(items: Iterable[object], last: str = "and", most: int = 8) -> str:
    """Items for a message, such as "1, 2 and 3". After `most` of them, the rest are counted."""
    words = [str(item) for item in items]
    if len(words) > most + 1:
        words[most:] = [f"{len(words) - most:,} more"]
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def format_percent(share: float, target: float) -> str:
    """A share to a tenth of a per cent, rounded down where a near miss would read as the target."""
    is_near_miss = share < target <= round(share, 3)
    return f"{int(share * 1000) / 1000 if is_near_miss else share:.1%}"


def format_target(share: float | None) -> str:
    """What follows a figure's caption if it has a target."""
    return f", target {100 * share:g}%" if share else ""


def format_level(level: str, word: str = "level") -> str:
    """A floor for a message: "level 2" for a number or a code, but "Ground floor" as it is."""
    return f"{word} {level}" if len(level) <= 4 else level
