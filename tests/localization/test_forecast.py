"""Simulated errors, against closed forms and against the estimator on a simulated walk."""

from dataclasses import asdict
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from reference import rooms
from scipy.stats import binom

import covbsm_utils as cb
from covbsm_utils.localization import regions, simulation

HALL = cb.FloorPlan(area=shapely.box(0, 0, 12, 10))


def p75(*arguments, **settings):
    return np.percentile(cb.simulated_errors(*arguments, **settings), 75)


def test_the_ideal_error_reaches_the_cramer_rao_bound():
    """Far from the beacons and the edges, the errors are Gaussian with the inverse information."""
    model = cb.Friis(HALL, cb.Radio(noise_db=1, threshold_dbm=-120, beacon_height=1.2))
    angles = 2 * np.pi * np.arange(12) / 12
    ring = (6, 5) + 15 * np.column_stack([np.cos(angles), np.sin(angles)])
    sigma = 1 / (20 / np.log(10) / 15) / (12 / 2) ** 0.5
    found = p75(model, ring, points=np.tile((6, 5), (4000, 1)), ideal=True)
    assert found == pytest.approx(sigma * (2 * np.log(4)) ** 0.5, rel=0.04)


@pytest.mark.parametrize("ideal", [False, True])
@pytest.mark.parametrize("beacons", [[(1, 1)], []])
def test_with_nothing_heard_the_estimate_is_the_middle(ideal, beacons):
    deaf = cb.Friis(HALL, cb.Radio(tx_power_dbm=-100))
    errors = cb.simulated_errors(deaf, beacons, points=[(3, 1)], ideal=ideal)
    assert errors == pytest.approx(5, abs=1e-3)


@pytest.mark.slow
def test_the_error_map_is_high_where_there_are_no_beacons():
    errors = cb.error_map(cb.MultiWall(rooms(6)), [(1, 1), (5, 1), (3, 5), (1, 5)])
    assert errors.query("x > 24").error.mean() > 2 * errors.query("x < 6").error.mean()


