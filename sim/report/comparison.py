"""The report of a sweep or a comparison."""

from collections.abc import Iterable, Iterator
from math import isnan

import numpy as np
import pandas as pd

from sim.compare import Comparison, compare, display
from sim.compare.comparison import NothingToCompareError
from sim.compare.measures import DOUBTS, MARKS, measure_of
from sim.compare.side_by_side import one_side
from sim.console import number
from sim.money import priced
from sim.report import about, charts
from sim.report.canvas import BLUE, GREY, ORANGE, PALE_BLUE, RED
from sim.report.page import Card, Cell, Figure, Page, Section, Table, counted, table
from sim.results.equilibrium_days import no_equilibrium_mark
from sim.results.stored import StoredResults

_POLICIES_ACROSS = 5
_POLICIES_TABULATED = 60
_AGENTS_DRAWN = 8
_TOPICS = {
    "Costs": (
        "consumer_cost",
        "total_consumer_cost",
        "operator_payment",
        "production_cost",
        "dso_cost",
        "genco_profit",
        "carbon_revenue",
        "welfare",
    ),
    "Prices and the grid": (
        *("mean_price", "price_spread", "congested_hours", "curtailed_mwh", "emissions_t"),
        *("shed_mwh", "relaxed_periods"),
    ),
    "Market power": (
        *("hhi", "lerner", "pivotal_hours", "max_gain", "epsilon", "strategic_consumer_cost"),
        "deadweight_loss",
    ),
}


def comparison_page(results: StoredResults) -> Page:
    unfinished = about.why_unfinished(results)
    if unfinished and (results.kind == "compare" or not results.has("summary")):
        return about.empty_page(results, "These results are unfinished.")
    try:
        comparison = (
            compare([results.path]) if results.kind == "sweep" else Comparison.read(results)
        )
    except NothingToCompareError:
        return about.empty_page(results, "No run of this sweep finished.", _failures(results))
    cautions = [*display.cautions(comparison), *about.input_warnings(results)]
    warnings = _warnings(results)
    if warnings:
        cautions.append("Some runs gave warnings, listed under Failures and warnings.")
    headline, *verdict = *_verdict(comparison), *_truthful_verdict(comparison)
    policies = comparison.policies
    subtitle = (
        counted(len(policies), "policy", "policies"),
        about.span(policies["first_day"].min(), policies["last_day"].max()),
        counted(policies["replications"].max(), "replication"),
        *(about.scenarios_of(results.description) if _same_scenarios(results) else ()),
    )
    return Page(
        "sweep" if results.kind == "sweep" else "comparison",
        about.title_of(results),
        " · ".join(subtitle),
        f"This sweep is unfinished. {headline}" if unfinished else headline,
        "bad" if unfinished else "neutral",
        [*unfinished, *verdict],
        cautions,
        list(_cards(comparison)),
        [
            _side_by_side_section(comparison),
            Section("Differences", list(_tables(comparison)), _how_to_read(comparison)),
            *_chart_sections(comparison),
            Section("Policies", [_policy_table(comparison), _settings_table(comparison)]),
            Section("Failures and warnings", [_failures(results), warnings]),
            about.about_section(results, about.glossary(comparison.metrics["metric"])),
        ],
    )


def _same_scenarios(results: StoredResults) -> bool:
    task = results.description["task"]
    return results.kind == "sweep" and "uncertainty.scenarios" not in task["vary"]


def _verdict(comparison: Comparison) -> Iterator[str]:
    differences, base = comparison.differences, comparison.baseline
    where = ""
    if len(comparison.side_by_side) and _all_side_by_side(comparison):
        differences, where = one_side(comparison.side_by_side, "equilibrium"), " at equilibrium"
    bills = differences[differences["metric"] == "consumer_cost"].dropna(subset="difference")
    if bills.empty:
        yield f"There is nothing to compare {base} with, so its own figures are shown."
        return
    firm = bills[[not DOUBTS & set(flags.split()) for flags in bills["flags"]]]
    firm = firm[firm["difference"] != 0]
    if firm.empty:
        yield f"No policy is shown to change consumers' cost{where} from that of {base}."
    else:
        yield _sentence(firm.loc[firm["difference"].abs().idxmax()], f"{where} than under {base}")
    for metric in ("consumer_cost", "production_cost"):
        changes = differences.loc[differences["metric"] == metric, "difference"].dropna()
        span = _span(changes)
        if span.startswith("between") or metric != "consumer_cost" or firm.empty:
            yield f"{measure_of(metric).label} changes by {span}{where}."


