"""The search on profit functions whose maximum is known."""

from types import SimpleNamespace

import numpy as np
import pytest

from agents.search.best_offer import Effort, answered, best_offer, landmarks
from agents.search.boxes import FAILED, Trial
from agents.search.offer_space import STEPS, OfferSpace
from agents.strategies import Ranges
from market.offers import Offer
from scenarios import load_scenario

RANGES = Ranges(slope=(1, 3), markup=(0, 10), withhold=(0, 0.3))
ALL_LEVERS = OfferSpace(RANGES, ("slope", "markup", "withhold"))
MARKUP_ONLY = OfferSpace(RANGES, ("markup",))
TRUTHFUL = Offer()


def search(profit, space=ALL_LEVERS, current=TRUTHFUL, effort=None, seed=0, hints=None):
    """The boxes see no sales here, so this tests the stages that must work without their hope."""
    hints = landmarks(space, current) if hints is None else hints
    effort = effort or Effort(120, 1e-6)
    steps = best_offer(space, current, effort, np.random.default_rng(seed), hints)
    found = answered(steps, lambda batch: [Trial(profit(offer)) for offer in batch])
    best = found.tried[found.offer]
    return SimpleNamespace(**vars(found), profit=best, gain=best - found.tried[current])


def test_finds_a_smooth_peak_on_three_levers():
    def profit(o):
        return -((o.slope - 1.7) ** 2) - 0.1 * (o.markup - 6.2) ** 2 - 40 * (o.withhold - 0.11) ** 2

    found = search(profit).offer
    assert (found.slope, found.markup, found.withhold) == pytest.approx((1.7, 6.2, 0.11), rel=1e-3)


def test_a_larger_budget_tries_more_offers_and_given_ones_are_tried_whatever_the_budget():
    def tried(budget):
        return search(lambda o: np.sin(40 * o.markup) + o.slope, effort=Effort(budget, 1e-9)).tried

    assert len(tried(400)) > len(tried(120)) > len(tried(40))
    assert set(tried(4)) >= {Offer(3, 10, 0.3), Offer(1, 10, 0.3), Offer(markup=7.5), Offer(1.5)}


@pytest.mark.parametrize(("foot", "cliff"), [(0, 0.05), (0, 2.0), (0, 7.77), (7, 7.01)])
def test_boxes_find_the_edge_of_a_jump_however_narrow_the_peak(foot, cliff):
    def trial(offer):
        """It sets the price from the foot on, and sells nothing beyond the cliff."""
        mwh, price = float(offer.markup < cliff), np.clip(offer.markup, foot, cliff) - foot
        return Trial(mwh * price, np.array([mwh]), np.array([price]))

    steps = best_offer(MARKUP_ONLY, TRUTHFUL, Effort(120, 1e-6), np.random.default_rng(0))
    assert cliff - 1e-3 < answered(steps, lambda b: list(map(trial, b))).offer.markup < cliff


def test_prefers_the_higher_peak_although_the_scan_saw_the_lower_one_best():
    def profit(o):
        return max(0.5 * o.markup, 5.2 - 20 * abs(o.markup - 3.03))

    assert search(profit, MARKUP_ONLY).profit == pytest.approx(5.2, abs=0.01)


def test_finds_a_gain_that_needs_two_levers_at_once():
    found = search(lambda o: float(o.markup > 8 and o.withhold > 0.25))
    assert found.gain == 1
    assert found.offer.slope == 1  # it adds nothing, so it is put back


def test_an_offer_that_does_not_clear_is_never_chosen_over_a_loss():
    found = search(lambda o: FAILED if o.markup > 4 else o.markup - 100, MARKUP_ONLY)
    assert found.offer.markup == 4
    assert found.profit == -96


def test_keeps_an_offer_outside_the_ranges_if_it_is_best():
    found = search(lambda o: o.markup, current=Offer(markup=25))
    assert (found.offer, found.gain) == (Offer(markup=25), 0)


@pytest.mark.parametrize("seed", range(40))
def test_on_rough_profits_it_keeps_its_budget_and_ranges_and_never_loses(seed):
    rng = np.random.default_rng(seed)
    waves = rng.normal(size=3) * (3, 1, 20)
    space = OfferSpace(RANGES, ALL_LEVERS.levers[: rng.integers(0, 4)])
    current = ALL_LEVERS.offer(tuple(rng.integers(0, STEPS, 3).tolist()))
    effort = Effort(int(rng.integers(4, 80)), 1e-6, stride=int(rng.choice([1, STEPS // 16])))

    def profit(o):
        phase = waves @ (o.slope, o.markup, o.withhold)
        return FAILED if phase % 7 < 1 and o != current else np.sin(phase) + (phase % 2 > 1)

    found = search(profit, space, current, effort, seed, hints=[])
    assert found.profit == profit(found.offer) >= profit(current)
    assert found.profit == pytest.approx(max(found.tried.values()), abs=2e-6)
    assert len(found.tried) <= effort.budget + 1
    assert all(RANGES.clip(offer) == offer for offer in found.tried)
    assert all(float(f"{offer.slope:.6f}") == offer.slope for offer in found.tried)


def test_levers_that_cannot_matter_are_skipped():
    scenario = load_scenario("ieee14-34")
    days = [forecast.day for forecast in scenario.forecast(scenario.dates[0])]
    assert OfferSpace.of("GENCO5", RANGES, days).levers == ("markup", "withhold")  # wind and sun
    assert OfferSpace.of("DSO", RANGES, days).levers == ("slope", "markup", "withhold")
    assert OfferSpace.of("GENCO1", Ranges(markup=(0, 1)), days).levers == ("markup",)


def test_an_edge_is_a_limit_that_a_wider_range_could_lift():
    assert ALL_LEVERS.edges(Offer(3, 0, 0.1), TRUTHFUL) == ("slope",)
    assert ALL_LEVERS.edges(Offer(2, 0, 0), Offer(2, 5, 0.2)) == ("markup",)
