"""Positions: the tracker on real walks, radius_m on floors left out of its fit, rooms, and speed.

python benchmarks/locating.py                # all of them
python benchmarks/locating.py speed memory   # some
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import cache
from itertools import islice, product
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from measure import table
from scipy.stats import gmean, spearmanr

import covbsm_utils as cb
from covbsm_utils.geometry import random_points
from covbsm_utils.localization import radius
from covbsm_utils.localization.positions import locate_scans
from covbsm_utils.localization.survey import Scans
from covbsm_utils.localization.which_room import room_labels

YU = [f"yu_{n}" for n in ("canteen", "carpark", "conference", "laboratory", "library", "mall")]
MOVING = ["tetam", "flat", "cmu_wean", "navigine", *YU]
STATIC = ["library", "office", "openhps", "shanghaitech"]
WAYS = {"live": "`Tracker`", "log": "`locate`", "single": "`locate`, `track=False`"}
SMOOTHING_S = (2, 3, 5, 8)
DEVICES = 1000
dataset = cache(cb.load_dataset)


def as_dicts(scans: Scans, beacons: pd.DataFrame) -> list[dict[str, float]]:
    ids = list(beacons["id"])
    return [{b: v for b, v in zip(ids, row, strict=True) if v < 0} for row in scans.rssi.tolist()]


def live(model, survey: cb.Survey) -> pd.DataFrame:
    """The tracker's fixes. A device's walks follow one another, half a minute apart."""
    scans, tracker = survey.scans(), cb.Tracker(model, survey.beacons, idle_s=1e9)
    gap_s = np.where(np.diff(scans.walk) == 0, np.minimum(np.diff(scans.time), 30), 30)
    steps = np.r_[0, gap_s.cumsum()], as_dicts(scans, survey.beacons), scans.device
    return pd.DataFrame(map(tracker.update, *steps))


@cache
def located(name: str, way: str, is_calibrated: bool) -> pd.DataFrame:
    """Each scan's position and error: of the whole survey, or calibrated, of its test part."""
    data = dataset(name)
    model = calibrated(name) if is_calibrated else cb.MultiWall(data.plan)
    survey = data.test if is_calibrated else data.survey
    scans = survey.scans()
    if way == "live":
        found = live(model, survey)
    else:
        found = locate_scans(model, survey.beacons, scans, way == "log", 0, 1, None)
    error = np.hypot(*(found[["x", "y"]].to_numpy() - scans.xyz[:, :2]).T)
    return found.assign(error=error, name=name, group=data.group, misfit=radius.misfit(model.radio))


@cache
def calibrated(name: str) -> cb.CalibratedModel:
    return cb.calibrate(dataset(name).plan, dataset(name).train)


def smoothed_centroid_m(name: str, seconds: float) -> float:
    """The error of the centroid's mean over the last few seconds."""
    data = dataset(name)
    scans, found = data.survey.scans(), cb.evaluate(cb.Friis(data.plan), data.survey, "centroid")
    xy = pd.DataFrame(found.estimates, pd.to_datetime(scans.time, unit="s"))
    # A scan that heard nothing has no centroid, and keeps the last one.
    xy[np.diff(scans.heard.indptr) == 0] = np.nan
    mean = xy.groupby(scans.walk).rolling(f"{seconds}s").mean().ffill().bfill().to_numpy()
    return float(np.percentile(np.hypot(*(mean - found.truth).T), 75))


def tracking() -> None:
    print("The error in metres, without a calibration. The centroid is smoothed over the best of")
    print(f"{SMOOTHING_S} s for each survey.\n")
    rows = {}
    for name in MOVING + STATIC:
        data = dataset(name)
        rows[name] = {
            "`Tracker`": located(name, "live", False)["error"].quantile(0.75),
            "`particle_filter`": cb.evaluate(
                cb.MultiWall(data.plan), data.survey, "particle_filter"
            ).p75,
            "Smoothed centroid": min(smoothed_centroid_m(name, s) for s in SMOOTHING_S),
        }
    errors = pd.DataFrame(rows).T
    errors.loc["Geometric mean of the walks"] = gmean(errors.loc[MOVING])
    errors.loc["Of the static points"] = gmean(errors.loc[STATIC])
    table(errors.rename_axis("Survey").reset_index().to_dict("records"))


