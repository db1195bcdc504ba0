"""Find how many beacons a floor needs and where they go, and write the plan into a folder."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from covbsm_app.cli import TARGET_MISSED
from covbsm_app.cli.model import add_radio_options, given_options, load_model, load_sites
from covbsm_app.cli.quoting import add_quote_options, load_quote
from covbsm_app.cli.reading import add_globe_option, add_plan_options
from covbsm_app.cli.rooms import add_room_options, own_nodes, room_settings
from covbsm_app.cli.verdict import print_size, print_verdict
from covbsm_utils.errors import InputError
from covbsm_utils.files import check_output
from covbsm_utils.planning.methods import METHODS
from covbsm_utils.text import format_list

if TYPE_CHECKING:
    from covbsm_utils.building.floorplan import FloorPlan
    from covbsm_utils.building.floors import Building

_DEPLOY_OPTIONS = (
    "method",
    "n",
    "add",
    "coverage",
    "k",
    "max_error",
    "ideal",
    "spare",
    "right_floor",
    "step",
    "time_limit",
    "seed",
)
_EXAMPLES = """\
examples:
  covbsm plan --out result                       the example office
  covbsm plan floor.dxf --sites outlets.csv --out result
  covbsm plan floor.pdf --scale 1:100 --candidates walls --max-error 3.5 --out result
  covbsm plan floor.png --width 42 --method accuracy --n 20 --out result
  covbsm plan building.ifc --candidates ceiling --out result
  covbsm plan config.yaml --right-room 0.85 --out home      a home with ESPresense
  covbsm plan config.yaml --add 1 --out home

which method?
  You need a certain accuracy:      --max-error 3.5
  You have a number of beacons:     --method accuracy --n 20
  Only the room matters:            --right-room 0.85
  You want a quick, even layout:    --method spread
  You want the paper's CovBSM:      nothing; it is the default, but on real floors
                                    the three above locate as well or better
  Beacons need only be heard:       --method fewest (it locates far less well)

If the size that is printed first looks wrong, see 'covbsm inspect'.
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = _EXAMPLES, argparse.RawDescriptionHelpFormatter
    add = parser.add_argument
    add(
        "plan",
        nargs="?",
        metavar="PLAN",
        help="the floor plan: a drawing, a map, an image, a wall table or a whole building "
        "(default: the example office and its outlets)",
    )
    add("--out", required=True, type=Path, metavar="DIR", help="the folder for the results")

    group = parser.add_argument_group("where beacons may go")
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--sites",
        metavar="CSV",
        help="the places where a beacon can be mounted: a CSV or xlsx table of id, x, y and "
        "optionally z",
    )
    add(
        "--candidates",
        choices=["anywhere", "walls", "ceiling"],
        help="where beacons may go if you have no list of sites (default: anywhere on a single "
        "floor; in a building, on the walls and the ceilings)",
    )
    add = group.add_argument
    add(
        "--spacing",
        type=float,
        metavar="M",
        help="the distance in metres between possible sites on the walls or the ceiling "
        "(default: 3)",
    )
    add(
        "--allow-glass",
        action="store_true",
        help="let the sites on the walls be on glass and doors too",
    )
    add(
        "--installed",
        metavar="CSV",
        help="beacons that are already installed and must stay: a table like that of --sites",
    )
    add(
        "--no-mount",
        metavar="FILE_OR_LAYER",
        help="areas where nothing may be mounted: a file of polygons, or a layer of the plan",
    )
    add(
        "--no-coverage",
        metavar="FILE_OR_LAYER",
        help="areas that need no coverage: a file of polygons, or a layer of the plan",
    )

    add = parser.add_argument_group("targets and search").add_argument
    add(
        "--method",
        choices=METHODS,
        metavar="NAME",
        help="how to choose the beacons: see 'which method?' below. The others are for comparison. "
        f"One of: {', '.join(METHODS)} (default: covbsm)",
    )
    add(
        "--coverage",
        type=float,
        metavar="F",
        help="the share of the floor to cover, from 0 to 1 (default: 0.9, which is 90%%)",
    )
    add("--k", type=int, help="how many beacons a point must hear to count as covered (default: 3)")
    add(
        "--max-error",
        type=float,
        metavar="M",
        help="the error in metres that 75%% of scans must stay within, as forecast for a real "
        "building. It makes 'accuracy' the default method",
    )
    add(
        "--ideal",
        action="store_true",
        help="for research: search, and judge --max-error, as if the building were exactly as "
        "modelled and no packet were lost",
    )
    add(
        "--n",
        type=int,
        help="use exactly this many beacons, counting installed ones (default: as many as the "
        "targets need)",
    )
    add(
        "--add",
        type=int,
        metavar="N",
        help="add this many to the installed beacons, or to a home's own nodes, and give the gain "
        "of each",
    )
    add(
        "--spare",
        action="store_true",
        help="use enough beacons to keep the coverage if any one of them fails",
    )
    add(
        "--right-floor",
        type=float,
        metavar="F",
        help="for several floors: the share of each floor's scans that must be put on it "
        "(default: 0.9)",
    )
    add(
        "--step",
        type=float,
        metavar="M",
        help="the side in metres of the grid cells in which coverage is counted (default: 0.5)",
    )
    add(
        "--time-limit",
        type=float,
        metavar="S",
        help="stop searching after so many seconds, and give the best layout so far. The report "
        "takes a few more (default: no limit)",
    )
    add(
        "--seed",
        type=int,
        metavar="N",
        help="the random seed: the same seed gives the same beacons (default: 0)",
    )

    add_room_options(parser)
    add = add_radio_options(parser).add_argument
    add(
        "--calibration",
        metavar="JSON",
        help="plan with the calibration.json that 'covbsm evaluate' saved, in place of PLAN and "
        "the other radio options",
    )
    add_quote_options(parser)
    add_globe_option(parser)
    add_plan_options(parser)


