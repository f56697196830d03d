"""How hard a mixed-integer search tries, and what it reports."""

from dataclasses import dataclass

from market.records import Array


@dataclass(frozen=True)
class Effort:
    """Tolerances are absolute, on the objective."""

    deadline: float
    tolerance: float
    presolve: bool
    enough: float = 0.0  # a coarser tolerance, for a search that turns out to be long
    plain_nodes: int = 200  # of plain branching, before HiGHS's own search takes over


@dataclass(frozen=True, eq=False)
class Result:
    bound: float  # inf if the program is infeasible
    x: Array | None = None
    finished: bool = True
