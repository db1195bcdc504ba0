"""What an IFC element is made of, from the names of its materials."""

import functools
import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from covbsm_io.walls.layers import guess_role, normalized_name
from covbsm_utils.building.materials import MATERIALS

# The names of products, beyond what a drawing's layers are called. The first match counts.
_PRODUCTS = {
    "air": r"\b(air|luft\w*|cavity|void|studs?|furring|battens?|batts?|eps|xps|pir|pur)\b|insul|"
    "isol|aisl|dae?mm|wool|wolle|laine|membran|vapou?r|folie|stander|foam|polystyr|"
    "fib(er|re) ?glas|glass? ?(fib|faser)",
    # Aerated and lightweight concrete lose about as much as brick.
    "brick": "leichtbeton|porenbeton|gasbeton|aerated|aircrete|ytong|kalksand|ziegel|klinker|"
    r"\b(aac|ks|clay|tegl|tegel|tiili)\b|^(?=.*(low density|light ?weight|cellul|foam|thermal))"
    ".*(concrete|beton|block|cmu|masonry)",
    "concrete": r"concrete|beton|estrich|naturstein|\b(stone|screed|precast|block(work)?)\b",
    "plasterboard": "plaster|gips|gyp|kipsi|platre|putz|enduit|stucco|intonaco|yeso|wall ?board",
    "wood": r"wood|holz|timber|lumber|\b(osb|clt|mdf|hout|puu|tra)\b",
    "glass": "glas|glaz|verre",
    "metal": "alumin",
}


@dataclass(frozen=True)
class Makeup:
    """An element's chief material.

    Attributes:
        layer: The file's name for it, or else for the element's type.
        material: The name in `MATERIALS` that was guessed from that; "" for none.
        solid_share: The share of the thickness that counts as that material. Air and insulation
            do not count, and a lighter layer counts by its loss.
    """

    layer: str = ""
    material: str = ""
    solid_share: float = 1.0


def makeup_of(util: Any, product: Any, solids: list[Any]) -> Makeup:
    """Of several materials, the one that loses most counts. `util` is ifcopenshell's."""
    layers = _layers(util, product) or [row for part in solids for row in _layers(util, part)]
    kinds = [(name, _guess(name) or _guess(category), size) for name, category, size in layers]
    # Metal among other materials is a frame or a trim more often than a closed sheet.
    solid = [row for row in kinds if row[1] not in ("", "air", "metal")]
    solid = solid or [row for row in kinds if row[1] == "metal"]
    total, hollow = sum(row[2] for row in kinds), sum(row[2] for row in kinds if row[1] == "air")
    share = 1 - hollow / total if hollow < total else 1.0
    # Nor does a coat of plaster say what an unknown wall is made of.
    is_unknown = any(not kind and size > (total - hollow) / 2 for _, kind, size in kinds)
    if solid and not is_unknown:
        loss: dict[tuple[str, str], float] = defaultdict(float)
        for name, kind, size in solid:
            loss[name, kind] += size * _loss_db_per_m(kind)
        name, chief = max(loss, key=loss.__getitem__)
        lighter = sum(
            size * max(1 - _loss_db_per_m(kind) / _loss_db_per_m(chief), 0)
            for _, kind, size in solid
        )
        return Makeup(name, chief, share - lighter / (total or 1))
    type_name = getattr(util.get_type(product), "Name", None) or product.ObjectType or ""
    guesses = (_guess(name) for name in (type_name, product.Name or ""))
    kind = next((kind for kind in guesses if kind not in ("", "air")), "")
    # A wall of nothing but studs or insulation is a light one.
    kind = kind or ("plasterboard" if kinds and hollow == total else "")
    return Makeup(max(layers, key=lambda row: row[2])[0] if layers else type_name, kind, share)


def _layers(util: Any, product: Any) -> list[tuple[str, str, float]]:
    """Each material's name and category, and its thickness in any unit, or else its share."""
    if not (found := util.get_material(product, should_skip_usage=True)):
        return []
    if found.is_a("IfcMaterialLayerSet"):
        parts = [(own.Material, own.LayerThickness or 0.0) for own in found.MaterialLayers]
    elif found.is_a("IfcMaterialConstituentSet"):
        listed = found.MaterialConstituents or ()
        # Those without a fraction share what the others leave.
        unstated = sum(own.Fraction is None for own in listed)
        rest = max(1 - sum(own.Fraction or 0 for own in listed), 0) / max(unstated, 1)
        parts = [(own.Material, rest if own.Fraction is None else own.Fraction) for own in listed]
    else:
        parts = [(own, 1.0) for own in util.get_materials(product) if own]
    return [
        (own.Name or "" if own else "air", getattr(own, "Category", None) or "", size)
        for own, size in parts
    ]


@functools.lru_cache(4096)
def _guess(name: str) -> str:
    text = normalized_name(name or "")
    # A partition of studs has boards on them, which its name may list too.
    named = [kind for kind, words in _PRODUCTS.items() if re.search(words, text)]
    solid = [kind for kind in named if kind not in ("air", "metal")]
    if named[:1] == ["air"] and set(solid) <= {"wood", "glass"}:
        return "air"
    roles = [guess_role(f"wall {word}") for word in text.split()]
    found = (
        solid + [own.name for own in roles if own.role == "wall" and own.basis != "usual"] + named
    )
    return min(found, key=lambda kind: kind == "metal", default="")


@functools.cache
def _loss_db_per_m(kind: str) -> float:
    return min(float(MATERIALS[kind].with_thickness(1.0).loss_db()), 1e3)
