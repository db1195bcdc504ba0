"""Trace an image into a few straight lines with widths, or into outlines.

Positions are in pixels, as column and row, with the centre of the first pixel at 0, 0.
"""

from collections.abc import Callable

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage
from shapely.geometry.base import BaseGeometry
from skimage.measure import find_contours
from skimage.morphology import skeletonize

from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Floats, Ints

Mask = NDArray[np.bool_]
MAX_LINE_PIXELS = 1_500_000
WIDEST_WALL_M = 1.2
SHORTEST_WALL_M = 0.5
_EIGHT_NEIGHBOURS = np.ones((3, 3), bool)


def without_specks(mask: Mask, extent_px: float) -> Mask:
    """The connected parts of `mask` that are at least `extent_px` across."""
    parts = ndimage.label(mask, _EIGHT_NEIGHBOURS)[0]
    boxes = ndimage.find_objects(parts)
    extents = [np.hypot(rows.stop - rows.start, cols.stop - cols.start) for rows, cols in boxes]
    return np.append(False, np.array(extents) >= extent_px)[parts]


def outline(mask: Mask) -> BaseGeometry:
    """The region that `mask` covers, to within a pixel."""
    rings = [shapely.linestrings(c[:, ::-1] - 1) for c in find_contours(np.pad(mask, 1), 0.5)]
    return shapely.build_area(shapely.GeometryCollection(rings)).simplify(0.75)


def check_line_length(pixels: int) -> None:
    """Refuse an image whose lines would take too long to trace."""
    if pixels > MAX_LINE_PIXELS:
        raise InputError(
            f"Its lines are more than {MAX_LINE_PIXELS:,} pixels long in all, too much for a floor "
            "plan. Use a picture of the walls alone, dark on a light ground."
        )


def strokes(mask: Mask, ink: NDArray[np.float32], tolerance_px: float, widest_px: float) -> Floats:
    """Rows x1, y1, x2, y2, width along the middle of `mask`, measured on `ink` (0 to 1)."""
    skeleton = skeletonize(np.pad(mask, 1))[1:-1, 1:-1]
    check_line_length(skeleton.sum())
    depth = ndimage.distance_transform_cdt(np.pad(mask, 1), "taxicab")[1:-1, 1:-1]
    paths = _skeleton_paths(skeleton)
    for _ in range(2):
        paths = _join_lines(paths[~_is_spur(paths, depth)]) if len(paths) else paths
    if len(paths) == 0:
        return np.empty((0, 5))
    tolerance = tolerance_px + 0.6 * _depth_statistic(ndimage.median, paths, depth)
    xy, path = shapely.get_coordinates(shapely.simplify(paths, tolerance), return_index=True)
    corners, number = np.unique(xy, axis=0, return_inverse=True)
    links = np.column_stack([number[:-1], number[1:]])[path[:-1] == path[1:]]
    links = links[links[:, 0] != links[:, 1]]
    return _centre_on_ink(corners, links, ink, min(widest_px, 2.0 * depth.max()) + 2)


def _skeleton_paths(skeleton: Mask) -> NDArray[np.object_]:
    """The skeleton as lines from junction to junction."""
    grid = np.pad(skeleton, 1)
    row, column = np.nonzero(grid)
    steps = []
    for down, right in ((0, 1), (1, 0), (1, 1), (1, -1)):
        linked = grid[row + down, column + right]
        if down and right:  # A diagonal beside two straight steps would make a loop.
            linked &= ~grid[row + down, column] & ~grid[row, column + right]
        start = np.column_stack([column[linked], row[linked]]) - 1
        steps.append(np.stack([start, start + np.array([right, down])], axis=1))
    return _join_lines(shapely.linestrings(np.vstack(steps)))


def _join_lines(lines: NDArray[np.object_]) -> NDArray[np.object_]:
    return shapely.get_parts(shapely.line_merge(shapely.multilinestrings(lines)))


