"""Learn how one device hears, a scan at a time, and weigh the cells by that.

`adaptation` fits the same numbers to a whole log. Here each scan adds to a few running means, at
the places where the filter has the device, and the numbers follow from those means. So the work
for a scan and the memory for a device never grow.
"""

import math
import statistics
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from covbsm_utils.compiled import compiled
from covbsm_utils.geometry import Floats, Ints, to_xyz
from covbsm_utils.localization import adaptation
from covbsm_utils.localization.regions import Region
from covbsm_utils.propagation.calibrated_radio import calibration_of, receiver_of
from covbsm_utils.propagation.radio import Radio
from covbsm_utils.propagation.receiver import Receiver

# What a receiver makes of a power is looked up in tables, from this far below its threshold.
_LOWEST_DB, _STEP_DB = -50.0, 0.5
_POWERS_DB = np.arange(_LOWEST_DB, 100, _STEP_DB)
# The rows of those tables. See `_tables`.
_SILENT, _BASE, _BY_LEVEL, _POWER, _LIFT, _CUT_OFF, _IN_RANGE, _MISS = range(8)
# The running means reach back about this many scans.
MEMORY = 300
# How far the gain, the slope and the factor on the walls' losses may be from the model's.
_PRIOR_SPREAD = adaptation._PRIOR_SPREAD[:3]
_LIMITS = adaptation._LIMITS[:, :3].copy()
# The model's noise and share of packets count for as much as this many readings.
_PRIOR_READINGS = 10
# And a beacon's offset of 0 for as much as this many of its own.
_PRIOR_READINGS_OF_A_BEACON = 20
# The threshold is where this share of the readings is weaker, up to this much above the model's.
_BELOW_THRESHOLD, _DEAFER_DB = 0.02, 5.0
# As in `adaptation`, the first positions to learn from are near the centroid.
_FIRST_SCANS = 10
# With the gain less certain than this, a calibration's skewed noise would mislead.
_SETTLED_DB = 2.0


class Links(NamedTuple):
    """A region's power in two parts, each (beacons, cells): free space, and the further loss.

    `row_of` is the row of each of the building's beacons, or -1 if it is out of reach.
    """

    free_db: Floats
    wall_db: Floats
    row_of: Ints


def links_of(radio: Radio, region: Region, row_of: Ints) -> Links:
    """A calibrated model's power is right as it is, and stays in one part."""
    if calibration_of(radio):
        free_db = np.fmax(region.power_dbm, -300) - adaptation._pivot_dbm(radio)
        wall_db = np.zeros(free_db.shape)
    else:
        sources = to_xyz(region.beacons, radio.beacon_height)
        free_db, wall_db = adaptation._split(radio, sources, region.cells, region.power_dbm)
    return Links(free_db.astype(np.float32), wall_db.astype(np.float32), row_of)


