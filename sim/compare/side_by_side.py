"""A policy's differences with truthful offers and at equilibrium, from runs at equilibrium."""

from collections.abc import Iterator
from math import nan
from typing import Any

import pandas as pd

from sim.compare import differences
from sim.compare.measures import DOUBTS, display_order
from sim.compare.policies import Policy, View

_SIDES: dict[str, View] = {"truthful": "truthful", "equilibrium": "expected"}
_EACH = ("baseline", "value", "difference", "percent", "ci_low", "ci_high", "flags")
_NO_EXPECTATION = ("max_price", "no_equilibrium_days")
# For an optional metric that is zero throughout on one side, and so is left out there.
_UNUSED: dict[str, Any] = dict.fromkeys(("baseline", "value", "difference", "epsilon_margin"), 0.0)
_UNUSED |= {"percent": nan, "ci_low": nan, "ci_high": nan, "flags": ""}

COLUMNS = " ".join(
    ["policy metric", *(f"{s}_{name}" for s in _SIDES for name in _EACH), "epsilon_margin reversed"]
)


def no_rows() -> pd.DataFrame:
    return pd.DataFrame(columns=COLUMNS.split())


def rows(policy: Policy, base: Policy, dates: dict[str, set[str]]) -> Iterator[tuple[Any, ...]]:
    """There are none unless both are at equilibrium."""
    if not (policy.is_at_equilibrium and base.is_at_equilibrium):
        return
    sides = [_differences(policy.seen_as(c), base.seen_as(c), dates) for c in _SIDES.values()]
    for metric in sorted({*sides[0], *sides[1]} - {*_NO_EXPECTATION}, key=display_order):
        truthful, strategic = (side.get(metric, _UNUSED) for side in sides)
        doubted = DOUBTS & {*truthful["flags"].split(), *strategic["flags"].split()}
        yield (
            *(policy.label, metric),
            *(side[name] for side in (truthful, strategic) for name in _EACH),
            strategic["epsilon_margin"],
            bool(truthful["difference"] * strategic["difference"] < 0 and not doubted),
        )


def one_side(table: pd.DataFrame, side: str) -> pd.DataFrame:
    """In the columns of `differences`."""
    return table.rename(columns={f"{side}_{name}": name for name in _EACH})


def _differences(
    policy: Policy, base: Policy, dates: dict[str, set[str]]
) -> dict[str, dict[str, Any]]:
    own, usual = (differences.totals_of(p, dates[p.label], base.price_cap) for p in (policy, base))
    other_days = dates[policy.label] != dates[base.label]
    flags = differences.policy_flags(policy, base, own, usual, other_days)
    found = differences.differences(policy, base, own, usual, flags, dates)
    return {row[1]: dict(zip(differences.COLUMNS.split(), row, strict=True)) for row in found}
