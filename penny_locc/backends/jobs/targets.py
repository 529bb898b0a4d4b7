"""What we need to know about a PennyLane device to run on it correctly."""

from __future__ import annotations

import copy
import itertools
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pennylane as qml

from penny_locc.backends.jobs.ledger import Ledger, Order, SentJob, Vendor
from penny_locc.errors import InputError, TooLargeError

DeviceLike: TypeAlias = "str | qml.devices.Device"
DevicesLike: TypeAlias = "DeviceLike | Mapping[str, DeviceLike]"
Returned = TypeVar("Returned")

DEFAULT = "lightning.qubit"
PURE_SIMULATORS = (DEFAULT, "lightning.kokkos", "lightning.gpu", "default.qubit")
OWN_SIMULATORS = (*PURE_SIMULATORS, "default.mixed")
EXACT = (*OWN_SIMULATORS, "braket.local.qubit")
LOCAL = (*EXACT, "qiskit.aer", "qiskit.basicsim")
QISKIT = ("qiskit.aer", "qiskit.basicsim", "qiskit.remote")
MAX_SHOTS = 10**8
AER_MODULES = ("qiskit_aer", "qiskit_ibm_runtime.fake_provider", "qiskit.providers.fake_provider")
# Aer seeds shot k of a job's circuit n with seed + 2113 n + k. Further shots would repeat the next circuit's.
MAX_AER_SHOTS = 2000
SEED_LIMIT = 2**30  # such sums still fit a signed 32-bit integer
# Widths up to which the joint circuit is preferred, and up to which anything is attempted.
PREFERRED_QUBITS, MAX_QUBITS = 18, 24
PREFERRED_MIXED_QUBITS, MAX_MIXED_QUBITS = 9, 12
RETRY_PAUSES = (0.5, 2.0, 8.0)  # seconds; a local simulator is tried again at once
IBM_EXECUTIONS = 10**7  # in one job
IBM_CONDITION_BITS = 2400  # one-bit broadcasts in one job, whatever its number of circuits