class Learner:
    """How one device hears, as far as its scans have shown.

    The power that it reads is a pivot + `gain_db` + slope · free_db − scale · wall_db + the
    beacon's own offset. With a calibrated model, only the gain is learnt.
    """

    def __init__(self, radio: Radio, device: str, beacons: int) -> None:
        self._is_calibrated = bool(calibration_of(radio))
        self._pivot_dbm, given = adaptation._pivot_dbm(radio), receiver_of(radio, device)
        gain_db = 0.0 if math.isnan(given.offset_db) else given.offset_db
        self._threshold_dbm = self._given_threshold_dbm = given.threshold_dbm
        # Powers count from the threshold and include the gain, so devices can share tables.
        self._given = replace(given, offset_db=0.0, threshold_dbm=0.0, trust=1.0)
        self._receiver, self._trust = self._given, given.trust
        # The gain, the slope and the scale, and how far each may move.
        self._prior, self._factors = np.array([[gain_db, 1.0, 1.0]] * 2)
        self._spread = _PRIOR_SPREAD * ([1, 1e-6, 1e-6] if self._is_calibrated else 1)
        is_surveyed = self._is_calibrated and not math.isnan(given.offset_db)
        self._gain_variance = 0.0 if is_surveyed else _PRIOR_SPREAD[0] ** 2
        self._scans, self._own_db = 0, np.zeros(beacons)
        self._means = np.zeros((3, 4)), np.zeros(3), np.zeros((2, beacons)), np.zeros(128)

    @property
    def is_new(self) -> bool:
        """Whether it knows too little yet to learn from positions that rest on what it knows."""
        return self._scans < _FIRST_SCANS and not self._is_calibrated

    @property
    def gain_db(self) -> float:
        """How much stronger than the model this device reads a usual signal."""
        return float(self._factors[0])

    def weigh(self, places: list[Links], rssi: Floats, trust: float) -> list[tuple[Floats, float]]:
        """For each place: each cell's likelihood, with a largest of 1, and that one's logarithm.

        `rssi` has a reading for each beacon, or 0. The gain is integrated out, as far as it is
        still uncertain, so that even a device's first scan hardly depends on it.
        """
        if not (self._scans or self._is_calibrated):
            readings = sorted(rssi[rssi != 0].tolist())
            # A lone strong reading more likely means a near beacon than a loud phone.
            share = (len(readings) - 1) / (len(readings) + 1)
            self._factors[0] = share * (statistics.median(readings) - self._pivot_dbm)
            self._set_threshold(readings[0])
        receiver, variance = self._receiver, self._gain_variance
        if receiver.skew and variance > _SETTLED_DB**2:
            receiver = replace(receiver, skew=0.0)
        trust *= self._trust
        precision = 0.0 if receiver.skew else trust / receiver.noise_db**2
        by_gain = precision**2 * variance / (1 + np.count_nonzero(rssi) * precision * variance) / 2
        level = receiver.level(rssi - self._threshold_dbm + 1e-9)
        given = (*self._scan(rssi), _tables(receiver), level, trust, by_gain)
        return [_weigh_cells(*links, *given) for links in places]

    def learn(self, links: Links, cells: Ints, rssi: Floats) -> None:
        """Take in a scan that was probably taken in these cells."""
        self._scans += 1
        # Early scans were located with a poor model, so they soon count for little.
        share = max(2 / (self._scans + 1), 1 / MEMORY)
        scans, given = min(self._scans, adaptation._INDEPENDENT_SCANS), self._given
        noise_db, (products, counts, by_beacon, histogram) = self._receiver.noise_db, self._means
        tables = _tables(self._receiver)
        _add_scan(*links, *self._scan(rssi), tables, cells, noise_db, share, *self._means)
        weight = scans / noise_db**2
        _solve(self._factors, weight * products, self._prior, self._spread, _LIMITS)
        self._gain_variance = min(self._gain_variance, 1 / (weight * products[0, 0] + 1e-9))
        if self._is_calibrated:
            self._threshold_dbm = self._given_threshold_dbm + self.gain_db - self._prior[0]
            return
        heard, squares, in_range = counts.tolist()
        prior = _PRIOR_READINGS / scans
        noise_db = math.sqrt((squares + prior * given.noise_db**2) / (heard + prior))
        delivery = (heard + prior * given.delivery) / (in_range + prior)
        self._receiver = Receiver(
            min(max(round(2 * noise_db) / 2, 1.0), 20.0),
            threshold_dbm=0.0,
            softness_db=adaptation._SOFTNESS_DB,
            delivery=min(max(round(20 * delivery) / 20, 0.05), 0.95),
        )
        shared = adaptation._SHARED_ERROR * max(heard - 1, 0)
        self._trust = max(1 / (1 + shared), adaptation._LEAST_TRUST)
        weaker = histogram.cumsum()
        self._set_threshold(float(weaker.searchsorted(_BELOW_THRESHOLD * weaker[-1])) - 127)
        residual_db, readings = by_beacon
        doubt = _PRIOR_READINGS_OF_A_BEACON / min(self._scans, MEMORY)
        self._own_db = adaptation._OWN_OFFSET * residual_db / (readings + doubt)

    def _set_threshold(self, weakest_dbm: float) -> None:
        """A device that has heard only strong signals so far would still hear weak ones."""
        highest_dbm = self._given_threshold_dbm + max(self.gain_db, 0) + _DEAFER_DB
        self._threshold_dbm = min(weakest_dbm, highest_dbm)

    def _scan(self, rssi: Floats) -> tuple[Floats, Floats, Floats, float, float]:
        return rssi, self._factors, self._own_db, self._pivot_dbm, float(self._threshold_dbm)


@lru_cache(1000)
def _tables(receiver: Receiver) -> Floats:
    """For each power: the terms of the log-likelihood, and the power as they take it.

    Only the stronger readings arrive, so next come how far those lie above the power, and how much
    of their variance is cut off. Last are the chance of being in range, and the weight of a miss.
    A miss counts as a reading that is one deviation too weak, and with that weight it pulls on the
    fit as it does on the likelihood.
    """
    power_db = receiver.not_too_weak(_POWERS_DB)
    chance, lift_db = receiver.chance_heard(power_db), receiver.mean_if_heard(power_db) - power_db
    miss = chance / (1 - chance) * lift_db / receiver.noise_db
    noisy = receiver.noise_db**2 / (receiver.noise_db**2 + receiver.softness_db**2)
    cut_off = lift_db * (lift_db + noisy * power_db)
    terms = receiver.log_likelihood_terms(power_db)
    return np.array([*terms, power_db, lift_db, cut_off, chance / receiver.delivery, miss])


