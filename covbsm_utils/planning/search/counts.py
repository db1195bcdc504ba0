"""The most accurate layout that is known for each count of beacons, and ways to find a better one.

Whatever is best on one set of scans is partly lucky on them. So the annealer's table has scans of
its own, a second set compares attempts, and a third chooses among restarts. The scans behind the
reported error are a fourth, and never choose a position.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from covbsm_utils.localization import expected_error
from covbsm_utils.localization.expected_error import Simulation, simulate_over
from covbsm_utils.planning.search.annealing import Annealer, greedy_cover
from covbsm_utils.planning.search.problem import Problem, order_by_gain
from covbsm_utils.planning.search.scan_table import ScanTable, scan_table
from covbsm_utils.planning.search.spread import spread_of

# Swaps tried for each beacon: to sketch a count, and to do it as well as we can.
QUICK_SWAPS, THOROUGH_SWAPS = 100, 700
# A thorough search's table has so many scans for each site on so much floor, within these limits:
# the more sites, the more of them are lucky. A quick one has a quarter.
_SCANS_PER_SITE, _FLOOR_M2, _LEAST_SCANS, _MOST_SCANS = 32, 2500, 6000, 16_000
# With no restarts to even out a table's luck, it gets more scans, up to so many for all sites.
_SCANS_OF_ALL_SITES = 1_000_000
# Where there are few sites, each possible swap is tried about this often at most.
_TRIES_PER_SWAP = 15
_COVER_MOVES = 20_000
# Further thorough searches use this many beacons in all.
_RESTART_BEACONS, _MOST_RESTARTS = 60, 4
# The seeds of the sets of scans. A sketch has a fifth as many as the others.
REPORT, COMPARE, CHOOSE, SKETCH = range(4)


class Attempt(NamedTuple):
    cells_short: int
    error_m: float
    chosen: list[int]


class Counts:
    """`attempts` has the best layout so far for each number of new beacons."""

    def __init__(self, problem: Problem, with_restarts: bool = True) -> None:
        self.problem, self.annealer = problem, Annealer(problem)
        self.attempts: dict[int, Attempt] = {}
        sites = problem.count * min(_FLOOR_M2 / problem.job.cover_area.area, 1)
        cheap = 0 if with_restarts else _SCANS_OF_ALL_SITES / max(problem.count, 1)
        self.scans = int(np.clip(max(_SCANS_PER_SITE * sites, cheap), _LEAST_SCANS, _MOST_SCANS))
        self._table: tuple[float, int, ScanTable] | None = None
        self._simulations: dict[tuple[int, ...], Simulation] = {}

    @cached_property
    def greedy(self) -> list[int]:
        """A cover of the goal that is found at once."""
        return greedy_cover(self.problem, [], None, np.random.default_rng(self.problem.job.seed))

    @cached_property
    def fewest(self) -> list[int]:
        """The smallest cover that annealing finds."""
        return min(self.annealer.fewest(_COVER_MOVES), self.greedy, key=len)

    def possible(self, n: int) -> int:
        """n, or the nearest count that there are sites for and that can cover the goal."""
        if not self.problem.goal:
            n = max(n, self.problem.min_count)
        elif n < len(self.greedy):
            n = max(n, len(self.fewest))
        return min(n, self.problem.max_count)

    def total(self, n: int) -> int:
        return max(n + len(self.problem.installed), 1)

    def simulated(self, chosen: list[int], scans: int) -> Simulation:
        """One of the sets of scans, located with these beacons."""
        problem, job = self.problem, self.problem.job
        if (key := (scans, *chosen)) not in self._simulations:
            # The beacons' order decides which draws they get, and the report has them in this one.
            ordered = problem.in_walking_order(chosen) if scans == REPORT else chosen
            beacons = problem.xyz[problem.with_fixed([ordered])[0]]
            count = expected_error.SCANS // (5 if scans == SKETCH else 1)
            settings = scans, job.ideal, job.estimator, count
            self._simulations[key] = simulate_over(job.model, beacons, job.cover_area, *settings)
        return self._simulations[key]

    def error_m(self, chosen: list[int], scans: int) -> float:
        """The 75th-percentile error on one of the sets of scans."""
        return float(np.percentile(self.simulated(chosen, scans).errors, 75))

    def assessed(self, chosen: list[int], scans: int = COMPARE) -> Attempt:
        problem = self.problem
        chosen = order_by_gain(problem, chosen)[0]
        cells_short = max(problem.goal - problem.covered(chosen), 0)
        return Attempt(cells_short, round(self.error_m(chosen, scans), 4), chosen)

    def keep(self, attempt: Attempt) -> Attempt:
        n = len(attempt.chosen)
        self.attempts[n] = min(attempt, self.attempts.get(n, attempt))
        return self.attempts[n]

    def covering(self, chosen: list[int]) -> list[int]:
        """`chosen`, with as few swaps as make it cover the goal, if so many can."""
        chosen, short = self.annealer.cover(chosen, _COVER_MOVES * len(chosen))
        if short and self.possible(n := len(chosen)) == n:
            return self.annealer.resized(self.greedy if n >= len(self.greedy) else self.fewest, n)
        return chosen

    def even(self, n: int) -> list[int]:
        """An even spread that covers the goal."""
        return self.covering(spread_of(self.problem, n))

    def table(self, error_m: float, is_thorough: bool = True) -> ScanTable:
        """A table for about this error. It is made again only when that has moved well away."""
        scale_m, slack = round(error_m, 2) + 0.01, 1.1 if is_thorough else 1.4
        scans, known = self.scans // (1 if is_thorough else 4), self._table
        if known is None or known[1] != scans or not 1 / slack < scale_m / known[0] < slack:
            known = self._table = None
            table = scan_table(self.problem, scale_m, scans, self.annealer.generator())
            known = self._table = scale_m, scans, table
        return known[2]

    def can_improve(self, chosen: list[int]) -> bool:
        return 0 < len(chosen) < self.problem.max_count and not self.problem.clock.is_up()

    def moves(self, n: int, swaps: int) -> int:
        return min(swaps * max(n, 8), _TRIES_PER_SWAP * max(n * self.problem.max_count, 8))

    def search(self, n: int, is_thorough: bool = False) -> Attempt:
        """Anneal n beacons, from the best so far or else from an even spread."""
        known, swaps = self.attempts.get(n), THOROUGH_SWAPS if is_thorough else QUICK_SWAPS
        chosen = known.chosen if known else self.even(n)
        if not self.can_improve(chosen):
            return self.keep(self.assessed(chosen))
        if self.problem.own_objective is not None:
            chosen = self.annealer.anneal_objective(chosen, swaps / THOROUGH_SWAPS)
            return self.keep(self.assessed(chosen))
        table = self.table((known or self.keep(self.assessed(chosen))).error_m, is_thorough)
        chains = self.annealer.minimize_error(chosen, table, self.moves(n, swaps))
        return self.keep(min(map(self.assessed, chains if is_thorough else chains[:1])))

    def restart_search(self, n: int) -> None:
        """Search again on new scans, the more often the fewer the beacons, and keep the best."""
        known, moves = self.attempts[n], self.moves(n, THOROUGH_SWAPS)
        restarts = min(_RESTART_BEACONS // max(n, 1), _MOST_RESTARTS)
        found = {tuple(sorted(known.chosen))}
        # Many sites have a large table, which is slow to make again, and less lucky.
        is_worth_it = self.problem.own_objective is None and self.scans <= _LEAST_SCANS
        for _ in range(restarts if is_worth_it else 0):
            if self.can_improve(known.chosen):
                self._table = None
                chains = self.annealer.minimize_error(
                    known.chosen, self.table(known.error_m), moves
                )
                found |= {tuple(sorted(chosen)) for chosen in chains}
        if len(found) > 1:
            best = min(self.assessed(list(chosen), CHOOSE) for chosen in found)
            self.attempts[n] = self.assessed(best.chosen)

    def resized(self, chosen: list[int], n: int) -> list[int]:
        """`chosen`, less the least useful beacons or with the most useful ones, to make n."""
        if self._table is None or len(self._table[2].base) == 0:
            return self.even(n)
        return self.covering(self.annealer.resized_by_error(chosen, n, self._table[2]))
