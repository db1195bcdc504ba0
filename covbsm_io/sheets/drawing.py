"""From a page of a PDF or an SVG to a drawing in metres, with a layer for each group of marks."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from PIL import Image

from covbsm_io.picture.reader import traced_page
from covbsm_io.picture.scale import (
    Page,
    metres_per_unit,
    missing_scale_message,
    picture_matrix,
    unread_page,
)
from covbsm_io.sheets.cleaning import (
    is_frame,
    is_paper,
    uncovered,
    with_contrast,
)
from covbsm_io.sheets.doubts import (
    given_layers,
    guessed_walls_notes,
    missed_walls_doubts,
)
from covbsm_io.sheets.groups import (
    group_names,
    named_roles,
    style_names,
)
from covbsm_io.sheets.lines import (
    BROAD_M,
    Shapes,
    hull,
    is_broad,
    merged,
    segments,
    sides,
    thickness,
)
from covbsm_io.sheets.marks import sheet_marks
from covbsm_io.sheets.sheet import Sheet
from covbsm_io.sheets.walls import (
    THICK_PEN_M,
    guess_floor,
    guess_walls,
    guess_windows,
    is_map,
)
from covbsm_io.walls.drawing import COLOURED_FLOOR, Drawing, new_drawing
from covbsm_io.walls.labels import room_labels
from covbsm_io.walls.layers import (
    Materials,
    guess_role,
    marks_rooms,
)
from covbsm_io.walls.options import ReadOptions
from covbsm_io.walls.strips import lengths
from covbsm_utils.errors import InputError

# Named walls that span less than this share of the rest are a detail, such as a key.
_LEAST_SPAN = 0.03
_ROOM_EDGES, _WINDOWS = "wall-edges", "window-lines"
Rows = list[dict[str, Any]]


def sheet_drawing(
    file: Path, options: ReadOptions, sheet: Sheet, page: Page, image: Image.Image
) -> Drawing:
    """The drawing of a sheet. `image` shows the whole page, and is traced if the page is a scan."""
    if not sheet.paths and not sheet.picture_area:
        raise InputError(" ".join(["Its page has no lines.", *sheet.doubts, "Check the file."]))
    texts, grey = [text for text, *_ in sheet.texts], np.asarray(image.convert("L"))
    unit_m, doubts = metres_per_unit(options, page, texts)
    if unit_m is None:
        return unread_page(file, page, grey, missing_scale_message(page, texts))
    doubts += sheet.doubts
    size = page.width * unit_m, page.height * unit_m
    marks = sheet_marks(sheet, unit_m)
    rows, guesses = _layers(marks, size, unit_m, options) if len(marks) else ([], {})
    if sheet.may_be_scan and not _has_plan(rows, sheet.picture_area * unit_m**2, options.materials):
        drawing = traced_page(file, image, size[0] / image.width, doubts)
        drawing = drawing.with_note("The page is a picture, so its walls were traced.")
    elif not rows:
        raise InputError(" ".join(["Nothing is drawn on its page.", *doubts, "Check the file."]))
    else:
        hidden = frozenset(row["layer"] for row in rows if row.get("hidden"))
        picture = grey, picture_matrix(grey, page, unit_m)
        drawing = new_drawing(file, rows, hidden=hidden, picture=picture)
        for note, is_doubt in (dict.fromkeys(doubts, True) | guesses).items():
            drawing = drawing.with_note(note, is_doubt)
    return replace(drawing, labels=_labels(sheet, unit_m, drawing))


def _labels(sheet: Sheet, unit_m: float, drawing: Drawing) -> pd.DataFrame:
    """The names of rooms among the texts on the page."""
    texts = pd.DataFrame(
        [
            (
                own.layer,
                shapely.Point(own.x * unit_m, own.y * unit_m),
                own.height * unit_m,
                own.words,
                (),
            )
            for own in sheet.texts
            if 0 <= own.x <= sheet.width and 0 <= own.y <= sheet.height
        ],
        columns=["layer", "geometry", "height", "text", "levels"],
        dtype=object,
    )
    shapes = drawing.shapes[drawing.shapes["layer"].map(marks_rooms).astype(bool)]
    shapes = shapes[~shapes["layer"].isin([*drawing.hidden, COLOURED_FLOOR])]
    outlines = shapes["geometry"].map(lambda shape: getattr(shape, "exterior", shape))
    return room_labels(texts, shapes.assign(geometry=outlines))


def _layers(
    marks: pd.DataFrame, size: tuple[float, float], unit_m: float, options: ReadOptions
) -> tuple[Rows, dict[str, bool]]:
    """The drawing's shapes, and notes on what was guessed, each with whether it is a doubt."""
    shown, materials = marks[~marks["hidden"]], options.materials
    # A hidden layer keeps its name, so that it can be asked for, unless a part of it is shown.
    off = marks[marks["hidden"]]
    off = off.assign(layer=off["layer"].where(~off["layer"].isin([*shown["layer"], ""]), "hidden"))
    rows = [
        row | {"hidden": True} for name, own in off.groupby("layer") for row in _whole(name, own)
    ]
    if shown.empty:
        return rows, {}
    shown = with_contrast(shown, size)
    shown = shown[~is_paper(shown, size) | (shown["contrast"] > 0.5)]
    shown = shown.assign(style=style_names(shown, unit_m))
    roles = named_roles(shown, materials)

    def span(*kinds: str) -> float:
        layers = [layer for layer, role in roles.items() if role.role in kinds]
        return hull(shown.loc[shown["layer"].isin(layers), "geometry"].to_numpy()).area

    is_given = any(role.basis == "given" and role.role == "wall" for role in roles.values())
    has_walls = is_given or span("wall") > _LEAST_SPAN * hull(shown["geometry"].to_numpy()).area
    is_named = shown["layer"].isin(roles)
    # "Section" or "Detail 1" may be all that there is.
    if not any(role.role or role.basis == "given" for role in roles.values()) and (
        is_named.all() or hull(shown.loc[~is_named, "geometry"].to_numpy()).area < 4
    ):
        shown, is_named = shown.assign(layer=""), is_named & False
    if has_walls:
        is_named |= (shown["layer"] != "") & ~shown["layer"].map(lambda x: bool(guess_role(x).role))
    for name, own in shown[is_named].groupby("layer"):
        rows += (
            _wall_layer(name, own)
            if name in roles and roles[name].role == "wall"
            else _whole(name, own)
        )
    free = shown[~is_named]
    if free.empty:
        return rows, {}
    framing = is_frame(shown, size)[~is_named]
    rows, free = rows + _whole("frame", free[framing]), free[~framing]
    if has_walls:
        walls = shown[shown["layer"].isin([n for n, own in roles.items() if own.role == "wall"])]
        doubts = missed_walls_doubts(walls, free, materials)
        return rows + _by_group(free), dict.fromkeys(doubts, True)
    found, guessed = _guessed(uncovered(free), span("room", "floor"), not span("window"))
    table = pd.DataFrame(found, columns=["layer", "geometry"])
    return rows + found, guessed_walls_notes(table, guessed, materials)


