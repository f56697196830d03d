"""The report of a backtest: a run's prices beside those observed, and beside two baselines."""

from collections.abc import Mapping
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from sim.console import number
from sim.money import priced
from sim.report import about, charts
from sim.report.canvas import BLUE, GREY, canvas, number_ticks
from sim.report.halves import drawn
from sim.report.page import Card, Figure, Page, Picture, Section, Table, counted, on_demand, table
from sim.results.stored import StoredResults

_VERSION = 1
_UNIT = "$/MWh"
_SERIES = {"observed": "Observed", "simulated": "This run"}
_BASELINES = {"yesterday": "Yesterday's price", "residual_load": "A line on residual load"}
_PARTS = {"held_out": "Held out", "fitted": "Fitted", "all": "All"}
_HOURLY_DAYS = 31  # a longer run is drawn by its daily means
_NO_EVIDENCE = (
    "A fitted markup is no evidence of market power. Very different values fit about equally "
    "well, and they take up whatever the model lacks, such as outages, start-up costs and trade."
)


def backtest_page(results: StoredResults) -> Page:
    if about.why_unfinished(results):
        return about.empty_page(results, "This backtest has no score yet.")
    summary = results.summary("backtest.json", _VERSION)
    rows = results.table("backtest", " ".join([*_SERIES, *_BASELINES]), "time part")
    rows = rows.set_index("time")
    is_split = bool(summary["values"] and summary["held_out"]["periods"])
    part = "held_out" if is_split else "all"
    judged = rows[rows["part"] == part] if is_split else rows
    own, days = summary[part], "the held-out days" if is_split else "all days"
    cautions = [_sentence(text, summary["observed"]["file"]) for text in summary["warnings"]]
    if count := len(results.table("warnings", "date")):
        cautions.append(f"The run has {counted(count, 'warning')}: see tables/warnings.csv.")
    cautions += about.input_warnings(results)
    subtitle = (
        about.rule_of(results.description),
        about.span(rows.index[0][:10], rows.index[-1][:10]),
        f"against {summary['observed']['column']} in {summary['observed']['file']}",
    )
    return Page(
        "backtest",
        about.title_of(results),
        " · ".join(subtitle),
        f"On {days}, the mean absolute error is {_price(own['mae'])}.",
        "caution" if cautions else "neutral",
        _verdict(summary, judged, days),
        cautions,
        [
            Card("Mean absolute error", _price(own["mae"]), days),
            Card("Root mean square error", _price(own["rmse"]), days),
            Card("Bias", _price(own["bias"]), "this run less observed"),
            Card("Correlation", _figure(own["correlation"], 3), days),
            Card(
                "Missing observations",
                f"{summary['all']['missing']:,}",
                f"of {len(rows):,} periods",
            ),
        ],
        drawn(
            [
                lambda: Section("Scores", [_scores(summary, is_split)]),
                lambda: Section("Prices", [*_over_time(rows, judged), *_spread(judged, days)]),
                lambda: Section("Errors", _errors(judged, days)),
                lambda: _fit_section(results, summary),
                lambda: about.about_section(results),
            ]
        ),
    )


def _figure(value: float | None, decimals: int = 2) -> str:
    return number(nan if value is None else value, decimals)


def _price(value: float | None) -> str:
    return f"{_figure(value)} {priced(_UNIT)}"


def _verdict(summary: Mapping[str, Any], judged: pd.DataFrame, days: str) -> list[str]:
    sentences = []
    for name, label in _BASELINES.items():
        both = judged.dropna(subset=["observed", name])
        if len(both):
            ours, theirs = ((both[c] - both["observed"]).abs().mean() for c in ("simulated", name))
            verb = (
                "worse than" if theirs > ours else "better than" if theirs < ours else "as well as"
            )
            sentences.append(f"{label} does {verb} this run, with an error of {_price(theirs)}.")
    place = f"at bus {summary['bus']}" if summary["bus"] else "weighted by each bus's load"
    verdict = [" ".join(sentences), f"The prices are those of a verified run, {place}."]
    if summary["values"]:
        seen = "on the other days" if days != "all days" else "on these same days"
        verdict.append(f"{counted(len(summary['values']), 'number')} fitted {seen}. {_NO_EVIDENCE}")
    return list(filter(None, verdict))


