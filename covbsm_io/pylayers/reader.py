"""A PyLayers layout as a plan, with the user's options."""

from collections.abc import Mapping
from pathlib import Path

from covbsm_io.pylayers.layouts import read_layout
from covbsm_io.walls.finished_plans import with_options
from covbsm_io.walls.options import ReadOptions
from covbsm_utils.building.floorplan import FloorPlan


def read_pylayers_plan(file: Path, options: ReadOptions) -> FloorPlan:
    """Read a PyLayers layout. It need not define the slabs that the user replaces."""
    replaced = options.materials if isinstance(options.materials, Mapping) else {}
    return with_options(read_layout(file, dict.fromkeys(replaced, "metal")), options)
