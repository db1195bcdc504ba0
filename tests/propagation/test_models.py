import numpy as np
import pandas as pd
import pytest
import reference
import shapely
from hypothesis import given
from hypothesis import strategies as st
from reference import rooms, walls_along

import covbsm_utils as cb
from covbsm_utils.building.materials import MATERIALS
from covbsm_utils.propagation import signals

FIELD = shapely.box(-50, -50, 50, 50)
seeds = st.integers(0, 2**32 - 1)


def model_of(walls, **radio):
    return cb.MultiWall(cb.FloorPlan(walls, FIELD), cb.Radio(**radio))


def loss(model, start, end):
    return model.wall_loss_db([start], [end])[0, 0]


def scene(seed, whole_metres):
    """Random walls and positions. On whole metres, many links run through joints and ends."""
    rng = np.random.default_rng(seed)
    ends = rng.integers(0, 7, (14, 4)) if whole_metres else rng.uniform(0, 7, (14, 4))
    walls = pd.DataFrame(ends.astype(float), columns=["x1", "y1", "x2", "y2"])
    walls["material"] = rng.choice(["concrete", "brick", "glass", "wood", "4 dB", "door"], 14)
    walls["bottom"], walls["top"] = rng.choice([0, 0, 1.1], 14), rng.choice([2.1, 3, 3], 14)
    xy = rng.integers(-2, 16, (60, 2)) / 2 if whole_metres else rng.uniform(-1, 8, (60, 2))
    lines = shapely.multilinestrings(ends.reshape(-1, 2, 2))
    xy = xy[shapely.distance(lines, shapely.points(xy)) > 1e-3]
    return cb.FloorPlan(walls, FIELD).walls, np.column_stack([xy, rng.uniform(0.2, 2.9, len(xy))])


def test_free_space_is_the_closed_form():
    distances = np.geomspace(0.02, 5000, 300)
    points = np.column_stack([distances, np.zeros(300), np.full(300, 2.2)])
    expected = -18.8 - 20 * np.log10(4 * np.pi * distances * 2.44 / 0.3)
    for kind in (cb.Friis, cb.MultiWall, cb.LineOfSight):
        model = kind(cb.FloorPlan(area=FIELD))
        assert model.rssi([(0, 0)], points)[0] == pytest.approx(expected, abs=1e-9)


def test_simple_models():
    plan = cb.FloorPlan(walls_along([(5, -1), (5, 1)], "glass"), FIELD)
    points = [(4, 0), (6, 0), (0, 35), (0, 36)]
    assert (cb.Disk(plan).rssi([(0, 0)], points) > -90).tolist() == [[True, True, True, False]]
    assert (cb.Disk(plan, radius_m=5).rssi([(0, 0)], points) > -90).sum() == 1
    assert np.isinf(cb.LineOfSight(plan).rssi([(0, 0)], points)).tolist() == [[0, 1, 0, 0]]


@pytest.mark.parametrize(("thickness", "expected"), [(0.1, 8.1), (0.2, 14.8), (0.3, 21.3)])
def test_concrete_head_on(thickness, expected):
    model = model_of(walls_along([(5, -1), (5, 1)], "concrete").assign(thickness=thickness))
    assert loss(model, (0, 0, 1), (9, 0, 1)) == pytest.approx(expected, abs=0.05)


