"""What a stage does to the states of its inputs, for any waiting times.

A state is a few *rows*, each the expectation of a Pauli string and a mask of classical bits (parities.py).
A row's key is a whole number, with two bits for the Pauli on each wire. Rows that are always 0 are left out,
so Clifford gates on Bell-diagonal pairs need four rows a pair, and any other stage just needs more.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from penny_locc.engine.pauli import coefficients, transfer_matrices
from penny_locc.errors import InputError, TooLargeError
from penny_locc.network import Link
from penny_locc.noise.node import QubitNoise
from penny_locc.pauli.numbering import Z
from penny_locc.protocol.values import Value
from penny_locc.timing.parities import BitSum, Parities, TabledBit, bits_of, span_of
from penny_locc.timing.routine import KrausMap, Reading, Routine, wires_from

MAX_ROWS = 2**17  # eight qubits in any state; a gate on so many takes about a second
MAX_OUTPUT_QUBITS = 8
ROUNDING = 1e-14
# What waiting multiplies a row by, in this order: nothing, decay across Z, decay along Z, drift towards |0⟩.
FACTOR_OF_PAULI, DRIFT = (0, 1, 1, 2), 3

Rows = dict[int, dict[int, float]]  # each row, as a sum of the last layer's terms


@dataclass(frozen=True)
class Idling:
    """A qubit decays from event `since` to the start of `until`. An input counts from its end."""

    wire: str
    qubit: QubitNoise
    since: int
    until: int
    head_start: float  # seconds that it had waited before

    def factors(self, seconds: np.ndarray, attempts: np.ndarray | float = 0.0) -> np.ndarray:
        decay, seconds = self.qubit.decay, seconds + self.head_start
        across = np.exp(-decay.transverse * seconds) * (1 - self.qubit.attempt_dephasing) ** attempts
        along = np.exp(-decay.longitudinal * seconds)
        return np.array([np.ones_like(along), across, along, (1 - along) * resting_z(self.qubit)])


def resting_z(qubit: QubitNoise) -> float:
    """⟨Z⟩ after a long wait."""
    return qubit.decay.relaxation / qubit.decay.longitudinal if qubit.decay.relaxation else 0.0


@dataclass(frozen=True)
class Layer:
    """Term k is row `rows[k]` times factor `factors[k]` of the `cause`: a wait, or the event of an input."""

    cause: Idling | int
    rows: np.ndarray
    factors: np.ndarray
    matrix: csr_array  # from the terms to the next rows


@dataclass(frozen=True)
class Transfer:
    """The keys of a source's rows, with the identity first; and a link's values, or a stage's layers."""

    keys: list[int]
    values: np.ndarray
    layers: Sequence[Layer] = ()

    def apply(self, factors: Callable[[Idling | int], np.ndarray]) -> np.ndarray:
        """The accepted state, (rows, samples), from the factors of each cause, (factors, samples)."""
        values = self.values[:, None]
        for layer in self.layers:
            values = layer.matrix @ (values[layer.rows] * factors(layer.cause)[layer.factors])
        return values

    @property
    def size(self) -> int:
        return sum(len(layer.rows) for layer in self.layers)


class Transfers:
    """Of each link and stage of a routine's tree."""

    def __init__(self, root: Routine) -> None:
        if len(root.outputs) > MAX_OUTPUT_QUBITS:
            raise TooLargeError(
                f"In time a protocol may deliver {MAX_OUTPUT_QUBITS} qubits, not {len(root.outputs)}."
            )
        self.root, positions = root, itertools.count()

        def two_positions() -> int:
            first = next(positions)
            next(positions)
            return first

        self.shifts: dict[str, int] = defaultdict(two_positions)  # where each wire's Pauli is in a key
        self.parities = Parities(lambda: 1 << next(positions))
        for routine in root.routines():
            maps = (action for event in routine.events for action in event.actions)
            conditions = [action.when for action in maps if isinstance(action, KrausMap)]
            for value in (*conditions, *routine.accept):
                if value is not None:
                    self.parities.announce(value)
        self.of: dict[Routine | Link, Transfer] = {link: self._link(link) for link in root.links()}
        self.known: dict[Routine | Link, tuple[int, set[int]]] = {}  # its basic bits, and who may read them
        for routine in root.routines():
            self.of[routine] = _Tracer(routine, self).transfer()

    def key(self, wires: Sequence[str], string: int) -> int:
        return sum((string >> 2 * k & 3) << self.shifts[wire] for k, wire in enumerate(reversed(wires)))

    def string(self, wires: Sequence[str], key: int) -> int:
        return sum((key >> self.shifts[wire] & 3) << 2 * k for k, wire in enumerate(reversed(wires)))

    def dense(self, values: np.ndarray) -> np.ndarray:
        """All Pauli expectations of the outputs, from the last stage's rows along the last axis."""
        state = np.zeros((*values.shape[:-1], 4 ** len(self.root.outputs)))
        state[..., [self.string(self.root.outputs, key) for key in self.of[self.root].keys]] = values
        return state

    def _link(self, link: Link) -> Transfer:
        state = coefficients(link.state)
        rows = {self.key(link.wires, int(k)): state[k] for k in np.flatnonzero(abs(state) > ROUNDING)}
        for wire in link.wires:
            if self.root.qubits[wire].decay.relaxation:  # waiting will fill these rows
                shift = self.shifts[wire]
                rows = {key | Z << shift: 0.0 for key in rows if not key >> shift & 3} | rows
        return Transfer(sorted(rows), np.array([rows[key] for key in sorted(rows)]))


