"""A notebook widget in which a plan is corrected by hand, over its original drawing."""

import itertools
import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from covbsm_app.widgets import editor_drawing, wall_edits
from covbsm_app.widgets import plan_edits as edits
from covbsm_app.widgets.canvas import CanvasView
from covbsm_app.widgets.wall_edits import Place, outline, point_or_outline
from covbsm_io.readers import as_path
from covbsm_io.walls.layers import DEFAULT_MATERIAL
from covbsm_utils.building.floorplan import FloorPlan, with_changes
from covbsm_utils.building.materials import MATERIALS, Material
from covbsm_utils.errors import InputError, check_float
from covbsm_utils.files import PathLike
from covbsm_utils.geometry import Positions, to_xyz

_PICK_M = 0.3
# The browser has snapped its points already, and they are only rounded. In its own coordinates.
_ROUNDING = 0.005


def edit_plan(plan: FloorPlan) -> "PlanEditor":
    """Correct a plan in JupyterLab, over its original drawing.

    Its tools erase and draw walls, change their material, set the scale, crop, outline the area,
    undo and save. Each is also a method of the editor. It needs the package's extra "notebooks".

    Args:
        plan: The `FloorPlan` to start from. It is not changed.

    Returns:
        An editor, which is shown when it is the last line of a cell. Its ``plan`` is the
        `FloorPlan` with the edits so far.

    Example:
        >>> import covbsm_utils as cb
        >>> editor = cb.edit_plan(cb.example_plan())
        >>> editor.crop((0, 0, 20, 10))
        >>> editor.draw([(2, 2), (6, 2), (6, 5)], "glass")
        >>> editor.plan.size
        (20.0, 10.0)
    """
    if not isinstance(plan, FloorPlan):
        raise InputError(
            "edit_plan takes a FloorPlan, as read_plan gives, or one of a building's floors."
        )
    return PlanEditor(plan)


@dataclass(frozen=True)
class _Step:
    """The plan after an edit. `scene` has a new number whenever the browser's view must change."""

    plan: FloorPlan
    area_follows: bool
    scene: int = 0


