"""Files that version 0.2 saved. It wrote these, and the numbers here are its own."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

import covbsm_utils as cb
from covbsm_app.check.intents import read_intent

SAVED = Path(__file__).parent / "saved" / "version_0_2"


def test_a_building_and_a_plan_open_whole():
    building = cb.read_building(SAVED / "building.json")
    assert cb.MultiWall(building).rssi([(1, 1, 2)], [(20, 7, 4)]).item() == pytest.approx(
        -116.02101242
    )
    assert building.openings["2"].area == 12
    assert set(cb.read_plan(SAVED / "plan.json").rooms["name"]) == {
        "Hall",
        "West",
        "Middle",
        "East",
    }


def test_a_buildings_calibration_gives_the_same_power():
    model = cb.read_calibration(SAVED / "calibration.json")
    found = model.rssi(model.beacons[4:6], [(3, 3, 1), (20, 7, 4)])
    assert found == pytest.approx(np.array([[-98.5652, -81.974], [-84.6976, -98.0667]]), abs=1e-4)


def test_the_same_seed_gives_the_same_beacons_and_a_summary_with_all_of_the_entries():
    building = cb.read_building(SAVED / "building.json")
    intent = read_intent(SAVED / "summary.json", building, 0)
    assert intent.targets["no_mount"]["1"].equals(shapely.box(0, 0, 2, 2))
    found = cb.deploy(cb.MultiWall(building, intent.radio), **intent.targets, seed=4)
    saved = cb.read_sites(SAVED / "beacons.csv")
    pd.testing.assert_frame_equal(found.beacons, saved[list(found.beacons)])
    assert json.loads((SAVED / "summary.json").read_text("utf-8")).keys() <= found.summary().keys()


def test_the_openintent_export_has_the_floors_and_the_beacons():
    export, saved = SAVED / "beacons_openintent.zip", cb.read_sites(SAVED / "beacons.csv")
    assert list(cb.read_building(export).floors) == ["1", "2"]
    assert cb.read_sites(export)[["x", "y"]].to_numpy() == pytest.approx(
        saved[["x", "y"]].to_numpy(), abs=0.01
    )
