"""An IFC file's storeys, and the elements that bear on a floor plan, as triangles in metres."""

import contextlib
import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from covbsm_io.archives import Archive
from covbsm_io.cells import METRES
from covbsm_io.ifc.materials import Makeup, makeup_of
from covbsm_io.walls.drawing import unit_name
from covbsm_utils.errors import InputError, import_extra
from covbsm_utils.files import decode_text, read_bytes
from covbsm_utils.geometry import MAX_COORDINATE_M, Floats

_KINDS = {
    "IfcWall": "wall",
    "IfcCurtainWall": "glazing",
    "IfcColumn": "column",
    "IfcDoor": "door",
    "IfcWindow": "window",
    "IfcSlab": "slab",
    "IfcSpace": "space",
}
_AGAIN = "Export it again from the BIM program, as IFC2x3 or IFC4."


@dataclass(eq=False)
class Element:
    """A wall, glazing, panel, column, door, window, gap, slab or space.

    `triangles` has the shape (n, 3, 3). Openings are not cut out of them, but listed in
    `openings`: each a door, a window or an empty gap, with the shape of its hole.
    """

    kind: str
    name: str
    triangles: Floats
    makeup: Makeup = field(default_factory=Makeup)
    openings: list["Element"] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.bottom, self.top = self.triangles[..., 2].min(), self.triangles[..., 2].max()

    @functools.cached_property
    def footprint(self) -> BaseGeometry:
        """The element as seen from above."""
        return shadow(self.triangles[..., :2])


@dataclass(frozen=True)
class Model:
    """What was read. `storeys` has names and elevations in metres, lowest first.

    `unread` names the elements without a usable shape, and `faults` counts broken entries.
    """

    units: str | None
    storeys: list[tuple[str, float]]
    elements: list[Element]
    unread: list[str]
    faults: int = 0


def shadow(triangles: Floats) -> BaseGeometry:
    """What some triangles in a plane cover."""
    origin = triangles[0, 0].round()
    shapes = shapely.polygons((triangles - origin).round(5))
    whole = shapely.union_all(shapes[shapely.area(shapes) > 1e-8], grid_size=1e-5)
    parts = shapely.get_parts(shapely.set_precision(whole, 0))
    whole = shapely.multipolygons(parts[shapely.area(parts) > 0]).simplify(1e-4)
    return shapely.transform(whole, lambda xy: xy + origin)


def read_model(file: Path, units: str | None) -> Model:
    """Read a file. `units` overrides the unit of length that it states."""
    text = _step_text(file)
    library = import_extra("ifcopenshell", "ifc")
    for module in ("geom", "util.element", "util.placement", "util.unit"):
        import_extra(f"ifcopenshell.{module}", "ifc")
    try:
        # The parser passes over what it cannot read, and says so only in its log.
        library.get_log()
        ifc = library.file.from_string(text)
        faults = library.get_log().count(" not found")
        return replace(_model(library, ifc, units), faults=faults)
    except InputError:
        raise
    except Exception as error:  # ifcopenshell meets damage with errors of every type.
        fault = str(error)[:120] or type(error).__name__
        raise InputError(f"It is damaged ({fault}). {_AGAIN}") from error


def _step_text(file: Path) -> str:
    """The text of a whole IFC file, zipped or not."""
    content = read_bytes(file)
    if content.startswith(b"PK"):
        archive = Archive(file)
        names = [name for name in archive.names if name.lower().endswith(".ifc")]
        if len(names) != 1:
            raise InputError(f"It holds {len(names)} .ifc files. Unpack it, and name one of them.")
        content = archive.read(names[0])
    text = decode_text(content, file).strip()
    if "ISO-10303-21" not in text[:2000]:
        raise InputError(f"It is not an IFC file in the usual text form. {_AGAIN}")
    # The parser would make a building of the first half of a file.
    if "END-ISO-10303-21" not in text[-2000:]:
        raise InputError("It is cut short: its last line is missing. Copy or export it again.")
    return text + "\n"


