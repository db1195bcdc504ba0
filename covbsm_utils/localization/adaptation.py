"""Adapt a model to one device's scans, without knowing where any of them was taken.

An uncalibrated model is usually wrong about the power, the slope, the walls, the threshold and the
lost packets. The scans themselves tell all of these, by expectation-maximization: locate the
scans, fit the six numbers to those positions, and repeat. The model's own values are the prior,
so a few scans change little.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from scipy.special import expit, log_expit, log_ndtr, logsumexp

from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.building.sites import site_table
from covbsm_utils.compiled import one_blas_thread
from covbsm_utils.geometry import Floats, Ints, Positions, to_xyz
from covbsm_utils.localization.posterior import to_weights
from covbsm_utils.localization.regions import EVERYWHERE, Region, Regions, few_rows
from covbsm_utils.localization.trilateration import weighted_centroid
from covbsm_utils.propagation.calibrated_radio import Calibration, calibration_of, receiver_of
from covbsm_utils.propagation.models import free_space_dbm
from covbsm_utils.propagation.protocol import Model
from covbsm_utils.propagation.radio import Radio, as_radio
from covbsm_utils.propagation.receiver import Receiver
from covbsm_utils.propagation.signals import checked_rssi

_SCANS_USED, _REGIONS_USED, _ROUNDS = 150, 4, 8
# Scans repeat one another's errors, so any number of them count as at most this many.
_INDEPENDENT_SCANS = 30
# Waves get round walls, so the loss in all of a link's walls levels off at this.
_MOST_WALL_LOSS_DB = 25.0
# The slope turns about the power this far below that at 1 m, which is a usual reading.
_PIVOT_DB = 16.0
_SOFTNESS_DB = 2.0
# The share of their errors that the readings of one scan have in common, and the least weight
# that a scan is left with for that reason.
_SHARED_ERROR, _LEAST_TRUST = 0.1, 0.5
# Part of a beacon's mean residual is an error of position. This share is taken as its offset.
_OWN_OFFSET = 0.7
_ROOT_2_PI = math.sqrt(2 * math.pi)


class _Parameters(NamedTuple):
    gain_db: float
    slope: float
    wall_scale: float
    log_noise: float
    threshold_dbm: float
    delivery_logit: float

    def power_dbm(self, pivot_dbm: float, free_db: Floats, wall_db: Floats) -> Floats:
        return pivot_dbm + self.gain_db + self.slope * free_db - self.wall_scale * wall_db

    def receiver(self) -> Receiver:
        noise_db, delivery = math.exp(self.log_noise), float(expit(self.delivery_logit))
        return Receiver(noise_db, self.threshold_dbm, softness_db=_SOFTNESS_DB, delivery=delivery)


_PRIOR_SPREAD = np.array(_Parameters(10, 0.2, 0.3, 0.3, 3, 2))
_LIMITS = np.array([_Parameters(-150, 0.4, 0, 0, -200, -4), _Parameters(150, 3, 3, 3.5, 50, 3)])
# In units of about its uncertainty, each parameter is as easy to find as the others.
_UNITS = np.array(_Parameters(2, 0.1, 0.1, 0.05, 2, 0.5))


@dataclass(frozen=True, eq=False)
class _AdaptedModel:
    """`model`, with the gain, slope, wall losses and beacon offsets that some scans suggest.

    `known` are regions in which the power of `model` need not be computed again.
    """

    model: Model
    parameters: _Parameters
    offsets: Calibration
    known: tuple[Region, ...] = ()

    @property
    def plan(self) -> FloorPlan:
        return self.model.plan

    @property
    def radio(self) -> Radio:
        return self.model.radio

    def rssi(self, beacons: Positions, points: Positions) -> Floats:
        same = [
            region.power_dbm
            for region in self.known
            if np.array_equal(region.cells, points) and np.array_equal(region.beacons, beacons)
        ]
        power_dbm = same[0] if same else checked_rssi(self.model, beacons, points)
        own_db = self.offsets.offsets_db(self.offsets.survey_rows(beacons))
        sources, adapted = to_xyz(beacons, self.radio.beacon_height), np.empty(power_dbm.shape)
        for rows in few_rows(power_dbm):
            parts = _split(self.radio, sources[rows], points, power_dbm[rows])
            adapted[rows] = self.parameters.power_dbm(_pivot_dbm(self.radio), *parts)
            adapted[rows] += own_db[rows, None]
        return adapted


@one_blas_thread()
def adapt_to_device(regions: Regions, device: str, rows: Ints) -> tuple[Regions, Receiver]:
    """The regions and the receiver with which to locate the scans in `rows`, all of one device.

    A calibrated model stays as it is, but for the offset of a device that was not surveyed.
    """
    receiver = receiver_of(regions.model.radio, device)
    if calibration_of(regions.model.radio):
        is_known = not math.isnan(receiver.offset_db)
        return regions, receiver if is_known else _with_best_offset(receiver, regions, rows)
    coarse = regions if regions.coarse else regions.remade(regions.model, coarse=True)
    sample = coarse.sample(rows, _SCANS_USED, _REGIONS_USED)
    if not any(heard.nnz for _, heard in sample):
        return regions, receiver
    groups = [_Group(regions.model.radio, *each) for each in sample]
    parameters = _expectation_maximization(groups, receiver.noise_db)
    offsets = Calibration({}, _with_offsets(regions.beacons, groups, parameters), (0, 0), None)
    known = tuple(region for region, _ in sample) if regions.coarse else ()
    model = _AdaptedModel(regions.model, parameters, offsets, known)
    adapted = regions.remade(model, regions.coarse)
    counts = np.diff(regions.heard.indptr)[rows]
    trust = max(1 / (1 + _SHARED_ERROR * max(counts.mean() - 1, 0)), _LEAST_TRUST)
    receiver = replace(parameters.receiver(), trust=trust)
    if empty := np.mean(counts == 0):
        # More empty scans than the floor's gaps explain are failures of the phone.
        expected = adapted.region(EVERYWHERE).chance_of_silence(receiver).mean()
        dropout = max(empty - expected, 0) / max(1 - expected, 1e-9)
        receiver = replace(receiver, dropout=round(float(dropout), 3))
    return adapted, receiver


def adapted_alike(model: Model, other: Model) -> Model:
    """`model`, with the gain, slope and wall losses that `other` was given, if it was adapted."""
    if not isinstance(other, _AdaptedModel):
        return model
    no_offsets = replace(other.offsets, beacons=other.offsets.beacons.assign(offset_db=0.0))
    return _AdaptedModel(model, other.parameters, no_offsets)


def _pivot_dbm(radio: Radio) -> float:
    return as_radio(radio).power_at_1m_dbm - _PIVOT_DB


def _split(
    radio: Radio, beacons: Positions, points: Positions, power_dbm: Floats
) -> tuple[Floats, Floats]:
    """A model's power in two parts: that of free space above the pivot, and the further loss."""
    free_dbm = free_space_dbm(radio, beacons, points)
    return free_dbm - _pivot_dbm(radio), levelled_loss_db(free_dbm - power_dbm, _MOST_WALL_LOSS_DB)


