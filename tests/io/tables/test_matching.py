"""Which beacon a row is about: iBeacon's three parts, Eddystone's two, addresses and ids."""

import pandas as pd
import pytest
from phone_logs import UUID, default_addresses, ibeacon_data
from walks import BEACONS, assert_same_readings, saved, walk

import covbsm_utils as cb

WALK = walk()[:120]
OTHER_UUID, NAMESPACE = "f7826da6-4fa2-4e98-8024-bc5b71e0893e", "edd1ebeac04e5defa017"
MACS = list(default_addresses(BEACONS["id"]).values())
# No part is enough alone, and the minors look like the rows' numbers.
IBEACONS = BEACONS.assign(uuid=[UUID] * 5 + [OTHER_UUID], major=[1, 1, 1, 2, 2, 1])
IBEACONS["minor"] = [3, 1, 2, 1, 2, 1]
EDDYSTONES = BEACONS.assign(
    namespace=[NAMESPACE] * 5 + ["0" * 19 + "1"],
    instance=[f"{n:012x}" for n in (3, 1, 2, 10, 0x1E5, 1)],
)
ONE_MAJOR = BEACONS.assign(uuid=UUID, major=7, minor=[3, 1, 2, 6, 4, 5])
IBEACON, EDDYSTONE = ["uuid", "major", "minor"], ["namespace", "instance"]


def log_of(listed, columns):
    """The walk, with these columns of the list in place of the beacons' ids."""
    names = listed.set_index(BEACONS["id"]).loc[WALK["beacon"], columns].reset_index(drop=True)
    return WALK.drop(columns="beacon").join(names)


@pytest.fixture
def read(tmp_path):
    def read(log, listed):
        return cb.read_survey(saved(log, tmp_path / "log.csv"), saved(listed, tmp_path / "b.csv"))

    return read


def joined(listed, heading, text_of):
    return log_of(listed.assign(**{heading: list(map(text_of, listed.itertuples()))}), [heading])


def eddystone_frame(row):
    return f"0201060303aafe1716aafe00ee{row.namespace}{row.instance}0000"


LOGS = {
    "columns": (log_of(IBEACONS, IBEACON), IBEACONS),
    "other spellings": (
        log_of(IBEACONS, IBEACON)
        .astype({"minor": float})
        .assign(uuid=lambda log: log["uuid"].str.upper().str.replace("-", ""))
        .rename(columns={"uuid": "Proximity UUID", "major": "Major ID", "minor": "iBeacon minor"}),
        IBEACONS,
    ),
    "one text": (joined(IBEACONS, "beacon", lambda b: f"{b.uuid}:{b.major}:{b.minor}"), IBEACONS),
    "a packet": (
        joined(IBEACONS, "manufacturerData", lambda b: ibeacon_data(b.uuid, b.major, b.minor)),
        IBEACONS,
    ),
    "changing addresses": (
        log_of(IBEACONS, IBEACON).assign(mac=[f"7A:00:00:00:00:{n:02X}" for n in range(120)]),
        IBEACONS.assign(mac=MACS),
    ),
    "a row counter": (log_of(IBEACONS, IBEACON).assign(id=range(120)), IBEACONS),
    "no uuid": (log_of(ONE_MAJOR, ["major", "minor"]), ONE_MAJOR),
    "the minor alone": (log_of(ONE_MAJOR, ["minor"]), ONE_MAJOR),
    "a list of minors": (log_of(ONE_MAJOR, IBEACON), ONE_MAJOR.drop(columns=["uuid", "major"])),
    "Eddystone": (log_of(EDDYSTONES, EDDYSTONE), EDDYSTONES),
    "Eddystone in one text": (
        joined(EDDYSTONES, "id", lambda b: f"0x{b.namespace}-0x{b.instance}".upper()),
        EDDYSTONES,
    ),
    "Eddystone's packet": (joined(EDDYSTONES, "advertisement", eddystone_frame), EDDYSTONES),
}


@pytest.mark.slow
@pytest.mark.parametrize("way", LOGS)
def test_each_beacon_gets_its_own_readings(read, way):
    assert_same_readings(read(*LOGS[way]), WALK)


@pytest.mark.parametrize("columns", [IBEACON, ["minor"]])
def test_a_minor_is_not_taken_for_the_lists_number(read, columns):
    numbers = dict(zip("abcdef", "123456", strict=True))
    survey = read(log_of(ONE_MAJOR, columns), ONE_MAJOR.assign(id=numbers.values()))
    assert_same_readings(survey, WALK.assign(beacon=WALK["beacon"].map(numbers)))
    assert "minor" in survey.notes[0]


@pytest.mark.parametrize(
    ("listed", "columns", "theirs"),
    [
        (ONE_MAJOR, IBEACON, {"uuid": OTHER_UUID}),
        (ONE_MAJOR, IBEACON, {"major": 8}),
        (EDDYSTONES, EDDYSTONE, {"namespace": "f" * 20}),
    ],
)
def test_a_neighbours_beacon_is_left_out_and_counted(read, listed, columns, theirs):
    log = log_of(listed, columns)
    with pytest.warns(cb.InputWarning, match="20 readings of beacons that are not in the list"):
        survey = read(pd.concat([log, log[::6].assign(rssi=-50, **theirs)]), listed)
    assert_same_readings(survey, WALK)


def test_a_list_of_minors_keeps_the_uuid_that_most_of_them_have(read):
    log = log_of(ONE_MAJOR, IBEACON)
    both = pd.concat([log, log[::6].assign(rssi=-50, uuid=OTHER_UUID)])
    with pytest.warns(cb.InputWarning) as said:
        assert_same_readings(read(both, ONE_MAJOR.drop(columns=["uuid", "major"])), WALK)
    assert "taken for a neighbour's" in str(said[0].message)


