"""Show how a plan's file is understood, even where it cannot be opened without more options."""

import base64
import html
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely

from covbsm_io.plans import plan_from_drawing, read_content
from covbsm_io.readers import as_path, file_name_in_errors
from covbsm_io.walls.drawing import Drawing, layer_summary, on_level, shape_roles
from covbsm_io.walls.layers import Materials
from covbsm_io.walls.options import ReadOptions
from covbsm_io.walls.strips import lengths
from covbsm_io.walls.views import Views, find_views
from covbsm_utils.building.floorplan import ENDS, FloorPlan
from covbsm_utils.errors import InputError, InputWarning
from covbsm_utils.files import PathLike
from covbsm_utils.geometry import Polygons
from covbsm_utils.progress import progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Inspection:
    """How a plan's file was read. Print it, or make it the last line of a notebook's cell.

    Attributes:
        name: The file's name.
        layers: A table of layer (its name), shapes (how many) and "taken for" (how it was read).
        plan: The `FloorPlan` that `read_plan` would give, or None if that would fail.
        problem: Why there is no plan, or None.
        notes: Sentences on what was assumed or skipped.
    """

    name: str
    layers: pd.DataFrame
    plan: FloorPlan | None
    problem: str | None
    notes: tuple[str, ...]
    _drawing: Drawing | None = None
    _views: Views | None = None
    _doubts: tuple[str, ...] = ()

    def plot(self) -> "Figure":
        """Draw the file as it is, beside the walls and the area that were read from it.

        Returns:
            A matplotlib figure. It has one panel if there is no plan yet, or if the file is a
            list of walls and not a drawing.

        Example:
            >>> import covbsm_utils as cb
            >>> inspection = cb.inspect_plan(cb.example_file("clinic.dxf"))
            >>> inspection.plot().savefig("clinic.png")
        """
        from covbsm_io.inspection_picture import plot_inspection

        return plot_inspection(self.plan, self._drawing, self.layers, self._views)

    def _facts(self) -> list[str]:
        facts = [self.name]
        if self._drawing and len(levels := self._drawing.levels) > 1 and self.plan:
            facts.append(f"Level: {self.plan.source.level}, of {', '.join(levels)}")
        if self.plan:
            (length, width), walls = self.plan.size, self.plan.solid_walls[ENDS].to_numpy(float)
            facts += [
                f"Units: {self.plan.source.units}",
                f"Size: {length:.1f} × {width:.1f} m, with {self.plan.area.area:,.0f} m² of floor",
                f"Walls: {len(walls):,}, of {lengths(walls).sum():,.0f} m in all",
            ]
        elif self._drawing and len(self._drawing.shapes):
            bounds = shapely.total_bounds(self._drawing.shapes["geometry"].to_numpy())
            width, height = bounds[2:] - bounds[:2]
            unit = self._drawing.units or "units of its own"
            facts.append(f"Extent of all layers: {width:,.1f} × {height:,.1f} {unit}")
        facts += [note for note in self.notes if note not in self._doubts]
        facts += [f"Warning: {doubt}" for doubt in self._doubts]
        return [*facts, *([f"No plan yet. {self.problem}"] if self.problem else [])]

    def __repr__(self) -> str:
        table = self.layers.to_string(index=False) if len(self.layers) else "No walls."
        return "\n".join([*self._facts(), "", table])

    def _repr_html_(self) -> str:
        from covbsm_utils.plots.figures import png_bytes

        title, *facts = map(html.escape, self._facts())
        picture = base64.b64encode(png_bytes(self.plot())).decode()
        # The classes keep MathJax away from the $ in a layer's name.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{title}</b><br>{"<br>".join(facts)}'
            f'</p>{self.layers.to_html(index=False)}<img src="data:image/png;base64,{picture}" '
            'alt="The file as drawn and as understood"></div>'
        )


