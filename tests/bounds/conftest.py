"""States for the tests of the bounds, built without the rest of the package."""

import numpy as np
import pytest
from scipy.stats import unitary_group

from penny_locc.bounds import Bipartite

BELL_VECTORS = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [1, 0, 0, -1], [0, 1, -1, 0]]) / np.sqrt(2)


class States:
    def __init__(self):
        self.rng = np.random.default_rng(7)

    def pure(self, vector, dims=(2, 2)):
        return Bipartite(np.outer(vector, np.conj(vector)), dims)

    def bell(self, index=0):
        """Φ+, Ψ+, Φ− or Ψ−."""
        return self.pure(BELL_VECTORS[index])

    def bell_diagonal(self, weights):
        return Bipartite(BELL_VECTORS.T @ np.diag(weights) @ BELL_VECTORS, (2, 2))

    def isotropic(self, fidelity):
        return self.bell_diagonal([fidelity] + 3 * [(1 - fidelity) / 3])

    def s_state(self, p):
        return Bipartite(p * self.bell().matrix + (1 - p) * np.diag([1, 0, 0, 0]), (2, 2))

    def damping(self, gamma):
        return np.array([[[1, 0], [0, np.sqrt(1 - gamma)]], [[0, np.sqrt(gamma)], [0, 0]]])

    def damped(self, gamma_a, gamma_b, index=0):
        kraus = [np.kron(a, b) for a in self.damping(gamma_a) for b in self.damping(gamma_b)]
        return Bipartite(sum(k @ self.bell(index).matrix @ k.T for k in kraus), (2, 2))

    def random(self, rank=2, dims=(2, 2)):
        shape = (dims[0] * dims[1], rank)
        root = self.rng.normal(size=shape) + 1j * self.rng.normal(size=shape)
        return Bipartite(root @ root.conj().T / np.linalg.norm(root) ** 2, dims)

    def unitary(self, size=2):
        return unitary_group.rvs(size, random_state=self.rng)

    def rotated(self, state):
        local = np.kron(*map(self.unitary, state.dims))
        return Bipartite(local @ state.matrix @ local.conj().T, state.dims)

    def merged(self, first, second):
        """Two links as one, in the order A₁A₂B₁B₂."""
        tensor = np.kron(first.matrix, second.matrix).reshape((first.dims + second.dims) * 2)
        dims = (first.dims[0] * second.dims[0], first.dims[1] * second.dims[1])
        return Bipartite(tensor.transpose(0, 2, 1, 3, 4, 6, 5, 7).reshape(dims[0] * dims[1], -1), dims)

    def yu_duan_ying(self):
        return [self.merged(self.bell(i), self.bell(j)) for i, j in [(0, 0), (1, 1), (2, 1), (3, 1)]]

    def sphere(self, count):
        """Pure qubit states on a Fibonacci grid."""
        height = 1 - (2 * np.arange(count) + 1) / count
        phase = np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(count))
        vectors = np.column_stack([np.sqrt((1 + height) / 2), phase * np.sqrt((1 - height) / 2)])
        return np.einsum("ka,kb->kab", vectors, vectors.conj())


@pytest.fixture
def states():
    return States()
