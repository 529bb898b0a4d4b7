"""Named ways to make one state from the parallel links of a hop or a source, before the hops are joined."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from penny_locc.library import stages
from penny_locc.library.joining import HopCode
from penny_locc.network import Link
from penny_locc.pauli import cliffords
from penny_locc.pauli.ghz import PAIR_PAULIS, pair_errors
from penny_locc.pauli.numbering import X, Z
from penny_locc.plan import fusion
from penny_locc.plan.alignment import best_alignment
from penny_locc.plan.builder import ProtocolBuilder, Share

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
    for link in links[:2]:
        builder.align(link.wires, stages.turned_for("epl", link))
    return builder.apply(partial(stages.run_stages, ["epl"], links[:2], links[0].parties))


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
        alignment = best_alignment(link)
        pair = builder.take(link, alignment)
        commonest = PAIR_PAULIS[1 + int(np.argmax(pair_errors(alignment.correlations)))]
        fusion.rotate_pair(builder, pair, cliffords.turning(commonest, X))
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
    alignment = best_alignment(link)
    errors = pair_errors(alignment.correlations)
    return alignment.is_diagonal and bool(errors.max() > BIASED * errors.sum() + stages.ROUNDING)
