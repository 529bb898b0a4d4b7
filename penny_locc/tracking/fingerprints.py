"""Fingerprints, which decide whether a finished point still holds."""

from __future__ import annotations

import hashlib
import json
import platform
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import penny_locc

# Whatever can change a number: in the engine, the searches, the bounds' solvers and the devices.
_LIBRARIES = (
    *("pennylane", "jax", "jaxlib", "numpy", "scipy", "networkx", "cotengrust", "numba", "llvmlite", "stim"),
    *("cvxpy", "clarabel", "scs", "highspy"),
    *("pennylane-lightning", "pennylane-qiskit", "qiskit", "qiskit-aer", "qiskit-ibm-runtime"),
    *("amazon-braket-pennylane-plugin", "amazon-braket-sdk", "amazon-braket-default-simulator"),
)


def digest(data: object) -> str:
    """Keys are not sorted: the order of parties decides the order of wires."""
    return hashlib.sha256(json.dumps(data, allow_nan=False).encode()).hexdigest()[:32]


@cache
def versions() -> dict[str, str]:
    """With a hash of our source, since an editable install changes while its version stays."""
    package = Path(penny_locc.__file__).parent
    sources = sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in package.rglob("*.py"))
    installed = {
        "penny_locc": penny_locc.__version__,
        "penny_locc_source": hashlib.sha256(b"\0".join(sources)).hexdigest()[:16],
        "python": platform.python_version(),
    }
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            installed[name] = metadata.version(name)
    return installed


@cache
def plugin_versions(device: str) -> list[str]:
    """Of the package that provides a PennyLane device of this name."""
    entries = metadata.entry_points(group="pennylane.plugins", name=device)
    return sorted({f"{entry.dist.name} {entry.dist.version}" for entry in entries if entry.dist})
