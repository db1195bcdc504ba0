"""The ``covbsm`` command. Each subcommand's module imports the library only when it runs."""

import argparse
import atexit
import contextlib
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from functools import partial

from covbsm_app.cli.interrupts import INTERRUPTED, MESSAGE, prompt_ctrl_c
from covbsm_utils import __version__
from covbsm_utils.errors import InputError, InputWarning, KeptWarning, TargetWarning

COMMANDS = {
    "plan": "find how many beacons a floor needs, and where they go",
    "assess": "forecast how well a layout of your own does",
    "inspect": "show how a drawing or a map is read: its layers, units and size",
    "evaluate": "check installed beacons against a survey",
    "locate": "give the positions of phones or tags, from a log or as they move",
    "notebooks": "copy the tutorial notebooks into a folder",
}
BAD_INPUT, TARGET_MISSED, PIPE_CLOSED = 2, 3, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand and return the exit status."""
    parser = argparse.ArgumentParser(
        prog="covbsm",
        description="Plan Bluetooth beacons for indoor localization.",
        epilog="Exit status: 0 on success, 2 for bad input, 3 when a target cannot be met.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        module = importlib.import_module(f".{name}", __name__)
        command = commands.add_parser(name, help=purpose, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # An id or a unit that the console's code page lacks must not end the run.
        sys.stdout.reconfigure(errors="backslashreplace")
    options = parser.parse_args(arguments)
    with warnings.catch_warnings(), _less_garbage_collection():
        warnings.simplefilter("always", InputWarning)
        warnings.simplefilter("always", TargetWarning)
        # The reports repeat these on their first page.
        options.input_warnings = []
        warnings.showwarning = partial(_show_warning, options.input_warnings)
        try:
            # A stream has its own way to end, which needs no socket.
            is_stream = getattr(options, "log", None) == "-"
            with contextlib.nullcontext() if is_stream else prompt_ctrl_c():
                status = options.run(options)
            sys.stdout.flush()
            return status
        except BrokenPipeError:
            # A program such as head closed the pipe. Stop Python from writing to it at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return PIPE_CLOSED
        except InputError as error:
            print(f"covbsm: {error}", file=sys.stderr)
            return BAD_INPUT
        except MemoryError:
            print("covbsm: Out of memory. Use a larger --step, or a smaller plan.", file=sys.stderr)
            return BAD_INPUT
        except KeyboardInterrupt:
            print(MESSAGE, file=sys.stderr)
            return INTERRUPTED


@contextlib.contextmanager
def _less_garbage_collection() -> Iterator[None]:
    """Collect garbage less often: scanning long-lived objects took a quarter of a run."""
    usual = gc.get_threshold()
    gc.set_threshold(1_000_000, 20, 100)
    # Nor need anything be collected when the process ends.
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        # This makes every object old, or the next allocation would have them all scanned.
        gc.freeze()
        gc.unfreeze()
        gc.set_threshold(*usual)


def _show_warning(kept: list[str], message: Warning | str, *_: object, **__: object) -> None:
    if isinstance(message, InputWarning) and not isinstance(message, KeptWarning):
        kept.append(str(message))
    from tqdm import tqdm

    # Above any line of progress.
    tqdm.write(f"Warning: {message}", sys.stderr)
