import gc
import os
from pathlib import Path

import pytest

from sim.libraries import ONE_THREAD

# As the command line does, and before NumPy loads.
os.environ.update(ONE_THREAD)
# The tests already keep every core busy. Those that are about workers say how many they want.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"

CASES = Path(__file__).resolve().parents[2] / "shared" / "cases"


@pytest.fixture(scope="session")
def shared_cases():
    if not CASES.is_dir():
        pytest.skip("the reference cases are not beside the checkout, in ../shared/cases")
    return CASES


@pytest.fixture(autouse=True, scope="session")
def _no_waiting_for_the_disk():
    """It matters only when the power fails, and each run writes thirty files."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: None)
        yield


def pytest_collection_finish():
    """The libraries' million objects would be scanned again and again."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)
