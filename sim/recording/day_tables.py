"""A finished day as rows of every table."""

from collections import defaultdict
from collections.abc import Sequence
from math import nan
from typing import Any

import pandas as pd

from agents.market_operator import Session
from market.records import MarketDay
from market.settlement.accounts import CONGESTION_RENT, LOADS, total_consumer_cost
from sim.recording.columns import Row, Tables, row_of
from sim.recording.market_power import market_power
from sim.recording.metrics import physical_metrics, summarise, worst_status
from sim.recording.period_tables import period_tables


def day_tables(
    date: str, true_days: Sequence[MarketDay], sessions: Sequence[Session], agents: pd.DataFrame
) -> Tables:
    """`agents` has a row for each GENCO and DSO, as the model's data collector reports them."""
    tables: Tables = defaultdict(list)
    scenarios = []
    for number, (day, session) in enumerate(zip(true_days, sessions, strict=True), start=1):
        for name, rows in period_tables(
            number, day, session.offered, session.clearing.outcome
        ).items():
            tables[name] += rows
        figures = {"date": date, "scenario": number} | _scenario_figures(day, session)
        scenarios.append(figures)
        tables["scenarios"].append(row_of("scenarios", figures))
        tables["warnings"] += [(date, number, message) for message in session.clearing.warnings]
    accounts = [{"date": date} | row for row in agents.to_dict("records")]
    tables["offers"] = [row_of("offers", account) for account in accounts]
    tables["settlement"] = [row_of("settlement", account) for account in accounts]
    tables["settlement"] += _public_accounts(date, sessions)
    tables["days"] = [row_of("days", {"date": date} | _day_figures(scenarios, accounts))]
    return dict(tables)


def _scenario_figures(day: MarketDay, session: Session) -> dict[str, Any]:
    clearing = session.clearing
    power = market_power(day, clearing.outcome).system
    proven = clearing.lower_bound is not None and clearing.gap is not None
    return physical_metrics(day, clearing.outcome) | {
        "weight": session.weight,
        "status": clearing.status,
        "operator_payment": float(clearing.payment),
        "lower_bound": clearing.lower_bound if proven else nan,
        "gap": clearing.gap if proven else nan,
        "max_regret": float(clearing.max_regret),
        "seconds": session.seconds,
        "consumer_cost": -session.revenue[LOADS],
        "total_consumer_cost": total_consumer_cost(
            day, session.rules, clearing.outcome, session.revenue
        ),
        "dso_cost": nan,  # only the DSOs know it, and they keep their books by the day
        **{name: float(power[name]) for name in ("hhi", "lerner", "pivotal_hours")},
    }


def _day_figures(scenarios: list[dict[str, Any]], accounts: list[dict[str, Any]]) -> dict[str, Any]:
    first = scenarios[0]
    if len(scenarios) == 1:
        figures = first | {"relaxed_periods": int(first["relaxed_periods"])}
    else:
        table = pd.DataFrame(scenarios)
        figures = summarise(table, table["weight"]) | {
            "status": worst_status(table["status"]),
            "seconds": float(table["seconds"].sum()),
        }
    return figures | {
        "hours": first["hours"],
        "periods": int(first["periods"]),
        "dso_cost": -sum((a["profit"] for a in accounts if a["role"] == "dso"), 0.0),
    }


def _public_accounts(date: str, sessions: Sequence[Session]) -> list[Row]:
    rows: list[Row] = []
    for name, role in ((LOADS, "loads"), (CONGESTION_RENT, "rent")):
        if name in sessions[0].revenue:
            revenue = sum(session.weight * session.revenue[name] for session in sessions)
            rows.append((date, name, revenue, 0.0, revenue, role))
    return rows
