"""A notebook view in which beacons are moved by hand, and the coverage map updates."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.figure import Figure
from PIL import Image

from covbsm_app.project import WHEN_SAVED
from covbsm_app.report.pictures import gaps_figure
from covbsm_app.widgets.canvas import Canvas, CanvasView, png_url
from covbsm_utils.building.floorplan import ENDS
from covbsm_utils.building.floors import has_levels, level_rows
from covbsm_utils.building.levels import join_levels
from covbsm_utils.errors import InputError, check_float, import_extra
from covbsm_utils.planning.deployment import Deployment, with_own_model
from covbsm_utils.plots.maps import heard_colours
from covbsm_utils.propagation import signals
from covbsm_utils.text import format_level, format_percent

# With "only at sites": how far outside the area, and from a free site, a new place may be.
_OVERSHOOT_M, _FARTHEST_SITE_M = 1.0, 5.0


@dataclass
class _History:
    """A floor's beacons as they were last saved, before each edit, and before each undo."""

    saved: pd.DataFrame
    undo: list[pd.DataFrame] = field(default_factory=list)
    redo: list[pd.DataFrame] = field(default_factory=list)

    def is_saved(self, beacons: pd.DataFrame) -> bool:
        return _rows(beacons) == _rows(self.saved)


def _rows(beacons: pd.DataFrame) -> list[tuple[Any, ...]]:
    return list(zip(*(beacons[column].tolist() for column in ("id", *"xyz")), strict=True))


def live_view(
    deployment: Deployment, level: str | float | None = None
) -> "LiveView | BuildingView":
    """Show a deployment in JupyterLab, where its beacons can be dragged, added and removed.

    The coverage map updates after each edit, and edits can be undone. They are marked as unsaved
    until ``view.deployment.save`` is called. It needs the package's extra "notebooks".

    Args:
        deployment: The `Deployment` to start from. It is not changed.
        level: In a building, the floor to show first. A list above the map has the others.

    Returns:
        A view, which is shown when it is the last line of a cell. Its ``deployment`` has the
        edits so far, and its ``coverage`` is the share of the area that they cover.

    Example:
        >>> import covbsm_utils as cb
        >>> deployment = cb.assess(cb.MultiWall(cb.example_plan()), cb.example_sites()[::8])
        >>> view = cb.live_view(deployment)
        >>> len(view.deployment.beacons)
        10
    """
    if not isinstance(deployment, Deployment):
        raise InputError("live_view takes a Deployment, as deploy and assess give.")
    # A table and a model of its own, so that the view and the deployment are independent.
    deployment = with_own_model(deployment)
    if has_levels(deployment.model.plan):
        return BuildingView(deployment, level)
    if level is not None:
        raise InputError("This deployment is of one floor. Leave out the level.")
    return LiveView(deployment)


