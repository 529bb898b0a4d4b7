"""What a point's trials have settled. Importing this needs neither SciPy nor PennyLane."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from penny_locc.studies.job import Job
from penny_locc.studies.questions import Setting
from penny_locc.studies.worker import JobOutcome


@dataclass(frozen=True)
class Finding:
    """The job that is left to do. `outcome` is given if it needs no work, as it failed or was stopped."""

    job: Job
    outcome: JobOutcome | None = None
    tuned: Setting = field(default_factory=dict)
    trials: Sequence[dict[str, Any]] = ()
