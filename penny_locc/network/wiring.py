"""Name a network's qubits: each party's shares of the links in link order, and then its ancillas."""

from penny_locc.network.parts import Description, Link, LinkSource


class Wiring:
    """`sources` has every link, in order, with the entry of the description that it is a copy of."""

    def __init__(self, description: Description) -> None:
        self.wires: dict[str, list[str]] = {party.name: [] for party in description.parties}
        self.owners: dict[str, str] = {}
        self.sources: dict[Link, LinkSource] = {
            link: source
            for source in (*description.inputs, *description.sources)
            for link in source.links(self._new_wire)
        }
        for party in description.parties:
            for _ in range(party.ancillas):
                self._new_wire(party.name)

    def _new_wire(self, party: str) -> str:
        wire = f"{party}[{len(self.wires[party])}]"
        self.wires[party].append(wire)
        self.owners[wire] = party
        return wire
