"""IFC models give their floors, walls, rooms and slabs."""

import re
import sys
import zipfile

import numpy as np
import pytest
import shapely
from bim import CORNERS, Model, house, run

import covbsm_utils as cb

ENDS = ["x1", "y1", "x2", "y2"]


def crossed(plan, start, end):
    """The walls on the way between two points."""
    lines = shapely.linestrings(plan.walls[ENDS].to_numpy().reshape(-1, 2, 2))
    return plan.walls[shapely.intersects(lines, shapely.LineString([start, end]))]


def materials(plan, start, end):
    return sorted(crossed(plan, start, end)["material"])


def one_floor(**options):
    model = Model(**options)
    model.storey("Ground", 0)
    return model


@pytest.fixture(scope="module")
def house_file(tmp_path_factory):
    return house().save(tmp_path_factory.mktemp("ifc"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"schema": "IFC2X3", "unit": "MILLIMETRE", "turn_deg": 31, "shift": (-40, 7, 112.5)},
        {"schema": "IFC4X3", "unit": "foot", "turn_deg": -100, "shift": (512e3, 5_403e3, -3)},
    ],
    ids=["plain", "mm", "feet and far"],
)
def test_a_house_in_any_unit_and_place(tmp_path, options):
    model = house(**options)
    building = cb.read_building(model.save(tmp_path))
    assert building.elevations == pytest.approx({"Ground": 0, "Upper": 3.2})
    assert building.slabs["Upper"] == cb.MATERIALS["concrete"].with_thickness(0.25)
    well = shapely.Polygon(model.placed([(8, 4), (10, 4), (10, 7), (8, 7)]))
    assert (building.openings["Upper"] ^ well).area < 0.01
    outline = shapely.Polygon(model.placed(CORNERS))
    for number, plan in enumerate(building.floors.values()):
        assert (plan.area ^ (outline - well if number else outline)).area < 0.02
        assert sorted(plan.rooms["name"]) == [f"Hall {number}2", f"Küche {number}1"]
        assert materials(plan, *model.placed([(4, 1.5), (6, 1.5)])) == ["door"]
        assert materials(plan, *model.placed([(8, 1), (8, -1)])) == [["concrete", "glass"][number]]
        both = crossed(plan, *model.placed([(-1, 3), (6, 3)])).sort_values("material")
        assert both[["material", "thickness", "bottom", "top"]].values.tolist() == [
            ["concrete", 0.2, 0, np.inf],
            ["plasterboard", 0.03, 0, np.inf],
        ]
        assert plan.source.units == {"MILLIMETRE": "mm", "foot": "ft"}.get(options.get("unit"), "m")


@pytest.mark.slow
def test_without_spaces_or_telling_names_the_floors_are_the_same(tmp_path):
    model = house(spaces=False, names=("L0", "L1", "L2", "L3"))
    model.storey("L1 ceiling", 2.7)
    building = cb.read_building(model.save(tmp_path))
    assert [plan.area.area for plan in building.floors.values()] == pytest.approx([96, 90])
    assert list(building.floors) == ["L1", "L2"]
    assert list(building.floors["L1"].rooms["name"]) == ["", ""]


@pytest.mark.slow
def test_a_roof_with_the_head_of_a_stair_is_no_floor(tmp_path):
    model = house()
    head = model.ring(6.4, 9, [(8, 4), (10, 4), (10, 7), (8, 7)])
    model.hole(head[0], (8.5, 4), (9.5, 4), 6.4, 8.4, "IfcDoor")
    with pytest.warns(cb.InputWarning, match="'Roof' is no floor. It has doors"):
        assert list(cb.read_building(model.save(tmp_path)).floors) == ["Ground", "Upper"]


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["elevation only", "no storeys", "numbers downwards"])
def test_storeys_that_are_poorly_stated(tmp_path, fault):
    model = house()
    for number, storey in enumerate(model.ifc.by_type("IfcBuildingStorey")):
        if fault == "elevation only":
            storey.Elevation, storey.ObjectPlacement = (-1.2, 0.0, 3.2, 6.4)[number], None
        elif fault == "no storeys":
            model.ifc.remove(storey)
        else:
            storey.Name = str(9 - number)
    building = cb.read_building(model.save(tmp_path))
    assert list(building.elevations.values()) == pytest.approx([0, 3.2])
    assert [plan.area.area for plan in building.floors.values()] == pytest.approx([96, 90])


