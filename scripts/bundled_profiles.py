"""Makes the bundled year of profiles and actuals: `python -m scripts.bundled_profiles`.

The shapes are invented, not fitted to measurements: a summer-peaking load, two wind sites that
share their weather, and a solar plant at 35° north.
"""

from datetime import datetime, timedelta

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

from market.records import Array
from scenarios.reading.sources import BUNDLED, DEFAULT_SCENARIO

SEED = 1
START = datetime(2025, 1, 1)
HOURS = np.arange(365 * 24)
_DAY, _CLOCK = HOURS // 24, HOURS % 24
_SUMMER = np.exp(-(((_DAY - 200) / 55) ** 2))


def make_year() -> dict[str, str]:
    """The text of each file."""
    # RandomState's stream is frozen, so every NumPy version writes the same files.
    random = np.random.RandomState(SEED)

    def weather(hours: float) -> Array:
        """Standard normal, and correlated over about that many hours."""
        memory = np.exp(-1 / hours)
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.standard_normal(len(HOURS)))

    forecast, actual = {}, {}
    heat, load_error = weather(72), weather(8)
    for name, peak_hour, size in (("load_1", 15.5, 1), ("load_2", 16, 1), ("load_3", 17, 0.92)):
        forecast[name] = size * _load(peak_hour, heat) * (1 + 0.01 * weather(6))
        actual[name] = forecast[name] * (1 + 0.02 * load_error + 0.015 * weather(4))
    front = weather(30)
    for name in ("wind_1", "wind_2"):
        breeze = 0.4 * np.cos(2 * np.pi * (_CLOCK - 2) / 24)
        strength = 1.4 * front + 0.8 * weather(10) + breeze - 0.5 - 1.2 * _SUMMER
        forecast[name], actual[name] = expit(strength), expit(strength + 0.7 * weather(5))
    clearness = 1.5 + _SUMMER + weather(24)
    forecast["pv_1"] = _sunshine() * expit(clearness)
    actual["pv_1"] = _sunshine() * expit(clearness + 0.8 * weather(4))
    return {"profiles.csv": _as_csv(forecast), "actuals.csv": _as_csv(actual)}


def make_thermal_days() -> dict[str, str]:
    """A few of the year's days in August, with the loads and one wind site."""
    first = 1 + 24 * 216
    tables = {file: text.splitlines() for file, text in make_year().items()}
    kept = {file: [lines[0], *lines[first : first + 24 * 8]] for file, lines in tables.items()}
    return {
        f: "".join(",".join(row.split(",")[:5]) + "\n" for row in rows) for f, rows in kept.items()
    }


def _load(peak_hour: float, heat: Array) -> Array:
    def bump(hour: float, width: float) -> Array:
        return np.exp(-((((_CLOCK - hour + 12) % 24 - 12) / width) ** 2))

    routine = 0.36 + 0.06 * bump(8, 2.5) + 0.07 * bump(13, 5) + 0.11 * (1 - _SUMMER) * bump(19, 3)
    cooling = _SUMMER * (0.09 + 0.39 * bump(peak_hour, 5.5)) * (1 + 0.16 * np.tanh(heat))
    weekend = (_DAY + START.weekday()) % 7 >= 5
    return (routine + cooling) * np.where(weekend, 0.9, 1.0)


def _sunshine() -> Array:
    latitude = np.radians(35)
    declination = np.radians(23.44) * np.sin(2 * np.pi * (_DAY - 79) / 365)
    hour_angle = 2 * np.pi * (_CLOCK + 0.5 - 12) / 24
    height = np.sin(latitude) * np.sin(declination)
    height += np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
    return 0.95 * np.maximum(height, 0)


def _as_csv(columns: dict[str, Array]) -> str:
    lines = [",".join(["time", *columns])]
    for hour, values in enumerate(zip(*columns.values(), strict=True)):
        stamp = (START + timedelta(hours=hour)).isoformat(timespec="minutes")
        lines.append(",".join([stamp, *(f"{round(value, 3):g}" for value in values)]))
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    for name, files in ((DEFAULT_SCENARIO, make_year()), ("thermal4", make_thermal_days())):
        for file, text in files.items():
            (BUNDLED / name / file).write_text(text, encoding="utf-8")
