from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import covbsm_utils as cb
from covbsm_utils.localization import gp_filter, regions
from covbsm_utils.localization.estimators import ESTIMATORS

HALL = cb.FloorPlan(area=shapely.box(0, 0, 30, 20))
BEACONS = pd.DataFrame(
    {"id": list("abcdef"), "x": [1, 15, 29, 1, 15, 29], "y": [1, 2, 1, 19, 18, 19]}
)
ANGLE = np.arange(150) * 0.09
LOOP = np.column_stack([15 + 10 * np.cos(ANGLE), 10 + 6 * np.sin(ANGLE)])


def survey_of(model, path, beacons=BEACONS, noise_db=4.0):
    rssi = model.rssi(beacons, path).T
    rssi = rssi + np.random.default_rng(1).normal(0, noise_db, rssi.shape)
    scan, beacon = np.indices(rssi.shape).reshape(2, -1)
    heard = np.where(rssi > model.radio.threshold_dbm, rssi, np.nan).ravel()
    x, y = np.asarray(path, float)[scan].T
    ids = beacons["id"].to_numpy()[beacon]
    return cb.Survey({"time": scan, "x": x, "y": y, "beacon": ids, "rssi": heard}, beacons)


def test_least_squares_is_exact_for_exact_ranges():
    model = cb.Friis(HALL)
    result = cb.evaluate(model, survey_of(model, LOOP, noise_db=0), "least_squares")
    assert_allclose(result.estimates, LOOP, atol=1e-8)


def test_centroid_weighs_by_power():
    table = {"time": 0, "x": 5, "y": 5, "beacon": ["a", "c"], "rssi": [-60, -70]}
    result = cb.evaluate(cb.Friis(HALL), cb.Survey(table, BEACONS), "centroid")
    assert_allclose(result.estimates, [[(10 * 1 + 29) / 11, 1]])


def test_posterior_mean_is_bayes_rule_with_silence_as_evidence():
    model = cb.Friis(HALL, cb.Radio(threshold_dbm=-80))
    survey = survey_of(model, LOOP[:20])
    cells = HALL.grid(0.5)
    power = model.rssi(BEACONS, cells)
    rssi = survey.scans().rssi[:, :, None]
    assert np.isnan(rssi).any()
    silent = 1 - 0.8 * norm.sf(-80, power, 6)
    weight = np.where(np.isnan(rssi), silent, norm.pdf(rssi, power, 6)).prod(axis=1)
    expected = weight @ cells / weight.sum(axis=1, keepdims=True)
    assert_allclose(cb.evaluate(model, survey, adapt=False).estimates, expected)


@pytest.mark.slow
def test_the_particle_filter_beats_single_scans():
    model = cb.Friis(HALL, cb.Radio(noise_db=4))
    p75 = {name: cb.evaluate(model, survey_of(model, LOOP), name).p75 for name in ESTIMATORS}
    assert p75["particle_filter"] < 0.8 * p75["posterior_mean"] < 0.8 * p75["least_squares"]


def test_the_particle_filter_recovers_after_being_moved_into_a_closed_room():
    plan = cb.FloorPlan([{"x1": 15, "y1": 0, "x2": 15, "y2": 20, "material": 6}], HALL.area)
    model = cb.MultiWall(plan, cb.Radio(noise_db=4))
    survey = survey_of(model, [(3, 3)] * 40 + [(27, 17)] * 40)
    errors = cb.evaluate(model, survey, "particle_filter").errors
    assert errors[20:40].max() < 4
    assert errors[45:].max() < 4


@pytest.mark.parametrize(("material", "passes"), [("brick", False), ("door", True)])
def test_particles_pass_through_doors_and_not_through_walls(material, passes):
    wall = {"x1": 15, "y1": 0, "x2": 15, "y2": 20, "material": material}
    plan = cb.FloorPlan([wall], HALL.area)
    model = cb.Friis(plan, cb.Radio(noise_db=4))
    path = [(x, 2) for x in np.r_[np.linspace(2, 14, 20), np.linspace(14, 17, 6), [17] * 2]]
    estimates = cb.evaluate(model, survey_of(model, path, noise_db=0), "particle_filter").estimates
    assert (estimates[-1, 0] > 15) == passes


@pytest.mark.slow
@pytest.mark.parametrize("method", [*ESTIMATORS, "gp_filter"])
@pytest.mark.parametrize("kind", [cb.Disk, cb.LineOfSight, cb.MultiWall])
@pytest.mark.parametrize("ids", ["ac", "a", "abc"])
def test_few_collinear_or_blocked_beacons_drop_no_scan(method, kind, ids):
    plan = cb.FloorPlan([{"x1": 0, "y1": 9, "x2": 30, "y2": 9, "material": "metal"}], HALL.area)
    beacons = BEACONS.assign(y=1)
    survey = survey_of(cb.Friis(plan, cb.Radio(threshold_dbm=-76)), LOOP[::5], beacons).keep([*ids])
    assert (survey.scans().heard.sum(axis=1) == 0).any()
    result = cb.evaluate(kind(plan, cb.Radio(noise_db=0)), survey, method)
    assert result.errors.shape == (30,)
    assert np.isfinite(result.errors).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", [*ESTIMATORS, "gp_filter"])
def test_a_survey_that_heard_nothing(method):
    survey = survey_of(cb.Friis(HALL, cb.Radio(threshold_dbm=-1)), LOOP[:5])
    assert cb.evaluate(cb.Friis(HALL), survey, method).errors.max() < 15