@pytest.mark.parametrize(
    ("log", "listed", "message"),
    [
        (log_of(IBEACONS, ["minor"]), IBEACONS, "fits several beacons.*Log the uuid and major"),
        (log_of(IBEACONS, IBEACON), IBEACONS.assign(major=1), "fits several.*Correct the list"),
        (log_of(ONE_MAJOR, ["uuid"]), ONE_MAJOR, "Several beacons in the list have the uuid"),
        (log_of(ONE_MAJOR, IBEACON), ONE_MAJOR.assign(major=8), "major 7 minor 3.*major 8"),
        (
            log_of(IBEACONS, IBEACON),
            BEACONS.assign(id=range(1, 7)),
            "same minor.*Add the columns uuid, major and minor",
        ),
    ],
)
def test_beacons_that_cannot_be_told_apart_are_refused(read, log, listed, message):
    with pytest.raises(cb.InputError, match=f"log.csv.*{message}"):
        read(log, listed)


def test_an_address_and_an_identity_that_disagree_are_said(read):
    log = log_of(ONE_MAJOR.assign(mac=MACS), [*IBEACON, "mac"])
    with pytest.warns(cb.InputWarning, match="for a and b, .* gives another"):
        survey = read(log, ONE_MAJOR.assign(mac=[MACS[1], MACS[0], *MACS[2:]]))
    assert_same_readings(survey, WALK)


def test_a_log_may_mix_ids_and_addresses(read):
    addresses = WALK["beacon"].map(default_addresses(BEACONS["id"]))
    mixed = WALK.assign(beacon=WALK["beacon"].mask(WALK["beacon"] > "c", addresses))
    assert_same_readings(read(mixed, BEACONS.assign(mac=MACS)), WALK)


def test_numbers_that_fit_two_columns_of_the_list_are_said(read):
    numbered = WALK.assign(beacon=WALK["beacon"].map(dict(zip("abcdef", "123456", strict=True))))
    with pytest.warns(cb.InputWarning, match="fits the list's id, and also its minor"):
        assert_same_readings(read(numbered, ONE_MAJOR.assign(id=range(1, 7))), numbered)


HIGH = BEACONS.assign(uuid=UUID, major=40_000, minor=[1, 41_000, 24_536, 65_000, 32_768, 32_767])
SIGNED = HIGH.assign(**HIGH[["major", "minor"]].astype("uint16").astype("int16"))


@pytest.mark.parametrize(
    ("log", "listed"),
    [
        (log_of(SIGNED, IBEACON), HIGH),
        (log_of(HIGH, IBEACON), SIGNED),
        (joined(SIGNED, "id", lambda b: f"{b.uuid}:{b.major}:{b.minor}"), HIGH),
        (joined(SIGNED, "id", lambda b: f"{b.uuid}-{b.major}-{b.minor}"), HIGH),
        (joined(SIGNED, "id", lambda b: f"{b.major}/{b.minor}"), HIGH),
    ],
)
def test_a_major_or_minor_with_a_sign_is_the_same_two_bytes(read, log, listed):
    assert_same_readings(read(log, listed), WALK)


@pytest.mark.parametrize(
    ("listed", "text_of"),
    [
        (IBEACONS, lambda b: f"iBeacon:{b.uuid}-{b.major}-{b.minor}"),
        (IBEACONS, lambda b: f"altBeacon_{b.uuid}_{b.major}_{b.minor}"),
        (EDDYSTONES, lambda b: f"eddy:{b.namespace}-{b.instance}"),
    ],
)
def test_an_identity_may_have_its_kind_in_front(read, listed, text_of):
    assert_same_readings(read(joined(listed, "id", text_of), listed), WALK)


def test_telemetry_belongs_to_the_beacon_that_sent_an_identity_from_its_address(read):
    log = log_of(IBEACONS.assign(mac=MACS), ["mac", *IBEACON]).astype(dict.fromkeys(IBEACON, str))
    log.loc[log["time"] % 2 > 1, IBEACON] = ""
    assert_same_readings(read(log, IBEACONS), WALK)
    # An address that all of the beacons' rows have is the logger's own, and ties nothing.
    with pytest.warns(cb.InputWarning, match="60 readings of beacons that are not in the list"):
        read(log.assign(mac=MACS[0]), IBEACONS)


def test_addresses_that_nearly_agree_are_shown_side_by_side(read):
    listed = BEACONS.assign(mac=[f"24:0A:C4:00:{n}0:FE" for n in range(6)])
    sent = listed.assign(mac=[f"24:0A:C4:00:{n}1:00" for n in range(6)])
    said = r"24:0A:C4:00:01:00 where the list has 24:0A:C4:00:00:FE \(a\).*differ by 2"
    with pytest.raises(cb.InputError, match=said):
        read(log_of(sent, ["mac"]), listed)
    with pytest.warns(cb.InputWarning, match=f"{said}|not in the list") as warned:
        read(log_of(pd.concat([sent[:1], listed[1:]]), ["mac"]), listed)
    assert len(warned) == 2
    backwards = listed.assign(mac=[":".join(mac.split(":")[::-1]) for mac in listed["mac"]])
    with pytest.raises(cb.InputError, match="reverse order"):
        read(log_of(backwards, ["mac"]), listed)
    with pytest.raises(cb.InputError, match=r"C3:00:00:00:00:01.*the list has a \(24:0A"):
        read(log_of(listed.assign(mac=MACS), ["mac"]), listed)
