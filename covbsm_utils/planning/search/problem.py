"""What every search works on: the cells to cover, and numbered candidates for beacons."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from covbsm_utils.building.routes import walking_order
from covbsm_utils.compiled import on_threads
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Floats, Ints, Positions, interior, random_points, to_xyz
from covbsm_utils.localization.expected_error import Simulation
from covbsm_utils.planning.job import Job
from covbsm_utils.planning.objectives import (
    Objective,
    covbsm,
    coverage_term,
    neighbour_distances,
    spreading_term,
    spreading_weight,
)
from covbsm_utils.planning.search import bitmaps
from covbsm_utils.planning.search.clock import Clock
from covbsm_utils.progress import progress
from covbsm_utils.propagation.signals import CachedModel, power_blocks

_NEIGHBOURS = 48
# The objectives that are computed from the bitmaps, as weights of Eq. 1's two terms.
_TERMS: list[tuple[Objective, tuple[int, int]]] = [
    (covbsm, (1, 1)),
    (coverage_term, (1, 0)),
    (spreading_term, (0, 1)),
]


@dataclass(frozen=True)
class SearchResult:
    """A search's candidates, the installed ones aside, and what it learnt on the way.

    If it gave up the default coverage, `coverage_would_cost` is the factor on the error. `scans`
    are those of the forecast, if the search has simulated them already.
    """

    chosen: Sequence[int]
    history: pd.DataFrame | None = None
    curve: pd.DataFrame | None = None
    lower_bound: int | None = None
    coverage_would_cost: float | None = None
    scans: Simulation | None = None


class Problem:
    """A job with a number for each candidate, which is a position where a beacon is or could go.

    The `fixed` ones come first: any beacons of other floors, and the installed ones. Then come the
    sites, and any positions that a search adds. A search works with lists of these numbers, called
    `chosen`. The map of where a candidate is heard is computed once, when it is first needed.
    """

    def __init__(
        self,
        job: Job,
        objective: Objective | None = None,
        minimize: bool = False,
        clock: Clock | None = None,
    ) -> None:
        self.clock = clock or Clock()
        self.job, self.objective, self.sign = job, objective or covbsm, -1 if minimize else 1
        self.own_objective = objective
        self.terms = next((terms for known, terms in _TERMS if known is self.objective), None)
        self.mountable = interior(job.mount_area)
        self.origin = np.array(job.model.plan.area.bounds[:2])
        column, row = np.floor(self.local(job.points) / job.step / 8).astype(np.int64).T
        self.cells = job.points[np.lexsort((column, row))]
        self.word_count = (len(self.cells) + 63) // 64
        self.needed = math.ceil(job.coverage * len(self.cells) - 1e-9)
        # With a spare, a cell gains from one beacon more than k.
        self.depth = job.k + job.spare
        self.xyz, self.count = np.empty((0, 3)), 0
        self._start, self._stop = np.empty((2, 0), np.int64)
        self._words, self._masks, self._used = np.empty(0, np.int64), np.empty(0, np.uint64), 0
        self._cached_model = CachedModel(job.model)
        self.others, self.installed = self.add(job.others), self.add(job.installed)
        self.fixed = np.concatenate([self.others, self.installed])
        if len(self.others):
            bitmaps.keep_first(self.maps(self.others), self.others, job.k - 1, self.word_count)
        self.sites = None if job.sites is None else self.add(job.sites)

    def local(self, xyz: Floats) -> Floats:
        """x and y from the plan's corner, to the micrometre: the same wherever the plan lies."""
        return np.round(xyz[..., :2] - self.origin, 6)

    def add(self, rows: Positions) -> Ints:
        """Number new candidates."""
        new = to_xyz(rows, self.job.model.radio.beacon_height)
        self.xyz = _append_rows(self.xyz, self.count, new)
        self._start = _append_rows(self._start, self.count, np.full(len(new), -1))
        self._stop = _append_rows(self._stop, self.count, np.full(len(new), -1))
        self.count += len(new)
        return np.arange(self.count - len(new), self.count)

    def random_candidates(self, n: int, rng: np.random.Generator) -> list[int]:
        """n different sites or, without sites, n new candidates anywhere."""
        if self.sites is None:
            return self.add(random_points(self.job.mount_area, n, rng)).tolist()
        return rng.choice(self.sites, n, replace=False).tolist()

    def inside(self, xy: Floats) -> Floats:
        """`xy`, with whatever lies outside the area for mounting brought just into it."""
        spots = shapely.points(xy)
        return shapely.get_coordinates(shapely.shortest_line(self._inner_area, spots))[::2]

    @cached_property
    def _inner_area(self) -> BaseGeometry:
        inner = self.job.mount_area.buffer(-0.01, join_style="mitre")
        return self.job.mount_area.point_on_surface() if inner.is_empty else inner

    def maps(self, candidates: Ints) -> bitmaps.Bitmaps:
        """The bitmaps, complete for at least these candidates."""
        if (is_missing := self._start[candidates] < 0).any():
            self._compute_maps(np.unique(candidates[is_missing]))
        return bitmaps.Bitmaps(self._start, self._stop, self._words, self._masks)

    def _compute_maps(self, missing: Ints) -> None:
        model = self.job.model
        threshold = float(model.radio.threshold_dbm)
        with progress("Finding where beacons are heard", len(missing), "sites") as bar:
            for rows, cells, rssi in power_blocks(model, self.xyz[missing], self.cells, threshold):
                sizes, words, masks = bitmaps.pack(np.ascontiguousarray(rssi), cells, threshold)
                self._stop[missing[rows]] = self._used + np.cumsum(sizes)
                self._start[missing[rows]] = self._stop[missing[rows]] - sizes
                self._words = _append_rows(self._words, self._used, words)
                self._masks = _append_rows(self._masks, self._used, masks)
                self._used += len(words)
                bar.update(len(rows))

    def with_fixed(self, sets: Ints | Sequence[Sequence[int] | Ints]) -> Ints:
        """Equally long rows of candidates, each with the fixed ones in front."""
        chosen = np.array(sets, np.int64, ndmin=2)
        return np.hstack([np.tile(self.fixed, (len(chosen), 1)), chosen])

    def in_walking_order(self, chosen: Sequence[int]) -> list[int]:
        """`chosen`, in an order that is short to walk. It does not depend on their order now."""
        candidates = np.sort(np.array(chosen, np.int64))
        return candidates[walking_order(self.job.model.plan, self.xyz[candidates, :2])].tolist()

    def count_coverage(self, sets: Ints | Sequence[Sequence[int] | Ints]) -> Ints:
        """`bitmaps.count_coverage` for rows of candidates."""
        full = self.with_fixed(sets)
        return bitmaps.count_coverage(
            self.maps(full), full, self.word_count, self.job.k, self.job.spare
        )

    def covered(self, chosen: Sequence[int] | Ints) -> int:
        """The cells that count towards the target."""
        return int(self.count_coverage([chosen])[0, 1])

    @cached_property
    def goal(self) -> int:
        """The cells to cover: the target, or all that the sites can cover if that is less."""
        return self.needed if self.sites is None else min(self.needed, self.covered(self.sites))

    def is_enough(self, chosen: Sequence[int]) -> bool:
        """Whether `chosen` reach the goal."""
        return len(chosen) >= self.min_count and self.covered(chosen) >= self.goal

    @property
    def min_count(self) -> int:
        """The fewest beacons that a search adds, even where nothing can be covered: up to k."""
        return min(max(self.job.k - len(self.installed), 0), self.max_count)

    @cached_property
    def max_count(self) -> int:
        """The most beacons that a search adds: every site, or one for each 4 m²."""
        if self.sites is not None:
            return len(self.sites)
        return max(30, 2 * self.depth, int(self.job.mount_area.area / 4))

    @cached_property
    def mean_cells_reached(self) -> float:
        """The number of cells in which a typical candidate is heard."""
        candidates = np.arange(len(self.others), self.count)
        everywhere = np.full(self.word_count, ~np.uint64(0))
        return float(bitmaps.overlaps(self.maps(candidates), candidates, everywhere).mean())

    @cached_property
    def site_tree(self) -> KDTree:
        return KDTree(self.local(self.xyz[self.sites]))

    @cached_property
    def neighbours(self) -> Ints:
        """For each site, the nearest other sites, nearest first; itself if it is the only one."""
        assert self.sites is not None
        ranks = list(range(2, min(_NEIGHBOURS + 1, len(self.sites)) + 1)) or [1]
        if len(self.sites) == 0:
            return np.zeros((self.count, 1), np.int64)
        return self.sites[self.site_tree.query(self.local(self.xyz[: self.count]), ranks)[1]]

    def spreading_weight(self, n: int) -> float:
        return spreading_weight(n, *self.job.model.plan.size)

    def scores(self, sets: Ints | Sequence[Sequence[int] | Ints]) -> tuple[Floats, Ints]:
        """For each row of candidates: the objective (higher is better), the covered cells."""
        full, tallies = self.with_fixed(sets)[:, len(self.others) :], self.count_coverage(sets)
        if self.terms is None:
            values = np.array([self._call(self.xyz[chosen]) for chosen in full])
            return np.nan_to_num(self.sign * values, nan=-1e300), tallies[:, 1]
        values = self.terms[0] * tallies[:, 0] / (self.depth * len(self.cells))
        if weight := self.terms[1] * self.spreading_weight(full.shape[1]):
            # Threads pay only where a set takes a millisecond or so.
            each = on_threads if full.shape[1] > 500 else map
            values += [
                weight * m.sum() for m in each(neighbour_distances, self.local(self.xyz[full]))
            ]
        return self.sign * values, tallies[:, 1]

    def _call(self, beacons: Floats) -> float:
        value = self.objective(self._cached_model, beacons)
        try:
            # Nine digits, since the last ones differ from one processor to another.
            return float(f"{float(value):.9g}")
        except (TypeError, ValueError):
            kind = type(value).__name__
            raise InputError(f"An objective must return one number, not a {kind}.") from None


