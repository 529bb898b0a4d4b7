"""Win back success probability: from one accepted outcome to many of the same fidelity.

A local symmetry of the links maps a branch to one that scores the same. Copies that are orthogonal
to each other fit in one measurement; copies that are nearly so are a good start for retraining.
"""

from __future__ import annotations

from bisect import insort
from collections.abc import Iterable, Sequence
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import null_space

from penny_locc.learn.gradient.optimiser import compiled, descend
from penny_locc.learn.gradient.starts import Mirror
from penny_locc.pauli.numbering import PAULIS

QUATERNIONS = PAULIS * np.array([1, 1j, 1j, 1j])[:, None, None]
ORTHOGONAL = 1e-7  # the squared overlap left, for each row, that counts as none
PACKINGS = 8
TRIES = 12
JOINT_STARTS = 160
FRESH_STARTS = 20  # later ones hop from the best few, if those are nearly orthogonal
PARENTS = 3
NEARLY_ORTHOGONAL = 2.0
ORTHOGONAL_ENOUGH = 2e-3
SHORTLIST = 8
Group = list[int] | None  # the Paulis that a link allows; None if it allows every unitary


class OutcomeCopier:
    """Copies of a branch: `rows` of each of two parties whose `wires` are the halves of pairs."""

    def __init__(self, rows: Sequence[np.ndarray], wires: Sequence[str], mirror: Mirror) -> None:
        self._frames = [mirror.frames[mirror.partner[wire]] for wire in wires]
        self._groups = [_symmetry(mirror.pairs[wire]) for wire in wires]
        # In the links' own frames and conjugated, the second party's rows move as the first party's do.
        self._branch = np.stack([rows[0], _times(rows[1], self._frames).conj()])

    def exact(self, rng: np.random.Generator) -> list[np.ndarray]:
        """Double the rows by one symmetry after another, for as long as the copies are orthogonal."""
        best = self._branch
        for _ in range(PACKINGS):
            rows = self._branch
            while rows.shape[1] < rows.shape[2]:
                copies = (_orthogonal_copy(rows, self._groups, rng, attempt) for attempt in range(TRIES))
                if (copy := next((c for c in copies if c is not None), None)) is None:
                    break
                rows = np.concatenate([rows, copy], axis=1)
            best = max(best, rows, key=lambda packing: packing.shape[1])
            if best.shape[1] == best.shape[2]:
                break
        return self._for_each_party(best)

    def nearly(self, doublings: int, rng: np.random.Generator) -> list[list[np.ndarray]]:
        """A shortlist of 2^doublings copies with little overlap, from choosing all rotations at once."""
        shape = (doublings, len(self._groups), 4)

        def copies(vector: np.ndarray, xp: ModuleType) -> np.ndarray:
            quaternions = vector.reshape(shape)
            unit = quaternions / xp.linalg.norm(quaternions, axis=-1, keepdims=True)
            rows = self._branch
            for rotations in xp.tensordot(unit, QUATERNIONS, 1):
                rows = xp.concatenate([rows, _times(rows, rotations)], axis=1)
            return rows

        def overlap(vector: np.ndarray) -> jax.Array:
            rows = copies(vector, jnp)
            fault = rows @ rows.conj().swapaxes(1, 2) - np.eye(rows.shape[1])
            return jnp.sum(fault.real**2 + fault.imag**2)

        def with_gradient(vector: np.ndarray) -> jax.Array:
            return jnp.hstack(jax.value_and_grad(overlap)(vector))

        evaluate = compiled(with_gradient, np.ones(shape).ravel())
        ends: list[tuple[float, np.ndarray]] = []
        for number in range(JOINT_STARTS):
            # Near the identity: the rotations that work touch few qubits.
            start = np.eye(4)[0] + 0.18 * rng.normal(size=shape)
            if number >= FRESH_STARTS and ends[0][0] < NEARLY_ORTHOGONAL:
                _, parent = ends[rng.integers(min(PARENTS, len(ends)))]
                start = _partly_redrawn(parent.reshape(shape), start, rng)
            vector, output = descend(evaluate, start.ravel(), 600, 1e-7)
            if not any(np.isclose(output[0], known, rtol=1e-3) for known, _ in ends):
                insort(ends, (output[0], vector), key=lambda end: end[0])
            if ends[0][0] < ORTHOGONAL_ENOUGH:
                break
        # With much overlap left, the least of it says little about which will retrain best.
        chosen = ends[:1] if ends[0][0] < 0.1 else ends[: 2 * SHORTLIST : 2]
        return [self._for_each_party(copies(descend(evaluate, v, 3000, 1e-15)[0], np)) for _, v in chosen]

    def _for_each_party(self, rows: np.ndarray) -> list[np.ndarray]:
        return [rows[0], _times(rows[1].conj(), [frame.conj().T for frame in self._frames])]


