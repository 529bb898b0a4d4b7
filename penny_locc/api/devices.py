"""Score a protocol from what a device returns, and compile it for one."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from penny_locc.api.problem import NetworkLike, Problem, ProtocolLike, TaskLike
from penny_locc.api.result import Result
from penny_locc.api.timed_check import check_in_time, with_check_in_time
from penny_locc.backends.checking.check import DeviceCheck
from penny_locc.backends.checking.chip import is_chip_of, predicted_statistics
from penny_locc.backends.checking.execution import Execution, Results
from penny_locc.backends.checking.planning import plan_execution
from penny_locc.backends.jobs.ledger import JobError, Ledger
from penny_locc.backends.jobs.targets import QISKIT, DeviceLike, DevicesLike, DeviceSpec
from penny_locc.backends.qnodes import Compiled
from penny_locc.compiler.circuit import Circuit, compile_protocol
from penny_locc.errors import InputError, NoShotAcceptedError
from penny_locc.network import Network
from penny_locc.noise import NoiseModel
from penny_locc.protocol.protocol import Protocol
from penny_locc.tasks import Task
from penny_locc.tasks.scoring import score

RESAMPLES = 200
NO_SUCCESS = 1e-12
AGREEMENT = 1e-7
# A difference of so many standard errors gets a note; and fails the check, if we chose to sample.
NOTED_ERRORS, FAILING_ERRORS = 5, 8
CALIBRATION_MARGIN = 0.02  # a calibration is no exact model, so a chip may differ from it by this as well
_CHECK_NOTE = re.compile(
    r"(No device|Device) check: |\S+ differs from the exact value|\S+ has no mid-circuit measurement"
)


def compile(
    protocol: ProtocolLike, network: NetworkLike | None = None, task: TaskLike | None = None
) -> Compiled:
    """Compile a protocol to QNodes with real `qml.measure` and `qml.cond`, and the network's noise.

    Args:
        protocol: A Protocol, a name or a quantum function.
        network: The parties and their links. By default, those that the protocol was made for.
        task: It supplies the input states and the named protocols.

    Returns:
        An object whose `.node(party)` is one party's QNode, and whose `.joint()` is the whole network's.

    Raises:
        InputError: If the protocol does not fit the network.

    Examples:
        >>> compiled = locc.compile("swap", "networks/swap.yaml", locc.Swap(["alice", "bob"]))
        >>> compiled.node("relay")().round(6).tolist()
        [0.5, 0.5, 0.0, 0.0]
    """
    problem = Problem.of(protocol, network, task, needs_task=False)
    return Compiled(compile_protocol(problem.protocol(protocol), problem.cases[0]), problem.cases)


def confirm(
    protocol: ProtocolLike,
    network: NetworkLike | None = None,
    task: TaskLike | None = None,
    *,
    device: DevicesLike = "lightning.qubit",
    shots: int | None = None,
    method: str = "auto",
    seed: int = 0,
    layout: Mapping[str, int] | None = None,
) -> DeviceCheck:
    """Run a protocol on a PennyLane device, and score it from the device's results alone.

    The device estimates tr(ρP) jointly with acceptance, for each Pauli string P that the task reads. The
    value follows as in `evaluate`, and its standard error from bootstrap copies of the shots. The default
    device runs exactly where it can afford to, and else samples: on Stim, if a Clifford protocol is too
    wide for it. The chip that a network was read from runs on the network's own qubits, and brings its own
    noise in place of the model's.

    Args:
        protocol: A Protocol, a name or a quantum function.
        network: The parties and their links. By default, those that the protocol was made for.
        task: What is scored. By default, the protocol's own.
        device: A name, a `qml.device(...)`, a Qiskit backend, or a mapping from each party to one.
        shots: For each circuit. None asks for exact results.
        method: `joint` (one circuit), `nodes` (each party's alone, joined through the links) or `auto`.
        seed: For the simulators, and for drawing from mixed links and noise.
        layout: For a Qiskit device, the physical qubit of each wire, as in the `layout` of a check.

    Returns:
        The value and the success probability with their standard errors, and how they were obtained.

    Raises:
        InputError: If the device cannot be used, or the protocol can never succeed.
        TooLargeError: If no way to run the protocol fits the device.
        NoShotAcceptedError: If every shot was rejected.
        RuntimeError: If a remote job gave no result. The same call then uses the jobs that finished.

    Examples:
        >>> check = locc.confirm("swap", "networks/swap.yaml", locc.Swap(["alice", "bob"]), shots=2000)
        >>> abs(check.value - 0.79) < 5 * check.stderr
        True
    """
    problem = Problem.of(protocol, network, task)
    assert problem.task is not None
    device_name(device, shots, problem.network)
    if layout is not None:
        _check_layout(layout, device, shots)
    recorded = problem.protocol(protocol)
    if problem.task.waiting is not None:
        return check_in_time(recorded, problem, device, device_name(device, shots), shots, method, seed)
    # This also refuses what can never succeed, before any run.
    may_fail = recorded.accept or NoiseModel(problem.network).has_failing_swaps
    success = score(recorded, problem.task, problem.cases).success_probability if may_fail else 1.0
    return _run(recorded, problem, device, shots, method, seed, success, layout)[0]


def _check_layout(layout: object, device: DevicesLike, shots: int | None) -> None:
    if not isinstance(layout, Mapping):
        raise InputError(f"layout maps each wire to a physical qubit, as in {{'a[0]': 3}}; got {layout!r}.")
    if not any(DeviceSpec(given, shots).name in QISKIT for given in _devices(device)):
        raise InputError(f"Only a Qiskit device takes a layout; got {device_name(device, shots)}.")


def device_name(device: DevicesLike, shots: int | None, network: Network | None = None) -> str:
    """Also refuses a device that cannot be used, so call it before any long work."""
    if isinstance(device, Mapping):
        if not device:
            raise InputError("The mapping of devices is empty. Give a device for each party.")
        if network is not None:
            for party in device:
                network.party(party)
    specs = [DeviceSpec(given, shots) for given in _devices(device)]
    for spec in specs:
        if network is not None and is_chip_of(network, spec) and isinstance(device, Mapping):
            raise InputError(f"All parties run together on {network.backend}. Give it as the one device.")
    return ", ".join(dict.fromkeys(spec.name for spec in specs))


def with_device_check(
    result: Result, problem: Problem, device: DevicesLike, shots: int | None, seed: int
) -> Result:
    """The result with a new check in place of any earlier one. A device that fails loses nothing."""
    if problem.task is not None and problem.task.waiting is not None:
        return with_check_in_time(result, problem, device, device_name(device, shots), shots, seed)
    notes = [note for note in result.notes if not _CHECK_NOTE.match(note)]
    result = replace(result, device=None, check_failure=None)
    try:
        check, fallback = _run(
            result.protocol, problem, device, shots, "auto", seed, result.success_probability
        )
    except InputError as error:
        return replace(result, notes=[*notes, f"No device check: {error}"])
    except Exception as error:
        # A vendor's text may hold credentials, so it is left out.
        cause = f"the device kept raising {type(error).__name__}; locc.confirm shows the whole error."
        cause = str(error) if isinstance(error, JobError) else cause
        return replace(result, notes=[*notes, f"No device check: {cause}"], check_failure=cause)
    if fallback is not None:
        notes.append(f"Device check: {fallback} ({check.how})")
    if check.deferred_messages and shots:
        notes.append(
            f"{check.name} has no mid-circuit measurement, so messages were deferred into quantum gates "
            "between parties. The statistics are those of the protocol; the circuit that ran is not LOCC."
        )
    if check.predicted is not None:
        return replace(result, device=check, notes=[*notes, _beside_prediction(check, problem.network)])
    if (difference := _difference(check, result, NOTED_ERRORS)) is None:
        return replace(result, device=check, notes=notes)
    must_agree = shots is None and all(DeviceSpec(given).is_noiseless for given in _devices(device))
    failure = _difference(check, result, FAILING_ERRORS) if must_agree else None
    return replace(result, device=check, notes=[*notes, difference], check_failure=failure)


def _devices(device: DevicesLike) -> list[DeviceLike]:
    return list(device.values()) if isinstance(device, Mapping) else [device]


def _beside_prediction(check: DeviceCheck, network: Network) -> str:
    assert check.predicted is not None
    note = (
        f"Device check: on {network.backend}, predicted {check.predicted:.4f}, measured {check.value:.4f} ± "
        f"{check.stderr:.4f}. Unlike the protocol's value, both count the gates that make the links and the "
        "readout of the outputs, and not the wait for the last measurement."
    )
    if abs(check.value - check.predicted) > CALIBRATION_MARGIN + NOTED_ERRORS * check.stderr:
        note += " They differ: the calibration may be old, or the chip has noise that it does not list."
    return note


def _difference(check: DeviceCheck, result: Result, errors: float) -> str | None:
    value = "", check.value, result.value, check.stderr
    success = " of the success probability", check.success_probability, result.success_probability
    for what, measured, exact, stderr in (value, (*success, check.success_stderr)):
        if not abs(measured - exact) <= AGREEMENT + errors * stderr:
            return f"{check.name} differs from the exact value{what} by {measured - exact:+.2g}."
    return None


def _run(
    protocol: Protocol,
    problem: Problem,
    device: DevicesLike,
    shots: int | None,
    method: str,
    seed: int,
    expected_success: float,
    layout: Mapping[str, int] | None = None,
) -> tuple[DeviceCheck, str | None]:
    """The check, and why it was not run as asked."""
    task, cases = problem.task, problem.cases
    assert task is not None
    circuit = task.circuit(protocol, cases[0])
    needed = task.needed_paulis(circuit) if circuit.target is None else None
    ledger = Ledger()
    execution = plan_execution(
        circuit, cases, device, shots, needed, method, expected_success, ledger, layout
    )
    name = "stim" if execution.method == "stabiliser" else device_name(device, shots)
    predicted = _predicted(circuit, problem, device, shots)  # first, as it may fail and the run is paid for
    execution.announce()
    rng = np.random.default_rng(seed)
    results = execution.run(rng)
    ledger.close()
    measured = execution.statistics(results)
    weighted_value, success = task.totals(measured, circuit)
    if not success > 0 or (execution.shots and success < NO_SUCCESS * expected_success):
        raise NoShotAcceptedError(f"No shot on {name} was accepted, so there is no estimate. Use more shots.")
    errors = (
        _standard_errors(execution, results, measured, task, circuit, rng) if execution.shots else (0.0, 0.0)
    )
    check = DeviceCheck(
        name,
        float(weighted_value / success),
        errors[0],
        float(success) if circuit.accept else 1.0,
        errors[1] if circuit.accept else 0.0,
        execution.method,
        execution.shots,
        execution.circuits,
        execution.feed_forward == "deferred",
        execution.feed_forward,
        execution.qubits,
        ledger.job_ids or None,
        ledger.layout or None,
        predicted,
    )
    return check, execution.fallback


def _predicted(circuit: Circuit, problem: Problem, device: DevicesLike, shots: int | None) -> float | None:
    assert problem.task is not None
    if isinstance(device, Mapping) or not is_chip_of(problem.network, spec := DeviceSpec(device, shots)):
        return None
    weighted_value, success = problem.task.totals(predicted_statistics(circuit, problem.cases, spec), circuit)
    return float(weighted_value / success)


def _standard_errors(
    execution: Execution,
    results: Results,
    measured: np.ndarray,
    task: Task,
    circuit: Circuit,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Of the value and of the success probability. The value need not be linear in the statistics."""

    def resampled(count: int) -> Iterator[np.ndarray]:
        return (execution.resampled(results, rng) for _ in range(count))

    copies = np.array([task.totals(statistics, circuit) for statistics in resampled(RESAMPLES)])
    copies = copies[copies[:, 1] > NO_SUCCESS * copies[:, 1].max()]
    if len(copies) < 2:
        raise NoShotAcceptedError("Too few shots were accepted to estimate the error. Use more shots.")
    error = float(np.std(copies[:, 0] / copies[:, 1], ddof=1))
    bias = task.sampling_bias(measured, resampled(RESAMPLES // 4))
    return math.hypot(error, bias), float(np.std(copies[:, 1], ddof=1))
