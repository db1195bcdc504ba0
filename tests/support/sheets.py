"""One office, printed at 1:100 in many styles, and hand-written PDFs and SVGs."""

import hashlib
import io
import zlib

import numpy as np
import shapely
from drawings import ENDS
from matplotlib.figure import Figure
from matplotlib.patches import Arc, Circle, PathPatch, Rectangle
from matplotlib.path import Path
from PIL import Image, ImageDraw

# Centre lines, in metres from the corner of an A3 page at 1:100.
PAGE_M = (42.0, 29.7)
OUTER = shapely.LineString([(6, 8), (30, 8), (30, 18), (22, 18), (22, 23), (6, 23), (6, 8)])
INNER = shapely.MultiLineString(
    [
        [(6, 13), (30, 13)],
        [(6, 15.5), (22, 15.5), (22, 18)],
        *([(x, 8), (x, 13)] for x in (10.5, 14, 19, 25.5)),
        *([(x, 15.5), (x, 23)] for x in (11.5, 17.5)),
    ]
)
DOORS = [(7, 13), (11.3, 13), (15, 13), (20, 13), (27, 13), (7, 15.5), (13, 15.5), (19, 15.5)]
WINDOWS = [(7.2, 8), (15.5, 8), (21, 8), (8, 23), (13.5, 23)]
NAMES = {"Kitchen": (8.2, 11.4), "Meeting room": (22.2, 11.4), "Büro 12": (14.5, 21.4)}
FLOOR_M2 = 320
_DOORWAYS = shapely.union_all([shapely.box(x, y - 0.3, x + 0.9, y + 0.3) for x, y in DOORS])
_OPENINGS = shapely.union_all([shapely.box(x, y - 0.3, x + 1.8, y + 0.3) for x, y in WINDOWS])
WALLS = OUTER.union(INNER).difference(_DOORWAYS)
STYLES = ("filled", "grey", "double", "hatched", "heavy", "hairline", "two-colours", "triangles")
STYLES += ("yellow", "painted-over", "room-outlines", "coloured-rooms", "dark-page")
STYLES += ("white-on-grey", "escape-route")


def bodies():
    """The outer and the inner walls as polygons, with their openings."""
    outer = OUTER.buffer(0.15, cap_style="square", join_style="mitre")
    inner = INNER.buffer(0.06, cap_style="flat", join_style="mitre")
    return outer - _OPENINGS, inner - outer - _DOORWAYS


def agreement(plan, truth=WALLS, within=0.25):
    """The share of the true walls that the plan has, and the share of its own that are true."""
    ends = plan.walls.loc[plan.walls["material"] != "door", ENDS].to_numpy()
    found = shapely.multilinestrings(ends.reshape(-1, 2, 2))
    recall = truth.intersection(found.buffer(within)).length / truth.length
    # Measured against the whole length, so that a wall read twice counts against the plan.
    return recall, min(recall * truth.length / found.length, 1)


def office_figure(style, clutter=True):
    """The office as a matplotlib figure, with or without furniture, lettering and a frame."""
    figure = Figure((PAGE_M[0] / 2.54, PAGE_M[1] / 2.54))
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, PAGE_M[0]), ylim=(0, PAGE_M[1]))
    ax.axis("off")

    def draw(shape, fill="none", colour="black", mm=0.13, **more):
        parts = shapely.get_parts(shapely.orient_polygons(shape))
        lines = shapely.get_rings(parts) if shape.area else parts
        path = Path.make_compound_path(*(Path(own.coords, closed=own.is_closed) for own in lines))
        ax.add_patch(PathPatch(path, fc=fill, ec=colour, lw=mm * 72 / 25.4, **more))

    outer, inner = bodies()
    both, rooms = outer | inner, shapely.polygonize([OUTER | INNER]).geoms
    if style == "filled":
        draw(both, "black", "none")
    elif style == "grey":
        draw(both, "0.7", mm=0.25)
    elif style == "double":
        draw(both, mm=0.5)
    elif style == "hairline":
        draw(both)
    elif style == "hatched":
        draw(both, mm=0.35)
        strokes = [[(x, 0), (x + 30, 30)] for x in np.arange(-30, 30, 0.15)]
        draw(shapely.MultiLineString(strokes) & both)
    elif style == "heavy":
        draw(OUTER - _OPENINGS, mm=3)
        draw(INNER - _DOORWAYS, mm=1.2)
    elif style == "two-colours":
        draw(outer, "#203040", "none")
        draw(inner, "#c08050", "none")
    elif style == "yellow":
        draw(both, colour="yellow")
    elif style == "white-on-grey":
        draw(shapely.Polygon(OUTER).buffer(1), "0.7", "none")
        draw(both, "white", "none")
    elif style == "escape-route":
        draw(both, "0.4", "none")
        draw(shapely.LineString([(7.5, 11), (7.5, 14.2), (29.9, 14.2)]), colour="#00a040", mm=2)
    elif style == "dark-page":
        figure.set_facecolor("#102040")
        draw(both, "white", "none")
    elif style == "painted-over":
        draw(shapely.Polygon(OUTER).buffer(0.15, join_style="mitre"), "black", "none")
        for room in rooms:
            draw(room - both, "#fff8e8", "none")
    elif style in ("room-outlines", "coloured-rooms"):
        for number, room in enumerate(rooms):
            is_outlined = style == "room-outlines"
            fill = "#dde8f0" if is_outlined else ("#f0c0c0", "#c0f0c0", "#c0c0f0")[number % 3]
            draw(room, fill, "0.25" if is_outlined else "none", mm=0.35)
    elif style == "triangles":
        for triangle in shapely.constrained_delaunay_triangles(both).geoms:
            draw(triangle, "0.3", "0.3", mm=0.01)
    for x, y in WINDOWS:
        draw(shapely.MultiLineString([[(x, y + d), (x + 1.8, y + d)] for d in (-0.15, 0, 0.15)]))
    if clutter:
        _clutter(ax, draw)
    return figure


