"""What each source of noise costs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from penny_locc.api.noise_sources import RESTRICTIONS, without_each_source
from penny_locc.api.problem import NetworkLike, Problem, ProtocolLike, TaskLike
from penny_locc.errors import InputError
from penny_locc.learn.distribution.choosing import check_cost
from penny_locc.learn.gates.limits import MAX_SCORING_COST
from penny_locc.network import Network
from penny_locc.noise import NoiseModel
from penny_locc.protocol.protocol import Protocol
from penny_locc.reading.messages import warn
from penny_locc.reading.notes import collecting
from penny_locc.tasks import Task
from penny_locc.tasks.run_circuit import RunCircuit
from penny_locc.tasks.scoring import score

ROUNDING = 1e-13  # of the value
MAX_PLACEMENTS = 24  # each costs one exact score

Orders = dict[str, tuple[int, ...]]  # for some parties, the order in which qubits take their places


def error_budget(
    protocol: ProtocolLike, network: NetworkLike | None = None, task: TaskLike | None = None
) -> dict[str, float]:
    """The value that the removal of each source of noise would add, with the protocol and all else the same.

    A source is a field of the network, such as `gate_error`, `t2` or `classical_error`, and is removed
    wherever it is given. `links` makes every link's state perfect, and includes the finer `links.noise`,
    `links.visibility` and so on. Errors interact, so the gains need not add up, and one may be negative.
    `coupling` and `communication` only restrict the protocol, so their gains are never negative.

    Args:
        protocol: A Protocol, the name of one, or a quantum function.
        network: A Network, a networkx graph, a path or a dict. By default the protocol's own.
        task: A task or its dict. By default the protocol's own.

    Returns:
        The gain for each source that the network has, from the largest down. If the protocol cannot be
        scored without a source, that is left out, with a warning.

    Raises:
        InputError: If the protocol does not fit the network or the task, or can never succeed.
        TooLargeError: If it is too wide to score, as when `distribute` gave no value.

    Examples:
        >>> budget = locc.error_budget("swap", "networks/swap.yaml", locc.Swap(["alice", "bob"]))
        >>> {source: round(gain, 6) for source, gain in budget.items()}
        {'links': 0.21}
    """
    problem = Problem.of(protocol, network, task)
    assert problem.task is not None
    # Made once: a named protocol, or the best guess, would adapt to each network.
    fixed = problem.protocol(protocol)
    if isinstance(problem.task, RunCircuit):
        check_cost(fixed, problem.network, problem.task, MAX_SCORING_COST)
    noisy = score(fixed, problem.task, problem.cases)
    value = noisy.value
    if stderr := getattr(noisy, "stderr", 0.0):
        warn(
            "",
            f"The error budget is sampled: each gain is uncertain by about {2**0.5 * stderr:.1g}.",
        )
    gains = {}
    for source, content in without_each_source(problem.network):
        try:
            with collecting():  # the user has had the network's warnings
                cases = problem.task.cases(Network.from_dict(content))
                if source == "communication":
                    gain = _best_placed(fixed, problem.task, cases, problem.network) - value
                else:
                    gain = score(fixed, problem.task, cases).value - value
        except InputError as error:
            warn("", f"The error budget leaves out {source}. Without it: {error}")
        else:
            gain = max(gain, 0.0) if source in RESTRICTIONS else gain
            gains[source] = gain if abs(gain) > ROUNDING * abs(value) else 0.0
    return dict(sorted(gains.items(), key=lambda item: -item[1]))


def _best_placed(protocol: Protocol, task: Task, cases: Sequence[Network], restricted: Network) -> float:
    """The value once links may arrive anywhere.

    Left alone, a qubit would wait in the place that it used to be moved out of, which is often the worst.
    """
    best, highest = protocol, score(protocol, task, cases).value
    for orders in islice(_placements(protocol, restricted), MAX_PLACEMENTS):
        placed = replace(best, places=best.places | orders)
        with suppress(InputError):
            if (value := score(placed, task, cases).value) > highest:
                best, highest = placed, value
    return highest


def _placements(protocol: Protocol, network: Network) -> Iterator[Orders]:
    """The communication places come after 0, 1, … of the others: for all parties at once, then for each."""
    choices: dict[str, list[tuple[int, ...]]] = {}
    for party, node in NoiseModel(network).nodes.items():
        if node.communication is not None:
            places = range(network.party(party).memory or 0)
            order = dict.fromkeys([*(k for k in protocol.places.get(party, ()) if k in places), *places])
            ports = [place for place in order if place in node.communication]
            others = [place for place in order if place not in ports]
            counts = range(min(len(others), len(network.wires(party))) + 1)
            choices[party] = [(*others[:count], *ports, *others[count:]) for count in counts]
    for count in reversed(range(max(map(len, choices.values()), default=0))):
        yield {party: orders[min(count, len(orders) - 1)] for party, orders in choices.items()}
    yield from ({party: order} for party, orders in choices.items() for order in orders)
