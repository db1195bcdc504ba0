"""Each stage of each search earns its keep: every test here fails if its stage is taken out."""

import itertools
import random
from functools import partial

import numpy as np
import pytest
import shapely
from deap import algorithms, base, tools
from reference import rooms
from scipy.stats import gmean

import covbsm_utils as cb
from covbsm_utils.planning.job import make_job
from covbsm_utils.planning.search import (
    accuracy,
    annealing,
    baselines,
    counts,
    fewest,
    genetic,
    lower_bound,
)
from covbsm_utils.planning.search.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::covbsm_utils.TargetWarning")

HALL = cb.Friis(cb.FloorPlan(area=shapely.box(0, 0, 60, 60)))
ROOMS = cb.MultiWall(rooms(5, 8))
OFFICE = cb.MultiWall(cb.example_plan())
GOAL = np.array([41.3, 17.7])


def distance_to_goal(model, beacons):
    return np.hypot(*(beacons[:, :2] - GOAL).T).sum()


def mean_over_seeds(figure, run, seeds=6, **settings):
    return np.mean([figure(run(seed=seed, **settings)) for seed in range(seeds)])


def miss_m(deployment):
    return distance_to_goal(None, deployment.beacons[["x", "y"]].to_numpy())


@pytest.mark.parametrize(
    ("stage", "sites", "population"),
    [
        (cb.greedy_stage, None, 50),
        (cb.greedy_stage, HALL.plan.grid(1), 50),
        (cb.global_stage, None, 200),
    ],
    ids=["greedy, anywhere", "greedy, on sites", "global, anywhere"],
)
def test_mutation_gets_nearer_than_any_of_the_first_generation(stage, sites, population):
    """A single beacon has nothing to cross over, so only mutation makes new positions."""
    task = {"model": HALL, "sites": sites, "n": 1, "step": 10}
    task |= {"objective": distance_to_goal, "minimize": True}
    first = mean_over_seeds(miss_m, stage, genetic=cb.Genetic(population, generations=0), **task)
    assert mean_over_seeds(miss_m, stage, **task) < 0.6 * first


def test_crossover_and_selection_improve_on_the_first_generation():
    """On sites the paper's global stage has no mutation."""
    task = {"objective": distance_to_goal, "minimize": True, "step": 10}
    history = cb.global_stage(HALL, HALL.plan.grid(3), n=8, **task).history
    assert history["best"].iloc[-1] < 0.6 * history["best"][0]
    assert history["mean"].iloc[-1] < 0.5 * history["mean"][0]


def test_the_global_stage_finds_the_best_set_where_the_greedy_one_does_not():
    """Greedy starts in the middle, which covers most, and then cannot spread its beacons."""
    model = cb.Disk(cb.FloorPlan(area=shapely.box(0, 0, 40, 4)), radius_m=11)
    sites, task = np.array([(x, 2.0) for x in (2, 9, 20, 31, 38)]), {"k": 1, "step": 1}
    best = max(itertools.combinations(sites, 2), key=lambda pair: cb.covbsm(model, pair, **task))
    greedy = cb.greedy_stage(model, sites, n=2, **task)
    found = cb.deploy(model, sites, n=2, **task)
    assert cb.covbsm(model, greedy.beacons, **task) < cb.covbsm(model, best, **task) - 0.05
    assert cb.covbsm(model, found.beacons, **task) == cb.covbsm(model, best, **task)


def test_the_global_stage_starts_near_enough_to_improve_on_the_greedy_result():
    """Among random sets, the greedy result came back unchanged in nearly every seed."""
    for seed in range(3):
        task = {"sites": OFFICE.plan.grid(2.05), "n": 25, "step": 2, "seed": seed}
        greedy, both = (
            cb.covbsm(OFFICE, stage(OFFICE, **task).beacons, step=2)
            for stage in (cb.greedy_stage, cb.deploy)
        )
        assert both > greedy + 0.003


def test_crossover_trades_one_end_of_a_corridor():
    problem = Problem(make_job(HALL, [(x, 30) for x in range(1, 21)], step=10))
    for seed in range(20):
        child, other = [*range(0, 20, 2)], [*range(19, 0, -2)]
        genetic._crossover(problem, random.Random(seed), child, other)
        assert sorted(child + other) == list(range(20))
        assert np.count_nonzero(np.diff(np.sort(child) % 2)) == 1


