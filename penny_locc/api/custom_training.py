"""Beyond the built-in learner: your own ansatz and loss, a look at each branch, and training on a device."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from penny_locc.api.devices import device_name
from penny_locc.api.problem import NetworkLike, Problem, ProtocolLike, TaskLike
from penny_locc.api.result import Result
from penny_locc.api.solver import solve
from penny_locc.backends.jobs.ledger import JobError
from penny_locc.backends.jobs.targets import DevicesLike
from penny_locc.compiler.resources import resources
from penny_locc.engine.branches import Branches, branches_of
from penny_locc.errors import InputError
from penny_locc.learn.gradient.custom_loss import fit
from penny_locc.learn.gradient.on_device import Ascent, DeviceObjective, ascend
from penny_locc.network import read_state
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.recording import record
from penny_locc.reading.fields import Count, Number, Spec, one_of, validate
from penny_locc.reading.notes import ignore
from penny_locc.tasks.fields import LEAST_SUCCESS
from penny_locc.tasks.scoring import score

FIRST_RATES = {"protocol": 0.1, "random": 0.3}  # radians
NUDGE = 1e-3  # enough to make a Clifford circuit as hard to score as it will be after training


class _TrainOptions(Spec):
    seed: Count
    restarts: Annotated[Count, Field(ge=1, le=100_000)]


class _TuneOptions(Spec):
    seed: Count
    method: Annotated[str, one_of("spsa", "parameter_shift")]
    steps: Annotated[Count, Field(ge=1)]
    rate: Annotated[Number, Field(gt=0)]
    start: Annotated[str, one_of("protocol", "random")]


def branches(
    protocol: ProtocolLike,
    network: NetworkLike | None = None,
    task: TaskLike | None = None,
    *,
    case: int = 0,
    inputs: Sequence[object] | None = None,
    holders: Sequence[Hashable] | None = None,
) -> Branches:
    """List each string of outcomes m, with its probability p(m) = tr ρₘ and its state ρₘ / p(m).

    Args:
        protocol: A Protocol, a name or a quantum function.
        network: The parties and their links. By default, those that the protocol was made for.
        task: It supplies the input states and the named protocols.
        case: Picks the input state, if there are several.
        inputs: In place of a task, input states as `train` takes them.
        holders: The parties that share each of `inputs`; all by default.

    Returns:
        The arrays `outcomes`, `probabilities`, `accepted` and `states`. It prints as a table.

    Raises:
        InputError: If there is no such case, or the protocol does not fit the network.
        TooLargeError: If there are too many measurements to list.

    Examples:
        >>> table = locc.branches("swap", "networks/swap.yaml", locc.Swap(["alice", "bob"]))
        >>> table.probabilities.round(6).tolist()
        [0.25, 0.25, 0.25, 0.25]
    """
    problem = _problem(protocol, network, task, inputs, holders)
    if case not in range(len(problem.cases)):
        raise InputError(f"case must be from 0 to {len(problem.cases) - 1}; got {case!r}.")
    return branches_of(problem.protocol(protocol), problem.cases[case])


def train(
    protocol: Callable[[jax.Array], object],
    loss: Callable[..., ArrayLike],
    network: NetworkLike,
    task: TaskLike | None = None,
    *,
    shape: int | Sequence[int] | None = None,
    start: ArrayLike | None = None,
    restarts: int = 16,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
    inputs: Sequence[object] | None = None,
    holders: Sequence[Hashable] | None = None,
) -> Result:
    """Minimise your own loss L(branches(θ)) over the parameters θ of your own protocol, by L-BFGS.

    Args:
        protocol: A quantum function of one array, θ. It returns its output wires, or a guess.
        loss: Takes one `locc.branches` table for each input state, and returns a real number. JAX must
            be able to differentiate it.
        network: The parties and their links.
        task: It supplies the input states, and the protocol must keep its rules.
        shape: That of θ. Starts are uniform in [−π, π].
        start: In place of `shape`: the first start.
        restarts: How many starts are tried.
        seed: For the starts.
        progress: Is called with a line of text after each start.
        inputs: In place of a task: input states, each written as a link's state is. No task's rules apply,
            so the protocol may accept, guess and return any wires. An input is its holder's first wires.
        holders: The parties that share each of `inputs`; all by default.

    Returns:
        The best protocol. `value` is its loss, `parameters` is θ, and `success_probability` is the mean over
        the input states.

    Raises:
        InputError: Before any training, if the protocol, the loss or an option cannot be used.

    Examples:
        >>> def rotate(angles):
        ...     qml.RY(angles[0], "a[0]")
        ...     return ["a[0]"]
        >>> lab = {"parties": {"a": {"ancillas": 1}}}
        >>> trained = locc.train(rotate, lambda table: table.state[0, 0].real, lab, shape=1, restarts=1)
        >>> abs(trained.value) < 1e-9
        True
    """
    options = validate(_TrainOptions, {"seed": seed, "restarts": restarts}, "train")
    starts = _starts(shape, start, options)
    problem = _problem(None, network, task, inputs, holders)
    name = getattr(protocol, "__name__", "protocol")

    def recorded(parameters: ArrayLike) -> Protocol:
        steps = record(partial(protocol, parameters), problem.cases[0], name)  # type: ignore[arg-type]
        if problem.task is None:
            return steps
        outputs = steps.outputs or tuple(problem.task.outputs(problem.cases[0]))
        return replace(steps, outputs=outputs, judge=steps.judge or problem.task.parties[-1])

    def objective(parameters: jax.Array) -> jax.Array:
        candidate = recorded(parameters)
        tables = [_WatchedBranches(branches_of(candidate, case, checked=False)) for case in problem.cases]
        value = loss(*tables)
        # The optimiser would otherwise chase rounding errors towards a success probability of 0.
        success = jnp.array([table.branches.success_probability for table in tables])
        divisors = [probability for probability, table in zip(success, tables, strict=True) if table.divides]
        return value + jnp.where(jnp.array([success.max(), *divisors]).min() > LEAST_SUCCESS, 0.0, jnp.inf)  # type: ignore[operator]

    first = recorded(jnp.asarray(starts[0]))
    try:
        resources(problem.protocol(first), problem.cases[0])
    except InputError as error:
        if problem.task is None:
            raise
        raise type(error)(f"{error} To train without a task's rules, give its states as inputs=.") from None
    best = fit(objective, starts, progress or ignore)
    trained = problem.protocol(recorded(jnp.asarray(best.parameters)))
    success = min(
        1.0, float(np.mean([branches_of(trained, case).success_probability for case in problem.cases]))
    )
    rare = f"Training stops at a success probability of {LEAST_SUCCESS:g}. Reward success in the loss."
    return Result(
        # A network without the inputs numbers its wires differently, so the protocol must not name it.
        trained if inputs is None else replace(trained, origin={}),
        best.loss,
        success,
        "loss",
        resources(trained, problem.cases[0]),
        notes=[rare] if success < 10 * LEAST_SUCCESS else [],
        curve=best.curve,
        settings=options.model_dump(),
        parameters=best.parameters.tolist(),
    )


def fine_tune(
    protocol: ProtocolLike,
    network: NetworkLike | None = None,
    task: TaskLike | None = None,
    *,
    device: DevicesLike = "lightning.qubit",
    shots: int | None = None,
    method: str = "spsa",
    steps: int = 200,
    rate: float | None = None,
    start: str = "protocol",
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Train a protocol's angles on a device, from its measured results alone.

    This maximises the task's value, less 10·(min_success / P − 1)² if the success probability P is lower.

    Args:
        protocol: A Protocol, a name or a quantum function.
        network: The parties and their links. By default, those that the protocol was made for.
        task: What is maximised. By default, the protocol's own.
        device: A name, a `qml.device(...)`, a Qiskit backend, or a mapping from each party to one.
        shots: For each circuit. None asks for exact results.
        method: `spsa` (two runs for each step) or `parameter_shift` (two for each angle).
        steps: Of Adam.
        rate: The first step's size in radians: 0.1, or 0.3 from a random start.
        start: `protocol` for its own angles, or `random` to keep only its shape.
        seed: For the start, the directions and the simulators.
        progress: Is called with a line of text after each step.

    Returns:
        A result whose `value` is exact for the network as described, and whose `device` is one more run.
        If the device keeps failing, or on Ctrl-C, it holds the angles so far and is marked `unfinished`.

    Raises:
        InputError: Before any training, if the device, the protocol or an option cannot be used.

    Examples:
        >>> def rotated():
        ...     qml.RY(0.5, "a[0]")
        >>> pair = {"parties": ["a", "b"], "links": [{"between": ["a", "b"], "state": "bell"}]}
        >>> locc.fine_tune(rotated, pair, locc.Distill(["a", "b"]), steps=15).value > 0.99
        True
    """
    rate = FIRST_RATES.get(start, FIRST_RATES["protocol"]) if rate is None else rate
    given = {"seed": seed, "method": method, "steps": steps, "rate": rate, "start": start}
    options = validate(_TuneOptions, given, "fine_tune")
    problem = Problem.of(protocol, network, task)
    assert problem.task is not None
    device_name(device, shots, problem.network)
    objective = DeviceObjective(
        problem.protocol(protocol), problem.task, problem.cases, device, shots, options.seed
    )
    first = objective.angles
    if options.start == "random":
        first = objective.rng.uniform(-np.pi, np.pi, len(first))
    score(objective.protocol(first + NUDGE), problem.task, problem.cases)  # the result will need this
    ascent = ascend(objective, first, options.method, options.steps, options.rate, progress or ignore)
    tuned = replace(objective.protocol(ascent.angles), name="fine-tuned")
    finish = partial(solve, problem.network, problem.task, tuned, learn={"seed": options.seed}, shots=shots)
    if ascent.stopped_by is None:
        try:
            result = finish(device=device)
            # Until a check succeeds, the same call must find the jobs of the training again.
            if result.device is not None and result.check_failure is None:
                objective.ledger.close()
            return replace(result, curve=ascent.curve, settings=options.model_dump())
        except (Exception, KeyboardInterrupt) as error:
            ascent = replace(ascent, stopped_by=error)
    result = finish(device=None, bound=False)
    notes = [*result.notes, _why_unfinished(ascent, options.steps)]
    return replace(result, curve=ascent.curve, settings=options.model_dump(), notes=notes, unfinished=True)


