"""Work out one point, here or on a worker. Plain data goes in and comes out."""

from __future__ import annotations

import json
import traceback
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import penny_locc.protocol
from penny_locc import api, backends
from penny_locc.errors import InputError
from penny_locc.reading.messages import without_passwords
from penny_locc.reading.notes import Say, collecting, ignore
from penny_locc.studies.experiment import Job
from penny_locc.tracking.fingerprints import versions


@dataclass(frozen=True)
class Failure:
    message: str
    refusal: type[InputError] | None = None  # set when the input is at fault


# A finished point: its result as a dict, the warnings that it raised, and the versions that made it.
Finished = dict[str, Any]


def compute(
    job: Job, device: Any, shots: int | None, progress: Say = ignore, spread: Any = map
) -> Finished | Failure:

    try:
        with collecting() as notes:
            result = api.solve(
                *job.setting(),
                job.protocol
                if isinstance(job.protocol, str)
                else penny_locc.protocol.Protocol.from_dict(job.protocol),
                learn=job.learn,
                bound=job.extension is not None,
                extension=job.extension or 1,
                device=device,
                shots=shots,
                progress=progress,
                spread=spread,
            )
        result = replace(result, notes=list(dict.fromkeys([*notes, *result.notes])))
        finished = {"result": result.to_dict(), "warnings": notes, "versions": versions()}
        # Through JSON, which refuses NaN and makes a new point the same as a resumed one.
        return json.loads(json.dumps(finished, allow_nan=False))
    except Exception as error:
        return failure(error, device)


def failure(error: BaseException, device: Any = None) -> Failure:

    if isinstance(error, InputError):
        return Failure(without_passwords(str(error)), type(error))
    frames = traceback.extract_tb(error.__traceback__)
    where = f" in {Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else ""
    if device is None or (isinstance(device, str) and device in backends.LOCAL):
        return Failure(f"{type(error).__name__}{where}: {without_passwords(str(error))}")
    return Failure(
        f"{type(error).__name__}{where}. Its text may hold a device's credentials and is not kept; "
        "locc.solve raises it in full."
    )
