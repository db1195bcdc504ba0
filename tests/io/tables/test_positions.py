"""Logs without a position on every row: taps in a second file, position rows, and clocks."""

import numpy as np
import pandas as pd
import pytest
from walks import BEACONS, PLAN, START_S, assert_same_readings, saved, taps, walk

import covbsm_utils as cb

WALK, TAPS = walk(), taps()
LOG = WALK.drop(columns=["x", "y"])


def dates(table, form="%Y-%m-%dT%H:%M:%S.%fZ", ahead_s=0):
    times = pd.to_datetime(table["time"] + START_S + ahead_s, unit="s")
    return table.assign(time=times.dt.strftime(form))


def unix(table, ahead_s=0, per_s=1):
    return table.assign(time=(table["time"] + START_S + ahead_s) * per_s)


# As walk.html saves them, two hours east of Greenwich.
SAVED_TAPS = dates(TAPS, "%Y-%m-%dT%H:%M:%S.000+02:00", 7200)


@pytest.fixture
def read(tmp_path):
    def read(log, noted=SAVED_TAPS, **options):
        positions = None if noted is None else saved(noted, tmp_path / "taps.csv")
        log = saved(log, tmp_path / "log.csv")
        return cb.read_survey(log, BEACONS, positions=positions, **options)

    return read


def test_readings_are_placed_between_the_taps(read):
    log = pd.DataFrame({"time": [-0.5, 0, 1, 5, 6, 6.5], "id": "a", "rssi": -60})
    noted = pd.DataFrame({"time": [0, 4, 6], "x": [0, 4, 4], "y": [0, 0, 3]})
    survey = read(unix(log, per_s=1000), dates(noted))
    np.testing.assert_allclose(survey.readings[["x", "y"]], [[0, 0], [1, 0], [4, 1.5], [4, 3]])
    assert any("2 of 6 readings were left out" in note for note in survey.notes)


WIDE = LOG.pivot(index="time", columns="beacon", values="rssi").reset_index()
LOGS = {
    "ns": unix(LOG, per_s=10**9),
    "ISO 8601": dates(LOG),
    "shuffled": unix(LOG).sample(frac=1, random_state=0),
    "wide": unix(WIDE),
    "with a GPS": unix(LOG).assign(latitude=48.1, longitude=11.5, height=520),
    "with empty x and y": unix(LOG).assign(x=np.nan, y=np.nan),
    "local dates": dates(LOG, "%d.%m.%Y %H:%M:%S.%f", 7200),
    "local times of day": dates(LOG, "%H:%M:%S.%f", 7200),
}


@pytest.mark.slow
@pytest.mark.parametrize("way", LOGS)
def test_any_log_is_joined_without_a_warning(read, way):
    assert_same_readings(read(LOGS[way]), WALK)


@pytest.mark.slow
def test_both_files_may_count_seconds_and_the_taps_be_in_any_order(read):
    assert_same_readings(read(LOG, TAPS[::-1]), WALK)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hours", "said"), [(1, "1 h ahead"), (-8, "8 h behind"), (5.75, "5 h 45 min ahead")]
)
def test_another_time_zone_is_corrected_and_said(read, hours, said):
    with pytest.warns(cb.InputWarning, match=f"{said}.*time zones"):
        assert_same_readings(read(dates(LOG, ahead_s=3600 * hours)), WALK)


@pytest.mark.slow
@pytest.mark.parametrize("ahead_s", [-40, 9, 400, 3630, 86_400 * 30])
def test_a_wrong_clock_is_refused_with_the_offset_that_mends_it(read, ahead_s):
    with pytest.raises(cb.InputError, match="The clock of log") as refusal:
        read(unix(LOG, ahead_s))
    advised_s = float(str(refusal.value).split("--clock-offset ")[1].rstrip(")."))
    assert advised_s == pytest.approx(ahead_s, abs=1)
    assert_same_readings(read(unix(LOG, ahead_s), clock_offset_s=ahead_s), WALK)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ahead_s", "said"), [(2, "ahead of"), (-2, "behind"), (3.5, "ahead of"), (-1.5, "behind")]
)
def test_a_clock_that_is_a_few_seconds_off_is_corrected_and_said(read, ahead_s, said):
    with pytest.warns(cb.InputWarning, match=rf"seems to be \d\.\d s {said}.*was taken off"):
        found = read(unix(walk(noise_db=2).drop(columns=["x", "y"]), ahead_s)).readings
    late_s = (found["time"] - START_S - 0.25 + 0.5) % 1 - 0.5
    assert abs(late_s).max() < 0.35
    assert found["time"].mean() - START_S == pytest.approx(WALK["time"].mean(), abs=0.6)


