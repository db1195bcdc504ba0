"""CSS in an SVG. Each case decides whether a screen in the hall is seen."""

import subprocess
import sys

import pytest
import shapely
from sheets import HALL, SVG_HALL, WIDTH_M, is_drawn, svg

import covbsm_utils as cb

WITH_SCREEN = HALL.union(shapely.LineString([(14, 4), (14, 14)]))
HIDE, SHOW = "{display: none}", "{display: inline}"
# The style sheet, the screen's own style, and whether it is seen.
CASES = {
    "attribute": (f'[data-state="old"] {HIDE}', "", False),
    "attribute prefix": (f'path[id^="s"] {HIDE}', "", False),
    "next sibling": (f"path + path {HIDE}", "", False),
    "later sibling": (f"desc ~ .a {HIDE}", "", False),
    "child": (f"svg > .a {HIDE}", "", True),
    "position": (f"path:nth-of-type(2) {HIDE}", "", False),
    "negation": (f".a {HIDE} path:not(.c) {SHOW}", "", True),
    "escape": (rf".b\:c {HIDE}", "", False),
    "id over classes": (f"#s {SHOW} g .a.a {HIDE}", "", True),
    "repeated class": (f".a.a {HIDE} .a {SHOW}", "", False),
    "style over id": (f"#s {HIDE}", "display: inline", True),
    "important": (".a {display: none ! IMPORTANT}", "display: inline", False),
    "important first": (".a {display: none !important; display: inline}", "", False),
    "both important": ("#s {display: none !important}", "display: inline !important", True),
    "comment in style": ("", "/* old */ display: /* gone */ none", False),
    "comment marks in a string": (f'a {{content: "/*"}} .a {HIDE}', "", False),
    "brace in a string": ('.a {content: "}"; display: none}', "", False),
    "semicolon in a string": ("", "font-family: 'a;display:none;'", True),
    "capitals": (".a {DISPLAY: NONE}", "", False),
    "screen": (f"@media print, only screen {{.a {HIDE}}}", "", False),
    "print": (f"@media print {{.a {HIDE}}}", "", True),
    "dark": (f"@media screen and (prefers-color-scheme: dark) {{.a {HIDE}}}", "", True),
    "sheet for print": (f'</style><style media="print">.a {HIDE}', "", True),
    "unfinished sheet": (f"a {{fill: red</style><style>.a {HIDE}", "", False),
    "states": (f".a:hover, .a::before {HIDE}", "", True),
    "wrong selector": (f".a, a:unknown {HIDE}", "", True),
    "font": (f"@font-face {{src: url(data:;base64,{'A' * 5_000_000})}} .a {HIDE}", "", False),
}


def styled(folder, sheet, style, between=""):
    screen = '<path id="s" class="a b:c" data-state="old" d="M700 300V800" stroke="black"'
    body = f'<desc/>{between}{SVG_HALL}{screen} style="{style}"/>'
    return svg(folder, f'<style>{sheet}</style><g id="walls">{body}</g>')


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_what_is_seen(tmp_path, case):
    sheet, style, is_seen = CASES[case]
    plan = cb.read_plan(styled(tmp_path, sheet, style), width_m=WIDTH_M)
    assert is_drawn(plan, WITH_SCREEN if is_seen else HALL)


@pytest.mark.slow
def test_a_sibling_far_back_is_found(tmp_path):
    file = styled(tmp_path, f"desc ~ .a {HIDE}", "", between="<g/>" * 5000)
    assert is_drawn(cb.read_plan(file, width_m=WIDTH_M))


@pytest.mark.slow
def test_other_formats_do_not_import_the_libraries_for_css_and_pdf(tmp_path):
    (tmp_path / "walls.csv").write_text("x1,y1,x2,y2\n0,0,9,0\n9,0,9,6\n9,6,0,6\n0,6,0,0\n")
    program = (
        "import sys, covbsm_utils as cb; cb.read_plan(sys.argv[1]);"
        "print({'pypdf', 'tinycss2', 'cssselect2'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", program, tmp_path / "walls.csv"]
    assert subprocess.check_output(command, text=True).strip() == "set()"
