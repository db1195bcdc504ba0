"""Beacons with known faults, in a simulated building that differs from its plan."""

import numpy as np
import pandas as pd
import pytest
import shapely
from storeys import ATRIUM, beacons_on, small_building

import covbsm_utils as cb
from covbsm_app.check.beacon_states import diagnose
from covbsm_app.check.checkup import advise_floors, check_installation
from covbsm_app.check.findings import faults, headline
from covbsm_app.check.floor_checkup import Intent
from covbsm_app.walk.suggested_walk import suggested_walk

pytestmark = pytest.mark.usefixtures("few_scans")
# An L, so that the rectangle around it has places that are not on the floor.
PLAN = cb.FloorPlan(area=shapely.box(0, 0, 24, 16) - shapely.box(12, 8, 24, 16))
LISTED = pd.DataFrame(
    {"id": list("abcdefg"), "x": [1, 12, 23, 23, 11, 1, 1], "y": [1, 1, 1, 7, 15, 15, 8]}
)
PATH = [(2, 2), (22, 2), (22, 6), (10, 6), (10, 14), (2, 14), (2, 4), (7, 4), (6, 12)]


def walked(mounted=LISTED, weaker_db=None, path=PATH):
    world = cb.MismatchedWorld(cb.MultiWall(PLAN), seed=1)
    readings = cb.simulate_drive(world, mounted, path, rate_hz=2).readings
    for name, db in (weaker_db or {}).items():
        readings.loc[readings["beacon"] == name, "rssi"] -= db
    return cb.Survey(readings.assign(rssi=readings["rssi"].mask(readings["rssi"] < -90)), LISTED)


def states_of(survey, plan=PLAN):
    return diagnose(plan, survey, cb.Radio()).states.set_index("id")


def states(*arguments, **keywords):
    return states_of(walked(*arguments, **keywords))


def not_sound(table):
    return table["state"][table["state"] != "sound"].to_dict()


def moved(**places):
    mounted = LISTED.set_index("id")
    for name, xy in places.items():
        mounted.loc[name] = xy
    return mounted.reset_index()


@pytest.mark.slow
def test_sound_beacons_are_not_accused():
    assert not_sound(states()) == {}


@pytest.mark.slow
def test_a_dead_and_a_weak_beacon():
    table = states(LISTED[LISTED["id"] != "c"], {"f": 16})
    assert not_sound(table) == {"c": "dead", "f": "weak"}
    assert table["offset_db"]["f"] - states()["offset_db"]["f"] == pytest.approx(-16, abs=4)


@pytest.mark.slow
def test_one_short_pass_is_enough_to_find_a_dead_beacon():
    world, working = cb.Friis(PLAN, cb.Radio(threshold_dbm=-76)), LISTED[LISTED["id"] != "c"]
    drive = cb.simulate_drive(world, working, PATH, speed_m_per_s=1.2)
    survey = cb.Survey(drive.readings, LISTED)
    table = states_of(survey)
    assert not_sound(table) == {"c": "dead"}


@pytest.mark.slow
def test_swapped_beacons_name_each_other():
    table = states(moved(a=(23, 7), d=(1, 1)))
    assert not_sound(table) == {"a": "misplaced", "d": "misplaced"}
    assert table["swapped_with"][table["swapped_with"] != ""].to_dict() == {"a": "d", "d": "a"}


@pytest.mark.slow
def test_a_moved_beacon_is_looked_for_on_the_floor():
    table = states(moved(g=(18, 14)))
    assert not_sound(table) == {"g": "misplaced"}
    assert PLAN.area.distance(shapely.Point(table.loc["g", ["best_x", "best_y"]])) <= 1


@pytest.mark.slow
def test_a_beacon_that_the_walk_never_came_near_is_not_called_sound():
    table = states(path=[(2, 2), (10, 2), (10, 14), (2, 14), (2, 4), (7, 4), (6, 12)])
    assert not_sound(table) == {"c": "unchecked", "d": "unchecked"}
    assert np.all(table["nearest_m"][["c", "d"]] > 12)


@pytest.mark.slow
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
    assert diagnose(room, survey, cb.Radio()).model.exponent == pytest.approx(2, abs=0.5)
    assert not_sound(states_of(survey, room)) == {"a": "misplaced"}
    readings = readings.dropna()
    shuffled = readings.assign(rssi=np.random.default_rng(0).permutation(readings["rssi"]))
    with pytest.raises(cb.InputError, match="no real building"):
        states_of(cb.Survey(shuffled, listed), room)


@pytest.fixture(scope="module")
def office():
    plan = cb.example_plan()
    beacons = cb.example_sites()[::3].reset_index(drop=True)
    path = suggested_walk(plan, beacons[["x", "y"]].to_numpy())[["x", "y"]]

    def walk(mounted, seed):
        world = cb.MismatchedWorld(cb.MultiWall(plan), seed)
        return cb.simulate_drive(world, mounted, path, speed_m_per_s=0.9, rate_hz=2).readings

    return plan, beacons, walk


@pytest.mark.slow
def test_two_distant_beacons_that_are_swapped_change_neither_the_fit_nor_the_coverage(office):
    plan, beacons, walk = office
    readings = walk(beacons, seed=3)
    one, other = beacons["id"][[(beacons["x"] + beacons["y"]).argmin(), beacons["y"].argmax()]]
    exchanged = readings["beacon"].astype(object).replace({one: other, other: one})
    sound, swapped = (
        check_installation(plan, cb.Survey(each, beacons), Intent()).floors[""]
        for each in (readings, readings.assign(beacon=exchanged))
    )
    assert set(swapped.faulty["id"]) == set(swapped.faulty["swapped_with"]) == {one, other}
    assert swapped.model.beacons["offset_db"].abs().max() < 8
    assert swapped.found.coverage == pytest.approx(sound.found.coverage, abs=0.005)
    assert swapped.measured_m == pytest.approx(sound.measured_m, rel=0.05)
    assert sound.unmended_m is None and swapped.unmended_m > 1.05 * swapped.measured_m


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_beacons_in_a_wing_that_was_skipped_are_unchecked(office, seed):
    plan, beacons, walk = office
    readings = walk(beacons, seed)
    table = states_of(cb.Survey(readings[readings["x"] < 25], beacons), plan)
    assert set(table["state"]) == {"sound", "unchecked"}
    assert set(table["state"][table["x"] > 33]) == {"unchecked"}


