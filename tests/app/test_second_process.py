"""The second process may only save time. Each case runs alone, since it needs a fork."""

import os
import subprocess
import sys

import pytest
from reference import rooms

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="there is no second process"),
]


def printed(code, threads=2):
    environment = os.environ | {"NUMBA_NUM_THREADS": str(threads)}
    return subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)


CALLS = """
import os, signal
from covbsm_app.second_process import second_process, start
with second_process("os:getpid"):
    other = start("os:getpid")()
    print(other != os.getpid())
    {}
"""


def test_one_core_gets_no_second_process():
    assert printed(CALLS.format(""), threads=1) == "False\n"


@pytest.mark.parametrize(
    "then",
    [
        "os.kill(other, signal.SIGKILL); print(start('builtins:abs', -4)())",
        "print(start('operator:call', lambda: 4)())",
        "try: start('builtins:int', 'four')()\n"
        "    except ValueError: print(start('builtins:abs', -4)())",
    ],
    ids=["it is killed", "the call cannot be sent", "the call raises"],
)
def test_what_the_second_process_cannot_do_is_done_by_the_first(then):
    assert printed(CALLS.format(then)) == "True\n4\n"


# With few enough cells to a page, this floor's error map is made as that of a large one is.
@pytest.mark.parametrize("most_cells", [40_000, 100])
def test_the_command_writes_the_same_files_with_it_and_without(tmp_path, monkeypatch, most_cells):
    monkeypatch.chdir(tmp_path)
    rooms(3).save("floor.json")
    for threads in (1, 2):
        printed(
            "from covbsm_utils import cli; from covbsm_utils.plots import report\n"
            f"report._MOST_CELLS = {most_cells}\n"
            f"cli.main('plan floor.json --out {threads}'.split())",
            threads,
        )
    alone, together = (
        {file.name: file.read_bytes() for file in (tmp_path / folder).iterdir()} for folder in "12"
    )
    assert "report.html" in alone
    assert [name for name in alone if alone[name] != together[name]] == []


def test_the_first_compile_is_noticed_once():
    import numba

    from covbsm_utils.compiled import at_first_compile

    noticed, known = [], numba.njit(lambda: 1)
    known()
    with at_first_compile(lambda: noticed.append(True)):
        known()
        assert noticed == []
        numba.njit(lambda: 2)(), numba.njit(lambda: 3)()
    assert noticed == [True]
