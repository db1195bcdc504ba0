"""Check installed beacons against a survey: the real error, faulty beacons, and what to change."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from covbsm_app.cli import TARGET_MISSED, evaluate_home
from covbsm_app.cli.reading import (
    add_globe_option,
    add_plan_options,
    load_plan,
    load_project,
    read_plan_keywords,
)
from covbsm_app.own_files import earlier_results, write_results
from covbsm_utils.errors import InputError, check_int, warn
from covbsm_utils.files import check_output
from covbsm_utils.text import format_level

if TYPE_CHECKING:
    import pandas as pd

    from covbsm_app.check.advice import Advice
    from covbsm_app.check.checkup import Checkup
    from covbsm_app.check.floor_checkup import FloorCheckup, Intent
    from covbsm_app.project import Project
    from covbsm_utils.building.floorplan import FloorPlan
    from covbsm_utils.building.floors import Building
    from covbsm_utils.localization.survey import Survey

# Of these, 'covbsm plan' writes only project.json, so that the two can share a folder.
_FILE_NAMES = (
    "evaluation.html",
    "evaluation.png",
    "evaluation.json",
    "calibration.json",
    "keep.csv",
    "project.json",
)
_OWN_LIST, _ON_GLOBE = "checked_beacons.csv", "checked_beacons.geojson"
_INPUTS = (
    *("plan", "area", "beacons", "sites", "planned"),
    *("survey", "test"),
)
_TARGETS = ("coverage", "k", "max_error")
_MOST_FAULTS_PRINTED = 6
_EXAMPLES = """\
examples:
  a phone's log, and the taps that walk.html saved:
    covbsm evaluate result --survey log.zip --positions taps.csv --out checked
  a table or a ROS bag that has its own positions:
    covbsm evaluate floor.dxf --beacons beacons.csv --survey walk.csv --out checked
  which outlets need a beacon too, for an error of 3.5 m?
    covbsm evaluate floor.dxf --beacons beacons.csv --survey walk.csv \\
        --max-error 3.5 --sites outlets.csv --out checked
  which 12 beacons to keep?
    covbsm evaluate floor.dxf --beacons beacons.csv --survey walk.csv --keep 12

