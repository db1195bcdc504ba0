"""The folder that a deployment is saved as."""

from collections.abc import Sequence
from pathlib import Path

from covbsm_app.exports.tables import start_exports
from covbsm_app.report.page import start_report
from covbsm_app.walk.page import walk_pages
from covbsm_utils.files import PathLike, write_files
from covbsm_utils.planning.deployment import Deployment
from covbsm_utils.progress import progress


@progress("Making the report")
def save_results(deployment: Deployment, folder: PathLike, warnings: Sequence[str] = ()) -> None:
    """Write all of the files, or none."""
    started = start_exports(deployment) | start_report(deployment, warnings)
    files: dict[str, str | bytes] = {**walk_pages(deployment)}
    files |= {name: finish() for name, finish in started.items()}
    write_files({Path(folder) / name: content for name, content in files.items()})
