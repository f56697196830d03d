"""What must hold of fuels, of groups of units, and of the offers that follow from them."""

from collections.abc import Iterator
from math import inf

import numpy as np

from scenarios.days.costs import Prices, cost_steps, own_cost_factor
from scenarios.days.groups import capacity, labels, marked_up, members, names_in
from scenarios.days.thermal import is_freed
from scenarios.faults import Fault, Findings, listed, shown, suggest
from scenarios.policies.edits import matching
from scenarios.policies.events import extreme_fuel_factors
from scenarios.reading.inputs import Inputs
from scenarios.reading.typed_rows import Row
from scenarios.schema.tables import UNIT_TABLES


def check_costs(inputs: Inputs, findings: Findings) -> None:
    if inputs.faulty & {*UNIT_TABLES, "grid_storage", "fuels"}:
        return
    findings.add(*_fuels(inputs), *_carbon_profile(inputs), *_members(inputs))
    findings.add(*_markups(inputs), *_availability(inputs))
    if _has_prices(inputs) and not inputs.faulty & {"market.price_floor", "market.price_cap"}:
        _offers(inputs, findings)
    if not findings.faults:
        for doubt in (*_idle_fuels(inputs), *_idle_carbon(inputs), *_idle_markups(inputs)):
            findings.warn(doubt)


def _fuels(inputs: Inputs) -> Iterator[Fault]:
    fuels = dict.fromkeys(row["fuel"] for row in inputs.tables["fuels"])
    for row in inputs.tables["fuels"]:
        if row["price"] is None and not row["profile"]:
            yield row.fault("price", "is blank, and there is no profile", "Give 0 for a free fuel")
    for row in inputs.units:
        if row["efficiency"] is None or row["fuel"] in fuels:
            continue
        if row["fuel"]:
            cause = f"the efficiency needs a row for {shown(row['fuel'])} in fuels.csv"
            yield row.fault("fuel", cause, suggest(row["fuel"], fuels))
        else:
            yield row.fault("fuel", "is blank, but the efficiency needs a fuel from fuels.csv")


def _carbon_profile(inputs: Inputs) -> Iterator[Fault]:
    profiles, name = inputs.series.get("profiles"), inputs.carbon_profile
    known = profiles.names if profiles else ()
    if name and name not in known and "profiles" not in inputs.faulty:
        cause = f"unknown profile {shown(name)}"
        yield inputs.fault("policy.carbon_profile", cause, suggest(name, known))


def _members(inputs: Inputs) -> Iterator[Fault]:
    units, stores = labels(inputs.units), labels(inputs.tables["grid_storage"])
    for table, column, words, noun in (
        ("markups", "units", units, "generator or fuel"),
        ("markups", "stores", stores, "grid store"),
        ("availability", "units", units, "generator or fuel"),
    ):
        for row in inputs.tables[table]:
            for name in (name for name in names_in(row[column]) if not matching(name, words)):
                yield row.fault(column, f"no {noun} matches {shown(name)}", suggest(name, words))


def _markups(inputs: Inputs) -> Iterator[Fault]:
    groups: dict[tuple[str, str], Row] = {}
    for group in inputs.tables["markups"]:
        column, rows = "stores" if group["stores"] else "units", marked_up(group, inputs)
        if group["stores"] and group["units"]:
            yield group.fault("stores", "a row names units or stores, but not both")
        if group["stores"] and group["at_minimum"] is not None:
            yield group.fault("at_minimum", "a store has no minimum output")
        if group["stores"] and group["swing"]:
            yield group.fault("swing", "a store's spread is the same in every period")
        for row in rows:
            if (first := groups.setdefault((column, row["name"]), group)) is not group:
                cause = f"{shown(row['name'])} is also in the group {shown(first['name'])}"
                yield group.fault(column, cause, "Name each in one row only")
                break
        unlimited = [row["name"] for row in rows if capacity(row) == inf]
        if unlimited and group["high"] not in (None, group["low"]):
            cause = f"markups cannot run over the unlimited capacity of {listed(unlimited)}"
            yield group.fault("high", cause, "Give a capacity, or one markup for the group")


def _availability(inputs: Inputs) -> Iterator[Fault]:
    for group in inputs.tables["availability"]:
        units = members(group["units"], inputs.units)
        if unlimited := [row["name"] for row in units if row["max_mw"] == inf]:
            cause = f"max_mw is blank, so the share has nothing to multiply: {listed(unlimited)}"
            yield group.fault("units", cause)


def _has_prices(inputs: Inputs) -> bool:
    """Whether every fuel and profile that a cost needs is there."""
    profiles, fuels = inputs.series.get("profiles"), {r["fuel"] for r in inputs.tables["fuels"]}
    burnt = {row["fuel"] for row in inputs.units if row["efficiency"] is not None}
    return burnt <= fuels and inputs.price_profiles <= set(profiles.names if profiles else ())


