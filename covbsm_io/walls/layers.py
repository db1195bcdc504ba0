"""What each layer or feature type is: as given by the user, or guessed from its name."""

import difflib
import fnmatch
import functools
import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from covbsm_utils.building.materials import MATERIALS, Material, find_material, normalize_accents
from covbsm_utils.errors import InputError, warn
from covbsm_utils.text import format_list

DEFAULT_MATERIAL = "brick"
IGNORE = ("ignore", "none", "")
# One material for every wall, or one for each layer. None leaves a layer out.
Materials: TypeAlias = Mapping[str, Material | str | float | None] | Material | str | float


@dataclass(frozen=True)
class LayerRole:
    """What a layer is, and what it is made of.

    `role` is wall, window, door, room, outline, floor, void, or "" for an ignored layer. `basis`
    says where the material comes from: "usual" (the default), "guessed" (from the name), "stated"
    (by the file) or "given" (by the user). It is "hidden" for a layer that is switched off.
    """

    role: str = ""
    name: str = ""
    material: Material | None = None
    basis: str = "guessed"

    def __str__(self) -> str:
        if self.material is None:
            what = {"": "ignored", "void": "no floor"}.get(self.role, "floor")
            return f"{what} (hidden)" if self.basis == "hidden" else what
        what = "air" if self.material.is_air else self.name
        basis = {"usual": " (assumed)", "guessed": " (guessed)"}.get(self.basis, "")
        return f"{'edges of ' if self.role in ('room', 'outline') else ''}{what}{basis}"


def _word_pattern(starts: str, whole: str = "", anywhere: str = "") -> re.Pattern[str]:
    """A pattern for words that start like, are, or contain one of the alternatives."""
    parts = [rf"\b(?:{starts})", whole and rf"\b(?:{whole})s?\b", anywhere]
    return re.compile("|".join(filter(None, parts)))