class LiveView(CanvasView):
    """The beacons as edited, and the widget that shows them.

    The browser only draws. Each edit goes to the kernel, which asks the deployment's own model
    about the beacon that changed, so any propagation model works.
    """

    def __init__(
        self,
        start: Deployment,
        taken_ids: Collection[str] = (),
        history: _History | None = None,
        has_other_edits: bool = False,
    ) -> None:
        self._taken_ids, self._has_other_edits = taken_ids, has_other_edits
        self._history = history = history or _History(start.beacons.copy())
        self._drag: object = None
        self._start = start
        self._edited: Deployment | None = start
        self._plan = start.model.plan.snapshot()
        self._beacons = start.beacons.reset_index(drop=True)
        self._heard = start.heard.astype(int)
        # The browser refers to a beacon by its index, which removing another does not change.
        self._keys = itertools.count(
            1 + max(max(t.index, default=0) for t in (self._beacons, *history.undo, *history.redo))
        )
        self._colours = (255 * heard_colours(start.settings["k"])[:, :3]).astype(np.uint8)
        plan, step = start.model.plan, start.settings["step"]
        self._canvas = canvas = Canvas(plan.area)
        corner = np.array([start.points[:, 0].min(), start.points[:, 1].max()])
        self._pixels = np.rint(np.abs(start.points - corner) / step).astype(int)
        walls = shapely.linestrings(plan.solid_walls[ENDS].to_numpy().reshape(-1, 2, 2))
        lines = {"outline": plan.area.boundary, "walls": walls, "closed": start.no_mount.boundary}
        sites = np.empty((0, 2)) if start.sites is None else start.sites[["x", "y"]]
        backdrop = plan.backdrop and plan.backdrop.cropped(plan.area)
        scene = canvas.scene(plan, backdrop.picture() if backdrop else None) | {
            "cells": [
                *canvas.to_svg(corner + np.array([-step, step]) / 2),
                *((self._pixels.max(axis=0) + 1) * step * canvas.per_metre).tolist(),
            ],
            "lines": {name: canvas.path(shape) for name, shape in lines.items()},
            "sites": canvas.to_svg(sites),
            "colours": [f"rgb{tuple(colour)}" for colour in self._colours.tolist()],
        }
        super().__init__(["live.js"], scene)

    @property
    def coverage(self) -> float:
        """The share of the cells that hear at least k of the beacons as they are now."""
        if self._start.model.plan.snapshot() is not self._plan:
            return self.deployment.coverage
        return float(np.mean(self._heard >= self._start.settings["k"]))

    @property
    def deployment(self) -> Deployment:
        """The beacons as they are now, assessed against the same targets and constraints."""
        if self._edited is None:
            beacons = self._beacons.reset_index(drop=True)
            self._edited = replace(self._start, beacons=beacons)
        WHEN_SAVED[self._edited] = partial(self._mark_saved, self._beacons)
        return self._edited

    def _mark_saved(self, beacons: pd.DataFrame) -> None:
        self._history.saved, self._has_other_edits = beacons, False
        self._reply()

    def _apply(self, edit: dict[str, Any]) -> None:
        """Undo, redo, or make an edit. The steps of a drag have its number, and are one edit."""
        if self._start.model.plan.snapshot() is not self._plan:
            raise InputError("The plan has been edited. Run live_view(view.deployment) again.")
        undo, redo = self._history.undo, self._history.redo
        if "history" in edit:
            back, forth = (undo, redo) if edit["history"] == "undo" else (redo, undo)
            if back:
                forth.append(self._beacons)
                self._show(back.pop())
            self._drag = None
            return
        if self._drag is not None and edit.get("drag") == self._drag:
            # Each step starts afresh, so that a refused one leaves the beacon where it came from.
            self._show(undo.pop())
        self._drag = None
        if _rows(edited := self._after(edit)) != _rows(self._beacons):
            undo.append(self._beacons)
            redo.clear()
            self._drag = edit.get("drag")
            self._show(edited)

    def _after(self, edit: dict[str, Any]) -> pd.DataFrame:
        """The beacons with one moved (the edit has key and place), added (place) or removed."""
        key = edit.get("key")
        old = self._beacons[self._beacons.index == key]
        others = self._beacons.drop(old.index)
        if key is not None and old.empty:
            return self._beacons
        if old["id"].isin(self._start.installed).any():
            raise InputError("That beacon is already installed, so it cannot be moved or removed.")
        if "place" in edit:
            new = self._new_beacon(edit["place"], edit.get("snap", False), old, others)
            new.index = old.index if len(old) else [next(self._keys)]
        elif others.empty:
            raise InputError("The last beacon cannot be removed.")
        else:
            new = old[:0]
        return pd.concat([others, new]).sort_index()

    def _show(self, beacons: pd.DataFrame) -> None:
        """Take these beacons, and ask the model only about those that differ."""
        for sign, own, other in ((-1, self._beacons, beacons), (1, beacons, self._beacons)):
            same = set(_rows(other))
            if len(changed := own.loc[[row not in same for row in _rows(own)]]):
                counts = signals.heard_counts(self._start.model, changed, self._start.points)
                self._heard += sign * counts.astype(int)
        self._beacons, self._edited = beacons, None

    def _new_beacon(
        self, place: list[float], snap: bool, old: pd.DataFrame, others: pd.DataFrame
    ) -> pd.DataFrame:
        """A beacon's row: the nearest free site if `snap`, or else `place` with an unused id."""
        start, height = self._start, self._start.model.radio.beacon_height
        x, y = self._canvas.to_metres([check_float("A position", at) for at in place])
        sites = start.beacons[:0] if start.sites is None else start.sites
        outside_m = _OVERSHOOT_M if snap else 0.2
        if not shapely.dwithin(start.model.plan.area, shapely.Point(x, y), outside_m):
            raise InputError("That is outside the area.")
        if snap:
            free = sites[~sites["id"].isin(others["id"])]
            if free.empty:
                raise InputError("Every site has a beacon.")
            distance_m = np.hypot(free["x"] - x, free["y"] - y).to_numpy()
            if old.empty and distance_m.min() > _FARTHEST_SITE_M:
                raise InputError(
                    f"The nearest free site is {distance_m.min():.0f} m away. Double-click nearer "
                    "to it, or untick 'only at sites'."
                )
            return free.iloc[[distance_m.argmin()]]
        if shapely.intersects_xy(start.no_mount, x, y):
            raise InputError("Nothing may be mounted there.")
        used_ids = {
            *self._taken_ids,
            *others["id"],
            *([] if start.sites is None else [*sites["id"], *start.beacons["id"]]),
        }
        names = itertools.chain(old["id"], (f"placed {n}" for n in itertools.count(1)))
        name = next(name for name in names if name not in used_ids)
        z = old["z"].iloc[0] if len(old) else height
        return pd.DataFrame({"id": [name], "x": round(x, 3), "y": round(y, 3), "z": z})

    def _state(self) -> dict[str, Any]:
        """What the browser draws: the beacons, the coverage map and the status."""
        colours, k = self._colours, self._start.settings["k"]
        column, row = self._pixels.T
        cells = np.full((row.max() + 1, column.max() + 1), len(colours), np.uint8)
        cells[row, column] = np.minimum(self._heard, len(colours) - 1)
        image = Image.fromarray(cells)
        image.putpalette(colours.tobytes() + bytes(3))
        beacons = self._beacons
        columns = beacons.index, beacons["id"], beacons["id"].isin(self._start.installed)
        places = self._canvas.to_svg(beacons[["x", "y"]])
        rows = zip(*(c.tolist() for c in columns), places, strict=True)
        return {
            "beacons": [list(row) for row in rows],
            "image": png_url(image, transparency=len(colours)),
            "status": f"{len(beacons)} beacons: {self._coverage_text()} hears at least {k}",
            "undo": bool(self._history.undo),
            "redo": bool(self._history.redo),
            "unsaved": self._has_other_edits or not self._history.is_saved(beacons),
        }

    def _coverage_text(self) -> str:
        return format_percent(self.coverage, self._start.settings["coverage"])

    def _still_picture(self) -> Figure:
        figure = gaps_figure(self.deployment, self._beacons[:0])
        figure.suptitle("A still picture. In JupyterLab, the beacons can be dragged.")
        return figure

    def __repr__(self) -> str:
        return f"LiveView({len(self._beacons)} beacons, coverage {self._coverage_text()})"


