"""Ready sets of product states, for the standard problems of local discrimination."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from penny_locc.errors import InputError
from penny_locc.network.states import State, read_state
from penny_locc.reading.fields import one_of, read_field
from penny_locc.reading.messages import located, place

_TRINE = [(2, 0), (-1, np.sqrt(3)), (-1, -np.sqrt(3))]

# The two holders' kets, not normalised.
ENSEMBLES: dict[str, Sequence[tuple[Sequence[float], Sequence[float]]]] = {
    # Peres and Wootters (1991): the double trine.
    "trine": [(ket, ket) for ket in _TRINE],
    # Bennett et al. (1999): an orthogonal product basis that LOCC cannot tell apart.
    "domino": [
        ((0, 1, 0), (0, 1, 0)),
        *(((1, 0, 0), (1, sign, 0)) for sign in (1, -1)),
        *(((0, 0, 1), (0, 1, sign)) for sign in (1, -1)),
        *(((0, 1, sign), (1, 0, 0)) for sign in (1, -1)),
        *(((1, sign, 0), (0, 0, 1)) for sign in (1, -1)),
    ],
    # Bennett et al. (1999): an unextendible product basis.
    "tiles": [
        ((1, 0, 0), (1, -1, 0)),
        ((1, -1, 0), (0, 0, 1)),
        ((0, 0, 1), (0, 1, -1)),
        ((0, 1, -1), (1, 0, 0)),
        ((1, 1, 1), (1, 1, 1)),
    ],
}
_Name = Annotated[str, one_of(*ENSEMBLES, "double_trine")]


def read_ensemble(name: object, parties: Sequence[object], *, where: str = "") -> list[State]:
    """The states of `trine`, `domino` or `tiles`. `where` is the place of the mapping that has `states`."""
    kind = read_field("states", _Name, {"states": name}, where).removeprefix("double_")
    here = place(where, "states")
    if len(parties) != 2:
        raise InputError(located(here, f"the {kind} states are for two parties, not {len(parties)}."))
    kets = [np.kron(first, second) for first, second in ENSEMBLES[kind]]
    return [read_state(ket / np.linalg.norm(ket), parties, where=here) for ket in kets]
