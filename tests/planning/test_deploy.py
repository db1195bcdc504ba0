"""What every method promises, and the paper's two stages."""

import os
import pickle
import random
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import reference
import shapely
from reference import rooms, walls_along

import covbsm_utils as cb
from covbsm_utils.geometry import random_points
from covbsm_utils.planning.methods import METHODS

# The method "rooms" has other targets, and its own tests.
FOR_COVERAGE = [name for name in METHODS if name != "rooms"]
MODEL = cb.MultiWall(rooms(5))
SITES = MODEL.plan.grid(2)
QUICK = {"step": 1}


@pytest.fixture(autouse=True)
def _short_searches(monkeypatch):
    monkeypatch.setattr("covbsm_utils.planning.search.baselines._CMA_EVALUATIONS_PER_BEACON", 40)
    monkeypatch.setattr("covbsm_utils.planning.search.baselines._FORCE_STEPS", 30)
    monkeypatch.setattr("covbsm_utils.planning.search.fewest.MOVES_PER_BEACON", 10_000)
    monkeypatch.setattr("covbsm_utils.planning.search.annealing._REFINE_MOVES", 100)
    monkeypatch.setattr("covbsm_utils.planning.search.counts.THOROUGH_SWAPS", 100)
    monkeypatch.setattr("covbsm_utils.planning.search.counts._MOST_SCANS", 1000)
    monkeypatch.setattr("covbsm_utils.planning.search.fewest._USUAL_PROOF_S", 0.3)
    monkeypatch.setattr("covbsm_utils.localization.expected_error.SCANS", 2000)


def coverage_without(model, beacons, dead=None, step=1):
    alive = beacons.drop(index=[] if dead is None else dead)
    return np.mean((model.rssi(alive, model.plan.grid(step)) > -90).sum(axis=0) >= 3)


@pytest.mark.parametrize("method", FOR_COVERAGE)
@pytest.mark.parametrize("sites", [SITES, None], ids=["sites", "anywhere"])
def test_every_method_meets_the_target_repeatably(method, sites):
    before = random.getstate(), pickle.dumps(np.random.get_state())  # noqa: NPY002
    first, second = (cb.deploy(MODEL, sites, method=method, seed=3, **QUICK) for _ in "12")
    assert (random.getstate(), pickle.dumps(np.random.get_state())) == before  # noqa: NPY002
    pd.testing.assert_frame_equal(first.beacons, second.beacons)
    assert first.targets_met
    assert first.coverage == coverage_without(MODEL, first.beacons) >= 0.9
    xy = first.beacons[["x", "y"]].to_numpy()
    assert first.beacons["id"].is_unique
    assert shapely.intersects_xy(MODEL.plan.area, *xy.T).all()
    if sites is not None:
        assert len(set(map(tuple, xy)) & set(map(tuple, sites))) == len(xy)


@pytest.mark.parametrize("method", FOR_COVERAGE)
def test_every_method_keeps_the_constraints_and_a_spare(method):
    installed = pd.DataFrame({"id": ["B1", "old"], "x": [1.0, 14.0], "y": [1.0, 2.0]})
    no_mount, no_coverage = shapely.box(6, 0, 9, 6), shapely.box(24, 0, 30, 6)
    limits = {"installed": installed, "no_mount": no_mount, "no_coverage": no_coverage}
    found = cb.deploy(MODEL, method=method, spare=True, **limits, **QUICK)
    assert found.beacons[:2][["id", "x", "y"]].equals(installed)
    assert found.beacons["id"].is_unique
    assert not shapely.contains_xy(no_mount, found.beacons.x, found.beacons.y).any()
    needed = cb.MultiWall(MODEL.plan.with_area(shapely.box(0, 0, 24, 6)))
    worst = min(coverage_without(needed, found.beacons, dead) for dead in found.beacons.index)
    assert found.spare_coverage == worst >= 0.9


@pytest.mark.filterwarnings("ignore::covbsm_utils.errors.TargetWarning")
@pytest.mark.parametrize("method", FOR_COVERAGE)
@pytest.mark.parametrize("n", [1, 2, 6])
def test_a_fixed_count_from_a_single_beacon_to_every_site(method, n):
    found = cb.deploy(MODEL, SITES[::8], method=method, n=n, **QUICK)
    assert len(found.beacons.drop_duplicates(["x", "y"])) == n
    assert found.summary()["beacons"] == n


@pytest.mark.parametrize("method", FOR_COVERAGE)
def test_sites_that_cannot_cover_give_their_best_and_name_the_gap(method):
    model = cb.MultiWall(rooms(3, "metal"))
    sites = [(x, y) for x in (1, 5, 7, 11) for y in (1, 5)]
    with pytest.warns(cb.TargetWarning, match="66.7%.*36.0 m² within x 12.0 to 18.0"):
        found = cb.deploy(model, sites, method=method, **QUICK)
    assert (found.targets_met, found.coverage) == (False, pytest.approx(2 / 3))


