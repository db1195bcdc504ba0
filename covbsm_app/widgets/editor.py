"""A notebook widget in which a plan is corrected by hand, over its original drawing."""

import hashlib
import math
import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from covbsm_app import guesses
from covbsm_app.widgets import opening, wall_edits
from covbsm_app.widgets import plan_edits as edits
from covbsm_app.widgets.editor_view import EditorView
from covbsm_app.widgets.rereading import rescale_and_read_again
from covbsm_app.widgets.wall_edits import Place, outline, point_or_outline
from covbsm_io.buildings import stack_floors
from covbsm_io.readers import as_path
from covbsm_utils.building.floorplan import FloorPlan, with_changes
from covbsm_utils.building.floors import Building
from covbsm_utils.building.materials import Material
from covbsm_utils.errors import InputError, InputWarning, check_float
from covbsm_utils.files import PathLike
from covbsm_utils.geometry import Floats, Positions, to_xyz

_PICK_M = 0.3
# The browser has snapped its points already, and they are only rounded. In its own coordinates.
_ROUNDING = 0.005


def edit_plan(plan: FloorPlan | PathLike | None = None, **options: Any) -> "PlanEditor":
    """Correct a plan in JupyterLab, over its original drawing, or trace a new one.

    Its tools erase and draw walls, change their material, set the scale, crop, outline the area,
    stack views as floors, undo and save. Each is also a method of the editor. It needs the
    package's extra "notebooks".

    Work with the mouse is kept in the folder .ipynb_checkpoints. When the same plan is shown in an
    editor again, as after a restart, that work is restored. Undo then goes back to the start.

    Args:
        plan: The `FloorPlan` to start from, which is not changed; or a file that `read_plan`
            opens; or any picture, even one with no scale or in which no wall is found. By default
            an empty page.
        **options: For a file, those of `read_plan`. For an empty page, its `width_m`.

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
    takes = "edit_plan takes a file, a FloorPlan, or one of a building's floors."
    if isinstance(plan, str | os.PathLike):
        if not os.path.lexists(plan):
            raise InputError(f"{plan} does not exist. {takes}")
        return PlanEditor(opening.open_file(Path(plan), options))
    if not isinstance(plan, FloorPlan | None):
        raise InputError(takes)
    if unused := set(options) - ({"width_m"} if plan is None else set()):
        raise InputError(f"{min(unused)}= is for reading a file. Name one, or leave it out.")
    return PlanEditor(opening.empty_page(**options) if plan is None else plan)


class PlanEditor(EditorView):
    """A plan with its history of edits, and the widget that shows it. Positions are in metres.

    An area that was inferred from the walls follows them. One that the file or the user gave
    stays as it is, until `infer_area`.
    """

    @property
    def building(self) -> Building:
        """The floors that were marked with `add_floor`, each moved onto the one below."""
        if len(self._done[-1].floors) < 2:
            raise InputError("A building needs two floors. Mark each with Stack, or add_floor.")
        # An edit of the plan's own tables counts too, so the floors are cut out anew.
        return stack_floors(replace(self._done[-1]).floor_plans)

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
        erased_m = wall_edits.length_m(self.plan.walls) - wall_edits.length_m(plan.walls)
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
        chosen = self.plan.snapshot(), point_or_outline(where), self._reach(_PICK_M)
        plan = wall_edits.set_material(*chosen, name, made_of)
        # Naming the material of every guessed wall confirms it, even if the guess was the same.
        if guesses.guessed_materials(plan) and not guesses.guessed_materials(
            wall_edits.erase(*chosen)
        ):
            plan = with_changes(plan, source=guesses.confirm(plan.source))
        self._change(plan, f"Changed to {name}.")

    def set_scale(self, start: Positions, end: Positions, metres: float) -> None:
        """Scale the whole plan about its origin, so that two points are a known distance apart.

        A picture, a PDF or an SVG is read again at the new scale, and your edits are kept.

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
        message, step = f"Every length was multiplied by {factor:.4g}.", self._done[-1]
        plan = rescale_and_read_again(self.plan.snapshot(), factor, step.area_follows)
        if plan is not None:
            message += " The walls were found again at this scale."
        elif not 0.5 < factor < 2 and self.plan.source.layers:
            message += " Reading the file again at this scale may find its walls better."
        floors = tuple(shapely.transform(own, lambda xy: xy * factor) for own in step.floors)
        plan = plan or edits.rescale(self.plan.snapshot(), factor)
        self._change(plan, message, new_scene=True, scale=step.scale * factor, floors=floors)

    def crop(self, where: Place) -> None:
        """Keep only the walls, area, rooms and original drawing within a box.

        Args:
            where: A box x1, y1, x2, y2, the corners of an outline, or a shapely polygon.

        Example:
            >>> import covbsm_utils as cb
            >>> cb.edit_plan(cb.example_plan()).crop((0, 0, 20, 10))
        """
        plan = edits.crop(self.plan.snapshot(), outline(where), self._done[-1].area_follows)
        follows = wall_edits.area_is_inferred(plan) or (
            plan.walls.empty and self._done[-1].area_follows
        )
        self._change(plan, "Cropped.", new_scene=True, area_follows=follows, floors=())

    def add_floor(self, where: Place) -> None:
        """Mark a view of the sheet as the next floor of `building`, from the lowest up.

        Args:
            where: A box x1, y1, x2, y2, the corners of an outline, or a shapely polygon.

        Example:
            >>> import covbsm_utils as cb
            >>> editor = cb.edit_plan(cb.example_plan())
            >>> editor.add_floor((0, 0, 25, 41))
            >>> editor.add_floor((26, 0, 51, 41))
            >>> editor.save("house.json")  # for read_building
        """
        floors = (*self._done[-1].floors, region := outline(where))
        if any(
            (own & region & self.plan.area).area > 0.1 * (region & self.plan.area).area
            for own in floors[:-1]
        ):
            raise InputError("That overlaps an earlier floor. Take in one view only.")
        then = "Mark the floor above it." if len(floors) == 1 else "Save writes the building."
        self._change(self.plan, f"That is level {len(floors)}. {then}", floors=floors)

    def confirm(self) -> None:
        """Say that the walls and their guessed materials are right, so that reports trust them.

        Example:
            >>> import covbsm_utils as cb
            >>> cb.edit_plan(cb.example_plan()).confirm()
        """
        plan = with_changes(self.plan, source=guesses.confirm(self.plan.source))
        self._change(plan, "The walls and their materials are confirmed.")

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

        If two or more floors are marked, it writes the `building`, for `read_building`.

        Args:
            path: A name that ends in .json.
            overwrite: Whether a file of that name may be replaced. One that this editor wrote
                always may, unless something else has changed it since.

        Example:
            >>> import covbsm_utils as cb
            >>> cb.edit_plan(cb.example_plan()).save("floor.json")
        """
        file = Path(os.path.expanduser(as_path(path))).absolute()  # noqa: PTH111 (Path's can raise)
        if file.suffix.lower() != ".json":
            raise InputError("Give a file name that ends in .json.")
        # In the browser, nobody knows the kernel's folder. A notebook's output should not name it.
        shown = file if self._in_browser else path
        is_own = str(file) in self._written and self._written[str(file)] == _digest(file)
        if os.path.lexists(file) and not (overwrite or is_own):
            self._existing = str(path)
            remedy = "replace that file" if self._in_browser else "pass overwrite=True"
            raise InputError(f"{shown} exists already. Choose another name, or {remedy}.")
        # The doubts of the building are saved with it, and are said when it is planned.
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            (self.building if len(self._done[-1].floors) > 1 else self.plan).save(file)
        self._saved, self._written[str(file)] = self._done[-1], _digest(file)
        self._say(f"Saved as {shown}.")

    def _material(self, value: object) -> tuple[str, Material]:
        return wall_edits.named_material(value, self._materials | self.plan.snapshot().materials)

    def _reach(self, metres: float) -> float:
        return _ROUNDING / self._canvas.per_metre if self._in_browser else metres

    def _change_walls(self, plan: FloorPlan, message: str) -> None:
        before, follows = self.plan, self._done[-1].area_follows
        is_box = self._box is not None and plan.area.equals(self._box)
        if (follows or is_box) and (area := wall_edits.enclosed_area(plan.walls)):
            follows = follows or wall_edits.is_walled(area, plan.walls)
            plan = edits.as_traced(plan.with_area(area)) if follows else plan
        if abs(plan.area.area - before.area.area) >= 1:
            message += f" The area went from {before.area.area:,.0f} to {plan.area.area:,.0f} m²."
        self._change(plan, message, area_follows=follows)

    def _call_tool(self, edit: dict[str, Any], places: Floats) -> None:
        """Call the method that a message from the browser names."""
        actions: dict[str, Callable[[], None]] = {
            "erase": lambda: self.erase(places),
            "draw": lambda: self.draw(places, edit["material"]),
            "set_material": lambda: self.set_material(places, edit["material"]),
            "set_scale": lambda: self.set_scale(places[0], places[1], edit["metres"] or 0),
            "crop": lambda: self.crop(places),
            "set_area": lambda: self.set_area(places),
            "cut_area": lambda: self.cut_area(places),
            "add_floor": lambda: self.add_floor(places),
            "confirm": self.confirm,
            "infer_area": self.infer_area,
            "settle": lambda: self.settle(edit["doubt"]),
            "undo": self.undo,
            "redo": self.redo,
            "save": lambda: self.save(edit["file"], edit["overwrite"]),
        }
        actions[edit["action"]]()

    def __repr__(self) -> str:
        return f"PlanEditor({self.plan!r}, {len(self._done) - 1} edits)"


def _digest(file: Path) -> str:
    """What tells whether a file's content has changed."""
    try:
        return hashlib.sha256(file.read_bytes()).hexdigest()
    except OSError:
        return ""
