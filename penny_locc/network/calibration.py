"""A Qiskit backend's calibration as the content of a network file. Qiskit itself is not imported."""

import itertools
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

import networkx as nx
import numpy as np

from penny_locc.errors import InputError
from penny_locc.reading.fields import as_count
from penny_locc.reading.messages import shown, warn

TWO_QUBIT_GATES = ("cz", "ecr", "cx")  # each is a CNOT, but for one-qubit gates
PULSES = ("sx", "x", "u", "u3", "r")  # the first that a chip has stands for a run of one-qubit gates


def depolarising(infidelity: float, qubits: int) -> float:
    """The p of ρ → (1−p) ρ + p I/d that has this average gate infidelity, which is p (d − 1)/d."""
    return infidelity * 2**qubits / (2**qubits - 1)


class Calibration:
    def __init__(self, backend: Any) -> None:
        if not hasattr(backend, "target") or not hasattr(backend, "num_qubits"):
            raise InputError(f"backend: a {type(backend).__name__} is no Qiskit backend, as FakeFez() is.")
        self.name, self._target, self._count = str(backend.name), backend.target, backend.num_qubits
        if not self._target.qubit_properties or self._target.build_coupling_map() is None:
            raise InputError(f"backend: {self.name} has no calibration of its qubits and couplings.")
        # IBM's further report has the uneven readout, and marks what is faulty.
        self._report = backend.properties() if hasattr(backend, "properties") else None

    def content(self, parties: object) -> dict[str, Any]:
        """Its links have no state, so they take the default."""
        qubits = self._read_parties(parties)
        links = [
            {"between": [first, second], "arrives_at": [a, b]}
            for first, second in itertools.combinations(qubits, 2)
            for a, b in itertools.product(range(len(qubits[first])), range(len(qubits[second])))
            if self._is_usable(qubits[first][a], qubits[second][b])
        ]
        ends = {end for link in links for end in zip(link["between"], link["arrives_at"], strict=True)}
        for name in qubits if len(qubits) > 1 else ():
            if not any(holder == name for holder, _ in ends):
                warn(self.name, f"{name} has no link, as none of its qubits is coupled to another party's.")
        hardware = {
            name: self._party(name, held, [place for holder, place in ends if holder == name])
            for name, held in qubits.items()
        }
        return {"backend": self.name, "parties": hardware, "links": links}

    def gate(self, first: int, second: int) -> tuple[float, float] | None:
        """The average infidelity and the seconds of the best gate on these qubits. None if they have none."""
        entries = [
            self._target[name][pair]
            for name in TWO_QUBIT_GATES
            for pair in ((first, second), (second, first))
            if name in self._target and pair in self._target[name]
        ]
        return min(((_number(entry, "error"), _number(entry, "duration")) for entry in entries), default=None)

    def _read_parties(self, parties: object) -> dict[Any, list[int]]:
        if not isinstance(parties, Mapping) or not parties:
            raise InputError(
                f"parties: found {shown(parties)}. Give each one's qubits, as in "
                "{'alice': [0, 1], 'bob': [2, 3]}."
            )
        qubits, holders = {}, dict[int, object]()
        for name, given in parties.items():
            listed = given if isinstance(given, list | tuple | range | np.ndarray) else [given]
            try:
                qubits[name] = [as_count(qubit) for qubit in listed]
            except ValueError as error:
                raise InputError(f"parties.{name}: {error}") from None
            if not qubits[name]:
                raise InputError(f"parties.{name}: it has no qubit. Give one or more.")
            for qubit in qubits[name]:
                if qubit in holders:
                    raise InputError(f"parties.{name}: qubit {qubit} is already {holders[qubit]}'s.")
                holders[qubit] = name
                self._check_qubit(qubit, f"parties.{name}")
        return qubits

    def _check_qubit(self, qubit: int, where: str) -> None:
        if qubit >= self._count:
            raise InputError(f"{where}: {self.name} has no qubit {qubit}. It has 0 to {self._count - 1}.")
        is_marked = self._report is not None and qubit in self._report.faulty_qubits()
        is_readable = "measure" in self._target and (qubit,) in self._target["measure"]
        if is_marked or not is_readable or depolarising(self._pulse_error(qubit), 1) >= 1:
            raise InputError(f"{where}: qubit {qubit} of {self.name} is faulty. Choose another.")

    def _is_usable(self, first: int, second: int) -> bool:
        if (gate := self.gate(first, second)) is None:
            return False
        marked = [set(gate.qubits) for gate in self._report.faulty_gates()] if self._report else []
        if {first, second} in marked or depolarising(gate[0], 2) >= 1:  # IBM gives a dead one the error 1
            warn(self.name, f"the coupling of qubits {first} and {second} is faulty, so it is left out.")
            return False
        return True

    def _party(self, name: object, qubits: Sequence[int], linked: Sequence[int]) -> dict[str, Any]:
        places = [
            self._place(qubit) | {"communication": k in linked or None} for k, qubit in enumerate(qubits)
        ]
        gates = {
            (a, b): gate
            for a, b in itertools.combinations(range(len(qubits)), 2)
            if self._is_usable(qubits[a], qubits[b]) and (gate := self.gate(qubits[a], qubits[b]))
        }
        graph = nx.empty_graph(len(qubits))
        graph.add_edges_from(gates)
        if not nx.is_connected(graph):
            warn(self.name, f"working couplings do not join all of {name}'s qubits, {list(qubits)}.")
        seconds = fmean(duration for _, duration in gates.values()) if gates else 0.0
        coupling = [
            [a, b, _beside_decay(infidelity, [places[a], places[b]], seconds)]
            for (a, b), (infidelity, _) in gates.items()
        ]
        return {"qubits": places, "coupling": coupling, "gate_time": seconds}

    def _place(self, qubit: int) -> dict[str, Any]:
        lifetimes = self._target.qubit_properties[qubit]
        t1, t2 = getattr(lifetimes, "t1", None) or None, getattr(lifetimes, "t2", None) or None
        if t1 is None or t2 is None:
            missing = " or ".join(name for name, time in (("T1", t1), ("T2", t2)) if time is None)
            warn(self.name, f"qubit {qubit} has no {missing} in the calibration, so that decay is left out.")
        elif t2 > 2 * t1:
            warn(
                self.name,
                f"qubit {qubit} has T2 = {t2:.3g} s, more than twice its T1 = {t1:.3g} s, which no qubit can "
                f"have. Its t2 is taken as {2 * t1:.3g} s.",
            )
            t2 = 2 * t1
        return {
            "physical_qubit": qubit,
            "t1": t1,
            "t2": t2,
            "readout_error": self._misreadings(qubit),
            "readout_time": _number(self._target["measure"][qubit,], "duration"),
            "one_qubit_gate_error": depolarising(self._pulse_error(qubit), 1),
        }

    def _pulse_error(self, qubit: int) -> float:
        name = next((name for name in PULSES if name in self._target), None)
        return 0.0 if name is None else _number(self._target[name].get((qubit,)), "error")

    def _misreadings(self, qubit: int) -> float | list[float]:
        reported = self._report.qubit_property(qubit) if self._report else {}
        names = "prob_meas1_prep0", "prob_meas0_prep1"
        if all(name in reported for name in names):
            return [reported[name][0] for name in names]
        return _number(self._target["measure"][qubit,], "error")


def _number(entry: object, name: str) -> float:
    return float(getattr(entry, name, None) or 0.0)


def _beside_decay(infidelity: float, places: Sequence[Mapping[str, Any]], seconds: float) -> float:
    """A calibrated error includes the decay during the gate, which the noise model adds by itself."""
    traces = 1.0  # of the decay's Pauli transfer matrix
    for place in places:
        relaxation = 1 / place["t1"] if place["t1"] else 0.0
        dephasing = 1 / place["t2"] if place["t2"] else relaxation / 2
        traces *= 1 + np.exp(-seconds * relaxation) + 2 * np.exp(-seconds * dephasing)
    return max(0.0, float(1 - (1 - depolarising(infidelity, 2)) * 15 / (traces - 1)))
