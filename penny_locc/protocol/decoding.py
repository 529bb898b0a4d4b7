"""Read the saved form of a protocol, checking every part of it."""

from __future__ import annotations

import math
from typing import TypeVar

import numpy as np
import pennylane as qml

from penny_locc.errors import InputError
from penny_locc.protocol.checks import TOLERANCE, completeness_fault
from penny_locc.protocol.content import ProtocolContent, StageMark, checked_cutoff
from penny_locc.protocol.gates import NAMED_GATES
from penny_locc.protocol.steps import Measure, Step, gate, owner
from penny_locc.protocol.storage import FIRST_VERSION, FORMAT, VERSION
from penny_locc.protocol.values import (
    MAX_TABLE_ROWS,
    Coin,
    Computed,
    Outcome,
    ReceivedBit,
    Value,
    sizes,
    walk,
)
from penny_locc.reading.messages import shown

Kind = TypeVar("Kind")
Entry = dict[str, object]
MAX_TABLE_ENTRIES = 2**26  # in all the tables of a file
KEYS = "format version name network task steps values accept guess judge outputs places stages"
KIND_NAMES = {str: "text", list: "a list", dict: "a mapping", bool: "true or false"}


def decode(data: object) -> ProtocolContent:
    if not isinstance(data, dict) or not isinstance(data.get("format"), str) or data["format"] != FORMAT:
        raise InputError(f'This is not a saved protocol: it lacks "format": "{FORMAT}".')
    version = data.get("version")
    if not isinstance(version, int | float) or version not in range(FIRST_VERSION, VERSION + 1):
        raise InputError(
            f"The protocol has format version {shown(version)}, and this release reads versions "
            f"up to {VERSION}. Upgrade penny-locc."
        )
    reader = _ProtocolReader()
    try:
        with np.errstate(all="ignore"):
            return reader.read(data)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"The saved protocol is damaged at {reader.place}: {cause}.") from None


def _places(order: object) -> tuple[int, ...]:
    places = _typed(list, order)
    if any(type(place) is not int or place < 0 for place in places) or len(set(places)) < len(places):
        raise ValueError(f"{shown(order)} is no list of different places")
    return tuple(places)