def _all_side_by_side(comparison: Comparison) -> bool:
    return comparison.side_by_side["policy"].nunique() == len(comparison.policies) - 1


def _truthful_verdict(comparison: Comparison) -> Iterator[str]:
    rows = one_side(comparison.side_by_side, "truthful")
    if len(changes := rows.loc[rows["metric"] == "consumer_cost", "difference"]):
        yield f"With truthful offers, consumers' cost changes by {_span(changes)}."
    yield from display.reversals(comparison)


def _span(changes: pd.Series) -> str:
    ends = dict.fromkeys(
        "+" * int(end > 0) + about.dollars(end) for end in (changes.min(), changes.max())
    )
    return "between " * (len(ends) > 1) + " and ".join(ends)


def _side_by_side_section(comparison: Comparison) -> Section:
    entries, base = display.side_by_side(comparison), comparison.baseline
    key, names = display.short_names(comparison)

    def rows(metrics: Iterable[str]) -> Iterator[tuple[Cell | str, ...]]:
        for metric in metrics:
            for policy, own in entries[metric].items():
                if policy == base:
                    cells = (Cell(e.value, e.interval, e.marks) for e in own)
                    yield measure_of(metric).title, f"{names[base]} (baseline)", *cells
                else:
                    yield "", names[policy], *map(_difference_cell, own)

    header = ("Figure", key or "Policy", *display.CONDUCTS)
    main = [metric for metric in entries if metric in display.MAIN_METRICS]
    rest = [metric for metric in entries if metric not in main]
    caption = _marks_caption(comparison)
    blocks = [
        *(_side_by_side_chart(comparison, metric) for metric in main[:2]),
        table("The main figures", header, rows(main), "ll", caption, folded=False),
        table("All other figures", header, rows(rest), "ll", caption, folded=True),
    ]
    return Section("With truthful offers and at equilibrium", blocks, display.CONDUCTS_EXPLAINED)


def _side_by_side_chart(comparison: Comparison, metric: str) -> Figure:
    rows, measure = comparison.side_by_side, measure_of(metric)
    _, names = display.short_names(comparison)
    values, groups = {}, []
    for row in rows[rows["metric"] == metric].itertuples():
        name = _values_only(names[row.policy])
        doubted = DOUBTS & set(row.equilibrium_flags.split())
        values[row.policy, f"{name}, truthful"] = row.truthful_difference
        values[row.policy, f"{name}, equilibrium"] = row.equilibrium_difference
        groups += [
            ("Truthful offers", PALE_BLUE),
            ("At equilibrium, not shown to be real", GREY) if doubted else ("At equilibrium", BLUE),
        ]
    return charts.bars(
        f"{measure.label}, side by side",
        "Difference from the baseline under the same conduct.",
        pd.Series(values).droplevel(0),
        measure.unit,
        groups=groups,
        name_length=30,
    )


def _marks_caption(comparison: Comparison) -> str:
    return " ".join(f"{mark}: {meaning}." for mark, meaning in display.marks_used(comparison))


def _sentence(row: pd.Series, against: str) -> str:
    change = (
        f"{about.dollars(abs(row['difference']))} {'more' if row['difference'] > 0 else 'less'}"
    )
    details = [] if isnan(row["percent"]) else [f"{abs(row['percent']):.2g} %"]
    if not isnan(row["ci_high"]):
        details.append(f"± {about.dollars(row['ci_high'] - row['difference'])}")
    if "relaxed" in row["flags"].split():
        details.append("resting on relaxed periods")
    if "shed" in row["flags"].split():
        details.append("with load shed")
    if "no_equilibrium" in row["flags"].split():
        details.append("including days with no equilibrium")
    aside = f" ({'; '.join(details)})" if details else ""
    return f"Under {row['policy']}, consumers pay {change}{against}{aside}."


