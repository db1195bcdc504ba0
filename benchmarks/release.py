"""``covbsm plan`` beside that of an earlier commit, in turns, with the same installed libraries.

python benchmarks/release.py [PART_OF_A_NAME ...]
"""

import compileall
import io
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from measure import measured, table

# Version 0.2.
EARLIER = "60ed96d"
PROJECT = Path(__file__).resolve().parents[1]
COMMAND = "import sys; from covbsm_utils.cli import main; sys.exit(main())"
# The earlier code saves the large floor, so that both can read it.
LARGE_FLOOR = (
    "from benchmarks.scale import tiled; plan, sites = tiled(100); plan.save('large.json'); "
    "sites.to_csv('large.csv', index=False)"
)
# Each job's arguments, how often it is run, and whether Numba's cache is emptied before.
JOBS = {
    "The example office": ("", 9, False),
    "Its first run, which compiles": ("", 5, True),
    "`--method accuracy --n 28`": ("--method accuracy --n 28", 3, False),
    "The hundredfold floor": ("../earlier/large.json --sites ../earlier/large.csv", 1, False),
}


def copy_both_versions(folder):
    archive = subprocess.check_output(["git", "archive", EARLIER], cwd=PROJECT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "earlier", filter="data")
    for name in ("covbsm_utils", "covbsm_io", "covbsm_app", "data"):
        no_caches = shutil.ignore_patterns("__pycache__")
        shutil.copytree(PROJECT / name, folder / "today" / name, ignore=no_caches)
    # As pip does when it installs.
    compileall.compile_dir(folder, quiet=2)


def planned(folder, arguments, is_first=False):
    """Python imports the package from the current folder before any installed one."""
    os.chdir(folder)
    os.environ["NUMBA_CACHE_DIR"] = str(folder / "compiled")
    if is_first:
        shutil.rmtree(folder / "compiled", ignore_errors=True)
    return measured([sys.executable, "-c", COMMAND, "plan", *arguments.split(), "--out", "out"])


def compared(folder, name):
    arguments, times, is_first = JOBS[name]
    versions = folder / "earlier", folder / "today"
    if "large" in arguments:
        paths = {"PYTHONPATH": str(versions[0] / "benchmarks")}
        subprocess.run(
            [sys.executable, "-c", LARGE_FLOOR], cwd=versions[0], env=os.environ | paths, check=True
        )
    for version in versions:
        planned(version, "" if "large" in arguments else arguments)
    pairs = [[planned(v, arguments, is_first) for v in versions] for _ in range(times)]
    return {
        "`covbsm plan`": name,
        "0.2 (s)": statistics.median(then.seconds for then, _ in pairs),
        "today (s)": statistics.median(now.seconds for _, now in pairs),
        "ratio": statistics.median(now.seconds / then.seconds for then, now in pairs),
        "0.2 (MB)": round(max(then.peak_mb for then, _ in pairs)),
        "today (MB)": round(max(now.peak_mb for _, now in pairs)),
    }


if __name__ == "__main__":
    wanted = [name for name in JOBS if any(part in name for part in sys.argv[1:] or [""])]
    with tempfile.TemporaryDirectory() as scratch:
        copy_both_versions(Path(scratch))
        table([compared(Path(scratch), name) for name in wanted])
        os.chdir(PROJECT)
