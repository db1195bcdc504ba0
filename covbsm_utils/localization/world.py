"""A simulated building, with the faults that real ones have."""

import math
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.building.floors import floors_of
from covbsm_utils.building.levels import positions_in
from covbsm_utils.errors import check_float, check_int
from covbsm_utils.geometry import Floats, Positions
from covbsm_utils.localization.variety import MISSED_FACTORS, Sloped, draw_buildings
from covbsm_utils.old_paths import accepts_floor_dbm
from covbsm_utils.propagation.calibrated_radio import with_calibration
from covbsm_utils.propagation.models import free_space_dbm
from covbsm_utils.propagation.on_floor import OnFloor
from covbsm_utils.propagation.protocol import Model, check_model, reach_m
from covbsm_utils.propagation.radio import USUAL_INTERVAL_MS, Radio
from covbsm_utils.propagation.signals import checked_rssi

_WAVES = 128
_POINTS_AT_ONCE = 10_000
# Assumed: the chance that a phone which is listening catches any one packet.
_PACKET_CAUGHT = 2 / 3


class _AtUsualInterval(float):
    """A default share of missed beacons, which the radio's own interval changes."""


_USUALLY_MISSED = _AtUsualInterval(0.15)


@dataclass(frozen=True)
class MismatchedWorld:
    """A building that differs at random from the planner's model, as real buildings do.

    It is a propagation model itself, and `rssi` is its mean power. That depends only on the seed
    and on positions, so a site behaves the same in every deployment. The last three faults vary
    from scan to scan, in `simulate_drive` and `simulated_errors`. With the defaults, simulated
    errors are about those measured in public surveys without a calibration.

    Args:
        model: The planner's propagation model.
        seed: Each seed is another building.
        shadowing_db: The standard deviation of a smooth random field that is added to the power.
        correlation_m: The field's correlation falls by 1/e when either end of a link moves this
            many metres (Gudmundson's model).
        offset_db: The standard deviation of each beacon's own offset.
        wall_error: What a link loses beyond free space is off by a factor of about 1 plus this.
            Half of that is shared by the whole building, and half varies as shadowing does.
        fading_db: The standard deviation of what varies from scan to scan. It becomes
            ``radio.noise_db``.
        body_db: The holder's body takes this many dB from beacons straight behind, and beacons
            straight ahead are as much above the mean.
        missed: The chance that a scan lacks a beacon, however strong it is. By default 0.15,
            and more if the radio's `interval_ms` is above 200.

    Example:
        >>> import covbsm_utils as cb
        >>> model = cb.MultiWall(cb.example_plan())
        >>> cb.MismatchedWorld(model, seed=1).rssi([(2, 2)], [(3, 2), (9, 9)]).shape
        (1, 2)
    """

    model: Model
    seed: int = 0
    _: KW_ONLY
    shadowing_db: float = 3.3
    correlation_m: float = 3.0
    offset_db: float = 1.7
    wall_error: float = 0.5
    fading_db: float = 3.3
    body_db: float = 3.0
    missed: float = _USUALLY_MISSED

    def __post_init__(self) -> None:
        check_model(self.model, or_building=True)
        object.__setattr__(self, "seed", check_int("seed", self.seed))
        for name in ("shadowing_db", "offset_db", "fading_db", "body_db"):
            check_float(name, getattr(self, name), 0, 50)
        check_float("correlation_m", self.correlation_m, 0, above=True)
        check_float("wall_error", self.wall_error, 0, 2)
        if isinstance(self.missed, _AtUsualInterval):
            interval_ms = getattr(self.model.radio, "interval_ms", None)
            object.__setattr__(self, "missed", _missed_at(interval_ms or USUAL_INTERVAL_MS))
        check_float("missed (a share: 0.2 is 20%)", self.missed, 0, 1)

    @classmethod
    def like_real(cls, model: Model, seed: int = 0) -> "MismatchedWorld":
        """Draw a building that may be far from the usual one, as real floors are.

        How fast its signal falls, how loud it is, its noise and its missed beacons vary from seed
        to seed as they do among the public surveys. The method "accuracy" plans for all of them.

        Args:
            model: The planner's propagation model.
            seed: Each seed is another building.

        Returns:
            A `MismatchedWorld`.

        Example:
            >>> import covbsm_utils as cb
            >>> model = cb.Friis(cb.example_plan())
            >>> len({cb.MismatchedWorld.like_real(model, seed).fading_db for seed in range(3)})
            3
        """
        usual, rng = cls(model, seed), np.random.default_rng([check_int("seed", seed), 7])
        slope, gain_db, _, noise, kind = (values.item() for values in draw_buildings(1, rng))
        return replace(
            usual,
            model=Sloped(model, slope, gain_db),
            missed=float(missed_by_phone(usual.missed)[int(kind)]),
            **{
                name: noise * getattr(usual, name)
                for name in ("shadowing_db", "offset_db", "fading_db")
            },
        )

    @property
    def plan(self) -> FloorPlan:
        """The planner's plan."""
        return self.model.plan

    @property
    def radio(self) -> Radio:
        """The planner's radio, with `fading_db` as its noise."""
        return replace(with_calibration(self.model.radio, None), noise_db=self.fading_db)

    @property
    def noise_db(self) -> float:
        """The standard deviation of a reading about the model, from all faults but the walls'."""
        body_db = self.body_db / math.sqrt(2)
        return math.hypot(self.shadowing_db, self.offset_db, self.fading_db, body_db)

    def rssi(self, beacons: Positions, points: Positions) -> Floats:
        """The mean power that each beacon gives at each point, in this building.

        Args:
            beacons: A table of x, y and optionally z, or rows of x, y or x, y, z, in metres.
            points: Where the receiver is, in the same form. Without z, the radio's heights count.

        Returns:
            An array in dBm, with a row for each beacon and a column for each point.

        Example:
            >>> import covbsm_utils as cb
            >>> world = cb.MismatchedWorld(cb.Friis(cb.example_plan()), shadowing_db=0, offset_db=0)
            >>> world.rssi([(0, 0, 1)], [(10, 0, 1)]).round()
            array([[-79.]])
        """
        sources = positions_in(self.plan, beacons, self.model.radio.beacon_height, "beacons")
        targets = positions_in(self.plan, points, self.model.radio.receiver_height, "points")
        power_dbm = checked_rssi(self.model, sources, targets).copy()
        for first in range(0, len(targets), _POINTS_AT_ONCE):
            part = slice(first, first + _POINTS_AT_ONCE)
            power_dbm[:, part] += mismatch_db(
                self, self.seed, sources, targets[part], power_dbm[:, part]
            )
        return power_dbm

    @accepts_floor_dbm
    def reach_m(self, weakest_dbm: float) -> float:
        """How far a beacon can be heard, on a link that is lucky by four standard deviations.

        Args:
            weakest_dbm: The weakest power that matters, in dBm.

        Returns:
            The distance in metres.

        Example:
            >>> import covbsm_utils as cb
            >>> model = cb.MultiWall(cb.example_plan())
            >>> cb.MismatchedWorld(model).reach_m(-90) > model.reach_m(-90)
            True
        """
        return reach_m(self.model, weakest_dbm - 4 * math.hypot(self.shadowing_db, self.offset_db))


