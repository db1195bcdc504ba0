"""Choose n sites by swapping one at a time, with the coverage target held."""

from collections.abc import Sequence

import numpy as np

from covbsm_utils.compiled import on_threads
from covbsm_utils.geometry import Ints
from covbsm_utils.planning.search import bitmaps
from covbsm_utils.planning.search.problem import CoverageCounter, Problem
from covbsm_utils.planning.search.scan_table import ScanTable, no_scans
from covbsm_utils.planning.search.swaps import FULL_COST, swap_beacons

_TEMPERATURES = 24
_REFINE_MOVES = 800
# Two chains whatever the number of threads, so that the result never depends on it.
_CHAINS = 2


class Annealer:
    """Swap searches over one problem's sites. Each call draws new random numbers."""

    def __init__(self, problem: Problem) -> None:
        assert problem.sites is not None
        self.problem, self.sites = problem, problem.sites
        self.maps = problem.maps(np.arange(problem.count))
        self.seeds = np.random.SeedSequence([problem.job.seed, 20])

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self.seeds.spawn(1)[0])

    def resized(self, chosen: Sequence[int], n: int) -> list[int]:
        """`chosen`, less those that cover least or plus those that cover most, to make n."""
        problem, chosen = self.problem, list(chosen)
        while len(chosen) > n:
            levels = np.zeros((problem.depth + 1, problem.word_count), np.uint64)
            bitmaps.add(self.maps, problem.with_fixed([chosen])[0], levels)
            needs = bitmaps.overlaps(self.maps, np.array(chosen), levels[-2] & ~levels[-1])
            del chosen[int(needs.argmin())]
        return greedy_cover(problem, chosen, n, self.generator())

    def fewest(self, moves_per_beacon: int) -> list[int]:
        """Take beacons from a greedy cover for as long as swaps can repair it."""
        chosen = greedy_cover(self.problem, [], None, self.generator())
        stride, least = max(len(chosen) // 16, 1), self.problem.min_count
        while stride and len(chosen) > least:
            fewer = self.resized(chosen, max(len(chosen) - stride, least))
            # Most counts are easy, and a short, quickly cooled run finds them.
            for moves in (moves_per_beacon // 20, moves_per_beacon):
                fewer, short = self.cover(fewer, moves * len(fewer))
                if not short:
                    chosen = fewer
                    break
            else:
                stride //= 2
                if stride < len(chosen) / 100:
                    break
        return chosen

    def cover(self, chosen: Sequence[int], moves: int) -> tuple[list[int], int]:
        """Swap until the goal is covered. Returns the best set, and how many cells it lacks."""
        # Temperatures are in cells, as shares of what a typical site covers.
        size = self.problem.mean_cells_reached + 1
        temperatures = (0.025 * size, 0.002 * size)
        return self._chains(chosen, no_scans(), 1.0, temperatures, moves)[0]

    def minimize_error(
        self, chosen: Sequence[int], table: ScanTable, moves: int
    ) -> list[list[int]]:
        """The set that locates the table's scans best, from each chain; the best first."""
        full_cost = FULL_COST * len(table.base)
        per_beacon = full_cost / (len(chosen) + len(self.problem.installed))
        shortfall_penalty = full_cost / len(self.problem.cells)
        temperatures = (0.02 * per_beacon, 0.0014 * per_beacon)
        return [
            found
            for found, _ in self._chains(chosen, table, shortfall_penalty, temperatures, moves)
        ]

    def anneal_objective(self, chosen: Sequence[int], effort: float = 1.0) -> list[int]:
        """Anneal on the problem's objective, which may be any function. No coverage is lost."""
        problem, rng, current = self.problem, self.generator(), list(chosen)
        (value,), (covered,) = problem.scores([current])
        least_covered, best = min(covered, problem.goal), (value, current)
        moves, typical = int(effort * _REFINE_MOVES * len(current)), 0.0
        for cooling in np.geomspace(0.3, 0.01, moves):
            slot, far, pick = rng.integers(len(current)), rng.random() < 0.15, rng.random()
            near = self.sites if far else problem.neighbours[current[slot]]
            new = int(near[int((pick if far else pick**2) * len(near))])
            swapped = [*current[:slot], new, *current[slot + 1 :]]
            if new in current or problem.covered(swapped) < least_covered:
                continue
            change = problem.scores([swapped])[0][0] - value
            # The objective's units are unknown, so the temperature follows its usual change.
            typical += 0.02 * (min(abs(change), 3 * typical or np.inf) - typical)
            if change >= -cooling * typical * rng.exponential():
                current, value = swapped, value + change
                best = max(best, (value, current))
        return best[1]

    def _chains(
        self,
        chosen: Sequence[int],
        table: ScanTable,
        shortfall_penalty: float,
        temperatures: tuple[float, float],
        moves: int,
    ) -> list[tuple[list[int], int]]:
        problem, fixed = self.problem, len(self.problem.fixed)
        target = (problem.word_count, problem.job.k, problem.goal, problem.job.spare)
        chains = [(problem.with_fixed([chosen])[0], self.generator()) for _ in range(_CHAINS)]
        best: list[tuple[int, int, list[int]]] = [(2**62, 0, [])] * _CHAINS

        def advance(chain: tuple[Ints, np.random.Generator]) -> tuple[int, int, list[int]]:
            found, short, cost = swap_beacons(
                *(self.maps, table, problem.neighbours, chain[0], fixed, target),
                *(shortfall_penalty, temperature, moves // _TEMPERATURES, chain[1]),
            )
            return short, cost, found[fixed:].tolist()

        # One temperature a call, so that Ctrl-C is heard.
        for temperature in np.geomspace(*temperatures, _TEMPERATURES).round(6):  # noqa: B007
            best = list(map(min, best, on_threads(advance, chains)))
            if min(best)[:2] == (0, 0):
                break
        return [(found, short) for short, _, found in sorted(best)]


def greedy_cover(
    problem: Problem, chosen: Sequence[int], n: int | None, rng: np.random.Generator
) -> list[int]:
    """`chosen` and then the sites that add most coverage, up to n or to the goal."""
    assert problem.sites is not None
    counter, chosen = CoverageCounter(problem), list(chosen)
    for candidate in chosen:
        counter.add(candidate)
    free = rng.permutation(np.setdiff1d(problem.sites, chosen))
    while len(free) and (not counter.is_enough(chosen) if n is None else len(chosen) < n):
        best = int(counter.gains(free).argmax())
        chosen.append(int(free[best]))
        counter.add(free[best])
        free = np.delete(free, best)
    return chosen
