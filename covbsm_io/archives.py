"""The files in a zip or a folder. They are read into memory, and never written out."""

import contextlib
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from covbsm_utils.building.materials import normalize_accents
from covbsm_utils.errors import InputError
from covbsm_utils.files import MAX_FILE_MB, decode_text, read_bytes

MAX_MEMBERS = 10_000
# Only these unpack a piece at a time, so only for these does a size limit hold.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


class Archive:
    """A zip, or the folder that it was unpacked into.

    A zip is refused before anything is unpacked if its members add up to more than `max_mb`.
    `names` lists the files, with / between folders, less hidden ones such as macOS adds.
    """

    def __init__(self, path: Path, max_mb: float = MAX_FILE_MB) -> None:
        self.path, self._max_mb = path, max_mb
        if path.is_dir():
            # What is unpacked lies at most in a folder within a folder.
            files = (file for pattern in ("*", "*/*", "*/*/*") for file in path.glob(pattern))
            stored = [
                file.relative_to(path).as_posix()
                for _, file in zip(range(MAX_MEMBERS), files, strict=False)
                if file.is_file()
            ]
        else:
            with self._opened() as opened:
                members = opened.infolist()
            size_mb = sum(member.file_size for member in members) / 1e6
            if size_mb > max_mb or len(members) > MAX_MEMBERS:
                raise InputError(
                    f"{path} unpacks to {size_mb:,.0f} MB in {len(members):,} files, and the limit "
                    f"is {max_mb:g} MB in {MAX_MEMBERS:,}. Export only the floors that you need."
                )
            stored = [member.filename for member in members]
        tidy = {normalize_accents(name.replace("\\", "/")): name for name in sorted(stored)}
        self._stored = {name: own for name, own in tidy.items() if not _is_clutter(name)}
        self.names = list(self._stored)

    def read(self, name: str) -> bytes:
        """The content of one of `names`."""
        if name not in self._stored:
            raise InputError(f"{self.path} lacks the file {name}. Export it again.")
        if self.path.is_dir():
            return read_bytes(self.path / self._stored[name], self._max_mb)
        with self._opened() as opened:
            member = opened.getinfo(self._stored[name])
            if member.flag_bits & 1 or member.compress_type not in _METHODS:
                raise InputError(
                    f"{self.path} has a password or an unusual compression. Unpack it, and zip "
                    "it again in the ordinary way."
                )
            with opened.open(member) as content:
                # No more than the size that was checked, even if that is false.
                return content.read(member.file_size + 1)

    def text(self, name: str) -> str:
        """The text of one of `names`, in whichever encoding it was saved."""
        return decode_text(self.read(name), f"{self.path}: {name}")

    @contextlib.contextmanager
    def _opened(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self.path) as opened:
                yield opened
        except InputError:
            raise
        except (EOFError, OSError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error) as e:
            # This says so if the file is missing, empty or unreadable.
            read_bytes(self.path)
            raise InputError(
                f"{self.path} is no zip file, or is damaged ({e}). Export or copy it again."
            ) from None


def is_archive(path: Path) -> bool:
    """Whether this is a folder, or a file that ends in .zip or in IMDF's own .imdf."""
    return path.suffix.lower() in (".zip", ".imdf") or path.is_dir()


def _is_clutter(name: str) -> bool:
    parts = PurePosixPath(name).parts
    is_hidden = any(part.startswith((".", "__MACOSX")) and part != ".." for part in parts)
    return is_hidden or name.endswith("/")
