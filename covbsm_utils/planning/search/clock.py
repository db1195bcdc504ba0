"""The time limit of a search."""

import math
import time


class Clock:
    """Every search finishes its first layout, and asks this before it looks for a better one."""

    def __init__(self, seconds: float | None = None, whole: "Clock | None" = None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds
        self._whole = whole
        self.has_stopped_a_search = False

    @property
    def left_s(self) -> float:
        return max(self._end - time.monotonic(), 0)

    def is_up(self) -> bool:
        """Whether to stop. Ask only if there is more to do, since a yes marks the result."""
        if self.left_s > 0:
            return False
        self.has_stopped_a_search = True
        if self._whole:
            self._whole.has_stopped_a_search = True
        return True

    def first_of(self, parts: int) -> "Clock":
        """A clock for the first of so many equal parts of the time that is left."""
        return Clock(self.left_s / parts, self._whole or self)