@pytest.mark.slow
def test_a_beacon_from_a_skipped_wing_that_is_heard_close_by_is_misplaced():
    path = [(2, 2), (10, 2), (10, 14), (2, 14), (2, 4), (7, 4), (6, 12)]
    table = states(moved(c=(6, 6)), path=path)
    assert not_sound(table) == {"c": "misplaced", "d": "unchecked"}


@pytest.mark.slow
def test_a_beacon_that_is_hardly_heard_is_sought_where_the_one_in_its_place_belongs():
    path = [(2, 2), (10, 2), (10, 14), (2, 14), (2, 4), (7, 4), (6, 12)]
    readings = walked(moved(c=(1, 15), f=(23, 1)), path=path).readings.dropna()
    readings = readings.drop(readings.index[readings["beacon"] == "f"][4:])
    table = states_of(cb.Survey(readings, LISTED))
    assert table["swapped_with"][table["swapped_with"] != ""].to_dict() == {"c": "f", "f": "c"}


HALL = cb.FloorPlan(area=shapely.box(0, 0, 24, 14))
GRID = pd.DataFrame(
    {"id": list("abcdefgh"), "x": [1, 12, 23, 1, 12, 23, 6, 18], "y": [1, 1, 1, 13, 13, 13, 7, 7]}
)
ROUND = [(2, 2), (22, 2), (22, 7), (2, 7), (2, 12), (22, 12)]


def in_the_hall(mounted, path=ROUND):
    return cb.simulate_drive(
        cb.Friis(HALL, cb.Radio(noise_db=3)), mounted, path, rate_hz=2
    ).readings


def mirrored():
    # Along the middle, where the fit stays an ordinary one.
    readings = in_the_hall(GRID, [(3, 4), (21, 4), (21, 10), (3, 10), (3, 7), (21, 7)])
    return readings.assign(y=14 - readings["y"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("readings", "cause"),
    [
        (mirrored, "The walk may be mirrored"),
        (lambda: in_the_hall(GRID.assign(id=list("dcbagfeh"))), "identities.*at the place of"),
        (lambda: in_the_hall(GRID[:3]), "Never heard: d, e, f, g and h. Check.*identity"),
    ],
)
def test_when_most_beacons_look_wrong_one_cause_is_named_and_none_is_blamed(readings, cause):
    with pytest.warns(cb.InputWarning, match=cause) as warned:
        checkup = check_installation(HALL, cb.Survey(readings(), GRID), Intent())
    assert len(warned) == 1 and set(checkup.states["state"]) == {"unchecked"}
    assert headline(checkup).startswith("The walk does not fit the list")
    advice = advise_floors(checkup, None, None)[""]
    assert advice.to_add.empty and not advice.could_go


@pytest.mark.slow
def test_several_faults_among_sound_beacons_are_each_named():
    mounted = GRID.assign(id=list("cbadefgh"))[:-1]
    table = states_of(cb.Survey(in_the_hall(mounted), GRID), HALL)
    assert not_sound(table) == {"a": "misplaced", "c": "misplaced", "h": "dead"}


BUILDING, ON_FLOORS = small_building(openings={2: ATRIUM}), beacons_on("12")


def upstairs_and_down(mounted=ON_FLOORS, levels="12"):
    loop = [(1, 1), (23, 1), (23, 4), (1, 4), (1, 6), (23, 6), (23, 9), (1, 9)]
    path = pd.DataFrame([(*xy, f) for f in levels for xy in loop], columns=["x", "y", "level"])
    world = cb.MismatchedWorld(cb.MultiWall(BUILDING), seed=4)
    return cb.simulate_drive(world, mounted, path, speed_m_per_s=1, rate_hz=2).readings


@pytest.mark.slow
@pytest.mark.parametrize("other", ["2a", "2e"])
def test_beacons_that_are_swapped_between_floors_are_sought_on_the_other_floor(other):
    mounted = ON_FLOORS.assign(id=ON_FLOORS["id"].replace({"1a": other, other: "1a"}))
    checkup = check_installation(
        BUILDING, cb.Survey(upstairs_and_down(mounted), ON_FLOORS), Intent()
    )
    found = faults(checkup).set_index("id")["finding"]
    assert list(found.index) == ["1a", other]
    assert found["1a"].endswith(f"on level 2, so it seems to be swapped with {other}")
    assert found[other].endswith("in West on level 1, so it seems to be swapped with 1a")


@pytest.mark.slow
def test_a_floor_that_was_not_walked_is_unchecked():
    table = states_of(cb.Survey(upstairs_and_down(levels="1"), ON_FLOORS), BUILDING)
    assert not_sound(table) == dict.fromkeys(["2a", "2b", "2c", "2d", "2e"], "unchecked")


@pytest.mark.slow
def test_a_floor_that_was_walked_with_another_floors_page_blames_no_beacon():
    survey = cb.Survey(upstairs_and_down(levels="2").assign(level="1"), ON_FLOORS)
    states, _, _, causes = diagnose(BUILDING, survey, cb.Radio())
    assert "those of level 2 are the strongest" in causes["1"]
    assert set(states["state"]) == {"unchecked"}
