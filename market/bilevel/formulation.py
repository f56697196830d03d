"""The MILP in Pyomo: one period's block, and the block of the stores that tie periods together.

Only structure is built in. All data are mutable parameters, which `parameters.py` supplies.
The equations are numbered as in docs/model.md.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo

from market.solvers.modelling import Model, data, rule, variable

Terms = tuple[tuple[int, float], ...]  # a sparse row: positions and coefficients


@dataclass(frozen=True)
class PeriodShape:
    weights: tuple[float, ...]  # of each trading bus and port in the balance
    bus: tuple[int, ...]  # of each resource
    flexible: tuple[bool, ...]
    spills: tuple[int, ...]  # the resources that are paid no price
    links: tuple[int, ...]  # the resources that the operator sets
    setters: tuple[int, ...]  # resources that may set the MCP
    sides: tuple[Terms, ...]  # a side is a line in one direction; these are its PTDFs
    ends: tuple[tuple[int, ...], ...]  # each side's trading buses
    feeder_rows: tuple[tuple[int, ...], ...]  # the resources in each; its coefficients are data

    @property
    def buses(self) -> int:
        return len(self.weights)


@dataclass(frozen=True)
class StoreShape:
    """Positions count the flexible resources of all periods."""

    size: int
    levels: tuple[Terms, ...]  # energy lost by the end of a period
    ends: tuple[Terms, ...]  # energy lost over the day


def period_model(shape: PeriodShape) -> Model:
    model = Model()
    _prices_and_injections(model, shape)
    _grid(model, shape)
    _discounts_at_congested_lines(model, shape)
    _feeder_limits(model, shape)
    _generators_optimal(model)
    _mcp_limit(model)  # DAQP branches in this order, and the setter mostly follows from the rest
    _payment(model)
    return model


def store_model(shape: StoreShape) -> Model:
    """(7), (8) and (10). `mw` and `value` stand for those of the periods' blocks."""
    model = Model()
    moves, levels = range(shape.size), range(len(shape.levels))
    mw = model.mw = pyo.Var(moves)
    model.value = pyo.Var(moves)
    lower, upper = data(model, "lower", moves), data(model, "upper", moves)
    least, most = data(model, "least", levels), data(model, "most", levels)
    lost = [_dot(row, mw) for row in shape.levels]
    ends = range(len(shape.ends))
    final, cost = data(model, "final", ends), data(model, "cost", moves)
    rule(model, "ends_on_target", ends, lambda s: _dot(shape.ends[s], mw) == final[s])
    rule(model, "level_limits", levels, lambda r: (least[r], lost[r], most[r]))
    at_max = _multiplier(model, "at_max", moves, lambda i: upper[i] - mw[i])
    at_min = _multiplier(model, "at_min", moves, lambda i: mw[i] - lower[i])
    empty = _multiplier(model, "empty", levels, lambda r: most[r] - lost[r])
    full = _multiplier(model, "full", levels, lambda r: lost[r] - least[r])
    model.end_price = pyo.Var(ends)
    stored = _transposed(shape.ends, model.end_price, shape.size)
    limited = _transposed(shape.levels, [empty[r] - full[r] for r in levels], shape.size)
    rule(
        model,
        "stationary",
        moves,
        lambda i: model.value[i] - stored[i] - limited[i] - at_max[i] + at_min[i] == cost[i],
    )
    model.earnings = pyo.Expression(
        expr=sum(upper[i] * at_max[i] - lower[i] * at_min[i] for i in moves)
        + sum(most[r] * empty[r] - least[r] * full[r] for r in levels)
        + sum(final[s] * model.end_price[s] for s in ends)
    )
    return model


