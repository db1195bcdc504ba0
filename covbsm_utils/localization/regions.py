"""The cells in which a scan is looked for, and how well each of them explains it."""

import copy
import math
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from covbsm_utils.compiled import on_threads
from covbsm_utils.geometry import Floats, Ints, grid_points, to_xyz
from covbsm_utils.localization.posterior import mean_grid_position, to_weights
from covbsm_utils.localization.trilateration import strongest_beacon
from covbsm_utils.propagation.protocol import Model
from covbsm_utils.propagation.receiver import Receiver
from covbsm_utils.propagation.signals import checked_rssi

# Tables of beacons by cells, and of scans by cells, are kept to about this many entries.
_TABLE_SIZE = 2_000_000
# A larger floor is divided into tiles, and a scan is looked for this far around its tile.
WHOLE_FLOOR_M2, _TILE_M, _MARGIN_M = 10_000, 30.0, 25.0
EVERYWHERE = -1
_LINKS_IN_CACHE = 40_000


def coarse_step(area: BaseGeometry) -> float:
    """The side in metres of the cells that simulations use, which locate very many scans."""
    step = 0.5 if area.area < 400 else 1.0 if area.area < 6000 else 2.0
    while len(grid_points(area, step)) < 20 and step > 0.01:
        step /= 2
    return step


