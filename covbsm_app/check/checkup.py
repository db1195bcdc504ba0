"""Installed beacons against a survey: the beacons floor by floor, and the right floor."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from covbsm_app.check.advice import Advice, advise
from covbsm_app.check.beacon_states import UNCHECKED, calibrate_quietly, diagnose, with_dead_off
from covbsm_app.check.floor_checkup import FloorCheckup, Installation, Intent, stand_in_plan
from covbsm_app.report.promise import Walked
from covbsm_utils.building.floors import Place, floors_of, has_levels
from covbsm_utils.building.levels import on_level, split_by_level
from covbsm_utils.errors import InputError, warn
from covbsm_utils.localization.evaluation import evaluate
from covbsm_utils.localization.survey import Survey, survey_on_floor
from covbsm_utils.planning.assessment import assess
from covbsm_utils.planning.pruning import prune
from covbsm_utils.progress import progress
from covbsm_utils.propagation.models import MultiWall
from covbsm_utils.propagation.protocol import AnyModel
from covbsm_utils.propagation.radio import Radio
from covbsm_utils.text import format_level, format_list


@dataclass(frozen=True, eq=False)
class Checkup(Installation):
    """`floors` has the levels that were surveyed, and `causes` those where no beacon is blamed."""

    scan_s: float
    floors: dict[str, FloorCheckup]
    causes: dict[str, str]

    @property
    def has_several_floors(self) -> bool:
        return len(floors_of(self.model.plan)) > 1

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

    @property
    def misses_target(self) -> bool:
        return self.misses_right_floor or any(f.misses_target for f in self.floors.values())

    @cached_property
    def acceptance(self) -> tuple[str, str] | None:
        """`Promise.judge`, if the plan made a promise that this walk can be held against."""
        if not (promise := self.intent.promise) or self.scan_s != 1 or self.causes:
            return None
        walked = {}
        for level, floor in self.floors.items():
            unchecked = int((floor.states["state"] == UNCHECKED).sum())
            scans = len(floor.uncalibrated.errors)
            walked[level] = Walked(floor.measured_m, scans, len(floor.faulty), unchecked)
        return promise.judge(walked)

    @property
    def has_plan(self) -> bool:
        return all(floor.has_plan for floor in self.floors.values())


@progress("Checking the beacons")
def check_installation(
    plan: Place | None,
    survey: Survey,
    intent: Intent,
    test: Survey | None = None,
    scan_s: float = 1.0,
    seed: int = 0,
) -> Checkup:
    """Judge the beacons in the whole building, and then measure each surveyed floor by itself."""
    building = plan or stand_in_plan(survey, test or survey)
    # Wrong targets and levels are refused before the work.
    assess(MultiWall(building, intent.radio), survey.beacons, **intent.targets)
    walked = [level for level in floors_of(building) if survey_on_floor(building, survey, level)]
    if unvisited := [level for level in floors_of(building) if level not in walked]:
        doubt = (
            f"The survey has no scan, or the list no beacon, on "
            f"{format_list(map(format_level, unvisited))}. Nothing there was checked."
        )
        if not walked:
            raise InputError(f"{doubt} Check the column level in both.")
        warn(doubt)
    known = ("frequency_ghz", "beacon_height", "receiver_height")
    radio = Radio(**{name: getattr(intent.radio, name) for name in known})
    states, model, found, causes = diagnose(building, survey, radio, scan_s, seed)
    if found_test := copy.copy(test):
        found_test.beacons = found.beacons
    whole = Checkup(model, found, found_test, intent, survey.beacons, states, scan_s, {}, causes)
    for level, cause in causes.items():
        warn(on_level(level, cause))
    for level in walked:
        if not (own := survey_on_floor(building, found, level)):
            continue
        floor_model, cause = model, causes.get(level, "")
        if level:
            try:
                floor_model = calibrate_quietly(
                    floors_of(building)[level], own, radio, scan_s, seed
                )
            except InputError as error:
                raise InputError(on_level(level, cause or str(error))) from None
        as_listed = next(
            filter(None, (s and survey_on_floor(building, s, level) for s in (test, survey)))
        )
        whole.floors[level] = floor = FloorCheckup(
            model=with_dead_off(floor_model, states),
            survey=own,
            test=found_test and survey_on_floor(building, found_test, level),
            intent=_intent_on(level, intent),
            listed=as_listed.beacons,
            states=states[states["level"] == level].reset_index(drop=True),
            has_plan=bool(plan),
            scan_s=scan_s,
            seed=seed,
            cause=cause,
            as_listed=as_listed,
        )
        if has_levels(building):
            floor.hear_other_floors(
                *(each.floors[level] for each in (whole.planned, whole.found, whole.mended))
            )
        for doubt in floor.doubts:
            warn(on_level(level, doubt))
    return whole


def _intent_on(level: str, intent: Intent) -> Intent:
    """With that floor's own areas."""
    targets = {
        name: value.get(level) if isinstance(value, Mapping) else value
        for name, value in intent.targets.items()
    }
    return replace(intent, targets=targets)


@progress("Working out what to change")
def advise_floors(
    checkup: Checkup, sites: pd.DataFrame | None, keep: int | None
) -> dict[str, Advice]:
    """Each floor's advice. Unless `keep` says how many stay, none goes that another floor needs."""
    model, beacons = checkup.model, checkup.listed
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
