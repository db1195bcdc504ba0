"""An SVG file as a tree of elements. Nothing in it is fetched or run."""

import re
import zlib
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from covbsm_io.sheets.sheet import MAX_OBJECTS
from covbsm_utils.errors import InputError
from covbsm_utils.files import read_bytes, read_text

MAX_SVG_MB = 50
MAX_DEPTH = 100
_MAX_ENTITY_LETTERS = 1000


def parse_svg(file: Path) -> Element:
    """The root of a plain or gzipped SVG. Tags have no prefix, and `xlink:href` becomes `href`.

    The root's attribute "notes" holds the first comments and processing instructions.
    """
    content: bytes | str = read_bytes(file, MAX_SVG_MB)
    if isinstance(content, bytes) and content.startswith(b"\x1f\x8b"):
        content = _unpacked(content).lstrip()
    else:
        content = read_text(file).lstrip()
    builder, parser, depth, count, letters = TreeBuilder(), expat.ParserCreate(), 0, 0, 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, count
        depth, count = depth + 1, count + 1
        if depth > MAX_DEPTH or count > MAX_OBJECTS:
            raise InputError(
                f"It has more than {MAX_OBJECTS:,} elements or {MAX_DEPTH} levels of groups, which "
                "is the limit. Export only the layers with walls."
            )
        own = {re.sub(r".*:(?=href$)", "", key): value for key, value in attributes.items()}
        builder.start(tag.rpartition(":")[2], own)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def entity(name: str, is_parameter: bool, value: str | None, *_: object) -> None:
        # Illustrator declares entities for its namespaces and styles, so short plain ones pass.
        nonlocal letters
        letters = max(letters, len(value or ""))
        is_plain = value is not None and "&" not in value and "<" not in value and not is_parameter
        if not is_plain or letters > _MAX_ENTITY_LETTERS or letters * uses > MAX_SVG_MB * 1e6:
            raise InputError(
                f"Its entity {name[:40]!r} refers to other content or is too long, and is not "
                "read. Save the drawing as plain SVG."
            )

    uses = content.count(b"&") if isinstance(content, bytes) else content.count("&")
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, entity
    notes: list[str] = []

    def note(text: str, *_: str) -> None:
        if len(notes) < 9:
            notes.append(text[:200])

    parser.CommentHandler = parser.ProcessingInstructionHandler = note
    # Defaults from the document type could be copied into every element.
    parser.buffer_text = parser.specified_attributes = True
    try:
        parser.Parse(content, True)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(f"It is not an SVG, or is damaged ({error}). Save it again.") from None
    root = next(builder.close().iter("svg"), None)
    if root is None:
        raise InputError("It has no <svg> element. Save the drawing as SVG.")
    root.set("notes", " ".join(notes))
    return root


def _unpacked(content: bytes) -> bytes:
    try:
        unpacked = zlib.decompressobj(31).decompress(content, MAX_SVG_MB * 10**6 + 1)
    except zlib.error:
        raise InputError("It is compressed, and damaged. Save it again as plain SVG.") from None
    if len(unpacked) > MAX_SVG_MB * 1e6:
        raise InputError(
            f"It unpacks to more than {MAX_SVG_MB} MB, which is the limit. Export only the layers "
            "with walls."
        )
    return unpacked
