"""Copy the notebooks into a folder, to run and change them there."""

import argparse
from pathlib import Path

from covbsm_utils.errors import InputError
from covbsm_utils.files import write_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder to copy them into")


def run(options: argparse.Namespace) -> int:
    from covbsm_utils.examples import bundled_folder

    folder = bundled_folder("notebooks")
    originals = [*folder.glob("*.ipynb"), *folder.glob("solutions/*.ipynb")]
    copies = {options.folder / file.relative_to(folder): file.read_bytes() for file in originals}
    for path, content in copies.items():
        if path.is_file() and path.read_bytes() != content:
            raise InputError(f"{path} exists, and may have your changes. Choose another folder.")
    write_files(copies)
    print(f"Copied the notebooks and their solutions. Open them with: jupyter lab {options.folder}")
    return 0
