"""Tell which floor of a building a scan was taken on, and then where on that floor."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from shapely.geometry.base import BaseGeometry

from covbsm_utils.building.floors import Place, floors_of
from covbsm_utils.building.levels import floor_rows
from covbsm_utils.compiled import one_blas_thread
from covbsm_utils.geometry import Bools, Floats, Ints, random_points, to_xyz
from covbsm_utils.localization.adaptation import adapt_to_device, adapted_alike
from covbsm_utils.localization.estimators import for_each_batch
from covbsm_utils.localization.expected_error import (
    locate_simulated,
    planning_estimator,
    planning_world,
)
from covbsm_utils.localization.particle_filter import LONGEST_GAP_S
from covbsm_utils.localization.posterior import to_weights
from covbsm_utils.localization.regions import Region, Regions
from covbsm_utils.localization.simulation import simulate_scans
from covbsm_utils.localization.survey import Scans, Survey, warn_of_other_floors
from covbsm_utils.localization.trilateration import SIMPLE_RULES, strongest_beacon
from covbsm_utils.progress import progress
from covbsm_utils.propagation.calibrated_radio import calibration_of, receiver_of
from covbsm_utils.propagation.on_floor import OnFloor, audible_on, floor_models, seen_on
from covbsm_utils.propagation.protocol import AnyModel, Model
from covbsm_utils.propagation.receiver import Receiver

# Gives the regions and the receiver with which to locate some rows of the regions' scans.
_Estimator = Callable[[Regions, Ints], tuple[Regions, Receiver]]
# For each floor: the beacons as seen from there, and the rows of those that may be heard there.
_Audible = Sequence[tuple[pd.DataFrame, Ints]]
SCANS_PER_FLOOR = 1000
# A scan is looked for on the floors of the beacons within this of its strongest, and next to those.
NEARLY_STRONGEST_DB = 6.0
# From one scan of a walk to the next, the chance of being on another floor.
_CHANGE_OF_FLOOR = 0.01


def estimate_floors(
    model: AnyModel, beacons: pd.DataFrame, scans: Scans, method: str, adapt: bool = True
) -> Ints:
    """The number of each scan's floor, for one of the `ESTIMATORS`.

    The simple rules and least squares have no model of the building, and take the floor of the
    strongest beacon. The others take the floor that explains the scan best; the particle filter
    also remembers where the walk was.
    """
    levels = list(floors_of(model.plan))
    if method in (*SIMPLE_RULES, "least_squares") or len(levels) == 1:
        return floor_rows(model.plan, beacons, "beacons")[strongest_beacon(scans.heard)]
    audible = [(seen_on(model, f, beacons), audible_on(model, f, beacons)) for f in levels]
    evidence = np.empty((len(scans), len(levels)))
    for device in np.unique(scans.device):
        rows = np.flatnonzero(scans.device == device)
        estimator = _estimator_of(device, adapt or bool(calibration_of(model.radio)))
        evidence[rows] = _log_evidence(model, beacons, audible, scans.heard[rows], estimator)
    if method == "particle_filter":
        evidence = _along_walks(evidence, scans)
    return evidence.argmax(axis=1)


def locate_on_floors(
    model: AnyModel,
    beacons: pd.DataFrame,
    scans: Scans,
    floor: Ints,
    estimator: Callable[[Model, pd.DataFrame, Scans], Floats],
) -> Floats:
    """Each scan's x, y, and whatever else the estimator gives, on the floor with its number."""
    by_floor = [
        estimator(here, seen_on(model, level, beacons), scans[floor == number])
        for number, (level, here) in enumerate(floor_models(model).items())
        if number in floor
    ]
    return np.vstack(by_floor)[np.argsort(np.argsort(floor, kind="stable"))]


def true_floors(plan: Place, survey: Survey, scans: Scans) -> Ints:
    """The number of the floor that each of a survey's scans was taken on."""
    warn_of_other_floors(plan, survey)
    where = pd.DataFrame(scans.xyz[:, :2], columns=["x", "y"])
    is_named = (scans.level != "").any()
    return floor_rows(plan, where.assign(level=scans.level) if is_named else where, "readings")


class BuildingScans(NamedTuple):
    """Simulated scans, as many from each floor: where they were, and the floor each was put on."""

    truth: Floats
    true_floor: Ints
    floor: Ints
    heard: csr_array


@progress("Simulating scans")
def simulate_floors(
    model: AnyModel,
    beacons: pd.DataFrame,
    areas: Mapping[str, BaseGeometry],
    heard_ids: Mapping[str, Collection[str]],
    ideal: bool,
    estimator: str,
    count: int = SCANS_PER_FLOOR,
    seed: int = 0,
) -> BuildingScans:
    """`count` scans all over each level's area, with the faults of the forecast of the error.

    `heard_ids` are the beacons that may be heard on each level.
    """
    floors, radio = len(areas), model.radio
    rng, parts, truth = np.random.default_rng([seed, 5]), [], []
    audible = [
        (seen_on(model, level, beacons), np.flatnonzero(beacons["id"].isin(ids)))
        for level, ids in heard_ids.items()
    ]
    for number, (level, area) in enumerate(areas.items()):
        seen, columns = audible[number]
        truth.append(random_points(area, count, rng))
        points, sources = to_xyz(truth[-1], radio.receiver_height), to_xyz(seen.iloc[columns], 0)
        world = planning_world(OnFloor(model, level), ideal)
        found = simulate_scans(world, sources, points, rng, True).tocoo()
        parts.append((found.data, found.row + number * count, columns[found.col]))
    rssi, scan, beacon = map(np.concatenate, zip(*parts, strict=True))
    heard = csr_array((rssi, (scan, beacon)), (floors * count, len(beacons)))
    if beacons.empty:
        floor: Ints = np.arange(floors * count) % floors
    elif estimator in SIMPLE_RULES:
        floor = floor_rows(model.plan, beacons, "beacons")[strongest_beacon(heard)]
    else:
        adapt = partial(planning_estimator, ideal=ideal)
        floor = _log_evidence(model, beacons, audible, heard, adapt).argmax(axis=1)
    return BuildingScans(np.vstack(truth), np.arange(floors).repeat(count), floor, heard)


