"""Seeded tiny problems, as the dicts of their files. To add a field, add a row to its table.

A row is `name: (how often it is given, a function of the generator that draws its value)`.
"""

import copy
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy.stats import unitary_group

import penny_locc as locc
from tests.properties.random_cases import pick
from tests.samples import random_state

BELL_STATES = ["phi+", "phi-", "psi+", "psi-"]
# The holders of each link with its copies, and the parties of the task.
SHAPES = [
    ([("ab", 1)], "ab"),
    ([("ab", 2)], "ab"),
    ([("ab", 2)], "ab"),
    ([("ab", 2)], "ba"),
    ([("ab", 3)], "ab"),
    ([("ab", 1), ("ba", 1)], "ab"),
    ([("ar", 1), ("rb", 1)], "ab"),
    ([("ar", 1), ("rb", 1)], "ba"),
    ([("ar", 2), ("br", 1)], "ab"),
    ([("ar", 1), ("rb", 1), ("ab", 1)], "ab"),
    ([("ar", 1), ("rb", 1)], "arb"),
    ([("ar", 1), ("rb", 1), ("ab", 1)], "arb"),
    ([("abr", 1)], "abr"),
    ([("abr", 1)], "ab"),
]


def between(low, high):
    return lambda rng: round(float(rng.uniform(low, high)), 6)


def one_of(*options):
    def draw(rng):
        option = pick(rng, options)
        return option(rng) if callable(option) else copy.deepcopy(option)

    return draw


def drawn(rng, table, scale=1.0):
    return {name: draw(rng) for name, (share, draw) in table.items() if rng.random() < share * scale}


def pauli_errors(rng):
    words = [first + second for first in "IXYZ" for second in "IXYZ"][1:]
    return {str(word): between(0, 0.15)(rng) for word in rng.choice(words, 2, replace=False)}


ERROR, SECONDS = between(0, 0.15), between(1e-4, 1e-3)
GATE_ERROR = one_of(ERROR, pauli_errors)
# Of a party, and of each of its places. No t2 is above twice a t1.
QUBIT_FIELDS = {
    "t1": (0.15, between(2e-3, 4e-3)),
    "t2": (0.25, between(1e-3, 4e-3)),
    "t_depolarizing": (0.15, between(2e-3, 1e-2)),
    "readout_error": (0.35, one_of(ERROR, lambda rng: [ERROR(rng), ERROR(rng)])),
    "readout_time": (0.2, SECONDS),
    "one_qubit_gate_error": (0.15, ERROR),
    "attempt_dephasing": (0.15, ERROR),
}
PARTY_FIELDS = QUBIT_FIELDS | {
    "ancillas": (0.15, one_of(1)),
    "gate_error": (0.4, GATE_ERROR),
    "gate_time": (0.2, SECONDS),
    "swap_success": (0.25, between(0.5, 1)),
}
LINK_FIELDS = {
    "length": (0.3, between(1, 40)),
    "time": (0.3, SECONDS),
    "herald_probability": (0.15, between(0.1, 1)),
    "modes": (0.1, one_of(2, 5)),
    "parallel": (0.15, one_of(2)),
}
NETWORK_FIELDS = {
    "classical_error": (0.15, ERROR),
    "classical_channels": (
        0.15,
        one_of("links", "links", [{"from": "a", "to": "r"}, {"from": "r", "to": "b"}]),
    ),
    "length_unit": (0.05, one_of("m")),
    "backend": (0.05, one_of("some_chip")),
    "default_party": (0.15, lambda rng: drawn(rng, PARTY_FIELDS, 0.6)),
}
ENTANGLING_FIELDS = {
    "min_success": (0.35, one_of(0.05, 0.3, 1.0)),
    "outputs": (0.08, one_of(1, 2)),
    "max_links": (0.15, one_of(1, 2, 3)),
    "via": (0.06, one_of([], ["r"])),
}
PAIR_FIELDS = {
    "target": (0.2, one_of(*BELL_STATES, {"state": "vector", "vector": [0.8, 0, 0, 0.6]})),
    "objective": (0.25, one_of("bb84", "six_state", "yield")),
}
TRIPLE_FIELDS = {
    "target": (0.3, one_of("w", {"state": "graph", "edges": [["a", "r"], ["r", "b"]]})),
    "objective": (0.25, one_of("conference_key")),
}
DISCRIMINATE_FIELDS = {
    "priors": (0.3, one_of([0.3, 0.7])),
    "copies": (0.1, one_of(2)),
    "objective": (0.2, one_of("exclude")),
    "min_success": (0.2, one_of(0.5)),
}
CHANNEL_FIELDS = {
    "channel": (0.6, lambda rng: channel(rng)),
    "score": (0.4, one_of("choi", "per_branch")),
    "training_states": (0.1, one_of("basis")),
}
TIME_FIELDS = {
    "cutoff": (0.4, one_of(between(2e-3, 2e-2), [0.005, 0.02])),
    "max_time": (0.15, one_of(0.01, 1.0)),
}
GATES = one_of(
    {"gate": "CNOT"},
    {"gate": "CZ"},
    {"gate": "SWAP"},
    lambda rng: {"gate": "ControlledPhaseShift", "angles": [between(0.3, 3)(rng)]},
    lambda rng: {"gate": "IsingXX", "angles": [between(0.3, 3)(rng)]},
)
IN_TIME, GATE = 0.15, 0.08  # shares of the problems
OPTICS_FIELDS = {
    "efficiency": (0.5, between(0.3, 1)),
    "attenuation": (0.2, between(0.15, 0.3)),
    "visibility": (0.6, between(0.8, 1)),
    "dark_count": (0.4, between(0, 1e-3)),
}


