"""Real plans from file to report, each through ``covbsm plan`` in a process of its own.

COVBSM_DATA=FOLDER python benchmarks/plans.py [PART_OF_A_NAME ...]
"""

import json
import sys
import tempfile
from pathlib import Path

from measure import measured, real_data, table

import covbsm_utils as cb

PLANS = {
    "wrld_office.dxf": {},
    "willow-2010-02-18-0.10.yaml": {},
    "house_in_inches.dxf": {"units": "in"},
    "warehouse.yaml": {},
    "westport_house_floor_2.geojson": {},
    "osm_caserne.geojson": {"level": "0"},
}
# A missed target still ends in a report, so its exit status is shown and is no failure here.
COMMAND = "import sys; from covbsm_app.cli import main; print(main(sys.argv[1:]))"


def planned(file, options):
    flags = [f"--{name}={value}" for name, value in options.items()]
    with tempfile.TemporaryDirectory() as out:
        run = measured([sys.executable, "-c", COMMAND, "plan", file, *flags, "--out", out])
        summary = json.loads((Path(out) / "summary.json").read_text())
        report_mb = (Path(out) / "report.html").stat().st_size / 1e6
    plan = cb.read_plan(file, **options)
    return {
        "plan": " ".join([file.name, *flags]),
        "size (m)": "{:.1f} × {:.1f}".format(*plan.size),
        "walls": len(plan.solid_walls),
        "beacons": summary["beacons"],
        "coverage": summary["coverage"],
        "exit status": run.stdout.split()[-1],
        "report (MB)": report_mb,
        "time (s)": run.seconds,
        "peak (MB)": round(run.peak_mb),
    }


if __name__ == "__main__":
    files = {cb.example_file(name): {} for name in ("clinic.dxf", "workshop.yaml")}
    if folder := real_data():
        files |= {folder / "plans" / name: options for name, options in PLANS.items()}
    wanted = [file for file in files if any(part in file.name for part in sys.argv[1:] or [""])]
    table([planned(file, files[file]) for file in wanted])
