"""The calibrated model's formula as a linear problem over a survey's links."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, hstack

from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.building.floors import Building, floors_of
from covbsm_utils.building.levels import floor_rows, positions_in
from covbsm_utils.calibration.censored_regression import (
    Links,
    Prior,
    fit_censored,
    one_hot,
    residual_db,
)
from covbsm_utils.calibration.correction import by_beacon, choose_hyperparameters, fit_correction
from covbsm_utils.calibration.model import CalibratedModel, ScaledWalls
from covbsm_utils.calibration.observations import Observations
from covbsm_utils.geometry import Bools, Floats, Ints, group_by_tile, to_xyz
from covbsm_utils.localization.survey import Survey
from covbsm_utils.propagation.kernel import MIN_DISTANCE_M
from covbsm_utils.propagation.radio import Radio
from covbsm_utils.propagation.slabs import SLAB

# The coefficients need no more links than this. The correction uses them all.
_LINKS_FITTED = 100_000
_BEACON_SPREAD_DB = 3.0
MOST_WALL_SCALE = 20.0


class PathLossFitter:
    """Fits the model to any part of one survey's cells."""

    def __init__(
        self,
        plan: FloorPlan | Building,
        radio: Radio,
        survey: Survey,
        observed: Observations,
        rng: np.random.Generator,
    ) -> None:
        self.plan, self.radio, self.observed = plan, radio, observed
        links = observed.by_reading
        xyz = positions_in(plan, survey.beacons, radio.beacon_height, "beacons")
        self.beacons = survey.beacons.assign(z=to_xyz(survey.beacons, radio.beacon_height)[:, 2])
        # The correction is a map of a beacon's own floor.
        self.on_own_floor = floor_rows(plan, xyz)[links.beacon] == observed.floor[links.cell]
        self.counts = devices, beacons = len(observed.devices), len(xyz)
        self.materials = sorted(
            {name for floor in floors_of(plan).values() for name in floor.solid_walls["material"]}
        ) + [SLAB] * (len(floors_of(plan)) > 1)
        # A beacon that was never heard may be dead, and says nothing of the building.
        self.usable = np.bincount(links.beacon, links.heard, beacons)[links.beacon] > 0
        self.sample = np.sort(rng.permutation(np.flatnonzero(self.usable))[:_LINKS_FITTED])
        distance_m = np.linalg.norm(observed.xyz[links.cell] - xyz[links.beacon], axis=1)
        self.spreading_db = spreading_db = 10 * np.log10(np.maximum(distance_m, MIN_DISTANCE_M))
        # Measured from the usual distance, the power and the exponent are found independently.
        self.usual_db = np.average(spreading_db, weights=links.heard)
        self.design = hstack(
            [
                np.column_stack([np.ones(len(links)), self.usual_db - spreading_db]),
                *(-self._wall_loss_db(name, xyz, links) for name in self.materials),
                one_hot(links.beacon, beacons),
                one_hot(links.device, devices),
            ],
            format="csr",
        )
        self.prior = Prior.of(
            (1, np.average(links.mean_dbm, weights=links.heard), 30, -200, 50),
            (1, 2, 1, 0.5, 8),
            (len(self.materials), 1, 1, 0, MOST_WALL_SCALE),
            (beacons, 0, _BEACON_SPREAD_DB, -40, 40),
            (devices, 0, 10, -60, 60),
        )
        self.start: Floats | None = None
        self.setting: tuple[float, float] | None = None

    def _wall_loss_db(self, material: str, beacon_xyz: Floats, links: Links) -> csr_array:
        """A sparse column: what each link loses in walls of this material, as the plan has it."""
        walls = ScaledWalls(
            self.plan, self.radio, {m: float(m == material) for m in self.materials}
        )
        loss_db = np.empty(len(links))
        for rows in group_by_tile(self.observed.xyz[links.cell], 30.0):
            cells, column = np.unique(links.cell[rows], return_inverse=True)
            beacons, row = np.unique(links.beacon[rows], return_inverse=True)
            table = walls.wall_loss_db(beacon_xyz[beacons], self.observed.xyz[cells])
            loss_db[rows] = table[row, column].round(4)
        return csr_array(np.minimum(loss_db, 300)[:, None])

    def fit(self, used: Bools, choose: bool = False) -> CalibratedModel:
        """The model from the `used` cells. With `choose`, first settle the kind of correction."""
        links, rows = self.observed.by_reading, self.sample
        rows = rows[used[links.cell[rows]]]
        linear, receivers, self.start = fit_censored(
            links[rows], self.design[rows], self.prior, self.counts, start=self.start
        )
        rows = np.flatnonzero(used[links.cell] & (links.heard > 0) & self.on_own_floor)
        heard = replace(links[rows], heard=self.observed.by_scan.heard[rows])
        residual = residual_db(heard, self.design[rows] @ linear, receivers)
        xy = self.observed.xyz[heard.cell, :2]
        if choose:
            self.setting = choose_hyperparameters(
                heard, xy, residual, self.observed.fold[heard.cell]
            )
        correction = self.setting and fit_correction(
            heard, xy, residual, self.counts[1], *self.setting
        )
        cuts = np.cumsum([2, len(self.materials), self.counts[1]])
        (usual_dbm, exponent), scales, by_beacon, by_device = np.split(linear, cuts)
        at_1m_dbm = usual_dbm + exponent * self.usual_db + by_device.mean()
        loss_db = self.radio.system_loss_db + self.radio.power_at_1m_dbm - at_1m_dbm
        receivers = [
            replace(receiver, offset_db=float(offset))
            for receiver, offset in zip(receivers, by_device - by_device.mean(), strict=True)
        ]
        return CalibratedModel(
            self.plan,
            replace(self.radio, system_loss_db=loss_db),
            float(exponent),
            dict(zip(self.materials, scales.tolist(), strict=True)),
            self.beacons.assign(offset_db=by_beacon),
            dict(zip(self.observed.devices, receivers, strict=True)),
            correction,
        )

    def uncalibrated_dbm(self, rows: Ints) -> Floats:
        """What the multi-wall model gives for these links, with the radio as it was given."""
        wall_db = self.design[rows][:, 2 : 2 + len(self.materials)].sum(axis=1)
        return self.radio.power_at_1m_dbm - 2 * self.spreading_db[rows] + wall_db

    def power_dbm(self, model: CalibratedModel, rows: Ints) -> Floats:
        """What `model.rssi` gives for these links, without tracing them through the walls again."""
        usual_dbm = model.radio.power_at_1m_dbm - model.exponent * self.usual_db
        linear = [usual_dbm, model.exponent, *model.wall_scales.values()]
        linear += [*model.beacons["offset_db"], *np.zeros(self.counts[0])]
        power, links = self.design[rows] @ np.array(linear), self.observed.by_scan[rows]
        if model.correction:
            for beacon, own in by_beacon(links.beacon):
                added_db = model.correction.at(beacon, self.observed.xyz[links.cell[own]])
                power[own] += added_db * self.on_own_floor[rows[own]]
        return power
