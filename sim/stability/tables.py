"""The results of a stability analysis as tidy tables."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd

from agents.equilibrium.starts import Equilibrium
from agents.search.deviations import Deviation
from agents.search.mixtures import Mixtures, likeliest, pure
from agents.search.offer_space import STEPS, OfferSpace
from agents.strategies import Payoff
from market.offers import Offer, daily_part, single_levers
from sim.stability.offer_files import offers_table

Row = dict[str, Any]


def deviation_tables(
    deviations: Sequence[Deviation],
    mixtures: Mixtures,
    spaces: dict[str, OfferSpace],
    periods: Sequence[str],
) -> dict[str, pd.DataFrame]:
    gainers = [deviation for deviation in deviations if deviation.gain > 0]
    effects = [
        (d.agent, *row) for d in gainers for row in _differences(d.before.usual, d.after.usual)
    ]
    prices = [
        (d.agent, *row)
        for d in gainers
        for row in zip(periods, d.before.usual.prices, d.after.usual.prices, strict=True)
    ]
    curves = [row for d in deviations for row in _curves(d, mixtures, spaces[d.agent])]
    return {
        "deviations": deviations_table(deviations),
        "best_offers": offers_table(pure({d.agent: d.offer for d in deviations})),
        "candidates": pd.DataFrame([row for d in deviations for row in _candidates(d)]),
        "curves": pd.DataFrame(curves, columns=["agent", "lever", "value", "profit"]),
        "effects": pd.DataFrame(
            effects, columns=["agent", "metric", "of", "unchanged", "deviated", "change"]
        ),
        "deviation_prices": pd.DataFrame(
            prices, columns=["agent", "period", "unchanged", "deviated"]
        ),
    }


def deviations_table(deviations: Sequence[Deviation]) -> pd.DataFrame:
    return pd.DataFrame(map(_deviation, deviations))


def strategic_cost(truthful: Payoff, strategic: Payoff) -> pd.DataFrame:
    columns = ["metric", "of", "truthful", "strategic", "change"]
    return pd.DataFrame(_differences(truthful, strategic), columns=columns)


def play_tables(found: Equilibrium) -> dict[str, pd.DataFrame]:
    plays = [*found.starts, *([found.perturbed] if found.perturbed else [])]
    played = [(play.label, n, r) for play in plays for n, r in enumerate(play.rounds)]
    path = [
        {"start": start, "round": number, "agent": agent, **asdict(r.offers[agent])}
        | {"profit": r.profits[agent], "gain": _number(r.gains.get(agent))}
        for start, number, r in played
        for agent in found.reported.study.spaces
    ]
    rounds = [
        (start, number, r.epsilon, r.search, STEPS // r.stride, r.spent)
        for start, number, r in played
        if number
    ]
    starts = [
        {
            "start": play.label,
            "status": play.status,
            "rounds": len(play.rounds) - 1,
            "epsilon": epsilon(play.deviations) if play.deviations else play.rounds[-1].epsilon,
            "distance": found.distance(play.offers),
            "same_offers": found.same_offers(play),
            "same_profits": found.same_profits(play),
        }
        for play in found.starts
    ]
    return {
        "path": pd.DataFrame(path),
        "rounds": pd.DataFrame(
            rounds, columns=["start", "round", "epsilon", "search", "grid_steps", "candidates"]
        ),
        "starts": pd.DataFrame(starts),
    }


def epsilon(deviations: Sequence[Deviation]) -> float:
    return max(deviation.gain for deviation in deviations)


def _deviation(deviation: Deviation) -> Row:
    agent, before = deviation.agent, deviation.before.usual
    return {
        "agent": agent,
        "profit": before.profits[agent],
        "best_profit": before.profits[agent] + deviation.gain,
        "gain": deviation.gain,
        **single_levers(deviation.offer),
        "verdict": deviation.verdict,
        "noise": float(deviation.noise),
        "open_gap": _number(deviation.open_gap),
        "tight_gain": _number(deviation.tight_gain),
        "regret": before.regrets[agent],
        "at_edge": " ".join(deviation.at_edge),
        "forces_relaxation": deviation.forces_relaxation,
        "forces_shortage": deviation.forces_shortage,
        "candidates": len(deviation.tried),
        "failed": len(deviation.failures),
        "first_gain": deviation.first_gain,
        "gain_bound": _number(deviation.gain_bound),
        "proven_stable": deviation.proven_stable,
    }


def _candidates(deviation: Deviation) -> Iterator[Row]:
    for offer, answer in deviation.tried.items():
        row = {"agent": deviation.agent, **single_levers(offer)}
        if isinstance(answer, Payoff):
            row["profit"] = answer.profits[deviation.agent]
            row |= {key: answer.metrics[key] for key in ("relaxed_periods", "shed_mwh")}
            yield row | {"error": ""}
        else:
            yield row | {"error": answer.cause}


def _curves(
    deviation: Deviation, mixtures: Mixtures, space: OfferSpace
) -> Iterator[tuple[Any, ...]]:
    """Profit against each lever, with the other levers at their unchanged values."""
    unchanged = space.point(daily_part(likeliest(mixtures[deviation.agent])))
    for position, lever in enumerate(space.levers):
        curve = {}
        for offer, answer in deviation.tried.items():
            if not isinstance(offer, Offer):
                continue
            moved = {i for i, step in enumerate(space.point(offer)) if step != unchanged[i]}
            if moved <= {position}:
                profit = answer.profits[deviation.agent] if isinstance(answer, Payoff) else None
                curve[getattr(offer, lever)] = _number(profit)
        yield from ((deviation.agent, lever, *point) for point in sorted(curve.items()))


def _differences(old: Payoff, new: Payoff) -> list[tuple[str, str, float, float, float]]:
    pairs = [(key, "", value, new.metrics[key]) for key, value in old.metrics.items()]
    pairs += [("profit", agent, value, new.profits[agent]) for agent, value in old.profits.items()]
    return [(*pair, pair[3] - pair[2]) for pair in pairs]


def _number(value: float | None) -> float:
    return float("nan") if value is None else value
