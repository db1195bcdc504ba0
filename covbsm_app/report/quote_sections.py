"""The report's sections for whoever quotes and hands over: the parts, the promise and its test."""

from typing import Any

import pandas as pd

from covbsm_app.report import html
from covbsm_app.report.promise import promise_for
from covbsm_app.report.quote import BATTERY_ASSUMPTIONS, Quote, bill_of_materials
from covbsm_utils.planning.deployment import Deployment
from covbsm_utils.propagation.radio import USUAL_INTERVAL_MS
from covbsm_utils.text import format_level, format_list

_FIXINGS = {"wall": "on walls", "glass": "on glass", "doorway": "at doorways"}
_FIXINGS |= {"hanging": "hanging from the ceiling"}
_FIXINGS |= {"ceiling": "on the ceiling", "free-standing": "free-standing"}


def parts_section(deployment: Deployment, quote: Quote, identity: pd.DataFrame) -> str:
    """What to buy, and how to set each beacon."""
    mounting, radio = deployment.mounting, deployment.model.radio
    bill = bill_of_materials(deployment, quote)
    new = mounting[~mounting["id"].isin(deployment.installed)]
    kinds = new["mount"].str.split().str[-1].value_counts()
    rows = {
        "Beacons": f"{len(new):,} for Bluetooth Low Energy, such as iBeacon or Eddystone",
        "Spare stock": f"{bill['spare_stock']:,} more for the shelf: buy {bill['to_buy']:,} in all",
        "Cost": "give --price for it"
        if quote.price is None
        else f"{bill['to_buy']:,} × {quote.price:,.2f} = {bill['cost']:,.2f}, without fixings",
        "Fixings": format_list(f"{n:,} {_FIXINGS.get(kind, kind)}" for kind, n in kinds.items())
        or "none",
        "Power": f"{radio.tx_power_dbm:z.0f} dBm, or whichever setting a phone at 1 m receives as "
        f"{radio.power_at_1m_dbm:.0f} dBm. That figure is also iBeacon's 'measured power'.",
        "Interval": f"{bill['interval_ms']:g} ms. A longer one saves the battery, but scans miss "
        "more beacons: plan it with --interval."
        if bill["interval_ms"]
        else "as on the calibration walk",
        "Battery": _battery_text(bill),
        "Identity": _identity_text(identity),
    }
    return html.section(
        "Parts and settings", html.table("parts", rows.items()), html.paragraph(BATTERY_ASSUMPTIONS)
    )


def _battery_text(bill: dict[str, Any]) -> str:
    months = bill["battery_months"]
    life = f"{months / 12:.1f} years" if months >= 24 else f"{months:.{int(months < 2)}f} months"
    interval_ms = bill["interval_ms"] or USUAL_INTERVAL_MS
    return f"about {life} from {bill['battery_mah']:,.0f} mAh, at this power and {interval_ms:g} ms"


def _identity_text(identity: pd.DataFrame) -> str:
    new, sentences = identity[~identity["is_own"]], []
    if len(new):
        uuid = format_list(filter(None, new["uuid"].unique()))
        majors = new.loc[new["major"] != "", ["level", "major"]].drop_duplicates().to_numpy()
        on_floors = (
            f"major {m}" + f" on {format_level(level)}" * bool(level) for level, m in majors
        )
        is_number = (new["minor"] == new["number"].astype(str)).all()
        sentences += [
            f"For iBeacon, set {f'the UUID {uuid}' if uuid else 'any one UUID for all'};",
            f"{format_list(on_floors, most=200)};" if len(majors) else "any one major;",
            "and as the minor, the beacon's number on the map."
            if is_number
            else "and the minor that the table of beacons gives.",
        ]
    if kept := len(identity) - len(new):
        sentences.append(f"Your list gives {kept:,} an identity of their own, which they keep.")
    sentences.append(
        "beacons.csv has these already, and labels.html has them to print. If you set others, or "
        "go by addresses, write those into beacons.csv."
    )
    return " ".join(sentences)


def promise_section(deployment: Deployment) -> str:
    """The error to put in a contract, and how it is tested."""
    promise, levels = promise_for(deployment), list(deployment.floors)
    limits = format_list(
        (
            f"{error_m:.1f} m" + f" on {format_level(level)}" * (len(levels) > 1)
            for level, error_m in promise.error_m.items()
        ),
        most=200,
    )
    each_floor = " on each floor" * (len(levels) > 1)
    return html.section(
        "What you can promise",
        html.verdict(
            f"75% of single scans will very likely be within {limits}.", True, name="promise"
        ),
        html.paragraph(
            "Promise this, not the forecast, which a real building may well miss. Without a "
            "calibration, 25 of 26 surveyed floors stayed under such a limit; the one that did not "
            "had twice its forecast. It holds for the walls as drawn, the settings above, and a "
            "phone that is held in the hand and scans all the time."
        ),
        html.paragraph(
            "The walk below accepts the installation if no beacon is faulty and the measured error "
            f"is within the promise{each_floor}. Otherwise it rejects it. To count, it has to pass "
            f"every beacon, and have at least {promise.least_scans} scans{each_floor}."
        ),
    )


def walk_section(deployment: Deployment) -> str:
    """How to walk, and the command that checks the whole installation."""
    levels = list(deployment.floors)
    endings = [f"_{number}" for number in range(1, len(levels) + 1)] if len(levels) > 1 else [""]
    pages = format_list(
        (
            f"walk{ending}.html" + f" for {format_level(level)}" * bool(ending)
            for ending, level in zip(endings, levels, strict=True)
        ),
        most=200,
    )
    positions = " ".join(f"--positions taps{ending}.csv" for ending in endings)
    return html.section(
        "After mounting: the acceptance walk",
        html.paragraph(
            "Start an app that logs Bluetooth signals on a phone, and keep it in view and "
            f"recording throughout. Open {pages}, follow the route, tap at each waypoint, and save "
            "the taps. Put them into the folder of this report, with the app's log as log.zip, or "
            "else change that name below. Then, in that folder, run:"
        ),
        html.command(f"covbsm evaluate . --survey log.zip {positions} --out checked"),
        html.paragraph(
            "checked/evaluation.html then has the verdict, the real error, any dead or misplaced "
            "beacons, and where to add one or which to remove."
        ),
    )