def missed_by_phone(missed: float) -> Floats:
    """A usual share of missed beacons, as it is for each of the phones of `MISSED_FACTORS`.

    What a long interval adds to the usual share is lost to every phone alike.
    """
    own = min(missed, float(_USUALLY_MISSED))
    by_phone = own * MISSED_FACTORS
    return by_phone + (1 - by_phone) * (missed - own) / (1 - own)


def _missed_at(interval_ms: float) -> float:
    """The chance that a scan of one second lacks a strong beacon."""

    def any_caught(interval_ms: float) -> float:
        packets, chance_of_one_more = divmod(1000 / interval_ms, 1)
        return 1 - (1 - _PACKET_CAUGHT) ** packets * (1 - chance_of_one_more * _PACKET_CAUGHT)

    lost = 1 - any_caught(interval_ms) / any_caught(USUAL_INTERVAL_MS)
    return _USUALLY_MISSED + (1 - _USUALLY_MISSED) * lost


def with_noise_only(model: Model, noise_db: float, missed: float = 0.0) -> MismatchedWorld:
    """A world in which the model is exact, and readings differ from it by independent noise."""
    exact = dict.fromkeys(("shadowing_db", "offset_db", "wall_error", "body_db"), 0.0)
    return MismatchedWorld(model, 0, fading_db=noise_db, missed=missed, **exact)


