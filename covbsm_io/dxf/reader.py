"""DXF drawings: every line of the model space, where a CAD viewer shows it."""

import functools
import io
import logging
import re
from dataclasses import replace
from pathlib import Path

import ezdxf
import numpy as np
import pandas as pd
import shapely
from ezdxf import recover
from ezdxf.document import Drawing as Document
from ezdxf.filemanagement import dxf_stream_info
from ezdxf.lldxf.tagger import binary_tags_loader
from numpy.typing import NDArray

from covbsm_io.cells import METRES
from covbsm_io.dxf.blocks import BlockReader
from covbsm_io.walls.drawing import Drawing, level_name, new_drawing, unit_name
from covbsm_io.walls.labels import room_labels
from covbsm_io.walls.layers import guess_role
from covbsm_io.walls.options import ReadOptions
from covbsm_utils.errors import InputError
from covbsm_utils.files import decode_text, read_bytes
from covbsm_utils.text import format_list

MAX_MB = 100
_LOWEST_STOREY_M = 2.2
# $INSUNITS. The US survey units, from 21 on, differ from the others by two parts in a million.
UNIT_CODES = {1: "in", 2: "ft", 4: "mm", 5: "cm", 6: "m", 7: "km", 10: "yd", 14: "dm"}
UNIT_CODES |= {21: "ft", 22: "in", 23: "yd"}
_LEVEL = re.compile(
    r"""(?<![a-z])(?:
        (?:level|floor|storey|story|etage|niveau|planta|piano|lvl|fl|l|f)[ _-]?(\d{1,2})
        | (\d{1,2})(?:st|nd|rd|th)?[ _-]?(?:floor|fl|f)
        | (ground|first|second|third)[ _-]?floor
        | (basement|\d?\.?[uod]g\d?|eg|rdc)
    )(?![a-z\d])""",
    re.VERBOSE,
)

# What ezdxf repairs is no concern of the user's, and would be printed if nothing handled it.
logging.getLogger("ezdxf").addHandler(logging.NullHandler())


def read_dxf(file: Path, options: ReadOptions) -> Drawing:
    """The lines and the rooms' names of a text or binary DXF file, with its blocks expanded."""
    content = read_bytes(file, MAX_MB)
    try:
        document = _load_document(content)
        reader = BlockReader(document)
        # By its block, since the layout "Model" may have been renamed or lost.
        model = reader.scan(document.block_records.get("*Model_Space"))
        found = pd.DataFrame(reader.expand(model), columns=["layer", "geometry", "width", "text"])
        # ezdxf gives a file without a header its own default, which is metres.
        has_unit = b"$INSUNITS" in content.replace(b"\0", b"")
        declared = UNIT_CODES.get(document.header.get("$INSUNITS", 0)) if has_unit else None
    except InputError:
        raise
    except Exception as error:  # ezdxf meets damage with errors of every type.
        raise InputError(
            f"It is not a DXF file, or is damaged ({str(error)[:120] or type(error).__name__}). "
            "Export it again from the CAD program."
        ) from error
    is_line = (found["text"] == "").to_numpy(bool)
    if not is_line.any():
        others = format_list(sorted({kind for _, kind in model.unread}))
        raise InputError(
            f"Its model space has no lines{others and f', only {others}'}. Export a 2-D plan, with "
            "external references bound and walls exploded into lines."
        )
    hidden, geometry = frozenset(reader.hidden), found["geometry"].to_numpy()
    scale = METRES[unit_name(options.units or declared or "mm")]
    levels = _levels(found["layer"].to_numpy(), geometry, hidden, scale)
    found = found.assign(geometry=shapely.force_2d(geometry), levels=levels)
    is_shown = ~found["layer"].isin(hidden)
    texts = found[is_shown & ~is_line].rename(columns={"width": "height"})
    drawing = new_drawing(
        file,
        found[is_line].reset_index(drop=True),
        units=declared,
        units_in_doubt=True,
        hidden=hidden,
        labels=room_labels(texts, found[is_shown & is_line]),
        unread=tuple(sorted(model.unread)),
    )
    return replace(drawing, source=replace(drawing.source, declared=declared or ""))


def _load_document(content: bytes) -> Document:
    """Parse a text or binary DXF, repairing it if needed. A truncated file is refused."""
    if content.startswith(b"AutoCAD Binary DXF"):
        return Document.load(binary_tags_loader(content))
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        content = content.decode("utf-16").encode()
    content = content.removeprefix(b"\xef\xbb\xbf").lstrip()
    # Recovery would make a plan of the first half of a file.
    if not (end := re.search(rb"[\r\n]\s{0,9}0\s{1,9}EOF\b", content[-4000:])):
        raise ValueError("it lacks the closing EOF")
    content = content[: len(content) - len(end.string) + end.end()] + b"\n"
    # Any line ends, and no spaces before them, which would change the names of the sections.
    content = b"".join(line.rstrip() + b"\n" for line in content.splitlines())
    try:
        encoding = dxf_stream_info(io.StringIO(content.decode("latin-1"))).encoding
        is_stated = encoding == "utf-8" or b"$DWGCODEPAGE" in content
        return ezdxf.read(io.StringIO(content.decode(encoding) if is_stated else _guessed(content)))
    except (ezdxf.DXFError, ValueError):
        # Three times as slow, but it copes with what careless exporters write.
        return recover.read(io.BytesIO(content))[0]


def _guessed(content: bytes) -> str:
    """The text of a file that names no code page. Among its numbers, a detector would miss it."""
    rows = content.split(b"\n")
    names = list(dict.fromkeys(row for row in rows if not row.isascii()))
    text = decode_text(b"\n".join(names), "").split("\n") if names else []
    known = dict(zip(names, text, strict=True))
    return "\n".join(known.get(row) or row.decode() for row in rows)


def _levels(
    layers: NDArray[np.object_], lines: NDArray[np.object_], hidden: frozenset[str], scale: float
) -> list[tuple[str, ...]]:
    """Each shape's floor, if the wall layers' names or the walls' elevations show several."""

    @functools.cache
    def named(layer: str) -> tuple[str, ...]:
        found = _LEVEL.search(layer.casefold())
        return (level_name(next(filter(None, found.groups()))),) if found else ()

    shown = set(layers[shapely.length(lines) > 0]) - hidden
    walls = [name for name in shown if guess_role(name).role == "wall"]
    if len({named(name) for name in walls} - {()}) > 1:
        return [named(layer) for layer in layers]
    xyz, line = shapely.get_coordinates(lines, include_z=True, return_index=True)
    lowest = np.minimum.reduceat(xyz[:, 2], np.unique(line, return_index=True)[1])
    is_wall = np.isin(layers, walls or list(shown))
    heights, which = np.unique(lowest.round(6), return_inverse=True)
    drawn = np.bincount(which, shapely.length(lines) * is_wall)
    storey = _LOWEST_STOREY_M / scale
    floors: list[float] = []
    for height in heights[drawn > 0.1 * drawn.max()]:
        floors += [height] if not floors or height - floors[-1] > storey else []
    if len(floors) < 2:
        return [()] * len(lines)
    nearest_below = np.maximum(np.searchsorted(floors, lowest + storey / 4) - 1, 0)
    return [(level_name(floors[floor]),) for floor in nearest_below]
