"""Train a template on one pure state, with measurements put off to the end and perfect local gates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from penny_locc.bounds.programs.values import adjoint
from penny_locc.learn.gates import limits
from penny_locc.learn.gates.templates import CNOT, GateTemplate
from penny_locc.learn.isometries import lbfgs, orthonormal, reshaped, through_isometries

NEGLIGIBLE_WEIGHT = 1e-12
SHORTFALL_COSTS = (10.0, 1e4)  # of the squared share of the success that is missing: at first, and at last
POLISHING_GAIN = 1e-3
NUDGE = 0.01  # a known protocol is often a saddle point
SUCCESS_MARGIN = 1.001  # as that cost leaves a little shortfall


@dataclass(frozen=True, eq=False)
class TrainedGate:
    stacks: list[np.ndarray]
    value: float
    success: float


def purified(state: np.ndarray) -> np.ndarray:
    """Columns whose projectors add up to the state."""
    weights, vectors = np.linalg.eigh(state)
    return vectors[:, weights > NEGLIGIBLE_WEIGHT] * np.sqrt(weights[weights > NEGLIGIBLE_WEIGHT])


class GateModel:
    """The state has an axis for each wire, and a last one for the references and the pairs' environments."""

    def __init__(
        self,
        template: GateTemplate,
        matrix: np.ndarray,
        inputs: Sequence[str],
        pairs: Sequence[tuple[Sequence[str], np.ndarray]],
    ) -> None:
        self.template, self._size = template, len(matrix)
        self._target = matrix / np.sqrt(self._size)
        order = [*template.outputs, *template.measured]
        wires, state = list(inputs), np.eye(self._size, dtype=complex) / np.sqrt(self._size)
        for halves, columns in pairs:
            wires, state = [*wires, *halves], np.kron(state, columns)
        for ancilla in [wire for wire in order if wire not in wires]:
            wires, state = [*wires, ancilla], np.kron(state, [[1], [0]])
        self._start = state.reshape([2] * len(wires) + [-1]).transpose([*map(wires.index, order), len(wires)])
        self._axes = []
        for turn in template.turns:
            front = [order.index(wire) for wire in (*turn.reads, *turn.wires)]
            axes = [*front, *(axis for axis in range(len(order) + 1) if axis not in front)]
            self._axes.append((axes, np.argsort(axes).tolist()))
        results = np.indices([2] * len(template.measured)).reshape(-1, 2 ** len(template.measured))
        self._accepted = results[[template.measured.index(wire) for wire in template.zeros]].sum(axis=0) == 0

    def trained(
        self, min_success: float, starts: int, rng: np.random.Generator, to_beat: float
    ) -> TrainedGate:
        """The best start is polished only if it comes near `to_beat`."""
        count = 2 * sum(math.prod(turn.shape) for turn in self.template.trained)
        aim = min_success * SUCCESS_MARGIN if self.template.zeros else 0.0

        def descended(start: np.ndarray, steps: int, cost: float) -> tuple[float, np.ndarray]:
            result = lbfgs(lambda flat: self._loss(flat, aim, cost), start, steps, 1e-14, gtol=1e-9)
            return result.fun, result.x

        known = [
            np.concatenate([*map(np.ravel, each)], dtype=complex).view(float) for each in self.template.starts
        ]
        points = [point + NUDGE * rng.normal(size=count) for point in known]
        points += [rng.normal(size=count) for _ in range(starts)]
        rough = [descended(point, limits.STEPS, SHORTFALL_COSTS[0]) for point in points]
        loss, best = min(rough, key=lambda fit: fit[0])
        if -loss > to_beat - POLISHING_GAIN:
            best = descended(best, limits.POLISHING_STEPS, SHORTFALL_COSTS[1])[1]
        # Twice, as once leaves an ill-conditioned matrix a little off.
        stacks = [orthonormal(orthonormal(free)[0])[0] for free in self._free_matrices(best)]
        overlap, success = self._figures(self._forward(stacks)[0])[:2]
        return TrainedGate(stacks, overlap / success, success)

    def _free_matrices(self, flat: np.ndarray) -> list[np.ndarray]:
        return reshaped(flat.view(complex), [turn.shape for turn in self.template.trained])

    def _loss(self, flat: np.ndarray, aim: float, cost: float) -> tuple[float, np.ndarray]:
        def of_unitaries(stacks: list[np.ndarray]) -> tuple[float, list[np.ndarray]]:
            state, history = self._forward(stacks)
            overlap, success, by_overlap, by_success = self._figures(state)
            shortfall = max(0.0, 1 - success / aim) if aim else 0.0
            weight = overlap / success**2 - (2 * cost * shortfall / aim if aim else 0.0)
            slope = (weight * by_success - by_overlap / success).reshape(state.shape)
            return cost * shortfall**2 - overlap / success, self._backward(slope, history)

        loss, gradients = through_isometries(of_unitaries, self._free_matrices(np.ascontiguousarray(flat)))
        return loss, np.concatenate([gradient.ravel() for gradient in gradients]).view(float)

    def _forward(
        self, stacks: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
        """The final state; and each turn's matrices, with the state that they met."""
        state, remaining, history = self._start, iter(stacks), []
        for turn, (axes, back) in zip(self.template.turns, self._axes, strict=True):
            matrices = CNOT[None] if turn.kind == "cnot" else next(remaining)
            before = state.transpose(axes).reshape(*matrices.shape[:2], -1)
            history.append((matrices, before))
            state = (matrices @ before).reshape(state.shape).transpose(back)
        return state, history

    def _backward(self, slope: np.ndarray, history: list[tuple[np.ndarray, np.ndarray]]) -> list[np.ndarray]:
        slopes = []
        turns = zip(self.template.turns, self._axes, history, strict=True)
        for turn, (axes, back), (matrices, before) in reversed(list(turns)):
            after = slope.transpose(axes).reshape(before.shape)
            if turn.kind != "cnot":
                slopes.append(after @ adjoint(before))
            slope = (adjoint(matrices) @ after).reshape(slope.shape).transpose(back)
        return slopes[::-1]

    def _figures(self, state: np.ndarray) -> tuple[float, float, np.ndarray, np.ndarray]:
        """The fidelity times the success probability, the latter, and their gradients by the state."""
        kept = state.reshape(self._size, len(self._accepted), self._size, -1) * self._accepted[:, None, None]
        amplitudes = np.einsum("or,obre->be", self._target.conj(), kept)
        by_overlap = 2 * self._target[:, None, :, None] * amplitudes[:, None, :]
        success = max(float(np.vdot(kept, kept).real), NEGLIGIBLE_WEIGHT)
        return float(np.vdot(amplitudes, amplitudes).real), success, by_overlap, 2 * kept
