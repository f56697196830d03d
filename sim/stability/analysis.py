"""The two analyses of a day, from a scenario to a summary and tables."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date
from math import isfinite
from pathlib import Path
from typing import Any

import pandas as pd

from agents.equilibrium.solution import search_solutions
from agents.equilibrium.starts import Equilibrium, search_equilibrium
from agents.search.deviations import Deviation, search_deviations
from agents.search.game import expected
from agents.search.mixtures import Mixture, Mixtures, Offers, combinations, is_pure, likeliest, pure
from agents.search.offer_space import STEPS
from agents.search.plans import must_clear, together
from agents.search.requests import Failure
from agents.strategies import fixed_offer
from market.horizon import State, kept
from market.offers import AnyOffer, as_plain, daily_part
from scenarios import InputError, Scenario
from sim.games import game_of
from sim.money import in_currency
from sim.recording.market_power import market_power
from sim.results.folder import SEARCH_VERSION
from sim.search.evaluator import Evaluator
from sim.search.study import known_agents, study_of
from sim.stability import play_verdicts, tables, verdicts
from sim.stability.lead_up import state_on
from sim.stability.offer_files import checked, plain_mixtures
from sim.stability.proofs import with_proofs
from sim.stability.solution_tables import describe_solution, solution_tables
from sim.workers import Pool

Given = Mapping[str, AnyOffer | Mixture]


@dataclass(frozen=True)
class Analysis:
    """`summary` holds plain JSON values: the status, the verdict in words, and main figures."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]


def find_deviations(
    scenario: Scenario,
    *,
    day: date | None = None,
    offers: Given | None = None,
    agents: Iterable[str] | None = None,
    pool: Pool | None = None,
    checkpoint: Path | None = None,
    progress: Callable[[], None] | None = None,
    prove: bool = False,
    state: State | None = None,
) -> Analysis:
    """Search each agent's offers for a gain, with the others' offers unchanged.

    `day` defaults to the scenario's first, `offers` to its fixed ones, `agents` to all.
    An agent's offer may be a mixture, `{offer: probability}`. `prove` adds upper bounds.
    `checkpoint` is a file that saves each clearing, and from which the same call resumes.
    Where state carries over, the days before are run first, unless `state` is what they left.
    """
    job = _Job(scenario, day, offers, agents, pool, checkpoint, progress, state)
    deviations = job.evaluator.run(search_deviations(job.study, job.mixtures))
    if prove:
        deviations = with_proofs(job.study, job.mixtures, deviations, pool or Pool())
    with in_currency(scenario.rules.currency):
        findings = {
            "status": verdicts.deviation_status(deviations),
            "headline": verdicts.deviation_headline(deviations),
            "verdict": [
                *verdicts.deviation_sentences(deviations, job.study.hourly),
                *verdicts.method_notes(job.game),
                *job.notes,
            ],
        }
    return job.analysis(job.mixtures, deviations, findings, {})


def find_equilibrium(
    scenario: Scenario,
    *,
    day: date | None = None,
    agents: Iterable[str] | None = None,
    pool: Pool | None = None,
    checkpoint: Path | None = None,
    progress: Callable[[], None] | None = None,
    prove: bool = False,
    state: State | None = None,
) -> Analysis:
    """Iterate best responses, and go on to mixtures if they do not converge.

    The arguments are those of `find_deviations`.
    """
    job = _Job(scenario, day, None, agents, pool, checkpoint, progress, state)
    own = {agent: daily_part(likeliest(mixture)) for agent, mixture in job.mixtures.items()}
    played = job.evaluator.run(search_equilibrium(replace(job.study, hourly=False), own))
    found = job.evaluator.run(search_solutions(job.study, played))
    last, deviations = pure(played.reported.offers), played.deviations
    if prove:
        solution = found.reported
        proven = with_proofs(job.study, solution.mixtures, solution.deviations, pool or Pool())
        deviations = proven if solution.mixtures == last else deviations
        found = replace(found, reported=replace(solution, deviations=proven))
    with in_currency(scenario.rules.currency):
        findings = {
            "status": played.reported.status,
            "headline": play_verdicts.headline(found.reported),
            "verdict": play_verdicts.verdict(found, job.truthful),
            "details": [*play_verdicts.details(played, found.reported), *job.notes],
            "solution": describe_solution(found, job.truthful),
            **_describe_play(played),
        }
    own_tables = solution_tables(found, job.truthful, job.game.periods)
    return job.analysis(last, deviations, findings, tables.play_tables(played) | own_tables)