@pytest.mark.slow
def test_a_split_level_is_one_floor_and_says_so(tmp_path):
    model = one_floor()
    model.storey("Half", 1.2)
    model.ring(0, 2.7)
    model.ring(1.2, 3.9, [(12.2, 0), (18, 0), (18, 8), (12.2, 8)])
    model.space("Low", "", (0.1, 0.1, 11.9, 7.9), 0)
    model.space("High", "", (12.3, 0.1, 17.9, 7.9), 1.2)
    with pytest.warns(cb.InputWarning, match=r"'Half', \+1.2 m from 'Ground', is part of it"):
        plan = cb.read_plan(model.save(tmp_path))
    assert plan.size == pytest.approx((18, 8))
    assert sorted(plan.rooms["name"]) == ["High", "Low"]
    assert (plan.walls["bottom"] == 0).all()


@pytest.mark.slow
def test_a_mezzanine_and_a_courtyard_have_no_floor_where_they_have_no_slab(tmp_path):
    model = one_floor()
    model.storey("Mezzanine", 3)
    yard = [(8, 2), (11, 2), (11, 6), (8, 6)]
    model.ring(0, 6), model.ring(0, 6, yard)
    model.cut(
        model.prism("IfcSlab", CORNERS, -0.2, 0), model.prism("IfcOpeningElement", yard, -1, 1)
    )
    model.prism("IfcSlab", [(0, 0), (3, 0), (3, 8), (0, 8)], 2.8, 3, material="Concrete")
    building = cb.read_building(model.save(tmp_path))
    assert [plan.area.area for plan in building.floors.values()] == pytest.approx([84, 24])
    assert building.openings["Mezzanine"].area == pytest.approx(72)


@pytest.mark.slow
def test_a_landing_is_no_floor(tmp_path):
    model = one_floor()
    model.storey("Landing", 2.4), model.storey("Upper", 4.8)
    model.ring(0, 8)
    for z, corners in ((0, CORNERS), (2.4, [(0, 0), (3, 0), (3, 2), (0, 2)]), (4.8, CORNERS)):
        model.prism("IfcSlab", corners, z - 0.2, z, material="Concrete")
    assert cb.read_building(model.save(tmp_path)).elevations == {"Ground": 0, "Upper": 4.8}


@pytest.mark.parametrize(
    ("slab_m", "area_m2", "doubt"),
    [
        (9, 72, "no slab in the file, and count as open to below: Annex"),
        (3, 96, "Most of 'Upper'"),
    ],
)
def test_rooms_without_a_slab_are_doubted(tmp_path, slab_m, area_m2, doubt):
    model = one_floor()
    model.storey("Upper", 3)
    model.ring(0, 6)
    model.space("Hall", "", (0.1, 0.1, 11.9, 7.9), 0)
    model.space("Office", "", (0.1, 0.1, 9, 7.9), 3)
    model.space("Annex", "", (9, 0.1, 11.9, 7.9), 3)
    model.prism("IfcSlab", [(0, 0), (slab_m, 0), (slab_m, 8), (0, 8)], 2.8, 3)
    with pytest.warns(cb.InputWarning, match=doubt):
        assert cb.read_plan(model.save(tmp_path), level="Upper").area.area == pytest.approx(area_m2)


def test_a_space_that_is_only_an_outline(tmp_path):
    model = one_floor(unit="MILLIMETRE", shift=(5, 5, 20))
    model.ring(0, 3)
    corners = [(1e3, 1e3), (4e3, 1e3), (4e3, 3e3), (1e3, 3e3)]
    points = [model.ifc.createIfcCartesianPoint(xy) for xy in corners]
    outline = model.ifc.createIfcPolyline(points + points[:1])
    shape = model.ifc.createIfcShapeRepresentation(model.body, "FootPrint", "Curve2D", [outline])
    model.add("IfcSpace", "Store", shape)
    rooms = cb.read_plan(model.save(tmp_path)).rooms.set_index("name")
    assert rooms.loc["Store", "geometry"].bounds == pytest.approx((6, 6, 9, 8))


