"""PyPSA's generators."""

from collections.abc import Mapping

import numpy as np

from market.records import Array
from scenarios.importers.draft import Draft, Row
from scenarios.importers.pypsa.elements import Element, Inventory
from scenarios.importers.pypsa.limits import held_range
from scenarios.importers.pypsa.thermal import (
    given_states,
    ignore_idle_attributes,
    thermal_columns,
    ties_periods,
)
from scenarios.importers.pypsa.timeline import Timeline
from scenarios.schema import limits


def emission_rates(inventory: Inventory) -> dict[str, float]:
    """By carrier, for a MWh of fuel."""
    burnt = {generator.peek("carrier") for generator in inventory["generators"]}
    for carrier in inventory["carriers"]:
        carrier.ignore("co2_emissions")
    return {c.name: c["co2_emissions"] for c in inventory["carriers"] if c.name in burnt}


def emission_rate(generator: Element, emissions: Mapping[str, float]) -> float:
    """For a MWh of its `p`."""
    generator.ignore("efficiency")
    rate = emissions.get(generator["carrier"], 0.0)
    if rate and not generator["efficiency"] > 0:
        raise generator.refusal("has a carrier that emits, so its efficiency must be above 0")
    return float(rate / generator["efficiency"]) if rate else 0.0


def add_generator(
    generator: Element,
    emissions: Mapping[str, float],
    demand: dict[str, Array],
    timeline: Timeline,
    draft: Draft,
) -> None:
    """One that only consumes becomes a demand bid, and adds what it must take to `demand`."""
    # The bus receives sign * p: -1 makes a consumer, and 0.001 a unit that counts in kW.
    if not (sign := generator["sign"]):
        raise generator.refusal("has the sign 0")
    ignore_idle_attributes(generator)
    low, high = (sign * end for end in held_range(generator)[:: 1 if sign > 0 else -1])
    if not np.isnan(generator.series("p_set")).all():
        generator.note("Converted", "p_set to a fixed output, for")
    only_consumes = high.max() <= 0 and low.min() < 0 and np.isfinite(low).all()
    if only_consumes and not ties_periods(generator):
        demand[generator["bus"]] -= high
        _add_bid(generator, low, high, timeline, draft)
        return
    if high.min() < 0 and high.min() != high.max():  # a unit's profile cannot say that
        forced = np.minimum(high, 0.0)
        demand[generator["bus"]] -= forced
        low, high = low - forced, high - forced
        text = "what a changing p_min_pu, p_max_pu or p_set makes a unit take, as a load"
        generator.note("Approximated", text)
    row = unit_columns(generator, generator.name, sign, (low, high), timeline)
    cost_b, profile = timeline.profile(generator.series("marginal_cost") / sign, "cost")
    draft.add(
        "generators",
        **row,
        bus=generator["bus"],
        cost_b=cost_b,
        cost_profile=profile,
        emission_rate=emission_rate(generator, emissions) / sign,
        fuel=generator["carrier"],
    )


def unit_columns(
    element: Element, name: str, scale: float, mw: tuple[Array, Array], timeline: Timeline
) -> Row:
    """The limits and the commitment of a unit that feeds in `scale` MW for each of its `p`."""
    low, high = mw
    if np.isinf(high).any() and np.isfinite(high).any():
        high = np.minimum(high, limits.MW)
        element.note("Approximated", f"an infinite p_nom with a profile, as {limits.MW:g} MW")
    thermal = thermal_columns(element, scale, timeline)
    if thermal.get("committable"):
        timeline.give_states(name, given_states(element))
    elif (low > high).any():
        text = "p_min_pu above p_max_pu, which PyPSA cannot solve, as p_max_pu"
        element.note("Approximated", text)
    return {
        "name": name,
        "cost_a": element["marginal_cost_quadratic"] / scale**2,
        **timeline.limits(np.minimum(low, high), high),
        **thermal,
    }


def _add_bid(generator: Element, low: Array, high: Array, timeline: Timeline, draft: Draft) -> None:
    sign = generator["sign"]
    a, b = generator["marginal_cost_quadratic"] / sign**2, generator["marginal_cost"] / sign
    most, profile = timeline.profile(high - low, "bid")
    value = {"value": b + 2 * a * high.mean(), "value_slope": 2 * a}
    draft.add(
        "demand_bids",
        name=generator.name,
        bus=generator["bus"],
        max_mw=most,
        profile=profile,
        **value,
    )
    generator.ignore("efficiency")
    generator.note("Converted", "generators that only consume to demand bids")
    if high.any() and (a or b):
        text = "what p_min_pu, p_max_pu or p_set makes a bid take, as a load of no value"
        generator.note("Approximated", text)
    if a and np.ptp(high):
        text = "the value of a bid above a changing minimum, at that minimum's mean"
        generator.note("Approximated", text)
