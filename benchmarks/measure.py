"""What every benchmark shares: a measured fresh process, and Markdown tables."""

import contextlib
import math
import os
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import psutil

COMMAND = Path(sys.executable).with_name("covbsm")


class Run(NamedTuple):
    seconds: float
    peak_mb: float
    stdout: str


def measured(code_or_argv: str | Sequence[Any], most_s: float = math.inf) -> Run:
    """Run Python source, or a command line, in a process of its own.

    The memory is its own peak or, if that is more, the most that it was seen to hold together
    with the processes that it started. After `most_s` it is stopped, and its seconds are infinite.
    """
    argv = [sys.executable, "-c", code_or_argv] if isinstance(code_or_argv, str) else code_or_argv
    start, together, ended = time.perf_counter(), [0], threading.Event()

    def watch(process: psutil.Process) -> None:
        while not ended.wait(0.25):
            with contextlib.suppress(psutil.Error):
                together.append(_held_by(process, *process.children()))
                if time.perf_counter() - start > most_s:
                    for each in (*process.children(), process):
                        each.kill()

    with subprocess.Popen([str(word) for word in argv], stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout
        threading.Thread(target=watch, args=[psutil.Process(child.pid)], daemon=True).start()
        stdout = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    seconds = time.perf_counter() - start
    ended.set()
    if seconds > most_s:
        seconds = math.inf
    elif child.returncode:
        sys.exit(f"The measured process failed with status {child.returncode}:\n{stdout}")
    own = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(seconds, max(own, *together) / 1e6, stdout)


def _held_by(*processes: psutil.Process) -> int:
    """Bytes in memory. What a fork shares counts once, where the system can tell."""
    if len(processes) == 1:
        return 0
    return sum(getattr(m := p.memory_full_info(), "pss", m.rss) for p in processes)


def table(rows: list[dict[str, Any]]) -> None:
    """Print rows as a Markdown table."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    for line in lines:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in line)
        print("|", " | ".join(cells), "|")
    print(flush=True)


def real_data() -> Path | None:
    """The folder of real plans and surveys, if COVBSM_DATA names one."""
    if folder := os.environ.get("COVBSM_DATA"):
        return Path(folder).resolve()
    print("COVBSM_DATA is not set, so the real plans are left out.\n")
    return None
