"""Accuracy and pruning on the public surveys; speed on a million readings.

python benchmarks/surveys.py [accuracy] [cited] [prune] [million]
"""

import sys
import tempfile
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
from measure import measured, table

import covbsm_utils as cb
from covbsm_utils.localization import gp_filter

SITES = ("library", "office", "tetam", "flat")
SHARE, RANDOM_CHOICES = 0.47, 200


@cache
def calibrated(name):
    data = cb.load_dataset(name)
    return data, cb.calibrate(data.plan, data.train)


def accuracy():
    """75th-percentile error in metres on the test part, with all beacons"""
    for name in SITES:
        data, model = calibrated(name)
        plain = cb.calibrate(cb.FloorPlan(area=data.plan.area.envelope), data.train)
        row = {"Site": name, "Scans": len(data.test.scans())}
        row["Least squares, Friis"] = cb.evaluate(
            cb.Friis(data.plan), data.test, "least_squares"
        ).p75
        row["Posterior mean, uncalibrated"] = cb.evaluate(cb.MultiWall(data.plan), data.test).p75
        for method in ("least_squares", "centroid", "posterior_mean"):
            row[method] = cb.evaluate(model, data.test, method).p75
        runs = [cb.evaluate(model, data.test, "particle_filter", seed).p75 for seed in range(10)]
        row["particle_filter, 10 seeds"] = f"{np.mean(runs):.2f} ± {np.std(runs):.2f}"
        yield row | {"posterior_mean, no plan": cb.evaluate(plain, data.test).p75}


def cited():
    """The filter that the paper cites: 75th-percentile error in metres, mean of 5 seeds"""
    for name in SITES:
        data, model = calibrated(name)

        def error_m(method, model=model, test=data.test, **more):
            return np.mean([cb.evaluate(model, test, method, s, **more).p75 for s in range(5)])

        row = {"Site": name, "gp_filter": error_m("gp_filter", training=data.train)}
        with mock.patch.object(gp_filter, "FITS_WITHIN", np.inf):
            row["Without the classifier"] = error_m("gp_filter", training=data.train)
        row["Trained on simulated scans"] = error_m("gp_filter")
        yield row | {"particle_filter": error_m("particle_filter")}


def prune():
    """75th-percentile error in metres on the test part, with 47% of the beacons"""
    for name in SITES:
        data, model = calibrated(name)
        ids, rng = data.train.beacons["id"], np.random.default_rng(0)
        n = round(SHARE * len(ids))
        chosen = [cb.prune(model, data.train, n, seed=seed).beacons["id"] for seed in range(5)]
        drawn = [rng.choice(ids, n, replace=False) for _ in range(RANDOM_CHOICES)]
        pruned, random = (
            np.array([cb.evaluate(model, data.test.keep(kept)).p75 for kept in choices])
            for choices in (chosen, drawn)
        )
        gain = 1 - pruned / random.mean()
        yield {
            "Site": name,
            "Kept": f"{n} of {len(ids)}",
            "All": cb.evaluate(model, data.test).p75,
            "Random": f"{random.mean():.2f} ± {random.std():.2f}",
            "prune": pruned[0],
            "Gain": f"{gain[0]:.1%}",
            "Random choices beaten": f"{np.mean(random > pruned[0]):.0%}",
            "Gain over 5 seeds": f"{gain.mean():.1%} ({gain.min():.1%} to {gain.max():.1%})",
        }


_WRITE = """
import covbsm_utils as cb
plan, beacons = cb.example_plan(), cb.example_sites()
drive = cb.simulate_drive(cb.MismatchedWorld(cb.MultiWall(plan)), beacons, cb.route(plan, 12_000))
readings = drive.readings.dropna(subset="rssi")[:1_000_000]
assert len(readings) == 1_000_000
readings.round({{"x": 3, "y": 3, "time": 3, "rssi": 0}}).to_csv({walk!r}, index=False)
"""
_READ = """
import covbsm_utils as cb
plan, survey = cb.example_plan(), cb.read_survey({walk!r}, cb.example_sites())
"""


def million():
    """A simulated drive of a million readings from 79 beacons, in a fresh process"""
    steps = {
        "read_survey": "",
        "read_survey and calibrate": "cb.calibrate(plan, survey)",
        "those and prune": "cb.prune(cb.calibrate(plan, survey), survey)",
    }
    with tempfile.TemporaryDirectory() as folder:
        walk = str(Path(folder, "walk.csv"))
        measured(_WRITE.format(walk=walk))
        for step, code in steps.items():
            run = measured(_READ.format(walk=walk) + code)
            yield {"Steps": step, "Seconds": f"{run.seconds:.0f}", "Peak MB": round(run.peak_mb)}


if __name__ == "__main__":
    for part in (accuracy, cited, prune, million):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"{part.__doc__}\n")
            try:
                table(list(part()))
            except cb.InputError as error:
                print(f"Left out. {error}\n")
