"""What PDFium's interface leaves out: which layers are off, UserUnit, and the sizes of streams.

PDFium saves a copy of a file with every object unpacked, decrypted and spelled in one way, so
patterns are enough to find these entries in the copy.
"""

import ctypes
import io
import re
import zlib
from collections.abc import Iterator
from typing import Any

import pypdfium2 as pdfium
import pypdfium2.raw as raw

from covbsm_utils.errors import InputError

MAX_STREAM_MB = 100
MAX_UNPACKED_MB = 2000
_CHUNK = 1 << 14
_REFERENCE = rb"(\d+) 0 R"
_OBJECT = re.compile(rb"(?<=\n)(\d+) 0 obj\r\n(.*?)(stream\r\n.*?endstream)?\r\nendobj\r\n", re.S)
# The entry that marks a layer which is switched off.
_OFF = b"SwitchedOff"


def check_streams(content: bytes) -> list[str]:
    """Refuse a file whose compressed streams unpack to too much. Returns warnings of damage."""
    total, is_damaged, view, end = 0, b"%%EOF" not in content[-4096:], memoryview(content), 0
    while match := re.compile(rb">>\s{0,9}stream\r?\n(?=[\x08-\x78])").search(content, end):
        entries = content[max(match.start() - 600, 0) : match.start()].rpartition(b" obj")[2]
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
            is_damaged |= b"/Encrypt" not in content[:4096] + content[-4096:]
        total += size
    damaged = "The file is damaged or cut short, so walls may be missing. Export it again."
    return [damaged] if is_damaged else []


def user_unit(document: pdfium.PdfDocument, index: int) -> float:
    """The length of a page's unit in points. Pages larger than 200 inches need another than 1."""
    alone = pdfium.PdfDocument.new()
    alone.import_pages(document, [index])
    objects = _objects(_saved(alone))
    for entries in objects.values():
        if number := re.search(rb"\d*\.?\d+", _entry(entries, b"UserUnit", objects)):
            return float(number[0]) or 1.0
    return 1.0


def with_layers_described(document: pdfium.PdfDocument) -> pdfium.PdfDocument:
    """A copy of the document in which `layers_of` finds every object's layer and its state.

    PDFium shows the entries of a layer that content is marked with, but not the list of those
    that are off, a layer reached through a membership dictionary, or that of a whole form.
    """
    content = _saved(document)
    if b"/OCProperties" not in content:
        return document
    objects = _objects(content)
    names, hidden = _layers(objects)
    spare = max(objects)

    def described(match: re.Match[bytes]) -> bytes:
        nonlocal spare
        number, entries, stream = int(match[1]), match[2], match[3] or b""
        if number in names:
            added = b"/Name" + names[number] + b"/%s %d" % (_OFF, number in hidden)
            return b"%d 0 obj\r\n%s%s>>\r\nendobj\r\n" % (number, entries[:-2], added)
        if b"/Subtype/Form" in entries and (layer := re.search(rb"/OC " + _REFERENCE, entries)):
            # The form moves to a spare number, and one that draws it on its layer takes its place.
            spare += 1
            drawn = b"/OC /L BDC /F Do EMC"
            return (
                b"%d 0 obj\r\n<</Subtype/Form/Length %d/Resources<</XObject<</F %d 0 R>>"
                b"/Properties<</L %s 0 R>>>>>>stream\r\n%s\r\nendstream\r\nendobj\r\n"
                b"%d 0 obj\r\n%s%s\r\nendobj\r\n"
            ) % (number, len(drawn), spare, layer[1], drawn, spare, entries, stream)
        return match[0]

    # Without its table of offsets, which no longer holds, PDFium makes a new one.
    body, trailer = _OBJECT.sub(described, content).rsplit(b"\r\nxref\r\n", 1)
    trailer = re.sub(
        rb"/Size \d+|startxref.*", b"", trailer[trailer.find(b"trailer") :], flags=re.S
    )
    return pdfium.PdfDocument(body + b"\r\n" + trailer)


