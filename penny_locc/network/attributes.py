"""Which attributes of a graph are settings. Every other one is for drawing, or is named in a warning."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress

from penny_locc.errors import InputError
from penny_locc.network.catalogue import HERALDED, STATES, fields_of
from penny_locc.network.geography import COORDINATE_KEYS
from penny_locc.network.hardware_fields import PartySpec
from penny_locc.network.links import LINK_KEY_VERSIONS, LINK_KEYS, LinkOptions
from penny_locc.network.parties import PARTY_KEY_VERSIONS
from penny_locc.network.site import as_dimension
from penny_locc.network.states import kind_of
from penny_locc.network.topology import Attributes, by_normal_key
from penny_locc.reading.array_files import is_array_path
from penny_locc.reading.documents import parse_document
from penny_locc.reading.fields import as_name, as_number, is_infinity, is_traced, normal_key, validate
from penny_locc.reading.messages import nearest, place, warn

SETTINGS = (
    "default_link",
    "default_party",
    "backend",
    "classical_error",
    "classical_channels",
    "length_from",
    "length_unit",
)
GRAPH_KEYS = (*SETTINGS, "links", "format_version")

_DRAWING_KEYS = frozenset(
    {"color", "colour", "graphics", "height", "id", "key", "label", "name", "pos", "position", "shape"}
    | {"size", "style", "weight", "width", "x", "y", "z", *COORDINATE_KEYS}
)
_HARDWARE_KEYS = tuple(key for key in PartySpec.model_fields if key not in _DRAWING_KEYS)
_FIBRE_KEYS = frozenset(key for kind in HERALDED for key in fields_of(kind))
_KEY_VERSIONS = PARTY_KEY_VERSIONS | LINK_KEY_VERSIONS | {"dimension": 2, "backend": 3}
# Earlier versions ignored these, so a graph may use them for something else.
_COMMON_WORDS = (
    "memory",
    "time",
    "dimension",
    "herald_probability",
    "modes",
    "parallel",
    "qubits",
    "backend",
)
# A word near one of these is not refused as a typo, since a graph that has it loaded before they came.
_LATER_KEYS = frozenset(
    {*_COMMON_WORDS, "format_version", "length_from", "length_unit", "default_party", "repair", "phase_noise"}
    | {key for key, version in _KEY_VERSIONS.items() if version == 3}
)


class AttributeReader:
    """`version` is the format version whose keys the graph's author is sure to have known."""

    def __init__(self, version: int) -> None:
        self.version = version
        self.ignored: dict[str, None] = {}

    def graph(self, attributes: Attributes, where: str) -> dict[str, object]:
        settings = self._settings(attributes, GRAPH_KEYS, where)
        if "format_version" in settings:
            version = str(settings.pop("format_version")).strip().removesuffix(".0")
            if version not in ("2", "3"):
                raise InputError(
                    f"{place(where, 'format_version')}: only 2 and 3 are read. Upgrade penny-locc."
                )
            self.version = int(version)
        return settings

    def node(self, attributes: Attributes, where: str) -> dict[str, object]:
        return self._settings(attributes, _HARDWARE_KEYS, where)

    def edge(self, attributes: Attributes, default: Attributes, where: str) -> dict[str, object]:
        """`alpha` is an opacity unless the link is heralded, and `dimension` needs a state that takes it."""
        kind = link_kind(attributes, default)
        fields = fields_of(kind) if kind in STATES else {}
        unused = set() if kind in HERALDED else set(_FIBRE_KEYS)
        unused |= {"dimension", "repair"} - fields.keys()
        return self._settings(attributes, [key for key in LINK_KEYS if key not in unused], where)

    def _settings(self, attributes: Attributes, known: Collection[str], where: str) -> dict[str, object]:
        settings: dict[str, object] = {}
        for key, value in attributes.items():
            name = normal_key(key)
            if name in settings:
                raise InputError(
                    f"{place(where, name)}: duplicate key, in two spellings. Keep one of the two."
                )
            if name in known and name in _COMMON_WORDS and self._means_something_else(name, value):
                self.ignored[f"{key} (where its value is none that the setting takes)"] = None
            elif name in known:
                settings[name] = _unpacked(value, place(where, name))
            elif name not in _DRAWING_KEYS and str(key) not in self.ignored:
                self._ignore(key, known, where)
        return settings

    def _means_something_else(self, name: str, value: object) -> bool:
        """A date under `time`, say, or "16 GB" under `memory`."""
        if is_traced(value):
            return False
        is_later = self.version < _KEY_VERSIONS[name]
        try:
            value = _unpacked(value, name)
            if name == "backend":
                return not isinstance(value, str)
            if name == "qubits":
                return not _describes_places(value)
            if name == "dimension" and (is_later or isinstance(value, list | tuple)):
                as_dimension(value)
            elif is_later:
                validate(PartySpec if name == "memory" else LinkOptions, {name: value})
            elif value is not None and not is_infinity(value):
                as_number(value)
        except ValueError:
            return True
        return False

    def _ignore(self, key: str, known: Collection[str], where: str) -> None:
        name = normal_key(key)
        guess = nearest(name, known, cutoff=0.8)
        if guess is None:
            self.ignored[str(key)] = None
        elif guess in _LATER_KEYS:
            self.ignored[f"{key} (did you mean {guess}?)"] = None
        else:
            raise InputError(
                f"{place(where, name)}: unknown attribute {key!r}. Did you mean {guess!r}? "
                "Correct it, or remove it if it means something else."
            )

    def warn(self, used: Collection[str], where: str) -> None:
        """`used` are the common words that have an effect here."""
        if self.ignored:
            warn(where, f"these attributes mean nothing there and were ignored: {', '.join(self.ignored)}.")
        if later := [key for key in used if _KEY_VERSIONS[key] > self.version]:
            warn(
                where,
                f"these attributes were read as settings, which format version {self.version} ignored: "
                f"{', '.join(later)}. Rename any that means something else, or give the graph the attribute "
                f"format_version = {max(_KEY_VERSIONS[key] for key in later)}.",
            )


def _describes_places(value: object) -> bool:
    """A count of qubits, or a list of their numbers, does not."""
    if isinstance(value, list | tuple):
        return any(isinstance(item, Mapping | None) for item in value)
    return isinstance(value, Mapping)


def link_kind(attributes: Attributes, default: Attributes) -> str | None:
    """The kind of state on an edge, unchecked."""
    given = by_normal_key(attributes)
    for key in ("vector", "matrix"):
        if key in given:
            return key
    if "state" in given:
        state = given["state"]
        is_array = not isinstance(state, str) or state.lstrip().startswith("[") or is_array_path(state)
        return "matrix" if is_array else kind_of(given)
    return kind_of(default) or kind_of(given)


def label_of(node: str, attributes: Attributes) -> str | None:
    """A node's `label`, or its `name` where the label is missing or only repeats its number."""
    for key in ("label", "name"):
        value = by_normal_key(attributes).get(key)
        with suppress(ValueError):
            label = as_name(" ".join(value.split()) if isinstance(value, str) else value)
            if label != node:
                return label
            if not node.isdecimal():
                return None
    return None


def _unpacked(value: object, where: str) -> object:
    """GraphML and GML hold lists and mappings as text."""
    if isinstance(value, str) and re.match(r"\s*[\[{]", value):
        return parse_document(value, where)
    return value
