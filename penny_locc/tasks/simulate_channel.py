"""Simulate a channel: carry an unknown qubit from sender to receiver as a given channel would."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Annotated

import numpy as np

import penny_locc.protocol
from penny_locc import bounds, engine, library
from penny_locc.errors import InputError
from penny_locc.network import Network, read_channel, read_state
from penny_locc.pauli.numbering import PAULIS
from penny_locc.reading.fields import Name, Spec, one_of, validate
from penny_locc.reading.messages import located, place
from penny_locc.tasks.fields import fault
from penny_locc.tasks.task import Decision, Inputs, ScriptScoring, Task

if TYPE_CHECKING:
    from penny_locc.bounds import Bipartite, Bound
    from penny_locc.protocol.arrays import Array
    from penny_locc.protocol.protocol import Protocol

# |0⟩, |1⟩, |+⟩ and |+i⟩ as (1, x, y, z). A channel's action on these fixes it on all.
PROBES = np.array([[1.0, 0, 0, 1], [1, 0, 0, -1], [1, 1, 0, 0], [1, 0, 1, 0]])
VALUE_NAMES = {"haar": "mean fidelity", "per_branch": "per-branch fidelity", "choi": "Choi fidelity"}
SIGNS = np.array([1.0, -1, -1, -1])
RESOLVED_ERRORS = 4  # a sampled number within so many standard errors of 0 may be 0
GRID = 32
MAX_BRANCH_BITS = 12
ROUNDING = 1e-14  # a determinant below this is 0; its root would show rounding in the seventh digit

_SCRIPT_MAIN = """\
def main():
    (wire,) = OUTPUTS
    bases = (lambda: qml.Hadamard(wire), lambda: qml.RX(np.pi / 2, wire), lambda: None)
    probabilities = np.array([[run(case, basis)[0] for basis in bases] for case in range(len(SOURCES))])
    print("success probability:", probabilities.sum(axis=2).mean())
    for name, simulated, wanted in zip(INPUTS, probabilities @ [1, -1], WANTED):
        print(f"simulated Bloch vector for {name}:", *simulated)
        print(f"wanted Bloch vector for {name}:", *wanted)
