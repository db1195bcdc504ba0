"""The separate views on one sheet: floors side by side, a roof plan, elevations."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from covbsm_io.walls.drawing import Drawing
from covbsm_io.walls.layers import LayerRole, is_annotation, is_furniture
from covbsm_io.walls.morphology import dilated
from covbsm_io.walls.strips import line_pieces
from covbsm_utils.errors import InputError, check_int
from covbsm_utils.geometry import Bools, Floats, Ints, rectangle_sides
from covbsm_utils.text import format_list

Shapes = NDArray[np.object_]
# A gap this narrow is a flaw in the drawing, and one this wide may still be a corridor.
_CRACK_M, _CORRIDOR_M = 0.6, 3.4
_DOORWAY_M = 1.9
_SMALLEST_VIEW_M2 = 10.0
_PIXEL_M, _MOST_PIXELS = 0.15, 1200
# Above this many pieces, the lines are clutter and not views.
_MOST_PIECES, _MOST_WINGS = 3000, 12


@dataclass(frozen=True, eq=False)
class Views:
    """A drawing's views, in the order of reading. It is empty if there is only one.

    Attributes:
        outlines: The convex hull of each view, in the drawing's unit.
        likeliest: The index of the one that looks most like a floor plan.
    """

    outlines: Shapes
    likeliest: int = 0

    def __len__(self) -> int:
        return len(self.outlines)

    def of(self, shapes: Shapes) -> Ints:
        """The index of the view that each shape is in, or nearest to."""
        found = np.zeros(len(shapes), int)
        if len(self):
            middles = shapely.centroid(shapes)
            row, view = shapely.STRtree(self.outlines).query_nearest(middles, all_matches=False)
            found[row] = view
        return found

    def listed(self, scale: float) -> str:
        sides = [np.multiply(rectangle_sides(outline), scale) for outline in self.outlines]
        return format_list(f"{n} ({a:.1f} × {b:.1f} m)" for n, (a, b) in enumerate(sides, 1))

    def advice(self) -> str:
        return (
            f"Choose one, as in view={self.likeliest + 1} or --view {self.likeliest + 1}, which "
            "looks most like a floor plan. If they are storeys, stack them, lowest first: "
            "--views 1 2, or read_building(views=[1, 2])."
        )

    def index(self, view: int, scale: float) -> int:
        """The index of the view with the user's number."""
        if check_int("view", view, 1) > max(len(self), 1):
            own = f"the views {self.listed(scale)}" if len(self) else "only one view"
            raise InputError(f"It has {own}, and no view {view}. Choose another, or none.")
        return int(view) - 1


def find_views(drawing: Drawing, roles: list[LayerRole], scale: float) -> Views:
    """The groups of walls and rooms that stand apart, at `scale` metres to the unit."""
    layers, shapes = drawing.shapes["layer"], drawing.shapes["geometry"].to_numpy()
    role = np.array([own.role for own in roles], object)
    is_built = ~np.isin(role, ["", "door", "void"]) & (shapely.length(shapes) > 0)
    none = Views(np.empty(0, object))
    if not is_built.any() or drawing.floor is not None:
        return none
    loose = [name for name in layers.unique() if is_annotation(name) or is_furniture(name)]
    is_beside = ~layers.isin([*loose, *drawing.hidden])
    sheet = _Sheet(shapes[is_built], shapes[~is_built & is_beside.to_numpy()], scale)
    outlines = sheet.outlines()
    if len(outlines) < 2:
        return none
    # The outlines came from pixels. Those of the shapes within them are exact.
    within = shapely.STRtree(shapes[is_built]).query(outlines, "dwithin", sheet.pixel)
    own = shapely.geometrycollections(shapes[is_built][within[1]], indices=within[0])
    outlines = shapely.convex_hull(own)
    views = Views(outlines[_reading_order(shapely.bounds(outlines))])
    # A floor plan is large, and has walls, windows and doors.
    kinds = pd.Series(role[role != ""]).groupby(views.of(shapes[role != ""])).nunique()
    scores = kinds.reindex(range(len(views)), fill_value=0) * shapely.area(views.outlines)
    return replace(views, likeliest=int(scores.to_numpy().argmax()))


