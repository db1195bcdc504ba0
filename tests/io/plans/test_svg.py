"""SVGs: what the standard allows, and what common programs write."""

import base64
import gzip
import math

import pytest
import shapely
from sheets import HALL, SVG_HALL, WIDTH_M, is_drawn, png, scan, svg

import covbsm_utils as cb

SCREEN = '<path d="M700 300V800" stroke="black"/>'
WITH_SCREEN = HALL.union(shapely.LineString([(14, 4), (14, 14)]))
WALLS = f'<g id="walls">{SVG_HALL}</g>'


def read(file, **options):
    return cb.read_plan(file, **{"width_m": WIDTH_M} | options)


def areas(plan):
    return {row.name: row.geometry.area for row in plan.rooms.itertuples()}


@pytest.mark.slow
@pytest.mark.parametrize(
    "body",
    [
        '<rect x="100" y="300" width="1000" height="500"/>'
        '<line x1="400" x2="400" y1="30%" y2="80%"/>',
        '<polygon points="100,300 1100,300 1100,800 100,800"/><polyline points="400 300 400 800"/>',
        '<path d="m1e2 3e2 1000 0v500h-1000zm300 0c0 100 0 200 0 250s0 9 0 250"/>',
        '<g transform="translate(100 800) rotate(-90)"><path transform="scale(2)" '
        'd="M0 0H250V500H0Z M0 150Q50 150 100 150T250 150"/></g>',
        '<defs><path id="a" d="M0 300V800"/></defs><use href="#a" x="100"/><use href="#a" x="400"/>'
        '<use xlink:href="#a" transform="translate(1100)"/><path d="M100 300h1000m0 500H100"/>',
        '<symbol id="s" viewBox="-1 -1 12 7"><path d="M0 0H10V5H0Z M3 0V5" stroke-width=".01"/>'
        '</symbol><use href="#s" y="200" width="1200" height="700"/>',
        '<clipPath id="c"><rect x="90" y="300" width="1020" height="500"/></clipPath>'
        '<path clip-path="url(#c)" d="M100 300H1100V800H100Z M400 0V999 M1300 0V999"/>',
        '<mask id="m"><rect x="90" y="300" width="1020" height="500" fill="#fff"/></mask>'
        '<path style="mask:url(#m)" d="M100 300H1100V800H100Z M400 0V999 M1300 0V999"/>',
        f'{SVG_HALL}<g display="none">{SCREEN}</g><g style="visibility:hidden">{SCREEN}</g>'
        f'<g opacity="0">{SCREEN}</g><marker>{SCREEN}</marker><mask>{SCREEN}</mask>',
    ],
    ids=["rect", "polygon", "relative", "transforms", "use", "symbol", "clip", "mask", "unseen"],
)
def test_every_way_to_draw_the_same_walls(tmp_path, body):
    assert is_drawn(read(svg(tmp_path, f'<g id="walls" fill="none" stroke="#000">{body}</g>')))


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape",
    [
        '<circle cx="700" cy="500" r="400"/>',
        '<path d="M300 500a400 400 0 1 0 800 0a400,400,0,00-800,0"/>',
    ],
)
def test_a_round_wall(tmp_path, shape):
    plan = read(svg(tmp_path, f'<g id="walls" fill="none" stroke="#000">{shape}</g>'))
    assert is_drawn(plan, shapely.Point(14, 10).buffer(8, quad_segs=90).exterior)


def test_inkscape(tmp_path):
    def layer(name, body, style="display:inline"):
        return f'<g inkscape:groupmode="layer" inkscape:label="{name}" style="{style}">{body}</g>'

    label = (
        '<text xml:space="preserve" style="font-size:20px" x="180" y="500"><tspan x="180" y="500">'
        'Plant</tspan><tspan x="180" y="525">room</tspan></text>'
    )
    body = layer("Murs béton", f'<g id="g12">{SVG_HALL}</g>') + layer("Labels", label)
    body += layer("Walls, first floor", SCREEN, "display:none") + layer("Furniture", SCREEN)
    file = svg(tmp_path, body, 'width="280mm" height="200mm" viewBox="0 0 1400 1000"')
    plan = cb.read_plan(file, scale="1:100")
    assert is_drawn(plan)
    assert set(plan.walls["material"]) == {"concrete"}
    assert areas(plan)["Plant room"] == pytest.approx(60, rel=0.1)


