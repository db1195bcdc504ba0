"""The table of the formats that a plan can be read from. A new format needs one entry here.

An entry names its reader as text, so that the libraries for DXF and for images, which are slow
to import, are loaded only for a file that needs them.
"""

import contextlib
import os
import pkgutil
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import shapely

from covbsm_io.walls.options import ReadOptions
from covbsm_io.walls.plausibility import checked
from covbsm_io.walls.storeys import Storey, Storeys
from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.errors import InputError
from covbsm_utils.files import MAX_FILE_MB, PathLike, read_bytes, read_text
from covbsm_utils.text import format_list


@dataclass(frozen=True)
class Reader:
    """One format.

    `function` is "folder.module:name" in this package. It takes the file and the `ReadOptions`,
    and returns a `Drawing` whose layers are still to be interpreted, the finished `FloorPlan`, or
    the `Storeys` of a building.
    `marker` is a pattern that the file's text must contain, where formats share an ending.
    A plan that `is_saved` by this package opens as it was, with no new check.
    """

    name: str
    endings: str
    function: str
    takes_units: bool = False
    takes_scale: bool = False
    takes_level: bool = False
    takes_view: bool = False
    marker: str = ""
    is_saved: bool = False

    def read(self, file: Path, options: ReadOptions) -> Any:
        """Read the file, after refusing the options that mean nothing for this format."""
        scales = options.metres_per_pixel, options.width_m, options.scale
        if any(scale is not None for scale in scales) and not self.takes_scale:
            raise InputError(
                "A scale can be given only for a plain image, a PDF or an SVG. Leave it out."
            )
        if options.page not in (None, 1) and not self.takes_scale:
            raise InputError("Only a PDF or a TIFF has pages. Leave out the page.")
        if options.view is not None and not self.takes_view:
            raise InputError("Only a drawing or an image has views. Leave out the view.")
        if options.units not in (None, "m") and not self.takes_units:
            names = format_list((reader.name for reader in READERS if reader.takes_units), "or")
            raise InputError(f"Units can be given only for {names}. Leave them out.")
        if options.level is not None and not self.takes_level:
            raise InputError("It has only one floor. Leave out the level.")
        content = pkgutil.resolve_name(f"{__package__}.{self.function}")(file, options)
        # A drawing is checked once it is a plan.
        if isinstance(content, FloorPlan) and not self.is_saved:
            return checked(content, warn=True)
        if isinstance(content, Storeys) and not content.are_checked:
            return replace(content, floors={k: _checking(v) for k, v in content.floors.items()})
        return content


def _checking(storey: Storey) -> Storey:
    return replace(storey, read=lambda options: checked(storey.read(options), warn=True))


DXF = Reader(
    "a DXF",
    ".dxf",
    "dxf.reader:read_dxf",
    takes_units=True,
    takes_level=True,
    takes_view=True,
)
PDF = Reader("a PDF", ".pdf", "pdf.reader:read_pdf", takes_scale=True, takes_view=True)
GEOJSON = Reader(
    "GeoJSON",
    ".geojson .json",
    "geojson.reader:read_geojson",
    takes_units=True,
    takes_level=True,
    takes_view=True,
)
TABLE = Reader(
    "a table",
    ".csv .tsv .txt .xlsx .xlsm",
    "tables.wall_tables:read_wall_table",
    takes_units=True,
    takes_level=True,
)
IFC = Reader("IFC", ".ifc .ifczip", "ifc.reader:read_ifc", takes_units=True, takes_level=True)
ZIP = Reader("IMDF", ".zip .imdf", "zips:read_zip", takes_units=True, takes_level=True)
FLOOR_LIST = Reader(
    "a list of floors",
    ".yaml .yml .json",
    "floor_lists.reader:read_floor_list",
    takes_level=True,
    marker=r"""format["']?\s*:\s*["']?covbsm-floors|(?m:^floors\s*:)""",
)
OPENINTENT_MARKER = r'"openintent_version"\s*:|"(?:floorplans|accesspoints)"\s*:\s*\[\s*\{'
OPENINTENT = Reader(
    "OpenIntent",
    ".zip .json",
    "openintent.reader:read_openintent",
    takes_units=True,
    takes_level=True,
    marker=OPENINTENT_MARKER,
)
PICTURE = Reader(
    "an image",
    ".png .jpg .jpeg .bmp .gif .tif .tiff .pgm .ppm .pbm .pnm .webp",
    "picture.reader:read_picture",
    takes_scale=True,
    takes_level=True,
    takes_view=True,
)
ESPRESENSE = Reader(
    "ESPresense's config",
    ".yaml .yml .txt",
    "homes.espresense:read_storeys",
    takes_level=True,
    marker=r"(?ms)\A(?!.*covbsm-floors).*?(?:^(?:mqtt|nodes)\s*:|^[ -]+(?:rooms|bounds)\s*:)",
)
BPS = Reader(
    "BPS's data file",
    ".txt .json ",
    "homes.bps:read_storeys",
    takes_level=True,
    marker=r'(?s)\A\s*\{(?=.*"floor"\s*:\s*\[).*"(?:zones|receivers)"\s*:',
)
# The first reader that fits a file is used.
READERS = [
    DXF,
    PDF,
    Reader("an SVG", ".svg .svgz", "svg.reader:read_svg", takes_scale=True, takes_view=True),
    IFC,
    ZIP,
    Reader(
        "a saved building",
        ".json",
        "walls.finished_plans:read_saved_building",
        takes_level=True,
        marker=r'"format"\s*:\s*"covbsm-building"',
    ),
    ESPRESENSE,
    BPS,
    FLOOR_LIST,
    Reader(
        "a saved plan",
        ".json .geojson",
        "walls.finished_plans:read_saved_plan",
        marker=r'"format"\s*:\s*"covbsm-plan"',
        is_saved=True,
    ),
    OPENINTENT,
    GEOJSON,
    Reader(
        "a ROS map",
        ".yaml .yml",
        "picture.ros_maps:read_ros_map",
        takes_level=True,
        takes_view=True,
    ),
    PICTURE,
    TABLE,
    Reader("a PyLayers layout", ".lay .ini", "pylayers.reader:read_pylayers_plan"),
]

