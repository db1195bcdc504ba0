"""What PDFium's interface leaves out: the sizes of streams, and a page's own entries.

pypdf reads those entries from a copy that PDFium has saved. The copy is repaired and decrypted, so
both libraries see the same file, and pypdf needs no further library for AES.
"""

import io
import itertools
import re
import zlib
from collections.abc import Iterator
from typing import Any

import pypdf
import pypdfium2 as pdfium
import pypdfium2.raw as raw
from pypdf.generic import DictionaryObject, NameObject, NullObject

from covbsm_utils.errors import InputError

MAX_STREAM_MB = 100
MAX_UNPACKED_MB = 2000
_CHUNK = 1 << 14
_INHERITED = ("/Resources", "/MediaBox", "/CropBox", "/Rotate")
_STREAM_START = re.compile(rb">>\s{0,9}stream\r?\n(?=[\x08-\x78])")


def open_pdf(content: bytes) -> tuple[pdfium.PdfDocument, pypdf.PdfReader, list[str]]:
    """The file as each of the two libraries has it, and warnings of damage."""
    is_whole = _check_streams(content)
    document, copy = pdfium.PdfDocument(content), io.BytesIO()
    document.save(copy, flags=raw.FPDF_REMOVE_SECURITY)
    if raw.FPDF_GetSecurityHandlerRevision(document) != -1:
        is_whole = _check_streams(copy.getvalue())
    # pypdf's own limit is 75 MB, which one scan can pass. Version 6.18 moved the setting.
    if hasattr(pypdf, "overwrite_configuration"):
        pypdf.overwrite_configuration(maximum_declared_stream_length=copy.tell())
    else:
        pypdf.filters.MAX_DECLARED_STREAM_LENGTH = copy.tell()
    damaged = "The file is damaged or cut short, so walls may be missing. Export it again."
    doubts = [] if is_whole and b"%%EOF" in content[-4096:] else [damaged]
    return document, pypdf.PdfReader(copy), doubts


def _check_streams(content: bytes) -> bool:
    """Refuse a file whose compressed streams unpack to too much. Returns whether all are whole.

    This searches the bytes, because either library unpacks some streams on opening a file.
    """
    total, is_whole, view, end = 0, True, memoryview(content), 0
    while match := _STREAM_START.search(content, end):
        entries = content[end : match.start()].rpartition(b" obj")[2]
        end, size, inflater = match.end(), 0, zlib.decompressobj()
        # Pictures have a limit of their own, in pixels.
        if not re.search(rb"/Filter[\s\[]*/Fl", entries) or re.search(rb"/Image\b", entries):
            continue
        try:
            while not inflater.eof and end < len(content):
                size += len(inflater.decompress(view[end : end + _CHUNK]))
                end += _CHUNK - len(inflater.unused_data)
                if size > MAX_STREAM_MB * 1e6 or total + size > MAX_UNPACKED_MB * 1e6:
                    raise InputError(
                        f"It unpacks to more than {MAX_STREAM_MB} MB in one stream or "
                        f"{MAX_UNPACKED_MB:,} MB in all, which is the limit. Export only the "
                        "floor's walls."
                    )
        except zlib.error:
            is_whole = False
        total += size
    return is_whole


def page_entries(copy: pypdf.PdfReader, index: int) -> pypdf.PageObject:
    """The page with this index in PDFium. pypdf's own list skips pages that are damaged."""

    def pages(node: Any, inherited: dict[str, Any]) -> Iterator[dict[str, Any] | None]:
        if isinstance(kids := entry(node, "/Kids"), list):
            passed_on = inherited | {key: node.raw_get(key) for key in node if key in _INHERITED}
            for kid in kids:
                yield from pages(kid.get_object(), passed_on)
        else:
            yield inherited | node if isinstance(node, dict) else None

    found = next(itertools.islice(pages(copy.root_object["/Pages"], {}), index, None), None)
    if found is None:
        raise InputError(f"Its page {index + 1} is damaged. Export it again, or ask for the DXF.")
    page = pypdf.PageObject(copy)
    page.update(found | {NameObject("/Type"): NameObject("/Page")})
    return page


def user_unit(page: pypdf.PageObject) -> float:
    """The length of a page's unit in points. Pages larger than 200 inches need another than 1."""
    unit = entry(page, "/UserUnit")
    return float(unit) if isinstance(unit, int | float) and unit > 0 else 1.0


def comment_texts(page: pypdf.PageObject) -> Iterator[tuple[str, tuple[float, ...]]]:
    """Text boxes, and the comments in which AutoCAD repeats the text that it draws as lines."""
    for comment in listed(page, "/Annots"):
        words = entry(comment, "/Contents")
        box = tuple(float(x) for x in listed(comment, "/Rect") if isinstance(x, int | float))
        is_text_box = entry(comment, "/Subtype") == "/FreeText"
        is_text = is_text_box or entry(comment, "/T") == "AutoCAD SHX Text"
        if is_text and isinstance(words, str) and len(box) == 4:
            yield " ".join(words[:500].strip("\0").split()), box


def entry(value: Any, *keys: str) -> Any:
    """The value that these keys lead to, or None. In a damaged file it can be of any type."""
    for key in keys:
        value = value[key] if isinstance(value, dict) and key in value else None
    return None if isinstance(value, NullObject) else value


def dictionary(owner: Any, key: str) -> DictionaryObject:
    """An entry that should be a dictionary, or else an empty one."""
    value = entry(owner, key)
    return value if isinstance(value, DictionaryObject) else DictionaryObject()


def listed(owner: Any, key: str) -> list[Any]:
    """The items of an entry that is an array or a single item, without those that are missing."""
    value = entry(owner, key)
    items = [own.get_object() for own in value] if isinstance(value, list) else [value]
    return [item for item in items if item is not None and not isinstance(item, NullObject)]
