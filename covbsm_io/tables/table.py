"""Tables as people save them: find the header, then read columns as text, numbers or metres.

table = read_table(path, {"x": ["easting"], "y": ["northing"]}, optional={"id": ["name"]})
xy = table.metres("x", "y")
ids = table.text("id") if "id" in table else None
"""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from covbsm_io.cells import METRES, UNITS, parse_numbers
from covbsm_io.tables.notes import Notes
from covbsm_io.tables.raw_tables import RawTable, Row, raw_tables
from covbsm_utils.errors import InputError, check_choice
from covbsm_utils.files import PathLike
from covbsm_utils.geometry import MAX_COORDINATE_M, Bools, Floats, Ints
from covbsm_utils.text import format_list

Names = Mapping[str, Sequence[str]]
MAX_CELLS = 100_000_000
_HEADER_ROWS = 200
_FILLER_WORDS = re.compile(r"pos(e|ition)?|[ck]oord\w*|loc(ation)?|value|field|in")
_TOTAL = re.compile(r"(grand )?totals?:?|sum(me)?:?|gesamt:?", re.IGNORECASE)
# Text that a spreadsheet would run as a formula, with or without a protecting apostrophe.
_FORMULA = re.compile(r"['\s]*[=+\-@]")


class NoHeaderError(InputError):
    """No row of a file names the columns that were asked for."""


@dataclass(frozen=True, eq=False)
class Table:
    """The cells under a header, as text, with each row's number in the file.

    A column is named as it was asked for in `read_table`, or by its position.
    """

    name: str
    header: list[str]
    columns: dict[str, int]
    cells: NDArray[np.object_]
    rows: Ints
    delimiter: str
    notes: Notes = field(default_factory=Notes)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def __len__(self) -> int:
        return len(self.rows)

    def heading(self, column: str | int) -> str:
        """A column's name as the file has it."""
        return self.header[self._position(column)]

    def find(self, names: Iterable[str]) -> list[int]:
        """The positions of all columns that have one of these names, in the names' order."""
        found = match_columns(self.header, {name: [] for name in names})
        return [position for positions in found.values() for position in positions]

    def where(self, keep: Bools | slice) -> "Table":
        """The rows for which `keep` is true."""
        return replace(self, cells=self.cells[keep], rows=self.rows[keep])

    def text(self, column: str | int) -> NDArray[np.object_]:
        """A column as trimmed text, with "" for an empty cell."""
        return np.asarray(self.labels(column), object)

    def labels(self, column: str | int) -> pd.Categorical:
        """A column's `text` as categories."""
        codes, distinct = pd.factorize(self.cells[:, self._position(column)])
        merged, texts = pd.factorize(np.array([clean_text(cell) for cell in distinct], object))
        return pd.Categorical.from_codes(merged[codes], pd.Index(texts, dtype=object))

    def numbers(
        self,
        *columns: str | int,
        blank: bool = False,
        units: Mapping[str, float] | None = None,
        scale: float = 1.0,
    ) -> Floats:
        """Columns that share a decimal mark, as an array of one row for each of the table's.

        With `blank`, an empty cell is NaN. `units` gives the factor of each unit that a cell or
        a heading may state, and `scale` that of numbers without one.
        """
        units = units or {}
        factors = np.array([units.get(split_heading(self.heading(c))[1], scale) for c in columns])
        cells = self.cells[:, [self._position(column) for column in columns]]
        values, stated, faults = parse_numbers(cells, units, self.delimiter, factors.min() < 0.02)
        if not blank:
            faults["Give a number."] = np.isnan(values)
        for remedy, wrong in faults.items():
            if wrong.any():
                first = int(np.argmax(wrong)) % len(columns)
                self.refuse(wrong[:, first], columns[first], remedy)
        # Dividing by 1000 is correctly rounded, and multiplying by 0.001 is not.
        return values / (1 / np.where(np.isnan(stated), factors, stated))

    def metres(self, *columns: str | int, units: str | None = None, blank: bool = False) -> Floats:
        """Lengths in metres. Where a heading states no unit, its neighbours' or `units` counts."""
        stated = [self.unit(column, METRES) for column in columns]
        given = check_choice("units", "m" if units is None else units, METRES)
        scale = METRES[next(filter(None, stated), given)]
        values = self.numbers(*columns, blank=blank, units=METRES, scale=scale)
        for column, far in zip(columns, (np.abs(values) >= MAX_COORDINATE_M).T, strict=True):
            self.refuse(far, column, "That is too large. Check the number and its unit.")
        return values

    def unit(self, column: str | int, allowed: Mapping[str, float]) -> str:
        """The unit in a column's heading, or ""."""
        unit = split_heading(self.heading(column))[1]
        if unit and unit not in allowed:
            raise InputError(
                f"{self.name}: the column {self.heading(column)!r} is in {unit}, which cannot be "
                f"used here. Give it in {', '.join(list(allowed)[:4])}."
            )
        return unit

    def refuse(self, wrong: Bools | pd.Series, column: str | int, remedy: str) -> None:
        """Raise an InputError for the first row in which `wrong` is true, if there is one."""
        if np.any(wrong):
            row = int(np.argmax(wrong))
            cell = self.cells[row, self._position(column)].strip()
            raise InputError(
                f"{self.name}, row {self.rows[row]}: {self.heading(column)} is "
                f"{repr(cell[:60]) if cell else 'empty'}. {remedy}"
            )

    def warn(self, message: str) -> None:
        """Tell the user what was left out of this table, or how it was interpreted."""
        self.notes.warn(f"{Path(self.name).name}: {message}")

    def warn_skipped(self, skipped: Bools, missing: str) -> None:
        """Tell the user which rows were skipped because they have no `missing`."""
        rows = format_list(self.rows[skipped])
        if skipped.sum() == 1:
            self.warn(f"Row {rows} has no {missing}, and was skipped.")
        else:
            self.warn(f"Rows {rows} have no {missing}, and were skipped.")

    def _position(self, column: str | int) -> int:
        return self.columns[column] if isinstance(column, str) else column