def _cards(comparison: Comparison) -> Iterator[Card]:
    means = comparison.metrics.set_index(["policy", "metric"])["mean"][comparison.baseline]
    mark = no_equilibrium_mark(means.get("no_equilibrium_days", 0))
    for metric in ("consumer_cost", "production_cost", "mean_price", "congested_hours"):
        if metric in means:
            yield about.card(metric, means[metric], f"in the baseline{mark and f', which {mark}'}")


def _how_to_read(comparison: Comparison) -> str:
    text = (
        f"The baseline is {comparison.baseline}. Each difference has its policy's own value below."
    )
    if comparison.policies["replications"].max() > 1:
        text += (
            " Figures are means over replications, and ± is the 95 % confidence interval. For a "
            "difference it pairs the replications that share a seed."
        )
    return text


def _tables(comparison: Comparison) -> Iterator[Table | None]:
    entries, base = display.entries(comparison), comparison.baseline
    key, names = display.short_names(comparison)
    others = [label for label in names if label != base]
    shown = others[:_POLICIES_TABULATED]
    caption = _marks_caption(comparison)
    if len(shown) < len(others):
        caption += f" Of {len(others):,} policies the first {len(shown)} are tabulated here."
    for first in range(0, max(len(shown), 1), _POLICIES_ACROSS):
        group = shown[first : first + _POLICIES_ACROSS]
        rows = (
            (
                Cell(measure_of(metric).title),
                Cell(row[base].value, row[base].interval, row[base].marks),
                *(_difference_cell(row[policy]) for policy in group),
            )
            for metric, row in entries.items()
        )
        header = (key or "Figure", f"{names[base]} (baseline)", *(names[p] for p in group))
        title = f"{names[group[0]]} to {names[group[-1]]}" if first else "Against the baseline"
        yield table(title, header, rows, caption=caption.strip(), folded=first > _POLICIES_ACROSS)


def _difference_cell(entry: display.Entry) -> Cell:
    if entry.difference == "0" and not entry.marks:
        return Cell("0")
    detail = f"{entry.value} ({entry.percent})" if entry.percent else entry.value
    text = f"{entry.difference} {entry.interval}".strip()
    return Cell(text, "" if detail == "n/a" else detail, entry.marks * (entry.difference != "n/a"))


def _chart_sections(comparison: Comparison) -> Iterator[Section]:
    differences = comparison.differences
    moved = differences["difference"].astype(float).abs().groupby(differences["metric"]).max()
    moved = moved[moved > 0]
    profits = moved[[metric.startswith("profit:") for metric in moved.index]]
    topics = _TOPICS | {"Profit by agent": tuple(sorted(profits.nlargest(_AGENTS_DRAWN).index))}
    axis = _numeric_axis(comparison)
    for topic, metrics in topics.items():
        figures = [
            _bar_chart(comparison, metric) if axis is None else _curve(comparison, metric, axis)
            for metric in metrics
            if metric in moved
        ]
        yield Section(topic, figures)


def _numeric_axis(comparison: Comparison) -> pd.DataFrame | None:
    """By policy: `x`, from the varied key with most numbers, and the `series` of the others."""
    settings = comparison.settings[comparison.settings["varied"].astype(bool)]
    values = settings.pivot(index="policy", columns="key", values="value")
    numbers = values.apply(pd.to_numeric, errors="coerce").astype(float)
    numbers = numbers.loc[:, np.isfinite(numbers).all() & (numbers.nunique() > 2)]
    if numbers.empty or len(values) < len(comparison.policies):
        return None
    key = numbers.nunique().idxmax()
    rest = values.drop(columns=key).to_dict("index")
    series = [", ".join(f"{k}={v}" for k, v in rest.get(p, {}).items()) for p in values.index]
    axis = pd.DataFrame({"x": numbers[key], "series": series, "key": key})
    return None if axis.duplicated().any() else axis


def _interval_note(rows: pd.DataFrame) -> str:
    return " Whiskers are 95 % confidence intervals." if rows["ci_low"].notna().any() else ""


