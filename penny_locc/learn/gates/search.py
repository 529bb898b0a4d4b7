"""The strategy `gates`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from penny_locc.errors import InputError
from penny_locc.learn.archive import Entry, Source
from penny_locc.learn.context import Context
from penny_locc.learn.gates import limits
from penny_locc.learn.gates.pairs import PairLearner
from penny_locc.learn.gates.refining import GateTrainer
from penny_locc.learn.strategy import Strategy
from penny_locc.library.supply import NoPairError, PairRecipe, PairSupply, cramped_parties
from penny_locc.reading.messages import counted
from penny_locc.tasks import ApplyGate
from penny_locc.tasks.run_circuit import RunCircuit


class RemoteGates(Strategy):
    name = "gates"

    def why_not(self, search: Context) -> str | None:
        return None if isinstance(search.task, ApplyGate | RunCircuit) else "the task is no gate or circuit"

    def propose(self, search: Context) -> None:
        if isinstance(search.task, RunCircuit):
            self._distribute(search, search.task)
            return
        task = search.task
        assert isinstance(task, ApplyGate)
        # An ancilla that an output may need is not spent on a pair.
        may_use_ancillas = sorted(task.ends) == sorted(task.holders)
        learner = PairLearner(
            search.archive.cases[0], Counter(task.holders), search.options, may_use_ancillas
        )
        if search.options.rounds:
            self._exact_gates(search, task, learner)
        trainer = GateTrainer(search, task)
        for hub, plain in _stars(search, task):
            for recipes in (plain, learner.improved(plain, task.min_success)):
                if recipes is not None:
                    with suppress(InputError):  # such as a relay that no classical channel leaves
                        trainer.train(hub, recipes)
        search.budget.ran_out |= learner.ran_out
        if trainer.starts:
            search.budget.record(f"Trained the gate from {counted(trainer.starts, 'random start')}.")

    def _exact_gates(self, search: Context, task: ApplyGate, learner: PairLearner) -> None:
        """Those that would be perfect with perfect pairs, on the best pairs that the learner finds."""
        textbook = task.textbook(search.archive.cases[0])
        for copies in (True, False):
            for rank, (itinerary, plain) in enumerate(textbook.routed(copies)):
                improved = learner.improved(plain, task.min_success) if rank == 0 else None
                for recipes in (plain, improved):
                    if recipes is not None:
                        search.archive.add(
                            Entry(Source(self.name), partial(textbook.written, itinerary, recipes))
                        )
                if improved is not None:
                    search.budget.record("Learned the gate's pairs from the links that are to spare.")
                search.report("remote gates", 0.2)

    def _distribute(self, search: Context, task: RunCircuit) -> None:
        from penny_locc.learn.distribution.search import Distributor  # which brings Numba

        pinned = dict(enumerate(task.ends))
        distributor = Distributor(task.gates, len(pinned), search.network, pinned, search.options)
        for candidate in distributor.candidates(task.min_success):
            search.submit(candidate.protocol)
        search.budget.record("Chose where each gate runs, with every qubit where `between` puts it.")


def _stars(search: Context, task: ApplyGate) -> Iterator[tuple[str, list[PairRecipe]]]:
    """A hub, with no pair, one or two to each other party, as far as the links go."""
    network, shares = search.archive.cases[0], Counter([*task.ends, *task.holders][::-1])
    cramped = cramped_parties(network)
    for hub, _ in shares.most_common(limits.MAX_HUBS):
        supply = PairSupply(network)
        yield hub, []
        for _ in range(limits.MAX_TRAINED_PAIRS):
            before = len(supply.taken)
            for party in task.parties:
                if party != hub:
                    with suppress(NoPairError):
                        supply.take(party, hub, cramped)
            if len(supply.taken) > before:
                yield hub, list(supply.taken)
