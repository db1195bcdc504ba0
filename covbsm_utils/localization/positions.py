"""The positions of a whole log's scans. `locate` hands them out, and `evaluate` measures them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import joblib
import numpy as np
import pandas as pd

from covbsm_utils.building.floors import Place, floors_of
from covbsm_utils.compiled import one_blas_thread
from covbsm_utils.errors import check_int
from covbsm_utils.geometry import Floats, Ints, Positions
from covbsm_utils.localization.estimators import particle_filter, posterior_mean_and_spread
from covbsm_utils.localization.particle_filter import gaps_s
from covbsm_utils.localization.radius import radius_m
from covbsm_utils.localization.steady_room import Rooms, Stay
from covbsm_utils.localization.survey import Scans
from covbsm_utils.localization.tracker import Tracker
from covbsm_utils.localization.which_floor import estimate_floors, locate_on_floors
from covbsm_utils.parallel import share_out
from covbsm_utils.progress import progress
from covbsm_utils.propagation.calibrated_radio import calibration_of, receiver_of, with_calibration
from covbsm_utils.propagation.protocol import AnyModel
from covbsm_utils.propagation.radio import Radio

# Learning how a device hears takes as long as locating this many scans.
_SCANS_FOR_A_DEVICE = 300
# A log is split into parts of about this many scans, whoever does the work. Fewer parts than
# this are not worth starting processes for.
_SCANS_IN_A_PART, _FEW_PARTS = 10_000, 5
_SCANS_LEARNT_FROM, _ANOTHER_DEVICE_DB = 150, 6.0


def estimate(
    model: AnyModel,
    beacons: pd.DataFrame,
    scans: Scans,
    method: str,
    estimator: Callable[..., Floats],
    adapt: bool = True,
) -> tuple[Floats, Ints]:
    """What the estimator gives for each scan, and the number of its floor. No truth reaches it."""
    blind = replace(scans, xyz=np.full_like(scans.xyz, np.nan), level=np.full_like(scans.level, ""))
    floor = estimate_floors(model, beacons, blind, method, adapt)
    return locate_on_floors(model, beacons, blind, floor, estimator), floor


@dataclass(frozen=True, eq=False)
class _WithRadio:
    """A model whose radio knows more devices."""

    plan: Place
    radio: Radio
    rssi: Callable[[Positions, Positions], Floats]


def with_learnt_gains(model: AnyModel, beacons: pd.DataFrame, scans: Scans) -> AnyModel:
    """A calibrated model that also knows these scans' devices, by what a `Tracker` learns of them.

    A surveyed device keeps its gain, unless that is so far off that only the name can be the same.
    """
    if not (calibration := calibration_of(model.radio)):
        return model
    tracker, ids = Tracker(model, beacons, idle_s=1e30, max_devices=1), beacons["id"].to_numpy()
    receivers = dict(calibration.receivers)
    for device, rows in pd.Series(scans.device).groupby(scans.device).indices.items():
        some = scans[rows[:: math.ceil(len(rows) / _SCANS_LEARNT_FROM)]]
        for time, rssi in zip(some.time.tolist(), some.rssi, strict=True):
            tracker.update(time, dict(zip(ids[rssi < 0], rssi[rssi < 0], strict=True)), device)
        gain_db, known = round(tracker.devices[device], 1), receiver_of(model.radio, device)
        if not abs(gain_db - known.offset_db) < _ANOTHER_DEVICE_DB:
            threshold_dbm = known.threshold_dbm + gain_db - np.nan_to_num(known.offset_db)
            receivers[device] = replace(known, offset_db=gain_db, threshold_dbm=threshold_dbm)
    radio = with_calibration(model.radio, replace(calibration, receivers=receivers))
    return _WithRadio(model.plan, radio, model.rssi)


def position_table(
    model: AnyModel, scans: Scans, estimates: Floats, floor: Ints, track: bool
) -> pd.DataFrame:
    """time, device, x, y, level, room and radius_m, from estimates of x, y and spread."""
    floors, (x, y, spread_m) = floors_of(model.plan), estimates.T
    radius = radius_m(spread_m, "log" if track else "single", model.radio)
    rooms, stay = [Rooms(plan) for plan in floors.values()], Stay()
    gap_s = gaps_s(scans.time, scans.walk) if track else np.full(len(scans), np.inf)
    steps = zip(*(column.tolist() for column in (floor, x, y, radius, gap_s)), strict=True)
    room = [stay.room_after(rooms[number], *step) for number, *step in steps]
    level = np.array(list(floors), object)[floor]
    columns = {"time": scans.time, "device": scans.device, "x": x, "y": y}
    return pd.DataFrame(columns | {"level": level, "room": room, "radius_m": radius})


def locate_scans(
    model: AnyModel,
    beacons: pd.DataFrame,
    scans: Scans,
    track: bool,
    seed: int,
    workers: int | None,
    scheduler: str | None,
) -> pd.DataFrame:
    """The `position_table` of any number of devices, in the order of the scans."""
    device = pd.factorize(scans.device)[0]
    work = np.bincount(device) + _SCANS_FOR_A_DEVICE
    part = ((work.cumsum() - work) // _SCANS_IN_A_PART)[device]
    parts = [scans[part == number] for number in np.unique(part)]
    if not (workers := check_int("workers", workers or 0)):
        workers = joblib.cpu_count() if len(parts) >= _FEW_PARTS else 1
    locate_part = partial(_locate_part, model, beacons, track, check_int("seed", seed))
    tables = []
    with progress("Locating", len(scans), "scans") as bar:
        for table in share_out(locate_part, parts, workers, scheduler):
            tables.append(table)
            bar.update(len(table))
    rows = np.argsort(np.argsort(part, kind="stable"))
    return pd.concat(tables).iloc[rows].reset_index(drop=True)


def _locate_part(
    model: AnyModel, beacons: pd.DataFrame, track: bool, seed: int, scans: Scans
) -> pd.DataFrame:
    method = "particle_filter" if track else "posterior_mean"
    estimator = partial(particle_filter if track else posterior_mean_and_spread, seed=seed)
    with one_blas_thread():
        model = with_learnt_gains(model, beacons, scans)
        return position_table(
            model, scans, *estimate(model, beacons, scans, method, estimator), track
        )
