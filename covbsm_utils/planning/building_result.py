"""The results of all of the floors together. A lone floor is a building of one storey."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from covbsm_utils.building.levels import join_levels, on_level
from covbsm_utils.localization import expected_error
from covbsm_utils.localization.forecast import Forecast, pooled
from covbsm_utils.localization.which_floor import (
    SCANS_PER_FLOOR,
    BuildingScans,
    locate_building_scans,
    simulate_floors,
)
from covbsm_utils.localization.which_room import counted_rooms
from covbsm_utils.planning.floor_result import FloorResult, SearchRecord
from covbsm_utils.planning.job import with_others
from covbsm_utils.planning.room_forecast import RoomForecast
from covbsm_utils.planning.room_targets import explain_missed_rooms
from covbsm_utils.propagation.on_floor import floor_models
from covbsm_utils.propagation.protocol import AnyModel, copy_of_model
from covbsm_utils.text import format_level, format_percent


@dataclass(frozen=True, eq=False)
class BuildingResult:
    """Each level's result, and the figures that need all of them. Nothing in it is ever edited.

    If it shows one floor of a building, `part_of` has the building's result and the level.
    """

    model: AnyModel
    floors: Mapping[str, FloorResult]
    search: SearchRecord
    part_of: "tuple[BuildingResult, str] | None" = None

    @property
    def first(self) -> FloorResult:
        """The lowest floor. All have the same targets."""
        return next(iter(self.floors.values()))

    @property
    def areas_m2(self) -> list[float]:
        return [floor.job.cover_area.area for floor in self.floors.values()]

    def each(self, figure: str) -> dict[str, Any]:
        """One of the attributes of `FloorResult`, by level."""
        return {level: getattr(floor, figure) for level, floor in self.floors.items()}

    @cached_property
    def forecast(self) -> Forecast:
        return pooled([*self.each("forecast").values()], self.areas_m2)

    @cached_property
    def floor_shares(self) -> pd.DataFrame:
        levels, floors = list(self.floors), len(self.floors)
        if floors == 1:
            return pd.DataFrame(1.0, levels, levels)
        chosen = self._simulate(self.first.job.ideal, SCANS_PER_FLOOR, 0).floor.reshape(floors, -1)
        return pd.DataFrame((chosen[:, :, None] == np.arange(floors)).mean(axis=1), levels, levels)

    @cached_property
    def rooms(self) -> RoomForecast:
        if self.part_of:
            whole, level = self.part_of
            return whole.rooms.of_floor(level)
        return self.simulate_rooms(0)

    def simulate_rooms(self, seed: int, effort: float = 1.0) -> RoomForecast:
        """On the scans of this seed; those of 0 are reported. Less `effort` takes fewer of them."""
        jobs, (job, *others) = self.each("job"), self.each("job").values()
        plans = {level: each.model.plan for level, each in jobs.items()}
        if not any(counted_rooms(plan, bool(level)) for level, plan in plans.items()):
            return RoomForecast.of(jobs, *np.empty((2, 0, 2)), *np.empty((2, 0), int))
        count = round(effort * expected_error.share_of_scans(job.model))
        if others:
            scans, beacons = self._simulate(False, count, seed), join_levels(self.each("beacons"))
            given = self.model, beacons, self._heard_ids, scans, False, job.estimator
            found = locate_building_scans(*given)
            return RoomForecast.of(jobs, scans.truth, found, scans.true_floor, scans.floor)
        if (seed, effort) == (0, 1):
            truth, found = self.first.forecast.truth, self.first.forecast.estimates
        else:
            _, truth, found, _ = expected_error.simulate_over(
                job.model, self.first.audible, job.cover_area, seed, False, job.estimator, count
            )
        return RoomForecast.of(jobs, truth, found, *np.zeros((2, len(truth)), int))

    @property
    def _heard_ids(self) -> dict[str, pd.Series]:
        return {level: floor.audible["id"] for level, floor in self.floors.items()}

    def _simulate(self, ideal: bool, count: int, seed: int) -> BuildingScans:
        areas = {level: floor.job.cover_area for level, floor in self.floors.items()}
        beacons, estimator = join_levels(self.each("beacons")), self.first.job.estimator
        return simulate_floors(
            self.model, beacons, areas, self._heard_ids, ideal, estimator, count, seed
        )

    def levels_mistaken(self) -> list[str]:
        """The levels with too few scans on the right floor."""
        if not (target := self.first.job.right_floor):
            return []
        return list(self.floor_shares.index[np.diag(self.floor_shares) < target])

    @property
    def notes(self) -> tuple[str, ...]:
        notes = [on_level(level, note) for level, own in self.each("notes").items() for note in own]
        target = self.first.job.right_floor
        for level in self.levels_mistaken():
            shares = self.floor_shares.loc[level]
            wrong = format_level(shares.drop(level).idxmax())
            note = (
                f"The target of {100 * target:g}% of scans on the right floor is not met: the "
                f"forecast is {format_percent(shares[level], target)}, and most mistakes go to "
                f"{wrong}. Add beacons on this floor, keep them away from openings, or check the "
                "slab's loss."
            )
            notes.append(on_level(level, note))
        if (job := self.first.job).right_room and not self.part_of:
            count = sum(map(len, self.each("beacons").values()))
            notes += explain_missed_rooms(self.rooms.right_room or 0, self.rooms.shares, job, count)
        return tuple(notes)


def building_result(
    model: AnyModel,
    floors: Mapping[str, FloorResult],
    search: SearchRecord,
) -> BuildingResult:
    """The floors together, each with this model and hearing the others' beacons."""
    models, beacons = floor_models(model), {f: floor.beacons.copy() for f, floor in floors.items()}
    together = {}
    for level, floor in floors.items():
        own = beacons[level].reset_index(drop=True)
        installed = own[own["id"].isin(floor.job.installed["id"])]
        job = replace(floor.job, model=models[level], installed=installed)
        together[level] = FloorResult(with_others(job, level, beacons), own, floor.search)
    return BuildingResult(model, together, search)


def join_floors(
    model: AnyModel, floors: Mapping[str, FloorResult], number_anew: bool = False, **overall: Any
) -> BuildingResult:
    """`building_result` on a copy of the model, with an id of its own for each beacon.

    With `number_anew`, the new beacons are B1, B2 and so on through the whole building. `overall`
    replaces fields of the lowest floor's `SearchRecord`.
    """
    tables = [floor.beacons for floor in floors.values()]
    ids = pd.concat([table["id"] for table in tables], ignore_index=True)
    is_new = np.concatenate([~f.beacons["id"].isin(f.job.installed["id"]) for f in floors.values()])
    if number_anew:
        ids[is_new] = [f"B{n + 1}" for n in range(is_new.sum())]
    # Where two floors use one id, an installed beacon keeps it.
    ids = ids.iloc[np.argsort(is_new, kind="stable")]
    while (clash := ids.duplicated()).any():
        ids = ids.mask(clash, ids + "-new")
    own_ids = np.split(ids.sort_index().to_numpy(), np.cumsum([*map(len, tables)])[:-1])
    named = {
        level: replace(floor, beacons=floor.beacons.assign(id=own).astype({"id": str}))
        for (level, floor), own in zip(floors.items(), own_ids, strict=True)
    }
    first, *others = (floor.search for floor in floors.values())
    search = replace(first, history=None, curve=None) if others else first
    return building_result(copy_of_model(model), named, replace(search, **overall))
