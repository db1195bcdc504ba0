"""Names in Chinese and Arabic, judged by the pixels."""

import io

import matplotlib
import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure
from PIL import Image

from covbsm_utils.plots import fonts
from covbsm_utils.plots.figures import escape_math, png_bytes


def ink(text):
    figure = Figure(figsize=(6, 1))
    figure.text(0.05, 0.3, text, fontsize=24)
    pixels = np.array(Image.open(io.BytesIO(png_bytes(figure))).convert("L")) < 128
    x, y = (np.flatnonzero(pixels.any(axis=axis)) for axis in (0, 1))
    return pixels[y[0] : y[-1] + 1, x[0] : x[-1] + 1]


@pytest.fixture
def newly_installed_font(tmp_path, monkeypatch):
    """Its one letter is a filled square, and matplotlib's list of fonts does not have it."""
    pen, builder = TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((0, 0))
    for corner in ((0, 800), (800, 800), (800, 0)):
        pen.lineTo(corner)
    pen.closePath()
    builder.setupGlyphOrder([".notdef", "square"])
    builder.setupCharacterMap({ord("室"): "square"})
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (900, 0), "square": (900, 0)})
    builder.setupHorizontalHeader(ascent=900, descent=-100)
    builder.setupNameTable({"familyName": "Squares", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(tmp_path / "squares.ttf")
    (tmp_path / "damaged.ttf").write_text("no font")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: list(map(str, tmp_path.iterdir())))
    monkeypatch.setattr(font_manager.fontManager, "ttflist", [*font_manager.fontManager.ttflist])
    caches = (fonts._family_with, fonts._installed_fonts)
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()


@pytest.mark.slow
def test_an_installed_font_gives_the_letters_that_matplotlibs_lacks(newly_installed_font):
    assert ink("室").mean() > 0.95
    assert ink("会").mean() < 0.95


@pytest.mark.skipif(matplotlib.__version_info__ < (3, 11), reason="It cannot write Arabic.")
def test_an_arabic_name_stays_in_front_of_its_title():
    name = "الطابق"
    alone, title = ink(name), ink(f"{escape_math(name)}: 12 beacons")
    assert title[:, : alone.shape[1]].sum(axis=0) == pytest.approx(alone.sum(axis=0), abs=2)
