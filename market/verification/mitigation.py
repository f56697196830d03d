"""The offers that were cleared are those that the test of conduct and impact leaves."""

import numpy as np

from market.outcome import Mitigation
from market.problem.blanks import ample_mw
from market.problem.disclosure import costs_alike
from market.records import Array, MarketDay, Mask, Rules, Unit
from market.verification.audit import Audit

_SHARES = np.linspace(1e-9, 1 - 1e-9, 17)[:, None]  # of a unit's range: where its offer is sampled
_BESIDE = np.array([[-1e-7], [1e-7]])  # of an output, since costs can have a step there


def check_mitigation(
    asked: MarketDay,
    true_day: MarketDay,
    cleared: MarketDay,
    rules: Rules,
    test: Mitigation,
    already: Mask | bool = False,
) -> None:
    """A replaced offer fails at the output that `test` names. One that stays, in a period with an
    impact, passes wherever it is sampled."""
    units = asked.all_units
    fleets = list(zip(units, true_day.all_units, cleared.all_units, strict=True))
    changed = [g for g, (own, true, _) in enumerate(fleets) if not costs_alike(own, true)]
    if cleared is asked and not (changed or test.replaced.any()):
        return
    audit, ample = Audit(asked, rules), ample_mw(asked)
    wrong, at_witness, highest = np.zeros((3, *test.replaced.shape))
    for g, (own, true, final) in enumerate(fleets):
        if final is own and g not in changed:
            continue
        low = own.min_mw if own.on is None else np.minimum(own.min_mw, 0.0)
        high = np.where(np.isinf(own.max_mw), ample, own.max_mw)
        near = test.at_mw[:, g] + _BESIDE * (np.abs(test.at_mw[:, g]) + audit.scale.mw)
        mw = np.vstack([near, low + _SHARES * (high - low)])
        offer, cost = own.marginal_cost(mw), true.marginal_cost(mw)
        due = np.where(test.replaced[:, g], cost, offer)
        wrong[:, g] = np.abs(final.marginal_cost(mw) - due).max(axis=0) + _resized(own, final)
        cap = np.where(mw < 0, min(rules.offer_cap, rules.price_cap), rules.offer_cap)
        excess = (np.minimum(offer, cap) - cost) * (high > low)
        at_witness[:, g], highest[:, g] = excess[:2].max(axis=0), excess[2:].max(axis=0)
    audit.require(wrong, audit.price, "the mitigated offer of", units)
    impact = test.price_fall[:, None] - rules.impact_threshold
    tolerance = audit.price + 1e-6 * np.abs(test.offer).max()
    unjust = np.maximum(rules.conduct_threshold - at_witness, np.where(already, 0.0, -impact))
    audit.require(unjust * test.replaced, tolerance, "the reason to replace the offer of", units)
    spared = np.minimum(highest - rules.conduct_threshold, np.where(already, np.inf, impact))
    audit.require(spared * ~test.replaced, tolerance, "the reason to keep the offer of", units)


def _resized(own: Unit, final: Unit) -> Array:
    return np.where((own.min_mw == final.min_mw) & (own.max_mw == final.max_mw), 0.0, np.inf)
