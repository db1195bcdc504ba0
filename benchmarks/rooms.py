"""Planning for the right room, against one node in each; and its forecast against real surveys.

    python benchmarks/rooms.py [houses] [adding] [nodes] [surveys] [--houses FILE ...]

All but `surveys` are simulated, in the example house or in the homes' files that you name. Sites
are along the walls, 0.3 m above the floor. Shares are of fresh scans, which no search has seen.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measure import table
from real_sites import public_floors, some_scans

import covbsm_utils as cb
from covbsm_utils.calibration.model import ScaledWalls
from covbsm_utils.localization.expected_error import FORECAST_ESTIMATORS
from covbsm_utils.planning.deployment import building_result_of

RADIO, FRESH_SEEDS = cb.Radio(beacon_height=0.3), (11, 12, 13)


def fresh_percent(deployment: cb.Deployment) -> float:
    result = building_result_of(deployment)
    return 100 * np.mean([result.simulate_rooms(seed).right_room for seed in FRESH_SEEDS])


def houses(files: list[Path]) -> None:
    """As many nodes as rooms: the right room in per cent, and the worst room's"""
    for estimator in FORECAST_ESTIMATORS:
        rows = []
        for file in files:
            model = cb.MultiWall(cb.read_building(file), RADIO)
            sites = cb.wall_sites(model.plan, 1)
            simple = cb.assess(model, sites[:0], sites=sites, estimator=estimator).one_per_room
            n = len(simple.beacons)
            planned = cb.deploy(model, sites, n=n, method="rooms", estimator=estimator)
            row = {"house": file.stem, "rooms": n, "one in each": fresh_percent(simple)}
            row["rooms method"] = fresh_percent(planned)
            row["gain"] = row["rooms method"] - row["one in each"]
            row["worst, one in each"] = 100 * simple.room_shares["right_room"].min()
            rows.append(row | {"worst, rooms": 100 * planned.room_shares["right_room"].min()})
        print(f"{estimator}\n")
        table([*rows, {"house": "mean"} | pd.DataFrame(rows).iloc[:, 1:].mean().to_dict()])


def adding(files: list[Path]) -> None:
    """One more beside the first four of a file's nodes, against trying every site"""
    rows = []
    for file in files:
        model, old = cb.MultiWall(cb.read_building(file), RADIO), cb.read_sites(file)[:4]
        sites = cb.wall_sites(model.plan, 3).assign(z=RADIO.beacon_height)
        planned = cb.deploy(model, sites, installed=old, add=1, method="rooms")
        tried = [cb.assess(model, sites[row : row + 1], installed=old) for row in range(len(sites))]
        best = max(tried, key=lambda layout: layout.right_room)
        row = {"house": file.stem, "sites": len(sites), "add=1": 100 * planned.right_room}
        row |= {"best site": 100 * best.right_room}
        row["median site"] = 100 * np.median([layout.right_room for layout in tried])
        rows.append(
            row | {"add=1, fresh": fresh_percent(planned), "best, fresh": fresh_percent(best)}
        )
    table(rows)


def nodes(files: list[Path]) -> None:
    """A calibration between nodes, one in each room, where walls and slabs are not as assumed"""
    rows = []
    for scale, seed, file in [(s, n, f) for s in (0.5, 1, 2) for n in range(4) for f in files]:
        model = cb.MultiWall(plan := cb.read_building(file), RADIO)
        own = cb.assess(model, [], sites=cb.wall_sites(plan, 1)).one_per_room.beacons
        names = [name for floor in plan.floors.values() for name in floor.materials]
        truth = ScaledWalls(plan, RADIO, dict.fromkeys([*names, "floor slab"], scale))
        world = cb.MismatchedWorld(truth, seed, wall_error=0.2, offset_db=0)
        offsets_db = np.random.default_rng(seed).normal(0, 3, len(own))
        rssi = world.rssi(own, own)
        rssi = np.triu(rssi) + np.triu(rssi, 1).T + offsets_db + offsets_db[:, None]
        with tempfile.TemporaryDirectory() as folder:
            lines = [
                f'espresense/devices/node:{own["id"][i]}/{own["id"][j]} {{"rssi": {rssi[i, j]}}}'
                for i, j in zip(*np.nonzero(rssi > RADIO.threshold_dbm - 5), strict=True)
            ]
            (log := Path(folder, "nodes.log")).write_text("\n".join(lines))
            fitted = cb.calibrate_nodes(plan, log, own, RADIO)
        left_db = fitted.beacons["offset_db"] - offsets_db
        row = {"true factor on the losses": scale, "fitted, walls": fitted.wall_scales[names[0]]}
        row["fitted, slab"] = fitted.wall_scales.get("floor slab", np.nan)
        rows.append(row | {"offsets (dB)": offsets_db.std(), "left of them (dB)": np.std(left_db)})
    means = pd.DataFrame(rows).groupby("true factor on the losses", as_index=False).mean()
    table(means.to_dict("records"))


def surveys(_: list[Path]) -> None:
    """The real surveys with rooms: the right room in per cent, measured and forecast"""
    rows = []
    for floor in public_floors():
        survey, model = some_scans(floor.survey), cb.MultiWall(floor.plan)
        if len(set(cb.evaluate(model, survey, "nearest").true_rooms) - {""}) < 2:
            continue
        row = {"floor": floor.name}
        for estimator in FORECAST_ESTIMATORS:
            measured = cb.evaluate(model, survey, estimator)
            shares = cb.assess(model, survey.beacons, estimator=estimator).room_shares
            # Each room counts as often as the survey was in it.
            by_scan = pd.Series(measured.true_rooms).map(shares.set_index("room")["right_room"])
            row |= {f"{estimator}: measured": 100 * measured.right_room}
            row |= {f"{estimator}: forecast": 100 * by_scan.mean()}
        rows.append(row)
    table(rows)


PARTS = {part.__name__: part for part in (houses, adding, nodes, surveys)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=PARTS)
    parser.add_argument("--houses", type=Path, nargs="+", default=[cb.example_file("home.yaml")])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.parts:
        print(f"{PARTS[name].__doc__}\n", flush=True)
        PARTS[name](options.houses)
