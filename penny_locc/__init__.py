"""Learn, bound, compile and track LOCC protocols on quantum networks. docs/api.md lists these names."""

from __future__ import annotations

import importlib
import os
import sys
from typing import Any

__version__ = "0.1.0"

# Now, and not when the engine loads, so that arrays which the user makes first are 64-bit too.
if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "true"

# Loaded on first use: PennyLane takes seconds to import, and `--help` should not.
_HOMES = {
    "errors": "InputError LoccWarning NoShotAcceptedError TooLargeError",
    "network": "Network",
    "protocol.operations": "accept relay switch",
    "protocol.protocol": "Protocol",
    "tasks": "Discriminate Distill Score SimulateChannel Swap",
    "workflow.bounding": "bound",
    "workflow.confirming": "compile confirm",
    "workflow.custom": "branches fine_tune train",
    "workflow.exporting": "export",
    "workflow.pictures": "draw",
    "workflow.frontiers": "frontier",
    "workflow.result": "Result",
    "workflow.running": "run",
    "workflow.solving": "evaluate solve",
    "workflow.study": "Study",
    "workflow.tracking": "load_run track",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
__all__ = sorted([*_HOME_OF, "protocols"])


def __getattr__(name: str) -> Any:
    if name == "protocols":
        return importlib.import_module("penny_locc.protocol.library")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'penny_locc' has no attribute {name!r}")
    return getattr(importlib.import_module(f"penny_locc.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
