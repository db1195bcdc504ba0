"""The report on installed beacons: a single HTML file that prints well."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from covbsm_app.check import findings
from covbsm_app.check import pictures as measured
from covbsm_app.check.advice import Advice
from covbsm_app.check.checkup import Checkup
from covbsm_app.check.floor_checkup import HELD_OUT, UNCALIBRATED, WALKED_M, FloorCheckup
from covbsm_app.report import html, pictures
from covbsm_app.report.floors_and_rooms import rooms_section
from covbsm_app.report.installation import beacon_table
from covbsm_app.report.map_sections import gaps_section
from covbsm_app.report.map_sheets import sheet_svgs, split_into_sheets
from covbsm_app.report.promise import ACCEPTED
from covbsm_utils import __version__
from covbsm_utils.building.floors import as_building
from covbsm_utils.building.mounting import room_names
from covbsm_utils.localization.forecast import CALIBRATION_FACTOR, TRACKING_FACTOR
from covbsm_utils.text import format_level, format_list, format_percent

_WORST_ROOMS, _SCANS_FOR_A_ROOM = 5, 5
_METHODS = {
    HELD_OUT: "Single scans, at places held out of the calibration",
    UNCALIBRATED: "Single scans, without the calibration",
    "posterior_mean": "Single scans (posterior mean)",
    "particle_filter": "Tracking over several scans (particle filter)",
    "least_squares": "Least squares, as in the CovBSM paper",
    "centroid": "Weighted centre of the beacons heard",
    "nearest": "At the strongest beacon",
}


def checkup_html(checkup: Checkup, advice: Mapping[str, Advice], warnings: Sequence[str]) -> str:
    """The report as one HTML page. With several floors, the right floor comes first."""
    floors, name = checkup.floors, as_building(checkup.model.plan).name
    title = f"Beacon check: {name}" if name else "Beacon check"
    faults, acceptance = findings.faults(checkup), ""
    if checkup.acceptance:
        status, sentence = checkup.acceptance
        acceptance = html.verdict(sentence, status == ACCEPTED, name="verdict_of_walk")
    if not checkup.has_several_floors:
        [(level, only)] = floors.items()
        return html.page(title, [acceptance, *_floor_parts(only, advice[level], faults, warnings)])
    is_good = not (len(faults) or checkup.causes or checkup.misses_target)
    sentences = [findings.faulty_sentence(checkup), *findings.right_floor_sentences(checkup)]
    ways = [
        (way.capitalize(), "" if forecast is None else f"{forecast:.1%}", f"{measured:.1%}")
        for way, (measured, forecast) in checkup.right_floor.items()
    ]
    rows = [
        (level, len(own.states), len(own.faulty), f"{own.measured_m:.1f}", findings.headline(own))
        for level, own in reversed(floors.items())
    ]
    header = ["Level", "Beacons", "Faulty", "Measured error (m)", "Verdict"]
    parts = [
        acceptance,
        html.verdict(findings.headline(checkup), is_good, filter(None, sentences)),
        html.warning_list(warnings),
        html.section("The faulty beacons", _fault_table(faults)) if len(faults) else "",
        html.section(
            "The floors",
            html.table("floors", rows, header, [1, 2, 3]),
            html.paragraph(
                "A floor's measured errors and its advice come from its own beacons alone. Its "
                "coverage also counts those that it hears from other floors."
            ),
        ),
        html.section(
            "Scans on the right floor",
            html.table("right_floor", ways, ["", "Forecast", "Measured"], [1, 2]),
        ),
    ]
    for number, (level, own) in enumerate(floors.items(), 1):
        heading = format_level(level, "Level")
        sections = _floor_parts(own, advice[level], faults[faults["level"] == level], ())
        parts.append(html.chapter(heading, number, sections))
    return html.page(title, parts)


def _is_good(checkup: FloorCheckup) -> bool:
    return not (len(checkup.faulty) or checkup.cause or checkup.misses_target)


def _floor_parts(
    checkup: FloorCheckup, advice: Advice, faults: pd.DataFrame, warnings: Sequence[str]
) -> list[str]:
    sentences = filter(
        None, [findings.faulty_sentence(checkup), *findings.accuracy_sentences(checkup)]
    )
    to_do = map(html.paragraph, findings.advice_sentences(checkup, advice))
    return [
        "" if checkup.cause else _headline_figures(checkup),
        html.verdict(findings.headline(checkup), _is_good(checkup), sentences),
        html.warning_list(warnings),
        html.section("What to do", _fault_table(faults), *to_do),
        _forecast_section(checkup),
        *_beacon_sections(checkup, advice),
        *_error_sections(checkup, advice),
        *_method_sections(checkup),
    ]


def _headline_figures(checkup: FloorCheckup) -> str:
    settings, counts = checkup.found.settings, checkup.faulty["state"].value_counts()
    kinds = format_list(f"{count:,} {state}" for state, count in sorted(counts.items()))
    allowed = f", target {settings['max_error']:g} m" if settings["max_error"] else ""
    figures = {
        f"beacons faulty{kinds and ': '}{kinds}": f"{counts.sum():,} of {len(checkup.states):,}",
        f"measured for 75% of scans{allowed}": f"{checkup.measured_m:.1f} m",
    }
    if checkup.has_plan:
        label = (
            f"of the floor hears at least {settings['k']} in the calibrated model, target "
            f"{100 * settings['coverage']:g}%"
        )
        figures[label] = format_percent(checkup.found.coverage, settings["coverage"])
    return html.headline_figures(figures)


def _fault_table(faults: pd.DataFrame) -> str:
    rows = [
        (
            row.number,
            "\n".join(
                filter(None, [row.id, row.level and format_level(row.level, "Level"), row.room])
            ),
            f"{row.state.title()}: {row.finding}.",
            row.remedy,
        )
        for row in faults.itertuples()
    ]
    return html.table("faults", rows, ["No.", "Beacon", "Finding", "Remedy"], [0]) if rows else ""


def _forecast_section(checkup: FloorCheckup) -> str:
    """Each measured figure beside its forecast."""
    if not checkup.has_plan:
        return ""
    errors, forecast = checkup.errors, checkup.forecast_errors
    forecast_m = np.percentile(forecast, 75)
    floor_m = checkup.intent.forecast_m or checkup.planned.expected_error * CALIBRATION_FACTOR
    metres = {
        "75% of single scans, without a calibration": (forecast_m, checkup.uncalibrated.p75),
        "95% of single scans, without a calibration": (
            np.percentile(forecast, 95),
            np.percentile(errors[UNCALIBRATED], 95),
        ),
        "75% of single scans, calibrated": (forecast_m * CALIBRATION_FACTOR, checkup.measured_m),
        "75% with tracking, calibrated" + " on the same scans" * (checkup.test is None): (
            forecast_m * CALIBRATION_FACTOR * TRACKING_FACTOR,
            np.percentile(errors["particle_filter"], 75),
        ),
        "75% over the whole floor, calibrated *": (floor_m, checkup.found.expected_error),
    }
    rows = [(name, *(f"{m:.1f} m" for m in pair)) for name, pair in metres.items()]
    both = checkup.planned, checkup.found
    target, k = (checkup.found.settings[name] for name in ("coverage", "k"))
    rows += [
        (f"Floor that hears at least {k} *", *(format_percent(d.coverage, target) for d in both)),
        ("Signal at 1 m", *(f"{d.model.radio.power_at_1m_dbm:.0f} dBm" for d in both)),
    ]
    if None not in (in_room := (checkup.planned.right_room, checkup.uncalibrated.right_room)):
        label = "Scans in the right room, without a calibration; forecast for the whole floor"
        rows.append((label, *(f"{share:.0%}" for share in in_room)))
    return html.section(
        "Measured against forecast",
        html.table("forecast", rows, ["", "Forecast", "Measured"], [1, 2]),
        html.paragraph(
            f"A scan is {checkup.scan_s:g} s of readings. The forecast is a simulation with every "
            "beacon working and in its place, at the survey's own positions. * These come from the "
            f"calibrated model; {checkup.walked_share:.0%} of the floor is within {WALKED_M:g} m "
            "of the survey."
        ),
    )


def _beacon_sections(checkup: FloorCheckup, advice: Advice) -> Iterator[str]:
    """The map of the beacons' states, the beacons to add, and the table of all."""
    states, sheets = checkup.states, split_into_sheets(checkup.states)
    yield html.section(
        "The beacons as they were found",
        html.picture(measured.states_figure(checkup, advice), "The plan with its beacons' states"),
        html.paragraph(
            "The numbers count the rows of the list of beacons. "
            + "Each frame is one of the sheets at the end, where all are numbered. " * bool(sheets)
            + "A beacon that was moved by only a few metres can pass as sound."
        ),
    )
    if advice.extended:
        heading = "Beacons to add" if advice.is_needed else "Where one more would help most"
        yield html.section(heading, beacon_table(advice.extended, [], len(states)))
    table = pd.DataFrame({"No.": states.index + 1, "Beacon": states["id"]})
    if any(rooms := room_names(checkup.model.plan, states[["x", "y"]].to_numpy())):
        table["Room"] = rooms
    could_go = np.where(states["id"].isin(advice.could_go), ", could be removed", "")
    table["State"] = states["state"] + could_go
    table["Scans that heard it"] = states["scans"].map("{:,}".format)
    table["Survey's nearest (m)"] = states["nearest_m"].map("{:.1f}".format)
    table["Power against the usual (dB)"] = (
        states["offset_db"].map("{:+z.1f}".format, "ignore").fillna("")
    )
    numeric = [0, *range(table.shape[1] - 3, table.shape[1])]
    rows = table.itertuples(index=False)
    yield html.section("Every beacon", html.table("states", rows, list(table), numeric))