def run(options: argparse.Namespace) -> int:
    import covbsm_utils as cb
    from covbsm_app.exports.identities import check_majors
    from covbsm_app.project import on_globe
    from covbsm_app.results import FILE_NAMES, save_results
    from covbsm_utils.building.floors import floors_of, program_of

    names = ("plan", "sites", "installed", "no_mount", "no_coverage", "area", "calibration")
    inputs = [getattr(options, name) for name in names]
    check_output(options.out, FILE_NAMES, inputs)
    quote, model = load_quote(options), load_model(options)
    check_majors(quote.major, len(floors_of(model.plan)))
    print_size(model.plan)
    plan, settings = model.plan, given_options(options, _DEPLOY_OPTIONS) | room_settings(options)
    if options.known_points:
        on_globe(plan, options.known_points)  # Wrong ones are refused before the work.
    if options.max_error is not None:
        settings.setdefault("method", "accuracy")
    if program_of(plan) or options.room or options.ignore_room:
        settings.setdefault("method", "rooms")
    for name, value in given_options(options, ["no_mount", "no_coverage"]).items():
        is_layer = options.plan and not Path(value).exists() and not Path(value).suffix
        settings[name] = _load_areas(plan, *((options.plan, value) if is_layer else (value, None)))
    own = None
    if options.installed is not None:
        settings["installed"] = cb.read_sites(options.installed, plan=plan)
    else:
        calibrated = model.beacons if isinstance(model, cb.CalibratedModel) else None
        own = (
            own_nodes(options.plan, plan)
            if calibrated is None
            else calibrated.drop(columns="offset_db")
        )
        if options.add is not None:
            settings["installed"], own = own, None
    deployment = cb.deploy(model, load_sites(options, plan), **settings)
    save_results(
        deployment, options.out, options.input_warnings, options.known_points, inputs, quote
    )
    print_verdict(deployment, options, own)
    return 0 if deployment.targets_met else TARGET_MISSED


def _load_areas(plan: "FloorPlan | Building", file: str, layer: str | None) -> Any:
    """The polygons for a floor; for a building, those for each level that the file has some on."""
    import covbsm_utils as cb
    from covbsm_utils.building.floors import floors_of, has_levels
    from covbsm_utils.building.levels import one_or_by_level

    areas, errors = {}, []
    for level, floor in floors_of(plan).items():
        try:
            areas[level] = cb.read_areas(file, floor, layer)
        except InputError as error:
            errors.append(error)
    if not areas:
        raise errors[0]
    if has_levels(plan):
        print(f"The areas in {layer or Path(file).name} hold on level {format_list(areas)}.")
    return one_or_by_level(areas)
