"""The files of ESPresense's companion and of BPS, as owners really write them."""

import json
import warnings

import numpy as np
import pytest
import shapely
import yaml

import covbsm_utils as cb
from covbsm_app.cli import main

SECRET = "hunter2-do-not-tell"
CONFIG = f"""\
mqtt:
  password: *{SECRET}
floors:
  - id: upstairs
    bounds: [[0, 0, 2.6], [8, 4, 5]]
    rooms:
      - name: Bedroom
        points: [[0, 0], [4, 0], [4, 4], [0, 4], [0, 0]]
      - name: Stairs
        points: [[4.2, 0], [8, 0], [8, 4], [4.2, 4]]  # a gap, which is the wall
  - name: Downstairs
    bounds: [[0, 0, 0], [8, 4, 3]]
    rooms:
      - name: Kitchen
        points: [[0, 0], [5.1, 0], [5.1, 4], [0, 4]]  # it overlaps the stairs
      - name: Stairs
        points: [[5, 0], [8, 0], [8, 4], [5, 4]]
  - id: garden
    bounds: [[-9, -9, 0], [20, 20, 3]]
nodes:
  - name: Kitchen Sink
    point: [1, 1, 1.1]
    floors: [downstairs]
  - name: Landing
    id: l1
    point: [7, 1, 2.9]
    floors: [downstairs, upstairs]
  - name: Bed
    point: [1, 3, 0.4]
    floors: [upstairs]
  - {{name: Car, stationary: false, point: [1, 1, 1]}}
  - {{name: Spare}}
  - {{name: Old, enabled: false, point: [2, 2, 1]}}
  - {{name: Shed, point: [15, 1, 1], floors: [garden]}}
devices:
  - id: "irk:{SECRET}"
"""
pytestmark = pytest.mark.filterwarnings("ignore::covbsm_utils.errors.InputWarning")


def written(folder, text=CONFIG, name="config.yaml"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.slow
def test_floors_rooms_and_one_wall_between_two_rooms(tmp_path):
    with pytest.warns(cb.InputWarning) as caught:
        home = cb.read_building(written(tmp_path))
    said = " ".join(str(each.message) for each in caught)
    assert all(words in said for words in ("lose 5 dB", "to be wood", "left out: garden"))
    assert home.elevations == {"downstairs": 0, "upstairs": 2.6}
    for level, first in [("downstairs", "Kitchen"), ("upstairs", "Bedroom")]:
        plan = home.floors[level]
        assert list(plan.rooms["name"]) == [first, "Stairs"]
        assert plan.area.area == pytest.approx(32) == sum(shapely.area(plan.rooms["geometry"]))
        assert cb.MultiWall(plan).wall_loss_db([(1, 2)], [(3, 1), (7, 2)])[0] == pytest.approx(
            [0, 5], abs=0.01
        )


def test_nodes_get_their_floor_and_their_height_above_it(tmp_path):
    with pytest.warns(cb.InputWarning) as caught:
        nodes = cb.read_sites(written(tmp_path))
    assert nodes.to_numpy().tolist() == [
        ["kitchen_sink", 1, 1, 1.1, "downstairs"],
        ["l1", 7, 1, 0.3, "upstairs"],
        ["bed", 1, 3, 0.4, "upstairs"],
    ]
    said = " ".join(str(each.message) for each in caught)
    assert all(name in said for name in ("z of Bed", "Car", "Spare", "Old", "Shed"))


@pytest.mark.parametrize("upper_z", ["0", "-3"])
def test_upstairs_is_above_downstairs_whatever_the_bounds_say(tmp_path, upper_z):
    home = cb.read_building(written(tmp_path, CONFIG.replace("0, 2.6]", f"0, {upper_z}]")))
    assert home.elevations == {"downstairs": 0, "upstairs": 3}


def test_upstairs_is_above_downstairs_in_a_table_of_walls_too(tmp_path):
    ring = ["0,0,5,0", "5,0,5,5", "5,5,0,5", "0,5,0,0"]
    rows = [f"{wall},brick,{level}" for level in ("upstairs", "downstairs") for wall in ring]
    file = written(tmp_path, "\n".join(["x1,y1,x2,y2,material,level", *rows]), "walls.csv")
    assert list(cb.read_building(file).floors) == ["downstairs", "upstairs"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(15))
def test_rooms_that_overlap_and_leave_gaps_still_tile_the_floor(tmp_path, seed):
    rng, rooms = np.random.default_rng(seed), []
    for column, row in np.ndindex(3, 2):
        corners = 3 * np.add([(0, 0), (1, 0), (1, 1), (0, 1)], (column, row))
        points = (corners + rng.uniform(-0.12, 0.12, (4, 2))).round(2).tolist()
        rooms.append({"name": f"R{column}{row}", "points": points})
    plan = cb.read_plan(written(tmp_path, yaml.dump({"floors": [{"id": "a", "rooms": rooms}]})))
    assert sorted(plan.rooms["name"]) == [room["name"] for room in rooms]
    assert sum(shapely.area(plan.rooms["geometry"])) == pytest.approx(plan.area.area, abs=0.02)
    loss_db = cb.MultiWall(plan).wall_loss_db([(1.5, 1.5)], [(4.5, 1.5), (7.5, 1.5), (1.5, 4.5)])
    assert loss_db[0] == pytest.approx([5, 10, 5], abs=0.01)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[4, 0], [4, 4]", "[4, 0, [4, 4]", "not valid YAML in or just before line"),
        ("[5.1, 0]", f"[{SECRET}, 0]", "Kitchen on downstairs has a value that is no number"),
        ("[5.1, 0]", "[5,1, 0,0]", "decimal points"),
        ("nodes:", f"  password: [{SECRET}\nnodes:", "not valid YAML"),
        ("floors:\n  - id", "old:\n  - id", "no rooms"),
    ],
)
def test_a_broken_file_gets_its_place_named_but_is_never_quoted(tmp_path, old, new, message):
    with pytest.raises(cb.InputError, match=message) as caught:
        cb.read_building(written(tmp_path, CONFIG.replace(old, new)))
    assert SECRET not in str(caught.value)


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "inspect {0}",
        "plan {1} --no-mount {0} --out {2}",
        "plan {1} --area {0} --out {2}",
        "plan --calibration {0} --out {2}",
        "evaluate {0} --survey {0}",
        "evaluate {1} --beacons {0} --survey {0} --positions {0}",
        "locate {0} {0}",
    ],
)
@pytest.mark.parametrize("name", ["config.yaml", "config.yaml.txt", "config.csv"])
def test_the_password_stays_in_the_file_wherever_the_file_is_given(
    tmp_path, capsys, monkeypatch, command, name
):
    monkeypatch.chdir(tmp_path)
    file = written(tmp_path, CONFIG, name)
    main(command.format(file, cb.example_file("home.yaml"), tmp_path / "out").split())
    assert SECRET not in "".join(capsys.readouterr())


