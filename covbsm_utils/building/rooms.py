"""A plan's rooms: the outlines that its drawing has, and the other spaces between its walls."""

import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Floats, Ints, TableLike

COLUMNS = ["name", "geometry"]
Shapes = NDArray[np.object_]
_LABEL_TYPES = [shapely.GeometryType[name] for name in ("POINT", "POLYGON", "MULTIPOLYGON")]
# A gap in a wall is a doorway up to this width, which is that of a double door.
_WIDEST_DOORWAY_M = 1.9
# Anything smaller or narrower is a shaft, or the inside of a wall.
_SMALLEST_ROOM_M2, _NARROWEST_ROOM_M = 0.8, 0.6
_TOUCHING_M = 0.02
_MOST_NAMES, _LONGEST_NAME, _MOST_TEXTS, _LINE_SPACING_M = 3, 40, 2000, 0.9
# Two letters, or one Chinese, Japanese or Korean character.
_WORD = re.compile(r"[^\W\d_]{2}|[\u2e80-\ud7ff]")
# What is written in a room beside its name: its area, its height or level, its dimensions.
_MEASUREMENT = re.compile(
    r"""(?<![\w.,-])(?:(?:a|area|h|ch|ffl|rh|nf|okf?f)\s*[=:]?\s*)?(?:
        [-+±]?\d[\d.,]*\s*(?:m\s?[²2³]|qm|sq\.?\s?(?:m|ft|feet)\.?|sf|ft[²2]|[cm]?m)
        | \d[\d.,'"\s-]*m?\s*[x×]\s*\d[\d.,'"-]*(?:\s?m)?
        | [±+]\s?\d[\d.,]* | \d+'[\d\s/"-]*
    )(?!\w)""",
    re.IGNORECASE | re.VERBOSE,
)


def label_table(rows: TableLike | None) -> pd.DataFrame:
    """A checked table of name and geometry, each a room's outline or a point within it."""
    try:
        given = pd.DataFrame(rows).reset_index(drop=True)
        table = given[COLUMNS] if len(given) else given.reindex(columns=COLUMNS)
        table = table.astype(object).assign(name=table["name"].fillna("").astype(str))
        if np.isin(shapely.get_type_id(table["geometry"].to_numpy()), _LABEL_TYPES).all():
            return table
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError("The rooms must be a table of name and geometry: shapely polygons or points.")


def find_rooms(ends: Floats, area: BaseGeometry, labels: pd.DataFrame) -> pd.DataFrame:
    """The rooms among walls (rows x1, y1, x2, y2), as name and geometry. A name may be ""."""
    shapes, texts = labels["geometry"].to_numpy(), labels["name"].to_numpy(object)
    is_point = shapely.get_dimensions(shapes) == 0
    outlines, own_names = _outlines_on_floor(shapes[~is_point], texts[~is_point], area)
    spaces = (
        _enclosed_spaces(ends.astype(float).tobytes(), area) if len(ends) else np.empty(0, object)
    )
    rooms = np.append(outlines, _left_over(spaces, outlines))
    names = np.append(own_names, np.full(len(rooms) - len(outlines), "", object))
    for number, found in written_names(labels, rooms).groupby("room")["name"]:
        own = list(dict.fromkeys(found))
        joined = " / ".join(own[:_MOST_NAMES]) + " / …" * (len(own) > _MOST_NAMES)
        names[number] = names[number] or joined
    x, y = shapely.get_coordinates(shapely.point_on_surface(rooms)).T
    table = pd.DataFrame({"name": pd.Series(names, dtype=str), "geometry": rooms})
    return table.iloc[np.lexsort((x, -y.round(1)))].reset_index(drop=True)


