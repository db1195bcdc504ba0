"""Write a command's results without destroying anything of the user's.

A hidden record in each folder has the checksums of the files that were written there. Only a file
that still matches it is replaced without a copy. Earlier releases kept no record, so their files
are treated like a stranger's.
"""

import hashlib
import itertools
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from covbsm_utils.errors import InputError, KeptWarning, warn
from covbsm_utils.files import Content, write_files
from covbsm_utils.text import format_list

RECORD, FORMAT, FORMAT_VERSION = ".covbsm-files.json", "covbsm-files", 1


def write_results(
    contents: Mapping[Path, str | bytes],
    remove: Iterable[Path] = (),
    set_aside: Iterable[Path] = (),
) -> None:
    """Write all of the files or none. What would be lost goes into a subfolder, with a warning.

    Args:
        contents: The new files.
        remove: Results of an earlier run that no longer belong there. If they are untouched, they
            are deleted.
        set_aside: The same, for results that took a walk to make. They are always kept.
    """
    set_aside = set(set_aside)
    wanted: dict[Path, bytes | None] = {
        path: None for path in sorted({*remove, *set_aside}) if path.is_file()
    }
    wanted |= {path: _as_bytes(content) for path, content in contents.items()}
    copies: dict[Path, Content] = {}
    records, messages = {}, []
    for folder in dict.fromkeys(path.parent for path in wanted):
        own = {path: new for path, new in wanted.items() if path.parent == folder}
        record = _read_record(folder)
        kept = [
            path
            for path, new in own.items()
            if path.is_file()
            and (path in set_aside or _checksum_of(path) not in (record.get(path.name), _sum(new)))
        ]
        if kept:
            names = (folder / f"earlier_{number}" for number in itertools.count(1))
            earlier = next(name for name in names if not os.path.lexists(name))
            copies |= {earlier / path.name: path for path in kept}
            messages.append(_kept_message(kept, earlier, record, set_aside))
        record |= {path.name: _sum(new) for path, new in own.items()}
        records[folder / RECORD] = _record_json(record)
    write_files({**copies, **wanted, **records})
    for message in messages:
        warn(message, KeptWarning)


def earlier_results(folder: Path, patterns: Iterable[str], witness: str = "") -> list[Path]:
    """The files with such names that a command wrote into `folder`, changed since or not.

    If the file `witness` is there but not on record, an earlier release wrote it, and these too.
    """
    record = _read_record(folder)
    is_older = (folder / witness).is_file() and witness not in record
    found = (path for pattern in patterns for path in sorted(folder.glob(pattern)))
    return [path for path in found if is_older or path.name in record]


def was_written(path: Path, content: str | bytes) -> bool:
    """Whether the last run wrote just this content to `path`."""
    return _read_record(path.parent).get(path.name) == _sum(_as_bytes(content))


def _kept_message(
    kept: list[Path], earlier: Path, record: Mapping[str, str | None], set_aside: set[Path]
) -> str:
    reasons: dict[str, list[str]] = {}
    for path in kept:
        reason = "changed since the last run" if path.name in record else "not known to be a result"
        reasons.setdefault("of another plan" if path in set_aside else reason, []).append(path.name)
    files = "; ".join(f"{format_list(names, most=20)} ({why})" for why, names in reasons.items())
    return f"What was in the way of the new results is kept in {earlier}: {files}."


def _read_record(folder: Path) -> dict[str, str | None]:
    """The checksums by name, of the files that are still there. A damaged record has none."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
        if (record["format"], record["format_version"]) != (FORMAT, FORMAT_VERSION):
            return {}
        return {
            name: str(own) for name, own in record["sha256"].items() if (folder / name).exists()
        }
    except (AttributeError, LookupError, OSError, RecursionError, TypeError, ValueError):
        return {}


def _record_json(checksums: Mapping[str, str | None]) -> str:
    known = {name: checksums[name] for name in sorted(checksums) if checksums[name]}
    record = {"format": FORMAT, "format_version": FORMAT_VERSION, "sha256": known}
    return json.dumps(record, indent=1) + "\n"


def _as_bytes(content: str | bytes) -> bytes:
    return content.encode() if isinstance(content, str) else content


def _sum(content: bytes | None) -> str | None:
    return None if content is None else hashlib.sha256(content).hexdigest()


def _checksum_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(
            f"{path} cannot be read, so it is not replaced: {error.strerror}. Close it in any "
            "program that has it open, or choose another folder."
        ) from error
