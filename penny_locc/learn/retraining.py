"""Train a finished protocol further, for the mean value on one or more networks. Its shape stays."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
from threadpoolctl import threadpool_limits

from penny_locc import engine
from penny_locc.errors import InputError, TooLargeError
from penny_locc.learn import budget
from penny_locc.learn.gradient.descent import Descent, Trained
from penny_locc.learn.gradient.objective import BranchScores, LossWeights
from penny_locc.learn.gradient.optimiser import Evaluate, Isometries, compiled
from penny_locc.learn.simplify.free_angles import QUARTER, angle_places, period, with_angles
from penny_locc.network import Network
from penny_locc.noise import NoiseModel
from penny_locc.protocol.arrays import Array
from penny_locc.protocol.gates import euler_angles
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Gate, Step, gate, owner
from penny_locc.tasks import Task
from penny_locc.tasks.objectives import Mean
from penny_locc.tasks.scoring import score

Posed = tuple[Task, Sequence[Network]]  # a task, and the network with each of its inputs
# Of a vector: a row for the value and one for the success, each with the number and then its gradient.
Slopes = Callable[[np.ndarray], np.ndarray]
Builder = Callable[[Array], Protocol]
ROUNDING = 1e-9  # of a value
SNAPPING_PASSES = 2  # an angle may give way once others have
DIFFERENCE = 1e-5  # radians
MAX_DIFFERENCED_ANGLES = 24  # each costs two exact scores at every step
MAX_RETRAINED_GATES = budget.MAX_SIMPLIFIED_BLOCKS  # compiling grows with them


class AngleTrainer:
    """Trains a protocol's free angles, and nothing else."""

    def __init__(self, protocol: Protocol, start: Sequence[float], posed: Posed) -> None:
        places = angle_places(protocol)
        self._first, self.build = (
            np.array(start or [*places.values()]),
            partial(with_angles, protocol, places),
        )
        slopes = _by_jax(self.build, self._first, posed)
        if slopes is None and len(places) > MAX_DIFFERENCED_ANGLES:
            raise TooLargeError(
                f"{protocol.name} has {len(places)} free angles, and on this task at most "
                f"{MAX_DIFFERENCED_ANGLES} are retrained. Shorten it with `simplify`."
            )
        loss = _mean_loss([slopes or partial(_by_differences, self.build, posed)], [posed], self._first)
        self._descent = _descent(loss, posed[0].min_success)
        self._turns = np.array([period(protocol, place) for place in places])

    def best(self) -> np.ndarray:
        """On the turn nearest to the start, so that a sweep gives a curve."""
        angles = _trained(self._descent, self._first).vector
        return angles - self._turns * np.round((angles - self._first) / self._turns)

    def fewest(self, loss: float) -> np.ndarray:
        """With each angle at a multiple of π/2 where the others can make up for it, to within `loss`."""
        best = original = _trained(self._descent, self._first)
        least_value = original.value - max(loss, ROUNDING)
        least_success = max(
            original.success * (1 - 1e-4) - loss, min(original.success, self._descent.min_success)
        )
        free = np.ones(len(self._first), bool)
        for _ in range(SNAPPING_PASSES):
            untried = free.copy()
            while untried.any():
                snapped = np.round(best.vector / QUARTER) * QUARTER
                nearest = np.argmin(np.where(untried, abs(best.vector - snapped), np.inf))
                untried[nearest] = free[nearest] = False
                trial = _trained(self._descent.restricted(free), np.where(free, best.vector, snapped))
                if trial.value >= least_value and trial.meets(least_success):
                    best = trial
                else:
                    free[nearest] = True
        return best.vector


def retrained_gates(protocol: Protocol, problems: Sequence[Posed]) -> Protocol | None:
    """With any unitary in place of each gate that was trained. None if there is none, or no gradient."""
    matrices = trained_gates(protocol, [cases[0] for _, cases in problems])
    if not 0 < len(matrices) <= MAX_RETRAINED_GATES:
        return None
    space = Isometries([(1, len(matrix), len(matrix)) for matrix in matrices.values()])
    first = space.pack([matrix[None] for matrix in matrices.values()])

    def build(vector: Array) -> Protocol:
        return _with_matrices(protocol, dict(zip(matrices, space.split(vector), strict=True)))

    slopes = [slope for posed in problems if (slope := _by_jax(build, first, posed))]
    if len(slopes) < len(problems):
        return None
    loss = space.through_rows(_mean_loss(slopes, problems, first))
    vector = _trained(_descent(loss, max(task.min_success for task, _ in problems)), first).vector
    finished = build(space.pack(space.unpack(vector)))
    return replace(finished, name="learned", steps=tuple(map(_as_rotation, finished.steps)))


