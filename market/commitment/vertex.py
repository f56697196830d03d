"""An optimal vertex of a linear program, and the simplex method started from one."""

from dataclasses import dataclass

import highspy
import numpy as np

from market.records import Array
from market.solvers.linear import load
from market.solvers.program import Program

_DEVEX = 1  # exact edge weights take longer to set up than a warm start takes to solve


@dataclass(frozen=True, eq=False)
class Vertex:
    program: Program
    x: Array
    duals: Array
    reduced_costs: Array
    basis: highspy.HighsBasis

    @classmethod
    def of(cls, program: Program, x: Array, solver: highspy.Highs) -> "Vertex":
        duals = np.array(solver.getSolution().row_dual)
        reduced_costs = program.cost - program.matrix.weighted(duals)
        return cls(program, x, duals, reduced_costs, solver.getBasis())


def simplex(
    program: Program, basis: highspy.HighsBasis | None, *, fine: bool = False
) -> highspy.Highs:
    """Presolve costs more than it saves here. A `fine` tolerance tells close tangents apart."""
    solver = load(program, presolve="off")
    if fine:
        solver.setOptionValue("primal_feasibility_tolerance", 1e-9)
    if basis is not None:
        solver.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        solver.setBasis(basis)
    return solver
