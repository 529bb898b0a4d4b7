"""A protocol's exact figures as a result, with its baselines and the caveats that go with them."""

from __future__ import annotations

import warnings
from dataclasses import replace

from penny_locc.api import timed_results
from penny_locc.api.optimality import SUCCESS_ROUNDING
from penny_locc.api.problem import Problem
from penny_locc.api.result import Result
from penny_locc.compiler.memory import OutOfMemoryError
from penny_locc.compiler.resources import resources
from penny_locc.errors import InputError, LoccWarning, TooLargeError
from penny_locc.noise import NoiseModel
from penny_locc.protocol.protocol import Protocol
from penny_locc.tasks import Score
from penny_locc.tasks.rates import links_spent
from penny_locc.tasks.scoring import as_protocol, score


def scored(protocol: Protocol, problem: Problem, notes: list[str]) -> Result:
    """Without baselines, a bound or a device check. Its own notes follow `notes`."""
    task, cases, notes = problem.task, problem.cases, list(notes)
    assert task is not None
    exact, metrics = score(protocol, task, cases), {}
    if task.min_success == 1 and task.waiting is None and NoiseModel(problem.network).has_failing_swaps:
        notes.append(
            "Where `swap_success` is below 1, no Bell measurement meets min_success 1. Lower min_success."
        )
    notes += warn_of_waiting(protocol, problem)
    if exact.success_probability < task.min_success - SUCCESS_ROUNDING:
        notes.append(
            f"min_success was not met: {exact.success_probability:.10g} is below {task.min_success:g}."
        )
    try:
        metrics = task.metrics(protocol, cases)
    except TooLargeError as error:
        notes.append(f"No further figures: {error}")
    cost = resources(protocol, cases[0])
    gates = {
        party: count for party, count in cost.two_qubit_gates.items() if party in problem.network.parties
    }
    cost = replace(cost, two_qubit_gates=gates)  # without the party that only holds a gate's references
    result = Result(
        protocol, exact.value, exact.success_probability, task.value_name, cost, metrics=metrics, notes=notes
    )
    return result if task.waiting is None else timed_results.with_delivery(result, problem)


def warn_of_waiting(protocol: Protocol, problem: Problem) -> list[str]:
    """The remark that it warned with, if the protocol holds decaying qubits while another link is retried."""
    if problem.task is not None and problem.task.waiting is not None:
        return []
    links = [link for link in links_spent(protocol, problem.cases[0]) if not link.is_input]
    holders = {party for link in links for party in link.parties}
    # The other tasks' inputs and data wait even for the first link.
    only_has_links = problem.task is not None and problem.task.goal is not None
    if only_has_links and len(links) == 1:
        return []
    is_retried = any(link.herald_probability < 1 for link in links)
    if not is_retried or not NoiseModel(problem.network, holders).waiting_costs:
        return []
    remark = (
        "Links herald only now and then, but this figure leaves out the decay of qubits that wait for them. "
    )
    if only_has_links:
        remark += "Give the task `until_success: true` to run in time."
    else:
        remark += "For an estimate, give each link its mean wait as `time`, and `herald_probability: 1`."
    warnings.warn(remark, LoccWarning, stacklevel=3)
    return [remark]


def scored_baselines(problem: Problem) -> tuple[dict[str, Protocol], dict[str, Score], list[str]]:
    """The protocols and their scores by name, and notes on those that are missing."""
    task, cases = problem.task, problem.cases
    assert task is not None
    task.outputs(cases[0])  # refuses a network that cannot hold the result
    protocols, scores, notes = {}, {}, task.remarks(cases[0])
    too_wide = []
    for name in task.baselines(cases[0]):
        try:
            protocol = as_protocol(name, task, cases)
            scores[name], protocols[name] = score(protocol, task, cases), protocol
        except OutOfMemoryError:
            too_wide.append(name)
        except InputError as error:
            notes.append(f"No baseline {name}: {error}")
    if too_wide:
        notes.append(f"No baseline {', '.join(too_wide)}: the memory is too small.")
    return protocols, scores, notes
