"""A circuit in Stim's terms, if it has only Clifford gates, Pauli noise and Pauli-diagonal links."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pennylane as qml
import stim

from penny_locc.compiler.circuit import Circuit
from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.noise.channels import GateError
from penny_locc.pauli.stabilisers import (
    StabiliserMixture,
    clifford_tableau,
    pauli_probabilities,
    stabiliser_mixture,
)
from penny_locc.protocol.arrays import Array, is_traced
from penny_locc.protocol.gates import NAMED_GATES, is_named
from penny_locc.protocol.steps import Gate, Measure, Select, Step, used_wires
from penny_locc.protocol.values import Value

WIDEST_GATE = 6
WIDEST_CHANNEL = 4
MAX_HISTORIES = 256


class NotCliffordError(InputError):
    """The message says which step or link has no form in the stabiliser formalism."""


@dataclass(frozen=True, eq=False)
class CliffordGate:
    """`tableau.to_circuit()` gives it in Stim's gates, with qubit k on `wires[k]`."""

    tableau: stim.Tableau
    wires: tuple[str, ...]
    when: Value | None = None

    @property
    def pauli(self) -> stim.PauliString | None:
        """The gate as a Pauli string, if it is one."""
        try:
            return self.tableau.to_pauli_string()
        except ValueError:
            return None


@dataclass(frozen=True, eq=False)
class PauliChannel:
    """`probabilities` go through I, X, Y, Z for each wire, with the first wire the most significant."""

    probabilities: np.ndarray
    wires: tuple[str, ...]
    when: Value | None = None


@dataclass(frozen=True, eq=False)
class Reset:
    wires: tuple[str, ...]
    when: Value | None = None


CliffordStep = CliffordGate | PauliChannel | Reset | Measure


@dataclass(frozen=True, eq=False)
class CliffordCircuit:
    """`links` has the touched links by their index, and `steps[k]` stands for the circuit's k-th step."""

    links: dict[int, StabiliserMixture]
    steps: list[tuple[CliffordStep, ...]]


def as_clifford(circuit: Circuit, case: Network | None = None) -> CliffordCircuit:
    """Raises NotCliffordError. `case` is a version of the network with other states."""
    wires = used_wires(circuit.steps, circuit.outputs)
    links = clifford_links(case or circuit.network, wires)
    return CliffordCircuit(links, [tuple(clifford_steps(step)) for step in circuit.steps])


def clifford_links(network: Network, wires: Sequence[str]) -> dict[int, StabiliserMixture]:
    """The links that hold any of the wires."""
    by_state: dict[int, StabiliserMixture | None] = {}
    links = {}
    for index in network.touched_links(wires):
        link = network.links[index]
        if id(link.state) not in by_state:
            by_state[id(link.state)] = stabiliser_mixture(link.state)
        if (mixture := by_state[id(link.state)]) is None:
            raise NotCliffordError(
                f"The state on {', '.join(link.wires)} ({link.label}) is not a stabiliser state "
                "with Pauli errors."
            )
        links[index] = mixture
    return links


def clifford_steps(step: Step) -> Iterator[CliffordStep]:
    if isinstance(step, Measure):
        yield step
    elif isinstance(step, Select):
        if len(step.matrices) > MAX_HISTORIES:
            raise NotCliffordError(f"The unitary on {', '.join(step.wires)} depends on too many outcomes.")
        for history, tableau in enumerate(
            [_tableau(matrix, "The unitary", step) for matrix in step.matrices]
        ):
            yield CliffordGate(tableau, step.wires, step.history_is(history))
    elif any(map(is_traced, step.op.data)):
        raise NotCliffordError(
            f"{step.op.name} on {', '.join(step.wires)} has a parameter that is not fixed."
        )
    elif step.is_reset:
        yield Reset(step.wires, step.when)
    elif step.is_channel:
        yield _channel(step)
    else:
        yield CliffordGate(_gate_tableau(step), step.wires, step.when)


def _channel(step: Gate) -> PauliChannel:
    if len(step.wires) <= WIDEST_CHANNEL:
        kraus = step.op.data if type(step.op) in (qml.QubitChannel, GateError) else step.op.kraus_matrices()
        if (probabilities := pauli_probabilities(np.array(kraus))) is not None:
            return PauliChannel(probabilities, step.wires, step.when)
    raise NotCliffordError(
        f"{step.op.name} on {', '.join(step.wires)} is not a Pauli channel. (Decay with a finite t1 is not, "
        "nor is an uneven readout_error.)"
    )


def _gate_tableau(step: Gate) -> stim.Tableau:
    if is_named(step.op) and (tableau := _named_tableau(step.op.name, *map(float, step.op.data))) is not None:
        return tableau
    matrix = step.op.data[0] if type(step.op) is qml.QubitUnitary else step.op.matrix()
    return _tableau(matrix, step.op.name, step)


@lru_cache(maxsize=1024)
def _named_tableau(name: str, *angles: float) -> stim.Tableau | None:
    return clifford_tableau(NAMED_GATES[name].compute_matrix(*angles))


def _tableau(matrix: Array, name: str, step: Step) -> stim.Tableau:
    fixed = not is_traced(matrix) and len(step.wires) <= WIDEST_GATE
    if not fixed or (tableau := clifford_tableau(np.asarray(matrix))) is None:
        raise NotCliffordError(f"{name} on {', '.join(step.wires)} is not a Clifford gate.")
    return tableau
