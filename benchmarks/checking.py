"""How often a checkup finds a faulty beacon, and how often it accuses a sound one.

python benchmarks/checking.py [simulated] [real]

The rules were developed on seeds below 100.
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from measure import table

import covbsm_utils as cb
from covbsm_app.check.beacon_states import DEAD, FAULTS, MISPLACED, WEAK
from covbsm_app.check.checkup import check_installation
from covbsm_app.check.floor_checkup import Intent
from covbsm_app.walk.suggested_walk import suggested_walk

SEEDS, REAL_TRIALS = range(100, 116), 3
NEAR_M, FAR_M, WEAKER_DB = (3, 5), (5, 10), 15
# A partial walk leaves out this share of the route, at one side of the floor.
SKIPPED = 0.4
PASSED_M = 3.0


def states(plan, survey):
    """Each beacon's state. A refused survey accuses none, and finds none."""
    try:
        floors = check_installation(plan, survey, Intent()).floors.values()
    except cb.InputError:
        return survey.beacons.assign(state="refused", scans=1).set_index("id")
    return pd.concat(floor.states for floor in floors).set_index("id")


def count(tally, found, faults, is_simulated=True):
    """`faults` maps a beacon to a column of the table, and the state that it should be found in."""
    sound = found.drop(list(faults))
    # A real survey has beacons with no reading at all, which are not known to be sound.
    sound = sound["state"][(sound["scans"] > 0) | is_simulated]
    accused = "Others accused" if faults else "No fault: accused"
    tally.update((accused, bool(is_so)) for is_so in sound.isin(FAULTS))
    tally.update((key, found["state"][name] == state) for name, (key, state) in faults.items())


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


def without_a_wing(readings, seed):
    """The readings, less those at one side of the floor."""
    angle = np.random.default_rng([seed, 1]).uniform(0, 2 * np.pi)
    along_m = readings[["x", "y"]].to_numpy() @ [np.cos(angle), np.sin(angle)]
    return readings[along_m > np.quantile(np.unique(along_m), SKIPPED)]


def passed(beacons, readings):
    """The ids of the beacons that the walk came close to."""
    offsets = beacons[["x", "y"]].to_numpy()[:, None] - readings[["x", "y"]].to_numpy()[::10]
    return beacons["id"][np.linalg.norm(offsets, axis=2).min(axis=1) < PASSED_M]


def walks(plan, beacons, is_partial, seeds):
    """Surveys with their faults: none; a dead and a moved one; a weak and a moved one; a swap."""
    path = suggested_walk(plan, beacons[["x", "y"]].to_numpy())[["x", "y"]]
    for seed in seeds:
        world, rng = cb.MismatchedWorld(cb.MultiWall(plan), seed), np.random.default_rng(seed)

        def walk(mounted, faint=None, db=0, world=world, seed=seed):
            drive = cb.simulate_drive(world, mounted, path, speed_m_per_s=0.9, rate_hz=2, seed=seed)
            readings = weakened(drive, faint, db)
            return cb.Survey(without_a_wing(readings, seed) if is_partial else readings, beacons)

        yield (sound := walk(beacons)), {}
        ids = passed(beacons, sound.readings) if is_partial else beacons["id"]
        for key, state, db, span_m in (
            ("Dead", DEAD, np.inf, FAR_M),
            (f"{WEAKER_DB} dB weak", WEAK, WEAKER_DB, NEAR_M),
        ):
            faint, moved = rng.choice(ids, 2, replace=False)
            faults = {faint: (key, state), moved: ("Moved {}-{} m".format(*span_m), MISPLACED)}
            yield walk(with_one_moved(plan, beacons, moved, rng, span_m), faint, db), faults
        # One of the two may be in the wing that was skipped.
        one = rng.choice(ids)
        other = rng.choice(beacons["id"][beacons["id"] != one])
        swapped = beacons.assign(id=beacons["id"].replace({one: other, other: one}))
        yield walk(swapped), dict.fromkeys([one, other], ("Swapped", MISPLACED))


def installations():
    """A name, the plan, its beacons, and whether the check is given the plan."""
    clinic = cb.read_plan(cb.example_file("clinic.dxf"))
    outlets = cb.read_sites(cb.example_file("clinic_outlets.csv"), plan=clinic)
    for name, plan, sites, n, is_known in (
        ("Clinic, 8 beacons", clinic, outlets, 8, True),
        ("Clinic, 20 beacons", clinic, outlets, 20, True),
        ("Clinic, 8 beacons, no plan", clinic, outlets, 8, False),
        ("Office, 33 beacons", cb.example_plan(), cb.example_sites(), 33, True),
    ):
        yield name, plan, cb.deploy(cb.MultiWall(plan), sites, n=n).beacons, is_known


def simulated():
    """The suggested walk, whole and in part, in a new simulated building for each seed"""
    total = Counter()
    for name, plan, beacons, is_known in installations():
        for is_partial in (False, True):
            tally = Counter()
            for survey, faults in walks(plan, beacons, is_partial, SEEDS):
                count(tally, states(plan if is_known else None, survey), faults)
            total += tally
            yield row(name + ", partial" * is_partial, tally)
    yield row("All", total)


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
            faults = {dead: ("Dead", DEAD), moved: ("Moved {}-{} m".format(*FAR_M), MISPLACED)}
            damaged = cb.Survey(weakened(survey, dead, np.inf), listed)
            count(tally, states(plan, damaged), faults, False)
        yield row(name, tally)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cb.InputWarning)
    for part in (simulated, real):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            print(f"{part.__doc__}\n")
            table(list(part()))