class _Job:
    """What the two analyses have in common, before and after their search."""

    def __init__(
        self,
        scenario: Scenario,
        day: date | None,
        offers: Given | None,
        agents: Iterable[str] | None,
        pool: Pool | None,
        checkpoint: Path | None,
        progress: Callable[[], None] | None,
        state: State | None,
    ) -> None:
        players = known_agents(scenario, scenario.agents if agents is None else agents)
        if not players:
            raise InputError("there is no agent whose offers could be searched")
        known_agents(scenario, offers or {})
        self.day = day or scenario.dates[0]
        self.notes = []
        if state is None and scenario.carries_state:
            state, note = state_on(scenario, self.day)
            self.notes.append(note)
        self.game = game_of(scenario, self.day, state)
        self.mixtures = pure({a: fixed_offer(scenario.agent_settings(a)) for a in scenario.agents})
        self.mixtures |= {a: checked(a, o, self.game.days[0]) for a, o in (offers or {}).items()}
        time_limit = scenario.settings.strategy.recheck_time_limit
        self.evaluator = Evaluator(self.game, time_limit, pool, checkpoint, progress)
        first_clearings = together([must_clear(self.mixtures), must_clear({})])
        _, self.truthful = self.evaluator.run(first_clearings)
        self.study = study_of(scenario, self.game, players, self.truthful.size)

    def analysis(
        self,
        mixtures: Mixtures,
        deviations: Sequence[Deviation],
        findings: dict[str, Any],
        own_tables: dict[str, pd.DataFrame],
    ) -> Analysis:
        spaces, examined = self.study.spaces, deviations[0].before.usual
        system_power, agent_power = self._market_power(mixtures)
        asked = self.evaluator.answers.items()
        answers = {r.offers: a for r, a in asked if r.solve in ("usual", "quick")}.values()
        summary = {
            "version": SEARCH_VERSION,
            "date": self.day.isoformat(),
            **findings,
            "epsilon": tables.epsilon(deviations),
            "offers": _plain({agent: likeliest(mixture) for agent, mixture in mixtures.items()}),
            **({} if is_pure(mixtures) else {"strategies": plain_mixtures(mixtures)}),
            "ranges": {
                agent: {lever: list(ends) for lever, ends in asdict(space.ranges).items()}
                for agent, space in spaces.items()
            },
            "candidates": len(answers),
            "failed_candidates": sum(isinstance(answer, Failure) for answer in answers),
            "market_power": {k: v if isfinite(v) else None for k, v in system_power.items()},
            "truthful": self.truthful.metrics,
            "strategic": examined.metrics,
            "deadweight_loss": self.truthful.metrics["welfare"] - examined.metrics["welfare"],
        }
        return Analysis(
            summary,
            {
                **tables.deviation_tables(deviations, mixtures, spaces, self.game.periods),
                "market_power": agent_power,
                "strategic_cost": tables.strategic_cost(self.truthful, examined),
                **own_tables,
            },
        )

    def _market_power(self, mixtures: Mixtures) -> tuple[dict[str, float], pd.DataFrame]:
        game = replace(self.game, options=replace(self.game.options, explain=False))
        powers, weights = [], []
        for offers, chance in combinations(mixtures):
            trading = game.trading(offers, self.evaluator.run(must_clear(pure(offers))).commitment)
            cleared = zip(game.days, trading.sessions, strict=True)
            powers += [
                market_power(kept(day), session.clearing.outcome, session)
                for day, session in cleared
            ]
            weights += [chance * weight for weight in game.weights]
        frames = [pd.DataFrame(power.agents).set_index("agent") for power in powers]
        first, *rest = (frame * weight for frame, weight in zip(frames, weights, strict=True))
        return expected([power.system for power in powers], weights), sum(rest, first).reset_index()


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
            agent: as_plain(play.offers[agent])
            | {"profit": found.deviations[0].before.usual.profits[agent], "gain": gain}
            | {"at_edge": " ".join(found.edges[agent])}
            for agent, gain in gains.items()
        },
        "cycle": cycle,
        "starts_agree": found.starts_agree,
        "perturbation": perturbation,
        "contraction": found.contraction,
    }


def _plain(offers: Offers) -> dict[str, dict[str, Any]]:
    return {agent: as_plain(offer) for agent, offer in offers.items()}
