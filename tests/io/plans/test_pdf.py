"""PDFs: layers, pages, forms, text, scans, and files that cannot be read."""

import json
import struct

import pypdf
import pypdfium2
import pytest
import shapely
from PIL import ImageOps
from shapely.affinity import affine_transform
from sheets import HALL, PDF_HALL, WIDTH_M, is_drawn, layered_pdf, locked_pdf, pdf, scan, stream

import covbsm_utils as cb
from covbsm_app.cli import main

SCREEN = "700 200 m 700 700 l S "
WITH_SCREEN = HALL.union(shapely.LineString([(14, 4), (14, 14)]))


def read(file, **options):
    return cb.read_plan(file, **{"width_m": WIDTH_M} | options)


@pytest.mark.slow
def test_layers_are_read_by_their_names_without_a_warning(tmp_path):
    layers = {"Wände Beton": PDF_HALL, "A-GLAZ": SCREEN, "A-FURN": "9 w 500 300 150 300 re S"}
    plan = read(layered_pdf(tmp_path, layers))
    assert is_drawn(plan, WITH_SCREEN)
    assert set(plan.walls["material"]) == {"concrete", "glass"}
    assert plan.area.area == pytest.approx(200, rel=0.001)


@pytest.mark.slow
def test_a_layer_that_is_off_is_read_only_if_asked_for(tmp_path):
    file = layered_pdf(tmp_path, {"Walls": PDF_HALL, "Walls 2": SCREEN}, off=["Walls 2"])
    assert is_drawn(read(file))
    assert is_drawn(read(file, materials={"Walls 2": "wood"}), WITH_SCREEN)


@pytest.mark.slow
def test_the_user_can_name_any_layer(tmp_path):
    file = layered_pdf(tmp_path, {"K7": PDF_HALL, "K8": SCREEN})
    plan = read(file, materials={"K7": "metal", "K8": None})
    assert is_drawn(plan)
    assert set(plan.walls["material"]) == {"metal"}


@pytest.mark.slow
def test_without_layers_the_groups_are_colours_and_weights_and_the_guess_is_said(tmp_path):
    file = pdf(tmp_path, f"8 w {PDF_HALL} 1 0 0 RG 0.5 w {SCREEN}")
    with pytest.warns(cb.InputWarning, match="--materials red-0.18=brick"):
        plan = read(file)
    assert is_drawn(plan)
    assert "--materials wall-black-2.8=brick" in plan.source.notes[0]
    plan = read(file, materials={"wall-*": "concrete", "red-0.18": "glass"})
    assert is_drawn(plan, WITH_SCREEN)
    assert set(plan.walls.query("material == 'concrete'")["thickness"]) == {0.16}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("degrees", "width_m", "matrix"),
    [
        (90, 20, (0, 1, -1, 0, 0, 28)),
        (180, 28, (-1, 0, 0, -1, 28, 20)),
        (-90, 20, (0, -1, 1, 0, 20, 0)),
    ],
)
def test_a_rotated_page_is_read_as_it_is_shown(tmp_path, degrees, width_m, matrix):
    layers = {"Walls": PDF_HALL, "Room names": "BT /F 20 Tf 200 400 Td (Store) Tj ET"}
    file = layered_pdf(tmp_path, layers, page=f"/MediaBox[0 0 1400 1000]/Rotate {degrees}")
    plan = read(file, width_m=width_m)
    assert is_drawn(plan, affine_transform(HALL, matrix))
    (store,) = plan.rooms.query("name == 'Store'")["geometry"]
    assert store.area == pytest.approx(60, rel=0.1)


@pytest.mark.slow
def test_the_origin_is_the_corner_of_the_cropped_page(tmp_path):
    layers = {"Walls": PDF_HALL + "1300 0 m 1300 900 l S"}
    file = layered_pdf(
        tmp_path, layers, page="/MediaBox[-50 -50 1400 1000]/CropBox[50 100 1200 900]"
    )
    assert is_drawn(read(file, width_m=23), affine_transform(HALL, (1, 0, 0, 1, -1, -2)))


