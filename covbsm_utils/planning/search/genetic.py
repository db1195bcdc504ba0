"""The paper's two stages (Figs. 2 and 3). A gene is the number of a candidate."""

import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.spatial.distance import cdist

from covbsm_utils.errors import check_float, check_int
from covbsm_utils.geometry import Floats, Ints
from covbsm_utils.planning.objectives import neighbour_distances
from covbsm_utils.planning.search.problem import (
    CoverageCounter,
    Problem,
    SearchResult,
    growth_curve,
)
from covbsm_utils.progress import progress

Individual = list[int]
# After this many beacons in a row that add no coverage, each new one has to add some.
_PATIENCE = 5
_NEAR_SITES = 8
_HASTY_STARTS = 10
# A copy of the greedy result enters the global stage with up to this many beacons moved.
_MOST_MOVED = 3


@dataclass(frozen=True)
class Genetic:
    """A genetic algorithm's settings. The defaults are those of the paper's greedy stage.

    The paper states neither its selection nor the size of a mutation, so those two are ours.

    Args:
        population: How many individuals a generation has.
        generations: How many generations follow the first, random one.
        crossover: The chance that a pair of individuals exchange some of their beacons.
        mutation: The chance that one beacon of an individual moves.
        mutation_m: The standard deviation of that move along each axis, in metres. On a list of
            sites, the beacon goes to one of the eight nearest free ones instead.
        tournament: Each parent is the best of this many random individuals.

    Example:
        >>> import covbsm_utils as cb
        >>> settings = cb.Genetic(population=30, generations=5, crossover=0.3)
        >>> model = cb.MultiWall(cb.example_plan())
        >>> len(cb.global_stage(model, cb.example_sites(), n=8, genetic=settings).history)
        6
    """

    population: int = 50
    generations: int = 10
    crossover: float = 0.0
    mutation: float = 0.3
    mutation_m: float = 3.0
    tournament: int = 3

    def __post_init__(self) -> None:
        for name, least in (("population", 2), ("generations", 0), ("tournament", 1)):
            object.__setattr__(self, name, check_int(name, getattr(self, name), least))
        check_float("crossover", self.crossover, 0, 1)
        check_float("mutation", self.mutation, 0, 1)
        check_float("mutation_m", self.mutation_m, 0, above=True)


def global_settings(problem: Problem) -> Genetic:
    """Section V-C for a list of sites; with mutation too, as Remark 2 asks, without one."""
    return Genetic(200, 20, crossover=0.3, mutation=0.3 if problem.sites is None else 0.0)


def _generators(seed: int, stage: int) -> tuple[np.random.Generator, random.Random]:
    """A stage's own random numbers: for its starts, and for its generations."""
    rng = np.random.default_rng([seed, 10 + stage])
    return rng, random.Random(int(rng.integers(2**62)))


def evolve(
    population: list[Individual],
    score: Callable[[Ints], Floats],
    cross: Callable[[Individual, Individual], None],
    mutate: Callable[[Individual], None],
    settings: Genetic,
    dice: random.Random,
) -> Iterator[tuple[list[Individual], list[float]]]:
    """Each generation with its scores, starting with `population`.

    This is DEAP's `eaSimple` with tournaments, which notebooks 03 and 04 use, draw for draw. DEAP
    itself can draw only from the global `random`, which belongs to the caller and other threads.
    """
    values, rows = score(np.array(population)).tolist(), range(len(population))
    yield population, values
    for _ in range(settings.generations):
        rivals = ([dice.choice(rows) for _ in range(settings.tournament)] for _ in rows)
        parents = [max(each, key=values.__getitem__) for each in rivals]
        population = [list(population[row]) for row in parents]
        values, changed = [values[row] for row in parents], set()
        for row in rows[1::2]:
            if dice.random() < settings.crossover:
                cross(population[row - 1], population[row])
                changed |= {row - 1, row}
        for row in rows:
            if dice.random() < settings.mutation:
                mutate(population[row])
                changed.add(row)
        if new := sorted(changed):
            for row, value in zip(new, score(np.array([population[n] for n in new])), strict=True):
                values[row] = float(value)
        yield population, values


