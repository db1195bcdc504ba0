"""The fewest beacons for an error, or the least error for a count.

From an even spread, the annealer lowers the error of scans in many different buildings: see
`scan_table`. Only the forecast's own simulation decides whether a count is enough.

Whatever is best on one set of scans is partly lucky on them, so three separate
sets are used: one to compare attempts, one to choose among restarts, and one to confirm the
count. The scans behind the reported error are a fourth, and never choose a position.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from covbsm_utils.localization.expected_error import simulate_over
from covbsm_utils.planning.search.annealing import Annealer
from covbsm_utils.planning.search.genetic import both_stages
from covbsm_utils.planning.search.problem import Problem, SearchResult, order_by_gain
from covbsm_utils.planning.search.scan_table import ScanTable, scan_table
from covbsm_utils.planning.search.spread import spread_of
from covbsm_utils.progress import progress

# Swaps tried for each beacon: to sketch a count, and to do it as well as we can.
_QUICK_SWAPS, _THOROUGH_SWAPS = 100, 700
# A thorough search's table has so many scans for each site, within these limits: the more sites,
# the more of them are lucky. A quick one has a quarter.
_SCANS_PER_SITE, _LEAST_SCANS, _MOST_SCANS = 32, 6000, 16_000
# Where there are few sites, each possible swap is tried about this often at most.
_TRIES_PER_SWAP = 15
# Given a count, the default coverage is given up if holding it raises the error by more than this.
_COST_OF_COVERAGE = 1.05
_COVER_MOVES = 20_000
# Further thorough searches use this many beacons in all; a count gets them if it is this near.
_RESTART_BEACONS, _MOST_RESTARTS, _NEAR_MISS = 60, 4, 1.025
# The error falls about as this power of the count; only the first guess depends on it.
_USUAL_SLOPE = 0.9
_CURVE_AT = (0.8, 0.9, 1.1, 1.25, 1.5)
# The seeds of the four sets of scans.
_REPORT, _COMPARE, _CHOOSE, _CONFIRM = range(4)
# A simulated error varies by nearly 1%. With this margin, a target holds on other scans too.
_MARGIN = 1.015


class _Attempt(NamedTuple):
    cells_short: int
    error_m: float
    chosen: list[int]


class _CountSearch:
    """The best deployment found so far for each number of new beacons."""

    def __init__(self, problem: Problem, bar: tqdm) -> None:
        self.problem, self.annealer, self.bar = problem, Annealer(problem), bar
        self.attempts: dict[int, _Attempt] = {}
        self.thorough: set[int] = set()
        self._table: tuple[float, int, ScanTable] | None = None
        self.scans = min(max(_SCANS_PER_SITE * problem.count, _LEAST_SCANS), _MOST_SCANS)
        self.fewest = self.annealer.fewest(_COVER_MOVES)
        self._errors_m: dict[tuple[int, ...], float] = {}

    def error_m(self, chosen: list[int], scans: int) -> float:
        """The 75th-percentile error on one of the sets of scans."""
        problem, job = self.problem, self.problem.job
        if (key := (scans, *chosen)) not in self._errors_m:
            # The beacons' order decides which draws they get, and the report has them in this one.
            ordered = problem.in_walking_order(chosen) if scans == _REPORT else chosen
            beacons = problem.xyz[problem.with_fixed([ordered])[0]]
            settings = scans, job.ideal, job.estimator
            errors = simulate_over(job.model, beacons, job.cover_area, *settings).errors
            self._errors_m[key] = float(np.percentile(errors, 75))
        return self._errors_m[key]

    def assessed(self, chosen: list[int], scans: int = _COMPARE) -> _Attempt:
        problem = self.problem
        chosen = order_by_gain(problem, chosen)[0]
        cells_short = max(problem.goal - problem.covered(chosen), 0)
        return _Attempt(cells_short, round(self.error_m(chosen, scans), 4), chosen)

    def keep(self, attempt: _Attempt) -> _Attempt:
        n = len(attempt.chosen)
        self.attempts[n] = min(attempt, self.attempts.get(n, attempt))
        self.bar.update()
        return self.attempts[n]

    def estimate_error_m(self, n: int) -> float:
        """The error to expect of n, from the nearest count tried."""
        near = min(self.attempts, key=lambda tried: abs(tried - n))
        return self.attempts[near].error_m * (self.total(near) / self.total(n)) ** _USUAL_SLOPE

    def total(self, n: int) -> int:
        return max(n + len(self.problem.installed), 1)

    def covering_spread(self, n: int) -> list[int]:
        """An even spread, with as few swaps as make it cover the goal."""
        annealer = self.annealer
        chosen, short = annealer.cover(spread_of(self.problem, n), _COVER_MOVES * n)
        return annealer.resized(self.fewest, n) if short and n >= len(self.fewest) else chosen

    def search(self, n: int, is_thorough: bool = False) -> _Attempt:
        """Anneal n beacons, from the best so far or else from an even spread."""
        annealer, known = self.annealer, self.attempts.get(n)
        chosen = known.chosen if known else self.covering_spread(n)
        if is_thorough:
            self.thorough.add(n)
        if n in (0, len(annealer.sites)):
            return self.keep(self.assessed(chosen))
        if self.problem.own_objective is not None:
            effort = 1 if is_thorough else _QUICK_SWAPS / _THOROUGH_SWAPS
            return self.keep(self.assessed(annealer.anneal_objective(chosen, effort)))
        if not self.attempts:
            self.keep(self.assessed(chosen))
        # The table is made again only when the error has moved well away from its scale.
        scale_m, slack = round(self.estimate_error_m(n), 2) + 0.01, 1.1 if is_thorough else 1.4
        scans, table = self.scans // (1 if is_thorough else 4), self._table
        if table is None or table[1] != scans or not 1 / slack < scale_m / table[0] < slack:
            table = self._table = None
            table = scale_m, scans, scan_table(self.problem, scale_m, scans, annealer.generator())
        self._table = table
        chains = annealer.minimize_error(chosen, table[2], self.moves(n, is_thorough))
        return self.keep(min(map(self.assessed, chains if is_thorough else chains[:1])))

    def moves(self, n: int, is_thorough: bool) -> int:
        wanted = (_THOROUGH_SWAPS if is_thorough else _QUICK_SWAPS) * max(n, 8)
        return min(wanted, _TRIES_PER_SWAP * max(n * len(self.annealer.sites), 8))

    def restart_search(self, n: int) -> _Attempt:
        """Search again on new scans, the more often the fewer the beacons, and keep the best."""
        problem, annealer, known = self.problem, self.annealer, self.attempts[n]
        restarts = min(_RESTART_BEACONS // max(n, 1), _MOST_RESTARTS)
        if not restarts or problem.own_objective is not None or n in (0, len(annealer.sites)):
            return known
        found = {tuple(sorted(known.chosen))}
        for _ in range(restarts):
            scale_m, self._table = round(known.error_m, 2) + 0.01, None
            table = scan_table(problem, scale_m, self.scans, annealer.generator())
            chains = annealer.minimize_error(known.chosen, table, self.moves(n, is_thorough=True))
            del table
            found |= {tuple(sorted(chosen)) for chosen in chains}
        best = min(self.assessed(list(chosen), _CHOOSE) for chosen in found)
        self.attempts[n] = self.assessed(best.chosen)
        return self.attempts[n]

    def is_enough(self, n: int, limits_m: dict[int, float]) -> bool:
        """Whether the best n cover the goal, and keep within the limit on each set of scans."""
        cells_short, _, chosen = self.attempts[n]
        return cells_short == 0 and all(
            self.error_m(chosen, scans) <= limit_m for scans, limit_m in limits_m.items()
        )


def most_accurate(problem: Problem, n: int | None, time_limit: float) -> SearchResult:
    """With n, the least error. Otherwise the fewest beacons for `max_error`, or for CovBSM's."""
    with progress("Searching for accuracy", unit="counts") as bar:
        counts = _CountSearch(problem, bar)
        least, too_dear = len(counts.fewest), None
        if n is None:
            counts.keep(counts.assessed(counts.fewest))
            n = _smallest_sufficient_count(counts, least, _error_limits(counts, time_limit))
        else:
            too_dear = _settle_coverage(counts, n)
            least = least if problem.goal else min(n, 1)
            counts.search(n, is_thorough=True)
            counts.restart_search(n)
        for share in _CURVE_AT:
            other = min(max(round(share * n), least), problem.max_count)
            if all(abs(other - tried) > 0.04 * n for tried in counts.attempts):
                counts.search(other)
    chosen = counts.attempts[n].chosen
    rows = [
        (
            counts.total(count),
            problem.covered(attempt.chosen) / len(problem.cells),
            round(counts.error_m(chosen, _REPORT), 5) if count == n else _curve_m(counts, count, n),
        )
        for count, attempt in sorted(counts.attempts.items())
    ]
    curve = pd.DataFrame(rows, columns=["beacons", "coverage", "error"])
    return SearchResult(chosen, curve=curve, coverage_would_cost=too_dear)


