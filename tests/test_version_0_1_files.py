"""Every kind of file that version 0.1 saved. It wrote these, and the numbers here are its own."""

import json
from pathlib import Path

import numpy as np
import pytest

import covbsm_utils as cb
from covbsm_app.check.intents import read_intent
from covbsm_app.exports.overlays import beacons_dxf, beacons_geojson
from covbsm_utils.saved.calibrations import calibration_json

SAVED = Path(__file__).parent / "saved" / "version_0_1"


@pytest.fixture(scope="module")
def plan():
    return cb.read_plan(SAVED / "plan.json")


@pytest.fixture(scope="module")
def beacons():
    return cb.read_sites(SAVED / "beacons.csv")


@pytest.mark.parametrize("name", ["plan.json", "plan.lay"])
def test_a_plan_gives_the_same_power(name):
    plan = cb.read_plan(SAVED / name)
    assert plan.area.area == 60
    assert cb.MultiWall(plan).rssi([(1, 1)], [(11, 4)]).item() == pytest.approx(-89.0118, abs=0.01)


def test_the_beacons_keep_their_ids_and_heights(beacons):
    assert beacons.to_numpy().tolist() == [
        ["Tür", 7, 1, 0.3],
        ["=A1", 5, 4, 2.5],
        ["d", 11, 4, 2.2],
        ["007", 1, 1, 2.2],
    ]


@pytest.mark.parametrize(("write", "ending"), [(beacons_dxf, "dxf"), (beacons_geojson, "geojson")])
def test_the_overlays_are_still_written_the_same(plan, beacons, write, ending):
    assert write(plan, beacons) == (SAVED / f"beacons.{ending}").read_text("utf-8")


def test_a_calibration_gives_the_same_power_and_loses_nothing():
    model = cb.read_calibration(SAVED / "calibration.json")
    expected = [
        [-80.2916, -97.1022],
        [-77.3375, -85.1646],
        [-84.0819, -79.8332],
        [-90.2209, -78.3222],
    ]
    assert model.rssi(model.beacons, [(2, 3), (9, 2)]) == pytest.approx(
        np.array(expected), abs=1e-4
    )
    old, new = (
        json.loads((SAVED / "calibration.json").read_text("utf-8")),
        json.loads(calibration_json(model)),
    )
    assert old.pop("plan")["walls"] == new["plan"]["walls"]
    assert old == {name: new[name] for name in old}


@pytest.mark.slow
def test_a_summary_gives_its_targets_and_today_has_all_of_its_entries(plan, beacons):
    intent = read_intent(SAVED / "summary.json", plan, 4)
    assert (intent.radio.tx_power_dbm, intent.targets["coverage"]) == (-4, 0.8)
    assert intent.targets["no_coverage"].area == 1
    old = json.loads((SAVED / "summary.json").read_text("utf-8"))
    new = cb.assess(cb.MultiWall(plan, intent.radio), beacons, **intent.targets).summary()
    assert old.keys() <= new.keys()
    assert (new["coverage"], new["ideal_error_m"]) == (old["coverage"], old["expected_error_m"])
