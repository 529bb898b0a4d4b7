"""A network's sources of noise, and the content of its file without each of them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from penny_locc.network import Link, Network, State, read_state
from penny_locc.network.catalogue import HERALDED
from penny_locc.network.states import STATE_KEYS
from penny_locc.reading.arrays import to_plain

Content = dict[str, Any]
PARTY_SOURCES = (
    *("gate_error", "one_qubit_gate_error", "readout_error", "t1", "t2", "t_depolarizing"),
    *("attempt_dephasing", "gate_time", "readout_time", "swap_success", "coupling", "communication"),
)
# These only forbid something. Without them, all can still be done as before.
RESTRICTIONS = ("coupling", "communication")
# Each field of a link, with its value where there is no such noise.
LINK_SOURCES = {"noise": None, "visibility": 1, "dark_count": 0, "phase_noise": 0}
FAINT = 1e-15  # a single click's α: at 0 it would never herald


def without_each_source(network: Network) -> Iterator[tuple[str, Content]]:
    content = network.to_dict()
    del content["version"]  # a change may bring a later key
    copies = np.cumsum([0, *(item.get("copies", 1) for item in content["links"])])
    links = [(item, network.links[first]) for item, first in zip(content["links"], copies, strict=False)]
    changes: dict[str, Content] = {"links": {"links": [_perfect(item, link) for item, link in links]}}
    for field in LINK_SOURCES:
        fewer = {"links": [_without_link_field(item, field) for item in content["links"]]}
        if fewer != changes["links"]:
            changes[f"links.{field}"] = fewer
    changes["links.herald_probability"] = {
        "links": [
            item | {"herald_probability": 1} if link.herald_probability < 1 else item for item, link in links
        ]
    }
    for field in PARTY_SOURCES:
        without = partial(_without_party_field, field=field)
        changes[field] = {"parties": {name: without(party) for name, party in content["parties"].items()}}
    changes["communication"]["links"] = [_without(item, "arrives_at") for item in content["links"]]
    changes["classical_error"] = {"classical_error": 0.0}
    return ((source, content | change) for source, change in changes.items() if content | change != content)


def _without_party_field(party: Content, field: str) -> Content:
    kept = _without(party, field)
    if "qubits" in party:
        kept["qubits"] = [_without(place, field) for place in party["qubits"]]
    if "coupling" in party and field == "gate_error":
        kept["coupling"] = [entry[:2] for entry in party["coupling"]]
    if field == "coupling" and any(len(entry) == 3 for entry in party.get("coupling", ())):
        kept["coupling"] = _all_coupled(party)
    return kept


def _all_coupled(party: Content) -> list[list[object]]:
    """The pairs that have a gate error of their own keep it. New ones get the worst of the party's."""

    def size(error: Any) -> float:
        return 16 / 15 * sum(error.values()) if isinstance(error, dict) else error

    given = {frozenset(entry[:2]): entry for entry in party["coupling"]}
    worst = max(
        (entry[2] if entry[2:] else party.get("gate_error", 0.0) for entry in given.values()), key=size
    )
    places = range(max(len(party.get("qubits", ())), 1 + max(map(max, given))))
    return [given.get(frozenset((a, b)), [a, b, worst]) for a in places for b in places if a < b]


def _without_link_field(item: Content, field: str) -> Content:
    return item if item.get(field) == LINK_SOURCES[field] or field not in item else _without(item, field)


def _perfect(item: Content, link: Link) -> Content:
    """The pure state that the link stands for. It heralds as often, and takes as long."""
    perfect, kind = _without(item, "noise"), item["state"]
    if kind in HERALDED:
        for field in LINK_SOURCES:
            perfect = _without_link_field(perfect, field)
        perfect |= {"alpha": FAINT} if kind == "single_click" else {}
        one_mode = item.get("herald_probability") or _state(item, link).herald_probability
        return item if perfect == item else perfect | {"herald_probability": one_mode}
    if kind in ("isotropic", "s_state"):
        return perfect | {key: 1.0 for key in ("p", "fidelity") if key in item}
    if kind == "bell_diagonal":
        return perfect | {"weights": np.eye(4)[np.argmax(item["weights"])].tolist()}
    if kind == "matrix":
        weights, kets = np.linalg.eigh(_state(perfect, link).qudit_matrix)
        if weights[-1] < 1 - 1e-12:
            return _without(perfect, "matrix") | {"state": "vector", "vector": to_plain(kets[:, -1])}
    return perfect


def _state(item: Content, link: Link) -> State:
    fields = {key: value for key, value in item.items() if key in STATE_KEYS}
    return read_state(fields, link.parties, length=link.length)


def _without(fields: Content, key: str) -> Content:
    return {name: value for name, value in fields.items() if name != key}
