"""A day's trading from the offers on: commitment, each scenario's clearing, and real time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter

import numpy as np

from market.clearing import accept, clear
from market.commitment.extended_prices import at_extended_prices
from market.commitment.relaxation import relax
from market.commitment.search import Progress
from market.commitment.solve import Commitment, commit
from market.horizon import State, kept, kept_outcome
from market.mitigation import mitigated
from market.outcome import Clearing, ClearingError, Mitigation, Outcome
from market.problem.disclosure import disclosing
from market.problem.fleet import as_committed
from market.problem.shares import spells_after
from market.problem.zones import within_transfer_limits
from market.records import MarketDay, Rules, SolverOptions
from market.settlement.accounts import Account, Delivery, settle
from market.settlement.costs import fleets, offered_total
from market.verification.audit import Audit
from market.verification.fleet import check_commitment, short_runs
from market.verification.linear import check_no_better_schedule, check_shares
from market.verification.regret import regret_tolerance, regrets


@dataclass(frozen=True, eq=False)
class Session:
    """One scenario, cleared and verified. Only `horizon` still has the look-ahead."""

    weight: float
    rules: Rules
    asked: MarketDay  # the offers after any mitigation, and before the commitment
    offered: MarketDay  # as committed
    clearing: Clearing
    horizon: Delivery
    real_time: Delivery | None
    seconds: float  # building, solving, bounding and verifying
    mitigation: Mitigation | None = None  # these two have the look-ahead
    real_time_mitigation: Mitigation | None = None

    @property
    def delivered(self) -> Delivery:
        return self.real_time or Delivery(self.offered, self.clearing.outcome)

    @property
    def mitigated_mwh(self) -> float:
        """The day-ahead output of the units whose offers were replaced."""
        if self.mitigation is None:
            return 0.0
        day, mw = self.offered, [mw for _, mw in fleets(self.offered, self.clearing.outcome)]
        made = np.maximum(np.hstack(mw), 0.0)[self.mitigation.replaced[: len(day.periods)]]
        return float(made.sum()) * day.hours

    @cached_property
    def revenue(self) -> dict[str, float]:
        """By account, summing to zero. It does not depend on true costs."""
        return {account.agent: account.revenue for account in self.accounts(self.delivered.day)}

    def accounts(self, true_day: MarketDay) -> tuple[Account, ...]:
        """`true_day` is the one delivered, as decided."""
        real_time = self.real_time and Delivery(true_day, self.real_time.outcome)
        return settle(true_day, self.offered, self.rules, self.clearing.outcome, real_time)

    @cached_property
    def audit(self) -> Audit:
        return Audit(self.horizon.day, self.rules)

    @cached_property
    def regrets(self) -> dict[str, float]:
        """Worked out again from the published outcome, for the agents' own check."""
        outcome = self.horizon.outcome
        return regrets(self.audit, (self.rules.is_nodal and outcome.least_cost) or outcome)


@dataclass(frozen=True, eq=False)
class Trading:
    sessions: tuple[Session, ...]
    commitment: Commitment
    cost: float | None = None  # if units are committable: expected, at the offers, with look-ahead
    bound: float | None = None  # on that, for any commitment
    warnings: tuple[str, ...] = ()

    @property
    def open_cost(self) -> float:
        """What another commitment might save; inf if that is unknown."""
        if self.cost is None:
            return 0.0
        return float("inf") if self.bound is None else self.cost - self.bound

    @property
    def state(self) -> State:
        outcomes = [session.delivered.outcome for session in self.sessions]
        day = self.sessions[0].offered
        shares = {unit.name: spells_after(unit, day.hours) for unit in day.units if unit.part}
        return replace(State.after(day, outcomes, [s.weight for s in self.sessions]), shares=shares)

    def decided(self, true_day: MarketDay) -> MarketDay:
        """A day at true costs, with the units that are on, and without its look-ahead."""
        return kept(self.commitment.applied_to(true_day))


