"""Dask: a real scheduler and real workers on loopback, in folders of their own."""

import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pennylane as qml
import pytest

import penny_locc as locc
from penny_locc.studies import cluster
from tests.studies.helpers import QUICK, dejmps, empty_folder, experiment, free_port, until, write  # noqa: F401

distributed = pytest.importorskip("distributed")
dask_config = pytest.importorskip("dask.config")
psutil = pytest.importorskip("psutil")

MINE = """\
def distil(network, task):
    return task.function("dejmps", network)()
"""


def dask(exits, folder, *arguments):
    Path(folder).mkdir()
    command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
    process = exits.enter_context(
        subprocess.Popen(
            [*command, "--dashboard-address", "127.0.0.1:0"], cwd=folder, stderr=subprocess.DEVNULL
        )
    )
    exits.callback(process.kill)
    return process


def numbers(study):
    return [
        (point.result.value, point.result.success_probability, point.result.bound) for point in study.points
    ]


def test_a_sweep_outlives_a_killed_worker():
    values, address = [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9], f"tcp://127.0.0.1:{free_port()}"
    given = experiment(*values, protocol=write("mine.py", MINE) + ":distil")
    with ExitStack() as exits:
        dask(exits, "scheduler", "scheduler", "--port", address.rpartition(":")[2])
        options = ("--no-nanny", "--nthreads", "1", "--name")
        workers = {name: dask(exits, name, "worker", address, *options, name) for name in ("one", "two")}
        watcher = exits.enter_context(distributed.Client(address, timeout=120))
        watcher.wait_for_workers(2, timeout=120)
        killed = []

        def kill_a_busy_worker(line):
            if line.startswith("[") and not killed:
                busy = until(lambda: [worker for worker, tasks in watcher.processing().items() if tasks])
                killed.append(watcher.scheduler_info()["workers"][busy[0]]["name"])
                workers[killed[0]].kill()

        study = locc.run(given, scheduler=address, track=False, progress=kill_a_busy_worker)
    assert killed and [point.result.value for point in study.points] == pytest.approx(
        list(map(dejmps, values))
    )
    assert numbers(study) == numbers(locc.run(given, track=False, fresh=True, device=None))


def test_restarts_on_a_local_cluster_give_the_same_numbers():
    given, options = experiment(0.7, protocol="learn", learn=QUICK), {"track": False, "device": None}
    listening = set()

    def look(_):
        for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                listening.update(c.laddr.ip for c in process.net_connections() if c.status == "LISTEN")

    there, here = locc.run(given, workers=1, progress=look, **options), locc.run(given, fresh=True, **options)
    assert listening == {"127.0.0.1"}
    assert numbers(there) == numbers(here) and there.points[0].path == here.points[0].path


def test_trials_on_a_cluster_give_the_same_numbers():
    given = experiment(threshold={"name": "p", "range": [0.1, 0.9], "value": "$target"}, bound=False)
    given["vary"], options = {"target": [0.8, 0.95]}, {"track": False, "device": None, "fresh": True}
    there, here = locc.run(given, workers=1, **options), locc.run(given, **options)
    assert [point.trials for point in there.points] == [point.trials for point in here.points]
    assert [dejmps(point.tuned["p"]) for point in there.points] == pytest.approx([0.8, 0.95])


def test_a_worker_with_other_code_is_refused():
    call = cluster._Call(abs, -1)
    assert call() == 1
    call.versions = call.versions | {"penny_locc": "0.0.1"}
    with pytest.raises(locc.InputError, match="Install the same on both"):
        call()


@pytest.fixture
def silent():
    """An address that the test holds, at which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def test_bad_cluster_options_name_the_cure(monkeypatch, silent):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    for options, message in (
        ({"workers": 0}, "whole number"),
        ({"workers": 1, "scheduler": f"tcp://{silent}"}, "one of the two"),
        ({"workers": 1, "device": qml.device("default.qubit")}, "Give its name"),
        ({"scheduler": f"tcp://{silent}"}, "no Dask scheduler answers"),
        ({"scheduler": f"tls://{silent}"}, "needs TLS certificates.*CA_FILE"),
    ):
        with pytest.raises(locc.InputError, match=message):
            locc.run(experiment(0.3, 0.7), track=False, **options)
    missing = dask_config.set(
        {f"distributed.comm.tls.{key}": "missing.pem" for key in ("ca-file", "client.cert")}
    )
    with missing, pytest.raises(locc.InputError, match=r"needs TLS certificates \(No such file"):
        locc.run(experiment(0.3, 0.7), track=False, scheduler=f"tls://{silent}")


@pytest.mark.parametrize(("package", "name"), [("distributed", "Dask 1999.1.0"), ("python", "Python 1999.1")])
def test_a_scheduler_of_another_release_is_named(package, name):
    def versions(packages=None):
        found = distributed.versions.get_versions()
        return found | {"packages": found["packages"] | {package: "1999.1.0"}}

    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with distributed.LocalCluster(n_workers=0, **options) as other:
        other.scheduler.handlers["versions"] = versions
        with pytest.raises(locc.InputError, match=f"the scheduler has {name}, and this process has"):
            locc.run(experiment(0.3, 0.7), track=False, scheduler=other.scheduler_address)
