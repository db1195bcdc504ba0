"""Find the bars in a picture: straight strokes of an even width.

A bar is a strip (see `strips`) with more columns: how dark it is, and its colour. Following each
stroke on its own, through whatever touches it, keeps a wall whole among furniture and lettering.
"""

import math

import numpy as np
from scipy import ndimage
from skimage.morphology import skeletonize

from covbsm_io.picture.ink import Levels
from covbsm_io.picture.pixels import Pixels
from covbsm_io.picture.tracing import WIDEST_WALL_M, check_line_length
from covbsm_io.walls.strips import WIDTH, directions
from covbsm_utils.compiled import compiled
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Floats, Ints

# In place of a strip's kind, a bar has 1 if it is drawn as two lines.
HOLLOW, TONE, HUE = 5, 6, slice(7, 9)
MAX_BARS = 40_000
_SHORTEST_M = 0.4
_DIRECTIONS = 60


def find_bars(cover: Levels, contrast: Pixels, colours: Pixels, pixel_m: float) -> Floats:
    """The bars of `cover`, in metres from the centre of the first pixel, with y downwards."""
    cover = np.pad(cover, 2)
    row, column = np.nonzero(skeletonize(cover > 0.5))
    check_line_length(len(row))
    shortest, widest = max(_SHORTEST_M / pixel_m, 6.0), max(WIDEST_WALL_M / pixel_m, 9.0)
    found = np.zeros((MAX_BARS, 5))
    depth = ndimage.distance_transform_cdt(cover > 0.5, "chessboard")[row, column]
    seeds, taken = np.column_stack([column, row, depth]), np.zeros(cover.shape, np.uint8)
    count = _follow_all(cover, seeds, shortest, widest, taken, found)
    if count == MAX_BARS:
        raise InputError(
            f"It has more than {MAX_BARS:,} strokes, too many for a floor plan. Check the scale, "
            "and crop the picture to one floor."
        )
    bars = found[:count] - [2, 2, 2, 2, 0]
    tone = median_inside(bars, contrast[..., None])
    red, green, blue = median_inside(bars, colours).T
    return np.column_stack([bars * pixel_m, np.zeros(count), tone, red - green, blue - green])


def median_inside(bars: Floats, image: Pixels) -> Floats:
    """Each channel's median over each bar, taking the strongest pixel across a thin one."""
    along = np.linspace(0.1, 0.9, 9)[:, None, None]
    middle = bars[:, :2] + along * (bars[:, 2:4] - bars[:, :2])
    across = directions(bars)[:, ::-1] * [-1, 1] * np.maximum(bars[:, [WIDTH]] - 2, 0)
    xy = np.vstack([middle + share * across for share in (-0.3, 0, 0.3)]).round().astype(int)
    x, y = xy[..., 0].clip(0, image.shape[1] - 1), xy[..., 1].clip(0, image.shape[0] - 1)
    return np.median(image[y, x], axis=0)


@compiled
def _follow_all(
    cover: Levels,
    seeds: Ints,
    shortest: float,
    widest: float,
    taken: Pixels,
    found: Floats,
) -> int:
    """Follow a stroke from each seed (column, row, depth in the ink). Returns the number of bars.

    `taken` holds the width of the bar on each pixel. Thin lines do not hide a wall that they cross.
    """
    count = 0
    for column, row, depth in seeds:
        if taken[row, column] >= depth or count == len(found):
            continue
        x, y = float(column), float(row)
        angle, chord = _longest_chord(cover, x, y, 2 * widest)
        if chord < shortest:
            continue
        low, high, share = 0.0, 0.0, 0.0
        left, right = _edges(cover, x, y, angle, widest)
        width = right - left
        x, y = x - math.sin(angle) * (left + right) / 2, y + math.cos(angle) * (left + right) / 2
        for _ in range(2):
            x, y, angle, width, low, high, share = _follow(cover, x, y, angle, width, widest)
        if high - low < shortest or (high - low) * share < 1.2 * width or share < 0.35:
            continue
        if _take(taken, x, y, angle, width, low, high):
            ux, uy = math.cos(angle), math.sin(angle)
            found[count, 0], found[count, 1] = x + low * ux, y + low * uy
            found[count, 2], found[count, 3] = x + high * ux, y + high * uy
            found[count, 4] = width
            count += 1
    return count


@compiled
def _level(cover: Levels, x: float, y: float) -> float:
    """The cover between pixels, less 0.5: positive within a stroke."""
    if not (0 <= x < cover.shape[1] - 1 and 0 <= y < cover.shape[0] - 1):
        return -0.5
    column, row = int(x), int(y)
    right, down = x - column, y - row
    upper = cover[row, column] * (1 - right) + cover[row, column + 1] * right
    lower = cover[row + 1, column] * (1 - right) + cover[row + 1, column + 1] * right
    return upper * (1 - down) + lower * down - 0.5


