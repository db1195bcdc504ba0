import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from scipy.sparse import csr_array
from scipy.special import softmax

from covbsm_utils.localization import adaptation
from covbsm_utils.localization.posterior import mean_grid_position
from covbsm_utils.localization.trilateration import strongest_beacon

seeds = st.integers(0, 2**32 - 1)


def some_scans(rng, beacons):
    """20 scans, of which the first and perhaps others are empty."""
    rssi = rng.uniform(-95, -50, (20, beacons)) * (rng.random((20, beacons)) < 0.4)
    rssi[0] = 0
    return rssi


@given(seeds, st.integers(1, 9), st.integers(1, 70), st.sampled_from([np.float32, np.float64]))
def test_the_compiled_posterior_mean_is_the_written_out_one(seed, beacons, cells, dtype):
    rng = np.random.default_rng(seed)
    levels = (some_scans(rng, beacons) / 30).astype(dtype)
    terms = rng.normal(0, rng.choice([0.1, 3, 20]), (2 * beacons + 1, cells)).astype(dtype)
    if_empty, places = terms[0] - 50, rng.integers(-40, 40, (2, cells), np.int32)
    total = np.c_[levels != 0, levels, np.ones(20)] @ terms
    total[~levels.any(axis=1)] = if_empty
    found = mean_grid_position(csr_array(levels), terms, if_empty, places)
    assert found == pytest.approx(softmax(total, axis=1) @ places.T, abs=0.01)


@given(seeds, st.integers(1, 9))
def test_the_strongest_beacon_of_each_scan(seed, beacons):
    rssi = some_scans(np.random.default_rng(seed), beacons)
    expected = np.where(rssi == 0, -np.inf, rssi).argmax(axis=1)
    assert strongest_beacon(csr_array(rssi)).tolist() == expected.tolist()


@given(seeds)
def test_the_gradient_of_a_phones_likelihood_is_its_slope(seed):
    rng = np.random.default_rng(seed)
    hits, readings = rng.uniform(0, 3, 60), rng.uniform(-95, -55, 90)
    # Many of these links are weaker than the weakest that counts.
    bins = [rng.uniform(-30, 16, 60), rng.uniform(0, 25, 60), rng.uniform(0, 9, 60), hits]
    totals = np.array([*bins, hits * rng.uniform(-95, -55, 60)])
    start = rng.normal([0, 1, 1, 1.6, -88, 1], [5, 0.2, 0.3, 0.3, 4, 1])

    def log_likelihood(values):
        return adaptation._log_likelihood(adaptation._Parameters(*values), -75, totals, readings)

    slope = approx_fprime(start, lambda values: log_likelihood(values)[0], 1e-7)
    assert log_likelihood(start)[1] == pytest.approx(slope, rel=1e-3, abs=0.01)
