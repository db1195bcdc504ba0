"""Every command that the manual shows has options that exist."""

import re
import shlex
from pathlib import Path

import pytest

from covbsm_app import cli

ROOT = Path(__file__).parents[1]
TEXT = "\n".join(page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
SHOWN = re.findall(r"^    .*?(?<![\w-])covbsm ([^|#&\n]+)", TEXT, re.MULTILINE)
SHOWN += [f"plan --out out {more}" for more in re.findall(r'make plan ARGS="(.+?)"', TEXT)]


@pytest.mark.parametrize("command", sorted(set(SHOWN)))
def test_the_command_is_understood(command, monkeypatch):
    words = shlex.split(command)
    monkeypatch.setattr(f"covbsm_app.cli.{words[0]}.run", lambda options: 7)
    assert cli.main(words) == 7
    assert all((ROOT / word).exists() for word in words if word.startswith("data/"))