def levelled_loss_db(loss_db: Floats, most_db: float) -> Floats:
    """A model's loss beyond free space, levelling off at `most_db` as it does in real buildings."""
    loss_db = np.nan_to_num(loss_db, nan=np.inf)
    levelled_db = -most_db * np.expm1(-np.maximum(loss_db, 0) / most_db)
    return np.minimum(loss_db, levelled_db)


class _Group:
    """Some scans of one region, and for each the chance that it was taken in each cell.

    Links of a beacon and a cell that the model finds alike share a bin, and the fit works on bins.
    """

    def __init__(self, radio: Radio, region: Region, heard: csr_array) -> None:
        self.pivot_dbm, self.columns = _pivot_dbm(radio), region.columns
        self.rssi = heard.toarray()[:, region.columns]
        self.is_heard = (self.rssi != 0).astype(float)
        # The first positions are near the centroid, which needs no model at all.
        xy = to_xyz(region.beacons, 0)[:, :2]
        centres = weighted_centroid(xy, csr_array(self.rssi), region.cells[0])
        spread = cdist(centres, region.cells, "sqeuclidean") / (2 * 2.0**2)
        self._set_chances(-spread)
        self.chances[~self.is_heard.any(axis=1)] = 0

        sources = to_xyz(region.beacons, radio.beacon_height)
        free_db, wall_db, coded = (np.empty(region.power_dbm.shape) for _ in range(3))
        for rows in few_rows(coded):
            parts = _split(radio, sources[rows], region.cells, region.power_dbm[rows])
            free_db[rows], wall_db[rows] = parts
            coded[rows] = np.rint(free_db[rows]) * 10_000 + np.rint(wall_db[rows])
        self.bin = pd.factorize(coded.ravel(), size_hint=4096)[0].reshape(coded.shape)
        size = np.bincount(self.bin.ravel())
        self.free_db, self.wall_db = self._by_bin(free_db) / size, self._by_bin(wall_db) / size

    def _by_bin(self, values: Floats) -> Floats:
        return np.bincount(self.bin.ravel(), values.ravel()).astype(float)

    def _set_chances(self, log_likelihood: Floats) -> None:
        weights = to_weights(log_likelihood)
        self.chances = weights / weights.sum(axis=1, keepdims=True)

    def power_dbm(self, parameters: _Parameters) -> Floats:
        """The mean power in each bin."""
        return parameters.power_dbm(self.pivot_dbm, self.free_db, self.wall_db)

    def locate(self, parameters: _Parameters) -> None:
        """Work out the chances again, under these parameters."""
        receiver = parameters.receiver()
        silent, base, slope = receiver.log_likelihood_terms(self.power_dbm(parameters))
        silence, levels = silent[self.bin].sum(axis=0), receiver.level(self.rssi)
        self._set_chances(silence + self.is_heard @ base[self.bin] + levels @ slope[self.bin])
        # Only as many empty scans count as the gaps explain: the others are dropouts.
        if (is_empty := ~self.is_heard.any(axis=1)).any():
            share = np.exp(silence).mean()
            explained = (~is_empty).sum() * share / max(1 - share, 1e-9)
            self.chances[is_empty] *= min(explained / is_empty.sum(), 1)

    def totals(self) -> Floats:
        """For each bin: free_db, wall_db, and the expected misses, readings and sum of readings."""
        counts = (1 - self.is_heard, self.is_heard, self.rssi)
        sums = [self._by_bin(count.T @ self.chances) for count in counts]
        return np.array([self.free_db, self.wall_db, *sums])


