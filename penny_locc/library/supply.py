"""Bell pairs between any two parties, one after another, from the links that are left."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import networkx as nx

from penny_locc.errors import InputError
from penny_locc.library import routes
from penny_locc.library.joining import joined
from penny_locc.network import Link, Network
from penny_locc.network.ordering import PartyOrder
from penny_locc.noise import NoiseModel
from penny_locc.plan.alignment import best_alignment
from penny_locc.plan.builder import ProtocolBuilder, Share
from penny_locc.protocol.protocol import Protocol

HOP_LOSS = 1e-9  # among perfect links, the fewest
FEWEST_HOPS = 1e3  # a loss for each hop beside which no noise counts
LEAST_FIDELITY = 1e-6


class NoPairError(InputError):
    """The links do not give one more pair between `ends`."""

    ends: tuple[str, str]


@dataclass(frozen=True, eq=False)
class PairRecipe:
    """How one pair is made: each hop's links are distilled by DEJMPS, and the hops are swapped.

    Or a `learned` protocol makes it, whose wires `moved` renames. `loss` is about −log of the fidelity.
    """

    ends: tuple[str, str]
    hops: Sequence[Sequence[Link]]
    loss: float
    learned: Protocol | None = None
    moved: Mapping[str, str] = field(default_factory=dict)

    @property
    def links(self) -> list[Link]:
        return list(itertools.chain(*self.hops))

    def room(self) -> dict[str, int]:
        """The qubits that each party holds for it at once: two to swap, and one for each round of DEJMPS."""
        room: dict[str, int] = {}
        for hop in self.hops:
            for party in hop[0].parties:
                room[party] = (party in room) + max(room.get(party, 0), (len(hop) - 1).bit_length() + 1)
        return room

    def make(self, builder: ProtocolBuilder) -> Share:
        if self.learned is None:
            return joined(builder, self.hops, self.ends)
        return dict(zip(self.ends, builder.embed(self.learned, self.moved), strict=True))


class PairSupply:
    """Hands out the `planned` recipes in turn; without any, the best route that is left."""

    def __init__(
        self, network: Network, planned: Iterable[PairRecipe] = (), hop_loss: float = HOP_LOSS
    ) -> None:
        self._network, self._planned, self._hop_loss = network, deque(planned), hop_loss
        self._noise = NoiseModel(network)
        groups = routes.parallel_links(network)
        self._left = {parties: deque(routes.best_first(links)) for parties, links in groups.items()}
        order = PartyOrder(network)
        self._graph = nx.empty_graph(order.names)
        for parties in sorted(self._left, key=order.ranks):
            for a, b in itertools.combinations(order.sorted(parties), 2):
                self._graph.add_edge(a, b)
                self._graph[a][b].setdefault("groups", []).append(parties)
        self._relay_loss = {
            party: _loss(float(self._noise.swap_factors(party, "").mean())) for party in network.parties
        }
        self.taken: list[PairRecipe] = []

    def best(self, a: str, b: str, cramped: Collection[str] = ()) -> PairRecipe | None:
        """Without spending it. The `cramped` parties have no room to swap."""

        def weight(start: str, end: str, _: object) -> float | None:
            link = self._best_link(start, end)
            if link is None or (end != b and end in cramped):
                return None
            return self._hop_loss + _link_loss(link) + (0.0 if end == b else self._relay_loss[end])

        try:
            total, path = nx.single_source_dijkstra(self._graph, a, b, weight=weight)
        except nx.NetworkXNoPath:
            return None
        links = dict.fromkeys(self._best_link(*hop) for hop in itertools.pairwise(path))
        hops = [[link] for link in links if link is not None]
        return PairRecipe((a, b), hops, total - (self._hop_loss - HOP_LOSS) * (len(path) - 1))

    def take(self, a: str, b: str, cramped: Collection[str] = ()) -> PairRecipe:
        if self._planned:
            self.taken.append(self._planned.popleft())
            return self.taken[-1]
        if (recipe := self.best(a, b, cramped)) is None:
            raise self._shortage(a, b)
        for link in recipe.links:
            self._left[frozenset(link.parties)].remove(link)
        self.taken.append(recipe)
        return recipe

    def _best_link(self, a: str, b: str) -> Link | None:
        firsts = [self._left[parties][0] for parties in self._graph[a][b]["groups"] if self._left[parties]]
        return min(firsts, key=_link_loss, default=None)

    def _shortage(self, a: str, b: str) -> NoPairError:
        if not nx.has_path(self._graph, a, b):
            cause = "no links of qubits lead from one to the other."
        elif self.best(a, b) is not None:
            cause = "no relay on the way has room for two more qubits. Raise its `memory`."
        else:
            made = sum(set(recipe.ends) == {a, b} for recipe in self.taken)
            cause = f"the links ran out after {made} for them. Give the links more `copies`."
        error = NoPairError(f"{a} and {b} need a pair, but {cause}")
        error.ends = a, b
        return error


def with_spares(network: Network, recipes: Sequence[PairRecipe], per_hop: int) -> list[PairRecipe]:
    """The links that no recipe spends are dealt to the hops in turn, until each has `per_hop`."""
    plain = [recipe.links for recipe in recipes]
    dealt = routes.with_spare_links(network, plain, per_hop * sum(map(len, plain)))
    return [
        replace(recipe, hops=[hop[:per_hop] for hop in hops])
        for recipe, hops in zip(recipes, dealt, strict=True)
    ]


def cramped_parties(network: Network) -> list[str]:
    """Those whose memory holds one qubit, so that they cannot swap."""
    return [party for party in network.parties if network.party(party).memory == 1]


def _link_loss(link: Link) -> float:
    return _loss(best_alignment(link).fidelity)


def _loss(fidelity: float) -> float:
    return -math.log(min(1.0, max(fidelity, LEAST_FIDELITY)))
