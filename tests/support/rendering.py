"""Draw a plan as a picture, in the styles that people's drawings have, and score what is read."""

import io
from dataclasses import dataclass

import numpy as np
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image, ImageFilter, ImageOps
from shapely import affinity
from shapely.plotting import patch_from_polygon

import covbsm_utils as cb

ENDS = ["x1", "y1", "x2", "y2"]
NAMES = ["OFFICE", "Meeting room", "STORE", "2.14", "Kitchen", "LAB 3", "WC", "Open plan\n34.5 m²"]
FILLS = ["#f4d9a6", "#b9d7ea", "#c9e4c5", "#e8b4b8", "#d9d2e9", "#6fa8dc", "#e06666", "#eeeeee"]


@dataclass(frozen=True)
class Style:
    """`walls` is filled, double, hatched, outlined, single, mixed or none.

    `extras` names what else is drawn, and what happens to the picture afterwards.
    """

    walls: str = "filled"
    extras: str = ""
    pixel_m: float = 0.03
    colour: str = "black"
    pen_px: float = 1.0
    turn_deg: float = 0.0


_USUAL = "furniture labels swings "
STYLES = {
    "filled": Style("filled", _USUAL + "dimensions title"),
    "double": Style("double", _USUAL + "dimensions frame", 0.02),
    "hatched": Style("hatched", _USUAL + "grid tiles", 0.02),
    "pale": Style("filled", _USUAL + "title jpeg", 0.04, "#b4b4b4"),
    "single": Style("single", "labels swings dimensions title", 0.05),
    "colours": Style("filled", _USUAL + "fills shaded jpeg", 0.035, "#404040"),
    "scan": Style("double", _USUAL + "dimensions frame scan", 0.015, pen_px=2, turn_deg=1.3),
    "blueprint": Style("filled", _USUAL + "grid frame dark", 0.03),
    "coarse": Style("filled", _USUAL + "title", 0.08),
    "mixed": Style("mixed", "labels swings furniture", 0.03, turn_deg=28),
    "fills only": Style("none", "fills labels", 0.05),
}
# No rule or constant of the tracing was chosen by looking at these. The warning about furniture was
# checked against "old scan".
HELD_BACK_STYLES = {
    "outlined": Style("outlined", _USUAL + "shaded tiles dimensions", 0.025, "#999999"),
    "navy": Style("filled", _USUAL + "fills frame jpeg", 0.05, "#1b2a6b", turn_deg=-17),
    "old scan": Style("hatched", _USUAL + "grid title scan jpeg", 0.018, pen_px=1.6, turn_deg=-0.8),
    "screen": Style("double", _USUAL + "dark dimensions", 0.04),
    "sketch": Style("single", _USUAL + "frame", 0.03, pen_px=1.5),
}


def render(plan, style, seed=0):
    """A picture of the plan, and the plan that it shows, in brick and in the picture's metres."""
    rng, extras = np.random.default_rng(seed), style.extras.split()
    walls = plan.walls[plan.walls.get("bottom", 0 * plan.walls["x1"]).fillna(0) < 1.2]
    is_door = np.array([plan.materials[name].is_air for name in walls["material"]])
    is_glass = walls["material"].str.contains("glass|window", case=False).to_numpy()
    lines = shapely.linestrings(walls[ENDS].to_numpy().reshape(-1, 2, 2))
    is_outer = shapely.dwithin(plan.area.boundary, shapely.centroid(lines), 0.3)
    thickness = np.where(is_outer, 0.3, 0.12)

    turned = [affinity.rotate(shape, style.turn_deg, (0, 0)) for shape in (plan.area, *lines)]
    low, high = np.reshape(shapely.total_bounds(turned), (2, 2))
    margin = 3.5 + 0.06 * (high - low).max()
    columns, rows = np.ceil((high - low + 2 * margin + [0, 2]) / style.pixel_m).astype(int)

    def place(shape):
        return affinity.translate(
            affinity.rotate(shape, style.turn_deg, (0, 0)), *(margin - low + [0, 2])
        )

    figure = Figure((columns / 72, rows / 72), dpi=72)
    axes = figure.add_axes((0, 0, 1, 1), frameon=False, xticks=[], yticks=[])
    size = np.array([columns, rows]) * style.pixel_m
    axes.set(xlim=(0, size[0]), ylim=(0, size[1]), autoscale_on=False)
    pen = Pen(axes, place, style)
    rooms = shapely.get_parts(
        plan.area - shapely.union_all(shapely.buffer(lines, 0.05, cap_style="square"))
    )
    _draw_rooms(pen, [room for room in rooms if room.area > 2], extras, rng)
    _draw_notes(pen, plan.area, extras)
    if "swings" in extras:
        _draw_swings(pen, lines[is_door])
    solid = lines[~is_door]
    _draw_walls(pen, solid, thickness[~is_door], is_glass[~is_door], is_outer[~is_door])
    _draw_sheet(Pen(axes, lambda shape: shape, style), size, extras)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])

    ends = shapely.get_coordinates([place(line) for line in solid]).reshape(-1, 4)
    has_thickness = {"single": False, "none": False, "mixed": is_outer}.get(style.walls, True)
    shown = walls.loc[~is_door, ENDS].assign(material="brick")
    shown[ENDS], shown["thickness"] = ends, np.where(has_thickness, thickness, np.nan)[~is_door]
    return _degrade(image, extras, rng), cb.FloorPlan(shown, area=place(plan.area))


