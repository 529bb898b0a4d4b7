"""One-qubit unitaries that bring a link closest to Φ+ or GHZ, and those states closest to a target."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, reduce

import numpy as np
from scipy.linalg import hadamard
from scipy.stats import unitary_group

from penny_locc.network import Link, Target
from penny_locc.network.linalg import nearest_unitary
from penny_locc.pauli.numbering import PAULIS, X, Z

EXACT = 1e-12
FIT_STARTS = 4
FIT_SWEEPS = 100
_HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
_PHASE = np.diag([1, 1j])
TIE_BREAK = 1e-4  # the weight of the marginals, which choose the axes where the correlations do not


@dataclass(frozen=True, eq=False)
class Alignment:
    """A unitary for each wire, and the correlations after them. It is diagonal with only Pauli errors."""

    unitaries: tuple[np.ndarray, ...]
    correlations: np.ndarray
    is_diagonal: bool

    @property
    def fidelity(self) -> float:
        return float(self.correlations.mean())


def pauli_alignment(link: Link) -> Alignment:
    """The best that Pauli gates can do."""
    return _pauli_alignment(link.state.tobytes(), len(link.state))


def best_alignment(link: Link) -> Alignment:
    """The best that any one-qubit gates can do. A pair's result is the same in whatever basis it is given."""
    return state_alignment(link.state)


def state_alignment(state: np.ndarray) -> Alignment:
    return _best_alignment(np.asarray(state, complex).tobytes(), len(state))


def joint_alignment(links: Iterable[Link]) -> Callable[[Link], Alignment]:
    """For links that are only joined. If Paulis make each Bell-diagonal, they keep their order of errors."""
    suffice = all(pauli_alignment(link).is_diagonal for link in links)
    return pauli_alignment if suffice else best_alignment


def aligned_state(state: np.ndarray, unitaries: Sequence[np.ndarray]) -> np.ndarray:
    rotation = reduce(np.kron, unitaries)
    return rotation @ state @ rotation.conj().T


@lru_cache(maxsize=4096)
def _pauli_alignment(entries: bytes, size: int) -> Alignment:
    state = np.frombuffer(entries, complex).reshape(size, size)
    return _with_best_paulis(state, [np.eye(2)] * (size.bit_length() - 1))


@lru_cache(maxsize=4096)
def _best_alignment(entries: bytes, size: int) -> Alignment:
    state, by_paulis = np.frombuffer(entries, complex).reshape(size, size), _pauli_alignment(entries, size)
    if size == 4:
        starts = [[np.eye(2), turn] for turn in axis_orders()] + [_principal_axes(state)]
        fits = [_with_best_paulis(state, start) for start in starts]
        # Clifford gates where they are as good, and the fewest.
        nearest = next(fit for fit in fits if _is_as_aligned(state, fit, fits[-1]))
        return _in_standard_order(state, nearest)
    if by_paulis.is_diagonal:
        return by_paulis
    fitted = _with_best_paulis(state, [u.conj().T for u in _fit_ghz(np.linalg.eigh(state)[1][:, -1])])
    return fitted if fitted.fidelity > by_paulis.fidelity + EXACT else by_paulis


@cache
def axis_orders() -> list[np.ndarray]:
    """A Clifford gate for each of the six orders of the axes."""
    h, s = _HADAMARD, _PHASE
    return [np.eye(2), h, s, h @ s, s @ h, h @ s @ h]


def _expectations(state: np.ndarray) -> np.ndarray:
    """⟨σᵢ ⊗ σⱼ⟩ of a pair."""
    return np.einsum("abcd,ica,jdb->ij", state.reshape(2, 2, 2, 2), PAULIS, PAULIS).real


def _is_as_aligned(state: np.ndarray, fit: Alignment, principal: Alignment) -> bool:
    sizes = [
        np.sort(np.abs(_expectations(aligned_state(state, each.unitaries))), axis=None)
        for each in (fit, principal)
    ]
    return fit.fidelity > principal.fidelity - EXACT and np.allclose(sizes[0], sizes[1], rtol=0, atol=1e-9)


def _in_standard_order(state: np.ndarray, near: Alignment) -> Alignment:
    """The marginals along Z if they lie on one axis; then phase flips likeliest, and flips of both rarest.

    That is the order in which DEJMPS does best, and in which damped and heralded links come.
    """

    def rank(alignment: Alignment) -> tuple[float, ...]:
        marginals = _expectations(aligned_state(state, alignment.unitaries))
        across = np.abs([marginals[0, X:Z], marginals[X:Z, 0]]).max()
        _, xx, zz, yy = alignment.correlations.round(10)
        return float(across < 1e-9), -yy, zz - xx

    first, second = near.unitaries
    orders = (_with_best_paulis(state, [turn @ first, turn.conj() @ second]) for turn in axis_orders())
    best = max([near, *orders], key=rank)
    leaning = _expectations(aligned_state(state, best.unitaries))
    if leaning[0, Z] + leaning[Z, 0] < -1e-9:  # |00⟩ before |11⟩, as in the Schmidt form of a target
        return _with_best_paulis(state, [PAULIS[X] @ unitary for unitary in best.unitaries])
    return best


