"""One floor of a building, as a model like that of a single floor."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.building.floors import Building, as_building, floors_of
from covbsm_utils.building.levels import floor_rows, heights_in_building, in_building, seen_from
from covbsm_utils.geometry import Floats, Ints, Positions, grid_points, to_xyz
from covbsm_utils.propagation.protocol import AnyModel, Model, copy_of_model, reach_m
from covbsm_utils.propagation.radio import Radio

# A beacon this far below the threshold all over a floor is of no use there.
_INAUDIBLE_DB = 8.0
_POINTS_TRIED = 300


@dataclass(frozen=True, eq=False)
class OnFloor:
    """The floor `level` of a building's model. z counts from that floor.

    So a beacon on the floor below has a negative z, and one above is higher than the ceiling.
    Whatever works on one floor works with this, and then hears the other floors too.
    """

    model: AnyModel
    level: str

    @property
    def building(self) -> Building:
        return self.model.plan

    @property
    def plan(self) -> FloorPlan:
        return self.building.floors[self.level]

    @property
    def radio(self) -> Radio:
        return self.model.radio

    def rssi(self, beacons: Positions, points: Positions) -> Floats:
        return self.model.rssi(
            self._in_building(beacons, self.radio.beacon_height, "beacons"),
            self._in_building(points, self.radio.receiver_height, "points"),
        )

    def reach_m(self, weakest_dbm: float) -> float:
        return reach_m(self.model, weakest_dbm)

    def __deepcopy__(self, memo: object) -> "OnFloor":
        return OnFloor(copy_of_model(self.model), self.level)

    def _in_building(self, rows: Positions, height: float, name: str) -> Floats:
        xyz = to_xyz(rows, height, name)
        z, building = xyz[:, 2], self.building
        number = list(building.floors).index(self.level)
        is_here = (z >= 0) & (z <= building.heights[self.level])
        elsewhere = z + building.elevations[self.level]
        xyz[:, 2] = np.where(is_here, heights_in_building(building, number, z), elsewhere)
        return xyz


def floor_models(model: AnyModel) -> dict[str, Model]:
    """A model for each level. That of a lone floor is the user's own, as it is."""
    return {level: OnFloor(model, level) if level else model for level in floors_of(model.plan)}


def floor_count(model: Model) -> int:
    """The number of floors in the building that one floor's model belongs to."""
    return len(model.building.floors) if isinstance(model, OnFloor) else 1


def seen_on(model: AnyModel, level: str, beacons: pd.DataFrame) -> pd.DataFrame:
    """A table of beacons on any level, as that level's model takes them."""
    return seen_from(model.plan, level, beacons, model.radio.beacon_height)


def audible_on(model: AnyModel, level: str, beacons: pd.DataFrame) -> Ints:
    """The rows of those of a building's beacons that may be heard on this level."""
    building, here, radio = as_building(model.plan), floor_models(model)[level], model.radio
    area, number = here.plan.area, list(building.floors).index(level)
    cells = grid_points(area, round((area.area / _POINTS_TRIED) ** 0.5, 3))
    cells = np.vstack([cells, area.point_on_surface().coords])
    xyz, floor = to_xyz(seen_on(model, level, beacons), 0), floor_rows(building, beacons, "beacons")
    is_audible = floor == number
    for floors in (range(number + 1, len(building.floors)), range(number - 1, -1, -1)):
        for other in filter(floor.__contains__, floors):
            loudest_dbm = here.rssi(xyz[floor == other], cells).max(axis=1)
            is_audible[floor == other] = loudest_dbm > radio.threshold_dbm - _INAUDIBLE_DB
            # Behind a closed slab and a floor that is not heard, nothing is.
            if not is_audible[floor == other].any() and all(
                opening.is_empty for opening in building.openings.values()
            ):
                break
    return np.flatnonzero(is_audible)


def mean_over_floors(
    measure: Callable[[Model, Floats], float],
    model: AnyModel,
    beacons: Positions,
    own_only: bool = False,
) -> float:
    """A measure of beacons on one floor, averaged over the floors by their areas."""
    building, floors = as_building(model.plan), floor_models(model).values()
    xyz, floor = in_building(building, beacons, model.radio.beacon_height, "beacons")
    values = [
        measure(here, (xyz[floor == number] if own_only else xyz) - [0, 0, elevation])
        for number, (here, elevation) in enumerate(
            zip(floors, building.elevations.values(), strict=True)
        )
    ]
    areas_m2 = np.array([here.plan.area.area for here in floors])
    return float(areas_m2 / areas_m2.sum() @ values)


def model_name(model: object) -> str:
    """What a report calls a model; for one floor of a building, the building's."""
    return type(model.model if isinstance(model, OnFloor) else model).__name__
