"""A protocol as QNodes: one for each party, and one for the whole network."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace

import pennylane as qml
from pennylane.ops import MeasurementValue
from pennylane.tape import QuantumScript

from penny_locc.backends.jobs.tapes import branching_method, portable
from penny_locc.backends.jobs.targets import (
    DEFAULT,
    MAX_QUBITS,
    OWN_SIMULATORS,
    PURE_SIMULATORS,
    DeviceLike,
    DeviceSpec,
)
from penny_locc.backends.programs.deferral import with_measured_resets
from penny_locc.backends.programs.mixture import as_mixture
from penny_locc.backends.programs.program import (
    Prepare,
    Program,
    joint_program,
    moved,
    program_of,
    reads_of,
    reset,
)
from penny_locc.backends.programs.purification import purified, with_tossed_draws
from penny_locc.compiler.circuit import Circuit
from penny_locc.errors import InputError, TooLargeError
from penny_locc.network import Network, read_state
from penny_locc.protocol.conditions import to_pennylane
from penny_locc.protocol.replay import replay
from penny_locc.protocol.steps import gate, outcomes
from penny_locc.protocol.values import Coin, ReceivedBit, Value, all_of, compute, messages_in

Known = dict[Value, MeasurementValue | int]
ACCEPTED = "accepted"


class Compiled:
    """What `locc.compile` returns. The network's noise is part of every circuit."""

    def __init__(self, circuit: Circuit, cases: Sequence[Network]) -> None:
        self._circuit, self._cases = circuit, cases
        rule = circuit.accept[: len(circuit.accept) - len(circuit.swaps_work)]
        self._coins = [value for value in replace(circuit, accept=rule).values() if isinstance(value, Coin)]

    def __repr__(self) -> str:
        return f"<Compiled protocol for {', '.join(self._circuit.network.parties)}>"

    def messages(self, party: Hashable) -> list[str]:
        """Say where each bit that a party's QNode takes comes from.

        Args:
            party: Its name.

        Returns:
            The senders, in the order of the QNode's arguments.

        Examples:
            >>> locc.compile("swap", "networks/swap.yaml", locc.Swap(["alice", "bob"])).messages("bob")
            ['relay', 'relay']
        """
        return [message.source.party for message in self._received(party)]  # type: ignore[attr-defined]

    @property
    def coins(self) -> list[float]:
        """For each shared coin, the probability that it is 1."""
        return [coin.probability for coin in self._coins]

    def node(
        self,
        party: Hashable,
        device: DeviceLike = DEFAULT,
        *,
        shots: int | None = None,
        measure: Callable[[list[MeasurementValue]], object] | None = None,
    ) -> qml.QNode:
        """Make one party's QNode, which is called as `node(*messages, state=None, coins=None)`.

        `state` is a vector or density matrix on the party's qubits other than its ancillas; the default is
        |0…0⟩. Under `memory`, with shots and no `state`, the QNode reuses its qubits. `coins` has a bit for
        each of `compiled.coins`, the same at every party; without it, the node tosses those that it reads.
        A node has no accept rule, so it shows a Bell measurement that worked, whatever its `swap_success`.

        Args:
            party: Its name.
            device: A PennyLane device, or its name.
            shots: None for exact results.
            measure: Takes the party's outcomes, and returns your own measurements.

        Returns:
            A QNode that gives the probabilities of the party's outcomes followed by Z results on its outputs.

        Raises:
            InputError: If the party or the device is unknown, or the QNode gets the wrong number of bits.

        Examples:
            >>> compiled = locc.compile("swap", "networks/swap.yaml", locc.Swap(["alice", "bob"]))
            >>> compiled.node("bob")(1, 0, state=[1, 0]).round(6).tolist()
            [0.0, 1.0]
        """
        network, spec = self._circuit.network, DeviceSpec(device, shots)
        name, received = network.party(party).name, self._received(party)
        steps = self._circuit.program(name)
        ends = [wire for wire in self._circuit.outputs if network.owner(wire) == name]
        # Uneven readout adds measurements of the true result, which nobody sees.
        recorded = set(outcomes((self._circuit.noiseless or self._circuit).steps))
        alone = program_of(steps, (), [bit for bit in outcomes(steps) if bit in recorded], ends, received)

        def program(*messages: int, state: object = None, coins: Sequence[int] | None = None) -> object:
            if not _are_bits(messages, len(received)):
                raise InputError(
                    f"{name} takes {len(received)} bits, from {self.messages(name)}; got {list(messages)}."
                )
            if state is None:
                whole = replace(alone, placement=self._circuit.placement)
            else:
                whole = replace(alone, steps=(_local_state(state, network, name), *alone.steps))
            whole = _with_moves_hidden(whole, self._circuit.moved)
            outputs = list(whole.outputs)
            single = _single_circuit(whole if coins is None else self._with_coins(whole, coins), spec)
            known: Known = dict(zip(received, map(int, messages), strict=True))
            replay(single.operations, known)
            if measure is not None:
                return measure([to_pennylane(value, known) for value in single.observed])
            if not single.observed:
                return qml.probs(wires=outputs or network.wires(name))
            idle = [wire for wire in single.wires if wire not in outputs] if _branches(spec) else []
            bits = [_measured(value, idle, number, known) for number, value in enumerate(single.observed)]
            return qml.probs(op=[*bits, *map(qml.measure, outputs)])

        program.__name__ = name
        return _qnode(program, spec, len(alone.outcomes) + len(alone.draws))

    def joint(
        self,
        device: DeviceLike = DEFAULT,
        *,
        shots: int | None = None,
        case: int = 0,
        measure: Callable[[], object] | None = None,
    ) -> qml.QNode:
        """Make the whole network's QNode: the links' preparation, and every party's program.

        A referee sets the wire "accepted" to 1 on success, and writes a guess in binary on "guess0",
        "guess1", …. With shots on a simulator, links and noise take no extra qubits, those under `memory`
        are reused, and the referee takes spent ones.

        Args:
            device: A PennyLane device, or its name.
            shots: None for exact results, for which links and noise are purified on extra qubits.
            case: Picks the task's input state.
            measure: Returns your own measurements, on the referee's wires and the outputs.

        Returns:
            A QNode that gives the density matrix (with shots, the probabilities) of the referee's wires and
            the outputs.

        Raises:
            InputError: If the device or the case is unknown.
            TooLargeError: When the QNode is called, if it is too wide to simulate.

        Examples:
            >>> compiled = locc.compile("swap", "networks/swap.yaml", locc.Swap(["alice", "bob"]))
            >>> compiled.joint()().shape
            (8, 8)
        """
        spec = DeviceSpec(device, shots)
        if case not in range(len(self._cases)):
            raise InputError(f"case must be from 0 to {len(self._cases) - 1}; got {case!r}.")
        whole = _with_moves_hidden(joint_program(self._circuit, self._cases[case]), self._circuit.moved)
        single = _single_circuit(whole, spec)
        marks = {ACCEPTED: all_of(single.accept)}
        if single.observed:
            marks |= _guess_digits(single.observed[0])
        reuses = _branches(spec) and len(set(whole.placement.values())) < len(whole.placement)
        spent = [wire for wire in single.wires if wire not in single.outputs] if reuses else []
        borrowed = dict(zip(marks, spent, strict=False))
        writing = [*map(reset, borrowed), *(gate(qml.X, wires=wire, when=bit) for wire, bit in marks.items())]
        steps = with_measured_resets(Program((*single.steps, *writing))).operations

        def network() -> object:
            replay(steps, {})
            if measure is not None:
                return measure()
            wires = [*marks, *single.outputs]
            return qml.probs(wires=wires) if shots else qml.density_matrix(wires)

        return _qnode(qml.map_wires(network, borrowed) if borrowed else network, spec, len(single.outcomes))

    def _with_coins(self, program: Program, coins: Sequence[int]) -> Program:
        if not _are_bits(coins, len(self._coins)):
            raise InputError(f"coins must be {len(self._coins)} bits; got {list(coins)}.")
        fallen = dict(zip(self._coins, coins, strict=True))
        return program.given({draw.bits[0]: int(fallen[draw.coin]) for draw in program.draws if draw.coin})

    def _received(self, party: Hashable) -> list[ReceivedBit]:
        steps = self._circuit.program(self._circuit.network.party(party).name)
        return messages_in(reads_of(steps))


