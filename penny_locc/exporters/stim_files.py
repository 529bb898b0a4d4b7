"""The noisy protocol as a Stim circuit, with its accept rule as detectors."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import stim

from penny_locc.backends.checking.stim_circuits import Lookup, StimText
from penny_locc.backends.programs.program import Program, is_conjunction, joint_program, unrelayed
from penny_locc.compiler.circuit import compile_protocol
from penny_locc.compiler.clifford import NotCliffordError, as_clifford
from penny_locc.exporters.layout import ExportLayout, quoted
from penny_locc.protocol.formulas import MAX_BITS, Parity, as_parity, questions
from penny_locc.protocol.values import Coin, Outcome, Value, tabulate

MAX_COINS = 4  # each string of their outcomes is a file of its own


@dataclass(frozen=True)
class StimFile:
    """`coins` are the shared coins that this file takes as fixed, with the `probability` of that."""

    text: str
    case: int
    coins: dict[str, int]
    probability: float
    records: dict[str, int]


def stim_files(layout: ExportLayout, stabilisers: Sequence[str] | None) -> list[StimFile]:
    """The target's `stabilisers` become observables. Raises NotCliffordError, which says why not."""
    circuit = compile_protocol(layout.protocol, layout.network)
    files = []
    for number, case in enumerate(layout.cases):
        as_clifford(circuit, case)
        program = joint_program(circuit, case, noisy_readout=True).placed()
        try:
            files.append(_file(layout, program, number, {}, stabilisers))
        except NotCliffordError as error:
            if not layout.coins:
                raise
            if len(layout.coins) > MAX_COINS:
                raise NotCliffordError(
                    f"{error} Only up to {MAX_COINS} coins get a file for each outcome."
                ) from None
            for outcomes in itertools.product((0, 1), repeat=len(layout.coins)):
                fixed = dict(zip(layout.coins, outcomes, strict=True))
                files.append(_file(layout, program, number, fixed, stabilisers))
    return files


def _file(
    layout: ExportLayout,
    program: Program,
    case: int,
    fixed: dict[Coin, int],
    stabilisers: Sequence[str] | None,
) -> StimFile:
    # The coins of `swap_success` are noise, and have no name.
    bit_of = {draw.coin: draw.bits[0] for draw in program.draws if draw.coin and draw.coin in layout.names}
    program = program.given({bit_of[coin]: outcome for coin, outcome in fixed.items()})
    qubits = {wire: k for k, wire in enumerate(dict.fromkeys([*layout.qubits, *program.wires]))}
    text = StimText(program, qubits)
    for part in text.parts:
        if isinstance(part, Lookup):
            raise NotCliffordError(
                f"The correction on {', '.join(part.wires)} is looked up in a table, and Stim reacts only "
                "to parities."
            )
    named: list[tuple[Value, Value]] = [*zip(layout.bits, layout.bits, strict=True), *bit_of.items()]
    records = {layout.names[value]: text.records[bit] for value, bit in named if bit in text.records}
    _declare(text, _detectors(program.accept))  # first, so that the file can be cut at its first MPP
    _declare(text, _observables(text, stabilisers or (), program.outputs))
    header = [
        f"# The protocol {quoted(layout.protocol.name)}, with the network's links and noise.",
        "# A shot is accepted if no detector fires.",
        f"# The outputs are the qubits {[qubits[w] for w in program.outputs]}.",
    ]
    if stabilisers:
        header.append(
            "# The observables are the target's stabilisers: the fidelity is the probability that none flips."
        )
    coins = {layout.names[coin]: outcome for coin, outcome in fixed.items()}
    probability = math.prod(coin.probability if bit else 1 - coin.probability for coin, bit in fixed.items())
    return StimFile("\n".join([*header, *map(str, text.parts), ""]), case, coins, probability, records)


def _observables(
    text: StimText, stabilisers: Sequence[str], outputs: Sequence[str]
) -> list[tuple[str, Parity]]:
    """Also writes their measurements."""
    observables = []
    for k, generator in enumerate(map(stim.PauliString, stabilisers)):
        text.record(outcome := Outcome(""), f"MPP {'*'.join(text.product(generator, outputs))}")
        observables.append((f"OBSERVABLE_INCLUDE({k})", Parity((outcome,), int(generator.sign == -1))))
    return observables


def _detectors(accept: Sequence[Value]) -> list[tuple[str, Parity]]:
    plain = unrelayed(accept)
    return [("DETECTOR", check) for condition in accept for check in _parity_checks(plain[condition])]


def _declare(text: StimText, declarations: Sequence[tuple[str, Parity]]) -> None:
    """Each fires where its parity is 1.

    Stim compares with a run without noise. Where the parity is 1 in that run, a record that noise always
    flips is added to it.
    """
    reference, always = text.reference_sample(), Outcome("")
    for name, form in declarations:
        is_inverted = (form.constant + sum(int(reference[text.records[bit]]) for bit in form.bits)) % 2
        if is_inverted and always not in text.records:
            text.record(always, "MPAD(1) 0")
        bits = (*form.bits, always) if is_inverted else form.bits
        text.parts.append(" ".join([name, *map(text.lookback, bits)]))


def _parity_checks(condition: Value) -> Iterator[Parity]:
    """Parities that are all 0 just where the condition holds."""
    if (form := as_parity(condition)) is not None:
        if form.bits or not form.constant:
            yield Parity(form.bits, 1 - form.constant)
        return
    if is_conjunction(condition):
        yield from (check for argument in condition.inputs for check in _parity_checks(argument))
        return
    asked = questions(condition)
    forms = list(filter(None, map(as_parity, asked)))
    if len(asked) > MAX_BITS:
        raise NotCliffordError(
            f"The accept rule reads more than {MAX_BITS} parities at once, too many to split up."
        )
    rows = np.argwhere(tabulate(condition, asked))
    masks = _annihilator(rows ^ rows[0]) if len(rows) else []
    if len(rows) << len(masks) != 2 ** len(asked):
        raise NotCliffordError("The accept rule is no set of parity checks, which detectors are.")
    for mask in masks:
        chosen = list(itertools.compress(forms, mask))
        uses = Counter(itertools.chain(*(form.bits for form in chosen)))
        constant = int(mask @ rows[0]) + sum(form.constant for form in chosen)
        yield Parity(tuple(bit for bit in uses if uses[bit] % 2), constant % 2)


def _annihilator(rows: np.ndarray) -> list[np.ndarray]:
    """A basis of the masks whose product with every row is even."""
    masks = list(np.eye(rows.shape[1], dtype=int))
    while masks and (odd := np.argwhere(rows @ np.transpose(masks) % 2)).size:
        row, pivot = rows[odd[0, 0]], masks.pop(odd[0, 1])
        masks = [mask ^ pivot if mask @ row % 2 else mask for mask in masks]
    return masks
