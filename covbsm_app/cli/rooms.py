"""The options for the right room, and what a home's file implies, shared by the subcommands."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from covbsm_utils.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from covbsm_utils.building.floors import Place

_ESTIMATORS = {"ours": "posterior_mean", "nearest": "nearest", "centroid": "centroid"}


def add_room_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the right room").add_argument
    add(
        "--right-room",
        type=float,
        metavar="F",
        help="the share of scans that must be put in their true room, from 0 to 1. It makes "
        "'rooms' the default method (default: for a home, 0.85)",
    )
    add(
        "--room",
        action="append",
        default=[],
        metavar="NAME=WEIGHT",
        help="a room that counts so many times as much, as in Bedroom=3. Repeat it for each",
    )
    add(
        "--ignore-room",
        action="append",
        default=[],
        metavar="NAME",
        help="a room that need not be right. Repeat it for each",
    )
    add(
        "--estimator",
        choices=[*_ESTIMATORS, "posterior_mean"],
        metavar="NAME",
        help="what will locate the scans, for the forecast and the search: ours, as in 'covbsm "
        "locate'; nearest, the strongest beacon or node; or centroid (default: ours)",
    )


def room_settings(options: argparse.Namespace) -> dict[str, Any]:
    """Those options, as keywords of `deploy` and `assess`."""
    weights: dict[str, Any] = dict.fromkeys(options.ignore_room, 0)
    for name, equals, weight in (text.rpartition("=") for text in options.room):
        try:
            weights[name.strip()] = float(weight.replace(",", ".") if equals else "")
        except ValueError:
            raise InputError("--room takes a name and a weight, as in --room Bedroom=3.") from None
    settings = {"right_room": options.right_room, "room_weights": weights or None}
    settings["estimator"] = _ESTIMATORS.get(options.estimator, options.estimator)
    return {name: value for name, value in settings.items() if value is not None}


def own_nodes(file: str | None, plan: "Place") -> "pd.DataFrame | None":
    """The nodes that a home's file lists, if it is one and has any."""
    from covbsm_io.readers import is_home
    from covbsm_io.tables.sites import read_sites

    if file is None or not is_home(Path(file)):
        return None
    nodes = read_sites(file, plan=plan)
    if "level" in nodes and len(nodes):
        # Some of the file's floors may not have been asked for.
        from covbsm_utils.building.floors import floors_of

        nodes = nodes[nodes["level"].isin([f.source.level for f in floors_of(plan).values()])]
    return nodes.reset_index(drop=True) if len(nodes) else None
