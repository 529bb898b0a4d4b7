"""Named protocols for the pairs that two parties share directly."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from penny_locc.library import protocols
from penny_locc.library.routes import wire_at
from penny_locc.network import Link
from penny_locc.network.linalg import BELL_PAIR, permute_qubits
from penny_locc.pauli.numbering import PAULIS
from penny_locc.plan.alignment import aligned_state, best_alignment, state_alignment
from penny_locc.plan.builder import ProtocolBuilder, Share
from penny_locc.plan.pair_circuits import PairCircuit

# The pairs that each stage takes, and whether it can be repeated on its own results.
STAGES = {
    "dejmps": (2, True),
    "bbpssw": (2, True),
    "four_copy": (4, True),
    "s_state": (2, False),
    "epl": (2, False),
}
NESTING = ("dejmps", "bbpssw")  # these take any number of pairs
# The coherence of the Bell state that a stage takes, and the basis state that its errors are.
COHERENCES = {"s_state": ((0, 3), 0b00), "epl": ((1, 2), 0b11)}
ROUNDING = 1e-9


def pairs_needed(stages: Sequence[str]) -> int:
    return math.prod(STAGES[name][0] for name in stages)


def stage_pairs(stages: Sequence[str], pairs: Sequence[Link]) -> Sequence[Link]:
    return pairs if STAGES[stages[-1]][1] else pairs[: pairs_needed(stages)]


def turned_for(stage: str, link: Link) -> list[np.ndarray]:
    """A unitary for each of the link's wires, after which it is in the basis that the stage was made for."""
    unitaries = best_alignment(link).unitaries
    if stage not in COHERENCES:
        return list(unitaries)

    def suitability(turned: list[np.ndarray]) -> tuple[float, float]:
        state, (coherence, error) = aligned_state(link.state, turned).round(10), COHERENCES[stage]
        return state[coherence].real, state[error, error].real

    flipped = ([a @ unitaries[0], b @ unitaries[1]] for a, b in itertools.product(PAULIS, repeat=2))
    return max(flipped, key=suitability)


def _as_needed(stage: str, link: Link) -> np.ndarray:
    return aligned_state(link.state, turned_for(stage, link))


def run_stages(stages: Sequence[str], pairs: Sequence[Link], ends: Sequence[str]) -> tuple[str, str]:
    """Queue the stages. Each acts on groups of what the last one kept, and the last repeats while it can."""
    a, b = ([wire_at(link, end) for link in pairs] for end in ends)
    for number, name in enumerate(itertools.chain(stages, itertools.repeat(stages[-1])), 1):
        if len(a) < STAGES[name][0]:
            break
        step: Callable[[Sequence[str], Sequence[str]], tuple[str, str]] = getattr(protocols, name)
        if name == "s_state":
            step = partial(protocols.s_state, p=min(1.0, 2 * abs(_as_needed(name, pairs[0])[0, 3])))
        if name == "bbpssw" and number == 1 and all(map(is_isotropic, pairs)):
            step = protocols.bbpssw_on_isotropic
        if name in NESTING and number >= len(stages):
            return step(a, b)
        a, b = protocols.in_groups(step, STAGES[name][0], a, b)
    return a[0], b[0]


def turned_to_measure_out(source: Link, ends: Sequence[str]) -> list[np.ndarray]:
    """Each helper's likeliest state onto |0⟩, and the pair that this outcome leaves onto Φ+."""
    count, turns = len(source.parties), {}
    for position, party in enumerate(source.parties):
        order = [position, *(other for other in range(count) if other != position)]
        marginal = np.einsum(
            "aibi->ab", permute_qubits(source.state, order).reshape(2, 2 ** (count - 1), 2, -1)
        )
        is_turned = party not in ends and (
            abs(marginal[0, 1]) > ROUNDING or marginal[1, 1].real > 0.5 + ROUNDING
        )
        turns[party] = np.linalg.eigh(marginal)[1][:, ::-1].conj().T if is_turned else np.eye(2)
    helpers_first = sorted(range(count), key=lambda position: source.parties[position] in ends)
    pair = permute_qubits(aligned_state(source.state, list(turns.values())), helpers_first)[:4, :4]
    holders = [party for party in source.parties if party in ends]
    turns |= zip(holders, state_alignment(pair / pair.trace()).unitaries, strict=True)
    return list(turns.values())


def run_circuit(
    circuit: PairCircuit, pairs: Sequence[Link], ends: Sequence[str], builder: ProtocolBuilder
) -> list[Share]:
    return circuit.run(
        builder, ends, lambda number: builder.take(pairs[number], best_alignment(pairs[number]))
    )


def suits_epl(link: Link) -> bool:
    """Whether only one of the two wrong basis states occurs, as after loss or damping on one side."""
    populations = _as_needed("epl", link).diagonal().real
    return bool(populations[0] < ROUNDING < populations[3])


def is_s_state(link: Link) -> bool:
    state = _as_needed("s_state", link)
    p = 2 * abs(state[0, 3])
    return np.allclose(state, p * BELL_PAIR + (1 - p) * np.diag([1, 0, 0, 0]), rtol=0, atol=ROUNDING)


def is_isotropic(link: Link) -> bool:
    alignment = best_alignment(link)
    return alignment.is_diagonal and bool(np.ptp(alignment.correlations[1:]) < ROUNDING)
