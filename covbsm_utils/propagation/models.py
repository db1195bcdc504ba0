"""Propagation models: the paper's three simple ones (Fig. 4), and the multi-wall model."""

from dataclasses import dataclass, field
from typing import Generic

import numpy as np
from scipy.spatial.distance import cdist

from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.building.floors import Building, as_building
from covbsm_utils.building.levels import floor_rows, positions_in
from covbsm_utils.building.materials import MATERIALS, Material
from covbsm_utils.caching import cached_until_edited
from covbsm_utils.errors import InputError, check_float
from covbsm_utils.geometry import Floats, Positions, to_xyz
from covbsm_utils.old_paths import accepts_floor_dbm
from covbsm_utils.propagation.calibrated_radio import with_calibration
from covbsm_utils.propagation.kernel import MIN_DISTANCE_M
from covbsm_utils.propagation.protocol import Place_co
from covbsm_utils.propagation.radio import Radio, as_radio
from covbsm_utils.propagation.slabs import SLAB, slab_loss_db
from covbsm_utils.propagation.walls import Walls, cut_at_slabs, storey_of


def free_space_dbm(radio: Radio, beacons: Positions, points: Positions) -> Floats:
    """The power of each beacon (rows) at each point (columns) with nothing in the way."""
    radio = as_radio(radio)
    sources = to_xyz(beacons, radio.beacon_height, "beacons")
    distance_m = cdist(sources, to_xyz(points, radio.receiver_height, "points"))
    return radio.power_at_1m_dbm - 20 * np.log10(np.maximum(distance_m, MIN_DISTANCE_M))


@dataclass(frozen=True)
class Friis(Generic[Place_co]):
    """The free-space model (Eq. 12): the power falls with the square of the distance.

    Args:
        plan: A `FloorPlan`, or a `Building`.
        radio: The beacon and the receiver, a `Radio`.

    Example:
        >>> import covbsm_utils as cb
        >>> cb.Friis(cb.example_plan()).rssi([(0, 0, 1)], [(1, 0, 1), (10, 0, 1)]).round()
        array([[-59., -79.]])
    """

    plan: Place_co
    radio: Radio = field(default_factory=Radio)

    def __post_init__(self) -> None:
        if not (isinstance(self.plan, FloorPlan | Building) and isinstance(self.radio, Radio)):
            raise InputError(
                "A model takes a FloorPlan, as read_plan gives, or a Building; and a Radio."
            )
        # Another model's calibration was fitted to that model's power, and not to this one's.
        object.__setattr__(self, "radio", with_calibration(self.radio, None))

    def rssi(self, beacons: Positions, points: Positions) -> Floats:
        """The power that each beacon gives at each point.

        Args:
            beacons: A table of x, y and optionally z, or rows of x, y or x, y, z, in metres. In a
                `Building`, a table also has level, and the z of a row counts from the lowest floor.
            points: Where the receiver is, in the same form. Without z, the radio's heights count.

        Returns:
            An array in dBm, with a row for each beacon and a column for each point.

        Example:
            >>> import covbsm_utils as cb
            >>> cb.Friis(cb.example_plan()).rssi([(0, 0, 1)], [(10, 0, 1)]).round()
            array([[-79.]])
        """
        return free_space_dbm(self.radio, *self._ends(beacons, points))

    @accepts_floor_dbm
    def reach_m(self, weakest_dbm: float) -> float:
        """How far a beacon can be heard at best.

        Args:
            weakest_dbm: The weakest power that matters, in dBm.

        Returns:
            The distance in metres beyond which the power is below that.

        Example:
            >>> import covbsm_utils as cb
            >>> round(cb.Friis(cb.example_plan()).reach_m(-90))
            36
        """
        return float(self.radio.free_space_range_m(weakest_dbm))

    def _ends(self, beacons: Positions, points: Positions) -> tuple[Floats, Floats]:
        return (
            positions_in(self.plan, beacons, self.radio.beacon_height, "beacons"),
            positions_in(self.plan, points, self.radio.receiver_height, "points"),
        )


@dataclass(frozen=True)
class Disk(Friis[Place_co]):
    """The simplest model: one power inside a radius, that of free space at 1 m, and none outside.

    Args:
        plan: A `FloorPlan`, or a `Building`.
        radio: The beacon and the receiver, a `Radio`.
        radius_m: The radius in metres. By default, where free space falls to the threshold.

    Example:
        >>> import covbsm_utils as cb
        >>> cb.Disk(cb.example_plan(), radius_m=5).rssi([(0, 0)], [(3, 0), (6, 0)]).round()
        array([[-59., -inf]])
    """

    radius_m: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.radius_m is not None:
            check_float("radius_m", self.radius_m, 0, above=True)

    def rssi(self, beacons: Positions, points: Positions) -> Floats:
        inside = cdist(*self._ends(beacons, points)) < self.reach_m(self.radio.threshold_dbm)
        return np.where(inside, self.radio.power_at_1m_dbm, -np.inf)

    @accepts_floor_dbm
    def reach_m(self, weakest_dbm: float) -> float:
        return self.radius_m or super().reach_m(self.radio.threshold_dbm)