class BuildingView:
    """A list of levels above the view of one floor, which hears the others as they are now."""

    def __init__(self, start: Deployment, level: object) -> None:
        widgets = import_extra("ipywidgets", "notebooks")
        self._before: Deployment = start
        self._histories = {name: _History(floor.beacons) for name, floor in start.floors.items()}
        levels = list(start.floors)
        number = 0 if level is None else level_rows(start.model.plan, [level], "view")[0]
        self._level, self._floor = levels[number], self._view_of(levels[number])
        self._choice = widgets.Dropdown(options=levels, value=self._level, description="Level")
        self._choice.observe(lambda change: self._show(change["new"]), "value")
        self._widget = widgets.VBox([self._choice, self._floor._widget])

    @property
    def deployment(self) -> Deployment:
        """The whole building's beacons as they are now, against the same targets."""
        tables = {level: floor.beacons for level, floor in self._before.floors.items()}
        found = self._before
        if not (edited := self._floor.deployment.beacons).equals(tables[self._level]):
            found = replace(found, beacons=join_levels(tables | {self._level: edited}))
        WHEN_SAVED[found] = partial(self._mark_saved, tables | {self._level: edited})
        return found

    def _mark_saved(self, tables: dict[str, pd.DataFrame]) -> None:
        for level, table in tables.items():
            self._histories[level].saved = table
        self._floor._mark_saved(tables[self._level])

    @property
    def coverage(self) -> float:
        """The share of all floors' cells that hear at least k beacons."""
        return self.deployment.coverage

    def _view_of(self, level: str) -> LiveView:
        beacons, floors = self._before.beacons, self._before.floors
        shown, taken_ids = floors.pop(level), set(beacons["id"][beacons["level"] != level])
        are_saved = (self._histories[name].is_saved(own.beacons) for name, own in floors.items())
        return LiveView(shown, taken_ids, self._histories[level], not all(are_saved))

    def _show(self, level: str) -> None:
        self._before = self.deployment
        self._level, self._floor = level, self._view_of(level)
        self._widget.children = [self._choice, self._floor._widget]

    def _repr_mimebundle_(self, **_: object) -> dict[str, Any]:
        bundle = self._floor._repr_mimebundle_()
        bundle["application/vnd.jupyter.widget-view+json"]["model_id"] = self._widget.model_id
        return bundle

    def __repr__(self) -> str:
        return f"{self._floor!r} of {format_level(self._level)}"
