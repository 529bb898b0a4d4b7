"""From a learned circuit to a formula: its free angles, and their best values on another network."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from penny_locc.api.problem import Problem
from penny_locc.api.result import Result
from penny_locc.api.solver import solve
from penny_locc.errors import InputError
from penny_locc.learn.retraining import AngleTrainer
from penny_locc.learn.simplify.free_angles import angle_places, describe_angle, with_angles
from penny_locc.protocol.protocol import Protocol
from penny_locc.reading.fields import is_traced
from penny_locc.reading.messages import counted, shown

ANGLE = "angle_"  # and its number, in a result's metrics


def free_angles(protocol: Protocol) -> tuple[np.ndarray, Callable[[ArrayLike], object]]:
    """The angles of a protocol that are no multiple of π/2, and the protocol as a function of them.

    Learn it with `simplify`, which leaves few. A gate that is given as a matrix has no angles.

    Args:
        protocol: A Protocol, such as a result's.

    Returns:
        The angles in radians, in the order of the steps; and a quantum function of one such array, as
        `train` takes it.

    Raises:
        InputError: If `protocol` is no Protocol, or the function is given another number of angles.

    Examples:
        >>> pairs, task = "networks/two_pairs.yaml", locc.Distill(["alice", "bob"])
        >>> protocol = locc.solve(pairs, task, "s_state", bound=False, device=None).protocol
        >>> angles, function = locc.free_angles(protocol)
        >>> len(angles), round(locc.evaluate(lambda: function(angles), pairs, task).value, 6)
        (2, 0.97697)
    """
    if not isinstance(protocol, Protocol):
        raise InputError(f"free_angles takes a Protocol, such as result.protocol; got {shown(protocol)}.")
    places = angle_places(protocol)

    def function(angles: ArrayLike) -> object:
        try:
            given = angles if is_traced(angles) else np.asarray(angles, float)
        except (TypeError, ValueError):
            raise InputError(f"Give the angles as one array of numbers; got {shown(angles)}.") from None
        if np.shape(given) != (len(places),):
            raise InputError(
                f"{protocol.name} has {counted(len(places), 'free angle')}; got the shape {np.shape(given)}."
            )
        return with_angles(protocol, places, given)()  # type: ignore[arg-type]

    function.__name__ = protocol.name
    return np.array(list(places.values())), function


def solve_angles(problem: Problem, protocol: Protocol, start: Sequence[float], loss: float | None) -> Result:
    """The protocol with its free angles retrained, from `start` or else its own. They join the metrics.

    Given a `loss` in value, as many as that allows are first fixed at multiples of π/2.
    """
    assert problem.task is not None
    protocol = problem.protocol(protocol)
    posed = problem.task, problem.cases
    if loss is not None and angle_places(protocol):
        trainer = AngleTrainer(protocol, (), posed)
        protocol = trainer.build(trainer.fewest(loss))
    if not (places := angle_places(protocol)):
        raise InputError(
            f"retrain: {protocol.name} has no free angles, as each is a multiple of π/2 or in a matrix. "
            "Start the sweep at another point, or from another protocol."
        )
    angles = AngleTrainer(protocol, start, posed).best()
    trained = replace(with_angles(protocol, places, angles), name="retrained")
    result = solve(problem.network, problem.task, trained, bound=False, device=None)
    gates = "; ".join(f"{ANGLE}{k} is {describe_angle(protocol, place)}" for k, place in enumerate(places))
    return replace(
        result,
        metrics=result.metrics | {f"{ANGLE}{k}": float(angle) for k, angle in enumerate(angles)},
        notes=[*result.notes, f"Only the free angles were trained: {gates}."],
    )