@compiled
def _weigh_cells(
    free_db: Floats,
    wall_db: Floats,
    row_of: Ints,
    rssi: Floats,
    factors: Floats,
    own_db: Floats,
    pivot_dbm: float,
    threshold_dbm: float,
    tables: Floats,
    level: Floats,
    trust: float,
    by_gain: float,
) -> tuple[Floats, float]:
    """The tables' first entries stand for a beacon that is out of reach."""
    cells, last = free_db.shape[1], np.float32(tables.shape[1] - 1)
    total, excess_db, entry = np.zeros(cells), np.zeros(cells), np.empty(cells, np.uint32)
    by_free, by_wall = np.float32(factors[1] / _STEP_DB), np.float32(factors[2] / _STEP_DB)
    silent, power_db, heard = tables[_SILENT], tables[_POWER], np.empty(tables.shape[1])
    far_total, weakest_db = 0.0, power_db[0]
    for beacon, row in enumerate(row_of):
        above_db = rssi[beacon] - threshold_dbm
        if rssi[beacon]:
            for i in range(len(heard)):
                heard[i] = silent[i] + tables[_BASE, i] + level[beacon] * tables[_BY_LEVEL, i]
        if row < 0:
            far_total += heard[0] if rssi[beacon] else silent[0]
            continue
        at_pivot_db = pivot_dbm + factors[0] + own_db[beacon] - threshold_dbm
        first = np.float32((at_pivot_db - _LOWEST_DB) / _STEP_DB + 0.5)
        free, wall = free_db[row], wall_db[row]
        for cell in range(cells):
            place = first + by_free * free[cell] - by_wall * wall[cell]
            entry[cell] = np.int32(min(max(place, np.float32(0)), last))
        if rssi[beacon]:
            for cell in range(cells):
                total[cell] += heard[entry[cell]]
                # No gain explains a reading of a beacon that is out of reach.
                own_power_db = power_db[entry[cell]]
                excess_db[cell] += (above_db - own_power_db) * (own_power_db > weakest_db)
        else:
            for cell in range(cells):
                total[cell] += silent[entry[cell]]
    best = -np.inf
    for cell in range(cells):
        total[cell] = trust * total[cell] + by_gain * excess_db[cell] ** 2
        best = max(best, total[cell])
    for cell in range(cells):
        total[cell] = math.exp(total[cell] - best) if total[cell] > best - 30 else 1e-13
    return total, best + trust * far_total


@compiled
def _add_scan(
    free_db: Floats,
    wall_db: Floats,
    row_of: Ints,
    rssi: Floats,
    factors: Floats,
    own_db: Floats,
    pivot_dbm: float,
    threshold_dbm: float,
    tables: Floats,
    cells: Ints,
    noise_db: float,
    share: float,
    products: Floats,
    counts: Floats,
    by_beacon: Floats,
    histogram: Floats,
) -> None:
    """Give a scan this share in the running means, spread over the cells.

    `products` are those of 1, free_db and −wall_db, with the same and with the reading. `counts`
    are the readings, their squared residuals, and the beacons in range. `by_beacon` has each
    one's residual and readings, and `histogram` the readings by dBm.
    """
    for means in (products.reshape(-1), counts, by_beacon.reshape(-1), histogram):
        for i in range(len(means)):
            means[i] *= 1 - share
    part = share / len(cells)
    for beacon, row in enumerate(row_of):
        if rssi[beacon]:
            histogram[int(rssi[beacon] + 127.5)] += share
        for cell in cells[: len(cells) * (row >= 0)]:
            free, wall = np.float64(free_db[row, cell]), np.float64(wall_db[row, cell])
            fitted_db = factors[0] + factors[1] * free - factors[2] * wall
            power_db = pivot_dbm + fitted_db + own_db[beacon] - threshold_dbm
            # A link that the model all but rules out, as through metal, tells nothing of it.
            if power_db < tables[_POWER, 0]:
                continue
            entry = min(int((power_db - _LOWEST_DB) / _STEP_DB + 0.5), tables.shape[1] - 1)
            counts[2] += part * tables[_IN_RANGE, entry]
            weight, residual_db = part * tables[_MISS, entry], -noise_db
            if rssi[beacon]:
                weight, residual_db = part, rssi[beacon] - threshold_dbm - power_db
                unexpected_db = residual_db - tables[_LIFT, entry]
                counts[0] += part
                counts[1] += part * (unexpected_db**2 + tables[_CUT_OFF, entry])
                by_beacon[0, beacon] += part * (unexpected_db + own_db[beacon])
                by_beacon[1, beacon] += part
            values = (1.0, free, -wall, fitted_db + residual_db)
            for i in range(3):
                for j in range(4):
                    products[i, j] += weight * values[i] * values[j]


@compiled
def _solve(factors: Floats, sums: Floats, prior: Floats, spread: Floats, limits: Floats) -> None:
    """Least squares with a prior, in place and within limits: each factor in turn, many times."""
    for turn in range(90):
        i = turn % 3
        pull = sums[i, 3] + (prior[i] - factors[i]) / spread[i] ** 2
        for j in range(3):
            pull -= sums[i, j] * factors[j]
        best = factors[i] + pull / (sums[i, i] + 1 / spread[i] ** 2)
        factors[i] = min(max(best, limits[0, i]), limits[1, i])
