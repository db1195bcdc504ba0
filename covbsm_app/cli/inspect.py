"""Show a plan's layers, their materials, its units and its size, and save a picture of it."""

import argparse
import warnings
from pathlib import Path

from covbsm_app.cli.reading import add_plan_options, read_place, read_plan_keywords
from covbsm_app.own_files import write_results
from covbsm_utils.errors import InputError, InputWarning
from covbsm_utils.text import format_level


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "plan",
        metavar="FILE",
        help="the floor plan: a drawing, a map, an image, a wall table or a whole building",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path(),
        metavar="PNG_OR_DIR",
        help="the file or folder for the picture (default: NAME-inspection.png in this folder)",
    )
    add_plan_options(parser)


def run(options: argparse.Namespace) -> int:
    from covbsm_io.inspection import inspect_plan
    from covbsm_utils.plots import png_bytes
    from covbsm_utils.progress import progress

    picture, keywords = options.out, read_plan_keywords(options)
    if picture.suffix.lower() != ".png":
        picture /= f"{Path(options.plan).stem}-inspection.png"
    if picture.resolve() == Path(options.plan).resolve():
        raise InputError(f"{picture} is the plan itself. Choose another --out.")
    try:
        inspections = {picture: inspect_plan(options.plan, **keywords)}
    except InputError:
        if len(levels := _levels(options)) < 2:
            raise
        inspections = {
            picture.with_stem(f"{picture.stem}-{number}"): inspect_plan(
                options.plan, level=level, **keywords
            )
            for number, level in enumerate(levels, 1)
        }
    with progress("Drawing"):
        write_results({file: png_bytes(each.plot()) for file, each in inspections.items()})
    print("\n\n".join(f"{each}\n\nPicture: {file}" for file, each in inspections.items()))
    return 0


def _levels(options: argparse.Namespace) -> list[str]:
    """The levels of the file, after printing how they are stacked; none if it is no building."""
    from covbsm_utils.building.floors import Building

    with warnings.catch_warnings(action="ignore", category=InputWarning):
        building = read_place(options.plan, options)
    if not isinstance(building, Building):
        return []
    for level, elevation in building.elevations.items():
        slab = building.slabs.get(level)
        below = f", on a slab that loses {slab.loss_db():.0f} dB" if slab else ""
        print(f"{format_level(level, 'Level')} is at {elevation:g} m{below}.")
    print()
    return list(building.floors)
