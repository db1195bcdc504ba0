"""Save a plan in the format that the file's ending names."""

from pathlib import Path

from covbsm_io.pylayers.layouts import layout_text
from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.errors import InputError
from covbsm_utils.files import PathLike, write_files
from covbsm_utils.saved.plans import plan_json

WRITERS = {".json": plan_json, ".lay": layout_text}


def save_plan(plan: FloorPlan, path: PathLike) -> None:
    """Write the plan as the project's own JSON, or as a PyLayers layout."""
    file = Path(path)
    if file.suffix.lower() not in WRITERS:
        raise InputError(f"{file}: a plan is saved as .json, or as .lay for PyLayers.")
    write_files({file: WRITERS[file.suffix.lower()](plan)})
