"""Planning for the right room, and its forecast."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import shapely
from reference import rooms
from scipy.special import ndtr

import covbsm_utils as cb
from covbsm_utils.planning.deployment import building_result_of

with warnings.catch_warnings(action="ignore"):
    HOME = cb.read_building(cb.example_file("home.yaml"))
MODEL = cb.MultiWall(HOME, cb.Radio(beacon_height=0.3))
NODES, SITES = cb.read_sites(cb.example_file("home.yaml")), cb.wall_sites(HOME, 2)
ROW = cb.MultiWall(rooms(3))


@pytest.fixture(autouse=True)
def _fewer_scans(monkeypatch):
    monkeypatch.setattr("covbsm_utils.planning.search.rooms.SCANS", 4000)
    monkeypatch.setattr("covbsm_utils.localization.expected_error.SCANS", 4000)
    monkeypatch.setattr("covbsm_utils.planning.for_rooms._CURVE_AT", (0.5,))


def fresh(deployment):
    return building_result_of(deployment).simulate_rooms(9, effort=3).right_room


@cache
def planned(**settings):
    return cb.deploy(MODEL, SITES, method="rooms", **settings)


def test_the_nearest_rule_is_right_as_often_as_a_closed_form_says():
    labels = {"name": ["A", "B"], "geometry": [shapely.box(0, 0, 4, 4), shapely.box(4, 0, 8, 4)]}
    plan, nodes = cb.FloorPlan(area=shapely.box(0, 0, 8, 4), rooms=labels), [(1, 2), (7, 2)]
    model = cb.Friis(plan)
    lead_db = np.subtract(*model.rssi(nodes, cells := plan.grid(0.1)))[cells[:, 0] < 4]
    # Shadowing of 3.3 dB that is partly shared, fading, offsets, the body, and 15% missed.
    spread_db = np.sqrt(2 * (3.3**2 * (1 - np.exp(-2)) + 3.3**2 + 1.7**2) + 12)
    expected = 0.85**2 * ndtr(lead_db / spread_db).mean() + 0.85 * 0.15 + 0.15**2 / 2
    assert cb.assess(model, nodes, estimator="nearest").right_room == pytest.approx(
        expected, abs=0.02
    )


def test_the_building_and_its_floors_give_one_figure_for_one_thing():
    found = cb.assess(MODEL, NODES)
    shares = found.room_shares
    assert found.right_room == pytest.approx(
        np.average(shares["right_room"], weights=shares["area_m2"])
    )
    for level, floor in found.floors.items():
        own = shares[shares["level"] == level]
        assert floor.right_room == pytest.approx(
            np.average(own["right_room"], weights=own["scans"])
        )
        assert floor.right_room < found.floor_shares.loc[level, level]


def test_rooms_are_confused_across_floors_too():
    found = cb.assess(MODEL, NODES, estimator="nearest")
    first = found.confused_rooms.query("room == 'Nursery'").set_index("taken_for")["share"]
    assert first["Kitchen (ground)"] > 0.05
    assert found.room_shares.set_index("room")["right_room"]["Nursery"] == 0
    assert found.expected_error > cb.assess(MODEL, NODES).expected_error


def test_beacons_above_one_another_do_not_share_their_errors():
    plan = cb.FloorPlan(area=shapely.box(0, 0, 8, 8))
    model = cb.Friis(cb.Building({"1": plan, "2": plan}))
    nodes, point = [(4, 4, 1), (4, 4, 4)], [(2, 2, 1)]
    errors_db = [
        (
            cb.MismatchedWorld(model, seed, offset_db=0).rssi(nodes, point)
            - model.rssi(nodes, point)
        )[:, 0]
        for seed in range(300)
    ]
    assert np.corrcoef(np.transpose(errors_db))[0, 1] == pytest.approx(np.exp(-1), abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["posterior_mean", "nearest", "centroid"])
def test_as_many_nodes_as_rooms_beat_one_in_each(estimator, monkeypatch):
    monkeypatch.setattr("covbsm_utils.planning.search.rooms.SCANS", 16_000)
    found = cb.deploy(MODEL, SITES, n=9, method="rooms", estimator=estimator)
    simple = found.one_per_room
    assert sorted(simple.mounting["room"]) == sorted(found.room_shares["room"])
    assert fresh(found) > fresh(simple)
    assert len(found.beacons.merge(SITES)) == 9
    assert found.room_curve.set_index("beacons")["right_room"][9] == found.right_room


def test_the_fewest_for_a_target_meet_it_and_two_fewer_do_not():
    found = cb.deploy(MODEL, SITES, right_room=0.75, room_weights={"Toilet": 0})
    assert (found.method, found.targets_met) == ("rooms", True)
    assert found.right_room >= 0.75 > fresh(planned(n=len(found.beacons) - 2))
    assert found.room_shares.query("weight > 0")["right_room"].min() >= 0.45


def test_a_target_is_not_met_while_one_room_is_given_up():
    found = cb.assess(MODEL, NODES, right_room=0.4, estimator="nearest")
    assert found.right_room > 0.4
    assert not found.targets_met and "Nursery (upstairs) 0%" in found.notes[0]


def test_no_room_is_given_up_unless_it_is_ignored():
    def share(found):
        return found.room_shares.set_index("room")["right_room"]["Toilet"]

    ignored = cb.deploy(
        MODEL, SITES, n=9, method="rooms", estimator="nearest", room_weights={"toilet": 0}
    )
    assert share(planned(n=9, estimator="nearest")) > 0.3 > share(ignored)
    assert "Toilet" not in set(ignored.confused_rooms["room"])


def test_a_room_that_matters_more_is_right_more_often():
    weighted = cb.deploy(
        MODEL, SITES, n=9, method="rooms", room_weights={"Bathroom (upstairs)": 20}
    )
    shares = [
        d.room_shares.set_index("room")["right_room"]["Bathroom"]
        for d in (weighted, planned(n=9, estimator="posterior_mean"))
    ]
    assert shares[0] > shares[1] + 0.05


def test_a_target_out_of_reach_ends_and_names_the_rooms():
    with pytest.warns(cb.TargetWarning, match="99.9% of scans in the right room.*worst rooms"):
        found = cb.deploy(ROW, ROW.plan.grid(1.5), right_room=0.999, estimator="nearest")
    assert not found.targets_met
    assert len(found.beacons) < 30


@pytest.mark.slow
def test_one_more_is_within_a_point_of_the_best_of_all_sites():
    sites, old = ROW.plan.grid(3), [(1, 1), (5, 5)]
    found = cb.deploy(ROW, sites, installed=old, add=1, method="rooms")
    assert len(found.beacons) == 3
    assert fresh(found) > max(fresh(cb.assess(ROW, [*old, site])) for site in sites) - 0.01


@pytest.mark.parametrize("method", ["rooms", "covbsm", "spread"])
@pytest.mark.filterwarnings("ignore::covbsm_utils.errors.TargetWarning")
def test_adding_works_with_every_method_and_the_gains_add_up(method):
    found = cb.deploy(MODEL, SITES, installed=NODES, add=2, method=method)
    assert set(found.beacons["id"]) > set(NODES["id"])
    added = found.advice.query("action == 'add'")
    assert len(added) == len(found.beacons) - len(NODES) == 2
    gain = found.right_room - cb.assess(MODEL, NODES).right_room
    assert added["gain"].sum() == pytest.approx(gain, abs=0.02)


def test_without_rooms_the_gain_of_a_new_beacon_is_in_metres():
    model = cb.MultiWall(cb.FloorPlan(area=shapely.box(0, 0, 20, 8)))
    old = [(1, 1), (3, 7), (5, 1)]
    found = cb.deploy(model, installed=old, add=1, method="spread")
    gain_m = cb.assess(model, old).expected_error - found.expected_error
    assert found.advice["gain"].tolist() == pytest.approx([gain_m], abs=1e-3)


def test_a_node_beside_another_is_better_moved_and_not_needed():
    nodes = pd.DataFrame({"id": list("abc"), "x": [3, 3.1, 9], "y": 3})
    advice = cb.assess(ROW, nodes, estimator="nearest").advice.set_index("action")
    assert advice.loc["move", "id"] in "ab"
    assert advice.loc["move", "x"] > 12 and advice.loc["move", "gain"] > 0.15
    outside = pd.DataFrame({"id": list("abcd"), "x": [3, 9, 15, 80], "y": 3})
    assert cb.assess(ROW, outside).advice.query("action == 'remove'")["id"].tolist() == ["d"]


def test_a_coverage_that_is_asked_for_is_held_too_and_constraints_always():
    no_mount = shapely.box(0, 0, 18, 2)
    loose = cb.deploy(ROW, right_room=0.5, no_mount=no_mount)
    held = cb.deploy(ROW, right_room=0.5, no_mount=no_mount, coverage=0.95, k=4)
    assert loose.targets_met and held.targets_met
    assert held.coverage >= 0.95 and len(held.beacons) > len(loose.beacons)
    assert loose.beacons["y"].min() > 2 and held.beacons["y"].min() > 2


@pytest.mark.slow
def test_a_large_floor_is_planned_in_parts_and_the_same_with_any_threads():
    import numba

    model, threads, found = cb.MultiWall(rooms(12)), numba.get_num_threads(), []
    for count in (1, threads):
        numba.set_num_threads(count)
        found.append(cb.deploy(model, model.plan.grid(2), n=12, method="rooms"))
    pd.testing.assert_frame_equal(found[0].beacons, found[1].beacons)
    assert found[0].room_shares["right_room"].min() > 0.6


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"right_room": 85}, "0.85 is 85%"),
        ({"right_room": 0.8, "method": "spread"}, "does not search on right_room"),
        ({"n": 5, "add": 1}, "not both"),
        ({"method": "rooms", "n": 9999}, "at most"),
        ({"room_weights": {"Attic": 2}}, "No room is called 'Attic'.*Kitchen"),
        ({"room_weights": {"Hall": -1}}, "weight of Hall"),
        ({"estimator": "best"}, "nearest"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(cb.InputError, match=message):
        cb.deploy(MODEL, SITES, **settings)


def test_a_plan_without_rooms_cannot_be_planned_for_them():
    with pytest.raises(cb.InputError, match="needs two or more"):
        cb.deploy(cb.MultiWall(cb.FloorPlan(area=shapely.box(0, 0, 9, 9))), right_room=0.8)
