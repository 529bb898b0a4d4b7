"""From the best single accepted outcome to a whole protocol."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from penny_locc.learn import budget
from penny_locc.learn.gradient.descent import EQUAL_VALUE, REWARDS, SUCCESS_SLACK, Trained, best_of
from penny_locc.learn.gradient.objective import LossWeights
from penny_locc.learn.gradient.starts import TrainedMatrices, embedded
from penny_locc.learn.gradient.symmetric_outcomes import OutcomeCopier, completed
from penny_locc.learn.gradient.trainer import Trainer

RETRAINING_REACH = 0.97  # retraining can make up a shortfall in success down to this share


def with_symmetric_outcomes(
    single: Trainer, branches: list[Trained], whole: Trainer, progress: Callable[[str], None]
) -> Trained:
    """`branches` are solutions of `single`; the result is one of `whole`, which has all the outcomes."""
    branch = branches[best_of(branches, single.min_success)]
    progress(f"{single.ansatz}: looking for more outcomes of value {branch.value:.6f}")
    candidates = list(_candidates(single, branch, whole, progress))
    best = candidates[best_of(candidates, whole.min_success)]
    best.curve = branch.curve
    return best


def _candidates(
    single: Trainer, branch: Trained, whole: Trainer, progress: Callable[[str], None]
) -> Iterator[Trained]:
    slots, rng, mirror = single.template.slots, whole.generator(0), whole.mirror
    rows = [stack[0] for stack in single.space.unpack(branch.vector)]
    retrains = whole.objective.cost < budget.MAX_RETRAINING_COST

    def matrices(first_rows: Sequence[np.ndarray]) -> list[np.ndarray]:
        unitaries = tuple(completed(rows_of_party)[None] for rows_of_party in first_rows)
        return embedded(TrainedMatrices(tuple(slots), unitaries, (), np.ones(1)), whole.template)[0]

    copier = None
    if mirror and mirror.spans(slots) and mirror.pairs.keys() >= set(slots[0].wires):
        copier = OutcomeCopier(rows, slots[0].wires, mirror)
        rows = copier.exact(rng)
    table = whole.objective.branch_scores(whole.objective.rows(start := matrices(rows)))
    mask = table.best_mask(LossWeights(REWARDS[-1], 1.0, 0.0), whole.min_success - SUCCESS_SLACK)
    yield (trained := Trained(whole.space.pack(start), mask, *table.score(mask)))
    if not retrains:
        return
    if copier is None or (len(rows[0]) == rows[0].shape[1] and trained.value < branch.value - EQUAL_VALUE):
        yield whole.retrain([trained.vector], mask)
    outcomes = math.isqrt(len(mask))
    for doublings in range(len(rows[0]).bit_length() - 1, outcomes.bit_length()) if copier else ():
        if 2**doublings * branch.success < RETRAINING_REACH * whole.min_success and 2**doublings < outcomes:
            continue
        progress(f"{whole.ansatz}: retraining with {2**doublings} accepted outcomes")
        assert copier is not None
        agreeing = np.diag(np.arange(outcomes) < 2**doublings).ravel().astype(float)
        starts = [whole.space.pack(matrices(copies)) for copies in copier.nearly(doublings, rng)]
        yield (trained := whole.retrain(starts, agreeing))
        if trained.value < branch.value - EQUAL_VALUE and trained.meets(whole.min_success):
            return
