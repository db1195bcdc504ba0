"""The compiled loops of `room_scores`: the posterior mean with one beacon more or less."""

import numpy as np

from covbsm_utils.compiled import compiled, compiled_helper
from covbsm_utils.geometry import Floats, Ints

# No reading rules a cell out. Cells that are this much less likely than the best are passed over.
LEAST_FACTOR, _NEGLIGIBLE = np.float32(1e-3), 1e-2


@compiled_helper
def _likelihood(level: np.float32, expected: np.float32, silent: np.float32) -> np.float32:
    """Of a reading, or of none if its level is 0. (1 - d² / 16)⁸ is close to exp(-d² / 2)."""
    bell = max(
        np.float32(1) - (level - expected) * (level - expected) * np.float32(1 / 16), np.float32(0)
    )
    bell *= bell
    bell *= bell
    return bell * bell + LEAST_FACTOR if level > 0 else silent


@compiled
def multiply(
    chances: Floats,
    scans: Ints,
    places: Ints,
    levels: Floats,
    expected: Floats,
    silent: Floats,
    divide: bool,
) -> None:
    """Take one beacon's readings into the scans' chances, or out. The last column is their most."""
    count = places.shape[1]
    factors, means = np.empty(count, np.float32), np.empty(count, np.float32)
    for row in range(len(scans)):
        scan, level, best = np.uint64(scans[row]), levels[row], 1e-300
        table = expected if level > 0 else silent
        for place in range(count):
            means[place] = table[np.uint32(places[row, place])]
        for place in range(count):
            factors[place] = _likelihood(level, means[place], means[place])
        for place in range(count):
            factor = np.float64(factors[place])
            chances[scan, place] *= 1 / factor if divide else factor
        for place in range(count):
            if chances[scan, place] > best:
                best = chances[scan, place]
        chances[scan, count] = best


@compiled
def locate_with_one_more(
    chances: Floats,
    scans: Ints,
    places: Ints,
    levels: Floats,
    cells: Floats,
    expected: Floats,
    silent: Floats,
    sums: Floats,
    found: Floats,
) -> None:
    """Fill `found` with x, y and floor, for each scan and each spot of one more beacon."""
    spots, likely = levels.shape[1], np.empty(places.shape[1], np.uint32)
    for row in range(len(scans)):
        scan, count = np.uint64(scans[row]), 0
        scale = 1 / chances[scan, places.shape[1]]
        for place in range(places.shape[1]):
            likely[count] = place
            count += chances[scan, place] * scale > _NEGLIGIBLE
        for kind in range(len(sums)):
            for spot in range(spots):
                sums[kind, spot] = 0
        for number in range(count):
            place = likely[number]
            chance, cell = np.float32(chances[scan, place] * scale), np.uint32(places[row, place])
            x, y, first = cells[cell, 0], cells[cell, 1], np.uint32(3 * cells[cell, 2])
            second, third = np.uint32(first + 1), np.uint32(first + 2)
            for spot in range(spots):
                given = levels[row, spot], expected[cell, spot], silent[cell, spot]
                weight = chance * _likelihood(*given)
                sums[first, spot] += weight
                sums[second, spot] += weight * x
                sums[third, spot] += weight * y
        for spot in range(spots):
            top = 0
            for other in range(3, len(sums), 3):
                top = other if sums[other, spot] > sums[top, spot] else top
            mass = max(sums[top, spot], np.float32(1e-30))
            found[row, 0, spot] = sums[top + 1, spot] / mass
            found[row, 1, spot] = sums[top + 2, spot] / mass
            found[row, 2, spot] = top // 3
