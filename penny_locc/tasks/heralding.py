"""Turn a protocol that always succeeds into one that keeps only its best outcomes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pennylane as qml

from penny_locc import engine
from penny_locc.compiler.circuit import compile_protocol
from penny_locc.compiler.forwarding import MessageRouter, forwarded
from penny_locc.network import Network
from penny_locc.protocol.recording import record
from penny_locc.protocol.steps import outcomes
from penny_locc.protocol.values import Computed
from penny_locc.tasks.accepting import ROUNDING, best_first, last_needed
from penny_locc.tasks.task import Task


def keeping_best_outcomes(task: Task, network: Network, function: Callable[[], object]) -> object:
    """A protocol that always succeeds, keeping only its best outcomes: as few as min_success allows."""
    with qml.QueuingManager.stop_recording():
        protocol = forwarded(replace(record(function, network), judge=task.judge(network)), network)
        bits = MessageRouter(network).deliver_all(outcomes(protocol.steps), task.judge(network))
        joint = np.asarray(engine.statistics(compile_protocol(protocol, network, decision_bits=bits)))
    weighted, probability = task.weighted_values(joint.reshape(1, 2 ** len(bits), -1))
    values = weighted / np.maximum(probability, ROUNDING)
    order = best_first(values, probability, 0.0)
    last = order[last_needed(probability[order], task.min_success)]
    kept = (values > values[last] - 1e-9).astype(np.int64).reshape([2] * len(bits))
    return replace(protocol, accept=() if kept.all() else (Computed(tuple(bits), kept),))()