def fit_radius(scans: pd.DataFrame) -> np.ndarray:
    """The 75th percentile of log(error) as a line in the `terms`. Each group weighs the same."""
    x, y = terms(scans), np.log(scans["error"].to_numpy() + 1e-3)
    weight, line = 1 / scans.groupby("group")["error"].transform("size").to_numpy(), np.zeros(3)
    for _ in range(60):
        above = y - x @ line
        root = np.sqrt(weight * np.where(above > 0, 0.75, 0.25) / np.maximum(np.abs(above), 0.01))
        line = np.linalg.lstsq(x * root[:, None], y * root, rcond=None)[0]
    return line


def terms(scans: pd.DataFrame) -> np.ndarray:
    return np.column_stack([np.ones(len(scans)), np.log(scans[["spread", "misfit"]])])


def radii() -> None:
    print("radius_m, fitted without the survey's group. The share of scans that it holds, in %.\n")
    rows, by_survey = [], {}
    for is_calibrated, way in product((False, True), WAYS):
        parts = [located(name, way, is_calibrated) for name in MOVING + STATIC]
        scans = pd.concat(parts, ignore_index=True)
        at_1m, by_spread, by_misfit = radius.FITS[way, is_calibrated]
        plain_m = scans["radius_m"] / at_1m / scans["misfit"] ** by_misfit
        scans["spread"] = plain_m ** (1 / by_spread)
        for group, own in scans.groupby("group"):
            line = fit_radius(scans[scans["group"] != group])
            scans.loc[own.index, "radius_m"] = np.exp(terms(own) @ line)
        is_held = (scans["error"] <= scans["radius_m"]) * 100
        held, surveys = is_held.groupby(scans["name"]).mean(), scans.groupby("name")
        third = (surveys["radius_m"].rank(pct=True) * 3).clip(upper=2.5).astype(int)
        by_third = scans.groupby(["name", third])["error"].quantile(0.75).unstack()
        ranks = [spearmanr(own["radius_m"], own["error"])[0] for _, own in surveys]
        label, line = WAYS[way] + ", calibrated" * is_calibrated, fit_radius(scans)
        by_survey[label] = held.round().astype(int)
        rows.append(
            {
                "Way": label,
                "All scans": round(is_held.mean()),
                "Mean of surveys": round(held.mean()),
                "Lowest": round(held.min()),
                "Highest": round(held.max()),
                "Surveys within 65 to 85": int(held.between(65, 85).sum()),
                "Error ratio": gmean(by_third[2] / by_third[0]),
                "Surveys where it grows with the error": sum(rank > 0 for rank in ranks),
                "Fit to all": f"{np.exp(line[0]):.2f}, {line[1]:.2f}, {line[2]:z.2f}",
            }
        )
    table(rows)
    print("The error ratio is that of a survey's third with the largest radii to its smallest.\n")
    table(pd.DataFrame(by_survey).rename_axis("Survey").reset_index().to_dict("records"))


@cache
def office() -> tuple[cb.Deployment, cb.MismatchedWorld, cb.Survey]:
    model = cb.MultiWall(cb.example_plan())
    deployment, world = cb.deploy(model, cb.example_sites()), cb.MismatchedWorld(model)
    return (
        deployment,
        world,
        cb.simulate_drive(world, deployment.beacons, cb.route(model.plan, 600)),
    )


