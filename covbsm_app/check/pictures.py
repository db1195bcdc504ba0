"""The pictures of a checkup: the beacons' states, and the errors that a survey measured."""

import io
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from covbsm_app.check.advice import Advice
from covbsm_app.check.beacon_states import DEAD, MISPLACED, SOUND, UNCHECKED, WEAK
from covbsm_app.check.floor_checkup import UNCALIBRATED, FloorCheckup
from covbsm_app.report.installation import plot_backdrop, plot_room_names, plot_sheet_frames
from covbsm_app.report.map_sheets import split_into_sheets
from covbsm_app.report.pictures import page_figure
from covbsm_utils.geometry import Floats
from covbsm_utils.plots.charts import plot_cdf
from covbsm_utils.plots.deployment import error_style, plot_constraints
from covbsm_utils.plots.figures import COLOURS, aspect_ratio, escape_math, legend_below, png_bytes
from covbsm_utils.plots.maps import plot_map
from covbsm_utils.plots.plan import plot_beacons, plot_plan
from covbsm_utils.text import format_level

_COULD_GO = "could be removed"
# The shapes tell the states apart in black and white too.
_STYLES: dict[str, dict[str, Any]] = {
    SOUND: {"facecolor": COLOURS["green"]},
    _COULD_GO: {"facecolor": "white"},
    UNCHECKED: {"facecolor": "#CCCCCC", "marker": "s"},
    WEAK: {"facecolor": COLOURS["yellow"], "marker": "v", "s": 110},
    DEAD: {"facecolor": COLOURS["red"], "marker": "X", "s": 140},
    MISPLACED: {"facecolor": COLOURS["purple"], "marker": "D", "s": 75},
}
# More of a survey's positions than this cannot be seen on one page.
_MOST_DOTS = 5000


def evaluation_png(floors: Mapping[str, FloorCheckup], advice: Mapping[str, Advice]) -> bytes:
    """Each level's `evaluation_figure`, with the top floor at the top."""
    pictures = []
    for level, checkup in reversed([*floors.items()]):
        figure = evaluation_figure(checkup, advice[level])
        if level:
            figure.suptitle(escape_math(format_level(level, "Level")), fontweight="bold")
        pictures.append(Image.open(io.BytesIO(png_bytes(figure))))
    size = max(each.width for each in pictures), sum(each.height for each in pictures)
    whole, top, file = Image.new("RGB", size, "white"), 0, io.BytesIO()
    for picture in pictures:
        whole.paste(picture, (0, top))
        top += picture.height
    whole.save(file, "PNG", compress_level=3)
    return file.getvalue()


def evaluation_figure(checkup: FloorCheckup, advice: Advice) -> Figure:
    """The map of the beacons' states, above the two charts of the error."""
    map_in = min(9 * aspect_ratio(checkup.model.plan), 8)
    figure = Figure((11, map_in + 4.5), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=[map_in + 0.5, 4])
    top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    _plot_states(checkup, advice, ax := top.subplots())
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
    _plot_charts(checkup, advice, *bottom.subplots(1, 2))
    return figure


def states_figure(checkup: FloorCheckup, advice: Advice) -> Figure:
    """The survey, each beacon with its state and number, and those to add."""
    figure, ax = page_figure(checkup.model.plan, 9.0)
    _plot_states(checkup, advice, ax)
    legend_below(figure)
    return figure


def charts_figure(checkup: FloorCheckup, advice: Advice) -> Figure:
    """The errors' distribution beside the error for each number of beacons."""
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    _plot_charts(checkup, advice, *figure.subplots(1, 2))
    return figure