def _guessed(marks: pd.DataFrame, rooms_area: float, wants_windows: bool) -> tuple[Rows, list[str]]:
    """Groups by style. What seems to be walls in the group "x" becomes the layer "wall-x"."""
    if marks.empty:
        return [], []
    groups = dict(list(marks.groupby(group_names(marks))))
    shapes = marks["geometry"].to_numpy()
    spaces = shapes[is_broad(shapes) & (marks["contrast"] > 0.01)]
    chosen = guess_walls({name: own for name, own in groups.items() if name != "other"}, spaces)
    span = hull(np.hstack([own.walls for own in chosen])).area if chosen else 0
    if not rooms_area and is_map(spaces, chosen):
        return _by_group(marks) + _rows(_ROOM_EDGES, shapely.boundary(spaces)), [_ROOM_EDGES]
    if span <= 0.25 * rooms_area:
        return _by_group(marks), []
    rows, guessed = [], []
    for own in chosen:
        name = f"wall-{groups.pop(own.group)['style'].iloc[0]}"
        rows += _rows(name, own.walls, own.width) + _rows(
            own.group, own.shapes[~own.keep], own.width
        )
        guessed.append(name)
    if wants_windows and len(windows := guess_windows(marks, chosen)):
        rows, guessed = rows + _rows(_WINDOWS, windows), [*guessed, _WINDOWS]
    if not rooms_area:
        built = np.array([row["geometry"] for row in rows if row["layer"] in guessed], object)
        floor, doorways = guess_floor(spaces, built)
        rows += _rows(COLOURED_FLOOR, floor) + _rows("doorways", doorways)
    rows += [row for name, own in groups.items() for row in _whole(name, own)]
    return rows, list(dict.fromkeys(guessed))


def _rows(layer: str, shapes: Shapes, width: float = 0) -> Rows:
    return [{"layer": layer, "geometry": shape, "width": width} for shape in shapes]


def _by_group(marks: pd.DataFrame) -> Rows:
    groups = marks.groupby(group_names(marks)) if len(marks) else ()
    return [row for name, own in groups for row in _whole(name, own)]


def _whole(layer: str, marks: pd.DataFrame) -> Rows:
    """All of some marks as one layer. Fills that were cut into triangles are joined again."""
    shapes = marks["geometry"].to_numpy()
    is_piece = marks["filled"].to_numpy() & (shapely.get_num_coordinates(shapes) <= 5)
    is_piece &= (thickness(shapes) < BROAD_M) | (shapely.get_num_coordinates(shapes) < 5)
    return _rows(layer, np.append(merged(shapes[is_piece]), shapes[~is_piece]))


def _wall_layer(layer: str, marks: pd.DataFrame) -> Rows:
    """A layer of walls, without the hatching that a DXF would have kept apart from its lines."""
    rows = _whole(layer, marks[marks["filled"]])
    for pen, own in marks[~marks["filled"]].groupby(marks["pen"].round(3)):
        shapes = own["geometry"].to_numpy()
        strips, owner = segments(shapes)
        beside, length = sides(strips), lengths(strips)
        is_stroke = (shapely.get_num_coordinates(shapes)[owner] == 2) & (length < 1.5)
        is_hatch = np.isin(np.arange(len(shapes)), owner[is_stroke & beside.repeats])
        is_single = THICK_PEN_M <= pen < 1 and beside.paired @ length < 0.4 * length.sum()
        rows += _rows("hatching", shapes[is_hatch]) + _rows(
            layer, shapes[~is_hatch], pen * is_single
        )
    return rows


def _has_plan(rows: Rows, picture_area: float, materials: Materials | None) -> bool:
    """Whether the lines on a page with large pictures are its plan, and not notes on a scan."""
    layers = dict.fromkeys(row["layer"] for row in rows if not row.get("hidden"))
    walls = {name for name in layers if guess_role(name).role == "wall" and name != _ROOM_EDGES}
    shapes = np.array([row["geometry"] for row in rows if row["layer"] in walls], object)
    outline = hull(shapes)
    is_divided = shapely.length(shapes).sum() > 1.5 * outline.length
    is_chosen = any(name != "wall" for name in given_layers(layers, materials))
    return is_chosen or (is_divided and outline.area > 0.15 * picture_area)
