"""Fit a model without a walk, to what fixed nodes hear of one another."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import lsq_linear
from scipy.stats import norm

from covbsm_utils.building.floors import Place, floors_of
from covbsm_utils.building.levels import floor_rows, in_building
from covbsm_utils.building.sites import site_table, with_level
from covbsm_utils.calibration.censored_regression import Prior
from covbsm_utils.calibration.model import CalibratedModel, ScaledWalls
from covbsm_utils.calibration.path_loss import MOST_WALL_SCALE
from covbsm_utils.calibration.planning_noise import matching_noise_db
from covbsm_utils.errors import InputError, warn
from covbsm_utils.geometry import Floats, random_points
from covbsm_utils.localization.expected_error import simulated_errors
from covbsm_utils.propagation.on_floor import floor_models, seen_on
from covbsm_utils.propagation.radio import Radio
from covbsm_utils.propagation.receiver import Receiver
from covbsm_utils.propagation.slabs import SLAB
from covbsm_utils.text import format_list

LEAST_NODES = 4
# A link between two fixed radios keeps its error, however long it is measured. Its two directions
# share that error, and differ by this much.
_LINK_NOISE_DB, _DIRECTION_NOISE_DB = 5.0, 1.5
_NODE_SPREAD_DB = 3.0
_POOR_FIT_DB, _ROUNDS = 9.0, 30


def fit_between_nodes(
    plan: Place, nodes: pd.DataFrame, links: pd.DataFrame, radio: Radio
) -> CalibratedModel:
    """`links` has the ids sender and listener, and their usual rssi.

    It is least squares with the plan's own values as the prior, so a few links change little.
    """
    table = with_level(site_table(nodes, "nodes", radio.beacon_height, None), nodes)
    sender, listener = (pd.Index(table["id"]).get_indexer(links[end]) for end in links.columns[:2])
    if len(np.union1d(sender, listener)) < LEAST_NODES:
        raise InputError(
            f"A calibration needs {LEAST_NODES} or more nodes that hear one another. Record all of "
            "espresense/devices/# for a few minutes, and check the nodes' names."
        )
    # Between two nodes that work, silence says that the signal is weaker than any that was heard.
    heard_dbm, pairs = links["rssi"].to_numpy(), {*zip(sender, listener, strict=True)}
    unheard = [(s, own) for s in {*sender} for own in {*listener} - {s} if (s, own) not in pairs]
    sender, listener = np.hstack(
        [[sender, listener], np.reshape(sorted(unheard), (-1, 2)).T]
    ).astype(int)
    (xyz, _), one = in_building(plan, table, 0, "nodes"), np.eye(len(table))
    floors = floors_of(plan).values()
    materials = sorted({name for floor in floors for name in floor.solid_walls["material"]})
    materials += [SLAB] * (len(floors) > 1)
    losses_db = [
        ScaledWalls(plan, radio, {m: float(m == own) for m in materials}).wall_loss_db(xyz, xyz)
        for own in materials
    ]
    distance_m = np.maximum(np.linalg.norm(xyz[sender] - xyz[listener], axis=1), 0.5)
    columns = [np.ones(len(sender)), -10 * np.log10(distance_m)]
    columns += [-np.nan_to_num(loss_db[sender, listener]) for loss_db in losses_db]
    # A node's antenna helps in both directions, and its radio may also send more than it hears.
    design = np.column_stack([*columns, one[sender] + one[listener], one[sender]])
    prior = Prior.of(
        (1, radio.power_at_1m_dbm, 10, -120, 0),
        (1, 2, 0.4, 1, 5),
        (len(materials), 1, 0.7, 0, MOST_WALL_SCALE),
        (2 * len(table), 0, _NODE_SPREAD_DB, -40, 40),
    )
    pair = pd.factorize(np.minimum(sender, listener) * len(table) + np.maximum(sender, listener))[0]
    shared = _LINK_NOISE_DB**2 * (pair[:, None] == pair) + _DIRECTION_NOISE_DB**2 * np.eye(
        len(pair)
    )
    fitted = _most_likely(design, np.linalg.inv(np.linalg.cholesky(shared)), heard_dbm, prior)
    (_, exponent), scales, offsets_db, _ = np.split(
        fitted, np.cumsum([2, len(materials), len(xyz)])
    )
    residual_db = heard_dbm - design[: len(links)] @ fitted
    rms_db = float(np.sqrt(np.mean(residual_db**2)))
    notes = []
    if len(silent := np.setdiff1d(range(len(table)), listener)):
        notes.append(f"These nodes heard no other: {format_list(table['id'][silent])}.")
    if rms_db > _POOR_FIT_DB:
        worst = table["id"][np.bincount(listener[: len(links)], residual_db**2).argmax()]
        notes.append(
            f"The nodes' signals are {rms_db:.0f} dB off any model of this plan, most of all at "
            f"{worst}. Check the nodes' positions, floors and names."
        )
    for note in notes:
        warn(note)
    # The nodes' own power says nothing of a phone's, which is learnt from its scans.
    model = CalibratedModel(
        plan,
        radio,
        float(exponent),
        dict(zip(materials, scales.tolist(), strict=True)),
        table.assign(offset_db=(offsets_db - offsets_db.mean()).round(2)),
        {"nodes": Receiver(radio.noise_db, radio.threshold_dbm, softness_db=2.0)},
        ranging=(radio.power_at_1m_dbm / exponent, -1 / exponent),
        fit={"links": len(links), "rms_db": rms_db, "surveyed_share": 0.0},
        notes=tuple(notes),
    )
    return replace(model, planning_noise_db=round(_usual_noise_db(model), 2))


def _most_likely(design: Floats, whitening: Floats, heard_dbm: Floats, prior: Prior) -> Floats:
    """The coefficients. Rows beyond `heard_dbm` get the value that their silence makes likely."""
    rows, fitted = np.vstack([whitening @ design, np.diag(1 / prior.spread)]), prior.mean
    for _ in range(_ROUNDS):
        expected_dbm = design[len(heard_dbm) :] @ fitted
        z = (heard_dbm.min() - expected_dbm) / _LINK_NOISE_DB
        silent_dbm = expected_dbm - _LINK_NOISE_DB * np.exp(norm.logpdf(z) - norm.logcdf(z))
        wanted = np.append(whitening @ np.append(heard_dbm, silent_dbm), prior.mean / prior.spread)
        fitted = lsq_linear(rows, wanted, (prior.low, prior.high)).x
    return fitted.round(3)


def _usual_noise_db(model: CalibratedModel) -> float:
    """No phone was measured, so the forecast is for the usual faults, in the fitted walls."""
    guess, rng = ScaledWalls(model.plan, model.radio, model.wall_scales), np.random.default_rng(0)
    floor = int(np.bincount(floor_rows(model.plan, model.beacons)).argmax())
    level, here = list(floor_models(guess).items())[floor]
    points = random_points(here.plan.area, 4000, rng)
    errors = simulated_errors(here, seen_on(guess, level, model.beacons), points=points)
    return matching_noise_db(model, points, np.array([floor]), float(np.percentile(errors, 75)))
