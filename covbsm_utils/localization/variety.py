"""How real buildings differ from one another, and so from any one model of them.

The spreads are those of the fits that `benchmarks/real_floors.py fits` prints.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from covbsm_utils.geometry import Floats, Ints, Positions
from covbsm_utils.propagation.models import Friis
from covbsm_utils.propagation.protocol import AnyModel, reach_m
from covbsm_utils.propagation.radio import Radio, as_radio
from covbsm_utils.propagation.signals import checked_rssi

# The standard deviations of the logarithms of the factors, and that of the gain.
_SLOPE_SPREAD, _NOISE_SPREAD, _WALL_SPREAD, _GAIN_DB = 0.35, 0.2, 0.4, 8.0
# Phones miss from none to half of the strong beacons. These are multiples of the usual share.
MISSED_FACTORS = np.array([0.15, 0.4, 1.0, 2.45])
# The slope turns about the power at this distance, which is a usual one to the nearest beacons.
_PIVOT_M = 6.0


class Variety(NamedTuple):
    """Some buildings, each as it differs from the model. All but `gain_db` are factors.

    `slope` is on the fall of the signal with distance, and `walls` on the loss in walls. `missed`
    is a row of `MISSED_FACTORS`.
    """

    slope: Floats
    gain_db: Floats
    walls: Floats
    noise: Floats
    missed: Ints


def draw_buildings(count: int, rng: np.random.Generator, spread: float = 1.0) -> Variety:
    """Buildings that vary `spread` times as much as real ones. With 0, all are the model."""
    slope, gain, walls, noise = spread * rng.standard_normal((4, count)).clip(-2, 2)
    slope = np.exp(_SLOPE_SPREAD * slope)
    missed = rng.integers(len(MISSED_FACTORS), size=count) if spread else np.full(count, 2)
    # Where the signal falls faster, more is in its way, and readings vary more.
    noise = np.exp(_NOISE_SPREAD * noise) * np.sqrt(slope)
    return Variety(slope, _GAIN_DB * gain, np.exp(_WALL_SPREAD * walls), noise, missed)


def pivot_dbm(radio: Radio) -> float:
    """The power in free space at the distance about which the slope turns."""
    return as_radio(radio).power_at_1m_dbm - 20 * float(np.log10(_PIVOT_M))


@dataclass(frozen=True)
class Sloped:
    """A model whose signal falls `slope` times as fast with the distance, and has a gain."""

    model: AnyModel
    slope: float
    gain_db: float

    @property
    def plan(self) -> Any:
        return self.model.plan

    @property
    def radio(self) -> Radio:
        return self.model.radio

    def rssi(self, beacons: Positions, points: Positions) -> Floats:
        free_dbm = Friis(self.plan, as_radio(self.radio)).rssi(beacons, points)
        change_db = self.gain_db + (self.slope - 1) * (free_dbm - pivot_dbm(self.radio))
        return checked_rssi(self.model, beacons, points) + change_db

    def reach_m(self, weakest_dbm: float) -> float:
        pivot = pivot_dbm(self.radio)
        return reach_m(self.model, pivot + (weakest_dbm - self.gain_db - pivot) / self.slope)
