"""radius_m: the circle around an estimate that holds the true position three times in four."""

from covbsm_utils.geometry import Floats


def radius_m(spread_m: Floats, is_tracked: bool, is_calibrated: bool) -> Floats:
    return spread_m
