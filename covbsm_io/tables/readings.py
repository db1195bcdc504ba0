"""A logger's table as one row for each reading, whether it is long or wide."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy

from covbsm_io.cells import DBM
from covbsm_io.tables.beacon_list import BeaconList, is_address, naming_columns
from covbsm_io.tables.identities import is_packet_heading
from covbsm_io.tables.matching import Named, name_beacons
from covbsm_io.tables.sites import FLOORS, GIVE_POSITIONS, Z, coordinates
from covbsm_io.tables.strengths import read_strengths, strength_columns
from covbsm_io.tables.table import Table
from covbsm_io.tables.times import Clock, seconds, spread_coarse_times
from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.building.floors import canonical_level
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Bools, Floats
from covbsm_utils.text import format_list

COLUMNS = {
    "time": [
        *("timestamp", "ts", "t", "datetime", "stamp", "unix time", "unix timestamp", "epoch"),
        *("epoch time", "time utc", "timestamp utc", "utc", "device time", "local time", "elapsed"),
        *("elapsed time", "zeit", "zeitstempel", "uhrzeit", "elapsed realtime", "seconds elapsed"),
        *("uptime", "seconds", "millis", "nanos", "date"),
    ],
    "date": ["datum"],
    "device": [
        *("phone", "phone id", "receiver", "receiver id", "scanner", "device id", "device name"),
        *("device model", "phone model", "model"),
    ],
    "track": ["track id", "walk", "walk id", "run", "run id", "trajectory", "session"],
    "floor": ["storey", "story"],
    **Z,
}
# Where tags move and receivers listen: what a log calls the one, and the other.
NODES = [
    f"{name}{part}"
    for name in ("node", "gateway", "receiver", "scanner")
    for part in ("", " id", " mac", " address", " name")
]
TAGS = ["device", "device id", "tag", "tag id", "tag mac", "device mac", "device address"]
_RSSI_AFFIX = re.compile(r"^rssi?[\W_]*|[\W_]*rssi?$", re.IGNORECASE)
_DBM_SUFFIX = re.compile(r"[\W_]+dbm?\W*$", re.IGNORECASE)


@dataclass(frozen=True)
class Log:
    """A log's readings, with x and y of NaN where a row has none.

    `noted` has the positions that the log does give, if some readings have to be placed by them.
    """

    readings: pd.DataFrame
    noted: pd.DataFrame | None
    clock: Clock


def read_log(
    table: Table,
    listed: BeaconList,
    units: str | None,
    time_units: str | None,
    plan: FloorPlan | None,
    near_s: float | None = None,
) -> Log:
    """Read a long or a wide table. `near_s` is about when the walk was, if that is known."""
    if len(table) == 0:
        raise InputError(f"{table.name} has no readings under its header.")
    table, places = _usable_rows(table, units, plan)
    table, nodes = _with_fixed_receivers(table, listed)
    places = places.assign(**walk_labels(table), **floor_labels(table, listed))
    named = nodes or _long_table_beacons(table, listed)
    columns = {} if named and named.how else beacon_columns(table.header, listed, table.columns)
    if columns:
        rssi = table.numbers(*columns, blank=True, units=DBM)
        named = _name_beacons(table, {"heading": pd.Categorical(list(columns.values()))}, listed)
        is_scan, is_heard = np.ones(len(table), bool), (rssi < 0).any(axis=1)
        source = f"the RSSI from a column for each beacon, by its {format_list(named.how)}"
    elif named:
        places["beacon"] = named.beacon
        if "device" in places and not nodes and _device_is_the_beacon(table, places):
            del places["device"]
        column, rssi = read_strengths(table, named.beacon)
        is_scan, is_heard = ~np.isnan(rssi) | places["beacon"].notna().to_numpy(), rssi < 0
        if "device" in places and (is_blank := np.isnan(rssi)).any():
            # A row with nothing but the phone's name is a silent scan, and of no stranger.
            is_blank &= np.asarray(named.beacon, object) == table.text("device")
            places["beacon"] = places["beacon"].mask(is_blank & ~named.beacon.isin(listed.ids))
        source = f"the RSSI from {table.heading(column)!r}; the beacon from "
        source += format_list(named.how)
    else:
        raise InputError(
            f"{table.name} has neither the columns beacon and rssi, nor a column for each beacon "
            f"({format_list(listed.ids, most=4)}). Its columns are "
            f"{format_list(table.header)}. Rename them."
        )
    for doubt in named.doubts:
        table.warn(doubt)
    used = [f"{name} from {table.heading(name)!r}" for name in ("time", *places) if name in table]
    table.notes.add(f"{Path(table.name).name}: took {'; '.join([*used, source])}.")

    places["time"] = time = _times(table, places, time_units, near_s)
    has_position = places["x"].notna().to_numpy()
    noted = None if has_position.all() else places[has_position]
    if has_position[is_heard].sum() < is_heard.sum() / 2:
        is_scan &= is_heard | ~has_position  # A position alone is a mark here, and no silent scan.
    else:
        is_scan |= has_position
    if not is_scan.all():
        places, rssi = places[is_scan], rssi[is_scan]
    readings = _wide_to_long(places, rssi, named, listed) if columns else places.assign(rssi=rssi)
    return Log(readings.reset_index(drop=True), noted, Clock.of(table, np.asarray(time)))


def floor_labels(table: Table, listed: BeaconList) -> dict[str, pd.Categorical]:
    """The column level, if the beacons have levels. If not, several floors are refused."""
    known = set(map(canonical_level, listed.levels))
    # To some loggers, "level" is the strength of the signal.
    columns = [table.columns["floor"]] if "floor" in table else []
    columns += [
        column
        for column in table.find(FLOORS)
        if known & set(map(canonical_level, set(table.text(column))))
    ]
    if not columns:
        return {}
    if known:
        return {"level": table.labels(columns[0])}
    if len(floors := sorted(set(table.text(columns[0])) - {""})) > 1:
        raise InputError(
            f"{table.name} covers the floors {format_list(floors)}. Keep one floor's rows, or give "
            "the list of beacons the column level too."
        )
    return {}


def walk_labels(table: Table) -> dict[str, pd.Categorical]:
    """The columns device and track, as far as the table has them."""
    return {label: table.labels(label) for label in ("device", "track") if label in table}


def _usable_rows(
    table: Table, units: str | None, plan: FloorPlan | None
) -> tuple[Table, pd.DataFrame]:
    """The rows that have a position, or a time by which to get one, and their x, y and z."""
    places = pd.DataFrame(np.nan, range(len(table)), ["x", "y"])
    if "x" in table:
        places = pd.DataFrame(coordinates(table, units, plan, blank=True))
    has_x, has_y = places[["x", "y"]].notna().to_numpy().T
    usable: Bools = has_x & has_y
    if "x" in table and not usable.any():
        raise InputError(f"{table.name} has no row with a position. {GIVE_POSITIONS}")
    if "time" in table:
        usable = (has_x == has_y) & (table.cells[:, table.columns["time"]] != "")
    if not usable.any():
        raise InputError(f"{table.name} has no row with a position and a time. Fill them in.")
    if usable.all():
        return table, places
    table.warn_skipped(~usable, "position or no time" if "x" in table else "time")
    return table.where(usable), places[usable].reset_index(drop=True)


def _with_fixed_receivers(table: Table, listed: BeaconList) -> tuple[Table, Named | None]:
    """If the list is of the log's receivers: the table with the tag as device, and each row's."""
    columns = table.find(NODES)
    if not columns or not strength_columns(table.header):
        return table, None
    nodes = _name_beacons(table, {table.heading(c): table.labels(c) for c in columns}, listed)
    tags = table.find(TAGS)
    senders = [column for column in naming_columns(table.header) if column not in tags]
    if not nodes.how:
        return table, None
    # Phones and beacons may both be numbered from 1. Then the beacons are the listed ones.
    if naming := senders or tags * (not table.find(NODES[:10])):
        sent = _name_beacons(table, {table.heading(c): table.labels(c) for c in naming}, listed)
        if _listed_count(sent, listed) >= _listed_count(nodes, listed) + (not senders):
            return table, None
    own = {name: column for name, column in table.columns.items() if name != "device"}
    moving = {"device": [*tags, *senders][0]} if tags or senders else {}
    return replace(table, columns=own | moving), nodes


def _listed_count(named: Named, listed: BeaconList) -> int:
    return len(set(named.beacon.categories) & set(listed.ids))


def _long_table_beacons(table: Table, listed: BeaconList) -> Named | None:
    """Each row's beacon, if the table has columns for the beacon and the RSSI."""
    columns = naming_columns(table.header)
    if not columns or not strength_columns(table.header):
        return None
    # A long column in which nearly every row differs counts the rows, and names nobody.
    sample = table.cells[:20_000]
    naming = [
        column
        for column in columns
        if len(set(sample[:, column])) < 18_000 or is_packet_heading(table.heading(column))
    ]
    labels = {table.heading(column): table.labels(column) for column in naming or columns}
    return _name_beacons(table, labels, listed)


