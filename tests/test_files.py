import errno
import os
import signal
from pathlib import Path

import pytest

import covbsm_utils as cb
from covbsm_utils.files import read_text, write_files


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_text_in_any_usual_encoding(tmp_path, encoding):
    (tmp_path / "a").write_bytes("id;x\r\nBüro é;1\r\n".encode(encoding))
    assert read_text(tmp_path / "a") == "id;x\nBüro é;1\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "not exist"), (b" \n", "empty"), (b"\x89PNG\0abcde", "not a text")],
)
def test_unusable_files(tmp_path, content, message):
    if content:
        (tmp_path / "a").write_bytes(content)
    with pytest.raises(cb.InputError, match=message):
        read_text(tmp_path / "a")


@pytest.mark.parametrize(
    ("trouble", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left"), cb.InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_trouble_while_writing_leaves_the_earlier_result(tmp_path, monkeypatch, trouble, raised):
    write_files({tmp_path / "a": "old"})
    calls = iter([None, None, trouble])

    def fsync(_):
        if error := next(calls):
            raise error

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(raised):
        write_files({tmp_path / "a": "new", tmp_path / "b": "new", tmp_path / "c" / "d": "new"})
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"a": "old"}


def test_ctrl_c_between_renames_waits_for_the_rest(tmp_path, monkeypatch):
    rename = Path.replace

    def interrupted(self, target):
        signal.raise_signal(signal.SIGINT)
        return rename(self, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        write_files({tmp_path / "a": "new", tmp_path / "b": "new"})
    signal.signal(signal.SIGINT, previous)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a", "b"]


@pytest.mark.slow
def test_a_warning_names_the_users_own_line():
    model = cb.MultiWall(cb.example_plan())
    with pytest.warns(cb.TargetWarning) as warned:
        cb.deploy(model, cb.example_sites()[:4])
    assert [warning.filename for warning in warned] == [__file__]
