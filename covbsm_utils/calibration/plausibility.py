"""Object to a calibration that no real building could give, and name the likely cause."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import shapely
from scipy.optimize import linear_sum_assignment

from covbsm_utils.building.floors import Place, floors_of
from covbsm_utils.calibration.model import CalibratedModel
from covbsm_utils.calibration.path_loss import MOST_WALL_SCALE
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Floats, Ints
from covbsm_utils.localization.agreement import distance_agreement
from covbsm_utils.localization.survey import Survey
from covbsm_utils.text import format_list

# For each fitted value: the range that buildings give, and the range outside which a fit is absurd.
# The fit itself stops at exponents of 0.5 and 8, and at 30 dB of noise.
_RANGES = {
    "an exponent of {:.2f}": ((1.0, 5.0), (0.55, 7.5)),
    "{:+.0f} dBm at 1 m": ((-90.0, -20.0), (-110.0, 0.0)),
    "{:.1f} dB of noise": ((0.0, 12.0), (0.0, 16.0)),
}
_MOST_BEACON_OFFSET_DB, _MOST_DEVICE_SPREAD_DB = 15.0, 25.0
# Heights above the floor in metres: a receiver's, a beacon's, and the most between the two.
_RECEIVER_Z, _BEACON_Z, _MOST_APART_M = (-0.5, 4.0), (-0.5, 15.0), 20.0
# Fewer scans than this can give any slope by chance, and are no sign of a wrong file.
_ENOUGH_SCANS = 30
# To be named, a mistake must raise the agreement of readings and distances by this much, and to
# this level. Where the fit looks like a building's, it must raise it by more.
_NAMED_GAIN, _SURE_GAIN, _LEAST_AGREEMENT = 0.1, 0.2, 0.4
# Beacons this far beyond the plan's bounding box are not on it.
_OFF_THE_PLAN_M = 5.0


def height_doubts(survey: Survey) -> list[str]:
    """Doubts about the columns z. Raises if they cannot be heights above one floor."""
    heights = [
        (whose, table["z"].median(), usual)
        for whose, table, usual in [
            ("the readings", survey.readings, _RECEIVER_Z),
            ("the beacons", survey.beacons, _BEACON_Z),
        ]
        if "z" in table and table["z"].notna().any()
    ]
    doubts = [
        f"The z of {whose} is about {z:.1f} m, which looks like an altitude or another unit. Give "
        "the height above the floor in metres, or remove the column."
        for whose, z, (low, high) in heights
        if not low <= z <= high
    ]
    if any(abs(z) > _MOST_APART_M for _, z, _ in heights):
        raise InputError(" ".join(doubts))
    return doubts


def fit_doubts(model: CalibratedModel, survey: Survey, scans: int) -> list[str]:
    """Doubts about a model that was fitted to so many scans. Raises if it is absurd."""
    values = [model.exponent, model.radio.power_at_1m_dbm, _noise_db(model)]
    unusual, is_absurd = [], False
    for (form, (usual, possible)), value in zip(_RANGES.items(), values, strict=True):
        if not usual[0] <= value <= usual[1]:
            unusual.append(f"{form.format(value)} (expected: {usual[0]:g} to {usual[1]:g})")
            is_absurd |= not possible[0] <= value <= possible[1]
    suspects, doubts = _Suspects(model.plan, survey, scans, _noise_db(model)), []
    if unusual:
        problem = f"The calibration gives {format_list(unusual)}"
        if is_absurd and scans >= _ENOUGH_SCANS:
            raise InputError(f"{problem}, which no real building does. {suspects.likeliest()}")
        doubts.append(f"{problem}, which is doubtful. {suspects.likeliest()}")
    elif mistake := suspects.wrong_positions(_SURE_GAIN) or suspects.beacons_off_the_plan():
        # Walls and each beacon's own power can hide wrong positions behind ordinary figures.
        doubts.append(f"The calibration is doubtful. {mistake}")
    return [*doubts, *_doubts_about_parts(model)]


def mistake_in_positions(plan: Place, survey: Survey) -> str:
    """Sentences on a mirror, an origin or a unit that fits the readings much better; or ""."""
    if not survey.readings["rssi"].count():
        return ""
    return _Suspects(plan, survey, len(survey.scans())).wrong_positions(_NAMED_GAIN)


def _noise_db(model: CalibratedModel) -> float:
    return next(iter(model.receivers.values())).noise_db


def _doubts_about_parts(model: CalibratedModel) -> Iterator[str]:
    """Walls, beacons and devices whose own figures are out of all proportion."""
    for material, scale in model.wall_scales.items():
        if scale > 0.95 * MOST_WALL_SCALE:
            yield (
                f"Walls of {material} lose {MOST_WALL_SCALE:g} times as much as the plan says, "
                "which is the fit's limit. Check their material, and whether walls are missing."
            )
    offsets = model.beacons.set_index("id")["offset_db"]
    if len(odd := offsets[offsets.abs() > _MOST_BEACON_OFFSET_DB]):
        yield (
            "These beacons differ greatly in power from the others: "
            f"{format_list(f'{name} ({db:+.0f} dB)' for name, db in odd.items())}. "
            "Check their power settings, ids and positions, and whether something covers them."
        )
    devices = pd.Series({name: each.offset_db for name, each in model.receivers.items()})
    if np.ptp(devices) > _MOST_DEVICE_SPREAD_DB:
        yield (
            f"The device {devices.idxmax()!r} reads {np.ptp(devices):.0f} dB more than "
            f"{devices.idxmin()!r}, which is more than phones differ. The model is for their "
            "average. Check that both log dBm, or leave one out."
        )


class _Suspects:
    """The usual mistakes. Each method gives a sentence if its mistake fits the survey, or ""."""

    def __init__(self, plan: Place, survey: Survey, scans: int, noise_db: float = 0.0) -> None:
        heard = survey.readings.dropna(subset="rssi")
        heard = heard.iloc[np.linspace(0, len(heard) - 1, min(len(heard), 20_000)).astype(int)]
        self.ids, self.is_enough = survey.beacons["id"], scans >= _ENOUGH_SCANS
        self.noise_db = noise_db
        self.rssi, self.xy = heard["rssi"].to_numpy(), heard[["x", "y"]].to_numpy()
        self.beacon: Ints = heard["beacon"].cat.codes.to_numpy(int)
        self.beacon_xy = survey.beacons[["x", "y"]].to_numpy()
        areas = [floor.area for floor in floors_of(plan).values()]
        self.box = shapely.box(*shapely.total_bounds(areas))
        self.as_given = self._agreement(self.xy, self.beacon_xy)

    def likeliest(self) -> str:
        """What to check first, for a fit that is known to be unusual."""
        if not pd.Series(self.rssi).groupby(self.beacon).std().max() > 0 and self.is_enough:
            return (
                "No beacon's RSSI ever changes, so the column holds something else, such as the "
                "power that the beacon announces."
            )
        # Mirrored positions can give this too, so both causes are named.
        rises = "The RSSI rises with the distance. Check that the column is the RSSI, in dBm."
        if found := (
            self.false_readings()
            or self.wrong_positions(_NAMED_GAIN)
            or self.beacons_off_the_plan()
            or self.mixed_up_ids()
        ):
            return f"{found} {rises}" if self.as_given < -0.3 else found
        if not self.is_enough or np.hypot(*np.ptp(self.xy, axis=0)) < 5:
            return "The survey is too small to show how power falls. Walk through the whole floor."
        if self.as_given < -0.3:
            return rises
        if self.as_given < 0.3:
            return (
                "The readings hardly depend on the distance to their beacons. Check that the "
                "positions and the readings have the same clock, that the ids are those of the "
                "list, and that all positions have the plan's unit and origin."
            )
        if self.noise_db > 10:
            return (
                "Check for readings that are not real, for several phones without a column "
                "device, and for beacons that share an id or are not where the list says."
            )
        return (
            "Check that the RSSI is in dBm with nothing added, that positions are in metres, and "
            "that the plan has all its walls."
        )

    def false_readings(self) -> str:
        """Readings far from their beacons that are much stronger than is usual near them."""
        distance_m = np.hypot(*(self.xy - self.beacon_xy[self.beacon]).T)
        near_m, far_m = np.percentile(distance_m, [20, 50])
        usual_dbm = np.median(self.rssi[distance_m <= near_m])
        is_false = (self.rssi > usual_dbm + 25) & (distance_m > far_m)
        if is_false.mean() < 0.005 or self.noise_db < 10:
            return ""
        return (
            f"Some readings are as strong as {np.median(self.rssi[is_false]):.0f} dBm far from "
            f"their beacons, where {usual_dbm:.0f} dBm is usual near them. The logger seems to "
            "write false values: remove those rows, or use another phone."
        )

    def wrong_positions(self, gain: float) -> str:
        """A swap, mirror, origin or unit of the walk's or the list's positions."""
        low, high = np.reshape(self.box.bounds, (2, 2))
        if self._share_off_the_plan(0.5) > 0.25:
            whose, others = "beacons'", _other_positions(self.beacon_xy, low, high)
            fits = {how: self._agreement(self.xy, moved) for how, moved in others.items()}
        else:
            whose, others = "walk's", _other_positions(self.xy, low, high)
            fits = {how: self._agreement(moved, self.beacon_xy) for how, moved in others.items()}
        how = max(fits, key=fits.__getitem__)
        # Beacons in a regular pattern can be mirrored onto each other's places.
        if not self._is_better(fits[how], gain) or fits[how] < self._best_places()[1] - 0.03:
            return ""
        what = "walk" if whose == "walk's" else "list of beacons"
        return f"The {what} may be mirrored. " * how.startswith(("x ", "y ")) + (
            f"The readings fit much better if the {whose} {how}. Check that the plan, the list of "
            "beacons and the walk have the same axes, origin and unit."
        )

    def beacons_off_the_plan(self) -> str:
        if (share := self._share_off_the_plan(_OFF_THE_PLAN_M)) <= 0.5:
            return ""
        return (
            f"{share:.0%} of the readings are of beacons over {_OFF_THE_PLAN_M:g} m outside the "
            "plan. Check that the list of beacons has the plan's unit and origin."
        )

    def mixed_up_ids(self) -> str:
        places, fit = self._best_places()
        if not self._is_better(fit, _NAMED_GAIN):
            return ""
        pairs = (f"{self.ids[row]} at the place of {self.ids[to]}" for row, to in places.items())
        return f"The ids seem to be mixed up: the readings fit {format_list(pairs, most=4)}."

    def _agreement(self, xy: Floats, beacon_xy: Floats) -> float:
        return distance_agreement(self.rssi, xy - beacon_xy[self.beacon], self.beacon)

    def _is_better(self, agreement: float, gain: float) -> bool:
        return self.is_enough and agreement > max(self.as_given + gain, _LEAST_AGREEMENT)

    def _share_off_the_plan(self, margin_m: float) -> float:
        box = self.box
        is_off = shapely.distance(box, shapely.points(self.beacon_xy)) > margin_m
        return float(is_off[self.beacon].mean())

    def _best_places(self) -> tuple[dict[int, int], float]:
        """Which beacons fit another's place better, and the agreement if they are put there."""
        heard = np.unique(self.beacon)
        rows = (np.flatnonzero(self.beacon == beacon) for beacon in heard)
        strongest = (
            each[np.argsort(-self.rssi[each], kind="stable")][: len(each) // 10 + 1]
            for each in rows
        )
        centres = np.array([self.xy[each].mean(axis=0) for each in strongest])
        _, places = linear_sum_assignment(np.linalg.norm(centres[:, None] - self.beacon_xy, axis=2))
        moved_xy = self.beacon_xy.copy()
        moved_xy[heard] = self.beacon_xy[places]
        swapped = {int(row): int(to) for row, to in zip(heard, places, strict=True) if row != to}
        return swapped, self._agreement(self.xy, moved_xy)


def _other_positions(xy: Floats, low: Floats, high: Floats) -> dict[str, Floats]:
    """Positions as they would be without each usual mistake, on a plan from `low` to `high`."""
    mirrored = low + high - xy
    others = {
        "x and y are swapped": xy[:, ::-1],
        "y counts down from the top, as in an image": np.c_[xy[:, 0], mirrored[:, 1]],
        "x counts from the right": np.c_[mirrored[:, 0], xy[:, 1]],
        "positions are turned by 180°": mirrored,
        "positions count from the plan's corner": xy + low,
    }
    units = {"millimetres": 1e-3, "centimetres": 0.01, "inches": 0.0254, "feet": 0.3048}
    for unit, metres in units.items():
        others[f"positions are in {unit}"] = xy * metres
        others[f"positions were in metres, and were read as {unit}"] = xy / metres
    return others
