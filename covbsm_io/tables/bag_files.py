"""Which files make up a ROS bag, which may be split into several."""

import re
from pathlib import Path

from covbsm_io.tables.notes import Notes
from covbsm_utils.errors import InputError
from covbsm_utils.files import PathLike
from covbsm_utils.text import format_list

_ROS_2, _METADATA = (".db3", ".mcap"), "metadata.yaml"
_SUFFIXES = (".bag", *_ROS_2)
# Both recorders number the parts, and ROS 1 puts each part's own date before the number.
_PART_NUMBER = re.compile(r"(_?\d{4}(-\d\d){5})?_\d+$")


def is_bag(path: PathLike) -> bool:
    """Whether this is the name of a bag's file, or of a folder that holds such files."""
    file = Path(path)
    if file.is_dir():
        return (file / _METADATA).is_file() or bool(_files_in(file, _SUFFIXES))
    return file.suffix in _SUFFIXES or file.name == _METADATA


def bag_paths(path: PathLike, notes: Notes) -> list[Path]:
    """What to open for this file or folder. Warns if it is only one part of a recording."""
    file = Path(path)
    if not file.exists():
        raise InputError(f"{path} does not exist. Check the name and the folder.")
    if file.name == _METADATA:
        return [file.parent]
    if file.is_file():
        _warn_about_other_parts(file, notes)
        return [file]
    if (file / _METADATA).is_file():
        return [file]
    if parts := _files_in(file, _ROS_2):
        other_way = f", or give the file {parts[0]} itself" if len(parts) == 1 else ""
        raise InputError(
            f"{path} has no {_METADATA}, which is written when a recording ends. "
            f"Run 'ros2 bag reindex {path}' to make it{other_way}."
        )
    parts = _files_in(file, (".bag",))
    if len({_PART_NUMBER.sub("", part.stem) for part in parts}) > 1:
        raise InputError(
            f"{path} holds several recordings ({format_list(part.name for part in parts)}). "
            "Name one of them, or a folder with only the parts of one."
        )
    return parts


def _files_in(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    return sorted(file for suffix in suffixes for file in folder.glob(f"*{suffix}"))


def _warn_about_other_parts(file: Path, notes: Notes) -> None:
    recording = _PART_NUMBER.sub("", file.stem)
    parts = [
        part
        for part in _files_in(file.parent, (file.suffix,))
        if _PART_NUMBER.search(part.stem) and _PART_NUMBER.sub("", part.stem) == recording
    ]
    if len(parts) > 1 and file in parts:
        remedy = "give their folder"
        if file.suffix in _ROS_2 and not (file.parent / _METADATA).is_file():
            remedy = (
                f"run 'ros2 bag reindex' on their folder to make its {_METADATA}, and give that"
            )
        notes.warn(
            f"{file.name} seems to be one of {len(parts)} files of a split bag, and only it was "
            f"read. To read them all, {remedy}."
        )
