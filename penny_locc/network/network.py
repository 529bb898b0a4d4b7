"""The network: who exists, what they share, and who can talk to whom."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any, Self, TypeAlias

import networkx as nx
import numpy as np

from penny_locc import drawing
from penny_locc.errors import InputError
from penny_locc.network.calibration import Calibration
from penny_locc.network.graphs import load_topology
from penny_locc.network.hardware import Party
from penny_locc.network.loading import given_overrides, load_file, load_mapping
from penny_locc.network.names import Names
from penny_locc.network.parts import Description, Link, LinkSource, input_source
from penny_locc.network.paths import Paths
from penny_locc.network.schema import write_description
from penny_locc.network.states import State
from penny_locc.network.topology import from_networkx
from penny_locc.network.wiring import Wiring
from penny_locc.reading.documents import write_document
from penny_locc.reading.fields import as_name
from penny_locc.reading.messages import shown, unknown

LinkLike: TypeAlias = Mapping[str, object] | str | Sequence[object] | np.ndarray


class Network:
    """Parties, the states they share, and their classical channels. It never changes once made.

    Args:
        graph: Any networkx graph. Its nodes and edges take the keys of parties and links in a network file.
        default_link: The keys of every edge that has no `state`. An edge's own keys win.
        default_party: The keys of every node. A node's own keys win.
        length_from: What gives the km of an edge without `length`: the name of an attribute, "coordinates"
            or "none". By default a `dist` or `distance` does, or else latitudes and longitudes.
        length_unit: "km" or "m": the unit of the lengths given. By default the graph's own, or else km.

    Raises:
        InputError: If the graph is no valid network. The message names the place and the cure.

    Examples:
        >>> link = {"state": "isotropic", "fidelity": 0.9}
        >>> network = locc.Network(nx.path_graph(["alice", "relay", "bob"]), default_link=link)
        >>> network.links[1].wires
        ('relay[1]', 'bob[0]')
    """

    def __init__(
        self,
        graph: nx.Graph,
        *,
        default_link: LinkLike | None = None,
        default_party: Mapping[str, object] | None = None,
        length_from: str | None = None,
        length_unit: str | None = None,
    ) -> None:
        if not isinstance(graph, nx.Graph):
            raise InputError(
                f"Network takes a networkx graph, not {shown(graph)}. "
                "Use Network.load for a file, or Network.from_dict for a dict."
            )
        overrides = given_overrides(default_link, default_party, length_unit, length_from)
        self._lay_out(load_topology(from_networkx(graph, "graph"), overrides, "graph", None))

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        default_link: LinkLike | None = None,
        default_party: Mapping[str, object] | None = None,
        length_from: str | None = None,
        length_unit: str | None = None,
    ) -> Self:
        """Read a network file (YAML or JSON), node-link JSON, GraphML, GML or a table of links.

        Args:
            path: The file. The suffixes .graphml, .xml, .gml, .csv and .tsv choose those formats.
            default_link: The keys of every link that has no `state`. It replaces the file's own.
            default_party: The keys of every party, whose own keys win. It replaces the file's own.
            length_from: For a graph, what gives the length of an edge, as for `Network`.
            length_unit: "km" or "m": the unit of the lengths given. It replaces the file's own.

        Returns:
            The network.

        Raises:
            InputError: If the file cannot be read, or is no valid network.

        Examples:
            >>> locc.Network.load("networks/topology.graphml", default_link="bell").parties
            ('alice', 'north', 'south', 'bob')
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"Network.load takes the path of a file, not {shown(path)}.")
        return cls._of(
            load_file(Path(path), given_overrides(default_link, default_party, length_unit, length_from))
        )

    @classmethod
    def from_dict(
        cls,
        data: Mapping[str, object],
        *,
        default_link: LinkLike | None = None,
        default_party: Mapping[str, object] | None = None,
        length_unit: str | None = None,
        base: Path | None = None,
        where: str = "",
    ) -> Self:
        """Read the content of a network file, or node-link data.

        Args:
            data: The keys of the file.
            default_link: The keys of every link that has no `state`. It replaces that of `data`.
            default_party: The keys of every party, whose own keys win. It replaces that of `data`.
            length_unit: "km" or "m": the unit of the lengths given. It replaces that of `data`.
            base: The folder that relative paths start from; by default the current one.
            where: What messages call the data.

        Returns:
            The network.

        Raises:
            InputError: If the data is no valid network.

        Examples:
            >>> link = {"between": ["a", "b"], "state": "single_click", "alpha": 0.1, "length": 50}
            >>> network = locc.Network.from_dict({"parties": ["a", "b"], "links": [link]})
            >>> round(network.links[0].herald_probability, 4)
            0.0622
        """
        return cls._of(
            load_mapping(
                data, given_overrides(default_link, default_party, length_unit), where or "network", base
            )
        )

    @classmethod
    def from_backend(
        cls, backend: Any, parties: Mapping[Any, Sequence[int]], link: LinkLike, *, ancillas: int = 0
    ) -> Self:
        """Read a Qiskit backend's calibration. `confirm` and `solve` on it then use these very qubits.

        Parties are linked wherever the chip couples their qubits, and those are the communication places.

        Args:
            backend: A Qiskit backend, real or fake.
            parties: For each name, its physical qubits, which become its places in this order.
            link: The keys of every link, as for `default_link`. On the chip, the gate that makes this state
                adds its own error.
            ancillas: For each party, such as the qubits of a circuit that `distribute` may place there.

        Returns:
            The network. A warning names each faulty coupling that is left out, and each T2 that is lowered.

        Raises:
            InputError: If the backend has no calibration, or a qubit is faulty, missing or given twice.

        Examples:
            >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
            >>> chip = locc.Network.from_backend(FakeManilaV2(), {"a": [0, 1], "b": [2]}, {"fidelity": 0.9})
            >>> chip.backend, chip.party("a").communication_places()
            ('fake_manila', (1,))
        """
        calibration = Calibration(backend)
        content = calibration.content(parties)
        if ancillas:
            content["default_party"] = {"ancillas": ancillas}
        return cls.from_dict(content, default_link=link, where=calibration.name)

    def to_dict(self) -> dict[str, Any]:
        """The content of a network file, in the lowest format version that holds it.

        Returns:
            JSON-able data that needs no other file, and is read back bit for bit.

        Examples:
            >>> locc.Network.load("networks/swap.yaml").to_dict()["links"][0]
            {'between': ['alice', 'relay'], 'state': 'isotropic', 'p': 0.9}
        """
        return write_description(self._description)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_dict` as a network file.

        Args:
            path: The file, ending in .yaml, .yml or .json.

        Raises:
            InputError: If it has another suffix, or cannot be written.

        Examples:
            >>> locc.Network(nx.cycle_graph(3), default_link="bell").save("ring.yaml")
            >>> len(locc.Network.load("ring.yaml").links)
            3
        """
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
        self._wiring = Wiring(description)
        self._links = tuple(self._wiring.sources)

    def __reduce__(self) -> tuple[object, ...]:
        return self._of, (self._description,)

    @property
    def parties(self) -> tuple[str, ...]:
        """The names of the parties, in the order given."""
        return self._names

    @property
    def links(self) -> tuple[Link, ...]:
        """Every shared state, with `copies` expanded in place."""
        return self._links

    @property
    def classical_error(self) -> float:
        """The probability that a bit sent between parties arrives flipped."""
        return self._description.classical_error

    @property
    def backend(self) -> str | None:
        """The chip whose calibration this is, if any."""
        return self._description.backend

    def party(self, name: object) -> Party:
        """A party's hardware.

        Args:
            name: Its name, a label that it alone has, or the graph node that it came from.

        Returns:
            The party, with its `name` and the keys that it has in a network file.

        Raises:
            InputError: If no party, or more than one, answers to the name.

        Examples:
            >>> locc.Network.from_dict({"parties": {"7": {"label": "Delft"}}}).party("Delft").name
            '7'
        """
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
        """A party's wires: its shares of the links in link order, then its ancillas.

        Args:
            party: Its name or label. By default, the wires of all parties in turn.

        Returns:
            The names of the wires.

        Raises:
            InputError: If there is no such party.

        Examples:
            >>> locc.Network.load("networks/swap.yaml").wires("relay")
            ['relay[0]', 'relay[1]']
        """
        if party is None:
            return [wire for wires in self._wiring.wires.values() for wire in wires]
        return list(self._wiring.wires[self.party(party).name])

    def ancillas(self, party: object) -> list[str]:
        """A party's wires that start in |0⟩.

        Args:
            party: Its name or label.

        Returns:
            The last of its `wires`.

        Raises:
            InputError: If there is no such party.

        Examples:
            >>> locc.Network.from_dict({"parties": {"alice": {"ancillas": 1}}}).ancillas("alice")
            ['alice[0]']
        """
        wires = self.wires(self.party(party).name)
        return wires[len(wires) - self.party(party).ancillas :]

    def owner(self, wire: object) -> str:
        """The party that holds a wire.

        Args:
            wire: One of `wires`.

        Returns:
            The party's name.

        Raises:
            InputError: If there is no such wire.

        Examples:
            >>> locc.Network.load("networks/swap.yaml").owner("relay[1]")
            'relay'
        """
        if not isinstance(wire, str) or wire not in self._wiring.owners:
            raise InputError(
                f"{unknown('wire', str(wire), self.wires())} Take wires from network.wires(party), "
                "and give a party `ancillas` if it needs more."
            )
        return self._wiring.owners[wire]

    def touched_links(self, wires: Iterable[str]) -> list[int]:
        """The indices of the links that hold any of the wires."""
        used = set(wires)
        return [index for index, link in enumerate(self._links) if not used.isdisjoint(link.wires)]

    def can_send(self, sender: object, receiver: object) -> bool:
        """Whether a classical channel leads straight from `sender` to `receiver`."""
        return self._paths.can_send(self.party(sender).name, self.party(receiver).name)

    def classical_route(self, sender: object, receiver: object) -> list[str]:
        """The parties that a message passes, both ends included: the fewest hops, then the fewest km."""
        route, end = [self.party(sender).name], self.party(receiver).name
        while route[-1] != end:
            route.append(self._paths.next_hop(route[-1], end)[0])
        return route

    def next_hop(self, sender: object, receiver: object) -> tuple[str, int]:
        """Where `classical_route` goes first, and its number of hops, without listing it."""
        return self._paths.next_hop(self.party(sender).name, self.party(receiver).name)

    def distance(self, a: object, b: object) -> float:
        """The length in km of the shortest path along links, or 0 if there is none."""
        return self._paths.distance(self.party(a).name, self.party(b).name)

    @cached_property
    def _paths(self) -> Paths:
        return Paths(self._description)

    @property
    def graph(self) -> nx.MultiGraph:
        """A fresh graph with an edge for each pair in each link: key = index in `links`, attribute `link`."""
        graph = nx.empty_graph(self._names, nx.MultiGraph)
        for index, link in enumerate(self._links):
            for a, b in combinations(link.parties, 2):
                graph.add_edge(a, b, key=index, link=link)
        return graph

    def source_of(self, link: Link) -> LinkSource:
        """The entry of a file's `links` that the link is a copy of."""
        return self._wiring.sources[link]

    def with_inputs(self, inputs: Sequence[tuple[Sequence[str], np.ndarray | State]]) -> Self:
        """A copy in which these (parties, state) come first among links and wires. They are not checked."""
        sources = [
            input_source(tuple(self.party(name).name for name in holders), state) for holders, state in inputs
        ]
        return self._of(replace(self._description, inputs=(*sources, *self._description.inputs)))

    def with_only(self, links: Iterable[Link]) -> Self:
        """A copy with just these links, in this order, and no inputs. Its wires are numbered anew."""
        sources = tuple(replace(self.source_of(link), copies=1) for link in links)
        return self._of(replace(self._description, sources=sources, inputs=()))

    def with_parties(self, parties: Iterable[Party]) -> Self:
        """A copy in which each of these replaces the party of its name, or comes last. None is checked."""
        changed = self._parties | {party.name: party for party in parties}
        return self._of(replace(self._description, parties=tuple(changed.values())))

    def with_ancillas(self, extra: Mapping[str, int]) -> Self:
        """A copy in which these parties have so many more ancillas. Every wire keeps its name."""
        return self.with_parties(
            replace(party, ancillas=party.ancillas + extra.get(party.name, 0))
            for party in self._parties.values()
        )

    def without_noise(self) -> Self:
        """A copy with the same links but perfect hardware and messages, and no coupling maps.

        Returns:
            The copy. Its parties keep their `ancillas`, `memory` and communication places. It describes no
            chip, so it has no `backend` or `physical_qubit`.

        Examples:
            >>> noisy = locc.Network.from_dict({"parties": {"alice": {"gate_error": 0.01}}})
            >>> noisy.without_noise().party("alice").gate_error
            0.0
        """
        parties = tuple(party.without_noise() for party in self._parties.values())
        return self._of(replace(self._description, parties=parties, classical_error=0.0, backend=None))

    def _repr_html_(self) -> str:
        return drawing.network_html(self)

    def __repr__(self) -> str:
        labels = Counter(link.label for link in self._links)
        links = _few([f"{count} × {label}" for label, count in labels.items()]) or "none"
        parties = _few([self.label(name) for name in self._names])
        return f"<Network of {len(self._wiring.owners)} qubits; parties: {parties}; links: {links}>"


def _few(words: Sequence[str]) -> str:
    return ", ".join(words) if len(words) <= 6 else f"{', '.join(words[:4])} and {len(words) - 4} more"