def _layers(objects: dict[int, bytes]) -> tuple[dict[int, bytes], set[int]]:
    """The layers' names, as PDF strings by object number, and the numbers of those that are off."""

    def listed(entries: bytes, key: bytes) -> list[int]:
        direct = re.search(rb"/%s %s" % (key, _REFERENCE), entries)
        if direct and int(direct[1]) in names:
            return [int(direct[1])]
        return [int(number) for number in re.findall(_REFERENCE, _entry(entries, key, objects))]

    names = {
        number: _entry(entries, b"Name", objects) or b"()"
        for number, entries in objects.items()
        if re.search(rb"/Type/OCG\b", entries)
    }
    catalog = next(entries for entries in objects.values() if b"/OCProperties" in entries)
    default = _entry(_entry(catalog, b"OCProperties", objects), b"D", objects)
    hidden = set(listed(default, b"OFF"))
    if b"/BaseState/OFF" in default:
        hidden |= set(names) - set(listed(default, b"ON"))
    for number, entries in objects.items():
        members = [member for member in listed(entries, b"OCGs") if member in names]
        if members and b"/Type/OCMD" in entries and entries.startswith(b"<<"):
            names[number] = names[members[0]]
            policy = _entry(entries, b"P", objects)
            states = [(member in hidden) == policy.endswith(b"Off") for member in members]
            if not (all if policy.startswith(b"/All") else any)(states):
                hidden.add(number)
    return names, hidden


def _entry(entries: bytes, key: bytes, objects: dict[int, bytes]) -> bytes:
    """The text of the value that `key` has in a dictionary, or of the object that it refers to."""
    if not (found := re.search(rb"/%s(?=[ /(<\[]) ?" % key, entries)):
        return b""
    rest = entries[found.end() :]
    if reference := re.match(_REFERENCE, rest):
        return objects.get(int(reference[1]), b"")
    depth = 0
    for token in re.finditer(rb"\((?:\\.|[^\\)])*\)|<<|>>|<\w*>|[\[\]]|/?[^\s/()<>\[\]]+", rest):
        depth += (token[0] in (b"<<", b"[")) - (token[0] in (b">>", b"]"))
        if depth <= 0:
            return rest[: token.end()]
    return b""


def _saved(document: pdfium.PdfDocument) -> bytes:
    copy = io.BytesIO()
    document.save(copy, flags=raw.FPDF_REMOVE_SECURITY)
    return copy.getvalue()


def _objects(content: bytes) -> dict[int, bytes]:
    """Each object of a saved copy by its number, without its stream."""
    return {int(match[1]): match[2] for match in _OBJECT.finditer(content)}


def layers_of(item: Any) -> Iterator[tuple[str, bool]]:
    """The name of each layer that a page's object is on, outermost first, and whether it is off."""
    for number in range(raw.FPDFPageObj_CountMarks(item)):
        mark, is_off = raw.FPDFPageObj_GetMark(item, number), ctypes.c_int()
        if raw.FPDFPageObjMark_GetParamIntValue(mark, _OFF, is_off):
            buffer, size = (ctypes.c_ubyte * 1024)(), ctypes.c_ulong()
            raw.FPDFPageObjMark_GetParamBlobValue(mark, b"Name", buffer, len(buffer), size)
            yield _decoded(bytes(buffer)[: size.value]), bool(is_off.value)


def _decoded(text: bytes) -> str:
    if text.startswith((b"\xfe\xff", b"\xff\xfe")):
        return text.decode("utf-16", "replace").strip("\0")
    try:
        return text.decode("utf-8-sig").strip("\0")
    except UnicodeError:
        return text.decode("latin-1").strip("\0")


def comment_texts(page: pdfium.PdfPage) -> Iterator[tuple[str, tuple[float, ...]]]:
    """Text boxes, and the comments in which AutoCAD repeats the text that it draws as lines."""

    def entry(comment: Any, key: bytes) -> str:
        buffer = (ctypes.c_ushort * 512)()
        raw.FPDFAnnot_GetStringValue(comment, key, buffer, ctypes.sizeof(buffer))
        return " ".join(bytes(buffer).decode("utf-16-le", "replace").strip("\0").split())

    for number in range(raw.FPDFPage_GetAnnotCount(page)):
        comment, box = raw.FPDFPage_GetAnnot(page, number), raw.FS_RECTF()
        is_text_box = raw.FPDFAnnot_GetSubtype(comment) == raw.FPDF_ANNOT_FREETEXT
        is_text = is_text_box or entry(comment, b"T") == "AutoCAD SHX Text"
        if is_text and raw.FPDFAnnot_GetRect(comment, box):
            yield entry(comment, b"Contents"), (box.left, box.bottom, box.right, box.top)
        raw.FPDFPage_CloseAnnot(comment)
