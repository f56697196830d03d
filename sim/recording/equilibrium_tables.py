"""What a day at equilibrium adds to its tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd

from agents.search.mixtures import Mixtures, Offers
from agents.strategies.equilibrium import in_order
from market.offers import AnyOffer, HourlyOffer, daily_part
from sim.recording.columns import COLUMNS, OUTCOME, Row, Tables, row_of
from sim.recording.metrics import summarise

Figures = Mapping[str, float]  # the columns of `days`, and "profit:AGENT"

_PROFIT = "profit:"
_NO_MARGIN = ("lower_bound", "gap")
_ROUNDING = 1e-9  # of the figure


@dataclass(frozen=True)
class Outcomes:
    """A day with truthful offers, and in expectation over the draws from its mixtures."""

    truthful: Figures
    expected: Figures
    margins: list[tuple[str, float, float]]  # a figure, its deviation over the draws, ε's effect

    @classmethod
    def of(
        cls,
        truthful: Figures,
        draws: Sequence[tuple[Figures, float]],
        likeliest: Figures,
        replies: Sequence[Figures],
    ) -> "Outcomes":
        """`replies` are the likeliest draw, each with one agent taking the gain left to it."""
        profits = [name for name in truthful if name.startswith(_PROFIT)]
        names = [name for name in (*OUTCOME, *profits) if name not in _NO_MARGIN]

        def values(rows: Sequence[Figures]) -> np.ndarray:
            return np.array([[row[name] for name in names] for row in rows], float)

        outcomes, chances = [figures for figures, _ in draws], np.array([p for _, p in draws])
        mean = chances @ values(outcomes)
        deviation = np.sqrt(chances @ (values(outcomes) - mean) ** 2)
        effect = np.abs(values([likeliest, *replies]) - values([likeliest])).max(axis=0)
        margins = np.array([deviation, effect])
        margins = np.where(margins > _ROUNDING * np.maximum(np.abs(mean), 1.0), margins, 0.0)
        return cls(
            truthful,
            dict(zip(names, mean.tolist(), strict=True))
            | summarise(pd.DataFrame(outcomes), chances),
            [(name, a, b) for name, a, b in zip(names, *margins.tolist(), strict=True) if a or b],
        )


@dataclass(frozen=True)
class DayEquilibrium:
    """Of the agents that play it. If `kind` is none, these are the closest offers found."""

    kind: str
    mixtures: Mixtures
    gains: Mapping[str, float]
    relative_gains: Mapping[str, float]
    outcomes: Outcomes | None  # None where nothing is recorded


def with_equilibrium(
    tables: Tables, date: str, found: DayEquilibrium, drawn: Offers, carried: bool
) -> Tables:
    """`carried` says that the day starts from the state that an earlier one left."""
    assert found.outcomes is not None
    truthful, expected = found.outcomes.truthful, found.outcomes.expected
    about = {
        "date": date,
        "carried": carried,
        "solution_kind": found.kind,
        "relative_epsilon": max(found.relative_gains.values()),
        "no_equilibrium_days": int(found.kind == "none"),
        "expected_consumer_cost": expected["consumer_cost"],
        "truthful_consumer_cost": truthful["consumer_cost"],
    }
    played = dict(zip(COLUMNS["days"], tables["days"][0], strict=True))
    agents = [name.removeprefix(_PROFIT) for name in truthful if name.startswith(_PROFIT)]
    return tables | {
        "days": [row_of("days", played | about)],
        "truthful_days": [row_of("truthful_days", {**truthful, **about})],
        "expected_days": [row_of("expected_days", {**expected, **about})],
        "strategies": [(date, *row) for row in _strategies(found.mixtures, drawn)],
        "equilibrium_profits": [
            (
                *(date, agent, truthful[_PROFIT + agent], expected[_PROFIT + agent]),
                *(found.gains.get(agent), found.relative_gains.get(agent), found.kind),
            )
            for agent in agents
        ],
        "margins": [(date, *row) for row in found.outcomes.margins],
        "warnings": [*tables.get("warnings", ()), *_warnings(date, found)],
    }


def offer_rows(offer: AnyOffer) -> Iterator[Row]:
    """Unit, period and levers: first for the whole day, then any that hold for one period."""
    yield ("", None, *astuple(daily_part(offer)))
    for unit, periods in offer.units if isinstance(offer, HourlyOffer) else ():
        yield from ((unit, t, *levers) for t, levers in enumerate(periods, start=1))


def _strategies(mixtures: Mixtures, drawn: Offers) -> Iterator[Row]:
    for agent, mixture in mixtures.items():
        for number, offer in enumerate(in_order(mixture), start=1):
            for row in offer_rows(offer):
                yield (agent, number, *row, mixture[offer], offer == drawn[agent])


def _warnings(date: str, found: DayEquilibrium) -> Iterator[Row]:
    if found.kind == "none":
        agent = max(found.relative_gains, key=found.relative_gains.__getitem__)
        message = (
            f"no equilibrium was found. The closest offers were played, and against them {agent} "
            f"can still gain {found.relative_gains[agent]:.1%} of its profit"
        )
        yield date, 1, message
