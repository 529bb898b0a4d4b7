"""Where a state is written and who holds it, with the checks that the kinds of state share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator

from penny_locc.errors import InputError, TooLargeError
from penny_locc.network.levels import even_qubits, qubits_for, splits
from penny_locc.reading.fields import as_count
from penny_locc.reading.limits import MAX_STATE_QUBITS
from penny_locc.reading.messages import located, place, unknown


def as_dimension(value: object) -> int | list[int]:
    """One number for all holders, or a list with one for each."""

    def levels(item: object) -> int:
        if (count := as_count(item)) < 2:
            raise ValueError(f"a holder has two or more levels, not {count}. Give 3 for a qutrit.")
        return count

    if isinstance(value, np.ndarray):
        value = value.tolist()
    return [levels(item) for item in value] if isinstance(value, list | tuple) else levels(value)


Dimension = Annotated[int | list[int], BeforeValidator(as_dimension)] | None


@dataclass(frozen=True)
class Site:
    """Who holds a state, where it was written, and the km of fibre between the holders."""

    parties: tuple[str, ...]
    where: str
    length: float = 0.0

    def error(self, message: str, *path: str | int) -> InputError:
        return InputError(located(place(self.where, *path), message))

    def too_large(self, message: str, *path: str | int) -> TooLargeError:
        return TooLargeError(located(place(self.where, *path), message))

    def need_pair(self) -> None:
        if len(self.parties) != 2:
            raise self.error(
                f"this state is for two parties, not {len(self.parties)}. "
                "Name two, or use ghz, w, graph, vector or matrix."
            )

    def need_group(self) -> None:
        if len(self.parties) < 3:
            raise self.error(
                f"this state is for three or more parties, not {len(self.parties)}. Use bell for two."
            )

    def dimensions(self, dimension: int | list[int] | None) -> tuple[int, ...]:
        """The levels of each holder, from the field `dimension`."""
        each = dimension if isinstance(dimension, list) else [dimension or 2] * len(self.parties)
        if len(each) != len(self.parties):
            raise self.error(
                f"it lists {len(each)} for {len(self.parties)} holders. Give one number, or one for each.",
                "dimension",
            )
        self._check_qubits(sum(map(qubits_for, each)), "dimension")
        return tuple(each)

    def split(self, size: int, dimension: int | list[int] | None, key: str) -> tuple[int, ...]:
        """The levels of each holder of the vector or matrix in the field `key`."""
        self._check_qubits(qubits_for(size), key)
        if dimension is not None:
            each = self.dimensions(dimension)
            if math.prod(each) != size:
                raise self.error(
                    f"its size is {size}, but `dimension` makes it {' × '.join(map(str, each))} = "
                    f"{math.prod(each)}. Correct one of the two.",
                    key,
                )
            return each
        if even := even_qubits(size, len(self.parties)):
            return even
        ways = sorted(splits(size, len(self.parties)), key=max)
        holders = ", ".join(self.parties)
        if not ways:
            raise self.error(
                f"its size {size} does not give {holders} two or more levels each. "
                f"Give size {2 ** len(self.parties)} for one qubit each.",
                key,
            )
        if len(ways) > 1:
            raise self.error(
                f"its size {size} can be split among {holders} in more than one way. "
                f"Set `dimension`, as in {list(ways[0])} or {list(ways[1])}.",
                key,
            )
        return self.dimensions(list(ways[0]))

    def order(self, dimensions: Sequence[int]) -> str:
        """Who holds which part of a vector or matrix, in words."""
        shares = list(zip(self.parties, dimensions, strict=True))
        if all(levels.bit_count() == 1 for levels in dimensions):
            holders = ", ".join(party for party, levels in shares for _ in range(qubits_for(levels)))
            return f"The qubit order is taken as {holders}, with the first as the most significant bit."
        holders = ", ".join(f"{party} ({levels} levels)" for party, levels in shares)
        return f"The order is taken as {holders}, with the first as the most significant digit."

    def edge_positions(self, edges: Sequence[Sequence[str]]) -> list[tuple[int, int]]:
        """The edges of a graph state, by the positions of their ends among the holders."""
        positions = {party: k for k, party in enumerate(self.parties)}
        pairs: dict[frozenset[str], tuple[int, int]] = {}
        for index, edge in enumerate(edges):
            if len(edge) != 2 or edge[0] == edge[1]:
                raise self.error("an edge joins two different parties. Write it as [a, b].", "edges", index)
            for party in edge:
                if party not in positions:
                    raise self.error(unknown("party", party, self.parties), "edges", index)
            if frozenset(edge) in pairs:
                raise self.error(
                    "this edge is listed twice, which would cancel it. Keep one.", "edges", index
                )
            pairs[frozenset(edge)] = positions[edge[0]], positions[edge[1]]
        return list(pairs.values())

    def _check_qubits(self, qubits: int, key: str) -> None:
        if qubits > MAX_STATE_QUBITS:
            limit = f"the limit of {MAX_STATE_QUBITS} for one state"
            raise self.too_large(f"{qubits} qubits are beyond {limit}. Split it up.", key)
