"""The files of the public data sets: from COVBSM_DATA, from the cache, or downloaded into it."""

import hashlib
import logging
import os
import time
from pathlib import Path
from types import ModuleType
from urllib.parse import quote

from covbsm_utils.errors import InputError, import_extra
from covbsm_utils.files import read_bytes

_GITHUB = "https://raw.githubusercontent.com"
URLS = {
    "uji": f"{_GITHUB}/Kassiopeia14/IndoorPositioning/"
    "ea387895e7301154c14438e534676b27bf1a7d5f/UJI_BLE_DB/data",
    "tetam": f"{_GITHUB}/philotuxo/Position-Annotated-BLE-RSSI-Dataset/"
    "77474b69dc7d73fc5b07b74d7b4b65f3235a663e",
    "flat": f"{_GITHUB}/marckolak/ble-rss-fingerprints-calib2021/"
    "0a69aaa7006909d3f8f9f3a14fcba9405d404fa5",
    "cmu_wean": f"{_GITHUB}/CMU-cabot/cabot_sites_cmu/"
    "095ed8946d8837c2b51d52eecdd775de3f7e137c/cabot_site_cmu_3d",
    "shanghaitech": f"{_GITHUB}/jiajiezhang7/wifi_loc_ros2/"
    "66cb573157c197edaded1621c998316f91bd9e53",
    "openhps": f"{_GITHUB}/OpenHPS/openhps-rf/"
    "bf961bf2a4da93d40b0127dffbfd771d733402f3/test/data/OpenHPS-2021-02",
    "navigine": f"{_GITHUB}/Navigine/Indoor-Positioning-And-Navigation-Algorithms/"
    "d702b50a5c0c2187600d822c7f560716d9ed8d13/navigation/position_estimation/logs",
    "yu": f"{_GITHUB}/haiyaoyu/RTT-Indoor-localization-data-set/"
    "2b19c6c0db0e54f07800802fdf261ea3835ca478/raw_data",
}
# The pauses before trying again. Busy servers and broken connections mostly recover in that time.
RETRY_WAITS_S = (1.0, 3.0, 9.0)
# The sources' own files, and the converted tables that stand for some of them in COVBSM_DATA.
_LISTED = Path(__file__).with_suffix(".sha256").read_text()
CHECKSUMS = {name: digest for digest, name in (row.split("  ") for row in _LISTED.splitlines())}


def data_folder() -> str | None:
    """The folder that is used in place of every download, if the user named one."""
    return os.environ.get("COVBSM_DATA")


def fetch(name: str) -> Path:
    """Where the file of this name is, with its checksum verified."""
    if folder := data_folder():
        path = Path(folder, "surveys", name)
        remedy = "name the folder that holds surveys/, or unset it to download the data."
        if not path.is_file():
            raise InputError(f"The folder in COVBSM_DATA lacks surveys/{name}: {remedy}")
        if hashlib.sha256(read_bytes(path)).hexdigest() != CHECKSUMS[name]:
            raise InputError(f"surveys/{name} in COVBSM_DATA is not the published file: {remedy}")
        return path

    pooch = import_extra("pooch", "datasets")
    cache = Path(os.environ.get("COVBSM_CACHE") or pooch.os_cache("covbsm"), "surveys", name)
    source, _, rest = name.partition("/")
    url, logger = f"{URLS[source]}/{quote(rest)}", pooch.get_logger()
    level = logger.level
    # Its messages would make a notebook's output depend on whether the cache is full.
    logger.setLevel(logging.ERROR)
    try:
        return _download(pooch, url, CHECKSUMS[name], cache)
    except (OSError, ValueError) as error:
        cause = "its checksum is wrong" if "SHA256" in str(error) else type(error).__name__
        raise InputError(
            f"The public data could not be downloaded from {url} into the cache ({cause}): "
            "try again when online, or set COVBSM_DATA to a folder that holds it."
        ) from error
    finally:
        logger.setLevel(level)


def _download(pooch: ModuleType, url: str, checksum: str, cache: Path) -> Path:
    """Download a file unless the cache has it, and try again after a failure that may pass."""
    waits_s = list(RETRY_WAITS_S)
    while True:
        try:
            return Path(pooch.retrieve(url, f"sha256:{checksum}", cache.name, cache.parent))
        except (OSError, ValueError) as error:
            if not waits_s or not _may_pass(error):
                raise
        time.sleep(waits_s.pop(0))


def _may_pass(error: Exception) -> bool:
    """Whether a server was busy or a transfer broke off. A missing file or a full disk stays so."""
    if not hasattr(error, "response"):  # Only the errors of requests have one.
        return "SHA256" in str(error)
    status = getattr(error.response, "status_code", None)
    return status is None or status in (408, 429) or status >= 500