def _error_sections(checkup: FloorCheckup, advice: Advice) -> Iterator[str]:
    """The measured error on a map and in charts, and what the model says of the whole floor."""
    figure, side_m = measured.measured_error_figure(checkup)
    scans = "the test survey" if checkup.test else "the survey, located without the calibration"
    yield html.section(
        "Where the measured error is large",
        html.picture(figure, "Map of the measured error"),
        html.paragraph(
            f"The 75th percentile in squares of {side_m:g} m, for the scans of {scans}. "
            f"Each dot is a scan. {_worst_rooms(checkup)}"
        ),
    )
    yield rooms_section(checkup.mapped.confused_rooms, checkup.mapped.right_room, "measured")
    heading = "The error's spread, and what fewer beacons would give"
    yield html.section(
        heading,
        html.picture(measured.charts_figure(checkup, advice), heading),
        html.paragraph(
            "On the right, the least useful beacon is removed first. That curve's model was "
            "calibrated on the same scans, so its errors are on the low side."
        ),
    )
    rows = [
        (_METHODS.get(name, name), *(f"{m:.2f}" for m in errors))
        for name, errors in checkup.percentiles.iterrows()
    ]
    header = ["Error in metres", *checkup.percentiles]
    tested = "the test survey" if checkup.test else "the scans that the calibration has seen"
    yield html.section(
        "Ways to locate",
        html.table("methods", rows, header, range(1, len(header))),
        html.paragraph(f"Unless a row says otherwise, it is calibrated, and is for {tested}."),
    )
    if checkup.has_plan:
        yield html.section(
            "The whole floor's error, in the calibrated model",
            html.picture(pictures.error_figure(checkup.found), "Map of the forecast error"),
            html.paragraph(
                "Here and in the gaps, faulty beacons count as and where they were found."
            )
            * bool(len(checkup.faulty)),
        )
        yield gaps_section(checkup.found, "Gaps, in the calibrated model")


