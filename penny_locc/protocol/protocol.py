"""A protocol with its parameters fixed: callable as a quantum function, drawable and saveable."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any

import pennylane as qml
from pennylane.ops import MeasurementValue

from penny_locc import drawing
from penny_locc.errors import InputError
from penny_locc.protocol import storage
from penny_locc.protocol.conditions import measurement_key, to_pennylane
from penny_locc.protocol.content import ProtocolContent, coins
from penny_locc.protocol.decoding import decode
from penny_locc.protocol.kraus import KrausBranch, kraus_branches
from penny_locc.protocol.operations import StageEnd, accept, coin
from penny_locc.protocol.replay import replay
from penny_locc.protocol.steps import on_wires
from penny_locc.protocol.values import Value
from penny_locc.reading.documents import read_document
from penny_locc.reading.files import write_atomically


@dataclass(frozen=True, eq=False, repr=False)
class Protocol(ProtocolContent):
    """An LOCC protocol, free of hardware noise: the network that it runs on adds that.

    Call it inside a QNode on `locc.network` to queue its operations. It returns its guess if it
    makes one, and else `outputs`, the wires that hold its result.

    Attributes:
        name: What reports call it.
        steps: Its gates and measurements, each local to one party.
        accept: The conditions that must all hold for it to succeed.
        outputs: The wires that hold its result.
        guess: The value that it answers with, or None.
        judge: The party that works out the accept rule and the guess.
        origin: The network and the task that it was made for.
        places: For some parties, the order in which their qubits take the places of the memory.
        stages: The stages that are marked, each with its `outcomes` and its `cutoff` in seconds.

    Examples:
        >>> task, pairs = locc.Distill(["alice", "bob"]), "networks/two_pairs.yaml"
        >>> protocol = locc.solve(pairs, task, "dejmps", bound=False, device=None).protocol
        >>> protocol.outputs
        ('alice[0]', 'bob[0]')
    """

    def __call__(self, wires: Mapping[str, str] | None = None) -> list[str] | MeasurementValue | int:
        """Queue its operations, with new tosses of its coins.

        Args:
            wires: Moves it to other qubits of the same parties, so that protocols compose.

        Returns:
            Its guess if it makes one, and else its output wires.

        Examples:
            >>> task, pairs = locc.Distill(["alice", "bob"]), "networks/two_pairs.yaml"
            >>> protocol = locc.solve(pairs, task, "dejmps", bound=False, device=None).protocol
            >>> with qml.tape.QuantumTape():
            ...     protocol({"bob[0]": "bob[1]", "bob[1]": "bob[0]"})
            ['alice[0]', 'bob[1]']
        """
        moved = dict(wires or {})
        known: dict[Value, MeasurementValue | int] = {toss: coin(toss.probability) for toss in coins(self)}
        replay([on_wires(step, moved) for step in self.steps], known)
        for condition in self.accept:
            holds = to_pennylane(condition, known)
            accept(holds if isinstance(holds, MeasurementValue) else bool(holds), by=self.judge)
        for mark in self.stages:
            results = (known.get(outcome) for outcome in mark.outcomes)
            measurements = (bit.measurements[0] for bit in results if isinstance(bit, MeasurementValue))
            StageEnd(tuple(map(measurement_key, measurements)), mark.cutoff)
        if self.guess is not None:
            return to_pennylane(self.guess, known)
        return [moved.get(wire, wire) for wire in self.outputs]

    def __repr__(self) -> str:
        return f"<Protocol {self.name!r}: {len(self.steps)} steps, outputs {list(self.outputs)}>"

    def _repr_html_(self) -> str:
        return drawing.protocol_html(self)

    def __reduce__(self) -> tuple[object, ...]:
        return Protocol.from_dict, (self.to_dict(),)

    def draw(self) -> str:
        """The circuit as text, with a lane for each party.

        Returns:
            The drawing. With more than two parties it starts with the plan.

        Examples:
            >>> task, pairs = locc.Distill(["alice", "bob"]), "networks/two_pairs.yaml"
            >>> protocol = locc.solve(pairs, task, "dejmps", bound=False, device=None).protocol
            >>> "alice[1]" in protocol.draw()
            True
        """
        return drawing.draw_text(self)

    def kraus(self, ancillas: Collection[str] = ()) -> list[KrausBranch]:
        """The Kraus operators of each party in each branch, without hardware noise.

        A branch maps ρ to weight · Σ (A ⊗ B ⊗ …) ρ (A ⊗ B ⊗ …)†, and the branches add up to a channel.

        Args:
            ancillas: Wires that start in |0⟩, and so are no input of the operators.

        Returns:
            A branch for each string of coins and outcomes that some input state can give.

        Raises:
            TooLargeError: With more than 16 measurements and coins, or more than 1 GiB of operators.

        Examples:
            >>> task, pairs = locc.Distill(["alice", "bob"]), "networks/two_pairs.yaml"
            >>> protocol = locc.solve(pairs, task, "dejmps", bound=False, device=None).protocol
            >>> [branch.operators["alice"].shape for branch in protocol.kraus() if branch.accepted]
            [(1, 2, 4), (1, 2, 4)]
        """
        return kraus_branches(self, ancillas)

    def to_dict(self) -> dict[str, Any]:
        """The content of its saved file.

        Returns:
            Plain data that `json.dumps` takes and `from_dict` reads back.

        Examples:
            >>> task, pairs = locc.Distill(["alice", "bob"]), "networks/two_pairs.yaml"
            >>> protocol = locc.solve(pairs, task, "dejmps", bound=False, device=None).protocol
            >>> protocol.to_dict()["steps"][-1]
            {'measure': 'bob[1]', 'as': 'm1'}
        """
        return storage.encode(self)

    @classmethod
    def from_dict(cls, data: object) -> Protocol:
        """Read the content of a saved file.

        Args:
            data: What `to_dict` gave.

        Returns:
            The protocol.

        Raises:
            InputError: If the content is damaged, or from a newer release. The message names the place.

        Examples:
            >>> task, pairs = locc.Distill(["alice", "bob"]), "networks/two_pairs.yaml"
            >>> protocol = locc.solve(pairs, task, "dejmps", bound=False, device=None).protocol
            >>> locc.Protocol.from_dict(protocol.to_dict()).name
            'dejmps'
        """
        return cls(**vars(decode(data)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, one step to a line.

        Args:
            path: The file. It is replaced whole or not at all.

        Raises:
            InputError: If it cannot be written.

        Examples:
            >>> task, pairs = locc.Distill(["alice", "bob"]), "networks/two_pairs.yaml"
            >>> protocol = locc.solve(pairs, task, "dejmps", bound=False, device=None).protocol
            >>> protocol.save("dejmps.json")
        """
        write_atomically(Path(path), _one_item_per_line(self.to_dict()))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Protocol:
        """Read a saved protocol. No code in the file is ever run.

        Args:
            path: A file that `save` wrote.

        Returns:
            The protocol.

        Raises:
            InputError: If the file is missing, damaged, or from a newer release.

        Examples:
            >>> locc.Protocol.load("experiments/six_copies.json").outputs
            ('alice[0]', 'bob[0]')
        """
        data = read_document(Path(path))
        try:
            return cls.from_dict(data)
        except InputError as error:
            raise type(error)(f"{path}: {error}") from None


@qml.map_wires.register
def _map_wires(
    protocol: Protocol, wire_map: Mapping[str, str], *_: object, **__: object
) -> Callable[..., object]:
    """PennyLane's own would move the gates, and return the output wires as they were."""

    @wraps(protocol)
    def mapped(wires: Mapping[str, str] | None = None) -> object:
        moved_twice = {wire: wire_map.get(moved, moved) for wire, moved in (wires or {}).items()}
        return protocol({**wire_map, **moved_twice})

    return mapped


def _one_item_per_line(data: Mapping[str, object]) -> str:
    def text(value: object) -> str:
        return json.dumps(value, ensure_ascii=False, allow_nan=False)

    lines = []
    for key, value in data.items():
        if key in ("values", "steps", "stages") and isinstance(value, list) and value:
            lines.append(f' "{key}": [\n' + ",\n".join(f"  {text(item)}" for item in value) + "\n ]")
        else:
            lines.append(f' "{key}": {text(value)}')
    return "{\n" + ",\n".join(lines) + "\n}\n"
