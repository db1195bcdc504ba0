"""The propagation model that a calibration gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Generic

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from covbsm_utils.building.floors import as_building, has_levels
from covbsm_utils.building.levels import floor_rows, in_building
from covbsm_utils.building.materials import Material
from covbsm_utils.caching import cached_until_edited
from covbsm_utils.calibration.correction import Correction
from covbsm_utils.files import PathLike
from covbsm_utils.geometry import Floats, Positions, to_xyz
from covbsm_utils.old_paths import accepts_floor_dbm
from covbsm_utils.propagation.calibrated_radio import (
    Calibration,
    as_free_space,
    average_receiver,
    receiver_of,
    survey_rows,
    with_calibration,
)
from covbsm_utils.propagation.models import Friis, MultiWall
from covbsm_utils.propagation.protocol import Place_co
from covbsm_utils.propagation.radio import Radio
from covbsm_utils.propagation.receiver import Receiver

# What one wall is taken to cost at most, before scaling: waves get round even metal.
MOST_WALL_LOSS_DB = 30.0


@dataclass(frozen=True)
class _ScaledMaterial(Material):
    scale: float = 1.0

    def transmission(self, cos: ArrayLike, frequency_ghz: float, polarization: str) -> Floats:
        passed = super().transmission(cos, frequency_ghz, polarization)
        return np.maximum(passed, 10 ** (-MOST_WALL_LOSS_DB / 20)) ** self.scale


@dataclass(frozen=True)
class ScaledWalls(MultiWall[Any]):
    """The multi-wall model with each material's loss in dB multiplied; by 1 if not named."""

    scales: Mapping[str, float] = field(default_factory=dict)

    def _material(self, name: str, material: Material) -> Material:
        return _ScaledMaterial(material.layers, material.flat_loss_db, self.scales.get(name, 1.0))


