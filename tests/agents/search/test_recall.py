"""A slice of the recall benchmark: the search against enumeration and dense scans."""

import pytest

from benchmarks.recall import Job, deviations


@pytest.mark.parametrize(
    ("family", "seed"), [("stepped", 101), ("quadratic", 102), ("mixing", 103)]
)
def test_the_search_finds_what_the_reference_does(family, seed):
    rows = deviations(Job(family, seed))
    assert max(row["reference_gain"] for row in rows) > 1
    assert not [row for row in rows if row["missed"] or row["false_none"]]
