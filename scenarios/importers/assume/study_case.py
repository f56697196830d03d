"""One study case of config.yaml: its dates, its energy market and the files that it uses."""

from dataclasses import dataclass
from datetime import date, datetime
from math import isfinite
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from scenarios.faults import Fault, Findings, InputError, shown, suggest
from scenarios.importers.draft import Draft
from scenarios.reading.text_rows import read_text
from scenarios.schema import limits
from scenarios.schema.settings import PERIOD_MINUTES, Files

CONFIG = "config.yaml"

_MOST_VALUES = 100_000
_MARKET_KEYS = ("product_type", "market_mechanism", "param_dict", "price_unit")
_MARKET_KEYS_OF_PRICES = {"maximum_bid_price": "price_cap", "minimum_bid_price": "price_floor"}


@dataclass(frozen=True)
class StudyCase:
    name: str
    start: datetime
    end: datetime
    minutes: int
    market: str  # the name of its first energy market
    markets: dict[str, dict[str, Any]]
    options: dict[str, Any]  # its other keys, some of which name its files

    def fault(self, key: str, cause: str) -> InputError:
        return _fault(f"{self.name}.{key}", cause)

    def mechanism(self, market: str) -> str:
        return str(self.markets[market].get("market_mechanism", "pay_as_clear"))

    def parameter(self, market: str, name: str) -> Any:
        return self.markets[market].get("param_dict", {}).get(name)


def read_case(folder: Path, name: str | None, files: Files, draft: Draft) -> StudyCase:
    draft.file = CONFIG
    cases = _document(folder / CONFIG, files)
    name = name or next(iter(cases))
    if name not in cases:
        cause = f"has no study case {shown(name)}"
        raise InputError(Fault(cause, CONFIG, hint=suggest(name, cases)))
    others = [other for other in cases if other != name]
    draft.note("Assumed", f"the study case is {name}; --case picks another", others or None)
    options = _mapping(cases[name], name)
    start, end = (_moment(options.pop(k, None), f"{name}.{k}") for k in ("start_date", "end_date"))
    if end <= start:
        raise _fault(f"{name}.end_date", f"{end} is not after the start, {start}")
    minutes = _minutes(options.pop("time_step", None), f"{name}.time_step")
    place = f"{name}.markets_config"
    markets = _mapping(options.pop("markets_config", None), place)
    for market in markets:
        keys = markets[market] = _mapping(markets[market], f"{place}.{market}")
        if keys.get("param_dict"):
            keys["param_dict"] = _mapping(keys["param_dict"], f"{place}.{market}.param_dict")
        else:
            keys.pop("param_dict", None)
    for market, keys in markets.items():
        is_energy = keys.get("product_type", "energy") == "energy"
        if is_energy and keys.get("market_mechanism") != "redispatch":
            return StudyCase(name, start, end, minutes, market, markets, options)
    raise _fault(place, "has no market for energy")


def add_market(case: StudyCase, draft: Draft) -> None:
    """The limits of its prices, and its currency."""
    draft.file, keys = CONFIG, case.markets[case.market]
    for theirs, ours in _MARKET_KEYS_OF_PRICES.items():
        if keys.get(theirs) is not None:
            place = f"{case.name}.markets_config.{case.market}.{theirs}"
            draft.keys[f"market.{ours}"] = _number(keys[theirs], place)
    currency = str(keys.get("price_unit") or "EUR").partition("/")[0].strip()
    draft.keys["market.currency"] = currency
    unused = (key for key in keys if key not in (*_MARKET_KEYS, *_MARKET_KEYS_OF_PRICES))
    draft.note("Dropped", f"settings of {case.market}, which clears a day at a time here", unused)


def _fault(key: str, cause: str) -> InputError:
    return InputError(Fault(cause, CONFIG, None, key))


def _document(path: Path, files: Files) -> dict[str, Any]:
    text = read_text(path, CONFIG, limits.SETTINGS_BYTES, files.encoding, Findings())
    try:
        if _values_in(yaml.compose(text, yaml.SafeLoader), {}) > _MOST_VALUES:
            raise _fault("", f"holds more than {_MOST_VALUES:,} values once its aliases are filled")
        return _mapping(yaml.safe_load(text), "")
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        row = error.problem_mark.line + 1 if error.problem_mark else None
        raise InputError(Fault(f"is not plain YAML: {error.problem}", CONFIG, row)) from None
    except (yaml.YAMLError, ValueError) as error:
        raise _fault("", f"is not plain YAML: {error}") from None
    except RecursionError:
        raise _fault("", "is nested too deeply, or refers to itself") from None


def _values_in(node: yaml.Node | None, counted: dict[int, int]) -> int:
    """A few lines of aliases can stand for more values than the memory holds."""
    if not isinstance(node, yaml.CollectionNode):
        return 1
    if id(node) not in counted:
        is_mapping = isinstance(node, yaml.MappingNode)
        parts = [part for pair in node.value for part in pair] if is_mapping else node.value
        counted[id(node)] = 1 + sum(_values_in(part, counted) for part in parts)
    return counted[id(node)]


def _mapping(value: object, key: str) -> dict[str, Any]:
    if not isinstance(value, dict) or not value:
        raise _fault(key, "must hold names with their settings, but is missing or something else")
    return {str(name): part for name, part in value.items()}


def _moment(value: object, key: str) -> datetime:
    try:
        if isinstance(value, date) or (isinstance(value, str) and value[:4].isdigit()):
            return pd.Timestamp(value).to_pydatetime().replace(tzinfo=None)
    except ValueError:
        pass
    raise _fault(key, f"must be a date such as 2019-01-01 00:00, but is {shown(value)}")


def _minutes(value: object, key: str) -> int:
    text = str(value).strip().lower()
    try:
        minutes = pd.Timedelta(text if text[:1].isdigit() else f"1{text}") / pd.Timedelta(minutes=1)
    except (ValueError, OverflowError):
        minutes = 0.0
    if minutes not in PERIOD_MINUTES:
        raise _fault(key, f"must be 15min, 30min or 1h, but is {shown(value)}")
    return int(minutes)


def _number(value: Any, key: str) -> float:
    try:
        if isfinite(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise _fault(key, f"must be a number, but is {shown(value)}")
