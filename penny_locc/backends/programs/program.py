"""A circuit with its links and its random bits as steps: the form that every device starts from."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pennylane as qml

from penny_locc.compiler.circuit import Circuit
from penny_locc.network import Network
from penny_locc.protocol.gates import plain_steps
from penny_locc.protocol.steps import RESET, Gate, Measure, Select, Step, gate, on_wires
from penny_locc.protocol.values import (
    Coin,
    Computed,
    Outcome,
    ReceivedBit,
    Value,
    constant,
    folded,
    parity,
    tabulate,
    walk,
)

MAX_TABULATED_BITS = 10


@dataclass(frozen=True, eq=False)
class Prepare:
    """Put a density matrix on wires that are in |0…0⟩. `link` is its place in `network.links`."""

    wires: tuple[str, ...]
    state: np.ndarray
    link: int | None = None
    reads = ()


@dataclass(frozen=True, eq=False)
class Draw:
    """Random bits that depend on no qubit. They read as the binary number k with `probabilities[k]`.

    `wires` are in |0⟩ at this point, so a single circuit can toss the bits on them. `coin` is the
    protocol's shared coin that it stands for; noise has none.
    """

    probabilities: np.ndarray
    bits: tuple[Outcome, ...]
    wires: tuple[str, ...] = ()
    coin: Coin | None = None
    reads = ()

    def equals(self, number: int) -> Value:
        table = np.zeros((2,) * len(self.bits), np.int64)
        table.flat[number] = 1
        return Computed(self.bits, table)

    def digits(self, numbers: np.ndarray) -> dict[Value, np.ndarray]:
        return {bit: numbers >> shift & 1 for shift, bit in enumerate(reversed(self.bits))}


def qubits_for(dimension: int) -> int:
    return (dimension - 1).bit_length()


def new_draw(probabilities: Sequence[float] | np.ndarray, wires: Sequence[str] = ()) -> Draw:
    count = qubits_for(len(probabilities))
    padded = np.pad(probabilities, (0, 2**count - len(probabilities)))
    return Draw(padded / padded.sum(), tuple(Outcome("") for _ in range(count)), tuple(wires))


ProgramStep = Gate | Measure | Prepare | Draw
AnyStep = TypeVar("AnyStep", bound=ProgramStep)


@dataclass(frozen=True)
class Program:
    """Steps that start from |0…0⟩, with perfect records and messages: their errors are `Draw`s.

    `placement` names the qubit that holds a wire, where qubits are reused.
    """

    steps: tuple[ProgramStep, ...]
    accept: tuple[Value, ...] = ()
    observed: tuple[Value, ...] = ()
    outputs: tuple[str, ...] = ()
    placement: Mapping[str, str] = field(default_factory=dict)

    @property
    def wires(self) -> list[str]:
        return list(dict.fromkeys([*wires_of(self.steps), *self.outputs]))

    @property
    def draws(self) -> list[Draw]:
        return [step for step in self.steps if isinstance(step, Draw)]

    @property
    def outcomes(self) -> list[Outcome]:
        return [step.outcome for step in self.steps if isinstance(step, Measure)]

    @property
    def operations(self) -> list[Gate | Measure]:
        """The steps of a program whose links are prepared by gates, less its draws."""
        return [step for step in self.steps if isinstance(step, Gate | Measure)]

    @property
    def interim_measurements(self) -> list[Measure]:
        """Those whose qubit is used again, or is an output."""
        last = {wire: place for place, step in enumerate(self.steps) for wire in step.wires}
        return [
            step
            for place, step in enumerate(self.steps)
            if isinstance(step, Measure) and (place < last[step.wire] or step.wire in self.outputs)
        ]

    @property
    def deferred_width(self) -> int:
        """Qubits once measurements are deferred: each interim one needs a spare qubit."""
        return len(self.wires) + len(self.interim_measurements)

    @property
    def has_feed_forward(self) -> bool:
        """Whether a gate waits for a measurement."""
        return not set(self.outcomes).isdisjoint(walk(reads_of(self.steps)))

    def rewritten(self, kind: type[AnyStep], parts: Callable[[AnyStep], Iterable[ProgramStep]]) -> Program:
        """With each step of this kind replaced by its parts."""
        nested = (parts(step) if isinstance(step, kind) else [step] for step in self.steps)
        return replace(self, steps=tuple(part for group in nested for part in group))

    def placed(self) -> Program:
        """The same program on the physical qubits, each reset before it takes another wire."""
        if all(wire == qubit for wire, qubit in self.placement.items()):
            return self
        steps = on_qubits(self.steps, self.placement)
        outputs = tuple(self.placement.get(wire, wire) for wire in self.outputs)
        return Program(tuple(steps), self.accept, self.observed, outputs)

    def given(self, known: Mapping[Value, float]) -> Program:
        """What remains to be run once these values are known."""
        fixed: dict[Value, Value] = {value: constant(n, value.domain) for value, n in known.items()}
        steps: list[ProgramStep] = []
        for step in self.steps:
            if isinstance(step, Gate) and step.when is not None and step.when in known:
                steps += [Gate(step.op)] if known[step.when] else []
            elif isinstance(step, Gate) and step.when is not None:
                steps += _unless_decided(step, folded(step.when, fixed))
            elif not (isinstance(step, Draw) and step.bits[0] in known):
                steps.append(step)
        accept = tuple(folded(value, fixed) for value in self.accept)
        observed = tuple(folded(value, fixed) for value in self.observed)
        return replace(self, steps=tuple(steps), accept=accept, observed=observed)


def wires_of(steps: Iterable[Step | ProgramStep]) -> list[str]:
    """In the order of their first use."""
    return list(dict.fromkeys(wire for step in steps for wire in step.wires))


def reads_of(steps: Iterable[Step | ProgramStep]) -> list[Value]:
    return [value for step in steps for value in step.reads]


def known_after(steps: Sequence[ProgramStep], roots: Iterable[Value]) -> dict[Value, int]:
    """For each value behind the roots, the place of the last measurement that it needs, or -1."""
    places: dict[Value, int] = {s.outcome: k for k, s in enumerate(steps) if isinstance(s, Measure)}
    for node in walk(roots):
        places.setdefault(node, max((places[child] for child in node.inputs), default=-1))
    return places


def _unless_decided(step: Gate, when: Value) -> list[Gate]:
    unknown = [node for node in walk([when]) if isinstance(node, Outcome | Coin)]
    if len(unknown) > MAX_TABULATED_BITS:
        return [Gate(step.op, when)]
    holds = tabulate(when, unknown)
    return [Gate(step.op, None if holds.all() else when)] if holds.any() else []


def reset(wire: str, when: Value | None = None) -> Gate:
    return gate(qml.QubitChannel, list(RESET), wires=wire, when=when)


def moved(step: AnyStep, names: Mapping[str, str]) -> AnyStep:
    if isinstance(step, Prepare | Draw):
        return replace(step, wires=tuple(names.get(wire, wire) for wire in step.wires))  # type: ignore[return-value]
    return on_wires(step, names)  # type: ignore[arg-type,return-value]


def on_qubits(steps: Iterable[ProgramStep], placement: Mapping[str, str]) -> list[ProgramStep]:
    placed: list[ProgramStep] = []
    holder: dict[str, str] = {}
    last: dict[str, int] = {}
    for step in steps:
        for wire in step.wires:
            qubit = placement.get(wire, wire)
            if holder.get(qubit, wire) != wire:
                before = placed[last[qubit]]
                if isinstance(before, Measure):
                    placed[last[qubit]] = replace(before, reset=True)
                else:
                    placed.append(reset(qubit))
            holder[qubit] = wire
        placed.append(moved(step, placement))
        last.update(dict.fromkeys(placed[-1].wires, len(placed) - 1))
    return placed


def with_links(
    steps: Sequence[Step], network: Network, arrivals: Iterable[tuple[int, int]], outputs: Sequence[str]
) -> list[Step | Prepare]:
    """The steps, with each link that they use prepared where it arrives."""
    arrives = {number: position for position, number in arrivals}
    due: dict[int, list[Prepare]] = {}
    for number in network.touched_links([*outputs, *wires_of(steps)]):
        link = network.links[number]
        due.setdefault(arrives.get(number, 0), []).append(Prepare(link.wires, link.state, number))
    merged: list[Step | Prepare] = []
    for position, step in enumerate(steps):
        merged += [*due.get(position, ()), step]
    return [*merged, *due.get(len(steps), ())]


def joint_program(circuit: Circuit, case: Network, noisy_readout: bool = False) -> Program:
    """The whole network's program, for one of the task's cases."""
    steps = with_links(circuit.steps, case, circuit.arrivals, circuit.outputs)
    program = program_of(steps, circuit.accept, circuit.observed, circuit.outputs, (), noisy_readout)
    return replace(program, placement=circuit.placement)


def program_of(
    steps: Sequence[Step | Prepare],
    accept: Sequence[Value] = (),
    observed: Sequence[Value] = (),
    outputs: Sequence[str] = (),
    given: Iterable[Value] = (),
    noisy_readout: bool = False,
) -> Program:
    """Shared coins become draws, and so does each error that can flip a record or a message.

    The values in `given` come from outside, so their noise is not ours to add. With `noisy_readout`,
    measurements keep their `flip`, for a simulator that has such measurements.
    """
    readout = {s.outcome: 0.0 if noisy_readout else s.flip for s in steps if isinstance(s, Measure)}
    bits = _NoisyBits(readout, given)
    plain: list[ProgramStep] = []
    for step in steps:
        if isinstance(step, Prepare):
            plain.append(step)
        elif isinstance(step, Measure):
            plain.append(step if noisy_readout else replace(step, flip=0.0))
        else:
            noisy = step.reading([bits.noisy(value) for value in step.reads])
            plain += plain_steps([noisy]) if isinstance(noisy, Select) else [noisy]
    accept, observed = tuple(map(bits.noisy, accept)), tuple(map(bits.noisy, observed))
    return Program((*bits.draws, *plain), accept, observed, tuple(outputs))


class _NoisyBits:
    def __init__(self, readout: Mapping[Outcome, float], given: Iterable[Value]) -> None:
        self.draws: list[Draw] = []
        self._readout = readout
        self._noisy = {value: value for value in given}

    def noisy(self, root: Value) -> Value:
        for node in walk([root], self._noisy.__contains__):
            if node not in self._noisy:
                self._noisy[node] = self._rebuilt(node, [self._noisy[child] for child in node.inputs])
        return self._noisy[root]

    def _rebuilt(self, node: Value, inputs: list[Value]) -> Value:
        if isinstance(node, Coin):
            return self._toss(node.probability, node)
        if isinstance(node, Outcome):
            return self._flipped(node, node.party, self._readout[node])
        if isinstance(node, ReceivedBit) and node.flip:
            return self._flipped(inputs[0], node.party, node.flip)
        return node.with_inputs(inputs)

    def _flipped(self, bit: Value, party: str, probability: float) -> Value:
        return ReceivedBit(parity([bit, self._toss(probability)]), party) if probability else bit

    def _toss(self, probability: float, coin: Coin | None = None) -> Outcome:
        self.draws.append(replace(new_draw([1 - probability, probability]), coin=coin))
        return self.draws[-1].bits[0]


def unrelayed(roots: Iterable[Value]) -> dict[Value, Value]:
    """For one controller that sees every bit: a relayed bit is replaced by what it is made from."""
    known: dict[Value, Value] = {}
    for value in walk(roots):
        inputs = [known[child] for child in value.inputs]
        known[value] = inputs[0] if isinstance(value, ReceivedBit) else value.with_inputs(inputs)
    return known


def without_relays(steps: Sequence[AnyStep]) -> list[AnyStep]:
    known = unrelayed(reads_of(steps))
    return [
        replace(step, when=known[step.when]) if isinstance(step, Gate) and step.when is not None else step
        for step in steps
    ]


def is_conjunction(value: Value) -> bool:
    """Whether the value is 1 just where all of its inputs are."""
    if not isinstance(value, Computed) or any(argument.domain != (0, 1) for argument in value.arguments):
        return False
    return np.count_nonzero(value.table) == 1 and bool(value.table.flat[-1])


def never_measured(steps: Sequence[ProgramStep], outputs: Sequence[str] = ()) -> list[str]:
    """The qubits that get a conditional gate and are never read. Aer cannot load a circuit with such."""
    read = {*outputs, *(step.wire for step in steps if isinstance(step, Measure))}
    return [wire for wire in wires_of(step for step in steps if step.reads) if wire not in read]
