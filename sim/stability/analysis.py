"""The two analyses of a day, from a scenario to a summary and tables."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from datetime import date
from math import isfinite
from pathlib import Path
from typing import Any

import pandas as pd

from agents.search.offer_space import STEPS
from agents.strategies import fixed_offer
from market.offers import Offer
from scenarios import InputError, Scenario
from sim.money import in_currency
from sim.recording.market_power import market_power
from sim.stability import tables, verdicts
from sim.stability.deviations import Deviation, must_clear, search_deviations
from sim.stability.equilibrium import Equilibrium, search_equilibrium
from sim.stability.evaluator import Evaluator
from sim.stability.plans import Failure, Offers, together
from sim.stability.study import Study, game_of, known_agents, spaces_of
from sim.workers import Pool

VERSION = 1


@dataclass(frozen=True)
class Analysis:
    """`summary` holds plain JSON values: the status, the verdict in words, and main figures."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]


def find_deviations(
    scenario: Scenario,
    *,
    day: date | None = None,
    offers: Offers | None = None,
    agents: Iterable[str] | None = None,
    pool: Pool | None = None,
    checkpoint: Path | None = None,
    progress: Callable[[], None] | None = None,
) -> Analysis:
    """Search each agent's offers for a gain, with the others' offers unchanged.

    `day` defaults to the scenario's first, `offers` to its fixed ones, `agents` to all.
    `checkpoint` is a file that saves each clearing, and from which the same call resumes.
    """
    job = _Job(scenario, day, offers, agents, pool, checkpoint, progress)
    deviations = job.evaluator.run(search_deviations(job.study, job.offers))
    with in_currency(scenario.rules.currency):
        findings = {
            "status": verdicts.deviation_status(deviations),
            "headline": verdicts.deviation_headline(deviations),
            "verdict": verdicts.deviation_sentences(deviations),
        }
    return job.analysis(job.offers, deviations, findings, {})


def find_equilibrium(
    scenario: Scenario,
    *,
    day: date | None = None,
    agents: Iterable[str] | None = None,
    pool: Pool | None = None,
    checkpoint: Path | None = None,
    progress: Callable[[], None] | None = None,
) -> Analysis:
    """Iterate best responses. The arguments are those of `find_deviations`."""
    job = _Job(scenario, day, None, agents, pool, checkpoint, progress)
    found = job.evaluator.run(search_equilibrium(job.study, job.offers))
    with in_currency(scenario.rules.currency):
        findings = {
            "status": found.reported.status,
            "headline": verdicts.equilibrium_headline(found),
            "verdict": verdicts.equilibrium_sentences(found, job.truthful),
            **_describe_play(found),
        }
    offers = found.reported.offers
    return job.analysis(offers, found.deviations, findings, tables.play_tables(found))


class _Job:
    """What the two analyses have in common, before and after their search."""

    def __init__(
        self,
        scenario: Scenario,
        day: date | None,
        offers: Offers | None,
        agents: Iterable[str] | None,
        pool: Pool | None,
        checkpoint: Path | None,
        progress: Callable[[], None] | None,
    ) -> None:
        players = known_agents(scenario, scenario.agents if agents is None else agents)
        if not players:
            raise InputError("there is no agent whose offers could be searched")
        known_agents(scenario, offers or {})
        self.offers = {a: fixed_offer(scenario.agent_settings(a)) for a in scenario.agents}
        self.offers.update(offers or {})
        self.day = day or scenario.dates[0]
        self.game = game_of(scenario, self.day)
        settings = scenario.settings
        time_limit = settings.strategy.recheck_time_limit
        self.evaluator = Evaluator(self.game, time_limit, pool, checkpoint, progress)
        first_clearings = together([must_clear(self.offers), must_clear({})])
        _, self.truthful = self.evaluator.run(first_clearings)
        self.study = Study(
            spaces=spaces_of(scenario, self.game, players),
            settings=settings.strategy,
            seed=settings.simulation.seed,
            small_game=self.game.is_small,
            at_stake=self.truthful.size,
        )

    def analysis(
        self,
        offers: Offers,
        deviations: Sequence[Deviation],
        findings: dict[str, Any],
        own_tables: dict[str, pd.DataFrame],
    ) -> Analysis:
        spaces, examined = self.study.spaces, deviations[0].before.usual
        system_power, agent_power = self._market_power(offers)
        answers = [a for request, a in self.evaluator.answers.items() if request.solve == "usual"]
        summary = {
            "version": VERSION,
            "date": self.day.isoformat(),
            **findings,
            "epsilon": tables.epsilon(deviations),
            "offers": _plain(offers),
            "ranges": {
                agent: {lever: list(ends) for lever, ends in asdict(space.ranges).items()}
                for agent, space in spaces.items()
            },
            "candidates": len(answers),
            "failed_candidates": sum(isinstance(answer, Failure) for answer in answers),
            "market_power": {k: v if isfinite(v) else None for k, v in system_power.items()},
            "truthful": self.truthful.metrics,
            "strategic": examined.metrics,
        }
        return Analysis(
            summary,
            {
                **tables.deviation_tables(deviations, offers, spaces, self.game.days[0].periods),
                "market_power": agent_power,
                "strategic_cost": tables.strategic_cost(self.truthful, examined),
                **own_tables,
            },
        )

    def _market_power(self, offers: Offers) -> tuple[dict[str, float], pd.DataFrame]:
        game = self.game
        cleared = zip(game.days, game.clearings(offers), strict=True)
        powers = [market_power(day, clearing.outcome) for day, clearing in cleared]
        frames = [pd.DataFrame(power.agents).set_index("agent") for power in powers]
        first, *rest = (frame * weight for frame, weight in zip(frames, game.weights, strict=True))
        return game.expect([power.system for power in powers]), sum(rest, first).reset_index()


def _describe_play(found: Equilibrium) -> dict[str, Any]:
    play, pushed = found.reported, found.perturbed
    gains = {deviation.agent: deviation.gain for deviation in found.deviations}
    cycle = perturbation = None
    if play.cycle_start is not None:
        lap = play.rounds[play.cycle_start : -1]
        cycle = {
            "first_round": play.cycle_start,
            "length": len(lap),
            "grid_steps": STEPS // play.rounds[-1].stride,
            "offers": [_plain(played.offers) for played in lap],
        }
    if pushed is not None:
        perturbation = {
            "size": play.study.settings.perturbation,
            "returned": found.returned,
            "same_profits": found.same_profits(pushed),
            "rounds": len(pushed.rounds) - 1,
            "distances": [found.distance(played.offers) for played in pushed.rounds],
        }
    return {
        "rounds": len(play.rounds) - 1,
        "tolerance": play.study.tolerance,
        "play": play.study.settings.play,
        "damping": play.study.settings.damping,
        "start": int(play.label),
        "agents": {
            agent: _levers(play.offers[agent])
            | {"profit": play.rounds[-1].profits[agent], "gain": gain}
            | {"at_edge": " ".join(found.edges[agent])}
            for agent, gain in gains.items()
        },
        "cycle": cycle,
        "starts_agree": found.starts_agree,
        "perturbation": perturbation,
        "contraction": found.contraction,
    }


def _plain(offers: Offers) -> dict[str, dict[str, Any]]:
    return {agent: _levers(offer) for agent, offer in offers.items()}


def _levers(offer: Offer) -> dict[str, Any]:
    return {lever: float(value) for lever, value in asdict(offer).items()}