The report is evaluation.html. Give the folder to 'covbsm locate' for positions.
The exit status is 3 if a target that is given here is missed, and 0 even if beacons are faulty.
"""
_SURVEY_OPTIONS = {
    "--survey-units": (
        "units",
        "the unit of positions, if their column's heading has none (default: m)",
    ),
    "--time-units": (
        "time_units",
        "the unit of times, if their column's heading has none: s, ms, us or ns (default: "
        "worked out from the times)",
    ),
    "--pose-topic": ("pose_topic", "for a ROS bag: the topic with the robot's positions"),
    "--rssi-topic": (
        "rssi_topic",
        "for a ROS bag: the topic with the signal readings; * matches any text",
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = _EXAMPLES, argparse.RawDescriptionHelpFormatter
    add = parser.add_argument
    add(
        "plan",
        nargs="?",
        metavar="PLAN",
        help="the folder that 'covbsm plan' or 'covbsm evaluate' wrote; or else the floor plan: a "
        "drawing, a map, an image, a wall table or a whole building. Without it no walls are "
        "known, and there is no forecast and no advice on where to add beacons",
    )
    add(
        "--beacons",
        metavar="CSV",
        help="the installed beacons: a CSV or xlsx table of id, x, y and optionally z. For a "
        "phone's log it also needs each one's address, or its uuid, major and minor (default: "
        "those in the folder)",
    )
    add(
        "--survey",
        required=True,
        metavar="FILE",
        help="the readings from a walk: a logging app's export, a table of time, x, y, beacon and "
        "rssi, or a ROS bag",
    )
    add(
        "--positions",
        action="append",
        metavar="CSV",
        help="for a survey without x and y: a table of time, x and y, such as walk.html's "
        "taps.csv. In a building, repeat it for each floor's",
    )
    add("--test", metavar="FILE", help="a second survey, used only to measure the error")
    add(
        "--test-positions",
        action="append",
        metavar="CSV",
        help="the same as --positions, for the second survey",
    )
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="the folder for the report, the calibration and the tables (default: nothing is "
        "saved, and more is printed)",
    )

    add = parser.add_argument_group("targets and advice").add_argument
    add(
        "--planned",
        metavar="JSON",
        help="the summary.json that 'covbsm plan' wrote, for its radio settings and targets "
        "(default: the one beside the list of beacons, if there is one)",
    )
    add(
        "--max-error",
        type=float,
        metavar="M",
        help="the error in metres that 75%% of scans must stay within (default: as planned)",
    )
    add(
        "--coverage",
        type=float,
        metavar="F",
        help="the share of the floor to cover, from 0 to 1 (default: as planned, or 0.9)",
    )
    add("--k", type=int, help="how many beacons a covered point hears (default: as planned, or 3)")
    add("--sites", metavar="CSV", help="the places where a beacon can be added (default: anywhere)")
    add(
        "--keep",
        type=int,
        metavar="N",
        help="how many beacons to keep (default: the fewest that keep the coverage, and meet "
        "--max-error or else have at most 5%% more error than all of them)",
    )

    add = parser.add_argument_group("calibrating").add_argument
    add(
        "--scan",
        type=float,
        metavar="S",
        help="how many seconds of readings make one scan (default: as last checked, or 1)",
    )
    add(
        "--frequency",
        type=float,
        metavar="GHZ",
        help="the radio frequency in GHz (default: as planned, or 2.44 for Bluetooth)",
    )
    add(
        "--seed",
        type=int,
        default=0,
        metavar="N",
        help="the random seed: the same seed gives the same results (default: 0)",
    )
    add = parser.add_argument_group("reading the survey").add_argument
    for flag, (name, help_text) in _SURVEY_OPTIONS.items():
        add(flag, dest=f"survey_{name}", metavar="TEXT", help=help_text)
    add(
        "--clock-offset",
        type=float,
        metavar="S",
        help="the seconds by which the log's clock is ahead of that of the positions (default: "
        "the clocks are checked, and only a difference of time zones is corrected)",
    )
    add(
        "--message-file",
        action="append",
        default=[],
        metavar="MSG",
        help="for a ROS bag that does not describe its signal messages: their .msg file. Repeat "
        "it for each file",
    )
    add_globe_option(parser)
    add_plan_options(parser)


def run(options: argparse.Namespace) -> int:
    import covbsm_utils as cb
    from covbsm_app.check import findings
    from covbsm_app.check.checkup import advise_floors, check_installation
    from covbsm_app.project import on_globe
    from covbsm_utils.progress import progress

    if evaluate_home.has_no_positions(options):
        return evaluate_home.run(options)
    project = load_project(options)
    options.scan = (project.scan_s if project else 1.0) if options.scan is None else options.scan
    if project:
        options.beacons = project.beacons_file
        options.known_points = options.known_points or project.known_points
    elif options.beacons is None:
        raise InputError("Give the folder that 'covbsm plan' wrote, or a list as --beacons.")
    if options.out:
        inputs = [getattr(options, name) for name in _INPUTS] + options.message_file
        inputs += (options.positions or []) + (options.test_positions or [])
        check_output(options.out, _file_names(options), inputs)
    if options.test_positions and not options.test:
        raise InputError("--test-positions needs the second survey. Give it as --test.")
    if options.clock_offset is not None and not (options.positions or options.test_positions):
        raise InputError("--clock-offset compares a log with its positions. Give --positions too.")
    plan = project.model.plan if project and project.has_plan else _load_plan(options, project)
    if options.known_points:
        on_globe(plan, options.known_points)  # Wrong ones are refused before the work.
    if project and not _has_own_units(options):
        beacons = project.beacons
    else:
        beacons = cb.read_sites(options.beacons, units=options.survey_units, plan=plan)
    if options.keep is not None:
        check_int("--keep", options.keep, 1, len(beacons))
    intent, sites = _load_intent(options, project, plan, len(beacons)), None
    if plan and options.sites:
        # Sites that cannot be used are found before the work.
        sites = cb.read_sites(options.sites, plan=plan)
        model: cb.MultiWall = cb.MultiWall(plan)
        cb.assess(model, beacons, sites=sites, installed=beacons, **intent.targets)
    survey, test = _load_survey(options, options.survey, options.positions, beacons, plan), None
    if options.test:
        test = _load_survey(options, options.test, options.test_positions, beacons, plan)

    checkup = check_installation(plan, survey, intent, test, options.scan, options.seed)
    floors, advice = checkup.floors, advise_floors(checkup, sites, options.keep)
    warned = list(dict.fromkeys([*checkup.found.warnings, *options.input_warnings]))
    if options.out:
        with progress("Making the report"):
            _save(checkup, advice, beacons, warned, options)
    faults = findings.faults(checkup)
    for level, floor in floors.items():
        lines = _findings(floor, advice[level], faults[faults["level"] == level], options)
        heading = [f"\n{format_level(level, 'Level')}"] * bool(level)
        print("\n".join([*heading, *lines]))
    print(_verdict(checkup, len(warned), options))
    is_missed = any(
        (floor.misses_error and options.max_error is not None)
        or (floor.misses_coverage and (options.coverage, options.k) != (None, None))
        for floor in floors.values()
    )
    return TARGET_MISSED if is_missed else 0


def _has_own_units(options: argparse.Namespace) -> bool:
    """Whether --survey-units holds for the list too. A results folder's own is in metres."""
    from covbsm_app.project import is_project

    is_ours = options.beacons is None or (
        options.plan is not None
        and is_project(options.plan)
        and Path(options.beacons).parent.samefile(options.plan)
    )
    return options.survey_units is not None and not is_ours


