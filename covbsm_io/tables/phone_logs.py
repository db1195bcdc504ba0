"""Open a log of readings as a table, be it a plain table or a phone app's own export."""

import csv
import io
import json
import re
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from covbsm_io.tables.notes import Notes
from covbsm_io.tables.table import Table
from covbsm_utils.errors import InputError
from covbsm_utils.files import MAX_FILE_MB, PathLike, read_bytes, read_text

Record = dict[str, str]
_SENSOR_LOGGER = ["time", "id", "name", "rssi", "manufacturerData", "advertisement", "serviceData"]
# The fields of a line "BLE4;time;…", in the app's versions from the newest to the oldest.
_BLE4_FIELDS = {
    r"iBeacon(;[^;]*){6}": ["kind", "mac", "rssi", "power", "major", "minor", "uuid"],
    r"iBeacon(;[^;]*){4}": ["kind", "mac", "rssi", "major", "minor"],
    r"Eddystone(;[^;]*){3,}": ["kind", "mac", "rssi", "instance"],
    r"\d+;\d+;-\d+": ["major", "minor", "rssi"],
}
_GET_SENSOR_DATA = ["time (s)", "mac", "rssi", "uuid", "major", "minor", "instance"]


def read_app_export(path: PathLike, notes: Notes) -> Table | None:
    """The Bluetooth readings in an export of Sensor Logger or GetSensorData; else None."""
    file = Path(path)
    if file.is_dir():
        parts = (part for part in sorted(file.glob("*.csv")) if _is_bluetooth(part.name))
        records = [record for part in parts for record in _csv_records(path, read_text(part))]
        return _sensor_logger(path, records, notes) if records else None
    try:
        with file.open("rb") as opened:
            start = opened.read(400)
    except OSError:
        return None  # The reader of plain tables names the cause.
    if start.startswith(b"PK\x03\x04"):
        zipped = _zipped_records(path)
        return None if zipped is None else _sensor_logger(path, zipped, notes)
    # Only the ASCII letters count here, so that the encoding does not matter.
    start = re.sub(rb"[^!-~]", b"", start)
    if start.startswith(b"[{"):
        return _sensor_logger(path, _json_records(path), notes)
    if re.match(rb"\W*LogFilecreatedbythe\W?GetSensorData", start):
        return _get_sensor_data(path, notes)
    return None


def _is_bluetooth(name: str) -> bool:
    return bool(re.fullmatch(r"bluetooth.*\.csv", Path(name).name, re.IGNORECASE))


def _csv_records(path: PathLike, text: str) -> list[Record]:
    try:
        return list(csv.DictReader(io.StringIO(text), restval=""))
    except csv.Error as error:
        raise InputError(f"{path} is damaged ({error}). Export the recording again.") from error


def _zipped_records(path: PathLike) -> list[Record] | None:
    """The rows of a zip's Bluetooth tables, or None if it is no zip of CSV files."""
    content = read_bytes(path)
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if not any(name.lower().endswith(".csv") for name in archive.namelist()):
            return None
        parts = [part for part in archive.filelist if _is_bluetooth(part.filename)]
        if sum(part.file_size for part in parts) > MAX_FILE_MB * 1e6:
            raise InputError(f"{path} unpacks to more than {MAX_FILE_MB} MB. Record less.")
        texts = [archive.read(part).decode("utf-8-sig", "replace") for part in parts]
    except InputError:
        raise
    except Exception as error:  # zipfile passes on whatever its decompressors raise.
        raise InputError(f"{path} is damaged, or was cut off. Export or save it again.") from error
    return [record for text in texts for record in _csv_records(path, text)]


def _json_records(path: PathLike) -> list[Record]:
    text = read_text(path)
    try:
        records = json.loads(text, parse_int=str, parse_float=str)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}). Export the recording again.") from error
    return [
        {key: value for key, value in record.items() if isinstance(value, str)}
        for record in records
        if isinstance(record, dict) and str(record.get("sensor")).lower().startswith("bluetooth")
    ]


def _sensor_logger(path: PathLike, records: list[Record], notes: Notes) -> Table:
    """Sensor Logger's readings. It keeps the beacons' names in records of their own."""
    names = {r.get("id"): name for r in records if (name := r.get("localName") or r.get("name"))}
    readings = (
        (number, record | {"name": names.get(record.get("id"), "")})
        for number, record in enumerate(records, 1)
        if "rssi" in record
    )
    return _table(path, "Sensor Logger", _SENSOR_LOGGER, readings, notes)


def _get_sensor_data(path: PathLike, notes: Notes) -> Table:
    """GetSensorData's readings. Its times count from the date in the file's comments."""
    text = read_text(path)
    start_s = _creation_time(text[:2000])

    def readings() -> Iterator[tuple[int, Record]]:
        lines = text.rstrip().split("\n")
        for number, line in enumerate(lines, 1):
            if not line.startswith("BLE4;"):
                continue
            time, _, rest = line[5:].strip().rstrip(";").partition(";")
            fields = next((f for form, f in _BLE4_FIELDS.items() if re.fullmatch(form, rest)), None)
            if fields and re.fullmatch(r"\d+\.?\d*", time):
                record = dict(zip(fields, rest.split(";"), strict=False))
                yield number, record | {"time (s)": f"{start_s + float(time):.3f}"}
            elif number < len(lines):  # The last line is cut off if the app was closed.
                raise InputError(f"{path}, row {number} is not a whole reading. Remove it.")

    return _table(path, "GetSensorData", _GET_SENSOR_DATA, readings(), notes)


def _creation_time(comments: str) -> float:
    """The seconds since 1970 in "Fri May 17 09:30:01 GMT+02:00 2024"; or 0 if there is no date.

    A zone's abbreviation can stand for several zones, so it is left for the positions to settle.
    """
    found = re.search(r"creation: \w+ (\w+ \d+ [\d:]+) [A-Z]*([+-][\d:]+)? (\d{4})", comments)
    if not found:
        return 0.0
    written = f"{found[1]} {found[3]} {found[2] or '+00:00'}"
    time = pd.to_datetime(written, format="%b %d %H:%M:%S %Y %z", errors="coerce")
    return 0.0 if pd.isna(time) else time.timestamp()


def _table(
    path: PathLike,
    app: str,
    header: list[str],
    records: Iterable[tuple[int, Record]],
    notes: Notes,
) -> Table:
    """Numbered records as a table whose first column is the time."""
    rows = {number: [record.get(name, "") for name in header] for number, record in records}
    if not rows:
        raise InputError(
            f"{path} has no Bluetooth readings in the form that {app} writes. Switch Bluetooth on "
            "among the app's sensors and record again, or give a CSV file of time, beacon and rssi."
        )
    notes.add(f"{Path(path).name} was read as an export of {app}.")
    cells = np.array(list(rows.values()), object)
    return Table(str(path), header, {"time": 0}, cells, np.array(list(rows)), ",", notes)
