"""The fewest beacons for an error, or the least error for a count.

From an even spread, the annealer lowers the error of scans in many different buildings: see
`scan_table`. Only the forecast's own simulation decides whether a count is enough.

The error follows the spacing of the beacons, so even spreads tell the count to within a few
percent. One count is annealed, and those next to it come from adding or removing a few beacons.
"""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from covbsm_utils.planning.search.counts import COMPARE, REPORT, SKETCH, Attempt, Counts
from covbsm_utils.planning.search.genetic import both_stages
from covbsm_utils.planning.search.problem import Problem, SearchResult
from covbsm_utils.planning.search.spread import spread_of
from covbsm_utils.progress import progress

# Swaps tried for each beacon: from an even spread, and after a small change of the count.
_FIRST_SWAPS, _MENDING_SWAPS, _SMALL_CHANGE = 250, 50, 0.15
# Where few sites are free, fewer first swaps do as well: so many for each, but at least these.
_SWAPS_PER_FREE_SITE, _LEAST_SWAPS = 3, 100
# Given a count, the default coverage is given up if holding it raises the error by more than this.
_COST_OF_COVERAGE = 1.05
# The error falls about as this power of the count, and annealing lowers that of an even spread
# by about this share if most sites are free. Only the guesses depend on them.
_USUAL_SLOPE, _USUAL_GAIN = 0.8, 0.04
# With up to so many beacons, one fewer is always tried.
_FEW = 30
_CURVE_AT = (0.8, 1.4)
# The mean error of two sets of scans varies by nearly 1%. With this margin, a target is likely to
# hold on other scans too.
_MARGIN = 1.01
# Shows a layout on the line of progress.
_Show = Callable[[Attempt], Attempt]


class _Target:
    """`max_error` or, without one, the error of the paper's method, whose layout is `known`."""

    def __init__(self, counts: Counts) -> None:
        self.counts, job = counts, counts.problem.job
        self.known: Attempt | None = None
        if job.max_error is not None:
            self.mean_m, self.reported_m = job.max_error / _MARGIN, job.max_error
            return
        paper = both_stages(Problem(job, clock=counts.problem.clock), None).chosen
        self.known = counts.assessed(list(paper))
        self.mean_m, self.reported_m = self._errors_m(self.known)

    def excess(self, attempt: Attempt) -> float:
        """A layout's error as a multiple of what is allowed."""
        if (first := attempt.error_m / self.mean_m) > _MARGIN:
            return first
        mean_m, reported_m = self._errors_m(attempt)
        return max(mean_m / self.mean_m, reported_m / self.reported_m)

    def _errors_m(self, attempt: Attempt) -> tuple[float, float]:
        """The mean error on two sets of scans, and that on the one which is reported."""
        errors_m = [self.counts.error_m(attempt.chosen, scans) for scans in (COMPARE, REPORT)]
        return sum(errors_m) / 2, errors_m[1]


def most_accurate(problem: Problem, n: int | None) -> SearchResult:
    """With n, the least error. Otherwise the fewest beacons for `max_error`, or for CovBSM's."""
    with progress("Searching for accuracy") as bar:
        counts, too_dear = Counts(problem, with_restarts=n is not None), None

        def show(attempt: Attempt) -> Attempt:
            total = counts.total(len(attempt.chosen))
            bar.set_postfix_str(f"{total} beacons give {attempt.error_m:.2f} m", refresh=False)
            return attempt

        if n is None:
            chosen = _fewest_that_are_enough(counts, _Target(counts), show).chosen
        else:
            too_dear = _settle_coverage(counts, n)
            show(counts.attempts[n])
            show(counts.search(n, is_thorough=True))
            counts.restart_search(n)
            chosen = show(counts.attempts[n]).chosen
        curve = _curve(counts, chosen)
    scans = None if problem.job.ideal else counts.simulated(chosen, REPORT)
    return SearchResult(chosen, curve=curve, coverage_would_cost=too_dear, scans=scans)


def _settle_coverage(counts: Counts, n: int) -> float | None:
    """Decide whether n beacons hold the coverage goal, and drop the goal if not.

    Beacons that strain for coverage huddle together, and locate badly. So a goal that they cannot
    reach is dropped, and so is one that nobody asked for if it costs too much. In that last case,
    this returns the factor by which it would raise the error.
    """
    problem, goal = counts.problem, counts.problem.goal
    is_reachable = n >= len(counts.fewest) and goal == problem.needed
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


