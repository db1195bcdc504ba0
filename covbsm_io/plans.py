"""Open a floor plan in any of the formats that the package reads."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from covbsm_io.areas import named_area
from covbsm_io.readers import as_path, file_name_in_errors, reader_for
from covbsm_io.walls.assembly import to_plan
from covbsm_io.walls.drawing import Drawing, on_level
from covbsm_io.walls.layers import Materials
from covbsm_io.walls.options import AreaFinder, ReadOptions
from covbsm_io.walls.storeys import Storeys
from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.errors import InputError
from covbsm_utils.files import PathLike
from covbsm_utils.geometry import Polygons
from covbsm_utils.progress import progress


@progress("Reading the plan")
def read_plan(
    path: PathLike,
    *,
    materials: Materials | None = None,
    units: str | None = None,
    level: str | float | None = None,
    metres_per_pixel: float | None = None,
    width_m: float | None = None,
    area: Polygons | PathLike | None = None,
    scale: str | Sequence[float] | None = None,
    page: int | None = None,
    view: int | None = None,
) -> FloorPlan:
    """Read a floor from a drawing, a map, an image or a table of walls.

    `inspect_plan` takes the same arguments, and shows how the file was understood.

    Args:
        path: A DXF, PDF, SVG, GeoJSON, ROS map (.yaml), image, table of walls (.csv, .xlsx), saved
            plan (.json) or PyLayers layout (.lay); or any file that `read_building` reads.
        materials: What the layers are, as a dict from a layer's name to a material's name, a loss
            in dB, a `Material`, "void" for a courtyard, or None to leave the layer out. Other
            layers are guessed from their names. A single material stands for every wall.
        units: The file's unit of length, such as "mm", if it states none or a wrong one.
        level: The floor to read, if the file has several.
        metres_per_pixel: An image's scale.
        width_m: The metres that the whole page or image is wide, margins included.
        area: Where people can be: a shapely polygon in metres, a file of polygons, or the name of
            a layer. By default it is what the walls enclose.
        scale: For a PDF, an SVG or an image: the scale on paper, such as "1:100", or two points
            and the metres between them, as (x1, y1, x2, y2, metres).
        page: The page of a PDF, counted from 1.
        view: The view to read, counted from 1, if the sheet has several.

    Returns:
        A `FloorPlan` in metres, with the origin of the file.

    Example:
        >>> import covbsm_utils as cb
        >>> cb.read_plan(cb.example_file("clinic.dxf"), materials={"XRAY-SHIELD": "metal"}).size
        (36.0, 22.0)
    """
    file = as_path(path)
    options = ReadOptions(
        materials, units, level, metres_per_pixel, width_m, None, scale, page, view
    )
    with file_name_in_errors(file):
        content = read_content(file, options, area)
        if not isinstance(content, Drawing):
            return content
        plan = plan_from_drawing(content, options, area)
        if plan.backdrop and reader_for(file).takes_scale:
            plan.backdrop = plan.backdrop.read_with(
                path=file.absolute(), materials=materials, page=page, view=view
            )
        return plan


def read_content(
    file: Path, options: ReadOptions, area: Polygons | PathLike | None
) -> Drawing | FloorPlan:
    """What the file's reader finds: a drawing, or the plan if the file lists its walls."""
    options = replace(options, area=area_finder(area, None))
    if not isinstance(content := reader_for(file).read(file, options), Storeys):
        return content
    content.check_materials(options)
    return content.read_floor(content.named(options.level), options)


def plan_from_drawing(
    drawing: Drawing, options: ReadOptions, area: Polygons | PathLike | None
) -> FloorPlan:
    """Choose a drawing's level, and turn its lines into walls."""
    if drawing.problem:
        raise InputError(drawing.problem)
    find_area = area_finder(area, drawing)
    return to_plan(on_level(drawing, options.level), options, find_area)


def area_finder(area: Polygons | PathLike | None, drawing: Drawing | None) -> AreaFinder | None:
    """The user's area as a function, since a file or a layer needs the plan's unit first."""
    if isinstance(area, str | os.PathLike):
        return lambda source, walls: named_area(area, source, walls, drawing)
    return None if area is None else lambda source, _: (area, source)