@compiled
def _longest_chord(cover: Levels, x: float, y: float, reach: float) -> tuple[float, float]:
    """The direction in which the ink goes on furthest through a point, and how far."""
    longest, sum_cos, sum_sin = 0.0, 0.0, 0.0
    for number in range(_DIRECTIONS):
        angle = math.pi * number / _DIRECTIONS
        ux, uy, chord = math.cos(angle), math.sin(angle), 0.0
        for sign in (-1.0, 1.0):
            far = 1.5
            while far < reach and _level(cover, x + sign * far * ux, y + sign * far * uy) > -0.2:
                far += 1.5
            chord += far - 0.75
        if chord > longest:
            longest, sum_cos, sum_sin = chord, 0.0, 0.0
        # Near directions that tie are averaged; doubling the angle makes 0° and 180° the same.
        cos, sin = ux * ux - uy * uy, 2 * ux * uy
        if chord == longest and cos * sum_cos + sin * sum_sin >= 0:
            sum_cos, sum_sin = sum_cos + cos, sum_sin + sin
    return math.atan2(sum_sin, sum_cos) / 2, longest


@compiled
def _edges(cover: Levels, x: float, y: float, angle: float, reach: float) -> tuple[float, float]:
    """Where the ink ends on either side of a point on a line. Both are 0 if there is none."""
    nx, ny = -math.sin(angle), math.cos(angle)
    left, right, start = 0.0, 0.0, 0.0
    while _level(cover, x + start * nx, y + start * ny) <= 0:
        start = -start if start > 0 else 0.5 - start
        if start > 1:
            return left, right
    for step in (-0.7, 0.7):
        at, before = start, 0.0
        now = _level(cover, x + at * nx, y + at * ny)
        while now > 0 and abs(at) < reach:
            at += step
            before, now = now, _level(cover, x + at * nx, y + at * ny)
        if now <= 0:
            at -= step * now / (now - before)
        left, right = right, at
    return left, right


@compiled
def _follow(
    cover: Levels, x: float, y: float, angle: float, width: float, widest: float
) -> tuple[float, float, float, float, float, float, float]:
    """Walk both ways along a stroke for as long as it keeps its width and its line.

    Returns a point and the direction of the fitted line, the width, where the stroke starts and
    ends along the line, and the share of its length at which both of its edges were seen.
    """
    ux, uy, slack = math.cos(angle), math.sin(angle), max(0.9, 0.14 * width)
    # Sums for the least squares of offset against distance. They start with the given line.
    n, t1, t2, s1, ts = 0.5, 0.0, 30.0 + 3 * width**2, 0.0, 0.0
    offset, slope, widths, seen, low, high = 0.0, 0.0, 0.0, 0, 0.0, 0.0
    for sign in (1.0, -1.0):
        t, last_seen, last_covered, missed = 0.0, 0.0, 0.0, 0
        while missed < 3 and abs(t - last_seen) < widest:
            s = offset + slope * t
            left, right = _edges(cover, x + t * ux - s * uy, y + t * uy + s * ux, angle, width + 3)
            missed += 1
            if right > left and max(abs(left + width / 2), abs(right - width / 2)) <= slack:
                s += (left + right) / 2
                n, t1, t2, s1, ts = n + 1, t1 + t, t2 + t * t, s1 + s, ts + t * s
                slope = (n * ts - t1 * s1) / (n * t2 - t1 * t1)
                offset = (s1 - slope * t1) / n
                widths, seen = widths + right - left, seen + 1
                last_seen, last_covered, missed = t, t, 0
            elif right > left and max(left + width / 2, width / 2 - right) <= slack:
                last_covered, missed = t, 0
            t += sign
        # A stroke runs on through a junction, but not along the inside of a wider stroke.
        high, low = low, (last_covered if missed == 3 else last_seen) + sign / 2
    share, width = seen / (high - low), widths / seen if seen else width
    return x - offset * uy, y + offset * ux, angle + math.atan(slope), width, low, high, share


@compiled
def _take(
    taken: Pixels, x: float, y: float, angle: float, width: float, low: float, high: float
) -> bool:
    """Mark the pixels along a bar's middle, if enough of them are not yet marked."""
    ux, uy, fresh = math.cos(angle), math.sin(angle), 0.0
    half, mark = int(width * 0.7 + 1.5), min(int(width + 1.5), 255)
    for is_marking in (False, True):
        for step in range(int(2 * low), int(2 * high) + 1):
            for aside in range(-half * is_marking, half * is_marking + 1):
                column = int(x + step / 2 * ux - 0.7 * aside * uy + 0.5)
                row = int(y + step / 2 * uy + 0.7 * aside * ux + 0.5)
                if 0 <= row < taken.shape[0] and 0 <= column < taken.shape[1]:
                    if is_marking:
                        taken[row, column] = max(taken[row, column], mark)
                    elif 2 * int(taken[row, column]) < mark:
                        fresh += 0.5
        # Bars that were marked and not kept would creep along a curve, and leave a gap in it.
        if fresh <= max(0.25 * (high - low), 3):
            return False
    return True
