"""The findings in plain words, claiming no more than the searches showed."""

from collections.abc import Iterator, Sequence

from agents.search.offer_space import LEVERS
from agents.strategies import Game
from market.offers import AnyOffer, Offer
from sim.money import priced, with_label
from sim.stability.deviations import Deviation
from sim.stability.tables import epsilon

LOWER_BOUND = (
    "A search gives a lower bound on each gain: an offer that it did not try, or one outside "
    "the ranges, may earn more."
)


def deviation_status(deviations: Sequence[Deviation]) -> str:
    verdicts = {deviation.verdict for deviation in deviations}
    if "profitable" in verdicts:
        return "unstable"
    return "inconclusive" if "inconclusive" in verdicts else "none_found"


def deviation_headline(deviations: Sequence[Deviation]) -> str:
    gainers = [deviation for deviation in deviations if deviation.verdict == "profitable"]
    if gainers:
        top = _by_gain(gainers)[0]
        return (
            f"This outcome is not stable: {len(gainers)} of the {len(deviations)} agents searched "
            f"can gain by deviating alone, {top.agent} most, by {money(top.gain)} a day."
        )
    if deviation_status(deviations) == "inconclusive":
        return (
            f"Inconclusive: the gains that last, up to {money(epsilon(deviations))} a day, are not "
            "shown to be larger than the solver's noise or gap."
        )
    if all(deviation.proven_stable for deviation in deviations):
        return "Proven stable: no agent searched can gain more than the tolerance in these ranges."
    return "No profitable deviation found in these ranges."


def deviation_sentences(deviations: Sequence[Deviation], hourly: bool) -> list[str]:
    sentences = [
        _finding(deviation) for deviation in _by_gain(deviations) if deviation.first_gain > 0
    ]
    content = [deviation.agent for deviation in deviations if deviation.first_gain <= 0]
    if sentences and content:
        sentences.append(f"No profitable deviation found in these ranges for {listed(content)}.")
    if unchecked := [d.agent for d in deviations if d.first_gain > 0 and not d.is_rechecked]:
        sentences.append(
            f"The gain of {listed(unchecked)} could not be checked at a tighter gap within "
            "strategy.recheck_time_limit, or in another order."
        )
    return [*sentences, *caveats(deviations), *bounds(deviations, hourly)]


def bounds(deviations: Sequence[Deviation], hourly: bool) -> Iterator[str]:
    for d in _by_gain(deviations):
        if d.gain_bound is not None:
            bracket = f"from {money(d.gain)} to {money(d.gain_bound)} a day"
            ending = ", so it is proven stable" * d.proven_stable
            yield f"{d.agent}'s best gain is {bracket}{ending}."
    unbounded = [d.agent for d in deviations if d.gain_bound is None]
    if len(unbounded) == len(deviations):
        yield LOWER_BOUND
        return
    if not hourly:
        yield (
            "The upper bounds allow an offer for each unit and period. They hold for one offer a "
            "day too, but more loosely."
        )
    if unbounded:
        yield f"There is no upper bound for {listed(unbounded)}. {LOWER_BOUND}"


def method_notes(game: Game) -> Iterator[str]:
    day = game.days[0]
    if day.commits:
        yield (
            "The search held the commitment fixed while it scanned, and committed again for its "
            "best "
            "offers. It can miss a gain that comes from changing who is on. The commitment's gap "
            "counts as noise."
        )
    if day.lookahead:
        yield "Profits are the day's own: what is left to tomorrow has no value in them."
    if game.actual:
        yield "Profits are those realised in real time, so a gain is one in hindsight."


def money(dollars: float) -> str:
    size = abs(dollars)
    digits = f"{size:,.0f}" if size >= 1000 else f"{size:.2f}" if size >= 10 else f"{size:.4g}"
    return f"{'-' if dollars < 0 else ''}{with_label(digits)}"


def _finding(deviation: Deviation) -> str:
    before, after = deviation.before.usual.metrics, deviation.after.usual.metrics
    text = f"{deviation.agent} gains {money(deviation.gain)} a day with {_offer(deviation.offer)}"
    if deviation.verdict == "inconclusive":
        doubt = f"clearing again moves its profits by {money(deviation.noise)}"
        if deviation.before.usual.commitment_gap or deviation.after.usual.commitment_gap:
            doubt = f"the noise, with the commitments' gaps, is {money(deviation.noise)}"
        if deviation.open_gap:
            doubt += f", and the solver's open gap is {money(deviation.open_gap)}"
        text += f", but that is inconclusive: {doubt}."
    else:
        text += (
            f". The mean price goes from {before['mean_price']:.2f} to "
            f"{after['mean_price']:.2f} {priced('$/MWh')}, and consumers pay "
            f"{more_or_less(deviation.change('consumer_cost'))}."
        )
    if deviation.forces_shortage:
        text += f" It forces a shortage: {deviation.change('shed_mwh'):.3g} MWh more is shed."
    if deviation.forces_relaxation:
        periods = counted(deviation.change("relaxed_periods"), "more period")
        text += f" It forces the pricing rule to be relaxed in {periods}."
    if deviation.at_edge:
        text += (
            f" The offer is at the edge of its range ({listed(deviation.at_edge)}), so a wider "
            "range may give more."
        )
    return text


def caveats(deviations: Sequence[Deviation]) -> Iterator[str]:
    for deviation in deviations:
        if failures := deviation.failures:
            yield (
                f"The market did not clear for {len(failures)} of {deviation.agent}'s "
                f"{len(deviation.tried)} offers, so their profit is unknown. "
                f"The first: {failures[0].cause}"
            )
    if any(deviation.open_gap is None for deviation in deviations):
        yield "The solver proved no bound for some of these clearings, so their gap is unknown."
    metrics = deviations[0].before.usual.metrics
    if metrics["shed_mwh"] > 1e-6:
        yield f"The offers examined already leave {metrics['shed_mwh']:.3g} MWh of load shed."
    if metrics["relaxed_periods"] > 0:
        periods = counted(metrics["relaxed_periods"], "period")
        yield f"The offers examined already need the pricing rule relaxed in {periods}."


def _offer(offer: AnyOffer) -> str:
    if not isinstance(offer, Offer):
        return "an offer for each unit and period"
    used = [lever for lever in LEVERS if getattr(offer, lever) != getattr(Offer(), lever)]
    return listed([f"{lever} {getattr(offer, lever):.5g}" for lever in used] or ["its true costs"])


def _by_gain(deviations: Sequence[Deviation]) -> list[Deviation]:
    return sorted(deviations, key=lambda deviation: -round(deviation.gain, 6))


def more_or_less(dollars: float) -> str:
    if abs(dollars) < 0.005:
        return "the same"
    return f"{money(abs(dollars))} {'more' if dollars > 0 else 'less'}"


def counted(count: float, noun: str) -> str:
    return f"{count:.3g} {noun}{'' if count == 1 else 's'}"


def listed(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]
