"""A calibration on a few beacons in one part of a floor, and the forecast for all of it."""

import copy

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import covbsm_utils as cb
from covbsm_utils.calibration import planning_noise


def pilot_of(survey, middle):
    """The five beacons nearest to one of them, and the scans that are nearest to those."""
    xy, scans, part = survey.beacons[["x", "y"]].to_numpy(), survey.scans(), copy.copy(survey)
    five = np.argsort(cdist(xy[[middle]], xy)[0])[:5]
    is_near = np.isin(cdist(scans.xyz[:, :2], xy).argmin(axis=1), five)
    part.readings = survey.readings[is_near.repeat(scans.rows)].reset_index(drop=True)
    return part.keep(survey.beacons["id"].iloc[five])


def width(found):
    return found.error_range[1] / found.error_range[0]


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