def _name_beacons(table: Table, labels: dict[str, pd.Categorical], listed: BeaconList) -> Named:
    try:
        return name_beacons(labels, listed)
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None


def _device_is_the_beacon(table: Table, readings: pd.DataFrame) -> bool:
    """Whether the column "device" names beacons: no beacon is heard by two devices.

    Nor is it by two phones in different wings. But those hear several each, and only a name or a
    model is shared by several beacons.
    """
    pairs = readings[["beacon", "device"]].drop_duplicates().dropna()
    is_shared = re.search("name|model", table.heading("device"), re.IGNORECASE)
    is_own = is_shared or pairs["device"].value_counts().median() <= 1
    return bool(is_own and pairs["beacon"].is_unique and pairs["device"].nunique() > 1)


def _times(
    table: Table, places: pd.DataFrame, units: str | None, near_s: float | None
) -> Floats | pd.Series:
    """Each row's time in seconds. Without a column of times, the scans are numbered."""
    keys = [name for name in ("track", "device", "beacon") if name in places]

    def grouped(by: list[str | pd.Series]) -> DataFrameGroupBy:
        return places.groupby(by, sort=False, dropna=False, observed=True)

    if "time" in table:
        series = grouped([*keys]).ngroup().to_numpy() if keys else np.zeros(len(table), int)
        time = seconds(table, places[["x", "y"]].to_numpy(), series, units, near_s)
        return spread_coarse_times(table, places.assign(time=time, series=series))
    if "beacon" not in places:
        table.warn("there is no column time, so each row is one scan.")
        return np.arange(len(table), dtype=float)
    table.warn("there is no column time, so a scan is one reading of each beacon at one place.")
    repeat_number = grouped([*keys, "x", "y"]).cumcount()
    return grouped([*keys[:-1], "x", "y", repeat_number]).ngroup().astype(float)