class PlanEditor(CanvasView):
    """A plan with its history of edits, and the widget that shows it. Positions are in metres.

    An area that was inferred from the walls follows them. One that the file or the user gave
    stays as it is, until `infer_area`.
    """

    def __init__(self, plan: FloorPlan) -> None:
        plan = with_changes(plan)
        self._done = [_Step(plan, wall_edits.area_is_inferred(plan))]
        self._undone: list[_Step] = []
        self._saved = plan
        self._scenes = itertools.count(1)
        # A material stays on offer when its last wall is erased.
        self._materials = dict(plan.materials)
        self._usual = next(iter(plan.solid_walls["material"].mode()), DEFAULT_MATERIAL)
        self._message, self._in_browser = "", False
        # The file that the browser asked to save, and may now offer to replace.
        self._existing: str | None = None
        super().__init__(["editor_snapping.js", "editor.js"], self._new_scene())

    @property
    def plan(self) -> FloorPlan:
        """The plan with the edits so far. Later edits give another, and leave this one as it is."""
        return self._done[-1].plan

    def erase(self, where: Place) -> None:
        """Erase a wall, or all of the walls in a box.

        Args:
            where: A point x, y, for the nearest wall within 0.3 m. Or a box x1, y1, x2, y2, the
                corners of an outline, or a shapely polygon: walls are cut off at its edge.

        Example:
            >>> import covbsm_utils as cb
            >>> editor = cb.edit_plan(cb.example_plan())
            >>> editor.erase((1, 1, 50, 40))
        """
        plan = wall_edits.erase(self.plan.snapshot(), point_or_outline(where), self._reach(_PICK_M))
        erased_m = wall_edits.length_m(self.plan) - wall_edits.length_m(plan)
        self._change_walls(plan, f"Erased {erased_m:,.1f} m of wall.")

    def draw(
        self, points: Positions, material: str | float | None = None, snap_m: float = 0.15
    ) -> None:
        """Draw a wall through some points. It replaces any wall that it runs along.

        Args:
            points: Two or more rows of x, y.
            material: A material's name, or a loss in dB. By default, the plan's most common.
            snap_m: A point moves up to this far, to a wall's end or else onto a wall.

        Example:
            >>> import covbsm_utils as cb
            >>> editor = cb.edit_plan(cb.example_plan())
            >>> editor.draw([(10, 0), (11, 0)], "door")  # an opening in the outer wall
        """
        plan, xy = self.plan.snapshot(), to_xyz(points, 0, "points")[:, :2]
        name, made_of = self._material(self._usual if material is None else material)
        corners = wall_edits.snapped(plan, xy, self._reach(check_float("snap_m", snap_m, 0)))
        drawn_m = np.hypot(*np.diff(corners, axis=0).T).sum()
        plan = wall_edits.draw(plan, corners, name, made_of)
        self._change_walls(plan, f"Drew {drawn_m:,.2f} m of {name}.")

    def set_material(self, where: Place, material: str | float) -> None:
        """Change the material of a wall, or of all the walls in a box.

        Args:
            where: A point, a box or an outline, as for `erase`.
            material: A material's name, or a loss in dB.

        Example:
            >>> import covbsm_utils as cb
            >>> editor = cb.edit_plan(cb.example_plan())
            >>> editor.set_material((0, 0, 10, 10), "metal")
        """
        name, made_of = self._material(material)
        plan = wall_edits.set_material(
            self.plan.snapshot(), point_or_outline(where), self._reach(_PICK_M), name, made_of
        )
        self._change(plan, f"Changed to {name}.")

    def set_scale(self, start: Positions, end: Positions, metres: float) -> None:
        """Scale the whole plan about its origin, so that two points are a known distance apart.

        Args:
            start: One point x, y, on the plan as it is now.
            end: The other point.
            metres: The true distance between them.

        Example:
            >>> import covbsm_utils as cb
            >>> editor = cb.edit_plan(cb.example_plan())
            >>> editor.set_scale((0, 0), (10, 0), metres=20)
            >>> editor.plan.size
            (102.0, 82.0)
        """
        now = math.dist(*to_xyz([start, end], 0, "two points")[:, :2])
        if now == 0:
            raise InputError("The scale needs two points that are apart.")
        factor = check_float("The distance in metres", metres, 0, above=True) / now
        message = f"Every length was multiplied by {factor:.4g}."
        if not 0.5 < factor < 2 and self.plan.source.name:
            message += " Reading the file again at this scale may find its walls better."
        self._change(edits.rescale(self.plan.snapshot(), factor), message, new_scene=True)

    def crop(self, where: Place) -> None:
        """Keep only the walls, area, rooms and original drawing within a box.

        Args:
            where: A box x1, y1, x2, y2, the corners of an outline, or a shapely polygon.

        Example:
            >>> import covbsm_utils as cb
            >>> cb.edit_plan(cb.example_plan()).crop((0, 0, 20, 10))
        """
        plan = edits.crop(self.plan.snapshot(), outline(where), self._done[-1].area_follows)
        follows = wall_edits.area_is_inferred(plan)
        self._change(plan, "Cropped.", new_scene=True, area_follows=follows)

    def set_area(self, where: Place) -> None:
        """Outline where people can be. From then on, the area does not follow the walls.

        Args:
            where: A box x1, y1, x2, y2, the corners of an outline, or shapely polygons.

        Example:
            >>> import covbsm_utils as cb
            >>> cb.edit_plan(cb.example_plan()).set_area([(0, 0), (20, 0), (0, 10)])
        """
        plan = edits.set_area(self.plan.snapshot(), outline(where))
        self._change(plan, "The area is as you outlined it.", area_follows=False)

    def cut_area(self, where: Place) -> None:
        """Take a courtyard or a shaft out of the area, which then does not follow the walls.

        Args:
            where: A box x1, y1, x2, y2, the corners of an outline, or shapely polygons.

        Example:
            >>> import covbsm_utils as cb
            >>> cb.edit_plan(cb.example_plan()).cut_area((20, 15, 30, 25))
        """
        plan = edits.cut_area(self.plan.snapshot(), outline(where))
        self._change(plan, "That was cut out of the area.", area_follows=False)

    def infer_area(self) -> None:
        """Take what the walls enclose for the area, now and after later edits.

        Example:
            >>> import covbsm_utils as cb
            >>> cb.edit_plan(cb.example_plan()).infer_area()
        """
        plan = edits.infer_area(self.plan.snapshot())
        self._change(plan, "The area is what the walls enclose.", area_follows=True)

    def settle(self, doubt: str) -> None:
        """Say that you have dealt with a warning about the plan, so that reports leave it out.

        Args:
            doubt: One of ``editor.plan.source.doubts``.

        Example:
            >>> import covbsm_utils as cb
            >>> editor = cb.edit_plan(cb.example_plan())
            >>> for doubt in editor.plan.source.doubts:
            ...     editor.settle(doubt)
        """
        if doubt not in self.plan.source.doubts:
            raise InputError("That is not among the plan's doubts, in editor.plan.source.doubts.")
        source = edits.settle(self.plan.source, [doubt])
        self._change(with_changes(self.plan, source=source), "The warning was taken off.")

    def undo(self) -> None:
        """Take back the last edit.

        Example:
            >>> import covbsm_utils as cb
            >>> editor = cb.edit_plan(cb.example_plan())
            >>> editor.crop((0, 0, 20, 10))
            >>> editor.undo()
        """
        if len(self._done) == 1:
            raise InputError("There is nothing to undo.")
        self._undone.append(self._done.pop())
        self._say("Undone.")

    def redo(self) -> None:
        """Make the last edit that was undone again.

        Example:
            >>> import covbsm_utils as cb
            >>> editor = cb.edit_plan(cb.example_plan())
            >>> editor.crop((0, 0, 20, 10))
            >>> editor.undo()
            >>> editor.redo()
        """
        if not self._undone:
            raise InputError("There is nothing to redo.")
        self._done.append(self._undone.pop())
        self._say("Redone.")

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the plan and its original drawing to a file that `read_plan` opens.

        Args:
            path: A name that ends in .json.
            overwrite: Whether a file of that name may be replaced.

        Example:
            >>> import covbsm_utils as cb
            >>> cb.edit_plan(cb.example_plan()).save("floor.json")
        """
        file = Path(os.path.expanduser(as_path(path))).absolute()  # noqa: PTH111 (Path's can raise)
        if file.suffix.lower() != ".json":
            raise InputError("Give a file name that ends in .json.")
        # In the browser, nobody knows the kernel's folder. A notebook's output should not name it.
        shown = file if self._in_browser else path
        if os.path.lexists(file) and not overwrite:
            self._existing = str(path)
            remedy = "replace that file" if self._in_browser else "pass overwrite=True"
            raise InputError(f"{shown} exists already. Choose another name, or {remedy}.")
        self.plan.save(file)
        self._saved = self.plan
        self._say(f"Saved as {shown}.")

    def _material(self, value: object) -> tuple[str, Material]:
        return wall_edits.named_material(value, self._materials | self.plan.snapshot().materials)

    def _reach(self, metres: float) -> float:
        return _ROUNDING / self._canvas.per_metre if self._in_browser else metres

    def _change_walls(self, plan: FloorPlan, message: str) -> None:
        before = self.plan
        if self._done[-1].area_follows and (area := wall_edits.enclosed_area(plan.walls)):
            plan = plan.with_area(area)
        if abs(plan.area.area - before.area.area) >= 1:
            message += f" The area went from {before.area.area:,.0f} to {plan.area.area:,.0f} m²."
        self._change(plan, message)

    def _change(self, plan: FloorPlan, message: str, new_scene: bool = False, **step: Any) -> None:
        step |= {"scene": next(self._scenes)} if new_scene else {}
        self._done.append(replace(self._done[-1], plan=edits.marked_as_edited(plan), **step))
        self._undone.clear()
        self._say(message)

    def _say(self, message: str) -> None:
        """Show the plan as it is now. An edit from the browser gets a single reply, later."""
        self._message = message
        if self._widget.scene["number"] != self._done[-1].scene:
            self._widget.scene = self._new_scene()
        if not self._in_browser:
            self._reply()

    def _new_scene(self) -> dict[str, Any]:
        self._canvas, scene = editor_drawing.canvas_and_scene(self.plan)
        return scene | {
            "number": self._done[-1].scene,
            "materials": list(dict.fromkeys([*MATERIALS, *self._materials])),
            "material": self._usual,
            "file": f"{Path(self.plan.source.name).stem or 'plan'}_edited.json",
        }

    def _apply(self, edit: dict[str, Any]) -> None:
        """Call the method that a message from the browser names."""
        if "places" in edit and edit["scene"] != self._done[-1].scene:
            raise InputError("The view changed before that edit arrived. Make it again.")
        places = self._canvas.to_metres(np.reshape(edit.get("places", []), (-1, 2)))
        actions = {
            "erase": lambda: self.erase(places),
            "draw": lambda: self.draw(places, edit["material"]),
            "set_material": lambda: self.set_material(places, edit["material"]),
            "set_scale": lambda: self.set_scale(places[0], places[1], edit["metres"] or 0),
            "crop": lambda: self.crop(places),
            "set_area": lambda: self.set_area(places),
            "cut_area": lambda: self.cut_area(places),
            "infer_area": self.infer_area,
            "settle": lambda: self.settle(edit["doubt"]),
            "undo": self.undo,
            "redo": self.redo,
            "save": lambda: self.save(edit["file"], edit["overwrite"]),
        }
        self._existing, self._in_browser = None, True
        try:
            actions[edit["action"]]()
        finally:
            self._in_browser = False

    def _state(self) -> dict[str, Any]:
        plan = self.plan.snapshot()
        length, width = plan.size
        area = "follows the walls" if self._done[-1].area_follows else "is fixed"
        return editor_drawing.walls_and_area(plan, self._canvas) | {
            "status": f"{len(plan.walls):,} walls, {length:,.1f} × {width:,.1f} m. "
            f"The area, {plan.area.area:,.0f} m², {area}.",
            "message": self._message,
            "doubts": list(plan.source.doubts),
            "existing": self._existing,
            "unsaved": self.plan is not self._saved,
            "can_undo": len(self._done) > 1,
            "can_redo": bool(self._undone),
        }

    def _still_picture(self) -> Figure:
        return editor_drawing.still_picture(self.plan)

    def __repr__(self) -> str:
        return f"PlanEditor({self.plan!r}, {len(self._done) - 1} edits)"
