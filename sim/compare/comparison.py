"""Differences from a baseline, their confidence intervals, and the reasons to doubt them."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import isnan, nan, sqrt
from pathlib import Path
from typing import Any

import pandas as pd
from scipy.special import stdtrit

from scenarios import InputError
from scenarios.schema.settings import Settings
from sim.compare.measures import MEASURES, OPTIONAL, POLICY_FLAGS, display_order, measure_of
from sim.compare.policies import Policy, Replication, read_policies
from sim.results.stored import StoredResults
from sim.results.welfare_scale import VALUE

CONFIDENCE = 0.95
_HALF_A_CENT = 0.005
_NIL = 1e-6  # differences below this are rounding in the stored tables
_PROBLEMS_NAMED = 3
_LOAD_VALUED = {
    "welfare": ["grid_load_mwh", "feeder_load_mwh"],
    "consumer_surplus": ["grid_load_mwh"],
    "dso_surplus": ["feeder_load_mwh"],
}

_COLUMNS = {
    "policies": "policy baseline replications days first_day last_day open_gap flags",
    "settings": "policy key value varied",
    "metrics": "policy metric mean ci_low ci_high replications",
    "differences": "policy metric baseline value difference percent ci_low ci_high pairs flags",
    "notes": "message",
}
_TEXT = {"first_day", "last_day", "flags", "key", "metric"}


@dataclass(frozen=True)
class Comparison:
    """Each DataFrame is a table of `gridgame compare --out`."""

    policies: pd.DataFrame
    settings: pd.DataFrame
    metrics: pd.DataFrame
    differences: pd.DataFrame
    notes: pd.DataFrame
    currency: str = "$"

    @property
    def baseline(self) -> str:
        return str(self.policies.loc[self.policies["baseline"], "policy"].iloc[0])

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: getattr(self, name) for name in _COLUMNS}

    @classmethod
    def read(cls, results: StoredResults) -> "Comparison":
        tables = {}
        for name, columns in _COLUMNS.items():
            text = _TEXT & set(columns.split()) | ({"value"} if name == "settings" else set())
            tables[name] = results.table(name, columns, " ".join(text))
        return cls(**tables, currency=results.currency)


class NothingToCompareError(InputError):
    """No run has finished."""


def compare(folders: Sequence[str | Path], baseline: int | str = 0) -> Comparison:
    """`baseline` is a policy's position, from 0, or its label."""
    planned = read_policies(folders)
    policies = [policy for policy in planned if policy.replications]
    if not policies:
        raise NothingToCompareError("there is no finished run to compare")
    notes = [note for policy in planned for note in _problems(policy)]
    notes += [note for policy in policies for note in _equilibrium_notes(policy)]
    base = _baseline(planned, baseline)
    if not base.replications:
        notes.append(f"{base.label} has no finished run, so {policies[0].label} is the baseline.")
        base = policies[0]
    currencies = list(dict.fromkeys(p.keys.get("market.currency", "$") for p in policies))
    if len(currencies) > 1:
        notes.append(f"Money is in {' and '.join(currencies)}, and is compared with no conversion.")
    dates, date_notes = _dates_to_compare(policies)
    values = {p.label: _values(p, dates[p.label], base.price_cap) for p in policies}
    notes += _welfare_notes(policies, base, values)
    rows: dict[str, list[Any]] = {name: [] for name in _COLUMNS}
    in_use = _metrics_in(*values.values())
    for policy in policies:
        own, days = values[policy.label], dates[policy.label]
        flags = []
        if policy is not base:
            flags = _policy_flags(policy, base, own, values[base.label], days != dates[base.label])
            rows["differences"] += _differences(policy, base, own, values[base.label], flags)
        about = (len(own), len(days), min(days), max(days), own["open_gap"].mean(skipna=False))
        rows["policies"].append((policy.label, policy is base, *about, " ".join(flags)))
        for metric in (name for name in in_use if name in own and own[name].notna().any()):
            sample = own[metric].dropna()
            rows["metrics"].append((policy.label, metric, *_mean_interval(sample), len(sample)))
    rows["settings"] = list(_settings_that_differ(policies))
    rows["notes"] = [(note,) for note in (*date_notes, *notes, *_replication_notes(values))]
    tables = {name: pd.DataFrame(rows[name], columns=_COLUMNS[name].split()) for name in rows}
    tables["policies"][VALUE] = base.price_cap
    return Comparison(**tables, currency=" or ".join(currencies))


