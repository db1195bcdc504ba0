"""A plan's file as drawn, beside the plan that was made of it."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.plots.figures import COLOURS, aspect_ratio, escape_math
from covbsm_utils.plots.plan import plot_plan

if TYPE_CHECKING:
    from covbsm_io.walls.drawing import Drawing
    from covbsm_io.walls.views import Views

_PALETTE = (
    "black",
    *(COLOURS[name] for name in ("blue", "red", "green", "purple", "orange", "sky")),
)
_MAX_LAYERS = 14


def plot_inspection(
    plan: FloorPlan | None,
    drawing: "Drawing | None",
    layers: pd.DataFrame,
    views: "Views | None" = None,
) -> Figure:
    """Draw the file beside the plan read from it. If either is None, there is one panel."""
    shape, count = aspect_ratio(plan) if plan else 0.7, bool(plan) + bool(drawing)
    rows, columns = (count, 1) if shape < 0.6 else (1, count)
    height_in = rows * (min((11 / columns - 2.2) * shape, 8) + 0.8)
    figure = Figure((11, height_in), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    if plan:
        plot_plan(plan, axes[-1], legend=False).set_title("As understood", loc="left")
    if drawing:
        _plot_drawing(drawing, plan, layers, axes[0])
    if plan and views:
        _number_views(views, plan.source.metres_per_unit, axes[0])
    for ax in axes:
        if handles := ax.get_legend_handles_labels()[0]:
            ax.legend(
                handles=handles,
                loc="upper left",
                bbox_to_anchor=(1.01, 1),
                frameon=False,
                fontsize=8,
            )
    return figure


def _number_views(views: "Views", scale: float, ax: Axes) -> None:
    """Outline each view, with the number that chooses it at its upper left corner."""
    badge = {"boxstyle": "round", "facecolor": COLOURS["red"], "edgecolor": "white"}
    for number, outline in enumerate(views.outlines, 1):
        xy = shapely.get_coordinates(outline) * scale
        ax.plot(*xy.T, "--", color=COLOURS["red"], linewidth=0.8, zorder=4)
        corner = xy[(xy[:, 1] - xy[:, 0]).argmax()]
        ax.annotate(
            str(number), corner, color="white", weight="bold", va="top", bbox=badge, zorder=5
        )


def _plot_drawing(
    drawing: "Drawing", plan: FloorPlan | None, layers: pd.DataFrame, ax: Axes
) -> None:
    """Draw the file's image or layers, in metres if the unit is known."""
    unit = "m" if plan else drawing.units or "drawing units"
    if drawing.picture:
        pixels, matrix = drawing.picture
        step = max(pixels.shape) // 2500 + 1
        rows, columns = pixels.shape
        image = ax.imshow(pixels[::step, ::step], "gray", vmin=0, vmax=255)
        image.set_extent((-0.5, columns - 0.5, rows - 0.5, -0.5))
        image.set_transform(Affine2D(np.vstack([matrix, [0, 0, 1]])) + ax.transData)
        x, y = matrix @ [[0, columns, 0, columns], [0, 0, rows, rows], [1, 1, 1, 1]]
        ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    else:
        _plot_layers(drawing, plan, layers, ax)
    if plan:
        # What was left out around the floor shows too, unless it is far away.
        floor = np.reshape(plan.area.bounds, (2, 2))
        reach = floor + np.ptp(floor, axis=0).max() * np.array([[-0.5], [0.5]])
        drawn = np.column_stack([ax.get_xlim(), ax.get_ylim()]).clip(*reach)
        (left, bottom), (right, top) = np.minimum(floor, drawn)[0], np.maximum(floor, drawn)[1]
        margin = 0.025 * max(right - left, top - bottom)
        ax.set(xlim=(left - margin, right + margin), ylim=(bottom - margin, top + margin))
    ax.set(aspect="equal", xlabel=f"x ({unit})", ylabel=f"y ({unit})")
    ax.set_title("As drawn", loc="left")
    ax.tick_params(labelsize=8)
    ax.spines[["top", "right"]].set_visible(False)


def _plot_layers(
    drawing: "Drawing", plan: FloorPlan | None, layers: pd.DataFrame, ax: Axes
) -> None:
    """Layers in use get the first colours; the ignored ones are pale."""
    shapes = drawing.shapes
    if plan and (level := plan.source.level):
        shapes = shapes[[not levels or level in levels for levels in shapes["levels"]]]
    colours = cycle(_PALETTE)
    for number, (layer, _, description) in enumerate(layers.drop_duplicates("layer").to_numpy()):
        geometry = shapes.loc[shapes["layer"] == layer, "geometry"].to_numpy()
        lines = np.append(
            geometry[shapely.get_dimensions(geometry) == 1], shapely.get_rings(geometry)
        )
        xy, line = shapely.get_coordinates(lines, return_index=True)
        xy = np.insert(xy, np.flatnonzero(np.diff(line)) + 1, np.nan, axis=0)
        is_used = not description.startswith("ignored")
        label = escape_math(layer if len(layer) < 25 else f"…{layer[-23:]}").lstrip("_")
        ax.plot(
            *(xy * (plan.source.metres_per_unit if plan else 1)).T,
            color=next(colours) if number < _MAX_LAYERS else COLOURS["grey"],
            linewidth=0.8 if is_used else 0.5,
            alpha=1 if is_used else 0.4,
            zorder=3 - number / len(layers),
            label=label if number < _MAX_LAYERS and len(xy) else None,
        )
