"""Read the paths, text and picture of a PDF's page with PDFium. `reader.py` starts `main`."""

import contextlib
import ctypes
import math
import pickle
import sys
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pypdfium2 as pdfium
import pypdfium2.raw as raw

from covbsm_io.pdf import structure
from covbsm_io.pdf.layers import layers_of, with_layers_described
from covbsm_io.sheets.sheet import (
    PICTURE_SIDE,
    SCAN_PIXELS,
    Colour,
    Lines,
    Matrix,
    Paint,
    Sheet,
    Text,
    magnification,
    moved,
    then,
)
from covbsm_utils.errors import InputError

MAX_MEMORY_MB = 1000
MAX_IMAGE_PIXELS = 150_000_000
MAX_PAGE_M = 200
_POINT_MM = 25.4 / 72


class PdfPage(NamedTuple):
    """A page in millimetres, the file's number of pages, and its pixels in BGR order."""

    sheet: Sheet
    count: int  # type: ignore[assignment]
    picture: bytes
    picture_size: tuple[int, int]


def main() -> None:
    """Read a PDF from standard input. Write its page, or else a message, to standard output."""
    # Windows has no such limit, and macOS may refuse it.
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY_MB * 10**6,) * 2)
    found: PdfPage | str
    try:
        found = read_page(sys.stdin.buffer.read(), int(sys.argv[1]))
    except InputError as error:
        found = str(error)
    except MemoryError:
        raise
    except Exception as error:  # Damage shows in many ways.
        found = (
            "It is locked with a password. Open it in a viewer, and save a copy without one."
            if getattr(error, "err_code", 0) in (raw.FPDF_ERR_PASSWORD, raw.FPDF_ERR_SECURITY)
            else "It is not a PDF, or is damaged. Export it again, or ask for the DXF."
        )
    pickle.dump(found, sys.stdout.buffer)


def read_page(content: bytes, number: int) -> PdfPage:
    """Page `number`, counted from 1, or the last page if there are fewer."""
    document, copy, doubts = structure.open_pdf(content)
    index = min(number, len(document)) - 1
    entries = structure.page_entries(copy, index)
    if layers := structure.dictionary(copy.root_object, "/OCProperties"):
        page = pdfium.PdfDocument(with_layers_described(entries, layers))[0]
    else:
        page = document[index]
    unit_mm = _POINT_MM * structure.user_unit(entries)
    left, bottom, right, top = (unit_mm * edge for edge in page.get_bbox())
    # A page is shown turned clockwise by its rotation.
    upright = {
        0: (unit_mm, 0, 0, unit_mm, -left, -bottom),
        90: (0, -unit_mm, unit_mm, 0, -bottom, right),
        180: (-unit_mm, 0, 0, -unit_mm, right, top),
        270: (0, unit_mm, -unit_mm, 0, top, -left),
    }[page.get_rotation()]
    width, height = (unit_mm * side for side in page.get_size())
    if not 1 <= min(width, height) <= max(width, height) <= 1000 * MAX_PAGE_M:
        raise InputError(
            f"Its page measures {width:.4g} × {height:.4g} mm, and the limits are 1 mm and "
            f"{MAX_PAGE_M} m. Export it again on a usual size of paper."
        )
    reader = _ObjectReader(Sheet(width, height, doubts=doubts))
    objects = [raw.FPDFPage_GetObject(page, n) for n in range(raw.FPDFPage_CountObjects(page))]
    _count(objects, reader.sheet)
    for item in objects:
        reader.read(item, upright, "", False, ())
    reader.read_text(page, upright)
    for words, box in structure.comment_texts(entries):
        reader.sheet.texts.append(_boxed(words, box, upright, min))
    per_mm = PICTURE_SIDE / max(width, height)
    if reader.sheet.may_be_scan:
        finest = math.sqrt(reader.image_pixels / reader.sheet.picture_area)
        per_mm = min(finest, math.sqrt(SCAN_PIXELS / width / height), 8 * per_mm)
    columns, rows = max(round(width * per_mm), 1), max(round(height * per_mm), 1)
    return PdfPage(reader.sheet, len(document), _render(page, columns, rows), (columns, rows))


