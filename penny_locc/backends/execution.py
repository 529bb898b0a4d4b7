"""Execute a circuit on devices: jointly where it fits, and else node by node."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from penny_locc.backends.purification import Purifier, joint_program
from penny_locc.backends.readout import Readout
from penny_locc.backends.targets import DeviceSpec
from penny_locc.compiler.circuit import Circuit
from penny_locc.engine.assembly import add_links, planned
from penny_locc.engine.tensors import TensorNetwork
from penny_locc.errors import InputError, TooLargeError
from penny_locc.network import Network
from penny_locc.network.linalg import BELL_PAIR
from penny_locc.protocol.gates import plain_steps
from penny_locc.protocol.steps import Gate, Select, Step, outcomes
from penny_locc.protocol.values import (
    Computed,
    Outcome,
    Value,
    messages_in,
    sizes,
    substitute,
    tabulate,
    walk,
)

MAX_CIRCUITS = 20_000
MAX_INSTRUMENT = 2**26
WIDEST_DEFERRED_CONDITION = 10
Results = list[list[np.ndarray]]


@dataclass(frozen=True)
class Execution:
    """Circuits to run, and how their results give the circuit's statistics."""

    method: str
    readouts: list[Readout]
    assemble: Callable[[list[np.ndarray]], np.ndarray]
    defers_messages: bool

    @property
    def circuits(self) -> int:
        return sum(readout.circuits for readout in self.readouts)

    def announce(self, repeats: int = 1) -> None:
        """Say what a remote device is about to be charged for."""
        remote = [readout for readout in self.readouts if not readout.target.is_local]
        if remote:
            names = ", ".join(dict.fromkeys(readout.target.name for readout in remote))
            circuits, shots = repeats * sum(readout.circuits for readout in remote), remote[0].target.shots
            print(
                f"Running {circuits} circuits of {shots} shots each on {names}.", file=sys.stderr, flush=True
            )

    def run(self, rng: np.random.Generator) -> Results:
        return [readout.run(int(rng.integers(2**31))) for readout in self.readouts]

    def statistics(self, results: Results) -> np.ndarray:
        return self.assemble([r.statistics(found) for r, found in zip(self.readouts, results, strict=True)])


def resample(results: Results, shots: int, rng: np.random.Generator) -> Results:
    """A bootstrap copy. One pseudo-count keeps a run that saw no error from claiming certainty."""
    return [
        [rng.multinomial(shots, (f * shots + 1 / f.size) / (f.sum() * shots + 1)) / shots for f in r]
        for r in results
    ]


def plan_execution(
    circuit: Circuit,
    cases: Sequence[Network],
    device: Any,
    shots: int | None,
    needed: np.ndarray | None = None,
    method: str = "auto",
) -> Execution:
    """`device` is a name, a device, or a mapping from party to either. `needed` marks Pauli strings."""
    if method not in ("auto", "joint", "nodes"):
        raise InputError(f"method must be auto, joint or nodes; got {method!r}.")
    network = circuit.network
    if isinstance(device, Mapping):
        if method == "joint":
            raise InputError("The joint circuit runs on one device; give one, or use method='nodes'.")
        chosen = {network.party(party).name: DeviceSpec(own, shots) for party, own in device.items()}
        return _node_by_node(circuit, cases, chosen)
    target = DeviceSpec(device, shots)
    everywhere = dict.fromkeys(network.parties, target)
    if method == "nodes":
        return _node_by_node(circuit, cases, everywhere)
    programs = [joint_program(circuit, case.links, target.mixed) for case in cases]
    width = max(program.width for program in programs)
    if method == "auto" and not target.fits(width, comfortably=True):
        try:
            return _node_by_node(circuit, cases, everywhere)
        except TooLargeError:
            if not target.fits(width):
                raise
    if not target.fits(width):
        raise TooLargeError(f"The joint circuit needs {width} qubits, too many for {target.name}.")
    reads = walk(value for step in circuit.steps for value in step.reads)
    deferred = target.mcm_method == "deferred" and any(v.is_message for v in reads)
    return Execution("joint", [Readout(program, target, needed) for program in programs], np.stack, deferred)


@dataclass(frozen=True)
class _Node:
    """A party's instrument: a map from `inputs` to `outputs` and outcomes, for each of `incoming`."""

    incoming: list[Value]
    outcomes: list[Outcome]
    outputs: list[str]
    inputs: list[str]
    readouts: list[Readout]


