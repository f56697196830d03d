"""The findings in plain words, claiming no more than the searches showed."""

from collections.abc import Iterator, Sequence
from decimal import ROUND_CEILING, Decimal

from agents.search.deviations import Deviation
from agents.search.offer_space import LEVERS
from agents.strategies import Game
from market.offers import AnyOffer, Offer
from sim.money import priced, with_label

LOWER_BOUND = (
    "A search gives a lower bound on each gain: an offer that it did not try, or one outside "
    "the ranges, may earn more."
)
COMMITMENT_NOISE = (
    'Set market.commitment to "linear" for a game without that noise, or lower '
    "solver.commitment_gap."
)
NAMED = 8  # agents in one list, at most; the others are counted


def deviation_status(deviations: Sequence[Deviation]) -> str:
    verdicts = {deviation.verdict for deviation in deviations}
    if "profitable" in verdicts:
        return "unstable"
    return "inconclusive" if "inconclusive" in verdicts else "none_found"


def deviation_headline(deviations: Sequence[Deviation]) -> str:
    gainers = _by_gain([deviation for deviation in deviations if deviation.verdict == "profitable"])
    top = _by_gain(deviations)[0]
    if gainers:
        lead = (
            f"This outcome is not stable: {len(gainers)} of the {len(deviations)} agents searched "
            "can gain by deviating alone"
        )
        if top is gainers[0]:
            return f"{lead}, {top.agent} most, by {money(top.gain)} a day."
        return (
            f"{lead}. The largest gain found, {top.agent}'s {money(top.gain)} a day, is "
            f"inconclusive; the largest sure one is {gainers[0].agent}'s {money(gainers[0].gain)}."
        )
    if deviation_status(deviations) == "inconclusive":
        top = _by_gain([d for d in deviations if d.verdict == "inconclusive"])[0]
        cause = "the solver's noise or gap"
        if top.is_swamped_by_commitment:
            cause = "the noise of an integer commitment (see market.commitment)"
        return (
            f"Inconclusive: the gains that last, up to {at_most(top.gain)} a day for {top.agent}, "
            "are not shown to be larger than "
            f"{cause}."
        )
    if all(deviation.proven_stable for deviation in deviations):
        return "Proven stable: no agent searched can gain more than the tolerance in these ranges."
    return "No profitable deviation found in these ranges."


def deviation_sentences(deviations: Sequence[Deviation], hourly: bool) -> list[str]:
    gainers = [deviation for deviation in _by_gain(deviations) if deviation.first_gain > 0]
    sentences = list(map(_finding, gainers[:NAMED]))
    if rest := gainers[NAMED:]:
        sentences.append(
            f"Gains of at most {at_most(rest[0].gain)} a day were found for "
            f"{counted(len(rest), 'more agent')}."
        )
    content = [deviation.agent for deviation in deviations if deviation.first_gain <= 0]
    if sentences and content:
        sentences.append(f"No profitable deviation found in these ranges for {named(content)}.")
    if unchecked := [deviation.agent for deviation in gainers if not deviation.is_rechecked]:
        sentences.append(
            f"The gain of {named(unchecked)} could not be checked at a tighter gap within "
            "strategy.recheck_time_limit, or in another order."
        )
    return [*sentences, *caveats(deviations), *bounds(deviations, hourly)]


def bounds(deviations: Sequence[Deviation], hourly: bool) -> Iterator[str]:
    bounded = [(d, d.gain_bound) for d in _by_gain(deviations) if d.gain_bound is not None]
    for d, bound in bounded[:NAMED]:
        bracket = f"from {money(d.gain)} to {at_most(bound)} a day"
        yield f"{d.agent}'s best gain is {bracket}{', so it is proven stable' * d.proven_stable}."
    if rest := [bound for _, bound in bounded[NAMED:]]:
        yield f"{counted(len(rest), 'more agent')} can gain at most {at_most(max(rest))} a day."
    if bounded and not hourly:
        yield (
            "The upper bounds allow an offer for each unit and period. They hold for one offer a "
            "day too, but more loosely."
        )
    for reason in dict.fromkeys(d.why_no_bound for d in deviations if d.why_no_bound):
        agents = [d.agent for d in deviations if d.why_no_bound == reason]
        yield f"There is no upper bound for {named(agents)}: {reason}."
    if len(bounded) < len(deviations):
        yield LOWER_BOUND


def method_notes(game: Game) -> Iterator[str]:
    if game.days[0].lookahead:
        yield "Profits are the day's own: what is left to tomorrow has no value in them."
    if game.actual:
        yield "Profits are those realised in real time, so a gain is one in hindsight."


def money(dollars: float) -> str:
    size = abs(dollars)
    digits = f"{size:,.0f}" if size >= 1000 else f"{size:.2f}" if size >= 10 else f"{size:.4g}"
    return f"{'-' if dollars < 0 else ''}{with_label(digits)}"


def rounded_up(value: float, digits: int) -> float:
    """To so many significant digits, so that "at most" stays true. Rounding error is let go."""
    exact = Decimal(f"{value:.12g}")
    return float(exact.quantize(Decimal(1).scaleb(exact.adjusted() + 1 - digits), ROUND_CEILING))


def at_most(dollars: float) -> str:
    places = len(str(int(dollars)))
    digits = places if dollars >= 1000 else places + 2 if dollars >= 10 else 4  # as `money` shows
    return money(rounded_up(dollars, digits))


def _finding(deviation: Deviation) -> str:
    before, after = deviation.before.usual.metrics, deviation.after.usual.metrics
    text = f"{deviation.agent} gains {money(deviation.gain)} a day with {_offer(deviation.offer)}"
    if deviation.verdict == "inconclusive":
        doubt = f"clearing again moves its profits by {money(deviation.noise)}"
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
    if swamped := [d.agent for d in _by_gain(deviations) if d.is_swamped_by_commitment]:
        yield (
            f"Other commitments within the solver's gap move the profit of {named(swamped)} by "
            f"more than the gain found. {COMMITMENT_NOISE}"
        )
    failing = [deviation for deviation in deviations if deviation.failures]
    for deviation in failing[:NAMED]:
        yield (
            f"The market did not clear for {len(deviation.failures)} of {deviation.agent}'s "
            f"{len(deviation.tried)} offers, so their profit is unknown. "
            f"The first: {deviation.failures[0].cause}"
        )
    if rest := failing[NAMED:]:
        yield f"Nor did it clear for some offers of {counted(len(rest), 'more agent')}."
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


def named(agents: Sequence[str]) -> str:
    if len(agents) <= NAMED:
        return listed(agents)
    return listed([*agents[: NAMED // 2], f"{len(agents) - NAMED // 2} more agents"])


def listed(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]