class _Tracer:
    """Follows one stage's rows through its events."""

    def __init__(self, routine: Routine, transfers: Transfers) -> None:
        self._routine, self._transfers = routine, transfers
        self._shifts, self._parities = transfers.shifts, transfers.parities
        self._rows: Rows = {0: {0: 1.0}}
        self._since: dict[str, tuple[int, float]] = {}
        self._bits, self._readers = 0, set[int]()
        self._terms: list[tuple[Idling | int, list[tuple[int, int]]]] = []
        self._sums: list[list[dict[int, float]]] = []  # the rows before each layer, and after the last

    def transfer(self) -> Transfer:
        for number, event in enumerate(self._routine.events):
            if event.source is not None:
                self._receive(number, event.source)
            for wire in event.wires:
                self._catch_up(wire, number)
            for action in event.actions:
                if isinstance(action, Reading):
                    self._measure(action)
                else:
                    self._apply(action)
            for wire in event.spent:
                self._rows = {
                    key: row for key, row in self._rows.items() if not key >> self._shifts[wire] & 3
                }
        for condition in self._routine.accept:
            mask, constant = self._prepared(condition)
            self._map(lambda key, mask=mask, sign=constant - 0.5: ((key, 0.5), (key ^ mask, sign)))  # type: ignore[misc]
            self._forget(mask)
        self._prune()
        if 0 not in self._rows:
            raise InputError(
                "A stage of the protocol can never succeed on this network. Check its accept rule."
            )
        self._transfers.known[self._routine] = self._bits, self._readers
        return self._layered()

    def _layered(self) -> Transfer:
        """From the last layer back, leaving out what the outputs do not need."""
        keys = sorted(self._rows)
        needed, layers = [self._rows[key] for key in keys], []
        for (cause, terms), sums in zip(reversed(self._terms), reversed(self._sums), strict=True):
            column = {term: k for k, term in enumerate(dict.fromkeys(itertools.chain(*needed)))}
            row = {old: k for k, old in enumerate(dict.fromkeys(terms[term][0] for term in column))}
            weights = [weight for entries in needed for weight in entries.values()]
            starts = np.cumsum([0, *map(len, needed)])
            columns = np.array([column[term] for entries in needed for term in entries], int)
            matrix = csr_array((weights, columns, starts), (len(needed), len(column)))
            rows, factors = np.array([(row[terms[term][0]], terms[term][1]) for term in column], int).T
            layers.append(Layer(cause, rows, factors, matrix))
            needed = [sums[old] for old in row]
        return Transfer(keys, np.array([entries[0] for entries in needed]), layers[::-1])

    def _multiply(self, cause: Idling | int, products: Callable[[int], Iterable[tuple[int, int]]]) -> None:
        """`products` gives the (key, factor) that each row leads to."""
        terms, rows = list[tuple[int, int]](), defaultdict[int, dict[int, float]](dict)
        for old, key in enumerate(self._rows):
            for new, factor in products(key):
                rows[new][len(terms)] = 1.0
                terms.append((old, factor))
        self._terms.append((cause, terms))
        self._sums.append(list(self._rows.values()))
        self._rows = dict(rows)

    def _map(self, images: Callable[[int], Iterable[tuple[int, float]]]) -> None:
        rows: Rows = defaultdict(dict)
        for key, entries in self._rows.items():
            for new, weight in images(key):
                row = rows[new]
                for term, value in entries.items():
                    row[term] = row.get(term, 0.0) + weight * value
        kept = ((key, {t: v for t, v in row.items() if abs(v) > ROUNDING**2}) for key, row in rows.items())
        self._rows = {key: row for key, row in kept if row}
        self._check(len(self._rows))

    def _check(self, rows: int) -> None:
        if rows > MAX_ROWS:
            raise TooLargeError(
                f"A stage holds too much at once to be scored in time: over {MAX_ROWS} Pauli expectations. "
                "Measure qubits earlier, or split it with locc.stage."
            )

    def _receive(self, number: int, source: Routine | Link) -> None:
        keys = self._transfers.of[source].keys
        self._check(len(keys) * len(self._rows))
        self._multiply(number, lambda key: ((key | added, k) for k, added in enumerate(keys)))
        head_start = source.herald_delay if isinstance(source, Link) else 0.0
        self._since |= dict.fromkeys(wires_from(source), (number, head_start))
        bits, readers = self._transfers.known.get(source, (0, set()))
        self._bits |= bits
        self._readers |= readers
        self._prune()

    def _catch_up(self, wire: str, number: int) -> None:
        shift, qubit = self._shifts[wire], self._routine.qubits[wire]

        def decayed(key: int) -> list[tuple[int, int]]:
            pauli = key >> shift & 3
            drifts = not pauli and qubit.decay.relaxation
            return [(key, FACTOR_OF_PAULI[pauli]), *([(key | Z << shift, DRIFT)] if drifts else [])]

        if wire not in self._since:  # an ancilla, in |0⟩
            self._map(lambda key: ((key, 1.0), (key | Z << shift, 1.0)))
        elif any(qubit.decay) or qubit.attempt_dephasing:
            since, head_start = self._since[wire]
            last = self._routine.events[since]
            is_at_once = self._routine.events[number].after == {since: 0.0} and not last.seconds
            if head_start or not is_at_once or (qubit.decay.relaxation and wire in self._routine.outputs):
                self._multiply(Idling(wire, qubit, since, number, head_start), decayed)
        self._since[wire] = number, 0.0

    def _apply(self, action: KrausMap) -> None:
        transfers, wires = self._transfers, action.wires
        mask, constant = BitSum(0, 1) if action.when is None else self._prepared(action.when)
        if not mask and not constant:
            return
        always, flipped = _images(action.kraus.tobytes(), action.kraus.shape, bool(mask))
        here, sign = transfers.key(wires, 4 ** len(wires) - 1), -1 if constant else 1
        local: dict[int, list[tuple[int, float]]] = {}
        for part in {key & here for key in self._rows}:
            string = transfers.string(wires, part)
            local[part] = [(part ^ transfers.key(wires, new), weight) for new, weight in always[string]]
            local[part] += [(part ^ transfers.key(wires, new) ^ mask, sign * w) for new, w in flipped[string]]
        self._map(lambda key: ((key ^ change, weight) for change, weight in local[key & here]))
        if mask:
            self._forget(mask)

    def _measure(self, action: Reading) -> None:
        shift, bit = self._shifts[action.wire], self._parities.of(action.outcome).mask
        up, down = action.misreadings
        z, bias, contrast = Z << shift, down - up, 1 - up - down
        # The images of I and of Z. After a reset the qubit's Z is as its I.
        kept = {0: [(0, 1.0), (bit, bias)], Z: [(bit, contrast)]}
        left = kept if action.reset else {0: [(bit, contrast)], Z: [(0, 1.0), (bit, bias)]}
        images = {p: [(c, w) for c, w in (*kept[p], *((c | z, w) for c, w in left[p])) if w] for p in kept}
        self._map(lambda key: ((key & ~z | c, w) for c, w in images.get(key >> shift & 3, ())))
        self._learn(bit)

    def _prepared(self, value: Value) -> BitSum:
        """The value, once each of its basic bits is in the state."""
        pending = list(bits_of(self._parities.of(value).mask & ~self._bits))
        while pending:
            bit, rule = pending[-1], self._parities.rules[pending[-1]]
            arguments = rule.arguments if isinstance(rule, TabledBit) else ()
            if missing := [b for argument in arguments for b in bits_of(argument.mask & ~self._bits)]:
                pending += missing
                continue
            if not pending.pop() & self._bits:
                self._define(bit, rule.spectrum if isinstance(rule, TabledBit) else ((0, rule.contrast),))
                self._parities.unread.subtract(argument.mask for argument in arguments)
                self._learn(bit)
        return self._parities.of(value)

    def _define(self, bit: int, spectrum: Sequence[tuple[int, float]]) -> None:
        self._check(len(self._rows) * len(spectrum) // 32)  # most products fall on the same rows
        self._map(lambda key: ((key, 1.0), *((key ^ mask | bit, weight) for mask, weight in spectrum)))

    def _learn(self, bit: int) -> None:
        self._bits |= bit
        self._readers |= self._parities.readers[bit]
        self._prune()

    def _forget(self, mask: int) -> None:
        self._parities.unread[mask] -= 1
        self._prune()

    def _prune(self) -> None:
        self._readers = {mask for mask in self._readers if self._parities.unread[mask]}
        can_be_read = span_of(mask & self._bits for mask in self._readers)
        self._rows = {key: row for key, row in self._rows.items() if can_be_read(key & self._bits)}


Images = list[list[tuple[int, float]]]


@lru_cache(maxsize=1024)
def _images(entries: bytes, shape: tuple[int, ...], is_conditional: bool) -> tuple[Images, Images]:
    """Where each Pauli string goes: always, and with the sign of the condition."""
    size = shape[-1] ** 2
    matrix = np.asarray(transfer_matrices(np.frombuffer(entries, complex).reshape(1, *shape)))
    matrix = matrix.reshape(size, size)
    matrix = np.where(abs(matrix - matrix.round()) < ROUNDING, matrix.round(), matrix)
    idle = np.eye(size) if is_conditional else matrix
    always, flipped = (
        [[(int(new), float(column[new])) for new in np.flatnonzero(column)] for column in part.T]
        for part in ((idle + matrix) / 2, (idle - matrix) / 2)
    )
    return always, flipped
