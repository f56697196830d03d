"""The equilibrium that agents play on one day of a run."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

from agents.equilibrium.dynamics import Offers
from agents.equilibrium.solution import Solution, search_solutions
from agents.equilibrium.starts import search_equilibrium
from agents.search.plans import Plan
from agents.search.study import Study
from market.offers import AnyOffer, daily_part


def solve_day(study: Study, unchanged: Mapping[str, AnyOffer]) -> Plan[Solution]:
    """From one start, and with no push. Like any solution, it has had the full check.

    `unchanged` holds everybody's offers. Those of `study.spaces` are where play starts.
    """
    study = replace(study, settings=replace(study.settings, starts=1, perturbation=0.0))
    start = {**unchanged, **{agent: daily_part(unchanged[agent]) for agent in study.spaces}}
    # Play only passes on the offers of those who do not play, so theirs may be hourly.
    played = yield from search_equilibrium(replace(study, hourly=False), cast(Offers, start))
    return (yield from search_solutions(study, played)).reported
