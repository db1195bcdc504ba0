"""What the editor shows of a plan: in the browser, and as a still picture."""

from typing import Any

import numpy as np
import shapely
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from covbsm_app.widgets.canvas import Canvas
from covbsm_utils.building.backdrop import Backdrop
from covbsm_utils.building.floorplan import ENDS, FloorPlan
from covbsm_utils.geometry import Floats
from covbsm_utils.plots.figures import aspect_ratio
from covbsm_utils.plots.plan import _wall_styles, plot_plan


def canvas_and_scene(plan: FloorPlan) -> tuple[Canvas, dict[str, Any]]:
    """Coordinates that take in the plan and its original drawing, and what to draw beneath."""
    backdrop, shown = _framed(plan)
    canvas = Canvas(shown)
    return canvas, canvas.scene(plan, backdrop.detailed_picture() if backdrop else None) | {
        "top_left": canvas.top_left.tolist(),
        "per_metre": canvas.per_metre,
        "degrees": -main_direction_deg(plan.walls[ENDS].to_numpy()),
    }


def walls_and_area(plan: FloorPlan, canvas: Canvas) -> dict[str, Any]:
    """The walls of each material, in the colours that figures give them, and the area's rings."""
    walls = []
    for name, (colour, width, is_air, materials) in _wall_styles(plan).items():
        ends = plan.walls.loc[plan.walls["material"].isin(materials), ENDS].to_numpy()
        look = {"name": name, "colour": colour, "width": width + 0.8, "air": is_air}
        walls.append(look | {"ends": canvas.to_svg(ends.reshape(-1, 2, 2))})
    rings = shapely.get_rings(shapely.get_parts(plan.area))
    return {"walls": walls, "area": [canvas.to_svg(ring.coords) for ring in rings]}


def main_direction_deg(ends: Floats) -> float:
    """The angle, from -45 to 45 degrees, that most of the walls run along or are square to."""
    dx, dy = (ends[:, 2:] - ends[:, :2]).T
    # Long walls count for more than their length: short ones follow a picture's pixels.
    angles, weights = np.degrees(np.arctan2(dy, dx)), dx**2 + dy**2
    peak = np.bincount(np.rint(angles).astype(int) % 90, weights, minlength=90).argmax()
    offsets = (angles - peak + 45) % 90 - 45
    if not (near := np.flatnonzero(np.abs(offsets) < 2)).size:
        return 0.0
    near = near[np.argsort(offsets[near], kind="stable")]
    median = near[np.searchsorted(np.cumsum(weights[near]), weights[near].sum() / 2)]
    return float((angles[median] + 45) % 90 - 45)


def still_picture(plan: FloorPlan) -> Figure:
    """The plan over its original drawing."""
    figure = Figure(figsize=(9, min(7 * aspect_ratio(plan) + 1.2, 8)), layout="compressed")
    ax = figure.add_subplot()
    backdrop, shown = _framed(plan)
    left, bottom, right, top = shown.bounds
    if backdrop:
        pixels, matrix = backdrop.picture()
        # Black ink that is more or less opaque, so that the area shows through the paper.
        ink = np.zeros((*pixels.shape, 4), np.uint8)
        ink[..., 3] = 0.35 * (255 - pixels)
        placing = Affine2D(np.vstack([matrix, [0, 0, 1]])) + ax.transData
        ax.imshow(ink, transform=placing, zorder=1).set_in_layout(False)
    plot_plan(plan, ax)
    margin = 0.02 * max(right - left, top - bottom)
    ax.set(xlim=(left - margin, right + margin), ylim=(bottom - margin, top + margin))
    figure.suptitle("A still picture. In JupyterLab, the plan can be edited.")
    return figure


def _framed(plan: FloorPlan) -> tuple[Backdrop | None, shapely.MultiPoint]:
    """The part of the backdrop that is worth showing, and the corners of all that is shown."""
    ends = plan.walls[ENDS].to_numpy()
    xy = np.vstack([ends.reshape(-1, 2), shapely.get_coordinates(plan.area)])
    if backdrop := plan.backdrop and plan.backdrop.around(plan.area, ends):
        xy = np.vstack([xy, backdrop.corners()])
    return backdrop, shapely.multipoints(xy)
