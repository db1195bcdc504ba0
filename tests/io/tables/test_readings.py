"""Which column is the RSSI, whether it is in dBm, and times that a spreadsheet has rounded."""

import numpy as np
import pandas as pd
import pytest
from walks import BEACONS, START_S, assert_same_readings, saved, walk

import covbsm_utils as cb

WALK = walk()


@pytest.fixture
def read(tmp_path):
    return lambda log: cb.read_survey(saved(log, tmp_path / "log.csv"), BEACONS)


@pytest.mark.slow
@pytest.mark.parametrize("heading", ["RSSI (dBm)", "ble_rssi", "level", "strength"])
@pytest.mark.parametrize("other", ["power", "txPower", "rssi at 1m"])
def test_the_announced_power_is_not_taken_for_the_rssi(read, heading, other):
    log = WALK.drop(columns="rssi").assign(**{other: -59, heading: WALK["rssi"]})
    survey = read(log)
    assert_same_readings(survey, WALK)
    assert f"the RSSI from {heading!r}" in survey.notes[0]


def test_a_constant_power_is_refused_with_the_column_that_may_be_the_rssi(read):
    with pytest.raises(cb.InputError, match=r"'power' never changes.*If 'empfang' is the RSSI"):
        read(WALK.rename(columns={"rssi": "empfang"}).assign(power=-59))


@pytest.mark.parametrize(
    ("rssi", "remedy"),
    [
        (WALK["rssi"] + 256, "subtract 256"),
        (WALK["rssi"] + 65536, "subtract 65536"),
        (-WALK["rssi"], "multiply them by -1"),
        (WALK["rssi"] * 10, "divide them by 10."),
        (10 ** (WALK["rssi"] / 10), "milliwatts"),
    ],
)
def test_an_rssi_in_another_unit_is_refused_with_its_values_and_the_remedy(read, rssi, remedy):
    with pytest.raises(cb.InputError, match=remedy) as refusal:
        read(WALK.assign(rssi=rssi))
    assert f"{rssi.min():.10g} to {rssi.max():.10g}" in str(refusal.value)


def test_one_phone_with_unsigned_values_is_named(read):
    both = pd.concat([WALK.assign(phone="one"), WALK.assign(phone="two", rssi=WALK["rssi"] + 256)])
    with pytest.raises(cb.InputError, match=r"most often from two.*subtract 256"):
        read(both)


@pytest.mark.parametrize(
    "form",
    [
        "%m/%d/%Y %H:%M",
        "%d.%m.%Y %H:%M",
        "%Y-%m-%d %H:%M",
        "%m/%d/%y %I:%M %p",
        "%H:%M",
        "%Y-%m-%d",
    ],
)
def test_times_without_seconds_give_the_same_scans(read, form):
    written = pd.to_datetime(WALK["time"] + START_S, unit="s").dt.strftime(form)
    with pytest.warns(cb.InputWarning, match="file's order"):
        scans = read(WALK.assign(time=written)).scans()
    expected = cb.Survey(WALK, BEACONS).scans()
    np.testing.assert_array_equal(scans.rssi, expected.rssi)
    np.testing.assert_allclose(scans.xyz, expected.xyz)


def test_a_time_that_a_spreadsheet_cut_to_minutes_and_seconds_runs_past_the_hour(read):
    written = pd.to_datetime(WALK["time"] + 3540, unit="s").dt.strftime("%M:%S.%f").str[:-4]
    with pytest.warns(cb.InputWarning, match="minutes and seconds"):
        survey = read(WALK.assign(time=written))
    np.testing.assert_allclose(survey.readings["time"], WALK["time"] + 3540)


@pytest.mark.slow
def test_a_time_that_a_spreadsheet_rounded_to_one_number_gives_the_same_scans(read):
    with pytest.warns(cb.InputWarning, match="too coarse"):
        scans = read(WALK.assign(time="1.71594E+09")).scans()
    np.testing.assert_array_equal(scans.rssi, cb.Survey(WALK, BEACONS).scans().rssi)
