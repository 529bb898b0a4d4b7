"""The Kraus operators that each party applies in each branch of a protocol."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import numpy as np
import pennylane as qml

from penny_locc.errors import InputError, TooLargeError
from penny_locc.protocol.content import ProtocolContent, coins
from penny_locc.protocol.steps import Gate, Measure, Select, outcomes, owner, used_wires
from penny_locc.protocol.values import Coin, Value, evaluate, sizes

MAX_BRANCH_BITS = 16
MAX_KRAUS_ENTRIES = 2**26
NEGLIGIBLE_AMPLITUDE = 1e-14


@dataclass(frozen=True, eq=False)
class KrausBranch:
    """One branch of a protocol. It maps ρ to weight · Σ (A ⊗ B ⊗ …) ρ (A ⊗ B ⊗ …)†.

    Attributes:
        outcomes: The result of each measurement, in the protocol's order.
        coins: How each shared coin fell.
        weight: The probability of those coins; 1 if there are none.
        accepted: Whether the accept rule holds.
        guess: The protocol's guess, or None if it makes none.
        operators: For each party, an array of shape (k, 2^outputs, 2^inputs). The sum above runs over each
            party's k operators; k is 1 unless the party applies a channel or a reset.
        inputs: For each party, the wires that it acts on or returns, the first being the most significant.
        outputs: Those of its wires that are left, without the ones that end in a measurement.

    Examples:
        >>> task = locc.Distill(["alice", "bob"])
        >>> result = locc.solve("networks/two_pairs.yaml", task, "dejmps", bound=False, device=None)
        >>> branch = result.protocol.kraus()[0]
        >>> branch.outcomes, branch.accepted, branch.inputs["bob"], branch.outputs["bob"]
        ((0, 0), True, ('bob[0]', 'bob[1]'), ('bob[0]',))
    """

    outcomes: tuple[int, ...]
    coins: tuple[int, ...]
    weight: float
    accepted: bool
    guess: float | None
    operators: dict[str, np.ndarray] = field(repr=False)
    inputs: dict[str, tuple[str, ...]] = field(repr=False)
    outputs: dict[str, tuple[str, ...]] = field(repr=False)


@dataclass(frozen=True)
class _Operators:
    """A party's operators so far, with axes: the operator, each of `wires`, and all inputs as one."""

    array: np.ndarray
    wires: tuple[str, ...]

    def after(self, kraus: np.ndarray, wires: tuple[str, ...]) -> _Operators:
        axes = [1 + self.wires.index(wire) for wire in wires]
        moved = np.moveaxis(self.array, axes, range(len(axes)))
        product = (kraus @ moved.reshape(kraus.shape[-1], -1)).reshape(len(kraus), *moved.shape)
        product = np.moveaxis(product, range(1, 1 + len(axes)), [1 + axis for axis in axes])
        rows = product.reshape(-1, self.array[0].size)
        if len(kraus) > 1:
            # The same map with the fewest operators, so that channels in a row do not multiply them.
            _, singular, basis = np.linalg.svd(rows, full_matrices=False)
            rows = (singular[:, None] * basis)[singular > NEGLIGIBLE_AMPLITUDE]
        return _Operators(rows.reshape(-1, *self.array.shape[1:]), self.wires)

    def measured(self, step: Measure, result: int, is_last: bool) -> _Operators:
        if is_last:
            kept = tuple(wire for wire in self.wires if wire != step.wire)
            return _Operators(self.array.take(result, 1 + self.wires.index(step.wire)), kept)
        left_in = 0 if step.reset else result
        return self.after(np.outer(np.eye(2)[left_in], np.eye(2)[result])[None], step.wires)

    def matrices(self) -> np.ndarray:
        return self.array.reshape(len(self.array), 2 ** len(self.wires), -1).copy()


