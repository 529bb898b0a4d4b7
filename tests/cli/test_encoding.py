"""Every command on a console that is not UTF-8."""

import io
import json
import sys

import pytest

from penny_locc.cli import main
from tests.studies.helpers import empty_folder, experiment, write  # noqa: F401


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_output_stays_readable(encoding, monkeypatch):
    def command(*arguments):
        streams = [io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2)]
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", streams[0])
            patch.setattr(sys, "stderr", streams[1])
            code = main(list(arguments))
        return code, *(stream.buffer.getvalue().decode(encoding) for stream in streams)

    write("e.json", json.dumps(experiment(0.7)).replace("alice", "Ж"))
    code, out, _ = command("run", "e.json", "--no-track", "--shots", "100", "--out", "Я")
    assert code == 0 and "?" not in out and ("+/-" if encoding == "ascii" else "±") in out
    assert all(text in out for text in (r"\u0416[0]", "--RX(pi/2)-", "M>m0", r"\u042f"))
    for arguments in (["draw", "e.json"], ["bound", "e.json"], ["export", "e.json", "--out", "Я/files"]):
        code, out, _ = command(*arguments)
        assert code == 0 and out and "?" not in out
    code, _, err = command("run", "Ж….json")
    assert code == 2 and r"\u0416" in err and r"\u2026" not in err
