"""The reports' sections on the right floor and the right room."""

import numpy as np
import pandas as pd
import shapely

from covbsm_app.report import html
from covbsm_utils.building.surfaces import can_be_reached
from covbsm_utils.localization.which_room import room_names
from covbsm_utils.planning.deployment import Deployment
from covbsm_utils.propagation.on_floor import OnFloor
from covbsm_utils.propagation.protocol import Model
from covbsm_utils.text import format_percent

_MOST_PAIRS, _LEAST_SHARE = 8, 0.1


def floors_section(deployment: Deployment) -> str:
    """A row for each floor of a building, the top one first."""
    settings, rows = deployment.settings, []
    for level, floor in reversed(deployment.floors.items()):
        on_floor = deployment.floor_shares.loc[level, level]
        rows.append(
            (
                level,
                f"{len(floor.beacons):,}",
                format_percent(floor.coverage, settings["coverage"]),
                f"{floor.expected_error:.1f}",
                format_percent(on_floor, settings["right_floor"]),
                "" if floor.right_room is None else f"{floor.right_room:.0%}",
            )
        )
    header = ["Level", "Beacons", "Coverage", "Forecast error (m)", "Right floor", "Right room"]
    return html.section(
        "The floors",
        html.table("floors", rows, header, range(1, 6)),
        html.paragraph(
            "A covered cell hears at least one beacon on its own floor; the others may be on "
            "another. Each floor has its own pages below, where its beacons are numbered from 1."
        ),
    )


def rooms_section(confused: pd.DataFrame, right_room: float | None, kind: str) -> str:
    """The rooms that are most often taken for another; nothing if the plan has no rooms.

    `kind` says where the shares come from: "forecast" or "measured".
    """
    if right_room is None:
        return ""
    worst = confused[confused["share"] >= _LEAST_SHARE].head(_MOST_PAIRS)
    rows = [(row.room, row.taken_for, f"{row.share:.0%}") for row in worst.itertuples()]
    remedy = "A beacon in each of two rooms, away from their shared wall, tells them apart best."
    return html.section(
        "Rooms that get confused",
        html.paragraph(
            f"As {kind}, {right_room:.0%} of single scans are put in the right room. "
            + (remedy if rows else f"No room is taken for another in {_LEAST_SHARE:.0%} of them.")
        ),
        html.table("rooms", rows, ["Room", "Taken for", "Of its scans"], [2]) if rows else "",
    )


def among_usable_rooms(floor: Deployment) -> pd.DataFrame:
    """The floor's `confused_rooms`, without shafts and corners outdoors, where nobody stands."""
    plan, confused = floor.model.plan, floor.confused_rooms
    middles = shapely.get_coordinates(shapely.point_on_surface(plan.rooms["geometry"].to_numpy()))
    unused = np.array(room_names(plan), object)[~can_be_reached(plan, middles)]
    return confused[~confused["room"].isin(unused)]


def slab_facts(model: Model) -> dict[str, str]:
    """For one floor of a building: its height, and what lies under it."""
    if not isinstance(model, OnFloor):
        return {}
    building, level = model.building, model.level
    facts = {"Storey height": f"{building.heights[level]:g} m"}
    if level in building.slabs:
        loss_db = float(building.slabs[level].loss_db(0, model.radio.frequency_ghz))
        loss = f"loses {loss_db:.1f} dB" if loss_db < 100 else "blocks signals"
        open_m2 = building.openings[level].area
        facts["Slab below"] = f"{loss} as drawn, with {open_m2:,.0f} m² of openings"
    return facts
