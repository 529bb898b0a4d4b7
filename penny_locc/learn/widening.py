"""Win back success probability: from one accepted outcome to many of the same fidelity.

A local symmetry of the links maps a branch to one that scores the same. Copies that are orthogonal
to each other fit in one measurement.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from penny_locc.learn.starts import Mirror
from penny_locc.learn.templates import Slot
from penny_locc.network import Network
from penny_locc.network.linalg import PAULIS, permute_qubits

QUATERNIONS = PAULIS * np.array([1, 1j, 1j, 1j])[:, None, None]
ORTHOGONAL = 1e-7  # the squared overlap left, for each row, that counts as none
PACKINGS = 6
TRIES = 12


def symmetries(network: Network, mirror: Mirror, wires: Sequence[str]) -> list[list[int] | None]:
    """For each wire, the Paulis u for which u ⊗ ū leaves its link as it is; None if every unitary does."""
    found: list[list[int] | None] = []
    for wire in wires:
        link = next(link for link in network.links if wire in link.wires)
        turn = np.kron(np.eye(2), mirror.frames[mirror.partner[wire]])
        state = turn.conj().T @ permute_qubits(link.state, [0, 1] if link.wires[0] == wire else [1, 0]) @ turn

        def keeps(u: np.ndarray, state: np.ndarray = state) -> bool:
            both = np.kron(u, u.conj())
            return bool(np.allclose(both @ state @ both.conj().T, state, rtol=0, atol=1e-10))

        generic = np.tensordot([0.1, 0.3, 0.5, 0.65**0.5], QUATERNIONS, 1)
        paulis = [k for k, u in enumerate(QUATERNIONS) if keeps(u)]
        found.append(None if len(paulis) == 4 and keeps(generic) else paulis)
    return found


def widened(
    slots: Sequence[Slot],
    rows: Sequence[np.ndarray],
    network: Network,
    mirror: Mirror | None,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Unitaries whose first rows are `rows` and, for two mirrored parties, as many copies as were found."""
    if (
        mirror is None
        or len(slots) != 2
        or [mirror.partner.get(w) for w in slots[0].wires] != list(slots[1].wires)
    ):
        return [_completed(own) for own in rows]
    frames = [mirror.frames[wire] for wire in slots[1].wires]
    groups = symmetries(network, mirror, slots[0].wires)
    # In the links' own frames and conjugated, the second party's rows move as the first party's do.
    best = both = np.stack([rows[0], _times(rows[1], frames).conj()])
    for _ in range(PACKINGS):
        best = max(best, _packing(both, groups, rng), key=lambda found: found.shape[1])
        if best.shape[1] == best.shape[2]:
            break
    return [_completed(best[0]), _completed(_times(best[1].conj(), [frame.conj().T for frame in frames]))]


def _packing(branch: np.ndarray, groups: list[list[int] | None], rng: np.random.Generator) -> np.ndarray:
    """Add a turned copy of all rows so far; when none fits, of fewer."""
    accepted, count = branch, branch.shape[1]
    while count >= branch.shape[1] and accepted.shape[1] < accepted.shape[2]:
        for attempt in range(TRIES if accepted.shape[1] + count <= accepted.shape[2] else 0):
            copy = _orthogonal_copy(accepted[:, :count], accepted, groups, rng, attempt)
            if copy is not None:
                count += count * (count == accepted.shape[1])
                accepted = np.concatenate([accepted, copy], axis=1)
                break
        else:
            count //= 2
    return accepted


def _orthogonal_copy(
    rows: np.ndarray,
    accepted: np.ndarray,
    groups: list[list[int] | None],
    rng: np.random.Generator,
    attempt: int,
) -> np.ndarray | None:
    """Turn one qubit at a time. The overlap is quadratic in its quaternion, so each turn is exact."""
    if attempt % 2:
        rows = _times(rows, [_best_turn(np.diag(rng.random(4)) + _noise(rng), group) for group in groups])
    against, overlap = accepted.conj().swapaxes(1, 2), np.inf
    for sweep in range(60):
        before = overlap
        for qubit in rng.permutation(len(groups)):
            turned = np.stack([_on_qubit(rows, u, qubit) for u in QUATERNIONS])
            overlaps = (turned @ against).reshape(4, -1)
            form = (overlaps @ overlaps.conj().T).real
            quaternion = _best_quaternion(form + 1e-13 * _noise(rng), groups[qubit])
            rows, overlap = (
                np.tensordot(quaternion, turned, 1),
                quaternion @ form @ quaternion / rows.shape[1],
            )
            if overlap < ORTHOGONAL * 1e-3:
                return rows
        if sweep > 1 and overlap > 0.97 * before:
            break
    return rows if overlap < ORTHOGONAL else None


def _noise(rng: np.random.Generator) -> np.ndarray:
    noise = rng.normal(size=(4, 4))
    return noise + noise.T


def _best_quaternion(form: np.ndarray, group: list[int] | None) -> np.ndarray:
    if group is None:
        return np.linalg.eigh(form)[1][:, 0]
    return np.eye(4)[min(group, key=lambda k: form[k, k])]


def _best_turn(form: np.ndarray, group: list[int] | None) -> np.ndarray:
    return np.tensordot(_best_quaternion(form, group), QUATERNIONS, 1)


def _on_qubit(rows: np.ndarray, unitary: np.ndarray, qubit: int) -> np.ndarray:
    return (unitary.T @ rows.reshape(-1, 2, rows.shape[-1] >> (qubit + 1))).reshape(rows.shape)


def _times(rows: np.ndarray, unitaries: Sequence[np.ndarray]) -> np.ndarray:
    for qubit, unitary in enumerate(unitaries):
        rows = _on_qubit(rows, unitary, qubit)
    return rows


def _completed(rows: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(rows, full_matrices=False)
    return np.vstack([left @ right, null_space(right).conj().T])