def _why_unfinished(ascent: Ascent, steps: int) -> str:
    """A vendor's text may hold credentials, so only our own is given."""
    error = ascent.stopped_by
    cause = str(error) if isinstance(error, InputError | JobError) else f"{type(error).__name__} was raised."
    return (
        f"Stopped after step {len(ascent.curve)} of {steps}: {cause} The protocol holds the angles so far; "
        "give it to locc.fine_tune to go on."
    )


class _WatchedBranches:
    """Notes whether the loss reads `state`, which divides by the success probability."""

    def __init__(self, table: Branches) -> None:
        self.branches, self.divides = table, False

    def __getattr__(self, name: str) -> object:
        self.divides |= name == "state"
        return getattr(self.branches, name)


def _starts(
    shape: int | Sequence[int] | None, start: ArrayLike | None, options: _TrainOptions
) -> list[np.ndarray]:
    if (shape is None) == (start is None):
        raise InputError("Give either shape=, the shape of the parameters, or start=, their first values.")
    rng = np.random.default_rng(options.seed)
    try:
        starts = [
            np.asarray(rng.uniform(-np.pi, np.pi, shape)) if start is None else np.array(start, dtype=float)
        ]
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{'shape' if start is None else 'start'} does not describe an array: {error}"
        ) from None
    if not starts[0].size or not np.isfinite(starts[0]).all():
        raise InputError("There must be at least one parameter, and each must be finite.")
    return starts + [
        np.asarray(rng.uniform(-np.pi, np.pi, starts[0].shape)) for _ in range(options.restarts - 1)
    ]


