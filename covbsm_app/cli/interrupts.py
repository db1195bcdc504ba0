"""Ctrl-C ends the command within seconds, whatever it is doing."""

import contextlib
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator

from covbsm_utils.files import WRITING

INTERRUPTED = 130
MESSAGE = "covbsm: interrupted."
# How long the work may take to stop by itself.
_GRACE_S = 1.0


@contextlib.contextmanager
def prompt_ctrl_c() -> Iterator[None]:
    """After Ctrl-C, any exception in the block is a `KeyboardInterrupt`, and comes soon.

    Python handles a signal only between calls, which may be long, and compiled code can turn the
    interrupt into another exception, or lose it. So a thread hears of the signal at once, through
    a socket, and ends the process if the block does not.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    interrupted, ended = threading.Event(), threading.Event()
    listening, telling = socket.socketpair()
    telling.setblocking(False)

    def on_ctrl_c(*_: object) -> None:
        if not interrupted.is_set():
            interrupted.set()
            raise KeyboardInterrupt

    def watch() -> None:
        with listening:
            while number := listening.recv(1):
                if number[0] == signal.SIGINT and not ended.wait(_GRACE_S):
                    _exit_now()

    threading.Thread(target=watch, daemon=True).start()
    usual_file = signal.set_wakeup_fd(telling.fileno())
    signal.signal(signal.SIGINT, on_ctrl_c)
    try:
        yield
    except Exception:
        if not interrupted.is_set():
            raise
        raise KeyboardInterrupt from None
    finally:
        ended.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.set_wakeup_fd(usual_file)
        telling.close()


def _exit_now() -> None:
    with WRITING:
        # On a terminal, a line of progress may still be open.
        print("\n" * sys.stderr.isatty() + MESSAGE, file=sys.stderr, flush=True)
        os._exit(INTERRUPTED)
