"""Clearings that an earlier release's search saved, with welfare on today's scale."""

from dataclasses import replace

import numpy as np

from agents.search.game import Game
from agents.search.requests import Answer, Failure
from market.horizon import kept
from market.settlement.welfare import PARTS, load_mwh


def with_todays_welfare(answer: Answer, game: Game) -> Answer | None:
    """None if too little was saved, so that the day must clear again. No earlier format has
    emissions, redispatch or real-time shed load, and the first lacks the cost to all consumers."""
    if isinstance(answer, Failure) or "carbon_revenue" in answer.metrics:
        return answer
    old, day = answer.metrics, game.days[0]
    if np.any(day.carbon_price) or game.actual or game.rules.redispatches:
        return None
    if "total_consumer_cost" not in old and (day.dsos or old["shed_mwh"]):
        return None
    total = old.get("total_consumer_cost", old["consumer_cost"])
    load = np.dot(game.weights, [load_mwh(kept(one)) for one in game.days])
    on_grid, in_feeders = (game.rules.price_cap * load).tolist()
    of_dsos = sum(answer.profits[dso.name] for dso in day.dsos)
    parts = (
        on_grid - total - of_dsos,
        sum(answer.profits[genco] for genco in day.gencos),
        in_feeders + of_dsos,
        old.get("rent", old["consumer_cost"] - old["operator_payment"]),
        0.0,
    )
    figures = {"total_consumer_cost": total, "welfare": sum(parts)}
    return replace(answer, metrics=old | figures | dict(zip(PARTS, parts, strict=True)))
