"""The home owner's report: which outlets get a node, and how often each room will be right."""

from collections.abc import Sequence

import pandas as pd

from covbsm_app.report import html
from covbsm_app.report.right_room import changes_section, right_room_section
from covbsm_utils.building.floors import as_building, program_of
from covbsm_utils.planning.deployment import Deployment
from covbsm_utils.text import format_percent, format_target


def home_html(
    deployment: Deployment,
    nodes: pd.DataFrame,
    pasted: tuple[str, str],
    picture: str,
    warnings: Sequence[str],
) -> str:
    """`pasted` is the name and the text of the file with the nodes, and `picture` the map's tag."""
    plan, new = deployment.model.plan, int(nodes["is_new"].sum())
    warnings = [*deployment.warnings, *warnings]
    split = f": {new} new, {len(nodes) - new} that you have" if 0 < new < len(nodes) else ""
    figures = {f"node{'s' * (len(nodes) != 1)}{split}": str(len(nodes))}
    if (share := deployment.right_room) is not None:
        target = deployment.settings["right_room"]
        wanted = format_target(target)
        figures[f"of the time in the right room{wanted}"] = format_percent(share, target or 0)
    if len(deployment.floors) > 1:
        figures["of the time on the right floor"] = f"{deployment.right_floor:.0%}"
    verdict = "The target is met in the simulation" if has_target(deployment) else "A simulation"
    verdict += ", but see the warnings." if warnings else "."
    is_met = deployment.targets_met
    parts = [
        html.headline_figures(figures),
        html.verdict(verdict if is_met else "The target is not met.", is_met, deployment.notes),
        html.warning_list(warnings),
        html.section("Where the nodes go", picture, _node_list(nodes), _outlet_note(nodes)),
        changes_section(deployment, "node", dict(zip(nodes["site"], nodes["name"], strict=True))),
        right_room_section(deployment, "node"),
        _next_steps(program_of(plan) or "", *pasted),
    ]
    return html.page(f"Nodes for your home: {as_building(plan).name}", parts)


def has_target(deployment: Deployment) -> bool:
    settings = deployment.settings
    return bool(settings["right_room"] or settings["coverage"] or settings["max_error"])


def _node_list(nodes: pd.DataFrame) -> str:
    rows = [
        (
            number,
            node.name,
            "new" if node.is_new else "yours",
            ", ".join(filter(None, [node.room, node.level])),
            node.mount if node.mount.endswith("wall") else "",
            f"{node.x:z.1f}, {node.y:z.1f}",
            f"{node.z:.1f}",
        )
        for number, node in enumerate(nodes.itertuples(), 1)
    ]
    header = ["No.", "Name", "Node", "Room", "Wall", "x, y (m)", "Height (m)"]
    return html.table("nodes", rows, header, [0, 5, 6])


def _outlet_note(nodes: pd.DataFrame) -> str:
    text = (
        "North is the top of the map. Take the outlet nearest to each place, in the same room and "
        "not behind a sofa or a fridge. To plan on the outlets that you really have, list them "
        "with id, x, y and level, and give that file as --sites."
    )
    return html.paragraph(text) if nodes["is_new"].any() else ""


def _next_steps(program: str, name: str, text: str) -> str:
    if program == "BPS":
        steps = (
            f"{name} has the receivers in the pixels of each floor's picture. Place them in BPS."
        )
        return html.section("What to do next", html.paragraph(steps))
    record = "mosquitto_sub -h BROKER -v -t 'espresense/devices/{}' -W {} > {}"
    return html.section(
        "What to do next",
        html.paragraph(f"Name each node as below, and paste these lines, which {name} has too:"),
        html.preformatted(text[text.index("\nnodes:") + 1 :]),
        html.paragraph("Once they run, let them listen to one another, to measure your walls:"),
        html.command(record.format("#", 300, "nodes.log")),
        html.command("covbsm evaluate THIS_FOLDER --survey nodes.log --out checked"),
        html.paragraph("To measure the right room, carry your phone round each room for a minute:"),
        html.command(record.format("PHONE/+", 60, "rooms/ROOM.log")),
        html.command("covbsm evaluate checked --survey rooms"),
        html.paragraph("To get the room of each phone and tag as it moves:"),
        html.command(
            "mosquitto_sub -h BROKER -v -t 'espresense/devices/#' | covbsm locate checked -"
        ),
    )
