"""Objectives: functions of a model and beacon positions (Eq. 1 to 10, Eq. 18, and GDOP).

In a building, each is the mean over the floors, and spreading is counted within a floor.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from covbsm_utils.errors import InputError, check_float, check_int
from covbsm_utils.geometry import Floats, Positions, to_xyz
from covbsm_utils.localization.trilateration import friis_ranges, least_squares
from covbsm_utils.propagation.on_floor import mean_over_floors
from covbsm_utils.propagation.protocol import AnyModel, Model
from covbsm_utils.propagation.signals import checked_rssi, heard_counts

Objective = Callable[[Model, Floats], float]
# The share of the plane that hexagonally packed circles cover (Eq. 3).
PACKING_DENSITY = math.pi / (2 * math.sqrt(3))
# GDOP is infinite with fewer than two directions; a mean needs a finite price for that.
_WORST_GDOP = 10.0
# Up to this many, all of their distances take less time than a tree.
_FEW_BEACONS = 200


def packing_radius(n: int, length: float, width: float, corrected: bool = False) -> float:
    """The radius of n circles that are packed with their centres in a rectangle (Eq. 9).

    Twice this is about as far apart as n beacons can be.

    Args:
        n: The number of circles, at least 2.
        length: The rectangle's length in metres.
        width: Its width in metres.
        corrected: The paper's Eq. 6 multiplies the circles' area by the packing density where it
            should divide. False follows the paper, and True divides.

    Returns:
        The radius in metres.

    Example:
        >>> import covbsm_utils as cb
        >>> round(cb.packing_radius(37, 51, 41), 2)
        5.54
    """
    n = check_int("n", n, 2)
    length, width = (
        check_float("length", length, 0, above=True),
        check_float("width", width, 0, above=True),
    )
    a = 4 - n * math.pi * (1 / PACKING_DENSITY if corrected else PACKING_DENSITY)
    b, c = 2 * (length + width), length * width
    return (-b - math.sqrt(b * b - 4 * a * c)) / (2 * a)


def spreading_weight(n: int, length: float, width: float, corrected: bool = False) -> float:
    """The weight λ that scales the sum of the beacons' distances to about 1 at best (Eq. 10).

    Args:
        n: The number of beacons.
        length: The floor's length in metres.
        width: Its width in metres.
        corrected: Whether to use the corrected Eq. 6; see `packing_radius`.

    Returns:
        λ, per metre. It is 0 below two beacons, which have no neighbours.

    Example:
        >>> import covbsm_utils as cb
        >>> round(cb.spreading_weight(37, 51, 41), 5)
        0.00244
    """
    if check_int("n", n) < 2:
        return 0.0
    return 1 / (2 * n * packing_radius(n, length, width, corrected))


def neighbour_distances(xy: Floats) -> Floats:
    """From each beacon to its nearest neighbour, along the floor; inf for a lone one."""
    if len(xy) > _FEW_BEACONS:
        return KDTree(xy, balanced_tree=False).query(xy, [2])[0][:, 0]
    distances = cdist(xy, xy)
    np.fill_diagonal(distances, np.inf)
    return distances.min(axis=1, initial=np.inf)


def grid_cells(model: Model, step: float) -> Floats:
    points = model.plan.grid(step)
    if len(points) == 0:
        raise InputError(f"No cell of a {step:g} m grid lies in the area. Use a smaller step.")
    return points


def coverage_term(model: AnyModel, beacons: Positions, k: int = 3, step: float = 0.5) -> float:
    """The first term of Eq. 1: how many beacons a cell hears, up to k, on average and divided by k.

    Args:
        model: A propagation model, such as ``MultiWall(plan)``.
        beacons: A table of x, y and optionally z, or rows of x, y or x, y, z, in metres.
        k: How many beacons a cell should hear.
        step: The side of a cell, in metres.

    Returns:
        A number from 0 to 1. Higher is better.

    Example:
        >>> import covbsm_utils as cb
        >>> round(cb.coverage_term(cb.Disk(cb.example_plan(), radius_m=99), [(25, 20)]), 2)
        0.33
    """
    k = check_int("k", k, 1)

    def on_floor(model: Model, xyz: Floats) -> float:
        return float(np.minimum(heard_counts(model, xyz, grid_cells(model, step)), k).mean() / k)

    return mean_over_floors(on_floor, model, beacons)


def spreading_term(model: AnyModel, beacons: Positions, corrected: bool = False) -> float:
    """The second term of Eq. 1: λ times the sum of the beacons' distances to their neighbours.

    Args:
        model: A propagation model. Only the size of its plan is used.
        beacons: A table of x, y and optionally z, or rows of x, y or x, y, z, in metres.
        corrected: Whether to use the corrected Eq. 6; see `packing_radius`.

    Returns:
        A number from 0 to about 1. Higher is better.

    Example:
        >>> import covbsm_utils as cb
        >>> model = cb.MultiWall(cb.example_plan())
        >>> round(cb.spreading_term(model, [(0, 0), (50, 0)]), 2)
        0.21
    """

    def on_floor(model: Model, xyz: Floats) -> float:
        if len(xyz) < 2:
            return 0.0
        weight = spreading_weight(len(xyz), *model.plan.size, corrected)
        return weight * float(neighbour_distances(xyz[:, :2]).sum())

    return mean_over_floors(on_floor, model, beacons, own_only=True)


def covbsm(
    model: AnyModel,
    beacons: Positions,
    k: int = 3,
    step: float = 0.5,
    corrected: bool = False,
) -> float:
    """The paper's objective, f_CovBSM (Eq. 1): `coverage_term` plus `spreading_term`.

    Args:
        model: A propagation model, such as ``MultiWall(plan)``.
        beacons: A table of x, y and optionally z, or rows of x, y or x, y, z, in metres.
        k: How many beacons a cell should hear.
        step: The side of a cell, in metres.
        corrected: Whether to use the corrected Eq. 6; see `packing_radius`.

    Returns:
        A number from 0 to about 2. Higher is better.

    Example:
        >>> import covbsm_utils as cb
        >>> model = cb.MultiWall(cb.example_plan())
        >>> cb.covbsm(model, [(10, 10), (40, 30)]) > cb.covbsm(model, [(10, 10), (11, 10)])
        True
    """
    return coverage_term(model, beacons, k, step) + spreading_term(model, beacons, corrected)


def lls_error(model: AnyModel, beacons: Positions, step: float = 2.0) -> float:
    """The objective that the paper compares with, f_LLS (Eq. 18): the error of least squares.

    Each cell is located from ranges that take its readings, without noise, for free space. A cell
    that hears nothing is put at the middle of the grid.

    Args:
        model: A propagation model, such as ``MultiWall(plan)``.
        beacons: A table of x, y and optionally z, or rows of x, y or x, y, z, in metres.
        step: The side of a cell, in metres.

    Returns:
        The mean error in metres. Lower is better.

    Example:
        >>> import covbsm_utils as cb
        >>> free_space = cb.Friis(cb.example_plan(), cb.Radio(threshold_dbm=-100))
        >>> round(cb.lls_error(free_space, [(5, 5), (45, 5), (25, 35)]), 3)
        0.0
    """
    return mean_over_floors(partial(_lls_error, step=step), model, beacons)


def _lls_error(model: Model, xyz: Floats, step: float) -> float:
    radio, points = model.radio, grid_cells(model, step)
    rssi = checked_rssi(model, xyz, to_xyz(points, radio.receiver_height)).T
    heard = np.where(rssi > radio.threshold_dbm, rssi, np.nan)
    ranges = friis_ranges(radio, heard, xyz[:, 2] - radio.receiver_height)
    estimates = least_squares(xyz[:, :2], ranges, points.mean(axis=0))
    return float(np.hypot(*(estimates - points).T).mean())


def gdop(model: AnyModel, beacons: Positions, step: float = 2.0) -> float:
    """The mean geometric dilution of precision (GDOP) over the floor.

    A point's GDOP is the factor by which errors in its ranges to the beacons that it hears grow
    into an error of position. It is low where they surround the point, and is capped at 10.

    Args:
        model: A propagation model, such as ``MultiWall(plan)``.
        beacons: A table of x, y and optionally z, or rows of x, y or x, y, z, in metres.
        step: The distance between the points, in metres.

    Returns:
        The mean factor. Lower is better.

    Example:
        >>> import covbsm_utils as cb
        >>> cb.gdop(cb.Friis(cb.example_plan()), [(25, 20)])  # one beacon fixes no position
        10.0
    """
    return mean_over_floors(partial(_gdop, step=step), model, beacons)


def _gdop(model: Model, xyz: Floats, step: float) -> float:
    radio, points = model.radio, grid_cells(model, step)
    heard = checked_rssi(model, xyz, to_xyz(points, radio.receiver_height)) > radio.threshold_dbm
    dx, dy = xyz[:, :1] - points[:, 0], xyz[:, 1:2] - points[:, 1]
    scale = heard / (dx * dx + dy * dy + 1e-12)
    xx, xy, yy = ((a * b * scale).sum(axis=0) for a, b in ((dx, dx), (dx, dy), (dy, dy)))
    squared = (xx + yy + 1e-9) / np.maximum(xx * yy - xy * xy, 1e-15)
    return float(np.minimum(np.sqrt(squared), _WORST_GDOP).mean())