def bps_file(folder, name="bpsdata.txt"):
    def zone(room, left, right, top=100):
        corners = [{"x": x, "y": y} for y in (top, top + 200) for x in (left, right)]
        return {"entity_id": room, "cords": corners}

    ground = {"name": "Ground", "scale": 50, "zones": [zone("A", 0, 200), zone("B", 200, 400)]}
    ground["receivers"] = [{"entity_id": "a", "cords": {"x": 50, "y": 150}, "height": 1.5}]
    upper = {"name": "Upstairs", "scale": 40, "zones": [zone("C", 1000, 1320, 500)]}
    upper["zones"].append(zone("Void", 0, 100) | {"no_go": True})
    upper["receivers"] = [{"entity_id": "c", "cords": {"x": 1040, "y": 600}}]
    record = {"floor": [upper, ground, {"name": "Attic", "scale": None, "zones": []}]}
    record = record if name.endswith(".txt") else {"version": 1, "key": "bps", "data": record}
    return written(folder, json.dumps(record), name)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bpsdata.txt", "bps"])
def test_bps_pixels_become_metres_with_y_up_and_the_floors_above_one_another(tmp_path, name):
    home, nodes = cb.read_building(file := bps_file(tmp_path, name)), cb.read_sites(file)
    assert list(home.floors) == ["Ground", "Upstairs"]
    ground, upper = home.floors.values()
    assert shapely.area(ground.rooms["geometry"]).tolist() == pytest.approx([16, 16])
    assert upper.area.centroid.distance(ground.area.centroid) < 0.01
    left, _, _, top = ground.area.bounds
    assert nodes.set_index("id").loc["a"].tolist() == [left + 1, top - 1, 1.5, "Ground"]


@pytest.mark.slow
def test_bps_gets_its_receivers_back_in_its_own_pixels(tmp_path):
    file = bps_file(tmp_path)
    with warnings.catch_warnings(action="ignore"):
        cb.assess(cb.MultiWall(cb.read_building(file)), cb.read_sites(file)).save(tmp_path / "out")
    floors = json.loads((tmp_path / "out/nodes.json").read_text())["floor"]
    assert {floor["name"]: floor["receivers"][0]["cords"] for floor in floors} == {
        "Ground": {"x": 50, "y": 150},
        "Upstairs": {"x": 1040, "y": 600},
    }
