"""While the command works: progress on a terminal, and Ctrl-C."""

import contextlib
import os
import re
import select
import signal
import subprocess
import sys

import pytest
from reference import rooms

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and terminals")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rooms(3).save("floor.json")
    return tmp_path


def command_with(module, function, before, options=""):
    """The command on floor.json, where the statement `before` runs first in `function`."""
    return [
        sys.executable,
        "-c",
        "import hashlib, importlib, signal, sys, time; from covbsm_app import cli\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"module = importlib.import_module('{module}'); work = module.{function}\n"
        f"def slow(*a, **k):\n    {before}\n    return work(*a, **k)\n"
        f"module.{function} = slow\n"
        f"sys.exit(cli.main('plan floor.json {options} --out out'.split()))",
    ]


STAGES = {
    "Reading": ("covbsm_utils.building.floorplan", "find_material"),
    "Greedy stage": ("covbsm_utils.planning.search.genetic", "evolve"),
    "Simulating scans": ("covbsm_utils.localization.expected_error", "simulate_scans"),
    "Making the report": ("covbsm_app.results", "walk_pages"),
}


@pytest.mark.slow
@pytest.mark.parametrize("stage", STAGES)
def test_a_terminal_shows_a_slow_stage_with_a_running_clock(folder, stage):
    wait_for(f"{stage}.*00:02", command_with(*STAGES[stage], "time.sleep(600)"), "00:30")


@pytest.mark.slow
def test_a_long_search_shows_its_count_and_its_error(folder):
    stage = "covbsm_utils.planning.search.counts", "scan_table"
    command = command_with(*stage, "time.sleep(600)", "--max-error 3")
    wait_for(r"Searching for accuracy .*\d+ beacons give \d\.\d\d m", command, "03:00")


def wait_for(pattern, command, too_late):
    """Run a command on a terminal, until a line there has the pattern."""
    import termios

    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal) as child:
        os.close(terminal)
        shown = ""
        try:
            while not any(re.search(pattern, line) for line in shown.split("\r")):
                shown += os.read(screen, 4096).decode(errors="replace")
                assert too_late not in shown, shown[-500:]
        finally:
            child.kill()
            os.close(screen)


@pytest.mark.slow
def test_a_log_gets_no_progress(folder):
    command = command_with(*STAGES["Making the report"], "time.sleep(2)")
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")


@pytest.mark.slow
@pytest.mark.parametrize("stage", STAGES)
def test_ctrl_c_in_one_endless_call_of_c_leaves_no_file_and_no_process(folder, stage):
    endless = "print('busy', flush=True); hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # Every process that the command starts holds this pipe open for as long as it lives.
    reading, held = os.pipe()
    command = command_with(*STAGES[stage], endless)
    with (
        subprocess.Popen(command, **pipes, pass_fds=[held]) as child,
        contextlib.ExitStack() as end,
    ):
        os.close(held)
        end.callback(os.close, reading)
        end.callback(child.kill)
        assert "busy\n" in iter(child.stdout.readline, "")
        child.send_signal(signal.SIGINT)
        assert child.communicate(timeout=60)[1] == "covbsm: interrupted.\n"
        assert select.select([reading], [], [], 60)[0]
    assert child.returncode == 130
    assert not (folder / "out").exists()


@pytest.mark.parametrize(
    ("module", "function", "options"),
    [
        ("genetic", "greedy_search", "--candidates anywhere --n 5000"),
        (
            "lower_bound",
            "integer_programme",
            "--candidates ceiling --method fewest --time-limit 9999",
        ),
    ],
)
@pytest.mark.slow
def test_ctrl_c_during_a_search_keeps_the_earlier_result(folder, module, function, options):
    (folder / "out").mkdir()
    (folder / "out" / "beacons.csv").write_text("earlier")
    code = (
        "import signal, sys, threading; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"from covbsm_app import cli\n"
        f"from covbsm_utils.planning.search import {module} as module\n"
        f"work, say = module.{function}, threading.Timer(1, print, ['searching'], dict(flush=1))\n"
        f"module.{function} = lambda *a, **k: say.start() or work(*a, **k)\n"
        f"sys.exit(cli.main('plan {options} --out out'.split()))"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as child:
        try:
            assert child.stdout.readline().startswith("Plan: ")
            assert child.stdout.readline() == "searching\n"
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=120)[1] == "covbsm: interrupted.\n"
        finally:
            child.kill()
    assert child.returncode == 130
    assert [file.read_text() for file in (folder / "out").iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    "work",
    [
        "try: time.sleep(60)\n    except KeyboardInterrupt as e: raise SystemError from e",
        "while True:\n        with contextlib.suppress(KeyboardInterrupt): time.sleep(60)",
    ],
    ids=["becomes another exception", "is lost"],
)
def test_ctrl_c_ends_with_one_line_even_if_it(work):
    code = (
        "import contextlib, signal, sys, threading, time; from covbsm_app import cli\n"
        "from covbsm_app.cli import plan; import os\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def run(options):\n"
        "    threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()\n"
        f"    {work}\n"
        "plan.run = run; sys.exit(cli.main(['plan', '--out', 'out']))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=50)
    assert (run.returncode, run.stderr) == (130, "covbsm: interrupted.\n")
