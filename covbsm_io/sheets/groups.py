"""Sort a sheet's marks into groups: by layer, or else by colour and line weight."""

import colorsys
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd
import shapely

from covbsm_io.sheets.lines import segments, thickness
from covbsm_io.sheets.sheet import Colour
from covbsm_io.walls.layers import (
    LayerRole,
    Materials,
    guess_role,
    matching_layers,
    role_from_material,
)

MAX_GROUPS = 60
# The hue, as a share of the colour wheel, at which each name ends.
_HUES = {"red": 0.04, "orange": 0.12, "yellow": 0.19, "green": 0.45, "cyan": 0.53, "blue": 0.72}
_HUES |= {"purple": 0.83, "pink": 0.95}


def says_not_walls(layer: str) -> bool:
    """Whether a name rules walls out, as "dimensions" does, and "Layer 1" does not."""
    return not guess_role(layer).role and not guess_role(f"wall {layer}").role


def named_roles(marks: pd.DataFrame, materials: Materials | None) -> dict[str, LayerRole]:
    """The layers that are taken as a whole, because the user or their names say what they are."""
    roles = {}
    for layer, own in marks.groupby("layer"):
        role = guess_role(layer)
        is_space = role.role in ("room", "floor", "outline", "void")
        # A layer named "Office" or "Building" may hold the whole plan.
        if layer and (_are_outlines(own) if is_space else role.role or says_not_walls(layer)):
            roles[layer] = role
    layers = [layer for layer in dict.fromkeys(marks["layer"]) if layer]
    for key, value in materials.items() if isinstance(materials, Mapping) else ():
        for layer in matching_layers(str(key), layers):
            roles[layer] = role_from_material(layer, value)
    return roles


def _are_outlines(marks: pd.DataFrame) -> bool:
    shapes = marks["geometry"].to_numpy()
    is_closed = marks["filled"].to_numpy() | shapely.is_closed(shapes)
    is_room = is_closed & (thickness(shapely.convex_hull(shapes)) > 0.5)
    corners = np.bincount(segments(shapes)[1], minlength=len(shapes))
    return bool(is_room.mean() > 0.7 and np.median(corners) < 40)


def style_names(marks: pd.DataFrame, unit_m: float) -> pd.Series:
    """A short name for each mark's style, such as "black-0.35", "grey-fill" or "red-0.1-dashed".

    The number is the line's width on the page. A second grey is "grey2".
    """
    length = pd.Series(shapely.length(marks["geometry"].to_numpy()), marks.index)
    colours = length.groupby(marks["colour"]).sum().sort_values(ascending=False, kind="stable")
    names, seen = {}, Counter[str]()
    for colour in colours.index:
        seen[name := _colour_name(colour)] += 1
        names[colour] = name if seen[name] == 1 else f"{name}{seen[name]}"
    pens = {pen: f"{float(f'{pen / unit_m:.2g}'):g}" for pen in set(marks["pen"])}
    styles = [
        f"{names[colour]}-{'fill' if filled else pens[pen]}{'-dashed' * dashed}"
        for colour, filled, pen, dashed in marks[["colour", "filled", "pen", "dashed"]].to_numpy()
    ]
    return pd.Series(styles, marks.index, object)


def group_names(marks: pd.DataFrame) -> pd.Series:
    """Each mark's style. Where there are several layers, the layer's name comes first."""
    styles = marks.groupby("layer")["style"].transform("nunique")
    several = marks["layer"].nunique() > 1
    names = pd.Series(
        [
            style
            if not several or not layer or guess_role(layer).role
            else (layer if count == 1 else f"{layer}/{style}")
            for layer, style, count in zip(marks["layer"], marks["style"], styles, strict=True)
        ],
        marks.index,
        object,
    )
    length = pd.Series(shapely.length(marks["geometry"].to_numpy()), marks.index)
    largest = length.groupby(names).sum().nlargest(MAX_GROUPS).index
    return names.where(names.isin(largest), "other")


def _colour_name(colour: Colour) -> str:
    hue, lightness, _ = colorsys.rgb_to_hls(*(part / 255 for part in colour))
    if max(colour) - min(colour) < 30:
        return "black" if lightness < 0.2 else "white" if lightness > 0.96 else "grey"
    name = next((name for name, end in _HUES.items() if hue < end), "red")
    return "brown" if name == "orange" and lightness < 0.4 else name
