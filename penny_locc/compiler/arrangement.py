"""A protocol's steps in the order in which they run, on the physical qubits that hold their wires."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from penny_locc.compiler.memory import ScheduledStep
from penny_locc.compiler.routing import Router
from penny_locc.compiler.schedule import Schedule, needs_schedule, schedule
from penny_locc.compiler.viewpoints import Viewpoints
from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.protocol.content import ProtocolContent
from penny_locc.protocol.steps import Gate, Measure, Step, on_wires, owner, used_wires


@dataclass(frozen=True)
class Arrangement:
    """Steps on the protocol's wires, with where and when each wire lives.

    `placement` gives the physical qubit of each wire that is used or delivered; place k of a party's memory
    is named after its k-th wire. A qubit that passes to a new wire must be reset first: at the link's
    arrival, or before an ancilla's first step. `arrivals` holds (index of the next step, index of the link).
    `network` is the given one, but with an ancilla for each move, and for each empty place that a gate is
    routed through. `moved` names the wire on which a moved qubit ends, `starts` the time of each step, and
    `arrival_times` that of each wire of a link.
    """

    network: Network
    steps: tuple[Step, ...]
    outputs: tuple[str, ...]
    placement: Mapping[str, str]
    arrivals: tuple[tuple[int, int], ...]
    moved: Mapping[str, str]
    starts: tuple[float, ...]
    arrival_times: Mapping[str, float]


def arrange(protocol: ProtocolContent, network: Network, *, route: bool = False) -> Arrangement:
    """The protocol's own steps and values, without noise, scheduled as `compile_protocol` does it.

    With `route`, every gate is split into one- and two-qubit gates on coupled qubits.
    """
    timetable = local_schedule(protocol, network, Viewpoints(network))
    steps = [
        job.step if job.index is None else on_wires(protocol.steps[job.index], job.moved)
        for job in timetable.jobs
    ]
    return arranged(steps, timetable, protocol.outputs, set(network.parties) if route else ())


def absent_wires(network: Network, steps: Iterable[Step], outputs: Sequence[str]) -> set[str]:
    """Those of the links that nothing touches."""
    touched = set(network.touched_links(used_wires(steps, outputs)))
    return {wire for index, link in enumerate(network.links) if index not in touched for wire in link.wires}


def local_schedule(protocol: ProtocolContent, network: Network, viewpoints: Viewpoints) -> Schedule:
    """The schedule of the steps as each party carries them out."""
    _check_spent_wires(protocol)
    scheduled = needs_schedule(network)
    router = Router(network, {}, absent_wires(network, protocol.steps, protocol.outputs) if scheduled else ())
    fresh = {wire for party in network.parties for wire in network.ancillas(party)}
    jobs = []
    for index, step in enumerate(protocol.steps):
        if isinstance(step, Gate) and step.wires[0] in fresh and step.is_reset:
            continue
        fresh.difference_update(step.wires)
        local = viewpoints.localised(step)
        jobs.append(ScheduledStep(local, index, router.wires_needed(local) if scheduled else step.wires))
    for wire in protocol.outputs:
        network.owner(wire)  # refuses an unknown one
    return schedule(jobs, protocol, network) if scheduled else Schedule(network, jobs)


def _check_spent_wires(protocol: ProtocolContent) -> None:
    spent: set[str] = set()
    reused = []
    for step in protocol.steps:
        if spent and isinstance(step, Gate) and step.when is None and step.is_reset:
            spent.discard(step.wires[0])
        reused += [wire for wire in step.wires if wire in spent]
        if isinstance(step, Measure) and step.spends:
            spent.add(step.wire)
    reused += [wire for wire in protocol.outputs if wire in spent]
    if reused:
        raise InputError(
            f"{reused[0]} is used after a measurement from pennylane.ftqc, which does not say what state it "
            "leaves. Give reset=True, or use qml.pauli_measure, or rotate and use qml.measure."
        )


def arranged(
    steps: Sequence[Step], timetable: Schedule, outputs: Sequence[str], routed_parties: Collection[str]
) -> Arrangement:
    """`steps` has one step for each job of the schedule."""
    network, outputs = timetable.network, tuple(timetable.moved.get(wire, wire) for wire in outputs)
    router = Router(
        network, timetable.places, absent_wires(network, steps, outputs) if routed_parties else ()
    )
    arriving: dict[int, list[int]] = defaultdict(list)
    for position, link in timetable.arrivals:
        arriving[position].append(link)
    result: list[Step] = []
    arrivals, starts = [], list[float]()
    for position, step in enumerate([*steps, None]):
        for link in arriving.get(position, ()):
            arrivals.append((len(result), link))
            router.occupy(network.links[link].wires)
        if step is not None:
            router.occupy(step.wires)
            result.extend(router.route(step) if owner(step.wires[0]) in routed_parties else [step])
            starts += [timetable.jobs[position].start] * (len(result) - len(starts))
    used = used_wires(result, outputs)
    if not timetable.arrivals:
        arrivals = [(0, link) for link in network.touched_links(used)]
    delivered = [wire for _, link in arrivals for wire in network.links[link].wires]
    placement = {wire: f"{owner(wire)}[{router.place(wire)}]" for wire in dict.fromkeys(delivered + used)}
    return Arrangement(
        router.network_with_spares(),
        tuple(result),
        outputs,
        placement,
        tuple(arrivals),
        timetable.moved,
        tuple(starts),
        timetable.arrival_times,
    )
