"""GraphML, GML and node-link JSON, read into plain lists of nodes and edges."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import networkx as nx

from penny_locc.errors import InputError
from penny_locc.reading.fields import as_name, read_mapping
from penny_locc.reading.files import decode
from penny_locc.reading.messages import place, shown, unknown


@dataclass(frozen=True)
class Topology:
    """Nodes and edges with their attributes. `ordered` says whether an edge's ends are as written."""

    nodes: list[tuple[Any, Mapping[Any, Any]]]
    edges: list[tuple[Any, Any, Mapping[Any, Any]]]
    attributes: Mapping[Any, Any]
    ordered: bool


def from_networkx(graph: nx.Graph) -> Topology:
    attributes = dict(graph.graph)
    # This is where networkx leaves the <default> values of a GraphML file.
    node_default, edge_default = attributes.pop("node_default", {}), attributes.pop("edge_default", {})
    return Topology(
        [(str(node), node_default | data) for node, data in graph.nodes(data=True)],
        [(str(a), str(b), edge_default | data) for a, b, data in graph.edges(data=True)],
        attributes,
        graph.is_directed(),
    )


def from_node_link(data: dict[str, Any], where: str) -> Topology:
    known = ("nodes", "edges", "links", "graph", "directed", "multigraph")
    for key in data:
        if key not in known:
            raise InputError(
                f"{place(where, key)}: {unknown('key', key, known)} With `nodes` this is node-link data, "
                "whose settings go under `graph`. A network file has `parties` instead."
            )
    if "edges" in data and "links" in data:
        raise InputError(f"{where}: it has both `edges` and `links`. Put all the edges under one of them.")
    nodes = [(*ends, rest) for ends, rest in _records(data, "nodes", ("id",), where)]
    key = "links" if "links" in data else "edges"
    edges = [(*ends, rest) for ends, rest in _records(data, key, ("source", "target"), where)]
    return Topology(nodes, edges, read_mapping(data.get("graph", {}), place(where, "graph")), ordered=True)


def _records(data: dict[str, Any], key: str, needed: tuple[str, ...], where: str) -> list[Any]:
    items = data.get(key, [])
    if not isinstance(items, list | tuple):
        raise InputError(f"{place(where, key)}: expected a list, but found {shown(items)}.")
    records = []
    for index, item in enumerate(items):
        record = read_mapping(item, place(where, key, index))
        try:
            names = [as_name(_tuples(record.pop(field))) for field in needed]
        except (KeyError, ValueError):
            fields = " and ".join(f"`{field}`" for field in needed)
            raise InputError(f"{place(where, key, index)}: found {shown(item)}. Give it {fields}.") from None
        records.append((names, record))
    return records


def _tuples(node: Any) -> Any:
    """JSON turns the node (0, 1) into a list."""
    return tuple(_tuples(part) for part in node) if isinstance(node, list) else node


def from_graphml(data: bytes, where: str) -> Topology:
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", data)
    # A declaration that could be read byte by byte is not in UTF-16, whatever it says.
    encoding = declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", decode(data, where, encoding))
    if re.search(r"<!ENTITY|<!DOCTYPE[^>]*\[", text):
        raise InputError(f"{where}: XML entities are not expanded. Remove the <!DOCTYPE …> declaration.")
    try:
        elements = list(ElementTree.fromstring(text).iter())
        graph = nx.parse_graphml(text, force_multigraph=True)
    except Exception as error:  # networkx reports a malformed file with all kinds of errors
        raise _malformed(where, "GraphML", error) from None
    # networkx lets the later of two duplicates win, and reads only the first graph.
    tags = [element.tag.rpartition("}")[2] for element in elements]
    for tag, count in (("graph", 1), ("node", len(graph)), ("edge", graph.number_of_edges())):
        if tags.count(tag) != count:
            raise InputError(
                f"{where}: it has {tags.count(tag)} <{tag}> elements where {count} are expected. "
                "Give one graph, declare each node once, and give parallel edges different ids."
            )
    names = {e.get("id"): e.get("attr.name") for e, tag in zip(elements, tags, strict=True) if tag == "key"}
    for element in elements:
        keys = [names.get(child.get("key")) or child.get("key") for child in element if "key" in child.attrib]
        if len(set(keys)) < len(keys):
            raise InputError(f"{where}: duplicate key among {keys} at {element.attrib}. Keep one of the two.")
    return from_networkx(graph)


def from_gml(text: str, where: str) -> Topology:
    def mend(match: re.Match[str]) -> str:
        return f"{match[1]}.0{match[2]}" if match[1] else match[0]

    # networkx would read `t1 1e-3` as t1 = 1 followed by an attribute e = -3.
    text = re.sub(r'"[^"]*"|(?<![\w.])([0-9]+)([eE][+-]?[0-9]+)', mend, text)
    # Published topologies have parallel edges without declaring them.
    if not re.search(r"\bmultigraph\s", text):
        text = re.sub(r"(?m)^\s*graph\s*\[", r"\g<0> multigraph 1 ", text, count=1)
    try:
        graph = nx.parse_gml(text, label=None)
    except Exception as error:  # as for GraphML
        raise _malformed(where, "GML", error) from None
    labels = {node: str(label) for node, label in graph.nodes(data="label") if label is not None}
    if len(set(labels.values())) == len(graph):
        graph = nx.relabel_nodes(graph, labels)
    return from_networkx(graph)


def _malformed(where: str, kind: str, error: Exception) -> InputError:
    comma = " Numbers take a decimal point, not a comma." if re.search(r",[0-9]", str(error)) else ""
    return InputError(
        f"{where}: not valid {kind} ({str(error)[:200]}). Correct it or export it again.{comma}"
    )