def _with_moves_hidden(program: Program, moves: Mapping[str, str]) -> Program:
    """A qubit that was moved ends on the wire of its own name, where a user's measurement looks for it."""
    if not moves:
        return program
    names = {**moves, **{new: old for old, new in moves.items()}}
    return replace(
        program,
        steps=tuple(moved(step, names) for step in program.steps),
        outputs=tuple(names.get(wire, wire) for wire in program.outputs),
        placement={names.get(wire, wire): qubit for wire, qubit in program.placement.items()},
    )


def _are_bits(given: Sequence[int], count: int) -> bool:
    return len(given) == count and all(bit in (0, 1) for bit in given)


def _branches(device: DeviceSpec) -> bool:
    """Whether a QNode really measures in mid-circuit. On plugins' devices it is always deferred."""
    return device.shots is not None and device.name in PURE_SIMULATORS


def _single_circuit(program: Program, device: DeviceSpec) -> Program:
    if not _branches(device):
        pure = purified(program, device.mixed)
        return pure if device.name in OWN_SIMULATORS else portable(pure, device)
    # A qubit is named after the output that it ends up holding, so that a user's measurement finds it.
    names = {qubit: wire for wire, qubit in reversed(list(program.placement.items()))}
    names |= {program.placement.get(wire, wire): wire for wire in program.outputs}
    placement = {wire: names[qubit] for wire, qubit in program.placement.items()}
    placed = as_mixture(replace(program, placement=placement)).placed()
    return with_measured_resets(with_tossed_draws(placed, reusing=True))


