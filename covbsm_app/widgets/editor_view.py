"""The editor without its tools: the history of edits, its draft, and the line to the browser."""

import itertools
import json
from abc import abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from matplotlib.figure import Figure

from covbsm_app import guesses
from covbsm_app.widgets import editor_drawing, wall_edits
from covbsm_app.widgets import plan_edits as edits
from covbsm_app.widgets.canvas import CanvasView
from covbsm_app.widgets.drafts import Draft
from covbsm_app.widgets.editor_steps import Step
from covbsm_io.walls.layers import DEFAULT_MATERIAL
from covbsm_io.walls.plausibility import checked
from covbsm_utils.building.floorplan import FloorPlan, with_changes
from covbsm_utils.building.materials import MATERIALS
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Floats
from covbsm_utils.text import format_list

# The browser sends an edit again if it saw no reply. This many are remembered, to be made once.
_REMEMBERED = 50


class EditorView(CanvasView):
    """Shows the last of a list of steps, and keeps a draft of it once a notebook has shown it."""

    def __init__(self, plan: FloorPlan) -> None:
        plan = with_changes(plan)
        is_page = any(doubt.startswith(edits.NOT_TRACED) for doubt in plan.source.doubts)
        self._done = [Step(plan, is_page or wall_edits.area_is_inferred(plan))]
        # A bare box is something to draw on, until the walls that are drawn enclose a floor.
        self._box = plan.area if plan.walls.empty and not plan.source.name else None
        self._undone: list[Step] = []
        self._saved = self._done[0]
        # What was last written to each file, which may then be replaced without a question.
        self._written: dict[str, str] = {}
        self._draft: Draft | None = None
        self._key: str | None = None
        self._answered: list[str] = []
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

    @abstractmethod
    def _call_tool(self, edit: dict[str, Any], places: Floats) -> None:
        """Make an edit from the browser, whose points are `places` in metres."""

    def _change(self, plan: FloorPlan, message: str, new_scene: bool = False, **step: Any) -> None:
        step |= {"scene": next(self._scenes)} if new_scene else {}
        new = replace(self._done[-1], plan=checked(edits.marked_as_edited(plan)), **step)
        new.floor_plans  # noqa: B018 (an edit that leaves a marked floor empty is refused here)
        self._done.append(new)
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
            "scale": self._done[-1].scale,
            "key": self._key,
        }

    def _repr_mimebundle_(self, **_: object) -> dict[str, Any]:
        if self._draft is None:
            self._draft = Draft(self.plan.snapshot())
            self._key = self._draft.name
            if record := self._draft.read():
                self._resume(record)
            self._widget.scene = self._new_scene()
            self._reply()
        return super()._repr_mimebundle_()

    def _resume(self, record: dict[str, Any]) -> None:
        """Go on from a draft, as one edit that can be undone."""
        try:
            if record["step"] != json.loads(json.dumps(self._done[-1].record())):
                self._done.append(self._done[-1].continued(record["step"], next(self._scenes)))
                self._saved = self._saved if record["unsaved"] else self._done[-1]
                self._message = "Your earlier edits of this plan were restored. Undo starts afresh."
                # Later cells plan on it, so it is said in the notebook too.
                print(self._message)
            self._key, self._answered = record["key"], record["answered"]
            self._written = record["written"] | self._written
        except (InputError, KeyError, TypeError, shapely.errors.ShapelyError):
            self._message = "A draft of earlier edits was found, but it is damaged."

    def _keep_draft(self) -> None:
        if self._draft is None:
            return
        record = {"step": self._done[-1].record(), "unsaved": self._done[-1] is not self._saved}
        record |= {"key": self._key, "answered": self._answered, "written": self._written}
        try:
            self._draft.write(record)
        except InputError:
            self._message += " No draft can be kept in this folder, so save often."

    def _places(self, edit: dict[str, Any]) -> Floats:
        """The points of an edit in metres. It may have been made before a crop or a new scale."""
        places = np.reshape(edit.get("places", []), (-1, 2))
        if frame := edit.get("frame"):
            metres = frame["top_left"] + places * [1, -1] / frame["per_metre"]
            return np.asarray(metres * self._done[-1].scale / frame["scale"])
        if len(places) and edit["scene"] != self._done[-1].scene:
            raise InputError("The view changed before that edit arrived. Make it again.")
        return self._canvas.to_metres(places)

    def _apply(self, edit: dict[str, Any]) -> None:
        if "id" in edit:
            if edit["id"] in self._answered:
                return
            self._answered = [*self._answered[1 - _REMEMBERED :], edit["id"]]
        places = self._places(edit)
        self._existing, self._in_browser = None, True
        try:
            self._call_tool(edit, places)
        finally:
            self._in_browser = False
            self._keep_draft()

    def _state(self) -> dict[str, Any]:
        plan, step = self.plan.snapshot(), self._done[-1]
        length, width = plan.size
        doubts = plan.source.doubts
        if len(step.floors) > 1:
            doubts = tuple(d for d in doubts if any(d in f.source.doubts for f in step.floor_plans))
        area = "follows the walls" if self._done[-1].area_follows else "is fixed"
        return editor_drawing.walls_and_area(plan, self._canvas) | {
            "status": f"{len(plan.walls):,} walls, {length:,.1f} × {width:,.1f} m. "
            f"The area, {plan.area.area:,.0f} m², {area}.",
            "message": self._message,
            "doubts": list(doubts),
            "guessed": format_list(sorted(guesses.guessed_materials(plan))),
            "floors": [self._canvas.to_svg(own.convex_hull.exterior.coords) for own in step.floors],
            "answered": self._answered,
            "existing": self._existing,
            "unsaved": step is not self._saved,
            "can_undo": len(self._done) > 1,
            "can_redo": bool(self._undone),
        }

    def _still_picture(self) -> Figure:
        return editor_drawing.still_picture(self.plan)
