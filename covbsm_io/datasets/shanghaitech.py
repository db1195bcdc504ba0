"""ShanghaiTech: a map with rooms, access points and static points, and a log for each point."""

import io
import pickle
from itertools import pairwise
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from covbsm_io.datasets.downloads import fetch
from covbsm_io.datasets.parts import Tables, metres_from
from covbsm_utils.building.floorplan import ENDS
from covbsm_utils.errors import InputError
from covbsm_utils.files import read_bytes

_ORIGIN = (121.59, 31.179)
_SCAN_S = 15


def convert(floor: int) -> Tables:
    """Every floor's access points and walls, and the scans of one floor at 2.4 GHz."""
    osm = ElementTree.parse(fetch("shanghaitech/map/shanghaitech_d2_1_2F_3F.osm"))
    nodes = osm.findall("node")
    degrees = np.array([(node.get("lon"), node.get("lat")) for node in nodes], float)
    xy = dict(
        zip((n.get("id") for n in nodes), metres_from(_ORIGIN, degrees).round(3), strict=True)
    )
    anchors: list[tuple] = []
    column_of: dict[str, str] = {}
    points = []
    for node in nodes:
        tags, (x, y) = _tags(node), xy[node.get("id")]
        if addresses := [value.lower() for key, value in tags.items() if "BSSID" in key]:
            name = f"ap{len(anchors) + 1:02}"
            anchors.append((name, x, y, int(tags["osmAG:WiFi:level"])))
            column_of |= dict.fromkeys(addresses, f"rssi_{name}")
        elif "path" in tags and int(tags["level"]) == floor:
            points.append((tags["path"].split("/")[-1], x, y))
    walls = []
    for way in osm.findall("way"):
        tags, corners = _tags(way), [xy[corner.get("ref")] for corner in way.findall("nd")]
        kind = tags.get("osmAG:areaType", "passage")
        walls += [(int(tags["level"]), kind, *a, *b) for a, b in pairwise(corners)]
    scans = [_scans(log, column_of).assign(x=x, y=y, floor=floor) for log, x, y in points]
    return {
        "anchors": pd.DataFrame(anchors, columns=["id", "x", "y", "floor"]),
        "survey": pd.concat(scans, ignore_index=True),
        "walls": pd.DataFrame(walls, columns=["floor", "kind", *ENDS]),
    }


def _tags(element: ElementTree.Element) -> dict[str, str]:
    return {tag.attrib["k"]: tag.attrib["v"] for tag in element.findall("tag")}


def _scans(log: str, column_of: dict[str, str]) -> pd.DataFrame:
    """Each access point's median over every 15 s, of all its networks at 2.4 GHz."""
    seconds = _LogReader(io.BytesIO(read_bytes(fetch(f"shanghaitech/data/{log}")))).load()
    rows = pd.DataFrame(
        [
            (second.time_start_ns / 1e9, column_of[address], mhz, rssi)
            for second in seconds
            for address, mhz, datum in zip(
                second.mac_address, second.freq, second.data, strict=True
            )
            if address in column_of
            for rssi in datum.rss
        ],
        columns=["ts", "column", "mhz", "rssi"],
    )
    start = rows["ts"].min()
    rows["ts"] = (start + (rows["ts"] - start) // _SCAN_S * _SCAN_S).round(3)
    return (
        rows[rows["mhz"] < 3000].pivot_table("rssi", "ts", "column", aggfunc="median").reset_index()
    )


class _LogReader(pickle.Unpickler):
    """The logs are pickles, which could run any code. This builds plain records and no more."""

    def find_class(self, module: str, name: str) -> type:
        if name not in ("RssData", "RssDatum"):
            raise InputError(f"A log of shanghaitech holds a {module}.{name}, and was not read.")
        return SimpleNamespace
