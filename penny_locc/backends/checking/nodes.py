"""Run each party's circuit alone, and join the instruments so measured through the links."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from penny_locc.backends.checking.exact import SECONDS_PER_CIRCUIT, SECONDS_PER_STEP, estimated_seconds
from penny_locc.backends.checking.execution import Execution
from penny_locc.backends.checking.readout import Readout, Wanted, device_readout
from penny_locc.backends.checking.shots import MAX_CIRCUITS
from penny_locc.backends.jobs.targets import DeviceSpec
from penny_locc.backends.programs.program import Prepare, program_of, reads_of, wires_of
from penny_locc.compiler.circuit import Circuit
from penny_locc.engine.assembly import Contraction, add_links, planned
from penny_locc.engine.target import add_target
from penny_locc.engine.tensors import TensorNetwork, flips
from penny_locc.errors import InputError, TooLargeError
from penny_locc.network import Network
from penny_locc.network.linalg import BELL_PAIR
from penny_locc.protocol.steps import Measure, Step, outcomes
from penny_locc.protocol.values import Coin, Outcome, Value, sizes, walk

MAX_INSTRUMENT = 2**26
MULTIPLICATIONS_PER_SECOND = 4e9
SECONDS_TO_ORDER = 0.01  # for each tensor, generously
# Half of a Bell pair shows the transpose of the input, which flips the sign of Y.
TRANSPOSE = np.diag([1.0, 1, -1, 1])


@dataclass(frozen=True)
class Allowance:
    """What a run may take before another way is preferred. `entries` are those of all instruments."""

    seconds: float = math.inf
    entries: float = 2**28


@dataclass(frozen=True)
class _Node:
    """A party's instrument: a map from `inputs` to `outputs` and outcomes, for each of `incoming`.

    `later_flips` are readout errors that are left to the join, where they cost an exact run no qubits.
    """

    party: str
    steps: list[Step]
    incoming: list[Value]
    outcomes: list[Outcome]
    outputs: list[str]
    inputs: list[str]
    later_flips: dict[Value, float]

    @property
    def messages(self) -> int:
        return math.prod(sizes(self.incoming))

    @property
    def entries(self) -> int:
        return self.messages * 2 ** len(self.outcomes) * 4 ** (len(self.inputs) + len(self.outputs))


def node_by_node(
    circuit: Circuit, cases: Sequence[Network], devices: Mapping[str, DeviceSpec], budget: Allowance
) -> Execution:
    exact = all(device.shots is None for device in devices.values())
    nodes = [_node(circuit, party, exact) for party in circuit.network.parties]
    nodes = [node for node in nodes if node.steps or node.outputs]
    _check_sizes(nodes, devices, budget)
    readouts = [readout for node in nodes for readout in _readouts(node, devices[node.party])]
    instruments: dict[str, np.ndarray] = {}
    contraction = _contraction(circuit, cases, nodes, instruments, budget)
    if not contraction.is_affordable:
        raise TooLargeError("The parties' instruments are too large to join through the links.")
    if budget.seconds < math.inf:
        running = sum(estimated_seconds(program) for readout in readouts for program in readout.programs)
        _check_budget(running + contraction.cost / MULTIPLICATIONS_PER_SECOND, contraction.largest, budget)

    def join(statistics: list[np.ndarray]) -> np.ndarray:
        pending = iter(statistics)
        for node in nodes:
            by_message = list(itertools.islice(pending, node.messages))
            instruments[node.party] = by_message[0] if len(by_message) == 1 else np.stack(by_message)
        return np.asarray(contraction.run()).reshape(len(cases), *sizes(circuit.observed), -1)

    return Execution("nodes", readouts, join, "replayed" if any(node.incoming for node in nodes) else "none")


def _check_sizes(nodes: Sequence[_Node], devices: Mapping[str, DeviceSpec], budget: Allowance) -> None:
    """What can be refused before any circuit is made."""
    circuits, seconds = 0, 0.0
    for node in nodes:
        if node.party not in devices:
            raise InputError(f"No device is given for {node.party}, who takes part in the protocol.")
        if node.entries > MAX_INSTRUMENT:
            raise TooLargeError(
                f"The instrument of {node.party} has 2^{math.log2(node.entries):.0f} entries, too many "
                f"to obtain from {devices[node.party].name}."
            )
        settings = 1 if devices[node.party].gives_state else 3 ** len(node.inputs + node.outputs)
        circuits += node.messages * settings
        seconds += node.messages * (SECONDS_PER_CIRCUIT + SECONDS_PER_STEP * len(node.steps))
    if circuits > MAX_CIRCUITS:
        raise TooLargeError(f"Node by node this takes {circuits} circuits; the limit is {MAX_CIRCUITS}.")
    _check_budget(seconds, sum(node.entries for node in nodes), budget)


def _check_budget(seconds: float, entries: float, budget: Allowance) -> None:
    if seconds > budget.seconds or entries > budget.entries:
        raise TooLargeError("Node by node this takes too long, or too much memory.")


def _node(circuit: Circuit, party: str, exact: bool) -> _Node:
    network, steps = circuit.network, circuit.program(party)
    wires = network.wires(party)
    outputs = [wire for wire in circuit.outputs if wire in wires]
    used = {*outputs, *wires_of(steps)} - set(network.ancillas(party))
    read = set(walk(reads_of(steps), lambda node: node.is_message))
    later_flips: dict[Value, float] = {}
    for place, step in enumerate(steps):
        if exact and isinstance(step, Measure) and step.flip and step.outcome not in read:
            later_flips[step.outcome], steps[place] = step.flip, replace(step, flip=0.0)
    inputs = [wire for wire in wires if wire in used]
    return _Node(party, steps, _incoming(steps), outcomes(steps), outputs, inputs, later_flips)


def _readouts(node: _Node, device: DeviceSpec) -> list[Readout]:
    """Each input is half of a Bell pair, whose other half is read with the outputs."""
    references = [f"{node.party}[ref{k}]" for k in range(len(node.inputs))]
    pairs = [Prepare(wires, BELL_PAIR) for wires in zip(node.inputs, references, strict=True)]
    whole = program_of([*pairs, *node.steps], (), node.outcomes, node.outputs + references, node.incoming)
    readouts = []
    for message in itertools.product(*(value.domain for value in node.incoming)):
        program = whole.given(dict(zip(node.incoming, message, strict=True)))
        readouts.append(readout := device_readout(program, device, Wanted()))
        if not device.fits(readout.width):
            cure = " Noise takes extra qubits in an exact run: give shots." if device.shots is None else ""
            raise TooLargeError(
                f"{node.party}'s circuit alone needs {readout.width} qubits, too many for "
                f"{device.name}.{cure}"
            )
    return readouts


def _contraction(
    circuit: Circuit,
    cases: Sequence[Network],
    nodes: Sequence[_Node],
    instruments: Mapping[str, np.ndarray],
    budget: Allowance,
) -> Contraction:
    """It reads `instruments` only when it is run."""

    def instrument(party: str, shape: list[int]) -> np.ndarray:
        return instruments[party].reshape(shape)

    tensors = TensorNetwork(circuit.accept)
    entering = {wire: tensors.new_index(4) for node in nodes for wire in node.inputs}
    leaving = {wire: tensors.new_index(4) for wire in circuit.outputs}
    for node in nodes:
        references = [tensors.new_index(4) for _ in node.inputs]
        for wire, reference in zip(node.inputs, references, strict=True):
            tensors.add(TRANSPOSE, [entering[wire], reference])
        true_results = {outcome: tensors.new_index(2) for outcome in node.later_flips}
        for outcome, result in true_results.items():
            tensors.add(flips(node.later_flips[outcome]), [result, tensors.index(outcome)])
        bits = (*node.incoming, *node.outcomes)
        indices = [true_results.get(bit, tensors.index(bit)) for bit in bits]
        indices += [leaving[wire] for wire in node.outputs] + references
        shape = [tensors.sizes[index] for index in indices]
        tensors.add(partial(instrument, node.party, shape), indices)
    shown = [add_links(tensors, cases, entering)]
    for value in circuit.observed:
        shown.append(tensors.open_index(tensors.index(value), shown))
    outputs = list(leaving.values())
    if circuit.target is not None:
        outputs = [add_target(tensors, circuit.target, outputs)]
        # Corrections at many outputs tie the parties together, and the search for an order is then long.
        _check_budget(SECONDS_TO_ORDER * len(tensors.tensors), 0, budget)
    return planned(tensors, shown + outputs)


def _incoming(steps: Sequence[Step]) -> list[Value]:
    """The largest values that depend on messages and coins alone: one parity, not the 100 bits behind it."""
    reads = reads_of(steps)
    foreign: set[Value] = set()
    smallest = []
    for node in walk(reads, lambda node: node.is_message):
        if node.is_message or isinstance(node, Coin):
            smallest.append(node)
            foreign.add(node)
        elif node.inputs and foreign.issuperset(node.inputs):
            foreign.add(node)
    largest = [node for node in walk(reads, foreign.__contains__) if node in foreign]
    return min(smallest, largest, key=lambda values: math.prod(sizes(values)))