def _log_likelihood(
    parameters: _Parameters, pivot_dbm: float, totals: Floats, readings: Floats
) -> tuple[float, Floats]:
    """That of the scans, spread over the cells by their chances, and its gradient.

    `totals` are those of the groups. `readings` are all that were heard, in dBm.
    """
    free_db, wall_db, misses, hits, sum_dbm = totals
    values, counts = np.unique(np.rint(readings), return_counts=True)
    receiver, count = parameters.receiver(), len(readings)
    noise_db, delivery = receiver.noise_db, receiver.delivery
    modelled_dbm = parameters.power_dbm(pivot_dbm, free_db, wall_db)
    power_dbm = receiver.not_too_weak(modelled_dbm)
    chance = receiver.chance_heard(power_dbm)
    squares = readings @ readings + power_dbm @ (hits * power_dbm - 2 * sum_dbm)
    above = (values - receiver.threshold_dbm) / _SOFTNESS_DB
    log_reported = log_ndtr(above)
    value = misses @ np.log1p(-chance) + counts @ log_reported - squares / (2 * noise_db**2)
    value += count * (log_expit(parameters.delivery_logit) - parameters.log_noise)

    # Each `by_` is the derivative by that quantity.
    spread_db, by_chance = math.hypot(noise_db, _SOFTNESS_DB), -misses / (1 - chance)
    z = (power_dbm - receiver.threshold_dbm) / spread_db
    by_z = by_chance * delivery * np.exp(-z * z / 2) / _ROOT_2_PI
    by_power = by_z / spread_db - (hits * power_dbm - sum_dbm) / noise_db**2
    by_modelled = np.where(modelled_dbm < power_dbm, 0, by_power)
    # A power that is too weak follows the threshold and the noise, and not the model.
    by_weakest = (by_power - by_modelled).sum()
    by_above = counts @ np.exp(-above * above / 2 - log_reported) / _ROOT_2_PI
    by_noise = -2 * by_weakest - by_z @ z * noise_db / spread_db**2 + squares / noise_db**3
    gradient = _Parameters(
        by_modelled.sum(),
        by_modelled @ free_db,
        -by_modelled @ wall_db,
        by_noise * noise_db - count,
        by_weakest - by_z.sum() / spread_db - by_above / _SOFTNESS_DB,
        (by_chance @ chance + count) * (1 - delivery),
    )
    return value, np.array(gradient)


