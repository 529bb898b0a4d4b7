"""Each stage as a protocol of its own, for QNodes and devices."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from penny_locc.engine.pauli import to_matrices
from penny_locc.network import Link, Network, State
from penny_locc.plan.stages import Plan, Stage
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import on_wires, outcomes, owner, used_wires
from penny_locc.protocol.values import Coin, Outcome, Value, constant, folded, walk
from penny_locc.timing.routine import Routine, wires_from
from penny_locc.timing.stages import repeat_of
from penny_locc.timing.transfer import Idling, Transfers


@dataclass(frozen=True)
class StageCircuit:
    """The inputs of `network` are what the stage is given when nothing has to wait."""

    stage: Stage[str]
    protocol: Protocol
    network: Network


def stage_circuits(
    protocol: Protocol, plan: Plan, root: Routine, *, with_coins: bool
) -> Iterator[StageCircuit]:
    """In the order of the plan. Outcomes of earlier stages count as 0; `with_coins`, each is a coin."""
    transfers = Transfers(root)
    values: dict[Routine | Link, np.ndarray] = {link: transfers.of[link].values for link in root.links()}
    for routine in root.routines():

        def factors(cause: Idling | int, routine: Routine = routine) -> np.ndarray:
            return (
                cause.factors(np.zeros(1))
                if isinstance(cause, Idling)
                else values[routine.sources[cause]][:, None]
            )

        accepted = transfers.of[routine].apply(factors)[:, 0]
        values[routine] = accepted / max(accepted[0], 1e-300)
        sources = list(routine.sources.values())
        states = [_state(source, values[source], transfers) for source in sources]
        network = plan.network.with_inputs([(parties, state) for parties, _, state in states])
        names: dict[str, str] = {}
        for (_, wires, _), link in zip(states, network.links, strict=False):
            names |= {root.origins.get(wire, wire): new for wire, new in zip(wires, link.wires, strict=True)}
        yield _renamed(protocol, routine, network, names, with_coins)


def _state(
    source: Routine | Link, values: np.ndarray, transfers: Transfers
) -> tuple[list[str], list[str], State]:
    """Its holders, its wires, and its state where every bit that is read later is 0, if that can be."""
    wires = sorted(wires_from(source), key=owner)
    vector, unconditional = np.zeros((2, 4 ** len(wires)))
    quantum = transfers.key(wires, 4 ** len(wires) - 1)  # the bits of a key that are Paulis
    for key, value in zip(transfers.of[source].keys, values, strict=True):
        vector[transfers.string(wires, key)] += value
        unconditional[transfers.string(wires, key)] += value * (not key & ~quantum)
    vector = vector / vector[0] if vector[0] > 1e-6 else unconditional
    counts = Counter(map(owner, wires))
    dimensions = tuple(2**count for count in counts.values())
    matrix = np.asarray(to_matrices(vector))
    return list(counts), wires, State(matrix, "input", {}, np.eye(len(matrix))[0], dimensions)


def _renamed(
    protocol: Protocol, routine: Routine, network: Network, names: dict[str, str], with_coins: bool
) -> StageCircuit:
    repeat = repeat_of(routine.stage)
    steps, accept = [protocol.steps[k] for k in repeat.steps], [protocol.accept[k] for k in repeat.accept]
    outputs = [routine.origins.get(wire, wire) for wire in routine.outputs]
    ancillas: dict[str, int] = defaultdict(int)
    for wire in used_wires(steps, outputs):
        if wire not in names:
            party = owner(wire)
            names[wire] = f"{party}[{len(network.wires(party)) + ancillas[party]}]"
            ancillas[party] += 1
    measured = set(outcomes(steps))
    read = walk([*(value for step in steps for value in step.reads), *accept])
    earlier = (value for value in read if isinstance(value, Outcome) and value not in measured)
    known: dict[Value, Value] = {outcome: Coin(0.0) if with_coins else constant(0) for outcome in earlier}
    alone = Protocol(
        f"{protocol.name}, a stage",
        tuple(
            on_wires(step.reading([folded(value, known) for value in step.reads]), names) for step in steps
        ),
        tuple(folded(condition, known) for condition in accept),
        tuple(names[wire] for wire in outputs),
        judge=protocol.judge,
    )
    return StageCircuit(routine.stage, alone, network.with_ancillas(ancillas) if ancillas else network)
