"""What a release exported can still be imported from where it was."""

import importlib
import subprocess
import sys

import pytest

import covbsm_utils as cb

RELEASED = {
    "calibrated": "CalibratedModel",
    "calibration": "calibrate",
    "candidates": "ceiling_sites wall_sites",
    "deployment": "Deployment assess",
    "errors": "InputError InputWarning TargetWarning",
    "examples": "example_file example_plan example_sites",
    "expected_error": "error_map simulated_errors",
    "floorplan": "FloorPlan",
    "formats.areas": "read_areas",
    "formats.calibrations": "read_calibration",
    "formats.datasets": "load_dataset",
    "formats.plans": "read_plan",
    "formats.sites": "read_sites",
    "formats.surveys": "read_survey",
    "inspection": "inspect_plan",
    "live": "live_view",
    "localization": "Evaluation evaluate",
    "materials": "Layer Material MATERIALS",
    "misplaced": "misplaced_beacons",
    "objectives": "covbsm coverage_term gdop lls_error packing_radius spreading_term "
    "spreading_weight",
    "parallel": "repeat",
    "planner": "deploy global_stage greedy_stage",
    "propagation": "Disk Friis LineOfSight MultiWall",
    "pruning": "prune",
    "radio": "Radio",
    "routes": "route",
    "search.genetic": "Genetic",
    "simulation": "MismatchedWorld simulate_drive",
    "survey": "Survey",
    # Version 0.2
    "formats.buildings.reading": "read_building",
    "formats.examples": "example_file example_plan example_sites",
    "formats.plans.areas": "read_areas",
    "formats.plans.inspection": "inspect_plan",
    "formats.plans.reading": "read_plan",
    "formats.results.calibrations": "read_calibration",
    "formats.tables.datasets": "load_dataset",
    "formats.tables.sites": "read_sites",
    "formats.tables.surveys": "read_survey",
    "planning.deployment": "Deployment",
    "plots.editor": "edit_plan",
    "plots.live": "live_view",
}


@pytest.mark.parametrize("module", RELEASED)
def test_the_old_path_gives_the_same_object(module):
    old = importlib.import_module(f"covbsm_utils.{module}")
    for name in RELEASED[module].split():
        assert getattr(old, name) is getattr(cb, name)
    assert not hasattr(old, "no_such_name")


@pytest.mark.slow
@pytest.mark.parametrize(
    "code",
    [
        "from covbsm_utils.materials import MATERIALS",
        "import covbsm_utils.materials; MATERIALS = covbsm_utils.materials.MATERIALS",
        "import covbsm_utils as cb; MATERIALS = cb.materials.MATERIALS",
    ],
)
def test_as_a_programs_first_import(code):
    command = [sys.executable, "-W", "error", "-c", f"{code}; print(MATERIALS['door'].is_air)"]
    assert subprocess.check_output(command, text=True) == "True\n"


def test_the_command_is_where_the_released_scripts_call_it():
    code = "from covbsm_utils.cli import main; main(['--version'])"
    assert (
        subprocess.check_output([sys.executable, "-c", code], text=True).strip() == cb.__version__
    )
