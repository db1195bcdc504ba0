"""After a checkup: where to add beacons, and which to remove."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from covbsm_app.check.beacon_states import SOUND
from covbsm_app.check.floor_checkup import FloorCheckup
from covbsm_utils.errors import InputWarning, TargetWarning
from covbsm_utils.planning.deployment import Deployment, floor_result, lone_deployment
from covbsm_utils.planning.job import make_job
from covbsm_utils.planning.planner import deploy
from covbsm_utils.planning.pruning import prune
from covbsm_utils.progress import progress

# Without a target, removing beacons may add this share to the error.
TOLERANCE = 0.05
# Among more beacons than this, a single one more makes no difference to the floor's error.
_MOST_FOR_ONE_MORE = 100


@dataclass(frozen=True, eq=False)
class Advice:
    """What to change, once the dead beacons work and the misplaced ones are in their places.

    Attributes:
        mended: The listed beacons in that state.
        is_needed: Whether they still miss a target then.
        extended: They and the beacons to add: as many as the targets need, or else the one that
            would help most. None if there is no place for one, or no plan.
        is_from_sites: Whether the new ones were chosen from a list, whose ids they have.
        pruned: What `prune` keeps, with the coverage and the measured error for each count.
        could_go: The ids of the beacons that can be removed.
    """

    mended: Deployment
    is_needed: bool
    extended: Deployment | None
    is_from_sites: bool
    pruned: Deployment
    could_go: list[str]

    @property
    def to_add(self) -> pd.DataFrame:
        """The new beacons, with the columns of `Deployment.mounting`."""
        return (self.extended or self.mended).mounting[len(self.mended.beacons) :]

    @property
    def pruning_errors_m(self) -> tuple[float, float]:
        """The measured error with all beacons, and with those that `prune` keeps."""
        errors = self.pruned.curve["error"]
        return errors.iloc[-1], errors.iloc[len(self.pruned.beacons) - 1]


@progress("Working out what to change")
def advise(checkup: FloorCheckup, sites: pd.DataFrame | None, keep: int | None = None) -> Advice:
    """Choose among `sites`, or anywhere if None. `keep` fixes how many of the beacons stay.

    Sites that cannot be used are passed over in silence: `make_job` tells of them beforehand.
    """
    listed, targets = checkup.listed, checkup.intent.targets
    mended, error_m = checkup.found, checkup.error_m
    if len(checkup.faulty) and checkup.has_plan:
        mended = checkup.mended
        error_m *= mended.expected_error / checkup.found.expected_error
    # The share by which the error may still grow; negative if it is too large.
    max_error = targets.get("max_error")
    room = max_error / max(error_m, 1e-3) - 1 if max_error else TOLERANCE
    lacks_coverage = checkup.has_plan and mended.coverage < mended.settings["coverage"] - 1e-12

    search: dict[str, Any] = {"method": "accuracy", "n": len(listed) + 1}
    if room < 0:
        # If the walk measured more than the model gives for the floor, the search aims lower.
        max_error = int(100 * (1 + room) * mended.expected_error + 1e-6) / 100
        search = {"method": "accuracy", "max_error": max(max_error, 0.01)}
    elif lacks_coverage:
        search = {"method": "fewest", "time_limit": 1}
    is_needed, extended = "n" not in search, None
    if checkup.cause:
        # Figures from a walk that does not fit the list are no reason to buy or remove anything.
        is_needed, room, keep = False, -1, None
    elif checkup.has_plan and (is_needed or len(listed) <= _MOST_FOR_ONE_MORE):
        extended = _extended(mended, sites, targets | search | {"seed": checkup.seed})

    settings = {name: mended.settings[name] for name in ("coverage", "k")}
    settings |= {"scan_s": checkup.scan_s, "seed": checkup.seed, "tolerance": max(room, 0)}
    found = checkup.survey.beacons["id"]
    pruned = prune(checkup.model, checkup.survey, keep and min(keep, len(found)), **settings)
    # The survey says too little about a beacon that is not sound to call it unneeded.
    may_go = (checkup.states["state"] == SOUND) & (room >= 0) | (keep is not None)
    is_pruned = listed["id"].isin(found) & ~listed["id"].isin(pruned.beacons["id"])
    could_go = list(listed["id"][may_go & is_pruned])
    return Advice(mended, is_needed, extended, sites is not None, pruned, could_go)


def _extended(
    mended: Deployment, sites: pd.DataFrame | None, settings: dict[str, Any]
) -> Deployment | None:
    model, installed = mended.model, mended.beacons
    if sites is not None and sites.empty:
        return None
    with warnings.catch_warnings():
        # The advice says so itself if a target is out of reach.
        warnings.simplefilter("ignore", TargetWarning)
        warnings.simplefilter("ignore", InputWarning)
        job = make_job(model, sites, installed=installed, no_mount=mended.no_mount)
        if job.sites is not None and job.sites.empty:
            return None
        extended = deploy(model, sites, installed=installed, **settings)
    if len(extended.beacons) == len(installed):
        return None
    # In a building the search saw only this floor, but the figures count the others too.
    floor = floor_result(extended)
    return lone_deployment(
        replace(floor, job=replace(floor.job, others=floor_result(mended).job.others))
    )
