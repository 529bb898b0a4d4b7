"""Train a protocol's angles from what a device measures: by parameter shifts, or by SPSA."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml

from penny_locc.backends.execution import Execution, plan_execution
from penny_locc.compiler.decomposition import native_steps
from penny_locc.errors import InputError, NoShotAcceptedError
from penny_locc.network import Network
from penny_locc.protocol.gates import euler_angles, is_named, plain_steps
from penny_locc.protocol.protocol import Protocol
from penny_locc.protocol.steps import Gate, Step, gate
from penny_locc.tasks import Task

# Controlled rotations have two frequencies, so the two-term rule does not hold for them.
FIXED_GATES = ("CRX", "CRY", "CRZ", "IsingXY")
SHORTFALL_WEIGHT = 10.0


class DeviceObjective:
    """The task's value as a function of the protocol's angles, less a penalty for too little success."""

    def __init__(
        self,
        protocol: Protocol,
        task: Task,
        cases: Sequence[Network],
        device: Any,
        shots: int | None,
        seed: int,
    ) -> None:
        self._steps = [_with_angles(step) for step in native_steps(plain_steps(protocol.steps))]
        self._protocol, self._task, self._cases = protocol, task, cases
        self._device, self._shots = device, shots
        self.rng = np.random.default_rng(seed)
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
        return plan_execution(circuit, self._cases, self._device, self._shots, self._task.needed_paulis())

    def measure(self, angles: np.ndarray) -> np.ndarray:
        execution = self.execution(angles)
        return execution.statistics(execution.run(self.rng))

    def value(self, joint: Any) -> Any:
        gain, success = self._task.totals(joint, self._circuit)
        if not self._circuit.accept:
            return gain
        if not jax.lax.stop_gradient(success) > 1e-12:
            raise NoShotAcceptedError("No shot was accepted during training. Use more shots.")
        shortfall = self._task.min_success / success - 1
        return gain / success - SHORTFALL_WEIGHT * (shortfall**2 if shortfall > 0 else 0.0)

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
        above, below = (
            float(self.value(self.measure(angles + sign * reach * direction))) for sign in (1, -1)
        )
        return (above + below) / 2, (above - below) / (2 * reach) * direction


def ascend(
    objective: DeviceObjective,
    start: np.ndarray,
    method: str,
    steps: int,
    rate: float,
    progress: Callable[[str], None],
) -> tuple[np.ndarray, list[float]]:
    """Adam, with a rate that falls to zero so that shot noise averages out."""
    objective.execution(start).announce(steps * (2 if method == "spsa" else 2 * len(start) + 1))
    angles, mean, square, curve = start.copy(), 0.0, 0.0, []
    for step in range(1, steps + 1):
        left = 1 - (step - 1) / steps
        if method == "spsa":
            value, gradient = objective.spsa_gradient(angles, rate * (0.5 + left))
        else:
            value, gradient = objective.shift_gradient(angles)
        mean, square = 0.8 * mean + 0.2 * gradient, 0.95 * square + 0.05 * np.mean(gradient**2)
        angles = angles + rate * left * mean / (1 - 0.8**step) / (np.sqrt(square / (1 - 0.95**step)) + 1e-4)
        curve.append(value)
        progress(f"step {step} of {steps}: {value:.4f}")
    return angles, curve


def _with_angles(step: Step) -> Step:
    if isinstance(step, Gate) and isinstance(step.op, qml.QubitUnitary):
        return gate(qml.Rot, *euler_angles(np.asarray(step.op.data[0])), wires=step.wires, when=step.when)
    return step


def _trains(step: Step) -> TypeGuard[Gate]:
    return isinstance(step, Gate) and is_named(step.op) and step.op.name not in FIXED_GATES
