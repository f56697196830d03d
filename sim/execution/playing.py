"""One day of a run, with the checks that the scenario asks for."""

from dataclasses import replace
from datetime import date
from typing import Any

from sim.libraries import collect_garbage_if_due
from sim.model import MarketModel
from sim.recording.columns import row_of
from sim.results.store import Entry
from sim.workers import Pool

Found = dict[str, list[dict[str, Any]]]  # rows, by table


def play_day(model: MarketModel, pool: Pool | None = None) -> Entry:
    today, settings = model.today, model.case.settings.strategy
    collect_garbage_if_due()
    model.step()
    found: Found = {}
    for every, check in ((settings.check_every, _deviations), (settings.assess_every, _assessment)):
        if every and not (model.days_played % every and model.running):
            found |= check(model, today, pool)
    if not found:
        return model.entry
    day = {"date": today.isoformat()}
    added = {name: [row_of(name, day | row) for row in rows] for name, rows in found.items()}
    return replace(model.entry, tables=model.entry.tables | added)


def _deviations(model: MarketModel, today: date, pool: Pool | None) -> Found:
    from sim.stability import find_deviations

    # An agent that mixes is judged by its mixture, which is all that its rivals know of it.
    mixtures = model.equilibrium.mixtures if model.equilibrium else {}
    offers = {agent.name: mixtures.get(agent.name, agent.offer) for agent in model.participants}
    state = model.started_from
    found = find_deviations(model.case, day=today, offers=offers, pool=pool, state=state)
    return {"deviation_checks": found.tables["deviations"].to_dict("records")}


def _assessment(model: MarketModel, today: date, pool: Pool | None) -> Found:
    from sim.stability.assessment import Assessment

    assessment = Assessment(model.case, model.game, model.recent, pool)
    found = {"play_checks": assessment.gains()}
    if not model.running:
        found["price_benchmarks"] = assessment.benchmarks(today, model.started_from)
    return found