def _model(library: Any, ifc: Any, units: str | None) -> Model:
    if not ifc.by_type("IfcProject"):
        raise InputError(f"It holds no project. {_AGAIN}")
    stated_m = library.util.unit.calculate_unit_scale(ifc)
    stated = next((name for name, m in METRES.items() if np.isclose(m, stated_m)), None)
    unit_m = METRES[unit_name(units)] if units else stated_m
    wanted = [(kind, own, _solids(own)) for kind, own in _products(ifc)]
    voids = {own.id(): _voids(own, solids) for _, own, solids in wanted}
    # A door's hole is a plain box, and the door itself may have thousands of faces.
    filled = {thing.id() for own in voids.values() for void in own for thing in _fillings(void)}
    wanted = [
        row for row in wanted if row[1].id() not in filled or row[0] not in ("door", "window")
    ]
    shaped = [solid for *_, solids in wanted for solid in solids]
    meshes = _meshes(library, ifc, shaped + [v for own in voids.values() for v in own])
    for kind, own, solids in wanted:
        if kind == "space" and not solids and len(flat := _flat_space(library, own)):
            meshes[own.id()] = flat
            solids.append(own)
    meshes = {key: triangles * (unit_m / stated_m) for key, triangles in meshes.items()}
    elements, unread = [], []
    for kind, own, solids in wanted:
        name = _space_name(own) if kind == "space" else own.Name or own.is_a()
        if not (found := [meshes[solid.id()] for solid in solids if solid.id() in meshes]):
            unread += [name] if kind in ("wall", "slab") or (solids and kind != "column") else []
            continue
        openings = [
            Element(_filling(void), void.Name or "", meshes[void.id()])
            for void in voids[own.id()]
            if void.id() in meshes
        ]
        unread += [f"an opening in {name}"] * (len(openings) < len(voids[own.id()]))
        makeup = Makeup() if kind == "space" else makeup_of(library.util.element, own, solids)
        elements.append(Element(kind, name, np.vstack(found), makeup, openings))
    return Model(units or stated, _storeys(library, ifc, unit_m, elements), elements, unread)


def _products(ifc: Any) -> Iterator[tuple[str, Any]]:
    """The kind and the entity of everything that is to be read."""
    for entity, kind in _KINDS.items():
        for own in ifc.by_type(entity):
            parts = _parts(own)
            if kind == "glazing" and (plates := [p for p in parts if p.is_a("IfcPlate")]):
                yield from (("panel", plate) for plate in plates)
            elif kind == "space":
                is_outside = "EXTERNAL" in (
                    getattr(own, "InteriorOrExteriorSpace", None),
                    getattr(own, "PredefinedType", None),
                )
                if not is_outside and getattr(own, "PredefinedType", None) != "GFA":
                    yield kind, own
            elif _solids(own) or not parts:
                yield kind, own
    # Some programs export a wall that was modelled freely as an element of no class.
    for own in ifc.by_type("IfcBuildingElementProxy"):
        if re.match(r"(?i)(basic |\w+[ _-])?(wall|wand|mur)s?\b[ _-]?($|[\d:])", own.Name or ""):
            yield "wall", own


def _parts(product: Any) -> list[Any]:
    return [part for rel in product.IsDecomposedBy or () for part in rel.RelatedObjects]


def _solids(product: Any) -> list[Any]:
    """The product if it has a body, or else those of its parts that are not read on their own."""
    shapes = product.Representation.Representations if product.Representation else ()
    if any(own.RepresentationIdentifier not in ("Axis", "FootPrint", "Box") for own in shapes):
        return [product]
    parts = [part for part in _parts(product) if not any(map(part.is_a, _KINDS))]
    return [part for part in parts if part.Representation]