class Pen:
    """Draws shapely shapes, given in the plan's metres."""

    def __init__(self, axes, place, style):
        self.axes, self.place, self.style = axes, place, style

    def line(self, shape, weight=1.0, **look):
        shape = shapely.LineString(shape) if isinstance(shape, list) else shape
        for part in shapely.get_parts(self.place(shape)):
            xy = shapely.get_coordinates(part).T
            self.axes.plot(*xy, lw=weight * self.style.pen_px, **{"color": "black"} | look)

    def fill(self, shape, face, edge="none", **look):
        if not shape.is_empty:
            look |= {"facecolor": face, "edgecolor": edge, "lw": self.style.pen_px, "zorder": 2}
            self.axes.add_patch(patch_from_polygon(self.place(shape), **look))

    def text(self, xy, words, height_m, **look):
        at, points = self.place(shapely.Point(xy)), 1.35 * height_m / self.style.pixel_m
        self.axes.text(at.x, at.y, words, size=points, ha="center", va="center", **look)


def _draw_walls(pen, lines, thickness, is_glass, is_outer):
    kind, colour = pen.style.walls, pen.style.colour
    if kind == "none":
        return
    is_line = np.broadcast_to({"single": True, "mixed": ~is_outer}.get(kind, False), len(lines))
    pen.line(shapely.multilinestrings(lines[is_line]) if is_line.any() else [], 1.5)
    strips = shapely.buffer(lines, thickness / 2, cap_style="square", join_style="mitre")
    body = shapely.union_all(strips[~is_line & ~is_glass])
    for pane, strip in zip(lines[is_glass & ~is_line], strips[is_glass & ~is_line], strict=True):
        pen.fill(strip, "white", "black")
        pen.line(pane)
    face = colour if kind in ("filled", "mixed", "outlined") else "white"
    pen.fill(body, face, "none" if kind in ("filled", "mixed") else "black")
    if kind == "hatched":
        pen.line(body & _ruling(body, 0.12, 45), 0.7)


def _ruling(shape, step, angle_deg):
    """Parallel lines that cover a shape."""
    (x, y), reach = shape.envelope.centroid.coords[0], shape.envelope.length / 4
    lines = [[(x - reach, y + at), (x + reach, y + at)] for at in np.arange(-reach, reach, step)]
    return affinity.rotate(shapely.MultiLineString(lines), angle_deg)


def _draw_swings(pen, doors):
    for door in doors[(shapely.length(doors) > 0.6) & (shapely.length(doors) < 1.3)]:
        hinge, latch = door.coords
        arc = [affinity.rotate(shapely.Point(latch), a, hinge).coords[0] for a in range(0, 91, 6)]
        pen.line([*arc, hinge])


def _draw_rooms(pen, rooms, extras, rng):
    for number, room in enumerate(rooms):
        if "fills" in extras:
            pen.fill(room, FILLS[number % (len(FILLS) - (pen.style.walls == "none"))])
        if "tiles" in extras and number % 4 == 1:
            step = rng.choice([0.2, 0.3, 0.6])
            for angle in (0, 90):
                pen.line(room & _ruling(room, step, angle), 0.7)
        elif "furniture" in extras:
            _furnish(pen, room, "#dddddd" if "shaded" in extras else "none", rng)
        if "labels" in extras:
            weight = rng.choice(["normal", "bold"])
            at = shapely.maximum_inscribed_circle(room, 0.1).coords[0]
            pen.text(at, rng.choice(NAMES), max(0.25, 6 * pen.style.pixel_m), weight=weight)