def test_illustrator(tmp_path):
    before = (
        '<?xml version="1.0" encoding="iso-8859-1"?>\n<!-- Generator: Adobe Illustrator 24.0 -->\n'
        '<!DOCTYPE svg PUBLIC "-//W3C//DTD SVG 1.1//EN" "svg11.dtd" [<!ENTITY ns_ai "urn:ai">]>'
    )
    body = (
        "<style>.st0{fill:none;stroke:#000;stroke-miterlimit:10;} .st1{display:none;}</style>"
        '<switch><foreignObject requiredExtensions="&ns_ai;" width="1" height="1"/>'
        '<g i:extraneous="self"><g id="A_x2D_WALL_1_"><rect x="100" y="300" class="st0" '
        'width="1000" height="500"/><path class="st0" d="M400,300v500"/></g>'
        f'<g id="Walls_x20_old" class="st1">{SCREEN}</g>'
        '<text transform="matrix(1 0 0 1 700 500)">Hall</text></g></switch><i:pgf>eJzs</i:pgf>'
    )
    file = svg(tmp_path, body, 'xmlns:i="&ns_ai;" x="0px" y="0px" viewBox="0 0 1400 1000"', before)
    # Its unit is the point.
    plan = cb.read_plan(file, scale=f"1:{0.02 / 0.0254 * 72:.3f}")
    assert is_drawn(plan)
    assert plan.source.layers[0][0] == "A-WALL"
    assert areas(plan)["Hall"] == pytest.approx(140, rel=0.1)


@pytest.mark.slow
def test_sweet_home_3d(tmp_path):
    """Its walls are a picture of hatching that is clipped, on grey rooms with white furniture."""

    def drawn(d, fill):
        return (
            f'<g style="fill:{fill};stroke:none"><path d="{d}"/></g>'
            f'<g style="stroke-width:1.5;fill:none;stroke:#000000"><path d="{d}"/></g>'
        )

    walls = "M190 590H2210V1610H190z M210 610V1590H790V610z M810 610V1590H2190V610z"
    body = "<desc>Producer: com.eteks.sweethome3d.swing.PlanComponent</desc>"
    body += drawn("M210 610V1590H790V610z", "#808080") + drawn("M810 610V1590H2190V610z", "#808080")
    for x in [*range(250, 700, 180), *range(900, 2100, 180)]:
        body += "".join(drawn(f"M{x} {y}h120v200h-120z", "#fff") for y in (700, 1000, 1300))
    link = "data:image/PNG;base64," + base64.encodebytes(png(scan())).decode()
    body += f'<clipPath id="clip1"><path d="{walls}"/></clipPath><g clip-path="url(#clip1)">'
    body += f'<image width="2800" height="2000" xlink:href="{link}"/></g>' + drawn(walls, "none")
    file = svg(tmp_path, body, 'width="2800px" height="2000px" viewBox="0 0 2800 2000"')
    plan = cb.read_plan(file)
    assert is_drawn(plan)
    assert plan.walls["thickness"].to_numpy() == pytest.approx(0.2, abs=0.002)


def test_a_style_sheet_outweighs_attributes_and_classes_name_layers(tmp_path):
    body = (
        "<style>/* } */ g .wall {stroke: #000; fill: none} #old {display: none !important}"
        "@media print {.wall {display: none}}</style>"
        '<g><path class="wall" stroke="none" d="M100 300H1100V800H100Z M400 300V800"/>'
        '<path id="old" class="wall" style="display:inline" d="M900 300V800"/>'
        f'</g><g class="window">{SCREEN}</g>'
    )
    plan = read(svg(tmp_path, body))
    assert is_drawn(plan, WITH_SCREEN)
    assert set(plan.walls["material"]) == {"brick", "glass"}


@pytest.mark.parametrize(
    ("root", "shift"),
    [
        ('width="1400" height="1000"', "0"),
        ('width="100%" height="100%" viewBox="-50,20,1400,1000"', "-50 20"),
        ('width="14cm" height="10cm" viewBox="200 0 1000 1000"', "0"),
    ],
)
def test_the_page_is_what_a_viewer_shows(tmp_path, root, shift):
    assert is_drawn(read(svg(tmp_path, f'<g transform="translate({shift})">{WALLS}</g>', root)))


def test_a_drawing_without_a_size_is_its_own_page(tmp_path):
    assert read(svg(tmp_path, WALLS, root=""), width_m=20).size == pytest.approx((20, 10))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "gzip"])
def test_encodings_and_compression(tmp_path, encoding):
    text = svg(tmp_path, f'<g id="Wände">{SVG_HALL}</g>').read_text("utf-8")
    file = tmp_path / ("plan.svgz" if encoding == "gzip" else "PLAN.SVG")
    file.write_bytes(gzip.compress(text.encode()) if encoding == "gzip" else text.encode(encoding))
    assert read(file).source.layers[0][0] == "Wände"


@pytest.mark.slow
def test_an_embedded_scan_is_traced_without_the_marks_on_it(tmp_path):
    link = "data:image/png;base64," + base64.b64encode(png(scan())).decode()
    body = f'<image width="1400" height="1000" href="{link}"/><circle cx="700" cy="500" r="40"/>'
    plan = read(svg(tmp_path, body))
    assert is_drawn(plan, within=0.08)
    assert "The page is a picture, so its walls were traced." in plan.source.notes