def _clutter(ax, draw):
    thin = {"lw": 0.13 * 72 / 25.4, "ec": "black", "fc": "none"}
    for x, y in DOORS:
        side = 1 if y > 14 else -1
        draw(shapely.LineString([(x, y), (x, y + 0.9 * side)]))
        ax.add_patch(
            Arc((x, y), 1.8, 1.8, theta1=min(90 * side, 0), theta2=max(90 * side, 0), **thin)
        )
    for x, y in [(7, 9), (11.4, 9), (15.5, 9.2), (21, 9), (27, 9), (7, 19), (13, 19), (19, 20)]:
        ax.add_patch(Rectangle((x, y), 1.6, 0.8, **thin))
        ax.add_patch(Circle((x + 0.8, y + 1.2), 0.25, **thin))
    draw(shapely.MultiLineString([[(x, 16), (x, 17.5)] for x in np.arange(25, 29, 0.28)]))
    for name, (x, y) in NAMES.items():
        ax.text(x, y, name, size=9, ha="center")
        ax.text(x, y - 0.5, "24.5 m²", size=7, ha="center")
    for y, ticks in ((5.9, (6, 30)), (6.3, (6, 10.5, 14, 19, 25.5, 30))):
        marks = [[(x, y - 0.2), (x, 7.6)] for x in ticks]
        marks += [[(x - 0.1, y - 0.1), (x + 0.1, y + 0.1)] for x in ticks]
        draw(shapely.MultiLineString([[(5.7, y), (30.3, y)], *marks]))
    ax.text(18, 5.6, "24000", size=7)
    for x in (6, 14, 22, 30):
        draw(shapely.LineString([(x, 4.5), (x, 25.5)]), colour="0.5", ls="-.")
    draw(shapely.box(1, 1, 41, 28.7).exterior, mm=0.7)
    cells = [shapely.box(32, y, 41, y + 1.5).exterior for y in (1, 2.5, 4)]
    draw(shapely.MultiLineString(cells), mm=0.5)
    ax.text(32.3, 4.4, "Ground floor plan", size=16, weight="bold")
    ax.text(32.3, 3, "Scale 1:100", size=10)
    for x in (3, 5, 7):
        ax.add_patch(Rectangle((x, 2), 1, 0.2, fc="black"))


def printed(folder, style, ending, clutter=True):
    file = folder / f"{style}{ending}"
    office_figure(style, clutter).savefig(file)
    return file


# The hand-written pages are 1400 × 1000 units of 2 cm. They show a hall with one partition.
WIDTH_M = 28
HALL = shapely.MultiLineString([[(2, 4), (22, 4), (22, 14), (2, 14), (2, 4)], [(8, 4), (8, 14)]])
PDF_HALL = "100 200 1000 500 re S 400 200 m 400 700 l S "
SVG_HALL = '<path d="M100 300H1100V800H100Z M400 300V800" fill="none" stroke="black"/>'


def is_drawn(plan, truth=HALL, within=0.02):
    """Whether the plan's walls are these lines, each once."""
    return min(agreement(plan, truth, within)) > 0.98


