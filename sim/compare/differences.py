"""One policy's differences from the baseline, their intervals, and the reasons to doubt them."""

import json
from collections.abc import Iterable, Iterator
from math import isnan, nan, sqrt
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from sim.compare.measures import (
    MEASURES,
    OPTIONAL,
    POLICY_FLAGS,
    display_order,
    kind_of,
    measure_of,
)
from sim.compare.policies import Policy, Replication
from sim.results.equilibrium_days import STANDARD_DEVIATIONS, EquilibriumDays

COLUMNS = (
    "policy metric baseline value difference percent ci_low ci_high pairs flags "
    "draw_margin epsilon_margin"
)
CONFIDENCE = 0.95
NIL = 1e-6  # differences below this are rounding in the stored tables
_HALF_A_CENT = 0.005
# Metrics that do not total the days as played: most come from a sweep's own search.
_NOT_FROM_PLAY = (
    *("truthful_consumer_cost", "no_equilibrium_days"),
    *("max_gain", "gain", "epsilon", "relative_epsilon", "deadweight_loss"),
    *("strategic_consumer_cost", "strategic_mean_price", "strategic_profit"),
)
_LOAD_VALUED = {
    "welfare": ["grid_load_mwh", "feeder_load_mwh"],
    "consumer_surplus": ["grid_load_mwh"],
    "dso_surplus": ["feeder_load_mwh"],
}


def totals_of(policy: Policy, dates: set[str], value_of_lost_load: float) -> pd.DataFrame:
    """Replication by metric."""
    rows = {
        number: run.metrics(dates, value_of_lost_load)
        for number, run in policy.replications.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").astype(float)


def metrics_in(*tables: pd.DataFrame) -> list[str]:
    names = {name for table in tables for name in table.dropna(axis=1, how="all")}
    in_use = {name for table in tables for name in table.columns[(table.abs() > NIL).any()]}
    names -= set(OPTIONAL) - in_use
    return sorted((n for n in names if kind_of(n) in MEASURES), key=display_order)


def mean_interval(sample: pd.Series) -> tuple[float, float, float]:
    """The mean and Student's interval for it. One value has no interval."""
    count, mean = len(sample), float(sample.mean())
    if count < 2:
        return mean, nan, nan
    half = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * sample.std(ddof=1)) / sqrt(count)
    return mean, mean - half, mean + half


def loads_differ(metric: str, own: pd.DataFrame, reference: pd.DataFrame) -> bool:
    """In any pair of replications, for a metric that values load."""
    if metric not in _LOAD_VALUED:
        return False
    after, before = (t[_LOAD_VALUED[metric]].sum(axis=1, skipna=False) for t in (own, reference))
    change = (after - before).fillna(own["load_mwh"] - reference["load_mwh"])
    return bool((change.abs() > NIL + 1e-12 * reference["load_mwh"].max()).any())


def policy_flags(
    policy: Policy, base: Policy, own: pd.DataFrame, reference: pd.DataFrame, other_days: bool
) -> list[str]:
    pairs = own.index.intersection(reference.index)
    both = pd.concat([own.loc[pairs], reference.loc[pairs]])
    holds = {
        "different_days": other_days,
        "relaxed": (both["relaxed_periods"] > 0).any(),
        "shed": (both["shed_mwh"] > NIL).any(),
        "unproven": both["open_gap"].isna().any(),
        "incomplete": len(pairs) < max(policy.planned_replications, base.planned_replications),
        "different_seeds": any(
            policy.replications[r].seed != base.replications[r].seed for r in pairs
        ),
    }
    return [flag for flag in POLICY_FLAGS if holds[flag]]


