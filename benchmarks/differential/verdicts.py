"""Whether an imported network has its source's cost, or a note that accounts for the difference."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isclose
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, Protocol

from market.outcome import ClearingError
from scenarios import InputError
from scenarios.importers import import_case
from scenarios.importers.comparison import least_cost
from scenarios.importers.draft import Note

TOLERANCE = 1e-6
SEEDS_AT_ONCE = 100  # from one hundred to the next, PyPSA networks have other snapshots

Result = Literal["agrees", "excused", "unsolved", "wrong"]

# One clearing covers all snapshots, as the source's optimum does.
_KEYS = {"simulation.lookahead_hours": 24, "solver.commitment_gap": TOLERANCE / 10}


@dataclass(frozen=True)
class Variation:
    """An attribute of one element, with any others that it needs in order to act."""

    element: str
    attributes: tuple[str, ...]
    draw: int  # seeds its values
    over_time: bool = False

    def __str__(self) -> str:
        return f"{self.element}.{self.attributes[0]}" + "[t]" * self.over_time


@dataclass(frozen=True)
class Trial:
    seed: int  # of the plain network
    variations: tuple[Variation, ...]

    def __str__(self) -> str:
        return f"seed {self.seed} with {', '.join(map(str, self.variations)) or 'nothing varied'}"


@dataclass(frozen=True)
class Imported:
    cost: float | None
    notes: Sequence[Note] = ()
    failure: str = ""


def imported(path: Path) -> Imported:
    with TemporaryDirectory() as folder:
        try:
            scenario, notes = import_case(path, Path(folder), keys=_KEYS)
        except InputError as error:
            return Imported(None, failure=f"refused: {error}")
    try:
        return Imported(least_cost(scenario)[0], notes)
    except ClearingError as error:
        return Imported(None, notes, str(error))


class Source(Protocol):
    def trial(self, seed: int) -> Trial: ...

    def imports(self, trials: Sequence[Trial]) -> list[Imported]: ...

    def optima(self, trials: Sequence[Trial]) -> list[float | None]:
        """None where the tool finds none."""


@dataclass(frozen=True)
class Verdict:
    trial: Trial
    result: Result
    excuses: tuple[Variation, ...] = ()
    matters: bool = False  # whether the variations moved the source's optimum
    detail: str = ""


def judge(source: Source, seeds: Sequence[int]) -> list[Verdict]:
    """A note excuses only the variation that it names, so the network is tried without it too."""
    trials = [source.trial(seed) for seed in seeds]
    found: dict[Trial, Imported] = {}
    pending = trials
    while pending:
        found |= dict(zip(pending, source.imports(pending), strict=True))
        controls = (_without_excuses(trial, found[trial]) for trial in pending)
        pending = [trial for trial in controls if trial.variations and trial not in found]
    solved = [*found, *(replace(trial, variations=()) for trial in trials)]
    optima = dict(zip(solved, source.optima(solved), strict=True))
    verdicts = {trial: _verdict(trial, found[trial], optima) for trial in found}
    wrong = {trial.seed: v for trial, v in verdicts.items() if v.result == "wrong"}
    return [wrong.get(trial.seed, verdicts[trial]) for trial in trials]


def agree(one: float | None, other: float | None) -> bool:
    if one is None or other is None:
        return one is other
    return isclose(one, other, rel_tol=TOLERANCE, abs_tol=1e-3)


def _verdict(trial: Trial, ours: Imported, optima: dict[Trial, float | None]) -> Verdict:
    if (optimum := optima[trial]) is None:
        return Verdict(trial, "unsolved")
    matters = not agree(optimum, optima[replace(trial, variations=())])
    if agree(ours.cost, optimum):
        return Verdict(trial, "agrees", matters=matters)
    excuses = _excuses(trial, ours)
    detail = f"{optimum:.4f} in the source, but {ours.failure or f'{ours.cost:.4f} here'}"
    return Verdict(trial, "excused" if excuses else "wrong", excuses, matters, detail)


def _without_excuses(trial: Trial, ours: Imported) -> Trial:
    excuses = _excuses(trial, ours)
    return replace(trial, variations=tuple(v for v in trial.variations if v not in excuses))


def _excuses(trial: Trial, ours: Imported) -> tuple[Variation, ...]:
    """A note must admit a loss, and name the element and either the attribute or all of it."""
    named = {
        (element.partition(" (")[0], word)
        for note in ours.notes
        if note.kind in ("Dropped", "Approximated")
        for element in note.elements
        for word in re.findall(r"all else|\w+", note.text)
    }
    return tuple(
        v
        for v in trial.variations
        if any((v.element, word) in named for word in (*v.attributes, "all else"))
    )
