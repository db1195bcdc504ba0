"""Names in any script: the installed fonts stand in where matplotlib's own has no letter."""

import contextlib
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def add_fallback_fonts(figure: Figure) -> None:
    """Give each text of the figure the further fonts that its letters need."""
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        usual = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
        lacking = (c for c in text.get_text() if c.isalpha() and not usual.get_char_index(ord(c)))
        if families := [family for family in map(_family_with, lacking) if family]:
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))


@cache
def _family_with(letter: str) -> str | None:
    """A font that has this letter. matplotlib's list may be older than the font, so it is added."""
    for path, family, letters in _installed_fonts():
        if ord(letter) in letters:
            if all(font.fname != path for font in font_manager.fontManager.ttflist):
                font_manager.fontManager.addfont(path)
            return family
    return None


@cache
def _installed_fonts() -> list[tuple[str, str, frozenset[int]]]:
    """Each font's file, family and letters. Upright sans fonts come first, the largest of them."""
    fonts = []
    for path in sorted(font_manager.findSystemFonts()):
        # A damaged font, or one of bitmaps, is passed over.
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            entry = font_manager.ttfFontProperty(font := FT2Font(path))
            if entry.style == "normal" and "lastresort" not in entry.name.lower().replace(" ", ""):
                fonts.append((path, entry.name, frozenset(font.get_charmap())))
    return sorted(fonts, key=lambda font: ("Serif" in font[1], -len(font[2])))
