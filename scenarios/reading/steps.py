"""How far apart a series' stamps are, and so for how long each row holds."""

from collections import Counter, defaultdict
from datetime import date, datetime, timedelta
from itertools import pairwise

MINUTE = timedelta(minutes=1)
_LONGEST_HOLD = timedelta(hours=1)  # among uneven stamps; a longer silence is a gap


def label(stamp: datetime) -> str:
    return stamp.isoformat(timespec="seconds" if stamp.second else "minutes")


def minute_of_day(stamp: datetime) -> int:
    return 60 * stamp.hour + stamp.minute


def steps_within_days(stamps: list[datetime]) -> Counter[int]:
    """To the nearest minute."""
    pairs = pairwise(sorted(set(stamps)))
    return Counter(
        sorted(max(round((b - a) / MINUTE), 1) for a, b in pairs if a.date() == b.date())
    )


def usual_step(stamps: list[datetime]) -> int | None:
    """In minutes, within a day."""
    return next((step for step, _ in steps_within_days(stamps).most_common(1)), None)


def rows_by_day(stamps: list[datetime]) -> dict[date, list[int]]:
    days = defaultdict(list)
    for index, stamp in enumerate(stamps):
        days[stamp.date()].append(index)
    return days


def is_even(stamps: list[datetime], step: int) -> bool:
    """Whether they all lie on one grid of this step, with or without gaps."""
    first, length = stamps[0], step * MINUTE
    return not first.second and not any((stamp - first) % length for stamp in stamps)


def row_lengths(stamps: list[datetime], period: int | None, ends: bool = False) -> list[timedelta]:
    """A row lasts for its day's step. Where a day's stamps are uneven, it lasts until the next
    one or, if stamps end their periods, since the one before."""
    usual = usual_step(stamps) or 60
    ordered = sorted(set(stamps), reverse=ends)
    neighbours = dict(pairwise(ordered))
    lengths = [timedelta()] * len(stamps)
    within = [stamp - ends * MINUTE for stamp in stamps]  # midnight ends the day before
    for rows in rows_by_day(within).values():
        minutes = min(usual_step([within[index] for index in rows]) or usual, max(period or 60, 60))
        step, even = minutes * MINUTE, is_even([stamps[index] for index in rows], minutes)
        for index in rows:
            stamp, lengths[index] = stamps[index], step
            if even:
                continue
            apart = abs(neighbours.get(stamp, stamp) - stamp)
            if apart and (apart < 2 * step or apart <= _LONGEST_HOLD):
                lengths[index] = apart
            elif past := (stamp - stamp.replace(hour=0, minute=0, second=0)) % step:
                lengths[index] = past if ends else step - past  # as far as the next even stamp
    return lengths