def _expectation_maximization(groups: list[_Group], noise_db: float) -> _Parameters:
    readings = np.concatenate([group.rssi[group.rssi != 0] for group in groups])
    weight = min(_INDEPENDENT_SCANS / sum(len(group.rssi) for group in groups), 1)
    prior = np.array(_Parameters(0, 1, 1, math.log(noise_db), np.percentile(readings, 2), 1.5))
    pivot_dbm = groups[0].pivot_dbm

    def cost(scaled: Floats, totals: Floats) -> tuple[float, Floats]:
        """Minus the log posterior, and its gradient."""
        parameters = _Parameters(*(scaled * _UNITS).tolist())
        value, gradient = _log_likelihood(parameters, pivot_dbm, totals, readings)
        surprise = (parameters - prior) / _PRIOR_SPREAD
        slopes = surprise / _PRIOR_SPREAD - weight * gradient
        return surprise @ surprise / 2 - weight * value, slopes * _UNITS

    best = _Parameters(float(np.median(readings)) - pivot_dbm, *prior[1:])
    for _ in range(_ROUNDS):
        totals = np.hstack([group.totals() for group in groups])
        found = minimize(
            cost,
            np.clip(best, *_LIMITS) / _UNITS,
            (totals,),
            method="L-BFGS-B",
            jac=True,
            bounds=(_LIMITS / _UNITS).T,
            options={"ftol": 1e-7},
        )
        # Rounded, so that the last bits of a processor's arithmetic do not reach the result.
        best, previous = _Parameters(*(found.x.round(1) * _UNITS).tolist()), best
        if best == previous:
            break
        for group in groups:
            group.locate(best)
    return best


def _with_offsets(
    beacons: Positions, groups: list[_Group], parameters: _Parameters
) -> pd.DataFrame:
    """`beacons`, with how much louder than expected each one was heard as `offset_db`."""
    residual_db, count = np.zeros((2, len(beacons)))
    for group in groups:
        expected_dbm = parameters.receiver().mean_if_heard(group.power_dbm(parameters))[group.bin]
        expected_sum = ((group.is_heard.T @ group.chances) * expected_dbm).sum(axis=1)
        residual_db[group.columns] += group.rssi.sum(axis=0) - expected_sum
        count[group.columns] += group.is_heard.sum(axis=0)
    # A beacon that was heard only a few times stays near the average.
    offset_db = (_OWN_OFFSET * residual_db / (count + 5)).round(1)
    table = site_table(beacons, "beacons", 0, "B")
    return table.assign(offset_db=offset_db)


def _with_best_offset(receiver: Receiver, regions: Regions, rows: Ints) -> Receiver:
    """A calibrated receiver with the offset that best explains its own scans."""
    [(region, heard)] = regions.sample(rows, _SCANS_USED, regions=1)

    def best_of(offsets_db: Floats) -> Receiver:
        """A better antenna leaves the threshold as it is; a meter that reads high moves it too."""
        shifted = (
            replace(receiver, offset_db=db, threshold_dbm=receiver.threshold_dbm + moved_db)
            for db in offsets_db.tolist()
            for moved_db in (db, 0)
        )
        return max(shifted, key=log_evidence)

    def log_evidence(candidate: Receiver) -> float:
        gaussian = replace(candidate, skew=0)
        by_scan = logsumexp(region.log_likelihood(gaussian, heard), axis=1)
        # The log-likelihood leaves out this term, which is the same for every cell.
        left_out = -gaussian.trust * (gaussian.level(heard.data) ** 2).sum() / 2
        # And this one, without which a high threshold would explain any silence at no cost.
        above = (heard.data - gaussian.threshold_dbm) / max(gaussian.softness_db, _SOFTNESS_DB)
        left_out += gaussian.trust * log_ndtr(above).sum()
        # The prior settles what few or empty scans leave open.
        return by_scan.sum() + left_out - (candidate.offset_db / 10) ** 2 / 2

    return best_of(best_of(np.arange(-30.0, 31, 5)).offset_db + np.arange(-3.0, 4))
