"""A comparison in words and cells, for the terminal and the report alike."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import isnan
from typing import Any

from sim.compare.comparison import Comparison
from sim.compare.measures import MARKS, POLICY_FLAGS, agent_of, display_order, measure_of
from sim.console import console, foremost, number, print_table, warn
from sim.money import in_currency, priced

CONDUCTS = ("Truthful offers", "At equilibrium", "As drawn")
CONDUCTS_EXPLAINED = (
    "At equilibrium is the expectation over the agents' mixed strategies. As drawn is what the "
    "offers that they drew led to."
)
MAIN_METRICS = ("consumer_cost", "genco_profit", "welfare")

_POLICIES_PRINTED = 24
_POLICIES_NAMED = 6
_LABEL_WIDTH, _COLUMN_WIDTH, _INTERVAL_WIDTH = 40, 17, 12


@dataclass(frozen=True)
class Entry:
    """One metric of one policy, as text. The baseline has a value and its interval only."""

    value: str = "n/a"
    difference: str = "n/a"
    percent: str = ""
    interval: str = ""
    marks: str = ""


def entries(comparison: Comparison) -> dict[str, dict[str, Entry]]:
    """By metric, then policy. An agent that a policy lacks has no figure, rather than zero."""
    names = sorted(set(comparison.metrics["metric"]), key=display_order)
    table = {name: dict.fromkeys(comparison.policies["policy"], Entry()) for name in names}
    levels = comparison.metrics[comparison.metrics["policy"] == comparison.baseline]
    for row in levels.itertuples():
        decimals = measure_of(row.metric).decimals
        interval = _plus_minus(row.ci_high - row.mean, decimals)
        table[row.metric][row.policy] = Entry(
            number(row.mean, decimals), interval=interval, marks=_letters(row.flags)
        )
    for row in comparison.differences.itertuples():
        table[row.metric][row.policy] = _entry(row._asdict())
    return table


def _entry(row: Mapping[str, Any], prefix: str = "") -> Entry:
    value, difference, percent, high, flags = (
        row[prefix + name] for name in ("value", "difference", "percent", "ci_high", "flags")
    )
    decimals = measure_of(row["metric"]).decimals
    return Entry(
        number(value, decimals),
        signed(difference, decimals),
        "" if isnan(percent) or not difference else f"{signed(percent, 2)} %",
        _plus_minus(high - difference, decimals),
        _letters(flags),
    )


def _letters(flags: str) -> str:
    return "".join(MARKS[flag][0] for flag in flags.split() if flag in MARKS)


def side_by_side(comparison: Comparison) -> dict[str, dict[str, list[Entry]]]:
    """By metric, then policy: an entry for each of CONDUCTS. The baseline comes first."""
    drawn, base = entries(comparison), comparison.baseline
    table: dict[str, dict[str, list[Entry]]] = {}
    for row in comparison.side_by_side.to_dict("records"):
        metric, decimals = row["metric"], measure_of(row["metric"]).decimals
        as_drawn = drawn.get(metric, defaultdict(Entry))
        levels = [
            Entry(number(row["truthful_baseline"], decimals)),
            Entry(number(row["equilibrium_baseline"], decimals), marks=as_drawn[base].marks),
            as_drawn[base],
        ]
        own = [_entry(row, "truthful_"), _entry(row, "equilibrium_"), as_drawn[row["policy"]]]
        table.setdefault(metric, {base: levels})[row["policy"]] = own
    return table


def reversals(comparison: Comparison) -> Iterator[str]:
    """Where the firms' answer turns a policy's effect on consumers round."""
    rows = comparison.side_by_side
    for row in rows[(rows["metric"] == "consumer_cost") & rows["reversed"]].itertuples():
        first, then = ("less", "more") if row.truthful_difference < 0 else ("more", "less")
        yield (
            f"Under {row.policy}, consumers pay {first} than in the baseline with truthful "
            f"offers, and {then} at equilibrium."
        )


def signed(value: float, decimals: int = 2) -> str:
    return "n/a" if isnan(value) else f"{value:+,.{decimals}f}" if value else "0"


def _plus_minus(half_width: float, decimals: int) -> str:
    return "" if isnan(half_width) else f"± {number(half_width, decimals)}"


def short_names(comparison: Comparison) -> tuple[str, dict[str, str]]:
    """Where labels are all `key=value` for one key: that key, and the values as names."""
    labels = list(comparison.policies["policy"])
    keys = set(comparison.settings.loc[comparison.settings["varied"].astype(bool), "key"])
    if len(keys) == 1 and all(label.startswith(f"{(key := min(keys))}=") for label in labels):
        return key, {label: label.removeprefix(f"{key}=") or "(blank)" for label in labels}
    return "", {label: label for label in labels}


def cautions(comparison: Comparison) -> Iterator[str]:
    """What holds for whole policies, each reason once."""
    yield from comparison.notes["message"]
    for flag, reason in POLICY_FLAGS.items():
        flagged = [
            row.policy for row in comparison.policies.itertuples() if flag in row.flags.split()
        ]
        if flagged:
            more = len(flagged) - _POLICIES_NAMED
            named = "; ".join(flagged[:_POLICIES_NAMED]) + (f" and {more} more" if more > 0 else "")
            yield f"{named} against the baseline: {reason}."


def marks_used(comparison: Comparison) -> list[tuple[str, str]]:
    columns = [table["flags"] for table in (comparison.differences, comparison.metrics)]
    columns += [comparison.side_by_side[f"{side}_flags"] for side in ("truthful", "equilibrium")]
    used = {flag for column in columns for flags in column for flag in flags.split()}
    return [MARKS[flag] for flag in MARKS if flag in used]


def print_comparison(comparison: Comparison) -> None:
    with in_currency(comparison.currency):
        _print_tables(comparison)


def _minor_agents(comparison: Comparison) -> set[str]:
    """Of many agents, those whose figures differ least between the policies."""
    sizes = dict.fromkeys(filter(None, map(agent_of, comparison.metrics["metric"])), 0.0)
    for row in comparison.differences.itertuples():
        if (agent := agent_of(row.metric)) in sizes:
            sizes[agent] = max(sizes[agent], abs(row.difference))  # which passes over NaN
    return sizes.keys() - foremost(sizes)


def _print_tables(comparison: Comparison) -> None:
    base, hidden = comparison.baseline, _minor_agents(comparison)
    table = {m: row for m, row in entries(comparison).items() if agent_of(m) not in hidden}
    key, names = short_names(comparison)
    others = [label for label in names if label != base]
    gaps = dict(zip(comparison.policies["policy"], comparison.policies["open_gap"], strict=True))
    replicated = comparison.policies["replications"].max() > 1
    width = _COLUMN_WIDTH + _INTERVAL_WIDTH * replicated
    across = max((console.width - _LABEL_WIDTH) // width - 1, 1) if console.is_terminal else 6
    shown = others[:_POLICIES_PRINTED]
    for first in range(0, max(len(shown), 1), across):
        group = shown[first : first + across]
        rows = [
            [measure_of(metric).title, _level(row[base]), *(_change(row[p]) for p in group)]
            for metric, row in table.items()
        ]
        rows.append(
            [priced("Solver's gap, each its own ($)"), *(number(gaps[p]) for p in (base, *group))]
        )
        header = [key or "Metric", *(names[p].replace(", ", "\n") for p in (base, *group))]
        header[1] += " (baseline)" if others else ""
        if len(others) == 1:  # there is room for the policy's own values
            values = [row[group[0]].value for row in table.values()]
            header.append("Difference")
            for row, value in zip(rows, values, strict=False):
                row.insert(2, value)
        print_table(f"Differences from {base}" if others else base, header, rows)
    if len(others) > len(shown):
        console.print(f"{len(others) - len(shown)} more policies are left out: see the tables.")
    if hidden:
        console.print(f"{len(hidden)} more agents are left out: see the tables.")
    _print_side_by_side(comparison, shown)
    if replicated:
        console.print(
            "± is the 95 % confidence interval over replications, paired for differences."
        )
    for letter, meaning in marks_used(comparison):
        console.print(f"[{letter}] {meaning}")
    for caution in cautions(comparison):
        warn(caution)


def _print_side_by_side(comparison: Comparison, shown: list[str]) -> None:
    if not (table := side_by_side(comparison)):
        return
    base, (key, names) = comparison.baseline, short_names(comparison)
    for metric in (name for name in MAIN_METRICS if name in table):
        rows = [(f"{names[base]} (baseline)", *map(_level, table[metric][base]))]
        rows += [(names[p], *map(_change, table[metric][p])) for p in shown if p in table[metric]]
        print_table(measure_of(metric).title, (key or "Policy", *CONDUCTS), rows)
    console.print(CONDUCTS_EXPLAINED)
    for sentence in reversals(comparison):
        console.print(sentence)


def _level(entry: Entry) -> str:
    return f"{f'[{entry.marks}]' if entry.marks else ''} {entry.value} {entry.interval}".strip()


def _change(entry: Entry) -> str:
    if entry.difference == "n/a" and entry.value != "n/a":
        return f"(is {entry.value})"
    marks = f"[{entry.marks}]" if entry.marks and entry.difference != "n/a" else ""
    return " ".join(filter(None, (marks, entry.difference, entry.interval)))
