"""Keep a protocol's output wires right under PennyLane's transforms.

A transform of a quantum function moves the gates and the final measurements, but hands on any other
return value as it was. So the outputs go through it as a measurement.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pennylane as qml

from penny_locc.errors import InputError
from penny_locc.protocol.conditions import closure_of

Function = Callable[..., Any]
TRANSFORMED = "apply_to_callable."  # where PennyLane makes a transformed function
OPERATOR_MAKERS = {f"pennylane.ops.op_math.{name}" for name in ("adjoint", "controlled", "prod")}


def is_wire_list(returned: Any, kinds: tuple[type, ...] = (str,)) -> bool:
    is_list = isinstance(returned, list | tuple | qml.wires.Wires)
    return is_list and all(isinstance(wire, kinds) for wire in returned)


def call_following_outputs(function: Function, name: str) -> Any:
    """What the function returns, with output wires moved as its transforms move their qubits."""
    layers = list(_layers(function))
    if any(_undoes_swaps(closure_of(layer, TRANSFORMED)) for layer in layers):
        raise InputError(
            f"{name} is transformed by undo_swaps, which assumes that every wire starts in 0. Here the "
            "wires start in the links' states: leave it out."
        )
    if not any(closure_of(layer, TRANSFORMED) or _returns_gates(layer) for layer in layers):
        return function()
    marks: list[object] = []
    returned = _marking(function, marks, name)()
    if not marks:
        return returned
    if not isinstance(returned, qml.measurements.ProbabilityMP):
        raise InputError(f"A transform of {name} loses its output wires. Leave it out.")
    qml.QueuingManager.remove(returned)
    return returned.wires.tolist()


def _marking(function: Function, marks: list[object], name: str) -> Function:
    """The same transforms, around a function that ends in a measurement of its outputs."""
    if isinstance(function, partial):
        return partial(_marking(function.func, marks, name), *function.args, **function.keywords)
    if made := closure_of(function, TRANSFORMED):
        return made["transform"](_marking(made["obj"], marks, name), *made["targs"], **made["tkwargs"])

    def marked(*arguments: object, **keywords: object) -> object:
        if _returns_gates(function):
            with qml.queuing.AnnotatedQueue():  # only to see what it returns
                dropped = inspect.unwrap(function)(*arguments, **keywords)
            if is_wire_list(dropped) and dropped:
                raise InputError(
                    f"qml.adjoint, qml.ctrl and qml.prod drop the output wires of {name}. "
                    "Call it inside a function that returns them."
                )
        returned = function(*arguments, **keywords)
        # Numbers may yet be mapped to names. Repeated wires are left for the task to refuse.
        if not is_wire_list(returned, (str, int)) or not 0 < len(set(returned)) == len(returned):
            return returned
        hidden = [closure_of(layer, TRANSFORMED).get("transform") for layer in _layers(function)]
        if qml.map_wires in hidden or qml.transforms.transpile in hidden:
            raise InputError(
                f"{name} has a transform that moves wires beneath another decorator, so its output wires "
                "cannot be followed. Apply the transform last."
            )
        marks.append(qml.probs(wires=returned))
        return marks[-1]

    return marked


def _layers(function: Function | None) -> Iterator[Function]:
    """The function and those that it wraps, from the outside in."""
    while function is not None:
        yield function
        function = function.func if isinstance(function, partial) else getattr(function, "__wrapped__", None)


def _returns_gates(function: Function) -> bool:
    """Whether qml.adjoint, qml.ctrl or qml.prod made it from another function."""
    home = getattr(function, "__globals__", {}).get("__name__", "")
    return home in OPERATOR_MAKERS and hasattr(function, "__wrapped__")


def _undoes_swaps(made: dict[str, Any]) -> bool:
    """`qml.compile` takes further transforms as its pipeline."""
    arguments = [*made.get("targs", ()), *made.get("tkwargs", {}).values()]
    pipelines = [item for item in arguments if isinstance(item, list | tuple | qml.CompilePipeline)]
    applied = [
        made.get("transform"),
        *(getattr(step, "func", step) for pipeline in pipelines for step in pipeline),
    ]
    undo = qml.transforms.undo_swaps.tape_transform
    return any(getattr(step, "tape_transform", None) is undo for step in applied)
