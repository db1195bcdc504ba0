"""Bags whose poses are not in the map's frame, and bags in several files."""

import numpy as np
import pandas as pd
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

import covbsm_utils as cb

BEACONS = pd.DataFrame({"id": ["b1"], "x": [0.0], "y": [0.0]})
START_S = 1_700_000_000
STORES = {"ros1": get_typestore(Stores.ROS1_NOETIC), "ros2": get_typestore(Stores.ROS2_HUMBLE)}
STORES["ros1"].register(
    get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage")
)


def drifting(t):
    """The x, y and heading of odom in the map."""
    return 3 + 0.1 * t, -1.5, 0.5 + 0.02 * t


def true_xy(t):
    return np.array([2 + t / 2, 5 - t / 4])


def in_odom(t, odom):
    x, y, heading = odom(t)
    turned = complex(*(true_xy(t) - (x, y))) * np.exp(-1j * heading)
    return turned.real, turned.imag


def write_bag(path, tree="dynamic", seconds=range(11)):
    """A drive with poses in odom, and a reading each second. `tree` is how odom joins the map."""
    kind = "ros1" if path.suffix == ".bag" else "ros2"
    store = STORES[kind]

    def make(name, *fields):
        return store.types[name.replace("/", "/msg/")](*fields)

    def header(t, frame):
        stamp = make("builtin_interfaces/Time", START_S + t, 0)
        return make("std_msgs/Header", *([0] if kind == "ros1" else []), stamp, frame)

    def turn(heading):
        return make("geometry_msgs/Quaternion", 0, 0, np.sin(heading / 2), np.cos(heading / 2))

    def tf(t, parent, child, x, y, heading):
        moved = make(
            "geometry_msgs/Transform", make("geometry_msgs/Vector3", x, y, 0), turn(heading)
        )
        stamped = make("geometry_msgs/TransformStamped", header(t, parent), child, moved)
        return make("tf2_msgs/TFMessage", [stamped])

    odom = (lambda _: drifting(0)) if tree == "static" else drifting
    messages = []
    if tree == "static":
        messages.append((0, "/tf_static", tf(0, "map", "odom", *odom(0))))
    if tree == "siblings":  # The map lies at (10, 20) in the world.
        messages.append((0, "/tf_static", tf(0, "world", "map", 10, 20, 0)))
    for t in seconds:
        x, y, heading = odom(t)
        if tree == "dynamic":
            messages.append((t, "/tf", tf(t, "/map", "odom", x, y, heading)))
        if tree == "siblings":
            messages.append((t, "/tf", tf(t, "world", "odom", x + 10, y + 20, heading)))
        point = make("geometry_msgs/Point", *in_odom(t, odom), 0)
        pose = make("geometry_msgs/Pose", point, turn(0))
        messages += [
            (t, "/tf", tf(t, "odom", "base_link", *in_odom(t, odom), 0)),
            (t, "/odom", make("geometry_msgs/PoseStamped", header(t, "odom"), pose)),
            (t, "/b1/rssi", make("std_msgs/Int32", -50 - t)),
        ]
    writer = rosbag1.Writer(path) if kind == "ros1" else rosbag2.Writer(path, version=9)
    serialize = store.serialize_ros1 if kind == "ros1" else store.serialize_cdr
    with writer:
        types = {topic: message.__msgtype__ for _, topic, message in messages}
        links = {name: writer.add_connection(name, types[name], typestore=store) for name in types}
        for t, topic, message in messages:
            writer.write(links[topic], (START_S + t) * 10**9, serialize(message, types[topic]))
    return path


def read(path, pose_topic="/odom"):
    return cb.read_survey(path, BEACONS, pose_topic=pose_topic, rssi_topic="/b1/rssi")


def assert_is_on_the_map(survey, seconds=range(11)):
    np.testing.assert_allclose(survey.readings[["x", "y"]], list(map(true_xy, seconds)), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["walk.bag", "walk"])
@pytest.mark.parametrize("tree", ["dynamic", "static", "siblings"])
@pytest.mark.parametrize("pose_topic", ["/odom", "/tf"])
def test_poses_follow_tf_into_the_map(tmp_path, name, tree, pose_topic):
    survey = read(write_bag(tmp_path / name, tree), pose_topic)
    assert_is_on_the_map(survey)
    assert "carried into map by /tf" in survey.notes[0]


@pytest.mark.parametrize("pose_topic", ["/odom", "/tf"])
def test_poses_with_no_way_to_the_map_are_said(tmp_path, pose_topic):
    with pytest.warns(cb.InputWarning, match="frame odom, and no transform.*metres off"):
        read(write_bag(tmp_path / "walk.bag", "none"), pose_topic)


@pytest.mark.slow
def test_one_file_of_a_split_ros_1_bag_is_said_and_its_folder_gives_all(tmp_path):
    first = write_bag(tmp_path / "walk_2024-05-17-09-30-00_0.bag", seconds=range(6))
    write_bag(tmp_path / "walk_2024-05-17-09-30-06_1.bag", seconds=range(6, 11))
    with pytest.warns(cb.InputWarning, match="one of 2 files of a split bag.*give their folder"):
        assert_is_on_the_map(read(first), range(6))
    assert_is_on_the_map(read(tmp_path))
    write_bag(tmp_path / "other.bag")
    with pytest.raises(cb.InputError, match="several recordings"):
        read(tmp_path)


@pytest.mark.slow
def test_a_split_ros_2_bag_without_its_metadata_names_the_remedy(tmp_path):
    folder = write_bag(tmp_path / "walk", seconds=range(6))
    first = next(folder.glob("*.db3")).rename(folder / "walk_0.db3")
    later = write_bag(tmp_path / "later", seconds=range(6, 11))
    next(later.glob("*.db3")).rename(folder / "walk_1.db3")
    (folder / "metadata.yaml").unlink()
    with pytest.warns(cb.InputWarning, match="one of 2 files of a split bag.*ros2 bag reindex"):
        assert_is_on_the_map(read(first), range(6))
    with pytest.raises(cb.InputError, match=r"no metadata\.yaml.*ros2 bag reindex"):
        read(folder)


@pytest.mark.slow
def test_a_folder_without_metadata_is_refused_with_a_remedy_that_works(tmp_path):
    folder = write_bag(tmp_path / "walk")
    assert_is_on_the_map(read(folder / "metadata.yaml"))
    (folder / "metadata.yaml").unlink()
    with pytest.raises(cb.InputError, match=r"no metadata\.yaml.*ros2 bag reindex") as refusal:
        read(folder)
    assert_is_on_the_map(read(str(refusal.value).split("the file ")[1].removesuffix(" itself.")))
