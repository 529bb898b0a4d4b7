"""What we need to know about a PennyLane device to run on it correctly."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pennylane as qml

from penny_locc.errors import InputError

PURE_SIMULATORS = ("lightning.qubit", "lightning.kokkos", "lightning.gpu", "default.qubit")
EXACT = (*PURE_SIMULATORS, "default.mixed", "braket.local.qubit")
LOCAL = (*EXACT, "qiskit.aer", "qiskit.basicsim")
MAX_SHOTS = 10**8
# Widths up to which the joint circuit is preferred, and up to which anything is attempted.
PURE_WIDTHS = (18, 24)
MIXED_WIDTHS = (9, 12)


@dataclass(frozen=True)
class DeviceSpec:
    """A device's name or object. Only the name is ever shown: an object may hold credentials."""

    device: Any
    shots: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.device, str | qml.devices.Device | qml.devices.LegacyDevice):
            raise InputError(f"A device is a name or a qml.device(...); got a {type(self.device).__name__}.")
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

    @property
    def name(self) -> str:
        if isinstance(self.device, str):
            return self.device
        device = getattr(self.device, "target_device", self.device)
        return str(getattr(device, "short_name", None) or device.name)

    @property
    def mixed(self) -> bool:
        return self.name == "default.mixed"

    @property
    def is_local(self) -> bool:
        return self.name in LOCAL

    @property
    def gives_state(self) -> bool:
        return self.shots is None and self.name in PURE_SIMULATORS

    @property
    def mcm_method(self) -> str:
        """Deferring is exact, and all that most devices offer. With shots, simulators really branch."""
        return "tree-traversal" if self.shots and self.name in PURE_SIMULATORS else "deferred"

    def fits(self, width: int, comfortably: bool = False) -> bool:
        if not isinstance(self.device, str) and self.device.wires and width > len(self.device.wires):
            return False
        if self.name not in LOCAL:
            return width <= PURE_WIDTHS[1]
        return width <= (MIXED_WIDTHS if self.mixed else PURE_WIDTHS)[0 if comfortably else 1]

    def open(self, wires: Any, seed: int | None = None) -> Any:
        if not isinstance(self.device, str):
            return self.device
        options: dict[str, Any] = {}
        if seed is not None and self.name in (*PURE_SIMULATORS, "default.mixed"):
            options["seed"] = seed
        try:
            return qml.device(self.device, wires=wires, **options)
        except TypeError:
            raise InputError(
                f"{self.name} needs more than a name. Make it with qml.device(...) and pass "
                "the object to locc.solve or locc.confirm."
            ) from None