def _furnish(pen, room, face, rng):
    """Desks, beds, counters and tables with chairs; half of them against a wall."""
    free, corners = room.buffer(-0.02), np.array(room.exterior.simplify(0.1).coords)
    sides = np.diff(corners, axis=0)
    for _ in range(int(room.area / 2.5) + 2):
        side = rng.choice(len(sides), p=np.hypot(*sides.T) / np.hypot(*sides.T).sum())
        length, depth = [(1.6, 0.8), (2.0, 0.9), (3.0, 0.6), (1.2, 0.4), (2.8, 1.1)][
            rng.integers(5)
        ]
        away = rng.choice([0.04, rng.uniform(1, 5)])
        top = shapely.box(0, away, length, away + depth)
        parts = [top, shapely.box(0.1, away + 0.1, 0.5, away + depth - 0.1)]
        for x in np.arange(0.3, length - 0.5, 0.8) if depth in (0.8, 1.1) else []:
            seat = shapely.Point(x + 0.2, away + depth + 0.3).buffer(0.23)
            parts += [seat, seat.buffer(-0.06)]
        piece = affinity.scale(
            shapely.GeometryCollection(parts), 1, 1 if room.exterior.is_ccw else -1, origin=(0, 0)
        )
        piece = affinity.rotate(piece, np.arctan2(*sides[side, ::-1]), (0, 0), use_radians=True)
        piece = affinity.translate(piece, *(corners[side] + rng.random() * sides[side]))
        if free.contains(piece.convex_hull):
            free -= piece.convex_hull.buffer(0.5)
            for part in piece.geoms:
                pen.fill(part, face, "black")


def _draw_notes(pen, area, extras):
    left, bottom, right, top = area.bounds
    if "grid" in extras:
        for x in np.arange(left + 1.7, right, 6):
            pen.line([(x, bottom - 2), (x, top + 2)], 0.8)
            pen.line(shapely.Point(x, top + 2.4).buffer(0.4).boundary)
        for y in np.arange(bottom + 1.3, top, 6):
            pen.line([(left - 2, y), (right + 2, y)], 0.8, dashes=(40, 4, 4, 4))
    if "dimensions" in extras:
        for order, low, high, edge in ((1, left, right, bottom), (-1, bottom, top, left)):
            for out, count in ((1.2, 5), (2.2, 2)):
                stops = np.linspace(low, high, count)
                pen.line([(low, edge - out)[::order], (high, edge - out)[::order]])
                for at in stops:
                    pen.line([(at, edge - 0.3)[::order], (at, edge - out - 0.25)[::order]])
                    tick = [(at + d, edge - out + d)[::order] for d in (-0.12, 0.12)]
                    pen.line(tick, 2)
                for at in (stops[1:] + stops[:-1]) / 2:
                    words, xy = f"{1000 * (stops[1] - low):.0f}", (at, edge - out + 0.25)[::order]
                    pen.text(xy, words, 0.25, rotation=45 - 45 * order)


def _draw_sheet(pen, size, extras):
    width, height = size
    if "title" in extras:
        pen.text((width / 2, 1.8), "LEVEL 1 - FLOOR PLAN", min(width / 28, 1.5), weight="bold")
        pen.fill(shapely.box(1, height - 1.3, 6, height - 1.1), "black")
        pen.fill(shapely.Polygon([(width - 2, 1), (width - 1.5, 3), (width - 1, 1)]), "black")
    if "frame" in extras:
        pen.line(shapely.box(0.6, 0.6, width - 0.6, height - 0.6).boundary, 3)
        for left, top in ((width - 12, 2.6), (width - 12, 1.6), (width - 4, 2.6)):
            pen.line([(left, 0.6), (left, top), (width - 0.6, top)], 2)
        pen.text((width - 8, 2.1), "GROUND FLOOR", 0.45)
        pen.text((width - 8, 1.1), "Scale 1:100   Sheet A-101", 0.3)


def _degrade(image, extras, rng):
    if "dark" in extras:
        image = ImageOps.colorize(image.convert("L"), "white", "#123a73")
    if "scan" in extras:
        grey = np.asarray(image.convert("L").filter(ImageFilter.GaussianBlur(0.8)), float)
        shade = np.linspace(0.95, 0.75, image.width) * np.linspace(0.92, 1, image.height)[:, None]
        grey = (30 + 0.88 * grey) * shade + rng.normal(0, 7, grey.shape)
        grey[rng.random(grey.shape) < 3e-4] = 40
        image = Image.fromarray(grey.clip(0, 255).astype(np.uint8))
    if "jpeg" in extras:
        image.save(saved := io.BytesIO(), "JPEG", quality=55)
        image = Image.open(saved).convert("RGB")
    return image


def scores(found, true, tolerance_m=0.3):
    """Recall and precision by length of wall, and the ratio of the floor areas."""
    ours, theirs = (
        shapely.linestrings(plan.solid_walls[ENDS].to_numpy().reshape(-1, 2, 2))
        for plan in (found, true)
    )

    def share_near(lines, others):
        steps = np.maximum(shapely.length(lines) // 0.1, 1).astype(int)
        places = np.concatenate([(np.arange(count) + 0.5) / count for count in steps])
        points = shapely.line_interpolate_point(np.repeat(lines, steps), places, normalized=True)
        return len(set(shapely.STRtree(others).query(points, "dwithin", tolerance_m)[0])) / len(
            points
        )

    return share_near(theirs, ours), share_near(ours, theirs), found.area.area / true.area.area
