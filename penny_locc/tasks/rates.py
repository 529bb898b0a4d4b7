"""The rates that a task may ask for, and the attempts that they are counted by."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING

from penny_locc.network import Link, Network

if TYPE_CHECKING:
    from penny_locc.compiler.circuit import Circuit
    from penny_locc.protocol.protocol import Protocol

RATES = {
    "bb84": "BB84 key per attempt",
    "six_state": "six-state key per attempt",
    "yield": "ebits per attempt",
}
ALL_RATES = RATES | {"conference_key": "conference key per attempt"}
MAX_RATE_OUTPUTS = 4


def attempts(links: Iterable[Link]) -> float:
    """Σ 1/herald_probability over the links of the two parties for whom that is largest."""
    spent: dict[tuple[str, str], float] = defaultdict(float)
    for link in links:
        for ends in itertools.combinations(sorted(link.parties), 2):
            spent[ends] += 1 / link.herald_probability
    return max(spent.values(), default=1.0)


def links_spent(protocol: Protocol | Circuit, network: Network) -> list[Link]:
    wires = [*protocol.outputs, *(wire for step in protocol.steps for wire in step.wires)]
    return [network.links[index] for index in network.touched_links(wires)]
