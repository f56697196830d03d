"""What the report of a run at equilibrium adds: what strategy costs, when, and how sure that is."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from agents.equilibrium.solution import WORST_EPSILON
from sim.compare.conduct import KINDS, Conduct, percent_of
from sim.compare.display import CONDUCTS_EXPLAINED
from sim.console import number
from sim.money import priced
from sim.report import about, charts
from sim.report.calendar import calendar
from sim.report.page import Cell, Figure, Page, Section, Table, counted, table

_WITH_TOTALS = ("What strategy adds", "Settlement", "Welfare", "Totals")


def with_conduct(page: Page, conduct: Conduct) -> Page:
    cautions = list(conduct.cautions)
    sections = [_strategy_section(conduct), _epsilon_section(conduct), *page.sections]
    cards = page.cards
    if mark := conduct.mark:
        cards = [replace(card, detail=mark) for card in cards]
        sections = [
            replace(s, intro=f"{s.intro} Each total {mark}.".strip())
            if s.title in _WITH_TOTALS
            else s
            for s in sections
        ]
    return replace(
        page,
        tone="caution" if cautions and page.tone == "good" else page.tone,
        verdict=[*_verdict(conduct), *page.verdict],
        cautions=[*cautions, *page.cautions],
        cards=cards,
        sections=sections,
    )


def _verdict(conduct: Conduct) -> Iterator[str]:
    added, truthful = conduct.added.sum(), conduct.days["truthful_consumer_cost"].sum()
    asides = [f"{percent_of(added, truthful)} %" if truthful > 0 else "", conduct.mark]
    aside = f" ({'; '.join(filter(None, asides))})" if any(asides) else ""
    yield (
        f"At equilibrium, consumers can expect to pay {about.dollars(abs(added))} "
        f"{'more' if added >= 0 else 'less'} than with truthful offers{aside}."
    )
    if added > 0 and len(conduct.dearest) and len(conduct.days) > 2:
        few = counted(len(conduct.dearest), "day")
        yield f"Half of what strategy adds falls on {few} of the {len(conduct.days)}."
    yield conduct.epsilons


def _strategy_section(conduct: Conduct) -> Section:
    extra = conduct.profits["expected_profit"] - conduct.profits["truthful_profit"]
    caption = "Expected profit at equilibrium, less profit when all offers are truthful."
    blocks = [
        *_day_charts(conduct),
        charts.bars("Extra profit by agent", caption, extra, "$"),
        table("Over the whole run", *conduct.figures()),
        _dearest_table(conduct),
        table("Each agent's profit", *conduct.firms()),
    ]
    return Section("What strategy adds", blocks, CONDUCTS_EXPLAINED)


def _day_charts(conduct: Conduct) -> Iterator[Figure]:
    if len(conduct.days) == 1:
        return
    yield calendar(
        "Calendar of what strategy adds",
        "Consumers' expected cost at equilibrium, less their cost with truthful offers.",
        conduct.added,
        "$",
        conduct.played.without_equilibrium,
        "A cross marks a day with no equilibrium.",
    )
    running = np.append(0.0, conduct.added.sort_values(ascending=False).cumsum())
    yield charts.lines(
        "How few days add how much",
        "The running total of what strategy adds. If all days added alike, it would be straight.",
        pd.DataFrame({"Added": running}),
        "$",
        x_label="Days, from the one on which strategy adds most",
        whole_x=True,
    )


def _dearest_table(conduct: Conduct) -> Table | None:
    if len(conduct.days) == 1:
        return None
    whole, dearest = conduct.added.clip(lower=0).sum(), conduct.dearest
    days = conduct.days.loc[dearest.index].assign(added=dearest, share=dearest.cumsum() / whole)
    rows = (
        (
            *(day.Index, _kind(day.solution_kind), number(day.truthful_consumer_cost)),
            *(number(day.added), percent_of(day.added, day.truthful_consumer_cost)),
            *(number(100 * day.share, 1), number(100 * day.relative_epsilon)),
        )
        for day in days.itertuples()
    )
    costs = priced("Truthful cost ($)"), priced("Strategy adds ($)")
    header = ("Day", "Equilibrium", *costs, "%", "Running share (%)", "ε (%)")
    caption = "The share is of the sum over all days on which strategy raises consumers' cost."
    return table("The days that make up half of it", header, rows, "ll", caption)


def _kind(kind: str) -> Cell:
    return Cell(KINDS.get(kind, kind), tone="bad" if kind == "none" else "neutral")


def _epsilon_section(conduct: Conduct) -> Section:
    days, profits = conduct.days, conduct.played.profits.dropna(subset="relative_gain")
    epsilon = 100 * days["relative_epsilon"]
    limits = {"No equilibrium above this": [100 * WORST_EPSILON]} if epsilon.max() > 1 else {}
    caption = "The largest gain found for one agent, as a share of its profit."
    by_kind = (
        (_kind(kind), str(len(own)), number(own.median()), number(own.max()), str((own > 1).sum()))
        for kind in KINDS
        if len(own := epsilon[days["solution_kind"] == kind])
    )
    closest = profits.sort_values("relative_gain", kind="stable").groupby("date").last()
    by_day = (
        (
            *(day.Index, _kind(day.solution_kind), day.agent if day.gain else ""),
            *(number(day.gain), number(100 * day.relative_gain)),
        )
        for day in closest.sort_values("relative_gain", ascending=False, kind="stable").itertuples()
    )
    blocks = [
        charts.columns("Relative ε by day", caption, epsilon, "%", at_least=0.2, limits=limits)
        if len(days) > 1
        else None,
        table(
            "By kind",
            ("Equilibrium", "Days", "Median ε (%)", "Largest ε (%)", "Days above 1 %"),
            by_kind,
        ),
        table(
            "Each day, from the largest ε",
            ("Day", "Equilibrium", "Agent", priced("Gain ($)"), "ε (%)"),
            by_day,
            "lll",
        ),
    ]
    intro = (
        "After each day's equilibrium was found, a full search looked for a better offer for each "
        "agent that plays it. ε is the most that it found, so it is a lower bound. A day may have "
        "other equilibria than this one, which best responses reach from truthful offers."
    )
    return Section("How close to equilibrium", blocks, intro)