def _prices_and_injections(model: Model, shape: PeriodShape) -> None:
    """(1): a bus's price is the MCP less its discount."""
    model.buses = pyo.Set(initialize=range(shape.buses))
    blocks = [j for j, f in enumerate(shape.flexible) if not f and j not in shape.links]
    model.blocks = pyo.Set(initialize=blocks)
    model.movers = pyo.Set(initialize=[j for j, f in enumerate(shape.flexible) if f])
    model.setters = pyo.Set(initialize=shape.setters)
    variable(model, "mcp", [0])
    variable(model, "discount", model.buses)
    variable(model, "mw", range(len(shape.bus)))
    model.price = pyo.Expression(model.buses, rule=lambda _, k: model.mcp[0] - model.discount[k])
    low, high = data(model, "price_low", model.buses), data(model, "price_high", model.buses)
    rule(model, "price_range", model.buses, lambda k: (low[k], model.price[k], high[k]))
    data(model, "slope", model.blocks)
    data(model, "intercept", range(len(shape.bus)))


def _grid(model: Model, shape: PeriodShape) -> None:
    """(2): balance and DC line limits. `sold` is a bus's net injection, less must-run output."""
    sold, sides = variable(model, "sold", model.buses), range(len(shape.sides))
    unchosen = data(model, "unchosen", model.buses)
    chosen = _transposed([((k, 1.0),) for k in shape.bus], model.mw, shape.buses)
    rule(model, "bus_balance", model.buses, lambda k: sold[k] - chosen[k] == unchosen[k])
    moves = _transposed(
        [((k, 1.0),) * f for k, f in zip(shape.bus, shape.flexible, strict=True)],
        model.mw,
        shape.buses,
    )
    stocked = sorted({shape.bus[j] for j in model.movers})
    low, high = data(model, "moved_low", stocked), data(model, "moved_high", stocked)
    rule(model, "store_reach", stocked, lambda k: (low[k], moves[k], high[k]))
    supply = _dot(tuple((k, w) for k, w in enumerate(shape.weights) if w), sold)
    model.balance = pyo.Constraint(expr=supply == data(model, "net_demand", [0])[0])
    model.flow = pyo.Expression(sides, rule=lambda _, s: _dot(shape.sides[s], sold))
    room = data(model, "line_room", sides)
    rule(model, "line_limit", sides, lambda s: model.flow[s] <= room[s])


def _discounts_at_congested_lines(model: Model, shape: PeriodShape) -> None:
    """(3): only an end of a loaded line takes a discount, unless the period is relaxed."""
    sides = range(len(shape.sides))
    threshold = data(model, "threshold", sides)
    loaded = _switch(model, "loaded", sides, lambda s: threshold[s] - model.flow[s])
    opened, relaxed = (
        variable(model, name, [0], pyo.Integers)[0] for name in ("opened", "relaxed")
    )
    rule(model, "lines_count", sides, lambda s: loaded[s] <= opened)
    model.opened_first = pyo.Constraint(expr=relaxed <= opened)
    reasons = _transposed([tuple((k, 1.0) for k in e) for e in shape.ends], loaded, shape.buses)
    always = data(model, "unconditional_discount", model.buses)
    rule(
        model,
        "eligible",
        model.buses,
        lambda k: model.discount[k] <= always[k] + model.discount_high[k] * (reasons[k] + relaxed),
    )
    floor, depth = data(model, "floor", model.buses), data(model, "floor_depth", model.buses)
    rule(
        model,
        "nodal_floor",
        model.buses,
        lambda k: model.price[k] >= floor[k] - depth[k] * (reasons[k] + 1 - relaxed),
    )


def _mcp_limit(model: Model) -> None:
    """(4): beside a discount, the MCP is at most a price setter's marginal offer, or the reach."""
    mcp = model.mcp[0]
    sets = _switch(model, "sets", model.setters, lambda j: mcp - _marginal(model, j))
    reach = data(model, "reach", [0])
    reaches = _switch(model, "reaches", [0], lambda _: mcp - reach[0])[0]
    model.reach_allowed = pyo.Constraint(
        expr=reaches <= model.relaxed[0] + data(model, "always_reaches", [0])[0]
    )
    limited = sum(sets.values()) + reaches
    model.one_setter = pyo.Constraint(expr=limited <= 1)
    rule(
        model,
        "needs_setter",
        model.buses,
        lambda k: model.discount[k] <= model.discount_high[k] * limited,
    )