# English and the AIA's abbreviations, then German, French, Spanish, Italian, Portuguese, Dutch,
# Nordic, Polish, Czech, Russian, Turkish, Chinese, Japanese and Korean; all without accents.
_FURNITURE = _word_pattern(
    "furn|fixt|fitting|casew|cabinet|equip|moebel|mobel|mobili|meubl|muebl|arred|мебел|家具"
)
# Civil, electrical, mechanical, plumbing and landscape layers.
_OTHER_TRADES = re.compile(r"[CEMPL]-[A-Z]{4}")
_IGNORED_WORDS = _word_pattern(
    "anno|dimen|text|label|ceil|roof|found|footing|footer|beam|header|lintel|demoli|light(?!w)|"
    "socket|outlet|switch|elec|finish|paint|grid|axis|axes|symbol|schedule|title|legend|section|"
    "elevation|detail|overhead|above|below|mount|defpoints|bemass|beschrift|abbruch|fundament|"
    "fondat|fondaz|cimenta|cotat",
    "dim|txt|tag|note|iden|patt|head|hdr|sill|swing|prht|ovhd|demo|stem|fndn|clng|eqpm|cota|"
    "art|tile|trim|slab|paving|nplt",
    "标注|文字|размер",
)
# Walls that stand in the open, and are no part of the building.
_OUTDOOR_WORDS = _word_pattern("garden|retaining|fence|hedge|outdoor wall|city wall|gartenmauer")
# What else a drawing may hold. Unlike the words above, these do not outweigh "wall" or "door".
_OTHER_WORDS = _word_pattern(
    "stair|trepp|escal|ramp|rail|handrail|balustr|sanit|plumb|toilet|appliance|kitchen|desk|chair|"
    "table|shel[fv]|plant|tree|landscap|veget|parking|road|street|highway|route|terrain|topo|"
    "contour|floor|boden|carpet|hatch|schraff|hachur|pattern|frame|border|sheet|viewport|north|"
    "arrow|scale|logo|revis|cloud|cent(?:er|re)|hidden|project|guide|construction line|xline|"
    "achse|raster|hvac|duct|pipe|cable|sprinkl|smoke|camera|cctv|beacon|sensor|wifi|cover|zone|"
    "keep ?out|exclu|boundar|property|parcel|people|person|vehicle|name|number|hairline|"
    "amenity|landuse|leisure|natural|waterway|public transport|man made|bollard|kerb",
    "san|wc|bed|car|site|area|flor|strs|hral|ttlb|vport|path|pool|water|no|case",
)
_WALLS_OF_A_TRADE = re.compile(r"[CEMPL]-WALL")
_ONLY_A_STOREY = re.compile(
    r"(?i)(?:^|\||\$)(?:(?:ground|first|second|third|upper|lower|main|\d+(?:st|nd|rd|th)?)"
    r"[ _-]?floor|floor[ _-]?(?:\d+|plan))(?:[ _-]?(?:plan|\d+))?$"
)
# A page's marks that have no layer are grouped by style, as "grey-0.25". Its reader judges those.
_STYLE = re.compile(r"(?:^|/)[a-z]+\d*-(?:fill|\d[\d.e+-]*)(?:-dashed)?$|^other$")
_ANNOTATION_WORDS = _word_pattern(
    "anno|dimen|bemass|cotat|text|label|grid|axis|axes|achse|raster|frame|border|sheet|title|"
    "legend|section|viewport|defpoints|cent(?:er|re)|guide|xline|boundar|property|road|street|"
    "highway|route|railway|landuse|contour|topo",
    "dim|txt|note|cota|ttlb|vport|site|nplt",
)
_SHIELD_WORDS = _word_pattern("shield|x ?ray|faraday|cage|vault|rack|cold|freez", "lead|rf|mri")
# With one of these, a name such as "Entrance hall" is that of a space, and not of a door.
_SPACE_WORDS = re.compile(
    r"\b(?:hall(?:way|e)?|lobby|foyer|vestibule|area|zone|porch|corridor|court|room|space|lounge|"
    r"plaza|bay|store|canopy|mat)s?$"
)
_ROOM_WORDS = _word_pattern("raum|salle|habitac|stanza|ruimte|помещ", "area|space|spce|rm", "room")
_AND = re.compile(
    r"[&+,/・、]|__|(?<![^\W_])(?:and|with|und|mit|et|avec|y|con|en|и)(?![^\W_])", re.I
)
_ROLE_WORDS = {
    "door": _word_pattern(
        "door|opening|entrance|tuer|turen|puerta|deur|dorr|drzwi|dver|двер",
        "tur|porte|porta|dor|ovi|kapı",
        "门|門|扉|ドア",
    ),
    "window": _word_pattern(
        "window|glaz|glass|cr[iy]stal|curtain ?wall|fenetre|vitr|ventana|vidr|finestr|vetr|"
        "janela|fonster|vindu|ikkuna|pencere|окн|витраж",
        "win|wndw|glas|raam|ramen|okna|okno|curt|cwmg",
        "fenster|verglas|glaswand|窗|窓|창",
    ),
    "wall": _word_pattern(
        "partition|cloison|tabique|pared|paret|tramezz|muratur|scian|sten[ay]|duvar|seina|column|"
        "pillar|poteau|stutze|pilast|стен|перегород|колонн",
        "mur|muro|muri|muur|muren|col|prtn|pilar|pilare|zed|zdi",
        r"walls?\b|wand(en?)?\b|waende|mauer|v[aæe]gg|墙|牆|壁|柱|벽",
    ),
    "void": _word_pattern("courtyard|innenhof|lichthof|inaccessible|open ?to ?below", "void|patio"),
    "floor": _word_pattern("corridor|hallway|walkway|couloir|pasillo", "flur|lobby|indoor area"),
    "room": _word_pattern(
        "raum|salle|habitac|stanza|ruimte|помещ", "unit|space|office|shop", r"rooms?\b|房间"
    ),
    "outline": _word_pattern("footprint|building|gebaude|batiment|edificio"),
}
_MATERIAL_WORDS = {
    "plasterboard": _word_pattern(
        "drywall|plasterboard|gyp|gips|trockenbau|placo|pladur|cartongesso", "gwb|stud|gkb"
    ),
    "concrete": _word_pattern("concr|hormig|calcestr", "conc|rc|rcc|cmu|stb", "beton|бетон|混凝土"),
    "brick": _word_pattern(
        "brick|masonry|ziegel|mauerwerk|brique|ladrill|matton|tijolo|baksteen|кирпич"
    ),
}
# These name many things, so they only count in the name of a wall.
_WALL_MATERIAL_WORDS = {
    "metal": _word_pattern("metal|steel|stahl|acier|acero"),
    "wood": _word_pattern("wood|timber|holz|bois|madera|legno"),
    "concrete": _word_pattern(
        "column|pillar|poteau|stutze|pilar|pilast|shear|колонн", "col|core", "柱"
    ),
    "plasterboard": _word_pattern("partition|cloison|tabique|tramezz|trennwand|перегород", "prtn"),
}