def _scores(summary: Mapping[str, Any], is_split: bool) -> Table | None:
    models = {"This run": summary} | {v: summary["baselines"][k] for k, v in _BASELINES.items()}
    rows = (
        (
            model,
            _PARTS[part],
            f"{scores[part]['periods']:,}",
            *(_figure(scores[part][figure]) for figure in ("mae", "rmse", "bias")),
            _figure(scores[part]["correlation"], 3),
        )
        for part in (_PARTS if is_split else ["all"])
        for model, scores in models.items()
    )
    caption = (
        f"Errors are in {priced(_UNIT)}. Yesterday's price is the one observed at the same time a "
        "day before, so it knows more than the run does. The line is fitted to load less free "
        "renewable output, on the days that are not held out."
    )
    header = ("Model", "Days", "Periods", "MAE", "RMSE", "Bias", "Correlation")
    return table("This run and two naive baselines", header, rows, "ll", caption)


def _over_time(rows: pd.DataFrame, judged: pd.DataFrame) -> list[Figure]:
    series, days = rows[list(_SERIES)].rename(columns=_SERIES), rows.index.str[:10]
    whole, caption = series, "Every period of the run."
    if days.nunique() > _HOURLY_DAYS:
        whole = series.where(rows["observed"].notna(), axis=0).groupby(days).mean()
        caption = "Each day's mean, over the periods that were observed."
    figures = [charts.lines("Prices over time", caption, whole, _UNIT)]
    if days.nunique() > 7:
        errors = (judged["simulated"] - judged["observed"]).abs().dropna()
        weeks = errors.groupby(pd.to_datetime(errors.index.str[:10]).to_period("W")).mean()
        middling = weeks.sort_values().index[len(weeks) // 2]
        week = series[pd.to_datetime(days).to_period("W") == middling]
        caption = "Of the weeks that are scored above, the one with the median error."
        figures.append(charts.lines("A typical week", caption, week, _UNIT))
    return figures


def _spread(judged: pd.DataFrame, days: str) -> list[Figure]:
    known = judged.dropna(subset=["observed"])
    curves = pd.DataFrame(
        {label: np.sort(known[name].to_numpy())[::-1] for name, label in _SERIES.items()},
        index=100 * (np.arange(len(known)) + 0.5) / len(known),
    )
    caption = f"Each series from its highest price to its lowest, on {days}."
    duration = charts.lines("Duration curves", caption, curves, _UNIT, x_label="% of periods")
    caption = f"A dot for each period of {days}. On the dashed line the two agree."
    return [duration, _scatter("This run against the observed prices", caption, known)]


@on_demand
def _scatter(caption: str, known: pd.DataFrame) -> Picture:
    with canvas() as drawing:
        axes, size = drawing.axes, 14 if len(known) < 500 else 5
        axes.scatter(
            known["observed"], known["simulated"], size, BLUE, alpha=0.4, lw=0, rasterized=True
        )
        middle = known["observed"].median()
        axes.axline((middle, middle), slope=1, color=GREY, linestyle="--", linewidth=1.1)
        axes.set(xlabel=f"Observed, {priced(_UNIT)}", ylabel=f"This run, {priced(_UNIT)}")
        number_ticks(axes.xaxis)
        number_ticks(axes.yaxis)
        return Picture(caption, drawing.image())


def _errors(judged: pd.DataFrame, days: str) -> list[Figure]:
    errors = judged[["simulated", *_BASELINES]].sub(judged["observed"], axis=0)
    figures = errors.abs().rename(columns={"simulated": "This run", **_BASELINES})
    figures["This run's bias"] = errors["simulated"]
    caption = f"The mean absolute error on {days}, and the run's mean error."
    return [
        charts.lines(
            f"Error by {label.lower()}",
            caption,
            figures.groupby(judged.index.str[digits].astype(int)).mean(),
            _UNIT,
            x_label=label,
            whole_x=True,
        )
        for label, digits in (("Hour", slice(11, 13)), ("Month", slice(5, 7)))
    ]


def _fit_section(results: StoredResults, summary: Mapping[str, Any]) -> Section:
    keys = results.table("fitted_keys", "value low high", "key")
    rows = (
        (row.key, *(f"{value:z,.6g}" for value in (row.value, row.low, row.high)))
        for row in keys.itertuples()
    )
    method = f"The fit used {summary['fit']['method']}. " if summary["fit"] else ""
    caption = f"{method}fitted.toml runs the scenario with these values."
    values = table("Fitted values", ("Key", "Value", "From", "To"), rows, "l", caption)
    return Section("The fit", [values], _NO_EVIDENCE)


def _sentence(warning: str, file: str) -> str:
    """A warning that begins with the file's name keeps that name's spelling."""
    return f"{warning}." if warning.startswith(file) else f"{warning[:1].upper()}{warning[1:]}."
