"""Read files within a size limit, and write them whole or not at all."""

import codecs
import contextlib
import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from covbsm_utils.errors import InputError

PathLike = str | os.PathLike[str]
# What a file is to hold: text, bytes, or a copy of another file. None removes it.
Content = str | bytes | Path | None
MAX_FILE_MB = 500
# Held while files are written, so that nothing ends the process half way.
WRITING = threading.RLock()
# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_bytes(path: PathLike, max_mb: float = MAX_FILE_MB) -> bytes:
    """The content of a file that exists, is not empty and is not too large."""
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{file} is a folder. Name a file in it.")
        if (size_mb := file.stat().st_size / 1e6) > max_mb:
            raise InputError(
                f"{file} has {size_mb:.0f} MB and the limit is {max_mb:g} MB. "
                "Export only the floor and the layers or rows that you need."
            )
        content = file.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{file} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}.") from error
    if not content.strip():
        raise InputError(f"{file} is empty. Save or export it again.")
    return content


def read_text(path: PathLike, max_mb: float = MAX_FILE_MB) -> str:
    """A text file in whichever encoding it was saved, with every line ending in ``\\n``."""
    return decode_text(read_bytes(path, max_mb), path)


def decode_text(content: bytes, path: PathLike) -> str:
    """The text of a file's content, as `read_text` gives it. `path` names it in an error."""
    try:
        text = content.decode(_detect_encoding(content))
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or mixes encodings. Save it again as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _detect_encoding(content: bytes) -> str:
    """The encoding of a text file, from its byte order mark or else from its content."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:400]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    with contextlib.suppress(UnicodeError):
        content.decode("utf-8")
        return "utf-8"
    if _mostly_utf8(content):
        raise UnicodeError
    # A few accented letters are too little for a detector, and nearly always mean Windows-1252.
    # Whole words outside ASCII mean another alphabet, which the detector recognizes well.
    if any(len(run) > 3 for run in content[:100_000].translate(_ASCII_TO_SPACE).split()):
        from charset_normalizer import from_bytes

        if best := from_bytes(content).best():
            return best.encoding
    return "cp1252"


def _mostly_utf8(content: bytes) -> bool:
    """Whether this is damaged UTF-8, which no other encoding would read correctly."""
    text = content.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken > 2 * broken


_ASCII_TO_SPACE = b" " * 128 + bytes(range(128, 256))


def check_output(folder: PathLike, names: Iterable[str], inputs: Iterable[PathLike | None]) -> None:
    """Before any work, make sure that these files can be written, and that none is an input.

    Among `inputs`, those that are None or name no file are passed over.
    """
    given = [Path(path) for path in inputs if path is not None and os.path.exists(path)]  # noqa: PTH110
    try:
        parent = next(
            path for path in (Path(folder), *Path(folder).absolute().parents) if path.exists()
        )
        if not parent.is_dir():
            raise InputError(f"{parent} is a file. Choose a folder for the results.")
        for target in (Path(folder, name) for name in names):
            if target.is_dir():
                raise InputError(f"{target} is a folder, so no file can be written there.")
            if target.exists() and (same := [path for path in given if target.samefile(path)]):
                raise InputError(
                    f"The result {target.name} would overwrite the input {same[0]}. Choose "
                    "another folder for the results."
                )
            if target.is_file() and os.access(target, os.W_OK):
                _check_not_held_open(target)
        # Not with tempfile, which on Windows tries for hours in a folder that it may not write to.
        probe = _beside(parent / "covbsm", "part")
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(
            f"Nothing can be written into {folder}: {error.strerror}. Choose another folder."
        ) from error


def _check_not_held_open(path: Path) -> None:
    """On Windows, a file that a spreadsheet has open cannot be replaced."""
    try:
        path.open("r+b").close()
    except PermissionError as error:
        raise _not_written(path, error) from error


def write_files(contents: Mapping[Path, Content]) -> None:
    """Write all of the files or none of them, leaving earlier versions intact on failure."""
    with WRITING:
        _write_beside_and_rename(contents)


def _write_beside_and_rename(contents: Mapping[Path, Content]) -> None:
    """Only the renames, which need no space, touch what was there, and Ctrl-C waits for them."""
    staged = {path: _beside(path, "part") for path, new in contents.items() if new is not None}
    backups: dict[Path, Path] = {}
    new_folders: list[Path] = []
    path = Path()
    try:
        for path, content in contents.items():
            if path.is_dir():
                raise InputError(f"{path} is a folder, so no file can be written there.")
            new_folders += [folder for folder in reversed(path.parents) if not folder.exists()]
            path.parent.mkdir(parents=True, exist_ok=True)
            if content is not None:
                _write_new(staged[path], content)
            if len(contents) > 1 and os.path.lexists(path):
                backups[path] = _beside(path, "old")
                shutil.copy2(path, backups[path], follow_symlinks=False)
        with _defer_ctrl_c():
            _rename_all({path: staged.get(path) for path in contents}, backups)
    except OSError as error:
        raise _not_written(path, error) from error
    finally:
        leftovers = [part.unlink for part in (*staged.values(), *backups.values())]
        # A folder that got its files is not empty, and stays.
        for remove in [*leftovers, *(folder.rmdir for folder in new_folders[::-1])]:
            with contextlib.suppress(OSError):
                remove()


def _write_new(path: Path, content: str | bytes | Path) -> None:
    if isinstance(content, Path):
        shutil.copy2(content, path)
        return
    with path.open("xb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())


def _rename_all(parts: Mapping[Path, Path | None], backups: dict[Path, Path]) -> None:
    """Put each part in its place. If one cannot be, put back the files that were there."""
    done: list[Path] = []
    for path, part in parts.items():
        try:
            _put(part, path)
        except OSError as error:
            for changed in reversed(done):
                # A backup that cannot be put back is off the list, and so is not deleted.
                with contextlib.suppress(OSError):
                    _put(backups.pop(changed, None), changed)
            raise _not_written(path, error) from error
        done.append(path)


def _put(file: Path | None, path: Path) -> None:
    if file is None:
        path.unlink(missing_ok=True)
    else:
        file.replace(path)


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.{suffix}")


def _not_written(path: Path, error: OSError) -> InputError:
    is_held = isinstance(error, PermissionError) and os.path.lexists(path)
    remedy = "Close it in any program that has it open, such as Excel," if is_held else ""
    return InputError(
        f"{path} cannot be written: {error.strerror}. Nothing was changed. "
        f"{remedy or 'Free some space'} or choose another folder."
    )


@contextlib.contextmanager
def _defer_ctrl_c() -> Iterator[None]:
    """Delay Ctrl-C until the block has finished."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda signum, _: caught.append(signum))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if caught:
        signal.raise_signal(signal.SIGINT)
