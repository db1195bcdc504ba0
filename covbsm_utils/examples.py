"""The files that ship with the package."""

from pathlib import Path

import pandas as pd

from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.errors import check_choice
from covbsm_utils.saved.plans import read_saved


def bundled_folder(folder: str) -> Path:
    """``data`` or ``notebooks``: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parent
    return package / folder if (package / folder).is_dir() else package.parent / folder


def example_file(name: str) -> Path:
    """Find one of the example files that come with the package.

    Args:
        name: "home.yaml",
            "office.json", "office_outlets.csv", "clinic.dxf", "clinic_outlets.csv",
            "workshop.yaml", "workshop.png", "example_picture.png" or "building.json".

    Returns:
        The file's path.

    Example:
        >>> import covbsm_utils as cb
        >>> cb.example_file("clinic.dxf").is_file()
        True
    """
    folder = bundled_folder("data")
    names = sorted(file.name for file in folder.iterdir() if file.suffix not in ("", ".py", ".md"))
    return folder / check_choice("The example file", name, names)


def example_plan() -> FloorPlan:
    """Load the example office of 51 × 41 m.

    It was drawn for this project, and is not the building in the paper.

    Returns:
        A `FloorPlan`.

    Example:
        >>> import covbsm_utils as cb
        >>> cb.example_plan().size
        (51.0, 41.0)
    """
    return read_saved(example_file("office.json"))


def example_sites() -> pd.DataFrame:
    """Load the example office's 79 power outlets, as sites for beacons.

    Returns:
        A table of id, x and y, in metres.

    Example:
        >>> import covbsm_utils as cb
        >>> sites = cb.example_sites()
        >>> len(sites), list(sites)
        (79, ['id', 'x', 'y'])
    """
    return pd.read_csv(example_file("office_outlets.csv"), dtype={"id": str})
