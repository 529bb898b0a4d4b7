"""Break an accept rule into the smallest demands that it is the conjunction of."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from penny_locc.errors import InputError
from penny_locc.protocol.values import Computed, ReceivedBit, Value

Table = tuple[np.ndarray, Sequence[Value]]  # which entries are allowed, with an axis for each value
MAX_CACHED_ENTRIES = 256


class NeverSucceedsError(InputError):
    """No string of outcomes meets the accept rule."""


def demands(accept: Sequence[Value]) -> tuple[list[Sequence[Value]], list[Table]]:
    """Pairs of values that must be at the same place in their domains, and tables for the rest."""
    pending = [(condition, np.array(condition.domain) != 0) for condition in accept]
    equal: list[Sequence[Value]] = []
    tables: list[Table] = []
    while pending:
        value, allowed = pending.pop()
        value = original(value)
        if isinstance(value, Computed):
            mask, values = np.asarray(allowed[np.searchsorted(value.domain, value.table)]), value.arguments
        else:
            mask, values = allowed, (value,)
        if not mask.any():
            raise NeverSucceedsError("The protocol can never succeed: no outcome meets its accept rule.")
        if mask.all():
            continue
        factorise = _margins if mask.size <= MAX_CACHED_ENTRIES else _margins.__wrapped__
        if isinstance(value, Computed) and (margins := factorise(mask.tobytes(), mask.shape)) is not None:
            pending.extend(zip(values, margins, strict=True))
        elif mask.ndim == 2 and np.array_equal(mask, np.eye(len(mask))):
            equal.append(values)
        else:
            tables.append((mask, values))
    return equal, tables


@lru_cache(maxsize=1024)
def _margins(content: bytes, shape: tuple[int, ...]) -> list[np.ndarray] | None:
    """What each axis allows, if the mask is just the product of those."""
    mask = np.frombuffer(content, bool).reshape(shape)
    rows = (np.moveaxis(mask, axis, 0).reshape(size, -1) for axis, size in enumerate(shape))
    margins = [np.asarray(row.any(axis=1)) for row in rows]
    return margins if math.prod(map(np.count_nonzero, margins)) == np.count_nonzero(mask) else None


def original(value: Value) -> Value:
    """A bit that arrives without error is the bit that was sent."""
    while isinstance(value, ReceivedBit) and not value.flip:
        value = value.source
    return value
