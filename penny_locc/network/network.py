"""The network: who exists, what they share, and who can talk to whom."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any, Self

import networkx as nx
import numpy as np

from penny_locc.errors import InputError
from penny_locc.network.graph_files import from_networkx
from penny_locc.network.levels import even_qubits, ghz_ket
from penny_locc.network.linalg import projector, read_only
from penny_locc.network.loading import anchored_default, load_file, load_mapping, load_topology
from penny_locc.network.names import Names
from penny_locc.network.parts import Description, Link, Party, Source
from penny_locc.network.paths import Distances, Routes
from penny_locc.network.schema import write_description
from penny_locc.network.states import State
from penny_locc.reading.documents import write_document
from penny_locc.reading.fields import as_name
from penny_locc.reading.messages import shown, unknown


class Network:
    """Parties, the states they share, and their classical channels. It never changes once made.

    Nodes and edges of `graph` take the attributes that parties and links take in a network file.
    An edge with no state takes `default_link`.
    """

    def __init__(self, graph: nx.Graph, *, default_link: object = None) -> None:
        if not isinstance(graph, nx.Graph):
            raise InputError(
                f"Network takes a networkx graph, not {shown(graph)}. "
                "Use Network.load for a file, or Network.from_dict for a dict."
            )
        self._lay_out(load_topology(from_networkx(graph), _overrides(default_link), "graph", None))

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, default_link: object = None) -> Self:
        """Read a network file (YAML or JSON), node-link JSON, GraphML or GML."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"Network.load takes the path of a file, not {shown(path)}.")
        return cls._of(load_file(Path(path), _overrides(default_link)))

    @classmethod
    def from_dict(cls, data: Mapping[str, object], *, base: Path | None = None, where: str = "") -> Self:
        """Read the content of a network file. Relative paths start at `base`; messages name `where`."""
        return cls._of(load_mapping(data, {}, where or "network", base))

    def to_dict(self) -> dict[str, Any]:
        """The content of a network file: JSON-able, self-contained, and read back bit for bit."""
        return write_description(self._description)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a network file, as YAML or JSON according to the suffix."""
        write_document(path, self.to_dict())

    @classmethod
    def _of(cls, description: Description) -> Self:
        network = cls.__new__(cls)
        network._lay_out(description)
        return network

    def _lay_out(self, description: Description) -> None:
        self._description = description
        self._parties = {party.name: party for party in description.parties}
        self._names = tuple(self._parties)
        self._wires: dict[str, list[str]] = {name: [] for name in self._names}
        self._owners: dict[str, str] = {}
        links = []
        for source in (*description.inputs, *description.sources):
            state = source.state
            state.matrix.setflags(write=False)  # pickle forgets this
            shares = zip(source.parties, state.qubit_counts, strict=True)
            holders = [party for party, qubits in shares for _ in range(qubits)]
            for _ in range(source.copies):
                wires = tuple(self._new_wire(party) for party in holders)
                links.append(
                    Link(
                        source.parties,
                        wires,
                        state.matrix,
                        state.label,
                        source.length,
                        state.ideal,
                        source.time,
                        source.herald_probability,
                        state.dimensions,
                        state.transmissivity,
                    )
                )
        self._links = tuple(links)
        for party in description.parties:
            for _ in range(party.ancillas):
                self._new_wire(party.name)

    def _new_wire(self, party: str) -> str:
        wire = f"{party}[{len(self._wires[party])}]"
        self._wires[party].append(wire)
        self._owners[wire] = party
        return wire

    def __reduce__(self) -> tuple[object, ...]:
        return self._of, (self._description,)

    @property
    def parties(self) -> tuple[str, ...]:
        return self._names

    @property
    def links(self) -> tuple[Link, ...]:
        """Every shared state, with `copies` expanded in place."""
        return self._links

    @property
    def classical_error(self) -> float:
        """The chance that a bit sent between parties arrives flipped."""
        return self._description.classical_error

    def party(self, name: object) -> Party:
        """A party's hardware, by its name, its label, or the graph node that it came from."""
        if (party := self._parties.get(getattr(name, "spelling", str(name)))) is not None:
            return party
        try:
            text = as_name(name)
        except ValueError:
            text = str(name)
        return self._parties[self._lookup.resolve(text)]

    def label(self, party: object) -> str:
        """What to call a party in output: its label if that names it alone, and otherwise its name."""
        return self._lookup.label(self.party(party))

    def position(self, party: object) -> tuple[float, float] | None:
        """Where pictures put a party, if its file says: x to the east and y to the north, in any unit."""
        return self.party(party).position

    @cached_property
    def _lookup(self) -> Names:
        return Names(self._parties.values())

    def wires(self, party: object = None) -> list[str]:
        """A party's wires: its link halves in link order, then its ancillas. By default, everyone's."""
        if party is None:
            return [wire for wires in self._wires.values() for wire in wires]
        return list(self._wires[self.party(party).name])

    def ancillas(self, party: object) -> list[str]:
        """A party's wires that start in |0⟩."""
        wires = self.wires(self.party(party).name)
        return wires[len(wires) - self.party(party).ancillas :]

    def owner(self, wire: object) -> str:
        """The party that holds a wire."""
        if not isinstance(wire, str) or wire not in self._owners:
            raise InputError(
                f"{unknown('wire', str(wire), self.wires())} Take wires from network.wires(party), "
                "and give a party `ancillas` if it needs more."
            )
        return self._owners[wire]

    def can_send(self, sender: object, receiver: object) -> bool:
        """Whether a classical channel leads straight from `sender` to `receiver`."""
        a, b = self.party(sender).name, self.party(receiver).name
        return a == b or self._description.channels == "all" or a in self._senders[b]

    def classical_route(self, sender: object, receiver: object) -> list[str]:
        """The parties that a message passes, both ends included: the fewest hops, then the fewest km."""
        route, end = [self.party(sender).name], self.party(receiver).name
        while route[-1] != end:
            route.append(self.next_hop(route[-1], end)[0])
        return route

    def next_hop(self, sender: object, receiver: object) -> tuple[str, int]:
        """Where `classical_route` goes first, and its number of hops, without listing it."""
        a, b = self.party(sender).name, self.party(receiver).name
        if a == b:
            return b, 0
        if self.can_send(a, b):
            return b, 1
        if (hop := self._routes.next_hop(a, b)) is None:
            raise InputError(
                f"No classical channel leads from {a} to {b}, not even through other parties. "
                "Add one to the network's `classical_channels`."
            )
        return hop

    def distance(self, a: object, b: object) -> float:
        """The length in km of the shortest path along links, or 0 if there is none."""
        return self._distances.km(self.party(a).name, self.party(b).name)

    @cached_property
    def _fibres(self) -> list[tuple[str, str, float]]:
        """The links without a task's inputs, which are neither shortcuts nor classical channels."""
        sources = self._description.sources
        return [(a, b, source.length) for source in sources for a, b in combinations(source.parties, 2)]

    @cached_property
    def _distances(self) -> Distances:
        return Distances(self._names, self._fibres)

    @cached_property
    def _senders(self) -> dict[str, set[str]]:
        """Who has a classical channel to each party, unless all have."""
        channels = self._description.channels
        if isinstance(channels, str):
            channels = tuple(pair for a, b, _ in self._fibres for pair in ((a, b), (b, a)))
        senders: dict[str, set[str]] = {name: set() for name in self._names}
        for sender, receiver in channels:
            senders[receiver].add(sender)
        return senders

    @cached_property
    def _routes(self) -> Routes:
        return Routes(self._senders, self._distances)

    @property
    def graph(self) -> nx.MultiGraph:
        """A fresh graph with an edge for each pair in each link: key = index in `links`, attribute `link`."""
        graph = nx.empty_graph(self._names, nx.MultiGraph)
        for index, link in enumerate(self._links):
            for a, b in combinations(link.parties, 2):
                graph.add_edge(a, b, key=index, link=link)
        return graph

    def with_inputs(self, inputs: Sequence[tuple[Sequence[str], np.ndarray | State]]) -> Self:
        """A copy in which these (parties, state) come first among links and wires.

        They are not checked. The qubits of a plain array are split evenly.
        """
        sources = []
        for holders, state in inputs:
            parties = tuple(self.party(name).name for name in holders)
            if not isinstance(state, State):
                matrix = read_only(projector(np.asarray(state)) if np.ndim(state) == 1 else state)
                dimensions = even_qubits(len(matrix), len(parties))
                assert dimensions is not None
                state = State(matrix, "input", {}, ghz_ket(dimensions), dimensions)
            sources.append(Source(parties, replace(state, label="input")))
        return self._of(replace(self._description, inputs=(*sources, *self._description.inputs)))

    def with_ancillas(self, extra: Mapping[str, int]) -> Self:
        """A copy in which these parties have so many more ancillas. Every wire keeps its name."""
        parties = tuple(
            replace(party, ancillas=party.ancillas + extra.get(party.name, 0))
            for party in self._description.parties
        )
        return self._of(replace(self._description, parties=parties))

    def without_noise(self) -> Self:
        """A copy with the same links but perfect hardware and messages, and no coupling maps."""
        parties = tuple(
            Party(party.name, party.ancillas, memory=party.memory, label=party.label, position=party.position)
            for party in self._parties.values()
        )
        return self._of(replace(self._description, parties=parties, classical_error=0.0))

    def __repr__(self) -> str:
        labels = Counter(link.label for link in self._links)
        links = _few([f"{count} × {label}" for label, count in labels.items()]) or "none"
        return f"<Network of {len(self._owners)} qubits; parties: {_few(self._names)}; links: {links}>"


def _few(words: Sequence[str]) -> str:
    return ", ".join(words) if len(words) <= 6 else f"{', '.join(words[:4])} and {len(words) - 4} more"


def _overrides(default_link: object) -> dict[str, object]:
    return {} if default_link is None else {"default_link": anchored_default(default_link, "", None)}
