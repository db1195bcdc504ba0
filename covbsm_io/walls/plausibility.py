"""One check of every plan, whatever it was read from: could this be one floor of a building?"""

import math
import re
from dataclasses import replace
from functools import cached_property

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from covbsm_io.walls.drawing import COLOURED_FLOOR
from covbsm_io.walls.lookalikes import is_in_a_frame, side_by_side, stripes
from covbsm_io.walls.proportions import SPAN_M, THIN_WALL_M, measure, usual_door
from covbsm_io.walls.strips import lengths, line_pieces, lines
from covbsm_io.walls.units import scale_doubt
from covbsm_utils import errors
from covbsm_utils.building.area import infer_area
from covbsm_utils.building.floorplan import ENDS, FloorPlan, with_changes
from covbsm_utils.building.rooms import doorways
from covbsm_utils.geometry import Bools, rectangle_sides
from covbsm_utils.text import format_list

_IN_THE_EDITOR = "in the editor, cb.edit_plan(plan)."
_CORRIDOR_M, _WIDEST_GATE_M = 6.0, 7.0
# Rooms that have walls of their own, as an open kitchen or a terrace need not.
_CLOSED_ROOM = re.compile(
    r"(?i)\b(?:bed|bath|toilet|wc\b|ensuite|closet|laundry|office|class|meeting|confer|schlaf|bad\b|"
    r"kind|b[üu]ro|chambre|bureau|dormit|ba[ñn]o|quarto|slaap|спальн)|卧室|^[A-Z]?\d[\d.]{2,5}[A-Z]?$"
)


class _Floor:
    """A plan's floor and the walls at it, moved to the origin. Each method gives a doubt, or ""."""

    def __init__(self, plan: FloorPlan) -> None:
        self.plan, self.source, self.origin = plan, plan.source, np.array(plan.area.bounds[:2])
        self.area = shapely.transform(plan.area, lambda xy: xy - self.origin)
        shapely.prepare(self.area)
        self.all_walls = plan.walls[ENDS].to_numpy(float) - np.tile(self.origin, 2)
        is_near = shapely.dwithin(self.area, lines(self.all_walls), 1.0)
        is_solid = plan.walls.index.isin(plan.solid_walls.index)
        self.walls, self.doors = (self.all_walls[is_near & own] for own in (is_solid, ~is_solid))
        self.thickness = plan.walls["thickness"].to_numpy(float)[is_near & is_solid]
        self.has_views = any("separate views" in doubt for doubt in self.source.doubts)
        self.is_on_a_map = bool(self.source.projection or self.source.crs)

    def scale(self) -> str:
        # The space between two views is no room.
        main = max(shapely.get_parts(self.area), key=shapely.area).convex_hull
        rows = shapely.dwithin(main, lines(self.walls), 1.0)
        widths = np.where(self.thickness > THIN_WALL_M, self.thickness, 0)
        own = measure(lines(self.walls[rows]), widths[rows])
        # With an area of its own, a plan may hold only a few of the walls.
        if self.source.projection or own.sides[1] < 0.5 * rectangle_sides(main)[1]:
            return ""
        own = replace(own, door=usual_door(self.walls[rows], own.room))
        # A saved DXF has a picture for its backdrop too.
        backdrop = self.plan.backdrop if self.source.declared is None else None
        return scale_doubt(own, self.source, backdrop is not None and backdrop.is_picture)

    def storeys(self) -> str:
        is_a_site = self.is_on_a_map or shapely.get_num_geometries(self.area) > 4
        if self.has_views or is_a_site or self.source.level:
            return ""
        parts = side_by_side(self.walls, np.vstack([self.doors, doorways(self.walls)]))
        if not parts:
            return ""
        return (
            f"It looks like two storeys side by side: no wall joins the parts "
            f"{format_list(map(self._place, parts))}. If so, crop it to one, or stack them, "
            f"{_IN_THE_EDITOR}"
        )

    def extent(self) -> str:
        if self.is_on_a_map and (length := self.plan.size[0]) > SPAN_M[1] / 2:
            return f"Its parts are spread over {length / 1000:.1f} km. Choose one with --view."
        if not self.plan.backdrop or self.is_on_a_map or not is_in_a_frame(self.walls, self.doors):
            return ""
        return (
            "The outermost walls look like a sheet's frame: they have its shape and no door, and "
            f"the rooms do not touch them. If so, crop it to the building {_IN_THE_EDITOR}"
        )

    def stripes(self) -> str:
        found = self.walls[stripes(self.walls)]
        if (length := lengths(found).sum()) < 0.2 * lengths(self.walls).sum():
            return ""
        return (
            f"{len(found)} walls, of {length:,.0f} m in all, stand in rows of stripes "
            f"{self._place(shapely.multilinestrings(lines(found)))}, as parking bays, shelves or "
            f"tiles do. If they are no walls, erase them {_IN_THE_EDITOR}"
        )

    def outer_walls(self) -> str:
        # A picture's tracing may have said so.
        if any("outer walls have wide gaps" in doubt for doubt in self.source.doubts):
            return ""
        step = max(0.25, self.area.length / 2000)
        edges = line_pieces(np.array([self.area.segmentize(step)]))[0]
        points = shapely.centroid(lines(edges))
        near = shapely.STRtree(lines(self.all_walls)).query(points, "dwithin", 0.6)[0]
        is_open = ~np.isin(np.arange(len(edges)), near)
        hull = shapely.multilinestrings(lines(self.all_walls)).convex_hull

        def worst(rows: Bools) -> BaseGeometry | None:
            """The longest stretch of these edges, if it or all of them together are too long."""
            runs = shapely.get_parts(
                shapely.line_merge(shapely.multilinestrings(lines(edges[rows])))
            )
            length = shapely.length(runs)
            is_long = length.max(initial=0) > _WIDEST_GATE_M or length.sum() > self.area.length / 5
            return runs[length.argmax()] if is_long else None

        # An area that the user or the file gave need not follow the walls.
        is_open &= shapely.dwithin(hull, points, 0.01)
        if not worst(is_open):
            return ""
        # The floor that a sheet's colours add to what the walls enclose is a guess too.
        is_coloured = any(name == COLOURED_FLOOR for name, *_ in self.source.layers)
        if not (is_coloured and (self.enclosed - self.area).area < 0.02 * self.area.area):
            is_open &= shapely.dwithin(self.enclosed.boundary, points, 0.01)
        if not (run := worst(is_open)):
            return ""
        return (
            f"Along {lengths(edges[is_open]).sum():,.0f} m, the floor's edge has no wall and is a "
            f"guess, as {self._place(run)}. Give the floor with --area, or draw the missing walls "
            f"{_IN_THE_EDITOR}"
        )

    def corridors(self) -> str:
        parts = shapely.get_parts(self.area)
        parts = parts[shapely.area(parts) > 4]
        if len(parts) < 4 or self.has_views or shapely.area(parts).max() > 0.6 * self.area.area:
            return ""
        i, j = shapely.STRtree(parts).query(parts, "dwithin", _CORRIDOR_M)
        if shapely.area(parts[np.unique(i[i != j])]).sum() < 0.6 * self.area.area:
            return ""
        return (
            f"The floor is in {len(parts)} pieces, and the gaps between them "
            f"get no beacons. To cover those, give --area, or outline the floor {_IN_THE_EDITOR}"
        )

    def names(self) -> str:
        labels = self.plan.room_labels
        labels = labels[np.array([bool(_CLOSED_ROOM.search(n)) for n in labels["name"]], bool)]
        labels = labels[shapely.get_dimensions(labels["geometry"].to_numpy()) == 0]
        if len(labels) < 4:
            return ""
        points = shapely.points(shapely.get_coordinates(labels["geometry"]) - self.origin)
        i, j = shapely.STRtree(points).query_nearest(points, exclusive=True, all_matches=False)
        links = shapely.shortest_line(points[i], points[j])
        shut = shapely.STRtree(lines(np.vstack([self.all_walls, doorways(self.walls)])))
        is_parted = np.isin(np.arange(len(i)), shut.query(links, "intersects")[0])
        # Names that are close together are one room's, or those of a list.
        lost = i[~is_parted & (shapely.length(links) > 2)]
        if len(lost) < max(3, 0.4 * len(points)):
            return ""
        # Names beyond an area that was given are no concern.
        is_beyond = not shapely.intersects(self.area, points[lost]).any()
        if is_beyond and not math.isclose(self.enclosed.area, self.area.area, rel_tol=1e-3):
            return ""
        listed = format_list(map(repr, labels["name"].iloc[lost]), most=4)
        return (
            f"No wall parts the names {listed} from those next to them. Give the layer of the "
            f"missing walls a material, or draw them {_IN_THE_EDITOR}"
        )

    @cached_property
    def enclosed(self) -> BaseGeometry:
        return infer_area(self.all_walls)

    def _place(self, shape: BaseGeometry) -> str:
        x1, y1, x2, y2 = shape.bounds + np.tile(self.origin, 2)
        return f"from ({x1:z.1f}, {y1:z.1f}) to ({x2:z.1f}, {y2:z.1f})"


