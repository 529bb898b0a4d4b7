"""The `parties` and the `default_party` of a network file: read, checked as a whole, and written."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from penny_locc.errors import InputError, TooLargeError
from penny_locc.network.hardware import Party, PauliErrors, Place
from penny_locc.network.hardware_fields import PartySpec
from penny_locc.network.parts import LinkSource
from penny_locc.reading.fields import as_name, validate
from penny_locc.reading.limits import MAX_PARTIES
from penny_locc.reading.messages import counted, place, shown

LIFETIMES = ("t1", "t2", "t_depolarizing")
# The format version that brought each key.
PARTY_KEY_VERSIONS = (
    dict.fromkeys(PartySpec.model_fields, 3)
    | dict.fromkeys(["memory", "label", "position"], 2)
    | dict.fromkeys(["ancillas", "gate_error", "readout_error", "t1", "t2", "coupling"], 1)
)


def read_parties(data: object, default: object, where: str) -> list[Party]:
    """`where` is the place of the network."""
    defaults = _read_default(default, place(where, "default_party"))
    where = place(where, "parties")
    parties: dict[str, Party] = {}
    for key, options in _entries(data, where):
        name = read_name(key, where)
        if name in parties:
            raise InputError(f"{where}: two parties are both named {name!r}. Rename or remove one.")
        if isinstance(data, Mapping) and _is_stray_setting(name, options):
            raise InputError(
                f"{where}: `{name}` is a party's setting, not a party. Indent it under its party."
            )
        parties[name] = _party(name, _given(options, place(where, name)), defaults, place(where, name))
    _check_physical_qubits(parties.values(), where)
    return list(parties.values())


def read_name(value: object, where: str) -> str:
    try:
        return as_name(value)
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None


def _entries(data: object, where: str) -> list[tuple[object, object]]:
    if not isinstance(data, Mapping | list | tuple | range) or not data:
        raise InputError(f"{where}: found {shown(data)}. List the parties, as in [alice, bob].")
    if len(data) > MAX_PARTIES:
        raise TooLargeError(f"{where}: {len(data):,} are beyond the limit of {MAX_PARTIES:,}. Use fewer.")
    if isinstance(data, Mapping):
        return list(data.items())
    return [_entry(item, place(where, index)) for index, item in enumerate(data)]


def _entry(item: object, where: str) -> tuple[object, object]:
    if not isinstance(item, Mapping):
        return item, None
    if len(item) != 1 or not isinstance(next(iter(item.values())), Mapping | None):
        raise InputError(f"{where}: found {shown(item)}. Write a name, or name: {{ancillas: 1}}.")
    return next(iter(item.items()))


def _is_stray_setting(name: str, options: object) -> bool:
    if name not in PARTY_KEY_VERSIONS or isinstance(options, Mapping):
        return False
    # Version 1 allows a party named `memory`, and version 2 one named `qubits`.
    return options is not None or PARTY_KEY_VERSIONS[name] == 1


def _given(options: object, where: str) -> dict[str, Any]:
    """The keys that were written, with their checked values."""
    spec = validate(PartySpec, {} if options is None else options, where)
    given = {key: getattr(spec, key) for key in spec.model_fields_set}
    if spec.qubits is not None:
        given["qubits"] = tuple(Place(**dict(qubit)) for qubit in spec.qubits)
    return given


def _read_default(default: object, where: str) -> dict[str, Any]:
    defaults = _given(default, where)
    for key in ("label", "position"):
        if key in defaults:
            raise InputError(f"{place(where, key)}: parties cannot share this. Give it to one party.")
    return defaults


def _party(name: str, given: dict[str, Any], defaults: dict[str, Any], where: str) -> Party:
    keys = defaults | given
    if given.get("qubits"):  # they set the memory, so they win over the default's too
        keys["memory"] = given.get("memory")
    if keys.get("t2") == math.inf and keys.get("t1") not in (None, math.inf):
        raise InputError(
            f"{place(where, 't2')}: it is at most twice t1. Leave it out for no further dephasing."
        )
    keys |= {key: None for key in LIFETIMES if keys.get(key) == math.inf}
    if keys.get("qubits"):
        _check_places(keys, where)
        keys["memory"] = len(keys["qubits"])
    if keys.get("memory") is not None and keys["memory"] < keys.get("ancillas", 0):
        raise InputError(
            f"{place(where, 'memory')}: {keys['memory']} is less than the party's {keys['ancillas']} "
            "`ancillas`, which count towards it. Raise `memory` or lower `ancillas`."
        )
    try:
        return Party(name, **keys)
    except InputError as error:
        raise InputError(f"{place(where, 't2')}: {error}") from None


def _check_places(keys: Mapping[str, Any], where: str) -> None:
    count = len(keys["qubits"])
    places = f"`qubits` lists {counted(count, 'place')}"
    if keys.get("memory") not in (None, count):
        raise InputError(f"{where}: `memory` is {keys['memory']}, but {places}. Make them agree.")
    if keys.get("ancillas", 0) > count:
        raise InputError(f"{where}: `ancillas` is {keys['ancillas']}, but {places}. Give each ancilla one.")
    for entry in keys.get("coupling") or ():
        if (highest := max(entry[:2])) >= count:
            raise InputError(f"{where}: `coupling` names place {highest}, but {places}, numbered from 0.")


def _check_physical_qubits(parties: Iterable[Party], where: str) -> None:
    taken: dict[int, str] = {}
    for party in parties:
        for index, qubit in enumerate(party.qubits or ()):
            if qubit.physical_qubit in taken:
                raise InputError(
                    f"{place(where, party.name, 'qubits', index, 'physical_qubit')}: {qubit.physical_qubit} "
                    f"is also that of {taken[qubit.physical_qubit]}. Give each place its own."
                )
            if qubit.physical_qubit is not None:
                taken[qubit.physical_qubit] = f"{party.name}'s place {index}"


def check_arrival(source: LinkSource, parties: Mapping[str, Party], where: str) -> None:
    """All the qubits that a link gives to a party arrive at once, each at a communication place."""
    for name, count in zip(source.parties, source.state.qubit_counts, strict=True):
        places = parties[name].communication_places()
        if places is not None and count > len(places):
            raise InputError(
                f"{where}: the link between {' and '.join(source.parties)} gives {name} "
                f"{counted(count, 'qubit')}, but {name}'s `qubits` have "
                f"{counted(len(places), 'place')} for `communication`. Mark more with `communication: true`."
            )
    if source.arrives_at is not None:
        _check_named_places(source, source.arrives_at, parties, place(where, "arrives_at"))


def _check_named_places(
    source: LinkSource, places: tuple[int, ...], parties: Mapping[str, Party], where: str
) -> None:
    if len(places) != len(source.parties) or set(source.state.qubit_counts) != {1}:
        raise InputError(f"{where}: give one place for each holder, of a link that gives each one qubit.")
    for name, number in zip(source.parties, places, strict=True):
        if number not in (parties[name].communication_places() or ()):
            raise InputError(f"{where}: {name}'s `qubits` have no place {number} for `communication`.")


def write_party(party: Party) -> dict[str, Any]:
    """The keys in which it differs from a perfect party, as JSON can hold them."""
    options = _differences(party, Party(party.name))
    if party.qubits is not None:
        del options["memory"]
    return options


def _differences(hardware: Party | Place, plain: Party | Place) -> dict[str, Any]:
    values = {field.name: getattr(hardware, field.name) for field in fields(hardware)}
    return {key: _written(value) for key, value in values.items() if value != getattr(plain, key)}


def _written(value: object) -> object:
    if isinstance(value, Place):
        return _differences(value, Place())
    if isinstance(value, PauliErrors):
        return dict(value)
    if isinstance(value, tuple):
        return [_written(item) for item in value]
    return "inf" if value == math.inf else value  # JSON has no infinity


def party_version(options: Mapping[str, Any]) -> int:
    """The lowest format version that holds what `write_party` gave."""
    has_uneven_errors = (
        isinstance(options.get("gate_error"), dict)
        or isinstance(options.get("readout_error"), list)
        or any(len(entry) == 3 for entry in options.get("coupling", ()))
    )
    return 3 if has_uneven_errors else max((PARTY_KEY_VERSIONS[key] for key in options), default=1)
