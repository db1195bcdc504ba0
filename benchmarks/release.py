"""``covbsm plan`` beside that of an earlier commit, in turns, with the same installed libraries.

python benchmarks/release.py [times] [errors] [growth]
"""

import compileall
import io
import math
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil
from measure import measured, table
from scipy.stats import gmean

import covbsm_utils as cb

# Version 0.2.
EARLIER = "60ed96d"
PROJECT = Path(__file__).resolve().parents[1]
COMMAND = "import sys; from covbsm_utils.cli import main; sys.exit(main())"
# The earlier code saves the large plans, so that both can read them.
LARGE_PLANS = """
import covbsm_utils as cb, pandas as pd
from benchmarks.scale import tiled

office, outlets = cb.example_plan(), cb.example_sites().drop(columns="id")
tiled(10)[0].save("offices.json")
shifted = (outlets + [51 * column, 41 * row] for column in range(5) for row in range(2))
pd.concat(shifted).to_csv("offices.csv", index=False)
cb.Building(dict.fromkeys(range(1, 11), office), 3.2).save("floors.json")
pd.concat(outlets.assign(level=n) for n in range(1, 11)).to_csv("floors.csv", index=False)
"""
FOR_AN_ERROR = "--max-error 3.5"


class Job(NamedTuple):
    """With `is_first`, Numba's cache is emptied before. macOS ignores `cores`."""

    arguments: str = ""
    turns: int = 5
    is_first: bool = False
    cores: int | None = None


JOBS = {
    "The example office": Job(),
    "The same, on one core": Job(cores=1),
    "Its first run, which compiles": Job(turns=1, is_first=True),
    "`--method accuracy --n 28`": Job("--method accuracy --n 28", turns=1),
    f"`{FOR_AN_ERROR}`": Job(FOR_AN_ERROR),
    "The same, with seeds 1 to 5": Job(FOR_AN_ERROR + " --seed {turn}"),
}
# The earlier version is stopped when a tenfold plan has taken so many times today's office.
PATIENCE = 12
SEEDS, FRESH_SETS, VARIED_WORLDS = 8, 10, 40


def copy_both_versions(folder):
    archive = subprocess.check_output(["git", "archive", EARLIER], cwd=PROJECT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "earlier", filter="data")
    for name in ("covbsm_utils", "covbsm_io", "covbsm_app", "data"):
        no_caches = shutil.ignore_patterns("__pycache__")
        shutil.copytree(PROJECT / name, folder / "today" / name, ignore=no_caches)
    # As pip does when it installs.
    compileall.compile_dir(folder, quiet=2)


def planned(folder, arguments, is_first=False, most_s=math.inf):
    """Python imports the package from the current folder before any installed one."""
    os.chdir(folder)
    os.environ["NUMBA_CACHE_DIR"] = str(folder / "compiled")
    if is_first:
        shutil.rmtree(folder / "compiled", ignore_errors=True)
    command = [sys.executable, "-c", COMMAND, "plan", *arguments.split(), "--out", "out"]
    return measured(command, most_s)


def beacons(folder):
    return pd.read_csv(folder / "out/beacons.csv")


def times(versions):
    """The example office, by each of the `JOBS`."""
    affinity = getattr(psutil.Process(), "cpu_affinity", lambda *_: [])
    every_core = affinity()
    for name, (arguments, turns, is_first, cores) in JOBS.items():
        affinity(every_core[:cores])
        for version in versions * (not is_first):
            planned(version, arguments.format(turn=0))
        commands = (arguments.format(turn=turn + 1) for turn in range(turns))
        pairs = [[planned(v, command, is_first) for v in versions] for command in commands]
        yield {
            "`covbsm plan`": name,
            "0.2 (s)": statistics.median(then.seconds for then, _ in pairs),
            "today (s)": statistics.median(now.seconds for _, now in pairs),
            "ratio": statistics.median(now.seconds / then.seconds for then, now in pairs),
            "0.2 (MB)": round(max(then.peak_mb for then, _ in pairs)),
            "today (MB)": round(max(now.peak_mb for _, now in pairs)),
        }


def errors(versions):
    """Today's layout for an error, and the earlier version's best of as many, on fresh scans."""
    model, (earlier, today) = cb.MultiWall(cb.example_plan()), versions

    def error_m(folder, settings):
        xyz = beacons(folder)[[*"xyz"]]
        return gmean([np.percentile(cb.simulated_errors(model, xyz, **s), 75) for s in settings])

    rows = []
    for seed in range(SEEDS):
        planned(today, f"{FOR_AN_ERROR} --seed {seed}")
        planned(earlier, f"--method accuracy --n {len(beacons(today))} --seed {seed}")
        fresh = range(1000 * (seed + 1), 1000 * (seed + 2))
        worlds = (cb.MismatchedWorld.like_real(model, each) for each in fresh[:VARIED_WORLDS])
        kinds = {
            "Those of the forecast": [{"seed": each} for each in fresh[:FRESH_SETS]],
            "Varied": [{"world": each, "scans": 1000, "seed": each.seed} for each in worlds],
        }
        rows += [(kind, error_m(earlier, how), error_m(today, how)) for kind, how in kinds.items()]
    for kind, own in pd.DataFrame(rows, columns=["kind", "then", "now"]).groupby("kind"):
        ratio = own.now / own.then
        yield {
            "simulated buildings": kind,
            "0.2 (m)": own.then.mean(),
            "today (m)": own.now.mean(),
            "ratio ± two standard errors": f"{ratio.mean():.3f} ± {2 * ratio.sem():.3f}",
        }


def growth(versions):
    """Ten offices side by side, and above one another, as multiples of one."""
    earlier, today = versions
    paths = {"PYTHONPATH": str(earlier / "benchmarks")}
    subprocess.run(
        [sys.executable, "-c", LARGE_PLANS], cwd=earlier, env=os.environ | paths, check=True
    )
    planned(earlier, FOR_AN_ERROR)
    one_s = statistics.median(planned(today, FOR_AN_ERROR).seconds for _ in range(3))
    one = len(beacons(today))
    for name in ("offices", "floors"):
        arguments = f"../earlier/{name}.json --sites ../earlier/{name}.csv {FOR_AN_ERROR}"
        now = planned(today, arguments)
        then = planned(earlier, arguments, most_s=PATIENCE * one_s)
        yield {
            "plan": f"Ten {name}",
            "0.2 (s)": round(then.seconds) if math.isfinite(then.seconds) else "stopped",
            "today (s)": round(now.seconds),
            "times one office": now.seconds / one_s,
            "MB": round(now.peak_mb),
            "beacons": len(beacons(today)),
            "times its beacons": len(beacons(today)) / one,
        }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        copy_both_versions(Path(scratch))
        for part in (times, errors, growth):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                table(list(part([Path(scratch, "earlier"), Path(scratch, "today")])))
        os.chdir(PROJECT)
