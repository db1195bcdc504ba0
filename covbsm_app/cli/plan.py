"""Find how many beacons a floor needs and where they go, and write the plan into a folder."""

import argparse
import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from covbsm_app.cli import TARGET_MISSED
from covbsm_app.cli.quoting import add_quote_options, load_quote
from covbsm_app.cli.reading import add_globe_option, add_plan_options, load_plan
from covbsm_app.cli.rooms import add_room_options, own_nodes, room_settings
from covbsm_app.cli.verdict import print_size, print_verdict
from covbsm_app.home import OUTLET_HEIGHT_M, OUTLET_SPACING_M
from covbsm_utils.errors import InputError, warn
from covbsm_utils.files import check_output
from covbsm_utils.planning.methods import METHODS
from covbsm_utils.text import format_list

if TYPE_CHECKING:
    import pandas as pd

    from covbsm_utils.building.floorplan import FloorPlan
    from covbsm_utils.building.floors import Building
    from covbsm_utils.propagation.protocol import AnyModel
    from covbsm_utils.propagation.radio import Radio

_RADIO_OPTIONS = {
    "--threshold": (
        "threshold_dbm",
        "DBM",
        "the weakest signal that the receiver hears, in dBm (default: -90)",
    ),
    "--tx-power": (
        "tx_power_dbm",
        "DBM",
        "the beacons' transmit power, in dBm (default: 0, which gives -59 dBm at 1 m)",
    ),
    "--beacon-height": (
        "beacon_height",
        "M",
        "the mounting height in metres, for sites that have no z (default: 2.2)",
    ),
    "--receiver-height": (
        "receiver_height",
        "M",
        "how high the phone or receiver is held, in metres (default: 1.2)",
    ),
    "--frequency": (
        "frequency_ghz",
        "GHZ",
        "the radio frequency in GHz (default: 2.44, for Bluetooth)",
    ),
    "--noise": (
        "noise_db",
        "DB",
        "how much readings vary, as a standard deviation in dB (default: 6)",
    ),
    "--interval": (
        "interval_ms",
        "MS",
        "the advertising interval in milliseconds: a longer one saves the battery, but scans miss "
        "more beacons (default: 200)",
    ),
}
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
        help="the seconds that the method 'fewest' may spend on proving how many beacons are "
        "needed at least (default: 10)",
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


def add_radio_options(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group("radio")
    add = group.add_argument
    for flag, (name, unit, help_text) in _RADIO_OPTIONS.items():
        add(flag, dest=name, type=float, metavar=unit, help=help_text)
    add(
        "--power-at-1m",
        type=float,
        metavar="DBM",
        help="the signal at 1 m in dBm, which iBeacon data sheets call 'measured power'",
    )
    return group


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
    plan, settings = model.plan, _given_options(options, _DEPLOY_OPTIONS) | room_settings(options)
    if options.known_points:
        on_globe(plan, options.known_points)  # Wrong ones are refused before the work.
    if options.max_error is not None:
        settings.setdefault("method", "accuracy")
    if program_of(plan) or options.room or options.ignore_room:
        settings.setdefault("method", "rooms")
    for name, value in _given_options(options, ["no_mount", "no_coverage"]).items():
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


def _given_options(options: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of the named options that the user gave."""
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def load_model(options: argparse.Namespace) -> "AnyModel":
    """The saved calibration if one was given, or else a model of the plan and the radio."""
    import covbsm_utils as cb
    from covbsm_io.readers import is_home

    radio = _given_options(options, [name for name, _, _ in _RADIO_OPTIONS.values()])
    if options.calibration is not None:
        if radio or options.power_at_1m is not None or options.plan is not None:
            raise InputError(
                "A calibration already has a plan and radio settings. "
                "With --calibration, leave out PLAN and the other radio options."
            )
        return cb.read_calibration(options.calibration)
    if options.plan is not None and is_home(Path(options.plan)):
        radio.setdefault("beacon_height", OUTLET_HEIGHT_M)
    if options.power_at_1m is not None:
        chosen = cb.Radio.from_ibeacon(options.power_at_1m, **radio)
    else:
        chosen = cb.Radio(**radio)
    _warn_if_unusual(chosen, options)
    model: cb.MultiWall = cb.MultiWall(load_plan(options), chosen)
    return model


def radio_for(plan: "FloorPlan | Building") -> "Radio":
    """The usual radio; in a home, with its nodes at the outlets."""
    import covbsm_utils as cb
    from covbsm_utils.building.floors import program_of

    return cb.Radio(beacon_height=OUTLET_HEIGHT_M) if program_of(plan) else cb.Radio()


def _warn_if_unusual(radio: "Radio", options: argparse.Namespace) -> None:
    """Data sheets quote three different powers, and they are easily mixed up."""
    at_1m, doubts = radio.power_at_1m_dbm, []
    if at_1m > -35 and options.power_at_1m is not None:
        doubts.append(
            f"{at_1m:.0f} dBm at 1 m is far more than a beacon gives. If that is Eddystone's "
            f"figure for 0 m, give --power-at-1m {at_1m - 41:.0f}. If it is the transmit power, "
            "give it as --tx-power."
        )
    elif at_1m > -35:
        doubts.append(f"These settings give {at_1m:.0f} dBm at 1 m, far more than a beacon does.")
    if options.power_at_1m is None and radio.tx_power_dbm < -45:
        doubts.append(
            f"A transmit power of {radio.tx_power_dbm:g} dBm is less than any beacon's. If that is "
            "the 'measured power' at 1 m, give it as --power-at-1m."
        )
    if radio.threshold_dbm < -110:
        doubts.append(f"A phone hears down to about -100 dBm, and not {radio.threshold_dbm:g}.")
    for doubt in doubts:
        warn(doubt)


def load_sites(options: argparse.Namespace, plan: "FloorPlan | Building") -> "pd.DataFrame | None":
    """The sites that beacons may use, or None if they may go anywhere."""
    import pandas as pd

    import covbsm_utils as cb
    from covbsm_utils.building.floors import has_levels, program_of

    given = _given_options(options, ["spacing"]) | {"height": options.beacon_height}
    kinds = [options.candidates]
    if program_of(plan) and options.candidates in (None, "walls") and options.sites is None:
        kinds, given = ["walls"], {"spacing": OUTLET_SPACING_M} | given
    elif has_levels(plan) and options.candidates is None and options.sites is None:
        kinds = ["walls", "ceiling"]
    if options.allow_glass and "walls" not in kinds:
        raise InputError("--allow-glass needs --candidates walls.")
    tables = []
    if "walls" in kinds:
        # Where the walls are all of glass, the ceiling may still do.
        with contextlib.suppress(*[InputError] * ("ceiling" in kinds)):
            tables.append(cb.wall_sites(plan, **given, allow_glass=options.allow_glass))
    if "ceiling" in kinds:
        tables.append(cb.ceiling_sites(plan, **given))
    if tables:
        return pd.concat(tables, ignore_index=True)
    if options.spacing is not None:
        raise InputError("--spacing needs --candidates walls or --candidates ceiling.")
    if options.sites is not None:
        return cb.read_sites(options.sites, plan=plan)
    is_example = options.plan is None and options.calibration is None
    return cb.example_sites() if is_example and options.candidates is None else None
