"""Recognize the conventions of a drawing: tiles and stairs, double lines, dimensions and frames."""

import numpy as np
import shapely

from covbsm_io.picture.bars import HOLLOW, TONE
from covbsm_io.picture.layout import (
    DOOR_M,
    connected_groups,
    ends_on,
    flags,
    groups,
    held_ends,
    hull,
    in_line,
    is_beside,
    near_pairs,
    parallels,
    part_of,
    sines,
)
from covbsm_io.picture.tracing import Mask
from covbsm_io.walls.strips import WIDTH, along_and_across, directions, lengths, lines
from covbsm_utils.geometry import Floats, rectangle_sides

_WIDEST_TILE_M = 1.3
_BAY_M = (1.9, 3.8)
# Faces are paired from thin walls to thick ones: the widest gap, and the least length per gap.
_FACE_STEPS = ((0.34, 1.5), (0.66, 4.0))
_CELL_M = 0.05


def is_pattern(bars: Floats, pixel_m: float) -> Mask:
    """Which lines are among five or more at even steps: tiles, boards, stairs and hatching."""
    pairs = parallels(bars, bars, _WIDEST_TILE_M)
    own, other = bars[pairs.i], bars[pairs.j]
    is_next = (pairs.overlap > 0.5 * lengths(own)) & (np.abs(pairs.offset) > 1.5 * pixel_m)
    is_next &= np.abs(own[:, WIDTH] - other[:, WIDTH]) < 1.5 * pixel_m
    step, neighbour = np.full((2, len(bars)), np.nan), np.zeros((2, len(bars)), int)
    for side, sign in enumerate((1, -1)):
        rows = np.flatnonzero(is_next & (sign * pairs.offset > 0))
        rows = rows[np.argsort(np.abs(pairs.offset[rows]), kind="stable")]
        found, first = np.unique(pairs.i[rows], return_index=True)
        step[side, found] = np.abs(pairs.offset[rows[first]])
        neighbour[side, found] = pairs.j[rows[first]]
    spacing = step.mean(axis=0)
    is_even = np.abs(step[0] - step[1]) < 0.1 * spacing + pixel_m
    i, j = np.tile(np.arange(len(bars)), 2), neighbour.ravel()
    linked = is_even[i] & is_even[j]
    family = groups(i[linked], j[linked], len(bars))
    span = np.bincount(family, np.where(is_even, spacing, 0))[family]
    is_inner = is_even & (np.bincount(family)[family] >= 3) & (span > 0.6)
    # The first and last lines have only one such neighbour. If they are longer, they are walls.
    is_last = is_inner[i] & (np.abs(lengths(bars)[j] / lengths(bars)[i] - 1) < 0.1)
    is_last &= np.abs(bars[j, TONE] - bars[i, TONE]) < 0.3 * bars[i, TONE]
    found = is_inner | flags(j[is_last], len(bars))
    found[~found] = _is_overrun(bars[~found], bars[found])
    return found


def _is_overrun(bars: Floats, patterns: Floats) -> Mask:
    """Which lines are crossed all along by a pattern drawn like them. Tiles stop at a wall."""
    i, j = near_pairs(lines(bars), lines(patterns), 0)
    own, other = bars[i], patterns[j]
    start, stop = (along_and_across(other[:, k : k + 2], own)[1] for k in (0, 2))
    crosses = (np.minimum(np.abs(start), np.abs(stop)) > 0.4) & (sines(own, other) > 0.7)
    crosses &= own[:, WIDTH] * own[:, TONE] < 1.8 * other[:, WIDTH] * other[:, TONE]
    return np.bincount(i, crosses, len(bars)) > np.maximum(lengths(bars) / _WIDEST_TILE_M, 2)


def is_much_thinner(bars: Floats) -> Mask:
    """Which bars are single lines, far thinner than the long and heavy ones."""
    if len(bars) == 0:
        return np.zeros(0, bool)
    heavy = np.quantile(bars[:, WIDTH], 0.75, weights=lengths(bars) ** 2, method="inverted_cdf")
    return (bars[:, WIDTH] < 0.55 * heavy) & (bars[:, HOLLOW] == 0)


