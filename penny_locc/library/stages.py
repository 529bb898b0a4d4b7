"""Named protocols for the pairs that two parties share directly."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pennylane as qml

from penny_locc.library import protocols
from penny_locc.library.routes import is_isotropic, wire_at
from penny_locc.network import Link
from penny_locc.plan.alignment import pauli_alignment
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


def pairs_needed(stages: Sequence[str]) -> int:
    return math.prod(STAGES[name][0] for name in stages)


def run_stages(stages: Sequence[str], pairs: Sequence[Link], ends: Sequence[str]) -> Share:
    """Queue the stages. Each acts on groups of what the last one kept, and the last repeats while it can."""
    used = pairs if STAGES[stages[-1]][1] else pairs[: pairs_needed(stages)]
    a, b = ([wire_at(link, end) for link in used] for end in ends)
    if stages[0] == "epl":
        for link, wire in zip(used, b, strict=True):
            if _is_nearer_phi(link):
                qml.X(wire)
    for number, name in enumerate(itertools.chain(stages, itertools.repeat(stages[-1])), 1):
        if len(a) < STAGES[name][0]:
            break
        step: Callable[[Sequence[str], Sequence[str]], tuple[str, str]] = getattr(protocols, name)
        if name == "s_state":
            step = partial(protocols.s_state, p=min(1.0, 2 * abs(pairs[0].state[0, 3])))
        if name == "bbpssw" and number == 1 and all(map(is_isotropic, used)):
            step = protocols.bbpssw_on_isotropic
        if name in NESTING and number >= len(stages):
            return dict(zip(ends, step(a, b), strict=True))
        a, b = protocols.in_groups(step, STAGES[name][0], a, b)
    return dict(zip(ends, (a[0], b[0]), strict=True))


def run_circuit(
    circuit: PairCircuit, pairs: Sequence[Link], ends: Sequence[str], builder: ProtocolBuilder
) -> list[Share]:
    return circuit.run(
        builder, ends, lambda number: builder.take(pairs[number], pauli_alignment(pairs[number]))
    )


def suits_epl(link: Link) -> bool:
    """Whether only one of the two wrong basis states occurs, as after loss or damping on one side."""
    wrong = link.state.diagonal().real[[1, 2] if _is_nearer_phi(link) else [0, 3]]
    return bool(wrong.min() < 1e-12 < wrong.max())


def _is_nearer_phi(link: Link) -> bool:
    return bool(np.abs(link.state[0, 3]) > np.abs(link.state[1, 2]))
