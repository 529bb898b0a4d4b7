"""How the annealers are compiled, and where Numba keeps the result.

Compiling is paid for once, but by a new user. So compiled code keeps to plain loops over arrays, and what
Python never calls gets no wrapper. Numba mistypes `:=`.
"""

from __future__ import annotations

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.extending import is_jitted

CONSTANTS = (int, float, complex, str, tuple, np.ndarray, np.generic)  # Numba freezes these into the code


def compiled(cached: bool = True, **options: object) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        kernel = numba.njit(function, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
        if cached:
            # Numba raises RuntimeError where no folder can be written. Each process then compiles anew.
            with suppress(RuntimeError, OSError):
                kernel._cache = _KernelCache(function)
        return kernel

    return decorate


# A function that makes no array need not count references to any, which doubles its speed.
lean = partial(compiled, _nrt=False)
inner = partial(lean, cached=False, no_cpython_wrapper=True)


@cache
def _fingerprint(name: str) -> str:
    """Of a module's source, its constants wherever they come from, and the code of ours that it imports."""
    digest = hashlib.sha256(_source(__name__) + _source(name))
    for key, item in vars(sys.modules[name]).items():
        is_module = isinstance(item, ModuleType)
        home = item.__name__ if is_module else str(getattr(item, "__module__", ""))
        if isinstance(item, CONSTANTS) and not key.startswith("__"):
            digest.update(pickle.dumps((key, item)))
        elif home != name and home.partition(".")[0] == name.partition(".")[0]:
            digest.update(_fingerprint(home).encode() if is_module or is_jitted(item) else _source(home))
    return digest.hexdigest()[:16]


def _source(name: str) -> bytes:
    return Path(str(sys.modules[name].__file__)).read_bytes()


class _FingerprintedFiles(CompileResultCacheImpl):
    """Numba watches only the file that defines a function, and pip leaves its cache behind on an upgrade.

    The fingerprint is in the files' names, as another release's index may not even unpickle.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.fingerprint = _fingerprint(function.__module__)
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.{self.fingerprint}"


class _KernelCache(FunctionCache):
    """A cache that cannot be read or written, as on a full disk, only costs time."""

    _impl_class = _FingerprintedFiles

    def load_overload(self, signature: object, context: object) -> object:
        with suppress(OSError):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: object, result: object) -> None:
        function = self._impl.filename_base.partition("-")[0]
        with suppress(OSError):
            super().save_overload(signature, result)
            for file in Path(self.cache_path).glob(f"{function}-*.nb[ic]"):
                if self._impl.fingerprint not in file.name:
                    file.unlink()
