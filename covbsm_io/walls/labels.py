"""Which of a CAD drawing's texts and outlines name its rooms."""

import functools
import re

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from covbsm_io.walls.layers import (
    is_furniture,
    is_other_trade,
    marks_rooms,
    normalized_name,
)

COLUMNS = ["name", "geometry", "levels"]
_LONGEST_NAME = 48
_NOT_ROOM_NAMES = re.compile(
    r"\b(?:dimen|bemass|cotat|title|titre|cartouche|plankopf|schriftfeld|border|frame|legend|"
    r"schedule|grid|axis|axes|achse|revis|north|scale|sanit|plumb|elec|defpoints|demoli|ceil|"
    r"finish|height|window|fenster|fenetre|tuer|turen)"
    r"|\b(?:dim|ttlb|cota|door|glaz|tur|porte|sheet|demo|clng|eqpm)s?\b|标注|размер"
)
# Sizes, areas, heights and scales, such as 13'8 x 14', 12,5 m², +3.20 and 1:100.
_MEASURE = re.compile(
    r"""\d\s*['"′″]|\d\s*[x×]\s*\d|^[+±-]\s*\d|\b1\s*:\s*\d|="""
    r"|\d\s*(?:[mc]?m[²2]?|qm|sq\.?\s*(?:m|ft)\.?|s\.?f\.?|ft[²2]?|м[²2]?|㎡)(?!\w)",
    re.IGNORECASE,
)
# A number like this may be a length or the code of a door, and not that of a room.
_CODE = re.compile(r"\d{4,}(?: [A-Z.]{1,6})*|\d+[.,]\d+")
_NOTE = re.compile(r"(?i)^notes?\b|\b(?:floor ?plan|grundriss|elevation)$|(?:\S+ +){6}")


@functools.lru_cache(4096)
def may_name_rooms(name: str) -> bool:
    """Whether the texts of a layer, a block or an attribute of that name may be rooms' names."""
    is_other = is_furniture(name) or is_other_trade(name)
    return not (is_other or _NOT_ROOM_NAMES.search(normalized_name(name)))


def room_labels(texts: pd.DataFrame, lines: pd.DataFrame) -> pd.DataFrame:
    """The table for `Drawing.labels`, with the likeliest names first.

    `texts` has layer, geometry (a point), height, text and levels, and `lines` has layer, geometry
    and levels. Both hold only what is visible. A room's outline takes the name written in it.
    """
    names = pd.DataFrame(_names(texts), columns=COLUMNS)
    tree, is_used = shapely.STRtree(names["geometry"].to_numpy()), np.zeros(len(names), bool)
    on_rooms = lines[lines["layer"].isin([n for n in lines["layer"].unique() if marks_rooms(n)])]
    rooms = []
    for levels, own in on_rooms.groupby("levels", sort=False):
        for outline in _outlines(own["geometry"].to_numpy()):
            inside = [
                row
                for row in np.sort(tree.query(outline, "contains"))
                if not levels or names["levels"][row] in ((), levels)
            ]
            is_used[inside] = True
            name = names["name"][inside[0]] if inside else ""
            rooms.append({"name": name, "geometry": outline, "levels": levels})
    return pd.DataFrame([*rooms, *names[~is_used].to_dict("records")], columns=COLUMNS)


def _names(texts: pd.DataFrame) -> list[tuple[str, shapely.Point, tuple[str, ...]]]:
    """The words, the place and the levels of each name; lines of one name are joined."""
    texts = texts.assign(text=texts["text"].map(_without_measures).astype(object))
    texts = texts[texts["layer"].map(may_name_rooms).astype(bool) & (texts["text"] != "")]
    on_rooms = texts["layer"].map(marks_rooms).astype(bool)
    if (on_rooms & texts["text"].map(_has_a_word).astype(bool)).any():
        texts = texts[on_rooms]
    else:
        texts = texts[on_rooms | ~_is_length_or_code(texts["text"])]
    texts = texts.drop_duplicates(["text", "geometry", "levels"])
    found = []
    for levels, own in texts.groupby("levels", sort=False):
        points, heights = own["geometry"].to_numpy(), own["height"].to_numpy(float)
        xy, words = shapely.get_coordinates(points), own["text"].to_numpy()
        for rows in _stacked(points, heights):
            name = " ".join(words[rows[np.argsort(-xy[rows, 1], kind="stable")]])
            if len(name) <= _LONGEST_NAME and not _NOTE.search(name):
                rank = (not _has_a_word(name), -heights[rows].max())
                found.append((rank, (name, shapely.Point(xy[rows].mean(axis=0)), levels)))
    return [name for _, name in sorted(found, key=lambda pair: pair[0])]