class _ProtocolReader:
    def __init__(self) -> None:
        self.place = "its top level"
        self._values: dict[str, Value] = {}
        self._checked: set[Value] = set()  # outcomes made so far, and values that need no others
        self._table_entries = 0

    def read(self, data: Entry) -> ProtocolContent:
        _expect(data, KEYS)
        entries, values = _list_of(dict, data["steps"]), _list_of(dict, data["values"])
        origin = {key: _typed(dict, data[key]) for key in ("network", "task") if data.get(key) is not None}
        for number, entry in enumerate(entries):
            self.place = f"steps[{number}]"
            if "measure" in entry:
                self._name(entry["as"], Outcome(owner(_typed(str, entry["measure"]))))
        for number, entry in enumerate(values):
            self.place = f"values[{number}]"
            self._name(entry["name"], self._value(entry))
        steps = []
        for number, entry in enumerate(entries):
            self.place = f"steps[{number}]"
            steps.append(self._measurement(entry) if "measure" in entry else self._gate(entry))
        self.place, stages = "stages", []
        for number, entry in enumerate(_list_of(dict, data.get("stages", []))):
            self.place = f"stages[{number}]"
            stages.append(self._stage(entry))
        self.place = "name, accept, guess, judge, outputs or places"
        return ProtocolContent(
            _word(data["name"]),
            tuple(steps),
            tuple(map(self._bit, _list_of(str, data["accept"]))),
            _distinct_wires(data["outputs"]),
            None if data["guess"] is None else self._values[_typed(str, data["guess"])],
            None if data["judge"] is None else _word(data["judge"]),
            origin,
            {_word(party): _places(order) for party, order in _typed(dict, data.get("places", {})).items()},
            tuple(stages),
        )

    def _stage(self, entry: Entry) -> StageMark:
        _expect(entry, "outcomes cutoff")
        outcomes = tuple(_typed(Outcome, self._values[name]) for name in _list_of(str, entry["outcomes"]))
        return StageMark(outcomes, checked_cutoff(entry.get("cutoff")))

    def _name(self, name: object, value: Value) -> None:
        if self._values.setdefault(_typed(str, name), value) is not value:
            raise ValueError(f"the name {name} is given twice")

    def _bit(self, name: object) -> Value:
        if (value := self._values[_typed(str, name)]).domain != (0, 1):
            raise ValueError(f"{name} is not a bit")
        return value

    def _value(self, entry: Entry) -> Value:
        if "coin" in entry:
            _expect(entry, "name coin")
            return Coin(_number(entry["coin"]))
        if "relay" in entry:
            _expect(entry, "name relay party")
            return ReceivedBit(self._bit(entry["relay"]), _word(entry["party"]))
        names = _list_of(str, entry["of"])
        arguments = tuple(self._values[name] for name in names)
        self._table_entries += (rows := math.prod(sizes(arguments)))
        if rows > MAX_TABLE_ROWS or self._table_entries > MAX_TABLE_ENTRIES:
            raise ValueError(f"a table may have {MAX_TABLE_ROWS} rows, and all together {MAX_TABLE_ENTRIES}")
        if "table" in entry:
            _expect(entry, "name of table")
            table = np.array(entry["table"])
            is_finite = table.dtype.kind in "bif" and np.isfinite(table).all()
            if table.shape != sizes(arguments) or not is_finite:
                raise ValueError(f"its table must hold numbers in the shape {sizes(arguments)}")
            return Computed(arguments, table.astype(np.int64) if table.dtype == bool else table)
        _expect(entry, "name of true_for")
        table = np.zeros(sizes(map(self._bit, names)), np.int64)
        for pattern in _list_of(str, entry["true_for"]):
            if len(pattern) != len(arguments) or pattern.strip("01"):
                raise ValueError(f"the pattern {shown(pattern)} does not have {len(arguments)} bits")
            table.flat[int("0" + pattern, 2)] = 1
        return Computed(arguments, table)

    def _measurement(self, entry: Entry) -> Measure:
        _expect(entry, "measure as reset")
        outcome = _typed(Outcome, self._values[_typed(str, entry["as"])])
        self._checked.add(outcome)
        return Measure(_typed(str, entry["measure"]), outcome, _typed(bool, entry.get("reset", False)))

    def _gate(self, entry: Entry) -> Step:
        when = self._bit(entry["if"]) if "if" in entry else None
        for node in walk([when] if when else [], self._checked.__contains__):
            if isinstance(node, Outcome) and node not in self._checked:
                raise ValueError("it reads an outcome that is measured later")
            self._checked.add(node)
        if not (wires := _distinct_wires(entry["wires"])):
            raise ValueError("it has no wires")
        if "gate" in entry:
            _expect(entry, "gate wires angles if")
            kind = NAMED_GATES[_typed(str, entry["gate"])]
            angles = [_number(angle) for angle in _typed(list, entry.get("angles", []))]
            if (len(wires), len(angles)) != (kind.num_wires, kind.num_params):
                raise ValueError(f"{entry['gate']} takes {kind.num_wires} wires and {kind.num_params} angles")
            return gate(kind, *angles, wires=wires, when=when)
        if "kraus" in entry:
            _expect(entry, "kraus wires if")
            kraus = _operators(_typed(list, entry["kraus"]), len(wires))
            return gate(qml.QubitChannel, kraus, wires=wires, when=when)
        _expect(entry, "unitary wires if")
        return gate(qml.QubitUnitary, *_operators([entry["unitary"]], len(wires)), wires=wires, when=when)


def _operators(matrices: list[object], qubits: int) -> list[np.ndarray]:
    """The Kraus operators of a channel. A unitary is the only one of its own."""
    kraus = np.array([[list(map(complex, row)) for row in _list_of(list, matrix)] for matrix in matrices])
    if kraus.shape[1:] != (2**qubits,) * 2:
        raise ValueError(f"its matrix does not fit {qubits} qubits")
    if not (fault := completeness_fault(kraus)) <= TOLERANCE:
        raise ValueError(f"it does not preserve probability, by {fault:.2g}")
    return list(kraus)


def _typed(kind: type[Kind], given: object) -> Kind:
    if not isinstance(given, kind):
        raise ValueError(f"found {shown(given)} where {KIND_NAMES.get(kind, 'an outcome')} belongs")
    return given


def _list_of(kind: type[Kind], given: object) -> list[Kind]:
    return [_typed(kind, item) for item in _typed(list, given)]


def _word(given: object) -> str:
    """A name, which may be written as a whole number."""
    return str(given) if type(given) is int else _typed(str, given)


def _number(given: object) -> float:
    if isinstance(given, bool) or not isinstance(given, int | float | str) or not math.isfinite(float(given)):
        raise ValueError(f"{shown(given)} is not a finite number")
    return float(given)


def _distinct_wires(given: object) -> tuple[str, ...]:
    wires = tuple(_list_of(str, given))
    if len(set(wires)) < len(wires):
        raise ValueError("its wires must be distinct")
    return wires


def _expect(entry: Entry, keys: str) -> None:
    known = keys.split()
    for key in entry:
        if key not in known:
            raise ValueError(f"the key {key!r} does not belong here; the keys are {', '.join(known)}")