@pytest.mark.slow
def test_a_page_with_a_unit_of_its_own(tmp_path):
    file = layered_pdf(tmp_path, {"Walls": PDF_HALL}, page="/MediaBox[0 0 1400 1000]/UserUnit 2.5")
    length = 1000 * 2.5 / 72 * 0.0254 * 40
    assert cb.read_plan(file, scale="1:40").size[0] == pytest.approx(length, abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize(("off", "truth"), [("", WITH_SCREEN), ("8 0 R", HALL)])
def test_forms_within_forms_keep_their_place_their_clip_and_their_layer(tmp_path, off, truth):
    form = "/Type/XObject/Subtype/Form"
    more = [
        stream(
            "2 0 0 2 0 0 cm /Inner Do",
            f"{form}/BBox[0 0 2000 2000]/Matrix[1 0 0 1 0 200]/OC 7 0 R"
            "/Resources<</XObject<</Inner 6 0 R>>>>",
        ),
        # The last line is outside the form's box.
        stream(
            "0 0 1000 500 re S 300 0 m 300 500 l S 1150 0 m 1150 500 l S",
            f"{form}/BBox[-9 -9 1009 509]/Matrix[.5 0 0 .5 0 0]",
        ),
        "<</Type/OCG/Name(Walls)>>",
        "<</Type/OCG/Name(Glazing)>>",
        stream(SCREEN, f"{form}/BBox[0 0 1400 1000]/OC 8 0 R"),
    ]
    file = pdf(
        tmp_path,
        "/Screen Do 1 0 0 1 100 0 cm /Outer Do",
        resources="/XObject<</Outer 5 0 R/Screen 9 0 R>>",
        more=more,
        catalog=f"/OCProperties<</OCGs[7 0 R 8 0 R]/D<</OFF[{off}]>>>>",
    )
    assert is_drawn(read(file), truth)


@pytest.mark.slow
def test_walls_that_are_filled_with_a_pattern(tmp_path):
    hatch = stream(
        "0 0 m 5 5 l S",
        "/PatternType 1/PaintType 1/TilingType 1/BBox[0 0 5 5]/XStep 5/YStep 5/Resources<<>>",
    )
    content = "/Pattern cs /P scn 95 195 1010 510 re 105 205 290 490 re 405 205 690 490 re f*"
    plan = read(pdf(tmp_path, content, resources="/Pattern<</P 5 0 R>>", more=[hatch]))
    assert is_drawn(plan)
    assert set(plan.walls["thickness"]) == {0.2}


@pytest.mark.slow
def test_text_names_the_rooms(tmp_path):
    text = "BT /F 20 Tf 180 450 Td (Plant) Tj 0 -24 Td (room) Tj 0 -24 Td (58 m2) Tj ET "
    upright = "BT /F 20 Tf 0 1 -1 0 800 400 Tm (Main hall) Tj ET"
    plan = read(layered_pdf(tmp_path, {"Walls": PDF_HALL, "Text": text + upright}))
    areas = {row.name: row.geometry.area for row in plan.rooms.itertuples()}
    assert areas == pytest.approx({"Plant room": 60, "Main hall": 140}, rel=0.1)


@pytest.mark.slow
def test_a_scanned_page_is_traced_and_notes_on_it_are_not_walls(tmp_path):
    image = scan()
    entries = "/Subtype/Image/Width 700/Height 500/ColorSpace/DeviceGray/BitsPerComponent 8"
    content = "q 1400 0 0 1000 0 0 cm /I Do Q BT 3 Tr /F 20 Tf 200 400 Td (Store) Tj ET "
    content += "1 0 0 RG 700 400 20 20 re S"
    file = pdf(
        tmp_path, content, resources="/XObject<</I 5 0 R>>", more=[stream(image.tobytes(), entries)]
    )
    plan = read(file)
    assert is_drawn(plan, within=0.08)
    assert "The page is a picture, so its walls were traced." in plan.source.notes
    assert "Store" in set(plan.rooms["name"])


@pytest.fixture
def two_pages(tmp_path):
    document = pypdfium2.PdfDocument.new()
    for content in (PDF_HALL, PDF_HALL + SCREEN):
        document.import_pages(pypdfium2.PdfDocument(pdf(tmp_path, f"8 w {content}").read_bytes()))
    document.save(tmp_path / "set.pdf")
    return tmp_path / "set.pdf"


@pytest.mark.slow
def test_one_of_several_pages_must_be_chosen(two_pages):
    with pytest.raises(cb.InputError, match=r"set.pdf: It has 2 pages.*--page 1"):
        read(two_pages)
    assert is_drawn(read(two_pages, page=1))
    assert is_drawn(read(two_pages, page=2), WITH_SCREEN)
    with pytest.raises(cb.InputError, match="2 pages, and no page 3"):
        read(two_pages, page=3)
    with pytest.raises(cb.InputError, match="page"):
        read(two_pages, page=0)


@pytest.mark.slow
def test_the_command_plans_on_a_page_and_reports_the_guess(two_pages, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["plan", str(two_pages), "--width", "28", "--out", str(out)]) == 2
    assert "--page" in capsys.readouterr().err
    assert main(["plan", str(two_pages), "--width", "28", "--page", "2", "--out", str(out)]) == 0
    assert "wall-black-2.8: brick (assumed)" in "".join(capsys.readouterr())
    assert "were guessed" in (out / "report.html").read_text("utf-8")
    assert json.loads((out / "summary.json").read_text("utf-8"))["targets_met"]


@pytest.mark.slow
def test_encryption_is_refused_only_if_it_needs_a_password(tmp_path):
    assert is_drawn(read(locked_pdf(tmp_path, f"8 w {PDF_HALL}", b"")))
    with pytest.raises(cb.InputError, match="locked with a password"):
        read(locked_pdf(tmp_path, PDF_HALL, b"secret"))


@pytest.mark.slow
@pytest.mark.parametrize("content", [b"%PDF-1.7\n" + bytes(range(256)), b"<html>Sign in</html>"])
def test_a_file_that_is_no_pdf(tmp_path, content):
    (tmp_path / "plan.pdf").write_bytes(content)
    with pytest.raises(cb.InputError, match=r"plan.pdf: It is not a PDF, or is damaged"):
        read(tmp_path / "plan.pdf")


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["cut", "checksum", "stream cut"])
def test_damage_that_a_viewer_would_hide_is_said(tmp_path, damage):
    whole = stream(f"8 w {PDF_HALL}" + "".join(f"{n} 0 m " for n in range(400)) + SCREEN)
    body = {
        "cut": whole,
        "checksum": whole[:-14] + bytes(4) + whole[-10:],
        "stream cut": whole[:-200] + whole[-10:],
    }
    file = pdf(tmp_path, body[damage])
    file.write_bytes(file.read_bytes()[: -12 if damage == "cut" else None])
    with pytest.warns(cb.InputWarning, match="damaged or cut short"):
        read(file)


