"""Extended nodal prices: the integer commitment's dispatch at the prices of its relaxation."""

from dataclasses import replace

from market.horizon import kept, kept_outcome
from market.outcome import Clearing, Outcome
from market.records import MarketDay, Rules
from market.settlement.payments import operator_payment


def at_extended_prices(day: MarketDay, rules: Rules, nodal: Clearing, relaxed: Outcome) -> Clearing:
    """`nodal` is the committed day under lmp, and both outcomes have been verified. The regrets
    stay those at the dispatch's own prices, since only those prices prove its least cost."""
    own = nodal.outcome
    fleet = own.fleet
    if fleet and relaxed.fleet:
        fleet = replace(fleet, reserve_price=relaxed.fleet.reserve_price)
    feeders = tuple(
        replace(feeder, price=priced.price)
        for feeder, priced in zip(own.feeders, relaxed.feeders, strict=True)
    )
    outcome = replace(own, price=relaxed.price, fleet=fleet, feeders=feeders, least_cost=own)
    payment = operator_payment(kept(day), rules, kept_outcome(day, outcome))
    return replace(nodal, outcome=outcome, payment=payment, lower_bound=payment)
