"""Zips and folders are read within a size limit, and nothing is written out."""

import struct
import zipfile

import pytest

from covbsm_io.archives import Archive
from covbsm_utils.errors import InputError


def zipped(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_a_zip_and_its_folder_give_the_same_files(tmp_path):
    members = {"a/b.json": "é".encode("utf-16"), "__MACOSX/a/._b.json": "x", "a/.DS_Store": "x"}
    file = zipped(tmp_path / "a.zip", members | {"a/": ""})
    with zipfile.ZipFile(file) as archive:
        archive.extractall(tmp_path / "folder")
    for archive in (Archive(file), Archive(tmp_path / "folder")):
        assert archive.names == ["a/b.json"]
        assert archive.text("a/b.json") == "é"
        with pytest.raises(InputError, match="lacks the file"):
            archive.read("../a.zip")


def test_a_member_s_own_path_is_only_a_name(tmp_path):
    (tmp_path / "in").mkdir()
    file = zipped(tmp_path / "in" / "a.zip", {"../out.txt": "1", "images\\a.png": "2"})
    archive = Archive(file)
    assert [archive.read(name) for name in ("../out.txt", "images/a.png")] == [b"1", b"2"]
    assert [path.name for path in tmp_path.rglob("*")] == ["in", "a.zip"]


def test_the_size_is_checked_before_unpacking(tmp_path):
    file = zipped(tmp_path / "a.zip", {"a": bytes(1_500_000), "b": bytes(1_500_000)})
    with pytest.raises(InputError, match="unpacks to 3 MB"):
        Archive(file, max_mb=2)


def test_a_false_size_does_not_get_past_the_limit(tmp_path):
    file = zipped(tmp_path / "a.zip", {"a": bytes(3_000_000)})
    file.write_bytes(file.read_bytes().replace(struct.pack("<I", 3_000_000), struct.pack("<I", 9)))
    with pytest.raises(InputError, match="damaged"):
        Archive(file, max_mb=2).read("a")


def test_what_cannot_be_unpacked_is_named(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        Archive(tmp_path / "a.zip")
    with pytest.raises(InputError, match="unusual compression"):
        Archive(zipped(tmp_path / "a.zip", {"a": "1"}, zipfile.ZIP_BZIP2)).read("a")
    (tmp_path / "a.zip").write_bytes((tmp_path / "a.zip").read_bytes()[:40])
    with pytest.raises(InputError, match="no zip file, or is damaged"):
        Archive(tmp_path / "a.zip")
