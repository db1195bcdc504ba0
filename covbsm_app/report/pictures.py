"""The report's pictures, each sized for a printed page."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.geometry import Floats
from covbsm_utils.plots.deployment import plot_constraints, plot_error_map
from covbsm_utils.plots.figures import COLOURS, PageFigure, aspect_ratio, legend_below
from covbsm_utils.plots.maps import plot_heard, plot_map
from covbsm_utils.plots.plan import plot_beacons

if TYPE_CHECKING:
    from covbsm_utils.planning.deployment import Deployment

# Beside a map, and below it.
_MARGINS_IN = np.array([1.1, 1.2])


def signal_figures(
    deployment: "Deployment", points: Floats, step: float, strongest: Floats
) -> list[Figure]:
    """Maps of the first and the last row of `strongest`, in dBm, with the same colours."""
    model = deployment.model
    threshold_dbm = model.radio.threshold_dbm
    scale: dict[str, Any] = {
        "vmin": threshold_dbm,
        "vmax": max(np.ceil(strongest.max()), threshold_dbm + 10),
    }
    figures = []
    for dbm in strongest[[0, -1]]:
        figure, ax = page_figure(deployment.model.plan)
        plot_map(model.plan, points, dbm, ax, step=step, **scale)
        plot_constraints(deployment, ax)
        plot_beacons(deployment.beacons, ax)
        figures.append(figure)
    return figures


def gaps_figure(deployment: "Deployment", gaps: pd.DataFrame) -> Figure:
    """How many beacons each cell hears, with a number on each of `gaps`."""
    figure, ax = page_figure(deployment.model.plan)
    k, step = deployment.settings["k"], deployment.settings["step"]
    plot_heard(deployment.model.plan, deployment.points, deployment.heard, ax, k=k, step=step)
    plot_constraints(deployment, ax)
    plot_beacons(deployment.beacons, ax)
    for number, gap in enumerate(gaps[["x", "y"]].to_numpy(), 1):
        boxed_label(ax, gap, str(number))
    return figure


def error_figure(deployment: "Deployment") -> Figure:
    """The forecast error of a single scan."""
    figure, ax = page_figure(deployment.model.plan)
    plot_error_map(deployment, ax)
    plot_constraints(deployment, ax)
    plot_beacons(deployment.beacons, ax)
    return figure


def curve_figure(deployment: "Deployment") -> Figure:
    """Coverage, and the expected error where it is known, against the number of beacons."""
    curve, settings = deployment.curve, deployment.settings
    panels = [("coverage", f"floor that hears at least {settings['k']}", settings.get("coverage"))]
    if "error" in curve and curve["error"].notna().any():
        kind = "ideal" if settings["ideal"] else "forecast"
        kind = "measured" if deployment.curve_is_measured else kind
        panels.append(("error", f"{kind} error (m)", settings.get("max_error")))
    figure = PageFigure(figsize=(9, 3.4), layout="constrained")
    for index, (column, label, target) in enumerate(panels, 1):
        ax = figure.add_subplot(1, len(panels), index, xlabel="beacons", ylabel=label)
        known = curve.dropna(subset=column)
        line = ".-" if len(known) <= 60 else "-"
        ax.plot(known["beacons"], known[column], line, color=COLOURS["blue"])
        if column == "coverage":
            reached = deployment.coverage
        elif deployment.curve_is_measured:
            reached = np.interp(len(deployment.beacons), known["beacons"], known["error"])
        else:
            reached = deployment.ideal_error if settings["ideal"] else deployment.expected_error
        ax.plot(len(deployment.beacons), reached, "o", color=COLOURS["red"], label="this plan")
        if target:
            ax.axhline(target, color=COLOURS["grey"], linestyle="--", label="target")
        if deployment.lower_bound:
            ax.axvline(deployment.lower_bound, color="black", linestyle=":", label="lower bound")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_ylim(0, 1.04 if column == "coverage" else None)
        ax.grid(alpha=0.3)
    figure.axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure)
    return figure


def page_figure(plan: FloorPlan, max_height_in: float = 5.2) -> tuple[Figure, Axes]:
    """An empty figure as wide as a page, with its height fitted to the plan.

    Its margins are fixed, and wide enough for a colour bar and a legend: what is left of them is
    trimmed. A layout engine would take as long as the drawing.
    """
    ratio = aspect_ratio(plan)
    width_in = min(7.8, (max_height_in - 0.7) / ratio)
    (left, bottom), map_in = _MARGINS_IN, np.array([width_in, width_in * ratio])
    size_in = map_in + np.array([2 * left, bottom + 0.2])
    figure = PageFigure(figsize=tuple(size_in))
    figure.set_layout_engine("none")
    x, y, width, height = np.r_[_MARGINS_IN / size_in, map_in / size_in]
    return figure, figure.add_axes((x, y, width, height), anchor="S")


def boxed_label(ax: Axes, place: Floats | pd.Series, text: str) -> None:
    """Write `text` in a white box at `place`."""
    box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "alpha": 0.9, "linewidth": 0.6}
    x, y = place
    ax.text(x, y, text, ha="center", va="center", fontsize=8, bbox=box, zorder=7, in_layout=False)
