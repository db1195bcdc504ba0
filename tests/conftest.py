import gc
import os
from collections import Counter
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
from browser import close_chromium
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Notebooks first, then the modules with most slow tests, so that the workers end together."""
    slow = Counter(item.path for item in items if item.get_closest_marker("slow"))
    items.sort(key=lambda item: (item.path.suffix != ".ipynb", -slow[item.path], item.path))


def pytest_collection_finish():
    """The libraries and the collected tests live to the end, so the collector may pass them by."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def real_data():
    """The folder of real plans, surveys and PyLayers results."""
    if not os.environ.get("COVBSM_DATA"):
        pytest.skip("COVBSM_DATA does not name a folder with the real data")
    return Path(os.environ["COVBSM_DATA"]).resolve()


@pytest.fixture(scope="module")
def few_scans():
    """Forecasts from a tenth of the scans, for a module whose tests do not need their precision."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("covbsm_utils.localization.expected_error.SCANS", 2000)
        yield


@pytest.fixture(autouse=True, scope="module")
def _short_searches_for_accuracy(request):
    """Only the tests of planning depend on how good that search is."""
    with pytest.MonkeyPatch.context() as patch:
        if not request.path.is_relative_to(Path(__file__).parent / "planning"):
            patch.setattr("covbsm_utils.planning.search.counts._MOST_SCANS", 1000)
            patch.setattr("covbsm_utils.planning.search.counts._MOST_RESTARTS", 0)
            patch.setattr("covbsm_utils.planning.search.counts.THOROUGH_SWAPS", 100)
        yield


@pytest.fixture(autouse=True, scope="module")
def _one_browser_for_a_module():
    yield
    close_chromium()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