def _measured(value: Value, idle: Sequence[str], number: int, known: Known) -> MeasurementValue:
    """qml.probs takes only plain outcomes, so one with readout error goes through a spare wire."""
    if value in known:
        return known[value]
    spare = idle[0] if idle else f"outcome{number}"
    if idle:
        qml.measure(spare, reset=True)
    replay([gate(qml.X, wires=spare, when=value)], known)
    return qml.measure(spare)


def _guess_digits(guess: Value) -> dict[str, Value]:
    """In binary, the most significant first."""
    count = max(1, int(max(guess.domain)).bit_length())
    return {
        f"guess{k}": compute(lambda number, shift=count - 1 - k: int(number) >> shift & 1, guess)
        for k in range(count)
    }


def _local_state(state: object, network: Network, party: str) -> Prepare:
    wires = tuple(wire for wire in network.wires(party) if wire not in network.ancillas(party))
    matrix = read_state(state, [party], where=f"the state of {party}").matrix
    if len(matrix) != 2 ** len(wires):
        raise InputError(f"The state of {party} must be on {len(wires)} qubits: {list(wires)}.")
    return Prepare(wires, matrix)


def _qnode(function: Callable[..., object], spec: DeviceSpec, measurements: int) -> qml.QNode:
    is_builtin = spec.name.startswith(("lightning.", "default."))
    if isinstance(spec.device, str) and not is_builtin:
        raise InputError(f"{spec.name} needs its wires up front: pass qml.device({spec.name!r}, wires=n).")
    device = spec.open(None)
    if spec.shots and _branches(spec):
        qnode = qml.QNode(function, device, mcm_method=branching_method(measurements, spec.shots))
    elif is_builtin and device.wires is None:
        qnode = qml.QNode(function, device, mcm_method="deferred")
    else:
        # Explicitly, so that the spare wires are there when the wires are counted and mapped.
        qnode = qml.defer_measurements(qml.QNode(function, device))
    return qml.set_shots(_on_device_wires(qnode, device.wires), spec.shots)


@qml.transform
def _on_device_wires(
    tape: QuantumScript, wires: qml.wires.Wires | None
) -> tuple[Sequence[QuantumScript], Callable[[Sequence[object]], object]]:
    if wires is None and len(tape.wires) > MAX_QUBITS:
        cure = "locc.confirm runs it in other ways." if tape.shots else "With shots it needs fewer."
        raise TooLargeError(f"The circuit needs {len(tape.wires)} qubits, too many to simulate. {cure}")
    if wires is None or set(tape.wires) <= set(wires):
        return [tape], lambda results: results[0]
    if len(tape.wires) > len(wires):
        raise InputError(f"The circuit needs {len(tape.wires)} qubits and the device has {len(wires)}.")
    return qml.map_wires(tape, dict(zip(tape.wires, wires, strict=False)))
