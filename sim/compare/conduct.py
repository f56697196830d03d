"""What strategy adds in one run at equilibrium, for the terminal and the report alike."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import isnan

import pandas as pd

from sim.compare.display import CONDUCTS, signed
from sim.compare.measures import measure_of
from sim.console import console, foremost, number, print_table, warn
from sim.money import priced
from sim.recording.metrics import summarise
from sim.results.equilibrium_days import (
    CARRIED_CAUTION,
    EquilibriumDays,
    no_equilibrium_caution,
    no_equilibrium_mark,
)
from sim.results.stored import StoredResults

KINDS = {"pure": "pure", "mixed": "mixed", "none": "none found"}
_FIGURES = (
    *("consumer_cost", "total_consumer_cost", "genco_profit", "production_cost", "welfare"),
    *("mean_price", "shed_mwh", "relaxed_periods"),
)
_NIL = 0.005

Rows = list[tuple[str, ...]]


@dataclass(frozen=True)
class Conduct:
    days: pd.DataFrame  # by date
    played: EquilibriumDays

    @classmethod
    def read(cls, results: StoredResults) -> "Conduct | None":
        """None unless an agent played the equilibrium."""
        if not (played := EquilibriumDays.read(results)):
            return None
        columns = "date relative_epsilon expected_consumer_cost truthful_consumer_cost"
        return cls(results.table("days", columns, "solution_kind").set_index("date"), played[1])

    @cached_property
    def added(self) -> pd.Series:
        """To consumers' cost, in expectation, by date."""
        return self.days["expected_consumer_cost"] - self.days["truthful_consumer_cost"]

    @property
    def mark(self) -> str:
        return no_equilibrium_mark(len(self.played.without_equilibrium))

    @property
    def cautions(self) -> Iterator[str]:
        if missed := self.played.without_equilibrium:
            yield no_equilibrium_caution(missed)
        if self.played.is_carried:
            yield CARRIED_CAUTION

    @cached_property
    def dearest(self) -> pd.Series:
        """The fewest days that make up half of all that strategy adds, on days when it adds."""
        added = self.added[self.added > _NIL].sort_values(ascending=False, kind="stable")
        return added[added.cumsum() - added < added.sum() / 2]

    @property
    def epsilons(self) -> str:
        counts = self.days["solution_kind"].value_counts()
        kinds = ", ".join(f"{counts[k]} {word}" for k, word in KINDS.items() if k in counts)
        return (
            f"Equilibria by day: {kinds}. The largest gain that a search found left was "
            f"{number(100 * self.days['relative_epsilon'].max())} % of an agent's profit."
        )

    def figures(self) -> tuple[tuple[str, ...], Rows]:
        tables = self.played.truthful, self.played.expected, self.days
        totals, rows = [summarise(table) for table in tables], Rows()
        for name in _FIGURES:
            truthful, expected, drawn = values = [total[name] for total in totals]
            if any(abs(value) > 1e-6 for value in values):
                measure = measure_of(name)
                cells = (number(value, measure.decimals) for value in (truthful, expected, drawn))
                rows.append((measure.title, *cells, *_rise(truthful, expected, measure.decimals)))
        return ("Figure", *CONDUCTS, "Strategy adds", "%"), rows

    @cached_property
    def profits(self) -> pd.DataFrame:
        """By agent: `truthful_profit` and `expected_profit`."""
        by_agent = self.played.profits.groupby("agent", sort=False)
        return by_agent[["truthful_profit", "expected_profit"]].sum()

    def firms(self) -> tuple[tuple[str, ...], Rows]:
        largest = self.played.profits.groupby("agent")["relative_gain"].max()
        rows: Rows = [
            (
                *(agent, number(truthful), number(expected), *_rise(truthful, expected)),
                "does not play" if isnan(largest[agent]) else number(100 * largest[agent]),
            )
            for agent, truthful, expected in self.profits.itertuples()
        ]
        money = (priced(f"{name} ($)") for name in (*CONDUCTS[:2], "Extra profit"))
        return ("Agent", *money, "%", "Largest ε (%)"), rows


def percent_of(change: float, level: float) -> str:
    return signed(round(100 * change / abs(level), 2)) if abs(level) > _NIL else "n/a"


def _rise(before: float, after: float, decimals: int = 2) -> tuple[str, str]:
    return signed(round(after - before, decimals), decimals), percent_of(after - before, before)


def print_conduct(conduct: Conduct) -> None:
    mark = f" ({conduct.mark})" if conduct.mark else ""
    print_table(f"What strategy adds{mark}", *conduct.figures())
    header, firms = conduct.firms()
    rows = {row[0]: row for row in firms}
    shown = foremost(
        {agent: after - before for agent, before, after in conduct.profits.itertuples()}
    )
    print_table(f"Profit by agent{mark}", header, [rows[agent] for agent in shown])
    if len(rows) > len(shown):
        console.print(
            f"The other {len(rows) - len(shown)} agents are in tables/equilibrium_profits.csv."
        )
    console.print(conduct.epsilons)
    for caution in conduct.cautions:
        warn(caution)
