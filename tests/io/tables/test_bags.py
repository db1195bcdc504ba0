import contextlib
import sqlite3
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from table_damage import damaged

import covbsm_utils as cb

BEACONS = pd.DataFrame({"id": ["AA:BB:CC:00:00:01", "b2"], "x": [0.0, 5], "y": [0.0, 6]})
START_S = 1_700_000_000
TOPICS = {"pose_topic": "/amcl_pose", "rssi_topic": "/ble"}
DEFINITIONS = {
    "Reading": "std_msgs/Header header\nstring name\nstring mac\nint8 rssi",
    "Scan": "std_msgs/Header header\nble/Reading[] readings",
    "Arrays": "string[] addresses\nfloat32[] rssi",
}


def write_bag(folder, kind, shape="Reading", pose_times=range(11), lag_s=0.0, clock_error_s=0):
    """A robot at (t / 2, 3 − t / 4) that hears both beacons at 0.25 s past every second."""
    store = get_typestore(Stores.ROS1_NOETIC if kind == "ros1" else Stores.ROS2_HUMBLE)
    for name, definition in DEFINITIONS.items():
        store.register(get_types_from_msg(definition, f"ble/msg/{name}"))

    def make(name, *fields):
        return store.types[name.replace("/", "/msg/")](*fields)

    def header(t):
        stamp = make("builtin_interfaces/Time", START_S + int(t), round(t % 1 * 1e9))
        return make("std_msgs/Header", *([0] if kind == "ros1" else []), stamp, "map")

    messages = []
    for t in pose_times:
        point = make("geometry_msgs/Point", t / 2, 3 - t / 4, 0)
        pose = make("geometry_msgs/Pose", point, make("geometry_msgs/Quaternion", 0, 0, 0, 1))
        pose = make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
        stamped = make("geometry_msgs/PoseWithCovarianceStamped", header(t), pose)
        messages.append((t, "/amcl_pose", stamped))
    for second in range(10):
        t, heard = second + 0.25, {"aabbcc000001": -50 - second, "b2": -70 - second}
        stamp = header(t + clock_error_s)
        readings = [make("ble/Reading", stamp, "tag", *pair) for pair in heard.items()]
        sent = {
            "Reading": [("/ble", reading) for reading in readings],
            "Scan": [("/ble", make("ble/Scan", stamp, readings))],
            "Arrays": [("/ble", make("ble/Arrays", list(heard), np.float32([*heard.values()])))],
            "Topics": [(f"/ble/{k}/rssi", make("std_msgs/Int32", v)) for k, v in heard.items()],
        }
        messages += [(t + lag_s, *pair) for pair in sent[shape]]

    path = folder / ("walk.bag" if kind == "ros1" else "walk")
    if kind == "ros1":
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
    else:
        plugin = rosbag2.StoragePlugin[kind.upper()]
        writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
        serialize = store.serialize_cdr
    with writer:
        types = {topic: message.__msgtype__ for _, topic, message in messages}
        links = {
            topic: writer.add_connection(topic, types[topic], typestore=store) for topic in types
        }
        for t, topic, message in sorted(messages, key=lambda entry: entry[0]):
            writer.write(
                links[topic], START_S * 10**9 + round(t * 1e9), serialize(message, types[topic])
            )
    return path


def assert_is_the_drive(survey, seconds=range(10)):
    scans, seconds = survey.scans(), np.array(seconds)
    t = seconds + 0.25
    np.testing.assert_allclose(scans.xyz[:, :2], np.c_[t / 2, 3 - t / 4], atol=1e-5)
    np.testing.assert_array_equal(scans.rssi, np.c_[-50 - seconds, -70 - seconds])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ros1", "sqlite3", "mcap"])
@pytest.mark.parametrize("shape", ["Reading", "Scan", "Arrays", "Topics"])
def test_poses_are_interpolated_to_the_readings(tmp_path, kind, shape):
    path = write_bag(tmp_path, kind, shape)
    topic = "/ble/*/rssi" if shape == "Topics" else "ble"
    assert_is_the_drive(cb.read_survey(path, BEACONS, pose_topic="/amcl_pose", rssi_topic=topic))


@pytest.mark.parametrize("fault", [{"lag_s": 0.5}, {"clock_error_s": -3600}])
def test_stamps_count_unless_they_are_from_another_clock(tmp_path, fault):
    assert_is_the_drive(cb.read_survey(write_bag(tmp_path, "ros1", **fault), BEACONS, **TOPICS))


def test_readings_with_no_pose_near_them_are_left_out(tmp_path):
    path = write_bag(tmp_path, "ros1", pose_times=[1, 2, 3, 8, 9])
    with pytest.warns(cb.InputWarning, match="14 of 20 readings"):
        assert_is_the_drive(cb.read_survey(path, BEACONS, **TOPICS), [1, 2, 8])


@pytest.mark.slow
def test_a_ros_2_bag_without_definitions_takes_message_files(tmp_path):
    storage = next(write_bag(tmp_path, "sqlite3", "Scan").glob("*.db3"))
    with contextlib.closing(sqlite3.connect(storage)) as database, database:
        database.execute("DELETE FROM message_definitions")
    with pytest.raises(cb.InputError, match=r"ble/msg/Scan.*message_files"):
        cb.read_survey(storage, BEACONS, **TOPICS)
    files = [tmp_path / "Scan.msg", tmp_path / "Reading.msg"]
    for file in files:
        file.write_text(DEFINITIONS[file.stem])
    assert_is_the_drive(cb.read_survey(storage, BEACONS, **TOPICS, message_files=files))


@pytest.mark.parametrize(
    ("topics", "message"),
    [
        ({}, r"Give pose_topic as one of /amcl_pose \(PoseWithCovarianceStamped\) or /ble"),
        (TOPICS | {"rssi_topic": "/wifi"}, "has no topic /wifi"),
        (TOPICS | {"pose_topic": "/ble"}, "/ble has no positions"),
        (TOPICS | {"rssi_topic": "/amcl_pose"}, "/amcl_pose has no readings"),
    ],
)
def test_wrong_topics_are_refused_with_the_remedy(tmp_path, topics, message):
    with pytest.raises(cb.InputError, match=message):
        cb.read_survey(write_bag(tmp_path, "ros1"), BEACONS, **topics)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    path = write_bag(tmp_path_factory.mktemp("bag"), "ros1", "Scan")
    return path, path.read_bytes()


@pytest.mark.slow
@given(data=st.data())
def test_a_damaged_bag_gives_a_survey_or_our_own_error(recorded, data):
    path, content = recorded
    path.write_bytes(data.draw(damaged(content)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cb.InputWarning)
        try:
            assert np.isfinite(cb.read_survey(path, BEACONS, **TOPICS).scans().xyz[:, :2]).all()
        except cb.InputError as error:
            assert str(path) in str(error)


@pytest.mark.slow
def test_a_bag_without_poses_can_be_located(tmp_path):
    model = cb.Friis(cb.example_plan())
    bag = write_bag(tmp_path, "ros1", pose_times=())
    found = cb.locate(model, bag, BEACONS, rssi_topic="/ble")
    np.testing.assert_allclose(found["time"] - START_S, np.arange(10) + 0.25)
