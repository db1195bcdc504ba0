import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from table_damage import damaged

import covbsm_utils as cb

pytestmark = pytest.mark.filterwarnings("error")
MACS = ["AA:BB:CC:00:00:01", "AA:BB:CC:00:00:02", "AA:BB:CC:00:00:03"]
BEACONS = pd.DataFrame({"id": MACS, "x": [0.0, 5, 9], "y": [0.0, 6, 1]})
STEP = np.repeat(np.arange(24), 3)
MS = 1_715_938_201_000 + 250 * STEP
WALK = pd.DataFrame(
    {
        "time": MS / 1000,
        "x": STEP / 4,
        "y": 1.5,
        "beacon": MACS * 24,
        "rssi": -50 - np.arange(72) % 31,
    }
)
# Six scans of four readings from each beacon.
MEANS = WALK["rssi"].to_numpy().reshape(6, 4, 3).mean(axis=1)
WIDE = WALK.pivot(index=["time", "x", "y"], columns="beacon", values="rssi").reset_index()
DATES = pd.Series(pd.to_datetime(MS, unit="ms", utc=True))


@pytest.fixture
def read(tmp_path):
    def read(table, beacons=BEACONS, **options):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (tmp_path / "walk.csv").write_text(text, encoding="utf-8")
        return cb.read_survey(tmp_path / "walk.csv", beacons=beacons, **options)

    return read


def assert_is_the_walk(survey):
    scans = survey.scans()
    np.testing.assert_allclose(scans.rssi, MEANS)
    np.testing.assert_allclose(scans.xyz[:, 0], np.arange(6) + 0.375)
    np.testing.assert_allclose(np.diff(scans.time), 1, atol=1e-5)


TIMES = {
    "s": MS / 1000,
    "s from 0": STEP / 4,
    "ms": MS,
    "us": MS * 1000,
    "ns": MS * 1_000_000,
    "ns as floats": MS * 1e6,
    "ISO 8601": DATES.map(pd.Timestamp.isoformat),
    "two zones": [
        t.tz_convert(f"Etc/GMT-{n % 2}").isoformat(timespec="milliseconds").replace(".", ",")
        for n, t in enumerate(DATES)
    ],
    "day first": DATES.dt.strftime("%d.%m.%Y %H:%M:%S.%f"),
    "month first": DATES.dt.strftime("%m/%d/%Y %I:%M:%S.%f %p"),
    "time of day": DATES.dt.strftime("%H:%M:%S.%f"),
    "over midnight": (DATES - DATES[9] + pd.Timestamp("2024-02-02")).dt.strftime(
        "%d/%m/%Y %H:%M:%S.%f"
    ),
    "spreadsheet days": 45_429 + STEP / 4 / 86_400,
}


@pytest.mark.slow
@pytest.mark.parametrize("way", TIMES)
def test_times_in_any_form_and_order_give_the_same_scans(read, way):
    assert_is_the_walk(read(WALK.assign(time=TIMES[way]).sample(frac=1, random_state=0)))


@pytest.mark.parametrize(
    ("unit", "counts"), [("ms", 250 * STEP), ("ns", 1_500_000_000_000 + 250_000_000 * STEP)]
)
def test_a_unit_that_only_the_pace_shows_is_said_unless_stated(read, unit, counts):
    walk = WALK.assign(time=counts)
    with pytest.warns(cb.InputWarning, match=f"taken to be in {unit}"):
        assert_is_the_walk(read(walk))
    assert_is_the_walk(read(walk, time_units=unit))
    assert_is_the_walk(read(walk.rename(columns={"time": f"Timestamp [{unit}]"})))


def test_points_a_minute_apart_stay_in_seconds(read):
    assert len(read(WALK.assign(time=60 * STEP, x=2 * STEP)).scans()) == 24


LOGS = {
    "bare addresses": WALK.assign(beacon=WALK["beacon"].str.lower().str.replace(":", "")),
    "Wi-Fi": WALK.set_axis(["Timestamp", "pos_x", "pos_y", "BSSID", "level"], axis=1).assign(
        SSID="guests", frequency=2412
    ),
    "device is the beacon": WALK.rename(columns={"beacon": "Device"}).assign(id=range(72)),
    "device names the beacon": WALK.assign(deviceName=["a", "b", "c"] * 24),
    "units": WALK.assign(x=STEP * 250, y=1500, rssi=WALK["rssi"].map("{} dBm".format)).rename(
        columns={"x": "x_mm", "y": "y_mm"}
    ),
    "German": "Messung 3\n\n" + WALK.to_csv(index=False, sep=";", decimal=","),
    "date beside time": WALK.assign(time=TIMES["time of day"], date="2024-05-17"),
    "wide": WIDE,
    "wide with affixes": WIDE.rename(
        columns=dict(
            zip(MACS, ["rssi_aabbcc000001", f"RSSI ({MACS[1]})", f"{MACS[2]} [dBm]"], strict=True)
        )
    ).assign(heading=-1.5),
}