class CoverageCounter:
    """The counts of a set of beacons that only grows."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.levels = np.zeros((problem.depth, problem.word_count), np.uint64)
        for candidate in problem.fixed:
            self.add(candidate)

    def add(self, candidate: int) -> None:
        new = np.array([candidate])
        bitmaps.add(self.problem.maps(new), new, self.levels)

    def gains(self, candidates: Ints) -> Ints:
        """How many cells that still want a beacon would hear each candidate."""
        return bitmaps.overlaps(self.problem.maps(candidates), candidates, ~self.levels[-1])

    def underserved_cells(self) -> Floats:
        """The cells that still want a beacon."""
        bits = np.unpackbits(self.levels[-1].astype("<u8").view(np.uint8), bitorder="little")
        return self.problem.cells[bits[: len(self.problem.cells)] == 0]

    @property
    def covered(self) -> int:
        """The k-covered cells, while every beacon works."""
        return int(np.bitwise_count(self.levels[self.problem.job.k - 1]).sum())

    @property
    def coverage_term(self) -> float:
        return int(np.bitwise_count(self.levels).sum()) / (
            len(self.levels) * len(self.problem.cells)
        )

    def is_enough(self, chosen: Sequence[int]) -> bool:
        """Whether `chosen`, which are those added so far, reach the goal."""
        return self.covered >= self.problem.goal and self.problem.is_enough(chosen)


def order_by_gain(problem: Problem, chosen: Sequence[int] | Ints) -> tuple[list[int], list[int]]:
    """`chosen` in the order that covers most first, and the k-covered cells after each."""
    counter, left = CoverageCounter(problem), np.array(chosen, np.int64)
    ordered, covered = [], []
    while len(left):
        best = int(counter.gains(left).argmax())
        counter.add(left[best])
        ordered.append(int(left[best]))
        covered.append(counter.covered)
        left = np.delete(left, best)
    return ordered, covered


def coverage_curve(problem: Problem, covered: Mapping[int, int]) -> pd.DataFrame:
    """The columns beacons and coverage, from the cells covered by each count of new beacons."""
    rows = [
        (len(problem.installed) + n, cells / len(problem.cells)) for n, cells in covered.items()
    ]
    return pd.DataFrame([row for row in rows if row[0]], columns=["beacons", "coverage"])


def growth_curve(problem: Problem, added: Sequence[int], final: Sequence[int]) -> pd.DataFrame:
    """The coverage as `added` came one by one. At their full count it is that of `final`."""
    counter, covered = CoverageCounter(problem), {}
    for count, candidate in enumerate(added):
        covered[count] = problem.covered(added[:count]) if problem.job.spare else counter.covered
        counter.add(candidate)
    return coverage_curve(problem, covered | {len(final): problem.covered(final)})


def _append_rows(store: Any, used: int, new: Any) -> Any:
    """`store` with `new` after its first `used` rows; it doubles when it is full."""
    if used + len(new) > len(store):
        larger = np.empty((2 * (used + len(new)), *store.shape[1:]), store.dtype)
        larger[:used] = store[:used]
        store = larger
    store[used : used + len(new)] = new
    return store
