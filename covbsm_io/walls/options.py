"""What the user says about a file, as every reader gets it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from covbsm_io.walls.layers import Materials
from covbsm_utils.building.floorplan import Source
from covbsm_utils.geometry import Floats, Polygons

# The user's area, once the file's unit and its walls (x1, y1, x2, y2 in metres) are known.
# The source comes back with any doubt about it.
AreaFinder = Callable[[Source, Floats], tuple[Polygons, Source]]


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read_plan`."""

    materials: Materials | None = None
    units: str | None = None
    level: str | float | None = None
    metres_per_pixel: float | None = None
    width_m: float | None = None
    area: AreaFinder | None = None
    scale: str | Sequence[float] | None = None
    page: int | None = None
    view: int | None = None