def test_the_generations_are_those_of_deap(monkeypatch):
    class Fitness(base.Fitness):
        weights = (1,)

    class Individual(list):
        def __init__(self, genes):
            super().__init__(genes)
            self.fitness = Fitness()

    def cross(first, second):
        first[:2], second[:2] = second[:2], first[:2]
        return first, second

    def mutate(genes):
        genes[dice.randrange(4)] += dice.choice([-1, 1])
        return (genes,)

    starts, settings = np.arange(44).reshape(11, 4) * 7 % 13, cb.Genetic(11, 9, 0.4, 0.5)
    dice = random.Random(5)
    *_, (ours, _) = genetic.evolve(
        starts.tolist(), partial(np.sum, axis=1), cross, mutate, settings, dice
    )
    dice, toolbox = random.Random(5), base.Toolbox()
    for module in (algorithms, tools.selection):
        monkeypatch.setattr(module, "random", dice)
    toolbox.register("select", tools.selTournament, tournsize=3)
    toolbox.mate, toolbox.mutate, toolbox.evaluate = cross, mutate, lambda genes: (sum(genes),)
    theirs, _ = algorithms.eaSimple([*map(Individual, starts)], toolbox, 0.4, 0.5, 9, verbose=False)
    assert ours == theirs != starts.tolist()


def test_cmaes_improves_on_its_greedy_start(monkeypatch):
    monkeypatch.setattr(baselines, "_CMA_EVALUATIONS_PER_BEACON", 100)
    greedy = cb.greedy_stage(HALL, n=5, step=4).beacons
    found = cb.deploy(HALL, method="cmaes", n=5, step=4).beacons
    assert cb.covbsm(HALL, found, step=4) > cb.covbsm(HALL, greedy, step=4) + 0.02


@pytest.fixture
def short_accuracy(monkeypatch):
    """Searches so short, from so poor a start, that each further stage has something to gain."""
    for module in (accuracy, counts):
        monkeypatch.setattr(module, "spread_of", lambda problem, n: list(range(n)))
    monkeypatch.setattr(counts, "QUICK_SWAPS", 1)
    monkeypatch.setattr(counts, "THOROUGH_SWAPS", 3)
    monkeypatch.setattr(accuracy, "_FIRST_SWAPS", 3)
    monkeypatch.setattr(accuracy, "_MENDING_SWAPS", 1)
    monkeypatch.setattr(counts, "_COVER_MOVES", 200)
    monkeypatch.setattr(counts, "_MOST_SCANS", 1000)
    monkeypatch.setattr(accuracy, "_CURVE_AT", ())
    monkeypatch.setattr("covbsm_utils.localization.expected_error.SCANS", 2000)
    task = {"model": HALL, "sites": HALL.plan.grid(5), "method": "accuracy", "step": 4}
    task |= {"k": 1, "coverage": 0.1, "ideal": True}
    return lambda figure, **more: mean_over_seeds(figure, cb.deploy, 3, **task, **more)


def error_m(deployment):
    return deployment.ideal_error


def count(deployment):
    return len(deployment.beacons)


@pytest.mark.slow
def test_restarts_lower_the_error_of_a_fixed_count(short_accuracy, monkeypatch):
    restarted = short_accuracy(error_m, n=9)
    monkeypatch.setattr(counts, "_MOST_RESTARTS", 0)
    assert restarted < 0.98 * short_accuracy(error_m, n=9)


@pytest.mark.slow
def test_the_thorough_search_improves_on_the_quick_one(short_accuracy, monkeypatch):
    monkeypatch.setattr(counts, "_MOST_RESTARTS", 0)
    hasty = short_accuracy(error_m, n=9)
    monkeypatch.setattr(counts, "THOROUGH_SWAPS", 300)
    assert short_accuracy(error_m, n=9) < 0.97 * hasty


