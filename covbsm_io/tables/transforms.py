"""Carry a bag's poses into the map's frame, along the transforms in /tf and /tf_static."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation, Slerp

from covbsm_utils.geometry import Floats

_SHIFT, _TURN = ["x", "y", "z"], ["qx", "qy", "qz", "qw"]
# A transform holds for this long before its first message and after its last, at least.
_HOLD_S = 2.0


def frame_name(frame: str) -> str:
    """A frame's name without the slash that ROS 1 may put in front."""
    return frame.lstrip("/")


def transforms_in(message: Any) -> Iterator[dict[str, Any]]:
    """The rows of a TFMessage: each child frame's place and rotation in its parent."""
    for each in getattr(message, "transforms", []):
        shift, turn = each.transform.translation, each.transform.rotation
        values = [shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w]
        if np.isfinite(values).all() and any(values[3:]):
            yield dict(zip(_SHIFT + _TURN, values, strict=True)) | {
                "frame": frame_name(each.header.frame_id),
                "child": frame_name(each.child_frame_id),
                "stamp": each.header.stamp.sec + each.header.stamp.nanosec / 1e9,
            }


class FrameTree:
    """The transforms of a bag, from a table of `transforms_in` with `recorded` and `is_static`."""

    def __init__(self, transforms: pd.DataFrame) -> None:
        self.links: dict[str, pd.DataFrame] = {}
        for child, rows in transforms.groupby("child") if len(transforms) else ():
            self.links[child] = rows[rows["frame"] == rows["frame"].mode()[0]]

    def ancestors(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the root."""
        chain = [frame]
        while chain[-1] in self.links:
            if (parent := self.links[chain[-1]]["frame"].iloc[0]) in chain:
                break
            chain.append(parent)
        return chain

    def map_of(self, frame: str) -> str | None:
        """The frame called map, or robot/map, that this one is connected to."""
        chain = self.ancestors(frame)
        connected = [
            *chain,
            *(name for name in self.links if self.ancestors(name)[-1] == chain[-1]),
        ]
        return next((name for name in connected if name.rpartition("/")[2] == "map"), None)

    def convert(self, poses: pd.DataFrame, source: str, target: str) -> Floats:
        """The poses' x, y and z in the frame `target`; NaN at times that /tf does not cover."""
        up, down = self.ancestors(source), self.ancestors(target)
        xyz = poses[_SHIFT].to_numpy(float, copy=True)
        for child in (name for name in up if name not in down):
            shift, turn = _transform_at(self.links[child], poses)
            xyz = turn.apply(xyz) + shift
        for child in (name for name in reversed(down) if name not in up):
            shift, turn = _transform_at(self.links[child], poses)
            xyz = turn.apply(xyz - shift, inverse=True)
        return xyz


def shared_clock(*tables: pd.DataFrame) -> str:
    """The column by which to compare messages: "stamp", or else "recorded"."""
    # Stamps say when something was measured, but compare only if one clock made them all.
    lags = [(table["recorded"] - table["stamp"]).median() for table in tables]
    stamped = all(table["stamp"].gt(0).all() for table in tables)
    return "stamp" if stamped and np.ptp(lags) < 5 else "recorded"


def _transform_at(link: pd.DataFrame, poses: pd.DataFrame) -> tuple[Floats, Rotation]:
    """One link's shift and rotation at the time of each pose."""
    clock = shared_clock(link, poses)
    rows = link.drop_duplicates(clock, keep="last").sort_values(clock)
    shift, turn = (rows[columns].to_numpy(float, copy=True) for columns in (_SHIFT, _TURN))
    if rows["is_static"].all() or len(rows) == 1:
        return shift[-1], Rotation.from_quat(turn[-1])
    known, wanted = rows[clock].to_numpy(), poses[clock].to_numpy()
    time = wanted.clip(known[0], known[-1])
    shifts = np.column_stack([np.interp(time, known, axis) for axis in shift.T])
    shifts[np.abs(wanted - time) > max(_HOLD_S, 2 * np.median(np.diff(known)))] = np.nan
    return shifts, Slerp(known, Rotation.from_quat(turn))(time)
