"""Give the positions of phones or tags: from a log, or as their readings come in."""

import argparse
import contextlib
import gc
import json
import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from covbsm_app.cli.interrupts import INTERRUPTED
from covbsm_app.cli.model import radio_for
from covbsm_app.cli.reading import add_globe_option, add_plan_options, load_plan, load_project
from covbsm_app.own_files import write_results
from covbsm_utils.errors import InputError, warn
from covbsm_utils.files import check_output

if TYPE_CHECKING:
    from covbsm_app.project import Project
    from covbsm_utils.localization.tracker import Fix

_DECIMALS = {"time": 6, "x": 3, "y": 3, "radius_m": 2}
_GEOJSON = (".geojson", ".json")
_ONLY_FOR_FILES = {
    "--out": "out",
    "--picture": "picture",
    "--no-track": "no_track",
    "--workers": "workers",
    "--scheduler": "scheduler",
    "--time-units": "time_units",
    "--rssi-topic": "rssi_topic",
    "--message-file": "message_file",
}
_EXAMPLES = """\
examples:
  covbsm locate checked log.csv --out positions.csv --picture tracks.png
  covbsm locate checked log.zip --out positions.geojson \\
      --known-point 0 0 52.52000 13.40500 --known-point 50 0 52.52000 13.40574
  mosquitto_sub -v -t 'scans/#' | covbsm locate checked - | mosquitto_pub -l -t positions
  mosquitto_sub -v -t 'espresense/devices/#' | covbsm locate config.yaml -

A position has time, device, x, y, level, room and radius_m, which holds the true position three
times in four. With -, each line in is one reading, perhaps after a topic:
  {"time": 12.3, "device": "phone", "beacon": "b1", "rssi": -71}
The time is optional. With fixed receivers, "node" stands in place of "beacon". Each line out is
one position. A line may have 65,536 bytes, and the 5,000 latest devices are followed. Lines that
cannot be used are counted on stderr.
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = _EXAMPLES, argparse.RawDescriptionHelpFormatter
    add = parser.add_argument
    add(
        "plan",
        metavar="FOLDER",
        help="the folder that 'covbsm plan' or 'covbsm evaluate' wrote; or else a floor plan, with "
        "--beacons",
    )
    add(
        "log",
        metavar="LOG",
        help="a table of time, beacon, rssi and optionally device, a logging app's export or a ROS "
        "bag; or - for lines of JSON on standard input",
    )
    add(
        "--out",
        type=Path,
        metavar="FILE",
        help="where the positions go: a .csv or a .geojson (default: CSV on standard output)",
    )
    add("--picture", type=Path, metavar="PNG", help="draw the tracks on the plan")
    add("--beacons", metavar="CSV", help="the installed beacons (default: those in the folder)")
    add("--no-track", action="store_true", help="locate each scan on its own")
    add(
        "--scan",
        type=float,
        metavar="S",
        help="how many seconds of readings make one scan (default: as calibrated, or 1)",
    )
    add(
        "--seed",
        type=int,
        default=0,
        metavar="N",
        help="the random seed: the same seed gives the same positions (default: 0)",
    )
    add = parser.add_argument_group("many devices").add_argument
    add(
        "--workers",
        type=int,
        metavar="N",
        help="how many processes share the devices (default: for a large log, one for each core)",
    )
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, whose cluster does the work")
    add = parser.add_argument_group("reading the log").add_argument
    add("--time-units", metavar="TEXT", help="s, ms, us or ns (default: worked out from the times)")
    add("--rssi-topic", metavar="TEXT", help="for a ROS bag: the topic with the signal readings")
    add(
        "--message-file",
        action="append",
        metavar="MSG",
        help="for a ROS bag that does not describe its signal messages: their .msg file",
    )
    add_globe_option(parser)
    add_plan_options(parser)


def run(options: argparse.Namespace) -> int:
    if options.log == "-":
        return _follow_stream(options)
    import covbsm_utils as cb
    from covbsm_app.exports.overlays import positions_geojson
    from covbsm_app.locating.picture import tracks_png
    from covbsm_app.project import on_globe
    from covbsm_io.tables.table import csv_text

    out, picture, project = options.out, options.picture, _load(options)
    for file, suffixes in ((out, (".csv", *_GEOJSON)), (picture, (".png",))):
        if file and file.suffix.lower() not in suffixes:
            raise InputError(f"{file} must end in {' or '.join(suffixes[:2])}.")
        if file:
            own = (Path(options.plan, name) for name in ("project.json", "calibration.json"))
            inputs = [options.log, options.plan, project.beacons_file, *own]
            check_output(file.parent, [file.name], inputs)
    plan, track = project.model.plan, not options.no_track
    positions = cb.locate(
        project.model,
        options.log,
        project.beacons,
        track=track,
        seed=options.seed,
        scan_s=project.scan_s,
        known_points=project.known_points,
        workers=options.workers,
        scheduler=options.scheduler,
        time_units=options.time_units,
        rssi_topic=options.rssi_topic,
        message_files=options.message_file or (),
    )
    notes = [note for note in positions.attrs.pop("notes") if note not in options.input_warnings]
    files: dict[Path, str | bytes] = {}
    if picture:
        files[picture] = tracks_png(plan, project.beacons, positions, track)
    if out and out.suffix.lower() in _GEOJSON:
        if not (globe := on_globe(plan, project.known_points)):
            warn(
                f"{out.name} is in the drawing's own coordinates. For latitude and longitude, "
                "which maps expect, give --known-point twice."
            )
        files[out] = positions_geojson(plan, positions.round(_DECIMALS), globe)
    elif out:
        files[out] = csv_text(positions.round(_DECIMALS))
    write_results(files)
    if not out:
        sys.stdout.write(csv_text(positions.round(_DECIMALS)))
    scans, devices = len(positions), positions["device"].nunique()
    verdict = (
        f"{scans:,} position{'s' * (scans > 1)} of {devices:,} device{'s' * (devices > 1)}, with "
        f"a median radius of {positions['radius_m'].median():.1f} m."
    )
    written = f" Wrote {' and '.join(map(str, reversed(files)))}." if files else ""
    print(*notes, verdict + written, sep="\n", file=sys.stdout if out else sys.stderr)
    return 0


def _load(options: argparse.Namespace) -> "Project":
    """The folder's project, or one of a drawing and a list; with the options over it."""
    from dataclasses import replace

    import covbsm_utils as cb
    from covbsm_io.readers import is_home

    if (project := load_project(options)) is None:
        if options.beacons is None and not is_home(Path(options.plan)):
            raise InputError(
                f"{options.plan} is no folder that 'covbsm plan' or 'covbsm evaluate' wrote. Name "
                "such a folder, or a floor plan with --beacons."
            )
        with contextlib.redirect_stdout(sys.stderr):
            plan = load_plan(options)
        file = Path(options.beacons or options.plan)
        model: cb.MultiWall = cb.MultiWall(plan, radio_for(plan))
        project = cb.Project(model, cb.read_sites(file, plan=plan), beacons_file=file)
    scan_s = project.scan_s if options.scan is None else options.scan
    return replace(
        project, scan_s=scan_s, known_points=options.known_points or project.known_points
    )


