"""Other ways to position beacons, for comparison. Without n, each grows until it meets the goal."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import shapely
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from covbsm_utils.errors import import_extra
from covbsm_utils.geometry import Floats, random_points
from covbsm_utils.planning.objectives import gdop
from covbsm_utils.planning.search.annealing import Annealer, greedy_cover
from covbsm_utils.planning.search.genetic import Genetic, greedy_search
from covbsm_utils.planning.search.problem import Problem, SearchResult, coverage_curve, growth_curve

_LATTICE_TRIES = 30
_FORCE_TRIES, _FORCE_STEPS = 5, 200
_CMA_EVALUATIONS_PER_BEACON = 800


def at_random(problem: Problem, n: int | None) -> SearchResult:
    """Uniformly random sites."""
    order = problem.random_candidates(problem.max_count if n is None else n, _generator(problem))
    return _grow_until_covered(problem, n, lambda count: order[:count])


def lattice(problem: Problem, n: int | None) -> SearchResult:
    """A triangular lattice: of 30 random shifts and turns, the one that covers most."""
    area, rng = problem.job.mount_area, _generator(problem)
    centre, radius = (
        np.array(area.envelope.centroid.coords[0]),
        math.hypot(*problem.job.model.plan.size),
    )

    def laid(count: int) -> Floats:
        angle, shift = rng.uniform(0, np.pi / 3), rng.random(2)
        basis = np.array([(np.cos(a), np.sin(a)) for a in (angle, angle + np.pi / 3)])
        spacing = 1.2 * (area.area / count / np.sin(np.pi / 3)) ** 0.5
        while True:
            steps = np.arange(-int(radius / spacing) - 2, int(radius / spacing) + 2)
            xy = (
                centre
                + spacing * (np.dstack(np.meshgrid(steps, steps)).reshape(-1, 2) + shift) @ basis
            )
            xy = xy[shapely.contains_xy(problem.mountable, *xy.T)]
            if len(xy) >= count:
                to_edge_m = shapely.distance(area.boundary, shapely.points(xy))
                return xy[np.argsort(-to_edge_m, kind="stable")[:count]]
            spacing *= 0.985

    return _grow_until_covered(problem, n, partial(_best_of, problem, _LATTICE_TRIES, laid))


def virtual_forces(problem: Problem, n: int | None) -> SearchResult:
    """Beacons that push each other to a lattice's spacing, and are pushed off the area's edge."""
    area, rng = problem.job.mount_area, _generator(problem)
    edge, fixed = area.boundary, problem.xyz[problem.installed, :2]

    def settle(count: int) -> Floats:
        spacing = 1.15 * (area.area / (count + len(fixed)) / np.sin(np.pi / 3)) ** 0.5
        xy = random_points(area, count, rng)
        for rate in np.linspace(0.4, 0.02, _FORCE_STEPS):
            others = np.vstack([xy, fixed])
            i, j = KDTree(others).query_pairs(spacing, output_type="ndarray").T
            apart = others[i] - others[j]
            pushes = apart * (spacing / (np.hypot(*apart.T) + 1e-9) - 1)[:, None]
            force = np.zeros_like(others)
            np.add.at(force, i, pushes)
            np.add.at(force, j, -pushes)
            # The edge pushes as the beacon's mirror image in it would.
            away = 2 * (
                xy - shapely.get_coordinates(shapely.shortest_line(edge, shapely.points(xy)))[::2]
            )
            mirror = away * np.maximum(spacing / (np.hypot(*away.T) + 1e-9) - 1, 0)[:, None]
            moved = np.round(xy + rate * (force[:count] + mirror), 3)
            xy = np.where(shapely.contains_xy(problem.mountable, *moved.T)[:, None], moved, xy)
        return xy

    return _grow_until_covered(problem, n, partial(_best_of, problem, _FORCE_TRIES, settle))


def greedy_coverage(problem: Problem, n: int | None) -> SearchResult:
    """Always the site that the most cells still in need would hear."""
    chosen = greedy_cover(problem, [], n, _generator(problem))
    return _result(problem, n, chosen, chosen)


def least_gdop(problem: Problem, n: int | None) -> SearchResult:
    """Swap annealing on the mean GDOP with the coverage held; without n, at greedy's count."""
    if problem.own_objective is None:
        problem = Problem(problem.job, gdop, minimize=True, clock=problem.clock)
    annealer = Annealer(problem)
    chosen = greedy_cover(problem, [], n, _generator(problem))
    best = annealer.anneal_objective(annealer.cover(chosen, 20_000 * len(chosen))[0])
    return _result(problem, n, chosen, best)


