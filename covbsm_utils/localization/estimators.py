"""Five ways to estimate where scans were taken. None of them sees a true position."""

from collections.abc import Callable, Iterator
from itertools import groupby

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from covbsm_utils.compiled import on_threads
from covbsm_utils.geometry import Floats, Ints, to_xyz
from covbsm_utils.localization import trilateration
from covbsm_utils.localization.adaptation import adapt_to_device
from covbsm_utils.localization.particle_filter import track_device
from covbsm_utils.localization.regions import Region, Regions
from covbsm_utils.localization.survey import Scans
from covbsm_utils.progress import progress
from covbsm_utils.propagation.calibrated_radio import as_free_space, calibration_of, receiver_of
from covbsm_utils.propagation.protocol import Model
from covbsm_utils.propagation.receiver import Receiver

_SCANS_AT_ONCE = 1000


def least_squares(
    model: Model, beacons: pd.DataFrame, scans: Scans, seed: int = 0, adapt: bool = True
) -> Floats:
    """The paper's estimator. Ranges are those of free space, or a calibrated model's own."""
    xyz = to_xyz(beacons, model.radio.beacon_height)
    above_m = xyz[:, 2] - model.radio.receiver_height
    estimates = np.empty((len(scans), 2))
    for _, receiver, rows in by_device(model, beacons, scans, adapt=False):
        for part in np.array_split(rows, len(rows) * len(xyz) // 500_000 + 1):
            rssi = as_free_space(model.radio, beacons, scans[part].rssi - receiver.offset_db)
            ranges = trilateration.friis_ranges(model.radio, rssi, above_m)
            estimates[part] = trilateration.least_squares(xyz[:, :2], ranges, area_centre(model))
    return estimates


def centroid(
    model: Model, beacons: pd.DataFrame, scans: Scans, seed: int = 0, adapt: bool = True
) -> Floats:
    """The mean of the heard beacons' positions, weighted by received power in milliwatts."""
    xy = beacons[["x", "y"]].to_numpy()
    return trilateration.weighted_centroid(xy, scans.heard, area_centre(model))


def nearest(
    model: Model, beacons: pd.DataFrame, scans: Scans, seed: int = 0, adapt: bool = True
) -> Floats:
    """The position of the strongest beacon."""
    xy = beacons[["x", "y"]].to_numpy()
    return trilateration.nearest_beacon(xy, scans.heard, area_centre(model))


def posterior_mean(
    model: Model, beacons: pd.DataFrame, scans: Scans, seed: int = 0, adapt: bool = True
) -> Floats:
    """The mean of the area's cells, weighted by how well each explains the scan."""
    estimates = np.empty((len(scans), 2))
    for regions, receiver, rows in by_device(model, beacons, scans, adapt):
        estimates[rows] = locate(regions, receiver, rows)
    return estimates


def posterior_mean_and_spread(
    model: Model, beacons: pd.DataFrame, scans: Scans, seed: int = 0, adapt: bool = True
) -> Floats:
    """`posterior_mean`, with the third column of `particle_filter`."""
    estimates = np.empty((len(scans), 3))
    for regions, receiver, rows in by_device(model, beacons, scans, adapt):
        estimates[rows, :2] = locate(regions, receiver, rows)
        for region, batch in regions.batches(rows):
            weights = region.likelihood(receiver, regions.heard[batch])
            squares = cdist(estimates[batch, :2], region.cells, "sqeuclidean")
            estimates[batch, 2] = np.sqrt(np.average(squares, 1, weights))
    return estimates


def particle_filter(
    model: Model, beacons: pd.DataFrame, scans: Scans, seed: int = 0, adapt: bool = True
) -> Floats:
    """The posterior mean given the walk so far, for someone who cannot pass through walls.

    A third column has the posterior's spread: the root of its mean squared distance from there.
    """
    estimates = np.empty((len(scans), 3))
    for regions, receiver, rows in by_device(model, beacons, scans, adapt):
        time, walk = scans.time[rows], scans.walk[rows]
        estimates[rows] = track_device(regions, receiver, rows, time, walk, seed)
    return estimates


ESTIMATORS: dict[str, Callable[..., Floats]] = {
    estimator.__name__: estimator
    for estimator in (least_squares, nearest, centroid, posterior_mean, particle_filter)
}


def by_device(
    model: Model, beacons: pd.DataFrame, scans: Scans, adapt: bool = True
) -> Iterator[tuple[Regions, Receiver, Ints]]:
    """For each device: the regions and the receiver to locate it with, and the rows of its scans.

    Without `adapt`, an uncalibrated model is taken to be right as it is.
    """
    regions = Regions(model, beacons, scans.heard)
    codes, names = pd.factorize(scans.device, sort=True)
    for code, name in enumerate(names):
        rows = np.flatnonzero(codes == code)
        if adapt or calibration_of(model.radio):
            yield *adapt_to_device(regions, name, rows), rows
        else:
            yield regions, receiver_of(model.radio, name), rows


def locate(regions: Regions, receiver: Receiver, rows: Ints) -> Floats:
    """The posterior mean of the scans in `rows`."""
    estimates = np.empty((regions.heard.shape[0], 2))

    def locate_batch(region: Region, batch: Ints) -> None:
        estimates[batch] = region.posterior_mean(receiver, regions.heard[batch])
        bar.update(len(batch))

    with progress("Locating", len(rows), "scans") as bar:
        for_each_batch(regions, rows, locate_batch, _SCANS_AT_ONCE)
    return estimates[rows]


def for_each_batch(
    regions: Regions, rows: Ints, work: Callable[[Region, Ints], None], scans: int | None = None
) -> None:
    """Call `work` on threads, with some of these scans at a time and their region."""
    for _, jobs in groupby(regions.batches(rows, scans=scans), key=lambda job: job[0]):
        first, *others = jobs
        # The first batch makes the region's tables, which the others share.
        work(*first)
        on_threads(lambda job: work(*job), others)


def area_centre(model: Model) -> Floats:
    """The estimate for a scan that heard nothing."""
    return np.array(model.plan.area.centroid.coords[0])