def read_table(
    path: PathLike,
    required: Names,
    optional: Names | None = None,
    *,
    is_header: Callable[[list[str]], bool] = bool,
    notes: Notes | None = None,
) -> Table:
    """The table in a CSV or xlsx file whose header has the `required` columns.

    Both mappings go from a column's name to its other names, best first. Case, spacing,
    punctuation, a unit and words such as "position" play no part in a name. `is_header` is a
    further test of the header, and `notes` collects the table's warnings.
    """
    found: list[tuple[RawTable, list[str], Iterable[Row]]] = []
    best_guess: tuple[int, int, list[str]] = (0, 0, [])
    first_error = None
    for raw in raw_tables(path):
        try:
            for _, row in itertools.islice((r for r in raw.rows if any(r[1])), _HEADER_ROWS):
                matches = len(match_columns(row, required))
                if matches == len(required) and is_header(row):
                    found.append((raw, row, raw.rows))
                    break
                best_guess = max(best_guess, (matches, len(row), row), key=lambda seen: seen[:2])
        except InputError as error:
            first_error = first_error or error
        if found and raw.delimiter:
            break
    if not found:
        missing = [name for name in required if name not in match_columns(best_guess[2], required)]
        raise first_error or NoHeaderError(
            f"{path} has no column {format_list(missing, 'or')}. The row most like a header has "
            f"{format_list([repr(cell.strip()[:30]) for cell in best_guess[2]]) or 'nothing'}. "
            f"Put a row above the data that names the columns {format_list(required)}."
        )
    raw, header, rows = found[0]
    header = [cell.strip() for cell in header]
    columns = {}
    for name, positions in match_columns(header, {**required, **(optional or {})}).items():
        if len(positions) > 1:
            duplicates = format_list([repr(header[position]) for position in positions])
            raise InputError(
                f"{raw.name}: {duplicates} could each be {name}. Keep only one of them."
            )
        columns[name] = positions[0]
    cells, lines = _data_rows(raw, header, rows)
    table = Table(raw.name, header, columns, cells, lines, raw.delimiter, notes or Notes())
    table = _handle_units_and_totals_rows(table)
    if len(found) > 1:
        table.warn(
            "later sheets also have such a table, and were skipped. "
            "To read another sheet, move it to the front."
        )
    return table