def few_rows(table: Floats) -> list[slice]:
    """A table's rows, so few at a time that arithmetic on them stays in the processor's cache."""
    size = max(_LINKS_IN_CACHE // max(table.shape[1], 1), 1)
    return [slice(first, first + size) for first in range(0, len(table), size)]


class Region:
    """The cells of part of a floor, and the model's power there from the beacons that matter.

    `columns` are those beacons' rows in `beacons`. A `coarse` region has larger cells, and
    computes in single precision.
    """

    def __init__(
        self,
        model: Model,
        area: BaseGeometry,
        beacons: pd.DataFrame | Floats,
        columns: Ints,
        coarse: bool,
    ) -> None:
        finest_m = coarse_step(model.plan.area) if coarse else 0.25 if area.area < 400 else 0.5
        self.step = max(finest_m, math.sqrt(area.area * max(len(columns), 20) / _TABLE_SIZE))
        while len(cells := grid_points(area, self.step)) == 0:
            self.step /= 2
        self.area, self.cells, self.columns = area, cells, columns
        self.beacons = beacons.take(columns, axis=0)
        self.power_dbm = checked_rssi(model, self.beacons, cells)
        self.dtype = np.float32 if coarse else np.float64
        self._recent: dict[Receiver, tuple[Floats, Floats]] = {}

    def log_likelihood(self, receiver: Receiver, heard: csr_array) -> Floats:
        """(scans, cells), up to a constant for each scan. It is one product of matrices."""
        terms, if_empty = self._tables(receiver)
        rssi = heard[:, self.columns].toarray()
        features = [rssi != 0, receiver.level(rssi), np.ones((len(rssi), 1))]
        total = np.matmul(np.hstack(features, dtype=self.dtype), terms)
        total[~rssi.any(axis=1)] = if_empty
        return total

    def posterior_mean(self, receiver: Receiver, heard: csr_array) -> Floats:
        """Each scan's x, y: the mean of the cells, weighted by its `likelihood`."""
        own = heard if heard.shape[1] == len(self.columns) else heard[:, self.columns]
        levels = receiver.level(own.data).astype(self.dtype)
        levels = csr_array((levels, own.indices, own.indptr), own.shape)
        place = mean_grid_position(levels, *self._tables(receiver), self._places)
        return self.cells[0] + self.step * place

    @cached_property
    def _places(self) -> Ints:
        """Each cell's column and row, counted from the first cell."""
        return np.rint((self.cells - self.cells[0]) / self.step).T.astype(np.int32, order="C")

    def _tables(self, receiver: Receiver) -> tuple[Floats, Floats]:
        """The factors of that product, and the result for a scan that heard nothing."""
        if (tables := self._recent.get(receiver)) is None:
            count = len(self.columns)
            terms = np.empty((2 * count + 1, len(self.cells)), self.dtype)
            base, slope = terms[:count], terms[count:-1]

            def fill(rows: slice) -> Floats:
                silent, base[rows], slope[rows] = receiver.log_likelihood_terms(
                    self.power_dbm[rows]
                )
                return silent.sum(axis=0)

            parts = on_threads(fill, few_rows(self.power_dbm))
            terms[-1] = if_empty = sum(parts, np.zeros(len(self.cells)))
            if receiver.dropout:
                out_of_reach = (1 - receiver.dropout) * self.chance_of_silence(receiver)
                if_empty = receiver.trust * np.log(receiver.dropout + out_of_reach)
            tables = terms, if_empty.astype(self.dtype)
            self._recent = {receiver: tables}
        return tables

    def chance_of_silence(self, receiver: Receiver) -> Floats:
        """For each cell, the chance that every beacon is missed or too weak."""
        chance = np.ones(len(self.cells))
        for rows in few_rows(self.power_dbm):
            power_dbm = receiver.not_too_weak(self.power_dbm[rows])
            chance *= (1 - receiver.chance_heard(power_dbm)).prod(axis=0)
        return chance

    def likelihood(self, receiver: Receiver, heard: csr_array) -> Floats:
        """(scans, cells), with a largest value of 1 in each scan."""
        return to_weights(self.log_likelihood(receiver, heard))


class Regions:
    """Divides a floor into regions, so that the work for one scan does not grow with the plan.

    Most floors are one region. On a large one, a scan belongs to the region around the strongest
    beacon that it heard, and never depends on where it really was. `key` is each scan's region.
    """

    def __init__(
        self, model: Model, beacons: pd.DataFrame | Floats, heard: csr_array, coarse: bool = False
    ) -> None:
        self.model, self.beacons, self.heard, self.coarse = model, beacons, heard, coarse
        self._recent: dict[int, Region] = {}
        self.key = np.full(heard.shape[0], EVERYWHERE)
        area = model.plan.area
        if area.area > WHOLE_FLOOR_M2 and heard.nnz:
            xy = to_xyz(beacons, 0)[:, :2]
            gaps_m = KDTree(xy).query(grid_points(area, math.sqrt(area.area / 5000)))[0]
            tiles = (xy - area.bounds[:2]) // _TILE_M
            tiles, tile_of = np.unique(tiles, axis=0, return_inverse=True)
            centres = shapely.points(area.bounds[:2] + (tiles + 0.5) * _TILE_M)
            reach_m = _TILE_M / 2 + _MARGIN_M + gaps_m.max() + shapely.distance(centres, area)
            self._windows = shapely.buffer(centres, reach_m, cap_style="square")
            tile = tile_of[strongest_beacon(heard)]
            is_local = ~shapely.covers(self._windows, area)[tile] & (np.diff(heard.indptr) > 0)
            self.key[is_local] = tile[is_local]

    def remade(self, model: Model, coarse: bool) -> "Regions":
        """The same division, with another model's power or another size of cell."""
        other = copy.copy(self)
        other.model, other.coarse, other._recent = model, coarse, {}
        return other

    def region(self, key: int) -> Region:
        """The region with this key. The last few are kept."""
        found = self._recent.pop(key, None) or self._region(key)
        self._recent = {**dict(list(self._recent.items())[-2:]), key: found}
        return found

    def _region(self, key: int) -> Region:
        area, columns = self.model.plan.area, np.arange(len(self.beacons))
        if key != EVERYWHERE:
            window = self._windows[key]
            near = shapely.intersects_xy(window, *to_xyz(self.beacons, 0).T[:2])
            columns = np.union1d(columns[near], self.heard[self.key == key].indices)
            area = area.intersection(window)
        return Region(self.model, area, self.beacons, columns, self.coarse)

    def batches(
        self, rows: Ints, in_order: bool = False, scans: int | None = None
    ) -> Iterator[tuple[Region, Ints]]:
        """These scans, some at a time, with the region that they share.

        Unless `scans` says how many, they are few enough for a table of scans by cells.

        With `in_order` they are a walk, on which a scan that heard nothing stays in the region
        of the one before it.
        """
        keys = self.key[rows]
        if in_order:
            has_heard = np.diff(self.heard.indptr)[rows] > 0
            keys = keys[np.maximum.accumulate(np.where(has_heard, np.arange(len(rows)), 0))]
        else:
            order = np.argsort(keys, kind="stable")
            rows, keys = rows[order], keys[order]
        ends = [0, *np.flatnonzero(np.diff(keys)) + 1, len(rows)] if len(rows) else []
        for start, end in pairwise(ends):
            region = self.region(keys[start])
            size = scans or max(_TABLE_SIZE // 4 // len(region.cells), 32)
            for first in range(start, end, size):
                yield region, rows[first : min(first + size, end)]

    def sample(self, rows: Ints, scans: int, regions: int) -> list[tuple[Region, csr_array]]:
        """At most so many of these scans, evenly spread over the regions that have most of them."""
        keys, counts = np.unique(self.key[rows], return_counts=True)
        keys = keys[np.argsort(-counts, kind="stable")[:regions]]
        rows = rows[np.isin(self.key[rows], keys)]
        rows = rows[:: math.ceil(len(rows) / scans)]
        return [
            (self.region(key), self.heard[rows[self.key[rows] == key]])
            for key in np.unique(self.key[rows])
        ]
