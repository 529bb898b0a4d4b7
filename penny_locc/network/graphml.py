"""GraphML. The reader of networkx drops some defaults and nested graphs unannounced, so it is not used."""

import re
from dataclasses import dataclass
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from penny_locc.errors import InputError
from penny_locc.network.attributes import GRAPH_KEYS
from penny_locc.network.hardware_fields import PartySpec
from penny_locc.network.links import LINK_KEYS
from penny_locc.network.topology import Edge, Topology, in_networkx_order, without_blanks
from penny_locc.reading.fields import normal_key
from penny_locc.reading.files import decode
from penny_locc.reading.messages import shown

_MEANINGFUL = {"node": tuple(PartySpec.model_fields), "edge": LINK_KEYS, "graph": GRAPH_KEYS}
_CHILDREN = {
    "graphml": ("desc", "key", "data", "graph"),
    "graph": ("desc", "data", "node", "edge", "hyperedge"),
    "node": ("desc", "data", "graph"),
    "edge": ("desc", "data", "graph"),
    "hyperedge": ("desc", "data", "graph", "endpoint"),
    "endpoint": ("desc",),
}
_XML_ATTRIBUTES = re.compile(
    r"id|source|target|directed|edgedefault|node|type|.*port|(parse|yfiles)\..*|\{.*"
)


@dataclass(frozen=True)
class _Key:
    name: str
    domain: str
    is_boolean: bool
    is_drawing: bool
    default: Element | None

    def defaults_for(self, domain: str) -> bool:
        """A default for all elements goes to those for which it means something, if there are any."""
        if self.domain != "all":
            return self.domain == domain
        takers = [kind for kind, keys in _MEANINGFUL.items() if normal_key(self.name) in keys]
        return not takers or domain.removeprefix("hyper") in takers

    def read(self, data: Element) -> dict[str, object]:
        if self.is_drawing:
            return _yed_attributes(data)
        if len(data):
            return {self.name: f"<{_tag(data[0])}>"}
        text = data.text or ""
        return {self.name: text.strip().lower() in ("true", "1") if self.is_boolean else text}


def from_graphml(data: bytes, where: str) -> Topology:
    root = _parse(data, where)
    (top,) = _children(root, "graph")
    reader = _GraphmlReader(root, where)
    elements, left_out = reader.structure()
    edges = [
        (reader.edge(element, graph), element.get("id") or None)
        for element, graph in elements
        if _tag(element) in ("edge", "hyperedge")
    ]
    ends = {end for edge, _ in edges for end in edge.ends}
    nodes = []
    for element, _ in elements:
        if _tag(element) == "node":
            node, attributes = reader.required(element, "id"), reader.attributes(element)
            if _children(element, "graph") and node not in ends:
                left_out.append(f"the group {attributes.get('label') or node} (its members are parties)")
            else:
                nodes.append((node, attributes))
        elif _tag(element) == "graph" and element is not top:
            left_out += [f"a nested graph's {name}" for name in reader.written_attributes(element)]
    directed = top.get("edgedefault") == "directed"
    ordered = in_networkx_order([node for node, _ in nodes], edges, directed, where)
    settings = reader.defaults["graph"] | reader.attributes(root) | reader.written_attributes(top)
    return Topology(nodes, ordered, settings, list(dict.fromkeys(left_out)))


def _parse(data: bytes, where: str) -> Element:
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", data)
    # A declaration that could be read byte by byte is not in UTF-16, whatever it says.
    encoding = declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", decode(data, where, encoding))
    if re.search(r"<!ENTITY|<!DOCTYPE[^>]*\[", text):
        raise InputError(f"{where}: XML entities are not expanded. Remove the <!DOCTYPE …> declaration.")
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{where}: not valid GraphML ({error}). Correct it or export it again.") from None
    if _tag(root) != "graphml" or len(_children(root, "graph")) != 1:
        raise InputError(f"{where}: not valid GraphML here. Give one <graph> inside <graphml>.")
    return root


