"""Keep imports such as ``from covbsm_utils.materials import MATERIALS`` working.

Each module that defined a public name in an earlier release can still be imported. It is an entry
in ``sys.modules``, as ``os.path`` is, and loads nothing until one of its names is used. New code
should use ``import covbsm_utils as cb``.
"""

import functools
import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])
# The public names that each module had. A folder comes before what was in it.
MOVED = {
    "calibrated": "CalibratedModel",
    "candidates": "ceiling_sites wall_sites",
    "cli": "main",
    "deployment": "Deployment assess",
    "expected_error": "error_map simulated_errors",
    "floorplan": "FloorPlan",
    "formats": "",
    "formats.areas": "read_areas",
    "formats.buildings": "",
    "formats.buildings.reading": "read_building",
    "formats.calibrations": "read_calibration",
    "formats.datasets": "load_dataset",
    "formats.examples": "example_file example_plan example_sites",
    "formats.plans": "read_plan",
    "formats.plans.areas": "read_areas",
    "formats.plans.inspection": "inspect_plan",
    "formats.plans.reading": "read_plan",
    "formats.results": "",
    "formats.results.calibrations": "read_calibration",
    "formats.sites": "read_sites",
    "formats.surveys": "read_survey",
    "formats.tables": "",
    "formats.tables.datasets": "load_dataset",
    "formats.tables.sites": "read_sites",
    "formats.tables.surveys": "read_survey",
    "inspection": "inspect_plan",
    "live": "live_view",
    "materials": "Layer Material MATERIALS",
    "misplaced": "misplaced_beacons",
    "objectives": "covbsm coverage_term gdop lls_error packing_radius spreading_term "
    "spreading_weight",
    "planner": "deploy global_stage greedy_stage",
    "plots.editor": "edit_plan",
    "plots.live": "live_view",
    "pruning": "prune",
    "radio": "Radio",
    "routes": "route",
    "search": "",
    "search.genetic": "Genetic",
    "simulation": "MismatchedWorld simulate_drive",
    "survey": "Survey",
}


def register() -> None:
    """Enter a module for each old path."""
    for old, names in MOVED.items():
        path = f"{__package__}.{old}"
        module = module_from_spec(ModuleSpec(path, None, is_package=True))
        vars(module).update(__getattr__=public_names(path, *names.split()), __all__=names.split())
        sys.modules[path] = module
        parent, _, child = path.rpartition(".")
        setattr(importlib.import_module(parent), child, module)


def public_names(module: str, *names: str) -> Callable[[str], object]:
    """The ``__getattr__`` of a folder or module that stands for an old one, which had `names`."""

    def get(name: str) -> object:
        if name not in names:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home = "covbsm_app.cli" if name == "main" else "covbsm_utils"
        return getattr(importlib.import_module(home), name)

    return get


def accepts_floor_dbm(method: Method) -> Method:
    """Let `reach_m` take `weakest_dbm` by the name that it was released with, too."""

    @functools.wraps(method)
    def renamed(*arguments: object, **keywords: object) -> object:
        if "floor_dbm" in keywords:
            arguments += (keywords.pop("floor_dbm"),)
        return method(*arguments, **keywords)

    return cast(Method, renamed)
