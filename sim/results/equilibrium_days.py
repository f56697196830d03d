"""The stored days of a run at equilibrium, and how uncertain their totals are."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from sim.recording.metrics import shares_in_total
from sim.results.stored import StoredResults

STANDARD_DEVIATIONS = 1.96  # hold 95 % of a sum of many independent draws
_DATES_NAMED = 5
_TABLES = {
    "truthful_days": "date consumer_cost",
    "expected_days": "date consumer_cost no_equilibrium_days",
    "equilibrium_profits": "date agent truthful_profit expected_profit gain relative_gain",
    "margins": "date draw_deviation epsilon_effect",
}


@dataclass(frozen=True)
class EquilibriumDays:
    truthful: pd.DataFrame
    expected: pd.DataFrame
    profits: pd.DataFrame
    by_metric: pd.DataFrame  # the table `margins`

    @classmethod
    def read(cls, results: StoredResults) -> dict[int, "EquilibriumDays"]:
        """By run, for those in which an agent played the equilibrium. A lone run is number 1."""
        if not results.has("expected_days") or results.table("expected_days", "date").empty:
            return {}
        tables = [results.table(name, columns) for name, columns in _TABLES.items()]
        runs = [table if "run" in table else table.assign(run=1) for table in tables]
        groups = [dict(iter(table.groupby("run"))) for table in runs]
        return {
            run: cls(*(own.get(run, table[:0]) for own, table in zip(groups, runs, strict=True)))
            for run in groups[0]
        }

    def on(self, dates: Collection[str]) -> "EquilibriumDays":
        tables = self.truthful, self.expected, self.profits, self.by_metric
        return EquilibriumDays(*(table[table["date"].isin(dates)] for table in tables))

    @cached_property
    def without_equilibrium(self) -> list[str]:
        return self.expected.loc[self.expected["no_equilibrium_days"] > 0, "date"].tolist()

    @property
    def is_carried(self) -> bool:
        return bool(self.truthful["carried"].any())

    @cached_property
    def gains(self) -> float:
        """The money that all agents together were found to leave on all days."""
        return float(self.profits["gain"].sum())

    def margins(self, metric: str) -> tuple[float, float]:
        """For a total of these days: its standard deviation over the agents' draws, and how far
        it would move if each day the agent that moves it most took the gain left to it."""
        rows = self.by_metric[self.by_metric["metric"] == metric]
        if rows.empty:
            return 0.0, 0.0
        if metric == "max_price":
            return float(rows["draw_deviation"].max()), float(rows["epsilon_effect"].max())
        shares = shares_in_total(self.expected.set_index("date"), metric)[rows["date"]].to_numpy()
        variance = ((shares * rows["draw_deviation"]) ** 2).sum()
        return float(variance**0.5), float((shares * rows["epsilon_effect"]).sum())


def no_equilibrium_caution(dates: list[str]) -> str:
    named = ", ".join(dates[:_DATES_NAMED])
    if len(dates) > _DATES_NAMED:
        named += f" and {len(dates) - _DATES_NAMED} more"
    days = "1 day" if len(dates) == 1 else f"{len(dates)} days"
    return (
        f"No equilibrium was found on {days} ({named}). The closest offers found were played "
        "there, and count in every total."
    )


def no_equilibrium_mark(count: float) -> str:
    """For a total that includes so many days. It is empty for none."""
    days = "1 day" if count == 1 else f"{count:g} days"
    return f"includes {days} with no equilibrium" if count > 0 else ""


CARRIED_CAUTION = (
    "State carries over, so each day starts where play left stores and units. The truthful and "
    "the expected figures start from there too, and a run with truthful offers may differ."
)
