"""Which format a zip or a folder holds."""

import pkgutil
import re
from pathlib import Path

from covbsm_io.archives import Archive
from covbsm_io.walls.options import ReadOptions
from covbsm_io.walls.storeys import Storeys
from covbsm_utils.errors import InputError

# A pattern for the name of one of its files, and the reader. The first that fits is used.
ZIPPED = {
    r"(^|/)(levels?|units?)\.(geo)?json$": "geojson.imdf:read_imdf",
    r"\.ifc$": "ifc.reader:read_ifc",
    r"\.json$": "openintent.reader:read_openintent",
}


def read_zip(file: Path, options: ReadOptions) -> Storeys:
    """Read the floors with the reader that the files within call for."""
    names = Archive(file).names
    for pattern, function in ZIPPED.items():
        # A folder that happens to hold a model is not that model.
        if (function == "geojson.imdf:read_imdf" or not file.is_dir()) and any(
            re.search(pattern, name, re.IGNORECASE) for name in names
        ):
            return pkgutil.resolve_name(f"{__package__}.{function}")(file, options)
    if file.is_dir():
        raise InputError(f"{file} is a folder. Name a file in it.")
    raise InputError(
        "This zip holds no IMDF, IFC or OpenIntent. Unpack it, and name the plan in it."
    )
