"""Bring two-qubit gates onto qubits that a party's coupling map joins."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import networkx as nx
import pennylane as qml

from penny_locc.compiler.decomposition import native_steps
from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.noise import NodeNoise
from penny_locc.protocol.steps import Gate, Step, gate, owner


def is_two_qubit_gate(step: Step) -> bool:
    return isinstance(step, Gate) and len(step.wires) == 2 and not step.is_channel


def coupling_graph(network: Network, party: str) -> nx.Graph:
    """The pairs of a party's physical qubits that a two-qubit gate can act on, named after its wires."""
    wires = network.wires(party)
    if NodeNoise(network.party(party)).coupling is None:
        return nx.complete_graph(wires)
    graph = nx.empty_graph(wires)
    edges = place_graph(network, party).edges
    graph.add_edges_from((wires[a], wires[b]) for a, b in edges if max(a, b) < len(wires))
    return graph


def place_graph(network: Network, party: str) -> nx.Graph:
    """The coupling map on the numbers 0, 1, …: places of the memory, or without one, positions of wires."""
    hardware = network.party(party)
    coupling = NodeNoise(hardware).coupling
    count = len(network.wires(party)) if hardware.memory is None else hardware.memory
    if coupling is None:
        return nx.complete_graph(min(count, len(network.wires(party))))
    graph = nx.empty_graph(min(count, len(network.wires(party))))
    for pair in coupling:
        if max(pair) >= count:
            raise InputError(
                f"The coupling map of {party} names qubit {max(pair)}, but {party} has {count} "
                f"{'qubits' if hardware.memory is None else 'places in its memory'}, numbered from 0."
            )
        graph.add_edge(*pair)
    return graph


def routed(steps: Sequence[Step], network: Network) -> Iterator[Step]:
    """Native gates on coupled qubits, with every wire on the qubit of its own name."""
    router = Router(network)
    return (native for step in steps for native in router.route(step))


class Router:
    """Swaps a distant qubit next to its partner and back. `places` has the wires that live in a memory."""

    def __init__(self, network: Network, places: Mapping[str, int] | None = None) -> None:
        self._network = network
        self._places = dict(places or {})
        self._graphs: dict[str, nx.Graph] = {}
        self._occupants: dict[tuple[str, int], str] = {}
        self._spares: Counter[str] = Counter()

    def occupy(self, wires: Iterable[str]) -> None:
        """From now on, a swap through the place of one of these wires acts on that wire."""
        for wire in wires:
            if wire in self._places:
                self._occupants[owner(wire), self._places[wire]] = wire

    def route(self, step: Step) -> Iterator[Step]:
        party = self._network.party(self._network.owner(step.wires[0]))
        for native in native_steps([step]):
            if NodeNoise(party).coupling is None or not is_two_qubit_gate(native):
                yield native
                continue
            assert isinstance(native, Gate)
            path = self._path(native, party.name)
            swaps = [
                gate(qml.CNOT, wires=wires, when=native.when)
                for a, b in itertools.pairwise(path[:-1])
                for wires in ([a, b], [b, a], [a, b])
            ]
            yield from swaps
            yield gate(type(native.op), *native.op.data, wires=path[-2:], when=native.when)
            yield from reversed(swaps)

    def wires_needed(self, step: Step) -> tuple[str, ...]:
        """Without a memory a qubit is its wire, so a swap through it has to wait for its link."""
        party = self._network.party(self._network.owner(step.wires[0]))
        if NodeNoise(party).coupling is None or party.memory is not None or len(step.wires) == 1:
            return step.wires
        return tuple(dict.fromkeys([*step.wires, *(w for native in self.route(step) for w in native.wires)]))

    def physical_qubit(self, wire: str) -> str:
        return f"{owner(wire)}[{self._places[wire]}]" if wire in self._places else wire

    def network_with_spares(self) -> Network:
        """The network with an ancilla for each empty place that a swap went through."""
        if not self._spares:
            return self._network
        extra = dict(self._spares)
        for party, place in self._occupants:
            # So that every place has a wire to be named after.
            extra[party] = max(extra.get(party, 0), place + 1 - len(self._network.wires(party)))
        return self._network.with_ancillas(extra)

    def _path(self, step: Gate, party: str) -> list[str]:
        if party not in self._graphs:
            self._graphs[party] = place_graph(self._network, party)
        wires = self._network.wires(party)
        in_memory = step.wires[0] in self._places
        ends = [self._places[wire] if in_memory else wires.index(wire) for wire in step.wires]
        try:
            _, *between, _ = nx.shortest_path(self._graphs[party], *ends)
        except (nx.NetworkXNoPath, nx.NodeNotFound):
            where = f" (in places {ends[0]} and {ends[1]})" if in_memory else ""
            raise InputError(
                f"{step.op.name} needs {step.wires[0]} and {step.wires[1]}{where}, which the coupling map "
                f"of {party} does not connect."
            ) from None
        passed = [self._occupant(party, place) if in_memory else wires[place] for place in between]
        return [step.wires[0], *passed, step.wires[1]]

    def _occupant(self, party: str, place: int) -> str:
        """The latest wire in this place, even if it is spent, or else a spare one."""
        if (party, place) not in self._occupants:
            spare = f"{party}[{len(self._network.wires(party)) + self._spares[party]}]"
            self._spares[party] += 1
            self._places[spare] = place
            self.occupy([spare])
        return self._occupants[party, place]
