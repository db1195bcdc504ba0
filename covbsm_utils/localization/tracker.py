"""Follow devices as their scans come in."""

import math
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import eye_array

from covbsm_utils.building.levels import floor_rows
from covbsm_utils.building.sites import canonical_id, site_table, with_level
from covbsm_utils.errors import InputError, check_float, check_int, warn
from covbsm_utils.geometry import Floats, Ints, Positions
from covbsm_utils.localization.learning import Learner, Links, links_of
from covbsm_utils.localization.particle_filter import (
    LONGEST_GAP_S,
    ParticleFilter,
    Scene,
    independence,
    scene_of,
)
from covbsm_utils.localization.radius import radius_m
from covbsm_utils.localization.regions import Regions
from covbsm_utils.localization.steady_room import Rooms, Stay
from covbsm_utils.localization.survey import WEAKEST_DBM
from covbsm_utils.localization.which_floor import NEARLY_STRONGEST_DB, next_floor_chances
from covbsm_utils.propagation.on_floor import audible_on, floor_models, seen_on
from covbsm_utils.propagation.protocol import AnyModel, check_model
from covbsm_utils.text import format_list

IDLE_S, MAX_DEVICES = 600.0, 5000
# One scan moves the tracker's own clock on by at most this, whatever time it claims.
_LONGEST_TICK_S = 60.0
_CELLS_LEARNT_FROM = 20


class Fix(NamedTuple):
    """Where a device was at one scan. `Tracker.update` returns one.

    Args:
        time: The scan's time, in seconds.
        device: The device's name.
        x: The position in the plan's metres.
        y: The same, upwards on the plan.
        level: The floor in a building, or else "".
        room: The room's name, or "" outside of any.
        radius_m: The distance in metres that the true position is within, three times in four.

    Example:
        >>> import covbsm_utils as cb
        >>> cb.Fix(12.0, "phone", 3.5, 4.0, "", "Kitchen", 2.1).room
        'Kitchen'
    """

    time: float
    device: str
    x: float
    y: float
    level: str
    room: str
    radius_m: float


class _Floor:
    """One floor's regions. Each is made when a device first comes there, and serves them all."""

    def __init__(self, model: AnyModel, level: str, beacons: pd.DataFrame) -> None:
        here, seen = floor_models(model)[level], seen_on(model, level, beacons)
        self.level, self.rooms = level, Rooms(here.plan)
        self._audible = audible_on(model, level, beacons) if level else np.arange(len(beacons))
        # A scan of each beacon alone tells the region of any scan in which that is the strongest.
        alone = -eye_array(len(beacons), format="csr")[:, self._audible]
        self._regions = Regions(here, seen.iloc[self._audible], alone, coarse=True)
        self._made: dict[int, tuple[Scene, Links]] = {}

    def around(self, beacon: int) -> tuple[Scene, Links]:
        """The region in which to look for a scan whose strongest beacon is this one."""
        if (key := self._regions.key[beacon]) not in self._made:
            region, model = self._regions.region(key), self._regions.model
            row_of = np.full(len(self._regions.key), -1)
            row_of[self._audible[region.columns]] = range(len(region.columns))
            self._made[key] = scene_of(model.plan, region), links_of(model.radio, region, row_of)
        return self._made[key]


@dataclass(slots=True)
class _Device:
    """The last scan's `time` is `clock_s` on the tracker's clock, which then showed `seen_s`."""

    learner: Learner
    filter: ParticleFilter
    floor_chances: Floats
    stay: Stay = field(default_factory=Stay)
    time: float = -math.inf
    clock_s: float = 0.0
    seen_s: float = 0.0
    floor: int = 0
    strongest: int = 0