def locate_building_scans(
    model: AnyModel,
    beacons: pd.DataFrame,
    heard_ids: Mapping[str, Collection[str]],
    scans: BuildingScans,
    ideal: bool,
    estimator: str,
) -> Floats:
    """Each scan's x, y on the floor that it was put on."""
    estimates = np.empty_like(scans.truth)
    for number, (level, ids) in enumerate(heard_ids.items()):
        if len(rows := np.flatnonzero(scans.floor == number)):
            columns = np.flatnonzero(beacons["id"].isin(ids))
            seen = to_xyz(seen_on(model, level, beacons.iloc[columns]), 0)
            here, heard = OnFloor(model, level), scans.heard[rows][:, columns]
            estimates[rows] = locate_simulated(here, seen, heard, ideal, estimator)
    return estimates


def _estimator_of(device: str, adapt: bool) -> _Estimator:
    if adapt:
        return lambda regions, rows: adapt_to_device(regions, device, rows)
    return lambda regions, rows: (regions, receiver_of(regions.model.radio, device))


@one_blas_thread()
def _log_evidence(
    model: AnyModel,
    beacons: pd.DataFrame,
    audible: _Audible,
    heard: csr_array,
    estimator: _Estimator,
) -> Floats:
    """(scans, floors): the log-likelihood summed over each floor's area, for one device."""
    levels, floor_of = list(model.plan.floors), floor_rows(model.plan, beacons, "beacons")
    is_possible = _possible_floors(heard, floor_of, len(levels))

    def regions_of(number: int, rows: Ints) -> Regions:
        here, (seen, columns) = OnFloor(model, levels[number]), audible[number]
        columns = np.union1d(columns, heard[rows].indices).astype(int)
        return Regions(here, seen.iloc[columns], heard[rows][:, columns], coarse=True)

    # Floors can be compared only under one receiver, which is fitted where most scans are.
    guess = floor_of[strongest_beacon(heard)]
    busiest = int(np.bincount(guess).argmax())
    rows = np.flatnonzero(guess == busiest)
    adapted, receiver = estimator(regions_of(busiest, rows), np.arange(len(rows)))

    evidence = np.full(is_possible.shape, -np.inf)
    for number in np.flatnonzero(is_possible.any(axis=0)).tolist():
        rows = np.flatnonzero(is_possible[:, number])
        regions = regions_of(number, rows)
        regions = regions.remade(adapted_alike(regions.model, adapted.model), coarse=True)
        evidence[rows, number] = _summed_over_area(regions, receiver, len(beacons))
    return evidence


def _summed_over_area(regions: Regions, receiver: Receiver, beacons: int) -> Floats:
    """Each scan's log-likelihood on one floor. Of all `beacons`, those left out were not heard."""
    evidence = np.empty(regions.heard.shape[0])
    out_of_reach = receiver.log_likelihood_terms(np.array([-np.inf]))[0][0]

    def sum_batch(region: Region, batch: Ints) -> None:
        by_cell = region.log_likelihood(receiver, regions.heard[batch])
        best = by_cell.max(axis=1)
        in_area = best + np.log(to_weights(by_cell).sum(axis=1) * region.step**2)
        evidence[batch] = in_area + out_of_reach * (beacons - len(region.columns))

    for_each_batch(regions, np.arange(len(evidence)), sum_batch)
    return evidence


def _possible_floors(heard: csr_array, floor_of: Ints, floors: int) -> Bools:
    """(scans, floors): where each scan is worth looking for. An empty one may be anywhere."""
    readings = heard.tocoo()
    loudest_dbm = np.full(heard.shape[0], -np.inf)
    np.maximum.at(loudest_dbm, readings.row, readings.data)
    is_loud = readings.data >= loudest_dbm[readings.row] - NEARLY_STRONGEST_DB
    is_possible = np.isinf(loudest_dbm)[:, None].repeat(floors, axis=1)
    for shift in (-1, 0, 1):
        floor = np.clip(floor_of[readings.col[is_loud]] + shift, 0, floors - 1)
        is_possible[readings.row[is_loud], floor] = True
    return is_possible


def _along_walks(log_evidence: Floats, scans: Scans) -> Floats:
    """The chance of each floor after each scan, given that scan and those before it."""
    chances = np.exp(log_evidence - log_evidence.max(axis=1, keepdims=True))
    continues = (np.diff(scans.walk) == 0) & (np.diff(scans.time) <= LONGEST_GAP_S)
    for row in np.flatnonzero(continues) + 1:
        chances[row] *= next_floor_chances(chances[row - 1])
    return chances


def next_floor_chances(chances: Floats) -> Floats:
    """From each floor's chance after one scan of a walk, that before the next."""
    return chances / chances.sum() + _CHANGE_OF_FLOOR
