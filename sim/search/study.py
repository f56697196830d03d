"""A scenario's players, ranges and keys, as the searches take them."""

from collections.abc import Iterable
from dataclasses import fields

from agents.search.best_offer import ROUNDING
from agents.search.game import Game
from agents.search.offer_space import OfferSpace
from agents.search.study import Settings, Study
from agents.strategies import ranges_of
from scenarios import Scenario


def known_agents(scenario: Scenario, names: Iterable[str]) -> tuple[str, ...]:
    """The names in the scenario's order. Raises InputError if one is not an agent's."""
    wanted = {names} if isinstance(names, str) else set(names)
    for name in sorted(wanted):
        scenario.agent_settings(name)
    return tuple(agent for agent in scenario.agents if agent in wanted)


def study_of(scenario: Scenario, game: Game, players: Iterable[str], at_stake: float) -> Study:
    """A small market clears quickly and exactly, so its defaults are finer. An integer fleet
    takes seconds for each offer, so play gets less."""
    play, mixing = (
        (100, 1500) if game.has_luck else (2000, 20_000) if game.is_small else (600, 6000)
    )
    spaces = {
        agent: OfferSpace.of(agent, ranges_of(scenario.agent_settings(agent)), game.days)
        for agent in players
    }
    given = scenario.settings.strategy
    keys = {
        "search_budget": 120,
        "budget": len(spaces) * play,
        "mixing_budget": mixing,
        "epsilon": at_stake * (ROUNDING if game.is_small else 1e-4),
        "epsilon_is_given": given.epsilon is not None,
    }
    keys |= {
        f.name: value
        for f in fields(Settings)
        if (value := getattr(given, f.name, None)) is not None
    }
    seed = scenario.settings.simulation.seed
    return Study(spaces, Settings(**keys), seed, game, at_stake, game.hourly)  # type: ignore[arg-type]
