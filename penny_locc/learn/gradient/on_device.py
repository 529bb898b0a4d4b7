"""Train a protocol's angles from what a device measures: by parameter shifts, or by SPSA."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml

from penny_locc.backends.checking.execution import Execution
from penny_locc.backends.checking.planning import plan_execution
from penny_locc.backends.jobs.ledger import Ledger
from penny_locc.backends.jobs.targets import DevicesLike
from penny_locc.compiler.decomposition import native_steps
from penny_locc.errors import InputError, NoShotAcceptedError
from penny_locc.network import Network
from penny_locc.protocol.arrays import Array
from penny_locc.protocol.gates import euler_angles, is_named, plain_steps
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Gate, Step, gate
from penny_locc.tasks import Task

# Controlled rotations have two frequencies, so the two-term rule does not hold for them.
FIXED_GATES = ("CRX", "CRY", "CRZ", "IsingXY")
SHORTFALL_WEIGHT = 10.0
NO_SUCCESS = 1e-12
EMPTY_STEPS = 3
MEAN_DECAY, SQUARE_DECAY, SMALLEST_SLOPE = 0.8, 0.95, 1e-4  # of Adam


class DeviceObjective:
    """The task's value as a function of the protocol's angles, less a penalty for too little success."""

    def __init__(
        self,
        protocol: Protocol,
        task: Task,
        cases: Sequence[Network],
        device: DevicesLike,
        shots: int | None,
        seed: int,
    ) -> None:
        self._steps = [_with_angles(step) for step in native_steps(plain_steps(protocol.steps))]
        self._protocol, self._task, self._cases = protocol, task, cases
        self._device, self._shots = device, shots
        self.rng, self.ledger = np.random.default_rng(seed), Ledger()
        self.angles = np.array([float(x) for step in self._steps if _trains(step) for x in step.op.data])
        if not len(self.angles):
            raise InputError(f"{protocol.name} has no rotation angles to train.")
        self._circuit = task.circuit(self.protocol(self.angles), cases[0])

    def protocol(self, angles: np.ndarray) -> Protocol:
        remaining, steps = iter(angles.tolist()), []
        for step in self._steps:
            if _trains(step):
                step = gate(
                    type(step.op), *(next(remaining) for _ in step.op.data), wires=step.wires, when=step.when
                )
            steps.append(step)
        return replace(self._protocol, steps=tuple(steps))

    def execution(self, angles: np.ndarray) -> Execution:
        circuit = self._task.circuit(self.protocol(angles), self._cases[0])
        needed = self._task.needed_paulis(circuit) if circuit.target is None else None
        return plan_execution(circuit, self._cases, self._device, self._shots, needed, ledger=self.ledger)

    def measure(self, angles: np.ndarray) -> np.ndarray:
        execution = self.execution(angles)
        return execution.statistics(execution.run(self.rng))

    def value(self, joint: Array) -> Array:
        weighted_value, success = self._task.totals(joint, self._circuit)
        if not self._circuit.accept:
            return weighted_value
        if not jax.lax.stop_gradient(success) > NO_SUCCESS:
            raise NoShotAcceptedError("No shot was accepted during training. Use more shots.")
        shortfall = self._task.min_success / success - 1
        return weighted_value / success - SHORTFALL_WEIGHT * (shortfall**2 if shortfall > 0 else 0.0)

    def shift_gradient(self, angles: np.ndarray) -> tuple[float, np.ndarray]:
        """Shifts act on the joint statistics, which are sinusoids in each angle on every branch.

        The division by the success probability is differentiated afterwards, by the chain rule.
        """
        value, slope = jax.value_and_grad(self.value)(jnp.asarray(self.measure(angles)))
        shifts = np.eye(len(angles)) * np.pi / 2
        changes = [(self.measure(angles + shift) - self.measure(angles - shift)) / 2 for shift in shifts]
        return float(value), np.array([np.vdot(slope, change) for change in changes])

    def spsa_gradient(self, angles: np.ndarray, reach: float) -> tuple[float, np.ndarray]:
        direction = self.rng.choice([-1.0, 1.0], len(angles))
        above = float(self.value(self.measure(angles + reach * direction)))
        below = float(self.value(self.measure(angles - reach * direction)))
        return (above + below) / 2, (above - below) / (2 * reach) * direction


@dataclass(frozen=True)
class Ascent:
    """`stopped_by` is what ended the training early, after the steps in `curve`."""

    angles: np.ndarray
    curve: list[float]
    stopped_by: BaseException | None = None


def ascend(
    objective: DeviceObjective,
    start: np.ndarray,
    method: str,
    steps: int,
    rate: float,
    progress: Callable[[str], None],
) -> Ascent:
    """Adam, with a rate that falls to zero so that shot noise averages out.

    Once a step is made, nothing that goes wrong loses the angles. The caller closes the ledger.
    """
    objective.execution(start).announce(steps * (2 if method == "spsa" else 2 * len(start) + 1))
    angles, mean, square = start.copy(), np.zeros(len(start)), 0.0
    curve: list[float] = []
    try:
        for step in range(1, steps + 1):
            left = 1 - (step - 1) / steps
            value, gradient = _gradient(objective, angles, method, reach=rate * (0.5 + left))
            mean = MEAN_DECAY * mean + (1 - MEAN_DECAY) * gradient
            square = SQUARE_DECAY * square + (1 - SQUARE_DECAY) * np.mean(gradient**2)
            scale = np.sqrt(square / (1 - SQUARE_DECAY**step)) + SMALLEST_SLOPE
            angles = angles + rate * left * mean / (1 - MEAN_DECAY**step) / scale
            curve.append(value)
            progress(f"step {step} of {steps}: {value:.4f}")
    except (Exception, KeyboardInterrupt) as error:
        if not curve:
            raise
        return Ascent(angles, curve, error)
    return Ascent(angles, curve)


def _gradient(
    objective: DeviceObjective, angles: np.ndarray, method: str, reach: float
) -> tuple[float, np.ndarray]:
    """A step in which no shot happens to be accepted is measured again."""

    def measured() -> tuple[float, np.ndarray]:
        value, gradient = (
            objective.spsa_gradient(angles, reach) if method == "spsa" else objective.shift_gradient(angles)
        )
        if not np.isfinite([value, *gradient]).all():
            raise InputError("The objective has no finite slope at these angles. Use method='spsa'.")
        return value, gradient

    for _ in range(EMPTY_STEPS):
        with contextlib.suppress(NoShotAcceptedError):
            return measured()
    return measured()


def _with_angles(step: Step) -> Step:
    if isinstance(step, Gate) and isinstance(step.op, qml.QubitUnitary):
        return gate(qml.Rot, *euler_angles(np.asarray(step.op.data[0])), wires=step.wires, when=step.when)
    return step


def _trains(step: Step) -> TypeGuard[Gate]:
    return isinstance(step, Gate) and is_named(step.op) and step.op.name not in FIXED_GATES
