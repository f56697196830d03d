"""One cell's text as a number, a name or a date."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from math import isfinite
from typing import Any

from scenarios.faults import shown, suggest
from scenarios.schema.columns import Column, spelling
from scenarios.schema.limits import NAME_LENGTH
from scenarios.schema.stamps import DateOrder, parse_date

# What a name may start with only behind an apostrophe, or it would pass for a formula or a note.
GUARDED_STARTS = ("=", "+", "-", "@", "'", "#")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity|∞)", re.IGNORECASE)
_BLANK_WORDS = ("none", "null", "na", "n/a", "-", "–", "—")
# Spreadsheets write TRUE and FALSE in their own language.
_YES = {
    "1",
    "1.0",
    "1,0",
    "true",
    "yes",
    "y",
    "wahr",
    "ja",
    "vrai",
    "oui",
    "verdadero",
    "vero",
    "waar",
}
_NO = {"0", "0.0", "0,0", "false", "no", "n", "falsch", "nein", "faux", "non", "falso", "onwaar"}
_DIGITS = re.compile(r"[\d.,]*\d[\d.,]*")
_GROUP_SPACE = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}(\{group}\d{{3}})+|\d+)(\{mark}\d*)?|\{mark}\d+)(e[+-]?\d+)?",
        re.IGNORECASE,
    )
    for mark, group in ((".", ","), (",", "."))
}


@dataclass(frozen=True)
class Notation:
    decimal: str | None = "."  # None where the table does not show it
    date_order: DateOrder | None = None


def tidy(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE)).replace("\xa0", " ")
    return text.strip()


def decimal_mark_of(texts: Iterable[str]) -> str | None:
    """The mark of the first number that can be read in one way only."""
    for text in texts:
        if ("." in text or "," in text) and (
            digits := _DIGITS.search(_GROUP_SPACE.sub("", text[:60]))
        ):
            marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(digits[0])]
            if len(marks) == 1:
                return marks[0]
    return None


def parse_cell(text: str, column: Column, notation: Notation) -> Any:
    """Raises ValueError with the cause."""
    if not text:
        if column.needs_value:
            raise ValueError("is blank, but needs a value")
        return column.blank
    if column.kind == "number":
        return _in_range(_parse_number(text, column, notation.decimal), column)
    if column.kind == "flag":
        if text.casefold() not in _YES | _NO:
            raise ValueError(f"{shown(text)} is neither true nor false. Write 1 or 0")
        return text.casefold() in _YES
    if column.kind == "date":
        try:
            return parse_date(text, notation.date_order)
        except ValueError as error:
            raise ValueError(f"{error}, but is {shown(text)}") from None
    return _parse_name(text, column)


def _parse_name(text: str, column: Column) -> str:
    # The two ways in which a CSV file tells a spreadsheet that a cell is text.
    if text.startswith("'") and text[1:].startswith(GUARDED_STARTS):
        text = text[1:]
    elif len(text) > 3 and text.startswith('="') and text.endswith('"') and text.count('"') == 2:
        text = text[2:-1]
    if len(text) > NAME_LENGTH:
        raise ValueError(f"{shown(text)} is longer than the limit of {NAME_LENGTH} characters")
    if not text.isprintable() and any(unicodedata.category(c) in ("Cc", "Cs") for c in text):
        raise ValueError(f"{shown(text)} holds a line break or a control character")
    if column.choices and spelling(text) not in column.choices:
        raise ValueError(f"{shown(text)} is unknown. {suggest(text, column.choices)}")
    return spelling(text) if column.choices or column.refers_to == "profiles" else text


def _parse_number(text: str, column: Column, decimal: str | None) -> float:
    remedy = ". Leave the cell blank for no limit" if column.is_limit else ""
    if _NOT_FINITE.fullmatch(text):
        raise ValueError(f"{shown(text)} is not a finite number{remedy}")
    bare = _GROUP_SPACE.sub("", text[:100]).replace("−", "-")
    percent = bare.endswith("%")
    if percent and column.unit not in ("share", "pu"):
        raise ValueError(f"{shown(text)} is a percentage, but the column is not a share")
    bare = bare.removesuffix("%")
    if bare.lower().endswith(column.local_unit.lower()):
        bare = bare[: len(bare) - len(column.local_unit)]
    if column.unit.startswith("$"):
        label = re.escape(column.currency)
        bare = re.sub(rf"^([+-]?){label} ?| ?{label}$", r"\1", bare)
    bare = bare.strip()
    readings = {
        mark: float(bare.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(bare) and len(text) <= 100
    }
    if not readings:
        blank = text.lower() in _BLANK_WORDS
        raise ValueError(f"{shown(text)} is not a number{remedy if blank else ''}")
    if decimal is None and len(set(readings.values())) > 1:
        low, high = sorted(readings.values(), key=abs)
        raise ValueError(
            f"{shown(text)} is ambiguous: {low:g} or {high:g}? "
            'Set files.decimal to "." or "," to say which mark is the decimal one'
        )
    if decimal is not None and decimal not in readings:
        raise ValueError(f"{shown(text)} is not a number with {decimal!r} as its decimal mark")
    value = readings[decimal] if decimal else next(iter(readings.values()))
    if not isfinite(value):
        raise ValueError(f"{shown(text)} is not a finite number{remedy}")
    # 15 digits undo the division's rounding, so that 34.56% is exactly 0.3456.
    return float(f"{value / 100:.15g}") if percent else value + 0.0


def _in_range(value: float, column: Column) -> float:
    if column.low <= value <= column.high:
        return value
    if value < 0 and column.low == 0:
        raise ValueError(f"{value:g} is negative, which it must not be")
    hint = ""
    if column.is_limit and column.unit != "pu":
        hint = ". Leave the cell blank for no limit"
    elif column.unit == "share" and 1 < value <= 100:
        hint = f". For a percentage write {value:g}% or {value / 100:g}"
    raise ValueError(f"{value:g} is outside the range {column.low:g} to {column.high:g}{hint}")