def _list_name(options: argparse.Namespace) -> str | None:
    """The list's name, if it is in the folder for the results and so needs no copy there."""
    if options.beacons is None or _has_own_units(options):
        return None
    given = Path(options.beacons)
    return given.name if given.resolve().parent == options.out.resolve() else None


def _file_names(options: argparse.Namespace) -> list[str]:
    own_list = [_OWN_LIST] * (_list_name(options) is None)
    return [*_FILE_NAMES, *own_list, *[_ON_GLOBE] * bool(options.known_points)]


def _load_plan(
    options: argparse.Namespace, project: "Project | None"
) -> "FloorPlan | Building | None":
    if options.plan is not None and not project:
        return load_plan(options)
    needs_plan = ("sites", "planned", "coverage", "k")
    if read_plan_keywords(options) or any(getattr(options, n) is not None for n in needs_plan):
        raise InputError(
            "These options need the floor plan. Name it first: covbsm evaluate PLAN --beacons ..."
        )
    warn(
        "No floor plan was given, so the floor is taken to be the space around the survey and the "
        "beacons, with no walls. There is no forecast, and a beacon behind a thick wall may look "
        "faulty. If you have a plan, name it first: covbsm evaluate PLAN --beacons ..."
    )
    return None


def _load_intent(
    options: argparse.Namespace,
    project: "Project | None",
    plan: "FloorPlan | Building | None",
    count: int,
) -> "Intent":
    """What the beacons were planned for, and over it whatever the options say."""
    from covbsm_app.check.floor_checkup import Intent
    from covbsm_app.check.intents import intent_from_record, read_intent

    intent = Intent()
    beside = (Path(options.plan) if project else Path(options.beacons).parent) / "summary.json"
    if plan and options.planned:
        intent = read_intent(options.planned, plan, count)
    elif project and project.intent:
        intent = intent_from_record(project.intent, beside.with_name("project.json"))
    elif plan and beside.is_file():
        try:
            intent = read_intent(beside, plan, count)
        except InputError as error:
            doubt = f"{error} Its radio settings and targets are not used."
            warn(doubt)
    if intent.source:
        print(intent.source)
    if options.frequency is not None:
        intent = replace(intent, radio=replace(intent.radio, frequency_ghz=options.frequency))
    given = {name: getattr(options, name) for name in _TARGETS}
    given = {name: value for name, value in given.items() if value is not None}
    return replace(intent, targets=intent.targets | given)


