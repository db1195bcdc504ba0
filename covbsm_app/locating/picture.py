"""A picture of where devices were."""

import pandas as pd

from covbsm_utils.building.floors import Place, floors_of
from covbsm_utils.building.levels import floor_rows
from covbsm_utils.localization.particle_filter import LONGEST_GAP_S
from covbsm_utils.plots.figures import escape_math, legend_below, panels, png_bytes
from covbsm_utils.plots.plan import plot_beacons, plot_plan
from covbsm_utils.text import format_level

# Nothing red or orange, which beacons are.
_COLOURS = ("#0072B2", "#009E73", "#AA4499", "#332288", "#999933", "#56B4E9", "#882255")


def tracks_png(plan: Place, beacons: pd.DataFrame, positions: pd.DataFrame, track: bool) -> bytes:
    """Each device's positions on the floors that any was on. A track ends in a large dot."""
    import matplotlib.pyplot as plt

    floors, floor_of = floors_of(plan), floor_rows(plan, beacons, "beacons")
    visited = [level for level in floors if (positions["level"] == level).any()]
    columns = 1 + (len(visited) > 1)
    figure, axes = panels(floors[visited[0]], -(-len(visited) // columns), columns)
    devices = positions["device"].value_counts().index
    for level, ax in zip(visited, axes, strict=False):
        plot_plan(floors[level], ax, legend=False)
        plot_beacons(beacons[floor_of == list(floors).index(level)], ax)
        ax.set_title(escape_math(format_level(level, "Level")) if level else "")
        here = positions[positions["level"] == level]
        for device, own in here.groupby("device"):
            rank = devices.get_loc(device)
            is_named = rank < len(_COLOURS)
            style = {"color": _COLOURS[rank] if is_named else "#BBBBBB", "zorder": 3 + is_named}
            # A line is broken where the device was silent, or on another floor.
            is_new = (own["time"].diff() > LONGEST_GAP_S) | (own.index.diff() > 1)
            gaps = pd.DataFrame(index=own.index[is_new] - 0.5)
            line = own.reindex(own.index.union(gaps.index))
            # A legend hides labels that start with "_".
            name = escape_math(f" {device or 'device'}"[:30]) if is_named else "other devices"
            ax.plot(line["x"], line["y"], ".-" if track else ".", lw=1, ms=3, label=name, **style)
            if track:
                ax.plot(*own[["x", "y"]].iloc[-1], "o", mec="white", ms=9, **style)
    for ax in axes[len(visited) :]:
        ax.set_visible(False)
    legend_below(figure)
    try:
        return png_bytes(figure)
    finally:
        plt.close(figure)