def only_view(drawing: Drawing, views: Views, index: int) -> Drawing:
    """The drawing without the shapes and the names of its other views."""
    shapes, labels = (
        table[views.of(table["geometry"].to_numpy()) == index]
        for table in (drawing.shapes, drawing.labels)
    )
    return replace(drawing, shapes=shapes, labels=labels)


def _reading_order(bounds: Floats) -> Ints:
    """Row by row from the top, and from left to right in each."""
    middle, row = (bounds[:, 1] + bounds[:, 3]) / 2, np.full(len(bounds), np.inf)
    for first in np.argsort(-bounds[:, 3], kind="stable"):
        if np.isinf(row[first]):
            row[np.isinf(row) & (middle >= bounds[first, 1])] = -bounds[first, 3]
    return np.lexsort((bounds[:, 0], row))


class _Sheet:
    """The built shapes as a coarse picture, in which gaps are cheap to close."""

    def __init__(self, built: Shapes, others: Shapes, scale: float) -> None:
        bounds = shapely.total_bounds(built)
        self.others, self.scale, self.extent = others, scale, bounds[2:] - bounds[:2]
        self.pixel = max(_PIXEL_M / scale, self.extent.max() / _MOST_PIXELS)
        margin = _CORRIDOR_M / scale + 2 * self.pixel
        self.corner = bounds[:2] - margin
        self.size = np.ceil((self.extent + 2 * margin) / self.pixel).astype(int)
        self.ink = self._drawn(built)

    def outlines(self) -> Shapes:
        """The hull of each group of lines that is a view, or none if there is only one."""
        from scipy import ndimage

        pieces, count = ndimage.label(ndimage.binary_fill_holes(self._grown(self.ink, _CRACK_M)))
        if not 1 < count <= _MOST_PIECES:
            return np.empty(0, object)
        # A closed building ends at its walls. Other walls reach across a corridor.
        is_closed = self._encloses(pieces, self.ink, _CRACK_M, 0.6)[pieces]
        # So does one with open doorways, unless they face another's: a corridor lies between.
        has_rooms = self._encloses(pieces, self.ink, _DOORWAY_M, 0.6)[pieces]
        is_closed |= has_rooms & ~self._along_a_corridor(pieces, has_rooms)[pieces]
        is_stub = has_rooms & ~self._grown(self._inside(self.ink & has_rooms, _DOORWAY_M), 0)
        reach = self._grown(self.ink & ~is_closed & ~is_stub, _CORRIDOR_M)
        reach |= self._grown(self.ink & is_closed, _CORRIDOR_M) & self._grown(reach, _CORRIDOR_M)
        groups = self._merged(ndimage.label(reach | (pieces > 0))[0])
        if groups.max() < 2:
            return np.empty(0, object)
        # Free-standing walls belong together if paving, a roof or anything else joins them.
        is_open = ~self._encloses(groups, self.ink, _CORRIDOR_M, 0.4)[groups] & self.ink
        joining = self._joining_lines()
        joined = ndimage.label(self._grown(joining | self.ink, _CRACK_M) | (groups > 0))[0]
        is_joined = np.isin(joined, joined[is_open])
        groups = self._merged(np.where(is_joined, joined + groups.max(), groups))
        ink = self.ink | (joining & (groups > 0))
        hulls = self._hulls(groups)
        is_view = self._encloses(groups, ink, _CORRIDOR_M, 0.15)[1:]
        is_view &= shapely.area(hulls) * (self.pixel * self.scale) ** 2 >= _SMALLEST_VIEW_M2
        # Steps and benches are narrower than any room.
        is_view &= ~shapely.is_empty(shapely.buffer(hulls, -0.9 / self.pixel / self.scale))
        return shapely.transform(hulls[is_view], lambda xy: xy * self.pixel + self.corner)

    def _along_a_corridor(self, pieces: Ints, has_rooms: Bools) -> Bools:
        """For each piece from 0 on, whether it has doorways to a gap, as has one across that."""
        from scipy import ndimage

        found = np.zeros(pieces.max() + 1, bool)
        numbers = np.unique(pieces[has_rooms])
        if not 1 < len(numbers) <= _MOST_WINGS:
            return found | (len(numbers) > 1)
        bodies = {n: self._inside(self.ink & (pieces == n), _DOORWAY_M) for n in numbers}
        solid = functools.reduce(np.logical_or, bodies.values(), self.ink & has_rooms)
        between = ~self._grown(~self._grown(solid, _CORRIDOR_M), _CORRIDOR_M) & ~solid
        gaps = ndimage.label(between)[0] * ~self._grown(self.ink, 0)
        opens_to = {n: set(gaps[self._grown(body, 0)]) - {0} for n, body in bodies.items()}
        for number, own in opens_to.items():
            found[number] = any(own & other for n, other in opens_to.items() if n != number)
        return found

    def _drawn(self, shapes: Shapes) -> Bools:
        from PIL import Image, ImageDraw

        ends = (line_pieces(shapes)[0] - np.tile(self.corner, 2)) / self.pixel
        ends = np.unique(ends[np.abs(ends).max(axis=1, initial=0) < 1e5].round(), axis=0)
        image = Image.new("1", tuple(self.size))
        pen = ImageDraw.Draw(image)
        for line in ends.tolist():
            pen.line(line, fill=1)
        return np.array(image, np.uint8) > 0

    def _joining_lines(self) -> Bools:
        """The other layers, without the frames and axes that run across the whole sheet."""
        bounds = shapely.bounds(self.others)
        reach = (bounds[:, 2:] - bounds[:, :2]).max(axis=1)
        return self._drawn(self.others[reach < 0.9 * self.extent.max()])

    def _grown(self, ink: Bools, gap_m: float) -> Bools:
        """The ink, spread so that gaps of that width close."""
        return dilated(ink, 2 * max(round(gap_m / 2 / self.pixel / self.scale), 1) + 1)

    def _hulls(self, groups: Ints) -> Shapes:
        """The convex hull of the ink of each group from 1 on, in pixels."""
        row, column = np.nonzero(self.ink)
        order = np.argsort(groups[row, column], kind="stable")
        points = np.column_stack([column, row])[order].repeat(2, axis=0)
        group = groups[row, column][order].repeat(2) - 1
        return shapely.convex_hull(shapely.linestrings(points, indices=group))

    def _encloses(self, groups: Ints, ink: Bools, gap_m: float, share: float) -> Bools:
        """For each group from 0 on, whether its lines enclose that share of their hull."""
        from scipy import ndimage

        found = [False]
        places = ndimage.find_objects(groups)
        for group, (place, hull) in enumerate(zip(places, self._hulls(groups), strict=True), 1):
            margin = round(gap_m / self.pixel / self.scale) + 2
            own = np.pad(ink[place] & (groups[place] == group), margin)
            found.append(self._inside(own, gap_m).sum() > share * hull.area > 0)
        return np.array(found)

    def _inside(self, ink: Bools, gap_m: float) -> Bools:
        """The space that the ink encloses once gaps of that width are closed."""
        from scipy import ndimage

        inside = ~self._grown(~ndimage.binary_fill_holes(self._grown(ink, gap_m)), gap_m)
        # The inside of a wall with two faces is not enclosed space.
        return self._grown(~self._grown(~inside, 1.0), 1.0)

    def _merged(self, groups: Ints) -> Ints:
        """The groups that have ink, numbered from 1. Those whose hulls meet become one."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        inked = np.unique(groups[self.ink])
        groups = np.where(np.isin(groups, inked), np.searchsorted(inked, groups) + 1, 0)
        while True:
            hulls = self._hulls(groups)
            pairs = shapely.STRtree(hulls).query(hulls, "intersects")
            count, joined = connected_components(coo_array((np.ones(pairs.shape[1]), pairs)))
            if count == len(hulls):
                return groups
            groups = np.append(0, joined + 1)[groups]