@pytest.mark.parametrize(
    ("more", "before", "doubt"),
    [
        ('<path d="M1500 0V900 M1900 0V900" stroke="red"/>', "", "outside its page"),
        ('<path d="M9 9L20 20L30" stroke="red"/>', "", "Some paths are damaged"),
        ('<image href="data:image/png;base64,AAAA"/>', "", "picture in it is damaged"),
        ("", '<?xml-stylesheet href="plan.css"?>', "style sheet is in another file"),
    ],
)
def test_what_could_not_be_read_is_said(tmp_path, more, before, doubt):
    with pytest.warns(cb.InputWarning, match=doubt):
        assert is_drawn(read(svg(tmp_path, WALLS + more, before=before)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"<svg><g><path d='M0 0", r"is damaged \(.*line 1"),
        (b"<html><p>Sign in</p></html>", "no <svg> element"),
        (b"\x1f\x8b\x08 nonsense, and more of it", "damaged"),
        (b"<svg viewBox='0 0 9 9'><text>Plan</text></svg>", "no lines"),
        (b"<svg viewBox='0 0 9 9'><g id='a'><use href='#a'/></g></svg>", "refer to themselves"),
    ],
)
def test_files_that_cannot_be_read(tmp_path, content, message):
    (tmp_path / "plan.svg").write_bytes(content)
    with pytest.raises(cb.InputError, match=f"plan.svg: .*{message}"):
        read(tmp_path / "plan.svg")


@pytest.mark.slow
def test_walls_outside_the_named_group_are_pointed_out_and_furniture_is_not(tmp_path):
    outer = '<path id="outer-wall" d="M100 300H1100V800H100Z" stroke-width="12"/>'
    desks = "".join(f'<rect x="{x}" y="500" width="80" height="40"/>' for x in (200, 600, 800))
    body = f'<g fill="none" stroke="#000">{outer}{desks}{{}}</g>'
    assert len(read(svg(tmp_path, body.format(""))).walls) == 4
    file = svg(tmp_path, body.format('<path d="M400 300V800" stroke-width="6"/>'))
    with pytest.warns(cb.InputWarning, match="look like walls.*--materials black-6=brick"):
        read(file)
    assert is_drawn(read(file, materials={"black-6": "brick"}), within=0.1)


@pytest.mark.slow
def test_walls_that_enclose_little_put_the_floor_in_doubt(tmp_path):
    body = '<path d="M100 800V300H1100 M400 300V700" fill="none" stroke="#000" stroke-width="9"/>'
    with pytest.warns(cb.InputWarning, match="outer walls missing"):
        read(svg(tmp_path, body))
    assert read(svg(tmp_path, body), area=shapely.box(2, 4, 22, 14)).area.area == 200


@pytest.mark.slow
@pytest.mark.parametrize(
    "screen",
    [
        '<path d="M700 425V675" transform="scale(2)" transform-origin="700 550"/>',
        '<path d="M700 425V675" style="transform: scale(2); transform-origin: 50% 55%"/>',
        '<path d="M700 400V650" transform="scale(2)" transform-origin="center"/>',
        '<path d="M700 150V400" transform="scale(2)" transform-origin="top"/>',
        '<path d="M1050 650V900" transform="scale(2)" transform-origin="bottom right"/>',
        '<path d="M450 550H950" style="rotate: 90deg; transform-origin: 700px 550px"/>',
        '<path d="M0 200V700" style="translate: 50% 10%"/>',
        '<path d="M0 300V800" style="transform: translateX(50%)"/>',
        "<path style=\"d: path('M700 300V800')\"/>",
        '<path d="M450 550H950" class="turned"/>',
        '<g class="turned"><path d="M450 550H600"/>'
        '<path d="M0 550H350" transform="translate(600)"/></g>',
    ],
)
def test_transforms_keep_their_origin_in_place(tmp_path, screen):
    style = ".turned {transform: rotate(90deg); transform-box: fill-box; transform-origin: center}"
    body = f'<style>{style}</style><g id="walls" stroke="black">{SVG_HALL}{screen}</g>'
    assert is_drawn(read(svg(tmp_path, body)), WITH_SCREEN)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("corners", "across", "up"),
    [
        ('rx="250"', 5, 5),
        ('ry="100"', 2, 2),
        ('rx="200" ry="10%"', 4, 2),
        ('rx="400"', 8, 5),
        ('style="rx: 100px"', 2, 2),
        ('rx="100" ry="0"', 0, 0),
    ],
)
def test_a_rectangle_has_its_round_corners(tmp_path, corners, across, up):
    hall = f'<rect x="100" y="300" width="1000" height="500" {corners}/>'
    plan = read(svg(tmp_path, f'<g id="walls" fill="none" stroke="black">{hall}</g>'))
    assert plan.area.area == pytest.approx(200 - (4 - math.pi) * across * up, abs=0.3)


def test_one_radius_of_an_ellipse_stands_for_both(tmp_path):
    hall = '<g id="walls" fill="none" stroke="black"><ellipse cx="700" cy="500" rx="250"/></g>'
    assert read(svg(tmp_path, hall)).area.area == pytest.approx(25 * math.pi, abs=0.3)
