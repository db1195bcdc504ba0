import json
from dataclasses import asdict, dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import check_grad

import covbsm_utils as cb
from covbsm_app.cli import main
from covbsm_app.report.page import report_html
from covbsm_app.report.pictures import curve_figure
from covbsm_utils.calibration import censored_regression
from covbsm_utils.calibration.misplaced import misplaced_beacons
from covbsm_utils.propagation.receiver import Receiver

AREA = shapely.box(0, 0, 30, 14)
WALLS = pd.DataFrame({"x1": [10, 20], "y1": 0, "x2": [10, 20], "y2": 14, "material": [4, 3]})
PLAN = cb.FloorPlan(WALLS, AREA)
BEACONS = pd.DataFrame(
    {"id": list("abcdefgh"), "x": [1, 8, 12, 18, 22, 29, 3, 28], "y": [1, 13, 2, 12, 1, 13, 9, 4]}
)
OFFSETS_DB = np.array([3, -3, 0, 2, -2, 0, 1, -1])
PHONES = {"loud": 8.5, "quiet": -8.5}


@dataclass
class World:
    """-55 dBm at 1 m, an exponent of 2.6, and walls of 8 and 1.5 dB."""

    waves_db: float = 0.0

    def rssi(self, beacons, xy):
        (bx, by), (x, y) = beacons[["x", "y"]].to_numpy().T[:, :, None], xy.T
        walls = 8 * ((bx < 10) != (x < 10)) + 1.5 * ((bx < 20) != (x < 20))
        waves = self.waves_db * np.sin(x / 2 + bx) * np.cos(y / 2 + by)
        power = -55 - 13 * np.log10((bx - x) ** 2 + (by - y) ** 2 + 1) - walls + waves
        return power + OFFSETS_DB[: len(beacons), None]


def walk(world=None, scans=800, phones=None, packets=1, seed=0, box=(30, 14)):
    """Noise of 4 dB, a fifth of the packets lost, and none heard below -88 dBm."""
    rng = np.random.default_rng(seed)
    xy, phones = rng.uniform(0, box, (scans, 2)), phones or {"": 0}
    scan, beacon, _ = np.indices((scans, len(BEACONS), packets)).reshape(3, -1)
    phone = scan % len(phones)
    rssi = (world or World()).rssi(BEACONS, xy)[beacon, scan] + np.array([*phones.values()])[phone]
    rssi += rng.normal(0, 4, len(rssi))
    rssi[(rssi < -88) | (rng.random(len(rssi)) < 0.2)] = np.nan
    columns = {"x": xy[scan, 0], "y": xy[scan, 1], "device": np.array([*phones])[phone]}
    ids = BEACONS["id"].to_numpy()[beacon]
    return cb.Survey({"time": scan, "beacon": ids, "rssi": rssi, **columns}, BEACONS)


@pytest.fixture(scope="module")
def survey():
    return walk(scans=1600, phones=PHONES)


@pytest.fixture(scope="module")
def model(survey):
    return cb.calibrate(PLAN, survey)


@pytest.fixture(scope="module")
def wavy():
    return cb.calibrate(PLAN, walk(World(6)))


@pytest.mark.slow
def test_known_parameters_are_recovered_although_half_went_unheard(survey, model):
    assert survey.not_heard > 0.5 * len(survey.readings)
    assert model.radio.power_at_1m_dbm == pytest.approx(-55, abs=0.7)
    assert model.exponent == pytest.approx(2.6, abs=0.08)
    assert model.wall_scales == pytest.approx({"4 dB": 2, "3 dB": 0.5}, abs=0.15)
    assert_allclose(model.beacons["offset_db"], OFFSETS_DB, atol=0.6)
    assert model.correction is None
    for name, receiver in model.receivers.items():
        assert receiver.offset_db == pytest.approx(PHONES[name], abs=0.3)
        assert receiver.noise_db == pytest.approx(4, abs=0.2)
        assert receiver.threshold_dbm == pytest.approx(-88, abs=0.5)
        assert receiver.delivery == pytest.approx(0.8, abs=0.04)


@pytest.mark.slow
def test_unheard_packets_within_a_scan_do_not_bias_the_fit():
    survey = walk(scans=400, packets=7)
    model = cb.calibrate(PLAN, survey)
    assert model.exponent == pytest.approx(2.6, abs=0.08)
    assert model.wall_scales["4 dB"] == pytest.approx(2, abs=0.15)
    heard = survey.readings.dropna().merge(BEACONS, left_on="beacon", right_on="id")
    log_m = 5 * np.log10((heard.x_x - heard.x_y) ** 2 + (heard.y_x - heard.y_y) ** 2 + 1)
    plain = np.column_stack([log_m**0, -log_m, (heard.x_x < 10) != (heard.x_y < 10)])
    assert np.linalg.lstsq(plain, heard["rssi"])[0][1] < 2.6 - 2 * 0.08


