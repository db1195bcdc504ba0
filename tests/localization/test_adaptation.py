"""Without a calibration, the estimators learn from the scans what the model has wrong."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_array_equal

import covbsm_utils as cb
from covbsm_utils.localization.estimators import by_device

PLAN = cb.FloorPlan(
    [{"x1": x, "y1": 0, "x2": x, "y2": 16, "material": 6} for x in (15, 30, 45)],
    shapely.box(0, 0, 60, 16),
)
BEACONS = pd.DataFrame(PLAN.grid(8), columns=["x", "y"]).rename_axis("id").reset_index()
MODEL = cb.MultiWall(PLAN)
ANGLE = np.arange(400) * 0.028
LOOP = np.column_stack([30 + 27 * np.cos(ANGLE), 8 + 6 * np.sin(3 * ANGLE)])


def survey(at_1m=-59, exponent=2, wall=6, threshold=-90, lost=0.1, empty=0, device=""):
    """A walk, written out with none of the package's models or simulators."""
    rng = np.random.default_rng(0)
    (x, y), (bx, by) = LOOP.T[:, :, None], BEACONS[["x", "y"]].to_numpy().T
    rssi = at_1m - 5 * exponent * np.log10((x - bx) ** 2 + (y - by) ** 2 + 1)
    rssi += rng.normal(0, 5, rssi.shape) - wall * np.abs(x // 15 - bx // 15)
    rssi[(rssi < threshold) | (rng.random(rssi.shape) < lost)] = np.nan
    rssi[rng.random(len(rssi)) < empty] = np.nan
    wide = pd.DataFrame(rssi).assign(time=range(len(rssi)), x=x, y=y, device=device)
    readings = wide.melt(["time", "x", "y", "device"], var_name="beacon", value_name="rssi")
    return cb.Survey(readings, BEACONS)


FAULTS = {
    "weak": {"at_1m": -74},
    "strong": {"at_1m": -44},
    "deaf": {"threshold": -76},
    "steep": {"exponent": 3.2},
    "flat": {"exponent": 1.3, "wall": 2},
    "lossy": {"lost": 0.6},
    "all at once": {"at_1m": -48, "exponent": 3, "threshold": -80, "lost": 0.4},
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_both_estimators_beat_the_centroid_whatever_the_radio_has_wrong(fault):
    walk = survey(**FAULTS[fault])
    p75 = {m: cb.evaluate(MODEL, walk, m).p75 for m in ("centroid", "posterior_mean")}
    assert cb.evaluate(MODEL, walk, "particle_filter").p75 < p75["posterior_mean"] < p75["centroid"]


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["weak", "strong", "steep", "flat"])
def test_trusting_the_model_is_much_worse(fault):
    walk = survey(**FAULTS[fault])
    assert cb.evaluate(MODEL, walk, adapt=False).p75 > 1.3 * cb.evaluate(MODEL, walk).p75


def learnt(walk):
    [(regions, receiver, _)] = by_device(MODEL, walk.beacons, walk.scans())
    return regions.model, receiver


def test_the_truth_is_recovered_without_any_position():
    model, receiver = learnt(survey(**FAULTS["all at once"]))
    at_2m, at_10m = model.rssi([(3, 3, 1)], [(5, 3, 1), (13, 3, 1)])[0]
    assert (at_2m, at_10m) == pytest.approx((-57, -78), abs=2.5)
    assert receiver.threshold_dbm == pytest.approx(-80, abs=2)
    assert receiver.delivery == pytest.approx(0.6, abs=0.1)
    assert receiver.noise_db == pytest.approx(5, abs=1)


@pytest.mark.slow
def test_a_few_scans_leave_a_right_model_near_the_truth():
    """Six numbers cannot be learnt from three scans. It is the prior that keeps them sensible."""
    readings = survey().readings
    for start in range(0, 400, 40):
        few = readings[readings["time"].between(start, start + 2)]
        model, receiver = learnt(cb.Survey(few, BEACONS))
        assert model.parameters[1:3] == pytest.approx((1, 1), abs=0.4)  # the slope and the walls
        assert receiver.noise_db == pytest.approx(5, abs=2)


def test_scans_that_fail_as_a_whole_are_not_taken_for_lost_packets():
    _, receiver = learnt(survey(empty=0.3))
    assert (receiver.dropout, receiver.delivery) == pytest.approx((0.3, 0.9), abs=0.06)


def test_a_loud_beacon_gets_an_offset():
    readings = survey().readings
    readings.loc[readings["beacon"] == "2", "rssi"] += 8
    offsets_db = learnt(cb.Survey(readings, BEACONS))[0].offsets.beacons["offset_db"]
    assert offsets_db[2] > 2.5 > offsets_db.drop(2).abs().max()


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["tx_power_dbm", "threshold_dbm"])
@pytest.mark.parametrize("wrong_db", [-15, 15])
def test_a_radio_that_is_wrong_by_15_db_changes_little(setting, wrong_db):
    radio = cb.Radio(**{setting: getattr(cb.Radio(), setting) + wrong_db})
    right = cb.evaluate(MODEL, survey()).p75
    assert cb.evaluate(cb.MultiWall(PLAN, radio), survey()).p75 == pytest.approx(right, rel=0.03)


@pytest.mark.slow
def test_each_device_is_learnt_alone():
    loud, quiet = survey(at_1m=-45, device="loud"), survey(at_1m=-65, device="quiet")
    both = cb.Survey(pd.concat([loud.readings, quiet.readings]), BEACONS)
    alone = [cb.evaluate(MODEL, walk).errors for walk in (loud, quiet)]
    assert_array_equal(cb.evaluate(MODEL, both).errors, np.concatenate(alone))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["library", "office", "tetam", "flat"])
def test_on_real_surveys_it_is_no_worse_than_the_centroid_and_inside_the_range(real_data, name):
    data = cb.load_dataset(name)
    model = cb.MultiWall(data.plan)
    measured = cb.evaluate(model, data.test).p75
    assert measured < 1.05 * cb.evaluate(model, data.test, "centroid").p75
    low, high = cb.assess(model, data.test.beacons).error_range
    assert low < measured < high


@pytest.mark.slow
@pytest.mark.parametrize("gain_db", [0, 8])
def test_a_calibration_finds_the_gain_of_a_new_phone_where_most_beacons_are_unheard(gain_db):
    plan, beacons = cb.example_plan(), cb.example_sites()[::3]
    world = cb.MismatchedWorld(cb.MultiWall(plan))
    model = cb.calibrate(plan, cb.simulate_drive(world, beacons), correction=False)
    readings = cb.simulate_drive(world, beacons, seed=1).readings
    new = cb.Survey(readings.assign(device="new", rssi=readings["rssi"] + gain_db), beacons)
    [(_, receiver, _)] = by_device(model, new.beacons, new.scans())
    assert receiver.offset_db == pytest.approx(gain_db, abs=2)