def scan():
    """The hall as a picture of the whole page."""
    image = Image.new("L", (700, 500), 255)
    for box in ((48, 148, 552, 402), (198, 148, 202, 402)):
        ImageDraw.Draw(image).rectangle(box, outline=0, width=4)
    return image


def png(image):
    content = io.BytesIO()
    image.save(content, "PNG")
    return content.getvalue()


def locked_pdf(folder, content, password, damage=lambda packed: packed):
    """A PDF with 40-bit encryption, as section 7.6.3 of ISO 32000-1 defines it."""

    def rc4(key, data):
        state, j = list(range(256)), 0
        for i in range(256):
            j = (j + state[i] + key[i % len(key)]) % 256
            state[i], state[j] = state[j], state[i]
        found, i, j = bytearray(), 0, 0
        for byte in data:
            i = (i + 1) % 256
            j = (j + state[i]) % 256
            state[i], state[j] = state[j], state[i]
            found.append(byte ^ state[(state[i] + state[j]) % 256])
        return bytes(found)

    pad = bytes.fromhex("28BF4E5E4E758A4164004E56FFFA01082E2E00B6D0683E802F0CA9FE6453697A")
    owner, name = b"o" * 32, b"0123456789abcdef"
    key = hashlib.md5((password + pad)[:32] + owner + b"\xc0\xff\xff\xff" + name).digest()[:5]
    own_key = hashlib.md5(key + b"\4\0\0\0\0").digest()[:10]
    data = rc4(own_key, damage(zlib.compress(content.encode())))
    lock = f"<</Filter/Standard/V 1/R 2/P -64/O<{owner.hex()}>/U<{rc4(key, pad).hex()}>>>"
    end = f"/Encrypt 5 0 R/ID[<{name.hex()}><{name.hex()}>]"
    return pdf(folder, stream(data, "/Filter/FlateDecode", packed=False), more=[lock], end=end)


def stream(content, entries="", packed=True):
    """A PDF stream object."""
    data = content.encode("latin-1") if isinstance(content, str) else content
    if packed:
        data, entries = zlib.compress(data, 1), f"{entries}/Filter/FlateDecode"
    return f"<<{entries}/Length {len(data)}>>\nstream\n".encode() + data + b"\nendstream"


def pdf(
    folder, content, page="/MediaBox[0 0 1400 1000]", resources="", more=(), catalog="", end=""
):
    """A PDF of one page. The objects in `more` are numbered from 5, and `end` is in the trailer."""
    font = "/Font<</F<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>>>"
    objects = [
        f"<</Type/Catalog/Pages 2 0 R{catalog}>>",
        "<</Type/Pages/Kids[3 0 R]/Count 1>>",
        f"<</Type/Page/Parent 2 0 R{page}/Contents 4 0 R/Resources<<{font}{resources}>>>>",
        stream(content) if isinstance(content, str) else content,
        *more,
    ]
    body, table = b"%PDF-1.6\n", f"xref\n0 {len(objects) + 1}\n0000000000 65535 f \n"
    for number, own in enumerate(objects, 1):
        table += f"{len(body):010} 00000 n \n"
        body += b"%d 0 obj\n%s\nendobj\n" % (number, own.encode() if isinstance(own, str) else own)
    table += (
        f"trailer\n<</Size {len(objects) + 1}/Root 1 0 R{end}>>\nstartxref\n{len(body)}\n%%EOF\n"
    )
    (folder / "plan.pdf").write_bytes(body + table.encode())
    return folder / "plan.pdf"


def svg(folder, body, root='viewBox="0 0 1400 1000"', before=""):
    spaces = 'xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"'
    spaces += ' xmlns:inkscape="http://www.inkscape.org/namespaces/inkscape"'
    (folder / "plan.svg").write_text(f"{before}<svg {spaces} {root}>{body}</svg>", "utf-8")
    return folder / "plan.svg"


def layered_pdf(folder, layers, off=(), **options):
    """A PDF whose layers are given as a dict from each one's name to its content."""
    numbers = {name: number for number, name in enumerate(layers, 5)}
    content = " ".join(f"/OC /L{numbers[name]} BDC q {own} Q EMC" for name, own in layers.items())

    def listed(names):
        return " ".join(f"{numbers[name]} 0 R" for name in names)

    return pdf(
        folder,
        content,
        resources=f"/Properties<<{''.join(f'/L{n} {n} 0 R' for n in numbers.values())}>>",
        more=[f"<</Type/OCG/Name<FEFF{name.encode('utf-16-be').hex()}>>>" for name in layers],
        catalog=f"/OCProperties<</OCGs[{listed(layers)}]/D<</OFF[{listed(off)}]>>>>",
        **options,
    )
