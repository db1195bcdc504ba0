"""The floor of a drawing: what its walls enclose, and what it marks as rooms."""

import shlex

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from covbsm_io.walls.strips import lengths, line_pieces, lines
from covbsm_io.walls.views import Views
from covbsm_utils.building.area import infer_area
from covbsm_utils.building.floorplan import Source
from covbsm_utils.geometry import Bools, Floats, to_polygon

# Within a building's outline, a space this wide without a room or a wall has not been mapped.
_UNMAPPED_M = 20.0
# No door's symbol encloses a space this wide.
_WIDEST_SWING_M = 1.8


def find_floor(
    ends: Floats, shapes: pd.DataFrame, views: Views, source: Source
) -> tuple[BaseGeometry, Source]:
    """The floor, less courtyards, for walls in metres and shapes that have a role."""
    scale = source.metres_per_unit

    def with_role(*roles: str) -> NDArray[np.object_]:
        return shapes.loc[shapes["role"].isin(roles), "geometry"].to_numpy()

    view = views.of(shapely.linestrings(ends.reshape(-1, 2, 2) / scale))
    parts = [infer_area(ends[view == own]) for own in np.unique(view)]
    floor = parts[0] if len(parts) == 1 else to_polygon(parts, "area")
    outlines = with_role("room", "floor", "outline")
    spaces = enclosed_by(outlines, scale)
    # An outline follows the outer face of the walls, and that rim is not floor.
    floor = floor.union(_wider_than(spaces.difference(floor), 1))
    holes = [ring for shape in outlines for ring in getattr(shape, "interiors", ())]
    courtyards = _wider_than(enclosed_by(np.array([*holes, None])[:-1], scale) - spaces, 1)
    floor = to_polygon(floor - courtyards.union(enclosed_by(with_role("void"), scale)), "area")
    if len(with_role("outline")) and len(with_role("room", "floor")):
        floor, source = _without_unmapped(floor, shapes, source)
    if (count := shapely.get_num_geometries(floor)) > max(len(views), 1):
        source = source.with_note(f"The area has {count} separate parts.")
    return floor, source


def _without_unmapped(
    floor: BaseGeometry, shapes: pd.DataFrame, source: Source
) -> tuple[BaseGeometry, Source]:
    """Deal with the wings of a building's outline in which nothing is mapped.

    Where corridors are mapped, such a wing is left out. Elsewhere it may be a hall, and stays; that
    is in doubt if the outline stands for several levels.
    """
    scale, role = source.metres_per_unit, shapes["role"]
    outlines, spaces = shapes[role == "outline"], shapes[role.isin(["room", "floor"])]
    built = shapes.loc[role.isin(["wall", "window"]), "geometry"].to_numpy()
    outline, mapped = (enclosed_by(own["geometry"].to_numpy(), scale) for own in (outlines, spaces))
    rest = shapely.get_parts(_wider_than(floor.intersection(outline) - mapped, _UNMAPPED_M))
    inner = shapely.transform(built, lambda xy: xy * scale)
    walled = shapely.STRtree(inner).query(shapely.buffer(rest, -1), "intersects")[0]
    bare = to_polygon([p for p in np.delete(rest, walled) if p.area > 0.1 * floor.area], "area")
    if bare.is_empty:
        return floor, source
    where = f"{bare.area:,.0f} m² of the building's outline have no room or wall"
    where += " on this level" * bool(source.level)
    if (role == "floor").any():
        flag = shlex.quote(outlines["layer"].iloc[0])
        note = f"{where}, and were left out. To cover them too, give --area {flag}."
        edge = bare.buffer(_UNMAPPED_M, join_style="mitre") - mapped
        # What the wing's corners and bays leave behind goes with it.
        kept = shapely.get_parts(floor - bare.buffer(0.01, join_style="mitre").union(edge))
        kept = kept[shapely.area(shapely.intersection(kept, mapped)) > 0]
        return to_polygon(list(kept), "area"), source.with_note(note, warn=True)
    if source.level and (outlines["levels"].map(len) != 1).any():
        flag = shlex.quote(spaces["layer"].mode()[0])
        note = f"{where}, and count as open floor. To cover only the rooms, give --area {flag}."
        source = source.with_note(note, warn=True)
    return floor, source


def is_room_on_door_layer(shapes: pd.DataFrame, scale: float) -> Bools:
    """Which lines were guessed to be doors but go around a room, as on a layer "Entrance"."""
    found = np.array([(own.role, own.basis) == ("door", "guessed") for own in shapes["layer_role"]])
    if not found.any():
        return found.astype(bool)
    doors = shapely.transform(shapes["geometry"].to_numpy()[found], lambda xy: xy * scale)
    edges = line_pieces(doors)[0]
    long_edges = shapely.union_all(lines(edges[lengths(edges) > 0.08]))
    spaces = shapely.get_parts(shapely.polygonize([long_edges]))
    rooms = spaces[~shapely.is_empty(shapely.buffer(spaces, -_WIDEST_SWING_M / 2))]
    around = shapely.union_all(rooms).buffer(0.05)
    found[found] = shapely.covers(around, doors) & (shapely.length(doors) > 0)
    return found


def _wider_than(shape: BaseGeometry, width_m: float) -> BaseGeometry:
    core = shape.buffer(-width_m / 2, join_style="mitre")
    return core.buffer(width_m / 2 + 0.001, join_style="mitre")


def enclosed_by(geometry: NDArray[np.object_], scale: float = 1.0) -> BaseGeometry:
    """The polygons among some shapes, and what their lines enclose. A ring in a ring is a hole."""
    geometry = shapely.transform(geometry, lambda xy: xy * scale)
    dimensions = shapely.get_dimensions(geometry)
    drawn = geometry[dimensions == 1]
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(drawn)]))
    islands = shapely.polygons([ring for face in faces for ring in face.interiors] or None)
    depth = shapely.contains(np.atleast_1d(islands)[:, None], shapely.point_on_surface(faces))
    return to_polygon([*geometry[dimensions == 2], *faces[depth.sum(axis=0) % 2 == 0]], "area")