def trade(
    days: Sequence[MarketDay],
    weights: Sequence[float],
    rules: Rules,
    options: SolverOptions,
    actual: MarketDay | None = None,
    held: Commitment | None = None,
    progress: Progress | None = None,
    near: Sequence[MarketDay] = (),
    costs: Sequence[MarketDay] = (),
) -> Trading:
    """All days hold offers. With `actual` there is a real-time market. A `held` commitment is
    taken as it is. `near` are the same days with other offers: many linear commitments are found
    sooner from that one start, with the same prices and profits up to rounding. `costs` are the
    days at true costs, and then the actual one. They are read only if the rules need them."""
    if rules.needs_costs and len(costs) != len(days) + bool(actual):
        raise ValueError("these rules need the true costs of every scenario")
    seconds = np.zeros(len(days))

    def day_ahead(offers: Sequence[MarketDay]) -> tuple[Trading, list[Outcome]]:
        if rules.redispatches_at_cost:
            offers = list(map(disclosing, offers, costs))
        trading = _day_ahead(offers, weights, rules, options, held, progress, near)
        seconds[:] += [session.seconds for session in trading.sessions]
        return trading, [session.horizon.outcome for session in trading.sessions]

    if rules.mitigation == "none":
        trading = day_ahead(days)[0]
    else:
        trading, tests = mitigated(days, costs[: len(days)], rules, day_ahead)
        judged = zip(trading.sessions, tests, seconds.tolist(), strict=True)
        sessions = (replace(s, mitigation=test, seconds=spent) for s, test, spent in judged)
        trading = replace(trading, sessions=tuple(sessions))
    return _with_real_time(trading, actual, costs[-1:], rules, options) if actual else trading


def _day_ahead(
    days: Sequence[MarketDay],
    weights: Sequence[float],
    rules: Rules,
    options: SolverOptions,
    held: Commitment | None,
    progress: Progress | None,
    near: Sequence[MarketDay],
) -> Trading:
    def decided(
        days: Sequence[MarketDay], near: Sequence[MarketDay]
    ) -> tuple[Commitment, list[Clearing]]:
        if rules.commitment == "linear":
            return _relaxed(days, weights, rules, options, near)
        commitment = commit(days, weights, rules, options, progress)
        check_commitment(days[0], commitment.applied_to(days[0]))
        return commitment, []

    commitment, relaxed, planned = held or Commitment({}), list[Clearing](), days
    if days[0].commits and rules.commitment == "none":
        commitment = Commitment({}, frees=True)
        days = [commitment.applied_to(day) for day in days]
    elif days[0].commits and not held:
        planned, start = ([within_transfer_limits(d, rules) for d in own] for own in (days, near))
        try:
            commitment, relaxed = decided(planned, start)
        except ClearingError:
            if planned[0] is days[0]:
                raise
            # A single line's share can be too little where the whole border's is enough.
            planned, (commitment, relaxed) = days, decided(days, near)
    if days[0].commits and rules.pricing == "elmp" and not relaxed:
        started = perf_counter()
        relaxed = _relaxed(days, weights, rules, options, near)[1]
        commitment = replace(commitment, seconds=commitment.seconds + perf_counter() - started)
    sessions = []
    for s, (day, weight) in enumerate(zip(days, weights, strict=True)):
        started, committed = perf_counter(), as_committed(commitment.applied_to(day))
        with _in_scenario(s, len(days)):
            whole = _cleared(committed, rules, options, relaxed[s] if relaxed else None)
        clearing = replace(whole, outcome=kept_outcome(day, whole.outcome))
        horizon, seconds = Delivery(committed, whole.outcome), perf_counter() - started
        sessions.append(
            Session(weight, rules, kept(day), kept(committed), clearing, horizon, None, seconds)
        )
    trading = Trading(tuple(sessions), commitment)
    return _with_commitment_cost(trading, planned, rules, options) if days[0].commits else trading


def _cleared(
    day: MarketDay, rules: Rules, options: SolverOptions, relaxed: Clearing | None
) -> Clearing:
    """`relaxed` is the same day under linear commitment and lmp, if that is needed."""
    if not rules.is_nodal:
        return clear(day, rules, options)
    if relaxed and rules.commitment == "linear":
        return relaxed
    nodal = clear(day, replace(rules, pricing="lmp"), options)
    return at_extended_prices(day, rules, nodal, relaxed.outcome) if relaxed else nodal


@contextmanager
def _in_scenario(s: int, count: int) -> Iterator[None]:
    try:
        yield
    except ClearingError as error:
        if count == 1:
            raise
        raise ClearingError(f"scenario {s + 1} of {count}: {error}") from error


