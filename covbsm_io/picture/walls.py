"""Decide which of a picture's bars are walls.

Long, heavy bars that hang together are the building. Short ones count if they are drawn in the
same style and are attached to it. A thin line counts only where it does a wall's job: it closes
an opening, or divides a room.
"""

from dataclasses import dataclass

import numpy as np
import shapely

from covbsm_io.picture.bars import HOLLOW, HUE, TONE
from covbsm_io.picture.layout import (
    DOOR_M,
    connected_groups,
    ends_on,
    envelope,
    flags,
    groups,
    held_ends,
    hull,
    in_line,
    is_beside,
    near_pairs,
    outwards,
    parallels,
    sines,
)
from covbsm_io.picture.symbols import (
    find_frame,
    is_dimension,
    is_pattern,
    pair_faces,
)
from covbsm_io.picture.tracing import Mask
from covbsm_io.walls.strips import WIDTH, along_and_across, lengths, lines
from covbsm_utils.geometry import Floats, rectangle_sides

# Longer than a bed or a desk.
LONG_M = 2.3
_THINNEST_WALL_M = 0.06
# Furniture is deeper than most walls are thick.
_FURNITURE_DEPTH_M = 0.45
_NARROWEST_ROOM_M = 0.9


@dataclass(frozen=True, eq=False)
class Selection:
    """The bars that are walls, those that are known symbols, and the others."""

    walls: Floats
    others: Floats
    symbols: Floats
    frame_in_doubt: bool


def slack_m(pixel_m: float) -> float:
    """How far apart two bars may be found that touch in the drawing."""
    return 0.08 + 2 * pixel_m


def select_walls(bars: Floats, sheet: Floats, pixel_m: float) -> Selection:
    """Sort the bars of a picture whose width and height are `sheet`."""
    slack = slack_m(pixel_m)
    is_line = bars[:, WIDTH] <= max(3.5 * pixel_m, 0.08)
    pen = _pen_width(bars[is_line], pixel_m)
    is_symbol = is_line.copy()
    is_symbol[is_line] = is_pattern(bars[is_line], pixel_m)
    is_line &= ~is_symbol
    is_symbol[is_line] = is_dimension(bars[is_line], bars, slack)
    symbols, thin = bars[is_symbol], bars[is_line & ~is_symbol]
    bars = np.vstack([bars[~is_line & ~is_symbol], pair_faces(thin, pixel_m)])
    is_frame, frame_in_doubt = find_frame(bars, sheet, slack)
    is_heavy = _is_heavy(bars, pen, pixel_m) & ~is_frame
    is_thin = ~is_heavy & ~is_frame
    is_wall = _building(bars, is_heavy, pixel_m)
    with_thin = _building(bars, is_heavy | is_thin, pixel_m)
    if any(
        size(bars[is_wall]).area < 0.2 * size(bars[with_thin]).area for size in (envelope, hull)
    ):
        is_wall = with_thin
    is_wall |= _thin_walls(bars, is_wall, (is_heavy | is_thin) & ~is_wall, pixel_m)
    is_known = is_frame | (
        is_thin & ~is_wall & _is_grid_line(bars, envelope(bars[is_wall]), pixel_m)
    )
    symbols = np.vstack([symbols, bars[is_known]])
    return Selection(bars[is_wall], bars[~is_wall & ~is_known], symbols, frame_in_doubt)


def _typical(values: Floats, weights: Floats, share: float = 0.5) -> float:
    """A weighted quantile, or 0 if there are no values."""
    if weights.sum() == 0:
        return 0.0
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))


def _pen_width(thin: Floats, pixel_m: float) -> float:
    """The width of the thinnest lines of which there are many."""
    return max(_typical(_inked_width(thin, pixel_m), lengths(thin), 0.3), 0.9 * pixel_m)


def _inked_width(bars: Floats, pixel_m: float) -> Floats:
    """The width, less the blur: a line that is thinner than a pixel or two looks pale instead."""
    black = max(_typical(bars[:, TONE], lengths(bars) ** 2, 0.8), 1)
    is_blurred = bars[:, WIDTH] < 3 * pixel_m
    return bars[:, WIDTH] * np.where(is_blurred, np.minimum(bars[:, TONE] / black, 1), 1)


def _is_heavy(bars: Floats, pen: float, pixel_m: float) -> Mask:
    """Which bars are drawn with a thickness, and not just with a pen."""
    width = _inked_width(bars, pixel_m)
    is_bold = width >= max(min(1.6 * pen, max(2.8 * pixel_m, 0.08)), _THINNEST_WALL_M)
    return np.where(bars[:, HOLLOW] == 1, bars[:, WIDTH] >= _THINNEST_WALL_M, is_bold)