def _curve(comparison: Comparison, metric: str, axis: pd.DataFrame) -> Figure:
    differences = comparison.differences
    rows = axis.join(differences[differences["metric"] == metric].set_index("policy"))
    rows.loc[comparison.baseline, "difference"] = 0.0
    change, low, high = (
        rows.pivot(index="x", columns="series", values=name)
        for name in ("difference", "ci_low", "ci_high")
    )
    measure = measure_of(metric)
    caption = f"Difference from the baseline.{_interval_note(rows)}{_ownership_note(rows)}"
    key = axis["key"].iloc[0]
    return charts.lines(
        measure.label, caption, change, measure.unit, x_label=key, errors=(low, high)
    )


def _ownership_note(rows: pd.DataFrame) -> str:
    flagged = any("ownership" in flags.split() for flags in rows["flags"].dropna())
    return f" In some, {MARKS['ownership'][1]}." if flagged else ""


def _bar_chart(comparison: Comparison, metric: str) -> Figure:
    rows = comparison.differences[comparison.differences["metric"] == metric]
    _, names = display.short_names(comparison)
    measure = measure_of(metric)
    return charts.bars(
        measure.label,
        f"Difference from the baseline.{_interval_note(rows)}{_ownership_note(rows)}",
        rows["difference"].set_axis([_values_only(names[policy]) for policy in rows["policy"]]),
        measure.unit,
        interval=(rows["ci_low"], rows["ci_high"]),
        groups=[_look(set(flags.split())) for flags in rows["flags"]],
    )


def _values_only(label: str) -> str:
    """A grid's keys are the same in every label, and would crowd out the values."""
    return ", ".join(part.partition("=")[2] or part for part in label.split(", "))


def _look(flags: set[str]) -> tuple[str, str]:
    if flags & DOUBTS:
        return "Not shown to be a real difference", GREY
    if "no_equilibrium" in flags:
        return "Includes days with no equilibrium", RED
    if flags & {"relaxed", "shed"}:
        return "Rests on relaxed periods or shed load", ORANGE
    return "Not flagged", BLUE


def _policy_table(comparison: Comparison) -> Table | None:
    rows = (
        (
            row.policy,
            about.span(row.first_day, row.last_day),
            *(str(row.days), str(row.replications), number(row.open_gap)),
            ", ".join(["baseline"] * row.baseline + row.flags.split()).replace("_", " "),
        )
        for row in comparison.policies.itertuples()
    )
    header = ("Policy", "Dates", "Days", "Replications", priced("Solver's gap ($)"), "Flags")
    caption = "The gap is the payment less its proven lower bound, over the days compared."
    return table("What was compared", header, rows, "llrrrl", caption)


def _settings_table(comparison: Comparison) -> Table | None:
    settings = comparison.settings
    if settings["varied"].all():  # the labels say it all
        return None
    rows = ((row.key, row.policy, row.value or "(not set)") for row in settings.itertuples())
    caption = "Differences in the scenarios' own tables are not listed."
    return table("Settings that differ", ("Key", "Policy", "Value"), rows, "llw", caption)


def _failures(results: StoredResults) -> Table | None:
    if results.kind != "sweep" or not results.description.get("runs"):
        return None
    summary = results.table("summary", "run policy seed status error")
    rows = (
        (str(run.run), run.policy, str(run.seed), Cell(run.status, tone="bad"), run.error)
        for run in summary[summary["status"].isin(["failed", "unfinished"])].itertuples()
    )
    header = ("Run", "Policy", "Seed", "Status", "Cause")
    return table("Runs that are left out", header, rows, "llrlw")


def _warnings(results: StoredResults) -> Table | None:
    if results.kind != "sweep":
        return None
    labels = {run["run"]: run["policy"] for run in results.description["runs"]}
    warnings = results.table("warnings", "run date message")
    rows = (
        (str(row.run), labels.get(row.run, ""), row.date, row.message)
        for row in warnings.drop_duplicates(["run", "date", "message"]).itertuples()
    )
    return table("Warnings", ("Run", "Policy", "Day", "Warning"), rows, "lllw")
