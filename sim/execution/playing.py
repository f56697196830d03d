"""One day of a run, with the checks that the scenario asks for."""

from dataclasses import replace

from sim.model import MarketModel
from sim.recording.columns import row_of
from sim.results.store import Entry
from sim.workers import Pool


def play_day(model: MarketModel, pool: Pool | None = None) -> Entry:
    today, every = model.today, model.case.settings.strategy.check_every
    model.step()
    if not every or (model.days_played % every and model.running):
        return model.entry
    from sim.stability import find_deviations

    offers = {agent.name: agent.offer for agent in model.participants}
    found = find_deviations(
        model.case, day=today, offers=offers, pool=pool, state=model.started_from
    )
    rows = found.tables["deviations"].to_dict("records")
    checks = [row_of("deviation_checks", {"date": today.isoformat()} | row) for row in rows]
    return replace(model.entry, tables=model.entry.tables | {"deviation_checks": checks})
