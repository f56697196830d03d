"""The quick ways through small programs, against enumeration and other solvers."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from market.solvers import dense
from market.solvers.convex import solve_convex
from market.solvers.effort import Effort
from market.solvers.guessing import guess_blocks
from market.solvers.linear import active_set
from market.solvers.matrix import Matrix
from market.solvers.polish import polish
from market.solvers.program import Program, Solution
from market.solvers.reduction import Slacks
from market.solvers.tangents import NO_SQUARES

EFFORT = Effort(np.inf, 0.02, False)


def plants(rng, count=3):
    """Outputs, then a binary for each that starts it. Together they meet a load."""
    size, eye = rng.uniform(10, 30, count), np.eye(count)
    matrix = np.block([[np.ones(count), np.zeros(count)], [eye, -size * eye]])
    load, zero = rng.uniform(0.2, 0.9) * size.sum(), np.zeros(2 * count)
    cost = np.append(rng.uniform(1, 9, count), rng.uniform(10, 90, count))
    rows = np.append(load, np.full(count, -np.inf)), np.append(load, np.zeros(count))
    program = Program(cost, zero, zero, np.append(size, np.ones(count)), Matrix.of(matrix), *rows)
    return program, np.arange(2 * count) >= count


def by_enumeration(program):
    (size, _), (running, starting) = np.split(program.upper, 2), np.split(program.cost, 2)
    load, values = program.row_lower[:1], []
    for on in product((0, 1), repeat=len(size)):
        bounds = np.column_stack([0 * size, size * on])
        found = linprog(running, A_eq=np.ones((1, len(size))), b_eq=load, bounds=bounds)
        values += [found.fun + starting @ on] if found.success else []
    return min(values)


@pytest.mark.parametrize("seed", range(4))
def test_each_block_s_guess_is_its_optimum_if_that_beats_what_is_known(seed):
    rng = np.random.default_rng(seed)
    blocks, masks = zip(*(plants(rng) for _ in range(3)), strict=True)
    best = np.array([by_enumeration(block) for block in blocks])
    program, known = Program.diagonal(*blocks), best + np.array([np.inf, 1, 0])
    x, ended = guess_blocks(program, np.concatenate(masks), NO_SQUARES, EFFORT, known)
    assert ended.all()
    assert [blocks[i].objective(x[i]) for i in (0, 1)] == approx(best[:2], abs=0.04)
    assert max(blocks[i].violation(x[i]) for i in (0, 1)) < 1e-5
    assert np.isnan(x[2]).all()


@pytest.mark.parametrize(("count", "money"), [(27, 1), (3, 1e4)])
def test_a_block_with_many_binaries_or_huge_costs_is_left_open(count, money):
    program, integer = plants(np.random.default_rng(0), count)
    program = replace(program, cost=money * program.cost)
    x, ended = guess_blocks(program, integer, NO_SQUARES, EFFORT, np.array([np.inf]))
    assert np.isnan(x).all() and not ended.any()


def curved(seed, slacks=0):
    """Three equations. The first `slacks` of them have a column of their own."""
    rng = np.random.default_rng(seed)
    matrix = np.hstack([rng.normal(size=(3, 6)), np.diag([1.0, -1.0, 1.0])[:, :slacks]])
    size = 6 + slacks
    sides, curvature = (
        matrix @ rng.uniform(0.2, 0.8, size),
        np.pad(rng.uniform(0.1, 1, 6), (0, slacks)),
    )
    ends = np.zeros(size), np.ones(size)
    return Program(rng.normal(0, 3, size), curvature, *ends, Matrix.of(matrix), sides, sides)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("slacks", [0, 2])
def test_solutions_and_duals_are_those_of_highs(seed, slacks):
    program = curved(seed, slacks)
    assert len(Slacks.of(program).row) == slacks
    assert (dense.solve_curved(program) is None) == bool(slacks)
    found, (expected, _) = solve_convex(program), active_set(program)
    assert found.x == approx(expected.x, abs=1e-6)
    assert found.duals == approx(expected.duals, abs=1e-5)


@pytest.mark.parametrize("fault", ["outside", "not stationary", "priced while slack"])
def test_a_dense_answer_that_is_not_optimal_is_refused(monkeypatch, fault):
    """The least x² − 4x within [0, 1] is at 1, where the limit is worth 2."""
    one, none = np.ones(1), np.zeros(0)
    program = Program(-4 * one, one, 0 * one, one, Matrix.of(np.zeros((0, 1))), none, none)
    assert dense.solve_curved(program).x == approx([1])
    x, price = {"outside": (2, 0), "not stationary": (1, 1), "priced while slack": (0.5, 3)}[fault]
    monkeypatch.setattr(dense, "run", lambda *_, **__: (x * one, dense.SOLVED, price * one))
    assert dense.solve_curved(program) is None


@pytest.mark.parametrize("shape", [(3, 5), (4, 300), (0, 2)])
def test_a_matrix_converts_to_scipy_s_own(shape):
    rng = np.random.default_rng(1)
    tables = [rng.normal(size=shape) * (rng.random(shape) < 0.4) for _ in range(2)]
    for table, converted in zip(tables, [Matrix.of(table).csc() for table in tables], strict=True):
        converted.check_format()
        assert converted.has_sorted_indices and np.array_equal(converted.toarray(), table)


def test_of_two_limits_a_hair_apart_only_the_tighter_one_is_held():
    """An interior point can leave a price on both, as on two voltages of one feeder."""
    rows, zero = Matrix.of(np.array([[1, 1, 1], [1, 1, 0.5]])), np.zeros(3)
    ends = np.full(2, -np.inf), np.array([3, 3 + 2e-5])
    program = Program(np.array([-10.0, -12, -7]), zero, zero, np.array([5.0, 1, 5]), rows, *ends)
    exact = polish(program, Solution(np.array([2.0, 1, 0]), np.array([-9.9, -0.1])))
    assert exact.x == approx([2, 1, 0], abs=1e-9)
    assert exact.duals == approx([-10, 0], abs=1e-9)
