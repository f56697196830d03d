"""The names of time zones, as they stand in a header, in a column of their own or in a cell."""

import re
from datetime import timedelta, timezone, tzinfo
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

# Hours from UTC. Names that several zones share, such as IST and AST, are left out.
OFFSETS: dict[str, float] = {"utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
OFFSETS |= {"eet": 2, "eest": 3, "mez": 1, "mesz": 2, "msk": 3, "sgt": 8, "jst": 9, "kst": 9}
OFFSETS |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
OFFSETS |= {"akst": -9, "akdt": -8, "hst": -10, "awst": 8, "acst": 9.5, "acdt": 10.5}
OFFSETS |= {"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
# The clock on the wall: its winter and summer names, and then those that stand for both.
_CLOCKS = {
    "Europe/Brussels": ("cet", "cest"),
    "Europe/Berlin": ("mez", "mesz"),
    "Europe/Athens": ("eet", "eest"),
    "Europe/Lisbon": ("wet", "west"),
    "Europe/London": ("gmt", "bst"),
    "America/New_York": ("est", "edt", "ept", "et", "eastern"),
    "America/Chicago": ("cst", "cdt", "cpt", "ct", "central"),
    "America/Denver": ("mst", "mdt", "mpt", "mt", "mountain"),
    "America/Los_Angeles": ("pst", "pdt", "ppt", "pt", "pacific"),
    "Australia/Sydney": ("aest", "aedt"),
    "Australia/Adelaide": ("acst", "acdt"),
    "Pacific/Auckland": ("nzst", "nzdt", "nzt"),
}
_PAIRS = {frozenset(names[:2]): zone for zone, names in _CLOCKS.items()}
_PREVAILING = {name: zone for zone, names in _CLOCKS.items() for name in names[2:]}
# Europeans name their clock by one season. In a header these include summer time.
_ALL_YEAR = {name: z for z, names in _CLOCKS.items() for name in names[:1] if "Europe" in z}
_ALL_YEAR = {name: zone for name, zone in _ALL_YEAR.items() if name != "gmt"}
_ALL_YEAR["bst"] = "Europe/London"
# In a header, two letters are more often a country's code.
ZONE_WORDS = {*OFFSETS, *(name for name in _PREVAILING if len(name) > 2)}

_SHIFTED = re.compile(r"(?:utc|gmt)? ?([+\-−])(1[0-4]|0?\d)(?::?([0-5]\d))?")
# A header's "-" is spelled "_".
SHIFT_IN_HEADER = re.compile(r"(?<=utc|gmt)_?([+_−])(1[0-4]|0?\d)(?::?([0-5]\d))?(?!\d)")
_ENDING = re.compile(r"\s*[(\[]([^()\[\]]+)[)\]]$|\s+([a-z][a-z_/ ]+)$", re.IGNORECASE)
_OF_THE_CLOCK = re.compile(r"(?i)(?:[ap]\.?m\.?|uhr|uur|hrs?|h|noon|midday|midnight)\b ?")


@cache
def _places() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones() if "/" in name}


def _fixed(sign: str, hours: str, minutes: str | None) -> tzinfo:
    offset = timedelta(hours=int(hours), minutes=int(minutes or 0))
    return timezone(offset if sign == "+" else -offset)


@lru_cache(maxsize=256)
def zone_named(text: str) -> tzinfo | None:
    """From CEST, CET/CEST, UTC+1, Eastern Time or Europe/Berlin."""
    text = re.sub(r"( prevailing)? time$", "", text.casefold().strip())
    if text in OFFSETS:
        return timezone(timedelta(hours=OFFSETS[text]))
    if shifted := _SHIFTED.fullmatch(text):
        return _fixed(*shifted.groups())
    place = _PAIRS.get(frozenset(re.split(r" ?/ ?", text))) or _PREVAILING.get(text)
    place = place or (_places().get(text) if "/" in text else None)
    return ZoneInfo(place) if place else None


def is_winter_name(text: str) -> bool:
    """Whether some publishers would go on writing this name through the summer."""
    return text in _ALL_YEAR and text != "bst"


def split_zone(text: str) -> tuple[str, str]:
    """A stamp, and the name of a zone or the mark `dst` that ends it, if there is one."""
    if found := _ENDING.search(text):
        start = found.start()
        name = found[1] or found[2]
        if found[2] and (clock := _OF_THE_CLOCK.match(name)):
            start, name = found.start(2) + clock.end(), name[clock.end() :]
        if name.lower() == "dst" or zone_named(name):
            return text[:start].rstrip(), name.lower()
    return text, ""


def zone_in_header(name: str) -> tzinfo | None:
    if shifted := SHIFT_IN_HEADER.search(name):
        return _fixed(*shifted.groups())
    if "/" in name and (places := [place for place in _places() if place in name]):
        return ZoneInfo(_places()[max(places, key=len)])
    words = set(re.split(r"[_/]", re.sub(r"(utc|gmt)$", r"_\1", name)))
    if "european" in words:  # Central European Time is not Chicago's
        seasons = {"central": "cet", "eastern": "eet", "western": "wet"}
        words = {seasons.get(word, word) for word in words}
    words &= ZONE_WORDS
    clocks = {_PAIRS.get(frozenset(words)), *map((_ALL_YEAR | _PREVAILING).get, words)}
    if place := min(filter(None, clocks), default=""):
        is_standard = "standard" in name
        return zone_named(_CLOCKS[place][0]) if is_standard else ZoneInfo(place)
    zones = set(map(zone_named, words))
    return zones.pop() if len(zones) == 1 else None