@functools.lru_cache(4096)
def normalized_name(layer: str) -> str:
    """A layer's name as lower-case words, without accents, digits or punctuation."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _without_xref_prefix(layer)[:200]).casefold()
    bare = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W\d_]+", unicodedata.normalize("NFC", bare)))


def is_furniture(layer: str) -> bool:
    return bool(_FURNITURE.search(normalized_name(layer)))


def is_other_trade(layer: str) -> bool:
    return bool(_OTHER_TRADES.match(_without_xref_prefix(layer)))


def _never_holds_walls(layer: str) -> bool:
    text = normalized_name(layer)
    is_outdoors = _OUTDOOR_WORDS.search(text) and not _ROOM_WORDS.search(text)
    return bool(
        is_furniture(layer) or is_other_trade(layer) or _IGNORED_WORDS.search(text) or is_outdoors
    )


def is_recognized(layer: str) -> bool:
    """Whether a layer's name says what it holds, be that walls or anything else."""
    text = normalized_name(layer)
    # "E-WALL" may be the existing walls, and "Ground floor" only says where something is.
    if _WALLS_OF_A_TRADE.match(_without_xref_prefix(layer)) or _ONLY_A_STOREY.search(layer):
        return bool(guess_role(layer).role or is_furniture(layer) or _IGNORED_WORDS.search(text))
    is_other = _never_holds_walls(layer) or _OTHER_WORDS.search(text) or _STYLE.search(layer)
    return bool(is_other or guess_role(layer).role)


def is_annotation(layer: str) -> bool:
    """Whether a layer holds what is drawn around a building, such as dimensions and axes."""
    return bool(_ANNOTATION_WORDS.search(normalized_name(layer)))


def likely_material(layer: str) -> str:
    """The material to suggest for a layer that is not known to hold walls."""
    text = normalized_name(layer)
    if _SHIELD_WORDS.search(text):
        return "metal"
    return guess_role(f"wall {text.replace('plaster', 'gypsum')}").name or DEFAULT_MATERIAL


def marks_rooms(layer: str) -> bool:
    """Whether a layer's name suggests the outlines or the names of rooms."""
    role = guess_role(layer).role
    is_about_rooms = not role and _ROOM_WORDS.search(normalized_name(layer))
    is_other = is_furniture(layer) or re.search("(?i)no.?(cover|mount)|keep.?out|exclu", layer)
    return role in ("room", "floor") or bool(is_about_rooms and not is_other)


@functools.lru_cache(4096)
def guess_role(layer: str) -> LayerRole:
    """Guess a layer's role and material from its name.

    A layer that lists walls among other things, as "Walls and doors" does, is one of walls.
    """
    whole = _guess_one_thing(layer)
    if whole.role == "wall" or is_other_trade(layer):
        return whole
    listed = re.sub(r"(?i)(?<=walls)[ _-](?=doors|windows)|(?<=doors)[ _-](?=walls)", ",", layer)
    parts = _AND.split(_without_xref_prefix(listed)[:200])
    # In "Demolished walls and doors" or "Wall and door tags", one word speaks for both.
    if len(parts) > 1 and not any(
        _never_holds_walls(part) and len(normalized_name(part).split()) > 1 for part in parts
    ):
        return next((own for own in map(_guess_one_thing, parts) if own.role == "wall"), whole)
    return whole