def is_bay_line(walls: Floats) -> Mask:
    """Which thin lines mark parking bays: a row of equal ones, a car apart, and open at the front.

    The walls between small rooms end at a corridor's wall.
    """
    is_thin = is_much_thinner(walls)
    rows = np.flatnonzero(is_thin & (lengths(walls) > 3.5))
    rows = rows[~held_ends(walls[rows], walls, DOOR_M).all(axis=1)]
    pairs, length = parallels(walls[rows], walls[rows], _BAY_M[1]), lengths(walls[rows])
    is_next = (np.abs(pairs.offset) > _BAY_M[0]) & (pairs.overlap > 0.3 * length[pairs.i])
    is_next &= np.abs(length[pairs.i] / length[pairs.j] - 1) < 0.15
    row = groups(pairs.i[is_next], pairs.j[is_next], len(rows))
    found = flags(rows[np.bincount(row)[row] >= 4], len(walls))
    # So does the line along the back of the bays.
    met = near_pairs(lines(walls), lines(walls[found]), 0.2)[0]
    return found | (is_thin & (np.bincount(met, minlength=len(walls)) >= 4))


def pair_faces(bars: Floats, pixel_m: float) -> Floats:
    """Replace two lines that run close together by one hollow bar, as wide as they are apart."""
    pairs, length = parallels(bars, bars, _FACE_STEPS[-1][0]), lengths(bars)
    own, other, gap = bars[pairs.i], bars[pairs.j], np.abs(pairs.offset)
    weight = bars[:, WIDTH] * bars[:, TONE]
    can_pair = (length[pairs.i] - 1e-9 * pairs.i > length[pairs.j] - 1e-9 * pairs.j) & (
        (gap > pixel_m) & (sines(own, other) * pairs.overlap < 0.3 * gap + 1.5 * pixel_m)
    )
    can_pair &= np.abs(np.log((weight[pairs.i] + 1e-9) / (weight[pairs.j] + 1e-9))) < np.log(2.5)
    stretch = part_of(own, pairs.start, pairs.stop)
    on_other = np.sort([along_and_across(stretch[:, k : k + 2], other)[0] for k in (0, 2)], axis=0)
    cells = (np.array([pairs.start, pairs.stop, *on_other]).clip(0) / _CELL_M).round().astype(int)
    is_used = [np.zeros(round(size / _CELL_M) + 1, bool) for size in length]
    chosen = []
    for widest, slenderness in _FACE_STEPS:
        fits = can_pair & (gap <= widest) & (pairs.overlap > np.maximum(slenderness * gap, 0.3))
        # The longest pairs go first, so that a wall's face is not taken by the desk beside it.
        for row in np.flatnonzero(fits)[
            np.argsort(-pairs.overlap[fits] / gap[fits] ** 0.25, kind="stable")
        ]:
            a, b, c, d = cells[:, row]
            faces = is_used[pairs.i[row]][a:b], is_used[pairs.j[row]][c:d]
            if all(face.sum() < 0.4 * len(face) for face in faces):
                chosen.append(row)
                faces[0][:] = faces[1][:] = True
    hollow = stretch[chosen]
    left = directions(hollow)[:, ::-1] * [-1, 1]
    hollow[:, :4] += np.tile(left * pairs.offset[chosen, None] / 2, 2)
    hollow[:, WIDTH], hollow[:, HOLLOW] = gap[chosen], 1
    rest = [
        (row, start * _CELL_M, min(stop * _CELL_M, length[row]))
        for row, used in enumerate(is_used)
        for start, stop in np.flatnonzero(np.diff(np.r_[True, used, True])).reshape(-1, 2)
        if not used.any() or (stop - start) * _CELL_M > 0.7
    ]
    rows, starts, stops = np.reshape(rest, (-1, 3)).T
    return np.vstack([hollow, part_of(bars[rows.astype(int)], starts, stops)])