@dataclass(frozen=True)
class JobLimits:
    """The shots that a device takes for one circuit, and what it takes in one job."""

    min_shots: int = 1
    max_shots: int = MAX_SHOTS
    max_circuits: int = 1000
    max_total_shots: int = MAX_SHOTS
    max_condition_bits: float = math.inf

    def split(self, condition_bits: Sequence[int], shots: int) -> list[slice]:
        """The circuits of each job, given how many bits the conditions of each circuit read."""
        if max(condition_bits) > self.max_condition_bits:
            raise TooLargeError(
                f"The conditions of one circuit read {max(condition_bits)} bits, and the device takes "
                f"{self.max_condition_bits} in a job. Use method='nodes', or a smaller protocol."
            )
        size = max(1, min(self.max_circuits, self.max_total_shots // shots))
        starts, total = [0], 0
        for number, bits in enumerate(condition_bits):
            total += bits
            if number - starts[-1] == size or total > self.max_condition_bits:
                starts.append(number)
                total = bits
        return [slice(*ends) for ends in itertools.pairwise([*starts, len(condition_bits)])]


@dataclass(frozen=True, eq=False)
class DeviceSpec:
    """A device's name or object. Only the name is ever shown: an object may hold credentials."""

    device: DeviceLike
    shots: int | None = None
    must_react: bool = True  # whether any gate of what it will run waits for a measurement
    ledger: Ledger = field(default_factory=Ledger)
    layout: Mapping[str, int] | None = None  # the physical qubit of each wire, if the user gave them
    wire_order: Sequence[str] = ()  # the network's wires, for a layout that is a list
    is_chip: bool = False  # whether the network was read from it, so that no qubit may be routed

    def __post_init__(self) -> None:
        if _is_qiskit_backend(self.device):
            object.__setattr__(self, "device", _on_backend(self.device))
        if not isinstance(self.device, str | qml.devices.Device | qml.devices.LegacyDevice):
            raise InputError(
                f"A device is a name or a qml.device(...), or a Qiskit backend; got a "
                f"{type(self.device).__name__}."
            )
        if self.name == "locc.network":
            raise InputError(
                "locc.network is the engine itself; confirm on another device, such as lightning.qubit."
            )
        if isinstance(self.device, str) and self.device not in qml.plugin_devices:
            raise InputError(
                f"There is no PennyLane device {self.device!r}. "
                f"Installed: {', '.join(sorted(qml.plugin_devices))}. "
                "For Qiskit or Braket, install penny-locc[qiskit] or penny-locc[braket]."
            )
        if self.shots is None and self.name not in EXACT:
            raise InputError(f"{self.name} samples and gives no exact results. Give it shots.")
        if self.shots is not None and (type(self.shots) is not int or not 0 < self.shots <= MAX_SHOTS):
            raise InputError(f"shots must be a whole number from 1 to {MAX_SHOTS}; got {self.shots!r}.")
        if isinstance(self.device, str) and self.name != DEFAULT:
            self.plugin  # noqa: B018  (a name that makes no device is refused before any work)

    @property
    def name(self) -> str:
        if isinstance(self.device, str):
            return self.device
        return str(getattr(self.plugin, "short_name", None) or self.plugin.name)

    @cached_property
    def plugin(self) -> qml.devices.Device:
        """The plugin's own object, without the facade that PennyLane puts round an older one."""
        return unwrapped(self.open(1) if isinstance(self.device, str) else self.device)

    @property
    def is_default(self) -> bool:
        """Lightning by name, where we are free to choose how it is run."""
        return isinstance(self.device, str) and self.device == DEFAULT

    @property
    def mixed(self) -> bool:
        return self.name == "default.mixed"

    @property
    def is_local(self) -> bool:
        return self.name in LOCAL

    @property
    def is_noiseless(self) -> bool:
        """Whether this is a simulator that adds no noise of its own."""
        if isinstance(self.device, str) or self.name in PURE_SIMULATORS:
            return self.is_local
        # qml.add_noise wraps a device in a class of its own.
        is_stock = type(self.plugin).__name__ in ("DefaultMixed", "BraketLocalQubitDevice")
        noise = [getattr(self.plugin, name, None) for name in ("readout_err", "_noise_model")]
        return is_stock and all(source is None for source in noise)

    @property
    def gives_state(self) -> bool:
        return self.shots is None and self.name in PURE_SIMULATORS

    @property
    def is_dynamic(self) -> bool:
        """Whether it measures and resets in mid-circuit, and reacts if it must. Else that is deferred."""
        if self.name in QISKIT:
            supported = self.plugin.backend.target.operation_names
            return "reset" in supported and ("if_else" in supported or not self.must_react)
        return self.shots is not None and self.name in PURE_SIMULATORS

    @property
    def limits(self) -> JobLimits:
        if self.name in QISKIT:
            return _qiskit_limits(self.plugin, self.is_local)
        if not self.is_remote_braket:
            return JobLimits()
        return _braket_limits(self.plugin, self.takes_program_sets)

    @property
    def is_remote_braket(self) -> bool:
        return _is_braket(self.plugin) and not self.is_local

    @property
    def takes_program_sets(self) -> bool:
        return self.plugin._max_program_set_executables is not None

    def fits(self, width: int, comfortably: bool = False) -> bool:
        if not isinstance(self.device, str) and self.device.wires and width > len(self.device.wires):
            return False
        if self.mixed:
            return width <= (PREFERRED_MIXED_QUBITS if comfortably else MAX_MIXED_QUBITS)
        return width <= (PREFERRED_QUBITS if comfortably and self.is_local else MAX_QUBITS)

    def open(self, wires: int | None, seed: int | None = None) -> qml.devices.Device:
        if not isinstance(self.device, str):
            return _with_fixed_angles(self.device) if _is_braket(self.device) else self.device
        options = {"seed": seed} if seed is not None and self.name in OWN_SIMULATORS else {}
        try:
            return qml.device(self.device, wires=wires, **options)
        except TypeError:
            raise InputError(
                f"{self.name} needs more than a name. Make it with qml.device(...) and pass "
                "the object to locc.solve or locc.confirm."
            ) from None
        except ImportError as error:
            raise InputError(f"{self.name} is listed, but cannot be loaded: {error}") from None

    def retried(self, run: Callable[[], Returned]) -> Returned:
        """For a local simulator, where trying again costs nothing."""
        for _ in RETRY_PAUSES:
            try:
                return run()
            except (InputError, MemoryError):
                raise
            except Exception:
                continue
        return run()

    def paid(self, vendor: Vendor, orders: Sequence[Order]) -> list[SentJob]:
        """The finished job of each order."""
        return self.ledger.finished(vendor, orders, RETRY_PAUSES)


def unwrapped(device: qml.devices.Device) -> qml.devices.Device:
    return getattr(device, "target_device", device)


def _is_qiskit_backend(device: object) -> bool:
    providers = sys.modules.get("qiskit.providers")  # whoever holds a backend has imported it
    return providers is not None and isinstance(device, providers.BackendV2)


def _on_backend(backend: Any) -> qml.devices.Device:
    if "qiskit.remote" not in qml.plugin_devices:
        raise InputError(f"To run on {backend.name}, install penny-locc[qiskit].")
    return qml.device("qiskit.remote", wires=backend.num_qubits, backend=backend)


def _is_braket(device: qml.devices.Device) -> bool:
    return hasattr(device, "_parametrize_differentiable")


def _with_fixed_angles(device: qml.devices.Device) -> qml.devices.Device:
    """Braket's plugin makes each angle an input, and a program set then refuses a circuit with none."""
    fixed = copy.copy(device)
    fixed._parametrize_differentiable = False
    return fixed


def draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(SEED_LIMIT))


def runs_on_aer(backend: object) -> bool:
    """Aer's own simulators, and the fake backends that hand their circuits to one."""
    return any(kind.__module__.startswith(AER_MODULES) for kind in type(backend).__mro__)


def _qiskit_limits(device: qml.devices.Device, is_local: bool) -> JobLimits:
    backend, usual = device.backend, JobLimits()
    configuration = backend.configuration() if hasattr(backend, "configuration") else None
    circuits = getattr(configuration, "max_experiments", None) or backend.max_circuits
    shots = getattr(configuration, "max_shots", None) or usual.max_shots
    return JobLimits(
        max_shots=min(shots, MAX_AER_SHOTS) if runs_on_aer(backend) else shots,
        max_circuits=circuits or usual.max_circuits,
        max_total_shots=IBM_EXECUTIONS,
        max_condition_bits=math.inf if is_local else IBM_CONDITION_BITS,
    )


def _braket_limits(device: qml.devices.Device, takes_sets: bool) -> JobLimits:
    """Without program sets, each circuit is a task of its own."""
    properties = device._device.properties
    least, most = properties.service.shotsRange
    least, most = max(least, 1), most or MAX_SHOTS
    if not takes_sets:
        return JobLimits(least, most, max_circuits=1)
    sets = next(action for action in properties.action.values() if hasattr(action, "maximumExecutables"))
    return JobLimits(
        least, min(most, sets.maximumTotalShots), sets.maximumExecutables, sets.maximumTotalShots
    )
