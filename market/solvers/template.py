"""Compile a linear Pyomo model once, then fill in its mutable parameters with array algebra."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import NegationExpression, ProductExpression, SumExpression
from pyomo.repn import generate_standard_repn
from scipy import sparse

from market.records import Array, Index, Mask
from market.solvers.matrix import Matrix, sums
from market.solvers.program import UNBOUNDED, Program, without_huge

Affine = dict[int, float]  # coefficient by parameter; position 0 is the constant
Places = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Template:
    """Named expressions become rows without bounds, from which objectives are put together."""

    columns: Places
    rows: Places
    parameters: Places
    integer: Mask
    entry_row: Index
    entry_column: Index
    # Each maps the parameters to: the matrix's entries, the columns' bounds, the rows' bounds.
    maps: tuple[sparse.csr_array, ...]

    def fill(self, data: Mapping[str, Any], count: int) -> "Batch":
        """`count` programs. Each parameter's data is by program and index, or broadcasts to it."""
        values = np.ones((self.maps[0].shape[1], count))
        for name, places in self.parameters.items():
            given = np.asarray(data[name], dtype=float)
            if size := len(places):
                by_index = given[:, None] if given.ndim == 1 < size else given.T
                values[places[0] : places[0] + size] = by_index
        values = np.where(np.isinf(values), np.copysign(UNBOUNDED, values), values)
        entries, *bounds = ((affine @ values).T for affine in self.maps)
        return Batch(self, entries, *without_huge(*bounds[:2]), *without_huge(*bounds[2:]))


@dataclass(frozen=True, eq=False)
class Batch:
    """Programs of one template, one in each row of these arrays."""

    template: Template
    entries: Array
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array

    def program(self, which: slice = slice(None)) -> Program:
        """The chosen programs along a diagonal, with no objective yet."""
        entries, template = self.entries[which], self.template
        count, height, width = len(entries), self.row_lower.shape[1], self.lower.shape[1]
        steps = np.arange(count)[:, None]
        matrix = Matrix(
            (template.entry_row + steps * height).ravel(),
            (template.entry_column + steps * width).ravel(),
            entries.ravel(),
            (count * height, count * width),
        )
        zero = np.zeros(count * width)
        lower, upper, row_lower, row_upper = (
            part[which].flatten()
            for part in (self.lower, self.upper, self.row_lower, self.row_upper)
        )
        return Program(zero, zero, lower, upper, matrix, row_lower, row_upper)

    def expression(self, name: str, weights: Array | float = 1.0) -> Array:
        """By program and column: the coefficients of an expression's sum over its index.
        `weights` are by program and index."""
        template, (count, width) = self.template, self.lower.shape
        rows = template.rows[name]
        span = slice(*np.searchsorted(template.entry_row, [rows[0], rows[-1] + 1]))
        factors = np.broadcast_to(weights, (count, len(rows)))
        terms = self.entries[:, span] * factors[:, template.entry_row[span] - rows[0]]
        places = np.arange(count)[:, None] * width + template.entry_column[span]
        return sums(places.ravel(), terms.ravel(), count * width).reshape(count, width)


def compile_model(model: pyo.ConcreteModel) -> Template:
    """The model must be linear in its variables, and each coefficient affine in its parameters."""
    parameters, parameter_list = _number(model, (pyo.Param,), first=1)
    columns, variables = _number(model, (pyo.Var,))
    rows, relations = _number(model, (pyo.Constraint, pyo.Expression))
    parameter_place = {id(p): i + 1 for i, p in enumerate(parameter_list)}
    column_place = {id(v): i for i, v in enumerate(variables)}

    def affine(expression: Any, blank: float = 0.0) -> Affine:
        return {0: blank} if expression is None else _affine(expression, parameter_place)

    entries: list[Affine] = []
    indices, indptr, row_lower, row_upper = [], [0], [], []
    for relation in relations:
        bounded = relation.ctype is pyo.Constraint
        lower, body, upper = relation.to_bounded_expression() if bounded else (None, relation, None)
        terms = generate_standard_repn(body, compute_values=False, quadratic=False)
        assert terms.is_linear(), relation.name
        indices += [column_place[id(v)] for v in terms.linear_vars]
        entries += [affine(coefficient) for coefficient in terms.linear_coefs]
        indptr.append(len(indices))
        row_lower.append(affine(None if lower is None else lower - terms.constant, -np.inf))
        row_upper.append(affine(None if upper is None else upper - terms.constant, np.inf))
    lowers = [affine(v.lower, -np.inf) for v in variables]
    uppers = [affine(v.upper, np.inf) for v in variables]
    width = len(parameter_list) + 1
    return Template(
        columns,
        rows,
        parameters,
        np.array([v.is_integer() for v in variables], dtype=bool),
        np.repeat(np.arange(len(relations)), np.diff(indptr)),
        np.array(indices, dtype=np.intp),
        tuple(_as_matrix(part, width) for part in (entries, lowers, uppers, row_lower, row_upper)),
    )


def _number(model: Any, types: tuple[type, ...], first: int = 0) -> tuple[Places, list[Any]]:
    places, members = {}, list[Any]()
    for component in model.component_objects(types):
        places[component.name] = first + len(members) + np.arange(len(component))
        members += component.values()
    return places, members


def _affine(expression: Any, place: Mapping[int, int]) -> Affine:
    if id(expression) in place:
        return {place[id(expression)]: 1.0}
    if isinstance(expression, NegationExpression):
        return {i: -k for i, k in _affine(expression.arg(0), place).items()}
    if isinstance(expression, SumExpression):
        total: Affine = {}
        for term in expression.args:
            for i, k in _affine(term, place).items():
                total[i] = total.get(i, 0.0) + k
        return total
    if isinstance(expression, ProductExpression):
        factor, other = sorted((_affine(arg, place) for arg in expression.args), key=max)
        assert max(factor) == 0, f"{expression} multiplies two parameters"
        return {i: factor[0] * k for i, k in other.items()}
    return {0: float(expression)}


def _as_matrix(rows: list[Affine], width: int) -> sparse.csr_array:
    values = np.array([k for row in rows for k in row.values()], dtype=float)
    columns = np.array([i for row in rows for i in row], dtype=np.intp)
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csr_array((values, columns, starts), shape=(len(rows), width))
