"""The engine's results, and the one division by the success probability."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import jax
import numpy as np
from autograd.tracer import getval

from penny_locc.compiler.circuit import Circuit
from penny_locc.engine.methods import evaluated
from penny_locc.engine.pauli import array_namespace
from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.protocol.arrays import Array
from penny_locc.protocol.bulk import collector_paused

SAFE_SUCCESS = 1e-8  # of the terms that were summed; below it, rounding reaches the eighth digit
NEVER = 1e-24
LEAST_TRACED_SUCCESS = 1e-14


@collector_paused()
def statistics(
    circuit: Circuit, cases: Sequence[Network] = (), paulis: Mapping[str, int] | None = None
) -> Array:
    """tr(ρP) of the outputs jointly with acceptance and with each value of `circuit.observed`.

    Shape (cases, *observed, 4^outputs), or with `circuit.target` (cases, *observed, 2). `cases` are
    versions of the network that differ in their states. `paulis` multiplies P by a fixed Pauli (0 to 3 for
    I, X, Y, Z) on further wires.
    """
    moved = {circuit.moved.get(wire, wire): pauli for wire, pauli in (paulis or {}).items()}
    return evaluated(circuit, cases or [circuit.network], moved)


def success_probability(joint: Array) -> Array:
    """From the statistics of one case."""
    return array_namespace(joint).sum(joint[..., 0])


def heralded(joint: Array, success: Array, circuit: Circuit) -> Array:
    """`joint` given acceptance. Refuses a success probability that rounding cannot tell from 0."""
    if not circuit.accept:
        return joint
    if isinstance(success, jax.core.Tracer):
        known = jax.lax.stop_gradient(success)
        if isinstance(known, jax.core.Tracer):
            # Under jit only a callback can raise. The condition keeps it off the usual path.
            jax.lax.cond(
                known > LEAST_TRACED_SUCCESS, lambda: None, lambda: jax.debug.callback(_refuse_zero, known)
            )
        else:
            _refuse_zero(known)
        return joint / success
    probability = float(getval(success))
    if not probability > SAFE_SUCCESS:
        bare = replace(circuit, observed=(), outputs=(), target=None)
        terms = evaluated(bare, [circuit.network], {}, magnitudes=True)
        _refuse_zero(probability, max(NEVER, SAFE_SUCCESS * float(np.sum(getval(terms)))))
    return joint / success


def _refuse_zero(success: Array | float, least: float = LEAST_TRACED_SUCCESS) -> None:
    if np.isnan(success):
        raise InputError("The result is NaN: a parameter of the protocol is NaN or infinite.")
    if not success > least:
        raise InputError(
            "The protocol can never succeed on this network: its success probability is "
            f"{max(float(success), 0):.1g}, too close to 0 to divide by. Check its accept rule."
        )
