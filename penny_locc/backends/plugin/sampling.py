"""Shots on `locc.network`: draws from the exact distribution, less the runs that were not accepted."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import networkx as nx
import numpy as np
import pennylane as qml
from pennylane import measurements as kinds
from pennylane.exceptions import DeviceError
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator

from penny_locc.backends.plugin.measurements import Referee, check_hermitian
from penny_locc.errors import NoShotAcceptedError
from penny_locc.protocol.values import Value

_OF_OUTCOMES = (kinds.ProbabilityMP, kinds.CountsMP, kinds.SampleMP, kinds.ExpectationMP, kinds.VarianceMP)


@dataclass
class _SharedShots:
    """Measurements that one run can serve together, so that their samples are correlated."""

    members: list[int] = field(default_factory=list)
    bases: dict[str, list[Operator]] = field(default_factory=dict)  # the gates that diagonalise each wire
    rotations: list[Operator] = field(default_factory=list)


def sample(
    referee: Referee,
    measurements: Sequence[MeasurementProcess],
    shots: int,
    rng: np.random.Generator,
    keep_all: bool,
) -> list[object]:
    results: dict[int, object] = {}
    for setting in _shared_shots(referee, measurements):
        values = {member: referee.values(measurements[member]) for member in setting.members}
        columns: list[Value] = list(dict.fromkeys(value for read in values.values() for value in read))
        probabilities, success = referee.distribution(columns, list(setting.bases), setting.rotations)
        probabilities = np.maximum(np.asarray(probabilities), 0)
        accepted = shots if keep_all else rng.binomial(shots, min(float(success), 1.0))
        if not accepted:
            raise NoShotAcceptedError(
                f"None of the {shots} shots was accepted (the probability is {success:.2g}). Use more shots."
            )
        drawn = rng.choice(probabilities.size, size=accepted, p=probabilities.ravel() / probabilities.sum())
        positions = np.array(np.unravel_index(drawn, probabilities.shape)).T
        for member in setting.members:
            if values[member]:
                samples = positions[:, [columns.index(value) for value in values[member]]]
                results[member] = _outcome_statistic(measurements[member], values[member], samples)
            else:
                wires = referee.wires(measurements[member])
                samples = positions[:, [len(columns) + list(setting.bases).index(wire) for wire in wires]]
                results[member] = measurements[member].process_samples(samples, qml.wires.Wires(wires))
    return [results[member] for member in range(len(measurements))]


def _shared_shots(referee: Referee, measurements: Sequence[MeasurementProcess]) -> list[_SharedShots]:
    settings: list[_SharedShots] = []
    for member, measurement in enumerate(measurements):
        if measurement.obs is not None:
            check_hermitian(measurement.obs)
        gates = measurement.diagonalizing_gates() if measurement.mv is None else []
        joined = nx.empty_graph(referee.wires(measurement) if measurement.mv is None else [])
        joined.add_edges_from(edge for op in gates for edge in itertools.pairwise(op.wires))
        bases = {
            wire: [op for op in gates if op.wires[0] in nx.node_connected_component(joined, wire)]
            for wire in joined
        }
        setting = next((s for s in settings if all(s.bases.get(w, g) == g for w, g in bases.items())), None)
        if setting is None:
            settings.append(setting := _SharedShots())
        setting.members.append(member)
        setting.rotations += [op for op in gates if op.wires[0] not in setting.bases]
        setting.bases |= bases
    return settings


def _outcome_statistic(measurement: MeasurementProcess, values: list[Value], positions: np.ndarray) -> object:
    if type(measurement) not in _OF_OUTCOMES:
        raise DeviceError(f"locc.network does not know what {type(measurement).__name__} makes of outcomes.")
    shape = [len(value.domain) for value in values]
    if isinstance(measurement, kinds.ProbabilityMP):
        flat = np.ravel_multi_index(tuple(positions.T), shape)
        return np.bincount(flat, minlength=int(np.prod(shape))) / len(flat)
    numbers = np.stack([np.array(v.domain)[column] for v, column in zip(values, positions.T, strict=True)], 1)
    listed = isinstance(measurement.mv, list | tuple)
    if isinstance(measurement, kinds.CountsMP):

        def key(row: Sequence[float]) -> str | float:
            return "".join(map(str, row)) if listed else row[0]

        possible = [[v.domain[k] for v, k in zip(values, row, strict=True)] for row in np.ndindex(*shape)]
        counts = Counter(map(key, numbers.tolist()))
        return {
            key(row): counts[key(row)] for row in possible if measurement.all_outcomes or counts[key(row)]
        }
    if isinstance(measurement, kinds.SampleMP):
        return np.asarray(numbers if listed else numbers[:, 0], measurement._dtype)
    return numbers.var() if isinstance(measurement, kinds.VarianceMP) else numbers.mean()
