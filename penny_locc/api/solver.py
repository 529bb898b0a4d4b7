"""Learn or evaluate a protocol, compare it, bound it and confirm it on a device."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from penny_locc import learn as learner
from penny_locc.api import timed_results, upper_bound
from penny_locc.api.devices import device_name, with_device_check
from penny_locc.api.problem import NetworkLike, Problem, ProtocolLike, TaskLike
from penny_locc.api.result import Alternative, Result
from penny_locc.api.result_bound import with_bound
from penny_locc.api.scored import scored, scored_baselines, warn_of_waiting
from penny_locc.backends.jobs.targets import DevicesLike
from penny_locc.errors import InputError
from penny_locc.learn.options import LearnOptions, Spread
from penny_locc.learn.strategy import Strategy
from penny_locc.protocol.protocol import Protocol
from penny_locc.reading.fields import validate
from penny_locc.reading.notes import ProgressLine, ignore
from penny_locc.tasks import Score, Task
from penny_locc.tasks.scoring import score

if TYPE_CHECKING:
    from penny_locc.learn.selection import Learned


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
    warn_of_waiting(finished, problem)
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
        if strategies is not None:
            solver = replace(solver, strategies=learner.read_strategies(strategies))
        return solver.learned()[0]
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
        _, baselines, notes = scored_baselines(self.problem)
        result = replace(
            scored(protocol, self.problem, notes), baselines=baselines, settings={"seed": self.options.seed}
        )
        return self._checked(result, self.problem)

    def learned(self, points: int | None = None) -> list[Result]:
        learner.check_size(self.problem.network, self.task)
        if self.task.waiting is not None:
            timed_results.check_durations(self.problem)
        protocols, baselines, notes = scored_baselines(self.problem)
        if self.task.waiting is not None:
            problem, remarks = timed_results.with_max_time(self.problem, baselines)
            assert problem.task is not None
            self, notes = replace(self, problem=problem, task=problem.task), [*notes, *remarks]
        search = self._search(self.problem, protocols)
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

    def _search(self, problem: Problem, baselines: dict[str, Protocol]) -> learner.Search:
        assert problem.task is not None
        return learner.Search(
            problem.network,
            problem.task,
            self.options,
            baselines,
            self.progress,
            self.spread,
            self.strategies,
        )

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
        blind = self._search(ideal, scored_baselines(ideal)[0]).learn()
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
            result = with_bound(result, problem, self.extension)
        if self.device is not None:
            self.progress(
                ProgressLine(f"confirming on {device_name(self.device, self.shots)}", 1.0, result.value)
            )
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
        scored(problem.protocol(answer.entry.protocol), problem, notes + answer.notes),
        curve=answer.curve,
        unfinished=answer.unfinished,
        searches=list(answer.searches),
        alternatives=alternatives,
    )
