"""From a file, a mapping or a graph to the description of a network."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from penny_locc.errors import InputError
from penny_locc.network.graph_files import Topology, from_gml, from_graphml, from_node_link
from penny_locc.network.links import LINK_KEYS
from penny_locc.network.parts import Description, Source
from penny_locc.network.schema import PartySpec, read_description
from penny_locc.network.states import state_mapping
from penny_locc.reading.arrays import is_npy_path
from penny_locc.reading.documents import parse_document
from penny_locc.reading.fields import as_name, normal_key, read_mapping
from penny_locc.reading.files import decode, read_bytes
from penny_locc.reading.messages import nearest, place, shown, unknown, warn
from penny_locc.reading.placeholders import filled_network

_SETTINGS = ("default_link", "classical_error", "classical_channels")
_DRAWING_KEYS = frozenset(
    {"color", "colour", "graphics", "height", "id", "key", "label", "name", "pos", "position", "shape"}
    | {"size", "style", "weight", "width", "x", "y", "z", "lat", "latitude", "lon", "longitude"}
)


def load_file(path: Path, overrides: dict[str, Any], *, wrapped: bool = False) -> Description:
    """`overrides` are settings that replace the file's own."""
    where, data, suffix = str(path), read_bytes(path), path.suffix.lower()
    if suffix in (".graphml", ".xml"):
        return load_topology(from_graphml(data, where), overrides, where, path.parent)
    if suffix == ".gml":
        return load_topology(from_gml(decode(data, where), where), overrides, where, path.parent)
    document = read_mapping(parse_document(decode(data, where), where), where)
    if wrapped and "file" in document:
        raise InputError(f"{where}: `file` leads to another `file`. Point straight at the topology.")
    if wrapped and "defaults" in document:
        raise InputError(
            f"{where}: an experiment's variables cannot reach its `defaults` through `file`. "
            f"Name it directly, as `network: {path.name}`."
        )
    return load_mapping(document, overrides, where, path.parent)


def load_mapping(data: Any, overrides: dict[str, Any], where: str, base: Path | None) -> Description:
    data = read_mapping(data, where)
    if "defaults" in data:
        data = filled_network(data, {}, set(), where)
    if "file" in data:
        return _load_wrapped(data, overrides, where, base)
    if "nodes" in data:
        return load_topology(from_node_link(data, where), overrides, where, base)
    if data.keys() >= {"network", "task"}:
        raise InputError(
            f"{where}: this is an experiment, not a network. Give the file that `network` names."
        )
    return read_description(data | overrides, where, base)


def anchored_default(default_link: Any, where: str, base: Path | None) -> dict[str, Any]:
    """A default link whose .npy paths keep their meaning when it is used in a file elsewhere."""

    def anchor(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: anchor(item) if normal_key(key) != "at" else item for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [anchor(item) if isinstance(item, Mapping) else item for item in value]
        return Path(base or "", str(value).strip()).absolute() if is_npy_path(value) else value

    return anchor(state_mapping(default_link, place(where, "default_link"), base))


def _load_wrapped(
    data: dict[str, Any], overrides: dict[str, Any], where: str, base: Path | None
) -> Description:
    file = data.pop("file")
    if not isinstance(file, str | Path):
        raise InputError(f"{place(where, 'file')}: found {shown(file)}. Give the path of a graph file.")
    for key in data:
        if key not in _SETTINGS:
            raise InputError(f"{place(where, key)}: beside `file`, {unknown('key', key, _SETTINGS)}")
    if data.get("default_link") is not None:
        data["default_link"] = anchored_default(data["default_link"], where, base)
    try:
        return load_file(
            Path(base or "", str(file).strip().replace("\\", "/")), data | overrides, wrapped=True
        )
    except InputError as error:
        raise type(error)(f"{where}, with {error}") from None


def load_topology(
    topology: Topology, overrides: dict[str, Any], where: str, base: Path | None
) -> Description:
    ignored: dict[str, None] = {}
    settings = _own_attributes(topology.attributes, (*_SETTINGS, "links"), where, ignored)
    extra_links = settings.pop("links", [])
    if not isinstance(extra_links, list | tuple):
        raise InputError(
            f"{place(where, 'links')}: expected a list of links, but found {shown(extra_links)}."
        )
    parties = [
        {
            node: _own_attributes(
                data,
                PartySpec.model_fields.keys() - {"label", "position"},
                place(where, "nodes", str(node)),
                ignored,
            )
        }
        for node, data in topology.nodes
    ]
    places = [place(where, f"edges[{a}, {b}]") for a, b, _ in topology.edges]
    links = [
        _own_attributes(data, LINK_KEYS, here, ignored)
        for (_, _, data), here in zip(topology.edges, places, strict=True)
    ]
    edge_links = [{"between": edge[:2]} | link for edge, link in zip(topology.edges, links, strict=True)]
    data = settings | overrides | {"parties": parties, "links": [*edge_links, *extra_links]}
    description = read_description(data, where, base, places)
    unsure = []
    for (a, b, _), link, source, here in zip(
        topology.edges, links, description.sources, places, strict=False
    ):
        if set(source.parties) != {as_name(a), as_name(b)}:
            raise InputError(
                f"{here}: `between` must name the edge's two ends. "
                "A state of more parties goes in the graph's attribute `links`."
            )
        if not topology.ordered and "between" not in link and _order_matters(source):
            unsure.append((here, source.parties))
    if unsure:
        warn(
            unsure[0][0],
            f"an undirected edge does not keep the order of its ends, and {len(unsure)} of the states depend "
            f"on it. The qubit order here is taken as {', '.join(unsure[0][1])}. Set `between` on the edge.",
        )
    if ignored:
        warn(where, f"these attributes mean nothing there and were ignored: {', '.join(ignored)}.")
    return description


def _own_attributes(
    attributes: Mapping[Any, Any], known: Collection[str], where: str, ignored: dict[str, None]
) -> dict[str, Any]:
    own = {}
    for key, value in attributes.items():
        name = normal_key(key)
        if name in own:
            raise InputError(f"{place(where, name)}: duplicate key, in two spellings. Keep one of the two.")
        if name in known:
            # GraphML and GML hold lists and mappings as text.
            is_nested = isinstance(value, str) and re.match(r"\s*[\[{]", value)
            own[name] = parse_document(value, place(where, name)) if is_nested else value
        elif name not in _DRAWING_KEYS:
            if guess := nearest(name, known, cutoff=0.8):
                raise InputError(
                    f"{place(where, name)}: unknown attribute {key!r}. Did you mean {guess!r}? "
                    "Correct it, or remove it if it means something else."
                )
            ignored[str(key)] = None
    return own


def _order_matters(source: Source) -> bool:
    """Whether a state given by its entries or dimensions changes when the two ends trade places."""
    if len(set(source.state.dimensions)) > 1:
        return True
    if source.state.spec["state"] not in ("vector", "matrix"):
        return False
    matrix, dimensions = source.state.qudit_matrix, source.state.dimensions
    traded = matrix.reshape(dimensions * 2).transpose(1, 0, 3, 2).reshape(matrix.shape)
    return not np.allclose(matrix, traded, 0, 1e-9)