@pytest.mark.slow
def test_a_page_of_text_has_no_plan(tmp_path):
    with pytest.raises(cb.InputError, match="Its page has no lines"):
        read(pdf(tmp_path, "BT /F 20 Tf 200 400 Td (Contents) Tj ET"))


@pytest.mark.slow
def test_a_scan_keeps_its_colours(tmp_path):
    """Red walls on a green ground of the same brightness."""
    image = ImageOps.colorize(scan(), black=(255, 40, 40), white=(0, 170, 40))
    image.save(tmp_path / "scan.pdf", quality=100, subsampling=0)
    assert is_drawn(read(tmp_path / "scan.pdf"), within=0.08)


def with_a_screen(folder, mark, defaults="/OFF[7 0 R]", usage=""):
    """The hall, and a screen that is marked with `mark`. Layer 6 is on, and 7 is off."""
    names = ["(Walls)", f"(Glazing){usage}", "(Glazing, old)"]
    return pdf(
        folder,
        f"/OC /Hall BDC {PDF_HALL} EMC /OC /Screen BDC {SCREEN} EMC",
        resources=f"/Properties<</Hall 5 0 R/Screen {mark}>>",
        more=[f"<</Type/OCG/Name{name}>>" for name in names],
        catalog=f"/OCProperties<</OCGs[5 0 R 6 0 R 7 0 R]/D<<{defaults}>>>>",
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "truth"),
    [
        ("/OCGs 7 0 R", HALL),
        ("/OCGs[6 0 R 7 0 R null]", WITH_SCREEN),
        ("/OCGs[6 0 R 7 0 R]/P/AllOn", HALL),
        ("/OCGs[6 0 R 7 0 R]/P/AnyOff", WITH_SCREEN),
        ("/OCGs[6 0 R]/VE[/And 6 0 R 7 0 R]", HALL),
        ("/VE[/And 6 0 R[/Not 7 0 R]]", WITH_SCREEN),
        ("/VE[/Not[/Or 6 0 R 7 0 R]]", HALL),
    ],
)
def test_content_that_depends_on_several_layers(tmp_path, rule, truth):
    assert is_drawn(read(with_a_screen(tmp_path, f"<</Type/OCMD{rule}>>")), truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    "defaults", ["/BaseState/OFF/ON[5 0 R]", "/AS[<</Event/View/Category[/View]/OCGs[6 0 R]>>]"]
)
def test_other_ways_to_switch_a_layer_off(tmp_path, defaults):
    usage = "/Usage<</View<</ViewState/OFF>>>>" * ("/AS" in defaults)
    assert is_drawn(read(with_a_screen(tmp_path, "6 0 R", defaults, usage)))