def _node_by_node(circuit: Circuit, cases: Sequence[Network], targets: Mapping[str, DeviceSpec]) -> Execution:
    network = circuit.network
    nodes = []
    for party in network.parties:
        if circuit.program(party) or set(circuit.outputs) & set(network.wires(party)):
            if party not in targets:
                raise InputError(f"No device is given for {party}, who takes part in the protocol.")
            nodes.append(_node(circuit, party, targets[party]))
    readouts = [readout for node in nodes for readout in node.readouts]
    if (count := sum(readout.circuits for readout in readouts)) > MAX_CIRCUITS:
        raise TooLargeError(f"Node by node this takes {count} circuits; the limit is {MAX_CIRCUITS}.")

    def join(statistics: list[np.ndarray]) -> np.ndarray:
        tensors, pending = TensorNetwork(circuit.accept), iter(statistics)
        entering = {wire: tensors.new_index(4) for node in nodes for wire in node.inputs}
        leaving = {wire: tensors.new_index(4) for wire in circuit.outputs}
        for node in nodes:
            # Half of a Bell pair shows the transpose of the input, which flips the sign of Y.
            signs = np.where(np.indices([4] * len(node.inputs)) == 2, -1, 1).prod(axis=0).ravel()
            choi = np.stack(list(itertools.islice(pending, len(node.readouts))))
            indices = [tensors.index(value) for value in (*node.incoming, *node.outcomes)]
            indices += [leaving[wire] for wire in node.outputs] + [entering[wire] for wire in node.inputs]
            instrument = choi.reshape(-1, len(signs)) * signs
            tensors.add(instrument.reshape([tensors.sizes[index] for index in indices]), indices)
        shown = [add_links(tensors, cases, entering)]
        for value in circuit.observed:
            shown.append(tensors.open_index(tensors.index(value), shown))
        joint = planned(tensors, shown + list(leaving.values())).run()
        return joint.reshape(len(cases), *sizes(circuit.observed), -1)

    return Execution("nodes", readouts, join, defers_messages=False)


def _node(circuit: Circuit, party: str, target: DeviceSpec) -> _Node:
    network, steps = circuit.network, circuit.program(party)
    own = outcomes(steps)
    outputs = [wire for wire in circuit.outputs if network.owner(wire) == party]
    used = {*outputs, *(wire for step in steps for wire in step.wires)} - set(network.ancillas(party))
    inputs = [wire for wire in network.wires(party) if wire in used]
    references = [f"ref{k}" for k in range(len(inputs))]
    incoming = _incoming(steps)
    entries = np.prod(sizes(incoming), dtype=float) * 2.0 ** len(own) * 4.0 ** (len(inputs) + len(outputs))
    if entries > MAX_INSTRUMENT or np.prod(sizes(incoming), dtype=float) > MAX_CIRCUITS:
        raise TooLargeError(
            f"The instrument of {party} has {entries:.2g} entries, too many to obtain from {target.name}."
        )
    sources = [([wire, reference], BELL_PAIR) for wire, reference in zip(inputs, references, strict=True)]
    readouts = []
    for message in itertools.product(*(value.domain for value in incoming)):
        fixed = given(steps, dict(zip(incoming, message, strict=True)))
        program = Purifier(target.mixed).program(sources, fixed, [], own, outputs + references)
        if not target.fits(program.width):
            cure = (
                "" if target.mixed else " Noise takes extra qubits on a pure-state device: try default.mixed."
            )
            raise TooLargeError(
                f"{party}'s circuit alone needs {program.width} qubits, too many for {target.name}.{cure}"
            )
        readouts.append(Readout(program, target))
    return _Node(incoming, own, outputs, inputs, readouts)


def _incoming(steps: Sequence[Step]) -> list[Value]:
    """The largest values that depend on messages alone: one parity, not the 100 bits behind it."""
    reads = [value for step in steps for value in step.reads]
    foreign: set[Value] = set()
    for node in walk(reads, lambda node: node.is_message):
        if node.is_message or (node.inputs and foreign.issuperset(node.inputs)):
            foreign.add(node)
    largest = [node for node in walk(reads, foreign.__contains__) if node in foreign]
    messages: list[Value] = list(messages_in(reads))
    return min(messages, largest, key=lambda values: np.prod(sizes(values), dtype=float))


def given(steps: Sequence[Step], known: Mapping[Value, float]) -> list[Step]:
    """The steps that remain once these values are known."""
    fixed: dict[Value, Value] = {value: Computed((), np.array(n), value.domain) for value, n in known.items()}
    remaining: list[Step] = []
    for whole in steps:
        for step in plain_steps([whole]) if isinstance(whole, Select) else [whole]:
            if isinstance(step, Gate) and step.when is not None:
                when = substitute(step.when, fixed)
                unknown = [node for node in walk([when]) if isinstance(node, Outcome)]
                if len(unknown) <= WIDEST_DEFERRED_CONDITION:
                    holds = tabulate(when, unknown)
                    if not holds.any():
                        continue
                    step = Gate(step.op, None if holds.all() else when)
                else:
                    step = Gate(step.op, when)
            remaining.append(step)
    return remaining
