"""What a beacon calls itself: iBeacon's UUID, major and minor, or Eddystone's two parts.

A list or a log may have the parts in columns of their own, joined in one text, or inside the raw
advertisement. All of these become the same five columns, with "" where a part is not known.
"""

import re
from collections.abc import Mapping

import pandas as pd

from covbsm_io.tables.table import split_heading

IBEACON, EDDYSTONE = ("uuid", "major", "minor"), ("namespace", "instance")
PARTS = [*IBEACON, *EDDYSTONE]
# The Android Beacon Library calls the parts id1, id2 and id3.
_PART_HEADING = re.compile(
    r"(?:i?beacon|eddystone|proximity)*(uuid|major|minor|namespace|instance)(?:id|no|number)?"
)
_NUMBERED_PARTS = {"id1": "uuid", "id2": "major", "id3": "minor"}
_PACKET_HEADING = re.compile(
    r"(manufacturer(specific)?|mfg|service|raw|adv(ertising|ertisement)?)(data|bytes)"
    r"|advertisement|scanrecord|payload|packet|raw"
)
_UUID = r"(?P<uuid>[0-9a-f]{8}(?:-?[0-9a-f]{4}){3}-?[0-9a-f]{12})"
# A word may stand in front, as in "iBeacon:". A hyphen is a minus only after another separator.
_KIND, _NUMBER = r"(?:[a-z]+[\W_])?\W*", r"(?:(?<=[\W_])-)?\d{1,5}"
_JOINED = [
    re.compile(rf"{_KIND}{_UUID}\D+?(?P<major>{_NUMBER})\D+?(?P<minor>{_NUMBER})\W*"),
    re.compile(rf"(?P<major>-?\d{{1,5}})[-:_/ ]+?(?P<minor>{_NUMBER})"),
    re.compile(
        _KIND + r"(?:0x)?(?P<namespace>[0-9a-f]{20})[\W_]+(?:0x)?(?P<instance>[0-9a-f]{12})"
    ),
]
# A service's four digits, written out as a whole UUID.
_LONG_SERVICE = re.compile(r"0000(.{4})00001000800000805f9b34fb")
# Apple's company number, type and length; AltBeacon's mark; Eddystone's service and frame type.
_IBEACON_PACKET = re.compile(r"(?:^|4c00|^004c)0215(.{32})(.{4})(.{4})|beac(.{32})(.{4})(.{4})...")
_EDDYSTONE_PACKET = re.compile(r"(?:16aafe|^aafe|^feaa|^(?=.{36}(?:0000)?$))00..(.{20})(.{12})")


def part_in_heading(heading: str) -> str | None:
    """Which part a column with this heading holds, if any."""
    key = split_heading(heading)[0]
    return found[1] if (found := _PART_HEADING.fullmatch(key)) else _NUMBERED_PARTS.get(key)


def is_packet_heading(heading: str) -> bool:
    """Whether a column with this heading holds raw advertisements, in hexadecimal."""
    return bool(_PACKET_HEADING.fullmatch(split_heading(heading)[0]))


def identity_parts(labels: pd.DataFrame) -> pd.DataFrame:
    """The `PARTS` for each row of a table of texts. Columns of their own come first."""
    parts = pd.DataFrame("", labels.index, PARTS, dtype=object)

    def fill(part: str, values: pd.Series) -> None:
        parts[part] = parts[part].where(parts[part] != "", values)

    others = []
    for heading, texts in labels.items():
        if part := part_in_heading(heading):
            fill(part, texts.map({text: one_spelling(part, text) for text in texts.unique()}))
        else:
            others.append(heading)
    for heading in others:
        parse = _parts_in_packet if is_packet_heading(heading) else parts_in_name
        found = {text: parse(text) for text in labels[heading].unique()}
        is_open = (parts["minor"] == "") & (parts["instance"] == "")
        for part in {part for each in found.values() for part in each}:
            spelt = {text: one_spelling(part, each.get(part, "")) for text, each in found.items()}
            fill(part, labels[heading].map(spelt).where(is_open, ""))
    return parts


def one_spelling(part: str, text: str) -> str:
    """A part as it is compared: major and minor in decimal, and the others in bare hexadecimal."""
    text = text.strip().lower().removesuffix(".0")
    if part in ("major", "minor"):
        if re.fullmatch(r"0x[0-9a-f]{1,4}", text):
            return str(int(text, 16))
        if not re.fullmatch(r"-?\d{1,9}", text):
            return text.strip("-")
        # A logger that reads the two bytes with a sign writes 41000 as -24536.
        return str(int(text) % 2**16 if text.startswith("-") else int(text))
    bare = re.sub(r"^0x|[\W_]", "", text)
    # A spreadsheet drops the leading zeros of an instance such as 000000000012.
    return bare.zfill(12) if bare and part == "instance" else bare


def describe(parts: Mapping[str, str] | pd.Series) -> str:
    """One row of parts for a message, such as "uuid f7826da6… major 1 minor 3"."""
    short = {part: text[:8] + "…" if len(text) > 12 else text for part, text in parts.items()}
    return " ".join(f"{part} {text}" for part, text in short.items() if text)


def parts_in_name(name: str) -> dict[str, str]:
    """The parts of an identity that are joined in one text, if any."""
    found = (pattern.fullmatch(name.lower()) for pattern in _JOINED)
    return next((match.groupdict() for match in found if match), {})


def _parts_in_packet(packet: str) -> dict[str, str]:
    """From hexadecimal digits, or from several services' entries of uuid:digits, joined by bars."""
    for entry in packet.lower().split("|"):
        digits = _LONG_SERVICE.sub(r"\1", re.sub(r"0x|[^0-9a-f]", "", entry))
        if found := _IBEACON_PACKET.search(digits):
            uuid, major, minor = filter(None, found.groups())
            return {"uuid": uuid, "major": f"0x{major}", "minor": f"0x{minor}"}
        if found := _EDDYSTONE_PACKET.search(digits):
            return {"namespace": found[1], "instance": found[2]}
    return {}