def _problem(
    protocol: ProtocolLike | None,
    network: NetworkLike | None,
    task: TaskLike | None,
    inputs: Sequence[object] | None,
    holders: Sequence[Hashable] | None,
) -> Problem:
    if inputs is None:
        if holders is not None:
            raise InputError("holders= says who shares the inputs=, which are not given.")
        return Problem.of(protocol, network, task, needs_task=False)
    if task is not None:
        raise InputError("Give the input states by a task or by inputs=, not both.")
    if isinstance(inputs, str) or not isinstance(inputs, Sequence | np.ndarray) or not len(inputs):
        raise InputError(f"inputs must be a list of one or more states; got {inputs!r}.")
    whole = Problem.of(protocol, network, None, needs_task=False).network
    parties = [whole.party(party).name for party in (whole.parties if holders is None else holders)]
    if not parties or len(set(parties)) < len(parties):
        raise InputError(f"holders must name one or more different parties; got {parties}.")
    states = [read_state(state, parties, where=f"inputs[{k}]") for k, state in enumerate(inputs)]
    cases = [whole.with_inputs([(parties, state)]) for state in states]
    if len({tuple(case.wires()) for case in cases}) > 1:
        raise InputError("inputs: give all states on the same number of qubits.")
    return Problem(whole, None, cases)
