"""A run's prices, dispatch, network and feeders."""

from typing import Any

import numpy as np
import pandas as pd

from market.records import AT_LIMIT
from sim.console import number
from sim.report import charts
from sim.report.canvas import thinned
from sim.report.page import Figure, Section, Table, table
from sim.report.timeline import Profile, Tally, Timeline

_PRICE = "$/MWh"
_BUS_ROWS = 300
_LINES_MAPPED, _LINES_LISTED, _LINES_TRACED = 14, 6, 3
_HALF_A_CENT = 0.005


def price_section(timeline: Timeline) -> Section:
    price, nodal, discount = (Tally(timeline, v, "bus") for v in ("price", "lmp", "discount"))
    by_hour = Tally(timeline, "price", "hour")
    for rows in timeline.chunks("prices", "bus price mcp lmp"):
        rows = rows.assign(discount=rows["mcp"] - rows["price"], hour=rows["time"].str[11:13])
        for tally in (price, nodal, discount, by_hour):
            tally.add(rows)
    prices, nodals = price.profile(), nodal.profile()
    if prices is None:
        return Section("Prices", [])
    blocks = [_price_level(timeline, prices, nodals), _price_map(timeline, prices)]
    discounts, hourly = discount.profile(), by_hour.profile()
    if discounts and discounts.high.max().max() > _HALF_A_CENT:
        caption = "How far each bus's price lies below the market clearing price."
        blocks.append(_map(timeline, "Discounts", caption, _buses(discounts.mean), _PRICE, "Blues"))
    if timeline.daily and hourly and len(hourly.mean.columns) > 1:
        hours = hourly.mean.sort_index(axis=1).rename(columns="{}:00".format)
        caption = "The mean over buses."
        blocks.append(
            charts.heatmap("Price by hour of the day", caption, hours, _PRICE, "rocket_r")
        )
    return Section("Prices", blocks)


def _price_level(timeline: Timeline, prices: Profile, nodal: Profile | None) -> Figure | None:
    if timeline.single:
        return None
    means = pd.DataFrame({"Posted price": prices.mean.mean(axis=1)})
    if nodal and not np.allclose(nodal.mean, prices.mean, atol=_HALF_A_CENT, equal_nan=True):
        means["Least-cost nodal price"] = nodal.mean.mean(axis=1)
    band = ("Lowest to highest posted price", prices.low.min(axis=1), prices.high.max(axis=1))
    caption = f"Lines are plain means over the buses. {timeline.basis}"
    return charts.lines("Price over time", caption, means, _PRICE, band=band)


def _price_map(timeline: Timeline, prices: Profile) -> Figure:
    caption = "The price that the operator posts."
    if len(prices.mean.columns) > charts.MAX_BARS and not timeline.single:
        caption += " Buses run from dearest to cheapest, and only some are named."
    title = "Price by bus" if timeline.single else "Price by bus and time"
    return _map(timeline, title, caption, _buses(prices.mean), _PRICE, "rocket_r")


def _buses(values: pd.DataFrame) -> pd.DataFrame:
    if len(values.columns) <= charts.MAX_BARS:
        return values
    return values[thinned(list(values.mean().sort_values(ascending=False).index), _BUS_ROWS)]


def _map(
    timeline: Timeline, title: str, caption: str, values: pd.DataFrame, unit: str, colours: str
) -> Figure:
    caption = f"{caption} {timeline.basis}"
    if timeline.single:
        return charts.bars(title, caption, values.iloc[0], unit)
    return charts.heatmap(title, caption, values, unit, colours)


def over_time(
    timeline: Timeline, title: str, caption: str, values: pd.DataFrame, unit: str, **more: Any
) -> Figure:
    caption = f"{caption} {timeline.basis}"
    if timeline.single:
        return charts.bars(title, caption, values.iloc[0], unit)
    return charts.lines(title, caption, values, unit, **more)


def dispatch_section(timeline: Timeline) -> Section:
    owner, unit = Tally(timeline, "mw", "owner"), Tally(timeline, "mw", "unit")
    curtailed = Tally(timeline, "curtailed_mw", "unit")
    for rows in timeline.chunks("dispatch", "unit owner mw curtailed_mw"):
        for tally in (owner, unit, curtailed):
            tally.add(rows)
    owners, units, unused = owner.profile(), unit.profile(), curtailed.profile()
    if owners is None or units is None or unused is None:
        return Section("Dispatch", [])
    spilled = unused.total.loc[:, unused.high.max() > 1e-3]
    own_units = len(units.total.columns) > len(owners.total.columns)
    return Section(
        "Dispatch",
        [
            stacked(timeline, "Dispatch by owner", "Grid and feeder units.", owners.total),
            stacked(timeline, "Dispatch by unit", "", units.total) if own_units else None,
            stacked(timeline, "Curtailment", "Free energy that was not used.", spilled),
        ],
    )


def stacked(
    timeline: Timeline, title: str, caption: str, values: pd.DataFrame, unit: str = "MW"
) -> Figure | None:
    if values.empty:
        return None
    caption = f"{caption} {timeline.basis}"
    if timeline.single:
        return charts.bars(title, caption, values.iloc[0], unit)
    return charts.stack(title, caption, values, unit)


