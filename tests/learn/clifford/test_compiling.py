"""Compiled code is kept for just as long as everything that it was made from stays the same."""

import errno
import importlib
import sys

import pytest
from numba.core import caching

COMPILING = "from penny_locc.learn.clifford.compiling import compiled, inner\n"
SOURCES = {
    "__init__": "",
    "base": "UNIT = 1\n",
    "constants": "from kernels.base import UNIT\nSCALE = 2 * UNIT\n",
    "settings": "SHIFT = 10\n",
    "records": "from typing import NamedTuple\nclass Pair(NamedTuple):\n    low: int\n    high: int\n",
    "callee": f"{COMPILING}from kernels.constants import SCALE\n@inner()\ndef scaled(x): return SCALE * x\n",
    "caller": (
        f"{COMPILING}from kernels import settings\nfrom kernels.callee import scaled\n"
        "from kernels.records import Pair\n"
        "@compiled()\ndef run(pair): return scaled(pair.low) + settings.SHIFT\n"
    ),
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports a small package afresh. Gives its answer, and whether that came from the cache."""
    (tmp_path / "kernels").mkdir()
    for name, source in SOURCES.items():
        (tmp_path / "kernels" / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(caching.config, "CACHE_DIR", str(tmp_path / "cache"))

    def call():
        importlib.import_module("penny_locc.learn.clifford.compiling")._fingerprint.cache_clear()
        try:
            caller = importlib.import_module("kernels.caller")
            return caller.run(caller.Pair(low=3, high=4)), bool(caller.run.stats.cache_hits)
        finally:
            for name in [name for name in sys.modules if name.partition(".")[0] == "kernels"]:
                del sys.modules[name]

    return call


def test_an_upgrade_of_any_file_that_the_code_depends_on_compiles_it_again(run, tmp_path):
    assert (run(), run()) == ((16, False), (16, True))
    for name, old, new, expected in [
        ("callee", "SCALE * x", "SCALE * x * x", 28),
        ("base", "1", "2", 46),
        ("settings", "10", "20", 56),
        ("records", "low: int\n    high", "high: int\n    low", 56),
    ]:
        (tmp_path / "kernels" / f"{name}.py").write_text(SOURCES[name].replace(old, new))
        assert run() == (expected, False)
    assert len(list(tmp_path.rglob("*.nbi"))) == 1


@pytest.mark.parametrize("failing", ["tempfile.TemporaryFile", "os.replace"], ids=["read-only", "full"])
def test_with_nowhere_to_write_it_compiles_without_a_cache(run, monkeypatch, failing):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "cannot be written")

    importlib.import_module("penny_locc.learn.clifford.compiling")
    monkeypatch.setattr(failing, refuse)
    assert (run(), run()) == ((16, False), (16, False))
