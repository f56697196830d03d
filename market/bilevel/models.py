"""The compiled blocks filled with data: each cell's program, and the whole day's."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from market.bilevel import parameters
from market.bilevel.formulation import PeriodShape, StoreShape, period_model, store_model
from market.bilevel.ranges import Ranges
from market.bilevel.rule import Rule
from market.problem.point import Point
from market.records import Array, Index
from market.solvers.matrix import Matrix, diagonal
from market.solvers.program import Program
from market.solvers.tangents import Squares
from market.solvers.template import Template, compile_model


@lru_cache(maxsize=64)
def _period_template(shape: PeriodShape) -> Template:
    return compile_model(period_model(shape))


@lru_cache(maxsize=8)
def _store_template(shape: StoreShape) -> Template:
    return compile_model(store_model(shape))


class CellModels:
    """One period block for each cell. `chosen` may be that of wider ranges."""

    def __init__(
        self, rule: Rule, cells: Ranges, chosen: parameters.Selection | None = None
    ) -> None:
        self.rule, self.cells = rule, cells
        self.chosen = chosen or parameters.Selection.of(rule, cells)
        self.template = _period_template(parameters.period_shape(rule, self.chosen))
        self.columns = self.template.columns
        self.batch = self.template.fill(
            parameters.period_data(rule, cells, self.chosen), len(cells)
        )

    def squares(self, anchor: Array, cells: slice = slice(None)) -> Squares:
        """For these cells' blocks, side by side. `anchor` has injections by period."""
        res, periods = self.rule.problem.resources, self.cells.period[cells]
        blocks = ~res.unpriced
        first = np.arange(len(periods))[:, None] * len(self.template.integer)
        return Squares(
            (first + self.columns["square"]).ravel(),
            (first + self.columns["mw"][blocks]).ravel(),
            2 * res.a[periods][:, blocks].ravel(),
            anchor[periods][:, blocks].ravel(),
        )

    def point(self, x: Array) -> Point:
        """The blocks' solutions, one in each row of `x`. Stores are not priced."""
        problem, columns = self.rule.problem, self.columns
        feeder_price = np.zeros((len(x), len(problem.feeder_limits.dso)))
        feeder_price[:, self.chosen.feeder_rows] = x[:, columns["binds_price"]]
        return Point(
            x[:, columns["mw"]],
            x[:, columns["mcp"][0]],
            x[:, columns["discount"]],
            feeder_price,
            np.zeros(len(problem.day_limits.store)),
        )


class DayModel:
    """The full MILP: the periods' blocks side by side, then the stores' own columns and rows."""

    def __init__(self, rule: Rule, cells: Ranges) -> None:
        problem = rule.problem
        self.rule, self.cells = rule, cells
        self.periods = CellModels(rule, cells)
        self.stores = _store_template(parameters.store_shape(rule))
        filled = self.stores.fill(parameters.store_data(rule, cells), 1)
        blocks, stores = self.periods.batch.program(), filled.program()
        self._first_row, self._block_columns = blocks.matrix.shape
        # The stores' block starts with `mw` and `value`, which are the periods' own.
        self._shared = 2 * len(self.stores.columns["mw"])
        own = slice(self._shared, None)
        width = self._block_columns + len(stores.cost) - self._shared
        flexible, template = problem.resources.flexible, self.periods.template
        first_rows = np.arange(problem.periods)[:, None] * self.periods.batch.row_lower.shape[1]
        # What each of the stores' columns is, in the day's columns.
        links = Matrix.stack(
            diagonal(np.ones(width)).take(self.columns("mw")[:, flexible].ravel()),
            blocks.matrix.take((first_rows + template.rows["value"][flexible]).ravel()),
            diagonal(np.ones(width)).take(np.arange(self._block_columns, width)),
        ).take(stores.matrix.column)
        linked = Matrix(
            stores.matrix.row[links.row],
            links.column,
            stores.matrix.value[links.row] * links.value,
            (stores.matrix.shape[0], width),
        )
        self.program = Program(
            np.concatenate(
                [
                    self.periods.batch.expression("payment").ravel(),
                    filled.expression("earnings")[0, own],
                ]
            ),
            np.zeros(width),
            np.concatenate([blocks.lower, stores.lower[own]]),
            np.concatenate([blocks.upper, stores.upper[own]]),
            blocks.matrix,
            blocks.row_lower,
            blocks.row_upper,
        ).with_rows(linked, stores.row_lower, stores.row_upper)
        self.integer = np.concatenate(
            [np.tile(template.integer, problem.periods), self.stores.integer[own]]
        )

    def columns(self, name: str) -> Index:
        """By period and index."""
        first = np.arange(len(self.cells))[:, None] * len(self.periods.template.integer)
        return first + self.periods.columns[name]

    def store_columns(self, name: str) -> Index:
        return self._block_columns - self._shared + self.stores.columns[name]

    def store_rows(self, name: str) -> Index:
        return self._first_row + self.stores.rows[name]

    def fixed(self, binaries: Array) -> Program:
        """The program with `binaries` fixed, and without the rows of those that are NaN."""
        program = self.program
        settled = np.where(program.lower == program.upper, program.lower, binaries)
        dropped = self.integer & np.isnan(settled)
        value = np.where(dropped, 0.0, settled)
        lower = np.where(self.integer, value, program.lower)
        upper = np.where(self.integer, value, program.upper)
        program = replace(program, lower=lower, upper=upper)
        return program.without_rows(program.matrix.row[dropped[program.matrix.column]])

    def convex(self, cost: Array, binaries: Array) -> Program:
        """The same, with its squares in the objective."""
        squares = self.periods.squares(self.cells.mw_low)
        return squares.in_objective(replace(self.fixed(binaries), cost=cost))

    def point(self, x: Array) -> Point:
        blocks = x[: self._block_columns].reshape(len(self.cells), -1)
        point, levels = self.periods.point(blocks), parameters.store_rows(self.rule)
        empty, full, end = (x[self.store_columns(f"{n}_price")] for n in ("empty", "full", "end"))
        point.store_price[levels], point.store_price[~levels] = empty - full, end
        return point
