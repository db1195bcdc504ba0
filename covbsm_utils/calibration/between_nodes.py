"""Fit a model without a walk, to what fixed nodes hear of one another."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import lsq_linear

from covbsm_utils.building.floors import Place, floors_of
from covbsm_utils.building.levels import floor_rows, in_building
from covbsm_utils.building.sites import site_table, with_level
from covbsm_utils.calibration.censored_regression import Prior
from covbsm_utils.calibration.model import CalibratedModel, ScaledWalls
from covbsm_utils.calibration.path_loss import MOST_WALL_SCALE
from covbsm_utils.calibration.planning_noise import matching_noise_db
from covbsm_utils.errors import InputError, warn
from covbsm_utils.geometry import random_points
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
_POOR_FIT_DB = 9.0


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
    (xyz, _), one = in_building(plan, table, 0, "nodes"), np.eye(len(table))
    floors = floors_of(plan).values()
    materials = sorted({name for floor in floors for name in floor.solid_walls["material"]})
    materials += [SLAB] * (len(floors) > 1)
    losses_db = [
        ScaledWalls(plan, radio, {m: float(m == own) for m in materials}).wall_loss_db(xyz, xyz)
        for own in materials
    ]
    distance_m = np.maximum(np.linalg.norm(xyz[sender] - xyz[listener], axis=1), 0.5)
    columns = [np.ones(len(links)), -10 * np.log10(distance_m)]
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
    whitened = np.linalg.solve(np.linalg.cholesky(shared), np.c_[design, links["rssi"]])
    rows = np.vstack([whitened, np.c_[np.eye(len(prior.mean)), prior.mean] / prior.spread[:, None]])
    fitted = lsq_linear(rows[:, :-1], rows[:, -1], (prior.low, prior.high)).x.round(3)
    (_, exponent), scales, offsets_db, _ = np.split(
        fitted, np.cumsum([2, len(materials), len(xyz)])
    )
    residual_db = links["rssi"].to_numpy() - design @ fitted
    rms_db = float(np.sqrt(np.mean(residual_db**2)))
    notes = []
    if len(silent := np.setdiff1d(range(len(table)), listener)):
        notes.append(f"These nodes heard no other: {format_list(table['id'][silent])}.")
    if rms_db > _POOR_FIT_DB:
        worst = table["id"][np.bincount(listener, residual_db**2).argmax()]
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
        fit={"links": len(links), "rms_db": rms_db, "surveyed_share": 0.0},
        notes=tuple(notes),
    )
    return replace(model, planning_noise_db=round(_usual_noise_db(model), 2))


def _usual_noise_db(model: CalibratedModel) -> float:
    """No phone was measured, so the forecast is for the usual faults, in the fitted walls."""
    guess, rng = ScaledWalls(model.plan, model.radio, model.wall_scales), np.random.default_rng(0)
    floor = int(np.bincount(floor_rows(model.plan, model.beacons)).argmax())
    level, here = list(floor_models(guess).items())[floor]
    points = random_points(here.plan.area, 4000, rng)
    errors = simulated_errors(here, seen_on(guess, level, model.beacons), points=points)
    return matching_noise_db(model, points, np.array([floor]), float(np.percentile(errors, 75)))
