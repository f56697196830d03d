"""An equilibrium search in words: a headline, at most two more lines, and the details."""

from collections.abc import Iterator

from agents.equilibrium.solution import Solution, Solutions
from agents.equilibrium.starts import Equilibrium
from agents.search.offer_space import LEVERS, STEPS
from agents.strategies import Payoff
from market.offers import Offer
from sim.money import priced
from sim.stability.verdicts import (
    COMMITMENT_NOISE,
    at_most,
    bounds,
    caveats,
    counted,
    method_notes,
    money,
    more_or_less,
    named,
    rounded_up,
)


def headline(solution: Solution) -> str:
    """Its figures are rounded up, so that they are true of every agent."""
    gains, shares = solution.gains, solution.relative_gains
    top, keenest = max(gains, key=gains.__getitem__), max(shares, key=shares.__getitem__)
    percent = rounded_up(100 * shares[keenest], 2)
    share = f"{percent:,.0f} %" if percent >= 10 else f"{percent:.2g} %"
    if solution.kind == "none":
        whose = "or" if keenest == top else f"and {keenest}'s is"
        return (
            f"No equilibrium found: at the closest offers, the largest gain found is {top}'s "
            f"{at_most(gains[top])} a day, {whose} {share} of its stake."
        )
    kind = solution.kind.capitalize() if solution.on_target else f"Approximate {solution.kind}"
    if all(deviation.proven_stable for deviation in solution.deviations):
        return f"{kind} equilibrium, proven: nobody can gain more than the tolerance."
    if not gains[top]:
        return f"{kind} equilibrium: a fresh full search found no gain in these ranges."
    return (
        f"{kind} equilibrium: a fresh full search of these ranges found no gain above "
        f"{at_most(gains[top])} a day ({top}), and none above {share} of an agent's "
        f"stake{f' ({keenest})' * (keenest != top)}."
    )


def verdict(found: Solutions, truthful: Payoff) -> list[str]:
    solution, starts = found.reported, len(found.endings)
    if solution.kind == "none":
        lines = ["There is no outcome to quote. Raise strategy.mixing_budget to search on."]
        noisy = f"An integer commitment makes profits jump between offers. {COMMITMENT_NOISE}"
        return lines + [noisy] * bool(solution.study.game.choices)
    old, new = truthful.metrics, solution.payoff.metrics
    lines = [
        f"The {'expected ' * (solution.kind == 'mixed')}price is {new['mean_price']:.2f} "
        f"{priced('$/MWh')} (truthful: {old['mean_price']:.2f}), and consumers pay "
        f"{more_or_less(new['consumer_cost'] - old['consumer_cost'])}. The dead-weight loss is "
        f"{money(round(old['welfare'] - new['welfare'], 6))}."
    ]
    costs = [other.payoff.metrics["consumer_cost"] for other in found.equilibria]
    if len(costs) > 1:
        lines.append(
            f"{starts} starts found {len(costs)} equilibria, in which consumers pay from "
            f"{money(min(costs))} to {money(max(costs))}."
        )
    elif starts > 1:
        ended = sum(found.counts(e.solution) for e in found.endings)
        lines.append(
            f"{ended} of {starts} starts ended at or near "
            f"it{'; no other ended' * (ended < starts)}."
        )
    return lines


def details(played: Equilibrium, solution: Solution) -> list[str]:
    return [
        _ending(played, solution.study.hourly),
        *_edges(solution),
        *_push(played),
        *caveats(solution.deviations),
        *method_notes(solution.study.game),
        *bounds(solution.deviations, solution.study.hourly),
    ]


def _ending(played: Equilibrium, hourly: bool) -> str:
    play = played.reported
    subject = f"Best responses{', with one offer a day,' * hourly}"
    rounds = counted(len(play.rounds) - 1, "round")
    if play.cycle_start is not None:
        stride = play.rounds[-1].stride
        grid = f", with each range cut into {STEPS // stride} steps" * (stride > 1)
        lap = counted(len(play.rounds) - 1 - play.cycle_start, "round")
        return f"{subject} go round a cycle of {lap}{grid}."
    if play.status != "converged":
        return f"{subject} had not converged after {rounds}."
    vanished = any(d.first_gain > play.study.tolerance for d in played.deviations)
    doubt = " The gains above the tolerance vanish when the market is solved again." * vanished
    return f"{subject} converged in {rounds}.{doubt}"


def _edges(solution: Solution) -> Iterator[str]:
    held = []
    for agent, space in solution.study.spaces.items():
        edges = {edge for offer in solution.mixtures[agent] for edge in space.edges(offer, Offer())}
        if edges:
            held.append(f"{agent} ({', '.join(lever for lever in LEVERS if lever in edges)})")
    if held:
        yield (
            f"Offers at the edge of their range: {named(held)}. It is the range that holds "
            "them there, so a wider one may change the result."
        )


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
