"""From a topology to the description of a network."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from penny_locc.errors import InputError
from penny_locc.network.attributes import AttributeReader, label_of, link_kind
from penny_locc.network.catalogue import HERALDED
from penny_locc.network.geography import Geography
from penny_locc.network.links import read_units_per_km
from penny_locc.network.parties import LIFETIMES
from penny_locc.network.parts import Description, LinkSource
from penny_locc.network.schema import FORMAT_VERSION, read_description
from penny_locc.network.states import state_mapping
from penny_locc.network.topology import Attributes, Edge, Topology, by_normal_key
from penny_locc.reading.fields import as_name, is_infinity, normal_key
from penny_locc.reading.messages import listed, place, shown, warn


def load_topology(
    topology: Topology, overrides: Attributes, where: str, base: Path | None, *, is_file: bool = False
) -> Description:
    """`overrides` are settings that replace the graph's own."""
    reader = AttributeReader(version=1 if is_file else FORMAT_VERSION)
    settings = reader.graph(topology.attributes, where) | dict(overrides)
    extra_links = settings.pop("links", [])
    if not isinstance(extra_links, list | tuple):
        raise InputError(
            f"{place(where, 'links')}: expected a list of links, but found {shown(extra_links)}."
        )
    geography = Geography(topology.nodes, read_units_per_km(settings, where))
    positions = geography.positions()
    parties = [
        reader.node(attributes, place(where, "nodes", node))
        | {"label": label_of(node, attributes), "position": positions.get(node)}
        for node, attributes in topology.nodes
    ]
    given = settings.get("default_link")
    default = {} if given is None else state_mapping(given, place(where, "default_link"), base)
    edges = [edge for edge in topology.edges if len(set(edge.ends)) != 1]
    decays = _decays([settings.get("default_party"), *parties])
    source = settings.pop("length_from", None)
    if source is None:
        edges = _with_likely_lengths(edges, geography, default, decays, where)
    else:
        edges = _with_lengths_from(source, edges, geography, default, where)
    links = [reader.edge(edge.attributes, default, edge.place(where)) for edge in edges]
    data = settings | {
        "parties": [{node: party} for (node, _), party in zip(topology.nodes, parties, strict=True)],
        "links": [*({"between": e.ends} | link for e, link in zip(edges, links, strict=True)), *extra_links],
    }
    description = read_description(data, where, base, [edge.place(where) for edge in edges])
    _check_ends(edges, links, description.sources, where)
    _warn_if_labels_are_ids(description, where)
    _warn_of_left_out(topology, where)
    if "length_unit" not in settings:
        _warn_if_metres(topology, edges, geography, where)
    reader.warn(_common_words_used(parties, links, decays), where)
    return description


def _warn_of_left_out(topology: Topology, where: str) -> None:
    loops = [f"the edge from {edge.ends[0]} to itself" for edge in topology.edges if len(set(edge.ends)) == 1]
    if left_out := [*topology.left_out, *loops]:
        warn(where, f"these are no part of a network and were left out: {listed(left_out)}.")


def _warn_if_metres(topology: Topology, edges: Sequence[Edge], geography: Geography, where: str) -> None:
    if geography.look_like_metres(edges):
        reason = "they are about 1,000 times the distances between the nodes' coordinates"
    elif "osmnx" in str(topology.attributes.get("created_with")).lower():
        reason = "OSMnx writes metres"
    else:
        return
    warn(where, f"the lengths were read as km, but {reason}. Set `length_unit: m`, or `length_unit: km`.")


def _decays(hardware: object) -> bool:
    """Whether these keys of parties, yet to be checked, give any party or place a finite memory time."""
    if isinstance(hardware, list | tuple):
        return any(map(_decays, hardware))
    if not isinstance(hardware, Mapping):
        return False
    keys = by_normal_key(hardware)
    is_finite = any(keys.get(key) is not None and not is_infinity(keys[key]) for key in LIFETIMES)
    return is_finite or _decays(list(keys.values()))


def _common_words_used(parties: Sequence[Attributes], links: Sequence[Attributes], decays: bool) -> list[str]:
    """Those that can change a result which an earlier version gave."""
    given = {key for attributes in (*parties, *links) for key in attributes}
    if not decays:
        given.discard("time")
    return [key for key in ("memory", "time", "dimension", "modes", "parallel") if key in given]


