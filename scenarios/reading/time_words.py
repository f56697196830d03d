"""The words by which a header tells time, in the languages of the larger publishers."""

import re
from functools import lru_cache

from scenarios.reading.time_zones import SHIFT_IN_HEADER, ZONE_WORDS
from scenarios.schema.stamps import without_accents


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_STARTS = _set(
    "start starting beginning begin from von anfang beginn debut inicio desde inizio van fra od "
    "alku alkuaika aloitusaika poczatek"
)
_ENDS = _set(
    "end ending ended to he bis ende fin fim hasta fine tot eind einde til till slut slutt loppu "
    "loppuaika lopetusaika koniec"
)
YEARS = _set("year jahr annee ano anno jaar rok vuosi")
MONTHS = _set("month monat mois mes mese maand miesiac kuukausi")
DAYS = _set("day tag jour dia giorno dag dzien paiva")
HOURS = _set("hour hours hr he stunde heure heures hora ora uur godzina godz hodina timme tunti")
MINUTES = _set("minute minutes minuto minuut")
_TIMES = (YEARS | MONTHS | DAYS | HOURS) | _set(
    "time timestamp datetime date dt snapshot mtu period interval datum zeit uhrzeit zeitstempel "
    "zeitpunkt zeitraum viertelstunde periode horodate fecha periodo tijd tid tidspunkt dato czas "
    "doba okres aika quarter ptu isp"
)
_FILLERS = ZONE_WORDS | _set(
    "at of local data delivery oper opr operating settlement stamp forecast number trading "
    "de du et la locale lokal"
)
_ZONES = re.compile(r"time_?zone|zeitzone|fuseau|zona_horaria|tijdzone|tidszon|(^|_)tz($|_)")
# Such a column says when a value was made, and not when it holds.
_BOOKKEEPING = re.compile(
    r"publi|updat|creat|issue|evaluat|modif|chang|revis|retriev|download|version|vintage|erstell"
    r"|aktualis|mise_a_jour|actualiz|(^|_)(run|as_of|stand)"
)
# Shorter words would turn up inside other words.
_PARTS = sorted((w for w in _TIMES | _STARTS | _ENDS | _FILLERS if len(w) > 2), key=len)[::-1]
_PART = re.compile("|".join(_PARTS))


@lru_cache(maxsize=4096)
def words_of(name: str) -> frozenset[str]:
    """Those that were run together, as in SETTLEMENTDATE, are taken apart."""
    words: list[str] = []
    for word in re.split(r"[\W_]+", SHIFT_IN_HEADER.sub("", without_accents(name))):
        parts = _PART.findall(word)
        words += parts if "".join(parts) == word else [word]
    return frozenset(words)


def tells_time(name: str) -> bool:
    words, telling = words_of(name), _TIMES | _STARTS | _ENDS
    return bool(words & telling) and words <= telling | _FILLERS


def says_end(name: str) -> bool | None:
    """Whether the column's stamps end their periods, if its header says."""
    words = words_of(name)
    return False if words & _STARTS else True if words & _ENDS else None


def names_zones(name: str) -> bool:
    return bool(_ZONES.search(without_accents(name)))


def is_bookkeeping(name: str) -> bool:
    return bool(_BOOKKEEPING.search(without_accents(name)))
