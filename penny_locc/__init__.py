"""Learn, bound, compile and track LOCC protocols on quantum networks. docs/api.md lists these names."""

from __future__ import annotations

import os
import sys

import lazy_loader

__version__ = "0.1.0"

# Now, and not when the engine loads, so that arrays which the user makes first are 64-bit too.
if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "true"

# Loaded on first use: PennyLane takes seconds to import, and `--help` should not.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
