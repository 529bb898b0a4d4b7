"""A protocol with its parameters fixed: callable as a quantum function, drawable and saveable."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pennylane.ops import MeasurementValue

from penny_locc import drawing
from penny_locc.errors import InputError
from penny_locc.protocol import storage
from penny_locc.protocol.conditions import to_pennylane
from penny_locc.protocol.content import ProtocolContent, coins
from penny_locc.protocol.operations import accept, coin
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
    """

    def __call__(self, wires: Mapping[str, str] | None = None) -> Any:
        """`wires` moves the protocol to other qubits of the same parties, so that protocols compose."""
        moved = dict(wires or {})
        known: dict[Value, MeasurementValue | int] = {own: coin(own.probability) for own in coins(self)}
        replay([on_wires(step, moved) for step in self.steps], known)
        for condition in self.accept:
            holds = to_pennylane(condition, known)
            accept(holds if isinstance(holds, MeasurementValue) else bool(holds), by=self.judge)
        if self.guess is not None:
            return to_pennylane(self.guess, known)
        return [moved.get(wire, wire) for wire in self.outputs]

    def __repr__(self) -> str:
        return f"<Protocol {self.name!r}: {len(self.steps)} steps, outputs {list(self.outputs)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Protocol.from_dict, (self.to_dict(),)

    def draw(self) -> str:
        """The circuit as text, with a lane for each party."""

        return drawing.draw_text(self)

    def to_dict(self) -> dict[str, Any]:
        return storage.encode(self)

    @classmethod
    def from_dict(cls, data: Any) -> Protocol:
        return cls(**storage.decode(data))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, one step to a line."""
        write_atomically(Path(path), _one_item_per_line(self.to_dict()))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Protocol:
        """Read a saved protocol. No code in the file is ever run."""
        data = read_document(Path(path))
        try:
            return cls.from_dict(data)
        except InputError as error:
            raise type(error)(f"{path}: {error}") from None


def _one_item_per_line(data: dict[str, Any]) -> str:
    def text(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False, allow_nan=False)

    lines = []
    for key, value in data.items():
        if key in ("values", "steps") and value:
            lines.append(f' "{key}": [\n' + ",\n".join(f"  {text(item)}" for item in value) + "\n ]")
        else:
            lines.append(f' "{key}": {text(value)}')
    return "{\n" + ",\n".join(lines) + "\n}\n"
