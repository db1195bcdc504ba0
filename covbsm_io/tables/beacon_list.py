"""The installed beacons under all their names: ids, addresses, and iBeacon or Eddystone parts."""

import re
from collections.abc import Callable, Collection, Iterable

import numpy as np
import pandas as pd

from covbsm_io.tables.identities import (
    describe,
    identity_parts,
    is_packet_heading,
    part_in_heading,
)
from covbsm_io.tables.sites import IDS
from covbsm_io.tables.table import split_heading
from covbsm_utils.building.sites import levels_in, text_labels
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Ints
from covbsm_utils.text import format_list

NOT_LISTED, SEVERAL = -1, -2
# "device" is the phone to some loggers and the beacon to others, so it is tried last.
_NAMES = [
    *("beacon", "beacon id", "beacon mac", "beacon name", "mac", "mac address", "bssid", "address"),
    *("addr", "source address", "anchor", "anchor id", "ap", "ap id", "transmitter", "tx", "uuid"),
    *("name", "local name", "ota device name", "ssid", "essid", "id", "identifier"),
    *("device address", "device mac", "device id", "device name", "device"),
]
_NAME_KEYS = [split_heading(name)[0] for name in _NAMES]
_ID_KEYS = {split_heading(name)[0] for name in IDS}
_ADDRESS_HEADING = re.compile(r"(ble|bt|bd|bluetooth|beacon|tag)(mac)?(addr|address|adresse)?")
# A chip's radios have neighbouring addresses, and its label may show another one's.
_NEAR_ADDRESSES: list[tuple[str, Callable[[int], int]]] = [
    *((f"differ by {abs(step)}", step.__add__) for step in (2, 1, 3, -2, -1, -3)),
    ("have their bytes in reverse order", lambda n: int.from_bytes(n.to_bytes(6), "little")),
]


def naming_columns(header: Iterable[str]) -> list[int]:
    """The positions of the columns that may say which beacon a row is about, best first."""
    ranks = {}
    for position, heading in enumerate(header):
        key = split_heading(heading)[0]
        if key in _NAME_KEYS:
            ranks[position] = _NAME_KEYS.index(key)
        elif _ADDRESS_HEADING.fullmatch(key) or key == "macadresse":
            ranks[position] = _NAME_KEYS.index("addr")
        elif part_in_heading(heading) or is_packet_heading(heading):
            ranks[position] = _NAME_KEYS.index("uuid")
    return sorted(ranks, key=ranks.__getitem__)


def is_address(name: str) -> bool:
    """Whether this is a MAC address or a UUID, with any punctuation at all."""
    return bool(re.fullmatch(r"[0-9a-f]{12}|[0-9a-f]{32,40}", re.sub(r"[\W_]", "", name.lower())))


class BeaconList:
    """A table of beacons, ready for looking up what a log calls them.

    Attributes:
        ids: The beacons' ids.
        levels: The floors that they are on, if the list says.
        names: A table of text, with the ids and every other column that may name a beacon.
        parts: Each beacon's iBeacon or Eddystone identity, as far as the list has it.
    """

    def __init__(self, beacons: pd.DataFrame) -> None:
        if "id" not in beacons or beacons.empty:
            raise InputError("The beacons need a row each, with id, x and y.")
        self.ids = list(text_labels(beacons["id"], missing=""))
        self.levels = levels_in(beacons)
        columns = {
            heading: [texts.get(beacon, "") for beacon in self.ids]
            for heading, texts in beacons.attrs.get("columns", {}).items()
        }
        columns |= {str(name): list(text_labels(beacons[name], missing="")) for name in beacons}
        naming = naming_columns(columns)
        headings = [
            heading
            for position, (heading, texts) in enumerate(columns.items())
            if position in naming
            or split_heading(heading)[0] in _ID_KEYS
            or any(":" in text and is_address(text) for text in texts)
        ]
        filled = {heading: columns[heading] for heading in headings if any(columns[heading])}
        self.names = pd.DataFrame({"id": self.ids} | filled, dtype=object)
        self.parts = identity_parts(self.names)
        self._rows = {
            heading: (_rows_by_name(texts), _rows_by_name(map(_loose_name, texts)))
            for heading, texts in self.names.items()
            if part_in_heading(heading) != "major"
        }

    def descriptions(self) -> list[str]:
        """Each beacon for a message: its id, and its identity or address if the list has one."""
        addresses = {beacon: text for beacon, text in self._addresses() if text != beacon}
        identities = map(describe, self.parts.to_dict("records"))
        return [
            f"{beacon} ({known})" if (known := identity or addresses.get(beacon)) else beacon
            for beacon, identity in zip(self.ids, identities, strict=True)
        ]

    def near_misses(self, heard: Collection[str]) -> str:
        """A sentence on beacons that are not among `heard`, while nearly their address is."""
        strangers = {_mac_number(name): name for name in heard if name not in self.ids}
        missing = [(beacon, text) for beacon, text in self._addresses() if beacon not in heard]
        for how, changed in _NEAR_ADDRESSES:
            pairs = [
                f"{strangers[number]} where the list has {text} ({beacon})"
                for beacon, text in missing
                if (number := changed(_mac_number(text) or 0)) in strangers
            ]
            if 2 * len(pairs) >= len(missing) > 0:
                return (
                    f"The log has {format_list(pairs, most=2)}: the addresses {how}. If these are "
                    "the same beacons, put the log's addresses in the list."
                )
        return ""

    def _addresses(self) -> list[tuple[str, str]]:
        """Each MAC address in the list, after its beacon's id."""
        return [
            (beacon, text)
            for heading, texts in self.names.items()
            for beacon, text in zip(self.ids, texts, strict=True)
            if _mac_number(text) and not part_in_heading(heading)
        ]

    def rows_of(self, names: Iterable[str]) -> dict[str, Ints]:
        """For each of the list's columns, the row of each name: or NOT_LISTED, or SEVERAL."""
        spellings = [(name, _loose_name(name)) for name in names]
        return {
            heading: np.array(
                [exact.get(name, loose.get(key, NOT_LISTED)) for name, key in spellings], int
            )
            for heading, (exact, loose) in self._rows.items()
        }


def _mac_number(name: str) -> int | None:
    digits = re.sub(r"[\W_]", "", name)
    return int(digits, 16) if len(digits) == 12 and is_address(name) else None


def _rows_by_name(names: Iterable[str]) -> dict[str, int]:
    rows: dict[str, int] = {}
    for row, name in enumerate(names):
        if name:
            rows[name] = SEVERAL if name in rows else row
    return rows


def _loose_name(name: str) -> str:
    """A name without case or punctuation.

    Words stay separate, so that 1-23 differs from 12-3, except in a MAC address or a UUID.
    """
    words = re.findall(r"[^\W_]+", re.sub(r"^(\d+)\.0$", r"\1", name.casefold()))
    return "".join(words) if is_address(name) else " ".join(words)
