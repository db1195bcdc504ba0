"""Floors and rooms, estimated from simulated walks."""

import numpy as np
import pandas as pd
import pytest
from storeys import beacons_on, small_building, storey

import covbsm_utils as cb
from covbsm_utils.localization.which_room import confused_rooms, room_labels

LOOP = [(1, 1), (23, 1), (23, 4), (1, 4), (1, 6), (23, 6), (23, 9), (1, 9)]


def walk(slab, levels="123", seed=0, beacons=None, radio=None):
    model = cb.MultiWall(small_building(len(levels), slab), radio or cb.Radio(noise_db=4))
    path = pd.DataFrame(
        [(*xy, level) for level in levels for xy in LOOP], columns=["x", "y", "level"]
    )
    beacons = beacons_on(levels) if beacons is None else beacons
    return model, cb.simulate_drive(model, beacons, path, speed_m_per_s=1.2, rate_hz=3, seed=seed)


@pytest.fixture(scope="module")
def thin():
    return walk(6)


@pytest.mark.slow
def test_the_model_tells_floors_apart_better_than_the_strongest_beacon(thin):
    strongest, single, tracked = (
        cb.evaluate(*thin, method) for method in ("centroid", "posterior_mean", "particle_filter")
    )
    scans = thin[1].scans()
    loudest = (
        thin[1].beacons["level"].to_numpy()[np.nan_to_num(scans.rssi, nan=-999).argmax(axis=1)]
    )
    assert strongest.right_floor == np.mean(loudest == scans.level)
    assert strongest.right_floor < single.right_floor < tracked.right_floor
    assert single.p75 < strongest.p75


@pytest.mark.slow
def test_the_true_level_is_not_seen(thin):
    model, survey = thin
    wrong = cb.Survey(survey.readings.assign(level="3"), survey.beacons)
    assert list(cb.evaluate(model, wrong).levels) == list(cb.evaluate(model, survey).levels)


def test_a_survey_needs_levels_in_a_building_and_is_doubted_on_one_floor(thin):
    model, survey = thin
    with pytest.raises(cb.InputError, match="readings need the column level"):
        cb.evaluate(model, cb.Survey(survey.readings.drop(columns="level"), survey.beacons))
    with pytest.warns(cb.InputWarning, match="levels 1, 2 and 3, but the plan is of one floor"):
        cb.evaluate(cb.MultiWall(storey()), survey, "centroid")


def test_rooms_are_scored_by_where_the_estimate_lies():
    truth = np.array([(4, 2)] * 4 + [(12, 2), (99, 99)])
    estimates = np.array([(7, 4), (1, 1), (9, 2), (9, 1), (12, 7), (4, 2)])
    rooms = [room_labels(storey(), xy) for xy in (estimates, truth)]
    result = cb.Evaluation("mine", estimates, truth, rooms=rooms[0], true_rooms=rooms[1])
    assert (result.right_room, result.right_floor) == (2 / 5, 1)
    assert confused_rooms(*rooms[::-1], 1).to_numpy().tolist() == [
        ["Middle", "Hall", 1],
        ["West", "Middle", 0.5],
    ]
    assert confused_rooms(*rooms[::-1], 2)["room"].tolist() == ["West"]


@pytest.mark.slow
def test_thicker_walls_tell_rooms_apart():
    beacons = beacons_on("1").drop(columns="level")
    light, heavy = (cb.assess(cb.MultiWall(storey(m)), beacons) for m in ("1 dB", "12 dB"))
    assert 0.25 < light.right_room < heavy.right_room - 0.1
    assert {"West", "East"} not in [{*row[:2]} for row in light.confused_rooms[:4].to_numpy()]
    assert cb.assess(cb.Friis(cb.FloorPlan(area=storey().area)), beacons).right_room is None


@pytest.fixture(scope="module")
def calibrated():
    """A building with slabs of 9 dB, of which the plan says 15."""
    survey = walk(9)[1]
    return cb.calibrate(small_building(3, 15), survey), survey


@pytest.mark.slow
def test_a_calibration_finds_the_slab(calibrated):
    summary = calibrated[0].summary()
    assert summary["slab_loss_db"] == pytest.approx({"2": 9, "3": 9}, abs=1)
    assert summary["exponent"] == pytest.approx(2, abs=0.2)
    assert cb.evaluate(calibrated[0], walk(9, seed=5)[1]).right_floor == pytest.approx(
        summary["held_out_right_floor"], abs=0.03
    )


@pytest.mark.slow
def test_a_beacon_has_its_own_offset_and_not_that_of_the_one_below(calibrated):
    model = calibrated[0]
    model.beacons["offset_db"] = np.where(model.beacons["id"] == "1a", 10.0, 0.0)
    try:
        spots = pd.DataFrame({"x": 4, "y": 2, "level": [1, 2]})
        beside = model.rssi(spots, spots.assign(x=6)).diagonal()
        assert beside[0] - beside[1] == pytest.approx(10, abs=1.5)
    finally:
        model.beacons["offset_db"] = 0.0


@pytest.mark.slow
def test_pruning_keeps_beacons_on_every_floor(calibrated):
    kept = cb.prune(*calibrated, n=11)
    assert sorted(kept.beacons["level"].value_counts()) == [3, 4, 4]
    assert len(kept.beacons.merge(calibrated[1].beacons)) == 11
    assert kept.curve_is_measured


@pytest.mark.slow
def test_a_floor_that_was_not_walked_keeps_its_beacons(thin):
    model, survey = thin
    part = cb.Survey(survey.readings.query("level != '3'"), survey.beacons)
    with pytest.warns(cb.InputWarning, match="no scan on level 3"):
        kept = cb.prune(model, part, n=11)
    assert kept.beacons["level"].value_counts().to_dict() == {"3": 5, "1": 3, "2": 3}