def _fewest_that_are_enough(counts: Counts, target: _Target, show: _Show) -> Attempt:
    """Close in from a guess, until a count is enough and has no room for fewer."""
    problem, best, too_few = counts.problem, target.known, [-1]
    n, error_m = _guessed_count(counts, target.mean_m, show)
    n = min(n, len(best.chosen)) if best else n
    while True:
        attempt = counts.keep(_searched(counts, n, error_m))
        excess = target.excess(attempt)
        if excess <= 1 and not attempt.cells_short:
            best = attempt
        else:
            too_few.append(n)
            if attempt.error_m <= target.reported_m:
                # The curve must not show a count as enough that was refused.
                counts.attempts[n] = attempt._replace(error_m=round(excess * target.reported_m, 4))
        show(best or attempt)
        # Part of a miss is bad luck, so the step is a little shorter than the usual slope asks.
        stride, wanted = max(n // 50, 1), _count_for(counts, n, excess, slope=1)
        if best is None:
            if n == problem.max_count:
                return attempt
            # Where more beacons help little, the steps grow.
            wanted = counts.possible(max(wanted, n + stride * 2 ** max(len(too_few) - 4, 0)))
        else:
            enough = len(best.chosen)
            # Among many beacons, the simulation cannot tell one or two more from luck.
            if attempt is best and enough > _FEW and wanted >= enough - stride:
                return best
            wanted = counts.possible(max(min(wanted, enough - stride), max(too_few) + 1))
            if enough - max(too_few) <= stride or wanted >= enough or problem.clock.is_up():
                return best
        error_m = attempt.error_m * (counts.total(n) / counts.total(wanted)) ** _USUAL_SLOPE
        n = wanted


def _count_for(counts: Counts, n: int, excess: float, slope: float) -> int:
    """The count at which the error would be just allowed, if with n it is `excess` times that."""
    total = counts.total(n) * min(excess, 1e3) ** (1 / slope)
    return math.ceil(round(total, 6)) - len(counts.problem.installed)


def _guessed_count(counts: Counts, allowed_m: float, show: _Show) -> tuple[int, float]:
    """A count that annealing will about make enough, and its error, from a few even spreads."""
    n, slope, tried = len(counts.greedy), _USUAL_SLOPE, dict[int, float]()
    while True:
        even = show(counts.assessed(spread_of(counts.problem, n), SKETCH))
        error_m = even.error_m * (1 - _USUAL_GAIN * (1 - n / max(counts.problem.max_count, 1)))
        for last, last_m in [*tried.items()][-1:]:
            growth = math.log(counts.total(n) / counts.total(last)) or 1
            slope = float(np.clip(math.log((last_m + 1e-9) / (error_m + 1e-9)) / growth, 0.2, 1.2))
        tried[n] = error_m
        wanted = counts.possible(min(_count_for(counts, n, error_m / allowed_m, slope), 4 * n + 4))
        if abs(wanted - n) <= max(_SMALL_CHANGE * n, 1) or wanted in tried or len(tried) > 6:
            return wanted, error_m * (counts.total(n) / counts.total(wanted)) ** slope
        n = wanted


def _searched(counts: Counts, n: int, error_m: float) -> Attempt:
    """A good layout of n, whose error will be about `error_m`."""
    if counts.problem.own_objective is not None:
        return counts.search(n, is_thorough=True)
    near = min(counts.attempts, key=lambda tried: abs(tried - n), default=None)
    is_small = near is not None and abs(near - n) <= _SMALL_CHANGE * near
    chosen = (
        counts.resized(counts.attempts[near].chosen, n) if near and is_small else counts.even(n)
    )
    if counts.can_improve(chosen):
        enough = max(_SWAPS_PER_FREE_SITE * (counts.problem.max_count - n), _LEAST_SWAPS)
        moves = counts.moves(n, _MENDING_SWAPS if is_small else min(_FIRST_SWAPS, enough))
        table = counts.table(error_m)
        chosen = counts.annealer.minimize_error(chosen, table, moves, is_cool=True)[0]
    return counts.assessed(chosen)


def _curve(counts: Counts, chosen: list[int]) -> pd.DataFrame:
    """The counts that were tried, and sketches of some others."""
    problem, n = counts.problem, len(chosen)
    found = counts.attempts | {n: Attempt(0, round(counts.error_m(chosen, REPORT), 5), chosen)}
    for share in _CURVE_AT if problem.clock.left_s else ():
        other = counts.possible(round(share * n))
        if all(abs(other - tried) > 0.1 * n for tried in found):
            start = found[min(found, key=lambda tried: abs(tried - other))].chosen
            found[other] = counts.assessed(counts.resized(start, other), SKETCH)
    rows = [
        (counts.total(count), problem.covered(each.chosen) / len(problem.cells), each.error_m)
        for count, each in sorted(found.items())
    ]
    return pd.DataFrame(rows, columns=["beacons", "coverage", "error"])
