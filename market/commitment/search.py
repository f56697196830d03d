"""Solve a commitment's MILP with HiGHS, adding line limits and tangents as they are needed."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

import highspy
import numpy as np
import scipy

from market.commitment.margin import WHOLE, all_on, answers_to, far_from_margin
from market.commitment.program import CommitmentProgram, add_rows
from market.problem.fleet import limits_of
from market.records import Array
from market.solvers.linear import load, run, run_warm
from market.solvers.program import Program

Progress = Callable[[float], None]  # is told the gap so far; inf while there is no solution
_NEAR_LIMIT = 0.05  # of a line's rating
_ROOT_ONLY: dict[str, object] = {
    "mip_max_nodes": 1,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 10,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
}
_CAREFUL_ROUNDS = 2  # in these, only the units that are most nearly on are switched on
_WINDOWS = (14, 14, 18, 18)  # hours
_AROUND_SHORTAGE = 2  # hours
_STATUS = highspy.HighsModelStatus


@dataclass(frozen=True, eq=False)
class Best:
    """`bound` is inf if there is no solution, and -inf if nothing was shown."""

    bound: float = -np.inf
    x: Array | None = None
    cost: float = np.inf

    @property
    def gap(self) -> float:
        return np.inf if self.x is None else max(self.cost - self.bound, 0) / max(abs(self.cost), 1)

    def bounded(self, bound: float) -> "Best":
        return replace(self, bound=max(self.bound, bound))


@dataclass(frozen=True)
class Search:
    model: CommitmentProgram
    gap: float
    deadline: float
    progress: Progress | None = None
    seed: int = 0

    def relaxation(
        self, held: Array | None = None, held_to_limit: bool = False
    ) -> tuple[float, highspy.Highs]:
        """The LP's optimum, and the solver that holds it. With columns `held`, it is no bound."""
        model = self.model
        program = model.program if held is None else _with_held(model.program, held)
        solver = load(program, random_seed=self.seed)
        if held_to_limit:
            self._hold(solver)
        while (value := run_warm(solver)) is not None and value < np.inf:
            x = np.array(solver.getSolution().col_value)
            rows = model.overloads(x) or model.tangents(x, self._tolerance(value))
            add_rows(solver, rows or model.watch(x, _NEAR_LIMIT))
            if rows is None or self.late:
                break
        return -np.inf if value is None else value, solver

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    @property
    def late(self) -> bool:
        return time.monotonic() > self.deadline

    def at_margin(self) -> Best:
        """A commitment and a bound, without solving the whole LP. Units far from the margin are
        held, and those that would rather not be at the prices found are let go."""
        model, best, held = self.model, Best(), far_from_margin(self.model)
        while not (best.x is not None and self.late):
            value, solver = self.relaxation(held, held_to_limit=best.x is not None)
            if not np.isfinite(value):
                break
            found = solver.getSolution()
            bound, answers = answers_to(model, np.array(found.row_dual))
            best = best.bounded(bound)
            best = self.with_commitment(best, all_on(model, np.array(found.col_value)))
            if best.gap <= self.gap or answers is None:
                break
            unwilling = np.abs(answers - held) > WHOLE
            if unwilling.any() and value - best.bound > self.gap / 2 * abs(value):
                held[unwilling] = np.nan
                continue
            on = self.rounded(solver, held_to_limit=best.x is not None)
            return best if on is None else self.with_commitment(best, on)
        return best

    def rounded(self, solver: highspy.Highs, held_to_limit: bool = False) -> Array | None:
        """A first commitment from the LP that `solver` holds. Units that are partly on are
        switched on and the LP is solved again, until none is left. Its bounds are then put back."""
        program, columns = solver.getLp(), self.model.on.ravel().astype(np.int32)
        ends = lower, upper = np.array([program.col_lower_, program.col_upper_])[:, columns]
        solver.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Devex restarts cheaply
        if held_to_limit:
            self._hold(solver)
        try:
            for rounds in count():
                on = np.array(solver.getSolution().col_value)[columns]
                chosen = (share := on - np.floor(on + WHOLE)) > WHOLE
                if not chosen.any():
                    break
                if rounds < _CAREFUL_ROUNDS and not self.late:
                    chosen &= share >= np.median(share[chosen])
                raised = np.where(chosen, np.ceil(on), lower), upper
                lowered = lower, np.where(chosen, np.floor(on), upper)
                for lower, upper in (raised, lowered):
                    solver.changeColsBounds(len(columns), columns, lower, upper)
                    if run_warm(solver) not in (None, np.inf):
                        break
                else:
                    return None
            return on.round().reshape(self.model.on.shape)
        finally:
            solver.changeColsBounds(len(columns), columns, *ends)

    def near(self, x: Array, best: Best) -> Best:
        """The best with what the LP's solution `x` and `best` agree on held. Units that can run
        for one period stay free where anything is in doubt."""
        model, on = self.model, x[self.model.on]
        day, doubtful = model.problems[0].day, np.abs(on - on.round()) > 1e-4
        quick = np.array([limits_of(day.units[g]).min_up_hours <= day.hours for g in model.open])
        free = doubtful | (quick & doubtful.any(axis=1, keepdims=True))
        if best.x is not None:
            free |= np.abs(on - best.x[model.on]) > 1e-4
        held = np.full(len(x), np.nan)
        held[model.on[~free]] = on[~free].round()
        effort = {"mip_rel_gap": min(self.gap, 1e-3), "objective_bound": min(best.cost, 1e30)}
        return self.improved(best, held, **_ROOT_ONLY | effort)

    def by_windows(self, x: Array, best: Best, enough: float) -> Best:
        """Frees all units for some hours at a time, first where `best` differs most from the LP's
        solution `x`, until the gap is `enough`."""
        model, day = self.model, self.model.problems[0].day
        if best.x is None:
            return best
        size = [day.units[g].max_mw.max() for g in model.open]
        apart = np.abs(x[model.on] - best.x[model.on]) @ size
        for hours in _WINDOWS:
            if best.gap <= enough or self.late or best.x is None:
                break
            length = min(round(hours / day.hours), len(apart))
            first = np.convolve(apart, np.ones(length), "valid").argmax()
            apart[first : first + length] *= 0.15
            held = np.full(len(x), np.nan)
            held[model.on] = best.x[model.on].round()
            held[model.on[first : first + length]] = np.nan
            effort = {"mip_rel_gap": min(self.gap, 5e-4), "mip_max_nodes": 20}
            best = self.improved(best, held, **_ROOT_ONLY | effort)
        return best

    def without_shortage(self, best: Best) -> Best:
        """A few MW short cost less than the gap, but set that period's price. So whatever the gap,
        the units that are off around a shortage get their chance."""
        model = self.model
        if best.x is None or not (short := model.short_periods(best.x)).any():
            return best
        reach = round(_AROUND_SHORTAGE / model.problems[0].day.hours)
        on, around = best.x[model.on].round(), scipy.ndimage.maximum_filter1d(short, 2 * reach + 1)
        held = np.full(len(best.x), np.nan)
        held[model.on] = np.where(around[:, None] & (on == 0), np.nan, on)
        exact = replace(self, gap=1e-6, progress=None)
        return exact.improved(best, held, **_ROOT_ONLY | {"mip_max_nodes": 50})

    def improved(self, best: Best, held: Array | None = None, **options: object) -> Best:
        """Branch and cut, until the gap is met. With columns `held`, it proves no bound."""
        model = self.model
        while best.gap > self.gap and (best.x is None or not self.late):
            program = model.program if held is None else _with_held(model.program, held)
            bound, x = self._branch(program, best, proves=held is None, options=options)
            best = best.bounded(bound) if held is None else best
            if x is None:
                break
            more = model.overloads(x, _NEAR_LIMIT) or model.tangents(
                x, self._tolerance(float(program.cost @ x))
            )
            best = self.with_commitment(best, x[model.on]) if more else self._kept(best, x)
            if not more:
                break
        return best

    def with_commitment(self, best: Best, on: Array) -> Best:
        """`best`, unless this commitment has a cheaper dispatch within all limits."""
        model, held = self.model, np.full(len(self.model.integer), np.nan)
        held[model.on] = on.round()
        while True:
            solver = load(_with_held(model.program, held), model.integer, mip_rel_gap=0.0)
            if run(solver) != _STATUS.kOptimal:
                return best
            x = np.array(solver.getSolution().col_value)
            if not (
                model.overloads(x) or model.tangents(x, self._tolerance(solver.getObjectiveValue()))
            ):
                return self._kept(best, x)

    def _hold(self, solver: highspy.Highs) -> None:
        """To the time limit. HiGHS counts all the runs of one solver together."""
        solver.setOptionValue("time_limit", solver.getRunTime() + self.seconds_left)

    def _kept(self, best: Best, x: Array) -> Best:
        x = self.model.exact(x)
        cost = float(self.model.program.cost @ x)
        return replace(best, x=x, cost=cost) if cost < best.cost else best

    def _tolerance(self, cost: float) -> float:
        return self.gap * max(abs(cost), 1.0) / 10

    def _branch(
        self, program: Program, best: Best, proves: bool, options: dict[str, object]
    ) -> tuple[float, Array | None]:
        """With no solution yet, the time limit is overrun until there is one."""
        share = 0.85 if len(self.model.squares.a) else 0.99
        settings = {"mip_rel_gap": share * self.gap, "mip_abs_gap": 1e-7} | options
        solver = load(program, self.model.integer, random_seed=self.seed, **settings)
        limit = self.seconds_left

        def hold_to_limit(_: object = None) -> None:
            """HiGHS asks whether to stop only between its steps, some of which take minutes."""
            solver.setOptionValue("time_limit", limit)

        if best.x is None:
            solver.cbMipImprovingSolution.subscribe(hold_to_limit)
        else:
            hold_to_limit()
        # Given a start, HiGHS would search the whole program only around it.
        if best.x is not None and not proves:
            solver.setSolution(len(best.x), np.arange(len(best.x), dtype=np.int32), best.x)

        def watch(event: highspy.HighsCallbackEvent) -> None:
            found = event.data_out
            bound = max(best.bound, found.mip_dual_bound if proves else -np.inf)
            cost = min(best.cost, found.mip_primal_bound)
            gap = (cost - bound) / max(abs(cost), 1.0) if cost < np.inf else np.inf
            if self.progress:
                self.progress(gap)
            if gap <= share * self.gap or (cost < np.inf and self.late):
                event.interrupt()

        solver.cbMipInterrupt.subscribe(watch)
        status, info = run(solver), solver.getInfo()
        if status == _STATUS.kInfeasible:
            return np.inf if best.x is None else -np.inf, None
        ended = (_STATUS.kOptimal, _STATUS.kInterrupt, _STATUS.kSolutionLimit, _STATUS.kTimeLimit)
        bound = info.mip_dual_bound if status in ended else -np.inf
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return bound, None
        return bound, np.array(solver.getSolution().col_value)


def _with_held(program: Program, held: Array) -> Program:
    """A value beyond a column's bounds leaves it with none that is feasible."""
    return replace(program, lower=np.fmax(program.lower, held), upper=np.fmin(program.upper, held))
