"""From a file, a mapping or a graph to the description of a network."""

from collections.abc import Mapping
from pathlib import Path

from penny_locc.errors import InputError
from penny_locc.network.attributes import SETTINGS
from penny_locc.network.edge_list import from_edge_list
from penny_locc.network.gml import from_gml
from penny_locc.network.graphml import from_graphml
from penny_locc.network.graphs import load_topology
from penny_locc.network.parts import Description
from penny_locc.network.schema import read_description
from penny_locc.network.states import state_mapping
from penny_locc.network.topology import from_node_link
from penny_locc.reading.array_files import is_array_path
from penny_locc.reading.documents import parse_document
from penny_locc.reading.fields import normal_key, read_mapping
from penny_locc.reading.files import decode, read_bytes
from penny_locc.reading.messages import place, shown, unknown
from penny_locc.reading.placeholders import filled_network

_GRAPH_READERS = {".graphml": from_graphml, ".xml": from_graphml, ".gml": from_gml}
_TABLE_SUFFIXES = (".csv", ".tsv")
GRAPH_SUFFIXES = (*_GRAPH_READERS, *_TABLE_SUFFIXES)
# Keys at the top that only another tool's files have.
_OTHER_FORMATS = {
    "SeQUeNCe": {"qconnections", "cconnections", "qchannels", "cchannels", "stop_time"},
    "SquidASM": {"stacks", "processing_nodes", "qlinks", "clinks"},
}


def load_file(path: Path, overrides: dict[str, object], *, wrapped: bool = False) -> Description:
    """`overrides` are settings that replace the file's own."""
    where, data, suffix = str(path), read_bytes(path), path.suffix.lower()
    if suffix in _GRAPH_READERS:
        return load_topology(_GRAPH_READERS[suffix](data, where), overrides, where, path.parent, is_file=True)
    if suffix in _TABLE_SUFFIXES:
        return load_topology(from_edge_list(data, where), overrides, where, path.parent)
    document = read_mapping(parse_document(decode(data, where), where), where)
    if wrapped and "file" in document:
        raise InputError(f"{where}: `file` leads to another `file`. Point straight at the topology.")
    if wrapped and "defaults" in document:
        raise InputError(
            f"{where}: an experiment's variables cannot reach its `defaults` through `file`. "
            f"Name it directly, as `network: {path.name}`."
        )
    return load_mapping(document, overrides, where, path.parent, is_file=True)


def load_mapping(
    content: object, overrides: dict[str, object], where: str, base: Path | None, *, is_file: bool = False
) -> Description:
    data = read_mapping(content, where)
    _refuse_other_formats(data, where)
    if "defaults" in data:
        data = filled_network(data, {}, set(), where)
    if "file" in data:
        return _load_wrapped(data, overrides, where, base)
    if "nodes" in data:
        return load_topology(from_node_link(data, where), overrides, where, base, is_file=is_file)
    if data.keys() >= {"network", "task"}:
        raise InputError(
            f"{where}: this is an experiment, not a network. Give the file that `network` names."
        )
    if "length_from" in data | overrides:
        raise InputError(
            f"{where}: `length_from` is for graphs. In a network file, give each link's `length`."
        )
    return read_description(data | overrides, where, base)


def _refuse_other_formats(data: Mapping[str, object], where: str) -> None:
    if "parties" in data:
        return
    tools = [tool for tool, keys in _OTHER_FORMATS.items() if data.keys() & keys]
    links = data.get("links")
    if isinstance(links, list) and any(isinstance(link, Mapping) and "node_name1" in link for link in links):
        tools.append("NetQASM or SquidASM")
    if tools:
        raise InputError(
            f"{where}: this is a {tools[0]} topology, which is not read. Write its nodes as `parties` "
            "and its quantum channels as `links`, with lengths in km and times in seconds."
        )


def _anchored_default(default_link: object, where: str, base: Path | None) -> object:
    """A default link whose paths keep their meaning when it is used in a file elsewhere."""

    def anchor(value: object) -> object:
        if isinstance(value, Mapping):
            return {
                key: anchor(item) if normal_key(key) not in ("at", "edges") else item
                for key, item in value.items()
            }
        if isinstance(value, list | tuple):
            return [anchor(item) if isinstance(item, Mapping | str | Path) else item for item in value]
        return Path(base or "", str(value).strip()).absolute() if is_array_path(value) else value

    return anchor(state_mapping(default_link, place(where, "default_link"), base))


def given_overrides(
    default_link: object, default_party: object, length_unit: object, length_from: object = None
) -> dict[str, object]:
    """The settings that were given as arguments."""
    others = {"default_party": default_party, "length_unit": length_unit, "length_from": length_from}
    settings = {key: value for key, value in others.items() if value is not None}
    if default_link is not None:
        settings["default_link"] = _anchored_default(default_link, "", None)
    return settings


def _load_wrapped(
    data: dict[str, object], overrides: dict[str, object], where: str, base: Path | None
) -> Description:
    file = data.pop("file")
    if not isinstance(file, str | Path):
        raise InputError(f"{place(where, 'file')}: found {shown(file)}. Give the path of a graph file.")
    for key in data:
        if key not in SETTINGS:
            raise InputError(f"{place(where, key)}: beside `file`, {unknown('key', key, SETTINGS)}")
    if data.get("default_link") is not None:
        data["default_link"] = _anchored_default(data["default_link"], where, base)
    try:
        return load_file(
            Path(base or "", str(file).strip().replace("\\", "/")), data | overrides, wrapped=True
        )
    except InputError as error:
        raise type(error)(f"{where}, with {error}") from None
