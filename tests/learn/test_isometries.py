"""Free matrices as isometries."""

import numpy as np
import pytest

from penny_locc.learn.gradient.optimiser import Isometries, descend


def test_the_gradient_through_orthonormal_rows_matches_differences():
    rng, space = np.random.default_rng(0), Isometries([(2, 2, 4), (1, 3, 3), (1, 2, 4)])
    slope, vector, direction = rng.normal(size=(3, space.size))
    loss = space.through_rows(lambda rows, *_: np.concatenate([[slope @ rows], slope]))
    output, step = loss(vector, None, None), 1e-6 * direction
    difference = (loss(vector + step, None, None)[0] - loss(vector - step, None, None)[0]) / 2
    assert output[1:] @ step == pytest.approx(difference, rel=1e-6)
    assert output[0] == pytest.approx(slope @ space.pack(space.unpack(vector)), abs=1e-12)


def test_a_step_to_a_singular_matrix_keeps_the_best_point_so_far():
    def evaluate(point):
        np.linalg.cholesky([[point[0] - 0.5]])
        return np.array([point[0], 1.0])

    point, output = descend(evaluate, np.ones(1), 10, 1e-9)
    assert 0.5 < point[0] == output[0] <= 1
