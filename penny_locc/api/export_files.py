"""Write a protocol as OpenQASM 3, a Stim circuit, a manifest and a stand-alone PennyLane script."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from penny_locc.api.problem import NetworkLike, Problem, ProtocolLike, TaskLike
from penny_locc.compiler.clifford import NotCliffordError
from penny_locc.exporters.layout import MAX_PREPARED_QUBITS, ExportLayout
from penny_locc.exporters.manifest import manifest
from penny_locc.exporters.openqasm import OpenQasm
from penny_locc.exporters.script import Script
from penny_locc.exporters.stim_files import stim_files
from penny_locc.network import Network
from penny_locc.reading.files import write_atomically
from penny_locc.timing.stages import find_stages

NETWORK, SCRIPT, MANIFEST = "network.qasm", "run_protocol.py", "manifest.json"


def export(
    protocol: ProtocolLike,
    folder: str | os.PathLike[str],
    network: NetworkLike | None = None,
    task: TaskLike | None = None,
) -> list[Path]:
    """Write a protocol as OpenQASM 3, as a stand-alone PennyLane script and, if it is Clifford, for Stim.

    docs/export.md describes the files. The `notes` of manifest.json say why any is left out.

    Args:
        protocol: A Protocol, a name or a quantum function.
        folder: Where the files go. Other files in it are left alone.
        network: The parties and their links. By default, those that the protocol was made for.
        task: It supplies the input states, and what the script prints.

    Returns:
        The paths of the files, with the manifest last.

    Raises:
        InputError: If the protocol cannot be exported faithfully. Nothing is written then.

    Examples:
        >>> paths = locc.export("swap", "exported", "networks/swap.yaml", locc.Swap(["alice", "bob"]))
        >>> [path.name for path in paths][:2]
        ['network.qasm', 'node0_alice.qasm']
    """
    problem = Problem.of(protocol, network, task, needs_task=False)
    finished = problem.protocol(protocol)
    task = problem.task.for_outputs(finished.outputs) if problem.task else None
    layout = ExportLayout(finished, problem.cases)
    qasm = OpenQasm(layout)
    script = Script(layout, task.script_scoring() if task else None)
    inputs = task.case_names() if task and len(problem.cases) > 1 else [None]
    files = {NETWORK: qasm.network()}
    files |= {f"{layout.identifier(party)}.qasm": qasm.node(party) for party in layout.parties}
    notes = [f"{SCRIPT}: {script.cannot_run}"] if script.cannot_run else []
    simulations = _add_simulations(files, notes, layout, qasm, problem.cases, inputs)
    stabilisers = task.goal.target.stabilisers if task and task.goal else None
    stim_circuits = _add_stim_circuits(files, notes, layout, stabilisers, inputs)
    files[SCRIPT] = script.text()
    listed = {"network": NETWORK, "simulations": simulations, "stim": stim_circuits, "script": SCRIPT}
    plan = None
    if task is not None and task.waiting is not None:
        plan = find_stages(finished, problem.network, task.waiting.cutoff)
        notes.append(
            "The circuits and the script are one run, with no waiting. `stages` says what to repeat."
        )
    files[MANIFEST] = manifest(layout, listed, notes, plan)
    for name, text in files.items():
        write_atomically(Path(folder) / name, text)
    return [Path(folder) / name for name in files]


def _add_simulations(
    files: dict[str, str],
    notes: list[str],
    layout: ExportLayout,
    qasm: OpenQasm,
    cases: Sequence[Network],
    inputs: Sequence[str | None],
) -> list[dict[str, object]]:
    """Adds a file for each input, or else a note. Returns their entries in the manifest."""
    if not layout.can_prepare():
        notes.append(f"No simulation.qasm: a link takes more than {MAX_PREPARED_QUBITS} qubits to prepare.")
        return []
    entries: list[dict[str, object]] = []
    for number, (case, given) in enumerate(zip(cases, inputs, strict=True)):
        name = f"simulation{_suffix(number, inputs)}.qasm"
        files[name] = qasm.simulation(case, f" and the input {given}" if given else "")
        entries.append({"file": name, "input": given})
    return entries


def _add_stim_circuits(
    files: dict[str, str],
    notes: list[str],
    layout: ExportLayout,
    stabilisers: tuple[str, ...] | None,
    inputs: Sequence[str | None],
) -> list[dict[str, object]]:
    """The same, with a file for each input and each fall of the coins."""
    entries: list[dict[str, object]] = []
    try:
        for written in stim_files(layout, stabilisers):
            coins = "_coins" + "".join(map(str, written.coins.values())) if written.coins else ""
            name = f"protocol{_suffix(written.case, inputs)}{coins}.stim"
            files[name] = written.text
            entry = {"coins": written.coins, "probability": written.probability, "records": written.records}
            entries.append({"file": name, "input": inputs[written.case], **entry})
        if not stabilisers:
            notes.append("The Stim circuits have no observables, so they give no fidelity. The script does.")
    except NotCliffordError as error:
        notes.append(f"No Stim circuit: {error}")
    return entries


def _suffix(case: int, inputs: Sequence[str | None]) -> str:
    return f"_case{case}" if inputs[case] else ""
