"""What stands in for a limit that is blank. Clearing and verification must agree on it."""

import numpy as np

from market.records import MarketDay, Storage


def storage_power(day: MarketDay, store: Storage) -> tuple[float, float]:
    """Charge and discharge limits. A blank one is what fills or empties the store in a period. If
    its energy is blank too, that is all the load of the day and the losses on it."""
    if store.charge_mw < np.inf and store.discharge_mw < np.inf:
        return store.charge_mw, store.discharge_mw
    room = (store.soc_max_mwh - store.soc_min_mwh) / day.hours
    if np.isinf(room):
        room = _inflexible_mw(day) * len(day.periods) / store.discharge_efficiency
    return (
        store.charge_mw if store.charge_mw < np.inf else room / store.charge_efficiency,
        store.discharge_mw if store.discharge_mw < np.inf else room,
    )


def ample_mw(day: MarketDay) -> float:
    """More than any unit could ever sell."""
    stores = (store for dso in day.dsos for store in dso.storage)
    return (
        1.5 * (_inflexible_mw(day) + sum(storage_power(day, store)[0] for store in stores)) or 1.0
    )


def _inflexible_mw(day: MarketDay) -> float:
    units = [*day.units, *(unit for dso in day.dsos for unit in dso.units)]
    nodes = [node for dso in day.dsos for node in dso.nodes]
    series = [*(bus.load_mw for bus in day.buses), *(unit.min_mw for unit in units)]
    weights = [1.0] * len(series) + [1 + node.shift_up for node in nodes]
    return float(np.abs(series + [node.load_mw for node in nodes]).max(axis=1) @ weights)
