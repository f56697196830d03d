"""The keys that are fitted. A point gives each a position, from 0 to 1 across its range."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import floor, isfinite, log10
from pathlib import Path

from agents.strategies import Strategy
from scenarios import InputError, Scenario, load_scenario

Point = tuple[float, ...]
_FIX_THE_PERIODS = ("simulation.days", "simulation.start", "simulation.period_minutes")


@dataclass(frozen=True)
class Key:
    name: str
    low: float
    high: float
    is_whole: bool = False

    def value(self, position: float) -> float:
        """To five digits of its range, so that the policy file is easy to read."""
        value = self.low + position * (self.high - self.low)
        if self.is_whole:
            return round(value)
        return min(max(round(value, 5 - floor(log10(self.high - self.low))), self.low), self.high)

    def step(self, usual: float) -> float:
        """The least change of position, from `usual` up, that changes the value."""
        return max(usual, 1 / (self.high - self.low)) if self.is_whole else usual


@dataclass(frozen=True, eq=False)
class Variants:
    """A scenario at any point of its keys."""

    scenario: Scenario
    source: str | Path | None = None  # with `overrides`, what it was loaded from, if that is known
    overrides: Mapping[str, object] = field(default_factory=dict)
    strategies: Mapping[str, Strategy] = field(default_factory=dict)
    keys: tuple[Key, ...] = ()

    def values(self, point: Point) -> dict[str, float]:
        return {key.name: key.value(at) for key, at in zip(self.keys, point, strict=True)}

    def at(self, point: Point) -> Scenario:
        return self._with(self.values(point))

    def _with(self, values: Mapping[str, float]) -> Scenario:
        if self.source and any(name.startswith("profile_sources.") for name in values):
            return load_scenario(
                self.source, {**self.overrides, **values}
            )  # they shape the reading
        return self.scenario.with_overrides(values) if values else self.scenario

    def fitting(self, ranges: Mapping[str, Sequence[float]]) -> "Variants":
        """Raises InputError unless each key can take the ends of its range."""
        keys = [_key(name, ends) for name, ends in ranges.items()]
        middle = {key.name: key.value(0.5) for key in keys}
        for place, key in enumerate(keys):
            if key.low.is_integer() and key.high.is_integer() and key.name in self.scenario.keys():  # noqa: SIM118
                is_whole = not self._accepts({key.name: key.low + 0.5})
                keys[place] = key = replace(key, is_whole=is_whole)
                middle[key.name] = key.value(0.5)
        trials = [middle, *(middle | {k.name: k.value(end)} for k in keys for end in (0, 1))]
        for values in trials if keys else ():
            try:
                self._with(values)
            except InputError as error:
                faults = (
                    replace(f, file="--fit") if f.file == "--set" else f for f in error.faults
                )
                refusal = InputError(faults)
                tried = ", ".join(f"{name}={value:g}" for name, value in values.items())
                refusal.add_note(f"The ranges of --fit must be valid. This was at {tried}.")
                raise refusal from None
        return replace(self, keys=tuple(keys))

    def _accepts(self, values: Mapping[str, float]) -> bool:
        try:
            self._with(values)
        except InputError:
            return False
        return True


def _key(name: str, ends: Sequence[float]) -> Key:
    try:
        low, high = map(float, ends)
    except (TypeError, ValueError):
        raise InputError(f"--fit {name}: the range must be two numbers, LOW,HIGH") from None
    if not (isfinite(high - low) and low < high):
        raise InputError(f"--fit {name}: LOW must be below HIGH, and both must be finite")
    if name in _FIX_THE_PERIODS:
        raise InputError(f"--fit {name}: it decides which periods are scored, so it is not fitted")
    return Key(name, low, high)
