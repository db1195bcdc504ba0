"""An SVG file as a tree of elements with their styles. Nothing in it is fetched or run."""

import re
import zlib
from collections import defaultdict
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from covbsm_io.sheets.sheet import MAX_OBJECTS
from covbsm_utils.errors import InputError
from covbsm_utils.files import read_bytes, read_text

MAX_SVG_MB = 50
MAX_DEPTH = 100
MAX_RULE_CHECKS = 3_000_000
_MAX_ENTITY_LETTERS = 1000
_SIMPLE_SELECTOR = re.compile(r"(\*|[\w-]+)?([.#][\w-]+)*")
# The parts of a selector, outermost first: whether each is its predecessor's child, and its names.
Selector = list[tuple[bool, frozenset[str]]]


def parse_svg(file: Path) -> Element:
    """The root of a plain or gzipped SVG. Tags have no prefix, and `xlink:href` becomes `href`.

    The root's attribute "notes" holds the first comments and processing instructions.
    """
    content: bytes | str = read_bytes(file, MAX_SVG_MB)
    if isinstance(content, bytes) and content.startswith(b"\x1f\x8b"):
        content = _unpacked(content).lstrip()
    else:
        content = read_text(file).lstrip()
    builder, parser, depth, count, letters = TreeBuilder(), expat.ParserCreate(), 0, 0, 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, count
        depth, count = depth + 1, count + 1
        if depth > MAX_DEPTH or count > MAX_OBJECTS:
            raise InputError(
                f"It has more than {MAX_OBJECTS:,} elements or {MAX_DEPTH} levels of groups, which "
                "is the limit. Export only the layers with walls."
            )
        own = {re.sub(r".*:(?=href$)", "", key): value for key, value in attributes.items()}
        builder.start(tag.rpartition(":")[2], own)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def entity(name: str, is_parameter: bool, value: str | None, *_: object) -> None:
        # Illustrator declares entities for its namespaces and styles, so short plain ones pass.
        nonlocal letters
        letters = max(letters, len(value or ""))
        is_plain = value is not None and "&" not in value and "<" not in value and not is_parameter
        if not is_plain or letters > _MAX_ENTITY_LETTERS or letters * uses > MAX_SVG_MB * 1e6:
            raise InputError(
                f"Its entity {name[:40]!r} refers to other content or is too long, and is not "
                "read. Save the drawing as plain SVG."
            )

    uses = content.count(b"&") if isinstance(content, bytes) else content.count("&")
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, entity
    notes: list[str] = []

    def note(text: str, *_: str) -> None:
        if len(notes) < 9:
            notes.append(text[:200])

    parser.CommentHandler = parser.ProcessingInstructionHandler = note
    # Defaults from the document type could be copied into every element.
    parser.buffer_text = parser.specified_attributes = True
    try:
        parser.Parse(content, True)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(f"It is not an SVG, or is damaged ({error}). Save it again.") from None
    root = next(builder.close().iter("svg"), None)
    if root is None:
        raise InputError("It has no <svg> element. Save the drawing as SVG.")
    root.set("notes", " ".join(notes))
    return root


def _unpacked(content: bytes) -> bytes:
    try:
        unpacked = zlib.decompressobj(31).decompress(content, MAX_SVG_MB * 10**6 + 1)
    except zlib.error:
        raise InputError("It is compressed, and damaged. Save it again as plain SVG.") from None
    if len(unpacked) > MAX_SVG_MB * 1e6:
        raise InputError(
            f"It unpacks to more than {MAX_SVG_MB} MB, which is the limit. Export only the layers "
            "with walls."
        )
    return unpacked


