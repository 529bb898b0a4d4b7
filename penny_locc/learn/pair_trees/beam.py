"""The best trees for each stretch of the links, from few links to many."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pennylane as qml

from penny_locc.learn import budget
from penny_locc.learn.composition.parts import Part
from penny_locc.learn.composition.tables import Beam, Candidates, kept
from penny_locc.learn.pair_trees import model
from penny_locc.learn.pair_trees.model import AGREEMENTS, MAX_CNOTS, Step
from penny_locc.library.stages import turned_for
from penny_locc.network import Link
from penny_locc.noise import NoiseModel
from penny_locc.pauli.ghz import PAIR_PAULIS
from penny_locc.pauli.numbering import PAULIS, X, Y
from penny_locc.plan.alignment import axis_orders, best_alignment

BEAM = Beam(shortlist=0, best=3, ratio=1.2)
_SIGNS = np.where(np.array(PAIR_PAULIS) == Y, -1.0, 1.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class PairTree(Part):
    """A link turned by a unitary at each end, or a step on two smaller trees. Leaves take links in order."""

    state: np.ndarray  # given success
    step: Step | None = None
    turns: Sequence[np.ndarray] = ()
    second_first: bool = False  # which input is made first, and then waits
    at_port: bool = True  # whether it is where the next link will arrive

    def subtrees(self) -> Iterator[PairTree]:
        """Each after its inputs."""
        for tree in self.inputs:
            yield from tree.subtrees()
        yield self


def correlations_of(states: np.ndarray) -> np.ndarray:
    return states[..., PAIR_PAULIS, PAIR_PAULIS] * _SIGNS


class TreeSearch:
    """`trained` steps are tried on two of the links, beside the Clifford ones."""

    def __init__(
        self,
        noise: NoiseModel,
        ends: Sequence[str],
        judge: str,
        links: Sequence[Link],
        trained: Sequence[Step] = (),
    ) -> None:
        self.ends, self.links, self.sides = ends, links, model.sides_of(noise, ends, judge)
        limits = [noise.network.party(end).memory for end in ends]
        self.memory = min(filter(None, limits), default=len(links))
        self.step_time = max(noise[end].check_time for end in ends)
        self.is_biased = any(noise[end].has_biased_gates for end in ends)
        self.trained = trained
        self._kinds = [(link.state.tobytes(), link.parties, link.time, link.herald_delay) for link in links]
        self._tables: dict[Hashable, list[PairTree]] = {}

    def trees(self, start: int, end: int) -> list[PairTree]:
        """Those that spend all of links[start:end]."""
        if (key := tuple(self._kinds[start:end])) not in self._tables:
            budget.check_time()
            if end - start == 1:
                self._tables[key] = list(self._leaves(self.links[start]))
            else:
                joins = (
                    self._joins(self.trees(start, cut), self.trees(cut, end)) for cut in range(start + 1, end)
                )
                self._tables[key] = [
                    tree for tree in kept(itertools.chain(*joins), BEAM).parts if isinstance(tree, PairTree)
                ]
        return self._tables[key]

    def _leaves(self, link: Link) -> Iterator[PairTree]:
        """Nearest to Φ+; and as EPL has it, which differs for a link with more error than entanglement."""
        for_epl = turned_for("epl", link)
        options = [best_alignment(link).unitaries, [for_epl[0], PAULIS[X] @ for_epl[1]]]
        order = [link.parties.index(end) for end in self.ends]
        arrived = model.expectations(link.state).transpose(order)
        arrived = self.waited(arrived, link.herald_delay)
        seen = set()
        for unitaries in options:
            turns = [unitaries[position] for position in order]
            alice, bob = model.rotations(np.array(turns))
            correlations = correlations_of(state := alice @ arrived @ bob.T)
            if (key := correlations.round(9).tobytes()) not in seen:
                seen.add(key)
                duration = link.time / link.parallel
                yield PairTree(
                    (0, 1),
                    None,
                    correlations=correlations,
                    log_success=0.0,
                    links=1,
                    cnots=0,
                    peaks=(1, 1),
                    duration=duration,
                    state=state,
                    turns=turns,
                )

    def waited(self, states: np.ndarray, seconds: float) -> np.ndarray:
        alice, bob = (model.waiting(side.decay, seconds) for side in self.sides)
        return alice @ states @ bob.T

    def before_step(self, tree: PairTree, other: PairTree, is_made_first: bool) -> np.ndarray:
        """For each party, what happens to the tree's qubit between its making and the end of the step."""
        seconds = self.step_time + (other.duration if is_made_first else 0.0)
        moves = is_made_first and tree.at_port
        return np.array(
            [model.waiting(side.decay, seconds) * (side.move if moves else 1.0) for side in self.sides]
        )

    @cached_property
    def _clifford_steps(self) -> list[Step]:
        """A bilateral CNOT between each axis of the first pair and each order of the second's.

        Biased gate errors also tell the orders of the first pair apart, and the directions of the CNOT.
        """
        orders, steps = axis_orders(), []
        firsts, directions = (
            (orders, (False, True)) if self.is_biased else (orders[:2] + orders[3:4], (False,))
        )
        for first, second, accepted, is_reversed in itertools.product(firsts, orders, AGREEMENTS, directions):
            turns = np.tile(np.eye(2, dtype=complex), (2, MAX_CNOTS + 1, 2, 1, 1))
            turns[:, 0] = [[first, second], [first.conj(), second.conj()]]
            if is_reversed:  # the control is read along X
                turns[:, 1, 1] = qml.Hadamard.compute_matrix()
            steps.append(Step(turns, (1, 1), accepted, is_reversed))
        return steps

    @cached_property
    def _forms(self) -> dict[Step, tuple[list[np.ndarray], np.ndarray]]:
        """Each step's instruments, and the correlations that it leaves as bilinear forms of its inputs."""
        forms = {}
        for step in (*self._clifford_steps, *self.trained):
            alice, bob = map(model.instrument, self.sides, model.rotations(step.turns), step.layers)
            halfway = np.einsum("mn,mpij->npij", step.accepted, alice[:, PAIR_PAULIS] * _SIGNS[:, None, None])
            forms[step] = (
                [alice, bob],
                np.einsum("npij,npkl->ikpjl", halfway, bob[:, PAIR_PAULIS]).reshape(16, 4, 16),
            )
        return forms

    def _joins(self, left: list[PairTree], right: list[PairTree]) -> Iterator[Candidates]:
        """Either may be kept. The one that needs more room is made first, and of equals the kept one."""
        if not left or not right:
            return
        steps = list(self._forms) if left[0].links == right[0].links == 1 else self._clifford_steps
        by_peak = [
            [list(group) for _, group in itertools.groupby(sorted(side, key=_needs), _needs)]
            for side in (left, right)
        ]
        for firsts, seconds in itertools.product(*by_peak):
            if _peak(firsts[0], seconds[0]) <= self.memory:
                yield self._joined(firsts, seconds, steps)

    def _joined(self, firsts: list[PairTree], seconds: list[PairTree], steps: list[Step]) -> Candidates:
        second_first, peak = seconds[0].peaks > firsts[0].peaks, _peak(firsts[0], seconds[0])
        inputs = []
        for trees, other, is_made_first in (
            (firsts, seconds[0], not second_first),
            (seconds, firsts[0], second_first),
        ):
            alice, bob = self.before_step(trees[0], other, is_made_first)
            inputs.append(alice @ np.array([tree.state for tree in trees]) @ bob.T)
        forms = np.stack([self._forms[step][1] for step in steps], axis=1)
        joint = (inputs[0].reshape(-1, 16) @ forms.reshape(16, -1)).reshape(-1, 16) @ inputs[1].reshape(
            -1, 16
        ).T
        joint = joint.reshape(len(firsts), len(steps), 4, len(seconds)).swapaxes(2, 3)
        shape, success = joint.shape[:3], np.maximum(joint[..., 0], 1e-300)
        earlier = np.add.outer(*([tree.log_success for tree in trees] for trees in (firsts, seconds)))
        log_success = np.minimum(np.log(success) + earlier[:, None], 0.0).ravel()
        correlations = (joint / success[..., None]).reshape(-1, 4)
        worth = _not_hopeless(correlations, log_success)

        def tree(number: int) -> PairTree:
            i, way, j = np.unravel_index(worth[number], shape)
            first, second, step = firsts[i], seconds[j], steps[way]
            alice, bob = self._forms[step][0]
            state = model.applied(alice, bob, step.accepted, inputs[0][i], inputs[1][j])
            return PairTree(
                (0, 1),
                None,
                (first, second),
                correlations=correlations[worth[number]].copy(),
                log_success=float(log_success[worth[number]]),
                links=first.links + second.links,
                cnots=first.cnots + second.cnots + sum(step.cnots),
                peaks=(peak, peak),
                duration=first.duration + second.duration + self.step_time,
                state=state / state[0, 0],
                step=step,
                second_first=second_first,
                at_port=second_first and first.at_port,
            )

        links = np.full(len(worth), firsts[0].links + seconds[0].links)
        no_usage, peaks = np.zeros((len(worth), 0)), np.full((len(worth), 2), peak)
        return Candidates(correlations[worth], log_success[worth], links, no_usage, peaks, tree)


def _peak(first: PairTree, second: PairTree) -> int:
    smaller, larger = sorted((first.peaks[0], second.peaks[0]))
    return max(larger, smaller + 1)


def _needs(tree: PairTree) -> tuple[int, bool]:
    return tree.peaks[0], tree.at_port


def _not_hopeless(correlations: np.ndarray, log_success: np.ndarray) -> np.ndarray:
    """The numbers of those with at most a few times the error of the best that is as likely."""
    errors, order = 1 - correlations.mean(axis=1), np.argsort(-log_success, kind="stable")
    least = np.minimum.accumulate(errors[order])
    return np.sort(
        order[
            (errors[order] <= budget.HOPELESS_RATIO * least + 1e-12) & (log_success[order] > math.log(1e-6))
        ]
    )
