"""Write a placed circuit as a protocol. Each qubit ends on the wire on which it began."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

from penny_locc.learn.distribution.runs import RunGraph
from penny_locc.library.operands import CircuitGate
from penny_locc.library.remote import CopyKey, RemoteWriter
from penny_locc.library.routes import speaking_order
from penny_locc.library.supply import PairSupply
from penny_locc.network import Network
from penny_locc.protocol.protocol import Protocol
from penny_locc.tasks.run_circuit import circuit_wires


def written(
    gates: Sequence[CircuitGate],
    graph: RunGraph,
    homes: Sequence[str],
    hosts: Sequence[str],
    network: Network,
    supply: PairSupply,
) -> Protocol:
    """A copy is made at its first gate and measured away after its last."""
    uses: dict[tuple[int, str], deque[int]] = {}  # the gates that each run still has at each host
    for number, (runs, host) in enumerate(zip(graph.runs_of, hosts, strict=True)):
        for run in runs:
            uses.setdefault((run, host), deque()).append(number)
    next_uses: dict[CopyKey, int] = {}
    judge = speaking_order(network, list(dict.fromkeys(homes)))[-1]
    writer = RemoteWriter(network, judge, circuit_wires(network, homes), supply, next_uses.__getitem__)
    joint = iter(zip(graph.runs_of, hosts, strict=True))
    for step in gates:
        if len(step.qubits) == 1:
            writer.apply(step, homes[step.qubits[0]])
            continue
        runs, host = next(joint)
        away = [q for q, control in zip(step.qubits, step.controls, strict=True) if control is None]
        away = [qubit for qubit in away if homes[qubit] != host]
        for qubit in away:
            writer.move(qubit, host, to_return=True)
        writer.apply(step, host)
        for qubit, run in zip(step.qubits, runs, strict=True):
            uses[run, host].popleft()
            if uses[run, host]:
                next_uses[qubit, host] = uses[run, host][0]
            else:
                writer.release(qubit, host)
        for qubit in away:
            writer.bring_back(qubit)
    return writer.finished(range(len(homes)), "distributed")
