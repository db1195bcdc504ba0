"""The nodes as a home's own program lists them, to paste back into its file."""

import json

import pandas as pd
import yaml

from covbsm_io.homes.home import node_id
from covbsm_utils.building.floors import Place, floors_of, program_of
from covbsm_utils.planning.deployment import Deployment

FORMAT_VERSION = 1
_HEADER = f"""\
# The nodes for ESPresense's config.yaml, by CovBSM (format version {FORMAT_VERSION}).
# Put them in place of the fixed nodes under 'nodes:', and keep any that move or are switched off.
# x and y are those of your rooms, and z counts from the ground.
"""


def node_table(deployment: Deployment) -> pd.DataFrame:
    """`Deployment.mounting` with each node's name and floors, and site for its former id.

    A new node is named after its room, since that name is what it will report.
    """
    table = deployment.mounting.round(3)
    table["level"] = table.get("level", "")
    given = deployment.site_details.reindex(columns=["name", "floors"], fill_value="")
    is_new = ~table["id"].isin(deployment.installed) & (deployment.method != "given")
    names = list(given["name"].mask(given["name"] == "", table["id"]))
    ids = list(table["id"].mask(is_new, ""))
    for row in table.index[is_new]:
        room, count = table["room"][row] if node_id(table["room"][row]) else "Node", 1
        names[row] = room
        while node_id(names[row]) in map(node_id, ids):
            names[row] = f"{room} {(count := count + 1)}"
        ids[row] = node_id(names[row])
    floors = given["floors"].mask(is_new, "")
    return table.assign(id=ids, site=table["id"], name=names, floors=floors, is_new=is_new)


def nodes_file(plan: Place, nodes: pd.DataFrame) -> tuple[str, str]:
    """The name and the text of a file with these nodes, in the coordinates of the home's own."""
    sources = {level: floor.source for level, floor in floors_of(plan).items()}
    entries = []
    floors: dict[str | None, list[object]] = {source.level: [] for source in sources.values()}
    for node in nodes.itertuples():
        source = sources[node.level]
        _, *origin = source.home or ("", 0, 0, 0)
        x, y, z = (round(m + at, 3) for m, at in zip((node.x, node.y, node.z), origin, strict=True))
        served = node.floors.split(", ") if node.floors else []
        entry = {"name": node.name} | ({} if node.id == node_id(node.name) else {"id": node.id})
        served = served if source.level in served else [source.level]
        entries.append(entry | {"point": [x, y, z], "floors": served})
        pixels = {
            "x": round(x / source.metres_per_unit, 2),
            "y": round(-y / source.metres_per_unit, 2),
        }
        floors[source.level].append({"entity_id": node.id, "cords": pixels, "height": z})
    if program_of(plan) == "BPS":
        listed = [{"name": level, "receivers": own} for level, own in floors.items()]
        record = {"format_version": FORMAT_VERSION, "floor": listed}
        return "nodes.json", json.dumps(record, indent=1, ensure_ascii=False) + "\n"
    text = yaml.safe_dump(entries, default_flow_style=None, sort_keys=False, allow_unicode=True)
    indented = "".join(f"  {line}\n" for line in text.splitlines())
    return "nodes.yaml", f"{_HEADER}nodes:\n{indented}"
