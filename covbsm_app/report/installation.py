"""The report's pages for whoever mounts the beacons: the map and the table."""

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Affine2D

from covbsm_app.exports.identities import without_identity
from covbsm_app.report import html
from covbsm_app.report.map_sheets import MapSheet, sheet_svgs, split_into_sheets
from covbsm_app.report.pictures import boxed_label, page_figure
from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.building.mounting import names_in_open_spaces
from covbsm_utils.building.surfaces import DOORWAY, GLASS, can_be_reached
from covbsm_utils.geometry import Floats
from covbsm_utils.plots.deployment import plot_constraints
from covbsm_utils.plots.figures import COLOURS, escape_math, legend_below
from covbsm_utils.plots.plan import plot_beacons, plot_plan
from covbsm_utils.text import format_list

if TYPE_CHECKING:
    from covbsm_utils.planning.deployment import Deployment

# More columns of the user's own would not fit across a page, and share one.
_MOST_OWN_COLUMNS = 2
_MOST_ROOM_NAMES = 200
# Flat on the left, so that it faces along the x axis.
_HALF_DISC = Path.wedge(-90, 90).transformed(Affine2D().scale(0.85))


def mounting_sections(deployment: "Deployment", identity: pd.DataFrame) -> str:
    """The map of the beacons, their table, and a large plan's sheets."""
    sheets = split_into_sheets(deployment.beacons)
    numbers = (
        "Each frame is one of the sheets that follow the table, where the beacons are numbered."
        if sheets
        else "The numbers are those of the table. A half disc has its flat side on the wall."
    )
    overview = html.section(
        "Where the beacons go",
        html.picture(installation_figure(deployment, sheets), "The plan with its beacons"),
        html.paragraph(
            f"{numbers} North means the top of this map. A distance runs level and straight from "
            "the beacon to a corner that is in sight of it. Keep to the height and to the side of "
            "the wall; half a metre along it matters little."
        ),
    )
    table = html.section(
        "The beacons",
        beacon_table(deployment, sheets, identity=identity),
        *map(html.paragraph, _site_cautions(deployment)),
    )
    drawings = zip(sheets, sheet_svgs(deployment, sheets), strict=True)
    details = [html.section(f"Sheet {sheet.name}", drawing) for sheet, drawing in drawings]
    return "\n".join([overview, table, *details])


def _site_cautions(deployment: "Deployment") -> Iterator[str]:
    """What to look at on site, for positions that were not chosen by their surface."""
    plan, mounting = deployment.model.plan, deployment.mounting
    new = mounting[~mounting["id"].isin(deployment.installed)]
    is_doubtful = new["mount"].str.endswith((GLASS, DOORWAY, "free-standing")).to_numpy()
    turn = np.radians(new["facing"].to_numpy())
    standing = new[["x", "y"]].to_numpy() + np.nan_to_num(0.3 * np.c_[np.cos(turn), np.sin(turn)])
    if (is_doubtful := is_doubtful | ~can_be_reached(plan, standing)).any():
        yield (
            f"Look on site first at no. {format_list(new['number'][is_doubtful], most=30)}: there "
            "the plan shows glass, a door, no surface or no way in. A plan with --candidates walls "
            "or --candidates ceiling avoids such places."
        )
    height_m = deployment.model.radio.beacon_height
    if ((new["mount"] == "ceiling") & (new["z"] == height_m)).any():
        yield (
            f"The plan takes the ceiling to be {height_m:g} m high. If it is much higher, plan "
            "again with --beacon-height."
        )


def beacon_table(
    deployment: "Deployment",
    sheets: list[MapSheet],
    first: int = 0,
    identity: pd.DataFrame | None = None,
) -> str:
    """The table to mount from, without the rows before `first`.

    Without the beacons' `identities`, its last column is left blank for them.
    """
    table = _beacon_table(deployment, sheets, identity)[first:]
    numeric = [i for i, name in enumerate(table) if name == "No." or name.endswith(" (m)")]
    return html.table("beacons", table.itertuples(index=False), list(table), numeric)


def _beacon_table(
    deployment: "Deployment", sheets: list[MapSheet], identity: pd.DataFrame | None
) -> pd.DataFrame:
    mounting, own = deployment.mounting, deployment.site_details
    if identity is not None:
        own = without_identity(own, mounting["number"])
    table = pd.DataFrame({"No.": mounting["number"], "Site": mounting["id"]})
    if sheets:
        table["Sheet"] = ""
        for sheet in sheets:
            table.loc[sheet.rows, "Sheet"] = sheet.name
    if (mounting["room"] != "").any():
        table["Room"] = mounting["room"]
    if own.shape[1] > _MOST_OWN_COLUMNS:
        entries = (row[row != ""].items() for _, row in own.iterrows())
        own = pd.DataFrame({"Notes": ["; ".join(map(": ".join, row)) for row in entries]})
    for heading, column in own.items():
        if "Room" not in table or not column.equals(table["Room"]):
            table[f"{heading} (your list)"] = column
    table["Mount"], table["Height (m)"] = mounting["mount"], mounting["z"].map("{:z.2f}".format)
    table["From the beacon"] = [
        "\n".join(
            [f"{m:.2f} m {way} to a corner" for way, m in (row[:2], row[2:]) if way]
            + ["Go by x and y."] * (row[2] == "")
        )
        for row in mounting[["corner_1", "corner_1_m", "corner_2", "corner_2_m"]].to_numpy()
    ]
    for axis in "xy":
        table[f"{axis} (m)"] = mounting[axis].map("{:z.2f}".format)
    table["Done"] = np.where(mounting["id"].isin(deployment.installed), "already", "☐")
    if identity is None:
        return table.assign(**{"Address or minor": ""})
    parts = identity[["major", "minor"]].to_dict("records")
    sent = ["\n".join(f"{name} {text}" for name, text in own.items() if text) for own in parts]
    return table.assign(Identity=sent)


