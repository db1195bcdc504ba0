"""radius_m: the circle around an estimate that holds the true position three times in four.

The posterior's own spread is too small on real floors, where the model is wrong in ways that it
does not know. So the radius is a power of the spread, fitted to the public surveys by
benchmarks/locating.py.
"""

from typing import TypeVar

from covbsm_utils.geometry import Floats
from covbsm_utils.propagation.calibrated_radio import calibration_of, scan_noise_db
from covbsm_utils.propagation.radio import Radio

Spread = TypeVar("Spread", float, Floats)
# By the way of locating, and whether the model is calibrated: the radius for a spread of 1 m, the
# power of the spread, and that of `misfit`.
FITS = {
    ("single", False): (1.20, 0.92, 0.0),
    ("single", True): (1.06, 0.89, 0.64),
    ("log", False): (1.73, 0.83, 0.0),
    ("log", True): (1.32, 0.80, 0.50),
    ("live", False): (1.91, 0.68, 0.0),
    ("live", True): (1.33, 0.72, 0.80),
}
# With one cell far likelier than the rest, the spread says only that the cells are too large.
_LEAST_M = 0.3


def radius_m(spread_m: Spread, way: str, radio: Radio) -> Spread:
    """The radius for a scan that was located by itself, in a whole log, or live."""
    at_1m, by_spread, by_misfit = FITS[way, bool(calibration_of(radio))]
    return at_1m * (spread_m**2 + _LEAST_M**2) ** (by_spread / 2) * misfit(radio) ** by_misfit


def misfit(radio: Radio) -> float:
    """The noise that explains a calibration's held-out error, over that of its readings."""
    return scan_noise_db(radio) / radio.noise_db if calibration_of(radio) else 1.0
