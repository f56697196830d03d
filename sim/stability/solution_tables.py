"""A solution as JSON values and as tables."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from agents.equilibrium.solution import Solution, Solutions
from agents.strategies import Payoff
from market.offers import single_levers
from market.records import Array
from sim.stability.offer_files import offers_table, plain_mixtures
from sim.stability.tables import deviations_table, strategic_cost

_COSTS = ("consumer_cost", "total_consumer_cost", "mean_price")


def describe_solution(found: Solutions, truthful: Payoff) -> dict[str, Any]:
    """Offers that are no equilibrium have no outcome to quote, so their metrics are null."""
    solution = found.reported
    payoff, is_found = solution.payoff, solution.kind != "none"
    return {
        "kind": solution.kind,
        "strategies": plain_mixtures(solution.mixtures),
        "profits": payoff.profits,
        "gains": solution.gains,
        "relative_epsilon": solution.relative_epsilon,
        "metrics": payoff.metrics if is_found else dict.fromkeys(payoff.metrics),
        "deadweight_loss": truthful.metrics["welfare"] - payoff.metrics["welfare"]
        if is_found
        else None,
        "spread": {
            part: {
                name: _spread(solution, [getattr(p, part)[name] for p, _ in solution.draws])
                for name in getattr(payoff, part)
            }
            for part in ("profits", "metrics")
        }
        if is_found
        else None,
        "equilibria": len(found.equilibria),
        "range": {
            name: [ends(s.payoff.metrics[name] for s in found.equilibria) for ends in (min, max)]
            for name in _COSTS
        }
        if is_found
        else None,
    }


def solution_tables(
    found: Solutions, truthful: Payoff, periods: Sequence[str]
) -> dict[str, pd.DataFrame]:
    solution = found.reported
    tables = {
        "solution": offers_table(solution.mixtures),
        "solution_deviations": deviations_table(solution.deviations),
        "solution_profits": pd.DataFrame(_profits(solution)),
        "solution_starts": pd.DataFrame(_starts(found)),
    }
    if solution.kind != "none":
        cost = strategic_cost(truthful, solution.payoff)
        values: Array = np.array(
            [[*p.metrics.values(), *p.profits.values()] for p, _ in solution.draws]
        )
        prices = np.array([payoff.prices for payoff, _ in solution.draws])
        tables["solution_cost"] = cost.join(pd.DataFrame(_spread(solution, v) for v in values.T))
        tables["solution_prices"] = pd.DataFrame(
            {"period": periods, "truthful": truthful.prices, "strategic": solution.payoff.prices}
        ).join(pd.DataFrame(_spread(solution, period) for period in prices.T))
    return tables


def _spread(solution: Solution, values: Sequence[float] | Array) -> dict[str, float]:
    """Over the agents' draws."""
    chances = [chance for _, chance in solution.draws]
    variance = np.dot(chances, (np.array(values) - np.dot(chances, values)) ** 2)
    return {"std": float(np.sqrt(variance)), "low": float(min(values)), "high": float(max(values))}


def _profits(solution: Solution) -> Iterator[dict[str, Any]]:
    for deviation in solution.deviations:
        agent = deviation.agent
        for offer, answer in deviation.tried.items():
            yield {
                "agent": agent,
                **single_levers(offer),
                "profit": answer.profits[agent] if isinstance(answer, Payoff) else np.nan,
                "probability": solution.mixtures[agent].get(offer, 0.0),
            }


def _starts(found: Solutions) -> Iterator[dict[str, Any]]:
    for ending in sorted(found.endings, key=lambda ending: int(ending.start)):
        solution = ending.solution
        metrics = solution.payoff.metrics if solution and found.counts(solution) else {}
        yield {
            "start": ending.start,
            "kind": solution.kind if solution and metrics else "none",
            "like": ending.like,
            "relative_epsilon": solution.relative_epsilon if solution else np.nan,
            **{name: metrics.get(name, np.nan) for name in _COSTS},
        }
