"""The installer's report: a single HTML file that prints well."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from covbsm_app.exports.identities import identities
from covbsm_app.guesses import UNCONFIRMED_VERDICT, guessed_walls
from covbsm_app.report import html, map_sections
from covbsm_app.report.floors_and_rooms import (
    among_usable_rooms,
    floors_section,
    rooms_section,
    slab_facts,
)
from covbsm_app.report.installation import mounting_sections
from covbsm_app.report.quote import Quote
from covbsm_app.report.quote_sections import parts_section, promise_section, walk_section
from covbsm_app.report.right_room import (
    ESTIMATOR_NAMES,
    changes_section,
    is_for_rooms,
    right_room_section,
)
from covbsm_utils import __version__
from covbsm_utils.building.floors import as_building
from covbsm_utils.planning.deployment import Deployment
from covbsm_utils.propagation.on_floor import model_name
from covbsm_utils.text import format_level, format_percent, format_target

_METHOD_DESCRIPTIONS = {
    "covbsm": "CovBSM: coverage and spreading",
    "accuracy": "the least forecast error, or the fewest beacons for one",
    "spread": "an even spread: every point as close to a beacon as can be",
    "rooms": "the most scans in the right room, or the fewest beacons for a share",
    "fewest": "the fewest beacons for coverage alone",
    "given": "positions given, not searched for",
}


def report_html(
    deployment: Deployment, warnings: Sequence[str] = (), quote: Quote | None = None
) -> str:
    """The report as one HTML page, with its pictures inside and no script."""
    name, floors = as_building(deployment.model.plan).name, deployment.floors
    warnings = [*deployment.warnings, *warnings]
    quote = quote or Quote()
    identity = identities(deployment, quote.uuid, quote.major)
    parts = [
        _headline_figures(deployment),
        _verdict(deployment, bool(warnings)),
        html.warning_list(warnings),
        *([floors_section(deployment)] if len(floors) > 1 else []),
        changes_section(deployment, "beacon", {}) if deployment.settings.get("add") else "",
        right_room_section(deployment, "beacon") if is_for_rooms(deployment) else "",
        parts_section(deployment, quote, identity),
        _forecast_section(deployment),
        promise_section(deployment),
        walk_section(deployment),
    ]
    for number, (level, floor) in enumerate(floors.items(), 1):
        own = [
            mounting_sections(floor, identity[identity["level"] == level]),
            map_sections.signal_sections(floor),
            map_sections.gaps_section(floor, "Gaps"),
            map_sections.error_section(floor),
            rooms_section(among_usable_rooms(floor), floor.right_room, "forecast"),
            map_sections.curve_section(floor),
            *_assumption_sections(floor),
        ]
        parts += (
            [html.chapter(format_level(level, "Level"), number, own)] if len(floors) > 1 else own
        )
    return html.page(f"Beacon plan: {name}" if name else "Beacon plan", parts)


def method_advice(deployment: Deployment) -> str:
    """For the paper's method: what the real floors favour in its place. Otherwise ""."""
    if deployment.method != "covbsm" or deployment.settings["objective"]:
        return ""
    return (
        "For a real building, measurements slightly favour "
        f"--method accuracy --n {len(deployment.beacons)} or --method spread "
        "over the paper's method, which chose these."
    )


def _headline_figures(deployment: Deployment) -> str:
    settings, count = deployment.settings, len(deployment.beacons)
    old = len(deployment.installed)
    split = f": {count - old:,} new, {old:,} already installed" if old else ""
    covered = f"of the floor hears at least {settings['k']}{format_target(settings['coverage'])}"
    allowed = f", target {settings['max_error']:g} m" if settings.get("max_error") else ""
    if settings["ideal"] and allowed:
        allowed = f"; {deployment.ideal_error:.1f} m under ideal conditions{allowed}"
    likely = "likely between {:.1f} and {:.1f} m".format(*deployment.error_range)
    figures = {
        f"beacon{'s' * (count != 1)}{split}": f"{count:,}",
        covered: format_percent(deployment.coverage, settings["coverage"]),
        f"forecast for 75% of scans{allowed}; {likely}": f"{deployment.expected_error:.1f} m",
    }
    if len(deployment.floors) > 1:
        wanted = settings["right_floor"]
        label = f"of scans forecast on the right floor{format_target(wanted)}"
        figures[label] = format_percent(deployment.right_floor, wanted)
    if is_for_rooms(deployment):
        wanted = settings["right_room"] or 0
        label = f"of scans forecast in the right room{format_target(wanted)}"
        figures[label] = format_percent(deployment.right_room or 0, wanted)
    return html.headline_figures(figures)


def _verdict(deployment: Deployment, has_warnings: bool) -> str:
    """Whether the targets are met, and any notes."""
    settings, notes = deployment.settings, list(deployment.notes)
    if settings["spare"]:
        left = format_percent(deployment.spare_coverage, settings["coverage"])
        notes.append(f"If any one beacon dies, {left} of the floor is still covered.")
    if deployment.lower_bound:
        notes.append(
            f"Lower bound: these sites need at least {deployment.lower_bound:,} beacons to meet "
            "the coverage target."
        )
    met = "The targets are met in the model" + (", but see the warnings." if has_warnings else ".")
    if guess := guessed_walls(deployment):
        met = f"{UNCONFIRMED_VERDICT}."
        notes.insert(0, guess.message)
    is_met = deployment.targets_met
    return html.verdict(met if is_met else "A target is not met.", is_met, notes)


