"""Write a protocol as OpenQASM 3, a manifest and a stand-alone PennyLane script."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from penny_locc.api.problem import Problem
from penny_locc.exporters.layout import MOST_PREPARED_QUBITS, ExportLayout
from penny_locc.exporters.manifest import manifest
from penny_locc.exporters.openqasm import OpenQasm
from penny_locc.exporters.script import Script
from penny_locc.reading.files import write_atomically

NETWORK, SCRIPT, MANIFEST = "network.qasm", "run_protocol.py", "manifest.json"


def export(
    protocol: Any, folder: str | os.PathLike[str], network: Any = None, task: Any = None
) -> list[Path]:
    """Write the files that docs/export.md describes into `folder`, and return their paths.

    `protocol` is a Protocol, a name or a quantum function. If it cannot be exported faithfully, this
    raises InputError and writes nothing.
    """
    problem = Problem.of(protocol, network, task, needs_task=False)
    layout = ExportLayout(problem.protocol(protocol), problem.cases)
    qasm = OpenQasm(layout)
    script = Script(layout, problem.task.script_scoring() if problem.task else None)
    files = {NETWORK: qasm.network()}
    files |= {f"{layout.identifier(party)}.qasm": qasm.node(party) for party in layout.parties}
    simulations = []
    for case, prepared in enumerate(layout.preparations or ()):
        given = problem.task.case_names()[case] if problem.task and len(problem.cases) > 1 else None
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
