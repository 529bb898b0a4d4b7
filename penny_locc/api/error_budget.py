"""What each source of noise costs."""

from __future__ import annotations

from penny_locc.api.noise_sources import without_each_source
from penny_locc.api.problem import NetworkLike, Problem, ProtocolLike, TaskLike
from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.reading.messages import warn
from penny_locc.reading.notes import collecting
from penny_locc.tasks.scoring import score

ROUNDING = 1e-13  # of the value


def error_budget(
    protocol: ProtocolLike, network: NetworkLike | None = None, task: TaskLike | None = None
) -> dict[str, float]:
    """The value that the removal of each source of noise would add, with the protocol and all else the same.

    A source is a field of the network, such as `gate_error`, `t2` or `classical_error`, and is removed
    wherever it is given. `links` makes every link's state perfect, and includes the finer `links.noise`,
    `links.visibility` and so on. Errors interact, so the gains need not add up, and one may be negative.

    Args:
        protocol: A Protocol, the name of one, or a quantum function.
        network: A Network, a networkx graph, a path or a dict. By default the protocol's own.
        task: A task or its dict. By default the protocol's own.

    Returns:
        The gain for each source that the network has, from the largest down. If the protocol cannot be
        scored without a source, that is left out, with a warning.

    Raises:
        InputError: If the protocol does not fit the network or the task, or can never succeed.

    Examples:
        >>> budget = locc.error_budget("swap", "networks/swap.yaml", locc.Swap(["alice", "bob"]))
        >>> {source: round(gain, 6) for source, gain in budget.items()}
        {'links': 0.21}
    """
    problem = Problem.of(protocol, network, task)
    assert problem.task is not None
    # Made once: a named protocol, or the best guess, would adapt to each network.
    fixed = problem.protocol(protocol)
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
                gain = score(fixed, problem.task, cases).value - value
        except InputError as error:
            warn("", f"The error budget leaves out {source}. Without it: {error}")
        else:
            gains[source] = gain if abs(gain) > ROUNDING * abs(value) else 0.0
    return dict(sorted(gains.items(), key=lambda item: -item[1]))
