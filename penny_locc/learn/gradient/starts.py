"""Where training begins: at random, with mirrored parties, or from a smaller solution."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from penny_locc.learn.gradient.templates import Slot, Template
from penny_locc.network import Network
from penny_locc.network.linalg import permute_qubits
from penny_locc.plan.alignment import pair_frame
from penny_locc.tasks import Task


@dataclass(frozen=True)
class TrainedMatrices:
    """Trained matrices with the names that another ansatz knows them by."""

    slots: tuple[Slot, ...]
    matrices: tuple[np.ndarray, ...]
    decision_bits: tuple[Hashable, ...]
    mask: np.ndarray


def identities(template: Template) -> list[np.ndarray]:
    return [np.tile(np.eye(*slot.shape[1:], dtype=complex), (slot.shape[0], 1, 1)) for slot in template.slots]


def embedded(smaller: TrainedMatrices, template: Template) -> tuple[list[np.ndarray], np.ndarray]:
    """The smaller solution as far as it fits, and the identity on the moves and qubits that are new."""
    matrices = identities(template)
    old = {slot.key: (slot, stack) for slot, stack in zip(smaller.slots, smaller.matrices, strict=True)}
    for number, slot in enumerate(template.slots):
        before, stack = old.get(slot.key, (slot, matrices[number]))
        if set(before.wires) <= set(slot.wires) and stack.shape[1] == stack.shape[2]:
            wires = [*before.wires, *(wire for wire in slot.wires if wire not in before.wires)]
            spare = np.eye(2 ** (len(wires) - len(before.wires)))
            widened = [permute_qubits(np.kron(u, spare), [wires.index(w) for w in slot.wires]) for u in stack]
            matrices[number] = np.array(widened)[_positions(before.history, slot.history)]
    return matrices, smaller.mask[_positions(smaller.decision_bits, list(template.decision_bits))]


def _positions(old: Sequence[Hashable], new: Sequence[Hashable]) -> np.ndarray:
    """For each string of the new bits, the string of the old ones that it holds."""
    strings, positions = np.arange(2 ** len(new)), np.zeros(2 ** len(new), int)
    for key in old:
        positions = 2 * positions + (strings >> (len(new) - 1 - new.index(key)) & 1 if key in new else 0)
    return positions


@dataclass(frozen=True)
class Mirror:
    """Two parties whose pairs are, each up to a unitary `frame` on the second half, closest to Φ+.

    U on one side of Φ+ is undone by the complex conjugate of U on the other. Starts of that form find
    codes that independent ones miss, and training is free to leave them.
    """

    partner: Mapping[str, str]
    frames: Mapping[str, np.ndarray]
    target_frame: np.ndarray
    pairs: Mapping[str, np.ndarray]  # by the first party's wire: the state with its frame undone

    @classmethod
    def of(cls, network: Network, task: Task) -> Mirror | None:
        """Qudits are mirrored as they are, qubit by qubit."""
        target = task.goal.target if task.goal else None
        if target is None or len(task.parties) > 2 or len(set(target.qubit_counts)) > 1:
            return None
        partner: dict[str, str] = {}
        frames, states = {}, {}
        for link in network.links:
            if set(link.parties) != set(task.parties) or len(set(link.dimensions)) > 1:
                continue
            first, second = map(link.wires_of, task.parties)
            partner.update(zip(first, second, strict=True))
            frames.update(dict.fromkeys(second, np.eye(2)))
            if len(first) == 1:
                state = link.state if link.parties == task.parties else permute_qubits(link.state, [1, 0])
                frames[second[0]] = pair_frame(np.linalg.eigh(state)[1][:, -1])
                rotation = np.kron(np.eye(2), frames[second[0]])
                states[first[0]] = rotation.conj().T @ state @ rotation
        target_frame = pair_frame(target.vector) if target.qubit_counts == (1, 1) else np.eye(2)
        return cls(partner, frames, target_frame, states) if partner else None

    def spans(self, slots: Sequence[Slot]) -> bool:
        """Whether the slots are one for each party, on the two halves of the same pairs."""
        return len(slots) == 2 and [self.partner.get(w) for w in slots[0].wires] == list(slots[1].wires)

    def reflect(
        self, slot: Slot, stack: np.ndarray, image: Slot, first: bool, last: bool
    ) -> np.ndarray | None:
        """The second party's matrices that mirror the first's. `first` and `last` say where frames enter."""
        if not self.spans([slot, image]) or slot.shape[1:] != image.shape[1:]:
            return None
        mirrored = stack[:1].conj()
        if first:
            mirrored = mirrored @ reduce(np.kron, [self.frames[wire] for wire in image.wires]).conj().T
        if last and image.shape[1] == 2:
            mirrored = self.target_frame @ mirrored
        elif last:
            mirrored = np.kron(self.target_frame, np.eye(image.shape[1] // 2)) @ mirrored
        return np.repeat(mirrored, image.shape[0], axis=0)

    def apply(
        self, template: Template, matrices: list[np.ndarray], parties: Sequence[str]
    ) -> list[np.ndarray]:
        slots, output = template.slots, template.rest.outputs[-1]
        numbers = {slot.key: number for number, slot in enumerate(slots)}
        result = list(matrices)
        for number, image in enumerate(slots):
            assert isinstance(image.key, tuple)
            source = numbers.get((parties[0], *image.key[1:]))
            if image.key[0] == parties[1] and source is not None:
                first = not any(image.wires[0] in slot.wires for slot in slots[:number])
                last = output in image.wires and not any(output in slot.wires for slot in slots[number + 1 :])
                mirrored = self.reflect(slots[source], matrices[source], image, first, last)
                result[number] = result[number] if mirrored is None else mirrored
        return result


def starting_masks(template: Template, mirror: Mirror | None, min_success: float) -> list[np.ndarray]:
    """Accept rules to begin with: paired outcomes agree, all are 0, one is 0, or anything goes."""
    keys = [key for key in template.decision_bits if isinstance(key, tuple)]
    strings = np.arange(2 ** len(keys))
    bits = {key: strings >> (len(keys) - 1 - k) & 1 for k, key in enumerate(keys)}
    masks = [strings == 0] if min_success < 4 / len(strings) else []
    if mirror is not None:
        pairs = [(a, b) for a in keys for b in keys if mirror.partner.get(a[2]) == b[2]]
        masks.insert(0, reduce(np.logical_and, [bits[a] == bits[b] for a, b in pairs], strings >= 0))
    if keys:
        unread = [key for key in keys if not any(key in slot.history for slot in template.slots)]
        masks += [sum(bits[key] for key in chosen) == 0 for chosen in (unread, keys[-1:]) if chosen]
    masks.append(strings >= 0)
    return [np.array(mask, float) for mask in dict.fromkeys(tuple(mask) for mask in masks)]
