"""Rooms' names and outlines, from DXF and GeoJSON."""

import numpy as np
import pytest
import shapely
from drawings import OUTER, ROOMS, document, dxf, geojson, segments, solid_lines
from ezdxf.enums import TextEntityAlignment
from shapely import LineString, Point, box
from sheets import layered_pdf

import covbsm_utils as cb

LEFT, RIGHT = box(0, 0, 5, 8), box(5, 0, 12, 8)


def labels(file, **options):
    return dict(cb.read_plan(file, **options).room_labels.to_numpy())


def write(space, text, place, layer="TEXT", height=0.2):
    entity = space.add_text(text, height=height, dxfattribs={"layer": layer})
    return entity.set_placement(place, align=TextEntityAlignment.MIDDLE_CENTER)


def test_texts_are_plain_and_in_metres(tmp_path):
    drawing = document({"A-WALL": ROOMS}, units=4, scale=1000)
    space = drawing.modelspace()
    write(space, "%%uK\\U+00FCche", (2000, 3000), height=200)
    mtext = space.add_mtext(r"{\fArial|b1;Meeting}\Proom\P24.5 m²", {"char_height": 200})
    mtext.set_location((8000, 5000), attachment_point=5)
    assert labels(dxf(tmp_path, drawing)) == {"Küche": Point(2, 3), "Meeting room": Point(8, 5)}


@pytest.mark.parametrize("kind", ["text", "mtext"])
@pytest.mark.parametrize(("start", "turn"), [((4.8, 4), 0), ((5.2, 4), 180)])
def test_a_name_that_starts_beyond_a_wall_lies_in_its_own_room(tmp_path, kind, start, turn):
    drawing = document({"A-WALL": ROOMS})
    placed = {"insert": start, "rotation": turn}
    if kind == "text":
        drawing.modelspace().add_text("Reception", height=0.3, dxfattribs=placed)
    else:
        drawing.modelspace().add_mtext("Reception", placed | {"char_height": 0.3})
    assert (LEFT if turn else RIGHT).contains(labels(dxf(tmp_path, drawing))["Reception"])


def test_a_room_tag_gives_its_attributes_and_a_block_its_text(tmp_path):
    drawing = document({"A-WALL": ROOMS})
    drawing.blocks.new("tag")
    tag = drawing.modelspace().add_blockref("tag", (2, 3))
    for row, (key, text) in enumerate([("NAME", "Lab"), ("NO", "101"), ("AREA", "40 m2")]):
        tag.add_attrib(key, text, (2, 3 - 0.3 * row), {"height": 0.2})
    tag.add_attrib("OWNER", "secret", (2, 6)).is_invisible = True
    write(drawing.blocks.new("wing"), "Store", (1, 0), "0")
    drawing.modelspace().add_blockref("wing", (8, 2), {"rotation": 90, "xscale": 2, "yscale": 2})
    found = labels(dxf(tmp_path, drawing))
    assert set(found) == {"Lab 101", "Store"}
    assert found["Store"].distance(Point(8, 4)) < 1e-9


def test_other_texts_name_no_room(tmp_path):
    drawing = document({"A-WALL": ROOMS})
    drawing.layers.add("old names").off()
    space = drawing.modelspace()
    for row, layer in enumerate(["old names", "A-ANNO-DIMS", "Title block", "A-FURN", "A-DOOR"]):
        write(space, "Something", (2, 1 + row), layer)
    for row, text in enumerate(["3600", "4.25", "13'8 x 14'", "+3.20", "Scale 1:100", "Office"]):
        write(space, text, (8, 1 + row))
    assert set(labels(dxf(tmp_path, drawing))) == {"Office"}


@pytest.mark.parametrize("layer", ["Rooms", "A-AREA", "Raumpolygone"])
def test_outlines_take_the_name_within_them(tmp_path, layer):
    outlines = [OUTER, LEFT.exterior.coords, RIGHT.exterior.coords, LEFT.exterior.coords]
    drawing = document({"A-WALL": ROOMS, layer: outlines})
    write(drawing.modelspace(), "Lab", (2, 3))
    table = cb.read_plan(dxf(tmp_path, drawing)).room_labels
    assert table["name"].tolist() == ["Lab", ""]
    assert shapely.equals(table["geometry"].to_numpy(), [LEFT, RIGHT]).all()


def test_a_level_has_only_its_own_names(tmp_path):
    drawing = document({"L0-WALL": ROOMS, "L1-WALL": ROOMS})
    write(drawing.modelspace(), "Shop", (2, 3), "L0-TEXT")
    write(drawing.modelspace(), "Flat", (2, 3), "L1-TEXT")
    assert set(labels(dxf(tmp_path, drawing), level=1)) == {"Flat"}


@pytest.mark.slow
def test_geojson_rooms_and_points_are_projected_with_the_walls(tmp_path):
    features = [
        (LEFT, {"indoor": "room", "name": "Lab", "ref": "1", "level": 0}),
        (RIGHT, {"indoor": "corridor", "ref": "C2", "level": 0}),
        (LEFT, {"category": "unit", "name": {"en": "Flat"}, "level": 1}),
        (Point(8, 4), {"amenity": "cafe", "name": "Café", "level": 0}),
        (Point(5, 4), {"door": "yes", "name": "Main door", "level": 0}),
        (LineString([(0, -5), (9, -5)]), {"highway": "path", "name": "Lane", "level": 0}),
    ]
    moved = [(shapely.transform(s, lambda xy: xy / 111_000 + 1), tags) for s, tags in features]
    plan = cb.read_plan(geojson(tmp_path, moved), level=0)
    found = dict(plan.room_labels.to_numpy())
    assert set(found) == {"Lab", "C2", "Café"}
    assert np.array([found["Lab"].area, found["C2"].area]) == pytest.approx([40, 56], rel=0.01)
    assert plan.area.contains(found["Café"])
    assert set(labels(tmp_path / "plan.geojson", level=1)) == {"Flat"}


