"""Named ways to make one state from the parallel links of a hop or a source, before the hops are joined."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pennylane as qml

from penny_locc.library import stages
from penny_locc.library.joining import HopCode
from penny_locc.network import Link
from penny_locc.pauli import cliffords
from penny_locc.pauli.ghz import PAIR_PAULIS
from penny_locc.pauli.numbering import X, Z
from penny_locc.plan import fusion
from penny_locc.plan.alignment import best_alignment
from penny_locc.plan.builder import ProtocolBuilder, Share
from penny_locc.protocol.recording import record

MAX_VOTES = 9
BIASED = 0.75  # the least share of a link's commonest error, for a vote to be a fair baseline


def fitting(groups: Sequence[Sequence[Link]], joining: str) -> dict[str, HopCode]:
    """By name, for these hops' links, the best first. A hop of one link is taken as it is."""
    most = max(map(len, groups))
    if any(len(links[0].parties) > 2 for links in groups):
        return {"murao": murao} if most > 1 else {}
    codes: dict[str, HopCode] = {"repetition_code": repetition_code} if most > 2 else {}
    return codes | ({f"epl_then_{joining}": epl} if most > 1 and len(groups) > 1 else {})


def epl(builder: ProtocolBuilder, links: Sequence[Link]) -> Share:
    ends = links[0].parties
    for link in links[:2]:
        builder.align(link.wires, stages.turned_for("epl", link))
    with qml.QueuingManager.stop_recording():
        steps = record(lambda: list(stages.run_stages(["epl"], links[:2], ends).values()), builder.network)
    return dict(zip(ends, builder.embed(steps), strict=True))


def murao(builder: ProtocolBuilder, links: Sequence[Link]) -> Share:
    """The recurrence of Murao et al. (quant-ph/9712045): checks of X…X and of every ZZ, level by level."""
    levels = len(links).bit_length() - 1
    if not levels:
        return builder.take(links[0], best_alignment(links[0]))
    half = 2 ** (levels - 1)
    kept, spent = map(partial(murao, builder), (links[:half], links[half : 2 * half]))
    if levels % 2:
        fusion.check(builder, kept, spent, dict.fromkeys(kept, X))
    else:
        fusion.compare(builder, kept, spent)
    return kept


def repetition_code(builder: ProtocolBuilder, links: Sequence[Link]) -> Share:
    """A majority vote of an odd number of pairs on their commonest error. It never fails."""

    def with_flips(link: Link) -> Share:
        pair = builder.take(link, best_alignment(link))
        fusion.rotate_pair(
            builder, pair, cliffords.turning(PAIR_PAULIS[1 + int(np.argmax(_errors(link)))], X)
        )
        return pair

    count = (min(len(links), MAX_VOTES) - 1) // 2 * 2 + 1
    kept, differences = with_flips(links[0]), []
    for link in links[1:count]:
        spent = with_flips(link)
        for party, wire in spent.items():
            builder.controlled(kept[party], Z, wire, X)
        first, second = (builder.measure(wire, Z) for wire in spent.values())
        differences.append(first ^ second)
    outvoted = np.indices([2] * len(differences)).sum(axis=0) > count // 2
    corrector = builder.judge if builder.judge in kept else links[0].parties[1]
    builder.correct(kept[corrector], X, builder.decided(np.asarray(outvoted), differences, corrector))
    return kept


def is_biased(link: Link) -> bool:
    errors = _errors(link)
    return best_alignment(link).is_diagonal and bool(errors.max() > BIASED * errors.sum() + stages.ROUNDING)


def _errors(link: Link) -> np.ndarray:
    """The weight of each Pauli error, in the order of the stabilisers that it leaves as they are."""
    correlations = best_alignment(link).correlations[1:]
    return (1 + 2 * correlations - correlations.sum()) / 4
