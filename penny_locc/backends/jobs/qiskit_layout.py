"""One physical qubit for each wire, the same in all the circuits of a check."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import networkx as nx
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.transpiler import Layout

from penny_locc.backends.jobs.ledger import Vendor
from penny_locc.backends.jobs.targets import DeviceSpec
from penny_locc.errors import InputError

TIE_TRIES = 6  # despite its seed, the transpiler picks at random among layouts that it rates alike


def layout_of(
    circuits: Sequence[QuantumCircuit],
    device: DeviceSpec,
    initial_layout: object,
    vendor: Vendor,
    transpile: Callable[[QuantumCircuit], QuantumCircuit],
) -> dict[str, int]:
    """The user's, or else the transpiler's choice. Empty where the backend's qubits are all alike.

    Circuits that share no wire, as those of parties that run alone, may take the same qubits.
    """
    together = nx.Graph()
    for circuit in circuits:
        nx.add_path(together, circuit.metadata["wires"])
    pairs = sorted({pair for circuit in circuits for pair in _pairs(circuit, circuit.metadata["wires"])})
    places = {wire: place for place, wire in enumerate(device.wire_order)}
    layout: dict[str, int] = {}
    for group in nx.connected_components(together):
        wires = sorted(group, key=lambda wire: (places.get(wire, len(places)), wire))
        if device.layout is not None:
            layout |= _checked(device.layout, wires, device)
        elif initial_layout is not None:
            layout |= _checked(_by_wire(initial_layout, wires, device), wires, device)
        elif group <= device.ledger.layout.keys():  # as in the earlier steps of a training
            layout |= {wire: device.ledger.layout[wire] for wire in wires}
        else:
            edges = [pair for pair in pairs if pair[0] in group]
            choose = partial(_chosen, circuits, wires, edges, transpile)
            layout |= json.loads(device.ledger.choice(vendor, (wires, edges), choose))
    return layout


def check_coupled(circuits: Sequence[QuantumCircuit], layout: Mapping[str, int], backend: Any) -> None:
    """Where nothing is routed. A task's input may lie on qubits that the chip does not couple."""
    coupled = set(map(frozenset, backend.coupling_map))
    for first, second in {
        pair for circuit in circuits for pair in _pairs(circuit, circuit.metadata["wires"])
    }:
        if frozenset((layout[first], layout[second])) not in coupled:
            raise InputError(
                f"A gate joins {first} and {second}, but {backend.name} does not couple their qubits, "
                f"{layout[first]} and {layout[second]}."
            )


def _pairs(circuit: QuantumCircuit, wires: Sequence[str]) -> Iterator[tuple[str, ...]]:
    for instruction in circuit.data:
        acted = [wires[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        if instruction.is_control_flow():
            yield from _pairs(instruction.params[0], acted)
        elif len(acted) == 2:
            yield tuple(sorted(acted))


def _chosen(
    circuits: Sequence[QuantumCircuit],
    wires: Sequence[str],
    edges: Sequence[tuple[str, ...]],
    transpile: Callable[[QuantumCircuit], QuantumCircuit],
) -> str:
    """As JSON, where the transpiler puts the longest circuit, with the qubits and gates that it lacks."""
    probe = max((circuit for circuit in circuits if circuit.metadata["wires"][0] in wires), key=len).copy()
    order = list(dict.fromkeys([*probe.metadata["wires"], *wires]))
    probe.add_register(QuantumRegister(len(order) - probe.num_qubits, "others"))
    for edge in sorted(set(edges).difference(_pairs(probe, order))):
        probe.cx(*map(order.index, edge))
    layouts = [transpile(probe).layout for _ in range(TIE_TRIES)]
    qubits = min(
        (layout.initial_index_layout(filter_ancillas=True) for layout in layouts if layout), default=()
    )
    return json.dumps(dict(zip(order, qubits, strict=False)), sort_keys=True)


def _by_wire(initial_layout: object, wires: Sequence[str], device: DeviceSpec) -> dict[str, object]:
    """Entry k is for the device's wire k: the wire of that name, or else the k-th that the circuits use."""
    if isinstance(initial_layout, dict | Layout):
        by_qubit = Layout(initial_layout) if isinstance(initial_layout, dict) else initial_layout
        entries = {qubit._index: physical for qubit, physical in by_qubit.get_virtual_bits().items()}
    else:
        entries = dict(enumerate(initial_layout))  # type: ignore[arg-type,var-annotated]
    labels = list(device.plugin.wires)
    unnamed = iter(wire for wire in wires if wire not in labels)
    names = [
        label if label in device.wire_order or label in wires else next(unnamed, None) for label in labels
    ]
    return {name: entries[k] for k, name in enumerate(names) if name is not None and k in entries}


def _checked(given: Mapping[str, object], wires: Sequence[str], device: DeviceSpec) -> dict[str, int]:
    if missing := [wire for wire in wires if given.get(wire) is None]:
        raise InputError(
            f"The layout gives no qubit for {', '.join(missing)}. The circuits use {list(wires)}."
        )
    count = device.plugin.backend.num_qubits
    holders: dict[int, str] = {}
    for wire in wires:
        if given[wire] not in range(count):
            raise InputError(f"The layout puts {wire} on {given[wire]!r}; the qubits are 0 to {count - 1}.")
        qubit = range(count).index(given[wire])  # type: ignore[arg-type]
        if holders.setdefault(qubit, wire) != wire:
            raise InputError(f"The layout puts both {holders[qubit]} and {wire} on qubit {qubit}.")
    return {wire: qubit for qubit, wire in holders.items()}