class Tracker:
    """Locates devices one scan at a time, from that scan and the device's earlier ones.

    It is the particle filter of `locate`. Each device has its own state and learns its own gain,
    so other devices never change its positions. Call it from one thread at a time.

    Args:
        model: A propagation model of a floor or a building, such as ``MultiWall(plan)`` or a
            calibrated one.
        beacons: The installed beacons, or the fixed receivers: a table of id, x, y and optionally
            z in metres, and in a building level.
        seed: The same seed and scans give the same positions.
        idle_s: A device is forgotten after so many seconds without a scan.
        max_devices: With more devices than this, the one that was silent longest is forgotten.

    Attributes:
        elapsed_s: The seconds that the scans so far span, even if the devices' clocks differ.

    Example:
        >>> import covbsm_utils as cb
        >>> tracker = cb.Tracker(cb.MultiWall(cb.example_plan()), cb.example_sites()[:6])
        >>> tracker.update(12.0, {"P01": -58, "P02": -79}, device="phone").x < 8
        True
    """

    def __init__(
        self,
        model: AnyModel,
        beacons: Positions,
        seed: int = 0,
        *,
        idle_s: float = IDLE_S,
        max_devices: int = MAX_DEVICES,
    ) -> None:
        check_model(model, or_building=True)
        table = with_level(site_table(beacons, "beacons", model.radio.beacon_height, ""), beacons)
        if table.empty:
            raise InputError("There are no beacons. Give a table of id, x and y.")
        self._radio, self._seed = model.radio, check_int("seed", seed)
        self._idle_s = check_float("idle_s", idle_s, 0, above=True)
        self._max_devices = check_int("max_devices", max_devices, 1)
        self._ids, self._xy = list(table["id"]), table[["x", "y"]].to_numpy()
        self._row_of = {
            spelling: row
            for row, name in enumerate(self._ids)
            for spelling in (name, canonical_id(name))
        }
        self._floor_of = floor_rows(model.plan, table, "beacons")
        self._floors = [_Floor(model, level, table) for level in floor_models(model)]
        self._devices: OrderedDict[str, _Device] = OrderedDict()
        self.elapsed_s, self._latest, self._has_warned = 0.0, -math.inf, False

    @property
    def devices(self) -> dict[str, float]:
        """The devices that are remembered, each with the gain in dB that was learnt for it."""
        return {name: device.learner.gain_db for name, device in self._devices.items()}

    def update(self, time: float, rssi: Mapping[str, float], device: str = "") -> Fix:
        """Take in one scan, and say where the device is.

        Args:
            time: In seconds, on any clock that this device keeps to. A scan from over 10 s before
                or after its last one starts a new track.
            rssi: The dBm of each beacon that was heard, by its id. Beacons that are not listed are
                left out, with one warning. NaN, None, and 0 or more mean not heard.
            device: The name of the phone or tag.

        Returns:
            A `Fix`. If the scan heard nothing, it is the last position with a growing radius.

        Example:
            >>> import covbsm_utils as cb
            >>> tracker = cb.Tracker(cb.MultiWall(cb.example_plan()), cb.example_sites()[:6])
            >>> fixes = [tracker.update(t, {"P01": -58, "P02": -79}) for t in range(5)]
            >>> fixes[-1].radius_m < fixes[0].radius_m
            True
        """
        time, readings, name = check_float("time", time), self._readings(rssi), str(device)
        own = self._device(name, time)
        gap_s = time - own.time
        gap_s = max(gap_s, 0.0) if gap_s >= -LONGEST_GAP_S else math.inf
        own.time = time if gap_s else own.time
        floor_before, is_heard = own.floor, bool(readings.any())
        if is_heard:
            likelihood = self._weigh(own, readings, gap_s)
        floor = self._floors[own.floor]
        scene, links = floor.around(own.strongest)
        if not is_heard:
            likelihood = np.ones(len(scene.cells))
        since_s = np.array([gap_s if own.floor == floor_before else math.inf])
        [[x, y, spread_m]] = own.filter.follow(scene, likelihood[None], since_s).tolist()
        if is_heard and own.learner.is_new:
            own.learner.learn(links, self._cells_near_centroid(scene, readings), readings)
        elif is_heard:
            own.learner.learn(links, own.filter.some_cells(scene, _CELLS_LEARNT_FROM), readings)
        radius = radius_m(spread_m, "live", self._radio)
        room = own.stay.room_after(floor.rooms, x, y, radius, gap_s)
        return Fix(time, name, x, y, floor.level, room, radius)

    def _cells_near_centroid(self, scene: Scene, readings: Floats) -> Ints:
        """The centroid needs no model, so a wrong one cannot lead it astray."""
        milliwatts = 10 ** (readings / 10) * (readings != 0)
        distance_m = np.hypot(*(scene.cells - milliwatts @ self._xy / milliwatts.sum()).T)
        count = min(_CELLS_LEARNT_FROM, len(distance_m))
        return np.sort(distance_m.argpartition(count - 1)[:count])

    def _readings(self, rssi: Mapping[str, float]) -> Floats:
        """Each listed beacon's dBm, or 0."""
        if not hasattr(rssi, "items"):
            raise InputError("A scan is a dict from a beacon's id to its dBm: {'b1': -71, ...}.")
        readings = np.zeros(len(self._ids))
        for name, value in rssi.items():
            row = self._row_of.get(name)
            if row is None and (row := self._row_of.get(canonical_id(name))) is None:
                if not self._has_warned:
                    self._has_warned = True
                    warn(
                        f"{name!r} is not among the beacons ({format_list(self._ids, most=4)}). "
                        "Its readings are left out, like those of any other that is not listed."
                    )
                continue
            try:
                dbm = 0.0 if value is None else float(value)
            except (TypeError, ValueError):
                raise InputError(
                    f"The RSSI of {name} is {value!r}. Give a number in dBm."
                ) from None
            if WEAKEST_DBM < dbm < 0:
                readings[row] = dbm
        return readings

    def _device(self, name: str, time: float) -> _Device:
        """This device's state, which may be new. Those that are idle are forgotten."""
        own = self._devices.pop(name, None)
        # Only differences on one clock count, so that one wrong clock makes nobody seem idle.
        then_s, before = (own.clock_s, own.time) if own else (self.elapsed_s, self._latest)
        tick_s = time - before if math.isfinite(before) else 0.0
        clock_s = then_s + min(max(tick_s, -_LONGEST_TICK_S), _LONGEST_TICK_S)
        self.elapsed_s, self._latest = max(self.elapsed_s, clock_s), max(self._latest, time)
        while self._devices and (
            len(self._devices) >= self._max_devices
            or self.elapsed_s - next(iter(self._devices.values())).seen_s > self._idle_s
        ):
            self._devices.popitem(last=False)
        if own is None or time - own.time > self._idle_s:
            learner = Learner(self._radio, name, len(self._ids))
            own = _Device(learner, ParticleFilter(self._seed), np.ones(len(self._floors)))
        own.clock_s, own.seen_s, self._devices[name] = clock_s, self.elapsed_s, own
        return own

    def _weigh(self, own: _Device, readings: Floats, gap_s: float) -> Floats:
        """Choose the device's floor and region, and give the likelihood of each cell there."""
        heard = np.flatnonzero(readings)
        own.strongest = strongest = int(heard[readings[heard].argmax()])
        numbers = [0]
        if len(self._floors) > 1:
            loud = self._floor_of[
                heard[readings[heard] >= readings[strongest] - NEARLY_STRONGEST_DB]
            ]
            numbers = list(range(max(loud.min() - 1, 0), min(loud.max() + 2, len(self._floors))))
        scenes, links = zip(*(self._floors[n].around(strongest) for n in numbers), strict=True)
        weighed = own.learner.weigh(list(links), readings, independence(gap_s))
        if len(self._floors) > 1:
            evidence = np.full(len(self._floors), -np.inf)
            for number, scene, (likelihood, best) in zip(numbers, scenes, weighed, strict=True):
                evidence[number] = best + math.log(likelihood.sum() * scene.step**2)
            before = next_floor_chances(own.floor_chances) if gap_s <= LONGEST_GAP_S else 1.0
            own.floor_chances = before * np.exp(evidence - evidence.max())
            own.floor = int(own.floor_chances.argmax())
        return weighed[numbers.index(own.floor)][0]
