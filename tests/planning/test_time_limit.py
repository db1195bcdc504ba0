"""A time limit ends every method's search. The clock here ticks when it is read, not by itself."""

import itertools
import json
from types import SimpleNamespace

import pandas as pd
import pytest
from reference import rooms

import covbsm_utils as cb
from covbsm_app.cli import main
from covbsm_utils.planning.methods import METHODS
from covbsm_utils.planning.search import clock, counts, fewest, genetic

MODEL = cb.MultiWall(rooms(4))
SITES = MODEL.plan.grid(2)
STOPPED = "stopped by the time limit"


@pytest.fixture(autouse=True)
def ticks(monkeypatch):
    """Each look at the clock takes a second."""
    counter = itertools.count()
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=counter.__next__))
    monkeypatch.setattr(fewest, "_FEW", 0)
    monkeypatch.setattr("covbsm_utils.localization.expected_error.SCANS", 2000)
    monkeypatch.setattr("covbsm_utils.planning.search.rooms.SCANS", 2000)
    monkeypatch.setattr("covbsm_utils.planning.search.counts._MOST_SCANS", 1000)
    return counter


def stopped(model, sites, **settings):
    with pytest.warns(cb.InputWarning, match=STOPPED):
        found = cb.deploy(model, sites, step=1, **settings)
    assert found.stopped_early
    assert STOPPED in found.warnings[-1]
    return found


# "greedy" makes one layout, and has nothing to improve.
@pytest.mark.parametrize("method", [m for m in METHODS if m != "greedy"])
@pytest.mark.parametrize("seconds", [0.5, 3.5])
def test_a_stopped_search_gives_a_layout_that_meets_the_targets(method, seconds, ticks):
    target = {"right_room": 0.7} if method == "rooms" else {}
    assert stopped(MODEL, SITES, method=method, time_limit=seconds, **target).targets_met
    assert next(ticks) < 100, "it went on searching"


@pytest.mark.filterwarnings("ignore::covbsm_utils.TargetWarning")
@pytest.mark.parametrize("method", [m for m in METHODS if m not in ("greedy", "random")])
@pytest.mark.parametrize("sites", [SITES, None], ids=["sites", "anywhere"])
def test_a_stopped_search_keeps_the_count(method, sites):
    found = stopped(MODEL, sites, method=method, n=9, time_limit=0.5)
    assert len(found.beacons.drop_duplicates(["x", "y"])) == 9


@pytest.mark.parametrize("seconds", [0.5, 6.5, 12.5])
def test_an_error_target_is_met_whenever_the_search_is_stopped(seconds):
    found = stopped(MODEL, SITES, method="accuracy", max_error=2, time_limit=seconds)
    assert found.expected_error <= 2
    assert len(found.beacons) < len(SITES)


def test_a_slow_objective_is_not_called_after_the_limit():
    calls = []

    def objective(model, beacons):
        calls.append(1)
        return beacons[:, 0].sum()

    for method in ("covbsm", "accuracy", "gdop", "cmaes"):
        stopped(MODEL, SITES, method=method, objective=objective, n=9, time_limit=0.5)
    assert len(calls) < 5


@pytest.mark.parametrize("method", ["covbsm", "spread", "accuracy"])
def test_a_limit_that_is_not_reached_changes_nothing(method):
    free, limited = (
        cb.deploy(MODEL, SITES, method=method, step=1, time_limit=s) for s in (None, 1e9)
    )
    pd.testing.assert_frame_equal(free.beacons, limited.beacons)
    assert not limited.stopped_early
    assert not limited.warnings


def test_the_floors_share_the_time(monkeypatch):
    """Here a run of the genetic algorithm takes a second, and a look at the clock takes none."""
    runs, evolve = [], genetic.evolve
    monkeypatch.setattr(genetic, "evolve", lambda *given: runs.append(1) or evolve(*given))
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=runs.__len__))
    building = cb.MultiWall(cb.Building({1: MODEL.plan, 2: MODEL.plan}, 3))
    found = stopped(building, None, time_limit=6, k=6)
    assert found.targets_met
    for floor in found.floors.values():
        assert floor.stopped_early
        # A beacon that was placed in haste has no value of the objective.
        assert floor.history["objective"].notna().any()


@pytest.mark.slow
def test_the_command_says_so_on_the_terminal_and_in_the_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    MODEL.plan.save("floor.json")
    assert main(["plan", "floor.json", "--time-limit", "2", "--out", "out"]) == 0
    assert capsys.readouterr().err.count(f"{STOPPED} of 2 s") == 1
    assert (tmp_path / "out/report.html").read_text().count(STOPPED) == 1
    assert json.loads((tmp_path / "out/summary.json").read_text())["stopped_early"]


@pytest.mark.slow
@pytest.mark.parametrize("task", [{"n": 9}, {"max_error": 2}], ids=["count", "error"])
def test_the_time_may_run_out_while_a_table_of_scans_is_made(task, monkeypatch):
    make = counts.scan_table

    def late(problem, *settings):
        problem.clock._end = 0
        return make(problem, *settings)

    monkeypatch.setattr(counts, "scan_table", late)
    assert stopped(MODEL, SITES, method="accuracy", time_limit=1e9, **task).targets_met
