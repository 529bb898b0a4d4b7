"""GML. The reader of networkx refuses parallel edges and misreads `1e-3`, so it is not used."""

import html
import re
from collections.abc import Iterator
from dataclasses import replace

from penny_locc.errors import InputError
from penny_locc.network.topology import Edge, Topology, in_networkx_order, with_defaults
from penny_locc.reading.documents import INTEGER, REAL, too_deep
from penny_locc.reading.fields import as_name
from penny_locc.reading.files import decode
from penny_locc.reading.limits import MAX_NESTING
from penny_locc.reading.messages import shown

_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|\([^()\[\]"\n]*\)(?![^\s\]])|[\[\]"]|[^\s\[\]"#]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_LIST_START = "_networkx_list_start"  # how networkx marks a list of one item
_HEADER_KEYS = ("creator", "version", "comment")

Block = dict[str, list[object]]  # each key with all its values


def from_gml(data: bytes, where: str) -> Topology:
    document = _parse(decode(data, where), where)
    graphs = _blocks(document, "graph", where)
    if len(graphs) != 1:
        raise InputError(f"{where}: not valid GML here: it has {len(graphs)} graphs. Give one `graph [ … ]`.")
    nodes = [_attributes(block) for block in _blocks(graphs[0], "node", where)]
    edges = [_attributes(block) for block in _blocks(graphs[0], "edge", where)]
    settings = _attributes(graphs[0])
    directed = bool(settings.pop("directed", False))
    settings.pop("multigraph", None)
    for node in nodes:
        if "id" not in node and "label" in node:  # the format lets a node without edges do without an id
            node["id"] = node["label"]
    ids = [_take(node, "id", "node", where) for node in nodes]
    written = []
    for edge in edges:
        ends = _take(edge, "source", "edge", where), _take(edge, "target", "edge", where)
        written.append((Edge(ends, edge, directed), edge.get("key")))
    ordered = in_networkx_order(ids, written, directed, where)
    names = dict(zip(ids, _distinct_labels(nodes) or ids, strict=True))
    topology = with_defaults(
        list(zip(names.values(), nodes, strict=True)),
        [replace(edge, ends=tuple(names[end] for end in edge.ends)) for edge in ordered],
        settings,
        where,
    )
    outside = [f"{key} outside the graph" for key in document if key.lower() not in _HEADER_KEYS]
    return replace(topology, left_out=outside)


def _distinct_labels(nodes: list[dict[str, object]]) -> list[str] | None:
    """The labels, if they can name the parties."""
    try:
        labels = [as_name(node.get("label")) for node in nodes]
    except ValueError:
        return None
    return labels if len(set(labels)) == len(labels) else None


def _blocks(parent: Block, key: str, where: str) -> list[Block]:
    blocks = []
    for value in parent.pop(key, []):
        if not isinstance(value, dict):
            raise InputError(f"{where}: not valid GML: found `{key} {shown(value)}`. Write `{key} [ … ]`.")
        blocks.append(value)
    return blocks


def _take(attributes: dict[str, object], key: str, owner: str, where: str) -> str:
    if not isinstance(value := attributes.pop(key, None), str | int | float):
        raise InputError(f"{where}: not valid GML: the {owner} {shown(attributes)} needs one `{key}`.")
    return str(value)


def _attributes(block: Block) -> dict[str, object]:
    """A key that repeats is a list."""
    attributes: dict[str, object] = {}
    for key, values in block.items():
        items = [_attributes(value) if isinstance(value, dict) else value for value in values]
        if len(items) == 1:
            attributes[key] = items[0]
        else:
            attributes[key] = items[1:] if items[0] == _LIST_START else items
    return attributes


def _parse(text: str, where: str) -> Block:
    def fault(token: re.Match[str], wanted: str) -> InputError:
        line = text.count("\n", 0, token.start()) + 1
        return InputError(f"{where}: line {line}: not valid GML at {shown(token[0])}. {wanted}")

    tokens: Iterator[re.Match[str]] = (token for token in _TOKEN.finditer(text) if token[0][0] != "#")
    open_blocks: list[Block] = [{}]
    for key in tokens:
        if key[0] == "]" and len(open_blocks) > 1:
            open_blocks.pop()
            continue
        if not _KEY.fullmatch(key[0]):
            raise fault(key, "Write a key here, and put text in double quotes.")
        value = next(tokens, None)
        if value is None or value[0] in ("]", '"'):
            raise fault(key, "Give it a value, and close its quotes.")
        values = open_blocks[-1].setdefault(key[0], [])
        if value[0] != "[":
            values.append(_scalar(value[0]))
        elif len(open_blocks) > MAX_NESTING:
            raise too_deep(where)
        else:
            open_blocks.append({})
            values.append(open_blocks[-1])
    if len(open_blocks) > 1:
        raise InputError(f"{where}: not valid GML: a [ is never closed. The file may have been cut short.")
    return open_blocks[0]


def _scalar(token: str) -> object:
    if token.startswith('"'):
        one_line = " ".join(line.strip() for line in token.split("\n"))[1:-1]
        return re.sub(r"&#?\w{1,32};", lambda entity: html.unescape(entity[0]), one_line)
    if INTEGER.fullmatch(token):
        return int(token)
    return float(token) if REAL.fullmatch(token) else token
