"""Train every turn of a tree of steps. The cost is linear in the links, as no two steps are held at once."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.stats import unitary_group

from penny_locc.learn import budget
from penny_locc.learn.gradient.descent import Descent, Trained
from penny_locc.learn.gradient.objective import BranchScores, LossWeights, loss_of
from penny_locc.learn.gradient.optimiser import compiled, descend
from penny_locc.learn.pair_trees import model
from penny_locc.learn.pair_trees.beam import PairTree, TreeSearch
from penny_locc.learn.pair_trees.model import AGREEMENTS, MAX_CNOTS, Step
from penny_locc.pauli.numbering import PAULIS
from penny_locc.tasks import Distill, Task

ANGLES = (2, MAX_CNOTS + 1, 2, 3)  # of one step: party, layer, qubit, and the three parts of a turn
SUCCESS_REWARDS = (0.02, 0.3, 1.0, 3.0)  # for steps that are trained on their own
CNOT_COUNTS = ((2, 2), (1, 2), (1, 1))
NUDGE = 0.02  # off a Clifford tree, where the slope is often 0


class _Arrays(NamedTuple):
    """Step k leaves its state in row k after the leaves."""

    leaves: np.ndarray
    inputs: np.ndarray  # the two rows that each step takes
    before: np.ndarray
    turns: np.ndarray
    layers: np.ndarray
    accepted: np.ndarray


class TreeTraining:
    """`frame` turns Φ+ to the task's target. A compiled loss serves all trees of as many links."""

    def __init__(self, search: TreeSearch, task: Task, frame: Sequence[np.ndarray], seed: int) -> None:
        self.search, self.task, self._frame = search, task, model.rotations(np.array(frame, complex))
        self._rng = np.random.default_rng(seed)
        self._losses: dict[int, Callable[..., np.ndarray]] = {}

    def rewarded(self, tree: PairTree, reward: float) -> PairTree:
        """Trained for its value plus this reward for success."""
        evaluate, weights = self._evaluation(tree), np.array(LossWeights(reward, 1e-6, 0.0))
        start = np.zeros(np.prod(ANGLES))
        angles, _ = descend(lambda point: evaluate(point, np.ones(1), weights), start, 150, 1e-9)
        return _turned(tree, iter(angles.reshape(-1, *ANGLES)))

    def polished(self, tree: PairTree) -> tuple[PairTree, Trained]:
        def scores(rows: np.ndarray) -> BranchScores:
            return BranchScores(rows[None], self.task.objective)

        descent = Descent(
            self._evaluation(tree), scores, self.task.min_success, chooses=False, iterations=200
        )
        start = NUDGE * self._rng.normal(size=(tree.links - 1) * np.prod(ANGLES))
        trained = descent.polish(descent.explore(start, np.ones(1)))
        return _turned(tree, iter(trained.vector.reshape(-1, *ANGLES))), trained

    def _evaluation(self, tree: PairTree) -> Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]:
        arrays = self._arrays(tree)
        if (steps := len(arrays.inputs)) not in self._losses:
            self._losses[steps] = compiled(
                self._loss_and_rows, np.zeros(steps * np.prod(ANGLES)), np.ones(4), arrays
            )
        return lambda angles, _, weights: self._losses[steps](angles, weights, arrays)

    def _arrays(self, tree: PairTree) -> _Arrays:
        leaves: list[np.ndarray] = []
        rows: list[tuple[object, ...]] = []
        count = sum(subtree.step is None for subtree in tree.subtrees())

        def row_of(subtree: PairTree) -> int:
            if (step := subtree.step) is None:
                leaves.append(subtree.state)
                return len(leaves) - 1
            first, second = subtree.inputs
            inputs = [row_of(first), row_of(second)]
            waits = [
                self.search.before_step(first, second, not subtree.second_first),
                self.search.before_step(second, first, subtree.second_first),
            ]
            rows.append((inputs, waits, model.rotations(step.turns), step.layers, step.accepted))
            return count + len(rows) - 1

        row_of(tree)
        return _Arrays(np.array(leaves), *map(np.array, zip(*rows, strict=True)))

    def _loss_and_rows(self, angles: jax.Array, weights: jax.Array, arrays: _Arrays) -> jax.Array:
        def loss(angles: jax.Array) -> tuple[jax.Array, jax.Array]:
            alice, bob = self._frame
            state = alice @ self._root(angles.reshape(-1, *ANGLES), arrays) @ bob.T
            objective = self.task.objective
            (row,) = objective.rows(self.task, state.reshape(1, 1, 16), 0.0)
            return jnp.asarray(loss_of(objective.value(row, jnp), row[1], weights, objective, jnp)), row

        (value, row), gradient = jax.value_and_grad(loss, has_aux=True)(angles)
        return jnp.concatenate([value[None], gradient, row])

    def _root(self, angles: jax.Array, arrays: _Arrays) -> jax.Array:
        turns, leaves = _rotations(angles) @ arrays.turns, len(arrays.leaves)
        alice, bob = (
            jax.vmap(lambda turns, layers, side=side: model.instrument(side, turns, layers, jnp))(
                turns[:, k], arrays.layers[:, k]
            )
            for k, side in enumerate(self.search.sides)
        )

        def step(states: jax.Array, given: Sequence[jax.Array]) -> tuple[jax.Array, None]:
            row, inputs, before, *instruments = given
            pairs = [before[k, 0] @ states[inputs[k]] @ before[k, 1].T for k in (0, 1)]
            return states.at[row].set(model.applied(*instruments, *pairs, xp=jnp)), None  # type: ignore[arg-type,misc]

        states = jnp.concatenate([arrays.leaves, jnp.zeros((len(angles), 4, 4))])
        steps = leaves + np.arange(len(angles)), arrays.inputs, arrays.before, alice, bob, arrays.accepted
        return jax.lax.scan(step, states, steps)[0][-1]  # type: ignore[arg-type]