@pytest.mark.slow
def test_a_curtain_wall_is_one_sheet_of_glass_with_its_door(tmp_path):
    model = one_floor()
    for start, end in zip(CORNERS[1:], CORNERS[2:] + CORNERS[:1], strict=True):
        model.wall(start, end, 0, 3)
    parts = [model.wall((4.03, 0), (5.97, 0), 0, 2.2, 0.05, "IfcDoor", None)]
    for x in (0, 2, 6, 8, 10):
        for low, high in ((0.05, 1.47), (1.53, 2.95)):
            parts += [model.wall((x + 0.03, 0), (x + 1.97, 0), low, high, 0.025, "IfcPlate", None)]
        parts += [model.wall((x - 0.03, 0), (x + 0.03, 0), 0, 3, 0.15, "IfcMember", "Aluminium")]
    model.put_in(model.add("IfcCurtainWall"), *parts)
    plan = cb.read_plan(model.save(tmp_path))
    assert plan.area.area == pytest.approx(96, abs=0.01)
    found = [materials(plan, (x, -1), (x, 1)) for x in (1, 2, 5, 8, 11)]
    assert found == [["glass"], ["glass"], ["door"], ["glass"], ["glass"]]


@pytest.mark.slow
def test_a_curved_curtain_wall_with_its_mullions_in_one_solid(tmp_path):
    model = one_floor()
    model.ring(0, 3)
    arc = 3 * np.exp(1j * np.linspace(0, 5, 13)) + 6 + 4j
    line = shapely.LineString(np.column_stack([arc.real, arc.imag]))
    solid = line.buffer(0.015) | shapely.MultiPoint(line.coords).buffer(0.06, cap_style="square")
    model.prism("IfcCurtainWall", solid.exterior.coords[:-1], 0, 3)
    plan = cb.read_plan(model.save(tmp_path))
    for end in 3.6 * np.exp(1j * np.linspace(0.1, 4.9, 30)) + 6 + 4j:
        assert materials(plan, (6, 4), (end.real, end.imag)) == ["glass"]
    assert materials(plan, (6, 4), (9, 1.8)) == []


@pytest.mark.slow
def test_a_curved_wall_and_one_that_turns_a_corner(tmp_path):
    model = one_floor()
    arc = np.exp(1j * np.linspace(0, np.pi, 40))
    faces = np.concatenate([6.15 * arc, 5.85 * arc[::-1]])
    curved = model.prism("IfcWall", np.column_stack([faces.real, faces.imag]), 0, 3, None, "Brick")
    model.hole(curved, (-0.5, 6), (0.5, 6), 0, 2.1, "IfcDoor")
    bent = shapely.LineString([(6, 0), (6, -4), (-6, -4), (-6, 0)])
    outline = bent.buffer(0.15, cap_style="flat", join_style="mitre").exterior.coords[:-1]
    model.prism("IfcWall", outline, 0, 3, None, "Concrete")
    plan = cb.read_plan(model.save(tmp_path))
    assert plan.area.area == pytest.approx(18 * np.pi + 48, rel=0.005)
    found = [materials(plan, (0.1, -1), end) for end in ((8, 8), (0.1, 8), (0, -8), (-9, -2))]
    assert found == [["brick"], ["door"], ["concrete"], ["concrete"]]
    assert plan.solid_walls["thickness"].to_numpy() == pytest.approx(0.3, abs=0.01)


@pytest.mark.slow
def test_a_sloping_top_a_low_wall_and_a_bulkhead(tmp_path):
    model = one_floor()
    model.ring(0, 5)
    model.sheet(shapely.Polygon([(1, 0), (9, 0), (9, 4), (1, 0.8)]), y=2)
    model.wall((1, 4), (9, 4), 0, 1.1)
    model.wall((1, 6), (9, 6), 2.4, 5)
    plan = cb.read_plan(model.save(tmp_path))
    for x in (1.3, 4.1, 8.2):
        tops = crossed(plan, (x, 1), (x, 7))["top"]
        assert list(tops) == [pytest.approx(0.8 + 0.4 * (x - 1), abs=0.2), 1.1]


@pytest.mark.slow
def test_openings_that_are_already_cut_out_of_a_mesh(tmp_path):
    model = one_floor()
    model.ring(0, 3)
    holes = [shapely.box(2, 0, 3, 2.1), shapely.box(5, 0.9, 7, 2.1), shapely.box(9, 2.4, 10, 2.8)]
    model.sheet(shapely.box(0.1, 0, 11.9, 3) - shapely.union_all(holes), y=4)
    model.wall((2.02, 4.07), (2.98, 4.07), 0, 2.1, 0.05, "IfcDoor", None)
    model.wall((5, 3.95), (7, 3.95), 0.9, 2.1, 0.08, "IfcWindow", None)
    plan = cb.read_plan(model.save(tmp_path))
    found = [crossed(plan, (x, 3), (x, 5))[["material", "top"]] for x in (1, 2.5, 6, 9.5)]
    assert [own.values.tolist() for own in found] == [
        [[name, np.inf]] for name in ("brick", "door", "glass", "brick")
    ]


