"""Published purification circuits and codes, for two parties."""

from penny_locc.pauli.numbering import X, Y, Z
from penny_locc.plan.pair_circuits import PairCircuit, PairGate


def _single_selection(kept: int, spent: int, pauli: int) -> tuple[PairGate, ...]:
    """Measure the kept pair's stabiliser `pauli` with another pair."""
    return (PairGate(spent, kept, Z, pauli, control_check=X),)


def _double_selection(kept: int, spent: int, witness: int, pauli: int) -> tuple[PairGate, ...]:
    """The same, with a third pair that catches the errors which the second would pass on."""
    return PairGate(spent, kept, Z, pauli), PairGate(witness, spent, Z, Z, X, X)


def _purified_selection(kept: int, spent: int, pauli: int) -> tuple[PairGate, ...]:
    """Double selection, by a pair that has itself been checked twice."""
    purified = (*_single_selection(spent, spent + 1, X), *_single_selection(spent, spent + 2, Z))
    return *purified, *_double_selection(kept, spent, spent + 3, pauli)


_EXPEDIENT = (*_double_selection(0, 1, 2, Z), *_double_selection(0, 3, 4, X))
_FIVE_QUBIT = (
    PairGate(1, 4, Y, X),
    PairGate(0, 4, Y, Y),
    PairGate(2, 4, Z, Y, target_check=Z),
    PairGate(2, 3, X, Z, target_check=X),
    PairGate(1, 2, X, X, target_check=Z),
    PairGate(0, 1, Z, X, target_check=Z),
)
_FOUR_QUBIT = (
    PairGate(3, 1, Y, Z),
    PairGate(1, 0, Y, Z),
    PairGate(0, 2, Y, X, target_check=Y),
    PairGate(0, 3, X, Y, target_check=Z),
)

CIRCUITS = {
    # Fujii and Yamamoto, arXiv:0811.2639.
    "double_selection": PairCircuit(_double_selection(0, 1, 2, Z)),
    # The pair purification of Nickerson, Li and Benjamin, as Krastanov et al. score it (arXiv:1712.09762).
    "expedient": PairCircuit(_EXPEDIENT),
    "stringent": PairCircuit((*_EXPEDIENT, *_purified_selection(0, 5, Z), *_purified_selection(0, 9, X))),
    # Laflamme et al. and Bennett et al., 1996. It corrects, and so always succeeds.
    "five_qubit_code": PairCircuit(_FIVE_QUBIT).correcting_single_errors(),
    # The [[4,2,2]] code, which is also the protocol of Leung and Shor: it measures ZZZZ and XXXX.
    "code_422": PairCircuit(_FOUR_QUBIT, outputs=(0, 1)),
}