"""


class _ChannelFields(Spec):
    sender: Name
    receiver: Name
    channel: object = "identity"
    score: Annotated[str, one_of(*VALUE_NAMES)] = "haar"
    training_states: object = None


class SimulateChannel(Task):
    """Carry an unknown qubit as a channel would: maximise the mean of F(channel(ψ), simulated(ψ)).

    F is (tr √(√ρ σ √ρ))². The input is the sender's first wire, and the output the receiver's.

    Args:
        sender: The party that is given the qubit.
        receiver: The party that should end up with it.
        channel: Any qubit channel, written as a link's noise is, or a PennyLane channel.
        score: `haar` (Haar-random ψ), `per_branch` (each measurement branch scored alone, on real ψ) or
            `choi` (the fidelity of the Choi states).
        training_states: `basis` or a list of qubit states, to train on in place of the score's own.

    Raises:
        InputError: If the sender is the receiver, or the channel is not one of a qubit.

    Examples:
        >>> task = locc.SimulateChannel("alice", "bob", qml.AmplitudeDamping(0.3, wires=0))
        >>> round(locc.evaluate("teleportation", "networks/two_pairs.yaml", task).value, 2)
        0.94
    """

    kind = "simulate_channel"
    transmits_input = True

    def __init__(
        self,
        sender: object,
        receiver: object,
        channel: object = "identity",
        *,
        score: str = "haar",
        training_states: object = None,
    ) -> None:
        fields: dict[str, object] = {
            "sender": sender,
            "receiver": receiver,
            "channel": channel,
            "score": score,
        }
        self._load(fields | {"training_states": training_states}, self.kind, None)

    def _load(self, fields: dict[str, object], where: str, base: Path | None) -> None:
        spec = validate(_ChannelFields, fields, where)
        if spec.sender == spec.receiver:
            raise fault(where, "receiver", f"{spec.sender} is the sender. Name another party.")
        self.parties, self.score = (spec.sender, spec.receiver), spec.score
        self.value_name, self.objective = VALUE_NAMES[spec.score], self.linear_objective()
        channel = read_channel(spec.channel, where=place(where, "channel"), base=base)
        self.transfer = (
            np.einsum("pab,kbc,qcd,kad->pq", PAULIS, channel.kraus, PAULIS, channel.kraus.conj()).real / 2
        )
        self.states, self.weights = _real_states() if self.score == "per_branch" else _haar_states()
        self._fields = {
            "sender": spec.sender,
            "receiver": spec.receiver,
            "channel": channel.spec,
            "score": self.score,
        }
        self._training: np.ndarray | None = None
        if spec.training_states is not None:
            self._read_training_states(spec.training_states, place(where, "training_states"), base)

    def _read_training_states(self, given: object, where: str, base: Path | None) -> None:
        if isinstance(given, str) and given.strip().lower() == "basis":
            self._training, self._fields["training_states"] = PROBES, "basis"
            return
        if not isinstance(given, list | tuple) or not given:
            raise InputError(located(where, "write basis, or a list of one-qubit states."))
        states = [
            read_state(s, self.parties[:1], where=place(where, k), base=base) for k, s in enumerate(given)
        ]
        if any(len(state.matrix) != 2 for state in states):
            raise InputError(located(where, "each must be a state of one qubit."))
        self._training = np.einsum("kab,pba->kp", [state.matrix for state in states], PAULIS).real
        self._fields["training_states"] = [state.spec for state in states]

    def _scored_on(self, score: str, states: np.ndarray, weights: np.ndarray) -> SimulateChannel:
        task = copy.copy(self)
        task.score, task.states, task.weights = score, states, weights
        return task

    def for_training(self) -> Task:
        if self._training is None:
            return self
        weights = np.full(len(self._training), 1 / len(self._training))
        return self._scored_on(self.score.replace("choi", "haar"), self._training, weights)

    @property
    def decision(self) -> Decision:
        return "branches" if self.score == "per_branch" else "none"

    @property
    def must_answer(self) -> bool:
        return True

    def inputs(self) -> Inputs:
        return [[(self.parties[:1], read_state(state, self.parties[:1]))] for state in _matrices(PROBES)]

    def case_names(self) -> list[str]:
        return ["|0>", "|1>", "|+>", "|+i>"]

    def script_scoring(self) -> ScriptScoring:
        wanted = np.round(PROBES @ self.transfer.T, 15)[:, 1:]
        return ScriptScoring(_SCRIPT_MAIN, {"INPUTS": self.case_names(), "WANTED": wanted})

    def outputs(self, network: Network) -> tuple[str, ...]:
        if not network.wires(self.parties[1]):
            raise InputError(f"The receiver {self.parties[1]} has no qubit. Give it a link or an ancilla.")
        return (network.wires(self.parties[1])[0],)

    def finish(self, protocol: Protocol, cases: Sequence[Network]) -> Protocol:
        if protocol.accept:
            raise InputError(f"{self.kind} must always answer, so {protocol.name} cannot use locc.accept.")
        return super().finish(protocol, cases)

    def weighted_values(self, joint: np.ndarray, softness: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        return self._with_roots(joint, self._radicands(joint))

    def sampling_bias(self, measured: np.ndarray, copies: Iterable[np.ndarray]) -> float:
        """Near a pure output, the fidelity gains the root of the shot noise: all that may be is counted."""
        joint, *others = (sample.reshape(len(PROBES), -1, 4) for sample in (measured, *copies))
        radicands = self._radicands(joint)
        noise = np.sqrt(np.mean([(self._radicands(other) - radicands) ** 2 for other in others], axis=0))
        resolved = np.where(radicands > RESOLVED_ERRORS * noise, radicands, 0.0)
        return float((self._with_roots(joint, radicands)[0] - self._with_roots(joint, resolved)[0]).sum())

    def _simulated(self, joint: np.ndarray) -> np.ndarray:
        """The outputs, by state, branch and Pauli."""
        return engine.array_namespace(joint).tensordot(self.states @ np.linalg.inv(PROBES), joint, 1)

    def _radicands(self, joint: np.ndarray) -> np.ndarray:
        """What the fidelity takes the roots of: 4 det σ of each output, or the Choi states' overlaps."""
        if self.score != "choi":
            return self._simulated(joint) ** 2 @ SIGNS
        weights, vectors = np.linalg.eigh(_choi(self.transfer))
        root = vectors[:, weights > ROUNDING] * np.sqrt(weights[weights > ROUNDING])
        return engine.array_namespace(joint).linalg.eigvalsh(root.conj().T @ _choi(_transfer(joint)) @ root)

    def _with_roots(self, joint: np.ndarray, radicands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        xp = engine.array_namespace(joint)
        if self.score == "choi":
            return _root(radicands, xp).sum(keepdims=True) ** 2, xp.ones(1)
        simulated, wanted = self._simulated(joint), (self.states @ self.transfer.T)[:, None]
        # For qubits F = tr ρσ + 2√(det ρ · det σ). It is homogeneous in σ, so branches weigh themselves.
        mixing = _root(wanted**2 @ SIGNS, np) * _root(radicands, xp)
        probabilities = self.weights @ simulated[..., 0]
        return self.weights @ ((wanted * simulated).sum(axis=2) + mixing) / 2, probabilities

    def named(self, network: Network) -> dict[str, Callable[[], object]]:
        tree = library.best_tree(network, self.parties)
        if tree is None:
            return {}

        def teleport() -> list[str]:
            swapping = library.swapped(network, tree, self.parties)
            swapping()
            return [library.protocols.teleport(network.links[0].wires[0], *swapping.outputs)]

        return {"teleportation": teleport}

    def check_extension(self, extension: int) -> None:
        if extension > 1:
            raise InputError("The symmetric-extension bound is for distill, swap and discriminate.")

    def bound(self, network: Network, success: float, extension: int) -> Bound:
        def across(side: bounds.Side, links: list[Bipartite]) -> Bound:
            if self.score == "choi":
                return bounds.choi_fidelity_bound(links, _choi(self.transfer))
            # F is concave, so the whole channel's score on the same states bounds the per-branch one.
            return bounds.channel_bound(
                links, _matrices(self.states), _matrices(self.states @ self.transfer.T), self.weights
            )

        return bounds.best_bound(network, self.parties, across)

    def metrics(self, protocol: Protocol, cases: Sequence[Network]) -> dict[str, float]:
        scores = {"haar_fidelity": self._scored_on("haar", *_haar_states())}
        scores["choi_fidelity"] = self._scored_on("choi", *_haar_states())
        if len(penny_locc.protocol.outcomes(protocol.steps)) <= MAX_BRANCH_BITS:
            scores["per_branch_fidelity"] = self._scored_on("per_branch", *_real_states())
        figures = {}
        for name, task in scores.items():
            circuit = task.circuit(protocol, cases[0])
            joint = engine.statistics(circuit, cases)
            figures[name] = min(1.0, float(task.totals(joint, circuit)[0]))
        simulated = _choi(_transfer(joint.reshape(4, -1, 4)))
        return figures | {"diamond_distance": bounds.diamond_distance(_choi(self.transfer), simulated)}


def _haar_states() -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre in z, and equal steps around the axis."""
    heights, weights = np.polynomial.legendre.leggauss(GRID)
    z, angle = (grid.ravel() for grid in np.meshgrid(heights, _circle(GRID), indexing="ij"))
    radius = np.sqrt(1 - z**2)
    states = np.stack([np.ones_like(z), radius * np.cos(angle), radius * np.sin(angle), z], axis=1)
    return states, np.repeat(weights, GRID) / (2 * GRID)


def _real_states() -> tuple[np.ndarray, np.ndarray]:
    angle = _circle(GRID**2 // 2)
    states = np.stack([np.ones_like(angle), np.sin(angle), 0 * angle, np.cos(angle)], axis=1)
    return states, np.full(len(angle), 1 / len(angle))


def _circle(count: int) -> np.ndarray:
    return 2 * np.pi * (np.arange(count) + 0.5) / count


def _matrices(states: np.ndarray) -> np.ndarray:
    return np.tensordot(states, PAULIS, 1) / 2


def _transfer(joint: Array) -> np.ndarray:
    """The simulated channel's Pauli transfer matrix."""
    return (np.linalg.inv(PROBES) @ joint.sum(axis=1)).T


def _choi(transfer: np.ndarray) -> np.ndarray:
    """Normalised, with the reference qubit first."""
    basis = np.array([np.kron(q.T, p) for p in PAULIS for q in PAULIS]) / 4
    return (transfer.reshape(16) @ basis.reshape(16, 16)).reshape(4, 4)


def _root(square: np.ndarray, xp: ModuleType) -> np.ndarray:
    return xp.where(square > ROUNDING, xp.sqrt(xp.where(square > ROUNDING, square, 1.0)), 0.0)