@pytest.mark.parametrize("way", LOGS)
def test_loggers_tables_give_the_same_scans(read, way):
    assert_is_the_walk(read(LOGS[way]))


def test_a_workbook_with_real_dates(tmp_path):
    WALK.assign(time=DATES.dt.tz_localize(None)).to_excel(tmp_path / "walk.xlsx", index=False)
    assert_is_the_walk(cb.read_survey(tmp_path / "walk.xlsx", BEACONS))


def test_readings_may_use_any_id_that_the_list_has(read, tmp_path):
    listed = BEACONS.assign(id=["007", "1E5", "NA"], mac=MACS)
    listed.to_csv(tmp_path / "beacons.csv", index=False)
    for walk in (WALK, WALK.assign(beacon=list(listed["id"]) * 24)):
        survey = read(walk, tmp_path / "beacons.csv")
        assert list(survey.beacons["id"]) == ["007", "1E5", "NA"]
        assert_is_the_walk(survey)


def test_codes_and_blanks_in_a_wide_table_are_not_heard_and_the_scan_stays(read):
    text = "time,x,y,WAP1,WAP2,WAP9\n0,1,1,-60,100,-70\n1,1,1,0,127,100\n2,1,1,,,\n3,1,1,-,-80,\n"
    with pytest.warns(cb.InputWarning) as said:
        survey = read(text, BEACONS.assign(id=["WAP1", "WAP2", "WAP3"]))
    assert "1 readings of beacons that are not in the list" in str(said[0].message)
    assert "3 readings with an RSSI of 0, 100 and 127" in str(said[1].message)
    heard = np.nan_to_num(survey.scans().rssi[:, :2])
    assert heard.tolist() == [[-60, 0], [0, 0], [0, 0], [0, -80]]


def test_unlisted_beacons_are_left_out_and_counted(read):
    with pytest.warns(cb.InputWarning, match="5 readings.*headphones"):
        assert_is_the_walk(read(pd.concat([WALK[:5].assign(beacon="headphones"), WALK])))


def test_devices_and_tracks_are_separate_walks(read):
    walks = [WALK.assign(Phone=phone, run=run) for phone, run in [("01", 1), ("1", 1), ("1", 2)]]
    scans = read(pd.concat(walks)).scans()
    assert list(scans.device[::6]) == ["01", "1", "1"]
    assert np.bincount(scans.walk).tolist() == [6, 6, 6]


@pytest.mark.parametrize("table", [WALK, WIDE], ids=["long", "wide"])
def test_fingerprints_without_times_are_scans(read, table):
    with pytest.warns(cb.InputWarning, match="no column time"):
        scans = read(table.drop(columns="time").assign(x=table["x"] // 2)).scans()
    assert scans.rssi.ravel().tolist() == WALK["rssi"].tolist()


def test_rows_before_the_first_position_are_left_out_and_said(read):
    with pytest.warns(cb.InputWarning, match="Rows 2 and 3 have no position"):
        assert_is_the_walk(read(pd.concat([WALK[:2].assign(x=np.nan), WALK])))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (WALK[:0], "no readings"),
        (WALK.drop(columns="rssi"), "neither the columns"),
        (WALK.assign(beacon="other"), "No reading is from a listed beacon"),
        (WALK.assign(rssi=-WALK["rssi"]), "such as -70"),
        (WALK.assign(rssi=[-50, -60, "weak"] * 24), "row 4: rssi is 'weak'"),
        (WALK.assign(time=["2024-05-17T09:30:01", "noon"] * 36), "row 3: time is 'noon'"),
        (WALK.assign(floor=STEP // 12), "floors 0 and 1"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(read, table, message):
    with pytest.raises(cb.InputError, match=f"walk.csv.*{message}"):
        read(table)


@pytest.mark.filterwarnings("ignore::covbsm_utils.InputWarning")
def test_the_robots_drive_through_the_flat(real_data):
    flat = real_data / "surveys/flat"
    survey = cb.read_survey(flat / "tests/test_robot_df.csv", flat / "anchors.csv")
    plain = pd.read_csv(flat / "tests/test_robot_df.csv")
    assert np.ptp(survey.readings["time"]) == pytest.approx(np.ptp(plain["ts"]) / 1e9)
    means = survey.readings.groupby("beacon", observed=True)["rssi"].mean()
    strengths = plain.filter(like="rssi_")
    assert means.tolist() == pytest.approx(strengths[strengths < 0].mean().tolist())


SAMPLES = [
    table[:9].to_csv(index=False).encode()
    for table in (WALK, WIDE, WALK.assign(time=TIMES["ISO 8601"]), LOGS["date beside time"])
]


@pytest.mark.slow
@settings(max_examples=150)
@given(content=st.sampled_from(SAMPLES).flatmap(damaged))
def test_a_damaged_log_gives_a_survey_or_our_own_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "damaged_walk.csv"
    path.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cb.InputWarning)
        try:
            scans = cb.read_survey(path, BEACONS).scans()
        except cb.InputError as error:
            assert str(path) in str(error)
        else:
            assert np.isfinite(scans.time).all()
            assert not (scans.rssi >= 0).any()
