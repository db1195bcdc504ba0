"""Installed beacons against a survey: the beacons floor by floor, and the right floor."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from covbsm_app.check.advice import Advice, advise
from covbsm_app.check.beacon_states import DEAD, with_new_batteries
from covbsm_app.check.floor_checkup import (
    FloorCheckup,
    Installation,
    Intent,
    check_floor,
    stand_in_plan,
)
from covbsm_utils.building.floors import Place, floors_of, has_levels
from covbsm_utils.building.levels import level_in_errors, split_by_level
from covbsm_utils.calibration.from_survey import SILENT_DB, calibrate
from covbsm_utils.errors import InputError, InputWarning, warn
from covbsm_utils.localization.evaluation import evaluate
from covbsm_utils.localization.survey import Survey, survey_on_floor
from covbsm_utils.planning.assessment import assess
from covbsm_utils.planning.deployment import Deployment
from covbsm_utils.planning.pruning import prune
from covbsm_utils.progress import progress
from covbsm_utils.propagation.models import MultiWall
from covbsm_utils.propagation.protocol import AnyModel
from covbsm_utils.text import format_level, format_list


@dataclass(frozen=True, eq=False)
class Checkup(Installation):
    """`model` was calibrated on the whole `survey`. `floors` has the levels that were surveyed."""

    scan_s: float
    floors: dict[str, FloorCheckup]

    @property
    def has_several_floors(self) -> bool:
        return len(floors_of(self.model.plan)) > 1

    @cached_property
    def mended(self) -> Deployment:
        return assess(with_new_batteries(self.model), self.survey.beacons, **self.intent.targets)

    @cached_property
    def right_floor(self) -> dict[str, tuple[float, float | None]]:
        """For each way to tell floors apart: the share that was measured, and that forecast."""
        survey = self.test or self.survey

        def measured(model: AnyModel, method: str) -> float:
            return evaluate(model, survey, method, scan_s=self.scan_s).right_floor

        unseen = self.model.fit["held_out_right_floor"]
        return {
            "calibrated": (
                measured(self.model, "posterior_mean") if self.test else unseen,
                self.found.right_floor,
            ),
            "without a calibration": (
                measured(self.planned.model, "posterior_mean"),
                self.planned.right_floor,
            ),
            "by the strongest beacon": (measured(self.model, "centroid"), None),
        }

    @property
    def misses_right_floor(self) -> bool:
        return (
            self.has_several_floors
            and self.right_floor["calibrated"][0] < self.found.settings["right_floor"]
        )


@progress("Checking the beacons")
def check_installation(
    plan: Place | None,
    survey: Survey,
    intent: Intent,
    test: Survey | None = None,
    scan_s: float = 1.0,
    seed: int = 0,
) -> Checkup:
    """Calibrate each surveyed floor by itself, and a building as a whole too."""
    building = plan or stand_in_plan(survey, test or survey)
    # Wrong targets and levels are refused before the work.
    assess(MultiWall(building, intent.radio), survey.beacons, **intent.targets)
    floors = {}
    for level, floor in floors_of(building).items():
        if own := survey_on_floor(building, survey, level):
            own_test = test and survey_on_floor(building, test, level)
            targets = {
                name: value.get(level) if isinstance(value, Mapping) else value
                for name, value in intent.targets.items()
            }
            own_intent = replace(intent, targets=targets)
            with level_in_errors(level):
                floors[level] = check_floor(
                    floor, bool(plan), own, own_intent, own_test, scan_s, seed
                )
    if not has_levels(building):
        return Checkup(floors[""].model, survey, test, intent, scan_s, floors)
    if unvisited := [level for level in floors_of(building) if level not in floors]:
        doubt = (
            f"The survey has no scan, or the list no beacon, on "
            f"{format_list(map(format_level, unvisited))}. Nothing there was checked."
        )
        if not floors:
            raise InputError(f"{doubt} Check the column level in both.")
        warn(doubt)
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        # The floors' own calibrations have said it all.
        model = calibrate(building, survey, intent.radio, scan_s=scan_s, seed=seed)
    states = pd.concat(checkup.states for checkup in floors.values())
    is_dead = model.beacons["id"].isin(states["id"][states["state"] == DEAD])
    offset_db = model.beacons["offset_db"].mask(is_dead, SILENT_DB)
    model = replace(model, beacons=model.beacons.assign(offset_db=offset_db))
    whole = Checkup(model, survey, test, intent, scan_s, floors)
    for level, checked in floors.items():
        checked.hear_other_floors(
            *(each.floors[level] for each in (whole.planned, whole.found, whole.mended))
        )
    return whole


@progress("Working out what to change")
def advise_floors(
    checkup: Checkup, sites: pd.DataFrame | None, keep: int | None
) -> dict[str, Advice]:
    """Each floor's advice. Unless `keep` says how many stay, none goes that another floor needs."""
    model, beacons = checkup.model, checkup.survey.beacons
    height = model.radio.beacon_height
    if not checkup.has_several_floors:
        return {level: advise(floor, sites, keep) for level, floor in checkup.floors.items()}
    free = None if sites is None else split_by_level(model.plan, sites, height, "sites", "S")
    kept = keep and prune(model, checkup.survey, keep, scan_s=checkup.scan_s).floors
    advice = {
        level: advise(floor, free and free[level], len(kept[level].beacons) if kept else None)
        for level, floor in checkup.floors.items()
    }
    gone = [name for own in advice.values() for name in own.could_go]
    if gone and not keep:
        rest = beacons[~beacons["id"].isin(gone)]
        after = assess(checkup.mended.model, rest, **checkup.intent.targets)
        if len(after.notes) > len(checkup.mended.notes):
            return {level: replace(own, could_go=[]) for level, own in advice.items()}
    return advice
