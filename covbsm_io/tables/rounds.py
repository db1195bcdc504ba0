"""A recording of ESPresense's messages, as `mosquitto_sub -v` writes them.

Each node reports each device every five seconds, or sooner when it moves, and a line has no time
unless the recording was asked for one. So a scan is one round of the nodes' reports.
"""

import contextlib
from collections import Counter
from pathlib import Path

import pandas as pd

from covbsm_io.tables.messages import NODE_PREFIX, ROUND_S, MessageReader, Reading
from covbsm_utils.errors import InputError, warn
from covbsm_utils.files import PathLike, read_text
from covbsm_utils.localization.survey import WEAKEST_DBM
from covbsm_utils.text import format_list


def is_recording(path: PathLike) -> bool:
    with contextlib.suppress(OSError, ValueError), Path(path).open("rb") as file:
        return b"espresense/devices/" in file.read(1_000_000).replace(b"\0", b"")
    return False


def read_recording(path: PathLike, nodes: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The devices' scans as time, device, beacon and rssi; and sender, listener and rssi of nodes.

    A node's rssi is the median of its reports.
    """
    reader, readings, links, strangers = MessageReader(nodes), [], [], Counter[str]()
    for line in read_text(path).split("\n"):
        try:
            reading = reader.read(line.encode())
        except InputError:
            continue
        if not reading.node or not WEAKEST_DBM < reading.rssi < 0:
            continue
        if reading.beacon is None:
            strangers[reading.node] += 1
        elif not reading.device.startswith(NODE_PREFIX):
            readings.append(reading)
        elif (sender := reader.node(reading.device.removeprefix(NODE_PREFIX))) != reading.beacon:
            links += [(sender, reading.beacon, reading.rssi)] * (sender is not None)
    unknown = f"nodes that are not listed: {format_list(strangers)}"
    if not readings and not links:
        cause = f"only {unknown}" if strangers else "no message with an rssi"
        raise InputError(f"{path} has {cause}. The listed ones are {format_list(nodes['id'])}.")
    if strangers:
        warn(f"{Path(path).name}: {strangers.total():,} messages were left out, from {unknown}.")
    between = pd.DataFrame(links, columns=["sender", "listener", "rssi"])
    return _in_rounds(readings), between.groupby(["sender", "listener"], as_index=False).median()


def _in_rounds(readings: list[Reading]) -> pd.DataFrame:
    """A round ends when a node reports again, or in time. One that it lacks counts as before."""
    rounds: dict[str, list[tuple[float, dict[str | None, float]]]] = {}
    for reading in readings:
        own = rounds.setdefault(reading.device, [])
        start, heard = own[-1] if own else (-ROUND_S, None)
        is_over = reading.time is not None and not 0 <= reading.time - start < ROUND_S
        if heard is None or is_over or reading.beacon in heard:
            own.append((start + ROUND_S if reading.time is None else reading.time, heard := {}))
        heard[reading.beacon] = reading.rssi
    rows = []
    for device, own in rounds.items():
        for (then, before), (time, heard) in zip([own[0], *own], own, strict=False):
            held = before if 0 <= time - then < 2 * ROUND_S else {}
            rows += [(time, device, *each) for each in (held | heard).items()]
    return pd.DataFrame(rows, columns=["time", "device", "beacon", "rssi"])
