"""How far a forecast trusts a calibration that saw only part of the floor or of its beacons.

A pilot can mislead as much as a drawing does, and the two err in different ways. So the forecast
takes some of its scans from the building as it was drawn.
"""

from dataclasses import replace

import numpy as np

from covbsm_utils.geometry import Ints
from covbsm_utils.propagation.calibrated_radio import calibration_of
from covbsm_utils.propagation.models import MultiWall
from covbsm_utils.propagation.on_floor import OnFloor
from covbsm_utils.propagation.protocol import AnyModel, Model
from covbsm_utils.propagation.radio import Radio

# The share of such scans after the smallest pilot. `benchmarks/real_floors.py pilot` tries others.
MOST_UNCALIBRATED = 0.5


def uncalibrated_rows(radio: Radio, beacons: int, scans: int) -> Ints:
    """Which scans to simulate as if there had been no walk. After a whole survey, none."""
    calibration = calibration_of(radio)
    if not calibration or not calibration.is_from_walk:
        return np.empty(0, int)
    # Beacons count by their number, so that moving them after a whole survey changes nothing.
    seen = calibration.surveyed_share * min(len(calibration.beacons) / max(beacons, 1), 1)
    count = round(MOST_UNCALIBRATED * (1 - seen**2) * scans)
    return np.linspace(0, scans, count, endpoint=False).astype(int)


def uncalibrated(model: AnyModel) -> Model:
    """The walls as drawn, and the defaults for what a calibration fits of the radio."""
    if isinstance(model, OnFloor):
        return OnFloor(uncalibrated(model.model), model.level)
    fitted = ("system_loss_db", "threshold_dbm", "noise_db")
    radio = replace(model.radio, **{name: getattr(Radio, name) for name in fitted})
    return MultiWall(model.plan, radio)
