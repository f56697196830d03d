"""What the terminal and the report say of a run's commitment."""

import pandas as pd

NOTES = {
    "linear": (
        "The commitment is linear, so units may be partly on: a unit can run a share of itself, "
        "and pays that share of its start-up and no-load costs. No real fleet can follow such a "
        "schedule, and its cost is at most that of one which can."
    ),
    "none": (
        "The market has no commitment: each committable unit runs freely from 0 to its capacity, "
        "with no start-up or no-load cost, minimum time or ramp."
    ),
}
_NAMES = {"linear": ", linear commitment", "none": ", no commitment"}


def commitment_of(rule: str) -> str:
    """What follows the pricing rule's name in a title."""
    return _NAMES.get(rule, "")


def with_whole_seconds(days: pd.DataFrame) -> pd.DataFrame:
    """For display: the stored `seconds` leave out the commitment's."""
    if "commitment_seconds" not in days:
        return days
    return days.assign(seconds=days["seconds"] + days["commitment_seconds"].astype(float).fillna(0))
