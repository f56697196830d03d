"""A run's responsive demand, grid storage, links, contracts, real-time market and welfare."""

from collections.abc import Mapping
from math import isnan

import pandas as pd

from market.settlement.welfare import PARTS
from sim.compare.measures import MEASURES
from sim.console import number
from sim.money import priced
from sim.report.market import over_time, stacked
from sim.report.page import Figure, Section, table
from sim.report.timeline import Timeline


def trade_section(timeline: Timeline) -> Section:
    blocks: list[Figure | None] = []
    if (demand := timeline.totals("demand", mw="Bought", max_mw="Wanted")) is not None:
        caption = "What the bids took, and the most that they could have."
        blocks.append(over_time(timeline, "Responsive demand", caption, demand, "MW"))
    if stores := timeline.profile("grid_storage", "soc_mwh", "storage"):
        caption = "Energy held at the end of each period."
        blocks.append(stacked(timeline, "Grid storage", caption, stores.total, "MWh"))
        blocks.append(_inflow_and_losses(timeline))
    if links := timeline.profile("links", "mw", "link"):
        caption = "What is sent. Positive is from the link's from_bus."
        blocks.append(over_time(timeline, "Links", caption, links.total, "MW"))
    if contracts := timeline.profile("contracts", "payment", "owner"):
        caption = "What the loads pay each owner in a period. Negative is a refund."
        blocks.append(over_time(timeline, "Contracts", caption, contracts.total, "$"))
    return Section("Demand, storage, links and contracts", blocks)


def _inflow_and_losses(timeline: Timeline) -> Figure | None:
    labels = {"inflow_mw": "Inflow", "spill_mw": "Spill", "loss_mw": "Standing loss"}
    flows = timeline.totals("grid_storage", **labels)
    if flows is None or not (used := flows.max() > 1e-6).any():
        return None
    caption = "Stored energy that arrives or is lost without passing the grid, over all stores."
    return over_time(timeline, "Inflow and losses", caption, flows.loc[:, used], "MW")


def real_time_section(timeline: Timeline) -> Section:
    real = timeline.profile("real_time_prices", "price", "bus")
    ahead = real and timeline.profile("prices", "price", "bus")
    if not (real and ahead):
        return Section("Real time", [])
    prices = pd.DataFrame(
        {"Day ahead": ahead.mean.mean(axis=1), "Real time": real.mean.mean(axis=1)}
    )
    blocks = [
        over_time(timeline, "Real-time price", "Plain means over the buses.", prices, "$/MWh")
    ]
    if paid := timeline.profile("real_time", "revenue", "agent"):
        caption = "What each is paid in a period for its change from the day-ahead schedule."
        blocks.append(over_time(timeline, "Real-time settlement", caption, paid.total, "$"))
    return Section("Real time", blocks)


def welfare_section(totals: Mapping[str, float]) -> Section:
    if isnan(totals["welfare"]):
        return Section("Welfare", [])
    parts = pd.Series(
        {MEASURES[name].label: totals[name] for name in PARTS if abs(totals[name]) > 1e-6}
    )
    caption = "All load is valued at the price cap, so compare runs, not levels."
    rows = [
        *((label, number(value)) for label, value in parts.items()),
        ("Welfare", number(totals["welfare"])),
    ]
    return Section("Welfare", [table("Who gets it", ("Part", priced("$")), rows, caption=caption)])
