"""The `learn:` section of an experiment. Importing this needs no PennyLane."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, Any

from pydantic import Field

from penny_locc.reading.fields import Count, Number, Probability, Spec, one_of

Spread = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]  # like `map`, perhaps on a cluster


class LearnOptions(Spec):
    seed: Count = 0
    rounds: Annotated[Count, Field(le=8)] = 1
    restarts: Annotated[Count, Field(ge=1, le=100_000)] | None = None  # None: by the cost of a step
    ansatz: Annotated[str, one_of("auto", "unitary", "layered")] = "auto"
    layers: Annotated[Count, Field(le=100)] | None = None
    effort: Annotated[Number, Field(gt=0, le=1000)] = 1.0  # scales every search budget
    # Seconds. Left out of a dump where it is None, so that stored experiments keep their fingerprints.
    time_limit: Annotated[Number, Field(gt=0)] | None = Field(None, exclude_if=lambda limit: limit is None)
    textbook: bool = True  # also start from the best baseline
    noise_blind: bool = False  # also learn without the hardware noise, as a baseline
    simplify: Probability | None = None  # the loss in value that a shorter circuit may cost

    def most_rounds(self, decision: str | None) -> float:
        """For a named protocol as the answer. A guess is short of rounds, so those that were given count."""
        is_counted = decision == "guess" and "rounds" in self.model_fields_set
        return self.rounds if is_counted or not self.rounds else math.inf

    def to_dict(self) -> dict[str, Any]:
        """It reads back to the same search, so `rounds` is there only if it was given."""
        return self.model_dump(exclude={"rounds"} - self.model_fields_set)
