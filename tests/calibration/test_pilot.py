"""A calibration on a few beacons in one part of a floor, and the forecast for all of it."""

import copy
from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist

import covbsm_utils as cb
from covbsm_utils.calibration import planning_noise
from covbsm_utils.localization import after_pilot as after_pilot_rule
from covbsm_utils.propagation.on_floor import OnFloor


def pilot_of(survey, middle):
    """The five beacons nearest to one of them, and the scans that are nearest to those."""
    xy, scans, part = survey.beacons[["x", "y"]].to_numpy(), survey.scans(), copy.copy(survey)
    five = np.argsort(cdist(xy[[middle]], xy)[0])[:5]
    is_near = np.isin(cdist(scans.xyz[:, :2], xy).argmin(axis=1), five)
    part.readings = survey.readings[is_near.repeat(scans.rows)].reset_index(drop=True)
    return part.keep(survey.beacons["id"].iloc[five])


def width(found):
    return found.error_range[1] / found.error_range[0]


@pytest.mark.slow
def test_the_range_narrows_with_the_floor_and_the_beacons_that_were_seen(tmp_path):
    model = cb.MultiWall(cb.read_plan(cb.example_file("workshop.yaml")))
    beacons = cb.deploy(model, method="spread", n=16).beacons
    survey = cb.simulate_drive(cb.MismatchedWorld(model), beacons, rate_hz=2)
    whole, pilot = (cb.calibrate(model.plan, each) for each in (survey, pilot_of(survey, 0)))
    pilot.save(tmp_path / "pilot.json")
    assert 0.3 < pilot.fit["surveyed_share"] < 0.7 < 0.9 < whole.fit["surveyed_share"]
    plain, after_pilot, after_all = (
        width(cb.assess(each, beacons))
        for each in (model, cb.read_calibration(tmp_path / "pilot.json"), whole)
    )
    assert 2.9 > plain > after_pilot > 2.3 > 1.7 > after_all
    assert width(cb.assess(whole, beacons.assign(x=beacons["x"] + 0.2))) > 2.3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::covbsm_utils.InputWarning")
def test_a_pilot_in_real_corridors_is_not_too_hopeful(real_data, monkeypatch):
    data = cb.load_dataset("cmu_wean")
    measured_m = cb.evaluate(cb.MultiWall(data.plan), data.survey).p75

    def ratio():
        models = (cb.calibrate(data.plan, pilot_of(data.survey, row)) for row in (5, 20, 35))
        return (
            np.median([cb.assess(m, data.survey.beacons).expected_error for m in models])
            / measured_m
        )

    assert 0.8 < (ours := ratio()) < 1.25
    monkeypatch.setattr(planning_noise, "UNSEEN_NOISE_DB", 0)
    assert ratio() < 0.9 * ours


@pytest.mark.slow
def test_a_pilot_in_a_quiet_corner_is_believed_by_half_and_a_whole_survey_fully(monkeypatch):
    model = cb.MultiWall(cb.FloorPlan(area=shapely.box(0, 0, 60, 12)))
    beacons = cb.deploy(model, method="spread", n=20).beacons
    survey = cb.simulate_drive(cb.MultiWall(model.plan, cb.Radio(noise_db=2)), beacons)
    whole, pilot = (cb.calibrate(model.plan, each) for each in (survey, pilot_of(survey, 0)))
    whole = replace(whole, fit={})  # as version 0.2 saved it: all of the floor
    pilot = replace(pilot, planning_noise_db=2)
    of_nodes = replace(pilot, fit={"links": 20, "surveyed_share": 0})
    moved = beacons.assign(x=beacons["x"] + 0.2)

    def errors():
        return [cb.simulated_errors(m, moved, scans=2000) for m in (model, pilot, whole, of_nodes)]

    plain, after_pilot, *others = errors()
    found = cb.assess(pilot, moved)
    forecast_m, mapped_m = found.expected_error, found.error_map["error"].median()
    monkeypatch.setattr(after_pilot_rule, "MOST_UNCALIBRATED", 0)
    _, pilot_alone, *others_alone = errors()
    halves_m = np.percentile([plain, pilot_alone], 75)
    assert halves_m > 1.3 * np.percentile(pilot_alone, 75)
    for error_m in np.percentile(after_pilot, 75), forecast_m:
        assert error_m == pytest.approx(halves_m, rel=0.07)
    assert mapped_m == pytest.approx(halves_m, rel=0.15)
    assert np.array_equal(others, others_alone)


def test_without_its_calibration_a_floor_keeps_its_building_and_the_beacons_settings():
    plan, radio = cb.FloorPlan(area=shapely.box(0, 0, 20, 10)), cb.Radio(-12, interval_ms=500)
    building = cb.Building({"1": plan, "2": plan}, 3)
    fitted = replace(radio, system_loss_db=5, threshold_dbm=-99, noise_db=2)
    plain = after_pilot_rule.uncalibrated(OnFloor(cb.Friis(building, fitted), "2"))
    drawn, below = OnFloor(cb.MultiWall(building, radio), "2"), [(5, 5, -1)]
    assert plain.radio == radio
    assert plain.rssi(below, [(6, 6)]) == drawn.rssi(below, [(6, 6)])