def rooms() -> None:
    print("Simulated, in the example office. 60 devices lie still for 5 minutes, with 6 dB of")
    print("noise in each scan, and one is carried for 600 m.\n")
    deployment, world, walk = office()
    model, plan, beacons = deployment.model, deployment.model.plan, deployment.beacons
    rng, still = np.random.default_rng(7), []
    for x, y in random_points(plan.area, 60, rng):
        rssi = world.rssi(beacons, [(x, y)]).T + rng.normal(0, 6, (300, len(beacons)))
        wide = pd.DataFrame(np.where(rssi > -90, rssi, np.nan), columns=beacons["id"])
        readings = wide.assign(time=wide.index).melt("time", var_name="beacon", value_name="rssi")
        still.append(cb.Survey(readings.assign(x=x, y=y), beacons))
    rows = []
    for kind, surveys in (("Still, after the first minute", still), ("Walking", [walk])):
        changes, right = np.zeros((2, 2, len(surveys)))
        for number, survey in enumerate(surveys):
            found, true = live(model, survey)[60:], room_labels(plan, survey.scans().xyz[60:, :2])
            plain = room_labels(plan, found[["x", "y"]].to_numpy())
            for way, named in enumerate((plain, found["room"].to_numpy(object))):
                changes[way, number] = 60 * np.mean(named[1:] != named[:-1])
                right[way, number] = np.mean(named == true)
        rows += [
            {"Device": kind, "Room": way, "Changes a minute": a.mean(), "Right": f"{b.mean():.0%}"}
            for way, a, b in zip(("Around x, y", "`room`"), changes, right, strict=True)
        ]
    table(rows)


def office_scans(life_s: int = 10**6) -> Iterator[tuple[int, dict[str, float], str]]:
    """Each second, a scan of each device. After `life_s`, a device gives way to a new one."""
    deployment, _, walk = office()
    scans = as_dicts(walk.scans(), deployment.beacons)
    for second, n in product(range(10_000), range(DEVICES)):
        yield second, scans[(second + n) % len(scans)], f"phone {n}.{(second + n) // life_s}"


def speed() -> None:
    print(f"The example office, {DEVICES:,} devices, in seconds of one core's time.\n")
    deployment = office()[0]
    tracker = cb.Tracker(deployment.model, deployment.beacons)
    tracker.update(0, {deployment.beacons["id"][0]: -70}, "to load the compiled code")
    scans = list(islice(office_scans(), 30 * DEVICES))
    start = time.process_time()
    for scan in scans:
        tracker.update(*scan)
    rate = len(scans) / (time.process_time() - start)
    table([{"Beacons": len(deployment.beacons), "`Tracker.update`, scans a second": round(rate)}])


def memory() -> None:
    print(f"'covbsm locate FOLDER -' on a million lines, from {DEVICES:,} devices at a time.\n")
    kinds = {"The same throughout": 10**6, "Each renamed every 5 s": 5}
    table([{"Devices": kind} | stream(life_s) for kind, life_s in kinds.items()])


def stream(life_s: int) -> dict[str, int]:
    lines = (
        json.dumps({"time": second, "device": device, "beacon": beacon, "rssi": round(dbm)}) + "\n"
        for second, scan, device in office_scans(life_s)
        for beacon, dbm in scan.items()
    )
    with tempfile.TemporaryDirectory() as folder, Path(folder, "out").open("w") as out:
        office()[0].save(folder)
        command = [
            sys.executable,
            "-c",
            "import covbsm_app.cli as c; c.main()",
            "locate",
            folder,
            "-",
        ]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=out, text=True) as child:
            process, row = psutil.Process(child.pid), {}
            for done in range(250_000, 1_000_001, 250_000):
                child.stdin.writelines(islice(lines, 250_000))
                row[f"MB after {done:,}"] = round(process.memory_info().rss / 1e6)
            scans, cpu_s = Path(out.name).read_bytes().count(b"\n"), sum(process.cpu_times()[:2])
    return row | {"Scans a second of CPU": round(scans / cpu_s)}


if __name__ == "__main__":
    warnings.simplefilter("ignore", cb.InputWarning)
    parts = {"tracking": tracking, "radii": radii} if os.environ.get("COVBSM_DATA") else {}
    parts |= {"rooms": rooms, "speed": speed, "memory": memory}
    for part in sys.argv[1:] or parts:
        parts[part]()