def _handle_units_and_totals_rows(table: Table) -> Table:
    """Move a row of units into the header, and drop a last row of totals."""
    units = [str(cell).strip("()[] -").lower() for cell in table.cells[:1].flat]
    if units and all(unit in UNITS or not unit for unit in units):
        header = [f"{a} ({b})" if b else a for a, b in zip(table.header, units, strict=False)]
        table = replace(table.where(slice(1, None)), header=header)
    if len(table) > 1 and _TOTAL.fullmatch(table.cells[-1, 0].strip()):
        table.warn(f"row {table.rows[-1]} holds totals, and was skipped.")
        table = table.where(slice(-1))
    return table


def match_columns(header: list[str], names: Names) -> dict[str, list[int]]:
    """For each wanted name, the positions of the columns with its best matching heading."""
    keys = [split_heading(cell)[0] for cell in header]
    found: dict[str, list[int]] = {}
    for name, others in names.items():
        wanted = (split_heading(other)[0] for other in [name, *others])
        if key := next((key for key in wanted if key in keys), None):
            found[name] = [position for position, have in enumerate(keys) if have == key]
    return found


def _data_rows(
    raw: RawTable, header: list[str], rows: Iterable[Row]
) -> tuple[NDArray[np.object_], Ints]:
    """The cells under the header and their row numbers, without empty rows and comments."""
    width = max(position for position, cell in enumerate(header) if cell) + 1
    cells: list[str] = []
    lines: list[int] = []
    shared: dict[str, str] = {}
    for line, row in rows:
        start = row[0].lstrip("\ufeff ") if row else ""
        if not start or start[0] in "#`" or start == header[0]:
            # Empty rows, comments, a chat's code fence, and the header again in joined logs.
            trimmed = [cell.strip().lstrip("\ufeff") for cell in row]
            comment = start.startswith(("#", "```")) and not re.search(r"\d", "".join(row[1:]))
            if not any(trimmed) or comment or trimmed[:width] == header[:width]:
                continue
        if len(row) != width:
            if raw.delimiter and "".join(row[len(header) :]).strip():
                raise InputError(
                    f"{raw.name}, row {line} has {len(row)} cells, and the header has {width}. "
                    f"Name every column, and put quotes around a cell with {raw.delimiter!r} "
                    "in it, such as a decimal comma."
                )
            row = row[:width] + [""] * (width - len(row))
        # Logs repeat the same few texts, and one copy of each saves most of the memory.
        cells.extend(map(shared.setdefault, row, row))
        lines.append(line)
        if len(shared) > 50_000:
            shared.clear()
        if len(cells) > MAX_CELLS:
            raise InputError(f"{raw.name} has more than {MAX_CELLS:,} cells. Split the file.")
    return np.array(cells, object).reshape(-1, width), np.array(lines, int)


def split_heading(heading: str) -> tuple[str, str]:
    """A column's name reduced to its letters and digits, and its unit: x and mm from X-Pos [mm]."""
    text = unicodedata.normalize("NFKC", heading[:200]).replace("dB", "db")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold().replace("°", " deg")
    name, *remark = re.split(r"[(\[]", text, maxsplit=1)
    words = re.findall(r"[^\W_]+", name)
    units = [word for word in re.findall(r"[^\W_]+", "".join(remark)) if word in UNITS]
    if len(words) > 1 and words[-1] in UNITS:
        units.append(words.pop())
    kept = [word for word in words if not _FILLER_WORDS.fullmatch(word)]
    return "".join(kept or words), units[-1] if units else ""


def clean_text(cell: str) -> str:
    """A cell's text, trimmed and without the escapes that protect it from spreadsheets."""
    text = unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip()
    if text[:2] == '="' and text[-1] == '"':  # Exports write ="007" so that Excel keeps the zeros.
        return text[2:-1]
    return text[1:] if text[:1] == "'" and _FORMULA.match(text) else text


def csv_text(table: pd.DataFrame) -> str:
    """A table as CSV that `read_table` reads back, and in which a spreadsheet computes nothing.

    Text that starts like a formula gets an apostrophe in front, which reading takes off again.
    """

    def csv_cell(value: object) -> str:
        if not isinstance(value, str):
            return "" if pd.isna(value) else str(value)
        text = f"'{value}" if _FORMULA.match(value) else value
        return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text

    rows = [table.columns, *table.itertuples(index=False)]
    return "".join(",".join(map(csv_cell, row)) + "\n" for row in rows)
