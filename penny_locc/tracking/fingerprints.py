"""Fingerprints, which decide whether a finished point still holds."""

from __future__ import annotations

import hashlib
import json
import platform
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import penny_locc

_LIBRARIES = (
    *("pennylane", "pennylane-lightning", "jax", "jaxlib", "numpy", "scipy", "networkx", "cotengra"),
    *("cvxpy", "clarabel", "scs", "pennylane-qiskit", "qiskit-aer", "amazon-braket-pennylane-plugin"),
)


def digest(data: Any) -> str:
    """Keys are not sorted: the order of parties decides the order of wires."""
    return hashlib.sha256(json.dumps(data, allow_nan=False).encode()).hexdigest()[:32]


@cache
def versions() -> dict[str, str]:
    """With a hash of our source, since an editable install changes while its version stays."""
    package = Path(penny_locc.__file__).parent
    sources = sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in package.rglob("*.py"))
    found = {
        "penny_locc": penny_locc.__version__,
        "penny_locc_source": hashlib.sha256(b"\0".join(sources)).hexdigest()[:16],
        "python": platform.python_version(),
    }
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found