def network_section(timeline: Timeline) -> Section:
    loading, flow = Tally(timeline, "percent", "line"), Tally(timeline, "size", "line")
    congested = pd.Series(dtype=float)
    for rows in timeline.chunks("flows", "line mw loading"):
        rows = rows.assign(percent=100 * rows["loading"], size=rows["mw"].abs())
        loading.add(rows)
        flow.add(rows)
        full = rows[rows["loading"] >= AT_LIMIT]
        congested = congested.add(full.groupby("line")["expected_hours"].sum(), fill_value=0.0)
    loadings, flows = loading.profile(), flow.profile()
    if flows is None:
        return Section("Network", [])
    if loadings is None:
        largest = flows.high.max().sort_values(ascending=False).index
        return Section("Network", [_flow_chart(timeline, flows, largest)], "No line has a limit.")
    ranking = pd.DataFrame({"hours": congested, "peak": loadings.high.max()}).fillna(0.0)
    ranking = ranking.sort_values(["hours", "peak"], ascending=False)
    blocks = [
        _loading_map(timeline, loadings, ranking.index),
        _flow_chart(timeline, flows, ranking.index),
    ]
    return Section("Network", [*blocks, _busiest_lines(ranking, loadings, flows)])


def _flow_chart(timeline: Timeline, flows: Profile, ranked: pd.Index) -> Figure:
    shown = ranked[: _LINES_MAPPED if timeline.single else _LINES_TRACED]
    caption = "The busiest lines' flow, whichever its direction."
    return over_time(timeline, "Line flows", caption, flows.mean[shown], "MW")


def _loading_map(timeline: Timeline, loadings: Profile, ranked: pd.Index) -> Figure:
    shown = ranked[:_LINES_MAPPED]
    caption = "Flow as a share of the limit, for lines that have one."
    if len(shown) < len(ranked):
        caption += f" The {len(shown)} busiest of {len(ranked):,} are shown."
    if timeline.single:
        return charts.bars("Line loading", caption, loadings.mean[shown].iloc[0], "% of limit")
    values = loadings.high if timeline.daily else loadings.mean
    caption += " Each day's highest." if timeline.daily else f" {timeline.basis}"
    if values[shown].isna().any().any():
        caption += " Grey marks a line that is out."
    return charts.heatmap(
        "Line loading", caption, values[shown], "% of limit", "mako_r", vmin=0, vmax=100
    )


def _busiest_lines(ranking: pd.DataFrame, loadings: Profile, flows: Profile) -> Table | None:
    rows = (
        (
            line,
            number(hours),
            number(peak, 1),
            number(loadings.mean[line].mean(), 1),
            number(flows.high[line].max()),
        )
        for line, hours, peak in ranking.head(_LINES_LISTED).itertuples()
    )
    header = ("Line", "At its limit (h)", "Peak loading (%)", "Mean loading (%)", "Peak flow (MW)")
    return table("The busiest lines", header, rows)


def feeder_section(timeline: Timeline) -> Section:
    exchange = Tally(timeline, "import_mw", "dso")
    for rows in timeline.chunks("exchange", "dso import_mw"):
        exchange.add(rows)
    if (imports := exchange.profile()) is None:
        return Section("Distribution", [])
    voltage, shift = Tally(timeline, "voltage_pu", "dso"), Tally(timeline, "shifted", "dso")
    limits: set[float] = set()
    for rows in timeline.chunks("feeder_nodes", "dso voltage_pu v_min v_max shift_mw"):
        # A day's shifts sum to zero, so a daily mean counts only the load that is added.
        rows["shifted"] = rows["shift_mw"].clip(lower=0) if timeline.daily else rows["shift_mw"]
        voltage.add(rows)
        shift.add(rows)
        limits |= {*rows["v_min"].dropna().unique(), *rows["v_max"].dropna().unique()}
    caption = "Positive is an import from the grid."
    blocks = [
        over_time(timeline, "DSO exchange", caption, imports.total, "MW"),
        _voltage(timeline, voltage.profile(), sorted(limits)),
        _storage(timeline),
    ]
    if (shifts := shift.profile()) and shifts.total.abs().max().max() > 1e-6:
        caption = "Load moved within the day." if timeline.daily else "Positive adds load."
        blocks.append(over_time(timeline, "Load shifting", caption, shifts.total, "MW"))
    return Section("Distribution", blocks)


def _voltage(timeline: Timeline, voltages: Profile | None, limits: list[float]) -> Figure | None:
    if voltages is None:
        return None
    extremes = pd.DataFrame(
        {"Highest": voltages.high.max(axis=1), "Lowest": voltages.low.min(axis=1)}
    )
    caption = "The extremes over all feeder nodes" + (" and scenarios" * timeline.uncertain)
    caption += ", for each day." if timeline.daily else "."
    shown = {"Limits": limits if len(limits) <= 4 else ()}
    return charts.lines("Feeder voltage", caption, extremes, "Per unit", limits=shown)


def _storage(timeline: Timeline) -> Figure | None:
    by_store, by_dso = Tally(timeline, "soc_mwh", "name"), Tally(timeline, "soc_mwh", "dso")
    for rows in timeline.chunks("storage", "dso storage soc_mwh"):
        by_store.add(rows.assign(name=rows["storage"] + " (" + rows["dso"] + ")"))
        by_dso.add(rows)
    stores, dsos = by_store.profile(), by_dso.profile()
    if stores is None or dsos is None:
        return None
    caption = "Energy held at the end of each period, stacked."
    if len(stores.total.columns) > charts.MAX_SERIES:
        return stacked(timeline, "Storage", f"{caption} Summed by DSO.", dsos.total, "MWh")
    return stacked(timeline, "Storage", caption, stores.total, "MWh")
