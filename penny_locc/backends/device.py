"""`qml.device("locc.network", network=...)`: the engine as a PennyLane device."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pennylane as qml
from pennylane.devices import Device, ExecutionConfig
from pennylane.devices.modifiers import simulator_tracking, single_tape_support
from pennylane.devices.preprocess import validate_measurements
from pennylane.exceptions import DeviceError
from pennylane.ops import Conditional, MidMeasure

from penny_locc.backends.measurements import Referee
from penny_locc.backends.sampling import sample
from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.protocol.operations import Accept
from penny_locc.protocol.recording import Recorder

NAME = "locc.network"
BACKPROP_INTERFACES = {"numpy", "autograd", "jax", "jax-jit", "auto"}


@simulator_tracking
@single_tape_support
class NetworkDevice(Device):
    """Starts in the links' states, checks that every gate is local, and applies the network's noise.

    With `wires` in place of `network` it is one party that holds those qubits in |0⟩.
    With shots, the runs that fail `locc.accept` are dropped, as in a laboratory.
    """

    config_filepath = str(Path(__file__).with_name("device.toml"))
    pennylane_requires = ">=0.45"

    def __init__(
        self, wires: Any = None, shots: Any = None, *, network: Any = None, seed: Any = None
    ) -> None:
        if network is None and wires is None:
            raise TypeError(
                f"{NAME} is missing 1 required positional argument: give network= (a locc.Network, a "
                "graph or a file), or else wires=."
            )
        if network is not None and wires is not None:
            raise InputError(f"{NAME} takes its wires from the network; leave out wires=.")
        if isinstance(network, str | os.PathLike):
            network = Network.load(network)
        elif isinstance(network, nx.Graph):
            network = Network(network)
        super().__init__(wires=wires if network is None else network.wires(), shots=shots)
        self.network = network or Network.from_dict({"parties": {"lab": {"ancillas": len(self.wires)}}})
        self._labels = dict(zip(self.wires, self.network.wires(), strict=True)) if network is None else {}
        self._rng = np.random.default_rng(seed)

    @property
    def name(self) -> str:
        return NAME

    def supports_derivatives(self, execution_config: Any = None, circuit: Any = None) -> bool:
        if execution_config is None:
            return True
        return (
            execution_config.gradient_method in ("backprop", "best")
            and execution_config.interface.value in BACKPROP_INTERFACES
            and not (circuit is not None and circuit.shots)
        )

    def setup_execution_config(self, config: Any = None, circuit: Any = None) -> ExecutionConfig:
        config = config or ExecutionConfig()
        if config.mcm_config.mcm_method not in (None, "device"):
            raise DeviceError(f"{NAME} treats mid-circuit measurements itself; leave mcm_method unset.")
        method = config.gradient_method
        if method in ("backprop", "best") and self.supports_derivatives(config, circuit):
            config = replace(config, gradient_method="backprop", use_device_gradient=True)
        elif method is not None and circuit is not None and _misleads_shift_rules(circuit):
            config = replace(config, gradient_method=_refuse_gradient)
        return replace(config, mcm_config=replace(config.mcm_config, mcm_method="device"))

    def preprocess_transforms(self, execution_config: Any = None) -> Any:
        program = qml.CompilePipeline()
        program.add_transform(_validate_wires, device=self)
        program.add_transform(_split_sampled_sums)
        program.add_transform(qml.transforms.broadcast_expand)
        program.add_transform(
            validate_measurements,
            analytic_measurements=lambda mp: isinstance(mp, qml.measurements.StateMeasurement),
            sample_measurements=lambda mp: isinstance(mp, qml.measurements.SampleMeasurement),
            name=NAME,
        )
        return program

    def execute(self, circuits: Any, execution_config: Any = None) -> Any:
        config = execution_config or ExecutionConfig()
        with qml.QueuingManager.stop_recording():
            return tuple(self._run(tape, config) for tape in circuits)

    def _run(self, tape: Any, config: Any) -> Any:
        referee = Referee(Recorder(self.network, tape.operations, self._labels), self.network)
        measurements = [mp.map_wires(self._labels) if self._labels else mp for mp in tape.measurements]
        if tape.shots:
            keep_all = config.mcm_config.postselect_mode == "fill-shots"
            per_shot_count = [sample(referee, measurements, n, self._rng, keep_all) for n in tape.shots]
        else:
            per_shot_count = [[referee.exact(measurement) for measurement in measurements]]
        if config.gradient_method == "backprop" and config.interface.value != "numpy":
            like = config.interface.value.removesuffix("-jit")
            per_shot_count = [[_as_array(result, like) for result in per_shot_count[0]]]
        results = [found[0] if len(found) == 1 else tuple(found) for found in per_shot_count]
        return tuple(results) if tape.shots.has_partitioned_shots else results[0]


def _as_array(result: Any, like: str) -> Any:
    return qml.math.asarray(result, like=like) if isinstance(result, np.ndarray | np.generic) else result


@qml.transform
def _validate_wires(tape: Any, device: NetworkDevice) -> Any:
    for wire in tape.wires:
        if wire not in device.wires:
            raise qml.wires.WireError(
                f"{NAME} has no wire {wire!r}. Its wires are {device.wires.tolist()[:12]}: take them "
                "from network.wires(party), and give a party ancillas for more."
            )
    return [tape], lambda results: results[0]


@qml.transform
def _split_sampled_sums(tape: Any) -> Any:
    """With shots, each term of a sum is sampled in its own basis, as on hardware."""
    sums = [mp for mp in tape.measurements if isinstance(mp.obs, qml.ops.Sum)]
    if tape.shots and sums and all(isinstance(mp, qml.measurements.ExpectationMP) for mp in sums):
        return qml.transforms.split_to_single_terms(tape)
    return [tape], lambda results: results[0]


def _misleads_shift_rules(tape: Any) -> bool:
    """Shifts are wrong through a quotient. And PennyLane, which sees no gate between two parties,
    takes the gradient across a message or a herald for 0, even with finite differences.
    """
    return any(
        isinstance(op, Accept | Conditional) or (isinstance(op, MidMeasure) and op.postselect is not None)
        for op in tape.operations
    )


@qml.transform
def _refuse_gradient(tape: Any, **_: Any) -> Any:
    raise DeviceError(
        f"On {NAME}, this gradient method would be wrong through locc.accept, postselect= or qml.cond. "
        "Use backprop (the default without shots, under JAX or autograd), or locc.fine_tune."
    )