def _baseline(policies: list[Policy], wanted: int | str) -> Policy:
    for position, policy in enumerate(policies):
        if wanted in (position, policy.label):
            return policy
    if isinstance(wanted, str):
        for policy in policies:
            if Path(wanted).resolve() == policy.folder.resolve():
                return policy
    labels = "; ".join(policy.label for policy in policies)
    raise InputError(f"the baseline {wanted!r} is none of those compared: {labels}")


def _problems(policy: Policy) -> Iterator[str]:
    for problem in policy.problems[:_PROBLEMS_NAMED]:
        yield f"{policy.label}: {problem.rstrip('.')}."
    if (more := len(policy.problems) - _PROBLEMS_NAMED) > 0:
        yield f"{policy.label}: {more} more of its runs failed or are unfinished."


def _equilibrium_notes(policy: Policy) -> Iterator[str]:
    ranges = (run.ranges.get("strategic_consumer_cost") for run in policy.replications.values())
    if wide := [ends for ends in ranges if ends and ends[1] - ends[0] > _NIL]:
        low, high = max(wide, key=lambda ends: ends[1] - ends[0])
        yield (
            f"{policy.label} has several equilibria, with consumers' cost from {low:,.2f} to "
            f"{high:,.2f}."
        )


def _welfare_notes(
    policies: list[Policy], base: Policy, values: dict[str, pd.DataFrame]
) -> Iterator[str]:
    if any(policy.price_cap != base.price_cap for policy in policies):
        yield (
            "The price caps differ. Welfare, the surpluses and all consumers' cost value load at "
            f"the baseline's, {base.price_cap:,g} a MWh."
        )
    reference = values[base.label]
    if other := [name for name, own in values.items() if _loads_differ("welfare", own, reference)]:
        yield f"{_some(other)}: the load is not the baseline's, so welfare cannot be compared."
    if blank := [name for name, own in values.items() if own["welfare"].isna().any()]:
        yield f"An earlier release kept too little of {_some(blank)} to put welfare on this scale."


def _some(labels: list[str]) -> str:
    more = len(labels) - _PROBLEMS_NAMED
    return "; ".join(labels[:_PROBLEMS_NAMED]) + (f" and {more} more" if more > 0 else "")


def _loads_differ(metric: str, own: pd.DataFrame, reference: pd.DataFrame) -> bool:
    """In any pair of replications, for a metric that values load."""
    if metric not in _LOAD_VALUED:
        return False
    after, before = (t[_LOAD_VALUED[metric]].sum(axis=1, skipna=False) for t in (own, reference))
    change = (after - before).fillna(own["load_mwh"] - reference["load_mwh"])
    return bool((change.abs() > _NIL + 1e-12 * reference["load_mwh"].max()).any())


def _dates_to_compare(policies: list[Policy]) -> tuple[dict[str, set[str]], list[str]]:
    """The days that all share, unless there are none or a sweep varies them on purpose."""
    own = {policy.label: policy.dates for policy in policies}
    shared = set.intersection(*own.values())
    if all(dates == shared for dates in own.values()):
        return own, []
    varied = any(
        key in p.varied for p in policies for key in ("simulation.start", "simulation.days")
    )
    if varied or not shared:
        return own, ["The runs cover different days. Each is totalled over its own."]
    span = f"{min(shared)} to {max(shared)}" if len(shared) > 1 else min(shared)
    note = (
        f"The runs cover different days. Only the {len(shared)} that all share ({span}) "
        f"{'are' if len(shared) > 1 else 'is'} compared, so totals differ from the runs' own."
    )
    return dict.fromkeys(own, shared), [note]


def _values(policy: Policy, dates: set[str], value_of_lost_load: float) -> pd.DataFrame:
    """Replication by metric."""
    rows = {
        number: run.metrics(dates, value_of_lost_load)
        for number, run in policy.replications.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").astype(float)


def _metrics_in(*tables: pd.DataFrame) -> list[str]:
    names = {name for table in tables for name in table.dropna(axis=1, how="all")}
    in_use = {name for table in tables for name in table.columns[(table.abs() > _NIL).any()]}
    names -= set(OPTIONAL) - in_use
    return sorted((n for n in names if n.partition(":")[0] in MEASURES), key=display_order)


def _mean_interval(sample: pd.Series) -> tuple[float, float, float]:
    """The mean and Student's interval for it. One value has no interval."""
    count, mean = len(sample), float(sample.mean())
    if count < 2:
        return mean, nan, nan
    half = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * sample.std(ddof=1)) / sqrt(count)
    return mean, mean - half, mean + half


