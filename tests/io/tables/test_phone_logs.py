"""The exports of logging apps. The logs are simulated, in the forms that the apps document."""

import re
import warnings
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st
from phone_logs import (
    UUID,
    default_addresses,
    write_get_sensor_data,
    write_network_survey,
    write_sensor_logger,
)
from table_damage import damaged
from walks import BEACONS, START_S, assert_same_readings, saved, taps, walk

import covbsm_utils as cb

WALK = walk()
SURVEY = cb.Survey(WALK, BEACONS)
BY_ADDRESS = BEACONS.assign(mac=default_addresses(BEACONS["id"]).values())
BY_IDENTITY = BEACONS.assign(uuid=UUID.upper(), major=1, minor=range(1, 7))
WRITERS = {
    "log.zip": write_sensor_logger,
    "log.json": write_sensor_logger,
    "Bluetooth.csv": write_sensor_logger,
    "logfile.txt": write_get_sensor_data,
    "bluetooth-survey.csv": write_network_survey,
}


@pytest.fixture(scope="module")
def noted(tmp_path_factory):
    table = taps().assign(time=taps()["time"] + START_S)
    return saved(table, tmp_path_factory.mktemp("taps") / "taps.csv")


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_exports_are_read_as_they_are(tmp_path, noted, name):
    log = WRITERS[name](SURVEY, tmp_path / name, START_S)
    assert_same_readings(cb.read_survey(log, BY_ADDRESS, positions=noted), WALK)
    if WRITERS[name] is not write_network_survey:
        assert_same_readings(cb.read_survey(log, BY_IDENTITY, positions=noted), WALK)
    with pytest.raises(cb.InputError, match="--positions"):
        cb.read_survey(log, BY_ADDRESS)


@pytest.mark.slow
def test_an_unpacked_export_is_read_and_beacons_are_known_by_their_names(tmp_path, noted):
    with zipfile.ZipFile(write_sensor_logger(SURVEY, tmp_path / "log.zip", START_S)) as archive:
        archive.extractall(tmp_path / "log")
    named = BEACONS.assign(name=[f"tag 0{n}" for n in range(1, 7)])
    assert_same_readings(cb.read_survey(tmp_path / "log", named, positions=noted), WALK)


@pytest.mark.slow
def test_a_zone_that_is_only_named_is_settled_by_the_taps(tmp_path, noted):
    log = write_get_sensor_data(SURVEY, tmp_path / "log.txt", START_S, "CEST")
    with pytest.warns(cb.InputWarning, match="2 h ahead"):
        assert_same_readings(cb.read_survey(log, BY_ADDRESS, positions=noted), WALK)


@pytest.mark.slow
def test_eddystone_lines_are_matched_by_their_instance(tmp_path, noted):
    log = write_get_sensor_data(SURVEY, tmp_path / "log.txt", START_S)
    ibeacon = r"iBeacon;([^;]+);(-\d+);-59;1;(\d);.*"
    log.write_text(re.sub(ibeacon, r"Eddystone;\1;\2;00000000000\3;-1;-1.0;-1;-1", log.read_text()))
    listed = BEACONS.assign(namespace="edd1ebeac04e5defa017", instance=range(1, 7))
    assert_same_readings(cb.read_survey(log, listed, positions=noted), WALK)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["log.json", "logfile.txt"])
def test_an_export_that_an_editor_saved_again_is_the_same(tmp_path, noted, name):
    log = WRITERS[name](SURVEY, tmp_path / name, START_S)
    log.write_text(log.read_text(), "utf-16", newline="\r\n")
    assert_same_readings(cb.read_survey(log, BY_ADDRESS, positions=noted), WALK)


@pytest.mark.slow
def test_other_devices_are_named_by_their_address(tmp_path, noted):
    log = write_sensor_logger(SURVEY, tmp_path / "log.csv", START_S)
    log.write_text(f"{log.read_text()}{START_S + 5}000000000,5,-70,7A:00:00:00:00:01,,4c001005\n")
    with pytest.warns(cb.InputWarning, match=r"left out \(7A:00:00:00:00:01\)"):
        assert_same_readings(cb.read_survey(log, BY_IDENTITY, positions=noted), WALK)


@pytest.mark.slow
def test_a_last_line_that_was_cut_off_is_skipped(tmp_path, noted):
    log = write_get_sensor_data(SURVEY, tmp_path / "log.txt", START_S)
    log.write_text(log.read_text() + "\nBLE4;133.900;iBeacon;C3:00")
    assert_same_readings(cb.read_survey(log, BY_ADDRESS, positions=noted), WALK)


def test_a_recording_without_bluetooth_is_refused(tmp_path, noted):
    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        archive.writestr("Accelerometer.csv", "time,z,y,x\n1,9.8,0,0\n")
    with pytest.raises(cb.InputError, match=r"no Bluetooth readings.*Switch Bluetooth on"):
        cb.read_survey(tmp_path / "log.zip", BY_ADDRESS, positions=noted)


def test_a_list_without_addresses_is_refused_with_what_to_add(tmp_path, noted):
    log = write_network_survey(SURVEY, tmp_path / "log.csv", START_S)
    with pytest.raises(cb.InputError, match=r"C3:00:00:00:00:01.*a column address"):
        cb.read_survey(log, BEACONS, positions=noted)


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    folder, short = tmp_path_factory.mktemp("exports"), cb.Survey(WALK[:12], BEACONS)
    paths = [write(short, folder / name, START_S) for name, write in WRITERS.items()]
    return {path: path.read_bytes() for path in paths if path.suffix != ".zip"}


@pytest.mark.slow
@given(data=st.data())
def test_a_damaged_export_gives_a_survey_or_our_own_error(exports, noted, data):
    path = data.draw(st.sampled_from(list(exports)))
    path.write_bytes(data.draw(damaged(exports[path])))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cb.InputWarning)
        try:
            assert len(cb.read_survey(path, BY_ADDRESS, positions=noted).scans())
        except cb.InputError as error:
            assert path.name in str(error)


@pytest.mark.slow
@pytest.mark.parametrize("service", ["feaa", "180f:5a|0000FEAA-0000-1000-8000-00805F9B34FB"])
def test_an_iphones_log_is_matched_by_its_service_data(tmp_path, noted, service):
    listed = BEACONS.assign(namespace="ab" * 10, instance=[f"{n:012x}" for n in range(6)])
    number = WALK["beacon"].map("abcdef".index)
    frames = number.map(f"{service}:00e7{'ab' * 10}{{:012x}}|fe9a:01".format)
    log = WALK[["rssi"]].assign(
        time=((WALK["time"] + START_S) * 1000).astype(int) * 10**6,
        id=number.map("7D1E0C55-1111-4222-8333-{:012X}".format),
        # Every fifth packet is telemetry.
        serviceData=frames.mask(WALK.index % 5 == 0, f"{service}:20000bb8180000000001000000ff"),
    )
    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        archive.writestr("Bluetooth.csv", log.to_csv(index=False))
    assert_same_readings(cb.read_survey(tmp_path / "log.zip", listed, positions=noted), WALK)
