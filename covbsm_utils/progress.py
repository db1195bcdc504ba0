"""Show on a terminal what is being done, once it has taken a second. A log gets none of it."""

import contextlib
import threading
from collections.abc import Iterator
from contextvars import ContextVar

from tqdm import tqdm

_DELAY_S, _TICK_S = 1.0, 0.5
_doing: ContextVar[tuple[str, ...]] = ContextVar("doing", default=())


@contextlib.contextmanager
def progress(doing: str, total: int | None = None, unit: str = "") -> Iterator[tqdm]:
    """A line with a clock that keeps running, for a block or as a function's decorator.

    With a `total` or a `unit`, it also shows what the block counts with ``update``. A search
    shows its best so far with ``set_postfix_str``.
    """
    bar = tqdm(
        desc=doing,
        total=total,
        unit=f" {unit}",
        bar_format=None if total or unit else "{desc} [{elapsed}{postfix}]",
        disable=doing in _doing.get() or None,
        leave=False,
        delay=_DELAY_S,
        miniters=0,
        smoothing=0,
    )
    done = threading.Event()

    def tick() -> None:
        while not done.wait(_TICK_S):
            bar.update(0)

    clock, token = threading.Thread(target=tick, daemon=True), _doing.set((*_doing.get(), doing))
    with bar:
        try:
            if not bar.disable:
                clock.start()
            yield bar
        finally:
            _doing.reset(token)
            done.set()
            if clock.is_alive():
                clock.join()
