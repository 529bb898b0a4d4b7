"""`qml.device("locc.network", network=...)`: the engine as a PennyLane device."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import jax
import networkx as nx
import numpy as np
import pennylane as qml
from pennylane.devices import Device, ExecutionConfig
from pennylane.devices.modifiers import simulator_tracking, single_tape_support
from pennylane.devices.preprocess import validate_measurements
from pennylane.exceptions import DeviceError
from pennylane.measurements import NullMeasurement, SampleMeasurement, SampleMP, StateMeasurement
from pennylane.tape import QuantumScript

from penny_locc.backends.plugin import gradient_guards, transform_guards
from penny_locc.backends.plugin.gradient_guards import TransformResult, unchanged
from penny_locc.backends.plugin.measurements import Referee
from penny_locc.backends.plugin.sampling import sample
from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.noise import NoiseModel
from penny_locc.protocol.recording import Recorder

NAME = "locc.network"
BACKPROP_INTERFACES = {"numpy", "autograd", "jax", "jax-jit", "auto"}
LISTED_WIRES = 12


@simulator_tracking
@single_tape_support
class NetworkDevice(Device):
    """The device `locc.network`: it starts in the links' states, and applies the network's noise.

    Every gate must stay within one party. Results are given acceptance, ⟨O⟩ = tr(ρO) / tr ρ, where ρ is the
    sum of the branches that pass `locc.accept`. With shots, rejected runs are dropped, as in a laboratory.

    Args:
        wires: In place of `network`: one party that holds these qubits in |0⟩.
        shots: Deprecated by PennyLane; use `qml.set_shots`.
        network: A Network, a networkx graph, a path or a dict.
        seed: For the shots: a number, a NumPy generator, a JAX key, or "global" to draw one from `np.random`.

    Raises:
        InputError: If the network or the seed cannot be read, or `wires` is given beside a network.

    Examples:
        >>> @qml.qnode(qml.device("locc.network", network="networks/swap.yaml"))
        ... def entropy():
        ...     return qml.vn_entropy(["alice[0]"], log_base=2)
        >>> round(float(entropy()), 6)
        1.0
    """

    config_filepath = str(Path(__file__).with_name("device.toml"))
    pennylane_requires = ">=0.45"

    def __init__(
        self,
        wires: int | Iterable[Hashable] | None = None,
        shots: int | Sequence[int] | None = None,
        *,
        network: Network | nx.Graph | Mapping[str, object] | str | os.PathLike[str] | None = None,
        seed: int | str | np.random.Generator | jax.Array | None = None,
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
        elif isinstance(network, Mapping):
            network = Network.from_dict(network)
        elif network is not None and not isinstance(network, Network):
            network = Network(network)
        super().__init__(wires=wires if network is None else network.wires(), shots=shots)
        self.network = network or Network.from_dict({"parties": {"lab": {"ancillas": len(self.wires)}}})
        self._labels = dict(zip(self.wires, self.network.wires(), strict=True)) if network is None else {}
        self._rng = _generator(seed)

    @property
    def name(self) -> str:
        return NAME

    def supports_derivatives(
        self, execution_config: ExecutionConfig | None = None, circuit: QuantumScript | None = None
    ) -> bool:
        if execution_config is None:
            return True
        return (
            execution_config.gradient_method in ("backprop", "best")
            and execution_config.interface.value in BACKPROP_INTERFACES
            and not (circuit is not None and circuit.shots)
        )

    def setup_execution_config(
        self, config: ExecutionConfig | None = None, circuit: QuantumScript | None = None
    ) -> ExecutionConfig:
        config = config or ExecutionConfig()
        if config.mcm_config.mcm_method not in (None, "device"):
            raise DeviceError(f"{NAME} treats mid-circuit measurements itself; leave mcm_method unset.")
        if circuit is not None:
            _check_sample_shapes(circuit, self.network, config)
        method = config.gradient_method
        if method in ("backprop", "best") and self.supports_derivatives(config, circuit):
            config = replace(config, gradient_method="backprop", use_device_gradient=True)
        elif method is not None and circuit is not None:
            reason = gradient_guards.why_wrong(circuit, self.network, _adds_gates(method))
            config = config if reason is None else replace(config, gradient_method=_refusing(reason))
        return replace(config, mcm_config=replace(config.mcm_config, mcm_method="device"))

    def preprocess_transforms(self, execution_config: ExecutionConfig | None = None) -> qml.CompilePipeline:
        config, program = execution_config or ExecutionConfig(), qml.CompilePipeline()
        program.add_transform(_validate, device=self, config=config)
        program.add_transform(_split_sampled_sums)
        program.add_transform(qml.transforms.broadcast_expand)
        program.add_transform(
            validate_measurements,
            analytic_measurements=lambda mp: (
                isinstance(mp, StateMeasurement) and type(mp) is not NullMeasurement
            ),
            sample_measurements=lambda mp: (
                isinstance(mp, SampleMeasurement) and type(mp) is not NullMeasurement
            ),
            name=NAME,
        )
        return program

    def execute(
        self, circuits: Sequence[QuantumScript], execution_config: ExecutionConfig | None = None
    ) -> tuple[object, ...]:
        config = execution_config or ExecutionConfig()
        with qml.QueuingManager.stop_recording():
            return tuple(self._run(tape, config) for tape in circuits)

    def _run(self, tape: QuantumScript, config: ExecutionConfig) -> object:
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
        results = [measured[0] if len(measured) == 1 else tuple(measured) for measured in per_shot_count]
        return tuple(results) if tape.shots.has_partitioned_shots else results[0]


gradient_guards.register_guards(NetworkDevice)
transform_guards.register_guards(NetworkDevice)


def _generator(seed: object) -> np.random.Generator:
    if isinstance(seed, str) and seed == "global":
        seed = np.random.randint(2**31)
    elif isinstance(seed, jax.Array) and jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
        seed = jax.random.key_data(seed)
    try:
        return np.random.default_rng(np.asarray(seed) if isinstance(seed, jax.Array) else seed)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise InputError(
            f'seed must be a whole number from 0, a NumPy generator, a JAX key or "global"; got {seed!r}.'
        ) from None


def _as_array(result: object, like: str) -> object:
    return qml.math.asarray(result, like=like) if isinstance(result, np.ndarray | np.generic) else result


def _adds_gates(method: object) -> bool:
    return "hadamard" in method if isinstance(method, str) else method in gradient_guards.PURE_STATE_METHODS


def _refusing(reason: str) -> qml.transforms.core.Transform:
    """Stands in for the gradient method, so that the value can still be had."""

    def refuse(tape: QuantumScript, **_: object) -> TransformResult:
        raise gradient_guards.refusal(reason)

    return qml.transform(refuse)


def _check_sample_shapes(tape: QuantumScript, network: Network, config: ExecutionConfig) -> None:
    needs_shape = config.interface.value == "jax-jit" or tape.batch_size is not None
    if not needs_shape or not any(isinstance(mp, SampleMP) for mp in tape.measurements):
        return
    may_fail = gradient_guards.is_heralded(tape) or NoiseModel(network).has_failing_swaps
    if may_fail and config.mcm_config.postselect_mode != "fill-shots":
        raise DeviceError(
            "qml.sample returns only the accepted shots, whose number varies, but jax.jit, jax.vmap and "
            'broadcasting need a fixed shape. Give the QNode postselect_mode="fill-shots".'
        )


@qml.transform
def _validate(tape: QuantumScript, device: NetworkDevice, config: ExecutionConfig) -> TransformResult:
    for wire in tape.wires:
        if wire not in device.wires:
            raise qml.wires.WireError(
                f"{NAME} has no wire {wire!r}. Its wires are {device.wires.tolist()[:LISTED_WIRES]}: take "
                "them from network.wires(party), and give a party ancillas for more."
            )
    _check_sample_shapes(tape, device.network, config)
    # The gradient method of a batch is chosen from its first circuit alone.
    method = config.gradient_method
    if (
        method in (*gradient_guards.SHIFT_RULES, *gradient_guards.PURE_STATE_METHODS)
        and tape.trainable_params
    ):
        return gradient_guards.guard(tape, device.network, _adds_gates(method))
    return unchanged(tape)


@qml.transform
def _split_sampled_sums(tape: QuantumScript) -> TransformResult:
    """With shots, each term of a sum is sampled in its own basis, as on hardware."""
    sums = [mp for mp in tape.measurements if isinstance(mp.obs, qml.ops.Sum)]
    if tape.shots and sums and all(isinstance(mp, qml.measurements.ExpectationMP) for mp in sums):
        return qml.transforms.split_to_single_terms(tape)
    return unchanged(tape)
