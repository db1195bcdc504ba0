"""The options that say how to read a plan, shared by the subcommands."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from covbsm_utils.errors import InputError

if TYPE_CHECKING:
    from covbsm_app.project import Project
    from covbsm_utils.building.floorplan import FloorPlan
    from covbsm_utils.building.floors import Building


def add_plan_options(parser: argparse.ArgumentParser) -> None:
    """Add the options for reading a plan. Each subcommand adds the ``plan`` argument itself."""
    group = parser.add_argument_group("reading the plan")
    group.add_argument(
        "--materials",
        action="append",
        default=[],
        metavar="LAYER=MATERIAL",
        help="what a layer's walls are made of: a material, a loss in dB, or 'ignore', as in "
        "A-WALL=concrete. Repeat it for each layer; * matches any text. MATERIAL alone "
        "applies to every wall (default: guessed from the layers' names)",
    )
    group.add_argument(
        "--units",
        help="the drawing's unit of length: m, dm, cm, mm, km, in, ft, yd or degrees (default: "
        "the unit that the file states)",
    )
    group.add_argument(
        "--level", help="the one floor to read, if the file has several (default: all)"
    )
    group.add_argument(
        "--levels", nargs="+", metavar="LEVEL", help="some of the floors, to read as a building"
    )
    group.add_argument(
        "--storey-height",
        type=float,
        metavar="M",
        help="for several floors: the metres from one to the next (default: what the file states)",
    )
    group.add_argument(
        "--slab",
        metavar="MATERIAL",
        help="for several floors: what lies between them, a material or a loss in dB (default: "
        "what the file states)",
    )
    scale = group.add_mutually_exclusive_group()
    scale.add_argument(
        "--metres-per-pixel",
        type=float,
        metavar="M",
        help="for an image or an SVG: the length of one pixel, or of one of its units, in metres",
    )
    scale.add_argument(
        "--width",
        type=float,
        dest="width_m",
        metavar="M",
        help="for a PDF, an SVG or an image: the metres that the whole page or image is wide, "
        "margins included",
    )
    scale.add_argument(
        "--scale",
        help="for a PDF, an SVG or an image: the scale on paper, such as 1:100, or two points and "
        "the metres between them, as X1,Y1,X2,Y2,METRES. 'covbsm inspect' without a scale "
        "shows the page, to read the points off",
    )
    group.add_argument(
        "--page", type=int, metavar="N", help="the page of a PDF or a TIFF, counted from 1"
    )
    views = group.add_mutually_exclusive_group()
    views.add_argument(
        "--view", type=int, metavar="N", help="the view to read, if the sheet has several"
    )
    views.add_argument(
        "--views",
        nargs="+",
        type=int,
        metavar="N",
        help="the views that are the floors of one building, lowest first. They are stacked",
    )
    group.add_argument(
        "--area",
        metavar="FILE_OR_LAYER",
        help="where people can be: a file of polygons, or a layer of the plan (default: what the "
        "walls enclose)",
    )
    group.add_argument(
        "--confirm-plan",
        action="store_true",
        help="you have looked at the walls with 'covbsm inspect', and they and their guessed "
        "materials are right (default: the answer says how much the guess leaves open)",
    )


def add_globe_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument_group("latitude and longitude").add_argument(
        "--known-point",
        action="append",
        nargs=4,
        type=float,
        dest="known_points",
        metavar=("X", "Y", "LAT", "LON"),
        help="a point in the plan's metres, and its latitude and longitude. Give two, far apart, "
        "and the GeoJSON is in degrees. A results folder remembers them",
    )


def load_project(options: argparse.Namespace) -> "Project | None":
    """The project in ``options.plan``, if that is a results folder."""
    from covbsm_app.project import is_project, read_project

    if options.plan is None or not is_project(options.plan):
        return None
    others = options.levels, options.views, options.storey_height, options.slab
    if read_plan_keywords(options) or any(others) or options.confirm_plan:
        raise InputError(
            f"{options.plan} has the plan as it was read. Leave out the options for reading a "
            "plan, or name the drawing in place of the folder."
        )
    return read_project(options.plan, beacons=options.beacons)


def read_plan_keywords(options: argparse.Namespace) -> dict[str, Any]:
    """The options that were given, as keywords of `read_plan`."""
    names = ["units", "level", "metres_per_pixel", "width_m", "area", "scale", "page", "view"]
    keywords = {name: getattr(options, name) for name in names}
    keywords["materials"] = parse_materials(options.materials)
    return {name: value for name, value in keywords.items() if value is not None}


def parse_materials(texts: Sequence[str]) -> dict[str, Any] | str | None:
    """The `materials` of `read_plan`, from one MATERIAL, LAYER=MATERIAL pairs, or a dict's text."""
    forms = "one MATERIAL for all walls, LAYER=MATERIAL pairs, or {'LAYER': 'MATERIAL'}"
    texts = [text.strip() for text in texts if text.strip()]
    if len(texts) == 1 and texts[0].startswith("{") and "=" not in texts[0]:
        import yaml

        try:
            given = yaml.load(texts[0], yaml.BaseLoader)
        except yaml.YAMLError:
            given = None
        if not isinstance(given, dict) or not all(isinstance(v, str) and v for v in given.values()):
            raise InputError(f"The materials {texts[0]} are not understood. Give {forms}.")
        return given or None
    pairs = [[part.strip() for part in text.rpartition("=")] for text in texts]
    if all(equals for _, equals, _ in pairs):
        return {layer: material for layer, _, material in pairs} or None
    if len(pairs) > 1:
        raise InputError(f"--materials takes {forms}.")
    return texts[0]


def read_place(file: str | Path, options: argparse.Namespace) -> "FloorPlan | Building":
    """The building in a file or, if it has only one floor or one was chosen, that floor."""
    from covbsm_io.buildings import read_plan_or_building

    keywords = read_plan_keywords(options)
    if options.levels:
        if options.level is not None:
            raise InputError("Give --level for one floor or --levels for several, and not both.")
        keywords["levels"] = options.levels
    if options.views:
        keywords["views"] = options.views
    place = read_plan_or_building(file, options.storey_height, options.slab, **keywords)
    if not options.confirm_plan:
        return place
    from covbsm_app.guesses import confirm
    from covbsm_utils.building.floors import floors_of

    for floor in floors_of(place).values():
        floor.source = confirm(floor.source)
    return place


def load_plan(options: argparse.Namespace) -> "FloorPlan | Building":
    """Read the file in ``options.plan``, or else the example office, and print its layers."""
    from covbsm_utils.building.floors import floors_of
    from covbsm_utils.examples import example_file

    plan = read_place(
        example_file("office.json") if options.plan is None else options.plan, options
    )
    layers = (layer for floor in floors_of(plan).values() for layer in floor.source.layers)
    if used := dict.fromkeys(f"{n}: {what}" for n, _, what in layers if "ignored" not in what):
        print(f"Layers: {'; '.join(used)}. 'covbsm inspect' shows the rest.")
    return plan
