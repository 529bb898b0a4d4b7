"""Score a routine in time without sampling, where each stage's steps wait for its last input."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from penny_locc.network import Link
from penny_locc.pauli.numbering import Z
from penny_locc.timing import series
from penny_locc.timing.delivery import LEVELS, Delivery
from penny_locc.timing.routine import Routine, wires_from
from penny_locc.timing.series import Attempts, Clock, Modes, NotExactError, Renewal, Supply, rough_clock
from penny_locc.timing.transfer import FACTOR_OF_PAULI, Idling, Transfers, resting_z

MAX_PRODUCTS = 2**24  # of the inputs' modes, times the stage's terms
MAX_DECAYING_ROWS = 1024
ROUGH_TICKS = 64


def exactly(transfers: Transfers, *, times_only: bool = False, is_rough: bool = False) -> Delivery:
    """With `times_only` nothing decays, which leaves the times right if no check looks at the state."""
    root = transfers.root
    routines = list(root.routines())
    delays = {routine: _delay(routine) for routine in routines}
    attempts = frozenset(link.attempt_time for link in root.links())
    # The last stage's delay and cut-off only add to the mean, so they need not fit the clock.
    others = [time for routine in routines[:-1] for time in (delays[routine], routine.cutoff or 0.0)]
    grain = series.common_measure(attempts.union(others))
    clock = (
        rough_clock(attempts, ROUGH_TICKS)
        if is_rough
        else Clock(grain, min(attempts), series.common_measure(attempts))
    )
    # A state is its `basis` times the rows of its supply.
    supplies: dict[Routine | Link, tuple[Supply, np.ndarray]] = {
        link: (Attempts(link.herald_probability, link.attempt_time), transfers.of[link].values[:, None])
        for link in root.links()
    }
    times = []
    for routine in routines:
        inputs = {number: supplies.pop(source) for number, source in routine.sources.items()}
        last, basis = _stage(routine, inputs, delays[routine], transfers, clock, times_only)
        supplies[routine] = last, basis
        times.append(last.mean)
    return Delivery(
        transfers.dense(basis @ last.state), last.mean, last.links, *_quantiles(last, clock), times
    )


def _quantiles(last: Renewal, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    tick = last.tick * 2 ** max(0, math.ceil(math.log2(last.mean / last.tick / 2**12)))
    only_times = replace(last, accepted=last.accepted[:1])
    reached = np.minimum(
        np.maximum.accumulate(np.cumsum(only_times.on(tick, clock.horizon, delay=0.0)[0])), 1
    )
    ticks = np.minimum(np.searchsorted(reached, LEVELS - 1e-9), len(reached) - 1)
    return ticks * tick + last.delay, reached[ticks]


def _lags(routine: Routine) -> list[np.ndarray]:
    """For each event, the least seconds from each input's arrival to its start; −∞ if it need not wait."""
    lags, inputs = list[np.ndarray](), np.array(list(routine.sources))
    for event in routine.events:
        lag = np.full(len(routine.sources), -np.inf)
        for earlier, seconds in event.after.items():
            lag = np.maximum(lag, lags[earlier] + routine.events[earlier].seconds + seconds)
        lags.append(np.where(inputs == len(lags), 0.0, lag))
    return lags


def _is_even(lag: np.ndarray) -> bool:
    return bool(0 <= lag.max() * (1 - 1e-12) <= lag.min())


def _delay(routine: Routine) -> float:
    """The seconds from the last input to the stage's end, which must not depend on which input is last."""
    steps = ((number, event) for number, event in enumerate(routine.events) if event.source is None)
    if any(event.actions and not routine.earlier[number] for number, event in steps):
        raise NotExactError("some steps of a stage wait for no input")
    if not _is_even(lag := _lags(routine)[-1]):
        raise NotExactError("a stage ends sooner after some of its inputs than after others")
    return float(lag.max())


def _lanes(routine: Routine) -> list[list[int]]:
    """The inputs that are made in turn, for each group of them that is made side by side."""
    lanes: dict[int, list[int]] = {}  # by the inputs that are over once the lane is, so far
    for number in routine.sources:
        earlier = routine.earlier[number]
        waits_for_step = any(event not in routine.sources for event in routine.events[number].after)
        if waits_for_step or (earlier and earlier not in lanes):
            raise NotExactError("an input waits for a step, or for several others")
        lanes[earlier | 1 << number] = [*lanes.pop(earlier, []), number]
    return list(lanes.values())


