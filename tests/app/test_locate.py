"""cb.locate: the same positions as evaluate measures, from any log."""

import json
import math

import numpy as np
import pandas as pd
import pyproj
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from phone_logs import default_addresses, write_sensor_logger
from storeys import beacons_on, small_building, storey

import covbsm_utils as cb
from covbsm_utils.localization import positions

MODEL, BEACONS = cb.MultiWall(storey()), beacons_on("1").drop(columns="level")
WALK = cb.simulate_drive(MODEL, BEACONS, [(2, 8), (22, 8)])
LOG = WALK.readings[["time", "beacon", "rssi"]].dropna().astype({"beacon": str})


@pytest.fixture(scope="module")
def expected():
    return cb.locate(MODEL, LOG.assign(device="7"), BEACONS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("track", "method"), [(True, "particle_filter"), (False, "posterior_mean")]
)
def test_it_gives_what_evaluate_measures(track, method):
    model, beacons = cb.MultiWall(small_building()), beacons_on("12")
    path = pd.DataFrame({"x": [2, 22, 22, 2], "y": 8, "level": list("1122")})
    survey = cb.simulate_drive(model, beacons, path)
    found = cb.locate(model, survey.readings.assign(x=99, level="2"), beacons, track=track)
    blind = cb.Survey(survey.readings.assign(x=1, y=1, level="1"), beacons)
    measured = cb.evaluate(model, blind, method)
    assert list(found) == ["time", "device", "x", "y", "level", "room", "radius_m"]
    assert_allclose(found[["x", "y"]], measured.estimates)
    assert_array_equal(found["level"], measured.levels)
    assert set(found["level"]) == {"1", "2"}
    assert found["room"].mode()[0] == "Hall"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fixed", "moving"),
    [
        *(("beacon", "device"), ("beacon", "receiver"), ("node", "device")),
        *(("Gateway ID", "tag"), ("receiver", "device"), ("receiver", "beacon")),
    ],
)
def test_beacons_or_fixed_receivers_in_a_table_or_a_file(fixed, moving, expected, tmp_path):
    log = LOG.rename(columns={"beacon": fixed}).assign(**{moving: 7})
    log.to_csv(tmp_path / "log.csv", index=False)
    for given in (log, tmp_path / "log.csv"):
        assert_frame_equal(cb.locate(MODEL, given, BEACONS), expected)


@pytest.mark.parametrize(("fixed", "moving"), [("node", "device"), ("beacon", "receiver")])
def test_both_ends_may_be_numbered_from_1(fixed, moving, expected):
    numbers = dict(zip(BEACONS["id"], range(3, 8), strict=True))
    log = LOG.assign(beacon=LOG["beacon"].map(numbers)).rename(columns={"beacon": fixed})
    found = cb.locate(MODEL, log.assign(**{moving: 7}), BEACONS.assign(id=range(3, 8)))
    assert_frame_equal(found, expected)


def test_phones_that_hear_different_beacons_stay_apart():
    log = {"time": 0, "device": list("ppqq"), "beacon": ["1a", "1d", "1c", "1e"], "rssi": -65}
    found = cb.locate(MODEL, log, BEACONS)
    assert list(found["device"]) == ["p", "q"]
    assert found["x"][0] < 12 < found["x"][1]


@pytest.mark.slow
def test_a_phone_apps_export_a_wide_table_and_dates(expected, tmp_path):
    listed = BEACONS.assign(address=default_addresses(BEACONS["id"]).values())
    export = write_sensor_logger(WALK, tmp_path / "log.zip", 1.7e9)
    LOG.pivot_table("rssi", "time", "beacon").to_csv(tmp_path / "wide.csv")
    dated = LOG.assign(time=pd.to_datetime(LOG["time"] + 1.7e9, unit="s", utc=True))
    for log, start_s in ((export, 1.7e9), (tmp_path / "wide.csv", 0), (dated, 1.7e9)):
        found = cb.locate(MODEL, log, listed)
        assert_allclose(found["time"] - start_s, expected["time"], atol=1e-3)
        assert_allclose(found[["x", "y"]], expected[["x", "y"]])


