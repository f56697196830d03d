"""Dates and time stamps, in the spellings that people and spreadsheets use."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone
from functools import lru_cache
from typing import Literal

DateOrder = Literal["day_first", "month_first"]

_CLOCK = re.compile(
    r"(?:[t\s,_]+|^)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(z|utc|gmt)?\s*(?:([+-])(\d\d?):?(\d\d)?)?(?:\[[\w/+-]+\])?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
# How the months' names begin in English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTHS = (
    "jan ene gen",
    "feb fev",
    "mar mrz maa mrt",
    "apr avr abr",
    "may mai mag mei",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez dic",
)
_MONTH_NUMBERS = {name: str(n) for n, names in enumerate(_MONTHS, 1) for name in names.split()}
_YEAR_MONTH = re.compile(r"(\d{4})(?:[-/]|-? ?m)(\d\d?)|(\d\d?)[-/](\d{4})|([a-z]+)\.?[ -](\d{4})")
# Each becomes hours and minutes with a colon.
_SPOKEN_CLOCKS = tuple(
    (re.compile(pattern), digital)
    for pattern, digital in (
        (r" (?:at|um|a|kl\.?|klo|ore|om) (?=\d|noon|mid)", " "),
        (r"(?:\b12(?::00)? ?)?\b(?:noon|midday)\b", "12:00"),
        (r"(?:\b12(?::00)? ?)?\bmidnight\b", "00:00"),
        (r"(?<=\d{4} )(\d\d?)\.(\d\d)(?![\d.])", r"\1:\2"),
        (r"(?<![^ ,t])(\d\d?) ?h ?(\d\d)\b", r"\1:\2"),
        (r"(?<![^ ,t])(\d\d?) ?(?:h|uhr|uur|o'clock)\b", r"\1:00"),
        (r"(?<![^ ,t])(\d\d?)(?= ?[ap]\.? ?m\b)", r"\1:00"),
        (r"(?<=:\d\d) ?(?:hrs?|h|uhr|uur)\b", ""),
        (r"(?<=[ap]\.) (?=m\b)", ""),
    )
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_DAY_MONTH = re.compile(r"(\d\d?)(?:st|nd|rd|th|er|\.)?[ /-]?([a-z]{3,10})\.?,?[ /-]?(\d{4}|\d\d)")
_MONTH_DAY = re.compile(r"([a-z]{3,9})\.?[ -](\d\d?)(?:st|nd|rd|th)?,?[ -](\d{4})")
_UNREADABLE = "must be a date such as 2020-07-13, or a time such as 2020-07-13T14:00"


def date_order_of(texts: Iterable[str]) -> DateOrder | None:
    """The order that a column shows, by a day above 12."""
    for text in texts:
        if match := _YEAR_LAST.match(text):
            if int(match[1]) > 12:
                return "day_first"
            if int(match[3]) > 12:
                return "month_first"
    return None


def parse_date(text: str, order: DateOrder | None = None) -> date:
    stamp = parse_stamp(text, order or date_order_of([text]))
    if stamp.hour or stamp.minute:
        raise ValueError("must be a date, without a time of day")
    return stamp.date()


def without_accents(text: str) -> str:
    if text.isascii():
        return text
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def with_digital_clock(text: str) -> str:
    """From 2 p.m., noon, 14h30 or 14 Uhr, in lower case."""
    for pattern, digital in _SPOKEN_CLOCKS:
        text = pattern.sub(digital, text)
    return text


def parse_stamp(text: str, order: DateOrder | None, in_series: bool = False) -> datetime:
    """Raises ValueError with what the text must be. A series may have seconds, or only months."""
    if len(text) > 80:
        raise ValueError(_UNREADABLE)
    stamp = None
    if "24:00" not in text:  # which only some Python versions accept
        with suppress(ValueError):
            stamp = datetime.fromisoformat(text)
    if stamp is None:
        text = " ".join(without_accents(text).lower().split())
        if in_series and (month := _YEAR_MONTH.fullmatch(text)):
            number = month[2] or month[3] or _month(month[5])
            text = f"{month[1] or month[4] or month[6]}-{number}-01"
        stamp = _spelled_stamp(text, order)
    if not 1900 <= stamp.year <= 2200:
        raise ValueError("must lie between the years 1900 and 2200")
    if stamp.second or stamp.microsecond:  # a spreadsheet's 00:59:59.997
        nearly = stamp + timedelta(seconds=1)
        if nearly.second <= 1:
            return nearly.replace(second=0, microsecond=0)
        if not in_series:
            raise ValueError("must be a whole minute")
        return stamp.replace(microsecond=0)
    return stamp


def _spelled_stamp(text: str, order: DateOrder | None) -> datetime:
    clock = _CLOCK.search(text)
    if clock is None or not text[clock.start() - 1 : clock.start()].isdigit():
        text = with_digital_clock(text)
        clock = _CLOCK.search(text)
    if clock is None:
        return _spelled_day(text, order)
    day = _spelled_day(text[: clock.start()], order)
    hour, minute, second, half, utc, sign, zone_hours, zone_minutes = clock.groups()
    if hour == "24":
        raise ValueError("must mark the start of its period, from 00:00 to 23:45")
    seconds = float((second or "0").replace(",", "."))
    if int(hour) > (12 if half else 23) or int(minute) > 59 or seconds >= 60:
        raise ValueError("must be a time of day that exists")
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    zone = UTC if utc else None
    if sign:
        offset = timedelta(hours=int(zone_hours), minutes=int(zone_minutes or 0))
        if offset > timedelta(hours=14):
            raise ValueError("must have an offset of at most 14 hours")
        zone = timezone(offset if sign == "+" else -offset)
    return day.replace(tzinfo=zone) + timedelta(hours=hours, minutes=int(minute), seconds=seconds)


def _month(name: str) -> str:
    return _MONTH_NUMBERS.get(name[:4]) or _MONTH_NUMBERS.get(name[:3], "")


@lru_cache(maxsize=64)
def _spelled_day(text: str, order: DateOrder | None) -> datetime:
    text = _WEEKDAY.sub("", text).replace(" de ", " ").removesuffix(" -")
    if match := _YEAR_FIRST.fullmatch(text):
        year, _, month, day = match.groups()
    elif match := _YEAR_LAST.fullmatch(text):
        day, mark, month, year = match.groups()
        if mark == "-" and len(year) == 2:
            raise ValueError("must have a four-digit year, since either end could be the year")
        if order is None and mark != "." and int(day) != int(month):
            raise ValueError(
                "must be unambiguous (write the year first or, for a table, set files.date_order "
                'to "day_first" or "month_first")'
            )
        if order == "month_first":
            day, month = month, day
    elif (match := _DAY_MONTH.fullmatch(text)) and _month(match[2]):
        day, month, year = match[1], _month(match[2]), match[3]
    elif (match := _MONTH_DAY.fullmatch(text)) and _month(match[1]):
        day, month, year = match[2], _month(match[1]), match[3]
    elif re.fullmatch(r"\d{5}([.,]\d+)?", text):
        raise ValueError("must be formatted as a date, not as a spreadsheet's day number")
    else:
        raise ValueError(_UNREADABLE)
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900  # as POSIX reads %y
    try:
        return datetime(century + int(year), int(month), int(day))
    except ValueError:
        raise ValueError("must be a date that exists") from None
