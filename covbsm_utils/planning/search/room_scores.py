"""Simulated scans, laid out to say quickly how many are in the right room with one beacon more.

The scans are shared by all floors, so a beacon is also judged by what it does upstairs. Every site
that is tried for a beacon gets the same noise, so that none wins by its luck. For our estimator,
each scan keeps a weight for each of some cells around it: a beacon that comes multiplies those by
its likelihood, and one that goes divides them.

This is a stand-in: its cells are coarse, and its estimator does not adapt to the phone. Only the
forecast's own simulation gives figures.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from covbsm_utils.building.floors import as_building
from covbsm_utils.building.rooms import room_at
from covbsm_utils.compiled import on_threads, one_blas_thread
from covbsm_utils.geometry import Bools, Floats, Ints, grid_points, random_points
from covbsm_utils.localization.expected_error import LEAST_NOISE_DB, OURS, planning_world
from covbsm_utils.localization.simulation import body_gain_db
from covbsm_utils.planning.job import Job
from covbsm_utils.planning.room_targets import shortfall_cost, wanted_rooms
from covbsm_utils.planning.search.room_loops import LEAST_FACTOR, locate_with_one_more, multiply
from covbsm_utils.propagation.models import free_space_dbm
from covbsm_utils.propagation.protocol import AnyModel
from covbsm_utils.propagation.signals import checked_rssi

# A large building is divided into parts of about this size. A beacon moves only within its part,
# and counts for the scans within this margin of it, and on the next floors.
_PART_M, _PART_FLOORS, _MARGIN_M = 24.0, 4, 12.0
_PARTS_KEPT = 8
# Every spot is tried on one scan in so many, and so many of the best on all of them.
_SCREENING_STEP, _SHORTLIST = 8, 16
# As a share of the average room's.
_LEAST_SCANS_IN_ROOM = 0.4
# A scan is looked for in this many cells, of a side within these limits. That is all of a house.
_CELLS, _CELL_M = 192, (0.7, 1.2)
_MOST_MAP_CELLS = 200_000
_NEVER_HEARD_DB = -200.0


class _Part(NamedTuple):
    """Some spots, and a last column for no beacon; the scans and cells that they count for."""

    spots: Ints
    scans: Ints
    above_db: Floats
    # Each scan's cells, as rows of the next three. `expected` is in standard deviations.
    places: Ints = np.empty(0, int)
    cells: Floats = np.empty(0)
    expected: Floats = np.empty(0)
    silent: Floats = np.empty(0)


class Trial(NamedTuple):
    """The `score` with one more beacon at each of `spots`, where -1 stands for none."""

    spots: Ints
    scores: Floats
    draw: int
    scans: Ints
    is_right: Bools


class RoomScores:
    """Beacons on some of the `spots`, and which of the scans they put in the right room.

    Spots are rows x, y, z with z from the lowest floor, and `floor` has their floors' numbers.
    A small building has about `scans` scans, and a large one more.
    """

    def __init__(
        self,
        model: AnyModel,
        jobs: Mapping[str, Job],
        spots: Floats,
        floor: Ints,
        scans: int,
        seed: list[int],
    ) -> None:
        self.model, self.spots, self.floor, self.seed = model, spots, floor, seed
        job, building = next(iter(jobs.values())), as_building(model.plan)
        self.job, self.world = job, planning_world(job.model, job.ideal)
        self.heights = np.array([*building.elevations.values()]) + model.radio.receiver_height
        areas = [plan.area for plan in building.floors.values()]
        self.low, high = shapely.total_bounds(areas).reshape(2, 2)
        self.part_of = _parts(np.c_[spots[:, :2] - self.low, floor], [*high - self.low, len(areas)])
        rng = np.random.default_rng(seed)
        self._draw_scans(jobs, round(scans * math.sqrt(self.part_of.max() + 1)), rng)
        self._map_rooms(jobs, high - self.low)
        if job.estimator == OURS:
            self._find_places(areas, rng)
        # For each beacon's spot: the number of its noise, and its scans with their readings.
        self.beacons: dict[int, tuple[int, Ints, Floats]] = {}
        self.is_right, self.draws = np.zeros(len(self.truth), bool), 0
        # By how much each room's forecast was last found to be above its share here.
        self.corrections = np.zeros(len(self.rooms))
        self._part = lru_cache(_PARTS_KEPT)(self._make_part)

    @property
    def shares(self) -> Floats:
        """The share of each wanted room's scans that are put in it."""
        return np.bincount(self.room, self.is_right) / self.counts

    @property
    def right_room(self) -> float:
        return float(self.weights @ self.shares)

    @property
    def score(self) -> float:
        return float(self._scores(self.shares[:, None])[0])

    def trial(self, part: int, draw: int | None = None, also: Sequence[int] = ()) -> Trial:
        """Try one more beacon at a part's most promising spots, and at those in `also`.

        All of its spots are first tried on a few of the scans. `draw` picks the beacon's noise.
        """
        own, draw = self._part(part), self.draws if draw is None else draw
        rough = self._trial(own, draw, np.arange(len(own.spots)), _SCREENING_STEP).scores[:-1]
        best = own.spots[np.argsort(-rough, kind="stable")[: _SHORTLIST - len(also)]]
        return self.trial_at(part, [*best, *also], draw)

    def trial_at(self, part: int, spots: Sequence[int], draw: int | None = None) -> Trial:
        """Try one more beacon at each of these spots of a part; -1 stands for none."""
        own, draw = self._part(part), self.draws if draw is None else draw
        return self._trial(own, draw, np.flatnonzero(np.isin(own.spots, spots)), 1)

    def _trial(self, own: _Part, draw: int, columns: Ints, step: int) -> Trial:
        readings, scans = self._readings(own, draw, columns, step), own.scans[::step]
        some = own._replace(scans=scans, places=own.places[::step])
        locate = self._posterior_means if self.job.estimator == OURS else self._by_simple_rule
        x, y, floor = locate(some, readings, columns)
        column, row = ((axis / self.map_step).astype(np.int32) for axis in (x, y))
        _, rows, width = self.room_map.shape
        found = self.room_map[floor, row.clip(0, rows - 1), column.clip(0, width - 1)]
        is_right = (found == self.room[scans, None]) & (floor >= 0)
        is_elsewhere = np.ones(len(self.room), bool)
        is_elsewhere[own.scans] = False
        hits = np.bincount(self.room, self.is_right & is_elsewhere)[:, None].repeat(len(columns), 1)
        rooms, first = np.unique(self.room[scans], return_index=True)
        hits[rooms] += step * np.add.reduceat(is_right, first, dtype=np.int32)
        scores, spots = self._scores(hits / self.counts[:, None]), own.spots[columns]
        scores[np.isin(spots, list(self.beacons))] = -np.inf
        return Trial(spots, scores, draw, scans, is_right)

    def accept(self, trial: Trial, column: int) -> None:
        """Put a beacon on one of a trial's spots. Nothing may have changed since the trial."""
        self.is_right[trial.scans] = trial.is_right[:, column]
        if (spot := int(trial.spots[column])) >= 0:
            own = self._part(self.part_of[spot])
            readings = self._readings(own, trial.draw, own.spots == spot)[:, 0]
            self.beacons[spot] = trial.draw, own.scans, readings
            self.draws = max(self.draws, trial.draw + 1)
            self._weigh(spot, 1)

    def lift(self, spot: int) -> int:
        """Take a beacon away, and return its draw. `accept` a trial in its part next."""
        self._weigh(spot, -1)
        return self.beacons.pop(spot)[0]

    def _scores(self, shares: Floats) -> Floats:
        mean = (self.weights[:, None] * shares).sum(axis=0)
        return (mean - shortfall_cost(shares + self.corrections[:, None], self.job)).round(9)

    def _draw_scans(self, jobs: Mapping[str, Job], count: int, rng: np.random.Generator) -> None:
        """Scans in every wanted room, by its area; but enough in a small one to judge it."""
        self.rooms = rooms = wanted_rooms(jobs)
        area_m2 = shapely.area(rooms["geometry"].to_numpy())
        least = _LEAST_SCANS_IN_ROOM * count / len(rooms)
        self.counts = np.ceil(np.maximum(count * area_m2 / area_m2.sum(), least)).astype(int)
        self.weights = area_m2 * rooms["weight"].to_numpy() / (area_m2 @ rooms["weight"])
        self.room = np.arange(len(rooms)).repeat(self.counts)
        self.true_floor = rooms["floor"].to_numpy()[self.room]
        drawn = (random_points(*each, rng) for each in zip(rooms["geometry"], self.counts))  # noqa: B905
        self.truth = np.c_[np.vstack([*drawn]), self.heights[self.true_floor]]
        self.headings = rng.uniform(0, 2 * np.pi, len(self.truth))
        self.wall_errors = rng.standard_normal(len(self.truth))

    def _map_rooms(self, jobs: Mapping[str, Job], size_m: Floats) -> None:
        """A fine grid with the number of the wanted room in each cell, or -1."""
        self.map_step = round(max(math.sqrt(size_m.prod() * len(jobs) / _MOST_MAP_CELLS), 0.1), 2)
        x, y = np.meshgrid(*(np.arange(0.5, m / self.map_step + 0.5) for m in size_m))
        xy, maps = self.low + self.map_step * np.c_[x.ravel(), y.ravel()], []
        for floor, job in enumerate(jobs.values()):
            rooms, own = job.model.plan.rooms, self.rooms[self.rooms["floor"] == floor]
            numbers = np.full(len(rooms) + 1, -1, np.int32)
            numbers[own["row"]] = own.index
            maps.append(numbers[room_at(rooms, xy)].reshape(x.shape))
        self.room_map = np.array(maps)

    def _find_places(self, areas: list[shapely.Geometry], rng: np.random.Generator) -> None:
        step = round(float(np.clip(math.sqrt(sum(shapely.area(areas)) / _CELLS), *_CELL_M)), 2)
        grids = [grid_points(area, step) for area in areas]
        grids = [g if len(g) else a.point_on_surface().coords for g, a in zip(grids, areas)]  # noqa: B905
        self.cell_floor = np.arange(len(grids)).repeat([*map(len, grids)])
        self.cells = np.c_[np.vstack(grids), self.heights[self.cell_floor]]
        tree, count = KDTree(self.cells), min(_CELLS, len(self.cells))
        # The cells lie around a point some way off, or their mean would give the truth away.
        near = tree.query(self.truth, range(1, count // 2 + 2))[1]
        middles = near[np.arange(len(near)), rng.integers(near.shape[1], size=len(near))]
        middles, own = np.unique(middles, return_inverse=True)
        places = tree.query(self.cells[middles], range(1, count + 1))[1]
        self.places = np.sort(places, axis=1).astype(np.int32)[own]
        self.chances = np.ones((len(self.truth), count + 1))

    def _make_part(self, part: int) -> _Part:
        spots = np.flatnonzero(self.part_of == part)
        xyz, floor, radio = self.spots[spots], self.floor[spots], self.model.radio
        outside_m = np.maximum(xyz.min(axis=0) - self.truth, self.truth - xyz.max(axis=0))[:, :2]
        is_near = (self.true_floor >= floor.min() - 1) & (self.true_floor <= floor.max() + 1)
        scans = np.flatnonzero(is_near & (outside_m.max(axis=1) < _MARGIN_M))

        heard = np.append(spots, -1), scans, _with_none(self._lasting_db(xyz, scans))
        if self.job.estimator != OURS:
            return _Part(*heard)
        used = np.flatnonzero(np.bincount(self.places[scans].ravel()))
        power_dbm = checked_rssi(self.model, xyz, self.cells[used])
        expected = _with_none(power_dbm - radio.threshold_dbm) / self._noise_db
        silent = np.maximum(1 - (1 - self.world.missed) * ndtr(expected), LEAST_FACTOR)
        cells = np.c_[self.cells[used, :2] - self.low, self.cell_floor[used]]
        tables: list[Any] = [t.round(3).astype(np.float32) for t in (cells, expected, silent)]
        return _Part(*heard, np.searchsorted(used, self.places[scans]).astype(np.int32), *tables)

    @property
    def _noise_db(self) -> float:
        """What the estimator takes the noise to be."""
        return max(self.world.noise_db, LEAST_NOISE_DB)

    def _readings(self, part: _Part, draw: int, columns: Ints | Bools, step: int = 1) -> Floats:
        """(scans, spots): the dB above the threshold, or 0 if not heard."""
        rng, world, count = (
            np.random.default_rng([*self.seed, 2, draw]),
            self.world,
            len(part.scans),
        )
        noise_db = math.hypot(world.fading_db, world.offset_db) * rng.standard_normal((count, 1))
        noise_db[rng.random(count) < world.missed] = _NEVER_HEARD_DB
        above_db = part.above_db[::step][:, columns] + noise_db[::step].astype(np.float32)
        return np.maximum(above_db, 0, order="C")

    @one_blas_thread()
    def _lasting_db(self, xyz: Floats, scans: Ints) -> Floats:
        """(spots, scans): the dB above the threshold, with the errors that neighbours share."""
        world, truth, radio = self.world, self.truth[scans], self.model.radio
        power_dbm = checked_rssi(self.model, xyz, truth)
        if world.shadowing_db or world.wall_error:
            # Each scan is in a building of its own. Its fields are those of `mismatch_db`.
            alike = np.exp(-cdist(xyz, xyz) / world.correlation_m) + 1e-4 * np.eye(len(xyz))
            rng = np.random.default_rng([*self.seed, 1, scans[0]])
            fields = rng.standard_normal((2, len(xyz), len(scans)), np.float32)
            shadowing, walls = np.linalg.cholesky(alike) @ fields
            growth = math.log1p(world.wall_error) / math.sqrt(2)
            wall_db = np.fmin(free_space_dbm(radio, xyz, truth) - power_dbm, -_NEVER_HEARD_DB)
            wall_db = np.maximum(wall_db, 0) * np.expm1(growth * (walls + self.wall_errors[scans]))
            power_dbm = power_dbm + world.shadowing_db * shadowing - wall_db
        return (
            power_dbm
            + body_gain_db(world, xyz, truth, self.headings[scans]).T
            - radio.threshold_dbm
        )

    def _weigh(self, spot: int, power: int) -> None:
        if self.job.estimator == OURS:
            part = self._part(self.part_of[spot])
            [column] = np.flatnonzero(part.spots == spot)
            levels = self.beacons[spot][2] / np.float32(self._noise_db)
            tables = (np.ascontiguousarray(t[:, column]) for t in (part.expected, part.silent))
            multiply(self.chances, part.scans, part.places, levels, *tables, power < 0)

    def _posterior_means(
        self, part: _Part, readings: Floats, columns: Ints
    ) -> tuple[Floats, Floats, Ints]:
        tables = [np.ascontiguousarray(t[:, columns]) for t in (part.expected, part.silent)]
        levels, floors = readings / np.float32(self._noise_db), len(self.heights)
        found: Any = np.empty((len(levels), 3, levels.shape[1]), np.float32)

        def locate(rows: slice) -> None:
            sums = np.empty((3 * floors, levels.shape[1]), np.float32)
            scans = (
                self.chances,
                *(np.ascontiguousarray(t[rows]) for t in (part.scans, part.places, levels)),
            )
            locate_with_one_more(*scans, part.cells, *tables, sums, found[rows])

        on_threads(locate, [slice(first, first + 1000) for first in range(0, len(levels), 1000)])
        return found[:, 0], found[:, 1], found[:, 2].astype(np.int32)

    def _by_simple_rule(
        self, part: _Part, readings: Floats, columns: Ints
    ) -> tuple[Floats, Floats, Ints]:
        """The strongest beacon's floor, and its position or the centroid. -1 if none is heard."""
        xy, spots = self.spots[:, :2] - self.low, part.spots[columns]
        loudest_db, loudest = np.zeros(len(self.truth)), np.full(len(self.truth), -1)
        sums = np.zeros((3, len(self.truth)))
        for spot, (_, scans, above_db) in self.beacons.items():
            is_louder = above_db > loudest_db[scans]
            loudest_db[scans[is_louder]], loudest[scans[is_louder]] = above_db[is_louder], spot
            sums[:, scans] += np.outer([1, *xy[spot]], _power(above_db))
        is_louder = readings > loudest_db[part.scans, None]
        loudest = np.where(is_louder, spots, loudest[part.scans, None])
        floor = np.append(self.floor, -1)[loudest]
        if self.job.estimator == "nearest":
            return xy[loudest, 0], xy[loudest, 1], floor
        (total, x, y), power = sums[:, part.scans, None], _power(readings)
        total = np.maximum(total + power, 1e-9)
        return (x + power * xy[spots, 0]) / total, (y + power * xy[spots, 1]) / total, floor


def _parts(positions: Floats, extent: list[float]) -> Ints:
    """The number of the part for each row of x, y and floor, all counted from 0."""
    counts = np.maximum(np.round(np.divide(extent, [_PART_M, _PART_M, _PART_FLOORS])), 1)
    index = np.clip(positions * counts // extent, 0, counts - 1)
    return np.unique(index, axis=0, return_inverse=True)[1]


def _with_none(above_db: Floats) -> Floats:
    """(spots, points) as (points, spots), with a last column for no beacon."""
    table = np.fmax(np.c_[above_db.T, np.full(above_db.shape[1], -np.inf)], _NEVER_HEARD_DB)
    return table.round(1).astype(np.float32, order="C")


def _power(above_db: Floats) -> Floats:
    return np.where(above_db > 0, 10 ** (above_db / 10), 0)
