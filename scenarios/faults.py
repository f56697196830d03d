"""What is wrong with an input, where, and what to do about it."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import islice

FAULTS_PER_FILE = 25
_LISTED_APART = 3  # more warnings of one kind than these become one line
_PARTICULARS = re.compile(r"""'[^']*'|"[^"]*"|\S*\d\S*|\b(?:and|more|to)\b""")


@dataclass(frozen=True)
class Fault:
    cause: str
    file: str = ""
    row: int | None = None  # as an editor or a spreadsheet counts them
    column: str = ""  # or a key
    hint: str = ""

    def __str__(self) -> str:
        column = f"column {self.column}" if self.row and self.column else self.column
        place = ", ".join(filter(None, (self.file, f"row {self.row}" if self.row else "", column)))
        text = f"{place}: {self.cause}" if place else self.cause
        text = f"{text}. {self.hint}" if self.hint else text
        return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


class InputError(ValueError):
    """The input cannot be used. `faults` holds every reason that was found."""

    def __init__(self, faults: str | Fault | Iterable[Fault]) -> None:
        if isinstance(faults, str):
            faults = Fault(faults)
        self.faults = (faults,) if isinstance(faults, Fault) else tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return str(self.faults[0])
        return "\n- ".join([f"{len(self.faults)} faults in the input:", *map(str, self.faults)])


class Findings:
    """Collects faults and warnings, so that the user sees them all at once."""

    def __init__(self) -> None:
        self.faults: list[Fault] = []
        self._earlier: list[str] = []  # warnings from when the files were read
        self._doubts: dict[tuple[object, ...], dict[Fault, None]] = {}
        self._seen: set[Fault] = set()
        self._counts: Counter[str] = Counter()

    def add(self, *faults: Fault) -> None:
        for fault in faults:
            if fault in self._seen:
                continue
            self._counts[fault.file] += 1
            if self._counts[fault.file] <= FAULTS_PER_FILE:
                self._seen.add(fault)
                self.faults.append(fault)
            elif self._counts[fault.file] == FAULTS_PER_FILE + 1:
                self.faults.append(Fault("further faults are not listed", fault.file))

    def warn(self, fault: Fault) -> None:
        self._doubts.setdefault(_kind(fault), {})[fault] = None

    @property
    def warnings(self) -> list[str]:
        lines = list(self._earlier)
        for first, *others in self._doubts.values():
            if len(others) < _LISTED_APART:
                lines += map(str, (first, *others))
            else:
                cause = f"{first.cause} (and {len(others):,} more of this kind)"
                lines.append(str(replace(first, cause=cause)))
        return list(dict.fromkeys(lines))

    @warnings.setter
    def warnings(self, lines: list[str]) -> None:
        self._earlier = lines

    def enough(self, file: str) -> bool:
        """Whether looking for more faults in this file would only waste the user's time."""
        return self._counts[file] > FAULTS_PER_FILE

    def __len__(self) -> int:
        return self._counts.total()

    def raise_faults(self) -> None:
        if self.faults:
            raise InputError(self.faults)


def _kind(fault: Fault) -> tuple[object, ...]:
    """Warnings of one kind come from one column or folder, and end in the same words."""
    place = (fault.file, fault.column) if fault.row else fault.file.rpartition("/")[0]
    return place, fault.hint, *_PARTICULARS.sub("", fault.cause).split()[-3:]


def shown(value: object) -> str:
    """A user's value, quoted and short enough for a message."""
    try:
        text = str(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits
        text = "a huge number"
    return repr(text if len(text) <= 60 else text[:57] + "...")


def suggest(word: str, choices: Iterable[str]) -> str:
    by_case = {choice.casefold(): choice for choice in islice(choices, 5000)}
    for same in (f"{word}.0", word.removesuffix(".0"), word.lstrip("0")):
        if same != word and same in by_case:
            return f"Did you mean {shown(by_case[same])}? Names are text, so the spelling counts"
    if close := get_close_matches(word[:100].casefold(), by_case, n=1):
        return f"Did you mean {shown(by_case[close[0]])}?"
    return f"Choose from: {listed(by_case.values(), 14)}" if by_case else ""


def listed(names: Iterable[object], most: int = 5) -> str:
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
