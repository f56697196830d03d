"""What a store can hold, period by period. Clearing and verification must agree on it."""

import numpy as np

from market.problem.blanks import final_charge, storage_power
from market.records import Array, MarketDay, Storage


def retention(day: MarketDay, store: Storage) -> float:
    """The share of its energy that outlasts one period."""
    return float((1 - store.standing_loss) ** day.hours)


def left_at_end(day: MarketDay, store: Storage) -> Array:
    """By period: the share of what it holds then that outlasts the day."""
    return np.power(retention(day, store), np.arange(len(day.periods), dtype=float)[::-1])


def inflow(day: MarketDay, store: Storage) -> Array:
    return np.zeros(len(day.periods)) if store.inflow_mw is None else store.inflow_mw


def has_inflow(store: Storage) -> bool:
    return store.inflow_mw is not None and bool(store.inflow_mw.any())


def drifts(store: Storage) -> bool:
    """Whether its level changes while it is idle."""
    return bool(store.standing_loss) or has_inflow(store)


def usable_power(day: MarketDay, store: Storage) -> tuple[float, float]:
    """Charge and discharge limits. What cannot come back cannot leave."""
    power = storage_power(day, store)
    return (0.0, 0.0) if store.returns and min(power) <= 0 and not drifts(store) else power


def levels(day: MarketDay, store: Storage, drained: Array | float = 0.0) -> Array:
    """At the end of each period, if so many MW of stored energy are taken out."""
    gained, kept = inflow(day, store) - drained, retention(day, store)
    if kept == 1:
        return store.soc_initial_mwh + gained.cumsum() * day.hours
    found, level = np.empty(len(gained)), store.soc_initial_mwh
    for t, mw in enumerate(gained):
        found[t] = level = kept * level + mw * day.hours
    return found


def level_limits(day: MarketDay, store: Storage) -> tuple[Array, Array]:
    """The least and the most that it may hold at the end of each period. Where its power and its
    inflow cannot make up for a standing loss, or reach its target, it goes as far as they allow."""
    least, most = (np.full(len(day.periods), mwh) for mwh in (store.soc_min_mwh, store.soc_max_mwh))
    least, most = least.astype(float), most.astype(float)
    if not drifts(store):
        least[-1], most[-1] = final_charge(day, store)
        return least, most
    (charge, discharge), kept = storage_power(day, store), retention(day, store)
    emptiest = fullest = store.soc_initial_mwh
    for t, mw in enumerate(inflow(day, store) + charge * store.charge_efficiency):
        fullest = min(kept * fullest + mw * day.hours, most[t])
        least[t] = min(least[t], fullest)
        emptiest = kept * emptiest - discharge / store.discharge_efficiency * day.hours
        emptiest = max(emptiest, least[t])
    if not store.ends_free:
        target = store.soc_initial_mwh if store.soc_final_mwh is None else store.soc_final_mwh
        least[-1] = most[-1] = np.clip(target, emptiest, fullest)
    return least, most
