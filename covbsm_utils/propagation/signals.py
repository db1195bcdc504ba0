"""Ask a model about many beacons and points without ever holding all of the pairs."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Bools, Floats, Ints, Positions, group_by_tile, to_xyz
from covbsm_utils.propagation.protocol import Model, reach_m

_BLOCK_LINKS = 2_000_000
# Up to this many points, choosing the near ones saves less than it costs.
_FEW_POINTS = 20_000
# With fewer beacons than this in a block, preparing its points takes longer than its links.
_FEW_BEACONS = 8
_RUN = 32


def checked_rssi(model: Model, beacons: Positions, points: Positions) -> Floats:
    """``model.rssi``, checked, since the model may be a user's own."""
    if len(beacons) == 0 or len(points) == 0:
        return np.empty((len(beacons), len(points)))
    rssi = np.asarray(model.rssi(beacons, points), float)
    if rssi.shape != (len(beacons), len(points)):
        raise InputError(
            f"{type(model).__name__}.rssi gave the shape {rssi.shape}. It must give a row for "
            f"each beacon and a column for each point: {(len(beacons), len(points))}."
        )
    return rssi


def power_blocks(
    model: Model, beacons: Positions, points: Positions, weakest_dbm: float
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Beacon rows, point rows and the dBm between them, for all links that may be strong enough.

    Each beacon is in exactly one block, and the point rows are in rising order.
    """
    sources = to_xyz(beacons, model.radio.beacon_height, "beacons")
    targets = to_xyz(points, model.radio.receiver_height, "points")
    reach = reach_m(model, weakest_dbm)
    groups: Iterable[tuple[Ints, Ints]] = [(np.arange(len(sources)), np.arange(len(targets)))]
    if len(targets) > _FEW_POINTS and 2 * reach < np.ptp(targets[:, :2], axis=0).max():
        groups = _within_reach(sources, targets, reach)
    for group, columns in groups:
        near = targets.take(columns, axis=0)
        size = max(_BLOCK_LINKS // max(len(columns), 1), 2)
        for start in range(0, len(group), size):
            rows = group[start : start + size]
            yield rows, columns, checked_rssi(model, sources[rows], near)


def _within_reach(sources: Floats, targets: Floats, reach: float) -> Iterator[tuple[Ints, Ints]]:
    """The rows of some beacons that are close together, and those of the points around them."""
    groups = group_by_tile(sources, max(reach / 2, 5))
    if len(sources) < _FEW_BEACONS * len(groups):
        groups = group_by_tile(sources, max(reach, 5))
    x, y = np.ascontiguousarray(targets.T[:2])
    # Points in a row are mostly close together, so whole runs of them are passed over.
    starts = np.arange(0, len(targets), _RUN)
    boxes = [edge.reduceat(axis, starts) for axis in (x, y) for edge in (np.minimum, np.maximum)]

    def is_near(west: Floats, east: Floats, south: Floats, north: Floats) -> Bools:
        dx = np.maximum(np.maximum(low[0] - east, west - high[0]), 0)
        dy = np.maximum(np.maximum(low[1] - north, south - high[1]), 0)
        return dx * dx + dy * dy <= reach * reach

    for group in groups:
        low, high = sources[group].min(axis=0), sources[group].max(axis=0)
        columns = (starts[is_near(*boxes), None] + np.arange(_RUN)).ravel()
        columns = columns[columns < len(targets)]
        xs, ys = x[columns], y[columns]
        yield group, columns[is_near(xs, xs, ys, ys)]


def heard_counts(model: Model, beacons: Positions, points: Positions) -> Ints:
    """How many beacons each point hears (Eq. 2)."""
    counts = np.zeros(len(points), np.int64)
    for _, columns, rssi in power_blocks(model, beacons, points, model.radio.threshold_dbm):
        counts[columns] += (rssi > model.radio.threshold_dbm).sum(axis=0)
    return counts


def strongest_signals(model: Model, beacons: Positions, points: Positions, k: int) -> Floats:
    """(k, m): the k strongest dBm at each point, strongest first, padded with -inf.

    On a large plan, signals more than 6 dB below the threshold may be missing.
    """
    best = np.full((k, len(points)), -np.inf)
    for _, columns, rssi in power_blocks(model, beacons, points, model.radio.threshold_dbm - 6):
        both = np.vstack([best[:, columns], rssi])
        both.sort(axis=0)
        best[:, columns] = both[: -k - 1 : -1]
    return best


class CachedModel:
    """A model that computes each beacon's map once, for objectives that ask again and again."""

    _MAX_VALUES = 25_000_000

    def __init__(self, model: Model) -> None:
        self._model, self.plan, self.radio = model, model.plan, model.radio
        self._maps: dict[bytes, dict[bytes, Floats]] = {}
        self._values = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_model"), name)

    def reach_m(self, weakest_dbm: float) -> float:
        return reach_m(self._model, weakest_dbm)

    def rssi(self, beacons: Positions, points: Positions) -> Floats:
        sources = to_xyz(beacons, self.radio.beacon_height, "beacons")
        targets = to_xyz(points, self.radio.receiver_height, "points")
        if self._values > self._MAX_VALUES:
            self._maps, self._values = {}, 0
        maps = self._maps.setdefault(targets.tobytes(), {})
        keys = [row.tobytes() for row in sources]
        if new := [row for row, key in enumerate(keys) if key not in maps]:
            fresh = checked_rssi(self._model, sources[new], targets)
            self._values += fresh.size + targets.size * (not maps)
            maps.update(zip([keys[row] for row in new], fresh, strict=True))
        return np.array([maps[key] for key in keys]).reshape(len(sources), len(targets))
