"""The saved form of a protocol: plain JSON data, described in docs/files.md."""

from __future__ import annotations

from typing import Any

import numpy as np
import pennylane as qml

from penny_locc.errors import InputError
from penny_locc.protocol.content import ProtocolContent
from penny_locc.protocol.gates import NAMED_GATES, is_named, plain_steps
from penny_locc.protocol.steps import Gate, Measure, Step, gate, outcomes
from penny_locc.protocol.values import MAX_TABLE, Coin, Computed, Outcome, ReceivedBit, Value, sizes, walk

FORMAT = "penny_locc.protocol"
FIRST_VERSION = 1
VERSION = 2  # adds coins
TOLERANCE = 1e-9


def value_names(protocol: ProtocolContent, steps: list[Gate | Measure]) -> dict[Value, str]:
    """m0, m1, … for the outcomes in order, c0, c1, … for coins, and v0, v1, … for what is computed."""
    names: dict[Value, str] = {outcome: f"m{k}" for k, outcome in enumerate(outcomes(steps))}
    roots = [*(value for step in steps for value in step.reads), *protocol.accept]
    derived = [v for v in walk([*roots, protocol.guess] if protocol.guess else roots) if v not in names]
    names |= {coin: f"c{k}" for k, coin in enumerate(v for v in derived if isinstance(v, Coin))}
    return names | {value: f"v{k}" for k, value in enumerate(v for v in derived if v not in names)}


def encode(protocol: ProtocolContent) -> dict[str, Any]:
    steps = list(plain_steps(protocol.steps))
    names = value_names(protocol, steps)
    return {
        "format": FORMAT,
        "version": VERSION if any(isinstance(value, Coin) for value in names) else FIRST_VERSION,
        "name": protocol.name,
        "network": protocol.origin.get("network"),
        "task": protocol.origin.get("task"),
        "steps": [_encode_step(step, names) for step in steps],
        "values": [_encode_value(value, names) for value in names if not isinstance(value, Outcome)],
        "accept": [names[condition] for condition in protocol.accept],
        "guess": None if protocol.guess is None else names[protocol.guess],
        "judge": protocol.judge,
        "outputs": list(protocol.outputs),
    }


def _encode_step(step: Gate | Measure, names: dict[Value, str]) -> dict[str, Any]:
    if isinstance(step, Measure):
        return {"measure": step.wire, "as": names[step.outcome]} | ({"reset": True} if step.reset else {})
    entry: dict[str, Any] = {"wires": list(step.wires)}
    if step.when is not None:
        entry["if"] = names[step.when]
    if is_named(step.op):
        angles = [float(angle) for angle in step.op.data]
        return {"gate": step.op.name} | entry | ({"angles": angles} if angles else {})
    if step.is_channel:
        return entry | {"kraus": [_encode_matrix(k) for k in step.op.kraus_matrices()]}
    return entry | {"unitary": _encode_matrix(step.op.data[0])}


def _encode_matrix(matrix: Any) -> list[list[str]]:
    return [[repr(z).strip("()") for z in row] for row in np.asarray(matrix, dtype=complex).tolist()]


def _encode_value(value: Value, names: dict[Value, str]) -> dict[str, Any]:
    if isinstance(value, Coin):
        return {"name": names[value], "coin": value.probability}
    if isinstance(value, ReceivedBit):
        return {"name": names[value], "relay": names[value.source], "party": value.party}
    assert isinstance(value, Computed)
    entry: dict[str, Any] = {"name": names[value], "of": [names[a] for a in value.arguments]}
    if value.arguments and all(node.domain == (0, 1) for node in (value, *value.arguments)):
        return entry | {"true_for": ["".join(map(str, row)) for row in np.argwhere(value.table)]}
    return entry | {"table": value.table.tolist()}


def decode(data: Any) -> dict[str, Any]:
    """The fields of a Protocol, checked."""
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(f'This is not a saved protocol: it lacks "format": "{FORMAT}".')
    if data.get("version") not in range(FIRST_VERSION, VERSION + 1):
        raise InputError(
            f"The protocol has format version {data.get('version')!r}, and this release reads versions "
            f"up to {VERSION}. Upgrade penny-locc."
        )
    reader = _Reader()
    try:
        return reader.read(data)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
        raise InputError(f"The saved protocol is damaged at {reader.place}: {cause}.") from None