def _settle_coverage(counts: _CountSearch, n: int) -> float | None:
    """Decide whether n beacons hold the coverage goal, and drop the goal if not.

    Beacons that strain for coverage huddle together, and locate badly. So a goal that they cannot
    reach is dropped, and so is one that nobody asked for if it costs too much. In that last case,
    this returns the factor by which it would raise the error.
    """
    problem, goal = counts.problem, counts.problem.goal
    is_reachable = goal == problem.needed and n >= len(counts.fewest)
    held = counts.search(n) if is_reachable else None
    if held and (problem.job.is_coverage_given or problem.own_objective is not None):
        return None
    problem.goal, counts.attempts = 0, {}
    counts.keep(counts.assessed(spread_of(problem, n)))
    free = counts.search(n)
    if held is None:
        return None
    if problem.covered(free.chosen) < goal and held.error_m > _COST_OF_COVERAGE * free.error_m:
        return held.error_m / free.error_m
    problem.goal, counts.attempts = goal, {n: held}
    counts.keep(counts.assessed(free.chosen))
    return None


def _curve_m(counts: _CountSearch, count: int, n: int) -> float:
    """Another count's error; after a near miss, its worst on any set of scans, with the margin."""
    _, error_m, chosen = counts.attempts[count]
    if count < n and error_m <= (counts.problem.job.max_error or 0):
        worst_m = max(counts.error_m(chosen, scans) for scans in (_COMPARE, _CONFIRM, _REPORT))
        return round(_MARGIN * worst_m, 4)
    return error_m


