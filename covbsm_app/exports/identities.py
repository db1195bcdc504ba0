"""What each beacon is set to send: the same in the report, on its label and in beacons.csv."""

import itertools
import re
from uuid import UUID

import numpy as np
import pandas as pd

from covbsm_app.exports.tables import beacon_list
from covbsm_io.tables.beacon_list import is_address, naming_columns
from covbsm_io.tables.identities import IBEACON, identity_parts, part_in_heading
from covbsm_utils.errors import InputError
from covbsm_utils.planning.deployment import Deployment

LARGEST_MAJOR = 65_535


def checked_uuid(uuid: object) -> str:
    """A UUID as 8-4-4-4-12 digits in lower case, however it was written."""
    try:
        return str(UUID(re.sub(r"^0x|[\s:]", "", str(uuid).lower())))
    except ValueError:
        raise InputError(
            "The UUID must be 32 hexadecimal digits, such as "
            f"01234567-89ab-cdef-0123-456789abcdef; not {uuid!r}."
        ) from None


def check_majors(major: int | None, floors: int) -> None:
    """Each floor takes the next major, and all have to fit in 16 bits."""
    if major is not None and major + floors - 1 > LARGEST_MAJOR:
        raise InputError(
            f"Each of the {floors} floors gets its own major, so the first can be at most "
            f"{LARGEST_MAJOR + 1 - floors}, not {major}."
        )


def identities(deployment: Deployment, uuid: str | None, major: int | None) -> pd.DataFrame:
    """A row for each beacon: number, and as text uuid, major and minor; then level and is_own.

    The minor is the number on the map, and each floor has the next major. A part that nobody chose
    is "", which fits any. `is_own` marks the beacons that keep what the user's list says of them.
    """
    levels, details = list(deployment.floors), deployment.site_details
    check_majors(major, len(levels))
    listed = identity_parts(details.assign(id=deployment.beacons["id"].to_numpy()).astype(object))
    table = listed[list(IBEACON)].assign(uuid=listed["uuid"].map(_with_hyphens))
    table.insert(0, "number", deployment.mounting["number"])
    table["level"] = deployment.mounting.get("level", levels[0])
    is_installed = deployment.mounting["id"].isin(deployment.installed)
    table["is_own"] = (listed["minor"] != "") | (is_installed & _has_other_name(deployment, listed))
    own = table[table["is_own"]]
    uuid = uuid or _only(own["uuid"])
    first = major if major is not None else 1 if uuid or len(levels) > 1 else None
    for step, level in enumerate(levels):
        usual = _only(own["major"][own["level"] == level]) if major is None else ""
        usual = usual or ("" if first is None else str(first + step))
        new = table[(table["level"] == level) & ~table["is_own"]]
        rivals = own["major"].isin([usual, ""]) | (usual == "")
        table.loc[new.index, "minor"] = _free_minors(new["number"], set(own["minor"][rivals]))
        to_set = (table["level"] == level) & ~(table["is_own"] & is_installed)
        for part, default in (("uuid", uuid), ("major", usual)):
            table.loc[to_set & (table[part] == ""), part] = default
    return table


def list_with_identities(deployment: Deployment, identity: pd.DataFrame) -> pd.DataFrame:
    """beacons.csv: the positions, the identities, and the other columns of the user's list."""
    table = beacon_list(deployment)
    ours = table.shape[1] - deployment.site_details.shape[1]
    own = without_identity(table.iloc[:, ours:], identity["number"])
    return pd.concat([table.iloc[:, :ours], identity[["number", *IBEACON]], own], axis=1)


def without_identity(details: pd.DataFrame, numbers: pd.Series) -> pd.DataFrame:
    """The user's columns, less those that the identities repeat."""
    repeated = [heading for heading in details if part_in_heading(str(heading)) in IBEACON]
    if "number" in details:
        given = details["number"].to_numpy(object)
        repeated += ["number"] * bool(np.all((given == "") | (given == numbers.astype(str))))
    return details.drop(columns=repeated).rename(columns={"number": "number (your list)"})


def _has_other_name(deployment: Deployment, listed: pd.DataFrame) -> pd.Series:
    """Whether a log can tell a beacon by an address or an Eddystone identity."""
    details = deployment.site_details
    texts = details.iloc[:, naming_columns(details)].assign(id=deployment.mounting["id"])
    texts = texts[[heading for heading in texts if part_in_heading(str(heading)) != "uuid"]]
    return texts.map(is_address).any(axis=1) | (listed["instance"] != "")


def _free_minors(numbers: pd.Series, taken: set[str]) -> list[str]:
    """The numbers themselves, but for any that is taken, the next free one after them all."""
    later = map(str, itertools.count(max(numbers, default=0) + 1))
    free = (minor for minor in later if minor not in taken)
    return [next(free) if minor in taken else minor for minor in map(str, numbers)]


def _only(texts: pd.Series) -> str:
    """The one text that these share, apart from blanks; or else ""."""
    found = set(texts) - {""}
    return found.pop() if len(found) == 1 else ""


def _with_hyphens(uuid: str) -> str:
    return checked_uuid(uuid) if re.fullmatch("[0-9a-f]{32}", uuid) else uuid
