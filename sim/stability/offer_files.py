"""Offers and mixtures as a table: written by the searches, and read by `--offers`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from agents.search.mixtures import Mixture, Mixtures
from agents.search.offer_space import LEVERS
from market.offers import (
    AnyOffer,
    HourlyOffer,
    Offer,
    as_plain,
    can_be_offered,
    from_plain,
)
from market.records import MarketDay
from scenarios import InputError, Scenario
from scenarios.faults import Fault, Findings, shown, suggest
from scenarios.reading.offer_rows import read_offer_rows
from scenarios.reading.typed_rows import Row
from scenarios.schema.settings import Files
from sim.console import warn
from sim.recording.equilibrium_tables import offer_rows
from sim.results.csv_tables import has_table, table_path

_COLUMNS = ["agent", "offer", "unit", "period", *LEVERS, "probability"]
_ROUNDED = 0.011  # how far from 1 probabilities may sum, as 0.33 three times does


def offers_table(mixtures: Mixtures) -> pd.DataFrame:
    table = [
        (agent, number, *row, chance)
        for agent, mixture in mixtures.items()
        for number, (offer, chance) in enumerate(mixture.items(), start=1)
        for row in offer_rows(offer)
    ]
    return pd.DataFrame(table, columns=_COLUMNS).astype({"period": "Int64"})


def plain_mixtures(mixtures: Mixtures) -> dict[str, list[dict[str, Any]]]:
    return {
        agent: [as_plain(offer) | {"probability": chance} for offer, chance in mixture.items()]
        for agent, mixture in mixtures.items()
    }


def read_offers(path: Path, scenario: Scenario) -> Mixtures:
    """From a table, an equilibrium.json, or the result folder of a search."""
    files = scenario.settings.files
    if path.is_dir():
        names = [name for name in ("solution", "best_offers") if has_table(path, name)]
        if not names:
            raise InputError(f"{path} has neither tables/solution.csv nor tables/best_offers.csv")
        path, files = table_path(path, names[0]), Files(encoding="utf-8")
    if path.suffix.lower() == ".json":
        return _from_json(path)
    findings = Findings()
    rows = read_offer_rows(path, files, scenario.rules.currency, findings)
    findings.raise_faults()
    mixtures = _from_rows(rows, scenario.agents)
    if not mixtures:
        raise InputError(Fault("has no offers", path.name))
    for warning in findings.warnings:
        warn(warning)
    return mixtures


def checked(agent: str, given: AnyOffer | Mixture, day: MarketDay) -> Mixture:
    """One offer or a mixture, as a mixture that fits the day and sums to 1."""
    mixture = given if isinstance(given, Mapping) else {given: 1.0}
    units = {unit.name for unit in day.units_of(agent)}
    for offer in mixture:
        if not can_be_offered(offer):
            raise InputError(
                f"{agent} needs offers of finite numbers, with slope at least 0 and withhold "
                f"from 0 to 1, not {shown(offer)}"
            )
        for unit, periods in offer.units if isinstance(offer, HourlyOffer) else ():
            if unit not in units:
                raise InputError(f"{agent} has no unit {shown(unit)}. {suggest(unit, units)}")
            if len(periods) != day.kept:
                raise InputError(
                    f"{unit} has offers for {len(periods)} periods, and "
                    f"{day.periods[0][:10]} has {day.kept}"
                )
    total = sum(mixture.values())
    if not (abs(total - 1) <= _ROUNDED and min(mixture.values()) >= 0):
        raise InputError(f"{agent}'s probabilities must be shares that sum to 1, not to {total:g}")
    return {offer: chance / total for offer, chance in mixture.items() if chance}


def _from_json(path: Path) -> Mixtures:
    try:
        summary = json.loads(path.read_text(encoding="utf-8-sig"))
        strategies = summary["solution"]["strategies"] if "solution" in summary else summary
        return {
            agent: _summed([(_known_keys(o), float(o.get("probability", 1))) for o in offers])
            for agent, offers in strategies.items()
        }
    except OSError as error:
        raise InputError(Fault(f"cannot be read: {error.strerror}", path.name)) from None
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        cause = "holds no solution, nor each agent's list of slope, markup, withhold, probability"
        raise InputError(Fault(cause, path.name)) from None


def _known_keys(plain: Mapping[str, Any]) -> AnyOffer:
    if plain.keys() - {*LEVERS, "probability", "hourly"}:
        raise KeyError
    return from_plain(plain)


def _from_rows(rows: tuple[Row, ...], agents: tuple[str, ...]) -> Mixtures:
    groups: dict[str, dict[object, list[Row]]] = {}
    hourly = {row["agent"] for row in rows if row["unit"]}
    for row in rows:
        agent = row["agent"] if row["agent"] in agents else row["agent"].removeprefix("'")
        if agent not in agents:
            cause = f"unknown agent {shown(agent)}"
            raise InputError(row.fault("agent", cause, suggest(agent, agents)))
        label = row["offer"] or ("" if row["agent"] in hourly else row.number)
        groups.setdefault(agent, {}).setdefault(label, []).append(row)
    return {
        agent: _summed([(_offer(own), _probability(own, len(offers))) for own in offers.values()])
        for agent, offers in groups.items()
    }


def _offer(rows: list[Row]) -> AnyOffer:
    levers: dict[str, dict[float | None, list[float]]] = {}
    for row in rows:
        unit, period = row["unit"].removeprefix("'"), row["period"]
        if bool(unit) != (period is not None):
            raise InputError(row.fault("period", "give both a unit and a period, or neither"))
        if period in levers.setdefault(unit, {}):
            raise InputError(row.fault("period" if unit else "offer", "repeats an earlier row"))
        levers[unit][period] = [row[lever] for lever in LEVERS]
    rest = Offer(*levers.pop("", {}).get(None, ()))
    for unit, periods in levers.items():
        if missing := [t for t in range(1, len(periods) + 1) if t not in periods]:
            raise InputError(Fault(f"{unit} has no row for period {missing[0]}", rows[0].file))
    hourly = {unit: [own[t + 1] for t in range(len(own))] for unit, own in levers.items()}
    return HourlyOffer.of(hourly, rest) if hourly else rest


def _probability(rows: list[Row], offers: int) -> float:
    given = {row["probability"] for row in rows} - {None}
    if len(given) > 1 or (not given and offers > 1):
        raise InputError(rows[0].fault("probability", "each offer of a mixture needs one"))
    return given.pop() if given else 1.0


def _summed(offers: list[tuple[AnyOffer, float]]) -> Mixture:
    return {offer: sum(chance for same, chance in offers if same == offer) for offer, _ in offers}
