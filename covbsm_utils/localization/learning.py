"""Learn how one device hears, a scan at a time, and weigh the cells by that.

`adaptation` fits the same numbers to a whole log. Here each scan adds to a few running means, at
the places where the filter has the device, and the numbers follow from those means. So the work
for a scan and the memory for a device never grow.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from covbsm_utils.compiled import compiled
from covbsm_utils.geometry import Floats, Ints, to_xyz
from covbsm_utils.localization import adaptation
from covbsm_utils.localization.regions import Region
from covbsm_utils.propagation.calibrated_radio import calibration_of, receiver_of
from covbsm_utils.propagation.radio import Radio
from covbsm_utils.propagation.receiver import Receiver

# What a receiver makes of a power is looked up in tables, with an entry for each of these.
_LOWEST_DBM, _STEP_DB = -150.0, 0.5
_POWERS_DBM = np.arange(_LOWEST_DBM, 10, _STEP_DB)
# The running means reach back about this many scans.
MEMORY = 300
# How far the gain, the slope and the factor on the walls' losses may be from the model's.
_PRIOR_SPREAD = adaptation._PRIOR_SPREAD[:3]
_LEAST, _MOST = adaptation._LIMITS[:, :3]
# The model's noise and share of packets count for as much as this many readings.
_PRIOR_READINGS = 10
# The threshold is taken to be where this share of the readings is weaker.
_BELOW_THRESHOLD = 0.02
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
        free_db = np.fmax(region.power_dbm, _LOWEST_DBM) - adaptation._pivot_dbm(radio)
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
        self._pivot_dbm = adaptation._pivot_dbm(radio)
        given = receiver_of(radio, device)
        gain_db = 0.0 if math.isnan(given.offset_db) else given.offset_db
        # Here the gain is part of the power, and not of the receiver.
        self._given = self._receiver = replace(given, offset_db=0.0)
        self._prior = self._factors = np.array([gain_db, 1.0, 1.0])
        self._precision = np.diag(_PRIOR_SPREAD**-2 * [1, *[1e9 if self._is_calibrated else 1] * 2])
        is_surveyed = self._is_calibrated and not math.isnan(given.offset_db)
        self._gain_variance = 0.0 if is_surveyed else _PRIOR_SPREAD[0] ** 2
        self._scans, self._own_db = 0, np.zeros(beacons)
        # Means over the scans. `_products` are those of 1, free_db, −wall_db and the reading.
        self._products, self._expected_count = np.zeros((4, 4)), 0.0
        self._by_beacon = np.zeros((2, beacons), np.float32)
        self._histogram = np.zeros(128, np.float32)

    @property
    def gain_db(self) -> float:
        """How much stronger than the model this device reads a usual signal."""
        return float(self._factors[0])

    def weigh(self, places: list[Links], rssi: Floats, trust: float) -> list[tuple[Floats, float]]:
        """For each place: each cell's likelihood, with a largest of 1, and that one's logarithm.

        `rssi` has a reading for each beacon, or 0. The gain is integrated out, as far as it is
        still uncertain, so that even a device's first scan does not depend on it.
        """
        readings = rssi[rssi != 0]
        if not (self._scans or self._is_calibrated):
            self._factors = np.array([np.median(readings) - self._pivot_dbm, 1.0, 1.0])
            self._receiver = self._with(self._given.noise_db, readings.min(), self._given.delivery)
        known = self._receiver
        skew = known.skew if self._gain_variance < _SETTLED_DB**2 else 0.0
        receiver = replace(known, trust=known.trust * trust, skew=skew)
        terms = receiver.log_likelihood_terms(_POWERS_DBM)
        precision = receiver.trust / receiver.noise_db**2
        variance = 0.0 if skew else self._gain_variance
        by_gain = precision**2 * variance / (1 + len(readings) * precision * variance) / 2
        _, slope, scale = self._factors
        scan = (rssi, receiver.level(rssi), self._pivot_dbm + self.gain_db + self._own_db)
        tables = (*terms, receiver.not_too_weak(_POWERS_DBM))
        return [_weigh_cells(*links, slope, scale, *scan, *tables, by_gain) for links in places]

    def learn(self, links: Links, cells: Ints, rssi: Floats) -> None:
        """Take in a scan that was probably taken in these cells."""
        receiver, (_, slope, scale) = self._receiver, self._factors
        self._scans += 1
        # Early scans were located with a poor model, so they soon count for little.
        share = max(2 / (self._scans + 1), 1 / MEMORY)
        own_dbm = self._pivot_dbm + self.gain_db + self._own_db
        # Only the stronger readings arrive, so they lie this much above the power.
        lift_db = receiver.mean_if_heard(_POWERS_DBM) - _POWERS_DBM
        chance = receiver.chance_heard(_POWERS_DBM) / receiver.delivery
        weakest_dbm = float(receiver.not_too_weak(_POWERS_DBM[0]))
        products, by_beacon, expected_count = _tally(
            *links, cells, slope, scale, rssi, own_dbm, lift_db, chance, weakest_dbm, self.gain_db
        )
        self._products += share * (products - self._products)
        self._expected_count += share * (expected_count - self._expected_count)
        by_beacon[0] += self._own_db * by_beacon[1]
        self._by_beacon += share * (by_beacon - self._by_beacon)
        self._histogram *= 1 - 1 / MEMORY
        self._histogram += np.bincount((rssi[rssi != 0] + 127.5).astype(int), minlength=128)
        self._refit()

    def _refit(self) -> None:
        scans = min(self._scans, adaptation._INDEPENDENT_SCANS)
        sums, given = scans * self._products, self._given
        variance = self._receiver.noise_db**2
        precision = self._precision + sums[:3, :3] / variance
        solved = np.linalg.solve(precision, self._precision @ self._prior + sums[:3, 3] / variance)
        self._factors = np.minimum(np.maximum(solved, _LEAST), _MOST)
        self._gain_variance = min(self._gain_variance, GV / precision[0, 0])
        if self._is_calibrated:
            threshold_dbm = given.threshold_dbm + self.gain_db - self._prior[0]
            self._receiver = replace(given, threshold_dbm=threshold_dbm)
            return
        residual, count = np.append(-self._factors, 1), sums[0, 0]
        squares = residual @ sums @ residual + _PRIOR_READINGS * given.noise_db**2
        noise_db = max(math.sqrt(squares / (count + _PRIOR_READINGS)), 1.0) * NS
        delivered = count + _PRIOR_READINGS * given.delivery
        delivery = min(delivered / (scans * self._expected_count + _PRIOR_READINGS), 0.95)
        weaker = self._histogram.cumsum()
        threshold_dbm = float(weaker.searchsorted(_BELOW_THRESHOLD * weaker[-1])) - 127
        self._receiver = self._with(noise_db, threshold_dbm, delivery)
        residual_db, heard = min(self._scans, MEMORY) * self._by_beacon.astype(float)
        self._own_db = OWN * residual_db / (heard + OWN_PRIOR)

    def _with(self, noise_db: float, threshold_dbm: float, delivery: float) -> Receiver:
        others = max(self._products[0, 0] - 1, 0)
        trust = max(1 / (1 + adaptation._SHARED_ERROR * others), adaptation._LEAST_TRUST)
        return Receiver(noise_db, threshold_dbm, 0.0, adaptation._SOFTNESS_DB, delivery, trust=trust)


GV, NS, OWN, OWN_PRIOR = 1.0, 1.0, 0.7, 20


@compiled
def _weigh_cells(
    free_db: Floats,
    wall_db: Floats,
    row_of: Ints,
    slope: float,
    scale: float,
    rssi: Floats,
    level: Floats,
    own_dbm: Floats,
    silent: Floats,
    base: Floats,
    by_level: Floats,
    power_dbm: Floats,
    by_gain: float,
) -> tuple[Floats, float]:
    """`silent` to `power_dbm` are tables over the powers; their first entry is "out of reach"."""
    cells, last = free_db.shape[1], np.float32(len(silent) - 1)
    total, excess_db, entry = np.zeros(cells), np.zeros(cells), np.empty(cells, np.uint32)
    by_free, by_wall = np.float32(slope / _STEP_DB), np.float32(scale / _STEP_DB)
    far_total = far_excess_db = 0.0
    for beacon, row in enumerate(row_of):
        reading = rssi[beacon]
        if row < 0:
            far_total += silent[0] + (base[0] + level[beacon] * by_level[0] if reading else 0)
            far_excess_db += reading - power_dbm[0] if reading else 0
            continue
        first = np.float32((own_dbm[beacon] - _LOWEST_DBM) / _STEP_DB + 0.5)
        free, wall = free_db[row], wall_db[row]
        for cell in range(cells):
            place = first + by_free * free[cell] - by_wall * wall[cell]
            entry[cell] = np.int32(min(max(place, np.float32(0)), last))
        if reading:
            heard = silent + base + level[beacon] * by_level
            for cell in range(cells):
                total[cell] += heard[entry[cell]]
                excess_db[cell] += reading - power_dbm[entry[cell]]
        else:
            for cell in range(cells):
                total[cell] += silent[entry[cell]]
    best = -np.inf
    for cell in range(cells):
        total[cell] += by_gain * (excess_db[cell] + far_excess_db) ** 2
        best = max(best, total[cell])
    for cell in range(cells):
        total[cell] = math.exp(max(total[cell] - best, -200))
    return total, best + far_total


@compiled
def _tally(
    free_db: Floats,
    wall_db: Floats,
    row_of: Ints,
    cells: Ints,
    slope: float,
    scale: float,
    rssi: Floats,
    own_dbm: Floats,
    lift_db: Floats,
    chance: Floats,
    weakest_dbm: float,
    gain_db: float,
) -> tuple[Floats, Floats, float]:
    """Means over the cells: the products, each beacon's residual and count, and those in range."""
    products, by_beacon, in_range = np.zeros((4, 4)), np.zeros((2, len(rssi))), 0.0
    share = 1 / len(cells)
    for beacon, row in enumerate(row_of):
        for cell in cells[: len(cells) * (row >= 0)]:
            free, wall = float(free_db[row, cell]), float(wall_db[row, cell])
            path_db = slope * free - scale * wall
            power_dbm = own_dbm[beacon] + path_db
            entry = min(max(int((power_dbm - _LOWEST_DBM) / _STEP_DB + 0.5), 0), len(chance) - 1)
            in_range += share * chance[entry]
            # A reading that the model all but rules out, as through metal, tells nothing of it.
            if rssi[beacon] and power_dbm > weakest_dbm:
                residual_db = rssi[beacon] - power_dbm - lift_db[entry]
                values = (1.0, free, -wall, gain_db + path_db + residual_db)
                for i in range(4):
                    for j in range(4):
                        products[i, j] += share * values[i] * values[j]
                by_beacon[0, beacon] += share * residual_db
                by_beacon[1, beacon] += share
    return products, by_beacon, in_range