def completed(rows: np.ndarray) -> np.ndarray:
    """A unitary that starts with the nearest orthonormal rows."""
    left, _, right = np.linalg.svd(rows, full_matrices=False)
    return np.vstack([left @ right, null_space(right).conj().T])


def _partly_redrawn(quaternions: np.ndarray, fresh: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With fresh rotations for one doubling; or for one qubit, and the doublings in another order."""
    changed = quaternions / np.linalg.norm(quaternions, axis=-1, keepdims=True)
    if rng.integers(2):
        doubling = rng.integers(len(changed))
        changed[doubling] = fresh[doubling]
        return changed
    qubit = rng.integers(changed.shape[1])
    changed[:, qubit] = fresh[:, qubit]
    return rng.permutation(changed)


def _symmetry(state: np.ndarray) -> Group:
    """The unitaries u for which u ⊗ ū leaves the pair as it is."""

    def keeps(u: np.ndarray) -> bool:
        both = np.kron(u, u.conj())
        return bool(np.allclose(both @ state @ both.conj().T, state, rtol=0, atol=1e-10))

    paulis = [k for k, u in enumerate(QUATERNIONS) if keeps(u)]
    generic = np.tensordot([0.1, 0.3, 0.5, 0.65**0.5], QUATERNIONS, 1)
    return None if len(paulis) == 4 and keeps(generic) else paulis


def _orthogonal_copy(
    accepted: np.ndarray, groups: list[Group], rng: np.random.Generator, attempt: int
) -> np.ndarray | None:
    """Rotate one qubit at a time. The overlap is quadratic in its quaternion, so each rotation is exact."""
    rows = accepted
    if attempt % 2:
        rows = _times(rows, [np.tensordot(_least(_noise(rng), group), QUATERNIONS, 1) for group in groups])
    against, overlap = accepted.conj().swapaxes(1, 2), np.inf
    for sweep in range(60):
        before = overlap
        for qubit in rng.permutation(len(groups)):
            rotated = np.stack([_on_qubit(rows, u, qubit) for u in QUATERNIONS])
            overlaps = (rotated @ against).reshape(4, -1)
            form = (overlaps @ overlaps.conj().T).real
            quaternion = _least(form + 1e-13 * _noise(rng), groups[qubit])
            rows = np.tensordot(quaternion, rotated, 1)
            overlap = quaternion @ form @ quaternion / rows.shape[1]
            if overlap < ORTHOGONAL * 1e-3:
                return rows
        if sweep > 1 and overlap > 0.97 * before:
            break
    return rows if overlap < ORTHOGONAL else None


def _noise(rng: np.random.Generator) -> np.ndarray:
    noise = rng.normal(size=(4, 4))
    return noise + noise.T


def _least(form: np.ndarray, group: Group) -> np.ndarray:
    """The quaternion of the group at which a quadratic form is least."""
    if group is None:
        return np.linalg.eigh(form)[1][:, 0]
    return np.eye(4)[min(group, key=lambda k: form[k, k])]


def _on_qubit(rows: np.ndarray, unitary: np.ndarray, qubit: int) -> np.ndarray:
    halves = rows.reshape(-1, 2, 1, rows.shape[-1] >> (qubit + 1))
    return (halves[:, 0] * unitary[0, :, None] + halves[:, 1] * unitary[1, :, None]).reshape(rows.shape)


def _times(rows: np.ndarray, unitaries: Iterable[np.ndarray]) -> np.ndarray:
    for qubit, unitary in enumerate(unitaries):
        rows = _on_qubit(rows, unitary, qubit)
    return rows