def as_world(model: Model) -> MismatchedWorld:
    """A `MismatchedWorld` as it is; any other model with its radio's noise and no other fault."""
    if isinstance(model, MismatchedWorld):
        return model
    return with_noise_only(model, model.radio.noise_db)


def mismatch_db(
    world: MismatchedWorld,
    seed: int,
    beacons: Floats,
    points: Floats,
    model_dbm: Floats,
    dtype: DTypeLike = np.float64,
) -> Floats:
    """How much stronger than the model each link is, in the world's building of this seed.

    With a `dtype` of single precision it is quicker, and good to 1e-4 dB.
    """
    if not (world.shadowing_db or world.offset_db or world.wall_error):
        return np.zeros_like(model_dbm)
    origin = next(iter(floors_of(world.plan).values())).area.bounds[:2]
    sources = np.c_[beacons[:, :2] - origin, _above_usual_m(world.model, beacons)]
    targets = points[:, :2] - origin
    rng = np.random.default_rng([seed, 0])
    # A sum of random plane waves is a smooth Gaussian field that needs no grid. Wave numbers
    # from a Cauchy distribution give it an exponential correlation.
    directions = rng.normal(size=(2, 2, _WAVES))
    lengths_m = world.correlation_m * np.abs(rng.normal(size=(2, 1, _WAVES)))
    # The height counts too, or beacons above one another would have the very same errors.
    upwards = np.random.default_rng([seed, 1]).normal(size=(2, 1, _WAVES))
    at_source = np.vstack([directions[0], upwards[0]]) / lengths_m[0]
    at_target = directions[1] / lengths_m[1]
    amplitude, of_target = math.sqrt(2 / _WAVES), _cos_and_sin(targets, at_target, dtype)

    def field() -> Floats:
        start = rng.uniform(0, 2 * np.pi, _WAVES)
        return amplitude * (_cos_and_sin(sources, -at_source, dtype, -start).T @ of_target)

    shadowing_db = world.shadowing_db * field()
    # Waves a few centimetres long make the offsets of any two sites independent.
    short_waves = np.vstack([rng.normal(0, 50, (2, _WAVES)), 50 * upwards[1]])
    waves = _cos_and_sin(sources, short_waves, dtype, rng.uniform(0, 2 * np.pi, _WAVES))
    offset_db = world.offset_db * amplitude * waves[:_WAVES].sum(axis=0, dtype=float)[:, None]
    wall_db = free_space_dbm(world.model.radio, beacons, points) - model_dbm
    wall_db = np.where(np.isfinite(wall_db) & (wall_db > 1e-6), wall_db, 0)
    growth = math.log1p(world.wall_error) / math.sqrt(2)
    return shadowing_db + offset_db - wall_db * (np.exp(growth * (rng.normal() + field())) - 1)


def _above_usual_m(model: Model, beacons: Floats) -> Floats:
    """How much higher each beacon is than a usual one on the lowest floor."""
    floor_m = model.building.elevations[model.level] if isinstance(model, OnFloor) else 0
    return beacons[:, 2] + floor_m - model.radio.beacon_height


def _cos_and_sin(
    xy: Floats, waves: Floats, dtype: DTypeLike, start: Floats | None = None
) -> Floats:
    """A row for the cosine of each wave at the points, and then one for each sine.

    They are computed in single precision, which takes a fifth of the time.
    """
    turns = (waves.T / (2 * np.pi)) @ xy.T
    if start is not None:
        turns += start[:, None] / (2 * np.pi)
    turns -= np.rint(turns)
    angle = turns.astype(np.float32)
    angle *= 2 * np.pi
    both = np.empty((2 * _WAVES, len(xy)), dtype)
    np.cos(angle, out=both[:_WAVES])
    np.sin(angle, out=both[_WAVES:])
    return both
