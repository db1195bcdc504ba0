"""Layouts, and agreement with results of the real PyLayers."""

import shutil

import numpy as np
import pandas as pd
import pytest
import reference
import shapely

import covbsm_utils as cb

# PyLayers' free-space loss is 1 dB too low.
MISSING_DB = 1.0
LAYOUT = """[info]
format = cart
[points]
-1 = (0.0, 0.0)
-2 = (4.0004, 0.0)
-3 = (4.0, 3.0)
-4 = (0.0, 3.0)
[segments]
1 = {'name': 'W', 'connect': [-1, -2], 'z': array([ 0.,  3.])}
2 = {'name': 'W', 'connect': [-2, -3], 'z': (0, 3), 'ss_name': ['AIR'], 'ss_z': [(1.0, 2.0)]}
3 = {'name': 'W', 'connect': [-3, -4], 'z': (0, 3)}
4 = {'name': '_AIR', 'connect': [-4, -1], 'z': (0, 3)}
[slabs]
W = {'lthick': [0.07], 'lmatname': ['B']}
[materials]
B = {'mur': (1+0j), 'epr': (4.1+0j), 'sigma': 0.3}
"""


def opened(tmp_path, text, encoding="utf-8"):
    (tmp_path / "floor.lay").write_bytes(text.encode(encoding))
    return cb.read_plan(tmp_path / "floor.lay")


def real_model(real_data, name, **radio):
    plan = cb.read_plan(real_data / "pylayers" / "layouts" / f"{name}.lay")
    return cb.MultiWall(plan, cb.Radio(system_loss_db=0, **radio))


def results(real_data, name):
    table = pd.read_csv(real_data / "pylayers" / "reference" / f"{name}.csv")
    return table, table.filter(regex="^tx_").to_numpy(), table.filter(regex="^rx_").to_numpy()


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_reads_arrays_and_sub_segments(tmp_path, encoding, newline):
    plan = opened(tmp_path, LAYOUT.replace("\n", newline), encoding)
    assert plan.area.area == pytest.approx(12, abs=1e-3)
    stack = plan.walls.query("x1 == 4 and x2 == 4")[["material", "bottom", "top"]]
    assert stack.to_numpy().tolist() == [["W", 0, 1], ["AIR", 1, 2], ["W", 2, 3]]
    assert plan.materials["W"] == cb.Material((cb.Layer(0.07, 4.1, 0.3),))


def test_a_layout_is_never_evaluated(tmp_path):
    witness = tmp_path / "ran"
    with pytest.raises(cb.InputError, match=r"\[points\] -3"):
        opened(tmp_path, LAYOUT.replace("(4.0, 3.0)", f"(open({str(witness)!r}, 'w'), 3)"))
    assert not witness.exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[-3, -4]", "[-3, -9]", r"\[segments\] 3: its point -9"),
        ("W = ", "V = ", "slab W: it is unknown"),
        ("B = ", "C = ", "material B is unknown"),
        ("[0.07]", "[-1]", "thickness"),
        ("[segments]", "segments", "line 8"),
        ("format = cart", "format = latlon", "degrees"),
    ],
)
def test_a_fault_is_named(tmp_path, old, new, message):
    with pytest.raises(cb.InputError, match=f"floor.lay.*{message}"):
        opened(tmp_path, LAYOUT.replace(old, new))


@pytest.mark.slow
def test_damaged_layouts_give_a_plan_or_our_error(tmp_path):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(150):
        start = rng.integers(len(LAYOUT))
        filler = rng.choice(["", "9", "'", "[", "None", "-", "1e999", "\n"])
        try:
            plan = opened(tmp_path, LAYOUT[:start] + filler + LAYOUT[start + rng.integers(6) :])
            assert not np.isnan(cb.MultiWall(plan).rssi([(1, 1)], [(9, 9)])).any()
        except cb.InputError:
            refused += 1
    assert 50 < refused < 150


def test_a_written_layout_gives_the_same_signals(tmp_path):
    walls = reference.rooms(4).walls
    walls["material"] = ["concrete", "glass", "metal", "door", 7.5, "brick", "concrete"]
    walls["thickness"] = [0.3, *[np.nan] * 6]
    plan = cb.FloorPlan(walls, shapely.box(1, 1, 20, 5))
    plan.save(tmp_path / "floor.lay")
    ends = np.random.default_rng(0).uniform(-3, 27, (60, 2))
    expected = cb.MultiWall(plan).rssi(ends, ends)
    again = cb.read_plan(tmp_path / "floor.lay")
    assert again.area.equals(plan.area)
    assert cb.MultiWall(again).rssi(ends, ends) == pytest.approx(expected, abs=1e-4)
    # PyLayers reads only its own sections, and must see the same walls head-on.
    theirs = opened(tmp_path, (tmp_path / "floor.lay").read_text().partition("[covbsm]")[0])
    link = [(1, 3, 1)], [(30, 3, 1)]
    assert cb.MultiWall(theirs).rssi(*link) == pytest.approx(cb.MultiWall(plan).rssi(*link))


