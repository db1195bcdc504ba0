"""The CSS properties of an SVG's elements, as on a screen. No other style sheet is fetched."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterator
from typing import Any
from xml.etree.ElementTree import Element

import cssselect2
import tinycss2

from covbsm_utils.errors import InputError

# A step is one look at an element. Other work counts by its time and memory beside that.
MAX_STEPS = 20_000_000
_STEPS_PER_SHEET_LETTER = 5
_STEPS_PER_SELECTOR_LETTER = 20
_MAX_STYLE_LETTERS = 100_000
# The properties that affect which lines are seen.
_PROPERTIES = re.compile(
    r"fill|stroke|color|opacity|display|visibility|clip-|mask$|transform|vector-effect|font-size|"
    r"text-anchor|overflow|background|stop-color|(?:translate|rotate|scale|[cr]?[xy]|r|d)$"
)
# A query that also asks for a window's size or a dark theme does not apply.
_SCREEN = re.compile(r"((only\s+)?(all|screen)|not\s+print)?", re.I)
# The ordinary properties of a block, and those marked !important.
Declared = tuple[dict[str, str], dict[str, str]]


class Styles:
    """A document's styles. `is_incomplete` says that some of them are in other files."""

    def __init__(self, root: Element) -> None:
        self.is_incomplete = "xml-stylesheet" in root.get("notes", "")
        self._steps = 0
        self._matcher = cssselect2.Matcher()
        self._matched: dict[Element, list[Declared]] = {}
        self._known: dict[Element, dict[str, str]] = {}
        self._inline: dict[str, Declared] = {}
        try:
            self._read(root)
        except (RecursionError, SyntaxError):
            raise InputError(
                "Its styles are nested too deeply to apply. Save the drawing as plain SVG."
            ) from None

    def of(self, element: Element) -> dict[str, str]:
        """The element's own properties: its attributes, then the rules, then its `style`."""
        # As an attribute, `rotate` turns a text's letters, and not the text.
        element.attrib.pop("rotate", None)
        if element not in self._matched and "style" not in element.attrib:
            return element.attrib
        if element not in self._known:
            blocks = [*self._matched.get(element, ()), self._inline[element.get("style", "")]]
            found = self._known[element] = dict(element.attrib)
            for is_important in (False, True):
                for block in blocks:
                    found |= block[is_important]
        return self._known[element]

    def _read(self, root: Element) -> None:
        for sheet in root.iter("style"):
            if _is_for_screens(sheet.get("media", "")):
                # Embedded fonts are long, and do not matter.
                text = re.sub(r";base64,[\w+/=\s]*", "", "".join(sheet.itertext()))
                self._count(_STEPS_PER_SHEET_LETTER * len(text))
                self._add_rules(text)
        for text in {"", *(element.get("style", "") for element in root.iter())}:
            self._count(min(len(text), _MAX_STYLE_LETTERS))
            self._inline[text] = _declared(text[:_MAX_STYLE_LETTERS])
        if self._matcher.order:
            for wrapper in _counting_wrapper(self._count).from_xml_root(root).iter_subtree():
                rules = self._matcher.match(wrapper)
                blocks = [block for _, _, pseudo_element, block in rules if not pseudo_element]
                self._count(len(rules) + sum(len(part) for block in blocks for part in block) // 9)
                self._matched[wrapper.etree_element] = blocks

    def _add_rules(self, css: Any) -> None:
        for rule in tinycss2.parse_stylesheet(css, skip_comments=True, skip_whitespace=True):
            if rule.type == "error":
                continue
            prelude = _text(rule.prelude)
            if rule.type == "qualified-rule":
                self._add_rule(prelude, _declared(rule.content))
            elif rule.lower_at_keyword == "import":
                # Fonts are imported in the same way.
                self.is_incomplete |= "font" not in prelude.lower()
            elif rule.lower_at_keyword == "media" and _is_for_screens(prelude):
                self._add_rules(rule.content or [])

    def _add_rule(self, selectors: str, block: Declared) -> None:
        if not any(block):
            return
        # Each "of", as in :nth-child(2 of .wall), can double the size of the compiled selector.
        doublings = min(len(re.findall(r"(?<![-\w])of(?![-\w])", selectors)), 30)
        self._count(_STEPS_PER_SELECTOR_LETTER * len(selectors) * 2**doublings)
        # A rule whose selector is not understood is skipped, as in a browser.
        with contextlib.suppress(cssselect2.SelectorError, NotImplementedError, AttributeError):
            for selector in cssselect2.compile_selector_list(selectors):
                self._matcher.add_selector(selector, block)

    def _count(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MAX_STEPS:
            raise InputError(
                f"Its styles take more than {MAX_STEPS:,} steps to apply, which is the limit. "
                "Save the drawing as plain SVG."
            )


def _counting_wrapper(count: Callable[[int], None]) -> Any:
    """cssselect2's class for elements, made to count its work, on which it has no limit itself."""

    class Wrapper(cssselect2.ElementWrapper):
        def __getattribute__(self, name: str) -> Any:
            value = object.__getattribute__(self, name)
            # A selector may search all of an element's siblings, or all of a long attribute.
            if name == "etree_siblings":
                count(len(value) // 100)
            elif name == "etree_element":
                count(1 + sum(map(len, value.attrib.values())) // 1000)
            count(1)
            return value

        @functools.cached_property
        def classes(self) -> set[str]:
            return set(self.etree_element.get("class", "")[:500].split())

        @property
        def previous_siblings(self) -> Iterator[Any]:
            # The library's own version recurses once for each sibling, and keeps a list for each.
            sibling = self
            while (sibling := sibling.previous) is not None:
                yield sibling

    return Wrapper


def _is_for_screens(media: str) -> bool:
    return any(_SCREEN.fullmatch(query.strip()) for query in media[:1000].split(","))


def _declared(css: Any) -> Declared:
    """The properties in a block, which is given as text or as tinycss2's tokens."""
    found: Declared = {}, {}
    for item in tinycss2.parse_blocks_contents(css, skip_comments=True):
        is_wanted = item.type == "declaration" and _PROPERTIES.match(item.lower_name)
        if is_wanted and (value := _text(item.value)):
            found[item.important][item.lower_name] = value.lower() if value.isalpha() else value
    return found


def _text(tokens: list[Any]) -> str:
    # tinycss2 writes an empty comment between two tokens that would otherwise join.
    return tinycss2.serialize(tokens).replace("/**/", " ").strip()