@pytest.mark.slow
def test_a_door_goes_through_every_leaf_and_a_niche_through_none(tmp_path):
    model = one_floor()
    model.ring(0, 3)
    leaf = model.wall((0.1, 4), (11.9, 4), 0, 3)
    model.wall((0.1, 4.18), (11.9, 4.18), 0, 3, 0.1, material="Brick")
    model.hole(leaf, (2, 4), (3, 4), 0, 2.1, "IfcDoor")
    model.hole(leaf, (5, 3.9), (6, 3.9), 0, 2.1, width=0.2)
    model.hole(leaf, (8, 4), (9, 4), 0, 2.1)
    model.prism("IfcColumn", shapely.box(5.8, 5.8, 6.2, 6.2).exterior.coords[:4], 0, 3)
    plan = cb.read_plan(model.save(tmp_path))
    found = [materials(plan, (x, 3), (x, 5)) for x in (2.5, 5.5, 8.5)]
    assert found == [["door"], ["brick", "concrete"], ["air"]]
    assert materials(plan, (5, 6.1), (7, 6.1)) == ["concrete"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "material"),
    [
        ("Stahlbeton C25/30", "concrete"),
        ("Concrete Masonry Units", "concrete"),
        ("Kalksandstein", "brick"),
        ("Porenbeton", "brick"),
        ("Gypsum Wall Board", "plasterboard"),
        ("Metal Stud Layer", "plasterboard"),
        ("Brettsperrholz", "wood"),
        ("Glass, clear", "glass"),
        ("Default Wall", "brick"),
        ({"Gipsputz": 0.015, "Poroton T9": 0.185}, "brick"),
    ],
)
def test_materials_by_name(tmp_path, name, material):
    model = one_floor()
    model.ring(0, 3, material=name)
    assert set(cb.read_plan(model.save(tmp_path)).walls["material"]) == {material}


@pytest.mark.slow
def test_one_level_and_the_user_s_options(house_file):
    with pytest.raises(cb.InputError, match=r"levels Ground and Upper. Choose one"):
        cb.read_plan(house_file)
    plan = cb.read_plan(house_file, level="upper", materials={"Concrete": 7, "windows": "metal"})
    assert (plan.source.level, plan.area.area) == ("Upper", pytest.approx(90))
    assert set(plan.walls["material"]) == {"7 dB", "metal", "plasterboard", "door"}
    # Only the upper floor has windows.
    building = cb.read_building(
        house_file, materials={"windows": 3}, slab=9, storey_height={"Ground": 4}
    )
    assert "3 dB" in building.floors["Upper"].materials
    assert (building.elevations["Upper"], building.slabs["Upper"].flat_loss_db) == (4, 9)
    with pytest.raises(cb.InputError, match=r"no layer 'Concret'. Did you mean 'Concrete'"):
        cb.read_building(house_file, materials={"Concret": 3})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.ifczip", "a.zip"])
def test_a_zipped_model(house_file, tmp_path, name):
    with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(house_file, "export/Haus.IFC")
    assert list(cb.read_building(tmp_path / name).floors) == ["Ground", "Upper"]


@pytest.mark.slow
def test_a_wrong_unit_is_refused_and_can_be_given(tmp_path):
    file = house(unit="MILLIMETRE").save(tmp_path)
    file.write_text(file.read_text().replace(".MILLI.", "$"))
    with pytest.raises(cb.InputError, match="--units mm"):
        cb.read_building(file)
    assert cb.read_building(file, units="mm").floors["Ground"].size == pytest.approx((12, 8))


@pytest.mark.slow
def test_a_wall_without_a_shape_is_named(tmp_path):
    model = house()
    model.add("IfcWall", "Fire wall 7")
    with pytest.warns(cb.InputWarning, match="left out: Fire wall 7"):
        cb.read_building(model.save(tmp_path))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: "<ifcXML/>", "not an IFC file"),
        (lambda text: text.replace("'IFC4'", "'IFC9'"), "IFC2x3 or IFC4"),
        (lambda text: re.sub(r"#\d+=IFC(WALL|SPACE)\(.*\n", "", text), "neither walls nor spaces"),
    ],
)
def test_a_damaged_file_is_refused(house_file, tmp_path, damage, message):
    (tmp_path / "a.ifc").write_text(damage(house_file.read_text()))
    with pytest.raises(cb.InputError, match=f"a.ifc: .*{message}"):
        cb.read_building(tmp_path / "a.ifc")


