"""Beacons with known faults, in a simulated building that differs from its plan."""

import numpy as np
import pandas as pd
import pytest
import shapely

import covbsm_utils as cb
from covbsm_app.check.beacon_states import calibrate_despite_misplaced, diagnose

# An L, so that the rectangle around it has places that are not on the floor.
PLAN = cb.FloorPlan(area=shapely.box(0, 0, 24, 16) - shapely.box(12, 8, 24, 16))
LISTED = pd.DataFrame(
    {"id": list("abcdefg"), "x": [1, 12, 23, 23, 11, 1, 1], "y": [1, 1, 1, 7, 15, 15, 8]}
)
PATH = [(2, 2), (22, 2), (22, 6), (10, 6), (10, 14), (2, 14), (2, 4), (7, 4), (6, 12)]


def states(mounted=LISTED, weaker_db=None, listed=LISTED, path=PATH):
    world = cb.MismatchedWorld(cb.MultiWall(PLAN), seed=1)
    readings = cb.simulate_drive(world, mounted, path, rate_hz=2).readings
    for name, db in (weaker_db or {}).items():
        readings.loc[readings["beacon"] == name, "rssi"] -= db
    survey = cb.Survey(readings.assign(rssi=readings["rssi"].mask(readings["rssi"] < -90)), listed)
    return diagnose(cb.calibrate(PLAN, survey), survey).states.set_index("id")


def not_sound(table):
    return table["state"][table["state"] != "sound"].to_dict()


def moved(**places):
    mounted = LISTED.set_index("id")
    for name, xy in places.items():
        mounted.loc[name] = xy
    return mounted.reset_index()


def test_sound_beacons_are_not_accused():
    assert not_sound(states()) == {}


@pytest.mark.filterwarnings("ignore:These beacons differ greatly")
def test_a_dead_and_a_weak_beacon():
    with pytest.warns(cb.InputWarning, match="Never heard"):
        table = states(LISTED[LISTED["id"] != "c"], {"f": 16})
    assert not_sound(table) == {"c": "dead", "f": "weak"}
    assert table["offset_db"]["f"] - states()["offset_db"]["f"] == pytest.approx(-16, abs=4)


def test_one_short_pass_is_enough_to_find_a_dead_beacon():
    world, working = cb.Friis(PLAN, cb.Radio(threshold_dbm=-76)), LISTED[LISTED["id"] != "c"]
    drive = cb.simulate_drive(world, working, PATH, speed_m_per_s=1.2)
    survey = cb.Survey(drive.readings, LISTED)
    # The calibration itself sees too few missed scans, and gives no warning.
    table = diagnose(cb.calibrate(PLAN, survey), survey).states.set_index("id")
    assert not_sound(table) == {"c": "dead"}


def test_swapped_beacons_name_each_other():
    table = states(moved(a=(23, 7), d=(1, 1)))
    assert not_sound(table) == {"a": "misplaced", "d": "misplaced"}
    assert table["swapped_with"][table["swapped_with"] != ""].to_dict() == {"a": "d", "d": "a"}


def test_a_moved_beacon_is_looked_for_on_the_floor():
    table = states(moved(g=(18, 14)))
    assert not_sound(table) == {"g": "misplaced"}
    assert PLAN.area.distance(shapely.Point(table.loc["g", ["best_x", "best_y"]])) <= 1


def test_a_beacon_that_the_walk_never_came_near_is_not_called_sound():
    table = states(path=[(2, 2), (10, 2), (10, 14), (2, 14), (2, 4), (7, 4), (6, 12)])
    assert not_sound(table) == {"c": "unchecked", "d": "unchecked"}
    assert np.all(table["nearest_m"][["c", "d"]] > 12)


def test_a_misplaced_beacon_that_makes_the_fit_absurd_is_named_but_wrong_readings_are_refused():
    room = cb.FloorPlan(area=shapely.box(0, 0, 9, 6))
    mounted = pd.DataFrame({"id": list("abc"), "x": [0, 2, 9], "y": [0, 6, 6]})
    path = [(0.3, 0.3), (8.7, 5.7), (8, 5), (0.5, 0.8), (1, 0.3), (8.5, 5.7)]
    world = cb.Friis(room, cb.Radio(noise_db=3))
    readings = cb.simulate_drive(world, mounted, path).readings
    listed = mounted.assign(x=[8.5, 2, 9], y=[5.5, 6, 6])
    survey = cb.Survey(readings, listed)
    with pytest.raises(cb.InputError, match="no real building"):
        cb.calibrate(room, survey)
    with pytest.warns(cb.InputWarning, match="No calibration fits the listed position of a"):
        model = calibrate_despite_misplaced(room, survey, cb.Radio())
    assert model.exponent == pytest.approx(2, abs=0.5)
    assert not_sound(diagnose(model, survey).states.set_index("id")) == {"a": "misplaced"}
    readings = readings.dropna()
    shuffled = readings.assign(rssi=np.random.default_rng(0).permutation(readings["rssi"]))
    with pytest.raises(cb.InputError, match="no real building"):
        calibrate_despite_misplaced(room, cb.Survey(shuffled, listed), cb.Radio())
