"""A copy on disk of the work in an editor, which outlives the kernel and the notebook's output."""

import contextlib
import hashlib
import json
import sys
from pathlib import Path
from typing import Any

import shapely

from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.files import write_files

# Jupyter keeps its own copies here, and file browsers and most repositories ignore it.
FOLDER = ".ipynb_checkpoints"
_FORMAT = {"format": "covbsm-draft", "format_version": 1}


class Draft:
    """The file of one cell's editor, named after the plan that was first shown in it."""

    def __init__(self, start: FloorPlan) -> None:
        picture = start.backdrop.content if start.backdrop and start.backdrop.is_picture else None
        plan = _digest(
            start.walls.to_csv(float_format="%.4f").encode(),
            shapely.to_wkt(start.area, 4).encode(),
            start.source.name.encode(),
            b"" if picture is None else picture.tobytes(),
        )
        self._pattern = f"covbsm-{plan}-*.json"
        self.name = f"covbsm-{plan}-{_digest(_running_cell().encode())}"
        self._file = Path(FOLDER, f"{self.name}.json").absolute()

    def read(self) -> dict[str, Any] | None:
        """This cell's draft. A new cell gets the latest unsaved work on the same plan."""
        others = sorted(self._file.parent.glob(self._pattern), key=lambda f: -f.stat().st_mtime)
        for file in (self._file, *others):
            with contextlib.suppress(OSError, ValueError, KeyError, AttributeError):
                record: dict[str, Any] = json.loads(file.read_bytes())
                if _FORMAT.items() <= record.items() and (file == self._file or record["unsaved"]):
                    return record
        return None

    def write(self, record: dict[str, Any]) -> None:
        write_files({self._file: json.dumps(_FORMAT | record)})


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:12]


def _running_cell() -> str:
    """What JupyterLab calls the cell that is running; "" elsewhere."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    request = getattr(shell, "parent_header", None) or {}
    return str(request.get("metadata", {}).get("cellId", ""))