# Each doubt starts with its question, by which it is known again after an edit.
_CHECKS = {
    "Is the scale right?": _Floor.scale,
    "Is this one storey?": _Floor.storeys,
    "Is all of this the building?": _Floor.extent,
    "Are these all walls?": _Floor.stripes,
    "Are outer walls missing?": _Floor.outer_walls,
    "Are the corridors missing?": _Floor.corridors,
    "Are rooms' walls missing?": _Floor.names,
}


def plan_doubts(plan: FloorPlan) -> list[str]:
    """The ways in which a plan is unlike one floor of a building, each with its remedy."""
    floor = _Floor(plan.snapshot())
    if len(floor.walls) < 3:
        return []
    return [f"{asked} {doubt}" for asked, check in _CHECKS.items() if (doubt := check(floor))]


def checked(plan: FloorPlan, warn: bool = False) -> FloorPlan:
    """The plan with the doubts of `plan_doubts` in place of those from an earlier check.

    A question that the user has settled is not asked again. With `warn`, a new doubt is a warning.
    """
    source = plan.source
    old = [doubt for doubt in source.doubts if doubt.startswith(tuple(_CHECKS))]
    notes, doubts = ([n for n in own if n not in old] for own in (source.notes, source.doubts))
    settled = tuple(asked for asked in _CHECKS if any(asked in note for note in notes))
    new = [doubt for doubt in plan_doubts(plan) if not doubt.startswith(settled)]
    for doubt in new:
        if warn and doubt not in old:
            errors.warn(f"{source.name}: {doubt}")
    if new == old:
        return plan
    return with_changes(plan, source=replace(source, notes=(*notes, *new), doubts=(*doubts, *new)))
