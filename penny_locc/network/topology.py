"""A graph as plain lists of nodes and edges, from networkx or node-link data."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

from penny_locc.errors import InputError
from penny_locc.reading.fields import as_name, normal_key, read_mapping
from penny_locc.reading.messages import place, shown, unknown

Attributes = Mapping[str, object]


def without_blanks(attributes: Attributes) -> dict[str, object]:
    """An empty cell of a table means that nothing was given, however it was written or converted since."""
    return {key: value for key, value in attributes.items() if not _is_blank(key, value)}


def _is_blank(key: str, value: object) -> bool:
    if isinstance(value, str) and normal_key(key) in ("label", "name"):  # there is a town called Nan
        return False
    if isinstance(value, str | float | np.floating):
        return str(value).strip().lower() in ("", "nan", ".nan", "na", "n/a", "<na>")
    return value is None or type(value).__name__ in ("NAType", "NaTType")  # of pandas


def by_normal_key(attributes: Attributes) -> Attributes:
    return {normal_key(key): value for key, value in attributes.items()}


@dataclass(frozen=True)
class Edge:
    """`ordered` says whether the ends are in the order in which they were written."""

    ends: tuple[str, ...]
    attributes: Attributes
    ordered: bool

    def place(self, where: str) -> str:
        return place(where, f"edges[{', '.join(self.ends)}]")


@dataclass(frozen=True)
class Topology:
    """`left_out` names what the file holds beyond nodes, edges and their attributes."""

    nodes: Sequence[tuple[str, Attributes]]
    edges: Sequence[Edge]
    attributes: Attributes
    left_out: Sequence[str] = ()


def from_networkx(graph: nx.Graph, where: str) -> Topology:
    nodes = [(str(node), data) for node, data in graph.nodes(data=True)]
    edges = [Edge((str(a), str(b)), data, graph.is_directed()) for a, b, data in graph.edges(data=True)]
    return with_defaults(nodes, edges, graph.graph, where)


def with_defaults(
    nodes: Sequence[tuple[str, Attributes]], edges: Sequence[Edge], attributes: Attributes, where: str
) -> Topology:
    """networkx keeps the <default> values of a GraphML file among the graph's attributes."""
    rest = without_blanks(attributes)

    def defaults(key: str) -> Attributes:
        if not isinstance(values := rest.pop(key, {}), Mapping):
            raise InputError(f"{place(where, key)}: expected keys with values, but found {shown(values)}.")
        return without_blanks(values)

    for_nodes, for_edges = defaults("node_default"), defaults("edge_default")
    return Topology(
        [(node, {**for_nodes, **without_blanks(given)}) for node, given in nodes],
        [Edge(edge.ends, {**for_edges, **without_blanks(edge.attributes)}, edge.ordered) for edge in edges],
        rest,
    )


def in_networkx_order(
    nodes: Sequence[str], edges: Iterable[tuple[Edge, object]], directed: bool, where: str
) -> list[Edge]:
    """Order edges and their ends as networkx would, so that a file and its graph give the same wires.

    Each edge comes with its id or None.
    """
    graph = nx.MultiDiGraph() if directed else nx.MultiGraph()
    for node in nodes:
        if node in graph:
            raise InputError(f"{where}: two nodes have the id {shown(node)}. Declare each node once.")
        graph.add_node(node)
    hyperedges = []
    for number, (edge, identifier) in enumerate(edges):
        for end in edge.ends:
            if end not in graph:
                raise InputError(
                    f"{edge.place(where)}: {unknown('node', end, nodes)} Declare each node once."
                )
        if len(edge.ends) != 2:
            hyperedges.append(edge)
            continue
        key = number if identifier is None else str(identifier)
        if graph.has_edge(*edge.ends, key):
            raise InputError(f"{edge.place(where)}: it is listed twice. Give parallel edges different ids.")
        graph.add_edge(*edge.ends, key, edge=edge)
    pairs = [
        edge if edge.ordered else Edge((a, b), edge.attributes, False)
        for a, b, edge in graph.edges(data="edge")
    ]
    return pairs + hyperedges


def from_node_link(data: Attributes, where: str) -> Topology:
    known = ("nodes", "edges", "links", "graph", "directed", "multigraph")
    for key in data:
        if key not in known:
            raise InputError(
                f"{place(where, key)}: {unknown('key', key, known)} With `nodes` this is node-link data, "
                "whose settings go under `graph`. A network file has `parties` instead."
            )
    if "edges" in data and "links" in data:
        raise InputError(f"{where}: it has both `edges` and `links`. Put all the edges under one of them.")
    nodes = [(names[0], rest) for names, rest in _records(data, "nodes", ("id",), where)]
    key = "links" if "links" in data else "edges"
    edges = [Edge(ends, rest, True) for ends, rest in _records(data, key, ("source", "target"), where)]
    return with_defaults(nodes, edges, read_mapping(data.get("graph", {}), place(where, "graph")), where)


def _records(
    data: Attributes, key: str, needed: tuple[str, ...], where: str
) -> list[tuple[tuple[str, ...], Attributes]]:
    items = data.get(key, [])
    if not isinstance(items, list | tuple):
        raise InputError(f"{place(where, key)}: expected a list, but found {shown(items)}.")
    records: list[tuple[tuple[str, ...], Attributes]] = []
    for index, item in enumerate(items):
        record = read_mapping(item, place(where, key, index))
        try:
            names = tuple(as_name(_tuples(record.pop(field))) for field in needed)
        except (KeyError, ValueError):
            fields = " and ".join(f"`{field}`" for field in needed)
            raise InputError(f"{place(where, key, index)}: found {shown(item)}. Give it {fields}.") from None
        records.append((names, record))
    return records


def _tuples(node: object) -> object:
    """JSON turns the node (0, 1) into a list."""
    return tuple(_tuples(part) for part in node) if isinstance(node, list) else node
