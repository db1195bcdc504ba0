"""Choose n sites by swapping one at a time, with the coverage target held."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import pdist, squareform

from covbsm_utils.compiled import on_threads
from covbsm_utils.geometry import Floats, Ints
from covbsm_utils.planning.search import bitmaps
from covbsm_utils.planning.search.problem import CoverageCounter, Problem
from covbsm_utils.planning.search.scan_table import ScanTable, no_scans
from covbsm_utils.planning.search.swaps import FULL_COST, changes_of_cost, swap_beacons
from covbsm_utils.progress import progress

# The first and last temperature, and their number. For coverage they are shares of what a typical
# site covers, and for the error of one beacon's part of the cost.
_COVERING, _FROM_HOT, _FROM_COOL = (0.025, 0.002, 24), (0.02, 0.0014, 24), (0.005, 0.0008, 6)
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

    def resized_by_error(self, chosen: Sequence[int], n: int, table: ScanTable) -> list[int]:
        """`chosen`, less those that help least or plus those that help most, to make n.

        Beacons that are far apart do not change one another's worth, so they go or come together.
        """
        problem, kept = self.problem, set(chosen)
        while missing := n - len(kept):
            every = problem.with_fixed([sorted(kept)])[0]
            taken = every[len(problem.fixed) :]
            candidates = np.setdiff1d(self.sites, taken) if missing > 0 else taken
            changes = changes_of_cost(table, every, candidates, missing > 0)
            ranked = candidates[np.argsort(changes, kind="stable")][: 1 + len(kept) // 8]
            apart_m = 2 * (problem.job.cover_area.area / max(len(every), 1)) ** 0.5
            is_near = squareform(pdist(problem.local(problem.xyz[ranked]))) < apart_m
            kept ^= set(ranked[~np.tril(is_near, -1).any(axis=1)][: abs(missing)].tolist())
        return sorted(kept)

    def fewest(self, moves_per_beacon: int) -> list[int]:
        """Take beacons from a greedy cover for as long as swaps can repair it."""
        chosen = greedy_cover(self.problem, [], None, self.generator())
        stride, least = max(len(chosen) // 16, 1), self.problem.min_count
        with progress("Searching for fewer beacons") as bar:
            while stride and len(chosen) > least and not self.problem.clock.is_up():
                bar.set_postfix_str(f"{len(chosen)} new ones are enough", refresh=False)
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
        temperatures = _cooling(*_COVERING, self.problem.mean_cells_reached + 1)
        return self._chains(chosen, no_scans(), 1.0, temperatures, moves)[0]

    def minimize_error(
        self, chosen: Sequence[int], table: ScanTable, moves: int, is_cool: bool = False
    ) -> list[list[int]]:
        """The set that locates the table's scans best, from each chain; the best first.

        A short search does best if it starts too cool to lose what is good about `chosen`.
        """
        if len(table.base) == 0:
            return [list(chosen)]
        full_cost = FULL_COST * len(table.base)
        per_beacon = full_cost / (len(chosen) + len(self.problem.installed))
        shortfall_penalty = full_cost / len(self.problem.cells)
        temperatures = _cooling(*(_FROM_COOL if is_cool else _FROM_HOT), per_beacon)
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
            if problem.clock.is_up():
                break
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
        temperatures: Floats,
        moves: int,
    ) -> list[tuple[list[int], int]]:
        problem, fixed = self.problem, len(self.problem.fixed)
        target = (problem.word_count, problem.job.k, problem.goal, problem.job.spare)
        chains = [(problem.with_fixed([chosen])[0], self.generator()) for _ in range(_CHAINS)]
        best: list[tuple[int, int, list[int]]] = [(2**62, 0, [])] * _CHAINS

        def advance(chain: tuple[Ints, np.random.Generator]) -> tuple[int, int, list[int]]:
            found, short, cost = swap_beacons(
                *(self.maps, table, problem.neighbours, chain[0], fixed, target),
                *(shortfall_penalty, temperature, moves // len(temperatures), chain[1]),
            )
            return short, cost, found[fixed:].tolist()

        # One temperature a call, so that Ctrl-C and the clock are heard.
        for temperature in temperatures:  # noqa: B007
            best = list(map(min, best, on_threads(advance, chains)))
            if min(best)[:2] == (0, 0) or problem.clock.is_up():
                break
        return [(found, short) for short, _, found in sorted(best)]


def _cooling(first: float, last: float, steps: int, unit: float) -> Floats:
    return np.geomspace(first * unit, last * unit, steps).round(6)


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