def _crossover(
    problem: Problem, dice: random.Random, first: Individual, second: Individual
) -> None:
    """The parents trade the beacons on one side of the floor, so that neighbours stay together.

    Each gives as many as it gets, and only those that the other lacks, so that none is repeated.
    """
    shared, direction = set(first) & set(second), [round(dice.gauss(0, 1), 3) for _ in "xy"]

    def own_rows_in_order(parent: Individual) -> list[int]:
        along = (problem.local(problem.xyz[parent]) * direction).sum(axis=1)
        return [row for row in np.argsort(along, kind="stable") if parent[row] not in shared]

    rows = list(zip(own_rows_in_order(first), own_rows_in_order(second), strict=True))
    for i, j in rows[: dice.randrange(1, len(rows))] if len(rows) > 1 else ():
        first[i], second[j] = second[j], first[i]


def _mutated(
    problem: Problem, dice: random.Random, candidate: int, taken: set[int], step_m: float
) -> int:
    """A free candidate near `candidate`, or `candidate` itself if none is found."""
    if problem.sites is not None:
        free = [site for site in problem.neighbours[candidate].tolist() if site not in taken]
        return dice.choice(free[:_NEAR_SITES]) if free else candidate
    for attempt in range(12):
        step = [round(dice.gauss(0, step_m / 2 ** (attempt // 3)), 3) for _ in "xy"]
        x, y = problem.xyz[candidate, :2] + step
        if shapely.contains_xy(problem.mountable, x, y):
            return int(problem.add([(x, y)])[0])
    return candidate


class _GreedyState:
    """The beacons chosen so far, and Eq. 1 for one more."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.counter = problem, CoverageCounter(problem)
        self.chosen: list[int] = []
        self.taken: set[int] = set()
        self.is_free = np.ones(problem.count, bool)
        self.xy = problem.local(problem.xyz[problem.installed])
        self.nearest = neighbour_distances(self.xy)
        self.must_gain = False

    def spreading(self, candidates: Ints) -> Floats:
        if len(self.xy) == 0:
            return np.zeros(len(candidates))
        distances = cdist(self.problem.local(self.problem.xyz[candidates]), self.xy)
        own = distances.min(axis=1)
        total = np.minimum(distances, self.nearest, out=distances).sum(axis=1) + own
        return self.problem.spreading_weight(len(self.xy) + 1) * total

    def score(self, batch: Ints) -> Floats:
        problem, candidates = self.problem, np.ascontiguousarray(batch[:, 0])
        gains = self.counter.gains(candidates)
        if problem.terms is None:
            distinct, rows = np.unique(candidates, return_inverse=True)
            values = problem.scores([[*self.chosen, candidate] for candidate in distinct])[0][rows]
        else:
            coverage = self.counter.coverage_term + gains / (problem.depth * len(problem.cells))
            values = problem.terms[0] * coverage + problem.terms[1] * self.spreading(candidates)
            values *= problem.sign
        return np.where(gains > 0, values, -np.inf) if self.must_gain else values

    def starts(self, count: int, rng: np.random.Generator) -> Ints:
        """Random candidates; where they must add coverage, ones that are likely to."""
        problem = self.problem
        if problem.sites is not None:
            free = problem.sites[self.is_free[problem.sites]]
            if self.must_gain and (useful := self.counter.gains(free) > 0).any():
                free = free[useful]
            return rng.choice(free, count, replace=len(free) < count)
        if self.must_gain and len(underserved_cells := self.counter.underserved_cells()):
            near = rng.choice(underserved_cells, count) + np.round(
                rng.normal(0, 0.05, (count, 2)), 3
            )
            return problem.add(problem.inside(near))
        return np.array(problem.random_candidates(count, rng))

    def add(self, candidate: int) -> None:
        xy = self.problem.local(self.problem.xyz[[candidate]])
        distances = cdist(xy, self.xy)[0]
        self.nearest = np.append(np.minimum(self.nearest, distances), distances.min(initial=np.inf))
        self.xy = np.vstack([self.xy, xy])
        self.chosen.append(candidate)
        self.taken.add(candidate)
        if self.problem.sites is not None:
            self.is_free[candidate] = False
        self.counter.add(candidate)


def greedy_search(problem: Problem, n: int | None, settings: Genetic) -> SearchResult:
    """Add the beacon that the genetic algorithm likes best, up to the coverage goal or to n."""
    state, rows, idle = _GreedyState(problem), [], 0

    def move(individual: list[int]) -> None:
        individual[0] = _mutated(problem, dice, individual[0], state.taken, settings.mutation_m)

    def is_done() -> bool:
        count = len(state.chosen)
        if n is not None:
            return count >= n
        return count >= problem.max_count or state.counter.is_enough(state.chosen)

    def evolved() -> tuple[Individual, float]:
        starts = state.starts(settings.population, rng)
        generations = evolve(starts[:, None].tolist(), state.score, cross, move, settings, dice)
        every = (pair for each in generations for pair in zip(*each, strict=True))
        return max(every, key=lambda pair: pair[1])

    def in_haste() -> tuple[Individual, float]:
        """When the time is up: of a few candidates, the one that adds most coverage."""
        state.must_gain = n is None
        starts = state.starts(_HASTY_STARTS, rng)
        return [int(starts[state.counter.gains(starts).argmax()])], np.nan

    rng, dice = _generators(problem.job.seed, 0)
    cross = partial(_crossover, problem, dice)
    with progress("Greedy stage", n, "beacons") as bar:
        while not is_done():
            best, value = in_haste() if problem.clock.is_up() else evolved()
            is_useful = state.counter.gains(np.array(best))[0] > 0
            if state.must_gain and not is_useful:
                break
            idle = 0 if is_useful else idle + 1
            spreading = state.spreading(np.array(best))[0]
            state.add(best[0])
            coverage = state.counter.covered / len(problem.cells)
            value *= problem.sign
            rows.append((len(state.xy), coverage, state.counter.coverage_term, spreading, value))
            state.must_gain |= n is None and idle >= _PATIENCE
            bar.set_postfix_str(f"{coverage:.0%} covered", refresh=False)
            bar.update()
    # A search that gave up may have ended on beacons that nobody needs.
    kept = max(len(rows) - (idle if n is None else 0), min(problem.min_count, len(rows)))
    columns = ["beacons", "coverage", "coverage_term", "spreading_term", "objective"]
    return SearchResult(state.chosen[:kept], pd.DataFrame(rows[:kept], columns=columns))


def global_search(
    problem: Problem, n: int, settings: Genetic, start: list[int] | None = None
) -> SearchResult:
    """Search all n candidates at once, from random sets.

    With a `start`, the first generation is that set and copies of it with a few beacons moved:
    random sets are too poor to teach it anything. The result is then the best set that covers at
    least as many cells as the start does.
    """
    if n == 0:
        return SearchResult([])
    if start and problem.clock.is_up():
        return SearchResult(start)
    least_covered = problem.covered(start) if start else 0
    best: list[Any] = [-np.inf, start]

    def score(batch: Ints) -> Floats:
        values, covered = problem.scores(batch)
        allowed = np.where(covered >= least_covered, values, -np.inf)
        if allowed.max() > best[0]:
            best[:] = allowed.max(), batch[allowed.argmax()].tolist()
        return values

    def move(individual: list[int]) -> None:
        row = dice.randrange(n)
        individual[row] = _mutated(
            problem, dice, individual[row], set(individual), settings.mutation_m
        )

    rng, dice = _generators(problem.job.seed, 1)
    starts, rows = [start] if start else [], []
    while len(starts) < settings.population:
        starts.append(list(start) if start else problem.random_candidates(n, rng))
        for _ in range(1 + len(starts) % _MOST_MOVED if start else 0):
            move(starts[-1])
    generations = evolve(starts, score, partial(_crossover, problem, dice), move, settings, dice)
    with progress("Global stage", settings.generations + 1, "generations") as bar:
        for number, (_, values) in enumerate(generations):
            rows.append((number, problem.sign * best[0], problem.sign * np.mean(values)))
            bar.update()
            if number < settings.generations and problem.clock.is_up():
                break
    return SearchResult(best[1], pd.DataFrame(rows, columns=["generation", "best", "mean"]))


def both_stages(problem: Problem, n: int | None) -> SearchResult:
    """CovBSM: the greedy stage, then the global stage at its count."""
    first = greedy_search(problem, n, Genetic())
    second = global_search(problem, len(first.chosen), global_settings(problem), list(first.chosen))
    curve = growth_curve(problem, first.chosen, second.chosen) if n is None else None
    return SearchResult(second.chosen, first.history, curve)