def written_names(labels: pd.DataFrame, rooms: Shapes) -> pd.DataFrame:
    """The names that are written in the rooms, as room (its row), name, x and y.

    An open space may have several. Lines of text that are close together make one name.
    """
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial.distance import cdist

    points = labels[shapely.get_dimensions(labels["geometry"].to_numpy()) == 0]
    shapes, rows = points["geometry"].to_numpy(), []
    xy, room = shapely.get_coordinates(shapes), _smallest_around(shapes, rooms)
    texts = np.array([_without_measurements(text) for text in points["name"]], object)
    from_top = np.argsort(-xy[:, 1], kind="stable")
    from_top = from_top[((room >= 0) & (texts != ""))[from_top]]
    for number in np.unique(room[from_top]).tolist():
        own = from_top[room[from_top] == number][:_MOST_TEXTS]
        is_word = np.array([bool(_WORD.search(text)) for text in texts[own]])
        group = np.zeros(len(own), int)
        if is_word.sum() > 1:
            group = connected_components(cdist(xy[own], xy[own]) <= _LINE_SPACING_M)[1]
            own, group = (part[np.isin(group, group[is_word])] for part in (own, group))
        for lines in (own[group == each] for each in pd.unique(group)):
            if name := _one_name(texts[lines]):
                rows.append((number, name, *xy[lines].mean(axis=0)))
    return pd.DataFrame(rows, columns=["room", "name", "x", "y"])


def room_at(rooms: pd.DataFrame, xy: Floats, reach_m: float = 0.5) -> Ints:
    """The row of the room around each point, or else of the nearest within reach; -1 if none."""
    shapes, points = rooms["geometry"].to_numpy(), shapely.points(xy[:, :2])
    rows = _smallest_around(points, shapes)
    lost = np.flatnonzero(rows < 0)
    point, room = shapely.STRtree(shapes).query_nearest(points[lost], reach_m, all_matches=False)
    rows[lost[point]] = room
    return rows


def _smallest_around(points: Shapes, rooms: Shapes) -> Ints:
    point, room = shapely.STRtree(rooms).query(points, "intersects")
    order, rows = np.argsort(-shapely.area(rooms)[room], kind="stable"), np.full(len(points), -1)
    rows[point[order]] = room[order]
    return rows


def _outlines_on_floor(
    outlines: Shapes, names: Shapes, area: BaseGeometry
) -> tuple[Shapes, Shapes]:
    """Without those outside the area, repeats, and outlines of whole wings around other rooms."""
    outlines = shapely.make_valid(outlines, method="structure", keep_collapsed=False)
    size, tree = shapely.area(outlines), shapely.STRtree(outlines)
    keep = shapely.area(shapely.intersection(outlines, area)) > np.maximum(size / 2, 1e-6)
    outer, inner = tree.query(outlines, "intersects")
    shared = shapely.area(shapely.intersection(outlines[outer], outlines[inner]))
    is_inside = (outer != inner) & (shared > 0.9 * size[inner])
    is_repeat = is_inside & (shared > 0.9 * size[outer])
    rank = np.argsort(np.argsort(names == "", kind="stable"))
    keep[outer[is_repeat & (rank[outer] > rank[inner])]] = False
    filled = np.bincount(outer, shared * (is_inside & ~is_repeat), len(outlines))
    keep &= filled < size / 2
    return outlines[keep], np.array([" ".join(name.split()) for name in names[keep]], object)


# A plan and its snapshots have the same walls.
@lru_cache(maxsize=4)
def _enclosed_spaces(wall_ends: bytes, area: BaseGeometry) -> Shapes:
    """What the walls and the area's edge divide the floor into, once the doorways are closed."""
    origin = np.array(area.bounds[:2])
    floor = shapely.transform(area, lambda xy: xy - origin)
    segments = np.frombuffer(wall_ends).reshape(-1, 2, 2) - origin
    outwards = _outwards(segments)
    walls = np.append(
        shapely.linestrings(segments + _TOUCHING_M * outwards),
        shapely.get_parts(floor.boundary),
    )
    gaps = _doorways(segments.reshape(-1, 2), outwards.reshape(-1, 2), walls)
    lines = shapely.union_all(np.append(walls, gaps), grid_size=1e-3)
    faces = shapely.set_precision(shapely.get_parts(shapely.polygonize([lines])), 0)
    shapely.prepare(floor)
    faces = faces[shapely.contains(floor, shapely.point_on_surface(faces))]
    return shapely.transform(shapely.simplify(faces, 2e-3), lambda xy: xy + origin)