_FROM_BIM = "Export the model as IFC, or a floor's plan view as a DXF or PDF."
# Formats that are not read, and how to get one that is.
_CONVERSIONS = {
    "dwg": "Save it as a DXF or PDF in the CAD program, or convert it with the free ODA File "
    "Converter.",
    **dict.fromkeys(["eps", "ps", "vsdx", "vsd", "dwf"], "Export or print it as a PDF."),
    **dict.fromkeys(["heic", "heif", "emf", "wmf"], "Save it as a PNG or a PDF."),
    "osm": "Export it as GeoJSON, from JOSM or overpass turbo.",
    **dict.fromkeys(["ifcxml", "rvt", "pln", "skp", "dgn"], _FROM_BIM),
    **dict.fromkeys(["shp", "gpkg", "kml", "kmz"], "Export it as GeoJSON, for example from QGIS."),
}
_SIGNATURES = {b"AC10": "dwg"}


def reader_for(file: Path) -> Reader:
    """The reader that a file needs, by its ending and its content."""
    if os.path.isdir(file):  # noqa: PTH112 (Path's raises if the name is too long)
        return ZIP
    ending, start = file.suffix.lower(), _first_bytes(file)
    if start.startswith(b"ISO-10303"):
        return IFC
    if start.startswith(b"%PDF"):
        return PDF
    other = next((name for mark, name in _SIGNATURES.items() if start.startswith(mark)), ending[1:])
    if other in _CONVERSIONS:
        raise InputError(f"{other.upper()} files cannot be read. {_CONVERSIONS[other]}")
    is_usual = ending and any(ending in reader.endings.split() for reader in READERS)
    if not is_usual and _is_picture(file):
        return PICTURE
    for reader in READERS:
        has_ending = ending in reader.endings.split(" ")
        if has_ending and (not reader.marker or re.search(reader.marker, read_text(file))):
            return reader
    known = format_list((f"{r.name} ({r.endings.split()[0]})" for r in READERS), "or", most=20)
    raise InputError(f"This type of file cannot be read as a plan. Use {known}.")


def _is_picture(file: Path) -> bool:
    """Whether Pillow knows the file by its content, whatever its name."""
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(file):
            return True
    except Exception as error:  # Pillow meets other files with errors of every type.
        return isinstance(error, Image.DecompressionBombError)


def is_home(file: Path) -> bool:
    """Whether this is the file of a home, with its rooms and nodes."""
    endings = f"{ESPRESENSE.endings} {BPS.endings}".split(" ")
    with contextlib.suppress(InputError):
        return file.suffix.lower() in endings and reader_for(file) in (ESPRESENSE, BPS)
    return False


def _first_bytes(file: Path) -> bytes:
    """The start of a file, without reading all of a large one."""
    with contextlib.suppress(OSError):
        if 0 < file.stat().st_size <= MAX_FILE_MB * 1e6:
            with file.open("rb") as opened:
                if (start := opened.read(16)).strip():
                    return start
    # This says what is wrong with the file.
    return read_bytes(file)[:16]


def as_path(path: PathLike) -> Path:
    """`path` as a `Path`, if it is the name of a file and not, say, an open file or a table."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the name of a file, not a {type(path).__name__}.")
    return Path(path)


@contextlib.contextmanager
def file_name_in_errors(file: Path) -> Iterator[None]:
    """Start the message of any input error in the block with the file's name."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(file)):
            raise
        raise InputError(f"{file}: {error}") from None
    except shapely.errors.GEOSException as error:
        raise InputError(
            f"{file}: its shapes cannot be combined ({error}). Delete stray or degenerate ones."
        ) from None
