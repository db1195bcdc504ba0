"""Check a home without a walk: by what its nodes hear of one another, and a minute in each room."""

import os

import pandas as pd

from covbsm_app.home import OUTLET_HEIGHT_M
from covbsm_io.tables.room_logs import read_room_log
from covbsm_io.tables.rounds import read_recording
from covbsm_io.tables.sites import read_sites
from covbsm_utils.building.floors import Place
from covbsm_utils.calibration.between_nodes import fit_between_nodes
from covbsm_utils.calibration.model import CalibratedModel
from covbsm_utils.files import PathLike
from covbsm_utils.geometry import TableLike
from covbsm_utils.localization.evaluation import evaluate
from covbsm_utils.localization.expected_error import FORECAST_ESTIMATORS, OURS
from covbsm_utils.localization.which_room import room_shares
from covbsm_utils.propagation.calibrated_radio import with_calibration
from covbsm_utils.propagation.protocol import AnyModel, check_model
from covbsm_utils.propagation.radio import Radio


def calibrate_nodes(
    plan: Place, log: PathLike, nodes: PathLike | pd.DataFrame, radio: Radio | None = None
) -> CalibratedModel:
    """Fit a home's walls and each node's offset to what ESPresense's nodes hear of one another.

    It takes no walk, and so learns nothing of your phone. Only simulations have tested it.

    Args:
        plan: A `FloorPlan`, or a `Building`.
        log: A few minutes of ``mosquitto_sub -v -t 'espresense/devices/#'``.
        nodes: A table of id, x, y and optionally z and level, or a file that `read_sites` reads.
        radio: A `Radio` for the phone. By default the usual one, with nodes 0.3 m above the floor.

    Returns:
        A `CalibratedModel`. Its `beacons` have each node's offset_db.

    Example:
        >>> import covbsm_utils as cb
        >>> home = cb.example_file("home.yaml")
        >>> ids = cb.read_sites(home)["id"]
        >>> line = 'espresense/devices/node:{}/{} {{"rssi": -75}}\\n'
        >>> with open("nodes.log", "w") as log:
        ...     log.writelines(line.format(sender, node) for sender in ids for node in ids)
        >>> plan = cb.read_building(home, slab="wood", materials="brick")
        >>> cb.calibrate_nodes(plan, "nodes.log", home).summary()["links"]
        12
    """
    nodes = _as_table(nodes, plan)
    radio = with_calibration(radio or Radio(beacon_height=OUTLET_HEIGHT_M), None)
    return fit_between_nodes(plan, nodes, read_recording(log, nodes)[1], radio)


def evaluate_rooms(
    model: AnyModel,
    log: PathLike | TableLike,
    beacons: PathLike | pd.DataFrame,
    *,
    scan_s: float = 1.0,
) -> pd.DataFrame:
    """Measure how often each room is right, from a log that is labelled only by room.

    Args:
        model: A propagation model of a floor or a building that has rooms.
        log: A file or a table as for `locate`, with the column room and, if names repeat, level.
            Or a folder with a log for each room, named after it.
        beacons: The beacons or the nodes: a table, or a file that `read_sites` reads.
        scan_s: The length of a scan, in seconds.

    Returns:
        A table with a row for each room: room, scans, taken_for (by our estimator, most often),
        and the share of its scans that posterior_mean, nearest and centroid each put in it.

    Example:
        >>> import covbsm_utils as cb
        >>> home = cb.example_file("home.yaml")
        >>> model = cb.MultiWall(cb.read_building(home, slab="wood", materials="brick"))
        >>> log = {"time": [0, 1], "node": "kitchen", "rssi": [-60, -62], "room": "Kitchen"}
        >>> cb.evaluate_rooms(model, log, home)[["room", "scans", "nearest"]]
                       room  scans  nearest
        0  Kitchen (ground)      2      1.0
    """
    check_model(model, or_building=True)
    survey, tables = read_room_log(log, _as_table(beacons, model.plan), model.plan), {}
    for name in FORECAST_ESTIMATORS:
        found = evaluate(model, survey, name, scan_s=scan_s)
        assert found.true_rooms is not None and found.rooms is not None
        tables[name] = room_shares(found.true_rooms, found.rooms)
    shares = {name: table["right_room"] for name, table in tables.items()}
    return tables[OURS].drop(columns="right_room").assign(**shares)


def _as_table(nodes: PathLike | pd.DataFrame, plan: Place) -> pd.DataFrame:
    return read_sites(nodes, plan=plan) if isinstance(nodes, str | os.PathLike) else nodes