def _depth_statistic(
    statistic: Callable[..., ArrayLike], paths: NDArray[np.object_], depth: Ints
) -> Floats:
    """A statistic of the stroke's depth along each path."""
    xy, path = shapely.get_coordinates(paths, return_index=True)
    values = depth[xy[:, 1].astype(int), xy[:, 0].astype(int)].astype(float)
    return np.asarray(statistic(values, path, np.arange(len(paths))))


def _is_spur(paths: NDArray[np.object_], depth: Ints) -> Mask:
    """Which paths only run from a junction into a corner or a bump of the stroke."""
    ends = shapely.get_coordinates(shapely.get_point(paths[:, None], [0, -1]))
    _, number, count = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
    one_free_end = (count[number] == 1).reshape(-1, 2).sum(axis=1) == 1
    return one_free_end & (
        shapely.length(paths) < 1.6 * _depth_statistic(ndimage.maximum, paths, depth) + 1.5
    )


def _centre_on_ink(
    corners: Floats, links: Ints, ink: NDArray[np.float32], reach_px: float
) -> Floats:
    """Measure each link across its stroke, and move the corners to where the middles meet."""
    start, end = corners[links[:, 0]], corners[links[:, 1]]
    length = np.hypot(*(end - start).T)[:, None]
    along = (end - start) / length
    across = along[:, ::-1] * [-1, 1]
    shares = np.linspace(0.12, 0.88, 10)
    samples = start[:, None] + shares[:, None] * (end - start)[:, None]
    # A straight link may stray off a thin stroke, so each sample first steps back onto it.
    tries = np.array([0.0, 1, -1, 2, -2, 3, -3])
    on_ink = [_ink_level(samples + step * across[:, None], ink) > 0.1 for step in tries]
    step = tries[np.argmax(on_ink, axis=0)]
    samples += step[..., None] * across[:, None]
    left, right = (
        _distance_to_edge(samples, side * across[:, None], ink, reach_px) for side in (1, -1)
    )
    width = np.median(left + right, axis=1)
    # A sample at a junction looks along the other wall, and says nothing of this one.
    shift = np.where(np.abs(left + right - width[:, None]) <= 1.5, step + (left - right) / 2, 0)
    early, late = np.median(shift[:, :5], axis=1), np.median(shift[:, 5:], axis=1)
    tilt = np.where(length[:, 0] > 4 * width, (late - early) * 0.68, (early - late) / 2)
    shifts = np.column_stack([early - tilt, late + tilt])
    # Least squares for each corner; the slight pull to its place settles straight joints.
    normal, wanted = np.tile(0.02 * np.eye(2), (len(corners), 1, 1)), np.zeros_like(corners)
    weight = np.minimum(length / (3 * width[:, None] + 1), 1) ** 2
    for side in (0, 1):
        np.add.at(normal, links[:, side], (weight * across)[:, :, None] * across[:, None])
        np.add.at(wanted, links[:, side], weight * across * shifts[:, [side]])
    ends = (corners + np.linalg.solve(normal, wanted[..., None])[..., 0])[links]
    # Thinning eats half a width off a free end.
    is_free = np.bincount(links.ravel())[links] == 1
    outwards = np.stack([-along, along], axis=1)
    ends += outwards * (is_free * _distance_to_edge(ends, outwards, ink, reach_px))[..., None]
    return np.column_stack([ends.reshape(-1, 4), width])


def _ink_level(xy: Floats, ink: NDArray[np.float32]) -> Floats:
    """Above zero within a stroke, and zero on its edge."""
    places = np.moveaxis(xy[..., ::-1], -1, 0)
    return ndimage.map_coordinates(ink, places, order=1, mode="grid-constant") - 0.5


def _distance_to_edge(
    xy: Floats, direction: Floats, ink: NDArray[np.float32], reach_px: float
) -> Floats:
    """How far the ink goes on from each point, to a fraction of a pixel."""
    before = _ink_level(xy, ink)
    inside, found = before > 0, np.zeros(before.shape)
    for distance in np.arange(0.5, reach_px, 0.5):
        now = _ink_level(xy + distance * direction, ink)
        found += inside * 0.5 * np.where(now > 0, 1, before / np.maximum(before - now, 1e-9))
        inside, before = inside & (now > 0), now
        if not inside.any():
            break
    return found
