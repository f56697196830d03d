"""What one cell of a time column may hold: a span, a zone, a time of day or a period's number."""

import re

from scenarios.reading.time_zones import split_zone, zone_named
from scenarios.schema.stamps import with_digital_clock

_CLOCK = r"\d:\d\d|\d ?(?:[ap]\.?m\b|h\d*\b|uhr)|noon|midnight"
_SPAN = re.compile(
    rf"\s+(?:[-–—]|to|bis|à|a)\s+(?=.*(?:{_CLOCK}))|(?<=[\dZ])/(?=\d{{4}}-)", re.IGNORECASE
)
_TIGHT_SPAN = re.compile(r"(?<=\d:\d\d)[-–](?=\d\d?:\d\d)")
_ENDS_IN_CLOCK = re.compile(rf"(?:{_CLOCK})(?::\d\d)?(?:\.\d*)?(z| ?[+-]\d\d:?\d\d)?$", re.I)
_TIME_OF_DAY = re.compile(r"[0-2]?\d[ab]?:[0-5]\d(?!\d)", re.IGNORECASE)
_HOUR_SPAN = re.compile(r"([0-2]?\d) ?[-–] ?([0-2]?\d)(?: ?h| uhr)?", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:he|h|hr|hour|sp|period)? ?(\d{1,3})(?:\.0)?", re.IGNORECASE)
# The hour that comes twice may be marked 2A and 2B, 02X or 2*. The rows' order says the same.
_REPEAT_MARK = re.compile(r"(?<![\w.])(\d\d?)[abx*](?=:|$)", re.IGNORECASE)


def _parts(text: str) -> list[str]:
    """A span's two ends, or the text alone. A dash may also stand between a date and its time."""
    for mark in _SPAN.finditer(text := text[:200]):
        first, last = text[: mark.start()], text[mark.end() :]
        if re.search(_CLOCK, first, re.IGNORECASE) or re.search(r"\d{4}", last):
            return [first, last]
    return [text]


def is_span(text: str) -> bool:
    return len(_parts(text)) > 1


def with_spans_apart(cells: list[str]) -> list[str]:
    """In 14:00-15:00 the second part is an end if it moves from row to row, and else an offset."""
    tails = {cell[found.end() :] for cell in cells[:2000] if (found := _TIGHT_SPAN.search(cell))}
    return [_TIGHT_SPAN.sub(" - ", cell) for cell in cells] if len(tails) > 2 else cells


def start_of(text: str) -> tuple[str, str]:
    """The stamp that a cell holds or begins with, and the name of its zone."""
    first, *rest = _parts(text)
    first, zone = split_zone(first)
    if rest and not zone:
        last, zone = split_zone(rest[0])
        if not (clock := _ENDS_IN_CLOCK.search(last)):
            return text, ""  # it may name a zone that is not known here, so it is not to be read
        if clock[1] and not zone:
            zone = "utc" if clock[1] in "zZ" else clock[1].strip()
    return first, zone if zone == "dst" or zone_named(zone) else ""


def time_of_day(text: str) -> str:
    """As hours and minutes, with whatever follows them."""
    if text in ("1 day, 0:00:00", "1900-01-01T00:00:00"):  # a spreadsheet's 24:00
        return "24:00"
    if span := _HOUR_SPAN.fullmatch(text):
        return f"{span[1]}:00 - {span[2]}:00"
    text = _REPEAT_MARK.sub(r"\1", text)
    return f"{number}:00" if (number := period_number(text)) else text


def is_time_of_day(text: str) -> bool:
    if len(text) > 40 or text.replace(".", "").isdecimal():
        return False
    if span := _HOUR_SPAN.fullmatch(text):
        return int(span[2]) - int(span[1]) in (1, -23)
    return bool(_TIME_OF_DAY.match(with_digital_clock(start_of(text)[0].lower()).strip()))


def period_number(text: str) -> str:
    """The digits of 7, HE07 or Hour 7."""
    return found[1] if (found := _NUMBERED.fullmatch(text)) else ""
