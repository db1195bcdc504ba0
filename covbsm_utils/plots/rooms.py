"""Draw how often each room is the right one, and what more or fewer beacons would give."""

from typing import TYPE_CHECKING

import numpy as np
import shapely
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator, PercentFormatter

from covbsm_utils.errors import InputError
from covbsm_utils.localization.which_room import counted_rooms
from covbsm_utils.plots.figures import COLOURS, PageFigure, aspect_ratio, escape_math
from covbsm_utils.plots.plan import area_patch, plot_beacons, plot_plan
from covbsm_utils.text import format_level

if TYPE_CHECKING:
    from covbsm_utils.planning.deployment import Deployment

_MOST_NAMED = 25
_WRONG_TO_RIGHT = "#E07B39", "#F6C58F", "#FBF3E4", "#A9D3EC"


def plot_rooms(deployment: "Deployment") -> Figure:
    """Draw each floor with its beacons, and its rooms coloured by how often they are right.

    Args:
        deployment: A `Deployment` on a plan that has rooms.

    Returns:
        A matplotlib figure. The beacons are numbered as in ``deployment.beacons``, from 1.

    Example:
        >>> import covbsm_utils as cb
        >>> home = cb.example_file("home.yaml")
        >>> model = cb.MultiWall(cb.read_building(home, slab="wood", materials="brick"))
        >>> len(cb.plots.plot_rooms(cb.assess(model, cb.read_sites(home))).axes)
        3
    """
    floors = deployment.floors
    columns = min(len(floors), 2)
    rows, plans = -(-len(floors) // columns), [floor.model.plan for floor in floors.values()]
    panel_in = min(9 / columns, 7) * max(map(aspect_ratio, plans))
    size = min(9, 7 * columns) + 1.5, rows * (min(panel_in, 8) + 0.9)
    figure = PageFigure(size, layout="compressed")
    scale = ScalarMappable(
        Normalize(0.3, 1), LinearSegmentedColormap.from_list("", _WRONG_TO_RIGHT)
    )
    left, bottom, right, top = shapely.total_bounds([plan.area for plan in plans])
    numbers = {name: number for number, name in enumerate(deployment.beacons["id"], 1)}
    for panel, (level, floor) in enumerate(floors.items(), 1):
        plan = floor.model.plan
        ax = plot_plan(plan, figure.add_subplot(rows, columns, panel), legend=False)
        ax.set(xlim=(left - 0.6, right + 0.6), ylim=(bottom - 0.6, top + 0.6))
        ax.set_title(escape_math(format_level(level, "Level")) if level else "")
        shares = floor.room_shares.query("weight > 0").set_index("room")["right_room"]
        labels = counted_rooms(plan, bool(level))
        for label, shape in zip(labels, plan.rooms["geometry"][: len(labels)], strict=True):
            if label in shares:
                colour = scale.to_rgba(np.array(shares[label]))
                ax.add_artist(area_patch(shape, facecolor=colour, linewidth=0, zorder=1))
            if len(labels) <= _MOST_NAMED:
                share = f"{shares[label]:.0%}" if label in shares else "ignored"
                middle = shapely.maximum_inscribed_circle(shape, 0.05).coords[0]
                middle = shape.centroid.coords[0] if shape.contains(shape.centroid) else middle
                text = escape_math(label.replace(" ", "\n", 1) + f"\n{share}")
                rim = [withStroke(linewidth=2, foreground="white")]
                ax.annotate(text, middle, ha="center", va="center", size=8, path_effects=rim)
        plot_beacons(floor.beacons, ax, names=[numbers[name] for name in floor.beacons["id"]])
    bar = figure.colorbar(scale, ax=figure.axes, format=PercentFormatter(1), extend="min")
    bar.set_label("scans in the right room")
    return figure


def plot_room_curve(deployment: "Deployment", noun: str = "beacons") -> Figure:
    """Draw the right room against the number of beacons, beside one in each room.

    Args:
        deployment: A `Deployment` by the method "rooms".
        noun: What the picture calls the beacons.

    Returns:
        A matplotlib figure.

    Example:
        >>> import covbsm_utils as cb
        >>> plan = cb.read_plan(cb.example_file("clinic.dxf"), materials={"XRAY-SHIELD": "metal"})
        >>> found = cb.deploy(cb.MultiWall(plan), method="rooms", n=4, estimator="nearest")
        >>> cb.plots.plot_room_curve(found).axes[0].get_xlabel()
        'beacons'
    """
    if (curve := deployment.room_curve) is None:
        raise InputError('Only the method "rooms" gives this curve.')
    figure, simple = PageFigure((6.5, 3.6), layout="constrained"), deployment.one_per_room
    ax = figure.add_subplot()
    ax.plot(curve["beacons"], curve["right_room"], "o-", color=COLOURS["blue"], label="planned")
    for layout, marker, colour, label in (
        (deployment, "o", "red", "this plan"),
        (simple, "s", "orange", "one in each room"),
    ):
        point = len(layout.beacons), layout.right_room or 0
        ax.plot(*point, marker, color=COLOURS[colour], ms=9, mec="black", label=label)
    if target := deployment.settings["right_room"]:
        ax.axhline(target, color=COLOURS["grey"], linestyle="--", linewidth=1, label="target")
    ax.set(xlabel=noun, ylabel="scans in the right room")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="lower right", frameon=False)
    return figure