def test_the_gradient_is_that_of_the_cost(monkeypatch):
    relative = []

    def checked(cost, start, **settings):
        error = check_grad(lambda p: cost(p)[0], lambda p: cost(p)[1], start + 0.1, epsilon=1e-6)
        relative.append(error / np.linalg.norm(cost(start + 0.1)[1]))
        raise StopIteration

    monkeypatch.setattr(censored_regression, "minimize", checked)
    with pytest.raises(StopIteration):
        cb.calibrate(PLAN, walk(scans=60, phones=PHONES, packets=2))
    assert relative[0] < 1e-4


def test_the_skewed_likelihood_is_a_density_with_the_stated_moments():
    receiver, dbm = Receiver(5, -150, skew=-0.4), np.linspace(-130, -30, 4001)
    _, base, slope = receiver.log_likelihood_terms(np.array(-70.0))
    density = np.exp(base + slope * receiver.level(dbm) + dbm / 5 / 0.4)
    mean = np.average(dbm, weights=density)
    variance, third = (np.average((dbm - mean) ** k, weights=density) for k in (2, 3))
    assert (mean, variance**0.5) == pytest.approx((-70, 5), abs=0.25)
    assert third / variance**1.5 == pytest.approx(-0.4, abs=0.03)


@pytest.mark.slow
def test_the_correction_learns_what_the_formula_cannot(wavy):
    cells = PLAN.grid(1)
    truth = World(6).rssi(BEACONS, cells)
    plain = cb.calibrate(PLAN, walk(World(6)), correction=False)
    without, corrected = (
        (m.rssi(BEACONS, cells) - truth)[truth > -82].std() for m in (plain, wavy)
    )
    assert corrected < 0.6 * without
    assert wavy.fit["held_out_rms_db"] < plain.fit["held_out_rms_db"]


def test_the_held_out_error_is_that_of_a_new_survey(model):
    fresh = cb.evaluate(model, walk(phones=PHONES, seed=1)).p75
    assert model.fit["held_out_p75_m"] == pytest.approx(fresh, rel=0.12)
    trusting, adapting = (
        cb.evaluate(cb.MultiWall(PLAN), walk(phones=PHONES, seed=1), adapt=adapt).p75
        for adapt in (False, True)
    )
    assert fresh < min(0.7 * trusting, adapting)


@pytest.mark.slow
def test_a_new_device_gets_an_offset_from_its_own_scans(model):
    known, new = (walk(scans=300, phones={name: 8.5}, seed=2) for name in ("loud", "new"))
    wrong = replace(model, receivers={"new": model.average_receiver})
    errors = [cb.evaluate(*pair).p75 for pair in ((model, known), (model, new), (wrong, new))]
    assert errors[1] < 1.1 * errors[0] < 0.9 * errors[2]


def test_fitted_ranges_help_least_squares(model, survey):
    friis = cb.evaluate(cb.Friis(PLAN), survey, "least_squares").p75
    assert cb.evaluate(model, survey, "least_squares").p75 < 0.7 * friis


@pytest.mark.slow
def test_a_plan_without_walls_or_with_metal_ones():
    for plan in (cb.FloorPlan(area=AREA), cb.FloorPlan(WALLS.assign(material="metal"), AREA)):
        model = cb.calibrate(plan, walk(scans=300))
        assert np.isfinite(model.rssi(BEACONS, plan.grid(2))).all()
        assert model.fit["held_out_rms_db"] < 5


def test_new_positions_are_average_beacons_within_reach(wavy):
    expected = wavy.radio.power_at_1m_dbm - 10 * wavy.exponent * np.log10(5)
    assert wavy.rssi([(2, 2, 1)], [(5, 6, 1)])[0, 0] == pytest.approx(expected)
    cells = PLAN.grid(0.5)
    distance = np.hypot(*(cells - BEACONS[["x", "y"]].to_numpy()[:, None]).transpose(2, 0, 1))
    beyond = distance > wavy.reach_m(-70)
    assert beyond.any()
    assert wavy.rssi(BEACONS, cells)[beyond].max() < -70
    assert cb.deploy(wavy, cb.ceiling_sites(PLAN, spacing=4), step=1).targets_met


def test_two_beacons_at_one_place_keep_their_own_offsets(model):
    twins = replace(model, beacons=model.beacons.assign(x=5.0, y=5.0))
    power = twins.rssi(twins.beacons, [(6, 6)])[:, 0]
    assert np.ptp(power - model.beacons["offset_db"]) < 1e-9


