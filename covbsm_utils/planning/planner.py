"""From a model and targets to a deployment, by any of the methods."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from covbsm_utils.building.sites import site_table
from covbsm_utils.errors import (
    InputError,
    TargetWarning,
    check_choice,
    check_float,
    check_int,
    warn,
)
from covbsm_utils.geometry import Positions
from covbsm_utils.planning.building_result import BuildingResult, join_floors
from covbsm_utils.planning.deployment import Deployment, as_deployment, lone_deployment
from covbsm_utils.planning.floor_by_floor import lower_bound, plan_floors, share_out
from covbsm_utils.planning.floor_result import FloorResult, SearchRecord, after_installed
from covbsm_utils.planning.for_rooms import CLOSEST_SITES_M, USUAL_RIGHT_ROOM, plan_for_rooms
from covbsm_utils.planning.job import (
    Areas,
    Job,
    grid_sites,
    make_job,
    make_jobs,
    with_only_given_targets,
    with_others,
)
from covbsm_utils.planning.methods import METHODS
from covbsm_utils.planning.objectives import Objective
from covbsm_utils.planning.room_targets import wanted_rooms
from covbsm_utils.planning.search.clock import Clock
from covbsm_utils.planning.search.genetic import (
    Genetic,
    global_search,
    global_settings,
    greedy_search,
)
from covbsm_utils.planning.search.problem import Problem, SearchResult
from covbsm_utils.progress import progress
from covbsm_utils.propagation.protocol import AnyModel, Model

_MOST_PER_M2 = 2.5


@progress("Planning")
def deploy(
    model: AnyModel,
    sites: Positions | None = None,
    *,
    method: str | None = None,
    n: int | None = None,
    add: int | None = None,
    coverage: float | None = None,
    k: int = 3,
    max_error: float | None = None,
    ideal: bool = False,
    spare: bool = False,
    objective: Objective | None = None,
    minimize: bool = False,
    installed: Positions | None = None,
    no_coverage: Areas = None,
    no_mount: Areas = None,
    right_floor: float | None = None,
    right_room: float | None = None,
    room_weights: Mapping[str, float] | None = None,
    estimator: str = "posterior_mean",
    step: float = 0.5,
    time_limit: float | None = None,
    seed: int = 0,
) -> Deployment:
    """Choose how many beacons to use, and where they go.

    A target that cannot be met gives the best deployment found, and a `TargetWarning`. In a
    `Building`, tables of positions have the column level, and the targets hold on every floor.

    Args:
        model: A propagation model, such as ``MultiWall(plan)``.
        sites: Where beacons may go: a table of x, y and optionally id and z, or rows of x, y or
            x, y, z, in metres. Without it, they may go anywhere in the area.
        method: "covbsm", the default, is the paper's method. "accuracy" finds the fewest beacons
            that reach an error, "rooms" the fewest for the right room, and "fewest" for the
            coverage. "spread" is common sense: every point as close to a beacon as can be.
            "random", "lattice", "forces", "greedy", "gdop" and "cmaes" are for comparison.
        n: A fixed number of beacons, the installed ones included. By default, as many as the
            targets need.
        add: In place of `n`, the number of beacons to add to the installed ones.
        coverage: The share of the area that must hear k beacons. By default 0.9, which is 90%.
            Given `n`, "accuracy" lowers that default if holding it would cost over 5% in error.
        k: How many beacons a covered cell hears.
        max_error: The `expected_error` in metres that "accuracy" has to reach: the forecast for a
            real building. Given neither this nor `n`, it matches the error of "covbsm".
        ideal: For research: search as if the model were exact and no packet were lost.
            `max_error` then refers to `ideal_error`.
        spare: Whether the coverage must hold when any one beacon dies.
        objective: A function of the model and an (n, 3) array of beacons that returns one number,
            to search on in place of the usual objective. Higher is better.
        minimize: Whether lower values of `objective` are better.
        installed: Beacons that are there already and stay, in the same form as `sites`.
        no_coverage: Shapely polygons, in metres, that need no coverage.
        no_mount: Shapely polygons, in metres, where nothing may be mounted. In a building, both
            hold on every floor, unless they are dicts from a level to its polygons.
        right_floor: In a building, the share of each floor's scans that have to be put on it. By
            default 0.9.
        right_room: The share of the scans that have to be put in their true room. Each wanted room
            also has to be right for half of its own. It makes "rooms" the default method, which
            aims at 0.85 if it gets no count, and holds `coverage` and `right_floor` only if given.
        room_weights: For rooms by their names, how many times as much they count as their area
            says: ``{"Bedroom": 3, "Garage": 0}``. 0 ignores a room.
        estimator: What will locate the scans, for the forecast and for "rooms": "posterior_mean"
            (ours), "nearest" (the strongest beacon) or "centroid".
        step: The side in metres of the cells in which coverage is counted.
        time_limit: The seconds after which the search gives its best layout so far, marked as
            `stopped_early`. It always finishes a first one. "fewest" spends what is left on
            proving its lower bound; without a limit, 10 s.
        seed: The same seed gives the same beacons.

    Returns:
        A `Deployment`, whose `beacons` is a table of id, x, y and z.

    Example:
        >>> import covbsm_utils as cb
        >>> model = cb.MultiWall(cb.example_plan())
        >>> deployment = cb.deploy(model, cb.example_sites(), coverage=0.9, k=3)
        >>> deployment.targets_met, list(deployment.beacons)
        (True, ['id', 'x', 'y', 'z'])
    """
    method = ("covbsm" if right_room is None else "rooms") if method is None else method
    chosen = METHODS[check_choice("method", method, METHODS)]
    if time_limit is not None:
        time_limit = check_float("time_limit", time_limit, 0, above=True)
    clock = Clock(time_limit)
    if objective is not None and not chosen.takes_objective:
        raise InputError(f"The method {method!r} follows a fixed rule, and takes no objective.")
    if add is not None and n is not None:
        raise InputError("Give n for the number of all beacons, or add for the new ones; not both.")
    if n is None and add is None:
        for name, target, own in [
            ("max_error", max_error, "accuracy"),
            ("right_room", right_room, "rooms"),
        ]:
            if target is not None and method != own:
                raise InputError(f"The method {method!r} does not search on {name}. Use {own!r}.")
        if method == "rooms" and right_room is None:
            right_room = USUAL_RIGHT_ROOM
    settings: dict[str, Any] = {"coverage": coverage, "k": k, "max_error": max_error}
    settings |= {"ideal": ideal, "spare": spare, "installed": installed, "step": step, "seed": seed}
    settings |= {"no_coverage": no_coverage, "no_mount": no_mount, "right_floor": right_floor}
    settings |= {"right_room": right_room, "room_weights": room_weights, "estimator": estimator}
    jobs = make_jobs(model, sites, **settings)
    search = _Search(method, objective, minimize, time_limit)
    if add is not None:
        n = check_int("add", add) + sum(len(job.installed) for job in jobs.values())
    if method == "rooms" or right_room is not None:
        jobs = with_only_given_targets(jobs, right_floor) if method == "rooms" else jobs
        wanted_rooms(jobs)
    plan = _plan_for_rooms if method == "rooms" else _plan
    result = plan(model, jobs, search, n, clock)
    options = result.search.options | ({} if add is None else {"add": int(add)})
    record = replace(result.search, options=options, stopped_early=clock.has_stopped_a_search)
    deployment = as_deployment(model, replace(result, search=record))
    if deployment.stopped_early:
        warn(record.early_stop)
    for note in deployment.notes:
        warn(note, TargetWarning)
    return deployment


def greedy_stage(
    model: Model,
    sites: Positions | None = None,
    *,
    n: int | None = None,
    genetic: Genetic | None = None,
    objective: Objective | None = None,
    minimize: bool = False,
    **settings: Any,
) -> Deployment:
    """Run the paper's first stage alone (Fig. 2): add the best next beacon until enough is covered.

    Args:
        model: A propagation model, such as ``MultiWall(plan)``.
        sites: Where beacons may go: a table of x, y and optionally id and z, or rows of x, y or
            x, y, z, in metres. Without it, they may go anywhere in the area.
        n: A fixed number of beacons. By default, as many as the coverage needs.
        genetic: The settings of the genetic algorithm that finds each beacon; by default the
            paper's.
        objective: A function of the model and an (n, 3) array of beacons that returns one number,
            to search on in place of the usual objective. Higher is better.
        minimize: Whether lower values of `objective` are better.
        **settings: The targets and constraints of `deploy`, such as `coverage`, `k` and `seed`.

    Returns:
        A `Deployment` whose beacons are in the order in which they were added. Its `history` has
        a row for each: beacons (the count), coverage, coverage_term, spreading_term and objective.

    Example:
        >>> import covbsm_utils as cb
        >>> model = cb.MultiWall(cb.example_plan())
        >>> list(cb.greedy_stage(model, cb.example_sites(), n=3).history["beacons"])
        [1, 2, 3]
    """
    problem = _problem(make_job(model, sites, **settings), objective, minimize)
    genetic = genetic or Genetic()
    found = greedy_search(problem, _new_beacon_count(problem, n), genetic)
    return lone_deployment(_result(problem, found, "greedy stage", n=n, genetic=asdict(genetic)))


def global_stage(
    model: Model,
    sites: Positions | None = None,
    *,
    n: int,
    genetic: Genetic | None = None,
    objective: Objective | None = None,
    minimize: bool = False,
    **settings: Any,
) -> Deployment:
    """Run the paper's second stage alone (Fig. 3): search for all n beacons at once.

    As published, it starts from random sets and does not hold the coverage target.

    Args:
        model: A propagation model, such as ``MultiWall(plan)``.
        sites: Where beacons may go: a table of x, y and optionally id and z, or rows of x, y or
            x, y, z, in metres. Without it, they may go anywhere in the area.
        n: The number of beacons.
        genetic: The genetic algorithm's settings; by default the paper's.
        objective: A function of the model and an (n, 3) array of beacons that returns one number,
            to search on in place of the usual objective. Higher is better.
        minimize: Whether lower values of `objective` are better.
        **settings: The targets and constraints of `deploy`, such as `coverage`, `k` and `seed`.

    Returns:
        A `Deployment`. Its `history` has a row for each generation: generation, best (the best
        objective so far) and mean (that of the population).

    Example:
        >>> import covbsm_utils as cb
        >>> model = cb.MultiWall(cb.example_plan())
        >>> best = cb.global_stage(model, cb.example_sites(), n=20).history["best"]
        >>> print(best.iloc[-1] > best.iloc[0])
        True
    """
    problem = _problem(make_job(model, sites, **settings), objective, minimize)
    genetic = genetic or global_settings(problem)
    found = global_search(problem, _new_beacon_count(problem, check_int("n", n, 1)) or 0, genetic)
    return lone_deployment(_result(problem, found, "global stage", n=n, genetic=asdict(genetic)))


@dataclass(frozen=True)
class _Search:
    """A method with its settings. It plans one floor, with n beacons or as many as needed."""

    method: str
    objective: Objective | None = None
    minimize: bool = False
    time_limit: float | None = None
    with_proof: bool = True

    def __call__(self, job: Job, n: int | None, clock: Clock | None = None) -> FloorResult:
        method = METHODS[self.method]
        if job.sites is None and method.needs_sites:
            job = replace(job, sites=grid_sites(job))
        problem, found = _problem(job, self.objective, self.minimize, clock), SearchResult([])
        if n != 0:
            search = method.load() if self.with_proof else partial(method.load(), with_proof=False)
            found = search(problem, _new_beacon_count(problem, n))
            found = replace(found, chosen=problem.in_walking_order(found.chosen))
        return _result(problem, found, self.method, n=n, time_limit=self.time_limit)


def _plan(
    model: AnyModel, jobs: dict[str, Job], search: _Search, n: int | None, clock: Clock
) -> BuildingResult:
    counts = None if n is None else dict.fromkeys(jobs, check_int("n", n, 1))
    if n is not None and len(jobs) > 1:
        needs = {level: len(_Search("greedy")(job, None).beacons) for level, job in jobs.items()}
        counts = share_out(n, needs, {level: _possible_counts(job) for level, job in jobs.items()})
    options = _options(search.objective, search.minimize, n=n, time_limit=search.time_limit)
    is_anywhere = len(jobs) > 1 and all(job.sites is None for job in jobs.values())
    join = partial(join_floors, model, number_anew=is_anywhere, options=options)
    if search.method != "fewest" or len(jobs) == 1:
        return plan_floors(jobs, search, counts, join, clock)[1]
    # What a floor's own search proves holds only for the other floors' beacons as they are.
    floors, _ = plan_floors(jobs, replace(search, with_proof=False), counts, join, clock)
    bounds = lower_bound(floors, clock)
    for level, floor in floors.items():
        floors[level] = replace(floor, search=replace(floor.search, lower_bound=bounds[level]))
    known = [bound for bound in bounds.values() if bound is not None]
    return join(floors, lower_bound=sum(known) if len(known) == len(jobs) else None)


def _plan_for_rooms(
    model: AnyModel, jobs: dict[str, Job], search: _Search, n: int | None, clock: Clock
) -> BuildingResult:
    is_anywhere = all(job.sites is None for job in jobs.values())
    if is_anywhere:
        jobs = {
            level: replace(job, sites=grid_sites(job, CLOSEST_SITES_M))
            for level, job in jobs.items()
        }
    if n is not None:
        limits = {level: _possible_counts(job) for level, job in jobs.items()}
        share_out(n, dict.fromkeys(jobs, 1), limits)  # It refuses a count that cannot be.
    beacons, curve = plan_for_rooms(model, jobs, n, clock)
    for level, job in jobs.items():
        if n is None and job.coverage and job.sites is not None:
            free = job.sites[~job.sites["id"].isin(beacons[level]["id"])].reset_index(drop=True)
            wider = replace(with_others(job, level, beacons), installed=beacons[level], sites=free)
            beacons[level] = _Search("greedy")(wider, None).beacons
    record = SearchRecord("rooms", _options(None, False, n=n, time_limit=search.time_limit))
    floors = {level: FloorResult(job, beacons[level], record) for level, job in jobs.items()}
    return join_floors(model, floors, number_anew=is_anywhere, room_curve=curve)


def _possible_counts(job: Job) -> range:
    old, anywhere = len(job.installed), int(max(_MOST_PER_M2 * job.model.plan.area.area, 100))
    return range(old, 1 + (max(anywhere, old) if job.sites is None else old + len(job.sites)))


def _problem(
    job: Job, objective: Objective | None, minimize: bool, clock: Clock | None = None
) -> Problem:
    if objective is not None and not callable(objective):
        raise InputError("An objective must be a function of a model and beacon positions.")
    if minimize and objective is None:
        raise InputError("minimize applies to an objective of your own. Give one, or leave it out.")
    return Problem(job, objective, minimize, clock)


def _new_beacon_count(problem: Problem, n: int | None) -> int | None:
    if n is None:
        return None
    installed = len(problem.installed)
    if check_int("n", n, 1, 100_000) < installed:
        raise InputError(f"n is {n}, but it includes the {installed} installed beacons. Raise it.")
    if problem.sites is not None and n - installed > len(problem.sites):
        raise InputError(f"n is {n}, but only {len(problem.sites)} sites can be used. Lower it.")
    area_m2 = problem.job.model.plan.area.area
    if problem.sites is None and n > max(_MOST_PER_M2 * area_m2, 100):
        raise InputError(
            f"n is {n:,}, which is far too many beacons for {area_m2:,.0f} m². Lower it."
        )
    return int(n) - installed


def _result(problem: Problem, found: SearchResult, method: str, **options: Any) -> FloorResult:
    job, chosen = problem.job, list(found.chosen)
    new = site_table(problem.xyz[chosen], "beacons", 0, "B")
    if job.sites is not None:
        new["id"] = job.sites["id"].to_numpy()[
            [candidate - len(problem.fixed) for candidate in chosen]
        ]
    options = _options(problem.own_objective, problem.sign < 0, **options)
    if found.coverage_would_cost:
        job = _with_lower_coverage(job, problem.covered(chosen), found.coverage_would_cost)
    record = SearchRecord(
        method, options, found.lower_bound, found.history, found.curve, scans=found.scans
    )
    return FloorResult(job, after_installed(job.installed, new), record)


def _with_lower_coverage(job: Job, cells: int, cost: float) -> Job:
    """The job of a search that gave up the default coverage: its target is what it reached."""
    if (reached := max(100 * cells // len(job.points) / 100, 0.01)) >= job.coverage:
        return job
    doubt = (
        f"The usual coverage target of {job.coverage:.0%} was lowered to {reached:.0%}: with this "
        f"many beacons, it would raise the error by about {cost - 1:.0%}. Ask for a coverage to "
        "hold it."
    )
    return replace(job, coverage=reached, warnings=(*job.warnings, doubt))


def _options(objective: Objective | None, minimize: bool, **options: Any) -> dict[str, Any]:
    """A search's settings, as the summary records them."""
    name = None if objective is None else getattr(objective, "__name__", type(objective).__name__)
    n = None if options["n"] is None else int(options["n"])
    return options | {"n": n, "objective": name, "minimize": bool(minimize)}
