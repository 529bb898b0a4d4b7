"""Every size limit and share of the learner's effort, with its reason; and the account of what was done.

Work is counted in operations, so that a seed gives the same answer on any machine. Only a `time_limit` is
in seconds.
"""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

MAX_PARALLEL_LINKS = 32  # between two parties: no strategy can use more
ALWAYS = 1 - 1e-9  # a success probability that is 1 but for rounding
MAX_HERALD_FLOORS = 2  # for a rate: searches without the links that herald least; the best routes choose them
THOROUGH_EFFORT = 4  # from here on, searches that seldom pay are made too
FRONTIER_SEARCH_SHARE = 1 / 3  # of a frontier's work; the rest trains at each further level

# The archive. The engine takes far longer over a protocol than a fast model does.
MAX_CORRECTIONS = 30  # estimates that the engine may overturn, for one answer
MAX_MIXTURES = 12
MAX_PROPOSAL_ENTRIES = 2**24  # in one tensor, while an estimate is checked: a run then stays under 2 GiB
SCORED_AT_ONCE = 5  # of a strategy's best, where its estimates are rough
SCORED_FOR_OWN_VALUE = 8  # the same, where they do not estimate the task's value at all

# Clifford circuits. A step of the annealer costs 4 to the power of the pairs held.
MAX_CIRCUIT_PAIRS = 24
MAX_RATE_PAIRS = 8  # a rate pays for every pair, so long circuits lose
MAX_CIRCUIT_OUTPUTS = 6
MAX_PAIRS_HELD = 7
# (most outputs, most pairs, pairs held beside the outputs): the first row that fits counts.
SPARE_PAIRS = ((1, 8, 4), (2, MAX_CIRCUIT_PAIRS, 3), (MAX_CIRCUIT_OUTPUTS, MAX_CIRCUIT_PAIRS, 2))
ANNEALING_STEPS = {1: 10_000, 2: 120_000, 3: 300_000, 4: 50_000}  # for each size, by those spare pairs
FULL_BUDGET_CHECKS = 5  # circuits with fewer checks are found in fewer steps
MANY_OPTIMA_PAIRS = 9  # from here on the frontier has many near-equal circuits, and gets islands of its own
LONG_CIRCUIT_PAIRS = 12  # longer circuits mostly extend shorter ones, and get half of the steps
EXTENDED_PAIRS = 18  # and beyond this, only an extension's share
EXTENSION_SHARE = 0.1  # also for perfect gates, where codes do most of the work
RATE_SHARE = 0.15  # as a rate searches once for each number of outputs
# Codes and decoders. A step costs 2 to the power of the pairs and outputs together.
MAX_CODE_BITS = 14
MAX_NOISY_CODE_BITS = 9  # larger codes have too many gates to pay
MAX_DECODED_CIRCUIT_BITS = 8
MAX_SYNDROME_BITS = 16  # beyond, every check must pass
CODE_STEPS_PER_PAIR = 500

# Trees of two-to-one steps.
TRAINED_STEP_STARTS = 24  # one for each kind of step and reward
HOPELESS_RATIO = 3.0  # a state with so many times the error of a likelier one is no better ingredient
POLISHED_SUCCESS_SHARES = (1.0, 1.0, 0.7)  # of min_success, for the trees that are trained whole

# Composition. Its work is the number of pairs of tables that it joins.
MIN_NESTED_PAIRS = 4  # fewer pairs of two parties are searched in full by the other strategies
RAREST = 1e-6  # the least success probability that a table keeps
MAX_REGION_WORK = 1e5  # about nine parties and twelve links
MAX_REGION_LINKS = 32
MAX_REGION_ENDS = 6  # a table's rows have 2 to this power of entries
MAX_REGION_SHAPES = 150
MAX_BACKBONE_WORK = 2e4  # less than a region's, as each route offers many pairs
MAX_BACKBONE_ROUTES = 9
MAX_CORRIDOR_ROUTES = 4  # every subset of them is tried
MAX_FIRST_ROUTES = 3
# The hops of a route that one region spans, with the most parties and links that keep it within the work.
REGION_SIZES = ((2, 6, 14), (3, 8, 16), (4, 9, 14))
MAX_CORRIDOR_REGIONS = 8  # of one size
MAX_FULLY_SPLIT_HOPS = 6  # longer stretches are only halved, so that the work is linear in the route
MAX_STRETCH_COPIES = 8  # on every hop of a stretch; the work grows with its square
MAX_HOP_COPIES = MAX_CIRCUIT_PAIRS
MAX_BLOCK_PAIRS = 8
BLOCK_EFFORT = 0.1  # a block is one ingredient of many
SAMPLE_HOPS = 3  # blocks are learned on this many kinds of hop, and tried on all
BLOCK_STEP_EFFORT = 0.5
TRIED_WITH_LATE_CHECKS, MAX_LATE_CHECK_HOPS = 8, 128  # the engine scores each
MAX_HUBS = 2  # the helpers nearest to the ends; farther ones only add hops

