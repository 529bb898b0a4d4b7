"""What a type checker sees in a user's script."""

from pathlib import Path

from mypy import api

ROOT = Path(__file__).parents[1]
SCRIPT = """\
import penny_locc as locc

task = locc.Distill(["alice", "bob"], min_success=0.5)
reveal_type(locc.solve("network.yaml", task).value)
reveal_type(locc.distribute(print, "network.yaml").value)
locc.solve("network.yaml", task, shots="many")
locc.Distill(["alice", "bob"], objective="speed")
"""


def test_mypy_knows_the_results_and_rejects_wrong_arguments(tmp_path, monkeypatch):
    (tmp_path / "script.py").write_text(SCRIPT)
    monkeypatch.chdir(ROOT)  # for the project's settings, and the cache that `make test` has filled
    lines = api.run([str(tmp_path / "script.py")])[0].splitlines()
    revealed, distributed, shots, objective = (line for line in lines if "script.py" in line)
    assert revealed.endswith('float"') and distributed.endswith('float | None"')
    assert 'Argument "shots"' in shots and 'Argument "objective"' in objective
