"""The report's sections with a map or a chart. Each can be made in a second process."""

import importlib

import shapely

from covbsm_app.report import html, pictures
from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.building.mounting import room_names
from covbsm_utils.geometry import Floats
from covbsm_utils.planning.deployment import Deployment
from covbsm_utils.planning.gaps import find_gaps
from covbsm_utils.plots.deployment import plot_deployment
from covbsm_utils.plots.figures import png_bytes
from covbsm_utils.plots.plan import plot_beacons, plot_plan

_MAX_GAPS = 8


def warm_up() -> None:
    """Load the modules and the fonts that the first picture would otherwise wait for."""
    for module in ("covbsm_app.report.installation", "ezdxf"):
        importlib.import_module(module)
    plan = FloorPlan([], shapely.box(0, 0, 9, 9))
    figure, ax = pictures.page_figure(plan)
    plot_beacons([(1, 1)], plot_plan(plan, ax), names=[1])
    png_bytes(figure)


def coverage_png(deployment: Deployment) -> bytes:
    """The picture that is saved beside the report."""
    return png_bytes(plot_deployment(deployment))


def signal_sections(deployment: Deployment, points: Floats, step: float, strongest: Floats) -> str:
    """Maps of the first and the last row of `strongest`, the signals at `points` by rank."""
    rank, threshold = len(strongest), deployment.model.radio.threshold_dbm
    ordinal = {2: "second", 3: "third", 4: "fourth", 5: "fifth"}.get(rank, f"number {rank}")
    first, last = pictures.signal_figures(deployment, points, step, strongest)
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
    has_others = len(deployment._asked.others) > 0 and deployment._origin.curve is not None
    heading = "Coverage against the number of beacons"
    return html.section(
        heading,
        html.picture(pictures.curve_figure(deployment), heading),
        html.paragraph(
            "The curve shows the counts that the search tried on its way."
            if deployment._origin.curve is not None
            else "The curve adds this plan's own beacons, the most useful first."
        ),
        html.paragraph("It leaves out the beacons of higher floors.") if has_others else "",
    )