@pytest.mark.slow
def test_a_dead_beacon_is_reported_and_switched_off():
    listed = pd.concat([BEACONS, pd.DataFrame({"id": ["dead", "far"], "x": [15, 900], "y": 7})])
    with pytest.warns(cb.InputWarning, match="nearby: dead[.]"):
        model = cb.calibrate(PLAN, cb.Survey(walk(scans=400).readings, listed))
    assert list(model.beacons["offset_db"][-2:]) == [-60, 0]
    assert model.exponent == pytest.approx(2.6, abs=0.2)


@pytest.mark.slow
def test_a_misplaced_beacon_is_found_and_no_other(model, survey):
    assert misplaced_beacons(model, survey).empty
    wrong = cb.Survey(survey.readings, BEACONS.replace({"x": {12: 18}}))
    (found,) = misplaced_beacons(cb.calibrate(PLAN, wrong), wrong).itertuples()
    assert found.id == "c"
    assert np.hypot(found.best_x - 12, found.best_y - 2) < 1.5


@pytest.mark.slow
def test_surveys_that_cannot_calibrate():
    readings = walk(scans=50).readings
    for changed, message in [
        (readings.assign(x=1, y=1), "4 or more spots"),
        (readings.assign(rssi=np.nan), "4 or more spots"),
        (readings.assign(x=readings["x"] * 1000), "outside the plan's area"),
    ]:
        with pytest.raises(cb.InputError, match=message):
            cb.calibrate(PLAN, cb.Survey(changed, BEACONS))
    assert np.isfinite(cb.calibrate(PLAN, walk(scans=5)).fit["held_out_p75_m"])


