"""Which published column each profile takes, and how a long table splits into zones."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import PurePath

from scenarios.reading.typed_rows import Row
from scenarios.schema.columns import spelling

# In the order of preference.
ZONE_HEADERS = ("load_area", "tac_area_name", "balancing_authority", "name", "area", "zone")
_MAIN_HEADERS = ("mw", "integrated_load", "load", "demand_mw", "value", "electricity")


@dataclass(frozen=True)
class Pick:
    """All names are spelled as headers are."""

    profile: str
    column: str
    zone: str = ""
    file: str = ""
    is_energy: bool = False
    is_price: bool = False
    row: Row | None = field(default=None, compare=False)  # of profile_sources, if it asks for this

    @classmethod
    def of(cls, row: Row, column: str) -> "Pick":
        profile, zone = spelling(row["profile"]), spelling(row["zone"])
        published = spelling(row[column]) or profile
        file = row["file"].casefold() if column == "column" else ""
        return cls(
            profile, published, zone, file, row["holds"] == "mwh", row["holds"] == "price", row
        )


@dataclass(frozen=True)
class Source:
    """A file's columns of numbers, for one of its zones."""

    file: str
    columns: list[str]
    zone: str = ""
    is_only_zone: bool = True

    def names(self) -> dict[str, str]:
        """Every name by which a profile may ask for a column. The usual ones come first."""
        main = next((name for name in _MAIN_HEADERS if name in self.columns), None)
        main = self.columns[0] if len(self.columns) == 1 else main
        found = {name: name for name in self.columns if self.is_only_zone}
        stem = spelling(PurePath(self.file).stem) if self.is_only_zone and "/" in self.file else ""
        for prefix in filter(None, (self.zone, stem)):
            prefixed = {f"{prefix}_{name}": name for name in self.columns}
            found |= {k: v for k, v in {prefix: main, **prefixed}.items() if v and k not in found}
        return found

    def column_for(self, pick: Pick, names: Mapping[str, str]) -> str | None:
        path = PurePath(self.file.casefold())
        if pick.file and not any(
            name == pick.file or fnmatchcase(name, pick.file) for name in (path.name, path.stem)
        ):
            return None
        if not pick.zone:
            return names.get(pick.column)
        if pick.zone != self.zone:
            return None
        if pick.column == pick.profile and pick.column not in self.columns:
            return names.get(self.zone)
        return pick.column if pick.column in self.columns else None


def zone_columns(times: list[tuple[str, ...]], labels: Mapping[str, list[str]]) -> list[str]:
    """The few columns of text that tell the rows of one time apart."""
    ranked = sorted(labels, key=lambda n: ZONE_HEADERS.index(n) if n in ZONE_HEADERS else 99)
    keys, chosen = times, list[str]()
    while len(chosen) < 3 and ranked and (count := len(set(keys))) < len(keys) / 1.4:
        best = max(ranked, key=lambda name: len(set(zip(keys, labels[name], strict=True))))
        keys = [(*key, cell) for key, cell in zip(keys, labels[best], strict=True)]
        if len(set(keys)) < 1.4 * count:
            break
        chosen.append(best)
    constant = [name for name in ranked if name in ZONE_HEADERS and len(set(labels[name])) == 1]
    return sorted(chosen, key=list(labels).index) or constant[:1]