@dataclass(frozen=True)
class MultiWall(Friis[Place_co]):
    """Free space, less the loss of each wall on the straight line from beacon to receiver.

    A wall's loss depends on its material, its thickness and the angle. There are no reflections.
    This is the model that the paper takes from PyLayers. In a building, a link also loses in each
    slab that it crosses, and meets the walls of each floor while it is at their height.

    Args:
        plan: A `FloorPlan`, or a `Building`.
        radio: The beacon and the receiver, a `Radio`.

    Example:
        >>> import shapely
        >>> import covbsm_utils as cb
        >>> wall = {"x1": 5, "y1": 0, "x2": 5, "y2": 8, "material": "10 dB"}
        >>> model = cb.MultiWall(cb.FloorPlan([wall], shapely.box(0, 0, 12, 8)))
        >>> model.rssi([(1, 4, 1)], [(2, 4, 1), (11, 4, 1)]).round()
        array([[-59., -89.]])
    """

    def rssi(self, beacons: Positions, points: Positions) -> Floats:
        sources, targets = self._ends(beacons, points)
        building = as_building(self.plan)
        levels, elevations = list(building.floors), list(building.elevations.values())
        source_floor, target_floor = (floor_rows(building, ends) for ends in (sources, targets))

        def through(floor: int, *ends: Floats) -> Floats:
            if floor:
                ends = tuple(np.c_[e[:, :2], (e[:, 2] - elevations[floor]).round(9)] for e in ends)
            return self._walls(levels[floor]).power_dbm(*ends)

        # The power on the receiver's floor, less the loss on the others and in the slabs.
        out = np.empty((len(sources), len(targets)))
        for floor in np.flatnonzero(np.bincount(target_floor)).tolist():
            here = targets[target_floor == floor]
            power_dbm = through(floor, sources, here)
            low, high = np.minimum(source_floor, floor), np.maximum(source_floor, floor)
            for other in range(low.min(initial=floor), high.max(initial=floor) + 1):
                if other != floor:
                    rows = (low <= other) & (other <= high)
                    power_dbm[rows] += through(other, sources[rows], here)
                    power_dbm[rows] -= free_space_dbm(self.radio, sources[rows], here)
            if (rows := low < high).any():
                power_dbm[rows] -= slab_loss_db(building, self._slabs_db(), sources[rows], here)
            if len(here) == len(targets):
                return power_dbm
            out[:, target_floor == floor] = power_dbm
        return out

    # Walls only take power away.
    reach_m = Friis.reach_m

    def wall_loss_db(self, beacons: Positions, points: Positions) -> Floats:
        """What the walls and slabs alone take from the power of each beacon at each point.

        Args:
            beacons: A table of x, y and optionally z, or rows of x, y or x, y, z, in metres.
            points: Where the receiver is, in the same form. Without z, the radio's heights count.

        Returns:
            An array in dB, with a row for each beacon and a column for each point.

        Example:
            >>> import covbsm_utils as cb
            >>> model = cb.MultiWall(cb.example_plan())
            >>> model.wall_loss_db([(2, 2)], [(3, 2)]).round()
            array([[0.]])
        """
        return np.maximum(Friis.rssi(self, beacons, points) - self.rssi(beacons, points), 0)

    def _material(self, name: str, material: Material) -> Material:
        """What a wall acts as, given the name and the material that the plan has for it."""
        return material

    @cached_until_edited(lambda model, level: storey_of(model.plan, level))
    def _walls(self, level: str) -> Walls:
        return Walls(cut_at_slabs(*storey_of(self.plan, level)), self.radio, self._material)

    @cached_until_edited(lambda model: (as_building(model.plan).slabs,))
    def _slabs_db(self) -> list[float]:
        """Each slab's own loss, from the lowest up."""
        slabs = (self._material(SLAB, slab) for slab in as_building(self.plan).slabs.values())
        return [float(slab.loss_db(0, self.radio.frequency_ghz).round(4)) for slab in slabs]


@dataclass(frozen=True)
class LineOfSight(MultiWall[Place_co]):
    """Free space where no wall is in the way, and nothing behind any wall. Doors are open.

    Args:
        plan: A `FloorPlan`, or a `Building`.
        radio: The beacon and the receiver, a `Radio`.

    Example:
        >>> import covbsm_utils as cb
        >>> cb.LineOfSight(cb.example_plan()).rssi([(2, 2, 1)], [(3, 2, 1), (40, 30, 1)]).round()
        array([[-59., -inf]])
    """

    def _material(self, name: str, material: Material) -> Material:
        return MATERIALS["metal"]