@pytest.mark.slow
def test_a_phone_that_the_calibration_has_not_seen():
    model = cb.MultiWall(cb.read_building(cb.example_file("building.json")))
    spots = [(1, 1), (18, 1), (35, 1), (7, 11), (29, 11), (1, 23), (18, 23), (35, 23)]
    rows = [(f"{level}-{x}-{y}", x, y, level) for level in "123" for x, y in spots]
    beacons, world = (
        pd.DataFrame(rows, columns=["id", "x", "y", "level"]),
        cb.MismatchedWorld(model),
    )
    calibrated = cb.calibrate(model.plan, cb.simulate_drive(world, beacons))
    walk = cb.simulate_drive(world, beacons, seed=1)
    known_m = cb.evaluate(calibrated, walk, "particle_filter").p75
    for name in ("new", ""):
        louder = walk.readings.assign(device=name, rssi=walk.readings["rssi"] + 12)
        found = cb.evaluate(calibrated, cb.Survey(louder, beacons), "particle_filter")
        assert found.p75 < 1.15 * known_m


@pytest.mark.slow
def test_processes_and_a_cluster_give_the_same(monkeypatch):
    distributed = pytest.importorskip("distributed")
    log = pd.concat(LOG.assign(device=f"d{n}", rssi=LOG["rssi"] - n)[n * 40 :] for n in range(4))
    alone = cb.locate(MODEL, log, BEACONS, workers=1)
    monkeypatch.setattr(positions, "_SCANS_IN_A_PART", 500)
    assert_frame_equal(cb.locate(MODEL, log, BEACONS, workers=2), alone, check_exact=True)
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", silence_logs=100, **quiet) as own:
        found = cb.locate(MODEL, log, BEACONS, scheduler=own.scheduler_address)
    assert_frame_equal(found, alone, check_exact=True)


def test_two_known_points_put_a_turned_plan_on_the_globe():
    """The truth is a transverse Mercator plane at 60° N, in which the plan is turned by 40°."""
    plane = pyproj.Proj(proj="tmerc", lat_0=60, lon_0=-10, ellps="WGS84")

    def degrees(x, y):
        turned = (x + 1j * y) * np.exp(1j * np.radians(40))
        return plane(turned.real, turned.imag, inverse=True)[::-1]

    points = [(x, y, *degrees(x, y)) for x, y in ((24, 0), (0, 10))]
    found = cb.locate(MODEL, LOG, BEACONS, known_points=points)
    truth = degrees(found["x"].to_numpy(), found["y"].to_numpy())
    assert_allclose(found[["latitude", "longitude"]].T, truth, rtol=0, atol=1e-8)
    with pytest.raises(cb.InputError, match="apart on the plan"):
        cb.locate(MODEL, LOG, BEACONS, known_points=[(24000, *points[0][1:]), points[1]])
    with pytest.raises(cb.InputError, match="exactly two"):
        cb.locate(MODEL, LOG, BEACONS, known_points=points[:1])


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (LOG[:0], "at least one row"),
        (LOG.drop(columns="rssi"), "beacon and rssi"),
        (LOG.assign(beacon="other"), "No reading is from a listed beacon"),
        (LOG.assign(rssi=-LOG["rssi"]), "minus sign"),
        (7, "must be a file, or a table"),
    ],
)
def test_bad_logs(log, message):
    with pytest.raises(cb.InputError, match=message):
        cb.locate(MODEL, log, BEACONS)


@pytest.mark.slow
def test_the_manuals_formula_gives_a_saved_calibrations_power(tmp_path):
    wall = {"x1": 12, "y1": 0, "x2": 12, "y2": 10, "material": "8 dB"}
    plan, beacons = cb.FloorPlan([wall], MODEL.plan.area), BEACONS.drop(1)
    world = cb.MismatchedWorld(cb.MultiWall(plan))
    path = [(x, y) for y in range(1, 10) for x in (1, 23)[:: y % 2 * 2 - 1]]
    model = cb.calibrate(plan, cb.simulate_drive(world, beacons, path))
    model.save(tmp_path / "calibration.json")
    saved = json.loads((tmp_path / "calibration.json").read_text())
    radio, beacon, fix, (x, y) = saved["radio"], saved["beacons"][0], saved["correction"], (15, 4)
    at_1m = radio["tx_power_dbm"] - radio["system_loss_db"]
    at_1m -= 20 * np.log10(4 * np.pi * radio["frequency_ghz"] / 0.299792458)
    d = math.dist([beacon[axis] for axis in "xyz"], (x, y, radio["receiver_height"]))
    walls = 8 * saved["wall_scales"].get(saved["plan"]["walls"][0]["material"], 1)
    near = [
        w * max(1 - math.dist(xy, (x, y)) / fix["range_m"], 0) ** 3 for *xy, w in fix["terms"][0]
    ]
    dbm = at_1m - 10 * saved["exponent"] * np.log10(d) - walls + beacon["offset_db"]
    dbm += np.clip(sum(near), -fix["limit_db"], fix["limit_db"])
    assert model.rssi(beacons, [(x, y)])[0, 0] == pytest.approx(dbm, abs=0.02)
