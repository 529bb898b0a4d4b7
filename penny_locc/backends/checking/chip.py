"""Run on the chip that a network was read from, and predict what it will measure."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from penny_locc import engine
from penny_locc.backends.jobs.targets import DeviceSpec, runs_on_aer
from penny_locc.compiler.chip import as_measured
from penny_locc.compiler.circuit import Circuit
from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.network.calibration import Calibration, depolarising


def is_chip_of(network: Network, device: DeviceSpec) -> bool:
    """False for a simulator, which is given the modelled noise. Other hardware is refused."""
    if network.backend is None or not (device.name == "qiskit.remote" or device.is_remote_braket):
        return False
    name = device.plugin.backend.name if device.name == "qiskit.remote" else device.name
    if name != network.backend:
        raise InputError(
            f"The network is the calibration of {network.backend}, and the device is {name}. Read that chip "
            "with Network.from_backend, or run network.without_noise() on it."
        )
    return True


def cannot_wait(device: DeviceSpec, qubit: int) -> bool:
    """Aer fails on a delay of a fake backend's qubit whose T2 is above 2 T1."""
    backend = device.plugin.backend
    if not runs_on_aer(backend) or not backend.target.qubit_properties:
        return False
    lifetimes = backend.target.qubit_properties[qubit]
    return bool(lifetimes.t1 and lifetimes.t2 and lifetimes.t2 > 2 * lifetimes.t1)


def predicted_statistics(circuit: Circuit, cases: Sequence[Network], device: DeviceSpec) -> np.ndarray:
    calibration = Calibration(device.plugin.backend)

    def link_error(first: int, second: int) -> float:
        infidelity, _ = calibration.gate(first, second) or (0.0, 0.0)
        return min(1.0, depolarising(infidelity, 2))

    measured, biases = as_measured(circuit, link_error)
    statistics = np.array(engine.statistics(measured, cases))
    # A large target's statistics are one overlap, on which the biases act only in second order.
    for k, bias in enumerate(biases if circuit.target is None else ()):
        by_pauli = statistics.reshape(-1, 4, 4 ** (len(biases) - 1 - k))
        by_pauli[:, 1:] += bias * by_pauli[:, :1]
        statistics = by_pauli.reshape(statistics.shape)
    return statistics