def differences(
    policy: Policy,
    base: Policy,
    own: pd.DataFrame,
    reference: pd.DataFrame,
    flags: list[str],
    dates: dict[str, set[str]],
) -> Iterator[tuple[Any, ...]]:
    """Replications are paired by number: they share a seed, so chance largely cancels."""
    pairs = own.index.intersection(reference.index)
    metrics = metrics_in(own, reference)
    open_gap = float((own["open_gap"] + reference["open_gap"]).loc[pairs].mean(skipna=False))
    load = max(float(reference["load_mwh"].mean()), NIL)
    ownership = policy.agents != base.agents or _ownership(policy) != _ownership(base)
    converged = all(p.replications[r].converged for p in (policy, base) for r in pairs)
    play = [[_Play(p.replications[r], dates[p.label]) for p in (policy, base)] for r in pairs]
    for metric in metrics:
        after, before = (t.reindex(index=pairs, columns=[metric])[metric] for t in (own, reference))
        changes = (after - before).dropna()
        if len(changes):
            after, before = after[changes.index], before[changes.index]
        difference, low, high = mean_interval(changes.where(changes.abs() > NIL, 0.0))
        level = float(before.mean())
        draws, epsilon = _margins(metric, play, load)
        marks = {
            "below_gap": _below_gap(
                metric, difference, float(reference["production_cost"].mean()), open_gap, load
            ),
            "not_significant": low <= 0 <= high and low < high,
            "ownership": ownership and ":" in metric,
            "different_loads": loads_differ(metric, own, reference),
            "not_converged": not converged
            and metric.startswith(("strategic_", "epsilon", "deadweight")),
            "no_equilibrium": any(
                lacks_equilibrium((p.replications[r] for r in pairs), dates[p.label], metric)
                for p in (policy, base)
            ),
            "within_draws": 0 < abs(difference) <= draws,
            "within_epsilon": 0 < abs(difference) <= epsilon,
            "within_range": any(
                _overlap(metric, policy.replications[r], base.replications[r]) for r in pairs
            ),
        }
        yield (
            *(policy.label, metric, level, float(after.mean()), difference),
            100 * difference / abs(level) if abs(level) > NIL else nan,
            *(low, high, len(changes)),
            " ".join([*flags, *(mark for mark, holds in marks.items() if holds)]),
            *(draws, epsilon),
        )


def lacks_equilibrium(runs: Iterable[Replication], dates: set[str], metric: str) -> bool:
    """Whether the metric totals any day on which no equilibrium was found."""
    missed = (date for run in runs if run.played for date in run.played.without_equilibrium)
    return _is_from_play(metric) and not dates.isdisjoint(missed)


def _is_from_play(metric: str) -> bool:
    return kind_of(metric) not in _NOT_FROM_PLAY


class _Play:
    """What makes a run's figures uncertain, if its agents played each day's equilibrium."""

    def __init__(self, run: Replication, dates: set[str]) -> None:
        self._days: EquilibriumDays | None = run.played and run.played.on(dates)
        self._is_drawn = run.is_drawn

    def margins(self, metric: str, load_mwh: float) -> tuple[float, float]:
        """A standard deviation over the draws, and a yardstick for what ε could do. For money
        and prices that is at least the gains that the agents leave."""
        if (days := self._days) is None or not _is_from_play(metric):
            return 0.0, 0.0
        deviation, effect = days.margins(metric.removeprefix("expected_"))
        is_drawn = self._is_drawn and not metric.startswith("expected_")
        least = {"$": days.gains, "$/MWh": days.gains / load_mwh}.get(measure_of(metric).unit, 0.0)
        return deviation * is_drawn, max(effect, least)


def _margins(metric: str, pairs: list[list[_Play]], load_mwh: float) -> tuple[float, float]:
    """How large a mean difference the draws, and the epsilons, could explain. Two policies draw
    from the same random numbers, so their deviations are added: no correlation can exceed that."""
    summed = np.array([np.sum([s.margins(metric, load_mwh) for s in two], 0) for two in pairs])
    if not summed.size:
        return nan, nan
    deviation = float(np.linalg.norm(summed[:, 0])) / len(pairs)
    return STANDARD_DEVIATIONS * deviation, float(summed[:, 1].mean())


def _overlap(metric: str, one: Replication, other: Replication) -> bool:
    """Whether another choice among the equilibria found could undo or reverse the difference."""
    ranges = (run.ranges.get(metric, (nan, nan)) for run in (one, other))
    (low, high), (other_low, other_high) = ranges
    several = high - low > NIL or other_high - other_low > NIL
    return several and low <= other_high + NIL and other_low <= high + NIL


def _below_gap(
    metric: str, difference: float, cost: float, open_gap: float, load_mwh: float
) -> bool:
    """The two gaps bound the error in the payment. For other money they are only a yardstick."""
    if isnan(open_gap) or (difference == 0 and metric != "operator_payment"):
        return False
    margin = max(open_gap, min(_HALF_A_CENT, 1e-5 * abs(cost) or _HALF_A_CENT))
    margins = {"$": margin, "$/MWh": margin / load_mwh}
    return abs(difference) <= margins.get(measure_of(metric).unit, nan)


def _ownership(policy: Policy) -> dict[str, str]:
    keys = {key: as_text(value) for key, value in policy.keys.items()}
    if keys.get("policy.merge") == "none":
        keys["policy.merge"] = ""
    return {k: v for k, v in keys.items() if v and k.endswith((".owner", "policy.merge"))}


def as_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return value if isinstance(value, str) else "" if value is None else json.dumps(value)
