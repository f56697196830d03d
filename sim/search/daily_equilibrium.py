"""The equilibrium that a run's agents play, found afresh for each day."""

from collections.abc import Sequence
from dataclasses import replace

from agents.equilibrium.one_day import solve_day
from agents.equilibrium.solution import Solution
from agents.search.game import Game
from agents.search.mixtures import Offers, combinations, likeliest
from agents.search.plans import must_clear
from market.offers import Offer
from market.outcome import ClearingError
from scenarios import Scenario
from sim.recording.day_tables import day_figures
from sim.recording.equilibrium_tables import DayEquilibrium, Figures, Outcomes
from sim.search.evaluator import Evaluator
from sim.search.study import study_of
from sim.workers import Pool

_REMEMBERED = 256  # equilibria, each against other offers, where all days are alike


class DailyEquilibrium:
    """A day's answer depends on its game, the others' offers and the seed, and on no other day."""

    def __init__(
        self, scenario: Scenario, players: Sequence[str], pool: Pool | None, records: bool
    ) -> None:
        self._scenario, self._players = scenario, players
        self._pool, self._records = pool, records
        self._known: dict[tuple[object, ...], DayEquilibrium] = {}

    def against(self, others: Offers, game: Game) -> DayEquilibrium:
        """`others` holds today's offers of the agents that are not at equilibrium."""
        key = tuple(others.items())
        if key in self._known:
            return self._known[key]
        try:
            solution = self._solution(others, game)
            outcomes = _outcomes(solution, game) if self._records else None
        except ClearingError as error:
            day = game.periods[0][:10]
            raise ClearingError(f"in the search for the equilibrium of {day}: {error}") from error
        found = DayEquilibrium(
            solution.kind,
            {agent: solution.mixtures[agent] for agent in self._players},
            solution.gains,
            solution.relative_gains,
            outcomes,
        )
        if self._scenario.repeats:
            if len(self._known) >= _REMEMBERED:
                del self._known[next(iter(self._known))]
            self._known[key] = found
        return found

    def _solution(self, others: Offers, game: Game) -> Solution:
        scenario = self._scenario
        forecast = replace(game, actual=None)  # nobody knows how the day will turn out
        evaluator = Evaluator(forecast, scenario.settings.strategy.recheck_time_limit, self._pool)
        study = study_of(scenario, forecast, self._players, evaluator.run(must_clear({})).size)
        start = {agent: others.get(agent, Offer()) for agent in scenario.agents}
        return evaluator.run(solve_day(study, start))


def _outcomes(solution: Solution, game: Game) -> Outcomes:
    """In the market as it is settled, real time included, so that they compare with the day's."""
    game = replace(game, options=replace(game.options, explain=False))
    known: dict[tuple[object, ...], Figures] = {}

    def figures(offers: Offers) -> Figures:
        key = tuple(item for item in offers.items() if item[1] != Offer())
        if key not in known:
            known[key] = day_figures(game, game.trading(offers))
        return known[key]

    mixtures = solution.mixtures
    usual = {agent: likeliest(mixture) for agent, mixture in mixtures.items()}
    # An agent that mixes is meant to be indifferent between offers with very different outcomes,
    # so the outcome of its best reply would say nothing about the error.
    replies = [
        usual | {found.agent: found.offer}
        for found in solution.deviations
        if found.possible_gain > 0 and len(mixtures[found.agent]) == 1
    ]
    return Outcomes.of(
        truthful=figures({}),
        draws=[(figures(offers), chance) for offers, chance in combinations(mixtures)],
        likeliest=figures(usual),
        replies=[figures(offers) for offers in replies],
    )
