"""Readings from a ROS 1 or ROS 2 bag, with the pose interpolated to each reading's time."""

import fnmatch
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from covbsm_io.tables.bag_files import bag_paths
from covbsm_io.tables.beacon_list import BeaconList
from covbsm_io.tables.matching import name_beacons
from covbsm_io.tables.notes import Notes
from covbsm_io.tables.transforms import (
    FrameTree,
    frame_name,
    shared_clock,
    transforms_in,
)
from covbsm_utils.errors import InputError, import_extra
from covbsm_utils.files import PathLike, read_text
from covbsm_utils.text import format_list

# Across a longer silence the path is unknown, unless the robot hardly moved: AMCL publishes
# nothing while it stands still.
MAX_GAP_S, MAX_GAP_M = 2.0, 1.0
# There is no standard message for signal strength, so fields are found by name, best first.
_STRENGTHS = ["rssi", "rssidbm", "rss", "signalstrength", "signallevel", "signal", "level", "data"]
_LABELS = [
    *("beacon", "beaconid", "mac", "macaddress", "macaddr", "bssid", "address", "addr", "id"),
    *("name", "uuid", "major", "minor", "namespace", "namespaceid", "instance", "instanceid"),
    *("ssid", "essid"),
]
_ROBOT_FRAMES = ["base_footprint", "base_link"]


def read_bag(
    path: PathLike,
    pose_topic: str | None,
    rssi_topic: str | None,
    message_files: Sequence[PathLike],
    listed: BeaconList,
    notes: Notes,
    with_poses: bool = True,
) -> pd.DataFrame:
    """The table time, beacon and rssi and, `with_poses`, x and y in the map's frame."""
    reader, types = import_extra("rosbags.highlevel", "ros"), import_extra("rosbags.typesys", "ros")
    paths = bag_paths(path, notes)
    default_types = types.get_typestore(types.Stores.ROS2_HUMBLE)
    try:
        with reader.AnyReader(paths, default_typestore=default_types) as bag:
            pose_connections = (
                _connections(path, bag, "pose_topic", pose_topic) if with_poses else []
            )
            rssi_connections = _connections(path, bag, "rssi_topic", rssi_topic)
            if len({connection.topic for connection in pose_connections}) > 1:
                raise InputError(f"{path}: {pose_topic} fits several topics. Name one of them.")
            package = rssi_connections[0].msgtype.partition("/")[0]
            for file in [message_files] if isinstance(message_files, str | Path) else message_files:
                name = f"{package}/msg/{Path(file).stem}"
                bag.typestore.register(types.get_types_from_msg(read_text(file), name))
            poses = _poses_on_the_map(path, bag, pose_connections, notes) if with_poses else None
            signals = _message_table(path, bag, rssi_connections, _signals)
    except InputError:
        raise
    except Exception as error:  # rosbags passes on what sqlite, yaml and struct raise.
        raise InputError(
            f"{path} cannot be read as a ROS bag: {str(error)[:200].rstrip('.')}. If its "
            "recording was cut off, run 'rosbag reindex' or 'ros2 bag reindex' on it."
        ) from error
    if poses is not None and poses.empty:
        raise InputError(
            f"{path}: {pose_topic} has no positions. Name a topic of poses in the map's frame, "
            "such as PoseStamped, PoseWithCovarianceStamped or Odometry."
        )
    if signals.empty:
        raise InputError(
            f"{path}: {rssi_topic} has no readings. Name a topic whose messages have a number "
            f"called {format_list(_STRENGTHS, 'or')}."
        )
    fields = [name for name in [*_LABELS, "frame", "topic"] if name in signals]
    try:
        named = name_beacons({f: pd.Categorical(signals[f].fillna("")) for f in fields}, listed)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for doubt in named.doubts:
        notes.warn(f"{Path(path).name}: {doubt}")
    notes.add(
        f"{Path(path).name}: took {f'positions from {pose_topic}; ' * with_poses}the RSSI from "
        f"{rssi_topic}; the beacon from {format_list(named.how)}."
    )
    signals = signals.assign(beacon=named.beacon)
    if poses is None:
        time = signals[shared_clock(signals, signals)].round(6)
        return signals[["beacon", "rssi"]].assign(time=time)
    return _interpolate_positions(path, poses, signals, notes)