def is_dimension(thin: Floats, bars: Floats, slack: float) -> Mask:
    """Which thin lines are dimensions: extension lines come from the building, and just cross them.

    A wall also stops just beyond another where there is a door, but goes on after the door.
    """
    is_long, found = lengths(thin) > 0.6, np.zeros(len(thin), bool)
    if not is_long.any():
        return found
    thin, long = thin[is_long], bars[lengths(bars) > 0.8]
    i, j = near_pairs(lines(thin), lines(thin), slack / 2)
    start, stop = (along_and_across(thin[j, k : k + 2], thin[i])[1] for k in (0, 2))
    middle = np.average((bars[:, :2] + bars[:, 2:4]) / 2, axis=0, weights=lengths(bars))
    inwards = np.sign(along_and_across(middle, thin[i])[1])
    beyond = -np.minimum(inwards * start, inwards * stop)
    crosses = (sines(thin[i], thin[j]) > 0.99) & (start * stop < 0) & (beyond > 0.3 * slack)
    is_single = ~is_beside(thin, thin, 0.2, any_length=True)
    crosses &= is_single[i] & is_single[j]
    end, other = ends_on(thin, long, 0.3 * slack, DOOR_M)
    is_held = flags(end[sines(thin[end // 2], long[other]) < 0.1], 2 * len(thin))
    is_held |= held_ends(thin, long, 0.3 * slack).ravel()
    sticks_out = crosses & (beyond < np.minimum(0.7, lengths(thin)[j] / 2))
    sticks_out &= ~is_held[2 * j + (inwards * stop < inwards * start)]
    # The figure often interrupts the line.
    chain = groups(*in_line(thin, thin, 1.5, slack / 4), len(thin))
    is_tick, places = sticks_out, thin[j, :2] + directions(thin[j]) * np.abs(start)[:, None]
    total = np.bincount(chain, lengths(thin), len(thin))
    # The second round finds the inner rows, through which the extension lines run on.
    for _ in range(2):
        low, high = np.full((2, len(thin), 2), np.nan)
        np.fmin.at(low, chain[i[is_tick]], places[is_tick])
        np.fmax.at(high, chain[i[is_tick]], places[is_tick])
        is_measure = (np.hypot(*(high - low).T) > np.maximum(0.6 * total, 1.5))[chain]
        is_extension = flags(j[is_tick & is_measure[i]], len(thin))
        is_tick = sticks_out | (crosses & is_extension[j] & (beyond < 3))
    # A longer extension line may be one stroke with the face of a wall.
    found[is_long] = is_measure | (is_extension & (lengths(thin) < 3.5))
    return found


def find_frame(bars: Floats, sheet: Floats, slack: float) -> tuple[Mask, bool]:
    """Which bars are the sheet's frame with its title block, and whether that is in doubt.

    A frame is an unbroken rectangle around a building that it does not touch. So is the outer
    wall of a hall around a block of rooms, but that is heavier, and further from the sheet's edge.
    """
    is_frame, in_doubt = np.zeros(len(bars), bool), False
    length, along = lengths(bars), np.abs(directions(bars))
    is_side = (along.max(axis=1) > 0.997) & (length > 0.6 * along @ sheet)
    if not is_side.any():
        return is_frame, in_doubt
    rows = np.flatnonzero(length > 0.8)
    group = np.full(len(bars), -1)
    group[rows] = connected_groups(bars[rows], slack)
    candidates = [group == number for number in np.unique(group[is_side & (group >= 0)])]
    for own in sorted(candidates, key=lambda own: -hull(bars[own]).area):
        outline, sides = hull(bars[own]), bars[own & is_side]
        margin = max(*(outline.bounds[:2] / sheet), *(1 - outline.bounds[2:] / sheet))
        if lengths(sides).sum() < 0.7 * outline.length or outline.area < 0.4 * sheet.prod():
            continue
        inner = bars[~own & (group >= 0) & shapely.contains(outline, lines(bars))]
        if len(inner) < 3:
            continue
        part = connected_groups(inner, slack, DOOR_M)
        inner = inner[part == np.bincount(part, lengths(inner)).argmax()]
        building = hull(inner)
        share = building.area / outline.area
        if share < 0.08 or rectangle_sides(building)[1] < 3:
            continue
        if shapely.intersects(building.buffer(-1), lines(bars[own])).any():
            continue
        is_long = lengths(inner) >= np.quantile(lengths(inner), 0.75)
        walls = np.quantile(inner[is_long, WIDTH], 0.75)
        weight = np.median(sides[:, WIDTH]) / walls
        if (
            weight < 0.8
            or (margin < 0.07 and share > 0.2)
            or sides[:, HOLLOW].all() > inner[:, HOLLOW].any()
        ):
            is_frame |= own
            in_doubt |= margin > (0.15 if weight < 0.8 else 0.04) and share < 0.3
        else:
            in_doubt |= share > 0.3 and weight < 1.5
    return is_frame, bool(in_doubt)
