"""The engine's results, and the one division by the success probability."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from autograd.tracer import getval

from penny_locc.compiler.circuit import Circuit
from penny_locc.engine.assembly import prepare
from penny_locc.engine.pauli import array_namespace
from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.protocol.values import sizes

SAFE_SUCCESS = 1e-8  # of the terms that were summed; below it, rounding reaches the eighth digit
NEVER = 1e-24


def statistics(
    circuit: Circuit, cases: Sequence[Network] = (), paulis: Mapping[str, int] | None = None
) -> Any:
    """tr(ρP) of the outputs jointly with acceptance and with each value of `circuit.observed`.

    Shape (cases, *observed, 4^outputs). `cases` are versions of the network that differ in their
    states. `paulis` multiplies P by a fixed Pauli (0 to 3 for I, X, Y, Z) on further wires.
    """
    cases = cases or [circuit.network]
    result = prepare(circuit, cases, paulis or {}).run()
    return array_namespace(result).reshape(result, (len(cases), *sizes(circuit.observed), -1))


def success_probability(joint: Any) -> Any:
    """From the statistics of one case."""
    return array_namespace(joint).sum(joint[..., 0])


def heralded(joint: Any, success: Any, circuit: Circuit) -> Any:
    """`joint` given acceptance. Refuses a success probability that rounding cannot tell from 0."""
    if not circuit.accept:
        return joint
    if isinstance(success, jax.core.Tracer):
        known = jax.lax.stop_gradient(success)
        if isinstance(known, jax.core.Tracer):
            # Under jit only a callback can raise. The condition keeps it off the usual path.
            jax.lax.cond(known > 1e-14, lambda: None, lambda: jax.debug.callback(_refuse_zero, known))
        else:
            _refuse_zero(known)
        return joint / success
    chance = float(getval(success))
    if not chance > SAFE_SUCCESS:
        terms = prepare(replace(circuit, observed=(), outputs=(), target=None), [circuit.network], {}).run(
            magnitudes=True
        )
        _refuse_zero(chance, max(NEVER, SAFE_SUCCESS * float(np.sum(getval(terms)))))
    return joint / success


def _refuse_zero(success: Any, least: float = 1e-14) -> None:
    if np.isnan(success):
        raise InputError("The result is NaN: a parameter of the protocol is NaN or infinite.")
    if not success > least:
        raise InputError(
            "The protocol can never succeed on this network: its success probability is "
            f"{max(float(success), 0):.1g}, too close to 0 to divide by. Check its accept rule."
        )