def _feeder_limits(model: Model, shape: PeriodShape) -> None:
    """(5): feeder limits with their multipliers, which turn a bus's price into a node's `value`."""
    rows = range(len(shape.feeder_rows))
    factor = data(model, "feeder_factor", range(sum(map(len, shape.feeder_rows))))
    factors = iter(factor.values())
    terms = [tuple(zip(row, factors, strict=False)) for row in shape.feeder_rows]
    room, limit = data(model, "feeder_room", rows), data(model, "feeder_room_watched", rows)
    use = [_dot(row, model.mw) for row in terms]
    rule(model, "feeder_limit", rows, lambda r: use[r] <= limit[r])
    price = _multiplier(model, "binds", rows, lambda r: room[r] - use[r])
    charge = _transposed(terms, price, len(shape.bus))
    paid = [0.0 if j in shape.spills else model.price[k] for j, k in enumerate(shape.bus)]
    model.value = pyo.Expression(range(len(paid)), rule=lambda _, j: paid[j] - charge[j])


def _generators_optimal(model: Model) -> None:
    """(6): the KKT conditions of each offer block, a GENCO's or a DSO's."""
    blocks, mw = model.blocks, model.mw
    lower, upper = data(model, "lower", blocks), data(model, "upper", blocks)
    at_max = _multiplier(model, "at_max", blocks, lambda j: upper[j] - mw[j])
    at_min = _multiplier(model, "at_min", blocks, lambda j: mw[j] - lower[j])
    rule(
        model,
        "stationary",
        blocks,
        lambda j: _marginal(model, j) + at_max[j] - at_min[j] - model.value[j] == 0,
    )


def _payment(model: Model) -> None:
    """(9): the payment, less what the stores earn over their spread, with no product of variables.

    `square` is `slope · mw²`; the solvers hold it to that by tangents or in their objective.
    """
    square = variable(model, "square", model.blocks)
    fixed, must_run = data(model, "fixed", model.buses), data(model, "must_run", model.buses)
    model.payment = pyo.Expression(
        expr=sum(
            square[j]
            + model.upper[j] * model.at_max_price[j]
            - model.lower[j] * model.at_min_price[j]
            for j in model.blocks
        )
        + sum(model.intercept[j] * mw for j, mw in model.mw.items())
        + data(model, "bid_load", [0])[0] * model.mcp[0]
        + sum(model.feeder_room[r] * price for r, price in model.binds_price.items())
        + sum(fixed[k] * model.price[k] + must_run[k] * model.discount[k] for k in model.buses)
    )


def _marginal(model: Model, j: int) -> Any:
    return model.slope[j] * model.mw[j] + model.intercept[j]


def _switch(model: Model, name: str, index: Iterable[int], slack: Callable[[int], Any]) -> Any:
    """Binaries that, when on, hold `slack` at or below zero. NAME_slack is its largest value."""
    on, largest = variable(model, name, index, pyo.Integers), data(model, f"{name}_slack", index)
    rule(model, f"{name}_when_on", index, lambda i: slack(i) <= largest[i] * (1 - on[i]))
    return on


def _multiplier(model: Model, name: str, index: Iterable[int], slack: Callable[[int], Any]) -> Any:
    """The multipliers NAME_price of limits, each zero unless its limit is met."""
    on, largest = _switch(model, name, index, slack), data(model, f"{name}_largest", index)
    price = pyo.Var(index, within=pyo.NonNegativeReals)
    model.add_component(f"{name}_price", price)
    rule(model, f"{name}_when_off", index, lambda i: price[i] <= largest[i] * on[i])
    return price


def _dot(row: Terms, variables: Any) -> Any:
    return pyo.quicksum(k * variables[i] for i, k in row)


def _transposed(rows: Iterable[Terms], variables: Any, size: int) -> list[Any]:
    """For each position, the sum over rows of its coefficient times the row's variable."""
    columns: list[list[tuple[int, float]]] = [[] for _ in range(size)]
    for r, row in enumerate(rows):
        for i, k in row:
            columns[i].append((r, k))
    return [_dot(tuple(column), variables) for column in columns]