def _with_best_paulis(state: np.ndarray, unitaries: list[np.ndarray]) -> Alignment:
    qubits = len(unitaries)

    def in_ghz_basis(rotations: list[np.ndarray]) -> np.ndarray:
        return _ghz_basis(qubits) @ aligned_state(state, rotations) @ _ghz_basis(qubits).T

    weights = in_ghz_basis(unitaries).diagonal().real
    error = int(np.argmax(weights > weights.max() - EXACT))
    paulis = [X * (error >> k & 1) if k else 0 for k in range(qubits)]
    paulis[-1] ^= Z * (error & 1)
    unitaries = [PAULIS[pauli] @ u for pauli, u in zip(paulis, unitaries, strict=True)]
    rotated = in_ghz_basis(unitaries)
    is_diagonal = np.abs(rotated - np.diag(rotated.diagonal())).max() < EXACT
    return Alignment(tuple(unitaries), hadamard(len(state)) @ rotated.diagonal().real, bool(is_diagonal))


@cache
def _ghz_basis(qubits: int) -> np.ndarray:
    """Row e is GHZ with a phase error if bit 0 of e is set, and qubit k flipped if bit k is."""
    size = 2**qubits
    basis = np.zeros((size, size))
    for error in range(size):
        flips = sum((error >> k & 1) << (qubits - 1 - k) for k in range(1, qubits))
        basis[error, [flips, size - 1 - flips]] = 1, 1 - 2 * (error & 1)
    return basis / np.sqrt(2)


def _principal_axes(state: np.ndarray) -> list[np.ndarray]:
    """Unitaries after which a pair's matrix of ⟨σᵢσⱼ⟩ is diagonal."""
    axes, expectations = PAULIS[1:], _expectations(state)
    first, second, both = expectations[1:, 0], expectations[0, 1:], expectations[1:, 1:]
    weighted = both + TIE_BREAK * (np.outer(first, first) @ both + both @ np.outer(second, second))
    left, _, right = np.linalg.svd(weighted)
    unitaries = []
    for directions in (left.T, right):
        x, z = np.tensordot(directions[:2], axes, 1)
        up = np.linalg.eigh(z)[1][:, 1]
        unitaries.append(np.array([up, x @ up]).conj())
    return unitaries


def pair_frame(vector: np.ndarray) -> np.ndarray:
    """The unitary W for which (1 ⊗ W)Φ+ is closest to the vector."""
    return nearest_unitary(vector.reshape(2, 2).T)


def target_rotations(target: Target) -> tuple[list[np.ndarray], bool]:
    """A unitary for each party that brings GHZ closest to the target, and whether it gets there."""
    count = len(target.parties)
    degrees = Counter(itertools.chain(*target.edges))
    if len(target.edges) == count - 1 == max(degrees.values(), default=0):
        centre = max(target.parties, key=degrees.__getitem__)
        return [np.eye(2) if party == centre else _HADAMARD for party in target.parties], True
    if len(target.edges) == count * (count - 1) // 2:
        # Local complementation at the centre of a star gives the complete graph.
        return [_HADAMARD @ _PHASE @ _HADAMARD, *[_PHASE.conj() @ _HADAMARD] * (count - 1)], True
    if target.ket is None:
        return [np.eye(2)] * count, not target.edges
    if abs(target.ket[0] + target.ket[-1]) ** 2 / 2 > 1 - EXACT:
        return [np.eye(2)] * count, True
    unitaries = _fit_pair(target.ket) if count == 2 else _fit_ghz(target.ket)
    reached = sum(reduce(np.kron, [u[:, bit] for u in unitaries]) for bit in (0, 1)) / np.sqrt(2)
    return unitaries, bool(abs(np.vdot(reached, target.ket)) > 1 - EXACT)


def _fit_pair(vector: np.ndarray) -> list[np.ndarray]:
    """Where one Schmidt term is the larger, |00⟩ goes to that, as an aligned link leans to |00⟩."""
    left, roots, right = np.linalg.svd(vector.reshape(2, 2))
    return [left, right.T] if roots[0] - roots[1] > 1e-9 else [np.eye(2), pair_frame(vector)]


def _fit_ghz(vector: np.ndarray) -> list[np.ndarray]:
    """One-qubit unitaries that bring GHZ closest to the vector, improving one at a time."""
    qubits = len(vector).bit_length() - 1
    best: tuple[float, list[np.ndarray]] = (0.0, [])
    for seed in range(FIT_STARTS):
        unitaries = list(unitary_group.rvs(2, size=qubits, random_state=seed))
        for k in itertools.islice(itertools.cycle(range(qubits)), FIT_SWEEPS * qubits):
            moved = np.moveaxis(vector.reshape([2] * qubits), k, 0).reshape(2, -1)
            rest = unitaries[:k] + unitaries[k + 1 :]
            others = [reduce(np.kron, [u[:, bit] for u in rest]) for bit in (0, 1)]
            left, overlap, right = np.linalg.svd(moved @ np.conj(others).T)
            unitaries[k] = left @ right
        best = max(best, (overlap.sum(), unitaries), key=lambda fit: fit[0])
    return best[1]
