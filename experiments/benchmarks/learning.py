"""The learner with its default settings, and the shipped experiments, each as a whole `penny-locc run`."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.cases import GROUPS
from benchmarks.tables import row, table

EXPERIMENTS = Path(__file__).resolve().parents[1]
SHIPPED = ("s_state", "grid", "paper_discrimination", "paper_channel", "paper_s_states", "paper_isotropic")
SOLVED_BY_NAME = ("5_always", "4_to_2", "yield_of_0.8")  # so they are learned without the named protocols


class Cost(NamedTuple):
    """Seconds on the clock and of both cores together, and the peak memory."""

    clock: float
    cpu: float
    gib: float

    @property
    def cells(self):
        return f"{self.clock:.0f} s", f"{self.cpu:.0f} s", f"{self.gib:.1f}"


def run(experiment, folder):
    """The points, and their Cost."""
    command = [Path(sys.executable).with_name("penny-locc"), "run", experiment, "--json", "--no-track"]
    start = time.perf_counter()
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        output = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    peak = usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    cost = Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak)
    return json.loads(output)["points"], cost


def figures(value, success):
    return f"{value:.6f}" + ("" if success is None else f", {success:.4f}")


def measure(case, keep=None, effort=1.0):
    learn = {"textbook": case.name not in SOLVED_BY_NAME, "effort": effort}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.json").write_text(
            json.dumps({"network": case.network, "task": case.task, "learn": learn})
        )
        (point,), cost = run("case.json", folder)
        if point.get("error"):
            return row(case.name, point["error"])
        if keep:
            shutil.copy(Path(folder, point["protocol"]), Path(keep, f"{case.name}.json"))
    least = case.task.get("min_success", 0.001)
    named = [(own["value"], own["success_probability"], name) for name, own in point["baselines"].items()]
    *baseline, name = max(own for own in named if own[1] >= least - 1e-9)
    check = point["device"]
    row(
        case.name,
        figures(*case.known) if case.known else "",
        figures(point["value"], point["success_probability"]),
        f"{figures(*baseline)} ({name})",
        "none" if point["bound"] is None else f"{point['bound']:.6f}",
        f"{check['value']:.6f} ± {check['stderr']:.1g} ({check['name']})" if check else "none",
        max(point["resources"]["two_qubit_gates"].values()),
        *cost.cells,
    )


def commands():
    table("experiment", "points", "last value, success", "clock", "CPU", "GiB")
    for name in SHIPPED:
        with tempfile.TemporaryDirectory() as folder:
            points, cost = run(EXPERIMENTS / f"{name}.yaml", folder)
        row(name, len(points), figures(points[-1]["value"], points[-1]["success_probability"]), *cost.cells)


def learn(group, only="", keep=None, effort=1.0):
    """The group's cases whose names match `only`. `keep` is a folder for the protocols."""
    table(group, "known", "ours", "best baseline", "bound", "device", "gates a party", "clock", "CPU", "GiB")
    for case in GROUPS[group]():
        if re.search(only, case.name):
            measure(case, keep, effort)
