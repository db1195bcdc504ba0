"""Positions without a grid: the paper's least squares (Eq. 13 to 17), and two simple rules."""

import numpy as np
from scipy.sparse import csr_array

from covbsm_utils.geometry import Floats, Ints
from covbsm_utils.propagation.radio import Radio

# Beacons whose spread across their line is under a thousandth of that along it are collinear.
_COLLINEAR = 1e-6


def friis_ranges(radio: Radio, rssi: Floats, height_difference: Floats | float = 0.0) -> Floats:
    """Distances along the floor that free space would give (Eq. 13); NaN where `rssi` is."""
    slant = radio.free_space_range_m(np.where(np.isfinite(rssi), rssi, np.nan))
    return np.sqrt(np.maximum(slant**2 - np.square(height_difference), 0))


def least_squares(beacons_xy: Floats, ranges: Floats, fallback_xy: Floats) -> Floats:
    """(m, 2) positions from (m, n) ranges, which are NaN for beacons that were not heard.

    The nearest beacon is the basis of Eq. 15, so the order of the beacons does not matter.
    Eq. 17 is solved without an inverse. Where it is singular, the solution nearest to the basis
    is taken: a point on the line of collinear beacons, or the only beacon heard. A scan that
    heard nothing gets `fallback_xy`.
    """
    ranges = np.atleast_2d(ranges)
    heard = np.isfinite(ranges)
    if ranges.shape[1] == 0:
        return np.tile(np.asarray(fallback_xy, float), (len(ranges), 1))
    xy = np.asarray(beacons_xy, float)[:, :2]
    basis = np.where(heard, ranges, np.inf).argmin(axis=1)
    squared = np.where(heard, ranges, 0) ** 2
    x, y = ((xy[:, axis] - xy[basis, axis, None]) * heard for axis in (0, 1))
    b = (x * x + y * y - squared + squared[np.arange(len(basis)), basis, None]) / 2
    xx, xy_, yy, xb, yb = (
        np.einsum("ij,ij->i", *pair) for pair in ((x, x), (x, y), (y, y), (x, b), (y, b))
    )
    determinant, trace = xx * yy - xy_**2, xx + yy
    is_regular = determinant > _COLLINEAR * trace**2
    offset = np.where(is_regular, [yy * xb - xy_ * yb, xx * yb - xy_ * xb], [xb, yb])
    offset /= np.where(is_regular, determinant, np.maximum(trace, 1e-12))
    return np.where(heard.any(axis=1, keepdims=True), xy[basis] + offset.T, fallback_xy)


def strongest_beacon(heard: csr_array) -> Ints:
    """Each scan's strongest beacon; any one for a scan that heard nothing."""
    counts, strongest = np.diff(heard.indptr), np.zeros(heard.shape[0], int)
    if heard.nnz:
        starts = heard.indptr[:-1][counts > 0]
        loudest_dbm = np.repeat(np.maximum.reduceat(heard.data, starts), counts[counts > 0])
        places = np.flatnonzero(heard.data == loudest_dbm)
        strongest[heard.indptr.searchsorted(places, "right") - 1] = heard.indices[places]
    return strongest


def nearest_beacon(beacons_xy: Floats, heard: csr_array, fallback_xy: Floats) -> Floats:
    """For (scans, beacons) dBm, the position of the strongest beacon."""
    has_heard = np.diff(heard.indptr) > 0
    return np.vstack([beacons_xy, fallback_xy])[np.where(has_heard, strongest_beacon(heard), -1)]


def weighted_centroid(beacons_xy: Floats, heard: csr_array, fallback_xy: Floats) -> Floats:
    """For (scans, beacons) dBm, the heard beacons' mean position, weighted by milliwatts."""
    power = heard.copy()
    power.data = 10 ** (power.data / 10)
    total = power.sum(axis=1)[:, None]
    return fallback_xy + power @ (beacons_xy - fallback_xy) / np.where(total, total, 1)


# The estimators that need no model of the building, and that most installations run.
SIMPLE_RULES = {"nearest": nearest_beacon, "centroid": weighted_centroid}
