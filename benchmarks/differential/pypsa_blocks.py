"""Solves PyPSA's own model of many separate networks, one network at a time.

The networks share only ties that carry nothing, so each block of the model is the model of one of
them. Solving the blocks apart keeps an infeasible or hard network from holding up the others.
"""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from market.records import Array


def operating_costs(network: Any) -> dict[str, float | None]:
    """By the names' beginnings up to a slash: the optimum less any investment, or None.
    A name with no slash is that of a tie."""
    model = network.optimize.create_model(consistency_check=False, include_objective_constant=False)
    owners, is_size = {}, {}
    for name, variable in model.variables.items():
        names = variable.labels.coords["name"].broadcast_like(variable.labels)
        for label, element in zip(variable.labels.values.flat, names.values.flat, strict=True):
            owners[label], is_size[label] = element[: element.find("/") + 1], name.endswith("_nom")
    whole = model.matrices
    owner = np.array([owners[label] for label in whole.vlabels])
    operating = np.array([not is_size[label] for label in whole.vlabels])
    matrix, costs = sparse.csr_array(whole.A), {}
    sizes = abs(matrix)
    for prefix in map(str, np.unique(owner[owner != ""])):
        columns = np.flatnonzero(owner == prefix)
        rows = np.flatnonzero(sizes @ (owner == prefix))
        if (sizes[rows] @ ((owner != prefix) & (owner != ""))).any():
            raise RuntimeError(f"network {prefix} shares a row with another")
        squares = np.zeros(len(columns)) if whole.Q is None else whole.Q.diagonal()[columns]
        x = _solve(whole, matrix[rows][:, columns], rows, columns, squares)
        linear = (whole.c * operating)[columns]
        costs[prefix] = None if x is None else float(linear @ x + squares @ x**2 / 2)
    return costs


def _solve(whole: Any, block: Any, rows: Any, columns: Any, squares: Array) -> Array | None:
    solver, count = highspy.Highs(), len(columns)
    for option, value in (("output_flag", False), ("mip_rel_gap", 0.0), ("time_limit", 1.0)):
        solver.setOptionValue(option, value)
    positions = np.arange(count, dtype=np.int32)
    solver.addVars(count, whole.lb[columns], whole.ub[columns])
    solver.changeColsCost(count, positions, whole.c[columns])
    solver.changeColsIntegrality(count, positions, (whole.vtypes[columns] != "C").astype(np.uint8))
    side, sense = whole.b[rows], whole.sense[rows]
    low, high = np.where(sense == "<", -np.inf, side), np.where(sense == ">", np.inf, side)
    solver.addRows(len(rows), low, high, block.nnz, block.indptr, block.indices, block.data)
    if squares.any():
        solver.passHessian(count, count, 1, np.append(positions, count), positions, squares)
    solver.run()
    is_optimal = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return np.array(solver.getSolution().col_value) if is_optimal else None