def _poses_on_the_map(
    path: PathLike, bag: Any, connections: list[Any], notes: Notes
) -> pd.DataFrame:
    """The topic's positions in the map's frame. If the topic is /tf, those of the robot's base."""
    is_tf = _is_tf(connections[0])
    poses = pd.DataFrame() if is_tf else _message_table(path, bag, connections, _poses)
    frames = poses["frame"].fillna("").map(frame_name) if "frame" in poses else pd.Series()
    if not is_tf and frames.isin(["", "map"]).all():
        return poses
    tree = _frame_tree(path, bag)
    if is_tf:
        bases = (f for name in _ROBOT_FRAMES for f in tree.links if f.rpartition("/")[2] == name)
        moving = (base for base in bases if not tree.links[base]["is_static"].all())
        if (base := next(moving, None)) is None:
            return poses
        poses = tree.links[base].reset_index(drop=True)
        frames = poses["frame"]
    name = Path(path).name
    for frame, rows in poses.groupby(frames):
        if (target := tree.map_of(frame)) not in (frame, None):
            poses.loc[rows.index, ["x", "y", "z"]] = tree.convert(rows, frame, str(target))
            notes.add(f"{name}: poses in the frame {frame} were carried into {target} by /tf.")
        elif target is None and frame not in ("", "world"):
            notes.warn(
                f"{name}: the poses are in the frame {frame}, and no transform in /tf leads from "
                "there to map. They were used as they are, and may be metres off the plan. Record "
                "/tf and /tf_static while the robot is localized, or name a topic such as "
                "/amcl_pose."
            )
    if poses["x"].isna().all():
        raise InputError(f"{path}: /tf does not cover the time of any pose. Record both together.")
    return poses.dropna(subset="x")


def _is_tf(connection: Any) -> bool:
    return bool(connection.msgtype.lower().endswith("/tfmessage"))


def _frame_tree(path: PathLike, bag: Any) -> FrameTree:
    tables = []
    for is_static in (False, True):
        found = [
            c for c in bag.connections if _is_tf(c) and c.topic.endswith("_static") == is_static
        ]
        if found:  # With no connections, rosbags would give every message.
            table = _message_table(path, bag, found, transforms_in)
            tables.append(table.assign(is_static=is_static))
    filled = [table for table in tables if len(table)]
    return FrameTree(pd.concat(filled, ignore_index=True) if filled else pd.DataFrame())


def _connections(path: PathLike, bag: Any, option: str, topic: str | None) -> list[Any]:
    """The bag's connections whose topic matches `topic`. If none does, the error lists them."""
    pattern = str(topic or "").lstrip("/")
    found = [c for c in bag.connections if fnmatch.fnmatchcase(c.topic.lstrip("/"), pattern)]
    if not found:
        topics = sorted({f"{c.topic} ({c.msgtype.rpartition('/')[2]})" for c in bag.connections})
        problem = f"has no topic {topic}" if topic else "is a ROS bag"
        raise InputError(
            f"{path} {problem}. Give {option} as one of {format_list(topics, 'or', 40) or 'none'}."
        )
    return found


def _message_table(
    path: PathLike, bag: Any, connections: list[Any], rows: Callable[[Any], Iterator[dict]]
) -> pd.DataFrame:
    """The rows that the messages hold, each with when it was recorded and how it was stamped."""
    for connection in connections:
        if connection.msgtype not in bag.typestore.fielddefs:
            raise InputError(
                f"{path} does not describe the type {connection.msgtype} of {connection.topic}. "
                "Give its .msg file, and those that it uses, as message_files."
            )
    found = []
    for connection, nanoseconds, raw in bag.messages(connections):
        message = bag.deserialize(raw, connection.msgtype)
        common = {"recorded": nanoseconds / 1e9, "stamp": 0.0, **_header(message)}
        common["topic"] = _beacon_in_topic(connection.topic)
        found += [common | row for row in rows(message)]
    return pd.DataFrame(found)


