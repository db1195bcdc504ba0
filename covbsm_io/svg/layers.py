"""The layer that an SVG element is on. SVG has none, so they come from the names of groups."""

import functools
import re
from xml.etree.ElementTree import Element

from covbsm_io.sheets.groups import says_not_walls
from covbsm_io.walls.layers import guess_role, is_furniture

# How sure a name is. An inner name replaces an outer one that is no surer.
_GROUP, _LAYER, _MEANINGFUL, _FURNITURE = 1, 2, 3, 4
# The ids that programs make up.
_AUTOMATIC = re.compile(
    r"(g|svg|path|rect|text|tspan|use|group|surface|page|figure|axes|patch|line2d|xmlid|clip|"
    r"[a-z]+collection|matplotlib.axis|[xy]tick|legend|glyph|id|cell|shape)?[-_ .\d]*",
    re.I,
)


def layer_of(element: Element, outer: tuple[str, int], depth: int) -> tuple[str, int]:
    """An element's layer and how sure that is, given those of its parent.

    The innermost name that means something, such as "walls" or "doors", decides. Failing that it
    is the Inkscape layer, or else the named group at the top level.
    """
    if outer[1] == _FURNITURE:
        return outer
    is_group = element.tag == "g"
    label = element.get("inkscape:label") or element.get("data-name") or element.get("id", "")
    # Illustrator writes a hyphen in an id as _x2D_.
    label = re.sub(r"_x([0-9A-F]{2})_", lambda match: chr(int(match[1], 16)), label[:200])
    classes = element.get("class", "")[:200]
    for name in (label, classes, element.get("data-type", "")[:200]):
        # One shape's name matters only if it is part of the building.
        if name and (found := _meaning(name, is_group)):
            return found
    if element.get("inkscape:groupmode") == "layer" and outer[1] <= _LAYER:
        return label, _LAYER
    if is_group and depth == 0 and not _AUTOMATIC.fullmatch(label):
        return label, _GROUP
    return outer


@functools.lru_cache(4096)
def _meaning(name: str, is_group: bool) -> tuple[str, int] | None:
    """A name that says what something is, without the number in "wall-12", and how sure it is."""
    if _AUTOMATIC.fullmatch(name):
        return None
    if is_furniture(name):
        return _unnumbered(name), _FURNITURE
    if guess_role(name).role in ("wall", "door", "window") or (is_group and says_not_walls(name)):
        return _unnumbered(name), _MEANINGFUL
    return None


def _unnumbered(name: str) -> str:
    words = [word for word in name.split() if not re.search(r"(?i)^globalid-|[\da-f]{8}", word)]
    return re.sub(r"[-_ .\d]+$", "", " ".join(words)) or name
