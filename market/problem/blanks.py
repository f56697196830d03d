"""What stands in for a limit that is blank. Clearing and verification must agree on it."""

from math import prod

import numpy as np

from market.records import Array, MarketDay, Storage


def storage_power(day: MarketDay, store: Storage) -> tuple[float, float]:
    """Charge and discharge limits. A blank one is what fills or empties the store in a period. If
    its energy is blank too, that is all the load of the day and the losses on it."""
    if store.charge_mw < np.inf and store.discharge_mw < np.inf:
        return store.charge_mw, store.discharge_mw
    room = (store.soc_max_mwh - store.soc_min_mwh * (not store.standing_loss)) / day.hours
    if np.isinf(room):
        room = _inflexible_mw(day) * len(day.periods) / store.discharge_efficiency
    arriving = 0.0 if store.inflow_mw is None else float(store.inflow_mw.max())
    return (
        store.charge_mw if store.charge_mw < np.inf else room / store.charge_efficiency,
        store.discharge_mw if store.discharge_mw < np.inf else room + arriving,
    )


def final_charge(day: MarketDay, store: Storage) -> tuple[float, float]:
    """The least and the most that it may hold at the end, with no inflow or standing loss. It goes
    as far toward its target as its power allows."""
    if store.ends_free:
        return store.soc_min_mwh, store.soc_max_mwh
    if store.soc_final_mwh is None:
        return store.soc_initial_mwh, store.soc_initial_mwh
    (charge, discharge), hours = storage_power(day, store), day.hours * len(day.periods)
    level = np.clip(
        store.soc_final_mwh,
        store.soc_initial_mwh - discharge * hours / store.discharge_efficiency,
        store.soc_initial_mwh + charge * hours * store.charge_efficiency,
    )
    return float(level), float(level)


def shiftable(day: MarketDay, load: Array) -> Array:
    """The load that a node's shares refer to. None is shifted into or out of the look-ahead."""
    load = np.maximum(load, 0.0)
    load[day.kept :] = 0.0
    return load


def ample_mw(day: MarketDay) -> float:
    """More than any unit could ever sell."""
    stores = (*day.storage, *(store for dso in day.dsos for store in dso.storage))
    need = _inflexible_mw(day) + sum(storage_power(day, store)[0] for store in stores)
    need += sum(float(reserve.requirement_mw.max()) for reserve in day.reserves)
    need -= sum(min(link.limit_mw.min(), link.reverse_limit_mw.min(), 0.0) for link in day.links)
    arrives = prod(min(link.efficiency, link.reverse_efficiency) for link in day.links)
    return 1.5 * need / max(arrives, 0.01) or 1.0


def _inflexible_mw(day: MarketDay) -> float:
    units = day.all_units
    nodes = [node for dso in day.dsos for node in dso.nodes]
    series = [*(bus.load_mw for bus in day.buses), *(unit.min_mw for unit in units)]
    weights = [1.0] * len(series) + [1 + node.shift_up for node in nodes]
    return float(np.abs(series + [node.load_mw for node in nodes]).max(axis=1) @ weights)
