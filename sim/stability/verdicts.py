"""The findings in plain words, claiming no more than the searches showed."""

from collections.abc import Iterator, Sequence

from agents.search.offer_space import LEVERS, STEPS
from agents.strategies import Payoff
from market.offers import Offer
from sim.money import priced, with_label
from sim.stability.deviations import Deviation
from sim.stability.equilibrium import Equilibrium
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
    return "No profitable deviation found in these ranges."


def deviation_sentences(deviations: Sequence[Deviation]) -> list[str]:
    sentences = [
        _finding(deviation) for deviation in _by_gain(deviations) if deviation.first_gain > 0
    ]
    content = [deviation.agent for deviation in deviations if deviation.first_gain <= 0]
    if sentences and content:
        sentences.append(f"No profitable deviation found in these ranges for {_listed(content)}.")
    return [*sentences, *_caveats(deviations), LOWER_BOUND]


def equilibrium_headline(found: Equilibrium) -> str:
    play, largest = found.reported, money(epsilon(found.deviations))
    rounds = _counted(len(play.rounds) - 1, "round")
    if play.cycle_start is not None:
        length = _counted(len(play.rounds) - 1 - play.cycle_start, "round")
        return f"No equilibrium found: best responses go round a cycle of {length}."
    if play.status != "converged":
        return (
            f"No equilibrium found within the budget: after {rounds} an agent can still gain "
            f"{largest} a day."
        )
    if epsilon(found.deviations) > 0:
        finding = f"no deviation worth more than {largest} a day"
    else:
        finding = "no profitable deviation"
    return f"Play converged in {rounds}: a fresh full search found {finding} in these ranges."


def equilibrium_sentences(found: Equilibrium, truthful: Payoff) -> list[str]:
    play = found.reported
    gainers = [d for d in _by_gain(found.deviations) if d.gain > play.study.tolerance]
    return [
        *_ending(found),
        _cost_of_play(truthful, found.deviations[0].before.usual, play.status == "converged"),
        *_edges(found),
        *_starts(found),
        *_push(found),
        *map(_finding, gainers),
        *_caveats(found.deviations),
        LOWER_BOUND,
    ]


def money(dollars: float) -> str:
    size = abs(dollars)
    digits = f"{size:,.0f}" if size >= 1000 else f"{size:.2f}" if size >= 10 else f"{size:.4g}"
    return f"{'-' if dollars < 0 else ''}{with_label(digits)}"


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
            f"{_more_or_less(deviation.change('consumer_cost'))}."
        )
    if deviation.forces_shortage:
        text += f" It forces a shortage: {deviation.change('shed_mwh'):.3g} MWh more is shed."
    if deviation.forces_relaxation:
        periods = _counted(deviation.change("relaxed_periods"), "more period")
        text += f" It forces the pricing rule to be relaxed in {periods}."
    if deviation.at_edge:
        text += (
            f" The offer is at the edge of its range ({_listed(deviation.at_edge)}), so a wider "
            "range may give more."
        )
    return text


def _caveats(deviations: Sequence[Deviation]) -> Iterator[str]:
    for deviation in deviations:
        if failures := deviation.failures:
            yield (
                f"The market did not clear for {len(failures)} of {deviation.agent}'s "
                f"{len(deviation.tried)} offers, so their profit is unknown. "
                f"The first: {failures[0].cause}"
            )
    if unchecked := [d.agent for d in deviations if d.first_gain > 0 and not d.is_rechecked]:
        yield (
            f"The gain of {_listed(unchecked)} could not be checked at a tighter gap within "
            "strategy.recheck_time_limit, or in another order."
        )
    if any(deviation.open_gap is None for deviation in deviations):
        yield "The solver proved no bound for some of these clearings, so their gap is unknown."
    metrics = deviations[0].before.usual.metrics
    if metrics["shed_mwh"] > 1e-6:
        yield f"The offers examined already leave {metrics['shed_mwh']:.3g} MWh of load shed."
    if metrics["relaxed_periods"] > 0:
        periods = _counted(metrics["relaxed_periods"], "period")
        yield f"The offers examined already need the pricing rule relaxed in {periods}."