def _relaxed(
    days: Sequence[MarketDay],
    weights: Sequence[float],
    rules: Rules,
    options: SolverOptions,
    near: Sequence[MarketDay],
) -> tuple[Commitment, list[Clearing]]:
    """The linear commitment, and each scenario at its duals. All is verified."""
    rules = replace(rules, pricing="lmp")
    found, clearings = relax(days, weights, rules, options, near), []
    cleared = [as_committed(found.commitment.applied_to(day)) for day in days]
    check_shares(days[0], cleared[0])
    for s, (day, outcome) in enumerate(zip(cleared, found.outcomes, strict=True)):
        with _in_scenario(s, len(days)):
            clearings.append(accept(day, rules, outcome))
    tolerance = regret_tolerance(Audit(cleared[0], rules), found.outcomes[0])
    check_no_better_schedule(days, cleared, weights, rules, found.outcomes, tolerance)
    return found.commitment, clearings


def _with_real_time(
    trading: Trading,
    actual: MarketDay,
    costs: Sequence[MarketDay],
    rules: Rules,
    options: SolverOptions,
) -> Trading:
    """The same offers and commitment at nodal prices, with the reserves released. An offer that
    was replaced in any scenario stays so, and the others are tested again."""
    rules, test = replace(rules, pricing="lmp"), None

    def cleared(offers: Sequence[MarketDay]) -> tuple[tuple[MarketDay, Clearing], list[Outcome]]:
        day = as_committed(trading.commitment.applied_to(offers[0]))
        day = replace(day, reserves=(), contracts=())
        try:
            clearing = clear(day, rules, options)
        except ClearingError as error:
            raise ClearingError(f"in real time: {error}") from error
        return (day, clearing), [clearing.outcome]

    if ahead := [s.mitigation.replaced for s in trading.sessions if s.mitigation]:
        already = np.logical_or.reduce(ahead)
        (day, clearing), (test,) = mitigated([actual], costs, rules, cleared, already)
    else:
        day, clearing = cleared([actual])[0]
    real_time = Delivery(kept(day), kept_outcome(day, clearing.outcome))
    sessions = (
        replace(s, real_time=real_time, real_time_mitigation=test) for s in trading.sessions
    )
    warnings = (*(f"in real time: {warning}" for warning in clearing.warnings), *trading.warnings)
    return replace(trading, sessions=tuple(sessions), warnings=warnings)


def _planned_cost(session: Session, planned: MarketDay, options: SolverOptions) -> float:
    """What the commitment minimised: the least cost at the offers, on the grid of `planned`."""
    (day, outcome), rules = session.horizon, session.rules
    if rules.redispatches_at_cost or planned.lines != day.lines:
        day = replace(day, lines=planned.lines)
        outcome = clear(day, replace(rules, pricing="lmp"), options).outcome
    return offered_total(day, rules, outcome.least_cost or outcome)


def _with_commitment_cost(
    trading: Trading, planned: Sequence[MarketDay], rules: Rules, options: SolverOptions
) -> Trading:
    """The cost comes from a verified dispatch. A bound above it is a numerical failure."""
    pairs = zip(trading.sessions, planned, strict=True)
    cost = sum(session.weight * _planned_cost(session, day, options) for session, day in pairs)
    bound = cost if trading.commitment.bound is None else trading.commitment.bound
    size, day, warnings = max(abs(cost), 1e-9), trading.sessions[0].offered, [*trading.warnings]
    whole = (unit for unit in day.units if unit.on is not None and not unit.part)
    if early := [unit.name for unit in whole if short_runs(unit, day.hours)]:
        warnings.append(
            f"an outage or the given commitment breaks a minimum time of {', '.join(early)}"
        )
    if trading.commitment.late:
        warnings.append(
            f"the commitment reached solver.commitment_time_limit "
            f"({options.commitment_time_limit:g} s), so another run may give another result"
        )
    if not -float("inf") < bound <= cost + 1e-6 * size:
        warnings.append("no bound on the commitment's cost was proven")
        return replace(trading, cost=cost, warnings=tuple(warnings))
    if (gap := (cost - bound) / size) > max(options.commitment_target, 1e-6):
        warnings.append(
            f"the commitment ended at a gap of {gap:.2%}, above its target; a cheaper one may "
            "exist. Raise solver.commitment_time_limit"
        )
    return replace(trading, cost=cost, bound=min(bound, cost), warnings=tuple(warnings))
