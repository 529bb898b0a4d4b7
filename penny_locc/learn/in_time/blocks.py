"""Protocols from the strategies for one run, learned for links that have waited."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from penny_locc import timing
from penny_locc.errors import InputError
from penny_locc.learn.context import Context
from penny_locc.learn.in_time import limits
from penny_locc.learn.in_time.model import HopProtocol, TimedStage, standard_turn, turned
from penny_locc.learn.in_time.routes import is_reversed, link_signature
from penny_locc.learn.search import Search, read_strategies
from penny_locc.network import Link, Network
from penny_locc.noise import NoiseModel, channels
from penny_locc.pauli.key import bell_weights
from penny_locc.pauli.stabilisers import walsh_hadamard
from penny_locc.plan.alignment import best_alignment
from penny_locc.protocol.protocol import Protocol
from penny_locc.reading.notes import collecting, ignore
from penny_locc.tasks import Distill, Task
from penny_locc.tasks.entangle import Entangle
from penny_locc.tasks.rates import links_spent
from penny_locc.tasks.scoring import baseline_protocols
from penny_locc.timing.actions import kraus_of
from penny_locc.timing.series import Attempts


def in_one_run(
    search: Context, network: Network, task: Task, strategies: Sequence[str], effort: float
) -> list[Protocol]:
    """The best that these strategies find, for a few probabilities of success."""
    options = search.options.model_copy(
        update={"effort": effort * search.effort, "time_limit": None, "simplify": None}
    )
    baselines = baseline_protocols(task, network)
    baselines.pop("product_state", None)
    inner = Search(
        network, task, options, baselines, ignore, search.spread, read_strategies(list(strategies))
    )
    with suppress(InputError):
        inner.learn()
    best = (
        inner.archive.best(level, lambda entry: not entry.source.is_mixture) for level in limits.BLOCK_SUCCESS
    )
    return [entry.protocol for entry in dict.fromkeys(best) if entry is not None]


def whole_protocols(search: Context) -> list[Protocol]:
    assert isinstance(search.task, Entangle)
    task = search.task.in_one_run()
    return in_one_run(search, search.network, task, task.strategies, limits.ONE_RUN_EFFORT)


class HopBlocks:
    """Plans for a hop that the tables' checks cannot spell, such as those for links that are not Pauli."""

    def __init__(self, search: Context) -> None:
        self._search = search
        self._protocols: dict[Hashable, list[HopProtocol]] = {}
        self._plans: dict[Hashable, list[TimedStage]] = {}
        self._hardware = _hardware(search.network.to_dict()["parties"])

    def __call__(
        self, parties: tuple[str, ...], links: Sequence[Link], rates: np.ndarray
    ) -> list[TimedStage]:
        link = links[0]
        most = min(len(links), limits.MAX_BLOCK_PAIRS, self._search.goal.max_links or len(links))
        # Two pairs with Pauli errors have no better check than the tables know.
        counts = range(3 if best_alignment(link).is_diagonal else 2, most + 1)
        if not counts:
            return []
        if is_reversed(link, parties):
            return self._mirrored(parties, links, rates)
        if (key := (link_signature(link), most, *parties)) not in self._plans:
            fitting = (block for block in self._blocks(parties, link, counts) if len(block.links) <= most)
            self._plans[key] = [
                plan for block in fitting for plan in self._estimates(block, parties, link, rates)
            ]
        return self._plans[key]

    def _blocks(self, parties: Sequence[str], link: Link, counts: range) -> list[HopProtocol]:
        """Learned for this kind of hop; or once there are too many kinds, all that were learned."""
        kind = link_signature(link), counts[-1]
        if kind not in self._protocols:
            if len(self._protocols) >= limits.MAX_BLOCK_KINDS:
                return [block for known in self._protocols.values() for block in known]
            self._protocols[kind] = [
                block for count in counts for block in self._learned(parties, link, count)
            ]
        return self._protocols[kind]

    def _mirrored(
        self, parties: tuple[str, ...], links: Sequence[Link], rates: np.ndarray
    ) -> list[TimedStage]:
        mirrored = []
        for plan in self(parties[::-1], links, rates[::-1]):
            assert plan.block is not None
            block = replace(plan.block, ends=plan.block.ends[::-1])
            mirrored.append(replace(plan, block=block, rates=plan.rates[::-1], need=plan.need[::-1]))
        return mirrored

    def _network(
        self, ends: Sequence[str], parties: Sequence[str], link: Link, count: int, seconds: float
    ) -> Network:
        """The hop alone, with its parties called `ends`, and links that have waited so long."""
        noise, state = NoiseModel(self._search.network, parties), link.state
        for position, party in enumerate(parties):
            kraus = kraus_of(channels.idling(noise[party].decay, seconds + link.herald_delay, "qubit"))
            wide = [np.kron(k, np.eye(2)) if position == 0 else np.kron(np.eye(2), k) for k in kraus]
            state = np.sum([k @ state @ k.conj().T for k in wide], axis=0)
        timed = {"time": link.attempt_time, "herald_probability": link.herald_probability}
        copies = {"copies": count, "length": link.length, "parallel": link.parallel}
        hop = {"between": list(ends), "state": "matrix", "matrix": state, **timed, **copies}
        nodes = {end: self._hardware[party] for end, party in zip(ends, parties, strict=True)}
        with collecting():  # that a link has decayed to nothing is no news for the user
            return Network.from_dict(
                {"parties": nodes, "links": [hop], "classical_error": noise.message_error}
            )

    def _learned(self, parties: Sequence[str], link: Link, count: int) -> list[HopProtocol]:
        # On average a link waits for half of the others, or for the last of them if they come side by side.
        waits = (count - 1) / 2 if link.parallel < count else 0.5
        network = self._network(
            parties, parties, link, count, waits * link.attempt_time / link.herald_probability
        )
        protocols = in_one_run(
            self._search, network, Distill(parties), limits.BLOCK_STRATEGIES, limits.BLOCK_EFFORT
        )
        whole = (protocol for protocol in protocols if len(links_spent(protocol, network)) == count)
        return [HopProtocol(protocol, network.links, (parties[0], parties[1])) for protocol in whole]

    def _estimates(
        self, block: HopProtocol, parties: Sequence[str], link: Link, rates: np.ndarray
    ) -> list[TimedStage]:
        """By the scorer: as its checks nest by themselves, and as one stage with a cut-off."""
        count, seconds, plans = len(block.links), link.attempt_time, []
        network = self._network(block.ends, parties, link, count, 0.0)
        shares = (1.0, 0.3) if rates.any() and count == 2 and self._search.task.waiting.cutoff is None else ()  # type: ignore[union-attr]
        for cutoff in (None, *(round(share / link.herald_probability) * seconds for share in shares)):
            with suppress(InputError):
                plan = timing.find_stages(block.protocol, network, cutoff)
                delivery = timing.deliver(timing.lay_out(block.protocol, plan), is_rough=True)
                correlations = walsh_hadamard(bell_weights(delivery.state))
                order = turned(turn := standard_turn(correlations))
                need = tuple(min(count, network.party(end).memory or count) for end in block.ends)
                supply = Attempts(min(1.0, seconds / delivery.time), seconds)
                plans.append(
                    TimedStage(
                        (0, 1),
                        None,
                        block=block,
                        supply=supply,
                        constant=correlations[order],
                        rates=rates[:, order],
                        spent=(count,),
                        need=need,
                        cutoff=cutoff,
                        turn=turn,
                        level=plan.stages[-1].height,
                    )
                )
        return plans


def _hardware(parties: dict[str, Any]) -> dict[str, Any]:
    """Each party's keys. A block gets no ancilla, and its wires have other positions on a coupling map."""
    hardware = {}
    for name, given in parties.items():
        keys = dict(given or {})
        left_out = ["ancillas", "label", *([] if keys.get("memory") or keys.get("qubits") else ["coupling"])]
        hardware[name] = {key: value for key, value in keys.items() if key not in left_out}
    return hardware
