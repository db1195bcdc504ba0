import numpy as np
import pytest
import shapely

import covbsm_utils as cb

HALL = cb.Friis(cb.FloorPlan(area=shapely.box(0, 0, 200, 200)), cb.Radio(threshold_dbm=-126))
NOTHING = {"shadowing_db": 0, "offset_db": 0, "wall_error": 0}


@pytest.fixture(scope="module")
def office():
    return cb.MultiWall(cb.example_plan())


def scattered(count, seed):
    return np.random.default_rng(seed).uniform(0, 200, (count, 2))


def mismatch(world, beacons, points):
    return world.rssi(beacons, points) - world.model.rssi(beacons, points)


@pytest.mark.slow
def test_shadowing_has_the_stated_spread_and_an_exponential_correlation():
    worlds = [cb.MismatchedWorld(HALL, s, **NOTHING | {"shadowing_db": 4}) for s in range(10)]
    beacons, points = scattered(20, 0), scattered(200, 1)
    here = np.ravel([mismatch(world, beacons, points) for world in worlds])
    assert (here.mean(), here.std()) == pytest.approx((0, 4), abs=0.15)
    for metres in (1, 3, 9):
        shift = np.array([0.6, 0.8]) * metres
        for ends in ((beacons, points + shift), (beacons + shift, points)):
            there = np.ravel([mismatch(world, *ends) for world in worlds])
            assert np.corrcoef(here, there)[0, 1] == pytest.approx(np.exp(-metres / 3), abs=0.05)


def test_each_beacon_has_one_offset():
    world = cb.MismatchedWorld(HALL, **NOTHING | {"offset_db": 2})
    offsets = mismatch(world, scattered(2000, 0) / 10, scattered(3, 1))
    assert np.ptp(offsets, axis=1).max() < 1e-9
    assert offsets.std() == pytest.approx(2, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("material", ["concrete", 10])
def test_walls_are_wrong_by_the_stated_factor_and_free_space_is_not(material):
    wall = {"x1": 5, "y1": 0, "x2": 5, "y2": 10, "material": material}
    model = cb.MultiWall(cb.FloorPlan([wall], shapely.box(0, 0, 10, 10)))
    ends = [(1, 5)], [(4, 5), (9, 5)]
    worlds = (cb.MismatchedWorld(model, s, **NOTHING | {"wall_error": 0.3}) for s in range(60))
    before, behind = np.vstack([mismatch(world, *ends) for world in worlds]).T
    assert not before.any()
    factors = 1 - behind / model.wall_loss_db(*ends)[0, 1]
    assert np.log(factors).std() == pytest.approx(np.log(1.3), rel=0.25)


def test_a_site_behaves_the_same_in_any_deployment(office):
    sites, points = cb.example_sites(), office.plan.grid(5)
    everything = cb.MismatchedWorld(office, 3).rssi(sites, points)
    some = cb.MismatchedWorld(office, 3).rssi(sites.iloc[[40, 7]], points[10:20])
    np.testing.assert_allclose(some, everything[[40, 7], 10:20], atol=1e-9)
    assert np.std(cb.MismatchedWorld(office, 4).rssi(sites, points) - everything) > 4


def test_a_world_far_from_the_origin_is_the_same_world():
    far = cb.Friis(cb.FloorPlan(area=shapely.box(5e6, 5e6, 5e6 + 200, 5e6 + 200)), HALL.radio)
    beacons, points = scattered(5, 0), scattered(50, 1)
    moved = cb.MismatchedWorld(far).rssi(beacons + 5e6, points + 5e6)
    np.testing.assert_allclose(moved, cb.MismatchedWorld(HALL).rssi(beacons, points), atol=1e-4)


def test_a_drive_has_the_stated_pace_losses_and_noise():
    beacons = scattered(40, 0)
    drive = cb.simulate_drive(HALL, beacons, [(0, 9), (100, 9), (100, 59)])
    ticks = drive.readings.drop_duplicates("time")
    assert len(ticks) == np.ceil(150 / 0.65 * 7)
    np.testing.assert_allclose(ticks["x"] + ticks["y"] - 9, 0.65 * ticks["time"], atol=1e-9)
    assert len(drive.readings) / len(ticks) / 40 == pytest.approx(0.7, abs=0.02)
    scans = drive.scans()
    residuals = scans.rssi - HALL.rssi(beacons, scans.xyz[:, :2]).T
    assert np.nanmean(residuals) == pytest.approx(0, abs=0.3)
    assert np.nanstd(residuals) == pytest.approx(HALL.radio.noise_db, abs=0.3)


def test_silence_is_logged_and_weak_packets_are_not():
    model = cb.Friis(HALL.plan, cb.Radio(threshold_dbm=-70, noise_db=1))
    drive = cb.simulate_drive(model, [(0, 0)], [(0, 0), (65, 0)])
    assert drive.readings["rssi"].min() > -70
    assert len(drive.scans()) == 100
    assert np.isnan(drive.scans().rssi[50:]).all()


def test_a_body_shades_the_beacons_behind_and_a_phone_misses_whole_seconds():
    world = cb.MismatchedWorld(HALL, **NOTHING, fading_db=0, body_db=5, missed=0.25)
    ahead_beside_behind = [(190, 100), (100, 190), (10, 100)]
    path = [(95, 100), (105, 100)]
    scans = cb.simulate_drive(world, ahead_beside_behind, path, speed_m_per_s=0.02).scans()
    residuals = scans.rssi - HALL.rssi(ahead_beside_behind, scans.xyz[:, :2]).T
    assert np.nanmean(residuals, axis=0) == pytest.approx([5, 0, -5], abs=0.3)
    assert np.isnan(residuals).mean() == pytest.approx(0.25, abs=0.03)


def drives(model, sites):
    for seed in range(4):
        yield cb.simulate_drive(cb.MismatchedWorld(model, seed), sites, seed=seed)


@pytest.mark.slow
def test_the_default_world_is_as_far_from_the_model_as_real_surveys(office):
    """Three public surveys are 6.0, 8.8 and 9.8 dB from an uncalibrated model."""
    sites = cb.example_sites()
    scans = [drive.scans() for drive in drives(office, sites)]
    residuals = np.vstack([s.rssi - office.rssi(sites, s.xyz[:, :2]).T for s in scans])
    assert 6 < np.nanstd(residuals) < 9.8


@pytest.mark.slow
def test_the_particle_filter_beats_single_scans_on_the_drive(office):
    surveys = list(drives(office, cb.example_sites()[::4]))
    single, trilaterated, filtered = (
        np.mean([cb.evaluate(office, survey, method).p75 for survey in surveys])
        for method in ("posterior_mean", "least_squares", "particle_filter")
    )
    assert filtered < 0.95 * min(single, trilaterated)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cb.MismatchedWorld(HALL.plan), "A model needs"),
        (lambda: cb.MismatchedWorld(HALL, correlation_m=0), "correlation_m"),
        (lambda: cb.simulate_drive(HALL, [(1, 1)], [(0, 0)]), "two different points"),
        (lambda: cb.simulate_drive(HALL, [(1, 1)], lost=30), "lost"),
        (lambda: cb.simulate_drive(HALL, [(1, 1)], [(0, 0), (1e8, 0)]), "shorter"),
    ],
)
def test_senseless_settings_are_named(call, message):
    with pytest.raises(cb.InputError, match=message):
        call()