def measured_error_figure(checkup: FloorCheckup) -> tuple[Figure, float]:
    """A map of the 75th-percentile error in squares, and their side in metres."""
    plan, scans = checkup.model.plan, checkup.mapped
    step = max(2.0, round(max(plan.size) / 40)) if max(plan.size) > 12 else 1.0
    corner = np.array(plan.area.bounds[:2])
    centres = corner + step * ((scans.truth - corner) // step + 0.5)
    table = pd.DataFrame(centres, columns=["x", "y"]).assign(error=scans.errors)
    squares = table.groupby(["x", "y"], as_index=False).quantile(0.75)
    figure, ax = page_figure(checkup.model.plan)
    style = error_style(squares["error"])
    plot_map(plan, squares, squares["error"], ax, "measured error (m)", step=step, **style)
    _plot_survey(scans.truth, ax)
    for state, own in checkup.states.groupby("state"):
        plot_beacons(own, ax, state, **_STYLES[state])
    return figure, step


def _plot_survey(xy: Floats, ax: Axes) -> None:
    x, y = xy[:: math.ceil(len(xy) / _MOST_DOTS)].T
    ax.scatter(x, y, s=4, color=COLOURS["blue"], linewidth=0, zorder=1.8, label="survey")


def _plot_states(checkup: FloorCheckup, advice: Advice, ax: Axes) -> None:
    plan, states, new = checkup.model.plan, checkup.states, advice.to_add
    plot_backdrop(plan, plot_plan(plan, ax, legend=False))
    plot_constraints(checkup.found, ax)
    moved = states[(states["state"] == MISPLACED) & (states["best_level"] == states["level"])]
    sheets = split_into_sheets(states)
    marks = [states[["x", "y"]], new[["x", "y"]], moved[["best_x", "best_y"]]]
    plot_room_names(plan, ax, np.vstack(marks).astype(float))
    _plot_survey(checkup.survey.scans(checkup.scan_s).xyz[:, :2], ax)
    shown = states["state"].mask(
        states["id"].isin(advice.could_go) & (states["state"] == SOUND), _COULD_GO
    )
    for state, style in _STYLES.items():
        if len(own := states[shown == state]):
            is_named = not sheets or state in (WEAK, DEAD, MISPLACED)
            plot_beacons(own, ax, state, names=list(own.index + 1) * is_named, **style)
    if len(moved):
        x, y = moved[["x", "best_x"]].to_numpy().T, moved[["y", "best_y"]].to_numpy().T
        look: dict[str, Any] = {"color": "#8E3F6B", "markersize": 11, "markerfacecolor": "none"}
        lines = ax.plot(x, y, "--o", markevery=[1], markeredgewidth=2, zorder=4.5, **look)
        lines[0].set_label("where its readings put it")
    if len(new):
        label, style = "add" if advice.is_needed else "one more", {"marker": "P", "s": 120}
        names = list(new["number"])
        plot_beacons(new, ax, label, names=names, facecolor=COLOURS["blue"], **style)
    plot_sheet_frames(sheets, states, ax)


def _plot_charts(checkup: FloorCheckup, advice: Advice, cdf: Axes, count: Axes) -> None:
    curves = {
        "measured, calibrated": checkup.calibrated_errors,
        "measured, not calibrated": checkup.errors[UNCALIBRATED],
    }
    if checkup.has_plan:
        curves["forecast, not calibrated"] = checkup.forecast_errors
    max_m = max(1.0, *(1.2 * np.percentile(errors, 95) for errors in curves.values()))
    for label, errors in curves.items():
        plot_cdf(errors, cdf, label, max_m=max_m)
    cdf.legend(loc="lower right", fontsize=9)
    curve, kept = advice.pruned.curve, len(checkup.states) - len(advice.could_go)
    count.plot("beacons", "error", ".-", data=curve, color=COLOURS["blue"], label="_")
    if advice.could_go:
        count.axvline(kept, color=COLOURS["red"], linestyle=":")
    count.set(xlabel="beacons kept", ylabel="75th-percentile error (m)", ylim=(0, None))
    count.locator_params(axis="x", integer=True)
    count.grid(alpha=0.3)