def _has(edge: Edge, *keys: str) -> bool:
    return not by_normal_key(edge.attributes).keys().isdisjoint(keys)


def _has_default_length(edge: Edge, default: Attributes) -> bool:
    return "length" in default and not _has(edge, "state", "vector", "matrix")


def _with_length(edge: Edge, length: float, source: str) -> Edge:
    others = {
        key: value for key, value in edge.attributes.items() if normal_key(key) not in (source, "length")
    }
    return replace(edge, attributes=others | {"length": length})


def _with_likely_lengths(
    edges: list[Edge], geography: Geography, default: Attributes, decays: bool, where: str
) -> list[Edge]:
    """Fill in missing lengths, except where that would change a result which version 1 gave."""
    likely = [
        None if _has(edge, "length") or _has_default_length(edge, default) else geography.likely_length(edge)
        for edge in edges
    ]
    if decays and not any(link_kind(edge.attributes, default) in HERALDED for edge in edges):
        if source := next((length[1] for length in likely if length), None):
            warn(
                where,
                f"edges without `length` count as 0 km, so qubits do not decay while bits cross them. Set "
                f"`length_from: {source}` to use the graph's {source}, or `length_from: none` to keep 0 km.",
            )
        return edges
    return [
        _with_length(edge, *length) if length else edge for edge, length in zip(edges, likely, strict=True)
    ]


def _with_lengths_from(
    source: object, edges: list[Edge], geography: Geography, default: Attributes, where: str
) -> list[Edge]:
    if not isinstance(source, str):
        raise InputError(
            f"{place(where, 'length_from')}: found {shown(source)}. "
            "Name an attribute of the edges, or write coordinates or none."
        )
    if (name := normal_key(source)) == "none":
        return edges
    lengths = [geography.length_from(name, edge, edge.place(where)) for edge in edges]
    lacking = "latitude and longitude at both ends" if name == "coordinates" else f"attribute {source!r}"
    if edges and all(length is None for length in lengths):
        raise InputError(f"{place(where, 'length_from')}: no edge has the {lacking}. Correct it.")
    filled = []
    for edge, length in zip(edges, lengths, strict=True):
        if length is None and not _has(edge, "length") and not _has_default_length(edge, default):
            raise InputError(
                f"{edge.place(where)}: it lacks the {lacking}, which `length_from` asks for. "
                "Give it a `length`, or give the default_link one for all such edges."
            )
        filled.append(edge if length is None or _has(edge, "length") else _with_length(edge, length, name))
    return filled


def _check_ends(
    edges: Sequence[Edge], links: Sequence[Attributes], sources: Sequence[LinkSource], where: str
) -> None:
    unsure = []
    for edge, link, source in zip(edges, links, sources, strict=False):
        if "between" in link and set(source.parties) != set(map(as_name, edge.ends)):
            raise InputError(
                f"{edge.place(where)}: `between` must name the edge's two ends. "
                "A state of more parties goes in the graph's attribute `links`."
            )
        if not edge.ordered and "between" not in link and _order_matters(source):
            unsure.append((edge.place(where), source.parties))
    if unsure:
        warn(
            unsure[0][0],
            f"an undirected edge does not keep the order of its ends, and {len(unsure)} of the states depend "
            f"on it. The qubit order here is taken as {', '.join(unsure[0][1])}. Set `between` on the edge.",
        )


def _order_matters(source: LinkSource) -> bool:
    """Whether a state given by its entries or dimensions changes when the two ends trade places."""
    matrix, dimensions = source.state.qudit_matrix, source.state.dimensions
    if len(set(dimensions)) > 1:
        return True
    if source.state.spec["state"] not in ("vector", "matrix"):
        return False
    traded = matrix.reshape(dimensions * 2).transpose(1, 0, 3, 2).reshape(matrix.shape)
    return not np.allclose(matrix, traded, 0, 1e-9)


def _warn_if_labels_are_ids(description: Description, where: str) -> None:
    names = {party.name for party in description.parties}
    if clashes := [
        party.label for party in description.parties if party.label != party.name and party.label in names
    ]:
        warn(where, f"these labels are also the ids of other nodes, and the id wins: {listed(clashes)}.")