def _error_limits(counts: _CountSearch, time_limit: float) -> dict[int, float]:
    """The largest error that is allowed on each set of scans that a count is judged on."""
    job = counts.problem.job
    if job.max_error is not None:
        safe_m = job.max_error / _MARGIN
        return {_COMPARE: safe_m, _CONFIRM: safe_m, _REPORT: job.max_error}
    paper = counts.assessed(list(both_stages(Problem(job), None, time_limit).chosen))
    counts.keep(paper)
    counts.search(len(paper.chosen))
    return {scans: counts.error_m(paper.chosen, scans) for scans in (_COMPARE, _CONFIRM, _REPORT)}


def _smallest_sufficient_count(counts: _CountSearch, least: int, limits_m: dict[int, float]) -> int:
    """Close in with quick searches, go lower for as long as thorough ones can, and confirm."""
    most, max_error = counts.problem.max_count, limits_m[_COMPARE]

    def seems_enough(n: int) -> bool:
        return counts.is_enough(n, {_COMPARE: max_error})

    low, high = least - 1, min(filter(seems_enough, counts.attempts), default=most + 1)
    n = least
    while high - low > max(1, high // 50 if high <= most else 0):
        error_m = counts.search(n).error_m
        low, high = (low, n) if seems_enough(n) else (n, high)
        wanted = counts.total(n) * min(error_m / max_error, 1e3) ** (1 / _USUAL_SLOPE)
        n = int(np.clip(math.ceil(wanted) - len(counts.problem.installed), low + 1, high - 1))
        # Before a long climb, see whether all of the sites would be enough.
        if high > most and n > 3 * least + 10:
            n = most
    if high > most:
        return most
    stride = max(1, high // 50)
    while (n := high - stride) >= least:
        if max_error < counts.search(n, is_thorough=True).error_m < _NEAR_MISS * max_error:
            counts.restart_search(n)
        if not seems_enough(n):
            break
        high = n
    # A count is given up only after a thorough search.
    while high not in counts.attempts or not counts.is_enough(high, limits_m):
        if high not in counts.thorough:
            counts.search(high, is_thorough=True)
        elif high < most:
            high = min(high + stride, most)
        else:
            break
    return high
