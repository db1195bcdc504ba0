"""The errors of simulated single scans, located as `evaluate` would locate real ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import csr_array
from shapely.geometry.base import BaseGeometry

from covbsm_utils.errors import check_choice, check_int
from covbsm_utils.geometry import Floats, Ints, Positions, grid_points, random_points, to_xyz
from covbsm_utils.localization.adaptation import adapt_to_device
from covbsm_utils.localization.after_pilot import uncalibrated, uncalibrated_rows
from covbsm_utils.localization.estimators import area_centre, locate
from covbsm_utils.localization.regions import Regions, coarse_step
from covbsm_utils.localization.simulation import simulate_scans
from covbsm_utils.localization.trilateration import SIMPLE_RULES
from covbsm_utils.localization.world import MismatchedWorld, as_world, with_noise_only
from covbsm_utils.progress import progress
from covbsm_utils.propagation.calibrated_radio import (
    average_receiver,
    calibration_of,
    scan_noise_db,
)
from covbsm_utils.propagation.on_floor import floor_count
from covbsm_utils.propagation.protocol import Model, check_model
from covbsm_utils.propagation.radio import Radio
from covbsm_utils.propagation.receiver import IdealReceiver, Receiver

SCANS = 20_000
# A figure for a whole building shares its scans among so many floors; further floors bring more.
_FLOORS_SHARING_SCANS = 4
# The estimators that a forecast can be made for. The first is ours.
FORECAST_ESTIMATORS = (OURS := "posterior_mean", *SIMPLE_RULES)
# The estimator's own grid blurs a position, which acts like noise when there is no other.
LEAST_NOISE_DB = 1.0


class Simulation(NamedTuple):
    """Each scan's true and estimated x, y, and its readings of the `beacons`, which are x, y, z."""

    beacons: Floats
    truth: Floats
    estimates: Floats
    heard: csr_array

    @property
    def errors(self) -> Floats:
        return np.hypot(*(self.estimates - self.truth).T)


def planning_world(model: Model, ideal: bool = False) -> MismatchedWorld:
    """The faults to expect in the building that a model stands for.

    Without a calibration they are those of `MismatchedWorld`, with its noise in proportion to the
    radio's. A calibration has measured its building, and sums up the faults in one larger noise.
    """
    if ideal:
        return with_noise_only(model, model.radio.noise_db)
    if calibration_of(model.radio):
        return with_noise_only(model, scan_noise_db(model.radio))
    usual, scale = MismatchedWorld(model), model.radio.noise_db / Radio.noise_db
    return replace(
        usual,
        shadowing_db=scale * usual.shadowing_db,
        offset_db=scale * usual.offset_db,
        fading_db=scale * usual.fading_db,
    )


@progress("Simulating scans")
def simulate_and_locate(
    model: Model,
    beacons: Positions,
    points: Positions,
    rng: np.random.Generator,
    world: MismatchedWorld,
    many_buildings: bool,
    ideal: bool = False,
    estimator: str = OURS,
) -> Simulation:
    """One scan at each point: in the world's own building, or in many with the same faults.

    After a pilot, some of the many are uncalibrated. That shows in the estimates, not in `heard`.
    """
    radio = model.radio
    sources = to_xyz(beacons, radio.beacon_height, "beacons")
    truth = to_xyz(points, radio.receiver_height, "points")
    if ideal:
        world = replace(world, body_db=0, missed=0)
    heard = simulate_scans(world, sources, truth, rng, many_buildings)
    if estimator == OURS and calibration_of(radio) and not (ideal or many_buildings):
        regions = Regions(model, sources, heard, coarse=True)
        estimates = locate(regions, average_receiver(radio), np.arange(len(truth)))
    else:
        estimates = locate_simulated(model, sources, heard, ideal, estimator)
    rows = uncalibrated_rows(radio, len(sources), len(truth))
    if many_buildings and not ideal and len(rows):
        plain = uncalibrated(model)
        usual = simulate_scans(planning_world(plain), sources, truth[rows], rng, many_buildings)
        estimates[rows] = locate_simulated(plain, sources, usual, ideal, estimator)
    return Simulation(sources, truth[:, :2], estimates, heard)


def locate_simulated(
    model: Model, beacons: Floats, heard: csr_array, ideal: bool, estimator: str
) -> Floats:
    """The x, y of scans from the `planning_world`."""
    if check_choice("estimator", estimator, FORECAST_ESTIMATORS) in SIMPLE_RULES:
        return SIMPLE_RULES[estimator](beacons[:, :2], heard, area_centre(model))
    regions, rows = Regions(model, beacons, heard, coarse=True), np.arange(heard.shape[0])
    return locate(*planning_estimator(regions, rows, ideal), rows)


