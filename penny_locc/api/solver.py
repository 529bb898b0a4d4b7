"""Learn or evaluate a protocol, compare it, bound it and confirm it on a device."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from penny_locc import learn as learner
from penny_locc.api import timed_results, upper_bound
from penny_locc.api.devices import device_name, with_device_check
from penny_locc.api.optimality import meets
from penny_locc.api.problem import NetworkLike, Problem, ProtocolLike, TaskLike
from penny_locc.api.result import Alternative, Result
from penny_locc.api.timed_check import with_check_in_time
from penny_locc.backends.jobs.targets import DevicesLike
from penny_locc.compiler.memory import OutOfMemoryError
from penny_locc.compiler.resources import resources
from penny_locc.errors import InputError, LoccWarning, TooLargeError
from penny_locc.learn.options import LearnOptions, Spread
from penny_locc.learn.strategy import Strategy
from penny_locc.library.routes import is_plain
from penny_locc.network import Link, Network
from penny_locc.noise import NoiseModel
from penny_locc.plan.alignment import best_alignment
from penny_locc.protocol.protocol import Protocol
from penny_locc.reading.fields import validate
from penny_locc.reading.notes import ProgressLine, ignore
from penny_locc.tasks import Score, Task
from penny_locc.tasks.rates import links_spent
from penny_locc.tasks.scoring import as_protocol, score

if TYPE_CHECKING:
    from penny_locc.learn.selection import Learned

ROUNDING = 1e-9
SUCCESS_ROUNDING = 1e-11


def evaluate(
    protocol: ProtocolLike, network: NetworkLike | None = None, task: TaskLike | None = None
) -> Score:
    """Score a protocol exactly, with the network's noise.

    For distillation the value is F = ⟨ψ|ρ|ψ⟩ / tr ρ and the success probability is tr ρ, where ρ is the
    unnormalised accepted state. With `until_success` it runs in time, and may be sampled.

    Args:
        protocol: A Protocol, the name of one, or a quantum function.
        network: A Network, a networkx graph, a path or a dict. By default the protocol's own.
        task: A task or its dict. By default the protocol's own.

    Returns:
        The value and the success probability. In time, also `stderr`, `delivery_time` and `fidelity`.

    Raises:
        InputError: If the protocol does not fit the network or the task, or can never succeed.
        TooLargeError: If scoring it would take too much memory or time.

    Examples:
        >>> round(locc.evaluate("swap", "networks/swap.yaml", locc.Swap(["alice", "bob"])).value, 6)
        0.79
    """
    problem = Problem.of(protocol, network, task)
    assert problem.task is not None
    finished = problem.protocol(protocol)
    _warn_of_waiting(finished, problem)
    return score(finished, problem.task, problem.cases)


def solve(
    network: NetworkLike,
    task: TaskLike,
    protocol: ProtocolLike = "learn",
    *,
    learn: Mapping[str, object] | None = None,
    bound: bool = True,
    extension: int = 1,
    device: DevicesLike | None = "lightning.qubit",
    shots: int | None = None,
    progress: Callable[[str], None] | None = None,
    spread: Spread = map,
    strategies: Sequence[str | Strategy] | None = None,
) -> Result:
    """Find an LOCC protocol for a task, and compare it with known protocols and an upper bound.

    For distillation this maximises F = ⟨ψ|ρ|ψ⟩ / tr ρ subject to tr ρ ≥ min_success, where ρ is the
    unnormalised accepted state. The searches are heuristic: `result.gap` says how far the optimum may be.
    Ctrl-C ends them early, and gives the best protocol so far with `result.unfinished`.

    Args:
        network: The parties and their links: a Network, a networkx graph, a path or a dict.
        task: What they should achieve, such as `Distill(["alice", "bob"])`, or its dict.
        protocol: "learn", or a protocol to take as it is: a Protocol, a name or a quantum function.
        learn: The learner's options, such as `{"seed": 1, "rounds": 2, "effort": 4}`.
        bound: Whether to compute the upper bound.
        extension: 2 or more tightens the bound by a symmetric extension, for small cases.
        device: Where to confirm the result: a name, a device, or one for each party. None skips that.
        shots: For each circuit of that check. By default it is exact where that is affordable.
        progress: Called with a line of text now and then.
        spread: A `map` that runs the restarts of gradient descent, perhaps on a cluster.
        strategies: Those that search, in turn: instances of `Strategy`, or the names `circuits`, `trees`,
            `composition`, `measurements`, `gates`, `gradient` and `placing`. By default, all that suit the
            task.

    Returns:
        The protocol with its value, success probability, baselines, bound and device check.

    Raises:
        InputError: If an argument is wrong, or the protocol does not fit.
        TooLargeError: If the problem is beyond every search.

    Examples:
        >>> result = locc.solve("networks/swap.yaml", locc.Swap(["alice", "bob"]))
        >>> round(result.value, 6), result.optimal
        (0.79, True)
    """
    solver = _Solver.of(
        Problem.of(protocol, network, task), learn, bound, extension, device, shots, progress, spread
    )
    if isinstance(protocol, str) and protocol.strip().lower() == "learn":
        return replace(
            solver, strategies=() if strategies is None else learner.read_strategies(strategies)
        ).learned()[0]
    if strategies is not None:
        raise InputError("strategies are for learning. Leave them out, or leave out the protocol.")
    return solver.given(protocol)


def solve_frontier(
    network: NetworkLike,
    task: TaskLike,
    *,
    points: int,
    learn: Mapping[str, object] | None = None,
    bound: bool = True,
    extension: int = 1,
    device: DevicesLike | None = "lightning.qubit",
    shots: int | None = None,
    progress: Callable[[str], None] | None = None,
    spread: Spread = map,
) -> list[Result]:
    """A result for each of up to `points` levels of success, from one search."""
    problem = Problem.of(None, network, task)
    assert problem.task is not None
    if problem.task.waiting is not None:
        raise InputError("With `until_success` every run succeeds, so there is no frontier. Vary `max_time`.")
    # A swap must always succeed by default, which would leave nothing to trade.
    if problem.task.min_success == 1:
        problem = replace(problem, task=problem.task.with_fields(min_success=problem.task.frontier_start))
    return _Solver.of(problem, learn, bound, extension, device, shots, progress, spread).learned(points)


@dataclass(frozen=True)
class _Solver:
    problem: Problem
    task: Task
    options: LearnOptions
    extension: int | None  # None for no bound
    device: DevicesLike | None
    shots: int | None
    progress: Callable[[str], None]
    spread: Spread
    strategies: Sequence[Strategy] = ()

    @classmethod
    def of(
        cls,
        problem: Problem,
        learn: Mapping[str, object] | None,
        bound: bool,
        extension: int,
        device: DevicesLike | None,
        shots: int | None,
        progress: Callable[[str], None] | None,
        spread: Spread,
    ) -> _Solver:
        """Checks all that it can, before any long work."""
        assert problem.task is not None
        options = validate(LearnOptions, {} if learn is None else learn, "learn")
        validate(upper_bound.BoundOptions, {"extension": extension}, "bound")
        if bound:
            problem.task.check_extension(extension)
        if device is not None:
            device_name(device, shots, problem.network)
        return cls(
            problem,
            problem.task,
            options,
            extension if bound else None,
            device,
            shots,
            progress or ignore,
            spread,
        )

    def given(self, given: ProtocolLike) -> Result:
        protocol = self.problem.protocol(given)
        _, baselines, notes = _baselines(self.problem)
        result = replace(
            _scored(protocol, self.problem, notes), baselines=baselines, settings={"seed": self.options.seed}
        )
        return self._checked(result, self.problem)

    def learned(self, points: int | None = None) -> list[Result]:
        learner.check_size(self.problem.network, self.task)
        if self.task.waiting is not None:
            timed_results.check_durations(self.problem)
        protocols, baselines, notes = _baselines(self.problem)
        if self.task.waiting is not None:
            problem, remarks = timed_results.with_max_time(self.problem, baselines)
            assert problem.task is not None
            self, notes = replace(self, problem=problem, task=problem.task), [*notes, *remarks]
        search = learner.Search(
            self.problem.network,
            self.task,
            self.options,
            protocols,
            self.progress,
            self.spread,
            self.strategies,
        )
        answers = [search.learn()] if points is None else search.frontier(points)
        results: list[Result] = []
        for answer in answers:
            problem, settings = self.problem, self.options.model_dump()
            if points is not None:
                problem = replace(problem, task=self.task.with_fields(min_success=answer.min_success))
                settings["min_success"] = answer.min_success
            if self.strategies:
                settings["strategies"] = [
                    strategy.name or type(strategy).__name__ for strategy in self.strategies
                ]
            result = replace(_answered(answer, problem, notes), baselines=baselines, settings=settings)
            if result.unfinished or any(earlier.unfinished for earlier in results):
                results.append(replace(result, unfinished=True))
            else:
                results.append(self._checked_unless_interrupted(result, problem))
        if answers[0].ran_out:
            return [replace(result, unfinished=True) for result in results]
        return results

    def _checked_unless_interrupted(self, result: Result, problem: Problem) -> Result:
        try:
            return self._checked(self._with_noise_blind(result, problem), problem)
        except KeyboardInterrupt:
            note = "Unfinished: the search is complete, but the bound and the device check were interrupted."
            return replace(result, unfinished=True, notes=[*result.notes, note])

    def _with_noise_blind(self, result: Result, problem: Problem) -> Result:
        if not self.options.noise_blind:
            return result
        ideal = Problem.of(None, problem.network.without_noise(), problem.task)
        assert ideal.task is not None
        search = learner.Search(
            ideal.network,
            ideal.task,
            self.options,
            _baselines(ideal)[0],
            self.progress,
            self.spread,
            self.strategies,
        )
        blind = search.learn()
        if blind.unfinished:
            raise KeyboardInterrupt
        try:
            on_hardware = evaluate(blind.entry.protocol, problem.network, problem.task)
        except InputError as error:
            return replace(result, notes=[*result.notes, f"No baseline noise_blind: {error}"])
        return replace(result, baselines=result.baselines | {"noise_blind": on_hardware})

    def _checked(self, result: Result, problem: Problem) -> Result:
        if self.extension is not None:
            self.progress(ProgressLine("bounding", 1.0, result.value))
            result = _with_bound(result, problem, self.extension)
        if self.device is not None:
            self.progress(
                ProgressLine(f"confirming on {device_name(self.device, self.shots)}", 1.0, result.value)
            )
            if self.task.waiting is not None:
                name = device_name(self.device, self.shots)
                return with_check_in_time(result, problem, self.device, name, self.shots, self.options.seed)
            result = with_device_check(result, problem, self.device, self.shots, self.options.seed)
        return result


def _answered(answer: Learned, problem: Problem, notes: list[str]) -> Result:
    alternatives = [
        Alternative(
            label,
            entry.value,
            entry.success,
            entry.links or 0,
            entry.gates or 0,
            problem.protocol(entry.protocol),
        )
        for label, entry in answer.alternatives.items()
        if entry.value >= 0 or problem.task is None or problem.task.waiting is None  # else it misses a limit
    ]
    return replace(
        _scored(problem.protocol(answer.entry.protocol), problem, notes + answer.notes),
        curve=answer.curve,
        unfinished=answer.unfinished,
        searches=list(answer.searches),
        alternatives=alternatives,
    )


def _scored(protocol: Protocol, problem: Problem, notes: list[str]) -> Result:
    task, cases = problem.task, problem.cases
    assert task is not None
    exact, metrics = score(protocol, task, cases), {}
    if (
        task.min_success == 1
        and task.waiting is None
        and any(node.swap_success < 1 for node in NoiseModel(problem.network).nodes.values())
    ):
        notes = [
            *notes,
            "Where `swap_success` is below 1, no Bell measurement meets min_success 1. Lower min_success.",
        ]
    notes = [*notes, *_warn_of_waiting(protocol, problem)]
    if exact.success_probability < task.min_success - SUCCESS_ROUNDING:
        notes = [
            *notes,
            f"min_success was not met: {exact.success_probability:.10g} is below {task.min_success:g}.",
        ]
    try:
        metrics = task.metrics(protocol, cases)
    except TooLargeError as error:
        notes = [*notes, f"No further figures: {error}"]
    cost = resources(protocol, cases[0])
    gates = {
        party: count for party, count in cost.two_qubit_gates.items() if party in problem.network.parties
    }
    cost = replace(cost, two_qubit_gates=gates)  # without the party that only holds a gate's references
    result = Result(
        protocol, exact.value, exact.success_probability, task.value_name, cost, metrics=metrics, notes=notes
    )
    return result if task.waiting is None else timed_results.with_delivery(result, problem)


def _warn_of_waiting(protocol: Protocol, problem: Problem) -> list[str]:
    """The remark that it warned with, if the protocol holds decaying qubits while another link is retried."""
    if problem.task is not None and problem.task.waiting is not None:
        return []
    links = [link for link in links_spent(protocol, problem.cases[0]) if not link.is_input]
    holders = {party for link in links for party in link.parties}
    # The other tasks' inputs and data wait even for the first link.
    only_has_links = problem.task is not None and problem.task.goal is not None
    is_retried = len(links) > (1 if only_has_links else 0) and any(
        link.herald_probability < 1 for link in links
    )
    nodes = NoiseModel(problem.network, holders).nodes.values()
    if not is_retried or not any(node.decays or node.dephases_at_attempts for node in nodes):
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


def _baselines(problem: Problem) -> tuple[dict[str, Protocol], dict[str, Score], list[str]]:
    task, cases = problem.task, problem.cases
    assert task is not None
    task.outputs(cases[0])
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


def _with_bound(result: Result, problem: Problem, extension: int) -> Result:
    assert problem.task is not None
    try:
        limit = upper_bound.bound(
            problem.network, problem.task, success=result.success_probability, extension=extension
        )
    except InputError as error:
        return replace(result, notes=[*result.notes, f"No bound: {error}"])
    if result.value > limit.value + ROUNDING * max(1.0, limit.value):
        raise ArithmeticError(
            f"The value {result.value} exceeds its bound {limit.value}. Please report this."
        )
    # Both are right to rounding, and a bound stays one when raised.
    result = replace(result, bound=max(limit.value, result.value), bound_method=limit.method)
    return _with_ceiling(result, problem, extension) if meets(result.value, result.bound) else result


def _with_ceiling(result: Result, problem: Problem, extension: int) -> Result:
    task, network = problem.task, problem.network
    assert task is not None
    spare_success = result.success_probability - task.min_success
    if spare_success < -SUCCESS_ROUNDING:
        return result
    if task.is_rate or spare_success < ROUNDING or meets(result.value, task.objective.perfect):
        return replace(result, ceiling=result.bound)
    ceiling = max(upper_bound.bound(network, task, extension=extension).value, result.value)
    if meets(result.value, ceiling):
        return replace(result, ceiling=ceiling)
    note = f"With less success, down to min_success, the bound rises to {ceiling:.6f}."
    if any(_could_be_filtered(link, network) for link in links_spent(result.protocol, problem.cases[0])):
        note += " An ancilla would help: with it, a party can filter its half of a link."
    return replace(result, ceiling=ceiling, notes=[*result.notes, note])


def _could_be_filtered(link: Link, network: Network) -> bool:
    """A filter gains nothing on a link with only Pauli errors."""
    has_ancilla = any(network.ancillas(party) for party in link.parties)
    return is_plain(link) and not has_ancilla and not best_alignment(link).is_diagonal
