"""How often a checkup finds a faulty beacon, and how often it accuses a sound one.

python benchmarks/checking.py [simulated] [real]
"""

import sys
import warnings
from collections import Counter

import numpy as np
from measure import table

import covbsm_utils as cb
from covbsm_app.check.beacon_states import DEAD, FAULTS, MISPLACED, WEAK
from covbsm_app.check.checkup import check_installation
from covbsm_app.check.floor_checkup import Intent
from covbsm_app.walk.suggested_walk import suggested_walk

SEEDS, REAL_TRIALS = range(100, 116), 3
NEAR_M, FAR_M, WEAKER_DB = (3, 5), (5, 10), 15


def states(plan, survey):
    return check_installation(plan, survey, Intent()).floors[""].states.set_index("id")


def count(tally, found, faults, is_simulated=True):
    """`faults` maps a column of the table to a beacon, and the state that it should be found in."""
    sound = found.drop([name for name, _ in faults.values()])
    # A real survey has beacons with no reading at all, which are not known to be sound.
    sound = sound["state"][(sound["scans"] > 0) | is_simulated]
    accused = "Others accused" if faults else "No fault: accused"
    tally.update((accused, bool(is_so)) for is_so in sound.isin(FAULTS))
    tally.update((key, found["state"][name] == state) for key, (name, state) in faults.items())


def row(name, tally):
    return {"Site": name} | {
        key: f"{tally[key, True]} of {tally[key, True] + tally[key, False]}" for key, _ in tally
    }


def with_one_moved(plan, beacons, name, rng, span_m):
    """The list, with that beacon at a random place of the floor so far from its own."""
    cells, elsewhere, is_it = plan.grid(0.5), beacons.copy(), beacons["id"] == name
    away_m = np.hypot(*(cells - beacons.loc[is_it, ["x", "y"]].to_numpy(float)).T)
    elsewhere.loc[is_it, ["x", "y"]] = rng.choice(cells[np.digitize(away_m, span_m) == 1])
    return elsewhere


def weakened(survey, name, db):
    """The readings with one beacon's lowered, and lost where they fall below all the others."""
    rssi = survey.readings["rssi"]
    lowered = rssi - np.where(survey.readings["beacon"] == name, db, 0)
    return survey.readings.assign(rssi=lowered.mask(lowered < rssi.min()))


def simulated():
    """The suggested walk in the clinic, in a new simulated building for each seed"""
    plan = cb.read_plan(cb.example_file("clinic.dxf"))
    outlets = cb.read_sites(cb.example_file("clinic_outlets.csv"), plan=plan)
    for n, known in ((8, plan), (20, plan), (8, None)):
        beacons, tally = cb.deploy(cb.MultiWall(plan), outlets, n=n).beacons, Counter()
        path = suggested_walk(plan, beacons[["x", "y"]].to_numpy())[["x", "y"]]
        for seed in SEEDS:
            world, rng = cb.MismatchedWorld(cb.MultiWall(plan), seed), np.random.default_rng(seed)
            pace = {"speed_m_per_s": 0.9, "rate_hz": 2, "seed": seed}
            count(tally, states(known, cb.simulate_drive(world, beacons, path, **pace)), {})
            for key, state, db, span_m in (
                ("Dead", DEAD, np.inf, FAR_M),
                (f"{WEAKER_DB} dB weak", WEAK, WEAKER_DB, NEAR_M),
            ):
                faint, moved = rng.choice(beacons["id"], 2, replace=False)
                mounted = with_one_moved(plan, beacons, moved, rng, span_m)
                readings = weakened(cb.simulate_drive(world, mounted, path, **pace), faint, db)
                faults = {key: (faint, state), "Moved {}-{} m".format(*span_m): (moved, MISPLACED)}
                count(tally, states(known, cb.Survey(readings, beacons)), faults)
        yield row(f"{n} beacons" + ", no plan" * (known is None), tally)


def real():
    """Real surveys, as they are and with one beacon's readings removed and one listed wrongly"""
    for name in ("library", "office", "tetam", "flat", "cmu_wean", "shanghaitech"):
        data = cb.load_dataset(name)
        plan, survey = data.plan, data.survey if name in ("cmu_wean", "shanghaitech") else data.test
        tally, rng = Counter(), np.random.default_rng(0)
        count(tally, found := states(plan, survey), {}, False)
        heard, silent = found.index[found["scans"] > 0], found["state"][found["scans"] == 0]
        if len(silent):
            print(f"{name}: {(silent == DEAD).sum()} of {len(silent)} never heard are called dead.")
        for _ in range(REAL_TRIALS):
            dead, moved = rng.choice(heard, 2, replace=False)
            listed = with_one_moved(plan, survey.beacons, moved, rng, FAR_M)
            faults = {"Dead": (dead, DEAD), "Moved {}-{} m".format(*FAR_M): (moved, MISPLACED)}
            damaged = cb.Survey(weakened(survey, dead, np.inf), listed)
            count(tally, states(plan, damaged), faults, False)
        yield row(name, tally)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cb.InputWarning)
    for part in (simulated, real):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            print(f"{part.__doc__}\n")
            table(list(part()))