@pytest.mark.parametrize("swaps", ["_FIRST_SWAPS", "_MENDING_SWAPS"])
def test_annealing_improves_each_count_that_is_tried(swaps, short_accuracy, monkeypatch):
    def tried_m():
        job = make_job(HALL, HALL.plan.grid(5), k=1, coverage=0.1, step=4, ideal=True)
        known = counts.Counts(Problem(job))
        if swaps == "_MENDING_SWAPS":
            known.keep(known.assessed([*range(10)]))
        return accuracy._searched(known, 9, 9.0).error_m

    hasty = tried_m()
    monkeypatch.setattr(accuracy, swaps, 100)
    assert tried_m() < 0.97 * hasty


@pytest.mark.slow
def test_a_count_that_was_lucky_on_the_searchs_scans_is_not_accepted(short_accuracy, monkeypatch):
    """Here the scans that compare attempts make every one of them look 10% better."""
    true_error_m = counts.Counts.error_m
    monkeypatch.setattr(
        counts.Counts,
        "error_m",
        lambda self, chosen, scans: (
            true_error_m(self, chosen, scans) * (0.9 if scans == counts.COMPARE else 1)
        ),
    )
    assert short_accuracy(lambda found: found.targets_met, max_error=9) == 1


@pytest.mark.parametrize("power", [0.15, 0.5, 1.5])
@pytest.mark.parametrize("least", [1, 7, 19, 60, 144, 145])
def test_the_count_is_found_in_a_few_tries_however_the_error_falls(power, least, monkeypatch):
    """A stand-in for the simulation, in which `least` of the 144 sites are just enough."""
    tried = set()

    def error_m(self, chosen, scans):
        tried.add(len(chosen))
        return 4.9 * ((least - 0.1) / len(chosen)) ** power

    monkeypatch.setattr(counts.Counts, "error_m", error_m)
    monkeypatch.setattr(counts.Counts, "can_improve", lambda *_: False)
    for module in (accuracy, counts):
        monkeypatch.setattr(module, "spread_of", lambda problem, n: list(range(n)))
    monkeypatch.setattr(accuracy, "_CURVE_AT", ())
    settings = {"k": 1, "coverage": 0.01, "step": 6, "max_error": 4.9 * 1.01, "ideal": True}
    found = accuracy.most_accurate(Problem(make_job(HALL, HALL.plan.grid(5), **settings)), None)
    # Among many beacons it stops once fewer would gain less than 3% in error.
    most = least if least <= 30 else least * 1.04 ** (1 / power)
    assert min(least, 144) <= len(found.chosen) <= most
    assert len(tried) <= 14


def test_beacons_are_added_and_removed_where_they_matter_most():
    """Nine on a grid, less the middle one or with one more next to it."""
    grid = [(x, y) for x in (10, 30, 50) for y in (10, 30, 50)]
    spare = [(10.5, 10), (50, 49), (30.5, 50), (11, 30)]
    known = counts.Counts(Problem(make_job(HALL, grid + spare, k=1, coverage=0.1, ideal=True)))
    table, resized = known.table(8), known.annealer.resized_by_error
    assert resized([0, 1, 2, 3, 5, 6, 7, 8], 9, table) == [*range(9)]
    assert resized([*range(10)], 9, table) in ([*range(9)], [*range(1, 10)])


@pytest.mark.slow
def test_the_forecast_that_the_search_hands_over_is_the_real_one(short_accuracy):
    task = {"k": 1, "coverage": 0.1, "step": 4}
    found = cb.deploy(HALL, HALL.plan.grid(15), method="accuracy", n=6, **task)
    assert found.expected_error == cb.assess(HALL, found.beacons, **task).expected_error
    found.beacons.loc[0, "x"] += 9
    assert found.expected_error == cb.assess(HALL, found.beacons, **task).expected_error


def in_varied_buildings_m(found):
    worlds = (cb.MismatchedWorld.like_real(OFFICE, seed) for seed in range(12))
    errors = [
        cb.simulated_errors(OFFICE, found.beacons, world=w, scans=1000, seed=w.seed) for w in worlds
    ]
    return gmean(np.percentile(errors, 75, axis=1))