@pytest.mark.slow
@pytest.mark.parametrize("ideal", [False, True])
def test_the_error_on_a_large_plan_is_the_same_by_neighbourhoods(ideal, monkeypatch):
    model = cb.MultiWall(rooms(30, "brick"))
    beacons = model.plan.grid(4)
    whole = p75(model, beacons, ideal=ideal)
    for module in (regions, simulation):
        monkeypatch.setattr(module, "WHOLE_FLOOR_M2", 10)
    assert p75(model, beacons, ideal=ideal) == pytest.approx(whole, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("ideal", [False, True])
@pytest.mark.parametrize("side_m", [90, 150, 160, 300])
def test_a_scan_is_not_looked_for_around_its_true_position(ideal, side_m):
    """Most of the hall hears nothing, so the error is about the distance from its middle."""
    hall = cb.Friis(cb.FloorPlan(area=shapely.box(0, 0, side_m, side_m)), cb.Radio(-20))
    error = p75(hall, [(1, 1), (5, 1), (1, 5)], scans=2000, ideal=ideal)
    assert error == pytest.approx(side_m * (0.75 / np.pi) ** 0.5, rel=0.05)


@pytest.mark.slow
def test_the_share_of_scans_that_hear_enough_is_binomial_where_all_are_in_reach():
    model = cb.Friis(HALL, cb.Radio(threshold_dbm=-126))
    found = cb.assess(model, [(1, 1), (11, 1), (1, 9), (11, 9)])
    assert found.coverage == 1
    heard = 1 - cb.MismatchedWorld(model).missed
    assert found.scan_coverage == pytest.approx(binom.sf(2, 4, heard), abs=0.01)


@pytest.fixture(scope="module")
def office():
    return cb.deploy(cb.MultiWall(cb.example_plan()), cb.example_sites())


@pytest.mark.slow
def test_the_ideal_error_is_the_expected_error_of_version_0_1():
    """For the outlets that it chose in the example office, in its order."""
    chosen = "24 64 75 03 10 76 57 02 34 32 11 30 52 78 60 72 55 29 13 16 07 27 58 36 38 62 49 44"
    ids = [f"P{number}" for number in f"{chosen} 22 05 43 33 17".split()]
    beacons = cb.example_sites().set_index("id").loc[ids]
    found = cb.assess(cb.MultiWall(cb.example_plan()), beacons)
    assert found.ideal_error == pytest.approx(3.04477, abs=1e-4)


@pytest.mark.slow
def test_the_forecast_is_above_the_ideal_error(office):
    low, high = office.error_range
    assert low < office.expected_error < high <= 2.9 * low
    assert 1.2 * office.ideal_error < office.expected_error < office.error_p95
    assert office.scan_coverage < office.coverage
    assert office.error_map["error"].median() == pytest.approx(office.expected_error, rel=0.15)


@pytest.mark.slow
def test_the_forecast_is_what_evaluate_measures_in_mismatched_worlds(office):
    """With one packet a second, each scan of a drive is a single scan."""
    model, results = office.model, []
    for seed in range(6):
        world = cb.MismatchedWorld(model, seed)
        path = np.random.default_rng(seed).uniform(0, (51, 41), (25, 2))
        drive = cb.simulate_drive(world, office.beacons, path, rate_hz=1, lost=0, seed=seed)
        results.append(cb.evaluate(model, drive))
    measured = np.percentile(np.concatenate([result.errors for result in results]), 75)
    points = np.vstack([result.truth for result in results])
    assert measured == pytest.approx(p75(model, office.beacons, points=points), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault", ["shadowing_db", "offset_db", "wall_error", "fading_db", "body_db", "missed"]
)
def test_each_fault_makes_the_error_larger(office, fault):
    def error(**faults):
        worlds = (cb.MismatchedWorld(office.model, seed, **faults) for seed in range(2))
        return sum(p75(office.model, office.beacons, world=w, scans=1500) for w in worlds)

    usual = getattr(cb.MismatchedWorld(office.model), fault)
    assert error(**{fault: 2.5 * usual}) > 1.05 * error(**{fault: 0})


@pytest.mark.slow
def test_a_quieter_radio_has_a_lower_forecast(office):
    quiet = cb.MultiWall(office.model.plan, cb.Radio(noise_db=3))
    assert cb.assess(quiet, office.beacons).expected_error < 0.9 * office.expected_error


@pytest.mark.slow
@pytest.mark.parametrize("noise_db", [6, 14])
def test_nothing_jumps_where_a_floor_starts_to_count_as_large(noise_db, monkeypatch):
    monkeypatch.setattr("covbsm_utils.localization.expected_error.SCANS", 5000)
    beacons = [(x, y) for x in (10, 50, 90) for y in (10, 50, 90)]
    halls = (cb.FloorPlan(area=shapely.box(0, 0, side, 100)) for side in (100, 100.1))
    small, large = (cb.assess(cb.Friis(h, cb.Radio(noise_db=noise_db)), beacons) for h in halls)
    assert large.expected_error == pytest.approx(small.expected_error, rel=0.05)
    assert large.scan_coverage == pytest.approx(small.scan_coverage, abs=0.03)


def test_a_users_model_that_takes_arrays_and_has_a_radio_of_its_own():
    friis, beacons = cb.Friis(HALL), [(1, 1), (11, 1), (6, 9)]
    mine = SimpleNamespace(plan=HALL, radio=SimpleNamespace(**asdict(friis.radio)))
    mine.rssi = lambda beacons, points: friis.rssi(beacons[:, :3], points)
    assert p75(mine, beacons, scans=500) == p75(friis, beacons, scans=500)


@pytest.mark.slow
def test_a_missed_ideal_target_names_the_worst_ideal_error():
    model, beacons = cb.Friis(HALL), [(1, 1), (11, 1), (6, 9)]
    [note] = cb.assess(model, beacons, ideal=True, max_error=0.1).notes
    assert f"at {cb.error_map(model, beacons, ideal=True)['error'].max():.1f} m" in note