def _stage(
    routine: Routine,
    inputs: dict[int, tuple[Supply, np.ndarray]],
    delay: float,
    transfers: Transfers,
    clock: Clock,
    times_only: bool,
) -> tuple[Renewal, np.ndarray]:
    transfer, lanes = transfers.of[routine], _lanes(routine)
    waits = (
        [] if times_only else [layer.cause for layer in transfer.layers if isinstance(layer.cause, Idling)]
    )
    _check_waits(routine, waits)
    order = [number for lane in lanes for number in lane]
    split = {k: _modes(routine, k, *inputs[k], transfers, bool(waits) and len(order) > 1) for k in order}
    counts = [len(split[number][0].rates) for number in order]
    if math.prod(counts) * max(len(layer.rows) for layer in transfer.layers) > MAX_PRODUCTS:
        raise NotExactError("a stage has too many inputs")
    chosen, stride = {}, 1
    for number, count in zip(order, counts, strict=True):
        chosen[number], stride = np.arange(math.prod(counts)) // stride % count, stride * count
    ends: list[float] = []  # as if every input came at time 0
    for event in routine.events:
        start = max((ends[earlier] + seconds for earlier, seconds in event.after.items()), default=0.0)
        ends.append(start + event.seconds)

    def factors(cause: Idling | int) -> np.ndarray:
        if not isinstance(cause, Idling):
            return split[cause][1][:, chosen[cause]]
        start, since = (ends[k] - routine.events[k].seconds for k in (cause.until, cause.since))
        return cause.factors(np.array([-cause.head_start if times_only else start - since]))

    matrix = transfer.apply(factors)
    used = np.flatnonzero(abs(matrix).max(axis=0) > 1e-16)
    if not len(used) or not abs(matrix[0]).max() > 0:
        raise series.almost_never(0.0, 1.0, None)
    matrix, basis = matrix[:, used], np.eye(len(matrix))
    if len(used) == 1:  # the state is the same whenever it comes
        matrix, basis = matrix[:1], matrix / matrix[0]
    terms = np.array([chosen[number][used] for number in order]).T
    modes = [[split[number][0] for number in lane] for lane in lanes]
    return series.renewal(modes, terms, matrix, delay, routine.cutoff, clock), basis


def _check_waits(routine: Routine, waits: Sequence[Idling]) -> None:
    if any(wait.qubit.attempt_dephasing for wait in waits):
        raise NotExactError("attempts dephase the qubits that wait")
    steps = (lag for number, lag in enumerate(_lags(routine)) if number not in routine.sources)
    if waits and not all(map(_is_even, steps)):
        raise NotExactError("some steps of a stage do not wait for its last input")


def _modes(
    routine: Routine, number: int, supply: Supply, basis: np.ndarray, transfers: Transfers, decays: bool
) -> tuple[Modes, np.ndarray]:
    """The modes, and the rows of each. With T1 it is Z less its resting value that decays at one rate."""
    if not decays:
        return Modes(supply, np.eye(basis.shape[1]), np.zeros(basis.shape[1])), basis
    source = routine.sources[number]
    keys = transfers.of[source].keys
    if len(keys) > MAX_DECAYING_ROWS:
        raise NotExactError("an input has too many qubits")
    row_of, rates = {key: row for row, key in enumerate(keys)}, np.zeros(len(keys))
    parts, vectors = basis.copy(), np.eye(len(keys))
    for wire in wires_from(source):
        shift, qubit = transfers.shifts[wire], routine.qubits[wire]
        by_factor = 0.0, qubit.decay.transverse, qubit.decay.longitudinal
        rates += [by_factor[FACTOR_OF_PAULI[key >> shift & 3]] for key in keys]
        for key in keys if qubit.decay.relaxation else ():
            if not key >> shift & 3:
                if key | Z << shift not in row_of:
                    raise NotExactError("an input's last gates come after its wait")
                parts[row_of[key | Z << shift]] -= resting_z(qubit) * parts[row_of[key]]
                vectors[:, row_of[key]] += resting_z(qubit) * vectors[:, row_of[key | Z << shift]]
    if basis.shape[1] > 1:
        return Modes(supply, parts, rates), vectors
    distinct = np.unique(rates)
    parts_by_rate = parts * (rates[:, None] == distinct)
    return Modes(supply, np.ones((len(distinct), 1)), distinct), vectors @ parts_by_rate