def trained_gates(protocol: Protocol, networks: Sequence[Network]) -> dict[int, np.ndarray]:
    """Their matrices, by step. A gate on several qubits counts only where any unitary costs the same."""
    angled, models = {step for step, _ in angle_places(protocol)}, list(map(NoiseModel, networks))
    return {
        number: np.asarray(qml.matrix(step.op), complex)
        for number, step in enumerate(protocol.steps)
        if isinstance(step, Gate)
        and (number in angled or type(step.op) is qml.QubitUnitary)
        and (len(step.wires) == 1 or all(model[owner(step.wires[0])].has_free_unitaries for model in models))
    }


def _with_matrices(protocol: Protocol, stacks: Mapping[int, Array]) -> Protocol:
    steps = [
        gate(qml.QubitUnitary, stacks[number][0], wires=step.wires, when=step.when)
        if number in stacks and isinstance(step, Gate)
        else step
        for number, step in enumerate(protocol.steps)
    ]
    return replace(protocol, steps=tuple(steps))


def _as_rotation(step: Step) -> Step:
    if isinstance(step, Gate) and type(step.op) is qml.QubitUnitary and len(step.wires) == 1:
        return gate(qml.Rot, *euler_angles(step.op.data[0]), wires=step.wires, when=step.when)
    return step


def _by_jax(build: Builder, first: np.ndarray, posed: Posed) -> Slopes | None:
    """None unless one pass through the engine gives the task's score, and can be differentiated."""
    task, cases = posed

    def figures(vector: jax.Array) -> jax.Array:
        circuit = task.circuit(build(vector), cases[0])
        weighted, success = task.totals(engine.statistics(circuit, cases), circuit)
        return jnp.stack([weighted / success, success])

    def with_gradients(vector: jax.Array) -> jax.Array:
        numbers, pull_back = jax.vjp(figures, vector)
        return jnp.column_stack([numbers, jnp.stack([pull_back(row)[0] for row in jnp.eye(2)])])

    exact = score(build(first), task, cases)
    try:
        slopes = compiled(with_gradients, first)
    except (InputError, jax.errors.JAXTypeError):
        return None
    is_score = np.allclose(slopes(first)[:, 0], [exact.value, exact.success_probability], 1e-7, 1e-13)
    return slopes if is_score else None


def _by_differences(build: Builder, posed: Posed, vector: np.ndarray) -> np.ndarray:
    def figures(moved: np.ndarray) -> np.ndarray:
        try:
            exact = score(build(moved), *posed)
        except InputError:  # it never succeeds there, and the descent steps back
            return np.full(2, np.nan)
        return np.array([exact.value, exact.success_probability])

    steps = DIFFERENCE * np.eye(len(vector))
    changes = [(figures(vector + step) - figures(vector - step)) / (2 * DIFFERENCE) for step in steps]
    return np.column_stack([figures(vector), *changes])


def _mean_loss(slopes: Sequence[Slopes], problems: Sequence[Posed], first: np.ndarray) -> Evaluate:
    """As the learner's: the value, a small reward for success, and a penalty where there is too little."""
    is_rate = problems[0][0].is_rate
    scale = (float(np.mean([slope(first)[0, 0] for slope in slopes])) if is_rate else 0.0) or 1.0
    floors = np.array([task.min_success for task, _ in problems])
    shares = floors / floors.max()

    def evaluate(vector: np.ndarray, _: np.ndarray, settings: np.ndarray) -> np.ndarray:
        weights = LossWeights(*settings)
        values, successes = np.stack([slope(vector) for slope in slopes], axis=1)
        success = np.maximum(successes[:, 0], 1e-300)
        logarithms = np.column_stack([np.log(success), successes[:, 1:] / success[:, None]])
        shortfalls = np.maximum(np.log(weights.least * shares / success), 0.0)
        penalty = np.concatenate([[shortfalls @ shortfalls / 2], -shortfalls @ logarithms[:, 1:]])
        reward = 0.0 if is_rate else weights.reward * logarithms.mean(axis=0)
        loss = weights.stiffness * penalty - values.mean(axis=0) / scale - reward
        least = (success / shares).min()
        return np.concatenate([loss, [values[:, 0].mean() * least, least]])

    return evaluate


def _descent(evaluate: Evaluate, min_success: float) -> Descent:
    return Descent(evaluate, lambda row: BranchScores(row[None], Mean()), min_success, chooses=False)


def _trained(descent: Descent, first: np.ndarray) -> Trained:
    with threadpool_limits(1), np.errstate(all="ignore"):
        return descent.polish(descent.explore(first, np.ones(1)))