def _ending(found: Equilibrium) -> Iterator[str]:
    play = found.reported
    if play.status == "cycle":
        stride = play.rounds[-1].stride
        if stride > 1:
            yield (
                "Play was making no progress, so it went on with each range cut into "
                f"{STEPS // stride} steps, and the cycle was found there."
            )
        yield (
            "A cycle does not prove that there is no equilibrium: damping, or another start, "
            "may reach one. The figures are those of the last round."
        )
    elif play.status != "converged":
        yield (
            "The figures are those of the last round. Raise strategy.budget or "
            "strategy.max_rounds to play on."
        )
    elif any(d.first_gain > play.study.tolerance for d in found.deviations):
        yield "The gains above the tolerance vanish when the market is solved again."


def _cost_of_play(truthful: Payoff, strategic: Payoff, converged: bool) -> str:
    old, new = truthful.metrics, strategic.metrics
    return (
        f"{'At this point' if converged else 'At the last offers'} the mean price is "
        f"{new['mean_price']:.2f} {priced('$/MWh')}, against {old['mean_price']:.2f} under "
        f"truthful play. "
        f"Consumers pay {_more_or_less(new['consumer_cost'] - old['consumer_cost'])} a day, and "
        f"production costs {_more_or_less(new['production_cost'] - old['production_cost'])}."
    )


def _edges(found: Equilibrium) -> Iterator[str]:
    held = [f"{agent} ({', '.join(levers)})" for agent, levers in found.edges.items() if levers]
    if held:
        yield (
            f"Offers at the edge of their range: {_listed(held)}. It is the range that holds "
            "them there, so a wider one may change the result."
        )


def _starts(found: Equilibrium) -> Iterator[str]:
    if len(found.starts) == 1:
        return
    outcomes: dict[str, list[str]] = {}
    for play in found.starts:
        if play.status == "cycle":
            outcome = "cycled"
        elif play.status == "budget":
            outcome = "did not settle within the budget"
        elif found.same_offers(play):
            outcome = "reached the reported offers"
        elif found.same_profits(play):
            outcome = "came to rest at other offers with the same profits"
        else:
            outcome = "came to rest at other offers with other profits"
        outcomes.setdefault(outcome, []).append(play.label)
    parts = [f"{len(labels)} {outcome}" for outcome, labels in outcomes.items()]
    yield f"Of {len(found.starts)} starts, {_listed(parts)}."


def _push(found: Equilibrium) -> Iterator[str]:
    play = found.perturbed
    if play is None:
        return
    if found.returned and found.same_offers(play):
        outcome = "play returned"
    elif found.returned:
        outcome = "play returned to the same profits, though not to the same offers"
    elif found.returned is None:
        outcome = "play had not returned when the budget ended"
    elif play.status == "cycle":
        outcome = "play did not return, but fell into a cycle"
    else:
        outcome = "play did not return, but came to rest elsewhere"
    size = found.distance(play.rounds[0].offers)
    if found.contraction is None:
        rate = "Its moves show no steady rate of contraction."
    else:
        rate = f"Each round's move was {found.contraction:.2f} times the last (the contraction)."
    yield f"After a push of up to {size:.0%} of each range, {outcome}. {rate}"


def _offer(offer: Offer) -> str:
    used = [lever for lever in LEVERS if getattr(offer, lever) != getattr(Offer(), lever)]
    return _listed([f"{lever} {getattr(offer, lever):.5g}" for lever in used] or ["its true costs"])


def _by_gain(deviations: Sequence[Deviation]) -> list[Deviation]:
    return sorted(deviations, key=lambda deviation: -round(deviation.gain, 6))


def _more_or_less(dollars: float) -> str:
    if abs(dollars) < 0.005:
        return "the same"
    return f"{money(abs(dollars))} {'more' if dollars > 0 else 'less'}"


def _counted(count: float, noun: str) -> str:
    return f"{count:.3g} {noun}{'' if count == 1 else 's'}"


def _listed(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]
