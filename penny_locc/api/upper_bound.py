"""The bound alone. Importing this needs no PennyLane."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated

from pydantic import Field

from penny_locc.api.problem import NetworkLike, Problem, TaskLike
from penny_locc.bounds import Bound
from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.reading.fields import Count, Probability, Spec, validate
from penny_locc.tasks import Task


class BoundOptions(Spec):
    success: Annotated[Probability, Field(gt=0)] | None = None
    extension: Annotated[Count, Field(ge=1)] = 1


def bound(network: NetworkLike, task: TaskLike, *, success: float | None = None, extension: int = 1) -> Bound:
    """An upper bound on the value of every LOCC protocol, whatever its rounds, ancillas and hardware.

    For a fidelity this is max tr[J (ρᵀ ⊗ ψ)] / success over the operations J that are PPT across the
    network's cuts. For a rate it is the relative entropy of entanglement across the cheapest cut.

    Args:
        network: The parties and their links: a Network, a networkx graph, a path or a dict.
        task: What they should do. The bound is on its objective, and keeps to its `via`.
        success: Bound the protocols that succeed with this probability or more. By default it is the
            task's `min_success`.
        extension: From 2 up, tighten PPT with a symmetric extension to so many copies. For small cases.

    Returns:
        The bound's `value`, and the `method` that gave it.

    Raises:
        TooLargeError: If no bound is affordable.

    Examples:
        >>> found = locc.bound("networks/two_pairs.yaml", locc.Distill(["alice", "bob"]), success=0.745)
        >>> round(found.value, 4), found.method
        (0.9698, 'PPT')
    """
    options = validate(BoundOptions, {"success": success, "extension": extension}, "bound")
    problem = Problem.of(None, network, task)
    assert problem.task is not None
    if (name := problem.task.custom_name) is not None:
        raise InputError(f"{name} is your own task, for which no bound is known.")
    problem.task.check_extension(options.extension)
    usable = _with_usable_links(problem.network, problem.task)
    return problem.task.bound(usable, options.success or problem.task.min_success, options.extension)


def _with_usable_links(network: Network, task: Task) -> Network:
    """Under `via`, a link of which only one holder may act is a state that this party could make alone."""
    if task.goal is None or task.goal.via is None:
        return network
    described = network._description
    usable = tuple(source for source in described.sources if sum(map(task.goal.may_help, source.parties)) > 1)
    return network._of(replace(described, sources=usable))
