"""A DXF's blocks, expanded to where a CAD viewer shows them."""

import contextlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
from ezdxf.document import Drawing as Document
from ezdxf.entities import BlockRecord, DXFTagStorage, Insert
from ezdxf.xclip import XClip
from numpy.typing import NDArray

from covbsm_io.dxf.entities import decoded, entity_lines, entity_text
from covbsm_io.walls.labels import may_name_rooms
from covbsm_io.walls.layers import is_furniture
from covbsm_utils.errors import InputError

MAX_NESTING = 32
MAX_VERTICES = 5_000_000
# Shapes are rows of a layer, a line, its width and "", or of a layer, a point, a height and a text.
LAYER, GEOMETRY, SIZE, TEXT = range(4)
Shapes = NDArray[np.object_]


@dataclass
class Block:
    """A block's own shapes, the blocks that it inserts, and its total size.

    `unread` holds the layer and the type of the entities, at any depth, that could not be read.
    """

    own: list[tuple[str, shapely.Geometry, float, str]] = field(default_factory=list)
    references: list[tuple[Insert, "Block"]] = field(default_factory=list)
    unread: set[tuple[str, str]] = field(default_factory=set)
    vertices: int = 0
    depth: int = 0
    expanded: Shapes | None = None


class BlockReader:
    """Reads each block once, and knows the size of the whole before it expands any."""

    def __init__(self, document: Document) -> None:
        self.blocks: dict[str, Block] = {}
        self.first_spelling: dict[str, str] = {}
        table = {self._layer_name(layer.dxf.name): layer for layer in document.layers}
        self.frozen = {name for name, layer in table.items() if layer.is_frozen()}
        self.hidden = self.frozen | {name for name, layer in table.items() if layer.is_off()}

    def _layer_name(self, name: str) -> str:
        """A layer's name as it was first seen: case does not count in DXF."""
        name = decoded(name)
        return self.first_spelling.setdefault(name.casefold(), name)

    def _layer(self, entity: Any) -> str:
        return self._layer_name(_common_properties(entity).get("layer", "0"))

    def _overrides_layers(self, layer: str) -> bool:
        """Whether all of a block takes on its reference's layer, and not just what is on layer 0.

        A frozen reference hides everything. A chair is furniture even if its block was drawn on
        the walls' layer.
        """
        return layer in self.frozen or is_furniture(layer)

    def scan(self, record: BlockRecord, parents: tuple[str, ...] = ()) -> Block:
        """Read a block once, and refuse blocks that contain themselves or nest too deeply."""
        name = record.dxf.name
        if name in parents:
            raise InputError(f"The block {name!r} contains itself. Explode or delete it.")
        if name not in self.blocks and len(parents) <= MAX_NESTING:
            self.blocks[name] = self._scan_entities(record, (*parents, name))
        if name not in self.blocks or self.blocks[name].depth > MAX_NESTING:
            raise InputError(
                f"Its blocks are nested more than {MAX_NESTING} deep, at {name!r}. Explode them."
            )
        return self.blocks[name]

    def _scan_entities(self, record: Any, parents: tuple[str, ...]) -> Block:
        """Collect a block's shapes and references, and count its vertices."""
        block = Block()
        has_names = may_name_rooms(record.dxf.name)
        for entity in record.entity_space:
            if not entity.is_alive or _common_properties(entity).get("invisible", 0):
                continue
            layer, kind = self._layer(entity), entity.dxftype()
            try:
                if kind == "INSERT":
                    self._add_reference(block, entity, layer, parents)
                elif kind in ("TEXT", "MTEXT"):
                    _add_text(block, entity, layer) if has_names else None
                else:
                    for line, width in entity_lines(entity):
                        block.own.append((layer, line, width, ""))
                        block.vertices += shapely.get_num_coordinates(line)
            except InputError:
                raise
            except Exception:  # ezdxf meets a faulty entity with errors of every type.
                block.unread.add((layer, kind))
            if block.vertices > MAX_VERTICES:
                raise InputError(
                    f"With its blocks expanded it has more than {MAX_VERTICES:,} vertices. "
                    "Export only the layers with walls, windows and doors."
                )
        return block

    def _add_reference(
        self, block: Block, reference: Any, layer: str, parents: tuple[str, ...]
    ) -> None:
        """Add an inserted block, and the texts of its attributes."""
        name, is_whole = reference.dxf.name, self._overrides_layers(layer)
        for attribute in reference.attribs if may_name_rooms(f"{name} {layer}") else ():
            if not attribute.is_invisible and may_name_rooms(attribute.dxf.get("tag", "")):
                own = self._layer(attribute)
                _add_text(block, attribute, layer if own == "0" or is_whole else own)
        if (target := reference.block()) is None or (target.block.is_xref and not len(target)):
            block.unread.add((layer, f"the reference {name!r}"))
            return
        if not (np.abs(list(reference.matrix44().rows())) < 1e15).all():
            raise ValueError("the block has no position")
        inner = self.scan(target.block_record, parents)
        block.unread |= {(layer if own == "0" or is_whole else own, k) for own, k in inner.unread}
        block.references += [(reference, inner)] if inner.vertices else []
        # A copy costs as much time as many vertices, however small it is.
        block.vertices += reference.mcount * max(int(inner.vertices), 20 * bool(inner.vertices))
        block.depth = max(block.depth, inner.depth + 1)

    def expand(self, block: Block) -> Shapes:
        """The shapes of a block, including those of the blocks that it inserts."""
        if block.expanded is None:
            parts = [np.array(block.own, object).reshape(-1, 4)]
            for reference, inner in block.references:
                copies = reference.multi_insert() if reference.mcount > 1 else [reference]
                parts += [self._insert(self.expand(inner), copy) for copy in copies]
            block.expanded = np.concatenate(parts)
        return block.expanded

    def _insert(self, shapes: Shapes, reference: Insert) -> Shapes:
        """A block's shapes as a reference shows them: clipped, moved and on their layers."""
        shapes = shapes.copy()
        if (clip := XClip(reference)).has_clipping_path and clip.is_clipping_enabled:
            window = shapely.make_valid(shapely.Polygon(clip.get_block_clipping_path().vertices))
            cut = shapely.difference if clip.is_inverted_clip else shapely.intersection
            parts, rows = shapely.get_parts(cut(shapes[:, GEOMETRY], window), return_index=True)
            shapes = shapes[rows]
            shapes[:, GEOMETRY] = parts
            is_text = (shapes[:, TEXT] != "") & ~shapely.is_empty(parts)
            shapes = shapes[is_text | (shapely.length(parts) > 0)]
        matrix = np.array(list(reference.matrix44().rows()))
        shapes[:, GEOMETRY] = shapely.transform(
            shapes[:, GEOMETRY], lambda p: p @ matrix[:3, :3] + matrix[3, :3], include_z=True
        )
        layer = self._layer(reference)
        shapes[(shapes[:, LAYER] == "0") | self._overrides_layers(layer), LAYER] = layer
        shapes[:, SIZE] *= float(np.sqrt(abs(np.linalg.det(matrix[:2, :2]))))
        return shapes


def _common_properties(entity: Any) -> Any:
    """An entity's layer and visibility, even if ezdxf does not know its type."""
    if isinstance(entity, DXFTagStorage):
        codes = {8: "layer", 60: "invisible"}
        tags = [tag for subclass in entity.xtags.subclasses[:2] for tag in subclass]
        return {codes[code]: value for code, value in tags if code in codes}
    return entity.dxf if entity.dxf.is_supported("layer") else {"invisible": 1}


def _add_text(block: Block, entity: Any, layer: str) -> None:
    # A faulty text costs at most a room's name.
    with contextlib.suppress(Exception):
        middle, height, text = entity_text(entity)
        if text:
            block.own.append((layer, middle, height, text))
            block.vertices += 1
