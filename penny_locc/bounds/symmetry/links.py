"""The smallest space that holds a tensor product of links."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from penny_locc.bounds.programs.values import Bipartite, checked_states
from penny_locc.bounds.symmetry.bell import (
    bell_diagonal_space,
    bell_diagonal_spectrum,
    isotropic_space,
    isotropic_weight,
)
from penny_locc.bounds.symmetry.phases import NEGLIGIBLE, smallest_phase_space
from penny_locc.bounds.symmetry.space import Space, classical_space, product


def link_space(links: Sequence[Bipartite], *, product_basis: bool = False) -> Space:
    """With `product_basis`, only phase symmetry is used, which is what an extension needs."""
    space = classical_space(1)
    equal_bell_links: list[list[tuple[np.ndarray, float]]] = []
    isotropic_links = defaultdict(list)
    for link in links:
        dims = (link.dims[0], link.dims[1])
        states = checked_states([link.matrix], "links", dims[0] * dims[1])
        if 1 in dims:  # A party can make such a state alone.
            continue
        if dims == (2, 2) and not product_basis:
            weights, distance = bell_diagonal_spectrum(states[0])
            if distance <= NEGLIGIBLE:
                for group in equal_bell_links:
                    if np.abs(group[0][0] - weights).max() <= NEGLIGIBLE:
                        group.append((weights, distance))
                        break
                else:
                    equal_bell_links.append([(weights, distance)])
                continue
        elif not product_basis:
            weight, distance = isotropic_weight(link)
            if distance <= NEGLIGIBLE:
                isotropic_links[dims[0], round(weight / NEGLIGIBLE)].append((weight, distance))
                continue
        space = product(space, smallest_phase_space(states, dims))
    for group in equal_bell_links:
        space = product(space, bell_diagonal_space(group))
    for (levels, _), copies in isotropic_links.items():
        space = product(space, isotropic_space(levels, copies))
    return space
