"""Beacons whose readings come from somewhere other than their stated position."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import csc_array
from scipy.spatial.distance import cdist
from shapely.geometry.base import BaseGeometry

from covbsm_utils.building.floors import as_building
from covbsm_utils.building.levels import heights_in_building, in_building
from covbsm_utils.calibration.censored_regression import one_hot
from covbsm_utils.calibration.model import CalibratedModel
from covbsm_utils.calibration.observations import square_numbers
from covbsm_utils.geometry import Floats, Ints, grid_points, to_xyz
from covbsm_utils.localization.survey import Survey
from covbsm_utils.localization.which_floor import true_floors
from covbsm_utils.progress import progress
from covbsm_utils.propagation.protocol import check_model

# Another position must be this far away, and explain the readings this much better, in
# log-likelihood.
LEAST_MOVE_M, LEAST_GAIN, _SWAP_GAIN = 3.0, 4.0, 1.5
# Where the survey did not pass beside the listed position, walls explain much. That takes more.
_BESIDE_M, _UNSEEN_GAIN = 5.0, 9.0
# If it was not even near, it must have passed the other position, and heard an ordinary beacon.
NEAR_M, _UNSEEN_WEAKEST_DB = 8.0, -8.0
_SEARCH_M, _MOST_SQUARES, _LEAST_SQUARES, _CANDIDATES = 15.0, 200, 5, 400
# The shares of a reading's variance that places within a few metres have in common, that stays in
# one square, and that changes from scan to scan.
_SHARED, _SHARED_M, _OF_SQUARE, _OF_SCAN = 0.45, 3.0, 0.05, 0.5
# How one beacon may differ from the model: in power, in its power on each floor, and by a share of
# what walls and distance take.
_OWN_DB, _FLOOR_DB, _WALL_SHARE, _DISTANCE_SHARE = 5.0, 3.0, 0.4, 0.1
# Packets are lost in bursts, so whether a square heard a beacon counts only so much.
_HEARING_WEIGHT = 0.3


def misplaced_beacons(model: CalibratedModel, survey: Survey, scan_s: float = 1.0) -> pd.DataFrame:
    """Find beacons whose readings fit another position much better than their listed one.

    Each beacon is tried all around where it was loudest, with any power of its own. One whose
    listed position the survey stayed far from is named only if the survey passed the other.

    Args:
        model: The `CalibratedModel` of this survey.
        survey: Readings at known positions, a `Survey`.
        scan_s: The length of a scan, in seconds.

    Returns:
        A table with a row for each doubtful beacon: id, its listed x and y, best_x and best_y
        where its readings put it, and moved_m, the distance between the two.

    Example:
        >>> import covbsm_utils as cb
        >>> model, beacons = cb.MultiWall(cb.example_plan()), cb.example_sites()[::8]
        >>> survey = cb.simulate_drive(model, beacons, cb.route(model.plan, 60))
        >>> cb.misplaced_beacons(cb.calibrate(model.plan, survey), survey).empty
        True
    """
    check_model(model)
    return find_misplaced(model, survey, scan_s).drop(columns="best_level")


@progress("Looking for misplaced beacons")
def find_misplaced(model: CalibratedModel, survey: Survey, scan_s: float) -> pd.DataFrame:
    """`misplaced_beacons` with the column best_level. In a building it tries other floors too."""
    building, height = as_building(model.plan), model.radio.beacon_height
    # An average beacon, since the offsets and the correction have absorbed part of any fault.
    average = replace(model, correction=None, beacons=model.beacons.assign(offset_db=0.0))
    listed, floors = in_building(building, survey.beacons, height, "beacons")
    heights, levels = to_xyz(survey.beacons, height)[:, 2], list(building.floors)
    areas = [
        _search_area(plan.area, listed[floors == number])
        for number, plan in enumerate(building.floors.values())
    ]
    found: dict[int, tuple[Floats, int]] = {}
    heard_of = _heard_by_square(model, survey, scan_s)
    for row in range(len(listed)):
        heard = heard_of(row)
        if np.count_nonzero(heard.hits) < _LEAST_SQUARES:
            continue
        stated, floor = listed[row], floors[row]
        loudest, loudest_floor = heard.loudest()
        window = shapely.box(*loudest - _SEARCH_M, *loudest + _SEARCH_M)
        tried, tried_floor = stated[None], np.array([floor])
        for number in sorted({floor, loudest_floor}):
            area = window & areas[number]
            xy = grid_points(area, max(np.sqrt(area.area / _CANDIDATES), 0.5))
            z = float(heights_in_building(building, number, heights[row]))
            tried = np.vstack([tried, to_xyz(xy, z)])
            tried_floor = np.r_[tried_floor, np.full(len(xy), number)]
        score, own_db = _log_likelihoods(average, heard.around(stated, loudest), tried)
        apart_m = np.where(tried_floor == floor, np.hypot(*(tried - stated)[:, :2].T), np.inf)
        best = score.argmax()
        gain = score[best] - score[apart_m < LEAST_MOVE_M / 2].max()
        nearest_m = heard.nearest_m(stated, floor)
        is_seen = nearest_m <= NEAR_M or (
            own_db[best] > _UNSEEN_WEAKEST_DB
            and heard.nearest_m(tried[best], tried_floor[best]) <= _BESIDE_M
        )
        enough = LEAST_GAIN if nearest_m <= _BESIDE_M else _UNSEEN_GAIN
        if is_seen and apart_m[best] >= LEAST_MOVE_M and gain > enough:
            found[row] = tried[best], tried_floor[best]
    # A beacon in another's place suggests a swap. With one position to try, less evidence will do.
    for row, (place, floor) in list(found.items()):
        apart_m = np.where(floors == floor, np.hypot(*(listed - place)[:, :2].T), np.inf)
        other = int(apart_m.argmin())
        heard, both = heard_of(other), listed[[row, other]]
        if apart_m[other] < LEAST_MOVE_M and other not in found and heard.hits.any():
            swapped, stayed = _log_likelihoods(average, heard.around(*both), both)[0]
            if swapped - stayed > _SWAP_GAIN:
                found[other] = listed[row], floors[row]
    rows = sorted(found)
    table = survey.beacons.loc[rows, ["id", "x", "y"]].reset_index(drop=True)
    table[["best_x", "best_y"]] = np.reshape([found[row][0][:2] for row in rows], (-1, 2))
    table["best_level"] = pd.Series([levels[found[row][1]] for row in rows], dtype=object)
    return table.assign(
        moved_m=np.hypot(table["best_x"] - table["x"], table["best_y"] - table["y"])
    )


def _search_area(area: BaseGeometry, listed: Floats) -> BaseGeometry:
    """A plan that leaves out some listed beacons, such as one of corridors only, is no limit."""
    has_all = shapely.contains_xy(area.buffer(1), listed[:, :2]).all()
    return (area if has_all else area.envelope).buffer(1)


@dataclass(frozen=True)
class _Heard:
    """One beacon in each surveyed square metre: of so many `scans`, so many `hits` heard it."""

    xyz: Floats
    floor: Ints
    scans: Ints
    hits: Floats
    mean_dbm: Floats

    def nearest_m(self, place: Floats, floor: int) -> float:
        return float(self._away_m(place)[self.floor == floor].min(initial=np.inf))

    def loudest(self) -> tuple[Floats, int]:
        """The x and y, and the floor, where it was strongest."""
        rows = np.argsort(np.where(self.hits, -self.mean_dbm, np.inf), kind="stable")[:5]
        return np.median(self.xyz[rows, :2], axis=0), int(np.bincount(self.floor[rows]).argmax())

    def around(self, *places: Floats) -> "_Heard":
        """A few hundred of the squares near these places."""
        away_m = np.min([self._away_m(place) for place in places], axis=0)
        rows = np.flatnonzero(away_m <= max(_SEARCH_M, np.median(away_m[self.hits > 0])))
        rows = rows[:: len(rows) // _MOST_SQUARES + 1]
        return _Heard(*(values[rows] for values in vars(self).values()))

    def _away_m(self, place: Floats) -> Floats:
        return np.hypot(*(self.xyz[:, :2] - place[:2]).T)


def _heard_by_square(
    model: CalibratedModel, survey: Survey, scan_s: float
) -> Callable[[int], _Heard]:
    """A function from a beacon's row to that beacon, as the average device would have heard it."""
    scans, building = survey.scans(scan_s), as_building(model.plan)
    floor, heard = true_floors(model.plan, survey, scans), scans.heard.copy()
    device, names = pd.factorize(scans.device)
    offset_db = np.nan_to_num([model.receiver(name).offset_db for name in names])[device]
    heard.data -= np.repeat(offset_db, np.diff(heard.indptr))
    xyz = to_xyz(scans.xyz, model.radio.receiver_height)
    xyz[:, 2] = heights_in_building(building, floor, xyz[:, 2])
    key = square_numbers(xyz, 1.0) * len(building.floors) + floor
    _, first, square, size = np.unique(key, True, return_inverse=True, return_counts=True)
    pool = one_hot(square, len(size)).T
    sums = csc_array(pool @ (scans.heard != 0)), csc_array(pool @ heard)
    middle = pool @ xyz / size[:, None]

    def heard_of(column: int) -> _Heard:
        hits, total = (each[:, [column]].toarray().ravel() for each in sums)
        return _Heard(middle, floor[first], size, hits, total / np.maximum(hits, 1))

    return heard_of