def _policy_flags(
    policy: Policy, base: Policy, own: pd.DataFrame, reference: pd.DataFrame, other_days: bool
) -> list[str]:
    pairs = own.index.intersection(reference.index)
    both = pd.concat([own.loc[pairs], reference.loc[pairs]])
    holds = {
        "different_days": other_days,
        "relaxed": (both["relaxed_periods"] > 0).any(),
        "shed": (both["shed_mwh"] > _NIL).any(),
        "unproven": both["open_gap"].isna().any(),
        "incomplete": len(pairs) < max(policy.planned_replications, base.planned_replications),
        "different_seeds": any(
            policy.replications[r].seed != base.replications[r].seed for r in pairs
        ),
    }
    return [flag for flag in POLICY_FLAGS if holds[flag]]


def _differences(
    policy: Policy, base: Policy, own: pd.DataFrame, reference: pd.DataFrame, flags: list[str]
) -> Iterator[tuple[Any, ...]]:
    """Replications are paired by number: they share a seed, so chance largely cancels."""
    pairs = own.index.intersection(reference.index)
    metrics = _metrics_in(own, reference)
    open_gap = float((own["open_gap"] + reference["open_gap"]).loc[pairs].mean(skipna=False))
    load = max(float(reference["load_mwh"].mean()), _NIL)
    ownership = policy.agents != base.agents or _ownership(policy) != _ownership(base)
    converged = all(p.replications[r].converged for p in (policy, base) for r in pairs)
    for metric in metrics:
        after, before = (t.reindex(index=pairs, columns=[metric])[metric] for t in (own, reference))
        changes = (after - before).dropna()
        if len(changes):
            after, before = after[changes.index], before[changes.index]
        difference, low, high = _mean_interval(changes.where(changes.abs() > _NIL, 0.0))
        level = float(before.mean())
        marks = {
            "below_gap": _below_gap(
                metric, difference, float(reference["production_cost"].mean()), open_gap, load
            ),
            "not_significant": low <= 0 <= high and low < high,
            "ownership": ownership and ":" in metric,
            "different_loads": _loads_differ(metric, own, reference),
            "not_converged": not converged
            and metric.startswith(("strategic_", "epsilon", "deadweight")),
            "within_range": any(
                _overlap(metric, policy.replications[r], base.replications[r]) for r in pairs
            ),
        }
        yield (
            *(policy.label, metric, level, float(after.mean()), difference),
            100 * difference / abs(level) if abs(level) > _NIL else nan,
            *(low, high, len(changes)),
            " ".join([*flags, *(mark for mark, holds in marks.items() if holds)]),
        )


def _overlap(metric: str, one: Replication, other: Replication) -> bool:
    """Whether another choice among the equilibria found could undo or reverse the difference."""
    ranges = (run.ranges.get(metric, (nan, nan)) for run in (one, other))
    (low, high), (other_low, other_high) = ranges
    several = high - low > _NIL or other_high - other_low > _NIL
    return several and low <= other_high + _NIL and other_low <= high + _NIL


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
    keys = {key: _as_text(value) for key, value in policy.keys.items()}
    if keys.get("policy.merge") == "none":
        keys["policy.merge"] = ""
    return {k: v for k, v in keys.items() if v and k.endswith((".owner", "policy.merge"))}


def _as_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return value if isinstance(value, str) else "" if value is None else json.dumps(value)


def _settings_that_differ(policies: list[Policy]) -> Iterator[tuple[str, str, str, bool]]:
    varied = {key for policy in policies for key in policy.varied}
    defaults = Settings().flat()  # for keys that an earlier release did not have
    for key in dict.fromkeys(key for policy in policies for key in policy.keys):
        texts = [_as_text(policy.keys.get(key, defaults.get(key))) for policy in policies]
        if key != "description" and (key in varied or len(set(texts)) > 1):
            for policy, text in zip(policies, texts, strict=True):
                yield policy.label, key, text, key in policy.varied


def _replication_notes(values: dict[str, pd.DataFrame]) -> Iterator[str]:
    repeated = [table[_metrics_in(table)] for table in values.values() if len(table) > 1]
    if repeated and not any((table.max() - table.min() > _NIL).any() for table in repeated):
        yield (
            "Every replication gave the same result, so the intervals have no width: "
            "nothing random, such as forecast errors, outages or learning, had any effect."
        )
