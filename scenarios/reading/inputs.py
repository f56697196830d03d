"""All that a scenario is made of."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta

from scenarios.faults import Fault
from scenarios.reading.time_series import Series
from scenarios.reading.typed_rows import Row, Tables
from scenarios.schema.columns import spelling
from scenarios.schema.settings import Settings
from scenarios.schema.tables import LOAD_TABLES, TABLES, UNIT_TABLES

START_WITHOUT_PROFILES = date(2020, 1, 1)


@dataclass(frozen=True, eq=False)
class Inputs:
    settings: Settings
    tables: Tables
    series: dict[str, Series]
    # Tables and keys that could not be read. Checks that rest on them would only add noise.
    faulty: frozenset[str] = frozenset()
    origins: dict[str, str] = field(default_factory=dict)  # the file that set each key
    bundled_keys: frozenset[str] = (
        frozenset()
    )  # those that a bundled scenario set, and nobody since

    @property
    def units(self) -> Iterator[Row]:
        return (row for name in UNIT_TABLES for row in self.tables[name])

    @property
    def loads(self) -> Iterator[Row]:
        return (row for name in LOAD_TABLES for row in self.tables[name])

    @property
    def gencos(self) -> tuple[str, ...]:
        merged = self.settings.policy.new_owners
        return tuple(sorted({merged.get(row["owner"], row["owner"]) for row in self.owned}))

    @property
    def owned(self) -> tuple[Row, ...]:
        """The GENCOs' units and stores."""
        return self.tables["generators"] + self.tables["grid_storage"]

    def followed(self, *tables: str) -> set[str]:
        """The profiles that these tables name, or that any table or key does."""
        by_key = set() if tables else {self.carbon_profile}
        return by_key.union(
            {
                row[column.name]
                for name in tables or self.tables
                for column in TABLES[name].columns
                if column.refers_to == "profiles"
                for row in self.tables[name]
            }
        ) - {""}

    @property
    def carbon_profile(self) -> str:
        return spelling(self.settings.policy.carbon_profile)

    @property
    def price_profiles(self) -> set[str]:
        costs = {row["cost_profile"] for row in self.units}
        return (self.followed("fuels") | costs | {self.carbon_profile}) - {""}

    @property
    def dsos(self) -> tuple[str, ...]:
        return tuple(sorted(row["dso"] for row in self.tables["dsos"]))

    @property
    def dates(self) -> tuple[date, ...]:
        simulation, profiles = self.settings.simulation, self.series.get("profiles")
        start = simulation.start or (min(profiles.days) if profiles else START_WITHOUT_PROFILES)
        return tuple(start + timedelta(days) for days in range(simulation.days))

    def fault(self, key: str, cause: str, hint: str = "") -> Fault:
        return Fault(cause, self.origins.get(key, ""), None, key, hint)
