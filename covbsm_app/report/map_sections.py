"""The report's sections with a map or a chart."""

from covbsm_app.report import html, pictures
from covbsm_utils.building.mounting import room_names
from covbsm_utils.geometry import grid_points
from covbsm_utils.planning.deployment import Deployment, floor_result
from covbsm_utils.planning.gaps import find_gaps
from covbsm_utils.propagation.signals import strongest_signals

_MAX_GAPS = 8
# More cells than this cannot be seen on one page.
_MOST_CELLS = 40_000


def signal_sections(floor: Deployment) -> str:
    """Maps of the strongest signal, and of the k-th strongest; the third if k is 1."""
    model, points, k, step = floor.model, floor.points, floor.settings["k"], floor.settings["step"]
    if len(points) > _MOST_CELLS:
        step *= (len(points) / _MOST_CELLS) ** 0.5
        points = grid_points(model.plan.area - floor.no_coverage, step)
    rank, threshold = k if k > 1 else 3, model.radio.threshold_dbm
    strongest = strongest_signals(model, floor_result(floor).audible, points, rank)
    ordinal = {2: "second", 3: "third", 4: "fourth", 5: "fifth"}.get(rank, f"number {rank}")
    first, last = pictures.signal_figures(floor, points, step, strongest)
    return html.section(
        "Strongest signal",
        html.picture(first, "Map of the strongest signal"),
        html.paragraph(f"Blank cells hear no beacon above {threshold:g} dBm."),
    ) + html.section(
        f"{ordinal.capitalize()}-strongest signal",
        html.picture(last, f"Map of the {ordinal}-strongest signal"),
        html.paragraph(
            f"Blank cells hear fewer than {rank} beacons. Where this signal is close to "
            f"{threshold:g} dBm, a person in the way can be enough to lose it."
        ),
    )


def gaps_section(deployment: Deployment, heading: str) -> str:
    """The map of beacons heard, and a table of the largest gaps."""
    k = deployment.settings["k"]
    gaps = find_gaps(deployment.points, deployment.heard, k, deployment.settings["step"])
    largest = gaps.head(_MAX_GAPS)
    names = room_names(deployment.model.plan, largest[["x", "y"]].to_numpy(float))
    rows = [
        (n + 1, f"{gap.area:,.1f}", f"{gap.x:z.1f}", f"{gap.y:z.1f}", gap.heard, names[n])
        for n, gap in enumerate(largest.itertuples())
    ]
    header = ["Gap", "Area (m²)", "Around x (m)", "Around y (m)", "Fewest heard"]
    header += ["Room"] * any(names)
    return html.section(
        heading,
        html.picture(pictures.gaps_figure(deployment, largest), "Map of beacons heard"),
        html.paragraph(
            f"{gaps['area'].sum():,.1f} m² hear fewer than {k} beacons, in {len(gaps):,} "
            f"place{'s' * (len(gaps) != 1)}. The largest are numbered on the map."
            if rows
            else f"There are none: every cell that needs coverage hears at least {k}."
        ),
        html.table("gaps", (r[: len(header)] for r in rows), header, range(5)) if rows else "",
    )


def error_section(deployment: Deployment) -> str:
    """The map of the forecast error."""
    return html.section(
        "Where the error is large",
        html.picture(pictures.error_figure(deployment), "Map of the forecast error"),
    )


def curve_section(deployment: Deployment) -> str:
    """The chart of coverage against the number of beacons."""
    result = floor_result(deployment)
    is_from_search = result.search.curve is not None
    has_others = is_from_search and len(result.job.others) > 0
    heading = "Coverage against the number of beacons"
    return html.section(
        heading,
        html.picture(pictures.curve_figure(deployment), heading),
        html.paragraph(
            "The curve shows the counts that the search tried on its way."
            if is_from_search
            else "The curve adds this plan's own beacons, the most useful first."
        ),
        html.paragraph("It leaves out the beacons of higher floors.") if has_others else "",
    )