@pytest.mark.slow
def test_every_real_layout_opens(real_data):
    folder = real_data / "pylayers" / "layouts"
    files = [*folder.glob("*.lay"), *folder.glob("legacy_*.ini")]
    assert len(files) == 11
    for file in files:
        plan = cb.read_plan(file)
        assert len(plan.solid_walls) > 5
        assert len(plan.grid(1)) > 30


@pytest.mark.parametrize(("polarization", "column"), [("TE", "p_TE"), ("TM", "o_TM")])
class TestAgainstPyLayers:
    @pytest.mark.slow
    def test_slab_table(self, real_data, tmp_path, polarization, column):
        for name in ("slabDB.ini", "matDB.ini"):
            shutil.copyfile(real_data / "pylayers" / "layouts" / name, tmp_path / name)
        table = results(real_data, "slab_loss")[0].query(f"loss_{column}_db < 130")
        assert table.slab.nunique() > 20
        for (slab, ghz), rows in table.groupby(["slab", "f_ghz"]):
            text = LAYOUT.partition("[slabs]")[0].replace("'W'", repr(slab))
            material = opened(tmp_path, text).materials[slab]
            wall = reference.walls_along([(0, -99), (0, 99)], slab)
            plan = cb.FloorPlan(wall, shapely.box(-1, -1, 1, 1), materials={slab: material})
            model = cb.MultiWall(plan, cb.Radio(frequency_ghz=ghz, polarization=polarization))
            angle = np.radians(rows.angle_deg.to_numpy())
            ends = np.column_stack([np.cos(angle), np.sin(angle), np.ones(len(angle))])
            ours = np.diag(model.wall_loss_db(ends * (-1, -1, 1), ends))
            assert ours == pytest.approx(rows[f"loss_{column}_db"].to_numpy(), abs=0.02), slab

    @pytest.mark.slow
    @pytest.mark.parametrize("name", ["defstr", "DLR", "TA-Office", "WHERE1"])
    def test_links(self, real_data, name, polarization, column):
        table, tx, rx = results(real_data, f"links_{name}")
        expected = (table.free_space_db + MISSING_DB + table[f"wall_{column}_db"]).to_numpy()
        ours = -np.diag(real_model(real_data, name, polarization=polarization).rssi(tx, rx))
        assert (expected < 130).sum() > 250
        assert ours[expected < 130] == pytest.approx(expected[expected < 130], abs=0.02)

    def test_coverage_map(self, real_data, polarization, column):
        table, tx, rx = results(real_data, "coverage_TA-Office")
        model = real_model(real_data, "TA-Office", frequency_ghz=2.442, polarization=polarization)
        expected = table[f"pr_{column}_dbm"].to_numpy() - MISSING_DB
        audible = expected > -130
        assert model.rssi(tx[:1], rx)[0, audible] == pytest.approx(expected[audible], abs=0.02)


def test_corner_cases_are_right_where_pylayers_is_wrong(real_data):
    table, tx, rx = results(real_data, "edge_cases_defstr")
    theirs = dict(zip(table.case, table.wall_p_TE_db, strict=True))
    model = real_model(real_data, "defstr")
    ours = dict(zip(table.case, np.diag(model.wall_loss_db(tx, rx)), strict=True))
    right = theirs | {
        "through joint of two collinear walls": theirs["door leaf"],
        "through L corner": theirs["through L corner"] / 2,
        "through T junction": theirs["through T junction"] / 3,
        "grazes L corner from outside": 0,
    }
    alone, batched = (ours.pop(case) for case in table.case if case.startswith("rx on wall"))
    assert alone == batched
    # A position on the wall is in one room or the other, never in both.
    assert alone + ours.pop("tx on wall alone") == pytest.approx(theirs["plain wall"], abs=0.02)
    assert ours == pytest.approx({case: right[case] for case in ours}, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("indent", ["", "    ", "\t"])
def test_a_value_may_span_lines(tmp_path, indent):
    plan = cb.example_plan()
    plan.save(tmp_path / "a.lay")
    head, mark, rest = (tmp_path / "a.lay").read_text().partition("[covbsm]")
    assert ", " in head
    (tmp_path / "b.lay").write_text(head.replace(", ", f",\n{indent}") + mark + rest)
    assert cb.read_plan(tmp_path / "b.lay").walls.equals(cb.read_plan(tmp_path / "a.lay").walls)