def _guess_one_thing(layer: str) -> LayerRole:
    text = normalized_name(layer)
    role = next((role for role, words in _ROLE_WORDS.items() if words.search(text)), "")
    if role != "void" and _never_holds_walls(layer):
        return LayerRole()
    if role == "door" and not _ROLE_WORDS["door"].search(without := text.replace("entrance", "")):
        # "Entrance" may only say where something is: "Entrance wall", "Entrance glazing".
        role = next((role for role, words in _ROLE_WORDS.items() if words.search(without)), role)
        role = "floor" if role == "door" and _SPACE_WORDS.search(text) else role
    if role in ("void", "floor"):
        return LayerRole(role)
    name = {"door": "door", "window": "glass"}.get(role)
    name = name or (text if text in MATERIALS else None)
    name = name or (layer if re.fullmatch(r"\d+(\.\d+)? ?db", layer.lower()) else None)
    material_words = [
        *_MATERIAL_WORDS.items(),
        *(_WALL_MATERIAL_WORDS.items() if role == "wall" else ()),
    ]
    name = name or next((name for name, words in material_words if words.search(text)), None)
    if name:
        return LayerRole(role if role in ("door", "window") else "wall", *find_material(name))
    return LayerRole(role, *find_material(DEFAULT_MATERIAL), "usual") if role else LayerRole()


def role_from_material(
    layer: str, value: Material | str | float | None, basis: str = "given"
) -> LayerRole:
    """The role of a layer made of `value`: a name, a loss in dB, a Material, "void" or None."""
    word = value.strip().lower() if isinstance(value, str) else None
    if value is None or word in (*IGNORE, "void"):
        return LayerRole("void" if word == "void" else "", basis=basis)
    try:
        name, material = (layer, value) if isinstance(value, Material) else find_material(value)
    except (InputError, TypeError) as error:
        raise InputError(f"The layer {layer!r}: {error}") from None
    role = guess_role(layer).role
    if role not in ("door", "window", "room", "outline"):
        role = "door" if name == "door" else "wall"
    return LayerRole(role, name, material, basis)


def given_roles(
    layers: Collection[str], materials: Materials | None, hidden: Collection[str] = ()
) -> dict[str, LayerRole]:
    """The roles of the layers that the user names in `materials`.

    A full name overrides a pattern with *. Patterns do not match `hidden` layers.
    """
    if not isinstance(materials, Mapping):
        return {}
    found, unknown = {}, []
    for key in sorted(materials, key=lambda key: ("*" not in str(key), len(str(key)))):
        named = matching_layers(str(key), layers)
        unknown += [] if named else [str(key)]
        for layer in named:
            if layer not in hidden or "*" not in str(key):
                found[layer] = role_from_material(layer, materials[key])
    if unknown and len(unknown) == len(materials):
        raise InputError(unknown_layer_message(unknown[0], layers))
    for key in unknown:
        warn(unknown_layer_message(key, layers))
    return found


def matching_layers(key: str, layers: Collection[str]) -> list[str]:
    """The layers that `key` names. Case, plural and xref prefix may differ; * is any text."""
    if key in layers:
        return [key]
    pattern = re.sub(r"[?\[]", r"[\g<0>]", normalize_accents(key).strip().casefold())
    for ending in ("", "s"):
        wanted = pattern.removesuffix(ending)
        found = [
            layer
            for layer in layers
            if any(
                fnmatch.fnmatchcase(normalize_accents(name).casefold().removesuffix(ending), wanted)
                for name in (layer, _without_xref_prefix(layer))
            )
        ]
        if found:
            break
    return found


def unknown_layer_message(key: str, layers: Collection[str]) -> str:
    close = difflib.get_close_matches(key, list(layers), 1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return f"There is no layer {key!r}.{hint} Choose among {quoted_list(layers)}."


def quoted_list(names: Collection[str]) -> str:
    return format_list([repr(name[:80]) for name in names], most=40) or "nothing"


def _without_xref_prefix(layer: str) -> str:
    """A layer's name without that of the external drawing which it came from."""
    return re.split(r"\$\d+\$|\|", layer)[-1]
