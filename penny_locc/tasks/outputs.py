"""The wires that hold a task's result."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from penny_locc.errors import InputError, LoccWarning
from penny_locc.network import Network

if TYPE_CHECKING:
    from penny_locc.protocol.protocol import Protocol


def first_wires(network: Network, counts: Mapping[str, int]) -> tuple[str, ...]:
    for party, count in counts.items():
        if len(network.wires(party)) < count:
            raise InputError(
                f"The target needs {count} of {party}'s qubits, and {party} has "
                f"{len(network.wires(party))}. Give {party} a link."
            )
    return tuple(wire for party, count in counts.items() for wire in network.wires(party)[:count])


def checked_outputs(
    protocol: Protocol, expected: tuple[str, ...], network: Network, kind: str
) -> tuple[str, ...]:
    """The wires that the protocol returns, which must be of the same parties; or else those expected."""
    outputs = protocol.outputs or expected
    wanted = [network.owner(wire) for wire in expected]
    if [network.owner(wire) for wire in outputs] != wanted or len(set(outputs)) < len(outputs):
        raise InputError(
            f"{protocol.name} returns the wires {list(outputs)}, but {kind} needs "
            + (f"distinct wires of {wanted}, in that order." if wanted else "a guess or nothing.")
        )
    if not protocol.outputs:
        _warn_if_measured(protocol, outputs)
    return outputs


def _warn_if_measured(protocol: Protocol, outputs: Sequence[str]) -> None:
    from penny_locc.protocol.steps import Measure  # which needs PennyLane

    measured: set[str] = set()
    for step in protocol.steps:
        if isinstance(step, Measure):
            (measured.discard if step.reset else measured.add)(step.wire)
        elif len(step.wires) > 1:
            measured.difference_update(step.wires)
    if lost := [wire for wire in outputs if wire in measured]:
        message = (
            f"{protocol.name} returns no wires, so {', '.join(outputs)} are scored; but it has measured "
            f"{', '.join(lost)}. Return the wires that hold the result."
        )
        warnings.warn(message, LoccWarning, stacklevel=3)