@pytest.mark.slow
def test_a_saved_model_is_the_same_model(wavy, tmp_path):
    wavy.save(tmp_path / "model.json")
    again = cb.read_calibration(tmp_path / "model.json")
    assert_array_equal(again.rssi(BEACONS, PLAN.grid(1)), wavy.rssi(BEACONS, PLAN.grid(1)))
    assert again.summary() == wavy.summary()
    for method in ("least_squares", "posterior_mean"):
        errors = (cb.evaluate(m, walk(scans=30), method).errors for m in (again, wavy))
        assert_array_equal(*errors)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 3}, "version 3.*Upgrade"),
        ({"format": "covbsm-plan"}, "not a calibration"),
        ({"exponent": "2"}, "exponent must be a number"),
        ({"receivers": {}}, "damaged"),
        ({"beacons": [{"id": "a"}]}, "damaged"),
        ({"correction": {"terms": [[[1, 2]]]}}, "damaged"),
    ],
)
def test_a_damaged_file_is_refused(wavy, tmp_path, change, message):
    wavy.save(path := tmp_path / "model.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(cb.InputError, match=f"model.json.*{message}"):
        cb.read_calibration(path)


@pytest.mark.slow
def test_prune_is_close_to_the_best_subset():
    survey, fresh = walk(scans=300).keep([*"abcdeg"]), walk(scans=300, seed=1)
    model = cb.calibrate(PLAN, survey)
    result = cb.prune(model, survey, 3)
    error = {
        frozenset(ids): cb.evaluate(model, fresh.keep(ids)).errors.mean()
        for ids in combinations("abcdeg", 3)
    }
    assert error[frozenset(result.beacons["id"])] < 1.06 * min(error.values())
    assert list(result.curve["beacons"]) == [1, 2, 3, 4, 5, 6]
    assert result.curve["error"].iloc[-1] == pytest.approx(cb.evaluate(model, survey).p75, rel=0.06)
    assert result.curve["coverage"].iloc[-1] == cb.assess(model, survey.beacons).coverage
    assert_array_equal(cb.prune(model, survey, 3).beacons, result.beacons)


@pytest.mark.slow
def test_a_walk_in_one_corner_does_not_strip_the_rest_of_the_floor(model):
    kept = cb.prune(model, walk(scans=100, phones=PHONES, box=(6, 6)), 4).beacons
    assert kept["x"].max() > 20


@pytest.mark.slow
def test_without_a_count_prune_drops_what_adds_nothing():
    listed = pd.concat([BEACONS, pd.DataFrame({"id": ["far"], "x": 900, "y": 7})])
    survey = cb.Survey(walk(scans=100).readings, listed)
    kept = set(cb.prune(cb.MultiWall(PLAN), survey).beacons["id"])
    assert "far" not in kept
    assert len(kept) >= 6
    with pytest.raises(cb.InputError, match=r"n must be .* at most 9"):
        cb.prune(cb.MultiWall(PLAN), survey, 10)


@pytest.mark.slow
def test_the_command(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PLAN.save("plan.json")
    names = {"id": {"c": "=$c^$"}, "beacon": {"c": "=$c^$"}}
    BEACONS.replace({"x": {12: 18}}).replace(names).to_csv("beacons.csv", index=False)
    walk(scans=500).readings.dropna().astype({"beacon": str}).replace(names).to_csv(
        "walk.csv", index=False
    )
    command = ["evaluate", "plan.json", "--beacons", "beacons.csv", "--survey", "walk.csv"]
    assert main([*command, "--keep", "5", "--out", "out"]) == 0
    assert "Check beacon =$c^$: it is listed at (18.0, 2.0)" in capsys.readouterr().out
    summary = json.loads((tmp_path / "out/evaluation.json").read_text())
    kept = cb.read_sites("out/keep.csv")["id"]
    assert len(kept) == 5
    assert {*kept, *summary["could_go"]} == set(cb.read_sites("beacons.csv")["id"])
    assert cb.read_calibration("out/calibration.json").summary() == summary["calibration"]
    assert (tmp_path / "out/evaluation.png").read_bytes().startswith(b"\x89PNG")
    assert main([*command, "--keep", "50", "--out", "other"]) == 2
    assert "--keep must be" in capsys.readouterr().err
    assert not (tmp_path / "other").exists()


class Wrapper:
    """A user's wrapper, which passes on the three things that a model has."""

    def __init__(self, model):
        self.plan, self.radio, self.rssi = model.plan, model.radio, model.rssi


@pytest.mark.slow
def test_a_wrapper_keeps_the_whole_calibration(model):
    survey = walk(scans=60, phones=PHONES, seed=3)
    stripped = Wrapper(model)
    stripped.radio = cb.Radio(**asdict(model.radio))
    model = replace(model, planning_noise_db=9)
    for result in (
        lambda m: cb.evaluate(m, survey).p75,
        lambda m: cb.evaluate(m, survey, "least_squares").p75,
        lambda m: cb.assess(m, BEACONS).expected_error,
    ):
        assert result(Wrapper(model)) == result(model) != result(stripped)


def test_another_model_takes_only_the_settings_of_a_calibrated_radio(model):
    assert cb.MultiWall(PLAN, model.radio).radio == cb.Radio(**asdict(model.radio))


def test_a_calibrated_model_follows_edits(model):
    plan = PLAN.with_area(AREA)
    edited = replace(model, plan=plan, beacons=model.beacons.copy())
    before = edited.rssi(BEACONS[:1], [(15, 1)])
    edited.beacons.loc[0, "offset_db"] += 2
    plan.walls.loc[2] = [5, 0, 5, 14, "7 dB", np.nan, 0, np.inf]
    assert edited.rssi(BEACONS[:1], [(15, 1)]) - before == pytest.approx(2 - 7, abs=1e-4)


@pytest.mark.slow
def test_prunes_curve_is_labelled_as_measured(model):
    pruned = cb.prune(model, walk(scans=100, phones=PHONES), 4)
    errors = curve_figure(pruned).axes[1]
    assert errors.get_ylabel() == "measured error (m)"
    assert errors.lines[1].get_ydata() == [pruned.curve["error"][3]]
    assert pruned.summary()["curve_is_measured"]


@pytest.mark.slow
def test_a_calibrated_plan_has_a_narrower_range_and_reports_the_noise_that_it_simulates(model):
    calibrated = cb.assess(replace(model, planning_noise_db=14.6), BEACONS)
    (low, high), (plain_low, plain_high) = (
        found.error_range for found in (calibrated, cb.assess(cb.MultiWall(PLAN), BEACONS))
    )
    assert high / low < plain_high / plain_low
    assert calibrated.expected_error > 1.5 * calibrated.ideal_error
    assert "simulates 14.6 dB of noise" in report_html(calibrated)
    assert calibrated.summary()["simulated_faults"]["fading_db"] == 14.6


def test_a_calibrated_plan_knows_how_many_scans_hear_enough(model):
    scans = walk(scans=2000, seed=5).scans()
    measured = np.mean(np.isfinite(scans.rssi).sum(axis=1) >= 3)
    found = cb.assess(replace(model, planning_noise_db=15), BEACONS)
    assert found.scan_coverage == pytest.approx(measured, abs=0.05)


def test_a_calibrated_model_meets_all_the_faults_of_a_given_world(model):
    worlds = (cb.MismatchedWorld(model, missed=missed) for missed in (0, 0.8))
    few, many = (cb.simulated_errors(model, BEACONS, world=w, scans=600).mean() for w in worlds)
    assert many > 1.5 * few
