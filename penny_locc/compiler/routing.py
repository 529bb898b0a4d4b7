"""Bring two-qubit gates onto qubits that a party's coupling map joins."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache

import networkx as nx
import pennylane as qml

from penny_locc.compiler.decomposition import native_steps
from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.noise import node_noise
from penny_locc.protocol.steps import Gate, Step, gate, owner

CNOTS_PER_HOP = 6  # a swap there, and one back
HOP_COST = 1e-9


def is_two_qubit_gate(step: Step) -> bool:
    return isinstance(step, Gate) and len(step.wires) == 2 and not step.is_channel


def coupling_graph(network: Network, party: str) -> nx.Graph:
    """The pairs of a party's physical qubits that a two-qubit gate can act on, named after its wires."""
    wires = network.wires(party)
    if node_noise(network.party(party)).coupling is None:
        return nx.complete_graph(wires)
    graph = nx.empty_graph(wires)
    edges = place_graph(network, party).edges
    graph.add_edges_from((wires[a], wires[b]) for a, b in edges if max(a, b) < len(wires))
    return graph


def place_graph(network: Network, party: str) -> nx.Graph:
    """The coupling map on the numbers 0, 1, …: places of the memory, or without one, positions of wires."""
    hardware = network.party(party)
    coupling = node_noise(hardware).coupling
    count = len(network.wires(party)) if hardware.memory is None else hardware.memory
    usable = count if hardware.qubits else min(count, len(network.wires(party)))
    if coupling is None:
        return nx.complete_graph(usable)
    graph = nx.empty_graph(usable)
    for pair in coupling:
        if max(pair) >= count:
            raise InputError(
                f"The coupling map of {party} names qubit {max(pair)}, but {party} has {count} "
                f"{'qubits' if hardware.memory is None else 'places in its memory'}, numbered from 0."
            )
        graph.add_edge(*pair)
    return graph


def path_between(network: Network, party: str, ends: Sequence[int], step: Gate) -> list[int]:
    """The places that a gate's first qubit passes, with both ends: the least error, then the fewest hops."""
    try:
        return _path(network, party, *ends)
    except (nx.NetworkXNoPath, nx.NodeNotFound):
        where = "" if network.party(party).memory is None else f" (in places {ends[0]} and {ends[1]})"
        raise InputError(
            f"{step.op.name} needs {step.wires[0]} and {step.wires[1]}{where}, which the coupling map "
            f"of {party} does not connect."
        ) from None


@lru_cache(maxsize=4096)
def _path(network: Network, party: str, start: int, end: int) -> list[int]:
    graph, node = place_graph(network, party), node_noise(network.party(party))
    errors = {edge: 1 - (node.gate_errors(*edge) or (1.0,))[0] for edge in graph.edges}
    nx.set_edge_attributes(graph, {edge: error + HOP_COST for edge, error in errors.items()}, "error")
    return nx.shortest_path(graph, start, end, "error" if len(set(errors.values())) > 1 else None)


def gate_count(step: Step, network: Network, place_of: Callable[[str], int]) -> int:
    """The two-qubit gates that carry a step out."""
    party = owner(step.wires[0])
    gates = [
        native for native in native_steps([step]) if isinstance(native, Gate) and is_two_qubit_gate(native)
    ]
    if node_noise(network.party(party)).coupling is None:
        return len(gates)
    paths = (path_between(network, party, [*map(place_of, native.wires)], native) for native in gates)
    return sum(1 + CNOTS_PER_HOP * (len(path) - 2) for path in paths)


def position_of(wire: str) -> int:
    return int(wire[wire.rindex("[") + 1 : -1])


class Router:
    """Swaps a distant qubit next to its partner and back. `places` has the wires that live in a memory.

    A link that the protocol leaves alone is never delivered, so the places of its `absent` wires are empty.
    """

    def __init__(self, network: Network, places: Mapping[str, int], absent: Collection[str] = ()) -> None:
        self._network, self._absent = network, absent
        self.places = dict(places)
        self._occupants: dict[tuple[str, int], str] = {}
        self._spares: Counter[str] = Counter()

    def occupy(self, wires: Iterable[str]) -> None:
        """From now on, a swap through the place of one of these wires acts on that wire."""
        for wire in wires:
            if wire in self.places:
                self._occupants[owner(wire), self.places[wire]] = wire

    def route(self, step: Step) -> Iterator[Step]:
        party = owner(step.wires[0])
        is_coupled = node_noise(self._network.party(party)).coupling is not None
        for native in native_steps([step]):
            if not is_coupled or not is_two_qubit_gate(native):
                yield native
                continue
            assert isinstance(native, Gate)
            between = path_between(self._network, party, [*map(self.place, native.wires)], native)[1:-1]
            path = [native.wires[0], *(self._occupant(party, place) for place in between)]
            swaps = [wires for a, b in itertools.pairwise(path) for wires in ([a, b], [b, a], [a, b])]
            yield from (gate(qml.CNOT, wires=wires, when=native.when) for wires in swaps)
            yield gate(type(native.op), *native.op.data, wires=[path[-1], native.wires[1]], when=native.when)
            yield from (gate(qml.CNOT, wires=wires, when=native.when) for wires in reversed(swaps))

    def wires_needed(self, step: Step) -> tuple[str, ...]:
        """Without a memory a qubit is its wire, so a swap through it has to wait for its link."""
        party = self._network.party(owner(step.wires[0]))
        if node_noise(party).coupling is None or party.memory is not None or len(step.wires) == 1:
            return step.wires
        passed = (wire for native in self.route(step) for wire in native.wires if wire not in self.places)
        return tuple(dict.fromkeys([*step.wires, *passed]))

    def place(self, wire: str) -> int:
        return self.places[wire] if wire in self.places else position_of(wire)

    def network_with_spares(self) -> Network:
        """With an ancilla for each empty place that a swap went through, and a wire to name each place."""
        extra = Counter(self._spares)
        for wire, place in self.places.items():
            extra[owner(wire)] = max(extra[owner(wire)], place + 1 - len(self._network.wires(owner(wire))))
        return self._network.with_ancillas(extra) if extra.total() else self._network

    def _occupant(self, party: str, place: int) -> str:
        """The latest wire in this place, even if it is spent, or else a spare one."""
        if self._network.party(party).memory is None and (wire := f"{party}[{place}]") not in self._absent:
            return wire
        if (party, place) not in self._occupants:
            spare = f"{party}[{len(self._network.wires(party)) + self._spares[party]}]"
            self._spares[party] += 1
            self.places[spare] = place
            self.occupy([spare])
        return self._occupants[party, place]