@pytest.mark.slow
def test_the_walkers_body_is_not_taken_for_a_wrong_clock(read):
    step = [np.gradient(WALK[axis][::6]).repeat(6) for axis in "xy"]
    towards = BEACONS.set_index("id").loc[WALK["beacon"]].to_numpy() - WALK[["x", "y"]].to_numpy()
    ahead = np.cos(np.arctan2(*step) - np.arctan2(*towards.T))
    shaded = WALK.assign(rssi=(WALK["rssi"] + 3.5 * ahead).round())
    assert_same_readings(read(unix(shaded.drop(columns=["x", "y"]))), shaded)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_noise_is_not_taken_for_a_wrong_clock(read, seed):
    noisy = walk(seed, noise_db=9)
    assert_same_readings(read(unix(noisy.drop(columns=["x", "y"]))), noisy)


def test_a_log_that_counts_from_its_own_start_is_lined_up_by_its_readings(read):
    with pytest.warns(cb.InputWarning, match="counts from its own start"):
        survey = read(LOG.assign(time=LOG["time"] + 31))
    first = survey.readings[survey.readings["beacon"] == "a"].iloc[0]
    assert first["time"] == pytest.approx(START_S + 0.25, abs=1)


def test_the_log_of_another_walk_is_refused_with_both_times(read):
    other = LOG.assign(rssi=LOG["rssi"].sample(frac=1, random_state=0).to_numpy())
    with pytest.raises(cb.InputError, match=r"from 2024-05-20 09:30:00.*2024-05-17 11:30:00"):
        read(unix(other, 3 * 86_400))


@pytest.mark.slow
def test_a_stretch_that_the_page_marks_as_unknown_is_left_out(read):
    marked = pd.concat([SAVED_TAPS[:3], SAVED_TAPS[2:3][["time"]], SAVED_TAPS[3:]])
    assert_same_readings(read(unix(LOG), marked), WALK[~WALK["time"].between(26, 37)])


@pytest.mark.slow
def test_a_long_stop_between_two_taps_is_left_out_and_said(read):
    def stopped(table):
        return table.assign(time=table["time"] + 100 * (table["time"] > 30))

    with pytest.warns(cb.InputWarning, match="66 readings.*09:30:26 to .*09:32:17"):
        survey = read(unix(stopped(LOG)), dates(stopped(TAPS)))
    assert_same_readings(survey, WALK[~WALK["time"].between(26, 37)])


def test_a_tap_outside_the_building_is_named(read):
    astray = SAVED_TAPS.assign(x=TAPS["x"].replace(28, 38))
    with pytest.warns(cb.InputWarning, match=r"outside the building in row 4 \(8 m\)"):
        read(unix(LOG), astray, plan=PLAN, clock_offset_s=0)


@pytest.mark.slow
def test_a_logger_that_stopped_is_said(read):
    with pytest.warns(cb.InputWarning, match="no readings for 75 s of the walk's 134 s"):
        read(unix(LOG[LOG["time"] < 60]))


@pytest.mark.slow
def test_each_phone_has_its_own_clock(read):
    logs = [unix(LOG).assign(phone="one"), unix(LOG, 3600).assign(phone="two")]
    with pytest.warns(cb.InputWarning, match="1 h ahead"):
        survey = read(pd.concat(logs))
    one, two = (rows[["x", "y"]] for _, rows in survey.readings.groupby("device", observed=True))
    np.testing.assert_allclose(one, two)


ROWS = {
    "long": pd.concat([LOG, TAPS]).sort_values("time"),
    "positions last": pd.concat([LOG, TAPS]),
    "wide": pd.concat([WIDE, TAPS]).sort_values("time"),
    "labelled": pd.concat([LOG, TAPS.assign(beacon="waypoint")]).sort_values("time"),
    "with an rssi of 0": pd.concat([LOG, TAPS.assign(rssi=0)]).sort_values("time"),
    "with a phone": pd.concat([LOG.assign(phone="one"), TAPS]).sort_values("time"),
    "on each scan's first row": WALK.assign(**WALK[["x", "y"]][::6]),
}


