"""Send Qiskit circuits to a backend, many to a job.

PennyLane's plugin would defer the measurements, which makes gates between parties of their messages, and
send a job for each circuit. So we take only the backend and the options from its device.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.exceptions import (
    RuntimeInvalidStateError,
    RuntimeJobFailureError,
    RuntimeJobMaxTimeoutError,
)

from penny_locc.backends.jobs.ledger import Fate, Order, Vendor
from penny_locc.backends.jobs.qiskit_circuits import condition_bits, qiskit_circuit
from penny_locc.backends.jobs.qiskit_layout import check_coupled, layout_of
from penny_locc.backends.jobs.targets import DeviceSpec, draw_seed, runs_on_aer, unwrapped
from penny_locc.backends.programs.program import Program

RAN_TOO_LONG = 1305  # IBM's code for a job that reached its max_execution_time


class _Ibm(Vendor):
    def __init__(self, backend: Any) -> None:
        self.name, self.owner, self._backend = backend.name, backend, backend
        self.is_real = hasattr(backend, "service") and not runs_on_aer(backend)

    def job_id(self, job: Any) -> str:
        return str(job.job_id())

    def job(self, job_id: str) -> Any:
        return self._backend.service.job(job_id)

    def fate(self, job: Any, error: Exception) -> Fate:
        if isinstance(error, RuntimeJobMaxTimeoutError):
            return Fate.CAPPED
        if isinstance(error, RuntimeInvalidStateError):
            return Fate.CANCELLED
        status = "ERROR" if isinstance(error, RuntimeJobFailureError) else job.status()
        status = getattr(status, "name", status)
        if getattr(job, "_reason_code", None) == RAN_TOO_LONG:
            return Fate.CAPPED
        if status == "ERROR":
            return Fate.NEVER_RAN if _used_no_time(job) else Fate.FAILED
        return Fate.CANCELLED if status == "CANCELLED" else Fate.UNKNOWN


def _used_no_time(job: Any) -> bool:
    try:
        return job.usage() == 0
    except Exception:
        return False


def sample_circuits(jobs: Sequence[tuple[Program, int]], device: DeviceSpec, seed: int) -> list[np.ndarray]:
    """For each pure program, its outcomes as an array (shots, outcomes). All have the same shots."""
    programs, shots = {id(program): program for program, _ in jobs}, jobs[0][1]
    dynamic, target = device.is_dynamic, device.plugin.backend.target
    circuits = {key: qiskit_circuit(program, dynamic, target) for key, program in programs.items()}
    order = [id(program) for program, _ in jobs]
    batches = device.limits.split([condition_bits(circuits[key]) for key in order], shots)
    plugin = unwrapped(device.open(max(circuit.num_qubits for circuit in circuits.values())))
    vendor = _Ibm(plugin.backend)
    options: dict[str, Any] = {"seed_transpiler": seed, "num_processes": 1}
    options |= plugin.transpile_args if device.is_local else plugin._transpile_args
    if device.is_chip:  # higher levels would rewrite the gates that the model has counted
        options = {"optimization_level": 1} | options | {"routing_method": "none"}
    initial_layout = options.pop("initial_layout", None)
    compile_for = partial(transpile, backend=plugin.compile_backend or plugin.backend, **options)
    layout = layout_of(list(circuits.values()), device, initial_layout, vendor, compile_for)
    if device.is_chip:
        check_coupled(list(circuits.values()), layout, plugin.backend)
    device.ledger.layout |= layout
    compiled = _compiled(circuits, layout, compile_for)
    rng = np.random.default_rng(seed)
    outcomes: list[np.ndarray] = []
    for batch in batches:
        keys, job_seed = order[batch], draw_seed(rng)
        sent = [compiled[key] for key in keys]
        if device.is_local:
            strings = device.retried(partial(_simulated, plugin, sent, shots, job_seed))
        else:
            # The circuits as we wrote them, since the transpiler's result varies from try to try.
            texts = {key: qasm3.dumps(circuits[key]) for key in set(keys)}
            content = [texts[key] for key in keys], shots, job_seed, layout, _settings(plugin)
            (job,) = device.paid(vendor, [Order(content, partial(_submitted, plugin, sent, shots, job_seed))])
            strings = [result.data.m.get_bitstrings() for result in job.result]
        outcomes += map(_bits, strings)
        if plugin.tracker.active:
            plugin.tracker.update(batches=1, executions=len(sent), shots=shots * len(sent))
            plugin.tracker.record()
    return outcomes


def _compiled(
    circuits: Mapping[int, QuantumCircuit], layout: Mapping[str, int], compile_for: Callable[..., Any]
) -> dict[int, QuantumCircuit]:
    by_wires: dict[tuple[str, ...], list[int]] = {}
    for key, circuit in circuits.items():
        # Parties' names need not go to the vendor.
        by_wires.setdefault(tuple(circuit.metadata.pop("wires")), []).append(key)
    compiled: dict[int, QuantumCircuit] = {}
    for wires, keys in by_wires.items():
        qubits = [layout[wire] for wire in wires] if layout else None
        compiled.update(
            zip(keys, compile_for([circuits[key] for key in keys], initial_layout=qubits), strict=True)
        )
    return compiled


def _settings(plugin: qml.devices.Device) -> list[tuple[str, object]]:
    """Those that change what a job measures. A higher cap on its cost does not."""
    settings = {**plugin._kwargs, **plugin._transpile_args}
    return sorted((name, value) for name, value in settings.items() if name != "max_execution_time")


def _submitted(plugin: qml.devices.Device, circuits: list[QuantumCircuit], shots: int, seed: int) -> Any:
    sampler = SamplerV2(mode=plugin.session or plugin.backend)
    sampler.options.update(**plugin._kwargs)
    if runs_on_aer(plugin.backend):
        simulator = sampler.options.simulator
        simulator.seed_simulator = _job_seed(simulator.seed_simulator, seed)
    return sampler.run(circuits, shots=shots)


def _simulated(
    plugin: qml.devices.Device, circuits: list[QuantumCircuit], shots: int, seed: int
) -> list[list[str]]:
    seed = _job_seed(plugin.run_args.get("seed_simulator"), seed)
    arguments = {**plugin.run_args, "seed_simulator": seed, "shots": shots, "memory": True}
    result = plugin.backend.run(circuits, **arguments).result()
    return [result.get_memory(number) for number in range(len(circuits))]


def _job_seed(device_seed: object, seed: int) -> int:
    """The device's own seed alone would give every job the same shots, and so nearly would the next seed."""
    if not isinstance(device_seed, int | np.integer):
        return seed
    return draw_seed(np.random.default_rng([int(device_seed) % 2**64, seed]))


def _bits(strings: Sequence[str]) -> np.ndarray:
    """Qiskit writes bit 0 on the right."""
    return (np.frombuffer("".join(strings).encode(), np.uint8) - ord("0")).reshape(len(strings), -1)[:, ::-1]
