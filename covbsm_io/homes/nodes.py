"""The nodes in a home's file, for `read_sites`."""

from pathlib import Path

import pandas as pd

from covbsm_io.homes import bps, espresense
from covbsm_io.readers import BPS, file_name_in_errors, reader_for
from covbsm_utils.errors import warn


def read_nodes(file: Path, level: str | None) -> pd.DataFrame:
    """Those on `level`, if that is one of the file's floors. The index counts them from 1."""
    with file_name_in_errors(file):
        home = (bps if reader_for(file) is BPS else espresense).read_home(file)
    for doubt in home.node_doubts:
        warn(f"{file.name}: {doubt}")
    nodes = home.node_table.astype(dict.fromkeys("xyz", float))
    if level in [floor.level for floor in home.floors]:
        nodes = nodes[nodes["level"] == level]
    return nodes.drop(columns=["z"] * bool(nodes["z"].isna().all()))