@dataclass(frozen=True, eq=False, repr=False)
class CalibratedModel(Generic[Place_co]):
    """A propagation model that was fitted to a survey. `calibrate` and `read_calibration` make one.

    The power is that at 1 m, less 10 · exponent · log10(distance), less the scaled losses of the
    walls. A beacon at a surveyed position also gets its own offset and correction. Anywhere else
    it is an average beacon.

    Args:
        plan: A `FloorPlan`, or a `Building`.
        radio: The fitted power, threshold and noise of the average device. The model's own `radio`
            also carries the rest of the calibration, for any wrapper that passes it on.
        exponent: How fast the power falls with the distance; 2 in free space.
        wall_scales: The factor on each material's loss in dB; 1 for a material that is not named.
            A building's slabs are "floor slab".
        beacons: The surveyed beacons: id, x, y, z in metres, offset_db and, in a building, level.
        receivers: How each surveyed device hears, by its name.
        correction: For each beacon, a map in dB of what the formula leaves unexplained; or None.
        ranging: The intercept and slope of 10 · log10(distance) against dBm, for least squares.
        planning_noise_db: The independent noise in dB with which a simulation has the held-out
            error. It also stands for lost packets, and for errors that beacons share. After a
            survey of part of the floor, it allows for the rest.
        fit: How well the model predicts parts of the survey that were held out of the fit, and
            "surveyed_share": how much of the floor the survey stands for, from 0 to 1.
        held_out_errors: The errors in metres of scans in those parts.
        notes: Sentences on what is doubtful about the fit. `calibrate` also gave each as a warning.

    Example:
        >>> import covbsm_utils as cb
        >>> model, beacons = cb.MultiWall(cb.example_plan()), cb.example_sites()[::8]
        >>> survey = cb.simulate_drive(model, beacons, cb.route(model.plan, 60))
        >>> cb.deploy(cb.calibrate(model.plan, survey), cb.example_sites(), n=60).method
        'covbsm'
    """

    plan: Place_co
    radio: Radio
    exponent: float
    wall_scales: Mapping[str, float]
    beacons: pd.DataFrame
    receivers: Mapping[str, Receiver]
    correction: Correction | None = None
    ranging: tuple[float, float] = (0.0, 0.0)
    planning_noise_db: float | None = None
    fit: Mapping[str, float] = field(default_factory=dict)
    held_out_errors: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "radio", with_calibration(self.radio, self._calibration))

    def rssi(self, beacons: Positions, points: Positions) -> Floats:
        """The power that each beacon gives at each point, as the average device reads it.

        Args:
            beacons: A table of x, y and optionally z, or rows of x, y or x, y, z, in metres.
            points: Where the receiver is, in the same form. Without z, the radio's heights count.

        Returns:
            An array in dBm, with a row for each beacon and a column for each point.

        Example:
            >>> import covbsm_utils as cb
            >>> plan, beacons = cb.example_plan(), cb.example_sites()[:6]
            >>> survey = cb.simulate_drive(cb.Friis(plan), beacons, [(2, 2), (30, 2)])
            >>> model = cb.calibrate(plan, survey)
            >>> model.rssi(beacons, [(5, 5), (9, 9)]).shape
            (6, 2)
        """
        power = self._walls.rssi(beacons, points)
        spreading_db = Friis.rssi(self._walls, beacons, points) - self.radio.power_at_1m_dbm
        power += (self.exponent / 2 - 1) * spreading_db
        xyz, floor = in_building(self.plan, beacons, self.radio.beacon_height, "beacons")
        own_xyz, own_floor = in_building(self.plan, self.beacons, 0, "beacons")
        surveyed = survey_rows(own_xyz, self.beacons["id"], xyz, beacons)
        # A beacon right above a surveyed one is another beacon.
        surveyed[own_floor[surveyed] != floor] = -1
        power += self._calibration.offsets_db(surveyed)[:, None]
        if self.correction:
            xy, points_floor = to_xyz(points, 0)[:, :2], floor_rows(self.plan, points)
            for row in np.flatnonzero(surveyed >= 0):
                power[row] += self.correction.at(surveyed[row], xy) * (points_floor == floor[row])
        return power

    @accepts_floor_dbm
    def reach_m(self, weakest_dbm: float) -> float:
        """How far a beacon can be heard at best.

        Args:
            weakest_dbm: The weakest power that matters, in dBm.

        Returns:
            The distance in metres beyond which the power is below that.

        Example:
            >>> import covbsm_utils as cb
            >>> plan, beacons = cb.example_plan(), cb.example_sites()[:6]
            >>> survey = cb.simulate_drive(cb.Friis(plan), beacons, [(2, 2), (30, 2)])
            >>> model = cb.calibrate(plan, survey)
            >>> print(model.reach_m(-90) > model.reach_m(-80))
            True
        """
        extra_db = max(self.beacons["offset_db"].max(), 0)
        extra_db += self.correction.limit_db if self.correction else 0
        return 10 ** ((self.radio.power_at_1m_dbm + extra_db - weakest_dbm) / (10 * self.exponent))

    @property
    def average_receiver(self) -> Receiver:
        """How the mean of the surveyed devices hears."""
        return average_receiver(self.radio)

    def receiver(self, device: str) -> Receiver:
        """How one device hears.

        Args:
            device: Its name in the survey; "" if the survey names none.

        Returns:
            Its offset, noise, threshold and share of packets. A device that was not surveyed gets
            those of the average one, with an unknown offset, NaN.

        Example:
            >>> import covbsm_utils as cb
            >>> plan, beacons = cb.example_plan(), cb.example_sites()[:6]
            >>> survey = cb.simulate_drive(cb.Friis(plan), beacons, [(2, 2), (30, 2)])
            >>> model = cb.calibrate(plan, survey)
            >>> model.receiver("a new phone").offset_db
            nan
        """
        return receiver_of(self.radio, device)

    def as_free_space(self, beacons: Positions, rssi: Floats) -> Floats:
        """Convert readings into those that free space would give at the fitted distances.

        Args:
            beacons: The beacons that were read, as a table or as rows of x, y in metres.
            rssi: The average device's dBm, with a row for each scan and a column for each beacon.

        Returns:
            An array like `rssi`, for `Radio.free_space_range_m`.

        Example:
            >>> import covbsm_utils as cb
            >>> plan, beacons = cb.example_plan(), cb.example_sites()[:6]
            >>> survey = cb.simulate_drive(cb.Friis(plan), beacons, [(2, 2), (30, 2)])
            >>> model = cb.calibrate(plan, survey)
            >>> model.as_free_space(beacons, survey.scans().rssi[:3]).shape
            (3, 6)
        """
        return as_free_space(self.radio, beacons, rssi)

    def summary(self) -> dict[str, Any]:
        """What was fitted, and how well.

        Returns:
            A dict of plain values, each with its unit in its name.

        Example:
            >>> import covbsm_utils as cb
            >>> plan, beacons = cb.example_plan(), cb.example_sites()[:6]
            >>> survey = cb.simulate_drive(cb.Friis(plan), beacons, [(2, 2), (30, 2)])
            >>> model = cb.calibrate(plan, survey)
            >>> model.summary()["scans"]
            44
        """
        return {
            "power_at_1m_dbm": self.radio.power_at_1m_dbm,
            "exponent": self.exponent,
            "noise_db": self.radio.noise_db,
            "planning_noise_db": self.planning_noise_db,
            "threshold_dbm": self.radio.threshold_dbm,
            "delivery": self.average_receiver.delivery,
            "correction_range_m": self.correction and self.correction.range_m,
            **self.fit,
            **self._slab_losses(),
            "wall_scales": dict(self.wall_scales),
            "device_offsets_db": {name: r.offset_db for name, r in self.receivers.items()},
            "beacon_offsets_db": self.beacons.set_index("id")["offset_db"].to_dict(),
        }

    def save(self, path: PathLike) -> None:
        """Write the model, with its plan, as JSON that `read_calibration` opens.

        Args:
            path: The file's name.

        Example:
            >>> import covbsm_utils as cb
            >>> plan, beacons = cb.example_plan(), cb.example_sites()[:6]
            >>> survey = cb.simulate_drive(cb.Friis(plan), beacons, [(2, 2), (30, 2)])
            >>> model = cb.calibrate(plan, survey)
            >>> model.save("calibration.json")
            >>> cb.read_calibration("calibration.json").exponent == model.exponent
            True
        """
        from covbsm_utils.saved.calibrations import save_calibration

        save_calibration(self, path)

    def __repr__(self) -> str:
        return (
            f"CalibratedModel({self.radio.power_at_1m_dbm:.1f} dBm at 1 m, exponent "
            f"{self.exponent:.2f}, noise {self.radio.noise_db:.1f} dB, {len(self.beacons)} beacons)"
        )

    def _slab_losses(self) -> dict[str, dict[str, float]]:
        losses = zip(as_building(self.plan).slabs, self._walls._slabs_db(), strict=True)
        return {"slab_loss_db": dict(losses)} if has_levels(self.plan) else {}

    @property
    def _calibration(self) -> Calibration:
        # Version 0.2 did not record the share, and took every survey to be of the whole floor.
        share = self.fit.get("surveyed_share", 1.0)
        is_from_walk = "links" not in self.fit
        return Calibration(
            self.receivers, self.beacons, self.ranging, self.planning_noise_db, share, is_from_walk
        )

    @property
    @cached_until_edited(lambda model: (model.wall_scales,))
    def _walls(self) -> ScaledWalls:
        return ScaledWalls(self.plan, self.radio, self.wall_scales)
