"""A period's outcomes, in pieces by what one grid store does and by the price that it gets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from market.bilevel.bound import Multipliers
from market.bilevel.models import CellModels
from market.bilevel.ranges import tighten
from market.bilevel.rule import NEAR
from market.bilevel.stage import Stage
from market.problem.point import Point
from market.records import Array, Mask
from market.solvers.effort import Effort
from market.solvers.mixed import solve_mixed
from market.solvers.program import Program
from market.solvers.tangents import NO_SQUARES, Squares

MARGIN = 10 * NEAR  # by which a range that a solver found is widened


@dataclass(frozen=True, eq=False)
class Piece:
    """The arrays are by movement of the store: charging, discharging and spilling."""

    period: int
    low: Array
    high: Array
    holds_back: Mask  # it may be below its upper limit, as stored energy is worth no less
    lets_go: Mask  # it may be above its lower limit, as stored energy is worth no more
    price: tuple[float, float]
    bound: float = -np.inf  # on the period's share of the payment
    x: Array | None = None  # the period's solution that attains it


class Pieces:
    """Makes and bounds the pieces for one store. Any others are priced in by `multipliers`."""

    def __init__(self, stage: Stage, store: int, multipliers: Multipliers, near: Point) -> None:
        problem = stage.rule.problem
        res, limits = problem.resources, problem.day_limits
        self.stage, self.near, self.solves = stage, near, 0
        self.own = np.flatnonzero(res.flexible)[problem.store == store]
        self.trades = res.injects[self.own]
        self.bus = problem.bus[self.own[self.trades][0]]
        models = stage.model.periods
        self.integer, self.mw = models.template.integer, models.columns["mw"][self.own]
        self.price = np.zeros(len(self.integer))  # the store's, by column of a period's MILP
        self.price[[models.columns["mcp"][0], models.columns["discount"][self.bus]]] = 1.0, -1.0
        self.offer = res.b[:, self.own]
        # Energy counts as what a standing loss would leave of it at the end of the day.
        left = problem.retention[store] ** np.arange(problem.periods)[::-1]
        self.drain = np.outer(left, res.drain[self.own])
        rows = np.flatnonzero(limits.store == store)
        rows = rows[np.argsort(limits.last[rows])]
        self.least, self.most = limits.lower[rows] * left, limits.upper[rows] * left
        plan = multipliers.plan.copy()
        plan[:, self.own] = 0.0
        self.others = Multipliers(plan, multipliers.store_price * (limits.store != store))

    def worths(self, piece: Piece, low: float, high: float) -> tuple[float, float]:
        """The worths of stored energy that explain the piece at some price in this range."""
        t = piece.period
        least, most = ((self.trades * p - self.offer[t]) / self.drain[t] for p in (low, high))
        return least[piece.holds_back].max(initial=-np.inf), most[piece.lets_go].min(initial=np.inf)

    def prices(self, piece: Piece, worth: float) -> tuple[float, float]:
        """The prices at which this worth explains the piece."""
        even = worth * self.drain[piece.period] + self.offer[piece.period]
        return (
            even[piece.lets_go & self.trades].max(initial=-np.inf),
            even[piece.holds_back & self.trades].min(initial=np.inf),
        )

    def first(self) -> Iterator[Piece]:
        """Each movement is at its lower limit, at its upper one, or anywhere at a price that leaves
        the store indifferent."""
        cells, res = self.stage.cells, self.stage.rule.problem.resources
        for t in range(len(cells)):
            lower, upper = res.lower[t, self.own], res.upper[t, self.own]
            states = [(True, False), (False, True), (True, True)]
            for chosen in product(
                *(states if room else [(False, False)] for room in upper > lower)
            ):
                holds_back, lets_go = np.array(chosen).T
                ends = np.where(holds_back, lower, upper), np.where(lets_go, upper, lower)
                price = cells.price_low[t, self.bus], cells.price_high[t, self.bus]
                piece = self._explicable(Piece(t, *ends, holds_back, lets_go, price))
                if piece is not None:
                    yield piece

    def _explicable(self, piece: Piece) -> Piece | None:
        """The piece at the prices at which one worth explains all its movements."""
        t, (low, high) = piece.period, piece.price
        slope, offset = self.trades / self.drain[t], self.offer[t] / self.drain[t]
        for j, k in product(np.flatnonzero(piece.holds_back), np.flatnonzero(piece.lets_go)):
            steeper, room = slope[j] - slope[k], offset[j] - offset[k] + NEAR / self.drain[t, j]
            if steeper > 0:
                high = min(high, room / steeper)
            elif steeper < 0:
                low = max(low, room / steeper)
            elif room < 0:
                return None
        return replace(piece, price=(low, max(low, high))) if low <= high + NEAR else None

    def step(self, piece: Piece) -> list[float]:
        """As `cheapest_path` takes it."""
        worths = self.worths(piece, piece.price[0] - MARGIN, piece.price[1] + MARGIN)
        drain = self.drain[piece.period]
        margin = MARGIN / drain.min()
        lost = drain @ piece.low, drain @ piece.high
        return [worths[0] - margin, worths[1] + margin, *lost, piece.bound]

    def bounded(self, pieces: Sequence[Piece], effort: Effort, *, probe: bool) -> Iterator[Piece]:
        """Those that hold an outcome, with their bounds. To `probe` also narrows their
        movements."""
        models = self._models(pieces)
        costs, cells = self.others.cost(models), models.cells
        for i, piece in enumerate(pieces):
            program = replace(models.batch.program(slice(i, i + 1)), cost=costs[i])
            squares = models.squares(self.near.mw, slice(i, i + 1))
            piece = replace(
                piece, price=(cells.price_low[i, self.bus], cells.price_high[i, self.bus])
            )
            piece = self._solved(piece, program, squares, effort)
            if piece.bound == np.inf:
                continue
            # Beside a discount, the ranges say little about the price.
            loose = bool(cells.discountable[i, self.bus])
            if piece.x is not None and (probe or loose):
                wider, piece = piece, self._probed(piece, program, effort, loose)
                if (
                    piece.price[0] > wider.price[0] + 100 * MARGIN
                    and (piece.high > piece.low).any()
                ):
                    piece = self._solved(piece, program, squares, effort)
            yield piece

    def _solved(self, piece: Piece, program: Program, squares: Squares, effort: Effort) -> Piece:
        """The store is paid price · mw, which is at least the plane through the piece's lowest
        price and movements."""
        cheapest, least = piece.price[0], float(piece.low @ self.trades)
        cost = program.cost + least * self.price
        cost[self.mw] = cheapest * self.trades
        found = solve_mixed(replace(program, cost=cost), self.integer, squares, effort)
        self.solves += 1
        return replace(piece, bound=max(piece.bound, found.bound - cheapest * least), x=found.x)

    def _probed(self, piece: Piece, program: Program, effort: Effort, prices: bool) -> Piece:
        """With the ranges that its own MILP allows."""
        effort, x = replace(effort, tolerance=MARGIN, enough=1e-2), piece.x
        assert x is not None

        def least(aim: Array, known: float) -> float:
            if aim @ x < known + 100 * MARGIN:
                return known
            self.solves += 1
            found = solve_mixed(replace(program, cost=aim), self.integer, NO_SQUARES, effort)
            return max(known, min(found.bound, float(aim @ x)) - MARGIN)

        low, high, price = piece.low.copy(), piece.high.copy(), piece.price
        for j in np.flatnonzero(self.trades):
            moved = 1.0 * (np.arange(len(self.integer)) == self.mw[j])
            low[j], high[j] = least(moved, low[j]), -least(-moved, -high[j])
        if prices:
            price = least(self.price, price[0]), -least(-self.price, -price[1])
        return replace(piece, low=low, high=high, price=price)

    def solution(self, piece: Piece) -> tuple[float, Array]:
        """The store's price and its movements, where the piece attains its bound."""
        assert piece.x is not None
        return float(self.price @ piece.x), piece.x[self.mw]

    def _models(self, pieces: Sequence[Piece]) -> CellModels:
        cells = self.stage.cells.take(np.array([piece.period for piece in pieces]))
        cells.mw_low[:, self.own] = [piece.low for piece in pieces]
        cells.mw_high[:, self.own] = [piece.high for piece in pieces]
        prices = np.array([piece.price for piece in pieces])
        cells.price_low[:, self.bus], cells.price_high[:, self.bus] = prices.T
        return CellModels(self.stage.rule, tighten(self.stage.rule, cells), self.stage.chosen)
