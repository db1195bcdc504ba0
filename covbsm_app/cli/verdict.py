"""What 'covbsm plan' prints: the size of the plan first, and the verdict last."""

import argparse
import sys
from typing import TYPE_CHECKING

from covbsm_utils.text import format_level, format_list, format_percent

if TYPE_CHECKING:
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


def print_verdict(deployment: "Deployment", options: argparse.Namespace) -> None:
    from covbsm_app.report.page import method_advice

    count, k = len(deployment.beacons), deployment.settings["k"]
    covered = format_percent(deployment.coverage, deployment.settings["coverage"])
    print(f"{count} beacons; {covered} of the area hears at least {k}.")
    if deployment.lower_bound is not None:
        print(f"These sites need at least {deployment.lower_bound} beacons to meet the target.")
    low_m, high_m = deployment.error_range
    print(
        f"Forecast: 75% of scans are located within {deployment.expected_error:.2f} m "
        f"(likely {low_m:.1f} to {high_m:.1f} m in the real building), and 95% within "
        f"{deployment.error_p95:.1f} m.\n"
        f"With fading and lost packets, {deployment.scan_coverage:.0%} of scans hear at least {k}."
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
    verdict = (
        "The targets are met in the model" if deployment.targets_met else "A target is not met"
    )
    if warned := len({*deployment.warnings, *options.input_warnings}):
        verdict += f"; {warned} warning{'s' * (warned > 1)} can change the answer"
    print(f"{verdict}. Open {options.out / 'report.html'} to see where each beacon goes.")
