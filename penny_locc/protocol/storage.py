"""Write the saved form of a protocol: plain JSON data, described in docs/files.md."""

from __future__ import annotations

from typing import Any

import numpy as np

from penny_locc.protocol.arrays import Array
from penny_locc.protocol.content import ProtocolContent
from penny_locc.protocol.gates import is_named, plain_steps
from penny_locc.protocol.steps import Gate, Measure, outcomes
from penny_locc.protocol.values import Coin, Computed, Outcome, ReceivedBit, Value, walk

FORMAT = "penny_locc.protocol"
FIRST_VERSION = 1
COIN_VERSION = 2
VERSION = 3  # adds places and stages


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
    version = COIN_VERSION if any(isinstance(value, Coin) for value in names) else FIRST_VERSION
    places = {party: list(order) for party, order in protocol.places.items()}
    stages = [
        {"outcomes": [names[outcome] for outcome in mark.outcomes if outcome in names], "cutoff": mark.cutoff}
        for mark in protocol.stages
    ]
    added = {key: entries for key, entries in {"places": places, "stages": stages}.items() if entries}
    return {
        "format": FORMAT,
        "version": VERSION if added else version,
        "name": protocol.name,
        "network": protocol.origin.get("network"),
        "task": protocol.origin.get("task"),
        "steps": [_encode_step(step, names) for step in steps],
        "values": [_encode_value(value, names) for value in names if not isinstance(value, Outcome)],
        "accept": [names[condition] for condition in protocol.accept],
        "guess": None if protocol.guess is None else names[protocol.guess],
        "judge": protocol.judge,
        "outputs": list(protocol.outputs),
    } | added


def _encode_step(step: Gate | Measure, names: dict[Value, str]) -> dict[str, object]:
    if isinstance(step, Measure):
        return {"measure": step.wire, "as": names[step.outcome]} | ({"reset": True} if step.reset else {})
    entry: dict[str, object] = {"wires": list(step.wires)}
    if step.when is not None:
        entry["if"] = names[step.when]
    if is_named(step.op):
        angles = [float(angle) for angle in step.op.data]
        return {"gate": step.op.name} | entry | ({"angles": angles} if angles else {})
    if step.is_channel:
        return entry | {"kraus": [_encode_matrix(k) for k in step.op.kraus_matrices()]}
    return entry | {"unitary": _encode_matrix(step.op.data[0])}


def _encode_matrix(matrix: Array) -> list[list[str]]:
    return [[repr(z).strip("()") for z in row] for row in np.asarray(matrix, dtype=complex).tolist()]


def _encode_value(value: Value, names: dict[Value, str]) -> dict[str, object]:
    if isinstance(value, Coin):
        return {"name": names[value], "coin": value.probability}
    if isinstance(value, ReceivedBit):
        return {"name": names[value], "relay": names[value.source], "party": value.party}
    assert isinstance(value, Computed)
    entry: dict[str, object] = {"name": names[value], "of": [names[a] for a in value.arguments]}
    if value.arguments and all(node.domain == (0, 1) for node in (value, *value.arguments)):
        return entry | {"true_for": ["".join(map(str, row)) for row in np.argwhere(value.table).tolist()]}
    return entry | {"table": value.table.tolist()}