@pytest.mark.slow
def test_searching_for_real_buildings_beats_the_paper_and_the_ideal_search_there(monkeypatch):
    monkeypatch.setattr(accuracy, "_CURVE_AT", ())
    sites = OFFICE.plan.grid(2.05)
    paper = cb.deploy(OFFICE, sites)
    real, ideal = (
        cb.deploy(OFFICE, sites, method="accuracy", n=count(paper), ideal=i) for i in (False, True)
    )
    even = cb.deploy(OFFICE, sites, method="spread", n=count(paper))
    assert in_varied_buildings_m(real) < 0.95 * min(map(in_varied_buildings_m, (paper, even)))
    assert real.expected_error < min(0.97 * paper.expected_error, even.expected_error)
    assert real.error_p95 < ideal.error_p95
    in_cores = "16.5 < y < 24.5 and (8 < x < 19 or 32 < x < 43)"
    cores_m = [found.error_map.query(in_cores)["error"].mean() for found in (real, paper, ideal)]
    assert cores_m[0] < min(cores_m[1:])
    assert ideal.ideal_error < real.ideal_error


@pytest.fixture
def office_task(monkeypatch):
    monkeypatch.setattr(fewest, "MOVES_PER_BEACON", 5000)
    return {"model": OFFICE, "sites": OFFICE.plan.grid(4), "step": 2, "time_limit": 1e-6}


def test_annealing_needs_fewer_beacons_than_greedy_coverage(office_task):
    found = cb.deploy(method="fewest", **office_task)
    assert found.targets_met
    assert count(found) <= count(cb.deploy(method="greedy", **office_task)) - 2


def test_annealing_covers_the_most_with_a_count_that_is_too_low():
    """Taking the least needed beacons away from a full cover leaves a poor pair."""
    sites = np.random.default_rng(3).uniform(0, (30, 6), (12, 2))
    heard = ROOMS.rssi(sites, ROOMS.plan.grid(1)) > -90
    best = max(
        (heard[list(rows)].sum(axis=0) >= 3).mean() for rows in itertools.combinations(range(12), 3)
    )
    assert cb.deploy(ROOMS, sites, method="fewest", n=3, step=1).coverage == best


def test_highs_finds_the_fewest_where_annealing_does_not(monkeypatch):
    """Greedy coverage takes the middle site first, and then needs both of the others."""
    monkeypatch.setattr(annealing.Annealer, "fewest", lambda self, moves: list(self.sites))
    model = cb.Disk(cb.FloorPlan(area=shapely.box(0, 0, 40, 2)), radius_m=11)
    task = {"method": "fewest", "k": 1, "coverage": 1, "time_limit": 60}
    found = cb.deploy(model, [(10, 1), (20, 1), (30, 1)], **task)
    assert (sorted(found.beacons["x"]), found.lower_bound) == ([10, 30], 2)


def test_the_linear_programme_alone_gives_a_useful_bound(office_task, monkeypatch):
    monkeypatch.setattr(lower_bound, "_INTEGER_ENTRIES", 0)
    found = cb.deploy(method="fewest", **office_task | {"time_limit": 60})
    assert 0.6 * count(found) < found.lower_bound <= count(found)


def test_annealing_on_gdop_lowers_it(monkeypatch):
    def run():
        found = cb.deploy(ROOMS, ROOMS.plan.grid(2), method="gdop", n=9, step=1)
        return cb.gdop(ROOMS, found.beacons)

    monkeypatch.setattr(annealing, "_REFINE_MOVES", 100)
    annealed = run()
    monkeypatch.setattr(annealing, "_REFINE_MOVES", 0)
    assert annealed < 0.9 * run()


def test_the_best_of_many_lattices_covers_more_than_one(monkeypatch):
    task = {"model": OFFICE, "method": "lattice", "n": 22, "step": 2}
    best = mean_over_seeds(lambda found: found.coverage, cb.deploy, 3, **task)
    monkeypatch.setattr(baselines, "_LATTICE_TRIES", 1)
    assert best > 0.03 + mean_over_seeds(lambda found: found.coverage, cb.deploy, 3, **task)


def test_forces_spread_random_beacons():
    pushed, scattered = (
        cb.spreading_term(HALL, cb.deploy(HALL, method=method, n=16, step=5).beacons)
        for method in ("forces", "random")
    )
    assert pushed > 1.5 * scattered
