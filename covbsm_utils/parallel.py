"""Share out work, such as an experiment's seeds, over this machine's cores or a Dask cluster."""

import contextlib
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from functools import partial
from types import ModuleType
from typing import Any

import joblib
import numba
import pandas as pd

from covbsm_utils.errors import InputError, check_int, import_extra
from covbsm_utils.progress import progress

# How long a cluster may be unreachable, or without any worker, before the call gives up.
CONNECT_S = 10.0
NO_WORKERS_S = 60.0


def repeat(
    function: Callable[[int], object],
    seeds: int | Iterable[int],
    workers: int | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Run an experiment once for each seed, on several cores or on a cluster.

    The result is the same however the work is shared out.

    Args:
        function: The experiment, a function of one seed.
        seeds: How many seeds to run, counting from 0, or a list of them.
        workers: The number of processes: one for each core if it is None or 0, and only this
            process if it is 1.
        scheduler: The address of a Dask scheduler, whose cluster then does the work.

    Returns:
        A table whose first column is seed. A dict from `function` gives one row, a DataFrame gives
        its rows, and anything else goes in the column result.

    Example:
        >>> import covbsm_utils as cb
        >>> cb.repeat(lambda seed: {"square": seed**2}, 3, workers=1)
           seed  square
        0     0       0
        1     1       1
        2     2       4
    """
    if not callable(function):
        raise InputError("repeat needs a function of one seed, and then the seeds.")
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        seeds = range(check_int("seeds", seeds, 1))
    if not (seeds := [check_int("Each seed", seed) for seed in seeds]):
        raise InputError("There are no seeds. Give a count, or a list with at least one.")
    workers = check_int("workers", workers or 0) or joblib.cpu_count()
    results = share_out(function, seeds, workers, scheduler)
    tables = []
    with contextlib.closing(results), progress("Repeating", len(seeds), "seeds") as bar:
        for result, seed in zip(results, seeds, strict=True):
            tables.append(_rows(result, seed))
            bar.update()
    table = pd.concat(tables, ignore_index=True)
    return table[["seed", *table.columns.drop("seed")]]


def share_out(
    function: Callable[[Any], Any], items: list[Any], workers: int, scheduler: str | None
) -> Generator[Any, None, None]:
    """The function's result for each item, in order: from a cluster, or so many processes."""
    if scheduler:
        return _on_dask(partial(_on_one_thread, function), items, scheduler)
    if (workers := min(workers, len(items))) > 1:
        return _on_joblib(function, items, workers)
    return (function(item) for item in items)


def _rows(result: object, seed: int) -> pd.DataFrame:
    if not isinstance(result, pd.DataFrame):
        result = [result if isinstance(result, Mapping) else {"result": result}]
    return pd.DataFrame(result).assign(seed=seed)


def _on_joblib(
    function: Callable[[Any], object], items: list[Any], workers: int
) -> Generator[object, None, None]:
    threads = max(joblib.cpu_count() // workers, 1)
    with joblib.parallel_config("loky", inner_max_num_threads=threads):
        run = joblib.Parallel(workers, return_as="generator")
        yield from run(joblib.delayed(function)(item) for item in items)


def _on_one_thread(function: Callable[[Any], object], item: object) -> object:
    """Dask already runs one task for each core that it was given."""
    numba.set_num_threads(1)
    return function(item)


def _on_dask(
    function: Callable[[Any], object], items: list[Any], scheduler: str
) -> Generator[object, None, None]:
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_S, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r}. Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from error
    with client:
        # Each task carries its inputs, so that the scheduler can redo those of a lost worker.
        futures = client.map(function, items, key=f"covbsm-{client.id}", pure=False)
        for number, (item, future) in enumerate(zip(items, futures, strict=True), 1):
            task = f"seed {item}" if isinstance(item, int) else f"part {number}"
            with _lost_cluster_explained(distributed, task):
                result = _result(client, future)
            yield result


def _result(client: Any, future: Any) -> object:
    staffed = time.monotonic()
    while True:
        try:
            return future.result(timeout=1)
        except TimeoutError:
            if future.status == "error":
                raise
        if client.nthreads():
            staffed = time.monotonic()
        elif time.monotonic() - staffed > NO_WORKERS_S:
            raise RuntimeError(
                f"The Dask cluster has had no worker for {NO_WORKERS_S:g} s. "
                "Start some with `dask worker ADDRESS`, and run this again."
            )


@contextlib.contextmanager
def _lost_cluster_explained(distributed: ModuleType, task: str) -> Iterator[None]:
    try:
        yield
    except distributed.KilledWorker as error:
        raise RuntimeError(
            f"Every Dask worker that tried {task} died. See their logs; "
            "too little memory is the usual cause."
        ) from error
    except (distributed.CancelledError, distributed.comm.CommClosedError) as error:
        raise RuntimeError(
            f"The Dask scheduler was lost before {task} finished. Restart it, and run again."
        ) from error
