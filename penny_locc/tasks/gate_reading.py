"""A gate as users give it: a PennyLane name, an operation, a matrix or a function. Files hold no code."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from penny_locc.errors import InputError
from penny_locc.network.linalg import nearest_unitary
from penny_locc.reading.arrays import Array, is_array_like, to_plain
from penny_locc.reading.fields import is_traced, read_field
from penny_locc.reading.limits import ROUNDOFF, TOLERANCE
from penny_locc.reading.messages import located, nearest, place, shown, warn

if TYPE_CHECKING:
    from pennylane.operation import Operator

ALIASES = {"cx": "CNOT", "ccx": "Toffoli", "fredkin": "CSWAP", "i": "Identity"}


def read_gate(
    given: object, angles: Sequence[float], qubits: int, where: str, base: Path | None = None
) -> tuple[Operator, dict[str, object]]:
    """The gate on the wires 0, 1, …, and its `gate` and `angles` as a file holds them."""
    import pennylane as qml

    with qml.QueuingManager.stop_recording():
        if isinstance(given, type) and given in _gate_classes().values():
            given = given.__name__
        if isinstance(given, str) and not is_array_like(given):
            op = _named(given, angles, qubits, place(where, "gate"))
            return op, {"gate": op.name} | ({"angles": list(angles)} if angles else {})
        # QuTiP's matrices can be called too.
        if callable(given) and not isinstance(given, qml.operation.Operator) and not is_array_like(given):
            given = _function_matrix(given, angles, qubits, place(where, "gate"))
        elif angles:
            raise InputError(located(place(where, "angles"), "only a name or a function takes angles."))
        if isinstance(given, qml.operation.Operator):
            if len(given.wires) != qubits:
                raise _wrong_size(given.name, len(given.wires), qubits, place(where, "gate"))
            if is_saved_by_name(given):
                return read_gate(given.name, [float(angle) for angle in given.data], qubits, where)
            given = _matrix_of([given], list(given.wires), place(where, "gate"))
        matrix = _unitary(read_field("gate", Array, {"gate": given}, where, base), qubits, where)
        return qml.QubitUnitary(matrix, wires=range(qubits)), {"gate": to_plain(matrix)}


def is_saved_by_name(op: Operator) -> bool:
    """Whether its name, its angles and its wires say all."""
    is_plain = all(np.ndim(angle) == 0 and not is_traced(angle) and np.isreal(angle) for angle in op.data)
    if _gate_classes().get(op.name.lower()) is not type(op) or not is_plain:
        return False
    return all(getattr(op, "control_values", ())) and op.name not in ("PauliRot", "PCPhase")


def _gate_classes() -> dict[str, Any]:
    import pennylane as qml

    from penny_locc.protocol.gates import NAMED_GATES

    names = [
        *NAMED_GATES,
        *("Identity", "SWAP", "SISWAP", "PSWAP", "CRot", "Toffoli", "CCZ", "CSWAP", "MultiRZ", "QFT"),
        *("MultiControlledX", "CPhaseShift00", "CPhaseShift01", "CPhaseShift10", "FermionicSWAP"),
        *("SingleExcitation", "SingleExcitationPlus", "SingleExcitationMinus", "OrbitalRotation"),
        *("DoubleExcitation", "DoubleExcitationPlus", "DoubleExcitationMinus"),
        *("X", "Y", "Z", "H", "CPhase", "SQISW"),
    ]
    return {name.lower(): getattr(qml, name) for name in names}


def _named(name: str, angles: Sequence[float], qubits: int, where: str) -> Operator:
    classes, key = _gate_classes(), name.strip().lower().removeprefix("qml.").replace("_", "")
    if (kind := classes.get(ALIASES.get(key, key).lower())) is None:
        guess = nearest(key, classes)
        hint = f" Did you mean {classes[guess].__name__}?" if guess else ""
        raise InputError(located(where, f"unknown gate {name!r}.{hint} Any gate can be given as a matrix."))
    if isinstance(kind.num_wires, int) and kind.num_wires != qubits:
        raise _wrong_size(kind.__name__, kind.num_wires, qubits, where)
    wanted = kind.num_params if isinstance(kind.num_params, int) else 0
    if len(angles) != wanted:
        raise InputError(located(where, f"{kind.__name__} takes {wanted} `angles`; found {len(angles)}."))
    try:
        return kind(*angles, wires=list(range(qubits)))
    except ValueError as error:
        raise InputError(located(where, f"{kind.__name__}: {error}")) from None


def _wrong_size(name: str, size: int, qubits: int, where: str) -> InputError:
    message = f"{name} acts on {size} qubits, but {qubits} are named. Name one holder for each, in order."
    return InputError(located(where, message))


def _function_matrix(
    function: Callable[..., object], angles: Sequence[float], qubits: int, where: str
) -> Any:
    """It is called with the angles, and with `wires` if it takes them."""
    import pennylane as qml

    if isinstance(function, qml.QNode):
        raise InputError(located(where, "this is a QNode. Give its gates alone, or use locc.distribute."))
    wires, signature = list(range(qubits)), inspect.signature(function)
    keywords = {"wires": wires} if "wires" in signature.parameters else {}
    try:
        signature.bind(*angles, **keywords)
    except TypeError as error:
        message = f"the function is called with the `angles`, and `wires` if it takes them: {error}."
        raise InputError(located(where, message)) from None
    with qml.queuing.AnnotatedQueue() as queue:
        returned = function(*angles, **keywords)
    tape = qml.tape.QuantumScript.from_queue(queue)
    if not tape.operations and is_array_like(returned):
        return returned
    if tape.measurements or not set(tape.wires) <= set(wires):
        fault = "a measurement" if tape.measurements else f"the wires {shown(tape.wires.tolist())}"
        raise InputError(located(where, f"the function has {fault}. It may have gates on {wires} alone."))
    return _matrix_of(tape.operations, wires, where)


def _matrix_of(operations: Sequence[Operator], wires: Sequence[object], where: str) -> np.ndarray:
    import pennylane as qml

    total = np.eye(2 ** len(wires), dtype=complex)
    for op in operations:
        is_gate = not isinstance(op, qml.operation.Channel | qml.ops.MidMeasure | qml.ops.Conditional)
        if not is_gate or not (op.has_matrix or op.has_decomposition):
            raise InputError(located(where, f"{op.name} is no unitary gate."))
        if any(map(is_traced, op.data)) or (op.data and op.batch_size is not None):
            raise InputError(located(where, f"{op.name} needs one fixed number for each parameter."))
        if not isinstance(op, qml.Barrier | qml.Snapshot | qml.WireCut):
            total = np.asarray(qml.matrix(op, wire_order=wires)) @ total
    return total


def _unitary(matrix: np.ndarray, qubits: int, where: str) -> np.ndarray:
    where, size = place(where, "gate"), 2**qubits
    if matrix.shape != (size, size):
        message = f"a gate on {qubits} qubits is a matrix of {size} × {size}; found the shape {matrix.shape}."
        raise InputError(located(where, message))
    fault = np.abs(matrix.conj().T @ matrix - np.eye(size)).max()
    if fault > TOLERANCE:
        raise InputError(located(where, f"it is not unitary: U†U is off the identity by {fault:.2g}."))
    if fault <= ROUNDOFF:
        return matrix
    warn(where, f"U†U is off the identity by {fault:.2g}, so the nearest unitary is taken.")
    return nearest_unitary(matrix)
