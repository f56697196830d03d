"""Invents the profiles and the observed prices of `valley`: python -m scripts.backtest_example"""

import numpy as np
import pandas as pd

from scenarios.reading.sources import BUNDLED
from sim import load_scenario, simulate

FOLDER = BUNDLED / "valley"
MARKUPS = {"markups.coal.low": -12, "markups.coal.high": 4}
MARKUPS |= {"markups.gas.low": 2, "markups.gas.high": 25}
NOISE = 2.0  # $/MWh, the standard deviation of what no markup explains
_TIMES = pd.date_range("2025-04-07", periods=28 * 24, freq="h")


def _weather(random: np.random.Generator, hours: int) -> np.ndarray:
    """Of unit variance, and changing over about so many hours."""
    window = np.hanning(2 * hours)
    draws = random.normal(size=len(_TIMES) + len(window) - 1)
    return np.convolve(draws, window / np.linalg.norm(window), "valid")


def make_profiles() -> pd.DataFrame:
    random, hour = np.random.default_rng(7), _TIMES.hour.to_numpy()
    peaks = 0.27 * np.exp(-(((hour - 10) / 4) ** 2)) + 0.38 * np.exp(-(((hour - 19) / 3) ** 2))
    daylight = np.maximum(np.cos((hour - 12.5) * np.pi / 13), 0.0)
    columns = {
        "load": (0.56 + peaks + 0.02 * _weather(random, 12))
        * np.where(_TIMES.day_of_week > 4, 0.85, 1),
        "wind": 1 / (1 + np.exp(0.8 - 1.2 * _weather(random, 24))),
        "solar": daylight * np.clip(0.65 + 0.2 * _weather(random, 18), 0.1, 1.0),
        "gas_price": np.repeat(26 + random.normal(0, 0.5, 28).cumsum(), 24),
    }
    return pd.DataFrame(columns, _TIMES.strftime("%Y-%m-%dT%H:%M").rename("time")).round(3)


def make_observed() -> pd.DataFrame:
    """The market's prices at MARKUPS, with noise, and with three hours lost."""
    prices = simulate(load_scenario(FOLDER, MARKUPS)).prices.set_index("time")[["price"]]
    prices["price"] += np.random.default_rng(8).normal(0, NOISE, len(prices))
    prices.iloc[200:203] = np.nan
    return prices.round(2)


if __name__ == "__main__":
    make_profiles().to_csv(FOLDER / "profiles.csv", lineterminator="\n")
    make_observed().to_csv(FOLDER / "observed" / "prices.csv", lineterminator="\n")