def _run_lengths(bars: Floats, gap: float, pixel_m: float) -> Floats:
    """For each bar, the length of its line or gentle curve, across gaps up to `gap`."""
    pairs = parallels(bars, bars, gap)
    half = np.maximum(bars[pairs.i, WIDTH], bars[pairs.j, WIDTH]) / 2
    goes_on = (np.abs(pairs.offset) < half + pixel_m / 2) & (pairs.overlap < 0.3)
    end, j = ends_on(bars, bars, slack_m(pixel_m))
    own, other = bars[end // 2], bars[j]
    onward = (other[:, :2] + other[:, 2:4]) / 2 - bars[:, :4].reshape(-1, 2)[end]
    bends = (outwards(bars)[end] * onward).sum(axis=1) > 0.15 * lengths(other)
    bends &= (sines(own, other) < 0.5) & (np.minimum(lengths(own), lengths(other)) > 0.7)
    bends &= np.abs(own[:, WIDTH] - other[:, WIDTH]) < 0.3 * own[:, WIDTH] + pixel_m / 2
    bends &= sines(own, other) > 0.05
    i, j = np.append(pairs.i[goes_on], end[bends] // 2), np.append(pairs.j[goes_on], j[bends])
    run = groups(i, j, len(bars))
    return np.bincount(run, lengths(bars))[run].astype(float)


def _style_shares(bars: Floats, walls: Floats, pixel_m: float) -> tuple[Floats, Floats]:
    """The share of the walls' length that has each bar's colour, and that also has its width."""
    walls = walls[np.argsort(-lengths(walls), kind="stable")[:400]]
    weight, own, wall = lengths(walls) / lengths(walls).sum(), bars[:, None], walls[None]
    same_colour = np.abs(np.log((own[..., TONE] + 15) / (wall[..., TONE] + 15))) < 0.5
    same_colour &= np.abs(own[..., HUE] - wall[..., HUE]).max(axis=2) < 60
    narrower = np.minimum(own[..., WIDTH], wall[..., WIDTH])
    same_width = np.abs(own[..., WIDTH] - wall[..., WIDTH]) < 0.3 * narrower + 0.7 * pixel_m
    return same_colour @ weight, (same_colour & same_width) @ weight


def _building(bars: Floats, is_candidate: Mask, pixel_m: float) -> Mask:
    """The candidates that make up the building."""
    rows, slack = np.flatnonzero(is_candidate), slack_m(pixel_m)
    own, length = bars[rows], lengths(bars[rows])
    run, is_deep = _run_lengths(own, 0.45, pixel_m), own[:, WIDTH] > _FURNITURE_DEPTH_M
    is_wall = (run >= np.where(is_deep, 2 * LONG_M, LONG_M)) & (length > 2 * own[:, WIDTH])
    if not is_wall.any():
        return np.zeros(len(bars), bool)
    colour_share, style_share = _style_shares(own, own[is_wall], pixel_m)
    tone = _typical(own[is_wall, TONE], (length * (own[:, HOLLOW] == 0))[is_wall], 0.7)
    is_pale = own[:, TONE] < np.where(run > 2 * LONG_M, 0.45, 0.7) * tone
    fits = (colour_share > 0.08) & ~(is_deep & (own[:, HOLLOW] == 0) & is_pale)
    hollow_share = np.average(own[is_wall, HOLLOW], weights=length[is_wall])
    fits &= (own[:, HOLLOW] == 0) | (hollow_share > (0.15 + 0.15 * is_deep))
    has_body = (own[:, WIDTH] > max(2.5 * pixel_m, 0.075)) | (own[:, HOLLOW] == 1)
    is_wall &= fits & (has_body | (style_share > 0.12))
    is_wall[is_wall] = ~is_beside(own[is_wall], own[is_wall], 0.5)
    fits &= (style_share > 0.03) & ~is_beside(own, own[is_wall], _NARROWEST_ROOM_M - 0.2)
    # Between its doors, a corridor's wall is a row of short pieces.
    pieces = np.flatnonzero(fits & has_body & (style_share > 0.1) & (length > 0.8))
    is_wall[pieces] |= _run_lengths(own[pieces], 1.5 * DOOR_M, pixel_m) > 3 * LONG_M
    for _ in range(5):
        short = np.flatnonzero(fits & ~is_wall)
        held = held_ends(own[short], own[is_wall], slack)
        faces = held_ends(own[short], own[is_wall], slack, DOOR_M)
        goes_on = flags(in_line(own[short], own[is_wall], 1.5 * DOOR_M, 0)[0], len(short))
        is_attached = held.any(axis=1) & (has_body[short] | held.all(axis=1))
        is_attached |= goes_on | (faces.all(axis=1) & held.any(axis=1) & (length[short] > 1.2))
        if not is_attached.any():
            break
        is_wall[short[is_attached]] = True
    is_wall[is_wall] = ~_is_narrow_outline(own[is_wall], slack)
    is_wall[is_wall] = ~_is_caption(own[is_wall], slack)
    is_wall[is_wall] = _is_structure(
        own[is_wall], has_body[is_wall] & (style_share[is_wall] > 0.05), slack
    )
    return flags(rows[is_wall], len(bars))


def _is_narrow_outline(bars: Floats, slack: float) -> Mask:
    """Which bars stand free, around something too narrow for a room: a table, or a row of seats."""
    group = connected_groups(bars, slack)
    total, found = np.bincount(group, lengths(bars)), np.zeros(len(bars), bool)
    for number in np.flatnonzero(np.bincount(group) > 2):
        length, breadth = rectangle_sides(hull(bars[group == number]).buffer(0.01))
        found[group == number] = breadth < DOOR_M and total[number] > 2 * length
    return found


def _is_caption(bars: Floats, slack: float) -> Mask:
    """Which bars make a narrow band outside a closed building: a title, or a scale bar."""
    end, j = ends_on(bars, bars, slack)
    is_loose = flags(end, 2 * len(bars)).reshape(-1, 2).sum(axis=1) < 2
    gaps = np.array(in_line(bars, bars, 2 * DOOR_M, 0))
    both_loose = is_loose[gaps[0]] & is_loose[gaps[1]]
    links = np.hstack([np.array([end // 2, j]), gaps[:, both_loose]])
    group = groups(links[0], links[1], len(bars))
    total = np.bincount(group, lengths(bars))
    if len(total) < 2 or total.max() < 0.5 * total.sum():
        return np.zeros(len(bars), bool)
    hulls = shapely.buffer([hull(bars[group == number]) for number in range(len(total))], 0.01)
    is_narrow = np.array([rectangle_sides(own)[1] < 2.2 for own in hulls])
    inside = envelope(bars[~is_narrow[group]])
    is_closed = inside.area > 0.5 * hulls[total.argmax()].area
    # A long wall may stop short of its corner, at a column or a door.
    faces = held_ends(bars, bars[~is_narrow[group]], slack, DOOR_M).any(axis=1)
    is_narrow[group[faces & (lengths(bars) > 2 * LONG_M)]] = False
    return (is_closed & is_narrow & ~shapely.dwithin(inside, hulls, slack))[group]


def _is_structure(bars: Floats, is_typical: Mask, slack: float) -> Mask:
    """Which bars are not part of a title, a legend or a piece of furniture that stands alone."""
    if len(bars) == 0:
        return np.zeros(0, bool)
    group = connected_groups(
        bars, slack, np.where(np.repeat(is_typical, 2), 1.5 * DOOR_M, 1.0)[:, None]
    )
    total = np.bincount(group, lengths(bars))
    hulls = np.array([hull(bars[group == number]) for number in range(len(total))])
    breadth = np.array([rectangle_sides(own)[1] if own.area else 0 for own in hulls])
    area = shapely.area(hulls)
    is_main = (area >= 0.12 * area.max()) & (total >= 0.12 * total.max()) & (breadth > 2)
    is_main[total.argmax()] |= not is_main.any()
    is_like_walls = np.bincount(group, lengths(bars) * is_typical) > 0.6 * total
    # A wing may hang on the rest by nothing but doors and windows.
    is_wing = is_like_walls & (breadth > 2.2)
    for _ in range(5):
        site = shapely.GeometryCollection(list(hulls[is_main])).convex_hull.buffer(0.5)
        is_main |= is_wing & shapely.dwithin(site, hulls, 2 * DOOR_M)
    is_inside = shapely.intersects(site, shapely.centroid(hulls))
    return (is_main | (is_inside & (is_like_walls | (breadth > 2.2))))[group]


def _thin_walls(bars: Floats, is_wall: Mask, is_candidate: Mask, pixel_m: float) -> Mask:
    """The lines that close an opening between walls, as windows do, or that divide a room."""
    walls, slack = bars[is_wall], slack_m(pixel_m)
    rows = np.flatnonzero(is_candidate & (bars[:, WIDTH] <= _FURNITURE_DEPTH_M))
    if len(walls) == 0 or len(rows) == 0:
        return np.zeros(len(bars), bool)
    own, length = bars[rows], lengths(bars[rows])
    run, reach = (_run_lengths(own, gap, pixel_m) for gap in (0.45, DOOR_M))
    middles = shapely.points((own[:, :2] + own[:, 2:4]) / 2)
    inside = envelope(walls)
    is_inside = shapely.dwithin(inside, middles, 0.2)
    is_clear = ~is_beside(own, walls, _NARROWEST_ROOM_M) & ~_is_grid_line(own, inside, pixel_m)
    is_clear &= ~is_beside(own, own, 0.3)
    end, j = ends_on(walls, own, slack + 0.05 + walls[:, WIDTH].max() / 4)
    is_loose = ~held_ends(walls, walls, slack).ravel()[end]
    loose_ends = np.bincount(j[is_loose], minlength=len(own))
    continued = np.bincount(j[sines(walls[end // 2], own[j]) < 0.1], minlength=len(own))
    is_window = (loose_ends >= 2) | ((continued >= 2) & (loose_ends == 1))
    is_window &= (length > 1.5 * DOOR_M) | (own[:, HOLLOW] == 1)
    is_window &= ~is_beside(own, walls, 0.3) & held_ends(own, walls, DOOR_M).all(axis=1)
    tone = _typical(walls[:, TONE], lengths(walls))
    divides = is_clear & (reach >= 1.15 * LONG_M) & (run > 1)
    divides &= (is_inside & (own[:, TONE] > 0.25 * tone)) | (loose_ends > 0)
    divides &= ~_crosses_askew(own)
    is_long = (length > 1.7 * LONG_M) | ((length > 1) & (reach > 3 * LONG_M))
    is_long &= shapely.covers(inside.buffer(0.5), lines(own))
    faces = held_ends(own, np.vstack([walls, own[divides | is_window]]), slack, DOOR_M)
    divides &= faces.all(axis=1) | (is_long & faces.any(axis=1))
    while True:
        kept, holders = own[divides], np.vstack([walls, own[divides | is_window]])
        # A piece between two doors is held by the wall that ends on it.
        stays = held_ends(kept, holders, slack).any(axis=1)
        stays |= flags(ends_on(holders, kept, slack)[1], len(kept))
        stays &= held_ends(kept, holders, slack, DOOR_M).all(axis=1) | is_long[divides]
        if stays.all():
            break
        divides[divides] = stays
    # Lines that only hold each other are a table or a rug, unless they make several rooms.
    group = connected_groups(own[divides], slack, DOOR_M)
    on_wall = held_ends(own[divides], walls, slack).any(axis=1)
    is_block = np.bincount(group, is_long[divides]) > 4
    divides[divides] = np.isin(group, group[on_wall]) | is_block[group]
    return flags(rows[divides | is_window], len(bars))


def _is_grid_line(thin: Floats, inside: shapely.Geometry, pixel_m: float) -> Mask:
    """Which lines go on outside the building, as the axes of its grid do."""
    outside = shapely.length(shapely.difference(lines(thin), inside.buffer(0.4)))
    rays = thin[(outside > 0.6) & (thin[:, HOLLOW] == 0)]
    rays = rays[~held_ends(rays, thin[lengths(thin) > DOOR_M], slack_m(pixel_m)).all(axis=1)]
    rays = rays[shapely.dwithin(inside, lines(rays), 0.6)][:300]
    found = np.zeros(len(thin), bool)
    for ray in rays:
        aside = [along_and_across(thin[:, k : k + 2], ray[None])[1] for k in (0, 2)]
        found |= np.abs(aside).max(axis=0) < 2 * pixel_m + 0.03
    return found & (outside < 0.9 * lengths(thin)) & (thin[:, HOLLOW] == 0)


def _crosses_askew(thin: Floats) -> Mask:
    """Which lines cross another at the middle of both: the mark of a shaft or a void."""
    middles = shapely.points((thin[:, :2] + thin[:, 2:4]) / 2)
    i, j = near_pairs(middles, middles, 0.08 * lengths(thin))
    is_cross = (sines(thin[i], thin[j]) > 0.04) & (
        np.abs(lengths(thin[i]) / lengths(thin[j]) - 1) < 0.15
    )
    return flags(i[is_cross], len(thin))
