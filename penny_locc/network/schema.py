"""The network file format: from a mapping to a checked description, and back."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from penny_locc.errors import InputError, TooLargeError
from penny_locc.network.linalg import qubit_count
from penny_locc.network.links import LINK_KEY_VERSIONS, LinkReader, read_units_per_km
from penny_locc.network.names import Names
from penny_locc.network.parties import check_arrival, party_version, read_name, read_parties, write_party
from penny_locc.network.parts import Description, LinkSource
from penny_locc.network.states import state_version
from penny_locc.reading.arrays import to_plain
from penny_locc.reading.fields import Count, Name, Probability, Spec, one_of, read_field, validate
from penny_locc.reading.limits import MAX_QUBITS
from penny_locc.reading.messages import place, shown

FORMAT_VERSION = 3
_ChannelRule = Annotated[str, one_of("all", "links")]


class _NetworkSpec(Spec):
    version: Count = FORMAT_VERSION
    parties: object
    links: list[object] | None = None
    default_link: object = None
    default_party: object = None
    backend: Name | None = None
    length_unit: object = "km"
    classical_error: Probability = 0.0
    classical_channels: object = "all"
    defaults: None = None  # filled in before this; named so that a typo of it gets a suggestion


class _OneWay(Spec):
    sender: Name = Field(alias="from")
    to: Name


def read_description(
    data: Mapping[str, object], where: str, base: Path | None, link_places: Sequence[str] = ()
) -> Description:
    """`link_places` are the places that messages name for the first links, when those came from edges."""
    # A newer file may have keys that are unknown here, so its version is the fault to name.
    version = read_field("version", Count, {"version": FORMAT_VERSION, **data}, where)
    if not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"{place(where, 'version')}: the format version is {version}, and this penny-locc reads "
            f"versions 1 to {FORMAT_VERSION}. Upgrade penny-locc to read a newer format."
        )
    spec = validate(_NetworkSpec, data, where)
    parties = {party.name: party for party in read_parties(spec.parties, spec.default_party, where)}
    names = Names(parties.values())
    reader = LinkReader(names, spec.default_link, where, base, read_units_per_km(data, where))
    items = spec.links or ()
    places = [*link_places, *(place(where, "links", k) for k in range(len(items) - len(link_places)))]
    sources = tuple(map(reader.read, items, places))
    for source, here in zip(sources, places, strict=True):
        check_arrival(source, parties, here)
    channels = _read_channels(spec.classical_channels, names, where)
    description = Description(
        tuple(parties.values()), sources, spec.classical_error, channels, backend=spec.backend
    )
    _check_qubit_total(description, where)
    reader.warn()
    return description


def _check_qubit_total(description: Description, where: str) -> None:
    total = sum(party.ancillas for party in description.parties)
    total += sum(source.copies * qubit_count(source.state.matrix) for source in description.sources)
    if total > MAX_QUBITS:
        raise TooLargeError(
            f"{where}: {total:,} qubits are beyond the limit of {MAX_QUBITS:,}. Reduce copies or ancillas."
        )


def _read_channels(data: object, names: Names, where: str) -> str | tuple[tuple[str, str], ...]:
    if isinstance(data, str):
        return read_field("classical_channels", _ChannelRule, {"classical_channels": data}, where)
    forms = "[a, b] for both ways or {from: a, to: b} for one way"
    if not isinstance(data, list | tuple):
        raise InputError(
            f"{place(where, 'classical_channels')}: found {shown(data)}. "
            f"Write all, links, or a list of {forms}."
        )
    pairs = []
    for index, item in enumerate(data):
        here = place(where, "classical_channels", index)
        if isinstance(item, Mapping):
            one_way = validate(_OneWay, item, here)
            ends = names.resolve(one_way.sender, here), names.resolve(one_way.to, here)
            pairs.append(ends)
        elif isinstance(item, list | tuple) and len(item) == 2:
            ends = (
                names.resolve(read_name(item[0], here), here),
                names.resolve(read_name(item[1], here), here),
            )
            pairs += [ends, ends[::-1]]
        else:
            raise InputError(f"{here}: found {shown(item)}. Write {forms}.")
        if ends[0] == ends[1]:
            raise InputError(f"{here}: both ends are {ends[0]!r}. Name two different parties.")
    return tuple(dict.fromkeys(pairs))


def write_description(description: Description) -> dict[str, Any]:
    if description.inputs:
        raise InputError(
            "A task's input states are no part of a network file. Save the network without them."
        )
    channels = description.channels
    parties = {party.name: write_party(party) for party in description.parties}
    links = [_link_item(source) for source in description.sources]
    content = {
        "version": max([*map(party_version, parties.values()), *map(_link_version, links)]),
        "parties": parties,
        "links": links,
        "classical_error": description.classical_error,
        "classical_channels": (
            channels if isinstance(channels, str) else [{"from": a, "to": b} for a, b in channels]
        ),
    }
    if description.backend is not None:
        content |= {"version": 3, "backend": description.backend}
    return to_plain(content)


def _link_version(item: Mapping[str, object]) -> int:
    return max(state_version(item), *(LINK_KEY_VERSIONS.get(key, 1) for key in item))


def _link_item(source: LinkSource) -> dict[str, object]:
    item = {"between": source.parties, **source.state.spec}
    if source.copies != 1:
        item["copies"] = source.copies
    if source.length or source.state.transmissivity is not None:
        item["length"] = source.length
    if source.time:
        item["time"] = source.time
    if source.herald_probability != source.state.herald_probability:
        item["herald_probability"] = source.herald_probability
    if source.modes != 1:
        item["modes"] = source.modes
    if source.parallel != 1:
        item["parallel"] = source.parallel
    if source.arrives_at is not None:
        item["arrives_at"] = source.arrives_at
    return item