@pytest.mark.slow
@pytest.mark.parametrize("method", [*ESTIMATORS, "gp_filter"])
def test_estimates_do_not_depend_on_the_truth_or_the_origin(method):
    model = cb.Friis(HALL)
    survey = survey_of(model, LOOP[:30])
    expected = cb.evaluate(model, survey, method).estimates
    elsewhere = cb.Survey(survey.readings.assign(x=1, y=2), BEACONS)
    assert_array_equal(cb.evaluate(model, elsewhere, method).estimates, expected)
    far = cb.Friis(cb.FloorPlan(area=shapely.box(4e6, 0, 4e6 + 30, 20)))
    moved = cb.Survey(survey.readings, BEACONS.assign(x=BEACONS["x"] + 4e6))
    assert_allclose(cb.evaluate(far, moved, method).estimates - [4e6, 0], expected, atol=1e-4)


def test_the_seed_decides_the_particle_filter():
    model = cb.Friis(HALL)
    survey = survey_of(model, LOOP[:30])
    first, again, other = (cb.evaluate(model, survey, "particle_filter", s) for s in (1, 1, 2))
    assert_array_equal(first.errors, again.errors)
    assert not np.array_equal(first.errors, other.errors)


@pytest.mark.slow
def test_a_model_of_ones_own():
    @dataclass
    class Steep:
        plan: cb.FloorPlan
        radio: cb.Radio

        def rssi(self, beacons, points):
            return 1.5 * (cb.Friis(self.plan).rssi(beacons, points) + 59) - 50

    model = Steep(HALL, cb.Radio(noise_db=1))
    survey = survey_of(model, LOOP, noise_db=1)
    free_space = cb.evaluate(cb.Friis(HALL), survey, adapt=False).p75
    for adapt in (False, True):
        assert cb.evaluate(model, survey, adapt=adapt).p75 < 0.7 * free_space


@pytest.mark.slow
@pytest.mark.parametrize("method", ["posterior_mean", "particle_filter"])
def test_regions_agree_with_the_whole_floor(method, monkeypatch):
    model = cb.Friis(cb.FloorPlan(area=shapely.box(0, 0, 240, 12)), cb.Radio(noise_db=4))
    x = np.arange(3, 240, 7)
    beacons = pd.DataFrame({"id": x, "x": x, "y": 1 + 10 * (x % 2)})
    deaf = replace(model, radio=cb.Radio(threshold_dbm=-80))
    survey = survey_of(deaf, [(x, 6) for x in np.arange(2, 238, 0.9)], beacons)
    whole, adapted = (cb.evaluate(deaf, survey, method, adapt=a) for a in (False, True))
    monkeypatch.setattr(regions, "WHOLE_FLOOR_M2", 100)
    assert len(set(regions.Regions(deaf, survey.beacons, survey.scans().heard).key)) == 8
    divided = cb.evaluate(deaf, survey, method, adapt=False)
    assert np.median(np.hypot(*(divided.estimates - whole.estimates).T)) < 0.3
    assert cb.evaluate(deaf, survey, method).p75 == pytest.approx(adapted.p75, rel=0.1)


def test_bad_arguments():
    model, survey = cb.Friis(HALL), survey_of(cb.Friis(HALL), LOOP[:3])
    with pytest.raises(cb.InputError, match="method must be one of least_squares"):
        cb.evaluate(model, survey, "kalman")
    with pytest.raises(cb.InputError, match="needs a Survey"):
        cb.evaluate(model, survey.readings)
    with pytest.raises(cb.InputError, match="A model needs"):
        cb.evaluate(HALL, survey)
    with pytest.raises(cb.InputError, match="scan_s"):
        cb.evaluate(model, survey, scan_s=0)


def with_blocked_readings(survey, seed):
    """One reading in 25 is 25 dB too weak, as if it had come through concrete."""
    is_blocked = np.random.default_rng(seed).random(len(survey.readings)) < 0.04
    rssi = survey.readings["rssi"] - 25 * is_blocked
    return cb.Survey(survey.readings.assign(rssi=rssi), BEACONS)


@pytest.mark.slow
def test_the_cited_filter_learns_its_range_model_from_the_training_survey():
    """The true power is 20 dB above what the model says."""
    loud, model = cb.Friis(HALL, cb.Radio(tx_power_dbm=20)), cb.Friis(HALL)
    survey, training = (survey_of(loud, path, noise_db=2) for path in (LOOP, HALL.grid(3)))
    wrong, right = (cb.evaluate(m, survey, "gp_filter", training=training) for m in (model, loud))
    assert_array_equal(wrong.estimates, right.estimates)
    assert wrong.p75 < cb.evaluate(model, survey, "gp_filter").p75 / 2


@pytest.mark.slow
def test_the_cited_filters_classifier_rejects_blocked_readings(monkeypatch):
    model = cb.Friis(HALL, cb.Radio(threshold_dbm=-120))
    survey = with_blocked_readings(survey_of(model, LOOP, noise_db=2), 0)
    training = with_blocked_readings(survey_of(model, HALL.grid(2), noise_db=2), 1)
    rejecting = cb.evaluate(model, survey, "gp_filter", training=training).errors.mean()
    monkeypatch.setattr(gp_filter, "FITS_WITHIN", np.inf)
    assert (
        rejecting < 0.9 * cb.evaluate(model, survey, "gp_filter", training=training).errors.mean()
    )


def test_training_must_be_long_enough_and_is_only_for_the_cited_filter():
    model = cb.Friis(HALL)
    survey = survey_of(model, LOOP[:2])
    with pytest.raises(cb.InputError, match="at least 20 readings"):
        cb.evaluate(model, survey, "gp_filter", training=survey)
    with pytest.raises(cb.InputError, match="Only gp_filter"):
        cb.evaluate(model, survey, training=survey)
