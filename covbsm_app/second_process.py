"""A second process, which draws the command's pictures while the first one computes.

matplotlib holds the GIL, so a thread would gain nothing. The process is a fork, which need not
import everything again, and it takes pickled calls on a pipe. Only time is lost without it:
whatever it cannot do, for any reason, is done in the first process, which raises any error.
"""

import contextlib
import gc
import multiprocessing
import os
import pickle
import pkgutil
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import ContextVar
from multiprocessing.connection import Connection
from typing import Any

from covbsm_utils.compiled import CORE_TAKEN, thread_count

# A larger call waits for the one before it, so that such calls do not pile up in memory.
_LARGE_CALL_BYTES = 20_000_000
_submit: ContextVar[Callable[[bytes], Future[Any]] | None] = ContextVar("submit", default=None)


@contextlib.contextmanager
def second_process(warm_up: str) -> Iterator[None]:
    """Within the block, `start` uses a second process, which first calls the function `warm_up`.

    There is none with one core, or where a fork is unsafe: off Linux, or beside other threads than
    the one that waits for Ctrl-C.
    """
    if sys.platform != "linux" or threading.active_count() > 2 or thread_count() < 2:
        yield
        return
    ours, theirs = multiprocessing.Pipe()
    child = None
    with contextlib.suppress(OSError), warnings.catch_warnings(action="ignore"):
        child = os.fork()
    if child == 0:
        try:
            ours.close()
            _serve(theirs, warm_up)
        finally:
            os._exit(0)
    theirs.close()

    def ask(call: bytes) -> Any:
        CORE_TAKEN.set()
        try:
            ours.send_bytes(call)
            return ours.recv()
        finally:
            CORE_TAKEN.clear()

    last_large: list[Future[Any]] = []

    def submit(call: bytes) -> Future[Any]:
        sent = in_turn.submit(ask, call)
        if len(call) > _LARGE_CALL_BYTES:
            wait(last_large)
            last_large[:] = [sent]
        return sent

    with ours, ThreadPoolExecutor(1) as in_turn:
        token = _submit.set(submit)
        try:
            yield
        finally:
            _submit.reset(token)
            if child:
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def start(name: str, *arguments: object) -> Callable[[], Any]:
    """Start a call of the function "module:name". The function that is returned gives its result.

    Without a second process, the call is made when its result is asked for.
    """
    sent = None
    if submit := _submit.get():
        with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
            sent = submit(pickle.dumps((name, arguments), pickle.HIGHEST_PROTOCOL))

    def result() -> Any:
        if sent is not None and sent.exception() is None:
            return sent.result()
        return pkgutil.resolve_name(name)(*arguments)

    return result


def _serve(connection: Connection, warm_up: str) -> None:
    """The second process's work. It ends at the first error, or when the first process is gone."""
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    for output in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), output)
    # A collection would touch every object, and so copy the memory that the processes share.
    gc.freeze()
    CORE_TAKEN.set()
    pkgutil.resolve_name(warm_up)()
    while True:
        name, arguments = connection.recv()
        connection.send(pkgutil.resolve_name(name)(*arguments))
