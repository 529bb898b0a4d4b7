"""Refuse PennyLane's gradient transforms wherever they would be wrong on `locc.network`.

A transform such as `qml.gradients.param_shift(qnode)` acts before the device sees anything, and may return 0
without running a circuit. So the guards are registered with the transforms themselves.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import pennylane as qml
from pennylane.exceptions import DeviceError
from pennylane.ops import Conditional, MidMeasure
from pennylane.tape import QuantumScript
from pennylane.transforms.core import Transform

from penny_locc.network import Network
from penny_locc.noise import NoiseModel
from penny_locc.protocol.gates import is_named
from penny_locc.protocol.operations import Accept

TransformResult = tuple[Sequence[QuantumScript], Callable[[Sequence[object]], object]]
SHIFT_RULES = (
    qml.gradients.param_shift,
    qml.gradients.param_shift_hessian,
    qml.gradients.finite_diff,
    qml.gradients.spsa_grad,
    qml.gradients.stoch_pulse_grad,
    qml.gradients.pulse_odegen,
)
# These add gates of their own, or take the circuit for a pure state made from |0…0⟩.
PURE_STATE_METHODS = (
    qml.gradients.hadamard_grad,
    qml.gradients.metric_tensor,
    qml.gradients.adjoint_metric_tensor,
    qml.gradients.quantum_fisher,
)
_CURE = "Use backprop (the default without shots, under JAX or autograd), or locc.fine_tune."


def unchanged(tape: QuantumScript) -> TransformResult:
    return [tape], lambda results: results[0]


def is_heralded(tape: QuantumScript) -> bool:
    bases = (op.base if isinstance(op, Conditional) else op for op in tape.operations)
    return any(
        isinstance(op, Accept) or (isinstance(op, MidMeasure) and op.postselect is not None) for op in bases
    )


def why_wrong(tape: QuantumScript, network: Network, needs_pure_state: bool) -> str | None:
    """Shifts are wrong through a quotient, and PennyLane drops or mistakes those of a conditional gate."""
    if is_heralded(tape) or any(isinstance(op, Conditional) for op in tape.operations):
        return "through locc.accept, postselect= or qml.cond"
    noisy = _wires_with_gate_error(network)
    mixes = any(isinstance(op, MidMeasure | qml.operation.Channel) for op in tape.operations)
    if needs_pure_state and (network.links or noisy or mixes):
        return "with links, noise or measurements: it is for pure states made from |0…0⟩"
    for op in tape.operations:
        if noisy.intersection(op.wires) and _is_split_with_angles(op):
            return f"for {op.name}, whose frequencies change when it is split into noisy gates"
    return None


def _wires_with_gate_error(network: Network) -> set[str]:
    nodes = NoiseModel(network).nodes.items()
    parties = [party for party, node in nodes if node.gate_survival < 1 or (node.gate_time and node.decays)]
    return {wire for party in parties for wire in network.wires(party)}


def _is_split_with_angles(op: qml.operation.Operator) -> bool:
    is_split = len(op.wires) > 1 and not is_named(op) and not isinstance(op, qml.operation.Channel)
    return is_split and any(qml.math.ndim(data) == 0 for data in op.data)


def refusal(reason: str) -> DeviceError:
    return DeviceError(f"On locc.network, this gradient method would be wrong {reason}. {_CURE}")


@qml.transform
def guard(tape: QuantumScript, network: Network, needs_pure_state: bool) -> TransformResult:
    if (reason := why_wrong(tape, network, needs_pure_state)) is not None:
        raise refusal(reason)
    return unchanged(tape)


def register_guards(device_class: type) -> None:
    """Other devices' QNodes, and tapes without `locc.accept`, pass through as before."""
    for method in (*SHIFT_RULES, *PURE_STATE_METHODS):
        _register(method, device_class)


def _register(method: Transform, device_class: type) -> None:
    on_qnode, on_tape = (method._apply_transform.dispatch(kind) for kind in (qml.QNode, QuantumScript))

    def guarded_qnode(qnode: qml.QNode, *args: object, **kwargs: object) -> object:
        if isinstance(qnode.device, device_class):
            qnode = guard(qnode, qnode.device.network, method in PURE_STATE_METHODS)  # type: ignore[attr-defined]
        return on_qnode(qnode, *args, **kwargs)

    def guarded_tape(tape: QuantumScript, *args: object, **kwargs: object) -> object:
        if any(isinstance(getattr(op, "base", op), Accept) for op in tape.operations):
            raise refusal("through locc.accept")
        return on_tape(tape, *args, **kwargs)

    method.register(qml.QNode)(guarded_qnode)
    method.register(QuantumScript)(guarded_tape)