def _log_likelihoods(model: CalibratedModel, heard: _Heard, tried: Floats) -> tuple[Floats, Floats]:
    """For each tried position: how well it explains the readings, and the beacon's own dB there.

    Neighbouring squares share their errors, and a wall that the plan has wrong changes all of the
    readings behind it. Counted as independent, these would make a sound beacon seem to have moved.
    """
    receiver, is_heard = model.average_receiver, heard.hits > 0
    xyz, floor = heard.xyz[is_heard], heard.floor[is_heard]
    power_dbm = model.rssi(tried, heard.xyz)
    distance_db = 10 * model.exponent * np.log10(np.maximum(cdist(tried, xyz), 0.5))
    wall_db = np.clip(model.radio.power_at_1m_dbm - distance_db - power_dbm[:, is_heard], 0, 25)
    power_dbm = np.maximum(power_dbm, receiver.threshold_dbm - 2 * receiver.noise_db)

    shares = _SHARED * np.exp(-cdist(xyz, xyz) / _SHARED_M)
    shares += np.diag(_OF_SQUARE + _OF_SCAN / heard.hits[is_heard])
    covariance = shares * receiver.noise_db**2 + _FLOOR_DB**2 * (len(set(floor)) > 1)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance * (floor[:, None] == floor))).T
    # What one standard deviation of each difference adds to each square. Their sizes are fitted.
    differences = (
        np.full_like(wall_db, _OWN_DB),
        _WALL_SHARE * wall_db,
        _DISTANCE_SHARE * distance_db,
    )
    effects = np.stack(differences, axis=1) @ whiten
    normal = effects @ effects.transpose(0, 2, 1) + np.eye(len(differences))
    own_db = np.zeros((len(tried), 1))
    # Only strong readings are reported, and how much that raises a mean depends on the power.
    for _ in range(2):
        expected_dbm = receiver.mean_if_heard(power_dbm[:, is_heard] + own_db) - own_db
        residual = (heard.mean_dbm[is_heard] - expected_dbm) @ whiten
        explained = effects @ residual[..., None]
        sizes = np.linalg.solve(normal, explained)
        own_db = _OWN_DB * sizes[:, 0]
    squared = (residual**2).sum(axis=1) - (sizes * explained).sum(axis=(1, 2))

    chance, share = (
        receiver.chance_heard(power_dbm + own_db).clip(0.01, 0.95),
        heard.hits / heard.scans,
    )
    hearing = np.log(chance) @ share + np.log1p(-chance) @ (1 - share)
    return _HEARING_WEIGHT * hearing - (squared + np.linalg.slogdet(normal)[1]) / 2, own_db[:, 0]