@pytest.mark.slow
@pytest.mark.parametrize("name", [r"(W\344nde \204 alt)", "(Wände — alt)", "(\ufeffWände — alt)"])
def test_the_encodings_of_a_layer_name(tmp_path, name):
    file = pdf(
        tmp_path,
        f"/OC /L BDC {PDF_HALL} EMC",
        resources="/Properties<</L 5 0 R>>",
        more=[f"<</Type/OCG/Name{name}>>"],
        catalog="/OCProperties<</OCGs[5 0 R]/D<<>>>>",
    )
    assert read(file).source.layers[0][0] == "Wände — alt"


@pytest.mark.slow
def test_a_picture_on_a_layer_that_is_off_is_no_scan(tmp_path):
    entries = "/Subtype/Image/Width 700/Height 500/ColorSpace/DeviceGray/BitsPerComponent 8"

    def file(off):
        return pdf(
            tmp_path,
            "1400 0 0 1000 0 0 cm /I Do",
            resources="/XObject<</I 5 0 R>>",
            more=[stream(scan().tobytes(), f"{entries}/OC 6 0 R"), "<</Type/OCG/Name(Scan)>>"],
            catalog=f"/OCProperties<</OCGs[6 0 R]/D<</OFF[{off}]>>>>",
        )

    assert is_drawn(read(file("")), within=0.08)
    with pytest.raises(cb.InputError, match="Its page has no lines"):
        read(file("6 0 R"))


def updated(file):
    """Append an update whose object stream switches layer 6 off. Its table is a stream too."""
    content = file.read_bytes()
    catalog = "<</Type/Catalog/Pages 2 0 R/OCProperties<</OCGs[5 0 R 6 0 R]/D<</OFF[6 0 R]>>>>>>"
    packed = b"8 0 obj\n%s\nendobj\n" % stream(f"1 0 {catalog}", "/Type/ObjStm/N 1/First 4")
    start = len(content + packed)
    rows = struct.pack(">" + "BIB" * 3, 2, 8, 0, 1, len(content), 0, 1, start, 0)
    previous = int(content.split()[-2])
    table = stream(rows, f"/Type/XRef/W[1 4 1]/Index[1 1 8 2]/Size 10/Root 1 0 R/Prev {previous}")
    end = b"9 0 obj\n%s\nendobj\nstartxref\n%d\n%%%%EOF\n" % (table, start)
    file.write_bytes(content + packed + end)
    return file


@pytest.mark.slow
def test_an_update_in_an_object_stream_counts(tmp_path):
    file = with_a_screen(tmp_path, "6 0 R")
    assert is_drawn(read(file), WITH_SCREEN)
    assert is_drawn(read(updated(file)))