def channel(rng):
    name = pick(rng, ["amplitude_damping", "depolarizing", "dephasing", "bit_flip"])
    return {"channel": name, "gamma" if name == "amplitude_damping" else "p": ERROR(rng)}


def nearly_bell(rng):
    return 0.85 * np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2 + 0.15 * random_state(rng, 2, rank=1)


PAIR_STATES = one_of(
    lambda rng: {"state": "bell", "which": pick(rng, BELL_STATES)},
    lambda rng: {"state": "isotropic", "fidelity": between(0.8, 1)(rng)},
    lambda rng: {"state": "isotropic", "p": between(0.7, 1)(rng), "which": pick(rng, BELL_STATES)},
    lambda rng: {"state": "s_state", "p": between(0.5, 1)(rng)},
    lambda rng: {"state": "bell_diagonal", "weights": rng.permutation([0.85, 0.1, 0.05, 0]).tolist()},
    lambda rng: {"state": "vector", "vector": [np.cos(angle := rng.uniform(0.5, 0.75)), 0, 0, np.sin(angle)]},
    lambda rng: {"state": "matrix", "matrix": nearly_bell(rng)},
    lambda rng: {"state": "double_click", "length": 20, **drawn(rng, OPTICS_FIELDS)},
    lambda rng: {
        "state": "single_click",
        "length": 20,
        "alpha": between(0.05, 0.2)(rng),
        **drawn(rng, OPTICS_FIELDS | {"phase_noise": (0.5, between(0, 0.4))}),
    },
)
TRIPLE_STATES = one_of(
    {"state": "ghz"}, {"state": "ghz"}, {"state": "w"}, {"state": "graph", "edges": [["a", "b"], ["b", "r"]]}
)
STABILISER_STATES = ("bell", "isotropic", "bell_diagonal", "double_click", "ghz", "graph")
QUTRITS = {"state": "isotropic", "dimension": 3, "fidelity": 0.9}


@dataclass(frozen=True)
class Drawn:
    network: dict
    task: dict


def random_problem(rng, has_pauli_noise=False):
    """With `has_pauli_noise`, a Clifford protocol can run on Stim and in the Pauli frame."""
    edges, ends = pick(rng, SHAPES)
    links = [_link(rng, holders, copies, has_pauli_noise) for holders, copies in edges]
    task = _task(rng, list(ends))
    if edges == [("ab", 1)] and task["kind"] == "distill" and rng.random() < 0.4:
        links, task["target"] = [{"between": ["a", "b"], **QUTRITS}], {"state": "bell", "dimension": 3}
    noisiness = pick(rng, [0, 0.4, 0.4, 1])
    parties = {
        name: _party(rng, name, sum(copies for holders, copies in edges if name in holders), noisiness)
        for name in sorted({name for holders, _ in edges for name in holders})
    }
    network = {"parties": parties, "links": links, **drawn(rng, NETWORK_FIELDS)}
    if "r" not in parties and isinstance(network.get("classical_channels"), list):
        network["classical_channels"] = [{"from": "a", "to": "b"}]
    if len(links) == 1 and rng.random() < 0.2:
        network["default_link"], network["links"] = links[0], [links[0].pop("between")]
    for link in links:
        ports = [_ports(parties[name]) for name in link.get("between", ())]
        if ports and all(ports) and "dimension" not in link and rng.random() < 0.7:
            link["arrives_at"] = [pick(rng, places) for places in ports]
    for party in [*parties.values(), network.get("default_party", {})] if has_pauli_noise else ():
        for hardware in [party, *party.get("qubits", ())]:
            hardware.pop("t1", None)
            if isinstance(hardware.get("readout_error"), list):
                hardware["readout_error"] = hardware["readout_error"][0]
    chance = rng.random()
    if chance < IN_TIME and task["kind"] in ("distill", "swap"):
        task = _in_time(rng, task, links)
    elif chance > 1 - GATE and len(ends) == 2:
        task = _gate_task(rng, list(ends))
    return Drawn(network, task)


def _in_time(rng, task, links):
    for link in links:
        link.setdefault("time", 1e-3)
        if "click" not in link["state"]:
            link.setdefault("herald_probability", between(0.1, 1)(rng))
    task = {key: item for key, item in task.items() if key != "min_success"}
    if rng.random() < 0.2:
        task |= {"objective": "rate", "min_fidelity": pick(rng, [0.3, 0.6])}
    return task | {"until_success": True, **drawn(rng, TIME_FIELDS)}