def planning_estimator(regions: Regions, rows: Ints, ideal: bool) -> tuple[Regions, Receiver]:
    """The regions and the receiver with which to locate scans from the `planning_world`."""
    model = regions.model
    if ideal or calibration_of(model.radio) or len(rows) == 0:
        # A calibration's planning noise stands for lost packets too, so none are expected.
        noise_db = max(planning_world(model, ideal).noise_db, LEAST_NOISE_DB)
        return regions, IdealReceiver(noise_db, model.radio.threshold_dbm)
    return adapt_to_device(regions, "", rows)


def share_of_scans(model: Model) -> int:
    """How many scans one floor gives to a figure that is wanted for the whole building."""
    return round(SCANS / min(floor_count(model), _FLOORS_SHARING_SCANS))


def simulate_over(
    model: Model,
    beacons: Positions,
    area: BaseGeometry,
    seed: int = 0,
    ideal: bool = False,
    estimator: str = OURS,
    count: int | None = None,
) -> Simulation:
    """Scans at random points of `area`."""
    points = random_points(area, count or SCANS, np.random.default_rng([seed, 2]))
    rng, world = np.random.default_rng([seed, 1]), planning_world(model, ideal)
    return simulate_and_locate(model, beacons, points, rng, world, True, ideal, estimator)


def simulated_errors(
    model: Model,
    beacons: Positions,
    *,
    world: Model | None = None,
    points: Positions | None = None,
    scans: int = SCANS,
    ideal: bool = False,
    seed: int = 0,
) -> Floats:
    """Simulate single scans, locate each with the posterior mean, and give the errors.

    By default the scans come from many buildings that differ from the model as real ones do: see
    `MismatchedWorld`. The 75th percentile of the errors is then `Deployment.expected_error`.

    Args:
        model: The propagation model that the estimator starts from.
        beacons: A table of x, y and optionally z, or rows of x, y or x, y, z, in metres.
        world: The one building that the readings come from: a `MismatchedWorld`, or any other
            propagation model, which then has no fault but its radio's noise.
        points: Where the scans are taken, in the same form as `beacons`.
        scans: Without `points`, how many scans to take at random points of the area.
        ideal: Whether no packet is lost, no body is in the way, and the estimator believes the
            model exactly. Without a `world`, the model is then exact too.
        seed: The same seed gives the same points and noise.

    Returns:
        An array with each scan's error, in metres.

    Example:
        >>> import covbsm_utils as cb
        >>> model, beacons = cb.MultiWall(cb.example_plan()), cb.example_sites()
        >>> real, ideal = (cb.simulated_errors(model, beacons, ideal=i) for i in (False, True))
        >>> print(real.mean() > ideal.mean())
        True
    """
    check_model(model)
    rng = np.random.default_rng([check_int("seed", seed), 1])
    if points is None:
        points = random_points(model.plan.area, check_int("scans", scans, 1, 10_000_000), rng)
    source = planning_world(model, ideal) if world is None else as_world(world)
    return simulate_and_locate(model, beacons, points, rng, source, world is None, ideal).errors


def error_map(
    model: Model,
    beacons: Positions,
    *,
    area: BaseGeometry | None = None,
    ideal: bool = False,
    estimator: str = OURS,
    seed: int = 0,
) -> pd.DataFrame:
    """Simulate single scans in each cell of a grid, to show where the error is large.

    Args:
        model: A propagation model, such as ``MultiWall(plan)``.
        beacons: A table of x, y and optionally z, or rows of x, y or x, y, z, in metres.
        area: The shapely polygon to map, in metres. By default, the plan's whole area.
        ideal: Whether the model is exact and no packet is lost. By default the scans have the
            faults of real buildings, as in `simulated_errors`.
        estimator: What locates the scans: "posterior_mean", "nearest" or "centroid".
        seed: The same seed gives the same noise.

    Returns:
        A table of x, y and error: each cell's centre and its 75th-percentile error, in metres.

    Example:
        >>> import covbsm_utils as cb
        >>> model = cb.MultiWall(cb.example_plan())
        >>> list(cb.error_map(model, cb.example_sites()[::4]))
        ['x', 'y', 'error']
    """
    check_model(model)
    step = coarse_step(model.plan.area)
    cells = grid_points(model.plan.area if area is None else area, step)
    # The scans stand at the four quarters of a cell, never on the estimator's own grid points.
    quarters = step / 4 * np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
    points = cells[:, None] + quarters
    inside = shapely.contains_xy(model.plan.area, points[..., 0], points[..., 1])
    points = np.where(inside[..., None], points, cells[:, None]).reshape(-1, 2)
    repeats = 10 if floor_count(model) * len(cells) < 20_000 else 4
    rng = np.random.default_rng([check_int("seed", seed), 3])
    points, world = points.repeat(repeats, axis=0), planning_world(model, ideal)
    errors = simulate_and_locate(model, beacons, points, rng, world, True, ideal, estimator).errors
    error = (
        np.percentile(errors.reshape(-1, 4 * repeats), 75, axis=1) if len(cells) else np.empty(0)
    )
    return pd.DataFrame({"x": cells[:, 0], "y": cells[:, 1], "error": error})
