"""Observed prices, from a file or a folder in any published layout."""

import re
from dataclasses import dataclass, replace
from datetime import datetime
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from market.records import Array
from scenarios.faults import Fault, Findings, InputError, listed, shown, suggest
from scenarios.reading.holding import means_over, seconds
from scenarios.reading.picks import Pick
from scenarios.reading.series_files import SeriesFile
from scenarios.reading.steps import row_lengths, usual_step
from scenarios.reading.text_rows import Sheet, read_csv, read_one_sheet
from scenarios.reading.time_series import RawSeries
from scenarios.reading.timeline import joined, without_repeats
from scenarios.schema.columns import spelling
from scenarios.schema.settings import Files, Settings
from scenarios.schema.tables import TABLES

_PRICE_WORDS = re.compile(r"price|preis|prix|precio|prezzo|prijs|pris|cena|lmp|lbmp|rrp|/mwh")
_NAME = "observed"


@dataclass(frozen=True, eq=False)
class Observed:
    """A missing observation is NaN. Unlike a fuel's price, the one before does not hold on."""

    column: str
    raw: RawSeries

    def on(self, periods: list[datetime], minutes: int, findings: Findings) -> Array:
        """The mean over each period. Raises InputError for a faulty row on one of their days."""
        raw, days = self.raw, {str(period.date()) for period in periods}
        zone_hint = "If the clocks changed, name the file's zone with --observed-timezone"
        if faults := [fault for (day, _), fault in raw.flaws.items() if day in days]:
            faults = [replace(f, hint=zone_hint) if "timezone" in f.hint else f for f in faults]
            raise InputError(faults[:10])
        if not usual_step(raw.stamps) and len(periods) > len(days):
            raise InputError(Fault("has one price a day, and the run needs one a period", raw.file))
        by_clock = (raw.stamps[0].tzinfo is None) != (periods[0].tzinfo is None)
        if by_clock:
            has, key = "the scenario", "--observed-timezone"
            if raw.stamps[0].tzinfo:
                has, key = "this file", "simulation.timezone"
            cause = f"only {has} names a time zone, so times are matched as their clocks read"
            findings.warn(Fault(cause, raw.file, hint=f"If their clocks differ, set {key}"))
        starts, rows = np.unique(seconds(raw.stamps, by_clock), return_index=True)
        lengths = np.array([length.total_seconds() for length in row_lengths(raw.stamps, None)])
        means, covered = means_over(
            seconds(periods, by_clock),
            minutes * 60,
            starts,
            starts + lengths[rows],
            raw.values[rows],
        )
        return np.where(covered < minutes * 60, np.nan, means[:, 0])


def read_observed(
    path: Path, column: str | None, settings: Settings, findings: Findings
) -> Observed:
    """Stamps that name no zone are taken to be in `settings.simulation.timezone`."""
    simulation = settings.simulation.model_copy(update={"period_minutes": None})
    try:
        opened = [
            SeriesFile(sheet, TABLES["actuals"], settings.files, simulation, findings)
            for sheet in _sheets(path, settings.files, findings)
        ]
        for file in opened:
            file.read(keep_others=False)
        name = _chosen(
            {k: v for file in opened for k, v in file.offered.items()}, column, path.name
        )
        pick = Pick(_NAME, name, is_price=True)
        raws = [without_repeats(raw) for file in opened for raw in file.read([pick], False)]
    except InputError as error:
        findings.add(*error.faults)
    findings.raise_faults()
    if "kwh" in name:
        findings.warn(Fault(f"{shown(name)} is read as a price for a MWh, not a kWh", path.name))
    return Observed(name, joined([raw for raw in raws if raw.names], path.name))


def _sheets(path: Path, files: Files, findings: Findings) -> list[Sheet]:
    if not path.exists():
        raise InputError(Fault("there is no such file or folder of observed prices", str(path)))
    paths = [path]
    if path.is_dir():
        visible = (p for p in sorted(path.iterdir()) if not p.name.startswith((".", "~$")))
        paths = [p for p in visible if p.suffix.lower() in (".csv", ".tsv", ".xlsx")]
    if not paths:
        raise InputError(Fault("holds no CSV file and no workbook", str(path)))
    return [
        read_one_sheet(p, p.name, "prices")
        if p.suffix.lower() == ".xlsx"
        else read_csv(p, p.name, files.encoding, findings)
        for p in paths
    ]


def _chosen(offered: dict[str, tuple[str, str]], column: str | None, file: str) -> str:
    """`offered` gives the zone and the header behind each name. A series may have several names."""
    if column:
        wanted = spelling(column)
        pattern = wanted.replace("?", "[?]") + "*" * ("*" not in wanted)
        names = [wanted] if wanted in offered else [n for n in offered if fnmatchcase(n, pattern)]
    else:
        names = [n for n in offered if _PRICE_WORDS.search(offered[n][1])] or list(offered)
    distinct = list({offered[name]: name for name in reversed(names)}.values())[::-1]
    if len(distinct) == 1:
        return distinct[0]
    if distinct:
        cause = f"has several series{f' that match {shown(column)}' if column else ''}"
        hint = f"Choose one with --column, in which * matches any text: {listed(distinct, 20)}"
        raise InputError(Fault(cause, file, hint=hint))
    cause = f"has no series {shown(column)}" if column else "has no column of numbers"
    raise InputError(Fault(cause, file, hint=suggest(spelling(column or ""), offered)))
