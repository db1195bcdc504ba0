"""The one simulator of readings: single scans anywhere on a floor, or a drive through it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, vstack
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from covbsm_utils.building.floors import Place, floors_of, has_levels
from covbsm_utils.building.levels import floor_rows, join_levels
from covbsm_utils.building.routes import distances_along, points_along, route
from covbsm_utils.building.sites import site_table, with_level
from covbsm_utils.compiled import on_threads, one_blas_thread
from covbsm_utils.errors import InputError, check_float, check_int
from covbsm_utils.geometry import (
    Bools,
    Floats,
    Ints,
    Positions,
    group_by_tile,
    random_points,
    to_xyz,
)
from covbsm_utils.localization.regions import WHOLE_FLOOR_M2
from covbsm_utils.localization.survey import Survey
from covbsm_utils.localization.world import MismatchedWorld, as_world, mismatch_db
from covbsm_utils.propagation.on_floor import OnFloor, seen_on
from covbsm_utils.propagation.protocol import (
    AnyModel,
    Model,
    check_model,
    reach_m,
)
from covbsm_utils.propagation.signals import checked_rssi

_MOST_PACKETS = 50_000_000
# Scans from many buildings come from at most this many, with at least this many scans from each.
# Each neighbourhood of a large floor draws its own, and so needs fewer.
_BUILDINGS, _BUILDINGS_PER_NEIGHBOURHOOD, _SCANS_PER_BUILDING = 100, 16, 50
_LINKS_AT_ONCE = 4_000_000
_ON_THE_STAIRS_S = 15


@one_blas_thread()
def simulate_scans(
    world: MismatchedWorld,
    beacons: Floats,
    points: Floats,
    rng: np.random.Generator,
    many_buildings: bool = False,
) -> csr_array:
    """A scan at each of the (m, 3) points, by someone who faces a random way: (m, n) dBm.

    With `many_buildings`, the world's seed is not used, and the scans are shared out among
    buildings of random seeds.
    """
    tables, order = [csr_array((0, len(beacons)))], [np.empty(0, int)]
    for rows, near in _neighbourhoods(world, beacons, points):
        found = _scan(world, beacons[near], points[rows], rng, many_buildings)
        rssi, scan, beacon = map(np.concatenate, zip(*found, strict=True))
        places = scan.astype(np.int32), near[beacon].astype(np.int32)
        tables.append(csr_array((rssi, places), (len(rows), len(beacons))))
        order.append(rows)
    heard = vstack(tables, "csr")
    tables.clear()
    return heard[np.argsort(np.concatenate(order))]


def _scan(
    world: MismatchedWorld,
    beacons: Floats,
    points: Floats,
    rng: np.random.Generator,
    many_buildings: bool,
) -> list[tuple[Floats, Ints, Ints]]:
    """For each building: its readings, and the rows of their points and of their beacons."""
    model, threshold_dbm = world.model, world.model.radio.threshold_dbm
    # A map takes several scans in a row at each point.
    is_new = np.r_[True, np.diff(points, axis=0).any(axis=1)]
    power_dbm, place = checked_rssi(model, beacons, points[is_new]), np.cumsum(is_new) - 1
    audible = np.flatnonzero((power_dbm > threshold_dbm - 4.5 * world.noise_db).any(axis=1))
    beacons, power_dbm = beacons[audible], np.ascontiguousarray(power_dbm[audible].T)

    fading = rng.standard_normal((len(points), len(beacons)))
    most = _BUILDINGS_PER_NEIGHBOURHOOD if _is_large(model) else _BUILDINGS
    count = min(len(points) // _SCANS_PER_BUILDING + 1, most) if many_buildings else 1
    seeds = rng.integers(2**62, size=count).tolist() if many_buildings else [world.seed]
    heading = rng.uniform(0, 2 * np.pi, len(points))
    is_noticed = _is_noticed(world, fading.shape, rng)

    def in_building(number: int) -> tuple[Floats, Ints, Ints]:
        own = slice(number, None, count)
        rssi = power_dbm[place[own]]
        rssi += mismatch_db(world, seeds[number], beacons, points[own], rssi.T, np.float32).T
        rssi += world.fading_db * fading[own]
        if world.body_db:
            rssi += body_gain_db(world, beacons, points[own], heading[own])
        scan, beacon = np.nonzero((rssi > threshold_dbm) & is_noticed[own])
        return rssi[scan, beacon], number + count * scan, audible[beacon]

    return on_threads(in_building, range(count))


def _is_large(model: Model) -> bool:
    return model.plan.area.area > WHOLE_FLOOR_M2


def _neighbourhoods(
    world: MismatchedWorld, beacons: Floats, points: Floats
) -> Iterator[tuple[Ints, Ints]]:
    """Rows of points, each with the rows of the beacons that might be heard there."""
    model, side_m, margin_m = world.model, math.inf, math.inf
    if _is_large(model) and len(beacons):
        side_m = max(reach_m(model, model.radio.threshold_dbm), 20)
        margin_m = max(_hearing_distance_m(world, beacons), side_m)
    for rows in group_by_tile(points, side_m):
        low, high = points[rows, :2].min(axis=0) - margin_m, points[rows, :2].max(axis=0) + margin_m
        near = np.flatnonzero(((beacons[:, :2] >= low) & (beacons[:, :2] <= high)).all(axis=1))
        for part in np.array_split(rows, len(rows) * max(len(near), 10) // _LINKS_AT_ONCE + 1):
            yield part, near


def _hearing_distance_m(world: MismatchedWorld, beacons: Floats) -> float:
    """How far 99% of all readings come from. With noise, that is beyond the model's reach.

    If distant readings were left out, silence would give the true position away.
    """
    radio = world.model.radio
    # A model's time goes by the beacon and the wall, so a few beacons get many points.
    beacons = beacons[:: math.ceil(len(beacons) / 100)]
    xy = random_points(world.plan.area, 4000, np.random.default_rng(0))
    power_dbm = checked_rssi(world.model, beacons, to_xyz(xy, radio.receiver_height))
    chance = np.nan_to_num(ndtr((power_dbm - radio.threshold_dbm) / max(world.noise_db, 1)))
    distance_m = cdist(beacons[:, :2], xy)
    return float(np.quantile(distance_m, 0.99, weights=chance + 1e-30, method="inverted_cdf"))


def body_gain_db(
    world: MismatchedWorld, beacons: Floats, points: Floats, heading: Floats
) -> Floats:
    """(points, beacons): beacons ahead of the holder are stronger, and those behind weaker."""
    dx, dy = (beacons[:, axis] - points[:, axis, None] for axis in (0, 1))
    ahead_m = dx * np.cos(heading)[:, None] + dy * np.sin(heading)[:, None]
    return world.body_db * ahead_m / np.sqrt(dx * dx + dy * dy + 1e-6)


def _is_noticed(world: MismatchedWorld, shape: tuple[int, ...], rng: np.random.Generator) -> Bools:
    """Which beacons each scan would report, if they are strong enough."""
    return rng.random(shape) >= world.missed


def simulate_drive(
    world: AnyModel,
    beacons: Positions,
    path: Positions | None = None,
    *,
    speed_m_per_s: float = 0.65,
    rate_hz: float = 7.0,
    lost: float = 0.3,
    seed: int = 0,
) -> Survey:
    """Simulate what a receiver logs as it moves along a path. The defaults are the paper's.

    Readings are whole dBm, and those at or below the radio's threshold are lost. Fading has a
    part for each packet and a part for each second, so that a second's mean varies by
    ``radio.noise_db``. To compare deployments on the very same packets, drive once with all of
    their beacons and use `Survey.keep`.

    Args:
        world: The propagation model that stands for the real building. A `MismatchedWorld`
            also has the holder's body, facing along the path, and seconds without a beacon.
        beacons: A table of x, y and optionally id and z, or rows of x, y or x, y, z, in metres.
        path: Rows of x, y in metres. By default, a `route` of 150 m. In a `Building`, both are
            tables that also have level; by default there is a route on every floor.
        speed_m_per_s: The receiver's speed, in metres a second.
        rate_hz: How many packets each beacon sends a second.
        lost: The share of the packets that never arrive, however strong they are.
        seed: The same seed gives the same route and readings.

    Returns:
        A `Survey`.

    Example:
        >>> import covbsm_utils as cb
        >>> model = cb.MultiWall(cb.example_plan())
        >>> len(cb.simulate_drive(model, cb.example_sites(), [(2, 2), (15, 2)]).scans())
        20
    """
    check_model(world, or_building=True)
    speed = check_float("speed_m_per_s", speed_m_per_s, 0, 3, above=True)
    rate_hz, lost = check_float("rate_hz", rate_hz, 0, above=True), check_float("lost", lost, 0, 1)
    seed, faults = check_int("seed", seed), as_world(world)
    table = site_table(beacons, "beacons", world.radio.beacon_height, "")
    table = with_level(table, beacons) if has_levels(world.plan) else table
    readings, start_s = [], 0.0
    for number, (level, xy) in enumerate(_stretches(world.plan, path, seed)):
        here = replace(faults, model=OnFloor(faults.model, level)) if level else world
        rng = np.random.default_rng([seed + number, 2])
        drive = _drive(here, seen_on(world, level, table), xy, speed, rate_hz, lost, rng)
        readings.append(join_levels({level: drive.assign(time=drive["time"] + start_s)}))
        start_s = math.ceil(readings[-1]["time"].max()) + _ON_THE_STAIRS_S
    return Survey(pd.concat(readings), table)


def _stretches(plan: Place, path: Positions | None, seed: int) -> list[tuple[str, Floats]]:
    """The level and the corners of each part of a path, between its changes of floor."""
    if path is None:
        return [(level, route(floor, seed=seed)) for level, floor in floors_of(plan).items()]
    floor = floor_rows(plan, path, "path")
    starts = np.flatnonzero(np.diff(floor, prepend=-1))
    parts = np.split(to_xyz(path, 0, "path")[:, :2], starts[1:])
    levels = np.take(list(floors_of(plan)), floor[starts] if len(floor) else [0])
    return list(zip(levels.tolist(), parts, strict=True))


def _drive(
    world: Model,
    table: pd.DataFrame,
    path: Floats,
    speed: float,
    rate_hz: float,
    lost: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The readings of the beacons in `table` along a path on one floor."""
    xyz = to_xyz(table, 0)
    duration_s = distances_along(path)[-1] / speed
    if duration_s == 0 or len(xyz) == 0:
        raise InputError("A drive needs a beacon, and a path with two different points.")
    if duration_s * rate_hz * len(xyz) > _MOST_PACKETS:
        raise InputError(f"The drive has over {_MOST_PACKETS:,} packets. Use a shorter path.")
    time = np.arange(math.ceil(round(duration_s * rate_hz, 6))) / rate_hz
    xy = points_along(path, time * speed)

    second = (time + 1e-9).astype(int)
    packets = max(rate_hz * (1 - lost), 1)
    slow = rng.normal(0, math.sqrt(1 - 1 / packets), (second[-1] + 1, len(xyz)))[second]
    # In decibels Rayleigh fading is a Gumbel distribution, with its long tail downwards.
    fast = (np.euler_gamma - rng.gumbel(size=slow.shape)) * math.sqrt(6) / math.pi
    faults, ahead = as_world(world), points_along(path, time * speed + 0.1) - xy
    body_db = body_gain_db(faults, xyz, xy, np.arctan2(ahead[:, 1], ahead[:, 0]))
    rssi = np.round(world.rssi(xyz, xy).T + body_db + world.radio.noise_db * (slow + fast))
    arrives = (rssi > world.radio.threshold_dbm) & (rng.random(rssi.shape) >= lost)
    arrives &= _is_noticed(faults, (second[-1] + 1, len(xyz)), rng)[second]

    # A last column logs the moments at which nothing arrived, so that no scan goes missing.
    tick, beacon = np.nonzero(np.column_stack([arrives, ~arrives.any(axis=1)]))
    readings = {
        "time": time[tick],
        "x": xy[tick, 0],
        "y": xy[tick, 1],
        "beacon": pd.Categorical([*table["id"], None]).take(beacon),
        "rssi": np.column_stack([np.minimum(rssi, -1), np.full(len(time), np.nan)])[tick, beacon],
    }
    return pd.DataFrame(readings)
