"""Choose how to work out a circuit's statistics: by contraction, in the Pauli frame, or coin by coin."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from penny_locc.compiler.circuit import Circuit
from penny_locc.compiler.clifford import NotCliffordError
from penny_locc.engine.assembly import MAX_ENTRIES, Contraction, prepare
from penny_locc.engine.demands import NeverSucceedsError
from penny_locc.engine.frame.scoring import FrameSum
from penny_locc.engine.mixtures import deciding_coins, sides
from penny_locc.engine.pauli import array_namespace
from penny_locc.errors import TooLargeError
from penny_locc.network import Network
from penny_locc.protocol.arrays import Array
from penny_locc.protocol.values import Coin, sizes

SHORT_CIRCUIT = 20  # steps; up to here the contraction takes a few milliseconds at most
PLANNING_COST = 2e6  # of planning a contraction, for each step, in multiplications
MAX_FRAME_COST = 5e11
MAX_SPLIT_COINS = 6


def evaluated(
    circuit: Circuit, cases: Sequence[Network], paulis: Mapping[str, int], magnitudes: bool = False
) -> Array:
    """Shape (cases, *observed, Paulis). With `magnitudes` nothing cancels, as a scale for rounding."""
    # A mixture of two circuits is far wider than either, and neither is Clifford until the coin has fallen.
    coins = deciding_coins(circuit, least_wires=2)
    if 0 < len(coins) <= MAX_SPLIT_COINS and len(circuit.steps) > SHORT_CIRCUIT:
        return _mixed(circuit, coins[0], cases, paulis, magnitudes)
    method = cheapest(circuit, cases, paulis)
    is_too_large = isinstance(method, Contraction) and not method.is_affordable
    if is_too_large and 0 < len(coins := deciding_coins(circuit, 1)) <= MAX_SPLIT_COINS:
        return _mixed(circuit, coins[0], cases, paulis, magnitudes)
    result = method.run(magnitudes) if isinstance(method, Contraction) else method.run()
    return array_namespace(result).reshape(result, (len(cases), *sizes(circuit.observed), -1))


def cheapest(circuit: Circuit, cases: Sequence[Network], paulis: Mapping[str, int]) -> Contraction | FrameSum:
    if paulis:
        return prepare(circuit, cases, paulis)
    if len(circuit.steps) <= SHORT_CIRCUIT:
        contraction = prepare(circuit, cases, paulis)
        return contraction if contraction.is_affordable else _frame(circuit, cases) or contraction
    frame = _frame(circuit, cases)
    if frame is not None and frame.cost < PLANNING_COST * len(circuit.steps):
        return frame
    contraction = prepare(circuit, cases, paulis, quick=frame is not None)
    if frame is None or (contraction.is_affordable and contraction.cost < frame.cost):
        return contraction
    return frame


def _frame(circuit: Circuit, cases: Sequence[Network]) -> FrameSum | None:
    try:
        frame = FrameSum(circuit, cases)
    except (NotCliffordError, TooLargeError):
        return None
    return frame if frame.largest <= MAX_ENTRIES // 2 and frame.cost <= MAX_FRAME_COST else None


def _mixed(
    circuit: Circuit, coin: Coin, cases: Sequence[Network], paulis: Mapping[str, int], magnitudes: bool
) -> Array:
    parts, refusals = [], []
    for probability, side in sides(circuit, coin):
        try:
            parts.append(probability * evaluated(side, cases, paulis, magnitudes))
        except NeverSucceedsError as refusal:
            refusals.append(refusal)
    if not parts:
        raise refusals[0]
    return sum(parts[1:], parts[0])
