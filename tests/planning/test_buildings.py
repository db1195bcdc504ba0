from functools import cache

import numpy as np
import pandas as pd
import pytest
import shapely
from storeys import ATRIUM, beacons_on, small_building, storey

import covbsm_utils as cb
from covbsm_utils.planning.floor_by_floor import share_out
from covbsm_utils.planning.methods import METHODS

RADIO = cb.Radio(threshold_dbm=-85)


def coverage_by_floor(model, beacons, k=3):
    """From the model alone: k beacons heard, and one of them on the cell's own floor."""
    shares = []
    for level, plan in model.plan.floors.items():
        cells = pd.DataFrame(plan.grid(0.5), columns=["x", "y"]).assign(level=level)
        heard = model.rssi(beacons, cells) > model.radio.threshold_dbm
        shares.append(
            np.mean((heard.sum(axis=0) >= k) & heard[beacons["level"] == level].any(axis=0))
        )
    return shares


@cache
def planned():
    return cb.deploy(cb.MultiWall(small_building(openings={2: ATRIUM}), RADIO))


@pytest.mark.parametrize(
    "method",
    [
        m if m == "covbsm" else pytest.param(m, marks=pytest.mark.slow)
        for m in METHODS
        if m != "rooms"
    ],
)
def test_every_method_meets_the_targets_on_every_floor(method, monkeypatch):
    monkeypatch.setattr("covbsm_utils.planning.search.fewest._USUAL_PROOF_S", 1)
    model = cb.MultiWall(small_building(openings={2: ATRIUM}), RADIO)
    sites = cb.ceiling_sites(model.plan, 3)
    found = cb.deploy(model, sites, method=method)
    assert list(found.beacons) == ["id", "x", "y", "z", "level"]
    assert len(found.beacons.merge(sites)) == len(found.beacons)
    shares = coverage_by_floor(model, found.beacons)
    assert min(shares) >= 0.9
    assert [floor.coverage for floor in found.floors.values()] == pytest.approx(shares)
    assert found.targets_met
    assert np.diag(found.floor_shares).min() >= 0.9


def test_one_floor_gives_the_same_as_a_building_or_not():
    alone = cb.deploy(cb.MultiWall(storey(), RADIO))
    found = cb.deploy(cb.MultiWall(small_building(1), RADIO))
    assert found.beacons.drop(columns="level").equals(alone.beacons)
    assert (found.coverage, found.expected_error) == (alone.coverage, alone.expected_error)
    assert (found.right_floor, found.right_room) == (1, pytest.approx(alone.right_room))


def test_a_floor_counts_on_what_it_hears_from_below_but_never_on_that_alone():
    def counts(slab):
        found = cb.deploy(cb.MultiWall(small_building(slab=slab), RADIO), right_floor=0)
        assert min(coverage_by_floor(found.model, found.beacons)) >= 0.9
        return [len(floor.beacons) for floor in found.floors.values()]

    (below, above), sealed = counts(1), counts("metal")
    assert sealed == [below, below]
    assert 0 < above < below


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::covbsm_utils.TargetWarning")
def test_floors_that_are_mistaken_get_more_beacons():
    model = cb.MultiWall(small_building(slab=5), RADIO)
    careless, careful = (cb.deploy(model, right_floor=share) for share in (0, 0.9))
    assert len(careful.beacons) > len(careless.beacons)
    assert np.diag(careful.floor_shares).min() > np.diag(careless.floor_shares).min() + 0.05


def test_a_floor_without_beacons_misses_its_targets():
    found = cb.assess(cb.MultiWall(small_building(slab=3)), beacons_on("1"))
    assert [floor.coverage for floor in found.floors.values()] == [pytest.approx(1, abs=0.1), 0]
    assert found.notes[0].startswith("Level 2: The target of 90% 3-coverage")
    assert "on the right floor is not met" in found.notes[-1]


def test_sealed_floors_are_never_mistaken():
    found = cb.assess(cb.MultiWall(small_building(slab="metal")), beacons_on("12"))
    alone = cb.assess(cb.MultiWall(storey()), beacons_on("1").drop(columns="level"))
    assert found.right_floor > 0.995
    assert found.expected_error == pytest.approx(alone.expected_error, rel=0.02)
    assert found.right_room == pytest.approx(alone.right_room, abs=0.01)


