"""Readings as they come from a broker: a line of JSON each, perhaps after its topic."""

import json
import math
import re
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, NamedTuple

import pandas as pd

from covbsm_io.tables.beacon_list import BeaconList, is_address, naming_columns
from covbsm_io.tables.identities import is_packet_heading, part_in_heading, parts_in_name
from covbsm_io.tables.matching import name_beacons
from covbsm_io.tables.readings import COLUMNS, NODES, TAGS
from covbsm_io.tables.strengths import strength_columns
from covbsm_io.tables.table import match_columns
from covbsm_io.tables.times import unix_factor
from covbsm_utils.errors import InputError

LONGEST_NAME = 200
_OBJECT = re.compile(rb'\{\s*"')
_NO_OBJECT = "it is no JSON object"
# ESPresense names the device and the node in the topic. `mosquitto_sub -F` can put a time first.
_ESPRESENSE = re.compile(r"(?:(\S+)\s+)?\S*espresense/(?:devices/([^/]+)/([^/\s]+)\s*$)?")
# Each of its nodes reports each device this often, and sends as a device with this prefix itself.
ROUND_S, NODE_PREFIX = 5.0, "node:"


class Reading(NamedTuple):
    """`time` is None if the line has none, and `beacon` is None if it is not listed.

    `node` is the name in the topic of a message from ESPresense, and otherwise "".
    """

    time: float | None
    device: str
    beacon: str | None
    rssi: float
    node: str = ""


class _Keys(NamedTuple):
    """The keys that hold each thing, best first. They have the names of a table's columns."""

    time: list[str]
    rssi: list[str]
    nodes: tuple[str, ...]
    senders: tuple[str, ...]
    tag: list[str]
    phone: list[str]


class MessageReader:
    """Reads lines about these beacons, and remembers the last few thousand names that it met."""

    def __init__(self, beacons: pd.DataFrame) -> None:
        self._listed = BeaconList(beacons)
        self._beacon = lru_cache(4096)(self._find_beacon)
        self._nodes = {_in_topic(name): name for name in self._listed.ids if _in_topic(name)}

    def node(self, name: str) -> str | None:
        """The id of the listed beacon that ESPresense calls so."""
        return self._beacon(("node",), (name,)) or self._nodes.get(_in_topic(name))

    def read(self, line: bytes) -> Reading:
        """The reading in a line. An `InputError` says what is wrong with it."""
        start = _OBJECT.search(line)
        try:
            record = json.loads(line[start.start() :].decode()) if start else None
        except (ValueError, RecursionError):
            raise InputError(_NO_OBJECT) from None
        if not record:
            raise InputError(_NO_OBJECT)
        if start and (topic := _ESPRESENSE.match(line[: start.start()].decode(errors="replace"))):
            when, sender, node = map(_text, topic.groups())
            if not node:
                raise InputError("it is no report of a device")
            rssi = _number("rssi", record.get("rssi"))
            return Reading(
                _seconds(when or record.get("time")), sender, self.node(node), rssi, node
            )
        if len(record) > 100 or max(map(len, record)) > LONGEST_NAME:
            raise InputError("it has too many keys, or too long a one")
        keys = _keys_in(tuple(record))
        if not keys.rssi or not (keys.nodes or keys.senders):
            raise InputError("it needs rssi, and beacon or node")
        beacon, device = self._named(record, keys.senders), keys.phone
        if beacon is None and keys.nodes:
            beacon, device = self._named(record, keys.nodes), keys.tag
        time = _seconds(record[keys.time[0]]) if keys.time else None
        name = _text(record[device[0]]) if device else ""
        return Reading(time, name, beacon, _number("rssi", record[keys.rssi[0]]))

    def _named(self, record: dict[str, Any], keys: tuple[str, ...]) -> str | None:
        return self._beacon(keys, tuple([_text(record[key]) for key in keys])) if keys else None

    def _find_beacon(self, keys: tuple[str, ...], names: tuple[str, ...]) -> str | None:
        """As in a table. But that is slow, and most strangers have just an address."""
        has_parts = any(part_in_heading(key) or is_packet_heading(key) for key in keys)
        if not has_parts and not any(not is_address(n) and parts_in_name(n) for n in names):
            rows = [row for found in self._listed.rows_of(names).values() for row in found]
            return next((self._listed.ids[row] for row in rows if row >= 0), None)
        columns = {key: pd.Categorical([name]) for key, name in zip(keys, names, strict=True)}
        found = name_beacons(columns, self._listed).beacon[0]
        return found if found in self._listed.ids else None


def _in_topic(name: str) -> str:
    return re.sub(r"\W+", "_", name.lower(), flags=re.ASCII).strip("_")


@lru_cache(256)
def _keys_in(keys: tuple[str, ...]) -> _Keys:
    def named(names: list[str]) -> list[str]:
        found = match_columns(list(keys), {name: [] for name in names})
        return [keys[position] for positions in found.values() for position in positions]

    tags = named(TAGS)
    senders = [keys[position] for position in naming_columns(keys) if keys[position] not in tags]
    rssi = [keys[position] for position in strength_columns(list(keys))]
    time, phone = (named([name, *COLUMNS[name]]) for name in ("time", "device"))
    return _Keys(time, rssi, tuple(named(NODES)), tuple(senders), tags + senders, phone + tags)


def _text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if (
        isinstance(value, list | dict)
        or len(text := "" if value is None else str(value)) > LONGEST_NAME
    ):
        raise InputError(f"a name in it is no text of up to {LONGEST_NAME} characters")
    return text.strip()


def _number(name: str, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (OverflowError, TypeError, ValueError):
        number = math.nan
    if not abs(number) < 1e20:
        raise InputError(f"its {name} is no number")
    return number


def _seconds(value: object) -> float | None:
    """From seconds; a date in ms, µs or ns; or ISO 8601, which is UTC if it names no zone."""
    if value is None:
        return None
    if isinstance(value, str) and ":" in value:
        try:
            date = datetime.fromisoformat(value)
        except ValueError:
            raise InputError("its time is neither a number nor ISO 8601") from None
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    count = _number("time", value)
    return count / round(1 / unix_factor(count)) if count > 1e11 else count