class _GraphmlReader:
    def __init__(self, root: Element, where: str) -> None:
        self.root, self.where = root, where
        self.keys: dict[str, _Key] = {}
        for element in _children(root, "key"):
            if (identifier := self.required(element, "id")) in self.keys:
                raise InputError(f"{where}: duplicate <key> with the id {shown(identifier)}. Keep one.")
            given = [default for default in _children(element, "default") if (default.text or "").strip()]
            self.keys[identifier] = _Key(
                element.get("attr.name", identifier),
                element.get("for", "all"),
                element.get("attr.type") == "boolean",
                "yfiles.type" in element.attrib,
                given[0] if given else None,
            )
        self.defaults = {domain: self._defaults(domain) for domain in _CHILDREN}

    def _defaults(self, domain: str) -> dict[str, object]:
        defaults: dict[str, object] = {}
        # A key for one kind of element comes last, and so wins over a key for all.
        for key in sorted(self.keys.values(), key=lambda key: key.domain != "all"):
            if key.default is not None and key.defaults_for(domain):
                defaults |= key.read(key.default)
        return defaults

    def structure(self) -> tuple[list[tuple[Element, Element]], list[str]]:
        """Every graph, node and edge in the order of the file, with its graph; and what else there is."""
        elements, left_out = [], []
        pending = [(self.root, self.root)]
        while pending:
            element, graph = pending.pop()
            elements.append((element, graph))
            tag = _tag(element)
            left_out += [
                f"the XML attribute {name} of <{tag}>"
                for name in element.attrib
                if not _XML_ATTRIBUTES.fullmatch(name)
            ]
            for child in reversed(element):
                if _tag(child) in ("locator", "include"):
                    raise InputError(
                        f"{self.where}: <{_tag(child)}> points to another file, which is not followed. "
                        "Put the whole graph in this one."
                    )
                if _tag(child) not in _CHILDREN[tag]:
                    left_out.append(f"<{_tag(child)}> in <{tag}>")
                elif _tag(child) in _CHILDREN:
                    pending.append((child, element if tag == "graph" else graph))
        return elements, left_out

    def required(self, element: Element, name: str) -> str:
        if (value := element.get(name)) is None:
            raise InputError(f"{self.where}: a <{_tag(element)}> has no `{name}`. Add it.")
        return value

    def edge(self, element: Element, graph: Element) -> Edge:
        if _tag(element) == "hyperedge":
            ends = tuple(self.required(endpoint, "node") for endpoint in _children(element, "endpoint"))
            return Edge(ends, self.attributes(element), True)
        by_default = "true" if graph.get("edgedefault") == "directed" else "false"
        directed = element.get("directed", by_default).strip().lower() in ("true", "1")
        ends = self.required(element, "source"), self.required(element, "target")
        return Edge(ends, self.attributes(element), directed)

    def attributes(self, element: Element) -> dict[str, object]:
        return self.defaults[_tag(element)] | self.written_attributes(element)

    def written_attributes(self, element: Element) -> dict[str, object]:
        written: dict[str, object] = {}
        drawn: dict[str, object] = {}
        for data in _children(element, "data"):
            if (key := self.keys.get(self.required(data, "key"))) is None:
                raise InputError(f"{self.where}: no <key> has the id {shown(data.get('key'))}. Declare it.")
            if key.name in written:
                raise InputError(
                    f"{self.where}: duplicate key {shown(key.name)} at {element.attrib}. Keep one of the two."
                )
            (drawn if key.is_drawing else written).update(key.read(data))
        return without_blanks(drawn | written)


def _yed_attributes(data: Element) -> dict[str, object]:
    """The text and the place of a shape drawn in yEd."""
    shape: dict[str, object] = {}
    for element in data.iter():
        if _tag(element) == "NodeLabel" and (element.text or "").strip():
            shape.setdefault("label", element.text)
        elif _tag(element) == "Geometry":
            shape.setdefault("graphics", element.attrib)
    return shape


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _children(element: Element, tag: str) -> list[Element]:
    return [child for child in element if _tag(child) == tag]
