"""Simulated scans, laid out so that a search can locate them again after every swap.

Each scan is taken in a building of its own, and those vary as real ones do. It is looked for at 64
places around where it was taken. For every site, the table has how unlikely that beacon's reading
would be at each of the places. Those terms add up over the beacons, so a swap takes one row away
and adds another. How widely the likely places then lie about their mean is the error to expect.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.special import ndtr

from covbsm_utils.compiled import compiled, on_threads
from covbsm_utils.geometry import Floats, Ints, grid_points, random_points
from covbsm_utils.localization.adaptation import levelled_loss_db
from covbsm_utils.localization.expected_error import LEAST_NOISE_DB, planning_world
from covbsm_utils.localization.variety import draw_buildings, pivot_dbm
from covbsm_utils.localization.world import missed_by_phone
from covbsm_utils.planning.job import Job
from covbsm_utils.planning.search.problem import Problem
from covbsm_utils.propagation.models import free_space_dbm
from covbsm_utils.propagation.signals import power_blocks

PLACES = 64
# A term is a byte, in this fraction of a halving of the likelihood.
PER_HALVING = 16
# As multiples of the error that the table is made for: a third of the places are within the first
# distance of their scan, and all are within the second. Those outside the area are tried again.
_NEAR, _FAR, _TRIES = 1.3, 15.0, 1500
# Sites within a square of this many errors share a scan's noise, so that none wins by its luck.
_SAME_NOISE, _SQUARES = 1.5, 8
# Errors that beacons share act like independent ones this many times as large.
_SHARED_NOISE = 1.3
# Walls count for less than the model says, up to this loss, but for at most so many dB less.
# Without that second limit, a room behind concrete would seem to need no beacon of its own.
_MOST_WALL_LOSS_DB, _MOST_DISCOUNT_DB, _BLOCKED_DB = 20.0, 10.0, 200.0
# The most that the rows could take. About half of them tell nothing, and are left out.
_TABLE_BYTES = 550e6
# The chance of silence is looked up within so many standard deviations of the threshold.
_SIGMAS, _STEPS_PER_SIGMA = 6, 32
_CANDIDATES_AT_ONCE = 20
_Signal = tuple[int, Ints, Floats, Floats]


class ScanTable(NamedTuple):
    """Candidate p adds ``rows[i]`` to the terms of scan ``scans[i]``, for start[p] ≤ i < stop[p].

    `base` has the terms without any beacon, which stand for each place's area. `dx` and `dy` are
    the places' offsets in cells. `scale` turns those into multiples of the error that is usual in
    the scan's building.
    """

    start: Ints
    stop: Ints
    scans: Ints
    rows: NDArray[np.uint8]
    base: NDArray[np.int32]
    dx: NDArray[np.int16]
    dy: NDArray[np.int16]
    scale: Floats


class _Buildings(NamedTuple):
    """Each scan's building. A level is the power above the threshold, in units of its noise.

    It is ``level @ (1, free-space dB above the pivot, wall dB)``. `noise` has a draw for each
    square, or -inf for a beacon that is missed. ``silence[kind]`` is minus the logarithm of the
    chance of hearing nothing, for each step of level.
    """

    level: Floats
    noise: Floats
    kind: Ints
    silence: Floats


def no_scans() -> ScanTable:
    """For a search on coverage alone."""
    none, shape = np.empty(0, np.int64), (0, PLACES)
    rows, base = np.empty(shape, np.uint8), np.empty(shape, np.int32)
    offsets, scans = np.empty(shape, np.int16), np.empty(0, np.int32)
    return ScanTable(none, none, scans, rows, base, offsets, offsets, np.empty(0))


def scan_table(problem: Problem, error_m: float, scans: int, rng: np.random.Generator) -> ScanTable:
    """The table for errors of about `error_m`, with about so many `scans` around each candidate.

    It has none if the time runs out.
    """
    job, area = problem.job, problem.job.model.plan.area
    step = max(min(error_m / 5, area.area**0.5 / 20), (area.area / 500_000) ** 0.5)
    step = float(f"{step:.2g}")
    while len(cells := grid_points(area, step)) == 0:
        step /= 2
    # A candidate tells something well beyond the area in which it is heard.
    informative_m2 = 3 * problem.mean_cells_reached * job.step**2 + 50 * error_m**2
    count = min(scans, _TABLE_BYTES / problem.count / PLACES)
    count = round(count * max(job.cover_area.area / informative_m2, 1))
    taken_at = problem.local(random_points(job.cover_area, count, rng))
    own = KDTree(problem.local(cells)).query(taken_at)[1]
    index, near = (problem.local(cells) / step).astype(np.int64), _NEAR * error_m / step
    places = _places_around(index, own, near, rng)
    dx, dy = (axis[places] - axis[own, None] for axis in index.T.astype(np.int32))
    # Places are fewer further out, so each of them stands for more of the floor.
    base = np.rint(-1.5 * PER_HALVING * np.log2(1 + (dx * dx + dy * dy) / near**2))
    buildings, usual_errors, weakest_dbm = _buildings(job, count, rng)
    shift = rng.random((count, 2))
    # On a large floor, most scans are too far from a beacon for its silence to tell anything.
    least_db = weakest_dbm - pivot_dbm(job.model.radio) if count > 2 * scans else -np.inf

    start, stop = np.zeros((2, problem.count), np.int64)
    # A bytearray grows in place, where joining arrays would need the memory twice.
    reached, rows, used = [], bytearray(), 0

    def rows_of(signal: _Signal) -> tuple[int, Ints, NDArray[np.uint8]]:
        candidate, column_of, free_db, wall_db = signal
        is_used = free_db - wall_db > least_db
        is_used[-1] = False
        nearby = np.flatnonzero(is_used[column_of[own]]).astype(np.int32)
        square = problem.local(problem.xyz[candidate]) / (_SAME_NOISE * error_m) + shift[nearby]
        draw = (square.astype(np.int64) % _SQUARES) @ [_SQUARES, 1]
        kept, terms = _terms(free_db, wall_db, column_of, own, places, nearby, draw, *buildings)
        return candidate, nearby[kept], terms

    signals = _signals(problem, cells, weakest_dbm)
    while some := list(islice(signals, _CANDIDATES_AT_ONCE)):
        if problem.clock.is_up():
            return no_scans()
        for candidate, told_of, terms in on_threads(rows_of, some):
            reached.append(told_of)
            rows += terms.data
            start[candidate], stop[candidate] = used, used + len(told_of)
            used += len(told_of)
    return ScanTable(
        *(start, stop, np.concatenate(reached), np.frombuffer(rows, np.uint8).reshape(-1, PLACES)),
        *(base.astype(np.int32), dx.astype(np.int16, "C"), dy.astype(np.int16, "C")),
        (step / error_m / usual_errors).round(9),
    )


def _buildings(job: Job, count: int, rng: np.random.Generator) -> tuple[_Buildings, Floats, float]:
    """A building for each scan, how its errors compare, and the weakest power that matters."""
    radio, world = job.model.radio, planning_world(job.model, job.ideal)
    is_guessed = world.wall_error > 0
    drawn = draw_buildings(count, rng, 1.0 if is_guessed else 0.0)
    noise_db = max(world.noise_db * (_SHARED_NOISE if is_guessed else 1), LEAST_NOISE_DB)
    at_pivot_db = pivot_dbm(radio) - radio.threshold_dbm + drawn.gain_db
    level = np.array([at_pivot_db, drawn.slope, -drawn.walls]) / (noise_db * drawn.noise)
    heard = 1 - missed_by_phone(world.missed)
    noise = rng.standard_normal((count, _SQUARES**2))
    noise[rng.random(noise.shape) >= heard[drawn.missed, None]] = -np.inf
    steps = np.linspace(-_SIGMAS, _SIGMAS, 2 * _SIGMAS * _STEPS_PER_SIGMA + 1)
    silence = -np.log(1 - heard[:, None] * ndtr(steps)).round(5)
    buildings = _Buildings(np.ascontiguousarray(level.T).round(9), noise, drawn.missed, silence)
    weakest_dbm = radio.threshold_dbm - min(noise_db, 6) - drawn.gain_db.std()
    return buildings, np.sqrt(drawn.noise / drawn.slope), weakest_dbm


def _signals(problem: Problem, cells: Floats, weakest_dbm: float) -> Iterator[_Signal]:
    """For each candidate: each cell's column, and by column the free-space dB and the wall dB.

    The last column stands for all of the cells that are out of reach.
    """
    model, xyz = problem.job.model, problem.xyz[: problem.count]
    are_walls_guessed = planning_world(model, problem.job.ideal).wall_error > 0
    for candidates, columns, rssi in power_blocks(model, xyz, cells, weakest_dbm):
        free_dbm = free_space_dbm(model.radio, xyz[candidates], cells[columns])
        wall_db = np.fmin(free_dbm - rssi, _BLOCKED_DB)
        if are_walls_guessed:
            levelled_db = levelled_loss_db(wall_db, _MOST_WALL_LOSS_DB)
            wall_db = np.maximum(levelled_db, wall_db - _MOST_DISCOUNT_DB)
        column_of = np.full(len(cells), len(columns))
        column_of[columns] = np.arange(len(columns))
        free_db = free_dbm - pivot_dbm(model.radio)
        for candidate, free, wall in zip(candidates, free_db, wall_db, strict=True):
            yield candidate, column_of, np.append(free, 0), np.append(wall, _BLOCKED_DB)


def _places_around(index: Ints, own: Ints, near: float, rng: np.random.Generator) -> Ints:
    """For each of the cells `own`, `PLACES` cells around it. `index` is each column and row."""
    cell_at = np.full(index.max(axis=0) + 1, -1)
    cell_at[index[:, 0], index[:, 1]] = np.arange(len(index))
    # Any first few of these points are evenly spread (the R2 sequence).
    share, turn = (0.5 + np.arange(_TRIES) * np.array([[0.7548776662], [0.5698402910]])) % 1
    radius = near * np.sqrt((1 - share * (1 - 1 / np.hypot(1, _FAR / _NEAR))) ** -2 - 1)
    pattern = radius * np.exp(2j * np.pi * turn)
    rotations = np.exp(2j * np.pi * rng.random(len(own)))
    places = np.empty((len(own), PLACES), np.int64)
    _first_inside(index[own] + 0.5, pattern.round(6), rotations.round(6), cell_at, places)
    return places


@compiled
def _first_inside(
    centres: Floats, pattern: Floats, rotations: Floats, cell_at: Ints, places: Ints
) -> None:
    """Fill `places` with the pattern's first cells in the area, repeated if they are too few."""
    for scan in range(len(places)):
        places[scan, 0], found = cell_at[int(centres[scan, 0]), int(centres[scan, 1])], 0
        for point in pattern:
            offset = point * rotations[scan]
            x, y = centres[scan, 0] + offset.real, centres[scan, 1] + offset.imag
            is_on_grid = 0 <= x < cell_at.shape[0] and 0 <= y < cell_at.shape[1]
            if is_on_grid and cell_at[int(x), int(y)] >= 0:
                places[scan, found], found = cell_at[int(x), int(y)], found + 1
                if found == PLACES:
                    break
        found = max(found, 1)
        for place in range(found, PLACES):
            places[scan, place] = places[scan, place - found]