def trained_steps(search: TreeSearch, seed: int, effort: float) -> Iterator[Step]:
    """For the first two links: from random starts, most of them mirrored, with each reward for success."""
    training = TreeTraining(search, Distill(search.ends), [np.eye(2)] * 2, seed)
    first, second = (search.trees(k, k + 1)[0] for k in (0, 1))
    kinds = itertools.cycle(itertools.product(CNOT_COUNTS, AGREEMENTS[:2], SUCCESS_REWARDS))
    rng = np.random.default_rng(seed)
    for number in range(round(budget.TRAINED_STEP_STARTS * effort)):
        budget.check_time()
        cnots, accepted, reward = next(kinds)
        turns = unitary_group.rvs(2, size=np.prod(ANGLES[:3]), random_state=rng).reshape(*ANGLES[:3], 2, 2)
        turns[1] = turns[0].conj() if number % 3 else turns[1]
        start = replace(first, inputs=(first, second), step=Step(turns, cnots, accepted))
        if (step := training.rewarded(start, reward).step) is not None:
            yield step


def _rotations(angles: jax.Array) -> jax.Array:
    """Of the unitaries 1 − i·angles·σ, made of length 1: a quadratic form in that quaternion."""
    quaternions = jnp.concatenate([jnp.ones((*angles.shape[:-1], 1)), angles], axis=-1)
    products = (quaternions[..., :, None] * quaternions[..., None, :]).reshape(*angles.shape[:-1], 16)
    form = np.einsum("pab,ubc,qcd,vad->uvpq", PAULIS, _QUATERNIONS, PAULIS, _QUATERNIONS.conj()).real / 2
    scaled = products @ form.reshape(16, 16) / (quaternions**2).sum(axis=-1, keepdims=True)
    return scaled.reshape(*angles.shape[:-1], 4, 4)


_QUATERNIONS = PAULIS * np.array([1, -1j, -1j, -1j])[:, None, None]


def _turned(tree: PairTree, angles: Iterator[np.ndarray]) -> PairTree:
    """With the angles of each step in turn put into its unitaries. It keeps the old tree's figures."""
    if tree.step is None:
        return tree
    inputs, parts = tuple(_turned(earlier, angles) for earlier in tree.inputs), next(angles)
    quaternions = np.concatenate([np.ones((*parts.shape[:-1], 1)), parts], axis=-1)
    unitaries = np.tensordot(
        quaternions / np.linalg.norm(quaternions, axis=-1, keepdims=True), _QUATERNIONS, 1
    )
    return replace(tree, inputs=inputs, step=replace(tree.step, turns=unitaries @ tree.step.turns))
