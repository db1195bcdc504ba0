"""How hot loops are compiled, and spread over the cores."""

import importlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numba
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")
# Nothing calls these functions from C, and each wrapper takes time to compile.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile with Numba, and keep the machine code between runs where a folder can be written.

    There is no fast-math: without fused or reordered arithmetic every processor computes the
    same bits, so a seed gives the same beacons everywhere. Numba notices changes only in a
    function's own file, so compiled functions never call those of another module.

    Every NumPy call inside is compiled too, which the first run waits for. So the functions that
    every run needs are plain loops, and their callers make the arrays.
    """
    try:
        return numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(nogil=True, **_OPTIONS)(function)


def compiled_helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper that allocates nothing, for compiled callers only.

    It is inlined into its callers, which lets Numba drop the reference counts of its arrays.
    Those counts are atomic, so threads that share an array would wait on each other.
    """
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return numba.njit(forceinline=True, **options)(function)


def thread_count() -> int:
    """What NUMBA_NUM_THREADS or `numba.set_num_threads` allows."""
    return int(numba.get_num_threads())


def on_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` for each item, in order. Compiled functions release the GIL, so they run at once.

    Unlike Numba's own pool, plain threads survive a fork and may be used by several callers.
    The caller's thread works too. After an error or Ctrl-C, no further item is started.
    """
    waiting = deque(enumerate(items))
    threads = min(thread_count(), len(waiting))
    if threads < 2:
        return [work(item) for _, item in waiting]
    results: dict[int, Result] = {}

    def take_turns() -> None:
        while True:
            try:
                number, item = waiting.popleft()
            except IndexError:
                return
            try:
                results[number] = work(item)
            except BaseException:
                waiting.clear()
                raise

    with ThreadPoolExecutor(threads - 1) as pool:
        try:
            others = [pool.submit(take_turns) for _ in range(threads - 1)]
            take_turns()
        finally:
            waiting.clear()
    for other in others:
        other.result()
    return [results[number] for number in range(len(results))]


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS's own threads spin while they wait, and slow down many small products of matrices."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so it is done once, with SciPy's own loaded."""
    importlib.import_module("scipy.linalg")
    return ThreadpoolController()
