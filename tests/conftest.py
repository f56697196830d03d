from pathlib import Path

import pytest

CASES = Path(__file__).resolve().parents[2] / "shared" / "cases"


@pytest.fixture(scope="session")
def shared_cases():
    if not CASES.is_dir():
        pytest.skip("the reference cases are not beside the checkout, in ../shared/cases")
    return CASES