def kraus_branches(protocol: ProtocolContent, ancillas: Collection[str]) -> list[KrausBranch]:
    if isinstance(ancillas, str) or not all(isinstance(wire, str) for wire in ancillas):
        raise InputError(f"ancillas is a list of wires, such as ['alice[2]']; got {ancillas!r}.")
    shared, measured = coins(protocol), outcomes(protocol.steps)
    if (bits := len(shared) + len(measured)) > MAX_BRANCH_BITS:
        raise TooLargeError(
            f"{bits} measurements and coins give too many branches; the limit is {MAX_BRANCH_BITS}."
        )
    inputs, start = _inputs_and_identities(protocol, ancillas)
    branches, entries = [], 0
    for sides, weight in _tosses(shared):
        for known, parties in _leaves(protocol, dict(zip(shared, sides, strict=True)), start):
            entries += sum(operators.array.size for operators in parties.values())
            _check_size(entries)
            branch = KrausBranch(
                tuple(known[outcome] for outcome in measured),
                sides,
                weight,
                all(evaluate(condition, known) for condition in protocol.accept),
                None if protocol.guess is None else evaluate(protocol.guess, known).item(),
                {party: operators.matrices() for party, operators in parties.items()},
                inputs,
                {party: operators.wires for party, operators in parties.items()},
            )
            branches.append(branch)
    return branches


def _inputs_and_identities(
    protocol: ProtocolContent, ancillas: Collection[str]
) -> tuple[dict[str, tuple[str, ...]], dict[str, _Operators]]:
    used = used_wires(protocol.steps, protocol.outputs)
    ordered = sorted(used, key=lambda wire: (owner(wire), len(wire), wire))
    wires = {party: list(held) for party, held in itertools.groupby(ordered, owner)}
    inputs = {party: tuple(wire for wire in held if wire not in ancillas) for party, held in wires.items()}
    _check_size(sum(2 ** (len(held) + len(inputs[party])) for party, held in wires.items()))
    return inputs, {party: _identity(held, inputs[party]) for party, held in wires.items()}


def _tosses(shared: list[Coin]) -> Iterator[tuple[tuple[int, ...], float]]:
    """Each way in which the coins can fall, with its probability."""
    odds = [(1 - coin.probability, coin.probability) for coin in shared]
    for sides in itertools.product((0, 1), repeat=len(shared)):
        if weight := math.prod(odds[k][side] for k, side in enumerate(sides)):
            yield sides, float(weight)


def _check_size(entries: int) -> None:
    if entries > MAX_KRAUS_ENTRIES:
        raise TooLargeError(
            "The Kraus operators would take more than 1 GiB. Name the ancillas, if there are any."
        )


def _identity(wires: list[str], inputs: tuple[str, ...]) -> _Operators:
    array = np.zeros((1, *[2] * len(wires), 2 ** len(inputs)), complex)
    rows = tuple(slice(None) if wire in inputs else 0 for wire in wires)
    array[(0, *rows)] = np.eye(2 ** len(inputs)).reshape(*[2] * len(inputs), -1)
    return _Operators(array, tuple(wires))


def _leaves(
    protocol: ProtocolContent, sides: dict[Value, int], start: dict[str, _Operators]
) -> Iterator[tuple[dict[Value, int], dict[str, _Operators]]]:
    """Depth first, leaving out the branches in which a party's operators are 0."""
    last = {wire: step for step in protocol.steps for wire in step.wires} | dict.fromkeys(protocol.outputs)
    matrices = {step: _matrices(step.op) for step in protocol.steps if isinstance(step, Gate)}
    pending = [(0, sides, dict(start))]
    while pending:
        begin, known, parties = pending.pop()
        for position, step in enumerate(protocol.steps[begin:], begin):
            party = owner(step.wires[0])
            if isinstance(step, Measure):
                for result in (1, 0):
                    after = parties[party].measured(step, result, last[step.wire] is step)
                    if np.abs(after.array).max() > NEGLIGIBLE_AMPLITUDE:
                        pending.append(
                            (position + 1, known | {step.outcome: result}, parties | {party: after})
                        )
                break
            if isinstance(step, Select):
                places = [value.domain.index(evaluate(value, known).item()) for value in step.reads]
                history = np.ravel_multi_index(places, sizes(step.reads)) if places else 0
                parties[party] = parties[party].after(np.asarray(step.matrices[history])[None], step.wires)
            elif step.when is None or evaluate(step.when, known):
                parties[party] = parties[party].after(matrices[step], step.wires)
        else:
            yield known, parties


def _matrices(op: qml.operation.Operator) -> np.ndarray:
    return np.array(
        op.kraus_matrices() if isinstance(op, qml.operation.Channel) else [qml.matrix(op)], complex
    )
