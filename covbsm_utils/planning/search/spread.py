"""Common sense: an even spread, with every point as close to a beacon as can be.

It lowers the mean squared distance from the floor to the nearest beacon, and knows nothing of
walls or radio. On sites that is k-medoids, solved by swaps; without sites it is k-means.
"""

import math

import numpy as np
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from covbsm_utils.compiled import compiled
from covbsm_utils.geometry import Floats, Ints, grid_points
from covbsm_utils.planning.search.problem import Problem, SearchResult, coverage_curve

# The floor is sampled at so many points for each beacon, and at least at so many in all.
_POINTS_PER_BEACON, _LEAST_POINTS = 20, 1200
# Random starts: as many as keep the pairs of a point and a site to this, within these limits.
_PAIRS_TRIED, _LEAST_STARTS, _MOST_STARTS = 10_000_000, 1, 30
_MOST_PASSES, _CENTRING_STEPS = 20, 30
_FAR = 1e30


def even_spread(problem: Problem, n: int | None) -> SearchResult:
    """n beacons spread evenly; without n, as few as then cover the goal."""
    if n is not None:
        return SearchResult(spread_of(problem, n))
    tried: dict[int, list[int]] = {0: []}

    def is_enough(count: int) -> bool:
        if count not in tried:
            tried[count] = spread_of(problem, count)
        return problem.is_enough(tried[count])

    low, high = -1, 0
    while not is_enough(high) and high < problem.max_count:
        low, high = high, min(2 * high + 1, problem.max_count)
    while high - low > 1 and not problem.clock.is_up():
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    covered = {count: problem.covered(tried[count]) for count in sorted(tried)}
    return SearchResult(tried[high], curve=coverage_curve(problem, covered))


def spread_of(problem: Problem, n: int) -> list[int]:
    """The n new candidates that, with the installed ones, leave the floor nearest to a beacon."""
    if n == 0:
        return []
    fixed, sites = problem.local(problem.xyz[problem.installed]), problem.sites
    count = max(_POINTS_PER_BEACON * (n + len(fixed)), _LEAST_POINTS)
    points = problem.local(_about(count, problem.job.cover_area))
    if sites is not None:
        return sites[
            _medoids(points, fixed, problem.local(problem.xyz[sites]), n, problem)
        ].tolist()
    spots = problem.local(_about(max(4 * n, 300), problem.job.mount_area))
    xy = spots[_medoids(points, fixed, spots, n, problem)]
    for _ in range(_CENTRING_STEPS):
        owner = KDTree(np.vstack([xy, fixed])).query(points)[1]
        sums = np.array([np.bincount(owner, axis, n)[:n] for axis in points.T]).T
        size = np.bincount(owner, minlength=n)[:n, None]
        centres = np.where(size, sums / np.maximum(size, 1), xy).round(3)
        xy = problem.local(problem.inside(centres + problem.origin)).round(3)
    return problem.add(problem.inside(xy + problem.origin)).tolist()


def _about(count: int, area: BaseGeometry) -> Floats:
    """A grid of at least `count` points over `area`."""
    step = float(f"{math.sqrt(area.area / count):.3g}")
    while len(points := grid_points(area, step)) < count:
        step = float(f"{0.9 * step:.3g}")
    return points


def _medoids(points: Floats, fixed: Floats, spots: Floats, n: int, problem: Problem) -> Ints:
    """The rows of n `spots`: the best that swaps reach from several random starts."""
    rng, every = np.random.default_rng([problem.job.seed, 40]), np.vstack([fixed, spots])
    starts = np.clip(_PAIRS_TRIED // (len(points) * len(spots)), _LEAST_STARTS, _MOST_STARTS)
    found: list[tuple[float, list[int]]] = []
    while not found or (len(found) < starts and not problem.clock.is_up()):
        order = np.append(np.arange(len(fixed)), len(fixed) + rng.permutation(len(spots)))
        cost = _swap_until_settled(points, every, order, len(fixed), len(fixed) + n)
        found.append((round(cost, 6), sorted(order[len(fixed) :][:n].tolist())))
    return np.array(min(found)[1]) - len(fixed)


@compiled
def _swap_until_settled(points: Floats, spots: Floats, order: Ints, fixed: int, used: int) -> float:
    """Exchange ``order[fixed:used]`` for later ones while that helps. Returns the mean cost.

    Each point keeps its two nearest beacons, so one pass over the points prices a new spot against
    every beacon that it could replace (Schubert and Rousseeuw's FasterPAM).
    """
    owner, cost = np.full((len(points), 2), -1), np.full((len(points), 2), _FAR)
    change, replaced = np.zeros(used), -1
    trial, since_swap = used, 0
    for _ in range(_MOST_PASSES * len(order)):
        if since_swap == 0:
            _update_nearest(points, spots, order[:used], replaced, owner, cost)
        if since_swap >= len(order) - used:
            break
        x, y, gain = spots[order[trial], 0], spots[order[trial], 1], 0.0
        for slot in range(used):
            change[slot] = 0
        for p in range(len(points)):
            squared = (points[p, 0] - x) ** 2 + (points[p, 1] - y) ** 2
            if squared < cost[p, 0]:
                gain += cost[p, 0] - squared
            else:
                change[owner[p, 0]] += min(squared, cost[p, 1]) - cost[p, 0]
        best = fixed
        for slot in range(fixed, used):
            best = slot if change[slot] < change[best] else best
        since_swap += 1
        if change[best] < gain - 1e-6:
            order[best], order[trial] = order[trial], order[best]
            replaced, since_swap = best, 0
        trial = trial + 1 if trial + 1 < len(order) else used
    return cost[:, 0].sum() / len(points)


@compiled
def _update_nearest(
    points: Floats, spots: Floats, beacons: Ints, replaced: int, owner: Ints, cost: Floats
) -> None:
    """Each point's two nearest beacons and their squared distances, after one was `replaced`."""
    for p in range(len(points)):
        first, stop = replaced, replaced + 1
        if owner[p, 0] == replaced or owner[p, 1] == replaced:
            first, stop, cost[p, 0], cost[p, 1] = 0, len(beacons), _FAR, _FAR
        for slot in range(first, stop):
            dx, dy = points[p, 0] - spots[beacons[slot], 0], points[p, 1] - spots[beacons[slot], 1]
            squared = dx * dx + dy * dy
            if squared < cost[p, 0]:
                owner[p, 1], cost[p, 1] = owner[p, 0], cost[p, 0]
                owner[p, 0], cost[p, 0] = slot, squared
            elif squared < cost[p, 1]:
                owner[p, 1], cost[p, 1] = slot, squared