# Gradient descent. A step's cost is the engine's estimate of its multiplications.
# Its work is in nominal seconds: a model of one core's time, which does not read the clock.
DESCENT_WORK = (40.0, 65.0)  # for one answer; and with ancillas or more rounds, which only it can use
REFINING_SHARE = 0.25  # of that, kept for the best protocol of the other strategies
COMPILING_WORK = (0.4, 0.02)  # at least, and for each step of the circuit
STEP_WORK = (4e-4, 1e-10, 1e-6)  # at least, for each multiplication, and for each trained number
STEPS_PER_START = 400  # with its share of the polishing
MAX_STEP_COST = 3e7
MAX_REFINING_COST = 10 * MAX_STEP_COST  # a good start needs few steps
MAX_QUICK_COST = 1e8  # a slower step gets half of the iterations
MAX_RETRAINING_COST = 5e8
ANSATZ_COST = 4e7  # the cost of a step times the number of starts
ONE_OUTCOME_COST = 2e9  # its landscape is the roughest
MIN_STARTS, MAX_STARTS, MAX_ONE_OUTCOME_STARTS = 3, 32, 48
MAX_TREE_QUBITS = 4  # of links, at one of two parties: a tree has a unitary on them for each outcome
MAX_ONE_OUTCOME_PAIRS, MAX_THOROUGH_ONE_OUTCOME_PAIRS = 6, 8
MAX_TRAINED_LINKS = 8  # of a graph
MAX_TRAINED_PAULI_LINKS = 6  # fewer, as composition is seldom beaten there
MAX_LINK_SUBSETS = 3  # of one size
MAX_ANCILLA_CHOICES = 12  # each is trained anew
MAX_REACTING_RELAYS = 3
MAX_HISTORY_BITS = 6  # a block has a matrix for each history
MAX_DECISION_BITS = 16  # the accept rule is a table over them
MAX_BLOCK_QUBITS = 8
MAX_WHOLE_QUBITS = 3  # up to here, refining gives a party one unitary on all its qubits
MAX_SHORT_QUBITS = 24  # and up to here, a protocol gets rotations before each two-qubit gate
MAX_RECHOSEN_BITS = 8  # with more outcomes, refining keeps the accept rule
MAX_SIMPLIFIED_STEP_COST, MAX_SIMPLIFIED_BLOCKS = 4e7, 60  # simplifying retrains once for each gate
PLAUSIBLE_GAIN = 0.1  # of a Clifford protocol's error, that training might remove; 3% is the most seen
PLAUSIBLE_GAIN_ON_TREES = 0.4  # the same, for other noise where any unitary is free

# Placing. Each trial is scored by the engine.
PLACED_PROTOCOLS = 5  # the best as they are
PLACED_FOR_PROMISE = 16  # and the best by their estimates
MAX_ORDERED_PLACES = 6
MAX_PLACING_WORK = 2000  # a protocol's steps times the parties that have a choice

# Trees of measurements, which hold the states as vectors.
MEASUREMENT_SWEEPS, STARTS_PER_SWEEP = 8, 18
WORK_PER_MOVE = 8e7  # in one sweep, for each move that a tree may have
LIMITED_SHARE = 0.5  # of that work, where there are fewer trees to choose from
MAX_MEASURED_QUBITS, MAX_MEASURED_QUBITS_EACH = 10, 5
MAX_AMPLITUDES = 2**17
MAX_TREE_BITS = 11  # a tree has a leaf for each string of them
MAX_REPEATED_BITS = 14
# Gate errors are charged by splitting each unitary into two-qubit gates, and they soon spoil a large tree.
MAX_NOISY_TREE_BITS, MAX_NOISY_TREE_WIDTH = 5, 3


_deadline: ContextVar[float] = ContextVar("deadline", default=float("inf"))


class OutOfTime(BaseException):
    """Like Ctrl-C, it passes through code that handles errors."""


def check_time() -> None:
    if time.monotonic() > _deadline.get():
        raise OutOfTime


@dataclass
class WorkLimit:
    """Of nominal seconds."""

    limit: float = float("inf")
    spent: float = 0.0

    @property
    def left(self) -> float:
        return self.limit - self.spent


@dataclass
class Budget:
    """`lines` become `result.searches`. `span` is the present strategy's part of the whole work."""

    lines: list[str] = field(default_factory=list)
    span: tuple[float, float] = (0.0, 1.0)
    time_limit: float | None = None
    started: float = field(default_factory=time.monotonic)
    ran_out: bool = False

    @contextmanager
    def timed(self, what: str) -> Iterator[None]:
        """Stop the present strategy at the end of its share of the time. It has what earlier ones left."""
        seconds = float("inf") if self.time_limit is None else self.time_limit * self.span[1]
        token = _deadline.set(min(_deadline.get(), self.started + seconds))
        try:
            yield
        except OutOfTime:
            self.ran_out = True
            self.record(f"Stopped {what} at its share of time_limit.")
        finally:
            _deadline.reset(token)

    def record(self, line: str) -> None:
        if line not in self.lines:
            self.lines.append(line)

    def skip(self, what: str, reason: str) -> None:
        self.record(f"Skipped {what}: {reason.rstrip('.')}.")

    def shares(self, costs: Sequence[float]) -> Iterator[int]:
        """Divide the present span by cost, and make each part in turn the present one."""
        (start, end), total = self.span, sum(costs) or 1.0
        for number in range(len(costs)):
            before, after = sum(costs[:number]) / total, sum(costs[: number + 1]) / total
            self.span = start + (end - start) * before, start + (end - start) * after
            yield number
        self.span = start, end

    def done(self, share: float) -> float:
        """Of the whole work, when the present strategy has done this share of its own."""
        start, end = self.span
        return start + (end - start) * min(share, 1.0)
