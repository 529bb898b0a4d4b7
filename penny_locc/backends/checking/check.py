"""What a device made of a protocol."""

from dataclasses import dataclass, field

_FEED_FORWARD = {
    "dynamic": "messages by feed-forward",
    "deferred": "messages deferred",
    "replayed": "one run for each message",
}


@dataclass(frozen=True)
class DeviceCheck:
    """A protocol's score as a device measured it.

    Attributes:
        name: The device, or `stim`.
        value: The task's value, from the device's results alone.
        stderr: Its standard error; 0 for an exact run.
        success_probability: The share of the runs that were accepted.
        success_stderr: Its standard error.
        method: `joint` (one circuit), `nodes` (each party's circuit alone) or `stabiliser` (on Stim).
        shots: For each circuit; None for an exact run.
        circuits: One for each input state and measurement setting, and node by node for each message.
        deferred_messages: Whether messages became quantum gates between parties.
        feed_forward: How messages were handled: `none`, `dynamic`, `deferred` or `replayed`.
        qubits: The width of the widest circuit.
        jobs: The ids of the remote jobs that gave the results, if any.
        layout: On a Qiskit backend, the physical qubit on which each wire starts in every circuit.
        predicted: On the chip that the network was read from, the `value` that its calibration predicts. It
            counts the gates that make the links and the readout of the outputs, as the measured one does.
    """

    name: str
    value: float
    stderr: float
    success_probability: float
    success_stderr: float
    method: str
    shots: int | None
    circuits: int
    deferred_messages: bool
    feed_forward: str | None = None
    qubits: int | None = None
    jobs: list[str] | None = field(default=None, hash=False)
    layout: dict[str, int] | None = field(default=None, hash=False)
    predicted: float | None = None

    @property
    def how(self) -> str:
        """In a few words, such as "4096 shots, 6 qubits, messages by feed-forward"."""
        words = [
            "node by node" if self.method == "nodes" else None,
            f"{self.shots} shots" if self.shots else "exact",
            f"{self.qubits} qubits" if self.qubits else None,
            _FEED_FORWARD.get(self.feed_forward or "") if self.shots else None,
        ]
        return ", ".join(filter(None, words))
