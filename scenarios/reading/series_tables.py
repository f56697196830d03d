"""A scenario's series from their files: picked, joined, scaled and, if asked, filled."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, time, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np

from scenarios.faults import Fault, Findings, InputError, listed, shown, suggest
from scenarios.reading.holding import held
from scenarios.reading.inputs import Inputs
from scenarios.reading.picks import Pick
from scenarios.reading.resampling import averaged
from scenarios.reading.series_files import SeriesFile
from scenarios.reading.steps import MINUTE, usual_step
from scenarios.reading.text_rows import Sheet, too_large
from scenarios.reading.time_series import RawSeries, Series
from scenarios.reading.timeline import (
    align,
    joined,
    on_periods,
    period_of,
    without_repeats,
)
from scenarios.reading.typed_rows import Row, Tables
from scenarios.schema import limits
from scenarios.schema.columns import spelling
from scenarios.schema.settings import PERIOD_MINUTES, Files
from scenarios.schema.tables import SIZES, TABLES

# For each table, the column that names a profile of prices, and the price that this multiplies.
_PRICED = {"fuels": ("profile", "price"), "generators": ("cost_profile", "cost_b")}


@dataclass
class SeriesReader:
    inputs: Inputs  # its tables say which profiles are needed
    written: Tables  # before any override, so that a larger load does not just take a larger share
    findings: Findings
    carbon_price: float = 0.0  # likewise, as written beside the profiles' sources
    _bases: dict[str, float] = field(default_factory=dict)
    _profile_files: list[SeriesFile] = field(default_factory=list)

    def profiles(self, sheets: Sequence[Sheet], files: Files) -> Series:
        sources = self.inputs.tables["profile_sources"]
        picks = [Pick.of(row, "column") for row in sources]
        followed = self.inputs.followed()
        picks += [Pick(name, name) for name in sorted(followed - {p.profile for p in picks})]
        self._profile_files = self._opened("profiles", sheets, files)
        raws = self._picked(self._profile_files, picks, "column", keep_others=not sources)
        in_use = [raw for raw in raws if followed & set(raw.names)] or raws
        prices, in_use = _prices_apart(in_use, picks)
        asked = self.inputs.settings.simulation.period_minutes
        minutes = asked or (period_of(in_use) if in_use else _period_of_prices(prices))
        means = [averaged(raw, minutes, self.findings, bool(asked)) for raw in in_use]
        raw = joined(means or [self._frame(prices, minutes)], _folder(sheets))
        series = _filled(on_periods(raw, minutes, self.findings), files, followed, self.findings)
        if len(in_use) > 1:
            series = _from_first_whole_day(series, followed)
        if prices:
            series = _with_columns(series, self._held(prices, series))
        if prices and not self.inputs.settings.simulation.start:
            series = _from_first_whole_day(series, followed)
        if not series.names:
            self.findings.add(*series.flaws.values())
        self._find_bases(series, picks)
        return self._scaled(series)

    @property
    def actual_picks(self) -> list[Pick]:
        return [Pick.of(r, "actual") for r in self.inputs.tables["profile_sources"] if r["actual"]]

    def actuals(self, sheets: Sequence[Sheet], files: Files, profiles: Series) -> Series:
        """A download may hold the forecast and the outcome side by side."""
        opened, picks = self._opened("actuals", sheets, files), self.actual_picks
        is_plain = len(opened) == 1 and opened[0].time.is_plain and not picks
        if opened:
            asked = {pick.profile for pick in picks}
            own = (Pick.of(row, "column") for row in self.inputs.tables["profile_sources"])
            alike = [replace(pick, file="", row=None) for pick in own]
            in_mwh = {pick.profile for pick in alike if pick.is_energy}
            priced = {pick.profile for pick in alike if pick.is_price}
            by_name = [Pick(n, n, "", "", n in in_mwh, n in priced) for n in profiles.names]
            picks += [pick for pick in (*by_name, *alike) if pick.profile not in asked]
        for file in () if opened else self._profile_files:
            file.table = TABLES["actuals"]
        raws = self._picked(opened or self._profile_files, picks, "actual", keep_others=is_plain)
        prices, raws = _prices_apart(raws, picks)
        means = [self._with_gaps(raw, profiles.minutes) for raw in raws]
        for price in self._held(prices, profiles):
            means.append(replace(price, flaws={k: v for k, v in price.flaws.items() if v.row}))
        return self._scaled(self._beside(joined(means, _folder(sheets)), profiles))

    def other(self, name: str, sheet: Sheet, files: Files, profiles: Series) -> Series:
        raws = self._opened(name, [sheet], files)[0].read()
        raw = without_repeats(joined(raws, sheet.file))
        if name == "commitment":
            return align(raw, profiles, self.findings)
        return self._scaled(self._beside(raw, profiles))

    def _held(self, prices: list[RawSeries], profiles: Series) -> list[RawSeries]:
        periods = list(map(datetime.fromisoformat, profiles.stamps)) if prices else []
        return [held(raw, periods, profiles.minutes, self.findings) for raw in prices]

    def _frame(self, prices: list[RawSeries], minutes: int) -> RawSeries:
        """The periods of a scenario whose only profiles are prices."""
        first, simulation = prices[0], self.inputs.settings.simulation
        if usual_step(first.stamps):
            frame = averaged(first, minutes, Findings())
            return replace(frame, names=(), values=frame.values[:, :0], flaws={})
        zone = ZoneInfo(simulation.timezone) if simulation.timezone else None
        start = datetime.combine(min(raw.stamps[0].date() for raw in prices), time(), zone)
        end = datetime.combine(max(raw.stamps[-1].date() for raw in prices), time(), zone)
        count = (end + timedelta(31) - start) // (minutes * MINUTE) + 60 // minutes
        if count > limits.SERIES_ROWS:
            raise too_large(first.file, "periods", limits.SERIES_ROWS)
        origin = start.astimezone(UTC) if zone else start
        stamps = [origin + n * minutes * MINUTE for n in range(count)]
        if zone:
            stamps = [datetime.fromisoformat(s.astimezone(zone).isoformat()) for s in stamps]
        stamps = [stamp for stamp in stamps if stamp.date() < end.date() + timedelta(31)]
        empty = np.empty((len(stamps), 0))
        return RawSeries(first.file, (), [None] * len(stamps), stamps, empty, [], {})

    def _with_gaps(self, raw: RawSeries, minutes: int) -> RawSeries:
        return replace(averaged(raw, minutes, self.findings), flaws=raw.flaws)

    def _beside(self, raw: RawSeries, profiles: Series) -> Series:
        for name in raw.names:
            if name not in profiles.names and not (raw.scenarios and name == "weight"):
                cause, hint = f"is not a profile of {profiles.file}", suggest(name, profiles.names)
                self.findings.add(Fault(cause, raw.file, column=name, hint=hint))
        return align(raw, profiles, self.findings)

    def _opened(self, name: str, sheets: Sequence[Sheet], files: Files) -> list[SeriesFile]:
        simulation = self.inputs.settings.simulation
        return [SeriesFile(s, TABLES[name], files, simulation, self.findings) for s in sheets]

    def _picked(
        self, opened: list[SeriesFile], picks: list[Pick], column: str, keep_others: bool
    ) -> list[RawSeries]:
        raws = [without_repeats(raw) for file in opened for raw in file.read(picks, keep_others)]
        found = {name for raw in raws for name in raw.names}
        offered = {name: None for file in opened for name in file.offered}
        faults = []
        for pick in (pick for pick in picks if pick.profile not in found):
            wanted = "_".join(filter(None, (pick.zone, pick.column)))
            where = f"no file named {shown(pick.file)}" if pick.file else "no file"
            cause, hint = f"{where} has a series {shown(wanted)}", suggest(wanted, offered)
            if pick.row:
                faults.append(pick.row.fault(column, cause, hint))
            elif column == "column" and not (keep_others and found):
                faults.append(Fault(cause, _folder([file.sheet for file in opened]), hint=hint))
        if faults or not raws:
            cause = f"none of its series is a profile in use: {listed(offered)}"
            raise InputError(faults or Fault(cause, opened[0].file))
        return raws

    def _find_bases(self, series: Series, picks: list[Pick]) -> None:
        for pick in (pick for pick in picks if pick.profile in series.names):
            name, row = pick.profile, pick.row
            size = sum(
                r[column]
                for table, column in SIZES.items()
                for r in self.written[table]
                if r["profile"] == name
            )
            if row is None:
                in_mwh = name.count("mwh") and series.minutes != 60
                if re.search(r"(?<![a-z])[mk]wh?(?![a-z])", name) and (size != 1 or in_mwh):
                    cause = f"{shown(name)} names a unit, but is read as multipliers of {size:g} MW"
                    hint = "Say what it holds in profile_sources.csv"
                    self.findings.warn(Fault(cause, series.file, hint=hint))
            elif pick.is_price:
                self._bases[name] = row["base_mw"] or self._written_price(name, row)
            elif row["holds"] != "multipliers":
                if row["holds"] == "shape":
                    values = series.values[:, series.names.index(name)]
                    size = float(np.nanmax(np.abs(values), initial=0.0))
                self._bases[name] = row["base_mw"] or size
                if self._bases[name] <= 0 or self._bases[name] == np.inf:
                    cause = f"is blank, but nothing in the tables gives {name} a size"
                    raise InputError(row.fault("base_mw", cause))

    def _written_price(self, profile: str, source: Row) -> float:
        """What the profile multiplies. Dividing by it makes the product the published price."""
        prices = {
            row[price]
            for table, (column, price) in _PRICED.items()
            for row in self.written.get(table, ())
            if row.values.get(column) == profile
        }
        if spelling(getattr(self.inputs.settings.policy, "carbon_profile", "") or "") == profile:
            prices.add(self.carbon_price)
        prices = {price or 1.0 for price in prices}
        if len(prices) > 1:
            cause = f"is blank, but {profile} multiplies several prices: {listed(sorted(prices))}"
            hint = "Give the one at which the published price applies as it is"
            raise InputError(source.fault("base_mw", cause, hint))
        return prices.pop() if prices else 1.0

    def _scaled(self, series: Series) -> Series:
        bases = [self._bases.get(spelling(name), 1.0) for name in series.names]
        return replace(series, values=series.values / bases)


def _prices_apart(
    raws: list[RawSeries], picks: list[Pick]
) -> tuple[list[RawSeries], list[RawSeries]]:
    """A series for each price, joined from its files, and the other series."""
    names = sorted({pick.profile for pick in picks if pick.is_price})
    pieces = ([raw for raw in raws if raw.names == (name,)] for name in names)
    others = [raw for raw in raws if set(raw.names).isdisjoint(names)]
    return [joined(own, own[0].file) for own in pieces if own], others


def _period_of_prices(prices: list[RawSeries]) -> int:
    step = usual_step(prices[0].stamps)
    return step if step and step in PERIOD_MINUTES else 60


def _with_columns(series: Series, others: list[RawSeries]) -> Series:
    return replace(
        series,
        names=(*series.names, *(name for raw in others for name in raw.names)),
        values=np.hstack([series.values, *(raw.values for raw in others)]),
        flaws=series.flaws | {key: fault for raw in others for key, fault in raw.flaws.items()},
    )


def _folder(sheets: Sequence[Sheet]) -> str:
    if len(sheets) == 1:
        return sheets[0].file
    return sheets[0].file.rpartition("/")[0] + "/" if sheets else "profiles"


def _from_first_whole_day(series: Series, followed: set[str]) -> Series:
    """Downloads cover different spans. A run starts, by default, where all of them have begun."""
    gaps = np.isnan(series.values[:, [name in followed for name in series.names]])
    first = next((rows.start for rows in series.days.values() if not gaps[rows.start].any()), 0)
    return replace(series, stamps=series.stamps[first:], values=series.values[first:])


def _filled(series: Series, files: Files, followed: set[str], findings: Findings) -> Series:
    """Draws a straight line across each gap that is short enough."""
    if not files.fill_gaps:
        return series
    values = series.values.copy()
    hours = np.array([_hours(stamp) for stamp in series.stamps])
    for name, column in zip(series.names, values.T, strict=True):
        filled = []
        for is_gap, group in groupby(range(len(column)), key=np.isnan(column).__getitem__):
            rows = list(group)
            before, after = rows[0] - 1, rows[-1] + 1
            if not is_gap or before < 0 or after == len(column):
                continue
            days = {series.stamps[row][:10] for row in rows}
            is_spoiled = any((day, key) in series.flaws for day in days for key in (name, ""))
            length = hours[after] - hours[before] - series.minutes / 60
            if not is_spoiled and length <= files.fill_gaps + 1e-9:
                ends = [before, after]
                column[rows] = np.interp(hours[rows], hours[ends], column[ends])
                filled += [series.stamps[row] for row in rows]
        if filled and name in followed:
            cause = f"{len(filled)} missing values are interpolated: {listed(filled, 3)}"
            findings.warn(Fault(cause, series.file, column=name))
    return replace(series, values=values)


def _hours(stamp: str) -> float:
    moment = datetime.fromisoformat(stamp)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / 3600