def doorways(ends: Floats) -> Floats:
    """The gaps in some walls that may be doors, each once. Both are rows x1, y1, x2, y2."""
    segments = ends.reshape(-1, 2, 2)
    outwards, walls = _outwards(segments).reshape(-1, 2), shapely.linestrings(segments)
    gaps = shapely.get_coordinates(_doorways(ends.reshape(-1, 2), outwards, walls)).reshape(-1, 4)
    return gaps[np.unique(((gaps[:, :2] + gaps[:, 2:]) * 0.7).round(), True, axis=0)[1]]


def _outwards(segments: Floats) -> Floats:
    along = segments[:, 1] - segments[:, 0]
    return np.stack([-along, along], axis=1) / np.hypot(*along.T)[:, None, None]


def _doorways(tips: Floats, outwards: Floats, walls: Shapes) -> Shapes:
    """A line from each free end of a wall to the next wall straight ahead, if that is near."""
    tree, points = shapely.STRtree(walls), shapely.points(tips)
    touching = np.bincount(tree.query(points, "dwithin", _TOUCHING_M)[0], minlength=len(tips))
    # A column is two short walls that cross, and the gaps between columns are no doors.
    own = walls[: len(tips) // 2]
    is_crossed = np.bincount(tree.query(own, "crosses")[0], minlength=len(own)) > 0
    is_column = is_crossed & (shapely.length(own) < 1.2) & (touching == 1).reshape(-1, 2).all(1)
    free = np.flatnonzero((touching == 1) & ~is_column.repeat(2))
    reach = np.array([2 * _TOUCHING_M, _WIDEST_DOORWAY_M])[:, None]
    rays = shapely.linestrings(tips[free, None] + reach * outwards[free, None])
    ahead = shapely.buffer(rays, 0.2, cap_style="flat")
    tip, wall = tree.query(ahead, "intersects")
    links = shapely.shortest_line(points[free[tip]], shapely.intersection(ahead[tip], walls[wall]))
    order = np.lexsort((shapely.length(links), tip))
    links = links[order[np.unique(tip[order], return_index=True)[1]]]
    start, end = np.moveaxis(shapely.get_coordinates(links).reshape(-1, 2, 2), 1, 0)
    # A little longer, so that the line surely crosses the wall that it ends on.
    return shapely.linestrings(np.stack([start, end + 0.01 * (end - start)], axis=1))


def _left_over(spaces: Shapes, outlines: Shapes) -> Shapes:
    """The parts of `spaces` outside the `outlines` that are large enough to be rooms."""
    half_m, tree = _NARROWEST_ROOM_M / 2, shapely.STRtree(outlines)
    spaces = spaces.copy()
    for row in np.unique(tree.query(spaces, "intersects")[0]):
        rest = spaces[row] - shapely.union_all(outlines[tree.query(spaces[row])])
        spaces[row] = rest.buffer(-half_m, join_style="mitre").buffer(half_m, join_style="mitre")
    parts = shapely.get_parts(spaces)
    parts = parts[shapely.area(parts) >= _SMALLEST_ROOM_M2]
    return parts[~shapely.is_empty(shapely.buffer(parts, -half_m, quad_segs=1))]


def _without_measurements(text: str) -> str:
    """What is left of a text that may be a name; "" for a note, which is longer than a name."""
    bare = " ".join(_MEASUREMENT.sub("", text).replace("()", "").split()).strip(" ,;:")
    return bare if len(bare) <= _LONGEST_NAME else ""


def _one_name(lines: Iterable[str]) -> str:
    """The words of some lines, and then their number."""
    found = list(dict.fromkeys(lines))
    name = " ".join([text for text in found if _WORD.search(text)][:3])
    numbers = [text for text in found if not _WORD.search(text) and re.search(r"\d", text)]
    # Several numbers are dimensions or the tags of doors, and none of them is the room's.
    has_number = len(numbers) == 1 and not re.search(r"\d", name)
    return f"{name} {numbers[0]}".strip() if has_number else name