def beacon_columns(header: list[str], listed: BeaconList, taken: dict[str, int]) -> dict[int, str]:
    """The names in a wide table's headings by position: listed beacons, and then others."""
    spellings = {
        position: [heading, short := _DBM_SUFFIX.sub("", heading), _RSSI_AFFIX.sub("", short)]
        for position, heading in enumerate(header)
        if position not in taken.values()
    }
    texts = [text for each in spellings.values() for text in each]
    is_known = np.any([rows >= 0 for rows in listed.rows_of(texts).values()], axis=0)
    known = {text for text, found in zip(texts, is_known, strict=True) if found}
    names = {
        position: name
        for position, each in spellings.items()
        if (name := next(filter(known.__contains__, each), each[-1]))
    }
    if not names:
        return {}
    beacons = name_beacons({"heading": pd.Categorical(list(names.values()))}, listed).beacon
    ours = [p for p, is_listed in zip(names, beacons.isin(listed.ids), strict=True) if is_listed]

    def heading_pattern(position: int) -> str:
        heading, without_unit, bare_name = spellings[position]
        is_marked = is_address(heading) or bare_name != without_unit
        return "rssi" if is_marked else re.sub(r"\d+", "0", heading)

    patterns = {"rssi", *map(heading_pattern, ours)}
    alike = [position for position in names if heading_pattern(position) in patterns]
    return {position: names[position] for position in [*ours, *alike]} if ours else {}


def _wide_to_long(
    places: pd.DataFrame, rssi: Floats, named: Named, listed: BeaconList
) -> pd.DataFrame:
    """Turn a table with a column for each beacon into one with a row for each reading."""
    known = named.beacon.isin(listed.ids)
    keep = np.where(known, ~np.isnan(rssi), rssi < 0)
    # A row in which no listed beacon is heard is a scan too. The listed columns come first.
    keep[~keep[:, known].any(axis=1), 0] = True
    row, column = np.nonzero(keep)
    return places.take(row).assign(beacon=named.beacon.take(column), rssi=rssi[keep])
