"""A task's figures from what a protocol delivers in time."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from penny_locc import bounds, library, timing
from penny_locc.compiler.circuit import Circuit
from penny_locc.network import Network
from penny_locc.pauli.key import bell_weights, key_fraction
from penny_locc.plan.stages import Plan
from penny_locc.protocol.content import ProtocolContent
from penny_locc.protocol.protocol import Protocol
from penny_locc.tasks import rates
from penny_locc.tasks.entangle import Entangle
from penny_locc.tasks.objectives import ConferenceKey, Fidelity, Mean, Rate
from penny_locc.tasks.task import Task
from penny_locc.tasks.waiting import DeliveryRate, TimedScore, Waiting, attempts_a_second

QUANTILES = {"delivery_time_median": 0.5, "delivery_time_90": 0.9, "delivery_time_99": 0.99}
ROUNDING = 1e-12
KEPT_RUNS = 16  # a result asks for the same run several times

Figure = Callable[[np.ndarray, float], float]  # of the mean state and the mean time


@dataclass(frozen=True, eq=False)
class Run:
    """A protocol on a network, in time."""

    plan: Plan
    routine: timing.Routine

    @cached_property
    def delivery(self) -> timing.Delivery:
        return timing.deliver(self.routine)

    @cached_property
    def rough(self) -> timing.Delivery:
        return timing.deliver(self.routine, is_rough=True)


_runs: OrderedDict[tuple[object, ...], Run] = OrderedDict()


def run_of(protocol: ProtocolContent, task: Task, network: Network) -> Run:
    assert task.waiting is not None
    content = protocol.steps, protocol.accept, protocol.outputs, protocol.judge, protocol.stages
    key = (*content, tuple(protocol.places.items()), network, task.waiting.cutoff)
    if key not in _runs:
        plan = timing.find_stages(protocol, network, task.waiting.cutoff)
        _runs[key] = Run(plan, timing.lay_out(protocol, plan))
        if len(_runs) > KEPT_RUNS:
            _runs.popitem(last=False)
    _runs.move_to_end(key)
    return _runs[key]


class Figures:
    """Each is a function of the mean state and the mean time, so that its error can be found too."""

    def __init__(self, task: Task, network: Network) -> None:
        assert isinstance(task, Entangle) and task.waiting is not None
        self._task, self._network = task, network
        self._waiting: Waiting = task.waiting
        self._no_links = Circuit(network, (), (), (), ())  # so that a rate is for one delivery

    def fidelity(self, state: np.ndarray, _: float = 0.0) -> float:
        overlap = Entangle.weighted_values(self._task, state.reshape(1, 1, -1))[0][0]
        return Fidelity().checked(float(overlap))

    def _of(self, objective: Mean) -> Figure:
        def figure(state: np.ndarray, time: float) -> float:
            if isinstance(objective, DeliveryRate):
                return 1 / time
            value = float(objective.totals(self._task, state.reshape(1, 1, -1), self._no_links)[0])
            return value / time if objective.counts_success else objective.checked(value)

        return figure

    def shortfall(self, state: np.ndarray) -> float:
        """Of the fidelity, below min_fidelity."""
        missing = (self._waiting.min_fidelity or 0.0) - self.fidelity(state)
        return missing if missing > ROUNDING else 0.0

    def is_late(self, time: float) -> bool:
        return time > (self._waiting.max_time or math.inf) * (1 + ROUNDING)

    def score(self, delivery: timing.Delivery, ignores_limits: bool = False) -> TimedScore:
        state, time, value = delivery.state, delivery.time, self._of(self._task.objective)
        if self.shortfall(state) and not ignores_limits:
            return TimedScore(0.0, 1.0, 0.0, time, self.fidelity(state))
        return TimedScore(value(state, time), 1.0, delivery.stderr(value), time, self.fidelity(state))

    def merit(self, state: np.ndarray, time: float) -> float:
        """The value. Below 0 it says how close a protocol comes to having key, or to meeting the limits."""
        if self.is_late(time):
            return -1e6 - math.log(time)
        if shortfall := self.shortfall(state):
            return -shortfall
        value = self._of(self._task.objective)(state, time)
        return self.fidelity(state) - 1 if self._task.is_rate and value * time < ROUNDING else value

    def metrics(self, run: Run) -> dict[str, float]:
        task, delivery = self._task, run.delivery
        figures: dict[str, Figure] = {"fidelity": self.fidelity, "delivery_time": lambda _, time: time}
        figures |= {rate.name: self._of(rate) for rate in self._other_rates()}
        figures |= self._of_users()
        metrics = {"stderr": self.score(delivery).stderr} if delivery.samples else {}
        for name, figure in figures.items():
            metrics[name] = figure(delivery.state, delivery.time)
            if delivery.samples:
                metrics[f"{name}_stderr"] = delivery.stderr(figure)
        metrics |= {name: delivery.quantile(level) for name, level in QUANTILES.items()}
        metrics["links_spent"] = delivery.links
        if task.goal.wants_bell_pairs and (limit := bounds.plob(self._network, task.parties)) is not None:
            metrics["plob"] = limit * max(attempts_a_second(run.routine.links()))
        return metrics

    def _other_rates(self) -> list[Rate]:
        task = self._task
        if task.goal.wants_bell_pairs and not task.goal.pairs:
            fitting = [Rate(name) for name in rates.RATES]
        else:
            fitting = [ConferenceKey()] if task.goal.wants_one_ghz else []
        return [rate for rate in fitting if rate != task.objective]

    def _of_users(self) -> dict[str, Figure]:
        pairs, figures = self._task.goal.pairs, dict[str, Figure]()
        for number, qubits in enumerate(library.qubits_of_pairs(pairs, self._task.parties)):
            name, repeats = "-".join(pairs[number]), pairs[: number + 1].count(pairs[number])
            name += f" {repeats}" if pairs.count(pairs[number]) > 1 else ""
            first, second = (4 ** (2 * len(pairs) - 1 - qubit) * np.arange(4) for qubit in qubits)
            strings = np.add.outer(first, second).ravel()

            def fidelity(state: np.ndarray, _: float, strings: np.ndarray = strings) -> float:
                return min(1.0, float(bell_weights(state[strings])[0]))

            def key(state: np.ndarray, time: float, strings: np.ndarray = strings) -> float:
                return float(key_fraction("bb84", bell_weights(state[strings]))) / time

            figures |= {f"fidelity {name}": fidelity, f"bb84 {name}": key}
        return figures

    def notes(self, delivery: timing.Delivery) -> list[str]:
        notes = []
        if delivery.samples:
            notes.append(
                f"Sampled from {delivery.samples} deliveries, as {delivery.why_sampled}. See stderr."
            )
        if self.shortfall(delivery.state):
            notes.append(
                f"min_fidelity was not met: {self.fidelity(delivery.state):.6f} is below "
                f"{self._waiting.min_fidelity:g}, so no delivery counts."
            )
        if self.is_late(delivery.time):
            notes.append(f"max_time was not met: {delivery.time:.6g} s is above {self._waiting.max_time:g}.")
        return notes


def score_in_time(protocol: Protocol, task: Task, network: Network) -> TimedScore:
    return Figures(task, network).score(run_of(protocol, task, network).delivery)


def merit_in_time(protocol: Protocol, task: Task, network: Network, is_rough: bool = False) -> float:
    run = run_of(protocol, task, network)
    delivery = run.rough if is_rough else run.delivery
    return Figures(task, network).merit(delivery.state, delivery.time)


def metrics_in_time(protocol: Protocol, task: Task, network: Network) -> dict[str, float]:
    return Figures(task, network).metrics(run_of(protocol, task, network))