@pytest.mark.parametrize("method", ["covbsm", "accuracy", "fewest", "random"])
def test_it_ends_when_nothing_can_be_heard(method):
    deaf = cb.MultiWall(MODEL.plan, cb.Radio(threshold_dbm=-30))
    with pytest.warns(cb.TargetWarning, match=r"reach 0\.0%"):
        assert not cb.deploy(deaf, method=method, **QUICK).targets_met


@pytest.mark.parametrize("method", FOR_COVERAGE)
def test_two_sites_cannot_cover_three_times_and_both_are_used(method):
    with pytest.warns(cb.TargetWarning, match="all 2 sites"):
        assert len(cb.deploy(MODEL, [(3, 3), (9, 3)], method=method, **QUICK).beacons) == 2


def test_a_files_name_in_place_of_sites_points_to_the_reader():
    with pytest.raises(cb.InputError, match=r"outlets\.csv with read_sites"):
        cb.deploy(MODEL, "outlets.csv")


def test_a_sealed_closet_is_found_for_full_coverage():
    closet = walls_along([(1, 1), (2, 1), (2, 2), (1, 2), (1, 1)], "metal")
    found = cb.deploy(cb.MultiWall(cb.FloorPlan(closet, shapely.box(0, 0, 20, 20))), coverage=1)
    assert found.coverage == 1


@pytest.mark.parametrize("sites", [SITES, None], ids=["sites", "anywhere"])
@pytest.mark.parametrize("seed", range(3))
def test_deploy_is_never_worse_than_its_greedy_stage(sites, seed):
    greedy, both = (f(MODEL, sites, seed=seed) for f in (cb.greedy_stage, cb.deploy))
    assert len(both.beacons) == len(greedy.beacons)
    assert both.coverage >= greedy.coverage
    assert cb.covbsm(MODEL, both.beacons) >= cb.covbsm(MODEL, greedy.beacons) - 1e-9


def test_the_stages_log_equation_1():
    greedy = cb.greedy_stage(MODEL)
    values = [cb.covbsm(MODEL, greedy.beacons[:n]) for n in greedy.history.beacons]
    assert list(greedy.history.objective) == pytest.approx(values)
    assert (greedy.history.coverage >= 0.9).tolist() == [False] * (len(values) - 1) + [True]
    second = cb.global_stage(MODEL, SITES, n=7)
    assert second.history.best.iloc[-1] == pytest.approx(cb.covbsm(MODEL, second.beacons))
    assert second.history.best.iloc[-1] > second.history.best[0]


def test_the_greedy_stage_takes_the_best_of_a_few_sites():
    sites = SITES[::6]
    chosen = cb.greedy_stage(MODEL, sites, n=4).beacons[["x", "y"]].to_numpy()
    for n in range(1, 5):
        others = [s for s in sites if not (s == chosen[: n - 1]).all(axis=1).any()]
        best = max(cb.covbsm(MODEL, [*chosen[: n - 1], site]) for site in others)
        assert cb.covbsm(MODEL, chosen[:n]) == pytest.approx(best)


class Counting:
    """A user's own model: the three names, and no more."""

    plan, radio, maps = MODEL.plan, MODEL.radio, 0

    def rssi(self, beacons, points):
        self.maps += len(beacons)
        return MODEL.rssi(beacons, points)


def test_a_sites_map_is_computed_once():
    for objective, grids in ((None, 1), (cb.gdop, 2)):
        model = Counting()
        cb.global_stage(model, SITES, n=8, objective=objective)
        assert model.maps == grids * len(SITES)


@pytest.mark.parametrize("method", [name for name in METHODS if METHODS[name].takes_objective])
def test_every_search_takes_a_users_model_and_objective(method):
    def height(model, beacons):
        return beacons[:, 1].mean()

    north, south = (
        cb.deploy(
            Counting(),
            SITES,
            method=method,
            n=12,
            objective=height,
            minimize=m,
            coverage=0.1,
            **QUICK,
        )
        for m in (False, True)
    )
    assert north.beacons.y.mean() > 4.5
    assert south.beacons.y.mean() < 1.5


