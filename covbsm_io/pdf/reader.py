"""One page of a PDF.

A few bytes of PDF can unpack to gigabytes in many ways, and PDFium ends the process when memory
runs out. So the page is opened in a process of its own, with limits on memory and time.
"""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
from PIL import Image

from covbsm_io.pdf.page import MAX_MEMORY_MB, PdfPage
from covbsm_io.picture.scale import Page, choose_page_message, page_number, unread_page
from covbsm_io.sheets.drawing import sheet_drawing
from covbsm_io.walls.drawing import Drawing
from covbsm_io.walls.options import ReadOptions
from covbsm_utils.errors import InputError
from covbsm_utils.files import read_bytes

MAX_PDF_MB = 100
MAX_SECONDS = 60
_RUN = f"from {__package__}.page import main; main()"


def read_pdf(file: Path, options: ReadOptions) -> Drawing:
    """A PDF's page in metres, with the origin at the lower left corner of the page as shown."""
    content = read_bytes(file, MAX_PDF_MB)
    found = _open_page(content, page_number(options, sys.maxsize))
    page_number(options, found.count)
    page = Page(found.sheet.width, found.sheet.height, "mm", 0.001)
    image = Image.frombytes("RGB", found.picture_size, found.picture, "raw", "BGR")
    if found.count > 1 and options.page is None:
        return unread_page(
            file, page, np.asarray(image.convert("L")), choose_page_message(found.count)
        )
    return sheet_drawing(file, options, found.sheet, page, image)


def _open_page(content: bytes, number: int) -> PdfPage:
    """Run `page.main`, and return or raise what it sends back."""
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _RUN, str(number)],
            input=content,
            capture_output=True,
            timeout=MAX_SECONDS,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        )
    except subprocess.TimeoutExpired:
        done = None
    if done is None or done.returncode:
        raise InputError(
            f"Page {number} cannot be opened within the limits of {MAX_MEMORY_MB:,} MB of memory "
            f"and {MAX_SECONDS} s. Export only the floor's walls, or save the page as a PNG."
        )
    found = pickle.loads(done.stdout)
    if isinstance(found, str):
        raise InputError(found)
    return found
