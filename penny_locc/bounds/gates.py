"""Bounds on the process fidelity of a gate among parties."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from penny_locc.bounds.cuts import Side, best_bound, least
from penny_locc.bounds.distillation import SMALL_SUCCESS, fidelity_bound
from penny_locc.bounds.programs.blocks import (
    BlockLayout,
    diagonal_layout,
    identity,
    labelled_layout,
    product_layout,
)
from penny_locc.bounds.programs.program import EPSILON, ConicProgram, Constraint
from penny_locc.bounds.programs.solver import certified
from penny_locc.bounds.programs.values import Bipartite, Bound, check_success
from penny_locc.bounds.reductions import better_links
from penny_locc.bounds.symmetry.links import link_space
from penny_locc.bounds.symmetry.phases import NEGLIGIBLE, lookup, selection
from penny_locc.bounds.symmetry.relaxation import with_ppt
from penny_locc.bounds.symmetry.space import Space, product
from penny_locc.library.operands import basis_along, controls_of
from penny_locc.network import Network

MAX_LINK_VARIABLES = 100  # Bell-diagonal links are rounded up until they need no more
SECONDS = 12.0  # for the program of a gate between two parties
SECONDS_AMONG_CUTS = 3.0


def gate_bound(
    network: Network,
    matrix: np.ndarray,
    holders: Sequence[str],
    ends: Sequence[str],
    success: float,
    *,
    state_only: bool = False,
) -> Bound:
    """Bound the process fidelity given success, at that mean success probability or any higher.

    Across each cut, this is the lower of two: the bound on making the Choi state, as if the parties held
    the references, and if it is affordable, the bound on PPT operations that use the links.
    """
    check_success(success)
    parties = list(dict.fromkeys([*holders, *ends]))
    if len(parties) == 1:
        return Bound(1.0, "one party")
    choi = _diagonalised(matrix).reshape([2] * (2 * len(holders))) / np.sqrt(len(matrix))
    seconds = SECONDS if len(network.parties) == 2 else SECONDS_AMONG_CUTS

    def across(side: Side, links: list[Bipartite]) -> Bound:
        inside = np.array([party in side for party in (*ends, *holders)])
        better = better_links(links, MAX_LINK_VARIABLES)
        attempts: list[Callable[[], Bound]] = [
            partial(_state_bound, better, choi, inside, success, seconds),
            partial(_operation_bound, better, choi, inside, success, seconds),
        ]
        bound = least(attempts[:1] if state_only else attempts)
        is_exact = all(new is old for new, old in zip(better, links, strict=False))
        return bound if is_exact else Bound(bound.value, f"{bound.method} on links rounded up")

    return best_bound(network, parties, across)


def _diagonalised(matrix: np.ndarray) -> np.ndarray:
    """With each control along Z, which shows its symmetry. One-qubit gates change no bound."""
    controls = controls_of(matrix)
    before = [np.eye(2) if control is None else basis_along(control.axis) for control in controls]
    after = [np.eye(2) if control is None else basis_along(control.axis_after) for control in controls]
    return reduce(np.kron, after).conj().T @ matrix @ reduce(np.kron, before)


def _state_bound(
    links: Sequence[Bipartite], choi: np.ndarray, inside: np.ndarray, success: float, seconds: float
) -> Bound:
    split = choi.transpose(np.argsort(~inside, kind="stable")).reshape(2 ** inside.sum(), -1)
    amplitudes = np.linalg.svd(split, compute_uv=False)
    kept = amplitudes > NEGLIGIBLE
    weights = amplitudes[kept] ** 2
    bound = fidelity_bound(links, (weights / weights.sum()).tolist(), success, seconds=seconds)
    left_out = 2 * float(np.linalg.norm(amplitudes[~kept]))
    return Bound(min(1.0, bound.value + left_out), f"{bound.method} for the Choi state")


def _operation_bound(
    links: Sequence[Bipartite], choi: np.ndarray, inside: np.ndarray, success: float, seconds: float
) -> Bound:
    """Maximise tr[J (ρᵀ ⊗ Φ_U)] / (d · success) over the PPT operations J whose failure is PPT too."""
    source, ports = link_space(links), _Ports(choi, inside)
    space, size = product(source, ports.space), 2 ** (choi.ndim // 2)
    unit = min(1.0, success / SMALL_SUCCESS)  # J shrinks with the success probability
    each_link = sparse.eye_array(source.size)
    constraints = []
    for link_layout, (layout, trace_out), before in (
        (source.layout, ports.inputs, sparse.eye_array(space.size)),
        (source.transposed_layout, ports.transposed_inputs, space.transpose),
    ):
        both = product_layout(link_layout, layout)
        accepted = sparse.csr_array(sparse.kron(each_link, trace_out) @ before)
        constraints.append(Constraint(-accepted, identity(both) / unit, both))
    state, scale = source.overlaps[0].conj(), unit / success / size
    probability = sparse.csr_array(np.kron(state, ports.space.trace)[None] * scale)
    constraints.append(Constraint(-probability, np.array([1 + source.drift / success]), diagonal_layout(1)))
    objective = np.kron(state, ports.space.overlaps[0]) * scale
    program = ConicProgram(objective, space.layout, constraints, norm_limit=size / unit)
    solution = certified(with_ppt(program, space), seconds)
    value = min(1.0, solution.value + source.drift / success + ports.space.drift)
    return Bound(value, "PPT" if solution.converged else "PPT (valid, but not solved to the end)")


class _Ports:
    """Operators on the outputs and inputs, averaged over the one-qubit phases that keep the Choi state."""

    def __init__(self, choi: np.ndarray, inside: np.ndarray) -> None:
        qubits, vector = choi.ndim, choi.ravel()
        self._size = 2 ** (qubits // 2)
        kept = np.where(np.abs(vector) > NEGLIGIBLE, vector, 0)
        bits = np.indices(choi.shape).reshape(qubits, -1).T
        support = bits[kept != 0]
        self._phases = null_space((support - support[0]).astype(float), rcond=1e-9)
        signs = np.where(inside, 1, -1)
        layout, rows, columns = self._blocks(bits)
        transposed_layout, left, right = self._blocks(bits * signs)
        outside = int((~inside) @ 2 ** np.arange(qubits)[::-1])
        exchanged = (left ^ right) & outside
        transpose = selection(lookup(rows, columns)[left ^ exchanged, right ^ exchanged], len(rows))
        overlaps = kept[columns] * kept[rows].conj()
        overlaps = overlaps.real if np.abs(overlaps.imag).max() <= NEGLIGIBLE else overlaps
        projector = np.zeros((len(vector),) * 2, complex)
        projector[columns, rows] = overlaps
        drift = np.linalg.norm(np.outer(vector, vector.conj()) - projector) + 64 * len(vector) * EPSILON
        trace = (rows == columns).astype(float)
        self.space = Space(layout, transposed_layout, transpose, overlaps[None], trace, float(drift))
        self.inputs = self._traced_out(rows, columns, bits)
        self.transposed_inputs = self._traced_out(left, right, bits * signs)

    def _blocks(self, bits: np.ndarray) -> tuple[BlockLayout, np.ndarray, np.ndarray]:
        """Basis vectors share a block where every symmetry gives them the same phase."""
        charges = bits @ self._phases
        distances = np.abs(charges[:, None] - charges).max(axis=2, initial=0)
        return labelled_layout((distances < 1e-6).argmax(axis=1).tolist())

    def _traced_out(
        self, rows: np.ndarray, columns: np.ndarray, bits: np.ndarray
    ) -> tuple[BlockLayout, sparse.csr_array]:
        """The blocks of the inputs alone, and the map that traces the outputs out."""
        layout, left, right = self._blocks(bits[: self._size])
        (entries,) = np.nonzero(rows // self._size == columns // self._size)
        positions = lookup(left, right)[rows[entries] % self._size, columns[entries] % self._size]
        return layout, sparse.csr_array((np.ones(len(entries)), (positions, entries)), (len(left), len(rows)))