class _Reader:
    def __init__(self) -> None:
        self.place = "its top level"
        self.values: dict[str, Value] = {}
        self.checked: set[Value] = set()  # outcomes made so far, and values that need no others

    def read(self, data: dict[str, Any]) -> dict[str, Any]:
        _expect(data, "format version name network task steps values accept guess judge outputs")
        for number, entry in enumerate(data["steps"]):
            self.place = f"steps[{number}]"
            if "measure" in entry:
                self._name(entry["as"], Outcome(entry["measure"].rpartition("[")[0]))
        for number, entry in enumerate(data["values"]):
            self.place = f"values[{number}]"
            self._name(entry["name"], self._value(entry))
        steps = []
        for number, entry in enumerate(data["steps"]):
            self.place = f"steps[{number}]"
            steps.append(self._step(entry))
        self.place = "accept, guess or outputs"
        return {
            "name": str(data["name"]),
            "steps": tuple(steps),
            "accept": tuple(self._bit(name) for name in data["accept"]),
            "outputs": tuple(map(str, data["outputs"])),
            "guess": None if data["guess"] is None else self.values[data["guess"]],
            "judge": data["judge"],
            "origin": {key: data[key] for key in ("network", "task") if data.get(key) is not None},
        }

    def _name(self, name: str, value: Value) -> None:
        if self.values.setdefault(name, value) is not value:
            raise ValueError(f"the name {name} is given twice")

    def _bit(self, name: str) -> Value:
        if self.values[name].domain != (0, 1):
            raise ValueError(f"{name} is not a bit")
        return self.values[name]

    def _value(self, entry: dict[str, Any]) -> Value:
        if "coin" in entry:
            _expect(entry, "name coin")
            return Coin(entry["coin"])
        if "relay" in entry:
            _expect(entry, "name relay party")
            return ReceivedBit(self._bit(entry["relay"]), str(entry["party"]))
        arguments = tuple(self.values[name] for name in entry["of"])
        if "table" in entry:
            _expect(entry, "name of table")
            table = np.array(entry["table"])
            if table.shape != sizes(arguments) or not np.isfinite(table).all():
                raise ValueError(f"its table must hold numbers in the shape {sizes(arguments)}")
            return Computed(arguments, table)
        _expect(entry, "name of true_for")
        if 2 ** len(arguments) > MAX_TABLE:
            raise ValueError(f"its table has more than {MAX_TABLE} rows")
        table = np.zeros(sizes(map(self._bit, entry["of"])), np.int64)
        for pattern in entry["true_for"]:
            if len(pattern) != len(arguments):
                raise ValueError(f"the pattern {pattern!r} does not have {len(arguments)} bits")
            table[tuple(map(int, pattern))] = 1
        return Computed(arguments, table)

    def _step(self, entry: dict[str, Any]) -> Step:
        if "measure" in entry:
            _expect(entry, "measure as reset")
            outcome = self.values[entry["as"]]
            assert isinstance(outcome, Outcome)
            self.checked.add(outcome)
            if not isinstance(entry.get("reset", False), bool):
                raise ValueError("reset must be true or false")
            return Measure(entry["measure"], outcome, entry.get("reset", False))
        when = self._bit(entry["if"]) if "if" in entry else None
        for node in walk([when] if when else [], self.checked.__contains__):
            if isinstance(node, Outcome) and node not in self.checked:
                raise ValueError("it reads an outcome that is measured later")
            self.checked.add(node)
        wires = [str(wire) for wire in entry["wires"]]
        if len(set(wires)) != len(wires) or not wires:
            raise ValueError("its wires must be distinct")
        if "gate" in entry:
            _expect(entry, "gate wires angles if")
            angles = [float(angle) for angle in entry.get("angles", [])]
            if not np.isfinite(angles).all():
                raise ValueError("an angle is not finite")
            return gate(NAMED_GATES[entry["gate"]], *angles, wires=wires, when=when)
        _expect(entry, "kraus wires if" if "kraus" in entry else "unitary wires if")
        matrices = entry["kraus"] if "kraus" in entry else [entry["unitary"]]
        kraus = np.array([[[complex(z) for z in row] for row in matrix] for matrix in matrices])
        if kraus.shape[1:] != (2 ** len(wires),) * 2:
            raise ValueError(f"its matrix does not fit {len(wires)} qubits")
        fault = np.abs(sum(k.conj().T @ k for k in kraus) - np.eye(kraus.shape[1])).max()
        if not fault <= TOLERANCE:
            raise ValueError(f"it does not preserve probability, by {fault:.2g}")
        if "kraus" in entry:
            return gate(qml.QubitChannel, list(kraus), wires=wires, when=when)
        return gate(qml.QubitUnitary, kraus[0], wires=wires, when=when)


def _expect(entry: dict[str, Any], keys: str) -> None:
    for key in entry.keys() - keys.split():
        raise ValueError(f"the key {key!r} does not belong here; the keys are {', '.join(keys.split())}")