@compiled
def _terms(
    free_db: Floats,
    wall_db: Floats,
    column_of: Ints,
    own: Ints,
    places: Ints,
    nearby: Ints,
    draw: Ints,
    level: Floats,
    noise: Floats,
    kind: Ints,
    silence: Floats,
) -> tuple[Ints, NDArray[np.uint8]]:
    """Which of the scans `nearby` one beacon tells anything about, and its rows for those."""
    rows, kept = np.empty((len(nearby), PLACES), np.uint8), np.empty(len(nearby), np.int64)
    terms, count = np.empty(PLACES), 0
    for i, scan in enumerate(nearby):
        at_pivot, by_free, by_wall = level[scan, 0], level[scan, 1], level[scan, 2]
        here = column_of[own[scan]]
        reading = at_pivot + by_free * free_db[here] + by_wall * wall_db[here]
        reading, least, total = reading + noise[scan, draw[i]], np.inf, 0
        for place in range(PLACES):
            there = column_of[places[scan, place]]
            expected = at_pivot + by_free * free_db[there] + by_wall * wall_db[there]
            if reading > 0:
                terms[place] = (reading - expected) ** 2 / 2
            else:
                above = min(max(expected, -_SIGMAS), _SIGMAS) + _SIGMAS
                terms[place] = silence[kind[scan], int(above * _STEPS_PER_SIGMA + 0.5)]
            least = min(least, terms[place])
        for place in range(PLACES):
            halvings = (terms[place] - least) / np.log(2)
            rows[count, place] = int(min(halvings * PER_HALVING + 0.5, 255))
            total += rows[count, place]
        if total > PLACES:
            kept[count], count = i, count + 1
    return kept[:count].copy(), rows[:count].copy()
