"""The radio of a calibrated model: it also knows the devices and beacons that were surveyed."""

import math
from collections.abc import Mapping
from dataclasses import InitVar, dataclass, fields, replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from covbsm_utils.geometry import Floats, Ints, Positions, to_xyz
from covbsm_utils.propagation.radio import Radio
from covbsm_utils.propagation.receiver import Receiver

_SAME_POSITION_M = 0.01
_HEIGHT_COUNTS = np.array([1, 1, 1e-5])


@dataclass(frozen=True, eq=False)
class Calibration:
    """What a survey tells beyond the mean power. `CalibratedModel` describes each field."""

    receivers: Mapping[str, Receiver]
    beacons: pd.DataFrame
    ranging: tuple[float, float]
    planning_noise_db: float | None
    surveyed_share: float = 1.0
    is_from_walk: bool = True

    def survey_rows(self, beacons: Positions) -> Ints:
        """Each beacon's row in the survey, or -1."""
        surveyed, xyz = to_xyz(self.beacons, 0), to_xyz(beacons, 0, "beacons")
        return survey_rows(surveyed, self.beacons["id"], xyz, beacons)

    def offsets_db(self, survey_rows: Ints) -> Floats:
        """The offset of the beacon in each row; 0 for one that was not surveyed."""
        return np.append(self.beacons["offset_db"], 0.0)[survey_rows]


def survey_rows(surveyed: Floats, ids: pd.Series, xyz: Floats, beacons: Positions) -> Ints:
    """The row of the `surveyed` position at each of `xyz`, or -1.

    Heights, or the ids of `beacons` if they have any, tell apart those at one spot.
    """
    distance_m, row = KDTree(surveyed * _HEIGHT_COUNTS).query(xyz * _HEIGHT_COUNTS)
    if isinstance(beacons, pd.DataFrame) and "id" in beacons:
        named = pd.Index(ids).get_indexer(beacons["id"])
        is_there = np.hypot(*(surveyed[named] - xyz).T[:2]) < _SAME_POSITION_M
        row = np.where((named >= 0) & is_there, named, row)
    return np.where(distance_m < _SAME_POSITION_M, row, -1)


@dataclass(frozen=True)
class CalibratedRadio(Radio):
    """A `Radio` with a `Calibration`, which `dataclasses.replace` keeps and `asdict` leaves out."""

    calibration: InitVar[Calibration | None] = None

    def __post_init__(self, calibration: Calibration | None) -> None:
        super().__post_init__()
        vars(self)["calibration"] = calibration


def calibration_of(radio: Radio) -> Calibration | None:
    """The calibration that a radio carries, if any."""
    return vars(radio)["calibration"] if isinstance(radio, CalibratedRadio) else None


def with_calibration(radio: Radio, calibration: Calibration | None) -> Radio:
    """The same settings, with this calibration or with none."""
    if calibration is calibration_of(radio):
        return radio
    settings = {field.name: getattr(radio, field.name) for field in fields(Radio)}
    return (
        CalibratedRadio(**settings, calibration=calibration) if calibration else Radio(**settings)
    )


def average_receiver(radio: Radio) -> Receiver:
    """The mean of the surveyed devices; without a calibration, what the radio's settings say."""
    if not (calibration := calibration_of(radio)):
        return Receiver(max(radio.noise_db, 1.0), radio.threshold_dbm)
    known = list(calibration.receivers.values())
    delivery = float(np.mean([receiver.delivery for receiver in known]))
    return replace(known[0], offset_db=0.0, threshold_dbm=radio.threshold_dbm, delivery=delivery)


def receiver_of(radio: Radio, device: str) -> Receiver:
    """How a device hears. One that the calibration has not seen has an unknown offset, NaN."""
    if not (calibration := calibration_of(radio)):
        return average_receiver(radio)
    return calibration.receivers.get(device) or replace(average_receiver(radio), offset_db=math.nan)


def scan_noise_db(radio: Radio) -> float:
    """The noise to simulate. A calibration knows one that also stands for lost packets."""
    calibration = calibration_of(radio)
    return (calibration and calibration.planning_noise_db) or radio.noise_db


def as_free_space(radio: Radio, beacons: Positions, rssi: Floats) -> Floats:
    """(scans, beacons) readings, as free space would give them at the calibration's ranges."""
    if not (calibration := calibration_of(radio)):
        return rssi
    own_db = calibration.offsets_db(calibration.survey_rows(beacons))
    intercept, slope = calibration.ranging
    return radio.power_at_1m_dbm - 2 * (intercept + slope * (rssi - own_db))
