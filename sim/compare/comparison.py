"""Runs and sweeps compared with a baseline, as tables and notes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios import InputError
from scenarios.schema.settings import Settings
from sim.compare import side_by_side
from sim.compare.differences import COLUMNS as DIFFERENCES
from sim.compare.differences import (
    NIL,
    as_text,
    differences,
    lacks_equilibrium,
    loads_differ,
    mean_interval,
    metrics_in,
    policy_flags,
    totals_of,
)
from sim.compare.policies import Policy, read_policies
from sim.results.csv_tables import read_table
from sim.results.equilibrium_days import CARRIED_CAUTION, no_equilibrium_caution
from sim.results.stored import StoredResults
from sim.results.welfare_scale import VALUE

_PROBLEMS_NAMED = 3

_COLUMNS = {
    "policies": "policy baseline replications days first_day last_day open_gap flags",
    "settings": "policy key value varied",
    "metrics": "policy metric mean ci_low ci_high replications flags",
    "differences": DIFFERENCES,
    "side_by_side": side_by_side.COLUMNS,
    "notes": "message",
}
_TEXT = {"first_day", "last_day", "flags", "key", "metric", "truthful_flags", "equilibrium_flags"}
# What the comparisons of earlier releases lack.
_ADDED: dict[str, dict[str, Any]] = {
    "metrics": {"flags": ""},
    "differences": {"draw_margin": 0.0, "epsilon_margin": 0.0},
}


@dataclass(frozen=True)
class Comparison:
    """Each DataFrame is a table of `gridgame compare --out`."""

    policies: pd.DataFrame
    settings: pd.DataFrame
    metrics: pd.DataFrame
    differences: pd.DataFrame
    notes: pd.DataFrame
    currency: str = "$"
    side_by_side: pd.DataFrame = field(default_factory=side_by_side.no_rows)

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
            if name == "side_by_side" and not results.has(name):
                continue
            present = set(read_table(results.path, name, nrows=0))
            added = {c: value for c, value in _ADDED.get(name, {}).items() if c not in present}
            needed = [column for column in columns.split() if column not in added]
            text = _TEXT & set(needed) | ({"value"} if name == "settings" else set())
            tables[name] = results.table(name, " ".join(needed), " ".join(text)).assign(**added)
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
    values = {p.label: totals_of(p, dates[p.label], base.price_cap) for p in policies}
    notes += _welfare_notes(policies, base, values)
    notes += _play_notes(policies, base, dates)
    rows: dict[str, list[Any]] = {name: [] for name in _COLUMNS}
    in_use = metrics_in(*values.values())
    for policy in policies:
        own, days = values[policy.label], dates[policy.label]
        flags, runs = [], policy.replications.values()
        if policy is not base:
            flags = policy_flags(policy, base, own, values[base.label], days != dates[base.label])
            rows["differences"] += differences(policy, base, own, values[base.label], flags, dates)
            rows["side_by_side"] += side_by_side.rows(policy, base, dates)
        if lacks_equilibrium(runs, days, "consumer_cost"):
            flags = [*flags, "no_equilibrium"]
        about = (len(own), len(days), min(days), max(days), own["open_gap"].mean(skipna=False))
        rows["policies"].append((policy.label, policy is base, *about, " ".join(flags)))
        for metric in (name for name in in_use if name in own and own[name].notna().any()):
            sample = own[metric].dropna()
            flag = "no_equilibrium" * lacks_equilibrium(runs, days, metric)
            rows["metrics"].append(
                (policy.label, metric, *mean_interval(sample), len(sample), flag)
            )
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
    if wide := [ends for ends in ranges if ends and ends[1] - ends[0] > NIL]:
        low, high = max(wide, key=lambda ends: ends[1] - ends[0])
        yield (
            f"{policy.label} has several equilibria, with consumers' cost from {low:,.2f} to "
            f"{high:,.2f}."
        )


def _play_notes(policies: list[Policy], base: Policy, dates: dict[str, set[str]]) -> Iterator[str]:
    played = {
        policy.label: [
            r.played.on(dates[policy.label]) for r in policy.replications.values() if r.played
        ]
        for policy in policies
        if policy.is_at_equilibrium
    }
    for label, runs in played.items():
        if missed := sorted({date for days in runs for date in days.without_equilibrium}):
            yield f"{label}: {no_equilibrium_caution(missed)}"
    if any(days.is_carried for runs in played.values() for days in runs):
        yield CARRIED_CAUTION
    if len(played) > 1 and base.label not in played:
        yield (
            "To see the differences with truthful offers and at equilibrium side by side, compare "
            "with a baseline that is at equilibrium too."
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
    if other := [name for name, own in values.items() if loads_differ("welfare", own, reference)]:
        yield f"{_some(other)}: the load is not the baseline's, so welfare cannot be compared."
    if blank := [name for name, own in values.items() if own["welfare"].isna().any()]:
        yield f"An earlier release kept too little of {_some(blank)} to put welfare on this scale."


def _some(labels: list[str]) -> str:
    more = len(labels) - _PROBLEMS_NAMED
    return "; ".join(labels[:_PROBLEMS_NAMED]) + (f" and {more} more" if more > 0 else "")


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


def _settings_that_differ(policies: list[Policy]) -> Iterator[tuple[str, str, str, bool]]:
    varied = {key for policy in policies for key in policy.varied}
    defaults = Settings().flat()  # for keys that an earlier release did not have
    for key in dict.fromkeys(key for policy in policies for key in policy.keys):
        texts = [as_text(policy.keys.get(key, defaults.get(key))) for policy in policies]
        if key != "description" and (key in varied or len(set(texts)) > 1):
            for policy, text in zip(policies, texts, strict=True):
                yield policy.label, key, text, key in policy.varied


def _replication_notes(values: dict[str, pd.DataFrame]) -> Iterator[str]:
    repeated = [table[metrics_in(table)] for table in values.values() if len(table) > 1]
    if repeated and not any((table.max() - table.min() > NIL).any() for table in repeated):
        yield (
            "Every replication gave the same result, so the intervals have no width: "
            "nothing random, such as forecast errors, outages or learning, had any effect."
        )
