"""The particle filter that the paper cites: ranges, with a classifier that rejects bad readings.

Ghaffari Jadidi, Patel and Valls Miró, "Gaussian Processes Online Observation Classification for
RSSI-based Low-cost Indoor Positioning Systems", ICRA 2017. Only its abstract was at hand, so the
details are guesses. docs/paper.md lists them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from covbsm_utils.compiled import one_blas_thread
from covbsm_utils.errors import InputError, import_extra
from covbsm_utils.geometry import Bools, Floats, Ints, random_points, to_xyz
from covbsm_utils.localization.estimators import by_device
from covbsm_utils.localization.expected_error import planning_world
from covbsm_utils.localization.particle_filter import track_device
from covbsm_utils.localization.posterior import to_weights
from covbsm_utils.localization.regions import Region
from covbsm_utils.localization.simulation import simulate_scans
from covbsm_utils.localization.survey import Scans, Survey
from covbsm_utils.propagation.calibrated_radio import as_free_space
from covbsm_utils.propagation.protocol import Model
from covbsm_utils.propagation.receiver import Receiver

# A reading fits the range model if it is within this many standard deviations of it.
FITS_WITHIN = 2.5
# A rejected reading is as likely as one that is this many standard deviations off.
REJECTED_AS = 3.0
_TRAINING_READINGS, _LEAST_READINGS, _SIMULATED_SCANS = 400, 20, 500
# The classifier is asked once, for each of these readings at each of these distances.
_DBM, _LOG_M = np.arange(-130.0, 1), np.linspace(-0.5, 2.5, 151)


@dataclass(frozen=True)
class RangeSensor:
    """A line of RSSI against log10 of the distance, and which readings to believe.

    `accepted` is the classifier's chance that a reading fits, for each of `_DBM` and `_LOG_M`.
    """

    at_1m_dbm: float
    per_decade_db: float
    noise_db: float
    accepted: Floats

    def log_likelihood(self, rssi: Floats, distance_m: Floats) -> Floats:
        """(scans, cells), from (scans, beacons) readings and (beacons, cells) distances."""
        misfit = (_DBM[:, None] - self.at_1m_dbm - self.per_decade_db * _LOG_M) / self.noise_db
        believed = self.accepted * np.exp(-(misfit**2) / 2)
        table = np.log(believed + (1 - self.accepted) * np.exp(-(REJECTED_AS**2) / 2) + 1e-300)
        total = np.zeros((len(rssi), distance_m.shape[1]))
        for readings, columns in zip(rssi.T, _nearest(_LOG_M, np.log10(distance_m)), strict=True):
            heard = np.flatnonzero(np.isfinite(readings))
            total[heard] += table[_nearest(_DBM, readings[heard])][:, columns]
        return total


@one_blas_thread()
def train_sensor(distance_m: Floats, rssi: Floats, rng: np.random.Generator) -> RangeSensor:
    """Fit the range model to readings at known distances, and learn which of them fit it."""
    log_m = np.log10(np.maximum(distance_m, 10 ** _LOG_M[0]))
    if len(rssi) < _LEAST_READINGS or np.ptp(log_m) < 0.1:
        raise InputError(
            f"gp_filter must be trained on at least {_LEAST_READINGS} readings at different "
            f"distances; there are {len(rssi)}. Give a longer survey as training."
        )
    per_decade_db, at_1m_dbm = np.polyfit(log_m, rssi, 1)
    residual_db = rssi - at_1m_dbm - per_decade_db * log_m
    noise_db = max(float(residual_db.std()), 1.0)
    fits = np.abs(residual_db) < FITS_WITHIN * noise_db
    # Both kinds are equally many in the sample, or the rare misfits would be overlooked.
    kinds = (np.flatnonzero(fits == kind) for kind in (True, False))
    rows = np.concatenate([rng.permutation(kind)[: _TRAINING_READINGS // 2] for kind in kinds])
    accepted = np.ones((len(_DBM), len(_LOG_M)))
    if not fits.all():
        inputs = np.column_stack([rssi, log_m])
        wanted = np.stack(np.meshgrid(_DBM, _LOG_M, indexing="ij"), axis=-1).reshape(-1, 2)
        scale = np.maximum(inputs.std(axis=0), 1e-3)
        accepted = _classify(inputs[rows] / scale, fits[rows], wanted / scale)
    return RangeSensor(at_1m_dbm, per_decade_db, noise_db, accepted.reshape(len(_DBM), -1))


def _classify(inputs: Floats, labels: Bools, wanted: Floats) -> Floats:
    """The chance of the label True at each of `wanted`, from a Gaussian-process classifier."""
    gp = import_extra("sklearn.gaussian_process", "classifier")
    kernel = gp.kernels.ConstantKernel(100.0, "fixed") * gp.kernels.RBF(1.5, "fixed")
    classifier = gp.GaussianProcessClassifier(kernel).fit(inputs, labels)
    return classifier.predict_proba(wanted)[:, 1].clip(0, 1).round(4)


def gp_filter(
    model: Model, beacons: pd.DataFrame, scans: Scans, seed: int, training: Survey | None
) -> Floats:
    """Track each device on ranges alone. Without `training`, learn from simulated scans."""
    rng = np.random.default_rng([seed, 5])
    pairs = _simulated_pairs(model, beacons, rng) if training is None else _pairs(model, training)
    distance_m, rssi = np.hstack([np.reshape(pair, (2, -1)) for pair in pairs])
    sensor = train_sensor(distance_m[np.isfinite(rssi)], rssi[np.isfinite(rssi)], rng)

    def likelihood(region: Region, receiver: Receiver, heard: csr_array) -> Floats:
        rssi = _corrected(model, beacons, heard, receiver)[:, region.columns]
        distance_m = _distances_m(model, region.cells, region.beacons).T
        return to_weights(receiver.trust * sensor.log_likelihood(rssi, distance_m))

    estimates = np.empty((len(scans), 3))
    for regions, receiver, rows in by_device(model, beacons, scans, adapt=False):
        time, walk = scans.time[rows], scans.walk[rows]
        estimates[rows] = track_device(regions, receiver, rows, time, walk, seed, likelihood)
    return estimates


def _pairs(model: Model, survey: Survey) -> Iterator[tuple[Floats, Floats]]:
    """For each device, the (scans, beacons) true distances and readings."""
    scans, beacons = survey.scans(), survey.beacons
    for _, receiver, rows in by_device(model, beacons, scans, adapt=False):
        rssi = _corrected(model, beacons, scans.heard[rows], receiver)
        yield _distances_m(model, scans.xyz[rows, :2], beacons), rssi


def _simulated_pairs(
    model: Model, beacons: pd.DataFrame, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    radio, xy = model.radio, random_points(model.plan.area, _SIMULATED_SCANS, rng)
    ends = to_xyz(beacons, radio.beacon_height), to_xyz(xy, radio.receiver_height)
    heard = simulate_scans(planning_world(model), *ends, rng, many_buildings=True)
    # Whole dB, as receivers report them. The last digits differ from one processor to another,
    # and the slightest change of a weight sends the particles another way.
    heard.data = np.rint(heard.data)
    average = Receiver(radio.noise_db, radio.threshold_dbm)
    yield _distances_m(model, xy, beacons), _corrected(model, beacons, heard, average)


def _corrected(model: Model, beacons: pd.DataFrame, heard: csr_array, receiver: Receiver) -> Floats:
    """Dense readings, NaN where not heard, less any offsets that a calibration knows."""
    rssi = heard.toarray()
    return as_free_space(model.radio, beacons, np.where(rssi, rssi, np.nan) - receiver.offset_db)


def _distances_m(model: Model, points: Floats, beacons: pd.DataFrame | Floats) -> Floats:
    ends = to_xyz(points, model.radio.receiver_height), to_xyz(beacons, model.radio.beacon_height)
    return np.maximum(cdist(*ends), 1e-3)


def _nearest(axis: Floats, values: Floats) -> Ints:
    """The index of the nearest entry of an evenly spaced axis."""
    return np.rint((values - axis[0]) / (axis[1] - axis[0])).clip(0, len(axis) - 1).astype(int)
