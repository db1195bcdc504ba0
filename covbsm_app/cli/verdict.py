"""What 'covbsm plan' prints: the size of the plan first, and the verdict last."""

import argparse
import sys
from typing import TYPE_CHECKING

from covbsm_utils.text import format_level, format_list, format_percent

if TYPE_CHECKING:
    import pandas as pd

    from covbsm_utils.building.floorplan import FloorPlan
    from covbsm_utils.building.floors import Building
    from covbsm_utils.planning.deployment import Deployment


def print_size(plan: "FloorPlan | Building") -> None:
    from covbsm_utils.building.floors import floors_of

    for level, floor in floors_of(plan).items():
        wall_m = floor.solid_walls.eval("((x2 - x1) ** 2 + (y2 - y1) ** 2) ** 0.5").sum()
        name, sides = (
            format_level(level, "Level") if level else "Plan",
            "{:,.1f} × {:,.1f} m".format(*floor.size),
        )
        print(f"{name}: {sides}, {floor.area.area:,.0f} m² of floor, {wall_m:,.0f} m of wall.")
    sys.stdout.flush()


def print_verdict(
    deployment: "Deployment", options: argparse.Namespace, own: "pd.DataFrame | None" = None
) -> None:
    """`own` are the nodes of a home's file, if the plan was made without them."""
    from covbsm_app.guesses import UNCONFIRMED_VERDICT, guessed_walls
    from covbsm_app.home.report import has_target
    from covbsm_app.report import right_room
    from covbsm_utils.building.floors import program_of

    met = "The targets are met in the model" if has_target(deployment) else "This is a simulation"
    if program_of(deployment.model.plan):
        noun, names = "node", _print_home(deployment, own)
    else:
        noun, names = "beacon", {}
        _print_forecast(deployment, options)
        if right_room.is_for_rooms(deployment):
            print(*right_room.right_room_sentences(deployment, noun), sep="\n")
    if deployment.settings.get("add") is not None or deployment.method == "given":
        for sentence in right_room.change_sentences(deployment, noun, names):
            print(sentence)
    if guess := guessed_walls(deployment):
        print(guess.message)
        met = UNCONFIRMED_VERDICT
    verdict = met if deployment.targets_met else "A target is not met"
    if deployment.method == "given":
        for note in deployment.notes:
            print(note)
    if warned := len({*deployment.warnings, *options.input_warnings}):
        verdict += f"; {warned} warning{'s' * (warned > 1)} can change the answer"
    report = (
        f" Open {options.out / 'report.html'} to see where each {noun} goes." if options.out else ""
    )
    print(f"{verdict}.{report}")


def _print_home(deployment: "Deployment", own: "pd.DataFrame | None") -> dict[str, str]:
    """Returns the nodes' names by their ids."""
    import covbsm_utils as cb
    from covbsm_app.home.nodes import node_table
    from covbsm_app.report.right_room import right_room_sentences, room_rows

    nodes = node_table(deployment)
    print(f"{len(nodes)} node{'s' * (len(nodes) != 1)}: {format_list(nodes['name'], most=30)}.")
    for sentence in right_room_sentences(deployment, "node"):
        print(sentence)
    if rows := room_rows(deployment)[:3]:
        worst = (
            f"{room} {share}" + f", taken for {other}" * bool(other) for room, share, other in rows
        )
        print(f"The worst rooms: {'; '.join(worst)}.")
    if own is not None and rows:
        same = {name: deployment.settings[name] for name in ("estimator", "room_weights")}
        share = cb.assess(deployment.model, own, **same).right_room
        print(
            f"Your own {len(own)} give {share:.1%} where they are. This plan starts afresh. To "
            "keep them, give --add N, or name the file as --installed too."
        )
    return dict(zip(nodes["site"], nodes["name"], strict=True))


def _print_forecast(deployment: "Deployment", options: argparse.Namespace) -> None:
    from covbsm_app.cli.quoting import load_quote
    from covbsm_app.report.page import method_advice
    from covbsm_app.report.promise import promise_for
    from covbsm_app.report.quote import bill_of_materials

    count, k = len(deployment.beacons), deployment.settings["k"]
    covered = format_percent(deployment.coverage, deployment.settings["coverage"])
    print(f"{count} beacons; {covered} of the area hears at least {k}.")
    if deployment.lower_bound:
        print(f"These sites need at least {deployment.lower_bound} beacons to meet the target.")
    low_m, high_m = deployment.error_range
    print(
        f"Forecast: 75% of scans are located within {deployment.expected_error:.2f} m "
        f"(likely {low_m:.1f} to {high_m:.1f} m in the real building), and 95% within "
        f"{deployment.error_p95:.1f} m.\n"
        f"With fading and lost packets, {deployment.scan_coverage:.0%} of scans hear at least {k}. "
        f"You can promise {max(promise_for(deployment).error_m.values()):.1f} m."
    )
    if deployment.method != "spread":
        spread = f"As many beacons, spread evenly, give {deployment.spread_error:.2f} m."
        print(f"{spread} {method_advice(deployment)}".strip())
    if len(floors := deployment.floors) > 1:
        counts = (
            f"{len(floor.beacons)} on {format_level(level)}" for level, floor in floors.items()
        )
        print(
            f"{deployment.right_floor:.0%} of scans are put on the right floor. "
            f"Beacons: {format_list(counts)}."
        )
    if options.ideal:
        print(f"Under ideal conditions, 75% would be within {deployment.ideal_error:.2f} m.")
    if options.price is not None:
        bill = bill_of_materials(deployment, load_quote(options))
        print(f"Buy {bill['to_buy']} with the spare stock, for {bill['cost']:,.2f}.")
