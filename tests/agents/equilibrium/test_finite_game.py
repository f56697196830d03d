import numpy as np
import pytest

from agents.equilibrium.finite_game import equilibrium


def evenly(shape):
    return [np.full(size, 1 / size) for size in shape]


def test_an_inspection_game_meets_its_closed_form():
    payoffs = np.array([[[2, 0], [0, 1]], [[0, 1], [3, 0]]], float)
    one, other = equilibrium(payoffs, evenly((2, 2)))
    assert [*one, *other] == pytest.approx([3 / 4, 1 / 4, 1 / 3, 2 / 3], abs=1e-6)


def test_the_prior_chooses_among_equilibria():
    meet = np.array([np.eye(2)] * 2)
    for prior in np.array([[0.8, 0.2], [0.2, 0.8]]):
        assert equilibrium(meet, [prior, prior])[0] == pytest.approx(prior.round())


@pytest.mark.parametrize("seed", range(12))
def test_nobody_gains_in_a_random_game(seed):
    payoffs = np.random.default_rng(seed).random((3, 3, 4, 2))
    p, q, r = mixtures = equilibrium(payoffs, evenly((3, 4, 2)))
    values = [
        np.einsum("ijk,j,k", payoffs[0], q, r),
        np.einsum("ijk,i,k", payoffs[1], p, r),
        np.einsum("ijk,i,j", payoffs[2], p, q),
    ]
    assert max(v.max() - v @ own for v, own in zip(values, mixtures, strict=True)) < 1e-3
