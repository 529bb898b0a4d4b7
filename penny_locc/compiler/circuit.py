"""A protocol as a network really runs it: explicit messages, routed gates and hardware noise."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from penny_locc.compiler.arrangement import Arrangement, arranged, local_schedule
from penny_locc.compiler.bell_measurements import bell_measurements_work
from penny_locc.compiler.messages import judge_of
from penny_locc.compiler.noise import with_noise
from penny_locc.compiler.viewpoints import Viewpoints
from penny_locc.network import Network
from penny_locc.noise import NoiseModel
from penny_locc.protocol.bulk import collector_paused
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Step
from penny_locc.protocol.values import ReceivedBit, Value, walk


@dataclass(frozen=True, eq=False)
class Circuit:
    """What the engine and the devices run. Every value that a step reads is local to its party.

    The result is the joint distribution of `observed` and the state of `outputs`, on acceptance.
    `placement`, `arrivals` and `moved` are as in an `Arrangement`.
    """

    network: Network
    steps: tuple[Step, ...]
    accept: tuple[Value, ...]
    observed: tuple[Value, ...]
    outputs: tuple[str, ...]
    # Stabilisers of a pure state of the outputs. If given, the result holds (tr ρ, ⟨ψ|ρ|ψ⟩) in place of ρ.
    target: tuple[str, ...] | None = None
    placement: Mapping[str, str] = field(default_factory=dict)
    arrivals: tuple[tuple[int, int], ...] = ()
    moved: Mapping[str, str] = field(default_factory=dict)
    noiseless: Arrangement | None = None  # what it was made from, for a chip that brings its own noise
    swaps_work: tuple[Value, ...] = ()  # the part of `accept` that `swap_success` adds

    def program(self, party: str) -> list[Step]:
        return list(self._programs.get(self.network.party(party).name, ()))

    def values(self) -> list[Value]:
        return walk([*(value for step in self.steps for value in step.reads), *self.accept, *self.observed])

    def messages(self) -> list[ReceivedBit]:
        return [value for value in self.values() if isinstance(value, ReceivedBit) and value.is_message]

    @cached_property
    def _programs(self) -> dict[str, list[Step]]:
        programs = defaultdict(list)
        for step in self.steps:
            programs[self.network.owner(step.wires[0])].append(step)
        return programs


@collector_paused()
def compile_protocol(
    protocol: Protocol, network: Network, decision_bits: Sequence[Value] = (), refereed: Sequence[Value] = ()
) -> Circuit:
    """Check the protocol against the network, schedule it and add the network's noise.

    The circuit observes the guess and `decision_bits` as they reach the judge, then `refereed` as recorded.
    """
    viewpoints = Viewpoints(network)
    judge = judge_of(protocol, network)
    schedule = local_schedule(protocol, network, viewpoints)
    accept = tuple(viewpoints.at(judge, condition) for condition in protocol.accept)
    guess = () if protocol.guess is None else (protocol.guess,)
    decision = tuple(viewpoints.at(judge, value) for value in (*guess, *decision_bits))
    observed = decision + tuple(viewpoints.at(None, value) for value in refereed)
    noise, steps = NoiseModel(network), [job.step for job in schedule.jobs]
    routed_parties = {name for name, node in noise.nodes.items() if not node.has_free_unitaries}
    noiseless = arranged(steps, schedule, protocol.outputs, routed_parties)
    noisy = with_noise(noiseless, noise, accept + decision)
    swaps_work = tuple(bell_measurements_work(steps, noise))
    return Circuit(
        noisy.network,
        noisy.steps,
        accept + swaps_work,
        observed,
        noisy.outputs,
        None,
        noisy.placement,
        noisy.arrivals,
        noisy.moved,
        noiseless,
        swaps_work,
    )
