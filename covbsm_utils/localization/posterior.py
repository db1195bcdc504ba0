"""The posterior mean: the average of the cells, each weighted by how well it explains a scan."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from covbsm_utils.compiled import compiled
from covbsm_utils.geometry import Floats, Ints

Float = TypeVar("Float", np.float32, np.float64)
# Smaller weights count for nothing, and arithmetic on the smallest numbers is slow.
_LEAST_LOG_WEIGHT = {4: -55, 8: -200}
_ENTRIES_IN_CACHE = 200_000


def to_weights(log_likelihood: NDArray[Float]) -> NDArray[Float]:
    """Turn (scans, cells) log-likelihoods into weights, in place. Each scan's largest is 1."""
    log_likelihood -= log_likelihood.max(axis=1, keepdims=True)
    # With both limits, this is three times as quick as np.maximum.
    np.clip(log_likelihood, _LEAST_LOG_WEIGHT[log_likelihood.itemsize], 0, out=log_likelihood)
    return np.exp(log_likelihood, out=log_likelihood)


def mean_position(weights: NDArray[Float], cells: NDArray[Float]) -> NDArray[Float]:
    """Each scan's weighted mean of `cells`: (cells, 2), or (scans, cells, 2) if they differ."""
    sums = weights @ cells if cells.ndim == 2 else (weights[:, None] @ cells)[:, 0]
    return sums / weights.sum(axis=1, keepdims=True)


def mean_grid_position(
    levels: csr_array, terms: NDArray[Float], if_empty: NDArray[Float], places: Ints
) -> Floats:
    """Each scan's posterior mean of the cells' columns and rows, which are `places` (2, cells).

    `levels` has an entry for each beacon heard, and `terms` the rows base for every beacon, slope
    for every beacon, and all_silent. A scan's log-likelihood is all_silent plus base + level ·
    slope for each of its entries, or `if_empty` without any. The work grows with the beacons heard,
    and the table of scans by cells is made a few rows at a time.
    """
    starts, beacons = levels.indptr.astype(np.int64), levels.indices.astype(np.int64)
    means, axes = np.empty((levels.shape[0], 2)), places.astype(terms.dtype)
    table = np.empty((max(_ENTRIES_IN_CACHE // terms.shape[1], 1), terms.shape[1]), terms.dtype)
    for first in range(0, len(means), len(table)):
        own = means[first : first + len(table)]
        weights = table[: len(own)]
        _add_terms(starts[first:], beacons, levels.data, terms, if_empty, weights)
        own[:] = np.vecdot(to_weights(weights)[:, None], axes) / weights.sum(axis=1, keepdims=True)
    return means


@compiled
def _add_terms(
    starts: Ints, beacons: Ints, levels: Floats, terms: Floats, if_empty: Floats, total: Floats
) -> None:
    """Fill each row of `total` with a scan's log-likelihood in every cell."""
    cells, silent = total.shape[1], len(terms) - 1
    for scan in range(len(total)):
        is_empty = starts[scan] == starts[scan + 1]
        for cell in range(cells):
            total[scan, cell] = if_empty[cell] if is_empty else terms[silent, cell]
        for entry in range(starts[scan], starts[scan + 1]):
            base, slope = np.uint64(beacons[entry]), np.uint64(beacons[entry] + silent // 2)
            level = levels[entry]
            for cell in range(cells):
                total[scan, cell] += terms[base, cell] + level * terms[slope, cell]
