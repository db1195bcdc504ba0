"""The rows of text in a CSV file or an xlsx workbook, before any header is looked for."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from covbsm_utils.errors import InputError
from covbsm_utils.files import MAX_FILE_MB, PathLike, read_bytes, read_text

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell

Row = tuple[int, list[str]]
_OTHER_FORMATS = {b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file", b"%PDF": "a PDF file"}


@dataclass(frozen=True)
class RawTable:
    """One way to read a file as numbered rows: a worksheet, or text split at a delimiter."""

    name: str
    rows: Iterator[Row]
    delimiter: str = ""


def raw_tables(path: PathLike) -> Iterator[RawTable]:
    """Each visible worksheet of a workbook, or a text file under each usual delimiter."""
    content = read_bytes(path)
    if kind := _OTHER_FORMATS.get(content[:4]):
        raise InputError(f"{path} is {kind}. Save the table as xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        yield from _worksheets(path, content)
        return
    del content
    lines = read_text(path).split("\n")
    for delimiter in ",;\t| ":
        yield RawTable(str(path), _text_rows(path, lines, delimiter), delimiter)


def _text_rows(path: PathLike, lines: list[str], delimiter: str) -> Iterator[Row]:
    """Split lines into cells, and give each row the number of its first line."""
    ended = map("{}\n".format, map(str.strip, lines) if delimiter == " " else lines)
    # Strict mode would refuse spaces after a closing quote. To find an unclosed quote without it,
    # a marker line is added at the end: it only goes missing if a quote is still open.
    reader = csv.reader(itertools.chain(ended, "\0"), delimiter=delimiter, skipinitialspace=True)
    start, last = 1, len(lines)
    try:
        for row in reader:
            if reader.line_num > last:
                if row != ["\0"]:
                    raise csv.Error
                return
            yield start, row
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'{path}, row {start}: a cell never ends. Close or remove its opening quote (").'
        ) from None


def _worksheets(path: PathLike, content: bytes) -> list[RawTable]:
    """The visible worksheets of an xlsx file, with formulas replaced by their saved results."""
    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).filelist)
        if unpacked <= MAX_FILE_MB * 1e6:
            found = _workbook_rows(content, results=False)
            if any(c.startswith("=") for rows in found.values() for _, row in rows for c in row):
                # A formula is never computed. Its saved result is used, or else its text.
                for title, results in _workbook_rows(content, results=True).items():
                    written = dict(found[title])
                    for line, row in results:
                        written[line][:] = [a or b for a, b in zip(row, written[line], strict=True)]
            return [
                RawTable(f"{path}, sheet {title!r}", iter(rows)) for title, rows in found.items()
            ]
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise InputError(
            f"{path} is not an xlsx workbook, or is damaged. Save the table as xlsx or CSV."
        ) from error
    raise InputError(f"{path} unpacks to more than {MAX_FILE_MB} MB. Save the one sheet as CSV.")


def _workbook_rows(content: bytes, *, results: bool) -> dict[str, list[Row]]:
    """The rows of each visible worksheet, with the formulas' `results` or else their text."""
    import openpyxl

    found = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which play no part here.
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=results)
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # Some programs state a wrong size.
                rows = ([_cell_text(cell) for cell in row] for row in sheet.iter_rows())
                found[sheet.title] = [(n, row) for n, row in enumerate(rows, 1) if any(row)]
    return found


def _cell_text(cell: "ReadOnlyCell") -> str:
    """A cell as text. The number 7 in the format ``000`` is the id 007."""
    if cell.value is None:
        return ""
    if cell.data_type == "f":
        return str(getattr(cell.value, "text", cell.value))
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return str(cell.value)
