"""What the method accuracy does about a building that it does not know, and about coverage."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

import covbsm_utils as cb
from covbsm_utils.planning.job import make_job
from covbsm_utils.planning.search import accuracy, counts, scan_table
from covbsm_utils.planning.search.problem import Problem

CORRIDOR = cb.MultiWall(cb.FloorPlan(area=shapely.box(0, 0, 120, 3)), cb.Radio(threshold_dbm=-84))
SITES = CORRIDOR.plan.grid(3)


@pytest.fixture(autouse=True)
def one_search(monkeypatch):
    monkeypatch.setattr(accuracy, "_CURVE_AT", ())
    monkeypatch.setattr(counts, "_MOST_RESTARTS", 0)


def test_beacons_that_are_too_few_for_the_coverage_do_not_huddle():
    with pytest.warns(cb.TargetWarning):
        found = cb.deploy(CORRIDOR, SITES, method="accuracy", n=6)
    assert found.expected_error < 1.02 * found.spread_error


@pytest.mark.slow
def test_a_costly_coverage_is_held_if_it_was_asked_for_and_else_lowered_openly():
    """With the office's outlets, 24 beacons only just cover it."""
    task = {"model": cb.MultiWall(cb.example_plan()), "sites": cb.example_sites()}
    asked, usual = (cb.deploy(method="accuracy", n=24, coverage=c, **task) for c in (0.9, None))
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


def test_the_search_takes_its_scans_in_many_buildings_unless_the_model_is_exact():
    """A scan's scale follows the error that is usual in its building."""

    def variety(**settings):
        problem = Problem(make_job(CORRIDOR, SITES, **settings))
        table = scan_table.scan_table(problem, 3.0, 2000, np.random.default_rng(0))
        return np.log(table.scale).std()

    assert variety(ideal=True) < 1e-9 < 0.1 < variety()
