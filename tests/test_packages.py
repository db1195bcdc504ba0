"""What planning from Python loads, and what it leaves as it was."""

import subprocess
import sys

import pytest

PLANNING = """
import random, sys
import deap.algorithms, deap.tools

finders, state = list(sys.meta_path), random.getstate()
import covbsm_utils as cb

assert sys.meta_path == finders


def objective(model, beacons):
    assert deap.algorithms.random is deap.tools.selection.random is random
    return beacons[:, 0].std()


model = cb.MultiWall(cb.example_plan())
cb.greedy_stage(model, cb.example_sites(), n=1, objective=objective)
found = cb.deploy(model, cb.example_sites())
assert found.summary()["expected_error_m"] > 0
assert random.getstate() == state
print(*sorted({name.split(".")[0] for name in sys.modules if name.startswith("covbsm")}))
"""


@pytest.mark.slow
def test_planning_the_example_loads_one_package_and_leaves_the_process_alone():
    assert subprocess.check_output([sys.executable, "-c", PLANNING], text=True) == "covbsm_utils\n"
