"""A checked scenario: all that the rest of the program needs to know of the inputs."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any

from market.records import MarketDay, Rules, SolverOptions
from scenarios import stored
from scenarios.checks.costs import check_costs
from scenarios.checks.settings import check_settings, missing_days, missing_values
from scenarios.checks.tables import check_tables, nonnegative_profiles
from scenarios.checks.trade import check_trade
from scenarios.days.builder import DayBuilder, ends_free
from scenarios.days.periods import Periods
from scenarios.days.thermal import is_thermal
from scenarios.faults import FAULTS_PER_FILE, Fault, Findings, InputError, shown, suggest
from scenarios.policies.events import lines_out, units_out
from scenarios.policies.layers import read_inputs, with_changes
from scenarios.reading.dotted_keys import OVERRIDE, Change, read_changes
from scenarios.reading.inputs import Inputs
from scenarios.reading.sources import DEFAULT_SCENARIO, find_layers, without_version
from scenarios.schema.agent_settings import AgentSettings
from scenarios.schema.settings import Settings
from scenarios.schema.stamps import parse_date
from scenarios.schema.tables import TABLES
from scenarios.uncertainty.sampling import weighted_profiles

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Forecast:
    """One weighted scenario of a day, at true costs."""

    weight: float
    day: MarketDay


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """Made by `load_scenario`, `with_overrides` or `from_json`, and never changed."""

    _inputs: Inputs
    _reading_warnings: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}, {self.dates[0]} to {self.dates[-1]}>"

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def settings(self) -> Settings:
        return self._inputs.settings

    @property
    def rules(self) -> Rules:
        keys = dict(self.settings.market)
        del keys["real_time"]
        if keys["offer_cap"] is None:
            keys["offer_cap"] = inf
        return Rules(**keys)

    @property
    def solver_options(self) -> SolverOptions:
        return SolverOptions(**dict(self.settings.solver))

    @cached_property
    def dates(self) -> tuple[date, ...]:
        return self._inputs.dates

    @cached_property
    def gencos(self) -> tuple[str, ...]:
        return self._inputs.gencos

    @cached_property
    def dsos(self) -> tuple[str, ...]:
        return self._inputs.dsos

    @property
    def agents(self) -> tuple[str, ...]:
        return self.gencos + self.dsos

    @cached_property
    def fingerprint(self) -> str:
        return stored.fingerprint(self._inputs)

    def keys(self) -> dict[str, Any]:
        """Every dotted key with its value."""
        return self.settings.flat()

    def agent_settings(self, name: str) -> AgentSettings:
        if name not in self.agents:
            raise InputError(Fault(f"unknown agent {shown(name)}", hint=suggest(name, self.agents)))
        return self.settings.for_agent(name)

    def forecast(self, day: date | str) -> tuple[Forecast, ...]:
        """The day's scenarios. They depend on this scenario and the date, and on nothing else."""
        day = self._day(day)
        builder = DayBuilder(self._inputs, day)
        scenarios = weighted_profiles(self._inputs, day)
        return tuple(Forecast(weight, builder.build(profiles)) for weight, profiles in scenarios)

    def periods_on(self, day: date) -> int:
        """How many the day has, without its look-ahead."""
        periods = Periods(self._inputs, self._day(day))
        return len(periods.stamps) - periods.lookahead

    def actual(self, day: date | str) -> MarketDay | None:
        """The day as it turns out, if there is a real-time market."""
        if not self.settings.market.real_time:
            return None
        builder = DayBuilder(self._inputs, self._day(day))
        return builder.build(builder.time.actual(nonnegative_profiles(self._inputs)))

    @cached_property
    def carries_state(self) -> bool:
        """Whether a day starts where the one before ended."""
        tables = self._inputs.tables
        free = any(map(ends_free, tables["grid_storage"]))
        frees = self.settings.market.commitment == "none"
        units = (row for row in tables["generators"] if not (frees and row["committable"]))
        thermal = any(map(is_thermal, units))
        return bool(self.settings.simulation.lookahead_hours) or free or thermal

    @cached_property
    def repeats(self) -> bool:
        """Whether its days differ in nothing but their date."""
        inputs, outages = self._inputs, self.settings.outages
        rates = (row["outage_rate"] for row in (*inputs.units, *inputs.tables["lines"]))
        by_chance = outages.unit_rate or outages.line_rate or any(rates)
        seasonal = any(row["july_share"] is not None for row in inputs.tables["availability"])
        return not (
            inputs.series or inputs.tables["events"] or seasonal or by_chance or self.carries_state
        )

    def outages(self, day: date | str) -> tuple[str, ...]:
        """What is out on that day, by an event or by chance: "line 2-4", "unit G1"."""
        day = self._day(day)
        lines = [f"line {name}" for name in lines_out(self._inputs, day)]
        return tuple(sorted(lines + [f"unit {name}" for name in units_out(self._inputs, day)]))

    def _day(self, given: date | str) -> date:
        try:
            day = parse_date(str(given))
        except ValueError as error:
            raise InputError(f"the day {error}, but is {shown(given)}") from None
        if cause := missing_days(self._inputs, (day,)):
            raise InputError(cause)
        if faults := list(missing_values(self._inputs, (day,))):
            raise InputError(faults[:FAULTS_PER_FILE])
        return day

    def count(self, name: str) -> int:
        """The rows of a table of elements."""
        return len(self._inputs.tables[name])

    def table(self, name: str) -> "pd.DataFrame":
        """A copy of an input table, with its cells overridden but no `policy` key applied."""
        import pandas as pd

        if name not in TABLES:
            raise InputError(Fault(f"unknown table {shown(name)}", hint=suggest(name, TABLES)))
        if series := self._inputs.series.get(name):
            return series.frame()
        columns = TABLES[name].columns
        rows = [dict(row.values) for row in self._inputs.tables.get(name, ())]
        frame = pd.DataFrame(rows, columns=[column.name for column in columns])
        return frame.astype({column.name: float for column in columns if column.kind == "number"})

    def with_overrides(self, overrides: Mapping[str, object] | None) -> "Scenario":
        findings = Findings()
        findings.warnings += self._reading_warnings
        changes, base = _read_overrides(overrides)
        if base:
            findings.add(base.fault("cannot change once the scenario is loaded"))
        return _checked(with_changes(self._inputs, changes, findings), findings)

    def as_first_released(self) -> "Scenario":
        """Bundled scenarios had no `market.relaxation` then. A job begun on one keeps that rule."""
        if "market.relaxation" not in self._inputs.bundled_keys:
            return self
        return self.with_overrides({"market.relaxation": "every_bus"})

    def to_json(self) -> str:
        return stored.to_json(self._inputs, self._reading_warnings)

    @staticmethod
    def from_json(text: str | bytes) -> "Scenario":
        findings = Findings()
        return _checked(stored.from_json(text, findings), findings)


def load_scenario(
    source: str | Path = DEFAULT_SCENARIO, overrides: Mapping[str, object] | None = None
) -> Scenario:
    """Reads a folder, a policy file, a workbook or a bundled scenario.

    `overrides` maps dotted keys to values, or to their text as after `--set key=`.
    Raises InputError with every fault that it finds.
    """
    findings = Findings()
    changes, base = _read_overrides(overrides)
    layers = find_layers(source, base, findings)
    return _checked(read_inputs(layers, changes, findings), findings)


def _read_overrides(overrides: Mapping[str, object] | None) -> tuple[list[Change], Change | None]:
    changes = without_version(read_changes(overrides or {}, OVERRIDE))
    base = next((change for change in changes if change.key == "extend"), None)
    return [change for change in changes if change.key != "extend"], base


def _checked(inputs: Inputs, findings: Findings) -> Scenario:
    reading_warnings = tuple(findings.warnings)
    check_tables(inputs, findings)
    check_trade(inputs, findings)
    check_costs(inputs, findings)
    check_settings(inputs, findings)
    findings.raise_faults()
    return Scenario(inputs, reading_warnings, tuple(findings.warnings))
