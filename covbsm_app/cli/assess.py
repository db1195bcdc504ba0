"""Forecast how well a layout of your own does, and say which beacon or node is better moved."""

import argparse
from pathlib import Path

from covbsm_app.cli import TARGET_MISSED
from covbsm_app.cli.model import add_radio_options, load_model, load_sites
from covbsm_app.cli.reading import add_plan_options, load_project
from covbsm_app.cli.rooms import add_room_options, own_nodes, room_settings
from covbsm_app.cli.verdict import print_size, print_verdict
from covbsm_utils.errors import InputError
from covbsm_utils.files import check_output

_EXAMPLES = """\
examples:
  covbsm assess config.yaml                      a home's own nodes
  covbsm assess config.yaml --estimator nearest --out mine
  covbsm assess floor.dxf --beacons installed.csv
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = _EXAMPLES, argparse.RawDescriptionHelpFormatter
    add = parser.add_argument
    add("plan", metavar="PLAN", help="a home's file, a folder of results, or any floor plan")
    add("--beacons", metavar="CSV", help="the layout (default: that of the home or the folder)")
    add("--sites", metavar="CSV", help="where one may move to (default: for a home, any wall)")
    add("--out", type=Path, metavar="DIR", help="a folder for a report (default: only print)")
    add_room_options(parser)
    add_radio_options(parser)
    add_plan_options(parser)
    # What the steps that it shares with 'covbsm plan' ask for.
    unused = ("calibration", "candidates", "spacing", "price")
    parser.set_defaults(**dict.fromkeys(unused), allow_glass=False, ideal=False)


def run(options: argparse.Namespace) -> int:
    import covbsm_utils as cb
    from covbsm_app.results import FILE_NAMES, save_results

    project, settings = load_project(options), room_settings(options)
    inputs = [
        options.plan,
        options.beacons,
        options.sites,
        project.beacons_file if project else None,
    ]
    if options.out:
        check_output(options.out, FILE_NAMES, inputs)
    model = project.model if project else load_model(options)
    print_size(plan := model.plan)
    if project or options.beacons:
        beacons = project.beacons if project else cb.read_sites(options.beacons, plan=plan)
    elif (beacons := own_nodes(options.plan, plan)) is None:
        raise InputError(f"{options.plan} lists no beacons or fixed nodes. Give them as --beacons.")
    found = cb.assess(model, beacons, sites=load_sites(options, plan), **settings)
    if options.out:
        save_results(found, options.out, options.input_warnings, inputs=inputs)
    print_verdict(found, options)
    return 0 if found.targets_met else TARGET_MISSED