def _is_length_or_code(texts: pd.Series) -> pd.Series:
    """Rooms' numbers, such as 3113 or 2.14, come in runs. Lengths are round, or repeat."""
    is_code = texts.map(_CODE.fullmatch).astype(bool)
    numbers = texts[is_code & texts.str.fullmatch(r"\d{1,6}(?:\.\d{2,3})?").astype(bool)]
    of_rooms = []
    for has_point, own in numbers.groupby(numbers.str.contains(".", regex=False)):
        counts = own.value_counts()
        value = pd.Series([int(text.replace(".", "")) for text in counts.index], counts.index)
        value = value.sort_values()
        run = (value.diff() > (2 if has_point else 10)).cumsum()
        is_room = run.map(run.value_counts()) >= 4
        if not has_point and (value % 5 == 0).mean() < 0.5 and counts.median() == 1:
            # The first digit is the floor's.
            first = value.index.to_series().str[0]
            is_room |= first.map(first.value_counts(normalize=True)) > 0.7
        of_rooms += list(value.index[is_room])
    return is_code & ~texts.isin(of_rooms)


def _without_measures(text: str) -> str:
    """A text on one line, without the sizes and areas that follow a room's name."""
    text = re.sub(r"\([^()]*\)", lambda part: "" if _MEASURE.search(part[0]) else part[0], text)
    text = re.sub(r"(?<=[^\W\d]{2})[ ,:]+(?=\d+(?:[.,]\d+)?\s*(?:m[²2]|sq|qm))", "\n", text)
    return " ".join(" ".join(r for r in text.split("\n") if not _MEASURE.search(r)).split())


def _has_a_word(text: str) -> bool:
    return bool(re.search(r"[^\W\d_]{2}", text))


def _stacked(points: NDArray[np.object_], heights: NDArray[np.float64]) -> list[NDArray[np.int_]]:
    """The rows of the texts, grouped where one is written right below another."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    # Left-aligned lines of unequal length have their middles apart, so x counts for less.
    xy = shapely.get_coordinates(points) / [2, 1]
    distance, nearest = KDTree(xy).query(xy, k=3)
    row, column = np.nonzero(distance < 2.2 * heights[:, None])
    other = nearest[row, column]
    is_below = np.abs(xy[row, 1] - xy[other, 1]) > heights[row] / 2
    links = coo_array((is_below, (row, other)), shape=(len(xy),) * 2).tocsr()
    links.eliminate_zeros()
    group = connected_components(links, directed=False)[1]
    return list(pd.Series(group).groupby(group).indices.values())


def _outlines(lines: NDArray[np.object_]) -> NDArray[np.object_]:
    """The rooms that lines outline, each once. An outline around several others is the floor's."""
    is_ring = shapely.is_ring(lines)
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(lines[~is_ring])]))
    rings = [shapely.Polygon(ring.coords) for ring in lines[is_ring]]
    rooms = np.array(list(dict.fromkeys(shapely.normalize([*rings, *faces]))), object)
    sizes = shapely.area(rooms)
    # Far smaller than the others are the frames around names, and columns.
    rooms = rooms[sizes > 0.002 * sizes.max(initial=0)]
    outer, inner = shapely.STRtree(rooms).query(rooms, "covers")
    covered = np.bincount(outer, shapely.area(rooms[inner]) * (outer != inner), len(rooms))
    is_floor = (np.bincount(outer, minlength=len(rooms)) > 2) & (covered > shapely.area(rooms) / 2)
    return rooms[~is_floor]
