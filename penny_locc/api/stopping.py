"""Why a result is unfinished. An interrupt stops a study, but a search that ran out of time has answered."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from penny_locc.api.result import Result

OUT_OF_TIME = "reached its time_limit"  # in the learner's note


def was_interrupted(result: Result) -> bool:
    stops = [note for note in result.notes if note.startswith("Unfinished")]
    return result.unfinished and not (stops and all(OUT_OF_TIME in note for note in stops))
