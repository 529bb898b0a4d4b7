"""What a device made of a protocol."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DeviceCheck:
    """A protocol's score as a device measured it. `method` is `joint` or `nodes`."""

    name: str
    value: float
    stderr: float
    success_probability: float
    success_stderr: float
    method: str
    shots: int | None
    circuits: int
    deferred_messages: bool