def _beacon_in_topic(topic: str) -> str:
    """The beacon that a topic of its own is named for: b7 in /beacons/b7/rssi or /rssi_b7."""
    parts = [part for part in topic.split("/") if part.lower() not in _STRENGTHS]
    return "".join(parts[-1:]).removeprefix("rssi_").removesuffix("_rssi")


def _header(message: Any) -> dict[str, Any]:
    """A message's frame and time stamp, if it has them."""
    header = getattr(message, "header", None)
    if not hasattr(header, "stamp") or header is None:
        return {}
    stamp = header.stamp.sec + header.stamp.nanosec / 1e9
    return {"frame": header.frame_id} | ({"stamp": stamp} if stamp else {})


def _poses(message: Any) -> Iterator[dict[str, Any]]:
    """The x, y and z in a pose, odometry, point or transform message."""
    for name in ("pose", "pose", "position", "point", "transform", "translation"):
        message = getattr(message, name, message)
    if hasattr(message, "x") and hasattr(message, "y") and np.isfinite(message.x + message.y):
        yield {"x": message.x, "y": message.y, "z": np.nan_to_num(getattr(message, "z", 0.0))}


def _signals(message: Any) -> Iterator[dict[str, Any]]:
    """The readings in a message: its own, those in parallel arrays, or those of its parts."""
    fields = {name.lower().replace("_", ""): value for name, value in vars(message).items()}

    def field(name: str) -> Any:
        return next((fields[key] for key in (name, f"{name}s", f"{name}es") if key in fields), None)

    numeric = (value for value in map(field, _STRENGTHS) if isinstance(value, _NUMBERS))
    strength = next(numeric, None)
    labels = {name: value for name in _LABELS if (value := field(name)) is not None}
    if strength is None:
        for value in fields.values():
            for part in value if isinstance(value, list) else [value]:
                if hasattr(part, "__msgtype__"):
                    yield from (_header(part) | row for row in _signals(part))
    elif isinstance(strength, np.ndarray):
        arrays = {name: v for name, v in labels.items() if np.shape(v) == strength.shape}
        for index, rssi in enumerate(strength.tolist() if arrays else []):
            yield {"rssi": rssi} | {
                name: _id_text(values[index]) for name, values in arrays.items()
            }
    else:
        yield {"rssi": strength} | {name: _id_text(value) for name, value in labels.items()}


_NUMBERS = (int, float, np.ndarray)


def _id_text(label: object) -> str:
    """An id from a string, a number, a std_msgs wrapper of either, or an array of bytes."""
    if isinstance(label, np.ndarray):
        return label.tobytes().hex()
    return str(label.data if hasattr(label, "__msgtype__") and hasattr(label, "data") else label)


def _interpolate_positions(
    path: PathLike, poses: pd.DataFrame, signals: pd.DataFrame, notes: Notes
) -> pd.DataFrame:
    """Give each reading the robot's position at its time, and skip those that have none."""
    clock = shared_clock(poses, signals)
    known, x, y = poses.drop_duplicates(clock).sort_values(clock)[[clock, "x", "y"]].to_numpy().T
    time = signals[clock].to_numpy()
    gaps = (np.diff(known) > MAX_GAP_S) & (np.hypot(np.diff(x), np.diff(y)) > MAX_GAP_M)
    has_no_pose = np.r_[True, gaps, True][np.searchsorted(known, time)] & ~np.isin(time, known)
    if has_no_pose.all():
        raise InputError(f"{path}: no reading was taken between two poses. Check both topics.")
    if has_no_pose.any():
        notes.warn(
            f"{Path(path).name}: {has_no_pose.sum():,} of {len(has_no_pose):,} readings were "
            "skipped. They were taken before the first pose, after the last, or in a gap of more "
            f"than {MAX_GAP_S:g} s."
        )
    located = signals[["beacon", "rssi"]].assign(
        time=time.round(6), x=np.interp(time, known, x), y=np.interp(time, known, y)
    )
    return located[~has_no_pose].reset_index(drop=True)