@progress("Reading the plan")
def inspect_plan(
    path: PathLike,
    *,
    materials: Materials | None = None,
    units: str | None = None,
    level: str | float | None = None,
    metres_per_pixel: float | None = None,
    width_m: float | None = None,
    area: Polygons | PathLike | None = None,
    scale: str | Sequence[float] | None = None,
    page: int | None = None,
    view: int | None = None,
) -> Inspection:
    """Show how `read_plan` reads a file: its layers, units and size, and a picture.

    It also works if a drawing's units, layers or level still have to be given, and says which.

    Args:
        path: A file in any format that `read_plan` reads.
        materials: What the layers are, as a dict from a layer's name to a material's name, a loss
            in dB, a `Material`, "void" for a courtyard, or None to leave the layer out. Other
            layers are guessed from their names. A single material stands for every wall.
        units: The file's unit of length, such as "mm", if it states none or a wrong one.
        level: The floor to read, if the file has several.
        metres_per_pixel: An image's scale.
        width_m: The metres that the whole page or image is wide, margins included.
        area: Where people can be: a shapely polygon in metres, a file of polygons, or the name of
            a layer. By default it is what the walls enclose.
        scale: For a PDF, an SVG or an image: the scale on paper, such as "1:100", or two points
            and the metres between them, as (x1, y1, x2, y2, metres).
        page: The page of a PDF, counted from 1.
        view: The view to read, counted from 1, if the sheet has several.

    Returns:
        An `Inspection`, to print or to ``plot()``. Its `layers` is a table of layer, shapes (how
        many) and "taken for". Its `plan` is the `FloorPlan`, or None if `problem` prevents that.

    Example:
        >>> import covbsm_utils as cb
        >>> inspection = cb.inspect_plan(cb.example_file("clinic.dxf"))
        >>> inspection.plan.size, list(inspection.layers)
        ((36.0, 22.0), ['layer', 'shapes', 'taken for'])
    """
    file = as_path(path)
    plan, problem, views = None, None, None
    with warnings.catch_warnings(record=True) as caught, file_name_in_errors(file):
        warnings.simplefilter("always", InputWarning)
        options = ReadOptions(
            materials, units, level, metres_per_pixel, width_m, None, scale, page, view
        )
        content = read_content(file, options, area)
        drawing = content if isinstance(content, Drawing) else None
        try:
            plan = (
                plan_from_drawing(content, options, area)
                if isinstance(content, Drawing)
                else content
            )
        except InputError as error:
            problem = str(error)
        layers = _layer_table(drawing, plan, materials, level)
        if drawing and plan and view is None:
            shown = on_level(drawing, level)
            views = find_views(shown, shape_roles(shown, materials), plan.source.metres_per_unit)
    warned = [
        str(w.message).removeprefix(f"{file.name}: ") for w in caught if w.category is InputWarning
    ]
    notes = tuple(dict.fromkeys([*(plan.source.notes if plan else ()), *warned]))
    doubts = tuple(dict.fromkeys([*(plan.source.doubts if plan else ()), *warned]))
    return Inspection(file.name, layers, plan, problem, notes, drawing, views, doubts)


def _layer_table(
    drawing: Drawing | None,
    plan: FloorPlan | None,
    materials: Materials | None,
    level: str | float | None,
) -> pd.DataFrame:
    """The table of layers. A file without layers gets a row for each material."""
    rows: Sequence[tuple[str, int, str]] = plan.source.layers if plan else ()
    if drawing and not plan:
        # One of the options may be the problem, so try without each in turn.
        for options in ((materials, level), (materials, None), (None, level), (None, None)):
            try:
                shown = drawing if options[1] is None else on_level(drawing, options[1])
                rows = layer_summary(shown, shape_roles(shown, options[0]))
                break
            except InputError:
                continue
    elif plan and not rows:
        counts = plan.walls["material"].value_counts()
        losses = {name: np.round(plan.materials[name].loss_db(), 1) for name in counts.index}
        rows = [(name, count, f"{losses[name]} dB head-on") for name, count in counts.items()]
    return pd.DataFrame(list(rows), columns=["layer", "shapes", "taken for"])