def test_a_fixed_count_is_shared_by_need():
    small = cb.FloorPlan(area=shapely.box(0, 0, 6, 6))
    model = cb.MultiWall(cb.Building({1: storey("15 dB"), 2: small}, slab="metal"), RADIO)
    counts = cb.deploy(model, n=22).beacons["level"].value_counts()
    assert counts.sum() == 22
    assert counts["1"] > counts["2"] >= 3


def test_shares_keep_within_their_limits():
    limits = {"a": range(0, 3), "b": range(4, 99), "c": range(0, 99)}
    assert share_out(12, {"a": 50, "b": 1, "c": 5}, limits) == {"a": 2, "b": 4, "c": 6}
    with pytest.raises(cb.InputError, match="4 beacons that have to stay"):
        share_out(3, dict.fromkeys(limits, 1), limits)


def test_constraints_and_installed_beacons_have_their_floor():
    model, west = cb.MultiWall(small_building(), RADIO), shapely.box(0, 0, 8, 10)
    old = pd.DataFrame({"id": ["B1"], "x": [20], "y": [8], "level": [2]})
    zones = {"no_mount": {1: west}, "no_coverage": {1: west}}
    found = cb.deploy(model, installed=old, **zones)
    assert found.installed == ["B1"] == found.floors["2"].installed
    west_of = found.beacons.groupby("level")["x"].min() < 8
    assert west_of.to_dict() == {"1": False, "2": True}
    assert found.beacons["id"].is_unique
    assert {level: area.area for level, area in found.no_mount.items()} == {"1": 80, "2": 0}


def test_sites_that_are_numbered_anew_on_each_floor_get_their_level():
    sites = beacons_on("12").assign(id=[1, 2, 3, 4, 5] * 2, socket=list("abcdefghij"))
    found = cb.assess(cb.MultiWall(small_building()), sites)
    assert list(found.beacons["id"])[4:6] == ["1-5", "2-1"]
    assert list(found.site_details["socket"]) == list("abcdefghij")


def test_a_floor_without_sites_is_named():
    with pytest.raises(cb.InputError, match="Level 2: No site"):
        cb.deploy(cb.MultiWall(small_building()), beacons_on("1"))


def test_spreading_is_counted_within_a_floor():
    model, beacons = cb.MultiWall(small_building()), beacons_on("12")
    alone = cb.spreading_term(cb.MultiWall(storey()), beacons[:5])
    assert cb.spreading_term(model, beacons) == pytest.approx(alone)


def test_the_figures_follow_a_beacon_to_another_floor():
    found = cb.assess(cb.MultiWall(small_building(), RADIO), beacons_on("12"))
    before = found.floors["1"].coverage
    found.beacons.loc[0, "level"] = "2"
    assert found.floors["1"].coverage < before
    assert list(found.mounting["id"]) == list(found.beacons["id"])
    assert tuple(found.mounting.loc[0, ["room", "level"]]) == ("West", "2")


@pytest.mark.slow
def test_the_lower_bound_holds_for_every_choice_of_sites():
    model, sites = cb.MultiWall(small_building(slab=4), RADIO), beacons_on("12")
    targets = {"coverage": 0.7, "k": 2}
    found = cb.deploy(model, sites, method="fewest", right_floor=0, **targets)
    assert 2 <= found.lower_bound <= len(found.beacons)
    for bits in range(1, 2 ** len(sites)):
        if bits.bit_count() == found.lower_bound - 1:
            chosen = sites[[bool(bits >> row & 1) for row in range(len(sites))]]
            assert min(coverage_by_floor(model, chosen, 2)) < 0.7


def test_the_summary_has_each_floor():
    summary = planned().summary()
    assert summary["beacons"] == sum(floor["beacons"] for floor in summary["floors"].values())
    assert summary["building"]["slabs_db"] == {"2": 15}
    assert summary["settings"]["model"] == "MultiWall"


def test_what_works_on_one_floor_says_so():
    with pytest.raises(cb.InputError, match="works on one floor"):
        cb.greedy_stage(planned().model)


def test_no_beacon_is_said_to_be_on_a_ceiling_that_is_not_there():
    floor, atrium = cb.FloorPlan(area=shapely.box(0, 0, 20, 12)), shapely.box(3, 2, 17, 10)
    building = cb.Building({"1": floor, "2": floor}, 4, openings={"2": atrium})
    beacons = pd.DataFrame({"x": [10, 1.5, 1.5], "y": 6, "z": [3.8, 2.2, 3.8], "level": "1"})
    beacons.loc[2, "level"] = "2"
    found = cb.assess(cb.MultiWall(building), beacons).mounting
    assert list(found["mount"]) == ["free-standing", "hanging", "ceiling"]