def bipop_cmaes(problem: Problem, n: int | None) -> SearchResult:
    """BIPOP-CMA-ES in place of the global stage, from the same greedy start and with its rule.

    It gets 800 evaluations for each beacon, where the paper's global stage has about 1,400 in all.
    """
    cma = import_extra("cma", "cma")
    best = added = list(greedy_search(problem, n, Genetic()).chosen)
    if not best or problem.clock.is_up():
        return SearchResult(best)
    (best_value,), (least_covered,) = problem.scores([best])
    spacing = (problem.job.mount_area.area / len(best)) ** 0.5
    start = problem.local(problem.xyz[best]).ravel()

    def costs(batch: list[Floats]) -> list[float]:
        nonlocal best, best_value
        wanted = np.round(np.reshape(batch, (len(batch), -1, 2)), 3) + problem.origin
        sets = [_nearest_candidates(problem, xy) for xy in wanted]
        values, covered = problem.scores(sets)
        allowed = np.where(covered >= least_covered, values, -np.inf)
        if allowed.max() > best_value:
            best, best_value = sets[int(allowed.argmax())], allowed.max()
        short = np.maximum(least_covered - covered, 0) / len(problem.cells)
        # A slight pull towards the candidates taken keeps the search from drifting out of the area.
        drift = ((problem.xyz[sets, :2] - wanted) ** 2).mean(axis=(1, 2)) / spacing**2
        return np.round(abs(first) * (3 * short + 0.05 * drift) - values, 9).tolist()

    first, rng = best_value, _generator(problem)
    options = {
        "maxfevals": _CMA_EVALUATIONS_PER_BEACON * len(best),
        "tolx": spacing / 50,
        "tolfun": 1e-4 * abs(first),
        "tolstagnation": 60,
        "randn": lambda *shape: rng.standard_normal(shape),
        "seed": np.nan,
        "termination_callback": lambda _: problem.clock.is_up(),
        "verbose": -9,
        "verb_log": 0,
        "signals_filename": "",
    }
    # BIPOP draws its restarts from NumPy's global generator, which is borrowed and given back.
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(rng.integers(2**32))  # noqa: NPY002
    try:
        cma.fmin2(
            None, start, spacing / 8, options, restarts=9, bipop=True, parallel_objective=costs
        )
    finally:
        np.random.set_state(state)  # noqa: NPY002
    return _result(problem, n, added, best)


def _result(problem: Problem, n: int | None, added: list[int], final: list[int]) -> SearchResult:
    """`final`; if the count was free, with the curve of the beacons whose adding decided it."""
    return SearchResult(final, curve=growth_curve(problem, added, final) if n is None else None)


def _generator(problem: Problem) -> np.random.Generator:
    return np.random.default_rng([problem.job.seed, 30])


def _nearest_candidates(problem: Problem, xy: Floats) -> list[int]:
    """Different sites as near as can be to `xy`; without sites, the nearest allowed candidates."""
    if problem.sites is not None:
        local = problem.local(xy)
        rows = problem.site_tree.query(local)[1]
        if len(set(rows)) < len(rows):
            near = np.unique(problem.site_tree.query(local, min(len(xy), len(problem.sites)))[1])
            rows = near[linear_sum_assignment(cdist(local, problem.site_tree.data[near]) ** 2)[1]]
        return problem.sites[rows].tolist()
    return problem.add(problem.inside(xy)).tolist()


def _best_of(problem: Problem, tries: int, lay: Callable[[int], Floats], count: int) -> list[int]:
    """Of so many layouts, the one that covers most."""
    found = [_nearest_candidates(problem, lay(count))]
    while len(found) < tries and not problem.clock.is_up():
        found.append(_nearest_candidates(problem, lay(count)))
    return found[int(problem.count_coverage(found)[:, 1].argmax())]


def _grow_until_covered(
    problem: Problem, n: int | None, choose: Callable[[int], list[int]]
) -> SearchResult:
    """`choose(n)`; without n, the count rises in small steps until the goal is covered."""
    if n is not None:
        return SearchResult(choose(n) if n else [])
    chosen: list[int] = []
    covered = {0: problem.covered([])}
    while len(chosen) < problem.max_count and not problem.is_enough(chosen):
        growth = 1.3 if problem.clock.is_up() else 1.03
        chosen = choose(min(math.ceil(growth * len(chosen) + 0.01), problem.max_count))
        covered[len(chosen)] = problem.covered(chosen)
    return SearchResult(chosen, curve=coverage_curve(problem, covered))