def _worst_rooms(checkup: FloorCheckup) -> str:
    scans = checkup.mapped
    rows = slice(None, None, len(scans.truth) // 3000 + 1)
    rooms = pd.Series(scans.errors[rows]).groupby(room_names(checkup.model.plan, scans.truth[rows]))
    errors = rooms.quantile(0.75)[rooms.size() >= _SCANS_FOR_A_ROOM].drop("", errors="ignore")
    worst = (f"{room} ({m:.1f} m)" for room, m in errors.nlargest(_WORST_ROOMS).items())
    return f"The worst rooms: {format_list(worst)}." if len(errors) > 1 else ""


def _method_sections(checkup: FloorCheckup) -> Iterator[str]:
    """The calibration, how the files were read, and a large plan's sheets."""
    sentences = [findings.calibration_sentence(checkup), *findings.calibration_details(checkup)]
    yield html.section("The calibration", html.paragraph(" ".join(sentences)))
    made = f"Made with CovBSM {__version__} and the random seed {checkup.seed}."
    yield html.section("How the files were read", *map(html.paragraph, [*checkup.notes, made]))
    sheets = split_into_sheets(checkup.states)
    for sheet, drawing in zip(sheets, sheet_svgs(checkup.planned, sheets), strict=True):
        yield html.section(f"Sheet {sheet.name}", drawing)