@pytest.mark.slow
def test_layers_and_units_of_an_encrypted_file(tmp_path):
    layers, page = {"Walls": PDF_HALL, "Walls 2": SCREEN}, "/MediaBox[0 0 1400 1000]/UserUnit 2"
    writer = pypdf.PdfWriter(clone_from=layered_pdf(tmp_path, layers, ["Walls 2"], page=page))
    writer.encrypt("", "owner", algorithm="RC4-128")
    writer.write(tmp_path / "locked.pdf")
    assert is_drawn(cb.read_plan(tmp_path / "locked.pdf", scale=f"1:{0.01 / 0.0254 * 72:.3f}"))


@pytest.mark.slow
def test_damage_in_an_encrypted_file_is_said(tmp_path):
    file = locked_pdf(tmp_path, f"8 w {PDF_HALL}", b"", lambda packed: packed[:-4] + bytes(4))
    with pytest.warns(cb.InputWarning, match="damaged or cut short"):
        read(file)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "page"),
    [
        (b"%PDF-1.6\n", b"%PDF-1.6\n% This line moves every object.\n", 1),
        (b"\nxref\n", b"\nlost\n", 1),
        (b"/Type/Catalog", b"", 1),
        (b"/Type/Pages", b"", 1),
        (b"/Type/Page/", b"/", 1),
        (b"/Count 1", b"", 1),
        (b"/Kids[3 0 R]/Count 1", b"/Kids[99 0 R 3 0 R]/Count 2", 2),
        (b"/Kids[3 0 R]/Count 1", b"/Kids[3 0 R 7 2 0 R]/Count 3", 1),
        (b"/Parent 2 0 R", b"/Annots[99 0 R 7]/UserUnit 99 0 R", 1),
        (b"/Font<<", b"/XObject<</Lost 99 0 R>>/Font<<", 1),
        (b"/OFF[", b"/ON 99 0 R/AS 7/OFF[99 0 R ", 1),
    ],
)
def test_layers_survive_damage_that_a_viewer_repairs(tmp_path, old, new, page):
    file = layered_pdf(tmp_path, {"Walls": PDF_HALL, "Walls 2": SCREEN}, off=["Walls 2"])
    assert old in file.read_bytes()
    file.write_bytes(file.read_bytes().replace(old, new))
    assert is_drawn(read(file, page=page))


@pytest.mark.slow
def test_a_lost_page_is_not_replaced_by_the_next(tmp_path):
    file = pdf(tmp_path, PDF_HALL)
    file.write_bytes(file.read_bytes().replace(b"[3 0 R]/Count 1", b"[99 0 R 3 0 R]/Count 2"))
    with pytest.raises(cb.InputError, match="page 1 is damaged"):
        read(file, page=1)


@pytest.mark.slow
def test_a_page_with_layers_inherits_its_size_and_resources(tmp_path):
    file = layered_pdf(tmp_path, {"Walls": PDF_HALL, "Walls 2": SCREEN}, off=["Walls 2"])
    writer = pypdf.PdfWriter(clone_from=file)
    for key in map(pypdf.generic.NameObject, ("/MediaBox", "/Resources")):
        writer.root_object["/Pages"][key] = writer.pages[0].pop(key)
    writer.write(tmp_path / "inherited.pdf")
    assert is_drawn(read(tmp_path / "inherited.pdf"))


@pytest.mark.slow
def test_comments_name_the_rooms(tmp_path):
    comments = (
        "<</Subtype/Square/T(AutoCAD SHX Text)/Contents(Store)/Rect[200 400 280 420]>>"
        "<</Subtype/FreeText/Contents(Hall)/Rect[700 400 780 420]>>"
        "<</Subtype/Text/Contents(Check this)/Rect[700 500 900 540]>>"
    )
    page = f"/MediaBox[0 0 1400 1000]/Annots[{comments}]"
    plan = read(layered_pdf(tmp_path, {"Walls": PDF_HALL}, page=page))
    areas = {row.name: row.geometry.area for row in plan.rooms.itertuples()}
    assert areas == pytest.approx({"Store": 60, "Hall": 140}, rel=0.1)