def _count(objects: list[Any], sheet: Sheet) -> None:
    """Refuse a page that is past the limits before its points are read, which takes far longer."""
    sheet.count(len(objects))
    for item in objects:
        if raw.FPDFPageObj_GetType(item) == raw.FPDF_PAGEOBJ_FORM:
            _count(_parts(item), sheet)
        else:
            sheet.count(points=max(raw.FPDFPath_CountSegments(item), 0))


def _parts(form: Any) -> list[Any]:
    return [raw.FPDFFormObj_GetObject(form, n) for n in range(raw.FPDFFormObj_CountObjects(form))]


def _render(page: pdfium.PdfPage, columns: int, rows: int) -> bytes:
    bitmap = pdfium.PdfBitmap.new_native(columns, rows, raw.FPDFBitmap_BGR)
    bitmap.fill_rect((255, 255, 255, 255), 0, 0, columns, rows)
    raw.FPDF_RenderPageBitmap(bitmap, page, 0, 0, columns, rows, 0, 0)
    return bytes(bitmap.buffer)


@dataclass
class _ObjectReader:
    """Walks through a page's objects, and adds them to `sheet`."""

    sheet: Sheet
    image_pixels: int = 0
    # The layer of each text object that is shown, by its address.
    text_layers: dict[int | None, str] = field(default_factory=dict)
    known_clips: dict[tuple[int | None, Matrix], int] = field(default_factory=dict)

    def read(
        self, item: Any, outer: Matrix, layer: str, hidden: bool, clips: tuple[int, ...]
    ) -> None:
        """Read one object. `outer` takes the coordinates of its page or form to the sheet's."""
        for name, is_off in layers_of(item):
            layer, hidden = name, hidden or is_off
        kind = raw.FPDFPageObj_GetType(item)
        if kind == raw.FPDF_PAGEOBJ_TEXT and not hidden:
            self.text_layers[_address(item)] = layer
        own = raw.FS_MATRIX()
        if kind == raw.FPDF_PAGEOBJ_TEXT or not raw.FPDFPageObj_GetMatrix(item, own):
            return
        matrix = then((own.a, own.b, own.c, own.d, own.e, own.f), outer)
        clips += self._clips(item, outer)
        if kind == raw.FPDF_PAGEOBJ_FORM:
            for part in _parts(item):
                self.read(part, matrix, layer, hidden, clips)
        elif kind == raw.FPDF_PAGEOBJ_IMAGE:
            self._count_pixels(item)
            if not hidden:
                self.sheet.add_picture(matrix, layer, clips)
        elif kind == raw.FPDF_PAGEOBJ_PATH:
            self._read_path(item, matrix, layer, hidden, clips)

    def _count_pixels(self, item: Any) -> None:
        columns, rows = ctypes.c_uint(), ctypes.c_uint()
        raw.FPDFImageObj_GetImagePixelSize(item, columns, rows)
        self.image_pixels += columns.value * rows.value
        if self.image_pixels > MAX_IMAGE_PIXELS:
            raise InputError(
                f"Its pictures have more than {MAX_IMAGE_PIXELS:,} pixels, which is the limit. "
                "Scan or export it at a lower resolution."
            )

    def _read_path(
        self, item: Any, matrix: Matrix, layer: str, hidden: bool, clips: tuple[int, ...]
    ) -> None:
        rule, is_stroked, pen = ctypes.c_int(), ctypes.c_int(), ctypes.c_float()
        raw.FPDFPath_GetDrawMode(item, rule, is_stroked)
        raw.FPDFPageObj_GetStrokeWidth(item, pen)
        stroke = _colour(raw.FPDFPageObj_GetStrokeColor, item)[0] if is_stroked.value else None
        fill, opaque = _colour(raw.FPDFPageObj_GetFillColor, item) if rule.value else (None, False)
        dashed = raw.FPDFPageObj_GetDashCount(item) > 0
        even_odd = rule.value == raw.FPDF_FILLMODE_ALTERNATE
        width = pen.value * magnification(matrix)
        count = raw.FPDFPath_CountSegments(item)
        lines = self._lines([raw.FPDFPath_GetPathSegment(item, n) for n in range(count)], matrix)
        paint = Paint(layer, hidden, stroke, width, dashed, fill, opaque, even_odd, clips)
        self.sheet.paths.append((paint, lines))

    def _clips(self, item: Any, outer: Matrix) -> tuple[int, ...]:
        """The rows of `sheet.clips` that clip an object. Many objects share one in memory."""
        clip, rows = raw.FPDFPageObj_GetClipPath(item), []
        for number in range(raw.FPDFClipPath_CountPaths(clip) if clip else 0):
            key = _address(raw.FPDFClipPath_GetPathSegment(clip, number, 0)), outer
            if key not in self.known_clips:
                self.sheet.count(points=(count := raw.FPDFClipPath_CountPathSegments(clip, number)))
                segments = [raw.FPDFClipPath_GetPathSegment(clip, number, n) for n in range(count)]
                self.known_clips[key] = len(self.sheet.clips)
                # PDFium does not tell a clip's rule. The two agree unless outlines overlap.
                self.sheet.clips.append((self._lines(segments, outer), True))
            rows.append(self.known_clips[key])
        return tuple(rows)

    def _lines(self, segments: list[Any], matrix: Matrix) -> Lines:
        lines: Lines = []
        controls: list[float] = []
        x, y = ctypes.c_float(), ctypes.c_float()
        for segment in segments:
            raw.FPDFPathSegment_GetPoint(segment, x, y)
            point, kind = moved(x.value, y.value, matrix), raw.FPDFPathSegment_GetType(segment)
            if kind == raw.FPDF_SEGMENT_MOVETO or not lines:
                lines.append([*point])
            elif kind == raw.FPDF_SEGMENT_LINETO:
                lines[-1] += point
            elif len(controls := [*controls, *point]) == 6:
                self.sheet.add_curve(lines[-1], controls)
                controls = []
            if raw.FPDFPathSegment_GetClose(segment) and lines[-1][:2] != lines[-1][-2:]:
                lines[-1] += lines[-1][:2]
        return lines

    def read_text(self, page: pdfium.PdfPage, upright: Matrix) -> None:
        """Join the page's letters into lines, which end at a line break or a wide gap."""
        letters = page.get_textpage()
        self.sheet.count(letters.count_chars())
        runs: list[list[Text]] = [[]]
        for index in range(letters.count_chars()):
            letter, run = (
                chr(min(raw.FPDFText_GetUnicode(letters, index), sys.maxunicode)),
                runs[-1],
            )
            layer = self.text_layers.get(_address(raw.FPDFText_GetTextObject(letters, index)))
            if letter in "\r\n":
                runs.append([])
            elif letter.isspace() and run:
                run.append(run[-1]._replace(words=" "))
            elif letter.isprintable() and layer is not None:
                own = _boxed(letter, letters.get_charbox(index, loose=True), upright, max, layer)
                if run and math.dist(run[-1][1:3], own[1:3]) > 1.8 * own.height:
                    runs.append([])
                runs[-1].append(own)
        for run in runs:
            if words := " ".join("".join(letter.words for letter in run).split()):
                x, y = (run[0].x + run[-1].x) / 2, (run[0].y + run[-1].y) / 2
                self.sheet.texts.append(Text(words, x, y, 0.8 * run[0].height, run[0].layer))


def _boxed(words: str, box: tuple[float, ...], matrix: Matrix, side: Any, layer: str = "") -> Text:
    """A text in a box. Its height is the longer `side` for a letter, and the shorter for a line."""
    left, bottom, right, top = box
    height = side(abs(right - left), abs(top - bottom)) * magnification(matrix)
    return Text(words, *moved((left + right) / 2, (bottom + top) / 2, matrix), height, layer)


def _colour(getter: Any, item: Any) -> tuple[Colour | None, bool]:
    """The colour as it looks on white, or None if it is invisible, and whether it is opaque."""
    parts = [ctypes.c_uint() for _ in range(4)]
    if not getter(item, *parts):
        return (0, 0, 0), True
    alpha = parts[3].value
    red, green, blue = (255 - (255 - part.value) * alpha // 255 for part in parts[:3])
    return (red, green, blue) if alpha else None, alpha == 255


def _address(pointer: Any) -> int | None:
    return ctypes.cast(pointer, ctypes.c_void_p).value