def _lowest_markups(inputs: Inputs) -> dict[str, tuple[float, Row, str]]:
    """By unit: the lowest usual markup that it may have, with its row and column."""
    found = {}
    for group in (row for row in inputs.tables["markups"] if not row["stores"]):
        for unit in marked_up(group, inputs):
            columns = ("low", "high", "at_minimum") if unit["min_mw"] > 0 else ("low", "high")
            column = min((c for c in columns if group[c] is not None), key=group.__getitem__)
            found[unit["name"]] = group[column] - abs(group["swing"]), group, column
    return found


def _offers(inputs: Inputs, findings: Findings) -> None:
    """No offer that an agent can make may lie below the price floor."""
    settings, market, steps = inputs.settings, inputs.settings.market, cost_steps(inputs)
    profiles, usual_markups = inputs.series.get("profiles"), _lowest_markups(inputs)
    columns = zip(profiles.names, profiles.values.T, strict=True) if profiles else ()
    followed = inputs.price_profiles
    prices = Prices(inputs, {name: values for name, values in columns if name in followed})
    shocks = extreme_fuel_factors(inputs)
    agents = {name: settings.for_agent(name) for name in settings.by_agent}
    usual, merged = settings.for_agent(""), settings.policy.new_owners
    for row in inputs.units:
        name, owner = row["name"], row.values.get("owner") or row.values.get("dso", "")
        agent = agents.get(merged.get(owner, owner), usual)
        may_be_idle = row["profile"] or row["min_profile"] or is_freed(row, inputs)
        lowest_mw = min(row["min_mw"], 0.0) if may_be_idle else row["min_mw"]
        rises = sum(s.rise for s in steps.get(name, ()) if s.from_mw <= lowest_mw)
        slopes = (1.0, agent.slope, *agent.slope_range)
        curved = min(2 * row["cost_a"] * slope * lowest_mw for slope in slopes) + rises
        linear = {
            factor: float(np.fmin.reduce(prices.linear_cost(row, factor), axis=None))
            for factor in {1.0} | {shock.get(name, 1.0) for shock in shocks}
        }
        lowest = min(b + own_cost_factor(row, factor) * curved for factor, b in linear.items())
        markup, source, column = usual_markups.get(name, (0.0, row, "cost_b"))
        lowest += markup + min(0.0, agent.markup, agent.markup_range[0])
        if lowest < market.price_floor:
            cause = (
                f"{name} can offer {lowest:g} {market.currency}/MWh, which is below "
                f"market.price_floor ({market.price_floor:g})"
            )
            source, column = (source, column) if markup < 0 else (row, "cost_b")
            findings.add(source.fault(column, cause, "Lower the floor, or raise the offer"))
        elif linear[1.0] > market.price_cap and market.offer_cap is None:
            cause = f"{name} costs more than market.price_cap ({market.price_cap:g})"
            findings.warn(row.fault("cost_b", cause))


def _idle_fuels(inputs: Inputs) -> Iterator[Fault]:
    for fuel in inputs.tables["fuels"]:
        units = [row for row in inputs.units if row["fuel"] == fuel["fuel"]]
        if not units:
            yield fuel.fault("fuel", f"no unit burns {shown(fuel['fuel'])}")
        if unpriced := [row["name"] for row in units if row["efficiency"] is None]:
            cause = f"has no effect on units without an efficiency: {listed(unpriced)}"
            yield fuel.fault("price", cause)
        twice = [row["name"] for row in units if row["efficiency"] and row["emission_rate"] > 0]
        if twice and fuel["emission_rate"]:
            yield fuel.fault("emission_rate", f"adds to the own emission_rate of {listed(twice)}")
    if costless := [row for row in inputs.units if row["cost_profile"] and not row["cost_b"]]:
        cause = f"has no effect where cost_b is 0: {listed(row['name'] for row in costless)}"
        yield costless[0].fault("cost_profile", cause, "For a series of prices, set cost_b to 1")


def _idle_carbon(inputs: Inputs) -> Iterator[Fault]:
    policy = inputs.settings.policy
    emitting = {row["fuel"] for row in inputs.tables["fuels"] if row["emission_rate"]}
    emits = (
        r["emission_rate"] or (r["efficiency"] and r["fuel"] in emitting) for r in inputs.units
    )
    if policy.carbon_price and not any(emits):
        yield inputs.fault("policy.carbon_price", "has no effect without an emission_rate")
    if inputs.carbon_profile and not policy.carbon_price:
        cause = "has no effect while policy.carbon_price, which it multiplies, is 0"
        yield inputs.fault("policy.carbon_profile", cause, "For a series of prices, set that to 1")


def _idle_markups(inputs: Inputs) -> Iterator[Fault]:
    for group in (row for row in inputs.tables["markups"] if row["at_minimum"] is not None):
        units = marked_up(group, inputs)
        if not any(row["min_mw"] > 0 for row in units):
            yield group.fault("at_minimum", "has no effect, as no unit of the group has a min_mw")
        lowest = group["low"] if group["high"] is None else min(group["low"], group["high"])
        if group["at_minimum"] > lowest and any(is_freed(row, inputs) for row in units):
            cause = "without commitment, offers cannot fall with output, so a lower markup holds"
            yield group.fault("at_minimum", cause)