def _load_survey(
    options: argparse.Namespace,
    file: str,
    positions: list[str] | None,
    beacons: "pd.DataFrame",
    plan: "FloorPlan | Building | None",
) -> "Survey":
    """Read a survey, and say how: which columns were used, and what was left out."""
    import covbsm_utils as cb

    keywords = {name: getattr(options, f"survey_{name}") for name, _ in _SURVEY_OPTIONS.values()}
    if positions:
        keywords |= {"positions": positions, "clock_offset_s": options.clock_offset}
    survey = cb.read_survey(
        file, beacons, plan=plan, message_files=options.message_file, **keywords
    )
    for note in survey.notes:
        if note not in options.input_warnings:
            print(note, flush=True)
    return survey


def _save(
    checkup: "Checkup",
    advice: "dict[str, Advice]",
    beacons: "pd.DataFrame",
    warned: list[str],
    options: argparse.Namespace,
) -> None:
    from covbsm_app.check.intents import intent_record
    from covbsm_app.check.pictures import evaluation_png
    from covbsm_app.check.report import checkup_html
    from covbsm_app.check.tables import checkup_files
    from covbsm_app.exports.overlays import beacons_geojson
    from covbsm_app.project import on_globe, project_json

    plan, known_points = checkup.model.plan, options.known_points
    checked = {"intent": intent_record(checkup.intent), "scan_s": checkup.scan_s}
    checked |= {"has_plan": checkup.has_plan}
    listed = _list_name(options) or _OWN_LIST
    contents: dict[str, str | bytes] = {
        "evaluation.html": checkup_html(checkup, advice, warned),
        "evaluation.png": evaluation_png(checkup.floors, advice),
        **checkup_files(checkup, advice, beacons, options.keep, warned),
        "project.json": project_json("calibration.json", listed, known_points, **checked),
    }
    if known_points:
        placed = beacons.assign(z=checkup.model.beacons["z"].to_numpy())
        contents[_ON_GLOBE] = beacons_geojson(plan, placed, on_globe(plan, known_points))
    unused = earlier_results(options.out, {_OWN_LIST, _ON_GLOBE} - {listed}, "evaluation.json")
    write_results({options.out / name: contents[name] for name in _file_names(options)}, unused)


def _findings(
    checkup: "FloorCheckup", advice: "Advice", faults: "pd.DataFrame", options: argparse.Namespace
) -> Iterator[str]:
    """A few lines; and if there is no report, before them the figures that it would have had."""
    from covbsm_app.check import findings

    yield findings.calibration_sentence(checkup)
    if not options.out:
        yield from findings.calibration_details(checkup)
        tested_on = "the test survey" if options.test else "the scans used to calibrate"
        yield f"\nError in metres on {tested_on}. The last row is for places left out of the fit."
        yield checkup.percentiles.to_string(float_format="{:.2f}".format) + "\n"
    yield from findings.accuracy_sentences(checkup)
    yield from findings.fault_sentences(
        faults.head(_MOST_FAULTS_PRINTED) if options.out else faults
    )
    if options.out and len(faults) > _MOST_FAULTS_PRINTED:
        yield f"The report has {len(faults) - _MOST_FAULTS_PRINTED:,} more to check."
    yield from findings.advice_sentences(
        checkup, advice, 8 if options.out else len(advice.could_go)
    )


def _verdict(checkup: "Checkup", warned: int, options: argparse.Namespace) -> str:
    from covbsm_app.check import findings

    last = f"{findings.headline(checkup)} {findings.faulty_sentence(checkup)}".rstrip()
    if checkup.acceptance:
        last = f"{checkup.acceptance[1]}\n{last}"
    if checkup.has_several_floors:
        last = "\n".join(["", *findings.right_floor_sentences(checkup), last])
    if warned:
        last += f" {warned} warning{'s' * (warned > 1)} can change the answer."
    if options.out:
        return f"{last} Open {options.out / 'evaluation.html'} for the report."
    return f"{last} Give --out DIR for a report with maps."