def installation_figure(deployment: "Deployment", sheets: list[MapSheet]) -> Figure:
    """The drawing, the rooms, the constraints, and the beacons with their numbers or sheets."""
    figure, ax = page_figure(deployment.model.plan, 9.0)
    plan, mounting = deployment.model.plan, deployment.mounting
    plot_backdrop(plan, plot_plan(plan, ax, legend=False))
    plot_constraints(deployment, ax)
    plot_room_names(plan, ax, mounting[["x", "y"]].to_numpy())
    is_installed = mounting["id"].isin(deployment.installed)
    for (is_old, on_wall), own in mounting.groupby([is_installed, mounting["facing"].notna()]):
        label = "already installed" if is_old else "beacon"
        style: dict[str, Any] = {"facecolor": "black"} if is_old else {}
        names = [] if sheets else list(own["number"])
        plot_beacons(own, ax, label + " on a wall" * bool(on_wall), names=names, **style)
        if on_wall:
            turns = (Affine2D().rotate_deg(angle) for angle in own["facing"])
            ax.collections[-1].set_paths([_HALF_DISC.transformed(turn) for turn in turns])
    plot_sheet_frames(sheets, mounting, ax)
    legend_below(figure)
    return figure


def plot_sheet_frames(sheets: list[MapSheet], beacons: pd.DataFrame, ax: Axes) -> None:
    """Each sheet's outline, with its name among its beacons."""
    for sheet in sheets:
        left, bottom = sheet.corner
        frame: dict[str, Any] = {"fill": False, "edgecolor": COLOURS["blue"], "zorder": 6}
        ax.add_artist(Rectangle((left, bottom), sheet.side, sheet.side, **frame))
        boxed_label(ax, beacons[["x", "y"]].iloc[sheet.rows].mean(), sheet.name)


def plot_backdrop(plan: FloorPlan, ax: Axes) -> None:
    """The plan's original drawing, pale, beneath what `plot_plan` has drawn."""
    if plan.backdrop is None:
        return
    (pixels, matrix), limits = (
        plan.backdrop.picture(),
        {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()},
    )
    ink = np.abs(pixels - np.float32(np.median(pixels[::7, ::7])))
    image = np.zeros((*ink.shape, 4), np.uint8)
    image[..., 3] = 0.55 * ink
    to_metres = Affine2D(np.vstack([matrix, [0, 0, 1]])) + ax.transData
    ax.imshow(image, transform=to_metres, zorder=0.5, interpolation="antialiased")
    ax.set(**limits)


def plot_room_names(plan: FloorPlan, ax: Axes, avoid: Floats) -> None:
    """Each room's name where it has most space, clear of the points `avoid`, if it fits."""
    shared = names_in_open_spaces(plan)
    rooms = plan.rooms.drop(shared["room"]).query("name != ''")
    rooms = rooms.iloc[
        np.argsort(-shapely.area(rooms["geometry"].to_numpy()), kind="stable")[:_MOST_ROOM_NAMES]
    ]
    # About the width of one letter at 7 points, on a map that fills the page.
    letter_m = max(np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())) / 125
    taken = shapely.multipoints(avoid).buffer(2.5 * letter_m, quad_segs=2)
    captions = [(name, x, y, 16) for _, name, x, y in shared[:_MOST_ROOM_NAMES].to_numpy()]
    for name, outline in rooms.itertuples(index=False):
        free = rest if (rest := outline - taken).area > outline.area / 3 else outline
        x, y = shapely.maximum_inscribed_circle(free, letter_m / 2).coords[0]
        width_m = shapely.LineString([(x - 1e3, y), (x + 1e3, y)]).intersection(outline).length
        captions.append((name, x, y, min(int(width_m / letter_m), 24)))
    look: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 7, "zorder": 3}
    look |= {"path_effects": [withStroke(linewidth=2.5, foreground="white")], "in_layout": False}
    for name, x, y, letters in captions:
        if letters >= 4:
            lines = textwrap.wrap(name, letters, break_long_words=False)
            ax.text(x, y, escape_math("\n".join(lines[:3])), **look)
