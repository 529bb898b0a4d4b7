"""Refuse PennyLane's transforms wherever they take a wire of `locc.network` to start in |0⟩.

They act before the device sees anything, so the guards are registered with the transforms themselves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import pennylane as qml
from pennylane.exceptions import DeviceError
from pennylane.operation import Operator, StatePrepBase
from pennylane.ops import Conditional
from pennylane.tape import QuantumScript
from pennylane.transforms.core import Transform

from penny_locc.backends.plugin.gradient_guards import TransformResult, unchanged
from penny_locc.network import Network

# These start pieces of the circuit, or helper qubits, on other wires.
MOVING = (qml.cut_circuit, qml.cut_circuit_mc, qml.transforms.sign_expand)
# These may turn a state's preparation into gates, which rotate what a wire holds and do not replace it.
DECOMPOSING = (
    qml.compile,
    qml.decompose,
    qml.clifford_t_decomposition,
    qml.transforms.transpile,
    qml.add_noise,
    qml.insert,
    qml.fold_global,
    qml.mitigate_with_zne,
)
_UNDO_SWAPS = qml.transforms.undo_swaps.tape_transform


def register_guards(device_class: type) -> None:
    """Other devices' QNodes pass through as before."""
    for transform in (qml.transforms.undo_swaps, *MOVING, *DECOMPOSING):
        unguarded = transform._apply_transform.dispatch(qml.QNode)
        transform.register(qml.QNode)(partial(_guarded, transform, unguarded, device_class))


def _guarded(
    transform: Transform,
    unguarded: Callable[..., object],
    device_class: type,
    qnode: qml.QNode,
    *args: object,
    **kwargs: object,
) -> object:
    if isinstance(qnode.device, device_class):
        qnode = _guard(qnode, qnode.device.network, transform, args, kwargs)  # type: ignore[attr-defined]
    return unguarded(qnode, *args, **kwargs)


@qml.transform
def _guard(
    tape: QuantumScript, network: Network, transform: Transform, args: tuple, kwargs: dict
) -> TransformResult:
    linked = {wire for link in network.links for wire in link.wires}
    if transform is qml.transforms.undo_swaps:
        mistaken = [
            wire for op in tape.operations if op.name == "SWAP" for wire in op.wires if wire in linked
        ]
    elif transform in MOVING or _undoes_swaps([*args, *kwargs.values()]):
        mistaken = [wire for wire in tape.wires if wire in linked]
    elif mistaken := _replaced_wires(tape.operations, linked):
        tapes, _ = transform(tape, *args, **kwargs)
        if all(_replaced_wires(new.operations, linked) == mistaken for new in tapes):
            mistaken = []
    if mistaken:
        raise DeviceError(
            f"{transform.tape_transform.__name__} takes {mistaken[0]} to be in |0⟩, which on locc.network it "
            "is not, so the result would be wrong. Leave the transform out."
        )
    return unchanged(tape)


def _undoes_swaps(arguments: Iterable[object]) -> bool:
    """Whether undo_swaps is in a pipeline among a transform's arguments."""
    for argument in arguments:
        if isinstance(argument, list | tuple | qml.CompilePipeline):
            if _undoes_swaps(argument):
                return True
        elif getattr(getattr(argument, "func", argument), "tape_transform", None) is _UNDO_SWAPS:
            return True
    return False


def _replaced_wires(operations: Sequence[Operator], linked: set[str]) -> list[str]:
    """The wires on which a state is prepared while they hold a link, or the result of earlier gates."""
    occupied, replaced = set(linked), []
    for op in operations:
        if isinstance(op.base if isinstance(op, Conditional) else op, StatePrepBase):
            replaced += [wire for wire in op.wires if wire in occupied]
        occupied.update(op.wires)
    return sorted(replaced, key=str)
