"""A building through the command: inspect, plan, a simulated walk, and evaluate."""

import json
from pathlib import Path

import pandas as pd
import pytest
from storeys import ATRIUM, beacons_on, small_building

import covbsm_utils as cb
from covbsm_app.cli import main

pytestmark = pytest.mark.slow
LOOP = [(1, 1), (23, 1), (23, 4), (1, 4), (1, 6), (23, 6), (23, 9), (1, 9)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small_building(openings={2: ATRIUM}).save("building.json")


def test_every_floor_is_inspected(capsys):
    assert main(["inspect", "building.json"]) == 0
    assert "Level 2 is at 3 m, on a slab that loses 15 dB." in capsys.readouterr().out
    pictures = sorted(file.name for file in Path().glob("*.png"))
    assert pictures == ["building-inspection-1.png", "building-inspection-2.png"]


def test_some_levels_can_be_chosen(capsys):
    small_building(3).save("three.json")
    assert main(["inspect", "three.json", "--levels", "2", "3"]) == 0
    assert capsys.readouterr().out.startswith("Level 2 is at 0 m.\nLevel 3 is at 3 m")


def test_a_building_is_planned_walked_and_checked(capsys):
    beacons_on("12").to_csv("sites.csv", index=False)
    settings = "--sites sites.csv --n 10 --coverage 0.8 --out job"
    assert main(f"plan building.json {settings}".split()) == 0
    printed = capsys.readouterr().out
    assert "Level 2: 24.0 × 10.0 m, 228 m² of floor" in printed
    assert "5 on level 1 and 5 on level 2" in printed

    # The real slab loses 10 dB, and one beacon upstairs is dead.
    beacons = cb.read_sites("job/beacons.csv")
    world = cb.MultiWall(small_building(slab=10, openings={2: ATRIUM}), cb.Radio(noise_db=4))
    path = pd.DataFrame([(*xy, f) for f in "12" for xy in LOOP], columns=["x", "y", "level"])
    walk = cb.simulate_drive(world, beacons.query("id != '2b'"), path, speed_m_per_s=1, rate_hz=2)
    readings = walk.readings.dropna()
    readings[["time", "beacon", "rssi"]].to_csv("log.csv", index=False)
    for level, own in readings.groupby("level", observed=True):
        taps = own.drop_duplicates("time")[::3]
        taps[["time", "x", "y", "level"]].to_csv(f"taps_{level}.csv", index=False)
    files = "--survey log.csv --positions taps_1.csv --positions taps_2.csv --out job"
    assert main(f"evaluate building.json --beacons job/beacons.csv {files}".split()) == 0
    assert "1 of 10 beacons needs attention" in capsys.readouterr().out

    result = json.loads(Path("job/evaluation.json").read_text())
    states = {b["id"]: b["state"] for floor in result["floors"].values() for b in floor["beacons"]}
    assert {name: state for name, state in states.items() if state != "sound"} == {"2b": "dead"}
    assert result["floors"]["2"]["settings"]["coverage"] == 0.8
    assert result["calibration"]["slab_loss_db"]["2"] == pytest.approx(10, abs=1.5)
    shares = {way: share["measured"] for way, share in result["right_floor"].items()}
    assert shares["calibrated"] > shares["by the strongest beacon"]
    assert "level" in cb.read_sites("job/keep.csv")
    assert list(cb.read_calibration("job/calibration.json").plan.floors) == ["1", "2"]
