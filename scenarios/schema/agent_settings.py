"""The keys that say how agents choose their offers."""

from typing import Annotated, Literal

from pydantic import Field

from scenarios.schema.keys import (
    AnySpelling,
    Count,
    IsOrdered,
    IsPair,
    MayBeUnset,
    Number,
    Section,
    key,
)
from scenarios.schema.limits import PRICE

Behaviour = Literal["truthful", "fixed", "roth_erev", "best_response", "q_learning", "equilibrium"]
LEVERS = ("slope", "markup", "withhold")

Slope = Annotated[Number, Field(ge=0, le=1e4)]
Markup = Annotated[Number, Field(ge=-PRICE, le=PRICE)]
Share = Annotated[Number, Field(ge=0, le=1)]


class Agents(Section):
    """`agents.KEY` holds for all agents, and `agents.NAME.KEY` for one."""

    behaviour: Annotated[Behaviour, AnySpelling] = key("truthful", "How offers are chosen")
    slope: Slope = key(1.0, "A `fixed` agent offers `cost_a` times this")
    markup: Markup = key(0.0, "A `fixed` agent adds this to `cost_b`", "$/MWh")
    withhold: Share = key(0.0, "A `fixed` agent holds back this much capacity", "share")
    inertia: Share = key(0.25, "`best_response`: the chance of keeping yesterday's offer")
    response_budget: Annotated[Annotated[Count, Field(ge=4, le=10**6)] | None, MayBeUnset] = key(
        None, "`best_response`: offers tried each day; by default 40 in a small market, else 17"
    )
    actions: Count = key(19, "About how many offers a learner chooses from", ge=2, le=10_000)
    recency: Share = key(0.02, "`roth_erev`: how fast propensities fade")
    experimentation: Share = key(0.2, "`roth_erev`: how much goes to the offers not made")
    initial_propensity: Number = key(100.0, "`roth_erev`: each offer's at the start", ge=0, le=1e12)
    temperature: Number = key(0.05, "`roth_erev`: higher means more random choices", gt=0)
    profit_scale: Annotated[Annotated[Number, Field(gt=0)] | None, MayBeUnset] = key(
        None, "`roth_erev`: reward is profit over this; by default 0 to 1, worst to best seen", "$"
    )
    learning_rate: Share = key(0.15, "`q_learning`: the weight of the latest day")
    discount: Number = key(0.95, "`q_learning`: the worth of tomorrow's profit", ge=0, lt=1)
    exploration_days: Number = key(
        1000.0, "`q_learning`: on day t it explores with chance exp(−t / this)", "days", gt=0
    )
    memory: Count = key(1, "`q_learning`: the past prices that it recalls", "days", ge=0, le=10)
    price_step: Number = key(
        0.05, "`q_learning`: the width of a level of price", "share", ge=1e-4, le=10
    )


class Strategy(Section):
    """The three ranges can also be set for one agent, as `strategy.NAME.KEY`."""

    slope: Annotated[tuple[Slope, Slope], IsPair, IsOrdered] = key(
        (1.0, 3.0), "Slopes open to a strategic agent"
    )
    markup: Annotated[tuple[Markup, Markup], IsPair, IsOrdered] = key(
        (0.0, 10.0), "Markups open to a strategic agent", "$/MWh"
    )
    withhold: Annotated[tuple[Share, Share], IsPair, IsOrdered] = key(
        (0.0, 0.3), "Withholding open to a strategic agent", "share"
    )
    offers: Annotated[Literal["daily", "hourly"], AnySpelling] = key(
        "daily", "A search tries one offer for an agent's day, or one for each unit and period"
    )
    check_every: Count = key(0, "`run` searches for deviations this often; 0: never", "days", ge=0)
    assess_every: Count = key(
        0, "`run` measures recent play against equilibrium this often; 0: never", "days", ge=0
    )
    recent_days: Count = key(30, "How much play such an assessment covers", "days", ge=1, le=1000)
    search_budget: Annotated[Annotated[Count, Field(ge=4, le=10**6)] | None, MayBeUnset] = key(
        None, "Offers tried for each agent in a full search; by default 120"
    )
    budget: Annotated[Annotated[Count, Field(ge=1)] | None, MayBeUnset] = key(
        None,
        "Offers tried in iterated best response; by default 2000 for each agent in a small "
        "market, 100 with an inexact integer commitment, else 600",
    )
    play: Annotated[Literal["sequential", "simultaneous"], AnySpelling] = key(
        "sequential", "The order of best responses"
    )
    damping: Number = key(0.0, "How much of the old offer a response keeps", "share", ge=0, lt=1)
    max_rounds: Count = key(60, "Rounds of best responses for each start", ge=1)
    starts: Count = key(3, "The scenario's own offers, then seeded random ones", ge=1, le=1000)
    epsilon: Annotated[Annotated[Number, Field(ge=0)] | None, MayBeUnset] = key(
        None,
        "A gain that counts as none; by default 1e-8 of the day's payment in a small market, "
        "else 1e-4",
        "$/day",
    )
    relative_epsilon: Number = key(
        0.002, "The search for mixtures ends at this gain, over profit", "share", gt=0, le=1
    )
    mixing_budget: Annotated[Annotated[Count, Field(ge=0)] | None, MayBeUnset] = key(
        None,
        "Clearings in the search for mixtures; 0: none. By default 20,000 in a small market, "
        "1,500 with an inexact integer commitment, else 6,000",
    )
    perturbation: Number = key(
        0.1, "The push given to an equilibrium, of each range; 0: none", "share", ge=0, le=0.5
    )
    recheck_time_limit: Number = key(4.0, "For each clearing at the tighter gap", "s", gt=0)


class AgentSettings(Agents):
    """All that is set for one agent."""

    slope_range: tuple[float, float]
    markup_range: tuple[float, float]
    withhold_range: tuple[float, float]