def _gate_task(rng, ends):
    fields = {"min_success": (0.3, one_of(0.3)), "ends_at": (0.15, one_of(ends[::-1], ends[:1] * 2))}
    return {"kind": "apply_gate", "between": ends, **GATES(rng), **drawn(rng, fields)}


def _link(rng, holders, copies, has_pauli_noise):
    state = (PAIR_STATES if len(holders) == 2 else TRIPLE_STATES)(rng)
    state |= drawn(rng, {"noise": (0.2, lambda rng: [channel(rng) | {"at": pick(rng, holders)}])})
    if has_pauli_noise and (state["state"] not in STABILISER_STATES or "amplitude_damping" in repr(state)):
        return _link(rng, holders, copies, has_pauli_noise)
    return {"between": list(holders), "copies": copies, **state, **drawn(rng, LINK_FIELDS)}


def _party(rng, name, halves, noisiness):
    """The fields that must agree with the number of its qubits are drawn here."""
    party, qubits = drawn(rng, PARTY_FIELDS, noisiness), halves
    party |= drawn(rng, {"label": (0.1, one_of(f"City {name}")), "position": (0.1, one_of([1, 2]))})
    if (kind := rng.random()) < 0.15:
        party["memory"] = qubits = max(2, halves - 1)
    elif kind < 0.45:
        qubits = int(rng.integers(2, 4))
        places = [drawn(rng, QUBIT_FIELDS, noisiness / 2) for _ in range(qubits)]
        for _ in range(pick(rng, [0, 1, 1, 1, 2])):
            pick(rng, places)["communication"] = True
        if rng.random() < 0.1:
            places[0]["physical_qubit"] = ord(name)
        party["qubits"] = places
    if qubits > 1 and rng.random() < 0.3:
        line = rng.permutation(qubits).tolist()
        party["coupling"] = [line[k : k + 2] for k in range(qubits - 1)]
        if rng.random() < 0.4 * noisiness:
            party["coupling"][0].append(GATE_ERROR(rng))
    return party


def _ports(party):
    places = party.get("qubits", ())
    return [k for k, place in enumerate(places) if place.get("communication")] or range(len(places))


def _task(rng, ends):
    kind = pick(rng, ["distill"] * 5 + ["swap"] * 3 + ["discriminate", "simulate_channel"] * (len(ends) == 2))
    if kind == "simulate_channel":
        return {"kind": kind, "sender": ends[0], "receiver": ends[1], **drawn(rng, CHANNEL_FIELDS)}
    if kind == "discriminate":
        states = ["phi+", {"state": pick(rng, BELL_STATES[1:]), "noise": [channel(rng)]}]
        return {"kind": kind, "between": ends, "states": states, **drawn(rng, DISCRIMINATE_FIELDS)}
    if ends == list("arb") and rng.random() < 0.35:
        return {"kind": kind, "pairs": [ends[:2], ends[1:]], **drawn(rng, ENTANGLING_FIELDS)}
    fields = ENTANGLING_FIELDS | (PAIR_FIELDS if len(ends) == 2 else TRIPLE_FIELDS)
    return {"kind": kind, "between": ends, **drawn(rng, fields)}


# Changes that must leave every score alone


def renamed(problem, rng):
    names = dict(zip("abr", rng.permutation(["Zoë", "7", "node one"]).tolist(), strict=True))

    def rewritten(data):
        if isinstance(data, dict):
            return {rewritten(key): rewritten(entry) for key, entry in data.items()}
        if isinstance(data, list):
            return [rewritten(entry) for entry in data]
        return names.get(data, data) if isinstance(data, str) else data

    return Drawn(rewritten(problem.network), rewritten(problem.task))


def reordered(problem, rng):
    parties = dict(reversed(problem.network["parties"].items()))
    return replace(problem, network=problem.network | {"parties": parties})


def with_unlinked_party(problem, rng):
    stranger = {"stranger": drawn(rng, PARTY_FIELDS, 2)}
    parties = pick(rng, [stranger | problem.network["parties"], problem.network["parties"] | stranger])
    return replace(problem, network=problem.network | {"parties": parties})


def in_other_bases(problem, rng):
    """Every copy of a link is turned alike, by a random unitary on each of its qubits."""
    network = locc.Network.from_dict(problem.network)
    data, links = network.to_dict(), iter(network.links)
    for number, entry in enumerate(data["links"]):
        link, *_ = [next(links) for _ in range(entry.get("copies", 1))]
        turn = reduce(np.kron, [unitary_group.rvs(2, random_state=rng) for _ in link.wires])
        data["links"][number] = {
            **{
                key: entry[key]
                for key in ("between", "copies", "length", "time", "parallel", "arrives_at")
                if key in entry
            },
            "herald_probability": link.herald_probability,
            "state": "matrix",
            "matrix": turn @ link.state @ turn.conj().T,
        }
    return replace(problem, network=data)