class Styles:
    """The document's style sheets: rules that select by tag, class, id and ancestors."""

    def __init__(self, root: Element) -> None:
        self._parents = {child: parent for parent in root.iter() for child in parent}
        self._rules: dict[str, list[tuple[tuple[int, ...], Selector, dict[str, str]]]]
        self._rules = defaultdict(list)
        self._known: dict[Element, dict[str, str]] = {}
        self._checks = 0
        text = "".join("".join(sheet.itertext()) for sheet in root.iter("style"))
        text = re.sub(r"/\*.*?(\*/|\Z)", "", text, flags=re.S)
        # Fonts are imported in the same way, and do not matter.
        imports = re.findall(r"@import([^;]{0,300})", text)
        self.is_incomplete = "xml-stylesheet" in root.get("notes", "") or any(
            "font" not in link.lower() for link in imports
        )
        depth = 0
        for order, block in enumerate(text.split("}")):
            *heads, body = block.split("{")
            # Rules inside @media and the like are for other devices or states.
            if depth == 0 and len(heads) == 1:
                declared = _declarations(body)
                for selector in heads[0].rpartition(";")[2].split(","):
                    self._add_rule(selector, order, declared)
            depth = max(depth + len(heads) - 1, 0)

    def _add_rule(self, text: str, order: int, declared: dict[str, str]) -> None:
        self._count_check(10)
        parts = re.findall(r"(>?)\s?([^\s>]+)", " ".join(text[:500].split()))
        if parts and all(_SIMPLE_SELECTOR.fullmatch(part) for _, part in parts):
            selector = [
                (bool(mark), frozenset(re.findall(r"[.#]?[\w-]+", part))) for mark, part in parts
            ]
            marks = [name[0] for _, names in selector for name in names]
            priority = marks.count("#"), marks.count("."), len(marks), order
            self._rules[min(selector[-1][1], default="*")].append((priority, selector, declared))

    def of(self, element: Element) -> dict[str, str]:
        """The element's own properties: its attributes, then the rules, then its `style`."""
        if not self._rules and "style" not in element.attrib:
            return element.attrib
        if element not in self._known:
            rules = [rule for name in (*_names(element), "*") for rule in self._rules.get(name, ())]
            found = dict(element.attrib)
            matching = [rule for rule in rules if self._matches(rule[1], element)]
            layers = [rule[2] for rule in sorted(matching, key=lambda rule: rule[0])]
            layers.append(_declarations(element.get("style", "")))
            for is_important in (False, True):
                for declared in layers:
                    found |= {
                        key: value.partition("!")[0].strip()
                        for key, value in declared.items()
                        if ("!" in value) == is_important
                    }
            self._known[element] = found
        return self._known[element]

    def _matches(self, selector: Selector, element: Element) -> bool:
        self._count_check(1)
        is_child, names = selector[-1]
        if not names <= _names(element):
            return False
        ancestor = self._parents.get(element)
        while len(selector) > 1 and ancestor is not None:
            if self._matches(selector[:-1], ancestor):
                return True
            ancestor = None if is_child else self._parents.get(ancestor)
        return len(selector) == 1

    def _count_check(self, cost: int) -> None:
        self._checks += cost
        if self._checks > MAX_RULE_CHECKS:
            raise InputError(
                f"Its style sheet takes more than {MAX_RULE_CHECKS:,} steps to apply, which is the "
                "limit. Save the drawing as plain SVG."
            )


def _names(element: Element) -> set[str]:
    classes = (f".{name}" for name in element.get("class", "")[:500].split())
    return {element.tag, f"#{element.get('id')}", *classes}


_PROPERTIES = re.compile(
    r"fill|stroke|color|opacity|display|visibility|clip-|mask$|transform$|vector-effect|font-size|"
    r"text-anchor|overflow|background|stop-color"
)


def _declarations(text: str) -> dict[str, str]:
    """The properties in a block of CSS that affect which lines are seen."""
    pairs = (part.partition(":") for part in text.split(";")[:200])
    found = {key.strip().lower(): value.strip() for key, _, value in pairs}
    return {key: value for key, value in found.items() if _PROPERTIES.match(key)}