@pytest.mark.slow
def test_the_example_clinic_names_its_rooms():
    found = labels(cb.example_file("clinic.dxf"), materials={"XRAY-SHIELD": "metal"})
    assert len(found) == 15
    assert box(30, 8.5, 36, 14).contains(found["X-ray room"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "codec", "wall", "room"),
    [
        (5, "gbk", "墙体", "办公室"),
        (1, "cp932", "壁", "会議室"),
        (2, "big5", "牆", "辦公室"),
        (3, "cp949", "벽", "사무실"),
        (4, "johab", "벽", "사무실"),
    ],
)
@pytest.mark.parametrize("kind", ["text", "mtext"])
def test_names_in_asian_codes_are_decoded(tmp_path, page, codec, wall, room, kind):
    drawing = document({"WWW": ROOMS})
    getattr(drawing.modelspace(), f"add_{kind}")("RRR", dxfattribs={"insert": (2, 4)})
    file = dxf(tmp_path, drawing)
    text = file.read_text()
    for old, new in (("WWW", wall), ("RRR", room)):
        text = text.replace(old, "".join(f"\\M+{page}{c.encode(codec).hex().upper()}" for c in new))
    file.write_text(text)
    plan = cb.read_plan(file)
    assert (plan.source.layers[0][0], list(plan.room_labels["name"])) == (wall, [room])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("texts", "are_names"),
    [
        ("3113 3115 3117 3121 3160", True),
        ("3100 3110 3120 3130 3140", True),
        ("3113 3147 3202 3268 3341", True),
        ("12001 12002 12003 12004 12006", True),
        ("2.11 2.12 2.14 2.15 2.16", True),
        ("3600 3150 4200 3000 3100", False),
        ("2743 3657 4267 2743 5182", False),
        ("3.25 3.30 3.35 3.40 4.10", False),
    ],
)
def test_a_pdfs_room_numbers_are_told_from_its_lengths(tmp_path, texts, are_names):
    walls = "".join(f"{x} 200 200 500 re S " for x in range(100, 1100, 200))
    words = [f"BT /F 14 Tf {180 + 200 * n} 450 Td ({t}) Tj ET" for n, t in enumerate(texts.split())]
    file = layered_pdf(tmp_path, {"Walls": walls, "Layer 1": " ".join(words)})
    names = cb.read_plan(file, width_m=28).rooms["name"].tolist()
    assert names == (texts.split() if are_names else [""] * 5)


@pytest.mark.parametrize("materials", [None, {"untyped": "brick"}])
@pytest.mark.parametrize("typed", [{}, {"type": "room"}])
def test_named_polygons_are_rooms_whatever_their_names(tmp_path, materials, typed):
    names = ["Lab 1", "Lab 2", "Classroom 3", "", "Archive", "Rest room"]
    boxes = [box(x, y, x + 6, y + 5) for y in (0, 5.2) for x in (0, 6.2, 12.4)]
    tags = [{"name": name} | (typed if "room" in name else {}) for name in names]
    plan = cb.read_plan(geojson(tmp_path, zip(boxes, tags, strict=True)), materials=materials)
    assert sorted(plan.rooms["name"]) == sorted(names)
    assert solid_lines(plan).length == pytest.approx(3 * 18.4 + 4 * 10.2, abs=2)


@pytest.mark.parametrize("header", ["", "9\n$DWGCODEPAGE\n3\nANSI_1252\n"])
def test_a_japanese_dxf_without_its_code_page(tmp_path, header):
    def line(layer, x1, y1, x2, y2):
        return f"0\nLINE\n8\n{layer}\n10\n{x1}\n20\n{y1}\n11\n{x2}\n21\n{y2}\n"

    body = "".join(line("壁", *ends) for ends in segments(ROOMS))
    body += "".join(line(name, 1, 1, 1, 1.2) for name in ("グリッド", "基準線", "屋根", "ドアと窓"))
    text = f"0\nSECTION\n2\nHEADER\n{header}0\nENDSEC\n0\nSECTION\n2\nENTITIES\n{body}"
    (tmp_path / "plan.dxf").write_bytes(f"{text}0\nENDSEC\n0\nEOF\n".encode("cp932"))
    inspection = cb.inspect_plan(tmp_path / "plan.dxf", units="m")
    # With the wrong code page the names are garbled, but they can be shown.
    assert inspection.plan.size == (12, 8) if not header else "No wall layer" in inspection.problem
    assert "".join(inspection.layers["layer"]).encode()


@pytest.mark.parametrize("layer", ["壁・窓", "_0-9_壁__窓"])
def test_a_japanese_layer_of_walls_and_windows_is_one_of_walls(tmp_path, layer):
    assert set(cb.read_plan(dxf(tmp_path, {layer: ROOMS})).walls["material"]) == {"brick"}
