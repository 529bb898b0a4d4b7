"""The network file format: from a mapping to a checked description, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationInfo, field_validator

from penny_locc.errors import InputError, TooLargeError
from penny_locc.network.linalg import qubit_count
from penny_locc.network.links import LinkReader, read_units_per_km
from penny_locc.network.names import Names
from penny_locc.network.parts import Description, Party, Source
from penny_locc.network.states import state_version
from penny_locc.reading.arrays import to_plain
from penny_locc.reading.fields import (
    Count,
    FieldError,
    Name,
    Number,
    Probability,
    Spec,
    as_name,
    at_most,
    is_infinity,
    one_of,
    read_field,
    read_mapping,
    validate,
)
from penny_locc.reading.limits import MAX_ANCILLAS, MAX_PARTIES, MAX_QUBITS
from penny_locc.reading.messages import place, shown

FORMAT_VERSION = 3
# A file is written as version 1 unless it has one of these, or a state that needs version 2.
VERSION_2_PARTY_KEYS = ("memory", "label", "position")
VERSION_2_LINK_KEYS = ("time", "herald_probability")
_ChannelRule = Annotated[str, one_of("all", "links")]
_ANCILLA_LIMIT = at_most(MAX_ANCILLAS, "{:,} are beyond the limit of {:,}. Reduce `ancillas`.")


class PartySpec(Spec):
    ancillas: Annotated[Count, _ANCILLA_LIMIT] = 0
    gate_error: Probability = 0.0
    readout_error: Probability = 0.0
    t1: Number | None = None
    t2: Number | None = None
    coupling: tuple[tuple[Count, ...], ...] | None = None
    memory: Count | None = None
    label: Name | None = None
    position: tuple[Number, Number] | None = None

    @field_validator("t1", "t2", "memory", mode="before")
    @classmethod
    def _infinity_is_no_limit(cls, value: object) -> object:
        return None if is_infinity(value) else value

    @field_validator("memory")
    @classmethod
    def _check_memory(cls, memory: int | None, info: ValidationInfo) -> int | None:
        if memory == 0:
            raise ValueError(
                "a party holds at least one qubit. Give 1 or more, or leave it out for no limit."
            )
        if memory is not None and memory < (ancillas := info.data.get("ancillas", 0)):
            raise ValueError(
                f"{memory} is less than the party's {ancillas} `ancillas`, which count towards it. "
                "Raise `memory` or lower `ancillas`."
            )
        return memory

    @field_validator("t1", "t2")
    @classmethod
    def _check_time(cls, time: float | None) -> float | None:
        if time is not None and time <= 0:
            raise ValueError(f"{time:g} is not positive. Give seconds, or leave it out for no decay.")
        return time

    @field_validator("coupling")
    @classmethod
    def _check_coupling(cls, pairs: Sequence[Sequence[int]] | None) -> Sequence[Sequence[int]] | None:
        for index, pair in enumerate(pairs or ()):
            if len(pair) != 2 or pair[0] == pair[1]:
                raise FieldError(
                    f"found {list(pair)}. Give two different qubit positions, as in [0, 1].", index
                )
        return pairs


class _NetworkSpec(Spec):
    version: Count = FORMAT_VERSION
    parties: object
    links: list[object] | None = None
    default_link: object = None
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
    parties = _read_parties(spec.parties, place(where, "parties"))
    names = Names(parties.values())
    reader = LinkReader(names, spec.default_link, where, base, read_units_per_km(data, where))
    items = spec.links or ()
    places = [*link_places, *(place(where, "links", k) for k in range(len(items) - len(link_places)))]
    sources = tuple(map(reader.read, items, places))
    channels = _read_channels(spec.classical_channels, names, where)
    description = Description(tuple(parties.values()), sources, spec.classical_error, channels)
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


def _read_parties(data: object, where: str) -> dict[str, Party]:
    if not isinstance(data, Mapping | list | tuple | range) or not data:
        raise InputError(f"{where}: found {shown(data)}. List the parties, as in [alice, bob].")
    if len(data) > MAX_PARTIES:
        raise TooLargeError(f"{where}: {len(data):,} are beyond the limit of {MAX_PARTIES:,}. Use fewer.")
    if isinstance(data, Mapping):
        entries = list(data.items())
    else:
        entries = [_party_entry(item, place(where, index)) for index, item in enumerate(data)]
    parties: dict[str, Party] = {}
    for key, options in entries:
        name = _name(key, where)
        if name in parties:
            raise InputError(f"{where}: two parties are both named {name!r}. Rename or remove one.")
        if isinstance(data, Mapping) and _is_stray_setting(name, options):
            raise InputError(
                f"{where}: `{name}` is a party's setting, not a party. Indent it under its party."
            )
        hardware = validate(PartySpec, {} if options is None else options, place(where, name))
        if hardware.t1 is not None and is_infinity(read_mapping(options, where).get("t2")):
            raise InputError(
                f"{place(where, name, 't2')}: it is at most twice t1. Leave it out for no further dephasing."
            )
        try:
            parties[name] = Party(name, **dict(hardware))
        except InputError as error:
            raise InputError(f"{place(where, name, 't2')}: {error}") from None
    return parties


def _is_stray_setting(name: str, options: object) -> bool:
    if name not in PartySpec.model_fields or isinstance(options, Mapping):
        return False
    # Version 1 allows a party named `memory`.
    return options is not None or name not in VERSION_2_PARTY_KEYS


def _party_entry(item: object, where: str) -> tuple[object, object]:
    if not isinstance(item, Mapping):
        return item, None
    if len(item) != 1 or not isinstance(next(iter(item.values())), Mapping | None):
        raise InputError(f"{where}: found {shown(item)}. Write a name, or name: {{ancillas: 1}}.")
    return next(iter(item.items()))


def _name(value: object, where: str) -> str:
    try:
        return as_name(value)
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None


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
            ends = names.resolve(_name(item[0], here), here), names.resolve(_name(item[1], here), here)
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
    parties = {party.name: _party_options(party) for party in description.parties}
    links = [_link_item(source) for source in description.sources]
    needs_version_2 = any(options.keys() & VERSION_2_PARTY_KEYS for options in parties.values()) or any(
        link.keys() & VERSION_2_LINK_KEYS for link in links
    )
    return to_plain(
        {
            "version": max([2 if needs_version_2 else 1, *map(state_version, links)]),
            "parties": parties,
            "links": links,
            "classical_error": description.classical_error,
            "classical_channels": (
                channels if isinstance(channels, str) else [{"from": a, "to": b} for a, b in channels]
            ),
        }
    )


def _party_options(party: Party) -> dict[str, object]:
    plain = Party(party.name)
    return {key: value for key, value in asdict(party).items() if value != getattr(plain, key)}


def _link_item(source: Source) -> dict[str, object]:
    item = {"between": source.parties, **source.state.spec}
    if source.copies != 1:
        item["copies"] = source.copies
    if source.length or source.state.transmissivity is not None:
        item["length"] = source.length
    if source.time:
        item["time"] = source.time
    if source.herald_probability != source.state.herald_probability:
        item["herald_probability"] = source.herald_probability
    return item
