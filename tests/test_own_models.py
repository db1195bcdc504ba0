"""A user's own model: a subclass or a wrapper, on a floor or in a building."""

import threading
from dataclasses import dataclass

import numpy as np
import pytest
import shapely
from storeys import beacons_on, small_building, storey

import covbsm_utils as cb

HALL = cb.FloorPlan(area=shapely.box(0, 0, 400, 200))


class Louder(cb.MultiWall):
    def rssi(self, beacons, points):
        return super().rssi(beacons, points) + 10


class Wrapper:
    """It passes on whatever it lacks, which includes the reach_m of the quieter model."""

    def __init__(self, plan, gain_db=10):
        self.inner, self.gain_db = cb.MultiWall(plan), gain_db

    def __getattr__(self, name):
        return getattr(self.inner, name)

    def rssi(self, beacons, points):
        return self.inner.rssi(beacons, points) + self.gain_db


class WithInit(cb.MultiWall):
    def __init__(self, place, gain_db):
        super().__init__(place)
        self.gain_db = gain_db

    def rssi(self, beacons, points):
        return super().rssi(beacons, points) + self.gain_db


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Louder, Wrapper])
def test_a_louder_model_is_heard_beyond_the_reach_that_it_inherits(kind):
    model, same = kind(HALL), cb.MultiWall(HALL, cb.Radio(tx_power_dbm=10))
    beacons = HALL.grid(70)
    heard = (model.rssi(beacons, HALL.grid(1.5)) > -90).sum(axis=0)
    assert cb.assess(model, beacons, step=1.5).coverage == np.mean(heard >= 3) > 0.9
    ours, right = (cb.deploy(m, HALL.grid(40), method="greedy", step=1.5) for m in (model, same))
    assert ours.beacons.equals(right.beacons)


def test_a_reach_that_comes_with_the_rssi_is_used():
    class Limited(Louder):
        def reach_m(self, floor_dbm):
            return 50.0

    assert cb.assess(Limited(HALL), [(200, 100)], k=1, step=1.5).coverage < 0.1


def test_reach_takes_its_released_keyword():
    model = cb.MultiWall(HALL)
    for each in (model, cb.Disk(HALL), cb.MismatchedWorld(model)):
        assert each.reach_m(floor_dbm=-80) == each.reach_m(weakest_dbm=-80) == each.reach_m(-80)


@pytest.mark.slow
def test_a_subclass_with_its_own_init_works_in_a_building():
    building, beacons = small_building(), beacons_on("12")
    ours, same = WithInit(building, -6), cb.MultiWall(building, cb.Radio(tx_power_dbm=-6))
    assert ours.rssi(beacons, beacons[::3]) == pytest.approx(same.rssi(beacons, beacons[::3]))
    assert cb.deploy(ours, right_floor=0).beacons.equals(cb.deploy(same, right_floor=0).beacons)


@pytest.mark.slow
def test_a_model_of_one_floor_is_the_one_that_objectives_and_results_get():
    model = WithInit(storey(), 3)
    found = cb.deploy(model, n=5, objective=lambda own, xyz: own.gain_db * xyz[:, 1].std(), k=1)
    assert found.model is model
    assert list(found.beacons) == ["id", "x", "y", "z"]


@dataclass
class Settings:
    gain_db: float


class WithSettings:
    def __init__(self, plan, gain_db):
        self.plan, self.radio, self.settings = plan, cb.Radio(), Settings(gain_db)

    def rssi(self, beacons, points):
        return cb.MultiWall(self.plan).rssi(beacons, points) + self.settings.gain_db


def locked(plan, gain_db):
    model = WithInit(plan, gain_db)
    model.lock = threading.Lock()
    return model


@pytest.mark.slow
@pytest.mark.parametrize("place", [storey, small_building])
@pytest.mark.parametrize("kind", [WithInit, Wrapper, WithSettings, locked])
def test_a_deployment_stays_true_after_its_model_is_changed(kind, place):
    beacons = beacons_on("12") if place is small_building else beacons_on("1").drop(columns="level")
    model = kind(place(), 0)
    found, same = cb.assess(model, beacons), cb.assess(cb.MultiWall(place()), beacons)
    assert found.coverage == same.coverage
    vars(model).get("settings", model).gain_db = -15
    assert (found.coverage, found.expected_error) == (same.coverage, same.expected_error)
    assert cb.live_view(found).deployment.spare_coverage == same.spare_coverage
    assert cb.assess(model, beacons).coverage < same.coverage - 0.2
