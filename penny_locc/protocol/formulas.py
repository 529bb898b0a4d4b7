"""Read a classical value as a parity, as a decision tree, or as words for a person."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from penny_locc.errors import TooLargeError
from penny_locc.pauli.stabilisers import walsh_hadamard
from penny_locc.protocol.values import Bit, Coin, Computed, Value, tabulate, variables_in, walk

FEW_BITS = 6
MAX_BITS = 16
MAX_SHOWN_PATTERNS = 24


@dataclass(frozen=True)
class Parity:
    """The sum of `bits`, which may include coins, and `constant`, modulo 2."""

    bits: tuple[Value, ...]
    constant: int


@dataclass(frozen=True)
class Fork:
    """A node of a decision tree whose leaves are True and False."""

    bit: Value
    if_zero: Fork | bool
    if_one: Fork | bool


def as_parity(root: Value) -> Parity | None:
    """The bit `root` as a parity, if it is one. Takes time linear in a long chain, not exponential."""
    if root.domain != (0, 1):
        return None
    # Each node's value modulo 2, so that sum(bits) % 2 is recognised too.
    forms: dict[Value, Parity | None] = {}
    for node in walk([root], lambda node: isinstance(node, Bit)):
        if isinstance(node, Computed):
            forms[node] = _table_parity(node.table, node.arguments, forms)
        else:
            forms[node] = Parity((node,), 0)
    bits = variables_in([root])
    if forms[root] is None and len(bits) <= MAX_BITS:
        return _table_parity(tabulate(root, bits), bits, forms)
    return forms[root]


def _table_parity(
    table: np.ndarray, arguments: Sequence[Value], forms: Mapping[Value, Parity | None]
) -> Parity | None:
    first = table.flat[0] % 2
    expected, constant = np.full(table.shape, first), int(first)
    bits: dict[Value, None] = {}
    for axis, argument in enumerate(arguments):
        if not np.any(np.diff(table, axis=axis) % 2):
            continue
        form, domain = forms[argument], np.array(argument.domain)
        if form is None:
            return None
        expected = expected + (domain - domain[0]).reshape(-1, *[1] * (table.ndim - axis - 1))
        constant ^= form.constant ^ int(domain[0] % 2)
        bits = {bit: None for bit in (*bits, *form.bits) if (bit in bits) != (bit in form.bits)}
    if np.any(table % 1) or np.any((table - expected) % 2):
        return None
    return Parity(tuple(bits), constant)


def questions(value: Value) -> list[Value]:
    """What to branch on: the value's bits, or where those are many, the parities that it takes of them."""
    bits: list[Value] = variables_in([value])
    if len(bits) <= FEW_BITS:
        return bits
    is_parity = cache(lambda node: as_parity(node) is not None)
    parities = [node for node in walk([value], is_parity) if is_parity(node)]
    return parities if len(parities) < len(bits) else bits


def decision_tree(condition: Value) -> Fork | bool:
    """Forks on the condition's `questions`."""
    bits = questions(condition)
    if len(bits) > MAX_BITS:
        raise TooLargeError(
            f"A condition reads {len(bits)} separate bits or parities, and export writes out up to "
            f"{MAX_BITS}. Let the gate depend on fewer."
        )

    def grow(table: np.ndarray, depth: int) -> Fork | bool:
        if table.all() or not table.any():
            return bool(table.any())
        if np.array_equal(table[0], table[1]):
            return grow(table[0], depth + 1)
        return Fork(bits[depth], grow(table[0], depth + 1), grow(table[1], depth + 1))

    return grow(tabulate(condition, bits), 0)


def true_paths(tree: Fork | bool) -> list[dict[Value, int]]:
    """The ways to reach True. No two of them hold at once."""
    if not isinstance(tree, Fork):
        return [{}] if tree else []
    sides = enumerate((tree.if_zero, tree.if_one))
    return [{tree.bit: value} | path for value, side in sides for path in true_paths(side)]


