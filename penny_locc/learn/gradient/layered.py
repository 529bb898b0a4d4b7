"""Choose between general unitaries and layered circuits, and how many CNOTs to try."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from penny_locc.errors import InputError
from penny_locc.learn.gradient.ansatz import Ansatz, TrainingProblem
from penny_locc.learn.options import LearnOptions
from penny_locc.noise import NoiseModel


def is_general(noise: NoiseModel, options: LearnOptions) -> bool:
    """Whether every block is a general unitary."""
    if options.ansatz == "unitary" and not noise.has_free_unitaries:
        raise InputError(
            "learn.ansatz: unitary cannot be trained with gate errors or coupling maps, as its gates are "
            "not known yet. Use layered or auto."
        )
    if options.ansatz == "unitary" and options.layers is not None:
        raise InputError("learn.layers belongs to the layered ansatz. Remove it, or use ansatz: layered.")
    return noise.has_free_unitaries and options.ansatz != "layered" and options.layers is None


def layered(ansatz: Ansatz, problem: TrainingProblem, options: LearnOptions) -> list[Ansatz]:
    """The ansatz with more and more CNOTs. Under `auto`, parties with perfect gates keep their unitaries."""
    wires, ancillas = problem.wires, dict(ansatz.ancillas)
    automatic = options.ansatz == "auto" and options.layers is None
    unitary = tuple(party for party in wires if automatic and problem.noise[party].has_free_unitaries)
    widths = [len(held) + ancillas.get(party, 0) for party, held in wires.items() if party not in unitary]
    widest = max(widths, default=1)
    per_layer = widest if widest > 2 else widest - 1
    counts: list[tuple[int, ...]]
    if options.layers is not None:
        counts = [(options.layers * per_layer,)]
    elif widest <= 1 or not problem.noise.has_gate_errors:
        counts = [(3 * max(per_layer, 0),)]
    elif widest == 2:
        uneven = [(1, 2), (2, 1)] if widths.count(2) == 2 else []
        counts = [(0,), (1,), *uneven, (2,), (3,)]
    else:
        # With fewer CNOTs than join the qubits an ancilla adds nothing, and those ansätze came before.
        counts = [(n,) for n in (*([] if ancillas else [0, 1]), *range(widest - 1, 2 * widest - 1))]
    return [replace(ansatz, cnots=count, unitary=unitary) for count in counts]


def cnot_layers(
    width: int, cnots: Iterable[tuple[int, int]]
) -> Iterator[tuple[tuple[int, int] | None, Sequence[int]]]:
    """The hardware-efficient ansatz, as each layer's CNOT and the qubits that are then rotated.

    It begins with a rotation of every qubit, and each CNOT is followed by one of its two.
    """
    yield None, range(width)
    for pair in cnots:
        yield pair, pair
