"""Run an ordinary PennyLane circuit across the nodes of a network."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from penny_locc.api.distributed_result import CIRCUITS, DistributedResult
from penny_locc.api.problem import NetworkLike, Problem, read_network
from penny_locc.api.solver import solve
from penny_locc.compiler.resources import resources
from penny_locc.errors import InputError, TooLargeError
from penny_locc.learn.distribution.choosing import check_cost, choose
from penny_locc.learn.distribution.circuits import UserCircuit, read_circuit
from penny_locc.learn.distribution.search import Distribution, Distributor
from penny_locc.learn.gates import limits
from penny_locc.learn.options import LearnOptions
from penny_locc.network import Network
from penny_locc.noise import NoiseModel
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Measure, owner
from penny_locc.reading.fields import validate
from penny_locc.reading.messages import shown
from penny_locc.tasks.run_circuit import RunCircuit


def distribute(
    circuit: object,
    network: NetworkLike,
    *,
    placement: Mapping[Hashable, Hashable] | None = None,
    args: Sequence[object] = (),
    min_success: float = 1.0,
    seed: int = 0,
) -> DistributedResult:
    """Place a circuit's qubits on a network, and carry out its gates by LOCC.

    The protocol applies the circuit to whatever its wires `protocol.outputs` hold. The value is
    F = ⟨ψ|ρ|ψ⟩, where ψ and ρ are the ideal and the real final state from |0…0⟩. Qubits, gates and routes are
    placed by the noise of the links and the nodes. One pair serves a whole run of gates with one control.

    Args:
        circuit: A quantum function, a QNode or a tape. Templates are decomposed.
        network: A party's `ancillas` are the circuit's qubits that it can hold. Each link serves once.
        placement: The party of some or all of the circuit's wires. The others are chosen.
        args: The arguments that the function or the QNode is called with.
        min_success: Below 1, links that are to spare may distil the pairs.
        seed: For the search.

    Returns:
        A Result with the `placement`, and with `.qnode()`, which gives the circuit's own measurements. The
        pairs are `resources.links_used`. If the circuit is too wide to score, its value is None.

    Raises:
        InputError: If the circuit is not unitary, or does not fit the parties, their memory or their links.

    Examples:
        >>> def ghz():
        ...     qml.Hadamard(0)
        ...     for wire in (1, 2, 3):
        ...         qml.CNOT([0, wire])
        >>> link = {"between": ["a", "b"], "fidelity": 0.9, "copies": 4}
        >>> network = {"parties": ["a", "b"], "default_party": {"ancillas": 2}, "links": [link]}
        >>> result = locc.distribute(ghz, network)
        >>> result.resources.links_used, round(result.value, 6)
        (1, 0.9)
    """
    network, options = read_network(network), validate(LearnOptions, {"seed": seed}, "distribute")
    if not isinstance(args, list | tuple):
        raise InputError(
            f"args is a tuple of the circuit's arguments, such as (weights,); got {shown(args)}."
        )
    is_roomy = all(network.party(party).memory is None for party in network.parties)
    read = read_circuit(circuit, args, limits.MAX_WHOLE_GATE_QUBITS if is_roomy else 2)
    fields = {"gates": read.saved_gates(), "between": network.parties[:1] * len(read.wires)}
    task = RunCircuit.read(fields | {"min_success": min_success}, "distribute", None)
    distributor = Distributor(
        read.gates, len(read.wires), network, _pinned(placement, read, network), options
    )
    chosen, baselines = choose(distributor, network, task)
    result = _result(chosen, network, task.with_holders(chosen.holders))
    placed = dict(zip(read.wires, chosen.holders, strict=True))
    CIRCUITS[result.protocol] = read
    return replace(result, placement=placed, baselines=baselines, settings={"seed": seed})


def _pinned(placement: object, read: UserCircuit, network: Network) -> dict[int, str]:
    if placement is None:
        return {}
    if not isinstance(placement, Mapping):
        raise InputError(f"placement maps wires to parties, as in {{0: 'alice'}}; got {shown(placement)}.")
    if missing := [wire for wire in placement if wire not in read.wires]:
        raise InputError(
            f"placement maps wires to parties, but the circuit has no wire {missing[0]!r}. "
            f"It has {shown(read.wires)}."
        )
    try:
        return {read.wires.index(wire): network.party(party).name for wire, party in placement.items()}
    except InputError as error:
        raise InputError(f"placement: {error}") from None


def _result(chosen: Distribution, network: Network, task: RunCircuit) -> DistributedResult:
    narrow = _reusing_qubits(network, chosen.protocol)
    problem = Problem.of(None, narrow, task)
    protocol = problem.protocol(chosen.protocol)
    try:
        check_cost(protocol, narrow, task, limits.MAX_SCORING_COST)
        return DistributedResult(**vars(solve(narrow, task, protocol, bound=False, device=None)))
    except TooLargeError as error:
        can_fail = bool(protocol.accept) or any(n.swap_success < 1 for n in NoiseModel(narrow).nodes.values())
        success, cost = None if can_fail else 1.0, resources(protocol, narrow)
        return DistributedResult(protocol, None, success, task.value_name, cost, notes=[f"No value: {error}"])  # type: ignore[arg-type]


def _reusing_qubits(network: Network, protocol: Protocol) -> Network:
    """With the `memory` that the protocol needs, so that its QNodes and exports reuse their qubits.

    Only where that changes no figure: a memory decides when links arrive, and what a coupling map joins.
    """
    noise = NoiseModel(network)
    if noise.waiting_costs or noise.is_coupled:
        return network
    together = {wire: link.wires for link in network.links for wire in link.wires}
    last = {wire: number for number, step in enumerate(protocol.steps) for wire in step.wires}
    seen, held, most = set(protocol.outputs), Counter(map(owner, protocol.outputs)), Counter[str]()
    for number, step in enumerate(protocol.steps):
        arriving = {half for wire in step.wires for half in together.get(wire, [wire])} - seen
        seen |= arriving
        held.update(map(owner, arriving))
        most |= held
        if isinstance(step, Measure) and last[step.wire] == number and step.wire not in protocol.outputs:
            held[owner(step.wire)] -= 1
    narrow = network.with_parties(
        replace(party, memory=max(most[party.name], party.ancillas))
        for party in map(network.party, network.parties)
        if party.memory is None and most[party.name]
    )
    with suppress(InputError):
        resources(protocol, narrow)  # which schedules it
        return narrow
    return network