def _forecast_section(deployment: Deployment) -> str:
    """The figures of the forecast, and what was simulated."""
    summary, k = deployment.summary(), deployment.settings["k"]
    faults, (low_m, high_m) = summary["simulated_faults"], deployment.error_range
    rows = {
        "75% of single scans are within": f"{deployment.expected_error:.1f} m",
        "That figure's likely range; about one real building in four falls outside it": (
            f"{low_m:.1f} to {high_m:.1f} m"
        ),
        "75% with as many beacons spread evenly": f"{deployment.spread_error:.1f} m",
        "95% of single scans are within": f"{deployment.error_p95:.1f} m",
        f"Scans that hear at least {k}, with fading and lost packets": (
            f"{deployment.scan_coverage:.0%}"
        ),
        "75% after a calibration walk, about": f"{summary['error_after_calibration_m']:.1f} m",
        "75% with a calibration and tracking over several scans, about": (
            f"{summary['error_after_calibration_and_tracking_m']:.1f} m"
        ),
        "75% if the model were exact and no packet were lost": f"{deployment.ideal_error:.1f} m",
    }
    if deployment.right_room is not None:
        rows["Scans that are put in the right room"] = f"{deployment.right_room:.0%}"
    if summary["calibrated"]:
        del rows["75% after a calibration walk, about"]
        simulated = (
            f"It simulates {faults['fading_db']:.1f} dB of noise on each signal, which gives the "
            "error that the calibration measured and also stands for lost packets. Beacons at new "
            "positions need a new calibration walk to do as well. Where the calibration saw only "
            "part of the floor or of the beacons, up to half of the scans are simulated without it."
        )
    else:
        simulated = (
            f"It simulates many buildings with {faults['shadowing_db']:g} dB of shadowing, "
            f"{faults['fading_db']:g} dB of fading, beacons that differ by {faults['offset_db']:g} "
            f"dB, wall losses that are off by {faults['wall_error']:.0%}, a body that shades by "
            f"±{faults['body_db']:g} dB, and {faults['missed']:.0%} of the signals missed. Phones "
            "that miss many more do worse than the range."
        )
    return html.section(
        "Forecast error",
        html.paragraph("A scan is what a phone hears in one second."),
        html.table("forecast", rows.items(), numeric=[1]),
        *map(html.paragraph, filter(None, [method_advice(deployment)])),
        html.paragraph(f"This is a simulation, not a measurement. {simulated}"),
    )


def _assumption_sections(deployment: Deployment) -> Iterator[str]:
    """The settings, the walls' losses, and how the drawing's layers were read."""
    model = deployment.model
    plan, radio, sites = model.plan.snapshot(), model.radio, deployment.sites
    facts = {
        "Floor": "{:.1f} × {:.1f} m, with {:,.0f} m² of area".format(*plan.size, plan.area.area),
        **({} if plan.source.level is None else {"Level": plan.source.level}),
        **slab_facts(model),
        "Coordinates": "local metres, x east and y north; beacons.geojson has the plan's own"
        if plan.source.projection
        else "metres, from the origin of the plan's file",
        "Propagation": f"{model_name(model)}, at {radio.frequency_ghz:g} GHz",
        "Beacon": f"{radio.tx_power_dbm:.3g} dBm, received as {radio.power_at_1m_dbm:.0f} dBm at "
        f"1 m; mounted at {radio.beacon_height:g} m where a site gives no height",
        "Receiver": f"held at {radio.receiver_height:g} m; hears signals above "
        f"{radio.threshold_dbm:g} dBm",
        "Method": _METHOD_DESCRIPTIONS.get(deployment.method, deployment.method),
        "Estimator": ESTIMATOR_NAMES[deployment.settings["estimator"]].format("beacon"),
        "Search": ", ".join(_search_settings(deployment)),
        "Usable sites": "no list" if sites is None else f"{len(sites):,}",
        "Already installed": f"{len(deployment.installed):,}",
        "Needs no coverage": f"{deployment.no_coverage.intersection(plan.area).area:,.1f} m²",
        "No mounting": f"{deployment.no_mount.intersection(plan.area).area:,.1f} m²",
        "Made with": f"CovBSM {__version__}; summary.json has every setting",
    }
    notes = (note for note in plan.source.notes if note not in plan.source.doubts)
    yield html.section(
        "Assumptions", html.table("assumptions", facts.items()), *map(html.paragraph, notes)
    )
    walls = plan.walls.assign(length=np.hypot(*(plan.walls.eval(f"{a}2 - {a}1") for a in "xy")))
    rows = []
    for name, group in walls.groupby("material"):
        material = plan.materials[name].with_thickness(group["thickness"].median())
        loss_db = float(material.loss_db(frequency_ghz=radio.frequency_ghz))
        thickness = f"{100 * material.thickness_m:.0f}" if material.thickness_m else ""
        loss = f"{loss_db:z.1f}" if math.isfinite(loss_db) and loss_db < 100 else "blocks"
        rows.append((name, f"{group['length'].sum():,.0f}", thickness, loss))
    if rows:
        header = ["Material", "Length (m)", "Typical thickness (cm)", "Loss head-on (dB)"]
        yield html.section("Walls on the plan", html.table("walls", rows, header, [1, 2, 3]))
    if layers := plan.source.layers:
        header = ["Layer", "Shapes", "Taken for"]
        yield html.section("How the drawing was read", html.table("layers", layers, header, [1]))


def _search_settings(deployment: Deployment) -> Iterator[str]:
    """In words, the settings that the first page does not show."""
    settings = deployment.settings
    yield f"cells of {settings['step']:g} m"
    yield f"random seed {settings['seed']}"
    if settings.get("n"):
        yield f"the count fixed at {settings['n']:,}"
    if settings["spare"]:
        yield "coverage kept if one beacon dies"
    if settings["ideal"]:
        yield "under ideal conditions"
    if name := settings.get("objective"):
        yield f"for the {'lowest' if settings['minimize'] else 'highest'} value of {name}"