def _follow_stream(options: argparse.Namespace) -> int:
    for flag, name in _ONLY_FOR_FILES.items():
        if getattr(options, name):
            raise InputError(f"{flag} is for a log in a file. With -, leave it out.")
    stream = None

    def tell(sentence: str) -> None:
        with contextlib.suppress(OSError):
            print(f"covbsm: {sentence}", file=sys.stderr, flush=True)

    def stop(*_: object) -> None:
        # Nothing needs saving, and an exception could get lost in compiled code.
        if stream and stream.skipped:
            with contextlib.suppress(OSError):
                os.write(2, f"covbsm: {stream.summary()}\n".encode())
        os._exit(INTERRUPTED)

    def write(fix: "Fix") -> None:
        record = {
            k: round(v, _DECIMALS[k]) if k in _DECIMALS else v for k, v in fix._asdict().items()
        }
        if globe:
            [[longitude, latitude]] = globe(np.array([[fix.x, fix.y]])).tolist()
            record |= {"latitude": latitude, "longitude": longitude}
        sys.stdout.write(json.dumps(record) + "\n")
        sys.stdout.flush()

    usual = signal.signal(signal.SIGINT, stop)
    try:
        import numpy as np

        import covbsm_utils as cb
        from covbsm_app.locating.stream import Stream
        from covbsm_app.project import on_globe

        project = _load(options)
        model, beacons = project.model, project.beacons
        globe = on_globe(model.plan, project.known_points) if project.known_points else None
        tracker = cb.Tracker(model, beacons, options.seed)
        stream = Stream(tracker, beacons, project.scan_s, write, tell)
        # A forgotten device leaves cycles behind, so a stream must collect garbage as it goes.
        gc.freeze()
        gc.set_threshold(5000, 5, 5)
        # Unbuffered, so that no lock is held when the process ends.
        stream.run(getattr(sys.stdin.buffer, "raw", sys.stdin.buffer).read)
    finally:
        signal.signal(signal.SIGINT, usual)
    if stream.skipped:
        tell(stream.summary())
    return 0