@pytest.mark.slow
def test_a_broken_entry_is_doubted(house_file, tmp_path):
    text = re.sub(r"#\d+=IFCDOOR\(.*\n", "", house_file.read_text(), count=1)
    (tmp_path / "a.ifc").write_text(text)
    with pytest.warns(cb.InputWarning, match="broken entries"):
        cb.read_plan(tmp_path / "a.ifc", level="Upper")


def test_the_missing_extra_is_named(house_file, monkeypatch):
    monkeypatch.setitem(sys.modules, "ifcopenshell", None)
    with pytest.raises(cb.InputError, match=r"pip install \"\.\[ifc\]\""):
        cb.read_building(house_file)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "outside", "wall_m", "height", "rooms", "one_of_them"),
    [
        ("duplex.ifc", (17.8, 8.8), 0.417, 3.1, [10, 10], "Kitchen A103"),
        ("AC20-FZK-Haus.ifc", (12, 10), 0.3, 2.7, [6, 1], "Küche 6"),
    ],
)
def test_real_models(real_data, name, outside, wall_m, height, rooms, one_of_them):
    building = cb.read_building(real_data / "plans" / name, slab="concrete")
    assert list(building.elevations.values()) == pytest.approx([0, height])
    plans = list(building.floors.values())
    for plan in plans:
        assert plan.size == pytest.approx(np.subtract(outside, wall_m), abs=0.01)
    assert [(plan.rooms["name"] != "").sum() for plan in plans] == rooms
    assert one_of_them in list(plans[0].rooms["name"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layers", "material", "thickness"),
    [
        (
            {"Plaster": 0.0125, "Metal Stud Layer": 0.1, "Plaster, fine": 0.0125},
            "plasterboard",
            0.025,
        ),
        ({"Plaster": 0.01, "Unobtainium": 0.18, "Putz": 0.01}, "brick", 0.2),
        (
            {"Brick": 0.1, "Fiberglass Batt": 0.1, "Concrete Masonry Units _Low Density": 0.1},
            "brick",
            0.2,
        ),
        ({"Brick": 0.1, "Glass fibre quilt": 0.1, "Lightweight block": 0.1}, "brick", 0.2),
        ({"Lightweight plasterboard": 0.03, "Low density foam": 0.07}, "plasterboard", 0.03),
        ({"Brick": 0.28, "Concrete": 0.02}, "brick", 0.3),
    ],
)
@pytest.mark.parametrize("as_fractions", [False, True])
def test_a_walls_layers_count_by_their_thickness(
    tmp_path, layers, material, thickness, as_fractions
):
    model, width = one_floor(), sum(layers.values())
    walls = model.ring(0, 3, width=width, material=None if as_fractions else layers)
    if as_fractions:
        ifc = model.ifc
        parts = [
            ifc.createIfcMaterialConstituent(
                Material=ifc.createIfcMaterial(name), Fraction=m / width
            )
            for name, m in layers.items()
        ]
        whole = ifc.createIfcMaterialConstituentSet(MaterialConstituents=parts)
        run("material.assign_material", ifc, walls, "IfcMaterialConstituentSet", whole)
    found = cb.read_plan(model.save(tmp_path)).walls
    assert set(found["material"]) == {material}
    assert found["thickness"].tolist() == pytest.approx([thickness] * 4, abs=0.002)


def test_brick_and_dense_block_lose_what_their_two_leaves_do(tmp_path):
    model = one_floor()
    model.ring(0, 3, width=0.3, material={"Brick": 0.1, "Mineral wool": 0.1, "Concrete block": 0.1})
    plan = cb.read_plan(model.save(tmp_path))
    leaves = [cb.MATERIALS[name].with_thickness(0.1).layers[0] for name in ("brick", "concrete")]
    loss_db = cb.MultiWall(plan).wall_loss_db([[6, -1, 1]], [[6, 1, 1]]).item()
    assert loss_db == pytest.approx(cb.Material(leaves).loss_db(), abs=1)
