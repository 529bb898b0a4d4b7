"""Write a protocol as OpenQASM 3, a manifest and a stand-alone PennyLane script."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from penny_locc.backends import script_parts
from penny_locc.backends.layout import MOST_PREPARED_QUBITS, Layout
from penny_locc.backends.manifest import manifest
from penny_locc.backends.openqasm import OpenQasm
from penny_locc.backends.script import Scoring, Script
from penny_locc.network import write_atomically
from penny_locc.tasks import Discriminate, SimulateChannel, Task
from penny_locc.tasks.entangle import Entangle
from penny_locc.tasks.simulate_channel import PROBES
from penny_locc.workflow.setting import Setting

NETWORK, SCRIPT, MANIFEST = "network.qasm", "run_protocol.py", "manifest.json"
PROBE_NAMES = ["|0>", "|1>", "|+>", "|+i>"]


def export(
    protocol: Any, folder: str | os.PathLike[str], network: Any = None, task: Any = None
) -> list[Path]:
    """Write the files that docs/export.md describes into `folder`, and return their paths.

    `protocol` is a Protocol, a name or a quantum function. If it cannot be exported faithfully, this
    raises InputError and writes nothing.
    """
    setting = Setting.of(protocol, network, task, needs_task=False)
    layout = Layout(setting.protocol(protocol), setting.cases)
    qasm = OpenQasm(layout)
    script = Script(layout, _scoring(setting.task))
    files = {NETWORK: qasm.network()}
    files |= {f"{layout.identifier(party)}.qasm": qasm.node(party) for party in layout.parties}
    simulations = []
    for case, prepared in enumerate(layout.preparations or ()):
        given = _input_name(setting.task, case) if len(setting.cases) > 1 else None
        name = f"simulation_case{case}.qasm" if given else "simulation.qasm"
        files[name] = qasm.simulation(prepared, f" and the input {given}" if given else "")
        simulations.append({"file": name, "input": given})
    files[SCRIPT] = script.text()
    notes = [f"{SCRIPT}: {script.cannot_run}"] if script.cannot_run else []
    if not simulations:
        notes.append(f"No simulation.qasm: a link takes more than {MOST_PREPARED_QUBITS} qubits to prepare.")
    files[MANIFEST] = manifest(
        layout, {"network": NETWORK, "simulations": simulations, "script": SCRIPT}, notes
    )
    for name, text in files.items():
        write_atomically(Path(folder) / name, text)
    return [Path(folder) / name for name in files]


def _input_name(task: Task | None, case: int) -> str:
    return PROBE_NAMES[case] if isinstance(task, SimulateChannel) else f"state {case}"


def _scoring(task: Task | None) -> Scoring:
    if isinstance(task, Entangle):
        return Scoring(script_parts.FIDELITY, {"TARGET": task.target})
    if isinstance(task, Discriminate):
        return Scoring(script_parts.GUESS, {"PRIORS": task.priors, "ANSWERS": list(range(len(task.priors)))})
    if isinstance(task, SimulateChannel):
        wanted = np.round(PROBES @ task.transfer.T, 15)[:, 1:]
        return Scoring(script_parts.CHANNEL, {"INPUTS": PROBE_NAMES, "WANTED": wanted})
    return Scoring()
