"""What 'covbsm evaluate' does with a log that has no positions: nodes that hear nodes, or rooms."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from covbsm_app.cli.model import radio_for
from covbsm_app.cli.reading import load_plan, load_project
from covbsm_app.cli.rooms import own_nodes
from covbsm_utils.errors import InputError
from covbsm_utils.files import check_output, read_bytes
from covbsm_utils.text import format_list

if TYPE_CHECKING:
    import pandas as pd

    from covbsm_utils.calibration.model import CalibratedModel
    from covbsm_utils.propagation.protocol import AnyModel

_ROOMS, _NODES = "measured_rooms.csv", "checked_beacons.csv"


def has_no_positions(options: argparse.Namespace) -> bool:
    """Whether the survey is ESPresense's messages, or a log or a folder labelled by room.

    A survey that is missing or empty is refused.
    """
    from covbsm_io.tables.bag_files import is_bag
    from covbsm_io.tables.room_logs import has_only_rooms
    from covbsm_io.tables.rounds import is_recording

    if options.positions or is_bag(survey := options.survey):
        return False
    files = _recorded_files(Path(survey))
    if Path(survey).is_dir():
        return options.plan is not None and any(map(is_recording, files))
    return is_recording(survey) or has_only_rooms(survey)


def _recorded_files(survey: Path) -> list[Path]:
    """The file, or those of a folder. If none has any content to tell its kind by, it raises."""
    files = sorted(survey.iterdir()) if survey.is_dir() else [survey]
    if files and not any(file.exists() and file.stat().st_size for file in files):
        read_bytes(files[0])  # Its error says whether the file is missing or empty.
    return files


def run(options: argparse.Namespace) -> int:
    import covbsm_utils as cb
    from covbsm_app.own_files import write_results
    from covbsm_app.project import PROJECT, project_json
    from covbsm_io.tables.rounds import is_recording
    from covbsm_io.tables.table import csv_text
    from covbsm_utils.saved.calibrations import calibration_json

    if options.plan is None:
        raise InputError("This log needs the rooms. Name the home's file or folder first.")
    if project := load_project(options):
        model, nodes = project.model, project.beacons
    else:
        plan = load_plan(options)
        model = cb.MultiWall(plan, radio_for(plan))
        nodes = cb.read_sites(options.beacons, plan=plan) if options.beacons else None
        if nodes is None and (nodes := own_nodes(options.plan, plan)) is None:
            raise InputError(f"{options.plan} lists no fixed nodes. Give them as --beacons.")
    is_between_nodes = is_recording(options.survey)
    names = ["calibration.json", PROJECT, _NODES] if is_between_nodes else [_ROOMS]
    if options.out:
        check_output(options.out, names, [options.plan, options.survey, options.beacons])
    if is_between_nodes:
        fitted = cb.calibrate_nodes(model.plan, options.survey, nodes, model.radio)
        _print_fit(fitted, model, nodes)
        record = project_json("calibration.json", _NODES, project.known_points if project else None)
        texts = [calibration_json(fitted), record, csv_text(nodes)]
    else:
        measured = cb.evaluate_rooms(model, options.survey, nodes, scan_s=options.scan or 1.0)
        _print_rooms(measured, model, nodes)
        texts = [csv_text(measured.round(3))]
    if options.out:
        write_results({options.out / name: text for name, text in zip(names, texts, strict=True)})
        print(f"Wrote {format_list(names)} into {options.out}.")
    elif is_between_nodes:
        print("To locate or plan with this, save it with --out.")
    return 0


def _print_fit(fitted: "CalibratedModel", model: "AnyModel", nodes: "pd.DataFrame") -> None:
    import covbsm_utils as cb
    from covbsm_utils.building.floors import floors_of

    summary, floors = fitted.summary(), floors_of(fitted.plan).values()
    materials = {name: own for floor in floors for name, own in floor.materials.items()}
    losses = [
        f"{name} {scale * float(materials[name].loss_db()):.1f} dB"
        for name, scale in fitted.wall_scales.items()
        if name in materials
    ]
    slabs = summary.get("slab_loss_db", {}).items()
    losses += [f"the floor of {level} {loss_db:.1f} dB" for level, loss_db in slabs]
    offsets = (f"{name} {db:+z.0f}" for name, db in summary["beacon_offsets_db"].items())
    print(f"{summary['links']} links between the nodes fit within {summary['rms_db']:.1f} dB.")
    print(f"Losses: {format_list(losses, most=20)}.")
    print(
        f"How much better each node hears than the average, in dB: {format_list(offsets, most=50)}."
    )
    before, after = (cb.assess(own, nodes).right_room for own in (model, fitted))
    if before is not None:
        print(
            f"With this model, the forecast of the right room is {after:.0%}. It was {before:.0%}."
        )


def _print_rooms(measured: "pd.DataFrame", model: "AnyModel", nodes: "pd.DataFrame") -> None:
    import covbsm_utils as cb
    from covbsm_app.report.right_room import ESTIMATOR_NAMES
    from covbsm_utils.localization.which_room import with_level

    if measured.empty:
        raise InputError("The plan has no rooms to tell apart. 'covbsm inspect' shows them.")
    for row in measured.sort_values("posterior_mean", kind="stable").itertuples():
        mistake = f"; otherwise mostly {row.taken_for}" * bool(row.taken_for)
        print(f"{row.room}: right in {row.posterior_mean:.0%} of {row.scans:,} scans{mistake}.")
    for estimator, name in ESTIMATOR_NAMES.items():
        shares = cb.assess(model, nodes, estimator=estimator).room_shares
        rooms = map(with_level, shares["room"], shares.get("level", [""] * len(shares)))
        forecast = measured["room"].map(dict(zip(rooms, shares["right_room"], strict=True)))
        share, expected = (
            (measured["scans"] * own).sum() / measured["scans"].sum()
            for own in (measured[estimator], forecast)
        )
        print(
            f"Measured, {name.format('node')} put {share:.0%} in the right room; the forecast for "
            f"these rooms is {expected:.0%}."
        )
