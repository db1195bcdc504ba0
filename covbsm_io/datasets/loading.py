"""Fourteen public surveys by name, each with a plan and a fixed split."""

from dataclasses import dataclass

from shapely.geometry.base import BaseGeometry

from covbsm_io.datasets import rooms, yu
from covbsm_io.datasets.converted import read_converted
from covbsm_io.datasets.parts import Parts
from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.errors import InputError, check_choice
from covbsm_utils.localization.survey import Survey
from covbsm_utils.progress import progress

_UJI = (
    "Mendoza-Silva, Matey-Sanz, Torres-Sospedra and Huerta; doi:10.5281/zenodo.1618692; CC BY 4.0"
)
CREDITS = {
    "library": _UJI,
    "office": _UJI,
    "tetam": "Daniş et al., 2022; Position-Annotated BLE RSSI Dataset; CC0 1.0",
    "flat": "Kolakowski; doi:10.5281/zenodo.5457591; CC BY 4.0",
    "cmu_wean": "The CaBot project, Carnegie Mellon University; MIT",
    "shanghaitech": "Jiajie Zhang, ShanghaiTech University; Apache-2.0",
    "openhps": "The OpenHPS project; Apache-2.0",
    "navigine": "Navigine; MIT",
    **dict.fromkeys(yu.FOLDERS, "haiyaoyu's RTT indoor localization data set; MIT"),
}
NAMES = tuple(CREDITS)
_GROUPS = {"library": "uji", "office": "uji", **dict.fromkeys(yu.FOLDERS, "yu")}


@dataclass(frozen=True)
class Dataset:
    """A building, its survey whole and split, and whom to credit. See `load_dataset`."""

    name: str
    plan: FloorPlan
    train: Survey
    test: Survey
    credit: str
    survey: Survey
    surveyed: BaseGeometry
    group: str


@progress("Reading the survey")
def load_dataset(name: str, *, level: int | str | None = None) -> Dataset:
    """Load a public radio survey, with its plan and a fixed training and test split.

    The files come from the folder in the environment variable COVBSM_DATA, if that is set.
    Otherwise they are downloaded once, which needs the package's extra "datasets".

    The split is by whole tracks or by place. Where the source has no walls, the plan is just the
    area within 1.5 m ("cmu_wean", "openhps") or 3 m ("navigine", "yu_...") of the survey.

    Args:
        name: With Bluetooth, "library", "office", "tetam", "flat", "cmu_wean", "openhps" or
            "navigine". With Wi-Fi, "shanghaitech", "yu_canteen", "yu_carpark", "yu_conference",
            "yu_laboratory", "yu_library" or "yu_mall".
        level: The floor of "shanghaitech": 1, 2 (the default) or 3. Each comes with only its own
            transmitters.

    Returns:
        A `Dataset`, with `name`, `plan` (a `FloorPlan`), `survey` (a `Survey` of all the scans),
        its two parts `train` and `test`, `surveyed` (the part of the floor that the survey stands
        for, as a shapely shape), `group` (the same for sites that the same people measured), and
        `credit` (the authors and the licence).

    Example:
        >>> import covbsm_utils as cb
        >>> data = cb.load_dataset("flat")
        >>> data.credit
        'Kolakowski; doi:10.5281/zenodo.5457591; CC BY 4.0'
    """
    plan, beacons, readings, surveyed = _read(check_choice("The data set", name, NAMES), level)
    # UJI writes 100 for "not heard", and one tetam track has a few impossible readings.
    readings["rssi"] = readings["rssi"].where(readings["rssi"] < 0)
    train, test = (Survey(readings[readings["trains"] == part], beacons) for part in (True, False))
    survey, group = Survey(readings, beacons), _GROUPS.get(name, name)
    return Dataset(name, plan, train, test, CREDITS[name], survey, surveyed or plan.area, group)


def _read(name: str, level: int | str | None) -> Parts:
    if name == "shanghaitech":
        floor = check_choice("level", "2" if level is None else str(level), ("1", "2", "3"))
        return read_converted(name, int(floor))
    if level is not None:
        raise InputError(f"{name} was surveyed on one floor only. Leave out level.")
    if name in ("library", "office"):
        return rooms.uji("lib" if name == "library" else "geo")
    if name in ("tetam", "flat"):
        return rooms.tetam() if name == "tetam" else rooms.flat()
    return read_converted(name, 5 if name == "cmu_wean" else 0)
