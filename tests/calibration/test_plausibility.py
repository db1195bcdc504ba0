"""A calibration from a faulty survey is refused or doubted, and the message names the fault."""

import json

import numpy as np
import pytest
from walks import BEACONS, PLAN, walk

import covbsm_utils as cb

WALK = walk()
RANDOM = np.random.default_rng(0).random(len(WALK))


def calibrate(readings=WALK, beacons=BEACONS):
    return cb.calibrate(PLAN, cb.Survey(readings, beacons), correction=False)


def scaled(table, factor):
    return table.assign(x=table["x"] * factor, y=table["y"] * factor)


@pytest.mark.parametrize(
    ("readings", "beacons", "message"),
    [
        (WALK.assign(rssi=-59), BEACONS, "exponent of 0.50.*power that the beacon announces"),
        (WALK.assign(rssi=WALK["rssi"].to_numpy()[RANDOM.argsort()]), BEACONS, "hardly depend"),
        (WALK.assign(rssi=-150 - WALK["rssi"]), BEACONS, "rises with the distance"),
        (WALK, BEACONS.assign(id=list("efdbac")), "mixed up: .*e at the place of"),
        (WALK.assign(x=30 - WALK["x"]), BEACONS, "walk's x counts from the right"),
        (WALK, scaled(BEACONS, 100), "beacons' positions are in centimetres"),
        (
            WALK.assign(rssi=WALK["rssi"].mask(RANDOM < 0.2, -1 - (RANDOM * 100).round())),
            BEACONS,
            "dB of noise.*false values",
        ),
        (WALK.assign(z=412.0), BEACONS, "z of the readings is about 412.0 m.*altitude"),
        (WALK, BEACONS.assign(z=220.0), "z of the beacons is about 220.0 m.*another unit"),
    ],
)
def test_an_absurd_fit_is_refused_with_its_cause(readings, beacons, message):
    with pytest.raises(cb.InputError, match=message):
        calibrate(readings, beacons)


def stronger(rows, db):
    return WALK.assign(rssi=WALK["rssi"] + db * rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("readings", "beacons", "message"),
    [
        (stronger(True, 45), BEACONS, r"-1\d dBm at 1 m.*nothing added"),
        (WALK, scaled(BEACONS, 1 / 0.3048), "beacons' positions are in feet"),
        (WALK, BEACONS.assign(x=BEACONS["x"] + 500), "beacons over 5 m outside the plan"),
        (WALK.assign(z=6.0), BEACONS, "z of the readings is about 6.0 m"),
        (stronger(WALK["beacon"] == "c", 30), BEACONS, r"differ greatly.*: c \(\+2\d dB\)"),
        (
            stronger(RANDOM < 0.5, 35).assign(device=np.where(RANDOM < 0.5, "loud", "usual")),
            BEACONS,
            r"'loud' reads 3\d dB more than 'usual'",
        ),
    ],
)
def test_a_doubtful_fit_is_said_and_kept_in_the_notes(readings, beacons, message):
    with pytest.warns(cb.InputWarning, match=message) as said:
        model = calibrate(readings, beacons)
    assert model.notes == tuple(str(each.message) for each in said)


def test_a_saved_doubt_is_said_again_and_a_file_without_notes_opens(tmp_path):
    with pytest.warns(cb.InputWarning):
        calibrate(stronger(True, 45)).save(path := tmp_path / "model.json")
    with pytest.warns(cb.InputWarning, match="model.json: The calibration gives.*doubtful"):
        cb.read_calibration(path)
    record = json.loads(path.read_text())
    del record["notes"]
    path.write_text(json.dumps(record))
    assert cb.read_calibration(path).notes == ()


@pytest.mark.parametrize("noise_db", [1, 9])
def test_a_sound_walk_meets_no_objection(noise_db):
    model = calibrate(walk(noise_db=noise_db))
    assert model.notes == ()
    assert model.exponent == pytest.approx(2, abs=0.3)