@pytest.mark.parametrize("way", ROWS)
def test_positions_may_be_on_rows_of_their_own(read, way):
    assert_same_readings(read(ROWS[way], None), WALK)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("log", "noted", "message"),
    [
        (unix(LOG), None, "no columns x and y.*--positions"),
        (unix(LOG).assign(x=np.nan, y=np.nan), None, "no row with a position.*--positions"),
        (unix(LOG), SAVED_TAPS[:1], "taps.csv needs at least two rows"),
        (unix(LOG), SAVED_TAPS.drop(columns="time"), "taps.csv has no column time"),
        (unix(LOG), dates(TAPS, "%m/%d/%Y %H:%M"), "taps.csv has times without seconds"),
        (dates(LOG, "%m/%d/%Y %H:%M"), SAVED_TAPS, "log.csv: time has no seconds"),
        (LOG.drop(columns="time"), SAVED_TAPS, "log.csv has no header with a time"),
        (SAVED_TAPS, unix(LOG), "taps.csv has no column x or y"),
    ],
)
def test_what_cannot_be_joined_is_refused_with_the_remedy(read, log, noted, message):
    with pytest.raises(cb.InputError, match=message):
        read(log, noted)


@pytest.mark.slow
def test_late_and_uneven_taps_calibrate_nearly_as_well_as_true_positions(read):
    late = TAPS.assign(time=TAPS["time"] + np.random.default_rng(0).uniform(0, 1, len(TAPS)))
    surveys = cb.Survey(WALK, BEACONS), read(unix(LOG), dates(late))
    true_m, tapped_m = (cb.calibrate(PLAN, each).fit["held_out_p75_m"] for each in surveys)
    assert tapped_m == pytest.approx(true_m, rel=0.15)


@pytest.mark.slow
def test_taps_that_were_pasted_from_a_chat_are_read(tmp_path):
    (noted := tmp_path / "taps.csv").write_text(f"```csv\n{SAVED_TAPS.to_csv(index=False)}```\n")
    log = saved(unix(LOG), tmp_path / "log.csv")
    assert_same_readings(cb.read_survey(log, BEACONS, positions=noted), WALK)


@pytest.mark.slow
def test_clocks_on_real_walks(real_data, tmp_path):
    tetam, flat = cb.load_dataset("tetam"), cb.load_dataset("flat").test
    tracks = pd.concat([tetam.train.readings, tetam.test.readings]).groupby("track", observed=True)
    walks = [(flat.readings, flat.beacons), *((rows, tetam.test.beacons) for _, rows in tracks)]
    assert len(walks) == 10
    for rows, beacons in walks:
        time = np.arange(rows["time"].min(), rows["time"].max(), 4)
        places = {axis: np.interp(time, rows["time"], rows[axis]) for axis in "xy"}
        noted = saved(pd.DataFrame({"time": time, **places}), tmp_path / "taps.csv")
        log = rows[["time", "beacon", "rssi"]].dropna()
        assert not cb.read_survey(saved(log, tmp_path / "log.csv"), beacons, positions=noted).doubts
        late = saved(log.assign(time=log["time"] + 20), tmp_path / "log.csv")
        with pytest.raises(cb.InputError, match="The clock of log") as refusal:
            cb.read_survey(late, beacons, positions=noted)
        advised_s = float(str(refusal.value).split("--clock-offset ")[1].rstrip(")."))
        assert advised_s == pytest.approx(20, abs=3)


@pytest.mark.slow
def test_a_small_offset_is_found_where_other_floors_are_heard_too(tmp_path):
    listed = BEACONS.assign(level=list("121212"))
    noted = pd.concat([TAPS.assign(level="1"), TAPS.assign(level="2", time=TAPS["time"] + 200)])
    floors = []
    for level, start_s in (("1", 0), ("2", 200)):
        rows = walk(seed=start_s)
        slab_db = 25 * (rows["beacon"].map(listed.set_index("id")["level"]) != level)
        floors.append(rows.assign(time=rows["time"] + start_s, rssi=rows["rssi"] - slab_db))
    log = saved(unix(pd.concat(floors).drop(columns=["x", "y"]), 2), tmp_path / "log.csv")
    with pytest.warns(cb.InputWarning, match=r"seems to be (1.[6-9]|2.[0-4]) s ahead"):
        cb.read_survey(log, listed, positions=saved(unix(noted), tmp_path / "taps.csv"))
