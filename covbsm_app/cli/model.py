"""The model and the sites that the options describe, shared by the subcommands."""

import argparse
import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from covbsm_app.cli.reading import load_plan
from covbsm_app.home import OUTLET_HEIGHT_M, OUTLET_SPACING_M
from covbsm_utils.errors import InputError, warn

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


def given_options(options: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of the named options that the user gave."""
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def load_model(options: argparse.Namespace) -> "AnyModel":
    """The saved calibration if one was given, or else a model of the plan and the radio."""
    import covbsm_utils as cb
    from covbsm_io.readers import is_home

    radio = given_options(options, [name for name, _, _ in _RADIO_OPTIONS.values()])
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

    given = given_options(options, ["spacing"]) | {"height": options.beacon_height}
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
