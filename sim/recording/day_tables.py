"""A finished day as rows of every table."""

from collections import defaultdict
from collections.abc import Sequence
from math import nan
from typing import Any

import pandas as pd

from agents.strategies import Game
from market.records import LOADS, MarketDay, Rules
from market.settlement import payments
from market.settlement.accounts import CONGESTION_RENT, Delivery, deviations, worth
from market.settlement.costs import link_cost, production_cost, stored_value
from market.settlement.redispatch import redispatch_totals
from market.settlement.welfare import load_mwh, welfare
from market.trading import Session, Trading
from sim.recording.columns import AT_EQUILIBRIUM, COLUMNS, WELFARE_BASIS, Row, Tables, row_of
from sim.recording.fleet_tables import unit_days
from sim.recording.market_power import market_power
from sim.recording.metrics import summarise, worst_status
from sim.recording.period_tables import period_tables
from sim.recording.physical import physical_metrics


def day_tables(date: str, game: Game, trading: Trading, agents: list[dict[str, Any]]) -> Tables:
    """`agents` has a row for each GENCO and DSO, as the model's data collector reports them."""
    tables: Tables = defaultdict(list)
    scenarios, sessions = [], trading.sessions
    true_days, actual = (
        map(trading.decided, game.days),
        game.actual and trading.decided(game.actual),
    )
    for number, (day, session) in enumerate(zip(true_days, sessions, strict=True), start=1):
        for name, rows in period_tables(number, day, session).items():
            tables[name] += rows
        tables["unit_days"] += [(date, number, *row) for row in unit_days(session)]
        figures = {"date": date, "scenario": number} | _scenario_figures(
            day, actual or day, session
        )
        scenarios.append(figures)
        tables["scenarios"].append(row_of("scenarios", figures))
        tables["warnings"] += [
            (date, number, text) for text in (*session.clearing.warnings, *trading.warnings)
        ]
    accounts = [{"date": date} | row for row in agents]
    tables["offers"] = [row_of("offers", account) for account in accounts]
    tables["settlement"] = [row_of("settlement", account) for account in accounts]
    tables["settlement"] += _public_accounts(date, sessions)
    day_row = {"date": date} | _day_figures(scenarios, accounts) | _commitment(trading)
    tables["days"] = [row_of("days", day_row | dict.fromkeys(AT_EQUILIBRIUM))]
    return dict(tables)


def day_figures(game: Game, trading: Trading) -> dict[str, Any]:
    """For offers that were not played: the figures of `days`, and each "profit:AGENT"."""
    scenarios, profits = [], dict.fromkeys(game.agents, 0.0)
    for day, session in zip(map(trading.decided, game.days), trading.sessions, strict=True):
        real_day = trading.decided(game.actual) if game.actual else day
        scenarios.append(_scenario_figures(day, real_day, session))
        for account in session.accounts(real_day):
            if account.agent in profits:
                profits[account.agent] += session.weight * account.profit
    dsos = [{"role": "dso", "profit": profits[dso.name]} for dso in game.days[0].dsos]
    return _day_figures(scenarios, dsos) | {f"profit:{a}": p for a, p in profits.items()}


def on_another_date(tables: Tables, date: str) -> Tables:
    """The rows of a day that repeats, and so takes no time. Each row begins with its date."""
    moved = {name: [(date + r[0][10:], *r[1:]) for r in rows] for name, rows in tables.items()}
    at, (day,) = COLUMNS["days"].index("seconds"), moved["days"]
    return moved | {"days": [(*day[:at], 0.0, *day[at + 1 :])]}


def _scenario_figures(day: MarketDay, real_day: MarketDay, session: Session) -> dict[str, Any]:
    clearing, real = session.clearing, Delivery(real_day, session.delivered.outcome)
    power = market_power(day, clearing.outcome, session).system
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
        **welfare(real, session.rules, session.accounts(real_day)),
        **_welfare_basis(real, session.rules),
        **_further_payments(session),
        **redispatch_totals(session.offered, session.rules, clearing.outcome),
        "mitigated_mwh": session.mitigated_mwh,
        "real_time_cost": production_cost(*real) if session.real_time else nan,
        "stored_value": stored_value(*real),
        "dso_cost": nan,  # only the DSOs know it, and they keep their books by the day
        **{name: float(power[name]) for name in ("hhi", "lerner", "pivotal_hours")},
    }


def _welfare_basis(delivered: Delivery, rules: Rules) -> dict[str, float]:
    day, outcome = delivered
    shed = (outcome.shed.sum(), sum(feeder.shed.sum() for feeder in outcome.feeders))
    figures = (rules.price_cap, *load_mwh(day), *(float(mw) * day.hours for mw in shed))
    return dict(zip(WELFARE_BASIS, figures, strict=True))


def _further_payments(session: Session) -> dict[str, float]:
    """What GENCOs and DSOs get beside the operator's payment."""
    day, outcome, real_time = session.offered, session.clearing.outcome, session.real_time
    found = {
        "contract_payment": payments.contract_revenue(day, outcome).sum() if day.contracts else 0.0,
        "uplift": payments.uplift(day, session.rules, outcome).sum(),
        "reserve_payment": payments.reserve_revenue(day, outcome).sum(),
        "real_time_payment": nan,
    }
    if real_time:
        changes = (c for _, c in deviations(day, outcome, real_time) if c.agent != LOADS)
        found["real_time_payment"] = sum(
            worth(c, day, real_time.outcome.price).sum() for c in changes
        )
    return {name: float(value) for name, value in found.items()}


def _commitment(trading: Trading) -> dict[str, float | None]:
    return {
        "commitment_cost": trading.cost,
        "commitment_bound": trading.bound,
        "commitment_seconds": None if trading.cost is None else trading.commitment.seconds,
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
            cost = sum(s.weight * float(link_cost(*s.delivered).sum()) for s in sessions) * (
                role == "rent"
            )
            rows.append((date, name, revenue, cost, revenue - cost, role))
    return rows
