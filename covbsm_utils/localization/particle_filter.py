"""A particle filter that keeps to the area, goes through no wall, and recovers when lost."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely
from scipy.ndimage import distance_transform_edt
from scipy.sparse import csr_array

from covbsm_utils.building import routes
from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.compiled import compiled, compiled_helper
from covbsm_utils.geometry import Floats, Ints
from covbsm_utils.localization.regions import Region, Regions
from covbsm_utils.propagation.receiver import Receiver

PARTICLES = 1000
# Each scan also proposes this many particles of its own, in case the receiver is elsewhere.
PROPOSED = 50
MOVED_PER_S = 1e-3
# A walker's velocity along each axis has this spread, and is forgotten in this time.
SPEED_M_PER_S, TURNING_S = 0.9, 5.0
# Successive scans repeat the model's errors, so one a second counts for this share of a scan.
INDEPENDENCE_PER_S = 0.8
# After a longer silence, or in a new walk, the filter starts afresh.
LONGEST_GAP_S = 10.0


class Scene(NamedTuple):
    """A region as the particles meet it. `cell_at` and `clearance_m` are rasters from `corner`."""

    cells: Floats
    step: float
    corner: Floats
    cell_at: Ints
    barriers: Floats
    clearance_m: Floats


class ParticleFilter:
    """One device's `particles`: rows of x, y and the velocity along each."""

    def __init__(self, seed: int) -> None:
        self.particles, self._rng = np.zeros((PARTICLES, 4)), np.random.default_rng(seed)

    def follow(self, scene: Scene, likelihood: Floats, gap_s: Floats) -> Floats:
        """x, y and the particles' spread in metres after each scan, a row of `likelihood`."""
        motion = (MOVED_PER_S, SPEED_M_PER_S, TURNING_S, LONGEST_GAP_S, PROPOSED)
        return _filter(self.particles, likelihood, gap_s, motion, *scene, self._rng)

    def some_cells(self, scene: Scene, count: int) -> Ints:
        """The cells of so many particles."""
        xy = self.particles[PARTICLES // count // 2 :: PARTICLES // count, :2]
        pixels = ((xy - scene.corner) / scene.step).astype(int)
        return scene.cell_at[pixels[:, 0], pixels[:, 1]]


def independence(gap_s: float) -> float:
    """What a scan counts for, if scans are so far apart."""
    return min(INDEPENDENCE_PER_S * max(gap_s, 0.2), 1.0)


def gaps_s(time: Floats, walk: Ints) -> Floats:
    """The seconds since the scan before; infinite at the start of a walk."""
    gap_s = np.diff(time, prepend=-np.inf)
    gap_s[1:][np.diff(walk) != 0] = np.inf
    return gap_s


def track_device(
    regions: Regions,
    receiver: Receiver,
    rows: Ints,
    time: Floats,
    walk: Ints,
    seed: int,
    likelihood_of: Callable[[Region, Receiver, csr_array], Floats] = Region.likelihood,
) -> Floats:
    """x, y and spread after each of one device's scans, from that scan and those before it.

    `likelihood_of` says how well each cell of a region explains each of some scans.
    """
    gap_s = gaps_s(time, walk)
    usual_s = np.median(gap_s[gap_s <= LONGEST_GAP_S]) if gap_s.min() <= LONGEST_GAP_S else np.inf
    receiver = replace(receiver, trust=receiver.trust * independence(usual_s))
    scenes = lru_cache(4)(lambda region: scene_of(regions.model.plan, region))
    particles, estimates, done = ParticleFilter(seed), np.empty((len(rows), 3)), 0
    for region, batch in regions.batches(rows, in_order=True):
        part = slice(done, done := done + len(batch))
        likelihood = likelihood_of(region, receiver, regions.heard[batch])
        estimates[part] = particles.follow(scenes(region), likelihood, gap_s[part])
    return estimates


def scene_of(plan: FloorPlan, region: Region) -> Scene:
    """The nearest cell to each pixel of a region, its barriers, and the distance from them."""
    corner = np.array(region.area.bounds[:2])
    shape = np.ceil((region.area.bounds[2:] - corner) / region.step).astype(int) + 1
    cell = np.full(shape, -1)
    cell[tuple(((region.cells - corner) // region.step).astype(int).T)] = range(len(region.cells))
    nearest = distance_transform_edt(cell < 0, return_distances=False, return_indices=True)

    lines = routes.barriers(plan)
    lines = lines[shapely.intersects(region.area.envelope, lines)]
    rings = shapely.get_rings(shapely.get_parts(region.area))
    xy, line = shapely.get_coordinates([*lines, *rings], return_index=True)
    barriers = np.hstack([xy[:-1], xy[1:]])[np.diff(line) == 0]

    along = shapely.get_coordinates(shapely.segmentize([*lines, *rings], region.step))
    clear = np.ones(shape, bool)
    clear[tuple(np.clip((along - corner) // region.step, 0, shape - 1).astype(int).T)] = False
    clearance_m = (distance_transform_edt(clear) - 2) * region.step
    return Scene(region.cells, region.step, corner, cell[tuple(nearest)], barriers, clearance_m)


@compiled
def _filter(
    particles: Floats,
    likelihood: Floats,
    gap_s: Floats,
    motion: tuple[float, float, float, float, int],
    cells: Floats,
    step: float,
    corner: Floats,
    cell_at: Ints,
    barriers: Floats,
    clearance_m: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Move, weigh and resample `particles` (x, y and velocity) in place, for each scan."""
    moved_per_s, speed, turning_s, longest_gap_s, proposed = motion
    count = len(particles)
    estimates = np.zeros((len(gap_s), 3))
    pool, weight = np.empty((2 * count, 4)), np.empty(2 * count)
    for scan, dt in enumerate(gap_s):
        old = count if dt <= longest_gap_s else 0
        kept = math.exp(-dt / turning_s)
        kick = speed * math.sqrt(1 - kept**2)
        near = _barriers_nearby(barriers, particles, 4 * speed * dt if old else -np.inf)
        for p in range(old):
            x, y = particles[p, 0], particles[p, 1]
            vx = kept * particles[p, 2] + kick * rng.standard_normal()
            vy = kept * particles[p, 3] + kick * rng.standard_normal()
            i, j = int((x - corner[0]) / step), int((y - corner[1]) / step)
            weight[p] = 0.0
            if 0 <= i < cell_at.shape[0] and 0 <= j < cell_at.shape[1]:
                length = math.sqrt(vx * vx + vy * vy) * dt
                if length > 5.6 * speed * dt or (
                    length > clearance_m[i, j] and _is_blocked(x, y, vx * dt, vy * dt, near)
                ):
                    # Half of those who meet a wall go on: people do turn, but steer clear.
                    vx, vy, share = 0.0, 0.0, 0.5
                else:
                    x, y, share = x + vx * dt, y + vy * dt, 1.0
                i, j = int((x - corner[0]) / step), int((y - corner[1]) / step)
                if 0 <= i < cell_at.shape[0] and 0 <= j < cell_at.shape[1]:
                    weight[p] = share * likelihood[scan, cell_at[i, j]] / count
            pool[p, 0], pool[p, 1], pool[p, 2], pool[p, 3] = x, y, vx, vy

        # By Bayes' rule, "moved to anywhere" weighs its prior times the mean likelihood.
        new = proposed if old else count
        chance = moved_per_s * max(dt, 1e-3) if old else 1.0
        total = old + new
        weight[old:total] = chance * likelihood[scan].mean() / new
        for p, cell in enumerate(_systematic_resample(likelihood[scan], new, rng.random())):
            pool[old + p, 0], pool[old + p, 1] = cells[cell, 0], cells[cell, 1]
            pool[old + p, 2] = speed * rng.standard_normal()
            pool[old + p, 3] = speed * rng.standard_normal()
        for axis in range(2):
            estimates[scan, axis] = (weight[:total] * pool[:total, axis]).sum()
        estimates[scan] /= weight[:total].sum()
        for p in range(total):
            dx, dy = pool[p, 0] - estimates[scan, 0], pool[p, 1] - estimates[scan, 1]
            estimates[scan, 2] += weight[p] * (dx * dx + dy * dy)
        estimates[scan, 2] = math.sqrt(estimates[scan, 2] / weight[:total].sum())
        for p, chosen in enumerate(_systematic_resample(weight[:total], count, rng.random())):
            for column in range(4):
                particles[p, column] = pool[chosen, column]
    return estimates


@compiled
def _systematic_resample(weight: Floats, count: int, start: float) -> Ints:
    """`count` indices, drawn in proportion to `weight` with one random number."""
    chosen = np.empty(count, np.int64)
    stride, index, reached = weight.sum() / count, 0, weight[0]
    for draw in range(count):
        while reached <= (draw + start) * stride and index < len(weight) - 1:
            index += 1
            reached += weight[index]
        chosen[draw] = index
    return chosen


@compiled
def _barriers_nearby(barriers: Floats, particles: Floats, reach_m: float) -> Floats:
    """The barriers that may lie within reach of a particle, as rows of x1, y1, x2 and y2."""
    near = np.ones(len(barriers), np.bool_)
    for axis in range(2):
        low = high = particles[0, axis]
        for p in range(len(particles)):
            low, high = min(low, particles[p, axis]), max(high, particles[p, axis])
        for b in range(len(barriers)):
            one, other = barriers[b, axis], barriers[b, axis + 2]
            near[b] &= max(one, other) >= low - 1.4 * reach_m
            near[b] &= min(one, other) <= high + 1.4 * reach_m
    return barriers[near].T.copy()


@compiled_helper
def _is_blocked(x: float, y: float, dx: float, dy: float, ends: Floats) -> bool:
    # Without a branch, the processor tests several barriers at once.
    crossed = 0
    for b in range(ends.shape[1]):
        ax, ay, bx, by = ends[0, b] - x, ends[1, b] - y, ends[2, b] - x, ends[3, b] - y
        straddles = (dx * ay - dy * ax) * (dx * by - dy * bx) <= 0
        is_between = (ax * by - ay * bx) * ((ax - dx) * (by - dy) - (ay - dy) * (bx - dx)) < 0
        crossed += straddles & is_between
    return crossed > 0
