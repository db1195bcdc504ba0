"""What the method accuracy does about a building that it does not know, and about coverage."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.stats import gmean

import covbsm_utils as cb
from covbsm_utils.planning.search import accuracy, scan_table

CORRIDOR = cb.MultiWall(cb.FloorPlan(area=shapely.box(0, 0, 120, 3)), cb.Radio(threshold_dbm=-84))
SITES = CORRIDOR.plan.grid(3)


@pytest.fixture(autouse=True)
def one_search(monkeypatch):
    monkeypatch.setattr(accuracy, "_CURVE_AT", ())
    monkeypatch.setattr(accuracy, "_MOST_RESTARTS", 0)


def test_beacons_that_are_too_few_for_the_coverage_do_not_huddle():
    with pytest.warns(cb.TargetWarning):
        found = cb.deploy(CORRIDOR, SITES, method="accuracy", n=6)
    assert found.expected_error < 1.02 * found.spread_error


def test_a_costly_coverage_is_held_if_it_was_asked_for_and_else_lowered_openly():
    n = len(cb.deploy(CORRIDOR, SITES, method="fewest", time_limit=1e-6).beacons)
    asked, usual = (
        cb.deploy(CORRIDOR, SITES, method="accuracy", n=n, coverage=c) for c in (0.9, None)
    )
    assert usual.coverage < 0.9 <= asked.coverage
    assert usual.expected_error < 0.95 * asked.expected_error
    assert usual.targets_met
    assert "target of 90% was lowered" in usual.warnings[0]
    assert not asked.warnings


def test_simulated_buildings_vary_as_the_public_floors_do():
    """Those have 13 to 45 dB a decade, and phones that miss from none to over half."""
    worlds = [cb.MismatchedWorld.like_real(CORRIDOR, seed) for seed in range(200)]
    exact = [replace(w, shadowing_db=0, offset_db=0, wall_error=0) for w in worlds]
    powers = np.array([w.rssi([(1, 1, 1)], [(7, 1, 1), (61, 1, 1)])[0] for w in exact])
    assert np.percentile(powers @ [1, -1], [10, 50, 90]) == pytest.approx([13, 20, 31], rel=0.15)
    assert powers[:, 0].std() == pytest.approx(8, abs=1)
    assert min(w.missed for w in worlds) < 0.05 < 0.35 < max(w.missed for w in worlds)


@pytest.mark.slow
def test_planning_for_many_buildings_does_better_in_them_than_planning_for_one(monkeypatch):
    """The model has every beacon heard all over this hall. Many real buildings would not."""
    model = cb.MultiWall(cb.FloorPlan(area=shapely.box(0, 0, 40, 30)), cb.Radio(noise_db=2))
    worlds = [cb.MismatchedWorld.like_real(model, seed) for seed in range(12)]

    def error_m():
        found = cb.deploy(model, model.plan.grid(5), method="accuracy", n=4, coverage=0.01)
        errors = [cb.simulated_errors(model, found.beacons, world=w, scans=800) for w in worlds]
        return gmean(np.percentile(errors, 75, axis=1))

    varied, draw = error_m(), scan_table.draw_buildings
    monkeypatch.setattr(scan_table, "draw_buildings", lambda count, rng, _: draw(count, rng, 0))
    assert varied < error_m()
