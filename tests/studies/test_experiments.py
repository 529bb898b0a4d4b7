"""Reading experiment files: variables, paths, and refusals that name the cause."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import penny_locc as locc
from penny_locc.studies.experiment import read_experiment
from tests.studies.helpers import empty_folder, experiment, pairs, write  # noqa: F401

TEXT = """\
network: ../networks/pairs.yaml
task: {kind: distill, between: [alice, bob], min_success: 0.3}
vary: {p: [0.5, 0.75]}
"""


def strengths(read):
    return [job.network["links"][0]["p"] for job in read.jobs]


@pytest.fixture
def file():
    write("networks/pairs.yaml", pairs())
    return write("experiments/sweep.yaml", TEXT)


def test_a_networks_defaults_hold_until_an_experiment_gives_a_value(file):
    path = write("networks/pairs.yaml", pairs() | {"defaults": {"p": "3/5"}})
    assert locc.Network.load(path).to_dict()["links"][0]["p"] == 0.6
    assert strengths(read_experiment(file)) == [0.5, 0.75]
    write(file, TEXT.partition("vary")[0])
    assert strengths(read_experiment(file)) == [0.6]
    assert strengths(read_experiment(file, {"p": 0.9})) == [0.9]
    assert strengths(read_experiment(file, {"network.links.0.p": [0.3, 0.4]})) == [0.3, 0.4]
    with pytest.raises(locc.InputError, match="the variable p is never used"):
        read_experiment(file, {"network.links.0.p": 0.3, "p": 0.9})


def test_a_wrapped_networks_defaults_never_stand_in_for_a_varied_value(file):
    write("networks/pairs.yaml", pairs() | {"defaults": {"p": 0.6}})
    changes = {"network": {"file": "../networks/pairs.yaml"}, "task.min_success": "$p"}
    with pytest.raises(locc.InputError, match="cannot reach its `defaults` through `file`"):
        read_experiment(file, changes)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"defaults": {"P": 0.6}}, "defaults: unknown variable 'P'. Did you mean 'p'"),
        ({"defaults": {"p": 0.6, "$p": 0.7}}, "p is given twice"),
        ({"defaults": [0.6]}, "Give names with values"),
        ({"defaults": {}}, r"\$p has no value"),
        ({"defualts": {"p": 0.6}}, "Did you mean 'defaults'"),
    ],
)
def test_faulty_defaults_are_refused(extra, message):
    with pytest.raises(locc.InputError, match=message):
        locc.Network.from_dict(pairs() | extra)


def test_variables_reach_the_network_file(file):
    read = read_experiment(file)
    assert (read.name, strengths(read)) == ("sweep", [0.5, 0.75])
    assert [job.vary for job in read.jobs] == [{"p": 0.5}, {"p": 0.75}]


def test_a_file_as_windows_saves_it_reads_the_same(file):
    clean = read_experiment(file).jobs
    messy = TEXT.replace("task", "Task").replace("0.75", "3/4").replace("0.5", '"5e-1"').replace("/n", "\\n")
    Path(file).write_bytes(messy.replace("\n", "\r\n").encode("utf-16"))
    assert read_experiment(file).jobs == clean


def test_set_replaces_supplies_and_follows_paths(file):
    assert strengths(read_experiment(file, {"p": np.linspace(0.25, 1, 4)})) == [0.25, 0.5, 0.75, 1]
    assert strengths(read_experiment(experiment(vary=None), {"p": 0.9})) == [0.9]
    changes = {"p": 0.9, "learn.seed": 3, "Task.Min Success": 0.4, "task.between": ["bob", "alice"]}
    (job,) = read_experiment(file, changes | {"network.links[0].copies": 3, "bound": False}).jobs
    assert job.vary == {"p": 0.9}
    assert (job.learn["seed"], job.task["min_success"], job.task["between"]) == (3, 0.4, ["bob", "alice"])
    assert (job.network["links"][0]["copies"], job.extension) == (3, None)


def test_words_lists_and_paths_vary_together():
    vary = {"p": [0.5], "which": ["dejmps", "bbpssw"], "ends": [["alice", "bob"]], "learn.seed": [1, 2]}
    task = {"kind": "distill", "between": "$ends"}
    jobs = read_experiment(experiment(vary=vary, protocol="$which", task=task)).jobs
    found = [(job.protocol, job.learn["seed"]) for job in jobs]
    assert found == [("dejmps", 1), ("dejmps", 2), ("bbpssw", 1), ("bbpssw", 2)]


def test_a_length_may_be_a_share_of_a_varied_distance():
    link = {"between": ["alice", "bob"], "state": "bell", "length": "$distance / 4"}
    given = experiment(network=pairs() | {"links": [link]}, vary={"distance": [10, 100]})
    assert [job.network["links"][0]["length"] for job in read_experiment(given).jobs] == [2.5, 25]


def test_the_plots_axis_may_be_spelled_as_under_vary():
    for name, shown in (("$p", "p"), ("Learn.Seed", "learn.seed")):
        given = experiment(vary={"$p": [0.5], "Learn.Seed": [0]}, plot={"x": name, "log": "Y"})
        assert dict(read_experiment(given).plot) == {"x": shown, "log": "y"}


def test_a_doubled_dollar_is_a_name():
    network = {"parties": ["$$a", "b"], "links": [{"between": ["$$a", "b"], "state": "bell"}]}
    (job,) = read_experiment({"network": network, "task": {"kind": "distill", "between": ["$$a", "b"]}}).jobs
    assert job.task["between"] == ["$a", "b"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"vary": {"p": [0.5, 1.5]}}, r"network.links\[0\].p: 1.5 is out of range.*At p=1.5"),
        ({"vary": {"P": [0.5]}}, r"\$p has no value. Did you mean \$P\?"),
        ({"vary": {"p": [0.5], "q": [1]}}, "variable q is never used"),
        ({"vary": {"p": []}}, "no values"),
        ({"vary": {"p": [0.5, "1/2"]}}, "listed twice"),
        ({"vary": {"p": [float("nan")]}}, "finite numbers"),
        ({"vary": {"p": ["0,5"]}}, "decimal comma"),
        ({"vary": [0.5]}, "names with lists"),
        ({"vary": {"p": [0.5], "lern.seed": [1]}}, "neither a variable nor a path"),
        ({"vary": {"p": [0.5], "network.links.3.p": [1]}}, "there is no '3'"),
        ({"vary": {"p": list(range(200)), "learn.seed": range(10**9)}}, "limit of 10,000"),
        ({"lern": {}}, "Did you mean 'learn'"),
        ({"learn": {"round": 2}}, "learn.round: .*Did you mean 'rounds'"),
        ({"version": 3, "novel": 1}, "reads formats 1 and 2"),
        ({"bound": 2}, "true, false or"),
        ({"plot": {"log": "z"}}, "plot.log: unknown value"),
        ({"plot": {"x": "q"}}, "plot.x: unknown variable"),
        ({"task": {"kind": "distill", "between": ["alice", "bobb"]}}, "Did you mean 'bob'"),
        ({"network": "missing.yaml"}, "network: there is no file missing.yaml"),
        ({"protocol": "mine.py"}, "name the function too"),
        ({"protocol": "mine.py:f"}, "protocol: there is no file"),
        ({"protocol": "runs:/12"}, "not a run id"),
        ({"protocol": {"seed": 1}}, "go under `learn`"),
    ],
)
def test_faults_name_their_place_and_cure(change, message):
    with pytest.raises(locc.InputError, match=f"^experiment.*{message}"):
        read_experiment(experiment(0.5) | change)


def test_a_network_is_no_experiment():
    with pytest.raises(locc.InputError, match="this is a network"):
        read_experiment(write("pairs.yaml", pairs(0.5)))


def test_a_fault_in_the_last_point_is_found_before_any_heavy_import(file):
    code = (
        "import sys; from penny_locc.cli import main;"
        f"code = main(['run', {file!r}, '--json', '--set', 'p=[0.5, 2]']);"
        "sys.exit(code + 10 * len({'pennylane', 'jax', 'mlflow', 'cvxpy', 'matplotlib'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert "pairs.yaml: links[0].p" in done.stderr
    assert not Path("mlruns").exists()