def describe_value(value: Value, names: Mapping[Value, str]) -> str:
    """`m0 ^ m2`, or each number with the outcomes that give it."""
    if form := as_parity(value):
        terms = _in_order(form.bits, names)
        return " ^ ".join([*terms, "1"] if form.constant else terms) or "0"
    bits, names = _named_questions(value, names)
    if len(bits) > MAX_BITS:
        return _unshown(bits, names)
    table = tabulate(value, bits)
    numbers, counts = np.unique(table, return_counts=True)
    usual = numbers[counts.argmax()]
    cases = [f"{n:g} if {_describe_table(table == n, bits, names)}" for n in numbers if n != usual]
    return "; ".join([*cases, f"else {usual:g}"]) if cases else f"{usual:g}"


def describe_condition(condition: Value, names: Mapping[Value, str]) -> str:
    """`m0 == m1`, `m0 ^ m2 ^ m4`, or the patterns that make the condition true."""
    if form := as_parity(condition):
        return _equation(_in_order(form.bits, names), 1 - form.constant)
    bits, names = _named_questions(condition, names)
    if len(bits) > MAX_BITS:
        return _unshown(bits, names)
    return _describe_table(tabulate(condition, bits) != 0, bits, names)


def _named_questions(value: Value, names: Mapping[Value, str]) -> tuple[list[Value], dict[Value, str]]:
    words = {
        q: names[q] if isinstance(q, Bit | Coin) else f"({describe_value(q, names)})"
        for q in questions(value)
    }
    return _sorted(list(words), words), words


def _describe_table(table: np.ndarray, bits: Sequence[Value], names: Mapping[Value, str]) -> str:
    matters = [not np.array_equal(table.take(0, k), table.take(1, k)) for k in range(len(bits))]
    table = np.asarray(table[tuple(slice(None) if kept else 0 for kept in matters)])
    words = [names[bit] for bit, kept in zip(bits, matters, strict=True) if kept]
    if not words:
        return "always" if table else "never"
    if table.sum() > 1 and (equations := _equations(table, words)):
        return " and ".join(equations)
    negated = 2 * table.sum() > table.size
    patterns = ["".join(map(str, row)) for row in np.argwhere(table != negated)]
    if len(patterns) == 1:
        return f"{' '.join(words)} {'!=' if negated else '=='} {patterns[0]}"
    if len(patterns) > MAX_SHOWN_PATTERNS:
        patterns[MAX_SHOWN_PATTERNS:] = [f"and {len(patterns) - MAX_SHOWN_PATTERNS} more"]
    return f"{' '.join(words)} {'not in' if negated else 'in'} {{{', '.join(patterns)}}}"


def _equations(table: np.ndarray, words: Sequence[str]) -> list[str]:
    """Short parity checks whose solutions are just the true rows, or none if there are no such checks."""
    spectrum = walsh_hadamard(table.astype(int).ravel()).reshape(table.shape)
    masks = [tuple(mask) for mask in np.argwhere(abs(spectrum) == table.sum()).tolist()]
    if len(masks) * table.sum() != table.size:
        return []
    chosen: list[tuple[int, ...]] = []
    span = {masks[0]}
    for mask in sorted(masks, key=lambda mask: (sum(mask), [-used for used in mask])):
        if mask not in span:
            chosen.append(mask)
            span |= {tuple(a ^ b for a, b in zip(mask, other, strict=True)) for other in span}
    return [
        _equation([word for word, used in zip(words, mask, strict=True) if used], int(spectrum[mask] < 0))
        for mask in chosen
    ]


def _equation(words: Sequence[str], parity: int) -> str:
    if not words:
        return "never" if parity else "always"
    if len(words) == 2 and not parity:
        return " == ".join(words)
    if parity:
        return " ^ ".join(words)
    return f"{words[0]} == 0" if len(words) == 1 else f"({' ^ '.join(words)}) == 0"


def _sorted(bits: Sequence[Value], names: Mapping[Value, str]) -> list[Value]:
    return sorted(bits, key=lambda bit: (names[bit][0], len(names[bit]), names[bit]))


def _in_order(bits: Sequence[Value], names: Mapping[Value, str]) -> list[str]:
    return [names[bit] for bit in _sorted(bits, names)]


def _unshown(bits: Sequence[Value], names: Mapping[Value, str]) -> str:
    return f"a rule on {' '.join(_in_order(bits, names))} (too long to show; the saved protocol has it)"