def test_flat_losses_metal_and_doors():
    for material, expected in [(3, 3), ("12,5 dB", 12.5), ("Metal", np.inf), ("door", 0)]:
        model = model_of(walls_along([(5, -40), (5, 40)], material))
        assert loss(model, (0, 0), (9, 30)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
@given(seeds, st.sampled_from(["TE", "TM"]))
def test_agrees_with_the_reference(seed, polarization):
    walls, xyz = scene(seed, False)
    model = model_of(walls, polarization=polarization)
    expected = reference.rssi(model.plan, model.radio, xyz[:10], xyz[10:])
    assert model.rssi(xyz[:10], xyz[10:]) == pytest.approx(expected, abs=0.005)


@pytest.mark.slow
@given(seeds, st.booleans())
def test_same_in_both_directions(seed, whole_metres):
    walls, xyz = scene(seed, whole_metres)
    xyz = np.vstack([xyz, np.column_stack([walls[["x1", "y1"]], np.ones(len(walls))])])
    rssi = model_of(walls).rssi(xyz, xyz)
    assert rssi == pytest.approx(rssi.T, abs=1e-3)


@pytest.mark.slow
@given(seeds, st.booleans(), st.floats(0, 7), st.sampled_from([0, 37.3, 6e6]))
def test_same_when_moved_and_rotated(seed, whole_metres, angle, shift):
    walls, xyz = scene(seed, whole_metres)
    turn = np.array([(np.cos(angle), np.sin(angle)), (-np.sin(angle), np.cos(angle))])
    moved, moved_xyz = walls.copy(), xyz.copy()
    for end in (["x1", "y1"], ["x2", "y2"]):
        moved[end] = walls[end].to_numpy() @ turn + shift
    moved_xyz[:, :2] = xyz[:, :2] @ turn + shift
    expected = model_of(walls).rssi(xyz, xyz)
    assert model_of(moved).rssi(moved_xyz, moved_xyz) == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
@given(seeds, st.booleans(), st.sampled_from([0.5, 1 / 3, 0.1234]))
def test_same_when_walls_are_split(seed, whole_metres, share):
    walls, xyz = scene(seed, whole_metres)
    # Distinct thicknesses, so that two pieces are never taken for one wall drawn twice.
    walls["thickness"] = np.linspace(0.05, 0.2, len(walls))
    x, y = walls.x1 + share * (walls.x2 - walls.x1), walls.y1 + share * (walls.y2 - walls.y1)
    split = pd.concat([walls.assign(x2=x, y2=y), walls.assign(x1=x, y1=y)])
    expected = model_of(walls).rssi(xyz, xyz)
    assert model_of(split).rssi(xyz, xyz) == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
@given(seeds, st.sampled_from([0, 6e6]))
def test_nothing_leaks_out_of_a_closed_room(seed, shift):
    rng = np.random.default_rng(seed)
    angles = (np.arange(9) + rng.uniform(0, 0.9, 9)) * 2 * np.pi / 9
    corners = rng.uniform(2, 9, (9, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    inside = rng.uniform(-0.7, 0.7, (5, 2))
    model = model_of(walls_along([*corners + shift, corners[0] + shift], 10))
    for beacon in inside:
        # Straight through each corner, and a hair to either side of it.
        beside = rng.choice([0, 1e-12, 1e-9, 1e-7, 1e-6], (20, 1, 1)) * rng.normal(size=(20, 9, 2))
        outside = (beacon + (corners - beacon) * 12 + beside).reshape(-1, 2)
        assert model.wall_loss_db([beacon + shift], outside + shift).min() > 10 - 1e-4


@pytest.mark.parametrize(
    ("start", "end", "walls_paid"),
    [
        ((3, 3), (-3, -3), 1),  # through a corner
        ((-1, 1), (1, -1), 0),  # grazing it from outside
        ((5, 1), (7, -1), 1),  # through a T
        ((6, -1), (6, -5), 0),  # in line with a wall
        ((1, 3), (17, 3), 2),
    ],
)
def test_one_barrier_is_paid_once(start, end, walls_paid):
    assert loss(cb.MultiWall(rooms(3, 10)), start, end) == pytest.approx(10 * walls_paid, abs=1e-4)


def test_stacked_walls_are_paid_once_where_they_meet():
    wall = walls_along([(5, -1), (5, 1)], 10)
    model = model_of(pd.concat([wall.assign(bottom=0, top=2), wall.assign(bottom=2, top=3)]))
    paid = [loss(model, (0, 0, z), (9, 0, z)) for z in (0, 1, 2, 3, 3.1)]
    assert paid == pytest.approx([10, 10, 10, 10, 0], abs=1e-4)


def test_a_position_on_a_wall_belongs_to_the_deeper_room_inside_the_area():
    outline = walls_along([(0, 0), (10, 0), (10, 5), (0, 5), (0, 0)], 10)
    for wall in ([(3, 0), (3, 5)], [(3, 5), (3, 0)]):
        model = cb.MultiWall(cb.FloorPlan(pd.concat([outline, walls_along(wall, 10)])))
        on_walls = [(3, 2), (10, 2), (10, 5), (3, 0), (0, 0)]
        paid = model.wall_loss_db(on_walls, [(1, 2), (7, 2)])
        assert paid.round(2).tolist() == [[10, 0], [10, 0], [10, 0], [10, 0], [0, 10]]


@pytest.mark.slow
@given(seeds)
def test_a_link_does_not_depend_on_its_batch(seed):
    walls, xyz = scene(seed, True)
    xyz[:5, :2] = (walls[["x1", "y1"]].to_numpy() + walls[["x2", "y2"]].to_numpy())[:5] / 2
    model = model_of(walls)
    alone = [[model.rssi([a], [b])[0, 0] for b in xyz[:8]] for a in xyz[4:7]]
    assert np.array_equal(model.rssi(xyz, xyz)[4:7, :8], alone)


def test_a_wall_at_the_edge_of_the_receivers_is_paid_by_those_just_behind_it():
    for dx, dy in [(1, 0), (-1, 0), (0, 1), (0, -1)]:
        wall = walls_along([(5 * dx - dy, 5 * dy - dx), (5 * dx + dy, 5 * dy + dx)], 10)
        points = np.outer([1, 4.9999, 5.0001], (dx, dy))
        paid = model_of(wall).wall_loss_db([(0, 0)], points)[0]
        assert paid == pytest.approx([0, 0, 10], abs=1e-4)


def test_a_receiver_at_the_beacon_gets_no_more_than_was_sent():
    for kind in (cb.Friis, cb.MultiWall):
        assert -19.5 < kind(rooms()).rssi([(1, 1, 1)], [(1, 1, 1)])[0, 0] <= -18.8


# Beacons that are far apart are taken in larger groups, which have more of the 30,000 points.
@pytest.mark.slow
@pytest.mark.parametrize(("count", "most_points"), [(250, 20_000), (40, 24_000)])
def test_a_large_plan_by_neighbourhoods_equals_the_dense_table(count, most_points):
    model = cb.MultiWall(rooms(3, "glass", side=50))
    points = model.plan.grid(0.5)
    beacons = np.random.default_rng(0).uniform(0, (150, 50), (count, 2))
    dense = model.rssi(beacons, points)
    assert (
        max(len(cells) for _, cells, _ in signals.power_blocks(model, beacons, points, -90))
        < most_points
    )
    assert np.array_equal(signals.heard_counts(model, beacons, points), (dense > -90).sum(axis=0))
    assert np.array_equal(
        signals.strongest_signals(model, beacons, points, 3)[2], np.sort(dense, 0)[-3]
    )


def test_layered_walls_agree_with_the_reference():
    sandwich = cb.Material((*MATERIALS["brick"].layers, cb.Layer(0.05, 1), cb.Layer(0.02, 8, 0.04)))
    angles = np.arange(0, 90, 3.0)
    for polarization in ("TE", "TM"):
        expected = reference.slab_loss_db(sandwich, np.cos(np.radians(angles)), 5.2, polarization)
        assert sandwich.loss_db(angles, 5.2, polarization) == pytest.approx(expected, abs=1e-6)


def test_power_quoted_at_one_metre_or_at_none():
    assert cb.Radio().power_at_1m_dbm == pytest.approx(-59, abs=0.02)
    for radio in (cb.Radio.from_ibeacon(-65), cb.Radio.from_eddystone(-24, tx_power_dbm=-4)):
        assert cb.Friis(rooms(), radio).rssi([(1, 1, 1)], [(2, 1, 1)]) == pytest.approx(-65)


@pytest.mark.parametrize(
    "settings",
    [{"threshold_dbm": 90}, {"frequency_ghz": 2440}, {"noise_db": -1}, {"beacon_height": "2"}],
)
def test_senseless_radios_are_refused(settings):
    with pytest.raises(cb.InputError, match=next(iter(settings))):
        cb.Radio(**settings)


@pytest.mark.parametrize("beacons", [[(np.nan, 1)], [(1, 2, 3, 4)], [("a", "b")], [(np.inf, 0)]])
def test_senseless_positions_are_refused(beacons):
    with pytest.raises(cb.InputError, match="beacons"):
        cb.MultiWall(rooms()).rssi(beacons, [(1, 1)])
