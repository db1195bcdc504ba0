"""A result: beacons on a plan, and how well they do."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, is_dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from shapely.geometry.base import BaseGeometry

from covbsm_utils import __version__
from covbsm_utils.building.floorplan import ENDS
from covbsm_utils.building.mounting import describe_positions
from covbsm_utils.caching import Inputs, cached_until_edited
from covbsm_utils.files import PathLike
from covbsm_utils.geometry import Floats, Ints, to_xyz
from covbsm_utils.localization.expected_error import error_map, simulate_over
from covbsm_utils.localization.forecast import Forecast, forecast, simulated_faults
from covbsm_utils.localization.regions import coarse_step
from covbsm_utils.localization.which_room import Labels, confused_rooms, right_room, room_labels
from covbsm_utils.old_paths import public_names
from covbsm_utils.planning.gaps import explain_missed_coverage, explain_missed_error
from covbsm_utils.planning.job import Job, heard_on_floor, with_details
from covbsm_utils.planning.search.problem import Problem, order_by_gain
from covbsm_utils.propagation.on_floor import model_name
from covbsm_utils.propagation.protocol import Model
from covbsm_utils.propagation.wall_sides import move_off_walls
from covbsm_utils.text import format_percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Version 0.1 had `assess` in this module.
__getattr__ = public_names(__name__, "assess")
FORMAT_VERSION = 1
_LEAST_SCANS_IN_ROOM = 30


@dataclass(frozen=True, eq=False)
class Origin:
    """How beacons were chosen, and what was learnt on the way. By default they were just given.

    `curve_is_measured` says that the curve's errors come from a survey, and not from a simulation.
    """

    method: str = "given"
    options: dict[str, Any] = field(default_factory=dict)
    lower_bound: int | None = None
    history: pd.DataFrame | None = None
    curve: pd.DataFrame | None = None
    curve_is_measured: bool = False


def _editable(deployment: "Deployment") -> tuple[object, ...]:
    return deployment.beacons, deployment.model.plan.snapshot(), deployment.model.radio


follows_edits = cached_until_edited(_editable)


@dataclass(frozen=True, eq=False, repr=False)
class Deployment:
    """Beacons on a plan, as `deploy`, `assess` and `prune` return them. It is not made directly.

    Every figure is computed when it is first asked for, and again after an edit of `beacons` or
    of the plan. An edited deployment is no longer what the search found: its `method` is then
    "given", and it has no `lower_bound` or `history`.

    Attributes:
        beacons: A table of id, x, y and z in metres. From `deploy`, the installed ones come first,
            and the new ones follow in an order that is short to walk. In a `Building` it also has
            level, as the other tables do; the figures are then for all of the `floors` together.

    Example:
        >>> import covbsm_utils as cb
        >>> deployment = cb.deploy(cb.MultiWall(cb.example_plan()), cb.example_sites())
        >>> deployment.coverage >= 0.9
        True
        >>> deployment.beacons["x"] = 1.0  # all along one wall
        >>> deployment.targets_met
        False
    """

    _asked: Job
    beacons: pd.DataFrame
    _found: Origin = field(default_factory=Origin)
    _as_found: Inputs | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "_as_found", self._as_found or Inputs(_editable(self)))

    @property
    def model(self) -> Model:
        """The propagation model that the figures come from."""
        return self._asked.model

    @property
    def floors(self) -> dict[str, "Deployment"]:
        """A deployment for each level of a building, lowest first. A lone floor is level ""."""
        return {"": self}

    @property
    def method(self) -> str:
        """The method that chose the beacons."""
        return self._origin.method

    @property
    def lower_bound(self) -> int | None:
        """A proven least count for the coverage target, if the method gives one."""
        return self._origin.lower_bound

    @property
    def history(self) -> pd.DataFrame | None:
        """The search's own log, if it keeps one: see `greedy_stage` and `global_stage`."""
        return self._origin.history

    @property
    def sites(self) -> pd.DataFrame | None:
        """The usable sites that the beacons were chosen from."""
        return self._asked.sites

    @property
    def installed(self) -> list[str]:
        """The ids of the beacons that were there already."""
        return list(self._job.installed["id"])

    @property
    def no_coverage(self) -> BaseGeometry:
        """The area that needs no coverage; it may be empty."""
        return self._asked.no_coverage

    @property
    def no_mount(self) -> BaseGeometry:
        """The area where nothing may be mounted; it may be empty."""
        return self._asked.no_mount

    @property
    def points(self) -> Floats:
        """The (m, 2) centres of the cells that need coverage."""
        return self._job.points

    @property
    def settings(self) -> dict[str, Any]:
        """The targets and the search's settings."""
        names = ("coverage", "k", "max_error", "ideal", "spare", "step", "seed")
        return {name: getattr(self._asked, name) for name in names} | self._origin.options

    @property
    @follows_edits
    def heard(self) -> Ints:
        """How many beacons each of `points` hears. At most k - 1 from other floors count."""
        return heard_on_floor(self._job, self.beacons)

    @property
    @follows_edits
    def mounting(self) -> pd.DataFrame:
        """Where each of `beacons` goes, in an installer's terms. North is the top of the map.

        The columns are number, id, x, y, z, room, mount (such as "north wall" or "ceiling"), facing
        (degrees from the x axis, away from a wall), and for two corners in sight their direction
        and their distance in metres: corner_1, corner_1_m, corner_2 and corner_2_m.
        """
        plan, table = self.model.plan, self.beacons[["id", "x", "y", "z"]].reset_index(drop=True)
        table.insert(0, "number", np.arange(len(table)) + 1)
        # A position on a wall's very line is in the room that the model gives it to.
        walls = plan.solid_walls[ENDS].to_numpy(float)
        xyz = move_off_walls(to_xyz(table, 0), walls, plan.area)
        return table.join(describe_positions(plan, xyz))

    @property
    def site_details(self) -> pd.DataFrame:
        """The other columns of the lists of sites and beacons, as text for each beacon."""
        details = with_details(
            self._asked.details, self.beacons, self.beacons[["id", "x", "y", "z"]]
        )
        ids = list(self.beacons["id"])
        columns = {heading: [texts.get(i, "") for i in ids] for heading, texts in details.items()}
        return pd.DataFrame(columns, range(len(ids)), dtype=str)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was guessed or left out, in the plan or the sites, and can change the answer."""
        source = self.model.plan.source
        return (*(f"{source.name}: {doubt}" for doubt in source.doubts), *self._asked.warnings)

    @property
    def coverage(self) -> float:
        """The share of `points` that hear at least k beacons."""
        return float(np.mean(self.heard >= self._job.k))

    @property
    @follows_edits
    def spare_coverage(self) -> float:
        """The coverage that is left when the most needed beacon dies."""
        problem, chosen = self._as_problem(spare=True)
        return problem.covered(chosen) / len(self.points)

    @property
    def scan_coverage(self) -> float:
        """The share of scans that hear at least k beacons, with fading and lost packets."""
        return self._forecast.scan_coverage

    @property
    def expected_error(self) -> float:
        """The forecast for a real building: three single scans in four err by less, in metres.

        It comes from a simulation with the faults of real buildings, fitted to public surveys.
        """
        return self._forecast.p75_m

    @property
    def error_range(self) -> tuple[float, float]:
        """The low and high metres of that error's likely range. It held 9 of 12 real cases."""
        return self._forecast.range_m

    @property
    def error_p95(self) -> float:
        """The forecast of the error that 95% of single scans stay within, in metres."""
        return self._forecast.p95_m

    @property
    def ideal_error(self) -> float:
        """The 75th percentile in metres if the model were exact, and no packet were lost."""
        return float(np.percentile(self._ideal_errors, 75))

    @property
    def right_floor(self) -> float:
        """The forecast share of single scans that are put on their true floor."""
        return 1.0

    @property
    def right_room(self) -> float | None:
        """The forecast share of single scans put in their true room; None without rooms."""
        return right_room(*self._rooms)

    @property
    def confused_rooms(self) -> pd.DataFrame:
        """The forecast of room, taken_for, and the share of that room's scans; largest first."""
        return confused_rooms(*self._rooms, _LEAST_SCANS_IN_ROOM)

    @property
    @follows_edits
    def error_map(self) -> pd.DataFrame:
        """The forecast for each cell of a grid of `error_step` metres: x, y, error."""
        return error_map(self.model, self._audible, area=self._job.cover_area)

    @property
    def error_step(self) -> float:
        """The size in metres of the cells of `error_map`."""
        return coarse_step(self.model.plan.area)

    @property
    @follows_edits
    def curve(self) -> pd.DataFrame:
        """Columns beacons, coverage and, for some methods, error: what other counts would give.

        If the method chose the count, these are the counts that it tried. Otherwise these beacons
        are added, the most useful first.
        """
        if self._origin.curve is not None:
            return self._origin.curve
        problem, chosen = self._as_problem(self._job.spare)
        covered = [problem.covered([]), *order_by_gain(problem, chosen)[1]]
        counts = len(problem.installed) + np.arange(len(covered))
        curve = pd.DataFrame({"beacons": counts, "coverage": np.divide(covered, len(self.points))})
        return curve[counts > 0].reset_index(drop=True)

    @property
    def curve_is_measured(self) -> bool:
        """Whether the errors in `curve` were measured in a survey, as `prune`'s are."""
        return self._origin.curve_is_measured

    @property
    def targets_met(self) -> bool:
        """Whether the coverage and any `max_error` are reached. If not, `notes` says why."""
        return not self.notes

    @property
    @follows_edits
    def notes(self) -> tuple[str, ...]:
        """For each target that is missed: what is reached, and where the trouble lies."""
        job, notes = self._job, []
        reached = self.spare_coverage if job.spare else self.coverage
        if reached < job.coverage - 1e-12:
            notes.append(explain_missed_coverage(job, len(self.beacons), reached, self.heard))
        if job.max_error is not None:
            reached_m = self.ideal_error if job.ideal else self.expected_error
            if reached_m > job.max_error:
                by_cell = self._ideal_error_map() if job.ideal else self.error_map
                notes.append(explain_missed_error(job, self.beacons, reached_m, by_cell))
        return tuple(notes)

    def summary(self) -> dict[str, Any]:
        """The results and every setting, as plain values.

        Returns:
            The content of summary.json.

        Example:
            >>> import covbsm_utils as cb
            >>> model = cb.MultiWall(cb.example_plan())
            >>> cb.assess(model, cb.example_sites()[:10]).summary()["beacons"]
            10
        """
        radio, sites, in_room = self.model.radio, self.sites, self.right_room
        return {
            "format_version": FORMAT_VERSION,
            "covbsm_utils": __version__,
            "beacons": len(self.beacons),
            "coverage": self.coverage,
            "spare_coverage": self.spare_coverage,
            "expected_error_m": round(self.expected_error, 3),
            "expected_error_is": "a single scan's 75th percentile, forecast for a real building",
            "error_range_m": [round(error_m, 3) for error_m in self.error_range],
            "error_p95_m": round(self.error_p95, 3),
            "ideal_error_m": round(self.ideal_error, 3),
            "scan_coverage": round(self.scan_coverage, 4),
            "right_floor": round(self.right_floor, 4),
            "right_room": in_room and round(in_room, 4),
            "calibrated": self._forecast.is_calibrated,
            "error_after_calibration_m": round(self._forecast.calibrated_m, 3),
            "error_after_calibration_and_tracking_m": round(self._forecast.tracked_m, 3),
            "simulated_faults": simulated_faults(self._asked.model),
            "lower_bound": self.lower_bound,
            "targets_met": self.targets_met,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "method": self.method,
            "seed": self._asked.seed,
            "settings": self.settings
            | {
                "model": model_name(self.model),
                "radio": asdict(radio) if is_dataclass(radio) else vars(radio),
                "sites": None if sites is None else len(sites),
                "installed": self.installed,
            }
            | self._constraints(),
            **self._summary_of_place(),
        }

    def plot(self) -> "Figure":
        """Draw the beacons with their coverage, beside the expected error.

        Returns:
            A matplotlib figure. Save it, or make it the last line of a notebook's cell.

        Example:
            >>> import covbsm_utils as cb
            >>> model = cb.MultiWall(cb.example_plan())
            >>> cb.assess(model, cb.example_sites()[:10]).plot().savefig("beacons.png")
        """
        from covbsm_utils.plots.deployment import plot_deployment

        return plot_deployment(self)

    def save(self, folder: PathLike, warnings: Sequence[str] = ()) -> None:
        """Write report.html, walk.html, beacons.csv, summary.json, a picture and the exports.

        Args:
            folder: Where they go. It is made if need be, and gets all of the files or none.
            warnings: Further sentences to show among the warnings on the report's first page.

        Example:
            >>> import covbsm_utils as cb
            >>> model = cb.MultiWall(cb.read_plan(cb.example_file("workshop.yaml")))
            >>> cb.deploy(model, n=6).save("out")
            >>> len(cb.read_sites("out/beacons.csv"))
            6
        """
        from covbsm_app.results import save_results

        save_results(self, folder, warnings)

    def __repr__(self) -> str:
        covered = format_percent(self.coverage, self._asked.coverage)
        return (
            f"Deployment({len(self.beacons)} beacons by {self.method}, "
            f"{covered} {self._asked.k}-covered, targets_met={self.targets_met})"
        )

    @property
    @follows_edits
    def _forecast(self) -> Forecast:
        return forecast(self.model, self._audible, self._job.cover_area, self._job.k)

    @property
    @follows_edits
    def _ideal_errors(self) -> Floats:
        return simulate_over(self.model, self._audible, self._job.cover_area, ideal=True).errors

    @property
    @follows_edits
    def _rooms(self) -> tuple[Labels, Labels]:
        """The true and the estimated room of each of the forecast's scans."""
        plan, scans = self.model.plan, self._forecast
        return room_labels(plan, scans.truth), room_labels(plan, scans.estimates)

    @property
    def _audible(self) -> pd.DataFrame:
        """The beacons of other floors that are heard here, and then this floor's own."""
        others = self._asked.others
        return pd.concat([others, self.beacons], ignore_index=True) if len(others) else self.beacons

    @property
    def _origin(self) -> Origin:
        is_as_found = self._as_found and self._as_found.match(_editable(self))
        return self._found if is_as_found else Origin()

    @property
    @follows_edits
    def _job(self) -> Job:
        """What was asked for, on the plan's area and with the beacons as they are now."""
        is_installed = self.beacons["id"].isin(self._asked.installed["id"])
        return replace(self._asked, installed=self.beacons[is_installed])

    def _constraints(self) -> dict[str, Any]:
        areas = {"no_coverage": self.no_coverage, "no_mount": self.no_mount}
        return {name: None if area.is_empty else area.wkt for name, area in areas.items()}

    def _summary_of_place(self) -> dict[str, Any]:
        plan = self.model.plan.snapshot()
        return {
            "plan": asdict(plan.source)
            | {"walls": len(plan.walls), "size_m": plan.size, "area_m2": round(plan.area.area, 2)},
            "curve": self.curve.round(4).replace({np.nan: None}).to_dict("records"),
            "curve_is_measured": self.curve_is_measured,
        }

    def _ideal_error_map(self) -> pd.DataFrame:
        return error_map(self.model, self._audible, area=self._job.cover_area, ideal=True)

    def _as_problem(self, spare: bool) -> tuple[Problem, Ints]:
        problem = Problem(replace(self._job, sites=None, spare=spare))
        return problem, problem.add(self.beacons[~self.beacons["id"].isin(self.installed)])


def after_installed(installed: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """One table of the installed beacons and then the new ones, whose ids are kept distinct."""
    new = new.copy()
    while (clash := new["id"].isin([*installed["id"]]) | new["id"].duplicated()).any():
        new.loc[clash, "id"] += "-new"
    beacons = pd.concat([installed, new], ignore_index=True).astype({"id": str})
    beacons.attrs = {}
    return beacons