@pytest.mark.parametrize("method", ["covbsm", "fewest", "accuracy"])
@pytest.mark.parametrize("sites", [SITES, None], ids=["sites", "anywhere"])
def test_the_same_beacons_far_from_the_origin(method, sites):
    x, y = shift = (512_345.678, 6_123_456.789)
    walls = MODEL.plan.walls
    walls = walls.assign(x1=walls.x1 + x, x2=walls.x2 + x, y1=walls.y1 + y, y2=walls.y2 + y)
    far = cb.MultiWall(cb.FloorPlan(walls, shapely.affinity.translate(MODEL.plan.area, x, y)))
    here = cb.deploy(MODEL, sites, method=method, **QUICK).beacons[["x", "y"]].to_numpy()
    there = cb.deploy(far, None if sites is None else sites + shift, method=method, **QUICK)
    assert there.beacons[["x", "y"]].to_numpy() - shift == pytest.approx(here, abs=1e-5)


def test_a_point_on_the_edge_is_never_drawn():
    strip = shapely.box(0.1, 0.1, 0.103, 5)
    x = random_points(strip, 500, np.random.default_rng(0))[:, 0]
    assert set(x.round(6)) == {0.101, 0.102}


@pytest.mark.slow
def test_the_same_beacons_on_any_threads_and_processor():
    code = (
        "import covbsm_utils as cb; m = cb.MultiWall(cb.example_plan()); s = cb.example_sites()\n"
        "from covbsm_utils.planning.search import accuracy, counts; accuracy._CURVE_AT = ()\n"
        "counts.THOROUGH_SWAPS, counts._MOST_SCANS, counts._MOST_RESTARTS = 100, 1500, 0\n"
        "from covbsm_utils.localization import expected_error; expected_error.SCANS = 2000\n"
        "for more in {'n': 8, 'coverage': 0.1}, {'sites': s, 'method': 'accuracy', 'n': 34}:\n"
        "    print(cb.deploy(m, **more).beacons.to_csv())"
    )
    settings = [{"NUMBA_NUM_THREADS": "2"}, {"NUMBA_NUM_THREADS": "1", "NUMBA_CPU_NAME": "generic"}]
    first, second = (
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | env, text=True)
        for env in settings
    )
    assert first == second
    assert first.count(",2.2\n") == 8 + 34


def test_sites_outside_or_repeated_are_named_and_near_ones_brought_in():
    sites = np.vstack([SITES, [(90, 90), SITES[0], (-0.1, 3)]])
    with pytest.warns(cb.InputWarning) as caught:
        usable = cb.deploy(MODEL, sites).sites
    assert "outside the area are left out: S46 (row 46)" in str(caught[0].message)
    assert "S47 (row 47)" in str(caught[1].message)
    assert usable.iloc[-1].tolist() == ["S48", pytest.approx(0.01), 3, 2.2]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"coverage": 90}, "0.9 is 90%"),
        ({"coverage": np.nan}, "coverage"),
        ({"k": 0}, "k must"),
        ({"n": 2.5}, "whole"),
        ({"n": 99, "sites": SITES}, "only 45 sites"),
        ({"seed": -1}, "seed"),
        ({"step": 100}, "smaller step"),
        ({"method": "best"}, "one of covbsm"),
        ({"max_error": 2}, "Use 'accuracy'"),
        ({"max_error": 0, "method": "accuracy"}, "max_error"),
        ({"sites": []}, "empty"),
        ({"sites": SITES * 1000}, "units and origin"),
        ({"no_mount": MODEL.plan.area}, "whole area"),
        ({"no_coverage": (0, 0, 1, 1)}, "polygon"),
        ({"objective": lambda model, beacons: "high"}, "one number"),
        ({"objective": cb.gdop, "method": "random"}, "no objective"),
    ],
)
def test_senseless_settings_are_refused(settings, message):
    with pytest.raises(cb.InputError, match=message):
        cb.deploy(MODEL, **settings)


def test_assess_counts_as_the_reference_does():
    found = cb.assess(MODEL, np.random.default_rng(0).uniform(0, (30, 6), (7, 2)))
    assert found.coverage == reference.coverage(MODEL.plan, MODEL.radio, found.beacons)
    assert found.curve.iloc[-1].tolist() == [7, found.coverage]


@pytest.mark.parametrize("spare", [False, True])
@pytest.mark.parametrize("method", ["covbsm", "greedy", "lattice", "random"])
def test_the_curve_reaches_the_target_at_the_plans_count_and_no_sooner(method, spare):
    """In the clinic, seven of CovBSM's eight beacons would do, but its own seven do not."""
    plan = cb.read_plan(cb.example_file("clinic.dxf"), materials={"XRAY-SHIELD": None})
    found = cb.deploy(cb.MultiWall(plan), plan.grid(2), method=method, spare=spare, step=1)
    *fewer, last = found.curve.itertuples(index=False)
    assert max(row.coverage for row in fewer) < 0.9
    assert last == (len(found.beacons), found.spare_coverage if spare else found.coverage)
