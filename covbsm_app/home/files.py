"""The files of a home's results folder."""

from collections.abc import Sequence

from covbsm_app.home.nodes import node_table, nodes_file
from covbsm_app.home.report import home_html
from covbsm_app.report import html
from covbsm_io.tables.table import csv_text
from covbsm_utils.building.floors import has_levels
from covbsm_utils.planning.deployment import Deployment
from covbsm_utils.plots.figures import png_bytes
from covbsm_utils.plots.rooms import plot_rooms


def home_files(deployment: Deployment, warnings: Sequence[str]) -> dict[str, str | bytes]:
    """The report, the map, and the nodes as a table and as their program lists them."""
    plan, nodes = deployment.model.plan, node_table(deployment)
    (name, text), png = nodes_file(plan, nodes), png_bytes(plot_rooms(deployment))
    picture = html.png_picture(
        png, "The rooms, coloured by how often they are right, and the nodes"
    )
    columns = ["id", *"xyz", *["level"] * has_levels(plan), "name", "room", "site"]
    return {
        "report.html": home_html(deployment, nodes, (name, text), picture, warnings),
        "rooms.png": png,
        "beacons.csv": csv_text(nodes[columns].round(3)),
        name: text,
    }