def _voids(product: Any, solids: list[Any]) -> list[Any]:
    hosts = {own.id(): own for own in (product, *solids)}.values()
    found = (rel.RelatedOpeningElement for own in hosts for rel in getattr(own, "HasOpenings", ()))
    return [void for void in found if void is not None]


def _fillings(void: Any) -> list[Any]:
    found = (rel.RelatedBuildingElement for rel in getattr(void, "HasFillings", ()))
    return [own for own in found if own is not None]


def _filling(void: Any) -> str:
    fillings = _fillings(void)
    if any(own.is_a("IfcDoor") for own in fillings):
        return "door"
    return "window" if any(own.is_a("IfcWindow") for own in fillings) else "gap"


def _space_name(space: Any) -> str:
    """As a rule the LongName is the room's name, and the Name its number."""
    name, number = (" ".join((text or "").split()) for text in (space.LongName, space.Name))
    return name if number in name.split() or number == name else f"{name} {number}".strip()


def _meshes(library: Any, ifc: Any, products: list[Any]) -> dict[int, Floats]:
    """The triangles of each product by its id, in the project's axes."""
    settings, found = library.geom.settings(), {}
    settings.set("disable-opening-subtractions", True)
    settings.set("no-normals", True)
    settings.set("mesher-linear-deflection", 0.01)
    for product in {own.id(): own for own in products}.values():
        try:
            shape = library.geom.create_shape(settings, product)
        except RuntimeError:
            continue
        corners, faces = _corners(shape), np.array(shape.geometry.faces, int).reshape(-1, 3)
        if len(faces) and (np.abs(corners) < MAX_COORDINATE_M).all():
            found[product.id()] = corners[faces]
    return found


def _corners(shape: Any) -> Floats:
    matrix = np.reshape(shape.transformation.matrix, (4, 4))
    return np.reshape(shape.geometry.verts, (-1, 3)) @ matrix[:3, :3] + matrix[3, :3]


def _flat_space(library: Any, space: Any) -> Floats:
    """The triangles of a space that has only an outline, and no body."""
    settings = library.geom.settings()
    settings.set("dimensionality", library.ifcopenshell_wrapper.CURVES_SURFACES_AND_SOLIDS)
    for own in space.Representation.Representations if space.Representation else ():
        if own.RepresentationIdentifier == "FootPrint":
            with contextlib.suppress(RuntimeError):
                shape = library.geom.create_shape(settings, space, own)
                edges = _corners(shape)[np.array(shape.geometry.edges, int).reshape(-1, 2)]
                outline = shapely.build_area(shapely.multilinestrings(edges.round(6)))
                parts = shapely.get_parts(shapely.constrained_delaunay_triangles(outline))
                return shapely.get_coordinates(parts, include_z=True).reshape(-1, 4, 3)[:, :3]
    return np.empty((0, 3, 3))


def _storeys(
    library: Any, ifc: Any, unit_m: float, elements: list[Element]
) -> list[tuple[str, float]]:
    """Programs disagree on where a storey's height goes, so the walls and rooms decide."""
    storeys = ifc.by_type("IfcBuildingStorey")
    bottoms = np.array([own.bottom for own in elements if own.kind in ("wall", "space")])
    if not storeys or not len(bottoms):
        return []

    def placed(product: Any) -> float:
        if not getattr(product, "ObjectPlacement", None):
            return 0.0
        return float(library.util.placement.get_local_placement(product.ObjectPlacement)[2, 3])

    stated = np.array([own.Elevation or 0.0 for own in storeys])
    building = [placed(library.util.element.get_aggregate(own)) for own in storeys]
    elevations = max(
        unit_m * np.array([[placed(own) for own in storeys], stated + building, stated]),
        key=lambda z: (np.abs(bottoms[:, None] - z).min(axis=1) < 0.4).sum(),
    )
    names = [" ".join((own.Name or own.LongName or "").split()) for own in storeys]
    return sorted(zip(names, elevations.tolist(), strict=True), key=lambda storey: storey[1])
