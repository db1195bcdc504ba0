"""The tracker, fed one simulated scan at a time."""

import numpy as np
import pandas as pd
import pytest
import shapely
from storeys import beacons_on, small_building, storey

import covbsm_utils as cb
from covbsm_utils.localization import regions
from covbsm_utils.localization.which_room import room_labels

MODEL, BEACONS = cb.MultiWall(storey()), beacons_on("1").drop(columns="level")
HALL = [(x, 7.5) for x in 12 + 10 * np.sin(np.arange(120) / 10)]


def scans_along(path, model=MODEL, beacons=BEACONS, gain_db=0, noise_db=4):
    rssi = model.rssi(beacons, path).T
    rssi = rssi + np.random.default_rng(1).normal(0, noise_db, rssi.shape)
    ids = beacons["id"]
    return [{b: v + gain_db for b, v in zip(ids, row, strict=True) if v > -90} for row in rssi]


def follow(scans, model=MODEL, beacons=BEACONS, device="", seed=0):
    tracker = cb.Tracker(model, beacons, seed)
    fixes = [tracker.update(time, scan, device) for time, scan in enumerate(scans)]
    return pd.DataFrame(fixes), tracker


def errors(fixes, path):
    return np.hypot(*(fixes[["x", "y"]].to_numpy() - path).T)


def as_survey(scans, path, device=""):
    rows = [(t, *path[t], b, v) for t, scan in enumerate(scans) for b, v in scan.items()]
    table = pd.DataFrame(rows, columns=["time", "x", "y", "beacon", "rssi"])
    return cb.Survey(table.assign(device=device), BEACONS)


@pytest.mark.slow
def test_it_is_as_good_as_the_filter_that_sees_the_whole_walk():
    scans = scans_along(HALL)
    survey, error_m = as_survey(scans, HALL), np.percentile(errors(follow(scans)[0], HALL), 75)
    assert error_m < 1.15 * cb.evaluate(MODEL, survey, "particle_filter").p75
    assert error_m < 0.8 * cb.evaluate(MODEL, survey, "centroid").p75


@pytest.mark.slow
@pytest.mark.parametrize("is_calibrated", [False, True])
@pytest.mark.parametrize("gain_db", [-15, 17])
def test_a_phones_gain_is_learnt(gain_db, is_calibrated):
    cells = MODEL.plan.grid(1.0)
    model = MODEL
    if is_calibrated:
        model = cb.calibrate(MODEL.plan, as_survey(scans_along(cells), cells))
    plain = follow(scans_along(HALL), model)[0]
    fixes, tracker = follow(scans_along(HALL, gain_db=gain_db), model, device="new")
    assert tracker.devices["new"] == pytest.approx(gain_db, abs=2.5)
    assert errors(fixes, HALL).mean() < 1.15 * errors(plain, HALL).mean()


def test_other_devices_and_their_clocks_change_nothing():
    scans, tracker = scans_along(HALL[:30]), cb.Tracker(MODEL, BEACONS)
    mixed = []
    for time, scan in enumerate(scans):
        tracker.update(1.7e9 + time, scans[-time], "other")
        mixed.append(tracker.update(time, scan, "mine"))
    pd.testing.assert_frame_equal(pd.DataFrame(mixed), follow(scans, device="mine")[0])
    assert not follow(scans, seed=1)[0]["x"].equals(follow(scans)[0]["x"])


def test_it_recovers_after_being_carried_off():
    path = [(3, 2)] * 40 + [(21, 2)] * 20
    fixes = follow(scans_along(path))[0]
    assert set(fixes["room"][5:40]) == {"West"}
    assert set(fixes["room"][45:]) == {"East"}


@pytest.mark.slow
def test_it_crosses_floors():
    model, beacons = cb.MultiWall(small_building(3)), beacons_on("123")
    path = pd.DataFrame(HALL, columns=["x", "y"]).assign(level=np.repeat(list("123"), 40))
    fixes = follow(scans_along(path, model, beacons, gain_db=8), model, beacons)[0]
    assert (fixes["level"] == path["level"]).mean() > 0.95
    assert np.percentile(errors(fixes, HALL), 75) < 3


@pytest.mark.slow
def test_it_crosses_the_regions_of_a_large_floor(monkeypatch):
    monkeypatch.setattr(regions, "WHOLE_FLOOR_M2", 100)
    model = cb.Friis(cb.FloorPlan(area=shapely.box(0, 0, 240, 12)))
    x = np.arange(3, 240, 7)
    beacons = pd.DataFrame({"id": x, "x": x, "y": 1 + 10 * (x % 2)})
    path = [(x, 6) for x in range(2, 238)]
    fixes = follow(scans_along(path, model, beacons), model, beacons)[0]
    assert np.percentile(errors(fixes, path), 90) < 4


def test_the_room_is_steady_where_two_meet():
    rooms = {"name": ["a", "b"], "geometry": [shapely.box(0, 0, 8, 10), shapely.box(8, 0, 24, 10)]}
    model = cb.Friis(cb.FloorPlan(area=MODEL.plan.area, rooms=rooms))
    fixes = follow(scans_along([(8.3, 2)] * 400, model, noise_db=6), model)[0][60:]
    plain, steady = room_labels(model.plan, fixes[["x", "y"]].to_numpy()), fixes["room"].to_numpy()
    assert (plain[1:] != plain[:-1]).sum() > 15
    assert (steady[1:] != steady[:-1]).sum() <= 2


def test_the_radius_grows_while_nothing_is_heard():
    fixes = follow([*scans_along(HALL[:20]), *[{}] * 10, {"1a": 127, "1b": None}])[0]
    assert fixes["radius_m"].iloc[-1] > 1.3 * fixes["radius_m"][19]
    assert np.isfinite(cb.Tracker(MODEL, BEACONS).update(0, {}).x)


def test_idle_and_surplus_devices_are_forgotten():
    tracker = cb.Tracker(MODEL, BEACONS, idle_s=30, max_devices=3)
    tracker.update(0, {"1a": -60}, "gone")
    for time in range(0, 50, 5):
        tracker.update(time, {"1a": -60}, "stays")
        assert ("gone" in tracker.devices) == (time <= 30)
    for name in "abc":
        tracker.update(50, {"1a": -60}, name)
    assert list(tracker.devices) == list("abc")


def test_bad_scans():
    tracker = cb.Tracker(MODEL, BEACONS)
    with pytest.warns(cb.InputWarning, match="'x' is not among the beacons"):
        assert tracker.update(0, {"x": -40, "1c": -55}).room == "East"
    for time, scan in ((np.nan, {}), (1, [-70]), (1, {"1a": "loud"})):
        with pytest.raises(cb.InputError):
            tracker.update(time, scan)
