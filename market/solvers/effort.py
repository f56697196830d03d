"""How hard a mixed-integer search tries, and what it reports."""

import time
from dataclasses import dataclass, replace

from market.records import Array


@dataclass(frozen=True)
class Effort:
    """Tolerances are absolute, on the objective."""

    deadline: float
    tolerance: float
    presolve: bool
    enough: float = 0.0  # a coarser tolerance, for a search that turns out to be long
    plain_nodes: int = 200  # of plain branching, before HiGHS's own search takes over
    most_nodes: int = 2**31 - 1  # of that search

    @property
    def late(self) -> bool:
        return time.monotonic() > self.deadline

    def for_a_step(self) -> "Effort":
        """Two thirds of the time are kept for the steps that follow."""
        return replace(self, deadline=(2 * time.monotonic() + self.deadline) / 3)


@dataclass(frozen=True, eq=False)
class Result:
    bound: float  # inf if the program is infeasible
    x: Array | None = None
    finished: bool = True
